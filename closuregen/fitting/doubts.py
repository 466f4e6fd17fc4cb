"""What a user must know before trusting a fit."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from closuregen.fitting.likelihood import Likelihood, Optimum
from closuregen.fitting.noise import Poisson
from closuregen.fitting.results import Interval
from closuregen.fitting.search import Search
from closuregen.fitting.uncertainty import Information
from closuregen.runtime.ode_system import Array

_CORRELATED = 0.99


def of_parameters(
    likelihood: Likelihood, best: Optimum, information: Information, intervals: Sequence[Interval]
) -> Iterator[str]:
    """Which parameters the data do not pin down."""
    names, space = likelihood.predictions.names, likelihood.space
    for at in np.flatnonzero(information.is_idle).tolist():
        yield f"a small change in {names[at]} has no effect on what is observed, so its estimate is one of many"
    for group in information.confounded:
        yield (
            f"{_listed([names[at] for at in group])} cannot be told apart: only a combination of them affects what is "
            "observed, so their estimates are one choice of many. Fix one with --set"
        )
    for first, second in itertools.combinations(range(len(names)), 2):
        if abs(correlation := information.correlations[first, second]) > _CORRELATED:
            yield f"{names[first]} and {names[second]} can hardly be told apart: their correlation is {correlation:.4f}"
    for at in np.flatnonzero(information.is_determined).tolist():
        if sides := [side for side, end in zip(("below", "above"), intervals[at], strict=True) if end is None]:
            yield f"the data do not bound {names[at]} from {' or '.join(sides)}"
        elif information.is_at_limit[at]:
            side = int(space.high[at] - best.x[at] < best.x[at] - space.low[at])
            cause = f"; beyond it {why}" if (why := space.objections.get((side, at))) else ""
            yield f"{names[at]} is at the end of its range, so it has no standard error{cause}"


def of_search(likelihood: Likelihood, search: Search, rival: Optimum | None) -> Iterator[str]:
    """Whether there may be a better fit, or is another as good."""
    if rival:
        yield f"another fit is about as good, and the intervals span both: {likelihood.described(rival.x)}"
    if search.is_doubtful:
        yield "the likelihood has many local maxima, and a better fit may have been missed; try guesses with --set"


def of_misfit(likelihood: Likelihood, means: Array) -> Iterator[str]:
    """Whether the model and its noise describe the data."""
    noise, data = likelihood.noise, likelihood.predictions.observations
    freedom = len(means) - len(likelihood.predictions.names)
    levels = np.bincount(data.columns, data.values) / np.maximum(np.bincount(data.columns), 1)
    if noise.cost(means) > noise.cost(levels[data.columns]) + 1:
        yield "the fit is worse than a constant; check the model, --observe, --population and --initial"
    elif noise.is_for_counts and (is_stray := (data.values > 0) & (means < 1e-6)).any():
        yield (
            f"{data.place(int(is_stray.argmax()))}, where the fit expects next to none. Such a count may sway the "
            "estimates, and the AIC is not to be trusted; leave it out, or give the model a source of such cases"
        )
    elif type(noise) is Poisson:
        deviance = float(np.sum(noise.residuals(means)[0] ** 2))
        if deviance > 1.5 * freedom and special.chdtrc(freedom, deviance) < 1e-3:
            yield (
                f"the deviance is {deviance / freedom:.2g} times what Poisson noise gives, so the intervals are too "
                "narrow; try --noise negative-binomial"
            )


def _listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}"
