"""Shapes and checks: batches, blocks of rows, densities and parameters."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
#: Dense or sparse. SciPy's sparse arrays have no types.
Matrix = Any
Item = TypeVar("Item")


def batched(y: ArrayLike, *parameters: ArrayLike) -> Array:
    """y as an array, with a batch axis if any parameter has one."""
    y = np.asarray(y, dtype=float)
    for parameter in parameters:
        if not isinstance(parameter, (float, int)) and np.shape(parameter) not in ((), y.shape[1:]):
            y = y.reshape(len(y), -1) * np.ones(np.shape(parameter))
    return y


def family_array(values: ArrayLike, shape: tuple[int, ...]) -> Array:
    """A family's values in its shape, perhaps with a batch as a further axis. One number serves all its members."""
    values = np.asarray(values, dtype=float)
    if values.ndim and values.shape[: len(shape)] != shape:
        raise ValueError(f"a family of the shape {shape} cannot take values of the shape {values.shape}")
    return values if values.ndim else np.full(shape, values)


def tiled(parameter: ArrayLike, batch: int, count: int) -> Array:
    """A parameter's batch, so many times over."""
    return np.tile(np.broadcast_to(parameter, (*np.shape(parameter)[:-1], batch)), count)


def in_every_direction(y: Array, *parameters: ArrayLike) -> list[Array]:
    """y, a direction and the parameters, with a column for each variable and each member of the batch."""
    wide = [tiled(parameter, y[0].size, len(y)) for parameter in parameters]
    return [np.tile(y.reshape(len(y), -1), len(y)), np.repeat(np.eye(len(y)), y[0].size, axis=1), *wide]


def basis(count: int, y: Array) -> Array:
    """The gradient of each of `count` variables or parameters, shaped to broadcast over a batch."""
    return np.eye(count).reshape(count, count, *[1] * (y.ndim - 1))


def by_each_parameter(count: int, y: Array, *parameters: ArrayLike) -> list[Array]:
    """y, the parameters and their gradients, with a column for each parameter and each member of the batch."""
    wide = [tiled(parameter, y[0].size, count) for parameter in parameters]
    return [np.tile(y.reshape(len(y), -1), count), *wide, *np.repeat(np.eye(count), y[0].size, axis=1)[:, None]]


def stack(*parts: ArrayLike) -> Array:
    """The rows of each part in turn. A number is one row, and one column serves for a whole batch."""
    if all(isinstance(part, (float, int)) for part in parts):
        return np.array(parts, dtype=float)[:, None]
    arrays = [np.atleast_2d(part) for part in parts]
    width = max(each.shape[1] for each in arrays)
    return np.concatenate([np.broadcast_to(each, (len(each), width)) for each in arrays], dtype=float)


def total(terms: Array) -> Array:
    """The sum over all values of the indices."""
    return np.add.reduce(terms, keepdims=True)


def shifted(family: Array, rows: Indices) -> Array:
    """The family at shifted indices, and 0 where there are none, which the row -1 stands for."""
    return np.concatenate([family, np.zeros((1, family.shape[1]))]).take(rows, axis=0)


def elimination(laws: Mapping[int, Mapping[int, float]], size: int) -> tuple[Indices, Indices, Array]:
    """The variables that are kept; the place of each among those and then the fixed; and the laws as a matrix."""
    kept = np.delete(np.arange(size), list(laws))
    matrix = [[law.get(index, 0) for index in kept.tolist()] for law in laws.values()]
    return kept, np.argsort([*kept, *laws]), np.array(matrix, dtype=float)


def sparse_row(entries: Mapping[int, float], size: int) -> Array:
    """A matrix of one row, with these entries and zeros elsewhere."""
    return np.array([[entries.get(index, 0) for index in range(size)]], dtype=float)


def picked(items: Sequence[Item], rows: Indices) -> tuple[Item, ...]:
    return tuple(items[row] for row in rows)


def column(values: ArrayLike) -> Array:
    """Numbers as a column, which broadcasts over a batch."""
    return np.array(values, dtype=float).reshape(-1, 1)


def all_densities(states: Sequence[str], background: Sequence[str], given: Mapping[str, ArrayLike]) -> Array:
    """The density of each state. The background takes what the others leave; or if it is given, the first state."""
    if unknown := [state for state in given if state not in states]:
        raise ValueError(f"unknown state {unknown[0]!r}; the states are {', '.join(states)}")
    rho = np.array(np.broadcast_arrays(*(np.asarray(given.get(state, 0), dtype=float) for state in states)))
    takers = [state for state in background if state not in given] or [states[0]]
    if len(takers) == 1 and takers[0] not in given:
        rho[states.index(takers[0])] = np.maximum(1 - rho.sum(axis=0), 0)
    if not (np.all(rho >= 0) and np.all(abs(rho.sum(axis=0) - 1) < 1e-9)):
        raise ValueError("densities must lie between 0 and 1, and sum to 1")
    return rho


def require(value: ArrayLike, what: str, low: float = 0, high: float = np.inf) -> None:
    values = np.ravel(value)
    wrong = values[~(np.isfinite(values) & (values >= low - 1e-12 * (high < np.inf)) & (values <= high + 1e-12))]
    if wrong.size:
        allowed = f"at least {low}" if high == np.inf else f"between {low} and {high}"
        raise ValueError(f"{what} must be {allowed}, but is {wrong[0]:g}")
