"""Relaxation of one contagion in a large cluster (see `faces/relaxation.py`), at a given density.

The density is the slow mode near a threshold, so it is held fixed, and a parameter or the growth rate is solved for.
The threshold is the limit of a vanishing density. Removed states are then magnified and diluted, as in `InvasionFlow`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from closuregen.analysis.equilibria.contagion import Contagion
from closuregen.analysis.equilibria.invasion_flow import FINE_AMPLITUDE
from closuregen.analysis.faces.anderson import AndersonMixing
from closuregen.analysis.faces.flows import States
from closuregen.analysis.faces.relaxation import DAMPING, MOST_STEPS, are_comparable, classes_of
from closuregen.groundwork.errors import NumericalError
from closuregen.groundwork.parallel import checkpoint
from closuregen.runtime.ode_system import Array

#: The most steps that take the parameter too far.
_MOST_REFUSED = 20
#: The exit rates are found again after these steps, and once the parameter's logarithm has changed by this much.
_REFRESHED, _STALE = (100, 200, 300), 0.25
#: The greatest change in the logarithm of the parameter in one step.
_LONGEST = 0.7
_MAGNIFICATION = 1e9
#: Below this density the invaders' composition hardly depends on it.
_RARE = 0.02
#: Above this one it may not be held at any value, so the parameter's logarithm goes only so far from its first guess.
_CROWDED, _MOST_ROOM = 0.5, 1.5


class RangeError(NumericalError):
    """No value of the parameter within reach holds the density. `is_short` if the invaders still decline at `p`."""

    def __init__(self, is_short: bool, p: Array) -> None:
        super().__init__("the parameter left its range")
        self.is_short, self.p = is_short, p


class Solved(NamedTuple):
    """A state and its parameters; the invaders' growth rate there; and its slope by the parameter's logarithm."""

    y: Array
    p: Array
    growth: float
    slope: float


class Iteration:
    """The iteration for one contagion, in which the density is that of the `counted` states."""

    def __init__(self, contagion: Contagion, counted: States, advance: Callable[[float], None] | None = None) -> None:
        self.contagion, self.ode, self._advance = contagion, contagion.ode, advance
        self.weights, self._multiplicity = contagion.weights(counted), classes_of(contagion.ode).multiplicity
        self._resident = int(contagion.face.even.argmax())
        is_inert = contagion.weights(contagion.active) == 0
        is_inert[self._resident] = False
        self._inert = np.flatnonzero(is_inert)

    def with_density(self, y: Array, p: Array, index: int, density: float, tolerance: float, room: float) -> Solved:
        """The steady state near `y` with this density, and the parameter at `index` for it; at 0, the threshold.

        The parameter's logarithm may move by `room` towards the side on which the invaders spread. Far out there, they
        lie in domains whose borders hardly move, and so any density is nearly steady.
        """
        return self._solve(y, p, index, density or FINE_AMPLITUDE, tolerance, room)

    def of_trace(self, y: Array, p: Array, tolerance: float) -> Solved:
        """The composition and the growth rate of rare invaders. With removed states only its sign is meaningful."""
        return self._solve(y, p, None, FINE_AMPLITUDE, tolerance)

    def steady(self, y: Array, p: Array, tolerance: float) -> Solved:
        """A steady state near `y`, stable or not."""
        return self._solve(y, p, None, None, tolerance)

    def _solve(
        self, y: Array, p: Array, index: int | None, density: float | None, tolerance: float, room: float = np.inf
    ) -> Solved:
        """The unknowns are the roots, in units that give them a length near 1, and the parameter's logarithm."""
        level = density or float(self.weights @ y)
        hold, is_trace = self._holding(density), density == FINE_AMPLITUDE
        y = self._rescaled(y, level).copy()
        units = level / self._multiplicity
        units[self._inert] *= _MAGNIFICATION
        units[self._resident] = 1.0
        x, mixing = np.append(np.sqrt(hold(y) / units), 0.0), AndersonMixing(len(y) + 1)
        start, slope = (p, 0.0) if index is None else self._first_guess(y, p, index)
        room -= 0.0 if index is None else np.sign(slope) * np.log(start[index] / p[index])
        room = min(room, _MOST_ROOM) if level > _CROWDED else room
        measured, last, refused = np.inf, np.inf, 0
        for count in range(MOST_STEPS):
            checkpoint(0)
            y = np.square(x[:-1])
            y *= units
            p = start if index is None else _scaled(start, index, x[-1])
            flow = self.ode.flow(y, p)
            growth = self._growth(y, flow)
            if abs(x[-1] - measured) > _STALE or count in _REFRESHED:
                steps, dilution = self._steps(y, p, is_trace, growth if index is None and is_trace else 0.0)
                if count and index is not None:
                    slope = self._slope(y, p, index, growth)
                measured = x[-1]
                mixing.restart()
            diluted = flow[self._inert] - dilution * y[self._inert]
            if is_trace:  # the invaders are thinned out as they grow, so that their composition can settle
                flow -= growth * y
            flow[self._inert], image = diluted, np.empty_like(x)
            flow *= steps
            flow += y
            np.sqrt(hold(np.abs(flow, out=flow)) / units, out=image[:-1])
            image[-1] = x[-1] - (np.clip(growth / slope, -_LONGEST, _LONGEST) if slope else 0.0)
            residual = image - x
            if not np.isfinite(size := float(np.linalg.norm(residual))):
                break
            following = mixing.next(image, residual)
            if abs(following[-1] - x[-1]) > _LONGEST or np.sign(slope) * following[-1] > room:
                following, refused = image, refused + 1
                mixing.restart()
                if refused > _MOST_REFUSED:
                    raise RangeError(growth < 0 and np.sign(slope) * following[-1] > room, p)
                if np.sign(slope) * following[-1] > room:
                    following[-1] = np.sign(slope) * room
            # The mixed step estimates the error itself, which exceeds the residual where a mode is slow.
            earlier, last = last, float(np.linalg.norm(following - x))
            if size < tolerance and max(earlier, last) < 10 * tolerance:
                return Solved(y, p, growth, slope)
            if index is not None and not self._is_in_range(_scaled(start, index, following[-1])):
                raise RangeError(growth < 0, p)
            x = following
            if self._advance:
                self._advance(1)
        raise NumericalError("the iteration did not converge")

    def _rescaled(self, y: Array, density: float) -> Array:
        """A first guess at another density. Rare invaders keep their composition, and the residents take the rest."""
        present = float(self.weights @ y)
        if abs(density / present - 1) < 0.1:
            return y
        if density > _RARE:
            return self.contagion.mixture(density)
        y = y * (density / present)
        y[self._inert] *= 1.0 if present < 1e-20 else _MAGNIFICATION
        y[self._resident] = 0.0
        y[self._resident] = max(1 - float(self._multiplicity @ y), 1e-3)
        return y

    def _first_guess(self, y: Array, p: Array, index: int) -> tuple[Array, float]:
        """Parameters at which the density of a given state hardly changes, by Newton's method; and the slope there."""
        for _ in range(20):
            growth = self._growth(y, self.ode.flow(y, p))
            slope = self._slope(y, p, index, growth)
            if abs(growth / slope) < _STALE:
                return p, slope
            p = _scaled(p, index, np.log(np.clip(1 - growth / slope, 0.1, 10)))
            if not self._is_in_range(p):
                raise RangeError(growth < 0, p)
        raise NumericalError("no value of the parameter holds the density")

    def _growth(self, y: Array, flow: Array) -> float:
        return float(self.weights @ flow / (self.weights @ y))

    def _holding(self, density: float | None) -> Callable[[Array], Array]:
        """What restores the total probability in place, and the density if there is one, by tilting a state."""
        if density is None:
            return lambda y: np.divide(y, self._multiplicity @ y, out=y)
        share = self.weights / self._multiplicity
        tilt = share / (share + density)  # for rare invaders it is 1 wherever there is one

        def hold(y: Array) -> Array:
            for _ in range(100):
                tilted = y * tilt
                total, more = self._multiplicity @ y, self._multiplicity @ tilted
                held, added = self.weights @ y / density, self.weights @ tilted / density
                wanted = float((total - held) / (added - more))
                if -0.8 <= wanted <= 10 or abs(held / total - 1) < 1e-14:
                    wanted = wanted if -0.8 <= wanted <= 10 else 0.0
                    tilted *= wanted
                    y += tilted
                    y /= total + wanted * more
                    return y
                y *= np.exp(np.clip((total - held) / (added - held * more / total), -10, 10) * tilt)
                y /= self._multiplicity @ y
            raise NumericalError("the density cannot be held")

        return hold

    def _steps(self, y: Array, p: Array, is_trace: bool, growth: float) -> tuple[Array, float]:
        """The length of each variable's step, and the rate at which the removed states are diluted."""
        exits = np.asarray(classes_of(self.ode).exit_rates(0.0, y, p))
        slowest = float(np.min(exits, where=self.weights > 0, initial=np.inf))
        dilution, inert = slowest / _MAGNIFICATION, exits[self._inert]
        # The absorbing state takes its own step, however slowly it is left: a mixture of it and an endemic state at
        # other parameters would otherwise pass for steady.
        exits[self._resident] = np.inf if is_trace else 2 * exits[self._resident] or slowest
        exits += max(growth, 0.0)
        exits[self._inert] = inert + dilution
        return DAMPING / exits, dilution

    def _slope(self, y: Array, p: Array, index: int, growth: float) -> float:
        """How the growth rate changes with the parameter's logarithm, in a fixed state."""
        lower = self._growth(y, self.ode.flow(y, _scaled(p, index, -1e-3)))
        if not abs(growth - lower) > 1e-9 * np.abs(p).max():
            raise NumericalError("the parameter does not act on the density directly")
        return (growth - lower) / 1e-3

    def _is_in_range(self, p: Array) -> bool:
        return are_comparable(p) and self.ode.admits(p)


def _scaled(p: Array, index: int, logarithm: float) -> Array:
    p = p.copy()
    p[index] *= np.exp(logarithm)
    return p
