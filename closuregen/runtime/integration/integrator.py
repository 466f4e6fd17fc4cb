"""One trajectory, with tolerances that follow the smallest density.

A run is divided into smooth intervals, between the switches in its rates, and each of those into segments, within which
the densities keep their scales. A segment is stepped by the method that `Switching` chooses.
"""

from collections.abc import Collection
from functools import partial
from itertools import pairwise

import numpy as np

from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError
from closuregen.groundwork.stepwise import jumps
from closuregen.runtime.integration.discrete import iterate
from closuregen.runtime.integration.segment import Segment
from closuregen.runtime.integration.smooth_intervals import SmoothInterval, smooth_intervals, with_moving_pulses
from closuregen.runtime.integration.switching import Switching
from closuregen.runtime.integration.trajectory import Observe, Trajectory, Watcher, require_bounded
from closuregen.runtime.integration.underflow import LostDensity
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.physical import require_rates

TOLERANCE = 1e-9
#: For large systems and iterative closures, where each evaluation counts.
THRIFTY_TOLERANCE = 1e-7

_FADED, _NEGLIGIBLE = 1e-14, 1e-250


def integrate(
    ode: ODESystem,
    start: Array,
    p: Array,
    times: Array,
    tolerance: float | None = None,
    begin: float = 0.0,
    *,
    max_steps: int | None = None,
    observe: Observe | None = None,
    watcher: Watcher | None = None,
    checks_losses: bool = False,
    absent: Collection[str] = (),
) -> Array:
    """The states `(n, times)`, or what `observe` makes of them, from `start` at the time `begin`.

    It raises `RateError` where a rate turns negative, or has no value. With `max_steps` it gives up early.
    If it `checks_losses`, it raises `NumericalError` where a density that it had to set to 0 would have grown back;
    and so for the states that are `absent` from the start because an earlier run set them to 0.
    """
    with np.errstate(all="ignore"):
        if ode.time_step is not None:
            return iterate(ode, start, p, times, begin, observe, watcher)
        intervals = _intervals(ode, p, begin, float(times[-1]), max_steps)
        tolerance = tolerance or default_tolerance(ode)
        parts, filled, steps, lost = [], 0, 0, LostDensity(times[-1] - begin, integrate)
        if absent:
            lost.add(begin, start, _least_followed(ode) * (start == 0) * np.any(list(map(ode.holding, absent)), axis=0))
        with progress.task("Integrating", total=times[-1] - begin) as advance:
            for (interval, p), end in zip(intervals, [begin, *(each.end for each, _ in intervals)], strict=False):
                start = ode.across(start, p, end, interval.begin, times) if end < interval.begin else start
                # A time in the gap at a switch gets the state at the nearest end of an interval.
                stop = len(times) if interval.is_last else int(np.searchsorted(times, interval.end, side="right"))
                wanted = np.concatenate((times[filled:stop], (interval.end,))).clip(interval.begin, interval.end)
                own = wanted[np.concatenate(((True,), wanted[1:] > wanted[:-1]))]
                interval = with_moving_pulses(interval, ode, start, p)
                trajectory = Trajectory(ode, start, p, own, tolerance, interval, observe)
                trajectory.steps, trajectory.max_steps = steps, max_steps or trajectory.max_steps
                trajectory.watchers += [watcher] if watcher else []
                trajectory.watchers += [partial(lost.follow, trajectory)] if checks_losses else []
                _complete(trajectory, advance, lost)
                for each in trajectory.watchers:  # a state of rest ends an interval without further steps
                    each(trajectory.last[:, None], own[-1:])
                is_whole = len(own) == stop - filled == len(times)
                parts.append(trajectory.outputs if is_whole else trajectory.outputs[:, own.searchsorted(wanted[:-1])])
                start, filled, steps = trajectory.last.copy(), stop, trajectory.steps
        return parts[0] if len(parts) == 1 else np.hstack(parts)


def _intervals(
    ode: ODESystem, p: Array, begin: float, end: float, max_steps: int | None
) -> list[tuple[SmoothInterval, Array]]:
    """The smooth intervals between the jumps of any tables in time, each with the parameters that hold in it."""
    cuts = [t for t in jumps(ode.schedule.values()).tolist() if begin < t < end] if ode.schedule else []
    return [
        (interval._replace(is_last=interval.is_last and stop == end), now)
        for start, stop in pairwise([begin, *cuts, end])
        for now in [ode.at(start, p)]
        for interval in smooth_intervals(ode, now, start, stop, max_steps)
    ]


def default_tolerance(ode: ODESystem) -> float:
    return TOLERANCE if ode.jacobian and ode.is_small else THRIFTY_TOLERANCE


def _least_followed(ode: ODESystem) -> float:
    """Where evaluations are costly, a decay is not followed far if nothing else moves."""
    return _NEGLIGIBLE if ode.is_small and ode.jacobian and not ode.implied else _FADED


def _complete(trajectory: Trajectory, advance: progress.Advance, lost: LostDensity) -> None:
    ode, switching = trajectory.ode, Switching(trajectory)
    is_final = trajectory.interval.is_last and trajectory.interval.is_constant  # no rate can bring a density back
    smallest = trajectory.scales(trajectory.y).min()
    cutoff = negligible = max(min(_NEGLIGIBLE, 1e-20 * smallest), 1e-290)
    faded = min(_FADED, 1e-6 * smallest) if is_final and _least_followed(ode) == _FADED else 0.0
    while not trajectory.is_complete:
        y = trajectory.y = ode.clipped(trajectory.y)  # errors of the last segment would swamp a smaller density
        if trajectory.components and is_final and not ode.depends_on_densities:
            trajectory.components.give_up(y, trajectory.flow(y), trajectory.times[-1] - trajectory.t)
        if trajectory.scales(y).min() < negligible:
            # The cut rises each time, so that it takes in whatever feeds that density again.
            cutoff = min(100 * cutoff, 1e16 * negligible)
            cut = np.where(np.abs(y) < cutoff, y, 0.0)
            trajectory.y = y - cut
            lost.add(trajectory.t, trajectory.y, cut)
        first_scales = _follow_segment(trajectory, switching, advance)
        if faded and not trajectory.is_complete and _has_faded(trajectory, first_scales, faded):
            trajectory.y = np.where(np.abs(trajectory.y) < faded, 0.0, trajectory.y)
            trajectory.stay()
        elif switching.trouble:
            _watch_ahead(trajectory)
            raise NumericalError(f"the integration of {ode.closure} {switching.trouble}")


def _follow_segment(trajectory: Trajectory, switching: Switching, advance: progress.Advance) -> Array | None:
    """Step until a density changes its scale or the method should change. It gives the scales that it began with."""
    flow = trajectory.flow(trajectory.y)
    trajectory.follow_rates()
    require_bounded(trajectory.ode, flow / trajectory.fastest_rate, trajectory.t)
    if (not flow.any() and trajectory.interval.is_constant) or trajectory.t >= trajectory.times[-1]:
        trajectory.stay()
        return None
    segment = Segment(trajectory, flow)
    solver = switching.solver(segment, flow)
    del flow  # a network's is large, and the solver needs the room
    while True:
        before, steps = trajectory.t, solver.advance(segment.outputs)
        attempts, distance = segment.extend(steps)
        trajectory.count_steps(attempts)
        advance(trajectory.t - before)
        if trajectory.is_complete or not switching.keeps(solver, attempts, distance, steps.failure) or segment.is_over:
            return segment.scales


def _watch_ahead(trajectory: Trajectory) -> None:
    """No solver reaches a state at which a rate has no value, so look just beyond the last one."""
    ahead = np.geomspace(1e-12, 1e-3, 10) / trajectory.fastest_rate
    states = trajectory.y[:, None] + np.outer(trajectory.flow(trajectory.y), ahead)
    require_rates(trajectory.ode, states, trajectory.p, trajectory.t + ahead, trajectory.tolerance)


def _has_faded(trajectory: Trajectory, earlier: Array | None, faded: float) -> bool:
    """Whether some densities are vanishing, and the others are at rest without them, so that none can return."""
    scales = trajectory.scales(trajectory.y)
    if earlier is None or not (tiny := scales < faded).any() or np.any(scales[tiny] >= earlier[tiny]):
        return False
    flow = trajectory.flow(np.where(np.abs(trajectory.y) < faded, 0.0, trajectory.y))
    return bool(np.abs(flow).max() <= 1e-3 * faded * trajectory.fastest_rate)
