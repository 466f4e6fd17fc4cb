"""Whether a density that was set to 0 as negligible would have come back, once the rates had changed."""

import numpy as np

from closuregen.groundwork.errors import warn
from closuregen.runtime.dynamics import Array
from closuregen.runtime.integrate.course import Course

#: The size of a trace whose growth is measured, and at which a lost density would matter again.
_TRACE = 1e-30
#: The most times, and values of variables, at which that growth is measured in one phase.
_MOST_TIMES, _MOST_VALUES = 2_000, 200_000


class LostDensity:
    """Follows the logarithm of what a run has set to 0, roughly: by the growth rate of a trace of fixed composition."""

    def __init__(self) -> None:
        self._trace: Array | None = None
        self._height = 0.0

    def follow(self, course: Course) -> None:
        """Take in a completed phase, and warn if the density would have returned in it."""
        begin, end = course.phase.begin, course.phase.end
        if course.cut and (size := np.abs(course.cut[1]).max()):
            begin, self._trace, self._height = course.cut[0], np.abs(course.cut[1]) / size, np.log(size)
            if course.phase.is_constant:  # it was decaying, and goes on so
                return
        if self._trace is None or not hasattr(course.dynamics.module, "forcing"):
            return
        if not (trace := self._trace * (course.last == 0)).any():
            return
        count = int(min(8 * (end - begin) / course.phase.max_step + 8, _MOST_TIMES, _MOST_VALUES / len(trace) + 1))
        # Multiples of the golden ratio fall on all parts of any season.
        times = begin + (end - begin) * np.sort(0.6180339887498949 * np.arange(1, count + 1) % 1)
        heights = self._height + np.cumsum(_growth(course, trace, times)) * (end - begin) / count
        self._height = heights[-1]
        if (is_back := heights > np.log(_TRACE)).any():
            self._trace = None
            warn(
                "a density fell too low to be followed and was set to 0, but it might have grown back by about "
                f"t = {times[is_back.argmax()]:.3g}; the solution from then on is that of its extinction"
            )


def _growth(course: Course, trace: Array, times: Array) -> Array:
    """The growth rate of a trace in the last state of a course, at the rates of each of the times."""
    dynamics, p, y = course.dynamics, course.p, course.last
    origin, is_absent = dynamics.densities(0 * y, p), dynamics.densities(y, p) == 0

    def mass(z: Array) -> float:
        return (dynamics.densities(z, p) - origin)[is_absent].sum()

    changes = (dynamics.flow(y + _TRACE * trace, p, t) - dynamics.flow(y, p, t) for t in times)
    return np.array([mass(change / _TRACE) for change in changes]) / mass(trace)
