"""A two-state process as a chain on the number of nodes in the second state, and the moments of that chain."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

import sympy

from closuregen.hierarchies.moves import moves_of
from closuregen.hierarchies.patches.tree_regions import ANY_NODE
from closuregen.hierarchies.problem import Problem
from closuregen.hierarchies.symbolic.divisions import guarded_divisions
from closuregen.hierarchies.symbolic.families import Index, Letters, plain_number
from closuregen.hierarchies.symbolic.quantities import Flows, Quantity
from closuregen.model import DEGREE, Reaction, rate_at
from closuregen.model.symbols import density

_X = sympy.Dummy("x")


class Chain:
    """Nodes mix at random: a neighbour is any of the other N - 1, whatever the states.

    Attributes
    ----------
    count
        The number of nodes in the second state.
    rates
        The rate at which the count jumps by each of 1, -1, 2 and -2.
    events
        The rate of each reaction, in all the nodes together.
    at_mean
        The reactions whose rates keep `density(X)`, for the mean share. In the others it is the present share. With
        `for_moments`, these are all in which that would bring in a moment above the third.
    """

    def __init__(self, problem: Problem, nodes: int, size_biased: bool, for_moments: bool = False) -> None:
        self.letters = Letters(problem.model)
        self.count = self.letters.index("i j m n")
        self.nodes = Quantity(*self.letters.take("N M V"), definition=nodes)
        self._shares = problem.graph.degree_distribution
        self._letter = self.letters.take("k l q")[1]
        self._size_biased = size_biased

        first, second = problem.model.states
        holding = {first: self.nodes - self.count, second: self.count}

        self._densities = {density(state): count / self.nodes for state, count in holding.items()}
        self.at_mean: list[Reaction] = []

        def pairs(state: str, other: str) -> sympy.Expr:
            return sympy.Mul(holding[state], holding[other] - int(state == other), 1 / (self.nodes - 1))

        rates: dict[int, sympy.Expr] = defaultdict(int)
        self.events = [sympy.S.Zero for _ in problem.model.reactions]
        for move in moves_of(problem.model, ANY_NODE):
            reaction = move.reaction
            if move.reach:  # an event is met once from each site that it changes
                rate = self._per_node(move.rate / len(reaction.changing)) * pairs(*reaction.reactants)
            else:
                rate = self._mean(move.rate, 0) * holding[reaction.reactants[0]]
            if for_moments and rate.has(*self._densities) and not self._is_quadratic(rate):
                self.at_mean.append(reaction)
            else:
                rate = rate.xreplace(self._densities) if for_moments else self.at_count(rate)
            rates[sum(1 if reaction.products[site] == second else -1 for site in reaction.changing)] += rate
            self.events[reaction.origin] += rate
        self.rates = {step: rates[step] for step in (1, -1, 2, -2) if rates[step] != 0}

    def at_count(self, rate: sympy.Expr) -> sympy.Expr:
        """A rate with the present shares for its densities."""
        return guarded_divisions(rate, set(self._densities)).xreplace(self._densities)

    def moment_equation(self, order: int, moments: Sequence[sympy.Expr]) -> sympy.Expr:
        """The derivative of <x^order>, with x = count / N. `moments[j]` stands for <x^j>."""
        jumps = ((rate, (_X + step / self.nodes) ** order - _X**order) for step, rate in self.rates.items())
        return self._mean_of(jumps, moments)

    def mean_fluxes(self, moments: Sequence[sympy.Expr]) -> list[sympy.Expr]:
        """The flux of each reaction, in the same moments."""
        return [self._mean_of([(rate, 1 / self.nodes)], moments) for rate in self.events]

    def _mean_of(self, products: Iterable[tuple[sympy.Expr, sympy.Expr]], moments: Sequence[sympy.Expr]) -> sympy.Expr:
        """The mean of a sum of rates, each times a polynomial in x."""
        flows = Flows()
        for rate, factor in products:
            for term in sympy.Add.make_args(rate):
                constant, varying = term.as_independent(Index, as_Add=False)
                polynomial = sympy.expand(varying.xreplace({self.count: self.nodes * _X}) * factor)
                for power, moment in enumerate(moments):
                    if (weight := polynomial.coeff(_X, power)) != 0:
                        flows.add(constant, weight, moment)
        return flows.total()

    def _is_quadratic(self, rate: sympy.Expr) -> bool:
        rate = rate.xreplace(self._densities)
        return bool(rate.is_polynomial(self.count)) and sympy.expand(rate.diff(self.count, 3)) == 0

    def _per_node(self, rate: sympy.Expr) -> sympy.Expr:
        """A rate along one edge, summed over a typical node's edges."""
        return self._mean(rate, 2) / self._mean(sympy.S.One, 1) if self._size_biased else self._mean(rate, 1)

    def _mean(self, rate: sympy.Expr, power: int) -> sympy.Expr:
        """The mean over the nodes of degree^power * rate."""
        if rate.has(DEGREE):
            weights = {k: k**power * share for k, share in self._shares.items() if k or not power}
            return _weighted(rate, weights)
        if not power:
            return rate
        value = plain_number(sum((k**power * share for k, share in self._shares.items()), Fraction(0)))
        name, tex = [("mean_degree", self._letter), ("mean_square_degree", f"{self._letter}^2")][power - 1]
        return rate * Quantity(name, rf"\langle {tex}\rangle", definition=value)


def _weighted(rate: sympy.Expr, weights: Mapping[int, Fraction]) -> sympy.Expr:
    """The sum of a rate at each degree times a weight, with like terms gathered exactly."""
    constant, varying = rate.as_independent(DEGREE, as_Add=False)
    exact = sympy.Add(*(sympy.Rational(weight) * rate_at(varying, {}, k) for k, weight in weights.items()))
    return constant * exact.xreplace({n: n.evalf(17) for n in exact.atoms(sympy.Rational) if n.q > 1000})


@functools.cache
def binomial_third_moment() -> sympy.Lambda:
    """The third moment of a binomial distribution, as a function of the first two.

    >>> binomial_third_moment()(1, sympy.Rational(3, 2))  # two tosses of a coin
    5/2
    """
    n, p, t, first, second = sympy.symbols("n p t first second", cls=sympy.Dummy)
    generating = (1 - p + p * sympy.exp(t)) ** n
    moments = [sympy.expand(generating.diff(t, order).subs(t, 0)) for order in (1, 2, 3)]
    [fit] = sympy.solve([moments[0] - first, moments[1] - second], [n, p], dict=True, simplify=False, check=False)
    return sympy.Lambda((first, second), sympy.expand(sympy.cancel(moments[2].xreplace(fit))))
