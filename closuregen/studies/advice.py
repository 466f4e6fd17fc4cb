"""Which closures suit a graph, after the guidance of Peyrard, Dieckmann and Franc (2008)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from closuregen.graphs import (
    Coefficients,
    Complete,
    Graph,
    GraphLike,
    Lattice,
    Network,
    RandomRegular,
    Site,
    as_graph,
    coefficients,
)
from closuregen.graphs.shapes import named_clusters, sites_of
from closuregen.groundwork.errors import ClosureError
from closuregen.groundwork.results import Result, Table
from closuregen.hierarchies.patches.lattice_region import LatticeRegion

#: The lower bounds of a high degree, a wide relative spread of degrees, and a large or a noticeable coefficient.
HIGH_DEGREE, WIDE_SPREAD, LARGE_SHARE, SMALL_SHARE = 20, 0.15, 0.15, 0.03
#: In a smaller network, chance outweighs what equations for each node add.
MANY_NODES = 500
#: A larger clique is better taken for well mixed.
LARGEST_HOUSEHOLD = 30


@dataclass(frozen=True)
class Survey(Result):
    """A graph's coefficients, and the closures that suit it.

    Attributes
    ----------
    suggestions
        The reason for each suitable closure, by its name. The best come first.
    """

    coefficients: Coefficients
    suggestions: dict[str, str]

    def to_dict(self) -> dict[str, Any]:
        return self.coefficients.to_dict() | {"closures": self.suggestions}

    def table(self) -> Table:
        return self.coefficients.table()

    def _sections(self) -> list[Table]:
        return [self.table(), Table(["closure", "why it suits"], list(self.suggestions.items()))]


def survey(graph: GraphLike, *, seed: int = 0, weighted: bool = False, directed: bool = False) -> Survey:
    """A graph's size, degrees and clustering coefficients, and the closures that suit it.

    Examples
    --------
    >>> list(survey("regular:4").suggestions)
    ['cluster:star', 'pair', 'cluster:stars:2', 'mean-field']
    """
    graph = as_graph(graph, weighted=weighted, directed=directed)
    counted = coefficients(graph, seed=seed)
    return Survey(counted, suggestions_for(graph, counted))


def suggestions_for(graph: Graph, counted: Coefficients) -> dict[str, str]:
    """Why each closure suits, the best first."""
    if isinstance(graph, Complete):
        return {"count-master": "exact here, for a model of two states", "mean-field": "exact as the graph grows"}
    if graph.is_weighted or graph.is_directed:
        why = "uses the " + " and ".join(["weights"] * graph.is_weighted + ["direction"] * graph.is_directed)
        return {"node-pair": f"{why} of each edge", "node-mean-field": f"{why} too, with equations for the nodes alone"}
    suggestions = _by_layer(graph) if graph.by_layer or _has_households(graph) else _averaging(graph, counted)
    if not isinstance(graph, Network):
        return suggestions
    if graph.adjacency.edges < graph.nodes and not (counted.theta or _has_households(graph)):
        return {"node-pair": "there are hardly any loops, and for SIR on a tree it is exact", **suggestions}
    if graph.nodes >= MANY_NODES and counted.theta >= SMALL_SHARE and "compact-pairwise" in suggestions:
        return {
            "node-pair": "tells the dense parts from the sparse ones, which averages blur; it ignores triangles",
            **suggestions,
        }
    return {**suggestions, "node-pair": "for each node's own risk; for the totals it gains little here"}


def _has_households(graph: Graph) -> bool:
    return 0 < max(graph.household_sizes or [0]) <= LARGEST_HOUSEHOLD


def _by_layer(graph: Graph) -> dict[str, str]:
    """The closures that tell layers apart, or know households."""
    layers, suggestions = graph.by_layer.values() or [graph], {}
    if any(map(_has_households, layers)):
        suggestions["cluster:household"] = "holds each household exactly"
    if any(len(each.degree_distribution) > 1 and not _has_households(each) for each in layers):
        suggestions["compact-pairwise"] = "degrees differ: a table of them for each layer"
    elif not suggestions:
        suggestions["pair"] = "a table of pairs for each layer"
    return suggestions | {"mean-field": "enough far from the threshold"}


def _averaging(graph: Graph, counted: Coefficients) -> dict[str, str]:
    """The closures that average over the nodes."""
    mean, suggestions = counted.mean_degree, dict[str, str]()
    if isinstance(graph, Lattice):
        suggestions |= _clusters(graph)
    if counted.mean_square_degree - mean**2 > (WIDE_SPREAD * mean) ** 2:
        if max(counted.degrees) <= 60:
            suggestions["effective-degree"] = "degrees differ: tracks each node's whole neighbourhood"
        suggestions["compact-pairwise"] = "degrees differ: few equations, even with hubs"
        if graph.nodes is not None:
            suggestions["heterogeneous-pairwise"] = "degrees differ: uses this network's mixing between degrees"
        if counted.theta >= LARGE_SHARE:
            suggestions["kirkwood"] = "many triangles, which the closures above ignore; it assumes equal degrees"
        return suggestions
    if mean >= HIGH_DEGREE:
        suggestions["mean-field"] = "the degree is high, so correlations are weak"
    if counted.theta >= LARGE_SHARE:
        why = "many triangles: tells closed triplets from open ones"
        suggestions |= dict.fromkeys(["normalized-bethe:1", "kirkwood", "power-1:1"], why)
    if counted.theta >= SMALL_SHARE or counted.alpha[2] < 1 - SMALL_SHARE or counted.gamma[2] < 1 - SMALL_SHARE:
        suggestions["normalized-bethe:3"] = "loops longer than triangles matter near the threshold"
    else:
        closures = ["pair"] if len(counted.degrees) > 1 else ["cluster:star", "pair"]
        suggestions |= dict.fromkeys(closures, "there are few short loops")
        if isinstance(graph, RandomRegular) and graph.degree <= 5:
            suggestions["cluster:stars:2"] = "closer than the star near the threshold"
    return {**suggestions, "mean-field": suggestions.get("mean-field", "enough far from the threshold")}


def _clusters(lattice: Lattice) -> dict[str, str]:
    def covers(sites: Sequence[Site]) -> bool:
        try:
            return LatticeRegion(lattice, sites, "").covers_edges()
        except ClosureError:  # it lacks a kind of site
            return False

    if lattice.dimension == 1 == len(lattice.sites):
        return {"cluster:8": "holds correlations along the chain; longer ones hold more"}
    blocks = {2: ["3x3", "2x2"], 3: ["2x2x2"]}.get(lattice.dimension, []) if len(lattice.sites) == 1 else []
    shapes = [*blocks, *(name for name in named_clusters(lattice) if name not in ("star", "plaquette"))]
    covering = [shape for shape in shapes if covers(sites_of(shape, lattice))]
    return {f"cluster:{shape}": "holds the lattice's short loops exactly" for shape in covering or ["star"]}
