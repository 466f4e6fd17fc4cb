"""The configuration model: a random simple graph with given degrees.

Edge ends are paired at random. Each self-loop or repeat then swaps ends with another edge, so no node loses an edge.
An edge between nodes a ≤ b is kept as the one number a · nodes + b.
"""

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs.base import Adjacency
from closuregen.groundwork.errors import GraphError

MAX_IDLE_ROUNDS = 5_000

Integers = NDArray[np.int64]


def configuration_model(degrees: Integers, rng: np.random.Generator) -> Adjacency:
    """A simple graph in which node i has exactly `degrees[i]` neighbours.

    >>> configuration_model(np.array([3, 2, 2, 1]), np.random.default_rng(0)).degrees.tolist()
    [3, 2, 2, 1]
    """
    nodes = len(degrees)
    if not is_graphical(degrees):
        raise GraphError(
            f"no simple graph of {nodes:,} nodes has these degrees, which reach {degrees.max():,}; give a larger size"
        )
    if degrees.sum() > nodes * (nodes - 1) // 2:  # swaps seldom succeed in a dense graph, so draw the absent edges
        absent = np.tri(nodes, dtype=bool)
        absent.flat[_draw(nodes - 1 - degrees, rng)] = True
        return Adjacency.from_edges(nodes, *np.nonzero(~absent))
    return Adjacency.from_edges(nodes, *np.divmod(_draw(degrees, rng), nodes))


def is_graphical(degrees: Integers) -> bool:
    """Whether a simple graph has these degrees, by the inequalities of Erdős and Gallai."""
    rising = np.sort(degrees)
    if rising.sum() % 2 or rising[-1] >= len(rising):
        return False
    sums = np.concatenate([[0], np.cumsum(rising)])
    hubs = np.arange(1, rising[-1] + 1)
    others = len(rising) - hubs
    small = np.minimum(np.searchsorted(rising, hubs), others)
    return bool((sums[-1] - sums[others] <= hubs * (hubs - 1) + sums[small] + hubs * (others - small)).all())


def edge_keys(first: Integers, second: Integers, nodes: int) -> Integers:
    """One number for each edge, whichever way round its ends are."""
    return np.minimum(first, second) * nodes + np.maximum(first, second)


def can_add(keys: Integers, present: Integers, nodes: int) -> NDArray[np.bool_]:
    """Which edges are neither self-loops, nor in the sorted `present`, nor repeats of an earlier key."""
    allowed = np.zeros(len(keys), dtype=bool)
    distinct, firsts = np.unique(keys, return_index=True)
    allowed[firsts] = np.searchsorted(present, distinct) == np.searchsorted(present, distinct, side="right")
    return allowed & (keys % (nodes + 1) != 0)


def with_added(present: Integers, keys: Integers) -> Integers:
    """The sorted edge keys, with `keys` inserted."""
    keys = np.sort(keys)
    return np.insert(present, np.searchsorted(present, keys), keys)


def _draw(degrees: Integers, rng: np.random.Generator) -> Integers:
    nodes = len(degrees)
    ends = np.repeat(np.arange(nodes), degrees)
    rng.shuffle(ends)
    keys = edge_keys(ends[::2], ends[1::2], nodes)
    keys.sort()
    faulty = (np.diff(keys, prepend=-1) == 0) | (keys % (nodes + 1) == 0)
    good, bad = keys[~faulty], keys[faulty]
    idle = 0
    while bad.size:
        before = bad.size
        if good.size:
            good, bad = _swap(good, rng.permutation(bad), nodes, rng)
        else:
            return _draw(degrees, rng)
        idle = idle + 1 if bad.size == before else 0
        if idle > MAX_IDLE_ROUNDS:
            raise GraphError(f"these degrees leave almost no room for chance on {nodes:,} nodes; give a larger size")
    return good


def _swap(good: Integers, bad: Integers, nodes: int, rng: np.random.Generator) -> tuple[Integers, Integers]:
    """One round of double-edge swaps. A swap that only moves the defect is accepted too, to escape dead ends."""
    count = min(len(bad), (len(good) + 1) // 2)
    partners = rng.choice(len(good), count, replace=False)
    (a, b), (c, d) = np.divmod(bad[:count], nodes), np.divmod(good[partners], nodes)
    c, d = np.where(rng.random(count) < 0.5, [c, d], [d, c])
    made = np.array([edge_keys(a, c, nodes), edge_keys(b, d, nodes)])
    taken = can_add(made.ravel(), good, nodes).reshape(made.shape).any(axis=0)
    good = np.delete(good, partners[taken])
    waiting = np.concatenate([made[:, taken].ravel(), bad[:count][~taken], bad[count:]])
    fine = can_add(waiting, good, nodes)
    return with_added(good, waiting[fine]), waiting[~fine]
