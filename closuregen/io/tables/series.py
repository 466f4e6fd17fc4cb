"""A time series, from a file or from what a program holds."""

import datetime
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import InputError, note, warn
from closuregen.groundwork.files import FilePath, in_file
from closuregen.io.tables.cells import Table
from closuregen.io.tables.dates import written
from closuregen.io.tables.numbers import NumberReader, readings
from closuregen.io.tables.series_arrays import array_table
from closuregen.io.tables.series_files import choose_document, file_table
from closuregen.io.tables.series_options import Options
from closuregen.io.tables.series_rows import data_rows
from closuregen.io.tables.sources import documents, read_bytes
from closuregen.io.tables.time_column import NAME_THE_TIME, default_time_column, time_doubt, with_clock
from closuregen.io.tables.times import read_times


class _ArrayLike(Protocol):
    def __array__(self) -> Any: ...


#: A path, a data frame, a mapping of names to columns, an array with a row for each time, or (times, values).
DataLike: TypeAlias = FilePath | Mapping[str, Any] | Sequence[Any] | _ArrayLike


@dataclass(frozen=True)
class Series:
    """Values at rising times.

    Attributes
    ----------
    times
        Finite and not negative. Equal times are kept, in the order of their rows.
    values
        Under each name as it was asked for. NaN is a gap.
    places
        Where each row stands, for a message: `school.csv:7` or `row 3`.
    time_name
        The header of the times, or `time`.
    origin
        The date of time 0, if the times were dates.
    """

    times: NDArray[np.float64]
    values: Mapping[str, NDArray[np.float64]]
    places: tuple[str, ...]
    time_name: str
    origin: datetime.datetime | None


def read_series(
    data: DataLike, columns: Sequence[str], time_column: str | None = None, options: Mapping[str, object] | None = None
) -> Series:
    """Some columns of a table against its times. A note says what was read, and what was passed over.

    Parameters
    ----------
    data
        A text file or a workbook; a pandas or polars DataFrame, or a pandas Series; a mapping of names to columns;
        a structured array; an array with a row for each time; or a pair `(times, values)`.
    columns
        Names in the header, or numbers from 1.
    time_column
        By default the first. Dates count as days from the earliest.
    options
        `sheet`, `encoding`, `dates` (dmy, mdy or ymd), `decimal` (point or comma) and `origin` (time 0).

    Examples
    --------
    >>> series = read_series({"date": ["24/1/1978", "22/1/1978"], "In bed": [26, None]}, ["in_bed"])
    >>> series.times, series.values, series.places
    (array([0., 2.]), {'in_bed': array([nan, 26.])}, ('row 2', 'row 1'))
    """
    chosen = Options.of(options)
    names = list(dict.fromkeys(map(str, [columns] if isinstance(columns, str) else columns)))
    time = None if time_column is None else str(time_column)
    if not isinstance(data, str | os.PathLike):
        if chosen.sheet or chosen.encoding:
            raise InputError(
                f"the option {'sheet' if chosen.sheet else 'encoding'} is for a file, and the data are none"
            )
        return _series(array_table(data, names), names, time, chosen, "the data")
    name = os.path.basename(data)
    with in_file(os.fspath(data), InputError):
        found = documents(name, read_bytes(data), shows_errors=True)
        document = choose_document(found, names, time, chosen)
        with in_file(document.name, InputError) if len(found) > 1 else nullcontext():
            source = f"{name}: {document.name}" if len(found) > 1 else name
            return _series(file_table(document, names, time, chosen), names, time, chosen, source)


def _series(whole: Table, names: Sequence[str], time_column: str | None, options: Options, source: str) -> Series:
    wanted = {name: whole.find(name) for name in names}
    time = default_time_column(whole, wanted.values()) if time_column is None else whole.find(time_column)
    if time in wanted.values():
        raise InputError(f"{whole.title(time)} cannot hold both the times and values; {NAME_THE_TIME}")
    table = data_rows(whole, time, wanted.values())
    for column in wanted.values():
        if time_column is None and not readings(first := table.cells(column)[0]) and written(first):
            raise InputError(f"{table.place(0)}: {table.title(column)} holds dates, not values; {NAME_THE_TIME}")
    joined = with_clock(table, time)
    undated = (cell for row in table.rows for cell in row if readings(cell) and not written(cell))
    numbers = NumberReader(undated, table.separator, options.decimal)
    times = read_times((joined or table).column(time), numbers, options)
    values = {name: numbers.read(table.column(column)) for name, column in wanted.items()}
    for name, column in wanted.items():
        if np.isnan(values[name]).all():
            raise InputError(f"{table.title(column)} holds no values")
    order = np.argsort(times.values, kind="stable")

    clock = f" and {table.title(time + 1)}" if joined else ""
    read = [
        f"read {_counted(len(order), 'row')} of {', '.join(map(table.title, wanted.values()))} "
        f"against {table.title(time)}{clock}",
        times.manner,
    ]
    met = [
        _counted(sum(int(np.isnan(column).sum()) for column in values.values()), "gap"),
        _counted(len(order) - len(np.unique(times.values)), "repeated time"),
    ]
    passed = [
        _counted(whole.titles, "title line"),
        _others(whole, table),
        "the row numbers in column 1" if time_column is None and time else "",
    ]
    parts = [
        _listed("", read),
        _listed("found ", met),
        "sorted the rows" if (np.diff(order) < 0).any() else "",
        _listed("took ", numbers.assumed),
        _listed("passed over ", passed),
    ]
    note(f"{source}: {'; '.join(filter(None, parts))}")
    for doubt in filter(None, [times.doubt, time_doubt(table, time, wanted.values()) if time_column is None else ""]):
        warn(f"{source}: {doubt}")
    return Series(
        times.values[order],
        {name: column[order] for name, column in values.items()},
        tuple(f"{source}:{table.lines[row]}" if table.is_file else table.place(row) for row in order.tolist()),
        table.name(time) or "time",
        times.origin,
    )


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' if count > 1 else ''}" if count else ""


def _listed(verb: str, parts: Iterable[str]) -> str:
    listed = ", ".join(filter(None, parts))
    return listed and verb + listed


def _others(whole: Table, kept: Table) -> str:
    """The rows under the header that hold no data, for the note."""
    lines = sorted(set(whole.lines) - set(kept.lines))
    more = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
    noun = f"{'line' if whole.is_file else 'row'}{'s' * (len(lines) > 1)} "
    return _listed(noun, map(str, lines[:5])) + more
