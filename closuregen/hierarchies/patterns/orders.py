"""The exact equations of all connected patterns up to a number of sites."""

import itertools
import math

from closuregen.graphs import Site
from closuregen.groundwork.errors import LimitError
from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.moves import Move, by_neighbourhood, derivative, moves_of
from closuregen.hierarchies.patches.orbits import Configuration
from closuregen.hierarchies.patches.spaces import PlacedPattern, Space, SpacePatch
from closuregen.hierarchies.symbolic.notation import Notation
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity
from closuregen.model import Model

MAX_CONFIGURATIONS = 200_000


class Orders:
    """Lists the patterns at once, and builds an equation when it is asked for."""

    def __init__(self, model: Model, space: Space, order: int) -> None:
        self._model, self._space, self._notation = model, space, Notation(model.states)
        self.symbol = Memo(self._symbol)
        self._moves = Memo(self._find_moves)
        self.patterns: list[PlacedPattern] = []
        for sites in self._shapes(order):
            fillings = itertools.product(range(len(model.states)), repeat=len(sites))
            self.patterns += sorted({space.canonical(dict(zip(sites, filling, strict=True))) for filling in fillings})

    def balance(self, index: int) -> Balance:
        """The exact equation of one pattern."""
        sites, states = self.patterns[index]

        def probability(move: Move, source: Configuration) -> Quantity:
            pattern = dict(zip(sites, source, strict=True))
            if move.reach:
                pattern.update(zip(move.reach.neighbours, move.reach.states, strict=True))
            return self.symbol(self._space.canonical(pattern))

        return Balance(self.symbol(self.patterns[index]), derivative(self._moves(sites), states, probability))

    def _find_moves(self, sites: tuple[Site, ...]) -> list[Move]:
        patch = SpacePatch(self._space, sites)
        return by_neighbourhood(self._model, patch, moves_of(self._model, patch))

    def _symbol(self, placed: PlacedPattern) -> Quantity:
        word, picture = self._space.picture(self._notation, placed)
        pattern = tuple((site, self._model.states[state]) for site, state in zip(*placed, strict=True))
        return Quantity(f"p_{word}", picture.label, pattern=pattern)

    def _shapes(self, order: int) -> list[tuple[Site, ...]]:
        """The connected sets of sites, by size, each grown from a smaller one."""
        states = len(self._model.states)
        levels: list[list[tuple[Site, ...]]] = [[()]]
        configurations = 0
        for size in range(1, order + 1):
            found = set()
            for sites in levels[-1]:
                beside = [j for i in sites for j in self._space.neighbours(i)] if sites else self._space.seeds()
                for other in set(beside).difference(sites):
                    found.add(self._space.canonical(dict.fromkeys((*sites, other), 0))[0])
                check_order(order, configurations + len(found) * states**size)
            if not found:
                break
            levels.append(sorted(found))
            configurations += len(found) * states**size
            if self._space.is_infinite and size > 2:
                # Extrapolate the number of shapes from below, to refuse a large order before doing the work.
                growth = math.sqrt(len(found) / len(levels[-3]))
                check_order(order, len(found) * states**size * (growth * states) ** min(order - size, 20))
        return [sites for level in levels[1:] for sites in level]


def check_order(order: int, configurations: float) -> None:
    """Refuse an order whose patterns have at least so many configurations, if those are too many."""
    if configurations > MAX_CONFIGURATIONS:
        raise LimitError(
            f"order {order} is too large: its patterns would have more than the limit of {MAX_CONFIGURATIONS:,} "
            "configurations"
        )
