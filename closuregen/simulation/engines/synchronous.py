"""Discrete time: every site is updated at once, from the configuration before the step.

Each placement that would change a site fires with probability r dt, for its rate r. The site changes if any does, and
takes each new state in proportion to the summed rate of those that lead there. Times are counted in steps.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from closuregen.simulation.checks import ROUNDING, firing_probability
from closuregen.simulation.engines.base import Engine, RulesOnGraph
from closuregen.simulation.engines.compiled import called, inlined, kernel
from closuregen.simulation.engines.placements import begin, next_placement
from closuregen.simulation.engines.rates import change_state, rate, recount
from closuregen.simulation.engines.state import PAUSED, REACHED, RunState, record
from closuregen.simulation.engines.streams import exponential, uniform
from closuregen.simulation.engines.structs import Records, Struct, record_of
from closuregen.simulation.engines.workspace import Workspace
from closuregen.simulation.rules import NONE
from closuregen.simulation.topology import Array

#: Above this chance of a change, it is faster to visit every site than to draw the gaps between visits.
_DENSE = 0.3

#: The next site to visit, which may lie in a later step; and the visits since a site last changed.
_CURSOR = record_of(float64="site", int64="idle")


@dataclass(frozen=True, eq=False)
class Sweep(Struct):
    """Sites are visited with probability `visit`, an upper bound of the chance that one changes."""

    space: Workspace
    time_step: float
    visit: float
    decay: float  # -log(1 - visit)
    kind: NDArray[np.uint8]  # by site
    highest: Array  # by state and kind: a bound on the chance of a change
    cursor: Records
    rates: Array  # by way: its summed rate at the site at hand
    changed: NDArray[np.uint32]
    changed_to: NDArray[np.uint8]


class Synchronous(Engine):
    """The engine. Its cost follows the number of events, so a short step is no slower than a long one."""

    def __init__(self, sites: RunState, setting: RulesOnGraph, time_step: float) -> None:
        encoding, nodes, states = setting.encoding, len(sites.state), len(sites.census)
        anchors = encoding.links[encoding.ways["first"]]
        ways = np.flatnonzero(anchors["before"] != anchors["after"])  # each rule belongs to the site that it changes
        ways = ways[anchors["before"][ways].argsort(kind="stable")]
        highest = np.zeros((states, len(setting.shares)))
        np.add.at(highest, anchors["before"][ways], setting.bounds[ways] * time_step)
        visit = 1.0 if highest.max() > _DENSE else max(float(highest.max()), 1e-280)
        self.setting = setting
        self._sweep = Sweep(
            Workspace.of(sites, setting.graph, encoding, encoding.ways[ways], (1 + ROUNDING) / time_step),
            time_step,
            visit,
            decay=math.inf if visit == 1 else -math.log1p(-visit),
            kind=setting.kind,
            highest=highest,
            cursor=np.array([(NONE, 0)], _CURSOR),
            rates=np.empty(len(ways)),
            changed=np.empty(nodes, np.uint32),
            changed_to=np.empty(nodes, np.uint8),
        )

    def advance(self, stop: int, budget: int) -> int:
        outcome, space, model = _advance(self._sweep, stop, budget), self._sweep.space, self.setting.model
        if error := space.error(model, self.setting.encoding):
            way, found = space.fault[0].item()
            if math.isfinite(found):
                reaction = model.reactions[space.ways[way]["event"]]
                firing_probability(model, reaction, np.array(found), self._sweep.time_step)
            raise error
        return outcome


@called
def _change_probability(sweep: Sweep, site: int) -> tuple[float, float]:
    """The probability that a site changes, and its summed rate. That of each way is left in `sweep.rates`."""
    space, state = sweep.space, sweep.space.sites.state[site]
    chance = total = 0.0
    for way in range(space.first[state], space.first[state + 1]):
        sweep.rates[way] = 0.0
        begin(space, way, site)
        while next_placement(space, way):
            found = rate(space.formulas, space, way, 0.0)
            chance += (1 - chance) * min(found * sweep.time_step, 1.0)
            sweep.rates[way] += found
        total += sweep.rates[way]
    return chance, total


@inlined
def _geometric_skip(sweep: Sweep) -> float:
    """The distance to the next site that is visited, which is geometric."""
    return 1 if sweep.visit == 1 else 1 + np.floor(exponential(sweep.space.sites.stream) / sweep.decay)


@inlined
def _step(sweep: Sweep) -> None:
    space, sites, cursor = sweep.space, sweep.space.sites, sweep.cursor[0]
    changes = visits = 0
    while cursor.site < len(sites.state):
        site = int(cursor.site)
        cursor.site += _geometric_skip(sweep)
        visits += 1
        state, x = sites.state[site], uniform(sites.stream) * sweep.visit
        if x >= sweep.highest[state, sweep.kind[site]]:
            continue
        chance, total = _change_probability(sweep, site)
        if x < chance:
            y = x / chance * total
            for way in range(space.first[state], space.first[state + 1]):
                if sweep.rates[way] and y >= 0:
                    sweep.changed_to[changes] = space.links[space.ways[way].first].after
                    y -= sweep.rates[way]
            sweep.changed[changes] = site
            changes += 1
    for change in range(changes):
        change_state(space, np.int64(sweep.changed[change]), np.int64(sweep.changed_to[change]))
    cursor.idle = 0 if changes else cursor.idle + visits
    sites.clock[0].events += changes
    sites.clock[0].work += visits


@kernel
def _advance(sweep: Sweep, stop: int, budget: int) -> int:
    space, sites, cursor = sweep.space, sweep.space.sites, sweep.cursor[0]
    clock, nodes = sites.clock[0], len(sites.state)
    if cursor.site == NONE:
        cursor.site += _geometric_skip(sweep)
        for site in range(nodes):
            recount(space.formulas, space, site, np.int64(NONE), np.int64(sites.state[site]))
    pause = clock.work + budget
    while clock.work <= pause and space.fault[0].way == NONE:
        clock.time += cursor.site // nodes
        cursor.site %= nodes
        while sites.times[clock.output] <= clock.time:
            record(sites)
            if clock.output == stop:
                return REACHED
        _step(sweep)
        if cursor.idle > 4 * nodes:  # nothing has happened for a while: see whether anything still can
            cursor.idle = 0
            for site in range(nodes):
                if _change_probability(sweep, site)[1] > 0:
                    break
            else:
                clock.time = np.inf
    return PAUSED
