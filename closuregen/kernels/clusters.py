"""A cluster's configurations by symmetry class, and the sparse tables of its closed equations."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from closuregen.kernels.arrays import Array, Indices, Matrix

#: A column for each variable, with the state of each site in its least configuration.
Configurations = NDArray[np.uint8]
#: The shared sites, their numbers in the copy, and the neighbours' numbers in the copy.
Overlap = tuple[Sequence[int], Sequence[int], Sequence[int]]
#: The number of a rate, a weight, states before and after by site, and each conditional's overlap and states.
ListedMove = tuple[int, float, Mapping[int, str], Mapping[int, str], Sequence[tuple[int, Sequence[str]]]]


def symmetry_classes(states: int, symmetries: Sequence[Sequence[int]]) -> tuple[NDArray[np.int32], Configurations]:
    """Each configuration's class, in an array with an axis for each site, and each class's least configuration."""
    shape = (states,) * len(symmetries[0])
    codes = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    least = codes.copy()
    for symmetry in symmetries:
        np.minimum(least, codes.transpose(symmetry), out=least)
    classes = (np.cumsum(least == codes, dtype=np.int32) - 1)[least]
    return classes, np.array(np.unravel_index(codes[least == codes], shape), dtype=np.uint8)


def density_matrix(weights: Sequence[float], classes: NDArray[np.int32], configurations: Configurations) -> Array:
    """The share of each variable in the density of each state."""
    shares = [np.array(weights) @ (configurations == state) for state in range(len(classes))]
    return np.array(shares) * np.bincount(classes.ravel())


def independent_sites(rho: Array, configurations: Configurations) -> Array:
    """The probability of each configuration, if sites are independent and have the densities rho."""
    y = rho[configurations[0]]
    for states in configurations[1:]:
        y *= rho[states]
    return y


def configuration_names(pattern: str, codes: Sequence[str], configurations: Configurations) -> tuple[str, ...]:
    return tuple(map(pattern.format, *(np.array(codes, dtype=object)[states] for states in configurations)))


def flux_tables(
    states: Sequence[str],
    overlaps: Sequence[Overlap],
    moves: Sequence[ListedMove],
    classes: NDArray[np.int32],
    configurations: Configurations,
) -> tuple[Matrix | Indices, ...]:
    """The numerators and denominators of the conditionals; what each rate does with y and the fluxes; and each flux's
    variable and conditionals. The last conditional is 1, and fills up the fluxes that have fewer than the most.
    """
    multiplicity, base = np.bincount(classes.ravel()), len(states)
    count, depth = len(multiplicity), max(1, *(len(factors) for *_, factors in moves))
    places = base ** np.arange(len(configurations))[::-1]
    codes = places @ configurations
    tops: list[Matrix] = []
    bottoms, first_rows, entries = [], {}, []
    sources, indices, fluxes = [np.empty(0, np.int32)], [np.empty((depth, 0), np.int32)], count

    def sums(fixed: Mapping[int, int], given: Sequence[int]) -> Matrix:
        """A row for each state of the sites `given`: the sum over the configurations with it and with `fixed`."""
        chosen = classes[tuple(slice(fixed.get(s, 0), fixed.get(s, base) + 1) for s in range(len(places)))]
        columns = np.moveaxis(chosen, given, range(len(given))).reshape(base ** len(given), -1)
        starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
        table = sparse.csr_array((np.ones(columns.size), columns.flatten(), starts), shape=(len(columns), count))
        table.sum_duplicates()
        return table

    for rate, weight, before, after, factors in moves:
        matches = [configurations[site] == states.index(state) for site, state in before.items()]
        source = flux = np.flatnonzero(np.all(matches, axis=0)).astype(np.int32)
        shift = sum((states.index(state) - states.index(before[site])) * places[site] for site, state in after.items())
        target = classes.ravel()[codes[source] + shift]
        if factors:
            index = np.full((depth, len(source)), -1, dtype=np.int32)
            for at, (overlap, names) in enumerate(factors):
                shared, in_copy, neighbours = overlaps[overlap]
                fixed = dict(zip(neighbours, map(states.index, names), strict=True))
                if (key := (*in_copy, *fixed.items())) not in first_rows:
                    first_rows[key] = sum(table.shape[0] for table in tops)
                    tops.append(sums(fixed, in_copy))
                    bottoms.append(sums({}, in_copy))
                index[at] = first_rows[key] + places[len(places) - len(shared) :] @ configurations[shared][:, source]
            flux = np.arange(fluxes, fluxes + len(source), dtype=np.int32)
            sources.append(source)
            indices.append(index)
            fluxes += len(source)
        # A variable is the probability of one configuration, so a class's gain is shared among its members.
        entries.append((np.full(len(source), -float(weight)), rate * count + source, flux))
        entries.append((weight * multiplicity[source] / multiplicity[target], rate * count + target, flux))

    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    change = sparse.csr_array((values, (rows, columns)), shape=((max(move[0] for move in moves) + 1) * count, fluxes))
    whole = sparse.csr_array(np.ones((1, count)))
    top, bottom = (sparse.vstack([*tables, whole], format="csr") for tables in (tops, bottoms))
    used, which = np.unique(np.hstack(indices) % top.shape[0], return_inverse=True)
    return top[used], bottom[used], change, np.concatenate(sources).astype(np.intp), *which.reshape(depth, -1)
