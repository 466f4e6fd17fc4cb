"""The cells of a time series, wherever they came from, and its columns by name."""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from closuregen.groundwork.errors import InputError, quote, suggest
from closuregen.groundwork.files import plain
from closuregen.io.tables.grid import MISSING

#: A finite number that was stored as one, or text that is still to be read.
Cell = float | str

_GAPS = {text.casefold() for text in MISSING} | {"nat", "n.a.", "#nv", "--", ".."}
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}


class Column(NamedTuple):
    """Some cells, each with its place as a message begins: `line 7` or `row 3`."""

    name: str
    cells: Sequence[Cell]
    places: Sequence[str]


@dataclass(frozen=True)
class Table:
    """The rows under a header, which may be empty. Notes and totals are still among them.

    Attributes
    ----------
    lines
        The line of each row in its file, or its number from 1.
    separator
        What separates the cells of a text file; a space for any white space.
    titles
        How many rows stood above these, apart from the header.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    lines: Sequence[int]
    is_file: bool = False
    separator: str | None = None
    titles: int = 0

    @property
    def width(self) -> int:
        return max(len(self.header), max(map(len, self.rows), default=0))

    def place(self, row: int) -> str:
        return f"{'line' if self.is_file else 'row'} {self.lines[row]}"

    def cells(self, column: int) -> list[Cell]:
        return [cell_at(row, column) for row in self.rows]

    def column(self, column: int) -> Column:
        return Column(self.title(column), self.cells(column), list(map(self.place, range(len(self.rows)))))

    def name(self, column: int) -> str:
        """What the header calls a column, if anything."""
        return self.header[column] if column < len(self.header) else ""

    def title(self, column: int) -> str:
        """A column for a message."""
        return quote(self.name(column)) if self.name(column) else f"column {column + 1}"

    def find(self, name: str) -> int:
        """The column that has this name, or else this number from 1."""
        found = matches(name, self.header)
        if len(found) > 1:
            numbers = " and ".join(str(column + 1) for column in found)
            raise InputError(f"columns {numbers} are each called {quote(name)}; give the number of the one you mean")
        if found:
            return found[0]
        if name.strip().isdecimal():
            if 1 <= int(name) <= self.width:
                return int(name) - 1
            raise InputError(f"there is no column {name}; the columns are numbered from 1 to {self.width}")
        if not any(self.header):
            raise InputError(f"there is no header to find {quote(name)} in; give its number, from 1 to {self.width}")
        raise InputError(f"there is no column {quote(name)}{suggest(name, filter(None, self.header))}")


def folded(name: Cell) -> str:
    """A name without its case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", tidy(shown(name))).casefold()


def matches(name: str, header: Sequence[Cell]) -> list[int]:
    """The columns that are spelt as the name is or, failing that, spelt alike."""
    key = folded(name)
    alike = [column for column, cell in enumerate(header) if key and folded(cell) == key]
    return [column for column in alike if header[column] == name] or alike


def cell_at(row: Sequence[Cell], column: int) -> Cell:
    """A row's cell, which is empty where the row stops short."""
    return row[column] if column < len(row) else ""


def is_gap(cell: Cell) -> bool:
    """Whether a cell is empty, or marks a value that is not there."""
    return isinstance(cell, str) and cell.casefold() in _GAPS


def shown(cell: Cell) -> str:
    """A cell as text."""
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def tidy(text: str) -> str:
    """Text with plain dashes and digits, and single spaces."""
    return " ".join((text if text.isascii() else plain(text).translate(_FULL_WIDTH)).split())


def as_cell(value: Any) -> Cell:
    """What a program's value would be in a table. A date becomes ISO text, and a duration a number of days.

    >>> as_cell(np.datetime64("1978-01-22")), as_cell(datetime.timedelta(hours=36)), as_cell(None)
    ('1978-01-22T00:00:00', 1.5, '')
    """
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, str | bytes):
        return tidy(value if isinstance(value, str) else value.decode(errors="replace"))
    if value is None or value is np.ma.masked or str(value) == "NaT":
        return ""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, np.timedelta64):
        value = value.astype("timedelta64[us]").item()
    value = getattr(value, "start_time", value)  # a period of pandas
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return value / datetime.timedelta(days=1)
    try:
        return str(value) if isinstance(value, bool | np.bool_ | complex) else as_cell(float(value))
    except (TypeError, ValueError, OverflowError):
        return tidy(str(value))
