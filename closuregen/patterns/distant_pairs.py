"""Densities and pairs at a distance on a regular graph, and their exact equations, which bring in triplets."""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import sympy

from closuregen.model import DEGREE, Contact, Model, rate_at
from closuregen.symbolic.notation import Notation
from closuregen.symbolic.quantities import Flows, Quantity


class Triplet(NamedTuple):
    """The states of sites i, j and k, and the distances ij, jk and ik. With no ik, i is any other neighbour of j."""

    states: tuple[int, ...]
    distances: tuple[int, ...]


class DistantPairs:
    """Tracks the densities of all states but the first, and the pairs of unlike states up to the distance `reach`."""

    def __init__(self, model: Model, degree: sympy.Expr, reach: int) -> None:
        self.notation = Notation(model.states)
        self.reach = reach
        self.states = range(len(model.states))
        self.triplets: dict[Quantity, Triplet] = {}
        self.density = functools.cache(self._density)
        self._pair = functools.cache(self._tracked_pair)
        self._model, self._degree = model, degree
        kinetics = model.kinetics
        # Seen from one end, an edge reaction that changes both is a contact too.
        self._contacts = [*kinetics.contacts, *(Contact(*e.before, e.after[0], e.rate) for e in kinetics.exchanges)]

    def unlike(self) -> Iterator[tuple[int, int, int]]:
        """The distance and the states of each tracked pair."""
        return ((d, a, b) for d in range(1, self.reach + 1) for a, b in itertools.combinations(self.states, 2))

    def pair(self, distance: int, first: int, second: int) -> sympy.Expr:
        """The probability of two states at a distance. Beyond the reach, sites are independent."""
        if distance > self.reach:
            return self.density(first) * self.density(second)
        return self._pair(distance, *sorted((first, second)))

    def triplet(self, states: tuple[int, ...], distances: tuple[int, ...]) -> Quantity:
        """The probability of a triplet. One with all three distances is turned so that they rise."""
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
            f"P^{{{','.join(map(str, distances))}}}({self.notation.line(states)})",
        )
        self.triplets[symbol] = Triplet(states, distances)
        return symbol

    def density_change(self, state: int) -> sympy.Expr:
        """The exact derivative of a density."""
        flows = Flows()
        for sign, before, rate in self._alone(state):
            flows.add(rate, sign, self.density(before))
        for sign, before, neighbour, rate in self._met(state, self._contacts):
            flows.add(rate, sign * self._degree, self.pair(1, before, neighbour))
        return flows.total()

    def pair_change(self, distance: int, first: int, second: int) -> sympy.Expr:
        """The exact derivative of a pair's probability."""
        flows, kinetics, index = Flows(), self._model.kinetics, self._model.states.index
        for state, other in [(first, second), (second, first)]:
            for sign, before, rate in self._alone(state):
                flows.add(rate, sign, self.pair(distance, before, other))
            for sign, before, neighbour, rate in self._met(state, self._contacts):
                flows.add(rate, sign * (self._degree - 1), self.triplet((neighbour, before, other), (1, distance)))
                if distance > 1:  # one neighbour lies on the way to the other site
                    flows.add(rate, sign, self.triplet((neighbour, before, other), (1, distance, distance - 1)))
            for sign, before, neighbour, rate in self._met(state, list(kinetics.contacts)):
                if distance == 1 and neighbour == other:
                    flows.add(rate, sign, self.pair(1, before, other))
        for exchange in kinetics.exchanges if distance == 1 else ():
            ends = [tuple(map(index, side)) for side in (exchange.before, exchange.after)]
            sign = (ends[1] == (first, second)) - (ends[0] == (first, second))
            flows.add(exchange.rate, sign, self.pair(1, *ends[0]))
        return flows.total()

    def _alone(self, state: int) -> Iterator[tuple[int, int, sympy.Expr]]:
        """The sign, the source and the rate of each spontaneous flow into or out of a state."""
        name, index = self._model.states[state], self._model.states.index
        for reaction in self._model.kinetics.spontaneous:
            if sign := (reaction.after == name) - (reaction.before == name):
                yield sign, index(reaction.before), self._local(reaction.rate)

    def _met(self, state: int, contacts: list[Contact]) -> Iterator[tuple[int, int, int, sympy.Expr]]:
        """The same for contacts, with the neighbour's state."""
        name, index = self._model.states[state], self._model.states.index
        for contact in contacts:
            if sign := (contact.after == name) - (contact.before == name):
                yield sign, index(contact.before), index(contact.neighbour), self._local(contact.rate)

    def _local(self, rate: sympy.Expr) -> sympy.Expr:
        return rate_at(rate, {}, self._degree) if rate.has(DEGREE) else rate

    def _density(self, state: int) -> Quantity:
        rest = None if state else 1 - sympy.Add(*map(self.density, self.states[1:]))
        meaning = f"a site is {self.notation.states[state]}"
        return Quantity(f"p_{self.notation.codes[state]}", f"P({self.notation.tex[state]})", meaning, rest)

    def _tracked_pair(self, distance: int, first: int, second: int) -> Quantity:
        rest = None
        if first == second:
            rest = self.density(first) - sympy.Add(*(self.pair(distance, first, o) for o in self.states if o != first))
        return Quantity(
            f"p{distance}_{self.notation.word([[first, second]])}",
            f"P^{{{distance}}}({self.notation.line([first, second])})",
            f"two sites at distance {distance} are {' and '.join(self.notation.states[s] for s in (first, second))}",
            rest,
        )
