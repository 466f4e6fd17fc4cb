"""The values that the indices of a family take: degrees, pairs of them, neighbourhoods, counts or nodes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from closuregen.hierarchies.symbolic.node_set import Nodes


@dataclass(frozen=True, eq=False)
class Degrees:
    """One index: a degree that some nodes have."""

    shares: Mapping[int, Fraction]

    def rows(self, width: int) -> list[list[int]]:
        """The values that a family's indices take, in order, if it has `width` of them."""
        return [[degree] for degree in self.shares]


@dataclass(frozen=True, eq=False)
class DegreePairs:
    """One index as in `Degrees`, or two: the degrees at an edge's ends. Without `edges`, degrees mix at random."""

    shares: Mapping[int, Fraction]
    edges: Mapping[tuple[int, int], Fraction] | None

    @property
    def pair_count(self) -> int:
        """How many ordered pairs of degrees there are."""
        return (len(self.shares) - (0 in self.shares)) ** 2 if self.edges is None else len(self.edges)

    @property
    def like_count(self) -> int:
        """How many of them have the same degree twice."""
        return len(self.shares) - (0 in self.shares) if self.edges is None else sum(a == b for a, b in self.edges)

    def rows(self, width: int) -> list[list[int]]:
        if width == 1:
            return [[degree] for degree in self.shares]
        if self.edges is None:
            return [[first, second] for first in self.shares if first for second in self.shares if second]
        return [list(pair) for pair in sorted(self.edges)]


@dataclass(frozen=True, eq=False)
class Stars:
    """An index for each state: how many neighbours have it. They sum to a degree that some nodes have."""

    shares: Mapping[int, Fraction]
    states: int

    @property
    def count(self) -> int:
        """How many neighbourhoods there are."""
        return sum(math.comb(degree + self.states - 1, degree) for degree in self.shares)

    @cached_property
    def table(self) -> NDArray[np.int64]:
        """A row for each neighbourhood, by degree and then from the first state to the last."""
        from closuregen.kernels.indices import neighbourhoods  # it loads SciPy

        return neighbourhoods(np.array(list(self.shares)), self.states)

    def rows(self, width: int) -> list[list[int]]:
        return self.table.tolist()


@dataclass(frozen=True)
class Counts:
    """One index: how many of the nodes are in the second state."""

    nodes: int

    def rows(self, width: int) -> list[list[int]]:
        return [[count] for count in range(self.nodes + 1)]


IndexSet = Degrees | DegreePairs | Stars | Counts | Nodes
