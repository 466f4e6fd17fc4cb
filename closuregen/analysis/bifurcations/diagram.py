"""The bifurcation diagram along an axis: every branch of steady states that is found, on every face."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from closuregen.analysis.bifurcations.axis import Axis
from closuregen.analysis.bifurcations.continuation import Continuation
from closuregen.analysis.bifurcations.curves import Curve
from closuregen.analysis.bifurcations.events import Event
from closuregen.analysis.bifurcations.transitions import PITCHFORK, Transition
from closuregen.analysis.equilibria.long_run import RunStart, long_runs
from closuregen.analysis.equilibria.search import CompatibilityClass, settled_states, unstable_states
from closuregen.analysis.equilibria.stability import Equilibrium
from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.newton import DENSE_SIZE
from closuregen.analysis.faces.relaxation import require_general_solvers
from closuregen.groundwork.errors import NumericalError
from closuregen.groundwork.parallel import checkpoint
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.physical import wrong_rate

#: Up to this size a system's branches are all sought, if it has an analytic Jacobian.
CHEAP_SIZE = 150
_MOST_BRANCHES = 150
#: How far from a transition the branch that leaves it is picked up: in the density of an invader, and at a pitchfork.
_INVADED, _BROKEN = 1e-4, 5e-3


def is_cheap(ode: ODESystem) -> bool:
    return bool(ode.jacobian) and ode.size <= CHEAP_SIZE


class Diagram:
    """The branches in one compatibility class. Steps reach `longest`, and they end at densities below `lowest`."""

    def __init__(self, axis: Axis, compatible: CompatibilityClass, longest: float, lowest: float) -> None:
        self.axis, self.compatible, self._longest, self._lowest = axis, compatible, longest, lowest
        self.curves: list[Curve] = []
        self._unfollowed: list[float] = []

    @property
    def transitions(self) -> list[Transition]:
        """Those of the branches. One that is a zero of an invader's growth comes before the same as a branch's end."""
        events = [event for curve in self.curves for event in curve.events]
        return [event.transition for event in sorted(events, key=lambda event: event.invader is None)]

    @property
    def is_out_of_reach(self) -> bool:
        """Whether its transitions could only be pitchforks and the like, in a system too large to pass one."""
        return self.axis.spaces.ode.size > DENSE_SIZE and len(self.axis.structure.closed_sets) == 1

    def doubts(self, part: Axis) -> Iterator[str]:
        """What was not established on a part of the axis."""
        unknown = [*self._unfollowed, *(value for curve in self.curves for value in curve.unknown)]
        if values := [value for value in unknown if part.low <= value <= part.high]:
            places = " to ".join(dict.fromkeys(f"{value:.3g}" for value in (min(values), max(values))))
            yield f"a branch was lost or not tested near {self.axis.name} = {places}, so a transition may be missing"
        if self.is_out_of_reach:
            yield f"the transitions of a model without an invader are sought only up to {DENSE_SIZE} equations"
        if len(self.curves) >= _MOST_BRANCHES:
            yield f"only {_MOST_BRANCHES} branches were followed"

    def search(self, values: Iterable[float]) -> None:
        """Follow the branches through the steady states at these values. Saddles are sought at the first alone.

        That is enough, as nearly every branch of saddles meets another at a transition, and is picked up there.
        """
        for number, value in enumerate(values):
            if self.follows_start and self.curves and not is_cheap(self.axis.spaces.ode):
                return
            with suppress(NumericalError):
                space = self.axis.space(value)
                if self.follows_start:
                    states = [long_runs([RunStart(space, self.compatible.start)])[0].state]
                else:
                    settled = settled_states(space, self.compatible)
                    states = [*settled, *(() if number else unstable_states(space, self.compatible, settled))]
                for state in filter(None, states):
                    self.add(state)

    @cached_property
    def follows_start(self) -> bool:
        """Whether the branch that the start fixes is wanted: where opinions are conserved, a network may fragment."""
        structure = self.axis.structure
        whole = structure.face(self.compatible.states)
        return bool(structure.ode.changing_edges) and not (structure.removed or whole.is_fixed_by_sums)

    def covers(self, face: Face, y: Array, value: float) -> bool:
        """Whether a steady state lies on a known branch."""
        point = np.append(y[face.present], self.axis.position(value))
        return any(curve.path.face is face and curve.covers(point) for curve in self.curves)

    def add(self, state: Equilibrium, directions: tuple[int, ...] = (-1, 1)) -> None:
        """Follow the branch through a steady state, unless it is known, or the state is one of a continuum."""
        point = np.append(state.y[state.face.present], self.axis.position(float(state.space.p[self.axis.index])))
        is_in_reach = state.densities[state.face.rows].min() > max(self._lowest, 1e6 * state.face.error)
        if (
            is_in_reach
            and not self.is_out_of_reach
            and (len(state.face.states) > 1 if self.follows_start else self.compatible.may_hold_isolated(state.face))
            and not state.face.is_jammed
            and not wrong_rate(state.space.ode, state.y, state.space.p)
        ):
            self._follow(
                state.face, point, [direction * np.eye(1, len(point), len(point) - 1)[0] for direction in directions]
            )

    def _follow(self, face: Face, point: Array, chords: list[Array]) -> None:
        is_known = self.covers(face, face.embed(point[:-1]), self.axis.value(point[-1]))
        if is_known or len(self.curves) >= _MOST_BRANCHES or not 1 <= point[-1] <= 2:
            return
        checkpoint(0)
        path = Continuation(self.axis, face, point)
        try:
            require_general_solvers(face.ode)
            if (state := path.state(point)).is_degenerate:
                return
            curve = Curve(path, self.compatible.states, chords, self._longest, self._lowest)
            if len(curve.points) == 1 and len(point) <= DENSE_SIZE:  # at a fold, it leaves along the null vector
                mode = np.append(state.space.problem(face).slowest_mode(point[:-1]), 0.0)
                curve = Curve(path, self.compatible.states, [mode, -mode], self._longest, self._lowest)
        except NumericalError:
            self._unfollowed.append(self.axis.value(point[-1]))
            return
        if len(curve.points) > 9 and np.ptp([each[-1] for each in curve.points]) < 1e-7:
            return  # a continuum at one value, as of two equal strains
        self.curves.append(curve)
        for event in curve.events if face.ode.size <= DENSE_SIZE else ():
            with suppress(NumericalError):
                self._branch_off(event)

    def _branch_off(self, event: Event) -> None:
        """Follow the branch that crosses another at a transition, which may be unstable, or short."""
        state, space = event.state, event.state.space
        if event.invader and not event.invader.accumulating:
            face = space.structure.face(event.invader.residents | event.invader.arising)
            change = _INVADED * space.invasion(state.face, event.invader).composition(
                state.y, space.p, space.fastest_rate
            )
            # Newton's method restores what the invaders take from the residents.
            changes = [change + 1e-3 * _INVADED * face.even * (state.y + change == 0)]
        elif event.transition.kind == PITCHFORK:
            face = state.face
            change = face.embed(space.problem(face).slowest_mode(state.y[face.present]))
            change *= _BROKEN / np.abs(change / (np.abs(state.y) + 1e-300)).max() * 10
            changes = [change, -change]
        else:
            return
        root = np.append(state.y[face.present], self.axis.position(event.transition.value))
        for change in changes:
            chord = np.append(change[face.present], 0.0)
            if (point := Continuation(self.axis, face, root).across(root + chord, chord)) is not None:
                self._follow(face, point, [point - root, root - point])
