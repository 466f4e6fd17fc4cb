"""A large cluster system: a short list of moves, from which the module builds its sparse tables."""

from dataclasses import dataclass, field
from typing import NamedTuple

import sympy

from closuregen.equations.matching import Gauge, Matching
from closuregen.hierarchies.moves import Assignment
from closuregen.hierarchies.orbits import Permutation


class Conditional(NamedTuple):
    """P(target sites | shared sites), read from an overlapping copy of the cluster, or from a union of copies.

    Attributes
    ----------
    shared, shared_in_copy
        The sites that are given, by their numbers in the cluster and in the copy. In a `ClosedMove`, those whose states
        the move fixes may come last and have only the latter; `states` then begins with theirs.
    targets, states
        The outside neighbours, by their numbers in the copy, and the states whose probability this is.
    union
        Which union of copies it is read from, where those are scaled to the greatest entropy.
    """

    shared: tuple[int, ...]
    shared_in_copy: tuple[int, ...]
    targets: tuple[int, ...]
    states: tuple[int, ...]
    union: int | None = None


class Union(NamedTuple):
    """Overlapping copies, each as pairs of a site of the cluster and a site of the union, and their symmetries."""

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
    """Each flux is a variable times conditionals. With `unions` iterative scaling finds those; else they are ratios.

    The moves act on the least configuration of each class or, with `moves_every_member`, on all in equal shares.
    If it `is_compiled`, loops apply them in every call, and the tables serve for the derivatives alone. Without
    `has_tables`, it is too large for any.
    """

    symmetries: tuple[Permutation, ...]
    weights: tuple[sympy.Rational, ...]
    moves: tuple[ClosedMove, ...]
    unions: tuple[Union, ...] = ()
    moves_every_member: bool = False
    matching: Matching = field(default_factory=Matching)
    is_compiled: bool = False
    has_tables: bool = True
