"""Suzuki's coherent anomaly: the critical point of a lattice, from how steeply its clusters leave their thresholds.

Just past its threshold b, a closure's order parameter is A |ln(x/b)|. As b nears the true point b*, the amplitude A
grows so that A |ln(b*/b)|^(1 - β) stays the same, where β is the true exponent of the order parameter.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from closuregen.analysis.bifurcations.findings import Findings
from closuregen.analysis.bifurcations.onset import branch_points
from closuregen.analysis.bifurcations.survey import AxisSearch
from closuregen.analysis.bifurcations.transitions import BELOW, INVASION, Transition
from closuregen.analysis.equilibria.long_run import STEADY, RunStart, long_runs
from closuregen.analysis.equilibria.space import Space
from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError
from closuregen.groundwork.threads import one_thread
from closuregen.runtime.integration.integrator import integrate
from closuregen.runtime.ode_system import Array

#: A distance from the threshold, in the logarithm of the parameter, and the order parameter there.
Point = tuple[float, float]

#: The distances of the steady states. An epidemic takes a time of 1 over its distance, so those are greater.
_DISTANCES, _EPIDEMIC_DISTANCES = (0.012, 0.008, 0.004), (0.03, 0.02, 0.01)
#: Above this many equations it is quicker to fix these densities, and solve for the parameter.
_LARGE, _DENSITIES = 2_000, (0.01, 0.02, 0.03)
#: A density at which the amplitude is first gauged; and the factors by which points move in, if they lie on a curve.
_PROBE, _NEARER = 1e-4, (1.0, 0.1)
#: The first cases of an epidemic, which add about this over the distance to its final size.
_SEED = 1e-8
#: The order parameter over the distance may vary by this share among those, or it does not rise in a straight line.
_CURVED = 0.3
#: The uncertainty is at least this share of the way from the best cluster to the estimate.
LEAST_SHARE = 0.05
#: Beyond one dimension, where clusters differ in shape, their amplitudes scatter round the law by about this share.
_SCATTER = 0.015


class NoAnomalyError(Exception):
    """Why the transition is not one to which the coherent anomaly applies."""


class Onset(NamedTuple):
    """A closure's threshold and amplitude; the `active` states, and whether they burn out."""

    closure: str
    threshold: float
    amplitude: float
    active: tuple[str, ...]
    burns_out: bool


def onset_of(found: AxisSearch) -> Onset:
    """That of the transition which heads a search.

    The order parameter is the density of the invaders, the final size of an epidemic, or, where a jammed state keeps
    all its states, the rate of events.
    """
    findings, closure = Findings(found), found.structure.ode.closure
    transition, crossing = _continuous_transition(findings, closure), found.crossing(findings.first_invasion)
    left = crossing.trial.invader.accumulating & found.structure.removed if crossing else frozenset()
    active = findings.headline.invaders if transition.invaders else ()
    with progress.task(f"Amplitude of {closure}"), progress.reported_to(None), np.errstate(all="ignore"), one_thread():
        for nearness in _NEARER[: 1 if left else None]:
            points = _order_parameters(found, transition, tuple(left) or active, bool(left), nearness)
            distances, orders = np.array(list(points)).T
            if np.ptp(slopes := orders / distances) < _CURVED * slopes.min():
                amplitude = float(Polynomial.fit(distances, slopes, 2)(0))
                return Onset(closure, transition.value, amplitude, active, bool(left))
    raise NoAnomalyError(f"under {closure} the order parameter does not rise in a straight line from the threshold")


def _continuous_transition(findings: Findings, closure: str) -> Transition:
    """That at which the active states end. Where they jam, a trace may have a threshold of its own elsewhere."""
    invasion, persistence = findings.headline[:2]
    value = invasion if persistence is None else persistence
    for transition in findings.transitions if value is not None else ():
        if value and abs(transition.value - value) <= 1e-9 * value:
            if transition.kind != INVASION:
                raise NoAnomalyError(
                    f"under {closure} the active states end in a {transition.kind}, and not continuously"
                )
            return transition
    if doubt := next(findings.doubts(), None):
        raise NoAnomalyError(f"the search for the threshold of {closure} is incomplete: {doubt}")
    raise NoAnomalyError(f"{closure} has no continuous transition into an absorbing state")


def _order_parameters(
    found: AxisSearch, transition: Transition, counted: Sequence[str], burns_out: bool, nearness: float
) -> Iterator[Point]:
    """Three points of the order parameter, each with its distance from the threshold."""
    structure, ode, axis = found.structure, found.structure.ode, found.axis
    rows, resident = structure.rows(counted), np.array(list(transition.resident.values()))
    if ode.size > _LARGE and rows and not burns_out and (crossing := found.crossing(transition)):

        def points(densities: Sequence[float]) -> Iterator[Point]:
            for value, y in branch_points(axis, crossing, densities):
                yield abs(np.log(value / transition.value)), ode.densities(y, axis.at(value))[rows].sum()

        # The first of several states may stay rare even far from the threshold, as I does if immunity lasts long.
        scale = min(1.0, _PROBE / next(points([_PROBE]))[0]) if len(rows) > 1 else 1.0
        yield from points([nearness * scale * density for density in _DENSITIES])
        return
    first, share = transition.invaders or ode.states, _SEED if burns_out else 0.5
    shares = {s: (1 - share) * own + share * (s in first) / len(first) for s, own in transition.resident.items()}
    start = ode.start(shares)
    for distance in nearness * np.array(_EPIDEMIC_DISTANCES if burns_out else _DISTANCES):
        space = axis.space(transition.value * np.exp(distance if transition.stable == BELOW else -distance))
        y = _end_of_epidemic(space, start, structure.rows(first)) if burns_out else (start := _steady(space, start))
        yield (
            distance,
            (space.densities(y) - resident)[rows].sum() if rows else ode.observables["fluxes"](0, y, space.p).sum(),
        )


def _steady(space: Space, start: Array) -> Array:
    (end,), closure = long_runs([RunStart(space, start)]), space.ode.closure
    if end.failure:
        raise NumericalError(f"{closure} was not followed just past its threshold: {end.failure}")
    if end.behaviour != STEADY:
        raise NoAnomalyError(f"{closure} is {end.behaviour} just past its threshold")
    return end.y


def _end_of_epidemic(space: Space, y: Array, cases: list[int]) -> Array:
    """Integrate over ever longer times, until the cases are far fewer than at first."""
    for span in 1e3 * 3.0 ** np.arange(16) / space.fastest:
        y = integrate(space.ode, y, space.p, np.array([span]), 1e-6)[:, 0]
        if space.densities(y)[cases].sum() < _SEED / 100:
            return y
    raise NumericalError(f"under {space.ode.closure} an epidemic just past its threshold does not end")


def critical_point(first: Onset, second: Onset, exponent: float) -> float:
    """From two closures, of which the second has the greater amplitude."""
    ratio = (second.amplitude / first.amplitude) ** (1 / (1 - exponent))  # of their distances from it
    return float(second.threshold * (second.threshold / first.threshold) ** (1 / (ratio - 1)))


def uncertainty_of(sequence: Sequence[Onset], exponent: float, dimension: int) -> float:
    """How far the estimate moved in the last step of a sequence; or with one estimate, how far it lies from its end.

    Two estimates can agree by chance, so it is at least what the scatter of the last two amplitudes could cause.
    """
    *earlier, last = (critical_point(*each, exponent) for each in itertools.pairwise(sequence))
    coarser, finest = (onset.threshold for onset in sequence[-2:])
    leverage = (last - coarser) / (finest - coarser) / (1 - exponent)  # -d ln(reach) / d ln(ratio of the amplitudes)
    reach, share = abs(last - finest), max(LEAST_SHARE, 2 * _SCATTER * leverage * (dimension > 1))
    return max(abs(last - earlier[-1]) if earlier else reach, share * reach)


def fitted_exponent(first: Onset, second: Onset, third: Onset) -> float | None:
    """The exponent at which the first two give the same point as the last two; None if there is none below 1."""
    from scipy.optimize import brentq

    def gap(exponent: float) -> float:
        return critical_point(first, second, exponent) - critical_point(second, third, exponent)

    with np.errstate(all="ignore"):
        low, high = -3.0, 0.99
        return float(brentq(gap, low, high)) if gap(low) * gap(high) < 0 else None
