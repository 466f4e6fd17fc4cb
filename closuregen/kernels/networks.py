"""One network as arrays: a row for each node, and one for each edge from each of its ends."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from closuregen.kernels.arrays import Array, Indices


def unpacked(text: str, kind: str) -> np.ndarray:
    """Numbers of a NumPy type from compressed text, in which their first bytes come first, then their second."""
    import base64
    import zlib

    planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8).reshape(np.dtype(kind).itemsize, -1)
    return planes.T.copy().view(kind).ravel()


def unpacked_edges(text: str) -> Indices:
    """The two ends of each edge. The first are stored as the steps from one to the next."""
    steps, ends = unpacked(text, "<i4").reshape(2, -1)
    return np.column_stack([np.cumsum(steps), ends])


def unpacked_labels(text: str) -> tuple[str, ...]:
    import json

    return tuple(json.loads(unpacked(text, "u1").tobytes()))


def end_rows(edges: ArrayLike) -> tuple[Indices, ...]:
    """For each edge from its lesser node, and then from its greater: that node, the other, and the reverse row.

    Between like states the two rows are one variable. Last come the rows that are stored, and the place of each row
    among them. In this order, only what belongs to the nodes is read from scattered places in memory.
    """
    lesser, greater = np.array(edges, dtype=np.intp).reshape(-1, 2).T
    rows, count = np.arange(2 * len(lesser)), len(lesser)
    return np.append(lesser, greater), np.append(greater, lesser), np.roll(rows, count), rows[:count], rows % count


def end_weights(weights: ArrayLike, first: Indices, second: Indices, place: Indices) -> Array:
    """The weight that leads into each row's node. Each edge has one weight, or one into each end in turn."""
    table = np.array(weights, dtype=float).reshape(len(place) // 2, -1)
    return table[place, (first > second) * (table.shape[1] - 1)][:, None]


def unit_weights(first: Indices) -> Array:
    return np.broadcast_to(1.0, (len(first), 1))


def node_degrees(first: Indices, nodes: int, weights: Array) -> Array:
    """The sum of the weights into each node."""
    return np.bincount(first, weights[:, 0], nodes).astype(float)[:, None]


def repeated_rows(count: int, times: int) -> Indices:
    return np.repeat(np.arange(count), times)


class NodeVariables:
    """The names `family[i]` and `family[i,j]`, which are too many to keep. Each family has a name, and its rows."""

    def __init__(self, *families: tuple[str, Sequence[Indices], Indices | None]) -> None:
        self.families = families
        self.starts = np.cumsum([0, *(len(ends[0] if rows is None else rows) for _, ends, rows in families)])

    def __len__(self) -> int:
        return int(self.starts[-1])

    def __getitem__(self, index: int | slice) -> str | tuple[str, ...]:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return tuple(str(self[each]) for each in chosen)
        family = int(np.searchsorted(self.starts, chosen, side="right")) - 1
        (name, ends, rows), row = self.families[family], chosen - self.starts[family]
        return f"{name}[{','.join(str(end[row if rows is None else rows[row]]) for end in ends)}]"


def node_variables(*families: tuple[str, Sequence[Indices], Indices | None]) -> tuple[str, ...] | NodeVariables:
    """The name of each variable: in a tuple, unless they are very many."""
    lazy, names = NodeVariables(*families), list[str]()
    if len(lazy) > 200_000:
        return lazy
    for name, ends, rows in families:
        columns = [(end if rows is None else end[rows]).tolist() for end in ends]
        names += map(f"{name}[{','.join(['{}'] * len(ends))}]".format, *columns)
    return tuple(names)
