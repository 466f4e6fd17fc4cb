"""The table of a time series in a program: a data frame, a mapping, an array or a pair."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from closuregen.groundwork.errors import InputError
from closuregen.io.options import Options
from closuregen.io.table import Table

_FORMS = "a path, a DataFrame, a dict of columns, an array with a row for each time, or a pair (times, values)"


def frame_table(data: Any, names: Sequence[str], options: Options) -> Table:
    """The table that some data stand for. An index that has a name or holds times becomes its first column."""
    import pandas as pd

    is_pair = isinstance(data, tuple | list) and len(data) == 2
    try:
        if is_pair and (isinstance(data, tuple) or not isinstance(data[0], list | tuple | Mapping)):
            frame, is_bare = _frame(data[1]).set_axis(pd.Index(np.ravel(data[0]), name="time")), True
        else:
            frame, is_bare = _frame(data), isinstance(data, pd.Series)
    except (ValueError, TypeError) as cause:
        raise InputError(f"the data must be {_FORMS}, with columns of one length: {cause}") from None
    header = ["" if list(frame.columns) == list(range(frame.shape[1])) else str(name) for name in frame.columns]
    if is_bare and not any(header) and len(header) == len(names) and not any(map(str.isdecimal, names)):
        header = list(names)
    index, columns = frame.index, [list(cells) for _, cells in frame.items()]
    is_all_values = len(header) <= len(names)
    if any(index.names) or isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex) or is_all_values:
        is_counter = list(index) == list(range(len(index))) and not index.name
        for level, name in reversed(list(enumerate(index.names))):
            if name not in header or not name:
                header.insert(0, "" if is_counter else str(name or "time"))
                columns.insert(0, list(index.get_level_values(level)))
    if not any(header) and len(header) > 3 * len(frame) > 0:
        raise InputError(f"the array has {len(frame)} rows and {len(header)} columns; transpose it")
    if not len(frame):
        raise InputError("the data have no rows")
    return Table.of(zip(*columns, strict=True), options, header=header, noun="row")


def _frame(data: Any) -> Any:
    import pandas as pd

    if data is None or hasattr(data, "read"):
        raise TypeError(f"this is a {type(data).__name__}")
    if not isinstance(data, pd.DataFrame) and (names := getattr(data, "column_names", getattr(data, "columns", None))):
        data = {name: np.asarray(data[name]) for name in names}  # Arrow and polars
    return pd.DataFrame({name: list(cells) for name, cells in data.items()} if isinstance(data, Mapping) else data)
