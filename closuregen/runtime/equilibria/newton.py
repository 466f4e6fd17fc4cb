"""Zeros of a flow, by Newton's method with implicit time steps to lead up to it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.dynamics import Array, Dynamics, Field

#: Up to this size a Jacobian is a dense matrix. Beyond it there are only products with one.
DENSE_SIZE = 500
_FALLBACK_SIZE = 3_000
_NUDGE = 1e-5
_KRYLOV_VECTORS = 120


def conservation_laws(field: Field, centre: Array, fastest_rate: float) -> Array:
    """Rows l with l . field = 0 all around `centre`. A large system gets none: Krylov methods keep them unasked."""
    count = len(centre)
    if count > DENSE_SIZE:
        return np.empty((0, count))
    size = np.abs(centre) + 1e-3 * np.abs(centre).max() * (centre == 0)
    flows = field(centre[:, None] + 0.3 * size[:, None] * np.random.default_rng(0).random((count, count + 10)))
    norms = np.maximum(np.linalg.norm(flows, axis=1), 1e-9 * size * fastest_rate)
    directions, strengths, _ = np.linalg.svd(flows / norms[:, None], full_matrices=False)
    return directions[:, strengths < 1e-13].T / norms


@dataclass(frozen=True)
class RootProblem:
    """A flow whose zeros are sought.

    Attributes
    ----------
    field
        The flow.
    fastest_rate
        Its fastest rate.
    laws
        Its conservation laws. They make the Jacobian singular, and each step keeps them.
    floor
        A variable below this share of the largest needs no relative accuracy. At 1, variables may change sign.
    """

    field: Field
    fastest_rate: float
    laws: Array
    floor: float = 1e-9

    @classmethod
    def of(cls, dynamics: Dynamics, p: Array) -> "RootProblem":
        field, fastest_rate = dynamics.field(p), dynamics.fastest_rate(p)
        return cls(field, fastest_rate, conservation_laws(field, dynamics.mixture(dynamics.states), fastest_rate))

    def scale(self, x: Array) -> Array:
        return np.abs(x) + self.floor * (np.abs(x).max() or 1.0)

    def jacobian(self, x: Array, flow: Array) -> Array:
        """The Jacobian by differences, in variables divided by their scale."""
        scale = self.scale(x)
        # To second order, and from above, so that no probability turns negative.
        near, far = (self.field(x[:, None] + np.diag(nudge * scale)) - flow[:, None] for nudge in (_NUDGE, 2 * _NUDGE))
        return (4 * near - far) / (2 * _NUDGE * scale[:, None])

    def product(self, x: Array, flow: Array) -> Field:
        """Multiplication by that Jacobian, without the matrix."""
        scale = self.scale(x)

        def multiply(v: Array) -> Array:
            nudge = 0.1 * _NUDGE / (np.abs(v).max() or 1.0)
            return (self.field(x + nudge * scale * v) - flow) / (nudge * scale)

        return multiply

    def conserved(self, x: Array) -> Array:
        """Orthonormal columns that span the conservation laws, in the scaled variables."""
        return np.linalg.qr((self.laws * self.scale(x)).T)[0]

    def implicit_step(self, x: Array, flow: Array, dt: float, accuracy: float) -> Array:
        """The change (1/dt - J)^-1 flow. It is Newton's step for infinite `dt`, and NaN where that fails."""
        scale = self.scale(x)
        if len(x) > DENSE_SIZE:
            multiply = self.product(x, flow)
            change, left = krylov_solve(lambda v: v / dt - multiply(v), flow / scale, accuracy)
            if left < 0.5 or len(x) > _FALLBACK_SIZE:
                return change * scale if left < 0.9 else np.full(len(x), np.nan)
        conserved = self.conserved(x)
        matrix = np.eye(len(x)) / dt - self.jacobian(x, flow) + self.fastest_rate * conserved @ conserved.T
        try:
            return np.linalg.solve(matrix, flow / scale) * scale
        except np.linalg.LinAlgError:
            return np.full(len(x), np.nan)

    def settle(self, x: Array, *, dt: float = 0.0, enough: Callable[[Array, Array], bool] | None = None) -> Array:
        """Follow the flow from `x` in ever longer implicit steps, which end as Newton's (Kelley and Keyes, 1998).

        No step changes the sign of a variable, or its size by much, so the zero that is reached is the one that
        attracts `x`, unless that is a spiral. `enough(x, flow)` may end the search early.
        """
        dt, flow, longest = dt or 2 / self.fastest_rate, self.field(x), 1e14 / self.fastest_rate
        previous, heading = np.inf, np.zeros_like(x)
        for _ in range(600):
            scale = self.scale(x)
            if np.abs(flow / scale).max() < 1e-16 * self.fastest_rate or (enough and enough(x, flow)):
                return x
            change = self.implicit_step(x, flow, dt, accuracy=0.03)
            relative = change / scale
            fall, rise = -relative.min(), relative.max()
            size = max(fall, rise)
            # Too long a step swings to and fro where the flow is slow but has no zero, as just past a fold.
            swings = size > max(1e-5, previous / 2) and relative @ heading < 0
            if swings or not (fall < 0.98 and rise < 20):
                dt /= 5
                if dt * self.fastest_rate < 1e-9:
                    break
                continue
            x = self._moved(x, change)
            if dt * self.fastest_rate > 1e10 and _converged(size, previous):
                return x
            flow, previous, heading = self.field(x), size, relative
            dt = min(
                longest, dt * (1e3 if size < 1e-5 else 30 if size < 0.05 else 4 if fall < 0.6 and rise < 3 else 1.5)
            )
        raise NumericalError("the search for a steady state did not converge")

    def newton(self, x: Array, steps: int = 40) -> Array | None:
        """A zero near `x`, stable or not, if damped Newton steps find one."""
        previous = np.inf
        for _ in range(steps):
            flow = self.field(x)
            if not flow.any():
                return x
            change = self.implicit_step(x, flow, np.inf, accuracy=1e-3)
            relative = change / self.scale(x)
            size = np.abs(relative).max()
            if not np.isfinite(size):
                return None
            x = self._moved(x, change / max(1.0, -relative.min() / 0.7, relative.max() / 3))
            if _converged(size, previous):
                return x
            previous = size
        return None

    def _moved(self, x: Array, change: Array) -> Array:
        """A probability shrinks where it would change sign, since the equations do not feel a negative one."""
        return x + change if self.floor >= 1 else np.where(x * (x + change) < 0, x / 50, x + change)

    def leading_eigenvalues(self, x: Array) -> NDArray[np.complex128]:
        """The Jacobian's eigenvalues, less the zeros of the conservation laws. A large system gets the outer ones."""
        flow = self.field(x)
        if len(x) > DENSE_SIZE:
            multiply = self.product(x, flow)
            return _ritz_values(multiply, multiply(np.random.default_rng(0).random(len(x))))
        free = np.linalg.qr((self.laws * self.scale(x)).T, mode="complete")[0][:, len(self.laws) :]
        return np.linalg.eigvals(free.T @ self.jacobian(x, flow) @ free).astype(complex)


def _converged(size: float, previous: float) -> bool:
    """Whether Newton's steps have become negligible, or are down to rounding errors and shrink no more."""
    return size < 1e-9 or 0.5 * previous < size < 1e-6


def _ritz_values(multiply: Field, flow: Array) -> NDArray[np.complex128]:
    """Arnoldi's estimates of the eigenvalues that are present in a flow. Conserved directions are not."""
    count = _KRYLOV_VECTORS
    basis, hessenberg = np.zeros((count + 1, len(flow))), np.zeros((count + 1, count))
    basis[0] = flow / np.linalg.norm(flow)
    for column in range(count):
        v = multiply(basis[column])
        for _ in range(2):
            overlaps = basis[: column + 1] @ v
            hessenberg[: column + 1, column] += overlaps
            v = v - overlaps @ basis[: column + 1]
        hessenberg[column + 1, column] = np.linalg.norm(v)
        basis[column + 1] = v / (hessenberg[column + 1, column] or 1.0)
    values, vectors = np.linalg.eig(hessenberg[:count])
    weights = np.abs(np.linalg.lstsq(vectors, np.eye(count)[0])[0])
    return values[weights > 1e-6].astype(complex)


def krylov_solve(multiply: Field, b: Array, accuracy: float) -> tuple[Array, float]:
    """x with multiply(x) near b, by GMRES, and the share of the residual that is left."""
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
