"""Numbers with a decimal point or comma, marks between thousands, and per cent signs."""

import math
import re
from collections.abc import Iterable
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import InputError, quote
from closuregen.io.tables.cells import Cell, Column, is_gap, shown
from closuregen.io.tables.series_options import option


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?P<mark>[{group} '])\d{{3}}(?:(?P=mark)\d{{3}})*"
    lakhs = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}" if group == "," else "(?!)"
    whole = rf"(?P<whole>{thousands}|{lakhs}|\d*)"
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{decimal}]?\d){whole}(?:[{decimal}](?P<part>\d*))?"
        r"(?:[eE](?P<power>[-+]?\d{1,4}))?(?P<percent> ?%)?",
        re.ASCII,
    )


_GRAMMARS = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}


@lru_cache(maxsize=4096)
def readings(cell: Cell) -> dict[str, float]:
    """A cell's value with each decimal mark that makes it a number.

    >>> readings("1,234"), readings("12,5 %"), readings("<5")
    ({'point': 1234.0, 'comma': 1.234}, {'comma': 0.125}, {})
    """
    if not isinstance(cell, str):
        return dict.fromkeys(_GRAMMARS, cell)
    values = {}
    for decimal, grammar in _GRAMMARS.items():
        if found := grammar.fullmatch(cell):
            whole, power = re.sub(r"\D", "", found["whole"]), int(found["power"] or 0) - 2 * bool(found["percent"])
            if math.isfinite(value := float(f"{found['sign']}{whole}.{found['part'] or 0}e{power}")):
                values[decimal] = value
    return values


def _marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell cannot do without."""
    return {next(iter(found)) for found in map(readings, set(cells)) if len(found) == 1}


class NumberReader:
    """Reads the columns of one table. `assumed` says how numbers such as 1,234 were taken."""

    def __init__(self, cells: Iterable[Cell], separator: str | None, decimal: str | None) -> None:
        self._cells, self._separator, self._decimal = cells, separator, decimal
        self.assumed: list[str] = []

    @cached_property
    def _table_marks(self) -> set[str]:
        return _marks(self._cells)

    def read(self, column: Column) -> NDArray[np.float64]:
        """The values of a column, with NaN for each gap."""
        values, decimal = np.full(len(column.cells), np.nan), self._decimal
        for row, cell in enumerate(column.cells):
            if is_gap(cell):
                continue
            found = readings(cell)
            if not found or (self._decimal and self._decimal not in found):
                manner = f" with a decimal {self._decimal}" if found else ""
                raise InputError(
                    f"{column.places[row]}: {quote(cell)} in {column.name} is not a number{manner}; "
                    "write the number alone, or leave the cell empty for a gap"
                )
            if decimal is None and len(set(found.values())) > 1:
                decimal = self._decide(column, row)
                self.assumed.append(f"{cell} as {shown(found[decimal])}")
            values[row] = found[decimal] if decimal in found else next(iter(found.values()))
        _check_percentages(column, values)
        return values

    def _decide(self, column: Column, row: int) -> str:
        """The decimal mark for a cell that has a value with each."""
        marks, cell = _marks(column.cells) or self._table_marks, shown(column.cells[row])
        if len(marks) == 1:
            return next(iter(marks))
        if not marks:
            # The separator hints at the mark. Counts of some hundreds beside the cell hint that it holds thousands.
            plain = [len(text) for text in map(shown, column.cells) if text.isdecimal()]
            has_hundreds = max(plain, default=0) == 3
            if self._separator in (",", " ") and has_hundreds == ("," in cell):
                return "point"
            if self._separator == ";" and has_hundreds and "." in cell:
                return "comma"
        found = readings(cell)
        raise InputError(
            f"{column.places[row]}: {quote(cell)} in {column.name} is {shown(found['point'])} with a decimal point "
            f"and {shown(found['comma'])} with a decimal comma; give {option('decimal', 'point')} or decimal=comma"
        )


def _check_percentages(column: Column, values: NDArray[np.float64]) -> None:
    rows = np.flatnonzero(np.abs(values) > 0).tolist()
    bare = [row for row in rows if not str(column.cells[row]).endswith("%")]
    if 0 < len(bare) < len(rows):
        odd = bare[0] if 2 * len(bare) <= len(rows) else min(set(rows) - set(bare))
        raise InputError(
            f"{column.places[odd]}: {column.name} mixes percentages and plain numbers, at "
            f"{quote(shown(column.cells[odd]))}; give all its numbers a per cent sign, or none"
        )
