"""A system whose equations hold indices: each family is an array, over the values that its indices take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np
import sympy
from numpy.typing import NDArray

from closuregen.hierarchies.symbolic.families import Index
from closuregen.hierarchies.symbolic.index_sets import Counts, Degrees, IndexSet, Stars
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
        Those of the node, or of the edge's two ends, whose probability it is. A household has none.
    """

    variable: sympy.Expr
    states: tuple[str, ...]
    layer: str = ""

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
    #: Where each layer has its own blocks: their index sets, of which `index_set` is the first, and each index's layer.
    layers: Mapping[str, Degrees | Stars] = field(default_factory=dict, hash=False)
    layer_of: Mapping[Index, str] = field(default_factory=dict, hash=False)

    @property
    def has_households(self) -> bool:
        """Whether the first block is a table of households."""
        return not self.blocks[0].states and isinstance(self.index_set, Stars)

    def space(self, layer: str) -> IndexSet:
        """The index set of a layer's blocks."""
        return self.layers.get(layer, self.index_set)

    def densities(self, states: Sequence[str]) -> list[sympy.Expr]:
        """That of each state, as a sum over the first layer's nodes or households, or over the counts."""
        space, nodes = self.index_set, {block.states: block.variable for block in reversed(self.blocks)}
        if isinstance(space, Counts):
            (count,) = nodes[()].indices
            return [
                sympy.Sum(n * nodes[()], (count, 0, space.nodes)) / space.nodes for n in (space.nodes - count, count)
            ]
        if isinstance(space, Nodes):
            count = space.network.nodes
            return [sympy.Sum(nodes[state,], (*nodes[state,].indices, 0, count - 1)) / count for state in states]
        ends = 0 if isinstance(space, Stars) else min(space.shares), max(space.shares)
        if isinstance(space, Stars) and self.has_households:
            counts = nodes[()].indices
            return [sympy.Sum(n * nodes[()], *((index, *ends) for index in counts)) / space.mean for n in counts]
        return [sympy.Sum(nodes[s,], *((index, *ends) for index in nodes[s,].indices)) for s in states]

    def rows(self, block: Block) -> NDArray[np.intp]:
        """The indices of each of a block's variables, a row each."""
        rows = self.space(block.layer).rows(block.width) if block.width else np.empty((1, 0), np.intp)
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
