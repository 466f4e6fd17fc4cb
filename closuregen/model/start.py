"""The default start of a model, from what its reactions need and not from the order in which they are written."""

from collections import Counter
from collections.abc import Collection, Iterable
from functools import cached_property, lru_cache
from typing import NamedTuple

from closuregen.groundwork.start_rule import SEED_DENSITY, StartRule
from closuregen.model.model import Model
from closuregen.model.reactions import Reaction
from closuregen.model.spread import Spread, downstream
from closuregen.model.symbols import Dependence, mentioned_states


@lru_cache(maxsize=64)
def start_rule(model: Model) -> StartRule:
    """The default start of a model, or the reason why it has none.

    It is 1% in the second state and the rest in the first, wherever the states are listed so that this makes sense.
    Elsewhere each contagion or species that cannot arise otherwise has 1%, and the state that they invade has the rest.

    >>> start_rule(Model.parse("I -> R : 1\\nS + I -> I + I : beta")).default
    {'S': 0.99, 'I': 0.01}
    >>> start_rule(Model.builtin("dimer")).default
    {'E': 1.0}
    """
    roles, states = _Roles(model), model.states
    if roles.is_in_order():
        return StartRule(states, states[:1], StartRule.in_order(states).default, roles.affected(states[:1]))
    backgrounds = roles.backgrounds()
    if len(backgrounds) == 1:
        default = _filled(backgrounds, roles.seeds(backgrounds[0]))
        return StartRule(states, backgrounds, default, roles.affected(backgrounds))
    hosts = backgrounds or roles.hosts or states
    seeds = {each.after: SEED_DENSITY for each in roles.infections if each.after not in hosts}
    arising = Spread(model).reachable([*hosts, *seeds])
    mixed = [state for state in states if state in hosts or state not in arising]
    affected, are_kinds = roles.affected(hosts if roles.hosts else states[:1]), bool(roles.hosts and not backgrounds)
    # A first state that is neither infected nor one kind of host among others is meant as the background.
    background = hosts if (are_kinds if states[0] in hosts else states[0] in affected) else states[:1]
    objection = f"the model leaves the mixture of {', '.join(mixed if len(mixed) > 1 else states)} free"
    return StartRule(states, background, _filled(mixed, seeds), affected, objection)


def _filled(background: Collection[str], seeds: dict[str, float]) -> dict[str, float]:
    """The seeds, which together have at most half of the sites, and the background with the rest."""
    seeds = {state: density / max(1.0, 2 * sum(seeds.values())) for state, density in seeds.items()}
    return dict.fromkeys(background, (1.0 - sum(seeds.values())) / len(background)) | seeds


class _Change(NamedTuple):
    """A state that a reaction uses up, one that it makes, and the others that take part or that its rate counts."""

    before: str
    after: str
    agents: frozenset[str]
    reaction: Reaction


class _Roles:
    """Which states of a model spread, and which are invaded."""

    def __init__(self, model: Model) -> None:
        self._model, self._spread = model, Spread(model)
        self._changes: list[_Change] = []
        for reaction in model.reactions:
            before, after = Counter(reaction.reactants), Counter(reaction.products)
            agents = frozenset([*(before & after), *mentioned_states(reaction.rate, model.states)])
            if reaction.rate != 0:
                self._changes += [_Change(a, b, agents - {a}, reaction) for a in before - after for b in after - before]

    @cached_property
    def infections(self) -> list[_Change]:
        """The changes whose product leads back to one of their agents, as E does to I, and a vector to its host."""
        arrows = {(cause, each.after) for each in self._changes for cause in each.agents or [each.before]}
        return [each for each in self._changes if each.agents and each.agents & downstream([each.after], arrows)]

    @cached_property
    def hosts(self) -> tuple[str, ...]:
        """The states that are invaded."""
        return self._ordered(each.before for each in self.infections)

    def is_in_order(self) -> bool:
        """Whether 1% in the second state and the rest in the first makes sense."""
        model, spread, (first, second, *_) = self._model, self._spread, self._model.states
        decays = set(spread.reachable([first])) - set(spread.spreaders)
        if first in spread.spreaders and (second not in spread.spreaders or decays):
            return False
        steps = {(r.reactants[site], r.products[site]) for r in model.reactions for site in r.changing}
        is_one_kind = second in downstream([first], steps | {step[::-1] for step in steps})
        if not is_one_kind or spread.reachable([first, second]) != model.states:
            return False
        exposed = [r for r in model.elementary_reactions if r.size > 1 or Dependence.DENSITY in r.depends_on]
        if spread.spreaders and all(r.reactants[0] != first for r in (*exposed, *model.nonlinear_reactions)):
            return False
        is_used = any(second in r.reactants or mentioned_states(r.rate, [second]) for r in model.reactions)
        return is_used or not model.joint_reactions  # dimers that have landed are no seed

    def backgrounds(self) -> tuple[str, ...]:
        """The states that have the best claim to the sites that are not seeded. A default start needs just one."""
        if len(surfaces := tuple(filter(self._is_surface, self.hosts))) == 1:
            return surfaces
        needed = self.hosts or self._ordered(each.before for each in self._changes)
        seeds = {state: self.seeds(state) for state in needed}
        found = [state for state in needed if self._is_complete([state, *seeds[state]], needed)]
        species = {each.after for each in self.infections if each.after not in self._spread.reachable([each.before])}
        found = [state for state in found if state not in species] or found
        invaded = {each.before for each in self.infections if each.after in seeds[each.before]}
        return tuple([state for state in found if state in invaded] or found)

    def seeds(self, background: str) -> dict[str, float]:
        """What can invade a background and does not arise in it, and then what can invade those, as predators do."""
        reachable, seeds = self._spread.reachable, dict[str, float]()
        while True:
            present = reachable([background, *seeds])
            entries = [each for each in self.infections if each.before in present and each.after not in present]
            brings = {each.after: reachable([*present, each.after]) for each in entries}
            entries = [each for each in entries if self._spread.can_fire(each.reaction, brings[each.after])]
            if not entries:
                return {state: seeds[state] for state in self._ordered(seeds)}
            for entry in entries:
                sources = [each for each in entries if entry.after in brings[each.after]]
                if all(each.after in brings[entry.after] for each in sources):  # they are forms of one contagion
                    forms = {each.after for each in [e for e in sources if e.before == background] or sources}
                    seeds |= dict.fromkeys(forms, SEED_DENSITY / len(forms))

    def affected(self, background: Collection[str]) -> tuple[str, ...]:
        """The infected states and their aftermath; or without a contagion, all but the background."""
        steps = {(each.before, each.after) for each in self._changes if each.after not in background}
        entries = {each.after for each in self.infections} - set(background)
        infectious = {agent for each in self.infections for agent in each.agents} & downstream(entries, steps)
        # What arises without the contagion, as by vaccination, counts only if the infectious pass straight into it.
        others = downstream(background, {step for step in steps if step[1] not in entries})
        found = downstream(entries, {step for step in steps if step[0] in infectious or step[1] not in others})
        return self._ordered(found or set(self._model.states) - set(background) or self._model.states[1:])

    def _is_surface(self, state: str) -> bool:
        """Whether several kinds of particle land on this state with no seed, and make up all the other states."""
        own = [each for each in self._changes if each.before == state]
        landing = {each.after for each in own if self._spread.can_fire(each.reaction, [state])}
        return len(landing) > 1 and self._spread.reachable([state]) == self._model.states

    def _is_complete(self, start: Iterable[str], needed: Collection[str]) -> bool:
        """Whether a start leads to all the needed states, and lacks nothing that acts on those that it leads to."""
        present = self._spread.reachable(start)
        acting = (each.reaction for each in self._changes if each.before in present)
        return set(needed) <= set(present) and all(self._spread.can_fire(each, present) for each in acting)

    def _ordered(self, states: Iterable[str]) -> tuple[str, ...]:
        chosen = set(states)
        return tuple(state for state in self._model.states if state in chosen)
