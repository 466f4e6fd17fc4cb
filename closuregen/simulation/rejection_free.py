"""Exact simulation that knows every site's rate, for any rule, and for where thinning would mostly reject.

Sites are kept in bins whose rates agree within a factor of 2 (Slepoy, Thompson and Plimpton's composition and
rejection), so at least half of all proposals are events. An event costs one update for each neighbour.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.simulation.bins import Bins, file_site, member
from closuregen.simulation.compiled import inlined, kernel
from closuregen.simulation.neighbourhoods import NONE, Neighbourhoods, line_rate
from closuregen.simulation.rules import MAX_RATE
from closuregen.simulation.sites import (
    BAD_RATE,
    BUDGET,
    PAUSED,
    REACHED,
    SWITCH,
    Sites,
    locate,
    record,
    sample_size,
    update_cost,
)
from closuregen.simulation.streams import exponential, uniform


class Rates(NamedTuple):
    """What the engine keeps during a run."""

    bins: Bins
    counts: NDArray[np.int32]
    stack: NDArray[np.float64]
    rival: NDArray[np.float64]  # one number: the rate at which thinning would propose


class RejectionFree:
    """The engine. It asks for a switch once thinning, with these bounds, would have saved `switch_cost` of work."""

    def __init__(
        self, sites: Sites, rules: Neighbourhoods, site_bound: NDArray[np.float64], switch_cost: float
    ) -> None:
        nodes = len(sites.state)
        counts = np.zeros((nodes, rules.column.max() + 1), np.int32)
        rates = Rates(Bins.empty(nodes), counts, np.empty(len(rules.code)), np.zeros(1))
        self._arguments = sites, rules, rates, site_bound, switch_cost
        self._fresh = True

    def advance(self, stop: int, budget: int = BUDGET) -> int:
        """Run towards output `stop`, for about `budget` of work at most, and say why it ended."""
        fresh, self._fresh = self._fresh, False
        return _advance(*self._arguments, fresh, stop, budget)


@inlined
def _refresh(sites: Sites, rules: Neighbourhoods, rates: Rates, site: int) -> None:
    """Move a site to the bin of its present rate."""
    state = sites.state[site]
    _, degree, kind = locate(sites, site)
    rate = 0.0
    for line in range(rules.first[state], rules.first[state + 1]):
        part = line_rate(rules, line, rates.counts, site, degree, kind, rates.stack)
        if not part <= MAX_RATE and rules.partner[line] == NONE:
            sites.clock[0].site = site
            return
        rate += part
    file_site(rates.bins, 0, site, rate)


@inlined
def _change(
    sites: Sites, rules: Neighbourhoods, rates: Rates, site_bound: NDArray[np.float64], site: int, new: int
) -> int:
    """Put a site into a state, and return the work that it took."""
    old = sites.state[site]
    start, degree, kind = locate(sites, site)
    sites.state[site] = new
    sites.census[old] -= 1
    sites.census[new] += 1
    rates.rival[0] += site_bound[kind, new] - site_bound[kind, old]
    down, up = rules.column[old], rules.column[new]
    if down != NONE or up != NONE:
        for other in sites.indices[start : start + degree]:
            if down != NONE:
                rates.counts[other, down] -= 1
            if up != NONE:
                rates.counts[other, up] += 1
            _refresh(sites, rules, rates, other)
    _refresh(sites, rules, rates, site)
    return update_cost(degree)


@inlined
def _partner(sites: Sites, site: int, state: int, rank: int) -> int:
    """The neighbour in a state that has `rank` others in that state before it."""
    start, degree, _ = locate(sites, site)
    found = site
    for other in sites.indices[start : start + degree]:
        if sites.state[other] == state:
            found = other
            rank -= 1
            if rank < 0:
                break
    return found


@inlined
def _propose(sites: Sites, rules: Neighbourhoods, rates: Rates, site_bound: NDArray[np.float64], total: float) -> int:
    """One proposal. Returns the work of the event, or 0 if there was none."""
    x, z = uniform(sites.stream) * total, uniform(sites.stream)
    bins, index = rates.bins, 1
    while x >= bins.reach[index]:
        index += 1
    chosen = bins.occupied[index]
    place = int(z * bins.size[chosen])
    site = member(bins, chosen, place)
    state = sites.state[site]
    _, degree, kind = locate(sites, site)

    y = uniform(sites.stream) * bins.bound[chosen]
    for line in range(rules.first[state], rules.first[state + 1]):
        rate = line_rate(rules, line, rates.counts, site, degree, kind, rates.stack)
        if y >= rate:
            y -= rate
            continue
        cost = 0
        if rules.partner[line] != rules.partner_after[line]:
            other = _partner(sites, site, rules.partner[line], int(y / rules.edge_rate[line]))
            cost = _change(sites, rules, rates, site_bound, other, rules.partner_after[line])
        return cost + _change(sites, rules, rates, site_bound, site, rules.after[line])
    return 0


@inlined
def _report(sites: Sites, rules: Neighbourhoods, rates: Rates, stop: int) -> bool:
    """As `record`, with each reaction's total rate, from an evenly spread sample of each bin."""
    clock, bins = sites.clock[0], rates.bins
    first = clock.output
    reached = record(sites, clock.time, stop)
    for output in range(first, clock.output):
        most = 1 + sample_size(sites, clock.work // 4) // max(bins.occupied[0], 1)  # work here is counted generously
        for chosen in bins.occupied[1 : 1 + bins.occupied[0]]:
            size, offset = bins.size[chosen], uniform(sites.sampling)
            count = min(size, most)
            stride = size / count
            for turn in range(count):
                place = min(int((turn + offset) * stride), size - 1)
                site = member(bins, chosen, place)
                _, degree, kind = locate(sites, site)
                for line in range(rules.first[sites.state[site]], rules.first[sites.state[site] + 1]):
                    rate = line_rate(rules, line, rates.counts, site, degree, kind, rates.stack)
                    sites.history[output, len(sites.census) + rules.reaction[line]] += rate * stride
    return reached


@kernel
def _advance(
    sites: Sites,
    rules: Neighbourhoods,
    rates: Rates,
    site_bound: NDArray[np.float64],
    switch_cost: float,
    fresh: bool,
    stop: int,
    budget: int,
) -> int:
    if fresh:
        for number in range(len(sites.state)):
            site = np.uint32(number)
            start, degree, kind = locate(sites, site)
            for other in sites.indices[start : start + degree]:
                column = rules.column[sites.state[other]]
                if column != NONE:
                    rates.counts[site, column] += 1
            _refresh(sites, rules, rates, site)
            rates.rival[0] += site_bound[kind, sites.state[site]]
    clock, bins = sites.clock[0], rates.bins
    pause = clock.work + budget
    while clock.site == NONE:
        if clock.wasted > switch_cost:
            return SWITCH
        if clock.work >= pause:
            return PAUSED
        total = 0.0
        for index in range(1, bins.occupied[0] + 1):
            total += bins.size[bins.occupied[index]] * bins.bound[bins.occupied[index]]
            bins.reach[index] = total
        if not clock.drawn:
            clock.time += exponential(sites.stream) / total if total else np.inf
        clock.drawn = clock.time >= sites.times[clock.output] and _report(sites, rules, rates, stop)
        if clock.drawn:
            return REACHED
        rival = rates.rival[0] / total
        cost = _propose(sites, rules, rates, site_bound, total)
        clock.work += 1 + cost
        clock.events += cost > 0
        wasted = clock.wasted + cost - 2 * rival  # the 2 keeps the engines from swapping back and forth at a tie
        clock.wasted = wasted if wasted > 0 else 0.0
    return BAD_RATE
