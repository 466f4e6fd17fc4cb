"""The fastest rate in some equations, from small perturbations of a state."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.arrays import Array

#: Nothing is kept between calls for a larger system, which only a network gives.
MAX_CACHED = 2_000_000
_STEP = 1e-6


def random_weights(size: int) -> Array:
    """Two rows of numbers between 0 and 1, the same in every run. They are shared, so leave them as they are."""
    return _drawn(size) if size <= MAX_CACHED else _drawn.__wrapped__(size)


@lru_cache(maxsize=4)
def _drawn(size: int) -> Array:
    return np.random.default_rng(0).random((2, size))


def fastest_rates(flow: Callable[[Array], Array], y: Array) -> Array:
    """How fast the flow changes as `y` is perturbed, relative to each variable's size. `flow` may give a batch."""
    scale, base = (size := np.abs(y)) + 1e-3 * size.max(), flow(y).T
    first, second = (np.abs(flow(y + _STEP * row * scale).T - base) for row in random_weights(len(y)))
    rates = (np.maximum(first, second, out=first) / scale).max(axis=-1) / _STEP
    if not np.isfinite(rates).all():
        raise NumericalError("the equations are not finite at these parameters")
    return np.where(rates > 0, rates, 1.0)
