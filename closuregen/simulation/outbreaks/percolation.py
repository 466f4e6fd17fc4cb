"""How large an outbreak grows at the epidemic threshold of the place where it starts, whatever the model.

Each arc gets a random level, the rate of spread from which on it transmits. From a first case, invasion percolation
(Wilkinson and Willemsen, 1983) always takes the arc of the lowest level that leads to a new node. At a threshold the
invaded cluster doubles again and again at the same level, which rises only as its part of the graph is used up.
"""

import hashlib
import math

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.machine_code import cached
from closuregen.runs.observables import Array
from closuregen.simulation.topology import Neighbours

#: So many invasions are averaged, and fewer on more than `_EXTENT` nodes. Those that end early use up the tries.
_INVASIONS, _TRIES = 20, 100
#: Each is followed for so many nodes. Larger clusters vary little, so the kth long one stops at 1/k² of the graph.
_EXTENT = 10_000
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
#: Levels within a 64th of a doubling, or about 1%, share a bucket. The buckets cover levels from 2^-40 to 2^100.
_PER_DOUBLING, _LOWEST, _HIGHEST = 64, -40, 100

#: The sizes that were found, by a digest of their inputs. No rate is among those, so a loop over rates finds one once.
_known: dict[bytes, float] = {}


def critical_size(arcs: Neighbours, is_host: NDArray[np.bool_], seeding: Array, scale: float) -> float:
    """The new cases at the threshold: of one first case's largest cluster, or of all first cases if those are more.

    Parameters
    ----------
    arcs
        The neighbours to which each node can transmit.
    is_host, seeding
        Whether each node can be a case, and its chance to be one at the start.
    scale
        How many times larger the simulated graph is than this one.
    """
    digest = hashlib.sha256()
    for array in (*arcs, is_host, seeding, scale):
        digest.update(b"" if array is None else np.asarray(array).tobytes())
    if (key := digest.digest()) not in _known:
        _known[key] = _percolate(_into_hosts(arcs, is_host), is_host, seeding, scale)
    return _known[key]


def _into_hosts(arcs: Neighbours, is_host: NDArray[np.bool_]) -> Neighbours:
    """Those arcs, with weights. If they have none, one in w between nodes of high degree is kept, with the weight w."""
    degrees, kept = np.diff(arcs.indptr), is_host[arcs.indices]
    if arcs.weights is None:
        thinning = np.maximum(degrees / _EDGES_PER_NODE, 1)
        weights = np.minimum(thinning.repeat(degrees), thinning[arcs.indices])
        kept &= np.random.default_rng(1).random(len(weights)) * weights < 1
    else:
        weights = np.maximum(arcs.weights / arcs.weights.max(initial=0), 1e-200)
    indptr = np.append(0, kept.cumsum())[arcs.indptr]
    return Neighbours(indptr.astype(np.int32), arcs.indices[kept].astype(np.int32), weights[kept])


def _percolate(contacts: Neighbours, is_host: NDArray[np.bool_], seeding: Array, scale: float) -> float:
    rng, sources, nodes = np.random.default_rng(0), np.flatnonzero(seeding), len(seeding)

    count = math.ceil(_INVASIONS * min(math.sqrt(_EXTENT / nodes), 1))
    least = max(int(len(sources) ** (2 / 3)), 1)  # no graph has smaller critical clusters than the complete one
    invasions: list[Array] = []
    for source in rng.choice(sources, (_TRIES, 1)) if sources.size else ():
        long_ones = sum(len(levels) >= _EXTENT for levels in invasions)
        levels = _invade(*contacts, source, math.inf, max(_EXTENT, least, nodes // (1 + long_ones) ** 2), rng)
        if len(levels) >= least:
            invasions.append(levels)
        if len(invasions) == count:
            break
    if not invasions:
        return math.inf  # there is no threshold, as the hosts do not hang together
    level, size = _threshold(invasions)
    firsts = (np.flatnonzero(rng.random(nodes) < seeding) for _ in invasions)
    # The median, since a rare escape from a community into a denser graph would decide the mean.
    seeded = np.median([len(_invade(*contacts, first, level, nodes, rng)) for first in firsts])
    single = max(size, least * scale ** (2 / 3)) * (1 - seeding[is_host].mean())
    hosts = scale * (1 - seeding[is_host]).sum()
    return float(max(min(max(single, scale * seeded), _NEARLY_ALL * hosts), 1))


def _threshold(invasions: list[Array]) -> tuple[float, float]:
    """The level of the first threshold that the invasions meet, and the size at which they leave it."""
    reach = max(map(len, invasions))
    # A group of fewer than about the root of all nodes, such as a household, has no epidemic of its own.
    count = _STEPS + 1 + int(_STEPS * math.log2(min(math.sqrt(reach), max(reach / 2, 1))))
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
    indptr: NDArray[np.int32],
    heads: NDArray[np.int32],
    weights: Array,
    first: NDArray[np.int64],
    highest: float,
    most: int,
    rng: np.random.Generator,
) -> Array:
    """The level at which each new node is invaded, in turn: of the first `most` whose levels are below `highest`.

    An arc's level is drawn when the cluster reaches it, as an exponential number over its weight. The arcs that wait
    are in a bucket queue (Dial, 1969): `top` has the latest of each bucket, and `below` the one before each arc.
    """
    best, taken = np.full(len(indptr) - 1, highest), np.empty(len(indptr) - 1)  # `best` is -1 once a node is invaded
    top, below = np.full(_PER_DOUBLING * (_HIGHEST - _LOWEST) + 1, -1, np.int32), np.empty(len(heads), np.int32)
    best[first] = 0.0
    count, waiting, lowest = 0, 0, len(top)
    while count < len(first) or (waiting and count < len(first) + most):
        if count < len(first):
            node = first[count]
        else:
            while top[lowest] < 0:
                lowest += 1
            node, top[lowest] = heads[top[lowest]], below[top[lowest]]
            waiting -= 1
            if best[node] < 0:
                continue
        best[node], taken[count] = -1.0, best[node]
        count += 1
        for arc in range(indptr[node], indptr[node + 1]):
            head = heads[arc]
            if best[head] <= 0:
                continue
            level = rng.standard_exponential() / weights[arc]
            if level < best[head]:
                bucket = int(_PER_DOUBLING * (min(max(math.log2(level), _LOWEST), _HIGHEST) - _LOWEST))
                best[head], below[arc], top[bucket] = level, top[bucket], arc
                waiting, lowest = waiting + 1, min(lowest, bucket)
    return taken[len(first) : count].copy()
