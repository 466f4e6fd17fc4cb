"""Closing the stars of a changing network, whose degrees are cut off at a largest one."""

import itertools
import math
from fractions import Fraction

import sympy

from closuregen.graphs import Graph
from closuregen.groundwork.errors import ClosureError
from closuregen.hierarchies.changing.changing_stars import Attempt, ChangingStars
from closuregen.hierarchies.problem import Problem
from closuregen.hierarchies.symbolic.families import Family
from closuregen.hierarchies.symbolic.pictures import SITE, Picture
from closuregen.hierarchies.symbolic.quantities import Quantity, Ratio
from closuregen.runs.edge_mix import edge_kinds

#: The share of the nodes that may start above the largest degree, and are then given that.
_TAIL = 1e-7
#: By default, degrees have room to grow by their mean, and at least by this.
_ROOM = 10


def degrees_up_to(problem: Problem, largest: int | None) -> dict[int, Fraction]:
    """The share of nodes that start with each degree from 0 to the largest, which is chosen if it is None."""
    shares, reached = problem.graph.degree_distribution, _reached(problem.graph)
    if largest is None:
        grows = any(rule.joins for rule in problem.model.edge_rules)
        largest = max(reached + grows * max(_ROOM, math.ceil(problem.graph.mean_degree)), 1)
    elif largest < reached:
        raise ClosureError(
            f"{problem.graph.name} starts with degrees up to {reached:,}, so the largest cannot be {largest}"
        )
    tail = sum((share for degree, share in shares.items() if degree >= largest), Fraction(0))
    return {degree: shares.get(degree, Fraction(0)) for degree in range(largest)} | {largest: tail}


def _reached(graph: Graph) -> int:
    falling = sorted(graph.degree_distribution.items(), reverse=True)
    tails = itertools.accumulate(float(share) for _, share in falling)
    return next(degree for (degree, _), tail in zip(falling, tails, strict=True) if tail > _TAIL)


class EdgeClosing:
    """A new neighbour is a random node of its state, and a dropped one is the end of a random edge of its kind.

    A node of the largest degree gains no edge: the attempt fails for all three nodes, so rewiring keeps every edge.

    Attributes
    ----------
    rules
        What replaces each family that `ChangingStars` leaves open.
    edges, crowding
        As `Equations` and `Truncation` have them.
    """

    def __init__(self, changes: ChangingStars) -> None:
        self._changes, self._stars = changes, changes.stars
        stars, states = changes.stars, changes.stars.states
        room, self._open, self._rate = (stars.letters.take(each)[1] for each in ("chi eta psi", "phi omega", "A B C"))
        has_room = sympy.Heaviside(max(stars.space.shares) - sum(stars.own), 0)
        self._room = stars.family(
            "room", f"{room}({stars.slots})", "1 below the largest degree, and 0 at it", has_room
        ).general
        self.rules: dict[Family, sympy.Expr] = {}
        for attempt in changes.attempts:
            self._add_rules(attempt)
        self.edges = {
            kind: (stars.edges(states[a], states[b]) + stars.edges(states[b], states[a])) / (2 + 2 * (a == b))
            for kind, (a, b) in edge_kinds(states).items()
        }
        full = {state: changes.total(1 - self._room, state) for state in states}
        draws = (
            self._choosers(each) * Ratio(full[new], self._nodes(new))
            for each in changes.attempts
            if (new := each.rule.new)
        )
        self.crowding = sympy.Add(*full.values(), *draws)

    def _add_rules(self, attempt: Attempt) -> None:
        changes, rule, (own, old, _) = self._changes, attempt.rule, attempt.choice
        may_act = sympy.S.One if rule.cuts else self._room
        chances = {new: self._chance(new, rule.new is None) for new in rule.partners(self._stars.states)}
        is_plain = old and not attempt.is_local
        attempts = self._choosers(attempt) if is_plain else self._attempts(attempt, may_act)
        for new, chance in chances.items():
            self.rules[changes.finds(rule, own, new)] = may_act * chance
            per_node = Ratio(attempts, self._nodes(new)) if rule.new else attempts
            self.rules[changes.joined(attempt, new)] = self._room * per_node
        if old and (chances or attempt.is_local):
            # Edges are counted from the dropped end, so that rewiring keeps them all whatever a solver's errors.
            per_edge = Ratio(attempts, self._stars.edges(old, own)) if attempt.is_local or old != own else sympy.S.One
            self.rules[changes.dropped(attempt)] = per_edge * (sum(chances.values()) if chances else 1)

    def _nodes(self, state: str) -> Quantity:
        label = Picture(self._stars.tex[state], shape=SITE).label
        return Quantity(f"nodes_in_{self._stars.code[state]}", label, definition=self._changes.total(1, state))

    def _choosers(self, attempt: Attempt) -> Quantity:
        """The nodes or the edges to which a rule applies, for each node."""
        own, old, _ = attempt.choice
        return self._stars.edges(own, old) if old else self._nodes(own)

    def _attempts(self, attempt: Attempt, may_act: sympy.Expr) -> Quantity:
        ends, number = [state for state in attempt.choice[:2] if isinstance(state, str)], attempt.rule.position + 1
        name, tex = "_".join(self._stars.code[each] for each in ends), "".join(self._stars.tex[each] for each in ends)
        total = self._changes.total(attempt.weight * may_act, attempt.choice.own)
        return Quantity(f"all_attempts_{number}_{name}", f"{self._rate}^{{{number}}}_{{{tex}}}", definition=total)

    def _chance(self, state: str, is_open: bool) -> Quantity:
        """That of drawing a node in a state that has room for an edge: from all nodes, or from those in that state."""
        code, tex, with_room = self._stars.code[state], self._stars.tex[state], self._changes.total(self._room, state)
        if is_open:
            return Quantity(f"open_{code}", f"{self._open}_{{{tex}}}", definition=with_room)
        return Quantity(
            f"open_share_{code}", rf"\bar{{{self._open}}}_{{{tex}}}", definition=Ratio(with_room, self._nodes(state))
        )
