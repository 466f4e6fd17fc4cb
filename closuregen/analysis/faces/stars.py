"""The faces of a system whose variables are the stars of a changing network."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from closuregen.runtime.ode_system import Array, Mask, ODESystem

if TYPE_CHECKING:
    from scipy import sparse


def neighbour_counts(ode: ODESystem) -> NDArray[np.intp] | None:
    """A row for each star of one centre; or None if the variables are no such stars."""
    return ode.changing_edges.neighbour_counts if ode.changing_edges else None


def local_jacobian(ode: ODESystem, y: Array, p: Array) -> "sparse.csr_array":
    """The sparse part of the stars' Jacobian."""
    from scipy import sparse

    assert ode.local_jacobian
    return sparse.csr_array(ode.local_jacobian(0.0, y, p))


def stars_among(ode: ODESystem, rows: list[int], p: Array) -> Mask | None:
    """The stars that hold only some states, at any degree that can arise. None unless those of a changing network."""
    if (counts := neighbour_counts(ode)) is None:
        return None
    reached = ode.mixture(ode.states) != 0
    while (fed := (ode.flow(reached / reached.sum(), p) > 0) & ~reached).any():
        reached |= fed
    is_absent = ~np.isin(np.arange(len(ode.states)), rows)
    return reached & np.outer(~is_absent, ~counts[:, is_absent].any(axis=1)).ravel()


def star_totals(ode: ODESystem) -> Array:
    """Rows with each star's weight in the density of each state, and in the edges from each state to each."""
    counts = neighbour_counts(ode)
    assert counts is not None
    weights = np.vstack([np.ones(len(counts)), counts.T / counts.max()])
    return np.kron(np.eye(len(ode.states)), weights).astype(float)
