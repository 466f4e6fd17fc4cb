"""The bifurcation diagram along an axis: every branch of steady states that is found, on every face."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from closuregen.analysis.bifurcations.axis import Axis
from closuregen.analysis.bifurcations.continuation import Continuation
from closuregen.analysis.bifurcations.corrector import Corrector
from closuregen.analysis.bifurcations.curves import Curve
from closuregen.analysis.bifurcations.events import Event
from closuregen.analysis.bifurcations.invasions import Crossing, InvasionSearch
from closuregen.analysis.bifurcations.transitions import PITCHFORK, TRANSCRITICAL, Transition, are_same
from closuregen.analysis.equilibria.long_run import RunStart, long_runs
from closuregen.analysis.equilibria.ordering import untested
from closuregen.analysis.equilibria.search import settled_states, unstable_states
from closuregen.analysis.equilibria.stability import Equilibrium
from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.resolution import Resolution
from closuregen.analysis.solver.eigenvalues import slowest_mode
from closuregen.analysis.solver.problem import DENSE_SIZE
from closuregen.groundwork.parallel import checkpoint
from closuregen.runtime.ode_system import Array
from closuregen.runtime.physical import is_physical

_MOST_BRANCHES = 150
#: How far from a transition the branch that leaves it is picked up: in the density of an invader, and at a pitchfork.
_INVADED, _BROKEN = 1e-4, 5e-2


class Diagram:
    """The branches along an axis. Where nothing moves on a face, some `searches` may already have told all about it."""

    def __init__(self, axis: Axis, resolution: Resolution, searches: Sequence[InvasionSearch]) -> None:
        self.axis, self.compatible, self.resolution = axis, axis.compatible, resolution
        self.curves: list[Curve] = []
        met = [{trial.resident.face for trial in search.trials.values()} for search in searches]
        self._searched = set.intersection(*met) if met and not resolution.is_fine else set()
        self._thresholds = [axis.position(each.transition.value) for search in searches for each in search.crossings]
        self._is_dense = axis.ode.size <= DENSE_SIZE and not axis.ode.classes
        self._objections: set[str] = set()

    @property
    def transitions(self) -> list[Transition]:
        """Those of the branches."""
        events = [event for curve in self.curves for event in curve.events]
        exact = [event.transition for event in events if event.invader]
        # The end of a branch is extrapolated, so the zero of an invader's growth nearby is the same, and better.
        others = (event.transition for event in events if not event.invader)
        found = exact + [one for one in others if not any(are_same(self.axis, one, each, 100) for each in exact)]

        def is_crossed(one: Transition) -> bool:
            """Whether another branch gains the stability that this loses. At a pitchfork the others only turn."""
            return any(each.stable != one.stable and are_same(self.axis, each, one) for each in found)

        return [replace(e, kind=TRANSCRITICAL) if e.kind == PITCHFORK and is_crossed(e) else e for e in found]

    def doubts(self, part: Axis) -> Iterator[str]:
        """What was not established on a part of the axis."""
        if values := [value for curve in self.curves for value in curve.unknown if part.low <= value <= part.high]:
            yield f"a branch was lost, or its stability not established, at {part.span(values)}"
        yield from (f"not every branch was followed: {objection}" for objection in sorted(self._objections))

    def limits(self) -> Iterator[str]:
        """What a search at this resolution leaves out."""
        axis, resolution = self.axis, self.resolution
        if not resolution.is_fine and any(not face.is_static for face in self.compatible.faces):
            yield (
                f"branches were sought from few starts, and sampled at {axis.span([axis.low, axis.high])} in steps "
                f"of up to {resolution.step:g} in density, so a narrow fold or a separate branch may be missing"
            )
        if cycling := [each.value for each in self.transitions if each.period]:
            yield f"the bifurcations of the cycles that arise at {axis.span(cycling)} were not sought"
        yield from untested(axis.ode)
        if not resolution.tests_stability and self.curves:
            yield "the stability along the branches was not tested, since the equations are too many"

    def search(self, values: Sequence[float]) -> None:
        """Follow the branches through the steady states at these values. Saddles are sought at the first alone.

        That is enough, as nearly every branch of saddles meets another at a transition, and is picked up there.
        """
        values = [value for value in values if self.axis.low <= value <= self.axis.high]
        places = list(zip(self.axis.each(values), map(self.axis.class_at, values), strict=True))
        if self.follows_start:
            for value, (space, compatible) in zip(values, places, strict=True):
                if self.resolution.is_fine or not self.curves:
                    self.add(long_runs([RunStart(space, compatible.y)])[0].state, value)
            return
        self._objections |= {
            space.setting.problem(face).objection
            for space, _ in places[:1]
            for face in self.compatible.faces
            if not face.is_static
        } - {""}
        found = [list(states) for states in settled_states(places, self.resolution)]
        if places and self.resolution.is_fine:
            found[0] += unstable_states(*places[0], found[0], self.resolution)
        for value, states in zip(values, found, strict=True):
            for state in states:
                self.add(state, value)

    @cached_property
    def follows_start(self) -> bool:
        """Whether the branch that the start fixes is wanted, since more is conserved than the kinds of host."""
        structure = self.axis.structure
        whole = structure.face(self.compatible.states)
        is_hidden = structure.ode.changing_edges or whole.is_fixed_by_sums
        return bool(is_hidden) and not (structure.removed or self.compatible.may_hold_isolated(whole))

    def covers(self, face: Face, y: Array, value: float) -> bool:
        """Whether a steady state lies on a known branch."""
        point = np.append(y[face.present], self.axis.position(value))
        return any(curve.path.face is face and curve.covers(point) for curve in self.curves)

    def add(self, state: Equilibrium | None, value: float) -> None:
        """Follow the branch through a steady state, unless it is known, or the state is one of a continuum."""
        if state is None or (face := state.face).is_jammed or (face.is_static and face in self._searched):
            return
        if (
            state.densities[face.rows].min() > max(self.resolution.lowest, 1e6 * face.error)
            and (len(face.states) > 1 if self.follows_start else self.compatible.may_hold_isolated(face))
            and is_physical(self.axis.ode, state.y, state.space.p)
        ):
            point = np.append(face.restricted(state.y), self.axis.position(value))
            self._follow(face, point, None)

    def leave(self, crossing: Crossing) -> None:
        """Follow the branch that leaves the residents at an invasion threshold."""
        transition, (_, resident, invader, _), is_abrupt, halts = crossing
        if not (resident.cycle or is_abrupt or halts):
            state = Equilibrium(self.axis.space(transition.value), resident.face, resident.y)
            self._branch_off(Event(transition, state, invader))

    def _follow(self, face: Face, point: Array, chord: Array | None) -> None:
        if self.covers(face, face.embed(point[:-1]), self.axis.value(point[-1])) or not 1 <= point[-1] <= 2:
            return
        if len(self.curves) >= _MOST_BRANCHES:
            self._objections.add(f"there are more than {_MOST_BRANCHES}")
            return
        if self.axis.index is None and (self.axis.ode.totals or not (self._is_dense or face.is_static)):
            self._objections.add(
                f"along an initial density that takes a whole system of at most {DENSE_SIZE} equations"
            )
            return
        checkpoint(0)
        path = Continuation(self.axis, face, point, self.resolution)
        if self.resolution.tests_stability and path.state(point).is_degenerate:
            return
        chord = path.first_chord() if chord is None else chord
        curve = Curve(path, self.compatible.states, chord, self._thresholds)
        if len(curve.points) == 1 and self._is_dense:  # at a fold, it leaves along the null vector
            mode = np.append(_null_vector(path.state(point)), 0.0)
            curve = Curve(path, self.compatible.states, mode, self._thresholds)
        if len(curve.points) > 9 and np.ptp([each[-1] for each in curve.points]) < 1e-7:
            return  # a continuum at one value, as of two equal strains
        self.curves.append(curve)
        for event in curve.events:
            self._branch_off(event)

    def _branch_off(self, event: Event) -> None:
        """Follow the branch that crosses another at a transition, which may be unstable, or short."""
        state, space, face, changes = event.state, event.state.space, event.state.face, []
        if not self._is_dense or face.is_jammed:
            return
        if event.invader and not event.invader.accumulating:
            change = space.invasion(face, event.invader).composition(space.setting, state.y)
            if change is not None:
                states, y = event.invader.residents | event.invader.arising, state.y + _INVADED * change
                face = space.structure.face_of(y, space.p, states, 1e-13)
                if self.follows_start or self.compatible.may_hold_isolated(face):
                    # Newton's method restores what the invaders take from the residents.
                    changes = [_INVADED * (change + 1e-3 * face.even * (y == 0))]
        elif event.transition.kind == PITCHFORK and not event.transition.orders_on:
            change = face.embed(_null_vector(state))
            change *= _BROKEN / np.abs(change / (np.abs(state.y) + 1e-300)).max()
            changes = [change, -change]
        root = np.append(face.restricted(state.y), self.axis.position(event.transition.value))
        for change in changes:
            chord = np.append(face.restricted(change), 0.0)
            if (point := Corrector(self.axis, face, root).across(root + chord, chord)) is not None:
                self._follow(face, point, point - root)


def _null_vector(state: Equilibrium) -> Array:
    return slowest_mode(state.space.setting.problem(state.face), state.face.restricted(state.y))
