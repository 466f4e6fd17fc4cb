"""Relaxation of a large cluster to a zero, in tens of calls, and with few copies of the state.

Each variable moves by its change over its exit rate, which is Jacobi's method for the balance of its flows, and
Anderson's method mixes the steps, as Walker and Ni (2011) state it. It works on the square roots of the probabilities:
there they stay positive, and the Jacobian is nearly symmetric. It follows no trajectory, and so keeps no conservation
law but the total probability.
"""

import numpy as np

from closuregen.analysis.solver.problem import CONVERGED, FAILED, STOPPED, Members, RootProblem, Roots, Search
from closuregen.groundwork.parallel import checkpoint
from closuregen.runtime.arrays import Array

#: The share of Jacobi's step that is taken. A whole one would swing between odd and even numbers of changed sites.
_DAMPING, _MOST_STEPS = 0.75, 400
#: So many steps are granted for each one of Newton's method.
_FOR_NEWTONS = 12
#: The longest mixed step, and the way after which the exit rates are found again, where the roots have the length 1.
_LONGEST, _STALE = 0.15, 0.2
#: The same two for the logarithm of a parameter that is adjusted.
_LONGEST_CONTROL, _STALE_CONTROL = 0.7, 0.25
#: The exit rates are also found again after this many steps.
_REFRESHED = 60
#: After this many mixed steps against the flow, they are taken to point at a saddle, and are reversed to leave it.
_SURE = 20
#: The steps that are mixed.
_DEPTH = 12
#: Products are summed in parts of this length, since a long sum in single precision would lose its small terms.
_PART = 8_192


def relax(problem: RootProblem, start: Array, search: Search) -> Roots:
    """Search from each column in turn."""
    members = np.arange(start.shape[1])
    found = [_relaxed(problem, start[:, at], members[at : at + 1], search) for at in members]
    return Roots(np.array([x for x, _ in found]).T, np.array([status for _, status in found]))


def _relaxed(problem: RootProblem, x: Array, member: Members, search: Search) -> tuple[Array, int]:
    """The unknowns `u` are the roots, and then the logarithm of any parameter that is adjusted, in like units."""
    assert problem.jacobi
    exit_rates, multiplicity, restored, level, control = problem.jacobi
    count, mixing = len(multiplicity), AndersonMixing(len(x))
    u = np.append(np.sqrt(multiplicity * restored(x[:count])), x[count:])
    length = float(np.linalg.norm(u[:count]))
    weight = length * np.sqrt(level(np.square(u[:count]) / multiplicity))
    unit = weight * control.unit if control else 1.0
    u[count:] *= unit
    measured, since, last, against, slope = u, _REFRESHED, np.inf, 0, 0.0
    for _ in range(min(_MOST_STEPS, _FOR_NEWTONS * search.steps)):
        checkpoint(0)
        x, length = np.append(np.square(u[:count]) / multiplicity, u[count:] / unit), float(np.linalg.norm(u[:count]))
        x[:count] = restored(x[:count])
        flow, away = problem.field(x[:, None], member)[:, 0], u - measured
        is_stale = (
            np.linalg.norm(away[:count]) > _STALE * length or np.abs(away[count:]).sum() > _STALE_CONTROL * weight
        )
        if is_stale or (since := since + 1) > _REFRESHED:
            lengths, measured, since = _DAMPING / exit_rates(x[:, None], member)[:, 0], u, 0
            mixing.restart()
            if control:
                beside = np.append(x[:count], x[count] - 1e-3 / control.unit)
                there = control.drift(beside, problem.field(beside[:, None], member)[:, 0])
                slope = (control.drift(x, flow) - there) / 1e-3
        image = np.append(np.sqrt(multiplicity * restored(np.abs(x[:count] + lengths * flow[:count]))), u[count:])
        if control:
            image[count] -= weight * np.clip(
                control.drift(x, flow) / (slope or np.nan), -_LONGEST_CONTROL, _LONGEST_CONTROL
            )
        residual = image - u
        if not np.isfinite(size := float(np.linalg.norm(residual))):
            break
        step = mixing.next(image, residual) - u if size > 1e-14 * length else residual
        # The mixed step estimates the error itself, which exceeds the residual where a mode is slow.
        earlier, last = last, float(np.linalg.norm(step))
        error = max(size, earlier, last) / (length * np.sqrt(level(x[:count])))
        if error < search.tolerance:
            return x, CONVERGED
        if search.stop and search.stop(x[:, None], np.array([error]), member)[0]:
            return x, STOPPED
        if np.isfinite(search.first_step):  # only a step along the flow leads to a zero that attracts
            against = against + 1 if step @ residual < 0 else 0
            step = step if not against else residual if against < _SURE else residual - step
        if control and (
            abs(step[count]) > _LONGEST_CONTROL * weight or not control.low < (u + step)[count] / unit < control.high
        ):
            step, against = residual, against + 1
            mixing.restart()
            if against > _SURE:
                break
        step = step * min(1.0, max(size, _LONGEST * length) / (float(np.linalg.norm(step[:count])) or 1.0))
        u = np.abs(u + step)
        if control:
            u[count] = unit * np.clip(u[count] / unit, control.low, control.high)
    return x, FAILED


class AndersonMixing:
    """Proposes each point from the last steps, as the mixture of them that leaves the least residual.

    >>> mixing, x = AndersonMixing(1), np.zeros(1)
    >>> for _ in range(2):
    ...     x = mixing.next(0.5 * x + 1, 1 - 0.5 * x)
    >>> x.round(4)
    array([2.])
    """

    def __init__(self, size: int) -> None:
        # Differences need few digits, since their errors vanish with them. That halves the memory and the time.
        self._images, self._residuals = np.empty((2, _DEPTH, size), dtype=np.float32)
        self._products = np.empty((_DEPTH, _DEPTH))
        self._last: tuple[Array, Array] | None = None
        self._count = 0

    def restart(self) -> None:
        """Forget the steps so far, since the map has changed."""
        self._last, self._count = None, 0

    def next(self, image: Array, residual: Array) -> Array:
        """The point to try after one whose `image` lies `residual` from it. Both arrays are kept."""
        last, self._last = self._last, (image, residual)
        if last is None:
            return image
        row, self._count = self._count % _DEPTH, self._count + 1
        used = min(self._count, _DEPTH)
        np.subtract(image, last[0], out=self._images[row], casting="same_kind")
        np.subtract(residual, last[1], out=self._residuals[row], casting="same_kind")
        products, wanted = np.zeros((2, used))
        for first in range(0, len(image), _PART):
            known = self._residuals[:used, first : first + _PART]
            products += known @ known[row]
            wanted += known @ residual[first : first + _PART].astype(np.float32)
        self._products[row, :used] = self._products[:used, row] = products
        lengths = np.sqrt(self._products.diagonal()[:used]) + 1e-300
        cosines = self._products[:used, :used] / np.outer(lengths, lengths) + 1e-6 * np.eye(used)
        weights = np.linalg.solve(cosines, wanted / lengths) / lengths
        return image - weights.astype(np.float32) @ self._images[:used]
