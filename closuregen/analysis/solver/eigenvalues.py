"""The eigenvalues that decide whether a zero is stable, without those of the conservation laws."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.analysis.solver.linear import DEFLATION, Operator, shifted_inverse
from closuregen.analysis.solver.problem import DENSE_SIZE, Members, RootProblem
from closuregen.groundwork.parallel import checkpoint
from closuregen.runtime.arrays import Array

#: The error of an eigenvalue, as a share of the fastest rate: from an analytic Jacobian, and from differences.
ANALYTIC_ERROR, _DIFFERENCE_ERROR = 1e-11, 1e-8
#: Two vectors are normal if the terms of their product cancel to this share.
_NORMAL = 1e-9
#: In Arnoldi's iteration: the fewest vectors, up to 1,000 variables and beyond; the most; the most numbers in them all;
#: and the relative error sought.
_FEWEST, _MOST, _MOST_NUMBERS, _ACCURACY = (20, 30), 160, 400_000_000, 3e-3
#: Where Arnoldi's iteration works on an inverse, that is shifted by this share of the fastest rate.
_SHIFT = 1e-3


class Spectrum(NamedTuple):
    """All eigenvalues of a small problem, or the leading ones of a large one; and their error. NaN is a failure."""

    values: NDArray[np.complex128]
    error: float


_UNKNOWN = Spectrum(np.full(1, np.nan, complex), np.nan)


def spectra(problem: RootProblem, x: Array, motions: Array) -> list[Spectrum]:
    """The eigenvalues at each column, of the modes that a trajectory can have.

    Some laws hold only along trajectories, as the agreement of a cluster's marginals does. The modes that would break
    them have left eigenvectors that are normal to all `motions` (the test of Popov, Belevitch and Hautus).
    """
    members = np.arange(x.shape[1])
    if problem.objection:
        return [_UNKNOWN] * len(members)
    if len(x) > DENSE_SIZE or problem.jacobi:
        return [_leading(problem, x[:, at], members[at : at + 1]) for at in members]
    matrices, scale = _matrices(problem, x, members)
    is_finite = np.array(np.isfinite(matrices).all(axis=(1, 2)))
    values, vectors = np.linalg.eig(np.where(is_finite[:, None, None], matrices, 0.0).transpose(0, 2, 1))
    distances = np.abs(values + DEFLATION * problem.fastest[:, None])
    is_kept = distances.argsort(axis=1).argsort(axis=1) >= len(problem.laws)
    if motions.size:
        scaled, left = motions / scale.T[:, :, None], vectors.transpose(0, 2, 1)
        is_kept &= (np.abs(left @ scaled) >= _NORMAL * (np.abs(left) @ np.abs(scaled))).any(axis=2)
    errors = problem.fastest * (ANALYTIC_ERROR if problem.derivative else _DIFFERENCE_ERROR)
    return [
        Spectrum(values[at, is_kept[at]].astype(complex), errors[at]) if is_finite[at] else _UNKNOWN for at in members
    ]


def slowest_mode(problem: RootProblem, x: Array) -> Array:
    """The eigenvector of the eigenvalue nearest to 0, at one point of a small problem."""
    matrices, scale = _matrices(problem, x[:, None], np.zeros(1, np.intp))
    values, vectors = np.linalg.eig(np.nan_to_num(matrices[0]))
    return np.asarray(scale[:, 0] * vectors[:, np.argmin(np.abs(values))].real)


def _matrices(problem: RootProblem, x: Array, members: Members) -> tuple[Array, Array]:
    """The deflated Jacobians, in which the modes of the laws have no rate of their own, and mix with no others."""
    scale = problem.scale(x, members)
    laws = problem.laws.basis(scale, x, x)[0]
    along = laws @ laws.transpose(0, 2, 1)
    across, jacobians = np.eye(len(x)) - along, problem.jacobians(x, members, problem.field(x, members), scale)
    return across @ jacobians @ across - DEFLATION * problem.fastest[members, None, None] * along, scale


def _leading(problem: RootProblem, x: Array, member: Members) -> Spectrum:
    """By Arnoldi's iteration: on the Jacobian, or on its shifted inverse where that can be preconditioned."""
    point, fastest, random = x[:, None], float(problem.fastest[member[0]]), np.random.default_rng(0)
    flow, scale = problem.field(point, member)[:, 0], problem.scale(point, member)[:, 0]
    if problem.jacobi:  # in the roots of the probabilities the Jacobian is nearly symmetric
        scale = np.sqrt(np.maximum(x, 1e-300) / problem.jacobi.multiplicity)
    laws = problem.laws.basis(scale[:, None], point, point)[0][0]
    multiply = problem.product(x, member, flow, scale)
    if problem.derivative and not problem.local:  # differences would take the tiniest variables below 0
        matrix = problem.derivative(point, member)
        multiply = lambda v: matrix @ (scale * v) / scale  # noqa: E731
    # A start in the range of the Jacobian keeps the laws that are not known. Jacobi's step is for problems without any.
    if problem.jacobi:
        roots = scale * problem.jacobi.multiplicity
        start = roots * (1 - roots) * (1 + random.normal(size=len(x)))
    else:
        start = multiply(random.random(len(x)))
    start -= laws @ (start @ laws)
    if problem.local:
        shift = _SHIFT * fastest
        inverse = shifted_inverse(problem, member, x, flow, scale, laws, shift, 1e-7)
        return arnoldi(inverse, start, _DIFFERENCE_ERROR * fastest, shift)
    noise = 1e-7 * fastest
    if problem.jacobi:  # a rough state may be on its way at this rate, and so has no slower mode that can be told
        noise += float(np.linalg.norm(flow / scale)) / np.sqrt(problem.jacobi.level(x))
    return arnoldi(lambda v: multiply(v) - DEFLATION * fastest * laws @ (v @ laws), start, noise)


def arnoldi(
    apply: Operator, start: Array, noise: float, shift: float | None = None, observe: Operator | None = None
) -> Spectrum:
    """The Ritz values up to the one of greatest real part, once that has converged. `apply` is exact to the `noise`.

    A mode does not count if `observe` makes 0 of it.
    """
    count = min(_MOST, _MOST_NUMBERS // len(start), len(start) - 1)
    basis: NDArray[Any] = np.empty((count + 1, len(start)), np.float32 if len(start) > 100_000 else float)
    hessenberg, basis[0] = np.zeros((count + 1, count)), start / np.linalg.norm(start)
    for size in range(1, count + 1):
        checkpoint(0)
        v = apply(basis[size - 1].astype(float)).astype(basis.dtype)
        for _ in range(2):
            overlaps = basis[:size] @ v
            hessenberg[:size, size - 1] += overlaps
            v -= overlaps @ basis[:size]
        if not np.isfinite(rest := float(np.linalg.norm(v))):
            break
        hessenberg[size, size - 1], basis[size] = rest, v / (rest or 1.0)
        is_last = size == count or rest < 1e-6 * np.abs(hessenberg).max()
        if not is_last and (size < _FEWEST[len(start) > 1_000] or size % 10):
            continue
        values, vectors = np.linalg.eig(hessenberg[:size, :size])
        errors, weights = rest * np.abs(vectors[-1]), np.abs(np.linalg.lstsq(vectors, np.eye(size)[0])[0])
        if shift is not None:
            values, errors = shift - 1 / values, errors / np.abs(values) ** 2
        # One that has not converged says nothing of growth, for the matrix may be far from normal.
        is_real = (weights > 1e-7) & ~((values.real > 0) & (errors > np.abs(values) + noise))
        if observe:
            seen = np.abs(observe(basis[:size].T) @ vectors).max(axis=0)
            is_real &= seen > 1e-4 * seen.max()
        if is_real.any():
            leading = np.flatnonzero(is_real)[values[is_real].real.argmax()]
            if errors[leading] < noise + abs(values[leading].real) * (0.5 if is_last else _ACCURACY):
                return Spectrum(np.array([values[leading]], complex), max(noise, float(errors[leading])))
        if is_last:
            break
    return _UNKNOWN
