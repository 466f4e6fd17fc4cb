"""Shapes and checks: batches, blocks of rows, densities and parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
#: Dense or sparse. SciPy's sparse arrays have no types.
Matrix = Any


def batched(y: ArrayLike, *parameters: ArrayLike) -> Array:
    """y as an array, with a batch axis if any parameter has one."""
    y = np.asarray(y, dtype=float)
    for parameter in parameters:
        if not isinstance(parameter, (float, int)) and np.shape(parameter) not in ((), y.shape[1:]):
            y = y.reshape(len(y), -1) * np.ones(np.shape(parameter))
    return y


def basis(y: Array) -> Array:
    """The gradient of each variable, shaped to broadcast over a batch."""
    return np.eye(len(y)).reshape(len(y), len(y), *[1] * (y.ndim - 1))


def in_every_direction(y: Array, *parameters: ArrayLike) -> list[Array]:
    """y, a direction and the parameters, with a column for each variable and each member of the batch."""
    tiled = [np.tile(np.broadcast_to(parameter, y[0].size), len(y)) for parameter in parameters]
    return [np.tile(y.reshape(len(y), -1), len(y)), np.repeat(np.eye(len(y)), y[0].size, axis=1), *tiled]


def total(terms: Array) -> Array:
    """The sum over all values of the indices."""
    return np.add.reduce(terms, keepdims=True)


def sparse_rows(matrix: Matrix, rows: Indices | slice) -> Matrix:
    """Some rows of a sparse matrix of any format."""
    return sparse.csr_array(matrix)[rows]


def colouring(size: int, bandwidth: int) -> Array:
    """The directions that give a band matrix: columns that lie further apart than the band share no row."""
    return np.tile(np.eye(2 * bandwidth + 1), (size // (2 * bandwidth + 1) + 1, 1))[:size]


def band_matrix(shared: Array) -> Matrix:
    """The band matrix whose product with `colouring` this is."""
    size, width = shared.shape
    columns, offsets = np.arange(size), np.arange(width) - width // 2
    diagonals = shared[np.clip(columns - offsets[:, None], 0, size - 1), columns % width]
    return sparse.dia_array((diagonals, offsets), shape=(size, size)).tocsc()


def from_entries(rows: Sequence[Mapping[int, float]], width: int) -> Array:
    """The matrix whose rows have these entries, by column."""
    return np.array([[row.get(column, 0.0) for column in range(width)] for row in rows]).reshape(len(rows), width)


def column(values: ArrayLike) -> Array:
    """Numbers as a column, which broadcasts over a batch."""
    return np.array(values, dtype=float)[:, None]


def all_densities(states: Sequence[str], given: Mapping[str, ArrayLike]) -> Array:
    """The density of each state. The first takes what the others leave."""
    if unknown := [state for state in given if state not in states]:
        raise ValueError(f"unknown state {unknown[0]!r}; the states are {', '.join(states)}")
    first, *others = np.broadcast_arrays(*(np.asarray(given.get(state, 0), dtype=float) for state in states))
    if states[0] not in given:
        first = np.maximum(1 - sum(others), 0)
    rho = np.array([first, *others])
    if not (np.all(rho >= 0) and np.all(abs(rho.sum(axis=0) - 1) < 1e-9)):
        raise ValueError("densities must lie between 0 and 1, and sum to 1")
    return rho


def require(value: ArrayLike, what: str, low: float = 0, high: float = np.inf) -> None:
    values = np.ravel(value)
    wrong = values[~(np.isfinite(values) & (values >= low - 1e-12 * (high < np.inf)) & (values <= high + 1e-12))]
    if wrong.size:
        allowed = f"at least {low}" if high == np.inf else f"between {low} and {high}"
        raise ValueError(f"{what} must be {allowed}, but is {wrong[0]:g}")
