"""Linear conservation laws. They make a Jacobian singular, so Newton's method and stability must set them aside."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.runtime.arrays import Array, Mask

#: A law holds to this relative error. What is a thousand times smaller is the rounding error in finding it.
_NOISE = 1e-8
#: The pivots are chosen again once another term of a law is this much greater than its pivot.
_STALE = 1e3


class Echelon(NamedTuple):
    """Laws `rows @ x = constant`, each solved for its own variable among the `pivots`.

    `totals` has the constants that are the same for every start, and NaN for those that the start fixes.
    """

    pivots: NDArray[np.intp]
    rows: Array
    totals: Array


class Laws:
    """The linear functions of a state that stay constant.

    Parameters
    ----------
    rows
        The laws, for variables that are measured in `units`.
    units
        The usual size of each variable.
    starts
        Some initial states, as columns, which show whether a law's constant depends on the start. There may be none.
    """

    def __init__(self, rows: Array, units: Array, starts: Array) -> None:
        self.rows, self.units, self.starts = rows, units, starts
        self._echelons: list[Echelon] = []

    @classmethod
    def none(cls, size: int) -> "Laws":
        return cls(np.empty((0, size)), np.ones(size), np.empty((size, 0)))

    @classmethod
    def of(cls, flows: Array, units: Array, starts: Array) -> "Laws":
        """The laws that some flows keep. Those are columns, more than the variables, in units of the fastest rate."""
        directions, strengths, _ = np.linalg.svd(flows / units[:, None], full_matrices=False)
        return cls(directions[:, strengths < 1e-3 * _NOISE * max(strengths[0], 1e-2)].T, units, starts)

    @classmethod
    def spanned_by(cls, tables: Sequence[Array], units: Array, starts: Array) -> "Laws":
        """The independent laws among several tables of rows, of which some may be 0."""
        rows = np.vstack(tables)
        lengths = np.linalg.norm(rows, axis=1)
        is_there = lengths > 1e-12 * units.min()
        if not is_there.any():
            return cls.none(len(units))
        _, strengths, directions = np.linalg.svd(rows[is_there] / lengths[is_there, None], full_matrices=False)
        return cls(directions[strengths > 1e2 * _NOISE], units, starts)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def depend_on_start(self) -> bool:
        """Whether different starts give some law different constants."""
        return bool(self.starts.size and np.isnan(self._eliminate(np.ones(len(self.units))).totals).any())

    def hold(self, flow: Array) -> bool:
        """Whether a flow keeps them."""
        scaled = flow / self.units
        return bool(np.abs(self.rows @ scaled).max(initial=0) <= 100 * _NOISE * np.abs(scaled).max())

    def among(self, chosen: Mask, kept: Mask, start: Array) -> "Laws":
        """The laws that hold only `chosen` variables and are 0 at `start`, as laws of the `kept` variables."""
        rows, scaled = self.rows, start / self.units
        if rows.size:
            unwanted = np.column_stack([rows[:, ~chosen], rows @ scaled / np.abs(scaled).max()])
            directions, strengths, _ = np.linalg.svd(unwanted, full_matrices=len(unwanted) > unwanted.shape[1])
            rows = directions[:, (strengths > 10 * _NOISE).sum() :].T @ rows
        return Laws((rows * chosen)[:, kept], self.units[kept], np.zeros((kept.sum(), 1)))

    def bordered(self, motion: Array | None = None) -> "Laws":
        """The same laws, for a state with one more variable at its end. With that, their anchor has this `motion`."""
        column = np.zeros(len(self)) if motion is None else -self.rows @ (motion / self.units)
        starts = np.pad(self.starts, ((0, 1), (0, 0))) if motion is None else np.empty((len(self.units) + 1, 0))
        return Laws(np.column_stack([self.rows, column]), np.append(self.units, 1.0), starts)

    def basis(self, scale: Array, x: Array, anchor: Array) -> tuple[Array, Array]:
        """For each column, in variables divided by their scale: the laws as orthonormal columns `(members, n, laws)`.

        The second result is the least change of each `x` that gives them their constants, or those of the `anchor`.
        """
        if not len(self):
            return np.empty((x.shape[1], len(x), 0)), np.zeros_like(x)
        rows, totals = self._solved(scale)
        wanted = np.where(np.isnan(totals), (rows * anchor.T[:, None]).sum(axis=2), totals)
        lacking, scaled = wanted - (rows * x.T[:, None]).sum(axis=2), rows * scale.T[:, None]
        sizes = np.abs(scaled).max(axis=2)
        columns, lacking = (scaled / sizes[:, :, None]).transpose(0, 2, 1), (lacking / sizes)[:, :, None]
        if len(self) == 1:
            lengths = np.sqrt((columns**2).sum(axis=1, keepdims=True))
            return columns / lengths, (columns * lacking / lengths**2)[:, :, 0].T
        basis, triangle = np.linalg.qr(np.nan_to_num(columns, nan=1.0))
        return basis, (basis @ np.linalg.pinv(triangle.transpose(0, 2, 1), 1e-14) @ lacking)[:, :, 0].T

    def _solved(self, scale: Array) -> tuple[Array, Array]:
        """Each law solved for its greatest term at each column's scale, so that tiny variables keep their digits."""
        count = scale.shape[1]
        rows, totals = np.empty((count, *self.rows.shape)), np.empty((count, len(self)))
        waiting, known = np.arange(count), list(self._echelons)
        while waiting.size:
            if is_new := not known:
                self._echelons = [*self._echelons[-7:], self._eliminate(scale[:, waiting[0]] / self.units)]
            echelon, own = known.pop() if known else self._echelons[-1], scale[:, waiting]
            fits = np.array(
                (np.abs(echelon.rows)[:, :, None] * own <= _STALE * own[echelon.pivots, None]).all(axis=(0, 1))
            )
            fits[0] |= is_new
            fits |= len(self) == 1
            rows[waiting[fits]], totals[waiting[fits]], waiting = echelon.rows, echelon.totals, waiting[~fits]
        return rows, totals

    def _eliminate(self, sizes: Array) -> Echelon:
        rows, pivots = self.rows.copy(), np.empty(len(self), dtype=np.intp)
        for done in range(len(rows)):
            # A weak coefficient would magnify the errors of the others.
            strengths = np.abs(rows[done:]).max(axis=0)
            pivots[done] = pivot = np.argmax(strengths * sizes * (strengths > 1e-3 * strengths.max()))
            row = done + np.argmax(np.abs(rows[done:, pivot]))
            law = rows[row] / rows[row, pivot]
            rows[row] = rows[done]
            rows -= np.outer(rows[:, pivot], law)
            rows[done] = law
        rows = np.where(np.abs(rows) > 1e-3 * _NOISE, rows, 0.0) * self.units[pivots, None] / self.units
        totals = np.full(len(rows), np.nan)
        if self.starts.size:
            constants, noise = rows @ self.starts, _NOISE * (np.abs(rows) @ self.units)
            totals = np.where(np.abs(constants[:, 0]) > noise, constants[:, 0], 0.0)
            totals[np.ptp(constants, axis=1) > noise] = np.nan
        return Echelon(pivots, rows, totals)
