"""One branch of steady states: its points, their stability, and the transitions at which that changes."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.bifurcations import zeros
from closuregen.runtime.bifurcations.continuation import Continuation
from closuregen.runtime.bifurcations.transitions import (
    FOLD,
    HOPF,
    INVASION,
    PITCHFORK,
    Transition,
    resident_densities,
    side,
)
from closuregen.runtime.dynamics import Array
from closuregen.runtime.equilibria.stability import Equilibrium
from closuregen.runtime.faces.flows import States
from closuregen.runtime.faces.newton import DENSE_SIZE
from closuregen.runtime.faces.structure import Invader
from closuregen.runtime.physical import breach

#: The distance within which a point lies on a branch.
NEAR = 0.004
#: A branch has met a smaller face once it lacks less than this mass, and less than this distance along the axis.
_EXIT_MASS, _EXIT_DISTANCE = 1e-5, 1e-6
#: A point is interpolated if the product of its distances from two known ones is below this, in steps.
_STRAIGHT = 1e-6
#: A large system's branch ends at this density, since its rarest patterns then lose their digits.
_LOWEST_IF_LARGE = 1e-3


class Event(NamedTuple):
    """A transition on a branch, the state there, and its invader if it has one."""

    transition: Transition
    state: Equilibrium
    invader: Invader | None = None


class _Half(NamedTuple):
    """The points on one side of a branch's anchor, and how they end. At `meeting` they reach a smaller face."""

    points: list[Array]
    meeting: Array | None = None
    is_loop: bool = False
    is_lost: bool = False


@dataclass(eq=False)
class Curve:
    """A branch on one face. Stability is against the invaders among the states `within`.

    Attributes
    ----------
    points, stable
        In order along it, with each transition as a point of its own, which counts as stable.
    events
        Its transitions.
    lost
        The values at which it could be followed no further, though it was stable.
    oscillates
        Whether it is anywhere an unstable focus, round which its face may have a cycle.
    """

    path: Continuation
    within: States
    points: list[Array] = field(default_factory=list)
    stable: list[bool] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    lost: list[float] = field(default_factory=list)
    oscillates: bool = False

    def trace(self, chords: list[Array], longest: float, lowest: float) -> None:
        """Follow the branch from its anchor along one or two chords. It ends where a density falls below `lowest`."""
        lowest = lowest if len(self.path.anchor) <= DENSE_SIZE else max(lowest, _LOWEST_IF_LARGE)
        first, last = self._half(chords[0], longest, lowest), _Half([])
        if len(chords) > 1 and not first.is_loop:
            last = self._half(chords[1], longest, lowest)
        judge = self._judge if len(self.path.anchor) <= DENSE_SIZE else self._judge_by_turns
        judge([*reversed(first.points), self.path.anchor, *last.points])
        for half in (last, first):
            self._finish(half)
            self.points.reverse()
            self.stable.reverse()

    def covers(self, point: Array) -> bool:
        return _distance(self.path.coordinates(point), self.path.coordinates(np.array(self.points).T)) < NEAR

    def stable_stretches(self) -> Iterator[tuple[float, float]]:
        """The least and the greatest position of each run of stable points."""
        for is_stable, run in groupby(zip(self.stable, self.points, strict=True), lambda each: each[0]):
            positions = [float(point[-1]) for _, point in run]
            if is_stable and len(positions) > 1:
                yield min(positions), max(positions)

    def states_at(self, value: float, known: Sequence[Array]) -> Iterator[Equilibrium]:
        """The steady states of the branch at one value, except those near the `known` densities."""
        offsets = np.array([point[-1] for point in self.points]) - self.path.axis.position(value)
        offsets[np.abs(offsets) < 1e-12] = 0.0
        for at in np.flatnonzero((offsets[:-1] * offsets[1:] <= 0) & (offsets[:-1] != offsets[1:])):
            before, after = self.points[at : at + 2]
            guess = before + (after - before) * offsets[at] / (offsets[at] - offsets[at + 1])
            is_known = any(np.abs(self.path.coordinates(guess)[:-1] - other).max() < 1e-3 for other in known)
            if not is_known and (point := self.path.at_position(guess)) is not None:
                yield self.path.state(point)

    def _half(self, chord: Array, longest: float, lowest: float) -> _Half:
        path, points, seed = self.path, [self.path.anchor], self.path.coordinates(self.path.anchor)
        for point in path.follow(path.anchor, chord, longest):
            points.append(point)
            if (meeting := self._exit(*points[-2:])) is not None:
                return _Half(points[1:], meeting)
            if path.coordinates(point)[path.face.rows].min() < max(lowest, 1e6 * path.face.error):
                return _Half(points[1:])
            last = path.coordinates(np.array(points[-2:]).T)
            if len(points) > 12 and np.linalg.norm(last[:, 1] - last[:, 0]) > NEAR > 4 * _distance(seed, last):
                return _Half([*points[1:-1], path.anchor], is_loop=True)
        return _Half(points[1:], is_lost=bool(1.001 < points[-1][-1] < 1.999))

    def _exit(self, before: Array, point: Array) -> Array | None:
        """The point just ahead at which some variables vanish together, if there is one."""
        face, structure = self.path.face, self.path.axis.structure
        earlier, later = (self.path.coordinates(each)[:-1] for each in (before, point))
        lasting = np.abs(point[:-1]) > np.minimum(0.8 * np.abs(before[:-1]), 100 * _EXIT_MASS * face.units)
        states = structure.marked(later > np.minimum(0.8 * earlier, _EXIT_MASS)) & face.states
        if not states or (lasting.all() and states == face.states):
            return None
        smaller = structure.face_of(face.embed(point[:-1] * lasting), self.path.axis.p, states)
        if smaller is face or not smaller.is_within(face):
            return None
        if smaller.is_jammed:
            masses = [np.abs(each[:-1][~smaller.present[face.present]]).sum() for each in (before, point)]
        else:
            masses = [each[structure.rows(face.states - smaller.states)].sum() for each in (earlier, later)]
        meeting = point + (point - before) * masses[1] / (masses[0] - masses[1])
        if not (masses[1] < _EXIT_MASS and abs(meeting[-1] - point[-1]) < _EXIT_DISTANCE):
            return None
        meeting[:-1] = (smaller.even if len(smaller.states) == 1 else face.embed(meeting[:-1]) * smaller.present)[
            face.present
        ]
        return meeting

    def _finish(self, half: _Half) -> None:
        """Close the last point's end of the branch."""
        axis, last, end = self.path.axis, self.points[-1], half.meeting
        if end is None:
            if half.is_lost and self.stable[-1]:
                state = self.path.state(last)
                if not breach(state.space.dynamics, state.y[:, None], state.space.p):
                    self.lost.append(axis.value(last[-1]))
            return
        self.points.append(end)
        self.stable.append(self.stable[-1])
        if self.stable[-1] and 1 + _EXIT_DISTANCE < end[-1] < 2 - _EXIT_DISTANCE:
            value, y = axis.value(end[-1]), self.path.face.embed(end[:-1])
            space = axis.space(value)
            state = Equilibrium(space, space.face_near(y, 1e-14), y)
            gone = self.path.face.states - state.face.states
            cores = [each.core for each in space.invaders(state.face) if each.arising == gone]
            transition = _transition(
                INVASION, value, state, max(cores, key=len, default=gone), side(end[-1] - last[-1])
            )
            self.events.append(Event(transition, state))

    def _margin(self, state: Equilibrium, exactly: bool = False) -> tuple[float, Invader | None]:
        """The greatest growth rate, or one that is positive; and the invader that has it. 0 if its sign is unsure."""
        rates: dict[Invader | None, float] = {None: max(state.inner_rate, -state.space.fastest_rate)}
        if not exactly and abs(rates[None]) <= state.noise:
            rates[None] = 0.0
        if rates[None] > 0:
            self.oscillates |= bool(max(state.eigenvalues, key=state.space.dynamics.growth_rate).imag)
        else:
            invaders = state.space.invaders(state.face, self.within)
            rates |= {each: state.growth(each, exactly) for each in invaders if state.space.structure.gains(each)}
        return max(((rate, cause) for cause, rate in rates.items()), key=lambda each: each[0])

    def _judge(self, points: list[Array]) -> None:
        """Set the points and their stability, with the transitions between them."""
        known = {float(place): point for place, point in enumerate(points)}

        def point_at(place: float) -> Array:
            if place not in known:
                a, b = max(each for each in known if each < place), min(each for each in known if each > place)
                share, error = (place - a) / (b - a), (place - a) * (b - place)
                # Close to known points a straight line serves, where Newton's method may be singular.
                known[place] = known[a] + share * (known[b] - known[a])
                if error > _STRAIGHT:
                    try:
                        known[place] = self.path.between(known[a], known[b], share)
                    except NumericalError:
                        if error > _STRAIGHT**0.5:
                            del known[place]
                            raise
            return known[place]

        def margin(place: float, exactly: bool = False) -> float:
            return self._margin(self.path.state(point_at(place)), exactly)[0]

        def margin_off_turns(place: float) -> float:
            """A branch that turns back at a pitchfork only touches 0 there, and hides no window."""
            steps = np.diff([point[-1] for point in points[max(int(place) - 1, 0) : int(place) + 3]])
            return 0.0 if steps.min() < 0 < steps.max() else margin(place)

        margins = dict.fromkeys(known, 0.0)
        for place in margins:
            with suppress(NumericalError):
                margins[place] = margin(place)
        margins |= zeros.narrow_windows(margin_off_turns, margins)
        stable = {place: found < 0 for place, found in margins.items()}
        for ends in list(zeros.brackets(margins)):
            try:
                close = zeros.zero(lambda place: margin(place, True), {place: margins[place] for place in ends}, 1e-7)
                holding, failing = sorted(ends, key=margins.__getitem__)
                root, beyond = zeros.interpolated(close), max(close, key=close.__getitem__)
                self.events.append(self._event(point_at(root), known[beyond], known[holding], known[failing]))
                stable |= {
                    place: (place - root) * (holding - root) > 0 for place in stable if ends[0] < place < ends[1]
                }
                stable[root] = True
            except NumericalError:
                self.lost.append(self.path.axis.value(known[ends[0]][-1]))
        self.points = [known[place] for place in sorted(stable)]
        self.stable = [stable[place] for place in sorted(stable)]

    def _judge_by_turns(self, points: list[Array]) -> None:
        """The same for a large system, whose eigenvalues are rough: stability is taken to change only at a turn."""
        steps = np.diff([point[-1] for point in points])
        turns = (np.flatnonzero(steps[:-1] * steps[1:] < 0) + 1).tolist()
        stretches = list(pairwise([0, *turns, len(points) - 1]))
        holds = [not self.path.state(points[(start + end + 1) // 2]).repels(self.within) for start, end in stretches]
        self.points, self.stable = points, [holds[bisect_left(turns, at)] for at in range(len(points))]
        for at, (before, after) in zip(turns, pairwise(holds), strict=True):
            if before or after:
                points[at], self.stable[at] = self.path.turn(points[at - 1], points[at + 1], steps[at - 1]), True
                state, value = self.path.state(points[at]), self.path.axis.value(points[at][-1])
                # A branch that is stable on both sides of its turn leaves another, which is stable where it is not.
                kind, stable = (PITCHFORK, side(steps[at - 1])) if before == after else (FOLD, side(steps[at]))
                self.events.append(Event(_transition(kind, value, state, frozenset(), stable), state))

    def _event(self, root: Array, beyond: Array, holding: Array, failing: Array) -> Event:
        """The transition at a root of the margin, given a point just beyond, and a clear one on either side."""
        state, value, direction = self.path.state(root), self.path.axis.value(root[-1]), holding[-1] - root[-1]
        if invader := self._margin(self.path.state(beyond), exactly=True)[1]:
            return Event(_transition(INVASION, value, state, invader.core, side(direction)), state, invader)
        dynamics = state.space.dynamics
        eigenvalue = max(state.eigenvalues, key=dynamics.growth_rate)
        step = dynamics.time_step
        frequency = abs(eigenvalue.imag if step is None else np.angle(1 + step * eigenvalue) / step)
        if frequency > max(1e3 * state.noise, 1e3 * abs(dynamics.growth_rate(eigenvalue))):
            return Event(_transition(HOPF, value, state, frozenset(), side(direction), 2 * np.pi / frequency), state)
        kind = FOLD if direction * (failing[-1] - root[-1]) > 0 else PITCHFORK
        return Event(_transition(kind, value, state, frozenset(), side(direction)), state)


def _transition(
    kind: str, value: float, state: Equilibrium, invaders: States, stable: str, period: float | None = None
) -> Transition:
    resident = resident_densities(state.space.dynamics.states, state.densities)
    return Transition(
        kind, float(value), resident, state.space.structure.ordered(invaders), stable, period and float(period)
    )


def _distance(point: Array, line: Array) -> float:
    """The distance from a point to the polyline through the columns of `line`."""
    if line.shape[1] == 1:
        return float(np.linalg.norm(point - line[:, 0]))
    chords, offsets = np.diff(line, axis=1), point[:, None] - line[:, :-1]
    shares = np.clip((chords * offsets).sum(axis=0) / ((chords**2).sum(axis=0) + 1e-300), 0, 1)
    return float(np.linalg.norm(offsets - shares * chords, axis=0).min())
