"""The asymptotic behaviour of trajectories: a steady state, a cycle, or an epidemic that burns out.

A batch is integrated in segments of growing length, until each trajectory is stationary or periodic. One that converges
slowly, as near a threshold, is finished by pseudo-transient continuation, whose result is accepted only if stable.

States that vanish are dropped, and the run goes on in the smaller face. If a trace of them then grows where it ends, it
is brought back. So an end is reported only once it has been tested.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import dropwhile, groupby
from typing import NamedTuple

import numpy as np

from closuregen.analysis.equilibria.cycles import Cycle
from closuregen.analysis.equilibria.phase_space import PhaseSpace
from closuregen.analysis.equilibria.setting import VANISHING
from closuregen.analysis.equilibria.stability import UNKNOWN, UNSTABLE, Equilibrium
from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.flows import States
from closuregen.analysis.faces.relaxation import require_general_solvers
from closuregen.analysis.faces.structure import Invader
from closuregen.groundwork.errors import NumericalError
from closuregen.groundwork.parallel import checkpoint
from closuregen.runtime.integration.batched_rk import integrate_batch
from closuregen.runtime.ode_system import Array
from closuregen.runtime.physical import RateError, wrong_rate

STEADY, OSCILLATING, FAILED = "steady", "oscillating", "failed"

_INTERVALS = 256
_TOLERANCE, _CYCLE_TOLERANCE = 1e-8, 1e-6
#: An oscillation with densities below this is not integrated further.
_LOWEST_DENSITY = 1e-30
#: The size of a trace that is brought in, and of a nudge from an unstable state.
_NUDGE = 1e-5
#: The relative change below which a variable is stationary, and below which a cycle's amplitude has converged.
_STATIONARY, _SAME_AMPLITUDE = 2e-7, 1e-3
#: The first and the longest segment, in units of 1 / fastest rate; and the longest in discrete steps.
_FIRST_SEGMENT, _LONGEST_SEGMENT, _MOST_STEPS = 60.0, 1e17, 2e6
_MOST_CYCLING_SEGMENTS, _MOST_SEGMENTS = 50, 300
#: Above this many variables, pseudo-transient continuation costs less than another segment.
_LARGE_SYSTEM = 100
#: The cost, in explicit steps of the batch, of one such continuation and of one implicit segment for a single run.
_CONTINUATION_COST, _IMPLICIT_COST = 6, 300


class RunStart(NamedTuple):
    """Where a run starts. With `invaders`, a trace of any of those states is followed too, as is any nudge.

    Such a run need not end just where its own trajectory does, and nor need one that `is_guess`.
    """

    space: PhaseSpace
    y: Array
    invaders: States | None = None
    is_guess: bool = False


@dataclass(frozen=True)
class LongRun:
    """The end of a trajectory.

    Attributes
    ----------
    behaviour
        "steady" if no perturbation that the run could have met grows, and otherwise "unstable" or "unknown";
        "oscillating"; or "failed".
    face, y
        The last state.
    densities
        If it oscillates they are means over time, or NaN if it was not followed.
    state
        The steady state: where it ends, or the one inside its cycle.
    failure, is_refused
        Why it failed, and whether that is because it came to densities at which a rate is negative.
    """

    behaviour: str
    face: Face
    y: Array
    densities: Array
    state: Equilibrium | None = None
    cycle: Cycle | None = None
    failure: str = ""
    is_refused: bool = False


def long_runs(starts: Sequence[RunStart]) -> list[LongRun]:
    """The asymptotic behaviour from each start. All are of one system."""
    runs = [_Run(*start) for start in starts]
    while pending := [run for run in runs if run.outcome is None]:
        checkpoint(1 - len(pending) / len(runs))
        for run in pending:
            # This run's share of the explicit steps in the next segment, to compare with the other methods' costs.
            steps = run.span * run.space.fastest_rate / len(pending) if run.segments and not run.cycling else 0
            run.is_stiff = steps > _IMPLICIT_COST
            is_dear = steps > _CONTINUATION_COST or run.ode.size > _LARGE_SYSTEM
            try:
                if run.face.is_static(run.space.p):
                    run.end_at(run.space.rest(run.face, run.y))
                elif run.is_stiff or (run.is_monotone and steps and is_dear):
                    run.try_pseudo_transient()
                elif run.is_guess and not run.segments:
                    run.try_relaxation()
            except NumericalError as failure:
                run.fail(str(failure))
        for group in _groups([run for run in pending if run.outcome is None]):
            _advance(group)
    return [run.outcome for run in runs if run.outcome]


def _groups(runs: list["_Run"]) -> list[list["_Run"]]:
    """The runs that can be integrated together."""
    if runs and runs[0].ode.time_step is not None:
        return [list(group) for _, group in groupby(sorted(runs, key=lambda run: run.span), lambda run: run.span)]
    together = ([run for run in runs if not run.is_stiff and run.cycling == cycling] for cycling in (False, True))
    return [*filter(None, together), *([run] for run in runs if run.is_stiff)]


def _advance(runs: list["_Run"]) -> None:
    """Integrate one segment of each run. If the batch fails, try its members one at a time."""
    y, p = np.array([run.y for run in runs]).T, np.array([run.space.p for run in runs]).T
    shares, spans = np.linspace(0, 1, _INTERVALS + 1), np.array([run.span for run in runs])
    tolerance = _CYCLE_TOLERANCE if runs[0].cycling else _TOLERANCE
    try:
        require_general_solvers(runs[0].ode)
        paths = integrate_batch(runs[0].ode, y, p, shares, tolerance, spans)
    except (NumericalError, RateError) as failure:
        if len(runs) > 1:
            for run in runs:
                _advance([run])
        elif isinstance(failure, RateError):
            runs[0].fail(failure.timeless, is_refused=True)
        else:
            runs[0].fail(str(failure))
        return
    for member, run in enumerate(runs):
        try:
            run.observe(paths[:, member])
        except NumericalError as failure:
            run.fail(str(failure))


class _Run:
    """One trajectory in progress. `span` is the length of its next segment, and `outcome` is set when it ends."""

    def __init__(self, space: PhaseSpace, start: Array, invaders: States | None, is_guess: bool) -> None:
        self.space, self.ode, self.is_nudged = space, space.ode, invaders is not None
        self.y, self.face = start, space.structure.face(space.face_near(start, 0.0).states)
        self.scope = self.face.states | (invaders or frozenset())
        #: What the run has left, in order, each with the states that it went on with.
        self.visited: dict[Equilibrium | Face, States] = {}
        self.outcome: LongRun | None = None
        self.all_segments, self.is_guess = 0, is_guess or self.is_nudged or self.ode.is_matrix_free
        self._begin()

    def _begin(self) -> None:
        step = self.ode.time_step
        self.span = _FIRST_SEGMENT / self.space.fastest_rate if step is None else _INTERVALS * step
        self.segments = self.cycling_segments = 0
        self.is_stiff = self.cycling = self.is_monotone = False
        self.centre: Equilibrium | None = None  # a steady state near the trajectory

    def observe(self, path: Array) -> None:
        """Classify the trajectory from its latest segment, or else choose the length of the next."""
        path = path if self.ode.is_signed else np.maximum(path, 0.0)  # as the equations read it
        space, self.y, self.cycling = self.space, path[:, -1].copy(), False
        self.segments, self.all_segments = self.segments + 1, self.all_segments + 1
        densities, step = space.densities(path), self.ode.time_step
        late = np.abs(densities[:, _INTERVALS // 2 :])
        earlier, later = (part.max(axis=1) for part in np.array_split(late, 4, axis=1)[2:])
        still = np.ptp(late, axis=1) <= _STATIONARY * late[:, -1] + 10 * _TOLERANCE * self.ode.subtracted(space.p)
        # A density that is tiny but growing does not vanish.
        vanishing = (
            (later < VANISHING + 10 * self.face.error) & (later <= earlier) & (~still | (later <= self.face.error))
        )
        if np.all(still | vanishing) and self._are_still(path[:, _INTERVALS // 2 :]):
            face = space.structure.face_of(self.y, space.p, space.structure.marked(~vanishing), 10 * VANISHING)
            self.end_at(space.rest(face, self.y))
        elif self._drop(late.min(axis=1) < _LOWEST_DENSITY):
            return
        elif cycle := Cycle.of(densities, self.span, smooth=self.span != _INTERVALS * (step or 0)):
            self.cycling, self.cycling_segments = True, self.cycling_segments + 1
            self._set_span(5.5 * cycle.period)
            self._classify_cycle(cycle, path[:, _INTERVALS // 2 :].mean(axis=1))
        else:
            coarse = densities[:, _INTERVALS // 2 :: 8]
            self.is_monotone = bool(np.abs(np.diff(coarse)).sum() < 1.2 * np.abs(coarse[:, -1] - coarse[:, 0]).sum())
            self._set_span(3 * self.span)
        is_endless = self.span * space.fastest_rate > _LONGEST_SEGMENT or self.span > _MOST_STEPS * (step or np.inf)
        if self.outcome is None and (is_endless or self.all_segments > _MOST_SEGMENTS):
            self.fail("the solution neither settles nor repeats itself")

    def try_pseudo_transient(self) -> None:
        """Try pseudo-transient continuation. It may end anywhere on a continuum, so only an isolated state will do."""
        if self.space.structure.removed & self.face.states:
            return
        try:
            state = self.space.settle(self.face, self.y)
            self.centre = state if state.face is self.face else None
            # At a threshold itself the state is neutral, and is approached too slowly to wait for.
            is_critical = self.segments > 10 and not state.repels(self.face.states) and not state.face.is_continuum
            is_reached = state.attracts(self.face.states) or (is_critical and not self._accumulates(state))
        except NumericalError:
            return
        if is_reached and not state.face.remembers(self.space.p):
            self.end_at(state)

    def try_relaxation(self) -> None:
        """In a large cluster, go straight to a stable state; or to a saddle, where a start's symmetry leads."""
        if state := self.space.relax(self.face, self.y):
            is_end = state.inner_rate < 0 or not (self.is_nudged or state.eigenvalues.imag.any())
            with suppress(NumericalError):
                if is_end and not any(state.growing(self.face.states)):
                    self.end_at(state)

    def end_at(self, state: Equilibrium) -> None:
        """End at a steady state, unless something that the run may meet grows there."""
        if wrong := wrong_rate(self.ode, state.y, self.space.p):
            self.fail(wrong, is_refused=True)
            return
        try:
            if state.is_stalled:
                raise NumericalError("it changes too slowly to tell whether it is steady")
            is_saddle, growing = state.inner_rate > state.noise, list(state.growing(self.scope))
        except NumericalError as failure:
            self.outcome = LongRun(UNKNOWN, state.face, state.y, state.densities, state, failure=str(failure))
            return
        if not growing and not (is_saddle and self.is_nudged):
            self.outcome = LongRun(UNSTABLE if is_saddle else STEADY, state.face, state.y, state.densities, state)
        elif state in self.visited:
            self._classify_recurrence(state)
        else:
            self._bring_in(state.face, state.y, growing)
            self.visited[state] = self.face.states

    def fail(self, why: str, is_refused: bool = False) -> None:
        unknown = np.full(len(self.ode.states), np.nan)
        self.outcome = LongRun(FAILED, self.face, self.y, unknown, failure=why, is_refused=is_refused)

    def _accumulates(self, state: Equilibrium) -> bool:
        return any(invader.accumulating for invader in self.space.invaders(state.face, self.face.states))

    def _are_still(self, path: Array) -> bool:
        """Whether the correlations have settled too."""
        return bool(np.all(np.ptp(path, axis=1) <= 10 * _STATIONARY * np.abs(path[:, -1]) + 1e-9 * np.abs(path).max()))

    def _drop(self, lost: np.ndarray) -> bool:
        """Go on in the face without these states, if that is a smaller one."""
        structure = self.space.structure
        states = structure.closure(structure.marked(~lost) & self.face.states)
        if not states or states == self.face.states or self.face.error:
            return False
        face = structure.face(states)
        if np.abs(self.y[~face.present]).max(initial=0) > 1e-6:  # they have recovered since; wait for the next trough
            return False
        self.face, self.y = face, face.project(self.y)
        self._begin()
        return True

    def _bring_in(self, face: Face, y: Array, invaders: Sequence[Invader]) -> None:
        """Go on from `y` with a trace of these invaders, or else with a nudge that has no symmetry."""
        structure = self.space.structure
        self.face = structure.face(structure.closure(face.states.union(*(each.arising for each in invaders))))
        names = structure.ordered(self.face.states)
        weights = dict(zip(names, np.linspace(2, 1, len(names)).tolist(), strict=True))
        towards = structure.start(weights, self.space.densities(y))
        self.y = y + _NUDGE * ((self.face.even if towards is None else towards) - y)
        self._begin()

    def _classify_recurrence(self, state: Equilibrium | Face) -> None:
        """The run has come back to a state that it left, through troughs too deep to follow. Judge by the centre."""
        loop = list(dropwhile(lambda each: each is not state, self.visited))
        space, structure = self.space, self.space.structure
        face = structure.face(structure.closure(frozenset().union(*(self.visited[each] for each in loop))))
        for end in loop:
            if isinstance(end, Equilibrium) and end.absorbs_mixture(face.states):
                self.outcome = LongRun(STEADY, end.face, end.y, end.densities, end)
                return
        like = space.densities(self.y)
        guesses = [structure.start(dict.fromkeys(structure.ordered(face.states), 1.0), like)]
        guesses += structure.skewed_starts(face.states, 0.75, like)
        centre = next(filter(None, (space.root(face, y, steps=200) for y in guesses if y is not None)), None)
        if centre is not None and centre.inner_rate < 0 and centre not in self.visited:
            self.end_at(centre)
        else:
            unknown = np.full(len(like), np.nan)
            self.outcome = LongRun(OSCILLATING, face, self.y, unknown, centre, Cycle.unmeasured(len(like)))

    def _set_span(self, span: float) -> None:
        step = self.ode.time_step
        # Sample at an odd number of steps, so that a cycle of period 2 is not aliased.
        self.span = span if step is None else _INTERVALS * step * (int(span / step / _INTERVALS) | 1)

    def _classify_cycle(self, cycle: Cycle, mean: Array) -> None:
        """Tell a limit cycle from a spiral into a stable focus, whose amplitude decays at the focus's own rate."""
        space, last = self.space, self.cycling_segments >= _MOST_CYCLING_SEGMENTS
        if self._drop((cycle.highest < _NUDGE / 10) & (cycle.trends < 0)):
            return
        self.centre = centre = self.centre or space.root(self.face, mean, self.y, steps=40)
        with suppress(NumericalError):
            if centre is not None and centre.inner_rate < -centre.noise:
                expected = centre.inner_rate * cycle.duration
                is_spiral = 1.5 * expected - _SAME_AMPLITUDE < cycle.growth < expected / 1.5 + _SAME_AMPLITUDE
                if is_spiral or (last and cycle.growth < -_SAME_AMPLITUDE):
                    self.end_at(centre)
                    return
            elif centre is not None and (factor := cycle.settling_factor(centre.inner_rate)) != 1:
                if last or factor * np.ptp([cycle.lowest, cycle.highest], axis=0).max() < 1e-3 * cycle.mean.min():
                    cycle = cycle.scaled(factor, centre.densities)
                elif (y := centre.y + np.clip(factor, 0.3, 1.5) * (self.y - centre.y)).min() >= min(self.y.min(), 0):
                    self.y = y
                    return
        if not last and (abs(cycle.growth) > _SAME_AMPLITUDE or np.abs(cycle.trends).max() > 20 * _SAME_AMPLITUDE):
            return
        growing = [
            invader
            for invader in space.invaders(self.face, self.scope)
            if space.structure.gains(invader) and grows_on_cycle(space, self.face, self.y, cycle, invader)
        ]
        if not growing:
            self.outcome = LongRun(OSCILLATING, self.face, self.y, cycle.mean, centre, cycle)
        elif self.face in self.visited:
            self._classify_recurrence(self.face)
        else:
            self._bring_in(left := self.face, self.y, growing)
            self.visited[left] = self.face.states


def grows_on_cycle(space: PhaseSpace, face: Face, y: Array, cycle: Cycle, invader: Invader) -> bool:
    growth = space.invasion(face, invader).growth_on_cycle(y, space.p, space.fastest_rate, cycle.period)
    return growth.rate > growth.noise
