"""Which states can arise from which. It tells a doubtful start, and which states are an outbreak's cases."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property

import numpy as np

from closuregen.model.model import Model
from closuregen.model.rates import DEGREE, evaluate, neighbours
from closuregen.model.reactions import EdgeReaction, SiteReaction

#: A rate in `n(X)` is tried in this many random neighbourhoods, of up to this degree.
_SAMPLES, _DEGREE = 400, 12
_MOST_SPREADERS = 8


class Spread:
    """What a model's reactions need, whatever the graph and the values of the parameters.

    >>> spread = Spread(Model.builtin("seir"))
    >>> spread.reachable({"S", "R"}), spread.spreaders, spread.cases({"S": 0.9, "E": 0.1, "I": 0, "R": 0})
    (('S', 'R'), ('I',), ('E', 'I'))
    """

    def __init__(self, model: Model) -> None:
        self._model = model

    def reachable(self, states: Iterable[str]) -> tuple[str, ...]:
        """These states, and all that can arise in a population of them."""
        present, waiting = set(states), list(self._model.reactions)
        while possible := [reaction for reaction in waiting if self._can_fire(reaction, present)]:
            present.update(state for reaction in possible for state in _sides(reaction)[1])
            waiting = [reaction for reaction in waiting if not present.issuperset(_sides(reaction)[1])]
        return tuple(state for state in self._model.states if state in present)

    @cached_property
    def spreaders(self) -> tuple[str, ...]:
        """The states without which some change of a neighbour in another state cannot happen, as I in an epidemic."""
        states, found = self._model.states, set[str]()
        for reaction in self._model.reactions:
            before, after = map(Counter, _sides(reaction))
            if isinstance(reaction, EdgeReaction):
                found.update((before & after).keys() - (before - after).keys() if before != after else ())
                continue
            counted = {state for state in states if reaction.rate.has(neighbours(state))} - {reaction.before}
            if counted and not self._can_fire(reaction, set(states) - counted):
                found |= counted
        return tuple(state for state in states if state in found)

    def cases(self, densities: Mapping[str, float]) -> tuple[str, ...]:
        """The rarest seeded set of states that holds one that spreads, and that never returns once it is lost."""
        commonest = sorted(self._model.states, key=lambda state: (-densities[state], state in self.spreaders))
        possible, groups = self.reachable(state for state in commonest if densities[state] > 0), []
        for spreader in [s for s in reversed(commonest) if s in self.spreaders and s in possible][:_MOST_SPREADERS]:
            others: tuple[str, ...] = ()
            for state in commonest:
                if state not in others and spreader not in (grown := self.reachable([*others, state])):
                    others = grown
            group = tuple(state for state in self._model.states if state not in others)
            groups += [(sum(densities[state] for state in group), group)] if others else []
        return min(groups, default=(0, ()))[1]

    @cached_property
    def doubt_of_default_start(self) -> str:
        """Why 1% in the second state and the rest in the first is unlikely to be meant. Empty if it is likely."""
        first, second, *_ = states = self._model.states
        decays = set(self.reachable([first])) - set(self.spreaders)
        if first in self.spreaders and (second not in self.spreaders or decays):
            return f"{first} is a state that spreads"
        if missing := [state for state in states if state not in self.reachable([first, second])]:
            missing = [state for state in missing if state in self.spreaders] or missing
            return f"no site can then ever be {' or '.join(missing[:3])}"
        if second not in self._kin(first):
            return f"{first} and {second} are different kinds of site, whose shares that fixes for good"
        kinetics = self._model.kinetics
        exposed = {each.before for each in kinetics.contacts} | {each.before for each in kinetics.nonlinear}
        if self.spreaders and first not in exposed | {each.before[0] for each in kinetics.exchanges}:
            return f"nothing spreads into {first}"
        is_used = any(second in _sides(r)[0] or r.rate.has(neighbours(second)) for r in self._model.reactions)
        if kinetics.exchanges and not is_used:  # as where dimers land
            return f"{second} is only an end product"
        return ""

    def _kin(self, state: str) -> set[str]:
        """The states that a site of one kind, such as a host or a vector, can have."""
        steps = [set(step) for reaction in self._model.reactions for step in zip(*_sides(reaction), strict=True)]
        kin = {state}
        while found := [step for step in steps if step & kin and step - kin]:
            kin = kin.union(*found)
        return kin

    def _can_fire(self, reaction: SiteReaction | EdgeReaction, present: Collection[str]) -> bool:
        if not all(state in present for state in _sides(reaction)[0]):
            return False
        states = self._model.states
        if not reaction.rate.has(*map(neighbours, states)):
            return bool(reaction.rate != 0)
        rng, among = np.random.default_rng(0), [state for state in states if state in present]
        degrees = rng.integers(1, _DEGREE + 1, _SAMPLES)
        counts = rng.multinomial(degrees, rng.dirichlet([0.3] * len(among), _SAMPLES))
        values: dict[str, np.ndarray | int] = {neighbours(state).name: 0 for state in states}
        values |= {neighbours(state).name: column for state, column in zip(among, counts.T, strict=True)}
        values |= {name: rng.uniform(0.05, 0.95, _SAMPLES) for name in self._model.parameters}
        return bool((evaluate(reaction.rate, values | {DEGREE.name: degrees}) > 0).any())


def _sides(reaction: SiteReaction | EdgeReaction) -> tuple[tuple[str, ...], tuple[str, ...]]:
    if isinstance(reaction, EdgeReaction):
        return reaction.before, reaction.after
    return (reaction.before,), (reaction.after,)
