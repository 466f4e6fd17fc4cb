"""The leading eigenvalue at a large cluster's steady state, by Arnoldi's iteration in the roots of the variables."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from closuregen.analysis.faces.preconditioned import extend_basis
from closuregen.analysis.faces.relaxation import classes_of
from closuregen.groundwork.errors import NumericalError
from closuregen.groundwork.parallel import checkpoint
from closuregen.runtime.ode_system import Array, ODESystem

#: The fewest and the most vectors, and the most numbers in them all.
_FEWEST, _MOST, _MOST_NUMBERS = 30, 160, 400_000_000
#: Classes whose probability has a smaller root are not known well enough to be perturbed.
_LEAST_ROOT = 1e-7
#: What remains of a vector below this share of the fastest rate is the error of the differences.
_EXHAUSTED = 1e-6


def leading_eigenvalue(ode: ODESystem, y: Array, p: Array, rare: list[int]) -> complex:
    """That of greatest real part, on the face of `y`. The perturbations are measured against the `rare` states.

    It counts every mode that keeps the total probability, so any other conservation law shows as an eigenvalue 0.
    """
    multiplicity = classes_of(ode).multiplicity
    root = np.sqrt(multiplicity * y)
    inverse = np.divide(1.0, root, out=np.zeros_like(root), where=root > _LEAST_ROOT)
    scale, flow = root / multiplicity, ode.flow(y, p)
    count = min(_MOST, _MOST_NUMBERS // len(y), max(int(np.count_nonzero(inverse)) - 1, 1))
    shift = 1.5 * classes_of(ode).exit_rates(0.0, y, p).max()
    basis: NDArray[Any] = np.empty((count + 1, len(y)), dtype=np.float32)
    hessenberg = np.zeros((count + 1, count))
    share = classes_of(ode).weights(rare) / multiplicity
    first = root * share * (1 + np.random.default_rng(0).normal(size=len(y)))
    first -= root * (root @ first)
    first *= inverse > 0
    basis[0] = first / np.linalg.norm(first)
    longest = 1e-6 * np.sqrt(root**2 @ share)
    for size in range(1, count + 1):
        checkpoint(0)
        v = basis[size - 1].astype(float)
        step = min(longest, 1e-2 / np.abs(v * inverse).max())
        image = (ode.flow(y + step * scale * v, p) - flow) * (multiplicity * inverse / step)
        # The total probability is conserved. Its eigenvalue, 0, is moved out of the way.
        image -= shift * (root @ v) * root * (inverse > 0)
        extend_basis(basis, hessenberg, size - 1, image.astype(np.float32))
        is_last = size == count or hessenberg[size, size - 1] < _EXHAUSTED * shift
        if not is_last and (size < _FEWEST or size % 5):
            continue
        values, vectors = np.linalg.eig(hessenberg[:size, :size])
        leading = np.argmax(values.real)
        rate, error = float(values[leading].real), hessenberg[size, size - 1] * abs(vectors[-1, leading])
        if error < abs(rate) * (0.5 if is_last else 3e-3):
            return complex(values[leading])
        if is_last:
            break
    raise NumericalError("the leading eigenvalue did not converge")
