"""The persistence threshold: where the stable endemic branch ends, which under bistability lies past invasion."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.dynamics import Array
from closuregen.runtime.equilibria.continuation import Continuation
from closuregen.runtime.equilibria.invasion import Invasion
from closuregen.runtime.equilibria.newton import DENSE_SIZE, RootProblem
from closuregen.runtime.equilibria.search import Axis
from closuregen.runtime.integrate.trajectory import integrate

#: A fold within this relative distance of the invasion threshold is not distinguished from it.
_MARGIN = 1e-6
#: At such a fold the density is about the square root of the margin, so a population below this is dying out.
_EXTINCT = 3e-4
#: A resident density below this means that the invaders have taken over.
_DISPLACED = 0.01


@dataclass(frozen=True)
class Persistence:
    """The search for the end of the stable endemic states along an axis."""

    invasion: Invasion
    axis: Axis

    def beyond(self, threshold: float, direction: int) -> float | None:
        """The persistence threshold, given the invasion threshold and the direction in which rare invaders decay."""
        value = threshold * (1 + direction * _MARGIN)
        endemic = self.endemic_state(value)
        return threshold if endemic is None else self._end(endemic, value, direction)

    def anywhere(self) -> tuple[float, int] | None:
        """The persistence threshold where rare invaders never grow, and its direction from the endemic states."""
        reach = 7 if self.axis.dynamics.size <= DENSE_SIZE else 5
        for value in (self.axis.start, *islice(self.axis.walk(1), reach), *islice(self.axis.walk(-1), reach)):
            if (endemic := self.endemic_state(value)) is not None:
                for direction in (-1, 1) if value >= self.axis.start else (1, -1):
                    if (end := self._end(endemic, value, direction)) is not None:
                        return end, direction
                break
        return None

    def endemic_state(self, value: float) -> Array | None:
        """The steady state reached from a high density of invaders, or None if they die out or take every site."""
        dynamics, p, invasion = self.axis.dynamics, self.axis.at(value), self.invasion
        rows = [dynamics.states.index(state) for state in invasion.roles.active]

        def has_collapsed(y: Array, _: object = None) -> bool:
            densities = dynamics.densities(y, p)
            return bool(densities[rows].sum() < _EXTINCT or densities.min() < 1e-12)

        initial = dict.fromkeys(invasion.roles.residents, 0.25 / len(invasion.roles.residents))
        initial |= dict.fromkeys(invasion.roles.active, 0.75 / len(invasion.roles.active))
        problem, start = RootProblem.of(dynamics, p), dynamics.start(initial)
        try:
            y = problem.pseudo_transient(start, stop=has_collapsed)
        except NumericalError:  # the variables of a power closure change sign near extinction, so integrate first
            later = integrate(dynamics, start, p, np.array([1e3 / problem.fastest_rate]))[:, 0]
            y = problem.pseudo_transient(later, stop=has_collapsed)
        return None if has_collapsed(y) else y

    def _end(self, endemic: Array, value: float, direction: int) -> float | None:
        """Follow the branch to its fold or its loss of stability. None if it has neither."""
        axis, dynamics = self.axis, self.axis.dynamics
        p = axis.at(value)
        branch = Continuation(dynamics, p, axis.index, lambda position: value * position, RootProblem.of(dynamics, p))
        low, high = (
            (limit if dynamics.admits(axis.at(limit)) else axis.edge(value, limit)) / value
            for limit in (value / 1e4, value * 1e4)
        )
        points = [np.append(endemic, 1.0)]
        check_stability = dynamics.size <= DENSE_SIZE and branch.rate(points[0]) < 0
        for point in branch.follow(points[0], direction, (low, high), longest=0.1):
            if direction * (point[-1] - points[-1][-1]) < 0:
                return value * float(branch.fold(points[max(len(points) - 2, 0)], point, direction)[-1])
            if check_stability and branch.rate(point) > 0:
                return value * self._loss_of_stability(branch, points[-1], point)
            points.append(point)
        # A branch on which the residents run out has not been lost: it ends with the invaders on every site.
        residents = branch.coordinates(points[-1])[dynamics.states.index(self.invasion.roles.residents[0])]
        if low * (1 + 1e-6) < points[-1][-1] < high * (1 - 1e-6) and residents > _DISPLACED:
            raise NumericalError(f"the branch of endemic states was lost near {value * points[-1][-1]:.6g}")
        return None

    @staticmethod
    def _loss_of_stability(branch: Continuation, stable: Array, unstable: Array) -> float:
        from scipy.optimize import brentq

        share = brentq(lambda share: branch.rate(branch.between(stable, unstable, share)), 0, 1, xtol=1e-8)
        return float(branch.between(stable, unstable, share)[-1])
