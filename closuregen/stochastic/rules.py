"""Rates, time steps and sizes as checked numbers, for the simulator and the master equation alike."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from closuregen.groundwork.errors import ModelError, ParameterError
from closuregen.groundwork.inputs import number
from closuregen.model import Model, Reaction, evaluate
from closuregen.model.reactions import beyond_synchronous_updates

#: A sum of such rates over every edge of a graph is still finite.
MAX_RATE = 1e250
#: Near the end of the floats, a random share of a rate could round to the whole. Slower events never happen.
MIN_RATE = 1e-300
ROUNDING = 1e-12


def checked_rate(reaction: Reaction, values: Mapping[str, ArrayLike]) -> NDArray[np.float64]:
    """A reaction's rate, over arrays of neighbourhoods. One that is negative or not finite is refused."""
    rate = evaluate(reaction.rate, values)
    least = -ROUNDING if reaction.depends_on else 0.0  # as in b - b * n(I) / degree
    bad = ~((least <= rate) & (rate <= MAX_RATE))
    if bad.any():
        first = int(bad.argmax())
        names = sorted(symbol.name for symbol in reaction.rate.free_symbols)
        where = ", ".join(f"{name} = {np.broadcast_to(values[name], rate.shape).flat[first]:g}" for name in names)
        raise ParameterError(
            f"the rate of '{reaction.arrow}' is {rate.flat[first]:g}{f' where {where}' if where else ''}; "
            f"a rate must not be negative, nor above {MAX_RATE:g}"
        )
    return np.maximum(rate, 0.0)


def checked_time_step(model: Model, time_step: float | str | None) -> float | None:
    """The length of a synchronous step, or None for continuous time."""
    if time_step is None:
        return None
    step = number(time_step, "the time step")
    if step <= 0:
        raise ParameterError(f"the time step must be above 0, not {step:g}")
    for reaction in model.reactions:
        if what := beyond_synchronous_updates(reaction):
            raise ModelError(
                f"{model.place(reaction)}: '{reaction.arrow}' {what}, which is not defined in discrete time; "
                "leave out the time step"
            )
        if len(reaction.changing) > 1:
            raise ModelError(
                f"'{reaction.arrow}' changes both sites, which has no meaning when all sites are updated at once; "
                "leave out the time step"
            )
    return step


def firing_probability(reaction: Reaction, rate: NDArray[np.float64], time_step: float) -> NDArray[np.float64]:
    """The probability that a channel fires in one step."""
    highest = float(rate.max(initial=0.0))
    if highest * time_step > 1 + ROUNDING:
        raise ParameterError(
            f"a time step of {time_step:g} gives '{reaction.arrow}' a probability of {highest * time_step:g}, "
            f"which is above 1; use a step of at most {1 / highest:g}"
        )
    return np.minimum(rate * time_step, 1.0)


def check_edge_rates(model: Model, values: Mapping[str, float], time_step: float | None) -> None:
    """Check the rates of reactions of several sites, so that an error names one in the orientation that was written."""
    for reaction in model.reactions:
        if reaction.size > 1:
            way = reaction.orientations[0]
            checked_rate(reaction, values)
            firing_probability(reaction, evaluate(way.rate, values), time_step or 0.0)


def completed_steps(times: NDArray[np.float64], time_step: float) -> NDArray[np.float64]:
    """How many steps have ended by each time, allowing for rounding."""
    with np.errstate(over="ignore"):
        return np.floor(times / time_step + 1e-9)
