"""Where a run starts: from densities, from a number of cases, or from the state of each node."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from closuregen.groundwork.errors import InputError, ParameterError, quote, suggest
from closuregen.groundwork.files import FilePath
from closuregen.groundwork.inputs import NamedNumbers, known_name
from closuregen.runtime.interface import SystemLike
from closuregen.runtime.ode_system import Array, ODESystem

#: A table of `node,state`, or the same as a dict.
NodeStates = FilePath | Mapping[object, str]


class Start(NamedTuple):
    """The densities; and the state and the conserved sums, where independent sites with those do not give them.

    `given` are the states whose densities the user named.
    """

    densities: dict[str, float]
    y: Array | None = None
    totals: Array | None = None
    given: tuple[str, ...] = ()

    def prepared(self, dynamics: ODESystem, parameters: NamedNumbers | None) -> tuple[Array, Array]:
        """The checked `y` and `p`."""
        p = dynamics.arguments(dynamics.values(parameters), self.densities)
        if self.totals is not None:
            p[len(dynamics.parameters) :] = self.totals
        dynamics.check(p)
        return dynamics.start(self.densities) if self.y is None else self.y, p


def start_of(
    system: SystemLike, initial: NamedNumbers | None, initial_nodes: NodeStates | None, cases: NamedNumbers | None
) -> Start:
    """The start that a user gave in one of three ways, or the default."""
    dynamics = ODESystem.of(system)
    if bool(initial) + (initial_nodes is not None) + bool(cases) > 1:
        raise ParameterError("give only one of --initial, --initial-nodes and --cases")
    if initial_nodes is None:
        densities = dynamics.start_rule.densities(_shares(system, dynamics, cases) if cases else initial)
        given = tuple(known_name(name, dynamics.states, "state") for name in cases or initial or ())
        return Start(densities, given=given)
    if measure := getattr(system, "_measured_start", None):
        return Start(*measure(initial_nodes))
    if not (hasattr(dynamics.module, "NODES") and isinstance(initial_nodes, Mapping)):
        raise InputError("a module starts from its nodes' states only if it has NODES, and they are in a dict")
    places = {label: at for at, label in enumerate(dynamics.module.NODES)}
    assigned = {}
    for label, state in initial_nodes.items():
        if str(label) not in places:
            raise ParameterError(f"unknown node {quote(label)}{suggest(str(label), list(places)[:5000])}")
        assigned[places[str(label)]] = dynamics.states.index(known_name(state, dynamics.states, "state"))
    shares = np.eye(len(dynamics.states))[:, dynamics.start_rule.at_nodes(assigned, len(places))]
    densities = dict(zip(dynamics.states, shares.mean(axis=1).tolist(), strict=True))
    return Start(densities, dynamics.module.initial_state_at_nodes(shares))


def _shares(system: SystemLike, dynamics: ODESystem, cases: NamedNumbers) -> dict[str, float]:
    """Cases at random are, to a closure, their share of the nodes."""
    problem = getattr(system, "problem", None)
    nodes = (problem.graph.nodes or problem.size) if problem else len(getattr(dynamics.module, "NODES", ()))
    if not nodes:
        raise ParameterError("a number of cases needs the number of nodes; give --size, or densities with --initial")
    return {state: count / nodes for state, count in dynamics.start_rule.counts(cases, nodes).items()}
