"""Clusters at each position of a lattice that has a period or ends.

A table belongs to one orientation of the shape, and its position is the cell by which that is moved. Orientations are
alike only under the symmetries that move no site along an axis on which the state may vary.
"""

import copy
import itertools
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import sympy

from closuregen.graphs import Lattice
from closuregen.graphs.symmetry import Site, Symmetry, shifted
from closuregen.hierarchies.patches.covering_tree import CoveringRegion, Kinds
from closuregen.hierarchies.patches.directions import symmetries_of
from closuregen.hierarchies.patches.geometry import at_origin
from closuregen.hierarchies.patches.lattice_region import LatticeRegion
from closuregen.hierarchies.patches.region import Copy, Reach, Region
from closuregen.hierarchies.symbolic.families import Index
from closuregen.hierarchies.symbolic.notation import Notation
from closuregen.hierarchies.symbolic.pictures import Picture
from closuregen.hierarchies.symbolic.tex import parameter_tex
from closuregen.model import Model
from closuregen.model.reactions import Reaction, Step
from closuregen.model.symbols import POSITION, Dependence

#: Along each axis, the first cell and the one after the last.
Box = tuple[tuple[int, int], ...]
#: Along each open axis, the first and the last cell that exist, as seen from a table's position.
Window = tuple[tuple[int, tuple[int, int]], ...]

_Base = Region if TYPE_CHECKING else object


class Placed(_Base):  # type: ignore[misc, valid-type]
    """A region at a `shift` from the position of an equation, which sees only the sites in its `window`."""

    frame: "Frame"
    number: int
    window: Window = ()
    shift: tuple[int, ...] = ()

    def holds(self, address: Site) -> bool:
        """Whether a site exists."""
        return all(first <= self.frame.end(address)[axis] <= last for axis, (first, last) in self.window)

    def across(self, address: Site, layer: str = "", step: Step = ()) -> Sequence[Site]:
        return list(filter(self.holds, super().across(address, layer, step)))

    def placements(self, reaction: Reaction, site: int) -> Iterator[tuple[tuple[Site, ...], sympy.Expr]]:
        return (each for each in super().placements(reaction, site) if all(map(self.holds, each[0])))

    def degree_at(self, address: Site, layer: str = "") -> sympy.Expr:
        if layer.startswith(POSITION):
            axis = self.frame.names.index(layer.removeprefix(POSITION))
            return self.frame.coordinate(axis, self.frame.end(address)[axis])
        return super().degree_at(address, layer)

    def offset(self, placed: Sequence[Site]) -> tuple[int, ...]:
        return self.frame.projected([min(axis) for axis in zip(*map(self.frame.end, placed), strict=True)])

    def picture(self, notation: Notation, cells: Sequence[int], reach: Reach | None = None) -> tuple[str, Picture]:
        word, picture = super().picture(notation, cells, reach)
        number = (str(self.number + 1),) * (len(self.frame.lattice.sites) > 1 and len(self.frame.regions) > 1)
        place = ",".join(self.frame.written(self.shift, map(parameter_tex, self.frame.names)))
        return word, replace(picture, place=place, layers=picture.layers or number)

    def seen(self, shift: tuple[int, ...] = (), window: Window = ()) -> "Placed":
        """The same at another shift, or near the ends."""
        region, place = copy.copy(self), ",".join(self.frame.written(shift, self.frame.names))
        region.tag = f"_{self.number + 1}" * (len(self.frame.regions) > 1) + f"[{place}]" * bool(place)
        region.shift, region.window = shift, window
        return region


class PlacedCluster(Placed, LatticeRegion):
    """One orientation of a shape. Its copies have all the frame's."""

    def __init__(self, frame: "Frame", piece: Sequence[Site], name: str) -> None:
        super().__init__(frame.lattice, _cornered(piece), name, frame.symmetries)
        self.orientations = frame.pieces

    def _weights(self, among: Sequence[int]) -> tuple[sympy.Rational, ...]:
        return ()  # the frame gives them

    def lie_of(self, placed: Sequence[Site]) -> Hashable:
        """How some sites lie in the shape, whichever way that is turned."""
        images = ((sorted(map(turn, self.sites)), list(map(turn, placed))) for turn in self.frame.turns)
        return min(at_origin([*sites, *own]) for sites, own in images)

    def copies(self, neighbour: Site) -> list[Copy]:
        return [each for each in super().copies(neighbour) if all(map(self.holds, each))]

    def locate(self, copy: Copy) -> tuple[int, Region, Copy]:
        for symmetry, region in itertools.product(self._symmetries, self.frame.regions):
            images, ordered = zip(*sorted((symmetry(site), site) for site in copy), strict=True)
            if at_origin(images) == at_origin(region.sites):
                return self.frame.read(region, ordered), region, ordered
        raise AssertionError(f"{copy} is no copy of the shape")


class PlacedPiece(Placed, CoveringRegion):
    """One kind of site or of bond."""

    def locate(self, copy: Copy) -> tuple[int, Region, Copy]:
        table, region, ordered = super().locate(copy)
        return self.frame.read(self.frame.regions[table], ordered), region, ordered


class Frame:
    """The tables of a shape, or of single sites (1) or bonds (2), on a lattice with a period.

    Attributes
    ----------
    pieces, regions
        Each orientation, and one for each class of them.
    names
        Those of the axes.
    turns, symmetries
        The symmetries of the model on the lattice; and those that move no site along an axis that varies.
    reads
        The tables that the equations so far read, each as its region's number and its shift.
    coordinates
        The symbols that their rates hold, each with its axis and its shift.
    """

    def __init__(self, model: Model, lattice: Lattice, shape: Sequence[Site] | int, name: str) -> None:
        self.lattice, self._model, self.names = lattice, model, model.axis_names(lattice.dimension)
        self.reads: list[tuple[int, tuple[int, ...]]] = []
        self.coordinates: dict[sympy.Symbol, tuple[int, int]] = {}
        self.turns = symmetries = symmetries_of(model, lattice)
        self.symmetries = kept = tuple(filter(self._keeps_positions, symmetries))
        self.regions: list[Placed] = []
        if isinstance(shape, int):
            kinds = Kinds(lattice, kept, shape, PlacedPiece)
            self.regions += cast(list[Placed], kinds.regions)
            self.pieces = sorted({at_origin(sorted(each)) for site in lattice.cell for each in kinds.at(site)})
            numbers = [kinds.locate(piece)[0] for piece in self.pieces]
        else:
            turns: list[Callable[[Site], Site]] = [lambda site: site, *symmetries]
            self.pieces = list(dict.fromkeys(at_origin(sorted(map(each, shape))) for each in turns))
            firsts = [min(self.pieces.index(at_origin(sorted(map(each, p)))) for each in kept) for p in self.pieces]
            self.regions += (PlacedCluster(self, self.pieces[at], name) for at in sorted({*firsts}))
            numbers = [sorted({*firsts}).index(first) for first in firsts]
        for number, region in enumerate(self.regions):
            region.frame, region.number = self, number
            region.weights = (sympy.Integer(Counter(numbers)[number]),) * len(region.sites)

    @property
    def varying(self) -> list[int]:
        """The axes along which the state may vary."""
        return [axis for axis, side in enumerate(self.lattice.period) if side > 1 or axis in self.lattice.open_axes]

    def end(self, address: Site) -> Site:
        """The site at which an address lies, which may be a walk."""
        return address[-self.lattice.dimension - 1 :]

    def projected(self, cells: Sequence[int]) -> tuple[int, ...]:
        """A shift without what it has along the other axes."""
        return tuple(cells[axis] * (axis in self.varying) for axis in range(self.lattice.dimension))

    def written(self, shift: Sequence[int], names: Iterable[str]) -> list[str]:
        """The coordinates of a shifted position."""
        steps = zip(names, shift or itertools.repeat(0), self.lattice.period, strict=False)
        return [name + f"{step:+d}" * bool(step) for name, step, side in steps if side > 1]

    def coordinate(self, axis: int, shift: int) -> sympy.Expr:
        """That of a site at a shift from the table's position."""
        if self.lattice.period[axis] == 1:
            return sympy.S.Zero
        name, tex, step = self.names[axis], parameter_tex(self.names[axis]), f"{shift:+d}"
        symbol = Index(f"({name}{step})", f"({tex}{step})") if shift else Index(name, tex)
        self.coordinates[symbol] = axis, shift
        return symbol

    def read(self, region: Placed, copy: Copy) -> int:
        """The number among the `reads` of the table that lies on some sites, which are in its order."""
        entry = region.number, self.projected(shifted(self.end(copy[0]), self.end(region.sites[0]), -1))
        self.reads += [entry] * (entry not in self.reads)
        return self.reads.index(entry)

    def box(self, region: Placed) -> Box:
        """The positions at which a region lies within the ends."""
        spans = zip(self.lattice.period, self._extent(region), strict=True)
        return tuple(
            (-low, max(side - high, -low)) if axis in self.lattice.open_axes else (0, side)
            for axis, (side, (low, high)) in enumerate(spans)
        )

    def windows(self, region: Placed) -> Iterator[tuple[Window, Box]]:
        """Its positions, by how near the ends are. Those with the most room come first."""
        choices: list[list[tuple[Window, tuple[int, int]]]] = []
        for axis, ((first, last), (low, high)) in enumerate(zip(self.box(region), self._extent(region), strict=True)):
            if axis not in self.lattice.open_axes:
                choices.append([((), (first, last))])
                continue
            margin, spans = self._margin(axis), []
            cuts = {first, last, *range(first, first + margin + 1), *range(last - margin, last)}
            for start, stop in itertools.pairwise(sorted(cut for cut in cuts if first <= cut <= last)):
                window = low - min(start - first, margin), high + min(last - stop, margin)
                spans.append((((axis, window),), (start, stop)))
            choices.append(sorted(spans, key=lambda each: each[0][0][1][0] - each[0][0][1][1]))
        for chosen in itertools.product(*choices):
            yield sum((window for window, _ in chosen), ()), tuple(span for _, span in chosen)

    def _margin(self, axis: int) -> int:
        """How many cells beyond a table its equations may read."""
        steps = max(
            each.size - 1 + bool(each.depends_on & Dependence.LOCAL) + (Dependence.SUM in each.depends_on)
            for each in self._model.elementary_reactions
        )
        spans = [high - low for region in self.regions for low, high in [self._extent(region)[axis]]]
        is_turned = len(self.pieces) > 1 and isinstance(self.regions[0], PlacedCluster)  # a copy may then stand out
        return steps * max(abs(cell[axis]) for _, _, cell in self.lattice.bonds) + max(spans) * is_turned

    def _extent(self, region: Placed) -> list[tuple[int, int]]:
        return [(min(axis), max(axis)) for axis in zip(*map(self.end, region.sites), strict=True)][:-1]

    def _keeps_positions(self, symmetry: Symmetry) -> bool:
        """Whether, with a translation, it leaves every site in its place along the axes that vary."""
        steps = [
            (*[int(axis == other) for other in range(self.lattice.dimension)], 0) for axis in range(len(self.names))
        ]
        moves = [(shifted(symmetry(site), site, -1), site) for site in (*self.lattice.cell, *steps)]
        return all(move[-1] == site[-1] for move, site in moves) and len({self.projected(m) for m, _ in moves}) == 1


def _cornered(sites: Sequence[Site]) -> Copy:
    """Sites whose least coordinate is 0 along each axis."""
    return tuple(shifted(site, [min(axis) for axis in zip(*sites, strict=True)], -1) for site in sites)
