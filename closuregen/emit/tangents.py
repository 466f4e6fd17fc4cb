"""Forward differentiation that keeps the named intermediates, so that a Jacobian reads like its equations."""

from collections.abc import Iterable, Mapping

import sympy

from closuregen.symbolic.quantities import BoundedRatio, BoundedRatioChange, Quantity, Ratio, abbreviations


def gradient_symbols(variables: Iterable[Quantity], within: Iterable[sympy.Expr]) -> dict[Quantity, Quantity]:
    """The symbol `d_x` for each variable, and for each abbreviation that varies, defined by the chain rule."""
    gradients = {variable: Quantity(f"d_{variable.name}", "d") for variable in variables}
    for symbol in abbreviations(within):
        change = gradient(symbol.definition, gradients).xreplace({symbol.definition: symbol})
        if change != 0:
            gradients[symbol] = Quantity(f"d_{symbol.name}", "d", definition=change)
    return gradients


def gradient(expression: sympy.Expr, gradients: Mapping[Quantity, Quantity]) -> sympy.Expr:
    """The gradient of an expression, in terms of those of its symbols."""
    if expression.is_Atom:
        return gradients.get(expression, sympy.S.Zero)
    parts = expression.args
    changes = [gradient(part, gradients) for part in parts]
    varying = [index for index, change in enumerate(changes) if change != 0]
    if expression.is_Add or not varying:
        return sympy.Add(*changes)
    if expression.is_Mul:
        constant = [part for index, part in enumerate(parts) if index not in varying]
        terms = (sympy.Mul(changes[i], *(parts[j] for j in varying if j != i)) for i in varying)
        return sympy.Mul(*constant, sympy.Add(*terms))
    if isinstance(expression, BoundedRatio):
        return BoundedRatioChange(*parts, *changes)
    if isinstance(expression, Ratio):
        return Ratio(changes[0] - expression * changes[1], parts[1])
    if expression.is_Pow and varying == [0]:
        return parts[1] * parts[0] ** (parts[1] - 1) * changes[0]
    dummies = [sympy.Dummy(real=True) for _ in parts]
    outer = expression.func(*dummies)
    return sympy.Add(
        *(outer.diff(dummies[i]).xreplace(dict(zip(dummies, parts, strict=True))) * changes[i] for i in varying)
    )
