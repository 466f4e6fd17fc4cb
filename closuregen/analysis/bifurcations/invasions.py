"""Where an invader's growth changes its sign, among residents that follow the parameter."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from closuregen.analysis.bifurcations import zeros
from closuregen.analysis.bifurcations.axis import Axis
from closuregen.analysis.bifurcations.transitions import INVASION, Transition, resident_densities, side
from closuregen.analysis.equilibria.endemic import EndemicBranch
from closuregen.analysis.equilibria.invasion import Growth
from closuregen.analysis.equilibria.long_run import STEADY, LongRun, RunStart, long_runs
from closuregen.analysis.equilibria.phase_space import PhaseSpace
from closuregen.analysis.equilibria.residents import Contest
from closuregen.analysis.equilibria.search import CompatibilityClass
from closuregen.analysis.faces.structure import Invader
from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.ode_system import Array
from closuregen.runtime.physical import wrong_rate

#: Failures after which a direction is abandoned. Each counts a quarter until one value has been found.
_MOST_FAILURES = 2
#: The bisections towards a value beyond which a rate is negative.
_EDGE_HALVINGS = 16
#: Residents that feel the parameter are followed only this factor beyond the other parameters.
_RESIDENTS_REACH = 1e4


class Trial(NamedTuple):
    """What a trace does at one value. `invader` is the contest's, as it arises among the residents that remain."""

    growth: float
    noise: float
    is_front: bool
    resident: LongRun
    invader: Invader


class Crossing(NamedTuple):
    """An invasion threshold, with the trial on its growing side. `is_abrupt` if the residents jump there."""

    transition: Transition
    trial: Trial
    is_abrupt: bool


def crossing_of(branch: EndemicBranch) -> Crossing:
    """The threshold at the end of a large cluster's endemic branch."""
    contagion, solved = branch.iteration.contagion, branch.samples[-1].solved
    face, invader, structure = contagion.face, contagion.invader, contagion.structure
    densities = structure.ode.densities(face.even, solved.p)
    resident = resident_densities(structure.ode.states, densities)
    transition = Transition(
        INVASION, branch.threshold, resident, structure.ordered(invader.core), side(-branch.direction)
    )
    return Crossing(
        transition, Trial(solved.growth, 0.0, False, LongRun(STEADY, face, face.even, densities), invader), False
    )


class _RefusedError(NumericalError):
    """A rate is negative among the residents."""


class InvasionSearch:
    """One contest along an axis. With `is_nudged` the residents go on to a stable state from their start."""

    def __init__(self, axis: Axis, contest: Contest, is_nudged: bool, advance: progress.Advance) -> None:
        self.axis, self.contest, self.structure, self._advance = axis, contest, axis.structure, advance
        self._start = self.structure.ode.start(contest.start)
        self._possible = CompatibilityClass(
            self.structure, self._start
        ).states  # not those of a kind of host that the start lacks
        self._scope = contest.invader.residents if is_nudged else None
        self._face = self.structure.face(self._scope or self.structure.closure(contest.start))
        #: The growth rate by position, where 0 stands for one whose sign is unsure; and why it was not found elsewhere.
        self.samples: dict[float, float] = {}
        self.failures: dict[float, str] = {}
        # The positions at which a rate is negative among the residents, so that the model has no meaning there.
        self._refused: dict[float, str] = {}
        # Results are kept by the flow at one state, so that they serve wherever the parameter changes nothing.
        self._residents: dict[bytes, LongRun] = {}
        self._trials: dict[bytes, Trial] = {}
        self._growths: dict[tuple[int, Invader, bytes], Growth] = {}

    def sample(self, values: Iterable[float]) -> None:
        for value in values:
            self._visit(value)

    def explore(self, is_thorough: bool, is_single: bool) -> None:
        """Sample outward from the typical value: closely if `is_thorough`, and only to one zero if `is_single`."""
        axis = self.axis
        if self._key(axis.at(axis.typical), self._face.probe) != self._key(axis.at(axis.low), self._face.probe):
            axis = axis.shortened(_RESIDENTS_REACH)
        upward, downward = (axis.walk(direction, 2.0 if is_thorough else 10.0) for direction in (1, -1))
        self.sample([axis.typical, above := next(upward, axis.typical)])
        self.sample(axis.landmarks() if is_thorough else ())
        here, there = (abs(self.samples.get(self.axis.position(value), 0.0)) for value in (axis.typical, above))
        for walk in (downward, upward) if there > 1.01 * here > 0 else (upward, downward):
            failures = 0.0
            while not (is_single and any(zeros.brackets(self._signed()))) and failures < _MOST_FAILURES:
                if (value := next(walk, None)) is None:
                    break
                failures += 0 if self._visit(value) else 1 if self.samples else 0.25

    def crossings(self) -> Iterator[Crossing]:
        """The thresholds that the samples show, and those of any narrow window between them."""
        self._approach_refusals()
        self.samples |= zeros.narrow_windows(self._sure_growth, self.samples)
        signed = self._signed()
        for ends in zeros.brackets(signed):
            try:
                yield self._crossing({position: signed[position] for position in ends})
            except NumericalError as failure:
                self.failures[sum(ends) / 2] = str(failure)

    def doubts(self, part: Axis) -> Iterator[str]:
        """Where on a part of the axis the growth rate was not found."""
        refused = {} if self.samples else self._refused
        failed = {self.axis.value(position): why for position, why in (self.failures | refused).items()}
        if values := sorted(value for value in failed if part.low <= value <= part.high):
            places = " to ".join(dict.fromkeys(f"{value:.3g}" for value in (values[0], values[-1])))
            invaders = ", ".join(self.structure.ordered(self.contest.invader.core))
            yield f"the growth rate of {invaders} is unknown at {self.axis.name} = {places}: {failed[values[0]]}"

    def trial(self, value: float) -> Trial:
        p = self.axis.at(value)
        if (key := self._key(p, self.structure.face(self.structure.states).probe)) not in self._trials:
            self._advance(1)
            space = self.axis.space(value)
            resident = self._resident(space)
            invaders = [each for each in space.invaders(resident.face) if each.core & self.contest.invader.core]
            invaders = [each for each in invaders if each.arising <= self._possible] or invaders
            trials = [self._trial(space, resident, each) for each in invaders if self.structure.gains(each)]
            # Without a host the trace has nothing to grow on.
            self._trials[key] = max(
                trials, key=lambda each: each.growth, default=Trial(-1.0, 0.0, False, resident, invaders[0])
            )
        return self._trials[key]

    def _key(self, p: Array, y: Array) -> bytes:
        return self.structure.ode.flow(y, p).tobytes()

    def _resident(self, space: PhaseSpace) -> LongRun:
        if (key := self._key(space.p, self._face.probe)) not in self._residents:
            with progress.reported_to(None):
                (self._residents[key],) = long_runs([RunStart(space, self._start, self._scope)])
        resident = self._residents[key]
        if resident.is_refused:
            del self._residents[key]  # the rate at fault may differ where the residents' flow does not
            raise _RefusedError(resident.failure)
        if wrong := wrong_rate(space.ode, resident.y, space.p):
            raise _RefusedError(wrong)
        if resident.failure or np.isnan(resident.densities).any():
            raise NumericalError(resident.failure or "the residents oscillate through densities too low to be followed")
        return resident

    def _trial(self, space: PhaseSpace, resident: LongRun, invader: Invader) -> Trial:
        invasion, arguments = space.invasion(resident.face, invader), (resident.y, space.p, space.fastest_rate)
        if resident.cycle:
            return Trial(*invasion.growth_on_cycle(*arguments, resident.cycle.period), resident, invader)
        face = self.structure.face(invader.residents | invader.arising)
        if (key := (id(resident), invader, self._key(space.p, face.probe))) not in self._growths:
            self._growths[key] = invasion.growth(*arguments)
        return Trial(*self._growths[key], resident, invader)

    def _visit(self, value: float) -> bool:
        position = self.axis.position(value)
        try:
            self.samples[position] = self._sure_growth(position)
        except NumericalError as failure:
            (self._refused if isinstance(failure, _RefusedError) else self.failures)[position] = str(failure)
        return position in self.samples

    def _approach_refusals(self) -> None:
        """Sample up to each edge of the range in which no rate is negative, since a threshold may lie just within."""
        for ends in pairwise(sorted({*self.samples, *self._refused})):
            inside, outside = sorted(ends, key=self._refused.__contains__)
            for _ in range(_EDGE_HALVINGS if inside in self.samples and outside in self._refused else 0):
                middle = (inside + outside) / 2
                inside, outside = (middle, outside) if self._visit(self.axis.value(middle)) else (inside, middle)

    def _sure_growth(self, position: float) -> float:
        trial = self.trial(self.axis.value(position))
        return trial.growth if abs(trial.growth) > trial.noise else 0.0

    def _signed(self) -> dict[float, float]:
        """The samples. Where a trace can jam, one that comes to a halt counts as failing to grow."""
        if not self.structure.may_jam(self.contest.invader):
            return self.samples
        halted = -max(map(abs, self.samples.values()), default=0.0)
        return {
            position: growth or (0.0 if self.trial(self.axis.value(position)).is_front else halted)
            for position, growth in self.samples.items()
        }

    def _crossing(self, ends: dict[float, float]) -> Crossing:
        axis, halts = self.axis, not all(self.samples[position] for position in ends)

        def growth(position: float) -> float:
            if halts:
                return self._sure_growth(position) or min(ends.values())
            return self.trial(axis.value(position)).growth

        length = np.log(axis.high / axis.low) if axis.low > 0 else 1.0
        close = zeros.zero(growth, ends, 2e-9 / length)
        dying, growing = sorted(close, key=close.__getitem__)
        value, trial = axis.value(zeros.interpolated(close)), self.trial(axis.value(growing))
        is_abrupt = np.abs(trial.resident.densities - self.trial(axis.value(dying)).resident.densities).max() > 1e-2
        jumps = trial.growth > 1e-5 * max(ends.values()) and not (is_abrupt or halts or trial.resident.cycle)
        if (
            jumps
            and not trial.resident.face.error
            and trial.invader.arising - trial.invader.core - trial.invader.accumulating
        ):
            invasion = axis.spaces.invasion(self.structure, trial.resident.face, trial.invader)
            with suppress(NumericalError):  # the jump may be that of a rate
                value = invasion.zero_growth(trial.resident.y, axis.at(value), axis.index)
        resident = resident_densities(self.structure.ode.states, trial.resident.densities)
        invaders = self.structure.ordered(trial.invader.core)
        return Crossing(
            Transition(INVASION, float(value), resident, invaders, side(dying - growing)), trial, bool(is_abrupt)
        )
