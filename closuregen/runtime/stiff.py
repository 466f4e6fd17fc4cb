"""SciPy's BDF method, fitted to runs that end at rest and to Jacobians that are too costly to factorise.

BDF solves (I - c J) x = b through its attributes `lu` and `solve_lu`, which the classes here replace. SciPy
does not document them, nor `I`, `J`, `order` and `newton_tol`, so a test checks that they are still used.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import BDF
from scipy.sparse.linalg import LinearOperator, gmres, splu

from closuregen.runtime.ode_system import Array

#: The most values in a basis of GMRES, where a good preconditioner lets it restart early.
_KRYLOV_VALUES = 20_000_000
#: The step of a finite difference, in units of each variable's size.
_NUDGE = 1e-7


class RestingBDF(BDF):
    """BDF that takes long steps near a steady state.

    There Newton's corrections are rounding errors. As they do not shrink, SciPy would take them for divergence and
    halve the step without end, so those far below the tolerance are set to 0. And orders above 2 are unstable
    for a weakly damped oscillation, which they would keep alive at the size of the tolerance, so they are not used
    once the steps change little more than that.
    """

    order: int

    def __init__(self, *problem: Any, **options: Any) -> None:
        super().__init__(*problem, **options)
        self.newton_tol = 0.03
        self._solve_linear: Callable[[Any, Array], Array] = self.solve_lu
        self.solve_lu: Callable[[Any, Array], Array] = self._correction

    def _step_impl(self) -> tuple[bool, str | None]:
        before = self.y
        outcome = super()._step_impl()
        if np.all(np.abs(self.y - before) <= 100 * (self.atol + self.rtol * np.abs(self.y))) and self.order > 2:
            self.order, self.n_equal_steps, self.LU = 2, 0, None
        return outcome

    def _correction(self, matrix: Any, b: Array) -> Array:
        x = self._solve_linear(matrix, b)
        return 0 * x if np.all(np.abs(x) <= 1e-4 * (self.atol + self.rtol * np.abs(self.y))) else x


class KrylovBDF(RestingBDF):
    """BDF with GMRES in place of LU, which fills in completely on a cluster's hypercube of configurations.

    With a sparse `jac`, its diagonal preconditions. Without one, products with the Jacobian are differences of `fun`,
    and the `exit_rates` precondition, if they are known.
    """

    def __init__(
        self,
        fun: Callable[[float, Array], Array],
        t0: float,
        y0: Array,
        t_bound: float,
        jac: Any,
        exit_rates: Callable[[float, Array], Array] | None = None,
        **options: Any,
    ) -> None:
        self._matrix_free, self._exit_rates = jac is None, exit_rates
        self._exits: Array | None = None
        # GMRES is asked for three digits, so single precision will do where even a short basis fills the memory.
        self._precision = np.float32 if exit_rates else np.float64
        empty = sparse.csc_matrix((len(y0), len(y0))) if self._matrix_free else None
        super().__init__(fun, t0, y0, t_bound, jac=jac or empty, **options)
        if self._matrix_free:  # what BDF takes for the matrix I - c J is then the number c
            self.I, self.J = 0.0, -1.0
        self.lu = lambda matrix: matrix
        self._solve_linear = self._solve
        self._base: tuple[float, Array] | None = None

    def _solve(self, matrix: Any, b: Array) -> Array:
        """Solve in units of each variable's size, with the preconditioner on the right. It overwrites `b`."""
        if not np.isfinite(b).all():
            return b
        scale = np.abs(self.y) + self.atol / self.rtol
        multiply, diagonal = self._differences(matrix, scale) if self._matrix_free else _scaled(matrix, scale)
        inverse = self._inverse(diagonal, scale)
        b /= scale
        b /= (size := np.abs(b).max() or 1.0)
        operator = LinearOperator((self.n, self.n), lambda v: multiply(inverse(v)), dtype=self._precision)
        restart = int(np.clip(_KRYLOV_VALUES // self.n, 5, 60)) if self._exit_rates else 60
        right = b.astype(self._precision, copy=False)
        x, unfinished = gmres(operator, right, rtol=1e-3, restart=restart, maxiter=120 // restart)
        # BDF takes NaN for a failure of Newton's method, and shortens the step.
        return np.full(self.n, np.nan) if unfinished else inverse(x) * scale * size

    def _inverse(self, diagonal: Array | float, scale: Array) -> Callable[[Array], Array]:
        return lambda v: v / diagonal

    def _differences(self, c: float, scale: Array) -> tuple[Callable[[Array], Array], Array | float]:
        """The product with I - c J in those units, which makes few copies of the state, and its rough diagonal."""
        if self._base is None or self._base[0] != self.t:
            self._base = self._exits = None  # make room
            self._exits = self._exit_rates(self.t, self.y).astype(self._precision) if self._exit_rates else None
            self._base = self.t, self.fun(self.t, self.y)
        flow = self._base[1]

        def multiply(v: Array) -> Array:
            nudge = _NUDGE / (float(np.abs(v).max()) or 1.0)
            product = self.fun(self.t, v * scale * nudge + self.y)
            product -= flow
            product /= scale
            product *= -c / nudge
            product += v
            return product.astype(self._precision, copy=False)

        return multiply, 1.0 if self._exits is None else 1 + float(c) * self._exits


class ClusterBDF(KrylovBDF):
    """The same for a cluster, many of whose configurations are far rarer than the tolerance.

    Its equations have a kink at 0, and its conditionals change abruptly if such a variable is nudged by more than its
    size. Newton's method would fail on either. So a variable that an error has taken below 0 returns at its exit rate,
    and the Jacobian's columns for the rarest variables are taken to hold that rate alone.
    """

    def __init__(self, fun: Callable[[float, Array], Array], *problem: Any, **options: Any) -> None:
        def smooth(t: float, y: Array) -> Array:
            flow, below = fun(t, y), np.flatnonzero(y < 0)
            flow[below] -= self._exits[below] * y[below] if self._exits is not None else 0.0
            return flow

        super().__init__(smooth, *problem, **options)

    def _differences(self, c: float, scale: Array) -> tuple[Callable[[Array], Array], Array | float]:
        multiply, diagonal = super()._differences(c, scale)
        rare = np.flatnonzero(self.y < 10 * _NUDGE * scale)
        own = np.asarray(diagonal)[rare]

        def in_two_parts(v: Array) -> Array:
            common = v.copy()
            common[rare] = 0.0
            product = multiply(common)
            product[rare] += own * v[rare]
            return product

        return in_two_parts, diagonal


class PreconditionedBDF(KrylovBDF):
    """The same without a Jacobian, where the LU factors of its sparse part, `local`, precondition."""

    def __init__(self, *problem: Any, local: Callable[[float, Array], Any], **options: Any) -> None:
        options.setdefault("jac", None)
        super().__init__(*problem, **options)
        self._local, self.lu = local, self._factorise

    def _factorise(self, c: float) -> float:
        self._factors = splu(sparse.csc_matrix(sparse.eye_array(self.n) - c * self._local(self.t, self.y)))
        return c

    def _inverse(self, diagonal: Array | float, scale: Array) -> Callable[[Array], Array]:
        return lambda v: self._factors.solve(v * scale) / scale


def _scaled(matrix: Any, scale: Array) -> tuple[Callable[[Array], Array], Array]:
    return lambda v: matrix.dot(v * scale) / scale, np.maximum(matrix.diagonal(), 1.0)
