"""Sparse matrices: sums and Jacobians."""

import numpy as np
from scipy import sparse

from closuregen.kernels.arrays import Array, Indices, Matrix


def sparse_summing(segments: Indices, count: int) -> Matrix:
    """The matrix that adds each row into the segment that it names."""
    return sparse.csc_array((np.ones(len(segments)), segments, np.arange(len(segments) + 1)), (count, len(segments)))


def sparse_join(*blocks: Matrix) -> Matrix:
    return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")


def colouring(size: int, bandwidth: int) -> Array:
    """The directions that give a band matrix: columns that lie further apart than the band share no row."""
    return np.tile(np.eye(2 * bandwidth + 1), (size // (2 * bandwidth + 1) + 1, 1))[:size]


def band_matrix(shared: Array) -> Matrix:
    """The band matrix whose product with `colouring` this is."""
    size, width = shared.shape
    columns, offsets = np.arange(size), np.arange(width) - width // 2
    diagonals = shared[np.clip(columns - offsets[:, None], 0, size - 1), columns % width]
    return sparse.dia_array((diagonals, offsets), shape=(size, size)).tocsc()
