"""The values that parameters may take, where rates are judged in motifs and no degree is fixed."""

import itertools
from collections.abc import Iterator

import sympy

from closuregen.graphs import Generic
from closuregen.hierarchies.changing.motif_balances import sites_of
from closuregen.hierarchies.problem import Bound, Problem, RateValue
from closuregen.model import EdgeRule, Reaction
from closuregen.model.rates import substituted
from closuregen.model.symbols import local_symbols


def motif_bounds(problem: Problem) -> tuple[Bound, ...]:
    """No rate is negative in the neighbourhoods that tell most."""
    return problem.bounds_on(value for event in problem.model.events for value in _telling_values(problem, event))


def _telling_values(problem: Problem, event: Reaction | EdgeRule) -> Iterator[RateValue]:
    """A rate where its sites have few further neighbours or the graph's most, all in one state."""
    states, counts = problem.model.states, local_symbols(event.rate)
    if not counts:
        yield event, event.rate, ""
        return
    most = problem.degree if isinstance(problem.graph, Generic) else max(problem.graph.degree_distribution)
    for (motif, _), other, degree in itertools.product(sites_of(event, states), states, dict.fromkeys([1, 2, 3, most])):
        values = {}
        for symbol, (state, site, _) in counts.items():
            bonded = [states[motif.states[node]] for node in motif.neighbours(site)]
            further = sympy.S(degree - len(bonded))
            further = max(further, 0) if further.is_number else further
            values[symbol] = sympy.S(
                bonded.count(state) + further * int(state == other) if state else len(bonded) + further
            )
        where = ", ".join(f"{each} = {n}" for each, n in values.items())
        yield event, substituted(event.rate, values), f" where {where}"
