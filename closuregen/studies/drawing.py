"""A picture of a cluster closure: the cluster, its neighbours, and the overlapping copies that give their states."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from closuregen.closures import Cluster, MeanField, Pair
from closuregen.closures.clusters.overlap import closest_copies
from closuregen.closures.clusters.regions import region_of
from closuregen.closures.registry import ClosureLike, as_closure
from closuregen.graphs import GraphLike, Lattice, Site, as_graph
from closuregen.groundwork import plotting
from closuregen.groundwork.errors import ClosureError, LimitError
from closuregen.groundwork.results import Cell, Result, Table
from closuregen.hierarchies.patches.region import Copy, Reach, Region
from closuregen.hierarchies.patches.spaces import LatticeSpace, Space, TreeSpace
from closuregen.hierarchies.patches.tree_regions import PairRegion, SiteRegion
from closuregen.hierarchies.problem import Problem
from closuregen.model import Model

MAX_DEGREE = 12
MAX_PANELS = 36


@dataclass(frozen=True)
class Panel:
    """A copy that gives the state of `neighbour`, which acts on `site`. It is one of `ties` equally close copies."""

    site: Site
    neighbour: Site
    copy: Copy
    ties: int


@dataclass(frozen=True, eq=False, repr=False)
class Drawing(Result):
    """One panel for each kind of outside neighbour and each copy of the cluster that closes it."""

    title: str
    sites: tuple[Site, ...]
    panels: tuple[Panel, ...]
    _space: Space
    _places: dict[Site, np.ndarray]

    def to_dict(self) -> dict[str, Any]:
        readings = [
            {"site": p.site, "neighbour": p.neighbour, "copy": p.copy, "shared": self._shared(p), "ties": p.ties}
            for p in self.panels
        ]
        return {"sites": self.sites, "copies": readings}

    def table(self) -> Table:
        rows: list[list[Cell]] = [[str(p.site), str(p.neighbour), self._shared(p), 1 / p.ties] for p in self.panels]
        return Table(["site", "outside neighbour", "sites shared with the copy", "weight"], rows)

    def plot(self, ax: "plotting.Axes | None" = None) -> "plotting.Axes":
        """Draw the panels side by side."""
        from matplotlib.lines import Line2D

        ax = plotting.axes(ax)
        points = np.array(list(self._places.values()))
        span = np.ptp(points, axis=0) + np.array([0.9, 1.3]) * self._bond_length()
        count = len(self.panels)
        columns = max(range(1, count + 1), key=lambda n: min(2 / (n * span[0]), 1 / (-(-count // n) * span[1])))
        scale = (
            min(400 / (columns * span[0]), 200 / (-(-count // columns) * span[1])) * self._bond_length()
        )  # points a bond
        for index, panel in enumerate(self.panels):
            self._panel(ax, panel, span * (index % columns, -(index // columns)), min(scale, 40))
        blue, red = plotting.COLOURS[:2]
        key = [
            Line2D([], [], color=blue, marker="o", label="cluster"),
            Line2D([], [], color=blue, marker="o", markerfacecolor="white", linestyle="", label="its neighbours"),
            Line2D([], [], color=red, alpha=0.3, linewidth=9, label="closing copy"),
            Line2D([], [], color=red, marker="o", label="neighbour read off it"),
        ]
        ax.legend(handles=key, ncols=4, frameon=False, loc="upper center", bbox_to_anchor=(0.5, 0), fontsize="small")
        ax.set_title(plotting.label(self.title), fontsize="medium")
        ax.set_aspect("equal", adjustable="datalim")
        ax.set_axis_off()
        return ax

    def __repr__(self) -> str:
        return f"<Drawing of {self.title}>"

    def _repr_png_(self) -> str | bytes:
        return self.content("drawing.png")

    _repr_html_ = None  # type: ignore[assignment]

    def _shared(self, panel: Panel) -> int:
        return len(set(panel.copy).intersection(self.sites))

    def _bond_length(self) -> float:
        """The median length of a bond in the drawing."""
        return float(np.median([np.linalg.norm(a - b) for a, b in self._segments(list(self._places))]))

    def _segments(self, sites: Sequence[Site]) -> list[np.ndarray]:
        pairs = ((a, b) for a in sites for b in self._space.neighbours(a) if b in sites and a < b)
        return [np.array([self._places[a], self._places[b]]) for a, b in pairs]

    def _panel(self, ax: "plotting.Axes", panel: Panel, origin: np.ndarray, scale: float) -> None:
        from matplotlib.collections import LineCollection
        from matplotlib.colors import to_hex, to_rgb

        blue, red = plotting.COLOURS[:2]
        pale = to_hex(tuple(0.7 + 0.3 * np.array(to_rgb(red))))

        def draw(sites: Sequence[Site], colour: str, line: float, dot: float, fill: str | None = None) -> None:
            segments = [segment + origin for segment in self._segments(sites)]
            ax.add_collection(
                LineCollection(segments, colors=colour, linewidths=line * scale, zorder=len(ax.collections))
            )
            x, y = (np.array([self._places[site] for site in sites]) + origin).T
            ax.scatter(x, y, (dot * scale) ** 2, fill or colour, edgecolors=colour, zorder=len(ax.collections))

        around = {other for site in self.sites for other in self._space.neighbours(site)}.difference(self.sites)
        draw(panel.copy, pale, 0.45, 0.6)
        draw(list(self._places), "0.7", 0.02, 0.08)
        draw(sorted(around), blue, 0, 0.24, "white")
        draw([panel.site, panel.neighbour], red, 0.08, 0.28)
        draw(self.sites, blue, 0.08, 0.28)
        points = np.array(list(self._places.values())) + origin
        shared = self._shared(panel)
        caption = f"shares {shared} {'site' if shared == 1 else 'sites'}"
        if panel.ties > 1:
            caption += f", weight 1/{panel.ties}"
        middle, bottom = (points[:, 0].min() + points[:, 0].max()) / 2, points[:, 1].min() - 0.4 * self._bond_length()
        ax.text(middle, bottom, caption, ha="center", va="top", fontsize=min(9, 4 + scale / 5))
        ax.update_datalim(
            [(middle, bottom - 0.5 * self._bond_length()), points.max(axis=0) + 0.4 * self._bond_length()]
        )


def draw(graph: GraphLike, closure: ClosureLike) -> Drawing:
    """Show what a cluster closure approximates. Call `plot` or `write` on the result.

    Examples
    --------
    >>> print(draw("square", "cluster:2x2"))
    site       outside neighbour  sites shared with the copy  weight
    (0, 0, 0)  (-1, 0, 0)                                  2       1
    """
    graph = graph.uniform if isinstance(graph := as_graph(graph), Lattice) else graph
    closure, problem = as_closure(closure), Problem(Model.builtin("sis"), graph)
    if not isinstance(closure, MeanField | Pair | Cluster):
        raise ClosureError(f"only mean-field, pair and cluster:SHAPE can be drawn, not {closure.name}")
    if objection := closure.objection(problem) or (not problem.degree.is_Integer and not isinstance(closure, Cluster)):
        reason = objection if isinstance(objection, str) else "its degree is not one whole number"
        raise ClosureError(f"{closure.name} cannot be drawn on {problem.graph.name}: {reason}")
    if isinstance(closure, Cluster):
        region = region_of(closure.shape, problem, closure.name)
    else:
        region = (PairRegion if isinstance(closure, Pair) else SiteRegion)(problem.degree)
    lattice = problem.graph if isinstance(problem.graph, Lattice) and isinstance(closure, Cluster) else None
    if lattice is None and problem.degree > MAX_DEGREE:
        raise LimitError(f"a tree is drawn up to degree {MAX_DEGREE}, not {problem.degree}")
    space = LatticeSpace(lattice) if lattice else TreeSpace({"": int(problem.degree)})
    panels = _panels(region)
    around = (other for site in region.sites for other in space.neighbours(site))
    shown = sorted({*region.sites, *around, *(site for panel in panels for site in panel.copy)})
    places = lattice.on_the_page(shown) if lattice else _on_a_tree(space, region.sites, shown)
    title = f"{closure.name} on {problem.graph.description}"
    return Drawing(title, region.sites, panels, space, dict(zip(shown, places, strict=True)))


def _panels(region: Region) -> tuple[Panel, ...]:
    blank = (0,) * len(region.sites)
    reaches = (Reach((j,), site, (0,)) for site in range(len(blank)) for j in region.outside(site))
    panels = []
    for (neighbour,), site, *_ in sorted({region.standard(blank, reach)[1] for reach in reaches}):
        copies = closest_copies(region, site, neighbour)
        panels += [Panel(region.sites[site], neighbour, copy, len(copies)) for copy in copies]
    if not 0 < len(panels) <= MAX_PANELS:
        raise LimitError(f"a drawing has from 1 to {MAX_PANELS} panels, and this one would need {len(panels)}")
    return tuple(panels)


def _on_a_tree(space: Space, cluster: Sequence[Site], shown: Sequence[Site]) -> list[np.ndarray]:
    """The positions in the drawing: on rings round the cluster's centre, where each branch has its own wedge."""
    import networkx as nx

    tree = nx.Graph((site, other) for site in shown for other in space.neighbours(site) if other in shown)
    root = min(nx.center(tree.subgraph(cluster)))
    wedges = {root: (0, 0.0, 2 * np.pi)}
    for parent, children in nx.bfs_successors(tree, root):
        depth, middle, width = wedges[parent]
        width = min(width, 2.4) / len(children) if depth else width / len(children)
        steps = np.arange(len(children)) - (len(children) - 1) / 2 * bool(depth)
        wedges |= {
            child: (depth + 1, middle + step * width, width) for child, step in zip(children, steps, strict=True)
        }
    return [depth * np.array([np.cos(angle), np.sin(angle)]) for depth, angle, _ in map(wedges.__getitem__, shown)]
