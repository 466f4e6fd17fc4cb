"""The zeros of a function of one variable, from samples of it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import pairwise

from closuregen.groundwork.errors import NumericalError

#: A sample hides a pair of zeros only if it is nearer to 0 than both its neighbours, and by this factor than one.
_DIP = 0.9


class _CrossedError(Exception):
    """Ends the search for an extremum, once it has crossed 0."""


def brackets(samples: Mapping[float, float]) -> Iterator[tuple[float, float]]:
    """Neighbouring places between which the sign changes. A sample of 0 has no sign, and is passed over."""
    signed = sorted(place for place, value in samples.items() if value)
    return ((a, b) for a, b in pairwise(signed) if (samples[a] > 0) != (samples[b] > 0))


def narrow_windows(function: Callable[[float], float], samples: Mapping[float, float]) -> dict[float, float]:
    """Further samples, where the function crosses 0 and comes back between two of the given ones."""
    from scipy.optimize import minimize_scalar

    places, found = sorted(samples), {}
    for before, middle, after in zip(places, places[1:], places[2:], strict=False):
        value = samples[middle]
        if not value or min(samples[before] / value, samples[after] / value) < 1:
            continue
        if _DIP * max(samples[before] / value, samples[after] / value) < 1:
            continue

        def relative(place: float, value: float = value) -> float:
            if (there := function(place)) * value < 0:
                found[place] = there
                raise _CrossedError
            return there / value

        with suppress(_CrossedError, NumericalError):
            minimize_scalar(relative, bounds=(before, after), options={"xatol": 1e-3 * (after - before), "maxiter": 14})
    return found


def zero(function: Callable[[float], float], samples: Mapping[float, float], error: float) -> dict[float, float]:
    """Close in on the zero between two samples by Brent's method. Return the last two that have opposite signs."""
    from scipy.optimize import brentq

    known = dict(samples)

    def remembered(place: float) -> float:
        if place not in known:
            known[place] = function(place) or -1e-300
        return known[place]

    root = brentq(remembered, *samples, xtol=error, rtol=1e-15, maxiter=200)
    return {place: known[place] for place in min(brackets(known), key=lambda ends: abs(sum(ends) / 2 - root))}


def interpolated(ends: Mapping[float, float]) -> float:
    """Where the line through two samples crosses 0."""
    (a, at_a), (b, at_b) = ends.items()
    return a + (b - a) * at_a / (at_a - at_b)
