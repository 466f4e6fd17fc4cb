"""The value of a formula at the placement in `Run.nodes`, and bounds on it over the window and the box."""

import math

import numpy as np

from closuregen.simulation.compiled import called, inlined
from closuregen.simulation.general_rules import COUNT, DEGREE, DENSITY, SUM, TIME, Rules
from closuregen.simulation.general_state import HIGH, LOW, Run
from closuregen.simulation.intervals import corners, enclose
from closuregen.simulation.neighbourhoods import NONE
from closuregen.simulation.programs import MULTIPLY, execute
from closuregen.simulation.rules import MAX_RATE, ROUNDING
from closuregen.simulation.sites import Sites, locate


@inlined
def _local(sites: Sites, rules: Rules, run: Run, number: int) -> int:
    """An input that is a count or a degree."""
    source = rules.inputs[number]
    node = run.nodes[source.site]
    return run.counts[node, source.column] if source.kind == COUNT else locate(sites, node)[1]


@inlined
def _run(sites: Sites, rules: Rules, run: Run, number: int, time: float) -> float:
    """Compute a formula whose sums are already in `values`."""
    formula = rules.formulas[number]
    for index in range(formula.first, formula.stop):
        kind = rules.inputs[index].kind
        if kind == TIME:
            run.values[0, index] = time
        elif kind == DENSITY:
            run.values[0, index] = sites.census[rules.inputs[index].state] / len(sites.state)
        elif kind != SUM:
            run.values[0, index] = _local(sites, rules, run, index)
    return execute(rules.code, formula.start, formula.end, run.values, 0, 0, run.stack)


@inlined
def _look_up(sites: Sites, rules: Rules, run: Run, number: int, time: float) -> float:
    """The same, from its table if it has one. Threads may race to fill an entry, as they write the same."""
    formula = rules.formulas[number]
    entry, is_listed = 0, formula.table != NONE
    if is_listed:
        for index in range(formula.first, formula.stop):
            digit = _local(sites, rules, run, index)
            entry, is_listed = entry * formula.base + digit, is_listed and digit < formula.base
    found = rules.table[formula.table + entry] if is_listed else math.nan
    if found != found:
        found = _run(sites, rules, run, number, time)
        if is_listed:
            rules.table[formula.table + entry] = found
    return found


@inlined
def value(sites: Sites, rules: Rules, run: Run, number: int, time: float) -> float:
    """A formula at a time."""
    formula = rules.formulas[number]
    for index in range(formula.first, formula.stop if formula.table == NONE else 0):
        source = rules.inputs[index]
        if source.kind == SUM:
            start, degree, _ = locate(sites, run.nodes[source.site])
            total = 0.0
            for other in sites.indices[start : start + degree]:
                if sites.state[other] == source.state:
                    run.nodes[-1] = other
                    total += _look_up(sites, rules, run, source.term, time)
            run.values[0, index] = total
            run.status[0].spent += degree // 2
    return _look_up(sites, rules, run, number, time)


@called
def _refuse(sites: Sites, rules: Rules, run: Run, way: int, time: float) -> None:
    """Stop the run, with the way in `clock.site` and its inputs in `values`, for the message."""
    run.status[0].bad_rate = _run(sites, rules, run, rules.ways[way].formula, time)
    sites.clock[0].site = way


@inlined
def rate(sites: Sites, rules: Rules, run: Run, way: int, time: float) -> float:
    """The rate of the placement. If that is not allowed, the caller must return at once."""
    found = value(sites, rules, run, rules.ways[way].formula, time)
    if not -ROUNDING <= found <= MAX_RATE:
        _refuse(sites, rules, run, way, time)
        return 0.0
    return max(found, 0.0)


@inlined
def _degrees(run: Run, site: int, anchor: int, band: int) -> tuple[int, int]:
    if site == anchor:
        return run.degrees[band, 0], run.degrees[band, 1]
    return run.degrees[0, 0], run.degrees[-1, 1]


@called
def _enclose(sites: Sites, rules: Rules, run: Run, number: int, anchor: int, band: int) -> tuple[float, float]:
    """Bounds on a formula whose sums are already bounded in `values`."""
    formula = rules.formulas[number]
    for index in range(formula.first, formula.stop):
        source = rules.inputs[index]
        if source.kind == SUM:
            continue
        if source.kind == TIME:
            low, high = run.status[0].start, run.status[0].last
        elif source.kind == DENSITY:
            low, high = run.box[source.state, LOW] / len(sites.state), run.box[source.state, HIGH] / len(sites.state)
        elif band == NONE:
            low = high = _local(sites, rules, run, index)
        else:
            least, most = _degrees(run, source.site, anchor, band)
            low, high = max(source.least, least if source.kind == DEGREE else 0), max(source.least, most)
        run.values[0, index], run.values[1, index] = low, high
    return enclose(rules.code, formula.start, formula.end, run.values, run.stack)


@called
def bounds(sites: Sites, rules: Rules, run: Run, number: int, anchor: int, band: int) -> tuple[float, float]:
    """Bounds on a formula wherever the site `anchor` has a degree in a band; or at the placement, if that is NONE."""
    for index in range(rules.formulas[number].first, rules.formulas[number].stop):
        source = rules.inputs[index]
        if source.kind != SUM:
            continue
        low = high = 0.0
        if band == NONE:
            start, degree, _ = locate(sites, run.nodes[source.site])
            for other in sites.indices[start : start + degree]:
                if sites.state[other] == source.state:
                    run.nodes[-1] = other
                    least, most = _enclose(sites, rules, run, source.term, anchor, band)
                    low, high = low + least, high + most
        else:
            least, most = _enclose(sites, rules, run, source.term, anchor, band)
            terms = max(source.least, _degrees(run, source.site, anchor, band)[1])
            low, high = corners(MULTIPLY, least, most, np.float64(source.least), np.float64(terms))
        run.values[0, index], run.values[1, index] = low, high
    return _enclose(sites, rules, run, number, anchor, band)


@inlined
def magnitude(low: float, high: float) -> float:
    """A bound on the size of what lies between two bounds. It is infinite if that may be too large, or no number."""
    return max(-low, high) if low >= -MAX_RATE and high <= MAX_RATE else math.inf
