"""Where the fitted values may lie, and where to look for them first.

The optimisers work on x = asinh(value / unit): a logarithm, which turns linear near 0 so that a rate can reach 0 and
leave it again.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from closuregen.fitting.bounds import UNBOUNDED
from closuregen.fitting.predictions import Predictions
from closuregen.groundwork.errors import NumericalError, ParameterError
from closuregen.runtime.integration.smooth_intervals import switching_spans
from closuregen.runtime.ode_system import Array
from closuregen.runtime.sensitivity.derivatives import INITIAL

#: The least and the greatest value of a range, its weight in a mixture, and whether it is spread by the logarithm.
Range = tuple[float, float, float, bool]

#: How far beyond its ranges a value is followed before it counts as unbounded.
_FAR = 1e4
_TRIES = 400
ADVICE = "If the values lie on an unusual scale, give starting guesses with --set"


class SearchSpace:
    """The coordinates of a fit.

    Attributes
    ----------
    low, high
        The bounds of each coordinate.
    is_open
        For the lower and the upper bounds, whether each is only the end of the search and no limit of the model
        or of the user.
    objections
        By the side and the number of a coordinate, what speaks against a value beyond its limit.
    """

    def __init__(self, predictions: Predictions) -> None:
        self._predictions, self._random = predictions, np.random.default_rng(0)
        ranges, bounds = list(map(self._ranges_of, predictions.names)), np.array(list(predictions.bounds.values())).T
        ends = np.array([[min(r[0] or r[1] for r in each), max(r[1] for r in each)] for each in ranges])
        sizes = np.where(np.isfinite(bounds) & (bounds != 0), np.abs(bounds), np.nan)
        guesses = np.abs([predictions.guesses.get(name, np.nan) for name in predictions.names])
        self._units = np.fmin(ends[:, 0], sizes[1]) / 10
        reach = _FAR * np.nanmax([ends[:, 1], guesses, *sizes], axis=0)
        self._ranges = [_within(each, *own) for each, own in zip(ranges, bounds.T, strict=True)]
        possible = self._possible_points()
        self._limits = bounds.copy()
        bounded = np.argwhere(np.isfinite(bounds)).tolist()
        self.objections = dict.fromkeys(map(tuple, bounded), "are values that your bounds exclude")
        self.is_open = np.zeros((2, len(reach)), dtype=bool)
        for at, name in enumerate(predictions.names):
            if name.startswith(INITIAL):
                self._limits[:, at] = np.clip(bounds[:, at], 0, predictions.free_density)
                continue
            is_signed = min(predictions.guesses.get(name, 0), possible[0][at]) < 0
            is_signed = is_signed or all(self._admits(p, at, -p[at]) for p in possible)
            for side, end in enumerate((-reach[at] if is_signed else 0.0, reach[at])):
                far = bounds[side, at] if np.isfinite(bounds[side, at]) else end
                edges = [self._edge(point, at, far) for point in possible]
                is_limit = edges[0] != far and np.allclose(edges, edges[0], rtol=1e-2, atol=self._units[at] * 1e-6)
                limit = max(edges, key=lambda edge: -abs(far - edge)) if is_limit else far
                self._limits[side, at] = np.clip(limit, *bounds[:, at])
                self.is_open[side, at] = far not in (0, bounds[side, at]) and not is_limit
                if is_limit:
                    beyond = 0.9 * limit + 0.1 * np.clip(far, limit - 1, limit + 1)
                    self.objections[side, at] = self._objection(possible[0], at, beyond)
        self.low, self.high = self.coordinates(self._limits)
        self._fallback = possible[0]

    def coordinates(self, values: Array) -> Array:
        return np.arcsinh(values / self._units)

    def values(self, x: Array) -> Array:
        return np.clip(self._units * np.sinh(x), *self._limits)

    def slopes(self, x: Array) -> Array:
        """The derivative of each value by its coordinate."""
        return self._units * np.cosh(x)

    def samples(self, count: int) -> Array:
        """Values that are spread over the ranges, as a Latin hypercube. Some may be impossible together."""
        values = self._drawn(count)
        values[(self._limits[0] < 0) & (self._random.random(values.shape) < 0.2)] *= -1
        is_outside = (values <= self._limits[0]) | (values >= self._limits[1])
        anywhere = self.values(self._random.uniform(np.maximum(self.low, self.high - 4), self.high, values.shape))
        return np.vstack([self._fallback, np.where(is_outside, anywhere, values)])

    def _drawn(self, count: int) -> Array:
        columns = []
        for ranges in self._ranges:
            low, high, weights, is_logarithmic = np.array(ranges).T
            ends = np.cumsum(weights) / weights.sum()
            evenly = (self._random.permutation(count) + self._random.random(count)) / count
            which = np.searchsorted(ends, evenly)
            share = (ends[which] - evenly) * weights.sum() / weights[which]
            low, high, is_logarithmic = low[which], high[which], is_logarithmic[which] > 0
            by_logarithm = np.abs(low) ** (1 - share) * np.abs(high) ** share
            columns.append(np.where(is_logarithmic, by_logarithm, low + share * (high - low)))
        return np.array(columns).T

    def _ranges_of(self, name: str) -> Sequence[Range]:
        """A parameter may be a rate, a pure number or a time. The equations tell which is likeliest."""
        predictions, data = self._predictions, self._predictions.observations
        end, spacing, free = float(data.times[-1]), data.spacing, predictions.free_density
        if name.startswith(INITIAL):
            if not free:
                raise ParameterError(f"the other initial densities sum to 1, and leave no room for {name}")
            if predictions.bounds[name][0] >= free or predictions.bounds[name][1] <= 0:
                raise ParameterError(f"{name} lies between 0 and {free:g}, and its bounds leave none of that")
            return [(min(1e-6, 0.1 / (data.population or 1)) * free, 0.1 * free, 0.75, True), (0, free, 0.25, False)]
        if name in predictions.shares:
            return [(1e-3, max(1.0, np.abs(data.values).max() / (data.population or 1)), 1, True)]
        gain = self._gain(name)
        weights = (0.7, 0.2, 0.1) if gain else (0.2, 0.4, 0.4)
        kinds = (1 / (end * (gain or 1)), 10 / (spacing * (gain or 1))), (0.05, 5), (spacing, 2 * end)
        ranges = [(*ends, weight, True) for ends, weight in zip(kinds, weights, strict=True)]
        if not gain and (period := self._period):  # the parameter may be that, or a frequency
            centres = {period: 0.6, 2 * np.pi / period: 0.2, 1 / period: 0.1}
            ranges += [(0.97 * centre, 1.03 * centre, weight, True) for centre, weight in centres.items()]
        is_moment = name in predictions.ode.varying.switches_with
        return [*ranges, (0, self._latest(name), 2, False)] if is_moment else ranges

    def _latest(self, name: str) -> float:
        """The greatest value at which a parameter moves a switch among the data. It need not be in their unit."""
        predictions, data = self._predictions, self._predictions.observations
        forcing, end = predictions.ode.varying.forcing, float(data.times[-1])
        values, edges, found = end * np.geomspace(1e-4, 1e4, 65), np.linspace(0, end, 41), []
        assert forcing
        for other in (0.03 * end, 0.97 * end):  # which open a window that has this for its end, or its start
            typical = dict.fromkeys(predictions.ode.varying.switches_with, other) | predictions.guesses
            points = ([v if each == name else typical.get(each, 0.1) for each in predictions.names] for v in values)
            cells = [switching_spans(forcing, predictions.origin(np.array(point)).p, edges) for point in points]
            found += values[1:][np.diff(cells, axis=0).any(axis=1)].tolist()
        return max(found, default=end)

    @cached_property
    def _period(self) -> float | None:
        """Where rates hold the time, the period that stands out in the periodogram of the data without their trend."""
        data = self._predictions.observations
        own = data.columns == np.bincount(data.columns).argmax()
        times, values = data.times[data.moments[own]], data.values[own]
        if not self._predictions.ode.varying.forcing or len(np.unique(times)) < 8:
            return None
        span = np.ptp(times)
        frequencies = np.linspace(1.5 / span, 0.5 / data.spacing, int(np.clip(5 * span / data.spacing, 2, 2000)))
        changes = values - np.polynomial.Polynomial.fit(times, values, 3)(times)
        power = np.abs(np.exp(2j * np.pi * np.outer(frequencies, times[:5000])) @ changes[:5000])
        return float(1 / frequencies[power.argmax()])

    def _gain(self, name: str) -> float | None:
        """The fastest rate in the equations for each unit of a parameter, if it grows in proportion to it."""
        predictions, data = self._predictions, self._predictions.observations
        typical = 1 / np.sqrt(data.times[-1] * data.spacing)
        others = [
            0.0 if each.startswith(INITIAL) else predictions.guesses.get(each, typical) for each in predictions.names
        ]
        rates = []
        with suppress(NumericalError), np.errstate(all="ignore"):
            for value in (1e5 * typical, 1e8 * typical):
                p = predictions.origin(np.where([each == name for each in predictions.names], value, others)).p
                times = data.times[-1] * np.array([0.0, 0.31, 0.62, 0.93])
                rates.append(max(float(predictions.ode.fastest_rates(p, t)) for t in times) / value)
            return rates[1] if 0.5 < rates[0] / rates[1] < 2 else None
        return None

    def _possible_points(self) -> list[Array]:
        """A few values that the model admits. Where it admits none, its objection is the error."""
        predictions, found, objection = self._predictions, list[Array](), None
        drawn = self._drawn(_TRIES)
        guessed = np.array([predictions.guesses.get(name, np.nan) for name in predictions.names])
        for values in (*drawn, *np.where(np.isnan(guessed), drawn, guessed)):
            try:
                predictions.require_possible(values)
            except ParameterError as cause:
                objection = cause
                continue
            if len(found := [*found, values]) == 3:
                break
        if not found:
            is_bounded = set(predictions.bounds.values()) != {UNBOUNDED}
            raise ParameterError(
                f"no values of {', '.join(predictions.names)} were found{' within the bounds' * is_bounded} that make "
                f"sense: {objection}. {ADVICE}"
            )
        return found

    def _admits(self, point: Array, at: int, value: float) -> bool:
        return not self._objection(point, at, value)

    def _objection(self, point: Array, at: int, value: float) -> str:
        try:
            self._predictions.require_possible(np.where(np.arange(len(point)) == at, value, point))
        except ParameterError as cause:
            return str(cause)
        return ""

    def _edge(self, point: Array, at: int, far: float) -> float:
        """The last admissible value on the way from a point to `far`, by bisection."""
        if self._admits(point, at, far or 1e-9 * self._units[at]):
            return far
        inside, outside = np.arcsinh(np.array([point[at], far]) / self._units[at])
        for _ in range(36):
            middle = (inside + outside) / 2
            is_inside = self._admits(point, at, self._units[at] * np.sinh(middle))
            inside, outside = (middle, outside) if is_inside else (inside, middle)
        edge = float(self._units[at] * np.sinh(inside))
        return round(edge) if abs(edge - round(edge)) < 1e-3 * abs(round(edge)) else edge


def _within(ranges: Sequence[Range], low: float, high: float) -> Sequence[Range]:
    """The parts of the ranges that lie within a user's bounds, and a range that is drawn from the bounds alone."""
    if (low, high) == UNBOUNDED:
        return ranges
    parts = [(max(a, low), min(b, high), w, log) for a, b, w, log in ranges if max(a, low) < min(b, high)]
    if np.isfinite(high - low):
        return [*parts, (low, high, 1, low > 0)]
    edge, side = (low, 1) if np.isfinite(low) else (high, -1)
    other = edge / 10 if side * edge < 0 else 10 * edge or side
    return [*parts, (min(edge, other), max(edge, other), 0.3, False)]
