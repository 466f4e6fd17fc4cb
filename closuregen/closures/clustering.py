"""A graph's clustering coefficients as closures use them: exact numbers, or symbols on `generic`."""

from dataclasses import dataclass, replace
from fractions import Fraction

import sympy

from closuregen.graphs import Generic, coefficients
from closuregen.graphs.squares import square_share
from closuregen.groundwork.inputs import GRAPH_SYMBOLS
from closuregen.hierarchies.problem import Bound, Problem
from closuregen.hierarchies.symbolic.quantities import Quantity
from closuregen.hierarchies.symbolic.tex import parameter_tex


@dataclass(frozen=True)
class Clustering:
    """Where the other neighbours of j lie, seen from a site k at distance d from j.

    Attributes
    ----------
    shares
        `shares[d]` gives the share of those neighbours at each distance from k.
    symbols
        The degree and the coefficients, where they are symbols.
    squares
        The share of the triples that are open and lie in a square, if it was asked for.
    """

    shares: dict[int, dict[int, sympy.Expr]]
    symbols: tuple[sympy.Symbol, ...] = ()
    bounds: tuple[Bound, ...] = ()
    squares: sympy.Expr = sympy.S.Zero


def clustering_of(problem: Problem, reach: int) -> Clustering:
    """The coefficients for pairs up to a distance of 1, 2 or 3."""
    if not isinstance(problem.graph, Generic):
        counted = coefficients(problem.graph, reach=reach)
        rows = [[counted.theta], counted.alpha, counted.gamma][:reach]
        names = iter(GRAPH_SYMBOLS[1:])

        def coefficient(name: str, share: Fraction | float) -> sympy.Expr:
            return problem.coefficient(name, parameter_tex(name), sympy.Rational(str(share)))

        exact = [[coefficient(next(names), share) for share in row[:2]] for row in rows]
        return Clustering(_shares([[*row, 1 - sum(row)] for row in exact]))
    symbols = tuple(map(problem.symbol, GRAPH_SYMBOLS[: 2 * reach]))
    bounds = [Bound(symbol, f"the share {symbol}", high=1) for symbol in symbols[1:]]
    weights = [[symbols[1], 1 - symbols[1]]]
    for at, name in [(2, "alpha_3"), (4, "gamma_4")][: reach - 1]:
        given = symbols[at : at + 2]
        weights.append([*given, Quantity(problem.symbol(name).name, definition=1 - sum(given))])
        bounds.append(Bound(sum(given), f"{given[0]} + {given[1]}", high=1))
    return Clustering(_shares(weights), symbols, tuple(bounds))


def with_squares(problem: Problem, clustering: Clustering) -> Clustering:
    """The same, with its `squares`."""
    if not isinstance(problem.graph, Generic):
        return replace(
            clustering, squares=problem.coefficient("squares", "s", sympy.Rational(square_share(problem.graph)))
        )
    squares, theta = problem.symbol("squares"), clustering.shares[1][1]
    bounds = Bound(squares, f"the share {squares}", high=1), Bound(theta + squares, f"{theta} + {squares}", high=1)
    return Clustering(clustering.shares, (*clustering.symbols, squares), clustering.bounds + bounds, squares)


def _shares(rows: list[list[sympy.Expr]]) -> dict[int, dict[int, sympy.Expr]]:
    return {distance: dict(enumerate(row, start=max(1, distance - 1))) for distance, row in enumerate(rows, start=1)}
