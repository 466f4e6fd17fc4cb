"""Edges as a source lists them."""

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from closuregen.groundwork.errors import GraphError, InputError, quote, suggest
from closuregen.groundwork.limits import MAX_NODES, check_limit
from closuregen.io.cells import Cell, as_cell, counted, is_gap
from closuregen.io.options import Options
from closuregen.io.table import Table, matches

#: A file may declare so many nodes that it never names, and ten more for each edge.
_MOST_UNNAMED = 1_000_000


class NetworkXGraph(Protocol):
    """What is read from a NetworkX graph of any kind."""

    name: str

    def __iter__(self) -> Iterator[Hashable]: ...
    def edges(self, *, data: bool) -> Iterable[tuple[Hashable, Hashable, Mapping[str, Any]]]: ...
    def is_directed(self) -> bool: ...


class SparseMatrix(Protocol):
    """What is read from a SciPy sparse matrix or array."""

    @property
    def ndim(self) -> int: ...
    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype: ...
    def tocoo(self, copy: bool) -> Any: ...


@dataclass(frozen=True)
class Choices:
    """The arguments of `read_network`, checked. `ends` are the two columns that were asked for, if any."""

    options: Options
    ends: tuple[str, ...] = ()
    weighted: bool = False
    directed: bool = False

    @classmethod
    def of(cls, columns: str | Sequence[int | str] | None, weighted: bool, directed: bool, **given: Any) -> "Choices":
        """From a user's own values, which may all be text. A third column is the option `weight`."""
        entries = () if columns is None else columns.split(",") if isinstance(columns, str) else columns
        if columns is not None and (not isinstance(entries, Sequence) or len(entries) not in (2, 3)):
            raise GraphError(f"give two columns, by number or name, such as 2,3 or source,target, not {quote(columns)}")
        names = tuple(str(entry).strip() for entry in entries)
        if names[2:] and given.setdefault("weight", names[2]) != names[2]:
            raise GraphError("the weights are named both in --columns and by weight=; leave one out")
        try:
            options = Options.of("--read", given)
        except InputError as cause:
            raise GraphError(str(cause)) from None
        if options["node"] and not options["group"]:
            raise GraphError("node names the members' column in a list of members, and needs group=COLUMN")
        if options["repeats"] and not weighted:
            raise GraphError("repeats says how to combine the weights, and needs --weighted")
        return cls(options, names[:2], bool(weighted), bool(directed))

    @property
    def ignores_weights(self) -> bool:
        return self.options["weight"].lower() == "none"

    def weights_in(self, table: Table, columns: int | slice) -> NDArray[np.float64]:
        """The numbers in some columns. Unless they are kept, it only matters which are 0."""
        advice = f", or ignore the weights with {self.options.advice('weight', 'none')}"
        return table.numbers(columns, advice=advice, roughly=not self.weighted)


@dataclass(frozen=True)
class Records:
    """Edges as a source lists them, each from node number `first[i]` to `second[i]`.

    Attributes
    ----------
    form, ignored, origin_of_weights
        For the note: what the source is, what else it held, and what follows "weights".
    weights
        NaN for an edge that has none; None if the source has none at all.
    directed, mutual
        Whether the source says that some edge has a direction, and which edges it says have none.
    is_matrix
        Whether an entry and its mirror image are one undirected edge.
    lines, member
        The line of each record, if that is known; and the sheet or member that they lie in, if there are several.
    layers
        The cell that names each record's layer, if that was asked for.
    """

    form: str
    labels: Sequence[Hashable]
    first: ArrayLike
    second: ArrayLike
    _: KW_ONLY
    weights: ArrayLike | None = None
    directed: bool = False
    mutual: ArrayLike = False
    is_matrix: bool = False
    ignored: Sequence[str] = ()
    origin_of_weights: str = ""
    lines: ArrayLike | None = None
    member: str = ""
    layers: Sequence[Cell] | None = None

    def by_layer(self) -> Iterator[tuple[str, "Records"]]:
        """The records of each layer, under a name that a model can use, such as `High_school` or `layer_2`."""
        if self.layers is None:
            raise GraphError(f"{self.form} has no column or attribute of layers")
        cells, firsts, numbers = np.unique(np.array(self.layers, str), return_index=True, return_inverse=True)
        names: dict[str, str] = {}
        for at in firsts.argsort():
            if is_gap(cell := str(cells[at])):
                raise GraphError(f"{self.cited(firsts[at])} has no layer")
            name = re.sub(r"^(?=\d)", "layer_", re.sub(r"\W+", "_", cell).strip("_"))
            if names.setdefault(name.casefold(), cell) != cell:
                raise GraphError(
                    f"{quote(names[name.casefold()])} and {quote(cell)} may be two layers or one; rename one"
                )
            own = {key: getattr(self, key) for key in ("first", "second", "weights", "mutual", "lines")}
            yield name, replace(self, **{k: np.asarray(v)[numbers == at] for k, v in own.items() if np.ndim(v)})

    def cited(self, record: int) -> str:
        """A record as the subject of a message."""
        first, second = (quote(self.labels[np.asarray(end)[record]]) for end in (self.first, self.second))
        edge = f"entry in row {first} and column {second}" if self.is_matrix else f"edge from {first} to {second}"
        place = f"{self.member}:" if self.member else "line "
        return f"the {edge}" if self.lines is None else f"{place}{np.asarray(self.lines)[record]}: the {edge}"


class Listing:
    """Collects the nodes and edges of a format in which edges have attributes."""

    def __init__(self) -> None:
        self.number: dict[Hashable, int] = defaultdict(itertools.count().__next__)
        self.declared: dict[Hashable, Hashable] = {}
        self.ends: list[int] = []
        self.lines: list[int] = []
        self.mutual: list[bool] = []
        self.directed = False
        #: For each attribute its value by the number of the edge, and its default.
        self.attributes: dict[str, dict[int, Any]] = defaultdict(dict)
        self.defaults: dict[str, Any] = {}
        self.ignored: dict[str, None] = {}

    def node(self, key: Hashable, label: Hashable = None) -> None:
        """Declare a node. The labels name the nodes if all have one, and all differ."""
        if key is None or key in self.declared:
            raise GraphError("a node has no id" if key is None else f"two nodes have the id {quote(key)}")
        self.declared[key] = label
        self.number[key]

    def edge(self, source: Hashable, target: Hashable, line: int = 0, directed: bool | None = None) -> int:
        """Add an edge, and give its number. `directed` is None if the source does not say."""
        if source is None or target is None:
            raise GraphError("an edge lacks its source or its target")
        self.ends += self.number[source], self.number[target]
        self.lines.append(line)
        self.mutual.append(directed is False)
        self.directed = self.directed or bool(directed)
        return len(self.lines) - 1

    def records(self, form: str, choices: Choices, weights: Sequence[str] = ("weight",)) -> Records:
        """`weights` are the attributes that hold them by the format's custom."""
        if self.declared and len(self.number) > len(self.declared):
            stranger = next(key for key in self.number if key not in self.declared)
            raise GraphError(f"an edge leads to {quote(stranger)}, which is not the id of a node")
        labels: list[Hashable] = [self.declared.get(key) for key in self.number]
        if None in labels or len(set(labels)) < len(labels):
            labels = list(self.number)
        first, second = np.array(self.ends, np.int64).reshape(-1, 2).T
        lines = self.lines if any(self.lines) else None
        names, asked = list(self.attributes | self.defaults), choices.options["weight"]
        found = [names[at] for name in ([asked] if asked else weights) for at in matches(name, names)][:1]
        if asked and not (found or choices.ignores_weights):
            raise GraphError(f"no edge has the attribute {quote(asked)}{suggest(asked, names)}")
        layer, layers = choices.options["layer"], None
        if layer and not matches(layer, names):
            raise GraphError(f"no edge has the attribute {quote(layer)}{suggest(layer, names)}")
        if layer:
            own = self.attributes[layer := names.pop(matches(layer, names)[0])]
            layers = [as_cell(own.get(edge, self.defaults.get(layer))) for edge in range(len(self.lines))]
        others = [name for name in names if name not in found]
        if others and choices.weighted and not (found or asked):
            advice = choices.options.advice("weight", *others[:5], "none")
            raise GraphError(f"no attribute of the edges is called weight; choose with {advice}")
        ignored = [*(f"the attribute {quote(name)}" for name in others[:5]), counted(len(others[5:]), "other")]
        records = Records(form, labels, first, second, directed=self.directed, mutual=self.mutual, lines=lines)
        records = replace(records, ignored=[*ignored, *self.ignored], layers=layers)
        return self._weighed(records, found[0], choices) if found else records

    def _weighed(self, records: Records, name: str, choices: Choices) -> Records:
        given, default = self.attributes[name], self.defaults.get(name)
        values: list[Any] = [given.get(edge, default) for edge in range(len(self.lines))]
        if not all(isinstance(value, float) or (isinstance(value, int) and value < 2**53) for value in values):
            cells = np.array(["" if value is None else str(value) for value in values], object)[:, None]
            table = Table.of_blocks([cells], choices.options, header=[name], separator=" ", noun="edge")
            if records.lines is not None:
                table = replace(table, lines=np.array(self.lines), noun="line")
            values = choices.weights_in(table, 0).tolist()
        return replace(records, weights=values, origin_of_weights=f" in the attribute {quote(name)}")


def normalised(records: Records) -> Records:
    """The same edges, with each name in NFC. Two that differ in no other way are one node."""
    if isinstance(records.labels, range) or all(not isinstance(each, str) or each.isascii() for each in records.labels):
        return records
    number: dict[Hashable, int] = defaultdict(itertools.count().__next__)
    new = np.array([number[unicodedata.normalize("NFC", x) if isinstance(x, str) else x] for x in records.labels])
    return replace(records, labels=list(number), first=new[records.first], second=new[records.second])  # type: ignore[index]


def check_declared(nodes: int, edges: int) -> None:
    """Refuse a count of nodes that would fill the memory with nodes of which the file says nothing."""
    check_limit(nodes, MAX_NODES, "nodes")
    if nodes > _MOST_UNNAMED + 10 * edges:
        raise GraphError(f"it declares {nodes:,} nodes, but lists only {edges:,} edges; correct that count")


def networkx_records(graph: NetworkXGraph, choices: Choices, form: str = "a NetworkX graph") -> Records:
    """The edges of any kind of NetworkX graph, in its own order of nodes."""
    found, directed = Listing(), graph.is_directed()
    found.number.update(zip(graph, itertools.count()))
    for a, b, data in graph.edges(data=True):
        edge = found.edge(a, b, 0, directed)
        for name, value in data.items():
            found.attributes[str(name)][edge] = value
    return found.records(form, choices)


def matrix_records(matrix: np.ndarray | SparseMatrix, form: str, first_label: int = 0) -> Records:
    """The entries of a NumPy array or a SciPy sparse matrix."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise GraphError(f"an adjacency matrix is square, not {' x '.join(map(str, matrix.shape))}")
    if matrix.dtype.kind not in "biuf":
        raise GraphError(f"an adjacency matrix holds real numbers, not {matrix.dtype}")
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        weights = np.asarray(matrix)[rows, columns]
    else:
        check_declared(matrix.shape[0], (entries := matrix.tocoo(copy=True)).nnz)
        entries = entries.tocsr().tocoo()  # which adds up repeated entries
        rows, columns, weights = (each[entries.data != 0] for each in (entries.row, entries.col, entries.data))
    labels = range(first_label, first_label + matrix.shape[0])
    records = Records(
        form, labels, rows, columns, weights=None if matrix.dtype.kind == "b" else weights, is_matrix=True
    )
    for at in np.flatnonzero(np.isnan(weights) & (rows != columns))[:1]:
        raise GraphError(f"{records.cited(at)} is not a number; write 0 for no edge")
    return records
