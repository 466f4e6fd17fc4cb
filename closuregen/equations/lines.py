"""A small system: each equation is a line of code."""

from dataclasses import dataclass

import sympy

from closuregen.hierarchies.patterns.cluster_table import ClusterTable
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
    kinds
        For each kind of site that is reported, the same among those sites.
    implied
        Probabilities that the closure does not keep from going negative.
    signed
        Whether the variables can truly turn negative. Otherwise the module reads a negative one as 0.
    triangles, pairs
        Triangles that have no formula, with their states; and the table of pairs to which the module fits them.
    clusters
        The tables, if the variables are theirs.
    """

    initial: tuple[sympy.Expr, ...]
    densities: tuple[sympy.Expr, ...]
    implied: tuple[Quantity, ...] = ()
    signed: bool = False
    triangles: tuple[tuple[Quantity, tuple[int, int, int]], ...] = ()
    pairs: tuple[tuple[Quantity, ...], ...] = ()
    kinds: tuple[tuple[sympy.Expr, ...], ...] = ()
    clusters: tuple[ClusterTable, ...] = ()

    @classmethod
    def of_tables(cls, *tables: ClusterTable) -> "Lines":
        """The start and the densities of some tables, whose variables stand one table after another."""
        every, *by_kind = (
            tuple(map(sympy.Add, *(table.densities(kind) for table in tables)))
            for kind in ("", *tables[0].region.reported_kinds)
        )
        return cls(sum((table.initial() for table in tables), ()), every, kinds=tuple(by_kind), clusters=tables)
