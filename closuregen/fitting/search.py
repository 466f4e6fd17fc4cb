"""The search for the global maximum of the likelihood, from many starts."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from closuregen.fitting.likelihood import SAME, Likelihood, Optimum
from closuregen.fitting.noise import Logarithmic, Noise
from closuregen.fitting.predictions import PATIENCE
from closuregen.fitting.uncertainty import Information
from closuregen.groundwork import progress
from closuregen.groundwork.errors import ClosuregenError
from closuregen.runtime.ode_system import Array

#: The solver's tolerance for ranking starts, and for following them downhill.
_RANKING, _SEARCHING = 1e-4, 1e-6
#: Two starts have reached the same optimum if their costs differ by less.
_NEAR = 10 * SAME
#: After so many starts, one optimum is likelier than two (Boender and Rinnooy Kan, 1987).
_FEWEST_STARTS = 8


class Search(NamedTuple):
    """Where each start led, the best first; and whether so few led there that a better one may have been missed."""

    optima: list[Optimum]
    is_doubtful: bool


def search(likelihood: Likelihood, guesses: Sequence[Array], is_thorough: bool, label: str) -> Search:
    """Follow the guesses, which may have NaN for a gap, and if the search is thorough many other starts.

    It goes on until the best optimum has been reached several times, and more often if there are others. That proves
    nothing of a plateau, on which many starts end: as where a date lies beyond the data.
    """
    try:
        return _search(likelihood, guesses, is_thorough, label)
    finally:
        likelihood.predictions.patience = PATIENCE


def _search(likelihood: Likelihood, guesses: Sequence[Array], is_thorough: bool, label: str) -> Search:
    count, found, is_settled = len(likelihood.predictions.names), list[Optimum](), False
    most = len(guesses) + (len(guesses) + 10 + 4 * count) * is_thorough
    with progress.task(f"Fitting {label}", most) as advance:
        for x in itertools.islice(_starts(likelihood, guesses, is_thorough), most):
            found = _with_descent(likelihood, found, x)
            if is_settled := len(found) >= _FEWEST_STARTS and _is_settled(likelihood, found):
                break
            advance(1)
    if is_settled or not (found and is_thorough):
        return Search(_with_plain_signs(likelihood, found), False)
    is_doubtful = _times_reached(found) < 2
    with progress.task(f"Varying the best fit of {label}"):
        for _ in range(5):
            earlier = found[0]
            for x in _variations(likelihood, earlier.x):
                found = _with_descent(likelihood, found, x)
            if found[0].cost > earlier.cost - _NEAR:
                break
            is_doubtful = True
    return Search(_with_plain_signs(likelihood, found), is_doubtful)


def _is_settled(likelihood: Likelihood, optima: Sequence[Optimum]) -> bool:
    best, others = optima[0].x, int(np.sum(np.diff([each.cost for each in optima]) > _NEAR))
    if _times_reached(optima) < 3 + len(best) // 2 + min(others, 4):
        return False
    try:
        return not Information.at(likelihood, best).is_idle.any()
    except ClosuregenError:
        return False


def _with_plain_signs(likelihood: Likelihood, optima: list[Optimum]) -> list[Optimum]:
    """Where a sign makes no difference, as that of a period, keep the equivalent fits that are least negative."""
    if not optima or not (likelihood.space.low < 0).any():
        return optima
    space, best = likelihood.space, optima[0]
    signs = itertools.product(*((1, -1) if low < 0 else (1,) for low in space.low))
    flipped = (np.clip(best.x * each, space.low, space.high) for each in itertools.islice(signs, 64))
    # The search's own costs are too rough to tell equivalent fits, whose solvers take different steps.
    least, count = likelihood.cost(best.x), sum(each.cost < best.cost + _NEAR for each in optima)
    alike = [*optima[:count], *(Optimum(x, best.cost) for x in flipped if likelihood.cost(x) < least + SAME)]
    alike = [_within_one_turn(likelihood, each) for each in alike]
    depths = [-np.minimum(space.values(each.x), 0).sum() for each in alike]
    plainest = [each for each, depth in zip(alike, depths, strict=True) if depth <= 1.001 * min(depths)]
    return [*plainest, *(_within_one_turn(likelihood, each) for each in optima[count:])]


def _within_one_turn(likelihood: Likelihood, optimum: Optimum) -> Optimum:
    """The same fit with each phase between 0 and 2π."""
    space = likelihood.space
    for at in np.flatnonzero(space.low < 0):
        values = space.values(optimum.x)
        if not 0 <= values[at] < 2 * np.pi:
            values[at] %= 2 * np.pi
            if abs(likelihood.cost(space.coordinates(values)) - likelihood.cost(optimum.x)) < SAME:
                optimum = optimum._replace(x=space.coordinates(values))
    return optimum


def _with_descent(likelihood: Likelihood, optima: list[Optimum], x: Array) -> list[Optimum]:
    new = likelihood.descend(x, precision=1e-6, tolerance=_SEARCHING, rival=optima[0].cost if optima else np.inf)
    return sorted([*optima, new], key=lambda each: each.cost) if new.cost < np.inf else optima


def _times_reached(optima: Sequence[Optimum]) -> int:
    return sum(each.cost < optima[0].cost + _NEAR for each in optima)


def _starts(likelihood: Likelihood, guesses: Sequence[Array], is_thorough: bool) -> Iterator[Array]:
    """The guesses; then in turn the best samples by their logarithms, and the best by the likelihood."""
    space, data = likelihood.space, likelihood.predictions.observations
    for guess in guesses:
        gaps = np.isnan(guess)
        filled = np.where(gaps, space.samples(20 * gaps.sum()), guess)
        yield from _ranked(likelihood, filled, [likelihood.noise])[0][:1]
        if is_thorough:  # a rough guess of a period may lie in the wrong valley
            nearby = guess * np.random.default_rng(0).lognormal(0, 0.1, (61, len(guess)))
            yield from _ranked(likelihood, np.where(gaps, space.samples(60), nearby), [likelihood.noise])[0][:1]
    if not is_thorough:
        return
    _shorten_patience(likelihood)
    tops = np.array([np.abs(data.values[data.columns == column]).max() for column in data.columns])
    floors = np.minimum(1e-2 * np.where(tops > 0, tops, 1.0), 1.0 if data.population else np.inf)
    # The first part of an oscillation, or of an epidemic, has fewer local minima than the whole.
    windows = [Logarithmic(data.values, floors, data.moments <= np.quantile(data.moments, q)) for q in (0.35, 1)]
    samples = space.samples(30 + 20 * len(space.low) + 10 * min(len(space.low), 8) ** 2)
    for turn, (afar, direct) in enumerate(
        zip(*_ranked(likelihood, samples, [windows[-1], likelihood.noise]), strict=True)
    ):
        for window in windows if turn % 2 else windows[-1:]:
            afar = likelihood.descend(afar, precision=1e-2, tolerance=_SEARCHING, noise=window).x
        yield from (afar, direct)


def _shorten_patience(likelihood: Likelihood) -> None:
    """Random starts may oscillate wildly. Allow the fewest steps with which a third of them can be solved."""
    starts = likelihood.space.coordinates(likelihood.space.samples(11))
    for patience in (50, 500, PATIENCE):
        likelihood.predictions.patience = patience
        if 3 * sum(likelihood.means(x, _SEARCHING) is not None for x in starts) >= len(starts):
            return


def _variations(likelihood: Likelihood, x: Array) -> Iterator[Array]:
    """For each parameter, the best start that has a very different value for it, and perhaps for another too."""
    space, random = likelihood.space, np.random.default_rng(0)
    for at in range(len(x)):
        samples = space.samples(80)
        samples = samples[np.abs(space.coordinates(samples)[:, at] - x[at]) > 0.2]
        places = np.arange(len(x))
        is_new = (places == at) | (places == random.integers(len(x), size=(len(samples), 1)))
        yield from _ranked(likelihood, np.where(is_new, samples, space.values(x)), [likelihood.noise])[0][:1]


def _ranked(likelihood: Likelihood, samples: Iterable[Array], noises: Sequence[Noise]) -> list[list[Array]]:
    """For each noise, the coordinates of the samples that can be solved, from the best to the worst."""
    points = [point for values in samples if (point := _with_best_factors(likelihood, values))]
    return [[x for x, _ in sorted(points, key=lambda point: noise.cost(point[1]))] for noise in noises]


def _with_best_factors(likelihood: Likelihood, values: Array) -> tuple[Array, Array] | None:
    """The coordinates of a sample and its means, once each fitted factor gives the data their sum; or None."""
    predictions, space = likelihood.predictions, likelihood.space
    if (means := likelihood.means(space.coordinates(values), _RANKING)) is None:
        return None
    values, means = space.values(space.coordinates(values)), means.copy()
    least, most = space.values(space.low), np.where(space.is_open[1], 1e-3, 1.0) * space.values(space.high)
    for at, name in enumerate(predictions.names):
        own = predictions.scaled_by(name)
        observed, expected = likelihood.noise.data[own].sum(), means[own].sum()
        if name in predictions.shares and min(observed, expected) > 1e-100:
            scale = np.clip(observed / expected, least[at] / values[at], most[at] / values[at])
            values[at], means[own] = values[at] * scale, means[own] * scale
    return np.clip(space.coordinates(values), space.low, space.high), means
