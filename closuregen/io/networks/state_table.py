"""A table of `node,state`. The known nodes and states show which rows and columns hold them."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import InputError, ParameterError, note, quote, recorded_warnings, warn
from closuregen.groundwork.files import decode, in_file
from closuregen.groundwork.inputs import known_name, spelt_out
from closuregen.io.networks.node_finder import NodeFinder
from closuregen.io.networks.records import counted
from closuregen.io.tables import Document, Grid, Integers, documents, read_bytes, read_grid, words_of
from closuregen.io.tables.heading import MAX_TITLE_ROWS
from closuregen.runs.start_rule import StartRule

_STATE = re.compile(r"(initial|start(ing)?|first|node|disease|infection)?(states?|status|compartment)")
_NODE = re.compile(r"(node|vertex|site|person|individual)s?(id|name|label)?|id|name|label")
#: A row of dashes under a header.
_RULE = re.compile(r"[-=:+|,;\s]+")
#: Columns beyond these are not looked at.
_WIDEST = 100


def read_states(
    path: str, finder: NodeFinder, states: Sequence[str], rule: StartRule | None = None
) -> NDArray[np.uint8]:
    """The index of each node's state. The model's `rule` says which those have that the file does not name."""
    name, rule = os.path.basename(path), rule or StartRule.in_order(tuple(states))
    with in_file(path, ParameterError):
        found = documents(name, read_bytes(path))
        if len(found) == 1:
            return _Table(found[0], name, finder, states).read(rule)
        document = _with_states(found, finder, states)
        with in_file(document.name, ParameterError):
            return _Table(document, f"{name}: {document.name}", finder, states).read(rule)


def _with_states(found: Sequence[Document], finder: NodeFinder, states: Sequence[str]) -> Document:
    """The one sheet or member that gives some node a state."""
    if not found:
        raise InputError("the file is empty")
    fitting = []
    for document in found:
        with suppress(InputError), recorded_warnings(silent=True):
            table = _Table(document, document.name, finder, states)
            fitting += [document] * bool(table.fits().any())
    if len(fitting) != 1:
        names = ", ".join(quote(document.name) for document in (fitting or found)[:12])
        fault = "several tables give" if fitting else "no table gives"
        raise InputError(f"{fault} the states of nodes, among {names}; save one of node,state on its own")
    return fitting[0]


def _grids(document: Document, name: str) -> list[Grid]:
    """The likeliest splitting first. A few rows under a title do not show their separator."""
    content = document.content
    if isinstance(content, Grid) and content.widths.max() > 1:
        return [content]
    text = content.pasted() if isinstance(content, Grid) else decode(content, name)
    text = text.rstrip("\x1a").replace("\n\ufeff", "\n")
    grids = [read_grid(text)]
    for separator in "\t;,| " if len(grids[0]) < 4 * MAX_TITLE_ROWS else "":
        with suppress(InputError):
            grids.append(read_grid(text, separator=separator))
    return grids


def _with_whole_names(grid: Grid, finder: NodeFinder) -> Grid:
    """Where spaces separate the cells, all but the last of a row may be one name."""
    if grid.separator is not None or grid.widths.max() < 3:
        return grid
    rows: list[list[str]] = [[] for _ in range(grid.lines[-1])]
    for row, line in enumerate(grid.lines.tolist()):
        cells = grid.row(row)
        rows[line - 1] = [whole, cells[-1]] if finder.find(whole := " ".join(cells[:-1])) >= 0 else cells
    return Grid.of(rows, None)


def _titled(row: Sequence[str], words: re.Pattern[str]) -> list[int]:
    return [column for column, cell in enumerate(row[:_WIDEST]) if words.fullmatch("".join(words_of(cell)))]


class _Table:
    """`node_of` and `state_of` give the index that each text of the grid stands for, or -1."""

    def __init__(self, document: Document, name: str, finder: NodeFinder, states: Sequence[str]) -> None:
        self.name, self.finder, self.states = name, finder, states
        grids = _grids(document, name)
        self.skipped = grids[0].skipped
        self._take(max(grids, key=self._score) if grids[1:] else grids[0])

    def _score(self, grid: Grid) -> int:
        self._take(grid)
        return int(self.fits().sum())

    def _take(self, grid: Grid) -> None:
        self.grid = grid = _with_whole_names(grid, self.finder)
        index = {spelt_out(state): at for at, state in enumerate(self.states)}
        index |= {state: at for at, state in enumerate(self.states)}
        self.node_of = np.array([-1, *map(self.finder.find, grid.texts[1:])])
        self.state_of = np.array(
            [index.get(text if text.isascii() or text in index else spelt_out(text), -1) for text in grid.texts]
        )
        self.columns = [grid.column(column) for column in range(min(max(int(grid.widths.max()), 2), _WIDEST))]

    def fits(self) -> NDArray[np.bool_]:
        """Which rows have both a node and a state."""
        has_node, has_state = (
            np.any([of[codes] >= 0 for codes in self.columns], axis=0) for of in (self.node_of, self.state_of)
        )
        return np.asarray(has_node & has_state & (self.grid.widths > 1))

    def read(self, rule: StartRule) -> NDArray[np.uint8]:
        grid = self.grid
        if grid.widths.max() < 2:
            example = f"{self.finder.texts[0]},{self.states[min(1, len(self.states) - 1)]}"
            raise InputError(f"no row has two cells; write a node and its state on each line, such as {quote(example)}")
        header = self._header()
        start = 0 if header is None else header + 1
        if 0 < start < len(grid) and _RULE.fullmatch(grid.shown(start)):
            start += 1
        if start == len(grid):
            raise InputError("the file has a header and no nodes")
        node_column, state_column = self._choose_columns(header, start)
        nodes, states = self.columns[node_column], self.columns[state_column]
        if header is None:
            header, start = self._unknown_heading(nodes, states)
        rows = np.arange(start, len(grid))
        if header is not None and self.state_of[states[header]] < 0:  # joined files repeat it
            rows = rows[(nodes[rows] != nodes[header]) | (states[rows] != states[header])]
        self._warn_of_comments()
        return self._assigned(grid[rows], nodes[rows], states[rows], rule)

    def _header(self) -> int | None:
        """The row that names the column of states, above any row that gives a node its state."""
        for row, fits in enumerate(self.fits()[:MAX_TITLE_ROWS]):
            if fits:
                break
            cells = self.grid.row(row)
            if _titled(cells, _STATE) and (_titled(cells, _NODE) or 1 < len(cells) == self.grid.width):
                return row
        return None

    def _choose_columns(self, header: int | None, start: int) -> tuple[int, int]:
        """Those of the nodes and the states: by the header, or else by where most of them are."""
        titles = [] if header is None else self.grid.row(header)
        if titles and self.grid[start:].widths.min() == len(titles) + 1:
            titles = ["", *titles]  # R writes row numbers, and no name above them
        titles, every = titles[:_WIDEST], range(len(self.columns))
        state = self._best(self.state_of, _titled(titles, _STATE) or [*every[1:], 0], start, "states")
        others = [*reversed(every[:state]), *every[state + 1 :]]
        named = [column for column in _titled(titles, _NODE) if (self.node_of[self.columns[column][start:]] >= 0).any()]
        is_plain = bool(named) or not _titled(titles, _NODE)
        candidates = named or [column for column in others if is_plain or titles[column : column + 1] != [""]]
        return self._best(self.node_of, candidates, start, "nodes"), state

    def _best(self, index_of: Integers, candidates: Sequence[int], start: int, things: str) -> int:
        found = {column: index_of[self.columns[column][start:]] for column in candidates}
        counts = {column: int((each >= 0).sum()) for column, each in found.items()}
        best = max(candidates, key=counts.__getitem__)
        for rival in candidates:
            if counts[rival] == counts[best] > 0 and (found[rival] != found[best]).any():
                a, b = sorted((best + 1, rival + 1))
                raise InputError(
                    f"columns {a} and {b} could each hold the {things}; give the table a header in which one column "
                    "is called node and one state, and no other is called alike"
                )
        return best

    def _unknown_heading(self, nodes: Integers, states: Integers) -> tuple[int | None, int]:
        """The last of the rows above the first that has a node or a state, and their count."""
        is_data = ((self.node_of[nodes] >= 0) | (self.state_of[states] >= 0))[: MAX_TITLE_ROWS + 1]
        start = int(is_data.argmax())
        for row in range(start):
            cells = re.split(r"[\s,;|:=]+", self.grid.shown(row))
            is_like_data = states[row] or self.finder.find(cells[0]) >= 0 or cells[-1] in self.states
            if is_like_data and not _titled(cells, _NODE):
                warn(
                    f"{self.name}: {self.grid.cited([row])} gives no known node a state, and was skipped as a title or "
                    "a header; a header of node,state leaves no doubt"
                )
                break
        return (start - 1 if start else None), start

    def _warn_of_comments(self) -> None:
        for line, text in self.skipped:
            cells = [cell.strip() for cell in text.split(self.grid.separator)]
            if self.finder.find(cells[0]) >= 0 or any(cell in self.states for cell in cells[1:]):
                warn(
                    f"{self.name}: line {line}, {quote(text)}, was skipped as a comment. If it is one, put a space "
                    "after its mark; if it begins with a node, put the name in quotes"
                )
                return

    def _assigned(self, body: Grid, node_cells: Integers, state_cells: Integers, rule: StartRule) -> NDArray[np.uint8]:
        nodes, states = self.node_of[node_cells], self.state_of[state_cells]
        is_blank = (state_cells == 0) & bool((states >= 0).any())
        for row in np.flatnonzero((nodes < 0) | ((states < 0) & ~is_blank))[:1]:
            with in_file(f"line {body.lines[row]}", InputError):
                self._refuse(body.shown(row), body.texts[node_cells[row]], body.texts[state_cells[row]])
        blank = body.cited(np.flatnonzero(is_blank)) if is_blank.any() else ""
        body, nodes, states = body[~is_blank], nodes[~is_blank], states[~is_blank]
        named, firsts, which = np.unique(nodes, return_index=True, return_inverse=True)
        for row in np.flatnonzero(states != states[firsts[which]])[:1]:
            first = firsts[which[row]]
            raise InputError(
                f"line {body.lines[row]}: the node {quote(self.finder.texts[nodes[row]])} is given the state "
                f"{self.states[states[row]]!r}, but line {body.lines[first]} gave it {self.states[states[first]]!r}"
            )
        found = rule.at_nodes(dict(zip(named.tolist(), states[firsts].tolist(), strict=True)), len(self.finder.texts))
        if blank:
            left = rule.rest({self.states[code] for code in np.unique(states)}) or rule.background[0]
            warn(f"{self.name}: {blank} gave no state, which leaves {left!r}")
        counts = zip(self.states, np.bincount(found).tolist(), strict=False)
        start = ", ".join(f"{count:,} {state}" for state, count in counts if count)
        note(f"{self.name}: read the states of {counted(len(named), 'node')}; the start has {start}")
        return found

    def _refuse(self, row: str, node: str, state: str) -> None:
        if not node or not state:
            raise InputError(f"{quote(row)} needs both a node and a state, separated as on the other lines")
        if self.finder.find(node) < 0:
            raise InputError(self.finder.unknown(node))
        known_name(state, self.states, "state")
        raise InputError(f"unknown state {quote(state)}")
