"""The state of one run, which any of the engines can take up and carry on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.simulation.compiled import inlined
from closuregen.simulation.streams import Stream

#: Why an engine returned: it has recorded the output that was asked for; it has done `BUDGET` of work; the other
#: engine would be faster; or a rate at `clock.site` is not allowed.
REACHED, PAUSED, SWITCH, BAD_RATE = range(4)

#: Work between two looks at Ctrl-C. The unit is one proposal of thinning, about 20 ns.
BUDGET = 1_000_000

#: Fluxes are measured at one site for so much work, which keeps their cost to a few percent of a run's.
WORK_PER_SAMPLE = 64

CLOCK = np.dtype(
    [
        ("time", np.float64),
        ("drawn", np.int64),  # whether `time` is already that of the next proposal
        ("output", np.int64),  # the next output time to record
        ("events", np.int64),
        ("edge_events", np.int64),  # those of them that changed the graph
        ("work", np.int64),
        ("wasted", np.float64),  # work that the other engine would have saved
        ("site", np.int64),
        ("sampled", np.int64),  # the work when fluxes were last measured
    ]
)


class Sites(NamedTuple):
    """A graph, the state of each of its sites, and what has been recorded so far.

    Indices are unsigned here and in the kernels, which spares Numba its test for a negative one at each look-up.
    """

    indptr: NDArray[np.uint32]
    indices: NDArray[np.uint32]
    regular: int  # the degree of every site, or 0
    kind: NDArray[np.uint32]  # by degree: its rank among the degrees that occur, which indexes the rate tables
    state: NDArray[np.uint8]
    census: NDArray[np.int64]  # how many sites are in each state
    times: NDArray[np.float64]
    history: NDArray[np.float64]  # at each of `times`: the `recorded_columns`, not yet divided by the nodes
    clock: NDArray[np.void]  # one record of `CLOCK`
    stream: Stream
    sampling: Stream  # for measuring fluxes, which so leaves the run as it is
    samples: int  # the least number of sites from which to measure them
    rows: NDArray[np.uint32] | None = None  # on a changing graph, by site: its start in `indices`, degree and room


@inlined
def locate(sites: Sites, site: int) -> tuple[np.int64, np.int64 | int, np.uint32]:
    """Where a site's neighbours start in `indices`, their number, and the site's kind."""
    return _locate(sites, sites.rows, site)


@inlined
def _locate(sites: Sites, rows: NDArray[np.uint32] | None, site: int) -> tuple[np.int64, np.int64 | int, np.uint32]:
    if rows is not None:  # Numba settles this as it compiles, since `rows` is an argument
        return np.int64(rows[site, 0]), np.int64(rows[site, 1]), np.uint32(0)
    if sites.regular:
        return np.int64(site) * sites.regular, sites.regular, np.uint32(0)
    start = np.int64(sites.indptr[site])
    degree = np.int64(sites.indptr[site + 1]) - start
    return start, degree, sites.kind[np.uint32(degree)]


@inlined
def record(sites: Sites, time: float, stop: int) -> bool:
    """Note the census for the output times up to `time`. Returns whether output `stop` has been reached."""
    clock = sites.clock[0]
    while clock.output < stop and sites.times[clock.output] <= time:
        for state in range(len(sites.census)):
            sites.history[clock.output, state] = sites.census[state]
        clock.output += 1
    return clock.output == stop


@inlined
def sample_size(sites: Sites, work: int) -> int:
    """How many sites to measure fluxes at, when the run has done this much work. It is set before they are drawn."""
    clock = sites.clock[0]
    since, clock.sampled = work - clock.sampled, work
    return sites.samples + since // WORK_PER_SAMPLE


@inlined
def update_cost(degree: int) -> int:
    """The work of changing a site when each neighbour's rate must be kept up to date."""
    return 4 + 2 * degree
