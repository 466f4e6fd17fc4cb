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
        Its `edge_list`, if it is weighted or directed.
    """

    name: str = field()
    adjacency: Adjacency = field(repr=False)
    labels: Sequence[Hashable] = field(repr=False)
    note: str = field(default="", repr=False)
    columns: Sequence[str] = field(default=(), repr=False)
    assumptions: tuple[str, ...] = field(default=(), repr=False)
    options: Sequence[str] = field(default=(), repr=False)
    is_weighted: bool = field(default=False, repr=False)
    is_directed: bool = field(default=False, repr=False)
    kept_edges: Edges | None = field(default=None, repr=False)

    @cached_property
    def edge_list(self) -> Edges:
        """Each edge once, from its lower end; or each arc, if the network is directed."""
        if self.kept_edges is not None:
            return self.kept_edges
        source, target = self.adjacency.ends().T.copy()
        return Edges(source, target, np.ones(len(target)))

    @property
    def arguments(self) -> list[str]:
        flags = {"--columns": self.columns, "--read": self.options}
        return [
            *super().arguments,
            *(word for flag, given in flags.items() if given for word in (flag, ",".join(given))),
            *["--weighted"] * self.is_weighted,
            *["--directed"] * self.is_directed,
        ]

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

    def edge_degrees(self) -> Mapping[tuple[int, int], Fraction]:
        degrees, ends = self.adjacency.degrees.astype(np.int64), self.adjacency.indices
        keys, counts = np.unique(np.repeat(degrees, degrees) * self.nodes + degrees[ends], return_counts=True)
        pairs = zip(keys.tolist(), counts.tolist(), strict=True)
        return {divmod(key, self.nodes): Fraction(count, len(ends)) for key, count in pairs}

    def realise(self, size: int | None, rng: np.random.Generator) -> Adjacency:
        self._asked_size(size)
        return self.adjacency
