"""A cluster as it lies in its graph: all that a derivation needs to know of the geometry."""

import itertools
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import sympy

from closuregen.graphs import Site
from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.patches.geometry import Geometry
from closuregen.hierarchies.patches.orbits import Configuration, Orbits, Permutation
from closuregen.hierarchies.symbolic.notation import Notation
from closuregen.hierarchies.symbolic.pictures import Picture
from closuregen.model import Reaction
from closuregen.model.reactions import Step

#: A copy of the cluster: where each of the cluster's sites has gone.
Copy = tuple[Site, ...]

SEVERAL = -1


class Reach(NamedTuple):
    """The sites outside the cluster that a move needs, the cluster's site that they act on, and their states.

    The site is `SEVERAL` if they act on more than one. On a tree, `closing` is an edge that closes a triangle.
    """

    neighbours: tuple[Site, ...]
    site: int
    states: tuple[int, ...]
    closing: tuple[Site, ...] = ()


class Patch(Geometry):
    """Some sites of a graph, numbered from 0, with their neighbours: all that exact equations need to know.

    Attributes
    ----------
    sites
        Each site's address in the graph.
    edges
        The edges among them, each once.
    cuts_loops
        Whether the graph is taken for a tree, in which a triangle is a site with two branches that are joined.
    has_alike_branches
        Whether the outside neighbours of any one site are interchangeable.
    has_sorted_leaves
        Whether those inside are too, so that a representative configuration has their states in order.
    pools_second_shell
        Whether the neighbours of like neighbours may be counted together, where a sum is linear in them.
    """

    sites: tuple[Site, ...]
    edges: tuple[tuple[int, int], ...]
    cuts_loops = has_alike_branches = has_sorted_leaves = pools_second_shell = False

    @cached_property
    def numbers(self) -> dict[Site, int]:
        """The number of each of its sites, by address."""
        return {address: site for site, address in enumerate(self.sites)}

    def degree_at(self, address: Site, layer: str = "") -> sympy.Expr:
        """The number of neighbours of any site of the graph, in one layer or in all."""
        return sympy.Integer(len(self.across(address, layer)))

    def branch_of(self, address: Site) -> str:
        """Where it `has_alike_branches`, what an outside neighbour shares with those that are like it."""
        return ""

    def outside(self, site: int) -> tuple[Site, ...]:
        """A site's neighbours outside the patch."""
        return tuple(other for other in self.neighbours(self.sites[site]) if other not in self.sites)

    def inside(self, site: int) -> tuple[int, ...]:
        """A site's neighbours within the patch."""
        return tuple(sorted(a + b - site for a, b in self.edges if site in (a, b)))

    def degree(self, site: int) -> sympy.Expr:
        """A site's number of neighbours."""
        return self.degree_at(self.sites[site])

    @property
    def degrees(self) -> list[sympy.Expr]:
        """That of each site."""
        return list(map(self.degree_at, self.sites))

    def placements(self, reaction: Reaction, site: int) -> Iterator[tuple[tuple[Site, ...], sympy.Expr]]:
        """Where a reaction can lie with its first site here, each with the number of placements that it stands for."""

        def across(address: Site, layer: str, step: Step) -> list[Site]:
            return sorted(self.across(address, layer, step), key=lambda other: other not in self.sites)

        found = reaction.placements(self.sites[site], across, self.is_of)
        return ((placed, sympy.S.One) for placed in found)

    def surroundings(self, reaction: Reaction, placed: Sequence[Site]) -> Callable[[Site, str], Sequence[Site]]:
        """The neighbours of each site in each layer, given that a reaction lies here."""
        return Memo(self.across)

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
    tag
        What ends the names of its probabilities, where a system has the tables of several regions.
    reported_kinds
        The kinds of site whose densities results give.
    """

    orbits: Orbits
    weights: tuple[sympy.Rational, ...]
    notes: tuple[str, ...]
    tag = ""
    reported_kinds: tuple[str, ...] = ()

    @abstractmethod
    def copies(self, neighbour: Site) -> list[Copy]:
        """The distinct copies that hold an outside site. Those that overlap little may be omitted."""

    @abstractmethod
    def standard(self, configuration: Configuration, reach: Reach) -> tuple[Configuration, Reach]:
        """The representative, under the cluster's symmetries, of a configuration with some outside neighbours."""

    @abstractmethod
    def picture(self, notation: Notation, cells: Sequence[int], reach: Reach | None = None) -> tuple[str, Picture]:
        """The name and the LaTeX of what stands on the cluster's sites, and on some of its neighbours."""

    def kind_weights(self, kind: str) -> tuple[sympy.Rational, ...]:
        """The share of each site in the densities among the sites of a kind."""
        raise NotImplementedError

    def locate(self, copy: Copy) -> "tuple[int, Region, Copy]":
        """Which of a system's tables holds a copy, that table's region, and the copy in the order of its sites."""
        return 0, self, copy

    def offset(self, placed: Sequence[Site]) -> tuple[int, ...]:
        """On a lattice with a period, the cells from the region's position to that of some sites."""
        return ()

    def placement_class(self, reaction: Reaction, placed: Sequence[Site]) -> Hashable:
        """A label that placements share only if one of the cluster's symmetries takes one's event to the other's."""
        return reaction, tuple(placed)

    def closes_consistently(self, reaction: Reaction) -> bool:
        """Whether products of conditionals give a reaction the same flux wherever it lies, as they do on a tree."""
        return not (self.edges and reaction.is_triangle)

    def cluster_images(self, placed: Sequence[Site]) -> Iterable[Sequence[Site]]:
        """A placement's images under the cluster's symmetries. On a tree, a triangle's first site alone stands out."""
        return (image for image in self.graph_images(placed) if image[0] == (0,))

    def graph_images(self, placed: Sequence[Site]) -> Iterable[Sequence[Site]]:
        """Those under the graph's symmetries, up to translation."""
        return itertools.permutations((at,) for at in range(len(placed)))


class ShapeRegion(Region):
    """A cluster of any shape, whose symmetries are listed, and move the sites around it too."""

    @abstractmethod
    def turned(self, addresses: Sequence[Site]) -> Iterator[tuple[Permutation, list[Site]]]:
        """For each symmetry, where it takes the cluster's sites, and where it takes some addresses."""

    def cluster_images(self, placed: Sequence[Site]) -> Iterable[Sequence[Site]]:
        return (images for _, images in self.turned(placed))

    def standard(self, configuration: Configuration, reach: Reach) -> tuple[Configuration, Reach]:
        states, outside = zip(*sorted(zip(reach.states, reach.neighbours, strict=True)), strict=True)

        def seen(turn: Permutation, images: list[Site]) -> tuple[Copy, int, Configuration, tuple[int, ...]]:
            neighbours, own = zip(*sorted(zip(images, states, strict=True)), strict=True)
            inside = tuple(state for _, state in sorted(zip(turn, configuration, strict=True)))
            return neighbours, SEVERAL if reach.site == SEVERAL else turn[reach.site], inside, own

        neighbours, site, inside, own = min(itertools.starmap(seen, self.turned(outside)))
        return inside, Reach(neighbours, site, own)
