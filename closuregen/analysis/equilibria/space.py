"""One system at fixed parameters, with its faces and their invaders."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from closuregen.analysis.equilibria.invasion import Invasion
from closuregen.analysis.equilibria.invasion_flow import Trace
from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.flows import States
from closuregen.analysis.faces.residents import Contest
from closuregen.analysis.faces.setting import Setting
from closuregen.analysis.faces.structure import Invader, Structure, Structures
from closuregen.runtime.ode_system import Array, ODESystem
from closuregen.runtime.starts import NamedNodes

#: A density that falls below this is taken to vanish, if it can. The stability of what is left then shows if it does.
VANISHING = 1e-10


class Spaces:
    """One system at any parameters. It keeps what they share: the faces, and the invaders' compositions.

    `nodes` has the index of each node's state, if the start names them.
    """

    def __init__(self, ode: ODESystem, nodes: NamedNodes | None) -> None:
        self.ode, self.structures = ode, Structures(ode, nodes)
        self.invasions: dict[tuple[Face, Invader], Invasion] = {}

    def at(self, p: Array, structure: Structure | None = None) -> "Space":
        """The system at these parameters. A `structure` is taken on trust."""
        return self.each(p[:, None], structure)[0]

    def each(self, p: Array, structure: Structure | None = None) -> list["Space"]:
        """The system at each column of `p`."""
        structures = [structure] * p.shape[1] if structure else self.structures.each(p)
        rates = (each.tolist() for each in self.structures.rates(p))
        return [Space(self, *parts) for parts in zip(structures, p.T.copy(), *rates, strict=True)]


class Space:
    """One system at the parameters `p`, with its fastest and slowest rate. `found` has its known steady states."""

    def __init__(self, spaces: Spaces, structure: Structure, p: Array, fastest: float, slowest: float) -> None:
        self.ode, self.structure, self.p, self.fastest, self.slowest = spaces.ode, structure, p, fastest, slowest
        self._spaces = spaces
        self.found: list = []

    @cached_property
    def setting(self) -> Setting:
        return setting_of([self])

    def at(self, p: Array) -> "Space":
        """The system at parameters nearby."""
        return self._spaces.at(p, self.structure)

    def densities(self, y: Array) -> Array:
        return self.ode.densities(y, self.p)

    def invasion(self, face: Face, invader: Invader) -> Invasion:
        if (face, invader) not in (known := self._spaces.invasions):
            known[face, invader] = Invasion(Trace(self.structure, face, invader))
        return known[face, invader]

    def invaders(self, face: Face, within: States | None = None) -> list[Invader]:
        """The invaders of a face: all, or those that bring in no other states than these."""
        listed = [each for each in self.structure.invaders(face.states) if within is None or each.arising <= within]
        return [Invader(face.states, frozenset(), frozenset(), frozenset()), *listed] if face.lacks_patterns else listed

    def growers(self, face: Face, within: States | None = None) -> list[Invader]:
        """Those of them that can make more of themselves."""
        return [each for each in self.invaders(face, within) if not each.core or self.structure.gains(each)]

    def offspring(self, face: Face, invader: Invader) -> list[Invader]:
        """The growers to which an invader gives rise. If one grows, the invader's trace shows that growth too."""
        return [each for each in self.growers(face, invader.arising) if each.core and each.arising < invader.arising]

    def arrivals(self, face: Face, contest: Contest) -> list[Invader]:
        """The parts of a contest's invader on a face, but for any in a kind of host that the start lacks."""
        possible = self.structure.kin(frozenset(contest.start))
        parts = [each for each in self.invaders(face) if each.core & contest.invader.core]
        return [each for each in parts if each.arising <= possible] or parts

    def face_near(self, y: Array, below: float = VANISHING) -> Face:
        """The smallest face from which `y` differs only by probabilities below this."""
        floors = np.maximum(below, 1e-14 * self.structure.subtracted)
        return self.structure.face_of(y, self.p, self.structure.marked(np.abs(self.densities(y)) > floors), below)


def setting_of(spaces: Sequence[Space]) -> Setting:
    """Some spaces of one system as a batch."""
    fastest, slowest = np.array([(space.fastest, space.slowest) for space in spaces]).T
    return Setting(spaces[0].ode, np.array([space.p for space in spaces]).T, fastest, slowest)
