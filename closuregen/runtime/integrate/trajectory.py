"""One trajectory, on SciPy's solvers, with tolerances that follow the smallest density.

Small systems use LSODA, which detects stiffness itself. Large ones use RK45 until its steps are bound by stability with
far to go, and then BDF. Where a method fails or stalls, the others get their turn.
"""

import numpy as np

from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.dynamics import Array, Dynamics
from closuregen.runtime.integrate.course import Course, End, Leg, require_bounded
from closuregen.runtime.integrate.discrete import iterate
from closuregen.runtime.integrate.lsoda import run_lsoda
from closuregen.runtime.integrate.stepping import Stepper

TOLERANCE = 1e-9
#: For large systems and iterative closures, where each evaluation counts.
THRIFTY_TOLERANCE = 1e-7

_LSODA_SIZE = 300
_FADED = 1e-14


def integrate(dynamics: Dynamics, start: Array, p: Array, times: Array, tolerance: float | None = None) -> Array:
    """The state at each of the times, as `(n, times)`. The process starts at time 0."""
    with np.errstate(all="ignore"):
        if dynamics.time_step is not None:
            return iterate(dynamics, start, p, times)
        course = Course(dynamics, start, p, times, tolerance or default_tolerance(dynamics))
        with progress.task("Integrating", total=times[-1]) as advance:
            _complete(course, advance)
        return course.path


def default_tolerance(dynamics: Dynamics) -> float:
    return TOLERANCE if dynamics.has_jacobian and dynamics.size <= _LSODA_SIZE else THRIFTY_TOLERANCE


def _complete(course: Course, advance: progress.Advance) -> None:
    dynamics = course.dynamics
    is_small = dynamics.size <= _LSODA_SIZE
    method = usual = "LSODA" if is_small or dynamics.bandwidth else "RK45"
    stepper = Stepper(course, is_small)
    smallest = course.levels(course.y).min()
    cutoff = negligible = max(min(1e-250 if is_small else 1e-40, 1e-20 * smallest), 1e-290)
    # Where evaluations are costly, a decay is followed only to here if nothing else moves.
    is_cheap = is_small and dynamics.has_jacobian and not dynamics.has_implied
    faded = 0.0 if is_cheap else min(_FADED, 1e-6 * smallest)
    while not course.is_complete:
        if not dynamics.is_signed:
            course.y = np.maximum(course.y, 0.0)  # errors of the last leg would swamp a density on its smaller scale
        if (levels := course.levels(course.y)).min() < negligible:
            # The cut rises each time, so that it takes in whatever feeds that density again.
            cutoff = min(100 * cutoff, 1e16 * negligible)
            course.y = np.where(np.abs(course.y) < cutoff, 0.0, course.y)
            levels = course.levels(course.y)
        flow = course.flow(course.y)
        require_bounded(flow / course.fastest_rate, course.t)
        if not flow.any() and not dynamics.depends_on_time:
            course.stay()
            return
        leg = Leg(course, flow, levels)
        end, trouble = run_lsoda(leg, advance) if method == "LSODA" else stepper.run(leg, method, advance)
        if faded and _has_faded(course, levels, faded):
            course.y = np.where(np.abs(course.y) < faded, 0.0, course.y)
            course.stay()
        elif end is End.FAILED:
            method = stepper.instead_of(method)
            if not method:
                raise NumericalError(f"the integration of {dynamics.closure} {trouble}")
        elif end is End.STIFF:
            method = "BDF"
        elif is_small:
            method = usual


def _has_faded(course: Course, earlier: Array, faded: float) -> bool:
    """Whether some densities are vanishing, and the others are at rest without them, so that none can return."""
    levels = course.levels(course.y)
    tiny = levels < faded
    if not tiny.any() or np.any(levels[tiny] >= earlier[tiny]) or course.dynamics.depends_on_time:
        return False
    flow = course.flow(np.where(np.abs(course.y) < faded, 0.0, course.y))
    return bool(np.abs(flow).max() <= 1e-3 * faded * course.fastest_rate)
