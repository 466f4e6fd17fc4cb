"""How large an outbreak grows at the epidemic threshold of the place where it starts, whatever the model.

Each arc gets a random level, the rate of spread from which on it transmits. From a first case, invasion percolation
(Wilkinson and Willemsen, 1983) always takes the arc of the lowest level that leads to a new node. At a threshold the
invaded cluster doubles again and again at the same level, which rises only as its part of the graph is used up.
"""

import heapq
import itertools
import math

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Adjacency
from closuregen.groundwork.machine_code import cached
from closuregen.simulation.arcs import Arcs

Array = NDArray[np.float64]

#: So many invasions are averaged on up to 10,000 nodes, and fewer on more. Those that end early use up the tries.
_INVASIONS, _TRIES = 20, 100
#: Without weights, about so many edges of a node stand for all, as a graph percolates long before that many transmit.
_EDGES_PER_NODE = 20
#: The factors by which the level rises as a cluster doubles: at most while it spreads, and at least where it stalls.
_SPREADING, _STALLED = 1.4, 2.0
#: Around the threshold of N nodes, the critical window is about so many times N^(-1/3) wide.
_WINDOW = 1.5
#: An outbreak that reaches this share of the hosts is major, also on a chain, whose threshold is the certain infection.
_NEARLY_ALL = 0.9
#: The sizes that are looked at in each doubling.
_STEPS = 4


def critical_size(graph: Adjacency | Arcs, is_open: NDArray[np.bool_], seeding: Array, scale: float) -> float:
    """The new cases at the threshold: of one first case's largest cluster, or of all first cases if those are more.

    Parameters
    ----------
    is_open, seeding
        Whether each node can be a case, and its chance to be one at the start.
    scale
        How many times larger the simulated graph is than this one.
    """
    rng, sources, nodes = np.random.default_rng(0), np.flatnonzero(seeding), graph.nodes
    tails: NDArray[np.integer]
    heads: NDArray[np.integer]
    if isinstance(graph, Arcs):
        tails, heads, weights = graph.source, graph.target, graph.weights
        kept = is_open[heads]
    else:
        tails, heads = np.arange(nodes, dtype=np.int32).repeat(graph.degrees), graph.indices
        weights = np.maximum(np.minimum(graph.degrees[tails], graph.degrees[heads]) / _EDGES_PER_NODE, 1)
        kept = is_open[heads] & (rng.random(len(heads)) * weights < 1)
    indptr, heads, weights = tails[kept].searchsorted(np.arange(nodes + 1)), heads[kept].astype(np.int64), weights[kept]

    def invade(first: NDArray[np.int64], highest: float = math.inf) -> Array:
        return _invade(indptr, heads, rng.standard_exponential(len(heads)) / weights, first, highest)

    count = math.ceil(_INVASIONS * min(100 / math.sqrt(nodes), 1))
    least = max(int(len(sources) ** (2 / 3)), 1)  # no graph has smaller critical clusters than the complete one
    tried = (invade(rng.choice(sources, 1)) for _ in range(_TRIES if sources.size else 0))
    if not (invasions := list(itertools.islice((levels for levels in tried if len(levels) >= least), count))):
        return math.inf  # there is no threshold, as the hosts do not hang together
    level, size = _threshold(invasions)
    seeded = [len(invade(np.flatnonzero(rng.random(nodes) < seeding), level)) for _ in invasions]
    single = max(size, least * scale ** (2 / 3)) * (1 - seeding[is_open].mean())
    hosts = scale * (1 - seeding[is_open]).sum()
    return float(max(min(max(single, scale * np.mean(seeded)), _NEARLY_ALL * hosts), 1))


def _threshold(invasions: list[Array]) -> tuple[float, float]:
    """The level of the first threshold that the invasions meet, and the size at which they leave it."""
    reach = max(map(len, invasions))
    # A group of fewer than about the root of all nodes, such as a household, has no epidemic of its own.
    count = _STEPS + 1 + int(_STEPS * math.log2(min(2 * math.sqrt(reach), max(reach / 2, 1))))
    sizes = np.ceil(reach * 2 ** (np.arange(1 - count, 1) / _STEPS)).astype(int)
    levels = np.exp([np.mean([np.log(x[n // 2 : n].max()) for x in invasions if len(x) >= n]) for n in sizes])
    before, doubled = levels[:-_STEPS], levels[_STEPS:]
    climbs = doubled / np.maximum.accumulate(before)
    begin = np.argmax(climbs <= max(_SPREADING, climbs.min()))
    stall = begin + 1 + np.append(climbs[begin + 1 :] > _STALLED, True).argmax()
    rises = (doubled / before)[:stall]
    extent = sizes[stall + _STEPS - 1]
    last = np.flatnonzero(rises <= max(1 + _WINDOW / np.cbrt(extent), rises.min()))[-1] + _STEPS // 2
    return levels[last], max(sizes[last], extent ** (2 / 3))


@cached
def _invade(
    indptr: NDArray[np.int64], targets: NDArray[np.int64], levels: Array, first: NDArray[np.int64], highest: float
) -> Array:
    """The level at which each new node is invaded, in turn, for as long as there is one below `highest`."""
    best, taken, count = np.full(len(indptr) - 1, highest), np.empty(len(indptr) - 1), 0
    best[first] = 0.0
    frontier = [(0.0, node) for node in first]
    while frontier:
        level, node = heapq.heappop(frontier)
        if best[node] >= 0:
            best[node], taken[count] = -1.0, level
            count += 1
            for arc in range(indptr[node], indptr[node + 1]):
                if levels[arc] < best[targets[arc]]:
                    best[targets[arc]] = levels[arc]
                    heapq.heappush(frontier, (levels[arc], targets[arc]))
    return taken[len(first) : count].copy()
