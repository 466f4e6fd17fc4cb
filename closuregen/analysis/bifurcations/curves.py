"""One branch of steady states, from end to end."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from closuregen.analysis.bifurcations.continuation import Continuation
from closuregen.analysis.bifurcations.corrector import POSITION
from closuregen.analysis.bifurcations.events import Event, Stability
from closuregen.analysis.bifurcations.transitions import INVASION
from closuregen.analysis.equilibria.stability import Equilibrium
from closuregen.analysis.faces.flows import States
from closuregen.runtime.ode_system import Array
from closuregen.runtime.physical import is_physical

#: A branch that comes back this near to its anchor is a loop.
_NEAR = 0.004
#: A branch has met a smaller face once it lacks less than this distance along the axis.
_EXIT_DISTANCE = 1e-6


class _Half(NamedTuple):
    """The points on one side of a branch's anchor, and how they end. At `meeting` they reach a smaller face."""

    points: list[Array]
    meeting: Array | None = None
    is_loop: bool = False
    is_lost: bool = False


class Curve:
    """The branch on one face that leaves the anchor of a path along a chord, and the other way.

    It ends with the axis, on a smaller face, at the lowest density, or where a rate turns negative. `thresholds` are
    the positions at which a branch is known to meet a face. It has the attributes of its `Stability` against the
    invaders among the states `within`.
    """

    def __init__(self, path: Continuation, within: States, chord: Array, thresholds: Sequence[float]) -> None:
        self.path, self.within, self._thresholds = path, within, thresholds
        first = self._half(chord)
        last = _Half([]) if first.is_loop else self._half(path.anchor - first.points[0] if first.points else -chord)
        judged = Stability(path, within, [*reversed(first.points), path.anchor, *last.points], len(first.points))
        self.points, self.stable = judged.points, judged.stable
        self.events, self.unknown = judged.events, judged.unknown
        for half in (last, first):
            self._finish(half)
            self.points.reverse()
            self.stable.reverse()

    def covers(self, point: Array) -> bool:
        """Whether a steady state lies on it, and is no other arrangement of the same densities."""
        place, step = self.path.coordinates(point), self.path.resolution.step
        if _distance(place, self.coordinates) >= step / 5:
            return False
        at = int(np.linalg.norm(self.coordinates - place[:, None], axis=0).argmin())
        near = np.array([each[:-1] for each in self.points[max(at - 1, 0) : at + 2]]).T
        return bool(_distance(point[:-1], near) < 3 * step * np.linalg.norm(point[:-1]))

    @property
    def is_cut_short(self) -> bool:
        """Whether its densities change ever faster where the axis ends, so that a transition may lie beyond."""
        for last in (self.coordinates[:, -3:], self.coordinates[:, 2::-1]) if len(self.points) > 2 else ():
            before, after = np.abs(np.diff(last[:-1]) / np.diff(last[-1])).max(axis=0)
            if abs(last[-1, -1] - 1.5) > 0.499 and after > 1.05 * before + 1e-6:
                return True
        return False

    @cached_property
    def coordinates(self) -> Array:
        """Those of its points, as columns."""
        return np.array([self.path.coordinates(point) for point in self.points]).T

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
            is_known = any(np.abs(self.path.densities(guess) - other).max() < 1e-3 for other in known)
            if not is_known and (point := self.path.holding(guess, POSITION)) is not None:
                yield self.path.state(point)

    def _half(self, chord: Array) -> _Half:
        path, points, seed = self.path, [self.path.anchor], self.path.coordinates(self.path.anchor)
        meetings, is_lost = list[Array | None]([None]), True
        for point in path.follow(path.anchor, chord):
            if not self._is_physical(point):
                return _Half([*points[1:], *self._last_admissible(points[-1], point)])
            points.append(point)
            meetings = [meetings[-1], meeting := self._exit(*points[-2:])]
            if meeting is not None:
                distance = abs(meeting[-1] - point[-1])
                known = [
                    each for each in self._thresholds if abs(each - meeting[-1]) < distance + path.resolution.tolerance
                ]
                if known or distance < _EXIT_DISTANCE:
                    return _Half(points[1:], np.append(meeting[:-1], known[0]) if known else meeting)
            last = path.coordinates(np.array(points[-2:]).T)
            if last[path.face.rows, 1].min() < max(path.resolution.lowest, 1e6 * path.face.error):
                is_lost = False
                break
            if len(points) > 12 and np.linalg.norm(last[:, 1] - last[:, 0]) > _NEAR > 4 * _distance(seed, last):
                return _Half([*points[1:-1], path.anchor], is_loop=True)
        # Where it can be followed no further, it still meets a face if its last secants point to the same place.
        ends = [each[-1] for each in meetings if each is not None]
        if len(ends) == 2 and abs(ends[1] - ends[0]) < 0.2 * abs(points[-1][-1] - points[-2][-1]):
            return _Half(points[1:], meetings[1])
        return _Half(points[1:], is_lost=is_lost and bool(1.001 < points[-1][-1] < 1.999))

    def _is_physical(self, point: Array) -> bool:
        axis = self.path.axis
        return is_physical(axis.ode, self.path.face.embed(point[:-1]), axis.at(axis.value(point[-1])))

    def _last_admissible(self, inside: Array, outside: Array) -> list[Array]:
        """A point of the branch just before it turns unphysical, so that no transition up to there is missed."""
        found = []
        for _ in range(12):
            if (middle := self.path.across((inside + outside) / 2, outside - inside)) is None:
                break
            if self._is_physical(middle):
                inside, found = middle, [middle]
            else:
                outside = middle
        return found

    def _exit(self, before: Array, point: Array) -> Array | None:
        """The point just ahead at which some variables vanish together, if there is one."""
        face, structure = self.path.face, self.path.axis.structure
        earlier, later = (self.path.densities(each) for each in (before, point))
        mass = self.path.resolution.near
        lasting = np.abs(point[:-1]) > np.minimum(0.8 * np.abs(before[:-1]), 100 * mass * face.units)
        states = structure.marked(later > np.minimum(0.8 * earlier, mass)) & face.states
        if not states or (lasting.all() and states == face.states):
            return None
        smaller = structure.face_of(face.embed(point[:-1] * lasting), structure.p, states)
        if smaller is face or not smaller.is_within(face):
            return None
        if smaller.lacks_patterns:
            masses = [np.abs(each[:-1][~smaller.present[face.present]]).sum() for each in (before, point)]
        else:
            masses = [each[structure.rows(face.states - smaller.states)].sum() for each in (earlier, later)]
        meeting = point + (point - before) * masses[1] / (masses[0] - masses[1])
        if not masses[1] < min(mass, masses[0] - 1e-14):
            return None
        meeting[:-1] = smaller.project(face.embed(meeting[:-1]))[face.present]
        return meeting

    def _finish(self, half: _Half) -> None:
        """Close the last point's end of the branch."""
        axis, last, end = self.path.axis, self.points[-1], half.meeting
        if end is None:
            if half.is_lost and self.stable[-1]:
                self.unknown.append(axis.value(last[-1]))
            return
        self.points.append(end)
        self.stable.append(self.stable[-1])
        if self.stable[-1] and 1 + _EXIT_DISTANCE < end[-1] < 2 - _EXIT_DISTANCE:
            value, y = axis.value(end[-1]), self.path.face.embed(end[:-1])
            space = axis.space(value)
            state = Equilibrium(space, space.face_near(y, 1e-14), y)
            gone = self.path.face.states - state.face.states
            cores = [each.core for each in space.invaders(state.face) if each.arising == gone]
            self.events.append(Event.at(INVASION, value, state, end[-1] - last[-1], max(cores, key=len, default=gone)))


def _distance(point: Array, line: Array) -> float:
    """The distance from a point to the polyline through the columns of `line`."""
    if line.shape[1] == 1:
        return float(np.linalg.norm(point - line[:, 0]))
    chords, offsets = np.diff(line, axis=1), point[:, None] - line[:, :-1]
    shares = np.clip((chords * offsets).sum(axis=0) / ((chords**2).sum(axis=0) + 1e-300), 0, 1)
    return float(np.linalg.norm(offsets - shares * chords, axis=0).min())
