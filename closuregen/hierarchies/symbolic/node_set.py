"""The values that the indices take in a system with equations for each node: the nodes and the edges of one network."""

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
    what
        How a message names the rate.
    """

    rate: sympy.Expr
    factor: sympy.Expr
    counted: tuple[str, ...]
    chances: tuple[sympy.Expr, ...]
    at_node: Family
    at_edge: tuple[Family, ...]
    what: str


@dataclass(frozen=True, eq=False)
class Nodes:
    """One index, the number of a node; or two, an edge from one of its ends. An edge has both, whatever its direction.

    Attributes
    ----------
    weight, degree
        The families that stand for the weight with which j acts on i, and for the sum of those into i.
    """

    network: Network
    weight: Family
    degree: Family

    @cached_property
    def edges(self) -> NDArray[np.intp]:
        """A row for each edge, in order, with its lesser node first."""
        return self.network.adjacency.ends()

    @cached_property
    def weights(self) -> NDArray[np.float64] | None:
        """For each edge its weight, or those into its two ends if it has a direction; None if all are 1."""
        network, listed = self.network, self.network.edge_list
        if not network.is_directed:
            return listed.weights[:, None] if network.is_weighted else None
        lesser, greater = np.minimum(listed.source, listed.target), np.maximum(listed.source, listed.target)
        rows = np.searchsorted(self.edges @ [network.nodes, 1], lesser.astype(np.int64) * network.nodes + greater)
        table = np.zeros((len(self.edges), 2))
        table[rows, (listed.target > listed.source).astype(int)] = listed.weights
        return table

    @cached_property
    def degrees(self) -> NDArray[np.float64]:
        """The values of the family `degree`."""
        weights = np.ones(self.edges.shape) * (1.0 if self.weights is None else self.weights)
        return np.bincount(self.edges.ravel(), weights.ravel(), self.network.nodes).astype(float)

    def rows(self, width: int) -> NDArray[np.intp]:
        """The values that a family's indices take, a row each, if it has `width` of them."""
        return np.arange(self.network.nodes)[:, None] if width == 1 else np.vstack([self.edges, self.edges[:, ::-1]])
