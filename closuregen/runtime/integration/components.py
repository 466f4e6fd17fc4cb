"""The strongly connected components of a network, each of which needs its own scale of densities.

An infection that dips to 1e-20 in one component returns at the right time only if the tolerance follows it there,
however common it stays in the others. Nothing spreads by itself in a component of one node.
"""

import numpy as np

from closuregen.runtime.ode_system import Array, ODESystem

#: A density below the first that is falling is given up, if its component can no longer change by the second.
_RARE, _SETTLED = 1e-9, 1e-6


class Components:
    """Follows the density of each state that spreads, in each component of a system by nodes."""

    def __init__(self, ode: ODESystem, p: Array, labels: np.ndarray) -> None:
        from scipy import sparse

        sizes, self._at_nodes = np.bincount(labels), lambda y: ode.observables["nodes"](0.0, y, p)
        means = sparse.csr_array((1 / sizes[labels], (labels, np.arange(len(labels)))))
        self._means = means[np.flatnonzero(sizes > 1)]
        spreading = {
            state
            for reactants, products, counted, _ in ode.reactions or ()
            for state in (*counted, *(set(reactants) & set(products) if len(reactants) > 1 else ()))
        }
        self._rows = [row for row, state in enumerate(ode.states) if state in spreading]
        self._is_followed = np.ones((len(self._rows), self._means.shape[0]), dtype=bool)

    @classmethod
    def of(cls, ode: ODESystem, p: Array) -> "Components | None":
        """None unless the system has a network that is not all one component."""
        if not ode.nodes:
            return None
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        edges = ode.nodes.edges()
        graph = sparse.csr_array((edges.weights, tuple(edges.ends.T)), (len(ode.nodes.labels),) * 2)
        count, labels = connected_components(graph, directed=edges.is_directed, connection="strong")
        found = cls(ode, p, labels) if count > 1 else None
        return found if found and found._is_followed.size else None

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
        return np.array([self._means @ each for each in self._at_nodes(y)])
