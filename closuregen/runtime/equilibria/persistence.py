"""How far an established population lasts where a trace of it would die out."""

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

#: A fold nearer to the invasion threshold than this share of it is not told from it.
_MARGIN = 1e-6
#: A fold at that margin has a density near its square root, so a population below this is dying out.
_DOOMED = 3e-4
_CROWDED_OUT = 0.01


@dataclass(frozen=True)
class Persistence:
    """The search for the end of the stable endemic states along an axis."""

    invasion: Invasion
    axis: Axis

    def beyond(self, threshold: float, direction: int) -> float | None:
        """Their end, given the invasion threshold and the direction in which a trace dies out."""
        value = threshold * (1 + direction * _MARGIN)
        endemic = self.endemic_state(value)
        return threshold if endemic is None else self._end(endemic, value, direction)

    def anywhere(self) -> tuple[float, int] | None:
        """Their end where a trace never grows, and the direction in which it lies from them."""
        reach = 7 if self.axis.dynamics.size <= DENSE_SIZE else 5
        for value in (self.axis.start, *islice(self.axis.walk(1), reach), *islice(self.axis.walk(-1), reach)):
            if (endemic := self.endemic_state(value)) is not None:
                for direction in (-1, 1) if value >= self.axis.start else (1, -1):
                    if (end := self._end(endemic, value, direction)) is not None:
                        return end, direction
                break
        return None

    def endemic_state(self, value: float) -> Array | None:
        """The steady state that a crowd of invaders leads to, unless they die out or take every site."""
        dynamics, p, invasion = self.axis.dynamics, self.axis.at(value), self.invasion
        rows = [dynamics.states.index(state) for state in invasion.roles.active]

        def over(y: Array, _: object = None) -> bool:
            densities = dynamics.densities(y, p)
            return bool(densities[rows].sum() < _DOOMED or densities.min() < 1e-12)

        crowd = dict.fromkeys(invasion.roles.residents, 0.25 / len(invasion.roles.residents))
        crowd |= dict.fromkeys(invasion.roles.active, 0.75 / len(invasion.roles.active))
        problem, start = RootProblem.of(dynamics, p), dynamics.start(crowd)
        try:
            y = problem.settle(start, enough=over)
        except NumericalError:  # a power closure's variables change sign as it dies out, which `settle` forbids
            y = problem.settle(integrate(dynamics, start, p, np.array([1e3 / problem.fastest_rate]))[:, 0], enough=over)
        return None if over(y) else y

    def _end(self, endemic: Array, value: float, direction: int) -> float | None:
        """Follow the branch to its fold, or to where it starts to oscillate. None if it has no such end."""
        axis, dynamics = self.axis, self.axis.dynamics
        p = axis.at(value)
        branch = Continuation(dynamics, p, axis.index, lambda position: value * position, RootProblem.of(dynamics, p))
        low, high = (
            (limit if dynamics.admits(axis.at(limit)) else axis.edge(value, limit)) / value
            for limit in (value / 1e4, value * 1e4)
        )
        points = [np.append(endemic, 1.0)]
        watched = dynamics.size <= DENSE_SIZE and branch.rate(points[0]) < 0
        for point in branch.follow(points[0], direction, (low, high), longest=0.1):
            if direction * (point[-1] - points[-1][-1]) < 0:
                return value * float(branch.fold(points[max(len(points) - 2, 0)], point, direction)[-1])
            if watched and branch.rate(point) > 0:
                return value * self._loss_of_stability(branch, points[-1], point)
            points.append(point)
        # A branch on which the residents run out has not been lost: it ends with the invaders on every site.
        residents = branch.coordinates(points[-1])[dynamics.states.index(self.invasion.roles.residents[0])]
        if low * (1 + 1e-6) < points[-1][-1] < high * (1 - 1e-6) and residents > _CROWDED_OUT:
            raise NumericalError(f"the branch of endemic states was lost near {value * points[-1][-1]:.6g}")
        return None

    @staticmethod
    def _loss_of_stability(branch: Continuation, stable: Array, unstable: Array) -> float:
        from scipy.optimize import brentq

        share = brentq(lambda share: branch.rate(branch.between(stable, unstable, share)), 0, 1, xtol=1e-8)
        return float(branch.between(stable, unstable, share)[-1])
