"""The steady state near a guess at which one coordinate is held: the position on an axis, or else a density.

A point holds a face's variables, and then the position. Holding whichever changes most along a branch is Rheinboldt's
local parametrisation. It passes folds, and it takes the slow mode out of the problem near a threshold.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from closuregen.analysis.bifurcations.axis import Axis
from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.flows import drift
from closuregen.analysis.faces.setting import Setting
from closuregen.analysis.solver import solve
from closuregen.analysis.solver.problem import CONVERGED, DENSE_SIZE, Control, Jacobi, Members, RootProblem, Search
from closuregen.runtime.ode_system import Array

#: The row of the position among the coordinates.
POSITION = -1
_DIFFERENCE_STEP, _STEPS = 1e-7, 12
#: Anderson's method may move the parameter's logarithm by this much. Far out, any density is nearly steady.
_ROOM = 0.7


class Corrector:
    """For one face. The `anchor` is a point with the right conserved quantities, unless the start is what varies."""

    def __init__(self, axis: Axis, face: Face, anchor: Array) -> None:
        self.axis, self.face, self.anchor = axis, face, anchor

    def coordinates(self, point: Array) -> Array:
        """The densities; on a changing network, the edges of each kind over all that the anchor has; the position."""
        edges = [self._edges(point) / self._all_edges] if self.face.ode.changing_edges else []
        return np.concatenate([self.densities(point), *edges, point[-1:]])

    def densities(self, point: Array) -> Array:
        return self.face.ode.densities(self.face.embed(point[:-1]), self.axis.p)

    def across(self, guess: Array, chord: Array, tolerance: float = 1e-9, aim: Array | None = None) -> Array | None:
        """The point of a branch along `chord` that shares a coordinate with the guess, or with an `aim` near it."""
        aim = self.coordinates(guess) if aim is None else aim
        slope = np.abs(self.coordinates(chord) - self.coordinates(0 * chord))
        rows = np.flatnonzero(slope[:-1] > 0.3 * slope.max()) if slope[-1] < slope.max() else ()
        row = _smallest(aim, rows if self._adjusted is None else self._adjusted)
        return self.holding(guess, row, tolerance, aim[row])

    def first_chord(self) -> Array:
        """A direction in which to leave the anchor, when nothing is known of the branch."""
        if (row := _smallest(self.coordinates(self.anchor), self._adjusted or ())) == POSITION:
            return -np.eye(1, len(self.anchor), len(self.anchor) - 1)[0]
        weights, multiplicity = self._counted(row)
        return np.append(self.anchor[:-1] * (weights @ self.anchor[:-1] - weights / multiplicity), 0.0)

    def holding(self, guess: Array, row: int, tolerance: float = 1e-9, level: float | None = None) -> Array | None:
        """The point near `guess` that has this `level` of a coordinate, or by default the same as the guess."""
        if self.face.is_static:
            return guess if self.axis.index is not None else np.append(self._conserving(guess[-1]), guess[-1])
        setting, search = self.axis.space(self.axis.value(guess[-1])).setting, Search.nearby(_STEPS, tolerance)
        problem, start = setting.problem(self.face), guess[:-1, None]
        if row == POSITION:
            anchor = self._conserving(guess[-1])[:, None]
            problem = replace(problem, anchor=lambda *_: anchor)
        else:
            problem, start = (
                self._bordered(setting, problem, guess, row, level or self.coordinates(guess)[row]),
                guess[:, None],
            )
        x, (status,), _ = solve(problem, start, search)
        found = x[:, 0] if row != POSITION else np.append(x[:, 0], guess[-1])
        has_collapsed = (
            (np.abs(found) < 1e-9 * guess) & (guess > 1e-12 * guess[:-1].max())
        ).any()  # onto a smaller face
        return found if status == CONVERGED and not has_collapsed else None

    @cached_property
    def _all_edges(self) -> float:
        return max(float(self._edges(self.anchor).sum()), self.face.ode.first_edges)

    def _edges(self, point: Array) -> Array:
        ones = np.ones(len(self.axis.p))  # only the ratios matter
        return self.face.ode.observables["edges"](0.0, self.face.embed(point[:-1]), ones)

    @cached_property
    def _adjusted(self) -> list[int] | None:
        """If Anderson's method serves, the densities that it can hold: those on which the parameter acts.

        Where a symmetry fixes the densities, the parameter has no effect on their drift.
        """
        axis, value, face = self.axis, self.axis.value(self.anchor[-1]), self.face
        if face.is_static or not axis.space(value).setting.relaxes(face):
            return None
        y = face.embed(self.anchor[:-1])
        here, there = (drift(face.ode, y, axis.at(value * each)) for each in (1.0, 0.99))
        rows = np.flatnonzero(
            np.abs(here - there) > 1e-6 * self.densities(self.anchor)[face.rows].min() * axis.space(value).slowest
        )
        return list(rows)

    def _counted(self, row: int) -> tuple[Array, Array]:
        """The weights of the variables in a density, and in the total probability."""
        assert self.face.ode.classes
        return self.face.restricted(self.face.ode.classes.weights([row])), self.face.restricted(
            self.face.ode.classes.multiplicity
        )

    def _conserving(self, position: float) -> Array:
        """Some variables with the conserved quantities that belong to a position."""
        if self.axis.index is not None:
            return self.anchor[:-1]
        y = self.axis.class_at(self.axis.value(float(np.clip(position, 1, 2)))).even(self.face.states)
        return np.full(len(self.anchor) - 1, np.nan) if y is None else self.face.restricted(y)

    def _bordered(self, setting: Setting, inner: RootProblem, guess: Array, row: int, level: float) -> RootProblem:
        """The problem with the position as a further unknown, and the coordinate's level as a further equation."""
        axis, face, fastest = self.axis, self.face, setting.fastest[0]
        weight = fastest / (abs(level) + face.error + 1e-300)
        h = _DIFFERENCE_STEP * (1 if guess[-1] < 1.5 else -1)  # the parameter may be inadmissible beyond an end

        def flow(point: Array, shift: float = 0.0) -> Array:
            return face.restricted(setting.flow(face.embed(point[:-1]), axis.at(axis.value(point[-1] + shift))))

        def field(point: Array, _: Members) -> Array:
            return np.vstack([flow(point), weight * (level - self.coordinates(point)[row])])

        def scale(point: Array, members: Members) -> Array:
            return np.vstack([inner.scale(point[:-1], members * 0), np.ones(len(members))])

        def derivative(point: Array, _: Members) -> Array:
            matrix = np.empty((1, len(point), len(point)))
            matrix[:, :-1, :-1] = setting.jacobians(
                face.embed(point[:-1]), axis.at(axis.value(point[-1])), face.present
            )
            matrix[0, :-1, -1] = ((flow(point, h) - flow(point)) / h)[:, 0]
            matrix[0, -1] = -weight * self._gradients[row]
            return matrix

        def local(point: Array, member: Members) -> Any:
            from scipy import sparse

            assert inner.local
            return sparse.block_diag([inner.local(point[:-1], member), [[-fastest]]])

        def anchor(point: Array, _: Members) -> Array:
            return np.append(self._conserving(point[-1, 0]), point[-1])[:, None]

        is_moved = axis.index is None
        motion = (self._conserving(guess[-1] + h) - self._conserving(guess[-1])) / h if is_moved else None
        return replace(
            inner,
            field=field,
            scale=scale,
            laws=inner.laws.bordered(motion),
            anchor=anchor,
            derivative=derivative if inner.derivative and len(guess) <= DENSE_SIZE else None,
            local=local if inner.local else None,
            jacobi=inner.jacobi and self._jacobi(setting, inner.jacobi, guess[-1], row, level),
        )

    @cached_property
    def _gradients(self) -> Array:
        """Those of the coordinates, as rows."""
        size = len(self.anchor)
        return self.coordinates(np.eye(size)) - self.coordinates(np.zeros((size, 1)))

    def _jacobi(self, setting: Setting, inner: Jacobi, position: float, row: int, density: float) -> Jacobi:
        axis, weights, room = self.axis, self._counted(row)[0], _ROOM / self.axis.length

        def exit_rates(point: Array, member: Members) -> Array:
            return replace(setting, p=axis.at(axis.value(point[-1]))).jacobi(self.face).exit_rates(point[:-1], member)

        control = Control(
            lambda point, flow: float(weights @ flow[:-1]) / density, axis.length, position - room, position + room
        )
        return inner._replace(
            exit_rates=exit_rates, restored=_holding(weights, inner.multiplicity, density), control=control
        )


def _smallest(coordinates: Array, rows: Iterable[int]) -> int:
    """Of some densities, the one that keeps its digits best; or without any, the position."""
    return int(min(rows, key=lambda row: abs(coordinates[row]), default=POSITION))


def _holding(weights: Array, multiplicity: Array, density: float) -> Callable[[Array], Array]:
    """What gives probabilities the total 1 and this density, by tilting them towards the sites that it counts."""
    tilt = weights / (weights + density * multiplicity)  # for a rare state it is 1 wherever there is one

    def hold(x: Array) -> Array:
        for _ in range(100):
            tilted = x * tilt
            total, more = multiplicity @ x, multiplicity @ tilted
            held, added = weights @ x / density, weights @ tilted / density
            if -0.8 <= (wanted := 0.0 if abs(held / total - 1) < 1e-14 else (total - held) / (added - more)) <= 10:
                return (x + wanted * tilted) / (total + wanted * more)
            x = x * np.exp(np.clip((total - held) / (added - held * more / total), -10, 10) * tilt) / total
        return np.full_like(x, np.nan)

    return hold
