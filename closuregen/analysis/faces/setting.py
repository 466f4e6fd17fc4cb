"""One system at a batch of parameters, and the problem of a steady state on a face there."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.resolution import Resolution
from closuregen.analysis.faces.stars import local_jacobian
from closuregen.analysis.solver.problem import DENSE_SIZE, Jacobi, Members, RootProblem
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.arrays import dense
from closuregen.runtime.ode_system import Array, Mask, ODESystem

Item = TypeVar("Item")

#: Jacobi's step serves while the slowest reaction has this share of the fastest rate. A slower one could still be on
#: its way when the residual is small.
_LEAST_RATIO = 1e-4
#: Above this many variables, even a sparse Jacobian costs too much to build.
_LARGEST_JACOBIAN = 20_000
#: The most numbers in the Jacobians of one batch.
_BATCH = 2_000_000


@dataclass(frozen=True)
class Setting:
    """The parameters `p` as columns, with the `fastest` and the `slowest` rate at each."""

    ode: ODESystem
    p: Array
    fastest: Array
    slowest: Array

    def flow(self, y: Array, p: Array) -> Array:
        """The flow of each column. It is NaN where an iterative closure fails."""
        try:
            return self.ode.flow(y[:, 0], p[:, 0])[:, None] if y.shape[1] == 1 else self.ode.flow(y, p)
        except NumericalError:
            if y.shape[1] == 1:
                return np.full_like(y, np.nan)
            return np.hstack([self.flow(y[:, [at]], p[:, [at]]) for at in range(y.shape[1])])

    def jacobians(self, y: Array, p: Array, chosen: Mask) -> Any:
        """Those among some variables, as a `RootProblem` takes them."""
        ode, count = self.ode, y.shape[1]
        if chosen.sum() > DENSE_SIZE:
            return ode.flow_jacobian(y[:, 0], p[:, 0], chosen)
        if not ode.jvp:
            return np.array([dense(ode.flow_jacobian(y[:, at], p[:, at], chosen)) for at in range(count)])
        size = int(chosen.sum())
        points, directions = np.repeat(y, size, axis=1), np.tile(np.eye(len(y))[:, chosen], count)
        found = ode.jvp(0.0, points, np.repeat(p, size, axis=1), directions)[chosen]
        found = found.reshape(size, count, size).transpose(1, 0, 2)
        return found if ode.time_step is None else (found - np.eye(size)) / ode.time_step

    @property
    def is_relaxable(self) -> bool:
        """Whether this is a large cluster whose rates are alike."""
        return bool(self.ode.classes and (self.slowest >= _LEAST_RATIO * self.fastest).all())

    def relaxes(self, face: Face) -> bool:
        """Whether it is, and the way to a steady state on this face is not known to matter."""
        return self.is_relaxable and not (face.lacks_patterns or face.free_densities)

    def objection(self, relaxes: bool) -> str:
        """Newton's method keeps hundreds of states, for which the largest clusters leave no room."""
        if relaxes or not self.ode.is_matrix_free:
            return ""
        return (
            f"{self.ode.size:,} equations are too many for any method but relaxation, which cannot follow what jams, "
            "is conserved or is very slow; use solve, or a smaller cluster"
        )

    def problem(self, face: Face) -> RootProblem:
        """That of a steady state on the face, in its present variables."""
        ode, p, present, relaxes = self.ode, self.p, face.present, self.relaxes(face)

        def derivative(x: Array, members: Members) -> Any:
            return self.jacobians(face.embed(x), p[:, members], present)

        def local(x: Array, member: Members) -> Any:
            return local_jacobian(ode, face.embed(x[:, 0]), p[:, member[0]])[present][:, present]

        return RootProblem(
            lambda x, members: face.restricted(self.flow(face.embed(x), p[:, members])),
            lambda x, members: face.scale(x, p[:, members]),
            self.fastest,
            face.laws(p[:, 0]),
            derivative=derivative if ode.jacobian and ode.size <= _LARGEST_JACOBIAN and not relaxes else None,
            local=local if ode.local_jacobian else None,
            jacobi=self.jacobi(face) if relaxes else None,
            objection=self.objection(relaxes),
        )

    def jacobi(self, face: Face) -> Jacobi:
        classes = self.ode.classes
        assert classes
        multiplicity = face.restricted(classes.multiplicity)

        def exit_rates(x: Array, member: Members) -> Array:
            exits = face.restricted(classes.exit_rates(0.0, face.embed(x[:, 0]), self.p[:, member[0]]))
            # That of an absorbing configuration is tiny, and changes with the density of the others.
            return np.asarray(np.maximum(exits, 2e-2 * exits.mean()))[:, None]

        def level(x: Array) -> float:
            return float(self.ode.densities(face.embed(x), self.p[:, 0])[face.rows].min())

        return Jacobi(exit_rates, multiplicity, lambda x: x / (multiplicity @ x), level)


def batches(ode: ODESystem, items: Sequence[Item]) -> list[Sequence[Item]]:
    """Some problems, in batches that are solved together. Costly ones gain more from each other's results."""
    most = max(1, _BATCH // ode.size**2) if Resolution.of(ode).is_fine else 1
    return [items[first : first + most] for first in range(0, len(items), most)]
