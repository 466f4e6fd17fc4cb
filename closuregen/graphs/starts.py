"""Starts that name the nodes in each state, or count them."""

import math
import os
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs.base import Graph
from closuregen.graphs.lattice import Lattice
from closuregen.groundwork.errors import GraphError, ParameterError, note, quote
from closuregen.groundwork.inputs import known_name
from closuregen.groundwork.limits import MAX_NODES, check_limit
from closuregen.io.cells import as_cell, counted
from closuregen.io.networks.node_finder import NodeFinder
from closuregen.io.networks.state_map import array_map, read_map
from closuregen.io.networks.state_table import read_states
from closuregen.io.options import Options
from closuregen.runs.initial_condition import NodeStates
from closuregen.runs.start_rule import StartRule


def _labels(graph: Graph) -> Sequence[Hashable]:
    if graph.nodes is None:
        raise GraphError(
            f"{graph.name} has no fixed nodes to name; that takes a network file, a NetworkX graph, a matrix or "
            "complete:N"
        )
    return graph.labels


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
    graph: Graph,
    states: Sequence[str],
    initial_nodes: NodeStates,
    rule: StartRule | None = None,
    size: int | None = None,
) -> NDArray[np.uint8]:
    """The index in `states` of each node's state. One that is not named takes the first, or what a `rule` gives it.

    On a lattice they come from a map, and have an axis for each of the lattice's and one for the sites of a cell.
    The map is repeated to fill about `size` sites.

    >>> from closuregen.graphs import Complete
    >>> node_states(Complete(4), ("S", "I", "R"), {1: "I", "3": "R"}).tolist()
    [0, 1, 0, 2]
    """
    check_limit(len(states), 256, "states")
    rule = rule or StartRule.in_order(tuple(states))
    has_options = isinstance(initial_nodes, tuple) and len(initial_nodes) == 2 and isinstance(initial_nodes[1], Mapping)
    path, read = cast(tuple[Any, Any], initial_nodes if has_options else (initial_nodes, None))
    if isinstance(graph, Lattice):
        found = _mapped(graph, path, Options.of("--read-nodes", read), states)
        check_limit(size or 0, MAX_NODES, "nodes")
        if graph.period:
            return _on_period(graph, found, graph.torus_sides(size) if size else graph.sides or graph.period)
        return np.tile(found, [*[max(graph.side(size or 0, found[..., 0].size), 1)] * graph.dimension, 1])
    finder = NodeFinder(node_labels(graph))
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


def _on_period(lattice: Lattice, codes: NDArray[np.uint8], sides: Sequence[int]) -> NDArray[np.uint8]:
    """A map that repeats within the period, on a torus with these sides. A larger one is its own torus."""
    if codes.shape[-2::-1] == lattice.period and np.count_nonzero(np.array(lattice.period) > 1) == 1:
        codes = codes.reshape(*lattice.period, -1)  # a profile may be written as a row
    pairs = list(zip(lattice.period, codes.shape, strict=False))
    if any(side % own and (own % side or axis in lattice.open_axes) for axis, (side, own) in enumerate(pairs)):
        cells = "x".join(map(str, codes.shape[:-1]))
        raise ParameterError(
            f"a map of {cells} cells does not fit {lattice.name}; its first axis runs down the page, and so it fits "
            f"{lattice.uniform.name}:{cells}"
        )
    is_periodic = (codes[np.ix_(*(np.arange(own) % side for side, own in pairs))] == codes).all()
    sides = sides if is_periodic else list(map(max, pairs))
    return codes[np.ix_(*(np.arange(side) % own for side, own in zip(sides, codes.shape, strict=False)))]


def _mapped(lattice: Lattice, source: Any, options: Options, states: Sequence[str]) -> NDArray[np.uint8]:
    if isinstance(source, Mapping):
        raise GraphError(f"{lattice.description} has no named nodes; give a map, which is a grid of states")
    is_path = isinstance(source, os.PathLike) or (isinstance(source, str) and "\n" not in source)
    is_deep = lattice.dimension == 3
    codes = read_map(os.path.expanduser(source), states, options, is_deep) if is_path else array_map(source, states)
    if lattice.dimension == 1 == codes.shape[2]:  # a chain may run down the page
        codes = codes.transpose(0, 2, 1)
    sites, shape = len(lattice.sites), codes.shape[3 - lattice.dimension :]
    if math.prod(shape) < codes.size or shape[-1] % sites:
        form = ["one row", "rows", "layers of rows"][lattice.dimension - 1]
        within = f", and a row lists the {sites} sites of each cell in turn" * (sites > 1)
        raise ParameterError(f"a map of {lattice.description} has {form}{within}")
    return codes.astype(np.uint8).reshape(*shape[:-1], -1, sites)
