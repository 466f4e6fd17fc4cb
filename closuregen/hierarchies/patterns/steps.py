"""What one site does in one step of discrete time.

Each reaction that could change the site is a channel: a site reaction once, an edge reaction once for each neighbour.
Channels fire independently, each with probability rate * Δt. If any fires, the site goes to each possible state in
proportion to the summed rates that lead there.

The channels are the reactions as written, and not their moves: those split a rate a + b n(X) into several channels.
"""

import functools
from collections.abc import Sequence

import sympy

from closuregen.hierarchies.symbolic.families import Letters
from closuregen.hierarchies.symbolic.notation import Notation
from closuregen.hierarchies.symbolic.quantities import Quantity, Ratio
from closuregen.model import Model, rate_at
from closuregen.model.symbols import counted_states

#: How many neighbours are in each of the states that matter to a site.
NeighbourCounts = tuple[int, ...]


class StepRule:
    """The transition probabilities of a site. States are given by index."""

    def __init__(self, model: Model, notation: Notation, time_step: sympy.Rational) -> None:
        self._notation, self._letter = notation, Letters(model).fixed("W")
        self._dt = Quantity("dt", r"\Delta t", definition=time_step)
        self._named: dict[sympy.Expr, Quantity] = {}
        self.probability = functools.cache(self._probability)
        index, states = model.states.index, range(len(model.states))
        self._own: list[list[tuple[int, sympy.Expr]]] = [[] for _ in states]
        self._edges: list[list[tuple[int, int, sympy.Expr]]] = [[] for _ in states]  # neighbour, target, rate
        counted: list[set[int]] = [set() for _ in states]
        for reaction in model.reactions:
            for way in (way for way in reaction.orientations if 0 in way.changing):
                state, target = index(way.reactants[0]), index(way.products[0])
                if way.size == 1:
                    self._own[state].append((target, way.rate))
                else:
                    self._edges[state].append((index(way.reactants[1]), target, way.rate))
                counted[state].update(map(index, counted_states(way.rate, model.states)))
        #: For each state, those of the neighbours that its `tally` counts.
        self.relevant = [sorted(counted[s] | {other for other, _, _ in self._edges[s]}) for s in states]
        self._targets = [{target for *_, target, _ in (*self._own[s], *self._edges[s])} for s in states]
        #: Whether every state has one way out, and neighbours act through edge reactions alone.
        self.is_simple = not any(counted) and all(len(targets) <= 1 for targets in self._targets)

    def sources(self, target: int) -> list[int]:
        """The states from which one step can lead to a state."""
        return [state for state, targets in enumerate(self._targets) if state == target or target in targets]

    def tally(self, state: int, around: Sequence[int]) -> NeighbourCounts:
        """How many of some neighbours are in each state on which the rates of a site in `state` depend."""
        return tuple(around.count(other) for other in self.relevant[state])

    def contacts(self, state: int) -> dict[int, sympy.Expr]:
        """The probability that one neighbour makes a site change, by the neighbour's state."""
        quiet = dict.fromkeys(self.relevant[state], sympy.S.One)
        for other, _, rate in self._edges[state]:
            quiet[other] *= 1 - rate * self._dt
        return {other: 1 - probability for other, probability in quiet.items()}

    def quiet(self, state: int, tally: NeighbourCounts, degree: sympy.Expr) -> sympy.Expr:
        """The probability that no channel fires."""
        return sympy.Mul(*((1 - rate * self._dt) ** count for _, rate, count in self._channels(state, tally, degree)))

    def _channels(self, state: int, tally: NeighbourCounts, degree: sympy.Expr) -> list[tuple[int, sympy.Expr, int]]:
        """Each channel's target and rate, and how many there are like it."""
        counts = dict(zip(self.relevant[state], tally, strict=True))
        named = {self._notation.states[other]: count for other, count in counts.items()}
        own = [(target, rate_at(rate, named, degree), 1) for target, rate in self._own[state]]
        return own + [(target, rate, counts[other]) for other, target, rate in self._edges[state]]

    def formula(self, before: int, after: int, tally: NeighbourCounts, degree: sympy.Expr) -> sympy.Expr:
        """The probability of a step. The counts may be symbols."""
        value = self.quiet(before, tally, degree)
        if after != before:
            channels = self._channels(before, tally, degree)
            there = sympy.Add(*(rate * count for target, rate, count in channels if target == after))
            total = sympy.Add(*(rate * count for _, rate, count in channels))
            value = (1 - value) * (1 if there == total else Ratio(there, total))
        return value

    def _probability(self, before: int, after: int, tally: NeighbourCounts, degree: sympy.Expr) -> sympy.Expr:
        value = self.formula(before, after, tally, degree)
        if not value.is_number and value not in self._named:
            codes, tex = self._notation.codes, self._notation.tex
            counts = ", ".join(f"n({tex[other]}) = {n}" for other, n in zip(self.relevant[before], tally, strict=True))
            name = "_".join(["w", codes[before], codes[after], *map(str, tally)])
            symbol = rf"{self._letter}_{{{tex[before]} \to {tex[after]}}}" + (f"[{counts}]" if counts else "")
            if any(other.name == name for other in self._named.values()):  # sites of another degree
                name, symbol = f"{name}_of_{degree}", f"{{{symbol}}}^{{({degree})}}"
            self._named[value] = Quantity(name, symbol, definition=value)
        return self._named.get(value, value)
