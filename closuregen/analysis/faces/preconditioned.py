"""Linear algebra with a large Jacobian that is a sparse matrix but for a few sums over all the variables.

The LU factors of the sparse part then precondition GMRES so well that it ends in about as many steps as there are sums.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.arrays import Array, Matrix

Field = Callable[[Array], Array]

_MOST_STEPS, _RITZ_VECTORS = 40, 50
#: The sparse part conserves probability, so it is singular. It is shifted by at least this share of the fastest rate.
_LEAST_SHIFT = 1e-7


class ShiftedJacobian:
    """Solves (shift - J) v = b, where `multiply` gives J v and `local` is the sparse part of J.

    J has the eigenvalue 0 for each of the orthonormal rows `laws`. Those are moved to minus the `fastest_rate`.
    """

    def __init__(self, multiply: Field, local: Matrix, shift: float, laws: Array, fastest_rate: float) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self._multiply, self._shift, self._laws, self._rate = multiply, shift, laws, fastest_rate
        identity = sparse.eye_array(local.shape[0])
        try:
            self._factors = splu(sparse.csc_array(max(shift, _LEAST_SHIFT * fastest_rate) * identity - local))
        except RuntimeError:
            raise NumericalError("the Jacobian is singular, or not finite") from None

    def solve(self, b: Array, accuracy: float) -> tuple[Array, float]:
        """The solution, and its relative residual."""
        from scipy.sparse.linalg import LinearOperator, gmres

        def apply(u: Array) -> Array:
            v = self._factors.solve(u)
            return self._shift * v - self._multiply(v) + self._rate * (self._laws @ v) @ self._laws

        residuals, operator = [1.0], LinearOperator((len(b), len(b)), apply, dtype=float)
        options = {"restart": _MOST_STEPS, "maxiter": 1, "callback": residuals.append, "callback_type": "pr_norm"}
        return self._factors.solve(gmres(operator, b, rtol=accuracy, **options)[0]), residuals[-1]

    def eigenvalues(self, start: Array) -> NDArray[np.complex128]:
        """Those of J that lie nearest to the shift, as far as Arnoldi's iteration with the inverse has found them."""
        count = _RITZ_VECTORS
        basis, hessenberg = np.zeros((count + 1, len(start))), np.zeros((count + 1, count))
        basis[0] = start / np.linalg.norm(start)
        for column in range(count):
            extend_basis(basis, hessenberg, column, self.solve(basis[column], 1e-6)[0])
        inverses, vectors = np.linalg.eig(hessenberg[:count])
        has_converged = hessenberg[count, count - 1] * np.abs(vectors[-1]) < 1e-3 * np.abs(inverses)
        if not has_converged.any():
            raise NumericalError("no eigenvalue of the Jacobian was found")
        return (self._shift - 1 / inverses[has_converged]).astype(complex)


def extend_basis(basis: Array, hessenberg: Array, column: int, v: Array) -> None:
    """One step of Arnoldi's iteration, with `v` the image of the last vector of the basis."""
    for _ in range(2):
        overlaps = basis[: column + 1] @ v
        hessenberg[: column + 1, column] += overlaps
        v = v - overlaps @ basis[: column + 1]
    hessenberg[column + 1, column] = np.linalg.norm(v)
    basis[column + 1] = v / (hessenberg[column + 1, column] or 1.0)
