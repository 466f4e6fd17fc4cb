"""The whole search along one parameter: for the thresholds of the invaders, and then for the branches."""

from itertools import pairwise

import numpy as np

from closuregen.analysis.bifurcations.axis import RELEVANT_REACH, SEARCH_FACTOR, Axis
from closuregen.analysis.bifurcations.diagram import Diagram
from closuregen.analysis.bifurcations.invasions import Crossing, InvasionSearch
from closuregen.analysis.bifurcations.transitions import BELOW, Transition
from closuregen.analysis.faces.residents import asked_invaders
from closuregen.analysis.faces.resolution import Resolution
from closuregen.groundwork import progress

#: While nothing invades and no branch holds every state, they are sought these factors beyond the other rates too.
_FURTHER = (2, 5, 15, 100, 1e3, 1e4)
#: The values of an initial density at which a trace is tried, for each seed of a search.
_PER_SEED = 2


class AxisSearch:
    """The `searches` for each invader's thresholds along an axis, and the `diagram` of its branches.

    `rare` is the state that the user named as the invader.
    """

    def __init__(self, axis: Axis, resolution: Resolution, rare: str | None, advance: progress.Advance) -> None:
        self.axis, self.structure, self.resolution, self.rare = axis, axis.structure, resolution, rare
        invaders = asked_invaders(axis.compatible, rare)
        self.searches = [InvasionSearch(axis, each, axis.is_given, resolution, advance) for each in invaders]
        #: If the start is only an example, the same search from another mixture. What differs there is not known.
        self.twin: AxisSearch | None = None
        for search in self.searches:
            if axis.is_logarithmic:
                search.explore()
            else:
                search.sample(self._spread(axis, 3 + _PER_SEED * resolution.seeds))
        self.crossings = [crossing for search in self.searches for crossing in search.crossings]
        self.diagram = self._diagram(resolution.reach)
        if resolution.is_fine and axis.is_logarithmic and any(curve.is_cut_short for curve in self.diagram.curves):
            self.diagram = self._diagram(SEARCH_FACTOR)

    def crossing(self, transition: Transition | None) -> Crossing | None:
        """How a transition was found, if as a zero of an invader's growth."""
        return next((each for each in self.crossings if each.transition is transition), None)

    def _spread(self, axis: Axis, count: int) -> list[float]:
        return list(map(axis.value, np.linspace(1 + 1e-9, 2 - 1e-9, count).tolist()))

    def _diagram(self, reach: float) -> Diagram:
        resolution, values = self.resolution, sorted(each.transition.value for each in self.crossings)
        axis = self.axis.shortened(reach if values else max(reach, RELEVANT_REACH), *values)
        past = [
            transition.value * each ** (1 if transition.stable == BELOW else -1)
            for transition, *_ in self.crossings
            for each in resolution.beside
        ]
        if len(past) == 1 and not resolution.tests_stability:  # further on, no transition could be told
            axis = axis.within(0, 1.001 * past[0]) if past[0] > values[0] else axis.within(past[0] / 1.001, np.inf)
        if assumed := next((search.contest for search in self.searches if search.contest.is_assumed), None):
            axis = axis.starting(assumed.start)
        resolution = resolution._replace(skews=()) if values and not resolution.seeds else resolution
        diagram = Diagram(axis, resolution, self.searches)
        for crossing in self.crossings:
            diagram.leave(crossing)
        marks = [axis.typical] if resolution.seeds or not values else []
        marks += self._spread(axis.shortened(RELEVANT_REACH), resolution.seeds)
        marks += axis.landmarks() if resolution.is_fine and axis.is_logarithmic else []
        marks += [float(np.sqrt(first * second)) for first, second in pairwise(values)]
        diagram.search(marks + past)
        for factor in () if values or not axis.is_logarithmic else _FURTHER:
            is_found = any(curve.path.face.states == axis.compatible.states for curve in diagram.curves)
            if not is_found and factor <= max(reach, RELEVANT_REACH):
                diagram.search(self._spread(axis.shortened(factor), 2))
        return diagram
