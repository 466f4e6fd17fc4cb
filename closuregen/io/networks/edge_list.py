"""Edge lists: a table with a row for each edge."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from closuregen.groundwork.errors import GraphError, quote
from closuregen.io.cells import Cell, as_cell, counted
from closuregen.io.heading import MARGIN, headed
from closuregen.io.networks.columns import asked_ends, end_columns, found_ends, weight_column
from closuregen.io.networks.names import end_cells, numbered
from closuregen.io.networks.records import Choices, Records, check_declared
from closuregen.io.table import Integers, Table, matches

_ARROWS = {"->": False, "-->": False, "→": False, "--": True, "<->": True, "↔": True}
_MUTUAL = re.compile(r"undirected|mutual|f(als\w*|aux)?|n\w*|0")
_SECTION = re.compile(r"(?i)edges|links|arcs|nodes|vertices|actors|layers")


def edge_list(rows: Table, choices: Choices) -> Records:
    """The edges of a table, which may have titles and a header. KONECT's and SNAP's comments are heeded."""
    table = headed(rows, names_ends(rows, choices.ends))
    preamble = "\n".join(text.lstrip("#% ") for line, text in table.comments.items() if line < table.lines[0])
    konect = re.match(r"(a?sym|bip)\s.*(?:\n(\d{1,12}) (\d{1,12}) \d)?", preamble)
    mutual = _mutual(table, preamble)
    if table.width > 2 and not (table.header or choices.ends) and set(table[:1].column(1)) <= set(_ARROWS):
        mutual = np.isin(table.column(1), [arrow for arrow, is_mutual in _ARROWS.items() if is_mutual])
        if all(cell in _ARROWS for cell in table.column(1)):
            table = replace(table, codes=np.delete(table.codes, 1, axis=1))
    _check_sections(table)
    layers = None
    if choices.options["layer"]:  # its column is then no candidate for anything else
        own = table.find(choices.options["layer"])
        layers, table = table.column(own), replace(table, codes=table.codes * (np.arange(table.width) != own))
    asked = choices.ends or (("1", "2") if konect else ())
    ends = asked_ends(table, asked) if asked else found_ends(table)
    first, second = ends[0][0], ends[1][0]
    if not table.options["header"] and not konect:
        _check_first_row(table, first, second, is_asked=bool(asked))
    column = 2 if konect and table.width > 2 and not choices.options["weight"] else weight_column(table, ends, choices)
    cells, pairs, of_rows = end_cells(table, ends, is_asked=bool(asked))
    is_edge = pairs.all(axis=0)
    at = of_rows[is_edge]
    if konect and konect[1] == "bip":  # each side is numbered from 1
        (left, one), (right, other) = (numbered(cells, side[is_edge], table.options) for side in pairs)
        labels = [(1, label) for label in left] + [(2, label) for label in right]
        records = Records("a bipartite edge list", labels, one, other + len(left))
    else:
        called = f" (columns {' and '.join(map(quote, choices.ends or map(table.key, (first, second))))})"
        names, nodes = numbered(cells, pairs, table.options)
        records = Records("an edge list" + called * bool(table.header or choices.ends), names, *nodes[:, is_edge])
        if konect and konect[3]:
            records = _with_all_nodes(records, int(konect[3]))
    _check_count(table, konect[2] if konect else _declared_edges(preamble), len(at))
    others = int(table.codes.any(axis=0).sum()) - sum(map(len, ends)) - (column is not None)
    passed = f"{counted(len(table.passed), 'line')} of titles or notes" if table.passed else ""
    return replace(
        records,
        weights=None if column is None else choices.weights_in(table[at], column),
        origin_of_weights="" if column is None else f" in {'column ' * bool(table.name(column))}{table.title(column)}",
        directed=mutual is not None and not np.all(mutual),
        mutual=np.broadcast_to(False if mutual is None else mutual, len(table))[at],
        ignored=[counted(max(others, 0), "other column"), passed],
        lines=table.lines[at],
        layers=None if layers is None else layers[at].tolist(),
    )


def names_ends(table: Table, asked: Sequence[str]) -> Callable[[Sequence[Cell]], bool]:
    """Whether a row has the names that were asked for, or twins which are no nodes, as `u v` are among letters."""
    spellings = [[entry for entry in asked if not entry.isdecimal()]]
    spellings.append([part for entry in spellings[0] for part in re.split(r"\+|\.\.", entry) if not part.isdecimal()])
    sample = [table.row(row) for row in range(max(len(table) - MARGIN, 0), len(table))]

    def is_plain(row: Sequence[Cell]) -> bool:
        return any(str(row[first]) == _shape(row[first]) for first, _ in end_columns(row))

    has_plain = any(is_plain(table.row(row)) for row in range(min(len(table), MARGIN)))

    def is_header(row: Sequence[Cell]) -> bool:
        if spellings[1]:
            return any(all(matches(name, row) for name in names) for names in spellings)
        if has_plain or not (twins := end_columns(row)):
            return is_plain(row)
        return _shape(row[twins[0][0]]) not in {
            _shape(cell) for other in sample if other != row for cell in other[:100]
        }

    return is_header


def _shape(cell: Cell) -> str:
    """What `n1` shares with `n27`, and `a` with `b`."""
    return "?" if len(str(cell)) == 1 and str(cell).isalpha() else re.sub(r"\d+", "#", str(cell))


def _check_first_row(table: Table, first: int, second: int, is_asked: bool) -> None:
    """Refuse a header that may be an edge, and a first edge that may be a header or the size of the network."""
    pairs, advice = table.codes[:, [first, second]], table.options.advice("header")
    if table.header:
        names = [as_cell(table.name(column)) for column in (first, second)]
        if not is_asked and set(names) & set(table.cells[table.used(pairs) & table.is_word]):
            raise GraphError(f"{' or '.join(map(quote, names))} is both a node and a column's name; give {advice}")
        return
    top, later = table.cells[pairs[0]].tolist(), table.used(pairs[1:])
    is_counting = table.separator == "," and table.row(0) == list(range(table.width))  # as pandas numbers columns
    is_new = table.is_word[pairs[0]].all() and not {*map(_shape, top)} <= {
        *map(_shape, table.cells[pairs[1:200].ravel()])
    }
    if len(table) > 2 and not later[pairs[0]].any() and (is_counting or is_new):
        raise GraphError(f"{table.cited(0)} names nodes that occur nowhere else, so it may be a header; give {advice}")
    is_size = len(table) > 3 and top[1] == len(table) - 1 and (len(table) > 10 or not later[pairs[0, 1]])
    if is_size and table.values[pairs[0, 0], 0] >= max(table.values[later, 0].max(), later.sum()):
        raise GraphError(
            f"{table.cited(0)} may give the numbers of nodes and edges; if so, it is a header. Give {advice}"
        )


def _check_sections(table: Table) -> None:
    """Refuse comments between the rows that head a part of the file, or a node's neighbours as in LGL."""
    headings = {line: as_cell(text.strip("#%/: ")) for line, text in table.comments.items() if line > table.lines[0]}
    if not headings or table.options["comments"]:
        return
    cells = set(table.cells[1:])
    for line, heading in headings.items():
        if heading in cells or _SECTION.fullmatch(str(heading)):
            raise GraphError(
                f"line {line}: {quote(table.comments[line])} seems to begin a section. Save the edges on their own; or "
                f"give --read format=lgl; or, if it is only a comment, {table.options.advice('comments', 'yes')}"
            )


def _declared_edges(preamble: str) -> str | None:
    found = re.search(r"(?i)\b(?:edges|links|arcs) ?[:=] ?(\d{1,12})\b(?![.,]\d)", preamble)
    return found[1] if found else None


def _check_count(table: Table, declared: str | None, listed: int) -> None:
    """Refuse a file that is cut short. An edge may be counted once for each direction."""
    if declared and listed < int(declared) != 2 * listed and not table.options["comments"]:
        raise GraphError(
            f"a comment declares {int(declared):,} edges, but there are {listed:,}; if the file is whole, give "
            f"{table.options.advice('comments', 'yes')}"
        )


def _with_all_nodes(records: Records, nodes: int) -> Records:
    """KONECT's nodes are the numbers from 1, with edges or without."""
    if not all(isinstance(label, int) and 0 < label <= nodes for label in records.labels):
        return records
    check_declared(nodes, np.size(records.first))
    new: Integers = np.array(records.labels) - 1
    return replace(records, labels=range(1, nodes + 1), first=new[records.first], second=new[records.second])  # type: ignore[index]


def _mutual(table: Table, preamble: str) -> ArrayLike | None:
    """Which rows have no direction, by a comment or by Gephi's column `Type`; None if nothing says."""
    for column in (*matches("type", table.header), *matches("directed", table.header)):
        codes, used = table.codes[:, column], np.unique(table.codes[:, column])
        words = [str(cell).lower() for cell in table.cells[used]]
        if table.name(column).lower() == "directed" or "directed" in "".join(words) or "mutual" in words:
            return np.isin(codes, used[[bool(_MUTUAL.fullmatch(word)) for word in words]])
    found = re.match(r"(sym|bip)\s|(Undirected graph)|asym\s|Directed graph", preamble)
    return found and any(found.groups())
