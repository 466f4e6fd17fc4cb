"""Which large clusters can be relaxed at a given density: those of one contagion among one resident state."""

from collections.abc import Iterable
from dataclasses import dataclass

from closuregen.analysis.equilibria.residents import all_invaders
from closuregen.analysis.faces.face import Face
from closuregen.analysis.faces.flows import States
from closuregen.analysis.faces.relaxation import classes_of
from closuregen.analysis.faces.structure import Invader, Structure
from closuregen.runtime.ode_system import Array, ODESystem


@dataclass(frozen=True, eq=False)
class Contagion:
    """The one `invader` of a model, whose residents are a single absorbing state.

    Each of its states decays by itself, to that state or to one that is removed. So it cannot jam, and while nothing is
    removed, nothing is conserved but the total probability: an iteration that follows no trajectory would lose that.
    """

    structure: Structure
    invader: Invader

    @classmethod
    def of(cls, structure: Structure, start: Iterable[str]) -> "Contagion | None":
        """That of a large cluster, if its model is of this kind where the residents start from these states."""
        ode = structure.ode
        if not ode.classes or ode.depends_on_densities or len(all_invaders(structure)) != 1:
            return None
        absorbing = frozenset(state for state in structure.closure(start) if structure.closure([state]) == {state})
        if len(absorbing) != 1:
            return None
        invaders = [each for each in structure.invaders(absorbing) if structure.gains(each)]
        if len(invaders) != 1 or absorbing | invaders[0].arising != structure.states:
            return None
        left = invaders[0].accumulating
        decays = _decaying_to(structure, absorbing | left) == structure.states
        return cls(structure, invaders[0]) if decays and left <= structure.removed else None

    @property
    def ode(self) -> ODESystem:
        return self.structure.ode

    @property
    def face(self) -> Face:
        """That of the absorbing state."""
        return self.structure.face(self.invader.residents)

    @property
    def active(self) -> States:
        """The states that vanish where it dies out."""
        return self.invader.arising - self.invader.accumulating

    def weights(self, states: Iterable[str]) -> Array:
        """The share of each variable in the density of some states."""
        return classes_of(self.ode).weights(self.structure.rows(states))

    def mixture(self, density: float) -> Array:
        """Independent sites, of which this share has one of the invader's states."""
        shares = dict.fromkeys(self.invader.arising, density / len(self.invader.arising))
        return self.ode.start(shares | dict.fromkeys(self.invader.residents, 1 - density))

    def controls(self) -> list[int]:
        """The parameters that are in one reaction, or in infections alone; the latter first."""
        found = {}
        for index, name in enumerate(self.ode.parameters):
            own = [reaction for reaction in self.ode.reactions or () if name in reaction.parameters]
            infects = all(self._count(after) > self._count(before) for before, after, *_ in own)
            if own and (infects or len(own) == 1):
                found[index] = not infects
        return sorted(found, key=found.__getitem__)

    def _count(self, states: Iterable[str]) -> int:
        return sum(state in self.active for state in states)


def _decaying_to(structure: Structure, ends: States) -> States:
    """These states, and those that turn into them at rates that no neighbour can stop."""
    alone = [flow for flow in structure.flows if not (flow.counted or flow.needs_company)]
    while more := {flow.source for flow in alone if flow.target in ends} - ends:
        ends |= more
    return ends
