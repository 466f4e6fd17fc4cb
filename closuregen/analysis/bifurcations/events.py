"""The stability of the points of a branch, and the transitions at which it changes."""

from bisect import bisect_left
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from closuregen.analysis.bifurcations import zeros
from closuregen.analysis.bifurcations.continuation import Continuation
from closuregen.analysis.bifurcations.transitions import (
    FOLD,
    HOPF,
    INVASION,
    PITCHFORK,
    Transition,
    resident_densities,
    side,
)
from closuregen.analysis.equilibria.stability import Equilibrium
from closuregen.analysis.faces.flows import States
from closuregen.analysis.faces.newton import DENSE_SIZE
from closuregen.analysis.faces.structure import Invader
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.ode_system import Array

#: A point is interpolated if the product of its distances from two known ones is below this, in steps.
_STRAIGHT = 1e-6
#: Where eigenvalues are costly, they are found at one point in so many.
_STRIDE = 4


class Event(NamedTuple):
    """A transition on a branch, the state there, and its invader if the growth of one was found to be 0."""

    transition: Transition
    state: Equilibrium
    invader: Invader | None = None

    @classmethod
    def at(
        cls,
        kind: str,
        value: float,
        state: Equilibrium,
        direction: float,
        invaders: States = frozenset(),
        period: float | None = None,
    ) -> "Event":
        """The event of a state that is stable in this direction from the value."""
        structure = state.space.structure
        resident = resident_densities(structure.ode.states, state.densities)
        return cls(
            Transition(kind, float(value), resident, structure.ordered(invaders), side(direction), period), state
        )


class Stability:
    """Judges the points of a branch against the invaders among the states `within`.

    A place on the branch is the number of a point, or lies between two.

    Attributes
    ----------
    points, stable
        In order along it, with each transition as a point of its own, which counts as stable.
    events
        Its transitions.
    unknown
        The values near which its stability was not established.
    oscillates
        Whether it is anywhere an unstable focus, round which its face may have a cycle.
    """

    def __init__(self, path: Continuation, within: States, points: list[Array]) -> None:
        self._path, self._within, self._steps = path, within, np.diff([point[-1] for point in points])
        self._known = {float(place): point for place, point in enumerate(points)}
        self.events: list[Event] = []
        self.unknown: list[float] = []
        self.oscillates = False
        has_rates = len(path.anchor) <= DENSE_SIZE or path.face.ode.local_jacobian
        stable = self._by_rates() if has_rates else self._by_turns()
        self.points = [self._known[place] for place in sorted(stable)]
        self.stable = [stable[place] for place in sorted(stable)]

    def _value(self, place: float) -> float:
        return float(self._path.axis.value(self._point(place)[-1]))

    def _point(self, place: float) -> Array:
        if place not in (known := self._known):
            a, b = max(each for each in known if each < place), min(each for each in known if each > place)
            share, error = (place - a) / (b - a), (place - a) * (b - place)
            # Close to known points a straight line serves, where Newton's method may be singular.
            point = known[a] + share * (known[b] - known[a])
            try:
                known[place] = self._path.between(known[a], known[b], share) if error > _STRAIGHT else point
            except NumericalError:
                if error > _STRAIGHT**0.5:
                    raise
                known[place] = point
        return known[place]

    def _state(self, place: float) -> Equilibrium:
        return self._path.state(self._point(place))

    def _leading(self, place: float, exactly: bool = False) -> tuple[float, Invader | None]:
        """The greatest growth rate, or one that is positive; and the invader that has it. 0 if its sign is unsure."""
        state = self._state(place)
        space, inner = state.space, state.inner_rate if exactly or abs(state.inner_rate) > state.noise else 0.0
        if inner > 0:
            self.oscillates |= bool(max(state.eigenvalues, key=space.ode.growth_rate).imag)
            return inner, None
        invaders = [
            each for each in space.invaders(state.face, self._within) if space.structure.gains(each) or not each.core
        ]
        rates = [(max(inner, -space.fastest_rate), None), *((state.growth(each, exactly), each) for each in invaders)]
        return max(rates, key=lambda each: each[0])

    def _rate_off_turns(self, place: float) -> float:
        """That rate, but 0 where the branch turns back. At a pitchfork it only touches 0, and hides no window."""
        steps = self._steps[max(int(place) - 1, 0) : int(place) + 2]
        return 0.0 if steps.min() < 0 < steps.max() else self._leading(place)[0]

    def _by_rates(self) -> dict[float, bool]:
        places = list(self._known)
        stride, accuracy = (1, 1e-7) if len(self._path.anchor) <= DENSE_SIZE else (_STRIDE, 1e-2)
        turns = np.flatnonzero(self._steps[:-1] * self._steps[1:] < 0) + 1.0
        rates = dict.fromkeys(sorted({*places[::stride], *places[:2], *places[-2:], *turns.tolist()}), 0.0)
        for place in rates:
            try:
                rates[place] = self._leading(place)[0]
            except NumericalError:
                self.unknown.append(self._value(place))
        rates |= zeros.narrow_windows(self._rate_off_turns, rates)
        stable = {place: rate < 0 for place, rate in rates.items()}
        for ends in list(zeros.brackets(rates)):
            holding, failing = sorted(ends, key=rates.__getitem__)
            try:
                close = zeros.zero(
                    lambda place: self._leading(place, True)[0], {at: rates[at] for at in ends}, accuracy
                )
                root, beyond = zeros.interpolated(close), max(close, key=close.__getitem__)
                self.events.append(self._event(root, beyond, holding, failing))
            except NumericalError:
                self.unknown.append(self._value(holding))
                continue
            unsure = [place for place in stable if ends[0] < place < ends[1]]
            stable |= {place: (place - root) * (holding - root) >= 0 for place in (*unsure, root)}
        judged = sorted(stable)
        for place in set(places) - set(judged):
            after = bisect_left(judged, place)
            stable[place] = stable[judged[after - 1]] and stable[judged[after]]
        return stable

    def _event(self, root: float, beyond: float, holding: float, failing: float) -> Event:
        """The transition at a root of the rate, given a place just beyond, and a clear one on either side."""
        state, value = self._state(root), self._value(root)
        direction, ode = self._value(holding) - value, state.space.ode
        if invader := self._leading(beyond, exactly=True)[1]:
            return Event.at(INVASION, value, state, direction, invader.core)._replace(invader=invader)
        eigenvalue, step = max(state.eigenvalues, key=ode.growth_rate), ode.time_step
        frequency = float(abs(eigenvalue.imag if step is None else np.angle(1 + step * eigenvalue) / step))
        if frequency > 1e3 * max(state.noise, abs(ode.growth_rate(eigenvalue))):
            return Event.at(HOPF, value, state, direction, period=2 * np.pi / frequency)
        return Event.at(FOLD if direction * (self._value(failing) - value) > 0 else PITCHFORK, value, state, direction)

    def _by_turns(self) -> dict[float, bool]:
        """For a large system, whose eigenvalues are rough, stability is taken to change only at a turn."""
        steps, known = self._steps, self._known
        turns = (np.flatnonzero(steps[:-1] * steps[1:] < 0) + 1).tolist()
        middles = [(start + end + 1) // 2 for start, end in pairwise([0, *turns, len(steps)])]
        holds = [not self._state(place).repels(self._within) for place in middles]
        stable = {place: holds[bisect_left(turns, place)] for place in known}
        for at, (before, after) in zip(turns, pairwise(holds), strict=True):
            if before or after:
                known[at], stable[at] = self._path.turn(known[at - 1], known[at + 1], steps[at - 1]), True
                # A branch that is stable on both sides of its turn leaves another, which is stable where it is not.
                kind, direction = (PITCHFORK, steps[at - 1]) if before == after else (FOLD, steps[at])
                self.events.append(Event.at(kind, self._value(at), self._state(at), direction))
        return stable
