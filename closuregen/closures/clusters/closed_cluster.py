"""A system of one or more closed tables, and the form in which a module computes it."""

import bisect
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

from closuregen.closures.clusters.closed_table import ClosedTable, Rule
from closuregen.closures.clusters.general_equation import GeneralEquation
from closuregen.closures.clusters.regions import MAX_TABLED
from closuregen.equations.closed import Equations
from closuregen.equations.general import General
from closuregen.equations.lines import Lines
from closuregen.equations.tables import Part, Tables, Union
from closuregen.groundwork.lazy import LazyList
from closuregen.hierarchies.limits import SMALLER, check_count
from closuregen.hierarchies.patches.orbits import ListedOrbits
from closuregen.hierarchies.patterns.cluster_table import ClusterTable
from closuregen.hierarchies.problem import Problem
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity, summed, written_out

#: Systems with more equations, or more terms from rates that count far, are emitted as tables.
MAX_LINES, MAX_TERMS, MAX_TERMS_ON_LATTICE = 64, 1_500, 200
#: The most terms in such lines where no rate counts far.
MAX_PLAIN_TERMS = 5_000
#: The most terms in tables, and in one call of the compiled loops; and the terms above which those are the faster.
MAX_TABLED_TERMS, MAX_COMPILED_TERMS, MAX_UNCOMPILED = 50_000_000, 1_000_000_000, 1_000_000
#: The loops try each move on each configuration. About this many tries cost as much as a term.
_TRIES = 20
#: The most conditional probabilities that the loops keep.
MAX_CONDITIONALS = 200_000_000


class ClosedCluster:
    """The closed tables of a system, whose variables stand one table after another.

    Most systems have one. A model that tells bonds apart has one for each kind of site or of bond.
    """

    def __init__(self, closed: Sequence[ClosedTable]) -> None:
        self._closed, self._tables, self._model = closed, [each.table for each in closed], closed[0].table.model
        self._starts = list(itertools.accumulate((len(table.names) for table in self._tables), initial=0))
        self.names = sum((table.names for table in self._tables), ())
        self.is_matched = any(each.matching for each in closed)

    @classmethod
    def of(cls, tables: Sequence[ClusterTable], rules: Iterable[Rule], is_consistent: bool = False) -> "ClosedCluster":
        """Tables that are read by each other, each under its rule. `is_consistent` is that of `ClosedTable`."""
        return cls([ClosedTable(own, tables, rule, is_consistent) for own, rule in zip(tables, rules, strict=True)])

    def equations(self, problem: Problem, name: str, form: Lines | Tables) -> Equations:
        """The system in one of its forms. Each symbol, equation and flux is made when it is asked for."""
        regions = [table.region for table in self._tables]
        degrees = [degree for region in regions for degree in region.degrees]
        has_unions = isinstance(form, Tables) and form.unions
        return Equations(
            problem,
            name,
            self.names,
            LazyList(len(self.names), self._balance),
            form,
            fluxes=LazyList(len(self._model.reactions), self._flux),
            unknowns=LazyList(len(self.names), self._unknown),
            is_long=self.is_long,
            general=self._general if isinstance(regions[0].orbits, ListedOrbits) and not has_unions else None,
            bounds=problem.rate_bounds(degrees),
            graph_symbols=tuple(written_out(degrees[0]).free_symbols),
            notation=regions[0].notes,
            region=regions[0] if len(regions) == 1 else None,
        )

    @property
    def is_long(self) -> bool:
        """Whether the equations have too many terms to be read, because a rate counts the neighbours of many sites."""
        return self._counts_far and self._terms > MAX_TERMS

    @cached_property
    def _terms(self) -> int:
        return sum(table.term_count() for table in self._tables)

    @property
    def _counts_far(self) -> bool:
        return any(reaction.counts_far for reaction in self._model.reactions)

    def form(self, unions: tuple[Union, ...] = ()) -> Lines | Tables:
        """Tables for a large system, or for one that reads `unions`; otherwise named lines."""
        first = self._tables[0]
        most = MAX_TERMS if first.region.has_alike_branches else MAX_TERMS_ON_LATTICE
        is_large = (
            unions or len(self.names) > MAX_LINES or self._terms > (most if self._counts_far else MAX_PLAIN_TERMS)
        )
        if is_large and isinstance(first.region.orbits, ListedOrbits) and first.summed_moves:
            parts = (Part(at, each.moves, each.matching) for at, each in enumerate(self._closed))
            return Tables(tuple(self._tables), tuple(parts), unions)
        return Lines.of_tables(*self._tables)

    def fitted_to_size(self, form: Tables) -> Tables:
        """The form with compiled loops where they are the faster, and without the tables where those are too large."""
        states, size, terms = len(self._model.states), len(self.names), form.term_count()
        cluster, moves = form.clusters[0], form.parts[0].moves
        is_small = size <= MAX_TABLED.equations and states ** len(cluster.region.sites) <= MAX_TABLED.configurations
        if not form.is_single:
            check_count(f"the {size:,} equations", terms, MAX_TABLED_TERMS, "terms", SMALLER)
            return form
        kinds = {each[:3] for move in moves for _, factors in move.mixture for each in factors}
        kept = sum(states ** (len(given) + len(asked) - 1) for _, given, asked in kinds)
        work = max(terms, cluster.sources * sum(move.counting.fillings * len(move.mixture) for move in moves) // _TRIES)
        if is_small and terms <= MAX_TABLED_TERMS:
            return replace(form, is_compiled=work == terms > MAX_UNCOMPILED and kept <= terms)
        check_count(f"the {size:,} equations", work, MAX_COMPILED_TERMS, "terms")
        check_count(f"the {size:,} equations", kept, MAX_CONDITIONALS, "conditional probabilities")
        return replace(form, is_compiled=True, has_tables=False)

    def _general(self) -> General:
        tables, rules, are_consistent = zip(*(each.setting for each in self._closed), strict=True)
        return GeneralEquation(self._tables, tables[0], rules, are_consistent[0]).general()

    def _located(self, index: int) -> tuple[ClosedTable, int]:
        """A variable's table, and its number there."""
        at = bisect.bisect_right(self._starts, index) - 1
        return self._closed[at], index - self._starts[at]

    def _unknown(self, index: int) -> Quantity:
        closed, row = self._located(index)
        return closed.table.variable(closed.table.representatives[row].tolist())

    def _balance(self, index: int) -> Balance:
        closed, row = self._located(index)
        return closed.balance(row)

    def _flux(self, origin: int) -> Balance:
        return summed([closed.flux(origin) for closed in self._closed])
