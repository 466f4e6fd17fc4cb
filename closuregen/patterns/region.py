"""A cluster as it lies in its graph: all that a derivation needs to know of the geometry."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import sympy

from closuregen.graphs import Site
from closuregen.model import Reaction
from closuregen.patterns.orbits import Configuration, Orbits
from closuregen.symbolic.notation import Notation

#: A copy of the cluster: where each of the cluster's sites has gone.
Copy = tuple[Site, ...]


class Reach(NamedTuple):
    """The sites outside the cluster that a move needs, the cluster's site that they act on, and their states."""

    neighbours: tuple[Site, ...]
    site: int
    states: tuple[int, ...]


class Patch(ABC):
    """Some sites of a graph, numbered from 0, with their neighbours: all that exact equations need to know.

    Attributes
    ----------
    sites
        Each site's address in the graph.
    edges
        The edges among them, each once.
    """

    sites: tuple[Site, ...]
    edges: tuple[tuple[int, int], ...]

    @abstractmethod
    def outside(self, site: int) -> tuple[Site, ...]:
        """A site's neighbours outside the patch. Its degree must be a whole number."""

    def inside(self, site: int) -> tuple[int, ...]:
        """A site's neighbours within the patch."""
        return tuple(sorted(a + b - site for a, b in self.edges if site in (a, b)))

    def degree(self, site: int) -> sympy.Expr:
        """A site's number of neighbours."""
        return sympy.Integer(len(self.inside(site)) + len(self.outside(site)))

    def contacts(self, site: int) -> list[tuple[Site, sympy.Expr]]:
        """A site's outside neighbours, each with the number of them that it stands for."""
        return [(neighbour, sympy.S.One) for neighbour in self.outside(site)]

    def placements(self, reaction: Reaction, site: int) -> Iterator[tuple[tuple[Site, ...], sympy.Expr]]:
        """Where a reaction can lie with its first site here, each with the number of placements that it stands for.

        A patch that knows the graph beyond its own neighbours overrides this, and so takes reactions of any size.
        """
        if reaction.size == 1:
            yield (self.sites[site],), sympy.S.One
            return
        inside = [(self.sites[other], sympy.S.One) for other in self.inside(site)]
        for neighbour, count in inside + self.contacts(site):
            yield (self.sites[site], neighbour), count

    def fillings(self, sites: int, states: int) -> Iterator[tuple[tuple[int, ...], int]]:
        """The ways to put states on neighbours of one site, each with the number of ways that it stands for."""
        return ((filling, 1) for filling in itertools.product(range(states), repeat=sites))


class Region(Patch):
    """A cluster: a patch with symmetries, and with copies that cover the graph.

    Attributes
    ----------
    weights
        The share of each site in a density. They sum to 1.
    notes
        Sentences that explain the notation.
    """

    orbits: Orbits
    weights: tuple[sympy.Rational, ...]
    notes: tuple[str, ...]

    @abstractmethod
    def copies(self, site: int, neighbour: Site) -> list[Copy]:
        """The distinct copies that hold a site's outside neighbour. Those that overlap little may be omitted."""

    @abstractmethod
    def standard(self, configuration: Configuration, reach: Reach) -> tuple[Configuration, Reach]:
        """The representative, under the cluster's symmetries, of a configuration with some outside neighbours."""

    @abstractmethod
    def picture(self, notation: Notation, cells: Sequence[int], reach: Reach | None = None) -> tuple[str, str]:
        """The name and the LaTeX of what stands on the cluster's sites, and on some of its neighbours."""

    def covers_edges(self) -> bool:
        """Whether each edge of the graph lies within some copy."""
        return all(
            any(address in copy for copy in self.copies(site, neighbour))
            for site, address in enumerate(self.sites)
            for neighbour, _ in self.contacts(site)
        )

    def words(self, notation: Notation, configurations: Sequence[Sequence[int]]) -> list[str]:
        """The names of many configurations."""
        return [self.picture(notation, configuration)[0] for configuration in configurations]
