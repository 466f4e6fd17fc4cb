"""Some columns of a table against its times."""

import os
import shlex
import statistics
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Protocol, TypeAlias

import numpy as np

from closuregen.groundwork.errors import InputError, note, quote
from closuregen.groundwork.files import FilePath
from closuregen.io.cells import counted, is_total
from closuregen.io.heading import untitled
from closuregen.io.options import KEYS, Options
from closuregen.io.series.frames import frame_table
from closuregen.io.series.layout import series_table, with_time
from closuregen.io.series.times import Array, Times, read_times
from closuregen.io.sources import opened
from closuregen.io.table import Integers, Mask, Table, matches


class _ArrayLike(Protocol):
    def __array__(self) -> Any: ...


#: A path, a data frame, a mapping of names to columns, an array with a row for each time, or (times, values).
DataLike: TypeAlias = FilePath | Mapping[str, Any] | Sequence[Any] | _ArrayLike


@dataclass(frozen=True)
class Series:
    """Values at rising times. A count of events covers the time since the row before, which may be a row of gaps.

    Attributes
    ----------
    times
        Finite and not negative. Equal times are replicates, in the order of their rows.
    values
        Under each name as it was asked for. NaN is a gap.
    places
        Where each row stands, for a message: `school.csv:7` or `row 3`.
    time_name, origin
        The header of the times; and the date of time 0, if they were dates.
    """

    times: Array
    values: Mapping[str, Array]
    places: tuple[str, ...]
    time_name: str
    origin: datetime | None


@dataclass(frozen=True)
class Request:
    """What to read: the arguments of `fit` of these names.

    `events` are those of the `columns` that count events in an interval. With `are_counts`, whole numbers are counts.
    One that `takes_any_name` asks for a single column, which in a table of two is the second, whatever it is called.
    """

    columns: Sequence[str]
    time_column: str | None = None
    where: Mapping[str, Any] | None = None
    until: Any = None
    events: Collection[str] = ()
    are_counts: bool = False
    takes_any_name: bool = False


def read_series(
    data: DataLike, request: Request, read: Mapping[str, object] | None = None, flag: str = "--read-data"
) -> Series:
    """The series in a file or in a program's table. A note says what was read, and what was passed over.

    >>> series = read_series({"date": ["24/1/1978", "22/1/1978"], "In bed": [26, None]}, Request(["in_bed"]))
    >>> series.times, series.values, series.places
    (array([0., 2.]), {'in_bed': array([nan, 26.])}, ('row 2', 'row 1'))
    """
    options, names = Options.of(flag, read), list(map(str, request.columns))
    if not isinstance(request.where, Mapping | None):
        raise InputError(f"say which rows to keep as in where={{'region': 'South'}}, not {quote(request.where)}")
    where = {str(k): v if isinstance(v, list | tuple | set) else [v] for k, v in (request.where or {}).items()}

    def located(rows: Table) -> tuple[Table, int, list[int]]:
        is_unnamed = request.takes_any_name and not matches(names[0], [*rows.header, *rows.cells[rows.is_word]])
        asked = ["2"] if is_unnamed and untitled(rows).width == 2 else names
        table = series_table(rows, asked, where)  # type: ignore[arg-type]
        wanted = list(map(table.find, asked))
        return *with_time(table, request.time_column and str(request.time_column), wanted), wanted

    if not isinstance(data, str | os.PathLike):
        return _series(*located(frame_table(data, names, options)), request, "the data")
    with opened(data, options, located, ", ".join(map(quote, names))) as (rows, source):
        return _series(*located(rows), request, source)


def _series(whole: Table, time: int, wanted: Sequence[int], request: Request, source: str) -> Series:
    is_events = np.array([name in request.events for name in request.columns])
    every = read_times(whole, time, request.until, bool(is_events.any()))
    if not every.is_kept.any():
        raise InputError(f"no row lies before {request.until}")
    table, moments = whole[every.is_kept], every.moments[every.is_kept]
    values = np.column_stack([_values(table, column, request.are_counts) for column in wanted])
    rows, values = _without_repeats(table, moments, values, [time, *wanted])
    periods = None if every.periods is None else every.periods[every.is_kept][rows]
    times, values, of_rows = _with_intervals(
        table[rows], every._replace(moments=moments[rows], periods=periods), values, is_events
    )
    order = np.argsort(times, kind="stable")
    lines, later = sorted(table.passed), counted(len(whole) - len(table), "later row")
    passed = f"{table.noun}{'s' if lines[1:] else ''} {', '.join(map(str, lines[:8]))}{' ...' if lines[8:] else ''}"
    parts = [
        f"read {counted(len(table), 'row')} of {', '.join(map(table.title, wanted))} against {table.title(time)}",
        every.manner,
        counted(len(moments) - len(np.unique(moments)), "repeated time"),
        f"left out {later}" if later else "",
        f"passed over {passed}" if lines else "",
    ]
    note(f"{source}: {'; '.join(filter(None, parts))}")
    places = [
        f"{source}:{table.lines[row]}" if table.noun == "line" else table.place(row) for row in rows[of_rows[order]]
    ]
    columns = dict(zip(request.columns, values[order].T, strict=True))
    return Series(times[order], columns, tuple(places), table.name(time) or "time", every.origin)


def _values(table: Table, column: int, are_counts: bool) -> Array:
    values, rule = table.numbers(column), table.options["negative"]
    if np.isnan(values).all():
        raise InputError(f"{table.title(column)} holds no values")
    if are_counts and not rule and not (np.nan_to_num(values) % 1).any():
        for row in np.flatnonzero(values < 0)[:1]:
            raise InputError(
                f"{table.place(row)}: {table.title(column)} is {values[row]:g}, but a count cannot be negative. If "
                f"that corrects earlier rows, take it from those; or end before it with --until; or give "
                f"{table.options.advice('negative')}"
            )
    return np.where((values < 0) & (rule == "gap"), np.nan, values)


def _without_repeats(table: Table, times: Array, values: Array, taken: Sequence[int]) -> tuple[Integers, Array]:
    """The rows to keep, and their values. Equal times are replicates only if no other column tells them apart.

    `taken` are the columns of the time and of the values.
    """
    _, firsts, which = np.unique(times, return_index=True, return_inverse=True)
    rule, others = table.options["repeats"], [column for column in range(table.width) if column not in taken]
    if len(firsts) == len(times) or rule == "replicates":
        return np.arange(len(times)), values
    if rule == "add":
        return firsts, _sums(table, which, values, others)
    if "repeats" not in KEYS[table.options.flag]:
        return np.arange(len(times)), values
    advice = table.options.advice("repeats")
    others = [j for j in others if not table.is_index(j) or table.is_word[table.codes[:, j]].any()]
    for is_given in ~np.isnan(values.T):
        moments, codes = which[is_given], table.codes[is_given]
        if apart := [j for j in others if len(set(zip(moments, codes[:, j], strict=True))) > len(set(moments))]:
            column = min(apart, key=lambda j: (len(set(codes[:, j])), not table.is_word[codes[:, j]].any()))
            choice = shlex.quote(f"{table.key(column)}={table.cells[codes[0, column]]}")
            joined = shlex.quote(f"{table.key(taken[0])}+{table.key(column)}")
            raise InputError(
                f"some times are repeated, and {table.title(column)} tells those rows apart. Keep some, as with "
                f"--where {choice} (in Python, where={{...}}); or give {advice}; or, if it is a part of the time, "
                f"--time-column {joined}"
            )
    for line in [line for line in sorted(table.passed) if table.lines[0] < line < table.lines[-1]][:1]:
        raise InputError(
            f"{table.noun} {line}: another block begins here, with the same times; keep one, or give {advice}"
        )
    return np.arange(len(times)), values


def _sums(table: Table, which: Integers, values: Array, others: Sequence[int]) -> Array:
    """The sum of the rows at each time. Each must have as many parts, and none may be a sum already."""
    for row in [row for row, cells in enumerate(table.cells[table.codes[:, others]]) if any(map(is_total, cells))][:1]:
        raise InputError(f"{table.cited(row)} seems to be a sum already; choose either it or its parts with --where")
    parts = np.bincount(which)
    if parts.min() < parts.max():
        row = int(parts[which].argmin())
        raise InputError(
            f"{table.place(row)}: this time has {counted(int(parts.min()), 'row')} to add, and another has "
            f"{parts.max()}; give each part a row at every time, or choose the parts with --where"
        )
    sums = np.zeros((len(parts), values.shape[1]))
    np.add.at(sums, which, values)
    return sums


def _with_intervals(table: Table, times: Times, values: Array, is_events: Mask) -> tuple[Array, Array, Integers]:
    """The times and values, with each count of events at the end of its interval and a row at its start.

    The third result is the row of the table that each row comes from.
    """
    moments, rows = times.moments, np.arange(len(table))
    if not is_events.any():
        return moments, values, rows
    counts, levels = np.where(is_events, values, np.nan), np.where(is_events, np.nan, values)
    starts, ends = (_starts(table, moments), moments) if times.periods is None else times.periods.T
    has_periods, rule = (ends != moments).any(), table.options["skipped"]
    parts = [(ends, counts if has_periods else values, rows)]
    bounds, firsts = np.unique(starts, return_index=True)
    if rule != "carried":  # a row ends the stretch that no count covers
        is_new, filling = ~np.isin(bounds, [0, *ends]), np.where(is_events & (rule == "zero"), 0.0, np.nan)
        parts.append((bounds[is_new], np.tile(filling, (is_new.sum(), 1)), firsts[is_new]))
    if has_periods and not is_events.all():
        parts.append((moments, levels, rows))
    joined, filled, of_rows = map(np.concatenate, zip(*parts, strict=True))
    return joined, filled, of_rows


def _starts(table: Table, moments: Array) -> Array:
    """Where each row's interval starts. In an even series, one that is longer than the others is in doubt."""
    distinct = np.unique(np.append(moments, 0.0))
    before, steps = distinct[np.maximum(np.searchsorted(distinct, moments) - 1, 0)], np.diff(np.unique(moments))
    usual = statistics.median_low(steps) if len(steps) > 1 else np.inf
    is_even = np.isfinite(usual) and np.mean(np.abs(steps / usual - 1) < 0.15) >= 0.5
    is_long = is_even & (moments - before > 1.5 * usual)
    if is_long.any() and not table.options["skipped"]:
        row = int(np.where(is_long, moments, np.inf).argmin())
        raise InputError(
            f"{table.place(row)}: rows seem to be missing between the times {before[row]:g} and {moments[row]:g}. "
            f"Their new cases may be unknown, zero, or carried into this row; give {table.options.advice('skipped')}"
            + (", or a later origin" if before[row] == 0 else "")
        )
    return np.where(is_long, moments - usual, before)
