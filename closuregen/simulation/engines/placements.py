"""Finds placements from an anchor, into `Workspace.nodes`: each of them in turn, or one at random."""

import numpy as np

from closuregen.simulation.engines.compiled import called, inlined
from closuregen.simulation.engines.lists import arcs_of, weight_of
from closuregen.simulation.engines.streams import Stream, uniform
from closuregen.simulation.engines.workspace import Workspace
from closuregen.simulation.rules import NONE


@inlined
def _put(space: Workspace, first: int, number: int, arc: int) -> float:
    """Put the site of a link at the end of an arc. Returns the arc's weight, or 0 if the site does not fit there."""
    link, node = space.links[number], space.graph.indices[arc]
    if space.sites.state[node] != link.before:
        return 0.0
    for earlier in range(first, number):
        if space.nodes[space.links[earlier].site] == node:
            return 0.0
    space.nodes[link.site] = node
    return weight_of(space.graph.weights, arc)


@called
def _closes(space: Workspace, first: int, stop: int) -> bool:
    """Whether the bonds of these links, which close cycles, lie on edges."""
    for number in range(first, stop):
        link = space.links[number]
        arc, end = arcs_of(space.graph, np.int64(link.list), space.nodes[link.parent])
        while arc < end and space.graph.indices[arc] != space.nodes[link.site]:
            arc += 1
        if arc == end:
            return False
    return True


@inlined
def walk(space: Workspace, number: int, anchor: int, x: float, stream: Stream) -> float:
    """Put each site of a way on a random neighbour of its parent, the first by the uniform number x.

    Returns the placement's weight over its chance, or 0 if it does not fit. So the mean is the sum of all weights.
    """
    way, weight = space.ways[number], 1.0
    first = np.int64(way.first)
    space.nodes[way.anchor] = anchor
    for index in range(first + 1, way.last):
        link = space.links[index]
        start, stop = arcs_of(space.graph, np.int64(link.list), space.nodes[link.parent])
        if start == stop:
            return 0.0
        if index > first + 1:
            x = uniform(stream)
        weight *= (stop - start) * _put(space, first, index, start + int(x * (stop - start)))
        if weight == 0:
            return 0.0
    return weight if way.last == way.stop or _closes(space, np.int64(way.last), np.int64(way.stop)) else 0.0


@inlined
def begin(space: Workspace, number: int, anchor: int) -> None:
    """Prepare for `next_placement`. The anchor's level, which has no arcs, holds the depth of the search."""
    space.nodes[space.ways[number].anchor] = anchor
    space.levels[0].arc, space.levels[0].weight, space.levels[1].arc = 1, 1.0, NONE


@inlined
def next_placement(space: Workspace, number: int) -> bool:
    """Move on to a way's next placement, and say whether there is one."""
    if space.ways[number].first + 1 < space.ways[number].last:
        return _search(space, number)
    is_new, space.levels[0].arc = space.levels[0].arc > 0, 0  # a single site has one placement
    return is_new


@called
def _search(space: Workspace, number: int) -> bool:
    """Depth first, from where the last search stopped."""
    way, levels = space.ways[number], space.levels
    first, depth = np.int64(way.first), levels[0].arc
    while depth > 0:
        level = levels[depth]
        if first + depth == way.last:
            depth -= 1
            if way.last == way.stop or _closes(space, np.int64(way.last), np.int64(way.stop)):
                levels[0].arc = depth
                return True
            continue
        if level.arc == NONE:
            link = space.links[first + depth]
            level.arc, level.stop = arcs_of(space.graph, np.int64(link.list), space.nodes[link.parent])
            space.sites.clock[0].work += (level.stop - level.arc) // 4
        arc, weight = level.arc, 0.0
        while weight == 0 and arc < level.stop:
            weight = _put(space, first, first + depth, arc)
            arc += 1
        if weight == 0:
            depth -= 1
        else:
            level.arc, level.weight = arc, levels[depth - 1].weight * weight
            depth += 1
            levels[depth].arc = NONE
    return False


@inlined
def placement_weight(space: Workspace) -> float:
    """The product of the weights of the edges on which `next_placement` has laid the bonds."""
    return space.levels[space.levels[0].arc].weight
