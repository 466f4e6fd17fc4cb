"""Linear equations in a Jacobian J, in variables that are divided by their scale.

Each conservation law gives J the eigenvalue 0. With the laws as orthonormal columns Q, J - c Q Qᵀ has -c there instead,
and keeps its other eigenvalues (Wielandt's deflation). Here c is a multiple of the fastest rate.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from closuregen.analysis.solver.problem import DENSE_SIZE, Members, RootProblem
from closuregen.runtime.arrays import Array

Operator = Callable[[Array], Array]

DEFLATION = 3.0
#: The most vectors of GMRES, without a preconditioner and with one.
_VECTORS, _PRECONDITIONED = 120, 40
#: The sparse part conserves probability, so it is singular. It is shifted by at least this share of the fastest rate.
_LEAST_SHIFT = 1e-7


def implicit_steps(
    problem: RootProblem,
    x: Array,
    members: Members,
    flow: Array,
    scale: Array,
    basis: tuple[Array, Array],
    shift: Array,
) -> Array:
    """The changes (shift - J)⁻¹ flow, which also make up what the laws of the `basis` lack. NaN is a failure."""
    laws, lacking = basis
    right = flow / scale + (DEFLATION * problem.fastest[members] + shift) * lacking
    steps = np.full_like(x, np.nan)
    if len(x) > DENSE_SIZE:
        for at in range(len(members)):
            member, own = members[at : at + 1], (x[:, at], flow[:, at], scale[:, at], laws[at])
            accuracy = 1e-4 if problem.local else 0.03 if shift[at] else 1e-3
            steps[:, at] = shifted_inverse(problem, member, *own, shift[at], accuracy)(right[:, at])
        return steps
    deflation = DEFLATION * problem.fastest[members, None, None] * laws @ laws.transpose(0, 2, 1)
    matrices = shift[:, None, None] * np.eye(len(x)) - (problem.jacobians(x, members, flow, scale) - deflation)
    try:
        return np.asarray(np.linalg.solve(matrices, right.T[:, :, None])[:, :, 0].T, float)
    except np.linalg.LinAlgError:  # one is singular
        for at, matrix in enumerate(matrices):
            with suppress(np.linalg.LinAlgError):
                steps[:, at] = np.linalg.solve(matrix, right[:, at])
        return steps


def shifted_inverse(
    problem: RootProblem,
    member: Members,
    x: Array,
    flow: Array,
    scale: Array,
    laws: Array,
    shift: float,
    accuracy: float,
) -> Operator:
    """Applies (shift - J)⁻¹ of one large problem, by GMRES. It gives NaN where that fails.

    Without a preconditioner the result keeps every conservation law, known or not. The LU factors of a `local` part
    are one so good that GMRES ends in about as many steps as the equations have sums.
    """
    from scipy import sparse
    from scipy.sparse.linalg import LinearOperator, splu

    multiply, fastest = problem.product(x, member, flow, scale), float(problem.fastest[member[0]])
    precondition: Operator = np.asarray
    if problem.local:
        local = sparse.diags_array(1 / scale) @ problem.local(x[:, None], member) @ sparse.diags_array(scale)
        try:
            least = max(shift, _LEAST_SHIFT * fastest)
            precondition = splu(sparse.csc_array(least * sparse.eye_array(len(x)) - local)).solve
        except RuntimeError:  # it is singular, or not finite
            return lambda b: np.full(len(b), np.nan)

    def apply(u: Array) -> Array:
        v = precondition(u)
        return shift * v - multiply(v) + DEFLATION * fastest * laws @ (v @ laws)

    def solve(b: Array) -> Array:
        operator = LinearOperator((len(b), len(b)), apply, dtype=float)
        u, left = krylov_solve(operator, b, accuracy, _PRECONDITIONED if problem.local else _VECTORS)
        return precondition(u) if left < (0.1 if problem.local else 0.9) else np.full(len(b), np.nan)

    return solve


def krylov_solve(operator: object, b: Array, accuracy: float, vectors: int) -> tuple[Array, float]:
    """The solution by one cycle of GMRES, and its relative residual."""
    from scipy.sparse.linalg import gmres

    residuals = [1.0 if b.any() else 0.0]
    options = {"restart": vectors, "maxiter": 1, "callback": residuals.append, "callback_type": "pr_norm"}
    return gmres(operator, b, rtol=accuracy, **options)[0], residuals[-1]
