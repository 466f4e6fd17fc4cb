"""The asymptotic behaviour of trajectories: a steady state, a cycle, or an epidemic that burns out.

A batch is integrated in segments of growing length, until each trajectory is stationary or periodic. One that converges
slowly, as near a threshold, is finished by pseudo-transient continuation, whose result is accepted only if stable.

States that vanish are dropped, and the run goes on in the smaller face. If a trace of them then grows where it ends, it
is brought back. So an end is reported only once it has been tested. But nothing is brought into a run that is confined
to a part of a network, since a trace would be everywhere.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import dropwhile, groupby
from typing import NamedTuple

import numpy as np

from closuregen.analysis.equilibria.cycles import Cycle
from closuregen.analysis.equilibria.invasion import THREE_DIGITS, Growth
from closuregen.analysis.equilibria.settling import Guess, rest, roots, settle
from closuregen.analysis.equilibria.space import VANISHING, Space
from closuregen.analysis.equilibria.stability import UNKNOWN, UNSTABLE, Equilibrium, examine
from closuregen.analysis.faces.compatibility import CompatibilityClass
from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.flows import States
from closuregen.analysis.faces.mixtures import staggered
from closuregen.analysis.faces.structure import Invader
from closuregen.groundwork.errors import NumericalError
from closuregen.groundwork.parallel import checkpoint
from closuregen.runtime.integration.batched_rk import integrate_batch
from closuregen.runtime.ode_system import Array
from closuregen.runtime.physical import RateError, is_physical, wrong_rate
from closuregen.runtime.starts import Start

STEADY, OSCILLATING, FAILED = "steady", "oscillating", "failed"

#: The output times of a segment, and the most numbers in them all.
_INTERVALS, _MOST_NUMBERS = 256, 4e7
#: A trajectory has arrived at an attractor within this relative distance. It gets so many of its e-folding times.
_ARRIVED, _PATIENCE = 1e-3, 12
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

    space: Space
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

    def growth(self, space: Space, invader: Invader, accuracy: float = THREE_DIGITS) -> Growth:
        """That of a trace which is brought in where it ends: at its state, or on its cycle."""
        invasion = space.invasion(self.face, invader)
        if self.cycle:
            return invasion.growth_on_cycle(space.setting, self.y, self.cycle.period)
        return invasion.growth(space.setting, self.y[:, None], accuracy)[0]


def long_runs(starts: Sequence[RunStart]) -> list[LongRun]:
    """The asymptotic behaviour from each start. All are of one system."""
    runs = [_Run(*start) for start in starts]
    _arrive(runs)
    while pending := [run for run in runs if run.outcome is None]:
        checkpoint(1 - len(pending) / len(runs))
        hurried = [run for run in pending if run.is_hurried(len(pending))]
        states = settle([Guess(run.space, run.face, run.y) for run in hurried])
        examine(states, None)
        for run, state in zip(hurried, states, strict=True):
            run.consider(state)
        for run in pending:
            run.resting = run.face if run.face.is_static and not run.outcome else None
        for group in _groups([run for run in pending if not (run.outcome or run.resting)]):
            _advance(group)
        resting = [(run, Guess(run.space, run.resting, run.y)) for run in pending if run.resting]
        ends = rest([guess for _, guess in resting])
        examine(ends, frozenset().union(*(run.scope for run, _ in resting)))
        for (run, _), state in zip(resting, ends, strict=True):
            run.end_at(state)
    return [run.outcome for run in runs if run.outcome]


def _arrive(runs: list["_Run"]) -> None:
    """End the runs that one segment brings to an attractor which is known already, as most points of a sweep have."""
    attractors = {run: [state for state in run.space.found if state.attracts(run.scope)] for run in runs}
    if (
        not (runs := [run for run in runs if attractors[run]])
        or runs[0].ode.time_step
        or runs[0].ode.size > _LARGE_SYSTEM
    ):
        return
    rates = [max(state.leading(run.scope)[0] for state in attractors[run]) for run in runs]
    spans = np.minimum(-_PATIENCE / np.array(rates), [_IMPLICIT_COST * 10 / run.space.fastest for run in runs])
    y, p = np.array([run.y for run in runs]).T, np.array([run.space.p for run in runs]).T
    try:
        ends = integrate_batch(runs[0].ode, y, p, np.array([0.0, 1.0]), _CYCLE_TOLERANCE, spans)[:, :, -1]
    except (NumericalError, RateError):  # the segments that follow find the run at fault
        return
    for run, end, densities in zip(runs, ends.T, runs[0].ode.densities(ends, p).T, strict=True):
        for state in attractors[run]:
            is_near = (np.abs(densities - state.densities) < _ARRIVED * (state.densities + _ARRIVED)).all()
            if is_near and state.face.states <= run.face.states and np.abs(end - state.y).max() < _ARRIVED:
                run.end_at(state)
                break


def _groups(runs: list["_Run"]) -> list[list["_Run"]]:
    """The runs that can be integrated together."""
    if runs and runs[0].ode.time_step is not None:
        return [list(group) for _, group in groupby(sorted(runs, key=lambda run: run.span), lambda run: run.span)]
    together = ([run for run in runs if not run.is_stiff and run.cycling == cycling] for cycling in (False, True))
    return [*filter(None, together), *([run] for run in runs if run.is_stiff)]


def _advance(runs: list["_Run"]) -> None:
    """Integrate one segment of each run. If the batch fails, try its members one at a time."""
    y, p = np.array([run.y for run in runs]).T, np.array([run.space.p for run in runs]).T
    intervals = int(np.clip(_MOST_NUMBERS // len(y), 8, _INTERVALS))
    shares, spans = np.linspace(0, 1, intervals + 1), np.array([run.span for run in runs])
    tolerance = _CYCLE_TOLERANCE if runs[0].cycling else _TOLERANCE
    try:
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
        run.observe(paths[:, member])


class _Run:
    """One trajectory in progress. `span` is the length of its next segment, and `outcome` is set when it ends."""

    def __init__(self, space: Space, start: Array, invaders: States | None, is_guess: bool) -> None:
        self.space, self.ode, self.is_nudged = space, space.ode, invaders is not None
        structure = space.structure
        self.y, self.face = (
            start,
            structure.face(structure.closure(structure.marked(space.densities(start) > 1e-14 * structure.subtracted))),
        )
        self.scope = self.face.states | (invaders or frozenset())
        #: What the run has left, in order, each with the states that it went on with.
        self.visited: dict[Equilibrium | Face, States] = {}
        self.outcome: LongRun | None = None
        self.is_confined = False  # whether some variables stay 0 though their states occur
        self.resting: Face | None = None  # the face on which it has come to rest
        self.all_segments, self.is_guess = 0, is_guess or self.is_nudged or self.ode.is_matrix_free
        self._begin()

    def _begin(self) -> None:
        step = self.ode.time_step
        self.span = _FIRST_SEGMENT / self.space.fastest if step is None else _INTERVALS * step
        self.segments = self.cycling_segments = 0
        self.is_stiff = self.cycling = self.is_monotone = False
        self.centre: Equilibrium | None = None  # a steady state near the trajectory

    def observe(self, path: Array) -> None:
        """Classify the trajectory from its latest segment, or else choose the length of the next."""
        path = path if self.ode.is_signed else np.maximum(path, 0.0)  # as the equations read it
        space, self.y, self.cycling = self.space, path[:, -1].copy(), False
        if space.structure.has_places and not (self.all_segments or self.is_nudged or self.ode.changing_edges):
            self.is_confined = not path[self.face.present].any(axis=1).all()
        self.segments, self.all_segments = self.segments + 1, self.all_segments + 1
        densities, step, half = space.densities(path), self.ode.time_step, path.shape[1] // 2
        late = np.abs(densities[:, half:])
        earlier, later = (part.max(axis=1) for part in np.array_split(late, 4, axis=1)[2:])
        still = np.ptp(late, axis=1) <= _STATIONARY * late[:, -1] + 10 * _TOLERANCE * space.structure.subtracted
        # A density that is tiny but growing does not vanish.
        vanishing = (
            (later < VANISHING + 10 * self.face.error) & (later <= earlier) & (~still | (later <= self.face.error))
        )
        if np.all(still | vanishing) and self._are_still(path[:, half:]):
            self.resting = space.structure.face_of(self.y, space.p, space.structure.marked(~vanishing), 10 * VANISHING)
            return
        if self._drop(late.min(axis=1) < _LOWEST_DENSITY):
            return
        if cycle := Cycle.of(densities, self.span, smooth=self.span != _INTERVALS * (step or 0)):
            self.cycling, self.cycling_segments = True, self.cycling_segments + 1
            self._set_span(5.5 * cycle.period)
            self._classify_cycle(cycle, path[:, half:].mean(axis=1))
        else:
            coarse = densities[:, half :: max(half // 16, 1)]
            self.is_monotone = bool(np.abs(np.diff(coarse)).sum() < 1.2 * np.abs(coarse[:, -1] - coarse[:, 0]).sum())
            self._set_span(3 * self.span)
        is_endless = self.span * space.fastest > _LONGEST_SEGMENT or self.span > _MOST_STEPS * (step or np.inf)
        if self.outcome is None and (is_endless or self.all_segments > _MOST_SEGMENTS):
            self.fail("the solution neither settles nor repeats itself")

    def is_hurried(self, sharing: int) -> bool:
        """Whether to seek its end directly, since that costs less than a segment which so many runs share."""
        steps = self.span * self.space.fastest / sharing if self.segments and not self.cycling else 0
        self.is_stiff = steps > _IMPLICIT_COST
        if self.face.is_static or self.is_confined or self.space.structure.removed & self.face.states:
            return False
        if not self.segments:
            return self.is_guess and self.space.setting.relaxes(self.face)
        return self.is_stiff or (self.is_monotone and (steps > _CONTINUATION_COST or self.ode.size > _LARGE_SYSTEM))

    def consider(self, state: Equilibrium | None) -> None:
        """End at a state that was sought directly. That may lie anywhere on a continuum, so it must be isolated."""
        if state is None or state.face.remembers or state.face.conserves_more(self.face, self.space.p):
            return
        if not (is_physical(self.ode, state.y, self.space.p) and (self.is_guess or self._approaches(state))):
            return
        self.centre, within = state if state.face is self.face else None, self.face.states
        # At a threshold itself the state is neutral, and is approached too slowly to wait for.
        is_critical = self.segments > 10 and not (state.repels(within) or state.face.is_continuum)
        is_critical = is_critical and not any(each.accumulating for each in self.space.invaders(state.face, within))
        # Anderson's method comes to a saddle only where the start's symmetry leads.
        is_symmetric = not self.segments and not self.is_nudged and state.face is self.face
        if (
            state.attracts(within)
            or is_critical
            or (is_symmetric and not state.eigenvalues.imag.any() and state.repels())
        ):
            self.end_at(state)

    def _approaches(self, state: Equilibrium) -> bool:
        """Whether it moves as fast as that state's pull would make it. A search can leap into another basin."""
        pull = -state.leading(self.face.states)[0] * np.abs(state.y - self.y).max()
        return not pull > 3 * np.abs(self.ode.flow(self.y, self.space.p)).max()

    def end_at(self, state: Equilibrium) -> None:
        """End at a steady state, unless something that the run may meet grows there."""
        if wrong := wrong_rate(self.ode, state.y, self.space.p):
            self.fail(wrong, is_refused=True)
            return
        is_saddle, growing = state.inner_rate > state.noise, state.growing(self.scope)
        if not growing and (doubt := state.doubt(self.scope)):
            self.outcome = LongRun(UNKNOWN, state.face, state.y, state.densities, state, failure=doubt)
            return
        if self.is_confined or not (growing or (is_saddle and self.is_nudged)):
            behaviour = UNSTABLE if is_saddle or growing else STEADY
            self.outcome = LongRun(behaviour, state.face, state.y, state.densities, state)
        elif state in self.visited:
            self._classify_recurrence(state)
        else:
            self._bring_in(state.face, state.y, growing)
            self.visited[state] = self.face.states

    def fail(self, why: str, is_refused: bool = False) -> None:
        unknown = np.full(len(self.ode.states), np.nan)
        self.outcome = LongRun(FAILED, self.face, self.y, unknown, failure=why, is_refused=is_refused)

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
        names = sorted(self.face.states)
        towards = self._class_of(y).mixture(dict(zip(names, np.linspace(2, 1, len(names)).tolist(), strict=True)))
        self.y = y + _NUDGE * (staggered(self.ode, self.face.even if towards is None else towards, structure.kinds) - y)
        self._begin()

    def _class_of(self, y: Array) -> CompatibilityClass:
        densities = dict(zip(self.ode.states, self.space.densities(y).tolist(), strict=True))
        return CompatibilityClass(self.space.structure, Start(densities), is_given=False)

    def _classify_recurrence(self, state: Equilibrium | Face) -> None:
        """The run has come back to a state that it left, through troughs too deep to follow. Judge by the centre."""
        loop = list(dropwhile(lambda each: each is not state, self.visited))
        space, structure = self.space, self.space.structure
        face = structure.face(structure.closure(frozenset().union(*(self.visited[each] for each in loop))))
        for end in loop:
            if isinstance(end, Equilibrium) and end.absorbs_mixture(face.states):
                self.outcome = LongRun(STEADY, end.face, end.y, end.densities, end)
                return
        compatible = self._class_of(self.y)
        guesses = [y for y in (compatible.even(face.states), *compatible.skewed(face.states, 0.75)) if y is not None]
        centre = next(filter(None, roots([Guess(space, face, y) for y in guesses], steps=200)), None)
        if centre is not None and centre.inner_rate < 0 and centre not in self.visited:
            self.end_at(centre)
        else:
            unknown = np.full(len(self.ode.states), np.nan)
            self.outcome = LongRun(OSCILLATING, face, self.y, unknown, centre, Cycle.unmeasured(len(self.ode.states)))

    def _set_span(self, span: float) -> None:
        step = self.ode.time_step
        # Sample at an odd number of steps, so that a cycle of period 2 is not aliased.
        self.span = span if step is None else _INTERVALS * step * (int(span / step / _INTERVALS) | 1)

    def _classify_cycle(self, cycle: Cycle, mean: Array) -> None:
        """Tell a limit cycle from a spiral into a stable focus, whose amplitude decays at the focus's own rate."""
        space, last = self.space, self.cycling_segments >= _MOST_CYCLING_SEGMENTS
        if self._drop((cycle.highest < _NUDGE / 10) & (cycle.trends < 0)):
            return
        self.centre = centre = self.centre or roots([Guess(space, self.face, mean, self.y)], steps=40)[0]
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
        end = LongRun(OSCILLATING, self.face, self.y, cycle.mean, centre, cycle)
        growths = {invader: end.growth(space, invader) for invader in space.growers(self.face, self.scope)}
        growing = [invader for invader, growth in growths.items() if growth.sure > 0]
        if not growing and (failure := next(filter(None, (growth.failure for growth in growths.values())), "")):
            self.fail(failure)
        elif not growing:
            self.outcome = end
        elif self.face in self.visited:
            self._classify_recurrence(self.face)
        else:
            self._bring_in(left := self.face, self.y, growing)
            self.visited[left] = self.face.states
