"""How large outbreaks grow on a graph at its epidemic threshold, whatever the model: its critical bond percolation.

Edges are added in a random order (Newman and Ziff, 2001). The threshold of a finite graph is taken to be the edge at
which the largest cluster makes its greatest jump (Manna and Chatterjee, 2011).
"""

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Adjacency
from closuregen.stochastic.compiled import inlined, kernel

#: Orders are drawn until they have covered this many nodes, or are so many.
_NODES, _MOST_ORDERS = 100_000, 100
#: A graph percolates long before each node has this many edges.
_EDGES_PER_NODE = 8


def critical_size(graph: Adjacency, is_open: NDArray[np.bool_], seeded: float, scale: float, *, mixes: bool) -> float:
    """The new cases at the threshold: of the largest cluster halfway through its jump, or of all seeded ones if more.

    Parameters
    ----------
    is_open, seeded
        Which nodes can be cases, and the share of those that are at the start.
    scale
        How many times larger the simulated graph is than this one.
    mixes
        Whether any node can reach any other, so that the edges do not matter.
    """
    rng, most, nodes = np.random.default_rng(0), _EDGES_PER_NODE * graph.nodes, np.flatnonzero(is_open)
    if not nodes.size:
        return 0.0
    if mixes:
        ends = rng.choice(nodes, (most, 2))
    else:
        arcs = np.sort(rng.choice(len(graph.indices), min(most, len(graph.indices)), replace=False))
        ends = np.column_stack([np.searchsorted(graph.indptr, arcs, side="right") - 1, graph.indices[arcs]])
        ends = ends[(ends[:, 0] < ends[:, 1]) & is_open[ends].all(axis=1)]
    found = []
    for _ in range(min(max(_NODES // graph.nodes, 1), _MOST_ORDERS)):
        order, parents = rng.permutation(len(ends)), np.full(graph.nodes, -1)
        critical = _join(ends, order, parents.copy())
        _join(ends, order[:critical], parents)
        largest = -parents.min()
        _join(ends, order[critical : critical + 1], parents)
        sizes = -parents[is_open & (parents < 0)]
        found.append([(largest + sizes.max()) / 2 * (1 - seeded), scale * sizes @ (1 - seeded - (1 - seeded) ** sizes)])
    # No graph has smaller critical clusters than the complete one, with N^(2/3) nodes.
    return float(max(*np.mean(found, axis=0), (scale * nodes.size) ** (2 / 3) * (1 - seeded)))


@inlined
def _root(parents: NDArray[np.int64], node: int) -> int:
    while parents[node] >= 0:
        node = parents[node]
    return node


@kernel
def _join(ends: NDArray[np.int64], order: NDArray[np.int64], parents: NDArray[np.int64]) -> int:
    """Add edges, and return how many came before the greatest jump. A root's parent is minus its cluster's size."""
    largest, jump, critical = 1, 0, 0
    for count, edge in enumerate(order):
        first, second = _root(parents, ends[edge, 0]), _root(parents, ends[edge, 1])
        if first != second:
            if parents[first] > parents[second]:
                first, second = second, first
            parents[first] += parents[second]
            parents[second] = first
            if -parents[first] - largest > jump:
                jump, critical = -parents[first] - largest, count
            largest = max(largest, -parents[first])
            if jump >= len(parents) - largest:  # no greater one can come
                break
    return critical
