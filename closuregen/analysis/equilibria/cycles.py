"""Measuring the period and amplitude of an oscillation in a segment of a trajectory."""

from dataclasses import dataclass, replace

import numpy as np

from closuregen.runtime.ode_system import Array

#: A relative amplitude below this may be integration error.
_LEAST_AMPLITUDE = 1e-5
#: So may a change of the amplitude by less than this share.
_LEAST_GROWTH = 2e-5
_REFINEMENT = 16


@dataclass(frozen=True)
class Cycle:
    """Statistics of an oscillation, over the complete periods in a segment.

    Attributes
    ----------
    period
        The mean period.
    mean, lowest, highest
        The time average, minimum and maximum of each density.
    growth, duration
        log(last amplitude / first amplitude), and the time between those two periods.
    trends
        log(last peak / first peak) of each density.
    """

    period: float
    mean: Array
    lowest: Array
    highest: Array
    growth: float
    duration: float
    trends: Array

    @classmethod
    def unmeasured(cls, states: int) -> "Cycle":
        """A cycle whose troughs are too deep to be followed."""
        unknown = np.full(states, np.nan)
        return cls(np.nan, unknown, unknown, unknown, 0.0, 0.0, unknown)

    @classmethod
    def of(cls, densities: Array, span: float, smooth: bool) -> "Cycle | None":
        """The cycle in evenly spaced densities `(states, times)`, if they hold three periods or more."""
        amplitudes = np.ptp(densities, axis=1)
        row = int(np.argmax(amplitudes))
        late = densities[row, densities.shape[1] // 2 :]
        level = (late.max() + late.min()) / 2
        if np.ptp(late) <= _LEAST_AMPLITUDE * np.abs(late).max() or len(_upward_crossings(densities[row], level)) < 4:
            return None
        if smooth:
            densities = _refined(densities)
        crossings, step = _upward_crossings(densities[row], level), span / (densities.shape[1] - 1)
        first, last = (densities[:, start : end + 1] for start, end in (crossings[:2], crossings[-2:]))
        whole, period = densities[:, crossings[0] : crossings[-1]], step * float(np.diff(crossings).mean())
        growth, duration = float(np.log(np.ptp(last[row]) / np.ptp(first[row]))), period * (len(crossings) - 2)
        trends = np.log((np.abs(last).max(axis=1) + 1e-300) / (np.abs(first).max(axis=1) + 1e-300))
        return cls(period, whole.mean(axis=1), whole.min(axis=1), whole.max(axis=1), growth, duration, trends)

    def settling_factor(self, rate: float) -> float:
        """By how much a small cycle's amplitude will still change, round a centre that repels at this rate.

        Just past a Hopf point that takes very long. But there the amplitude A grows at the rate `rate` - c A².
        """
        expected, is_small = max(rate * self.duration, 1e-15), np.all(self.highest <= 3 * self.lowest)
        least = _LEAST_GROWTH * (1 if expected > _LEAST_GROWTH else 10)  # round a neutral centre, every orbit is closed
        if not (is_small and expected < 0.3 and self.growth < expected and abs(self.growth) > least):
            return 1.0
        factor = float(np.sqrt(expected / (expected - self.growth)))
        return factor if abs(factor - 1) > 3e-3 else 1.0

    def scaled(self, factor: float, centre: Array) -> "Cycle":
        """The settled cycle of this times the amplitude."""
        mean, lowest, highest = (centre + factor * (each - centre) for each in (self.mean, self.lowest, self.highest))
        return replace(self, mean=mean, lowest=lowest, highest=highest, growth=0.0, trends=0 * self.trends)


def _upward_crossings(signal: Array, level: float) -> np.ndarray:
    return np.flatnonzero((signal[:-1] < level) & (signal[1:] >= level))


def _refined(densities: Array) -> Array:
    """Upsample by cubic splines. Positive densities are interpolated in the logarithm, which suits deep troughs."""
    from scipy.interpolate import CubicSpline

    count, positive = densities.shape[1], (densities > 0).all(axis=1, keepdims=True)
    curve = CubicSpline(np.arange(count), np.log(densities, where=positive, out=densities.copy()), axis=1)
    fine = curve(np.linspace(0, count - 1, _REFINEMENT * (count - 1) + 1))
    return np.exp(fine, where=positive, out=fine)
