"""Nodes in groups, each with one bound on its members' rates: the structure from which the engine draws.

A node joins a group, leaves it, or is drawn from it in constant time (Slepoy, Thompson and Plimpton, 2008).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from closuregen.simulation.engines.compiled import inlined
from closuregen.simulation.engines.structs import Records, Struct, record_of
from closuregen.simulation.topology import Array

#: The group of the nodes that need not be drawn. It keeps no list of them.
UNLISTED = 0

#: A node's group and its place there. Its kind and a mark are kept beside them, so that one read of memory brings all.
ENTRY = record_of(uint32="place", uint16="group", uint8="kind is_marked")


@dataclass(frozen=True, eq=False)
class Groups(Struct):
    """Each group's list is cut into pages, so that all share the room for one copy of the nodes."""

    entries: Records  # by node
    size: NDArray[np.uint32]
    bound: Array
    occupied: NDArray[np.uint32]  # their number, and then the groups that have a member
    reach: Array  # beside `occupied`: size × bound, summed over the groups up to this one
    pages: NDArray[np.uint32]  # by group and place >> shift: where that page starts in `members`
    spare: NDArray[np.uint32]  # their number, and then the pages that no group has
    members: NDArray[np.uint32]
    shift: int
    most: int  # pages that a group may have

    @classmethod
    def empty(cls, nodes: int, groups: int) -> "Groups":
        """Every node is `UNLISTED`. The system gives no memory to the parts that a run never writes to."""
        shift = nodes.bit_length() // 2
        most = (nodes >> shift) + 1
        count = most + min(nodes, groups)
        spare = (np.arange(count, -1, -1) << shift).astype(np.uint32)
        spare[0] = count
        sizes = np.zeros(groups, np.uint32), np.zeros(groups), np.zeros(groups + 1, np.uint32), np.empty(groups + 1)
        lists = np.empty(groups * most, np.uint32), spare, np.empty(count << shift, np.uint32)
        return cls(np.zeros(nodes, ENTRY), *sizes, *lists, shift, most)


@inlined
def address(groups: Groups, group: int, place: int) -> np.int64:
    """Where a place of a group is in `members`."""
    return groups.pages[group * groups.most + (place >> groups.shift)] + (place & ~(-1 << groups.shift))


@inlined
def member(groups: Groups, group: int, place: int) -> np.int64:
    """The node at a place of a group."""
    return np.int64(groups.members[address(groups, group, place)])


@inlined
def move(groups: Groups, node: int, group: int) -> None:
    """Put a node into a group. The last member of its old one takes its place there."""
    entry, occupied, spare = groups.entries[node], groups.occupied, groups.spare
    old, new, within = entry.group, np.uint16(group), ~(-1 << groups.shift)
    if old == new:
        return
    if old != UNLISTED:
        end = np.int64(groups.size[old]) - 1
        at = address(groups, np.int64(old), end)
        last = groups.members[address(groups, np.int64(old), np.int64(entry.place))] = groups.members[at]
        groups.entries[last].place, groups.size[old] = entry.place, end
        if end & within == 0:
            spare[0] += 1
            spare[spare[0]] = at
            if end == 0:
                index = 1
                while occupied[index] != old:
                    index += 1
                occupied[index] = occupied[occupied[0]]
                occupied[0] -= 1
    entry.group = new
    if new != UNLISTED:
        end = np.int64(groups.size[new])
        if end & within == 0:
            groups.pages[group * groups.most + (end >> groups.shift)] = spare[spare[0]]
            spare[0] -= 1
            if end == 0:
                occupied[0] += 1
                occupied[occupied[0]] = new
        groups.members[address(groups, group, end)] = node
        entry.place, groups.size[new] = end, end + 1


@inlined
def total_bound(groups: Groups) -> float:
    """The sum of all members' bounds. It is summed afresh, as a running total would never come back to exactly 0."""
    total = 0.0
    for index in range(1, groups.occupied[0] + 1):
        group = groups.occupied[index]
        total += groups.size[group] * groups.bound[group]
        groups.reach[index] = total
    return total


@inlined
def group_at(groups: Groups, x: float) -> np.int64:
    """The group at which the sum of the bounds passes x."""
    index = 1
    for earlier in range(1, groups.occupied[0]):
        index += x >= groups.reach[earlier]
    return np.int64(groups.occupied[index])
