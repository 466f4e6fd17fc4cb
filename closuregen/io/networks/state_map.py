"""A map: the state of each site of a lattice, laid out as the sites are."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import InputError, quote, suggest
from closuregen.io.heading import untitled
from closuregen.io.options import Options
from closuregen.io.sources import opened
from closuregen.io.table import Table


def read_map(path: str, states: Sequence[str], options: Options, has_layers: bool) -> NDArray[np.int64]:
    """The index of each entry's state, by layer, row and column. An empty line parts layers."""
    with opened(path, options, lambda rows: _codes(untitled(rows, states), states).size, "the map") as (rows, _):
        rows = untitled(rows, states)
        layers = np.split(_codes(rows, states), np.flatnonzero((np.diff(rows.lines) > 1) & has_layers) + 1)
        if len({len(layer) for layer in layers}) > 1:
            raise InputError("empty lines part it into layers, which do not have equally many rows")
        return np.array(layers)


def array_map(given: Any, states: Sequence[str]) -> NDArray[np.int64]:
    """The same from an array, or from rows that may be strings."""
    rows = np.array(given.split() if isinstance(given, str) else given, object)
    flat = rows.reshape(-1, rows.shape[-1]) if rows.ndim > 1 else rows.reshape(-1, 1)
    codes = _codes(Table.of_blocks([flat], Options.of("--read-nodes", {}), noun="row"), states)
    return codes.reshape(len(rows) if rows.ndim > 2 else 1, -1, codes.shape[1])


def _codes(table: Table, states: Sequence[str]) -> NDArray[np.int64]:
    """Where states are single letters, nothing need stand between them."""
    table = replace(table, codes=table.codes[:, : table.codes.nonzero()[1].max(initial=0) + 1])
    if table.width == 1 and not set(map(str, table.column(0))) <= set(states) and all(len(s) == 1 for s in states):
        texts = list(map(str, table.column(0)))
        width = max(map(len, texts))
        letters = Table.of((text.ljust(width) for text in texts), table.options, noun=table.noun)
        table = replace(letters, lines=table.lines)
    index = np.array([states.index(str(cell)) if str(cell) in states else -1 for cell in table.cells])[table.codes]
    for row, column in np.argwhere(index < 0)[:1]:
        if word := str(table.cells[table.codes[row, column]]):
            raise InputError(f"{table.place(row)}: unknown state {quote(word)} in the map{suggest(word, states)}")
        raise InputError(
            f"{table.place(row)}: the map has {table.width} sites in a row, and site {column + 1} is blank"
        )
    return np.asarray(index)
