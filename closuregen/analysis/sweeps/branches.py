"""The branches and the transitions of a sweep over one parameter."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from closuregen.analysis.autonomous import varied_name
from closuregen.analysis.bifurcations.axis import Axis
from closuregen.analysis.bifurcations.curves import Curve
from closuregen.analysis.bifurcations.diagram import Diagram
from closuregen.analysis.bifurcations.invasions import InvasionSearch
from closuregen.analysis.bifurcations.transitions import Transition, merged
from closuregen.analysis.equilibria.settling import Guess, equilibrium, roots
from closuregen.analysis.faces.resolution import Resolution
from closuregen.analysis.sweeps.points import Point
from closuregen.analysis.sweeps.sweep_grid import SweepGrid
from closuregen.groundwork import progress
from closuregen.groundwork.threads import one_thread
from closuregen.runtime.ode_system import Array, Mask

#: A step along a branch that looks smooth, and the density at which a finely sampled one ends if it meets no face.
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
    """

    values: Array = field(repr=False)
    densities: Mapping[str, Array] = field(repr=False)
    stable: Mask = field(repr=False)

    @classmethod
    def of(cls, curve: Curve) -> "Branch":
        face, coordinates = curve.path.face, curve.coordinates
        densities = {
            state: np.clip(row, 0, 1) * (state in face.states)
            for state, row in zip(face.ode.states, coordinates, strict=False)
        }
        return cls(curve.path.axis.value(coordinates[-1]), densities, np.array(curve.stable))

    def to_dict(self) -> dict[str, Any]:
        return {
            "values": self.values.tolist(),
            "densities": {state: values.tolist() for state, values in self.densities.items()},
            "stable": self.stable.tolist(),
        }


class Other(NamedTuple):
    """A further steady state at one point of a sweep over one parameter."""

    point: int
    densities: Mapping[str, float]
    stable: bool


class Tracing(NamedTuple):
    """What lies between the points of a sweep. `others` are at its points, `doubts` warnings, and `limits` notes."""

    branches: tuple[Branch, ...] = ()
    boundary_branches: tuple[Branch, ...] = ()
    transitions: tuple[Transition, ...] = ()
    others: tuple[Other, ...] = ()
    doubts: tuple[str, ...] = ()
    limits: tuple[str, ...] = ()


def trace(work: tuple[SweepGrid, Sequence[Point]]) -> Tracing:
    """Follow the branches through a sweep over one parameter, and find its transitions."""
    grid, points = work
    ode, ((given, values),) = grid.ode, grid.grid.items()
    if (name := varied_name(ode, given)) in ode.unused_graph_symbols or np.ptp(values) == 0 or not grid.traced:
        return Tracing(others=tuple(_others(grid, points, [])))
    resolution = Resolution.of(ode)
    if resolution.is_fine:
        resolution = resolution._replace(step=_STEP, lowest=_LOWEST_DENSITY)
    else:  # a point of a branch then costs about as much as one of the grid
        resolution = resolution._replace(step=float(np.clip(1 / len(values), _STEP, resolution.step)))
    with np.errstate(all="ignore"), one_thread(), progress.task("Following branches") as advance:
        start, ends = grid.varied or grid.starts[0], (float(values.min()), float(values.max()))
        axis = Axis.between(ode, grid.p[:, 0], start, not grid.explore, name, *ends)
        searches = list(_searches(axis, resolution, advance))
        diagram = Diagram(axis, resolution, searches)
        diagram.search(list(map(axis.value, _SEEDS if resolution.is_fine else ())))
        _add_points(diagram, values, points)
        # Where isolated residents jump, their own branches have the transition.
        invasions = [
            each.transition
            for search in searches
            for each in search.crossings
            if not (each.is_abrupt and axis.compatible.may_hold_isolated(each.trial.resident.face))
            and not each.is_superseded(diagram.transitions)
        ]
        transitions = merged(axis, [*invasions, *diagram.transitions])
        others = tuple(_others(grid, points, diagram.curves))
        curves = [curve for curve in diagram.curves if len(curve.points) > 1]
        interior = tuple(Branch.of(curve) for curve in curves if curve.path.face.states == curve.within)
        boundary = tuple(Branch.of(curve) for curve in curves if curve.path.face.states != curve.within)
    doubts = (*(doubt for search in searches for doubt in search.doubts(axis)), *diagram.doubts(axis))
    return Tracing(interior, boundary, transitions, others, doubts, tuple(diagram.limits()))


def _add_points(diagram: Diagram, values: Array, points: Sequence[Point]) -> None:
    axis, structure = diagram.axis, diagram.axis.structure
    for value, point in zip(values.tolist(), points, strict=True):
        for states, y in [] if point.failure or point.is_in_continuum else [(point.states, point.y), *point.rivals]:
            if structure.closure(states) == states and axis.low <= value <= axis.high:
                face = structure.face(states)
                guess = Guess(axis.space(value), face, face.even if face.remembers else y)
                if not diagram.covers(face, guess.y, value):
                    diagram.add(equilibrium(*guess[:3]) if face.is_static else roots([guess])[0], value)


def _searches(axis: Axis, resolution: Resolution, advance: progress.Advance) -> Iterator[InvasionSearch]:
    """Those for invasions, which also cover residents on no branch: a cycle, or a member of a continuum."""
    for invader in [] if axis.ode.totals or axis.ode.is_finite_population else axis.compatible.invaders:
        search = InvasionSearch(axis, invader, axis.is_given or axis.compatible.is_one_of_many, resolution, advance)
        search.sample(axis.value(np.linspace(1 + 1e-6, 2, 4 + resolution.seeds)).tolist())
        yield search


def _others(grid: SweepGrid, points: Sequence[Point], curves: Sequence[Curve]) -> Iterator[Other]:
    """At each point: the other stable states, and the unstable ones in which every state is present."""
    (values,), states = grid.grid.values(), grid.ode.states
    for at, (value, point) in enumerate(zip(values.tolist(), points, strict=True)):
        seen = [] if point.cycle else [point.densities]
        rivals = [grid.ode.densities(y, grid.p[:, at]) * np.isin(states, list(own)) for own, y in point.rivals]
        found = [each for curve in curves for each in _on_curve(curve, value, seen + rivals)]
        for densities, is_stable in [*found, *((rival, True) for rival in rivals)]:
            if not any(np.abs(densities - other).max() < _SAME for other in seen):
                seen.append(densities)
                yield Other(at, dict(zip(states, densities.tolist(), strict=True)), is_stable)


def _on_curve(curve: Curve, value: float, known: Sequence[Array]) -> Iterator[tuple[Array, bool]]:
    is_interior, position = curve.path.face.states == curve.within, curve.path.axis.position(value)
    if is_interior or any(low <= position <= high for low, high in curve.stable_stretches()):
        for state in curve.states_at(value, known):
            if (attracts := state.attracts(curve.within)) and not state.ordering.grows:
                yield state.densities, True
            elif is_interior and (attracts or state.inner_rate > state.noise):
                yield state.densities, False
