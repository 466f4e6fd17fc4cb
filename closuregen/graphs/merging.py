"""One edge or arc from all the records that join the same two nodes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs.network import Edges
from closuregen.io.table import Integers

#: Weights this close are one number, rounded in two ways.
_SAME = 1e-6


def merged(nodes: int, source: Integers, target: Integers, weights: NDArray[np.float64], rule: str | None) -> Edges:
    """Each arc once and in order. Repeats add their weights, unless the rule is `max`.

    >>> merged(3, np.array([2, 0, 2]), np.array([1, 1, 1]), np.array([1.0, 2.0, 4.0]), None).weights.tolist()
    [2.0, 5.0]
    """
    keys = source * nodes + target
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    with np.errstate(over="ignore"):
        totals = (np.maximum if rule == "max" else np.add).reduceat(weights[order], starts)
    return Edges(keys[starts] // nodes, keys[starts] % nodes, totals)


class Pairs(NamedTuple):
    """Each two joined nodes, with the weight that is listed from the lower to the higher, and back. 0 is none."""

    lower: Integers
    higher: Integers
    forth: NDArray[np.float64]
    back: NDArray[np.float64]

    @classmethod
    def of(cls, nodes: int, arcs: Edges) -> "Pairs":
        """From arcs without repeats."""
        lower, higher = np.minimum(arcs.source, arcs.target), np.maximum(arcs.source, arcs.target)
        keys, which = np.unique(lower * nodes + higher, return_inverse=True)
        sides = np.zeros((2, len(keys)))
        sides[(arcs.source > arcs.target).astype(np.intp), which] = arcs.weights
        return cls(keys // nodes, keys % nodes, sides[0], sides[1])

    @property
    def is_two_way(self) -> NDArray[np.bool_]:
        return (self.forth > 0) & (self.back > 0)

    @property
    def is_mirrored(self) -> NDArray[np.bool_]:
        """Which are listed both ways with one weight."""
        return np.isclose(self.forth, self.back, rtol=_SAME, atol=0)

    def edges(self, rule: str) -> Edges:
        """The undirected edges, whose two weights are combined by `add` or `max`."""
        with np.errstate(over="ignore"):
            return Edges(self.lower, self.higher, (np.maximum if rule == "max" else np.add)(self.forth, self.back))
