"""Comparing closures with simulation: those that are named, or a ladder of those that suit."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from operator import itemgetter
from typing import Any

import numpy as np

from closuregen.closures.registry import ClosureLike
from closuregen.derivation.driver import derive, problem_of
from closuregen.derivation.system import System
from closuregen.graphs import Generic, GraphLike, Lattice, as_graph, node_labels
from closuregen.groundwork.errors import (
    ClosureError,
    LimitError,
    NumericalError,
    ParameterError,
    recorded_warnings,
    warn,
)
from closuregen.groundwork.inputs import NamedNumbers, name_or_family, one_or_many, positive_number
from closuregen.groundwork.members import families, parts
from closuregen.groundwork.outputs import plan_in_folders
from closuregen.groundwork.parallel import ExecutorLike
from closuregen.model import ModelLike, as_model
from closuregen.model.placing import placed
from closuregen.runs.default_times import first_times
from closuregen.runs.ensemble import Ensemble
from closuregen.runs.initial_condition import InitialCondition, NodeStates
from closuregen.runs.observables import Array
from closuregen.runtime.solution import Solution
from closuregen.runtime.solving import solve
from closuregen.simulation import Simulation
from closuregen.simulation.experiment import Experiment
from closuregen.simulation.recording import Recording
from closuregen.simulation.simulator import planned_runs
from closuregen.studies.comparison.climb import Climb
from closuregen.studies.comparison.ladder import ladder
from closuregen.studies.comparison.result import Comparison, file_names
from closuregen.studies.comparison.sufficiency import noise_of

#: Warn if there are fewer initial cases than this, or if over this share of the runs, but not all, die out early.
FEW_CASES, _LOST_SHARE = 10, 0.1
#: The seconds that a ladder may take by default.
BUDGET = 60.0
#: In a climb, the closures of up to this many equations have a say in the output times. They stray the farthest.
_FORESEEN = 300


def compare(
    model: ModelLike,
    graph: GraphLike,
    closures: ClosureLike | Sequence[ClosureLike] | None = None,
    *,
    parameters: NamedNumbers | None = None,
    initial: NamedNumbers | InitialCondition | None = None,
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
    cases: NamedNumbers | None = None,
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
    ensemble, condition = Ensemble.of(size, runs, seed, executor), InitialCondition.of(initial, initial_nodes, cases)
    model, graph = as_model(model), as_graph(graph, weighted=weighted, directed=directed)
    if isinstance(graph, Generic):
        graph.realise(size, np.random.default_rng())  # refuses, before anything is derived
    experiment = Experiment.of(model, graph, ensemble.size, parameters, time_step, condition)
    model, graph = placed(model, graph)[0], experiment.graph
    parameters = dict[str, Any]({**experiment.parameters, **experiment.schedule})
    moments, rule = first_times(times, until, experiment.time_step), experiment.start.rule
    if state is None:
        state = "I" if "I" in (*model.states, *families(model.states)) else parts(rule.affected[0])[0]
    state = name_or_family(state, model.states, "state")
    within = None if tolerance is None else positive_number(tolerance, "the tolerance")
    if budget is not None and closures is not None and within is None:
        raise ParameterError("a budget limits a climb: give a tolerance too, or name no closures")
    seconds = BUDGET if budget is None else positive_number(budget, "the budget")
    size = None if isinstance(graph, Lattice) and graph.sides else size
    system_of = partial(derive, model, graph, time_step=time_step, size=size)
    named = {} if closures is None else _named(closures, system_of)
    rung = cache(lambda name: named.get(name) or system_of(name))
    if named:  # the rungs are the closures' names, each with its number of equations, from the smallest system up
        rungs = dict(sorted(((name, len(each.variables)) for name, each in named.items()), key=itemgetter(1)))
    else:
        rungs = ladder(problem_of(model, graph, time_step, size), is_modest=within is None, per_node=per_node)
    if not rungs:
        raise ClosureError(f"no usual closure suits {model.name} on {graph.name}; name one, to learn why")
    plan_in_folders(file_names(model, graph, rungs, per_node))
    if condition.is_default:
        rule.announce()
    start = _closures_start(experiment, condition)

    def solved(system: System, at: Array, until: float | str | None = None) -> Solution:
        by_node = per_node and system.is_by_node
        return solve(system, parameters=parameters, times=at, until=until, per_node=by_node, initial=start)

    def simulated(at: Array) -> Simulation:
        recording = Recording.of(experiment, at, per_node=per_node)
        return planned_runs(experiment, ensemble, recording, adds_times=until is not None)()

    # With `until`, each run adds the times that it needs to those of the runs before, and the simulation is the last.
    climb, sufficiency = Climb(), None
    if named and within is None:
        for name, system in named.items():
            climb.add(name, system, partial(solved, at=moments, until=until))
            moments = climb.solutions[name].times if name in climb.solutions else moments
        simulation = simulated(moments)
        with recorded_warnings(silent=True):  # they were given already
            for name in [name for name, run in climb.solutions.items() if len(run.times) < len(simulation.times)]:
                climb.add(name, named[name], partial(solved, at=simulation.times))
    else:
        for name in [name for name in rungs if until is not None and rungs[name] <= _FORESEEN]:
            with suppress(NumericalError, ClosureError, LimitError), recorded_warnings(silent=True):  # the climb says
                moments = solved(rung(name), moments, until).times
        simulation = simulated(moments)
        sufficiency = climb.ascend(rungs, rung, partial(solved, at=simulation.times), seconds, simulation, within)
    result = Comparison(climb.systems, climb.solutions, simulation, state, climb.failures, _sufficiency=sufficiency)
    _warn_of_chance(result)
    return result


def _closures_start(experiment: Experiment, condition: InitialCondition) -> InitialCondition:
    """The start of the simulation, as the closures take it. No nodes are read again, and cases become their share."""
    start = experiment.start
    if start.fixed is not None and condition.nodes is None:  # a profile
        return condition
    if start.fixed is not None:
        graph, states = experiment.graph, np.array(start.rule.states)[start.fixed]
        if isinstance(graph, Lattice):
            return replace(condition, nodes=states.reshape(*graph.sides[:-1], -1) if graph.sides[1:] else [states])
        return replace(condition, nodes=dict(zip(node_labels(graph), states.tolist(), strict=True)))
    if start.cases and experiment.graph.nodes is None:  # a graph that is drawn may differ in size from the request
        start = start.on(experiment.adjacency().nodes)
    return InitialCondition(start.densities)


def _named(
    closures: ClosureLike | Sequence[ClosureLike], system_of: Callable[[ClosureLike], System]
) -> dict[str, System]:
    if not (listed := one_or_many(closures)):
        raise ClosureError("name at least one closure to compare")
    systems: dict[str, System] = {}
    for system in map(system_of, listed):
        name = system.closure
        while name in systems:  # shapes from Python may share a name
            name += "'"
        systems[name] = system
    return systems


def _warn_of_chance(result: Comparison) -> None:
    """A closure follows an infinite population, in which an outbreak never fails by chance."""
    simulation = result.simulation
    if not (lost := simulation.extinctions) or not (outbreaks := simulation.outbreaks):
        return
    expected = simulation.nodes * sum(simulation.initial[state] for state in lost.states)
    is_split = _LOST_SHARE * simulation.runs < lost.unseeded + lost.early < simulation.runs
    # Chance leaves nothing to explain where a closure agrees below the threshold, or follows the nodes of a tree.
    may_agree = outbreaks.minor == simulation.runs or all(system.is_by_node for system in result.systems.values())
    agrees = may_agree and simulation.runs > 1 and min(result.errors.values(), default=1) < 2 * noise_of(simulation)
    if (is_split or expected < FEW_CASES) and not agrees:
        warn(
            f"the start has {expected:.3g} case{'s' * (round(expected, 9) != 1)} on average among {simulation.nodes:,} "
            f"nodes. Of {simulation.runs:,} runs, {lost}. No closure dies out by chance, so the errors may measure "
            "that, and not the closures; "
            "start with more cases, by --initial or a larger graph"
        )
