"""The results of a fit."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from closuregen.groundwork import plotting
from closuregen.groundwork.results import Cell, Result, Table, as_lists, public_fields
from closuregen.runtime.ode_system import Array

Interval = tuple[float | None, float | None]


@dataclass(frozen=True, eq=False)
class ClosureFit:
    """The estimates under one closure.

    Attributes
    ----------
    estimates, standard_errors
        By name. A parameter that the data do not determine, or that is at an end of its range, has no standard error.
    intervals
        The ends of each 95% profile-likelihood interval. One that the data do not bound is None.
    correlations
        Of the estimates, by two names.
    log_likelihood, aic
        At the estimates. The AIC counts the noise's own parameter.
    noise_parameters
        That parameter: `sigma` for Gaussian noise, or the `dispersion` k in the variance m + m²/k.
    parameters, initial
        All the system's parameters and initial densities, as `solve` takes them.
    predictions
        For each column, its expected value at the time of each row.
    warnings
        What was said of this fit.
    """

    estimates: Mapping[str, float]
    standard_errors: Mapping[str, float | None]
    intervals: Mapping[str, Interval]
    correlations: Mapping[str, Mapping[str, float | None]] = field(repr=False)
    log_likelihood: float
    aic: float
    noise_parameters: Mapping[str, float]
    parameters: Mapping[str, float] = field(repr=False)
    initial: Mapping[str, float] = field(repr=False)
    predictions: Mapping[str, Array] = field(repr=False)
    warnings: Sequence[str] = field(repr=False)
    _curves: Mapping[str, tuple[Array, Array]] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain values."""
        return public_fields(self)


@dataclass(frozen=True, eq=False)
class Fit(Result):
    """Estimates from data, under one closure or several. `estimates` and the like are those of the last.

    Attributes
    ----------
    closures
        The `ClosureFit` of each, by name. The result can be indexed by that name too.
    noise
        The name of the likelihood.
    times, data
        The time of each row, and each column's values, with NaN for a gap.
    origin
        The date of time 0, if the data have dates.
    """

    closures: Mapping[str, ClosureFit]
    noise: str
    times: Array = field(repr=False)
    data: Mapping[str, Array] = field(repr=False)
    origin: datetime.datetime | None = field(default=None, repr=False)
    _time_name: str = field(default="time", repr=False)

    def __getitem__(self, closure: str) -> ClosureFit:
        return self.closures[closure]

    @property
    def estimates(self) -> Mapping[str, float]:
        return self._last.estimates

    @property
    def standard_errors(self) -> Mapping[str, float | None]:
        return self._last.standard_errors

    @property
    def intervals(self) -> Mapping[str, Interval]:
        return self._last.intervals

    @property
    def aic(self) -> float:
        return self._last.aic

    @property
    def _last(self) -> ClosureFit:
        return list(self.closures.values())[-1]

    def to_dict(self) -> dict[str, Any]:
        return {
            **self._last.to_dict(),
            "closures": {name: each.to_dict() for name, each in self.closures.items()},
            "noise": self.noise,
            "times": self.times.tolist(),
            "origin": self.origin and self.origin.isoformat(),
            "data": as_lists(self.data),
        }

    def table(self) -> Table:
        """A row for each parameter and closure, so that the estimates of one parameter stand together."""
        names = dict.fromkeys(name for each in self.closures.values() for name in each.estimates)
        rows: list[list[Cell]] = [
            [name, closure, each.estimates[name], each.standard_errors[name], *each.intervals[name], each.aic]
            for name in names
            for closure, each in self.closures.items()
            if name in each.estimates
        ]
        return Table(["parameter", "closure", "estimate", "standard error", "95% from", "95% to", "AIC"], rows)

    def plot(self, ax: "plotting.Axes | None" = None) -> "plotting.Axes":
        """Draw the data as points, and each closure's expected values as a line."""
        ax, has_several = plotting.axes(ax), len(self.data) > 1
        for row, (column, values) in enumerate(self.data.items()):
            colour = plotting.colour(row) if has_several else "black"
            ax.plot(self.times, values, "o", markersize=4, color=colour, label=plotting.label(column), zorder=3)
            for at, (closure, each) in enumerate(self.closures.items()):
                style, own = ("-", "--", ":", "-.")[at % 4], colour if has_several else plotting.colour(at)
                ax.plot(*each._curves[column], style, color=own, label=None if has_several else plotting.label(closure))
        for at, closure in enumerate(self.closures if has_several else ()):
            ax.plot([], [], ("-", "--", ":", "-.")[at % 4], color="grey", label=plotting.label(closure))
        since = f"days since {self.origin:%Y-%m-%d}" if self.origin else self._time_name
        ax.set(
            xlabel=plotting.label(since), ylabel="observed" if has_several else plotting.label(next(iter(self.data)))
        )
        ax.legend(frameon=False)
        return ax
