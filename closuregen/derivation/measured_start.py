"""The state of a system in one configuration of its network: each variable's pattern, counted there."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from closuregen.equations.closed import Equations
from closuregen.equations.families import Block, Families
from closuregen.equations.tables import Tables
from closuregen.graphs import Lattice, Site
from closuregen.graphs.base import Adjacency
from closuregen.graphs.starts import node_states
from closuregen.groundwork.errors import ClosureError
from closuregen.hierarchies.patches.directions import symmetries_of
from closuregen.hierarchies.patches.lattice_region import LatticeRegion
from closuregen.hierarchies.patches.orbits import arrangements
from closuregen.hierarchies.symbolic.index_sets import Counts, Stars
from closuregen.model.start import start_rule
from closuregen.runs.initial_condition import NodeStates

if TYPE_CHECKING:
    from scipy import sparse

Array = NDArray[np.float64]
Tally = defaultdict[tuple[int, ...], float]

_WIDE = 8


def assigned_states(system: Equations, initial_nodes: NodeStates) -> NDArray[np.uint8]:
    """The index of each node's state."""
    return node_states(system.graph, system.states, initial_nodes, start_rule(system.model), system.problem.size)


def measured_start(
    system: Equations, module: ModuleType, nodes: NDArray[np.uint8], chances: Array
) -> tuple[Array, Array]:
    """The variables and a reduced system's conserved sums.

    Each node takes a state by the column of `chances` for its own, whatever the others do.
    """
    graph, full = system.graph, system.full
    if _knows_only_the_count(full):
        densities = dict(zip(system.states, chances[:, nodes.ravel()].mean(axis=1).tolist(), strict=True))
        return module.initial_state(densities), np.array(
            list(module.totals(densities).values()) if system.totals else []
        )
    if not isinstance(graph, Lattice):
        y = _NetworkState(graph.realise(None, np.random.default_rng(0)), nodes, chances).state_of(full)
    elif isinstance(full.region, LatticeRegion) or full.problem.needs_the_lattice:
        y = _on_map(full, graph, nodes, chances)
    else:  # on a torus so large that no path of three bonds leads round it
        wide = np.tile(nodes, [*(-(-_WIDE // side) for side in nodes.shape[:-1]), 1])
        y = _NetworkState(graph.torus(wide.shape[:-1]), wide.ravel(), chances).state_of(full)
    if full.counts_motifs:
        y[len(system.states) :] *= float(full.problem.first_edges)
    if not system.reduction:
        return y, np.empty(0)
    totals = [sum(float(weight) * y[index] for index, weight in each) for each in system.reduction.totals]
    return np.delete(y, [law.fixed for law in system.reduction.laws]), np.array(totals)


def _on_map(system: Equations, lattice: Lattice, nodes: NDArray[np.uint8], chances: Array) -> Array:
    """Each variable's pattern, in all its places and orientations on a map that repeats."""
    symmetries, states, axes = symmetries_of(system.model, lattice), len(chances), range(lattice.dimension)

    @functools.cache
    def table(addresses: tuple[Site, ...]) -> Array:
        counts = np.zeros(states ** len(addresses))
        for turn in symmetries:
            sites = [turn(address[-lattice.dimension - 1 :]) for address in addresses]  # where a walk ends
            digits = [np.roll(nodes[..., index], [-step for step in cell], axes).ravel() for *cell, index in sites]
            counts += np.bincount(np.ravel_multi_index(digits, [states] * len(sites)), minlength=len(counts))
        found = counts.reshape([states] * len(addresses)) / counts.sum()
        for _ in addresses:
            found = np.tensordot(found, chances, (0, 1))
        return found

    if isinstance(form := system.form, Tables):
        return np.concatenate([table(each.region.sites)[tuple(each.representatives.T)] for each in form.clusters])
    patterns = (zip(*variable.pattern, strict=True) for variable in system.unknowns)
    return np.array([table(sites)[tuple(map(system.states.index, held))] for sites, held in patterns])


def _knows_only_the_count(system: Equations) -> bool:
    """Whether the variables are the distribution of a count of nodes, or its moments: they belong to no pattern."""
    if isinstance(system.form, Families):
        return isinstance(system.form.index_set, Counts)
    return not system.unknowns[0].pattern


class _NetworkState:
    """A network in which each node has a state, given by its number, and then takes one by `chances`."""

    def __init__(self, adjacency: Adjacency, nodes: NDArray[np.uint8], chances: Array) -> None:
        from scipy import sparse

        self._adjacency, self._nodes, self._chances = adjacency, nodes, chances
        self._matrix = sparse.csr_array(
            (np.ones(len(adjacency.indices)), adjacency.indices, adjacency.indptr), (len(nodes),) * 2
        )
        #: By node and state: whether the node was named with it, and the chance that it takes it.
        self._named, self._taken = np.eye(len(chances))[nodes], chances.T[nodes]
        self._at_distance = {0: sparse.eye_array(len(nodes), format="csr"), 1: self._matrix}
        self._within = functools.cache(
            lambda layer: _NetworkState(adjacency.within(layer), nodes, chances) if layer else self
        )

    def state_of(self, system: Equations) -> Array:
        """The variables of a system that is not reduced, and that averages over the nodes."""
        form, layers, index = system.form, list(system.problem.layers), system.states.index
        if isinstance(form, Families):
            return np.concatenate(
                [self._within(b.layer)._family(form, b, list(map(index, b.states))) for b in form.blocks]
            )
        found = []
        for variable in system.unknowns:
            sites, states = [site for site, _ in variable.pattern], [index(state) for _, state in variable.pattern]
            if not states or (len(states) > 2 and (self._adjacency.degrees != len(states) - 1).any()):
                raise ClosureError(f"{system.closure} tracks {variable.name}, which cannot be counted on this network")
            layer = layers[sites[1][0] % len(layers)] if len(sites) == 2 and any(layers) else ""
            found.append(self._within(layer)._probability(states, sum(map(len, sites))))
        return np.array(found)

    def _probability(self, states: Sequence[int], distance: int) -> float:
        """Of a site, a pair at some distance, or a star with its neighbours in one given order."""
        if len(states) > 2:
            counts = np.bincount(states[1:], minlength=len(self._chances))
            return self._stars[states[0]][tuple(counts.tolist())] / arrangements(states[1:])
        if len(states) == 2 and (total := (pairs := self._pairs(distance)).sum()):
            return float(self._taken[:, states[0]] @ pairs @ self._taken[:, states[1]] / total)
        return float(self._taken[:, states].mean(axis=0).prod())

    def _pairs(self, distance: int) -> "sparse.csr_array":
        """The matrix that is 1 where the shortest path between two nodes has this length."""
        if distance not in self._at_distance:
            reached = 1.0 * (self._pairs(distance - 1) @ self._matrix > 0)
            nearer = self._pairs(distance - 1) + self._pairs(distance - 2)
            self._at_distance[distance] = 1.0 * (reached - nearer > 0)
        return self._at_distance[distance]

    def _family(self, form: Families, block: Block, states: Sequence[int]) -> Array:
        degrees = self._adjacency.degrees
        if not states:  # each member stands for a share of its household
            tally = self._spread(
                self._matrix @ self._named + self._named, 1 / (degrees + 1) / np.sum(1 / (degrees + 1))
            )
        elif isinstance(form.space(block.layer), Stars):
            tally = self._stars[states[0]]
        else:
            ends = np.array(
                [self._adjacency.owners(), self._adjacency.indices] if states[1:] else [np.arange(len(degrees))]
            )
            weights = np.prod([self._taken[end, state] for end, state in zip(ends, states, strict=True)], axis=0)
            tally = _tally(degrees[ends.T[:, : block.width]], weights / len(weights))
        return np.array([tally[tuple(row)] for row in form.rows(block).tolist()], dtype=float)

    @functools.cached_property
    def _stars(self) -> list[Tally]:
        """For each state of a node, the share of the nodes that have it and so many neighbours in each state."""
        return [self._spread(self._matrix @ self._named, own / len(own)) for own in self._taken.T]

    def _spread(self, counts: Array, weights: Array) -> Tally:
        """The counts of the states that some nodes take, from those of the states that they were named with."""
        found = Tally(float)
        for named, weight in _tally(counts.astype(int)[weights > 0], weights[weights > 0]).items():
            is_kept = self._chances.diagonal() == 1
            own = {tuple((named * is_kept).tolist()): weight}
            for state in np.repeat(np.arange(len(named)), named * ~is_kept):
                own, earlier = Tally(float), own
                for (row, share), new in itertools.product(earlier.items(), np.flatnonzero(self._chances[:, state])):
                    own[*row[:new], row[new] + 1, *row[new + 1 :]] += share * self._chances[new, state]
            for row, share in own.items():
                found[row] += share
        return found


def _tally(rows: NDArray[np.integer], weights: Array) -> Tally:
    """The weight of each distinct row."""
    distinct, which = np.unique(rows, axis=0, return_inverse=True)
    return Tally(float, zip(map(tuple, distinct.tolist()), np.bincount(which, weights).tolist(), strict=True))
