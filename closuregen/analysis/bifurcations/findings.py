"""What `threshold` reports of a search: its transitions, the one that heads them, and what was assumed or failed."""

from collections.abc import Iterator
from typing import NamedTuple

from closuregen.analysis.bifurcations.axis import RELEVANT_REACH
from closuregen.analysis.bifurcations.invasions import Crossing, InvasionSearch
from closuregen.analysis.bifurcations.persistence import lone_persistence, persistence
from closuregen.analysis.bifurcations.survey import AxisSearch
from closuregen.analysis.bifurcations.transitions import (
    ABOVE,
    INVASION,
    OPPOSITE,
    Transition,
    merged,
    resident_densities,
)
from closuregen.analysis.equilibria.search import has_rival
from closuregen.analysis.faces.flows import States
from closuregen.analysis.faces.residents import GIVE
from closuregen.analysis.faces.structure import Invader
from closuregen.groundwork.errors import ClosuregenError, InputError, NumericalError, ParameterError


class Headline(NamedTuple):
    """The fields of `Threshold` that describe one invader."""

    invasion: float | None
    persistence: float | None
    invaders: tuple[str, ...]
    spreads: str


class Findings:
    """The `transitions` of a search that were asked for, with their `headline`."""

    def __init__(self, survey: AxisSearch) -> None:
        self.survey, self._axis, self._structure = survey, survey.axis, survey.structure
        further = [each for each in survey.diagram.transitions if self._is_asked_for(each)]
        direct = [each.transition for each in survey.crossings if not each.is_superseded(further)]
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
        if self._axis.is_given:  # the invasions of other residents were not asked for
            kept = (each for each in further if each.kind != INVASION or each.value == self.headline.persistence)
            self.transitions = merged(self._axis, [*direct, *kept])
        #: The transitions that move with a mixture which the model leaves free.
        self._unsettled: list[Transition] = []
        if survey.twin:
            self._keep_shared(Findings(survey.twin))

    def assumptions(self) -> Iterator[str]:
        """Where the start decides, though none was given."""
        is_on_branch = any(not self.survey.crossing(each) for each in self.transitions) or not self.transitions
        if is_on_branch and self.survey.diagram.follows_start and not (self._axis.is_given or self.survey.twin):
            kept = resident_densities(self._structure.ode.states, self.survey.diagram.compatible.densities)
            start = ", ".join(f"{state} = {share:.4g}" for state, share in kept.items())
            yield f"the process keeps the densities of its start, which were taken as {start}; {GIVE}"
        for search in self.survey.searches:
            invaders, crossings = search.names, search.crossings
            if search.contest.is_assumed and not self.survey.twin and (crossings or not self._invasions):
                shares = ", ".join(f"{state} = {share:.4g}" for state, share in search.contest.start.items())
                yield f"the threshold of {invaders} depends on the residents' mixture, taken as {shares}; {GIVE}"
            elif not self._axis.is_given and any(self._has_rival(search, each) for each in crossings):
                yield f"there are several stable states without {invaders}, so the start decides its threshold; {GIVE}"
            for crossing in crossings:
                if crossing.is_abrupt:
                    place = f"{self._axis.name} = {crossing.transition.value:.7g}"
                    yield f"the residents jump to a state that {invaders} can invade; their start puts that at {place}"

    def doubts(self) -> Iterator[str]:
        """What could not be established."""
        for each in self._unsettled:
            what = f"the threshold of {', '.join(each.invaders)}" if each.invaders else f"a transition ({each.kind})"
            yield f"{what} is unknown, since {self._structure.ode.start_rule.objection}; {GIVE}"
        near = self._axis.shortened(RELEVANT_REACH, *(each.value for each in self.transitions))
        for search in self.survey.searches:
            yield from search.doubts(near)
        yield from self.survey.diagram.doubts(near)

    def limits(self) -> Iterator[str]:
        """What was not searched."""
        for search in self.survey.searches:
            yield from search.limits()
        yield from self.survey.diagram.limits()

    def refusal(self) -> ClosuregenError:
        """Why there is no transition."""
        closure, name = self._structure.ode.closure, self._axis.name
        if self._unsettled:
            return ParameterError(next(self.doubts()))
        if doubt := next(self.doubts(), None):
            return NumericalError(f"{closure}: no threshold in {name!r} was found, and {doubt}")
        reasons = "; ".join(map(self._fate, self.survey.searches))
        reasons = reasons or "no state, once absent, stays absent until it is brought in"
        axis = self.survey.diagram.axis
        reasons += f", and no steady state was found to lose its stability at {axis.span([axis.low, axis.high])}"
        reasons += "".join(f"; but {limit}" for limit in self.survey.diagram.limits())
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
        if (rare := self.survey.rare) is None:
            return True
        return rare in transition.invaders if transition.invaders else transition.resident[rare] > 0

    def _is_attractor(self, transition: Transition) -> bool:
        """Whether an invasion on a branch is one of residents that no start was needed to choose."""
        structure, present = self._structure, {state for state, density in transition.resident.items() if density}
        contests = [s.contest for s in self.survey.searches if s.invader.core & set(transition.invaders)]
        if structure.face(structure.closure(present)).remembers:  # it ends on a graph that it has made
            return False
        if self._axis.is_given or not any(structure.face(each.invader.residents).is_continuum for each in contests):
            return not self._axis.is_given
        return any(
            len(present) == 1 if each.is_assumed else present <= structure.closure(each.start) for each in contests
        )

    def _driven_states(self) -> States:
        """The invaders that the parameter makes more of at once; or if there are none, those that it removes."""
        structure, effects = self._structure, self._axis.effects
        cores = frozenset().union(*(search.invader.core for search in self.survey.searches))
        return structure.marked(effects > 0) & cores or structure.marked(effects < 0)

    def _headline(self) -> Headline:
        survey, ordered = self.survey, self._structure.ordered
        if chosen := self.first_invasion:
            crossing, core = survey.crossing(chosen), frozenset(chosen.invaders)
            invader = crossing.trial.invader if crossing else Invader(frozenset(), core, core, frozenset())
            others = [each.value for each in self._invasions if each.invaders == chosen.invaders and each is not chosen]
            burns_out = invader.accumulating or self._structure.downstream(core) & self._structure.removed
            end = persistence(survey.diagram, chosen, others, bool(burns_out))
            return Headline(chosen.value, end, ordered(invader.arising - invader.accumulating), OPPOSITE[chosen.stable])
        for each in self.transitions if survey.diagram.follows_start else ():
            if each.kind == INVASION:  # where the network fragments
                return Headline(None, each.value, (), OPPOSITE[each.stable])
        failing = [each.invader for each in survey.searches if max(each.samples.values(), default=0) <= 0]
        ends = [(lone_persistence(survey.diagram, invader.core), invader) for invader in failing]
        if found := [(end, invader) for end, invader in ends if end]:
            (value, spreads), invader = min(found, key=lambda each: each[0])
            return Headline(None, value, ordered(invader.arising - invader.accumulating), spreads)
        return Headline(None, None, (), OPPOSITE[self.transitions[0].stable] if self.transitions else ABOVE)

    def _has_rival(self, search: InvasionSearch, crossing: Crossing) -> bool:
        space = self._axis.space(crossing.transition.value)
        return has_rival(space, self._axis.compatible, search.contest, crossing.trial.resident)

    def _fate(self, search: InvasionSearch) -> str:
        """What a trace does, where it has no threshold."""
        axis, signed = self._axis, sorted(place for place, growth in search.samples.items() if growth)
        resident = search.trials[min(search.samples, key=lambda place: abs(place - 1.5))].resident
        subject = f"a trace of {search.names} among {self._names(resident.face.states)}"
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
