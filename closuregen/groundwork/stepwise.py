"""A parameter that is given by a table in time."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from closuregen.groundwork.errors import ParameterError


@dataclass(frozen=True, eq=False)
class Stepwise:
    """Each of the `values` holds from its time until the next, and the last for ever.

    `origin` is the date of time 0, if the table had dates. Unless it `is_anchored`, that is just its first date.

    >>> Stepwise(np.array([0.0, 10.0]), np.array([0.5, 0.2])).at([0, 9.9, 10, 99])
    array([0.5, 0.5, 0.2, 0.2])
    """

    times: NDArray[np.float64]
    values: NDArray[np.float64]
    origin: datetime | None = None
    is_anchored: bool = False

    def at(self, t: ArrayLike) -> NDArray[np.float64]:
        return self.values[np.maximum(np.searchsorted(self.times, t, side="right") - 1, 0)]

    def to_dict(self) -> dict[str, Any]:
        dated = {"origin": self.origin.isoformat()} if self.origin else {}
        return {"times": self.times.tolist(), "values": self.values.tolist(), **dated}


#: By the parameter's name.
Schedule = Mapping[str, Stepwise]


def on_one_clock(schedule: Schedule, begin: float = 0.0, origin: datetime | None = None) -> dict[str, Stepwise]:
    """Tables for a run from `begin`. Dates count from `origin` or a table's, or else from the first that all have."""
    dated = {name: (each.is_anchored, each.origin) for name, each in schedule.items() if each.origin}
    if dated and not origin:
        is_anchored, origin = max(dated.values())
        if begin and not is_anchored:
            raise ParameterError(
                f"the table of {next(iter(dated))} has dates, and the earlier run had none; give the date of time 0 "
                "with --read-set origin=DATE (in Python, (path, {'origin': DATE}))"
            )
    found = dict(schedule)
    for name, table in schedule.items():
        if table.origin and origin:
            shift = (table.origin.replace(tzinfo=None) - origin.replace(tzinfo=None)) / timedelta(1)
            table = found[name] = replace(table, times=table.times + shift, origin=origin, is_anchored=True)
        if table.times[0] > begin:
            first = (
                f"{origin + timedelta(table.times[0]):%Y-%m-%d}" if table.origin and origin else f"{table.times[0]:g}"
            )
            start = f"{origin + timedelta(begin):%Y-%m-%d}" if table.origin and origin else f"{begin:g}"
            raise ParameterError(
                f"the table of {name} begins at {first}, but the run at {start}; add a row for that time"
            )
    return found


def date_of_origin(value: object) -> datetime | None:
    """That of a parameter in a result, or in its JSON."""
    if isinstance(value, Mapping) and "origin" in value:
        try:
            return datetime.fromisoformat(value["origin"])
        except (TypeError, ValueError):
            raise ParameterError(f"a table's origin is a date such as 2020-03-01, not {value['origin']!r}") from None
    return value.origin if isinstance(value, Stepwise) else None


def jumps(tables: Iterable[Stepwise]) -> NDArray[np.float64]:
    """The times at which any value changes."""
    return np.unique(np.concatenate([[], *(each.times[1:][np.diff(each.values) != 0] for each in tables)]))


def plain_values(parameters: Mapping[str, float | Stepwise]) -> dict[str, Any]:
    """Parameters as a result's JSON has them."""
    return {name: value.to_dict() if isinstance(value, Stepwise) else value for name, value in parameters.items()}
