"""Whether states are still probabilities, and the rates at them still rates."""

from collections.abc import Callable

import numpy as np

from closuregen.groundwork.errors import NumericalError, ParameterError, warn
from closuregen.runtime.ode_system import Array, Mask, ODESystem
from closuregen.runtime.time_scale import random_weights

#: How far outside [0, 1] the error of integration alone may put a probability.
SLACK = 1e-6


class RateError(ParameterError):
    """A rate that is negative or not finite at some time, with words on the `state`, in one `member` of a batch."""

    def __init__(self, what: str, value: float, t: float, state: str = "") -> None:
        super().__init__(what, value, t, state)
        self.member: int | None = None

    @property
    def timeless(self) -> str:
        """The message for a search, whose times mean nothing to its user."""
        return f"{self._verdict} {self.args[3]}"

    @property
    def _verdict(self) -> str:
        what, value = self.args[:2]
        return f"{what} must be {'at least 0' if value < 0 else 'finite'}, but is {value:.6g}"

    def __str__(self) -> str:
        member = "" if self.member is None else f"in member {self.member}"
        return ", ".join(filter(None, [f"{self._verdict} at t = {self.args[2]:.6g}", self.args[3], member]))


def reported_densities(ode: ODESystem, y: Array, p: Array) -> Array:
    """The densities at some states, as results show them."""
    return reported(ode.densities(y, p))


def reported(densities: Array) -> Array:
    """Densities, with those that only the error of integration puts outside [0, 1] moved to its ends."""
    clipped = np.clip(densities, 0.0, 1.0)
    return np.where(np.abs(densities - clipped) <= SLACK, clipped, densities)


def breach(ode: ODESystem, y: Array, p: Array, tolerance: float | None = None) -> tuple[int, str] | None:
    """The first of the states `(n, batch)` that lies outside the physical region, and a sentence that says how."""
    densities, slack = ode.densities(y, p), _slack(tolerance)
    if y.size and y.min() >= -slack and np.abs(densities - 0.5).max() <= 0.5 + slack and not ode.implied:
        return None
    probabilities = {f"the density of {state}": row for state, row in zip(ode.states, densities, strict=True)}
    if ode.implied:
        with np.errstate(all="ignore"):
            implied = ode.implied(y, p)
        probabilities |= {f"the implied probability {name}": value for name, value in implied.items()}
    if y.size:  # a closure of the user's own can drive a variable below 0 and leave the densities in order
        lowest = int(np.argmin(y.min(axis=1)))
        probabilities[f"the variable {ode.variables[lowest]}"] = np.minimum(y[lowest], 0)
    found = []
    for name, value in probabilities.items():
        values = np.broadcast_to(value, y.shape[1:])
        if (outside := np.flatnonzero((values < -slack) | (values > 1 + slack))).size:
            found.append((int(outside[0]), f"{name} is {values[outside[0]]:.3g}"))
    if not found:
        return None
    index, how = min(found, key=lambda each: each[0])
    return index, f"{ode.closure} leaves the physical region: {how}"


def is_physical(ode: ODESystem, y: Array, p: Array) -> bool:
    """Whether the process can have one state: its probabilities are probabilities, and its rates are rates."""
    return not (wrong_rate(ode, y, p) or breach(ode, y[:, None], p))


def require_densities(ode: ODESystem, y: Array, p: Array, tolerance: float | None, place: Callable[[int], str]) -> None:
    """Refuse states `(n, batch)` with a density outside [0, 1]. Another impossible probability gets a warning.

    The long-range closures imply negative probabilities even where their densities are good.
    """
    if found := breach(ode, y, p, tolerance):
        densities = ode.densities(y, p).T
        for index, state in np.argwhere(np.abs(densities - 0.5) > 0.5 + _slack(tolerance))[:1]:
            raise NumericalError(
                f"{ode.closure} leaves the physical region: the density of {ode.states[state]} is "
                f"{densities[index, state]:.3g} {place(index)}; end the run before that, or use another closure"
            )
        warn(f"{found[1]} {place(found[0])}")


def _slack(tolerance: float | None) -> float:
    return max(SLACK, 10 * (tolerance or 0))


def wrong_rates(
    ode: ODESystem, y: Array, p: Array, t: Array | float = 0.0, tolerance: float | None = None
) -> list[tuple[str, Array, Mask]]:
    """The rates that are negative or not finite at some of the states `(n, batch)`: the name, the values, and where.

    A rate that tends to 0 may be negative by as much as the error of integration can change it.
    """
    if not (at_state := ode.varying.at_state):
        return []

    def rates(y: Array) -> list[tuple[str, Array]]:
        found = at_state(t, y, p)
        return [(what, np.atleast_2d(rate * np.ones(y.shape[1]))) for what, rate in found]

    with np.errstate(all="ignore"):
        found = rates(y)
        if all(rate.min() >= 0 and rate.max() < np.inf for _, rate in found):
            return []
        weights = np.vstack([random_weights(len(y)) - 0.5, np.ones(len(y))]) * _slack(tolerance)
        nearby = [rates(y * (1 + sign * row[:, None])) for row in weights for sign in (1, -1)]
    wrong = []
    for at, (what, rate) in enumerate(found):
        is_wrong = ~np.isfinite(rate) | (np.fmax.reduce([rate, *(each[at][1] for each in nearby)]) < 0)
        if is_wrong.any():
            wrong.append((what, np.where(is_wrong, rate, np.inf).min(axis=0), is_wrong.any(axis=0)))
    return wrong


def has_wrong_rate(ode: ODESystem, y: Array, p: Array) -> Mask:
    """Whether a rate is negative or not finite at each of the states `(n, batch)`."""
    return np.any([np.zeros(y.shape[1], dtype=bool), *(where for *_, where in wrong_rates(ode, y, p))], axis=0)


def wrong_rate(ode: ODESystem, y: Array, p: Array) -> str | None:
    """A sentence on a rate that is negative or not finite at a state, or at one of several, if there is one."""
    states = y.reshape(len(y), -1)
    for what, values, where in wrong_rates(ode, states, p):
        first = where.argmax()
        return RateError(what, values[first], 0.0, _with_densities(ode, states[:, first], p)).timeless
    return None


def require_rates(ode: ODESystem, y: Array, p: Array, t: Array, tolerance: float | None = None) -> None:
    """Refuse a trajectory `(n, times)` along which a rate is negative or not finite."""
    if y.size and (found := wrong_rates(ode, y, p, t, tolerance)):
        what, values, where = min(found, key=lambda each: each[2].argmax())
        first = where.argmax()
        raise RateError(what, values[first], t[first], _with_densities(ode, y[:, first], p))


def _with_densities(ode: ODESystem, y: Array, p: Array) -> str:
    densities = zip(ode.states, reported_densities(ode, y, p), strict=True)
    return "with the densities " + ", ".join(f"{state} = {value:.4g}" for state, value in densities)
