"""Where a run starts: from densities, from a number of cases, or from the state of each node."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import ClosureError, InputError, ParameterError, quote, suggest
from closuregen.groundwork.inputs import NamedNumbers, known_name
from closuregen.runs.initial_condition import InitialCondition, NodeStates
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.structure import Derivation

#: The share by which the densities of a start from named nodes may differ from theirs.
_UNEVEN = 0.05


class Start(NamedTuple):
    """The densities; and the state and the conserved sums, where independent sites with those do not give them.

    `given` are the states whose densities the user named, and `nodes` has the index of each named node's state.
    """

    densities: dict[str, float]
    y: Array | None = None
    totals: Array | None = None
    given: tuple[str, ...] = ()
    nodes: NDArray[np.uint8] | None = None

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
        return _counted(ode, ode.derivation, initial.nodes) if ode.derivation else _at_nodes(ode, initial.nodes)
    densities = ode.start_rule.densities(_shares(ode, initial.cases) if initial.cases else initial.densities)
    named = initial.cases or initial.densities or ()
    return Start(densities, given=tuple(known_name(name, ode.states, "state") for name in named))


def _counted(ode: ODESystem, derivation: Derivation, states: NodeStates) -> Start:
    """From the patterns that the nodes form. Those of edges alone weigh each node by its degree."""
    densities, y, totals = derivation.measured_start(assigned := derivation.node_states(states))
    found = ode.densities(y, np.concatenate([np.zeros(len(ode.parameters)), totals]))
    for (state, share), weighted in zip(densities.items(), found, strict=True):
        if abs(weighted - share) > _UNEVEN * share + 1e-12:
            raise ClosureError(
                f"{ode.closure} takes all degrees for equal, and so would start with {state} = {weighted:.3g}, where "
                f"the named nodes have a share of {share:.3g}; use compact-pairwise or node-pair"
            )
    return Start(densities, y, totals, nodes=assigned)


def _at_nodes(ode: ODESystem, states: NodeStates) -> Start:
    """A module has no graph on which to count patterns, and none of our readers."""
    if not (ode.nodes and isinstance(states, Mapping)):
        raise InputError("a module starts from its nodes' states only if it has NODES, and they are in a dict")
    places = {label: at for at, label in enumerate(ode.nodes.labels)}
    assigned = {}
    for label, state in states.items():
        if str(label) not in places:
            raise ParameterError(f"unknown node {quote(label)}{suggest(str(label), list(places)[:5000])}")
        assigned[places[str(label)]] = ode.states.index(known_name(state, ode.states, "state"))
    shares = np.eye(len(ode.states))[:, (nodes := ode.start_rule.at_nodes(assigned, len(places)))]
    densities = dict(zip(ode.states, shares.mean(axis=1).tolist(), strict=True))
    return Start(densities, ode.nodes.initial_state(shares), nodes=nodes)


def _shares(ode: ODESystem, cases: NamedNumbers) -> dict[str, float]:
    """Cases at random are, to a closure, their share of the nodes."""
    if not (nodes := len(ode.nodes.labels) if ode.nodes else ode.derivation and ode.derivation.node_count):
        raise ParameterError("a number of cases needs the number of nodes; give --size, or densities with --initial")
    return {state: count / nodes for state, count in ode.start_rule.counts(cases, nodes).items()}
