"""Legs by LSODA, through SciPy's `odeint`, whose loop over the steps is compiled.

`odeint` reports only at the times that it is given. So a leg adds checkpoints to the output times, and the next leg
starts from the last one that can be trusted.
"""

import threading
import warnings

import numpy as np

from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.course import RESTART_FACTOR, End, Leg, require_bounded
from closuregen.runtime.ode_system import Array

#: The first checkpoint, in units of the fastest rate's time, and how many follow as the time doubles.
_FIRST_CHECKPOINT, _PER_DOUBLING = 2.0**-7, 8
#: The evaluations between two looks at a run: of a module, and of a compiled system, where a look costs forty.
_CALLS_PER_LOOK = (50, 200)
#: The looks after which progress is judged.
_LOOKS_PER_STRETCH = 20
#: The most values of variables that a leg keeps only to look at the rates.
_WATCHED_VALUES = 300_000

# Threads share the filters of warnings.
_one_at_a_time = threading.RLock()


def run_lsoda(leg: Leg, advance: progress.Advance) -> tuple[End, str]:
    """Move the course on to the end of a leg, and say why it ended."""
    course, first = leg.course, _FIRST_CHECKPOINT / leg.course.fastest_rate
    wanted = np.maximum(course.times[course.filled :] - leg.origin, 1e-300)
    checkpoints = first * np.exp2(np.arange(0, np.log2(leg.span) - np.log2(first) - 0.01, 1 / _PER_DOUBLING))
    times = np.sort(np.concatenate([checkpoints, wanted, _watched_times(leg, first)]))
    run, path, count, end = _Run(leg, advance), np.empty((len(leg.scale), 0)), len(times), None
    while count:
        try:
            path = run.path(times[:count])
            break
        except _EndlessError:  # the same steps again, but only to a time that they are known to pass
            end, count = end or run.end, min(count - 1, int(np.searchsorted(times, run.stopped_at)))
            run = _Run(leg, advance, run.reported)
    end = End.REACHED if path.shape[1] == len(times) else end or run.end or End.FAILED

    # A density may have left its scale between two looks. What follows that has too large an error.
    ratios = course.levels(path, leg.origin + times[: path.shape[1]]).min(axis=0) / leg.levels.min()
    if (is_lost := (ratios < 0.1 / RESTART_FACTOR) & (times[: len(ratios)] * course.fastest_rate > 0.1)).any():
        path, end = path[:, : max(is_lost.argmax(), np.searchsorted(times, 0.1 / course.fastest_rate) + 1)], End.REACHED
    if not (count := path.shape[1]):
        return End.FAILED, f"fails near t = {course.t:.6g}"
    course.watch(path, leg.origin + times[:count])

    doublings = np.searchsorted(times, checkpoints[7 * _PER_DOUBLING :: _PER_DOUBLING])
    doublings = doublings[doublings < count]
    is_at_rest = False
    for column in doublings[1:][leg.is_unchanged(path[:, doublings[1:]], path[:, doublings[:-1]])]:
        course.y = path[:, column]
        if is_at_rest := leg.is_at_rest():
            count = column + 1
            break
    columns = np.searchsorted(times, wanted)
    columns = columns[columns < count]
    course.fill(path[:, columns])
    course.t, course.y = leg.origin + times[count - 1], path[:, count - 1].copy()
    require_bounded(leg.course.dynamics, course.y, course.t)
    if is_at_rest:
        course.stay()
    advance(max(times[count - 1] - run.reported, 0.0))
    return End.REACHED if course.is_complete else end, f"fails near t = {course.t:.6g}"


def _watched_times(leg: Leg, first: float) -> Array:
    """Further times at which to see that no rate is negative: 1% apart, and several within each longest step."""
    course = leg.course
    if not course.dynamics.depends_on_densities:
        return np.empty(0)
    most = _WATCHED_VALUES // len(leg.scale)
    count = int(np.clip(100 * np.log(leg.span / first), 0, most))
    even = np.linspace(0, leg.span, int(min(16 * leg.span / course.phase.max_step, most)) + 32)[1:-1]
    return np.concatenate([np.geomspace(first, leg.span, count, endpoint=False), even])


class _EndlessError(Exception):
    """A run that was told to end goes on."""


class _Run:
    """One call of `odeint`, which looks at a trial state now and then to see whether the leg should end.

    An exception would lose the states so far. So to end early, the flow becomes 0 from the call `last_call` on, and
    the solver mostly runs to the end in a few steps. But it may keep a bound on its steps from before.
    """

    def __init__(self, leg: Leg, advance: progress.Advance, reported: float = 0.0) -> None:
        self.leg, self.advance, self.reported = leg, advance, reported
        self.interval = _CALLS_PER_LOOK[leg.course.dynamics.is_compiled]
        self.end: End | None = None
        self.last_call = self.stopped_at = np.inf
        self.looks, self.levels = 0, leg.levels
        # The time and the densities at which the present stretch of looks began, and their relative changes since.
        self.stretch, self.distance = (0.0, leg.levels), 0.0

    def path(self, times: Array) -> Array:
        """The state at as many of the times as were reached."""
        from scipy.integrate import ODEintWarning, odeint

        leg, scaled_flow, size = self.leg, self.leg.flow, len(self.leg.scale)
        calls, next_look, no_flow = 0, self.interval, np.zeros(size)

        def flow(t: float, z: Array) -> Array:
            nonlocal calls, next_look
            calls += 1
            try:
                if calls < next_look:
                    return scaled_flow(t, z)
                self.end = self.end or self._look(t, z * leg.scale)
                if not self.end:
                    next_look += self.interval
                    return scaled_flow(t, z)
            except NumericalError:  # in an iterative closure, at a trial state that another method may avoid
                self.end = End.FAILED
            next_look, self.last_call = 0, min(self.last_call, calls - 1)
            self.stopped_at = min(self.stopped_at, t)
            if calls > 2 * self.last_call + 100:
                raise _EndlessError
            return no_flow

        def jacobian(t: float, z: Array) -> Array:
            nonlocal next_look
            try:
                return np.zeros((size, size)) if self.end else leg.dense_jacobian(t, z)
            except NumericalError:
                self.end, next_look = End.FAILED, 0
                return np.zeros((size, size))

        course, band, step = leg.course, leg.course.dynamics.bandwidth, leg.course.phase.max_step
        first_step = min(leg.span, 1e-5 / course.fastest_rate, max(times[0], 1e-12 / course.fastest_rate))
        options: dict[str, object] = {"ml": band, "mu": band} if band else {"Dfun": jacobian}
        options |= {"rtol": course.tolerance, "atol": leg.atol, "h0": first_step, "hmax": np.nan_to_num(step, posinf=0)}
        options |= {"tcrit": [max(leg.span, times[-1])], "mxstep": 2**30, "tfirst": True, "full_output": True}
        with _one_at_a_time, warnings.catch_warnings():
            warnings.simplefilter("ignore", ODEintWarning)
            states, report = odeint(flow, leg.present_state(), np.concatenate([[0.0], times]), **options)
        course.count_steps(calls // 2, leg.origin + self.reported)
        # After a failure the report shows a time that was not reached, and holds nothing sound beyond it.
        is_sound = (report["tcur"] >= times * (1 - 1e-12)) & (report["nfe"] <= self.last_call)
        is_sound &= np.isfinite(states[1:]).all(axis=1)
        return (states[1 : 1 + (len(times) if is_sound.all() else is_sound.argmin())] * leg.scale).T

    def _look(self, t: float, y: Array) -> End | None:
        leg, course = self.leg, self.leg.course
        if t > self.reported:
            self.advance(t - self.reported)
            self.reported = t
        levels = course.levels(y, leg.origin + t)
        # A density that starts from 0 passes through all scales at first.
        if leg.has_changed_scale(levels) and t * course.fastest_rate > 0.1:
            return End.REACHED
        self.looks += 1
        self.distance += np.abs(np.log(levels / self.levels)).max()
        self.levels = levels
        if self.looks % _LOOKS_PER_STRETCH:
            return None
        elapsed, net, distance = t - self.stretch[0], np.abs(np.log(levels / self.stretch[1])).max(), self.distance
        self.stretch, self.distance = (t, levels), 0.0
        if course.steps + self.looks * self.interval // 2 > course.max_steps:
            return End.REACHED
        if leg.span - t < 3 * elapsed:
            return None
        if not elapsed * course.fastest_rate > 1e-2:
            return End.FAILED
        # LSODA can ring round a steady state, or creep along a slow drift that a few steps would cover.
        is_stuck = distance < max(1e-3, 1e3 * course.tolerance) or distance < min(1.0, 1.5 * net)
        if is_stuck and not course.dynamics.bandwidth and elapsed < course.phase.max_step:
            return End.STIFF
        # Many steps of such a length may follow rounding errors, long after a state of rest that the checkpoints show.
        return End.REACHED if elapsed * course.fastest_rate > 1e7 else None
