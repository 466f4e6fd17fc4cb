"""Thinning for any reaction: draw an anchor by its state and degree, and walk from it to the other sites at random."""

import numpy as np

from closuregen.simulation import placements
from closuregen.simulation.compiled import called, inlined
from closuregen.simulation.formulas import rate
from closuregen.simulation.general_rules import Rules
from closuregen.simulation.general_state import BLOCK, Run
from closuregen.simulation.neighbourhoods import NONE
from closuregen.simulation.sites import Sites, locate
from closuregen.simulation.streams import fill, uniform


@inlined
def proposal_rate(rules: Rules, run: Run) -> float:
    """The rate of proposals, with its partial sums left in `reach`."""
    total, bands = 0.0, len(run.degrees)
    for reaction in range(len(run.chosen)):
        way = run.chosen[reaction]
        for band in range(bands):
            size = run.groups[rules.ways[way].state * bands + band, 1]
            total += size * run.width[way, band] if size else 0.0
            run.reach[reaction, band] = total
    return total


@inlined
def _choose(rules: Rules, run: Run, turn: int) -> tuple[int, int, int, int]:
    """The way, the band and the group of a proposal, and a uniform place in the group or a little past its end.

    Rounding the size up keeps the place the same while a few sites come and go, which `_read_ahead` relies on.
    """
    x, bands = run.numbers[turn] * run.status[0].total, len(run.degrees)
    reaction = band = 0
    while reaction < len(run.chosen) - 1 and x >= run.reach[reaction, bands - 1]:
        reaction += 1
    while band < bands - 1 and x >= run.reach[reaction, band]:
        band += 1
    way = run.chosen[reaction]
    group = rules.ways[way].state * bands + band
    size = run.groups[group, 1]
    return way, band, group, int(run.numbers[BLOCK + turn] * (size | 1023 if size > 8192 else size))


@called
def _read_ahead(sites: Sites, rules: Rules, run: Run) -> None:
    """Bring into the cache what a block's proposals will probably need, so that their waits on memory overlap."""
    guess, read = run.guess, 0
    for turn in range(BLOCK):
        _, _, group, slot = _choose(rules, run, turn)
        guess[turn] = run.groups[group, 0] + slot if slot < run.groups[group, 1] else NONE
    for turn in range(BLOCK):
        guess[turn] = run.members[guess[turn]] if guess[turn] != NONE else 0
    for site in guess[:BLOCK]:
        start, degree, _ = locate(sites, site)
        read += run.place[site] + (sites.indices[start] if degree else 0)
        read += run.counts[site, 0] if run.counts.shape[1] else 0
    for site in guess[:BLOCK]:
        start, degree, _ = locate(sites, site)
        for other in sites.indices[start : start + min(degree, 4)]:
            read += sites.state[other]
    guess[BLOCK] = read  # or the compiler would drop the loops


@inlined
def next_turn(sites: Sites, run: Run) -> bool:
    """Move on to the next proposal's random numbers. Returns whether they begin a block that is worth reading ahead."""
    status = run.status[0]
    is_new = not status.numbers_left
    if is_new:
        fill(sites.stream, run.numbers)
        status.numbers_left = BLOCK
    status.numbers_left -= 1
    return is_new and status.reads_ahead != 0


@inlined
def propose(sites: Sites, rules: Rules, run: Run) -> int:
    """One proposal. Returns the way of the event, whose placement is in `Run.nodes`, or NONE."""
    status = run.status[0]
    if next_turn(sites, run):
        _read_ahead(sites, rules, run)
    way, band, group, slot = _choose(rules, run, status.numbers_left)
    size = run.groups[group, 1]
    if not size:  # by rounding, at a total near the least of the floats
        return NONE
    if slot >= size:
        slot = int(uniform(sites.stream) * size)
    walks = placements.walk(sites, rules, run, way, np.int64(run.members[run.groups[group, 0] + slot]), sites.stream)
    if not walks:
        return NONE
    true = walks * rate(sites, rules, run, way, sites.clock[0].time)
    return way if uniform(sites.stream) * run.width[way, band] < true else NONE
