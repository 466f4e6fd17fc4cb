"""A stretch of one parameter, along which transitions are sought."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from closuregen.analysis.equilibria.phase_space import PhaseSpace, PhaseSpaces
from closuregen.analysis.faces.flows import drift
from closuregen.analysis.faces.structure import Structure
from closuregen.runtime.ode_system import Array

#: Without a given range, a search reaches this factor below the smallest of the other parameters and above the largest.
SEARCH_FACTOR = 1e7
_FINE_GRID, _MOST_EXTREMES = 2_000, 10

Values = TypeVar("Values", float, Array)


@dataclass(frozen=True, eq=False)
class Axis:
    """The parameters `p`, with the one at `index` free from `low` to `high`. Its value in `p` is a typical one.

    A position runs from 1 at `low` to 2 at `high`: with the logarithm of the value, if that is positive throughout.
    """

    spaces: PhaseSpaces
    p: Array
    index: int
    low: float
    high: float

    @classmethod
    def through(cls, spaces: PhaseSpaces, p: Array, index: int, hint: float | None) -> "Axis":
        """All admissible positive values within reach. The typical one is the hint, or else near the other rates."""
        ode = spaces.ode
        others = np.abs(np.delete(p[: len(ode.parameters)], index))
        others = others[others > 0] if others.any() else np.ones(1)
        typical = 0.45 * float(np.sort(others)[(len(others) - 1) // 2])
        hints = [hint] if hint and hint > 0 else []
        scales = [*others, *hints, 1.0]
        axis = cls(spaces, p, index, min(scales) / SEARCH_FACTOR, max(scales) * SEARCH_FACTOR)
        candidates = [*hints, *(typical * 2.0 ** (sign * power) for power in range(80) for sign in (-1, 1))]
        start = next((value for value in candidates if ode.admits(axis.at(value))), typical)
        ode.check(axis.at(start))
        axis = replace(axis, p=axis.at(start))
        return replace(axis, low=axis._edge(min(axis.low, start)), high=axis._edge(max(axis.high, start)))

    @property
    def name(self) -> str:
        return self.spaces.ode.parameters[self.index]

    @property
    def typical(self) -> float:
        return float(self.p[self.index])

    @cached_property
    def structure(self) -> Structure:
        """The faces where the fewest flows vanish. They are invariant at the other values too."""
        values = [self.typical, *np.clip(self.typical * np.array([0.1, 3, 10]), self.low, self.high)]
        values = values if self.low > 0 else [self.typical, self.low, self.high]
        structures = self.spaces.structures.each(np.array([self.at(value) for value in values]).T)
        return max(structures, key=lambda structure: len(structure.flows))

    def at(self, value: float) -> Array:
        p = self.p.copy()
        p[self.index] = value
        return p

    def space(self, value: float) -> PhaseSpace:
        return self.spaces.at(self.at(value), self.structure)

    def value(self, position: Values) -> Values:
        if self.low > 0:
            return self.low * (self.high / self.low) ** (position - 1)
        return self.low + (self.high - self.low) * (position - 1)

    def position(self, value: float) -> float:
        if self.low > 0:
            return 1 + float(np.log(value / self.low) / np.log(self.high / self.low))
        return 1 + (value - self.low) / (self.high - self.low)

    def are_close(self, first: float, second: float, error: float) -> bool:
        """Whether two values agree to a relative error."""
        least = 0.0 if self.low > 0 else 1e-3 * (self.high - self.low)
        return abs(first - second) <= error * max(abs(first), abs(second), least)

    def shortened(self, factor: float) -> "Axis":
        """The part of an axis from `through` that reaches only this factor beyond the other parameters."""
        own = np.abs(self.p[: len(self.spaces.ode.parameters)])
        low, high = own[own > 0].min(initial=1.0) / factor, own.max(initial=1.0) * factor
        return replace(self, low=max(self.low, low), high=min(self.high, high))

    def walk(self, direction: int, longest: float = 10.0) -> Iterator[float]:
        """Values in growing geometric steps from the typical one to an end. Far out, each is 10 times the last."""
        value, factor, near = self.typical, 1.25, self.shortened(30)
        while value != (self.high if direction > 0 else self.low):
            value = min(max(value * factor**direction, self.low), self.high)
            factor = min(factor**1.6, longest if near.low < value < near.high else 10.0)
            yield value

    def landmarks(self) -> list[float]:
        """Values that geometric steps could miss: where a drift is extreme, and even ones in a bounded range."""
        near, ode = self.shortened(1e4), self.spaces.ode
        values = np.geomspace(near.low, near.high, _FINE_GRID)
        p = np.repeat(self.p[:, None], len(values), axis=1)
        p[self.index] = values
        probe = self.structure.face(self.structure.states).probe
        drifts = drift(ode, np.repeat(probe[:, None], len(values), axis=1), p)
        slopes = np.diff(drifts, axis=1)
        slopes[np.abs(slopes) < 1e-9 * np.abs(drifts).max(axis=0)[1:]] = 0.0
        extreme = values[1:-1][(slopes[:, :-1] * slopes[:, 1:] < 0).any(axis=0)][:_MOST_EXTREMES]
        even = np.linspace(0, self.high, 11)[1:-1] if self.high == self.shortened(30).high else np.empty(0)
        return [float(value) for value in (*extreme, *even) if value > self.low]

    def _edge(self, outside: float) -> float:
        """The last admissible value on the way from the typical one to this."""
        admits, inside = self.spaces.ode.admits, self.typical
        for value in np.geomspace(inside, outside, 30).tolist():
            if not admits(self.at(value)):
                for _ in range(45):
                    middle = (inside + value) / 2
                    inside, value = (middle, value) if admits(self.at(middle)) else (inside, middle)
                return inside
            inside = value
        return outside
