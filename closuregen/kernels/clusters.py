"""A cluster's configurations by symmetry class, and the sparse tables of its closed equations."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from closuregen.kernels.arrays import Array, Indices, Matrix

#: A column for each variable, with the state of each site in its least configuration.
Configurations = NDArray[np.uint8]
#: The shared sites, their numbers in the copy and then those of any that the move fixes, the neighbours' numbers, and
#: the number of the copy's table.
ListedOverlap = tuple[Sequence[int], Sequence[int], Sequence[int], int]
#: The number of a rate, a weight, states before and after by site, and each conditional's overlap and states.
ListedMove = tuple[int, float, Mapping[int, str], Mapping[int, str], Sequence[tuple[int, Sequence[str]]]]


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


def every_configuration(classes: NDArray[np.int32]) -> Configurations:
    return np.indices(classes.shape, dtype=np.uint8).reshape(classes.ndim, -1)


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


def lost_by_rate(change: Matrix, shares: Array) -> Array:
    """What each variable loses by each rate, where y and the terms are these."""
    return -change.minimum(0) @ shares


def term_tables(
    states: Sequence[str],
    overlaps: Sequence[ListedOverlap],
    moves: Sequence[ListedMove],
    blocks: Sequence[int],
    weights: Sequence[float],
    classes: NDArray[np.int32],
    configurations: Configurations,
    further: Sequence[NDArray[np.int32]] = (),
) -> tuple[Matrix | Indices, ...]:
    """The numerators and denominators of the conditionals; what each rate does with y and the terms; how many sites it
    changes; and each term's variable and conditionals. The last conditional is 1, and fills up the shorter terms.

    The moves act on `configurations`, and those of one class share its probability. Each rate has one of the `blocks`
    of rows in the change, which equal rates share. The conditionals are read from y, followed by the tables that
    have the `further` classes.
    """
    multiplicity, base = class_sizes(classes), len(states)
    count, depth = len(multiplicity), max(1, *(len(factors) for *_, factors in moves))
    places = base ** np.arange(len(configurations))[::-1]
    codes = places @ configurations
    variables = classes.ravel()[codes]
    masses = (multiplicity / np.bincount(variables))[variables]
    tops: list[Matrix] = []
    bottoms, first_rows, entries, changed = [], {}, [], []
    sources, indices, terms = [np.empty(0, np.int32)], [np.empty((depth, 0), np.int32)], count

    tables = [classes, *further]
    offsets = list(map(int, np.cumsum([0, count, *(table.max() + 1 for table in further)])))

    def sums(table: int, fixed: Mapping[int, int], given: Sequence[int]) -> Matrix:
        """A row for each state of the sites `given`: the sum over the configurations with it and with `fixed`."""
        chosen = tables[table][tuple(slice(fixed.get(s, 0), fixed.get(s, base) + 1) for s in range(tables[table].ndim))]
        columns = np.moveaxis(chosen, given, range(len(given))).reshape(base ** len(given), -1)
        starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
        parts = np.ones(columns.size), columns.ravel() + offsets[table], starts
        matrix = sparse.csr_array(parts, shape=(len(columns), offsets[-1]))
        matrix.sum_duplicates()
        return matrix

    for rate, weight, before, after, factors in moves:
        matches = [configurations[site] == states.index(state) for site, state in before.items()]
        chosen = np.flatnonzero(np.all(matches, axis=0))
        source = term = variables[chosen]
        shift = sum((states.index(state) - states.index(before[site])) * places[site] for site, state in after.items())
        target = classes.ravel()[codes[chosen] + shift]
        if factors:
            index, shown = np.full((depth, len(source)), -1, dtype=np.int32), configurations[:, chosen]
            for at, (overlap, names) in enumerate(factors):
                shared, in_copy, neighbours, table = overlaps[overlap]
                held, cut = list(map(states.index, names)), len(in_copy) - len(shared)
                fixed = dict(zip([*in_copy[len(shared) :], *neighbours], held, strict=True))
                if (key := (table, *in_copy, cut, *fixed.items())) not in first_rows:
                    first_rows[key] = sum(matrix.shape[0] for matrix in tops)
                    tops.append(sums(table, fixed, in_copy[: len(shared)]))
                    bottoms.append(sums(table, dict(list(fixed.items())[:cut]), in_copy[: len(shared)]))
                index[at] = first_rows[key] + places[len(places) - len(shared) :] @ shown[shared]
            term = np.arange(terms, terms + len(source), dtype=np.int32)
            sources.append(source)
            indices.append(index)
            terms += len(source)
        # A variable is the probability of one configuration, so a class's gain is shared among its members.
        flow = float(weight) * masses[chosen]
        entries.append((-flow / multiplicity[source], blocks[rate] * count + source, term))
        entries.append((flow / multiplicity[target], blocks[rate] * count + target, term))
        changed.append((flow * sum(weights[site] for site in after), np.full(len(term), rate, np.int32), term))

    change, events = (
        sparse.csr_array((values, (rows, columns)), shape=(height, terms))
        for parts, height in ((entries, (max(blocks) + 1) * count), (changed, len(blocks)))
        for values, rows, columns in [map(np.concatenate, zip(*parts, strict=True))]
    )
    whole = sparse.csr_array(np.arange(offsets[-1])[None] < count, dtype=float)
    top, bottom = (sparse.vstack([*parts, whole], format="csr") for parts in (tops, bottoms))
    used, which = np.unique(np.hstack(indices) % top.shape[0], return_inverse=True)
    return top[used], bottom[used], change, events, np.concatenate(sources).astype(np.intp), *which.reshape(depth, -1)
