"""A trajectory under way, and the leg of it that a solver is given.

SciPy fixes a solver's absolute tolerance, so a new leg starts whenever a density has changed its scale.
"""

from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from typing import TYPE_CHECKING

import numpy as np

from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.interface import dense
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.parts import Parts
from closuregen.runtime.phases import Phase
from closuregen.runtime.physical import require_rates
from closuregen.runtime.probing import random_weights

if TYPE_CHECKING:
    from scipy import sparse

#: What a path holds of a state at a time.
Kept = Callable[[Array, float], Array]
#: Is shown states `(n, times)` along a trajectory, with their times: at each step, or at the checkpoints of a leg.
Observer = Callable[[Array, Array], None]

MAX_STEPS = 10_000_000
#: A variable below this share of the smallest density needs no relative accuracy.
MINOR = 1e-3
#: A leg ends when a density has grown or fallen by this factor.
RESTART_FACTOR = 1e4
_DIVERGED, _LEAST_COMING = 1e6, 1e-300
#: A probe of the rates finds up to about this many times the fastest, from the mere inflow into what is filling up.
_FASTER = 6


class End(Enum):
    """Why a leg ended."""

    #: The last time, a state of rest, or a change of scale.
    REACHED = auto()
    #: Stability keeps the steps short, with far to go.
    STIFF = auto()
    #: Implicit steps cost more than they gain.
    NOT_STIFF = auto()
    #: The method is of no use here.
    FAILED = auto()


class TooManyStepsError(NumericalError):
    """A trajectory that was given up for its length, and not for a fault in the equations."""


def require_bounded(dynamics: ODESystem, y: Array, t: float) -> None:
    if not np.abs(y).max() < _DIVERGED:
        why = "its edges grow without end" if dynamics.reshapes_graph else "the closure fails at these parameters"
        raise NumericalError(f"the solution diverges near t = {t:.6g}; {why}")


class Course:
    """The state `y` at the time `t`, and the `path` at the output times, of which the first `filled` are known.

    It covers one `phase` of a run. The path holds what is `kept` of each state, by default all; `last` is the state
    at the last of those times.
    """

    def __init__(
        self,
        dynamics: ODESystem,
        start: Array,
        p: Array,
        times: Array,
        tolerance: float,
        phase: Phase,
        kept: Kept | None = None,
    ) -> None:
        self.dynamics, self.p, self.times, self.tolerance = dynamics, p, times, tolerance
        self.phase, self.max_steps = phase, MAX_STEPS
        self.t, self.y, self.steps = phase.begin, start, 0
        self.observers: list[Observer] = []
        #: When some densities were last found to be filling up, the fastest rate then, and what each is about to hold.
        self._filling: tuple[float, float, Array] | None = None
        self.parts = Parts.of(dynamics)
        self.kept, self.last, first = kept, start, kept(start, self.t) if kept else start
        self.path = np.empty((len(first), len(times)))
        self.path[:, 0], self.filled = first, int(times[0] == phase.begin)
        self.watch(start[:, None], np.array([self.t]))
        self.fastest_rate = self._fastest_rate_at(self.t)
        if not phase.is_constant and phase.end > phase.begin:
            # Rates may be 0 at first, and their own change sets a time scale too.
            later = map(self._fastest_rate_at, ((phase.begin + phase.end) / 2, phase.end))
            self.fastest_rate = max(self.fastest_rate, *later, 1 / min(phase.max_step, phase.end - phase.begin))
        # A density that is found by subtraction from 1 has no digits to follow below this.
        self._resolution = min(1e-15 / (tolerance * MINOR), 1.0) * dynamics.subtracted(p)

    @property
    def is_complete(self) -> bool:
        return self.filled == len(self.times)

    def flow(self, y: Array) -> Array:
        return self.dynamics.flow(y, self.p, self.t)

    def levels(self, y: Array, t: Array | float | None = None) -> Array:
        """The scale of each density, for a state or several. One that is 0 takes that of the smallest other.

        One that is filling up counts as what it is about to hold, for as long as that could take to drain again.
        A network of several parts has a last row for the least density in any of them.
        """
        levels = np.maximum(np.abs(self.dynamics.densities(y, self.p)).T, self._resolution).T
        if self._filling:
            since, rate, coming = self._filling
            left = np.exp(rate * (since - (self.t if t is None else t)))
            levels = np.maximum(levels.T, np.multiply.outer(left, coming)).T
        if not levels.all():
            levels = np.where(levels > 0, levels, np.where(levels > 0, levels, 1).min(axis=0))
        return np.concatenate([levels, [np.minimum(self.parts.least(y), levels.min(axis=0))]]) if self.parts else levels

    def look_ahead(self, flow: Array) -> Array:
        """For each variable that is filling up, what it is about to hold, against which its error counts; else 0.

        The j-th stage of an empty chain grows as t^j, through all scales, and no step is short enough to follow that
        to a share of itself. Nor need it be. An error grows no faster than exp(G t), where G is the fastest rate
        (Grönwall's inequality), so it is harmless while it is small beside y(t + s) exp(-G s) at some later time.
        A seed or a trough grows only by itself, and so keeps its own size.
        """
        self._filling, rate = None, self.fastest_rate
        with suppress(NumericalError):  # in an iterative closure, at so rough a state
            if (mean := self._discounted_mean(flow, rate)) is self.y:
                return 0 * mean
            # Rates that are far faster here than at a typical state would pass for an inflow.
            if (nearby := float(self.dynamics.fastest_rates(self.p, self.t, mean))) > _FASTER * rate:
                mean = self._discounted_mean(flow, rate := nearby)
            now, coming = (np.abs(self.dynamics.densities(each, self.p)) for each in (self.y, mean))
            self._filling = self.t, rate, np.where(coming > 2 * now, coming, 0.0)
            return np.where(np.abs(mean) > 2 * np.abs(self.y), np.abs(mean), 0.0)
        return 0 * self.y

    def _discounted_mean(self, flow: Array, rate: float) -> Array:
        """The mean of the states after Euler's steps, each half as heavy as the last, until none doubles a density."""
        dynamics, y, mean, dt = self.dynamics, self.y, self.y, 0.5 / rate
        coming = np.abs(dynamics.densities(y, self.p))
        for step in range(1, 2 * len(coming) + 2):
            y = dynamics.clipped(y + dt * flow)
            if not (later := np.abs(dynamics.densities(y, self.p))).max() < 2:  # the steps are too long, or it diverges
                break
            if (0.5**step * later > 2 * coming + _LEAST_COMING).any():
                mean, coming = mean + 0.5**step * (y - mean), np.maximum(coming, 0.5**step * later)
            elif step > 1 or self.phase.is_constant:  # otherwise a rate may be about to set in
                break
            flow = dynamics.flow(y, self.p, min(self.t + step * dt, self.phase.end))
        return mean

    def watch(self, y: Array, t: Array) -> None:
        """Refuse states `(n, times)` of the trajectory at which a rate is negative or not finite; show the others."""
        require_rates(self.dynamics, y, self.p, t, self.tolerance)
        for observer in self.observers:
            observer(y, t)

    def follow_rates(self) -> None:
        """Raise the fastest rate to that of the present time."""
        if not self.phase.is_constant:
            self.fastest_rate = max(self.fastest_rate, self._fastest_rate_at(self.t))

    def _fastest_rate_at(self, t: float) -> float:
        if self.dynamics.depends_on_densities:
            for near in (None, self.y):  # a rate need have no value at densities or times that are never reached
                with suppress(NumericalError):
                    return float(self.dynamics.fastest_rates(self.p, t, near))
            return 1.0
        return float(self.dynamics.fastest_rates(self.p, t))

    def noise(self, flow: Array, error: float) -> Array:
        """How much relative errors of this size in the variables change the flow."""
        nudges = (1 + error * np.where(row < 0.5, row - 1, row) for row in random_weights(len(flow)))
        return np.maximum(*(np.abs(self.flow(self.y * nudge) - flow) for nudge in nudges))

    def count_steps(self, steps: int, t: float) -> None:
        self.steps += steps
        if self.steps > self.max_steps:
            raise TooManyStepsError(f"the integration took {self.max_steps:,} steps and reached only t = {t:.6g}")

    def stay(self) -> None:
        """Take the present state for all later times."""
        row = self.kept(self.y, self.t) if self.kept else self.y
        self.path[:, self.filled :], self.filled, self.last = row[:, None], len(self.times), self.y

    def fill(self, states: Array) -> None:
        """Take the states `(n, times)` at the next output times."""
        if count := states.shape[1]:
            due = slice(self.filled, self.filled + count)
            rows = np.column_stack(list(map(self.kept, states.T, self.times[due]))) if self.kept else states
            self.path[:, due], self.filled, self.last = rows, due.stop, states[:, -1]


class Leg:
    """The equations from a course's present state on, as a solver gets them.

    The time counts from the leg's `origin`, so that a short step at a late time can be resolved. Each variable is in
    units of its own size, its `scale`: otherwise the pivoting in a stiff step would put the rounding errors of large
    variables into small ones.
    """

    def __init__(self, course: Course, flow: Array) -> None:
        self.course, self.origin, self.span = course, course.t, course.times[-1] - course.t
        atol = course.tolerance * MINOR * course.look_ahead(flow)
        self.levels = course.levels(course.y)
        self.least_error = course.tolerance * MINOR * self.levels.min()
        # No tolerance can be met below the rounding error of the equations.
        atol = np.fmax(np.fmax(atol, self.least_error), 10 * course.noise(flow, 1e-15) / course.fastest_rate)
        atol = np.fmax(atol, course.tolerance * course.dynamics.least_scales(course.y))
        self.scale = np.exp2(np.rint(np.log2(np.abs(course.y) + atol / course.tolerance)))
        self.atol = atol / self.scale
        self.flow = course.dynamics.scaled_flow(course.p, self.scale, self.origin)

    def present_state(self) -> Array:
        """The course's state in these units, from which a solver starts."""
        return self.course.y / self.scale

    def has_changed_scale(self, levels: Array) -> bool:
        ratios = levels / self.levels
        return not 1 / RESTART_FACTOR <= ratios.min() <= ratios.max() <= RESTART_FACTOR

    def is_unchanged(self, y: Array, earlier: Array) -> Array:
        """Whether states differ from earlier ones by no more than the tolerance."""
        return np.all(np.abs(y - earlier) <= self.least_error + self.course.tolerance * np.abs(y), axis=0)

    def is_at_rest(self) -> bool:
        """Whether the flow at the present state is as small as errors can make it.

        Going on would only gather rounding errors along the conservation laws, where nothing damps them.
        """
        course = self.course
        flow, least = course.flow(course.y), 1e-6 * self.least_error * course.fastest_rate
        is_still = np.all(np.abs(flow) <= course.noise(flow, 1e-2 * course.tolerance) + least)
        return bool(is_still) and course.phase.is_constant

    def sparse_jacobian(self, t: float, z: Array, is_local: bool = False) -> "sparse.csc_matrix":
        from scipy import sparse

        course, y = self.course, z * self.scale
        is_fed = (y != 0) | (course.dynamics.flow(y, course.p, self.origin + t) != 0)
        rows, columns = (sparse.diags_array(is_fed * scale) for scale in (1 / self.scale, self.scale))
        if is_local:
            jacobian = course.dynamics.module.local_jacobian(self.origin + t, y, *course.p)
        else:
            jacobian = sparse.csr_array(course.dynamics.jacobian(y, course.p, self.origin + t))
        jacobian = sparse.csc_matrix(rows @ jacobian @ columns)
        jacobian.data[~np.isfinite(jacobian.data)] = 0.0
        return jacobian

    def dense_jacobian(self, t: float, z: Array) -> Array:
        dynamics, p, y, time = self.course.dynamics, self.course.p, z * self.scale, self.origin + t
        flow = dynamics.flow(y, p, time)
        is_fed = (y != 0) | (flow != 0)  # rounding in a linear solve must not seed the other variables
        if dynamics.has_jacobian:
            jacobian = dense(dynamics.jacobian(y, p, time))
        else:
            nudges = 1e-6 * (np.abs(y) + MINOR * self.course.levels(y).min()) * is_fed
            jacobian = (dynamics.flow(y[:, None] + np.diag(nudges), p, time) - flow[:, None]) / nudges
        jacobian = jacobian * self.scale / self.scale[:, None]
        # It only steers Newton's method, so an entry that overflows near an empty state may be left out.
        return np.where(np.isfinite(jacobian) & is_fed & is_fed[:, None], jacobian, 0.0)
