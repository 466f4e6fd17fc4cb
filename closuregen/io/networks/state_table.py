"""A table of `node,state`. The known nodes and states show which columns hold them."""

import re
from collections.abc import Sequence

import numpy as np

from closuregen.groundwork.errors import InputError, LimitError, ParameterError, quote
from closuregen.groundwork.files import in_file
from closuregen.groundwork.inputs import known_name, spelt_out
from closuregen.io.cells import Cell, words_of
from closuregen.io.heading import headed
from closuregen.io.networks.columns import names_nodes
from closuregen.io.networks.node_finder import NodeFinder
from closuregen.io.options import Options
from closuregen.io.sources import opened
from closuregen.io.table import WIDEST, Integers, Table

_STATE = re.compile(r"(initial|start(ing)?|first|node|disease|infection)?(states?|status|compartment)")


def read_states(path: str, finder: NodeFinder, states: Sequence[str], options: Options) -> dict[int, int]:
    """The index of a state for each node that is given one, by the node's number."""
    try:
        with opened(path, options, lambda rows: _listed(rows, finder, states), "the states of nodes") as (rows, _):
            return _listed(rows, finder, states)
    except InputError as cause:
        raise cause if isinstance(cause, LimitError) else ParameterError(str(cause)) from None


def _names_states(name: Cell) -> bool:
    return bool(_STATE.fullmatch("".join(words_of(name))))


def _listed(rows: Table, finder: NodeFinder, states: Sequence[str]) -> dict[int, int]:
    index = {spelt_out(state): at for at, state in enumerate(states)} | {state: at for at, state in enumerate(states)}
    if len({state.lower() for state in states}) == len(states):
        index = {state.lower(): at for at, state in enumerate(states)} | index
    texts = list(map(str, rows.cells))
    node_of = np.array([-1, *map(finder.find, texts[1:])])
    state_of = np.array([index.get(text if text.isascii() or text in index else spelt_out(text), -1) for text in texts])

    def is_header(row: Sequence[Cell]) -> bool:
        return (
            len(row) > 1 and any(_names_states(cell) or names_nodes(cell) for cell in row) and not set(row) & set(index)
        )

    table = headed(rows, is_header, known=index)
    if table.width < 2:
        example = f"{finder.texts[0]},{states[min(1, len(states) - 1)]}"
        raise InputError(f"no row has two cells; write a node and its state on each line, such as {quote(example)}")
    if table.width > 2 and not table.header and not (is_full := table.codes.all(axis=1)).all():
        short = table.cited(int(is_full.argmin()))
        raise InputError(
            f"{short} has fewer cells than another row; list one node a row, and put a name with spaces in quotes"
        )
    every = [column for column in range(min(table.width, WIDEST)) if table.width == 2 or not table.is_index(column)]
    state = _best(
        table, state_of, [j for j in every if _names_states(table.name(j))] or [*every[1:], every[0]], "states"
    )
    others = [column for column in every if column != state]
    node = _best(table, node_of, [column for column in others if names_nodes(table.name(column))] or others, "nodes")
    nodes, given = node_of[table.codes[:, node]], state_of[table.codes[:, state]]
    is_blank = ~(table.is_word | table.is_number)[table.codes[:, state]] & (given < 0) & bool((given >= 0).any())
    for row in np.flatnonzero((nodes < 0) | ((given < 0) & ~is_blank))[:1]:
        name, word = (texts[code] for code in table.codes[row, [node, state]])
        if row == 0 and not table.header and nodes[0] < 0 and given[0] < 0:
            raise InputError(
                f"{table.cited(0)} names no known node or state; give {table.options.advice('header', 'yes')}"
            )
        with in_file(table.place(row), InputError):
            if nodes[row] < 0:
                raise InputError(finder.unknown(name))
            known_name(word, states, "state")
            raise InputError(f"unknown state {quote(word)}")
    listed: dict[int, int] = {}
    for row in np.flatnonzero(~is_blank).tolist():
        if (earlier := listed.setdefault(int(nodes[row]), int(given[row]))) != given[row]:
            both = f"{states[earlier]!r} and {states[given[row]]!r}"
            raise InputError(
                f"{table.place(row)}: the node {quote(finder.texts[nodes[row]])} is given two states, {both}"
            )
    return listed


def _best(table: Table, index_of: Integers, candidates: Sequence[int], things: str) -> int:
    """The column in which most cells are known."""
    found = {column: index_of[table.codes[:, column]] for column in candidates}
    counts = {column: int((each >= 0).sum()) for column, each in found.items()}
    best = max(candidates, key=counts.__getitem__)
    for rival in candidates:
        if counts[rival] == counts[best] > 0 and (found[rival] != found[best]).any():
            raise InputError(
                f"columns {min(best, rival) + 1} and {max(best, rival) + 1} could each hold the {things}; give "
                "the table a header in which one column is called node and one state, and no other is called alike"
            )
    return best
