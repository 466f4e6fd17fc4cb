"""The empirical correction of Peyrard, Dieckmann and Franc (2007): solve a closure at a linear function of a rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import overload

import numpy as np

from closuregen.analysis.sweeps.scan import scan
from closuregen.analysis.sweeps.sweep_grid import SweepGrid, checked_grid, shown_state
from closuregen.groundwork import plotting
from closuregen.groundwork.errors import InputError, ParameterError, warn
from closuregen.groundwork.inputs import NamedNumbers, Numbers, number
from closuregen.groundwork.members import total_of
from closuregen.groundwork.parallel import ExecutorLike
from closuregen.groundwork.results import Result, Table
from closuregen.runs.ensemble import Ensemble
from closuregen.runs.initial_condition import InitialCondition
from closuregen.runtime.batch import numbers
from closuregen.runtime.loading import SystemLike, as_ode
from closuregen.runtime.ode_system import Array
from closuregen.studies.sweeps.simulated_points import MIXED, planned_points

#: A lower prevalence than this says little of the effective rate, which any value below the threshold would match.
_LEAST_PREVALENCE = 0.01
#: The effective rates are sought up to this factor beyond the true ones.
_SEARCH_FACTOR = 8.0


@dataclass(frozen=True, eq=False)
class Correction(Result):
    """The map from a true rate to the one at which a closure gives the true prevalence. Call it on a rate.

    `fit_correction` makes one, or give the first three attributes yourself.

    Attributes
    ----------
    parameter
        The rate that is corrected.
    slope, intercept
        The coefficients of the map.
    r_squared
        The coefficient of determination of the fit.
    rates, prevalences, effective
        What was fitted: the true rates, their prevalences, and the rates at which the closure gives those.

    Examples
    --------
    >>> Correction("beta", slope=1.25, intercept=-0.125)(0.5)
    0.5
    """

    parameter: str
    slope: float
    intercept: float
    r_squared: float | None = None
    rates: Array = field(default_factory=lambda: np.empty(0), repr=False)
    prevalences: Array = field(default_factory=lambda: np.empty(0), repr=False)
    effective: Array = field(default_factory=lambda: np.empty(0), repr=False)

    def __post_init__(self) -> None:
        for name in ("slope", "intercept"):
            object.__setattr__(self, name, number(getattr(self, name), f"the {name} of a correction"))

    @overload
    def __call__(self, rate: float) -> float: ...
    @overload
    def __call__(self, rate: Array | Sequence[float]) -> Array: ...
    def __call__(self, rate: float | Array | Sequence[float]) -> float | Array:
        """The rate, or array of rates, at which to solve the closure. It is never negative."""
        corrected = np.maximum(self.slope * np.asarray(rate, dtype=float) + self.intercept, 0.0)
        return corrected if corrected.ndim else float(corrected)

    def table(self) -> Table:
        columns = (self.rates, self.prevalences, self.effective, self(self.rates))
        rows = list(zip(*(column.tolist() for column in columns), strict=True))
        return Table((self.parameter, "prevalence", f"effective {self.parameter}", "fitted"), rows)

    def plot(self, ax: "plotting.Axes | None" = None) -> "plotting.Axes":
        """Draw the effective rates against the true ones, with the fitted line."""
        ax, name = plotting.axes(ax), plotting.label(self.parameter)
        ends = np.array([self.rates.min(), self.rates.max()] if self.rates.size else [0.0, 1.0])
        ax.plot(ends, ends, ":", color="grey", label="no correction")
        ax.plot(ends, self.slope * ends + self.intercept, color=plotting.colour(0), label=plotting.label(self._line()))
        ax.plot(self.rates, self.effective, "ko", markersize=4)
        ax.set(xlabel=name, ylabel=f"effective {name}")
        ax.legend(frameon=False)
        return ax

    def _sections(self) -> list[Table | str]:
        line = f"effective {self.parameter} = {self._line()}"
        return [line] if self.r_squared is None else [self.table(), f"{line}, with R^2 = {self.r_squared:.6g}"]

    def _line(self) -> str:
        return f"{self.slope:.6g} * {self.parameter} {'-' if self.intercept < 0 else '+'} {abs(self.intercept):.6g}"


def fit_correction(
    system: SystemLike,
    vary: Mapping[str, Numbers],
    *,
    parameters: NamedNumbers | None = None,
    initial: NamedNumbers | None = None,
    state: str | None = None,
    prevalences: Numbers | None = None,
    size: int | None = None,
    runs: int | None = None,
    seed: int | None = None,
    until: float | None = None,
    executor: ExecutorLike | None = None,
) -> Correction:
    """Fit the linear map from a true rate to the one at which a closure gives the simulated prevalence.

    Parameters
    ----------
    system
        A system from `derive`; with `prevalences`, also a generated module.
    vary
        The true values of one rate, by its name. The fit does without those at which the prevalence is below 1%, or
        at which not all runs reach the same kind of long run.
    prevalences
        The long-run density of `state` at each of them, if you have it. By default it is simulated.
    parameters, initial, state, size, runs, seed, until, executor
        As for `sweep`, which applies the result as its `correction`.

    Examples
    --------
    Mean field with degree 4 gives 1 - 1/(4 beta), so it needs half the rate to match 1 - 1/(2 beta).

    >>> import closuregen as cg
    >>> system = cg.derive("sis", graph="square", closure="mean-field")
    >>> correction = fit_correction(system, {"beta": [1, 2, 5]}, prevalences=[0.5, 0.75, 0.9])
    >>> round(correction(3.0), 4)
    1.5
    """
    ode = as_ode(system)
    grid = checked_grid([ode], vary)
    (name, rates), *more = grid.items()
    if more or len(set(rates)) < 3 or rates.min() < 0:
        raise ParameterError("a correction is fitted over one rate, with at least three values and none below 0")
    sweep_grid = SweepGrid.of(ode, grid, parameters, condition := InitialCondition.of(initial))
    if sweep_grid.varied:
        raise ParameterError("a correction is fitted along a rate, and not along an initial density")
    state = shown_state(sweep_grid, state)
    if prevalences is None:
        points = planned_points(system, sweep_grid, Ensemble.of(size, runs, seed, executor), until, condition)()
        # No closure dies out by chance, so a mean over runs of which some did is no prevalence for it to match.
        targets = np.where(points.behaviour == MIXED, np.nan, total_of(points.densities, state))
    elif len(targets := numbers(prevalences, "each prevalence")) != len(rates):
        raise ParameterError(f"there are {len(targets)} prevalences for {len(rates)} values of {name!r}")
    elif targets.min() < 0 or targets.max() > 1:
        raise ParameterError("each prevalence must lie between 0 and 1")

    kept = (targets >= _LEAST_PREVALENCE) & (rates > 0)
    effective = np.full(len(rates), np.nan)
    if kept.any():
        effective[kept] = _effective_rates(sweep_grid, state, rates[kept], targets[kept], executor)
    if (missed := kept & np.isnan(effective)).any():
        listed = ", ".join(f"{rate:g}" for rate in rates[missed])
        warn(f"{ode.closure} has no {name} that gives the prevalence at {listed}; the fit does without")
    kept &= ~missed
    if len(set(rates[kept])) < 3:
        raise InputError(
            f"a correction needs three values of {name!r} at which {state} has a prevalence of "
            f"{_LEAST_PREVALENCE:.0%} or more that {ode.closure} can give, but there are {kept.sum()}; "
            "choose values beyond the threshold"
        )
    slope, intercept = np.polyfit(rates[kept], effective[kept], 1)
    r_squared = float(np.corrcoef(rates[kept], effective[kept])[0, 1] ** 2) if np.ptp(effective[kept]) else 1.0
    return Correction(name, slope, intercept, r_squared, rates[kept], targets[kept], effective[kept])


def corrected(sweep_grid: SweepGrid, correction: Correction) -> SweepGrid:
    """The grid with the correction applied to its rate."""
    if not isinstance(correction, Correction):
        raise InputError("correction must be a closuregen.Correction, as from fit_correction")
    ode, p = sweep_grid.ode, sweep_grid.p.copy()
    if (name := ode.name(correction.parameter)) in ode.unused_graph_symbols:
        raise ParameterError(f"cannot correct {name!r}: it is not in the equations of {ode.closure}")
    index = ode.parameters.index(name)
    p[index] = correction(p[index])
    ode.check(p)
    return replace(sweep_grid, p=p, traced=False)


def _effective_rates(
    sweep_grid: SweepGrid, state: str, rates: Array, targets: Array, executor: ExecutorLike | None
) -> Array:
    """The rates at which the closure gives the target densities, each the nearest to its true rate, or else NaN."""
    from scipy.optimize.elementwise import find_root

    ode, (name,) = sweep_grid.ode, sweep_grid.grid

    def settings(values: Array) -> Array:
        p = np.repeat(sweep_grid.p[:, :1], len(values), axis=1)
        p[ode.parameters.index(name)] = values
        return p

    def prevalence(values: Array) -> Array:
        at = replace(sweep_grid, grid={name: values}, p=settings(values), traced=False)
        return total_of(scan([at], executor)[0].densities, state)

    trial_rates = np.geomspace(rates.min() / _SEARCH_FACTOR, rates.max() * _SEARCH_FACTOR, 24)
    trial_rates = np.unique(
        [*rates, *(v for v, p in zip(trial_rates, settings(trial_rates).T, strict=True) if ode.admits(p))]
    )
    gaps = prevalence(trial_rates) - targets[:, None]
    distances = np.abs(np.log(trial_rates[:-1] * trial_rates[1:] / rates[:, None] ** 2))
    distances[~(gaps[:, :-1] * gaps[:, 1:] <= 0)] = np.inf
    found, effective = np.isfinite(distances).any(axis=1), np.full(len(rates), np.nan)
    if found.any():
        brackets = distances.argmin(axis=1)[found]
        roots = find_root(
            lambda values, target: prevalence(values) - target,
            (trial_rates[brackets], trial_rates[brackets + 1]),
            args=(targets[found],),
            tolerances={"xrtol": 1e-6, "fatol": 2e-7},
        )
        # Where the closure jumps over a prevalence, as at a fold, the search ends at the jump.
        effective[found] = np.where(np.abs(roots.f_x) < 1e-4, roots.x, np.nan)
    return effective
