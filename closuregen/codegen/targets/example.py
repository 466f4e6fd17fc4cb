"""The run that a file holds or shows, and what a solver must be told to get it right.

Other solvers cannot find a pulse in the rates, or a tiny density that matters, for themselves, so ours looks first.
"""

from bisect import bisect_left
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from closuregen.groundwork.errors import LimitError, NumericalError, recorded_warnings
from closuregen.runtime.integration.integrator import integrate
from closuregen.runtime.integration.smooth_intervals import SmoothInterval, smooth_intervals
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.physical import RateError

END = 20.0
#: A user may lengthen the run, so the rates are examined up to the first of these times that a file can describe.
_HORIZONS = END * 2.0 ** np.arange(9, -20, -1)
_MAX_PHASES, _MAX_SPANS = 2_000, 50_000
#: About the most numbers that are kept of a run.
_MAX_NUMBERS = 5_000_000
#: The usual tolerance follows a density above the first. An error counts against a density of at least the second.
_RARE, _NEGLIGIBLE = 1e-4, 1e-9
#: Solvers square their errors over the tolerance, so a lower density than this cannot set it.
_LEAST = 1e-100


@dataclass(frozen=True)
class Example:
    """A system's parameters, without its conserved sums, and its start. It `is_real` if no value is a stand-in."""

    ode: ODESystem
    parameters: Mapping[str, float]
    densities: Mapping[str, float]
    is_real: bool
    is_continuous: bool

    @cached_property
    def phases(self) -> list[SmoothInterval]:
        """The spans of time in which the rates are smooth; none if they do not hold the time."""
        if not (self.is_continuous and self.ode.varying.forcing):
            return []
        for horizon in _HORIZONS.tolist():
            with suppress(LimitError, RateError):
                if len(found := smooth_intervals(self.ode, self._p, 0.0, horizon, _MAX_SPANS)) <= _MAX_PHASES:
                    return [each._replace(max_step=min(each.max_step, each.end - each.begin)) for each in found]
        return smooth_intervals(self.ode, self._p, 0.0, END) if self.is_real else []  # which names the cause

    @property
    def end(self) -> float:
        """That of the run, which is early if a rate turns negative or switches very often."""
        return min(END, self.phases[-1].end) if self.phases else END

    @property
    def longest_step(self) -> float:
        """The longest that misses no phase, for a solver that cannot be restarted. None can miss the first or last."""
        widths = [(phase.end - phase.begin) / 2 for phase in self.phases[1:-1]]
        steps = [phase.max_step for phase in self.phases if phase.max_step < phase.end - phase.begin]
        return min([END, *widths, *steps])

    @property
    def absolute_tolerance(self) -> float:
        """One at which a solver that restarts in each phase follows every density that matters."""
        return max(min(1e-12, 1e-8 * self._lowest), self._error_at_jumps(restarts=True))

    @property
    def tolerance_at_jumps(self) -> float:
        """The loosest that still does, for a solver that must step across jumps in the rates."""
        return min(1e-9, 1e-5 * self._lowest)

    def objection(self, restarts: bool = True) -> str | None:
        """Why no tolerance lets a solver follow the run, if that is so. It may be one that `restarts` in each phase."""
        try:
            lowest = self._lowest
        except NumericalError as failure:
            return f"the tolerance that its solver needs is unknown, since {failure}"
        if lowest < _LEAST:
            return f"the run depends on a density of {lowest:.0e}, and its solver follows none below {_LEAST:.0e}"
        if (error := self._error_at_jumps(restarts)) > self.tolerance_at_jumps:
            return (
                f"its solver cannot step across a switch in the rates with a tolerance below {error:.0e}, and needs "
                f"{self.tolerance_at_jumps:.0e} to follow a density of {lowest:.0e}"
            )
        return None

    def _error_at_jumps(self, restarts: bool) -> float:
        """What the shortest step adds to a variable beyond the relative tolerance, where its flow jumps or sets in."""
        if self._run is None:
            return 0.0
        t, y = self._times[:-1], self._run[:, :-1]
        gaps = [before.end for before, after in pairwise(self.phases) if before.end < after.begin]
        flows = [self.ode.flow(state, self._p, at) for state, at in zip(self._run.T, self._times, strict=True)]
        is_jump = np.isin(t, gaps) | self.ode.varying.switches_with_state
        step = 4 * np.spacing(t) * ~(restarts & np.isin(t, [*gaps, *(phase.begin for phase in self.phases)]))
        shares = np.where(is_jump, 1.0, (y == 0) * step / np.diff(self._times))
        return float((np.abs(np.diff(flows, axis=0).T) * shares * step - 1e-10 * np.abs(y)).max(initial=0.0))

    @cached_property
    def _lowest(self) -> float:
        """The least density at the start, or that later grows by itself: out of a trough, an import or a mutation."""
        least = min(density for density in self.densities.values() if density > 0)
        if self._run is None:
            return least
        run = self.ode.densities(self._run, self._p)
        rising = np.where((run[:, :-1] > 0) & (run[:, :-1] < run[:, 1:]), run[:, :-1], np.inf)
        lows = rising[rising < min(least, _RARE)]
        levels = np.unique(10 ** np.ceil(np.log10(lows))).tolist()
        if not (levels and self._depends_on(levels[-1], run, rising)):
            return least
        level = levels[bisect_left(levels, True, hi=len(levels) - 1, key=lambda at: self._depends_on(at, run, rising))]
        return float(lows[lows > level / 11].min())

    def _depends_on(self, level: float, run: Array, rising: Array) -> bool:
        """Whether the densities that rise later change if all below a level is halved, whenever one rises out of it.

        What is only filled from larger densities, as the last of many stages is, soon makes good such a loss.
        """
        assert self._run is not None
        exits = np.flatnonzero((np.diff(rising <= level, append=False, axis=1) & (rising <= level)).any(axis=0))
        sizes = np.maximum(np.maximum.accumulate(run[:, ::-1], 1)[:, ::-1], _NEGLIGIBLE)
        y, counts = self._run[:, exits[0]], np.diff(run, prepend=np.inf) > 0
        for first, last in pairwise([*exits, len(self._times) - 1]):
            later = slice(first + 1, last + 1)
            path = self._path(np.where(y <= level, y / 2, y), self._times[first : last + 1])
            change = np.abs(self.ode.densities(path[:, 1:], self._p) - run[:, later])
            if (change * counts[:, later] > 0.01 * sizes[:, later]).any():
                return True
            y = path[:, -1]
        return False

    @cached_property
    def _times(self) -> Array:
        """An even grid, and times that crowd towards the begin of each phase, where an import is still small."""
        spans = [(phase.begin, min(phase.end, self.end)) for phase in self.phases if phase.begin < self.end]
        count = min(400, _MAX_NUMBERS // self.ode.size) + 2
        shares = np.linspace(0, 1, count // (1 + len(spans)) + 2) ** 3
        crowded = [np.interp(shares, [0, 1], span) for span in spans or [(0, self.end)]]
        grid = np.linspace(0, self.end, count)
        is_within = np.searchsorted(np.ravel(spans), grid) % 2 == 1  # and not in the gap at a switch
        return np.unique(np.concatenate([grid[is_within | (not spans)], *crowded]))

    @cached_property
    def _run(self) -> Array | None:
        is_known = self.is_real and self.is_continuous
        return self._path(self.ode.start(self.densities), self._times) if is_known else None

    def _path(self, start: Array, times: Array) -> Array:
        with recorded_warnings(silent=True):
            return integrate(self.ode, start, self._p, times, 1e-6, times[0], checks_losses=True)

    @cached_property
    def _p(self) -> Array:
        p = self.ode.arguments(self.parameters, self.densities)
        if self.is_real:
            self.ode.check(p)
        return p
