"""The states of the sites that a rate counts or sums over, around one placement of a reaction."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy

from closuregen.graphs import Site
from closuregen.hierarchies.limits import within_limit
from closuregen.hierarchies.patches.orbits import arrangements
from closuregen.hierarchies.patches.region import Patch
from closuregen.model import Reaction
from closuregen.model.rates import is_linear
from closuregen.model.symbols import EACH_NEIGHBOUR, Local, NeighbourSum, local_symbols

#: States on some sites, and the number of assignments that this one stands for.
Filling = tuple[dict[Site, int], int]
#: The value of each count and degree in a formula, in the order of `local_symbols`.
Values = tuple[int | sympy.Expr, ...]


class Reading(NamedTuple):
    """All that a rate sees of a neighbourhood: its own symbols' values, and those of each term of each sum."""

    values: Values
    terms: tuple[tuple[Values, ...], ...]


class Counting(NamedTuple):
    """The counts that a rate still holds.

    Attributes
    ----------
    symbols, counts
        Each, and its state with the numbers of the sites among which it counts. Those outside follow the patch's own.
    readings, fillings
        Their values together, wherever the rate may be other than 0; and how many states of the free sites give those.
    """

    symbols: tuple[sympy.Symbol, ...] = ()
    counts: tuple[tuple[int, tuple[int, ...]], ...] = ()
    readings: tuple[tuple[int, ...], ...] = ((),)
    fillings: int = 1


def sums_in(rate: sympy.Expr) -> list[NeighbourSum]:
    """A rate's sums over neighbours, in an order that is the same on every run."""
    return list(dict.fromkeys(node for node in sympy.preorder_traversal(rate) if isinstance(node, NeighbourSum)))


class Neighbourhoods:
    """The first shell is the neighbours of the reaction's own sites, and the second is theirs, for a sum."""

    def __init__(self, reaction: Reaction, placed: Sequence[Site], patch: Patch, states: Sequence[str]) -> None:
        self._reaction, self._placed, self._patch, self._states = reaction, placed, patch, states
        self._across = patch.surroundings(reaction, placed)
        self._own = [local for local in local_symbols(reaction.rate).values() if local.site != EACH_NEIGHBOUR]
        self._sums = [
            (each.over, [local for local in local_symbols(each.term).values() if local.site == EACH_NEIGHBOUR])
            for each in sums_in(reaction.rate)
        ]
        self._is_pooled = patch.pools_second_shell and all(
            is_linear(each.term, EACH_NEIGHBOUR) for each in sums_in(reaction.rate)
        )

    def __iter__(self) -> Iterator[Filling]:
        """Each assignment of states to the reaction's sites and to all that its rate needs."""
        known = dict(zip(self._placed, map(self._states.index, self._reaction.reactants), strict=True))
        groups = self._first_shell(set(known))
        for first, count in _combined([[(known, 1)], *map(self._fillings, groups)]):
            for whole, more in _combined([[(first, 1)], *self._second_shell(first, groups)]):
                yield whole, count * more

    def counted(self) -> dict[sympy.Symbol, Sequence[Site]]:
        """The sites among which each count of a rate without sums is taken."""
        symbols = local_symbols(self._reaction.rate).items()
        return {each: self._across(self._placed[at.site], at.layer) for each, at in symbols if at.state}

    def free_sites(self) -> list[Site]:
        """Those of them that are none of the reaction's."""
        return [site for group in self._first_shell(set(self._placed)) for site in group]

    def reading(self, pattern: Mapping[Site, int]) -> Reading:
        """What the rate sees where the sites have these states."""

        def value(local: Local, address: Site) -> int | sympy.Expr:
            if local.state:
                return len(self._counted(pattern, local, address))
            return self._patch.degree_at(address, local.layer)

        terms = tuple(
            tuple(sorted(tuple(value(local, j) for local in theirs) for j in self._summed(pattern, over)))
            for over, theirs in self._sums
        )
        return Reading(tuple(value(local, self._placed[local.site]) for local in self._own), terms)

    def _first_shell(self, taken: set[Site]) -> list[list[Site]]:
        centres = ((at, [each for each in self._own if each.site == site]) for site, at in enumerate(self._placed))
        return [group for at, own in centres for group in self._unknown(at, own, taken)]

    def _counted(self, pattern: Mapping[Site, int], count: Local, address: Site) -> list[Site]:
        return [other for other in self._across(address, count.layer) if self._states[pattern[other]] == count.state]

    def _summed(self, pattern: Mapping[Site, int], over: Local) -> list[Site]:
        return self._counted(pattern, over, self._placed[over.site])

    def _unknown(self, address: Site, symbols: Iterable[Local], taken: set[Site]) -> list[list[Site]]:
        """The neighbours that the symbols count, less those `taken`, in interchangeable groups. They are now taken."""
        layers = dict.fromkeys(local.layer for local in symbols if local.state)
        counted = dict.fromkeys(other for layer in layers for other in self._across(address, layer))
        patch, new = self._patch, [other for other in counted if other not in taken]
        taken.update(new)
        inside, outside = [j for j in new if j in patch.sites], [j for j in new if j not in patch.sites]
        are_sorted = patch.has_sorted_leaves and self._reaction.size == 1 and not self._sums
        groups = [inside] if are_sorted else [[j] for j in inside]
        alike: dict[object, list[Site]] = defaultdict(list)
        for j in outside:
            alike[patch.branch_of(j) if patch.has_alike_branches else j].append(j)
        return list(filter(None, [*groups, *alike.values()]))

    def _fillings(self, group: Sequence[Site]) -> Iterator[Filling]:
        # Within a cluster, only the order that its representative configurations have ever occurs.
        is_inside = group[0] in self._patch.sites
        for states in itertools.combinations_with_replacement(range(len(self._states)), len(group)):
            yield dict(zip(group, states, strict=True)), 1 if is_inside else arrangements(states)

    def _second_shell(self, first: Mapping[Site, int], groups: Sequence[list[Site]]) -> Iterator[Iterable[Filling]]:
        """The fillings of each independent part of it."""
        alike: dict[tuple[Site, int], list[Site]] = defaultdict(list)
        leaders, taken = {j: group[0] for group in groups for j in group}, set(first)
        symbols = [local for _, theirs in self._sums for local in theirs]
        deep = (over for over, theirs in self._sums if any(local.state for local in theirs))
        for j in dict.fromkeys(j for over in deep for j in self._summed(first, over)):
            alike[leaders.get(j, j), first[j]].append(j)
        for siblings in alike.values():
            branches = [group for j in siblings for group in self._unknown(j, symbols, taken)]
            if len(siblings) == 1 or not branches or len({self._patch.branch_of(each[0]) for each in branches}) > 1:
                yield from map(self._fillings, branches)
            elif self._is_pooled:
                yield self._fillings([site for branch in branches for site in branch])
            else:
                yield self._branch_fillings(branches)

    def _branch_fillings(self, branches: Sequence[list[Site]]) -> Iterator[Filling]:
        """The fillings of interchangeable branches, each of interchangeable sites."""
        kinds = within_limit(self._fillings(branches[0]))
        for chosen in itertools.combinations_with_replacement(range(len(kinds)), len(branches)):
            states = (state for kind in chosen for state in kinds[kind][0].values())
            count = arrangements(chosen) * math.prod(kinds[kind][1] for kind in chosen)
            yield dict(zip(itertools.chain(*branches), states, strict=True)), count


def _combined(parts: Iterable[Iterable[Filling]]) -> Iterator[Filling]:
    """The fillings of several sets of sites together."""
    for chosen in itertools.product(*map(within_limit, parts)):
        yield {site: state for part, _ in chosen for site, state in part.items()}, math.prod(n for _, n in chosen)
