"""Factoring polynomials at a bounded cost.

SymPy factors multivariate polynomials by substituting random values. An unlucky choice splits an irreducible
polynomial, and with ten symbols it takes many minutes to detect that. So it is given only small polynomials.
"""

import math

import sympy

from closuregen.groundwork.errors import LimitError

#: The most terms that SymPy is given to factor: actual terms, and those of a dense polynomial of the same degrees.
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
    if 1 in degrees:  # a x + b is irreducible, apart from gcd(a, b)
        slope = polynomial.diff(symbol := polynomial.gens[degrees.index(1)])
        shared = slope.gcd(polynomial - slope * symbol)
        return [*found, (polynomial.quo(shared).as_expr(), 1), *factors(shared.as_expr())]
    if math.prod(degree + 1 for degree in degrees) > _MOST_POSSIBLE_TERMS:
        raise LimitError("the algebra is too large")
    content, parts = polynomial.factor_list()
    return [*found, (content, 1), *((part.as_expr(), power) for part, power in parts)]
