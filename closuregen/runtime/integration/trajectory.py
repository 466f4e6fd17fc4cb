"""A trajectory under way within one smooth interval, and the scales of its densities."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.integration.components import Components
from closuregen.runtime.integration.smooth_intervals import SmoothInterval
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.physical import require_rates
from closuregen.runtime.time_scale import random_weights

#: Gives what is kept of states `(n, times)` at some times, as rows.
Observe = Callable[[Array, Array], Array]
#: Is shown the states `(n, times)` at the solver's own steps, with their times.
Watcher = Callable[[Array, Array], None]

MAX_STEPS = 10_000_000
#: A variable below this share of the smallest density needs no relative accuracy.
MINOR = 1e-3
_DIVERGED, _LEAST_COMING = 1e6, 1e-300
#: A probe of the rates finds up to about this many times the fastest, from the mere inflow into what is filling up.
_FASTER = 6
#: A front's tail is followed for about this many times sqrt(fastest rate × time) e-foldings.
_TAIL = 2.0
#: The most values of variables that are interpolated at once.
_MOST_VALUES = 1_000_000


class TooManyStepsError(NumericalError):
    """A trajectory that was given up for its length, and not for a fault in the equations."""


def require_bounded(ode: ODESystem, y: Array, t: float) -> None:
    if not np.abs(y).max() < _DIVERGED:
        why = "its edges grow without end" if ode.reshapes_graph else "the closure fails at these parameters"
        raise NumericalError(f"the solution diverges near t = {t:.6g}; {why}")


class Trajectory:
    """The state `y` at the time `t`, and the `outputs` at the `times`, of which the first `filled` are known.

    The outputs are the states, or what `observe` makes of them. `last` is the state at the last of those times.
    """

    def __init__(
        self,
        ode: ODESystem,
        start: Array,
        p: Array,
        times: Array,
        tolerance: float,
        interval: SmoothInterval,
        observe: Observe | None = None,
    ) -> None:
        self.ode, self.p, self.times, self.tolerance, self.interval = ode, p, times, tolerance, interval
        self.t, self.y, self.last, self.steps, self.max_steps = interval.begin, start, start, 0, MAX_STEPS
        self.watchers: list[Watcher] = []
        self.components = Components.of(ode, p)
        self._observe: Observe = observe or (lambda y, t: y)
        first = self._observe(start[:, None], np.array([self.t]))
        self.outputs = np.empty((len(first), len(times)))
        self.outputs[:, :1], self.filled = first, int(times[0] == interval.begin)
        self.watch(start[:, None], np.array([self.t]))
        self.fastest_rate = self._fastest_rate_at(self.t)
        if not interval.is_constant and (length := interval.end - interval.begin) > 0:
            # Rates may be 0 at first, and their own change sets a time scale too.
            later = map(self._fastest_rate_at, (interval.begin + length / 2, interval.end))
            self.fastest_rate = max(self.fastest_rate, *later, 1 / min(interval.max_step, length))
        # A density that is found by subtraction from 1 has no digits to follow below this.
        self._resolution = min(1e-15 / (tolerance * MINOR), 1.0) * ode.subtracted(p)
        #: When some densities were last found to be filling up, the fastest rate then, and what each is about to hold.
        self._filling: tuple[float, float, Array] | None = None

    @property
    def is_complete(self) -> bool:
        return self.filled == len(self.times)

    @property
    def tail(self) -> float:
        """How far below the densities a profile matters.

        A front is pulled by its tail, and a cut in that at ε slows it after a time of ln²(ε)/π² over its rate of growth
        (Brunet and Derrida, 1997).
        """
        if not self.ode.period or max(self.ode.period.shape) < 50:
            return 1.0
        span = self.times[-1] - self.interval.begin
        return float(np.exp(-np.clip(_TAIL * np.sqrt(self.fastest_rate * span) - 20, 0, 150)))

    def flow(self, y: Array) -> Array:
        return self.ode.rhs(self.t, y, self.p)

    def watch(self, y: Array, t: Array) -> None:
        """Refuse states `(n, times)` at which a rate is negative or not finite, and show the others."""
        require_rates(self.ode, y, self.p, t, self.tolerance)
        for watcher in self.watchers:
            watcher(y, t)

    def count_steps(self, steps: int) -> None:
        self.steps += steps
        if self.steps > self.max_steps:
            raise TooManyStepsError(f"the integration took {self.max_steps:,} steps and reached only t = {self.t:.6g}")

    def fill(self, stop: int, states_at: Callable[[Array], Array]) -> None:
        """Take the outputs before the index `stop`, from a function that gives the states at some times."""
        while self.filled < stop:
            due = slice(self.filled, min(stop, self.filled + 1 + _MOST_VALUES // len(self.y)))
            states = states_at(self.times[due])
            self.outputs[:, due] = self._observe(states, self.times[due])
            self.filled, self.last = due.stop, states[:, -1]

    def stay(self) -> None:
        """Take the present state for all later times."""
        self.outputs[:, self.filled :] = self._observe(self.y[:, None], np.array([self.t]))
        self.filled, self.last = len(self.times), self.y

    def scales(self, y: Array, t: Array | float | None = None) -> Array:
        """The scale of each density, for a state or several. One that is 0 takes that of the smallest other.

        One that is filling up counts as what it is about to hold, for as long as that could take to drain again.
        A network of several components has a last row for the least density in any of them.
        """
        scales = np.maximum(np.abs(self.ode.densities(y, self.p)).T, self._resolution).T
        if self._filling:
            since, rate, coming = self._filling
            left = np.exp(rate * (since - (self.t if t is None else t)))
            scales = np.maximum(scales.T, np.multiply.outer(left, coming)).T
        if not scales.all():
            scales = np.where(scales > 0, scales, np.where(scales > 0, scales, 1).min(axis=0))
        if self.components:
            return np.concatenate([scales, [np.minimum(self.components.least(y), scales.min(axis=0))]])
        return scales

    def look_ahead(self, flow: Array) -> Array | float:
        """For each variable that is filling up, what it is about to hold, against which its error counts; else 0.

        The j-th stage of an empty chain grows as t^j, through all scales, and no step is short enough to follow that
        to a share of itself. Nor need it be. An error grows no faster than exp(G t), where G is the fastest rate
        (Grönwall's inequality), so it is harmless while it is small beside y(t + s) exp(-G s) at some later time.
        A seed or a trough grows only by itself, and so keeps its own size.
        """
        self._filling, rate = None, self.fastest_rate
        with suppress(NumericalError):  # in an iterative closure, at so rough a state
            if (mean := self._discounted_mean(flow, rate)) is self.y:
                return 0.0
            # Rates that are far faster here than at a typical state would pass for an inflow.
            if (nearby := float(self.ode.fastest_rates(self.p, self.t, mean))) > _FASTER * rate:
                mean = self._discounted_mean(flow, rate := nearby)
            now, coming = (np.abs(self.ode.densities(each, self.p)) for each in (self.y, mean))
            self._filling = self.t, rate, np.where(coming > 2 * now, coming, 0.0)
            return np.where(np.abs(mean) > 2 * np.abs(self.y), np.abs(mean), 0.0)
        return 0.0

    def _discounted_mean(self, flow: Array, rate: float) -> Array:
        """The mean of the states after Euler's steps, each half as heavy as the last, until none doubles a density."""
        ode, y, mean, dt = self.ode, self.y, self.y, 0.5 / rate
        coming = np.abs(ode.densities(y, self.p))
        for step in range(1, 2 * len(coming) + 2):
            y = ode.clipped(y + dt * flow)
            if not (later := np.abs(ode.densities(y, self.p))).max() < 2:  # the steps are too long, or it diverges
                break
            if (0.5**step * later > 2 * coming + _LEAST_COMING).any():
                mean, coming = mean + 0.5**step * (y - mean), np.maximum(coming, 0.5**step * later)
            elif step > 1 or self.interval.is_constant:  # otherwise a rate may be about to set in
                break
            flow = ode.rhs(min(self.t + step * dt, self.interval.end), y, self.p)
        return mean

    def noise(self, y: Array, flow: Array, error: float) -> Array:
        """How much relative errors of this size in the variables change the flow at a state."""
        nudges = (1 + error * (row - (row < 0.5)) for row in random_weights(len(flow)))
        found = np.maximum(*(np.abs(self.flow(y * nudge) - flow) for nudge in nudges))
        if self.ode.varying.switches_with_state:  # a jump that the nudge crosses is no noise
            return np.where(found > 1e3 * error * self.fastest_rate * np.abs(y).max(), 0.0, found)
        return found

    def step_over(self) -> None:
        """Take one step of Euler's, too short to matter, past a jump that no tolerance lets a solver cross."""
        step = min(MINOR * self.tolerance / self.fastest_rate, self.times[-1] - self.t)
        if np.isfinite(flow := self.flow(self.y)).all():
            self.t, self.y = self.t + step, self.y + step * flow

    def follow_rates(self) -> None:
        """Raise the fastest rate to that of the present time."""
        if not self.interval.is_constant:
            self.fastest_rate = max(self.fastest_rate, self._fastest_rate_at(self.t))

    def _fastest_rate_at(self, t: float) -> float:
        if self.ode.depends_on_densities:
            for near in (None, self.y):  # a rate need have no value at densities or times that are never reached
                with suppress(NumericalError):
                    return float(self.ode.fastest_rates(self.p, t, near))
            return 1.0
        return float(self.ode.fastest_rates(self.p, t))
