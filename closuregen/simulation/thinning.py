"""Exact simulation by thinning: propose events at an upper bound of their rate, and drop those that cannot happen.

A proposal looks at one site and at most one neighbour, so its cost depends on neither the size of the graph nor
the degree. It takes every model whose rates are linear in the counts `n(X)`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import LimitError
from closuregen.simulation.bounds import ALONE, IDLE, SAMPLED, Bounds
from closuregen.simulation.compiled import called, inlined, kernel
from closuregen.simulation.sites import BUDGET, PAUSED, REACHED, SWITCH, Sites, locate, record, sample_size, update_cost
from closuregen.simulation.streams import exponential, fill, uniform

MAX_LISTED = 4_000_000_000

#: The proposals whose sites are drawn together, and where the numbers for each choice start in `Block.numbers`.
BLOCK = 128
GROUP, SLOT, TOWARDS = range(0, 3 * BLOCK, BLOCK)

#: For a flux, a sampled site looks at up to this many of its neighbours.
_SAMPLED_NEIGHBOURS = 4

#: Up to this many edge ends, a graph stays in the processor's cache. It bears on speed alone, never on a result.
CACHED_ENDS = 150_000


class Groups(NamedTuple):
    """The sites of group g are `members[start[g]:end[g]]`, and `members[place[site]]` is `site`."""

    start: NDArray[np.int64]
    end: NDArray[np.int64]
    reach: NDArray[np.float64]  # the rate of proposals in the groups up to this one
    members: NDArray[np.uint32]
    place: NDArray[np.uint32]


class Block(NamedTuple):
    """The random numbers that pick the sites of the next proposals."""

    numbers: NDArray[np.float64]
    used: NDArray[np.int64]  # one number: how many of the proposals have been made
    reads_ahead: bool
    guess: NDArray[np.uint32]  # room for `_read_ahead`


class Thinning:
    """The engine. It asks for a switch once rejected proposals have taken more work than `switch_cost`."""

    def __init__(self, sites: Sites, bounds: Bounds, kind_sizes: NDArray[np.int64], switch_cost: float) -> None:
        room = np.zeros(len(bounds.group_bound) + 1, dtype=np.int64)
        np.add.at(room, bounds.group + 1, kind_sizes[:, None] * (bounds.group != IDLE))
        start = room.cumsum()
        if start[-1] > MAX_LISTED:
            raise LimitError(f"nodes × states that react come to {start[-1]:,}, past the limit of {MAX_LISTED:,}")
        members, place = np.empty(start[-1], np.uint32), np.empty(len(sites.state), np.uint32)
        groups = Groups(start, start.copy(), np.zeros(len(start)), members, place)
        large = len(sites.indices) > CACHED_ENDS
        block = Block(np.empty(3 * BLOCK), np.array([BLOCK]), large, np.empty(BLOCK + 1, np.uint32))
        self._arguments = sites, bounds, groups, block, switch_cost
        self._fresh = True

    def advance(self, stop: int, budget: int = BUDGET) -> int:
        """Run towards output `stop`, for at most `budget` of work, and say why it ended."""
        fresh, self._fresh = self._fresh, False
        return _advance(*self._arguments, fresh, stop, budget)


@inlined
def _join(groups: Groups, group: int, site: int) -> None:
    if group >= 0:
        groups.members[np.uint32(groups.end[group])] = site
        groups.place[site] = groups.end[group]
        groups.end[group] += 1


@inlined
def _change(sites: Sites, bounds: Bounds, groups: Groups, site: int, new: int) -> int:
    """Put a site into a state, and return what that would have cost the rejection-free engine."""
    old = sites.state[site]
    _, degree, kind = locate(sites, site)
    group = bounds.group[kind, old]
    if group >= 0:
        groups.end[group] -= 1
        last, place = groups.members[np.uint32(groups.end[group])], groups.place[site]
        groups.members[place] = last
        groups.place[last] = place
    _join(groups, bounds.group[kind, new], site)
    sites.state[site] = new
    sites.census[old] -= 1
    sites.census[new] += 1
    return update_cost(degree)


@inlined
def _choose(groups: Groups, block: Block, turn: int, total: float) -> tuple[int, int, int]:
    """The group of a proposal, its size, and a uniform place in it or a little past its end.

    Rounding the size up keeps the place the same while a few sites come and go, which `_read_ahead` relies on.
    """
    x, group = block.numbers[np.uint32(GROUP + turn)] * total, 0
    while x >= groups.reach[group]:
        group += 1
    size = groups.end[group] - groups.start[group]
    rounded = size | 1023 if size > 16384 else size
    return group, size, int(block.numbers[np.uint32(SLOT + turn)] * rounded)


@inlined
def _touch(sites: Sites, groups: Groups, block: Block) -> None:
    read = 0
    for site in block.guess[:BLOCK]:
        read += sites.state[site] + groups.place[site] + (0 if sites.regular else sites.indptr[site])
    block.guess[BLOCK] = read  # or the compiler would drop the loop


@called
def _read_ahead(sites: Sites, groups: Groups, block: Block, total: float) -> None:
    """Bring into the cache what a block's proposals will probably need.

    A proposal on a large graph waits on memory four times in a row. Here the waits of a whole block overlap.
    """
    guess = block.guess
    for turn in range(BLOCK):
        group, size, slot = _choose(groups, block, turn, total)
        guess[turn] = groups.start[group] + (slot if slot < size else 0)
    for turn in range(BLOCK):
        guess[turn] = groups.members[guess[turn]]
    _touch(sites, groups, block)
    for turn in range(BLOCK):
        start, degree, _ = locate(sites, guess[turn])
        if degree:
            guess[turn] = sites.indices[np.uint32(start + int(block.numbers[TOWARDS + turn] * degree))]
    _touch(sites, groups, block)


@inlined
def _propose(sites: Sites, bounds: Bounds, groups: Groups, block: Block, turn: int, total: float) -> int:
    """One proposal. Returns 0 if nothing happened, and else the sum of what `_change` returns.

    Random numbers cost less than waiting on memory. So each choice has its own, and the line comes before the site.
    """
    group, size, slot = _choose(groups, block, turn, total)
    y, towards = uniform(sites.stream), block.numbers[np.uint32(TOWARDS + turn)]
    line = np.uint32(bounds.first[group])
    while y >= bounds.share[group, line]:
        line = np.uint32(line + 1)
    if slot >= size:
        slot = int(uniform(sites.stream) * size)
    site = groups.members[np.uint32(groups.start[group] + slot)]
    start, degree, kind = locate(sites, site)
    if bounds.loose[group, line] and uniform(sites.stream) * bounds.loose[group, line] >= bounds.width[kind, line]:
        return 0
    partner, after, cost = bounds.partner[line], np.uint8(bounds.after[line]), 0
    if partner != ALONE and degree:
        other = sites.indices[np.uint32(start + int(towards * degree))]
        if partner == SAMPLED:
            rate = bounds.sampled[bounds.partner_after[line], kind, sites.state[other]]
            if rate < bounds.width[kind, line] and uniform(sites.stream) * bounds.width[kind, line] >= rate:
                return 0
        elif sites.state[other] != partner:
            return 0
        elif bounds.partner_after[line] != partner:
            cost = _change(sites, bounds, groups, other, np.uint8(bounds.partner_after[line]))
            if sites.state[site] == after:
                return cost
    return cost + _change(sites, bounds, groups, site, after)


@inlined
def _line_rate(sites: Sites, bounds: Bounds, line: int, site: int, offset: float) -> float:
    """A line's rate at a site, from some neighbours in a row that start a share `offset` into their list."""
    start, degree, kind = locate(sites, site)
    partner, width = bounds.partner[line], bounds.width[kind, line]
    if partner == ALONE or not degree:
        return width
    total, rank, count = 0.0, int(offset * degree), min(degree, _SAMPLED_NEIGHBOURS)
    for _ in range(count):
        state = sites.state[sites.indices[np.uint32(start + rank)]]
        total += (
            bounds.sampled[bounds.partner_after[line], kind, state]
            if partner == SAMPLED
            else width * (state == partner)
        )
        rank = rank + 1 if rank + 1 < degree else 0
    return total / count


@inlined
def _report(sites: Sites, bounds: Bounds, groups: Groups, time: float, work: int, stop: int) -> bool:
    """As `record`, with each reaction's total rate, from an evenly spread sample of each group."""
    first = sites.clock[0].output
    reached = record(sites, time, stop)
    for output in range(first, sites.clock[0].output):
        most = 1 + sample_size(sites, work) // max(len(bounds.group_bound), 1)
        for group in range(len(bounds.group_bound)):
            size = groups.end[group] - groups.start[group]
            if not size:
                continue
            offset, turned = uniform(sites.sampling), uniform(sites.sampling)
            member = groups.members[groups.start[group]]
            for line in range(bounds.lines[sites.state[member]], bounds.lines[sites.state[member] + 1]):
                is_even = bounds.partner[line] == ALONE and not bounds.loose[group, line]
                count, total = 1 if is_even else min(size, most), 0.0
                stride = size / count
                for turn in range(count):
                    site = groups.members[groups.start[group] + min(int((turn + offset) * stride), size - 1)]
                    total += _line_rate(sites, bounds, line, site, turned)
                sites.history[output, len(sites.census) + bounds.reaction[line]] += total * stride
    return reached


@kernel
def _advance(
    sites: Sites, bounds: Bounds, groups: Groups, block: Block, switch_cost: float, fresh: bool, stop: int, budget: int
) -> int:
    if fresh:
        for site in range(len(sites.state)):
            _join(groups, bounds.group[locate(sites, site)[2], sites.state[site]], np.uint32(site))
    clock = sites.clock[0]
    time, wasted, drawn, due = clock.time, int(clock.wasted), clock.drawn, sites.times[clock.output]
    work = events = 0
    total, cost, turn = 0.0, 1, block.used[0]
    while work < budget and wasted <= switch_cost:
        if cost:  # summed afresh, as a running total would drift, and never come back to exactly 0
            total = 0.0
            for group in range(len(bounds.group_bound)):
                total += (groups.end[group] - groups.start[group]) * bounds.group_bound[group]
                groups.reach[group] = total
        if turn == BLOCK:
            fill(sites.stream, block.numbers)
            if block.reads_ahead and total:
                _read_ahead(sites, groups, block, total)
            turn = 0
        if not drawn:
            time += exponential(sites.stream) / total if total else np.inf
        drawn = time >= due and _report(sites, bounds, groups, time, clock.work + work, stop)
        if drawn:
            break
        due = sites.times[np.uint32(clock.output)]
        cost = _propose(sites, bounds, groups, block, turn, total)
        turn += 1
        work += 1
        events += cost > 0
        wasted = wasted + 1 - cost if wasted >= cost else 0
    clock.time, clock.wasted, clock.drawn, block.used[0] = time, wasted, drawn, turn
    clock.work += work
    clock.events += events
    return REACHED if drawn else SWITCH if wasted > switch_cost else PAUSED
