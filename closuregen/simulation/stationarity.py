"""The long run of a single simulated run, whose length is doubled until it is absorbed or stationary.

The last three quarters of the run are cut into batches. It is stationary if their means pass two tests: von Neumann's
(1941), that each is independent of the last, as in Fishman's (1978) method of batch means; and Geweke's (1992), that
the early ones agree with the late ones. A drift fails the second, and a slow wandering the first. A change too
rare to show in either is told from the model's reactions, in `leaks`.
"""

import math
from typing import NamedTuple

import numpy as np
import sympy
from scipy.special import ndtri

from closuregen.groundwork.parallel import checkpoint
from closuregen.model import Reaction, evaluate
from closuregen.model.symbols import NeighbourSum, density, local_symbols
from closuregen.runs.observables import Array
from closuregen.simulation.experiment import Experiment
from closuregen.simulation.leaks import is_transient
from closuregen.simulation.pace import check_pace
from closuregen.simulation.process import prolonged

#: The least length of a stationary run, in units of 1 / slowest rate.
_LIFETIMES = 50
#: The budget of a run, in the units of `state.BUDGET`: so much for each node, or for at least so many nodes.
WORK_PER_NODE, _LEAST_NODES = 50_000, 1_000
#: A length that was granted is not the end, since a test may fail by chance: the budget is then so many times its work.
_GRANTS = 8
_MOST_DOUBLINGS = 100
#: The second half of a run has so many batches, of so many samples.
_BATCHES, _SAMPLES = 32, 8
#: Sites that have hardly changed may be waiting for a rare event, however still they lie.
_LEAST_EVENTS_PER_NODE = 10
#: The chance that a test fails a stationary run, which then only goes on for longer.
_LEVEL = 0.05
#: With these weights in the mean, a part of a cycle at either end does not bias all runs alike.
_TAPER = np.hanning(_BATCHES * _SAMPLES + 2)[1:-1]


class Ending(NamedTuple):
    """When a run ended. `densities` are its last if it is absorbed, its second half's if stationary, or else NaN."""

    is_absorbed: bool
    time: float
    densities: Array
    nodes: int


def long_run(experiment: Experiment, seed: int, granted: float = 0.0) -> Ending:
    """Follow one run until it is absorbed or stationary. It is neither tested nor stopped before the time `granted`."""
    stream, graph_stream = np.random.SeedSequence(seed), np.random.SeedSequence(seed, spawn_key=(0, 1))
    process = experiment.process(experiment.adjacency(np.random.default_rng(graph_stream)))
    states, step = len(experiment.model.states), experiment.time_step
    nodes, count = process.graph.nodes, _BATCHES * _SAMPLES
    sites, rng = process.start(experiment.start, np.zeros(count), stream), np.random.default_rng(stream)
    run, clock, unit = process.run(sites, each_output=False), sites.clock[0], step or 1.0
    budget = WORK_PER_NODE * max(nodes, _LEAST_NODES)
    # The census and, on a changing graph, the edges. Fluxes are only sampled, and their noise would hide a drift.
    columns = np.r_[:states, states + len(experiment.model.events) : sites.history.shape[1]]
    earlier, events, least = None, 0, max(granted, _LIFETIMES / _slowest_rate(experiment))
    for end in least * 2.0 ** np.arange(-1, _MOST_DOUBLINGS):
        # One time at random in each of the equal parts, since even ones could keep step with an oscillation.
        times = end / 2 * (1 + (np.arange(count) + rng.random(count)) / count) / unit
        for _ in prolonged(run, sites, np.floor(times) if step else times):
            now = min(float(clock["time"]) * unit, end)
            checkpoint(min(clock["work"] / budget, 1.0))
            if end <= granted:
                budget = max(budget, _GRANTS * int(clock["work"]))
                check_pace(sites, granted / unit, runs=1)
            elif clock["work"] > budget:
                return Ending(False, now, np.full(states, np.nan), nodes)
        later = sites.history[:, columns]
        if clock["time"] == math.inf:
            changing = times[(later != later[-1]).any(axis=1)] * unit
            return Ending(True, changing.max(initial=end / 2), sites.census / nodes, nodes)
        is_lively = clock["events"] - events >= _LEAST_EVENTS_PER_NODE * nodes
        passes = earlier is not None and is_lively and is_stationary(np.concatenate([earlier[::2], later]))
        if passes and not is_transient(experiment.model, experiment.parameters, sites.history):
            return Ending(False, end, np.average(later[:, :states], axis=0, weights=_TAPER) / nodes, nodes)
        earlier, events = later, int(clock["events"])
    return Ending(False, end, np.full(states, np.nan), nodes)


def is_stationary(samples: Array) -> bool:
    """Whether each column of evenly spread samples passes both tests, in its values and in their spread.

    >>> noise = np.random.default_rng(0).normal(size=(384, 1))
    >>> is_stationary(noise), is_stationary(noise.cumsum(axis=0))
    (True, False)
    """
    gaps = (samples - samples.mean(axis=0))[:, np.ptp(samples, axis=0) > 0]
    if not gaps.size:
        return True
    # An oscillation that grows or fades keeps its mean.
    means = np.hstack([gaps, gaps**2]).reshape(-1, _SAMPLES, 2 * gaps.shape[1]).mean(axis=1)
    count, limit = len(means), -ndtri(_LEVEL / means.shape[1])
    variance = (np.diff(means, axis=0) ** 2).mean(axis=0) / 2  # which a drift does not inflate
    ratio = 1 - limit * math.sqrt((count - 2) / (count**2 - 1))
    is_independent = variance >= ratio * means.var(axis=0, ddof=1)
    early, late = means[: count // 3], means[-(count // 2) :]
    error = np.sqrt(variance * (1 / len(early) + 1 / len(late)))
    return bool((is_independent & (np.abs(early.mean(axis=0) - late.mean(axis=0)) <= limit * error)).all())


def _slowest_rate(experiment: Experiment) -> float:
    """The least of the reactions' maximal rates at a site. Of those that make the same change, the fastest counts."""
    states, degree = experiment.model.states, max(1, round(experiment.graph.mean_degree))
    shares = {density(state).name: 1 / len(states) for state in states}
    rates: dict[object, float] = {}
    for reaction in experiment.model.events:
        rate = reaction.rate.replace(NeighbourSum, sympy.Mul)
        counts = {  # in turn, all neighbours are in one state
            symbol.name: [degree * (local.state in (None, chosen)) for chosen in states]
            for symbol, local in local_symbols(rate).items()
        }
        choices = evaluate(rate, {**experiment.parameters, **shares, **counts})
        best = float(choices.max(where=np.isfinite(choices), initial=0.0))
        change: object = reaction
        if isinstance(reaction, Reaction):
            change = frozenset(reaction.conversions)
        has_direction = isinstance(reaction, Reaction) and reaction.steps
        rates[change] = max(rates.get(change, 0.0), best if has_direction else best * degree ** (reaction.size - 1))
    return max(min((rate for rate in rates.values() if rate > 0), default=1.0), 1e-200)
