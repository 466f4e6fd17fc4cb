"""How the sites start: independent, in given states, or with exact numbers of cases."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Graph, Lattice, node_states
from closuregen.groundwork.errors import GraphError
from closuregen.groundwork.inputs import NamedNumbers
from closuregen.model import Model
from closuregen.model.placing import formula_in_space
from closuregen.runs.initial_condition import InitialCondition
from closuregen.runs.start_rule import StartRule

DEFAULT_SIZE = 10_000
#: Independent states are drawn for this many sites at a time, to save memory.
_BLOCK = 1 << 20


def on_torus(graph: Graph, size: int | None) -> tuple[Graph, int | None]:
    """A lattice with a period, on the torus that is nearest to a size; and the size that is left to choose."""
    if not (isinstance(graph, Lattice) and graph.period) or graph.sides:
        return graph, size
    if graph.nodes and size not in (None, graph.nodes):
        raise GraphError(f"{graph.name} has {graph.nodes:,} sites, and not {size:,}; leave out the size")
    return replace(graph, sides=tuple(graph.torus_sides(size or DEFAULT_SIZE))), None


@dataclass(frozen=True, eq=False)
class InitialStates:
    """An `InitialCondition` on a graph: the distribution of the nodes' states at time 0.

    Attributes
    ----------
    densities
        By state, the expected share of the nodes. Unless one of the next two is set, the nodes are independent.
    fixed
        The index of each node's state; or in a profile, of its site in the period.
    cases
        The exact numbers of nodes in some states, which are placed at random.
    chances
        With `fixed`, a column for each index, with the chance of each state. The `cases` are then placed among the
        nodes that can take them.
    """

    rule: StartRule
    densities: dict[str, float]
    fixed: NDArray[Any] | None = None
    cases: NamedNumbers | None = None
    chances: NDArray[np.float64] | None = None

    @classmethod
    def of(
        cls, condition: InitialCondition, rule: StartRule, graph: Graph, size: int | None, model: Model
    ) -> "tuple[InitialStates, Graph]":
        """The start, and the graph. A map makes a lattice its own torus, or repeats to fill one of about `size`.

        A lattice with a period has its torus already, and the `model` names its axes.
        """
        if isinstance(graph, Lattice) and graph.period and condition.nodes is None:
            profile = rule.profile(condition.densities, graph.profile_shape, partial(formula_in_space, model, graph))
            if profile is not None:
                densities = dict(zip(rule.states, profile.mean(axis=1).tolist(), strict=True))
                return cls(rule, densities, graph.period_sites(graph.sides), None, profile), graph
        if condition.nodes is None and condition.cases:
            return cls(rule, {}, cases=condition.cases).on(graph.realised_size(size or DEFAULT_SIZE)), graph
        if condition.nodes is None:
            return cls(rule, rule.densities(condition.densities)), graph
        if graph.nodes is None and not isinstance(graph, Lattice):
            raise GraphError(
                f"{graph.name} has no named nodes to start from; give a network, or a number of cases with --cases "
                "(in Python, cases={...})"
            )
        fixed = node_states(graph, rule.states, condition.nodes, rule, size)
        if isinstance(graph, Lattice):
            graph = replace(graph, sides=fixed.shape[:-1])
        chances = rule.seeding(fixed := fixed.ravel(), condition)
        shares = chances @ np.bincount(fixed, minlength=len(rule.states)) / len(fixed)
        cases = rule.cases(condition.cases) if condition.cases else None
        return cls(rule, dict(zip(rule.states, shares.tolist(), strict=True)), fixed, cases, chances), graph

    def on(self, nodes: int) -> "InitialStates":
        """The same start on this many nodes."""
        if self.cases is None or self.fixed is not None:
            return self
        return replace(self, densities=dict(zip(self.rule.states, (self._counts(nodes) / nodes).tolist(), strict=True)))

    def draw(self, nodes: int, rng: np.random.Generator) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
        """The state of each site in one run, and the number of sites in each state."""
        if self.fixed is not None:
            state = self._seeded(self.fixed, rng)
            return state, np.bincount(state, minlength=len(self.rule.states))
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
        sites = (
            np.tile(list(self.densities.values()), (nodes, 1))
            if self.fixed is None
            else (np.eye(size) if self.chances is None else self.chances.T)[self.fixed]
        )
        if self.cases is None:
            return math.prod(np.ix_(*sites), start=np.ones(1))
        fits = math.prod(np.ix_(*(sites > 0).astype(float)), start=np.ones(1))
        for state, count in self.rule.cases(self.cases).items():
            code = self.rule.states.index(state)
            is_new = np.ones(nodes, bool) if self.fixed is None else self.fixed != code
            rows = np.outer(is_new, np.arange(size) == code).astype(np.uint8)
            fits = fits * (sum(np.meshgrid(*rows, indexing="ij", sparse=True)) == count)
        return np.asarray(fits / fits.sum())

    def _seeded(self, named: NDArray[np.uint8], rng: np.random.Generator) -> NDArray[np.uint8]:
        if self.chances is None:
            return named.copy()
        if self.cases is None:
            drawn, edges = rng.random(len(named)), self.chances.cumsum(axis=0)
            return sum((drawn >= edge[named] for edge in edges[:-1] / edges[-1]), np.zeros(len(named), np.uint8))
        state = named.copy()
        counts = {self.rule.states.index(seed): count for seed, count in self.rule.cases(self.cases).items()}
        kinds_of_host = np.count_nonzero(self.chances - np.diag(self.chances.diagonal()), axis=1)
        for code, count in sorted(counts.items(), key=lambda each: kinds_of_host[each[0]]):
            free = np.flatnonzero((self.chances[code, named] > 0) & (named != code) & (state == named))
            state[rng.choice(free, count, replace=False)] = code
        return state

    def _counts(self, nodes: int) -> NDArray[np.int64]:
        return np.array(list(self.rule.counts(self.cases or {}, nodes).values()), np.int64)
