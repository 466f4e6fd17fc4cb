"""The graph on which a process runs, with what its edges carry: weights, directions and layers.

Each of these is a label on the entries of one adjacency. A bond of a reaction, or a count of neighbours, takes the
edges that an `EdgeSet` selects by those labels, and so the engines and the master equation need know of nothing else.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Adjacency, Graph, Lattice, Network
from closuregen.groundwork.errors import GraphError
from closuregen.model.reactions import Step

Array = NDArray[np.float64]

#: Times any allowed rate, and summed over any graph, such a weight stays finite.
MAX_WEIGHT = 1e40

INCOMING, EITHER, OUTGOING = -1, 0, 1


class EdgeSet(NamedTuple):
    """Some of a node's edges: those of a layer, along a step of a lattice, or on one side in a directed network.

    With a `kind` it is a loop at each site of that kind, so that a site's degree in it says whether it is one. With
    an `axis` it is a loop whose weight is the site's coordinate.
    """

    layer: str = ""
    step: Step = ()
    side: int = EITHER
    kind: str = ""
    axis: int | None = None

    @property
    def reverse(self) -> "EdgeSet":
        """The same edges, seen from their other ends."""
        return self._replace(step=tuple(-cells for cells in self.step), side=-self.side)


ALL_EDGES = EdgeSet()


class Neighbours(NamedTuple):
    """Node i has the neighbours `indices[indptr[i]:indptr[i + 1]]`, by edges of these weights, or else of weight 1."""

    indptr: NDArray[np.int32]
    indices: NDArray[np.int32]
    weights: Array | None


@dataclass(frozen=True, eq=False)
class Topology:
    """A finite graph. Each array has an entry for each of `adjacency.indices`: a node, and one of its neighbours.

    Attributes
    ----------
    lattice
        The lattice of which it is a torus.
    weights
        By `side`: the weight of the edge from the neighbour to the node, or from the node to the neighbour. In a
        directed network it is 0 where there is none, and otherwise the one side is `EITHER`.
    """

    adjacency: Adjacency
    lattice: Lattice | None = None
    is_weighted: bool = False
    is_directed: bool = False
    weights: dict[int, Array] | None = None

    @classmethod
    def of(cls, graph: Graph, adjacency: Adjacency) -> "Topology":
        """A graph, given what it was realised as."""
        if not (graph.is_weighted or graph.is_directed):
            return cls(adjacency, graph if isinstance(graph, Lattice) else None)
        incoming, outgoing = np.zeros((2, len(adjacency.indices)))
        for number, part in enumerate(graph.by_layer.values() or [graph]):
            own = slice(None) if adjacency.layers is None else adjacency.layers == number
            keys = (adjacency.owners() * adjacency.nodes + adjacency.indices)[own]
            incoming[own], outgoing[own] = (
                _weights(part, keys, adjacency.nodes) if isinstance(part, Network) else (1, 1)
            )
        weights = {INCOMING: incoming, OUTGOING: outgoing} if graph.is_directed else {EITHER: incoming}
        return cls(adjacency, None, graph.is_weighted, graph.is_directed, weights)

    def neighbours(self, edges: EdgeSet) -> Neighbours:
        """Each node's neighbours across some of its edges."""
        graph, weights = self.adjacency, self.weights.get(edges.side) if self.weights else None
        if edges.kind or edges.axis is not None:
            return self._loops(edges)
        if edges != ALL_EDGES:
            chosen = np.ones(len(graph.indices), bool) if weights is None else weights > 0
            if edges.layer:
                chosen &= graph.layers == graph.layer_names.index(edges.layer)
            if edges.step:  # a torus lists each node's neighbours in the order of the lattice's `surroundings`
                assert self.lattice is not None
                cell = [other[:-1] == edges.step for around in self.lattice.surroundings for other in around]
                along = np.tile(cell, graph.nodes // len(self.lattice.sites))
                chosen &= along[self.lattice.within_ends(self.lattice.sides)] if self.lattice.open_axes else along
            graph, weights = graph.selected(chosen), None if weights is None else weights[chosen]
        return Neighbours(graph.indptr, graph.indices, weights if self.is_weighted else None)

    def _loops(self, edges: EdgeSet) -> Neighbours:
        lattice = self.lattice
        assert lattice is not None
        if edges.axis is None:
            values = np.resize([lattice.is_of(site, edges.kind) for site in lattice.cell], self.adjacency.nodes)
        else:
            cells = np.unravel_index(lattice.period_sites(lattice.sides) // len(lattice.sites), lattice.period)
            values = cells[edges.axis].astype(float)
        nodes, indptr = np.flatnonzero(values), np.insert((values > 0).cumsum(dtype=np.int32), 0, 0)
        return Neighbours(indptr, nodes.astype(np.int32), None if edges.kind else values[nodes])


def _weights(network: Network, keys: NDArray[np.int64], nodes: int) -> tuple[Array, Array]:
    """For each node times `nodes` plus its neighbour: the weight of the edge into the node, and of that out of it."""
    edges, order, (incoming, outgoing) = network.edge_list, keys.argsort(kind="stable"), np.zeros((2, len(keys)))
    if edges.weights.max() > MAX_WEIGHT:
        raise GraphError(f"{network.name} has the weight {edges.weights.max():g}, above {MAX_WEIGHT:g}; rescale them")
    incoming[order[keys.searchsorted(edges.target * nodes + edges.source, sorter=order)]] = edges.weights
    outgoing[order[keys.searchsorted(edges.source * nodes + edges.target, sorter=order)]] = edges.weights
    return (incoming, outgoing) if network.is_directed else (incoming + outgoing,) * 2
