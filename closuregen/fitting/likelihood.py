"""Maximising the likelihood from one start, by trust-region least squares."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from closuregen.fitting.noise import Noise
from closuregen.fitting.predictions import Predictions
from closuregen.fitting.space import SearchSpace
from closuregen.groundwork.errors import ClosuregenError, NumericalError
from closuregen.runtime.ode_system import Array, Mask

#: Two costs that differ by less are the same.
SAME = 0.01
#: The most times that a descent adapts the noise, and the excess of a cost that lies in no interval.
_ROUNDS, _FAR = 30, 30.0


class Optimum(NamedTuple):
    """Coordinates, minus twice the log-likelihood there, and whether the optimiser came to rest."""

    x: Array
    cost: float
    has_converged: bool = True


class Likelihood:
    """The cost of the data as a function of the coordinates. It is infinite where the equations cannot be solved."""

    def __init__(self, predictions: Predictions, noise: Noise) -> None:
        self.predictions, self.noise, self.space = predictions, noise, SearchSpace(predictions)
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

    def described(self, x: Array) -> str:
        """The values at these coordinates, for a message."""
        values = zip(self.predictions.names, self.space.values(x), strict=True)
        return ", ".join(f"{name} = {value:.4g}" for name, value in values)

    def descend(
        self,
        x: Array,
        *,
        free: Mask | None = None,
        precision: float = 1e-12,
        tolerance: float | None = None,
        noise: Noise | None = None,
        rival: float = np.inf,
    ) -> Optimum:
        """The local minimum below x, among the `free` coordinates, to a relative `precision` in the sum of squares.

        It ends early once it has the cost of a `rival` or, at its present pace, could never come near that.
        """
        noise, free = noise or self.noise, np.ones(len(x), dtype=bool) if free is None else free
        if not self.predictions.ode.is_small:
            precision = max(precision, 1e-6)  # below that is a solver's error
        best = Optimum(x, self.cost(x, tolerance, noise), not free.any())
        for _ in range(_ROUNDS if free.any() and best.cost < np.inf else 0):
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
            is_decided = abs(best.cost - rival) < SAME or best.cost - _ROUNDS * gain > rival + _FAR
            if adapted is noise or not gain > min(1e4 * precision, SAME) or is_decided:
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
        options = {"ftol": precision, "xtol": 1e-8, "gtol": 1e-15, "max_nfev": 30 if tolerance else 200}
        with np.errstate(all="ignore"):
            found = optimize.least_squares(
                residuals, 0 * x[free], jacobian, ((low - x)[free], (high - x)[free]), **options
            )
        return moved(found.x), found.success

    def polished(self, x: Array) -> Optimum:
        """The minimum near x, to full accuracy. Nelder and Mead's method takes over where the gradient misleads."""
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
