"""The default start of a model, from what its reactions need and not from the order in which they are written."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache

from closuregen.groundwork.arrows import downstream
from closuregen.model.contagions import Contagions
from closuregen.model.model import Model
from closuregen.model.spread import Spread
from closuregen.model.symbols import Dependence, mentioned_states
from closuregen.runs.start_rule import SEED_DENSITY, StartRule


def start_rule(model: Model) -> StartRule:
    """The default start of a model, or the reason why it has none.

    It is 1% in the second state and the rest in the first, wherever every state and reaction is then in play.
    Elsewhere each contagion or species that cannot arise otherwise has 1%, and the state that they invade has the rest.

    >>> start_rule(Model.parse("I -> R : 1\\nS + I -> I + I : beta")).default
    {'S': 0.99, 'I': 0.01}
    >>> start_rule(Model.builtin("dimer")).default
    {'E': 1.0}
    """
    return _start_rule(model, model.lists_states)


@lru_cache(maxsize=64)
def _start_rule(model: Model, lists_states: bool) -> StartRule:
    """`lists_states` is an argument since models that differ only in that are equal, and so one key of the cache."""
    roles, states = _Roles(model), model.states
    if roles.second_invades_first():
        return _rule(model, states[:1], StartRule.in_order(states).default)
    backgrounds = roles.backgrounds()
    if len(backgrounds) == 1:
        return _rule(model, backgrounds, _filled(backgrounds, roles.seeds(backgrounds[0])))
    # There is no default start. What follows finds an example of one, and the states whose mixture is free.
    kinds = () if backgrounds else roles.naive_hosts()
    hosts = backgrounds or kinds or states
    seeds = {each.after: SEED_DENSITY for each in roles.infections if each.after not in (backgrounds or roles.hosts)}
    arising = Spread(model).reachable([*hosts, *seeds])
    mixed = tuple(state for state in states if state in hosts or state not in arising)
    rule = _rule(model, hosts if roles.hosts else states[:1], _filled(mixed, seeds))
    free = mixed if len(mixed) > 1 else states
    # A state that is declared first, and is neither infected nor one kind of host among others, is the background.
    is_chosen = lists_states and states[0] not in (*kinds, *downstream(seeds, Contagions(model, hosts).steps))
    background = states[:1] if is_chosen else hosts if roles.hosts else free
    return replace(rule, background=background, objection=f"the model leaves the mixture of {', '.join(free)} free")


def _rule(model: Model, background: tuple[str, ...], default: Mapping[str, float]) -> StartRule:
    contagions = Contagions(model, background)
    affected, no_risk = contagions.risk()
    unseeded = model.in_order(contagions.unseeded(default.keys() - background))
    steps = frozenset(step for reaction in model.reactions for step in reaction.conversions)
    return StartRule(model.states, background, default, affected, no_risk=no_risk, unseeded=unseeded, steps=steps)


def _filled(background: Collection[str], seeds: dict[str, float]) -> dict[str, float]:
    """The seeds, which together have at most half of the sites, and the background with the rest."""
    seeds = {state: density / max(1.0, 2 * sum(seeds.values())) for state, density in seeds.items()}
    return dict.fromkeys(background, (1.0 - sum(seeds.values())) / len(background)) | seeds


class _Roles:
    """Which states of a model spread, and which are invaded."""

    def __init__(self, model: Model) -> None:
        self._model, self._spread, contagions = model, Spread(model), Contagions(model)
        self._changes, self._steps, self.infections = contagions.changes, contagions.steps, contagions.infections
        #: The states that are invaded.
        self.hosts = model.in_order(each.before for each in self.infections)

    def second_invades_first(self) -> bool:
        """Whether 1% in the second state and the rest in the first leaves every state and reaction in play."""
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
        paired = {r.reactants[0] for r in self._model.joint_reactions if len(set(r.reactants)) == 1}  # as dimers need
        surfaces = tuple(filter(self._is_surface, {*self.hosts, *(paired - set(self._spread.spreaders))}))
        if len(surfaces) == 1:
            return surfaces
        needed = self.hosts or self._model.in_order(each.before for each in self._changes)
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
                return {state: seeds[state] for state in self._model.in_order(seeds)}
            for entry in entries:
                sources = [each for each in entries if entry.after in brings[each.after]]
                if all(each.after in brings[entry.after] for each in sources):  # they are forms of one contagion
                    forms = {each.after for each in [e for e in sources if e.before == background] or sources}
                    seeds |= dict.fromkeys(forms, SEED_DENSITY / len(forms))

    def naive_hosts(self) -> tuple[str, ...]:
        """The hosts that do not come of another for good, as the recovered and the vaccinated may."""
        later = {host: downstream([host], self._steps) for host in self.hosts}
        return tuple(host for host in later if all(other in later[host] for other in later if host in later[other]))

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
