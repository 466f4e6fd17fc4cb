"""Many trajectories at once: one evaluation of the equations serves all, and each keeps its own step size."""

import numpy as np

from closuregen.groundwork import progress
from closuregen.runtime.course import MINOR
from closuregen.runtime.discrete import iterate
from closuregen.runtime.ode_system import Array, Mask, ODESystem
from closuregen.runtime.physical import RateError, has_wrong_rate
from closuregen.runtime.trajectory import default_tolerance, integrate

#: The variables that are stepped together. More would fall out of the processor's cache.
_BLOCK = 30_000
#: Fewer members are solved one by one: of a module, and of a compiled system.
_FEWEST_MEMBERS = (3, 30)
_TOLERANCE, _LEAST = 1e-8, 1e-280


def integrate_batch(
    dynamics: ODESystem,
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
    blocks = np.array_split(np.arange(count), min(count, -(-size * count // _BLOCK)))
    with progress.task("Integrating", total=count) as advance, progress.reported_to(None), np.errstate(all="ignore"):
        for block in blocks:
            part = slice(block[0], block[-1] + 1)
            y, own, alone = np.ascontiguousarray(starts[:, part]), np.ascontiguousarray(p[:, part]), block
            if dynamics.time_step is not None:
                single = (y[:, 0], own[:, 0]) if len(block) == 1 else (y, own)  # plain numbers are faster
                paths[:, part] = iterate(dynamics, *single, times * units[0], begin).reshape(size, len(block), -1)
                alone = block[:0]
            elif len(block) >= _FEWEST_MEMBERS[dynamics.is_compiled] and not dynamics.depends_on_time:
                accuracy = tolerance or max(_TOLERANCE, default_tolerance(dynamics))
                elapsed, found = times - begin, paths[:, part]
                alone = block[_dormand_prince(dynamics, y, own, elapsed, units[part], accuracy, found)]
            advance(len(block) - len(alone))
            for member in alone:
                start, moments = starts[:, member].copy(), times * units[member]
                try:
                    paths[:, member] = integrate(
                        dynamics, start, p[:, member], moments, tolerance, begin, checks_losses=checks_losses
                    )
                except RateError as refusal:
                    refusal.member = int(member)
                    raise
                advance(1)
    return paths


def _dormand_prince(
    dynamics: ODESystem, y: Array, p: Array, times: Array, units: Array, tolerance: float, paths: Array
) -> Mask:
    """Fill `paths` by the method of SciPy's RK45, and mark the members that are better solved alone.

    Those are the stiff ones, and any that meet a negative rate or a density too small to follow.
    """
    from scipy.integrate import RK45

    size, count = y.shape
    given_up = np.zeros(count, dtype=bool)
    paths[:, :, 0] = y
    if times[-1] == 0:
        return given_up
    members, t, filled = np.arange(count), np.zeros(count), np.full(count, int(times[0] == 0))
    slope, smallest = dynamics.flow(y, p), _smallest_density(dynamics, y, p)
    h = 1e-2 / np.max(np.abs(slope) / (np.abs(y) + smallest), axis=0) / units
    steps = 0
    while len(members):
        left = times[-1] - t
        h = np.fmin(h, left)
        dt = h * units
        stages = np.empty((7, *y.shape))
        flat = stages.reshape(7, -1)
        stages[0] = slope
        for stage, weights in enumerate([*RK45.A[1:], RK45.B], start=1):
            trial = (weights[:stage] @ flat[:stage]).reshape(y.shape)
            trial *= dt
            trial += y
            stages[stage] = dynamics.flow(trial, p)
        scale = np.maximum(np.abs(y), np.abs(trial)) + MINOR * smallest
        error = np.sqrt(np.mean(((RK45.E @ flat).reshape(y.shape) / scale) ** 2, axis=0)) * dt / tolerance
        accepted = error < 1
        after = np.where(accepted, np.where(h == left, times[-1], t + h), t)

        reached = np.searchsorted(times, after, side="right")
        if (due := np.maximum(reached - filled, 0)).any():
            column = np.repeat(np.arange(len(members)), due)
            output = np.arange(len(column)) - np.repeat(np.cumsum(due) - due - filled, due)
            x = (times[output] - t[column]) / h[column]
            weights = RK45.P @ np.cumprod(np.broadcast_to(x, (4, len(x))), axis=0) * dt[column]
            change = np.einsum("sk,snk->nk", weights, stages.take(column, axis=2))
            paths[:, members[column], output] = y.take(column, axis=1) + change
            filled = filled + due

        y, slope, t = np.where(accepted, trial, y), np.where(accepted, stages[6], slope), after
        h = h * np.fmin(np.fmax(0.9 * error**-0.2, 0.2), 10.0)
        going, before, smallest = t < times[-1], smallest, _smallest_density(dynamics, y, p)
        given_up[members[(smallest == _LEAST) & (before > _LEAST)]] = True
        if dynamics.depends_on_densities:
            given_up[members[has_wrong_rate(dynamics, y, p)]] = True
        going &= ~given_up[members]
        steps += 1
        if steps % 100 == 0:
            # A step of the batch costs about as much as a step of one member alone, plus a share for each member.
            affordable = 400 * len(members) / (1 + size * len(members) / 1_000)
            hopeless = going & ~((times[-1] - t) / h < affordable)
            given_up[members[hopeless]] = True
            going &= ~hopeless
        if not going.all():
            members, t, h, filled, units, smallest = (each[going] for each in (members, t, h, filled, units, smallest))
            y, slope, p = (np.compress(going, array, axis=1) for array in (y, slope, p))
    return given_up | ~np.isfinite(paths).all(axis=(0, 2))


def _smallest_density(dynamics: ODESystem, y: Array, p: Array) -> Array:
    densities = np.abs(dynamics.densities(y, p))
    return np.maximum(np.where(densities > 0, densities, 1.0).min(axis=0), _LEAST)
