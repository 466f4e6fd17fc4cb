"""A small simulation ahead of the real one, which shows at what times its curves need to be reported."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import sympy

from closuregen.groundwork.parallel import run_tasks
from closuregen.model.symbols import Time
from closuregen.runs.default_times import Curves, refined_times, with_probes
from closuregen.runs.ensemble import Ensemble
from closuregen.runs.observables import Array
from closuregen.simulation.experiment import Experiment
from closuregen.simulation.master.time_pieces import Piece, pieces
from closuregen.simulation.memory import runs_in_memory
from closuregen.simulation.recording import Recording
from closuregen.simulation.sampling import Sampler

#: A pilot has this share of the runs, on at most so many nodes, unless it needs more to hold so many first cases.
_SHARE, _NODES, _CASES = 0.2, 50_000, 100
_MOST_RUNS, _MOST_PIECES = 200, 1_000


def pilot_times(whole: Experiment, ensemble: Ensemble, times: Array) -> Array:
    """The times, and those between them that the mean of the whole ensemble needs. Its seed fixes them."""
    graph, states, executor = whole.graph, len(whole.model.states), ensemble.executor
    rarest, pilot = min(filter(None, whole.start.densities.values())), whole
    if graph.nodes is None and whole.start.cases is None:
        enough = max(_NODES, _CASES / rarest, 10 * max(graph.degree_distribution))
        pilot = replace(whole, size=math.ceil(min(whole.nodes, enough)))
    nodes, all_runs = pilot.nodes, ensemble.runs_on(whole.nodes)
    runs = math.ceil(min(all_runs, _MOST_RUNS, max(2, _SHARE * all_runs, _CASES / (rarest * nodes))))
    threads = 0 if executor else runs_in_memory(whole.model, graph, nodes, 0)
    changes = [piece.start for piece in itertools.islice(_pieces(whole, times), _MOST_PIECES)]
    probes = np.union1d(with_probes(times), changes)

    def sample(asked: Array) -> Curves:
        t = np.union1d(asked, probes)
        sampler = Sampler(pilot, Recording(t, keep_runs=True), runs, ensemble.seed)
        singles = [range(run, run + 1) for run in range(runs)]
        done = run_tasks(sampler.batch, singles, executor=executor, description="Choosing the times", threads=threads)
        paths = np.array([batch.kept[0].mean[:, :states].T for batch in done])
        mean = paths.mean(axis=0)
        counting = np.sqrt(np.abs(mean * (1 - mean)) / (runs * nodes))
        return Curves(t, mean, np.maximum(3 * counting, 5 * _roughness(paths[..., np.searchsorted(t, times)])))

    return refined_times(times, sample, whole.time_step)


def _roughness(paths: Array) -> Array:
    """For each state, how far chance usually takes the mean of the `(runs, states, times)` off a chord."""
    if len(paths) < 2 or paths.shape[2] < 3:
        return np.zeros(1)
    variances = (np.diff(paths, 2) / 2).var(axis=0, ddof=1) / len(paths)
    # The runs differ for other reasons too, at the few times at which an outbreak sweeps through some of them.
    return np.sqrt(np.quantile(variances, 0.75, axis=1, keepdims=True))


def _pieces(experiment: Experiment, times: Array) -> Iterator[Piece]:
    """The spans in which the rates hide no pulse."""
    parts = [part for event in experiment.model.events for part in _in_time_alone(event.rate, experiment.parameters)]
    return pieces([(part, experiment.parameters) for part in parts], float(times[0]), float(times[-1]))


def _in_time_alone(formula: sympy.Expr, parameters: Mapping[str, float]) -> list[sympy.Expr]:
    """The largest parts of a rate that hold the time, and nothing else but parameters."""
    if not formula.has(Time):
        return []
    if all(isinstance(symbol, Time) or symbol.name in parameters for symbol in formula.free_symbols):
        return [formula]
    return [part for argument in formula.args for part in _in_time_alone(argument, parameters)]
