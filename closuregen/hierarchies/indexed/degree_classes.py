"""The exact equations of nodes and edges, when each node is known by its state and its degree."""

import functools
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import sympy

from closuregen.hierarchies.indexed.classes import Classes
from closuregen.hierarchies.moves import Move, moves_of, site_fluxes
from closuregen.hierarchies.patches.tree_regions import ANY_EDGE, ANY_NODE
from closuregen.hierarchies.problem import Problem
from closuregen.hierarchies.symbolic.families import Family, Index, Letters, plain_number, total
from closuregen.hierarchies.symbolic.quantities import Flows, Quantity
from closuregen.model import DEGREE

_INDICES = "k l j m u v"


class EndFlow(NamedTuple):
    """A term in the equation of an edge, in which its first or second `end` (0 or 1) changes.

    Beforehand that end has `state`, and the far end `other`. `outside` is the state of a third site, if one is needed,
    and `weight` the number of such sites. In the rate and the weight, `DEGREE` is that of the end that changes.
    """

    rate: sympy.Expr
    weight: sympy.Expr
    end: int
    state: str
    other: str
    outside: str | None


def at_degree(rate: sympy.Expr, degree: sympy.Expr, *, at_least_1: bool) -> sympy.Expr:
    """A rate at a site of some degree. A rate for each edge needs `at_least_1` at an isolated site, to avoid 0/0."""
    return rate.xreplace({DEGREE: sympy.Max(degree, 1) if at_least_1 else degree}) if rate.has(DEGREE) else rate


def mean_degree_of(problem: Problem) -> Quantity:
    """The mean of the first index of a system by degrees."""
    letter = Letters(problem.model).take(_INDICES)[1]
    return Quantity("mean_degree", rf"\langle {letter}\rangle", definition=plain_number(problem.graph.mean_degree))


def _needs_an_edge(move: Move) -> bool:
    return len(move.before) > 1 or move.reach is not None


class DegreeClasses(Classes):
    """The families of a model's nodes and edges by degree, and how they change."""

    def __init__(self, problem: Problem, layer: str = "") -> None:
        super().__init__(problem.model, layer)
        letters = (self.letters.take(_INDICES) for _ in range(3))
        self.k, self.l, self.j = self.indices = [Index(name + self.tag, tex) for name, tex in letters]
        self.low, self.high = min(problem.graph.degree_distribution), max(problem.graph.degree_distribution)
        self.mean_degree = mean_degree_of(problem)
        self.node = {a: self.path([a], "#", f"a node is {a} and has degree {self.k}") for a in self.states}
        self.neighbour = functools.cache(self._neighbour)
        self._node_moves, self._edge_moves = moves_of(problem.model, ANY_NODE), moves_of(problem.model, ANY_EDGE)
        # A closure numbers its abbreviations as it meets them: by end, and those of spontaneous changes first.
        self._edge_moves.sort(key=lambda move: (move.after[0][0], _needs_an_edge(move)))

    def total(self, summand: sympy.Expr, index: sympy.Symbol) -> sympy.Expr:
        """A sum over all degrees."""
        return total(summand, [index], self.low, self.high)

    def node_equation(self, state: str) -> sympy.Expr:
        """The derivative of P(state_k)."""
        flows = Flows()
        for move in self._node_moves:
            for sign, _ in move.flows((self.states.index(state),)):
                flows.add(self._rate(move, self.k), sign, self._needed(move))
        return flows.total()

    def fluxes(self) -> list[sympy.Expr]:
        """The exact flux of each reaction."""
        return site_fluxes(self.model, self._node_moves, self._events)

    def density(self, state: str) -> sympy.Expr:
        return self.total(self.node[state][self.k], self.k)

    def changes(self) -> dict[tuple[str, str], sympy.Expr]:
        """How often a node turns from one state into another."""
        found: dict[tuple[str, str], sympy.Expr] = defaultdict(int)
        for move in self._node_moves:
            found[move.reaction.reactants[0], move.reaction.products[0]] += self._events(move)
        return found

    def _events(self, move: Move) -> sympy.Expr:
        return self.total(self._rate(move, self.k) * self._needed(move), self.k)

    def edge_equation(self, first: str, second: str, term: Callable[[EndFlow], sympy.Expr]) -> sympy.Expr:
        """The derivative of an edge's probability. `term` gives a flow's rate times the probability that it needs."""
        flows, states = Flows(), self.states
        for move in self._edge_moves:
            for sign, source in move.flows((states.index(first), states.index(second))):
                end = move.after[0][0]
                outside = states[move.reach.states[0]] if move.reach else None
                own, other = states[source[end]], states[source[1 - end]]
                flow = EndFlow(self._rate(move, DEGREE), move.weight, end, own, other, outside)
                factors = sympy.Mul.make_args(term(flow))
                rate = [factor for factor in factors if not factor.has(Quantity)]
                flows.add(sympy.Mul(*rate), sign, sympy.Mul(*(factor for factor in factors if factor not in rate)))
        return flows.total()

    def _needed(self, move: Move) -> sympy.Expr:
        """The probability of what a node's move needs, times the number of its ways."""
        state, k = self.states[move.before[0][1]], self.k
        term = self.node[state][k] * move.weight.xreplace({DEGREE: k})
        return term * self.neighbour(self.states[move.reach.states[0]], state)[k] if move.reach else term

    def _rate(self, move: Move, degree: sympy.Expr) -> sympy.Expr:
        return at_degree(move.rate, degree, at_least_1=self.low == 0 and _needs_an_edge(move))

    def _neighbour(self, state: str, given: str) -> Family:
        """P(state | given_k): the probability that any one neighbour of such a node has the state."""
        name = f"p_{self.word(state)}_given_{self.word(given)}{self.tag}"
        return self.family(name, self.picture(self.tex[state], f"{self.tex[given]}_{{#}}").label)
