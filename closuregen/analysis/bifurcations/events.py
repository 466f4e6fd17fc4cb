"""The stability of the points of a branch, and the transitions at which it changes."""

from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from closuregen.analysis.bifurcations import zeros
from closuregen.analysis.bifurcations.continuation import Continuation
from closuregen.analysis.bifurcations.transitions import (
    FLIP,
    FOLD,
    HOPF,
    INVASION,
    PITCHFORK,
    Transition,
    resident_densities,
    side,
)
from closuregen.analysis.equilibria.stability import Equilibrium, examine
from closuregen.analysis.faces.flows import States
from closuregen.analysis.faces.structure import Invader
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.ode_system import Array

#: A point is interpolated if the product of its distances from two known ones is below this, in steps.
_STRAIGHT = 1e-6
#: Stability is taken to hold on over a stretch of this relative length on which it cannot be told.
_BRIEF = 1e-2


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
    """

    def __init__(self, path: Continuation, within: States, points: list[Array], anchor: int) -> None:
        self._path, self._within, self._steps = path, within, np.diff([point[-1] for point in points])
        self._known = {float(place): point for place, point in enumerate(points)}
        self.events: list[Event] = []
        self.unknown: list[float] = []
        stable = self._by_rates() if path.resolution.tests_stability else self._up_to_turns(anchor)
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
                if error > _STRAIGHT**0.5 or not self._path.is_dense:
                    raise
                known[place] = point
        return known[place]

    def _state(self, place: float) -> Equilibrium:
        return self._path.state(self._point(place))

    def _leading(self, place: float, exactly: bool = False) -> tuple[float, Invader | None]:
        """The greatest growth rate, or one that is positive; and the invader that has it. 0 if its sign is unsure."""
        state = self._state(place)
        rate, invader = state.leading(self._within, exactly)
        if np.isnan(rate):
            raise NumericalError(state.doubt(self._within))
        if rate < 0 and np.isnan((order := state.ordering).rate):
            raise NumericalError("its stability against sublattice order was not found")
        if rate < 0 and order.rate > rate:
            return order.rate if exactly or abs(order.rate) > order.error else 0.0, None
        return rate, invader

    def _rate_off_turns(self, place: float) -> float:
        """That rate, but 0 where the branch turns back. At a pitchfork it only touches 0, and hides no window."""
        steps = self._steps[max(int(place) - 1, 0) : int(place) + 2]
        return 0.0 if steps.min() < 0 < steps.max() else self._leading(place)[0]

    def _by_rates(self) -> dict[float, bool]:
        rates, accuracy = dict.fromkeys(self._known, 0.0), 1e-7 if self._path.is_dense else 1e-5
        examine(self._path.states(list(self._known.values())), self._within)
        failed = []
        for place in rates:
            try:
                rates[place] = self._leading(place)[0]
            except NumericalError:
                failed.append(place)
        rates |= zeros.narrow_windows(self._rate_off_turns, rates) if self._path.resolution.is_fine else {}
        stable = {place: rate < 0 for place, rate in rates.items()} | self._inherited(rates)
        self.unknown += [self._value(place) for place in failed if not stable[place]]
        for ends in list(zeros.brackets(rates)):
            holding, failing = sorted(ends, key=rates.__getitem__)
            if not self._is_brief(unsure := [place for place in rates if ends[0] < place < ends[1]]):
                continue
            try:
                close = zeros.zero(
                    lambda place: self._leading(place, True)[0], {at: rates[at] for at in ends}, accuracy
                )
                root, beyond = zeros.interpolated(close), max(close, key=close.__getitem__)
                # A long step may have led to another branch, and a rate that jumps there shows no transition.
                if not self._path.is_dense and min(map(abs, close.values())) > 0.01 * min(
                    abs(rates[at]) for at in ends
                ):
                    raise NumericalError("the rate jumps")
                self.events.append(self._event(root, beyond, holding, failing))
            except NumericalError:
                self.unknown.append(self._value(holding))
                continue
            stable |= {place: (place - root) * (holding - root) >= 0 for place in (*unsure, root)}
        return stable

    def _inherited(self, rates: dict[float, float]) -> dict[float, bool]:
        """Where a rate is 0 within its error beside a stable point: stable if brief, and else unknown."""
        runs = [list(run) for _, run in groupby(sorted(rates), lambda place: np.sign(rates[place]))]
        found: dict[float, bool] = {}
        for at, run in enumerate(runs):
            beside = [rates[each[0]] for each in (*runs[max(at - 1, 0) : at], *runs[at + 1 : at + 2])]
            if rates[run[0]] or min(beside, default=0) >= 0:
                continue
            if self._is_brief(run):
                found |= dict.fromkeys(run, max(beside) < 0)
            else:
                self.unknown += [self._value(place) for place in run if self._state(place).is_degenerate]
        return found

    def _is_brief(self, places: list[float]) -> bool:
        values = list(map(self._value, places))
        return not values or self._path.axis.are_close(min(values), max(values), _BRIEF)

    def _event(self, root: float, beyond: float, holding: float, failing: float) -> Event:
        """The transition at a root of the rate, given a place just beyond, and a clear one on either side."""
        state, value = self._state(root), self._value(root)
        direction, ode = self._value(holding) - value, state.space.ode
        if invader := self._leading(beyond, exactly=True)[1]:
            return Event.at(INVASION, value, state, direction, invader.core)._replace(invader=invader)
        eigenvalue, step = max(state.eigenvalues, key=ode.growth_rate, default=-np.inf), ode.time_step
        if (order := state.ordering).rate > ode.growth_rate(eigenvalue):
            period = 2 * np.pi / abs(order.eigenvalue.imag) if abs(order.eigenvalue.imag) > 1e3 * order.error else None
            event = Event.at(HOPF if period else PITCHFORK, value, state, direction, period=period)
            return event._replace(transition=replace(event.transition, orders_on=order.lattice))
        frequency = float(abs(eigenvalue.imag if step is None else np.angle(1 + step * eigenvalue) / step))
        if frequency > 1e3 * max(state.noise, abs(ode.growth_rate(eigenvalue))):
            return Event.at(HOPF if eigenvalue.imag else FLIP, value, state, direction, period=2 * np.pi / frequency)
        return Event.at(FOLD if direction * (self._value(failing) - value) > 0 else PITCHFORK, value, state, direction)

    def _up_to_turns(self, anchor: int) -> dict[float, bool]:
        """Without eigenvalues: the anchor attracted a search, and stands for all up to where the branch turns."""
        if self._state(anchor).space.growers(self._path.face, self._within):
            self.unknown += map(self._value, self._known)
            return dict.fromkeys(self._known, False)
        turns = (np.flatnonzero(self._steps[:-1] * self._steps[1:] < 0) + 1).tolist()
        self.unknown += map(self._value, turns)
        return {place: not any((place - at) * (at - anchor) > 0 for at in turns) for place in self._known}
