"""The exact equations of households: cliques, each known by how many of its members are in each state."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import sympy

from closuregen.hierarchies.indexed.classes import Classes
from closuregen.hierarchies.problem import Bound
from closuregen.hierarchies.rate_values import checked_values, with_columns
from closuregen.hierarchies.symbolic.families import total
from closuregen.hierarchies.symbolic.index_sets import Stars
from closuregen.hierarchies.symbolic.pictures import SITE, Picture
from closuregen.hierarchies.symbolic.quantities import Flows
from closuregen.model import Dependence, Model, Reaction
from closuregen.model.symbols import EACH_NEIGHBOUR, NeighbourSum, local_symbols


class HouseholdClasses(Classes):
    """The share of the households that have each composition, and how it changes (House and Keeling, 2008).

    Any members are neighbours, so a reaction has a placement on each choice of members in the states of its sites.
    `space` has the sizes as its degrees.
    """

    def __init__(self, model: Model, space: Stars, layer: str = "") -> None:
        super().__init__(model, layer)
        self.space = space
        self.indices, self.others = self.count_indices()
        self._count, slots = dict(zip(self.states, self.indices, strict=True)), ",".join("#" * len(self.states))
        meaning = f"a household has so many members in {', '.join(self.states[:-1])} and {self.states[-1]}"
        self.share = self.family(f"p{self.tag}", self.picture(f"H_{{{slots}}}", shape=SITE).label, meaning)
        letter, self._rates = self.letters.take("w r u")[1], list[sympy.Expr]()
        for number, reaction in enumerate(model.reactions, start=1):
            rate = self._in_counts(reaction)
            if reaction.depends_on & Dependence.LOCAL:
                tex = rf"{letter}_{{{number}}}{Picture('', mark=self.mark).superscript}({slots})"
                rate = self.family(f"rate_{number}{self.tag}", tex, f"the rate of {reaction.arrow}", rate).general
            self._rates.append(rate)

    def equation(self) -> sympy.Expr:
        """The derivative of a composition's share."""
        flows = Flows()
        for reaction, rate in zip(self.model.reactions, self._rates, strict=True):
            change = {n: n + reaction.reactants.count(s) - reaction.products.count(s) for s, n in self._count.items()}
            constant, varying = rate.as_independent(*self.indices, as_Add=False)
            for sign, counts in ((1, change), (-1, {})):
                term = (varying * self.share.general).xreplace(counts)
                flows.add(constant / reaction.symmetries, sign, self._placements(reaction).xreplace(counts) * term)
        return flows.total()

    def density(self, state: str) -> sympy.Expr:
        return self._for_each_node(self._count[state])

    def fluxes(self) -> list[sympy.Expr]:
        """Each reaction's events for each node."""
        both = zip(self.model.reactions, self._rates, strict=True)
        return [self._for_each_node(rate * self._placements(each)) / each.symmetries for each, rate in both]

    def changes(self) -> dict[tuple[str, str], sympy.Expr]:
        """How often a node turns from one state into another."""
        found: dict[tuple[str, str], sympy.Expr] = defaultdict(int)
        for reaction, flux in zip(self.model.reactions, self.fluxes(), strict=True):
            for site in reaction.changing:
                found[reaction.reactants[site], reaction.products[site]] += flux
        return found

    def bounds(self, written: Sequence[str]) -> list[Bound]:
        """No rate that counts members is negative where its reaction fits. `written` names each rate."""
        return [
            Bound(rate.family.definition * sympy.Min(self._placements(reaction), 1), what)
            for reaction, rate, what in zip(self.model.reactions, self._rates, written, strict=False)
            if reaction.depends_on & Dependence.LOCAL
        ]

    def _for_each_node(self, value: sympy.Expr) -> sympy.Expr:
        summand = (value * self.share.general).xreplace(dict(zip(self.indices, self.others, strict=True)))
        return total(summand, self.others, 0, max(self.space.shares)) / self.space.mean

    def _placements(self, reaction: Reaction) -> sympy.Expr:
        taken = Counter(reaction.reactants)
        return math.prod(self._count[state] - earlier for state in taken for earlier in range(taken[state]))

    def _in_counts(self, reaction: Reaction) -> sympy.Expr:
        """A rate where each site has all the other members for neighbours."""

        def seen(formula: sympy.Expr, summed: str | None = None) -> sympy.Expr:
            values = {
                each: seen(each.args[0]) * seen(each.term, each.over.state) for each in formula.atoms(NeighbourSum)
            }
            for symbol, (state, site, _) in local_symbols(formula).items():
                own = summed if site == EACH_NEIGHBOUR else reaction.reactants[site]
                count = self._count[state] if state else sum(self.indices)
                values[symbol] = sympy.Max(count - 1, 0) if state in (None, own) else count
            return formula.xreplace(values)

        rate, table = seen(reaction.rate), self.space.table
        fits = (table >= [reaction.reactants.count(state) for state in self.states]).all(axis=1)
        checked_values(self.model, reaction, rate, self.indices, table[fits])
        return with_columns(rate, {index: (index, column) for index, column in zip(self.indices, table.T, strict=True)})
