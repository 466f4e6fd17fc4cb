"""A system together with its variational equations, as dynamics that the integrator takes like any other."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import cast

import numpy as np

from closuregen.runtime.interface import GeneratedModule, Matrix
from closuregen.runtime.ode_system import Array, ODESystem


@dataclass(frozen=True, kw_only=True)
class Variational(ODESystem):
    """Along a direction dp in the parameters, the sensitivity s of the state obeys ds/dt = (df/dy) s + (df/dp) dp.

    The state has blocks of `width` rows. The first holds the variables of `base` and then the `counters`, which are
    the integrals of the fluxes. Each further block holds their sensitivities along one of the `directions`. Likewise
    `p` has the parameters, and then each direction. The densities are those of the first block.
    """

    base: ODESystem
    directions: int
    counters: int

    @classmethod
    def around(cls, base: ODESystem, directions: int, counters: int, source: str | None) -> "Variational":
        """`source` is the text of the compiled kernel. Without one, there are counters or directions but not both."""
        module, n, count = base.module, base.size, len(base.module.PARAMETERS)
        function = base.flow if base.time_step is None else base.step

        def change(t: float, y: Array, *arguments: float) -> Array:
            p, state = np.array(arguments[:count]), y[:n]
            if counters:
                return np.concatenate([function(state, p, t), module.fluxes(t, state, *p)])
            if y.ndim > 1:
                return np.column_stack([change(t, column, *arguments) for column in y.T])
            slopes = base.jacobian(base.clipped(state), p, t) @ y[n:].reshape(directions, n).T
            slopes += module.parameter_jacobian(t, state, *p) @ np.reshape(arguments[count:], (directions, count)).T
            return np.concatenate([function(state, p, t), slopes.T.ravel()])

        def on_first_block(name: str) -> Callable[..., object]:
            if name == "rates_at_state":
                return lambda t, y, *p: module.rates_at_state(t, y[:n], *p[:count])
            return lambda t, *p: getattr(module, name)(t, *p[:count])

        optional = [name for name in ("forcing", "rates_in_time", "rates_at_state") if hasattr(module, name)]
        whole = SimpleNamespace(
            FORMAT=2,
            CLOSURE=base.closure,
            STATES=base.states,
            VARIABLES=range((n + counters) * (1 + directions)),
            PARAMETERS=range(count * (1 + directions)),
            **({"rhs": change} if base.time_step is None else {"step": change, "TIME_STEP": base.time_step}),
            **{name: on_first_block(name) for name in optional},
        )
        sources = {"rhs": source}.get
        return cls(cast(GeneratedModule, whole), sources, base=base, directions=directions, counters=counters)

    @property
    def width(self) -> int:
        return self.base.size + self.counters

    @cached_property
    def has_jacobian(self) -> bool:
        return self.base.has_jacobian

    @cached_property
    def depends_on_time(self) -> bool:
        return self.base.depends_on_time

    @cached_property
    def bandwidth(self) -> int:
        return self.base.bandwidth

    @property
    def is_small(self) -> bool:
        return self.base.is_small

    def densities(self, y: Array, p: Array) -> Array:
        return self.base.densities(y[: self.base.size], self._own(p))

    def clipped(self, y: Array) -> Array:
        return np.concatenate([self.base.clipped(y[: self.base.size]), y[self.base.size :]])

    def least_scales(self, y: Array) -> Array:
        """A sensitivity may pass through 0, and needs no more digits than its variable has."""
        return np.concatenate([np.zeros(self.width), np.tile(1e-3 * np.abs(y[: self.width]), self.directions)])

    def mixture(self, states: Iterable[str]) -> Array:
        return np.pad(self.base.mixture(states), (0, self.size - self.base.size))

    def fastest_rates(self, p: Array, t: float = 0.0, near: Array | None = None) -> Array:
        return self.base.fastest_rates(self._own(p), t, None if near is None else near[: self.base.size])

    def jacobian(self, y: Array, p: Array, t: float = 0.0) -> Matrix:
        """Only the blocks on the diagonal. They steer Newton's method, for which the rest matters little."""
        from scipy import sparse

        block = self.base.jacobian(y[: self.base.size], self._own(p), t)
        if isinstance(block, np.ndarray):
            return np.kron(np.eye(1 + self.directions), np.pad(block, (0, self.counters)))
        return sparse.block_diag([block, sparse.csr_array((self.counters, self.counters))] * (1 + self.directions))

    def _own(self, p: Array) -> Array:
        return p[: len(self.base.module.PARAMETERS)]
