"""Whether states are still probabilities."""

import numpy as np

from closuregen.runtime.dynamics import Array, Dynamics

#: How far outside [0, 1] the error of integration alone may put a probability.
SLACK = 1e-6


def reported_densities(dynamics: Dynamics, y: Array, p: Array) -> Array:
    """The densities, with those that only the error of integration puts outside [0, 1] moved to its ends."""
    densities = dynamics.densities(y, p)
    clipped = np.clip(densities, 0.0, 1.0)
    return np.where(np.abs(densities - clipped) <= SLACK, clipped, densities)


def breach(dynamics: Dynamics, y: Array, p: Array, tolerance: float | None = None) -> tuple[int, str] | None:
    """The first of the states `(n, batch)` that lies outside the physical region, and a sentence that says how."""
    densities, slack = dynamics.densities(y, p), max(SLACK, 10 * (tolerance or 0))
    if y.size and y.min() >= -slack and np.abs(densities - 0.5).max() <= 0.5 + slack and not dynamics.has_implied:
        return None
    probabilities = {f"the density of {state}": row for state, row in zip(dynamics.states, densities, strict=True)}
    if dynamics.has_implied:
        with np.errstate(all="ignore"):
            implied = dynamics.module.implied(y, *p)
        probabilities |= {f"the implied probability {name}": value for name, value in implied.items()}
    if y.size:  # a closure of the user's own can drive a variable below 0 and leave the densities in order
        lowest = int(np.argmin(y.min(axis=1)))
        probabilities[f"the variable {dynamics.module.VARIABLES[lowest]}"] = np.minimum(y[lowest], 0)
    found = []
    for name, value in probabilities.items():
        values = np.broadcast_to(value, y.shape[1:])
        if (outside := np.flatnonzero((values < -slack) | (values > 1 + slack))).size:
            found.append((int(outside[0]), f"{name} is {values[outside[0]]:.3g}"))
    if not found:
        return None
    index, how = min(found, key=lambda each: each[0])
    return index, f"{dynamics.closure} leaves the physical region: {how}"
