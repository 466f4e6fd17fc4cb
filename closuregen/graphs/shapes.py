"""The shapes of clusters: blocks, pictures, coordinates and names."""

import itertools
import math
import os
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path
from typing import Any

from closuregen.graphs import Lattice, Site
from closuregen.graphs.unit_cell import builtin_lattice, builtin_lattices, site_from
from closuregen.groundwork.errors import ClosureError, LimitError, quote, suggest, warn
from closuregen.groundwork.files import FilePath, in_file, is_file, plain, read_description

MAX_SITES = 2000

_BLOCK = re.compile(r"[0-9]{1,9}(?:[x×X][0-9]{1,9}){0,2}")
_PICTURE_ROW = re.compile(r"[#.…\s,;]*[#.…][#.…\s,;]*")
_COORDINATE = re.compile(r"[-+]?[0-9]{1,9}(?:\.0*)?(?:[eE]\+?0+)?")
#: A mistyped row, such as `#x#`, and a spreadsheet's `#REF!` are no comments.
_COMMENT = re.compile(r"%|//|```|#+\s+[^\s#.]|#+[^\W\d_]{3}[^#!?]*$")
_DAMAGED_ROW = re.compile(r"[^,;\t]*([,;\t] *[-+]?[0-9]+)+\)?")


@dataclass(frozen=True)
class Shape:
    """The sites of a cluster, before they are laid on a lattice.

    Parameters
    ----------
    coordinates
        A tuple for each site: its cell and then, where the cell has several sites, its name or index.
    name
        What headings call it.

    Examples
    --------
    >>> Shape([(0, 0), (0, 1), (1, 0)]).name
    'shape'
    >>> len(Shape.parse('''
    ...     .#.
    ...     ###
    ...     .#.
    ... ''').coordinates)
    5
    """

    coordinates: Sequence[Sequence[Any]]
    name: str = "shape"
    #: Whether the coordinates are (layer, row, column) of whole cells, as in a picture.
    pictured: bool = field(default=False, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        try:
            listed = list(itertools.islice(self.coordinates, MAX_SITES + 1))
            points = tuple(
                tuple(int(x) if isinstance(x, Integral) else x for x in ([p] if isinstance(p, Integral) else p))
                for p in listed
            )
        except TypeError:
            raise ClosureError(f"{self.name}: a shape is a list of coordinates, such as [(0, 0), (0, 1)]") from None
        if not points:
            raise ClosureError(f"{self.name}: the shape is empty; mark each site with #, or list its coordinates")
        if len(points) > MAX_SITES:
            raise LimitError(f"{self.name}: more than {MAX_SITES:,} sites, which would take over 1e600 equations")
        object.__setattr__(self, "coordinates", points)

    @classmethod
    def parse(cls, text: str, name: str = "shape") -> "Shape":
        """The shape in a picture (`#` a site, `.` none), or in a list of coordinates, one site a line."""
        lines = list(enumerate(plain(text).split("\n"), start=1))
        if any(_coordinates(line) for _, line in lines):
            return cls(_listed(lines, name), name)
        return cls(_pictured(lines, name), name, pictured=True)

    @classmethod
    def read(cls, path: FilePath, encoding: str | None = None) -> "Shape":
        """The shape in a text file, which is UTF-8 unless another encoding is named."""
        return replace(cls.parse(read_description(path, ClosureError, encoding), os.fspath(path)), name=Path(path).name)

    def on(self, lattice: Lattice) -> list[Site]:
        """The shape's sites on a lattice."""
        if self.pictured:
            return self._cells_on(lattice)
        with in_file(self.name, ClosureError):
            sites = [site_from(point, lattice.sites, lattice.dimension) for point in self.coordinates]
        if twice := [point for point, site in zip(self.coordinates, sites, strict=True) if sites.count(site) > 1]:
            raise ClosureError(f"{self.name}: the site {twice[0]} is listed twice")
        return sites

    def _cells_on(self, lattice: Lattice) -> list[Site]:
        cells = list(self.coordinates)
        if lattice.dimension < 3:  # empty lines separate layers in 3D, and mean nothing in the plane
            rows = [1 + max((row for at, row, _ in cells if at == layer), default=0) for layer in range(cells[-1][0])]
            cells = [(sum(rows[:layer]) + row, column) for layer, row, column in cells]
        if lattice.dimension == 1:
            if len({row for row, _ in cells}) > 1:
                raise ClosureError(f"{self.name} is off the lattice: on {lattice.description} a picture has one row")
            cells = [cell[1:] for cell in cells]
        return [(*cell, index) for cell in cells for index in range(len(lattice.sites))]


ShapeLike = Shape | FilePath | Iterable[Sequence[int | str]]


def as_shape(shape: ShapeLike) -> Shape | str:
    """A shape, or a name that only a lattice can resolve: a block such as `2x3`, `star`, or one of its clusters."""
    if isinstance(shape, Shape):
        return shape
    if isinstance(shape, os.PathLike):
        return Shape.read(shape)
    if not isinstance(shape, str):
        return Shape(shape)  # type: ignore[arg-type]
    if _BLOCK.fullmatch(shape) or shape == "star":
        return shape.replace("×", "x").lower()
    if "\n" in shape or _PICTURE_ROW.fullmatch(shape):
        return Shape.parse(shape)
    return Shape.read(shape) if is_file(shape) and shape not in _builtin_names() else shape


def extent_of(shape: Shape | str) -> tuple[int, ...] | None:
    """The sides of a block, or None for any other shape."""
    return tuple(map(int, shape.split("x"))) if isinstance(shape, str) and _BLOCK.fullmatch(shape) else None


def sites_of(shape: Shape | str, lattice: Lattice) -> list[Site]:
    """Lay a shape, a block or a named cluster on a lattice."""
    if isinstance(shape, Shape):
        return shape.on(lattice)
    if extent := extent_of(shape):
        return _block(extent, lattice)
    named = named_clusters(lattice)
    for name, sites in named.items():
        if name.replace("-", "") == shape.lower().replace("-", "") or name == shape:
            return list(dict.fromkeys(sites))
    if shape in _builtin_names():
        raise ClosureError(f"{lattice.description} has no cluster {shape!r}; it has {', '.join(named)} and blocks")
    raise ClosureError(f"unknown shape {quote(shape)}, and no file has that name{suggest(shape, [*named, '2x2'])}")


def named_clusters(lattice: Lattice) -> dict[str, Sequence[Site]]:
    """The lattice's own clusters, a star, and a triangle if it has any."""

    def edge_kinds(star: list[Site]) -> int:
        pairs = [(star[0], other) for other in star[1:]]
        return len({frozenset(lattice.kinds[site[-1]] for site in pair) for pair in pairs})

    stars = [[centre, *lattice.neighbours(centre)] for centre in lattice.cell]
    triangles = ([s[0], a, b] for s in stars for a, b in itertools.combinations(s[1:], 2) if b in lattice.neighbours(a))
    found = {"star": max(stars, key=edge_kinds), "triangle": next(triangles, None)}
    return {name: sites for name, sites in found.items() if sites} | dict(lattice.clusters)


def _builtin_names() -> set[str]:
    return {name for lattice in builtin_lattices() for name in builtin_lattice(lattice).clusters}


def _block(extent: tuple[int, ...], lattice: Lattice) -> list[Site]:
    name = "x".join(map(str, extent))
    if 0 in extent:
        raise ClosureError(f"the block {name} is empty")
    if len(extent) == 1 < lattice.dimension and extent != (1,):
        raise ClosureError(f"on {lattice.description} a block has more sides than one: write {name}x{name} or 1x{name}")
    sides = [1] * (lattice.dimension - len(extent)) + list(extent)
    while len(sides) > lattice.dimension and 1 in sides:
        sides.remove(1)
    if len(sides) > lattice.dimension:
        raise ClosureError(f"the block {name} is off the lattice: {lattice.description} is {lattice.dimension}D")
    if (count := math.prod(sides) * len(lattice.sites)) > MAX_SITES:
        power = int(count * math.log10(2) - math.log10(len(lattice.symmetries)))
        raise LimitError(f"the block {name} has {count:,} sites, which would take over 1e{power} equations")
    return list(itertools.product(*map(range, sides), range(len(lattice.sites))))


def _coordinates(line: str) -> tuple[int | str, ...]:
    """The site on a line, or () if it holds none."""
    words = re.sub(r"""[\s,;()\[\]"']+""", " ", line.partition("#")[0]).split()
    whole = [int(float(word)) for word in itertools.takewhile(_COORDINATE.fullmatch, words)]
    return (*whole, *words[len(whole) :]) if whole and len(words) - len(whole) <= 1 else ()


def _skip(line: str, place: str, first: bool) -> None:
    """Pass over a comment or a title, and refuse anything else."""
    text = line.strip(" \t,;")
    if not text or _COMMENT.match(text):
        return
    if _DAMAGED_ROW.fullmatch(text) or not (first and re.search(r"[^\W\d_]", text) and "#" not in text):
        raise ClosureError(
            f"{place}: cannot read {quote(text)}; a shape is a picture of # and ., or whole coordinates such as (0, 1)"
        )
    warn(f"{place}: {quote(text)} was taken for a title, and skipped")


def _listed(lines: list[tuple[int, str]], name: str) -> list[tuple[int | str, ...]]:
    points = []
    for number, line in lines:
        if point := _coordinates(line):
            points.append(point)
        elif line.strip() != "#":
            _skip(line, f"{name}:{number}", first=not points)
    return points


def _pictured(lines: list[tuple[int, str]], name: str) -> list[tuple[int, int, int]]:
    rows: list[str] = []
    for number, line in lines:
        if _PICTURE_ROW.fullmatch(line):
            rows.append(line.replace("…", "...").rstrip())
        elif line.strip(" \t,;"):
            _skip(line, f"{name}:{number}", first=not any(rows))
        else:
            rows.append("")
    rows = textwrap.dedent("\n".join(rows)).split("\n")
    packed = [re.sub(r"[\s,;]", "", row) for row in rows]
    spaced = all(re.fullmatch(r"[#.](?:[\s,;]+[#.])*[,;]*", row.strip()) for row in rows if row)
    if packed != rows and not (spaced and len({len(row) for row in packed if row}) == 1):
        raise ClosureError(f"{name}: the spaces in the picture are ambiguous; write . where there is no site")
    layers = [list(group) for filled, group in itertools.groupby(packed, bool) if filled]
    return [
        (layer, row, column)
        for layer, picture in enumerate(layers)
        for row, marks in enumerate(picture)
        for column, mark in enumerate(marks)
        if mark == "#"
    ]
