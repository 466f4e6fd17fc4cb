"""A small system: each equation is a line of code."""

from dataclasses import dataclass

import sympy

from closuregen.hierarchies.symbolic.quantities import Quantity


@dataclass(frozen=True)
class Lines:
    """What a module needs besides the closed equations, which it takes from the system's balances.

    Attributes
    ----------
    initial
        Each variable at the start, in terms of `Notation(states).initial_densities()`.
    densities
        The density of each state, in terms of the variables.
    implied
        Probabilities that the closure does not keep from going negative.
    signed
        Whether the variables can truly turn negative. Otherwise the module reads a negative one as 0.
    """

    initial: tuple[sympy.Expr, ...]
    densities: tuple[sympy.Expr, ...]
    implied: tuple[Quantity, ...] = ()
    signed: bool = False


@dataclass(frozen=True)
class FittedTriangles:
    """Lines whose triangles have no formula: the module fits them to the table of pairs."""

    lines: Lines
    pairs: tuple[tuple[Quantity, ...], ...]
    triangles: tuple[tuple[Quantity, tuple[int, int, int]], ...]
