"""How data scatter round their expected values. Each likelihood is maximised as a sum of squares of its residuals."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import optimize, special

from closuregen.groundwork.errors import ParameterError, quote, suggest
from closuregen.runtime.ode_system import Array, Mask

LEVEL = 0.95


class Noise(ABC):
    """The likelihood of some data, as a function of their `means`.

    `least` is added to an expected count, so that a count where none is expected is very unlikely and not impossible.
    """

    name: str
    is_for_counts = False
    #: What it estimates besides the means, if anything.
    nuisance: str | None = None

    def __init__(self, data: Array, least: Array | float = 1e-9) -> None:
        self.data, self.least = data, least

    @abstractmethod
    def residuals(self, means: Array) -> tuple[Array, Array]:
        """The residuals, and the derivative of each by its mean."""

    @abstractmethod
    def cost(self, means: Array) -> float:
        """Minus twice the log-likelihood, at the best value of the nuisance."""

    @abstractmethod
    def variances(self, means: Array, fitted: int) -> Array:
        """The variance of each datum, once so many parameters have been fitted."""

    def adapted(self, means: Array) -> "Noise":
        """The noise whose residuals suit these means."""
        return self

    def nuisance_value(self, means: Array, fitted: int) -> float | None:
        return None

    def rise(self, fitted: int) -> float:
        """How far the cost rises to the end of an interval.

        Where the spread is estimated too, it is that of the F test, which is exact for a linear model.
        """
        if not self.nuisance:
            return float(special.chdtri(1, 1 - LEVEL))
        freedom = len(self.data) - fitted
        return len(self.data) * float(np.log1p(special.fdtri(1, freedom, LEVEL) / freedom))


class Gaussian(Noise):
    """One variance for all data: least squares."""

    name, nuisance = "gaussian", "sigma"

    def __init__(self, data: Array, least: Array | float = 1e-9) -> None:
        super().__init__(data, least)
        self._scale = float(np.abs(data).max()) or 1.0

    def residuals(self, means: Array) -> tuple[Array, Array]:
        return (means - self.data) / self._scale, np.full(len(means), 1 / self._scale)

    def cost(self, means: Array) -> float:
        return len(means) * float(1 + np.log(2 * np.pi * self._squares(means) / len(means)))

    def variances(self, means: Array, fitted: int) -> Array:
        return np.full(len(means), self._squares(means) / (len(means) - fitted))

    def nuisance_value(self, means: Array, fitted: int) -> float:
        return float(np.sqrt(self.variances(means, fitted)[0]))

    def _squares(self, means: Array) -> float:
        """Data without noise are still known no better than a solver's error."""
        return float(np.sum((means - self.data) ** 2)) + len(means) * (1e-6 * self._scale) ** 2


class Poisson(Noise):
    """Counts whose variance is their mean. The residuals are those of the deviance."""

    name, is_for_counts = "poisson", True
    size = np.inf

    def residuals(self, means: Array) -> tuple[Array, Array]:
        means = self._positive(means)
        deviance = _deviance(self.data, means)
        if self.size < np.inf:
            deviance = np.maximum(deviance - _deviance(self.data + self.size, means + self.size), 0.0)
        residuals, variances = np.sign(means - self.data) * np.sqrt(deviance), means + means**2 / self.size
        is_near = np.abs(means - self.data) < 1e-4 * means
        slopes = (means - self.data) / (variances * np.where(is_near | (residuals == 0), 1.0, residuals))
        return residuals, np.where(is_near, variances**-0.5, slopes)

    def cost(self, means: Array) -> float:
        means = self._positive(means)
        return -2 * float(np.sum(self.data * np.log(means) - means - special.gammaln(self.data + 1)))

    def variances(self, means: Array, fitted: int) -> Array:
        return self._positive(means)

    def _positive(self, means: Array) -> Array:
        return np.maximum(means, 0.0) + self.least


class NegativeBinomial(Poisson):
    """Counts with the variance m + m²/k. The `size` k is estimated."""

    name, nuisance = "negative-binomial", "dispersion"

    def __init__(self, data: Array, least: Array | float = 1e-9, size: float = 1.0) -> None:
        super().__init__(data, least)
        self.size = size

    def cost(self, means: Array) -> float:
        return self._best(means)[1]

    def variances(self, means: Array, fitted: int) -> Array:
        return self._positive(means) + means**2 / self._best(means)[0]

    def adapted(self, means: Array) -> Noise:
        return NegativeBinomial(self.data, self.least, self._best(means)[0])

    def nuisance_value(self, means: Array, fitted: int) -> float:
        return self._best(means)[0]

    def _best(self, means: Array) -> tuple[float, float]:
        """The best size, and the cost there."""
        data, means = self.data, self._positive(means)

        def cost(logarithm: float) -> float:
            size = np.exp(logarithm)
            ways = -special.betaln(data + 1, size) - np.log(data + size)
            return -2 * float(np.sum(ways - size * np.log1p(means / size) - data * np.log1p(size / means)))

        most = np.log(1e4 * (1 + data.max()))  # which is as good as Poisson
        found = optimize.minimize_scalar(cost, bounds=(np.log(1e-3), most), method="bounded", options={"xatol": 1e-4})
        return float(np.exp(found.x)), float(found.fun)


class Logarithmic(Gaussian):
    """Least squares in the logarithms of the data that are `chosen`, for a search. It sees growth rates from afar."""

    def __init__(self, data: Array, floors: Array, chosen: Mask) -> None:
        self._floors, self._chosen = floors, chosen
        super().__init__(np.log(np.maximum(data, 0.0) + floors))

    def residuals(self, means: Array) -> tuple[Array, Array]:
        raised = np.maximum(means, 0.0) + self._floors
        return self._chosen * (np.log(raised) - self.data), self._chosen / raised

    def cost(self, means: Array) -> float:
        return len(means) * float(np.log(np.sum(self.residuals(means)[0] ** 2) + 1e-12))


def noise_named(name: str) -> type[Noise]:
    kinds: dict[str, type[Noise]] = {kind.name: kind for kind in (Gaussian, Poisson, NegativeBinomial)}
    if (key := str(name).lower().replace("_", "-").replace(" ", "-")) not in kinds:
        raise ParameterError(f"unknown noise {quote(name)}{suggest(key, kinds)}")
    return kinds[key]


def _deviance(counts: Array, means: Array) -> Array:
    """2 (y log(y/m) - y + m), without cancellation where m is near y."""
    excess = (means - counts) / np.where(counts > 0, counts, 1.0)
    logarithm = np.where(excess > -0.5, np.log1p(np.maximum(excess, -0.5)), np.log(means / np.maximum(counts, 1e-200)))
    return 2 * np.where(counts > 0, counts * np.maximum(excess - logarithm, 0.0), means)
