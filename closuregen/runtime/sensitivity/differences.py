"""Differentiating a trajectory by finite differences, with a step that is found for each time."""

import functools
from collections.abc import Callable

import numpy as np

from closuregen.groundwork.errors import ParameterError
from closuregen.runtime.ode_system import Array, Mask

#: Steps, and weights of the values there: central differences, and one-sided ones of the same order.
_STENCILS = ({1: 0.5, -1: -0.5}, {0: -1.5, 1: 2.0, 2: -0.5}, {0: 1.5, -1: -2.0, -2: 0.5})
#: Each step is this much shorter than the one before.
_SHORTER, _MOST_STEPS = 8, 40
#: The relative errors with which a derivative is accepted, and beyond which it is in doubt.
ACCEPTED, DOUBTFUL = 2e-5, 1e-2


def derivative(curves: Callable[[float], Array], scale: float, accuracy: float, states: int) -> tuple[Array, Mask]:
    """The derivative of `curves(shift)` at 0, and for each time whether it is in doubt.

    The step starts as a small share of `scale`, and shrinks until two agree or a solver's error of the relative size
    `accuracy` takes over. The first rows of the curves are the densities of so many `states`.
    """
    curves, step = functools.cache(curves), first_step(scale, accuracy)
    coarse, sizes = difference(curves, step, states)
    best, errors, is_open = coarse, np.full(coarse.shape[1], np.inf), np.ones(coarse.shape[1], dtype=bool)
    for _ in range(_MOST_STEPS):
        step /= _SHORTER
        fine, sizes = difference(curves, step, states)
        gaps = np.abs(fine - coarse)
        # An effect that a solver cannot resolve over the whole scale counts as none.
        least = 1e5 * accuracy * sizes.max(axis=0) / scale + 1e-300
        error = (gaps + 1e-16 * sizes / step).max(axis=0) / np.maximum(np.abs(fine).max(axis=0), least)
        is_better = is_open & (error < errors)
        best, errors = np.where(is_better, coarse, best), np.where(is_better, error, errors)
        is_open &= (errors > ACCEPTED) & (gaps * step > 10 * accuracy * sizes).any(axis=0)
        if not is_open.any():
            break
        coarse = fine
    return best, errors > DOUBTFUL


def first_step(scale: float, accuracy: float) -> float:
    """The step at which the errors of the solver and of the formula are about equal."""
    return float(accuracy ** (1 / 3) / 4 * scale)


def difference(curves: Callable[[float], Array], step: float, states: int) -> tuple[Array, Array]:
    """A difference quotient by the first stencil that the model admits, and the size of what was subtracted.

    The greatest density may be too near 1 to show a small change, so it takes what the others leave.
    """
    for stencil in _STENCILS:
        try:
            values = np.array([curves(at * step) for at in stencil])
            break
        except ParameterError:
            if stencil is _STENCILS[-1]:
                raise
    slopes, sizes = np.tensordot(list(stencil.values()), values, 1) / step, np.abs(values).max(axis=0)
    is_lost = np.abs(slopes[:states]).max(axis=0) * step < 1e-8
    greatest = sizes[:states].argmax(axis=0)[is_lost], np.flatnonzero(is_lost)
    slopes[greatest] -= slopes[:states, is_lost].sum(axis=0)
    sizes[greatest] = 0.0
    return slopes, sizes
