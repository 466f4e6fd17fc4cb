"""Where a run starts: from densities, from a number of cases, or from the state of each node."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import ClosureError, InputError, ParameterError, quote, suggest
from closuregen.groundwork.inputs import NamedNumbers, known_name
from closuregen.io.values import by_member
from closuregen.runs.initial_condition import InitialCondition, NodeStates
from closuregen.runtime.ode_system import Array, ODESystem

#: The share by which the densities of a start from named nodes may differ from theirs.
_UNEVEN = 0.05


class NamedNodes(NamedTuple):
    """The index of each node's named state, and in the column for that, the chance of each state that it takes.

    In a profile, each site of the period has a column of its own.
    """

    states: NDArray[np.integer]
    chances: Array

    def state(self, ode: ODESystem) -> tuple[Array, Array]:
        """The variables, and the conserved sums."""
        if ode.nodes:
            return ode.nodes.initial_state(self.chances[:, self.states]), np.empty(0)
        if ode.period:
            cells = self.states[tuple(map(slice, ode.period.shape))]
            if (np.tile(cells, np.floor_divide(self.states.shape, cells.shape)) != self.states).any():
                sides = "x".join(map(str, self.states.shape[:-1]))
                raise ParameterError(f"the map does not repeat as {ode.graph} does; a closure needs the period {sides}")
            return ode.period.initial_state(self.chances[:, cells.ravel()]), np.empty(0)
        assert ode.derivation
        return ode.derivation.measured_start(*self)


class Start(NamedTuple):
    """The densities; and the state and the conserved sums, where independent sites with those do not give them.

    `given` are the states whose densities the user named.
    """

    densities: dict[str, float]
    y: Array | None = None
    totals: Array | None = None
    given: tuple[str, ...] = ()
    nodes: NamedNodes | None = None

    def arguments(self, ode: ODESystem, parameters: NamedNumbers | None) -> Array:
        """The checked `p`."""
        values = ode.values(parameters)
        ode.check(p := np.array([*(values[name] for name in ode.parameters), *self.conserved(ode)], float))
        return p

    def conserved(self, ode: ODESystem) -> list[float]:
        """The conserved sums of a reduced system, with which `p` ends."""
        if self.totals is not None:
            return list(self.totals)
        totals = ode.totals_at(self.densities)
        return [totals[name] for name in ode.totals]


@dataclass(frozen=True)
class Origin:
    """What fixes a trajectory: the parameters `p`, and the initial densities or else the state `y`."""

    p: Array
    densities: Mapping[str, float]
    y: Array | None = None
    time: float = 0.0

    def state(self, ode: ODESystem) -> Array:
        return ode.start(self.densities) if self.y is None else self.y


def start_of(ode: ODESystem, initial: InitialCondition) -> Start:
    """What an initial condition is to a system."""
    if initial.nodes is not None:
        nodes = (ode.derivation.node_states if ode.derivation else partial(_named, ode))(initial.nodes)
        return _from_nodes(ode, NamedNodes(nodes, ode.start_rule.seeding(nodes, initial)))
    if period := ode.period:
        formula = ode.derivation.formula if ode.derivation else _no_formula
        if (profile := ode.start_rule.profile(initial.densities, period.shape, formula)) is not None:
            return _from_nodes(ode, NamedNodes(np.arange(period.sites).reshape(period.shape), profile))
    densities = ode.start_rule.densities(_shares(ode, initial.cases) if initial.cases else initial.densities)
    return Start(densities, given=tuple(by_member(initial.cases or initial.densities, ode.states, "state")))


def _no_formula(text: str) -> Array:
    raise InputError(f"a module reads no formula, such as {quote(text)}; give an array of the shape PERIOD")


def _from_nodes(ode: ODESystem, named: NamedNodes) -> Start:
    """From the patterns that the nodes form. Those of edges alone weigh each node by its degree."""
    shares = named.chances @ np.bincount(named.states.ravel(), minlength=named.chances.shape[1]) / named.states.size
    densities, (y, totals) = dict(zip(ode.states, shares.tolist(), strict=True)), named.state(ode)
    found = ode.densities(y, np.concatenate([np.zeros(len(ode.parameters)), totals]))
    for (state, share), weighted in zip(densities.items(), found, strict=True):
        if abs(weighted - share) > _UNEVEN * share + 1e-12:
            raise ClosureError(
                f"{ode.closure} takes all degrees for equal, and so would start with {state} = {weighted:.3g}, where "
                f"the named nodes have a share of {share:.3g}; use compact-pairwise or node-pair"
            )
    return Start(densities, y, totals, nodes=named)


def _named(ode: ODESystem, states: NodeStates) -> NDArray[np.uint8]:
    """A module has no graph on which to count patterns, and none of our readers."""
    if not (ode.nodes and isinstance(states, Mapping)):
        raise InputError("a module starts from its nodes' states only if it has NODES, and they are in a dict")
    places = {label: at for at, label in enumerate(ode.nodes.labels)}
    assigned = {}
    for label, state in states.items():
        if str(label) not in places:
            raise ParameterError(f"unknown node {quote(label)}{suggest(str(label), list(places)[:5000])}")
        assigned[places[str(label)]] = ode.states.index(known_name(state, ode.states, "state"))
    return ode.start_rule.at_nodes(assigned, len(places))


def _shares(ode: ODESystem, cases: NamedNumbers) -> dict[str, float]:
    """Cases at random are, to a closure, their share of the nodes."""
    if not (nodes := len(ode.nodes.labels) if ode.nodes else ode.derivation and ode.derivation.node_count):
        raise ParameterError("a number of cases needs the number of nodes; give --size, or densities with --initial")
    return {state: count / nodes for state, count in ode.start_rule.counts(cases, nodes).items()}
