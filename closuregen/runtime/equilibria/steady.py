"""The steady states of a closed system, with their stability."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError, warn
from closuregen.groundwork.inputs import NamedNumbers
from closuregen.groundwork.results import Cell, Result, Table
from closuregen.runtime.dynamics import Array, Dynamics
from closuregen.runtime.equilibria.long_run import BURNT_OUT, FAILED, LongRun, long_runs
from closuregen.runtime.equilibria.newton import DENSE_SIZE, RootProblem
from closuregen.runtime.equilibria.stability import (
    ABSENT,
    NEUTRAL,
    Boundary,
    growth_rate_of,
    leading_rate,
    warn_of_finite_population,
)
from closuregen.runtime.interface import SystemLike
from closuregen.runtime.physical import SLACK, breach, reported_densities
from closuregen.runtime.threads import one_thread

#: Steady states whose densities differ by less than this count as the same.
SAME = 1e-5
_SHARES = (0.5, 0.25, 0.75, 0.1, 0.9, 0.03, 0.97, 0.003, 0.997)


@dataclass(frozen=True, eq=False)
class SteadyState:
    """One steady state of a closed system.

    Attributes
    ----------
    densities, variables
        By name.
    stability
        "stable", "unstable", or "neutral" for one of a continuum, such as the ends of an epidemic.
    rate
        The leading growth rate of perturbations; negative if all decay. Where an epidemic burns out it is None.
    """

    densities: Mapping[str, float]
    stability: str
    rate: float | None
    variables: Mapping[str, float] = field(repr=False)


@dataclass(frozen=True, eq=False)
class SteadyStates(Result):
    """The steady states that were found, by falling density of the first state. Index it or loop over it."""

    closure: str
    parameters: Mapping[str, float]
    found: tuple[SteadyState, ...]

    def __len__(self) -> int:
        return len(self.found)

    def __getitem__(self, index: int) -> SteadyState:
        return self.found[index]

    def __iter__(self) -> Iterator[SteadyState]:
        return iter(self.found)

    @property
    def stable(self) -> tuple[SteadyState, ...]:
        """The asymptotically stable ones."""
        return tuple(state for state in self if state.stability == "stable")

    def to_dict(self) -> dict[str, Any]:
        found = [{"densities": dict(s.densities), "stability": s.stability, "rate": s.rate} for s in self]
        return {"closure": self.closure, "parameters": dict(self.parameters), "steady_states": found}

    def table(self) -> Table:
        rows: list[list[Cell]] = [[*state.densities.values(), state.stability, state.rate] for state in self]
        return Table([*self[0].densities, "stability", "rate"], rows)


def steady_states(
    system: SystemLike, *, parameters: NamedNumbers | None = None, initial: NamedNumbers | None = None
) -> SteadyStates:
    """Find the steady states of a closed system, and their stability.

    The search covers the absorbing states, the ends of trajectories from a spread of densities, the centres of their
    oscillations, and the unstable states between them. It cannot prove that there are no others.

    Parameters
    ----------
    system, parameters
        As for `solve`.
    initial
        One more initial condition. Where an epidemic burns out or a density is conserved, it is the only one.

    Examples
    --------
    >>> import closuregen as cg
    >>> system = cg.derive("sis", graph="square", closure="mean-field")
    >>> for state in steady_states(system, parameters={"beta": 1}):
    ...     print(f"{state.densities['I']:.2f} {state.stability} {state.rate:.2f}")
    0.00 unstable 3.00
    0.75 stable -3.00
    """
    dynamics = Dynamics.autonomous(system)
    start, p = dynamics.prepare(parameters, initial)
    warn_of_finite_population(dynamics)
    with progress.task(f"Steady states of {dynamics.closure}"), np.errstate(all="ignore"), one_thread():
        search = _Search(Boundary(dynamics, p), RootProblem.of(dynamics, p))
        if not initial and search.boundary.depends_on_start:
            dynamics.announce_default_start()
        search.run(start)
    if not search.found:
        raise NumericalError(f"no steady state of {dynamics.closure} was found")
    ordered = sorted(search.found, key=lambda state: [-density for density in state.densities.values()])
    return SteadyStates(dynamics.closure, dict(zip(dynamics.parameters, p.tolist(), strict=False)), tuple(ordered))


def steady_states_between(
    dynamics: Dynamics, problem: RootProblem, p: Array, first: Array, second: Array
) -> Iterator[Array]:
    """The interior steady states that Newton's method finds from points on the line between two states."""
    for share in _SHARES if dynamics.size <= DENSE_SIZE else _SHARES[:1]:
        with suppress(NumericalError):
            y = problem.newton(first + share * (second - first), steps=25)
            if y is not None and is_interior(dynamics, y, p):
                yield y


def is_interior(dynamics: Dynamics, y: Array, p: Array) -> bool:
    """Whether every state is present, and no variable is negative."""
    return bool(dynamics.densities(y, p).min() > 100 * ABSENT and y.min() > -SLACK)


@dataclass
class _Search:
    """Collects the distinct steady states at one set of parameters."""

    boundary: Boundary
    problem: RootProblem
    found: list[SteadyState] = field(default_factory=list)

    def run(self, start: Array) -> None:
        boundary, dynamics, p = self.boundary, self.boundary.dynamics, self.boundary.p
        self._add_absorbing()
        dense_starts = [] if boundary.depends_on_start else [boundary.dominated_by(state) for state in dynamics.states]
        starts = np.array([start, *dense_starts]).T
        ends = long_runs(dynamics, starts, np.repeat(p[:, None], starts.shape[1], axis=1))
        self._add_outcome(ends[0])
        if any(state.stability == "neutral" and min(state.densities.values()) > 0 for state in self.found):
            ends, dense_starts = ends[:1], []  # other starts would only add other members of the continuum
        for outcome in ends[1:]:
            self._add_outcome(outcome)
        self._report(ends)
        if boundary.depends_on_start:
            return
        pairs = list(
            combinations([np.array(list(s.variables.values())) for s in self.found if s.stability == "stable"], 2)
        )
        if dynamics.size <= DENSE_SIZE:
            pairs += combinations(dense_starts[:4], 2)
        for first, second in pairs:
            for y in steady_states_between(dynamics, self.problem, p, first, second):
                self._add_interior(y)

    def _add_absorbing(self) -> None:
        boundary, dynamics, p = self.boundary, self.boundary.dynamics, self.boundary.p
        if dynamics.totals:  # they would have other totals than the start
            return
        for roles in boundary.roles[:1] if boundary.removed else boundary.roles:
            invasion = boundary.invasion(roles)
            if (y := invasion.resident_state(p)) is None:
                continue
            growth = invasion.growth(p, accuracy=1e-7) or 0.0
            if roles.inert:
                self._add(y, "unstable" if growth > NEUTRAL * self.problem.fastest_rate else "neutral", None)
            else:
                rate = growth_rate_of(dynamics, growth)
                self._add(y, self._stability(rate), rate)

    def _add_outcome(self, outcome: LongRun) -> None:
        dynamics, p = self.boundary.dynamics, self.boundary.p
        if outcome.behaviour == BURNT_OUT:
            self._add(outcome.y, "neutral", None)
        elif outcome.behaviour != FAILED and self._is_new(outcome.y):
            y: Array | None = outcome.y
            # In a continuum of steady states, Newton's method could slide to another.
            isolated = (
                is_interior(dynamics, outcome.y, p)
                and self._rate(outcome.y) < -1e3 * NEUTRAL * self.problem.fastest_rate
            )
            if outcome.cycle or isolated:
                y = self.problem.newton(outcome.y)
            if y is None or not is_interior(dynamics, y, p):
                y = None if outcome.cycle else outcome.y
            if y is not None:
                self._add_interior(y)

    def _add_interior(self, y: Array) -> None:
        if self._is_new(y):
            rate = self._rate(y)
            stability = self._stability(rate)
            if self.boundary.depends_on_start and stability == "stable":
                stability, rate = "neutral", 0.0
            self._add(y, stability, rate)

    def _rate(self, y: Array) -> float:
        return leading_rate(self.boundary.dynamics, self.problem, y)

    def _stability(self, rate: float) -> str:
        return (
            "neutral" if abs(rate) <= 10 * NEUTRAL * self.problem.fastest_rate else "stable" if rate < 0 else "unstable"
        )

    def _is_new(self, y: Array) -> bool:
        densities = self.boundary.dynamics.densities(y, self.boundary.p)
        known = (np.array(list(state.densities.values())) for state in self.found)
        return all(np.abs(densities - other).max() > SAME for other in known)

    def _add(self, y: Array, stability: str, rate: float | None) -> None:
        dynamics, p = self.boundary.dynamics, self.boundary.p
        if not self._is_new(y):
            return
        if stability != "unstable" and (outside := breach(dynamics, y[:, None], p)):
            warn(f"{outside[1]} in a steady state")
        densities = reported_densities(dynamics, y, p)
        named = dict(zip(dynamics.states, np.where(np.abs(densities) < ABSENT, 0.0, densities).tolist(), strict=True))
        variables = dict(zip(dynamics.module.VARIABLES, y.tolist(), strict=True))
        self.found.append(SteadyState(named, stability, 0.0 if rate and stability == "neutral" else rate, variables))

    def _report(self, ends: Sequence[LongRun]) -> None:
        closure = self.boundary.dynamics.closure
        if cycle := next((outcome.cycle for outcome in ends if outcome.cycle), None):
            period = "" if np.isnan(cycle.period) else f", with a period of {cycle.period:.4g},"
            warn(f"{closure} oscillates at these parameters{period} and does not settle")
        if failure := next((outcome.failure for outcome in ends if outcome.failure), None):
            warn(f"{closure} could not be followed from every start, so steady states may be missing: {failure}")
