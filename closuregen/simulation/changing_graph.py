"""A run's own copy of the graph, as lists of neighbours that can grow and shrink.

All lists lie in `Sites.indices`, each with room for at least one more. A list that fills its room moves to the free end
of the array, and when that is used up, all are packed into a new one.
"""

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Adjacency
from closuregen.simulation.changing_rules import ANY
from closuregen.simulation.compiled import inlined, kernel
from closuregen.simulation.general_rules import record_of
from closuregen.simulation.general_state import Run
from closuregen.simulation.sites import Sites, locate
from closuregen.simulation.streams import uniform

Indices = NDArray[np.uint32]

#: The columns of `Sites.rows`.
START, DEGREE, ROOM = range(3)
#: The lists take up the first `used` of the indices. `is_full` asks for them to be packed before the next event.
STORAGE = record_of("used is_full edges most_edges")


def with_room(sites: Sites, storage: NDArray[np.void]) -> Sites:
    """The same sites, with their lists in a new array. The old one, which other runs may share, is only read."""
    assert sites.rows is not None
    starts, degrees = _starts_and_degrees(sites)
    room = degrees + degrees // 4 + 4
    ends = room.cumsum()
    indices = np.empty(min(2 * int(ends[-1]), 2**32 - 1), np.uint32)
    _copy_lists(sites.indices, starts, degrees, indices, ends - room)
    sites.rows[:, START], sites.rows[:, ROOM] = ends - room, room
    storage["used"], storage["is_full"], storage["edges"] = ends[-1], 0, degrees.sum() // 2
    return sites._replace(indices=indices)


def adjacency_of(sites: Sites) -> Adjacency:
    """The graph as it is now."""
    starts, degrees = _starts_and_degrees(sites)
    indptr = np.concatenate([[0], degrees.cumsum()])
    indices = np.empty(indptr[-1], np.uint32)
    _copy_lists(sites.indices, starts, degrees, indices, indptr)
    return Adjacency(indptr.astype(np.int32), indices.view(np.int32))


def _starts_and_degrees(sites: Sites) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    assert sites.rows is not None
    return sites.rows[:, START].astype(np.int64), sites.rows[:, DEGREE].astype(np.int64)


@kernel
def _copy_lists(
    source: Indices, starts: NDArray[np.int64], degrees: NDArray[np.int64], target: Indices, places: NDArray[np.int64]
) -> None:
    for node in range(len(starts)):
        for rank in range(degrees[node]):
            target[places[node] + rank] = source[starts[node] + rank]


@inlined
def add_neighbour(indices: Indices, rows: Indices, storage: NDArray[np.void], node: int, other: int) -> None:
    """Add one end of an edge."""
    start, degree, free = np.int64(rows[node, START]), np.int64(rows[node, DEGREE]) + 1, storage[0].used
    indices[start + degree - 1], rows[node, DEGREE] = other, degree
    if degree < rows[node, ROOM]:
        return
    if free + 2 * degree > len(indices):
        storage[0].is_full = 1
        return
    for rank in range(degree):
        indices[free + rank] = indices[start + rank]
    rows[node, START], rows[node, ROOM], storage[0].used = free, 2 * degree, free + 2 * degree


@inlined
def drop_neighbour(indices: Indices, rows: Indices, node: int, other: int) -> None:
    """Remove one end of an edge."""
    rows[node, DEGREE] -= 1
    place = np.uint64(rows[node, START])
    last = indices[place + rows[node, DEGREE]]
    while indices[place] != other:
        place += np.uint64(1)
    indices[place] = last


@inlined
def draw_neighbour(sites: Sites, run: Run, node: int, state: int) -> int:
    """One of a node's neighbours in a state, evenly. It must have one."""
    place, rank = np.uint64(locate(sites, node)[0]), int(uniform(sites.stream) * run.counts[node, state])
    while True:
        other = sites.indices[place]
        rank -= sites.state[other] == state
        if rank < 0:
            return other
        place += np.uint64(1)


@inlined
def eligible(sites: Sites, run: Run, node: int, state: int) -> int:
    """How many nodes in a state, or in `ANY`, a node could join."""
    if state == ANY:
        return len(sites.state) - 1 - locate(sites, node)[1]
    return sites.census[state] - run.counts[node, state] - (sites.state[node] == state)


@inlined
def _candidate(run: Run, state: int, rank: int) -> int:
    return rank if state == ANY else run.members[run.groups[state, 0] + rank]


@inlined
def draw_partner(sites: Sites, run: Run, is_marked: NDArray[np.bool_], node: int, state: int) -> int:
    """One of the `eligible` nodes, evenly. There must be one. It takes a few passes over the node's neighbours."""
    start, degree, _ = locate(sites, node)
    around, free = sites.indices[start : start + degree], eligible(sites, run, node, state)
    candidates = len(sites.state) if state == ANY else sites.census[state]
    while 4 * free > candidates:
        other = _candidate(run, state, int(uniform(sites.stream) * candidates))
        clashes = np.int64(other == node)
        for rank in range(degree):
            clashes += around[rank] == other
        if not clashes:
            return other
    # Most candidates are neighbours, so there are hardly more of them than its degree, and they can be listed.
    is_marked[node] = True
    for neighbour in around:
        is_marked[neighbour] = True
    rank, left = -1, int(uniform(sites.stream) * free)
    while left >= 0:
        rank += 1
        left -= not is_marked[_candidate(run, state, rank)]
    is_marked[node] = False
    for neighbour in around:
        is_marked[neighbour] = False
    return _candidate(run, state, rank)
