"""The master equation of a small graph: exact, and so the oracle for simulation and for the open equations."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from closuregen.graphs import Adjacency, GraphLike, as_graph
from closuregen.groundwork.errors import LimitError, ParameterError, quote
from closuregen.groundwork.inputs import initial_densities, known_name, output_times, parameter_values, whole_number
from closuregen.model import DEGREE, Model, ModelLike, Reaction, as_model, neighbours
from closuregen.model.symbols import counted_states
from closuregen.stochastic.rules import (
    check_edge_rates,
    checked_rate,
    checked_time_step,
    completed_steps,
    firing_probability,
)

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_CONFIGURATIONS = 2_000_000
MAX_ENTRIES = 100_000_000
MAX_PRODUCTS = 10_000_000

Vector = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class MasterEquation:
    """The probability of every configuration of a finite graph.

    A distribution is a vector; `distribution.reshape([len(states)] * nodes)` has one axis for each node.

    Attributes
    ----------
    matrix
        Sparse, indexed `[new, old]`. It is the generator, dp/dt = matrix @ p, or with a time step the matrix of
        one step, p(t + time_step) = matrix @ p(t).
    """

    states: tuple[str, ...]
    adjacency: Adjacency
    matrix: "csr_array"
    time_step: float | None

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return self.adjacency.nodes

    def initial(self, densities: Mapping[str, float | str] | None = None) -> Vector:
        """The distribution in which sites are independent, with these densities."""
        site = np.array(list(initial_densities(self.states, densities).values()))
        return math.prod(np.ix_(*[site] * self.nodes), start=np.ones(1)).ravel()

    def derivative(self, distribution: ArrayLike) -> Vector:
        """The time derivative of a distribution; in discrete time, its change in one step over the step's length."""
        now = self._checked(distribution).T
        change = self.matrix @ now
        return (change if self.time_step is None else (change - now) / self.time_step).T

    def evolve(self, distribution: ArrayLike, times: Iterable[float]) -> Vector:
        """What a distribution at time 0 has become at each time: one row for each."""
        from scipy.sparse.linalg import expm_multiply

        now, clock = self._checked(distribution), output_times(times)
        if self.time_step is not None:
            clock = completed_steps(clock, self.time_step)
        products = clock[-1] * (1 if self.time_step else float(-self.matrix.diagonal().min()))
        if products > MAX_PRODUCTS or now.size * len(clock) > MAX_ENTRIES:
            raise LimitError(
                f"evolving takes about {products:.3g} steps and stores {now.size * len(clock):,} probabilities; "
                f"the limits are {MAX_PRODUCTS:,} and {MAX_ENTRIES:,}"
            )
        rows = []
        for span in np.diff(clock, prepend=0):
            if self.time_step is None:
                now = expm_multiply(self.matrix * span, now)
            else:
                for _ in range(int(span)):
                    now = self.matrix @ now
            rows.append(now)
        return np.array(rows)

    def probability(self, distribution: ArrayLike, pattern: Mapping[int, str]) -> float | Vector:
        """The probability that the nodes of a pattern have its states: a float, or one for each row.

        It is linear, so given a derivative it returns the derivative of the probability.
        """
        vector = self._checked(distribution)
        index: list[int | slice] = [slice(None)] * self.nodes
        for node, state in pattern.items():
            if not isinstance(node, int | np.integer) or not 0 <= node < self.nodes:
                raise ParameterError(f"the nodes are numbered from 0 to {self.nodes - 1}; there is no {quote(node)}")
            index[node] = self.states.index(known_name(state, self.states, "state"))
        rows = vector.shape[:-1]
        total = vector.reshape(*rows, *[len(self.states)] * self.nodes)[..., *index].reshape(*rows, -1).sum(axis=-1)
        return total if rows else float(total)

    def densities(self, distribution: ArrayLike) -> dict[str, float | Vector]:
        """The probability of each state, averaged over the nodes."""
        return {
            state: sum(self.probability(distribution, {node: state}) for node in range(self.nodes)) / self.nodes
            for state in self.states
        }

    def _checked(self, distribution: ArrayLike) -> Vector:
        vector = np.asarray(distribution, dtype=float)
        if vector.shape[-1:] != self.matrix.shape[:1]:
            raise ParameterError(f"a distribution has {self.matrix.shape[0]:,} entries, not the shape {vector.shape}")
        return vector


def master_equation(
    model: ModelLike,
    graph: GraphLike | Adjacency,
    *,
    size: int | None = None,
    parameters: Mapping[str, float | str] | None = None,
    time_step: float | str | None = None,
    seed: int = 0,
) -> MasterEquation:
    """The exact equation for all the configurations of a small graph.

    Parameters
    ----------
    size
        The number of nodes, where the graph has none of its own. A lattice takes the nearest torus.
    time_step
        Update all sites at once, at this interval, as `simulate` does.
    seed
        Picks the one graph that is drawn of a random kind.

    Examples
    --------
    >>> ring = master_equation("sis", "chain", size=5, parameters={"beta": 2})
    >>> start = ring.initial({"I": 0.5})
    >>> ring.probability(ring.derivative(start), {0: "I"})  # 2 beta P(SI) - gamma P(I)
    0.5
    >>> ring.probability(ring.evolve(start, [0, 1]), {0: "S", 1: "I"}).round(3)
    array([0.25 , 0.1...])
    """
    model = as_model(model)
    values = parameter_values(model.parameters, model.defaults, parameters)
    step = checked_time_step(model, time_step)
    check_edge_rates(model, values, step)
    if not isinstance(graph, Adjacency):
        graph = as_graph(graph)
        size = None if size is None else whole_number(size, "size")
        if (nodes := graph.nodes or size or 0) > 64:
            _check_size(model, nodes)
        graph = graph.realise(size, np.random.default_rng(whole_number(seed, "the seed", least=0)))
    _check_size(model, graph.nodes)
    space = _Configurations(model, graph, values)
    matrix = space.generator() if step is None else space.one_step(step)
    return MasterEquation(model.states, graph, matrix, step)


def _check_size(model: Model, nodes: int) -> None:
    most = int(math.log(MAX_CONFIGURATIONS, len(model.states)))
    if nodes > most:
        raise LimitError(
            f"{nodes:,} nodes have {len(model.states)}^{nodes} configurations, more than the limit of "
            f"{MAX_CONFIGURATIONS:,}; this model can have {most} nodes"
        )


def _check_entries(entries: float) -> None:
    if entries > MAX_ENTRIES:
        raise LimitError(f"the matrix has more than the limit of {MAX_ENTRIES:,} entries; use fewer nodes")


class _Configurations:
    """Every configuration at once. Its number has the nodes' states for digits, the first node's highest."""

    def __init__(self, model: Model, graph: Adjacency, values: Mapping[str, float]) -> None:
        self.model, self.graph, self.values = model, graph, values
        self.code = {state: index for index, state in enumerate(model.states)}
        self.count = len(model.states) ** graph.nodes
        self.place = [len(model.states) ** power for power in reversed(range(graph.nodes))]
        self.digits = np.indices([len(model.states)] * graph.nodes, dtype=np.uint8).reshape(graph.nodes, -1)

    def channels(self, node: int) -> Iterator[tuple[Reaction, NDArray[np.intp], Vector, dict[int, str]]]:
        """Each way for a node to change: the reaction, the configurations where it can, its rates, the new states."""
        around = self._around(node)
        for reaction in self.model.reactions:
            for way in (way for way in reaction.orientations if 0 in way.changing):
                before = np.array([self.code[state] for state in way.reactants], dtype=np.uint8)
                for nodes in way.placements(node, self._around):
                    changes = {nodes[site]: way.products[site] for site in way.changing}
                    if node > min(changes):  # an event that changes several nodes belongs to the lowest
                        continue
                    old = np.flatnonzero((self.digits[list(nodes)] == before[:, None]).all(axis=0))
                    counts = {
                        neighbours(state).name: (self.digits[around][:, old] == self.code[state]).sum(axis=0)
                        for state in counted_states(way.rate, self.model.states)
                    }
                    yield reaction, old, checked_rate(way, {**self.values, **counts, DEGREE.name: len(around)}), changes

    def _around(self, node: int) -> list[int]:
        return self.graph.indices[self.graph.indptr[node] : self.graph.indptr[node + 1]].tolist()

    def generator(self) -> "csr_array":
        from scipy.sparse import csr_array, diags_array

        matrix = csr_array((self.count, self.count))
        for node in range(self.graph.nodes):
            entries = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
            for _, old, rate, changes in self.channels(node):
                shift = sum((self.code[s] - int(self.digits[n, old[0]])) * self.place[n] for n, s in changes.items())
                entries.append((np.broadcast_to(rate, old.shape), old + shift, old))
            rates, new, old = map(np.concatenate, zip(*entries, strict=True))
            _check_entries(matrix.nnz + len(rates))
            matrix += csr_array((rates, (new, old)), shape=matrix.shape)
        return csr_array(matrix - diags_array(matrix.sum(axis=0)))

    def one_step(self, time_step: float) -> "csr_array":
        from scipy.sparse import csr_array

        _check_entries(self.count * len(self.code) * self.graph.nodes)
        tables = [self._next_states(node, time_step) for node in range(self.graph.nodes)]
        _check_entries(np.prod([(table > 0).sum(axis=1) for table in tables], axis=0).sum())
        old, new, chance = np.arange(self.count), np.zeros(self.count, dtype=int), np.ones(self.count)
        for table, place in zip(tables, self.place, strict=True):  # given the old configuration, sites are independent
            entry, state = np.nonzero((table > 0)[old])
            old, new = old[entry], new[entry] + state * place
            chance = chance[entry] * table[old, state]
        return csr_array((chance, (new, old)), shape=(self.count, self.count))

    def _next_states(self, node: int, time_step: float) -> Vector:
        """The probability of each next state of a node, in each configuration."""
        stays, rates = np.ones(self.count), np.zeros((self.count, len(self.code)))
        for reaction, old, rate, changes in self.channels(node):
            stays[old] *= 1 - firing_probability(reaction, rate, time_step)
            rates[old, self.code[changes[node]]] += rate
        total = rates.sum(axis=1, keepdims=True)
        table = (1 - stays)[:, None] * np.divide(rates, total, out=np.zeros_like(rates), where=total > 0)
        table[np.arange(self.count), self.digits[node]] += stays
        return table
