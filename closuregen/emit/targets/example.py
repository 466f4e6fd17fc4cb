"""The run that a file holds or shows, and what a solver must be told to get it right.

Other solvers cannot find a pulse in the rates or a trough in a density for themselves, so ours looks first.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from closuregen.groundwork.errors import LimitError, NumericalError, recorded_warnings
from closuregen.runtime.dynamics import Array, Dynamics
from closuregen.runtime.integrate.phases import Phase, phases_of
from closuregen.runtime.integrate.trajectory import integrate
from closuregen.runtime.physical import RateError

END = 20.0
#: A user may lengthen the run, so the rates are examined up to the first of these times that a file can describe.
_HORIZONS = END * 2.0 ** np.arange(9, -20, -1)
_MAX_PHASES, _MAX_SPANS = 2_000, 50_000
#: A larger system is not integrated for the sake of its export.
_MAX_INTEGRATED = 5_000
#: Solvers square their errors over the tolerance, so a lower density than this cannot set it.
_LEAST = 1e-100


@dataclass(frozen=True)
class Example:
    """A system's parameters, without its conserved sums, and its start. It `is_real` if no value is a stand-in."""

    dynamics: Dynamics
    parameters: Mapping[str, float]
    densities: Mapping[str, float]
    is_real: bool
    is_continuous: bool

    @cached_property
    def phases(self) -> list[Phase]:
        """The spans of time in which the rates are smooth; none if they do not hold the time."""
        if not (self.is_continuous and hasattr(self.dynamics.module, "forcing")):
            return []
        for horizon in _HORIZONS.tolist():
            with suppress(LimitError, RateError):
                if len(found := phases_of(self.dynamics, self._p, 0.0, horizon, _MAX_SPANS)) <= _MAX_PHASES:
                    return [each._replace(max_step=min(each.max_step, each.end - each.begin)) for each in found]
        return phases_of(self.dynamics, self._p, 0.0, END) if self.is_real else []  # which names the cause

    @property
    def end(self) -> float:
        """That of the run, which is early if a rate turns negative or switches very often."""
        return min(END, self.phases[-1].end) if self.phases else END

    @property
    def longest_step(self) -> float:
        """The longest that misses no phase, for a solver that cannot be restarted. None can miss the first or last."""
        widths = [(phase.end - phase.begin) / 2 for phase in self.phases[1:-1]]
        steps = [phase.max_step for phase in self.phases if phase.max_step < phase.end - phase.begin]
        return min([END, *widths, *steps])

    @property
    def absolute_tolerance(self) -> float:
        """One at which a solver still follows the lowest density."""
        return min(1e-12, 1e-8 * self._lowest)

    @property
    def tolerance_at_jumps(self) -> float:
        """A looser one, for a solver that must step across a jump in the rate at which an empty state fills."""
        return min(1e-9, 1e-7 * self._lowest)

    @cached_property
    def _lowest(self) -> float:
        """The least density at the start, or in a trough from which it returns."""
        lows = [*self.densities.values()]
        if self.is_real and self.is_continuous and self.dynamics.size <= _MAX_INTEGRATED:
            start, times = self.dynamics.start(self.densities), np.linspace(0, self.end, 401)
            with recorded_warnings(silent=True), suppress(NumericalError, RateError):  # such a file is still of use
                run = self.dynamics.densities(integrate(self.dynamics, start, self._p, times, 1e-6), self._p)
                before, after = np.maximum.accumulate(run, 1), np.maximum.accumulate(run[:, ::-1], 1)[:, ::-1]
                lows += run[(run < before) & (run < after) & (after > 1e-9)].tolist()
        return max(min(low for low in lows if low > 0), _LEAST)

    @cached_property
    def _p(self) -> Array:
        p = self.dynamics.arguments(self.parameters, self.densities)
        if self.is_real:
            self.dynamics.check(p)
        return p
