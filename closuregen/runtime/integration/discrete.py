"""Trajectories in discrete time."""

import numpy as np

from closuregen.groundwork import progress
from closuregen.groundwork.errors import LimitError
from closuregen.runtime.integration.trajectory import MAX_STEPS, Observe, Watcher, require_bounded
from closuregen.runtime.ode_system import Array, ODESystem


def iterate(
    ode: ODESystem,
    start: Array,
    p: Array,
    times: Array,
    begin: float = 0.0,
    observe: Observe | None = None,
    watcher: Watcher | None = None,
) -> Array:
    """The states of a system or of a batch, or what `observe` makes of one, with the times as the last axis.

    A watcher is shown the first hundred steps, and then steps 1% apart.
    """
    assert ode.time_step is not None
    counts = np.floor(times / ode.time_step + 1e-9)
    first = int(begin / ode.time_step + 1e-9)
    counts -= first
    if counts[-1] > MAX_STEPS:
        raise LimitError(f"t = {times[-1]:g} takes {counts[-1]:,.0f} time steps, and the limit is {MAX_STEPS:,}")

    def output(y: Array, t: float) -> Array:
        return observe(y[:, None], np.array([t]))[:, 0] if observe else y

    path = np.empty((*output(start, begin).shape, len(times)))
    y, done, fixed, halfway, shown = start, 0, False, start, 0
    with progress.task("Stepping", total=counts[-1]) as advance:
        for column, count in enumerate(counts):
            while done < count and (not fixed or ode.depends_on_time):
                y, before, done = ode.rhs((first + done) * ode.time_step, y, p), y, done + 1
                fixed = np.array_equal(y, before)
                if done.bit_count() == 1:  # rounding errors may keep the last digits moving for ever
                    fixed |= _is_rounding(y, before, 1) and _is_rounding(y, halfway, done) and done > 100
                    halfway = y
                require_bounded(ode, y, (first + done) * ode.time_step)
                if watcher and done > 1.01 * shown:
                    watcher(y[:, None], np.array([(first + (shown := done)) * ode.time_step]))
                advance(1)
            path[..., column] = output(y, times[column])
    return path


def _is_rounding(y: Array, earlier: Array, steps: int) -> bool:
    return bool(np.all(np.abs(y - earlier) <= 1e-15 * steps * np.abs(y) + 1e-300))
