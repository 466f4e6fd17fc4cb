"""The fastest and the slowest rate of a system. Every time and tolerance is relative to them, so no unit matters."""

from functools import cached_property

import numpy as np

from closuregen.runtime.ode_system import Array, ODESystem


class TimeScales:
    """Measures them where all states are equally common. Both are rough."""

    def __init__(self, ode: ODESystem) -> None:
        self.ode = ode
        self._known: dict[bytes, tuple[Array, Array]] = {}

    def __call__(self, p: Array) -> tuple[Array, Array]:
        """The two rates at each column."""
        if not self.ode.classes:
            return self._measured(p)
        keys = [
            np.round(np.log(np.abs(column) + 1e-300)).tobytes() for column in p.T
        ]  # a large cluster's calls are dear
        for key, column in zip(keys, p.T, strict=True):
            if key not in self._known:
                self._known[key] = self._measured(column[:, None])
        fastest, slowest = np.hstack([self._known[key] for key in keys])
        return fastest, slowest

    def fluxes(self, p: Array) -> Array | None:
        """The flux of each reaction at each column, if the system has them."""
        if (fluxes := self.ode.observables.get("fluxes")) is None:
            return None
        if p.shape[1] == 1:
            return np.abs(fluxes(0.0, self._mixture, p[:, 0]))[:, None]
        return np.abs(fluxes(0.0, np.repeat(self._mixture[:, None], p.shape[1], axis=1), p))

    @cached_property
    def _mixture(self) -> Array:
        return self.ode.mixture(self.ode.states)

    def _measured(self, p: Array) -> tuple[Array, Array]:
        fastest = np.atleast_1d(self.ode.fastest_rates(p[:, 0] if p.shape[1] == 1 else p))
        sizes = np.abs(p) if (fluxes := self.fluxes(p)) is None else fluxes  # in discrete time all are probabilities
        largest = sizes.max(axis=0, initial=1e-300 if fluxes is not None else 1.0)
        fastest = fastest if fluxes is None else np.maximum(fastest, largest)  # fluxes may cancel in the flow
        return fastest, fastest * np.min(sizes / largest, axis=0, where=sizes > 0, initial=1.0)
