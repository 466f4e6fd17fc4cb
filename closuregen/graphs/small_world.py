"""The small world of Watts and Strogatz, as Rogers (2011) builds it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from closuregen.graphs.base import Adjacency, Graph, bounded_count
from closuregen.graphs.configuration import can_add, edge_keys, with_added
from closuregen.graphs.random_graphs import exact, poisson_weights, without_tails
from closuregen.groundwork.errors import GraphError
from closuregen.groundwork.limits import MAX_IRREGULAR_EDGES, check_limit

MAX_RING_DEGREE = 1_000


@dataclass(frozen=True)
class SmallWorld(Graph):
    """A ring of nodes, each joined to its `degree` nearest. Each edge has its far end moved with chance `rewiring`.

    The degrees and the clustering coefficient are those of an endless ring.

    Examples
    --------
    >>> round(float(SmallWorld(4, 0.1).theta), 4)
    0.3533
    """

    degree: int
    rewiring: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree", bounded_count(self.degree, "the degree", 2, MAX_RING_DEGREE))
        if self.degree % 2:
            raise GraphError(f"a ring has as many neighbours on each side, so its degree is even, not {self.degree}")
        if not 0 <= exact(self.rewiring, "the chance of rewiring") <= 1:
            raise GraphError(f"the chance of rewiring must lie between 0 and 1, not {float(self.rewiring):g}")
        object.__setattr__(self, "rewiring", float(self.rewiring))

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"small-world:{self.degree},{self.rewiring:.12g}"

    @property
    def description(self) -> str:
        return f"a small world of mean degree {self.degree}, rewired with probability {self.rewiring:g}"

    @property
    def is_random(self) -> bool:
        return self.rewiring > 0

    @property
    def mean_degree(self) -> Fraction:
        return Fraction(self.degree)

    @property
    def theta(self) -> Fraction:
        """The clustering coefficient: the ring's triangles that keep all three edges, over all triples."""
        k, p = self.degree, Fraction(str(self.rewiring))
        variance = k * p * (2 - p) / 2
        return 3 * k * (k - 2) * (1 - p) ** 3 / (4 * (k * (k - 1) + variance))

    @cached_property
    def degree_distribution(self) -> Mapping[int, Fraction]:
        """A node keeps its own half of the edges, a binomial number of the others, and gains a Poisson number."""
        half, p = self.degree // 2, self.rewiring
        if not p:
            return {self.degree: Fraction(1)}
        kept = [math.comb(half, n) * (1 - p) ** n * p ** (half - n) for n in range(half + 1)]
        weights = np.convolve(kept, poisson_weights(half * p, 2 * half + 40))
        return without_tails(np.pad(weights, (half, 0)))

    def realise(self, size: int | None, rng: np.random.Generator) -> Adjacency:
        nodes, half = self._asked_size(size), self.degree // 2
        check_limit(nodes * half, MAX_IRREGULAR_EDGES, "edges of a random graph")
        if nodes <= 2 * self.degree:
            raise GraphError(f"{self.name} needs more than {2 * self.degree} nodes, not {nodes}")
        near = np.repeat(np.arange(nodes), half)
        ring = edge_keys(near, (near + np.tile(np.arange(1, half + 1), nodes)) % nodes, nodes)
        moved = rng.random(len(ring)) < self.rewiring
        edges, loose = np.sort(ring[~moved]), rng.permutation(near[moved])
        while loose.size:
            keys = edge_keys(loose, rng.integers(nodes, size=len(loose)), nodes)
            fine = can_add(keys, edges, nodes)
            edges, loose = with_added(edges, keys[fine]), loose[~fine]
            if not fine.any():  # a node joined to all others passes its loose end to the next
                full = np.bincount(np.concatenate(np.divmod(edges, nodes)), minlength=nodes)[loose] == nodes - 1
                loose = (loose + full) % nodes
        return Adjacency.from_edges(nodes, *np.divmod(edges, nodes))
