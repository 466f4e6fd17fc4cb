"""Some columns of a table against its times."""

import os
import shlex
from collections.abc import Collection, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Protocol, TypeAlias

import numpy as np

from closuregen.groundwork.errors import InputError, note, quote
from closuregen.groundwork.files import FilePath, in_file
from closuregen.io.cells import counted
from closuregen.io.options import Options
from closuregen.io.series.frames import frame_table
from closuregen.io.series.layout import series_table, with_time
from closuregen.io.series.times import Array, Times, read_times
from closuregen.io.sources import Document, chosen, documents, read_bytes
from closuregen.io.table import Integers, Mask, Table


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
    """

    columns: Sequence[str]
    time_column: str | None = None
    where: Mapping[str, Any] | None = None
    until: Any = None
    events: Collection[str] = ()
    are_counts: bool = False


def read_series(data: DataLike, request: Request, read: Mapping[str, object] | None = None) -> Series:
    """The series in a file or in a program's table. A note says what was read, and what was passed over.

    >>> series = read_series({"date": ["24/1/1978", "22/1/1978"], "In bed": [26, None]}, Request(["in_bed"]))
    >>> series.times, series.values, series.places
    (array([0., 2.]), {'in_bed': array([nan, 26.])}, ('row 2', 'row 1'))
    """
    options, names = Options.of("--read-data", read), list(map(str, request.columns))
    if not isinstance(request.where, Mapping | None):
        raise InputError(f"say which rows to keep as in where={{'region': 'South'}}, not {quote(request.where)}")
    where = {str(k): v if isinstance(v, list | tuple | set) else [v] for k, v in (request.where or {}).items()}

    def located(rows: Table) -> tuple[Table, int, list[int]]:
        table = series_table(rows, names, where)  # type: ignore[arg-type]
        wanted = list(map(table.find, names))
        return *with_time(table, request.time_column and str(request.time_column), wanted), wanted

    if not isinstance(data, str | os.PathLike):
        return _series(*located(frame_table(data, names, options)), request, "the data")
    with in_file(os.fspath(data), InputError):
        found = documents(name := os.path.basename(data), read_bytes(data), options)
        document: Document = chosen(found, lambda each: located(each.table()), ", ".join(map(quote, names)))
        with in_file(document.name, InputError) if found[1:] else nullcontext():
            return _series(*located(document.table()), request, f"{name}: {document.name}" if found[1:] else name)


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
    lines = sorted(table.passed)
    parts = [
        f"read {counted(len(table), 'row')} of {', '.join(map(table.title, wanted))} against {table.title(time)}",
        every.manner,
        counted(len(moments) - len(np.unique(moments)), "repeated time"),
        "left out " * (len(whole) > len(table)) + counted(len(whole) - len(table), "later row"),
        f"passed over {table.noun}{'s' * bool(lines[1:])} {', '.join(map(str, lines[:8]))}{' ...' * bool(lines[8:])}"
        * bool(lines),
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
    if table.options["repeats"] == "add":
        sums = np.zeros((len(firsts), values.shape[1]))
        np.add.at(sums, which, values)
        is_whole = np.bincount(which) == np.bincount(which).max()  # a sum that lacks a part is a gap
        return firsts, np.where(is_whole[:, None], sums, np.nan)
    if len(firsts) < len(times) and not table.options["repeats"]:
        others = [j for j in range(table.width) if j not in taken and not table.is_index(j)]
        for is_given in ~np.isnan(values.T):
            moments, codes = which[is_given], table.codes[is_given]
            apart = [j for j in others if len(set(zip(moments, codes[:, j], strict=True))) > len(set(moments))]
            if apart:
                column = min(apart, key=lambda j: (len(set(codes[:, j])), not table.is_word[codes[:, j]].any()))
                choice = shlex.quote(f"{table.key(column)}={table.cells[codes[0, column]]}")
                joined = shlex.quote(f"{table.key(taken[0])}+{table.key(column)}")
                raise InputError(
                    f"some times are repeated, and {table.title(column)} tells those rows apart. Keep some, as with "
                    f"--where {choice} (in Python, where={{...}}); or give {table.options.advice('repeats')}; or, if "
                    f"it is a part of the time, --time-column {joined}"
                )
    return np.arange(len(times)), values


def _with_intervals(table: Table, times: Times, values: Array, is_events: Mask) -> tuple[Array, Array, Integers]:
    """The times and values, with each count of events at the end of its interval and a row at its start.

    The third result is the row of the table that each row comes from.
    """
    moments, rows = times.moments, np.arange(len(table))
    if not is_events.any():
        return moments, values, rows
    counts, levels = np.where(is_events, values, np.nan), np.where(is_events, np.nan, values)
    starts, ends = (_starts(table, moments), moments) if times.periods is None else times.periods.T
    parts = [(moments, values, rows)] if (ends == moments).all() else [(ends, counts, rows)]
    if (ends != moments).any() and not is_events.all():
        parts.append((moments, levels, rows))
    bounds, firsts = np.unique(starts, return_index=True)
    is_new = ~np.isin(bounds, np.concatenate([[0.0], *(part[0] for part in parts)]))
    filling = np.where(is_events & (table.options["skipped"] == "zero"), 0.0, np.nan)
    parts.append((bounds[is_new], np.tile(filling, (is_new.sum(), 1)), firsts[is_new]))
    joined, filled, of_rows = map(np.concatenate, zip(*parts, strict=True))
    return joined, filled, of_rows


def _starts(table: Table, moments: Array) -> Array:
    """Where each row's interval starts. In an even series, one that is longer than the others is in doubt."""
    distinct = np.unique(np.append(moments, 0.0))
    before, steps = distinct[np.maximum(np.searchsorted(distinct, moments) - 1, 0)], np.diff(np.unique(moments))
    usual = float(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) > 1 else np.inf
    is_even = np.isfinite(usual) and np.mean(np.abs(steps / usual - 1) < 0.15) >= 0.5
    is_long = is_even & (moments - before > 1.5 * usual)
    if not (rule := table.options["skipped"]) and is_long.any():
        row = int(np.where(is_long, moments, np.inf).argmin())
        raise InputError(
            f"{table.place(row)}: rows seem to be missing between the times {before[row]:g} and {moments[row]:g}. "
            f"Their new cases may be unknown, zero, or carried into this row; give {table.options.advice('skipped')}"
            + ", or a later origin"
            * bool(before[row] == 0)
        )
    return np.where(is_long & (rule != "carried"), moments - usual, before)
