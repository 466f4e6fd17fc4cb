"""Zeros of a vector field, by damped Newton steps or by pseudo-transient continuation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from closuregen.analysis.faces.laws import Laws
from closuregen.analysis.faces.preconditioned import ShiftedJacobian, extend_basis
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.arrays import Matrix, dense
from closuregen.runtime.ode_system import Array, Mask

#: A function of a point `(n,)` or of a batch of points `(n, batch)`.
Field = Callable[[Array], Array]

#: Up to this size the Jacobian is a dense matrix. Larger systems use matrix-free Krylov methods.
DENSE_SIZE = 500
#: Up to this size a dense matrix is still built where those fail.
FALLBACK_SIZE = 3_000
_DIFFERENCE_STEP = 1e-5
_KRYLOV_VECTORS = 120
#: Two vectors are normal if the terms of their product cancel to this share.
_NORMAL = 1e-9


@dataclass(frozen=True)
class RootProblem:
    """The problem field(x) = 0.

    Attributes
    ----------
    field, derivative
        The vector field, and its analytic Jacobian. Without one, finite differences serve.
    fastest_rate
        Its fastest rate, which sets the scale of time.
    laws
        Its linear conservation laws. Each takes the place of one equation.
    scale
        The size against which the error of each variable is measured.
    keeps_signs
        Whether the variables are probabilities, which no step may take through 0.
    local
        The sparse part of a large Jacobian, if the rest is a few sums.
    """

    field: Field
    derivative: Callable[[Array], Matrix] | None
    fastest_rate: float
    laws: Laws
    scale: Field
    keeps_signs: bool = True
    local: Callable[[Array], Matrix] | None = None

    def jacobian(self, x: Array, flow: Array, scale: Array) -> Array:
        """The Jacobian, in variables divided by their scale."""
        if self.derivative:
            return dense(self.derivative(x)) * scale / scale[:, None]
        # Second-order forward differences, so that no probability turns negative.
        near, far = (
            self.field(x[:, None] + np.diag(h * scale)) - flow[:, None]
            for h in (_DIFFERENCE_STEP, 2 * _DIFFERENCE_STEP)
        )
        return (4 * near - far) / (2 * _DIFFERENCE_STEP * scale[:, None])

    def product(self, x: Array, flow: Array, scale: Array) -> Field:
        """The matrix-free product with that Jacobian."""

        def multiply(v: Array) -> Array:
            h = 0.1 * _DIFFERENCE_STEP / (np.abs(v).max() or 1.0)
            return (self.field(x + h * scale * v) - flow) / (h * scale)

        return multiply

    def implicit_step(self, x: Array, flow: Array, scale: Array, dt: float, anchor: Array) -> Array:
        """The change (1/dt - J)^-1 flow, in units of the scale: Newton's step for infinite `dt`. NaN if it fails.

        The laws that the start fixes get the constants that they have at `anchor`.
        """
        right = flow / scale
        if len(x) > DENSE_SIZE and self.local:
            return self._preconditioned_step(x, right, scale, dt, anchor)
        if len(x) > DENSE_SIZE:
            multiply = self.product(x, flow, scale)
            change, left = krylov_solve(lambda v: v / dt - multiply(v), right, 0.03 if dt < np.inf else 1e-3)
            if left < 0.5 or len(x) > FALLBACK_SIZE:
                return change if left < 0.9 else np.full(len(x), np.nan)
        matrix = -self.jacobian(x, flow, scale)
        matrix.flat[:: len(x) + 1] += 1 / dt
        if len(self.laws):
            pivots, rows, totals = self.laws.solved(scale)
            weights = self.fastest_rate / scale[pivots]
            matrix[pivots] = rows * scale * weights[:, None]
            right[pivots] = (np.where(np.isnan(totals), rows @ anchor, totals) - rows @ x) * weights
        try:
            return np.asarray(np.linalg.solve(matrix, right), dtype=float)
        except np.linalg.LinAlgError:
            return np.full(len(x), np.nan)

    def _preconditioned_step(self, x: Array, right: Array, scale: Array, dt: float, anchor: Array) -> Array:
        _, rows, totals = self.laws.solved(scale)
        basis, triangle = np.linalg.qr((rows * scale).T)
        lacking = np.linalg.solve(triangle.T, np.where(np.isnan(totals), rows @ anchor, totals) - rows @ x)
        jacobian = self._shifted(x, scale, 1 / dt, basis.T)
        change, left = jacobian.solve(right + (self.fastest_rate + 1 / dt) * basis @ lacking, 1e-4)
        return change if left < 0.1 else np.full(len(x), np.nan)

    def _shifted(self, x: Array, scale: Array, shift: float, laws: Array) -> ShiftedJacobian:
        from scipy import sparse

        assert self.local
        # Differences are taken where no probability is so small that they would take it through 0.
        base = np.maximum(x, 2 * _DIFFERENCE_STEP * scale) if self.keeps_signs else x

        def multiply(v: Array) -> Array:
            step = v * scale * (h := _DIFFERENCE_STEP / (np.abs(v).max() or 1.0))
            return np.subtract(*self.field(base[:, None] + np.outer(step, (1, -1))).T) / (2 * h * scale)

        local = sparse.diags_array(1 / scale) @ self.local(x) @ sparse.diags_array(scale)
        return ShiftedJacobian(multiply, local, shift, laws, self.fastest_rate)

    def pseudo_transient(
        self, x: Array, *, dt: float = 0.0, stop: Callable[[Array, Array], bool] | None = None, steps: int = 600
    ) -> Array:
        """Pseudo-transient continuation: implicit Euler steps that grow into Newton's (Kelley and Keyes, 1998).

        No step changes the sign of a variable, or its size by much, so the zero that is reached is the one that
        attracts `x`, unless that is a focus. `stop(x, flow)` may end the search early.
        """
        dt, flow, longest = dt or 2 / self.fastest_rate, self.field(x), 1e14 / self.fastest_rate
        anchor, previous, last_step = x, np.inf, np.zeros_like(x)
        for _ in range(steps):
            scale = self.scale(x)
            if np.abs(flow / scale).max() < 1e-16 * self.fastest_rate or (stop and stop(x, flow)):
                return x
            relative = self.implicit_step(x, flow, scale, dt, anchor)
            fall, rise = -relative.min(), relative.max()
            size = max(fall, rise)
            # Too long a step oscillates where the flow is slow but has no zero, as just past a fold.
            oscillates = size > max(1e-5, previous / 2) and relative @ last_step < 0
            if oscillates or not (fall < 0.98 and rise < 20):
                dt /= 5
                if dt * self.fastest_rate < 1e-9:
                    break
                continue
            x = self._moved(x, relative * scale)
            if dt * self.fastest_rate > 1e10 and _converged(size, previous):
                return x
            flow, previous, last_step = self.field(x), size, relative
            dt = min(
                longest, dt * (1e3 if size < 1e-5 else 30 if size < 0.05 else 4 if fall < 0.6 and rise < 3 else 1.5)
            )
        raise NumericalError("the search for a steady state did not converge")

    def newton(self, x: Array, steps: int = 40, anchor: Array | None = None) -> Array | None:
        """A zero near `x`, stable or not, if damped Newton steps find one."""
        anchor, previous = x if anchor is None else anchor, np.inf
        for _ in range(steps):
            flow, scale = self.field(x), self.scale(x)
            if not flow.any():
                return x
            relative = self.implicit_step(x, flow, scale, np.inf, anchor)
            size = np.abs(relative).max()
            # Where two branches cross the Jacobian is singular, and further steps would only magnify rounding errors.
            if previous < np.inf and np.abs(flow / scale).max() < 1e-14 * self.fastest_rate and not size < previous / 4:
                return x
            if not np.isfinite(size):
                return None
            x = self._moved(x, relative * scale / max(1.0, -relative.min() / 0.7, relative.max() / 3))
            if _converged(size, previous):
                return x
            previous = size
        return None

    def relaxed(self, x: Array) -> Array:
        """A nearly steady state without its fast modes. Unlike Newton's steps, these do not slide along a continuum."""
        for _ in range(2):
            scale = self.scale(x)
            relative = self.implicit_step(x, self.field(x), scale, 1e4 / self.fastest_rate, x)
            x = self._moved(x, relative * scale) if np.abs(relative).max() < 1 else x
        return x

    def _moved(self, x: Array, change: Array) -> Array:
        """x + change, but a probability that would change sign shrinks instead: the equations clip negative ones."""
        return np.where(x * (x + change) < 0, x / 50, x + change) if self.keeps_signs else x + change

    def leading_eigenvalues(self, x: Array, motions: Array) -> NDArray[np.complex128]:
        """The eigenvalues of the modes that a trajectory can have. A large system gets Ritz values.

        Some laws hold only along trajectories, as the agreement of a cluster's marginals does. The modes that would
        break them have left eigenvectors that are normal to all `motions` (the test of Popov, Belevitch and Hautus).
        """
        scale = self.scale(x)
        if len(x) > DENSE_SIZE and self.local:
            return self._nearest_eigenvalues(x, scale, self.fastest_rate / 200)
        if len(x) > DENSE_SIZE:
            multiply = self.product(x, self.field(x), scale)
            if self.derivative:  # differences would take the tiniest variables below 0
                multiply = partial(_scaled_product, self.derivative(x), scale)
            return _ritz_values(multiply, multiply(np.random.default_rng(0).random(len(x))))
        matrix, free, _ = self._without_laws(x, scale)
        values, vectors = np.linalg.eig(matrix.T)
        if motions.size:
            scaled = motions[free] / scale[free, None]
            values = values[(np.abs(vectors.T @ scaled) >= _NORMAL * (np.abs(vectors.T) @ np.abs(scaled))).any(axis=1)]
        return values.astype(complex)

    def _nearest_eigenvalues(self, x: Array, scale: Array, shift: float) -> NDArray[np.complex128]:
        """By shift and invert. Those that are far nearer to 0 than the shift is are blurred, and are sought again."""
        laws = np.linalg.qr((self.laws.solved(scale).rows * scale).T)[0].T
        start = self.field(np.abs(x) + scale * np.random.default_rng(0).random(len(x)) / 10) / scale
        values = self._shifted(x, scale, shift, laws).eigenvalues(start)
        if (np.abs(values) > shift / 100).all() or shift < 1e-6 * self.fastest_rate:
            return values
        closer = self._nearest_eigenvalues(x, scale, shift / 100)
        return np.concatenate([values[np.abs(values) > shift / 50], closer[np.abs(closer) <= shift / 25]])

    def slowest_mode(self, x: Array) -> Array:
        """The eigenvector of the eigenvalue nearest to 0, of a small system."""
        matrix, _, expansion = self._without_laws(x, scale := self.scale(x))
        values, vectors = np.linalg.eig(matrix)
        return scale * (expansion @ vectors[:, np.argmin(np.abs(values))].real)

    def _without_laws(self, x: Array, scale: Array) -> tuple[Array, Mask, Array]:
        """The Jacobian in the variables that the laws leave free; those; and the change of all that goes with each."""
        pivots, rows, _ = self.laws.solved(scale)
        free, expansion = np.ones(len(x), dtype=bool), np.eye(len(x))
        free[pivots], expansion[pivots] = False, -rows * scale / scale[pivots, None]
        matrix = self.jacobian(x, self.field(x), scale)[free] @ expansion[:, free]
        if not np.isfinite(matrix).all():
            raise NumericalError("the Jacobian is not finite")
        return matrix, free, expansion[:, free]


def _converged(size: float, previous: float) -> bool:
    """Whether Newton's steps are negligible, or have stagnated at rounding error."""
    return size < 1e-9 or 0.5 * previous < size < 1e-6


def _scaled_product(matrix: Matrix, scale: Array, v: Array) -> Array:
    return np.asarray(matrix @ (scale * v)) / scale


def _ritz_values(multiply: Field, flow: Array) -> NDArray[np.complex128]:
    """Ritz values by Arnoldi iteration from `flow`. Conserved directions are not in its Krylov space."""
    count = _KRYLOV_VECTORS
    basis, hessenberg = np.zeros((count + 1, len(flow))), np.zeros((count + 1, count))
    basis[0] = flow / np.linalg.norm(flow)
    for column in range(count):
        extend_basis(basis, hessenberg, column, multiply(basis[column]))
    values, vectors = np.linalg.eig(hessenberg[:count])
    weights = np.abs(np.linalg.lstsq(vectors, np.eye(count)[0])[0])
    # One that has not converged says nothing of growth, for the matrix is far from normal.
    is_doubtful = (values.real > 0) & (hessenberg[count, count - 1] * np.abs(vectors[-1]) > np.abs(values))
    return values[(weights > 1e-6) & ~is_doubtful].astype(complex)


def krylov_solve(multiply: Field, b: Array, accuracy: float) -> tuple[Array, float]:
    """Solve multiply(x) = b by GMRES. Return x and the relative residual."""
    from scipy.sparse.linalg import LinearOperator, gmres

    residuals = [1.0]
    operator = LinearOperator((len(b), len(b)), multiply, dtype=float)
    x, _ = gmres(
        operator,
        b,
        rtol=accuracy,
        restart=_KRYLOV_VECTORS,
        maxiter=1,
        callback=residuals.append,
        callback_type="pr_norm",
    )
    return x, residuals[-1]
