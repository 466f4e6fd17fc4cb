"""How the sites start: independent, in given states, or with exact numbers of cases."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Graph, node_states
from closuregen.groundwork.errors import GraphError
from closuregen.groundwork.inputs import NamedNumbers
from closuregen.runs.initial_condition import InitialCondition
from closuregen.runs.start_rule import StartRule

#: Independent states are drawn for this many sites at a time, to save memory.
_BLOCK = 1 << 20


@dataclass(frozen=True, eq=False)
class InitialStates:
    """An `InitialCondition` on a graph: the distribution of the nodes' states at time 0.

    Attributes
    ----------
    densities
        By state, the expected share of the nodes. Unless one of the next two is set, the nodes are independent.
    fixed
        The index of each node's state.
    cases
        The exact numbers of nodes in some states, which are placed at random.
    """

    rule: StartRule
    densities: dict[str, float]
    fixed: NDArray[np.uint8] | None = None
    cases: NamedNumbers | None = None

    @classmethod
    def of(cls, condition: InitialCondition, rule: StartRule, graph: Graph | None, nodes: int) -> "InitialStates":
        """The start on a graph of this many nodes. Without a `graph`, they have no names."""
        if condition.cases:
            return cls(rule, {}, cases=condition.cases).on(nodes)
        if condition.nodes is None:
            return cls(rule, rule.densities(condition.densities))
        if graph is None or graph.nodes is None:
            raise GraphError(
                f"{graph.name if graph else 'a graph that is given by its adjacency'} has no named nodes to start "
                "from; give a network, or a number of cases with --cases (in Python, cases={...})"
            )
        fixed = node_states(graph, rule.states, condition.nodes, rule)
        shares = np.bincount(fixed, minlength=len(rule.states)) / nodes
        return cls(rule, dict(zip(rule.states, shares.tolist(), strict=True)), fixed)

    def on(self, nodes: int) -> "InitialStates":
        """The same start on this many nodes."""
        if self.cases is None:
            return self
        return replace(self, densities=dict(zip(self.rule.states, (self._counts(nodes) / nodes).tolist(), strict=True)))

    def draw(self, nodes: int, rng: np.random.Generator) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
        """The state of each site in one run, and the number of sites in each state."""
        if self.fixed is not None:
            return self.fixed.copy(), np.bincount(self.fixed, minlength=len(self.rule.states))
        if self.cases is not None:
            census = self._counts(nodes)
            commonest, codes = census.argmax(), np.arange(len(census))
            others = np.repeat(codes, np.where(codes == commonest, 0, census))
            state = np.full(nodes, commonest, np.uint8)
            state[rng.choice(nodes, len(others), replace=False)] = others
            return state, census
        edges = np.cumsum(list(self.densities.values()))
        edges /= edges[-1]
        state, census = np.empty(nodes, np.uint8), np.zeros(len(edges), np.int64)
        for first in range(0, nodes, _BLOCK):
            drawn = edges.searchsorted(rng.random(min(_BLOCK, nodes - first)), side="right")
            state[first : first + _BLOCK] = drawn
            census += np.bincount(drawn, minlength=len(census))
        return state, census

    def distribution(self, nodes: int) -> NDArray[np.float64]:
        """The probability of every configuration, with an axis for each node."""
        size = len(self.rule.states)
        if self.cases is not None:
            fits = np.ones([size] * nodes, bool)
            for row, count in zip(np.eye(size, dtype=np.uint8), self._counts(nodes), strict=True):
                fits &= sum(np.meshgrid(*[row] * nodes, indexing="ij", sparse=True)) == count
            return fits / fits.sum()
        sites = [np.array(list(self.densities.values()))] * nodes if self.fixed is None else np.eye(size)[self.fixed]
        return math.prod(np.ix_(*sites), start=np.ones(1))

    def _counts(self, nodes: int) -> NDArray[np.int64]:
        return np.array(list(self.rule.counts(self.cases or {}, nodes).values()), np.int64)
