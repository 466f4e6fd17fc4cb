"""The values of a family in a table: a row for each member, a matrix with labels round it, or bare numbers in order."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import InputError, quote, suggest
from closuregen.groundwork.members import Axes, position
from closuregen.io.cells import Cell
from closuregen.io.heading import untitled
from closuregen.io.options import Options
from closuregen.io.sources import opened
from closuregen.io.table import Table, matches

Array = NDArray[np.float64]


def read_family(path: str, read: Mapping[str, Any], family: str, axes: Axes, members: Sequence[str]) -> Array:
    """A family's array from a file. It is NaN where the file has no value, which the `members` must have."""
    values = _Values(family, axes, members)
    with opened(path, Options.of("--read-set", read), lambda rows: values.of(rows).size, family) as (rows, _):
        return values.of(rows)


def labelled(data: Any, family: str, axes: Axes, members: Sequence[str]) -> Array:
    """The same from a data frame, a series or a dict. An index that only counts the rows gives no labels."""
    import pandas as pd

    if isinstance(data, Mapping):
        is_nested = all(isinstance(row, Mapping) for row in data.values())
        data = pd.DataFrame.from_dict(data, orient="index") if is_nested else pd.Series(data)
    frame = pd.DataFrame(data)
    frame = frame if isinstance(frame.index, pd.RangeIndex) and not frame.index.name else frame.reset_index()
    is_named = isinstance(data, pd.DataFrame) and not isinstance(data.columns, pd.RangeIndex)
    rows = [*[list(frame.columns)] * is_named, *frame.to_numpy(object).tolist()]
    return _Values(family, axes, members).of(Table.of(rows, Options.of("--read-set", {}), noun="row"))


class _Values:
    def __init__(self, family: str, axes: Axes, members: Sequence[str]) -> None:
        self._family, self._axes, self._members, self._shape = family, axes, members, tuple(map(len, axes))

    def of(self, rows: Table) -> Array:
        table = untitled(rows, [label for axis in self._axes for label in axis]) if rows.noun == "line" else rows
        table = replace(table, codes=table.codes[:, self._columns(table)])
        values = self._matrix(table) if self._is_matrix(table) else self._listed(table)
        for name in self._members:
            if np.isnan(values[position(name, {self._family: self._axes})]):
                raise InputError(f"it has no value for {name}")
        return values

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
        is_bare = table.codes.shape == self._shape and table.is_number[table.codes].all()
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
        rank, values = len(self._axes), np.full(self._shape, np.nan)
        header = table.row(0) if len(table) > 1 and not table.is_number[table.codes[0, -1]] else []
        if header and not all(matches(str(cell), axis) for cell, axis in zip(header, self._axes, strict=False)):
            table = table[1:]
        if not table.is_word[table.codes].any() and self._shape in (table.codes.shape, self._flat(table)):
            return table.numbers(slice(None)).reshape(self._shape)
        first = int(bool(header) and header[0] in ("", "Unnamed: 0") and table.width > rank + 1)  # the rows' numbers
        named = matches(self._family, header)
        if table.width != first + rank + 1 and not (named and named[0] >= first + rank):
            raise self._misfit(table)
        places = list(map(table.place, range(len(table))))
        at = [self._places(table.column(first + axis), axis, places, rank == 1) for axis in range(rank)]
        _, firsts = np.unique(at, axis=1, return_index=True)
        for row in np.setdiff1d(range(len(table)), firsts)[:1]:
            raise InputError(f"{table.cited(row)} repeats the labels of an earlier row")
        values[tuple(at)] = table.numbers(named[0] if named and named[0] >= first + rank else table.width - 1)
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
