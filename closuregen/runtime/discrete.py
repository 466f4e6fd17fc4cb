"""Trajectories in discrete time."""

import numpy as np

from closuregen.groundwork import progress
from closuregen.groundwork.errors import LimitError
from closuregen.runtime.course import MAX_STEPS, Kept, Observer, require_bounded
from closuregen.runtime.ode_system import Array, ODESystem


def iterate(
    dynamics: ODESystem,
    start: Array,
    p: Array,
    times: Array,
    begin: float = 0.0,
    kept: Kept | None = None,
    observer: Observer | None = None,
) -> Array:
    """The states of a discrete-time system or of a batch, or what is `kept` of them, with the times as the last axis.

    An observer is shown the first hundred steps, and then steps 1% apart.
    """
    assert dynamics.time_step is not None
    counts = np.floor(times / dynamics.time_step + 1e-9)
    first = int(begin / dynamics.time_step + 1e-9)
    counts -= first
    if counts[-1] > MAX_STEPS:
        raise LimitError(f"t = {times[-1]:g} takes {counts[-1]:,.0f} time steps, and the limit is {MAX_STEPS:,}")
    path = np.empty((*(kept(start, begin) if kept else start).shape, len(times)))
    y, done, fixed, halfway, shown = start, 0, False, start, 0
    with progress.task("Stepping", total=counts[-1]) as advance:
        for column, count in enumerate(counts):
            while done < count and (not fixed or dynamics.depends_on_time):
                y, before, done = dynamics.step(y, p, (first + done) * dynamics.time_step), y, done + 1
                fixed = np.array_equal(y, before)
                if done.bit_count() == 1:  # rounding errors may keep the last digits moving for ever
                    fixed |= _is_rounding(y, before, 1) and _is_rounding(y, halfway, done) and done > 100
                    halfway = y
                require_bounded(dynamics, y, (first + done) * dynamics.time_step)
                if observer and done > 1.01 * shown:
                    observer(y[:, None], np.array([(first + (shown := done)) * dynamics.time_step]))
                advance(1)
            path[..., column] = kept(y, times[column]) if kept else y
    return path


def _is_rounding(y: Array, earlier: Array, steps: int) -> bool:
    return bool(np.all(np.abs(y - earlier) <= 1e-15 * steps * np.abs(y) + 1e-300))
