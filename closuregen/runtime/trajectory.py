"""One trajectory, on SciPy's solvers, with tolerances that follow the smallest density.

Small systems use LSODA, which detects stiffness itself. Large ones use RK45 until its steps are bound by stability with
far to go, and then BDF for as long as that is cheaper. Where a method fails or stalls, the others get their turn.
"""

from functools import partial

import numpy as np

from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.course import Course, End, Kept, Leg, Observer, require_bounded
from closuregen.runtime.discrete import iterate
from closuregen.runtime.lsoda import run_lsoda
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.phases import phases_of, with_moving_pulses
from closuregen.runtime.physical import require_rates
from closuregen.runtime.stepping import Stepper
from closuregen.runtime.underflow import LostDensity

TOLERANCE = 1e-9
#: For large systems and iterative closures, where each evaluation counts.
THRIFTY_TOLERANCE = 1e-7

_FADED, _NEGLIGIBLE = 1e-14, 1e-250


def integrate(
    dynamics: ODESystem,
    start: Array,
    p: Array,
    times: Array,
    tolerance: float | None = None,
    begin: float = 0.0,
    max_steps: int | None = None,
    kept: Kept | None = None,
    observer: Observer | None = None,
    checks_losses: bool = False,
) -> Array:
    """The state at each of the times, or what is `kept` of it, as `(n, times)`, from `start` at the time `begin`.

    It raises `RateError` where a rate turns negative, or has no value. With `max_steps` it gives up early.
    If it `checks_losses`, it raises `NumericalError` where a density that it had to set to 0 would have grown back.
    """
    with np.errstate(all="ignore"):
        if dynamics.time_step is not None:
            return iterate(dynamics, start, p, times, begin, kept, observer)
        phases = phases_of(dynamics, p, begin, float(times[-1]), max_steps)
        accuracy = tolerance or default_tolerance(dynamics)
        paths, filled, steps, lost = [], 0, 0, LostDensity(times[-1] - begin)
        with progress.task("Integrating", total=times[-1] - begin) as advance:
            for phase in phases:
                # A time in the gap at a switch gets the state at the nearest end of a phase.
                stop = len(times) if phase.is_last else int(np.searchsorted(times, phase.end, side="right"))
                wanted = np.clip(np.append(times[filled:stop], phase.end), phase.begin, phase.end)
                own, columns = np.unique(wanted, return_inverse=True)
                course = Course(dynamics, start, p, own, accuracy, with_moving_pulses(phase, dynamics, start, p), kept)
                course.steps, course.max_steps = steps, max_steps or course.max_steps
                course.observers = [observer] if observer else []
                course.observers += [partial(lost.follow, course)] if checks_losses else []
                _complete(course, advance, lost)
                for each in course.observers:  # a state of rest ends a phase without further steps
                    each(course.last[:, None], own[-1:])
                paths.append(course.path if len(own) == stop - filled == len(times) else course.path[:, columns[:-1]])
                start, filled, steps = course.last.copy(), stop, course.steps
        return paths[0] if len(paths) == 1 else np.hstack(paths)


def default_tolerance(dynamics: ODESystem) -> float:
    return TOLERANCE if dynamics.has_jacobian and dynamics.is_small else THRIFTY_TOLERANCE


def _complete(course: Course, advance: progress.Advance, lost: LostDensity) -> None:
    dynamics = course.dynamics
    is_small = dynamics.is_small
    method = usual = "LSODA" if is_small or dynamics.bandwidth else "RK45"
    stepper = Stepper(course, is_small)
    is_final = course.phase.is_last and course.phase.is_constant  # no change of the rates can bring a density back
    smallest = course.levels(course.y).min()
    cutoff = negligible = max(min(_NEGLIGIBLE, 1e-20 * smallest), 1e-290)
    # Where evaluations are costly, a decay is followed only to here if nothing else moves.
    is_cheap = is_small and dynamics.has_jacobian and not dynamics.has_implied
    faded = 0.0 if is_cheap or not is_final else min(_FADED, 1e-6 * smallest)
    while not course.is_complete:
        course.y = dynamics.clipped(course.y)  # errors of the last leg would swamp a density on its smaller scale
        if course.parts and is_final and not dynamics.depends_on_densities:
            course.parts.give_up(course.y, course.flow(course.y), course.times[-1] - course.t)
        if (levels := course.levels(course.y)).min() < negligible:
            # The cut rises each time, so that it takes in whatever feeds that density again.
            cutoff = min(100 * cutoff, 1e16 * negligible)
            cut = np.where(np.abs(course.y) < cutoff, course.y, 0.0)
            course.y = course.y - cut
            lost.add(course.t, cut)
            levels = course.levels(course.y)
        flow = course.flow(course.y)
        course.follow_rates()
        require_bounded(dynamics, flow / course.fastest_rate, course.t)
        if (not flow.any() and course.phase.is_constant) or course.t >= course.times[-1]:
            course.stay()
            return
        leg = Leg(course, flow)
        del flow  # a network's is large, and the solver needs the room
        end, trouble = run_lsoda(leg, advance) if method == "LSODA" else stepper.run(leg, method, advance)
        if faded and _has_faded(course, levels, faded):
            course.y = np.where(np.abs(course.y) < faded, 0.0, course.y)
            course.stay()
        elif end is End.FAILED:
            method = stepper.instead_of(method)
            if not method:
                _watch_ahead(course)
                raise NumericalError(f"the integration of {dynamics.closure} {trouble}")
        elif end is End.STIFF:
            method = "BDF"
        elif is_small or end is End.NOT_STIFF:
            method = usual


def _watch_ahead(course: Course) -> None:
    """No solver reaches a state at which a rate has no value, so look just beyond the last one."""
    ahead = np.geomspace(1e-12, 1e-3, 10) / course.fastest_rate
    states = course.y[:, None] + np.outer(course.flow(course.y), ahead)
    require_rates(course.dynamics, states, course.p, course.t + ahead, course.tolerance)


def _has_faded(course: Course, earlier: Array, faded: float) -> bool:
    """Whether some densities are vanishing, and the others are at rest without them, so that none can return."""
    levels = course.levels(course.y)
    tiny = levels < faded
    if not tiny.any() or np.any(levels[tiny] >= earlier[tiny]):
        return False
    flow = course.flow(np.where(np.abs(course.y) < faded, 0.0, course.y))
    return bool(np.abs(flow).max() <= 1e-3 * faded * course.fastest_rate)
