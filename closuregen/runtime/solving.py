"""Solving a closed system in time."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from closuregen.groundwork.errors import InputError, ParameterError
from closuregen.groundwork.files import FilePath
from closuregen.groundwork.inputs import NamedNumbers, Number, number, output_times
from closuregen.runs.default_times import first_times
from closuregen.runtime.changing_edges import edges_in_time, with_room
from closuregen.runtime.interface import SystemLike
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.physical import require_densities
from closuregen.runtime.records import Variables, by_node, record, refined_record, require_room
from closuregen.runtime.restart import announce_carried, graph_checksum
from closuregen.runtime.sensitivities import INITIAL, Differentiator, Origin, varied_names
from closuregen.runtime.solution import Solution, last_state
from closuregen.runtime.starts import NodeStates, start_of


def solve(
    system: SystemLike,
    *,
    parameters: NamedNumbers | None = None,
    initial: NamedNumbers | Solution | None = None,
    times: Iterable[float] | None = None,
    until: Number | None = None,
    tolerance: float | None = None,
    start: Solution | FilePath | None = None,
    sensitivities: bool | str | Iterable[str] = False,
    initial_nodes: NodeStates | None = None,
    cases: NamedNumbers | None = None,
    per_node: bool = False,
) -> Solution:
    """Integrate a closed system from independent sites at time 0, or from the end of an earlier run.

    Parameters
    ----------
    system
        A system from `derive`, or a generated module.
    parameters
        A value for each parameter that has no default.
    initial
        Densities by state. The state that is invaded takes what is left; by default each contagion has 1%.
    times
        When to report. A discrete-time system reports the state after its last whole step.
    until
        The last time. The run reports at 101 even times, at more where the curves need them, and at any `times`.
    tolerance
        The relative error allowed in a step, which holds for small densities too. The default is 1e-9, and 1e-7 for
        large systems and iterative closures.
    start
        An earlier solution of a system with the same variables, or its JSON file, in place of `initial`. The run goes
        on from its last state and its last time, and the parameters that were set there stay unless they are given.
    sensitivities
        The parameters by which to differentiate the densities, or True for all. `initial:I` is the initial density of
        I, which grows at the cost of the state that is invaded.
    initial_nodes
        In place of `initial`, the states of a network's nodes: a dict, or the path of a table of `node,state`. Other
        nodes take the state that is invaded. A closure that averages over nodes starts from the patterns they form.
    cases
        In place of `initial`, how many nodes have each state. A closure takes their share.
    per_node
        Keep each node's probabilities, under `node-mean-field` or `node-pair`.

    Raises
    ------
    ParameterError
        If a rate turns negative, or has no finite value, during the run.
    NumericalError
        If a density leaves [0, 1], or falls too low to follow and would return; or if the integration fails.

    Examples
    --------
    >>> import closuregen as cg
    >>> system = cg.derive("sis", graph="square", closure="pair")
    >>> run = solve(system, parameters={"beta": 0.6}, initial={"I": 0.01}, times=range(11))
    >>> print(f"{run.densities['I'][-1]:.6f}")
    0.498533
    """
    if isinstance(initial, Solution):
        require_one_start(start)
        initial, start = None, initial
    times = None if times is None else output_times(times)
    asked = _Request(parameters, initial, times, until, tolerance, start, sensitivities, initial_nodes, cases, per_node)
    return _solved(system, asked) if start is not None else with_room(lambda each: _solved(each, asked), system)


class _Request(NamedTuple):
    """The arguments of `solve`."""

    parameters: NamedNumbers | None
    initial: NamedNumbers | None
    times: Array | None
    until: Number | None
    tolerance: float | None
    start: Solution | FilePath | None
    sensitivities: bool | str | Iterable[str]
    initial_nodes: NodeStates | None
    cases: NamedNumbers | None
    per_node: bool


def _solved(system: SystemLike, asked: _Request) -> Solution:
    parameters, initial, times, until, tolerance, start, sensitivities, initial_nodes, cases, per_node = asked
    dynamics = ODESystem.of(system)
    if per_node and not hasattr(dynamics.module, "NODES"):
        raise InputError(
            f"{dynamics.closure} averages over the nodes; for each one's own, use node-pair or node-mean-field"
        )
    is_independent = start is None and initial_nodes is None
    if start is None:
        first = start_of(system, initial, initial_nodes, cases)
        moments = first_times(times, until, dynamics.time_step)
        (y, p), begin, shares = first.prepared(dynamics, parameters), 0.0, first.densities
    else:
        require_one_start(initial or initial_nodes or cases)
        earlier, given = last_state(start), dynamics.used(parameters)
        (y, totals), carried = earlier.state(dynamics), earlier.carried(dynamics, given)
        p = np.concatenate([list(dynamics.values({**carried, **given}).values()), totals])
        dynamics.check(p)
        moments, begin = (
            earlier.require_before(first_times(times, until, dynamics.time_step, earlier.time)),
            earlier.time,
        )
        shares = {state: earlier.densities[state] for state in dynamics.states}
        announce_carried(carried)
    accuracy = checked_tolerance(tolerance)
    names = varied_names(dynamics, dynamics.parameters if sensitivities is True else sensitivities or ())
    if not is_independent and any(name.startswith(INITIAL) for name in names):
        raise ParameterError("a run from named nodes or from another run has no initial densities to differentiate by")
    require_room(dynamics.size * len(moments) * (1 + len(names)) * bool(names))
    if is_independent and not (initial or cases):
        dynamics.announce_default_start()
    if until is None:
        run = record(dynamics, y, p, moments, accuracy, begin, per_node)
    else:
        moments, run = refined_record(dynamics, y, p, moments, accuracy, begin, per_node)
    require_densities(dynamics, run.path, p, accuracy, lambda at: f"at t = {moments[at - run.path.shape[1]]:g}")
    edges, labels = edges_in_time(dynamics, run.path, p), dynamics.module.VARIABLES
    slopes = {}
    if names:
        origin = Origin(p, shares, None if is_independent else y, begin)
        solver = Differentiator(system, names, start=first if is_independent else None)
        gradients = solver.with_gradients(origin, moments, accuracy, withholds=True)[1]
        slopes = {n: dict(zip(dynamics.states, rows, strict=True)) for n, rows in zip(names, gradients, strict=True)}
    return Solution(
        closure=dynamics.closure,
        parameters=dict(zip(dynamics.parameters, p.tolist(), strict=False)),
        times=moments,
        densities=dict(zip(dynamics.states, run.densities, strict=True)),
        variables=Variables(labels, run.path)
        if hasattr(dynamics.module, "NODES") or dynamics.is_vast
        else dict(zip(labels, run.path, strict=True)),
        initial=shares,
        fluxes=run.fluxes,
        per_node={} if run.nodes is None else by_node(dynamics, run.nodes),
        edges=edges,
        sensitivities=slopes,
        totals=dict(zip(dynamics.totals, p[len(dynamics.parameters) :].tolist(), strict=True)),
        defaults=dict(dynamics.defaults),
        _graph_checksum=graph_checksum(dynamics),
    )


def require_one_start(other: object) -> None:
    if other is not None and other != {}:
        raise ParameterError("give the initial densities or an earlier run to start from, not both")


def checked_tolerance(tolerance: float | None) -> float | None:
    if tolerance is None:
        return None
    value = number(tolerance, "the tolerance")
    if not 1e-13 <= value <= 1e-2:
        raise ParameterError(f"the tolerance must lie between 1e-13 and 0.01, not {value:g}")
    return value
