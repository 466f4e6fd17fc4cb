"""A graph that changes by rewire, cut and link: a run's own lists of neighbours, which can grow and shrink.

All lists lie in one array, each with room for at least one more. A list that fills its room moves to the free end of
the array, and when that is used up, all are packed into a new one.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Adjacency
from closuregen.simulation.engines.compiled import called, inlined
from closuregen.simulation.engines.encoding import Formulas
from closuregen.simulation.engines.general.groups import Groups, member, move
from closuregen.simulation.engines.lists import LIST, NeighbourLists, arcs_of
from closuregen.simulation.engines.streams import uniform
from closuregen.simulation.engines.structs import Records, Struct, record_of
from closuregen.simulation.engines.workspace import Workspace
from closuregen.simulation.rules import ANY, NONE

#: A node's entries of `NeighbourLists.offsets`: where its arcs start and stop, and where its room ends.
START, STOP, LIMIT, STRIDE = range(4)

#: The lists take up the first `used` of the indices. `is_full` asks for them to be packed before the next event.
STORAGE = record_of(int64="used is_full edges most_edges")


@dataclass(frozen=True, eq=False)
class Rewiring(Struct):
    """What a run keeps about its edges, besides the lists."""

    storage: Records  # one record of `STORAGE`
    by_state: Groups  # the group of a node is 1 + its state
    ends: NDArray[np.int64]  # by two states: the edges that lead from the first to the second
    is_awaited: NDArray[np.bool_]  # by state: whether a node's bound counts on its having no partner there
    kind: NDArray[np.uint8]  # by degree

    @classmethod
    def of(cls, graph: NeighbourLists, states: int, kind: NDArray[np.uint8], most_edges: int) -> "Rewiring":
        """For lists that were just packed. No node is entered yet."""
        rows = graph.offsets.reshape(-1, STRIDE)
        storage = np.array([(rows[-1, LIMIT], 0, (rows[:, STOP] - rows[:, START]).sum() // 2, most_edges)], STORAGE)
        ends, is_awaited = np.zeros((states, states), np.int64), np.zeros(states, bool)
        return cls(storage, Groups.empty(len(rows), 1 + states), ends, is_awaited, kind)


def with_room(graph: Adjacency) -> NeighbourLists:
    """A copy of a graph, packed with room to grow."""
    degrees = graph.degrees.astype(np.int64)
    room = degrees + degrees // 4 + 4
    starts = room.cumsum() - room
    rows = np.column_stack([starts, starts + degrees, starts + room]).astype(np.uint32)
    indices = np.empty(min(2 * int(room.sum()), 2**32 - 1), np.uint32)
    indices[: rows[-1, LIMIT]][_is_used(rows[:, START], rows[:, STOP], rows[-1, LIMIT])] = graph.indices
    return NeighbourLists(np.array([(0, NONE)], LIST), rows.ravel(), STRIDE, indices, None)


def _is_used(starts: NDArray[np.uint32], stops: NDArray[np.uint32], size: int) -> NDArray[np.bool_]:
    steps = np.zeros(size, np.int8)
    steps[starts] = 1
    steps[stops] -= 1
    return steps.cumsum(dtype=np.int8).view(bool)


def adjacency_of(graph: NeighbourLists) -> Adjacency:
    """The graph that such lists hold."""
    starts, stops, _ = graph.offsets.reshape(-1, STRIDE).T.astype(np.int64)
    indptr = np.insert((stops - starts).cumsum(), 0, 0)
    arcs = np.repeat((starts - indptr[:-1]).astype(np.uint32), stops - starts)  # modulo 2^32, to save memory
    arcs += np.arange(len(arcs), dtype=np.uint32)
    return Adjacency(indptr.astype(np.int32), graph.indices[arcs].view(np.int32))


@inlined
def _arcs(space: Workspace, node: int) -> tuple[np.int64, np.int64]:
    return arcs_of(space.graph, np.int64(0), node)


@called
def enter(rewiring: Rewiring | None, space: Workspace, node: int, old: int) -> bool:
    """Note a node's new state, after the state `old` or, at the start, `NONE`. Returns whether it was awaited."""
    if rewiring is None:
        return False
    state, ends = space.sites.state, rewiring.ends
    new, (start, stop) = state[node], _arcs(space, node)
    move(rewiring.by_state, node, 1 + np.int64(new))
    for arc in range(start, stop):
        other = state[space.graph.indices[arc]]
        ends[new, other] += 1
        if old != NONE:
            ends[other, new] += 1
            ends[old, other] -= 1
            ends[other, old] -= 1
    space.sites.clock[0].work += (stop - start) // 4
    was_awaited, rewiring.is_awaited[new] = rewiring.is_awaited[new], False
    return was_awaited


@called
def has_partner(rewiring: Rewiring | None, space: Workspace, way: int) -> bool:
    """Whether the placement needs no new neighbour, or its first site is not yet joined to all that would do."""
    if rewiring is None:
        return True
    sites, node, wanted = space.sites, space.nodes[0], space.ways[way].joins
    if wanted == NONE:
        return True
    start, stop = _arcs(space, node)
    if wanted == ANY:
        return len(sites.state) - 1 > stop - start
    free = sites.census[wanted] - (sites.state[node] == wanted)
    if 0 < free <= stop - start:
        for arc in range(start, stop):
            free -= sites.state[space.graph.indices[arc]] == wanted
    return free > 0


@inlined
def _draw_partner(rewiring: Rewiring, space: Workspace, node: int, wanted: int) -> np.int64:
    """Evenly, by rejection. If there is one, the tries come to at most the node's degree + 2 on average."""
    sites, (start, stop) = space.sites, _arcs(space, node)
    while True:
        if wanted == ANY:
            other = np.int64(uniform(sites.stream) * len(sites.state))
        else:
            other = member(rewiring.by_state, 1 + wanted, np.int64(uniform(sites.stream) * sites.census[wanted]))
        clashes = np.int64(other == node)
        for arc in range(start, stop):
            clashes += space.graph.indices[arc] == other
        sites.clock[0].work += (stop - start) // 32
        if clashes == 0:
            return other


@inlined
def _count_neighbour(formulas: Formulas | None, space: Workspace, node: int, state: int, sign: int) -> None:
    if formulas is not None:
        for column in range(len(formulas.columns)):
            if formulas.columns[column].state == state or formulas.columns[column].state == ANY:
                space.counts[node, column, 0] += sign


@called
def _change_end(rewiring: Rewiring, space: Workspace, node: int, other: int, sign: int) -> None:
    """Add a neighbour to a node's list or, with the sign -1, remove it."""
    offsets, indices, storage, state = space.graph.offsets, space.graph.indices, rewiring.storage[0], space.sites.state
    row, (start, stop) = STRIDE * node, _arcs(space, node)
    if sign > 0:
        indices[stop] = other
    else:
        arc = start
        while indices[arc] != other:
            arc += 1
        indices[arc] = indices[stop - 1]
    degree, offsets[row + STOP] = stop + sign - start, stop + sign
    if stop + sign == offsets[row + LIMIT]:
        free = storage.used
        if free + 2 * degree > len(indices):
            storage.is_full = 1
        else:
            for rank in range(degree):
                indices[free + rank] = indices[start + rank]
            storage.used = free + 2 * degree
            offsets[row + START], offsets[row + STOP], offsets[row + LIMIT] = free, free + degree, storage.used
    rewiring.ends[state[node], state[other]] += sign
    _count_neighbour(space.formulas, space, node, np.int64(state[other]), sign)
    space.sites.clock[0].work += 1 + degree // 32


@inlined
def change_edges(rewiring: Rewiring, space: Workspace, number: int) -> int:
    """Cut and join as a way says. Returns how many of `Workspace.nodes` have changed, a new neighbour last."""
    way, nodes, count = space.ways[number], space.nodes, 2 if space.ways[number].cuts else 1
    if way.joins != NONE:  # it is drawn while the neighbour that is dropped is still one
        nodes[count] = _draw_partner(rewiring, space, nodes[0], np.int64(way.joins))
        count += 1
    for site in range(1, count):
        sign = -1 if site <= way.cuts else 1
        _change_end(rewiring, space, nodes[0], nodes[site], sign)
        _change_end(rewiring, space, nodes[site], nodes[0], sign)
        rewiring.storage[0].edges += sign
    space.sites.clock[0].edge_events += 1
    return count
