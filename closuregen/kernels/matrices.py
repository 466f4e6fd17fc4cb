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
