"""Newton's method, and pseudo-transient continuation: implicit Euler steps that grow into Newton's.

The step in time follows switched evolution relaxation, in the form that divides it by the last change of the state
(Kelley and others, 2008). No step changes the sign of a variable, or its size by much.
"""

import numpy as np

from closuregen.analysis.solver.linear import implicit_steps
from closuregen.analysis.solver.problem import CONVERGED, FAILED, STOPPED, RootProblem, Roots, Search
from closuregen.groundwork.parallel import checkpoint
from closuregen.runtime.arrays import Array

#: The most by which a variable may fall and rise in one step, as shares of its size: in time, and by Newton's method.
_IN_TIME, _DAMPED = (0.98, 20.0), (0.7, 3.0)
#: Steps in time, in units of 1 over the fastest rate: one that is as good as Newton's, and one that gets nowhere.
_ENDLESS, _HOPELESS = 1e10, 1e-9
#: A residual below this share of the fastest rate is rounding error.
_ROUNDING = 1e-14


def newton(problem: RootProblem, start: Array, search: Search) -> Roots:
    """Search from each column, all in step."""
    x, count, is_transient = start.copy(), start.shape[1], np.isfinite(search.first_step)
    status, live = np.full(count, FAILED), np.arange(count)
    dt, previous, last = np.full(count, search.first_step), np.full(count, np.inf), np.zeros_like(x)
    for _ in range(search.steps):
        checkpoint(0)
        own = x[:, live]
        flow, scale = problem.field(own, live), problem.scale(own, live)
        assert problem.anchor
        laws, lacking = problem.laws.basis(scale, own, problem.anchor(own, live))
        residual = (
            np.abs(flow / scale).max(axis=0) / problem.fastest[live] + (np.abs(lacking).max(axis=0) > 1e-7) * _ROUNDING
        )
        is_over = ~(residual >= _ROUNDING / 100) & ((previous[live] < np.inf) | is_transient | ~(residual > 0))
        status[live[is_over & (residual < 1)]] = CONVERGED
        if search.stop and (is_stopped := ~is_over & search.stop(own, residual, live)).any():
            status[live[is_stopped]], is_over = STOPPED, is_over | is_stopped
        if is_over.any():
            own, flow, scale, residual, lacking = (
                each[..., ~is_over] for each in (own, flow, scale, residual, lacking)
            )
            live, laws = live[~is_over], laws[~is_over]
        if not live.size:
            break
        step = implicit_steps(problem, own, live, flow, scale, (laws, lacking), problem.fastest[live] / dt[live])
        fall, rise, earlier = -step.min(axis=0), step.max(axis=0), previous[live]
        size = np.maximum(fall, rise)
        has_converged = (size < search.tolerance) | ((size > earlier / 2) & (size < 1e3 * search.tolerance))
        if is_transient:
            # Too long a step oscillates where the flow is slow but has no zero, as just past a fold.
            oscillates = (size > np.maximum(1e-5, earlier / 2)) & ((step * last[:, live]).sum(axis=0) < 0)
            is_taken = (fall < _IN_TIME[0]) & (rise < _IN_TIME[1]) & ~oscillates
            has_converged &= is_taken & (dt[live] > _ENDLESS)
            factor = np.where(is_taken, np.clip(1.5 / size, 1.5, 1e3), 0.2)
            dt[live] = np.minimum(dt[live] * factor, search.longest_step)
            has_failed = dt[live] < _HOPELESS
        else:
            # Where two branches cross the Jacobian is singular, and further steps would only magnify rounding errors.
            is_singular = (earlier < np.inf) & (residual < _ROUNDING) & ~(size < earlier / 4)
            is_taken, has_failed = np.isfinite(size) & ~is_singular, ~np.isfinite(size)
            has_converged |= is_singular
            step = step / np.maximum(1.0, np.maximum(fall / _DAMPED[0], rise / _DAMPED[1]))
        moved = own + step * scale
        if problem.keeps_signs:  # a probability that would change sign shrinks instead
            moved = np.where(own * moved < 0, own / 50, moved)
        taken = live[is_taken]
        x[:, taken], last[:, taken], previous[taken] = moved[:, is_taken], step[:, is_taken], size[is_taken]
        status[live[has_converged]] = CONVERGED
        if not (live := live[~(has_converged | has_failed)]).size:
            break
    return Roots(x, status)
