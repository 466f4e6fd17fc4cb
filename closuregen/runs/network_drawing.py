"""A small network, drawn with a colour for each node. Importing this module loads Matplotlib and NetworkX."""

from collections.abc import Sequence

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.patches import FancyArrowPatch
from numpy.typing import NDArray

from closuregen.groundwork import plotting
from closuregen.runs.observables import Array

_MAX_LABELLED, _LONGEST_LABEL, _MAX_ARROWS = 40, 16, 2_000
#: The drawing's width over its height, and the space round a component, where a node takes about a unit square.
_ASPECT, _MARGIN = 1.4, 0.6


def draw_network(
    ax: Axes, labels: Sequence[str], values: Array, edges: NDArray[np.intp], weights: Array | None, is_directed: bool
) -> PathCollection:
    """Draw the edges, thicker where they weigh more, and return the nodes' dots."""
    places, size = _layout(len(labels), edges), float(np.clip(6000 / len(labels), 12, 200))
    is_even = weights is None or not len(weights) or weights.min() == weights.max()
    widths = np.full(len(edges), 0.7) if weights is None or is_even else 0.3 + 2.2 * weights / weights.max()
    has_arrows = is_directed and len(edges) <= _MAX_ARROWS
    lines = [] if has_arrows else list(places[edges])
    ax.add_collection(LineCollection(lines, colors="0.7", linewidths=widths.tolist(), zorder=1))
    arcs, radius = set(map(tuple, edges.tolist())), size**0.5 / 2
    for (tail, head), width in zip(edges.tolist() if has_arrows else (), widths, strict=False):
        ax.add_patch(
            FancyArrowPatch(
                places[tail],
                places[head],
                arrowstyle="-|>",
                connectionstyle=f"arc3,rad={0.12 * ((head, tail) in arcs)}",  # so that opposite edges stay apart
                mutation_scale=3 + radius,
                shrinkA=radius,
                shrinkB=radius,
                color="0.6",
                linewidth=width,
                zorder=1,
            )
        )
    x, y = places.T
    dots = ax.scatter(x, y, s=size, c=values, cmap="YlOrRd", vmin=0, edgecolors="0.3", linewidths=0.5, zorder=2)
    for label, place in zip(labels if len(labels) <= _MAX_LABELLED else (), places, strict=False):
        short = plotting.label(label if len(label) <= _LONGEST_LABEL else f"{label[: _LONGEST_LABEL - 1]}…")
        ax.annotate(short, place, (0, 9), textcoords="offset points", ha="center", fontsize="small")
    ax.margins(0.08)
    ax.set_axis_off()
    return dots


def _layout(nodes: int, edges: NDArray[np.intp]) -> Array:
    """Each component by itself, in an area in proportion to its nodes. They are set in rows, the largest first."""
    graph = nx.empty_graph(nodes)
    graph.add_edges_from(edges.tolist())
    parts = sorted(map(sorted, nx.connected_components(graph)), key=len, reverse=True)
    shapes = [_component(graph.subgraph(part), part) for part in parts]
    boxes = np.array([shape.max(axis=0) + 2 * _MARGIN for shape in shapes])
    width = max(boxes[:, 0].max(), np.sqrt(_ASPECT * boxes.prod(axis=1).sum()))
    places, left, top, bottom = np.empty((nodes, 2)), 0.0, 0.0, 0.0
    for part, shape, (across, down) in zip(parts, shapes, boxes, strict=True):
        if left and left + across > 1.1 * width:
            left, top = 0.0, bottom
        places[part] = np.add(shape, (left, top))
        left, bottom = left + across, max(bottom, top + down)
    return places * (1, -1)


def _component(graph: nx.Graph, order: Sequence[int]) -> Array:
    """Places from (0, 0) on, with the longer axis across."""
    found = nx.kamada_kawai_layout(graph) if len(order) <= 100 else nx.spring_layout(graph, seed=0, iterations=200)
    places = np.array([found[node] for node in order])
    places -= places.mean(axis=0)
    places = places @ np.linalg.eigh(places.T @ places)[1][:, ::-1]
    places -= places.min(axis=0)
    return places * 1.5 * np.sqrt(len(order) - 1) / (places.max() or 1.0)
