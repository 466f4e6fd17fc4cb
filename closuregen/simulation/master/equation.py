"""The master equation of a small graph: exact, and so the oracle for simulation and for the open equations."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from closuregen.graphs import Adjacency, Graph, GraphLike, Lattice, Network, as_graph, node_labels
from closuregen.groundwork.errors import GraphError, LimitError, ModelError, NumericalError, ParameterError, quote
from closuregen.groundwork.inputs import NamedNumbers, known_name, number, output_times, whole_number
from closuregen.model import Model, ModelLike, as_model
from closuregen.model.placing import placed
from closuregen.model.start import start_rule
from closuregen.runs.initial_condition import InitialCondition, NodeStates
from closuregen.runs.per_node import PerNode
from closuregen.runs.profiles import Profiles
from closuregen.runs.start_rule import StartRule
from closuregen.simulation.checks import (
    check_constant_rates,
    check_meaning,
    checked_time_step,
    completed_steps,
    warn_of_no_triangles,
)
from closuregen.simulation.master.configurations import MAX_ENTRIES, Configurations, Transitions, Vector, check_entries
from closuregen.simulation.rules import TIME
from closuregen.simulation.starts import InitialStates, on_torus
from closuregen.simulation.tables import with_values
from closuregen.simulation.topology import Topology

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_CONFIGURATIONS = 2_000_000
MAX_PRODUCTS = 10_000_000


@dataclass(frozen=True, eq=False)
class MasterEquation:
    """The probability of every configuration of a finite graph.

    A distribution is a vector; `distribution.reshape([len(states)] * nodes)` has one axis for each node.

    Attributes
    ----------
    matrix
        Sparse, indexed `[new, old]`. It is the generator, dp/dt = matrix @ p, or with a time step the matrix of
        one step, p(t + time_step) = matrix @ p(t). If a rate depends on the time, it is that at time 0.
    """

    states: tuple[str, ...]
    adjacency: Adjacency
    matrix: "csr_array"
    time_step: float | None
    _space: Configurations = field(repr=False)
    _steady: "csr_array" = field(repr=False)  # the part of `matrix` that does not depend on the time
    _timed: tuple[Transitions, ...] = field(repr=False)
    _graph: Graph = field(repr=False)
    _start: InitialStates | None = field(default=None, repr=False)

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return self.adjacency.nodes

    @property
    def _start_rule(self) -> StartRule:
        return start_rule(self._space.model)

    def initial(
        self,
        densities: NamedNumbers | InitialCondition | None = None,
        *,
        initial_nodes: NodeStates | None = None,
        cases: NamedNumbers | None = None,
    ) -> Vector:
        """The distribution in which sites are independent, with these densities; or another start, as in `simulate`.

        With no argument, it is the start that `master_equation` was given, or else the model's default.
        """
        start, condition = self._start, InitialCondition.of(densities, initial_nodes, cases)
        if start is None or not condition.is_default:
            start, torus = InitialStates.of(condition, self._start_rule, self._graph, self.nodes, self._space.model)
            sides = [tuple(each.torus_sides(self.nodes)) for each in (torus, self._graph) if isinstance(each, Lattice)]
            if len(set(sides)) > 1:
                raise ParameterError("the map does not fit this equation's torus; give it to master_equation")
            start = start.on(self.nodes)
        return start.distribution(self.nodes).ravel()

    def matrix_at(self, t: float) -> "csr_array":
        """The generator at a time. It is `matrix` unless a rate depends on the time."""
        if not self._timed:
            return self.matrix
        return self._steady + self._space.generator(self._timed, number(t, "the time"))

    def derivative(self, distribution: ArrayLike, t: float = 0.0) -> Vector:
        """The time derivative of a distribution; in discrete time, its change in one step over the step's length."""
        now = self._checked(distribution).T
        change = self.matrix_at(t) @ now
        return (change if self.time_step is None else (change - now) / self.time_step).T

    def fluxes(self, distribution: ArrayLike, t: float = 0.0) -> list[float | Vector]:
        """For each reaction in order, its events for each node and unit of time: a float, or one for each row."""
        if self.time_step is not None:
            raise ModelError("fluxes are not defined in discrete time; leave out the time step")
        vector, space, t = self._checked(distribution), self._space, number(t, "the time")
        found = []
        for rule in space.rules:
            parts = (space.transitions(rule, space.placements(rule, node)) for node in range(self.nodes))
            found.append(sum(vector[..., events.old] @ events.rates(t) for events in parts) / self.nodes)
        return found

    def evolve(self, distribution: ArrayLike, times: Iterable[float]) -> Vector:
        """What a distribution at time 0 has become at each time: one row for each."""
        from scipy.sparse.linalg import expm_multiply

        now, clock = self._checked(distribution), output_times(times)
        if self.time_step is not None:
            clock = completed_steps(clock, self.time_step)
        _check_effort(clock[-1] * (1 if self.time_step else _fastest(self._steady)), now.size * len(clock))
        rows = []
        for start, end in itertools.pairwise([0.0, *clock.tolist()]):
            if self._timed:
                now = self._follow(now, start, end)
            elif self.time_step is None:
                now = expm_multiply(self.matrix * (end - start), now)
            else:
                for _ in range(int(end - start)):
                    now = self.matrix @ now
            rows.append(now)
        return np.array(rows)

    def _follow(self, now: Vector, start: float, end: float) -> Vector:
        """Carry a distribution through a span in which rates depend on the time, starting afresh in each piece."""
        from scipy.integrate import solve_ivp
        from scipy.sparse.linalg import expm_multiply

        from closuregen.simulation.master.time_pieces import pieces  # Numba loads on first use

        def change(t: float, p: Vector, last: float) -> Vector:
            total = self._steady @ p
            for events in self._timed:
                flow = events.rates(min(t, last)) * p[events.old]
                total += np.bincount(events.new, flow, len(p)) - np.bincount(events.old, flow, len(p))
            return total

        for first, stop, is_constant in pieces([(each.formula, each.values) for each in self._timed], start, end):
            last, matrix = math.nextafter(stop, -math.inf), self.matrix_at(first)  # a jump at `stop` is not yet due
            _check_effort(effort := (stop - first) * max(_fastest(matrix), _fastest(self.matrix_at(last))), now.size)
            if is_constant:
                if effort > 1e-300:  # SciPy would divide by 0 in the instant before `t > 0` holds
                    now = expm_multiply(matrix * (stop - first), now)
                continue
            path = solve_ivp(change, (first, stop), now, "DOP853", [stop], args=(last,), rtol=1e-10, atol=1e-14)
            if not path.success:
                raise NumericalError(f"the master equation cannot be followed past the time {first:g}: {path.message}")
            now = path.y[:, -1]
        return now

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

    def per_node(self, distribution: ArrayLike) -> PerNode:
        """By a node's label and a state, its probability in each row. Nodes without labels go by their numbers."""
        rows, nodes = self._checked(distribution).reshape(-1, self.matrix.shape[0]), range(self.nodes)
        values = np.array([[self.probability(rows, {node: state}) for node in nodes] for state in self.states])
        labels = node_labels(self._graph) if self._graph.nodes else list(map(str, nodes))
        return PerNode(labels, self._start_rule, values)

    def profiles(self, distribution: ArrayLike) -> Profiles:
        """On a lattice with a period or ends: by state, its probability in each row at each site of the period."""
        if not (isinstance(lattice := self._graph, Lattice) and lattice.period):
            raise GraphError("profiles need a lattice with a period or ends, such as chain:10,open")
        values, sites = self.per_node(distribution).array, lattice.period_sites(lattice.sides)
        means = np.stack([values[:, sites == site].mean(axis=1) for site in range(sites.max() + 1)], axis=-1)
        names = self._space.model.axis_names(lattice.dimension)
        return Profiles(names, self._start_rule, means.reshape(*means.shape[:2], *lattice.profile_shape))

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
    weighted: bool = False,
    directed: bool = False,
    initial_nodes: NodeStates | None = None,
    cases: NamedNumbers | None = None,
) -> MasterEquation:
    """The exact equation for all the configurations of a small graph.

    In a rate, `density(X)` is the share of the nodes that are in X in each configuration.

    Parameters
    ----------
    size
        The number of nodes, where the graph has none of its own. A lattice takes the nearest torus.
    time_step
        Update all sites at once, at this interval, as `simulate` does.
    seed
        Picks the one graph that is drawn of a random kind.
    weighted, directed
        Use a network's weights and direction, as `simulate` does.
    initial_nodes, cases
        A start, as in `simulate`, which `initial()` then returns.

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
    if model.edge_rules:
        raise ModelError(
            f"{model.place(model.edge_rules[0])}: '{model.edge_rules[0].arrow}' changes the network, and the master "
            "equation is that of one fixed graph; use simulate"
        )
    if isinstance(graph, Adjacency):
        graph, size = Network("network", graph, range(graph.nodes)), None
    model, named = placed(model, as_graph(graph, weighted=weighted, directed=directed))
    model, values, _ = with_values(model, parameters)
    step = checked_time_step(model, time_step)
    check_constant_rates(model, values, step)
    check_meaning(model, named, step)
    size = None if size is None else whole_number(size, "size")
    named, size = on_torus(named, size or named.nodes or 1) if named.period else (named, size)
    start, condition = None, InitialCondition.of(None, initial_nodes, cases)
    if not condition.is_default:
        start, named = InitialStates.of(condition, start_rule(model), named, size, model)
        size = None if start.fixed is not None and isinstance(named, Lattice) else size
    if (nodes := named.nodes or size or 0) > 64:
        _check_size(model, nodes)
    graph = named.realise(size, np.random.default_rng(whole_number(seed, "the seed", least=0)))
    _check_size(model, graph.nodes)
    warn_of_no_triangles(model, graph)
    equation = equation_on(named, Topology.of(named, graph), model, values, step)
    return replace(equation, _start=start and start.on(graph.nodes))


def equation_on(
    named: Graph, topology: Topology, model: Model, values: Mapping[str, float], time_step: float | None
) -> MasterEquation:
    """The equation of a model on the realisation of a graph, once both have been checked."""
    space, states, graph = Configurations(model, topology, values), model.states, topology.adjacency
    if time_step is not None:
        matrix = space.one_step(time_step)
        return MasterEquation(states, graph, matrix, time_step, space, matrix, (), named)
    varying = [rule for rule in space.rules if any(source.quantity == TIME for source in rule.inputs.values())]
    steady = space.generator(
        space.transitions(rule, space.placements(rule, node))
        for node in range(graph.nodes)
        for rule in space.rules
        if rule not in varying
    )
    timed, entries = [], 0.0
    for rule in varying:
        laid = [nodes for node in range(graph.nodes) for nodes in space.placements(rule, node)]
        check_entries(entries := entries + len(laid) * space.count / len(states) ** rule.size)
        timed += [space.transitions(rule, laid)] if laid else []
    matrix = steady + space.generator(timed) if timed else steady
    return MasterEquation(states, graph, matrix, None, space, steady, tuple(timed), named)


def _check_size(model: Model, nodes: int) -> None:
    most = int(math.log(MAX_CONFIGURATIONS, len(model.states)))
    if nodes > most:
        raise LimitError(
            f"{nodes:,} nodes have {len(model.states)}^{nodes} configurations, more than the limit of "
            f"{MAX_CONFIGURATIONS:,}; this model can have {most} nodes"
        )


def _fastest(generator: "csr_array") -> float:
    return float(-generator.diagonal().min())


def _check_effort(products: float, stored: int) -> None:
    if products > MAX_PRODUCTS or stored > MAX_ENTRIES:
        raise LimitError(
            f"evolving takes about {products:.3g} steps and stores {stored:,} probabilities; "
            f"the limits are {MAX_PRODUCTS:,} and {MAX_ENTRIES:,}"
        )
