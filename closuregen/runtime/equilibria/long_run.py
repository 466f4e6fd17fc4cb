"""The asymptotic behaviour of trajectories: a steady state, a cycle, or an epidemic that burns out.

A batch is integrated in segments of growing length, until each trajectory is stationary or periodic. One that converges
slowly, as near a threshold, is finished by pseudo-transient continuation, whose result is accepted only if stable.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, groupby

import numpy as np

from closuregen.groundwork.errors import NumericalError
from closuregen.groundwork.parallel import checkpoint
from closuregen.runtime.dynamics import Array, Dynamics
from closuregen.runtime.equilibria.cycles import Cycle
from closuregen.runtime.equilibria.newton import RootProblem
from closuregen.runtime.equilibria.stability import ABSENT, NEUTRAL, Boundary, leading_rate
from closuregen.runtime.integrate.lockstep import integrate_batch
from closuregen.runtime.physical import reported_densities
from closuregen.runtime.threads import one_thread

STEADY, OSCILLATING, BURNT_OUT, FAILED = "steady", "oscillating", "burnt out", "failed"

_INTERVALS = 256
_TOLERANCE, _CYCLE_TOLERANCE = 1e-8, 1e-6
#: An oscillation with densities below this is not integrated further.
_LOWEST_DENSITY = 1e-30
#: The relative change below which a density is stationary, and below which a cycle's amplitude has converged.
_STATIONARY, _SAME_AMPLITUDE = 2e-7, 1e-3
#: The first and the longest segment, in units of 1 / fastest rate; and the longest in discrete steps.
_FIRST_SEGMENT, _LONGEST_SEGMENT, _MOST_STEPS = 60.0, 1e17, 2e6
_MOST_CYCLING_SEGMENTS = 50
#: Above this many variables, pseudo-transient continuation costs less than another segment.
_LARGE_SYSTEM = 100
#: The cost, in explicit steps of the batch, of one such continuation and of one implicit segment for a single run.
_CONTINUATION_COST, _IMPLICIT_COST = 6, 300


@dataclass(frozen=True)
class LongRun:
    """The end of a trajectory. If it oscillates, `densities` are means over time, or NaN if it was not followed."""

    behaviour: str
    y: Array
    densities: Array
    cycle: Cycle | None = None
    failure: str = ""


def long_runs(dynamics: Dynamics, starts: Array, p: Array) -> list[LongRun]:
    """The asymptotic behaviour from each column of `starts`, at the same column of `p`."""
    boundaries: dict[bytes, Boundary] = {}
    with np.errstate(all="ignore"), one_thread():
        runs = [
            _Run(boundaries.setdefault((own == 0).tobytes(), Boundary(dynamics, own)), start, own, fastest_rate)
            for start, own, fastest_rate in zip(starts.T.copy(), p.T.copy(), dynamics.fastest_rates(p), strict=True)
        ]
        while pending := [run for run in runs if run.outcome is None]:
            checkpoint(1 - len(pending) / len(runs))
            for run in pending:
                # This run's share of the explicit steps in the next segment, to compare with the other methods' costs.
                steps = run.span * run.fastest_rate / len(pending) if run.segments and not run.cycling else 0
                run.is_stiff = steps > _IMPLICIT_COST
                if run.is_stiff or (
                    run.is_monotone and steps and (steps > _CONTINUATION_COST or dynamics.size > _LARGE_SYSTEM)
                ):
                    run.try_pseudo_transient()
            for group in _groups(dynamics, [run for run in pending if run.outcome is None]):
                _advance(dynamics, group)
    return [run.outcome for run in runs if run.outcome]


def _groups(dynamics: Dynamics, runs: list["_Run"]) -> list[list["_Run"]]:
    """The runs that can be integrated together."""
    if dynamics.time_step is not None:
        return [list(group) for _, group in groupby(sorted(runs, key=lambda run: run.span), lambda run: run.span)]
    together = ([run for run in runs if not run.is_stiff and run.cycling == cycling] for cycling in (False, True))
    return [*filter(None, together), *([run] for run in runs if run.is_stiff)]


def _advance(dynamics: Dynamics, runs: list["_Run"]) -> None:
    """Integrate one segment of each run. If the batch fails, try its members one at a time."""
    y, p = np.array([run.y for run in runs]).T, np.array([run.p for run in runs]).T
    shares, spans = np.linspace(0, 1, _INTERVALS + 1), np.array([run.span for run in runs])
    try:
        paths = integrate_batch(dynamics, y, p, shares, _CYCLE_TOLERANCE if runs[0].cycling else _TOLERANCE, spans)
    except NumericalError as failure:
        if len(runs) == 1:
            runs[0].fail(str(failure))
        else:
            for run in runs:
                _advance(dynamics, [run])
        return
    for member, run in enumerate(runs):
        run.observe(paths[:, member])


class _Run:
    """One trajectory in progress. `span` is the length of its next segment, and `outcome` is set when it ends."""

    def __init__(self, boundary: Boundary, start: Array, p: Array, fastest_rate: float) -> None:
        self.dynamics, self.boundary, self.p, self.fastest_rate = boundary.dynamics, boundary, p, fastest_rate
        self.start = self.y = start
        step = self.dynamics.time_step
        self.span = _FIRST_SEGMENT / fastest_rate if step is None else _INTERVALS * step
        self.segments = self.cycling_segments = 0
        self.is_stiff = self.cycling = self.is_monotone = False
        # A steady state near the trajectory, and its leading growth rate.
        self.centre: Array | None = None
        self.centre_rate = 0.0
        self.outcome: LongRun | None = None

    @cached_property
    def problem(self) -> RootProblem:
        return RootProblem.of(self.dynamics, self.p)

    def observe(self, path: Array) -> None:
        """Classify the trajectory from its latest segment, or else choose the length of the next."""
        dynamics, self.y, self.segments = self.dynamics, path[:, -1].copy(), self.segments + 1
        densities = dynamics.densities(path, self.p)
        self.cycling = False
        if self._is_stationary(densities[:, _INTERVALS // 2 :]):
            self._end_at(self.y)
        elif np.abs(densities[:, _INTERVALS // 2 :]).min() < _LOWEST_DENSITY and self.must_recover:
            self._classify_deep_trough()
        elif cycle := Cycle.of(densities, self.span, smooth=self.span != _INTERVALS * (dynamics.time_step or 0)):
            self.cycling, self.cycling_segments = True, self.cycling_segments + 1
            self._classify_cycle(cycle, path[:, _INTERVALS // 2 :].mean(axis=1))
            self._set_span(5.5 * cycle.period)
        else:
            late = densities[:, _INTERVALS // 2 :: 8]
            self.is_monotone = bool(np.abs(np.diff(late)).sum() < 1.2 * np.abs(late[:, -1] - late[:, 0]).sum())
            self._set_span(3 * self.span)
            if self.span * self.fastest_rate > _LONGEST_SEGMENT or self.span > _MOST_STEPS * (
                dynamics.time_step or np.inf
            ):
                self.fail("the solution neither settles nor repeats itself")

    def try_pseudo_transient(self) -> None:
        """Try pseudo-transient continuation to a stable state. Not for outbreaks, whose final size it would miss."""
        dynamics, boundary, p = self.dynamics, self.boundary, self.p
        if boundary.removed:
            return

        def reached(y: Array, _: object = None) -> bool:
            return boundary.reached(dynamics.densities(y, p), ABSENT / 10) is not None

        with suppress(NumericalError):
            y = self.problem.pseudo_transient(self.y, stop=reached)
            if roles := boundary.reached(dynamics.densities(y, p)):
                invasion = boundary.invasion(roles)
                resident = invasion.resident_state(p)
                if resident is not None and (invasion.growth(p) or 0.0) <= NEUTRAL * self.fastest_rate:
                    self._end_at(resident)
                return
            self.centre, self.centre_rate = y, leading_rate(dynamics, self.problem, y)
            if self.centre_rate < (NEUTRAL if self.segments > 10 else -NEUTRAL) * self.fastest_rate:
                self._end_at(y)

    @cached_property
    def must_recover(self) -> bool:
        """Whether a vanishing density must recover, because every absorbing state can be invaded."""
        boundary = self.boundary
        if boundary.removed or not boundary.roles or boundary.has_unreachable_state(self.start):
            return False
        with suppress(NumericalError):
            growths = (boundary.invasion(roles).growth(self.p) for roles in boundary.roles)
            return all(growth is None or growth > NEUTRAL * self.fastest_rate for growth in growths)
        return False

    def _classify_deep_trough(self) -> None:
        """Classify by the stability of the interior steady state, since so deep a trough could underflow."""
        dynamics = self.dynamics
        guesses = [dynamics.mixture(dynamics.states), *map(self.boundary.dominated_by, dynamics.states)]
        found = chain([self.centre], (self.problem.newton(guess, steps=200) for guess in guesses))
        centre = None
        with suppress(NumericalError):
            centre = next(
                (y for y in found if y is not None and dynamics.densities(y, self.p).min() > _LOWEST_DENSITY), None
            )
        if centre is None:
            self.fail("a density falls too low to be followed, though it would grow again")
        elif leading_rate(dynamics, self.problem, centre) < 0:
            self._end_at(centre)
        else:
            unknown = np.full(len(dynamics.states), np.nan)
            self.outcome = LongRun(OSCILLATING, centre, unknown, Cycle(np.nan, unknown, unknown, unknown, 0.0, 0.0))

    def fail(self, why: str) -> None:
        self.outcome = LongRun(FAILED, self.y, np.full(len(self.dynamics.states), np.nan), failure=why)

    def _set_span(self, span: float) -> None:
        step = self.dynamics.time_step
        # Sample at an odd number of steps, so that a cycle of period 2 is not aliased.
        self.span = span if step is None else _INTERVALS * step * (int(span / step / _INTERVALS) | 1)

    def _is_stationary(self, densities: Array) -> bool:
        """Whether each density is constant or decays to 0. One that is tiny but growing is neither."""
        sizes, change = np.abs(densities), np.ptp(densities, axis=1)
        still = change <= _STATIONARY * sizes[:, -1] + 10 * _TOLERANCE * self.dynamics.subtracted(self.p)
        earlier, later = (part.max(axis=1) for part in np.array_split(sizes, 4, axis=1)[2:])
        return bool(np.all(still | ((later < ABSENT) & (later <= earlier))))

    def _classify_cycle(self, cycle: Cycle, mean: Array) -> None:
        """Tell a limit cycle from a spiral into a stable focus, whose amplitude decays at the focus's own rate."""
        if self.centre is None:
            with suppress(NumericalError):
                if (centre := self.problem.newton(mean)) is not None:
                    self.centre, self.centre_rate = centre, leading_rate(self.dynamics, self.problem, centre)
        settled, last = abs(cycle.growth) < _SAME_AMPLITUDE, self.cycling_segments >= _MOST_CYCLING_SEGMENTS
        if self.centre is not None and self.centre_rate < -NEUTRAL * self.fastest_rate:
            expected = self.centre_rate * cycle.duration
            if 1.5 * expected - _SAME_AMPLITUDE < cycle.growth < expected / 1.5 + _SAME_AMPLITUDE or (
                last and cycle.growth < -_SAME_AMPLITUDE
            ):
                self._end_at(self.centre)
                return
        if settled or last:
            self.outcome = LongRun(OSCILLATING, mean, cycle.mean, cycle)

    def _end_at(self, y: Array) -> None:
        boundary, densities = self.boundary, reported_densities(self.dynamics, y, self.p)
        densities = np.where(np.abs(densities) < ABSENT, 0.0, densities)
        burnt_out = boundary.removed and not densities[boundary.rows(boundary.roles[0].active)].any()
        self.outcome = LongRun(BURNT_OUT if burnt_out else STEADY, y, densities)
