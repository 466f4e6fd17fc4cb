"""A cluster's configurations by symmetry class, and the layout of its moves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from closuregen.kernels.arrays import Array

#: A column for each variable, with the state of each site in its least configuration.
Configurations = NDArray[np.uint8]
#: Its group, a weight, states before and after by site, each count's state and sites, and a mixture of products of
#: conditionals, each with the sites on which it lies.
ListedMove = tuple[int, float, Mapping[int, str], Mapping[int, str], Sequence[tuple[str, Sequence[int]]], Sequence[Any]]


def digit_sums(base: int, weights: ArrayLike) -> NDArray[np.int64]:
    """For each number with a digit for each weight, in rising order, the weighted sum of its digits."""
    sums = np.zeros(1, dtype=np.int64)
    for weight in np.asarray(weights, dtype=np.int64):
        sums = np.add.outer(sums, weight * np.arange(base)).ravel()
    return sums


def half_sums(base: int, weights: NDArray[np.int64]) -> NDArray[np.int64]:
    """The same in two rows, for the upper and the lower half of the digits. The first may be the shorter."""
    upper, lower = (digit_sums(base, part) for part in np.split(weights, [len(weights) // 2]))
    return np.array([np.resize(upper, len(lower)), lower])


def symmetry_classes(states: int, symmetries: Sequence[Sequence[int]]) -> tuple[NDArray[np.int32], Configurations]:
    """Each configuration's class, in an array with an axis for each site, and each class's least configuration."""
    sites = len(symmetries[0])
    places, rows = states ** np.arange(sites)[::-1], states ** (sites // 2)
    images = [half_sums(states, places[list(symmetry)]).astype(np.int32) for symmetry in symmetries]
    codes = np.arange(states**sites, dtype=np.int32).reshape(rows, -1)
    least = codes.copy()
    for first in range(0, rows, 32):  # in parts that fit the processor's cache
        part = least[first : first + 32]
        for upper, lower in images:
            np.minimum(part, upper[first : first + len(part), None] + lower, out=part)
    chosen = codes[least == codes]
    codes.ravel()[chosen] = np.arange(len(chosen))
    for part in np.array_split(least, 1 + rows // 32):
        part[:] = codes.take(part)
    configurations = np.empty((sites, len(chosen)), dtype=np.uint8)
    for site in reversed(range(sites)):
        configurations[site], chosen = chosen - (rest := chosen // states) * states, rest
    return least.reshape((states,) * sites), configurations


def class_sizes(classes: NDArray[np.integer]) -> NDArray[np.int64]:
    """How many configurations each class has."""
    return np.bincount(classes.ravel())


def density_matrix(weights: Sequence[float], classes: NDArray[np.int32], configurations: Configurations) -> Array:
    """The share of each variable in the density of each state."""
    shares, each = np.zeros((len(classes), configurations.shape[1])), np.array(weights)
    for weight in np.unique(each):
        for state, row in enumerate(shares):
            row += weight * (configurations[each == weight] == state).sum(axis=0, dtype=np.uint8)
    return shares * class_sizes(classes)


def independent_sites(rho: Array, configurations: Configurations) -> Array:
    """The probability of each configuration, if sites are independent and have the densities rho."""
    y = np.ones((configurations.shape[1], *rho.shape[1:]))
    for state, density in enumerate(rho):
        powers = np.power.outer(density, np.arange(len(configurations) + 1)).T
        y *= powers[(configurations == state).sum(axis=0, dtype=np.uint8)]
    return y


def configuration_names(pattern: str, codes: Sequence[str], configurations: Configurations) -> tuple[str, ...]:
    """The pattern, with the code of each site's state in its braces. Each half of a name is made once."""
    pieces, half, halves = pattern.split("{}"), len(configurations) // 2, []
    for words, sites in (([pieces[0]], range(half)), ([""], range(half, len(configurations)))):
        numbers = np.zeros(configurations.shape[1], dtype=np.int32)
        for site in sites:
            words = [word + code + pieces[site + 1] for word in words for code in codes]
            numbers = numbers * len(codes) + configurations[site]
        halves.append(np.array(words, dtype=object)[numbers])
    return tuple(halves[0] + halves[1])
