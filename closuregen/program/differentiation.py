"""Forward differentiation that keeps the named intermediates, so that a Jacobian reads like its equations."""

from collections.abc import Mapping, Sequence

import sympy

from closuregen.program.operations import Change, LinearMap
from closuregen.symbolic.quantities import BoundedRatio, BoundedRatioChange, Quantity, Ratio, abbreviations


def tangent(
    inputs: Sequence[Quantity], outputs: Sequence[sympy.Expr]
) -> tuple[tuple[Quantity, ...], tuple[sympy.Expr, ...]]:
    """The symbol `d_x` for each input, and the derivative of each output in terms of those.

    >>> x = Quantity("x")
    >>> _, (d_y,) = tangent([x], [Quantity("y", definition=x**2)])
    >>> d_y, d_y.definition
    (d_y, 2*d_x*x)
    """
    changes = {symbol: Change(f"d_{symbol.name}", "d") for symbol in inputs}
    for symbol in abbreviations(outputs):
        change = _derivative(symbol.definition, changes).xreplace({symbol.definition: symbol})
        if change != 0:
            changes[symbol] = Change(f"d_{symbol.name}", "d", definition=change)
    return tuple(changes[symbol] for symbol in inputs), tuple(_derivative(output, changes) for output in outputs)


def _derivative(expression: sympy.Expr, known: Mapping[Quantity, Quantity]) -> sympy.Expr:
    if expression.is_Atom:
        return known.get(expression, sympy.S.Zero)
    if isinstance(expression, sympy.Heaviside | sympy.sign | sympy.floor | sympy.ceiling):
        return sympy.S.Zero
    parts = expression.args
    changes = [_derivative(part, known) for part in parts]
    varying = [index for index, change in enumerate(changes) if change != 0]
    if expression.is_Add or not varying:
        return sympy.Add(*changes)
    if expression.is_Mul:
        constant = [part for index, part in enumerate(parts) if index not in varying]
        terms = (sympy.Mul(changes[i], *(parts[j] for j in varying if j != i)) for i in varying)
        return sympy.Mul(*constant, sympy.Add(*terms))
    if isinstance(expression, LinearMap):
        return expression.of(*changes[: len(expression.operands)])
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
