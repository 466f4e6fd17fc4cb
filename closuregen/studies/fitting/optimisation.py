"""Maximising the likelihood: from one start by trust-region least squares, and from many for the global maximum."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from closuregen.groundwork import progress
from closuregen.groundwork.errors import ClosuregenError, NumericalError
from closuregen.runtime.dynamics import Array, Mask
from closuregen.studies.fitting.noise import Logarithmic, Noise
from closuregen.studies.fitting.predictions import Predictions
from closuregen.studies.fitting.space import Space

#: Two costs that differ by less are the same.
SAME = 0.01
#: The solver's tolerance for ranking starts, and for following them downhill.
_RANKING, _SEARCHING = 1e-4, 1e-6


class Optimum(NamedTuple):
    """Coordinates, minus twice the log-likelihood there, and whether the optimiser came to rest."""

    x: Array
    cost: float
    has_converged: bool = True


class Likelihood:
    """The cost of the data as a function of the coordinates. It is infinite where the equations cannot be solved."""

    def __init__(self, predictions: Predictions, noise: Noise) -> None:
        self.predictions, self.noise, self.space = predictions, noise, Space(predictions)
        self.failure: ClosuregenError | None = None
        self._last: tuple[tuple[bytes, float | None], Array | None] | None = None

    def means(self, x: Array, tolerance: float | None = None) -> Array | None:
        if self._last is None or self._last[0] != (x.tobytes(), tolerance):
            try:
                means = self.predictions.means(self.space.values(x), tolerance)
            except ClosuregenError as cause:
                means, self.failure = None, cause
            self._last = (x.tobytes(), tolerance), means
        return self._last[1]

    def cost(self, x: Array, tolerance: float | None = None, noise: Noise | None = None) -> float:
        means = self.means(x, tolerance)
        return np.inf if means is None else (noise or self.noise).cost(means)

    def gradients(self, x: Array, tolerance: float | None = None) -> Array:
        """The derivative of each mean by each coordinate."""
        return self.predictions.gradients(self.space.values(x), tolerance) * self.space.slopes(x)

    def descend(
        self,
        x: Array,
        *,
        free: Mask | None = None,
        precision: float = 1e-12,
        tolerance: float | None = None,
        noise: Noise | None = None,
    ) -> Optimum:
        """The local minimum below x, among the `free` coordinates, to a relative `precision` in the sum of squares."""
        noise, free = noise or self.noise, np.ones(len(x), dtype=bool) if free is None else free
        best = Optimum(x, self.cost(x, tolerance, noise), not free.any())
        for _ in range(30 if free.any() and best.cost < np.inf else 0):
            means = self.means(best.x, tolerance)
            assert means is not None
            adapted = noise.adapted(means)
            try:
                x, has_converged = self._least_squares(best.x, free, adapted, precision, tolerance)
            except ClosuregenError as cause:
                self.failure = cause
                break
            cost = self.cost(x, tolerance, noise)
            gain, best = (
                best.cost - cost,
                Optimum(x, cost, has_converged) if cost <= best.cost else best._replace(has_converged=has_converged),
            )
            if adapted is noise or not gain > 100 * precision:
                break
        return best

    def _least_squares(
        self, x: Array, free: Mask, noise: Noise, precision: float, tolerance: float | None
    ) -> tuple[Array, bool]:
        """The unknown is the step from x, since SciPy then begins with a trust region of radius 1."""
        low, high = self.space.low, self.space.high
        x = np.where(free, np.clip(x, low + 1e-7, high - 1e-7), x)

        def moved(step: Array) -> Array:
            point = x.copy()
            point[free] += step
            return point

        def residuals(step: Array) -> Array:
            means = self.means(moved(step), tolerance)
            return np.full(len(noise.data), np.inf) if means is None else noise.residuals(means)[0]

        def jacobian(step: Array) -> Array:
            means = self.means(moved(step), tolerance)
            assert means is not None
            return noise.residuals(means)[1][:, None] * self.gradients(moved(step), tolerance)[:, free]

        if self.means(x, tolerance) is None:
            raise NumericalError(str(self.failure))
        options = {"ftol": precision, "xtol": 1e-8, "gtol": 1e-15, "max_nfev": 40 if tolerance else 200}
        with np.errstate(all="ignore"):
            found = optimize.least_squares(
                residuals, 0 * x[free], jacobian, ((low - x)[free], (high - x)[free]), **options
            )
        return moved(found.x), found.success

    def polished(self, x: Array) -> Optimum:
        """The minimum near x, to full accuracy. Nelder and Mead's method takes over where the gradient has led astray."""
        best = self.descend(x)
        for _ in range(5 if best.cost < np.inf else 0):
            if best.has_converged and self._promised_gain(best.x) < SAME:
                return best
            inwards = np.where(best.x + 0.05 < self.space.high, 0.05, -0.05)
            options = {
                "initial_simplex": np.vstack([best.x, best.x + np.diag(inwards)]),
                "xatol": np.inf,
                "fatol": SAME / 100,
            }
            bounds = optimize.Bounds(self.space.low, self.space.high)
            with np.errstate(invalid="ignore"):
                found = optimize.minimize(self.cost, best.x, method="Nelder-Mead", bounds=bounds, options=options)
            earlier, best = best, self.descend(found.x)
            if found.success and earlier.cost - best.cost < SAME:
                return best._replace(has_converged=True)
        return best._replace(has_converged=False)

    def _promised_gain(self, x: Array) -> float:
        """How much a Gauss-Newton step within the bounds would lower the cost."""
        means, space = self.means(x), self.space
        assert means is not None
        deviations = np.sqrt(self.noise.variances(means, len(x)))
        matrix, misfit = self.gradients(x) / deviations[:, None], (self.noise.data - means) / deviations
        bounds = np.maximum(space.low - x, -1.0), np.minimum(space.high - x, 1.0)
        return float(misfit @ misfit - 2 * optimize.lsq_linear(matrix, misfit, bounds, method="bvls").cost)


def local_optima(likelihood: Likelihood, guesses: Sequence[Array], is_thorough: bool, label: str) -> list[Optimum]:
    """Where each start led, the best first. Guesses may have gaps, as NaN.

    A thorough search goes on until the best has been reached several times, and more often if there are others.
    """
    count, found = len(likelihood.predictions.names), list[Optimum]()
    most = len(guesses) + (12 + 6 * count) * is_thorough
    with progress.task(f"Fitting {label}", most) as advance:
        for x in itertools.islice(_starts(likelihood, guesses, is_thorough), most):
            if (optimum := likelihood.descend(x, precision=1e-7, tolerance=_SEARCHING)).cost < np.inf:
                found = sorted([*found, optimum], key=lambda each: each.cost)
                others = np.count_nonzero(np.diff([each.cost for each in found]) > 10 * SAME)
                if times_reached(found) >= 3 + count // 2 + min(others, 4):
                    break
            advance(1)
    return found


def times_reached(optima: Sequence[Optimum]) -> int:
    return sum(each.cost < optima[0].cost + 10 * SAME for each in optima)


def _starts(likelihood: Likelihood, guesses: Sequence[Array], is_thorough: bool) -> Iterator[Array]:
    """The guesses; then in turn the best samples by the likelihood, and the best by their logarithms."""
    space, data = likelihood.space, likelihood.predictions.observations
    tops = np.array([np.abs(data.values[data.columns == column]).max() for column in data.columns])
    floors = np.minimum(1e-2 * np.where(tops > 0, tops, 1.0), 1.0 if data.population else np.inf)
    # The first part of an oscillation, or of an epidemic, has fewer local minima than the whole.
    windows = [Logarithmic(data.values, floors, data.moments <= np.quantile(data.moments, q)) for q in (0.25, 0.5, 1)]

    def ranked(samples: Iterable[Array]) -> list[list[Array]]:
        points = [x for values in samples if (x := _with_best_factors(likelihood, values)) is not None]
        return [
            [x for x, means in sorted(points, key=lambda point: noise.cost(point[1]))]
            for noise in (likelihood.noise, windows[-1])
        ]

    for guess in guesses:
        if np.isnan(guess).any():
            yield from ranked(np.where(np.isnan(guess), space.samples(20 * np.isnan(guess).sum()), guess))[0][:1]
        else:
            yield np.clip(space.coordinates(guess), space.low, space.high)
    if is_thorough:
        for turn, (direct, afar) in enumerate(zip(*ranked(space.samples(30 + 30 * len(space.low))), strict=True)):
            for window in windows if turn % 2 else windows[-1:]:
                afar = likelihood.descend(afar, precision=1e-3, tolerance=_SEARCHING, noise=window).x
            yield from (afar, direct)


def _with_best_factors(likelihood: Likelihood, values: Array) -> tuple[Array, Array] | None:
    """The coordinates of a sample and its means, once each fitted factor gives the data their sum; or None."""
    predictions, space = likelihood.predictions, likelihood.space
    if (means := likelihood.means(space.coordinates(values), _RANKING)) is None:
        return None
    values, means, most = values.copy(), means.copy(), 1e-3 * space.values(space.high)
    for at, name in enumerate(predictions.names):
        own = predictions.scaled_by(name)
        observed, expected = likelihood.noise.data[own].sum(), means[own].sum()
        if name in predictions.shares and min(observed, expected) > 1e-100:
            scale = min(observed / expected, most[at] / values[at])
            values[at], means[own] = values[at] * scale, means[own] * scale
    return np.clip(space.coordinates(values), space.low, space.high), means
