"""A column of numbers or dates as the times of a process that starts at 0."""

import datetime
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import InputError, quote
from closuregen.io.tables.cells import Cell, Column, shown
from closuregen.io.tables.dates import ORDERS, read_dates, written
from closuregen.io.tables.numbers import NumberReader, readings
from closuregen.io.tables.series_options import Options, option


class Times(NamedTuple):
    """Times in the order of their rows. `manner` says how they were counted, and `doubt` deserves a warning."""

    values: NDArray[np.float64]
    origin: datetime.datetime | None
    manner: str = ""
    doubt: str = ""


def is_time(cell: Cell) -> bool:
    """Whether a cell is a number, or has the form of a date."""
    return (bool(readings(cell)) and not str(cell).endswith("%")) or written(cell) is not None


def is_date(cell: Cell) -> bool:
    """Whether a cell has the form of a date, and is not rather a number.

    >>> [is_date(cell) for cell in ("20200131", "20209999", "03.2020", "10.2020")]
    [True, False, True, False]
    """
    if readings(cell) and not re.fullmatch(r"\d{4}[01]\d[0-3]\d|0\d\.\d{4}", shown(cell)):
        return False
    return written(cell) is not None


def read_times(column: Column, numbers: NumberReader, options: Options) -> Times:
    """The times of a column in which every cell `is_time`."""
    dated = [row for row, cell in enumerate(column.cells) if is_date(cell)]
    is_mostly_dates = 2 * len(dated) >= len(column.cells)
    if is_mostly_dates or (dated and all(map(written, column.cells))):
        return _from_dates(column, options)
    for row in dated:
        if not readings(column.cells[row]):
            raise InputError(
                f"{column.places[row]}: {quote(column.cells[row])} in {column.name} is a date, though most are "
                "numbers; write all the times in one way"
            )
    return _from_numbers(column, numbers, options)


def _from_dates(column: Column, options: Options) -> Times:
    form = None if options.origin is None else written(options.origin)
    year = next((int(field) for field in form.fields if len(field) == 4), None) if form else None
    dates, order = read_dates(column, options.dates, year)
    origin = first = min(dates)
    if options.origin is not None:
        if not form or not form.orders:
            raise InputError(
                f"the times are dates, so origin is one too, such as {first.date()}, not {quote(shown(options.origin))}"
            )
        given = Column("the option", [options.origin], ["origin"])
        origin = read_dates(given, options.dates or order or None, first.year)[0][0]
        origin = origin.replace(tzinfo=first.tzinfo and (origin.tzinfo or first.tzinfo))
        if origin > first:
            row = dates.index(first)
            raise InputError(
                f"{column.places[row]}: {quote(shown(column.cells[row]))} lies before the origin, {_iso(origin)}; "
                "give an origin on or before the first date"
            )
    days = np.array([(date - origin) / datetime.timedelta(days=1) for date in dates])
    return Times(
        days, origin, f"in days from {_iso(origin)}" + (f", written with the {ORDERS[order]}" if order else "")
    )


def _iso(date: datetime.datetime) -> str:
    return date.isoformat(" ").removesuffix(" 00:00:00")


def _from_numbers(column: Column, numbers: NumberReader, options: Options) -> Times:
    is_yearless = all(re.fullmatch(r"(0?[1-9]|[12]\d|3[01])\.(0[1-9]|1[012])\.?", str(cell)) for cell in column.cells)
    if is_yearless and len(column.cells) > 2 and not options.decimal:
        raise InputError(
            f"{column.places[0]}: {quote(column.cells[0])} in {column.name} looks like a date without a year; add the "
            f"year or, if it is a number, give {option('decimal', 'point')}"
        )
    times, start = numbers.read(column), 0.0
    row = int(times.argmin())
    first = shown(float(times[row]))
    if options.origin is not None:
        if not (found := readings(options.origin)):
            raise InputError(
                f"the times are numbers, so origin is one too, such as {first}, not {quote(options.origin)}"
            )
        start = found.get(options.decimal or "point", next(iter(found.values())))
    if times[row] < start:
        fault = "is negative" if options.origin is None else f"lies before the origin, {shown(start)}"
        raise InputError(
            f"{column.places[row]}: the time {first} {fault}, and the process starts at 0; correct it, or count from "
            f"there with {option('origin', first)}"
        )
    if options.origin is not None:
        return Times(times - start, None, f"counted from {shown(start)}")
    if not (kind := _calendar_kind(times.min(), times.max())):
        return Times(times + 0.0, None)
    doubt = (
        f"the times in {column.name} begin at {first} and look like {kind}, but the process starts at time 0; "
        f"to count from the first, give {option('origin', first)}"
    )
    return Times(times, None, doubt=doubt)


def _calendar_kind(first: float, last: float) -> str:
    """What numbers that begin so far from 0 may be."""
    if first >= 1500 and last <= 2200:
        return "years"
    if last - first > first / 2:
        return ""
    if first >= 20_000 and last <= 75_000:
        return "Excel's serial dates"
    if first >= 180_001 and last <= 220_053:
        return "years joined to weeks or months, which are better written as 2020-W05 or 2020-05"
    return "the readings of a clock" if first >= 100_000 else ""
