"""Where an invader's growth changes its sign, among residents that follow the parameter."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from closuregen.analysis.bifurcations import zeros
from closuregen.analysis.bifurcations.axis import Axis
from closuregen.analysis.bifurcations.transitions import ABOVE, INVASION, Transition, resident_densities, side
from closuregen.analysis.equilibria.invasion import THREE_DIGITS, Growth
from closuregen.analysis.equilibria.long_run import LongRun, RunStart, long_runs
from closuregen.analysis.equilibria.space import Space
from closuregen.analysis.equilibria.stability import Equilibrium, find_growths
from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.residents import Contest, contest
from closuregen.analysis.faces.resolution import Resolution
from closuregen.analysis.faces.structure import Invader
from closuregen.analysis.solver.problem import Control
from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.physical import wrong_rate

#: Failures after which a direction is abandoned. Each counts a quarter until one value has been found.
_MOST_FAILURES = 2
#: The values of a fine search that are tried together.
_BATCH = 8
#: The bisections towards a value beyond which a rate is negative.
_EDGE_HALVINGS = 16
#: Residents that feel the parameter are followed only this factor beyond the other rates.
_RESIDENTS_REACH = 1e4
#: The relative distance past a threshold at which the sign of a growth rate is clear.
_JUST_PAST = 1e-4


class Trial(NamedTuple):
    """What a trace does at one value. `invader` is the search's, as it arises among the residents that remain.

    If it `is_refused`, a rate is negative among the residents, so that the model has no meaning there.
    """

    growth: Growth
    resident: LongRun
    invader: Invader
    is_refused: bool = False


class Crossing(NamedTuple):
    """An invasion threshold, with the trial on its growing side.

    It `is_abrupt` if the residents jump there, and it `halts` if a trace on its other side neither grows nor decays.
    """

    transition: Transition
    trial: Trial
    is_abrupt: bool
    halts: bool

    def is_superseded(self, others: Sequence[Transition]) -> bool:
        """Whether a branch ends on these residents further on. Up to there a trace that halts grows as a power."""
        own, sign = self.transition, 1 if self.transition.stable == ABOVE else -1
        return self.halts and any(
            replace(each, value=own.value) == own and sign * (each.value - own.value) > 1e-4 * own.value
            for each in others
        )


class InvasionSearch:
    """One invader along an axis. Unless the start is given, the residents go on from it to a stable state."""

    def __init__(
        self, axis: Axis, invader: Invader, follows_start: bool, resolution: Resolution, advance: progress.Advance
    ) -> None:
        self.axis, self.invader, self.structure, self._advance = axis, invader, axis.structure, advance
        self.contest, self._resolution = contest(axis.compatible, invader, follows_start), resolution
        self._scope = None if axis.is_given else invader.residents
        self._face = self.structure.face(self._scope or self.structure.closure(self.contest.start))
        #: By position.
        self.trials: dict[float, Trial] = {}
        self._failures: dict[float, str] = {}
        # Results are kept by the flow at one state, so that they serve wherever the parameter changes nothing.
        self._residents: dict[object, LongRun] = {}
        self._states: dict[object, Equilibrium] = {}

    @property
    def samples(self) -> dict[float, float]:
        """The growth rate by position, where it was found. 0 stands for one whose sign is unsure."""
        return {place: trial.growth.sure for place, trial in self.trials.items() if not trial.growth.failure}

    def sample(self, values: Sequence[float]) -> list[Trial]:
        return self._tried(list(map(self.axis.position, values)))

    def explore(self) -> None:
        """Sample outward from the typical value. Once there is a threshold, the resolution says how much further."""
        axis, resolution = self.axis, self._resolution
        if axis.ode.classes or self._key(axis.space(axis.typical), self._face) != self._key(
            axis.space(axis.low), self._face
        ):
            axis = axis.shortened(_RESIDENTS_REACH if resolution.further else 100)
        (first, *_) = self.sample([axis.typical, *(axis.landmarks() if resolution.further else ())])
        upward, downward = (axis.walk(direction, resolution.factor) for direction in (1, -1))
        is_past = first.growth.sure * axis.effects[self.structure.rows(self.invader.core)].sum() > 0
        for walk in (downward, upward) if is_past else (upward, downward):
            failures = 0.0
            while failures < _MOST_FAILURES and (values := list(islice(walk, _BATCH if resolution.is_fine else 1))):
                is_near = (
                    axis.matched[0] < values[0] * resolution.further
                    and values[0] < axis.matched[1] * resolution.further
                )
                if not is_near and any(zeros.brackets(self._signed())):
                    break
                failures += sum(bool(each.growth.failure) for each in self.sample(values)) * (
                    1 if self.samples else 0.25
                )

    @cached_property
    def crossings(self) -> list[Crossing]:
        """The thresholds that the samples show, and those of any narrow window between them."""
        self._approach_refusals()
        zeros.narrow_windows(lambda place: self._growth(place).sure, self.samples)
        signed, found = self._signed(), []
        for ends in zeros.brackets(signed):
            try:
                found.append(self._crossing({position: signed[position] for position in ends}))
            except NumericalError as failure:
                self._failures[sum(ends) / 2] = str(failure)
        return [each for each in found if not self._is_borrowed(each)]

    def doubts(self, part: Axis) -> Iterator[str]:
        """Where on a part of the axis the growth rate was not found."""
        failed = {at: each.growth.failure for at, each in self.trials.items() if not (each.is_refused and self.samples)}
        failed = {self.axis.value(at): why for at, why in (failed | self._failures).items() if why}
        if values := sorted(value for value in failed if part.low <= value <= part.high):
            yield f"the growth rate of {self.names} is unknown at {part.span(values)}: {failed[values[0]]}"

    def limits(self) -> Iterator[str]:
        """What a search at this resolution leaves out."""
        if not self._resolution.is_fine and self.trials:
            tried = self.axis.span([self.axis.value(position) for position in self.trials])
            yield f"a trace of {self.names} was tried at few values, and only at {tried}"

    @property
    def names(self) -> str:
        return ", ".join(self.structure.ordered(self.invader.core))

    def _growth(self, position: float) -> Growth:
        if (growth := self._tried([position])[0].growth).failure:
            raise NumericalError(growth.failure)
        return growth

    def _tried(self, positions: Sequence[float]) -> list[Trial]:
        new = [position for position in dict.fromkeys(positions) if position not in self.trials]
        values = list(map(self.axis.value, new))
        spaces, batches = self.axis.each(values), defaultdict[tuple[Face, Invader], list[Equilibrium]](list)
        met = []
        for space, resident in zip(spaces, self._residents_at(values, spaces), strict=True):
            states = {}
            for invader in [] if resident.cycle or resident.failure else self._arrivals(space, resident):
                key = id(resident), invader, self._key(space, self.structure.face(invader.residents | invader.arising))
                states[invader] = self._states.setdefault(key, Equilibrium(space, resident.face, resident.y))
                batches[resident.face, invader].append(states[invader])
            met.append((space, resident, states))
        for (_, invader), batch in batches.items():
            find_growths(batch, invader, THREE_DIGITS if self._resolution.further else 0.1)
        self.trials |= {position: self._trial(*each) for position, each in zip(new, met, strict=True)}
        self._advance(len(new))
        return [self.trials[position] for position in positions]

    def _key(self, space: Space, face: Face) -> bytes:
        """What tells two settings apart on a face. A rate that holds densities may differ at other states alone."""
        if face.is_static:
            return b""
        return (space.p if space.ode.depends_on_densities else space.ode.flow(face.probe, space.p)).tobytes()

    def _residents_at(self, values: Sequence[float], spaces: Sequence[Space]) -> list[LongRun]:
        is_varied = self.axis.index is None
        keys = [
            value if is_varied else self._key(space, self._face) for value, space in zip(values, spaces, strict=True)
        ]
        starts = {
            key: RunStart(space, self._contest_at(value).y, self._scope)
            for key, value, space in zip(keys, values, spaces, strict=True)
            if key not in self._residents or self._residents[key].is_refused  # the rate at fault may differ
        }
        with progress.reported_to(None):
            self._residents |= zip(starts, long_runs(list(starts.values())), strict=True)
        return [self._residents[key] for key in keys]

    def _contest_at(self, value: float) -> Contest:
        return self.contest if self.axis.index is not None else contest(self.axis.class_at(value), self.invader, True)

    def _arrivals(self, space: Space, resident: LongRun) -> list[Invader]:
        return list(filter(self.structure.gains, space.arrivals(resident.face, self.contest)))

    def _trial(self, space: Space, resident: LongRun, states: dict[Invader, Equilibrium]) -> Trial:
        if wrong := resident.failure if resident.is_refused else wrong_rate(space.ode, resident.y, space.p):
            return Trial(Growth(np.nan, failure=wrong), resident, self.invader, is_refused=True)
        if resident.failure or np.isnan(resident.densities).any():
            why = resident.failure or "the residents oscillate through densities too low to be followed"
            return Trial(Growth(np.nan, failure=why), resident, self.invader)
        growths = {invader: state.growth(invader) for invader, state in states.items()}
        if resident.cycle:
            growths = {each: resident.growth(space, each) for each in self._arrivals(space, resident)}
        if not growths:  # without a host the trace has nothing to grow on
            return Trial(Growth(-space.fastest), resident, self.invader)
        invader = max(growths, key=lambda each: np.inf if growths[each].failure else growths[each].rate)
        return Trial(growths[invader], resident, invader)

    def _is_borrowed(self, crossing: Crossing) -> bool:
        """Whether it is the threshold of another invader to which this one gives rise, as that grows just past it."""
        axis, transition = self.axis, crossing.transition
        step = (-_JUST_PAST if transition.stable == ABOVE else _JUST_PAST) / axis.length
        space = axis.space(value := axis.value(float(np.clip(axis.position(transition.value) + step, 1, 2))))
        (resident,) = self._residents_at([value], [space])
        others = [] if np.isnan(resident.densities).any() else space.offspring(resident.face, crossing.trial.invader)
        return any(resident.growth(space, other).sure > 0 for other in others)

    def _approach_refusals(self) -> None:
        """Sample up to each edge of the range in which no rate is negative, since a threshold may lie just within."""
        for ends in list(pairwise(sorted(self.trials))):
            inside, outside = sorted(ends, key=lambda place: self.trials[place].is_refused)
            for _ in range(_EDGE_HALVINGS if inside in self.samples and self.trials[outside].is_refused else 0):
                middle = (inside + outside) / 2
                inside, outside = (inside, middle) if self._tried([middle])[0].growth.failure else (middle, outside)

    def _signed(self) -> dict[float, float]:
        """The samples. Where a trace can jam, one that comes to a halt counts as failing to grow."""
        if not self.structure.may_jam(self.invader):
            return self.samples
        halted = -max(map(abs, self.samples.values()), default=0.0)
        return {at: growth or halted * (not self.trials[at].growth.is_front) for at, growth in self.samples.items()}

    def _crossing(self, ends: dict[float, float]) -> Crossing:
        axis, halts = self.axis, not all(self.samples[position] for position in ends)

        def growth(position: float) -> float:
            return self._growth(position).sure or min(ends.values()) if halts else self._growth(position).rate

        close, root = ends, np.nan if halts else self._solved(ends, only_if_relaxed=True)
        if np.isnan(root):
            close = zeros.zero(growth, ends, 2e-9 / axis.length)
            root = zeros.interpolated(close)
        dying, trial = (self.trials[place] for place in sorted(close, key=close.__getitem__))
        is_abrupt = np.abs(trial.resident.densities - dying.resident.densities).max() > 1e-2
        jumps = close is not ends and trial.growth.rate > 1e-5 * max(ends.values()) and not (is_abrupt or halts)
        if (
            jumps
            and not trial.resident.face.error
            and trial.invader.arising - trial.invader.core - trial.invader.accumulating
        ):
            root = np.nan_to_num(self._solved(close, only_if_relaxed=False), nan=root)  # the jump may be that of a rate
        resident = resident_densities(axis.ode.states, trial.resident.densities)
        invaders, stable = (
            self.structure.ordered(trial.invader.core),
            side(min(close, key=close.__getitem__) - max(close, key=close.__getitem__)),
        )
        return Crossing(
            Transition(INVASION, float(axis.value(root)), resident, invaders, stable), trial, bool(is_abrupt), halts
        )

    def _solved(self, ends: dict[float, float], only_if_relaxed: bool) -> float:
        """The position of the zero, as an unknown of the eigenproblem itself; or NaN.

        That costs Anderson's method no more than one growth rate does, but it needs residents that stay as they are.
        """
        axis, (dying, growing) = self.axis, sorted(ends, key=ends.__getitem__)
        (_, resident, invader, _), setting = self.trials[growing], axis.space(axis.value(growing)).setting
        if axis.index is None or resident.cycle or (only_if_relaxed and resident is not self.trials[dying].resident):
            return np.nan
        invasion = axis.space(axis.value(growing)).invasion(resident.face, invader)
        if only_if_relaxed != invasion.is_relaxed(setting, resident.y):
            return np.nan
        control = Control(lambda _, flow: float(flow[-1]), axis.length, min(ends), max(ends))
        start = zeros.interpolated(ends) if only_if_relaxed and not invader.accumulating else growing
        return invasion.zero(setting, resident.y, lambda position: axis.at(axis.value(position)), start, control)
