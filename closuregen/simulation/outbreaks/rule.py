"""How the size of an outbreak is read from a run, as a model's reactions tell it."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.arrows import downstream
from closuregen.model import Model, Reaction
from closuregen.model.spread import Spread

#: Where a node can be a case again, a major outbreak has so many times the critical size, since each node counts more
#: than once; and so many times its first cases, which multiply by 1 / (1 - R) however many they are.
_REPEATS, _MULTIPLE = 5, 20
#: Below the threshold, the cases at one time stay under this multiple of the first ones, plus so many deviations.
_PEAK = 3


class Fate(Enum):
    """What became of a run's first cases. An undecided outbreak was neither major nor over when it was left."""

    UNSEEDED = auto()
    MINOR = auto()
    MAJOR = auto()
    UNDECIDED = auto()


@dataclass(frozen=True)
class OutbreakRule:
    """How the size of an outbreak is read from a run. States are given by their indices.

    Attributes
    ----------
    cases, hosts
        The states whose loss is an extinction; and those from which a site can become a case, with the cases.
    reached
        The states that together hold all cases so far and nothing else, as I and R do in SIR; or empty.
    events_per_case
        Failing those, the events that a case makes, as 2 in SIS; or 0, if some events need no case.
    """

    cases: list[int]
    hosts: list[int]
    reached: list[int]
    events_per_case: int

    @classmethod
    def of(cls, model: Model, densities: Mapping[str, float]) -> "OutbreakRule | None":
        """The rule for this start; or None, if nothing spreads and can be lost."""
        spread = Spread(model)
        if not (cases := set(spread.cases(densities))):
            return None
        present = {state for state, density in densities.items() if density}
        possible, others = spread.reachable(present), spread.reachable(present - cases)
        reactions = [reaction for reaction in model.reactions if spread.can_fire(reaction, possible)]
        arrows = arrows_of(reactions)
        reached, hosts = downstream(cases, arrows), downstream(cases, {arrow[::-1] for arrow in arrows})
        past = reached - cases
        is_tally = not past & hosts and not any(old not in reached and new in past for old, new in arrows)
        is_busy = any(not each.consumed or spread.can_fire(each, others) for each in reactions)

        def indices(states: Collection[str]) -> list[int]:
            return sorted(map(model.states.index, states))

        return cls(indices(cases), indices(hosts), indices(reached) if is_tally else [], 0 if is_busy else len(reached))

    @property
    def needs_peak(self) -> bool:
        """Whether an outbreak may show only while it lasts: where nothing counts the cases, or immunity wanes."""
        return not self.reached and self.events_per_case != len(self.cases) + 1

    def is_major(self, first: NDArray[np.int64], history: NDArray[np.float64], events: int, critical: float) -> bool:
        """Whether a run has outgrown the `critical` number of new cases, by its censuses and its reactions' events."""
        if self.reached:
            return bool(history[-1, self.reached].sum() - first[self.reached].sum() >= critical)
        seeds, peak = first[self.cases].sum(), history[:, self.cases].sum(axis=1).max()
        is_long = events >= self.events_per_case * max(_REPEATS * critical, _MULTIPLE * seeds) > 0
        # At the threshold the number of cases is a random walk, which climbs by the root of its steps.
        return bool(is_long or peak >= _PEAK * (seeds + math.sqrt(critical)))


def arrows_of(reactions: Iterable[Reaction]) -> set[tuple[str, str]]:
    """The conversions of any of these reactions."""
    return {arrow for reaction in reactions for arrow in reaction.conversions}
