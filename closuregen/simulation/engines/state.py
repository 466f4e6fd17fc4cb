"""The state of one run, which any of the engines can take up and carry on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from closuregen.simulation.engines.compiled import inlined
from closuregen.simulation.engines.streams import Stream
from closuregen.simulation.engines.structs import Records, Struct, record_of

#: Why an engine returned: it has recorded the output that was asked for; it has done its budget of work; or the
#: general engine would be faster.
REACHED, PAUSED, SWITCH = range(3)

#: Work between two looks at Ctrl-C. The unit is one proposal of the general engine, about 30 ns.
BUDGET = 1_000_000

#: Fluxes are measured at one site for so much work, which keeps their cost to a few percent of a run's.
WORK_PER_SAMPLE = 64

#: `drawn` says that `time` is already that of the next proposal. `output` is the next output time to record, and
#: `sampled` the work when fluxes were last measured. `edge_events` are those of the `events` that changed the graph.
CLOCK = record_of(float64="time", int64="drawn output events edge_events work sampled")


@dataclass(frozen=True, eq=False)
class RunState(Struct):
    """The state of each site, and what has been recorded so far."""

    state: NDArray[np.uint8]
    census: NDArray[np.int64]  # how many sites are in each state
    times: NDArray[np.float64]
    history: NDArray[np.float64]  # at each of `times`: the `recorded_columns`, not yet divided by the nodes
    clock: Records  # one record of `CLOCK`
    stream: Stream
    sampling: Stream  # for measuring fluxes, which so leaves the run as it is
    samples: int  # the least number of sites from which to measure them


@inlined
def record(sites: RunState) -> None:
    """Note the census at the next output time."""
    clock = sites.clock[0]
    for state in range(len(sites.census)):
        sites.history[clock.output, state] = sites.census[state]
    clock.output += 1


@inlined
def sample_size(sites: RunState) -> int:
    """How many sites to measure fluxes at, for the work since they were last measured."""
    clock = sites.clock[0]
    since, clock.sampled = clock.work - clock.sampled, clock.work
    return sites.samples + since // WORK_PER_SAMPLE
