"""Linear conservation laws. They make a Jacobian singular, so Newton's method and stability must set them aside."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.runtime.ode_system import Array, Mask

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
        self._echelon: Echelon | None = None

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
        return bool(self.starts.size and np.isnan(self.solved(self.units).totals).any())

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

    def bordered(self) -> "Laws":
        """The same laws, for a state with one more variable at its end."""
        return Laws(
            np.pad(self.rows, ((0, 0), (0, 1))), np.append(self.units, 1.0), np.pad(self.starts, ((0, 1), (0, 0)))
        )

    def solved(self, scale: Array) -> Echelon:
        """Each law solved for its greatest term at this scale of the variables, so that tiny ones keep their digits."""
        known = self._echelon
        if known is None or (np.abs(known.rows) * scale > _STALE * scale[known.pivots, None]).any():
            known = self._echelon = self._eliminate(scale / self.units)
        return known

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
