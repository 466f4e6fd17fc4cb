"""The state of a system in one configuration of its network: each variable's pattern, counted there."""

from collections import Counter
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from closuregen.equations.closed import Equations
from closuregen.equations.families import Block, Families
from closuregen.graphs.base import Adjacency
from closuregen.graphs.starts import node_states
from closuregen.groundwork.errors import ClosureError
from closuregen.hierarchies.patches.orbits import arrangements
from closuregen.hierarchies.symbolic.index_sets import Counts, Stars
from closuregen.hierarchies.symbolic.quantities import Quantity
from closuregen.model.start import start_rule
from closuregen.runs.initial_condition import NodeStates

if TYPE_CHECKING:
    from scipy import sparse

Array = NDArray[np.float64]


def assigned_states(system: Equations, initial_nodes: NodeStates) -> NDArray[np.uint8]:
    """The index of each node's state."""
    return node_states(system.graph, system.states, initial_nodes, start_rule(system.model))


def measured_start(
    system: Equations, module: ModuleType, assigned: NDArray[np.uint8]
) -> tuple[dict[str, float], Array, Array]:
    """The densities, the variables and a reduced system's conserved sums, from the state of each node."""
    graph, full = system.graph, system.full
    shares = np.eye(len(system.states))[:, assigned]
    densities = dict(zip(system.states, shares.mean(axis=1).tolist(), strict=True))
    if system.is_by_node:
        return densities, module.initial_state_at_nodes(shares), np.empty(0)
    if _knows_only_the_count(full):
        totals = list(module.totals(densities).values()) if system.totals else []
        return densities, module.initial_state(densities), np.array(totals)
    y = _NetworkState(graph.realise(None, np.random.default_rng(0)), system.states, assigned).state_of(full)
    if full.counts_motifs:
        y[len(system.states) :] *= float(full.problem.first_edges)
    if not system.reduction:
        return densities, y, np.empty(0)
    totals = [sum(float(weight) * y[index] for index, weight in each) for each in system.reduction.totals]
    return densities, np.delete(y, [law.fixed for law in system.reduction.laws]), np.array(totals)


def _knows_only_the_count(system: Equations) -> bool:
    """Whether the variables are the distribution of a count of nodes, or its moments: they belong to no pattern."""
    if isinstance(system.form, Families):
        return isinstance(system.form.index_set, Counts)
    return not system.unknowns[0].pattern


class _NetworkState:
    """A network in which each node has a state, given by its number."""

    def __init__(self, adjacency: Adjacency, states: Sequence[str], assigned: NDArray[np.uint8]) -> None:
        from scipy import sparse

        self.states, self.assigned = tuple(states), assigned.astype(np.intp)
        self.degrees, self.nodes = adjacency.degrees, adjacency.nodes
        self._matrix = sparse.csr_array(
            (np.ones(len(adjacency.indices)), adjacency.indices, adjacency.indptr), (self.nodes,) * 2
        )
        #: A column for each state, which is 1 at the nodes that have it.
        self.indicator = np.eye(len(states))[self.assigned]
        self._at_distance: dict[int, sparse.csr_array] = {
            0: sparse.eye_array(self.nodes, format="csr"),
            1: self._matrix,
        }

    def state_of(self, system: Equations) -> Array:
        """The variables of a system that is not reduced, and that averages over the nodes."""
        form = system.form
        if isinstance(form, Families):
            return np.concatenate([self._family(form, block) for block in form.blocks])
        return np.array([self._probability(variable, system.closure) for variable in system.unknowns])

    def _probability(self, variable: Quantity, closure: str) -> float:
        """Of a site, a pair at some distance, or a star with its neighbours in one given order."""
        sites, states = [site for site, _ in variable.pattern], [self.states.index(s) for _, s in variable.pattern]
        if len(states) == 1:
            return float(self.indicator[:, states[0]].mean())
        if len(states) == 2:
            pairs = self._pairs(sum(map(len, sites)))  # type: ignore[arg-type]
            if pairs.nnz:
                return float(self.indicator[:, states[0]] @ pairs @ self.indicator[:, states[1]] / pairs.nnz)
            return float(self.indicator[:, states].mean(axis=0).prod())
        if not states or (self.degrees != len(states) - 1).any():
            raise ClosureError(f"{closure} tracks {variable.name}, which cannot be counted on this network")
        counts = np.bincount(states[1:], minlength=len(self.states))
        is_star = (self.assigned == states[0]) & (self._matrix @ self.indicator == counts).all(axis=1)
        return float(is_star.mean() / arrangements(states[1:]))

    def _pairs(self, distance: int) -> "sparse.csr_array":
        """The matrix that is 1 where the shortest path between two nodes has this length."""
        if distance not in self._at_distance:
            reached = 1.0 * (self._pairs(distance - 1) @ self._matrix > 0)
            nearer = self._pairs(distance - 1) + self._pairs(distance - 2)
            self._at_distance[distance] = 1.0 * (reached - nearer > 0)
        return self._at_distance[distance]

    def _family(self, form: Families, block: Block) -> Array:
        space, states = form.index_set, [self.states.index(state) for state in block.states]
        if len(states) == 1:
            keys = (self._matrix @ self.indicator).astype(int) if isinstance(space, Stars) else self.degrees[:, None]
            found, whole = keys[self.assigned == states[0]], self.nodes
        else:
            ends = np.array(self._matrix.nonzero()).T
            found, whole = self.degrees[ends[(self.assigned[ends] == states).all(axis=1)]], len(ends)
        if not block.width:
            return np.array([len(found) / whole])
        distinct, counts = np.unique(found, axis=0, return_counts=True)
        tally = Counter(dict(zip(map(tuple, distinct.tolist()), counts.tolist(), strict=True)))
        return np.array([tally[tuple(row)] for row in form.rows(block).tolist()]) / whole
