"""From what a user asks for to a finished simulation."""

import functools
import itertools
import operator
import os
import secrets
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from closuregen.graphs import Graph, GraphLike, as_graph
from closuregen.graphs.base import MAX_NODES, check_limit
from closuregen.groundwork.errors import LimitError
from closuregen.groundwork.inputs import (
    announce_default_start,
    initial_densities,
    output_times,
    parameter_values,
    whole_number,
)
from closuregen.groundwork.parallel import run_tasks
from closuregen.model import Model, ModelLike, as_model
from closuregen.model.spread import Spread
from closuregen.stochastic.measurement import Measurement
from closuregen.stochastic.patterns import PatternLike, absent, as_patterns
from closuregen.stochastic.rules import check_edge_rates, checked_time_step, completed_steps, needs_general_engine
from closuregen.stochastic.simulation import EARLY, Extinctions, Simulation

DEFAULT_SIZE = 10_000

#: By default there are enough runs for this many sites in all, within the two bounds.
DEFAULT_SITES, FEWEST_RUNS, MOST_RUNS = 200_000, 4, 1000

MAX_RUNS = 10_000_000
MAX_SITES = 10**12
MAX_STEPS = 10**15
#: Densities and pattern probabilities that a run may record, and that all batches together may hold.
MAX_RECORDED = 20_000_000
_HELD = 40_000_000
_BATCHES = 256
_BYTES_PER_NODE, _BYTES_PER_EDGE, _BYTES_PER_DRAWN_EDGE = 32, 8, 64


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
) -> Simulation:
    """Simulate a model on a graph exactly, and average over independent runs.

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

    Examples
    --------
    >>> run = simulate("sis", "square", parameters={"beta": 0.6}, initial={"I": 0.5}, times=[0, 20], runs=4, seed=1)
    >>> run.densities["I"].round(1)
    array([0.5, 0.5])
    """
    model, graph = as_model(model), as_graph(graph)
    model.check_directions(graph.steps, graph.name)
    values = parameter_values(model.parameters, model.defaults, parameters)
    start, spread = initial_densities(model.states, initial), Spread(model)
    densities, cases = np.array(list(start.values())), spread.cases(start)
    clock = reported = output_times(times)
    if (step := checked_time_step(model, time_step)) is not None:
        clock = completed_steps(reported, step)
        check_limit(clock[-1], MAX_STEPS, "time steps")
    check_edge_rates(model, values, step)
    size = whole_number(size, "size") if size is not None else DEFAULT_SIZE if graph.nodes is None else None
    nodes = size or graph.nodes or 1
    runs = min(max(DEFAULT_SITES // nodes, FEWEST_RUNS), MOST_RUNS) if runs is None else whole_number(runs, "runs")
    seed = secrets.randbits(53) if seed is None else whole_number(seed, "the seed", least=0)  # 53 bits survive JSON
    wanted = as_patterns(patterns, graph)
    recorded = len(clock) * sum(len(model.states) ** sites for sites in (1, *(p.size for p in wanted.values())))
    check_limit(nodes, MAX_NODES, "nodes")
    check_limit(runs, MAX_RUNS, "runs")
    check_limit(runs * nodes, MAX_SITES, "sites in all runs")
    check_limit(recorded, MAX_RECORDED, "values to record (output times × configurations)")
    recorded = max(recorded, len(clock) * len(model.reactions) // 4 if step is None else 0)  # fluxes have more room
    check_limit(recorded, MAX_RECORDED, "values to record (output times × reactions / 4)")
    threads = _runs_in_memory(model, graph, nodes) if executor is None else 0
    if not initial:
        announce_default_start(model.states, spread.doubt_of_default_start)

    from closuregen.stochastic.ensemble import Ensemble  # Numba loads on first use

    rows = [model.states.index(state) for state in cases]
    ensemble = Ensemble(model, graph, size, values, densities, clock, step, wanted, runs, seed, rows)
    ensemble.check_cost()
    ensemble.check_triangles()
    count = min(runs, _BATCHES, _HELD // recorded)
    batches = itertools.starmap(range, itertools.pairwise(runs * index // count for index in range(count + 1)))
    done = run_tasks(ensemble.batch, batches, executor=executor, description="Simulating", threads=threads)

    total = functools.reduce(operator.add, (tally for tally, _ in done))
    measurements = {}
    for index, (label, pattern) in enumerate(wanted.items()):
        counts = np.array([tables[index] for _, tables in done])
        if not counts.any():
            raise absent(label, graph)
        measurements[label] = Measurement(model.states, pattern.edges, float(counts[:, 0].sum() / runs), counts)
    early = sum(count for events, count in total.extinct.items() if events < EARLY * total.most_events)
    means, states = total.mean.T.copy(), len(model.states)
    errors = np.sqrt(total.squares.T.copy() / max(runs * (runs - 1), 1))
    errors = np.where(np.isfinite(errors), errors, means)  # where squares overflow; the mean bounds the error
    return Simulation(
        model=model,
        graph=graph,
        parameters=values,
        times=reported,
        densities=dict(zip(model.states, means[:states], strict=True)),
        standard_errors=None if runs == 1 else dict(zip(model.states, errors[:states], strict=True)),
        events=total.events,
        nodes=round(total.nodes / runs),
        mean_degree=2 * total.edges / total.nodes,
        runs=runs,
        seed=seed,
        time_step=step,
        patterns=measurements,
        initial=start,
        extinctions=Extinctions(cases, total.unseeded, total.extinct.total(), early) if cases else None,
        fluxes=tuple(means[states:]),
        flux_standard_errors=None if runs == 1 else tuple(errors[states:]),
    )


def _runs_in_memory(model: Model, graph: Graph, nodes: int) -> int:
    """How many runs may go on at once, in half of the machine's memory. One that cannot fit at all is refused."""
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):  # Windows does not say
        memory = 16 * 10**9
    edges = nodes * float(graph.mean_degree) / 2
    shared = 0 if graph.is_random else _BYTES_PER_EDGE * edges
    each = _BYTES_PER_NODE * nodes + (_BYTES_PER_DRAWN_EDGE * edges if graph.is_random else 0)
    if needs_general_engine(model):  # a list and a count for each state
        each += 8 * len(model.states) * nodes
    if shared + each > memory:
        raise LimitError(
            f"{nodes:,} nodes with {edges:,.0f} edges need about {(shared + each) / 1e9:,.1f} GB, and this machine "
            f"has {memory / 1e9:.1f} GB; lower the size"
        )
    return max(1, int((memory / 2 - shared) / each))
