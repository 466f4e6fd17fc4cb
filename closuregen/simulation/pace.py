"""Refusing a simulation that would take days, as soon as its pace shows that."""

from dataclasses import replace

import numpy as np

from closuregen.groundwork.errors import LimitError
from closuregen.simulation.engines.state import RunState
from closuregen.simulation.experiment import Experiment

#: Proposals in all the runs of a simulation: some days on one core.
MAX_WORK = 10**13

#: The event rate is estimated after this many events, and this many for each site, by when an outbreak is over.
SETTLED_EVENTS, SETTLED_EVENTS_PER_SITE = 10_000_000, 20

#: From this many nodes on, the event rate is first estimated on a small graph, after so many events there.
REHEARSED_FROM, REHEARSAL_EVENTS = 1_000_000, 2_000_000


def check_pace(sites: RunState, end: float, runs: int) -> None:
    """Refuse so many runs to the time `end`, if this one has settled at too slow a pace."""
    if sites.clock[0]["events"] > max(SETTLED_EVENTS, SETTLED_EVENTS_PER_SITE * len(sites.state)):
        _check_work(sites, end, runs, scale=1.0)


def rehearse(experiment: Experiment, times: np.ndarray, runs: int) -> None:
    """Refuse a large simulation before its graph is built, from the pace on a small graph of the same kind."""
    if experiment.nodes < REHEARSED_FROM or not (graph := experiment.small_graph()):
        return
    process, times = experiment.process(graph), experiment.clock_times(times)
    sites = process.start(replace(experiment.start, cases=None), times, np.random.SeedSequence(0))
    for _ in process.run(sites, each_output=False):
        if sites.clock[0]["events"] > REHEARSAL_EVENTS:
            _check_work(sites, times[-1], runs, scale=experiment.nodes / graph.nodes)
            return


def _check_work(sites: RunState, end: float, runs: int, scale: float) -> None:
    clock = sites.clock[0]
    share = float(clock["time"]) / float(end)
    if float(clock["work"]) * scale * runs > MAX_WORK * share:
        raise LimitError(
            f"the simulation is too long: a run makes about {clock['events'] * scale:.2g} events in the first "
            f"{share:.2g} of its time, so {runs:,} of them would pass the limit of {MAX_WORK:.0e} updates; "
            "lower the end time, the rates, the size or the number of runs"
        )
