"""Forward differentiation that keeps the named intermediates, so that a Jacobian reads like its equations."""

import functools
from collections import defaultdict
from collections.abc import Sequence

import sympy

from closuregen.codegen.program.lengths import Lengths
from closuregen.codegen.program.operations import Change, LinearMap, Total, Zeros
from closuregen.hierarchies.symbolic.quantities import (
    BoundedRatio,
    BoundedRatioChange,
    Quantity,
    Ratio,
    abbreviations,
    atoms_behind,
)

#: The functions whose derivative is 0 but where they jump.
STEPS = (sympy.Heaviside, sympy.sign, sympy.floor, sympy.ceiling)

#: A Jacobian-vector product: the symbols of the vector, and the product's rows in terms of those.
Jvp = tuple[tuple[Quantity, ...], tuple[sympy.Expr, ...]]


def jvp(
    inputs: Sequence[sympy.Symbol],
    outputs: Sequence[sympy.Expr],
    *,
    guards_powers: bool = False,
    holds_totals: bool = False,
) -> Jvp:
    """The Jacobian-vector product: the symbol `d_x` for each input, and each output's derivative in terms of those.

    With `guards_powers` a root has the slope 0 at 0, as `(beta * n(I))^q` has in beta for a site without neighbours.
    With `holds_totals`, a sum over all the rows of an array counts as a constant.

    >>> x = Quantity("x")
    >>> _, (d_y,) = jvp([x], [Quantity("y", definition=x**2)])
    >>> d_y, d_y.definition
    (d_y, 2*d_x*x)
    """
    # A parameter may have the name of a variable.
    changes = {symbol: Change(f"d_{symbol.name}", "d", type(symbol).__name__) for symbol in inputs}
    if holds_totals:
        changes |= dict.fromkeys(atoms_behind(outputs, Total), sympy.S.Zero)

    # Only one row need be told from several, so no constant is built.
    rows = Lengths(defaultdict(lambda: range(2)), {})

    def in_shape(operand: sympy.Expr) -> sympy.Expr:
        """The change of a linear map's operand, with all its rows. That of `a + counts` has only the one of `a`."""
        change = derivative(operand)
        return change + Zeros(operand) if change == 0 or rows(change) == 1 < rows(operand) else change

    @functools.cache
    def derivative(expression: sympy.Expr) -> sympy.Expr:
        if expression.is_Atom or expression in changes:
            return changes.get(expression, sympy.S.Zero)
        if isinstance(expression, STEPS):
            return sympy.S.Zero
        if isinstance(expression, LinearMap) and any(derivative(each) != 0 for each in expression.operands):
            return expression.of(*map(in_shape, expression.operands))
        return _chain_rule(expression, list(map(derivative, expression.args)), guards_powers)

    for symbol in abbreviations(outputs):
        change = derivative(symbol.definition).xreplace({symbol.definition: symbol})
        if change != 0:
            changes[symbol] = Change(f"d_{symbol.name}", "d", definition=change)
    directions = tuple(changes[symbol] for symbol in inputs)
    return directions, tuple(map(derivative, outputs))


def _chain_rule(expression: sympy.Expr, changes: Sequence[sympy.Expr], guards_powers: bool) -> sympy.Expr:
    """The change of an expression, from those of its arguments."""
    parts = expression.args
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
    if expression.is_Pow and guards_powers and not parts[1].is_Integer:
        return _guarded_power(*parts, *changes)
    if expression.is_Pow and varying == [0]:
        return parts[1] * parts[0] ** (parts[1] - 1) * changes[0]
    dummies = [sympy.Dummy(real=True) for _ in parts]
    outer = expression.func(*dummies)
    return sympy.Add(
        *(outer.diff(dummies[i]).xreplace(dict(zip(dummies, parts, strict=True))) * changes[i] for i in varying)
    )


def _guarded_power(base: sympy.Expr, exponent: sympy.Expr, d_base: sympy.Expr, d_exponent: sympy.Expr) -> sympy.Expr:
    logarithm = sympy.log(base if base.is_positive else sympy.Max(base, 1e-300))
    is_line_at_zero = 0 if exponent.is_number else sympy.Heaviside(-sympy.Abs(base) - sympy.Abs(exponent - 1), 1)
    return base**exponent * (exponent * Ratio(d_base, base) + logarithm * d_exponent) + is_line_at_zero * d_base
