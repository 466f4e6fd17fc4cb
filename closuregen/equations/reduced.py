"""A system of any form, with the variables that conservation laws fix left out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import sympy

from closuregen.hierarchies.symbolic.quantities import Balance, rewritten

Full = TypeVar("Full")


@dataclass(frozen=True)
class Law:
    """y[fixed] = constant + Σ coefficient * y[index]. The constant may hold conserved totals."""

    fixed: int
    constant: sympy.Expr
    coefficients: tuple[tuple[int, sympy.Rational], ...]

    def value(self, y: Sequence[sympy.Expr]) -> sympy.Expr:
        """The right-hand side."""
        return sympy.Add(self.constant, *(coefficient * y[index] for index, coefficient in self.coefficients))


@dataclass(frozen=True)
class Reduction(Generic[Full]):
    """The `full` system, and the laws that fix some of its variables.

    Attributes
    ----------
    totals
        For each conserved total, the coefficient of each of the full system's variables in it.
    """

    full: Full
    laws: tuple[Law, ...]
    totals: tuple[tuple[tuple[int, sympy.Rational], ...], ...]


@dataclass
class FixedVariables:
    """Turns each of the full system's `unknowns` that a law fixes into an abbreviation of the same name."""

    unknowns: Sequence[sympy.Expr]
    laws: Sequence[Law]

    def __call__(self, expressions: Sequence[sympy.Expr]) -> tuple[sympy.Expr, ...]:
        return rewritten(expressions, self._abbreviations) if self.laws else tuple(expressions)

    def in_balance(self, old: Balance) -> Balance:
        """The same for an equation and its rules."""
        variable, exact, closed, *rules = self([old.variable, old.exact, old.closed, *old.rules.values()])
        return Balance(variable, exact, dict(zip(old.rules, rules, strict=True)), closed)

    @cached_property
    def _abbreviations(self) -> dict[sympy.Expr, sympy.Expr]:
        unknowns = self.unknowns
        return {unknowns[law.fixed]: unknowns[law.fixed].defined_as(law.value(unknowns)) for law in self.laws}
