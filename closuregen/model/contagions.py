"""What spreads in a model, and which states it produces."""

from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

from closuregen.groundwork.arrows import downstream
from closuregen.model.model import Model
from closuregen.model.reactions import Reaction
from closuregen.model.spread import Spread
from closuregen.model.symbols import mentioned_states


class Conversion(NamedTuple):
    """A state that a reaction uses up, one that it makes, and the others that take part or that its rate counts."""

    before: str
    after: str
    agents: frozenset[str]
    reaction: Reaction


class Contagions:
    """The changes that sustain themselves in a background of some states, such as infection or a predator's birth.

    >>> found = Contagions(Model.builtin("seir"), ["S"])
    >>> found.entries, found.risk()
    ([{'E'}], (('E', 'I', 'R'), ''))
    """

    def __init__(self, model: Model, background: Collection[str] = ()) -> None:
        self._model, self._spread, self._background = model, Spread(model), background
        #: All changes but those into the background, where a site's history ends.
        self.changes: list[Conversion] = []
        for reaction in (each for each in model.reactions if each.rate != 0):
            kept = set(reaction.reactants) & set(reaction.products)
            agents = frozenset([*kept, *mentioned_states(reaction.rate, model.states)])
            made = [state for state in reaction.produced if state not in background]
            self.changes += [Conversion(a, b, agents - {a}, reaction) for a in reaction.consumed for b in made]
        self.steps = frozenset((each.before, each.after) for each in self.changes)
        self._causes = frozenset((cause, each.after) for each in self.changes for cause in each.agents or [each.before])

    @cached_property
    def infections(self) -> list[Conversion]:
        """The changes whose product leads back to one of their agents, as E does to I, and a vector to its host."""
        return [each for each in self.changes if each.agents and each.agents & downstream([each.after], self._causes)]

    @cached_property
    def entries(self) -> list[set[str]]:
        """For each contagion, the states to which its infections lead. They all bring each other about."""
        effects = {each.after: downstream([each.after], self._causes) for each in self.infections}
        groups = [{other for other in effects if other in own and s in effects[other]} for s, own in effects.items()]
        return [group for at, group in enumerate(groups) if group not in groups[:at]]

    def unseeded(self, seeds: Collection[str]) -> set[str]:
        """The first states of each contagion that has no seed. Particles that merely react with others are none."""
        stages, found = {(each.before, each.after) for each in self.changes if not each.agents}, set[str]()
        for group in self.entries:
            own = [each for each in self.infections if each.after in group]
            own = [each for each in own if each.agents & downstream([each.after], stages)]
            if group.isdisjoint(seeds) and all(each.agents.isdisjoint(seeds) for each in own):
                found |= {each.after for each in [e for e in own if e.before in self._background] or own}
        return found

    def risk(self) -> tuple[tuple[str, ...], str]:
        """The states whose sum is a site's risk, and no objection; or one state to rank by, and why there is no risk.

        They are the infected states and their aftermath; or without a contagion, all but the background.
        """
        model, states = self._model, self._model.states
        if not self.entries:
            return model.in_order(set(states) - set(self._background)) or states[1:], ""
        needing = [group for group in self.entries if self._needs_seed(group)]
        entries = set[str]().union(*(needing or self.entries))
        produced = downstream(entries, self.steps)
        shared = self._shared(entries, produced)
        if not needing and len(self.entries) > 1:
            cause = (
                f"{' and '.join(model.in_order(entries))} all spread and arise by themselves, so none is the contagion"
            )
        elif shared:
            cause = f"{' and '.join(model.in_order(shared))} can be reached both through the contagion and without it"
        else:
            return model.in_order(produced), ""
        passing = {each.before for each in Contagions(model).changes}
        return (min(model.in_order(produced), key=lambda state: (state in passing, state in shared)),), cause

    def _needs_seed(self, group: Collection[str]) -> bool:
        """Whether a contagion arises neither by itself nor from another, as a mutant or a fashion for vaccines may."""
        brought = self._spread.reachable([*self._background, *group])
        others = [state for other in self.entries for state in other if state not in brought]
        return set(group).isdisjoint(self._spread.reachable([*self._background, *others]))

    def _shared(self, entries: set[str], produced: set[str]) -> set[str]:
        """The states of the aftermath that a site can reach without infection. An imported case is an infection."""
        can_fire, others = self._spread.can_fire, set(self._model.states) - produced
        own = [each for each in self.infections if each.after in entries]
        infected = entries | {a for each in own for a in each.agents if can_fire(each.reaction, [a, each.before])}
        caught = {each for each in self.infections if not can_fire(each.reaction, others)}
        steps = {
            (each.before, each.after) for each in self.changes if each not in caught and each.after not in infected
        }
        return downstream(others, steps) & produced
