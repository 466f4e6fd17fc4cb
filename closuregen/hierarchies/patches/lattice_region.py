"""A cluster of any shape on a lattice."""

import itertools
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence

import sympy

from closuregen.graphs import Lattice, Site
from closuregen.graphs.symmetry import Symmetry, kinds_under, shifted
from closuregen.groundwork.errors import ClosureError
from closuregen.hierarchies.patches.directions import placed_event
from closuregen.hierarchies.patches.geometry import LatticeGeometry
from closuregen.hierarchies.patches.orbits import ListedOrbits, Permutation
from closuregen.hierarchies.patches.region import Copy, Reach, ShapeRegion
from closuregen.hierarchies.symbolic.notation import PICTURE_NOTE, Notation, lattice_array, lattice_word
from closuregen.hierarchies.symbolic.pictures import Picture
from closuregen.model import Reaction


class LatticeRegion(LatticeGeometry, ShapeRegion):
    """Connected sites of a lattice, among them every kind of site that it has.

    It uses the given `symmetries`, and by default all that the lattice has.
    """

    def __init__(self, lattice: Lattice, sites: Iterable[Site], name: str, symmetries: Sequence[Symmetry] = ()) -> None:
        self.lattice, self._symmetries = lattice, symmetries or lattice.symmetries
        self.sites = tuple(sorted(sites))
        self.edges = tuple(
            (index, self.numbers[neighbour])
            for index, site in enumerate(self.sites)
            for neighbour in lattice.neighbours(site)
            if self.numbers.get(neighbour, -1) > index
        )
        self._check_connected(name)
        self._name, self._kinds = name, kinds_under(self._symmetries)
        self.weights, self.reported_kinds = self._weights(self._kinds), lattice.reported_kinds
        orientations: dict[frozenset[Site], Copy] = {}
        self._keeping = []  # the symmetries that keep the cluster, each with the shift that brings it back
        for symmetry in self._symmetries:
            image = [symmetry(site) for site in self.sites]
            back = shifted(self.sites[0], min(image), -1)
            copy = tuple(shifted(site, back) for site in image)
            orientations.setdefault(frozenset(copy), copy)
            if set(copy) == set(self.sites):
                self._keeping.append((symmetry, back, tuple(self.numbers[site] for site in copy)))
        #: One copy for each way in which the cluster can be turned.
        self.orientations = list(orientations.values())
        self.orbits = ListedOrbits(tuple(sorted({images for _, _, images in self._keeping})))
        self.notes = (
            "A variable is the probability of one configuration of the cluster. It stands for every configuration "
            "that the cluster's symmetries turn it into. In code, it is named by its rows.",
            PICTURE_NOTE,
        )

    def placement_class(self, reaction: Reaction, placed: Sequence[Site]) -> Hashable:
        return frozenset(placed_event(reaction, image) for image in self.cluster_images(placed))

    def closes_consistently(self, reaction: Reaction) -> bool:
        return not self.edges or max(self.lattice.degree_distribution) <= 2

    def turned(self, addresses: Sequence[Site]) -> Iterator[tuple[Permutation, list[Site]]]:
        return ((turn, [shifted(symmetry(j), back) for j in addresses]) for symmetry, back, turn in self._keeping)

    def graph_images(self, placed: Sequence[Site]) -> Iterable[Sequence[Site]]:
        images = (list(map(symmetry, placed)) for symmetry in self._symmetries)
        return ([shifted(site, min(image), -1) for site in image] for image in images)

    def copies(self, neighbour: Site) -> list[Copy]:
        return [
            tuple(shifted(each, shifted(neighbour, anchor, -1)) for each in copy)
            for copy in self.orientations
            for anchor in copy
            if anchor[-1] == neighbour[-1]
        ]

    def covers_edges(self) -> bool:
        """Whether each edge of the graph lies within some copy."""
        return all(
            any(address in copy for copy in self.copies(neighbour))
            for site, address in enumerate(self.sites)
            for neighbour in self.outside(site)
        )

    def picture(self, notation: Notation, cells: Sequence[int], reach: Reach | None = None) -> tuple[str, Picture]:
        held = dict(zip(self.sites, cells, strict=True))
        if reach is None:
            rows = [[held[site] for site in row] for _, row in itertools.groupby(self.sites, lambda site: site[:-2])]
            return notation.word(rows), Picture(lattice_array(notation, self.lattice, held))
        held.update(zip(reach.neighbours, reach.states, strict=True))
        return lattice_word(notation, self.lattice, held), Picture(lattice_array(notation, self.lattice, held))

    def _check_connected(self, name: str) -> None:
        reached = {self.sites[0]}
        queue = [self.sites[0]]
        for site in queue:
            new = [other for other in self.lattice.neighbours(site) if other in self.numbers and other not in reached]
            reached.update(new)
            queue += new
        if apart := [site for site in self.sites if site not in reached]:
            raise ClosureError(
                f"{name} is disconnected on {self.lattice.description}: no path within it joins "
                f"{self.spoken(self.sites[0])} to {self.spoken(apart[0])}"
            )

    def kind_weights(self, kind: str) -> tuple[sympy.Rational, ...]:
        return self._weights([self._kinds[index] for index in self.lattice.site_kinds[kind]])

    def _weights(self, among: Sequence[int]) -> tuple[sympy.Rational, ...]:
        """The share of each site in the densities among sites of these symmetry classes."""
        name, kinds = self._name, self._kinds
        common, held = Counter(among), Counter(kinds[site[-1]] for site in self.sites)
        if missing := [kind for kind in common if kind not in held]:
            raise ClosureError(
                f"{name} cannot cover {self.lattice.description}: no copy of it holds a site "
                f"{self.lattice.sites[missing[0]]!r}"
            )
        return tuple(sympy.Rational(common[kinds[s[-1]]], len(among) * held[kinds[s[-1]]]) for s in self.sites)

    def spoken(self, site: Site) -> str:
        """A site's coordinates, as a shape's file has them."""
        index = [self.lattice.sites[site[-1]]] if len(self.lattice.sites) > 1 else []
        return f"({', '.join(map(str, [*site[:-1], *index]))})"
