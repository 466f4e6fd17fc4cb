"""A large cluster system: a short list of moves, from which the module builds its sparse tables."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import sympy

from closuregen.equations.matching import Gauge, Matching
from closuregen.hierarchies.moves import Assignment
from closuregen.hierarchies.neighbourhoods import Counting
from closuregen.hierarchies.patches.frame import Box, Frame
from closuregen.hierarchies.patches.orbits import ListedOrbits, Permutation
from closuregen.hierarchies.patterns.cluster_table import ClusterTable


class Conditional(NamedTuple):
    """P(target sites | shared sites), read from the table of an overlapping copy.

    Attributes
    ----------
    shared, shared_in_copy
        The sites that are given, by their numbers in the cluster and in the copy. The targets of the conditionals
        before it in a product are numbered on from the cluster's sites.
    targets, states
        The outside neighbours, by their numbers in the copy, and the states whose probability this is.
    table
        Which of the system's tables that is. After those of its variables come those of its `Union`s. With a period,
        it is one of the frame's `reads`.
    """

    shared: tuple[int, ...]
    shared_in_copy: tuple[int, ...]
    targets: tuple[int, ...]
    states: tuple[int, ...]
    table: int = 0


class Union(NamedTuple):
    """Overlapping copies, each as pairs of a site of the cluster and a site of the union, and their symmetries.

    Its table has no equations: iterative scaling finds it from the cluster's. Its `sites` lie in the `whole` copies,
    whose others are summed out.
    """

    copies: tuple[tuple[tuple[int, int], ...], ...]
    symmetries: tuple[Permutation, ...]
    sites: tuple[tuple[int, ...], ...]
    whole: tuple[tuple[tuple[int, ...], ...], ...]


class Factor(NamedTuple):
    """A conditional of a move: its table, the copy's given and asked sites, and the move's `sites` on those."""

    table: int
    given: tuple[int, ...]
    asked: tuple[int, ...]
    sites: tuple[int, ...]


@dataclass(frozen=True)
class ClosedMove:
    """Sites that show `before` take on `after` at `weight * rate`, times a `mixture` of products of conditionals.

    The sites outside are numbered on from the cluster's. Those that the rate counts may be free, and are summed over.
    It is a part of the model's reaction with the index `origin`. It has a `gauge` if flux matching measures it.
    """

    rate: sympy.Expr
    weight: sympy.Rational
    before: Assignment
    after: Assignment
    counting: Counting
    mixture: tuple[tuple[sympy.Rational, tuple[Factor, ...]], ...]
    origin: int
    gauge: Gauge | None = None

    @property
    def held(self) -> set[int]:
        """The sites whose states it fixes or counts."""
        return {*dict(self.before), *(site for _, sites in self.counting.counts for site in sites)}


@dataclass(frozen=True)
class Part:
    """The moves of one of the tables, at the positions in some `boxes`."""

    table: int
    moves: tuple[ClosedMove, ...]
    matching: Matching = field(default_factory=Matching)
    boxes: tuple[Box, ...] = ((),)

    @property
    def positions(self) -> int:
        return sum(math.prod(last - first for first, last in box) for box in self.boxes)


@dataclass(frozen=True)
class Tables:
    """Each flux is a variable times conditionals, which are read from the `clusters`' tables or from those of `unions`.

    With a `frame`, each cluster has a table at each position. If it `is_compiled`, loops apply the moves in every call,
    and the tables of terms serve for the derivatives alone. Without `has_tables`, it is too large for any.
    """

    clusters: tuple[ClusterTable, ...]
    parts: tuple[Part, ...]
    unions: tuple[Union, ...] = ()
    frame: Frame | None = None
    is_compiled: bool = False
    has_tables: bool = True

    @property
    def is_single(self) -> bool:
        """Whether it is the table of one cluster in a uniform state."""
        return len(self.clusters) == 1 and not self.frame

    def listed_tables(self) -> tuple[tuple[Any, ...], ...]:
        """For each: the weights of its sites, its symmetries, and with a frame its sites and its positions."""
        found = []
        for at, region in enumerate(each.region for each in self.clusters):
            assert isinstance(region.orbits, ListedOrbits)
            frame = self.frame
            placed = (tuple(map(frame.end, region.sites)), frame.box(frame.regions[at])) if frame else ((), ())
            found.append((region.weights, region.orbits.permutations, *placed))
        return tuple(found)

    def term_count(self) -> int:
        """About how many terms the tables have."""
        return sum(
            part.positions
            * cluster.sources
            * move.counting.fillings
            * sum(max(1, len(factors)) for _, factors in move.mixture)
            // len(cluster.model.states) ** sum(site < len(cluster.region.sites) for site in move.held)
            for part in self.parts
            for cluster in [self.clusters[part.table]]
            for move in part.moves
        )
