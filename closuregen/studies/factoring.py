"""Factoring polynomials at a bounded cost.

SymPy factors in several symbols by trying values for them at random. Now and then those split an irreducible
polynomial, and with ten symbols it takes many minutes to find that out. So it is given only small polynomials.
"""

import math

import sympy

from closuregen.groundwork.errors import LimitError

#: The terms of a polynomial, and those that it could have with its degrees, if SymPy is to factor it.
_MOST_TERMS, _MOST_POSSIBLE_TERMS = 130, 500


def factors(expression: sympy.Expr) -> list[tuple[sympy.Expr, int]]:
    """The irreducible factors of a polynomial with their powers. Numbers are among them.

    >>> x, y = sympy.symbols("x y")
    >>> factors(2 * x**2 * y - 2 * y**3)
    [(y, 1), (2, 1), (x - y, 1), (x + y, 1)]
    """
    if expression.is_number:
        return [(expression, 1)]
    powers, polynomial = sympy.Poly(expression).terms_gcd()
    found = [(symbol, power) for symbol, power in zip(polynomial.gens, powers, strict=True) if power]
    degrees = polynomial.degree_list()
    if len(polynomial.terms()) > _MOST_TERMS:
        raise LimitError("the algebra is too large")
    if 1 in degrees:  # a x + b is irreducible, but for what a and b share
        slope = polynomial.diff(symbol := polynomial.gens[degrees.index(1)])
        shared = slope.gcd(polynomial - slope * symbol)
        return [*found, (polynomial.quo(shared).as_expr(), 1), *factors(shared.as_expr())]
    if math.prod(degree + 1 for degree in degrees) > _MOST_POSSIBLE_TERMS:
        raise LimitError("the algebra is too large")
    content, parts = polynomial.factor_list()
    return [*found, (content, 1), *((part.as_expr(), power) for part, power in parts)]
