"""The rule of largest overlap, after Petermann and De Los Rios (2004).

An outside neighbour's state is read off the copy of the cluster that holds it, and the site that it acts on, and
shares most sites with the cluster. Copies that tie are averaged. Sites further out are added one shell at a time, and
the sites before count as part of the cluster.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy

from closuregen.closures.clusters.closed_table import Mixture
from closuregen.equations.tables import Conditional
from closuregen.graphs import Site
from closuregen.groundwork.errors import LimitError
from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.patches.region import SEVERAL, Copy, Reach, Region

MAX_TIES = 10_000


class Overlap(NamedTuple):
    """A copy of the cluster that gives P(some outside neighbours | the sites that it shares with the cluster).

    `neighbours` are the targets' addresses in the graph, and the other fields are those of a `Conditional`.
    """

    shared: tuple[int, ...]
    shared_in_copy: tuple[int, ...]
    targets: tuple[int, ...]
    neighbours: tuple[Site, ...]
    table: int


#: Overlaps that between them hold each of some neighbours once. They are independent, given the cluster.
Cover = tuple[Overlap, ...]
#: For each neighbour, the copies that it may be read from.
Options = Mapping[Site, Sequence[Copy]]


class LargestOverlap:
    """The closure rule: the mean, over the covers of the neighbours, of the product of their conditionals."""

    def __init__(self, region: Region) -> None:
        self._region = region
        self._covers, self._shell_covers = Memo(self._find_covers), Memo(self._find_shell_covers)

    def __call__(self, reach: Reach) -> Mixture:
        states = dict(zip(reach.neighbours, reach.states, strict=True))
        mixture: dict[tuple[Conditional, ...], sympy.Rational] = defaultdict(int)
        for cover, share in self._covers(reach.neighbours, reach.site).items():
            product = (
                Conditional(*each[:3], tuple(map(states.__getitem__, each.neighbours)), each.table) for each in cover
            )
            mixture[tuple(product)] += share
        return mixture

    def _find_covers(self, neighbours: tuple[Site, ...], site: int) -> dict[Cover, sympy.Rational]:
        region, left = self._region, list(neighbours)
        if not region.cuts_loops and site != SEVERAL and set(neighbours) == set(region.outside(site)):
            return covers(region, {j: closest_copies(region, site, j) for j in neighbours})
        found: dict[Cover, sympy.Rational] = {(): sympy.S.One}
        shell = region.sites
        while shell := tuple(j for j in left if any(region.are_neighbours(inner, j) for inner in shell)):
            left = [j for j in left if j not in shell]
            found = self._extended(found, shell, site)
        return found

    def _extended(self, found: Mapping[Cover, sympy.Rational], shell: Copy, site: int) -> dict[Cover, sympy.Rational]:
        """Covers of what is known so far, each continued over some more sites."""
        extended = {
            earlier + cover: share * more
            for earlier, share in found.items()
            for known in [self._region.sites + tuple(j for overlap in earlier for j in overlap.neighbours)]
            for cover, more in self._shell_covers(shell, site, known).items()
        }
        _check_ties(len(extended))
        return extended

    def _find_shell_covers(self, shell: Copy, site: int, known: Copy) -> dict[Cover, sympy.Rational]:
        """The sites whose copies share most come first, in as few copies as can be, and are then known too."""
        options = {j: closest_copies(self._region, site, j, known) for j in shell}
        shared = {j: len(set(copies[0]).intersection(known)) for j, copies in options.items()}
        first = covers(self._region, {j: options[j] for j in shell if shared[j] == max(shared.values())}, known)
        fewest = {cover: share for cover, share in first.items() if len(cover) == min(map(len, first))}
        rest = tuple(j for j in shell if shared[j] < max(shared.values()))
        return {
            cover + later: share * more / sum(fewest.values())
            for cover, share in fewest.items()
            for added in [tuple(j for overlap in cover for j in overlap.neighbours)]
            for later, more in (self._shell_covers(rest, site, known + added) if rest else {(): 1}).items()
        }


def closest_copies(region: Region, site: int, neighbour: Site, known: Sequence[Site] = ()) -> list[Copy]:
    """The copies that give the state of an outside site, where the sites `known` are given: by default the cluster.

    They hold the site that it acts on if that is next to it, and otherwise any known site that is.
    """
    known, copies = known or region.sites, region.copies(neighbour)
    anchors = [other for other in known if region.are_neighbours(other, neighbour)]
    if site != SEVERAL and region.sites[site] in anchors:
        anchors = [region.sites[site]]
    copies = [copy for copy in copies if not set(copy).isdisjoint(anchors)] or copies
    shared = [len(set(copy).intersection(known)) for copy in copies]
    return [copy for copy, count in zip(copies, shared, strict=True) if count == max(shared)]


def covers(
    region: Region, options: Options, known: Sequence[Site] = (), *, partitions: bool = True, picks: bool = True
) -> dict[Cover, sympy.Rational]:
    """The ways to read all the neighbours in `options` off their closest copies, each with its weight in the average.

    Sets of copies that hold each neighbour exactly once come first. Where there is none, or `partitions` is off, each
    neighbour picks among its own copies, and those that pick the same one are read together; with
    `picks` off the result is then empty.
    """
    choices = list(itertools.islice(_partitions(options, list(options)), MAX_TIES + 1)) if partitions else []
    if not choices and not picks:
        return {}
    _check_ties(len(choices) or math.prod(map(len, options.values())))
    choices = choices or [dict(zip(options, each, strict=True)) for each in itertools.product(*options.values())]
    counts = Counter(_cover(region, choice, known or region.sites) for choice in choices)
    return {cover: sympy.Rational(count, len(choices)) for cover, count in counts.items()}


def _check_ties(count: int) -> None:
    if count > MAX_TIES:
        raise LimitError(f"more than the limit of {MAX_TIES:,} sets of copies tie; take a more compact cluster")


def _partitions(options: Options, left: list[Site]) -> Iterator[dict[Site, Copy]]:
    settled: dict[Site, Copy] = {}
    while left:
        fitting = [
            (copy, held)
            for copy in options[left[0]]
            for held in [[site for site in copy if site in options]]
            if all(site in left and copy in options[site] for site in held)
        ]
        if len(fitting) != 1:
            for copy, held in fitting:
                for rest in _partitions(options, [site for site in left if site not in held]):
                    yield settled | dict.fromkeys(held, copy) | rest
            return
        ((copy, held),) = fitting
        settled |= dict.fromkeys(held, copy)
        left = [site for site in left if site not in held]
    yield settled


def _cover(region: Region, choice: Mapping[Site, Copy], known: Sequence[Site]) -> Cover:
    groups = defaultdict(list)
    for neighbour, copy in choice.items():
        groups[copy].append(neighbour)
    return tuple(sorted(_overlap(region, copy, neighbours, known) for copy, neighbours in groups.items()))


def _overlap(region: Region, copy: Copy, neighbours: Sequence[Site], known: Sequence[Site]) -> Overlap:
    """The copy is turned so that overlaps of one kind use the same sites of its table."""
    table, home, copy = region.locate(copy)
    roles = [0 if site in known else 1 if site in neighbours else 2 for site in copy]
    order = home.orbits.least(roles)
    in_copy, targets = (tuple(at for at, old in enumerate(order) if roles[old] == role) for role in (0, 1))
    shared = tuple(known.index(copy[order[at]]) for at in in_copy)
    return Overlap(shared, in_copy, targets, tuple(copy[order[at]] for at in targets), table)
