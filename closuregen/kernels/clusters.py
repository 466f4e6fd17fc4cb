"""A cluster's configurations by symmetry class, and the sparse tables of its closed equations."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from closuregen.kernels.arrays import Array, Indices, Matrix

#: A column for each variable, with the state of each site in its least configuration.
Configurations = NDArray[np.uint8]
#: The shared sites, their numbers in the copy and then those of any that the move fixes, and the neighbours' numbers.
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


def every_configuration(classes: NDArray[np.int32]) -> Configurations:
    return np.indices(classes.shape, dtype=np.uint8).reshape(classes.ndim, -1)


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


def term_tables(
    states: Sequence[str],
    overlaps: Sequence[Overlap],
    moves: Sequence[ListedMove],
    weights: Sequence[float],
    classes: NDArray[np.int32],
    configurations: Configurations,
) -> tuple[Matrix | Indices, ...]:
    """The numerators and denominators of the conditionals; what each rate does with y and the terms; how many sites it
    changes; and each term's variable and conditionals. The last conditional is 1, and fills up the shorter terms.

    The moves act on `configurations`, and those of one class share its probability.
    """
    multiplicity, base = np.bincount(classes.ravel()), len(states)
    count, depth = len(multiplicity), max(1, *(len(factors) for *_, factors in moves))
    places = base ** np.arange(len(configurations))[::-1]
    codes = places @ configurations
    variables = classes.ravel()[codes]
    masses = (multiplicity / np.bincount(variables))[variables]
    tops: list[Matrix] = []
    bottoms, first_rows, entries, changed = [], {}, [], []
    sources, indices, terms = [np.empty(0, np.int32)], [np.empty((depth, 0), np.int32)], count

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
        chosen = np.flatnonzero(np.all(matches, axis=0))
        source = term = variables[chosen]
        shift = sum((states.index(state) - states.index(before[site])) * places[site] for site, state in after.items())
        target = classes.ravel()[codes[chosen] + shift]
        if factors:
            index, shown = np.full((depth, len(source)), -1, dtype=np.int32), configurations[:, chosen]
            for at, (overlap, names) in enumerate(factors):
                shared, in_copy, neighbours = overlaps[overlap]
                held, cut = list(map(states.index, names)), len(in_copy) - len(shared)
                fixed = dict(zip([*in_copy[len(shared) :], *neighbours], held, strict=True))
                if (key := (*in_copy, cut, *fixed.items())) not in first_rows:
                    first_rows[key] = sum(table.shape[0] for table in tops)
                    tops.append(sums(fixed, in_copy[: len(shared)]))
                    bottoms.append(sums(dict(list(fixed.items())[:cut]), in_copy[: len(shared)]))
                index[at] = first_rows[key] + places[len(places) - len(shared) :] @ shown[shared]
            term = np.arange(terms, terms + len(source), dtype=np.int32)
            sources.append(source)
            indices.append(index)
            terms += len(source)
        # A variable is the probability of one configuration, so a class's gain is shared among its members.
        flow = float(weight) * masses[chosen]
        entries.append((-flow / multiplicity[source], rate * count + source, term))
        entries.append((flow / multiplicity[target], rate * count + target, term))
        changed.append((flow * sum(weights[site] for site in after), np.full(len(term), rate, np.int32), term))

    rates = max(move[0] for move in moves) + 1
    change, events = (
        sparse.csr_array((values, (rows, columns)), shape=(height, terms))
        for parts, height in ((entries, rates * count), (changed, rates))
        for values, rows, columns in [map(np.concatenate, zip(*parts, strict=True))]
    )
    whole = sparse.csr_array(np.ones((1, count)))
    top, bottom = (sparse.vstack([*tables, whole], format="csr") for tables in (tops, bottoms))
    used, which = np.unique(np.hstack(indices) % top.shape[0], return_inverse=True)
    return top[used], bottom[used], change, events, np.concatenate(sources).astype(np.intp), *which.reshape(depth, -1)
