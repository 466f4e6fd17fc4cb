"""Random graphs with given degrees, and the complete graph."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs.base import Adjacency, Graph, bounded_count
from closuregen.graphs.configuration import configuration_model
from closuregen.groundwork.errors import GraphError, quote
from closuregen.groundwork.limits import MAX_EDGES, MAX_IRREGULAR_EDGES, MAX_NODES, check_limit

MAX_DEGREE = 100_000
#: The probability that is cut off each end of a Poisson distribution.
POISSON_TAIL = 1e-8
#: The tolerance on the sum of listed shares, so that 0.333, 0.333 and 0.333 pass.
ROUNDING = Fraction(1, 200)


def exact(value: SupportsFloat, what: str) -> Fraction:
    """A number as the fraction that its decimal digits say: 1/10 for 0.1."""
    try:
        if not math.isfinite(value):
            raise ValueError
        return Fraction(str(value))
    except (TypeError, ValueError, OverflowError):
        raise GraphError(f"{what} must be a finite number, not {quote(value)}") from None


def rounded_shares(degrees: Iterable[int], weights: NDArray[np.float64]) -> dict[int, Fraction]:
    """The weights as shares of twelve digits that sum to exactly 1. Shares below 1e-30 are dropped."""
    pairs = zip(degrees, (weights / weights.sum()).tolist(), strict=True)
    shares = {degree: Fraction(f"{share:.11e}") for degree, share in pairs if share > 1e-30}
    shares[max(shares, key=shares.__getitem__)] += 1 - sum(shares.values())
    return dict(sorted(shares.items()))


def poisson_weights(mean: float, count: int) -> NDArray[np.float64]:
    """The Poisson probabilities of 0 to `count - 1`."""
    return np.exp([k * math.log(mean) - mean - math.lgamma(k + 1) for k in range(count)])


def without_tails(weights: NDArray[np.float64]) -> dict[int, Fraction]:
    """The distribution with these probabilities of 0, 1, 2, ..., less `POISSON_TAIL` at each end."""
    kept = np.flatnonzero((np.cumsum(weights) > POISSON_TAIL) & (np.cumsum(weights[::-1])[::-1] > POISSON_TAIL))
    return rounded_shares(kept.tolist(), weights[kept])


def checked_shares(shares: Mapping[int, Any], what: str, least: int) -> dict[int, Fraction]:
    """A user's shares of each degree or size, in order and with the sum 1. A node at the `least` has no edge."""
    given = {
        bounded_count(value, f"a {what}", least, MAX_DEGREE): exact(share, f"the share of {what} {value}")
        for value, share in shares.items()
    }
    if outside := [value for value, share in given.items() if not 0 <= share <= 1]:
        raise GraphError(f"the share of {what} {outside[0]} must lie between 0 and 1")
    total = sum(given.values(), Fraction(0))
    if abs(total - 1) > ROUNDING:
        raise GraphError(f"the shares of the {what}s sum to {float(total):g}, not 1")
    found = {value: Fraction(share, total) for value, share in sorted(given.items()) if share}
    if max(found) == least:
        raise GraphError("every node has degree 0, so the graph has no edges")
    return found


def listed_shares(shares: Mapping[int, Fraction]) -> str:
    """Shares as a graph's name has them."""
    return ",".join(f"{value}={_short(share)}" for value, share in shares.items())


def systematic_sample(shares: Mapping[int, Fraction], count: int, rng: np.random.Generator) -> NDArray[np.int64]:
    """So many values, in order. The number of each is within one of its expectation, and unbiased."""
    bounds = np.floor(np.cumsum(list(map(float, shares.values()))) * count + rng.random())
    return np.repeat(list(shares), np.diff(np.minimum(bounds[:-1], count).astype(int), prepend=0, append=count))


@dataclass(frozen=True)
class DegreeDistribution(Graph):
    """The configuration model: a random graph with given shares of each degree, locally a tree.

    Parameters
    ----------
    shares
        The share of nodes with each degree. They sum to 1, up to rounding.
    name, title
        A short name for it, and the words that follow "a random graph with" in headings.

    Examples
    --------
    >>> DegreeDistribution({2: 0.5, 4: 0.5}).mean_degree
    Fraction(3, 1)
    """

    shares: Mapping[int, Any] = field(hash=False, repr=False)
    name: str = field(default="", kw_only=True)
    title: str = field(default="", kw_only=True, repr=False, compare=False)
    is_random = True

    def __post_init__(self) -> None:
        if not isinstance(self.shares, Mapping):
            raise GraphError(f"give the share of each degree, such as {{2: 0.5, 4: 0.5}}, not {quote(self.shares)}")
        object.__setattr__(self, "shares", checked_shares(self.shares, "degree", least=0))
        if not self.name:
            object.__setattr__(self, "name", f"degrees:{listed_shares(self.shares)}")

    @classmethod
    def poisson(cls, mean: float, *, largest: int | None = None) -> "DegreeDistribution":
        """Poisson degrees, cut where less than 1e-8 lies beyond, or else at the degree `largest`.

        >>> max(DegreeDistribution.poisson(10).degree_distribution)
        32
        """
        if not 1e-6 <= exact(mean, "the mean degree") <= MAX_DEGREE / 2:
            raise GraphError(f"the mean degree must lie between 1e-6 and {MAX_DEGREE // 2:,}, not {float(mean):g}")
        name = f"poisson:{float(mean):.12g}"
        weights = poisson_weights(float(mean), int(mean + 10 * math.sqrt(mean)) + 20)
        if largest is not None:
            weights = weights[: bounded_count(largest, "the largest degree", math.ceil(mean), MAX_DEGREE) + 1]
            name += f",max={largest}"
        title = f"Poisson degrees of mean {float(mean):g}" + ("" if largest is None else f", up to {largest}")
        return cls(without_tails(weights), name=name, title=title)

    @classmethod
    def negative_binomial(cls, mean: float, *, dispersion: float, largest: int | None = None) -> "DegreeDistribution":
        """Degrees with the variance mean + mean² / dispersion, cut off as those of `poisson` are.

        >>> round(float(DegreeDistribution.negative_binomial(5, dispersion=0.5).mean_degree), 4)
        5.0
        """
        from scipy.stats import nbinom

        if not (exact(mean, "the mean degree") >= 1e-6 and 1e-6 <= exact(dispersion, "the dispersion") <= 1e9):
            raise GraphError("the mean degree and the dispersion must be at least 1e-6, and the dispersion at most 1e9")
        mean, dispersion = float(mean), float(dispersion)
        name = f"negative-binomial:{mean:.12g},dispersion={dispersion:.12g}"
        degrees = nbinom(dispersion, dispersion / (dispersion + mean))
        title = f"negative-binomial degrees of mean {mean:g} and dispersion {dispersion:g}"
        if largest is not None:
            name, title = f"{name},max={largest}", f"{title}, up to {largest}"
        last = math.ceil(degrees.isf(1e-4 * POISSON_TAIL)) if largest is None else largest
        weights = degrees.pmf(np.arange(bounded_count(last, "the largest degree", math.ceil(mean), MAX_DEGREE) + 1))
        return cls(without_tails(weights), name=name, title=title)

    @classmethod
    def power_law(
        cls, exponent: float, *, largest: int, smallest: int = 1, cutoff: float | None = None, mirrored: bool = False
    ) -> "DegreeDistribution":
        """P(k) ∝ k^−exponent · exp(−k / cutoff) from `smallest` to `largest`. Mirrored, that is P(largest − k).

        >>> round(float(DegreeDistribution.power_law(2, largest=20, cutoff=30).mean_degree), 3)
        2.04
        """
        if not 0 <= exact(exponent, "the exponent") <= 100:
            raise GraphError(f"the exponent a of k^-a must lie between 0 and 100, not {float(exponent):g}")
        smallest = bounded_count(smallest, "the smallest degree", 1, MAX_DEGREE)
        largest = bounded_count(largest, "the largest degree", smallest, MAX_DEGREE)
        name = f"power-law:{float(exponent):.12g}{f',min={smallest}' if smallest > 1 else ''},max={largest}"
        degrees = np.arange(smallest, largest + 1)
        logarithms = -float(exponent) * np.log(degrees)
        if cutoff is not None:
            if exact(cutoff, "the cutoff") < 1e-6:
                raise GraphError(f"the cutoff must be positive, not {float(cutoff):g}")
            logarithms -= degrees / float(cutoff)
            name += f",cutoff={float(cutoff):.12g}"
        shares = rounded_shares(
            (largest - degrees if mirrored else degrees).tolist(), np.exp(logarithms - logarithms[0])
        )
        title = f"{'mirrored ' if mirrored else ''}power-law degrees from {min(shares)} to {max(shares)}"
        title += f" (exponent {float(exponent):g}{'' if cutoff is None else f', cutoff {float(cutoff):g}'})"
        return cls(shares, name=f"{name},mirrored" if mirrored else name, title=title)

    @property
    def description(self) -> str:
        *lower, highest = map(str, self.shares)
        listed = f"degrees {', '.join(lower)} and {highest}" if lower else f"degree {highest}"
        short = listed if len(lower) < 5 else f"degrees from {lower[0]} to {highest}"
        return f"a random graph with {self.title or short}"

    @property
    def degree_distribution(self) -> Mapping[int, Fraction]:
        return self.shares

    def realise(self, size: int | None, rng: np.random.Generator) -> Adjacency:
        nodes = self._asked_size(size)
        degrees, shares = np.array(list(self.shares)), np.array(list(map(float, self.shares.values())))
        check_limit(nodes * float(degrees @ shares) / 2, MAX_IRREGULAR_EDGES, "edges of a random graph")
        if (degrees % 2).all():
            nodes += nodes % 2
        drawn = rng.permutation(systematic_sample(self.shares, nodes, rng))
        if drawn.sum() % 2:  # edge ends come in pairs, so one node changes its degree
            weights = shares * (degrees % 2 != drawn[0] % 2)
            drawn[0] = rng.choice(degrees, p=weights / weights.sum())
        return configuration_model(drawn, rng)


class RandomRegular(DegreeDistribution):
    """A random graph in which every node has `degree` neighbours: locally a tree.

    Examples
    --------
    >>> RandomRegular(3).realise(100, np.random.default_rng(1)).edges
    150
    """

    def __init__(self, degree: int) -> None:
        degree = bounded_count(degree, "the degree", 1, MAX_DEGREE)
        super().__init__({degree: 1}, name=f"regular:{degree}")

    @property
    def degree(self) -> int:
        return min(self.shares)

    @property
    def description(self) -> str:
        return f"a random regular graph of degree {self.degree}"


def _short(share: Fraction) -> str:
    decimal = f"{float(share):.12g}"
    return str(share) if Fraction(decimal) != share and share.denominator < 10**6 else decimal


@dataclass(frozen=True)
class Complete(Graph):
    """`size` nodes, each joined to every other.

    Examples
    --------
    >>> Complete(200).mean_degree
    Fraction(199, 1)
    """

    size: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", bounded_count(self.size, "the number of nodes", 2, MAX_NODES))

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"complete:{self.size}"

    @property
    def description(self) -> str:
        return f"the complete graph of {self.size} nodes"

    @property
    def nodes(self) -> int:
        return self.size

    @property
    def degree_distribution(self) -> Mapping[int, Fraction]:
        return {self.size - 1: Fraction(1)}

    def realise(self, size: int | None, rng: np.random.Generator) -> Adjacency:
        check_limit(math.comb(self._asked_size(size), 2), MAX_EDGES, "edges")
        nodes = np.arange(self.size + 1, dtype=np.int32)
        others = nodes[:-2] + (nodes[:-2] >= nodes[:-1, None])
        return Adjacency(nodes * (self.size - 1), others.ravel())
