"""A cluster's exact equations under a closure rule, from which both the printed equations and the tables follow."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import sympy

from closuregen.closures.flux_matching import FluxMatching, counted_rate
from closuregen.closures.regions import MAX_TABLED
from closuregen.equations.forms import MAX_REWRITTEN
from closuregen.equations.lines import Lines
from closuregen.equations.tables import ClosedMove, Conditional, Tables, Union
from closuregen.groundwork.errors import LimitError
from closuregen.groundwork.lazy import LazyList
from closuregen.hierarchies.cluster_table import ClusterTable, Exact, Scale
from closuregen.hierarchies.moves import Move
from closuregen.hierarchies.orbits import Configuration, ListedOrbits
from closuregen.hierarchies.region import Reach
from closuregen.hierarchies.symbolic.families import Letters
from closuregen.hierarchies.symbolic.pictures import estimate_tex
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity, flux_symbol

#: Systems with more equations, or more terms from rates that count far, are emitted as tables.
MAX_LINES, MAX_TERMS = 64, 1_500
#: The most terms in tables, and in one call of the compiled loops; and the terms above which those are the faster.
MAX_FLUXES, MAX_COMPILED_FLUXES, MAX_UNCOMPILED = 50_000_000, 1_000_000_000, 1_000_000
#: The loops try each move on each configuration. About this many tries cost as much as a term.
_TRIES = 20
#: The most conditional probabilities that the loops keep.
MAX_CONDITIONALS = 200_000_000

#: A weighted sum of products of conditionals. A conditional may be given the targets of those before it in its
#: product, which are numbered on from the cluster's sites.
Mixture = Mapping[tuple[Conditional, ...], sympy.Rational]
#: A closure rule: P(the states of some outside neighbours | the cluster's configuration).
Rule = Callable[[Reach], Mixture]


class ClosedCluster:
    """Applies a rule to one configuration for a SymPy equation, or to every move for the tables of a module.

    The fluxes are matched, unless the rule `is_consistent`: overlapping copies then agree on each flux by themselves.
    """

    def __init__(self, table: ClusterTable, rule: Rule, is_consistent: bool = False) -> None:
        self.table, self._rule = table, rule
        self._matched = FluxMatching(table.model, table.region, () if is_consistent else table.moves, rule)
        self.matching = self._matched.matching
        reaches = {move.reach[:2]: move.reach for move in table.moves if move.reach}
        conditionals = [each for reach in reaches.values() for product in rule(reach) for each in product]
        for shared, targets in dict.fromkeys(each[1:3] for each in conditionals if each.union is None):
            table.expect(shared, targets)

    def balances(self) -> Sequence[Balance]:
        """The equation of each variable, built when it is asked for."""
        return LazyList(len(self.table.names), self._balance)

    def fluxes(self) -> Sequence[Balance]:
        """The flux of each reaction, likewise."""
        return LazyList(len(self.table.model.reactions), self._flux)

    @property
    def is_long(self) -> bool:
        """Whether the equations have too many terms to be read, because a rate counts the neighbours of many sites."""
        counts_far = any(reaction.counts_far for reaction in self.table.model.reactions)
        return counts_far and self.table.term_count() > MAX_TERMS

    def form(self, max_lines: int = MAX_LINES, unions: tuple[Union, ...] = ()) -> Lines | Tables:
        """Tables for a large system, or for one that reads `unions`; otherwise named lines."""
        table, region = self.table, self.table.region
        is_large = len(table.names) > max_lines or self.is_long
        if isinstance(region.orbits, ListedOrbits) and (unions or is_large) and table.moves:
            symmetries = region.orbits.permutations
            return Tables(symmetries, region.weights, self._moves, unions, table.moves_every_member, self.matching)
        return Lines(table.initial(), table.densities())

    def flux_count(self) -> int:
        """About how many terms the tables have."""
        count, states = self._sources, len(self.table.model.states)
        return sum(count * max(1, len(move.conditionals)) // states ** len(move.before) for move in self._moves)

    def fitted_to_size(self, form: Tables) -> Tables:
        """The form with compiled loops where they are the faster, and without the tables where those are too large."""
        states, size, terms = len(self.table.model.states), len(self.table.names), self.flux_count()
        kinds = {(len(each.shared), *each[1:]) for move in self._moves for each in move.conditionals}
        kept = sum(states ** kind[0] for kind in kinds)
        work = max(terms, self._sources * len(self._moves) // _TRIES)
        is_small = size <= MAX_TABLED.equations and states ** len(form.weights) <= MAX_TABLED.configurations
        if is_small and terms <= MAX_FLUXES:
            return replace(form, is_compiled=work == terms > MAX_UNCOMPILED and kept <= terms)
        limits = (work, "terms", MAX_COMPILED_FLUXES), (kept, "conditional probabilities", MAX_CONDITIONALS)
        for count, what, limit in limits:
            if count > limit:
                raise LimitError(f"the {size:,} equations would have {count:,} {what}; the limit is {limit:,}")
        return replace(form, is_compiled=True, has_tables=False)

    @property
    def _sources(self) -> int:
        """The number of configurations on which the moves act."""
        table = self.table
        return len(table.model.states) ** len(table.region.sites) if table.moves_every_member else len(table.names)

    @cached_property
    def _moves(self) -> tuple[ClosedMove, ...]:
        weights: dict[ClosedMove, sympy.Expr] = defaultdict(int)
        for move in self.table.moves:
            number, rate = (move.rate * move.weight).as_content_primitive()
            mixture: Mixture = self._rule(move.reach) if move.reach else {(): 1}
            gauge = self._matched.gauge(move, number)
            for product, share in mixture.items():
                factors = self._independent(product, dict(move.before))
                weights[ClosedMove(rate, 1, move.before, move.after, factors, move.origin, gauge)] += number * share
        return tuple(replace(move, weight=weight) for move, weight in weights.items())

    def _independent(self, product: tuple[Conditional, ...], before: Mapping[int, int]) -> tuple[Conditional, ...]:
        """Conditionals that hold the given states which the move fixes, so that like ones are equal in any order."""
        size, factors = len(self.table.region.sites), []
        if all(site < size for each in product for site in each.shared):
            return tuple(sorted(product))
        known = {**before, **dict(enumerate((state for each in product for state in each.states), start=size))}
        for each in product:
            shared = sorted(zip(each.shared, each.shared_in_copy, strict=True), key=lambda both: both[0] in known)
            free = tuple(here for here, _ in shared if here not in known)
            given = tuple(known[here] for here, _ in shared if here in known)
            factors.append(Conditional(free, tuple(there for _, there in shared), each.targets, given + each.states))
        return tuple(sorted(factors))

    def _balance(self, index: int) -> Balance:
        configuration = tuple(self.table.representatives[index].tolist())
        return self._with_rules(self.table.variable(configuration), partial(self.table.exact, configuration))

    def _flux(self, origin: int) -> Balance:
        return self._with_rules(flux_symbol(origin), partial(self.table.flux, origin))

    def _with_rules(self, left: Quantity, right: Callable[[Scale | None], Exact]) -> Balance:
        (exact, untracked), matched = right(None), None
        if self.matching:
            matched, more = right(self._factor)
            untracked |= more  # terms that cancel unless they are scaled
        return Balance(left, exact, {term: self._closed(term, *at) for term, at in untracked.items()}, matched=matched)

    def _closed(self, term: Quantity, configuration: Configuration, reach: Reach) -> sympy.Expr:
        """What replaces `term`, the probability of a configuration with some outside neighbours."""
        mixture, states = self._rule(reach), dict(enumerate(configuration))
        if any(each.union is not None for product in mixture for each in product):  # iterative scaling has no formula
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
            factors.append(self.table.conditional(given, dict(zip(each.targets, each.states, strict=True))))
        return sympy.Mul(*factors)

    @cached_property
    def _factors(self) -> dict[int, Quantity]:
        """Those of flux matching. A flux is a sum over all the variables, so a large system leaves it undefined."""

        def flux(placement: int) -> sympy.Expr | None:
            is_short = len(self.table.names) <= MAX_REWRITTEN
            return sympy.Add(*map(self._flow, self._matched.samples[placement])) if is_short else None

        return self.matching.factors(flux, Letters(self.table.model))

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
