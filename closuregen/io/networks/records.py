"""Edges as a source lists them."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from closuregen.groundwork.errors import GraphError, quote
from closuregen.groundwork.limits import MAX_NODES, check_limit
from closuregen.io.tables import Spelt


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

    Attributes
    ----------
    form, ignored
        What the note calls the source, and what else it held.
    weights
        None if there are none. Where they only tell an edge from no edge, 1 stands for one that cannot be read.
    spelt, unread
        For keeping the weights: the text of each, or else that of the first which is missing or no number.
    directed, mutual
        Whether the source says that some edge has a direction, and which edges it says have none.
    is_matrix
        Whether an entry and its mirror image are one undirected edge.
    doubt_of_weights
        A warning, unless the weights are ignored or kept.
    origin_of_weights, advice_on_weights
        What follows "weights" in the note; and how to give weights where there are none.
    lines, place
        The line of each record, or else a way to say where one is.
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
    spelt: Spelt | None = None
    unread: Mapping[int, str] = field(default_factory=dict)
    mutual: ArrayLike = False
    origin_of_weights: str = ""
    advice_on_weights: str = ""
    lines: ArrayLike | None = None
    place: Callable[[int], str] | None = None

    def ends(self, record: int) -> tuple[Hashable, Hashable]:
        """The labels of a record's nodes."""
        return self.labels[np.asarray(self.first)[record]], self.labels[np.asarray(self.second)[record]]

    def cited(self, record: int) -> str:
        """A record as the subject of a message."""
        place = self.place(record) if self.place else ""
        if self.lines is not None:
            place = f"line {np.asarray(self.lines)[record]}"
        first, second = map(quote, self.ends(record))
        edge = f"entry in row {first} and column {second}" if self.is_matrix else f"edge from {first} to {second}"
        return f"{place}{': ' * bool(place)}the {edge}"


@dataclass(frozen=True)
class Keeping:
    """What a user wants of a source's weights and direction, as `read_network` describes it."""

    weighted: bool = False
    directed: bool = False
    repeats: str | None = None
    decimal: str | None = None
    ignores_weights: bool = False


def counted(count: int, noun: str) -> str:
    """A count in words; empty for none."""
    return f"{count:,} {noun}{'s' if count > 1 else ''}" if count else ""


def networkx_records(graph: NetworkXGraph, form: str = "a NetworkX graph") -> Records:
    """The edges of any kind of NetworkX graph, in its own order of nodes."""
    number = {label: index for index, label in enumerate(graph)}
    edges: list[tuple[int, int, float]] = []
    unread: dict[int, str] = {}
    has_weights = False
    for a, b, data in graph.edges(data=True):
        given = data.get("weight", data.get("Weight"))
        has_weights = has_weights or given is not None
        weight = None if given is None else _as_float(given)
        if weight is None and not unread and a != b:
            unread[len(edges)] = "" if given is None else str(given)
        edges.append((number[a], number[b], 1.0 if weight is None else weight))
    table = np.array(edges, dtype=float).reshape(-1, 3)
    first, second = table[:, :2].T.astype(np.int64)
    records = Records(form, list(number), first, second, directed=graph.is_directed(), mutual=not graph.is_directed())
    if has_weights:
        return replace(records, weights=table[:, 2], unread=unread)
    return replace(records, advice_on_weights="give its edges the attribute 'weight'")


def _as_float(weight: float | str) -> float | None:
    try:
        return float(weight)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        return None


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
    if matrix.dtype.kind == "b":
        return Records(form, labels or range(matrix.shape[0]), rows[weights], columns[weights], is_matrix=True)
    return Records(form, labels or range(matrix.shape[0]), rows, columns, weights, is_matrix=True)
