"""A system whose equations hold indices: each family is an array, over the values that its indices take."""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np
import sympy

from closuregen.groundwork.errors import LimitError
from closuregen.hierarchies.symbolic.index_sets import IndexSet
from closuregen.hierarchies.symbolic.node_set import Average, Nodes

MAX_EQUATIONS = 1_000_000


def check_count(count: int, closure: str, advice: str, limit: int = MAX_EQUATIONS) -> None:
    """Refuse a system that is too large, before anything is built."""
    if count > limit:
        shown = f"{count:,}" if count < 10**18 else f"about 10^{math.log10(count):.0f}"
        raise LimitError(f"{closure} would have {shown} equations, and the limit is {limit:,}; {advice}")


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

    index_set: IndexSet
    blocks: tuple[Block, ...]
    #: In a system by nodes, the means of nonlinear rates, which have no formula.
    averages: tuple[Average, ...] = ()

    def members(self) -> list[sympy.Expr]:
        """The symbol of each entry of the state vector."""
        members = []
        for block in self.blocks:
            if not block.width:
                members.append(block.variable)
                continue
            rows = self.index_set.rows(block.width)
            members += [block.variable.family[*row] for row in rows if not block.is_symmetric or row[0] <= row[1]]
        return members

    def variables(self) -> tuple[str, ...]:
        """The name of each entry of the state vector."""
        if isinstance(self.index_set, Nodes):
            return self._of_nodes(self.index_set)
        rows = {width: self.index_set.rows(width) for width in {block.width for block in self.blocks} if width}
        labels = {width: [f"[{','.join(map(str, row))}]" for row in table] for width, table in rows.items()} | {0: [""]}
        names: list[str] = []
        for block in self.blocks:
            kept = labels[block.width]
            if block.is_symmetric:
                kept = [label for label, (first, second) in zip(kept, rows[2], strict=True) if first <= second]
            names += map(block.name.__add__, kept)
        return tuple(names)

    def _of_nodes(self, space: Nodes) -> tuple[str, ...]:
        """Where they are very many, a sequence that makes each as it is asked for."""
        from closuregen.kernels.networks import node_variables  # it loads SciPy

        first, second, _, stored, _ = space.ends()
        ends = {1: [np.arange(space.network.nodes)], 2: [first, second]}
        families = ((block.name, ends[block.width], stored if block.is_symmetric else None) for block in self.blocks)
        return cast(tuple[str, ...], node_variables(*families))
