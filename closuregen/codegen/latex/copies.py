"""In how many ways a pattern can be laid on a graph: what turns its probability into an expected count."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import sympy

from closuregen.equations.closed import Equations
from closuregen.graphs import Graph, Lattice, Site, coefficients
from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.indexed.degree_classes import mean_degree_of
from closuregen.hierarchies.patches.directions import symmetries_of
from closuregen.hierarchies.patches.geometry import TreeGeometry, are_tree_neighbours, at_origin
from closuregen.hierarchies.patches.subtree_region import SubtreeRegion
from closuregen.hierarchies.patches.tree_regions import SiteRegion, TreeRegion
from closuregen.hierarchies.problem import Problem
from closuregen.hierarchies.symbolic.families import Family
from closuregen.hierarchies.symbolic.pictures import Picture
from closuregen.hierarchies.symbolic.quantities import Quantity
from closuregen.model import Model


@dataclass
class Copies:
    """The copies of patterns for each site. With no `degree`, a pattern names its own nodes and has one in all.

    Attributes
    ----------
    lattice
        Where patterns are drawn on one, and not on a tree.
    of_motifs
        Whether patterns are motifs, which have the degree as a factor for each edge.
    tree
        Where bonds lie in the layers of a tree.
    by_degree
        Whether the index of a family is a degree.
    """

    model: Model
    degree: sympy.Expr | None
    clustering: sympy.Expr = sympy.S.Zero
    lattice: Lattice | None = None
    of_motifs: bool = False
    tree: TreeGeometry | None = None
    by_degree: bool = False

    def __post_init__(self) -> None:
        self._symmetries = symmetries_of(self.model, self.lattice) if self.lattice else ()
        self._images = Memo(self._count_images)

    @classmethod
    def of_system(cls, system: Equations) -> "Copies":
        model, graph, region = system.model, system.graph, system.region
        if isinstance(region, TreeRegion):
            return cls(model, region.degree(0), region.clustering)
        if isinstance(region, SubtreeRegion):
            return cls(model, region.degree(0))
        if system.counts_motifs:
            return cls(model, system.problem.edge_unit, of_motifs=True)
        if system.is_by_node:
            return cls(model, None)
        if system.has_families:
            return cls(model, mean_degree_of(system.problem), by_degree=True)
        if system.tree_sites and any(system.problem.layers):
            closing = [system.problem.layers[each.layers[0]] for each in model.reactions if each.is_triangle]
            theta = sympy.Rational(str(coefficients(closing[0], reach=1).theta)) if closing else sympy.S.Zero
            return cls(model, system.problem.common_degree, theta, tree=SiteRegion(system.problem.layer_degrees))
        is_drawn = region is not None or system.problem.tells_bonds_apart
        return cls(
            model, system.problem.common_degree, lattice=graph if is_drawn and isinstance(graph, Lattice) else None
        )

    @classmethod
    def of_hierarchy(cls, model: Model, graph: Graph) -> "Copies":
        if model.edge_rules:
            return cls(model, Problem(model, graph).edge_unit, of_motifs=True)
        degree, problem = None if graph.nodes else sympy.Rational(graph.mean_degree), Problem(model, graph)
        if isinstance(graph, Lattice):
            return cls(model, degree, lattice=graph)
        return cls(model, degree, tree=SiteRegion(problem.layer_degrees) if degree and any(problem.layers) else None)

    def __call__(self, symbol: Quantity, picture: Picture) -> sympy.Expr:
        if self.degree is None:
            return sympy.S.One
        if self.of_motifs:
            return self.degree ** (sum(picture.shape) // 2)
        sites = cast(tuple[Site, ...], tuple(site for site, _ in symbol.pattern))
        if self.lattice and not picture.shape and () not in sites:
            return self._images(sites)
        if self.tree:
            return self._in_layers(self.tree, sites, picture)
        shape = picture.shape or _shape(sites)
        if len(shape) == 1:
            return sympy.S.One
        # In a system by degrees, the middle of a triple has the first index for its degree.
        inner = (
            symbol.indices[0]
            if isinstance(symbol, Family) and self.by_degree and not self.degree.is_number
            else self.degree
        )
        branchings = (inner - taken for neighbours in shape for taken in range(1, neighbours))
        return sympy.Mul(self.degree, *branchings, self.clustering if picture.closes else 1)

    def _in_layers(self, tree: TreeGeometry, sites: Sequence[Site], picture: Picture) -> sympy.Expr:
        root: Site = ()
        sites = sites or [*itertools.accumulate(picture.layers, lambda at, by: tree.child(at, by, 0), initial=root)]
        count, taken = self.clustering if picture.closes else sympy.S.One, Counter[tuple[Site, str]]()
        for site in sorted(sites, key=len)[1:]:
            layer = tree.layer_into(site)
            count *= tree.layer_degrees[layer] - taken[site[:-1], layer]
            taken.update([(site[:-1], layer), (site, layer)])
        return count

    def _count_images(self, addresses: Sequence[Site]) -> sympy.Rational:
        assert self.lattice is not None
        sites = [address[-len(self.lattice.cell[0]) :] for address in addresses]  # where a walk ends
        images = {at_origin(list(map(turn, sites))) for turn in self._symmetries}
        return sympy.Rational(len(images), len(self.lattice.cell))


def _shape(sites: Sequence[Site]) -> tuple[int, ...]:
    return tuple(sum(are_tree_neighbours(a, b) for b in sites) for a in sites)
