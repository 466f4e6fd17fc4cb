"""The table of a time series in a program: a data frame, a mapping, an array or a pair."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from closuregen.groundwork.errors import InputError, quote
from closuregen.io.tables.cells import Cell, Table, as_cell, matches, shown
from closuregen.io.tables.times import is_time

#: Each column's name, which may be empty, and its cells.
Columns = list[tuple[str, list[Cell]]]

_FORMS = "a path, a DataFrame, a dict of columns, an array with a row for each time, or a pair (times, values)"


def array_table(data: Any, names: Sequence[str]) -> Table:
    """The table that some data stand for. An index that holds the times becomes its first column."""
    if _is_pair(data):
        columns = [(_name(data[0]) or "time", _cells(data[0], "the times")), *_named(_columns(data[1]), names)]
    elif _is_pandas(data):
        columns = _named(_columns(data), names) if data.ndim == 1 else _columns(data)
        columns = _index(data, columns, names) + columns
    else:
        columns = _columns(data)
    if len(columns) < 2:
        raise InputError(f"the data need a column of times and one of values; give {_FORMS}")
    count = len(columns[0][1])
    for number, (name, cells) in enumerate(columns, 1):
        if len(cells) != count:
            raise InputError(
                f"the data's columns differ in length: the first has {count} rows, and "
                f"{quote(name) if name else f'column {number}'} has {len(cells)}"
            )
    header = [name for name, _ in columns]
    if not any(header) and count <= 3 and len(columns) > 3 * count > 0:
        raise InputError(f"the array has {count} rows and {len(columns)} columns; transpose it, to a row for each time")
    rows = list(zip(*(cells for _, cells in columns), strict=True))
    return Table(header if any(header) else [], rows, range(1, count + 1))


def _is_pair(data: Any) -> bool:
    if not isinstance(data, tuple | list) or len(data) != 2:
        return False
    return isinstance(data, tuple) or not isinstance(data[0], list | tuple | Mapping)


def _is_pandas(data: Any) -> bool:
    return hasattr(data, "iloc") and hasattr(data, "index")


def _name(column: Any) -> str:
    name = getattr(column, "name", None)
    return "" if name is None else str(name)


def _named(columns: Columns, names: Sequence[str]) -> Columns:
    """Values that have no names take those that were asked for, in order, if there are as many."""
    if len(columns) != len(names) or any(name for name, _ in columns) or any(map(str.isdecimal, names)):
        return columns
    return [(name, cells) for name, (_, cells) in zip(names, columns, strict=True)]


def _cells(values: Any, what: str) -> list[Cell]:
    if isinstance(values, np.ndarray) and values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) != 1:
        raise InputError(f"{what} must be a flat sequence, with an entry for each time")
    return list(map(as_cell, values))


def _columns(data: Any) -> Columns:
    if _is_pandas(data) and data.ndim == 2:
        is_numbered = list(data.columns) == list(range(data.shape[1]))
        return [("" if is_numbered else str(name), _cells(cells, quote(name))) for name, cells in data.items()]
    if isinstance(data, Mapping):
        return [(str(name), _cells(cells, quote(name))) for name, cells in data.items()]
    fields = getattr(getattr(data, "dtype", None), "names", None) or getattr(data, "column_names", None)
    if fields := fields or getattr(data, "columns", None):
        return [(str(name), _cells(data[name], quote(name))) for name in fields]
    if isinstance(data, str | bytes) or not isinstance(data, Iterable) or hasattr(data, "read"):
        raise InputError(f"the data are {_FORMS}, not {type(data).__name__}")
    if (dimensions := getattr(data, "ndim", 1)) not in (1, 2):
        raise InputError(f"the array has {dimensions} dimensions; give it two, with a row for each time")
    rows = list(np.asarray(data) if isinstance(data, np.matrix) else data)
    if rows and all(isinstance(row, Mapping) for row in rows):
        keys = dict.fromkeys(key for row in rows for key in row)
        return [(str(key), [as_cell(row.get(key)) for row in rows]) for key in keys]
    if not rows or not all(isinstance(row, list | tuple) or getattr(row, "ndim", 0) for row in rows):
        return [(_name(data), list(map(as_cell, rows)))]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise InputError(f"row {number}: there are {len(row)} entries, and {len(rows[0])} in the first row")
    return [("", list(map(as_cell, cells))) for cells in zip(*rows, strict=True)]


def _index(data: Any, columns: Columns, names: Sequence[str]) -> Columns:
    """The levels of a pandas index, unless it only labels the rows."""
    levels = [data.index.get_level_values(level) for level in range(data.index.nlevels)]
    found = [(_name(level), _cells(level, "the index")) for level in levels]
    header = [name for name, _ in columns]
    if any(name for name, _ in found):
        return [(name, cells) for name, cells in found if name not in header]
    cells = found[0][1]
    is_needed = len(columns) < 2 or any(matches(name, header[:1]) for name in names)
    if levels[0].dtype.kind in "iu":
        is_default = cells == list(range(len(cells)))
        return [("" if is_default else "time", cells)] if is_needed else []
    return [("time", cells)] if any(is_time(shown(cell)) for cell in cells) else []
