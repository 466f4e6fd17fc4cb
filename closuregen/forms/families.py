"""A system whose equations hold indices: each family is an array, over the values that its indices take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
import sympy
from numpy.typing import NDArray

from closuregen.errors import LimitError

MAX_EQUATIONS = 1_000_000


def check_count(count: int, closure: str, advice: str) -> None:
    """Refuse a system that is too large, before anything is built."""
    if count > MAX_EQUATIONS:
        shown = f"{count:,}" if count < 10**18 else f"about 10^{math.log10(count):.0f}"
        raise LimitError(f"{closure} would have {shown} equations, and the limit is {MAX_EQUATIONS:,}; {advice}")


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
        counts = np.array([[degree] for degree in self.shares])
        for _ in range(self.states - 1):
            ways = counts[:, -1] + 1
            counts = np.repeat(counts, ways, axis=0)
            rest = np.arange(len(counts)) - np.repeat(np.cumsum(ways) - ways, ways)
            counts = np.column_stack([counts[:, :-1], counts[:, -1] - rest, rest])
        return counts

    def rows(self, width: int) -> list[list[int]]:
        return self.table.tolist()


@dataclass(frozen=True)
class Counts:
    """One index: how many of the nodes are in the second state."""

    nodes: int

    def rows(self, width: int) -> list[list[int]]:
        return [[count] for count in range(self.nodes + 1)]


Space = Degrees | DegreePairs | Stars | Counts


@dataclass(frozen=True)
class Block:
    """A part of the state vector: a family's general member, or one quantity.

    Attributes
    ----------
    states
        Those of the node, or of the edge's two ends, whose probability it is.
    """

    variable: sympy.Expr
    states: tuple[str, ...]

    @property
    def width(self) -> int:
        """The number of indices."""
        return len(getattr(self.variable, "indices", ()))

    @property
    def name(self) -> str:
        """The name, without indices."""
        return str(self.variable.base if self.width else self.variable)

    @property
    def is_symmetric(self) -> bool:
        """Whether it is an edge with like ends, so that the members [k, l] and [l, k] are one variable."""
        return self.width == len(self.states) == 2 and self.states[0] == self.states[1]


@dataclass(frozen=True)
class Families:
    """What a module needs besides the closed equations, which it takes from the balances, one for each block."""

    space: Space
    blocks: tuple[Block, ...]

    def members(self) -> list[sympy.Expr]:
        """The symbol of each entry of the state vector."""
        members = []
        for block in self.blocks:
            if not block.width:
                members.append(block.variable)
                continue
            rows = self.space.rows(block.width)
            members += [block.variable.family[*row] for row in rows if not block.is_symmetric or row[0] <= row[1]]
        return members

    def variables(self) -> tuple[str, ...]:
        """The name of each entry of the state vector."""
        rows = {width: self.space.rows(width) for width in {block.width for block in self.blocks} if width}
        labels = {width: [f"[{','.join(map(str, row))}]" for row in table] for width, table in rows.items()} | {0: [""]}
        names: list[str] = []
        for block in self.blocks:
            kept = labels[block.width]
            if block.is_symmetric:
                kept = [label for label, (first, second) in zip(kept, rows[2], strict=True) if first <= second]
            names += map(block.name.__add__, kept)
        return tuple(names)
