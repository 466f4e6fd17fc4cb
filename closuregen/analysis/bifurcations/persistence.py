"""The persistence threshold: where the stable states that hold an invader end."""

from collections.abc import Iterator, Sequence

from closuregen.analysis.bifurcations.diagram import Diagram
from closuregen.analysis.bifurcations.transitions import ABOVE, BELOW, Transition
from closuregen.analysis.faces.flows import States

#: An end within this relative distance of the invasion threshold is not distinguished from it.
MARGIN = 1e-6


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
    if not ranges and any(diagram.doubts(axis)):
        return None
    if not ranges:
        return None if burns_out or axis.ode.reshapes_graph else value  # it may cut all that it needs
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
