"""A contagion's branch of endemic states in a large cluster, sampled by density from nearly 1 down to the threshold.

Each density has one value of the parameter. If the values move one way as the density falls, there is no fold, so each
value has one endemic state at most, and persistence ends at the threshold.
"""

from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from closuregen.analysis.equilibria.contagion import Contagion
from closuregen.analysis.equilibria.iteration import Iteration, RangeError, Solved
from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.ode_system import Array

#: The densities that are sampled, and the tolerance for each unit of density.
_DENSITIES, _ROUGH = (0.97, 0.65, 0.3, 0.06, 0.002), 1e-2
#: The tolerance of a result, and the most by which an error in the parameter has been seen to exceed a tolerance.
TOLERANCE, _SAFETY = 1e-8, 20
#: The relative step to either side of a threshold at which a trace is tested, and the least share of the first change
#: in its growth rate that must remain once its composition has adjusted.
_BEYOND, _LEAST_RESPONSE = 0.05, 0.02
#: A lower density may need this much more of the parameter, as a logarithm, before it is given up.
_ROOM = 0.1


class Sample(NamedTuple):
    density: float
    tolerance: float
    solved: Solved


@dataclass(frozen=True, eq=False)
class EndemicBranch:
    """Samples by falling density, of which the last is the threshold. An epidemic that burns out has that one alone.

    If it `is_monotone` it has no fold.
    """

    iteration: Iteration
    index: int
    samples: tuple[Sample, ...]
    is_monotone: bool

    @classmethod
    def of(cls, contagion: Contagion, p: Array, index: int, advance: progress.Advance | None) -> "EndemicBranch | None":
        """The branch along one parameter, from a guess at it in `p`; None if no threshold was established."""
        for counted in dict.fromkeys([contagion.active, contagion.invader.core]):
            with suppress(NumericalError):
                return cls._sampled(Iteration(contagion, counted, advance), p, index)
        return None

    @property
    def threshold(self) -> float:
        return float(self.samples[-1].solved.p[self.index])

    @property
    def direction(self) -> int:
        """1 if the contagion spreads above the threshold, and -1 if below."""
        return 1 if self.samples[-1].solved.slope > 0 else -1

    def distance(self, p: Array) -> float:
        """How far some parameters lie on the side on which it spreads, as a logarithm."""
        return float(self.direction * np.log(p[self.index] / self.threshold))

    def endemic(self, p: Array) -> Array:
        """The endemic state at parameters beyond the threshold of a monotone branch."""
        rising, wanted = self.samples[::-1], self.distance(p)
        distances = [self.distance(each.solved.p) for each in rising]
        density = float(np.interp(wanted, distances, [each.density for each in rising]))
        y = min(rising, key=lambda each: abs(np.log((each.density + 1e-4) / density))).solved.y
        if wanted < distances[-1]:  # from further off, the iteration might be drawn to the absorbing state
            above = rising[int(np.searchsorted(distances, wanted))].solved.p
            room = self.distance(above) - wanted + _ROOM
            y = self.iteration.with_density(y, p, self.index, density, _ROUGH * density, room).y
        y = self.iteration.steady(y, p, max(TOLERANCE * density / 10, 1e-13)).y
        absorbing = self.iteration.contagion.face.even
        sparser = rising[max(int(np.searchsorted(distances, wanted)) - 1, 0)].solved.y
        if not (0.5 * density < self.iteration.weights @ y < 2 * density and absorbing @ (y - 2 * sparser) < 1e-9):
            raise NumericalError("the iteration left the endemic branch")
        return y

    @classmethod
    def _sampled(cls, iteration: Iteration, p: Array, index: int) -> "EndemicBranch":
        contagion, samples, is_whole, tried = iteration.contagion, list[Sample](), True, []
        for density in () if contagion.invader.accumulating else _DENSITIES:
            y, near = samples[-1].solved[:2] if samples else (contagion.mixture(density), p)
            try:
                samples.append(
                    _sample(iteration, y, near, index, density, _ROUGH * density, _ROOM if samples else np.inf)
                )
            except NumericalError as failure:  # it is no loss if no value of the parameter gives so high a density
                if isinstance(failure, RangeError) and failure.is_short and not samples:
                    tried.append(failure.p[index])
                elif contagion.ode.is_matrix_free:
                    is_whole = False
                else:  # the general solvers will have to do
                    raise
        is_near = bool(samples) and samples[-1].density == _DENSITIES[-1]
        y, near = samples[-1].solved[:2] if is_near else (contagion.mixture(0.1), p)
        samples.append(_sample(iteration, y, near, index, 0.0, TOLERANCE, _ROOM if is_near else np.inf))
        highest = samples[0].solved
        is_whole &= all((value - highest.p[index]) * highest.slope > 0 for value in tried)
        is_monotone = is_whole and len(samples) > 1 and _are_in_order(iteration, samples, index)
        branch = cls(iteration, index, tuple(samples), is_monotone)
        for step in () if is_monotone else (_BEYOND, -_BEYOND):
            y, beside, _, slope = samples[-1].solved
            beside = np.where(np.arange(len(p)) == index, 1 + step, 1.0) * beside
            if not iteration.of_trace(y, beside, 1e-3 * _BEYOND).growth / (step * slope) > _LEAST_RESPONSE:
                raise NumericalError("the growth rate does not clearly change its sign at the threshold")
        return branch


def _sample(
    iteration: Iteration, y: Array, p: Array, index: int, density: float, tolerance: float, room: float
) -> Sample:
    return Sample(density, tolerance, iteration.with_density(y, p, index, density, tolerance, room))


def _are_in_order(iteration: Iteration, samples: list[Sample], index: int) -> bool:
    """Whether each density needs more of the parameter than the next. Rough samples are refined in place."""
    if len({each.solved.slope > 0 for each in samples}) > 1:
        return False
    for higher, lower in pairwise(range(len(samples))):
        while True:
            first, second = samples[higher], samples[lower]
            gap = np.log(first.solved.p[index] / second.solved.p[index]) * np.sign(first.solved.slope)
            if abs(gap) > _SAFETY * (first.tolerance + second.tolerance):
                break
            rough = samples[at := higher if first.tolerance > second.tolerance else lower]
            if rough.tolerance <= TOLERANCE:
                return False
            samples[at] = _sample(iteration, *rough.solved[:2], index, rough.density, rough.tolerance / 10, _ROOM)
        if gap < 0:
            return False
    return True
