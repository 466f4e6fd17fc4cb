"""From what a user asks for to a finished simulation."""

import functools
import itertools
import secrets
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from closuregen.graphs import Graph, GraphLike, Lattice, Network, as_graph, node_labels
from closuregen.graphs.base import MAX_NODES, check_limit
from closuregen.graphs.starts import InitialNodes
from closuregen.groundwork.edge_mix import EdgeMix
from closuregen.groundwork.errors import GraphError, InputError, LimitError
from closuregen.groundwork.inputs import announce_default_start, output_times, parameter_values, whole_number
from closuregen.groundwork.parallel import run_tasks
from closuregen.groundwork.per_node import MAX_DRAWN, PerNode
from closuregen.model import Model, ModelLike, as_model
from closuregen.model.spread import Spread
from closuregen.stochastic.arcs import check_meaning
from closuregen.stochastic.measurement import Measurement
from closuregen.stochastic.memory import runs_in_memory
from closuregen.stochastic.patterns import PatternLike, absent, as_patterns, check_changing
from closuregen.stochastic.rules import (
    check_edge_rates,
    check_edge_rules,
    checked_time_step,
    completed_steps,
    recorded_columns,
)
from closuregen.stochastic.simulation import Extinctions, Simulation
from closuregen.stochastic.starts import Cases, Start
from closuregen.stochastic.tallies import EARLY, Batch, least_events, summarised

if TYPE_CHECKING:
    from closuregen.stochastic.ensemble import Ensemble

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
#: Values that are held anyway, to sort the major outbreaks from the minor ones; a run counts as so many more.
_HELD_RUNS, _RUN_OVERHEAD = 4_000_000, 100
_BATCHES = 256


def simulate(
    model: ModelLike,
    graph: GraphLike,
    *,
    parameters: Mapping[str, float | str] | None = None,
    initial: Mapping[str, float | str] | None = None,
    times: Iterable[float],
    size: int | None = None,
    runs: int | None = None,
    seed: int | None = None,
    time_step: float | str | None = None,
    patterns: str | Iterable[str] | Mapping[str, PatternLike] | None = None,
    executor: Any = None,
    weighted: bool = False,
    directed: bool = False,
    initial_nodes: InitialNodes | None = None,
    cases: Cases | None = None,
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
        Densities at time 0, where sites are independent. The first state takes what is left.
    times
        When to report.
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
        In place of `initial`: the state of each node by its label, or a file of them. Others take the first state.
    cases
        In place of `initial`: exactly this many nodes in each named state, drawn at random for each run.
    per_node
        Also report each node's share of the runs in each state.
    keep_runs
        Also report every run's densities, and its final sizes.
    major_only
        Average over the major outbreaks alone.

    Examples
    --------
    >>> run = simulate("sis", "square", parameters={"beta": 0.6}, initial={"I": 0.5}, times=[0, 20], runs=4, seed=1)
    >>> run.densities["I"].round(1)
    array([0.5, 0.5])
    """
    model, graph = as_model(model), as_graph(graph, weighted=weighted, directed=directed)
    check_edge_rules(model, graph, time_step)
    model.check_directions(graph.steps, graph.name)
    values = parameter_values(model.parameters, model.defaults, parameters)
    clock = reported = output_times(times)
    if (step := checked_time_step(model, time_step)) is not None:
        clock = completed_steps(reported, step)
        check_limit(clock[-1], MAX_STEPS, "time steps")
    check_meaning(model, graph, step)
    check_edge_rates(model, values, step)
    size = whole_number(size, "size") if size is not None else DEFAULT_SIZE if graph.nodes is None else None
    nodes = size or graph.nodes or 1
    runs = min(max(DEFAULT_SITES // nodes, FEWEST_RUNS), MOST_RUNS) if runs is None else whole_number(runs, "runs")
    seed = secrets.randbits(53) if seed is None else whole_number(seed, "the seed", least=0)  # 53 bits survive JSON
    wanted = as_patterns(patterns, graph)
    if model.edge_rules:
        check_changing(wanted)
    recorded = len(clock) * sum(len(model.states) ** sites for sites in (1, *(p.size for p in wanted.values())))
    check_limit(nodes, MAX_NODES, "nodes")
    check_limit(runs, MAX_RUNS, "runs")
    check_limit(runs * nodes, MAX_SITES, "sites in all runs")
    check_limit(recorded, MAX_RECORDED, "values to record (output times × configurations)")
    states, columns = len(model.states), recorded_columns(model, step)
    recorded = max(recorded, len(clock) * (columns - states) // 4)  # fluxes and edges have more room
    check_limit(recorded, MAX_RECORDED, "values to record (output times × reactions / 4)")
    start = Start.of(model.states, graph, _realised_size(graph, nodes), initial, initial_nodes, cases)
    spread = Spread(model)
    infected = spread.cases(start.densities)
    if major_only and not infected:
        raise InputError(
            "there are no outbreaks to tell apart, as nothing in this start spreads and can be lost; "
            "leave out --major-only (in Python, major_only)"
        )
    by_node = _values_per_node(model, graph, len(clock)) if per_node else 0
    by_run = runs * (len(clock) * recorded_columns(model, None) + _RUN_OVERHEAD)
    if keep_runs:
        check_limit(by_run, _HELD, "values to keep (runs × output times × states and reactions)")
    threads = runs_in_memory(model, graph, nodes, by_node) if executor is None else 0
    if not initial and initial_nodes is None and cases is None:
        announce_default_start(model.states, spread.doubt_of_default_start)

    from closuregen.stochastic.ensemble import Ensemble  # Numba loads on first use

    rows = [model.states.index(state) for state in infected]
    keeps_runs = keep_runs or (bool(infected) and by_run <= _HELD_RUNS)
    remains = spread.remains_of(infected, start.densities) if infected else None
    options = per_node, keeps_runs, major_only, None if remains is None else list(map(model.states.index, remains))
    ensemble = Ensemble(model, graph, size, values, start, clock, step, wanted, runs, seed, rows, *options)
    ensemble.check_cost()
    ensemble.check_triangles()
    count = min(runs, _BATCHES, _HELD // recorded, _HELD_PER_NODE // max(by_node, 1))
    batches = list(itertools.starmap(range, itertools.pairwise(runs * index // count for index in range(count + 1))))
    perform = functools.partial(run_tasks, executor=executor, description="Simulating", threads=threads)
    done = perform(ensemble.batch, batches)

    total = sum((batch.tally for batch in done[1:]), done[0].tally)
    least = least_events(total.nodes / runs, total.most_events)
    major_runs = runs - total.minor(least)
    early = total.minor(EARLY * total.most_events) - total.unseeded
    extinctions = Extinctions(infected, total.unseeded, total.extinct.total(), early) if infected else None
    if major_only and not major_runs and remains == ():
        raise InputError(
            f"every run died out, and no state keeps count of the past cases of {' and '.join(infected)}, so the size "
            "of an outbreak cannot be told from the other events; let them end in a state of their own"
        )
    if major_only and not major_runs:
        raise InputError(
            f"no run of {runs:,} was a major outbreak: {extinctions}, and the busiest made {total.most_events:,} "
            f"events where {least:,.0f} are needed; raise the runs or the first cases, or leave out --major-only "
            "(in Python, major_only)"
        )
    summary, major = summarised([total]), None
    if 0 < major_runs < runs:
        if not keeps_runs or (major_only and (per_node or wanted)):
            again = [index for index, batch in enumerate(done) if _holds_a_minor_run(batch, least)]
            redone = (
                perform(functools.partial(ensemble.batch, least=least), [batches[i] for i in again]) if again else []
            )
            for index, batch in zip(again, redone, strict=True):
                done[index] = batch
        kept = [run for batch in done for run in batch.kept if not run.minor(least)]
        major = summarised(kept or [batch.major for batch in done if batch.major])
    (means, errors), averaged = (major, major_runs) if major_only and major else (summary, runs)
    singles = [run for batch in done for run in batch.kept] if keep_runs else []
    fluxes, edges = slice(states, states + len(model.events)), None
    if model.edge_rules:
        ends, end_errors = (rows[fluxes.stop :].reshape(states, states, -1) for rows in (means, errors))
        edges = EdgeMix(model.states, means[:states], ends, None if averaged == 1 else end_errors)
    return Simulation(
        model=model,
        graph=graph,
        parameters=values,
        times=reported,
        densities=dict(zip(model.states, means[:states], strict=True)),
        standard_errors=None if averaged == 1 else dict(zip(model.states, errors[:states], strict=True)),
        events=total.events,
        nodes=round(total.nodes / runs),
        mean_degree=2 * total.edges / total.nodes,
        runs=runs,
        seed=seed,
        time_step=step,
        patterns=_measurements(
            ensemble, [b for b in done if not major_only or b.tally.minor(least) < b.tally.runs], averaged
        ),
        initial=start.on(round(total.nodes / runs)).densities,
        extinctions=extinctions,
        fluxes=tuple(means[fluxes]),
        flux_standard_errors=None if averaged == 1 else tuple(errors[fluxes]),
        per_node=_per_node(ensemble, done, averaged) if per_node else {},
        trajectories={
            state: np.array([run.mean[:, code] for run in singles])
            for code, state in enumerate(model.states)
            if singles
        },
        is_major=np.array([not run.minor(least) for run in singles]) if singles and infected else None,
        major_runs=major_runs if infected else None,
        major_densities=major and dict(zip(model.states, major[0][:states], strict=True)),
        major_only=major_only,
        edges=edges,
    )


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


def _holds_a_minor_run(batch: Batch, least: float) -> bool:
    """Whether a batch took a run for a major outbreak that has since proved too small."""
    if batch.major is not None:
        return bool(batch.major.minor(least))
    return any(run.minor(least) and not run.minor(least_events(run.nodes)) for run in batch.kept)


def _measurements(ensemble: "Ensemble", batches: list[Batch], runs: int) -> dict[str, Measurement]:
    found = {}
    for index, (label, pattern) in enumerate(ensemble.patterns.items()):
        counts = np.array([batch.patterns[index] for batch in batches])
        if not counts.any():
            raise absent(label, ensemble.graph)
        found[label] = Measurement(ensemble.model.states, pattern.edges, float(counts[:, 0].sum() / runs), counts)
    return found


def _per_node(ensemble: "Ensemble", batches: list[Batch], runs: int) -> PerNode:
    states, labels = ensemble.model.states, node_labels(ensemble.graph)
    shares = np.empty((len(states), len(labels), len(ensemble.times)))
    for code, share in enumerate(shares):
        counts = np.zeros(share.T.shape, np.uint32)
        for batch in batches:
            assert batch.per_node is not None
            counts += batch.per_node[code]
        np.divide(counts.T, runs, out=share)
    if len(labels) > MAX_DRAWN:
        return PerNode(labels, states, shares)
    if isinstance(graph := ensemble.graph, Network):
        listed = graph.edge_list
        ends = np.column_stack([listed.source, listed.target])
        return PerNode(labels, states, shares, ends, weights=listed.weights, is_directed=graph.is_directed)
    return PerNode(labels, states, shares, graph.realise(None, np.random.default_rng(0)).ends())
