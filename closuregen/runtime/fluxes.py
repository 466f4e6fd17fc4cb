"""Each reaction's flux along a solution."""

import numpy as np

from closuregen.groundwork.errors import NumericalError
from closuregen.groundwork.lazy import LazyList, Memo
from closuregen.runtime.ode_system import Array, ODESystem

#: Variables times columns in one call, since a large system's terms are many times its variables.
_AT_ONCE = 100_000


class Fluxes(LazyList[Array]):
    """For each reaction, an array of the shape of `times`. They are computed when one is first asked for.

    `y` and `p` have a column for each entry of `times`, or `p` serves for all.
    """

    def __init__(self, dynamics: ODESystem, y: Array, p: Array, times: Array) -> None:
        self._arguments, self._all = (dynamics, y, p, times), Memo(self._compute)
        has_fluxes = hasattr(dynamics.module, "fluxes")
        super().__init__(len(getattr(dynamics.module, "REACTIONS", ())) if has_fluxes else 0, self._row)

    def __reduce__(self) -> tuple[type, tuple[list[Array]]]:
        return tuple, (list(self),)

    def __repr__(self) -> str:
        return repr(list(self))

    def _row(self, index: int) -> Array:
        return np.asarray(self._all()[index])

    def _compute(self) -> Array:
        dynamics, y, p, times = self._arguments
        flat, width = times.ravel(), max(1, _AT_ONCE // dynamics.size)
        parts = []
        for chosen in (slice(at, at + width) for at in range(0, len(flat), width)):
            try:
                with np.errstate(all="ignore"):
                    parts.append(
                        dynamics.module.fluxes(flat[chosen], y[:, chosen], *(p if p.ndim == 1 else p[:, chosen]))
                    )
            except ArithmeticError as cause:
                raise NumericalError(f"{dynamics.closure}: {cause}") from None
        if not np.isfinite(found := np.hstack(parts)).all():
            raise NumericalError(f"a flux of {dynamics.closure} is not finite")
        return found.reshape(-1, *times.shape)
