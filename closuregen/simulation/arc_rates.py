"""The rates at one node of a network with weights or direction, and the sums and trees that hold them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.simulation.arc_rules import TRUE, ArcModel, ArcRules
from closuregen.simulation.arcs import Array
from closuregen.simulation.compiled import called, inlined, pasted
from closuregen.simulation.general_rules import COUNT, DEGREE, TIME
from closuregen.simulation.general_state import HIGH, LOW
from closuregen.simulation.intervals import enclose
from closuregen.simulation.neighbourhoods import NONE
from closuregen.simulation.programs import execute
from closuregen.simulation.rules import MAX_RATE, ROUNDING
from closuregen.simulation.sites import Sites

#: The window and the counts are as in `general_state.STATUS`. The last three say where `scan` stopped.
STATUS = np.dtype(
    [(name, np.float64) for name in ("start", "end", "last", "span", "total")]
    + [(name, np.int64) for name in ("is_stale", "renewals", "queued", "rejected", "patience", "term", "node", "other")]
    + [("is_bad", np.int64)]
)


class ArcRun(NamedTuple):
    """What the weighted engine keeps during a run."""

    status: NDArray[np.void]  # one record of `STATUS`
    state: NDArray[np.uint8]  # as in `Sites`
    census: NDArray[np.int64]
    sums: Array  # by node, tally and piece
    box: NDArray[np.int64]  # from here on as in `general_state.Run`
    factors: Array
    trees: Array
    queue: NDArray[np.uint32]
    is_queued: NDArray[np.uint8]
    values: Array
    stack: Array
    fluxes: Array  # by reaction

    @classmethod
    def of(cls, sites: Sites, model: ArcModel) -> "ArcRun":
        """Empty arrays."""
        rules, nodes = model.rules, len(sites.state)
        return cls(
            status=np.zeros(1, STATUS),
            state=sites.state,
            census=sites.census,
            sums=np.zeros((nodes, len(rules.tallies), rules.pieces.shape[2])),
            box=np.zeros((len(sites.census), 3), np.int64),
            factors=np.zeros((len(rules.first) - 1, 3)),
            trees=np.zeros((len(rules.first) - 1, 2 * nodes)),
            queue=np.empty(nodes, np.uint32),
            is_queued=np.zeros(nodes, np.uint8),
            values=np.zeros((2, len(rules.inputs))),
            stack=np.empty(2 * len(rules.code)),
            fluxes=np.zeros(len(model.model.reactions)),
        )


@inlined
def tallied(sums: Array, node: int, tally: int) -> float:
    """A tally at a node. It depends on the present states alone, not on how they came about."""
    total = 0.0
    for piece in range(sums.shape[2]):
        total += sums[node, tally, piece]
    return total


@pasted
def bounds(rules: ArcRules, run: ArcRun, number: int, node: int, other: int, time: float) -> tuple[float, float]:
    """A formula's value at a time, twice; or, if the time is NaN, bounds on it over the window and the box."""
    formula, values = rules.formulas[number], run.values
    is_range = time != time and formula.is_global != 0
    for index in range(formula.first, formula.stop):
        source = rules.inputs[index]
        at = other if source.at_partner else node
        if source.kind == COUNT:
            low = high = tallied(run.sums, at, source.source)
        elif source.kind == DEGREE:
            low = high = rules.degrees[at]
        elif not is_range:
            low = high = time if source.kind == TIME else run.census[source.source] / len(run.state)
        elif source.kind == TIME:
            low, high = run.status[0].start, run.status[0].last
        else:
            low, high = run.box[source.source, LOW] / len(run.state), run.box[source.source, HIGH] / len(run.state)
        values[0, index], values[1, index] = low, high
    if is_range:
        return enclose(rules.code, formula.start, formula.end, values, run.stack)
    low = execute(rules.code, formula.start, formula.end, values, 0, 0, run.stack)
    return low, low


@called
def scan(rules: ArcRules, run: ArcRun, factor: int, node: int, time: float, goal: float, share: float) -> float:
    """Add up a node's weights for a factor, or its `TRUE` rates at a time, until the sum passes a goal.

    A share of each goes into `fluxes`. One that may be negative or not finite sets `is_bad`, and ends a true sum.
    """
    status, state, total = run.status[0], run.state[node], 0.0
    for number in range(rules.first[factor, state], rules.first[factor, state + 1]):
        term, weight, start, stop, other = rules.terms[number], 1.0, 0, 1, np.int64(node)
        if term.tally != NONE:
            weight = tallied(run.sums, node, term.tally)
            if weight == 0:
                continue
            if term.is_far:
                row = rules.tallies[term.tally].side * len(run.state) + node
                start, stop = rules.rows[row], rules.rows[row + 1]
        for arc in range(start, stop):
            if term.is_far:
                other, weight = np.int64(rules.ends[arc]), rules.weights[rules.tallies[term.tally].scale, arc]
                if run.state[other] != rules.tallies[term.tally].state or weight == 0:
                    continue
            formula = rules.formulas[term.formula]
            if formula.first == formula.stop:
                low = high = rules.code[formula.start, 1]
            else:
                low, high = bounds(rules, run, term.formula, node, other, time)
            size = high if high > 0 else 0.0
            if not (low >= -ROUNDING and high <= MAX_RATE):
                status.is_bad, status.term, status.node = 1, number, node
                if factor == TRUE:
                    return total
                size = math.inf if not (low >= -MAX_RATE and high <= MAX_RATE) else -low if -low > high else high
            elif factor != TRUE and -low > size:
                size = -low
            total += size * weight
            if share:
                run.fluxes[term.reaction] += share * size * weight
            if total > goal:
                status.term, status.other = number, other
                return total
    return total


@inlined
def descend(trees: Array, factor: int, x: float) -> int:
    """The node at which the weights of a factor pass x. Its weight is never 0, and is infinite if any is."""
    entry, nodes = 1, trees.shape[1] // 2
    while entry < nodes:
        entry *= 2
        left = trees[factor, entry]
        if x >= left and left < math.inf and trees[factor, entry + 1] > 0:
            x -= left
            entry += 1
    return entry - nodes


@inlined
def proposal_rate(factors: Array, trees: Array, factor: int, entry: int) -> float:
    """A factor's bound times an entry of its tree. As in a rate, a product with 0 is 0."""
    bound, weight = factors[factor, 2], trees[factor, entry]
    return bound * weight if bound != 0 and weight != 0 else 0.0


@called
def choose(factors: Array, trees: Array, x: float) -> tuple[int, float]:
    """The node at which the rate of proposals passes x, and its own rate of proposals."""
    chosen, within = 0, 0.0
    for factor in range(len(trees)):
        part = proposal_rate(factors, trees, factor, np.int64(1))
        if part > 0 and x >= 0:
            chosen, within = factor, x / factors[factor, 2]
        x -= part
    node, bound = descend(trees, chosen, within), 0.0
    for factor in range(len(trees)):
        bound += proposal_rate(factors, trees, factor, trees.shape[1] // 2 + node)
    return node, bound
