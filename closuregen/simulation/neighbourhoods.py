"""The rate of a site's rule in every neighbourhood that its degree allows."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from closuregen.model import Model
from closuregen.simulation.checks import checked_rate, firing_probability
from closuregen.simulation.rules import ANY, Rule

#: The most rates to list at once.
MAX_RATES = 500_000


def counted_states(rules: Collection[Rule]) -> list[int]:
    """The states that the nonlinear ones among some local rules count."""
    return sorted({x.state for rule in rules if rule.linear_terms is None for x in rule.inputs.values()} - {ANY})


def digits(states: int, counted: Sequence[int], degree: int) -> NDArray[np.int64]:
    """What a neighbour in each state adds to the number of a neighbourhood, at degrees up to this one."""
    found = np.zeros(states, np.int64)
    found[list(counted)] = (degree + 1) ** np.arange(len(counted))
    return found


def listed_rates(
    model: Model, rule: Rule, values: Mapping[str, float], degrees: NDArray[np.int64], counted: Sequence[int]
) -> NDArray[np.float64]:
    """The checked rates of a local rule on a site, by degree, neighbourhood and the state of one neighbour.

    A nonlinear rate goes by the neighbourhood, and is 0 in one that cannot occur. A linear one is the mean, over the
    neighbours, of what it would be if all were like that one; so it goes by that state, and needs nothing counted.
    """
    states, base, degree = len(model.states), int(degrees[-1]) + 1, degrees[:, None, None]
    numbers, digit = np.arange(base ** len(counted))[:, None], digits(states, counted, base - 1)
    counts = {state: numbers // digit[state] % base for state in counted}
    total = sum(counts.values(), np.zeros_like(numbers))
    possible = total == degree if len(counted) == states else total <= degree
    if rule.linear_terms is not None:
        counts = {state: degree * (np.arange(states) == state) for state in range(states)}
        possible = possible.repeat(states, axis=2)
    local: dict[str, ArrayLike] = {
        symbol.name: np.broadcast_to(degree if source.state == ANY else counts[source.state], possible.shape)[possible]
        for symbol, source in rule.inputs.items()
    }
    rates = np.zeros(possible.shape)
    rates[possible] = checked_rate(model, model.events[rule.event], {**values, **local})
    return rates


def check_neighbourhoods(
    model: Model, rules: Collection[Rule], values: Mapping[str, float], degrees: NDArray[np.int64], step: float | None
) -> None:
    """Refuse a bad rate of a site before any run starts. At degrees too high to list, a run judges what it meets."""
    for rule in rules:
        counted = counted_states([rule])
        sizes = np.arange(1, len(degrees) + 1) * np.minimum(degrees + 1.0, MAX_RATES) ** min(len(counted), 20)
        if (listed := degrees[sizes <= MAX_RATES]).size:
            rates = listed_rates(model, rule, values, listed, counted)
            firing_probability(model, model.events[rule.event], rates, step or 0.0)
