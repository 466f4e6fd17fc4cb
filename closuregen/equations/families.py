"""A system whose equations hold indices: each family is an array, over the values that its indices take."""

from dataclasses import dataclass
from typing import cast

import numpy as np
import sympy
from numpy.typing import NDArray

from closuregen.hierarchies.symbolic.index_sets import IndexSet
from closuregen.hierarchies.symbolic.node_set import Average, Nodes
from closuregen.kernels.indices import member_names
from closuregen.kernels.networks import end_rows, node_variables

MAX_EQUATIONS = 1_000_000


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

    def rows(self, block: Block) -> NDArray[np.intp]:
        """The indices of each of a block's variables, a row each."""
        rows = self.index_set.rows(block.width) if block.width else np.empty((1, 0), np.intp)
        return rows[rows[:, 0] <= rows[:, 1]] if block.is_symmetric else rows

    def members(self) -> list[sympy.Expr]:
        """The symbol of each entry of the state vector."""
        return [b.variable.family[*row] if row else b.variable for b in self.blocks for row in self.rows(b).tolist()]

    def variables(self) -> tuple[str, ...]:
        """The name of each. Those of a large network are a sequence that makes each as it is asked for."""
        if not isinstance(self.index_set, Nodes):
            return member_names(*((block.name, self.rows(block)) for block in self.blocks))
        first, second, _, stored, _ = end_rows(self.index_set.edges)
        ends = {1: [np.arange(self.index_set.network.nodes)], 2: [first, second]}
        families = ((block.name, ends[block.width], stored if block.is_symmetric else None) for block in self.blocks)
        return cast(tuple[str, ...], node_variables(*families))
