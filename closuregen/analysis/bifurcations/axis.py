"""A stretch of one parameter or of one initial density, along which transitions are sought."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from closuregen.analysis.autonomous import VariedStart
from closuregen.analysis.equilibria.space import Space, Spaces
from closuregen.analysis.faces.compatibility import CompatibilityClass
from closuregen.analysis.faces.flows import drift
from closuregen.analysis.faces.structure import Structure
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.starts import Start

#: Without a given range, a search reaches this factor beyond the values at which the parameter matches the other rates.
SEARCH_FACTOR = 1e7
#: A failure beyond this factor only ends the search there.
RELEVANT_REACH = 30
#: An initial density stays this far from the ends of its range, where a state would be absent.
_INSET = 1e-6
_FINE_GRID, _MOST_EXTREMES = 2_000, 10

Values = TypeVar("Values", float, Array)


@dataclass(frozen=True, eq=False)
class Axis:
    """The parameters `p` and the `start`, with the one of this `name` free from `low` to `high`.

    A position runs from 1 at `low` to 2 at `high`: with the logarithm of a parameter that is positive throughout.

    Attributes
    ----------
    start, is_given
        The start, or that at each value; and whether the user chose it.
    typical, matched
        Where a search begins; and the least and greatest value at which the parameter matches another rate.
    """

    spaces: Spaces
    p: Array
    start: Start | VariedStart
    is_given: bool
    name: str
    low: float
    high: float
    typical: float
    matched: tuple[float, float]

    @classmethod
    def between(
        cls, ode: ODESystem, p: Array, start: Start | VariedStart, is_given: bool, name: str, low: float, high: float
    ) -> "Axis":
        if isinstance(start, VariedStart):
            low, high = max(low, _INSET * start.room), min(high, (1 - _INSET) * start.room)
        spaces = Spaces(ode, None if isinstance(start, VariedStart) else start.nodes)
        return cls(spaces, p, start, is_given, name, low, high, low + 0.55 * (high - low), (low, high))

    @classmethod
    def through(cls, ode: ODESystem, p: Array, start: Start, is_given: bool, name: str, hint: float | None) -> "Axis":
        """All admissible positive values of a parameter within reach. The typical one is the hint, if that is one."""
        axis = cls.between(ode, p, start, is_given, name, 1.0, 1.0)
        hints, powers = [hint] if hint and hint > 0 else [], axis._balances()
        balances = powers or axis._rough_balances()
        others = np.abs(np.delete(p[: len(ode.parameters)], axis.index or 0))
        scales = [*hints, *(balances or [1.0, *others[others > 0].tolist()])]
        middle = 0.9 * balances[(len(balances) - 1) // 2] if balances else 0.45
        candidates = [*hints, *(middle * 2.0 ** (sign * power) for power in range(80) for sign in (-1, 1))]
        typical = next((value for value in candidates if ode.admits(axis.at(value))), middle)
        ode.check(axis.at(typical))
        low, high = min(*scales, typical), max(*scales, typical)
        axis = replace(axis, typical=typical, matched=(low, high))

        def is_possible(value: float) -> bool:
            """A rate that is no power of the parameter may overflow."""
            own = axis.at(value)
            return ode.admits(own) and bool(powers or np.abs(ode.flow(ode.mixture(ode.states), own)).max() < 1e100)

        ends = (_edge(is_possible, typical, end) for end in (low / SEARCH_FACTOR, high * SEARCH_FACTOR))
        return replace(axis, low=next(ends), high=next(ends))

    @property
    def ode(self) -> ODESystem:
        return self.spaces.ode

    @cached_property
    def index(self) -> int | None:
        """That of the parameter in `p`; None for an initial density."""
        return None if isinstance(self.start, VariedStart) else self.ode.parameters.index(self.name)

    @cached_property
    def is_logarithmic(self) -> bool:
        return self.low > 0 and self.index is not None

    @property
    def length(self) -> float:
        """The relative change of the value over a unit of position, roughly."""
        return float(np.log(self.high / self.low)) if self.is_logarithmic else 1.0

    @cached_property
    def structure(self) -> Structure:
        """The faces where the fewest flows vanish. They are invariant at the other values too."""
        values = np.clip(self.typical * np.array([1, 0.1, 3, 10]), self.low, self.high)
        values = values if self.is_logarithmic else np.array([self.typical, self.low, self.high])
        return max(self.spaces.structures.each(self.at(values)), key=lambda structure: len(structure.flows))

    @cached_property
    def compatible(self) -> CompatibilityClass:
        """The class of the start; or if that varies, the typical one. All have the same faces and invaders."""
        start = self.start([self.typical]) if isinstance(self.start, VariedStart) else self.start
        return CompatibilityClass(self.structure, start, self.is_given)

    @cached_property
    def effects(self) -> Array:
        """How the drift of each density in a mixture changes as the parameter rises; 0 where it does not."""
        probe = self.structure.face(self.structure.states).probe
        here, there = (drift(self.ode, probe, self.at(self.typical * each)) for each in (1.0, 0.9))
        return np.where(np.abs(here - there) > 1e-12 * np.abs(here).max(), here - there, 0.0)

    def class_at(self, value: float) -> CompatibilityClass:
        return self.compatible.like(self.start([value])) if isinstance(self.start, VariedStart) else self.compatible

    def at(self, value: float | Array) -> Array:
        """The parameters at a value, or at each of several as columns."""
        p = np.multiply.outer(self.p, np.ones(np.shape(value)))
        if self.index is not None:
            p[self.index] = value
        return p

    def space(self, value: float) -> Space:
        return self.each([value])[0]

    def each(self, values: Sequence[float] | Array) -> list[Space]:
        return self.spaces.each(self.at(np.array(values)), self.structure) if len(values) else []

    def value(self, position: Values) -> Values:
        if self.is_logarithmic:
            return self.low * (self.high / self.low) ** (position - 1)
        return self.low + (self.high - self.low) * (position - 1)

    def position(self, value: float) -> float:
        if self.is_logarithmic:
            return 1 + float(np.log(value / self.low)) / self.length
        return 1 + (value - self.low) / (self.high - self.low)

    def are_close(self, first: float, second: float, error: float) -> bool:
        """Whether two values agree to a relative error."""
        least = 0.0 if self.is_logarithmic else 1e-3 * (self.high - self.low)
        return abs(first - second) <= error * max(abs(first), abs(second), least)

    def shortened(self, factor: float, *values: float) -> "Axis":
        """The part that reaches only this factor beyond the matched values, and any others."""
        low, high = min(self.matched + values) / factor, max(self.matched + values) * factor
        return self.within(low, high)

    def within(self, low: float, high: float) -> "Axis":
        """The part between two values."""
        part = replace(self, low=max(self.low, low), high=min(self.high, high))
        vars(part).update(structure=self.structure, compatible=self.compatible)
        return part

    def starting(self, densities: Mapping[str, float]) -> "Axis":
        """The same axis, from another start."""
        other = replace(self, start=Start(dict(densities)))
        vars(other).update(structure=self.structure)
        return other

    def span(self, values: Sequence[float]) -> str:
        """The range of some values, for a message."""
        return f"{self.name} = " + " to ".join(dict.fromkeys(f"{value:.3g}" for value in (min(values), max(values))))

    def walk(self, direction: int, longest: float) -> Iterator[float]:
        """Values in growing geometric steps from the typical one to an end. Far out, each is 10 times the last."""
        value, factor, near = self.typical, 1.25, self.shortened(RELEVANT_REACH)
        while value != (self.high if direction > 0 else self.low):
            value = min(max(value * factor**direction, self.low), self.high)
            factor = min(factor**1.6, longest if near.low < value < near.high else 10.0)
            yield value

    def landmarks(self) -> list[float]:
        """Values that geometric steps could miss: where a drift is extreme, and even ones in a bounded range."""
        near, probe = self.shortened(1e4), self.structure.face(self.structure.states).probe
        count = min(
            _FINE_GRID, int(1e9 / max(self.ode.size * 1e3, self.ode.kernel.operations if self.ode.kernel else 0))
        )
        values = np.geomspace(near.low, near.high, max(count, 3))
        drifts = drift(self.ode, np.repeat(probe[:, None], len(values), axis=1), self.at(values))
        slopes = np.diff(drifts, axis=1)
        slopes[np.abs(slopes) < 1e-9 * np.abs(drifts).max(axis=0)[1:]] = 0.0
        extreme = values[1:-1][(slopes[:, :-1] * slopes[:, 1:] < 0).any(axis=0)][:_MOST_EXTREMES]
        even = np.linspace(0, self.high, 11)[1:-1] if self.high == self.shortened(RELEVANT_REACH).high else np.empty(0)
        return [float(value) for value in (*extreme, *even) if value > self.low]

    def _balances(self) -> list[float]:
        """In order, the values at which a reaction with the parameter has the flux of one without it.

        These follow the unit of time as a threshold does. There are none unless each flux is a power of the parameter.
        """
        if (fluxes := self.spaces.structures.rates.fluxes(self.at(np.array([1.0, 3.0, 9.0])))) is None:
            return []
        fluxes = fluxes[fluxes.any(axis=1)]
        powers = np.diff(np.log(fluxes), axis=1) / np.log(3)
        if not np.allclose(powers[:, 0], powers[:, 1], rtol=0, atol=1e-6):
            return []
        is_own = np.abs(powers[:, 0]) > 1e-3
        found = (fluxes[~is_own, 0, None] / fluxes[is_own, 0]) ** (1 / powers[is_own, 0])
        return sorted(found[np.isfinite(found) & (found > 0)].tolist())

    def _rough_balances(self) -> list[float]:
        """The same for any rates: where doubling the parameter comes to change a flux by as much as another has."""
        rates, values = self.spaces.structures.rates, np.exp2(np.arange(-80.0, 80.0))
        if self.ode.is_matrix_free or (few := rates.fluxes(self.at(np.array([1.0, 2.0])))) is None:
            return []
        if (few[:, 0] != few[:, 1]).all():  # each reaction has the parameter, so there is none to match
            return []
        fluxes = rates.fluxes(self.at(values))
        assert fluxes is not None
        changes, is_own = np.abs(np.diff(fluxes)), (fluxes != fluxes[:, :1]).any(axis=1)
        excess = changes[is_own, None] - fluxes[~is_own & (fluxes[:, 0] > 0), :1]
        return values[1:-1][(excess[..., :-1] * excess[..., 1:] < 0).any(axis=(0, 1))].tolist()


def _edge(is_possible: Callable[[float], bool], inside: float, outside: float) -> float:
    """The last possible value on the way from one to another."""
    for value in np.geomspace(inside, outside, 30).tolist():
        if not is_possible(value):
            for _ in range(45):
                middle = (inside + value) / 2
                inside, value = (middle, value) if is_possible(middle) else (inside, middle)
            return inside
        inside = value
    return outside
