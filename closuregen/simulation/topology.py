"""The graph on which a process runs, with what its edges carry: weights, directions and layers.

Each of these is a label on the entries of one adjacency. A bond of a reaction, or a count of neighbours, takes the
edges that an `EdgeSet` selects by those labels, and so the engines and the master equation need know of nothing else.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Adjacency, Graph, Lattice, Network
from closuregen.groundwork.errors import GraphError, quote, suggest
from closuregen.model.reactions import Step

Array = NDArray[np.float64]

#: Times any allowed rate, and summed over any graph, such a weight stays finite.
MAX_WEIGHT = 1e40

INCOMING, EITHER, OUTGOING = -1, 0, 1


class EdgeSet(NamedTuple):
    """Some of a node's edges: those of a layer, along a step of a lattice, or on one side in a directed network."""

    layer: str = ""
    step: Step = ()
    side: int = EITHER

    @property
    def reverse(self) -> "EdgeSet":
        """The same edges, seen from their other ends."""
        return EdgeSet(self.layer, tuple(-cells for cells in self.step), -self.side)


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
    layers
        The layer of the edge, as an index into `layer_names`.
    """

    adjacency: Adjacency
    lattice: Lattice | None = None
    is_weighted: bool = False
    is_directed: bool = False
    weights: dict[int, Array] | None = None
    layer_names: tuple[str, ...] = ()
    layers: NDArray[np.integer] | None = None

    @classmethod
    def of(cls, graph: Graph, adjacency: Adjacency) -> "Topology":
        """A graph, given what it was realised as."""
        if isinstance(graph, Lattice):
            return cls(adjacency, graph) if not graph.layers else cls._of_layered_lattice(graph, adjacency)
        if not isinstance(graph, Network) or not (graph.is_weighted or graph.is_directed):
            return cls(adjacency)
        edges, nodes = graph.edge_list, adjacency.nodes
        if edges.weights.max() > MAX_WEIGHT:
            raise GraphError(f"{graph.name} has the weight {edges.weights.max():g}, above {MAX_WEIGHT:g}; rescale them")
        keys = np.repeat(np.arange(nodes) * nodes, adjacency.degrees) + adjacency.indices
        order, (incoming, outgoing) = keys.argsort(kind="stable"), np.zeros((2, len(keys)))
        incoming[order[keys.searchsorted(edges.target * nodes + edges.source, sorter=order)]] = edges.weights
        outgoing[order[keys.searchsorted(edges.source * nodes + edges.target, sorter=order)]] = edges.weights
        weights = {INCOMING: incoming, OUTGOING: outgoing} if graph.is_directed else {EITHER: incoming + outgoing}
        return cls(adjacency, None, graph.is_weighted, graph.is_directed, weights)

    @classmethod
    def _of_layered_lattice(cls, lattice: Lattice, torus: Adjacency) -> "Topology":
        names = tuple(dict.fromkeys(lattice.layers))
        cell = [names.index(lattice.layer(site, other)) for site in lattice.cell for other in lattice.neighbours(site)]
        return cls(torus, lattice, layer_names=names, layers=np.resize(np.array(cell, np.uint8), len(torus.indices)))

    def neighbours(self, edges: EdgeSet) -> Neighbours:
        """Each node's neighbours across some of its edges."""
        indptr, indices = self.adjacency.indptr, self.adjacency.indices
        weights = self.weights.get(edges.side) if self.weights else None
        if edges != ALL_EDGES:
            chosen = np.ones(len(indices), bool) if weights is None else weights > 0
            if edges.layer:
                chosen &= self.layers == self._layer_number(edges.layer)
            if edges.step:  # a torus lists each node's neighbours in the order of the lattice's `surroundings`
                assert self.lattice is not None
                cell = [other[:-1] == edges.step for around in self.lattice.surroundings for other in around]
                chosen &= np.resize(cell, len(indices))
            indptr, indices = np.insert(chosen.cumsum(dtype=np.int32), 0, 0)[indptr], indices[chosen]
            weights = None if weights is None else weights[chosen]
        return Neighbours(indptr, indices, weights if self.is_weighted else None)

    def _layer_number(self, name: str) -> int:
        if name not in self.layer_names:
            raise GraphError(f"the graph has no layer {quote(name)}{suggest(name, self.layer_names)}")
        return self.layer_names.index(name)
