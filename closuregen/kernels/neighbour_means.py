"""The mean of a rate that is not linear in a node's counts of neighbours, where those are independent."""

import numpy as np

from closuregen.kernels.arrays import Array, Indices

#: The nodes of one degree and one sum of weights; the rows of their edges; the weights; and their rows of the counts.
Group = tuple[Indices, Indices, Indices, slice]


def count_tables(first: Indices, degrees: Array, weights: Array, counted: int) -> tuple[object, ...]:
    """The groups of nodes; and for each sum of weights and each way to share it, that sum and each state's count."""
    sums, lengths = degrees[:, 0].astype(int), np.bincount(first, minlength=len(degrees))
    whole = weights[:, 0].astype(int)
    spans, columns, at = {}, [], 0
    for most in np.unique(sums).tolist():
        counts = np.indices((most + 1,) * counted).reshape(counted, -1)[::-1]
        columns.append(np.vstack([np.full(counts.shape[1], most), counts * (counts.sum(axis=0) <= most)]))
        spans[most], at = slice(at, at + counts.shape[1]), at + counts.shape[1]
    groups, by_node, starts = [], np.argsort(first, kind="stable"), np.cumsum(lengths) - lengths
    for length, most in np.unique([lengths, sums], axis=1).T.tolist():
        nodes = np.flatnonzero((lengths == length) & (sums == most))
        rows = by_node[starts[nodes] + np.arange(length)[:, None]]
        groups.append((nodes, rows, whole[rows], spans[most]))
    return groups, *np.hstack(columns).astype(float)[:, :, None]


def mean_rates(groups: list[Group], with_edges: int, rates: Array, *chances: Array) -> Array:
    """A row for each node with its mean rate. `chances` are each neighbour's: of no counted state, and of each.

    With `with_edges`, rows follow for each of those in turn and each edge: the mean where that neighbour has it.
    Neighbours are added one at a time, from both ends of a node's list. Nothing is subtracted, so no digit is lost.
    """
    count, batch = sum(len(nodes) for nodes, *_ in groups), max(each.shape[1] for each in (rates, *chances))
    means, given = np.empty((count, batch)), np.empty((len(chances) * with_edges, len(chances[0]), batch))
    for nodes, rows, weights, span in groups:
        size, members = span.stop - span.start, np.arange(len(nodes))[:, None]
        side = round(size ** (1 / (len(chances) - 1)))
        strides, places = [0, *(side ** np.arange(len(chances) - 1))], np.arange(size)
        ahead, later = np.broadcast_to(rates[span], (len(nodes), size, batch)), []
        for row, weight in zip(rows[::-1], weights[::-1], strict=True):
            moved = [ahead[members, np.minimum(places + weight[:, None] * stride, size - 1)] for stride in strides]
            ahead = np.sum([chance[row, None] * each for chance, each in zip(chances, moved, strict=True)], axis=0)
            later += [moved] * with_edges
        means[nodes] = ahead[:, 0]
        so_far = np.zeros((len(nodes), size + 1, batch))  # the last place stays 0
        so_far[:, 0] = 1.0
        for row, weight, moved in zip(rows, weights, later[::-1], strict=False):
            given[:, row] = [np.sum(so_far[:, :-1] * each, axis=1) for each in moved]
            earlier = [so_far[members, np.maximum(places - weight[:, None] * stride, -1)] for stride in strides]
            so_far[:, :-1] = sum(chance[row, None] * each for chance, each in zip(chances, earlier, strict=True))
    return np.concatenate([means, given.reshape(-1, batch)])
