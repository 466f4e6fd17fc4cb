"""Interval arithmetic through NumPy's own functions, so that a module's formulas can be bounded over spans of time.

Rounding is not directed: the bounds are those of the values that floating-point arithmetic gives.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from closuregen.runtime.ode_system import Array, Mask

#: An exponential is in its tail, where it hides no pulse, once its argument is beyond this.
_TAIL = 70.0


@dataclass(frozen=True, eq=False)
class Interval(NDArrayOperatorsMixin):
    """What a function does over each of some spans, which lie along the last axis.

    Attributes
    ----------
    low, high
        Bounds on its values. They are NaN where it has no value at all.
    variation
        The greatest change in the argument of a nonlinear function within it, on that function's own scale: radians for
        a sine, and e-foldings for an exponential or a reciprocal. Where this is about 1 or less, it hides no pulse.
    switch
        0 if it has no jump or kink. Otherwise the share of the span, from one end or the other, at which to expect one.
    """

    low: Array
    high: Array
    variation: Array
    switch: Array

    @classmethod
    def between(cls, low: ArrayLike, high: ArrayLike) -> "Interval":
        low, high = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
        return cls(low, high, zeros := np.zeros(low.shape), zeros)

    @classmethod
    def of(cls, value: "Interval | ArrayLike") -> "Interval":
        return value if isinstance(value, Interval) else cls.between(point := np.asarray(value, dtype=float), point)

    @property
    def real(self) -> "Interval":
        return self

    @property
    def imag(self) -> float:
        return 0.0

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: "Interval | ArrayLike") -> "Interval":
        if method != "__call__" or ufunc.__name__ not in _OPERATIONS:
            return NotImplemented
        return _OPERATIONS[ufunc.__name__](*map(Interval.of, given))


def _result(low: Array, high: Array, *parts: Interval, variation: ArrayLike = 0.0, switch: ArrayLike = 0.0) -> Interval:
    """A function inherits the features of its parts, unless it is constant, as a product with 0 is."""
    varies = low < high
    for part in (part for part in parts if part.low is not part.high):
        variation, switch = np.fmax(variation, part.variation), np.maximum(switch, part.switch)
    return Interval(low, high, np.where(varies, variation, 0.0), np.multiply(varies, switch))


def _crossing(low: Array, high: Array) -> Array:
    """Where a straight line between these values is 0, as a `switch`."""
    return np.asarray(np.fmin(np.fmax(low / (low - high), 1e-20), 1.0))


def _add(a: Interval, b: Interval) -> Interval:
    return _result(a.low + b.low, a.high + b.high, a, b)


def _negative(a: Interval) -> Interval:
    return replace(a, low=-a.high, high=-a.low)


def _multiply(a: Interval, b: Interval) -> Interval:
    ends = ((each.low,) if each.low is each.high else (each.low, each.high) for each in (a, b))
    corners = [np.where((x == 0) | (y == 0), 0.0, x * y) for x, y in itertools.product(*ends)]
    return _result(reduce(np.minimum, corners), reduce(np.maximum, corners), a, b)


def _divide(a: Interval, b: Interval) -> Interval:
    if np.all((b.low == b.high) & (b.low != 0)):  # a product with the reciprocal would round differently
        first, second = a.low / b.low, a.high / b.low
        return _result(np.minimum(first, second), np.maximum(first, second), a)
    return _multiply(a, _power(b, Interval.of(-1.0)))


def _power(a: Interval, b: Interval) -> Interval:
    if np.any(b.low != b.high):
        return _exponential(np.exp, _multiply(b, _from_zero(np.log, a)))
    power = b.low
    is_cut = (power != np.floor(power)) & (a.low < 0) & (a.high >= 0)
    low = np.where(is_cut, 0.0, a.low)
    first, second, has_zero = low**power, a.high**power, (low <= 0) & (a.high >= 0)
    least, greatest = np.minimum(first, second), np.maximum(first, second)
    least = np.where(has_zero & (power > 0), np.minimum(least, 0.0), least)
    is_pole = has_zero & (power < 0)
    least = np.where(is_pole & (low < 0) & (power % 2 == 1), -np.inf, least)
    foldings = np.where(is_pole, np.inf, np.abs(power * np.log(np.abs(a.high / low))))
    # The peak of cos(t)^n has a width of 1 / sqrt(n).
    variation = np.where(power < 0, np.where(np.abs(greatest) > np.exp(-_TAIL), foldings, 0), a.variation * power**0.5)
    return _result(least, np.where(is_pole, np.inf, greatest), a, variation=variation, switch=is_cut)


def _from_zero(function: np.ufunc, a: Interval) -> Interval:
    """A rising function that has no value below 0."""
    is_cut = (a.low < 0) & (a.high >= 0)
    return _result(function(np.where(is_cut, 0.0, a.low)), function(a.high), a, switch=is_cut)


def _exponential(function: np.ufunc, a: Interval) -> Interval:
    """A rising function that changes on the scale 1."""
    variation = np.where((a.high < -_TAIL) | (a.low > _TAIL), 0.0, a.high - a.low)
    return _result(function(a.low), function(a.high), a, variation=variation)


def _wave(function: np.ufunc, crest: float, a: Interval) -> Interval:
    def passes(phase: float) -> Mask:
        return np.floor((a.high - phase) / (2 * np.pi)) > np.floor((a.low - phase) / (2 * np.pi))

    first, second = function(a.low), function(a.high)
    low = np.where(passes(crest + np.pi), -1.0, np.minimum(first, second))
    return _result(low, np.where(passes(crest), 1.0, np.maximum(first, second)), a, variation=a.high - a.low)


def _absolute(a: Interval, is_kink: bool = True) -> Interval:
    low, high = np.maximum(np.maximum(a.low, -a.high), 0.0), np.maximum(-a.low, a.high)
    return _result(low, high, a, switch=((a.low < 0) & (a.high > 0) & is_kink) * _crossing(a.low, a.high))


def _stairs(function: np.ufunc, a: Interval, *others: Interval) -> Interval:
    """A rising function that is constant between its jumps."""
    low, high = (function(end, *(other.low for other in others)) for end in (a.low, a.high))
    level = np.ceil(a.low) if function in (np.floor, np.ceil) else 0.0
    return _result(low, high, switch=_crossing(a.low - level, a.high - level))


def _maximum(a: Interval, b: Interval) -> Interval:
    is_a, is_b = a.low >= b.high, b.low >= a.high
    variation = np.maximum(np.where(is_b, 0.0, a.variation), np.where(is_a, 0.0, b.variation))
    switch = np.where(is_a, a.switch, np.where(is_b, b.switch, _crossing(a.low - b.high, a.high - b.low)))
    return _result(np.maximum(a.low, b.low), np.maximum(a.high, b.high), variation=variation, switch=switch)


_OPERATIONS: dict[str, Callable[..., Interval]] = {
    "add": _add,
    "subtract": lambda a, b: _add(a, _negative(b)),
    "negative": _negative,
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "sqrt": partial(_from_zero, np.sqrt),
    "log": partial(_from_zero, np.log),
    "exp": partial(_exponential, np.exp),
    "sinh": partial(_exponential, np.sinh),
    "tanh": partial(_exponential, np.tanh),
    "cosh": lambda a: _exponential(np.cosh, _absolute(a, is_kink=False)),
    "sin": partial(_wave, np.sin, np.pi / 2),
    "cos": partial(_wave, np.cos, 0.0),
    "absolute": _absolute,
    "sign": partial(_stairs, np.sign),
    "floor": partial(_stairs, np.floor),
    "ceil": partial(_stairs, np.ceil),
    "heaviside": partial(_stairs, np.heaviside),
    "maximum": _maximum,
    "minimum": lambda a, b: _negative(_maximum(_negative(a), _negative(b))),
}
