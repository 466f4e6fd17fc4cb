"""Edges as a source lists them."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from closuregen.graphs.base import MAX_IRREGULAR_EDGES, MAX_NODES, Adjacency, check_limit
from closuregen.graphs.network import Edges, Network
from closuregen.groundwork.errors import GraphError, note, quote, warn


class NetworkXGraph(Protocol):
    """What is read from a NetworkX graph of any kind."""

    name: str

    def __iter__(self) -> Iterator[Hashable]: ...
    def edges(self, *, data: bool) -> Iterable[tuple[Hashable, Hashable, Mapping[str, float | str]]]: ...
    def is_directed(self) -> bool: ...


class SparseMatrix(Protocol):
    """What is read from a SciPy sparse matrix or array."""

    @property
    def ndim(self) -> int: ...
    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype: ...
    def tocsr(self, copy: bool) -> Any: ...


@dataclass(frozen=True)
class Records:
    """Edges as a source lists them, each from node number `first[i]` to `second[i]`.

    `form` names the source for the note, and `ignored` what else it held. In a matrix, an entry and its mirror image
    are one edge. `doubt_of_weights` is a warning, unless the weights are ignored.
    """

    form: str
    labels: Sequence[Hashable]
    first: ArrayLike
    second: ArrayLike
    weights: ArrayLike | None = None
    directed: bool = False
    is_matrix: bool = False
    ignored: Sequence[str] = ()
    doubt_of_weights: str = ""

    def network(self, name: str, weighted: bool = False, directed: bool = False) -> Network:
        """The simple graph, with a note on what that leaves out."""
        nodes, first, second = len(self.labels), np.asarray(self.first), np.asarray(self.second)
        check_limit(nodes, MAX_NODES, "nodes")
        check_limit(len(first), 2 * MAX_IRREGULAR_EDGES, "edge records")
        if self.doubt_of_weights and self.weights is not None:
            warn(self.doubt_of_weights)
        weights = np.ones(len(first)) if self.weights is None else np.asarray(self.weights, dtype=float)
        if (unknown := np.flatnonzero(np.isnan(weights) & (first != second))).size:
            ends = " and ".join(quote(self.labels[end[unknown[0]]]) for end in (first, second))
            raise GraphError(f"the weight between {ends} is not a number; write 0 for no edge")
        present = (weights != 0) & ~np.isnan(weights)
        first, second, weights = first[present], second[present], weights[present]
        adjacency = Adjacency.from_edges(nodes, first, second)
        if not adjacency.edges:
            raise GraphError(f"read as {self.form}, it has no edges between different nodes")
        if weighted or directed:
            a, b = (first, second) if directed else (np.minimum(first, second), np.maximum(first, second))
            keys, which = np.unique((a.astype(np.int64) * nodes + b)[a != b], return_inverse=True)
            sums = np.bincount(which, weights[a != b]) / (2 if self.is_matrix and not directed else 1)
            kept = Edges(keys // nodes, keys % nodes, sums if weighted else np.ones(len(keys)))
            return Network(name, adjacency, self.labels, weighted=weighted, directed=directed, kept_edges=kept)
        loops = int((first == second).sum())
        symmetric = self.is_matrix and len(first) - loops == 2 * adjacency.edges
        directed, weighted = self.directed or (self.is_matrix and not symmetric), bool((weights != 1).any())
        dropped = [
            counted(loops, "self-loop"),
            counted(0 if self.is_matrix else len(first) - loops - adjacency.edges, "repeat"),
            counted(0 if self.is_matrix else len(present) - len(first), "zero-weight edge"),
            "direction" if directed else "",
            ("weights (negative ones count as edges)" if (weights < 0).any() else "weights") if weighted else "",
            *self.ignored,
        ]
        isolated = int((adjacency.degrees == 0).sum())
        summary = f"{name}: read {counted(nodes, 'node')}{f' ({isolated:,} isolated)' if isolated else ''}"
        summary += f" and {counted(adjacency.edges, 'edge')} from {self.form}"
        summary += f"; dropped {', '.join(filter(None, dropped)) or 'nothing'}"
        note(summary)
        losses = {
            f"{name}: the direction of the edges was dropped, so each acts both ways": directed,
            f"{name}: the weights of the edges were dropped, so all act at the same rate": weighted,
        }
        lost = tuple(loss for loss, applies in losses.items() if applies)
        return Network(name, adjacency, self.labels, summary, assumptions=lost, losses=lost)


def counted(count: int, noun: str) -> str:
    """A count in words; empty for none."""
    return f"{count:,} {noun}{'s' if count > 1 else ''}" if count else ""


def networkx_records(graph: NetworkXGraph, form: str = "a NetworkX graph") -> Records:
    """The edges of any kind of NetworkX graph, in its own order of nodes."""
    number = {label: index for index, label in enumerate(graph)}
    edges = [(number[a], number[b], _weight(data)) for a, b, data in graph.edges(data=True)]
    table = np.array(edges, dtype=float).reshape(-1, 3)
    first, second = table[:, :2].T.astype(np.int64)
    return Records(form, list(number), first, second, table[:, 2], directed=graph.is_directed())


def _weight(attributes: Mapping[str, float | str]) -> float:
    try:
        return float(attributes.get("weight", attributes.get("Weight", 1)))
    except (TypeError, ValueError, OverflowError):
        return 1.0


def matrix_records(matrix: np.ndarray | SparseMatrix, form: str, labels: Sequence[Hashable] | None = None) -> Records:
    """The entries of a NumPy array or a SciPy sparse matrix."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise GraphError(f"an adjacency matrix is square, not {' x '.join(map(str, matrix.shape))}")
    if matrix.dtype.kind not in "biuf":
        raise GraphError(f"an adjacency matrix holds real numbers, not {matrix.dtype}")
    check_limit(matrix.shape[0], MAX_NODES, "nodes")
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        weights = np.asarray(matrix)[rows, columns]
    else:
        entries = matrix.tocsr(copy=True)
        entries.sum_duplicates()
        entries = entries.tocoo()
        rows, columns, weights = entries.row, entries.col, entries.data
    return Records(form, labels or range(matrix.shape[0]), rows, columns, weights, is_matrix=True)
