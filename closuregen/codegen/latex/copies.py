"""In how many ways a pattern can be laid on a graph: what turns its probability into an expected count."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import sympy

from closuregen.equations.closed import Equations
from closuregen.graphs import Graph, Lattice, RandomRegular, Site
from closuregen.graphs.symmetry import shifted
from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.indexed.degree_classes import mean_degree_of
from closuregen.hierarchies.patches.directions import symmetries_of
from closuregen.hierarchies.patches.geometry import are_tree_neighbours
from closuregen.hierarchies.patches.tree_regions import TreeRegion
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
    """

    model: Model
    degree: sympy.Expr | None
    clustering: sympy.Expr = sympy.S.Zero
    lattice: Lattice | None = None
    of_motifs: bool = False

    def __post_init__(self) -> None:
        self._symmetries = symmetries_of(self.model, self.lattice) if self.lattice else ()
        self._images = Memo(self._count_images)

    @classmethod
    def of_system(cls, system: Equations) -> "Copies":
        model, graph, region = system.model, system.graph, system.region
        if isinstance(region, TreeRegion):
            return cls(model, region.degree(0), region.clustering)
        if system.counts_motifs:
            return cls(model, system.problem.edge_unit, of_motifs=True)
        if system.is_by_node:
            return cls(model, None)
        if system.has_families:
            return cls(model, mean_degree_of(system.problem))
        is_drawn = region is not None or system.problem.tells_bonds_apart
        return cls(
            model, system.problem.common_degree, lattice=graph if is_drawn and isinstance(graph, Lattice) else None
        )

    @classmethod
    def of_hierarchy(cls, model: Model, graph: Graph) -> "Copies":
        if model.edge_rules:
            return cls(model, Problem(model, graph).edge_unit, of_motifs=True)
        degree = sympy.Rational(graph.mean_degree) if isinstance(graph, Lattice | RandomRegular) else None
        return cls(model, degree, lattice=graph if isinstance(graph, Lattice) else None)

    def __call__(self, symbol: Quantity, picture: Picture) -> sympy.Expr:
        if self.degree is None:
            return sympy.S.One
        if self.of_motifs:
            return self.degree ** (sum(picture.shape) // 2)
        sites = cast(tuple[Site, ...], tuple(site for site, _ in symbol.pattern))
        if self.lattice and not picture.shape and () not in sites:
            return self._images(sites)
        shape = picture.shape or _shape(sites)
        if len(shape) == 1:
            return sympy.S.One
        # In a system by degrees, the middle of a triple has the first index for its degree.
        inner = symbol.indices[0] if isinstance(symbol, Family) and not self.degree.is_number else self.degree
        branchings = (inner - taken for neighbours in shape for taken in range(1, neighbours))
        return sympy.Mul(self.degree, *branchings, self.clustering if picture.closes else 1)

    def _count_images(self, addresses: Sequence[Site]) -> sympy.Rational:
        assert self.lattice is not None
        sites = [address[-len(self.lattice.cell[0]) :] for address in addresses]  # where a walk ends
        images = {tuple(shifted(turn(site), turn(sites[0]), -1) for site in sites) for turn in self._symmetries}
        return sympy.Rational(len(images), len(self.lattice.cell))


def _shape(sites: Sequence[Site]) -> tuple[int, ...]:
    return tuple(sum(are_tree_neighbours(a, b) for b in sites) for a in sites)
