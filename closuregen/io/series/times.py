"""A column of numbers, dates or periods as the times of a process that starts at 0."""

import itertools
import math
import re
import statistics
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from dateutil.relativedelta import relativedelta
from numpy.typing import NDArray

from closuregen.groundwork.errors import InputError, quote
from closuregen.io.cells import Cell, as_cell, readings, words_of
from closuregen.io.series.dates import Span, is_date, parse, read_dates, unit_of
from closuregen.io.table import Mask, Table

Array = NDArray[np.float64]


class Times(NamedTuple):
    """The time of each row; where its period begins and ends, if it has one; and which rows come in time."""

    moments: Array
    periods: Array | None
    is_kept: Mask
    origin: datetime | None = None
    manner: str = ""


def is_dated(cells: Sequence[Cell], unit: str = "") -> bool:
    """Whether most of the first cells are dates."""
    return 2 * sum(is_date(cell, unit) for cell in cells[:30]) >= len(cells[:30]) > 0


def read_times(table: Table, column: int, until: Any, counts_events: bool) -> Times:
    """The times in a column. If the table `counts_events`, a row that is labelled with a period covers it."""
    cells, last = table.column(column).tolist(), None if until is None else as_cell(until)
    if is_dated(cells, unit_of(table.name(column))):
        found = _from_dates(table, column, last, counts_events)
    else:
        found = _from_numbers(table, column, last, counts_events)
    falls, moments = np.flatnonzero(np.diff(found.moments) < 0), found.moments
    if unit_of(table.name(column)) and len(falls) == 1 and len(moments) > 2 and moments[-1] < moments[0]:
        raise InputError(
            f"{table.place(falls[0] + 1)}: {table.title(column)} begins anew here, as at a new year; join the "
            "right year to it, as in --time-column year+week, or else sort the rows"
        )
    return found


def _from_numbers(table: Table, column: int, last: Cell | None, counts_events: bool) -> Times:
    cells = table.column(column).tolist()
    options, is_yearless = (
        table.options,
        all(re.fullmatch(r"[0-3]?\d\.(0[1-9]|1[012])\.?", str(cell)) for cell in cells),
    )
    if is_yearless and len(cells) > 2 and not options["decimal"]:
        advice = options.advice("decimal", "point")
        raise InputError(
            f"{table.place(0)}: {quote(cells[0])} may be a date without its year; add that, or give {advice}"
        )
    times = table.numbers(column, advice="; write all the times in one way")
    first, start = times.min(), _number(options["origin"] or 0, "origin")
    step = np.diff(np.unique(times)).min(initial=np.inf) if counts_events and times.max() > first else 0
    if (first < start and not options.are_for_parameters) or (
        not options["origin"] and first >= 1500 and (times.max() <= 2200 or times.max() < 1.5 * first)
    ):
        fault = "lies before time 0" if first < start else "looks like a year, a spreadsheet's serial date or a clock"
        raise InputError(
            f"{table.place(int(times.argmin()))}: the time {first:.12g} {fault}; say when the process starts, as in "
            f"{options.advice('origin', f'{first - step:.12g}')}. Write a week as 2020-W05"
        )
    is_kept = times <= (math.inf if last is None else _number(last, "--until"))
    return Times(times - start, None, is_kept, None, f"counted from {start:.12g}" * bool(start))


def _number(cell: Cell, what: str) -> float:
    if math.isnan(value := readings(cell)[0]) or "," in str(cell):
        raise InputError(f"the times are numbers, so {what} is one too, without commas, not {quote(cell)}")
    return float(value)


def _from_dates(table: Table, column: int, last: Cell | None, counts_events: bool) -> Times:
    options, name, places = table.options, table.name(column), list(map(table.place, range(len(table))))
    spans, convention = read_dates(table.column(column).tolist(), places, name, options)
    moments, zone = [span.start for span in spans], spans[0].start.tzinfo

    def given(cell: Cell, what: str) -> Span:
        if not is_date(cell):
            example = min(moments).date()
            raise InputError(f"the times are dates, so {what} is one too, such as {example}, not {quote(cell)}")
        span = (convention and parse(cell, convention)) or read_dates([cell], [what], name, options)[0][0]
        return Span(*(each.replace(tzinfo=zone and (each.tzinfo or zone)) for each in span))

    is_period = [span.end > span.start for span in spans]
    if any(is_period) and not all(is_period):
        raise InputError(
            f"{places[is_period.index(not is_period[0])]}: days and longer periods are mixed; write one kind"
        )
    if counts_events and not any(is_period) and (labelled := _as_periods(table, name, moments)):
        spans = [Span(*(each.replace(tzinfo=zone) for each in span)) for span in labelled]  # whatever the clocks do
    has_periods = counts_events and spans[0].end > spans[0].start
    first = min(spans).start if has_periods else min(moments)
    origin = given(as_cell(options["origin"]), "origin").start if options["origin"] else first
    if origin > first and not options.are_for_parameters:
        raise InputError(f"the data begin on {first.date()}, before the origin; give an origin on or before that day")
    if first.year - origin.year > 90:
        raise InputError(f"the data begin in {first.year}, long after the origin; write their years with four digits")

    def days(dates: Sequence[Any]) -> Array:
        return np.array([(each - origin) / timedelta(1) for each in dates])

    periods = days([each for span in spans for each in span]).reshape(-1, 2) if has_periods else None
    if last is None or (not is_date(last) and not math.isnan(readings(last)[0])):
        is_kept = (days(moments) if periods is None else periods[:, 1]) <= (
            np.inf if last is None else readings(last)[0]
        )
    else:  # a day or a period is kept whole
        start, end = given(last, "--until")
        is_day = end == start and not re.search(r"[1-9]", start.strftime("%H%M%S"))
        is_kept = days(moments) < days([max(end, start + (timedelta(1) if is_day else timedelta.resolution))])[0]
    manner = f"in days from {origin.isoformat(' ').removesuffix(' 00:00:00')}" + ", each for its period" * has_periods
    return Times(days(moments), periods, is_kept, origin, manner)


def _as_periods(table: Table, name: str, dates: Sequence[datetime]) -> list[Span] | None:
    """The periods that dates stand for, if the user or the header says that they do. Weekly dates must say."""
    steps = [(later - earlier) / timedelta(1) for earlier, later in itertools.pairwise(sorted(set(dates)))]
    step, unit, spelt = round(statistics.median_low(steps or [0])), unit_of(name), "".join(words_of(name))
    side = table.options["periods"]
    if not side and step >= 6:
        is_start = re.search("start|begin|commenc", spelt) or (unit and spelt in (unit, f"{unit}date", f"{unit}of"))
        side = "end" if re.search("(?<!cal)end|last", spelt) else "start" if is_start else ""
        if not side and (unit or not table.options["origin"]):
            raise InputError(
                f"the dates lie {step} days apart, and each may be the first or the last day of the period whose new "
                f"cases it counts; give {table.options.advice('periods')}"
            )
    if not (side and step):
        return None
    bounds = [each + timedelta(int(side == "end")) for each in dates]
    is_monthly = step >= 28 and len({each.day for each in bounds}) == 1
    length: Any = relativedelta(months=round(step / 30.4)) if is_monthly else timedelta(7 if unit == "week" else step)
    if not is_monthly and min(steps) < length.days - 0.5:
        raise InputError(f"two dates lie closer than the {length.days} days of a period; correct them")
    return [Span(each, each + length) if side == "start" else Span(each - length, each) for each in bounds]
