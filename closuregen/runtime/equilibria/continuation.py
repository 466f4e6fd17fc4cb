"""Continuation of a branch of steady states in one parameter, through its folds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.dynamics import Array, Dynamics
from closuregen.runtime.equilibria.newton import RootProblem
from closuregen.runtime.equilibria.stability import leading_rate

_MOST_POINTS = 2_000
_SHORTEST_STEP = 1e-5


@dataclass(frozen=True)
class Continuation:
    """Pseudo-arclength continuation. A point is a state vector followed by a position, which fixes the parameter.

    Arclength is measured in the densities and the logarithm of the position, so that it does not depend on the number
    of variables or the scale of the rates.

    Attributes
    ----------
    p, index
        The parameters, and the index of the one that varies.
    value
        Maps positions, which are positive and of order 1, to values of that parameter.
    problem
        The steady-state problem at `p`. It supplies the fastest rate and the conservation laws.
    """

    dynamics: Dynamics
    p: Array
    index: int
    value: Callable[[Array], Array]
    problem: RootProblem

    def parameters(self, point: Array) -> Array:
        p = np.multiply.outer(self.p, np.ones(point.shape[1:]))
        p[self.index] = self.value(point[-1])
        return p

    def coordinates(self, point: Array) -> Array:
        return np.concatenate([self.dynamics.densities(point[:-1], self.parameters(point)), np.log(point[-1:])])

    def rate(self, point: Array) -> float:
        """The leading growth rate of perturbations: negative where the point is stable."""
        p = self.parameters(point)
        return leading_rate(self.dynamics, replace(self.problem, field=self.dynamics.field(p)), point[:-1])

    def follow(self, point: Array, direction: int, bounds: tuple[float, float], longest: float) -> Iterator[Array]:
        """The points after `point`, until the position leaves `bounds` or a state dies out. Steps reach `longest`."""
        chord = np.zeros_like(point)
        chord[-1] = direction * 1e-3 * point[-1]
        step = 1e-3
        for _ in range(_MOST_POINTS):
            guess = point + chord * step / np.linalg.norm(self.coordinates(point) - self.coordinates(point - chord))
            last = not bounds[0] < guess[-1] < bounds[1]
            if last:
                guess = point + chord * (np.clip(guess[-1], *bounds) - point[-1]) / chord[-1]
            found = None
            if np.all((guess * point >= 0) | (np.abs(point) < 1e-12)):
                found = self.at_position(guess) if last else self.across(guess, chord)
            if found is None or np.linalg.norm(self.coordinates(found) - self.coordinates(guess)) > max(step / 2, 0.01):
                step /= 2
                if step < _SHORTEST_STEP:
                    return
                continue
            if not bounds[0] - 1e-9 <= found[-1] <= bounds[1] + 1e-9 or np.array_equal(found, point):
                return
            yield found
            if last:
                return
            point, chord, step = found, found - point, min(longest, 2 * step)

    def across(self, guess: Array, chord: Array) -> Array | None:
        """The corrector step: the point of the branch on the hyperplane through `guess` normal to `chord`."""
        normal = self.coordinates(guess) - self.coordinates(guess - 1e-3 * chord)
        return self._correct(guess, normal / np.linalg.norm(normal))

    def at_position(self, guess: Array) -> Array | None:
        """The point of the branch near `guess` that has the same position."""
        return self._correct(guess, np.eye(len(self.dynamics.states) + 1)[-1])

    def between(self, first: Array, second: Array, share: float) -> Array:
        """The point of the branch at the fraction `share` of the way from `first` to `second`."""
        found = self.across(first + share * (second - first), second - first)
        if found is None:
            raise NumericalError("the branch of steady states was lost")
        return found

    def fold(self, before: Array, after: Array, direction: int) -> Array:
        """The fold between two points: where the position is most extreme in this direction."""
        from scipy.optimize import minimize_scalar

        def objective(share: float) -> float:
            return float(-direction * self.between(before, after, share)[-1])

        return self.between(before, after, minimize_scalar(objective, bounds=(0, 1), options={"xatol": 1e-7}).x)

    def _correct(self, guess: Array, normal: Array) -> Array | None:
        level, fastest_rate, laws = normal @ self.coordinates(guess), self.problem.fastest_rate, self.problem.laws

        def bordered(point: Array) -> Array:
            offset = fastest_rate * (level - normal @ self.coordinates(point))
            return np.concatenate([self.dynamics.flow(point[:-1], self.parameters(point)), [offset]])

        try:
            return RootProblem(bordered, fastest_rate, np.pad(laws, ((0, 0), (0, 1)))).newton(guess, steps=12)
        except NumericalError:
            return None
