"""What becomes of trajectories in the long run.

They are integrated together, in ever longer legs, until each is at rest or repeats itself. One that creeps, as near a
threshold, leaps ahead by Newton's method, and its end counts only if it is stable.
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
#: An oscillation whose troughs are deeper than this is not followed through them.
_DEEPEST = 1e-30
#: The relative change of a density at rest, and of the swing of a settled cycle.
_STILL, _SAME_SWING = 2e-7, 1e-3
#: The first leg and the longest, in units of the fastest rate's time; and the longest in discrete steps.
_FIRST_LEG, _LONGEST_LEG, _MOST_STEPS = 60.0, 1e17, 2e6
_MOST_CYCLING_LEGS = 50
#: From this many variables on, a leap costs less than another leg.
_LARGE = 100
#: What a leap costs, and a leg of implicit steps for one run, in steps of the batch.
_STEPS_A_LEAP, _STEPS_ALONE = 6, 300


@dataclass(frozen=True)
class LongRun:
    """The end of a trajectory. If it oscillates, `densities` are means over time, or NaN if it was not followed."""

    behaviour: str
    y: Array
    densities: Array
    cycle: Cycle | None = None
    failure: str = ""


def long_runs(dynamics: Dynamics, starts: Array, p: Array) -> list[LongRun]:
    """The fate of each member of a batch."""
    boundaries: dict[bytes, Boundary] = {}
    with np.errstate(all="ignore"), one_thread():
        runs = [
            _Run(boundaries.setdefault((own == 0).tobytes(), Boundary(dynamics, own)), start, own, fastest_rate)
            for start, own, fastest_rate in zip(starts.T.copy(), p.T.copy(), dynamics.fastest_rates(p), strict=True)
        ]
        while pending := [run for run in runs if run.fate is None]:
            checkpoint(1 - len(pending) / len(runs))
            for run in pending:
                # The explicit steps of the next leg that fall to each run, against those that the other ways cost.
                steps = run.span * run.fastest_rate / len(pending) if run.legs and not run.cycling else 0
                run.creeps = steps > _STEPS_ALONE
                if run.creeps or (run.one_way and steps and (steps > _STEPS_A_LEAP or dynamics.size > _LARGE)):
                    run.leap()
            for group in _groups(dynamics, [run for run in pending if run.fate is None]):
                _advance(dynamics, group)
    return [run.fate for run in runs if run.fate]


def _groups(dynamics: Dynamics, runs: list["_Run"]) -> list[list["_Run"]]:
    if dynamics.time_step is not None:
        return [list(group) for _, group in groupby(sorted(runs, key=lambda run: run.span), lambda run: run.span)]
    together = ([run for run in runs if not run.creeps and run.cycling == cycling] for cycling in (False, True))
    return [*filter(None, together), *([run] for run in runs if run.creeps)]


def _advance(dynamics: Dynamics, runs: list["_Run"]) -> None:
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
    """One trajectory on its way. `span` is the length of its next leg."""

    def __init__(self, boundary: Boundary, start: Array, p: Array, fastest_rate: float) -> None:
        self.dynamics, self.boundary, self.p, self.fastest_rate = boundary.dynamics, boundary, p, fastest_rate
        self.start = self.y = start
        step = self.dynamics.time_step
        self.span = _FIRST_LEG / fastest_rate if step is None else _INTERVALS * step
        self.legs = self.cycling_legs = 0
        self.creeps = self.cycling = self.one_way = False
        # A steady state near the trajectory, and the rate at which it repels.
        self.centre: Array | None = None
        self.centre_rate = 0.0
        self.fate: LongRun | None = None

    @cached_property
    def problem(self) -> RootProblem:
        return RootProblem.of(self.dynamics, self.p)

    def observe(self, path: Array) -> None:
        """Take in a leg, and either reach a verdict or choose the next."""
        dynamics, self.y, self.legs = self.dynamics, path[:, -1].copy(), self.legs + 1
        densities = dynamics.densities(path, self.p)
        self.cycling = False
        if self._is_at_rest(densities[:, _INTERVALS // 2 :]):
            self._rest(self.y)
        elif np.abs(densities[:, _INTERVALS // 2 :]).min() < _DEEPEST and self.returns:
            self._skip_trough()
        elif cycle := Cycle.of(densities, self.span, smooth=self.span != _INTERVALS * (dynamics.time_step or 0)):
            self.cycling, self.cycling_legs = True, self.cycling_legs + 1
            self._judge(cycle, path[:, _INTERVALS // 2 :].mean(axis=1))
            self._set_span(5.5 * cycle.period)
        else:
            late = densities[:, _INTERVALS // 2 :: 8]
            self.one_way = bool(np.abs(np.diff(late)).sum() < 1.2 * np.abs(late[:, -1] - late[:, 0]).sum())
            self._set_span(3 * self.span)
            if self.span * self.fastest_rate > _LONGEST_LEG or self.span > _MOST_STEPS * (dynamics.time_step or np.inf):
                self.fail("the solution neither settles nor repeats itself")

    def leap(self) -> None:
        """Go straight to the steady state ahead, if it is stable. That would miss the size of an outbreak."""
        dynamics, boundary, p = self.dynamics, self.boundary, self.p
        if boundary.spent:
            return

        def reached(y: Array, _: object = None) -> bool:
            return boundary.reached(dynamics.densities(y, p), ABSENT / 10) is not None

        with suppress(NumericalError):
            y = self.problem.settle(self.y, enough=reached)
            if roles := boundary.reached(dynamics.densities(y, p)):
                invasion = boundary.invasion(roles)
                resident = invasion.resident_state(p)
                if resident is not None and (invasion.growth(p) or 0.0) <= NEUTRAL * self.fastest_rate:
                    self._rest(resident)
                return
            self.centre, self.centre_rate = y, leading_rate(dynamics, self.problem, y)
            if self.centre_rate < (NEUTRAL if self.legs > 10 else -NEUTRAL) * self.fastest_rate:
                self._rest(y)

    @cached_property
    def returns(self) -> bool:
        """Whether a vanishing density must come back, as every absorbing state can be invaded."""
        boundary = self.boundary
        if boundary.spent or not boundary.roles or boundary.confines(self.start):
            return False
        with suppress(NumericalError):
            growths = (boundary.invasion(roles).growth(self.p) for roles in boundary.roles)
            return all(growth is None or growth > NEUTRAL * self.fastest_rate for growth in growths)
        return False

    def _skip_trough(self) -> None:
        """Judge by the centre of the oscillation, since a trough this deep could end in underflow."""
        dynamics = self.dynamics
        guesses = [dynamics.mixture(dynamics.states), *map(self.boundary.crowd, dynamics.states)]
        found = chain([self.centre], (self.problem.newton(guess, steps=200) for guess in guesses))
        centre = None
        with suppress(NumericalError):
            centre = next((y for y in found if y is not None and dynamics.densities(y, self.p).min() > _DEEPEST), None)
        if centre is None:
            self.fail("a density falls too low to be followed, though it would grow again")
        elif leading_rate(dynamics, self.problem, centre) < 0:
            self._rest(centre)
        else:
            unknown = np.full(len(dynamics.states), np.nan)
            self.fate = LongRun(OSCILLATING, centre, unknown, Cycle(np.nan, unknown, unknown, unknown, 0.0, 0.0))

    def fail(self, why: str) -> None:
        self.fate = LongRun(FAILED, self.y, np.full(len(self.dynamics.states), np.nan), failure=why)

    def _set_span(self, span: float) -> None:
        step = self.dynamics.time_step
        # An odd number of steps between samples lets an alternation show.
        self.span = span if step is None else _INTERVALS * step * (int(span / step / _INTERVALS) | 1)

    def _is_at_rest(self, densities: Array) -> bool:
        """Whether each density keeps its value or is vanishing. One that is tiny but grows does neither."""
        sizes, change = np.abs(densities), np.ptp(densities, axis=1)
        still = change <= _STILL * sizes[:, -1] + 10 * _TOLERANCE * self.dynamics.subtracted(self.p)
        earlier, later = (part.max(axis=1) for part in np.array_split(sizes, 4, axis=1)[2:])
        return bool(np.all(still | ((later < ABSENT) & (later <= earlier))))

    def _judge(self, cycle: Cycle, mean: Array) -> None:
        """Tell a lasting oscillation from a spiral into a stable state, which shrinks at that state's own rate."""
        if self.centre is None:
            with suppress(NumericalError):
                if (centre := self.problem.newton(mean)) is not None:
                    self.centre, self.centre_rate = centre, leading_rate(self.dynamics, self.problem, centre)
        settled, last = abs(cycle.growth) < _SAME_SWING, self.cycling_legs >= _MOST_CYCLING_LEGS
        if self.centre is not None and self.centre_rate < -NEUTRAL * self.fastest_rate:
            expected = self.centre_rate * cycle.duration
            if 1.5 * expected - _SAME_SWING < cycle.growth < expected / 1.5 + _SAME_SWING or (
                last and cycle.growth < -_SAME_SWING
            ):
                self._rest(self.centre)
                return
        if settled or last:
            self.fate = LongRun(OSCILLATING, mean, cycle.mean, cycle)

    def _rest(self, y: Array) -> None:
        boundary, densities = self.boundary, reported_densities(self.dynamics, y, self.p)
        densities = np.where(np.abs(densities) < ABSENT, 0.0, densities)
        burnt_out = boundary.spent and not densities[boundary.rows(boundary.roles[0].active)].any()
        self.fate = LongRun(BURNT_OUT if burnt_out else STEADY, y, densities)
