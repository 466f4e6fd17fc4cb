"""A cluster's exact equations under a closure rule, from which both the printed equations and the tables follow."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import sympy

from closuregen.closures.regions import MAX_TABLED
from closuregen.equations.lines import Lines
from closuregen.equations.tables import ClosedMove, Conditional, Tables, Union
from closuregen.groundwork.errors import LimitError
from closuregen.groundwork.lazy import LazyList
from closuregen.patterns.cluster_table import ClusterTable
from closuregen.patterns.orbits import Configuration, ListedOrbits
from closuregen.patterns.region import Reach
from closuregen.symbolic.pictures import estimate_tex
from closuregen.symbolic.quantities import Balance, Quantity, flux_symbol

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
    """Applies a rule to one configuration for a SymPy equation, or to every move for the tables of a module."""

    def __init__(self, table: ClusterTable, rule: Rule) -> None:
        self.table, self._rule = table, rule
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
            return Tables(region.orbits.permutations, region.weights, self._moves, unions, table.moves_every_member)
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
            for product, share in mixture.items():
                factors = self._independent(product, dict(move.before))
                weights[ClosedMove(rate, 1, move.before, move.after, factors, move.origin)] += number * share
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
        return self._with_rules(self.table.variable(configuration), *self.table.exact(configuration))

    def _flux(self, origin: int) -> Balance:
        return self._with_rules(flux_symbol(origin), *self.table.flux(origin))

    def _with_rules(
        self, left: Quantity, exact: sympy.Expr, untracked: Mapping[Quantity, tuple[Configuration, Reach]]
    ) -> Balance:
        return Balance(left, exact, {term: self._closed(term, *pattern) for term, pattern in untracked.items()})

    def _closed(self, term: Quantity, configuration: Configuration, reach: Reach) -> sympy.Expr:
        """What replaces `term`, the probability of a configuration with some outside neighbours."""
        terms = []
        for product, share in self._rule(reach).items():
            states, factors = configuration, []
            for each in product:
                if each.union is not None:  # iterative scaling has no formula
                    meaning = f"{term.name} under the distribution of greatest entropy"
                    return Quantity(f"q{term.name[1:]}", estimate_tex(term, "tilde"), meaning, pattern=term.pattern)
                given = {there: states[here] for here, there in zip(each.shared, each.shared_in_copy, strict=True)}
                factors.append(self.table.conditional(given, dict(zip(each.targets, each.states, strict=True))))
                states += each.states
            terms.append(sympy.Mul(share, *factors))
        return self.table.variable(configuration) * sympy.Add(*terms)
