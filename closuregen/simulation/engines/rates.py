"""The rate of the placement in `Workspace.nodes`, and the counts of neighbours that it reads.

Where a function takes a `box`, it gives bounds on the rate while the densities and the time stay within that: by
state, and last for the time, a lower and an upper end. With None it gives the rate at the `time`, twice.
"""

import math

import numpy as np

from closuregen.simulation.checks import MAX_RATE, ROUNDING
from closuregen.simulation.engines.compiled import called, inlined
from closuregen.simulation.engines.encoding import Formulas
from closuregen.simulation.engines.intervals import enclose
from closuregen.simulation.engines.lists import arcs_of
from closuregen.simulation.engines.programs import execute
from closuregen.simulation.engines.workspace import AT_FAULT, HIGH, LOW, Workspace
from closuregen.simulation.rules import ANY, COUNT, NONE, SUM, TIME
from closuregen.simulation.topology import Array


@inlined
def _add_arc(weights: Array | None, space: Workspace, arc: int, column: int, sign: int) -> None:
    node = space.graph.indices[arc]
    if weights is None:
        space.counts[node, column, 0] += sign
    else:
        for piece in range(weights.shape[1]):
            space.counts[node, column, piece] += sign * weights[arc, piece]


@called
def recount(formulas: Formulas | None, space: Workspace, node: int, old: int, new: int) -> None:
    """Move a node from one state to another in its neighbours' counts. From `NONE`, it adds to their degrees too."""
    if formulas is None:
        return
    for column in range(len(formulas.columns)):
        state = formulas.columns[column].state
        sign = np.int64(state == new or (state == ANY and old == NONE)) - np.int64(state == old)
        if sign:
            start, stop = arcs_of(space.graph, formulas.columns[column].reverse, node)
            for arc in range(start, stop):
                _add_arc(space.graph.weights, space, arc, column, sign)
            space.sites.clock[0].work += (stop - start) // 8


@inlined
def change_state(space: Workspace, node: int, new: int) -> None:
    """Put a node into another state."""
    sites, old = space.sites, np.int64(space.sites.state[node])
    sites.state[node] = new
    sites.census[old] -= 1
    sites.census[new] += 1
    recount(space.formulas, space, node, old, new)


@called
def _compute(formulas: Formulas, space: Workspace, number: int, time: float, box: Array | None) -> tuple[float, float]:
    """Run a formula whose sums are already in their registers."""
    formula, lows, highs = formulas.formulas[number], space.registers[LOW], space.registers[HIGH]
    for index in range(formula.first, formula.stop):
        source = formulas.inputs[index]
        if source.quantity == COUNT:
            count = 0.0
            for piece in range(space.counts.shape[2]):
                count += space.counts[space.nodes[source.site], source.column, piece]
            lows[source.register] = highs[source.register] = count
        elif source.quantity == SUM:
            continue
        elif box is not None:
            lows[source.register], highs[source.register] = box[source.state, LOW], box[source.state, HIGH]
        elif source.quantity == TIME:
            lows[source.register] = time
        else:
            lows[source.register] = space.sites.census[source.state] / len(space.sites.state)
    if box is not None:
        return enclose(formulas.code, np.int64(formula.start), np.int64(formula.end), lows, highs)
    value = execute(formulas.code, np.int64(formula.start), np.int64(formula.end), lows)
    return value, value


@inlined
def _look_up(formulas: Formulas, space: Workspace, number: int, time: float, box: Array | None) -> tuple[float, float]:
    """The same, from its table if it has one. Threads may race to fill an entry, as they write the same."""
    formula = formulas.formulas[number]
    entry, is_listed = 0, formula.table != NONE
    if is_listed:
        for index in range(formula.first, formula.stop):
            source = formulas.inputs[index]
            digit = np.int64(space.counts[space.nodes[source.site], source.column, 0])
            entry, is_listed = entry * formula.base + digit, is_listed & (digit < formula.base)
    low = high = formulas.table[formula.table + entry] if is_listed else math.nan
    if not 0 <= low <= space.most_rate:  # a rate that is not allowed must leave its inputs in the registers
        low, high = _compute(formulas, space, number, time, box)
        if is_listed and box is None:
            formulas.table[formula.table + entry] = low
    return low, high


@called
def _add_sums(formulas: Formulas, space: Workspace, number: int, time: float, box: Array | None) -> None:
    """Put a formula's sums into their registers."""
    formula = formulas.formulas[number]
    for index in range(formula.first, formula.stop):
        source = formulas.inputs[index]
        if source.quantity == SUM:
            start, stop = arcs_of(space.graph, np.int64(source.list), space.nodes[source.site])
            low = high = 0.0
            for arc in range(start, stop):
                other = space.nodes[source.column] = space.graph.indices[arc]
                if space.sites.state[other] == source.state:
                    least, most = _look_up(formulas, space, np.int64(source.term), time, box)
                    low, high = low + least, high + most
            space.registers[LOW, source.register], space.registers[HIGH, source.register] = low, high
            space.sites.clock[0].work += (stop - start) // 2


@inlined
def _evaluate(formulas: Formulas, space: Workspace, number: int, time: float, box: Array | None) -> tuple[float, float]:
    if formulas.formulas[number].has_sums:
        _add_sums(formulas, space, number, time, box)
    return _look_up(formulas, space, number, time, box)


@inlined
def rate(formulas: Formulas | None, space: Workspace, number: int, time: float) -> float:
    """The rate of a way's placement. One that is not allowed is noted as the `fault`, and counts as 0."""
    way = space.ways[number]
    if formulas is None:
        return way.factor
    if way.formula == NONE:
        return way.factor
    value, _ = _evaluate(formulas, space, np.int64(way.formula), time, None)
    if -ROUNDING <= value <= space.most_rate:
        return way.factor * value if value > 0 else 0.0
    if space.fault[0].way == NONE:
        space.fault[0].way, space.fault[0].rate = number, value
        for register in range(space.registers.shape[1]):
            space.registers[AT_FAULT, register] = space.registers[LOW, register]
    return 0.0


@inlined
def scaled_bounds(factor: float, low: float, high: float) -> tuple[float, float]:
    """Bounds on a rate from those on its formula: -inf if it may be negative, and inf if it may be too large.

    The upper one bounds its size. So a rate that is negative is proposed as often as any other, and is then refused.
    """
    if low < -ROUNDING:
        return -math.inf, factor * max(-low, high) if low >= -MAX_RATE and high <= MAX_RATE else math.inf
    return (factor * max(low, 0.0), factor * max(high, 0.0)) if high <= MAX_RATE else (-math.inf, math.inf)


@inlined
def rate_bounds(space: Workspace, number: int, time: float, box: Array | None) -> tuple[float, float]:
    """The `scaled_bounds` of a way's placement."""
    if box is not None:
        way = space.ways[number]
        if way.formula != NONE and space.formulas.formulas[way.formula].is_global:  # type: ignore[union-attr]
            low, high = _evaluate(space.formulas, space, np.int64(way.formula), time, box)
            return scaled_bounds(way.factor, low, high)
    value = rate(space.formulas, space, number, time)
    return value, value
