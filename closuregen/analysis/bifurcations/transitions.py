"""The points along a parameter at which the long run changes its kind."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from closuregen.analysis.bifurcations.axis import Axis
from closuregen.groundwork.results import Cell, Table
from closuregen.runtime.ode_system import Array

INVASION, FOLD, HOPF, FLIP = "invasion", "fold", "hopf", "flip"
PITCHFORK, TRANSCRITICAL = "pitchfork", "transcritical"
ABOVE, BELOW = "above", "below"
OPPOSITE = {ABOVE: BELOW, BELOW: ABOVE}

#: What a sentence or a legend calls a kind, where that differs.
NAMES = {HOPF: "Hopf point", FLIP: "period doubling", TRANSCRITICAL: "transcritical point"}


@dataclass(frozen=True)
class Transition:
    """A value of a parameter at which a state stops being stable.

    Attributes
    ----------
    kind
        "invasion", where a trace of absent states starts to grow; "fold", where the state meets an unstable one and
        both end; "pitchfork", where it goes on, unstable, and others branch off; "transcritical", where it swaps its
        stability with one that it crosses; "hopf", where it starts to oscillate; or in discrete time "flip", where it
        starts to alternate.
    value
        That of the parameter.
    resident
        The densities of the state there, or their means over a cycle.
    invaders
        The states that start to grow. There are none in the other kinds, nor where a pattern invades a jammed state.
    stable
        "above" or "below": on which side of the value the resident holds.
    period
        At a Hopf point or a flip, that of the oscillation.
    orders_on
        Where the sublattices of a uniform state come to differ: the lattice with a period that holds them.
    """

    kind: str
    value: float
    resident: Mapping[str, float]
    invaders: tuple[str, ...]
    stable: str
    period: float | None = None
    orders_on: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "resident": dict(self.resident), "invaders": list(self.invaders)}

    @property
    def resident_text(self) -> str:
        """The states that are present, with their densities if there are several."""
        present = {state: density for state, density in self.resident.items() if density}
        return ", ".join(
            f"{state} = {density:.4g}" if len(present) > 1 else state for state, density in present.items()
        )

    def sentence(self, parameter: str) -> str:
        """What a closure has here, such as "a fold at beta = 1"."""
        place = f"at {parameter} = {self.value:.7g}"
        if self.kind != INVASION:
            order = f", to the sublattice order of {self.orders_on}" if self.orders_on else ""
            return f"a {NAMES.get(self.kind, self.kind)} {place}{order}"
        invaders = ", ".join(self.invaders) or "activity"
        return f"an invasion threshold {place}: {OPPOSITE[self.stable]} it, {invaders} can invade {self.resident_text}"


def resident_densities(states: Sequence[str], densities: Array) -> dict[str, float]:
    """Densities by state, with a sum of exactly 1, so that they can serve as a start."""
    return dict(zip(states, (densities / densities.sum()).tolist(), strict=True))


def side(direction: float) -> str:
    return ABOVE if direction > 0 else BELOW


def merged(axis: Axis, transitions: Iterable[Transition]) -> tuple[Transition, ...]:
    """The transitions in rising order. Of those that were found twice, the first is kept."""
    kept: list[Transition] = []
    for new in transitions:
        if not any(are_same(axis, new, old) for old in kept):
            kept.append(new)
    return tuple(sorted(kept, key=lambda each: (float(f"{each.value:.6g}"), each.stable, each.kind, each.value)))


def transition_table(parameter: str, by_closure: Mapping[str, Sequence[Transition]]) -> Table:
    """A row for each transition of each closure."""
    rows: list[list[Cell]] = [
        [
            closure,
            each.kind + f" to {each.orders_on}" * bool(each.orders_on),
            each.value,
            each.resident_text,
            ", ".join(each.invaders) or None,
            each.stable,
        ]
        for closure, transitions in by_closure.items()
        for each in transitions
    ]
    return Table(("closure", "transition", parameter, "resident", "invader", "resident stable"), rows)


def are_same(axis: Axis, first: Transition, second: Transition, leeway: float = 1.0) -> bool:
    return (
        (first.kind, first.orders_on) == (second.kind, second.orders_on)
        and axis.are_close(first.value, second.value, 1e-4 * leeway)
        and (first.invaders == second.invaders or bool(set(first.invaders) & set(second.invaders)))
        and max(abs(first.resident[state] - second.resident[state]) for state in first.resident) < 2e-3
    )
