"""Many trajectories at once: one evaluation of the equations serves all, and each keeps its own step size."""

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork import progress
from closuregen.runtime.integration import explicit
from closuregen.runtime.integration.discrete import iterate
from closuregen.runtime.integration.integrator import default_tolerance, integrate
from closuregen.runtime.integration.segment import RESCALING
from closuregen.runtime.integration.trajectory import MINOR
from closuregen.runtime.ode_system import Array, Mask, ODESystem
from closuregen.runtime.physical import RateError, has_wrong_rate

#: The variables that are stepped together: where the right side is compiled, and where each call of it costs.
_BLOCK = {True: 2_000, False: 15_000}
_FEWEST_MEMBERS, _ATTEMPTS = 3, 256
#: A member that needs more steps than this is better solved alone, where it can take implicit ones.
_MOST_STEPS = 4_000
_TOLERANCE, _LEAST = 1e-8, 1e-250


def integrate_batch(
    ode: ODESystem,
    starts: Array,
    p: Array,
    times: Array,
    tolerance: float | None = None,
    units: Array | None = None,
    begin: float = 0.0,
    checks_losses: bool = False,
) -> Array:
    """The states `(n, batch, times)` for `starts` of shape `(n, batch)` and `p` of shape `(parameters, batch)`.

    With `units`, each member has the times multiplied by its own. In discrete time they must be equal.
    All start at the time `begin`. `checks_losses` is as in `integrate`.
    """
    size, count = starts.shape
    units = np.ones(count) if units is None else units
    paths = np.empty((size, count, len(times)))
    blocks = np.array_split(np.arange(count), min(count, -(-size * count // _BLOCK[ode.kernel is not None])))
    with progress.task("Integrating", total=count) as advance, progress.reported_to(None), np.errstate(all="ignore"):
        for block in blocks:
            part = slice(block[0], block[-1] + 1)
            y, own, alone = np.ascontiguousarray(starts[:, part]), np.ascontiguousarray(p[:, part]), block
            if ode.time_step is not None:
                single = (y[:, 0], own[:, 0]) if len(block) == 1 else (y, own)  # plain numbers are faster
                paths[:, part] = iterate(ode, *single, times * units[0], begin).reshape(size, len(block), -1)
                alone = block[:0]
            elif len(block) >= _FEWEST_MEMBERS and not ode.depends_on_time and explicit.is_available():
                accuracy = tolerance or max(_TOLERANCE, default_tolerance(ode))
                elapsed, found = times - begin, paths[:, part]
                alone = block[_step_together(ode, y, own, elapsed, units[part], accuracy, found)]
            advance(len(block) - len(alone))
            for member in alone:
                start, moments = starts[:, member].copy(), times * units[member]
                try:
                    paths[:, member] = integrate(
                        ode, start, p[:, member], moments, tolerance, begin, checks_losses=checks_losses
                    )
                except RateError as refusal:
                    refusal.member = int(member)
                    raise
                advance(1)
    return paths


def _step_together(
    ode: ODESystem, y: Array, p: Array, times: Array, units: Array, tolerance: float, paths: Array
) -> Mask:
    """Fill `paths` by explicit steps, and mark the members that are better solved alone.

    Those are the stiff ones, and any that meet a negative rate or a density too small to follow.
    """
    members, given_up = np.arange(len(units)), np.zeros(len(units), dtype=bool)
    paths[:, :, 0] = y
    t, steps = np.zeros(len(units)), 0
    flow, smallest = ode.rhs(0.0, y, p), _smallest_density(ode, y, p)
    h = 1e-2 / np.max(np.abs(flow) / (np.abs(y) + smallest), axis=0)
    while len(members) and times[-1] > 0:
        own, ends = np.arange(len(members)), times[-1] * units
        atol = np.tile(tolerance * MINOR * smallest, (len(y), 1))
        method = explicit.DormandPrince(ode, y, flow, p, (t, h, ends), (tolerance, atol), _ATTEMPTS)
        ts, hs, ys = method.attempt(_ATTEMPTS)
        states, repeated = np.hstack(list(ys)), np.tile(p, len(ts))
        # A step in which a density has fallen out of its scale, or risen from 0 to below it, is made again at that.
        densities = _smallest_density(ode, states, repeated).reshape(ts.shape)
        has_fallen = densities < smallest / RESCALING
        last = np.where(has_fallen.any(axis=0), has_fallen.argmax(axis=0) - 1, len(ts) - 1)
        smallest = densities[np.minimum(last + 1, len(ts) - 1), own]
        _fill(paths, members, method, np.minimum(ts, ts[last, own]), times, units)

        steps += len(ts) - 1
        pace = (ts[-1] - t) / (len(ts) - 1)
        t, h, y = ts[last, own], hs[last, own], ys[last, :, own].T
        is_lost = (steps >= 100) & ~(ends - t <= _MOST_STEPS * pace)
        is_lost |= (smallest < _LEAST) | has_wrong_rate(ode, states, repeated).reshape(ts.shape).any(axis=0)
        given_up[members[is_lost]] = True
        going = (t < ends) & ~is_lost
        members = members[going]
        t, h, units, smallest, y, p = (each[..., going] for each in (t, h, units, smallest, y, p))
        flow = ode.rhs(0.0, y, p) if len(members) else y
    return given_up | ~np.isfinite(paths).all(axis=(0, 2))


def _fill(
    paths: Array, members: NDArray[np.intp], method: explicit.DormandPrince, ts: Array, times: Array, units: Array
) -> None:
    """Interpolate at the output times that lie between the times `(attempts + 1, members)` of the last attempts."""
    reached = np.where(ts >= times[-1] * units, len(times), np.searchsorted(times[:-1], ts / units, side="right"))
    attempts, own = np.nonzero(np.diff(reached, axis=0))
    first, counts = reached[attempts, own], reached[attempts + 1, own] - reached[attempts, own]
    outputs = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts - first, counts)
    attempts, own = np.repeat(attempts, counts), np.repeat(own, counts)
    paths[:, members[own], outputs] = method.interpolated(attempts, own, times[outputs] * units[own])


def _smallest_density(ode: ODESystem, y: Array, p: Array) -> Array:
    densities = np.abs(ode.densities(y, p))
    return np.where(densities > 0, densities, 1.0).min(axis=0)
