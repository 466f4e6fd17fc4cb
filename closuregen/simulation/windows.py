"""The window of time and the box of densities in which the general engine's bounds hold.

Each doubles when the run leaves it, and halves when rejected proposals have cost more than new bounds would. So the
windows close in on a pulse by bisection, and grow geometrically while nothing can happen. They depend on the past
alone, which keeps thinning exact.
"""

import math

import numpy as np

from closuregen.simulation.compiled import called, inlined
from closuregen.simulation.formulas import bounds, magnitude
from closuregen.simulation.general_rules import DENSITY, Rules
from closuregen.simulation.general_state import HIGH, LOW, MARGIN, Run
from closuregen.simulation.neighbourhoods import NONE
from closuregen.simulation.rules import ROUNDING
from closuregen.simulation.sites import Sites

#: A window this short counts as one instant. Nearer to 0, a rate such as sin(t) / t would overflow.
INSTANT = 1e-100
#: The rejections that are borne before narrowing: so many, and so many for each bound that must then be found again.
_PATIENCE, _PATIENCE_PER_BOUND, _PATIENCE_WITHOUT_BOUNDS = 48, 16, 1024
#: In comparing the ways to propose a reaction, this stands for a missing bound.
_UNBOUNDED = 1e260


@called
def renew(sites: Sites, rules: Rules, run: Run) -> None:
    """Set the window and the box about the present, bound the rates there, and choose each reaction's anchor."""
    status, clock = run.status[0], sites.clock[0]
    status.start = clock.time
    status.end = max(clock.time + status.span, np.nextafter(clock.time, math.inf))
    status.last = np.nextafter(status.end, 0.0) if status.span > INSTANT else clock.time
    for state in range(len(run.box)):
        run.box[state, LOW], run.box[state, HIGH] = 0, len(sites.state)
    for source in rules.inputs:
        if source.kind == DENSITY:
            count, margin = sites.census[source.state], run.box[source.state, MARGIN]
            run.box[source.state, LOW] = max(count - margin, 0)
            run.box[source.state, HIGH] = min(count + margin, len(sites.state))

    found, least = 0, 0.0
    for number in range(len(rules.factors)):
        if rules.formulas[rules.factors[number]].is_global or not status.renewals:
            low, high = bounds(sites, rules, run, rules.factors[number], np.int64(0), np.int64(NONE))
            run.factors[number, 0], run.factors[number, 1], run.factors[number, 2] = low, high, magnitude(low, high)
            found += 1
    for number in range(len(rules.ways)):
        way, total = rules.ways[number], 0.0
        for band in range(len(run.degrees)):
            spread = run.spread[number, band]
            if spread and (rules.formulas[way.formula].is_global or not status.renewals):
                low, high = bounds(sites, rules, run, way.formula, way.anchor, band)
                # A rate that may be negative is left to the weights, which tell whether the run meets it.
                run.width[number, band] = spread * magnitude(low, high) if low >= -ROUNDING else math.inf
                found += 1
            total += run.groups[way.state * len(run.degrees) + band, 1] * min(run.width[number, band], _UNBOUNDED)
        if not way.anchor or total < least:
            run.chosen[way.reaction], least = number, total
    clock.work += 1 + 8 * found
    status.patience = _PATIENCE + _PATIENCE_PER_BOUND * found if found else _PATIENCE_WITHOUT_BOUNDS
    status.is_stale = status.rejected = 0
    status.renewals += 1


@inlined
def watch(sites: Sites, run: Run, state: int) -> None:
    """Ask for new bounds if a state's density has left the box."""
    if not run.box[state, LOW] <= sites.census[state] <= run.box[state, HIGH]:
        run.box[state, MARGIN] = min(2 * run.box[state, MARGIN] + 1, len(sites.state))
        run.status[0].is_stale = 1


@inlined
def narrow(run: Run, shortest: float) -> bool:
    """Halve the box, and the window unless it is `shortest` already. Returns whether there was anything to halve."""
    status, narrowed = run.status[0], False
    if shortest < status.span < math.inf and status.last > status.start:
        status.span /= 2
        narrowed = True
    for state in range(len(run.box)):
        narrowed |= run.box[state, MARGIN] > 0
        run.box[state, MARGIN] //= 2
    status.is_stale |= narrowed
    return narrowed
