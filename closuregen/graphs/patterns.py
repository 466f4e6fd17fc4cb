"""The small patterns that a run can measure, and where their copies lie in a graph."""

import itertools
import math
import operator
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Adjacency, Graph, Lattice, Site
from closuregen.graphs.symmetry import shifted
from closuregen.groundwork.errors import LimitError, ParameterError, quote, suggest
from closuregen.groundwork.limits import check_limit

if TYPE_CHECKING:
    import networkx as nx

MAX_PATTERN_SITES = 16

#: Past this many copies, a uniform sample of them stands in.
SAMPLE_SIZE = 2_000_000

_NAMES = ("site", "pair", "triple", "triangle", "star", "star:K", "path:N", "cycle:N")

Edge = tuple[int, int]
Permutation = tuple[int, ...]
#: A name, the sites of a lattice, or a graph.
PatternLike: TypeAlias = "str | Iterable[Iterable[int]] | nx.Graph"
#: A name, several names, or patterns by their labels.
PatternsLike: TypeAlias = str | Iterable[str] | Mapping[str, PatternLike]


@dataclass(frozen=True, eq=False)
class Occurrences:
    """One row of nodes for each copy, in one of its orientations. Each stands for `weight` copies."""

    nodes: NDArray[np.int32]
    weight: float


class Pattern(ABC):
    """Sites numbered from 0, and the edges between them."""

    size: int
    edges: tuple[Edge, ...]

    @abstractmethod
    def copies(self, graph: Adjacency, rng: np.random.Generator) -> Occurrences:
        """Where the pattern lies in a graph."""

    @abstractmethod
    def on_lattice(self, lattice: Lattice) -> list[tuple[Site, ...]]:
        """Where its sites can lie on the infinite lattice, in every order, with the first in the cell at the origin."""

    @property
    @abstractmethod
    def symmetries(self) -> Sequence[Sequence[Permutation]]:
        """Sets of permutations of the sites. Each symmetry is one product of a member of each, in order."""

    def symmetrised(self, tables: NDArray[np.float64]) -> NDArray[np.float64]:
        """Tables, one for each time, averaged over the orientations that `copies` leaves out."""
        for permutations in self.symmetries:
            turned = (tables.transpose(0, *(1 + site for site in order)) for order in permutations)
            tables = sum(turned, np.zeros_like(tables)) / len(permutations)
        return tables


def _sample(total: int, rng: np.random.Generator) -> tuple[NDArray[np.int64], float]:
    """All the numbers below `total` or an evenly spread sample, and how many each stands for."""
    if total <= SAMPLE_SIZE:
        return np.arange(total), 1.0
    weight = total / SAMPLE_SIZE
    drawn = (np.arange(SAMPLE_SIZE) + rng.random(SAMPLE_SIZE)) * weight
    return np.minimum(drawn.astype(np.int64), total - 1), weight


@dataclass(frozen=True)
class Subgraph(Pattern):
    """A connected graph. Its copies are induced: sites that it does not join are not neighbours."""

    size: int
    edges: tuple[Edge, ...]

    def copies(self, graph: Adjacency, rng: np.random.Generator) -> Occurrences:
        from scipy.sparse import csr_array

        shape = (graph.nodes, graph.nodes)
        linked = csr_array((np.ones(len(graph.indices), bool), graph.indices, graph.indptr), shape).sorted_indices()
        degrees = graph.degrees
        roots, weight = _sample(graph.nodes, rng)
        placed = {self._order[0]: roots.astype(np.int32)}
        for site in self._order[1:]:  # grow every partial copy by each neighbour of a site that it has
            parent = placed[next(other for other in placed if self._joins(site, other))]
            ends = degrees[parent].cumsum(dtype=np.int64)
            chosen, share = _sample(int(ends[-1]) if len(ends) else 0, rng)
            rows = ends.searchsorted(chosen, side="right")
            new = graph.indices[graph.indptr[parent[rows] + 1] + chosen - ends[rows]]
            for other, permutations in zip(placed, self.symmetries, strict=False):
                there = placed[other][rows]
                # Of the sites that a symmetry can swap, the one placed first takes the lowest node.
                keep = there < new if any(order[other] == site for order in permutations) else there != new
                if placed[other] is not parent and keep.any():
                    keep[keep] = linked[there[keep], new[keep]] == self._joins(site, other)
                rows, new = rows[keep], new[keep]
            placed = {other: nodes[rows] for other, nodes in placed.items()} | {site: new}
            weight *= share
        return Occurrences(np.column_stack([placed[site] for site in range(self.size)]).astype(np.int32), weight)

    def on_lattice(self, lattice: Lattice) -> list[tuple[Site, ...]]:
        found = [{self._order[0]: site} for site in lattice.cell]
        for site in self._order[1:]:
            parent = next(other for other in self._order if self._joins(site, other))
            found = [
                placed | {site: new}
                for placed in found
                for new in lattice.neighbours(placed[parent])
                for around in [lattice.neighbours(new)]
                if all(there != new and (there in around) == self._joins(site, at) for at, there in placed.items())
            ]
            check_limit(len(found), 100_000, "ways to lay a pattern on the lattice")
        return [tuple(shifted(placed[site], placed[0], -1) for site in range(self.size)) for placed in found]

    @cached_property
    def symmetries(self) -> Sequence[Sequence[Permutation]]:
        """For each site in turn: a symmetry to each place that it can go while the sites before it stay."""
        import networkx as nx

        def marked(sites: Sequence[int]) -> "nx.Graph":
            graph = self._graph.copy()
            nx.set_node_attributes(graph, {site: mark for mark, site in enumerate(sites)}, "mark")
            return graph

        chain = []
        for count in range(self.size):
            fixed, (moved, *others) = self._order[:count], self._order[count:]
            source = marked([*fixed, moved])
            found = (nx.vf2pp_isomorphism(source, marked([*fixed, to]), "mark") for to in (moved, *others))
            chain.append([tuple(image[site] for site in range(self.size)) for image in found if image])
        return chain

    @cached_property
    def _graph(self) -> "nx.Graph":
        import networkx as nx

        graph = nx.empty_graph(self.size)
        graph.add_edges_from(self.edges)
        return graph

    @cached_property
    def _order(self) -> list[int]:
        """The best joined site first, and then always the one with most edges to those before it."""
        order: list[int] = []
        while left := [site for site in range(self.size) if site not in order]:
            order.append(max(left, key=lambda s: (sum(self._joins(s, o) for o in order), self._graph.degree[s])))
        return order

    def _joins(self, first: int, second: int) -> bool:
        return bool(self._graph.has_edge(first, second))


class LatticePattern(Pattern):
    """Sites of a lattice, which need not touch. Its copies are its images under the lattice's symmetries."""

    def __init__(self, sites: Sequence[Site], lattice: Lattice) -> None:
        self.size, self._lattice = len(sites), lattice
        pairs = itertools.combinations(range(self.size), 2)
        self.edges = tuple((a, b) for a, b in pairs if sites[b] in lattice.neighbours(sites[a]))
        own = _at_origin(sites)
        images = sorted({_at_origin([move(site) for site in sites]) for move in lattice.symmetries})
        self._images = list({frozenset(image): image for image in images}.values())
        self._turns = [tuple(map(own.index, image)) for image in images if set(image) == set(own)]

    @property
    def symmetries(self) -> Sequence[Sequence[Permutation]]:
        return [self._turns]

    def on_lattice(self, lattice: Lattice) -> list[tuple[Site, ...]]:
        turned = ([image[site] for site in order] for image in self._images for order in self._turns)
        return [tuple(shifted(site, sites[0], -1) for site in sites) for sites in turned]

    def copies(self, graph: Adjacency, rng: np.random.Generator) -> Occurrences:
        torus = self._lattice.torus_sides(graph.nodes)
        images = np.array(self._images)
        ends = self._lattice.open_axes
        least = min((side for axis, side in enumerate(torus) if axis not in ends), default=math.inf)
        if (reach := np.ptp(images[..., :-1], axis=1).max() + 1) > least:
            raise ParameterError(f"a pattern spans {reach} cells and the torus only {least}; raise the size")
        chosen, weight = _sample(math.prod(torus) * len(images), rng)
        *cells, image = np.unravel_index(chosen, (*torus, len(images)))
        nodes, is_within = np.empty((len(chosen), self.size), np.int32), np.ones(len(chosen), bool)
        for site in range(self.size):
            *steps, index = images[image, site].T
            place = (*map(np.add, cells, steps), index)
            nodes[:, site] = np.ravel_multi_index(place, (*torus, len(self._lattice.sites)), mode="wrap")
            for axis in ends:
                is_within &= (place[axis] >= 0) & (place[axis] < torus[axis])
        return Occurrences(nodes[is_within], weight)


def _at_origin(sites: Sequence[Site]) -> tuple[Site, ...]:
    *corner, _ = min(sites)
    return tuple((*map(operator.sub, site, corner), site[-1]) for site in sites)


def as_patterns(patterns: PatternsLike | None, graph: Graph) -> dict[str, Pattern]:
    """Patterns by their labels."""
    if patterns is None:
        return {}
    if not isinstance(patterns, Mapping):
        names = list(patterns) if isinstance(patterns, list | tuple | set) else [patterns]
        if not all(isinstance(name, str) for name in names):
            raise ParameterError("a pattern with no name needs a label: patterns={'corner': [(0, 1), (0, 0), (1, 0)]}")
        patterns = {str(name): name for name in names}
    return {str(label): _as_pattern(pattern, graph) for label, pattern in patterns.items()}


def check_changing(patterns: Mapping[str, Pattern]) -> None:
    """Refuse the patterns that a changing graph does not have."""
    for label, pattern in patterns.items():
        if isinstance(pattern, LatticePattern):
            raise ParameterError(
                f"the pattern {label!r} is given by lattice sites, and a changing network does not stay a lattice; "
                "use a name or a NetworkX graph"
            )


def absent(label: str, graph: Graph) -> ParameterError:
    """The error for a pattern that cannot be measured."""
    return ParameterError(
        f"found no copy of the pattern {label!r} in {graph.description}; a copy has the pattern's edges and no others"
    )


def _as_pattern(pattern: PatternLike, graph: Graph) -> Pattern:
    if isinstance(pattern, str):
        return _named(pattern, graph)
    import networkx as nx

    if not isinstance(pattern, nx.Graph):
        return _shape(pattern, graph)
    _check_size(len(pattern))
    simple = nx.convert_node_labels_to_integers(nx.Graph(pattern), ordering="default")
    if set(pattern) == set(range(len(pattern))):  # nodes that are numbered already keep their numbers
        simple = nx.Graph(pattern)
    if not nx.is_connected(simple) or nx.number_of_selfloops(simple):
        raise ParameterError("a graph that is measured as a pattern must be connected, and have no self-loops")
    return Subgraph(len(simple), tuple((int(a), int(b)) for a, b in simple.edges))


def _named(name: str, graph: Graph) -> Subgraph:
    spelt = {"site": "path:1", "pair": "path:2", "triple": "path:3", "path": "path:3", "triangle": "cycle:3"}
    if name == "star":
        if len(degrees := list(graph.degree_distribution)) > 1:
            raise ParameterError(f"the degrees of {graph.name} differ; say how many leaves a star has, as in star:3")
        spelt["star"] = f"star:{degrees[0]}"
    match = re.fullmatch(r"(path|cycle|star):(\d{1,9})", spelt.get(name, name), re.ASCII)
    if not match:
        raise ParameterError(f"unknown pattern {quote(name)}{suggest(name, _NAMES)}")
    family, size = match[1], int(match[2]) + (match[1] == "star")
    _check_size(size)
    if family == "star":
        return Subgraph(size, tuple((0, leaf) for leaf in range(1, size)))
    if family == "path":
        return Subgraph(size, tuple(itertools.pairwise(range(size))))
    if size < 3:
        raise ParameterError(f"a cycle has at least 3 sites, not {size}")
    return Subgraph(size, (*itertools.pairwise(range(size)), (size - 1, 0)))


def _shape(sites: Iterable[Iterable[int]], graph: Graph) -> LatticePattern:
    try:
        listed = [tuple(map(operator.index, site if isinstance(site, Iterable) else [site])) for site in sites]
    except TypeError:
        raise ParameterError(f"a pattern is a name, a NetworkX graph or lattice sites, not {quote(sites)}") from None
    if not isinstance(graph, Lattice):
        raise ParameterError(f"{graph.name} is no lattice, so it has no coordinates; use a name or a NetworkX graph")
    _check_size(len(listed))
    full = [(*site, 0) if len(site) == graph.dimension and len(graph.sites) == 1 else site for site in listed]
    for site, given in zip(full, listed, strict=True):
        if len(site) != graph.dimension + 1 or not 0 <= site[-1] < len(graph.sites) or max(map(abs, site)) > 1e9:
            index = f", and then an index below {len(graph.sites)}" if len(graph.sites) > 1 else ""
            raise ParameterError(f"{given} is no site of {graph.name}; give {graph.dimension} coordinates{index}")
        if full.count(site) > 1:
            raise ParameterError(f"a pattern has the site {given} twice")
    return LatticePattern(full, graph)


def _check_size(size: int) -> None:
    if size < 1:
        raise ParameterError("a pattern needs at least one site")
    if size > MAX_PATTERN_SITES:
        raise LimitError(f"a pattern of {size:,} sites is past the limit of {MAX_PATTERN_SITES}")
