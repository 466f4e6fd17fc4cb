"""Exact simulation by uniformisation, for where the sites are busy.

Attempts come at a rate that does not depend on the states. So a stretch of time has a Poisson number of them, and
none needs a time of its own. Each picks a directed edge, and looks up the new states of its two ends.
"""

import numpy as np
from numpy.typing import NDArray

from closuregen.simulation.engines.base import Engine
from closuregen.simulation.engines.compiled import called, inlined, kernel
from closuregen.simulation.engines.hints import never_inline, prefetch, rarely
from closuregen.simulation.engines.lists import arcs_of
from closuregen.simulation.engines.state import PAUSED, REACHED, SWITCH, RunState, record, sample_size
from closuregen.simulation.engines.streams import Word, below, next_uniform, next_word, poisson, uniform
from closuregen.simulation.engines.uniformised.activity import Costs, UniformisationPlan
from closuregen.simulation.engines.uniformised.attempts import REMAINDER, Attempts

#: The attempts that are drawn together.
ATTEMPTS_AT_ONCE = 256

#: For fluxes, so many edges stand for one sampled site.
_EDGES_PER_SAMPLE = 4


class Uniformised(Engine):
    """The engine. It asks for a switch once the general one would have saved more than the switch costs."""

    def __init__(self, sites: RunState, plan: UniformisationPlan) -> None:
        self.setting, block, wasted = plan.setting, np.empty((3, ATTEMPTS_AT_ONCE), np.uint32), np.zeros(1)
        self._arguments = sites, plan.attempts, plan.costs, block, wasted, plan.is_small

    def advance(self, stop: int, budget: int) -> int:
        return _advance(*self._arguments, stop, budget)


@inlined
def _neighbourhood(sites: RunState, attempts: Attempts, site: int) -> Word:
    """What the states around a site add to its context."""
    start, stop = arcs_of(attempts.graph, np.int64(0), np.int64(site))
    total = Word(0)
    for end in range(start, stop):
        total += attempts.digit[sites.state[attempts.graph.indices[Word(end)]]]
    return total


@inlined
def _pick(attempts: Attempts, a: Word, b: Word, c: Word, counter: Word) -> tuple[int, Word, Word, Word, Word, Word]:
    """A slot, from the low bits of a word; that word, whose high bits pick the edge; and the generator's state."""
    word, a, b, c, counter = next_word(a, b, c, counter)
    slot = attempts.cells[word & Word(len(attempts.cells) - 1)]
    if rarely(slot == REMAINDER):
        x, a, b, c, counter = next_uniform(a, b, c, counter)
        low, size = 0, len(attempts.remainders)
        while size > 1:
            half = size >> 1
            low += half * (attempts.remainders[Word(low + half - 1)] <= x)
            size -= half
        slot = np.uint16(low)
    return slot, word, a, b, c, counter


@inlined
def _apply(sites: RunState, attempts: Attempts, row: Word, site: Word, other: int) -> int:
    """Give an edge's ends their new states, which may be the old ones. Returns the number of events, 0 or 1."""
    entry = Word(4) * (row + sites.state[site] * Word(len(sites.census)) + sites.state[other])
    own, theirs, events = attempts.results[entry], attempts.results[entry + Word(1)], attempts.results[entry + Word(2)]
    sites.state[other] = theirs
    sites.state[site] = own  # last, for the edge from an isolated site to itself
    return events


@called
def _attempt_singly(sites: RunState, attempts: Attempts, count: int) -> int:
    """For linear rates on a regular graph in the cache. It gives what `_attempt_in_blocks` would, in fewer steps."""
    never_inline()
    stream, contexts, events = sites.stream, Word(attempts.fluxes.shape[1]), 0
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    for _ in range(count):
        slot, word, a, b, c, counter = _pick(attempts, a, b, c, counter)
        site, other = below(word, len(sites.state)), attempts.graph.indices[below(word, len(attempts.graph.indices))]
        events += _apply(sites, attempts, slot * contexts, site, other)
    stream[0], stream[1], stream[2], stream[3] = a, b, c, counter
    return events


@called
def _attempt_in_blocks(sites: RunState, attempts: Attempts, block: NDArray[np.uint32], count: int) -> int:
    """What attempts pick does not depend on the states. So a block is drawn first, and its waits on memory overlap."""
    never_inline()
    stream, contexts, events = sites.stream, Word(attempts.fluxes.shape[1]), 0
    indices, ends, row, site, other = attempts.graph.indices, attempts.edges, block[0], block[1], block[2]
    for first in range(0, count, ATTEMPTS_AT_ONCE):
        size = min(ATTEMPTS_AT_ONCE, count - first)
        a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
        for turn in range(size):
            slot, word, a, b, c, counter = _pick(attempts, a, b, c, counter)
            edge = attempts.spans[slot, 0] + below(word, attempts.spans[slot, 1])
            row[turn], site[turn], other[turn] = slot * contexts, below(word, len(sites.state)), edge
            if attempts.degree:
                prefetch(indices, edge)
            else:
                prefetch(ends, edge)
        stream[0], stream[1], stream[2], stream[3] = a, b, c, counter
        for turn in range(size):
            edge = other[turn]
            if attempts.degree:
                other[turn] = indices[edge]
            else:
                site[turn], other[turn] = ends[edge, 0], ends[edge, 1]
            prefetch(sites.state, site[turn])
            prefetch(sites.state, other[turn])
        for turn in range(size):
            around = _neighbourhood(sites, attempts, site[turn]) if len(attempts.digit) else Word(0)
            events += _apply(sites, attempts, row[turn] + around, Word(site[turn]), other[turn])
    return events


@inlined
def _count_states(sites: RunState) -> None:
    """The attempts keep no census, so it is taken afresh for an output or another engine."""
    for code in range(len(sites.census)):
        count = np.uint32(0)
        for site in range(len(sites.state)):
            count = np.uint32(count + (sites.state[Word(site)] == np.uint8(code)))
        sites.census[code] = count


@called
def _measure_fluxes(sites: RunState, attempts: Attempts) -> None:
    """Each reaction's total rate, from an evenly spread sample of the directed edges of each kind."""
    (states, reactions), output = attempts.fixed_fluxes.shape, sites.clock[0].output
    for code in range(states):
        for reaction in range(reactions):
            sites.history[output, states + reaction] += sites.census[code] * attempts.fixed_fluxes[code, reaction]
    wanted = _EDGES_PER_SAMPLE * sample_size(sites)
    for kind in range(len(attempts.kind_share)):
        first, size = attempts.kind_start[kind], attempts.kind_start[kind + 1] - attempts.kind_start[kind]
        count, offset = min(size, 1 + int(wanted * attempts.kind_share[kind])), uniform(sites.sampling)
        stride = size / count
        for turn in range(count):
            edge = first + min(int((turn + offset) * stride), size - 1)
            if attempts.degree:
                site, other = np.uint32(edge // attempts.degree), attempts.graph.indices[edge]
            else:
                site, other = attempts.edges[edge, 0], attempts.edges[edge, 1]
            context = sites.state[site] * Word(states) + sites.state[other]
            if len(attempts.digit):
                context += _neighbourhood(sites, attempts, site)
            for reaction in range(reactions):
                sites.history[output, states + reaction] += attempts.fluxes[kind, context, reaction] * stride


@kernel
def _advance(
    sites: RunState,
    attempts: Attempts,
    costs: Costs,
    block: NDArray[np.uint32],
    wasted: NDArray[np.float64],
    small: bool,
    stop: int,
    budget: int,
) -> int:
    clock = sites.clock[0]
    pause = clock.work + budget
    while clock.work < pause:
        # A stretch's end is set before its attempts are drawn, and the engine changes only there.
        due = sites.times[clock.output]
        end = min(due, clock.time + costs.stretch / attempts.rate)
        is_stalled = clock.time == end < due  # so late a time cannot resolve a stretch
        count = poisson(sites.stream, attempts.rate * (end - clock.time))
        events = _attempt_singly(sites, attempts, count) if small else _attempt_in_blocks(sites, attempts, block, count)
        clock.time = end
        clock.events += events
        clock.work += 1 + int(count * costs.work)
        wasted[0] = max(0.0, wasted[0] + count + (end == due) * costs.output - events * costs.event)
        leaves = is_stalled or wasted[0] > costs.leaving
        if leaves or end == due:
            _count_states(sites)
            while clock.output < stop and sites.times[clock.output] <= end:
                _measure_fluxes(sites, attempts)
                record(sites)
            if leaves or clock.output == stop:
                return SWITCH if leaves else REACHED
    return PAUSED
