"""The branches of steady states that pass through a sweep, stable or not."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.dynamics import Array, Dynamics, Mask
from closuregen.runtime.equilibria.continuation import Continuation
from closuregen.runtime.equilibria.newton import RootProblem
from closuregen.runtime.equilibria.stability import NEUTRAL
from closuregen.runtime.equilibria.steady import is_interior

#: The longest step along a branch, and the distance within which a point lies on one.
_STEP, _NEAR = 0.03, 0.004
#: A branch ends where a density has fallen this low.
_LOWEST_DENSITY = 1e-3
_MOST_BRANCHES = 12


@dataclass(frozen=True, eq=False)
class Branch:
    """A curve of interior steady states, in which every state is present, in order of arclength.

    Attributes
    ----------
    values
        The parameter at each point. It turns back at a fold.
    densities
        By state, at each point.
    stable
        Whether each point is stable.
    folds
        The values of the parameter at which the branch turns back and changes its stability.
    """

    values: Array = field(repr=False)
    densities: Mapping[str, Array] = field(repr=False)
    stable: Mask = field(repr=False)
    folds: tuple[float, ...]

    def to_dict(self) -> dict[str, Any]:
        return {
            "values": self.values.tolist(),
            "densities": {state: values.tolist() for state, values in self.densities.items()},
            "stable": self.stable.tolist(),
            "folds": list(self.folds),
        }


class Tracer:
    """Continues branches while the parameter at `index` lies from `low` to `high`, which are positions 1 and 2."""

    def __init__(self, dynamics: Dynamics, p: Array, index: int, low: float, high: float) -> None:
        self.dynamics, self.p, self.index, self.low, self.high = dynamics, p, index, low, high
        self.branches: list[Branch] = []
        self._curves: list[tuple[Continuation, Array]] = []

    def value(self, position: Array) -> Array:
        if self.low > 0:
            return self.low * (self.high / self.low) ** (position - 1)
        return self.low + (self.high - self.low) * (position - 1)

    def position(self, value: float) -> float:
        if self.low > 0:
            return 1 + float(np.log(value / self.low) / np.log(self.high / self.low))
        return 1 + (value - self.low) / (self.high - self.low)

    def at(self, value: float) -> Array:
        p = self.p.copy()
        p[self.index] = value
        return p

    def add(self, seeds: Iterable[tuple[float, Array]]) -> None:
        """Continue the branch through each seed (parameter value, steady state) that is on no known branch."""
        for value, y in seeds:
            point, p = np.append(y, self.position(value)), self.at(value)
            if len(self.branches) >= _MOST_BRANCHES or not is_interior(self.dynamics, y, p) or self._covers(point):
                continue
            curve = Continuation(self.dynamics, p, self.index, self.value, RootProblem.of(self.dynamics, p))
            with suppress(NumericalError):
                exact = curve.at_position(point)
                if exact is None or self._covers(exact) or not is_interior(self.dynamics, exact[:-1], p):
                    continue
                # A neutral state is one of a continuum, and has no branch of its own.
                if abs(curve.rate(exact)) > 1e3 * NEUTRAL * curve.problem.fastest_rate:
                    self._follow(curve, exact)

    def crossings(self, value: float, known: Array) -> Iterator[tuple[Array, bool]]:
        """The densities and stability of the branches' points at this value, except those near `known`."""
        position, seen = self.position(value), [known]
        for curve, points in self._curves:
            offsets = points[-1] - position
            offsets[np.abs(offsets) < 1e-12] = 0.0
            for at in np.flatnonzero((offsets[:-1] * offsets[1:] <= 0) & (offsets[:-1] != offsets[1:])):
                guess = points[:, at] + (points[:, at + 1] - points[:, at]) * offsets[at] / -np.diff(offsets)[at]
                if any(np.abs(curve.coordinates(guess)[:-1] - other).max() < 1e-3 for other in seen):
                    continue
                if (point := curve.at_position(guess)) is not None:
                    densities = curve.coordinates(point)[:-1]
                    if not any(np.abs(densities - other).max() < 1e-5 for other in seen):
                        seen.append(densities)
                        yield densities, curve.rate(point) < 0

    def _covers(self, point: Array) -> bool:
        return any(_distance(c.coordinates(point), c.coordinates(points)) < _NEAR for c, points in self._curves)

    def _follow(self, curve: Continuation, seed: Array) -> None:
        halves: list[list[Array]] = [[], []]
        for half, direction in zip(halves, (-1, 1), strict=True):
            if abs(seed[-1] - (1.5 + direction / 2)) < 1e-12:
                continue
            for point in curve.follow(seed, direction, (1.0, 2.0), _STEP):
                if not is_interior(self.dynamics, point[:-1], curve.parameters(point)):
                    break
                half.append(point)
                if curve.coordinates(point)[:-1].min() < min(_LOWEST_DENSITY, curve.coordinates(seed)[:-1].min() / 2):
                    break
                last = curve.coordinates(np.array(half[-2:]).T)
                if len(half) > 10 and _distance(curve.coordinates(seed), last) < _NEAR / 4:  # a closed loop
                    self._record(curve, [seed, *half[:-1], seed])
                    return
        self._record(curve, [*reversed(halves[0]), seed, *halves[1]])

    def _record(self, curve: Continuation, points: list[Array]) -> None:
        if len(points) < 2:
            return
        stable, folds = [curve.rate(point) < 0 for point in points], []
        directions = [int(np.sign(after[-1] - before[-1])) for before, after in pairwise(points)]
        for at in range(1, len(points) - 1):
            if directions[at - 1] * directions[at] < 0 and stable[at - 1] != stable[at + 1]:
                with suppress(NumericalError):
                    points[at], stable[at] = curve.fold(points[at - 1], points[at + 1], directions[at - 1]), True
                folds.append(float(self.value(points[at][-1])))
        joined = np.array(points).T
        densities = dict(zip(self.dynamics.states, curve.coordinates(joined)[:-1], strict=True))
        self._curves.append((curve, joined))
        self.branches.append(Branch(self.value(joined[-1]), densities, np.array(stable), tuple(folds)))


def _distance(point: Array, line: Array) -> float:
    """The distance from a point to the polyline through the columns of `line`."""
    chords, offsets = np.diff(line, axis=1), point[:, None] - line[:, :-1]
    shares = np.clip((chords * offsets).sum(axis=0) / ((chords**2).sum(axis=0) + 1e-300), 0, 1)
    return float(np.linalg.norm(offsets - shares * chords, axis=0).min())
