"""One finite network."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs.base import Adjacency, Graph


@dataclass(frozen=True, eq=False)
class Edges:
    """Edge i leads from node number `source[i]` to `target[i]`. They are sorted by source, and then by target.

    The weights are positive and finite, and all 1 in a network without weights.
    """

    source: NDArray[np.int64]
    target: NDArray[np.int64]
    weights: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.source)


@dataclass(frozen=True, eq=False)
class Network(Graph):
    """One finite graph without self-loops or repeats, perhaps weighted or directed. `as_graph` makes it.

    Attributes
    ----------
    adjacency
        The neighbours of each node, by number, without weights or direction.
    labels
        What the source calls each node.
    note
        One line on what was read and what was dropped.
    columns, options
        The columns of its file that were asked for, and what else was said of the file.
    assumptions
        That direction or weights were dropped.
    kept_edges
        Its `edge_list`, if it is weighted, directed or has layers.
    by_layer
        Each layer as a network on the same nodes. In `edge_list`, an edge weighs what it does in all of them together.
    """

    name: str = field()
    adjacency: Adjacency = field(repr=False)
    labels: Sequence[Hashable] = field(default=(), repr=False)
    note: str = field(default="", repr=False)
    columns: Sequence[str] = field(default=(), repr=False)
    assumptions: tuple[str, ...] = field(default=(), repr=False)
    options: Sequence[str] = field(default=(), repr=False)
    is_weighted: bool = field(default=False, repr=False)
    is_directed: bool = field(default=False, repr=False)
    kept_edges: Edges | None = field(default=None, repr=False)
    by_layer: Mapping[str, "Network"] = field(default_factory=dict, repr=False)

    @cached_property
    def edge_list(self) -> Edges:
        """Each edge once, from its lower end; or each arc, if the network is directed."""
        if self.kept_edges is not None:
            return self.kept_edges
        source, target = self.adjacency.ends().T.copy()
        return Edges(source, target, np.ones(len(target)))

    @property
    def arguments(self) -> list[str]:
        has_several_sources = self.by_layer and not self.options
        return source_arguments(self.by_layer if has_several_sources else {"": self})

    @property
    def description(self) -> str:
        return f"a network of {self.nodes:,} nodes" if self.name == "network" else f"the network {self.name}"

    @property
    def nodes(self) -> int:
        return self.adjacency.nodes

    @cached_property
    def degree_distribution(self) -> Mapping[int, Fraction]:
        counts = np.bincount(self.adjacency.degrees).tolist()
        return {degree: Fraction(count, self.nodes) for degree, count in enumerate(counts) if count}

    @cached_property
    def household_sizes(self) -> Mapping[int, Fraction] | None:
        own, others, least = self.adjacency.owners(), self.adjacency.indices, np.arange(self.nodes)
        np.minimum.at(least, own, others)
        sizes = np.bincount(least)
        if self.kept_edges or (least[own] != least[others]).any() or (sizes[least] != self.adjacency.degrees + 1).any():
            return None
        return {
            size: Fraction(count, int(np.count_nonzero(sizes)))
            for size, count in enumerate(np.bincount(sizes).tolist())
            if size and count
        }

    def edge_degrees(self) -> Mapping[tuple[int, int], Fraction]:
        degrees, ends = self.adjacency.degrees.astype(np.int64), self.adjacency.indices
        keys, counts = np.unique(np.repeat(degrees, degrees) * self.nodes + degrees[ends], return_counts=True)
        pairs = zip(keys.tolist(), counts.tolist(), strict=True)
        return {divmod(key, self.nodes): Fraction(count, len(ends)) for key, count in pairs}

    def realise(self, size: int | None, rng: np.random.Generator) -> Adjacency:
        self._asked_size(size)
        return self.adjacency


def source_arguments(by_layer: Mapping[str, Graph]) -> list[str]:
    """The words that name some layers on the command line. A whole graph has the empty name."""
    words: list[str] = []
    for layer, graph in by_layer.items():
        words += ["--graph", f"{layer}={graph.name}" if layer else graph.name]
        if isinstance(graph, Network):
            options = [f"{layer}.{each}" if layer else each for each in graph.options]
            words += ["--columns", ",".join(graph.columns)] * bool(graph.columns)
            words += ["--read", ",".join(options)] * bool(options)
    flags = (flag for flag in ("weighted", "directed") if any(getattr(g, f"is_{flag}") for g in by_layer.values()))
    return [*words, *(f"--{flag}" for flag in flags)]
