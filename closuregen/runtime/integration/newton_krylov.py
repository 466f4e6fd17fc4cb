"""What CVODE needs to solve (I - γ J) x = b by GMRES, where the Jacobian J is too large to factorise."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu
from sksundae.cvode import CVODEJacTimes, CVODEPrecond

from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.arrays import Matrix
from closuregen.runtime.integration.scaled import ScaledEquations, is_fed
from closuregen.runtime.ode_system import Array

#: The most values in a basis of GMRES, and the least and the most vectors.
_KRYLOV_VALUES, _DIMENSIONS = 20_000_000, (6, 60)
#: The iterations in one solve beyond which GMRES needs a better preconditioner.
_MANY_ITERATIONS = 40
#: The largest system whose whole Jacobian is worth finding to precondition with, if it also has exit rates.
_CHEAP_JACOBIAN = 2_500
#: The step of a finite difference, in units of each variable's size.
_NUDGE = 1e-7


class NewtonKrylov:
    """Products with J are finite differences. The exit rates precondition or, where that is too slow, incomplete LU."""

    def __init__(self, equations: ScaledEquations) -> None:
        ode = equations.ode
        self._equations, self._dimension = equations, int(np.clip(_KRYLOV_VALUES // ode.size, *_DIMENSIONS))
        is_cheap = ode.size <= _CHEAP_JACOBIAN or not ode.exit_rates
        self._sparse_jacobian = ode.local_jacobian or (ode.jacobian if is_cheap else None)
        self._iterations, self._is_hard = 0, bool(ode.local_jacobian)
        self._exits: Array | float = 0.0
        self._approximation: sparse.csc_array | None = None
        self._inverse: Callable[[Array], Array] = np.copy

    def options(self) -> dict[str, Any]:
        """Those of CVODE. With the preconditioner on the left, it would overlook errors in the slow modes."""
        return {
            "rhsfn": self._flow,
            "linsolver": "gmres",
            "krylov_dim": self._dimension,
            "jactimes": CVODEJacTimes(self._begin_solve, self._multiply),
            "precond": CVODEPrecond(self._prepare, self._precondition, "right"),
        }

    def _flow(self, t: float, z: Array, result: Array) -> None:
        """The equations read a negative variable as 0, and Newton's method would fail on that kink.

        Many variables of a large system are far below the tolerance, where an error can take them below 0. So they
        are continued there: such a variable returns at its exit rate, where that is known.
        """
        self._equations.flow(t, z, result)
        if self._equations.ode.exit_rates:
            result -= self._exits * np.minimum(z, 0.0)

    def _begin_solve(self, t: float, z: Array, flow: Array) -> None:
        self._iterations = 0

    def _multiply(self, t: float, z: Array, flow: Array, v: Array, result: Array) -> None:
        self._iterations += 1
        self._is_hard |= self._iterations > _MANY_ITERATIONS
        if self._iterations == self._dimension:  # CVODE would take an unfinished solve for converged, so fail it
            result[:] = np.nan
            return
        nudge = _NUDGE / (float(np.abs(v).max()) or 1.0)
        self._flow(t, z + nudge * v, result)
        result -= flow
        result /= nudge

    def _prepare(self, t: float, z: Array, flow: Array, may_reuse: bool, is_fresh: list[int], gamma: float) -> None:
        is_fresh[0] = int(not may_reuse or self._approximation is None)
        # Where an iterative closure has no value, or the factors are singular, the last preconditioner stays.
        with suppress(NumericalError, RuntimeError):
            if exit_rates := self._equations.ode.exit_rates:
                self._exits = self._equations.at(exit_rates, t, z)
                diagonal = 1 + gamma * self._exits
                self._inverse = lambda residual: residual / diagonal
            if self._is_hard and self._sparse_jacobian:
                if self._approximation is None or not may_reuse:
                    self._approximation = self._scaled(self._equations.at(self._sparse_jacobian, t, z), z, flow)
                self._inverse = spilu(sparse.csc_array(sparse.eye_array(len(z)) - gamma * self._approximation)).solve

    def _scaled(self, jacobian: Matrix, z: Array, flow: Array) -> sparse.csc_array:
        """The Jacobian of `_flow`, from the system's own."""
        rows, columns = (sparse.diags_array(is_fed(z, flow) * self._equations.scale**power) for power in (-1, 1))
        found = sparse.csc_array(rows @ sparse.csr_array(jacobian) @ columns)
        found.data[~np.isfinite(found.data)] = 0.0
        return found - sparse.diags_array(self._exits * (z < 0))

    def _precondition(
        self, t: float, z: Array, flow: Array, residual: Array, result: Array, gamma: float, delta: float, side: int
    ) -> None:
        result[:] = self._inverse(residual)
