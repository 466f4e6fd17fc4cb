"""A lattice unrolled into a tree that keeps each bond's direction and its layer, for single sites or pairs.

A site's address is a walk on the lattice that never turns back, written as one flat tuple of its sites.
"""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence

import sympy

from closuregen.graphs import Lattice, Site
from closuregen.graphs.symmetry import Symmetry
from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.patches.geometry import at_origin
from closuregen.hierarchies.patches.orbits import Configuration, ListedOrbits
from closuregen.hierarchies.patches.region import SEVERAL, Copy, Reach, Region
from closuregen.hierarchies.symbolic.notation import PICTURE_NOTE, Notation, lattice_array, lattice_word
from closuregen.hierarchies.symbolic.pictures import Picture
from closuregen.model import Reaction
from closuregen.model.reactions import Step, spoken_step

#: One site of a lattice or the two ends of a bond, moved so that the first lies in the cell at the origin.
Piece = tuple[Site, ...]

_NOTES = {
    1: "A variable is the probability that a site is in a state.",
    2: "A variable is the probability that the two ends of a bond are in two states, in the bond's direction.",
}


class CoveringRegion(Region):
    """One kind of site or of bond. Its `weights` sum to 1 together with those of the other kinds."""

    cuts_loops = True

    def __init__(self, kinds: "Kinds", piece: Piece) -> None:
        self._kinds, self._lattice, self._piece, self._width = kinds, kinds.lattice, piece, len(piece[0])
        self.sites = tuple(itertools.accumulate(piece))
        self.edges = ((0, 1),) if len(piece) == 2 else ()
        self.orbits = ListedOrbits(((0, 1), (1, 0)) if kinds.is_reversible(piece) else (tuple(range(len(piece))),))
        self.weights, self.reported_kinds = kinds.weights(piece, self._lattice.cell), self._lattice.reported_kinds

    @property
    def description(self) -> str:
        """Which site or bond it is."""
        names = [self._lattice.sites[site[-1]] for site in self._piece]
        if len(names) == 1:
            return f"the site {names[0]}"
        ends = f" from {names[0]} to {names[1]}" if len(self._lattice.sites) > 1 else ""
        layer = self._lattice.layer(*self._piece)
        return f"the bond{ends} along {spoken_step(self._piece[1][:-1])}" + f", in the layer {layer}" * bool(layer)

    def end(self, address: Site) -> Site:
        """The site of the lattice at which a walk ends."""
        return address[-self._width :]

    def parent(self, address: Site) -> Site:
        """The walk without its last step."""
        return address[: -self._width]

    def across(self, address: Site, layer: str = "", step: Step = ()) -> Sequence[Site]:
        return self._walks(address, self._lattice.across(self.end(address), layer, step))

    def is_of(self, address: Site, kind: str) -> bool:
        return self._lattice.is_of(self.end(address), kind)

    def placements(self, reaction: Reaction, site: int) -> Iterator[tuple[tuple[Site, ...], sympy.Expr]]:
        if not reaction.is_triangle:
            return super().placements(reaction, site)
        first = self.sites[site]
        found = reaction.placements(self.end(first), self._lattice.across, self._lattice.is_of)
        return (((first, *self._walks(first, others)), sympy.S.One) for _, *others in found)

    def surroundings(self, reaction: Reaction, placed: Sequence[Site]) -> Callable[[Site, str], Sequence[Site]]:
        mates = placed[1:] if reaction.is_triangle else ()
        joined = {self._walks(a, [self.end(b)])[0]: b for a, b in itertools.permutations(mates, 2)}
        return Memo(lambda address, layer: [joined.get(other, other) for other in self.across(address, layer)])

    def kind_weights(self, kind: str) -> tuple[sympy.Rational, ...]:
        sites = [site for site in self._lattice.cell if self._lattice.is_of(site, kind)]
        return self._kinds.weights(self._piece, sites)

    def copies(self, neighbour: Site) -> list[Copy]:
        return [(self.parent(neighbour), neighbour)[-len(self.sites) :]]

    def locate(self, copy: Copy) -> tuple[int, Region, Copy]:
        table, end = self._kinds.locate(tuple(map(self.end, copy)))
        return table, self._kinds.regions[table], copy[::-1] if end else copy

    def are_neighbours(self, first: Site, second: Site) -> bool:
        return self.parent(first) == second or self.parent(second) == first

    def standard(self, configuration: Configuration, reach: Reach) -> tuple[Configuration, Reach]:
        neighbours, states = zip(*sorted(zip(reach.neighbours, reach.states, strict=True)), strict=True)
        return configuration, Reach(neighbours, SEVERAL, states)

    def picture(self, notation: Notation, cells: Sequence[int], reach: Reach | None = None) -> tuple[str, Picture]:
        held = [*zip(map(self.end, self.sites), cells, strict=True)]
        held += zip(map(self.end, reach.neighbours), reach.states, strict=True) if reach else []
        layers = tuple(self._lattice.layer(*self._piece) for _ in self.edges if self._lattice.layers)
        layers += tuple(re.findall(r"^_(\d+)", self.tag)) if len(self._lattice.sites) > 1 else ()
        if len(dict(held)) < len(held):  # two walks end at one site
            row = [state for _, state in held]
            return notation.word([row]), Picture(notation.line(row), layers=layers)
        word = lattice_word(notation, self._lattice, dict(held)) if reach else notation.word([cells])
        return word, Picture(lattice_array(notation, self._lattice, dict(held)), layers=layers)

    def _walks(self, address: Site, ends: Sequence[Site]) -> list[Site]:
        back = self.parent(address)
        return [back if end == self.end(back) else address + end for end in ends]


class Kinds:
    """The kinds of site (`size` 1) or of bond (2) that some symmetries leave, each as the region of one table."""

    def __init__(
        self, lattice: Lattice, symmetries: Sequence[Symmetry], size: int, make: type[CoveringRegion] = CoveringRegion
    ) -> None:
        self.lattice, self._symmetries, self._standard = lattice, symmetries, Memo(self._standard_image)
        self._size = size
        self._pieces = sorted(
            {self._standard(each)[0] for site in lattice.cell for each in self.at(site)}, key=_forwards_first
        )
        self.regions = [make(self, piece) for piece in self._pieces]
        listed = "; ".join(f"{number}, {region.description}" for number, region in enumerate(self.regions, start=1))
        for number, region in enumerate(self.regions, start=1):
            region.tag = f"_{number}" if len(self._pieces) > 1 else ""
            region.notes = (_NOTES[size], *[f"The kinds are numbered: {listed}."] * bool(region.tag), PICTURE_NOTE)
            region.notes += ("The layer that marks a probability is that of its bond.",) * bool(lattice.layers)

    def locate(self, piece: Piece) -> tuple[int, int]:
        """The index of a site's or a bond's region, and which of that region's sites its first one is."""
        standard, end = self._standard(piece)
        return self._pieces.index(standard), end

    def weights(self, piece: Piece, sites: Sequence[Site]) -> tuple[sympy.Rational, ...]:
        """The share of each end of a kind of piece in the densities among some sites of the cell."""
        shares = [sympy.S.Zero] * len(piece)
        for own in map(self.at, sites):
            for standard, end in map(self._standard, own):
                shares[end] += sympy.Rational(int(standard == piece), len(sites) * len(own))
        return (sum(shares) / 2,) * 2 if self.is_reversible(piece) else tuple(shares)

    def at(self, site: Site) -> list[Piece]:
        """The pieces that begin at a site."""
        return [(site,)] if self._size == 1 else [(site, other) for other in self.lattice.neighbours(site)]

    def is_reversible(self, piece: Piece) -> bool:
        """Whether a symmetry swaps a bond's ends."""
        return len(piece) == 2 and piece in self._images(piece[::-1])

    def _standard_image(self, piece: Piece) -> tuple[Piece, int]:
        choices = [(image, end) for end, way in enumerate([piece, piece[::-1]]) for image in self._images(way)]
        return min(choices, key=lambda choice: (_forwards_first(choice[0]), choice[1]))

    def _images(self, piece: Piece) -> list[Piece]:
        return [at_origin(list(map(turn, piece))) for turn in self._symmetries]


def _forwards_first(piece: Piece) -> tuple[bool, Piece]:
    return piece[-1] < piece[0], piece
