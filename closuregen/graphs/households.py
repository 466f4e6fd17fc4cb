"""A population of households."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from closuregen.graphs.base import Adjacency, Graph
from closuregen.graphs.random_graphs import checked_shares, listed_shares, systematic_sample
from closuregen.groundwork.limits import MAX_IRREGULAR_EDGES, check_limit
from closuregen.io.networks.members import cliques


@dataclass(frozen=True)
class Households(Graph):
    """Disjoint cliques.

    Parameters
    ----------
    shares
        The share of the households that have each size; or the size of all.

    Examples
    --------
    >>> Households({1: 0.5, 3: 0.5}).degree_distribution
    {0: Fraction(1, 4), 2: Fraction(3, 4)}
    """

    shares: Mapping[int, Any] | int = field(hash=False)

    def __post_init__(self) -> None:
        given = self.shares if isinstance(self.shares, Mapping) else {self.shares: 1}
        object.__setattr__(self, "shares", checked_shares(given, "size", least=1))

    @property
    def household_sizes(self) -> Mapping[int, Fraction]:
        assert isinstance(self.shares, Mapping)
        return self.shares

    @property
    def name(self) -> str:  # type: ignore[override]
        sizes = self.household_sizes
        return f"households:{listed_shares(sizes) if len(sizes) > 1 else min(sizes)}"

    @property
    def description(self) -> str:
        least, most = min(self.household_sizes), max(self.household_sizes)
        return f"households of {least}" + f" to {most}" * (most > least)

    @property
    def is_random(self) -> bool:
        return len(self.household_sizes) > 1

    @property
    def degree_distribution(self) -> Mapping[int, Fraction]:
        return {size - 1: size * share / self._mean_size for size, share in self.household_sizes.items()}

    def edge_degrees(self) -> Mapping[tuple[int, int], Fraction]:
        return {(k, k): k * share / self.mean_degree for k, share in self.degree_distribution.items() if k}

    def realise(self, size: int | None, rng: np.random.Generator) -> Adjacency:
        nodes = self._asked_size(size)
        check_limit(nodes * float(self.mean_degree) / 2, MAX_IRREGULAR_EDGES, "edges of households")
        sizes = systematic_sample(self.household_sizes, max(round(nodes / self._mean_size), 1), rng)
        return Adjacency.from_edges(sizes.sum(), *cliques(np.repeat(np.arange(len(sizes)), sizes)))

    @property
    def _mean_size(self) -> Fraction:
        return sum((size * share for size, share in self.household_sizes.items()), Fraction(0))
