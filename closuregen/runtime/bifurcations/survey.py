"""The whole search along one parameter, and what `threshold` makes of it."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from closuregen.groundwork import progress
from closuregen.groundwork.errors import ClosuregenError, InputError, NumericalError
from closuregen.runtime.bifurcations.axis import Axis
from closuregen.runtime.bifurcations.diagram import Diagram, is_cheap
from closuregen.runtime.bifurcations.invasions import Crossing, InvasionSearch
from closuregen.runtime.bifurcations.persistence import (
    MARGIN,
    established,
    lone_persistence,
    persistence,
    seek_anywhere,
)
from closuregen.runtime.bifurcations.transitions import ABOVE, INVASION, OPPOSITE, Transition, merged
from closuregen.runtime.equilibria.long_run import Start, long_runs
from closuregen.runtime.equilibria.residents import all_invaders, contest
from closuregen.runtime.equilibria.search import Leaf
from closuregen.runtime.faces.structure import MAX_FACES, Invader

#: Branches are followed this factor beyond the other parameters, in steps up to this long, and down to this density.
_BRANCH_REACH, _STEP, _LOWEST_DENSITY = 1e4, 0.02, 1e-12
#: A failure further than this factor from the other parameters only ends the search there.
_RELEVANT_REACH = 30
_GIVE = "give the residents' densities with --initial (in Python, initial={...})"


class Headline(NamedTuple):
    """The fields of `Threshold` that describe one invader."""

    invasion: float | None
    persistence: float | None
    invaders: tuple[str, ...]
    spreads: str


class Survey:
    """Finds the `transitions` along an axis: the zeros of each invader's growth, and those on the branches.

    Parameters
    ----------
    initial, is_given
        The start, and whether the user gave it.
    rare
        The state that the user named as the invader.
    is_brief
        Whether to spare the search for anything but an invasion and its persistence, as a costly system always does.
    """

    def __init__(
        self,
        axis: Axis,
        initial: Mapping[str, float],
        is_given: bool,
        rare: str | None,
        is_brief: bool,
        advance: progress.Advance,
    ) -> None:
        self.axis, self.structure, self._is_given, self._rare = axis, axis.structure, is_given, rare
        self._is_thorough = is_cheap(axis.spaces.dynamics) and not is_brief
        contests = [contest(self.structure, each, initial, is_given) for each in self._invaders(initial)]
        self.searches = [InvasionSearch(axis, each, not is_given, advance) for each in contests]
        self.crossings: dict[InvasionSearch, list[Crossing]] = {}
        for search in self.searches:
            search.explore(self._is_thorough, not self._is_thorough and (is_brief or self._is_in_one_reaction()))
            self.crossings[search] = list(search.crossings())
        self._failures: list[str] = []
        assumed = next((each.start for each in contests if each.is_assumed), initial)
        self.diagram = self._diagram(Leaf(self.structure, axis.spaces.dynamics.start(assumed)))
        direct = [crossing.transition for found in self.crossings.values() for crossing in found]
        further = [each for each in self.diagram.transitions if self._is_asked_for(each)]
        self.transitions = merged(axis, [*direct, *further])
        self.headline = self._headline(direct)
        if is_given:  # the invasions of other residents were not asked for
            kept = (e for e in further if e.kind != INVASION or e.value == self.headline.persistence)
            self.transitions = merged(axis, [*direct, *kept])
        self.assumptions, self.doubts = tuple(dict.fromkeys(self._assumptions())), tuple(self._doubts())

    def crossing(self, value: float | None) -> Crossing | None:
        """The threshold at this value, if it was found as a zero of an invader's growth."""
        return next((c for found in self.crossings.values() for c in found if c.transition.value == value), None)

    def refusal(self) -> ClosuregenError:
        """Why there is no transition."""
        closure, name = self.axis.spaces.dynamics.closure, self.axis.name
        if self.doubts:
            return NumericalError(f"{closure}: no threshold in {name!r} was found, and {self.doubts[0]}")
        reasons = [self._fate(search) for search in self.searches] or [
            "no state, once absent, stays absent until it is brought in, and no steady state was found to lose its "
            "stability; use sweep to see how they change"
        ]
        return InputError(f"{closure} has no threshold in {name!r}: {'; '.join(reasons)}")

    def _invaders(self, initial: Mapping[str, float]) -> list[Invader]:
        structure, rare = self.structure, self._rare
        invaders, present = all_invaders(structure), {state for state, share in initial.items() if share > 0}
        if rare is not None:
            if not structure.largest_without(rare):
                raise InputError(f"{rare} cannot be an invader: it arises by itself, so it is never absent")
            if not (invaders := [each for each in invaders if rare in each.core]):
                raise InputError(f"{rare} cannot be an invader: a trace of it makes no more of it")
        if self._is_given:
            lacking = [each for each in invaders if present <= each.residents]
            invaders = lacking or [each for each in invaders if present & each.residents] or invaders
        return invaders

    def _is_in_one_reaction(self) -> bool:
        """Whether the parameter is in the rate of one reaction alone, so that it can hardly open a window."""
        stated = getattr(self.axis.spaces.dynamics.module, "REACTIONS", ())
        return sum(self.axis.name in parameters for *_, parameters in stated) <= 1

    def _diagram(self, leaf: Leaf) -> Diagram:
        crossings = [crossing for found in self.crossings.values() for crossing in found]
        values = sorted(crossing.transition.value for crossing in crossings)
        near = self.axis.shortened(_BRANCH_REACH)
        low, high = min([near.low, *(v / 100 for v in values)]), max([near.high, *(v * 100 for v in values)])
        axis = Axis(near.spaces, near.p, near.index, max(low, self.axis.low), min(high, self.axis.high))
        diagram = Diagram(axis, leaf, _STEP, _LOWEST_DENSITY)
        if self._is_thorough:
            marks = [*(axis.typical * 4.0**power for power in (0, 1, -1, 2, -2, 4, -4))]
            marks += [np.sqrt(a * b) for a, b in pairwise(values)] + [v * f for v in values for f in (0.98, 1.02)]
            diagram.search(
                mark
                for mark in [*marks, axis.value(1.999)]
                if axis.low <= mark <= axis.high and mark < 1e3 * axis.typical
            )
            return diagram
        for transition, trial, _ in crossings:
            direction = 1 if transition.stable == ABOVE else -1
            try:
                if not trial.invader.accumulating & self.structure.removed:
                    value = transition.value * (1 + direction * MARGIN)
                    if state := established(diagram, value, trial.invader.core):
                        diagram.add(state, (direction,))
            except NumericalError as failure:
                self._failures.append(f"whether {', '.join(transition.invaders)} persists is unknown: {failure}")
        if not crossings and not self.structure.removed:
            cores = [search.contest.invader.core for search in self.searches]
            seek_anywhere(diagram, cores or [frozenset([state]) for state in self.axis.spaces.dynamics.states])
        return diagram

    def _is_asked_for(self, transition: Transition) -> bool:
        if self._rare is None:
            return True
        return self._rare in transition.invaders if transition.invaders else transition.resident[self._rare] > 0

    def _headline(self, direct: list[Transition]) -> Headline:
        # Every attractor of the residents counts, but not every member of a continuum of them.
        settled = [each for each in self.transitions if each.invaders and (each in direct or self._is_attractor(each))]
        if settled:
            chosen = min(
                settled, key=lambda each: (not self._is_own(each), float(f"{each.value:.6g}"), each.stable == ABOVE)
            )
            crossing, core = self.crossing(chosen.value), frozenset(chosen.invaders)
            invader = crossing.trial.invader if crossing else Invader(frozenset(), core, core, frozenset())
            others = [each.value for each in settled if each.invaders == chosen.invaders and each is not chosen]
            end = None if self._failures else persistence(self.diagram, chosen, others, bool(invader.accumulating))
            spreading = self.structure.ordered(invader.arising - invader.accumulating)
            return Headline(chosen.value, end, spreading, OPPOSITE[chosen.stable])
        failing = [s.contest.invader for s in self.searches if max(s.samples.values(), default=0) <= 0]
        ends = [(lone_persistence(self.diagram, invader.core), invader) for invader in failing]
        if found := [(end, invader) for end, invader in ends if end]:
            (value, spreads), invader = min(found, key=lambda each: each[0])
            return Headline(None, value, self.structure.ordered(invader.arising - invader.accumulating), spreads)
        return Headline(None, None, (), OPPOSITE[self.transitions[0].stable] if self.transitions else ABOVE)

    def _is_attractor(self, transition: Transition) -> bool:
        """Whether an invasion from a branch is one of residents that no start was needed to choose."""
        searches = [s for s in self.searches if s.contest.invader.core & set(transition.invaders)]
        is_continuum = any(self.structure.face(s.contest.invader.residents).is_continuum for s in searches)
        return not self._is_given and (not is_continuum or any(self._founds(s, transition) for s in searches))

    def _founds(self, search: InvasionSearch, transition: Transition) -> bool:
        """Whether the residents at a transition are the states that come of a search's start, and are no mixture."""
        present = {state for state, density in transition.resident.items() if density}
        return not search.contest.is_assumed and present <= self.structure.closure(search.contest.start)

    def _is_own(self, transition: Transition) -> bool:
        """Whether the parameter is in the rate of a flow into the invaders, or else out of them."""
        flows = [flow for flow in self.structure.flows if self.axis.name in flow.parameters]
        cores = [search.contest.invader.core for search in self.searches]
        gaining = [flow.target for flow in flows if any(flow.target in core for core in cores)]
        return bool(set(transition.invaders) & set(gaining or [flow.source for flow in flows]))

    def _assumptions(self) -> Iterator[str]:
        for search, crossings in self.crossings.items():
            invaders = ", ".join(self.structure.ordered(search.contest.invader.core))
            if search.contest.is_assumed:
                shares = ", ".join(f"{state} = {share:.4g}" for state, share in search.contest.start.items())
                yield f"the threshold of {invaders} depends on the residents' mixture, taken as {shares}; {_GIVE}"
            elif not self._is_given and any(self._has_rival(search, each) for each in crossings):
                yield f"there are several stable states without {invaders}, so the start decides its threshold; {_GIVE}"
            for crossing in crossings:
                if crossing.is_abrupt:
                    place = f"{self.axis.name} = {crossing.transition.value:.7g}"
                    yield f"the residents jump to a state that {invaders} can invade; their start puts that at {place}"

    def _has_rival(self, search: InvasionSearch, crossing: Crossing) -> bool:
        """Whether other starts lead the residents to another attractor, which the invaders meet differently."""
        residents, reached = search.contest.invader.residents, crossing.trial.resident
        if len(search.contest.start) == 1 or self.structure.face(residents).is_continuum:
            return False
        space = self.axis.space(crossing.transition.value)
        with suppress(NumericalError), progress.reported_to(None):
            ends = long_runs([Start(space, y, residents) for y in self.structure.dense_starts(residents)])
            return any(
                np.abs(end.densities - reached.densities).max() > 0.02
                and any(
                    self.structure.gains(each)
                    for each in space.invaders(end.face)
                    if each.core & crossing.trial.invader.core
                )
                for end in ends
            )
        return False

    def _doubts(self) -> Iterator[str]:
        near = self.axis.shortened(_RELEVANT_REACH)
        for search in self.searches:
            failed = {self.axis.value(position): why for position, why in search.failures.items()}
            if relevant := sorted(value for value in failed if near.low <= value <= near.high):
                invaders = ", ".join(self.structure.ordered(search.contest.invader.core))
                places = f"{relevant[0]:.3g}" + (f" to {relevant[-1]:.3g}" if len(relevant) > 1 else "")
                yield f"the growth rate of {invaders} is unknown at {self.axis.name} = {places}: {failed[relevant[0]]}"
        yield from self._failures
        yield from self.diagram.doubts(near)
        if len(self.structure.closed_sets) > MAX_FACES:
            yield f"more than {MAX_FACES} sets of states can last alone, and only so many were searched"

    def _fate(self, search: InvasionSearch) -> str:
        invader, (low, high) = search.contest.invader, search.reach
        resident = search.trial(self.axis.value(min(search.samples, key=lambda place: abs(place - 1.5)))).resident
        trace = f"a trace of {', '.join(self.structure.ordered(invader.core))}"
        trace += f" among {', '.join(self.structure.ordered(resident.face.states))}"
        if not any(search.samples.values()):
            return f"{trace} neither grows nor dies out"
        trend = "grows" if max(search.samples.values()) > 0 else "dies out"
        return f"{trace} {trend} at every {self.axis.name} from {low:.2g} to {high:.2g}"
