"""Every configuration of a small graph, and the transitions between them: what the master equation is made of."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray

from closuregen.graphs import Adjacency, Lattice
from closuregen.groundwork.errors import LimitError
from closuregen.model import Model, Reaction
from closuregen.model.reactions import Step
from closuregen.model.symbols import EACH_NEIGHBOUR, Local, NeighbourSum, density, local_symbols
from closuregen.simulation.arcs import Arcs, exact_pieces
from closuregen.simulation.rules import checked_rate, firing_probability

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_ENTRIES = 100_000_000

Vector = NDArray[np.float64]
Numbers = NDArray[np.integer]


def check_entries(entries: float) -> None:
    """Refuse a matrix that is too large."""
    if entries > MAX_ENTRIES:
        raise LimitError(f"the matrix has more than the limit of {MAX_ENTRIES:,} entries; use fewer nodes")


@dataclass(frozen=True, eq=False)
class Transitions:
    """Events of one reaction: one for each placement of its sites, and each configuration that has its reactants there.

    `formula` is the rate with its sums written out, and `values` has each of its symbols but the time, by event.
    `scale` multiplies it: the edge's weight, shared among the ways that the reactants fit.
    """

    model: Model
    reaction: Reaction
    old: Numbers
    new: Numbers
    formula: sympy.Expr
    values: Mapping[str, ArrayLike]
    scale: Vector | None = None

    def rates(self, t: float = 0.0) -> Vector:
        """The rate of each event at a time."""
        if not len(self.old):
            return np.zeros(0)
        values = {**self.values, self.model.time.name: t} if self.model.time else self.values
        rates = checked_rate(self.model, self.reaction, values, self.formula)
        rates = rates / self.reaction.symmetries if self.scale is None else rates * self.scale
        return np.broadcast_to(rates, self.old.shape)


class Configurations:
    """Every configuration at once. Its number has the nodes' states for digits, the first node's highest."""

    def __init__(
        self, model: Model, graph: Adjacency, lattice: Lattice | None, values: Mapping[str, float], arcs: Arcs | None
    ) -> None:
        self.model, self.graph, self.lattice, self.values, self.arcs = model, graph, lattice, values, arcs
        self._weights = np.zeros((graph.nodes, graph.nodes))  # by source and target
        if arcs is not None:
            self._weights[arcs.source, arcs.target] = arcs.weights
        self.code = {state: index for index, state in enumerate(model.states)}
        self.count = len(model.states) ** graph.nodes
        self.place = len(model.states) ** np.arange(graph.nodes)[::-1]
        self.digits = np.indices([len(model.states)] * graph.nodes, dtype=np.uint8).reshape(graph.nodes, -1)
        self._counts: dict[str, NDArray[np.number]] = {}

    def placements(self, reaction: Reaction, first: int) -> list[tuple[int, ...]]:
        """The ways to lay a reaction's sites on the graph, with the first on this node."""
        placed = list(reaction.placements(first, self._around, self._towards))
        if self.arcs is None or reaction.size == 1:
            return placed
        target = self.arcs.target_site(reaction)
        return [nodes for nodes in placed if self._weights[nodes[1 - target], nodes[target]]]

    def transitions(self, reaction: Reaction, placements: Iterable[tuple[int, ...]]) -> Transitions:
        """The events of a reaction in these placements."""
        before = np.array([self.code[state] for state in reaction.reactants])
        after = np.array([self.code[state] for state in reaction.products])
        placed = np.array(list(placements), dtype=int).reshape(-1, reaction.size)
        fitting = [np.flatnonzero((self.digits[nodes] == before[:, None]).all(axis=0)) for nodes in placed]
        placement = np.repeat(np.arange(len(placed)), [len(numbers) for numbers in fitting])
        old = np.concatenate([np.zeros(0, int), *fitting])
        new = old + (self.place[placed] @ (after - before))[placement]

        values: dict[str, ArrayLike] = dict(self.values)
        for symbol, local in local_symbols(reaction.rate).items():
            if local.site != EACH_NEIGHBOUR:
                values[symbol.name] = self._local(local, placed[placement, local.site], old)
        for state, code in self.code.items():
            if reaction.rate.has(density(state)):
                values[density(state).name] = (self.digits == code).sum(axis=0)[old] / self.graph.nodes
        if self.arcs is not None:
            target, scale = self.arcs.target_site(reaction), None
            if reaction.size == 2:
                scale = self._weights[placed[:, 1 - target], placed[:, target]][placement] / self.arcs.ways(reaction)
            return Transitions(self.model, reaction, old, new, self.arcs.steadied(reaction.rate), values, scale)
        sums = {
            each: self._written_out(each, placed[placement, each.over.site], old, values)
            for each in reaction.rate.atoms(NeighbourSum)
        }
        return Transitions(self.model, reaction, old, new, reaction.rate.xreplace(sums), values)

    def generator(self, transitions: Iterable[Transitions], t: float = 0.0) -> "csr_array":
        """The generator of some events at a time, indexed `[new, old]`."""
        from scipy.sparse import csr_array, diags_array

        matrix = csr_array((self.count, self.count))
        for events in transitions:
            check_entries(matrix.nnz + len(events.old))
            matrix += csr_array((events.rates(t), (events.new, events.old)), shape=matrix.shape)
        return csr_array(matrix - diags_array(matrix.sum(axis=0)))

    def one_step(self, time_step: float) -> "csr_array":
        """The matrix of one synchronous update."""
        from scipy.sparse import csr_array

        check_entries(self.count * len(self.code) * self.graph.nodes)
        tables = [self._next_states(node, time_step) for node in range(self.graph.nodes)]
        check_entries(np.prod([(table > 0).sum(axis=1) for table in tables], axis=0).sum())
        old, new, chance = np.arange(self.count), np.zeros(self.count, dtype=int), np.ones(self.count)
        for table, place in zip(tables, self.place, strict=True):  # given the old configuration, sites are independent
            entry, state = np.nonzero((table > 0)[old])
            old, new = old[entry], new[entry] + state * place
            chance = chance[entry] * table[old, state]
        return csr_array((chance, (new, old)), shape=(self.count, self.count))

    def _next_states(self, node: int, time_step: float) -> Vector:
        """The probability of each next state of a node, in each configuration."""
        stays, rates = np.ones(self.count), np.zeros((self.count, len(self.code)))
        for reaction in self.model.reactions:
            way = reaction.orientations[reaction.changing[0]]
            for nodes in self.placements(way, node):
                events = self.transitions(way, [nodes])
                rate = checked_rate(self.model, way, events.values)
                stays[events.old] *= 1 - firing_probability(self.model, reaction, rate, time_step)
                rates[events.old, self.code[way.products[0]]] += rate
        total = rates.sum(axis=1, keepdims=True)
        table = (1 - stays)[:, None] * np.divide(rates, total, out=np.zeros_like(rates), where=total > 0)
        table[np.arange(self.count), self.digits[node]] += stays
        return table

    def _around(self, node: int) -> list[int]:
        return self.graph.indices[self.graph.indptr[node] : self.graph.indptr[node + 1]].tolist()

    def _towards(self, node: int, step: Step) -> list[int]:
        assert self.lattice is not None
        shape = (*[self.lattice.side(self.graph.nodes)] * self.lattice.dimension, len(self.lattice.sites))
        site = tuple(map(int, np.unravel_index(node, shape)))
        return [int(np.ravel_multi_index(other, shape, mode="wrap")) for other in self.lattice.towards(site, step)]

    def _local(self, local: Local, nodes: Numbers, old: Numbers) -> NDArray[np.number]:
        """The degree of each node, or its number of neighbours in a state in the configuration beside it."""
        if local.state is None:
            return (self.graph if self.arcs is None else self.arcs).degrees[nodes]
        if self.arcs is not None:
            total = np.zeros(len(old))
            for node in np.unique(nodes):
                here, sources = nodes == node, np.flatnonzero(self._weights[:, node])
                if len(sources):
                    holds = self.digits[np.ix_(sources, old[here])] == self.code[local.state]
                    total[here] = (exact_pieces(self._weights[sources, node], len(sources)) @ holds).sum(axis=0)
            return total
        if local.state not in self._counts:
            holds = self.digits == self.code[local.state]
            rows = [holds[self._around(node)].sum(axis=0, dtype=np.uint8) for node in range(self.graph.nodes)]
            self._counts[local.state] = np.array(rows)
        return self._counts[local.state][nodes, old]

    def _written_out(self, total: NeighbourSum, nodes: Numbers, old: Numbers, values: dict) -> sympy.Expr:
        """A sum as a term for each neighbour in turn, times whether it counts. The new symbols go into `values`."""
        state, site, _ = total.over
        own = {symbol: local for symbol, local in local_symbols(total.term).items() if local.site == EACH_NEIGHBOUR}
        terms = []
        for rank in range(self.graph.degrees.max()):
            exists = rank < self.graph.degrees[nodes]
            other = self.graph.indices[np.where(exists, self.graph.indptr[nodes] + rank, 0)]
            named = functools.partial("{1} of neighbour {0}".format, f"{site + 1}.{rank + 1}")
            counts = sympy.Symbol(named(f"state {state}"))
            values[counts.name] = exists & (self.digits[other, old] == self.code[str(state)])
            values |= {named(symbol): self._local(local, other, old) for symbol, local in own.items()}
            term = total.term.xreplace({symbol: sympy.Symbol(named(symbol)) for symbol in own})
            terms.append(sympy.Mul(counts, term, evaluate=False))
        return sympy.Add(*terms)
