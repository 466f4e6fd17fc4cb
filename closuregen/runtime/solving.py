"""Solving a closed system in time."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from closuregen.groundwork.errors import InputError, ParameterError
from closuregen.groundwork.files import FilePath
from closuregen.groundwork.inputs import NamedNumbers, Number, number, output_times
from closuregen.runs.default_times import first_times
from closuregen.runs.initial_condition import InitialCondition, NodeStates
from closuregen.runs.measurement import Measurement
from closuregen.runtime.changing_edges import edges_in_time, with_enough_degrees
from closuregen.runtime.loading import SystemLike, as_ode, unreduced
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.physical import reported, require_densities
from closuregen.runtime.records import LazyFluxes, Variables, by_node, profiles_of, record, refined_record, require_room
from closuregen.runtime.restart import LastState, announce_carried, graph_checksum
from closuregen.runtime.sensitivity.derivatives import INITIAL, Differentiator, asked_names
from closuregen.runtime.solution import Solution, last_state
from closuregen.runtime.starts import Origin, start_of
from closuregen.runtime.structure import Marginal


def solve(
    system: SystemLike,
    *,
    parameters: NamedNumbers | None = None,
    initial: NamedNumbers | InitialCondition | Solution | None = None,
    times: Iterable[float] | None = None,
    until: Number | None = None,
    tolerance: float | None = None,
    start: Solution | FilePath | None = None,
    sensitivities: bool | str | Iterable[str] = False,
    initial_nodes: NodeStates | None = None,
    cases: NamedNumbers | None = None,
    per_node: bool = False,
    patterns: Any = None,
) -> Solution:
    """Integrate a closed system from independent sites at time 0, or from the end of an earlier run.

    Parameters
    ----------
    system
        A system from `derive`, or a generated module.
    parameters
        A value for each parameter that has no default. A family takes an array, a data frame or a table's path; any
        other parameter may be a table in time: a path, a series, or a pair (times, values).
    initial
        Densities by state. The state that is invaded takes what is left; by default each contagion has 1%. On a
        lattice with a period, one may be a formula in the position, or an array of the period's shape.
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
    patterns
        Those of `simulate`, if they fit in the closure's cluster.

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
    condition = InitialCondition.of(initial, initial_nodes, cases)
    require_one_start(None if start is None or condition.is_default else condition)
    times, tolerance = None if times is None else output_times(times), checked_tolerance(tolerance)
    earlier = None if start is None else last_state(start)

    def solved(system: SystemLike) -> Solution:
        ode = as_ode(unreduced(system) if patterns else system)
        if patterns and not ode.derivation:
            raise InputError("a module has no graph on which to lay patterns; solve the system that derive gives")
        marginals = ode.derivation.marginals(patterns) if patterns and ode.derivation else {}
        given = ode.used(parameters)
        carried = earlier.carried(ode, given) if earlier else {}
        ode, values = ode.scheduled(carried | given, earlier.time, earlier.origin) if earlier else ode.scheduled(given)
        if per_node and not ode.nodes:
            advice = "see the profiles" if ode.period else "use node-pair or node-mean-field"
            raise InputError(f"{ode.closure} does not go by node; for each one's own probabilities, {advice}")
        if earlier is None:
            first, moments = start_of(ode, condition), first_times(times, until, ode.time_step)
            origin = Origin(first.arguments(ode, values), first.densities, first.y)
        else:
            first, origin = None, _resumed(ode, earlier, values)
            announce_carried(carried)
            moments = earlier.require_before(first_times(times, until, ode.time_step, earlier.time))
            earlier.require_no_return(ode, origin.state(ode), origin.p, moments[-1])
        names = asked_names(ode, sensitivities)
        if origin.y is not None and any(name.startswith(INITIAL) for name in names):
            raise ParameterError(
                "a run from a profile, named nodes or another run has no initial densities to differentiate by"
            )
        require_room(ode.size * len(moments) * (1 + len(names)) * bool(names))
        if start is None and condition.is_default:
            ode.start_rule.announce()
        solution = _solution(ode, origin, moments, tolerance, until is not None, per_node, marginals)
        solution = replace(solution, _lost=earlier.lost) if earlier else solution
        if not names:
            return solution
        _, slopes = Differentiator(ode, names, start=first).with_gradients(
            origin, solution.times, tolerance, withholds=True
        )
        by_state = (dict(zip(ode.states, rows, strict=True)) for rows in slopes)
        return replace(solution, sensitivities=dict(zip(names, by_state, strict=True)))

    return with_enough_degrees(solved, system) if start is None else solved(system)


def _resumed(ode: ODESystem, earlier: LastState, parameters: NamedNumbers | None) -> Origin:
    """The origin of a run that goes on from another."""
    y, totals = earlier.state(ode)
    ode.check(p := np.concatenate([list(ode.values(parameters).values()), totals]))
    return Origin(p, {state: earlier.densities[state] for state in ode.states}, y, earlier.time)


def _solution(
    ode: ODESystem,
    origin: Origin,
    times: Array,
    tolerance: float | None,
    refines: bool,
    per_node: bool,
    marginals: Mapping[str, Marginal],
) -> Solution:
    """Integrate to the times, and if it `refines`, to those between them that the curves need."""
    y, p = origin.state(ode), origin.p
    tables = {f"pattern {label}": partial(_table, each) for label, each in marginals.items()}
    ode = replace(ode, observables={**ode.observables, **tables}) if tables else ode
    wanted = [name for name in ode.observables if name != "nodes" or per_node]
    if refines:
        times, run = refined_record(ode, y, p, times, tolerance, origin.time, wanted)
    else:
        run = record(ode, y, p, times, tolerance, origin.time, wanted)
    require_densities(ode, run.path, p, tolerance, lambda at: f"at t = {times[at - run.path.shape[1]]:g}")
    patterns = {}
    for label, each in marginals.items():
        table = reported(run.observable(f"pattern {label}")).T.reshape(1, len(times), *[len(ode.states)] * each.size)
        patterns[label] = Measurement(ode.states, each.edges, None, table)
    return Solution(
        closure=ode.closure,
        parameters=ode.named(p),
        times=times,
        densities=dict(zip(ode.states, run.densities, strict=True)),
        variables=Variables(ode.variables, run.path)
        if ode.is_extensive
        else dict(zip(ode.variables, run.path, strict=True)),
        initial=origin.densities,
        fluxes=LazyFluxes(ode, run.observable),
        kinds=ode.by_kind(reported(run.observable("kinds")) if ode.kinds else ()),
        per_node=by_node(ode, run.observable("nodes")) if per_node else {},
        profiles=profiles_of(ode, run.observable("profiles")) if ode.period else {},
        patterns=patterns,
        edges=edges_in_time(ode, run.path, p),
        conserved=dict(zip(ode.totals, p[len(ode.parameters) :].tolist(), strict=True)),
        defaults=dict(ode.defaults),
        _graph_checksum=graph_checksum(ode),
    )


def _table(marginal: Marginal, t: object, y: Array, p: Array) -> Array:
    return np.asarray(marginal.matrix @ y)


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
