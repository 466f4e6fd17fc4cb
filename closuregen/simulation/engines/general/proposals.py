"""One proposal of the general engine, the event that it may become, and the fluxes that the same draws estimate."""

import math

import numpy as np

from closuregen.simulation.engines.compiled import called, inlined
from closuregen.simulation.engines.general.groups import UNLISTED, Groups, address, group_at, member
from closuregen.simulation.engines.general.rewiring import Rewiring, change_edges, enter, has_partner
from closuregen.simulation.engines.general.run import BLOCK, LOOSE, GeneralRun
from closuregen.simulation.engines.general.tightening import loose_group, mend_around, regroup
from closuregen.simulation.engines.general.windows import is_outgrown
from closuregen.simulation.engines.hints import prefetch
from closuregen.simulation.engines.lists import arcs_of
from closuregen.simulation.engines.placements import begin, next_placement, placement_weight, walk
from closuregen.simulation.engines.rates import change_state, rate
from closuregen.simulation.engines.state import sample_size
from closuregen.simulation.engines.streams import fill, uniform
from closuregen.simulation.rules import NONE

#: Where the numbers for each choice start in `GeneralRun.numbers`.
_GROUP, _PLACE, _STEP = range(0, 3 * BLOCK, BLOCK)

#: A smaller group stays in the processor's cache, and is not worth reading ahead.
_LARGE = 8192
#: Up to this many neighbours are all read ahead; of more, only the one that is stepped to.
_FEW = 6

#: For a flux, an anchor's placements are all counted if it has at most so many walks; else so many walks are drawn.
_LISTED_WALKS, _DRAWN_WALKS = 64, 16


@inlined
def _rate(run: GeneralRun, way: int, time: float) -> float:
    return rate(run.space.formulas, run.space, way, time) if has_partner(run.rewiring, run.space, way) else 0.0


@called
def _summed_rate(run: GeneralRun, way: int, node: int, time: float, goal: float) -> float:
    """Add up the rates of a way's placements at an anchor, and stop at the one that passes a goal."""
    total = 0.0
    begin(run.space, way, node)
    while total <= goal and next_placement(run.space, way):
        total += placement_weight(run.space) * _rate(run, way, time)
    return total


@inlined
def _place(groups: Groups, group: int, x: float) -> int:
    """A uniform place in a group, or a little past its end.

    Rounding the size up keeps the place the same while a few nodes come and go, which `_read_ahead` relies on.
    """
    size = np.int64(groups.size[group])
    return int(x * (size | 255 if size > _LARGE else size))


@inlined
def _prefetch_node(run: GeneralRun, node: int) -> None:
    space, graph = run.space, run.space.graph
    prefetch(space.sites.state, node)
    prefetch(run.groups.entries, node)
    prefetch(space.counts, node)
    if len(graph.offsets):
        prefetch(graph.offsets, node * graph.stride)
    else:
        prefetch(graph.indices, node * graph.lists[0].degree)


@called
def _read_ahead(run: GeneralRun, total: float) -> None:
    """Bring into the cache what a block's proposals will probably need.

    A proposal on a large graph waits on memory four times in a row. Here the waits of a whole block overlap.
    """
    groups, guess, graph = run.groups, run.guess, run.space.graph
    for turn in range(BLOCK):
        group = group_at(groups, run.numbers[_GROUP + turn] * total)
        place = _place(groups, group, run.numbers[_PLACE + turn])
        guess[turn] = address(groups, group, place if place < groups.size[group] else 0)
    for turn in range(BLOCK):
        guess[turn] = groups.members[guess[turn]]
        _prefetch_node(run, guess[turn])
    for turn in range(BLOCK * min(run.anchors.radius, 2)):  # around the anchors, and then around where they step to
        node = guess[turn % BLOCK]
        entry, (start, stop) = groups.entries[node], arcs_of(graph, np.int64(0), node)
        if turn >= BLOCK and entry.group != UNLISTED:
            prefetch(groups.members, address(groups, np.int64(entry.group), np.int64(entry.place)))
        if start < stop:
            step = start + int(run.numbers[_STEP + turn % BLOCK] * (stop - start))
            guess[turn % BLOCK] = graph.indices[step]
            for arc in range(start, stop) if stop - start <= _FEW else range(step, step + 1):
                _prefetch_node(run, np.int64(graph.indices[arc]))


@inlined
def propose(run: GeneralRun, total: float) -> tuple[int, int]:
    """Draw a node by its bound. Returns it, and the way of its event at the workspace's placement, or `NONE`."""
    space, groups, anchors, status = run.space, run.groups, run.anchors, run.status[0]
    stream, time = space.sites.stream, space.sites.clock[0].time
    turn, status.turn = np.uint32(status.turn), (status.turn + 1) & (BLOCK - 1)
    if turn == 0:
        fill(stream, run.numbers)
        if len(run.guess) and groups.size[group_at(groups, run.numbers[_GROUP] * total)] > _LARGE:
            _read_ahead(run, total)
    group = group_at(groups, run.numbers[_GROUP + turn] * total)
    place = _place(groups, group, run.numbers[_PLACE + turn])
    if place >= groups.size[group]:
        place = int(uniform(stream) * groups.size[group])
    node, y = member(groups, group, place), uniform(stream) * groups.bound[group]
    prefetch(groups.entries, node)

    # The group's bound is cut into a part for each way. If y falls in one, what is left of it is uniform there.
    if group >= LOOSE:
        label = anchors.labels[group - LOOSE]
        for way in range(np.int64(label.first), label.stop):
            if y < run.bounds[way, label.kind]:
                weight = walk(space, way, node, run.numbers[_STEP + turn], stream)
                return node, way if weight and y < weight * _rate(run, way, time) else NONE
            y -= run.bounds[way, label.kind]
    else:
        state = space.sites.state[node]
        for way in range(space.first[state], space.first[state + 1]):
            y -= _summed_rate(run, way, node, time, y)
            if y < 0:
                return node, way
    return node, NONE


@inlined
def sort_by_degree(rewiring: Rewiring | None, run: GeneralRun, node: int) -> None:
    """On a changing graph, set a node's kind."""
    if rewiring is not None:
        start, stop = arcs_of(run.space.graph, np.int64(0), node)
        run.groups.entries[node].kind = rewiring.kind[stop - start]


@inlined
def _fire_on_edges(rewiring: Rewiring | None, run: GeneralRun, way: int) -> np.int64:
    """Returns the number of nodes whose edges have changed, and puts them into the queue."""
    if rewiring is None:
        return np.int64(0)
    space, storage = run.space, rewiring.storage[0]
    changed = change_edges(rewiring, space, way) if space.ways[way].cuts or space.ways[way].joins != NONE else 0
    for site in range(changed):
        node = run.queue[site] = space.nodes[site]
        sort_by_degree(rewiring, run, node)
        regroup(run, node, loose_group(run, node))
    if storage.is_full or storage.edges > storage.most_edges:
        run.status[0].pause = 0
    return np.int64(changed)


@inlined
def fire(run: GeneralRun, way: int) -> None:
    """Carry out the event at the placement."""
    space, status, changed = run.space, run.status[0], _fire_on_edges(run.rewiring, run, way)
    for number in range(space.ways[way].first, space.ways[way].last):
        link = space.links[number]
        if link.before != link.after:
            node, old, new = space.nodes[link.site], np.int64(link.before), np.int64(link.after)
            change_state(space, node, new)
            regroup(run, node, loose_group(run, node))
            run.queue[changed] = node
            changed += 1
            is_stale = is_outgrown(run.window, space.sites, old) | is_outgrown(run.window, space.sites, new)
            if enter(run.rewiring, space, node, old) | is_stale:
                status.is_stale = 1
    if status.tight:
        mend_around(run, changed)
    space.sites.clock[0].events += 1
    if status.debt > 0:
        status.debt = status.debt - run.price if status.debt > run.price else 0


@inlined
def _record_edges(rewiring: Rewiring | None, row: np.ndarray) -> None:
    if rewiring is not None:
        states = len(rewiring.ends)
        for entry in range(states * states):
            row[entry - states * states] = rewiring.ends[entry // states, entry % states]


@called
def measure(run: GeneralRun) -> None:
    """Record each line's total rate at the next output time, from an evenly spread sample of each group."""
    space, sites, groups = run.space, run.space.sites, run.groups
    clock = sites.clock[0]
    time, row, work = sites.times[clock.output], sites.history[clock.output], clock.work
    most = 1 + sample_size(sites) // max(np.int64(groups.occupied[0]), 1)
    for number in range(1, groups.occupied[0] + 1):
        group = np.int64(groups.occupied[number])
        size, offset = np.int64(groups.size[group]), uniform(sites.sampling)
        count = min(size, most) if groups.bound[group] else 0
        for turn in range(count):
            node = member(groups, group, (turn * size + int(offset * size)) // count)
            for way in range(space.first[sites.state[node]], space.first[sites.state[node] + 1]):
                total = 0.0
                if run.choices[way, groups.entries[node].kind] <= _LISTED_WALKS:
                    total = _summed_rate(run, way, node, time, math.inf)
                else:
                    for _ in range(_DRAWN_WALKS):
                        weight = walk(space, way, node, uniform(sites.sampling), sites.sampling)
                        total += weight * _rate(run, way, time) / _DRAWN_WALKS if weight else 0.0
                row[len(sites.census) + space.ways[way].event] += total * size / count
    _record_edges(run.rewiring, row)
    clock.work = work  # measuring must not steer the run
