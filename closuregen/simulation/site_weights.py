"""The weight of every site, for where thinning would mostly reject or has no bound.

A site's weight is the sum over the placements that are anchored at it. Each factor of `factors.py` has a binary tree
of partial sums, so a proposal takes a logarithmic time, and the total is exactly 0 once nothing can happen.
"""

import math

import numpy as np

from closuregen.simulation import placements
from closuregen.simulation.compiled import called, inlined
from closuregen.simulation.formulas import bounds, magnitude, rate, value
from closuregen.simulation.general_rules import Rules
from closuregen.simulation.general_state import Run
from closuregen.simulation.neighbourhoods import NONE
from closuregen.simulation.rules import ROUNDING
from closuregen.simulation.sites import Sites, locate
from closuregen.simulation.streams import uniform


@inlined
def enqueue(run: Run, site: int) -> None:
    """Note that a site's weights are out of date."""
    if not run.is_queued[site]:
        run.is_queued[site] = 1
        run.queue[run.status[0].queued] = site
        run.status[0].queued += 1


@inlined
def outdate_all(run: Run) -> None:
    """Queue every site."""
    for site in range(len(run.queue)):
        enqueue(run, site)
    run.status[0].is_reweighing, run.status[0].spent = 1, 0


@called
def outdate_around(sites: Sites, rules: Rules, run: Run, way: int) -> None:
    """Queue the sites whose weights an event at the placement may have changed, breadth first."""
    radius = 0
    for link in rules.links[rules.ways[way].first : rules.ways[way].first + rules.ways[way].size]:
        if link.before != link.after:
            radius = max(radius, max(rules.radius[link.before], rules.radius[link.after]))
            enqueue(run, run.nodes[link.site])
    widen(sites, run, radius)


@inlined
def widen(sites: Sites, run: Run, radius: int) -> None:
    """Queue the sites within some steps of those in the queue."""
    status, done = run.status[0], 0
    for _ in range(radius):
        shell, done = run.queue[done : status.queued], status.queued
        for site in shell:
            start, degree, _ = locate(sites, np.int64(site))
            for other in sites.indices[start : start + degree]:
                enqueue(run, np.int64(other))


@called
def true_rate(sites: Sites, rules: Rules, run: Run, way: int) -> float:
    """The placement's rate at present. If that is not allowed, the run stops."""
    return rate(sites, rules, run, way, sites.clock[0].time)


@inlined
def weight_of(sites: Sites, rules: Rules, run: Run, formula: int) -> tuple[float, bool]:
    """A bound on the size of a term's weight at the placement, and whether it is surely finite and not negative."""
    if rules.formulas[formula].is_global:
        low, high = bounds(sites, rules, run, formula, np.int64(0), np.int64(NONE))
        run.status[0].spent += 8
    else:
        low = high = value(sites, rules, run, formula, 0.0)
    size = magnitude(low, high)
    return size, low >= -ROUNDING and size < math.inf


@inlined
def scan_term(
    sites: Sites, rules: Rules, run: Run, number: int, site: int, total: float, goal: float, check: bool
) -> float:
    """Add a term's weights at a site to a total, and stop at the placement that passes a goal or has a bad rate."""
    term = rules.terms[number]
    placements.begin(rules, run, term.way, site)
    while placements.advance(sites, rules, run, term.way):
        weight, is_sound = weight_of(sites, rules, run, term.formula)
        if check or not is_sound:
            true_rate(sites, rules, run, term.way)
        total += weight
        run.status[0].spent += 1
        if total > goal or sites.clock[0].site != NONE:
            break
    return total


@called
def _scan(sites: Sites, rules: Rules, run: Run, factor: int, site: int, goal: float, check: bool) -> tuple[float, int]:
    """Add up a site's weights, and stop at the placement that passes a goal. Returns the sum, and its way or NONE."""
    total = 0.0
    for number in range(len(rules.terms)):
        term = rules.terms[number]
        if term.factor == factor and rules.ways[term.way].state == sites.state[site]:
            total = scan_term(sites, rules, run, number, site, total, goal, check)
            if total > goal or sites.clock[0].site != NONE:
                return total, term.way
    return total, NONE


@called
def reweigh(sites: Sites, rules: Rules, run: Run, budget: int) -> None:
    """Bring queued sites up to date, until there are none or the budget is spent."""
    status, clock = run.status[0], sites.clock[0]
    before = status.spent
    while status.queued and status.spent - before < budget:
        status.queued -= 1
        site = np.int64(run.queue[status.queued])
        run.is_queued[site] = 0
        for factor in range(len(run.trees)):
            weight, _ = _scan(sites, rules, run, factor, site, math.inf, np.bool_(False))
            if clock.site != NONE:
                return
            status.spent += 2
            entry = len(sites.state) + site
            if run.trees[factor, entry] != weight:
                run.trees[factor, entry] = weight
                status.spent += 2
                while entry > 1:  # summed afresh, as a running total would never come back to exactly 0
                    weight += run.trees[factor, entry ^ 1]
                    entry >>= 1
                    run.trees[factor, entry] = weight
    clock.work += status.spent - before


@inlined
def proposal_rate(run: Run, factor: int) -> float:
    """A factor's bound times the sum of its weights. As in a rate, a product with 0 is 0."""
    bound, weight = run.factors[factor, 2], run.trees[factor, 1]
    return bound * weight if bound and weight else 0.0


@called
def inspect(sites: Sites, rules: Rules, run: Run, factor: int) -> None:
    """Check the true rates at the heaviest site of a factor that may be negative or not finite."""
    entry = 1
    while entry < len(sites.state):
        entry = 2 * entry + (run.trees[factor, 2 * entry + 1] > run.trees[factor, 2 * entry])
    _scan(sites, rules, run, factor, entry - len(sites.state), math.inf, np.bool_(True))


@inlined
def placement_bound(sites: Sites, rules: Rules, run: Run, way: int) -> float:
    """The rate at which the placement is proposed, by all of its reaction's terms together."""
    bound = 0.0
    for term in rules.terms:
        if term.way == way and run.factors[term.factor, 2]:
            weight, _ = weight_of(sites, rules, run, term.formula)
            bound += run.factors[term.factor, 2] * weight if weight else 0.0
    return bound


@called
def propose(sites: Sites, rules: Rules, run: Run) -> int:
    """One proposal. Returns the way of the event, whose placement is in `Run.nodes`, or NONE."""
    x, factor = uniform(sites.stream) * run.status[0].total, 0
    while factor < len(run.trees) - 1 and x >= proposal_rate(run, factor):
        x -= proposal_rate(run, factor)
        factor += 1
    x, entry = uniform(sites.stream) * run.trees[factor, 1], 1
    while entry < len(sites.state):
        entry *= 2
        if x >= run.trees[factor, entry]:
            x -= run.trees[factor, entry]
            entry += 1
    goal = uniform(sites.stream) * run.trees[factor, entry]
    _, way = _scan(sites, rules, run, factor, entry - len(sites.state), goal, np.bool_(False))
    if way == NONE or sites.clock[0].site != NONE:
        return NONE
    bound = placement_bound(sites, rules, run, way)
    return way if uniform(sites.stream) * bound < true_rate(sites, rules, run, way) else NONE
