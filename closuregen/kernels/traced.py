"""The kernels of a JAX module, where they differ: they take traced arrays, and their gradients are finite at 0."""

from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from closuregen.kernels.arrays import Indices, Matrix


def batched(y: ArrayLike, *parameters: ArrayLike) -> Array:
    """y as an array, with a batch axis if any parameter has one."""
    y = jnp.asarray(y, dtype=float)
    for parameter in parameters:
        if jnp.shape(parameter) not in ((), y.shape[1:]):
            y = y.reshape(len(y), -1) * jnp.ones(jnp.shape(parameter))
    return y


def family_array(values: ArrayLike, shape: tuple[int, ...]) -> Array:
    """A family's values in its shape, perhaps with a batch as a further axis. One number serves all its members."""
    array = jnp.asarray(values, dtype=float)
    if array.ndim and array.shape[: len(shape)] != shape:
        raise ValueError(f"a family of the shape {shape} cannot take values of the shape {array.shape}")
    return array if array.ndim else jnp.full(shape, array)


def stacked(shape: Sequence[int], rows: Sequence[ArrayLike]) -> Array:
    return jnp.stack([jnp.broadcast_to(jnp.asarray(row, dtype=float), shape[1:]) for row in rows])


def derivative(function: Callable[[Array], Array], x: Array) -> Array:
    """The derivative of function(x)[i] by x[j], at [i, j], for each member of a batch."""

    def along(direction: Array) -> Array:
        return jax.jvp(function, (x,), (jnp.broadcast_to(direction, x.T.shape).T,))[1]

    return jax.vmap(along, out_axes=1)(jnp.eye(len(x)))


def nonnegative(p: Array) -> Array:
    """A solver's error can leave a vanishing probability just below 0. The slope at 0 is that from above."""
    return jnp.where(p < 0, 0.0, p)


def ratio(top: ArrayLike, bottom: ArrayLike) -> Array:
    """top / bottom, and 0 where bottom is 0. Nothing is added, so tiny probabilities stay accurate."""
    return quotient(jnp.asarray(top, dtype=float), jnp.asarray(bottom, dtype=float))


@jax.custom_jvp
def quotient(top: Array, bottom: Array) -> Array:
    return top / jnp.where(bottom == 0, jnp.inf, bottom)


@quotient.defjvp
def quotient_change(given: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple[Array, Array]:
    """The usual rule would square the denominator, which underflows."""
    value, bottom = quotient(*given), given[1]
    return value, (changes[0] - value * changes[1]) / jnp.where(bottom == 0, jnp.inf, bottom)


def bounded_ratio(top: Array, bottom: Array) -> Array:
    """The share of a part in its whole. Its range closes in on [0, 1] as the whole falls below 1e-4."""
    value, slack = ratio(top, bottom), (1e4 * bottom) ** 2
    return jnp.where(value < -slack, -slack, jnp.where(value > 1 + slack, 1 + slack, value))


def any_of(probability: Array, count: Array) -> Array:
    """1 - (1 - probability)**count, accurate for a tiny probability."""
    return -jnp.expm1(count * jnp.log1p(-jnp.minimum(probability, 1 - 2e-16)))


def power(base: ArrayLike, exponent: ArrayLike) -> Array:
    """base**exponent. At 0, a root has the slope 0 in place of an infinite one."""
    base, exponent = jnp.asarray(base, dtype=float), jnp.asarray(exponent, dtype=float)
    at_zero = jnp.where(exponent == 1, base, jax.lax.stop_gradient(base**exponent))
    return jnp.where(base == 0, at_zero, jnp.where(base == 0, 1.0, base) ** exponent)


def stack(*parts: ArrayLike) -> Array:
    """The rows of each part in turn. A number is one row, and one column serves for a whole batch."""
    arrays = [jnp.atleast_2d(jnp.asarray(part, dtype=float)) for part in parts]
    width = max(each.shape[1] for each in arrays)
    return jnp.concatenate([jnp.broadcast_to(each, (len(each), width)) for each in arrays])


def total(terms: Array) -> Array:
    """The sum over all values of the indices."""
    return jnp.sum(terms, axis=0, keepdims=True)


def shifted(family: Array, rows: Indices) -> Array:
    """The family at shifted indices, and 0 where there are none, which the row -1 stands for."""
    return jnp.where(rows[:, None] < 0, 0.0, family[rows])


def product(matrix: Matrix, x: Array) -> Array:
    """A constant matrix, dense or sparse, times x."""
    if isinstance(matrix, np.ndarray):
        return jnp.matmul(matrix, x)
    table = matrix.tocsr().tocoo()
    return jax.ops.segment_sum(table.data[:, None] * x[table.col], table.row, table.shape[0], indices_are_sorted=True)


def independent_sites(rho: Array, configurations: Indices) -> Array:
    """The probability of each configuration, if sites are independent and have the densities rho."""
    return rho[configurations.astype(int)].prod(axis=0)


def nearest_count(density: Array, counts: Array) -> Array:
    """The distribution that is sure of the whole number of nodes nearest to a density."""
    return 1.0 * (jnp.floor(density * counts[-1] + 0.5) == counts)


def independent_stars(rho: Array, counts: Indices, degrees: Sequence[int], shares: Array) -> Array:
    """The probability of each state with each neighbourhood, if nodes are independent and have the densities rho."""
    # The neighbours are multinomial. Logarithms keep the coefficients of large degrees from overflowing.
    sums, each = counts.sum(axis=1), counts[:, :, None]
    log_ways = jax.lax.lgamma(sums + 1.0) - jax.lax.lgamma(counts + 1.0).sum(axis=1)
    chance = jnp.exp(log_ways[:, None] + jnp.matmul(counts, jnp.log(jnp.where(rho > 0, rho, 1.0))))
    of_absent = jnp.where((rho > 0) | (each == 0), 1.0, jnp.where(each == 1, rho, 0.0)).prod(axis=1)
    stars = chance * of_absent * shares[np.searchsorted(degrees, sums)]
    return (rho[:, None] * stars).reshape(-1, rho.shape[1])


def all_densities(states: Sequence[str], background: Sequence[str], given: Mapping[str, ArrayLike]) -> Array:
    """The densities, of which the background or else the first state has the rest. Traced wrong ones give NaN."""
    if unknown := [state for state in given if state not in states]:
        raise ValueError(f"unknown state {unknown[0]!r}; the states are {', '.join(states)}")
    rho = jnp.stack(jnp.broadcast_arrays(*(jnp.asarray(given.get(state, 0), dtype=float) for state in states)))
    takers = [state for state in background if state not in given] or [states[0]]
    if len(takers) == 1 and takers[0] not in given:
        rho = rho.at[states.index(takers[0])].set(nonnegative(1 - rho.sum(axis=0)))
    is_possible = jnp.all(rho >= 0, axis=0) & (abs(rho.sum(axis=0) - 1) < 1e-9)
    if not isinstance(is_possible, jax.core.Tracer) and not is_possible.all():
        raise ValueError("densities must lie between 0 and 1, and sum to 1")
    return jnp.where(is_possible, rho, jnp.nan)
