"""A system of any form, with the variables that conservation laws fix left out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import sympy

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
