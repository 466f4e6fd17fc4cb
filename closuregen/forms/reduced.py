"""A system of any form, with the variables that conservation laws fix left out."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy

from closuregen.system import System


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
class Reduced:
    """The module holds the `full` system, and its public functions fill in the fixed variables and leave them out.

    Attributes
    ----------
    totals
        For each conserved total, the coefficient of each of the full system's variables in it.
    """

    full: System
    laws: tuple[Law, ...]
    totals: tuple[tuple[tuple[int, sympy.Rational], ...], ...]
