"""Counting the edges within and between the shells of nodes at distance 1, 2 and 3 from a centre.

A tally has a row for each distance d. Over the nodes of shell d, it sums the neighbours at d − 1 (less one for each
node, its way back), at d, and at d + 1.
"""

import itertools
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs.base import Adjacency
from closuregen.graphs.lattice import Lattice
from closuregen.groundwork.limits import check_limit

#: Centres are searched together, one to each bit of a word.
BATCH = 64
MAX_LATTICE_STEPS = 5_000_000
#: With more paths of two edges than this to try, triangles are sampled.
MAX_WEDGES = 1_000_000_000
_WEDGES_AT_ONCE = 10_000_000

Integers = NDArray[np.int64]


def lattice_tally(lattice: Lattice, reach: int) -> Integers:
    """The tally summed over the sites of one cell."""
    tally, steps = np.zeros((reach, 3), dtype=np.int64), 0
    for centre in lattice.cell:
        shell = lattice.neighbours(centre)
        distances = dict.fromkeys(shell, 1) | {centre: 0}
        for distance in range(1, reach + 1):
            steps += sum(len(lattice.surroundings[site[-1]]) for site in shell)
            check_limit(steps, MAX_LATTICE_STEPS, f"bonds within {distance} steps of the cell")
            found = Counter(distances.setdefault(j, distance + 1) for site in shell for j in lattice.neighbours(site))
            tally[distance - 1] += found[distance - 1] - len(shell), found[distance], found[distance + 1]
            shell = [site for site, steps_away in distances.items() if steps_away > distance]
    return tally


class ShellSearch:
    """Breadth-first search from up to `BATCH` centres at once. `work` counts the edge ends that it has visited."""

    def __init__(self, adjacency: Adjacency, reach: int) -> None:
        self.adjacency, self.reach, self.work = adjacency, reach, 0
        self.degrees = adjacency.degrees.astype(np.int64)
        # Bit b of a node's word is about centre b. All three are 0 between searches.
        self.seen, self.current, self.next = np.zeros((3, adjacency.nodes), dtype=np.uint64)

    def tally(self, centres: Integers) -> Integers:
        """The tally summed over the centres."""
        nodes, words = centres, np.uint64(1) << np.arange(len(centres), dtype=np.uint64)
        rows, touched, inward = [], [], 0
        for distance in range(self.reach + 1):
            self.seen[nodes] |= words
            touched.append(nodes)
            ends, carried = self._neighbours(nodes), np.repeat(words, self.degrees[nodes])
            self.current[nodes] = words
            within = int(np.bitwise_count(self.current[ends] & carried).sum())
            self.current[nodes] = 0
            members = np.bitwise_count(words).astype(np.int64)
            outward = int(members @ self.degrees[nodes]) - inward - within
            rows.append((inward - members.sum(), within, outward))
            inward = outward
            if distance < self.reach:
                np.bitwise_or.at(self.next, ends, carried & ~self.seen[ends])
                nodes = np.flatnonzero(self.next) if 20 * len(ends) > len(self.next) else _distinct(ends)
                nodes = nodes[self.next[nodes] != 0]
                words = self.next[nodes]
                self.next[nodes] = 0
        self.seen[np.concatenate(touched)] = 0
        return np.array(rows[1:], dtype=np.int64)

    def _neighbours(self, nodes: Integers) -> Integers:
        degrees = self.degrees[nodes]
        places = np.repeat(self.adjacency.indptr[nodes] - np.cumsum(degrees) + degrees, degrees)
        places += np.arange(len(places))
        self.work += len(places) + 2_000  # a call costs as much as that many edges
        return self.adjacency.indices[places].astype(np.int64)


def _distinct(nodes: Integers) -> Integers:
    nodes = np.sort(nodes)
    return nodes[np.diff(nodes, prepend=-1) != 0]


def triangles(adjacency: Adjacency) -> int | None:
    """The number of triangles, or None where counting would take too long.

    Each edge points to its end of higher degree, so that no path is tried through a hub.
    """
    from scipy.sparse import csr_array

    nodes, degrees = adjacency.nodes, adjacency.degrees
    rank = np.argsort(np.argsort(degrees, kind="stable")).astype(np.int32)
    tails, heads = np.repeat(rank, degrees), rank[adjacency.indices]
    tails, heads = tails[tails < heads], heads[tails < heads]
    upward = csr_array((np.ones(len(tails), dtype=np.int32), (tails, heads)), shape=(nodes, nodes))
    wedges = np.cumsum(upward @ np.diff(upward.indptr).astype(np.int64))
    if wedges[-1] > MAX_WEDGES:
        return None
    cuts = [0, *np.searchsorted(wedges, np.arange(_WEDGES_AT_ONCE, wedges[-1], _WEDGES_AT_ONCE)), nodes]
    blocks = (upward[start:stop] for start, stop in itertools.pairwise(cuts))
    return sum(int((block @ upward).multiply(block).data.sum(dtype=np.int64)) for block in blocks)
