"""Starts that name nodes, or count them."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs.base import Graph
from closuregen.groundwork.files import FilePath

InitialNodes = FilePath | Mapping[Hashable, str]


def node_labels(graph: Graph) -> list[str]:
    """The distinct texts under which results list the nodes."""
    return list(map(str, getattr(graph, "labels", range(graph.nodes or 0))))


def node_states(graph: Graph, states: Sequence[str], initial_nodes: InitialNodes) -> NDArray[np.uint8]:
    """The index in `states` of each node's state."""
    number = {label: index for index, label in enumerate(node_labels(graph))}
    if not isinstance(initial_nodes, Mapping):
        with open(initial_nodes) as file:
            rows = [line.strip().split(",") for line in file if line.strip()]
        initial_nodes = {node: state for node, state in rows if state != "state"}
    found = np.zeros(len(number), dtype=np.uint8)
    for node, state in initial_nodes.items():
        found[number[str(node)]] = states.index(state)
    return found


def case_counts(states: Sequence[str], cases: Mapping[str, int | str], nodes: int) -> dict[str, int]:
    """The number of nodes in every state. The first takes the rest."""
    counts = {state: int(cases.get(state, 0)) for state in states}
    counts[states[0]] += nodes - sum(counts.values())
    return counts
