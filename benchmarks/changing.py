"""The speed of the simulator on a network that changes."""

from functools import partial

import closuregen as cg
from benchmarks.measuring import Lines, Table, duration, figure, memory, peak_memory, timed, verdict

#: Nodes times the length of a run. Here a node makes about three events in a unit of time.
_NODE_TIME = 5_000_000
#: The size at which a million events a second is the target.
_TARGET_SIZE = 100_000


def adaptive_sis(size: int) -> Lines:
    """One run on a Poisson network of mean degree 10 at β = 0.4 and w = 1, with the drawing of the network."""
    options = {"parameters": {"beta": 0.4, "w": 1}, "initial": {"I": 0.1}, "runs": 1, "seed": 1}
    run = partial(cg.simulate, "adaptive-sis", "poisson:10", **options)
    run(size=100, times=[1])  # loads the compiled code
    seconds, result = timed(partial(run, size=size, times=[_NODE_TIME / size]))
    pace = result.events / seconds
    target = verdict("1,000,000", pace >= 1e6) if size == _TARGET_SIZE else ""
    return [[f"{size:,}", figure(result.events), duration(seconds), figure(pace), memory(peak_memory()), target]]


CHANGING = Table(
    "Simulating a changing network",
    ("nodes", "events", "time", "events a second", "peak memory", "target"),
    {f"adaptive-1e{power}": partial(adaptive_sis, 10**power) for power in (4, 5, 6)},
)
