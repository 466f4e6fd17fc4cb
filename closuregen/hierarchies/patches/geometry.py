"""Which sites of a graph are neighbours, in which direction, and across which layer."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from closuregen.graphs import Lattice, Site
from closuregen.model.reactions import Step


class Geometry(ABC):
    """The bonds of a graph, whose sites have tuples for addresses. By default they have no direction and no layer."""

    @abstractmethod
    def neighbours(self, address: Site) -> Sequence[Site]:
        """The neighbours of any site of the graph. Its degree must be a whole number."""

    def towards(self, address: Site, step: Step) -> Sequence[Site]:
        """Those of them that lie in a direction."""
        return ()

    def layer(self, first: Site, second: Site) -> str:
        """The layer of the bond between two neighbours."""
        return ""


class LatticeGeometry(Geometry):
    """A site's address is that which the `lattice` gives it."""

    lattice: Lattice

    def neighbours(self, address: Site) -> Sequence[Site]:
        return self.lattice.neighbours(address)

    def towards(self, address: Site, step: Step) -> Sequence[Site]:
        return self.lattice.towards(address, step)

    def layer(self, first: Site, second: Site) -> str:
        return self.lattice.layer(first, second)


def tree_neighbours(address: Site, degree: int) -> list[Site]:
    """The parent and the children of a site in a regular tree. Its address is its path from the root."""
    parent = [address[:-1]] if address else []
    return [*parent, *((*address, step) for step in range(degree - len(parent)))]


def are_tree_neighbours(first: Site, second: Site) -> bool:
    """Whether one such site is the other's parent."""
    return first != second and (first[:-1] == second or second[:-1] == first)
