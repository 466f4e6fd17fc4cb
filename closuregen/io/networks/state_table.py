"""A table of `node,state`. The known nodes and states show which columns hold them."""

import os
import re
from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np

from closuregen.groundwork.errors import InputError, ParameterError, quote
from closuregen.groundwork.files import in_file
from closuregen.groundwork.inputs import known_name, spelt_out
from closuregen.io.cells import Cell, words_of
from closuregen.io.heading import headed
from closuregen.io.networks.node_finder import NodeFinder
from closuregen.io.options import Options
from closuregen.io.sources import Document, chosen, documents, read_bytes
from closuregen.io.table import Integers, Table

_STATE = re.compile(r"(initial|start(ing)?|first|node|disease|infection)?(states?|status|compartment)")
_NODE = re.compile(r"(node|vertex|site|person|individual)s?(id|name|label)?|id|name|label")


def read_states(path: str, finder: NodeFinder, states: Sequence[str], options: Options) -> dict[int, int]:
    """The index of a state for each node that is given one, by the node's number."""
    with in_file(path, ParameterError):
        found = documents(os.path.basename(path), read_bytes(path), options)
        document = chosen(found, lambda each: _listed(each, finder, states), "the states of nodes")
        with in_file(document.name, ParameterError) if found[1:] else nullcontext():
            return _listed(document, finder, states)


def _titled(row: Sequence[Cell], words: re.Pattern[str]) -> list[int]:
    return [column for column, cell in enumerate(row) if words.fullmatch("".join(words_of(cell)))]


def _listed(document: Document, finder: NodeFinder, states: Sequence[str]) -> dict[int, int]:
    rows = document.table()
    index = {spelt_out(state): at for at, state in enumerate(states)} | {state: at for at, state in enumerate(states)}
    texts = list(map(str, rows.cells))
    node_of = np.array([-1, *map(finder.find, texts[1:])])
    state_of = np.array([index.get(text if text.isascii() or text in index else spelt_out(text), -1) for text in texts])

    def is_header(row: Sequence[Cell]) -> bool:
        return len(row) > 1 and bool(_titled(row, _STATE) or _titled(row, _NODE)) and not set(row) & set(index)

    table = headed(rows, is_header, known=index)
    if table.width < 2:
        example = f"{finder.texts[0]},{states[min(1, len(states) - 1)]}"
        raise InputError(f"no row has two cells; write a node and its state on each line, such as {quote(example)}")
    for row in np.flatnonzero(~table.codes.all(axis=1))[: table.separator == " " and table.width > 2]:
        raise InputError(f"{table.cited(row)} has fewer cells than another row; put a name with spaces in quotes")
    every = [column for column in range(min(table.width, 100)) if table.width == 2 or not table.is_index(column)]
    state = _best(table, state_of, _titled(table.header, _STATE) or [*every[1:], every[0]], "states")
    others = [column for column in every if column != state]
    node = _best(
        table, node_of, [column for column in _titled(table.header, _NODE) if column != state] or others, "nodes"
    )
    nodes, given = node_of[table.codes[:, node]], state_of[table.codes[:, state]]
    is_blank = (table.codes[:, state] == 0) & bool((given >= 0).any())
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
