"""Pairs at distances up to 3, with triplets closed kind by kind, after Peyrard, Dieckmann and Franc (2008)."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import sympy

from closuregen.closures.clustering import clustering_of
from closuregen.closures.protocol import needs_continuous_time, needs_linear_rates
from closuregen.equations.closed import Equations
from closuregen.equations.lines import Lines
from closuregen.groundwork.errors import ClosureError, quote, suggest
from closuregen.hierarchies.limits import check_count
from closuregen.hierarchies.patterns.distant_pairs import DistantPairs, Triplet
from closuregen.hierarchies.problem import Problem
from closuregen.hierarchies.symbolic.families import closed_fluxes
from closuregen.hierarchies.symbolic.pictures import estimate_tex
from closuregen.hierarchies.symbolic.quantities import Balance, BoundedRatio, Quantity, Ratio, symbols_in

MAX_STATES = 12

_ENDS = ((0, 1), (1, 2), (0, 2))  # the sites that each of a triplet's distances lies between


def _bethe(pairs: DistantPairs, triplet: Triplet) -> sympy.Expr:
    """P(ij) P(jk) P(ik) / (P(i) P(j) P(k)), as ratios that stay of order 1 at tiny densities."""
    sites, (ij, jk, ik) = _factors(pairs, triplet)
    if triplet.distances[2] > pairs.reach:
        return ij * BoundedRatio(jk, sites[1])
    return BoundedRatio(ij, sites[0]) * BoundedRatio(jk, sites[1]) * BoundedRatio(ik, sites[2])


def _normalized_bethe(pairs: DistantPairs, triplet: Triplet) -> sympy.Expr:
    if triplet.distances[2] > pairs.reach:  # then the formula sums to 1 as it is
        return _bethe(pairs, triplet)
    return Ratio(_unnormalized(pairs, triplet), _normalizer(pairs, triplet.distances))


def _unnormalized(pairs: DistantPairs, triplet: Triplet) -> Quantity:
    symbol = pairs.triplet(*triplet)
    return Quantity(f"b{symbol.name[1:]}", f"B{symbol.tex[1:]}", definition=_bethe(pairs, pairs.triplets[symbol]))


@functools.lru_cache(maxsize=8)
def _normalizer(pairs: DistantPairs, distances: tuple[int, ...]) -> Quantity:
    every = (_unnormalized(pairs, Triplet(states, distances)) for states in itertools.product(pairs.states, repeat=3))
    digits = list(map(str, distances))
    return Quantity(f"z{''.join(digits)}", f"Z^{{{','.join(digits)}}}", definition=sympy.Add(*every))


def _power_1(pairs: DistantPairs, triplet: Triplet) -> sympy.Expr:
    (i, j, k), (ij, jk, ik) = _factors(pairs, triplet)
    return _not_negative(i * jk + j * ik + k * ij - 2 * i * j * k)


def _power_2(pairs: DistantPairs, triplet: Triplet) -> sympy.Expr:
    (i, j, k), (ij, jk, ik) = _factors(pairs, triplet)
    if triplet.distances[2] > pairs.reach:  # ik is i * k
        return _not_negative((ij * BoundedRatio(jk, j) + ij * k + i * jk - i * j * k) / 2)
    return _not_negative(
        (ij * BoundedRatio(jk, j) + ij * BoundedRatio(ik, i) + ik * BoundedRatio(jk, k) - i * j * k) / 2
    )


def _not_negative(value: sympy.Expr) -> sympy.Expr:
    return sympy.Max(0, value, evaluate=False)


def _factors(pairs: DistantPairs, triplet: Triplet) -> tuple[list[sympy.Expr], list[sympy.Expr]]:
    """The densities of a triplet's sites, and the probabilities of its pairs ij, jk and ik."""
    states = triplet.states
    joint = [pairs.pair(d, states[a], states[b]) for d, (a, b) in zip(triplet.distances, _ENDS, strict=True)]
    return [pairs.density(state) for state in states], joint


_CLIPPED = "A triplet that comes out negative is taken to be 0."
FORMULAS: dict[str, tuple[Callable[[DistantPairs, Triplet], sympy.Expr], str]] = {
    "bethe": (_bethe, "A triplet is the product of its three pairs over that of its three sites."),
    "normalized-bethe": (
        _normalized_bethe,
        "A triplet is the product of its three pairs over that of its three sites, normalised kind by kind.",
    ),
    "power-1": (_power_1, f"A triplet is a sum of terms with one pair each. {_CLIPPED}"),
    "power-2": (_power_2, f"A triplet is a sum of terms with two pairs each. {_CLIPPED}"),
}


@dataclass(frozen=True)
class LongRange:
    """Tracks densities, and pairs at each distance up to `reach`.

    Parameters
    ----------
    formula
        How a triplet is made of pairs: `bethe`, `normalized-bethe`, `power-1` or `power-2`.
    reach
        The range: 1, 2 or 3.

    Examples
    --------
    >>> import closuregen as cg
    >>> cg.derive("sis", graph="square", closure=LongRange("normalized-bethe", 3)).variables
    ('p_I', 'p1_SI', 'p2_SI', 'p3_SI')
    """

    formula: str
    reach: int = 1

    def __post_init__(self) -> None:
        if self.formula not in FORMULAS:
            raise ClosureError(f"unknown formula {quote(self.formula)}{suggest(str(self.formula), FORMULAS)}")
        if str(self.reach) not in ("1", "2", "3"):
            raise ClosureError(f"the range of {self.formula} is 1, 2 or 3, not {quote(self.reach)}")
        object.__setattr__(self, "reach", int(self.reach))

    @property
    def name(self) -> str:
        return f"{self.formula}:{self.reach}"

    def objection(self, problem: Problem) -> str | None:
        return needs_continuous_time(problem) or needs_linear_rates(problem)

    def close(self, problem: Problem) -> Equations:
        check_count(self.name, len(problem.model.states), MAX_STATES, "states")
        degree = problem.assume_equal_degrees(self.name)
        pairs, clustering = DistantPairs(problem.model, degree, self.reach), clustering_of(problem, self.reach)
        formula, sentence = FORMULAS[self.formula]

        @functools.cache
        def guess(symbol: Quantity) -> sympy.Expr:
            states, distances = triplet = pairs.triplets[symbol]
            if len(distances) == 3:
                definition = formula(pairs, triplet)
            else:
                shares = clustering.shares[distances[1]].items()
                definition = sympy.Add(*(w * guess(pairs.triplet(states, (*distances, d))) for d, w in shares if w))
            return Quantity(f"q{symbol.name[1:]}", estimate_tex(symbol, "hat"), definition=definition)

        def balance(variable: sympy.Expr, exact: sympy.Expr) -> Balance:
            untracked = [symbol for symbol in symbols_in(exact) if symbol in pairs.triplets]
            return Balance(variable, exact, {symbol: guess(symbol) for symbol in untracked})

        balances = [balance(pairs.density(state), pairs.density_equation(state)) for state in pairs.states[1:]]
        balances += [balance(pairs.pair(*pair), pairs.pair_equation(*pair)) for pair in pairs.unlike()]
        start = pairs.notation.initial_densities()
        like = [pairs.pair(distance, state, state) for distance in clustering.shares for state in pairs.states]
        form = Lines(
            initial=(*start[1:], *(start[a] * start[b] for _, a, b in pairs.unlike())),
            densities=tuple(map(pairs.density, pairs.states)),
            implied=(*like, *(pairs.pair(*pair) for pair in pairs.unlike())),
            signed=True,
        )
        return Equations(
            problem,
            self.name,
            tuple(each.variable.name for each in balances),
            balances,
            form,
            fluxes=closed_fluxes(pairs.fluxes()),
            bounds=problem.rate_bounds([degree]) + clustering.bounds,
            graph_symbols=clustering.symbols,
            exactness=problem.exactness_at_one_degree,
            notation=(
                "The variables are densities, and the probabilities of two unlike states, in that order, at the "
                "distance shown. The first state and the like pairs follow by subtraction.",
                "A triplet of sites i, j, k shows its distances ij, jk and ik. Where ik is not shown, i is any "
                "neighbour of j but the one on the way to k. A hat (in code, q) marks the closure's guess.",
            ),
            approximation=(
                f"{sentence} Sites more than {self.reach} apart are independent (Peyrard, Dieckmann and Franc, 2008).",
            ),
        )
