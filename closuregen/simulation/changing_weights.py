"""The weights of the nodes of a changing graph, in a layer of bins for each factor of `factors.py`.

A node's bin need only bound its weight. So it is weighed again when its neighbours have used up its *slack* below that
bound, or when a proposal finds it far too high; most changes cost a neighbour one addition.

A node that is joined to every possible partner is *blocked*: the rule is left out of its weight, so that no attempts
are wasted on it, and the total is exactly 0 once nothing can happen.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.simulation import placements
from closuregen.simulation.anchors import next_turn
from closuregen.simulation.bins import LAYER, Bins, file_site, member
from closuregen.simulation.changing_graph import eligible
from closuregen.simulation.changing_rules import ANY, Lines
from closuregen.simulation.compiled import called, inlined, pasted
from closuregen.simulation.formulas import rate
from closuregen.simulation.general import narrow_for
from closuregen.simulation.general_rules import Rules
from closuregen.simulation.general_state import BLOCK, Run
from closuregen.simulation.neighbourhoods import NONE
from closuregen.simulation.rules import ROUNDING
from closuregen.simulation.site_weights import enqueue, placement_bound, scan_term, true_rate, weight_of
from closuregen.simulation.sites import Sites, locate, sample_size
from closuregen.simulation.streams import uniform


class Weights(NamedTuple):
    """The bins, and what their weights rest on."""

    lines: Lines
    bins: Bins
    slack: NDArray[np.float64]  # by node and factor; NaN if any change around it may matter
    has_blocked: NDArray[np.bool_]  # by state: whether a node may be blocked for want of a partner in it


@inlined
def shift(run: Run, weights: Weights, factor: int, node: int, gain: float) -> None:
    """Allow for a change in a node's weight."""
    weights.slack[node, factor] -= gain
    if not weights.slack[node, factor] >= 0:
        enqueue(run, node)


@inlined
def _copies(run: Run, partner: int, node: int) -> np.int64:
    """How often a near line applies at a node; 1 for any other."""
    return np.int64(1 if partner == NONE else run.counts[node, partner])


@inlined
def _is_blocked(sites: Sites, run: Run, joins: int, node: int) -> bool:
    """A state that has no nodes at all is left to the line's factor."""
    return joins != NONE and not eligible(sites, run, node, joins) and (joins == ANY or sites.census[joins] > 0)


@called
def _scan_far(
    sites: Sites, rules: Rules, run: Run, term: int, node: int, total: float, goal: float, check: bool
) -> float:
    return scan_term(sites, rules, run, term, node, total, goal, check)


@pasted
def _scan(
    sites: Sites, rules: Rules, run: Run, weights: Weights, factor: int, node: int, goal: float
) -> tuple[float, int]:
    """Add up a node's weights, and stop at the line that passes a goal. Returns the sum, and that line or NONE."""
    state, total, first = sites.state[node], 0.0, weights.lines.first
    for number in range(first[factor, state], first[factor, state + 1]):
        line = weights.lines.lines[number]
        count = _copies(run, line.partner, node)
        if _is_blocked(sites, run, line.joins, node):
            weights.slack[node, factor] = math.nan
            if line.joins != ANY:
                weights.has_blocked[line.joins] = True
        elif line.constant >= 0:
            total += count * line.constant
        elif not line.is_near:
            total = _scan_far(sites, rules, run, line.term, node, total, goal, np.bool_(False))
        elif count:
            term = rules.terms[line.term]
            run.nodes[rules.ways[term.way].anchor] = node
            weight, is_sound = weight_of(sites, rules, run, term.formula)
            if not is_sound:
                true_rate(sites, rules, run, term.way)
            total += count * weight
        if total > goal or sites.clock[0].site != NONE:
            return total, number
    return total, NONE


@pasted
def reweigh(sites: Sites, rules: Rules, run: Run, weights: Weights, pause: int) -> None:
    """Bring queued nodes up to date, until there are none or the run's work has reached a pause."""
    status, clock, bins = run.status[0], sites.clock[0], weights.bins
    while status.queued and clock.work <= pause and clock.site == NONE:
        status.queued -= 1
        node = np.int64(run.queue[status.queued])
        run.is_queued[node] = 0
        for factor in range(len(run.factors)):
            if clock.site == NONE:
                weights.slack[node, factor], entry = 0.0, factor * len(sites.state) + node
                weight, _ = _scan(sites, rules, run, weights, factor, node, math.inf)
                file_site(bins, factor, entry, weight)
                weights.slack[node, factor] += bins.bound[bins.bin[entry]] - weight
        clock.work, status.spent = clock.work + 1 + status.spent, 0


@pasted
def _inspect(sites: Sites, rules: Rules, run: Run, weights: Weights, chosen: int) -> bool:
    """Check the true rates at a node of a suspect bin. Returns False if one is bad, or the node must leave the bin."""
    factor, first, total = chosen // LAYER, weights.lines.first, 0.0
    node = member(weights.bins, chosen, np.int64(0)) - factor * len(sites.state)
    for number in range(first[factor, sites.state[node]], first[factor, sites.state[node] + 1]):
        line = weights.lines.lines[number]
        if sites.clock[0].site == NONE and not _is_blocked(sites, run, line.joins, node):
            total = _scan_far(sites, rules, run, line.term, node, total, math.inf, np.bool_(True))
    if not total:
        enqueue(run, node)
    return total > 0 and sites.clock[0].site == NONE


@pasted
def find_total(sites: Sites, rules: Rules, run: Run, weights: Weights) -> bool:
    """Set the rate of proposals. Returns False if a rate is not allowed, or the window must first be narrower."""
    bins, clock, total = weights.bins, sites.clock[0], 0.0
    for index in range(1, bins.occupied[0] + 1):
        chosen = bins.occupied[index]
        factor = chosen // LAYER
        part = run.factors[factor, 2] * bins.size[chosen] * bins.bound[chosen] if run.factors[factor, 2] else 0.0
        total += part
        bins.reach[index] = total
        if part == math.inf or (part and run.factors[factor, 0] < -ROUNDING):
            if narrow_for(run, factor, part, clock.time):
                return False
            if not _inspect(sites, rules, run, weights, chosen):
                return False
    run.status[0].total = total
    if total == math.inf:  # though no rate is
        clock.site = len(rules.ways)
    return total < math.inf


@called
def _true_share(sites: Sites, rules: Rules, run: Run, number: int, time: float) -> tuple[float, float]:
    """The chance that a proposal of the placement at a time is accepted, and the rate at which a term proposes it."""
    term = rules.terms[number]
    weight, _ = weight_of(sites, rules, run, term.formula)
    if not weight:
        return 0.0, 0.0
    bound = placement_bound(sites, rules, run, term.way)
    return (rate(sites, rules, run, term.way, time) / bound if bound else 0.0), run.factors[term.factor, 2] * weight


@inlined
def _choose(run: Run, bins: Bins, turn: int) -> tuple[int, int]:
    """The bin of a block's proposal, and a uniform place in it or a little past its end, as in `anchors.py`."""
    x, index = run.numbers[turn] * run.status[0].total, 1
    for earlier in range(1, bins.occupied[0]):
        index += x >= bins.reach[earlier]
    chosen = bins.occupied[index]
    size = bins.size[chosen]
    return chosen, int(run.numbers[BLOCK + turn] * (size | 255 if size > 2048 else size))


@inlined
def _read_ahead(sites: Sites, run: Run, bins: Bins) -> None:
    """Bring into the cache the nodes that a block will probably propose, so that their waits on memory overlap."""
    guess, read = run.guess, 0
    for turn in range(BLOCK):
        chosen, place = _choose(run, bins, turn)
        guess[turn] = member(bins, chosen, min(place, bins.size[chosen] - 1)) - chosen // LAYER * len(sites.state)
    for node in guess[:BLOCK]:
        read += run.place[node] + sites.state[node] + bins.bin[node] + bins.place[node]
    for node in guess[:BLOCK]:
        start, degree, _ = locate(sites, node)
        read += sites.indices[start] + sites.indices[start + degree]
    guess[BLOCK] = read  # or the compiler would drop the loops


@pasted
def propose(sites: Sites, rules: Rules, run: Run, weights: Weights) -> int:
    """One proposal. Returns the line of the event, or NONE. Its anchor, or its whole placement, is in `Run.nodes`."""
    bins, status = weights.bins, run.status[0]
    if next_turn(sites, run):
        _read_ahead(sites, run, bins)
    chosen, place = _choose(run, bins, status.numbers_left)
    if place >= bins.size[chosen]:
        place = int(uniform(sites.stream) * bins.size[chosen])
    factor = chosen // LAYER
    node = member(bins, chosen, place) - factor * len(sites.state)
    weight, number = _scan(sites, rules, run, weights, factor, node, uniform(sites.stream) * bins.bound[chosen])
    if number == NONE or sites.clock[0].site != NONE:
        if 2 * weight < bins.bound[chosen]:
            enqueue(run, node)
        return NONE
    line = weights.lines.lines[number]
    run.nodes[rules.ways[rules.terms[line.term].way].anchor] = node
    if line.is_exact or uniform(sites.stream) < _true_share(sites, rules, run, line.term, sites.clock[0].time)[0]:
        return number
    status.rejected += 1
    return NONE


@pasted
def measure_fluxes(sites: Sites, rules: Rules, run: Run, weights: Weights) -> None:
    """Each line's total rate at the next output time, from an evenly spread sample of each bin."""
    bins, clock, first, spent = weights.bins, sites.clock[0], weights.lines.first, run.status[0].spent
    time, fluxes = sites.times[clock.output], sites.history[clock.output, len(sites.census) :]
    most = 1 + sample_size(sites, clock.work // 4) // max(bins.occupied[0], 1)
    for chosen in bins.occupied[1 : 1 + bins.occupied[0]]:
        factor, size, offset = chosen // LAYER, bins.size[chosen], uniform(sites.sampling)
        count = min(size, most)
        for turn in range(count if run.factors[factor, 2] else 0):
            node = member(bins, chosen, (turn * size + int(offset * size)) // count) - factor * len(sites.state)
            for number in range(first[factor, sites.state[node]], first[factor, sites.state[node] + 1]):
                line = weights.lines.lines[number]
                way, copies = rules.terms[line.term].way, _copies(run, line.partner, node)
                if not copies or _is_blocked(sites, run, line.joins, node):
                    continue
                if line.is_exact and line.constant >= 0:
                    fluxes[line.event] += copies * line.constant * size / count
                    continue
                placements.begin(rules, run, way, node)
                while line.is_near or placements.advance(sites, rules, run, way):
                    share, proposed = _true_share(sites, rules, run, line.term, time)
                    fluxes[line.event] += copies * share * proposed * size / count
                    if line.is_near or clock.site != NONE:
                        break
                if clock.site != NONE:
                    return
    run.status[0].spent = spent  # measuring must not steer the run
