"""What every kind of graph offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike, NDArray

from closuregen.groundwork.errors import GraphError, LimitError, quote
from closuregen.groundwork.limits import MAX_DEGREE_PAIRS, MAX_NODES, check_limit


def bounded_count(value: object, what: str, least: int, most: int) -> int:
    """A count within its bounds."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if not isinstance(value, Integral) or int(value) < least:
        raise GraphError(f"{what} must be a whole number, {least} or more, not {quote(value)}")
    if int(value) > most:
        raise LimitError(f"{what} is past the limit of {most:,}")
    return int(value)


@dataclass(frozen=True, eq=False)
class Adjacency:
    """A finite, simple, undirected graph: node i has the neighbours `indices[indptr[i]:indptr[i + 1]]`."""

    indptr: NDArray[np.int32]
    indices: NDArray[np.int32]

    @classmethod
    def from_edges(cls, nodes: int, first: ArrayLike, second: ArrayLike) -> "Adjacency":
        """The graph with an edge between each `first[i]` and `second[i]`, less self-loops and repeats.

        >>> Adjacency.from_edges(4, [0, 1, 2, 2], [1, 0, 1, 2]).degrees.tolist()
        [1, 2, 1, 0]
        """
        a, b = np.asarray(first, dtype=np.int64), np.asarray(second, dtype=np.int64)
        keys = np.concatenate([(a * nodes + b)[a != b], (b * nodes + a)[a != b]])
        keys.sort()
        if (repeated := np.flatnonzero(keys[1:] == keys[:-1])).size:
            keys = np.delete(keys, repeated)
        indptr = np.searchsorted(keys, np.arange(nodes + 1) * nodes).astype(np.int32)
        return cls(indptr, np.remainder(keys, nodes, out=keys).astype(np.int32))

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return len(self.indptr) - 1

    @property
    def edges(self) -> int:
        """The number of edges."""
        return len(self.indices) // 2

    @property
    def degrees(self) -> NDArray[np.int32]:
        """The degree of each node."""
        return np.diff(self.indptr)

    def ends(self) -> NDArray[np.int64]:
        """A row for each edge, in order, with its lesser node first."""
        own = np.repeat(np.arange(self.nodes, dtype=np.int64), self.degrees)
        is_upward = own < self.indices
        return np.column_stack([own[is_upward], self.indices[is_upward]])


class Graph(ABC):
    """A lattice, a kind of random graph, or one network.

    Attributes
    ----------
    name
        The string that names it on the command line; for a file, the file's name.
    assumptions
        The warnings on how it was read.
    is_weighted, is_directed
        Whether its edges have weights, and a direction. Only a network that was read with them does.
    """

    name: str
    assumptions: tuple[str, ...] = ()
    is_weighted: bool = False
    is_directed: bool = False

    @property
    @abstractmethod
    def degree_distribution(self) -> Mapping[int, Fraction]:
        """The share of nodes with each degree, by rising degree. The shares are positive and sum to 1 exactly."""

    @abstractmethod
    def realise(self, size: int | None, rng: np.random.Generator) -> Adjacency:
        """A finite graph of this kind with about `size` nodes. A graph with a size of its own takes None."""

    @property
    def nodes(self) -> int | None:
        """The number of nodes, or None where the graph is infinite or can have any size."""
        return None

    @property
    def is_random(self) -> bool:
        """Whether `realise` draws a fresh graph each time."""
        return False

    @property
    def steps(self) -> frozenset[tuple[int, ...]]:
        """The directions in which bonds lead from cell to cell. Only a lattice has any."""
        return frozenset()

    @property
    def description(self) -> str:
        """A phrase for headings, such as 'the square lattice'."""
        return self.name

    @property
    def arguments(self) -> list[str]:
        """The words that name it on the command line."""
        return ["--graph", self.name]

    @property
    def mean_degree(self) -> Fraction:
        """The mean number of neighbours."""
        return sum((degree * share for degree, share in self.degree_distribution.items()), Fraction(0))

    def edge_degrees(self) -> Mapping[tuple[int, int], Fraction]:
        """The share of edges, each taken in both directions, that lead from degree k to degree l.

        The shares are positive and sum to 1. A random graph mixes at random; a lattice or network counts its own edges.
        """
        mean = self.mean_degree
        ends = {degree: degree * share / mean for degree, share in self.degree_distribution.items() if degree}
        check_limit(len(ends) ** 2, MAX_DEGREE_PAIRS, "pairs of degrees")
        return {(first, second): ends[first] * ends[second] for first in ends for second in ends}

    def _asked_size(self, size: int | None) -> int:
        """The number of nodes that `realise` should aim at."""
        if self.nodes is None:
            if size is None:
                raise GraphError(f"{self.name} has no size of its own; give one, such as --size 10000")
            return bounded_count(size, "the number of nodes", 1, MAX_NODES)
        if size not in (None, self.nodes):
            raise GraphError(f"{self.name} has {self.nodes:,} nodes, not {size}; leave the size out")
        return self.nodes

    def __str__(self) -> str:
        return self.name
