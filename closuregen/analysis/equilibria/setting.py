"""One system at fixed parameters: the problem that each face poses, and its invaders."""

import numpy as np

from closuregen.analysis.equilibria.invasion import Invasion
from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.flows import States
from closuregen.analysis.faces.newton import RootProblem
from closuregen.analysis.faces.relaxation import are_comparable, require_general_solvers
from closuregen.analysis.faces.structure import Invader, Structure
from closuregen.runtime.ode_system import Array, ODESystem

#: A density that falls below this is taken to vanish, if it can. The stability of what is left then shows if it does.
VANISHING = 1e-10


class Invasions:
    """The invaders of one system's faces. They keep their compositions from one set of parameters to the next."""

    def __init__(self, ode: ODESystem) -> None:
        self.ode = ode
        self._invasions: dict[tuple[Face, Invader], Invasion] = {}

    def invasion(self, structure: Structure, face: Face, invader: Invader) -> Invasion:
        return self._invasions.setdefault((face, invader), Invasion(structure, face, invader))


class Setting:
    """What a steady state is tested in."""

    def __init__(self, invasions: Invasions, structure: Structure, p: Array, fastest_rate: float) -> None:
        self.structure, self.p, self.fastest_rate = structure, p, fastest_rate
        self.ode, self._invasions = invasions.ode, invasions
        self._problems: dict[Face, RootProblem] = {}

    def densities(self, y: Array) -> Array:
        return self.ode.densities(y, self.p)

    def problem(self, face: Face) -> RootProblem:
        require_general_solvers(self.ode)
        if face not in self._problems:
            self._problems[face] = face.problem(self.p, self.fastest_rate)
        return self._problems[face]

    def invasion(self, face: Face, invader: Invader) -> Invasion:
        return self._invasions.invasion(self.structure, face, invader)

    def invaders(self, face: Face, within: States | None = None) -> list[Invader]:
        """The invaders of a face: all, or those that bring in no other states than these."""
        listed = [each for each in self.structure.invaders(face.states) if within is None or each.arising <= within]
        return [Invader(face.states, frozenset(), frozenset(), frozenset()), *listed] if face.lacks_patterns else listed

    def face_near(self, y: Array, below: float = VANISHING) -> Face:
        """The smallest face from which `y` differs only by probabilities below this."""
        densities = np.abs(self.densities(y))
        floors = np.maximum(below, 1e-14 * self.ode.subtracted(self.p))
        return self.structure.face_of(y, self.p, self.structure.marked(densities > floors), below)

    def can_relax(self, face: Face) -> bool:
        """Whether this is a large cluster, and a face on which the way to a steady state is not known to matter."""
        if not (self.ode.classes and are_comparable(self.p)) or face.states & self.structure.removed:
            return False
        return face.is_point or not (face.lacks_patterns or face.free_densities)
