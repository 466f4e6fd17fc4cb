"""Zeros of a vector field, by damped Newton steps or by pseudo-transient continuation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.dynamics import Array, Dynamics, Field

#: Up to this size the Jacobian is a dense matrix. Larger systems use matrix-free Krylov methods.
DENSE_SIZE = 500
_FALLBACK_SIZE = 3_000
_DIFFERENCE_STEP = 1e-5
_KRYLOV_VECTORS = 120


def conservation_laws(field: Field, centre: Array, fastest_rate: float) -> Array:
    """Rows l with l . field = 0 near `centre`. A large system gets none, since Krylov methods preserve them anyway."""
    count = len(centre)
    if count > DENSE_SIZE:
        return np.empty((0, count))
    size = np.abs(centre) + 1e-3 * np.abs(centre).max() * (centre == 0)
    flows = field(centre[:, None] + 0.3 * size[:, None] * np.random.default_rng(0).random((count, count + 10)))
    norms = np.maximum(np.linalg.norm(flows, axis=1), 1e-9 * size * fastest_rate)
    directions, singular_values, _ = np.linalg.svd(flows / norms[:, None], full_matrices=False)
    return directions[:, singular_values < 1e-13].T / norms


@dataclass(frozen=True)
class RootProblem:
    """The problem field(x) = 0.

    Attributes
    ----------
    field
        The vector field.
    fastest_rate
        Its fastest rate, which sets the scale of time.
    laws
        Its linear conservation laws, as rows. They make the Jacobian singular, and each step preserves them.
    floor
        A variable below this fraction of the largest needs no relative accuracy. At 1, variables may change sign.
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
        """The Jacobian by finite differences, in variables divided by their scale."""
        scale = self.scale(x)
        # Second-order forward differences, so that no probability turns negative.
        near, far = (
            self.field(x[:, None] + np.diag(h * scale)) - flow[:, None]
            for h in (_DIFFERENCE_STEP, 2 * _DIFFERENCE_STEP)
        )
        return (4 * near - far) / (2 * _DIFFERENCE_STEP * scale[:, None])

    def product(self, x: Array, flow: Array) -> Field:
        """The matrix-free product with that Jacobian."""
        scale = self.scale(x)

        def multiply(v: Array) -> Array:
            h = 0.1 * _DIFFERENCE_STEP / (np.abs(v).max() or 1.0)
            return (self.field(x + h * scale * v) - flow) / (h * scale)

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

    def pseudo_transient(
        self, x: Array, *, dt: float = 0.0, stop: Callable[[Array, Array], bool] | None = None
    ) -> Array:
        """Pseudo-transient continuation: implicit Euler steps that grow into Newton's (Kelley and Keyes, 1998).

        No step changes the sign of a variable, or its size by much, so the zero that is reached is the one that
        attracts `x`, unless that is a focus. `stop(x, flow)` may end the search early.
        """
        dt, flow, longest = dt or 2 / self.fastest_rate, self.field(x), 1e14 / self.fastest_rate
        previous, last_step = np.inf, np.zeros_like(x)
        for _ in range(600):
            scale = self.scale(x)
            if np.abs(flow / scale).max() < 1e-16 * self.fastest_rate or (stop and stop(x, flow)):
                return x
            change = self.implicit_step(x, flow, dt, accuracy=0.03)
            relative = change / scale
            fall, rise = -relative.min(), relative.max()
            size = max(fall, rise)
            # Too long a step oscillates where the flow is slow but has no zero, as just past a fold.
            oscillates = size > max(1e-5, previous / 2) and relative @ last_step < 0
            if oscillates or not (fall < 0.98 and rise < 20):
                dt /= 5
                if dt * self.fastest_rate < 1e-9:
                    break
                continue
            x = self._moved(x, change)
            if dt * self.fastest_rate > 1e10 and _converged(size, previous):
                return x
            flow, previous, last_step = self.field(x), size, relative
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
        """x + change, but a probability that would change sign shrinks instead: the equations clip negative ones."""
        return x + change if self.floor >= 1 else np.where(x * (x + change) < 0, x / 50, x + change)

    def leading_eigenvalues(self, x: Array) -> NDArray[np.complex128]:
        """The Jacobian's eigenvalues, without the zeros from conservation laws. A large system gets Ritz values."""
        flow = self.field(x)
        if len(x) > DENSE_SIZE:
            multiply = self.product(x, flow)
            return _ritz_values(multiply, multiply(np.random.default_rng(0).random(len(x))))
        free = np.linalg.qr((self.laws * self.scale(x)).T, mode="complete")[0][:, len(self.laws) :]
        return np.linalg.eigvals(free.T @ self.jacobian(x, flow) @ free).astype(complex)


def _converged(size: float, previous: float) -> bool:
    """Whether Newton's steps are negligible, or have stagnated at rounding error."""
    return size < 1e-9 or 0.5 * previous < size < 1e-6


def _ritz_values(multiply: Field, flow: Array) -> NDArray[np.complex128]:
    """Ritz values by Arnoldi iteration from `flow`. Conserved directions are not in its Krylov space."""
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
