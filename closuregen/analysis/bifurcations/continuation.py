"""Continuation of a branch of steady states on one face, through its folds."""

from collections.abc import Iterator, Sequence

import numpy as np

from closuregen.analysis.bifurcations.axis import Axis
from closuregen.analysis.bifurcations.corrector import POSITION, Corrector
from closuregen.analysis.equilibria.stability import Equilibrium
from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.resolution import Resolution
from closuregen.analysis.solver.problem import DENSE_SIZE
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.ode_system import Array

_MOST_POINTS = 2_000
#: Steps: one within which a branch may bend as a rate does at a kink, and one that gets nowhere.
_KINK, _SHORTEST_STEP = 1e-5, 1e-9


class Continuation(Corrector):
    """Steps along secants. Their length is measured in the coordinates, so that neither size nor unit matters."""

    def __init__(self, axis: Axis, face: Face, anchor: Array, resolution: Resolution) -> None:
        super().__init__(axis, face, anchor)
        self.resolution, self.is_dense = resolution, len(anchor) <= DENSE_SIZE and not face.ode.classes
        self._lacks_laws = not (self.is_dense or face.ode.classes or face.ode.local_jacobian)
        self._states: dict[bytes, Equilibrium] = {}

    def state(self, point: Array) -> Equilibrium:
        return self.states([point])[0]

    def states(self, points: Sequence[Array]) -> list[Equilibrium]:
        new = [point for point in points if point.tobytes() not in self._states]
        for point, space in zip(new, self.axis.each([self.axis.value(point[-1]) for point in new]), strict=True):
            self._states[point.tobytes()] = Equilibrium(space, self.face, self.face.embed(point[:-1]))
        return [self._states[point.tobytes()] for point in points]

    def follow(self, point: Array, chord: Array) -> Iterator[Array]:
        """The points after `point`, first along `chord`, up to an end of the axis or as far as the branch is found."""
        longest, tolerance, is_first = self.resolution.step, self.resolution.tolerance, True
        step, shortest = longest**2, _SHORTEST_STEP if self.is_dense else longest**2 / 16
        for _ in range(_MOST_POINTS):
            here = self.coordinates(point)
            slope = (self.coordinates(point + 1e-3 * chord) - here) / 1e-3
            kinds = range(len(self.face.ode.states), len(here) - 1)
            rows = [row for row in (*self.face.rows, *kinds) if slope[row] < 0 < here[row]]
            # A density may fall by 90% in a step, so that a branch closes in on the face where it ends.
            share = min(step / np.linalg.norm(slope), np.min(0.9 * here[rows] / -slope[rows], initial=np.inf))
            if self._lacks_laws:
                share = min(share, np.min(0.95 * point / -chord, where=(chord < 0) & (point > 1e-12), initial=np.inf))
            if is_last := not 1 < point[-1] + share * chord[-1] < 2:
                share = (np.clip(point[-1] + share * chord[-1], 1, 2) - point[-1]) / (chord[-1] or np.inf)
            if not share > 0:
                return
            guess, length = self._predicted(point, chord, share), share * float(np.linalg.norm(slope))
            aim = here + share * slope
            found = self.holding(guess, POSITION, tolerance) if is_last else self.across(guess, chord, tolerance, aim)
            # A sharp turn is a jump to another branch, unless the direction was only a guess, or a rate has a kink.
            leeway = min(longest / 2, 300 * length) if is_first or length < _KINK else length * max(1 / 3, 3 * longest)
            leeway = max(leeway, longest) if is_first and self._adjusted else leeway
            is_off = found is None or np.linalg.norm(self.coordinates(found) - aim) > leeway
            if found is None or is_off or (length > longest**2 / 4 and self._changes_stability(point, found)):
                if (step := length / 2) < shortest:
                    return
                continue
            if not 1 - 1e-9 <= found[-1] <= 2 + 1e-9:  # go to the end itself
                share = (np.clip(found[-1], 1, 2) - point[-1]) / (found[-1] - point[-1])
                found, is_last = self.holding(point + share * (found - point), POSITION, tolerance), True
            if found is None or np.array_equal(found, point):
                return
            yield found
            if is_last:
                return
            growth = max(1.0, here[len(self.face.ode.states) : -1].sum())  # of the number of edges
            point, chord, step, is_first = found, found - point, min(longest * growth, 2 * step), False

    def between(self, first: Array, second: Array, share: float) -> Array:
        """The point of the branch at the fraction `share` of the way from `first` to `second`."""
        if (found := self.across(first + share * (second - first), second - first)) is None:
            raise NumericalError(f"the branch of steady states was lost near {self.axis.value(first[-1]):.6g}")
        return found

    def _changes_stability(self, point: Array, following: Array) -> bool:
        """Whether a real eigenvalue crosses 0. A long step may then have crossed a narrow gap between two branches."""
        if not self.resolution.tests_stability:
            return False
        states = self.states([point, following])
        counts = [((each.eigenvalues.real > each.noise) & (each.eigenvalues.imag == 0)).sum() for each in states]
        return bool(counts[0] % 2 != counts[1] % 2 and min(counts) == 0)

    def _predicted(self, point: Array, chord: Array, share: float) -> Array:
        """The next point along a straight line, but for a variable that would vanish: that decays exponentially."""
        guess = point + share * chord
        if self._adjusted is not None:  # Anderson's method would not notice that a rare pattern has been lost
            return np.append(np.maximum(guess, point / 3)[:-1], guess[-1])
        if self._lacks_laws:
            return np.maximum(
                guess, point / 50
            )  # only a straight line keeps the conservation laws, which are not known
        decayed = point * np.exp(np.maximum(share * chord / np.where(point, point, np.inf), -30))
        return np.where((guess * point < 0.05 * point**2), decayed, guess)
