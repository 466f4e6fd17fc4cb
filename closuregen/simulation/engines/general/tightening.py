"""Loose and tight bounds on the rates of nodes.

A node's *loose* bound knows only its state and its kind, so an event need not visit the nodes around it. Where that
makes too many proposals fail, a node is given a *tight* bound: the sum over its placements as they are now. That holds
until something near it changes, and must then be mended. Either is a true bound, so the choice between them bears on
speed alone.

Each remedy is bought only once as much work has been wasted as it costs, so a run takes at most a few times the work
of the best choice in hindsight. The counters are fields of `run.STATUS`:

- `debt` rises by 1 at a rejection, and falls at an event by its `price`, which is the work of mending tight bounds
  around it. While it is above a few prices, a node whose proposal fails is weighed, and the debt pays for that.
- `upkeep` is the work on mending since a bound last failed. Once it passes that of making all tight bounds anew, they
  are given up.
- `patience` starts at the work that a new window would cost, the tight bounds that it ends included, and falls by 1 at
  a rejection. At 0 a node is weighed, and the window is halved if it leaves that node's rate uncertain.
- `review` counts down as many rejections as a pass over the graph takes. Other anchors are then considered.
"""

import math

import numpy as np

from closuregen.simulation.checks import MIN_RATE
from closuregen.simulation.engines.bounds import bound_way
from closuregen.simulation.engines.compiled import called, inlined
from closuregen.simulation.engines.general.groups import UNLISTED, member, move
from closuregen.simulation.engines.general.rewiring import Rewiring, has_partner
from closuregen.simulation.engines.general.run import AT_REST, LOOSE, TIGHT, GeneralRun
from closuregen.simulation.engines.general.windows import FIRST_SPAN, INSTANT, SIGN_RESOLUTION, Window, centre, narrow
from closuregen.simulation.engines.lists import arcs_of
from closuregen.simulation.engines.placements import begin, next_placement, placement_weight
from closuregen.simulation.engines.rates import rate_bounds
from closuregen.simulation.engines.workspace import Workspace
from closuregen.simulation.rules import ANY, NONE
from closuregen.simulation.topology import Array

#: Bounds are tightened once the debt has reached the price of so many events.
_CREDIT = 8
#: The work on mending, for each tight bound and besides, after which all are given up if none has been added.
_UPKEEP_PER_NODE, _UPKEEP = 128, 256
#: The rejections that are borne before the window is examined: so many, and so many for each bound to be found again.
_PATIENCE, _PATIENCE_PER_BOUND = 48, 8
#: The work that seeking a negative rate may take: so much, so much for each node, and a quarter of the run's.
_SEARCH, _SEARCH_PER_NODE = 20_000, 16
_MANTISSA_BITS = 52


@inlined
def loose_group(run: GeneralRun, node: int) -> np.int64:
    """The group of a node's loose bound."""
    return np.int64(run.anchors.group[run.space.sites.state[node], run.groups.entries[node].kind])


@called
def regroup(run: GeneralRun, node: int, group: int) -> None:
    """Move a node to a group, and count the tight bounds."""
    entry = run.groups.entries[node]
    run.status[0].tight += np.int64(AT_REST <= group < LOOSE) - np.int64(AT_REST <= entry.group < LOOSE)
    move(run.groups, node, group)


@called
def _loosen_all(run: GeneralRun, least: int) -> None:
    """Give up the tight bounds of the groups from this one on."""
    groups, index = run.groups, 1
    while index <= groups.occupied[0]:
        group = np.int64(groups.occupied[index])
        if least <= group < LOOSE:
            node = member(groups, group, np.int64(groups.size[group]) - 1)
            regroup(run, node, loose_group(run, node))
            run.space.sites.clock[0].work += 1
        else:
            index += 1


@inlined
def _renew_window(window: Window | None, run: GeneralRun) -> None:
    if window is None:
        return
    space, status = run.space, run.status[0]
    status.end, status.patience = centre(window, space.sites), _PATIENCE
    allowed = _SEARCH + _SEARCH_PER_NODE * len(space.sites.state) + space.sites.clock[0].work // 4
    is_strict = status.is_strict = status.searched < allowed
    for number in range(len(space.ways)):
        way = space.ways[number]
        if way.formula != NONE and space.formulas.formulas[way.formula].is_global:  # type: ignore[union-attr]
            bounds = run.bounds[number]
            bound_way(
                space.formulas, way, window.kinds, run.walks[number], window.box, space.registers, bounds, is_strict
            )
            status.patience += _PATIENCE_PER_BOUND * len(bounds)
            space.sites.clock[0].work += _PATIENCE_PER_BOUND * len(bounds)


@called
def renew(run: GeneralRun) -> None:
    """Move the window to the present, bound the loose groups in it, and give up the tight bounds of the old one."""
    anchors = run.anchors
    _renew_window(run.window, run)
    for number in range(len(anchors.labels)):
        label, total = anchors.labels[number], 0.0
        for way in range(label.first, label.stop):
            total += run.bounds[way, label.kind]
        run.groups.bound[LOOSE + number] = total if total > MIN_RATE else 0.0
    _loosen_all(run, np.int64(TIGHT))
    run.space.sites.clock[0].work += 1
    run.status[0].is_stale = 0


@inlined
def _await_partner(rewiring: Rewiring | None, space: Workspace, way: int) -> None:
    if rewiring is not None:  # noqa: SIM102  # Numba drops only a branch that is by itself
        if space.ways[way].joins != ANY:
            rewiring.is_awaited[space.ways[way].joins] = True


@called
def _weigh(run: GeneralRun, node: int, box: Array | None) -> tuple[float, float, bool]:
    """The sums of `rate_bounds` over a node's placements, and whether none was left out for want of a partner."""
    space, state = run.space, run.space.sites.state[node]
    low, high, is_whole = 0.0, 0.0, True
    for way in range(space.first[state], space.first[state + 1]):
        begin(space, way, node)
        while next_placement(space, way):
            if has_partner(run.rewiring, space, way):
                least, most = rate_bounds(space, way, space.sites.clock[0].time, box)
                low, high = low + placement_weight(space) * least, high + placement_weight(space) * most
            else:
                _await_partner(run.rewiring, space, way)
                is_whole = False
    return low, high, is_whole


@inlined
def _tight_bound(window: Window | None, run: GeneralRun, node: int) -> tuple[float, bool]:
    """A node's tight bound, and whether that outlasts the window. It is infinite if the window must first be narrower.

    So a rate that may be too large or negative is followed to where that is certain, or certainly not so. One whose
    terms cancel, as in b(t) - b(t), may be negative in any window, and so that search has a budget.
    """
    if window is None:
        _, high, is_whole = _weigh(run, node, None)
        return high, is_whole
    status = run.status[0]
    low, high, is_whole = _weigh(run, node, window.box)
    if low < 0 or high == math.inf:
        _, now, _ = _weigh(run, node, None)
        resolution = SIGN_RESOLUTION * max(run.space.sites.clock[0].time, FIRST_SPAN)
        if (high == math.inf or status.is_strict) and narrow(window, INSTANT if high == math.inf else resolution):
            status.is_stale = 1
            status.searched += _PATIENCE
            return math.inf, False
        if high == math.inf:  # the window is one instant
            return now, False
    if status.patience < 0:
        status.patience = _PATIENCE
        status.is_stale |= 2 * low < high and narrow(window, INSTANT)
    if high == 0:
        low, ever, _ = _weigh(run, node, window.future)
        return high, is_whole and low == 0 and ever == 0
    return high, False


@called
def reweigh(run: GeneralRun, node: int) -> None:
    """Give a node a tight bound if that is under half of its loose one, and otherwise the loose one."""
    status, clock, groups, group = run.status[0], run.space.sites.clock[0], run.groups, loose_group(run, node)
    before = clock.work
    bound, is_lasting = _tight_bound(run.window, run, node)
    clock.work += 2
    if 2 * bound < groups.bound[group]:
        group = np.int64(AT_REST if is_lasting else TIGHT)
        if bound > MIN_RATE:
            group = TIGHT + (np.float64(bound).view(np.int64) >> _MANTISSA_BITS)
            if bound > groups.bound[group]:
                groups.bound[group] = bound
        if group != AT_REST and groups.entries[node].group >= LOOSE:
            status.patience += 2 * (clock.work - before)  # a new window would undo this work
    if groups.bound[loose_group(run, node)] == math.inf:
        status.searched += clock.work - before
    regroup(run, node, group)
    status.debt -= (clock.work - before) // 4
    status.upkeep += clock.work - before


@inlined
def ask_to_weigh(run: GeneralRun, node: int) -> None:
    """Queue a node whose bound has failed."""
    run.queue[0], run.status[0].queued, run.status[0].upkeep = node, 1, 0


@called
def mend_around(run: GeneralRun, changed: int) -> None:
    """Mend the bounds near the nodes that an event has changed, which are the first in the queue.

    Tight ones are given up. But where most nodes have needed one, all are queued to be weighed again at once.
    """
    status, clock, entries, queue = run.status[0], run.space.sites.clock[0], run.groups.entries, run.queue
    done, found = 0, changed
    for index in range(changed):
        entries[queue[index]].is_marked = 1
    for _ in range(run.anchors.radius):  # breadth first
        shell = found
        while done < shell:
            start, stop = arcs_of(run.space.graph, np.int64(0), np.int64(queue[done]))
            done += 1
            for arc in range(start, stop):
                other = run.space.graph.indices[arc]
                if not entries[other].is_marked:
                    queue[found], entries[other].is_marked = other, 1
                    found += 1
    clock.work += found // 2
    status.upkeep += found
    if status.upkeep > _UPKEEP + _UPKEEP_PER_NODE * status.tight:
        _loosen_all(run, np.int64(AT_REST))
    is_eager = 2 * status.tight > len(entries)
    for index in range(found):
        node = np.int64(queue[index])
        entries[node].is_marked = 0
        if is_eager and entries[node].group != UNLISTED:
            queue[status.queued] = node
            status.queued += 1
        elif AT_REST <= entries[node].group < LOOSE:
            regroup(run, node, loose_group(run, node))


@inlined
def _is_impatient(window: Window | None, run: GeneralRun) -> bool:
    if window is None:
        return False
    run.status[0].patience -= 1
    return run.status[0].patience < 0


@inlined
def is_worth_tightening(run: GeneralRun) -> bool:
    """Note a rejection, and say whether the node should be weighed."""
    status, credit = run.status[0], _CREDIT * run.price
    status.debt += status.debt < 2 * credit
    return _is_impatient(run.window, run) | (status.debt > credit)
