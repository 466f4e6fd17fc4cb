"""Where the variables and the rates of a system of tables stand, at each position of a lattice's period."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from closuregen.kernels.arrays import Array, Indices
from closuregen.kernels.clusters import configuration_names, density_matrix, symmetry_classes


class Layout:
    """The variables go by table, position and class of configurations. A uniform system has the period ().

    A *slot* is a group of moves with one reading of its counts, at one position. The slots of a *block* have one value.
    The `further` tables have no equations, and stand after the variables.
    """

    def __init__(self, states: Any, period: Any, tables: Any, rates: Any, parts: Any, further: Any = ()) -> None:
        self.states, self.period, self.tables, self.rates, self.parts = list(states), period, tables, rates, parts
        found = [symmetry_classes(len(states), symmetries) for _, symmetries, *_ in tables]
        self.classes = [*(classes for classes, _ in found), *further]
        self.configurations = [configurations for _, configurations in found]
        self.boxes = [*(box for *_, box in tables), *[()] * len(further)]
        self.counts = [int(classes.max()) + 1 for classes in self.classes]
        self.starts = np.cumsum([0, *(count * self.positions(at).shape[1] for at, count in enumerate(self.counts))])
        self.size, self.cell_count = int(self.starts[len(tables)]), int(np.prod(period))
        self.cell_size = 1 + max((site[-1] for *_, sites, _ in tables for site in sites), default=0)
        self.site_count = self.cell_count * self.cell_size
        self.cells = [np.hstack([self.cells_in(box) for box in boxes]) for _, boxes, *_ in parts]
        self.first_rate = np.cumsum([0, *(len(readings) * self.cell_count**varies for readings, varies in rates)])
        self.first_slots = [np.cumsum([0, *(len(rates[each[0]][0]) for each in part[2])]) for part in parts]
        slots = (own[-1] * cells.shape[1] for own, cells in zip(self.first_slots, self.cells, strict=True))
        self.first_slot, self.blocks = np.cumsum([0, *slots]), list(map(self.blocks_of, range(len(parts))))
        self.holding = np.zeros(self.site_count)
        for table, (weights, *_) in enumerate(tables if period else ()):
            self.holding += float(weights[0]) * np.bincount(
                self.sites(table, self.positions(table)).ravel(), None, self.site_count
            )

    def cells_in(self, box: Sequence[Sequence[int]]) -> Indices:
        """A column for each cell from the first to before the last along each axis."""
        sides = [last - first for first, last in box]
        return (
            np.indices(sides).reshape(len(box), int(np.prod(sides)))
            + np.array([first for first, _ in box], int)[:, None]
        )

    def positions(self, table: int) -> Indices:
        return self.cells_in(self.boxes[table])

    def cell_numbers(self, cells: Indices, shift: Sequence[int] = (), box: Any = None) -> Indices:
        """The number of each cell, moved by a shift, within a box or else the period."""
        box, numbers = [(0, side) for side in self.period] if box is None else box, np.zeros(cells.shape[1], int)
        for axis, (first, last) in enumerate(box):
            numbers = numbers * (last - first) + (cells[axis] + (shift[axis] if shift else 0) - first) % (last - first)
        return numbers

    def variables(self, table: int, cells: Indices, shift: Sequence[int] = ()) -> Indices:
        """A row for each position: the numbers of a table's variables there."""
        first = self.starts[table] + self.cell_numbers(cells, shift, self.boxes[table]) * self.counts[table]
        return np.add.outer(first, np.arange(self.counts[table]))

    def sites(self, table: int, cells: Indices) -> Indices:
        """Likewise the sites of the period on which its sites lie."""
        return np.array([self.cell_numbers(cells, at) * self.cell_size + at[-1] for at in self.tables[table][2]]).T

    def shares(self, table: int, cells: Indices) -> Array:
        """Likewise their shares in a density. A site has the mean of the tables that hold it."""
        weights = np.array(self.tables[table][0], float)[None]
        return weights / (self.holding[self.sites(table, cells)] * self.site_count) if self.period else weights

    def slots(self, part: int, group: int | None = None) -> Indices:
        """Likewise the slots of a part, or of one of its groups."""
        own, count = self.first_slots[part], self.cells[part].shape[1]
        chosen = np.arange(own[-1]) if group is None else np.arange(own[group], own[group + 1])
        return self.first_slot[part] + np.add.outer(own[-1] * np.arange(count), chosen)

    def rate_rows(self, rate: int, part: int, count: int) -> Indices:
        """Likewise the rows of a rate, for so many readings."""
        readings, varies = self.rates[rate]
        rows = self.first_rate[rate] + np.arange(count) % len(readings) * self.cell_count**varies
        return np.add.outer(self.cell_numbers(self.cells[part]) * varies, rows)

    def blocks_of(self, part: int) -> Indices:
        """For each slot of a position, the first with the same rate and the same factor of flux matching."""
        (_, _, groups, _, placements), firsts, blocks = self.parts[part], dict[object, int](), list[int]()
        for rate, _, _, gauge in groups:
            first = firsts.setdefault((rate, gauge[0] if gauge and placements[gauge[0]][-1] else None), len(blocks))
            blocks += range(first, first + len(self.rates[rate][0]))
        return np.array(blocks, int)


def rate_inputs(layout: Layout, rate: int, coordinates: Sequence[Sequence[int]]) -> Any:
    """A column for each count that a rate reads, and for each coordinate, which is an axis and a shift along it."""
    (readings, varies), cells = layout.rates[rate], layout.cells_in([(0, side) for side in layout.period])
    counts = np.repeat(np.array(readings, float), layout.cell_count**varies, axis=0).T
    places = [np.tile((cells[axis] + shift) % layout.period[axis], len(readings)) for axis, shift in coordinates]
    found = tuple(np.array(each, float)[:, None] for each in (*counts, *places))
    return found if found[1:] else found[0]


def variable_names(layout: Layout, patterns: Sequence[str], codes: Sequence[str]) -> tuple[str, ...]:
    """Each table's names, with its position along the axes on which the period is above 1."""
    names, axes = list[str](), [axis for axis, side in enumerate(layout.period) if side > 1]
    for table, pattern in enumerate(patterns):
        own = configuration_names(pattern, codes, layout.configurations[table])
        places = (f"[{','.join(map(str, cell))}]" for cell in layout.positions(table)[axes].T.tolist())
        names += (name + place for place in places for name in own) if axes else own
    return tuple(names)


def uniform_tables(layout: Layout) -> Any:
    """The configuration of each variable of a uniform system, a column each."""
    return layout.configurations[0] if len(layout.tables) == 1 else np.hstack(layout.configurations)


def uniform_densities(layout: Layout, weights: Sequence[Sequence[float]] = ()) -> Array:
    """The share of each of those in the density of each state, by these weights of the tables' sites or their own."""
    weights = weights or [own for own, *_ in layout.tables]
    return np.hstack(
        [density_matrix(*each) for each in zip(weights, layout.classes, layout.configurations, strict=False)]
    )


def site_rows(layout: Layout, by_site: bool) -> tuple[Indices, ...]:
    """For each site of a table and each variable, the row of its state, or of that state at its place in the period."""
    found = []
    for table, configurations in enumerate(layout.configurations):
        sites = layout.sites(table, layout.positions(table)).T[:, :, None]
        rows = configurations[:, None].astype(np.intp) * layout.site_count**by_site + sites * by_site
        found.append(rows.reshape(len(rows), -1))
    return tuple(np.hstack(found)) if len(found[0]) > 1 else np.hstack(found)[0]
