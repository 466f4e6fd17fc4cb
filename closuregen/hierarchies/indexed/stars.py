"""The exact equations of stars of any degree: a node's state, and how many neighbours it has in each state.

A star changes by the moves of its centre, and by those of each of its edges. Where a move needs a further neighbour in
some state, the number of those is a count: the centre's own, or the neighbour's, which no equation gives.
"""

import functools
from collections import defaultdict
from collections.abc import Callable

import numpy as np
import sympy

from closuregen.hierarchies.indexed.classes import Classes
from closuregen.hierarchies.indexed.degree_classes import at_degree
from closuregen.hierarchies.moves import Move, moves_of, site_fluxes
from closuregen.hierarchies.patches.tree_regions import ANY_EDGE, ANY_NODE
from closuregen.hierarchies.problem import Problem
from closuregen.hierarchies.rate_values import checked_values, with_columns
from closuregen.hierarchies.symbolic.families import Family, Index, total
from closuregen.hierarchies.symbolic.index_sets import Stars
from closuregen.hierarchies.symbolic.pictures import SITE, Picture
from closuregen.hierarchies.symbolic.quantities import Flows, Quantity
from closuregen.model import DEGREE, EdgeRule, Reaction, neighbours

StarCounts = tuple[sympy.Expr, ...]
#: A rate's mean over a star's neighbours in one state: (rate, their state, their next, the star's, its counts).
NeighbourRate = Callable[[sympy.Expr, str, str, str, StarCounts], sympy.Expr]


class StarClasses(Classes):
    """A model's stars, and how they change. `own` counts a node's neighbours, and `theirs` those of a neighbour."""

    def __init__(self, problem: Problem, space: Stars) -> None:
        super().__init__(problem.model)
        self.space = space
        self.own, self.theirs = self.count_indices()
        self.indices, self.slots = self.own, ",".join("#" * len(self.states))
        self.count = dict(zip(self.states, self.own, strict=True))
        counted = f"with so many neighbours in {', '.join(self.states[:-1])} and {self.states[-1]}"
        self.star = {
            a: self.family(f"p_{self.code[a]}", Picture(self._drawn(a), shape=SITE).label, f"a node is {a}, {counted}")
            for a in self.states
        }
        self.neighbour = functools.cache(self._neighbour)
        self.nonlinear_rates = {
            reaction: self.guarded(reaction.rate, reaction) for reaction in self.model.nonlinear_reactions
        }
        self._node_moves, self._edge_moves = moves_of(self.model, ANY_NODE), moves_of(self.model, ANY_EDGE)
        self._site_rates = self._rates_of_sites()

    def total(self, summand: sympy.Expr) -> sympy.Expr:
        """A sum over all the neighbourhoods that a neighbour can have."""
        return total(summand, self.theirs, 0, max(self.space.shares))

    def edges(self, first: str, second: str) -> Quantity:
        """The edges that lead from one state to another, for each node."""
        label = Picture(rf"{self.tex[first]}\,{self.tex[second]}", shape=SITE, is_count=True).label
        ends = self.total(self.theirs[self.states.index(second)] * self.star[first][self.theirs])
        return Quantity(f"edges_{self.code[first]}_to_{self.code[second]}", label, definition=ends)

    def exact_mean(self, rate: sympy.Expr, before: str, after: str, centre: str, counts: StarCounts) -> sympy.Expr:
        """The `NeighbourRate` of the open equations."""
        return self.total(rate * self.neighbour(before, centre)[*self.theirs, *counts])

    def equation(self, state: str, mean: NeighbourRate) -> sympy.Expr:
        """The derivative of a star's probability."""
        flows, star = Flows(), self.star[state]

        def add(rate: sympy.Expr, weight: sympy.Expr, term: sympy.Expr) -> None:
            factors = sympy.Mul.make_args(rate)
            sums = [factor for factor in factors if isinstance(factor, sympy.Sum)]
            flows.add(sympy.Mul(*(f for f in factors if f not in sums)), weight, sympy.Mul(term, *sums))

        for (before, after), rate in self._site_rates.items():
            if sign := (after == state) - (before == state):
                add(rate, sign, self.star[before].general)
        for move in (move for move in self._edge_moves if len(move.after) == 2):
            (centre, before), (result, after) = move.reaction.reactants, move.reaction.products
            if centre == state:
                add(move.rate, -self.count[before], star.general)
            if result == state:
                add(move.rate, self.count[before] + 1, self.star[centre][self.earlier(before, after)])
        for (before, after), rate in self._rates_of_neighbours(state).items():
            constant, varying = rate.as_independent(Index, as_Add=True)
            for weight, counts in [
                (self.count[before] + 1, self.earlier(before, after)),
                (-self.count[before], self.own),
            ]:
                add(constant, weight, star[counts])
                if varying != 0:
                    add(mean(varying, before, after, state, counts), weight, star[counts])
        return flows.total()

    def fluxes(self) -> list[sympy.Expr]:
        """The exact flux of each reaction."""

        def events(move: Move) -> sympy.Expr:
            rate = self._own_rate(move) * self.star[move.reaction.reactants[0]].general
            return total(rate, self.own, 0, max(self.space.shares))

        return site_fluxes(self.model, self._node_moves, events)

    def _own_rate(self, move: Move) -> sympy.Expr:
        """The rate of a move of a star's centre, in its counts."""
        if move.reaction in self.nonlinear_rates:
            return self.nonlinear_rates[move.reaction]
        rate = at_degree(move.rate, sum(self.own), at_least_1=0 in self.space.shares and bool(move.reach))
        return rate * self.own[move.reach.states[0]] if move.reach else rate

    def earlier(self, before: str | None, after: str | None) -> StarCounts:
        """The counts before one neighbour changed its state. None stands for being no neighbour."""
        return tuple(n + (int(s == before) - int(s == after)) for s, n in self.count.items())

    def _rates_of_sites(self) -> dict[tuple[str, str], sympy.Expr]:
        """The rate of each change of the centre alone. One that is more than a sum of multiples gets a name."""
        rates: dict[tuple[str, str], sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
        named = set()
        # The order is that in which the closure's rules are printed.
        alone = (move for move in self._node_moves if len(move.reaction.changing) == 1)
        for move in sorted(alone, key=lambda move: (move.reaction in self.nonlinear_rates, bool(move.reach))):
            change = move.reaction.reactants[0], move.reaction.products[0]
            rates[change] += self._own_rate(move)
            if move.reaction.depends_on:
                named.add(change)
        letter = self.letters.take("w r u")[1]
        for a, b in named:
            template = rf"{letter}_{{{self.tex[a]}\to {self.tex[b]}}}({self.slots})"
            name = f"rate_{self.code[a]}_to_{self.code[b]}"
            rates[a, b] = self.family(name, template, definition=rates[a, b]).general
        return rates

    def _rates_of_neighbours(self, centre: str) -> dict[tuple[str, str], sympy.Expr]:
        """The rate of each change of a neighbour that leaves the centre as it is, in the neighbour's own counts."""
        renamed = dict(zip(self.own, self.theirs, strict=True))
        rates: dict[tuple[str, str], sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
        rates.update({key: rate.xreplace(renamed) for key, rate in self._site_rates.items()})
        for move in self._edge_moves:
            if move.reach and move.reach.site == 1 and len(move.reaction.changing) == 2:  # together with a third node
                own, partner = move.reaction.reactants
                partners = self.theirs[self.states.index(partner)] - int(partner == centre)
                rates[own, move.reaction.products[0]] += move.rate * partners
        return rates

    def guarded(self, formula: sympy.Expr, event: Reaction | EdgeRule) -> sympy.Expr:
        """A nonlinear rate in the star's indices. As everywhere, a product with a factor 0 is 0, even beside 1/0."""
        local = dict(zip(map(neighbours, self.states), self.own, strict=True)) | {DEGREE: sum(self.own)}
        table = np.column_stack([self.space.table, self.space.table.sum(axis=1)])
        checked_values(self.model, event, formula, list(local), table)
        return with_columns(formula, dict(zip(local, zip(local.values(), table.T, strict=True), strict=True)))

    def _drawn(self, state: str) -> str:
        return f"{self.tex[state]}_{{{self.slots}}}"

    def _neighbour(self, state: str, centre: str) -> Family:
        """The probability that a star's neighbour, known to have `state`, has the counts `theirs`."""
        name = f"p_{self.code[state]}_given_{self.code[centre]}"
        return Family(name, rf"P({self._drawn(state)} \mid {self._drawn(centre)})", (*self.theirs, *self.own))
