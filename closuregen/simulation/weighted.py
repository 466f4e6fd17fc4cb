"""Exact simulation on a network with weights or direction.

Every node's rate is kept in a binary tree of partial sums, one for each factor of `factors.py`, so an event costs a
logarithm for each neighbour. The time and the densities are bounded over windows, as in `windows.py`, and a proposal is
accepted by its true rate. Without them, every proposal is an event.
"""

import math

import numpy as np
from numpy.typing import NDArray

from closuregen.simulation.arc_rates import ArcRun, bounds, choose, descend, proposal_rate, scan, tallied
from closuregen.simulation.arc_rules import TRUE, ArcModel, ArcRules
from closuregen.simulation.arcs import Array
from closuregen.simulation.compiled import called, inlined, kernel, pasted
from closuregen.simulation.general import FIRST_SPAN, SIGN_RESOLUTION
from closuregen.simulation.general_rules import DENSITY
from closuregen.simulation.general_state import HIGH, LOW, MARGIN
from closuregen.simulation.neighbourhoods import NONE
from closuregen.simulation.rules import MAX_RATE, ROUNDING
from closuregen.simulation.sites import BAD_RATE, BUDGET, PAUSED, REACHED, WORK_PER_SAMPLE, Sites
from closuregen.simulation.streams import Stream, exponential, uniform
from closuregen.simulation.windows import INSTANT, narrow

#: The rejections that are borne before the window and the box are narrowed.
_PATIENCE = 64
#: The work of bringing one node's rate up to date.
_WEIGHING = 4


class Weighted:
    """The engine."""

    def __init__(self, sites: Sites, model: ArcModel) -> None:
        self.run = run = ArcRun.of(sites, model)
        status = run.status[0]
        status["span"], status["is_stale"] = FIRST_SPAN if model.has_time else math.inf, 1
        status["patience"] = _PATIENCE + len(sites.state) * model.weights_are_global
        recording = sites.clock, sites.times, sites.history, sites.stream, sites.sampling, sites.samples
        self._arguments = model.rules, run, model.weights_are_global, *recording

    def advance(self, stop: int) -> int:
        """Run towards output `stop`, and say why it ended."""
        return _advance(*self._arguments, stop)


@inlined
def _enqueue(run: ArcRun, node: int) -> None:
    if not run.is_queued[node]:
        run.is_queued[node] = 1
        run.queue[run.status[0].queued] = node
        run.status[0].queued += 1


@called
def _change(rules: ArcRules, run: ArcRun, node: int, old: int, new: int) -> None:
    """Move a node between its neighbours' tallies, and queue the nodes whose rates that may change."""
    nodes = len(run.state)
    sides = len(rules.rows) // nodes
    run.state[node] = new
    _enqueue(run, node)
    for number in range(len(rules.tallies)):
        tally = rules.tallies[number]
        if tally.state != old and tally.state != new:
            continue
        sign, row = 1.0 if tally.state == new else -1.0, (sides - 1 - tally.side) * nodes + node
        for arc in range(rules.rows[row], rules.rows[row + 1]):
            other = np.int64(rules.ends[arc])
            for piece in range(run.sums.shape[2]):
                run.sums[other, number, piece] += sign * rules.pieces[tally.scale, arc, piece]
            reach = rules.reads[number, run.state[other]]
            if reach:
                _enqueue(run, other)
            if reach > 1 and old != NONE:
                row = (sides - 1) * nodes + other
                for onward in range(rules.rows[row], rules.rows[row + 1]):
                    _enqueue(run, np.int64(rules.ends[onward]))


@inlined
def _fire(rules: ArcRules, run: ArcRun, node: int, x: float) -> None:
    """Carry out the event at which `scan` stopped. The uniform number x picks a partner by its weight."""
    term, other, new = rules.terms[run.status[0].term], NONE, NONE
    if term.tally != NONE and term.partner_after != rules.tallies[term.tally].state:
        tally, other, new = rules.tallies[term.tally], run.status[0].other, term.partner_after
        row = tally.side * len(run.state) + node
        x *= tallied(run.sums, node, term.tally)
        for arc in range(rules.rows[row], rules.rows[row if term.is_far else row + 1]):
            if x >= 0 and run.state[rules.ends[arc]] == tally.state and rules.weights[tally.scale, arc] > 0:
                other = rules.ends[arc]
                x -= rules.weights[tally.scale, arc]
    for turn in range(2):
        if turn:
            other, new = node, term.after
        if other != NONE and run.state[other] != new:
            old = np.int64(run.state[other])
            run.census[old] -= 1
            run.census[new] += 1
            _change(rules, run, other, old, new)
    for state in range(len(run.box)):
        if not run.box[state, LOW] <= run.census[state] <= run.box[state, HIGH]:
            run.box[state, MARGIN] = 2 * run.box[state, MARGIN] + 1
            run.status[0].is_stale = 1


@pasted
def _renew(rules: ArcRules, run: ArcRun, weights_are_global: bool, time: float) -> None:
    """Set the window and the box about the present, and bound the factors there."""
    status, nodes = run.status[0], len(run.state)
    status.start, status.end = time, time + status.span
    if status.end == time:
        status.end = np.nextafter(time, math.inf)
    status.last = np.nextafter(status.end, 0.0) if status.span > INSTANT else time
    for state in range(len(run.box)):
        run.box[state, LOW], run.box[state, HIGH] = 0, nodes
    for index in range(len(rules.inputs)):
        if rules.inputs[index].kind == DENSITY:
            state = rules.inputs[index].source
            count, margin = run.census[state], run.box[state, MARGIN]
            run.box[state, LOW] = count - margin if count > margin else 0
            run.box[state, HIGH] = count + margin if count + margin < nodes else nodes
    for factor in range(len(run.trees)):
        low, high = bounds(rules, run, factor, factor, factor, math.nan)
        size = math.inf if not (low >= -MAX_RATE and high <= MAX_RATE) else -low if -low > high else high
        run.factors[factor, 0], run.factors[factor, 1], run.factors[factor, 2] = low, high, size
    for node in range(nodes if weights_are_global else 0):
        _enqueue(run, node)
    status.is_stale = status.rejected = 0
    status.renewals += 1


@pasted
def _is_bad(rules: ArcRules, run: ArcRun, node: int, time: float) -> bool:
    """Whether a true rate at a node is negative or not finite."""
    run.status[0].is_bad = 0
    scan(rules, run, np.int64(TRUE), node, time, math.inf, 0.0)
    return run.status[0].is_bad != 0


@pasted
def _reweigh(rules: ArcRules, run: ArcRun, time: float) -> None:
    """Bring the last node of the queue up to date."""
    status = run.status[0]
    status.queued -= 1
    node = np.int64(run.queue[status.queued])
    run.is_queued[node] = 0
    for factor in range(len(run.trees)):
        weight, entry = scan(rules, run, factor, node, math.nan, math.inf, 0.0), len(run.state) + node
        if run.trees[factor, entry] != weight:
            run.trees[factor, entry] = weight
            while entry > 1:  # summed afresh, as a running total would never come back to exactly 0
                weight += run.trees[factor, entry ^ 1]
                entry >>= 1
                run.trees[factor, entry] = weight
    if status.is_bad:
        _is_bad(rules, run, node, time)


@pasted
def _find_total(rules: ArcRules, run: ArcRun, time: float) -> bool:
    """Set the rate of proposals. Returns False if a rate is not allowed, or the window must first be narrower."""
    status = run.status[0]
    status.total = 0.0
    for factor in range(len(run.trees)):
        part = proposal_rate(run.factors, run.trees, factor, np.int64(1))
        status.total += part
        if part == math.inf or (part > 0 and run.factors[factor, 0] < -ROUNDING):
            shortest = INSTANT if part == math.inf else SIGN_RESOLUTION * (time if time > FIRST_SPAN else FIRST_SPAN)
            if (part == math.inf or run.factors[factor, 1] >= 0) and narrow(run, shortest):
                return False
            if _is_bad(rules, run, descend(run.trees, factor, run.trees[factor, 1] / 2), time):
                return False
    if status.total == math.inf:  # though no rate is
        status.is_bad, status.term = 1, len(rules.terms)
    return status.total < math.inf


@pasted
def _measure(rules: ArcRules, run: ArcRun, time: float, count: int, offset: float, row: Array) -> None:
    """Note the census and each reaction's total rate: from all nodes, or from `count` drawn evenly by their rates."""
    status, nodes = run.status[0], len(run.state)
    for turn in range(0 if status.total == 0 else count if count < nodes else nodes):
        node, share = turn, 1.0
        if count < nodes:
            node, bound = choose(run.factors, run.trees, (turn + offset) / count * status.total)
            share = status.total / count / bound if bound > 0 else 0.0
        scan(rules, run, np.int64(TRUE), node, time, math.inf, share)
    for state in range(len(run.census)):
        row[state] = run.census[state]
    for reaction in range(len(run.fluxes)):
        row[len(run.census) + reaction], run.fluxes[reaction] = run.fluxes[reaction], 0.0


@kernel
def _advance(
    rules: ArcRules,
    run: ArcRun,
    weights_are_global: bool,
    clocks: NDArray[np.void],
    times: Array,
    history: Array,
    stream: Stream,
    sampling: Stream,
    samples: int,
    stop: int,
) -> int:
    status, clock = run.status[0], clocks[0]
    for node in range(0 if status.renewals else len(run.state)):
        _change(rules, run, node, np.int64(NONE), np.int64(run.state[node]))
    pause = clock.work + BUDGET
    while not status.is_bad:
        if clock.work > pause:
            return PAUSED
        clock.work += _WEIGHING
        if not clock.drawn:
            if status.is_stale:
                _renew(rules, run, weights_are_global, clock.time)
            if status.queued:
                _reweigh(rules, run, clock.time)
                continue
            if not _find_total(rules, run, clock.time):
                continue
            clock.time += exponential(stream) / status.total if status.total > 0 else math.inf
            if clock.time > status.end:
                clock.time = status.end
            clock.drawn = 1
        if times[clock.output] < clock.time:
            count, clock.sampled = 1 + samples + (clock.work - clock.sampled) // (4 * WORK_PER_SAMPLE), clock.work
            _measure(rules, run, times[clock.output], count, uniform(sampling), history[clock.output])
            if status.is_bad:
                clock.time = times[clock.output]
                break
            clock.output += 1
            if clock.output == stop:
                return REACHED
            continue
        clock.drawn = 0
        if clock.time == status.end:
            status.span *= 1 if status.span > 1e298 else 32 if weights_are_global and status.total == 0 else 2
            status.is_stale = 1
            continue
        node, bound = choose(run.factors, run.trees, uniform(stream) * status.total)
        goal = uniform(stream) * bound
        if scan(rules, run, np.int64(TRUE), node, clock.time, goal, 0.0) > goal:
            _fire(rules, run, node, uniform(stream))
            clock.events += 1
        elif status.rejected < status.patience:
            status.rejected += 1
        else:
            narrow(run, INSTANT)
    return BAD_RATE
