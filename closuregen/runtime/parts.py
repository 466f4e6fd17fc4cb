"""The parts of a network in which something can spread by itself, so that each needs its own scale of densities.

An infection that dips to 1e-20 in one part returns at the right time only if the tolerance follows it there, however
common it stays in the others. A part is a strongly connected component of two nodes or more.
"""

import numpy as np

from closuregen.runtime.interface import arcs_of
from closuregen.runtime.ode_system import Array, ODESystem

#: A density below the first that is falling is given up, if the rest of its part cannot change by the second any more.
_RARE, _SETTLED = 1e-9, 1e-6


class Parts:
    """Follows the density of each state that spreads, in each part of a system by nodes."""

    def __init__(self, dynamics: ODESystem, labels: np.ndarray) -> None:
        from scipy import sparse

        sizes, self._dynamics = np.bincount(labels), dynamics
        means = sparse.csr_array((1 / sizes[labels], (labels, np.arange(len(labels)))))
        self._means = means[np.flatnonzero(sizes > 1)]
        spreading = {
            state
            for reactants, products, counted, _ in dynamics.module.REACTIONS
            for state in (*counted, *(set(reactants) & set(products) if len(reactants) > 1 else ()))
        }
        self._rows = [row for row, state in enumerate(dynamics.states) if state in spreading]
        self._is_followed = np.ones((len(self._rows), self._means.shape[0]), dtype=bool)

    @classmethod
    def of(cls, dynamics: ODESystem) -> "Parts | None":
        """None unless the system has a network that is not all one part."""
        if not hasattr(dynamics.module, "REACTIONS") or (arcs := arcs_of(dynamics.module)) is None:
            return None
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        graph = sparse.csr_array((arcs.weights, tuple(arcs.ends.T)), (len(dynamics.module.NODES),) * 2)
        count, labels = connected_components(graph, directed=arcs.is_directed, connection="strong")
        parts = cls(dynamics, labels) if count > 1 else None
        return parts if parts and parts._is_followed.size else None

    def least(self, y: Array) -> Array:
        """For a state or several, the least density that is followed and not 0; or else infinity."""
        densities = np.abs(self._densities(y)[self._rows][self._is_followed])
        return np.where(densities > 0, densities, np.inf).min(axis=0, initial=np.inf)

    def give_up(self, y: Array, flow: Array, remaining: float) -> None:
        """Stop following what cannot return within the remaining time, at rates that stay as they are."""
        densities, changes = self._densities(y)[self._rows], self._densities(flow)
        is_settled = np.abs(changes).max(axis=0) * remaining < _SETTLED
        self._is_followed &= ~((densities > 0) & (densities < _RARE) & (changes[self._rows] < 0) & is_settled)

    def _densities(self, y: Array) -> Array:
        return np.array([self._means @ each for each in self._dynamics.module.node_probabilities(y)])
