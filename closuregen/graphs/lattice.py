"""Periodic graphs, given by a unit cell."""

import itertools
import math
import operator
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs.base import Adjacency, Graph
from closuregen.graphs.symmetry import (
    Site,
    Symmetry,
    balanced_positions,
    bond_form,
    find_symmetries,
    kinds_under,
    repeats_in_cell,
    shifted,
)
from closuregen.groundwork.errors import GraphError, LimitError, warn
from closuregen.groundwork.inputs import whole_number
from closuregen.groundwork.limits import MAX_EDGES, MAX_NODES, check_limit

MAX_CELL_SITES = 64
MAX_CELL_BONDS = 500
MAX_BOND_REACH = 10
#: What `open=` calls the axes.
AXES = "xyz"

#: Two sites of the cell, by index, and the cell in which the second lies.
Bond = tuple[int, int, tuple[int, ...]]


@dataclass(frozen=True)
class Lattice(Graph):
    """An infinite periodic graph in one, two or three dimensions. Its symmetries are found from its bonds.

    A site is a tuple: the coordinates of its cell, and then its index in `sites`.

    Parameters
    ----------
    name
        What headings call it.
    bonds
        Each bond once, as `(first site, second site, cell of the second)`.
    sites
        Names of the cell's sites.
    vectors, positions
        For drawings only: the cell's axes in the plane or in space, and each site's place in units of them.
        By default the lattice is drawn as symmetrically as it can be.
    clusters
        Shapes that `cluster:NAME` may name.
    layers
        If the bonds are of several kinds, the name of each one's layer. Symmetries keep the layers apart.
    groups
        Names for kinds of site that have several sites of the cell, each with their indices.
    named_kinds
        The kinds that a model names. Symmetries keep those apart too.
    period, open_axes
        If its state may vary in space: the cells along each axis after which that repeats, and the numbers of the
        axes along which the lattice ends there instead. `with_period` sets them.
    sides
        The cells along each axis of the torus on which it is simulated, where a map fixes them.

    Examples
    --------
    >>> ladder = Lattice("ladder", bonds=[(0, 0, (1,)), (1, 1, (1,)), (0, 1, (0,))], sites=["left", "right"])
    >>> ladder.neighbours((5, 0))
    [(4, 0), (5, 1), (6, 0)]
    """

    name: str = field()
    bonds: Sequence[Bond]
    sites: Sequence[str] = ("A",)
    vectors: Sequence[Sequence[float]] | None = field(default=None, compare=False)
    positions: Sequence[Sequence[float]] | None = field(default=None, compare=False)
    clusters: Mapping[str, Sequence[Site]] = field(default_factory=dict, compare=False, repr=False)
    title: str = field(default="", compare=False, repr=False)
    layers: Sequence[str] = field(default=(), kw_only=True, repr=False)
    groups: Mapping[str, Sequence[int]] = field(default_factory=dict, kw_only=True, repr=False, hash=False)
    named_kinds: tuple[str, ...] = field(default=(), kw_only=True, repr=False)
    period: tuple[int, ...] = field(default=(), kw_only=True, repr=False)
    open_axes: tuple[int, ...] = field(default=(), kw_only=True, repr=False)
    sides: tuple[int, ...] = field(default=(), kw_only=True, repr=False)

    def __post_init__(self) -> None:
        try:
            whole = operator.index
            bonds = tuple((whole(a), whole(b), tuple(map(whole, cell))) for a, b, cell in self.bonds)
        except (TypeError, ValueError):
            raise GraphError(f"{self.name}: a bond is (site index, site index, cell), such as (0, 0, (1, 0))") from None
        object.__setattr__(self, "bonds", bonds)
        object.__setattr__(self, "sites", tuple(self.sites))
        object.__setattr__(self, "layers", tuple(self.layers))
        self._check_bonds()
        self._check_layers()
        self._check_connected()

    @property
    def dimension(self) -> int:
        """The number of directions in which the cell repeats."""
        return len(self.bonds[0][2])

    @property
    def description(self) -> str:
        name = self.name.rpartition(":")[0] if self.period else self.name
        plain, cells = self.title or f"the {name.removesuffix('.toml')} lattice", " × ".join(map(str, self.period))
        if len(self.open_axes) == self.dimension:
            return f"{plain} of {cells} cells"
        ends = f", open along {' and '.join(AXES[axis] for axis in self.open_axes)}" * bool(self.open_axes)
        return f"{plain} with the period {cells}{ends}" if self.period else plain

    def with_period(self, period: Sequence[int], open_axes: Sequence[int] = ()) -> "Lattice":
        """The lattice in a state that repeats after so many cells along each axis, or with its ends there.

        >>> Lattice("line", [(0, 0, (1,))]).with_period([10], open_axes=[0]).name
        'line:10,open'
        """
        sides = tuple(whole_number(side, "a period") for side in period)
        if not set(open_axes) <= set(range(self.dimension)):
            raise GraphError(f"{self.uniform.name} has only the axes {', '.join(AXES[: self.dimension])} to end along")
        if len(sides) != self.dimension:
            example = "x".join(["40", "1", "1"][: self.dimension])
            raise GraphError(
                f"{self.uniform.name} has {self.dimension} axes, and so a period such as {example}; the number of "
                "simulated sites is --size"
            )
        check_limit(math.prod(sides) * len(self.sites), MAX_NODES, "sites in a period")
        axes = tuple(sorted(set(open_axes)))
        ends = ",open" + f"={''.join(AXES[axis] for axis in axes)}" * (len(axes) < self.dimension) if axes else ""
        name = f"{self.uniform.name}:{'x'.join(map(str, sides))}{ends}"
        return replace(self, name=name, period=sides, open_axes=axes, sides=())

    @cached_property
    def uniform(self) -> "Lattice":
        """The infinite lattice, without a period."""
        return (
            replace(self, name=self.name.rpartition(":")[0], period=(), open_axes=(), sides=()) if self.period else self
        )

    @property
    def profile_shape(self) -> tuple[int, ...]:
        return (*self.period, *[len(self.sites)] * (len(self.sites) > 1)) if self.period else ()

    @cached_property
    def surroundings(self) -> tuple[tuple[Site, ...], ...]:
        """The neighbours of each site of the cell at the origin."""
        around: list[set[Site]] = [set() for _ in self.sites]
        for first, second, cell in self.bonds:
            around[first].add((*cell, second))
            around[second].add((*(-step for step in cell), first))
        return tuple(tuple(sorted(sites)) for sites in around)

    @property
    def cell(self) -> list[Site]:
        """The sites of the cell at the origin."""
        return [(*[0] * self.dimension, index) for index in range(len(self.sites))]

    def neighbours(self, site: Site) -> list[Site]:
        """The sites bonded to a site."""
        return [shifted(neighbour, site) for neighbour in self.surroundings[site[-1]]]

    @property
    def steps(self) -> frozenset[tuple[int, ...]]:
        return frozenset(site[:-1] for around in self.surroundings for site in around if any(site[:-1]))

    def across(self, site: Site, layer: str = "", step: tuple[int, ...] = ()) -> list[Site]:
        """Those of a site's neighbours that its bonds in a layer lead to, in the cell one such step from its own."""
        around = (other for other in self.surroundings[site[-1]] if not step or other[:-1] == step)
        return [shifted(other, site) for other in around if not layer or self._layers[site[-1], other] == layer]

    @property
    def layer_names(self) -> tuple[str, ...]:
        return tuple(filter(None, dict.fromkeys(self.layers)))

    @cached_property
    def site_kinds(self) -> dict[str, Sequence[int]]:
        """The sites of the cell that each name stands for in a reaction's `on NAME`."""
        return {name: (index,) for index, name in enumerate(self.sites)} | dict(self.groups)

    @property
    def reported_kinds(self) -> tuple[str, ...]:
        """The kinds whose densities results give: those that the model names, and then the other sites."""
        covered = {index for kind in self.named_kinds for index in self.site_kinds[kind]}
        others = [kind for kind, own in self.groups.items() if covered.isdisjoint(own)]
        covered.update(index for kind in others for index in self.groups[kind])
        others += [name for index, name in enumerate(self.sites) if index not in covered]
        return (*self.named_kinds, *others) if self.named_kinds else ()

    def is_of(self, site: Site, kind: str) -> bool:
        """Whether a site is of a kind."""
        return site[-1] in self.site_kinds[kind]

    def layer(self, first: Site, second: Site) -> str:
        """The layer of the bond between two neighbours; "" if the lattice has no layers."""
        return self._layers[first[-1], shifted(second, first, -1)] if self.layers else ""

    @cached_property
    def _layers(self) -> dict[tuple[int, Site], str]:
        """The layer of each bond, by a site of the cell and its neighbour, from either end."""
        found = {}
        for (first, second, cell), layer in zip(self.bonds, self.layers, strict=False):
            found[first, (*cell, second)] = found[second, (*(-step for step in cell), first)] = layer
        return found

    def _keeps_labels(self, symmetry: Symmetry) -> bool:
        bonds, images = self._layers.items(), symmetry.images
        kinds = (self.is_of(images[index], kind) for kind in self.reported_kinds for index in self.site_kinds[kind])
        return all(kinds) and all(self.layer(images[site], symmetry(other)) == layer for (site, other), layer in bonds)

    @cached_property
    def symmetries(self) -> tuple[Symmetry, ...]:
        """The rotations, reflections and glides, up to translations by whole cells."""
        found = tuple(filter(self._keeps_labels, find_symmetries(self.surroundings)))
        if self.dimension > 1 and (repeats := repeats_in_cell(self.surroundings, found)) > 1:
            message = (
                f"{self.name}: the cell holds {repeats} copies of a smaller one, which can hide rotations and so "
                f"change a cluster closure; give the smallest cell"
            )
            object.__setattr__(self, "assumptions", (message,))  # for the systems that are derived after the first
            warn(message)
        return found

    @cached_property
    def kinds(self) -> tuple[int, ...]:
        """The symmetry class of each site of the cell: the lowest index in its orbit."""
        return kinds_under(self.symmetries)

    @cached_property
    def degree_distribution(self) -> Mapping[int, Fraction]:
        counts = Counter(map(len, self.surroundings))
        return {degree: Fraction(counts[degree], len(self.sites)) for degree in sorted(counts)}

    def edge_degrees(self) -> Mapping[tuple[int, int], Fraction]:
        around = self.surroundings
        counts = Counter((len(sites), len(around[site[-1]])) for sites in around for site in sites)
        return {pair: Fraction(counts[pair], counts.total()) for pair in sorted(counts)}

    def place(self, sites: Sequence[Site]) -> NDArray[np.float64]:
        """Cartesian coordinates for drawing: one row a site, with two columns or three."""
        vectors, positions = self.embedding
        index = np.array(sites)
        points = (index[:, :-1] + positions[index[:, -1]]) @ vectors
        if self.positions is None:  # balanced sites can coincide, as the two ends of a ladder's rung do
            same = np.isclose(positions[:, None], positions[None]).all(axis=2)
            lift = np.tril(same, -1).sum(axis=1)[index[:, -1]] * (1.0 if self.dimension == 1 else 0.2)
            points[:, 1] -= lift
        return points

    def on_the_page(self, sites: Any) -> NDArray[np.float64]:
        """Where sites are drawn. As in a shape's picture, the last axis points right and the one before it down."""
        steps = [(*row, 0) for row in np.eye(self.dimension, dtype=int).tolist()]
        origin, *axes = self.place([self.cell[0], *steps])
        frame, signs = np.linalg.qr(np.column_stack([*(axis - origin for axis in reversed(axes)), np.eye(len(origin))]))
        right, down, *depth = (self.place(sites) @ (frame * np.where(signs.diagonal() < 0, -1, 1))).T
        behind = depth[0] if depth else 0
        return np.column_stack([right + 0.4 * behind, 0.3 * behind - down])

    @cached_property
    def embedding(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The `vectors` and the `positions` with which it is drawn."""
        if self.vectors is None:
            vectors = np.linalg.cholesky(np.linalg.inv(bond_form(self.surroundings)))
            vectors /= vectors[0, 0]
        else:
            vectors = np.array(self.vectors, dtype=float)
        positions = balanced_positions(self.surroundings) if self.positions is None else np.array(self.positions)
        return np.pad(vectors, [(0, 0), (0, max(0, 2 - vectors.shape[1]))]), positions

    @property
    def nodes(self) -> int | None:
        sides = self.period if len(self.open_axes) == self.dimension else self.sides
        return math.prod(sides) * len(self.sites) if sides else None

    def side(self, size: int, block: int = 1) -> int:
        """How many blocks of so many cells lie along each axis of the torus with nearest to `size` sites."""
        exact = (size / (sites := block * len(self.sites))) ** (1 / self.dimension)
        return min(int(exact), int(exact) + 1, key=lambda side: abs(side**self.dimension * sites - size))

    def torus_sides(self, size: int) -> Sequence[int]:
        """The cells along each axis of that torus, or of its own."""
        if self.sides or not self.period:
            return self.sides or [self.side(size)] * self.dimension
        sides, left = list(self.period), size / len(self.sites)
        free = sorted(set(range(self.dimension)) - set(self.open_axes), key=lambda axis: -sides[axis])
        left /= math.prod(sides[axis] for axis in self.open_axes)
        for done, axis in enumerate(free):  # each takes the multiple of its period that is nearest to an equal share
            least = 2 * max(abs(cell[axis]) for _, _, cell in self.bonds) + 1
            sides[axis] *= max(round(left ** (1 / (len(free) - done)) / sides[axis]), -(-least // sides[axis]))
            left /= sides[axis]
        return sides

    def realised_size(self, size: int) -> int:
        return max(math.prod(self.torus_sides(size)), 1) * len(self.sites)

    def realise(self, size: int | None, rng: np.random.Generator) -> Adjacency:
        return self.torus(self.torus_sides(self._asked_size(size)))

    def torus(self, shape: Sequence[int]) -> Adjacency:
        """The lattice wrapped round. Its nodes are numbered as `np.ravel_multi_index(site, (*shape, sites))`."""
        least = 2 * max(abs(step) for _, _, cell in self.bonds for step in cell) + 1
        wrapped = [least + side if axis in self.open_axes else side for axis, side in enumerate(shape)]
        if min(wrapped) < least and not self._wraps_simply(wrapped):
            raise GraphError(
                f"a torus of {' x '.join(map(str, shape))} cells is too small for {self.name}: its bonds would "
                f"double up; {least**self.dimension * len(self.sites)} nodes are enough"
            )
        count = math.prod(shape)
        check_limit(count * len(self.bonds), MAX_EDGES, "edges")
        firsts = np.arange(0, count * len(self.sites), len(self.sites), dtype=np.int32).reshape(shape)
        links = list(itertools.chain.from_iterable(self.surroundings))
        indices = np.empty((count, len(links)), dtype=np.int32)
        for column, (*cell, index) in enumerate(links):
            indices[:, column] = np.roll(firsts, [-step for step in cell], range(len(shape))).ravel() + index
        indptr = np.zeros(count * len(self.sites) + 1, dtype=np.int32)
        np.cumsum(np.tile(np.array([len(a) for a in self.surroundings], dtype=np.int32), count), out=indptr[1:])
        graph, names = Adjacency(indptr, indices.ravel()), tuple(dict.fromkeys(self.layers))
        if self.layers:
            cell = [names.index(self.layer(site, other)) for site in self.cell for other in self.neighbours(site)]
            graph = Adjacency(indptr, indices.ravel(), np.tile(np.array(cell, np.uint8), count), names)
        return graph.selected(self.within_ends(shape)) if self.open_axes else graph

    def within_ends(self, shape: Sequence[int]) -> NDArray[np.bool_]:
        """For each site of a torus and each of its `surroundings` in turn, whether that lies within the ends."""
        links, is_within = np.array(list(itertools.chain.from_iterable(self.surroundings))), np.ones((*shape, 1), bool)
        for axis in self.open_axes:
            reached = np.indices(shape, sparse=True)[axis][..., None] + links[:, axis]
            is_within = is_within & (reached >= 0) & (reached < shape[axis])
        return np.broadcast_to(is_within, (*shape, len(links))).ravel()

    def period_sites(self, shape: Sequence[int]) -> NDArray[np.intp]:
        """For each site of a torus, the number of the site of the period that it repeats."""
        numbers = np.arange(math.prod(self.period) * len(self.sites)).reshape(*self.period, -1)
        return np.tile(numbers, [*(side // own for side, own in zip(shape, self.period, strict=True)), 1]).ravel()

    def _wraps_simply(self, shape: Sequence[int]) -> bool:
        """Whether the torus of this shape has no self-loops or double bonds."""
        return min(shape) > 0 and all(
            len({(*np.mod(site[:-1], shape), site[-1]) for site in (centre, *around)}) == len(around) + 1
            for centre, around in zip(self.cell, self.surroundings, strict=True)
        )

    def _check_bonds(self) -> None:
        if not self.bonds:
            raise GraphError(f"{self.name}: the cell has no bonds")
        if len(self.sites) > MAX_CELL_SITES or len(self.bonds) > MAX_CELL_BONDS:
            raise LimitError(f"{self.name}: a cell may have {MAX_CELL_SITES} sites and {MAX_CELL_BONDS} bonds at most")
        if not 1 <= self.dimension <= 3:
            raise GraphError(f"{self.name}: a lattice has one, two or three dimensions, not {self.dimension}")
        for number, (first, second, cell) in enumerate(self.bonds, start=1):
            if len(cell) != self.dimension:
                raise GraphError(f"{self.name}: bond {number} has {len(cell)} coordinates, not {self.dimension}")
            if not (0 <= first < len(self.sites) and 0 <= second < len(self.sites)):
                raise GraphError(f"{self.name}: bond {number} names a site that the cell does not have")
            if first == second and not any(cell):
                raise GraphError(f"{self.name}: bond {number} joins a site to itself")
            if max(map(abs, cell)) > MAX_BOND_REACH:
                raise LimitError(f"{self.name}: bond {number} reaches past the limit of {MAX_BOND_REACH} cells")

    def _check_layers(self) -> None:
        named = [self._layers[first, (*cell, second)] for first, second, cell in self.bonds[: len(self.layers)]]
        if len(self.layers) not in (0, len(self.bonds)) or tuple(named) != self.layers:
            raise GraphError(f"{self.name}: a bond lies in exactly one layer; a rate can add the counts of several")

    def _check_connected(self) -> None:
        """Connected means that the bonds reach every site of the cell, and that their loops span all cells."""
        reached, loops = {0: self.cell[0]}, set()
        queue = [self.cell[0]]
        for site in queue:
            for neighbour in self.neighbours(site):
                if neighbour[-1] not in reached:
                    queue.append(neighbour)
                loops.add(shifted(neighbour, reached.setdefault(neighbour[-1], neighbour), -1)[:-1])
        if apart := [name for index, name in enumerate(self.sites) if index not in reached]:
            raise GraphError(f"{self.name}: no path of bonds joins site {apart[0]!r} to {self.sites[0]!r}")
        if not _span_all_cells([list(loop) for loop in loops], self.dimension):
            raise GraphError(f"{self.name}: the lattice falls apart, as its bonds do not lead to every other cell")


def _span_all_cells(steps: list[list[int]], dimension: int) -> bool:
    """Whether integer combinations of the steps reach every cell, by Euclid's algorithm on each axis in turn."""
    for axis in range(dimension):
        while len(moving := sorted((step for step in steps if step[axis]), key=lambda s: abs(s[axis]))) > 1:
            for step in moving[1:]:
                times = step[axis] // moving[0][axis]
                step[:] = [a - times * b for a, b in zip(step, moving[0], strict=True)]
        if not moving or abs(moving[0][axis]) != 1:
            return False
        steps = [step for step in steps if not step[axis]]
    return True
