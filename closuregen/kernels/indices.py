"""The rows of indexed families: degrees, pairs of degrees, neighbourhoods and counts."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from closuregen.kernels.arrays import Array, Indices


def member_names(*families: tuple[str, ArrayLike]) -> tuple[str, ...]:
    """The names `family[i,j]`, for each family and each row of its indices. A family without any has one member."""
    names: list[str] = []
    for family, rows in families:
        listed = np.array(rows, dtype=int).T.tolist()
        names += map(f"{family}[{','.join(['{}'] * len(listed))}]".format, *listed) if listed else [family]
    return tuple(names)


def all_counts(nodes: int) -> Array:
    """A row for each count from 0 to all the nodes."""
    return np.arange(nodes + 1.0)[:, None]


def nearest_count(density: Array, counts: Array) -> Array:
    """The distribution that is sure of the whole number of nodes nearest to a density."""
    return 1.0 * (counts == np.floor(counts[-1] * density + 0.5))


def neighbourhoods(degrees: Indices, states: int) -> Indices:
    """A row for each way in which a node's neighbours can be shared among the states, by degree."""
    counts = np.array(degrees, dtype=int).reshape(-1, 1)
    for _ in range(states - 1):  # the last column splits in two
        ways = counts[:, -1] + 1
        counts = np.repeat(counts, ways, axis=0)
        rest = np.arange(len(counts)) - np.repeat(np.cumsum(ways) - ways, ways)
        counts = np.column_stack([counts[:, :-1], counts[:, -1] - rest, rest])
    return counts


def columns_of(table: Indices) -> tuple[Array, ...]:
    """Each column of a table, shaped to broadcast over a batch."""
    return tuple(np.array(table.T[:, :, None], dtype=float, order="C"))


def independent_stars(rho: Array, counts: Indices, degrees: Sequence[int], shares: Array) -> Array:
    """The probability of each state with each neighbourhood, if nodes are independent and have the densities rho."""
    # The neighbours are multinomial. Logarithms keep the coefficients of large degrees from overflowing.
    sums = counts.sum(axis=1)
    log_factorials = np.cumsum(np.log(np.maximum(np.arange(sums.max() + 1, dtype=np.longdouble), 1)))
    log_ways = (log_factorials[sums] - log_factorials[counts].sum(axis=1)).astype(float)
    chance = np.exp(log_ways[:, None] + counts @ np.log(np.where(rho > 0, rho, 1)))
    chance[counts @ (rho == 0) > 0] = 0
    stars = shares[np.searchsorted(degrees, sums)] * chance
    return (rho[:, None] * stars).reshape(-1, rho.shape[1])


def shifted_rows(counts: Indices | Array, *offsets: int) -> Indices:
    """The row of the counts plus the offsets, or -1 where there is none."""
    # Adding the offsets keeps rows in their order, so those that it can leave match those that it can reach.
    most = counts.sum(axis=1).max()
    inside, reached = (
        np.all(moved >= 0, axis=1) & (moved.sum(axis=1) <= most) for moved in (counts + offsets, counts - offsets)
    )
    rows = np.full(len(counts), -1)
    rows[inside] = np.flatnonzero(reached)
    return rows


def random_mixing(degrees: Sequence[int], shares: Array) -> Array:
    """Rows (k, l, share of edges), where an edge's end has a degree in proportion to the edges of such nodes."""
    ends = degrees * shares[:, 0] / np.dot(degrees, shares)
    first, second = np.nonzero(np.outer(degrees, degrees))
    return np.column_stack([np.take(degrees, first), np.take(degrees, second), ends[first] * ends[second]])


def edge_rows(degrees: Sequence[int], edges: ArrayLike) -> tuple[Array | Indices, ...]:
    """For each pair of degrees: the two, their rows among the degrees, the share of edges, and the reverse pair's row.

    Between like states a pair and its reverse are one variable. Last come the pairs that are stored, and the place
    of each pair among them.
    """
    table = np.array(edges, dtype=float)
    first, second = np.searchsorted(degrees, table[:, :2].T)
    reverse, stored = np.lexsort([first, second]), np.flatnonzero(first <= second)
    place = np.searchsorted(stored, np.minimum(np.arange(len(first)), reverse))
    return table[:, :2], first, second, table[:, 2:].copy(), reverse, stored, place


def summing(segments: Indices, count: int) -> Array:
    """The matrix that adds each row into the segment that it names."""
    return np.eye(count)[:, segments]
