"""Several graphs on the same nodes."""

import itertools
import re
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from closuregen.graphs.base import Adjacency, Graph
from closuregen.graphs.generic import Generic
from closuregen.graphs.lattice import Lattice
from closuregen.graphs.merging import merged
from closuregen.graphs.network import Network, source_arguments
from closuregen.graphs.tabulated import Tabulated
from closuregen.groundwork.errors import GraphError, note, quote
from closuregen.io.networks.node_finder import NodeFinder
from closuregen.io.options import Options

MAX_LAYERS = 20


@dataclass(frozen=True)
class Layers(Graph):
    """Layers of which some are random. Those are independent of each other and of the rest. `as_graph` makes it."""

    by_layer: Mapping[str, Graph] = field(hash=False)
    is_random = True

    @property
    def name(self) -> str:  # type: ignore[override]
        return " ".join(f"{layer}={graph.name}" for layer, graph in self.by_layer.items())

    @property
    def description(self) -> str:
        *others, last = (f"{graph.description} ({layer})" for layer, graph in self.by_layer.items())
        return f"{', '.join(others)} and {last}" if others else last

    @property
    def arguments(self) -> list[str]:
        return source_arguments(self.by_layer)

    @property
    def assumptions(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(each for graph in self.by_layer.values() for each in graph.assumptions)

    @property
    def is_weighted(self) -> bool:  # type: ignore[override]
        return any(graph.is_weighted for graph in self.by_layer.values())

    @property
    def is_directed(self) -> bool:  # type: ignore[override]
        return any(graph.is_directed for graph in self.by_layer.values())

    @property
    def nodes(self) -> int | None:
        return next((graph.nodes for graph in self.by_layer.values() if graph.nodes), None)

    @property
    def labels(self) -> Sequence[Hashable]:
        return next((g.labels for g in self.by_layer.values() if isinstance(g, Network)), range(self.nodes or 0))

    @cached_property
    def degree_distribution(self) -> Mapping[int, Fraction]:
        shares = {0: Fraction(1)}
        for graph in self.by_layer.values():
            pairs, shares = itertools.product(shares.items(), graph.degree_distribution.items()), defaultdict(Fraction)
            for (degree, share), (more, chance) in pairs:
                shares[degree + more] += share * chance
        return dict(sorted(shares.items()))

    def realised_size(self, size: int) -> int:
        return self.nodes or next(
            (g.realised_size(size) for g in self.by_layer.values() if isinstance(g, Lattice)), size
        )

    def realise(self, size: int | None, rng: np.random.Generator) -> Adjacency:
        """A layer that comes out with a node too many loses it, and one that lacks some leaves those alone."""
        nodes, parts = self.realised_size(self._asked_size(size)), {}
        for layer, graph in self.by_layer.items():
            part = graph.realise(nodes, rng)
            if not (graph.nodes or isinstance(graph, Lattice)):
                ends = rng.permutation(max(nodes, part.nodes))[part.ends()]
                part = Adjacency.from_edges(nodes, *ends[(ends < nodes).all(axis=1)].T)
            parts[layer] = part
        return Adjacency.of_layers(parts)


def layered(by_layer: Mapping[str, Graph]) -> Graph:
    """The graph of these layers. Networks are joined by their nodes' labels, and alone they make one `Network`."""
    if not 0 < len(by_layer) <= MAX_LAYERS:
        raise GraphError(f"a graph has from 1 to {MAX_LAYERS} layers, not {len(by_layer)}")
    for layer, graph in by_layer.items():
        if not isinstance(layer, str) or not re.fullmatch(r"[^\W\d]\w*", layer):
            raise GraphError(f"a layer's name is a word, such as home, not {quote(layer)}")
        if graph.layer_names or isinstance(graph, Generic | Tabulated):
            cause = "has layers of its own" if graph.layer_names else "is only a set of coefficients"
            raise GraphError(f"{graph.name} {cause}, and cannot be the layer {layer}")
        if graph.period:
            raise GraphError(f"{graph.name} has a period, and so takes its layers from its unit cell alone")
    lattices = {layer: graph for layer, graph in by_layer.items() if isinstance(graph, Lattice)}
    if len(lattices) == len(by_layer) == 1:
        ((layer, graph),) = lattices.items()
        return replace(graph, name=f"{layer}={graph.name}", title=graph.description, layers=[layer] * len(graph.bonds))
    networks = _aligned({layer: graph for layer, graph in by_layer.items() if isinstance(graph, Network)})
    by_layer = dict(by_layer) | networks
    if len(lattices) + len({graph.nodes for graph in by_layer.values()} - {None}) > 1:
        raise GraphError(
            "these layers each fix the nodes in their own way; write layers of a lattice in one unit cell, and give "
            "complete:N the number of nodes that the other layers have"
        )
    return Layers(by_layer) if len(networks) < len(by_layer) else _one_network(networks)


def _aligned(networks: Mapping[str, Network]) -> dict[str, Network]:
    """The same networks, each on the nodes of all."""
    labels: list[Hashable] = []
    numbers = {}
    for layer, network in networks.items():
        if list(network.labels) == labels:
            numbers[layer] = np.arange(len(labels))
            continue
        found = np.array(list(map(NodeFinder(list(map(str, labels))).find, map(str, network.labels))))
        spellings = {str(label).casefold(): at for at, label in enumerate(labels) if len(str(label)) > 1}
        for at in np.flatnonzero(found < 0).tolist() if "case=keep" not in network.options else ():
            found[at] = spellings.get(str(network.labels[at]).casefold(), -1)
            if found[at] >= 0 and "case=ignore" not in network.options:
                raise GraphError(
                    f"{quote(network.labels[at])} in the layer {layer} and {quote(labels[found[at]])} may be one node "
                    f"or two; give {Options.of('--read', {}).advice('case')}"
                )
        if labels and (found < 0).all():
            raise GraphError(
                f"the layer {layer} shares no node with {' or '.join(numbers)}: it has {quote(network.labels[0])} "
                f"where there is {quote(labels[0])}; layers are joined by the names of their nodes"
            )
        if labels and (found < 0).any():
            first = quote(network.labels[int(found.argmin())])
            note(
                f"the layer {layer} adds {(found < 0).sum():,} to the nodes of {' and '.join(numbers)}, such as {first}"
            )
        numbers[layer] = np.where(found < 0, len(labels) + np.cumsum(found < 0) - 1, found)
        labels += itertools.compress(network.labels, found < 0)

    def moved(network: Network, new: np.ndarray) -> Network:
        edges = network.edge_list
        ends = np.array([new[edges.source], new[edges.target]])
        source, target = ends if network.is_directed else np.sort(ends, axis=0)
        kept = network.kept_edges and merged(len(labels), source, target, edges.weights, None)
        return replace(network, adjacency=Adjacency.from_edges(len(labels), *ends), labels=labels, kept_edges=kept)

    return {layer: moved(network, numbers[layer]) for layer, network in networks.items()}


def _one_network(networks: Mapping[str, Network]) -> Network:
    """Its edges are those of all its layers, and weigh as much as they do in all together."""
    whole, first = Layers(networks), next(iter(networks.values()))
    if whole.is_directed and not all(each.is_directed for each in networks.values()):
        raise GraphError("some layers are directed and some are not; read them all with directed=True")
    lists = [each.edge_list for each in networks.values()]
    source, target, weights = (np.concatenate([getattr(each, name) for each in lists]) for name in vars(lists[0]))
    return Network(
        whole.name,
        Adjacency.of_layers({layer: each.adjacency for layer, each in networks.items()}),
        first.labels,
        "\n".join(each.note for each in networks.values()),
        assumptions=whole.assumptions,
        is_weighted=whole.is_weighted,
        is_directed=whole.is_directed,
        kept_edges=merged(first.nodes, source, target, weights, None),
        by_layer=networks,
    )
