"""Comparisons as they are written. A rate holds them as step functions, which every printer turns back."""

import sympy

from closuregen.model.symbols import dependence

_MIRRORED = {">": "<", ">=": "<=", "==": "==", "!=": "!="}


class Comparison(sympy.Function):
    """`Comparison(left, relation, right)` is 1 where it holds, and 0 elsewhere. Only printers hold it."""

    @property
    def relation(self) -> str:
        """As in Python."""
        return str(self.args[1])


def with_comparisons(rate: sympy.Expr) -> sympy.Expr:
    """A rate with a `Comparison` for each step, and with one for the two steps of an equality.

    >>> x = sympy.Symbol("x")
    >>> with_comparisons(sympy.Heaviside(x - 4, 1) * sympy.Heaviside(4 - x, 1)).args
    (x, ==, 4)
    """
    if not rate.has(sympy.Heaviside):
        return rate
    if isinstance(rate, sympy.Heaviside):
        return _comparison(rate.args[0], ">=" if rate.args[1] else ">")
    parts, equalities = list(rate.args), []
    for step in rate.args if rate.is_Mul else ():
        if isinstance(step, sympy.Heaviside) and step.args[1] and step in parts:
            opposite = sympy.Heaviside(-step.args[0], 1)
            if opposite in parts:
                parts = [part for part in parts if part not in (step, opposite)]
                equalities.append(_comparison(step.args[0], "=="))
    parts = [*equalities, *map(with_comparisons, parts)]
    if rate.is_Add and len(parts) == 2 and parts[0] == 1:
        other = -parts[1]
        if isinstance(other, Comparison) and other.relation == "==":
            return Comparison(other.args[0], sympy.Symbol("!="), other.args[2])
    return rate.func(*parts)


def _comparison(difference: sympy.Expr, relation: str) -> Comparison:
    """Each term on the side where it is positive, and what varies on the left."""
    terms = sympy.Add.make_args(with_comparisons(difference))
    left = sympy.Add(*(term for term in terms if not term.could_extract_minus_sign()))
    right = sympy.Add(*(-term for term in terms if term.could_extract_minus_sign()))
    if _variability(right) > _variability(left):
        left, relation, right = right, _MIRRORED[relation], left
    return Comparison(left, sympy.Symbol(relation), right)


def _variability(side: sympy.Expr) -> tuple[bool, bool]:
    is_indexed = any(type(symbol) is not sympy.Symbol for symbol in side.free_symbols)
    return is_indexed or bool(dependence(side)), not side.is_number
