"""A large cluster system: a short list of moves, from which the module builds its sparse tables."""

from dataclasses import dataclass, field
from typing import NamedTuple

import sympy

from closuregen.equations.matching import Gauge, Matching
from closuregen.hierarchies.moves import Assignment
from closuregen.hierarchies.patches.orbits import Permutation
from closuregen.hierarchies.patterns.cluster_table import ClusterTable


class Conditional(NamedTuple):
    """P(target sites | shared sites), read from the table of an overlapping copy.

    Attributes
    ----------
    shared, shared_in_copy
        The sites that are given, by their numbers in the cluster and in the copy. In a `ClosedMove`, those whose states
        the move fixes may come last and have only the latter; `states` then begins with theirs.
    targets, states
        The outside neighbours, by their numbers in the copy, and the states whose probability this is.
    table
        Which of the system's tables that is. After those of its variables come those of its `Union`s.
    """

    shared: tuple[int, ...]
    shared_in_copy: tuple[int, ...]
    targets: tuple[int, ...]
    states: tuple[int, ...]
    table: int = 0


class Union(NamedTuple):
    """Overlapping copies, each as pairs of a site of the cluster and a site of the union, and their symmetries.

    Its table has no equations: iterative scaling finds it from the cluster's.
    """

    copies: tuple[tuple[tuple[int, int], ...], ...]
    symmetries: tuple[Permutation, ...]


@dataclass(frozen=True)
class ClosedMove:
    """A configuration that shows `before` takes on `after` at `weight * rate`, times the conditionals.

    It is a part of the model's reaction with the index `origin`. It has a `gauge` if flux matching measures it.
    """

    rate: sympy.Expr
    weight: sympy.Rational
    before: Assignment
    after: Assignment
    conditionals: tuple[Conditional, ...]
    origin: int
    gauge: Gauge | None = None


@dataclass(frozen=True)
class Tables:
    """Each flux is a variable times conditionals, which are read from the cluster's table or from those of `unions`.

    If it `is_compiled`, loops apply the moves in every call, and the tables of terms serve for the derivatives alone.
    Without `has_tables`, it is too large for any.
    """

    cluster: ClusterTable
    moves: tuple[ClosedMove, ...]
    unions: tuple[Union, ...] = ()
    matching: Matching = field(default_factory=Matching)
    is_compiled: bool = False
    has_tables: bool = True
