"""The graph as the engines read it: lists of neighbours, and its nodes sorted into kinds by their degrees."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.limits import check_limit
from closuregen.simulation.engines.compiled import inlined
from closuregen.simulation.engines.structs import Records, Struct, record_of
from closuregen.simulation.rules import NONE
from closuregen.simulation.topology import Array, Neighbours
from closuregen.simulation.weights import TIE, exact_pieces

#: If all nodes have the same `degree` in a list, its arcs begin at `first`. Otherwise that is `NONE`, and the list's
#: entries of `offsets` begin there.
LIST = record_of(int64="first degree")

MAX_KINDS = 128


@dataclass(frozen=True, eq=False)
class NeighbourLists(Struct):
    """A list for each `EdgeSet` that the rules name; the first has all edges. An entry of a list is an *arc*."""

    lists: Records
    offsets: NDArray[np.uint32]  # each node has `stride` of these; its arcs run from the first to the one after it
    stride: int
    indices: NDArray[np.uint32]  # by arc: the neighbour
    weights: Array | None  # by arc: the `exact_pieces` of its weight

    @classmethod
    def of(cls, selections: Sequence[Neighbours]) -> "NeighbourLists":
        """The lists one after the other. A single one is not copied."""
        check_limit(sum(len(each.indices) for each in selections), 2**32 - 1, "entries in the lists of neighbours")
        lists, offsets, arcs, most = [], list[NDArray[np.integer]](), 0, 0
        for indptr, indices, _ in selections:
            degrees = np.diff(indptr)
            most = max(most, int(degrees.max()))
            if degrees.min() == degrees.max():
                lists.append((arcs, degrees[0]))
            else:
                lists.append((sum(map(len, offsets)), NONE))
                offsets.append(_unsigned(indptr) + arcs if arcs else indptr)
            arcs += len(indices)
        weights = None
        if any(each.weights is not None for each in selections):
            listed = [np.ones(len(each.indices)) if each.weights is None else each.weights for each in selections]
            weights = exact_pieces(np.concatenate(listed), most).T.copy()
        return cls(np.array(lists, LIST), _joined(offsets), 1, _joined([each.indices for each in selections]), weights)


@inlined
def arcs_of(graph: NeighbourLists, number: int, node: int) -> tuple[np.int64, np.int64]:
    """Where a node's arcs in a list start and stop."""
    entry = graph.lists[number]
    if entry.degree != NONE:
        start = entry.first + node * entry.degree
        return start, start + entry.degree
    place = entry.first + node * graph.stride
    return np.int64(graph.offsets[place]), np.int64(graph.offsets[place + 1])


@inlined
def weight_of(weights: Array | None, arc: int) -> float:
    """The weight of an arc."""
    if weights is None:
        return 1.0
    total = 0.0
    for piece in range(weights.shape[1]):
        total += weights[arc, piece]
    return total


@dataclass(frozen=True, eq=False)
class Kinds(Struct):
    """Nodes whose degrees agree within a factor of about √2, so that hubs loosen no other node's bound.

    The arrays go by kind and list. They have one more row, for a node of any kind. A degree adds up weights.
    """

    least_degree: Array
    most_degree: Array
    load: Array  # the most that a node's number of arcs times its heaviest weight comes to
    most_arcs: Array
    lightest: float  # of all weights


def kinds_of(selections: Sequence[Neighbours]) -> tuple[NDArray[np.uint8], Kinds]:
    """The kind of each node, and the range of each kind."""
    counts = [np.diff(each.indptr) for each in selections]
    if all(each.weights is None for each in selections):
        is_regular = [count.min() == count.max() for count in counts]
        if all(is_regular):
            return np.zeros(len(counts[0]), np.uint8), kinds_of_degrees(*(count[:1] for count in counts))[1]
        if all(is_regular[1:]):  # then the degree tells all
            present = np.flatnonzero(np.bincount(counts[0]))
            of_degree, kinds = kinds_of_degrees(present, *(np.full(len(present), count[0]) for count in counts[1:]))
            return of_degree.repeat(np.diff(present, prepend=-1)).take(counts[0]), kinds
        return kinds_of_degrees(*counts)
    degrees, loads, lightest = np.zeros((len(counts), len(counts[0]))), np.zeros((len(counts), len(counts[0]))), 1.0
    for degree, load, count, each in zip(degrees, loads, counts, selections, strict=True):
        weights, owners = 1.0 if each.weights is None else each.weights, np.repeat(np.arange(len(count)), count)
        np.add.at(degree, owners, weights)
        np.maximum.at(load, owners, weights * count[owners])
        lightest = float(np.min(weights, initial=lightest))
    kind = _bands([*degrees, *loads])
    slack = TIE * max(count.max() for count in counts)  # for the rounding of sums
    least, most = _extremes(np.minimum, kind, degrees) * (1 - slack), _extremes(np.maximum, kind, degrees) * (1 + slack)
    return kind, Kinds(least, most, _extremes(np.maximum, kind, loads), _extremes(np.maximum, kind, counts), lightest)


def kinds_of_degrees(*degrees: NDArray[np.integer]) -> tuple[NDArray[np.uint8], Kinds]:
    """The same for nodes with these degrees in each list, and no weights."""
    kind = _bands(degrees)
    most = _extremes(np.maximum, kind, degrees)
    return kind, Kinds(_extremes(np.minimum, kind, degrees), most, most, most, 1.0)


def _bands(columns: Sequence[NDArray[np.number]]) -> NDArray[np.uint8]:
    """Number the rows by the bands of their entries, which are made wider until there are few enough.

    A column's bands start at its least entry, so in the end it has a single one.
    """
    for widening in itertools.count():
        kind = np.zeros(len(columns[0]), np.int64)
        for column in columns:
            level = np.floor(2 * np.log2(np.maximum(column, 1e-300))).astype(np.int64)
            key = kind + ((level - level.min()) >> widening) * (kind.max() + 1)
            kind = ((np.bincount(key) > 0).cumsum() - 1)[key]
            if kind.max() >= MAX_KINDS:
                break
        else:
            break
    return kind.astype(np.uint8)


def _extremes(extreme: np.ufunc, kind: NDArray[np.uint8], columns: Sequence[NDArray[np.number]] | Array) -> Array:
    found = np.empty((len(columns), int(kind.max()) + 2))
    for row, column in zip(found, columns, strict=True):
        row[kind] = column
        extreme.at(row, kind, np.asarray(column, float))
        row[-1] = extreme.reduce(row[:-1])
    return found.T.copy()


def _unsigned(array: NDArray[np.integer]) -> NDArray[np.uint32]:
    return array if array.dtype == np.uint32 else np.ascontiguousarray(array, np.int32).view(np.uint32)  # type: ignore[return-value]


def _joined(arrays: Sequence[NDArray[np.integer]]) -> NDArray[np.uint32]:
    parts = [_unsigned(array) for array in arrays]
    return parts[0] if len(parts) == 1 else np.concatenate([np.zeros(0, np.uint32), *parts])
