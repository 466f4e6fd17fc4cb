"""The values of a family in a table: a row for each member, a matrix with labels round it, or bare numbers in order."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import InputError, quote, suggest
from closuregen.groundwork.members import Axes, position
from closuregen.io.cells import Cell, counted
from closuregen.io.heading import untitled
from closuregen.io.options import Options
from closuregen.io.sources import opened
from closuregen.io.table import Table, matches

Array = NDArray[np.float64]

_IN_ORDER = ". To take the numbers in their order, give --read-set labels=ignore"


def read_family(path: str, read: Mapping[str, Any], family: str, axes: Axes, members: Sequence[str]) -> Array:
    """A family's array from a file. It is NaN where the file has no value, which the `members` must have."""
    values = _Values(family, axes, members)
    with opened(path, Options.of("--read-set", read), lambda rows: values.of(rows).size, family) as (rows, _):
        return values.of(rows)


def labelled(data: Any, family: str, axes: Axes, members: Sequence[str]) -> Array:
    """The same from a data frame, a series or a dict. An index that only counts the rows from 0 gives no labels."""
    import pandas as pd

    def counts(index: pd.Index) -> bool:
        return isinstance(index, pd.RangeIndex) and not index.name and index.equals(pd.RangeIndex(len(index)))

    values = _Values(family, axes, members)
    if isinstance(data, Mapping) or (isinstance(data, pd.Series) and not counts(data.index)):
        rows = [["label"] * len(axes) + ["value"], *_flattened(data)]
        if any(len(row) != len(rows[0]) for row in rows):
            raise InputError(f"each value needs {counted(len(axes), 'label')}")
        return values.checked(values.by_rows(Table.of(rows, Options.of("--read-set", {}), noun="row")[1:], 0, -1))
    frame = pd.DataFrame(data)
    is_named = isinstance(data, pd.DataFrame) and not counts(data.columns)
    _check_order([frame.index.name, frame.columns.name])
    frame = frame if counts(frame.index) else frame.reset_index()
    rows = [*[list(frame.columns)] * is_named, *frame.to_numpy(object).tolist()]
    return values.of(Table.of(rows, Options.of("--read-set", {}), noun="row"))


def _flattened(data: Any) -> Iterator[list[Any]]:
    """A row of labels and a value for each entry. A key may be a tuple of labels, and an entry a further dict."""
    for key, entry in data.items():
        for rest in _flattened(entry) if isinstance(entry, Mapping) else [[entry]]:
            yield [*(key if isinstance(key, tuple) else [key]), *rest]


def _check_order(names: Sequence[Any]) -> None:
    """Titles such as `b` and then `a` are those of indices, and would turn the table round."""
    if all(isinstance(name, str) and len(name) == 1 for name in names) and sorted(names) != list(names):
        raise InputError(
            f"its labels are titled {' and '.join(names)}, but are taken in the order of the model's brackets, "
            "whatever their titles; put them in that order, under other titles if need be"
        )


class _Values:
    def __init__(self, family: str, axes: Axes, members: Sequence[str]) -> None:
        self._family, self._axes, self._members, self._shape = family, axes, members, tuple(map(len, axes))

    def of(self, rows: Table) -> Array:
        table = untitled(rows, [label for axis in self._axes for label in axis]) if rows.noun == "line" else rows
        if table.options["labels"]:
            return self.checked(self._last_block(table))
        table = replace(table, codes=table.codes[:, self._columns(table)])
        return self.checked(self._matrix(table) if self._is_matrix(table) else self._listed(table))

    def checked(self, values: Array) -> Array:
        for name in self._members:
            if np.isnan(values[position(name, {self._family: self._axes})]):
                raise InputError(f"it has no value for {name}")
        return values

    def _last_block(self, table: Table) -> Array:
        """The numbers, in order, without any row of labels above them or column of labels before them."""
        rows, columns = (*self._shape, 1)[:2]
        width = int(table.codes.nonzero()[1].max()) + 1
        if len(self._shape) > 2 or len(table) - rows not in (0, 1) or width - columns not in (0, 1):
            raise self._misfit(table)
        return table[-rows:].numbers(slice(width - columns, width)).reshape(self._shape)

    def _columns(self, table: Table) -> list[int]:
        """Those with labels that are words, and then those with numbers. Any others are remarks."""
        labels, body = [label for axis in self._axes for label in axis], table.codes[len(table) > 1 :]
        is_label = table.is_word & np.array([bool(matches(str(cell), labels)) for cell in table.cells])
        named = np.flatnonzero(is_label[body].any(axis=0)).tolist()
        kept = table.is_number[body] | is_label[table.codes[0]] if named else table.codes
        others = [column for column in np.flatnonzero(kept.any(axis=0)).tolist() if column not in named]
        if len(named) < len(self._axes) and not is_label[table.codes[0]].any():  # some labels are numbers
            return sorted(named + others)
        return named + [column for column in others if not (named and column < named[0] and not table.codes[0, column])]

    def _is_matrix(self, table: Table) -> bool:
        """Whether the labels of the last index run along the first row."""
        top, last = table.row(0), self._axes[-1]
        is_long = table.width == len(self._axes) + 1 and len(table) >= max(
            math.prod(self._shape), len(self._axes[0]) + 2
        )
        if is_long or len(self._axes) > 2 or (len(self._axes) == 1 and len(table) != 2):
            return False
        known = [bool(matches(str(cell), last)) for cell in top]
        is_bare = self._shape in (table.codes.shape, self._flat(table)) and table.is_number[table.codes].all()
        return not is_bare and (2 * sum(known) > len(top) or (not top[0] and len(self._axes) == 2))

    def _matrix(self, table: Table) -> Array:
        top, body, values = table.row(0), table[1:], np.full(self._shape, np.nan)
        is_word = body.is_word[body.codes[:, 0]].any()
        skipped = int(is_word or not top[0] or len(top) < table.width or table.width > self._shape[-1])
        columns = self._places(top[skipped - table.width :], -1, [table.place(0)] * table.width)
        numbers = body.numbers(slice(skipped, None))
        if len(self._axes) == 1:
            values[columns] = numbers[0]
        elif skipped:
            values[np.ix_(self._places(body.column(0), 0, list(map(body.place, range(len(body))))), columns)] = numbers
        elif self._axes[0] == self._axes[1] and len(body) == len(columns):  # the rows go as the columns do
            values[np.ix_(columns, columns)] = numbers
        else:
            raise self._misfit(body)
        return values

    def _listed(self, table: Table) -> Array:
        """Rows of labels and a value; or no labels at all."""
        rank, whole = len(self._axes), table
        is_word = table.is_word[table.codes[0]]
        is_titled = not table.is_number[table.codes[0, -1]] or (rank > 1 and is_word[:rank].all())
        header = table.row(0) if len(table) > 1 and is_titled else []
        if header and not all(matches(str(cell), axis) for cell, axis in zip(header, self._axes, strict=False)):
            table = table[1:]
        if not table.is_word[table.codes].any() and self._shape in (table.codes.shape, self._flat(table)):
            return table.numbers(slice(None)).reshape(self._shape)
        first = int(bool(header) and header[0] in ("", "Unnamed: 0") and table.width > rank + 1)  # the rows' numbers
        named = matches(self._family, header)
        if table.width != first + rank + 1 and not (named and named[0] >= first + rank):
            raise self._misfit(table)
        _check_order(header[first : first + rank] if table.lines[0] != whole.lines[0] else [])
        return self.by_rows(table, first, named[0] if named and named[0] >= first + rank else -1)

    def by_rows(self, table: Table, first: int, column: int) -> Array:
        """From the labels that begin in the `first` column, and the values in another."""
        rank, values, places = len(self._axes), np.full(self._shape, np.nan), list(map(table.place, range(len(table))))
        if not len(table):
            return values
        at = [self._places(table.column(first + axis), axis, places, rank == 1) for axis in range(rank)]
        _, firsts = np.unique(at, axis=1, return_index=True)
        for row in np.setdiff1d(range(len(table)), firsts)[:1]:
            raise InputError(f"{table.cited(row)} repeats the labels of an earlier row")
        values[tuple(at)] = table.numbers(column % table.width)
        return values

    @staticmethod
    def _flat(table: Table) -> tuple[int] | None:
        return (table.codes.size,) if 1 in table.codes.shape else None

    def _places(self, labels: Any, axis: int, places: Sequence[str], are_distinct: bool = True) -> list[int]:
        """Where each of some labels stands on an axis."""
        found: list[int] = []
        known: Sequence[Cell] = self._axes[axis]
        for label, place in zip(map(str, labels), places, strict=False):
            if len(own := matches(label, known)) != 1:
                raise InputError(
                    f"{place}: {self._family} has no label {quote(label)}{suggest(label, self._axes[axis])}"
                    + _IN_ORDER * (not place.startswith("row"))
                )
            if are_distinct and own[0] in found:
                raise InputError(f"{place}: the label {quote(label)} stands twice")
            found += own
        return found

    def _misfit(self, table: Table) -> InputError:
        layout = "a row of labels and a value for each member" + ", or a matrix with its labels" * (
            len(self._axes) == 2
        )
        return InputError(
            f"it has {len(table)} by {table.width} cells, and {self._family} has {' by '.join(map(str, self._shape))} "
            f"members; write {layout}"
        )
