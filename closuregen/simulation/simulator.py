"""From what a user asks for to a finished simulation."""

import itertools
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Graph, GraphLike, Lattice, as_graph
from closuregen.groundwork.errors import GraphError, InputError, LimitError
from closuregen.groundwork.inputs import NamedNumbers, parameter_values, whole_number
from closuregen.groundwork.limits import MAX_NODES, check_limit
from closuregen.groundwork.parallel import run_tasks, salvaging
from closuregen.model import Model, ModelLike, as_model
from closuregen.model.start import start_rule
from closuregen.runs.default_times import first_times
from closuregen.runs.initial_condition import InitialCondition, NodeStates
from closuregen.simulation.arcs import check_meaning
from closuregen.simulation.assembly import assembled
from closuregen.simulation.memory import runs_in_memory
from closuregen.simulation.outbreaks import OutbreakRule
from closuregen.simulation.patterns import PatternLike, as_patterns, check_changing
from closuregen.simulation.result import Simulation
from closuregen.simulation.rules import (
    check_edge_rates,
    check_edge_rules,
    checked_time_step,
    completed_steps,
    recorded_columns,
)
from closuregen.simulation.starts import InitialStates

if TYPE_CHECKING:
    from closuregen.simulation.ensemble import Ensemble

DEFAULT_SIZE = 10_000

#: By default there are enough runs for this many sites in all, within the two bounds.
DEFAULT_SITES, FEWEST_RUNS, MOST_RUNS = 200_000, 4, 1000

MAX_RUNS = 10_000_000
MAX_SITES = 10**12
MAX_STEPS = 10**15
#: Densities and pattern probabilities that a run may record, and that all batches together may hold.
MAX_RECORDED = 20_000_000
_HELD = 40_000_000
#: The values of `per_node`, and the counts behind them, of a byte or a few, that all batches together may hold.
MAX_PER_NODE, _HELD_PER_NODE = 100_000_000, 400_000_000
#: A run that is kept counts as so many more values.
_RUN_OVERHEAD = 100
_BATCHES = 256


def simulate(
    model: ModelLike,
    graph: GraphLike,
    *,
    parameters: Mapping[str, float | str] | None = None,
    initial: Mapping[str, float | str] | None = None,
    times: Iterable[float] | None = None,
    until: float | str | None = None,
    size: int | None = None,
    runs: int | None = None,
    seed: int | None = None,
    time_step: float | str | None = None,
    patterns: str | Iterable[str] | Mapping[str, PatternLike] | None = None,
    executor: Any = None,
    weighted: bool = False,
    directed: bool = False,
    initial_nodes: NodeStates | None = None,
    cases: NamedNumbers | None = None,
    per_node: bool = False,
    keep_runs: bool = False,
    major_only: bool = False,
) -> Simulation:
    """Simulate a model on a graph exactly, and average over independent runs.

    Under a model with rewire, cut or link, each run changes its own copy of the graph.

    Parameters
    ----------
    parameters
        A value for each parameter that has no default. Here and below, a number may be text, such as "2/5".
    initial
        Densities at time 0, where sites are independent. The state that is invaded takes what is left.
    times
        When to report.
    until
        The last time. The run reports at 101 even times, at more where the curves need them, and at any `times`.
    size
        The number of nodes, where the graph has none of its own: 10,000 by default. A lattice takes the nearest
        torus. A random graph is drawn afresh for each run.
    runs
        By default 20 on 10,000 nodes, more on fewer (up to 1,000), and fewer on more (down to 4).
    seed
        Fixes the result, whatever the number of workers.
    time_step
        Update all sites at once at this interval, in place of continuous time.
    patterns
        Patterns to measure: `site`, `pair`, `triple` (open), `triangle`, `star`, `star:K`, `path:N` or `cycle:N`.
        A mapping from labels may also hold NetworkX graphs, and lists of lattice sites.
    executor
        A `concurrent.futures` executor or a Dask client. By default the runs share this machine's cores.
    weighted, directed
        Use a network's weights, which multiply the rates on its edges and add up in `n(X)` and `degree`; and its
        direction, by which an edge from u to v lets u change v.
    initial_nodes
        In place of `initial`: the state of each node by its label, or a file of them. Others are in the state that
        is invaded.
    cases
        In place of `initial`: exactly this many nodes in each named state, drawn at random for each run.
    per_node
        Also report each node's share of the runs in each state.
    keep_runs
        Also report every run's densities, and its final sizes.
    major_only
        Average over the major outbreaks alone.

    Raises
    ------
    KeyboardInterrupt
        After Ctrl-C. Its `partial` is the `Simulation` of the first runs, or None, and a note on it gives the seed.

    Examples
    --------
    >>> run = simulate("sis", "square", parameters={"beta": 0.6}, initial={"I": 0.5}, times=[0, 20], runs=4, seed=1)
    >>> run.densities["I"].round(1)
    array([0.5, 0.5])
    """
    seed = drawn_seed(seed)
    with salvaging(lambda _: None, f"interrupted before any run had finished; the seed was {seed}"):
        model, graph = as_model(model), as_graph(graph, weighted=weighted, directed=directed)
        plain = checked_ensemble(model, graph, parameters, time_step, size, runs, seed, initial, initial_nodes, cases)
        wanted, step, runs = as_patterns(patterns, graph), plain.time_step, plain.runs
        if model.edge_rules:
            check_changing(wanted)
        rule = OutbreakRule.of(model, plain.start.densities)
        if major_only and rule is None:
            raise InputError(
                "there are no outbreaks to tell apart, as nothing in this start spreads and can be lost; "
                "leave out --major-only (in Python, major_only)"
            )
        reported = first_times(times, until, step)
        if until is not None:
            from closuregen.simulation.pilot import pilot_times

            reported = pilot_times(replace(plain, times=_clock(reported, step)), reported, executor)
        ensemble = replace(plain, times=_clock(reported, step), patterns=wanted, outbreaks=rule)
        ensemble = replace(ensemble, per_node=per_node, keeps_runs=keep_runs, major_only=major_only)
        by_node = _values_per_node(model, graph, len(reported)) if per_node else 0
        count = min(runs, _BATCHES, _HELD // _recorded_values(ensemble), _HELD_PER_NODE // max(by_node, 1))
        threads = runs_in_memory(model, graph, ensemble.nodes, by_node) if executor is None else 0
        ensemble.check_cost()
        ensemble.check_triangles()
        if not initial and initial_nodes is None and cases is None:
            start_rule(model).announce()
    batches = itertools.starmap(range, itertools.pairwise(runs * index // count for index in range(count + 1)))
    note = f"interrupted; the seed was {seed}"
    with salvaging(lambda done: assembled(ensemble, reported, done) if done else None, note):
        done = run_tasks(ensemble.batch, batches, executor=executor, description="Simulating", threads=threads)
    return assembled(ensemble, reported, done)


def drawn_seed(seed: int | None) -> int:
    """The seed that was given, or else a new one, of the 53 bits that survive JSON."""
    return secrets.randbits(53) if seed is None else whole_number(seed, "the seed", least=0)


def checked_ensemble(
    model: Model,
    graph: Graph,
    parameters: Mapping[str, float | str] | None,
    time_step: float | str | None,
    size: int | None,
    runs: int | None,
    seed: int,
    initial: Mapping[str, float | str] | None,
    initial_nodes: NodeStates | None = None,
    cases: NamedNumbers | None = None,
) -> "Ensemble":
    """The runs that these arguments of `simulate` ask for, as yet with nothing to record."""
    check_edge_rules(model, graph, time_step)
    model.check_directions(graph.steps, graph.name)
    values, step = parameter_values(model.parameters, model.defaults, parameters), checked_time_step(model, time_step)
    check_meaning(model, graph, step)
    check_edge_rates(model, values, step)
    size = whole_number(size, "size") if size is not None else DEFAULT_SIZE if graph.nodes is None else None
    nodes = size or graph.nodes or 1
    runs = min(max(DEFAULT_SITES // nodes, FEWEST_RUNS), MOST_RUNS) if runs is None else whole_number(runs, "runs")
    check_limit(nodes, MAX_NODES, "nodes")
    check_limit(runs, MAX_RUNS, "runs")
    check_limit(runs * nodes, MAX_SITES, "sites in all runs")
    start = InitialStates.of(
        InitialCondition.of(initial, initial_nodes, cases), start_rule(model), graph, _realised_size(graph, nodes)
    )

    from closuregen.simulation.ensemble import Ensemble  # Numba loads on first use

    return Ensemble(model, graph, size, values, start, np.zeros(1), step, {}, runs, seed)


def _clock(times: NDArray[np.float64], step: float | None) -> NDArray[np.float64]:
    """The times as the engines count them."""
    if step is None:
        return times
    steps = completed_steps(times, step)
    check_limit(steps[-1], MAX_STEPS, "time steps")
    return steps


def _recorded_values(ensemble: "Ensemble") -> int:
    """How many values a batch holds. Too many are refused."""
    model, times, states = ensemble.model, len(ensemble.times), len(ensemble.model.states)
    recorded = times * sum(states**sites for sites in (1, *(pattern.size for pattern in ensemble.patterns.values())))
    check_limit(recorded, MAX_RECORDED, "values to record (output times × configurations)")
    recorded = max(
        recorded, times * (recorded_columns(model, ensemble.time_step) - states) // 4
    )  # these have more room
    check_limit(recorded, MAX_RECORDED, "values to record (output times × reactions / 4)")
    if ensemble.keeps_runs:
        kept = ensemble.runs * (times * recorded_columns(model, None) + _RUN_OVERHEAD)
        check_limit(kept, _HELD, "values to keep (runs × output times × states and reactions)")
    return recorded


def _realised_size(graph: Graph, size: int) -> int:
    """The number of nodes that a run will have."""
    if isinstance(graph, Lattice):
        return max(graph.side(size), 1) ** graph.dimension * len(graph.sites)
    return graph.nodes or size


def _values_per_node(model: Model, graph: Graph, times: int) -> int:
    if graph.nodes is None:
        raise GraphError(
            f"{graph.name} has no fixed nodes to report on; --per-node (in Python, per_node) needs a network"
        )
    values = len(model.states) * graph.nodes * times
    if values > MAX_PER_NODE:
        raise LimitError(
            f"{len(model.states)} states of {graph.nodes:,} nodes at {times:,} times are {values:,} values, past the "
            f"limit of {MAX_PER_NODE:,}; ask for fewer times"
        )
    return values
