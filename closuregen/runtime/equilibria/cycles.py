"""Measuring an oscillation in a stretch of a trajectory."""

from dataclasses import dataclass

import numpy as np

from closuregen.runtime.dynamics import Array

#: A swing below this share of a density may be the error of integration.
_FAINTEST = 1e-5
_REFINEMENT = 16


@dataclass(frozen=True)
class Cycle:
    """The whole periods in a stretch.

    Attributes
    ----------
    period
        Their mean length.
    mean, lowest, highest
        Of each density.
    growth, duration
        The logarithm of the last swing over the first, and the time between them.
    """

    period: float
    mean: Array
    lowest: Array
    highest: Array
    growth: float
    duration: float

    @classmethod
    def of(cls, densities: Array, span: float, smooth: bool) -> "Cycle | None":
        """The cycle in evenly spaced densities `(states, times)`, if they hold three periods or more."""
        swings = np.ptp(densities, axis=1)
        row = int(np.argmax(swings))
        late = densities[row, densities.shape[1] // 2 :]
        level = (late.max() + late.min()) / 2
        if np.ptp(late) <= _FAINTEST * np.abs(late).max() or len(_rises(densities[row], level)) < 4:
            return None
        if smooth:
            densities = _refined(densities)
        rises, step = _rises(densities[row], level), span / (densities.shape[1] - 1)
        first, last = (np.ptp(densities[row, start : end + 1]) for start, end in (rises[:2], rises[-2:]))
        whole, period = densities[:, rises[0] : rises[-1]], step * float(np.diff(rises).mean())
        growth = float(np.log(last / first))
        return cls(period, whole.mean(axis=1), whole.min(axis=1), whole.max(axis=1), growth, period * (len(rises) - 2))


def _rises(signal: Array, level: float) -> np.ndarray:
    return np.flatnonzero((signal[:-1] < level) & (signal[1:] >= level))


def _refined(densities: Array) -> Array:
    """Values between the samples. Deep troughs are smooth in the logarithm, which also keeps them positive."""
    from scipy.interpolate import CubicSpline

    count, positive = densities.shape[1], (densities > 0).all(axis=1, keepdims=True)
    curve = CubicSpline(np.arange(count), np.log(densities, where=positive, out=densities.copy()), axis=1)
    fine = curve(np.linspace(0, count - 1, _REFINEMENT * (count - 1) + 1))
    return np.exp(fine, where=positive, out=fine)
