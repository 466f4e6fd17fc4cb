"""The probabilities of a pattern that fits in a system's cluster, as a matrix that acts on its variables."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from closuregen.equations.closed import Equations
from closuregen.equations.lines import Lines
from closuregen.equations.tables import Tables
from closuregen.graphs import Lattice, Site
from closuregen.graphs.patterns import LatticePattern, Pattern, PatternsLike, absent, as_patterns
from closuregen.graphs.symmetry import shifted
from closuregen.groundwork.errors import ClosureError
from closuregen.hierarchies.patches.covering_tree import CoveringRegion
from closuregen.hierarchies.patches.directions import symmetries_of
from closuregen.hierarchies.patches.lattice_region import LatticeRegion
from closuregen.hierarchies.patches.orbits import ListedOrbits
from closuregen.hierarchies.patterns.cluster_table import ClusterTable
from closuregen.kernels.clusters import class_sizes, symmetry_classes
from closuregen.kernels.layout import Layout
from closuregen.runtime.structure import Marginal

Cells = NDArray[np.intp]


class Marginals:
    """A pattern's table is the mean over all the tables that hold it, and over its places in them."""

    def __init__(self, system: Equations) -> None:
        form, self._system = system.form, system
        self._tables = form.clusters if isinstance(form, Lines | Tables) else ()
        self._frame = form.frame if isinstance(form, Tables) else None
        self._starts = list(itertools.accumulate((len(each.representatives) for each in self._tables), initial=0))
        if self._frame and isinstance(form, Tables):
            self._layout = Layout(system.states, self._frame.lattice.period, form.listed_tables(), (), ())

    def of_patterns(self, patterns: PatternsLike) -> dict[str, Marginal]:
        """By label, the mean over a pattern's copies, as a simulation measures it."""
        found = {}
        for label, pattern in as_patterns(patterns, self._system.graph).items():
            if (matrix := self._mean(label, pattern)) is None:
                raise ClosureError(
                    f"{self._system.closure} has no table that holds every copy of the pattern {label!r}; take "
                    f"{'a larger cluster' if self._tables else 'pair or a cluster'}"
                )
            found[label] = Marginal(pattern.edges, pattern.size, matrix)
        return found

    def of_sites(self, sites: Sequence[Site], cells: Cells | None = None) -> sparse.csr_array | None:
        """Of some sites of a lattice: summed over the `cells`, a column each, by which they are moved."""
        lattice = self._system.graph
        assert isinstance(lattice, Lattice)
        cells = np.zeros((lattice.dimension, 1), np.intp) if cells is None else cells
        if not self._is_placed:
            layer = lattice.layer(*sites) if len(sites) == 2 and sites[1] in lattice.neighbours(sites[0]) else None
            return self._on_tree(len(sites), LatticePattern(sites, lattice).edges, layer)
        holders = []
        for number, places, shift in self._holders(sites):
            firsts, is_held = np.full(cells.shape[1], self._starts[number]), np.ones(cells.shape[1], bool)
            if self._frame:
                firsts, box = self._layout.variables(number, cells, shift)[:, 0], self._layout.boxes[number]
                for axis in lattice.open_axes:
                    is_held &= np.isin(cells[axis] + shift[axis], range(*box[axis]))
            holders.append((self._within(self._tables[number], places), firsts, is_held))
        if not np.all(counts := sum(is_held.astype(int) for *_, is_held in holders)):
            return None
        return sum(self._spread(own, firsts[held], 1 / counts[held]) for own, firsts, held in holders)  # type: ignore[index]

    @property
    def _is_placed(self) -> bool:
        return bool(self._tables) and isinstance(self._tables[0].region, LatticeRegion | CoveringRegion)

    def _mean(self, label: str, pattern: Pattern) -> sparse.csr_array | None:
        lattice = self._system.graph
        if not (self._is_placed and isinstance(lattice, Lattice)):
            return self._on_tree(pattern.size, pattern.edges)
        if not (copies := _copies(pattern, lattice)):
            raise absent(label, lattice)
        parts = [self.of_sites(sites, cells) for sites, cells in copies.items()]
        count = sum(cells.shape[1] for cells in copies.values())
        return None if any(part is None for part in parts) else sum(parts) / count  # type: ignore[arg-type]

    def _on_tree(
        self, size: int, edges: Sequence[tuple[int, int]], layer: str | None = None
    ) -> sparse.csr_array | None:
        """There all copies of a pattern are alike, but for the layer of an edge: that given, or any."""
        import networkx as nx

        parts, pattern = [], nx.compose(nx.empty_graph(size), nx.Graph(edges))
        for table, first in zip(self._tables, self._starts, strict=False):
            region, own = table.region, getattr(table.region, "layer", "")
            matcher = nx.isomorphism.GraphMatcher(
                nx.compose(nx.empty_graph(len(region.sites)), nx.Graph(region.edges)), pattern
            )
            weight = float(region.degree_at((), own)) * (layer in (None, own)) if own else 1.0
            for each in matcher.subgraph_isomorphisms_iter():
                within = self._within(table, sorted(each, key=each.get))
                parts.append((weight, self._spread(within, np.array([first]), np.array([weight]))))
        return sum(part for _, part in parts) / sum(weight for weight, _ in parts) if parts else None

    def _holders(self, sites: Sequence[Site]) -> Iterator[tuple[int, list[int], Sequence[int]]]:
        """Each table that a symmetry lays over the sites: its number, its own sites there, and its shift."""
        lattice = self._system.graph
        assert isinstance(lattice, Lattice)
        for turn in self._frame.symmetries if self._frame else symmetries_of(self._system.model, lattice):
            images = list(map(turn, sites))
            for number, table in enumerate(self._tables):
                own = [address[-lattice.dimension - 1 :] for address in table.region.sites]
                for anchor in (site for site in own if site[-1] == images[0][-1]):
                    moved = [shifted(image, shifted(anchor, images[0], -1)) for image in images]
                    if set(moved) <= set(own):
                        yield number, list(map(own.index, moved)), shifted(sites[0], anchor, -1)

    def _within(self, table: ClusterTable, places: Sequence[int]) -> sparse.coo_array:
        """What each class of configurations has on some sites. It is right once summed over the table's symmetries."""
        orbits, states, least = table.region.orbits, len(self._system.states), table.representatives
        if isinstance(orbits, ListedOrbits):
            sizes = class_sizes(symmetry_classes(states, orbits.permutations)[0])
        else:
            sizes = np.array(list(map(orbits.multiplicity, table.configurations)))
        rows = np.ravel_multi_index(tuple(least[:, places].T), [states] * len(places))
        return sparse.coo_array((sizes * 1.0, (rows, np.arange(len(least)))), (states ** len(places), len(least)))

    def _spread(self, own: sparse.coo_array, firsts: Cells, weights: NDArray[np.float64]) -> sparse.csr_array:
        """The same for the tables whose variables begin at `firsts`."""
        entries = np.broadcast_arrays(np.outer(weights, own.data), own.row, np.add.outer(firsts, own.col))
        values, *places = (each.ravel() for each in entries)
        return sparse.csr_array((values, places), (own.shape[0], len(self._system.variables)))


def _copies(pattern: Pattern, lattice: Lattice) -> dict[tuple[Site, ...], Cells]:
    """The copies of a pattern, by their sites as seen from the first one's cell: the cells where that may be."""
    period = lattice.period or (1,) * lattice.dimension
    found = {}
    for sites in pattern.on_lattice(lattice):
        cells = np.indices(period).reshape(len(period), -1)
        for axis in lattice.open_axes:
            steps = [site[axis] for site in sites]
            cells = cells[:, (cells[axis] + min(steps) >= 0) & (cells[axis] + max(steps) < period[axis])]
        found[sites] = cells
    return {sites: cells for sites, cells in found.items() if cells.size}
