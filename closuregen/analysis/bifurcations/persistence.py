"""The persistence threshold: where the stable states that hold an invader end."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from closuregen.analysis.bifurcations.diagram import Diagram
from closuregen.analysis.bifurcations.transitions import ABOVE, BELOW, Transition
from closuregen.analysis.equilibria.phase_space import LEAST_RELAXED
from closuregen.analysis.equilibria.stability import Equilibrium
from closuregen.analysis.faces.flows import States
from closuregen.analysis.faces.newton import DENSE_SIZE
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.integration.integrator import integrate
from closuregen.runtime.ode_system import Array
from closuregen.runtime.physical import RateError

#: An end within this relative distance of the invasion threshold is not distinguished from it.
MARGIN = 1e-6
#: At a fold so near, the density is about the square root of the margin, so a population below this is dying out.
_EXTINCT = 3e-4


def established(diagram: Diagram, value: float, core: States) -> Equilibrium | None:
    """The steady state that is reached from a high density of invaders, unless they die out."""
    space, structure = diagram.axis.space(value), diagram.axis.structure
    face, rows = structure.face(diagram.compatible.states), structure.rows(core)
    weights = {s: 3 / len(core) if s in core else 1 / len(face.states - core) for s in structure.ordered(face.states)}
    if (start := structure.start(weights, diagram.compatible.densities)) is None:
        return None

    least = np.where(np.isin(np.arange(len(structure.states)), rows), _EXTINCT / len(rows), LEAST_RELAXED)
    if relaxed := space.relax(face, start, least):
        return relaxed if core <= relaxed.face.states else None

    def has_collapsed(x: Array, _: object = None) -> bool:
        densities = space.densities(face.embed(x))
        return bool(densities[rows].sum() < _EXTINCT or densities[face.rows].min() < 1e-12)

    problem = space.problem(face)
    try:
        x = problem.pseudo_transient(space.spread(face, start)[face.present], stop=has_collapsed)
    except NumericalError:  # the variables of a power closure change sign near extinction, so integrate first
        try:
            later = integrate(space.ode, start, space.p, np.array([1e3 / space.fastest_rate]))[:, 0]
        except RateError as refusal:
            raise NumericalError(refusal.timeless) from None
        x = problem.pseudo_transient(later[face.present], stop=has_collapsed)
    if space.densities(face.embed(x))[rows].sum() < _EXTINCT:
        return None
    return space.settle(face, face.embed(x)) if has_collapsed(x) else space.equilibrium(face, face.embed(x))


def seek_anywhere(diagram: Diagram, cores: Sequence[States]) -> None:
    """Follow the states at a few values, where a whole search would cost too much; in a large system, the first."""
    axis = diagram.axis
    values = [axis.typical, *islice(axis.walk(1), 5), *islice(axis.walk(-1), 5)]
    if axis.spaces.ode.size <= DENSE_SIZE or diagram.follows_start:
        diagram.search(values[::2])
        return
    for value in values:
        for core in cores:
            with suppress(NumericalError):
                if state := established(diagram, value, core):
                    diagram.add(state)
        if diagram.curves:
            return


def stable_ranges(diagram: Diagram, core: States) -> Iterator[tuple[float, float, float | None, float | None]]:
    """The ranges in which some stable state holds these states. Each end comes again if it is a transition."""
    axis, transitions = diagram.axis, diagram.transitions
    curves = [curve for curve in diagram.curves if core < curve.path.face.states]  # with residents left
    joined: list[list[float]] = []
    for low, high in sorted(tuple(map(axis.value, each)) for curve in curves for each in curve.stable_stretches()):
        if joined and (low < joined[-1][1] or axis.are_close(low, joined[-1][1], 1e-4)):
            joined[-1][1] = max(joined[-1][1], high)
        else:
            joined.append([low, high])

    def end(value: float) -> float | None:
        return value if any(axis.are_close(value, each.value, 1e-9) for each in transitions) else None

    return ((low, high, end(low), end(high)) for low, high in joined)


def persistence(diagram: Diagram, invasion: Transition, others: Sequence[float], burns_out: bool) -> float | None:
    """Where the stable states that hold the invaders end, on the side where a trace of them dies out.

    `others` are the same invader's other thresholds, whose states are not meant.
    """
    axis, value, is_below = diagram.axis, invasion.value, invasion.stable == BELOW

    def holds(low: float, high: float, place: float) -> bool:
        return low < place < high or axis.are_close(low, place, 1e-4) or axis.are_close(high, place, 1e-4)

    ranges = [
        (low, low_end) if is_below else (-high, high_end)
        for low, high, low_end, high_end in stable_ranges(diagram, frozenset(invasion.invaders))
        if holds(low, high, value) or not any(holds(low, high, other) for other in others)
    ]
    if not ranges:
        return None if burns_out or axis.spaces.ode.reshapes_graph else value  # it may cut all that it needs
    furthest, end = min(ranges, key=lambda each: each[0])
    is_beyond = furthest < (value if is_below else -value)
    if axis.are_close(abs(furthest), value, 3 * MARGIN) or not (is_beyond or burns_out):
        return value
    return end


def lone_persistence(diagram: Diagram, core: States) -> tuple[float, str] | None:
    """For invaders whose trace never grows: an end of their stable states, and the side of it on which those lie."""
    for _, _, low, high in stable_ranges(diagram, core):
        if low is not None:
            return low, ABOVE
        if high is not None:
            return high, BELOW
    return None
