"""Bracketing and finding a zero along a positive parameter, with no bracket given."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.dynamics import Array, Dynamics

#: The search reaches this factor below the smallest of the other parameters, and above the largest.
SEARCH_FACTOR = 1e7
#: Failures after which a direction is abandoned. Each counts a quarter until one value has been found.
_MOST_FAILURES = 2


@dataclass(frozen=True)
class Axis:
    """A line in parameter space: `p` with the entry at `index` free. That entry's value is where a search starts."""

    dynamics: Dynamics
    p: Array
    index: int
    lowest: float
    highest: float

    @classmethod
    def through(cls, dynamics: Dynamics, p: Array, index: int, hint: float | None) -> "Axis":
        """The axis through `p`. It starts at the hint if that is admissible, or else near the other rates."""
        others = np.abs(np.delete(p[: len(dynamics.parameters)], index))
        others = others[others > 0] if others.any() else np.ones(1)
        typical = 0.45 * float(np.sort(others)[(len(others) - 1) // 2])
        hints = [hint] if hint and hint > 0 else []
        scales = [*others, *hints, 1.0]
        axis = cls(dynamics, p, index, min(scales) / SEARCH_FACTOR, max(scales) * SEARCH_FACTOR)
        candidates = [*hints, *(typical * 2.0 ** (sign * power) for power in range(80) for sign in (-1, 1))]
        start = next((value for value in candidates if dynamics.admits(axis.at(value))), typical)
        dynamics.check(axis.at(start))
        return cls(dynamics, axis.at(start), index, axis.lowest, axis.highest)

    @property
    def start(self) -> float:
        return float(self.p[self.index])

    def at(self, value: float) -> Array:
        p = self.p.copy()
        p[self.index] = value
        return p

    def walk(self, direction: int) -> Iterator[float]:
        """Values in growing geometric steps from the start, up to the search's limit or the last admissible value."""
        value, factor = self.start, 1.25
        while self.lowest < value < self.highest:
            following = value * factor**direction
            if not self.dynamics.admits(self.at(following)):
                if (edge := self.edge(value, following)) != value:
                    yield edge
                return
            value, factor = following, min(factor**1.6, 10.0)
            yield value

    def edge(self, inside: float, outside: float) -> float:
        """The last admissible value between the two, by bisection."""
        for _ in range(40):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self.dynamics.admits(self.at(middle)) else (inside, middle)
        return inside


@dataclass
class SignSearch:
    """The search for a zero of a function along an axis. The function gives None where it is not defined."""

    axis: Axis
    function: Callable[[Array], float | None]
    values: dict[float, float] = field(default_factory=dict)
    failure: NumericalError | None = None

    def bracket(self) -> tuple[float, float] | None:
        """Neighbouring values at which the function is negative and positive, in this order."""
        start = self.axis.start
        upward, downward = self.axis.walk(1), self.axis.walk(-1)
        self._visit(start)
        self._visit(above := next(upward, start))
        receding = abs(self.values.get(above, 0.0)) > 1.01 * abs(self.values.get(start, np.inf))
        for walk in (downward, upward) if receding else (upward, downward):
            failures = 0.0
            while not (found := self._change_of_sign()) and failures < _MOST_FAILURES and (value := next(walk, None)):
                failures += 0 if self._visit(value) else 1 if self.values else 0.25
            if found:
                return found
        return None

    def zero(self, negative: float, positive: float) -> float:
        """The zero within a bracket, by Brent's method."""
        from scipy.optimize import brentq

        def evaluate(value: float) -> float:
            found = self.values[value] if value in self.values else self.function(self.axis.at(value))
            if found is None:
                raise NumericalError("the resident population dies out within the bracket of the threshold")
            return found

        return float(brentq(evaluate, negative, positive, xtol=1e-300, rtol=2e-9, maxiter=200))

    def _visit(self, value: float) -> bool:
        p = self.axis.at(value)
        try:
            found = self.function(p)
            if found is not None and abs(found) > 1e-13 * self.axis.dynamics.fastest_rate(p):
                self.values[value] = found
        except NumericalError as failure:
            self.failure = failure
            return False
        return True

    def _change_of_sign(self) -> tuple[float, float] | None:
        ordered = sorted(self.values)
        for low, high in pairwise(ordered):
            if (self.values[low] > 0) != (self.values[high] > 0):
                return (low, high) if self.values[high] > 0 else (high, low)
        return None
