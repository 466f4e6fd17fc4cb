"""Exact simulation of any model: reactions of several sites, directions, sums, densities and the time.

Events are proposed at an upper bound of their rate that holds in a window of time and a box of densities, and are
accepted by their true rate. The engine changes between two ways to propose, by the work that each would take:

- by thinning (`anchors.py`), at a bound that knows only the state and the degree of one of a reaction's sites;
- by the weight of every site (`site_weights.py`), which costs an update of all the sites near an event.
"""

import math

import numpy as np

from closuregen.simulation import anchors, placements, site_weights, windows
from closuregen.simulation.compiled import called, inlined, kernel
from closuregen.simulation.formulas import rate
from closuregen.simulation.general_rules import TIME, Rules
from closuregen.simulation.general_state import Bands, Run
from closuregen.simulation.neighbourhoods import NONE
from closuregen.simulation.rules import ROUNDING
from closuregen.simulation.sites import BAD_RATE, BUDGET, PAUSED, REACHED, Sites, locate, record, sample_size
from closuregen.simulation.streams import exponential, uniform

#: Up to this many edge ends, a graph stays in the processor's cache. It bears on speed alone, never on a result.
CACHED_ENDS = 1_000_000
FIRST_SPAN = 2.0**-4
#: Where a factor may change its sign, the window narrows to this share of the time, to find a negative rate.
SIGN_RESOLUTION = 1e-4
#: For a flux, an anchor's placements are all counted if it has at most so many walks; else so many walks are drawn.
_LISTED_WALKS, _DRAWN_WALKS = 64, 16


class General:
    """The engine. A change of its way to propose is taken to cost `fixed_cost` and a pass over the graph."""

    def __init__(self, sites: Sites, rules: Rules, bands: Bands, fixed_cost: float) -> None:
        self.run = run = Run.of(sites, rules, bands)
        status, nodes = run.status[0], len(sites.state)
        status["span"] = FIRST_SPAN if TIME in rules.inputs["kind"] else math.inf
        status["is_thinning"] = status["is_stale"] = 1
        status["reads_ahead"] = len(sites.indices) > CACHED_ENDS
        # First guesses, which the run replaces by what it measures.
        weighing = 2 + float((bands.spread[rules.terms["way"]] @ bands.sizes).sum()) / (4 * nodes)
        status["switch_cost"] = fixed_cost + weighing * nodes
        status["event_cost"] = weighing * min(nodes, (1 + len(sites.indices) / nodes) ** min(rules.radius.max(), 2))
        self._arguments = sites, rules, run, float(fixed_cost)

    def advance(self, stop: int) -> int:
        """Run towards output `stop`, and say why it ended."""
        return _advance(*self._arguments, stop)


@inlined
def join(sites: Sites, rules: Rules, run: Run, site: int) -> None:
    """Enter a site in its group, and in its neighbours' counts."""
    state = sites.state[site]
    start, degree, kind = locate(sites, site)
    group, column = state * len(run.degrees) + run.band[kind], rules.column[state]
    run.members[run.groups[group, 0] + run.groups[group, 1]] = site
    run.place[site] = run.groups[group, 1]
    run.groups[group, 1] += 1
    if column != NONE:
        for other in sites.indices[start : start + degree]:
            run.counts[other, column] += 1


@inlined
def _leave(sites: Sites, rules: Rules, run: Run, site: int) -> None:
    state = sites.state[site]
    start, degree, kind = locate(sites, site)
    group, column = state * len(run.degrees) + run.band[kind], rules.column[state]
    run.groups[group, 1] -= 1
    last = run.members[run.groups[group, 0] + run.groups[group, 1]]
    run.members[run.groups[group, 0] + run.place[site]] = last
    run.place[last] = run.place[site]
    if column != NONE:
        for other in sites.indices[start : start + degree]:
            run.counts[other, column] -= 1
        sites.clock[0].work += degree // 8


@inlined
def change(sites: Sites, rules: Rules, run: Run, site: int, before: int, after: int) -> None:
    """Put a site into another state."""
    _leave(sites, rules, run, site)
    sites.state[site] = after
    join(sites, rules, run, site)
    sites.census[before] -= 1
    sites.census[after] += 1
    windows.watch(sites, run, before)
    windows.watch(sites, run, after)


@inlined
def _fire(sites: Sites, rules: Rules, run: Run, way: int) -> None:
    for number in range(rules.ways[way].first, rules.ways[way].first + rules.ways[way].size):
        link = rules.links[number]
        if link.before != link.after:
            change(sites, rules, run, run.nodes[link.site], link.before, link.after)
    sites.clock[0].events += 1


@inlined
def narrow_for(run: Run, factor: int, part: float, time: float) -> bool:
    """Narrow the bounds, if that may show that a factor is not negative, or that its `part` of the total is finite."""
    shortest = windows.INSTANT if part == math.inf else SIGN_RESOLUTION * max(time, FIRST_SPAN)
    return (part == math.inf or run.factors[factor, 1] >= 0) and windows.narrow(run, shortest)


@called
def _prepare(sites: Sites, rules: Rules, run: Run, fixed_cost: float) -> bool:
    """Take one step towards bounds and weights that are up to date. Returns whether they are, with `total` set."""
    status, clock = run.status[0], sites.clock[0]
    if status.is_stale:
        windows.renew(sites, rules, run)
        if rules.weights_are_global and not status.is_thinning:
            site_weights.outdate_all(run)
    status.total = status.rival = anchors.proposal_rate(rules, run)
    if clock.wasted > status.switch_cost or (status.is_thinning and status.rival == math.inf):
        status.is_thinning, clock.wasted = status.rival < math.inf and not status.is_thinning, 0.0
        if not status.is_thinning:
            site_weights.outdate_all(run)
    if status.is_thinning:
        return True

    site_weights.reweigh(sites, rules, run, np.int64(BUDGET))
    if status.queued or clock.site != NONE:
        return False
    if status.is_reweighing:
        status.switch_cost, status.spent, status.is_reweighing = fixed_cost + status.spent, 0, 0
        if rules.weights_are_global:
            status.patience += len(sites.state)
    status.total = 0.0
    for factor in range(len(run.trees)):
        part = site_weights.proposal_rate(run, factor)
        status.total += part
        if part == math.inf or (part and run.factors[factor, 0] < -ROUNDING):
            if narrow_for(run, factor, part, clock.time):
                return False
            site_weights.inspect(sites, rules, run, factor)
            if clock.site != NONE:
                return False
    if status.total == math.inf:  # though no rate is
        clock.site = len(rules.ways)
    return clock.site == NONE


@called
def _measure_fluxes(sites: Sites, rules: Rules, run: Run, output: int) -> None:
    """Each reaction's total rate at an output time, from an evenly spread sample of its anchors."""
    bands, spent = len(run.degrees), run.status[0].spent
    most = 1 + 2 * sample_size(sites, sites.clock[0].work) // bands
    for reaction in range(len(run.chosen)):
        way = run.chosen[reaction]
        for band in range(bands):
            group, is_listed = rules.ways[way].state * bands + band, run.spread[way, band] <= _LISTED_WALKS
            size, offset, total = run.groups[group, 1], uniform(sites.sampling), 0.0
            count = min(size, most)
            for turn in range(count):
                anchor = np.int64(run.members[run.groups[group, 0] + (turn * size + int(offset * size)) // count])
                placements.begin(rules, run, way, anchor)
                for _ in range(_LISTED_WALKS if is_listed else _DRAWN_WALKS):
                    if is_listed:
                        share = 1.0
                        if not placements.advance(sites, rules, run, way):
                            break
                    else:
                        share = placements.walk(sites, rules, run, way, anchor, sites.sampling) / _DRAWN_WALKS
                    total += share * rate(sites, rules, run, way, sites.times[output]) if share else 0.0
                    if sites.clock[0].site != NONE:
                        return
            sites.history[output, len(sites.census) + reaction] += total * size / max(count, 1)
    run.status[0].spent = spent  # measuring must not steer the run


@kernel
def _advance(sites: Sites, rules: Rules, run: Run, fixed_cost: float, stop: int) -> int:
    status, clock = run.status[0], sites.clock[0]
    if not status.renewals:
        for site in range(len(sites.state)):
            join(sites, rules, run, site)
    pause = clock.work + BUDGET
    while clock.site == NONE:
        if clock.work > pause:
            return PAUSED
        if not clock.drawn:
            is_ready = status.is_thinning and not status.is_stale and clock.wasted <= status.switch_cost
            if not (is_ready and status.total < math.inf) and not _prepare(sites, rules, run, fixed_cost):
                continue
            wait = exponential(sites.stream) / status.total if status.total else math.inf
            clock.time = min(clock.time + wait, status.end)
        clock.drawn = 0
        while sites.times[clock.output] <= clock.time:
            _measure_fluxes(sites, rules, run, clock.output)
            if clock.site != NONE:
                return BAD_RATE
            record(sites, clock.time, clock.output + 1)
            if clock.output == stop:
                clock.drawn = 1
                return REACHED
        if clock.time == status.end:
            # New bounds are dear if every site must be weighed again, so then an idle run takes longer strides.
            status.span *= 32 if rules.weights_are_global and not status.is_thinning and not status.total else 2
            status.span, status.is_stale = min(status.span, 1e300), 1
            continue

        way = anchors.propose(sites, rules, run) if status.is_thinning else site_weights.propose(sites, rules, run)
        if way != NONE:
            _fire(sites, rules, run, way)
        elif status.rejected < status.patience:
            status.rejected += 1
        else:
            windows.narrow(run, windows.INSTANT)
            status.is_stale |= status.is_thinning or not rules.weights_are_global  # for a new choice of anchors
        clock.work += 1
        if status.is_thinning:
            clock.wasted += 1 if way == NONE else 1 - status.event_cost
            if way != NONE:
                status.total = anchors.proposal_rate(rules, run)
        else:
            clock.wasted += 4 + status.spent - 2 * status.rival / status.total  # the 2 keeps a tie from swapping them
            if way != NONE:
                status.event_cost += (4 + status.spent - status.event_cost) / 16
                site_weights.outdate_around(sites, rules, run, way)
            status.spent = 0
        clock.wasted = max(clock.wasted, 0.0)
    return BAD_RATE
