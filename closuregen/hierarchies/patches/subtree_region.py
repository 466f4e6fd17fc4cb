"""A cluster of any connected shape on a regular tree."""

import itertools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import sympy

from closuregen.graphs import Site
from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.limits import within_limit
from closuregen.hierarchies.patches.geometry import TreeGeometry
from closuregen.hierarchies.patches.orbits import ListedOrbits, Permutation
from closuregen.hierarchies.patches.region import Copy, Reach, ShapeRegion
from closuregen.hierarchies.symbolic.notation import PICTURE_NOTE, Notation
from closuregen.hierarchies.symbolic.pictures import Picture
from closuregen.model import Reaction

if TYPE_CHECKING:
    import networkx as nx


class SubtreeRegion(TreeGeometry, ShapeRegion):
    """A site's address is its path from the shape's first site. Every symmetry of the shape is one of the tree."""

    def __init__(self, degree: int, shape: "nx.Graph") -> None:
        import networkx as nx

        self.layer_degrees, root = {"": sympy.Integer(degree)}, min(shape, key=shape.degree)
        addresses: dict[Hashable, Site] = {root: ()}
        for parent, children in nx.bfs_successors(shape, root):
            addresses |= {child: (*addresses[parent], step) for step, child in enumerate(children)}
        self.sites = tuple(sorted(addresses.values()))
        self.edges = tuple((self.numbers[site[:-1]], self.numbers[site]) for site in self.sites[1:])
        self.weights, self._copies = (sympy.Rational(1, len(shape)),) * len(shape), Memo(self._find_copies)
        own = nx.relabel_nodes(shape, {node: self.numbers[address] for node, address in addresses.items()})
        turns = _limited(nx.isomorphism.GraphMatcher(own, own).isomorphisms_iter())
        self.orbits = ListedOrbits(tuple(sorted(tuple(turn[site] for site in range(len(own))) for turn in turns)))
        self._turns = self.orbits.permutations
        self.notes = (
            "A variable is the probability of one configuration of the cluster, and stands for every configuration "
            "that the cluster's symmetries turn it into. Square brackets after a site hold its several branches.",
            PICTURE_NOTE,
        )

    def closes_consistently(self, reaction: Reaction) -> bool:
        return False

    def turned(self, addresses: Sequence[Site]) -> Iterator[tuple[Permutation, list[Site]]]:
        return ((turn, self._moved(turn, addresses)) for turn in self._turns)

    def graph_images(self, placed: Sequence[Site]) -> Iterable[Sequence[Site]]:
        ends = (end for end in placed if sum(self.are_neighbours(end, other) for other in placed) <= 1)
        return ([(len({*_way_up(end)} ^ {*_way_up(other)}),) for other in placed] for end in ends)

    def copies(self, neighbour: Site) -> list[Copy]:
        return self._copies(neighbour)

    def picture(self, notation: Notation, cells: Sequence[int], reach: Reach | None = None) -> tuple[str, Picture]:
        held = dict(zip(self.sites, cells, strict=True)) | dict(zip(*(reach or [(), (), ()])[:3:2], strict=True))
        below = {site: [other for other in sorted(held) if other and other[:-1] == site] for site in sorted(held)}

        def tex(site: Site) -> str:
            branches = r",\,".join(map(tex, below[site]))
            return notation.line([held[site]]) + (
                f"[{branches}]" if below[site][1:] else r"\," * bool(branches) + branches
            )

        forks = notation.joint + "".join(str(len(own)) for own in below.values()) if reach else ""
        return notation.word([[held[site] for site in below]]) + forks, Picture(tex(()))

    def _moved(self, turn: Permutation, addresses: Sequence[Site]) -> list[Site]:
        """Under a symmetry. Each site outside takes the first free place beside the image of its parent."""
        images = {site: self.sites[image] for site, image in zip(self.sites, turn, strict=True)}
        for site in (each for address in addresses for each in _way_up(address)[::-1]):
            if site not in images:
                images[site] = next(j for j in self.neighbours(images[site[:-1]]) if j not in images.values())
        return [images[address] for address in addresses]

    def _find_copies(self, neighbour: Site) -> list[Copy]:
        def laid(site: int, at: Site, source: int | None, back: Site | None) -> Iterator[dict[int, Site]]:
            """The branches of one of the shape's sites, away from its `source`, which lies on `back`."""
            branches = [other for other in self.inside(site) if other != source]
            leaves, forks = (
                [other for other in branches if (len(self.inside(other)) == 1) is kind] for kind in (True, False)
            )
            free = [j for j in self.neighbours(at) if j != back]
            for taken in itertools.permutations(free, len(forks)):
                beyond = [_limited(laid(other, j, site, at)) for other, j in zip(forks, taken, strict=True)]
                ends = itertools.combinations([j for j in free if j not in taken], len(leaves))
                for own, *parts in itertools.product(ends, *beyond):
                    yield {site: at, **dict(zip(leaves, own, strict=True))} | {
                        k: v for part in parts for k, v in part.items()
                    }

        firsts = sorted({min(turn[site] for turn in self._turns) for site in range(len(self.sites))})
        found = _limited(each for first in firsts for each in laid(first, neighbour, None, None))
        distinct = {frozenset(each.values()): each for each in found}.values()
        # A copy has one order, whichever of its sites it is found from.
        return [min(tuple(map(each.__getitem__, turn)) for turn in self._turns) for each in distinct]


def _way_up(address: Site) -> list[Site]:
    return [address[:length] for length in range(len(address), -1, -1)]


def _limited(ways: Iterable[dict]) -> list[dict]:
    return within_limit(ways, "the shape can be laid on the tree")
