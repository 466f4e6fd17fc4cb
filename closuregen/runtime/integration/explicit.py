"""Explicit steps, for one trajectory or a batch, with a right side that is compiled or in NumPy."""

import ctypes

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.compiled import address_of
from closuregen.runtime.integration.dormand_prince import ROWS, STAGES, WHOLE, Workspace, compiled_loop
from closuregen.runtime.integration.segment import Segment, Steps
from closuregen.runtime.ode_system import Array, ODESystem

#: The most values that a record of attempts holds, if it has more than one.
_MOST_VALUES = 500_000
#: The length of the negative real axis that lies within the region of stability.
_STABLE = 3.3


def is_available() -> bool:
    """Whether this machine lets the compiled loop run."""
    return compiled_loop() is not None


class DormandPrince:
    """Attempts steps from the states `y`, of the shape `(n, members)`, and records them.

    Each member has its own time `t`, next step `h` and `end`, all counted from `origin`. The `tolerances` are the
    relative one, and the absolute one in the shape of `y`.
    """

    def __init__(
        self,
        ode: ODESystem,
        y: Array,
        flow: Array,
        p: Array,
        clock: tuple[Array | float, Array | float, Array | float],
        tolerances: tuple[float, Array],
        attempts: int,
        origin: float = 0.0,
        max_step: float = np.inf,
    ) -> None:
        loop = compiled_loop()
        assert loop
        self._ode, self._loop = ode, loop
        size, members = y.shape
        self._capacity, self._made = max(min(attempts, _MOST_VALUES // (ROWS * y.size)), 1), 0
        self._record = np.empty((self._capacity * ROWS + 2, size, members))
        self._record[0], self._record[1] = y, flow
        self._given = np.empty((1 + len(p) + size, members))
        self._given[1:-size] = p
        t, h, end = clock
        self._end, self._atol = np.full(members, end), np.ascontiguousarray(tolerances[1])
        self._clock = np.empty((self._capacity + 1, 3, members))
        self._clock[0, 0], self._clock[0, 1], self._clock[0, 2] = t, np.fmin(h, np.fmin(end - t, max_step)), 1e-8
        arrays = self._record, self._clock, self._given, self._given[-size:], self._atol, self._end
        self._workspace = Workspace(size, members, origin, max_step, tolerances[0], 1 / size, *map(address_of, arrays))
        self._address = ctypes.addressof(self._workspace)
        #: Why the right side last had no value.
        self.trouble = ""

    def attempt(self, count: int) -> tuple[Array, Array, Array]:
        """Make up to `count` more attempts. It gives the times, the next steps and the states before and after each."""
        made, count = self._made, min(count, self._capacity)
        if made:
            self._record[:2], self._clock[0] = self._record[made * ROWS : made * ROWS + 2], self._clock[made]
        kernel = self._ode.kernel
        made = self._made = self._loop.run(self._address, count, kernel.address) if kernel else self._run(count)
        return self._clock[: made + 1, 0], self._clock[: made + 1, 1], self._record[: made * ROWS + 1 : ROWS]

    def interpolated(self, attempts: NDArray[np.intp], members: NDArray[np.intp] | int, times: Array) -> Array:
        """The states `(n, times)` within some of the last attempts, which must have been accepted."""
        places, result = np.empty((2, len(times)), np.int64), np.empty((len(times), self._workspace.size))
        if len(times):
            places[0], places[1], times = attempts, members, np.array(times, float)
            self._loop.interpolate(self._address, len(times), *map(address_of, (places, times, result)))
        return result.T

    def stiffness(self, attempt: int) -> Array:
        """Each member's step, as a share of the longest that is stable (Hairer and Wanner, 1996, section IV.2).

        Two stages lie at the end of the step, so their difference is the Jacobian times that of their states.
        """
        rows = self._record[attempt * ROWS : (attempt + 1) * ROWS]
        y, stages, weights = rows[0], rows[1:], WHOLE - (*STAGES[-2], 0, 0)
        scale = self._atol + self._workspace.rtol * np.abs(y)
        apart = np.linalg.norm(np.einsum("k,knm->nm", weights, stages) / scale, axis=0)
        return np.linalg.norm((stages[-1] - stages[-2]) / scale, axis=0) / apart / _STABLE

    def _run(self, count: int) -> int:
        """The compiled `run`, for a right side in NumPy. One member is passed as plain numbers, which is faster."""
        given, record = self._given, self._record
        if self._workspace.members == 1:
            given, record = given[..., 0], record[..., 0]
        y, p = given[-self._workspace.size :], given[1 : -self._workspace.size]
        for attempt in range(count):
            for row, prepare in enumerate(self._loop.prepare, start=attempt * ROWS + 2):
                prepare(self._address, attempt)
                try:
                    record[row] = self._ode.rhs(given[0], y, p)
                except NumericalError as cause:  # in an iterative closure, at a state that a shorter step may avoid
                    record[row], self.trouble = np.nan, str(cause)
            if not self._loop.judge(self._address, attempt):
                return attempt + 1
        return count


class Explicit:
    """Explicit steps along one segment, with the `attempts` of the first call and the most of any."""

    def __init__(self, segment: Segment, flow: Array, first_step: float, attempts: tuple[int, int]) -> None:
        self._attempts, self._most = attempts
        trajectory, ode = segment.trajectory, segment.trajectory.ode
        self._looks_within = ode.depends_on_densities and ode.is_small  # for a rate that dips below 0
        self._lengths = np.array([first_step])
        self._method = DormandPrince(
            ode,
            trajectory.y[:, None],
            flow[:, None],
            trajectory.p[:, None],
            (0.0, first_step, segment.span),
            (trajectory.tolerance, segment.atol[:, None]),
            self._most,
            segment.origin,
            trajectory.interval.max_step,
        )

    def advance(self, outputs: Array) -> Steps:
        """Take some more steps. They can be interpolated, so the outputs do not matter."""
        method = self._method
        t, h, y = (each[..., 0] for each in method.attempt(self._attempts))
        self._lengths = h
        self._attempts = min(2 * self._attempts, self._most)
        (accepted,) = np.nonzero(t[1:] > t[:-1])
        ends = t[accepted + 1]

        def at(times: Array) -> Array:
            return method.interpolated(accepted[np.searchsorted(ends, times)], 0, times)

        is_stuck = not len(accepted) and t[-1] + h[-1] == t[-1]
        failure = (method.trouble or "no step is short enough to meet the tolerance there") if is_stuck else ""
        if self._looks_within:
            looks = (ends[:, None] - np.outer(ends - t[accepted], [0.75, 0.5, 0.25, 0])).ravel()
            return Steps(looks, at(looks), at, len(t) - 1, failure)
        return Steps(ends, y[accepted + 1].T, at, len(t) - 1, failure)

    def step_after(self, attempts: int) -> float:
        """The length of a step after so many of the last attempts."""
        return float(self._lengths[attempts] or self._lengths[attempts - 1])

    def stiffness_after(self, attempts: int) -> float:
        return float(self._method.stiffness(attempts - 1)[0])
