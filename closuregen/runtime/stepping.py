"""Legs by SciPy's RK45 and BDF, step by step: for large systems, and where LSODA gets nowhere."""

import gc
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.course import Course, End, Leg, require_bounded
from closuregen.runtime.ode_system import Array
from closuregen.runtime.threads import one_thread

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver

_DENSE_LU_SIZE = 600
_CHEAP_JACOBIAN_SIZE = 2_500
_JACOBIAN_SIZE = 20_000
_COLLECTED_SIZE = 1_000_000
#: Progress is judged after this many steps, or this many evaluations.
_STRETCH_STEPS, _STRETCH_CALLS = 1_000, 10_000
#: A step gets nowhere if it moves the densities, or the time in units of the fastest rate, by less than this. That is
#: a stall if the end lies more than `_FAR` such stretches ahead.
_STILL, _FAR = 1e-5, 30
#: The evaluations in a step of RK45, and the steps of BDF after which its pace is compared with that.
_RK45_CALLS, _TRIAL_STEPS = 6, 100


@dataclass
class _Stretch:
    """Some steps: where they began, the densities that they have reached, and the relative changes on the way."""

    t: float
    levels: Array
    steps: int = 0
    calls: int = 0
    distance: float = 0.0


class Stepper:
    """Runs legs of a course, and keeps track of the methods that have been of no use."""

    def __init__(self, course: Course, is_small: bool) -> None:
        self.course, self.is_small = course, is_small
        self.untried, self.step_size = ["BDF", "RK45"], 0.0
        self.stretch: _Stretch | None = None
        #: The evaluations so far; their number before which RK45 keeps its turn; and the time that it covered in each.
        self.calls, self.explicit_until, self.explicit_pace = 0, 0, 0.0

    def instead_of(self, method: str) -> str:
        """The next method to try, if there is one."""
        self.untried = [other for other in self.untried if other != method]
        self.step_size, self.stretch = 0.0, None
        return next(iter(self.untried), "")

    def run(self, leg: Leg, method: str, advance: progress.Advance) -> tuple[End, str]:
        """Step to the end of a leg, and say why it ended."""
        self.stretch = self.stretch or _Stretch(self.course.t, leg.levels)
        if leg.scale.size > _COLLECTED_SIZE:
            gc.collect()  # a SciPy solver refers to itself, so the last leg's arrays are still there
        solver = self._solver(leg, method)
        with one_thread():
            return self._steps(solver, leg, method, advance)

    def _steps(self, solver: "OdeSolver", leg: Leg, method: str, advance: progress.Advance) -> tuple[End, str]:
        assert self.stretch
        course, taken, judged = self.course, 0, (0.0, self.calls)
        ahead, earlier_t, earlier_y = course.times - leg.origin, 1 / course.fastest_rate, course.y
        while solver.status == "running":
            try:
                solver.step()
            except NumericalError as failure:  # in an iterative closure, at a trial state that another method may avoid
                return End.FAILED, f"fails near t = {course.t:.6g}: {failure}"
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                return End.FAILED, f"fails near t = {course.t:.6g}: no step is short enough to meet the tolerance there"
            course.t, course.y, self.step_size = leg.origin + solver.t, solver.y * leg.scale, solver.step_size
            course.watch(course.y[:, None], np.array([course.t]))
            require_bounded(course.dynamics, course.y, course.t)
            if solver.t >= ahead[course.filled]:
                due, within = (
                    ahead[course.filled : np.searchsorted(ahead, solver.t, side="right")],
                    solver.dense_output(),
                )
                for times in np.array_split(due, len(due) if course.kept else 1):
                    course.fill(within(times) * leg.scale[:, None])
                del within  # it is four times as large as the state
            advance(self.step_size)
            course.count_steps(1, course.t)
            taken, self.stretch.steps = taken + 1, self.stretch.steps + 1
            if solver.t > 2 * earlier_t:
                if leg.is_unchanged(course.y, earlier_y) and leg.is_at_rest():
                    course.stay()
                    break
                earlier_t, earlier_y = solver.t, course.y
            if course.steps % 8 == 0 or not self.is_small:
                levels = course.levels(course.y)
                if stall := self._stall(self.stretch, levels):
                    return End.FAILED, stall
                if leg.has_changed_scale(levels):
                    break
            if method == "RK45" and taken % (200 if self.is_small else 20) == 0 and self._is_stiff():
                self.explicit_pace = 0.0 if self.is_small else self.step_size / _RK45_CALLS
                return End.STIFF, ""
            if method == "BDF" and taken % _TRIAL_STEPS == 0:
                if self._is_outpaced(solver.t - judged[0], self.calls - judged[1]):
                    return End.NOT_STIFF, ""
                judged = solver.t, self.calls
        return End.REACHED, ""

    def _stall(self, stretch: _Stretch, levels: Array) -> str | None:
        """At the end of a stretch of steps: whether it got nowhere, in time or in the densities, with far to go."""
        course, steps = self.course, stretch.steps
        stretch.distance += np.abs(np.log(levels / stretch.levels)).max()
        stretch.levels = levels
        if steps < _STRETCH_STEPS and stretch.calls < _STRETCH_CALLS:
            return None
        self.stretch, elapsed = _Stretch(course.t, levels), course.t - stretch.t
        is_far = course.times[-1] - course.t > _FAR * elapsed and elapsed < min(course.t / 10, course.phase.max_step)
        if is_far and min(stretch.distance, elapsed * course.fastest_rate) < _STILL * steps:
            return (
                f"makes no progress at t = {course.t:.6g}: its last {steps:,} steps covered a time of {elapsed:.2g}. "
                "The equations jump there, or are too stiff for the tolerance"
            )
        if not is_far or stretch.distance > 1:
            self.untried = ["BDF", "RK45"]
        return None

    def _is_stiff(self) -> bool:
        """Whether stability, and not accuracy, keeps the steps short: many remain, and each changes little."""
        course, step = self.course, self.step_size
        if "BDF" not in self.untried or course.times[-1] - course.t < 300 * step or step * course.fastest_rate < 0.05:
            return False
        if self.calls < self.explicit_until:
            return False
        if step > course.phase.max_step / 10:  # the rates' own change keeps them short
            return False
        moved = course.levels(course.y + step * course.flow(course.y)) / course.levels(course.y)
        return bool(np.abs(moved - 1).max() < 1e-2)

    def _is_outpaced(self, elapsed: float, calls: int) -> bool:
        """Whether RK45 would have covered this time in fewer evaluations. If so, it gets a long turn."""
        if "RK45" not in self.untried or elapsed >= calls * self.explicit_pace:
            return False
        self.explicit_until, self.step_size = self.calls + 4 * calls, _RK45_CALLS * self.explicit_pace
        return True

    def _solver(self, leg: Leg, method: str) -> "OdeSolver":
        from scipy.integrate import RK45

        from closuregen.runtime.stiff import ClusterBDF, KrylovBDF, PreconditionedBDF, RestingBDF

        def flow(t: float, z: Array) -> Array:
            assert self.stretch
            self.stretch.calls += 1
            self.calls += 1
            return leg.flow(t, np.ascontiguousarray(z)).copy()

        course, size, start = self.course, len(leg.scale), leg.present_state()
        first = (self.step_size or 1e-2 / course.fastest_rate) if method == "RK45" else 1e-5 / course.fastest_rate
        problem = (flow, 0.0, start, leg.span)
        options = {"rtol": course.tolerance, "atol": leg.atol, "first_step": min(leg.span, first)}
        options["max_step"] = course.phase.max_step
        if method == "RK45":
            return RK45(*problem, **options)
        if size <= _DENSE_LU_SIZE:
            return RestingBDF(*problem, jac=leg.dense_jacobian, **options)
        if course.dynamics.has_local_jacobian:
            return PreconditionedBDF(*problem, local=partial(leg.sparse_jacobian, is_local=True), **options)
        if exit_rates := getattr(course.dynamics.module, "exit_rates", None):
            if course.dynamics.has_jacobian and size <= _CHEAP_JACOBIAN_SIZE:
                return RestingBDF(*problem, jac=leg.sparse_jacobian, **options)
            kind = ClusterBDF if course.dynamics.is_large_cluster else KrylovBDF
            return kind(*problem, None, lambda t, z: exit_rates(leg.origin + t, z * leg.scale, *course.p), **options)
        # A large Jacobian costs hundreds of evaluations. It pays where LU stays cheap, or GMRES needs its diagonal.
        rates = np.abs(course.p[course.p != 0])
        far_apart = rates.size and rates.max() > 300 * rates.min()
        limit = _JACOBIAN_SIZE if far_apart else _CHEAP_JACOBIAN_SIZE
        if not course.dynamics.has_jacobian or (size > limit and not course.dynamics.bandwidth):
            return KrylovBDF(*problem, jac=None, **options)
        is_sparse = leg.sparse_jacobian(0.0, start).nnz <= 8 * size
        return (RestingBDF if is_sparse else KrylovBDF)(*problem, jac=leg.sparse_jacobian, **options)
