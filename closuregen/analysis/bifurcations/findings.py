"""What `threshold` reports of a search: its transitions, the one that heads them, and what was assumed or failed."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from closuregen.analysis.bifurcations.invasions import Crossing, InvasionSearch
from closuregen.analysis.bifurcations.persistence import lone_persistence, persistence
from closuregen.analysis.bifurcations.survey import RELEVANT_REACH, AxisSearch
from closuregen.analysis.bifurcations.transitions import (
    ABOVE,
    INVASION,
    OPPOSITE,
    Transition,
    merged,
    resident_densities,
)
from closuregen.analysis.equilibria.long_run import RunStart, long_runs
from closuregen.analysis.faces.flows import States, drift
from closuregen.analysis.faces.structure import MAX_FACES, Invader
from closuregen.groundwork import progress
from closuregen.groundwork.errors import ClosuregenError, InputError, NumericalError, ParameterError

_GIVE = "give the residents' densities with --initial (in Python, initial={...})"


class Headline(NamedTuple):
    """The fields of `Threshold` that describe one invader."""

    invasion: float | None
    persistence: float | None
    invaders: tuple[str, ...]
    spreads: str


class Findings:
    """The `transitions` of a search that were asked for, with their `headline`."""

    def __init__(self, survey: AxisSearch) -> None:
        self._survey, self._axis, self._structure = survey, survey.axis, survey.structure
        direct = [crossing.transition for found in survey.crossings.values() for crossing in found]
        further = [each for each in survey.diagram.transitions if self._is_asked_for(each)]
        self.transitions = merged(self._axis, [*direct, *further])
        # Every attractor of the residents counts, but not every member of a continuum of them.
        self._invasions = [e for e in self.transitions if e.invaders and (e in direct or self._is_attractor(e))]
        driven = self._driven_states() if len(self._invasions) > 1 else frozenset()
        #: The lowest invasion by the states whose rate is varied, or else the lowest of all.
        self.first_invasion = min(
            self._invasions,
            key=lambda each: (driven.isdisjoint(each.invaders), float(f"{each.value:.6g}"), each.stable == ABOVE),
            default=None,
        )
        self.headline = self._headline()
        if survey.is_given:  # the invasions of other residents were not asked for
            kept = (each for each in further if each.kind != INVASION or each.value == self.headline.persistence)
            self.transitions = merged(self._axis, [*direct, *kept])
        #: The transitions that move with a mixture which the model leaves free.
        self._unsettled: list[Transition] = []
        if survey.twin:
            self._keep_shared(Findings(survey.twin))

    def assumptions(self) -> Iterator[str]:
        """Where the start decides, though none was given."""
        if self._survey.diagram.follows_start and not (self._survey.is_given or self._survey.twin):
            kept = resident_densities(self._structure.ode.states, self._survey.diagram.compatible.densities)
            start = ", ".join(f"{state} = {share:.4g}" for state, share in kept.items())
            yield f"the process keeps the densities of its start, which were taken as {start}; {_GIVE}"
        for search, crossings in self._survey.crossings.items():
            invaders = self._names(search.contest.invader.core)
            if search.contest.is_assumed and not self._survey.twin:
                shares = ", ".join(f"{state} = {share:.4g}" for state, share in search.contest.start.items())
                yield f"the threshold of {invaders} depends on the residents' mixture, taken as {shares}; {_GIVE}"
            elif not self._survey.is_given and any(self._has_rival(search, each) for each in crossings):
                yield f"there are several stable states without {invaders}, so the start decides its threshold; {_GIVE}"
            for crossing in crossings:
                if crossing.is_abrupt:
                    place = f"{self._axis.name} = {crossing.transition.value:.7g}"
                    yield f"the residents jump to a state that {invaders} can invade; their start puts that at {place}"

    def doubts(self) -> Iterator[str]:
        """What could not be established."""
        for each in self._unsettled:
            what = f"the threshold of {', '.join(each.invaders)}" if each.invaders else f"a transition ({each.kind})"
            yield f"{what} is unknown, since {self._structure.ode.start_rule.objection}; {_GIVE}"
        near = self._axis.shortened(RELEVANT_REACH)
        for search in self._survey.searches:
            yield from search.doubts(near)
        yield from self._survey.failures
        yield from self._survey.diagram.doubts(near)
        if len(self._structure.closed_sets) > MAX_FACES:
            yield f"more than {MAX_FACES} sets of states can last alone, and only so many were searched"

    def refusal(self) -> ClosuregenError:
        """Why there is no transition."""
        closure, name = self._structure.ode.closure, self._axis.name
        if self._unsettled:
            return ParameterError(next(self.doubts()))
        if doubt := next(self.doubts(), None):
            return NumericalError(f"{closure}: no threshold in {name!r} was found, and {doubt}")
        reasons = "; ".join(map(self._fate, self._survey.searches)) or (
            "no state, once absent, stays absent until it is brought in, and no steady state was found to lose its "
            "stability"
        )
        advice = "If you expect a narrow window, give a value in it, or use sweep"
        return InputError(f"{closure} has no threshold in {name!r}: {reasons}. {advice}")

    def _keep_shared(self, other: "Findings") -> None:
        """Leave out what the search from another mixture does not find too."""

        def are_close(first: float | None, second: float | None) -> bool:
            return first is not None and second is not None and self._axis.are_close(first, second, 1e-5)

        def is_among(one: Transition, found: Findings) -> bool:
            alike = (each for each in found.transitions if (each.kind, each.invaders) == (one.kind, one.invaders))
            return any(are_close(each.value, one.value) for each in alike)

        moved = (e for e in (*self.transitions, *other.transitions) if not (is_among(e, self) and is_among(e, other)))
        self._unsettled = list({(each.kind, each.invaders): each for each in moved}.values())
        self.transitions = tuple(each for each in self.transitions if is_among(each, other))
        if not are_close(self.headline.invasion, other.headline.invasion):
            self.headline = self.headline._replace(invasion=None)
        if not are_close(self.headline.persistence, other.headline.persistence):
            self.headline = self.headline._replace(persistence=None)

    def _names(self, states: States) -> str:
        return ", ".join(self._structure.ordered(states))

    def _is_asked_for(self, transition: Transition) -> bool:
        if (rare := self._survey.rare) is None:
            return True
        return rare in transition.invaders if transition.invaders else transition.resident[rare] > 0

    def _is_attractor(self, transition: Transition) -> bool:
        """Whether an invasion on a branch is one of residents that no start was needed to choose."""
        structure, present = self._structure, {state for state, density in transition.resident.items() if density}
        contests = [s.contest for s in self._survey.searches if s.contest.invader.core & set(transition.invaders)]
        if structure.face(structure.closure(present)).remembers(self._axis.p):  # it ends on a graph that it has made
            return False
        if self._survey.is_given or not any(structure.face(each.invader.residents).is_continuum for each in contests):
            return not self._survey.is_given
        return any(not each.is_assumed and present <= structure.closure(each.start) for each in contests)

    def _driven_states(self) -> States:
        """The invaders that the parameter makes more of at once; or if there are none, those that it removes."""
        axis, structure = self._axis, self._structure
        probe = structure.face(structure.states).probe
        here, there = (drift(structure.ode, probe, axis.at(axis.typical * each)) for each in (1.0, 0.9))
        change, noise = here - there, 1e-12 * np.abs(here).max()
        cores = frozenset().union(*(search.contest.invader.core for search in self._survey.searches))
        return structure.marked(change > noise) & cores or structure.marked(change < -noise)

    def _headline(self) -> Headline:
        survey, ordered = self._survey, self._structure.ordered
        if chosen := self.first_invasion:
            crossing, core = survey.crossing(chosen), frozenset(chosen.invaders)
            invader = crossing.trial.invader if crossing else Invader(frozenset(), core, core, frozenset())
            others = [each.value for each in self._invasions if each.invaders == chosen.invaders and each is not chosen]
            end = None if survey.failures else persistence(survey.diagram, chosen, others, bool(invader.accumulating))
            return Headline(chosen.value, end, ordered(invader.arising - invader.accumulating), OPPOSITE[chosen.stable])
        for each in self.transitions if survey.diagram.follows_start else ():
            if each.kind == INVASION:  # where the network fragments
                return Headline(None, each.value, (), OPPOSITE[each.stable])
        failing = [each.contest.invader for each in survey.searches if max(each.samples.values(), default=0) <= 0]
        ends = [(lone_persistence(survey.diagram, invader.core), invader) for invader in failing]
        if found := [(end, invader) for end, invader in ends if end]:
            (value, spreads), invader = min(found, key=lambda each: each[0])
            return Headline(None, value, ordered(invader.arising - invader.accumulating), spreads)
        return Headline(None, None, (), OPPOSITE[self.transitions[0].stable] if self.transitions else ABOVE)

    def _has_rival(self, search: InvasionSearch, crossing: Crossing) -> bool:
        """Whether other starts lead the residents to another attractor, on which the invaders have hosts too."""
        structure, residents, trial = self._structure, search.contest.invader.residents, crossing.trial
        if self._survey.is_iterated or len(search.contest.start) == 1 or structure.face(residents).is_continuum:
            return False
        space = self._axis.space(crossing.transition.value)
        with suppress(NumericalError), progress.reported_to(None), np.errstate(all="ignore"):
            for end in long_runs([RunStart(space, y, residents) for y in structure.skewed_starts(residents, 0.98)]):
                invaders = [each for each in space.invaders(end.face) if each.core & trial.invader.core]
                if np.abs(end.densities - trial.resident.densities).max() > 0.02 and any(
                    map(structure.gains, invaders)
                ):
                    return True
        return False

    def _fate(self, search: InvasionSearch) -> str:
        """What a trace does, where it has no threshold."""
        axis, signed = self._axis, sorted(place for place, growth in search.samples.items() if growth)
        resident = search.trial(axis.value(min(search.samples, key=lambda place: abs(place - 1.5)))).resident
        subject = f"a trace of {self._names(search.contest.invader.core)} among {self._names(resident.face.states)}"
        if not signed:
            return f"{subject} neither grows nor dies out, as far as can be told"
        trend = "grows" if search.samples[signed[0]] > 0 else "dies out"
        reach = f"from {axis.value(signed[0]):.2g} to {axis.value(signed[-1]):.2g}"
        if signed[0] > min(search.samples) or signed[-1] < max(search.samples):
            return (
                f"{subject} {trend} at every {axis.name} {reach}, and beyond that has no exponential rate (it may jam, "
                "or move as a front, which solve shows)"
            )
        return f"{subject} {trend} at every {axis.name} that was tried, {reach}"
