"""A part of a trajectory with one absolute tolerance. A new one begins whenever a density has changed its scale."""

from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from closuregen.runtime.integration.trajectory import MINOR, Trajectory, require_bounded
from closuregen.runtime.ode_system import Array

#: A segment ends when a density has grown or fallen by this factor. In a large system, whose densities each gather the
#: errors of many variables, it ends at the second.
RESCALING, _IN_LARGE = 1e4, 1e2
#: It also ends when an error has taken a variable this many times its tolerance below 0.
_NEGATIVE = 100


class Steps(NamedTuple):
    """What a solver gives when it is asked to advance. Its times count from the origin of the segment.

    Attributes
    ----------
    t, y
        Times at most a few steps apart, and the states `(n, times)` there.
    at
        Gives the states at output times that these steps have passed.
    attempts
        The number of steps, with the rejected ones.
    failure
        Why the solver cannot go on; or empty.
    """

    t: Array
    y: Array
    at: Callable[[Array], Array]
    attempts: int
    failure: str


class Segment:
    """It begins at a trajectory's present state. Times count from that `origin`, so that a late step can be short."""

    def __init__(self, trajectory: Trajectory, flow: Array) -> None:
        self.trajectory, self.origin, self.span = trajectory, trajectory.t, trajectory.times[-1] - trajectory.t
        tolerance, coming = trajectory.tolerance, trajectory.look_ahead(flow)
        #: The scales of the densities at the origin, and at the last step.
        self.scales = self.present_scales = trajectory.scales(trajectory.y)
        self._least_error = tolerance * MINOR * self.scales.min()
        least = max(self._least_error * trajectory.tail, min(self._least_error, 1e-280))
        # No tolerance can be met below the rounding error of the equations.
        atol = np.fmax(10 * trajectory.noise(trajectory.y, flow, 1e-15) / trajectory.fastest_rate, least)
        self.atol = np.fmax(atol, tolerance * np.fmax(MINOR * coming, trajectory.ode.least_scales(trajectory.y)))
        self.is_over = False
        self._factor = RESCALING if trajectory.ode.is_small else _IN_LARGE
        self._output_times = trajectory.times - self.origin
        # The last segment may have ended within a rounding error of one.
        trajectory.fill(int(self._output_times.searchsorted(0.0, "right")), lambda _: trajectory.y[:, None])
        self._earlier = 0.0, trajectory.y

    @property
    def outputs(self) -> Array:
        """The output times that are still to come."""
        return self._output_times[self.trajectory.filled :]

    def extend(self, steps: Steps) -> tuple[int, float]:
        """Move the trajectory along some steps, but not past one in which something has fallen out of its scale.

        It gives the attempts that were of use, and the sum over them of the greatest relative change in a density.
        """
        trajectory, t, y = self.trajectory, steps.t, steps.y
        if not len(t):
            return steps.attempts, 0.0
        scales = trajectory.scales(y, self.origin + t)
        ratios = scales / self.scales[:, None]
        self.is_over = not 1 / self._factor <= ratios.min() <= ratios.max() <= self._factor
        has_fallen = ratios.min(axis=0) < 1 / self._factor
        if y.min() < 0:  # the equations read it as 0, so nothing brings it back
            has_fallen |= (trajectory.ode.clipped(y) - y > _NEGATIVE * self.atol[:, None]).any(axis=0)
        count = has_fallen.argmax() + 1 if has_fallen.any() else len(t)
        rest = self._steps_to_rest(t[:count], y)
        self.is_over |= bool(rest or has_fallen.any())
        t, y, scales = (each[..., : rest or count] for each in (t, y, scales))
        trajectory.t, trajectory.y = self.origin + t[-1], y[:, -1]
        trajectory.watch(y, self.origin + t)
        require_bounded(trajectory.ode, y, trajectory.t)
        due = int(np.searchsorted(self._output_times, t[-1], side="right"))
        trajectory.fill(due, lambda times: steps.at(times - self.origin))
        if rest:
            trajectory.stay()
        attempts = -(-steps.attempts * len(t) // len(steps.t))
        if trajectory.is_complete:
            return attempts, 0.0
        before, self.present_scales = self.present_scales, scales[:, -1]
        logs = np.log(np.concatenate([before[:, None], scales], axis=1))
        return attempts, float(np.abs(logs[:, 1:] - logs[:, :-1]).max(axis=0).sum())

    def _steps_to_rest(self, t: Array, y: Array) -> int:
        """The steps after which the state has come to rest, as seen whenever the time has doubled; or 0.

        Going on from a rest would only gather rounding errors: along the conservation laws, where nothing damps them,
        or away from a symmetric state that is unstable.
        """
        trajectory, (then, earlier) = self.trajectory, self._earlier
        doublings, times, least = [], [then], 1e-3 / trajectory.fastest_rate
        listed = t.data if trajectory.interval.is_constant else ()  # which gives plain numbers
        while (at := bisect_left(listed, 2 * max(times[-1], least))) < len(listed):
            doublings.append(at)
            times.append(listed[at])
        if not doublings:
            return 0
        states = np.concatenate((earlier[:, None], y.take(doublings, axis=1)), axis=1)
        self._earlier = times[-1], states[:, -1].copy()
        changes = np.abs(states[:, 1:] - states[:, :-1])
        allowed = self._least_error + trajectory.tolerance * np.abs(states[:, 1:])
        for look in (changes <= allowed).all(axis=0).nonzero()[0]:
            drift = (changes[:, look] + np.spacing(np.abs(states[:, look]))) / (times[look + 1] - times[look])
            if self._is_at_rest(states[:, look + 1], drift, allowed[:, look], self.span - times[look + 1]):
                return doublings[look] + 1
        return 0

    def _is_at_rest(self, y: Array, drift: Array, allowed: Array, remaining: float) -> bool:
        """Whether the flow is small, and it or the `drift` of late is only rounding, or too slow to matter.

        A flow that is within the errors of fast reactions is not enough, since a slow one may hide behind them.
        """
        trajectory, flow = self.trajectory, self.trajectory.flow(y)
        if not (np.abs(flow) <= trajectory.fastest_rate * allowed).all():
            return False
        harmless = np.maximum(10 * trajectory.noise(y, flow, 1e-15), allowed / remaining)
        return bool((np.minimum(drift, np.abs(flow)) <= harmless).all())
