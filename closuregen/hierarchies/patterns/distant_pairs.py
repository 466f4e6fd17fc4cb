"""Densities and pairs at a distance on a regular graph, and their exact equations, which bring in triplets."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import sympy

from closuregen.graphs import Site
from closuregen.hierarchies.moves import Move, by_neighbourhood, derivative, moves_of, site_fluxes
from closuregen.hierarchies.patches.orbits import Configuration
from closuregen.hierarchies.patches.region import Patch
from closuregen.hierarchies.patches.tree_regions import PairRegion, SiteRegion
from closuregen.hierarchies.symbolic.notation import Notation
from closuregen.hierarchies.symbolic.pictures import EDGE, SITE, TRIPLE, Picture
from closuregen.hierarchies.symbolic.quantities import Quantity
from closuregen.model import Model, Reaction
from closuregen.model.reactions import Step


class Triplet(NamedTuple):
    """The states of sites i, j and k, and the distances ij, jk and ik. With no ik, i is any other neighbour of j."""

    states: tuple[int, ...]
    distances: tuple[int, ...]


#: The neighbour of either site of a distant pair that lies on a shortest path to the other.
_BETWEEN: Site = (-1,)


class _DistantPair(Patch):
    """Two sites that are not neighbours, in a regular graph."""

    sites, edges = ((0,), (1,)), ()

    def __init__(self, degree: sympy.Expr) -> None:
        self._degree = degree

    def degree_at(self, address: Site, layer: str = "") -> sympy.Expr:
        return self._degree

    def across(self, address: Site, layer: str = "", step: Step = ()) -> Sequence[Site]:
        return _BETWEEN, *((*address, step) for step in range(int(self._degree) - 1))

    def placements(self, reaction: Reaction, site: int) -> Iterator[tuple[tuple[Site, ...], sympy.Expr]]:
        if reaction.size == 1:
            yield (self.sites[site],), sympy.S.One
        else:
            yield (self.sites[site], _BETWEEN), sympy.S.One
            yield (self.sites[site], (site, 0)), self._degree - 1


class DistantPairs:
    """Tracks the densities of all states but the first, and the pairs of unlike states up to the distance `reach`."""

    def __init__(self, model: Model, degree: sympy.Expr, reach: int) -> None:
        self.notation = Notation(model.states)
        self._model, self.reach = model, reach
        self.states = range(len(model.states))
        self.triplets: dict[Quantity, Triplet] = {}
        self.density = functools.cache(self._density)
        self._pair = functools.cache(self._tracked_pair)
        self._site_moves, self._edge_moves, self._distant_moves = (
            by_neighbourhood(model, patch, moves_of(model, patch))
            for patch in (SiteRegion(degree), PairRegion(degree), _DistantPair(degree))
        )

    def unlike(self) -> Iterator[tuple[int, int, int]]:
        """The distance and the states of each tracked pair."""
        return ((d, a, b) for d in range(1, self.reach + 1) for a, b in itertools.combinations(self.states, 2))

    def pair(self, distance: int, first: int, second: int) -> sympy.Expr:
        """The probability of two states at a distance. Beyond the reach, sites are independent."""
        if distance > self.reach:
            return self.density(first) * self.density(second)
        return self._pair(distance, *sorted((first, second)))

    def triplet(self, states: tuple[int, ...], distances: tuple[int, ...]) -> Quantity:
        """The probability of a triplet. One with all three distances is ordered so that they increase."""
        if len(distances) == 3:
            apart = {frozenset(ends): d for ends, d in zip([(0, 1), (1, 2), (0, 2)], distances, strict=True)}
            distances, states = min(
                (tuple(apart[frozenset(ends)] for ends in [(i, j), (j, k), (i, k)]), (states[i], states[j], states[k]))
                for i, j, k in itertools.permutations(range(3))
            )
        elif distances == (1, 1):
            states = min(states, states[::-1])
        symbol = Quantity(
            f"p{''.join(map(str, distances))}_{self.notation.word([states])}",
            Picture(self.notation.line(states), shape=TRIPLE, mark=",".join(map(str, distances))).label,
        )
        self.triplets[symbol] = Triplet(states, distances)
        return symbol

    def density_equation(self, state: int) -> sympy.Expr:
        """The exact derivative of a density."""
        return derivative(self._site_moves, (state,), lambda move, _: self._needed(move))

    def fluxes(self) -> list[sympy.Expr]:
        """The exact flux of each reaction."""
        return site_fluxes(self._model, self._site_moves, lambda move: move.rate * move.weight * self._needed(move))

    def pair_equation(self, distance: int, first: int, second: int) -> sympy.Expr:
        """The exact derivative of a pair's probability."""

        def probability(move: Move, source: Configuration) -> sympy.Expr:
            if not (reach := move.reach):
                return self.pair(distance, *source)
            distances = (1, distance, distance - 1) if _BETWEEN in reach.neighbours else (1, distance)
            return self.triplet((*reach.states, source[reach.site], source[1 - reach.site]), distances)

        return derivative(self._edge_moves if distance == 1 else self._distant_moves, (first, second), probability)

    def _needed(self, move: Move) -> sympy.Expr:
        """The probability of what a single site's move needs."""
        ((_, state),) = move.before
        return self.pair(1, state, *move.reach.states) if move.reach else self.density(state)

    def _density(self, state: int) -> Quantity:
        rest = None if state else 1 - sympy.Add(*map(self.density, self.states[1:]))
        meaning = f"a site is {self.notation.states[state]}"
        label, pattern = Picture(self.notation.tex[state], shape=SITE).label, (((), self.notation.states[state]),)
        return Quantity(f"p_{self.notation.codes[state]}", label, meaning, rest, pattern)

    def _tracked_pair(self, distance: int, first: int, second: int) -> Quantity:
        rest = None
        if first == second:
            rest = self.density(first) - sympy.Add(*(self.pair(distance, first, o) for o in self.states if o != first))
        return Quantity(
            f"p{distance}_{self.notation.word([[first, second]])}",
            Picture(self.notation.line([first, second]), shape=EDGE, mark=str(distance)).label,
            f"two sites at distance {distance} are {' and '.join(self.notation.states[s] for s in (first, second))}",
            rest,
            (((), self.notation.states[first]), ((0,) * distance, self.notation.states[second])),
        )
