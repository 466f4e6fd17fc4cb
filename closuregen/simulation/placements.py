"""Lays a reaction's sites on the graph from an anchor, into `Run.nodes`: in every way in turn, or in one at random."""

import numpy as np

from closuregen.simulation.compiled import inlined
from closuregen.simulation.general_rules import Rules
from closuregen.simulation.general_state import Run
from closuregen.simulation.neighbourhoods import NONE
from closuregen.simulation.sites import Sites, locate
from closuregen.simulation.streams import Stream, uniform


@inlined
def _choices(sites: Sites, rules: Rules, node: int, step: int) -> int:
    """How many neighbours a node has in a direction, or in all if that is NONE."""
    return locate(sites, node)[1] if step == NONE else rules.slots[node % len(rules.slots), step, 0]


@inlined
def _neighbour(sites: Sites, rules: Rules, node: int, step: int, choice: int) -> np.int64:
    rank = choice if step == NONE else rules.slots[node % len(rules.slots), step, 1 + choice]
    return np.int64(sites.indices[locate(sites, node)[0] + rank])


@inlined
def _put(sites: Sites, rules: Rules, run: Run, first: int, depth: int, choice: int) -> bool:
    """Put the site of link `first + depth` on a neighbour of its parent, and say whether it fits there."""
    link = rules.links[first + depth]
    node = _neighbour(sites, rules, run.nodes[link.parent], link.step, choice)
    if sites.state[node] != link.before:
        return False
    for earlier in range(first, first + depth):
        if run.nodes[rules.links[earlier].site] == node:
            return False
    run.nodes[link.site] = node
    return True


@inlined
def _closes(sites: Sites, rules: Rules, run: Run, way: int) -> bool:
    """Whether the bonds that close cycles lie on edges."""
    for number in range(rules.ways[way].first + rules.ways[way].size, rules.ways[way].stop):
        link = rules.links[number]
        here, there = run.nodes[link.parent], run.nodes[link.site]
        if link.step == NONE and locate(sites, here)[1] > locate(sites, there)[1]:
            here, there = there, here
        for choice in range(_choices(sites, rules, here, link.step)):
            if _neighbour(sites, rules, here, link.step, choice) == there:
                break
        else:
            return False
    return True


@inlined
def walk(sites: Sites, rules: Rules, run: Run, way: int, anchor: int, stream: Stream) -> float:
    """Put each site on a random neighbour of its parent. Returns 1 over the chance of that, or 0 if it does not fit."""
    first, walks = rules.ways[way].first, 1.0
    run.nodes[rules.ways[way].anchor] = anchor
    for depth in range(1, rules.ways[way].size):
        link = rules.links[first + depth]
        choices = _choices(sites, rules, run.nodes[link.parent], link.step)
        if not choices or not _put(sites, rules, run, first, depth, int(uniform(stream) * choices)):
            return 0.0
        walks *= choices
    return walks if _closes(sites, rules, run, way) else 0.0


@inlined
def begin(rules: Rules, run: Run, way: int, anchor: int) -> None:
    """Prepare for `advance`. The cursor holds the depth of the search, and then the next choice at each depth."""
    run.nodes[rules.ways[way].anchor] = anchor
    run.cursor[0], run.cursor[1] = 1, 0


@inlined
def advance(sites: Sites, rules: Rules, run: Run, way: int) -> bool:
    """Move on to the next placement that fits, if there is one. The search counts as work in `spent`."""
    first, size, depth = rules.ways[way].first, rules.ways[way].size, run.cursor[0]
    while depth:
        if depth == size:
            depth -= 1
            if _closes(sites, rules, run, way):
                run.cursor[0] = depth
                return True
            continue
        link, choice = rules.links[first + depth], run.cursor[depth]
        if choice == _choices(sites, rules, run.nodes[link.parent], link.step):
            run.status[0].spent += 1 + choice // 4
            depth -= 1
            continue
        run.cursor[depth] += 1
        if _put(sites, rules, run, first, depth, choice):
            depth += 1
            run.cursor[depth] = 0
    return False
