"""Finding the symmetries of a periodic graph from its bonds alone.

Put every site at the barycentre of its neighbours. A symmetry then acts on the bond vectors v by an integer matrix M
that preserves the form Q = Σ v vᵀ. That leaves a few matrices to try; each is extended to the sites along the bonds.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import LimitError

#: A site: the coordinates of its cell, and then its index within the cell.
Site = tuple[int, ...]
#: For each site of the cell at the origin, its neighbours.
Surroundings = Sequence[Sequence[Site]]

MAX_TRIALS = 200_000
#: Positions are rounded to multiples of 1 / _PARTS of a cell before they are compared.
_PARTS = 720_720


@dataclass(frozen=True)
class Symmetry:
    """Takes site s of cell c to `images[s]`, moved on by `matrix @ c`."""

    matrix: tuple[tuple[int, ...], ...]
    images: tuple[Site, ...]

    def __call__(self, site: Site) -> Site:
        return shifted(self.images[site[-1]], _transformed(self.matrix, site))


def shifted(site: Site, cells: Sequence[int], sign: int = 1) -> Site:
    """A site moved by whole cells. `cells` may be a site, whose index is then ignored."""
    return (*(a + sign * b for a, b in zip(site[:-1], cells, strict=False)), site[-1])


def kinds_under(symmetries: Sequence[Symmetry]) -> tuple[int, ...]:
    """The class of each site of the cell under a group of symmetries: the lowest index in its orbit."""
    return tuple(
        min(image[-1] for image in images) for images in zip(*(each.images for each in symmetries), strict=True)
    )


def _transformed(matrix: Sequence[Sequence[int]], site: Site) -> list[int]:
    return [sum(a * b for a, b in zip(row, site, strict=False)) for row in matrix]


def balanced_positions(surroundings: Surroundings) -> NDArray[np.float64]:
    """Where each site lies, in units of the cell, if it is the mean of its neighbours and site 0 is at the origin."""
    count, dimension = len(surroundings), len(surroundings[0][0]) - 1
    laplacian, pull = np.zeros((count, count)), np.zeros((count, dimension))
    for site, around in enumerate(surroundings):
        for neighbour in around:
            laplacian[site, site] += 1
            laplacian[site, neighbour[-1]] -= 1
            pull[site] += neighbour[:-1]
    return np.vstack([np.zeros(dimension), np.linalg.solve(laplacian[1:, 1:], pull[1:])])


def bond_form(surroundings: Surroundings) -> NDArray[np.float64]:
    """The quadratic form Q that every symmetry preserves."""
    at = balanced_positions(surroundings)
    bonds = np.array([at[j[-1]] + j[:-1] - at[i] for i, around in enumerate(surroundings) for j in around])
    return bonds.T @ bonds


def find_symmetries(surroundings: Surroundings) -> tuple[Symmetry, ...]:
    """Every symmetry that maps the grid of cells on to itself, up to translations by whole cells."""
    search = _Search(surroundings)
    return tuple(
        Symmetry(matrix, images) for matrix in _matrices(bond_form(surroundings)) for images in search.images(matrix)
    )


def repeats_in_cell(surroundings: Surroundings, symmetries: Sequence[Symmetry]) -> int:
    """How many primitive cells the cell holds: the number of different translations by a part of it."""
    at = balanced_positions(surroundings)
    unturned = (each for each in symmetries if np.array_equal(each.matrix, np.eye(at.shape[1])))
    return len({tuple(np.rint(at[each.images[0][-1]] * _PARTS) % _PARTS) for each in unturned})


def _matrices(form: NDArray[np.float64]) -> Iterator[tuple[tuple[int, ...], ...]]:
    """The integer matrices with M Q Mᵀ = Q, found row by row in a reduced basis."""
    basis = _reduced_basis(form)
    back = np.rint(np.linalg.inv(basis)).astype(int)
    form = basis @ form @ basis.T
    reach = np.sqrt(form.diagonal().max() * np.linalg.inv(form).diagonal() + 1e-6).astype(int)
    if np.prod(2.0 * reach + 1) > MAX_TRIALS:
        raise LimitError("the cell is too drawn out to find its symmetries")
    vectors = np.array(list(itertools.product(*(range(-r, r + 1) for r in reach))))
    lengths = np.einsum("ni,ij,nj->n", vectors, form, vectors)
    tolerance = 1e-7 * form.max()
    for rows in itertools.product(*(vectors[abs(lengths - length) < tolerance] for length in form.diagonal())):
        matrix = np.array(rows)
        if abs(matrix @ form @ matrix.T - form).max() < tolerance:
            yield tuple(map(tuple, (back @ matrix @ basis).tolist()))


def _reduced_basis(form: NDArray[np.float64]) -> NDArray[np.int64]:
    """Gauss's reduction: take multiples of one row from another for as long as that shortens it."""
    basis = np.eye(len(form), dtype=np.int64)
    shortened = True
    while shortened:
        shortened = False
        for i, j in itertools.permutations(range(len(form)), 2):
            times = (basis[i] @ form @ basis[j]) / (basis[j] @ form @ basis[j])
            if abs(times) > 0.501:
                basis[i] -= round(times) * basis[j]
                shortened = True
    return basis


class _Search:
    """Backtracking over the images of a cell's sites, each placed next to the image of one placed before."""

    def __init__(self, surroundings: Surroundings) -> None:
        self.around = surroundings
        self.trials = 0
        self.order: list[tuple[int, Site]] = []  # a placed site, and a neighbour of a new index
        placed = [0]
        for site in placed:
            for neighbour in surroundings[site]:
                if neighbour[-1] not in placed:
                    placed.append(neighbour[-1])
                    self.order.append((site, neighbour))

    def images(self, matrix: Sequence[Sequence[int]]) -> Iterator[tuple[Site, ...]]:
        for first in range(len(self.around)):
            yield from self._extend(matrix, {0: (*[0] * len(matrix), first)}, 0)

    def _extend(
        self, matrix: Sequence[Sequence[int]], images: dict[int, Site], last: int
    ) -> Iterator[tuple[Site, ...]]:
        self.trials += 1
        if self.trials > MAX_TRIALS:
            raise LimitError("the cell has too many interchangeable sites to list its symmetries")
        wanted = {shifted(images[j[-1]], _transformed(matrix, j)) for j in self.around[last] if j[-1] in images}
        there = self._neighbours(images[last])
        if len(there) != len(self.around[last]) or not wanted <= set(there):
            return
        if len(images) == len(self.around):
            yield tuple(images[site] for site in range(len(images)))
            return
        site, neighbour = self.order[len(images) - 1]
        taken = {image[-1] for image in images.values()}
        for choice in self._neighbours(images[site]):
            if choice[-1] not in taken:
                image = shifted(choice, _transformed(matrix, neighbour), -1)
                yield from self._extend(matrix, images | {neighbour[-1]: image}, neighbour[-1])

    def _neighbours(self, site: Site) -> list[Site]:
        return [shifted(neighbour, site) for neighbour in self.around[site[-1]]]
