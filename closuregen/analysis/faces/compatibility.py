"""What a start fixes for all time: which states can occur, in which conserved amounts, and on which nodes."""

from collections.abc import Mapping
from functools import cached_property
from itertools import chain

import numpy as np

from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.flows import States, conserved_sums
from closuregen.analysis.faces.mixtures import named_mixture, nearest_shares, skewed_shares
from closuregen.analysis.faces.structure import Invader, Structure
from closuregen.runtime.ode_system import Array
from closuregen.runtime.starts import Start

#: The most states that in turn dominate a start.
_MOST_SKEWED = 8


class CompatibilityClass:
    """The part of the state space that has the same conserved quantities as a start: all of it, if there are none.

    `is_given` tells that the user chose the start.
    """

    def __init__(self, structure: Structure, start: Start, is_given: bool) -> None:
        self.structure, self.ode, self.start, self.is_given = structure, structure.ode, start, is_given
        self.densities = np.array([start.densities.get(state, 0.0) for state in self.ode.states])
        self._isolating: dict[Face, bool] = {}

    def like(self, start: Start) -> "CompatibilityClass":
        """That of another start with the same states, which has the same faces and invaders."""
        if start is self.start:
            return self
        other = CompatibilityClass(self.structure, start, self.is_given)
        if other.present == self.present:
            vars(other).update(invaders=self.invaders, faces=self.faces, _isolating=self._isolating)
        return other

    @cached_property
    def y(self) -> Array:
        """The start itself."""
        return self.ode.start(self.start.densities) if self.start.y is None else self.start.y

    @cached_property
    def present(self) -> States:
        """The states of the start."""
        return self.structure.marked(self.densities > 0)

    @cached_property
    def states(self) -> States:
        """The states that can occur in it: those of each kind of site that the start has."""
        if self.ode.totals:  # the parameters of a reduced system hold for its own start alone
            return self.structure.closure(self.present)
        return self.structure.kin(self.present)

    @cached_property
    def invaders(self) -> list[Invader]:
        """Each set of states that can be absent and can grow, with each of the largest faces that lack it."""
        structure, found = self.structure, list[Invader]()
        preferred = sorted(self.present, key=lambda state: (-self.start.densities[state], state))
        for state in structure.catalysed:
            if not any(state in each.core for each in found):
                listed = chain.from_iterable(map(structure.invaders, structure.largest_without(state, preferred)))
                found += [each for each in listed if state in each.core and structure.gains(each)]
        return found

    @cached_property
    def faces(self) -> list[Face]:
        """Those on which steady states are sought: with every invader, without each, with none, and with each alone.

        To these come the faces that single states give rise to. Any other is met only if a search ends on it.
        """
        structure = self.structure
        lacking = [each.residents & self.states for each in self.invaders]
        none = self.states.intersection(*lacking)
        alone = [none | each.core for each in self.invaders]
        sets = {structure.closure(each) for each in (self.states, *lacking, none, *alone, *zip(self.states)) if each}
        fitting = (each for each in sets if not self.ode.totals and self._shares(dict.fromkeys(each, 1.0)))
        faces = map(structure.face, sorted(fitting, key=lambda each: (len(each), sorted(each))))
        return [face for face in faces if self.may_hold_isolated(face)]

    @cached_property
    def is_one_of_many(self) -> bool:
        """Whether something is conserved, so that other starts lie in other classes."""
        return bool(self.ode.totals) or self.structure.face(self.structure.states).is_continuum

    def may_hold_isolated(self, face: Face) -> bool:
        """Whether a steady state on this face can be one that the start does not fix.

        None is where a removed state occurs, since the other sites could as well have ended in that state too; nor
        where something is conserved that the class does not account for, as the mean opinion of voters is, or the
        share of the vaccinated among nodes that are never offered a vaccine.
        """
        if face not in self._isolating:
            self._isolating[face] = (
                not face.states & self.structure.removed and face.is_fixed_by_sums and self._fixes(face)
            )
        return self._isolating[face]

    def _fixes(self, face: Face) -> bool:
        """Whether its mixtures on a face agree in all that is conserved there."""
        if face.is_static or self.ode.totals or self.start.nodes is not None:
            return True
        if not (face := self.structure.face(face.states)).is_continuum:
            return True
        even, laws = self.even(face.states), face.laws(self.structure.p)
        return even is None or all(
            np.abs(laws.rows @ (face.restricted(y - even) / laws.units)).max(initial=0) < 1e-6
            for y in self.skewed(face.states, 0.9)
        )

    def holds(self, densities: Array) -> bool:
        """Whether these have its conserved sums. Newton's method can lose one that holds only along trajectories."""
        return len(self._sums) == 1 or bool(np.abs(self._sums @ (densities - self.densities)).max() < 1e-6)

    def mixture(self, weights: Mapping[str, float], kept: States = frozenset()) -> Array | None:
        """A state of the class whose densities are near these weights, and positive just where they are; or None.

        Its sites are independent. But named nodes keep their kind, and their state if that is among the `kept`.
        """
        if (shares := self._shares(weights)) is None:
            return None
        ode, nodes = self.ode, self.start.nodes
        if nodes is None or not (kept or sum(bool(kind & self.present) for kind in self.structure.kinds) > 1):
            return ode.start(shares)
        return named_mixture(ode, nodes, self.structure.kinds, shares, kept)

    def even(self, states: States) -> Array | None:
        """The mixture in which these states are as equally common as can be."""
        return self.mixture(dict.fromkeys(states, 1.0))

    def skewed(self, states: States, share: float) -> list[Array]:
        """For each of these states, a mixture in which it has about this share of the sites."""
        chosen = sorted(states, key=lambda state: (state not in self.structure.catalysed, state))[:_MOST_SKEWED]
        found = (self.mixture(skewed_shares(states, state, share)) for state in chosen if len(states) > 1)
        return [y for y in found if y is not None]

    @cached_property
    def _sums(self) -> Array:
        return conserved_sums(self.ode)

    def _shares(self, weights: Mapping[str, float]) -> dict[str, float] | None:
        if not all(kind.intersection(weights) for kind in self.structure.kinds if kind & self.present):
            return None
        return nearest_shares(self.ode, dict(sorted(weights.items())), self.densities)
