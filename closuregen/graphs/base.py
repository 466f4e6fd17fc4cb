"""What every kind of graph offers."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from numbers import Integral
from types import MappingProxyType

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
    """A finite, undirected graph: node i has the neighbours `indices[indptr[i]:indptr[i + 1]]`.

    `layers` gives each entry's layer, as an index into `layer_names`. Only edges of different layers may coincide.
    """

    indptr: NDArray[np.int32]
    indices: NDArray[np.int32]
    layers: NDArray[np.uint8] | None = None
    layer_names: tuple[str, ...] = ()

    @classmethod
    def of_layers(cls, parts: Mapping[str, "Adjacency"]) -> "Adjacency":
        """Graphs on the same nodes together. Each node lists its neighbours layer by layer."""
        order = np.concatenate([each.owners() for each in parts.values()]).argsort(kind="stable")
        layers = np.repeat(np.arange(len(parts), dtype=np.uint8), [len(each.indices) for each in parts.values()])
        indices = np.concatenate([each.indices for each in parts.values()])
        indptr = np.array([each.indptr for each in parts.values()]).sum(axis=0).astype(np.int32)
        return cls(indptr, indices[order], layers[order], tuple(parts))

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

    @cached_property
    def simple(self) -> "Adjacency":
        """The graph without layers, in which edges that coincide are one."""
        return self if self.layers is None else Adjacency.from_edges(self.nodes, *self.ends().T)

    def owners(self) -> NDArray[np.int64]:
        """The node whose neighbour each entry is."""
        return np.repeat(np.arange(self.nodes, dtype=np.int64), self.degrees)

    def ends(self) -> NDArray[np.int64]:
        """A row for each edge, in order, with its lesser node first."""
        is_upward = (own := self.owners()) < self.indices
        return np.column_stack([own[is_upward], self.indices[is_upward]])

    def within(self, layer: str) -> "Adjacency":
        """The edges of one layer; or with no name, all."""
        return self.selected(np.asarray(self.layers) == self.layer_names.index(layer)) if layer else self

    def selected(self, chosen: NDArray[np.bool_]) -> "Adjacency":
        """Some of the entries."""
        indptr, layers = np.insert(chosen.cumsum(dtype=np.int32), 0, 0)[self.indptr], self.layers
        return Adjacency(indptr, self.indices[chosen], None if layers is None else layers[chosen], self.layer_names)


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
    period
        Of a lattice whose state may vary in space, the cells along each axis after which that repeats, or it ends.
    by_layer
        The graph of each layer, if its layers are graphs by themselves.
    """

    name: str
    assumptions: tuple[str, ...] = ()
    is_weighted: bool = False
    is_directed: bool = False
    by_layer: Mapping[str, "Graph"] = MappingProxyType({})
    period: tuple[int, ...] = ()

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
    def labels(self) -> Sequence[Hashable]:
        """What its nodes are called, if it has a number of them."""
        return range(self.nodes or 0)

    def realised_size(self, size: int) -> int:
        """The number of nodes that it has when this many are asked for, but for a few in a random graph."""
        return self.nodes or size

    @property
    def profile_shape(self) -> tuple[int, ...]:
        """The period, and the sites of a cell if it has several."""
        return ()

    @property
    def layer_names(self) -> tuple[str, ...]:
        """Those that a model may name."""
        return tuple(self.by_layer)

    @property
    def reported_kinds(self) -> tuple[str, ...]:
        """The kinds of site whose densities results give. Only a lattice has any."""
        return ()

    @property
    def household_sizes(self) -> Mapping[int, Fraction] | None:
        """If it falls into cliques, the share of those that have each size."""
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
