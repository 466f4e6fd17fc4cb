"""The values of a parameter at which a process starts to spread, or otherwise changes its long run."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from closuregen.analysis.autonomous import VariedStart, autonomous_ode, long_run_start, require_traces, varied_name
from closuregen.analysis.bifurcations.axis import Axis
from closuregen.analysis.bifurcations.findings import Findings
from closuregen.analysis.bifurcations.survey import AxisSearch
from closuregen.analysis.bifurcations.transitions import Transition, resident_densities, transition_table
from closuregen.analysis.faces.resolution import Resolution
from closuregen.groundwork import progress
from closuregen.groundwork.errors import InputError, note, warn
from closuregen.groundwork.inputs import NamedNumbers, known_name, number
from closuregen.groundwork.results import Result, Table
from closuregen.groundwork.threads import one_thread
from closuregen.runs.initial_condition import InitialCondition, NodeStates
from closuregen.runtime.changing_edges import watch_largest_degree, with_enough_degrees
from closuregen.runtime.loading import SystemLike
from closuregen.runtime.sensitivity.derivatives import INITIAL


@dataclass(frozen=True)
class Threshold(Result):
    """Where a process starts to spread, and every other transition along the parameter.

    Attributes
    ----------
    closure
        The closure's name.
    parameter
        The parameter that was varied.
    invasion
        Where rare invaders start to grow. None if they never do. Of several, it is the lowest for the invader whose own
        gain the parameter is, or else the lowest of all.
    persistence
        Where their stable endemic state ends. It differs from `invasion` under bistability or reinfection, and is None
        for an epidemic that burns out.
    invaders
        The states that spread, with those that their sites pass through.
    spreads
        "above" or "below": on which side of the threshold they do. Without invaders, the side on which the first
        transition's state is no longer stable.
    transitions
        All that were found, in rising order.
    unknown
        A sentence for each part of the search that failed or needs `initial`, which is a warning too; and for what
        was left out because the system is costly.
    """

    closure: str
    parameter: str
    invasion: float | None
    persistence: float | None
    invaders: tuple[str, ...]
    spreads: str
    transitions: tuple[Transition, ...] = field(default=(), hash=False)
    unknown: tuple[str, ...] = ()

    @property
    def is_plain(self) -> bool:
        """Whether `table` tells all: the one transition is an invasion of a single state."""
        residents = [density for each in self.transitions for density in each.resident.values() if density]
        return len(residents) <= 1 and all(each.value == self.invasion for each in self.transitions)

    def to_dict(self) -> dict[str, Any]:
        lists = {"invaders": list(self.invaders), "transitions": [each.to_dict() for each in self.transitions]}
        return {**vars(self), **lists, "unknown": list(self.unknown)}

    def table(self) -> Table:
        row = (self.closure, self.parameter, self.invasion, self.persistence)
        return Table(("closure", "parameter", "invasion", "persistence"), [row])

    def transition_table(self) -> Table:
        """A row for each transition, with its resident and its invader."""
        return transition_table(self.parameter, {self.closure: self.transitions})

    def _sections(self) -> list[Table]:
        return [self.table()] if self.is_plain else [self.table(), self.transition_table()]


def threshold(
    system: SystemLike,
    vary: str,
    *,
    parameters: NamedNumbers | None = None,
    initial: NamedNumbers | InitialCondition | None = None,
    initial_nodes: NodeStates | None = None,
    invader: str | None = None,
) -> Threshold:
    """Find where a process starts to spread, and its other transitions, to a relative error of 1e-6.

    Parameters
    ----------
    system
        A system from `derive`, or a generated module.
    vary
        The parameter to solve for, among its positive values. It needs no bracket. `initial:V` is the initial
        density of V, which grows at the cost of the background.
    parameters
        A value for each other parameter that has no default. One for `vary` is where the search starts.
    initial, initial_nodes
        Where the residents start. By default they are all the states that last without the invader.
        If the model leaves their mixture free, the transitions that depend on it are unknown without this.
    invader
        The state that is rare. By default each is tried that can be absent, and that `initial` lacks.

    Raises
    ------
    InputError
        If the model has no transition in this parameter, or none that is known without `initial`.

    Examples
    --------
    >>> import closuregen as cg
    >>> system = cg.derive("sis", graph="triangular", closure="pair")
    >>> print(f"{threshold(system, 'beta').invasion:.6f}")
    0.200000
    >>> (ordering,) = threshold(cg.derive("ising", graph="square", closure="pair"), "K").transitions
    >>> print(f"{ordering.kind} {ordering.value:.6f}")
    pitchfork 0.346574
    """
    condition = InitialCondition.of(initial, initial_nodes)

    def searched(each: SystemLike) -> tuple[Threshold, list[str]]:
        findings = Findings(survey(each, vary, parameters, condition, invader))
        return summary(findings), list(findings.doubts())

    found, doubts = with_enough_degrees(searched, system)
    for sentence in found.unknown:
        (warn if sentence in doubts else note)(f"{found.closure}: {sentence}")
    return found


def survey(
    system: SystemLike,
    vary: str,
    parameters: NamedNumbers | None,
    initial: NamedNumbers | InitialCondition | None = None,
    invader: str | None = None,
    is_brief: bool = False,
) -> AxisSearch:
    """Check what a user gave, and search along the parameter; if it `is_brief`, coarsely and up to one threshold."""
    ode, condition = autonomous_ode(system), InitialCondition.of(initial)
    if (name := varied_name(ode, vary)) in ode.unused_graph_symbols:
        raise InputError(f"{ode.closure} has no threshold in {name!r}: its equations do not hold it")
    values, given = ode.values(parameters, free=[name]), ode.used(parameters)
    rare = None if invader is None else known_name(invader, ode.states, "state")
    require_traces(ode)
    resolution, p = Resolution.of(ode, is_brief), np.array([values.get(each, 0.0) for each in ode.parameters])
    with progress.task(f"Threshold of {ode.closure}") as advance, np.errstate(all="ignore"), one_thread():
        if name.startswith(INITIAL):
            ode.check(p)
            axis = Axis.between(ode, p, VariedStart(ode, condition, [name.removeprefix(INITIAL)]), True, name, 0.0, 1.0)
        else:
            hint = number(given[name], name) if name in given else None
            axis = Axis.through(ode, p, long_run_start(ode, condition), not condition.is_default, name, hint)
        found = AxisSearch(axis, resolution, rare, advance)
        if ode.start_rule.objection and not axis.is_given:
            shares = axis.compatible.densities * np.sqrt(np.arange(len(ode.states)) + 0.1)
            found.twin = AxisSearch(axis.starting(resident_densities(ode.states, shares)), resolution, rare, advance)
        return found


def summary(findings: Findings) -> Threshold:
    """The result of a search, with a warning for what it assumed."""
    axis = findings.survey.axis
    _watch_transitions(findings.survey)
    for assumption in dict.fromkeys(findings.assumptions()):
        warn(assumption)
    if not findings.transitions:
        raise findings.refusal()
    unknown = (*findings.doubts(), *findings.limits())
    return Threshold(axis.ode.closure, axis.name, *findings.headline, findings.transitions, unknown)


def _watch_transitions(found: AxisSearch) -> None:
    """Look at the states in which transitions were found, for a largest degree that is too low."""
    places = [(each.trial.resident.y, each.transition.value) for each in found.crossings]
    places += [(event.state.y, event.transition.value) for curve in found.diagram.curves for event in curve.events]
    y, values = np.array([y for y, _ in places]).T, np.array([value for _, value in places])
    watch_largest_degree(found.axis.ode, y, found.axis.at(values))
