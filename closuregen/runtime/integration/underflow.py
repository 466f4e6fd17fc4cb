"""Whether a density that was set to 0 as negligible would have come back, once the rates or the others had changed.

What was lost is put back at a size that can be followed and still has no effect, and is integrated for a few
e-foldings at a time, as for a Lyapunov exponent. Its gains add up to the logarithm of its true size.
"""

from collections.abc import Callable

import numpy as np

from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.integration.trajectory import Trajectory
from closuregen.runtime.ode_system import Array

#: The size at which it is put back, the least at which it would matter again, and the tolerance of its integration.
_RARE, _RETURNED, _TOLERANCE = 1e-60, 1e-30, 1e-4
#: It is looked at whenever this share of the run has passed, or the second of the time since it was lost.
_OF_RUN, _OF_ABSENCE = 1 / 256, 1 / 2
_FOLDINGS = 10


class LostDensity:
    """Follows what a run of some `length` has set to 0. `integrate` is the integrator's function of that name."""

    def __init__(self, length: float, integrate: Callable[..., Array]) -> None:
        self._length, self._integrate = length, integrate
        #: Its composition, the logarithm of its size, and the logarithm at which it has returned.
        self._lost: Array | None = None
        self._height, self._returned = -np.inf, np.log(_RETURNED)
        #: When it was lost; the time and the state of the last look; and its growth rate then.
        self._since, self._t, self._y, self._growth = 0.0, 0.0, np.empty(0), np.nan

    def add(self, t: float, y: Array, cut: Array) -> None:
        """Take in what has just been set to 0 in a state."""
        if size := np.abs(cut).max():
            self._lost = np.abs(cut) / size + (0 if self._lost is None else self._lost)
            self._height, self._returned = max(self._height, np.log(size)), max(self._returned, np.log(1e3 * size))
            self._since, self._t, self._y, self._growth = t, t, y, np.nan

    def follow(self, trajectory: Trajectory, y: Array, t: Array) -> None:
        """Take in the next states `(n, times)` of the run, and refuse it if the density would have returned by then."""
        for state, now in zip(y.T, t, strict=True) if self._lost is not None else ():
            gap = min(_OF_RUN * self._length, max(_OF_ABSENCE * (self._t - self._since), _OF_RUN * self._since))
            if now > self._t and (now - self._t >= gap or now >= trajectory.interval.end):
                is_constant = trajectory.interval.is_constant
                if is_constant and np.allclose(state, self._y, rtol=1e-3, atol=1e-12) and not np.isnan(self._growth):
                    self._gain(self._growth * (now - self._t), now)
                else:
                    self._measure(trajectory, state if is_constant else self._y, now)
                    self._y = state
                self._t = now
                if now >= trajectory.interval.end:
                    self._growth = np.nan

    def _measure(self, trajectory: Trajectory, y: Array, end: float) -> None:
        """Add the gains up to a time. At constant rates, a growth rate that has settled holds for the rest."""
        ode, p = trajectory.ode, trajectory.p
        y = ode.clipped(y)
        is_absent, origin = ode.densities(y, p) == 0, ode.densities(0 * y, p)[:, None]
        is_rare = np.abs(y) < _RETURNED  # what it feeds may not be lost yet, and is scaled with it
        lost, y = self._lost * (y == 0), y * ~is_rare
        span, before = _FOLDINGS / np.fmin(abs(self._growth), trajectory.fastest_rate), np.nan
        while self._t < end and lost.any():
            times = np.unique(np.minimum(self._t + min(span, end - self._t) * np.array([0, 0.5, 1]), end))
            if len(times) < 3:
                return
            with progress.reported_to(None):
                path = self._integrate(ode, y + _RARE * lost / lost.max(), p, times, _TOLERANCE, self._t)
            first, middle, last = np.log((ode.densities(path, p) - origin)[is_absent].sum(axis=0))
            if not np.isfinite(first):  # nothing is absent, or its density is found by subtraction
                return
            if not abs(last - first) < 4 * _FOLDINGS and span > 1 / trajectory.fastest_rate:
                span = (times[-1] - times[0]) / 4
                continue
            self._growth = (last - middle) / (times[2] - times[1])
            self._gain(last - first, times[-1])
            lost = self._lost = np.abs(path[:, -1]) * is_rare / np.abs(path[is_rare, -1]).max()
            y = path[:, -1] * ~is_rare
            if trajectory.interval.is_constant and abs(self._growth - before) <= 0.01 * abs(self._growth):
                self._gain(self._growth * (end - self._t), end)
            span, before = np.fmin(_FOLDINGS / abs(self._growth), 30 * span), self._growth

    def _gain(self, gain: float, t: float) -> None:
        if self._height + gain > self._returned:
            back = self._t + (t - self._t) * (self._returned - self._height) / gain
            raise NumericalError(
                f"a density has fallen too low to be followed, and would grow back by about t = {back:.3g}. "
                "No population is so large; end the run earlier, or give the model a rate that brings that state in"
            )
        self._height, self._t = self._height + gain, t
