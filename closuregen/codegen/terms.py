"""The order in which every printer writes sums and products."""

import functools
from collections.abc import Sequence

import sympy

from closuregen.hierarchies.symbolic.families import Index
from closuregen.hierarchies.symbolic.quantities import MeanRate, Quantity, quantities_in


@functools.lru_cache(maxsize=2_000)
def signed_terms(total: sympy.Expr) -> Sequence[tuple[bool, sympy.Expr]]:
    """The terms of a sum, gains before losses, each as whether it is subtracted and what is."""
    terms = []
    for term in sympy.Add.make_args(total):
        number, rest = term.as_coeff_Mul()
        factors = list(sympy.Mul.make_args(rest))
        for index, factor in enumerate(factors):
            if factor.is_Add and all(part.as_coeff_Mul()[0].is_negative for part in factor.args):
                factors[index], number = -factor, -number
        parts = [part for part in (abs(number), *factors) if part != 1]
        terms.append((bool(number.is_negative), sympy.Mul(*parts, evaluate=False)))
    if total.is_Add and any(isinstance(term, Index) for term in total.args):  # k + 1
        return sorted(terms, key=lambda term: (term[0], term[1].is_number))
    return sorted(terms, key=lambda term: (term[0], term[1].is_number == term[0]))  # 1 + x and 1 - x, but x - y - 1


def fraction(product: sympy.Expr) -> tuple[list[sympy.Expr], list[sympy.Expr]]:
    """The factors above and below the line: numbers, then rates, then probabilities, and their sums last."""
    above, below = [], []
    for factor in sorted(sympy.Mul.make_args(product), key=_rank):
        if factor.is_Rational and max(abs(factor.p), factor.q) > 10**300:  # a double may not hold its parts
            above.append(sympy.Float(factor, 17))
        elif factor.is_Rational:
            if factor.p != 1:
                above.append(sympy.Integer(factor.p))
            if factor.q != 1:
                below.append(sympy.Integer(factor.q))
        elif factor.is_Pow and factor.exp.is_negative:
            below.append(factor.base**-factor.exp)
        else:
            above.append(factor)
    return above, below


def short_decimal(value: sympy.Float) -> str:
    """A measured number, for a reader."""
    return f"{float(value):.6g}"


def _rank(factor: sympy.Expr) -> tuple[int, bool]:
    base = factor.base if factor.is_Pow else factor
    if factor.is_number:
        return 0, False
    if is_coefficient(base):
        return 1, not base.is_Atom
    if isinstance(base, Quantity):
        return 2, base.definition is not None
    return 3, base.is_Add


@functools.lru_cache(maxsize=20_000)
def is_coefficient(expression: sympy.Expr) -> bool:
    """Whether it is made of rates, numbers and indices, with no probability."""
    return all(
        isinstance(symbol, Index | MeanRate) or (symbol.definition is not None and is_coefficient(symbol.definition))
        for symbol in quantities_in(expression)
    )
