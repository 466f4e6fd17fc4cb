"""From what a user asks for to a finished simulation."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from closuregen.graphs import GraphLike, as_graph
from closuregen.graphs.patterns import PatternsLike
from closuregen.groundwork.inputs import NamedNumbers
from closuregen.groundwork.limits import check_limit
from closuregen.groundwork.parallel import ExecutorLike, run_tasks, salvaging
from closuregen.model import ModelLike, as_model
from closuregen.runs.default_times import first_times
from closuregen.runs.ensemble import Ensemble
from closuregen.runs.initial_condition import InitialCondition, NodeStates
from closuregen.simulation.assembly import assembled
from closuregen.simulation.experiment import Experiment
from closuregen.simulation.memory import runs_in_memory
from closuregen.simulation.recording import Recording
from closuregen.simulation.result import Simulation

MAX_RUNS = 10_000_000
MAX_SITES = 10**12


def simulate(
    model: ModelLike,
    graph: GraphLike,
    *,
    parameters: NamedNumbers | None = None,
    initial: NamedNumbers | InitialCondition | None = None,
    times: Iterable[float] | None = None,
    until: float | str | None = None,
    size: int | None = None,
    runs: int | None = None,
    seed: int | None = None,
    time_step: float | str | None = None,
    patterns: PatternsLike | None = None,
    executor: ExecutorLike | None = None,
    weighted: bool = False,
    directed: bool = False,
    initial_nodes: NodeStates | None = None,
    cases: NamedNumbers | None = None,
    per_node: bool = False,
    keep_runs: bool = False,
    major_only: bool = False,
    snapshot: bool = False,
) -> Simulation:
    """Simulate a model on a graph exactly, and average over independent runs.

    Under a model with rewire, cut or link, each run changes its own copy of the graph.

    Parameters
    ----------
    parameters
        A value for each parameter that has no default. Here and below, a number may be text, such as "2/5".
    initial
        Densities at time 0, where sites are independent. The state that is invaded takes what is left. On a lattice
        with a period, one may be a formula in the position, or an array of the period's shape.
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
    snapshot
        On a lattice, keep the sites of the first run at the last time; on a chain, at every time.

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
    ensemble, condition = Ensemble.of(size, runs, seed, executor), InitialCondition.of(initial, initial_nodes, cases)
    with salvaging(lambda _: None, f"interrupted before any run had finished; the seed was {ensemble.seed}"):
        model, graph = as_model(model), as_graph(graph, weighted=weighted, directed=directed)
        experiment = Experiment.of(model, graph, ensemble.size, parameters, time_step, condition)
        moments = first_times(times, until, experiment.time_step)
        recording = Recording.of(
            experiment,
            moments,
            patterns=patterns,
            per_node=per_node,
            keep_runs=keep_runs,
            major_only=major_only,
            snapshot=snapshot,
        )
        simulated = planned_runs(experiment, ensemble, recording, adds_times=until is not None)
        if condition.is_default:
            experiment.start.rule.announce()
    return simulated()


def planned_runs(
    experiment: Experiment, ensemble: Ensemble, recording: Recording, *, adds_times: bool
) -> Callable[[], Simulation]:
    """Check that the runs fit the limits of time and memory, and give the call that makes them.

    If it `adds_times`, a pilot first finds the further times that the curves need. If Ctrl-C ends the call, the
    interrupt's `partial` is the simulation of the first runs, or None.
    """
    from closuregen.simulation.pace import rehearse  # Numba loads on first use
    from closuregen.simulation.pilot import pilot_times
    from closuregen.simulation.sampling import Sampler

    runs, executor = ensemble.runs_on(experiment.nodes), ensemble.executor
    check_limit(runs, MAX_RUNS, "runs")
    check_limit(runs * experiment.nodes, MAX_SITES, "sites in all runs")

    def room_for(recording: Recording) -> tuple[list[range], int]:
        """The batches, and how many threads may work on them."""
        batches, by_node = recording.batches(experiment, runs), recording.values_per_node(experiment)
        return batches, 0 if executor else runs_in_memory(experiment.model, experiment.graph, experiment.nodes, by_node)

    batches, threads = room_for(recording)
    rehearse(experiment, recording.times, runs)
    if adds_times:
        recording = replace(recording, times=pilot_times(experiment, ensemble, recording.times))
        batches, threads = room_for(recording)
    sampler = Sampler(experiment, recording, runs, ensemble.seed)
    sampler.check_triangles()

    def simulated() -> Simulation:
        note = f"interrupted; the seed was {ensemble.seed}"
        with salvaging(lambda done: assembled(sampler, done) if done else None, note):
            done = run_tasks(sampler.batch, batches, executor=executor, description="Simulating", threads=threads)
        return assembled(sampler, done)

    return simulated
