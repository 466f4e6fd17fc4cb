"""Dividing by a density, which may vanish."""

from collections.abc import Collection

import sympy

from closuregen.model.rates import NUMPY_NAMES
from closuregen.symbolic.quantities import Ratio


def guarded_divisions(expression: sympy.Expr, densities: Collection[sympy.Expr], is_inner: bool = False) -> sympy.Expr:
    """An expression in which each quotient by a formula in the densities is a `Ratio`, and so 0 where that is 0.

    Within a function or a denominator only 0/0 is guarded, so that exp(-a / density) keeps its limit.

    >>> a, x = sympy.symbols("a x")
    >>> guarded_divisions(a / x + sympy.exp(-a / x), [x])
    Ratio(a, x) + exp(-a/x)
    """
    if expression.is_Atom or not expression.has(*densities):
        return expression
    factors = sympy.Mul.make_args(expression)
    below = [f for f in factors if f.is_Pow and f.exp.is_negative and f.base.has(*densities)]
    above = sympy.Mul(*(factor for factor in factors if factor not in below)) if below else expression
    if below and (not is_inner or above.has(*densities)):
        bottom = sympy.Mul(*(guarded_divisions(1 / factor, densities, True) for factor in below))
        return Ratio(guarded_divisions(above, densities, is_inner), bottom)
    is_inner |= is_formula(expression)
    return expression.func(*(guarded_divisions(part, densities, is_inner) for part in expression.args))


def is_formula(expression: sympy.Expr) -> bool:
    """Whether the outermost operation is a power, or one of the functions that a rate may hold."""
    return bool(expression.is_Pow or expression.func in NUMPY_NAMES)
