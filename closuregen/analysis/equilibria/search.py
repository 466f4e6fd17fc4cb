"""Where to look for the steady states of a system: on each face that its start can come to."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations

import numpy as np

from closuregen.analysis.equilibria.phase_space import PhaseSpace
from closuregen.analysis.equilibria.stability import Equilibrium, distinct
from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.flows import States, conserved_sums
from closuregen.analysis.faces.newton import DENSE_SIZE
from closuregen.analysis.faces.structure import Structure
from closuregen.groundwork.errors import NumericalError
from closuregen.runtime.ode_system import Array

#: How far along the line between two states Newton's method starts, and the most lines on one face.
_SHARES, _MOST_LINES = (0.5, 0.2, 0.8, 0.03, 0.97), 15
_RANDOM_STARTS = 4
#: The density of a state that dominates a start, and of one that is scarce; and the most starts of either kind.
_DOMINANT, _SCARCE, _MOST_SKEWED = 0.98, 0.01, 8


@dataclass(frozen=True, eq=False)
class CompatibilityClass:
    """The part of the state space that has the same conserved sums as a start: all of it, if there are none."""

    structure: Structure
    start: Array

    @cached_property
    def densities(self) -> Array:
        return self.structure.ode.densities(self.start, self.structure.p)

    @cached_property
    def starts(self) -> dict[Face, list[Array]]:
        """For each face that meets the class: an even mixture of its states, and some that lie near its boundary."""
        structure, ode = self.structure, self.structure.ode
        if ode.totals:  # the parameters of a reduced system hold for its own start alone
            return {}
        found = {}
        for states in structure.closed_sets:
            if (even := structure.start(dict.fromkeys(structure.ordered(states), 1.0), self.densities)) is not None:
                shares = [_DOMINANT, _SCARCE][: min(len(states) - 1, 2 if ode.size <= DENSE_SIZE else 1)]
                skewed = (structure.skewed_starts(states, share, self.densities)[:_MOST_SKEWED] for share in shares)
                found[structure.face(states)] = [even, *chain.from_iterable(skewed)]
        return found

    @cached_property
    def states(self) -> States:
        """The states that can occur in it."""
        own = self.structure.closure(self.structure.marked(self.densities > 0))
        return own.union(*(face.states for face in self.starts))

    @cached_property
    def is_one_of_many(self) -> bool:
        """Whether something is conserved, so that other starts have other leaves."""
        return bool(self.structure.ode.totals) or self.structure.face(self.structure.states).is_continuum

    def may_hold_isolated(self, face: Face) -> bool:
        """Whether a steady state on this face can be one that the start does not fix.

        None is where a removed state occurs, since the other sites could as well have ended in that state too; nor
        where something is conserved that the class does not account for, as the mean opinion of voters is.
        """
        return face.is_fixed_by_sums and not face.states & self.structure.removed

    def holds(self, state: Equilibrium) -> bool:
        """Whether a state has its conserved sums. Newton's method can lose one that holds only along trajectories."""
        sums = conserved_sums(self.structure.ode)
        return bool(np.abs(sums @ (state.densities - self.densities)).max() < 1e-6)

    @cached_property
    def isolated_starts(self) -> dict[Face, list[Array]]:
        """The `starts` of those faces."""
        return {face: starts for face, starts in self.starts.items() if self.may_hold_isolated(face)}


def settled_states(space: PhaseSpace, compatible: CompatibilityClass) -> Sequence[Equilibrium]:
    """The steady states to which pseudo-transient continuation leads on each face: its attractors, and some foci."""
    found = []
    for face, starts in compatible.isolated_starts.items():
        for start in (*starts, *_nearly_absorbing(space, face)):
            with suppress(NumericalError):
                found.append(space.settle(face, start, steps=150))
    return [state for state in distinct(found) if compatible.holds(state)]


def _nearly_absorbing(space: PhaseSpace, face: Face) -> Iterator[Array]:
    """Each pure population that hardly changes, a short time later. Coarsening from a mixture may stall before."""
    structure = space.structure
    for state in structure.ordered(face.states) if len(face.states) > 1 else ():
        if structure.closure([state]) == face.states:
            y = structure.face(frozenset([state])).even
            if np.abs(space.ode.flow(y, space.p)).max() < 1e-3 * space.fastest_rate:
                for _ in range(30):
                    y = np.maximum(y + space.ode.flow(y, space.p) * 0.2 / space.fastest_rate, 0.0)
                yield y


def unstable_states(
    space: PhaseSpace, compatible: CompatibilityClass, known: Sequence[Equilibrium]
) -> Sequence[Equilibrium]:
    """The steady states that Newton's method finds on each face, between the known ones and from some mixtures."""
    found: list[Equilibrium | None] = []
    for face, starts in compatible.isolated_starts.items():
        if face.is_static(space.p):
            continue
        ends = [state for state in known if state.face.is_within(face) and _attracts(state, face)]
        lines = list(combinations(ends, 2))[:_MOST_LINES]
        if face.present.sum() <= DENSE_SIZE:
            found += [space.root(face, y, starts[0]) for y in _guesses(space, compatible, face, starts, lines)]
        else:
            found += [_saddle_between(space, compatible, face, starts[0], *line) for line in lines]
    return [state for state in distinct(found) if compatible.holds(state)]


def _guesses(
    space: PhaseSpace,
    compatible: CompatibilityClass,
    face: Face,
    starts: list[Array],
    lines: Sequence[tuple[Equilibrium, Equilibrium]],
) -> Iterator[Array]:
    for first, second in lines:
        yield from (_between(first.y, second.y, share, starts[0]) for share in _SHARES)
    yield from starts
    names = space.structure.ordered(face.states)
    for mix in np.random.default_rng(0).dirichlet(np.ones(len(names)), _RANDOM_STARTS):
        if (y := space.structure.start(dict(zip(names, mix, strict=True)), compatible.densities)) is not None:
            yield y


def _saddle_between(
    space: PhaseSpace, compatible: CompatibilityClass, face: Face, even: Array, first: Equilibrium, second: Equilibrium
) -> Equilibrium | None:
    """On a large face, the first new state that is found from their mixture, or from independent sites between them."""
    if space.structure.closure(first.face.states | second.face.states) != face.states:
        return None

    def guesses() -> Iterator[Array | None]:
        yield _between(first.y, second.y, 0.5, even)
        for share in _SHARES[:3]:
            densities = _between(first.densities, second.densities, share, space.densities(even))[face.rows]
            weights = dict(zip(space.structure.ordered(face.states), densities, strict=True))
            yield space.structure.start(weights, compatible.densities)

    roots = (space.root(face, y, even) for y in guesses() if y is not None)
    return next((state for state in roots if state not in (None, first, second)), None)


def _between(first: Array, second: Array, share: float, even: Array) -> Array:
    return 0.999 * (first + share * (second - first)) + 0.001 * even


def _attracts(state: Equilibrium, face: Face) -> bool:
    try:
        return not state.repels(face.states)
    except NumericalError:
        return False
