"""The rule of largest overlap, after Petermann and De Los Rios (2004).

An outside neighbour's state is read off the copy of the cluster that holds it, and the site that it acts on, and
shares most sites with the cluster. Copies that tie are averaged.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy

from closuregen.closures.closed_cluster import Mixture
from closuregen.equations.tables import Conditional
from closuregen.graphs import Site
from closuregen.groundwork.errors import LimitError
from closuregen.groundwork.lazy import Memo
from closuregen.patterns.region import Copy, Reach, Region

MAX_TIES = 10_000


class Overlap(NamedTuple):
    """A copy of the cluster that gives P(some outside neighbours | the sites that it shares with the cluster).

    The first three fields are those of a `Conditional`, and `neighbours` are the targets' addresses in the graph.
    """

    shared: tuple[int, ...]
    shared_in_copy: tuple[int, ...]
    targets: tuple[int, ...]
    neighbours: tuple[Site, ...]


#: Overlaps that between them hold each of some neighbours once. They are independent, given the cluster.
Cover = tuple[Overlap, ...]
#: For each neighbour, the copies that it may be read from.
Options = Mapping[Site, Sequence[Copy]]


class LargestOverlap:
    """The closure rule: the mean, over the covers of the neighbours, of the product of their conditionals."""

    def __init__(self, region: Region) -> None:
        self._region = region
        self._covers = Memo(self._find_covers)

    def __call__(self, reach: Reach) -> Mixture:
        states = dict(zip(reach.neighbours, reach.states, strict=True))
        mixture: dict[tuple[Conditional, ...], sympy.Rational] = defaultdict(int)
        for cover, share in self._covers(reach.neighbours, reach.site).items():
            product = (Conditional(*each[:3], tuple(states[site] for site in each.neighbours)) for each in cover)
            mixture[tuple(product)] += share
        return mixture

    def _find_covers(self, neighbours: tuple[Site, ...], site: int) -> dict[Cover, sympy.Rational]:
        return covers(self._region, {each: closest_copies(self._region, site, each) for each in neighbours})


def closest_copies(region: Region, site: int, neighbour: Site) -> list[Copy]:
    """The copies that give the state of an outside neighbour of a site."""
    copies = region.copies(site, neighbour)
    copies = [copy for copy in copies if region.sites[site] in copy] or copies
    shared = [len(set(copy).intersection(region.sites)) for copy in copies]
    return [copy for copy, count in zip(copies, shared, strict=True) if count == max(shared)]


def covers(
    region: Region, options: Options, *, partitions: bool = True, picks: bool = True
) -> dict[Cover, sympy.Rational]:
    """The ways to read all the neighbours in `options` off their closest copies, each with its weight in the average.

    Sets of copies that hold each neighbour exactly once come first. Where there is none, or `partitions` is off, each
    neighbour picks among its own copies, and those that pick the same one are read together; with
    `picks` off the result is then empty.
    """
    choices = list(itertools.islice(_partitions(options, list(options)), MAX_TIES + 1)) if partitions else []
    if not choices and not picks:
        return {}
    if len(choices) > MAX_TIES or (not choices and math.prod(map(len, options.values())) > MAX_TIES):
        raise LimitError(f"more than the limit of {MAX_TIES:,} sets of copies tie; take a more compact cluster")
    choices = choices or [dict(zip(options, each, strict=True)) for each in itertools.product(*options.values())]
    counts = Counter(_cover(region, choice) for choice in choices)
    return {cover: sympy.Rational(count, len(choices)) for cover, count in counts.items()}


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


def _cover(region: Region, choice: Mapping[Site, Copy]) -> Cover:
    groups = defaultdict(list)
    for neighbour, copy in choice.items():
        groups[copy].append(neighbour)
    return tuple(sorted(_overlap(region, copy, neighbours) for copy, neighbours in groups.items()))


def _overlap(region: Region, copy: Copy, neighbours: Sequence[Site]) -> Overlap:
    """The copy is turned so that overlaps of one kind use the same sites of its table."""
    roles = [0 if site in region.sites else 1 if site in neighbours else 2 for site in copy]
    order = region.orbits.least(roles)
    in_copy, targets = (tuple(at for at, old in enumerate(order) if roles[old] == role) for role in (0, 1))
    shared = tuple(region.sites.index(copy[order[at]]) for at in in_copy)
    return Overlap(shared, in_copy, targets, tuple(copy[order[at]] for at in targets))
