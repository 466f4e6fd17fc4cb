"""When a run is busy enough for uniformisation. That follows from counts of its past events, and from no timer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from closuregen.simulation.engines.base import RulesOnGraph
from closuregen.simulation.engines.state import BUDGET, RunState
from closuregen.simulation.engines.structs import Struct
from closuregen.simulation.engines.uniformised.attempts import MAX_COMPARISONS, Attempts
from closuregen.simulation.engines.uniformised.channels import Channels
from closuregen.simulation.neighbourhoods import MAX_RATES, counted_states
from closuregen.simulation.rules import NONE, Rule

#: The attempts that take as long as one event of the general engine, so they tie at an acceptance of 1 in this. It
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


@dataclass(frozen=True, eq=False)
class Costs(Struct):
    """In attempts of uniformisation."""

    event: float  # under the general engine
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


class UniformisationPlan:
    """Local rules on a graph, as uniformisation would run them. Each part is worked out when a run first needs it."""

    def __init__(self, setting: RulesOnGraph, rules: Sequence[Rule]) -> None:
        self.setting, self._rules, self._counted = setting, rules, len(counted_states(rules))

    @cached_property
    def _sizes(self) -> dict[int, int]:
        """The number of directed edges at each degree."""
        if (degree := int(self.setting.graph.lists[0]["degree"])) != NONE:  # which spares a large lattice a pass
            return {degree: self.setting.adjacency.nodes * max(degree, 1)}
        sizes = np.bincount(self.setting.adjacency.degrees)
        return {degree: int(sizes[degree]) * max(degree, 1) for degree in np.flatnonzero(sizes).tolist()}

    @property
    def _listed(self) -> int:
        """The size that `Channels.rate` would have."""
        contexts = (max(self._sizes) + 1) ** self._counted * len(self.setting.model.states) ** 2
        return len(self._sizes) * contexts * len(self._rules)

    @property
    def is_small(self) -> bool:
        """Whether the rates are linear, and the graph is regular and stays in the processor's cache."""
        return not self._counted and len(self._sizes) == 1 and 0 < len(self.setting.graph.indices) <= SMALL_GRAPH

    @cached_property
    def least_rate(self) -> float:
        """A quick and hopeful estimate of `rate`. It is infinite if the rates cannot be listed."""
        if self._listed > MAX_RATES:
            return math.inf
        setting, ways = self.setting, self.setting.encoding.ways
        bounds = np.nan_to_num(setting.bounds, posinf=0.0) @ setting.shares
        by_rule = np.minimum.reduceat(bounds, np.flatnonzero(ways["anchor"] == 0))
        return setting.adjacency.nodes * float(by_rule.max()) / 2

    @cached_property
    def costs(self) -> Costs:
        """They do not depend on what has been built already, or a run would depend on those before it."""
        nodes, arcs = self.setting.adjacency.nodes, len(self.setting.graph.indices)
        kinds, rates = len(self._sizes), min(self._listed, MAX_RATES)
        tables = 4 * rates + min(rates**2 / kinds, MAX_COMPARISONS) / 2 + (kinds > 1) * arcs / 2
        event, work = ATTEMPTS_PER_EVENT * (SMALL_GRAPH_GAIN if self.is_small else 1.0), ATTEMPT_WORK
        if self._counted:  # attempts may favour the hubs, where events do not
            work += NEIGHBOUR_WORK * float(np.average(list(self._sizes), weights=list(self._sizes.values())))
            event = min(event, (4 + 2 * arcs / nodes) / work)
        output = len(self.setting.model.states) * nodes / 32 + 8 * kinds
        leaving = FIXED_SWITCH_COST + nodes / 2
        return Costs(event, output, leaving + FIXED_TABLES_COST + tables, leaving, STRETCH, work)

    @cached_property
    def _channels(self) -> Channels:
        encoding, (degrees, sizes) = self.setting.encoding, np.array(list(self._sizes.items())).T
        return Channels.of(self.setting.model, self._rules, encoding.values, degrees).balanced(sizes)

    @cached_property
    def rate(self) -> float:
        """Of attempts."""
        return float(self._channels.rate.sum(axis=-1).max(axis=(1, 2, 3)) @ list(self._sizes.values()))

    @cached_property
    def attempts(self) -> Attempts | None:
        """The tables, unless they are too large."""
        return Attempts.of(self._channels, self.setting.graph, *np.array(list(self._sizes.items())).T)


class Activity:
    """Watches one run under the general engine, for what uniformisation would have saved."""

    def __init__(self, sites: RunState, plan: UniformisationPlan) -> None:
        self._clock, self._times, self._plan = sites.clock[0], sites.times, plan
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
            self._rate = self._plan.rate
        return is_promising and self._pays(last) and self._plan.attempts is not None

    def _pays(self, last: Progress) -> bool:
        """Whether half the cost of a change would have been saved already, and at this pace all of it will be."""
        cost, now = self._plan.costs.entering, self._seen.time
        has_time = self._saving(last) * (float(self._times[-1]) - now) > cost * (now - last.time)
        return has_time and self._saving(self._busy_since) > cost / 2

    def _saving(self, since: Progress) -> float:
        costs, rate = self._plan.costs, self._rate or self._plan.least_rate
        time, events, outputs = (now - then for now, then in zip(self._seen, since, strict=True))
        return events * costs.event / MARGIN - outputs * costs.output - rate * time

    def _progress(self) -> Progress:
        return Progress(float(self._clock["time"]), int(self._clock["events"]), int(self._clock["output"]))
