"""Whether a density that was set to 0 as negligible would have come back, once the rates or the others had changed."""

import numpy as np

from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.integration.trajectory import Trajectory
from closuregen.runtime.ode_system import Array

#: The size of a perturbation whose growth is measured, and at which a lost density would matter again.
_RARE = 1e-30
#: The most states of a run at which that growth is measured; and the most times, where the rates vary.
_MOST_STATES, _MOST_TIMES = 256, 2_000
#: The most steps in which its composition adapts, at constant rates and at rates that vary.
_SETTLING, _TRACKING = 200, 2


class LostDensity:
    """Follows the logarithm of what a run of some `length` has set to 0, roughly: by its growth rate while rare."""

    def __init__(self, length: float) -> None:
        self._lost: Array | None = None
        self._length, self._t, self._height = length, 0.0, -np.inf

    def add(self, t: float, cut: Array) -> None:
        """Take in what has just been set to 0."""
        if size := np.abs(cut).max():
            self._lost = np.abs(cut) / size + (0 if self._lost is None else self._lost)
            self._t, self._height = t, max(self._height, np.log(size))

    def follow(self, trajectory: Trajectory, y: Array, t: Array) -> None:
        """Take in the next states `(n, times)` of the run, and refuse it if the density would have returned by then."""
        if self._lost is None:
            return
        for state, now in zip(y.T, t, strict=True):
            if (span := now - self._t) < self._length / _MOST_STATES and (now < trajectory.interval.end or span <= 0):
                continue
            count = int(min(8 * span / trajectory.interval.max_step + 8, _MOST_TIMES * span / self._length + 2))
            # Multiples of the golden ratio fall on all parts of any season.
            shares = 0.6180339887498949 * np.arange(1, 2 if trajectory.interval.is_constant else count + 1) % 1
            times = np.maximum(self._t + span * shares, trajectory.interval.begin)
            growth = np.mean([self._growth(trajectory, state, time) for time in times])
            self._t, self._height = now, self._height + growth * span
            if self._height > np.log(_RARE):
                back = now - (self._height - np.log(_RARE)) / growth
                raise NumericalError(
                    f"a density falls below 1e-250, where it cannot be followed, and would grow back by about "
                    f"t = {back:.3g}. No population is so large; end the run earlier, or give the model a rate at "
                    "which that state is brought in"
                )

    def _growth(self, trajectory: Trajectory, y: Array, t: float) -> float:
        """The growth rate of what was lost, in a state, by the power method. It is -inf if nothing is absent."""
        ode, p, growth = trajectory.ode, trajectory.p, np.inf
        origin, is_absent, flow = ode.densities(0 * y, p), ode.densities(y, p) == 0, ode.flow(y, p, t)

        def mass(z: Array) -> float:
            return (ode.densities(z, p) - origin)[is_absent].sum()

        for _ in range(_SETTLING if trajectory.interval.is_constant else _TRACKING):
            if not (size := mass(lost := self._lost * (y == 0))) > 0:
                return -np.inf
            change = (ode.flow(y + _RARE * lost / size, p, t) - flow) / _RARE
            self._lost = np.maximum(lost / size + change * (0.5 / trajectory.fastest_rate), 0.0)
            growth, before = mass(change), growth
            if abs(growth - before) < 1e-4 * abs(growth):
                break
        return growth
