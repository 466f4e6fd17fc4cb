"""Discrete time: every site is updated at once, from the configuration before the step.

Each channel c of a site fires with probability r_c dt. The site changes if any does, and takes each new state in
proportion to the summed rate of the channels that lead there. Times are counted in steps.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.simulation.compiled import inlined, kernel
from closuregen.simulation.neighbourhoods import NONE, Neighbourhoods, line_rate
from closuregen.simulation.rules import ROUNDING
from closuregen.simulation.sites import BAD_RATE, BUDGET, PAUSED, REACHED, Sites, locate, record
from closuregen.simulation.streams import exponential, uniform

#: Above this chance of a change, it is faster to visit every site than to draw the gaps between visits.
_DENSE = 0.3


class Sweep(NamedTuple):
    """Sites are visited with probability `visit`, an upper bound of the chance that one changes."""

    time_step: float
    visit: float
    decay: float  # -log(1 - visit)
    cursor: NDArray[np.float64]  # the next site to visit, which may lie in a later step; and visits since a change
    log_miss: NDArray[np.float64]  # by line: log(1 - r dt) for one edge
    counts: NDArray[np.int32]
    rates: NDArray[np.float64]
    stack: NDArray[np.float64]
    changed: NDArray[np.int32]
    changed_to: NDArray[np.uint8]


class Synchronous:
    """The engine. Its cost follows the number of events, so a short step is no slower than a long one."""

    def __init__(self, sites: Sites, rules: Neighbourhoods, time_step: float) -> None:
        visit = max(float(rules.highest.max()) * time_step, 1e-280)
        visit = 1.0 if visit > _DENSE else visit
        with np.errstate(divide="ignore"):
            log_miss = np.log1p(-np.minimum(rules.edge_rate * time_step, 1.0))
        sweep = Sweep(
            time_step,
            visit,
            decay=math.inf if visit == 1 else -math.log1p(-visit),
            cursor=np.array([-1.0, 0.0]),
            log_miss=log_miss,
            counts=np.zeros((1, rules.column.max() + 1), np.int32),
            rates=np.empty(len(rules.after)),
            stack=np.empty(len(rules.code)),
            changed=np.empty(len(sites.state), np.int32),
            changed_to=np.empty(len(sites.state), np.uint8),
        )
        self._arguments = sites, rules, sweep

    def advance(self, stop: int) -> int:
        """Run towards output `stop`, and say why it ended."""
        return _advance(*self._arguments, stop)


@inlined
def _change_probability(sites: Sites, rules: Neighbourhoods, sweep: Sweep, site: int) -> tuple[float, float]:
    """The probability that a site changes, and its summed rate. The rate of each line is left in `sweep.rates`."""
    state = sites.state[site]
    start, degree, kind = locate(sites, site)
    for column in range(sweep.counts.shape[1]):
        sweep.counts[0, column] = 0
    for other in sites.indices[start : start + degree]:
        column = rules.column[sites.state[other]]
        if column != NONE:
            sweep.counts[0, column] += 1
    sites.clock[0].work += degree // 4
    chance = total = 0.0
    for line in range(rules.first[state], rules.first[state + 1]):
        rate = sweep.rates[line] = line_rate(rules, line, sweep.counts, 0, degree, kind, sweep.stack)
        fires = rate * sweep.time_step
        if rules.partner[line] == NONE:
            if not fires <= 1 + ROUNDING:
                sites.clock[0].site = site
        elif sweep.counts[0, rules.reads[line, 0]] > 1:
            fires = -math.expm1(sweep.counts[0, rules.reads[line, 0]] * sweep.log_miss[line])
        chance += (1 - chance) * fires
        total += rate
    return chance, total


@inlined
def _geometric_skip(sites: Sites, sweep: Sweep) -> float:
    """The distance to the next site that is visited, which is geometric."""
    return 1 if sweep.visit == 1 else 1 + np.floor(exponential(sites.stream) / sweep.decay)


@inlined
def _step(sites: Sites, rules: Neighbourhoods, sweep: Sweep) -> None:
    clock, changes, visits = sites.clock[0], 0, 0
    cursor = sweep.cursor[0]
    while cursor < len(sites.state):
        site = int(cursor)
        cursor += _geometric_skip(sites, sweep)
        visits += 1
        state, x = sites.state[site], uniform(sites.stream) * sweep.visit
        if x >= rules.highest[locate(sites, site)[2], state] * sweep.time_step:
            continue
        chance, total = _change_probability(sites, rules, sweep, site)
        if x < chance:
            y = x / chance * total
            for line in range(rules.first[state], rules.first[state + 1]):
                if sweep.rates[line] and y >= 0:
                    sweep.changed_to[changes] = rules.after[line]
                    y -= sweep.rates[line]
            sweep.changed[changes] = site
            changes += 1
    for change in range(changes):
        site, new = sweep.changed[change], sweep.changed_to[change]
        sites.census[sites.state[site]] -= 1
        sites.census[new] += 1
        sites.state[site] = new
    sweep.cursor[0], sweep.cursor[1] = cursor, 0 if changes else sweep.cursor[1] + visits
    clock.events += changes
    clock.work += visits


@kernel
def _advance(sites: Sites, rules: Neighbourhoods, sweep: Sweep, stop: int) -> int:
    clock, nodes = sites.clock[0], len(sites.state)
    if sweep.cursor[0] < 0:
        sweep.cursor[0] += _geometric_skip(sites, sweep)
    pause = clock.work + BUDGET
    while clock.work <= pause:
        clock.time += sweep.cursor[0] // nodes
        sweep.cursor[0] %= nodes
        if record(sites, clock.time, stop):
            return REACHED
        _step(sites, rules, sweep)
        if sweep.cursor[1] > 4 * nodes:  # nothing has happened for a while: see whether anything still can
            sweep.cursor[1], site = 0, 0
            while site < nodes and _change_probability(sites, rules, sweep, site)[1] == 0:
                site += 1
            if site == nodes:
                clock.time = np.inf
        if clock.site != NONE:
            return BAD_RATE
    return PAUSED
