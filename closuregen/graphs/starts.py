"""Starts that name the nodes in each state, or count them."""

import os
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs.base import Graph
from closuregen.graphs.network import Network
from closuregen.groundwork.errors import GraphError, ParameterError, note, quote
from closuregen.groundwork.inputs import known_name
from closuregen.groundwork.limits import check_limit
from closuregen.io.cells import as_cell, counted
from closuregen.io.networks.node_finder import NodeFinder
from closuregen.io.networks.state_table import read_states
from closuregen.io.options import Options
from closuregen.runs.initial_condition import NodeStates
from closuregen.runs.start_rule import StartRule


def _labels(graph: Graph) -> Sequence[Hashable]:
    if isinstance(graph, Network):
        return graph.labels
    if graph.nodes is None:
        raise GraphError(
            f"{graph.name} has no fixed nodes to name; that takes a network file, a NetworkX graph, a matrix or "
            "complete:N"
        )
    return range(graph.nodes)


def node_labels(graph: Graph) -> list[str]:
    """The distinct texts under which results list the nodes. Of `7` and `"7"`, the second gets its quotes.

    >>> from closuregen.graphs import Complete
    >>> node_labels(Complete(3))
    ['0', '1', '2']
    """
    labels = _labels(graph)
    texts = list(map(str, labels))
    if len(taken := set(texts)) == len(texts):
        return texts
    counts, seen = Counter(texts), set()
    for index, (label, text) in enumerate(zip(labels, texts, strict=True)):
        if counts[text] > 1 and (isinstance(label, str) or text in seen):
            spelling, copy = repr(label), 1
            while spelling in taken:
                spelling = f"{label!r} ({(copy := copy + 1)})"
            taken.add(spelling)
            texts[index] = spelling
        seen.add(texts[index])
    return texts


def node_states(
    graph: Graph, states: Sequence[str], initial_nodes: NodeStates, rule: StartRule | None = None
) -> NDArray[np.uint8]:
    """The index in `states` of each node's state. One that is not named takes the first, or what a `rule` gives it.

    >>> from closuregen.graphs import Complete
    >>> node_states(Complete(4), ("S", "I", "R"), {1: "I", "3": "R"}).tolist()
    [0, 1, 0, 2]
    """
    check_limit(len(states), 256, "states")
    finder = NodeFinder(node_labels(graph))
    rule = rule or StartRule.in_order(tuple(states))
    path, read = (
        initial_nodes if isinstance(initial_nodes, tuple) and len(initial_nodes) == 2 else (initial_nodes, None)
    )
    if isinstance(path, str | os.PathLike):
        listed = read_states(os.path.expanduser(path), finder, states, Options.of("--read-nodes", read))
        found = rule.at_nodes(listed, len(finder.texts))
        start = ", ".join(f"{n:,} {state}" for state, n in zip(states, np.bincount(found).tolist(), strict=False) if n)
        note(f"{os.path.basename(path)}: read the states of {counted(len(listed), 'node')}; the start has {start}")
        return found
    if not isinstance(initial_nodes, Mapping):
        raise ParameterError(
            f"the initial nodes are the path of a table, or a dict such as {{{finder.texts[0]!r}: {states[-1]!r}}}, "
            f"not {quote(initial_nodes)}"
        )
    number = {label: index for index, label in enumerate(_labels(graph))}
    given: dict[int, str] = {}
    for label, name in initial_nodes.items():
        if as_cell(name) == "":
            continue
        if (node := number[label] if label in number else finder.find(str(label))) < 0:
            raise ParameterError(finder.unknown(str(label)))
        if given.setdefault(node, state := known_name(name, states, "state")) != state:
            raise ParameterError(f"the node {quote(label)} is given two states, {given[node]!r} and {state!r}")
    listed = {node: states.index(state) for node, state in given.items()}
    return rule.at_nodes(listed, len(finder.texts))
