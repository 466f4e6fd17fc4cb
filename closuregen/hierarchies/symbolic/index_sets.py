"""The values that the indices of a family take: degrees, pairs of them, neighbourhoods, counts or nodes."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
import sympy
from numpy.typing import NDArray

from closuregen.hierarchies.symbolic.families import plain_number
from closuregen.hierarchies.symbolic.node_set import Nodes
from closuregen.kernels.indices import neighbourhoods


@dataclass(frozen=True, eq=False)
class Degrees:
    """One index: a degree that some nodes have."""

    shares: Mapping[int, Fraction]

    def rows(self, width: int) -> NDArray[np.intp]:
        """The values that a family's indices take, a row each, if it has `width` of them."""
        return np.array(list(self.shares))[:, None]


@dataclass(frozen=True, eq=False)
class DegreePairs(Degrees):
    """One index as in `Degrees`, or two: the degrees at an edge's ends. Without `edges`, degrees mix at random."""

    edges: Mapping[tuple[int, int], Fraction] | None

    @property
    def pair_count(self) -> int:
        """How many ordered pairs of degrees there are."""
        return (len(self.shares) - (0 in self.shares)) ** 2 if self.edges is None else len(self.edges)

    @property
    def like_count(self) -> int:
        """How many of them have the same degree twice."""
        return len(self.shares) - (0 in self.shares) if self.edges is None else sum(a == b for a, b in self.edges)

    def rows(self, width: int) -> NDArray[np.intp]:
        if width == 1:
            return super().rows(width)
        ends = itertools.product(filter(None, self.shares), repeat=2) if self.edges is None else self.edges
        return np.array(sorted(ends))


@dataclass(frozen=True, eq=False)
class Stars:
    """An index for each state: how many neighbours have it. They sum to a degree that some nodes have."""

    shares: Mapping[int, Fraction]
    states: int

    @property
    def count(self) -> int:
        """How many neighbourhoods there are."""
        return sum(math.comb(degree + self.states - 1, degree) for degree in self.shares)

    @property
    def mean(self) -> sympy.Expr:
        """The mean of the degrees, which are the sizes where these are households."""
        return plain_number(sum((degree * share for degree, share in self.shares.items()), Fraction(0)))

    @cached_property
    def table(self) -> NDArray[np.int64]:
        """A row for each neighbourhood, by degree and then from the first state to the last."""
        return neighbourhoods(np.array(list(self.shares)), self.states)

    def rows(self, width: int) -> NDArray[np.intp]:
        return self.table


@dataclass(frozen=True)
class Counts:
    """One index: how many of the nodes are in the second state."""

    nodes: int

    def rows(self, width: int) -> NDArray[np.intp]:
        return np.arange(self.nodes + 1)[:, None]


IndexSet = Degrees | Stars | Counts | Nodes
