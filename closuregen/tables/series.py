"""A time series, from a file or from what a program holds."""

import datetime
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import InputError, quote, suggest
from closuregen.groundwork.files import FilePath, decode, in_file
from closuregen.tables.delimited import read_grid
from closuregen.tables.grid import Grid
from closuregen.tables.heading import split_heading
from closuregen.tables.sources import documents, read_bytes

DataLike: TypeAlias = FilePath | Mapping[str, Any] | Any


@dataclass(frozen=True)
class Series:
    """Values at rising times."""

    times: NDArray[np.float64]
    values: Mapping[str, NDArray[np.float64]]
    places: tuple[str, ...]
    time_name: str
    origin: datetime.datetime | None


def read_series(
    data: DataLike, columns: Sequence[str], time_column: str | None = None, options: Mapping[str, object] | None = None
) -> Series:
    """The named columns of a table, against its times."""
    if isinstance(data, str | os.PathLike):
        name = os.path.basename(data)
        with in_file(os.fspath(data), InputError):
            content = documents(name, read_bytes(data))[0].content
            grid = content if isinstance(content, Grid) else read_grid(decode(content, name))
            body, header, *_ = split_heading(grid, lambda row: None)
        cells = [body.numbers[body.column(index)] for index in range(body.widths.max())]
        places = [f"{name}:{line}" for line in body.lines]
    else:
        header = list(data.keys()) if hasattr(data, "keys") else []
        listed = [data[key] for key in header] or (data if isinstance(data, tuple) else np.transpose(data))
        cells = [np.asarray(column, dtype=float) for column in listed]
        places = [f"row {row + 1}" for row in range(len(cells[0]))]

    def find(name: str) -> int:
        if name not in header and not name.isdecimal():
            raise InputError(f"there is no column {quote(name)}{suggest(name, header)}")
        return header.index(name) if name in header else int(name) - 1

    time = find(time_column or "1")
    order = np.argsort(cells[time], kind="stable")
    values = {name: cells[find(name)][order] for name in columns}
    return Series(cells[time][order], values, tuple(places[i] for i in order), header[time] if header else "time", None)
