"""Dividing by a density, which may vanish."""

import sympy

from closuregen.hierarchies.symbolic.quantities import Ratio
from closuregen.model.rates import NUMPY_NAMES


def guarded_divisions(expression: sympy.Expr, densities: set[sympy.Expr], is_inner: bool = False) -> sympy.Expr:
    """An expression in which each quotient by a formula in the densities is a `Ratio`, and so 0 where that is 0.

    Within a function or a denominator only 0/0 is guarded, so that exp(-a / density) keeps its limit. Each divisor
    takes one density over the line, since a product of tiny ones would underflow before it was divided.

    >>> a, x, y = sympy.symbols("a x y")
    >>> guarded_divisions(a / x + sympy.exp(-a / x), {x})
    Ratio(a, x) + exp(-a/x)
    >>> guarded_divisions(a * x * y / (x + y) ** 2, {x, y})
    a*Ratio(x, x + y)*Ratio(y, x + y)
    """
    if expression.is_Atom or not expression.has_xfree(densities):
        return expression
    factors = sympy.Mul.make_args(expression)
    below = [f for f in factors if f.is_Pow and f.exp.is_negative and f.base.has_xfree(densities)]
    above = sympy.Mul(*(factor for factor in factors if factor not in below)) if below else expression
    if below and (not is_inner or above.has_xfree(densities)):
        bottoms = [guarded_divisions(each, densities, True) for factor in below for each in _repeated(1 / factor)]
        tops = [each for factor in sympy.Mul.make_args(above) for each in _repeated(factor)]
        paired = [top for top in tops if top.has_xfree(densities) and top.func not in NUMPY_NAMES][: len(bottoms)]
        rest = guarded_divisions(above / sympy.Mul(*paired), densities, is_inner)
        shares = [Ratio(guarded_divisions(top, densities, is_inner), bottoms.pop(0)) for top in paired]
        return sympy.Mul(*shares, Ratio(rest, sympy.Mul(*bottoms)) if bottoms else rest)
    is_inner |= is_formula(expression)
    return expression.func(*(guarded_divisions(part, densities, is_inner) for part in expression.args))


def _repeated(factor: sympy.Expr) -> list[sympy.Expr]:
    """A small whole power as its factors."""
    base, exponent = factor.as_base_exp()
    return [base] * int(exponent) if exponent.is_Integer and 0 < exponent <= 4 else [factor]


def is_formula(expression: sympy.Expr) -> bool:
    """Whether the outermost operation is a power, or one of the functions that a rate may hold."""
    return bool(expression.is_Pow or expression.func in NUMPY_NAMES)
