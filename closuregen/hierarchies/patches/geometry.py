"""Which sites of a graph are neighbours, in which direction, and across which layer."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import sympy

from closuregen.graphs import Lattice, Site
from closuregen.graphs.symmetry import shifted
from closuregen.model.reactions import Step


class Geometry(ABC):
    """The bonds of a graph, whose sites have tuples for addresses."""

    @abstractmethod
    def across(self, address: Site, layer: str = "", step: Step = ()) -> Sequence[Site]:
        """The far end of each of a site's bonds in a layer and a direction. Its degree must be a whole number."""

    def neighbours(self, address: Site) -> Sequence[Site]:
        """Those of all its bonds. One that two layers lead to is there twice."""
        return self.across(address)

    def are_neighbours(self, first: Site, second: Site) -> bool:
        """Whether an edge joins two sites."""
        return second in self.neighbours(first)

    def is_of(self, address: Site, kind: str) -> bool:
        """Whether a site is of a kind."""
        return False


class LatticeGeometry(Geometry):
    """A site's address is that which the `lattice` gives it."""

    lattice: Lattice

    def across(self, address: Site, layer: str = "", step: Step = ()) -> Sequence[Site]:
        return self.lattice.across(address, layer, step)

    def is_of(self, address: Site, kind: str) -> bool:
        return self.lattice.is_of(address, kind)


class TreeGeometry(Geometry):
    """A tree in which each site has the `layer_degrees`. A site's address is its path from the root.

    With L layers, the step i L + l leads to the i-th child in the l-th layer.
    """

    layer_degrees: Mapping[str, sympy.Expr]

    def across(self, address: Site, layer: str = "", step: Step = ()) -> Sequence[Site]:
        found = [address[:-1]] if address and layer in ("", self.layer_into(address)) else []
        for own in [layer] if layer else self.layer_degrees:
            count = int(self.layer_degrees[own]) - (bool(address) and self.layer_into(address) == own)
            found += (self.child(address, own, number) for number in range(count))
        return found

    def are_neighbours(self, first: Site, second: Site) -> bool:
        return are_tree_neighbours(first, second)

    def child(self, address: Site, layer: str, number: int) -> Site:
        """One of a site's children in a layer."""
        return *address, number * len(self.layer_degrees) + list(self.layer_degrees).index(layer)

    def layer_into(self, address: Site) -> str:
        """The layer of the bond between a site and its parent."""
        return list(self.layer_degrees)[address[-1] % len(self.layer_degrees)]


def at_origin(sites: Sequence[Site]) -> tuple[Site, ...]:
    """Some sites of a lattice, moved so that the first lies in the cell at the origin."""
    return tuple(shifted(site, sites[0], -1) for site in sites)


def are_tree_neighbours(first: Site, second: Site) -> bool:
    """Whether one site of a tree is the other's parent."""
    return first != second and (first[:-1] == second or second[:-1] == first)
