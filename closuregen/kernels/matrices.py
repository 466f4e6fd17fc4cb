"""Sparse matrices: sums, Jacobians, and the tables of a cluster's closed equations. No other kernel loads SciPy."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from closuregen.kernels.arrays import Array, Indices, Matrix
from closuregen.kernels.clusters import Configurations, ListedMove, ListedOverlap, class_sizes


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


def lost_by_rate(change: Matrix, shares: Array) -> Array:
    """What each variable loses by each rate, where y and the terms are these."""
    return -change.minimum(0) @ shares


def distinct_columns(table: Array | Indices) -> tuple[Indices, Indices]:
    """Where each distinct column is, and each column's number among those. `np.unique` takes twice as long."""
    order = np.lexsort(table)
    is_new = np.diff(table[:, order], prepend=-1).any(axis=0)
    return order[is_new], (np.cumsum(is_new) - 1)[np.argsort(order)]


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
    changes; each term's variable and its sum over the surroundings; those sums; and the conditionals whose product is
    the chance of each surrounding. One conditional is 1, and fills up the shorter products.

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
    bottoms, first_rows, kinds = [], {}, dict[tuple[int, float], int]()
    inner, outer = ([np.empty((rows, 0))] for rows in (4, 4 + depth))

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
        source = variables[chosen]
        shift = sum((states.index(state) - states.index(before[site])) * places[site] for site, state in after.items())
        target = classes.ravel()[codes[chosen] + shift]
        kind = kinds.setdefault((rate, sum(weights[site] for site in after)), len(kinds))
        events = np.array([np.full(len(source), kind), source, target, float(weight) * masses[chosen]])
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
            events = np.vstack([events, index])
        (outer if factors else inner).append(events)

    whole = sparse.csr_array(np.arange(offsets[-1])[None] < count, dtype=float)
    top, bottom = (sparse.vstack([*parts, whole], format="csr") for parts in (tops, bottoms))
    inside, outside = np.hstack(inner), np.hstack(outer)
    # Events that differ only in their surroundings make one term, and like surroundings have one chance.
    firsts, term = distinct_columns(outside[:3])
    used, which = np.unique(outside[4:].astype(np.intp) % top.shape[0], return_inverse=True)
    kept, factored = distinct_columns(which := np.sort(which.reshape(depth, -1), axis=0))
    grouped, products = outside[:3, firsts].astype(np.intp), which[:, kept]
    summed = sparse.csr_array((outside[3], (term, factored)), shape=(grouped.shape[1], products.shape[1]))
    # Many terms have the same sum, which two random values of it tell.
    distinct, chance = distinct_columns((summed @ np.random.default_rng(0).random((summed.shape[1], 2))).T)

    kind, source, target = np.hstack([inside[:3].astype(np.intp), grouped])
    read = np.append(source[: inside.shape[1]], count + np.arange(grouped.shape[1]))
    flow, width = np.append(inside[3], np.ones(grouped.shape[1])), count + grouped.shape[1]
    rates, shares = np.array(list(kinds)).reshape(-1, 2)[kind].T
    first = np.array(blocks)[rates.astype(np.intp)] * count
    # A variable is the probability of one configuration, so a class's gain is shared among its members.
    loss, gain = (
        sparse.csr_array((flow / multiplicity[ends], (first + ends, read)), ((max(blocks) + 1) * count, width))
        for ends in (source, target)
    )
    changed = sparse.csr_array((flow * shares, (rates.astype(np.intp), read)), (len(blocks), width))
    return top[used], bottom[used], gain - loss, changed, grouped[1], chance, summed[distinct], *products
