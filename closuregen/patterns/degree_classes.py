"""The exact equations of nodes and edges, when each node is known by its state and its degree."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import sympy

from closuregen.model import DEGREE
from closuregen.model.reactions import Kinetics
from closuregen.patterns.problem import Problem
from closuregen.symbolic.families import Family, Letters, plain_number, total
from closuregen.symbolic.notation import Notation
from closuregen.symbolic.quantities import Flows, Quantity


class Change(NamedTuple):
    """A site turns from `before` into `after`: by itself, or at `rate` for each neighbour in the state `cause`.

    If `mutual`, that neighbour changes as well.
    """

    before: str
    after: str
    rate: sympy.Expr
    cause: str | None = None
    mutual: bool = False


class EndFlow(NamedTuple):
    """An edge's probability gains (`sign` = 1) or loses as its first or second `end` (0 or 1) changes.

    Beforehand that end has `state`, and the far end `other`. `outside` is the state of a third site, if one is needed.
    """

    sign: int
    rate: sympy.Expr
    end: int
    state: str
    other: str
    outside: str | None


def changes(kinetics: Kinetics) -> list[Change]:
    """Every way in which one site changes at a rate linear in its neighbours."""
    return [
        *(Change(r.before, r.after, r.rate) for r in kinetics.spontaneous),
        *(Change(r.before, r.after, r.rate, r.neighbour) for r in kinetics.contacts),
        *(Change(r.before[0], r.after[0], r.rate, r.before[1], mutual=True) for r in kinetics.exchanges),
    ]


def rate_of(change: Change, degree: sympy.Expr, some_isolated: bool) -> sympy.Expr:
    """The rate at a site of some degree. An isolated site has no contact, but 0 times 1/0 would not be 0."""
    if not change.rate.has(DEGREE):
        return change.rate
    return change.rate.xreplace({DEGREE: sympy.Max(degree, 1) if some_isolated and change.cause else degree})


class DegreeClasses:
    """The families of a model's nodes and edges by degree, and how they change."""

    def __init__(self, problem: Problem) -> None:
        self.states = problem.model.states
        self.kinetics = problem.model.kinetics
        self.letters = Letters(problem.model)
        self.k, self.l, self.j = (self.letters.index("k l j m u v") for _ in range(3))
        self.low, self.high = min(problem.graph.degree_distribution), max(problem.graph.degree_distribution)
        mean = plain_number(problem.graph.mean_degree)
        self.mean_degree = Quantity("mean_degree", rf"\langle {self.k.tex}\rangle", definition=mean)
        self._notation = Notation(self.states)
        self.tex = dict(zip(self.states, self._notation.tex, strict=True))
        self.node = {
            a: self.family(f"p_{self.word(a)}", f"P({self.tex[a]}_{{#}})", f"a node is {a} and has degree {self.k}")
            for a in self.states
        }
        self.neighbour = functools.cache(self._neighbour)

    def word(self, *states: str) -> str:
        """States side by side, as part of an identifier."""
        return self._notation.word([[self.states.index(state) for state in states]])

    def family(self, name: str, template: str, meaning: str = "", definition: sympy.Expr | None = None) -> Family:
        """A family with one degree or two, as many as its LaTeX has places for."""
        return Family(name, template, (self.k, self.l)[: template.count("#")], meaning, definition)

    def total(self, summand: sympy.Expr, index: sympy.Symbol) -> sympy.Expr:
        """A sum over all degrees."""
        return total(summand, [index], self.low, self.high)

    def node_equation(self, state: str) -> sympy.Expr:
        """The derivative of P(state_k)."""
        flows, k = Flows(), self.k
        for change in changes(self.kinetics):
            if sign := (change.after == state) - (change.before == state):
                term = self.node[change.before][k]
                if change.cause:
                    term *= k * self.neighbour(change.cause, change.before)[k]
                flows.add(rate_of(change, k, self.low == 0), sign, term)
        return flows.total()

    def edge_equation(
        self, first: str, second: str, edge: Callable[[str, str], sympy.Expr], term: Callable[[EndFlow], sympy.Expr]
    ) -> sympy.Expr:
        """The derivative of `edge(first, second)`. `term` gives a flow's rate times the probability that it needs."""
        flows = Flows()
        for flow in self._end_flows(first, second):
            factors = sympy.Mul.make_args(term(flow))
            rate = [factor for factor in factors if not factor.has(Quantity)]
            flows.add(sympy.Mul(*rate), flow.sign, sympy.Mul(*(factor for factor in factors if factor not in rate)))
        for exchange in self.kinetics.exchanges:
            if sign := (exchange.after == (first, second)) - (exchange.before == (first, second)):
                flows.add(exchange.rate, sign, edge(*exchange.before))
        return flows.total()

    def _end_flows(self, first: str, second: str) -> Iterator[EndFlow]:
        for end, (own, other) in enumerate([(first, second), (second, first)]):
            for change in changes(self.kinetics):
                if sign := (change.after == own) - (change.before == own):
                    rate = rate_of(change, DEGREE, self.low == 0)
                    if change.cause in (None, other) and not change.mutual:
                        yield EndFlow(sign, rate, end, change.before, other, None)
                    if change.cause:
                        yield EndFlow(sign, rate, end, change.before, other, change.cause)

    def _neighbour(self, state: str, given: str) -> Family:
        """P(state | given_k): the probability that any one neighbour of such a node has the state."""
        name = f"p_{self.word(state)}_given_{self.word(given)}"
        return self.family(name, rf"P({self.tex[state]} \mid {self.tex[given]}_{{#}})")
