"""The one type of reaction, and its split into the elementary reactions from which equations are derived."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import sympy

from closuregen.groundwork.errors import ModelError
from closuregen.model.rates import DEGREE, Dependence, counted_states, dependence, is_linear, neighbours, rate_at

Node = TypeVar("Node", bound=Hashable)


@dataclass(frozen=True)
class Reaction:
    """Some connected sites turn from `reactants` into `products`, first into first, second into second, and so on.

    Attributes
    ----------
    rate
        For each copy of the sites and bonds in the graph, shared among the ways that the reactants fit it.
        `n(X)` and `degree` are those of the first site.
    bonds
        The pairs of sites that must be neighbours; others may be too. By default the sites form a path. Each site
        but the first has a bond to an earlier one.

    Examples
    --------
    >>> birth = Reaction(("A", "A", "E"), ("A", "A", "A"), sympy.Symbol("r"))
    >>> birth.size, birth.bonds, birth.changing
    (3, ((0, 1), (1, 2)), (2,))
    >>> [way.arrow for way in birth.orientations if 0 in way.changing]
    ['E + A + A -> A + A + A']
    """

    reactants: tuple[str, ...]
    products: tuple[str, ...]
    rate: sympy.Expr
    bonds: tuple[tuple[int, int], ...] = ()

    def __post_init__(self) -> None:
        bonds = tuple(sorted({(min(bond), max(bond)) for bond in self.bonds})) or self._path
        object.__setattr__(self, "bonds", bonds)
        if len(self.products) != self.size or self.reactants == self.products:
            raise ModelError(f"{self.arrow} must have as many sites on each side, and change at least one")
        if {later for _, later in bonds} != set(range(1, self.size)) or any(not 0 <= a < b for a, b in bonds):
            raise ModelError(f"in {self.arrow}, each site but the first must have a bond to an earlier one")

    @property
    def size(self) -> int:
        """The number of sites."""
        return len(self.reactants)

    @property
    def before(self) -> str | tuple[str, ...]:
        """The left side: one state for a reaction of one site, and otherwise `reactants`."""
        return self.reactants if self.size > 1 else self.reactants[0]

    @property
    def after(self) -> str | tuple[str, ...]:
        """The right side, likewise."""
        return self.products if self.size > 1 else self.products[0]

    @cached_property
    def changing(self) -> tuple[int, ...]:
        """The sites whose state changes."""
        return tuple(site for site in range(self.size) if self.reactants[site] != self.products[site])

    @cached_property
    def depends_on(self) -> Dependence:
        """What the rate depends on, besides parameters."""
        return dependence(self.rate)

    @property
    def arrow(self) -> str:
        """The reaction without its rate."""
        arrow = f"{' + '.join(self.reactants)} -> {' + '.join(self.products)}"
        if self.bonds == self._path:
            return arrow
        return f"{arrow} with the bonds {', '.join(f'{a + 1}-{b + 1}' for a, b in self.bonds)}"

    @cached_property
    def symmetries(self) -> int:
        """The number of ways to renumber the sites that keep the bonds and the reactants: 2 for `A + A`."""
        images = (image for site in range(self.size) for image in self.placements(site, self._bonded))
        return sum(tuple(self.reactants[site] for site in image) == self.reactants for image in images)

    @cached_property
    def orientations(self) -> tuple["Reaction", ...]:
        """The reaction with each of its sites in turn as the first. Their rates are for each of the `placements`."""
        if self.size > 1 and self.depends_on:
            raise ModelError(f"the rate of {self.arrow} holds n(X) or degree, which only a reaction of one site may")
        return tuple(map(self._starting_at, range(self.size)))

    def placements(self, first: Node, around: Callable[[Node], Collection[Node]]) -> Iterator[tuple[Node, ...]]:
        """Each way to lay the sites on different nodes of a graph, from `first`, with every bond on an edge.

        `around` gives a node's neighbours.
        """

        def extend(placed: tuple[Node, ...]) -> Iterator[tuple[Node, ...]]:
            if len(placed) == self.size:
                yield placed
                return
            parent, *others = (placed[a] for a, b in self.bonds if b == len(placed))
            for node in around(parent):
                if node not in placed and all(node in around(other) for other in others):
                    yield from extend((*placed, node))

        return extend((first,))

    @property
    def _path(self) -> tuple[tuple[int, int], ...]:
        return tuple(itertools.pairwise(range(self.size)))

    def _bonded(self, site: int) -> list[int]:
        return [a + b - site for a, b in self.bonds if site in (a, b)]

    def _starting_at(self, first: int) -> "Reaction":
        order = [first]
        for site in order:  # breadth first
            order += [other for other in self._bonded(site) if other not in order]
        before, after = (tuple(side[site] for site in order) for side in (self.reactants, self.products))
        bonds = tuple((order.index(a), order.index(b)) for a, b in self.bonds)
        return Reaction(before, after, self.rate / self.symmetries, bonds)


def elementary(reactions: Iterable[Reaction], states: Sequence[str]) -> tuple[Reaction, ...]:
    """Each reaction in every orientation whose first site changes, with like ones merged.

    A rate is then for each placement. One that is linear in `n(X)` is split into reactions on edges, so that those
    which still depend on the neighbours are the nonlinear ones.

    >>> reaction = Reaction(("S",), ("I",), sympy.Symbol("a") + neighbours("I") / DEGREE)
    >>> [(each.arrow, each.rate) for each in elementary([reaction], "SI")]
    [('S + I -> I + I', 1/degree), ('S -> I', a)]
    """
    rates: dict[tuple[tuple[bool, int, int], Reaction], sympy.Expr] = defaultdict(int)
    for way in (way for reaction in reactions for way in reaction.orientations if 0 in way.changing):
        for term in _linear_terms(way, states):
            rank = Dependence.NEIGHBOURS in term.depends_on, len(term.changing), -term.size
            rates[rank, replace(term, rate=sympy.S.One)] += term.rate
    ranked = sorted(rates, key=lambda key: key[0])  # the order of the rows in a generated module's tables
    return tuple(replace(term, rate=rates[rank, term]) for rank, term in ranked if rates[rank, term] != 0)


def _linear_terms(reaction: Reaction, states: Sequence[str]) -> Iterator[Reaction]:
    """A site's rate a + b n(X) is the rate a by itself, and the rate b on each edge to an X."""
    if reaction.size > 1 or not is_linear(reaction.rate, states):
        yield reaction
        return
    yield replace(reaction, rate=rate_at(reaction.rate, dict.fromkeys(states, 0), DEGREE))
    for state in counted_states(reaction.rate, states):
        yield Reaction((*reaction.reactants, state), (*reaction.products, state), reaction.rate.diff(neighbours(state)))


def on_sites_and_edges(
    reactions: Sequence[Reaction], method: str, allowed: Dependence = Dependence.DEGREE | Dependence.NEIGHBOURS
) -> Sequence[Reaction]:
    """The reactions, for a method that takes only those of one or two sites whose rates depend on what is `allowed`."""
    for reaction in reactions:
        if reaction.size > 2:
            raise ModelError(f"{reaction.arrow} has {reaction.size} sites, and {method} takes reactions of one or two")
        if reaction.depends_on not in allowed:
            raise ModelError(f"{method} cannot take the rate of {reaction.arrow}, {reaction.rate}")
    return reactions
