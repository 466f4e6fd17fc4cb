"""Bounds on the rates at a node that know only its state and its kind, and so hold whatever its neighbours do."""

import math

import numpy as np

from closuregen.simulation.engines.compiled import called, kernel
from closuregen.simulation.engines.encoding import Encoding, Formulas
from closuregen.simulation.engines.intervals import corners, enclose
from closuregen.simulation.engines.lists import Kinds
from closuregen.simulation.engines.programs import MULTIPLY
from closuregen.simulation.engines.rates import scaled_bounds
from closuregen.simulation.engines.structs import Records
from closuregen.simulation.engines.workspace import HIGH, LOW
from closuregen.simulation.rules import ANY, COUNT, NONE, SUM
from closuregen.simulation.topology import Array


def whole_box(states: int) -> Array:
    """All densities and all times, as a box of `rates.py`."""
    return np.array([[0.0, 1.0]] * states + [[0.0, math.inf]])


def walk_bounds(encoding: Encoding, most: Array) -> Array:
    """By way and kind of its anchor: the product, over a walk's steps, of one of the arrays of `Kinds`."""
    found = np.ones((len(encoding.ways), len(most) - 1))
    for row, (anchor, first, last) in zip(found, encoding.ways[["anchor", "first", "last"]].tolist(), strict=True):
        for _, parent, number, _, _ in encoding.links[first + 1 : last].tolist():
            row *= most[:-1, number] if parent == anchor else most[-1, number]
    return found


def lasting_bounds(encoding: Encoding, kinds: Kinds, walks: Array) -> Array:
    """By way and kind of its anchor: a bound on a walk times the rate of its placement, at all times."""
    bounds = walks * encoding.ways["factor"][:, None]
    if encoding.formulas:
        box, registers = whole_box(len(encoding.model.states)), np.zeros((2, len(encoding.formulas.code)))
        _bound_all(encoding.formulas, encoding.ways, kinds, walks, box, registers, bounds)
    return bounds


@kernel
def _bound_all(
    formulas: Formulas, ways: Records, kinds: Kinds, walks: Array, box: Array, registers: Array, bounds: Array
) -> None:
    for number in range(len(ways)):
        if ways[number].formula != NONE:
            bound_way(formulas, ways[number], kinds, walks[number], box, registers, bounds[number], np.bool_(True))


@called
def bound_way(
    formulas: Formulas,
    way: np.record,
    kinds: Kinds,
    walks: Array,
    box: Array,
    registers: Array,
    bounds: Array,
    is_strict: bool,
) -> None:
    """Fill a way's row of bounds within a box.

    One is infinite, so that the nodes are weighed and checked, if the rate may be too large or no number; or, if
    `is_strict`, negative.
    """
    formula, anchor = formulas.formulas[way.formula], np.int64(way.anchor)
    for kind in range(len(bounds)):
        for index in range(formula.first, formula.stop):
            source = formulas.inputs[index]
            if source.quantity == SUM:
                low, high = _enclose(formulas, np.int64(source.term), kinds, anchor, kind, box, registers)
                terms = kinds.most_degree[kind if source.site == anchor else -1, source.list]
                low, high = corners(np.int64(MULTIPLY), low, high, np.float64(source.least), terms)
                registers[LOW, source.register], registers[HIGH, source.register] = low, high
        low, high = _enclose(formulas, np.int64(way.formula), kinds, anchor, kind, box, registers)
        low, high = scaled_bounds(way.factor, low, high)
        bounds[kind] = 0.0 if walks[kind] == 0 else math.inf if is_strict and low < 0 else walks[kind] * high


@called
def _enclose(
    formulas: Formulas, number: int, kinds: Kinds, anchor: int, kind: int, box: Array, registers: Array
) -> tuple[float, float]:
    """Bounds on a formula whose sums are already bounded in their registers."""
    formula, lows, highs = formulas.formulas[number], registers[LOW], registers[HIGH]
    for index in range(formula.first, formula.stop):
        source = formulas.inputs[index]
        if source.quantity == COUNT:
            row, least = kind if source.site == anchor else -1, source.least * kinds.lightest
            lows[source.register] = max(least, kinds.least_degree[row, source.list] if source.state == ANY else 0.0)
            highs[source.register] = max(least, kinds.most_degree[row, source.list])
        elif source.quantity != SUM:
            lows[source.register], highs[source.register] = box[source.state, LOW], box[source.state, HIGH]
    return enclose(formulas.code, np.int64(formula.start), np.int64(formula.end), lows, highs)
