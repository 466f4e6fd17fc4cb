"""The branches and the transitions of a sweep over one parameter."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from closuregen.analysis.bifurcations.axis import Axis
from closuregen.analysis.bifurcations.curves import Curve
from closuregen.analysis.bifurcations.diagram import Diagram, is_cheap
from closuregen.analysis.bifurcations.invasions import InvasionSearch, crossing_of
from closuregen.analysis.bifurcations.transitions import FOLD, Transition, merged
from closuregen.analysis.equilibria.contagion import Contagion
from closuregen.analysis.equilibria.large_clusters import endemic_branch
from closuregen.analysis.equilibria.phase_space import PhaseSpaces
from closuregen.analysis.equilibria.residents import all_invaders, contest
from closuregen.analysis.equilibria.search import CompatibilityClass
from closuregen.analysis.sweeps.points import Point
from closuregen.analysis.sweeps.sweep_grid import SweepGrid
from closuregen.groundwork import progress
from closuregen.groundwork.errors import NumericalError
from closuregen.groundwork.threads import one_thread
from closuregen.runtime.ode_system import Array, Mask

#: The longest step along a branch, and the density at which one ends if it meets no face.
_STEP, _LOWEST_DENSITY = 0.03, 1e-100
#: The positions at which branches are sought, whatever the points of the grid.
_SEEDS = (1.503, 1.001, 1.999, 1.257, 1.743)
#: Steady states whose densities differ by less than this count as the same.
_SAME = 1e-5


@dataclass(frozen=True, eq=False)
class Branch:
    """A curve of steady states that all lack the same states, or none, in order of arclength.

    Attributes
    ----------
    values
        The parameter at each point. It turns back at a fold.
    densities
        By state, at each point.
    stable
        Whether no perturbation grows at each point. Each transition is a point, and the last stable one.
    folds
        The values of the parameter at which the branch turns back and changes its stability.
    """

    values: Array = field(repr=False)
    densities: Mapping[str, Array] = field(repr=False)
    stable: Mask = field(repr=False)
    folds: tuple[float, ...]

    @classmethod
    def of(cls, curve: Curve) -> "Branch":
        face, coordinates = curve.path.face, curve.path.coordinates(np.array(curve.points).T)
        densities = {
            state: np.clip(row, 0, 1) * (state in face.states)
            for state, row in zip(face.ode.states, coordinates, strict=False)
        }
        folds = tuple(event.transition.value for event in curve.events if event.transition.kind == FOLD)
        return cls(
            np.array(list(map(curve.path.axis.value, coordinates[-1]))), densities, np.array(curve.stable), folds
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "values": self.values.tolist(),
            "densities": {state: values.tolist() for state, values in self.densities.items()},
            "stable": self.stable.tolist(),
            "folds": list(self.folds),
        }


class Other(NamedTuple):
    """A further steady state at one point of a sweep over one parameter."""

    point: int
    densities: Mapping[str, float]
    stable: bool


class Tracing(NamedTuple):
    """What lies between the points of a sweep. `others` are at its points, and `doubts` are warnings."""

    branches: tuple[Branch, ...] = ()
    boundary_branches: tuple[Branch, ...] = ()
    transitions: tuple[Transition, ...] = ()
    others: tuple[Other, ...] = ()
    doubts: tuple[str, ...] = ()


def trace(work: tuple[SweepGrid, Sequence[Point]]) -> Tracing:
    """Follow the branches through a sweep over one parameter, and find its transitions."""
    grid, points = work
    ode, ((given, values),) = grid.ode, grid.grid.items()
    if (name := ode.name(given)) in ode.unused_graph_symbols or np.ptp(values) == 0 or not grid.traced:
        return Tracing(others=tuple(_others(grid, points, [])))
    index, p = ode.parameters.index(name), grid.p[:, 0].copy()
    with np.errstate(all="ignore"), one_thread(), progress.task("Following branches") as advance:
        p[index] = values.min() + 0.55 * np.ptp(values)
        axis = Axis(PhaseSpaces(ode), p, index, float(values.min()), float(values.max()))
        if tracing := _iterated(grid, axis, points):
            return tracing
        diagram = Diagram(axis, CompatibilityClass(axis.structure, grid.start), _STEP, _LOWEST_DENSITY)
        if is_cheap(ode):
            diagram.search(map(axis.value, _SEEDS))
        if is_cheap(ode) or any(point.rivals or point.cycle for point in points):
            _add_points(diagram, values, points)
        searches = list(_searches(grid, diagram, advance))
        invasions = [crossing.transition for search in searches for crossing in search.crossings()]
        transitions = merged(axis, [*invasions, *diagram.transitions])
        others = tuple(_others(grid, points, diagram.curves))
    curves = [curve for curve in diagram.curves if len(curve.points) > 1]
    interior = [curve for curve in curves if curve.path.face.states == diagram.compatible.states]
    boundary = [curve for curve in curves if curve not in interior]
    doubts = (*(doubt for search in searches for doubt in search.doubts(axis)), *diagram.doubts(axis))
    return Tracing(tuple(map(Branch.of, interior)), tuple(map(Branch.of, boundary)), transitions, others, doubts)


def _iterated(grid: SweepGrid, axis: Axis, points: Sequence[Point]) -> Tracing | None:
    """The threshold of one contagion in a large cluster, if it lies in the range; None if that is not all to tell."""
    ode, structure = grid.ode, axis.structure
    if not ode.classes:
        return None
    initial = dict(zip(ode.states, ode.densities(grid.start, axis.p).tolist(), strict=True))
    for invader in all_invaders(structure)[:1] if not any(p.rivals or p.cycle for p in points) else ():
        contagion = Contagion.of(structure, contest(structure, invader, initial, not grid.explore).start)
        if contagion and axis.index in contagion.controls():
            branch = endemic_branch(contagion, axis.p, axis.index)
            if branch and (branch.is_monotone or contagion.invader.accumulating):
                is_within = axis.low <= branch.threshold <= axis.high
                return Tracing(transitions=(crossing_of(branch).transition,) if is_within else ())
    is_out_of_reach = ode.is_matrix_free and any(point.rivals for point in points)
    return Tracing(doubts=(f"no transition in {axis.name} could be established",)) if is_out_of_reach else None


def _add_points(diagram: Diagram, values: Array, points: Sequence[Point]) -> None:
    structure = diagram.axis.structure
    for value, point in zip(values.tolist(), points, strict=True):
        if not (point.failure or point.is_in_continuum) and structure.closure(point.states) == point.states:
            with suppress(NumericalError):
                space, face = diagram.axis.space(value), structure.face(point.states)
                y = face.even if face.remembers(space.p) else point.y
                if not diagram.covers(face, y, value):
                    state = space.equilibrium(face, y) if face.is_static(space.p) else space.root(face, y)
                    if state:
                        diagram.add(state)


def _searches(grid: SweepGrid, diagram: Diagram, advance: progress.Advance) -> Iterator[InvasionSearch]:
    """Those for invasions of residents on no branch: a cycle, a member of a continuum, or any in a costly system."""
    axis, compatible, structure = diagram.axis, diagram.compatible, diagram.axis.structure
    initial = dict(zip(grid.ode.states, compatible.densities.tolist(), strict=True))
    for invader in [] if grid.ode.totals or grid.ode.is_finite_population else all_invaders(structure):
        face = structure.face(invader.residents)
        curves = [curve for curve in diagram.curves if curve.path.face.is_within(face)]
        if curves and compatible.may_hold_isolated(face) and not any(curve.oscillates for curve in curves):
            continue
        chosen = contest(structure, invader, initial, not grid.explore or compatible.is_one_of_many)
        search = InvasionSearch(axis, chosen, grid.explore, advance)
        search.sample(map(axis.value, np.linspace(1 + 1e-6, 2, 13 if is_cheap(grid.ode) else 2).tolist()))
        yield search


def _others(grid: SweepGrid, points: Sequence[Point], curves: Sequence[Curve]) -> Iterator[Other]:
    """At each point: the other stable states, and the unstable ones in which every state is present."""
    (values,), states = grid.grid.values(), grid.ode.states
    for at, (value, point) in enumerate(zip(values.tolist(), points, strict=True)):
        seen = [] if point.cycle else [point.densities]
        found = [each for curve in curves for each in _on_curve(curve, value, seen + point.rivals)]
        for densities, is_stable in [*found, *((rival, True) for rival in point.rivals)]:
            if not any(np.abs(densities - other).max() < _SAME for other in seen):
                seen.append(densities)
                yield Other(at, dict(zip(states, densities.tolist(), strict=True)), is_stable)


def _on_curve(curve: Curve, value: float, known: Sequence[Array]) -> Iterator[tuple[Array, bool]]:
    is_interior, position = curve.path.face.states == curve.within, curve.path.axis.position(value)
    if is_interior or any(low <= position <= high for low, high in curve.stable_stretches()):
        for state in curve.states_at(value, known):
            with suppress(NumericalError):
                if state.attracts(curve.within):
                    yield state.densities, True
                elif is_interior and state.inner_rate > state.noise:
                    yield state.densities, False
