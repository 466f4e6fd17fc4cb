"""A network from a source's records, with a note on what was kept, combined and dropped."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs.base import Adjacency
from closuregen.graphs.layers import layered
from closuregen.graphs.merging import Pairs, merged
from closuregen.graphs.network import Edges, Network
from closuregen.groundwork.errors import GraphError, note, quote
from closuregen.groundwork.limits import MAX_IRREGULAR_EDGES, MAX_NODES, check_limit
from closuregen.io.cells import counted
from closuregen.io.networks.records import Choices, Records

#: What may be dropped, its flag, and what a warning says of it.
_LOSSES = {
    "direction": ("directed", "the direction of the edges was dropped, so each acts both ways; --directed keeps it"),
    "weights": (
        "weighted",
        "the weights of the edges were dropped, so all act at the same rate; --weighted keeps them",
    ),
}


def network_of(records: Records, name: str, choices: Choices) -> Network:
    """The graph without self-loops or repeats."""
    check_limit(len(records.labels), MAX_NODES, "nodes")
    check_limit(np.size(records.first), 2 * MAX_IRREGULAR_EDGES, "edge records")
    records = replace(records, weights=None) if choices.ignores_weights else records
    if not choices.options["layer"]:
        return _Builder(records, name, choices).network()
    parts = {layer: _Builder(own, f"{name}, layer {layer}", choices).network() for layer, own in records.by_layer()}
    whole, first = layered(parts), next(iter(parts.values()))
    assert isinstance(whole, Network)
    return replace(whole, name=name, columns=first.columns, options=first.options)


class _Builder:
    def __init__(self, records: Records, name: str, choices: Choices) -> None:
        self.records, self.name, self.choices, self.nodes = records, name, choices, len(records.labels)
        self.first, self.second = (np.asarray(end, dtype=np.int64) for end in (records.first, records.second))
        self.weights = self._weights()
        present = self.weights != 0
        self.is_edge = present & (self.first != self.second)
        self.listed = int(self.is_edge.sum())
        self.loops, self.zeros = int(present.sum()) - self.listed, int((~present).sum())
        self.has_weights = bool((self.weights[present] != 1).any())
        self.repeats = 0
        self.remarks: list[str] = []

    def _weights(self) -> NDArray[np.float64]:
        """An edge without a weight is an edge. Where the weights are kept, each must be finite and not negative."""
        records, choices, is_loop = self.records, self.choices, self.first == self.second
        if records.weights is None:
            return np.ones(len(self.first))
        weights = np.asarray(records.weights, dtype=float)
        if not choices.weighted:
            return np.where(np.isnan(weights), 1.0, weights)
        for at in np.flatnonzero(~is_loop & ~((weights >= 0) & np.isfinite(weights)))[:1]:
            fault = "no weight" if np.isnan(weights[at]) else f"the weight {weights[at]:g}"
            raise GraphError(f"{records.cited(at)} has {fault}; give it a positive number, or 0 for no edge")
        if records.is_matrix and not choices.options["diagonal"] and (is_own := is_loop & (weights > 0)).any():
            at = is_own.argmax()
            raise GraphError(
                f"{records.cited(int(at))} is {weights[at]:g}, but a node cannot be its own neighbour. To leave "
                f"out the diagonal, give {choices.options.advice('diagonal')}"
            )
        return np.where(is_loop & (weights != 0), 1.0, weights)

    def network(self) -> Network:
        records, choices = self.records, self.choices
        adjacency = Adjacency.from_edges(self.nodes, self.first[self.is_edge], self.second[self.is_edge])
        if not adjacency.edges:
            raise GraphError(f"read as {records.form}, it has no edges between different nodes")
        kept = self._kept_edges() if choices.weighted or choices.directed else None
        if kept is None:
            self.repeats = self.listed - adjacency.edges
        is_lopsided = records.is_matrix and self.listed != 2 * adjacency.edges and not np.all(records.mutual)
        has_direction = records.directed or is_lopsided
        lost = ["direction"] * (has_direction and not choices.directed)
        lost += ["weights"] * (self.has_weights and not choices.weighted)
        summary = self._summary(adjacency, adjacency.edges if kept is None else len(kept), lost)
        note(summary)
        losses = tuple(
            f"{self.name}: {text} (in Python, as_graph(..., {flag}=True))"
            for flag, text in map(_LOSSES.__getitem__, lost)
        )
        options = tuple(f"{key}={value}" for key, value in choices.options.given.items())
        network = Network(self.name, adjacency, records.labels, summary, choices.ends, losses, options)
        return replace(network, is_weighted=choices.weighted, is_directed=choices.directed, kept_edges=kept)

    def _summary(self, adjacency: Adjacency, edges: int, lost: list[str]) -> str:
        records, choices = self.records, self.choices
        is_signed = bool((self.weights < 0).any())
        dropped = [
            counted(self.loops, "self-loop"),
            counted(0 if records.is_matrix or choices.weighted else self.repeats, "repeat"),
            counted(0 if records.is_matrix else self.zeros, "zero-weight edge"),
            *(each + " (negative ones count as edges)" * (each == "weights" and is_signed) for each in lost),
            *records.ignored,
        ]
        isolated = int((adjacency.degrees == 0).sum())
        kind = ", ".join(["weighted"] * choices.weighted + ["directed"] * choices.directed)
        parts = [
            f"{self.name}: read {counted(self.nodes, 'node')}{f' ({isolated:,} isolated)' if isolated else ''} and "
            f"{counted(edges, f'{kind} edge'.lstrip())} from {records.form}",
            *self.remarks,
            f"dropped {', '.join(filter(None, dropped)) or 'nothing'}",
        ]
        if lost:
            parts.append(f"to keep the {' and '.join(lost)}, give {' '.join(f'--{_LOSSES[each][0]}' for each in lost)}")
        return "; ".join(parts)

    def _kept_edges(self) -> Edges:
        edges = self._directed() if self.choices.directed else self._undirected(self.is_edge)
        if not self.choices.weighted:
            return replace(edges, weights=np.ones(len(edges)))
        if not np.isfinite(edges.weights).all():
            raise GraphError("the weights of an edge add up to more than a number can hold; scale them down")
        if self.records.weights is None:
            self._check_counts(edges)
        elif self.repeats:
            done = "kept the largest weight" if self.choices.options["repeats"] == "max" else "added the weights"
            self.remarks.insert(0, f"{done} of {counted(self.repeats, 'repeat')}")
        low, high = (f"{bound:.6g}" for bound in (edges.weights.min(), edges.weights.max()))
        origin = " count the repeats of each edge," if self.records.weights is None else self.records.origin_of_weights
        self.remarks.insert(0, f"weights{origin} {f'all {low}' if low == high else f'from {low} to {high}'}")
        return edges

    def _check_counts(self, edges: Edges) -> None:
        """Without weights, the number of records stands for one. Two that merely mirror each other do not show that."""
        choices, again = self.choices, self.listed - len(self._arcs(self.is_edge))
        rule = choices.options["repeats"]
        if rule == "max" or not (again or (self.repeats and rule)):
            if choices.ignores_weights:
                raise GraphError("--weighted keeps the weights, and 'none' ignores them; leave one out")
            raise GraphError(f"read as {self.records.form}, it has no weights; leave out --weighted")
        is_even = edges.weights.min() == edges.weights.max()
        if (is_even or 5 * again < self.listed) and not (rule or choices.ignores_weights):
            doubt = "all edges are listed equally often" if is_even else f"only {counted(self.repeats, 'repeat')}"
            raise GraphError(
                f"there are no weights, and {doubt}; to weigh each edge by how often it is listed, give "
                f"{choices.options.advice('repeats', 'add')}"
            )

    def _arcs(self, chosen: NDArray[np.bool_]) -> Edges:
        weights = self.weights[chosen] if self.choices.weighted else np.ones(int(chosen.sum()))
        return merged(self.nodes, self.first[chosen], self.second[chosen], weights, self.choices.options["repeats"])

    def _undirected(self, chosen: NDArray[np.bool_]) -> Edges:
        arcs = self._arcs(chosen)
        pairs, rule, count = Pairs.of(self.nodes, arcs), self.choices.options["repeats"], int(chosen.sum())
        if not rule and (self.records.is_matrix or pairs.is_mirrored.all()):
            self.repeats += count - len(arcs)
            if self.choices.weighted and self.records.is_matrix:
                self._check_symmetry(pairs)
            elif self.choices.weighted:
                self.remarks.append("every edge is listed both ways with one weight, which counts once")
            return pairs.edges("max")
        self.repeats += count - len(pairs.lower)
        is_doubtful = self.choices.weighted and self.records.weights is not None and not (rule or self.records.directed)
        if is_doubtful and 2 * (mirrored := pairs.is_mirrored).sum() > pairs.is_two_way.sum():
            a, b = (quote(self.records.labels[end[mirrored.argmax()]]) for end in (pairs.lower, pairs.higher))
            raise GraphError(
                f"some edges, as between {a} and {b}, are listed both ways with one weight, which may count twice or "
                f"once; give {self.choices.options.advice('repeats')}"
            )
        return pairs.edges(rule or "add")

    def _check_symmetry(self, pairs: Pairs) -> None:
        if (unequal := np.flatnonzero(pairs.is_two_way & ~pairs.is_mirrored)).size:
            lower, higher, forth, back = (column[unequal[0]] for column in pairs)
            at = int(np.argmax((self.first == lower) & (self.second == higher)))
            raise GraphError(
                f"{self.records.cited(at)} has the weight {forth:g}, and the one back has "
                f"{back:g}; give --directed to keep both, or --read repeats=add or repeats=max to make one "
                "edge of them"
            )

    def _directed(self) -> Edges:
        is_mutual = self.is_edge & np.asarray(self.records.mutual, dtype=bool)
        arcs = self._arcs(self.is_edge & ~is_mutual)
        self.repeats += self.listed - int(is_mutual.sum()) - len(arcs)
        if not is_mutual.any():
            return arcs
        edges = self._undirected(is_mutual)
        self.remarks.append(f"{counted(len(edges), 'undirected edge')} became one each way")
        source = np.concatenate([arcs.source, edges.source, edges.target])
        target = np.concatenate([arcs.target, edges.target, edges.source])
        weights = np.concatenate([arcs.weights, edges.weights, edges.weights])
        both = merged(self.nodes, source, target, weights, self.choices.options["repeats"])
        self.repeats += len(source) - len(both)
        return both
