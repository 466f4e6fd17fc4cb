"""Continuation of a branch of steady states on one face, through its folds."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from closuregen.analysis.bifurcations.axis import Axis
from closuregen.analysis.equilibria.stability import Equilibrium
from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.laws import Laws
from closuregen.analysis.faces.newton import DENSE_SIZE, RootProblem
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.arrays import Matrix, dense
from closuregen.runtime.ode_system import Array

_MOST_POINTS = 2_000
_FIRST_STEP, _KINK, _SHORTEST_STEP = 1e-3, 1e-5, 1e-9
#: The longest step in which a branch may change its stability.
_CROSSING = 1e-4
_DIFFERENCE_STEP = 1e-7


@dataclass(frozen=True, eq=False)
class Continuation:
    """Pseudo-arclength continuation. A point holds the face's variables, and then a position on the axis.

    Arclength is measured in the densities and the position, so that it does not depend on the number of variables or
    the scale of the rates. `anchor` is a point of the branch, and fixes the conserved quantities.
    """

    axis: Axis
    face: Face
    anchor: Array
    _states: dict[bytes, Equilibrium] = field(default_factory=dict)

    def state(self, point: Array) -> Equilibrium:
        if (key := point.tobytes()) not in self._states:
            space = self.axis.space(self.axis.value(point[-1]))
            self._states[key] = Equilibrium(space, self.face, self.face.embed(point[:-1]))
        return self._states[key]

    def coordinates(self, point: Array) -> Array:
        """The densities; on a changing network, the edges of each kind over all that the anchor has; the position."""
        edges = [self._edges(point) / self._all_edges] if self.face.ode.changing_edges else []
        return np.concatenate([self.densities(point), *edges, point[-1:]])

    def densities(self, point: Array) -> Array:
        return self.face.ode.densities(self.face.embed(point[:-1]), self.axis.p)

    @cached_property
    def _all_edges(self) -> float:
        return max(float(self._edges(self.anchor).sum()), self.face.ode.first_edges)

    def _edges(self, point: Array) -> Array:
        ode = self.face.ode
        ones = np.ones(len(ode.parameters + ode.totals))  # only the ratios matter
        return ode.observables["edges"](0.0, self.face.embed(point[:-1]), ones)

    def follow(self, point: Array, chord: Array, longest: float) -> Iterator[Array]:
        """The points after `point`, first along `chord`, up to an end of the axis or as far as the branch is found."""
        step, is_first = _FIRST_STEP, True
        for _ in range(_MOST_POINTS):
            here = self.coordinates(point)
            slope = (self.coordinates(point + 1e-3 * chord) - here) / 1e-3
            kinds = range(len(self.face.ode.states), len(here) - 1)
            rows = [row for row in (*self.face.rows, *kinds) if slope[row] < 0 < here[row]]
            # A density may fall by 90% in a step, so that a branch closes in on the face where it ends.
            share = min(step / np.linalg.norm(slope), np.min(0.9 * here[rows] / -slope[rows], initial=np.inf))
            is_last = not 1 < point[-1] + share * chord[-1] < 2
            if is_last:
                share = (np.clip(point[-1] + share * chord[-1], 1, 2) - point[-1]) / (chord[-1] or np.inf)
            if not share > 0:
                return
            guess, length = self._predicted(point, chord, share), share * float(np.linalg.norm(slope))
            found = self.at_position(guess) if is_last else self.across(guess, chord)
            # A sharp turn is a jump to another branch, unless the direction was only a guess, or a rate has a kink.
            leeway = min(0.01, 300 * length) if is_first or length < _KINK else length / 3
            is_off = found is None or np.linalg.norm(self.coordinates(found) - self.coordinates(guess)) > leeway
            if found is None or is_off or (length > _CROSSING and self._changes_stability(point, found)):
                if (step := length / 2) < (_SHORTEST_STEP if len(point) <= DENSE_SIZE else _KINK):
                    return
                continue
            if not 1 - 1e-9 <= found[-1] <= 2 + 1e-9:  # go to the end itself
                found = self.at_position(
                    point + (found - point) * (np.clip(found[-1], 1, 2) - point[-1]) / (found[-1] - point[-1])
                )
                is_last = True
            if found is None or np.array_equal(found, point):
                return
            yield found
            if is_last:
                return
            growth = max(1.0, here[len(self.face.ode.states) : -1].sum())  # of the number of edges
            point, chord, step, is_first = found, found - point, min(longest * growth, 2 * step), False

    def across(self, guess: Array, chord: Array) -> Array | None:
        """The corrector step: the point of the branch on the hyperplane through `guess` normal to `chord`."""
        normal = self.coordinates(chord) - self.coordinates(0 * chord)
        return self._correct(guess, normal / np.linalg.norm(normal))

    def at_position(self, guess: Array) -> Array | None:
        """The point of the branch near `guess` that has the same position."""
        return self._correct(guess, np.eye(len(self.coordinates(guess)))[-1])

    def between(self, first: Array, second: Array, share: float) -> Array:
        """The point of the branch at the fraction `share` of the way from `first` to `second`."""
        found = self.across(first + share * (second - first), second - first)
        if found is None:
            raise NumericalError(f"the branch of steady states was lost near {self.axis.value(first[-1]):.6g}")
        return found

    def turn(self, before: Array, after: Array, direction: float) -> Array:
        """The point between two at which the position is most extreme in this direction."""
        from scipy.optimize import minimize_scalar

        def objective(share: float) -> float:
            return float(-direction * self.between(before, after, share)[-1])

        return self.between(before, after, minimize_scalar(objective, bounds=(0, 1), options={"xatol": 1e-4}).x)

    def _changes_stability(self, point: Array, following: Array) -> bool:
        """Whether a real eigenvalue crosses 0. A long step may then have crossed a narrow gap between two branches."""
        with suppress(NumericalError):
            if len(point) <= DENSE_SIZE:
                states = self.state(point), self.state(following)
                counts = [
                    ((each.eigenvalues.real > each.noise) & (each.eigenvalues.imag == 0)).sum() for each in states
                ]
                return bool(counts[0] % 2 != counts[1] % 2 and min(counts) == 0)
        return False

    def _predicted(self, point: Array, chord: Array, share: float) -> Array:
        """The next point along a straight line, but for a variable that would vanish: that decays exponentially."""
        guess = point + share * chord
        decayed = point * np.exp(np.maximum(share * chord / np.where(point, point, np.inf), -30))
        return np.where((guess * point < 0.05 * point**2), decayed, guess)

    @cached_property
    def _laws(self) -> Laws:
        return self.face.laws(self.axis.at(self.axis.value(self.anchor[-1]))).bordered()

    @cached_property
    def _gradients(self) -> Array:
        """Those of the coordinates, as rows."""
        size = len(self.anchor)
        return self.coordinates(np.eye(size)) - self.coordinates(np.zeros((size, 1)))

    def _correct(self, guess: Array, normal: Array) -> Array | None:
        axis, face, ode = self.axis, self.face, self.face.ode
        if face.is_static(axis.p):
            return guess
        level = normal @ self.coordinates(guess)

        def flow(x: Array, position: Array) -> Array:
            p = np.multiply.outer(axis.p, np.ones(position.shape))
            p[axis.index] = axis.value(position)
            return ode.flow(face.embed(x), p)[face.present]

        def bordered(point: Array) -> Array:
            offset = fastest_rate * (level - normal @ self.coordinates(point))
            return np.concatenate([flow(point[:-1], point[-1]), [offset]])

        def derivative(point: Array) -> Array:
            x, position = point[:-1], point[-1]
            h = _DIFFERENCE_STEP * (1 if position < 1.5 else -1)  # the parameter may be inadmissible beyond an end
            matrix = np.empty((len(point), len(point)))
            matrix[:-1, :-1] = dense(ode.flow_jacobian(face.embed(x), axis.at(axis.value(position)), face.present))
            matrix[:-1, -1] = (flow(x, position + h) - flow(x, position)) / h
            matrix[-1] = -fastest_rate * normal @ self._gradients
            return matrix

        def local(point: Array) -> Matrix:
            from scipy import sparse

            block = face.local_jacobian(point[:-1], axis.at(axis.value(point[-1])))
            return sparse.block_diag([block, [[-fastest_rate]]])

        def scale(point: Array) -> Array:
            return np.append(face.scale(point[:-1], axis.p), 1.0)

        is_analytic = ode.jacobian and ode.size <= DENSE_SIZE
        try:
            fastest_rate = ode.fastest_rate(axis.at(axis.value(guess[-1])))
            problem = RootProblem(bordered, derivative if is_analytic else None, fastest_rate, self._laws, scale)
            problem = replace(problem, local=local) if ode.local_jacobian else problem
            return problem.newton(guess, steps=12, anchor=self.anchor)
        except NumericalError:
            return None
