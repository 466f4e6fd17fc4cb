"""The values that the indices take in a system with equations for each node: the nodes and the edges of one network."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import NDArray

from closuregen.graphs import Network
from closuregen.hierarchies.symbolic.families import Family


class Average(NamedTuple):
    """The mean of a rate in `n(X)` and `degree`, over the states of a node's independent neighbours.

    Attributes
    ----------
    factor
        The rest of the reaction's rate, which is the same at all nodes.
    counted
        The states that it counts.
    chances
        For the neighbour j of the node i, the probability of none of those, and then of each.
    at_node, at_edge
        The family that stands for the mean; and perhaps, in the order of the chances, those where j is known.
    what, layer
        How a message names the rate, and the layer in which it counts.
    """

    rate: sympy.Expr
    factor: sympy.Expr
    counted: tuple[str, ...]
    chances: tuple[sympy.Expr, ...]
    at_node: Family
    at_edge: tuple[Family, ...]
    what: str
    layer: str


@dataclass(frozen=True, eq=False)
class Nodes:
    """One index, the number of a node; or two, an edge from one of its ends. An edge has both, whatever its direction.

    Attributes
    ----------
    weight, degree
        By layer, with "" for all: the families that stand for the weight with which j acts on i, and for their sum.
    """

    network: Network
    weight: Mapping[str, Family]
    degree: Mapping[str, Family]

    @cached_property
    def edges(self) -> NDArray[np.intp]:
        """A row for each edge, in order, with its lesser node first. One in several layers is there once."""
        return self.network.adjacency.simple.ends()

    def weights(self, layer: str = "") -> NDArray[np.float64] | None:
        """For each edge its weight, or those into its two ends if it has a direction; None if all are 1."""
        network = self.network.by_layer[layer] if layer else self.network
        if not (layer or network.is_weighted or network.is_directed or network.adjacency.edges > len(self.edges)):
            return None
        listed, table = network.edge_list, np.zeros((len(self.edges), 1 + network.is_directed))
        lesser, greater = np.minimum(listed.source, listed.target), np.maximum(listed.source, listed.target)
        rows = np.searchsorted(self.edges @ [network.nodes, 1], lesser.astype(np.int64) * network.nodes + greater)
        table[rows, (listed.target > listed.source).astype(int) * network.is_directed] = listed.weights
        return table

    def degrees(self, layer: str = "") -> NDArray[np.float64]:
        """The values of a family `degree`."""
        weights = np.ones(self.edges.shape) * (1.0 if (own := self.weights(layer)) is None else own)
        return np.bincount(self.edges.ravel(), weights.ravel(), self.network.nodes).astype(float)

    def rows(self, width: int) -> NDArray[np.intp]:
        """The values that a family's indices take, a row each, if it has `width` of them."""
        return np.arange(self.network.nodes)[:, None] if width == 1 else np.vstack([self.edges, self.edges[:, ::-1]])
