"""Every configuration of a small graph, and the transitions between them: what the master equation is made of."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray

from closuregen.groundwork.errors import LimitError
from closuregen.model import Model
from closuregen.model.symbols import EACH_NEIGHBOUR, NeighbourSum
from closuregen.simulation.checks import checked_rate, firing_probability
from closuregen.simulation.rules import ANY, COUNT, DENSITY, SUM, Input, Rule, rules_of
from closuregen.simulation.topology import EdgeSet, Topology
from closuregen.simulation.weights import exact_pieces, steadied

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
    """Events of one rule: one for each placement of its sites, and each configuration that has its states there.

    `formula` is the rate with its sums written out, and `values` has each of its symbols but the time, by event.
    `scale` multiplies it: the rule's share, times the weights of the edges.
    """

    model: Model
    rule: Rule
    old: Numbers
    new: Numbers
    formula: sympy.Expr
    values: Mapping[str, ArrayLike]
    scale: Vector

    def rates(self, t: float = 0.0) -> Vector:
        """The rate of each event at a time."""
        if not len(self.old):
            return np.zeros(0)
        values = {**self.values, self.model.time.name: t} if self.model.time else self.values
        return checked_rate(self.model, self.model.events[self.rule.event], values, self.formula) * self.scale


class Configurations:
    """Every configuration at once. Its number has the nodes' states for digits, the first node's highest."""

    def __init__(self, model: Model, topology: Topology, values: Mapping[str, float]) -> None:
        self.model, self.topology, self.values = model, topology, values
        self.rules = rules_of(model, topology.is_directed)
        self.nodes = nodes = topology.adjacency.nodes
        self.count, self.place = len(model.states) ** nodes, len(model.states) ** np.arange(nodes)[::-1]
        self.digits = np.indices([len(model.states)] * nodes, dtype=np.uint8).reshape(nodes, -1)
        self._matrices: dict[EdgeSet, Vector] = {}

    def placements(self, rule: Rule, first: int) -> list[tuple[int, ...]]:
        """The ways to lay a rule's sites on different nodes, with the first on this one and every bond on an edge."""

        def extend(placed: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
            if len(placed) == rule.size:
                yield placed
                return
            rows = [self._matrix(bond.edges)[placed[bond.first]] for bond in rule.bonds if bond.second == len(placed)]
            for node in np.flatnonzero(np.all(rows, axis=0)).tolist():
                if node not in placed:
                    yield from extend((*placed, node))

        return list(extend((first,)))

    def transitions(self, rule: Rule, placements: Iterable[tuple[int, ...]]) -> Transitions:
        """The events of a rule in these placements."""
        before, after = np.array(rule.before), np.array(rule.after)
        placed = np.array(list(placements), dtype=int).reshape(-1, rule.size)
        fitting = [np.flatnonzero((self.digits[nodes] == before[:, None]).all(axis=0)) for nodes in placed]
        placement = np.repeat(np.arange(len(placed)), [len(numbers) for numbers in fitting])
        old = np.concatenate([np.zeros(0, int), *fitting])
        new = old + (self.place[placed] @ (after - before))[placement]
        scale = np.full(len(placed), rule.share, float)
        for first, second, edges in rule.bonds:
            scale *= self._matrix(edges)[placed[:, first], placed[:, second]]

        values: dict[str, ArrayLike] = dict(self.values)
        sums = {}
        for symbol, source in rule.inputs.items():
            if source.quantity == DENSITY:
                values[symbol.name] = (self.digits == source.state).sum(axis=0)[old] / self.nodes
            elif source.quantity == SUM:
                sums[symbol] = self._written_out(rule, symbol, placed[placement, source.site], old, values)
            elif source.quantity == COUNT and source.site != EACH_NEIGHBOUR:
                values[symbol.name] = self._count(source, placed[placement, source.site], old)
        formula = steadied(rule.rate) if self.topology.is_weighted else rule.rate.xreplace(sums)
        return Transitions(self.model, rule, old, new, formula, values, scale[placement])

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

        check_entries(self.count * len(self.model.states) * self.nodes)
        tables = [self._next_states(node, time_step) for node in range(self.nodes)]
        check_entries(np.prod([(table > 0).sum(axis=1) for table in tables], axis=0).sum())
        old, new, chance = np.arange(self.count), np.zeros(self.count, dtype=int), np.ones(self.count)
        for table, place in zip(tables, self.place, strict=True):  # given the old configuration, sites are independent
            entry, state = np.nonzero((table > 0)[old])
            old, new = old[entry], new[entry] + state * place
            chance = chance[entry] * table[old, state]
        return csr_array((chance, (new, old)), shape=(self.count, self.count))

    def _next_states(self, node: int, time_step: float) -> Vector:
        """The probability of each next state of a node, in each configuration."""
        stays, rates = np.ones(self.count), np.zeros((self.count, len(self.model.states)))
        for rule in self.rules:
            [site] = rule.changing
            for nodes in (each for first in range(self.nodes) for each in self.placements(rule, first)):
                if nodes[site] == node:
                    events = self.transitions(rule, [nodes])
                    rate = events.rates()
                    stays[events.old] *= 1 - firing_probability(
                        self.model, self.model.reactions[rule.event], rate, time_step
                    )
                    rates[events.old, rule.after[site]] += rate
        total = rates.sum(axis=1, keepdims=True)
        table = (1 - stays)[:, None] * np.divide(rates, total, out=np.zeros_like(rates), where=total > 0)
        table[np.arange(self.count), self.digits[node]] += stays
        return table

    def _matrix(self, edges: EdgeSet) -> Vector:
        """By a node and another: the weight of all the edges that lead there."""
        if edges not in self._matrices:
            indptr, indices, weights = self.topology.neighbours(edges)
            self._matrices[edges] = matrix = np.zeros((self.nodes, self.nodes))
            np.add.at(
                matrix, (np.repeat(np.arange(self.nodes), np.diff(indptr)), indices), 1 if weights is None else weights
            )
        return self._matrices[edges]

    def _count(self, source: Input, nodes: Numbers, old: Numbers) -> Vector:
        """The weight of each node's neighbours that are in a state, in the configuration beside it."""
        total = np.zeros(len(old))
        for node, weights in enumerate(self._matrix(source.edges)):
            here, others = nodes == node, np.flatnonzero(weights)
            if len(others) and here.any():
                holds = (self.digits[np.ix_(others, old[here])] == source.state) | (source.state == ANY)
                total[here] = (exact_pieces(weights[others], len(others)) @ holds).sum(axis=0)
        return total

    def _written_out(self, rule: Rule, total: NeighbourSum, nodes: Numbers, old: Numbers, values: dict) -> sympy.Expr:
        """A sum as a term for each neighbour in turn, times whether it counts. The new symbols go into `values`."""
        over = rule.inputs[total]
        own = {leaf: rule.inputs[leaf] for leaf in rule.read_by(total.term) if rule.inputs[leaf].site == EACH_NEIGHBOUR}
        indptr, indices, _ = self.topology.neighbours(over.edges)
        terms, degrees = [], np.diff(indptr)
        for rank in range(degrees.max()):
            exists = rank < degrees[nodes]
            other = indices[np.where(exists, indptr[nodes] + rank, 0)]
            where = f"{over.site + 1}.{rank + 1} {over.edges.layer}".rstrip()
            named = functools.partial("{1} of neighbour {0}".format, where)
            counts = sympy.Symbol(named(f"state {self.model.states[over.state]}"))
            values[counts.name] = exists & (self.digits[other, old] == over.state)
            values |= {named(symbol): self._count(source, other, old) for symbol, source in own.items()}
            term = total.term.xreplace({symbol: sympy.Symbol(named(symbol)) for symbol in own})
            terms.append(sympy.Mul(counts, term, evaluate=False))
        return sympy.Add(*terms)
