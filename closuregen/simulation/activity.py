"""When a run is busy enough for uniformisation. That follows from counts of its past events, and from no timer."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.simulation.attempts import MAX_COMPARISONS, Attempts
from closuregen.simulation.bounds import Bounds
from closuregen.simulation.channels import MAX_RATES, Channels, listed_rates
from closuregen.simulation.neighbourhoods import Neighbourhoods
from closuregen.simulation.sites import BUDGET, Sites, update_cost

#: The attempts that take as long as one event of the other engines, so they tie at an acceptance of 1 in this. It
#: is more for linear rates on a regular graph with up to `SMALL_GRAPH` ends of edges.
ATTEMPTS_PER_EVENT, SMALL_GRAPH_GAIN, SMALL_GRAPH = 10.0, 1.6, 250_000
#: The work of an attempt, and what it adds for each neighbour that a nonlinear rate makes it read.
ATTEMPT_WORK, NEIGHBOUR_WORK = 0.25, 0.06
#: Uniformisation must promise to be this much faster, which keeps the engines from swapping back and forth at a tie.
MARGIN = 1.3
#: What a change of engine and the smallest tables cost, in attempts, beyond a pass over the graph.
FIXED_SWITCH_COST, FIXED_TABLES_COST = 15_000, 40_000
#: The work before the first look at a run's activity. Later looks are rarer, above all while it is low.
FIRST_LOOK = 10_000
#: The attempts that are expected between two looks while the run is uniformised.
STRETCH = 16_384.0


class Costs(NamedTuple):
    """In attempts of uniformisation."""

    event: float  # under another engine
    output: float  # counting the states, and measuring fluxes
    entering: float  # building the tables, and in the end leaving
    leaving: float
    stretch: float
    work: float  # of one attempt, in the unit of `clock.work`


class Progress(NamedTuple):
    """How far a run has come."""

    time: float
    events: int
    outputs: int


@dataclass
class Uniformised:
    """A process as uniformisation would run it. Each part is worked out when a run first needs it."""

    rules: Bounds | Neighbourhoods
    graph: tuple[NDArray[np.uint32], NDArray[np.uint32]]  # `indptr` and `indices`
    degrees: NDArray[np.int64]
    kind_sizes: NDArray[np.int64]

    @property
    def is_small(self) -> bool:
        """Whether the rates are linear, and the graph is regular and stays in the processor's cache."""
        return isinstance(self.rules, Bounds) and len(self.degrees) == 1 and 0 < len(self.graph[1]) <= SMALL_GRAPH

    @property
    def _site_bound(self) -> NDArray[np.float64]:
        return self.rules.site_bound if isinstance(self.rules, Bounds) else self.rules.highest

    @property
    def _edges(self) -> NDArray[np.int64]:
        return self.kind_sizes * np.maximum(self.degrees, 1)

    @cached_property
    def least_rate(self) -> float:
        """A quick and hopeful estimate of `rate`. It is infinite if the rates cannot be listed."""
        if listed_rates(self.rules, self.degrees) > MAX_RATES:
            return math.inf
        return float(self.kind_sizes @ self._site_bound.max(axis=1)) / 2

    @cached_property
    def costs(self) -> Costs:
        """They do not depend on what has been built already, or a run would depend on those before it."""
        nodes, kinds, states = len(self.graph[0]) - 1, len(self.degrees), self._site_bound.shape[1]
        rates = min(listed_rates(self.rules, self.degrees), MAX_RATES)
        tables = 4 * rates + min(rates**2 / kinds, MAX_COMPARISONS) / 2 + (kinds > 1) * len(self.graph[1]) / 2
        event, work = ATTEMPTS_PER_EVENT * (SMALL_GRAPH_GAIN if self.is_small else 1.0), ATTEMPT_WORK
        if isinstance(self.rules, Neighbourhoods):  # attempts may favour the hubs, where events do not
            work += NEIGHBOUR_WORK * float(np.average(self.degrees, weights=self._edges))
            event = min(event, update_cost.py_func(len(self.graph[1]) / nodes) / work)
        leaving = FIXED_SWITCH_COST + nodes / 2
        entering = leaving + FIXED_TABLES_COST + tables
        return Costs(event, states * nodes / 32 + 8 * kinds, entering, leaving, STRETCH, work)

    @cached_property
    def _channels(self) -> Channels:
        return Channels.of(self.rules, self.degrees).balanced(self._edges)

    @cached_property
    def rate(self) -> float:
        """Of attempts."""
        return float(self._edges @ self._channels.rate.sum(axis=-1).max(axis=(1, 2, 3)))

    @cached_property
    def attempts(self) -> Attempts | None:
        """The tables, unless they are too large."""
        return Attempts.of(self._channels, self.graph, self.degrees, self._edges)


class Activity:
    """Watches one run under thinning or the rejection-free engine, for what uniformisation would have saved."""

    def __init__(self, sites: Sites, uniformised: Uniformised) -> None:
        self._clock, self._times, self._uniformised = sites.clock[0], sites.times, uniformised
        self._rate: float | None = None  # of attempts, once this run has asked for it
        self.restart()

    def restart(self) -> None:
        """Forget the run so far."""
        self._busy_since = self._seen = self._progress()
        self._first_work = int(self._clock["work"])
        self._look = self._first_work + FIRST_LOOK

    def work_to_next_look(self) -> int:
        """Looks come at set amounts of work, so stopping at the outputs does not change the run."""
        return self._look - int(self._clock["work"])

    def is_busy(self) -> bool:
        """Whether a look is due, and finds that the run should be uniformised from here."""
        work = int(self._clock["work"])
        if work < self._look:
            return False
        last, self._seen = self._seen, self._progress()
        is_promising = self._saving(last) > 0
        self._look = work + min(max(FIRST_LOOK, (work - self._first_work) // (4 if is_promising else 1)), BUDGET)
        if not is_promising:
            self._busy_since = self._seen
        elif self._rate is None and self._pays(last):
            self._rate = self._uniformised.rate
        return is_promising and self._pays(last) and self._uniformised.attempts is not None

    def _pays(self, last: Progress) -> bool:
        """Whether half the cost of a change would have been saved already, and at this pace all of it will be."""
        cost, now = self._uniformised.costs.entering, self._seen.time
        has_time = self._saving(last) * (float(self._times[-1]) - now) > cost * (now - last.time)
        return has_time and self._saving(self._busy_since) > cost / 2

    def _saving(self, since: Progress) -> float:
        costs, rate = self._uniformised.costs, self._rate or self._uniformised.least_rate
        time, events, outputs = (now - then for now, then in zip(self._seen, since, strict=True))
        return events * costs.event / MARGIN - outputs * costs.output - rate * time

    def _progress(self) -> Progress:
        return Progress(float(self._clock["time"]), int(self._clock["events"]), int(self._clock["output"]))
