"""Comparing closures with simulation: those that are named, or a ladder of those that suit."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np

from closuregen.closures.registry import ClosureLike
from closuregen.derivation.driver import derive, problem_of
from closuregen.derivation.system import System
from closuregen.graphs import Generic, GraphLike, as_graph, node_labels, node_states
from closuregen.groundwork import progress
from closuregen.groundwork.errors import (
    ClosureError,
    InputError,
    LimitError,
    NumericalError,
    ParameterError,
    note,
    recorded_warnings,
    warn,
)
from closuregen.groundwork.inputs import known_name, number
from closuregen.groundwork.outputs import plan_in_folders
from closuregen.groundwork.parallel import ExecutorLike
from closuregen.model import ModelLike, as_model
from closuregen.model.start import start_rule
from closuregen.runs.default_times import first_times
from closuregen.runtime.solution import Solution
from closuregen.runtime.solving import solve
from closuregen.runtime.starts import NodeStates
from closuregen.simulation import Simulation, simulate
from closuregen.simulation.rules import checked_time_step
from closuregen.studies.comparison.ladder import ladder
from closuregen.studies.comparison.result import Comparison, file_names
from closuregen.studies.comparison.sufficiency import Distance, Sufficiency, distance_of

#: Warn if there are fewer initial cases than this, or if over this share of the runs, but not all, die out early.
FEW_CASES, _LOST_SHARE = 10, 0.1
#: The seconds that a ladder may take by default.
BUDGET = 60.0
#: From this many equations on, the time grows in proportion to them; and each takes at least these seconds.
_LARGE, _LEAST_SECONDS = 100_000, 3e-6
#: In a climb, the closures of up to this many equations have a say in the output times. They stray the farthest.
_FORESEEN = 300


def compare(
    model: ModelLike,
    graph: GraphLike,
    closures: ClosureLike | Sequence[ClosureLike] | None = None,
    *,
    parameters: Mapping[str, float | str] | None = None,
    initial: Mapping[str, float | str] | None = None,
    times: Iterable[float] | None = None,
    until: float | str | None = None,
    state: str | None = None,
    size: int | None = None,
    runs: int | None = None,
    seed: int | None = None,
    time_step: float | str | None = None,
    executor: ExecutorLike | None = None,
    weighted: bool = False,
    directed: bool = False,
    initial_nodes: NodeStates | None = None,
    cases: Mapping[str, float | str] | None = None,
    per_node: bool = False,
    tolerance: float | str | None = None,
    budget: float | str | None = None,
) -> Comparison:
    """Derive and solve some closures, and simulate the process, to see how far each can be trusted.

    Parameters
    ----------
    closures
        One or more, each a name or a `Closure`. By default, a ladder of those that suit the model and the graph.
    tolerance
        Climb from the smallest system until one is this close to the simulation, in every density at every time.
    budget
        The seconds that a climb may spend on deriving and solving; by default 60.
    state
        What the table and the plot show: by default `I` if the model has it, and otherwise the first contagion.
    until
        The last time. There are then 101 even times, and more where a closure's curves or the simulation's need them.

    The other parameters are those of `simulate`.

    Examples
    --------
    >>> result = compare("sis", "square", ["mean-field", "pair"], parameters={"beta": 0.6}, times=range(21), seed=1)
    >>> result.errors["pair"] < result.errors["mean-field"]
    True
    >>> setting = {"parameters": {"beta": 1}, "initial": {"I": 0.5}, "times": range(9), "seed": 1}
    >>> compare("sis", "square", tolerance=0.02, **setting).sufficient
    'pair'
    """
    model, graph = as_model(model), as_graph(graph, weighted=weighted, directed=directed)
    moments, rule = first_times(times, until, checked_time_step(model, time_step)), start_rule(model)
    if isinstance(graph, Generic):
        graph.realise(size, np.random.default_rng())  # refuses, before anything is derived
    if state is None:
        state = "I" if "I" in model.states else rule.affected[0]
    state = known_name(state, model.states, "state")
    within = None if tolerance is None else _positive(tolerance, "the tolerance")
    if budget is not None and closures is not None and within is None:
        raise ParameterError("a budget limits a climb: give a tolerance too, or name no closures")
    seconds = BUDGET if budget is None else _positive(budget, "the budget")
    system_of = partial(derive, model, graph, time_step=time_step, size=size)
    named = {} if closures is None else _named(closures, system_of)
    rung = cache(lambda name: named.get(name) or system_of(name))
    rungs = {name: len(named[name].variables) for name in sorted(named, key=lambda name: len(named[name].variables))}
    rungs = rungs or ladder(problem_of(model, graph, time_step, size), is_modest=within is None, per_node=per_node)
    if not rungs:
        raise ClosureError(f"no usual closure suits {model.name} on {graph.name}; name one, to learn why")
    plan_in_folders(file_names(model, graph, rungs, per_node))
    if not (initial or cases) and initial_nodes is None:
        rule.announce()
        initial = rule.densities(None)
    if initial_nodes is not None:  # a file is read once
        assigned = node_states(graph, model.states, initial_nodes, rule)
        initial_nodes = {label: model.states[at] for label, at in zip(node_labels(graph), assigned, strict=True)}
    start: dict[str, Any] = {"initial": initial or None, "initial_nodes": initial_nodes, "cases": cases or None}
    simulated = partial(
        simulate,
        model,
        graph,
        parameters=parameters,
        size=size,
        runs=runs,
        seed=seed,
        time_step=time_step,
        executor=executor,
        per_node=per_node,
        **start,
    )
    if cases and graph.nodes is None:  # only the simulation knows the size of its graph
        with recorded_warnings(silent=True):
            start = {"initial": simulated(times=[0], runs=1).initial}

    def solved(system: System) -> Solution:
        by_node = per_node and system.is_by_node
        return solve(system, parameters=parameters, times=moments, until=until, per_node=by_node, **start)

    # With `until`, each run adds the times that it needs to those of the runs before, and the simulation is the last.
    climb, climbs = _Climb(solved), closures is None or within is not None
    for name, system in {} if climbs else named.items():
        climb.add(name, system)
        moments = climb.solutions[name].times if name in climb.solutions else moments
    for name in [name for name in rungs if climbs and until is not None and rungs[name] <= _FORESEEN]:
        with suppress(NumericalError, ClosureError, LimitError), recorded_warnings(silent=True):  # the climb will say
            moments = solved(rung(name)).times
    simulation = simulated(times=moments, until=until)
    moments, until = simulation.times, None
    for name in [name for name, run in climb.solutions.items() if len(run.times) < len(moments)]:
        with recorded_warnings(silent=True):
            climb.add(name, named[name])
    sufficiency = climb.ascend(rungs, rung, seconds, simulation, within) if climbs else None
    result = Comparison(climb.systems, climb.solutions, simulation, state, climb.failures, _sufficiency=sufficiency)
    _warn_of_chance(result)
    return result


@dataclass
class _Climb:
    """The closures solved so far."""

    solve: Callable[[System], Solution]
    systems: dict[str, System] = field(default_factory=dict)
    solutions: dict[str, Solution] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, system: System) -> None:
        with progress.task(f"Solving {name}"):
            try:
                self.solutions[name] = self.solve(system)
            except NumericalError as failure:
                self.failures[name] = str(failure)
                self.solutions.pop(name, None)
                warn(f"{name} has no result to compare: {failure}")
        self.systems[name] = system

    def ascend(
        self,
        rungs: Mapping[str, int],
        system_of: Callable[[str], System],
        budget: float,
        simulation: Simulation,
        tolerance: float | None,
    ) -> Sufficiency | None:
        """Add one after another, given their sizes. The first is added whatever it takes."""
        end, pace, refusals = time.monotonic() + budget, _LEAST_SECONDS, list[InputError]()
        distances, ending = dict[str, Distance](), "there is no larger one to try"
        for name, size in rungs.items():
            began = time.monotonic()
            try:
                if self.systems and began + size * pace > end:
                    raise progress.OutOfTimeError
                with progress.deadline(end if self.systems else None):
                    self.add(name, system := system_of(name))
            except progress.OutOfTimeError:
                ending = f"the budget of {budget:g} s does not reach to {name}"
                if tolerance is None:
                    note(ending)
                break
            except (ClosureError, LimitError) as refusal:
                refusals.append(refusal)
                note(f"{name} is left out: {refusal}")
                continue
            if name in self.solutions:
                distances[name] = distance_of(self.solutions[name], len(system.variables), simulation)
            if tolerance is not None and Sufficiency(tolerance, simulation, distances).is_settled:
                break
            pace = (time.monotonic() - began) / size if size > _LARGE else pace
        if refusals and not self.systems:
            raise refusals[0]
        return None if tolerance is None else Sufficiency(tolerance, simulation, distances, ending)


def _named(
    closures: ClosureLike | Sequence[ClosureLike], system_of: Callable[[ClosureLike], System]
) -> dict[str, System]:
    listed = [closures] if isinstance(closures, str) or not isinstance(closures, Iterable) else list(closures)
    if not listed:
        raise ClosureError("name at least one closure to compare")
    systems: dict[str, System] = {}
    for system in map(system_of, listed):
        name = system.closure
        while name in systems:  # shapes from Python may share a name
            name += "'"
        systems[name] = system
    return systems


def _positive(value: float | str, what: str) -> float:
    if (checked := number(value, what)) <= 0:
        raise ParameterError(f"{what} must be positive, not {checked:g}")
    return checked


def _warn_of_chance(result: Comparison) -> None:
    """A closure follows an infinite population, in which an outbreak never fails by chance."""
    simulation = result.simulation
    if not (lost := simulation.extinctions) or not (outbreaks := simulation.outbreaks):
        return
    expected = simulation.nodes * sum(simulation.initial[state] for state in lost.states)
    is_split = _LOST_SHARE * simulation.runs < lost.unseeded + lost.early < simulation.runs
    # Chance leaves nothing to explain where a closure agrees below the threshold, or follows the nodes of a tree.
    may_agree = outbreaks.minor == simulation.runs or all(system.is_by_node for system in result.systems.values())
    noise = max((errors.max() for errors in (simulation.standard_errors or {}).values()), default=0.0)
    agrees = may_agree and min(result.errors.values(), default=1) < 4 * noise
    if (is_split or expected < FEW_CASES) and not agrees:
        warn(
            f"the start has {expected:.3g} case{'s' * (round(expected, 9) != 1)} on average among {simulation.nodes:,} "
            f"nodes. Of {simulation.runs:,} runs, {lost}. No closure dies out by chance, so the errors may measure "
            "that, and not the closures; "
            "start with more cases, by --initial or a larger graph"
        )
