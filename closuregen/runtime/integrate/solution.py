"""Solving a closed system in time."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from closuregen.groundwork.default_times import first_times
from closuregen.groundwork.edge_mix import EdgeMix, listed, required
from closuregen.groundwork.errors import InputError, ParameterError, quote
from closuregen.groundwork.files import FilePath
from closuregen.groundwork.inputs import NamedNumbers, Number, number, output_times
from closuregen.groundwork.per_node import PerNode
from closuregen.groundwork.results import Result, Table
from closuregen.runtime.changing_edges import edges_in_time, with_room
from closuregen.runtime.dynamics import Array, Dynamics
from closuregen.runtime.integrate.fluxes import as_json
from closuregen.runtime.integrate.records import Variables, by_node, record, refined_record, require_room
from closuregen.runtime.integrate.restart import LastState, announce_carried, graph_checksum
from closuregen.runtime.integrate.sensitivities import INITIAL, Differentiator, Origin, varied_names
from closuregen.runtime.integrate.starts import NodeStates, start_of
from closuregen.runtime.interface import SystemLike
from closuregen.runtime.physical import require_densities

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Solution(Result):
    """The course of a closed system in time.

    Attributes
    ----------
    closure
        Its name.
    parameters
        The value of each, defaults included.
    times
        As they were asked for, or the default ones.
    densities
        For each state, its density at each time.
    variables
        For each variable of the system, its value at each time; for a large network, at the last time alone.
    per_node
        If it was asked for: by a node's label and a state, its probability at each time.
    initial
        The densities that it started from.
    fluxes
        For each reaction in order, its events for each site and unit of time, at each time. Discrete time has none.
    edges
        On a network that changes, the mean degrees and the shares of the kinds of edge at each time; otherwise None.
    sensitivities
        For each parameter that was asked for, and each state, the derivative of its density at each time.
        One that has lost its digits is NaN.
    totals, defaults
        What a run that goes on from this one needs: a reduced system's conserved sums, and the model's defaults.
    """

    closure: str
    parameters: Mapping[str, float]
    times: Array = field(repr=False)
    densities: Mapping[str, Array] = field(repr=False)
    variables: Mapping[str, Array] = field(repr=False)
    initial: Mapping[str, float] = field(default_factory=dict, repr=False)
    totals: Mapping[str, float] = field(default_factory=dict, repr=False, kw_only=True)
    defaults: Mapping[str, float] = field(default_factory=dict, repr=False, kw_only=True)
    fluxes: Sequence[Array] = field(default=(), repr=False, kw_only=True)
    sensitivities: Mapping[str, Mapping[str, Array]] = field(default_factory=dict, repr=False, kw_only=True)
    per_node: Mapping[str, Mapping[str, Array]] = field(default_factory=dict, repr=False, kw_only=True)
    edges: EdgeMix | None = field(default=None, repr=False, kw_only=True)
    _shows_edges: bool = field(default=False, repr=False, kw_only=True)
    _graph_checksum: float | None = field(default=None, repr=False, kw_only=True)
    _shows_fluxes: bool = field(default=False, repr=False, kw_only=True)

    def with_fluxes(self) -> "Solution":
        """The same result, with the fluxes in its table and its plot as `flux 1`, `flux 2` and so on."""
        if not self.fluxes:
            raise InputError("this solution has no fluxes: they need continuous time, and a module that has `fluxes`")
        return replace(self, _shows_fluxes=True)

    def with_edges(self) -> "Solution":
        """The same result, with the mean degrees and the shares of the kinds of edge in its table and its plot."""
        required(self.edges)
        return replace(self, _shows_edges=True)

    def to_dict(self) -> dict[str, Any]:
        slopes = {name: {s: listed(row) for s, row in rows.items()} for name, rows in self.sensitivities.items()}
        return {
            "closure": self.closure,
            "parameters": dict(self.parameters),
            "initial": dict(self.initial),
            "times": self.times.tolist(),
            "densities": {state: values.tolist() for state, values in self.densities.items()},
            **as_json(self.fluxes),
            **({"edges": self.edges.to_dict()} if self.edges else {}),
            **({"sensitivities": slopes} if slopes else {}),
            **({"per_node": self.per_node.to_dict()} if isinstance(self.per_node, PerNode) else {}),
            "last_state": last_state(self).to_dict(),
        }

    def table(self) -> Table:
        """The densities over time or, with `per_node`, the nodes ranked by their risk."""
        if isinstance(self.per_node, PerNode):
            return self.per_node.table()
        shown = {**self.densities, **self._shown_fluxes()}
        shown |= {f"d{s}/d{name}": row for name, rows in self.sensitivities.items() for s, row in rows.items()}
        columns = [listed(values) for values in (self.times, *shown.values())]
        edges = required(self.edges).columns() if self._shows_edges else {}
        return Table(["time", *shown, *edges], list(zip(*columns, *edges.values(), strict=True)))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each state's density against time, and after `with_fluxes` each flux. With `per_node`, the network."""
        if isinstance(self.per_node, PerNode):
            return self.per_node.plot(ax)
        from closuregen.groundwork import plotting

        ax = plotting.axes(ax)
        for index, (state, values) in enumerate(self.densities.items()):
            ax.plot(self.times, values, color=plotting.colour(index), label=plotting.label(state))
        for index, (name, values) in enumerate(self._shown_fluxes().items(), start=len(self.densities)):
            ax.plot(self.times, values, color=plotting.colour(index), linestyle="--", label=name)
        ax.set(xlabel="time", ylabel="density, flux" if self._shows_fluxes else "density")
        if self._shows_edges:
            required(self.edges).draw(ax, self.times)
        plotting.legend(ax, is_beside=self._shows_edges)
        return ax

    def _shown_fluxes(self) -> dict[str, Array]:
        return {
            f"flux {number}": flux for number, flux in enumerate(self.fluxes if self._shows_fluxes else (), start=1)
        }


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
    dynamics = Dynamics.of(system)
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


def last_state(run: Solution | FilePath) -> LastState:
    """Where a solution ended, or the one in a JSON file."""
    if isinstance(run, str | os.PathLike):
        return LastState.read(run)
    if not isinstance(run, Solution):
        raise ParameterError(
            f"start is an earlier solution or its JSON file, not {quote(run)}; densities go in initial"
        )
    if isinstance(run.variables, Variables):
        names, values = run.variables.names, run.variables.path[:, -1]
    else:
        names, values = tuple(run.variables), np.array([course[-1] for course in run.variables.values()])
    densities = {state: float(course[-1]) for state, course in run.densities.items()}
    time = float(run.times[-1])
    return LastState(time, names, values, densities, run.totals, run.parameters, run.defaults, run._graph_checksum)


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
