"""The whole search along one parameter."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from closuregen.analysis.bifurcations.axis import Axis
from closuregen.analysis.bifurcations.diagram import Diagram, is_cheap
from closuregen.analysis.bifurcations.invasions import Crossing, InvasionSearch, crossing_of
from closuregen.analysis.bifurcations.persistence import MARGIN, established, seek_anywhere
from closuregen.analysis.bifurcations.transitions import ABOVE, Transition
from closuregen.analysis.equilibria.contagion import Contagion
from closuregen.analysis.equilibria.endemic import EndemicBranch
from closuregen.analysis.equilibria.residents import all_invaders, contest
from closuregen.analysis.equilibria.search import CompatibilityClass
from closuregen.analysis.faces.relaxation import require_general_solvers
from closuregen.analysis.faces.structure import Invader
from closuregen.groundwork import progress
from closuregen.groundwork.errors import InputError, NumericalError

#: Branches are followed this factor beyond the other parameters, in steps up to this long, and down to this density.
_BRANCH_REACH, _STEP, _LOWEST_DENSITY = 1e4, 0.02, 1e-12
#: They are sought up to this factor beyond them. A failure further out only ends the search there.
RELEVANT_REACH = 30
_SEEDS = 9
#: Where nothing invades and no branch holds every state, they are sought these factors beyond them too.
_FURTHER = (100, 1e3, _BRANCH_REACH)


class AxisSearch:
    """The `crossings` of each invader's growth through 0 along an axis, and the `diagram` of its branches.

    Parameters
    ----------
    initial, is_given
        The start, and whether the user gave it.
    rare
        The state that the user named as the invader.
    is_brief
        Whether to spare the search for anything but an invasion and its persistence, as a costly system always does.
    """

    def __init__(
        self,
        axis: Axis,
        initial: Mapping[str, float],
        is_given: bool,
        rare: str | None,
        is_brief: bool,
        advance: progress.Advance,
    ) -> None:
        self.axis, self.structure, self.is_given, self.rare = axis, axis.structure, is_given, rare
        self._is_thorough = is_cheap(axis.spaces.ode) and not is_brief
        contests = [contest(self.structure, each, initial, is_given) for each in self._invaders(initial)]
        self.searches = [InvasionSearch(axis, each, not is_given, advance) for each in contests]
        self.crossings: dict[InvasionSearch, list[Crossing]] = {}
        #: Why a persistence threshold is unknown.
        self.failures: list[str] = []
        #: If the start is only an example, the same search from another mixture. What differs there is not known.
        self.twin: AxisSearch | None = None
        self.is_iterated = self._iterate(advance)
        for search in () if self.is_iterated else self.searches:
            search.explore(self._is_thorough, not self._is_thorough and (is_brief or self._is_in_one_reaction()))
            self.crossings[search] = list(search.crossings())
        assumed = next((each.start for each in contests if each.is_assumed), initial)
        self.diagram = self._diagram(CompatibilityClass(self.structure, axis.spaces.ode.start(assumed)))

    def crossing(self, transition: Transition | None) -> Crossing | None:
        """How a transition was found, if as a zero of an invader's growth."""
        return next((c for found in self.crossings.values() for c in found if c.transition is transition), None)

    def _iterate(self, advance: progress.Advance) -> bool:
        """Find the threshold of a large cluster by iteration, if its model is one contagion, and verify it."""
        axis, ode, branch = self.axis, self.structure.ode, None
        contagion = Contagion.of(self.structure, self.searches[0].contest.start) if self.searches else None
        if contagion and axis.index in contagion.controls():
            branch = EndemicBranch.of(contagion, axis.p, axis.index, advance)
        is_settled = bool(branch and contagion and (branch.is_monotone or contagion.invader.accumulating))
        if not (branch and (is_settled or ode.is_matrix_free)):
            return False
        crossing = crossing_of(branch)
        if not is_settled:
            invaders = ", ".join(crossing.transition.invaders)
            self.failures.append(f"where {invaders} persists is unknown: its branch may have a fold, or was lost")
        self.crossings[self.searches[0]] = [crossing]
        return True

    def _invaders(self, initial: Mapping[str, float]) -> list[Invader]:
        structure, rare = self.structure, self.rare
        invaders, present = all_invaders(structure), {state for state, share in initial.items() if share > 0}
        if rare is not None:
            if not structure.largest_without(rare):
                raise InputError(f"{rare} cannot be an invader: it arises by itself, so it is never absent")
            if not (invaders := [each for each in invaders if rare in each.core]):
                raise InputError(f"{rare} cannot be an invader: a trace of it makes no more of it")
        elif structure.ode.local_jacobian:  # many stars are slow to show that what is conserved cannot grow
            invaders = [each for each in invaders if not structure.is_conserved(each.core, structure.states)]
        if self.is_given:
            lacking = [each for each in invaders if present <= each.residents]
            invaders = lacking or [each for each in invaders if present & each.residents] or invaders
        return invaders

    def _is_in_one_reaction(self) -> bool:
        """Whether the parameter is in the rate of one reaction alone, so that it can hardly open a window."""
        stated = self.axis.spaces.ode.reactions or ()
        return sum(self.axis.name in parameters for *_, parameters in stated) <= 1

    def _diagram(self, compatible: CompatibilityClass) -> Diagram:
        crossings = [crossing for found in self.crossings.values() for crossing in found]
        values = sorted(crossing.transition.value for crossing in crossings)
        near = self.axis.shortened(_BRANCH_REACH)
        low, high = min([near.low, *(v / 100 for v in values)]), max([near.high, *(v * 100 for v in values)])
        axis = Axis(near.spaces, near.p, near.index, max(low, self.axis.low), min(high, self.axis.high))
        diagram = Diagram(axis, compatible, _STEP, _LOWEST_DENSITY)
        if self.is_iterated:
            return diagram
        if self._is_thorough:
            relevant = self.axis.shortened(RELEVANT_REACH)
            marks = [axis.typical, *np.geomspace(relevant.low * 1.01, relevant.high / 1.01, _SEEDS), *axis.landmarks()]
            marks += [np.sqrt(a * b) for a, b in pairwise(values)] + [v * f for v in values for f in (0.98, 1.02)]
            diagram.search(mark for mark in marks if axis.low <= mark <= axis.high)
            for factor in _FURTHER if not crossings else ():
                if not any(curve.path.face.states == compatible.states for curve in diagram.curves):
                    wider = self.axis.shortened(factor)
                    diagram.search([wider.high / 1.01, wider.low * 1.01])
            return diagram
        for transition, trial, _ in crossings:
            direction = 1 if transition.stable == ABOVE else -1
            try:
                if not trial.invader.accumulating & self.structure.removed:
                    value = transition.value * (1 + direction * MARGIN)
                    if state := established(diagram, value, trial.invader.core):
                        require_general_solvers(self.structure.ode)
                        diagram.add(state, (direction,))
            except NumericalError as failure:
                self.failures.append(f"whether {', '.join(transition.invaders)} persists is unknown: {failure}")
        if not crossings and not self.structure.removed:
            seek_anywhere(diagram, [search.contest.invader.core for search in self.searches])
        return diagram
