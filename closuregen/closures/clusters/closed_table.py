"""One table's exact equations under a closure rule, as SymPy equations and as a list of closed moves."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import sympy

from closuregen.closures.clusters.flux_matching import FluxMatching, counted_rate
from closuregen.equations.forms import MAX_REWRITTEN
from closuregen.equations.tables import ClosedMove, Conditional, Factor
from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.moves import Assignment, Move
from closuregen.hierarchies.patches.orbits import Configuration
from closuregen.hierarchies.patches.region import Reach
from closuregen.hierarchies.patterns.cluster_table import ClusterTable, Exact, Scale
from closuregen.hierarchies.symbolic.families import Letters
from closuregen.hierarchies.symbolic.notation import FREE
from closuregen.hierarchies.symbolic.pictures import estimate_tex
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity, flux_symbol

#: A weighted sum of products of conditionals. A conditional may be given the targets of those before it in its
#: product, which are numbered on from the cluster's sites.
Mixture = Mapping[tuple[Conditional, ...], sympy.Rational]
#: A closure rule: P(the states of some outside neighbours | the cluster's configuration).
Rule = Callable[[Reach], Mixture]


class ClosedTable:
    """Applies a rule to one configuration for a SymPy equation, or to every move for a large module.

    The rule's conditionals are read from `tables`, which are all that the system has. The fluxes are matched, unless
    the rule `is_consistent`: overlapping copies then agree on each flux by themselves.
    """

    def __init__(self, table: ClusterTable, tables: Sequence[ClusterTable], rule: Rule, is_consistent: bool) -> None:
        self.table, self._tables, self._rule = table, tables, rule
        self._closed = Memo(self._make_closed)
        self.setting = tables, rule, is_consistent
        self._matched = FluxMatching(table.model, table.region, () if is_consistent else table.summed_moves, rule)
        self.matching = self._matched.matching
        reaches = {move.reach[:2]: move.reach for move in table.summed_moves if move.reach}
        conditionals = [each for reach in reaches.values() for product in rule(reach) for each in product]
        for each in dict.fromkeys(each._replace(shared=(), states=()) for each in conditionals):
            if not self._is_scaled(each):
                tables[each.table].expect(each.shared_in_copy, each.targets)

    def balance(self, index: int) -> Balance:
        """The equation of one of its variables."""
        configuration = tuple(self.table.representatives[index].tolist())
        return self._with_rules(self.table.variable(configuration), partial(self.table.exact, configuration))

    def flux(self, origin: int) -> Balance:
        """Its part of a reaction's flux."""
        return self._with_rules(flux_symbol(origin), partial(self.table.flux, origin))

    @cached_property
    def moves(self) -> tuple[ClosedMove, ...]:
        """The summed moves, each with its mixture of products of conditionals in place of its reach."""
        weights: dict[ClosedMove, sympy.Expr] = defaultdict(int)
        for move in self.table.summed_moves:
            number, rate = (move.rate * move.weight).as_content_primitive()
            gauge = self._matched.gauge(move, number)
            for outside, mixture in self._products(move.reach).items():
                before = move.before + outside
                weights[ClosedMove(rate, 1, before, move.after, move.counting, mixture, move.origin, gauge)] += number
        return tuple(replace(move, weight=weight) for move, weight in weights.items())

    def _products(self, reach: Reach | None) -> dict[Assignment, tuple[tuple[sympy.Rational, tuple[Factor, ...]], ...]]:
        """The rule for a reach, by the states outside. The rule may add sites of its own, which lie between."""
        size, found = len(self.table.region.sites), defaultdict(list)
        states = reach.states if reach else ()
        mixture: Mixture = (
            self._rule(reach._replace(states=tuple(~at for at in range(len(states))))) if reach else {(): 1}
        )
        for product, share in mixture.items():
            outside, numbers, factors = list(states), list(range(size)), []
            for each in product:
                for state in each.states:
                    numbers.append(size + (~state if state < 0 else len(outside)))
                    outside += [state] * (state >= 0)
                sites = (*(numbers[site] for site in each.shared), *numbers[len(numbers) - len(each.targets) :])
                factors.append(Factor(each.table, each.shared_in_copy, each.targets, sites))
            fixed = tuple((size + at, state) for at, state in enumerate(outside) if state != FREE)
            found[fixed].append((sympy.S(share), tuple(factors)))
        return {fixed: tuple(products) for fixed, products in found.items()}

    def _is_scaled(self, conditional: Conditional) -> bool:
        """Whether it is read from a union of copies, for whose table there is no formula."""
        return conditional.table >= len(self._tables)

    def _with_rules(self, left: Quantity, right: Callable[[Scale | None], Exact]) -> Balance:
        (exact, untracked), matched = right(None), None
        if self.matching:
            matched, more = right(self._factor)
            untracked |= more  # terms that cancel unless they are scaled
        return Balance(left, exact, {term: self._closed(term, *at) for term, at in untracked.items()}, matched=matched)

    def _make_closed(self, term: Quantity, configuration: Configuration, reach: Reach) -> sympy.Expr:
        """What replaces `term`, the probability of a configuration with some outside neighbours."""
        mixture, states = self._rule(reach), dict(enumerate(configuration))
        if any(self._is_scaled(each) for product in mixture for each in product):
            meaning = f"{term.name} under the distribution of greatest entropy"
            return Quantity(f"q{term.name[1:]}", estimate_tex(term, "tilde"), meaning, pattern=term.pattern)
        chances = (share * self._chance(product, states) for product, share in mixture.items())
        return self.table.variable(configuration) * sympy.Add(*chances)

    def _chance(self, product: Sequence[Conditional], inside: Mapping[int, int]) -> sympy.Expr:
        """A product of conditionals, where the cluster's sites have these states."""
        outside = (state for each in product for state in each.states)
        states = {**inside, **dict(enumerate(outside, start=len(self.table.region.sites)))}
        factors = []
        for each in product:
            given = {there: states[here] for here, there in zip(each.shared, each.shared_in_copy, strict=True)}
            asked = dict(zip(each.targets, each.states, strict=True))
            factors.append(self._tables[each.table].conditional(given, asked))
        return sympy.Mul(*factors)

    @cached_property
    def _factors(self) -> dict[int, Quantity]:
        """Those of flux matching. A flux is a sum over all the variables, so a large system leaves it undefined."""

        def flux(placement: int) -> sympy.Expr | None:
            is_short = len(self.table.names) <= MAX_REWRITTEN
            sample = self._matched.samples[placement][0]
            own = (move for move in self.table.moves_by_origin[sample.origin] if move.placement == sample.placement)
            return sympy.Add(*map(self._flow, own)) if is_short else None

        return self.matching.factors(flux, Letters(self.table.model), self.table.place)

    def _factor(self, move: Move) -> sympy.Expr:
        placement = self._matched.class_of(move)
        return sympy.S.One if placement is None else self._factors.get(placement, sympy.S.One)

    def _flow(self, move: Move) -> sympy.Expr:
        """A move's closed flux at one placement, with the sites that it does not need summed out."""
        table, before, terms = self.table, dict(move.before), []
        mixture: Mixture = self._rule(move.reach) if move.reach else {(): 1}
        for product, share in mixture.items():
            shared = {site for each in product for site in each.shared if site < len(table.region.sites)}
            free = sorted(shared - before.keys())
            for filling in itertools.product(range(len(table.model.states)), repeat=len(free)):
                states = before | dict(zip(free, filling, strict=True))
                terms.append(share * table.marginal(states) * self._chance(product, states))
        return sympy.cancel(move.weight / move.placement.weight) * counted_rate(move) * sympy.Add(*terms)
