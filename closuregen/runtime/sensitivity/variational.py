"""A system together with its variational equations, as one system that the integrator takes like any other."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.arrays import Matrix
from closuregen.runtime.compiled import compile_kernel
from closuregen.runtime.integration.smooth_intervals import switch_near
from closuregen.runtime.ode_system import Array, ODESystem

#: The step along a direction by which the delay of a switch is measured.
_NUDGE = 1e-7
#: The steps ahead and behind in a difference quotient of the flow. The second takes half the evaluations.
_CENTRAL, _FORWARD = (1e-5, 1e-5), (1e-7, 0.0)


def _reach(y: Array, s: Array, p: Array, dp: Array) -> float:
    """The relative change along a direction: the greatest in a parameter, or the mean in the variables."""
    mean = float(np.mean(np.abs(s) / (np.abs(y) + 1e-6 * np.abs(s) + 1e-300)))
    return max(mean, np.abs(dp[p != 0] / p[p != 0]).max(initial=0.0)) or 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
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
    def around(cls, base: ODESystem, directions: int, counters: int) -> "Variational":
        """Where it cannot be compiled, the derivative along a direction is a difference quotient, as in CVODES."""
        n, count, varying = base.size, len(base.parameters + base.totals), base.varying
        size, source = (n + counters) * (1 + directions), None
        if base.derivation and base.kernel:
            source = base.derivation.variational_source(directions, bool(counters))
        kernel = compile_kernel(source, 1 + count * (1 + directions) + size, size) if source else None

        def flows(t: float, y: Array, p: Array) -> Array:
            found = base.rhs(t, y, p)
            return np.concatenate([found, base.observables["fluxes"](t, y, p)]) if counters else found

        def rhs(t: float, y: Array, whole: Array) -> Array:
            if y.ndim > 1:
                return np.column_stack([rhs(t, column, whole) for column in y.T])
            (state, *slopes), (p, *changes) = y.reshape(1 + directions, -1)[:, :n], whole.reshape(1 + directions, -1)
            found = [flows(t, state, p)]
            for s, dp in zip(slopes, changes, strict=True):
                ahead, behind = np.divide(_CENTRAL if base.is_small else _FORWARD, _reach(state, s, p, dp))
                before = flows(t, state - behind * s, p - behind * dp) if behind else found[0]
                found.append((flows(t, state + ahead * s, p + ahead * dp) - before) / (ahead + behind))
            return np.concatenate(found)

        def jacobian(t: float, y: Array, p: Array) -> Matrix:
            """Only the blocks on the diagonal. They steer Newton's method, for which the rest matters little."""
            from scipy import sparse

            assert base.jacobian
            if isinstance(block := base.jacobian(t, y[:n], p[:count]), np.ndarray) and size <= 300:
                return np.kron(np.eye(1 + directions), np.pad(block, (0, counters)))
            return sparse.block_diag(
                [sparse.csr_array(block), sparse.csr_array((counters, counters))] * (1 + directions)
            )

        def exit_rates(t: float, y: Array, p: Array) -> Array:
            return np.tile(np.pad(of_base(base.exit_rates)(t, y, p), (0, counters)), 1 + directions)

        def of_base(function: Any) -> Any:
            """A function of `t`, perhaps `y`, and `p`, for the first block."""
            return function and (lambda t, *arrays: function(t, *(y[:n] for y in arrays[:-1]), arrays[-1][:count]))

        own: dict[str, Any] = {each.name: getattr(base, each.name) for each in fields(ODESystem)} | {
            "variables": range(size),
            "rhs": kernel or rhs,
            "kernel": kernel,
            "jacobian": base.jacobian and jacobian,
            "observables": {name: of_base(each) for name, each in base.observables.items()},
            "varying": replace(
                varying,
                forcing=of_base(varying.forcing),
                in_time=of_base(varying.in_time),
                at_state=of_base(varying.at_state),
            ),
            "local_jacobian": jacobian if base.jacobian and base.is_small else None,
            "recipe": lambda: (cls.around, (base, directions, counters)),
            "exit_rates": base.exit_rates and exit_rates,
            "classes": None,
        }
        return cls(**own, base=base, directions=directions, counters=counters)

    @property
    def width(self) -> int:
        return self.base.size + self.counters

    @property
    def is_small(self) -> bool:
        return self.base.is_small

    def clipped(self, y: Array) -> Array:
        return np.concatenate([self.base.clipped(y[: self.base.size]), y[self.base.size :]])

    def across(self, y: Array, p: Array, before: float, after: float, outputs: Array) -> Array:
        """If a direction delays the switch by dt, s jumps by dt times the drop in the flow (Rozenvasser, 1967)."""
        (own, *directions), forcing = p.reshape(1 + self.directions, -1), self.base.varying.forcing
        moves = np.isin(self.parameters + self.totals, self.varying.switches_with)
        delays, t = np.zeros(1 + self.directions), (before + after) / 2
        for block, direction in enumerate(directions, start=1):
            if forcing and direction[moves].any():
                delays[block] = (switch_near(forcing, own + _NUDGE * direction, t) - t) / _NUDGE
        if (np.abs(delays) < 16 * np.spacing(t) / _NUDGE).all():
            return y
        if np.isnan(delays).any() or (np.abs(outputs - t) < 1e-9 * t).any():
            raise NumericalError(f"the solution has a kink at t = {t:.6g}")
        return y + np.outer(delays, (self.rhs(before, y, p) - self.rhs(after, y, p))[: self.width]).ravel()

    def least_scales(self, y: Array) -> Array:
        """A sensitivity may pass through 0, and needs no more digits than its variable has."""
        return np.concatenate([np.zeros(self.width), np.tile(1e-3 * np.abs(y[: self.width]), self.directions)])

    def mixture(self, states: Iterable[str]) -> Array:
        return np.pad(self.base.mixture(states), (0, self.size - self.base.size))

    def fastest_rates(self, p: Array, t: float = 0.0, near: Array | None = None) -> Array:
        return self.base.fastest_rates(
            p[: len(self.parameters + self.totals)], t, None if near is None else near[: self.base.size]
        )
