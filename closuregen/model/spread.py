"""Which states can arise from which. Used to find the default start, and an outbreak's infected states."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import cache, cached_property, lru_cache

import numpy as np
import sympy
from numpy.typing import ArrayLike

from closuregen.model.model import Model
from closuregen.model.rates import evaluate
from closuregen.model.reactions import Reaction
from closuregen.model.symbols import Dependence, NeighbourSum, densities_in, dependence, local_symbols, mentioned_states

#: A rate in `n(X)` is tried in this many random neighbourhoods, of up to this degree.
_SAMPLES, _DEGREE = 400, 12
#: The infected states are sought from this many of the rarest spreading states.
_MOST_SPREADERS = 8


class Spread:
    """What a model's reactions need, whatever the graph and the values of the parameters.

    >>> spread = Spread(Model.builtin("seir"))
    >>> spread.reachable({"S", "R"}), spread.spreaders, spread.cases({"S": 0.9, "E": 0.1, "I": 0, "R": 0})
    (('S', 'R'), ('I',), ('E', 'I'))
    """

    def __init__(self, model: Model) -> None:
        self._model, self._reached = model, dict[frozenset[str], tuple[str, ...]]()

    def reachable(self, states: Iterable[str]) -> tuple[str, ...]:
        """These states, and all that can arise in a population of them."""
        if (start := frozenset(states)) not in self._reached:
            present, size = set(start), 0
            while size < (size := len(present)):
                for reaction in (each for state in list(present) for each in self._by_first.get(state, ())):
                    if not present.issuperset(reaction.products) and self.can_fire(reaction, present):
                        present.update(reaction.products)
            self._reached[start] = self._model.in_order(present)
        return self._reached[start]

    @cached_property
    def _by_first(self) -> dict[str, list[Reaction]]:
        """The reactions, by their first reactant."""
        found = defaultdict(list)
        for reaction in self._model.reactions:
            found[reaction.reactants[0]].append(reaction)
        return found

    @cached_property
    def spreaders(self) -> tuple[str, ...]:
        """The states without which some change of a neighbour in another state cannot happen, as I in an epidemic."""
        states, found = self._model.states, set[str]()
        for reaction in self._model.reactions:
            if reaction.consumed:  # a state that takes part, and is not used up
                found |= set(reaction.reactants) - set(reaction.consumed)
            counted = set(mentioned_states(reaction.rate, states)) - set(reaction.reactants)
            if counted and not self.can_fire(reaction, set(states) - counted):
                found |= counted
        return self._model.in_order(found)

    def cases(self, densities: Mapping[str, float]) -> tuple[str, ...]:
        """The infected states: the rarest set that includes a spreading state, and whose extinction is permanent."""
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

    def can_fire(self, reaction: Reaction, present: Collection[str]) -> bool:
        """Whether a reaction can happen in a population of these states."""
        if not all(state in present for state in reaction.reactants):
            return False
        if not reaction.depends_on & (Dependence.NEIGHBOURS | Dependence.DENSITY):
            return bool(reaction.rate != 0)
        among = tuple(state for state in mentioned_states(reaction.rate, self._model.states) if state in present)
        return _is_ever_positive(reaction, among + ("",) * (len(set(present)) > len(among)))


@lru_cache(maxsize=20_000)
def _is_ever_positive(reaction: Reaction, among: tuple[str, ...]) -> bool:
    """Whether a rate is, at some seeded random neighbourhoods and densities of these states. "" is any other state."""
    rate, rng = _at_some_time(reaction.rate.replace(NeighbourSum, sympy.Mul)), np.random.default_rng(0)
    symbols = sorted(rate.free_symbols, key=str)
    values: dict[str, ArrayLike] = {each.name: rng.uniform(0.05, 0.95, _SAMPLES) for each in symbols}
    values |= {each.name: rng.exponential(3.0, _SAMPLES) for each in symbols if each.is_Dummy}

    @cache
    def counts(site: int, layer: str) -> dict[str | None, ArrayLike]:
        bonded = [reaction.reactants[a + b - site] for a, b in reaction.bonds if site in (a, b)]
        others = rng.integers(0 if bonded else 1, _DEGREE + 1, _SAMPLES)
        drawn = dict(zip(among, rng.multinomial(others, rng.dirichlet([0.3] * len(among), _SAMPLES)).T, strict=True))
        return {None: others + len(bonded)} | {s: drawn.get(s, 0) + bonded.count(s) for s in (*among, *bonded)}

    values |= {each.name: counts(*at).get(state, 0) for each, (state, *at) in local_symbols(rate).items()}
    shares = dict(zip(among, rng.dirichlet([0.3] * len(among), _SAMPLES).T, strict=True))
    values |= {each.name: shares.get(state, 0) for each, state in densities_in(rate).items()}
    return bool((evaluate(rate, values) > 0).any())


def _at_some_time(rate: sympy.Expr) -> sympy.Expr:
    """A rate with a free symbol for each function of the time alone, so that no short pulse is missed."""
    if Dependence.TIME not in (depends_on := dependence(rate)):
        return rate
    return sympy.Dummy(str(rate)) if depends_on is Dependence.TIME else rate.func(*map(_at_some_time, rate.args))
