"""Arithmetic on probabilities that stays finite and accurate as they vanish."""

import numpy as np

from closuregen.kernels.arrays import Array


def nonnegative(p: Array) -> Array:
    """A solver's error can leave a vanishing probability just below 0, where conditionals would have no bound."""
    return np.maximum(p, 0.0)


def ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, and 0 where bottom is 0. Nothing is added, so tiny probabilities stay accurate."""
    return top / np.where(bottom == 0, np.inf, bottom)


def bounded_ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, where top is a part of bottom.

    The closure itself can take that outside [0, 1]. As bottom falls below 1e-4 the range closes in on [0, 1], since
    the quotient of two vanishing probabilities is mostly a solver's error, and would have no bound.
    """
    slack = (1e4 * bottom) ** 2
    return np.minimum(np.maximum(ratio(top, bottom), -slack), 1 + slack)


def d_bounded_ratio(top: Array, bottom: Array, d_top: Array, d_bottom: Array) -> Array:
    """The gradient of the bounded ratio."""
    value = bounded_ratio(top, bottom)
    is_free = value == ratio(top, bottom)
    return np.where(is_free, ratio(d_top - value * d_bottom, bottom), np.sign(value) * 2e8 * bottom * d_bottom)


def any_of(probability: Array, count: Array) -> Array:
    """1 - (1 - probability)**count, accurate for a tiny probability."""
    return -np.expm1(count * np.log1p(-np.minimum(probability, 1 - 2e-16)))
