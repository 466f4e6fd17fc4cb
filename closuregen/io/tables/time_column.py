"""Which column of a table holds the times."""

import itertools
import re
from collections.abc import Collection
from dataclasses import replace

from closuregen.groundwork.errors import InputError, quote
from closuregen.io.tables.cells import Cell, Table, cell_at, is_gap, shown
from closuregen.io.tables.dates import is_clock
from closuregen.io.tables.heading import words_of
from closuregen.io.tables.numbers import readings
from closuregen.io.tables.times import is_date, is_time

NAME_THE_TIME = "name the column of times with --time-column (in Python, time_column=...)"

_TIME_WORD = re.compile(r"t|(time|date|day|week|month|year|hour|minute|second|step|generation)s?|datum|tag|zeit|jour")
#: What R and pandas call a column that has no name.
_UNNAMED = re.compile(r"|Unnamed: ?0|\.\.\.1")
_COUNTER_NAME = re.compile(r"(?i)x|index|id|row|row\.?names?|nr?\.?|no\.?|#")


def names_time(name: str) -> bool:
    """Whether a header says that its column holds times."""
    words = words_of(name)
    return "per" not in words and any(map(_TIME_WORD.fullmatch, words))


def default_time_column(table: Table, wanted: Collection[int]) -> int:
    """The first column or, if that only counts the rows, the second."""
    is_unnamed = any(table.header) and _UNNAMED.fullmatch(table.name(0))
    if 0 in wanted or not (is_unnamed or _COUNTER_NAME.fullmatch(table.name(0))):
        return 0
    rows = [row for row in table.rows if is_time(cell_at(row, 0))]
    if not rows or not all(shown(row[0]).isdecimal() and not is_date(row[0]) for row in rows):
        return 0
    counts, after = [int(row[0]) for row in rows], [cell_at(row, 1) for row in rows]
    if 1 not in wanted and (names_time(table.name(1)) or any(map(is_date, after))):
        return 1
    if not is_unnamed or sorted(counts) not in (list(range(len(rows))), list(range(1, len(rows) + 1))):
        return 0
    if 1 not in wanted and _steps(after) <= {0, 1}:
        return 1
    raise InputError(f"the first column has no name and only counts the rows; {NAME_THE_TIME}, as 1 if it is this one")


def _steps(cells: list[Cell]) -> set[int | None]:
    """The signs of the changes from each number to the next, and None if a cell is no number."""
    values = [next(iter(found.values())) for found in map(readings, cells) if found]
    signs: set[int | None] = {(b > a) - (b < a) for a, b in itertools.pairwise(values)}
    return signs | {None} if len(values) < len(cells) else signs


def time_doubt(table: Table, time: int, wanted: Collection[int]) -> str:
    """Why a column that was not named by the user may not hold the times, if there is a reason."""
    cells = table.cells(time)
    if not table.name(time) or names_time(table.name(time)) or is_date(cells[0]):
        return ""
    named = [column for column in range(len(table.header)) if column not in wanted and names_time(table.name(column))]
    is_sorted = not {-1, 1} <= _steps(cells)
    if not named and is_sorted and time == 0:
        return ""
    reason = f"there is also {quote(table.name(named[0]))}" if named else "its name does not say so"
    return f"{table.title(time)} was taken for the time, though {reason}; {NAME_THE_TIME}"


def with_clock(table: Table, time: int) -> Table | None:
    """The table with the times of day joined to its dates, if the next column holds them."""
    pairs = [(shown(row[time]), cell_at(row, time + 1)) for row in table.rows]
    clocks = [clock for _, clock in pairs if not is_gap(clock)]
    if not clocks or not all(map(is_clock, clocks)) or not all(is_date(day) and ":" not in day for day, _ in pairs):
        return None
    joined = [day if is_gap(clock) else f"{day} {clock}" for day, clock in pairs]
    rows = [[*row[:time], cell, *row[time + 1 :]] for row, cell in zip(table.rows, joined, strict=True)]
    return replace(table, rows=rows)
