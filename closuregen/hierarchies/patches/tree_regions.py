"""A site, a pair and a star in a graph of which only the degree matters. A site's address is its path from the root."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeAlias

import sympy

from closuregen.graphs import Site
from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.patches.geometry import TreeGeometry
from closuregen.hierarchies.patches.orbits import Configuration, ListedOrbits, StarOrbits, arrangements
from closuregen.hierarchies.patches.region import Copy, Reach, Region
from closuregen.hierarchies.patches.tree_patterns import Branch, branches_of
from closuregen.hierarchies.symbolic.notation import (
    ASKED,
    LAYER_NOTE,
    PICTURE_NOTE,
    SUMMED,
    Notation,
    layer_word,
)
from closuregen.hierarchies.symbolic.pictures import Picture
from closuregen.model import DEGREE, Reaction

_LONGEST_SPELT = 6

#: The degree of a tree, or that of each of its layers.
TreeDegree: TypeAlias = sympy.Expr | Mapping[str, sympy.Expr]


class TreeRegion(TreeGeometry, Region):
    """A root and its first `branches` neighbours in a `layer`. The neighbours outside are alike within each layer.

    `degree` is the graph's, or that of each layer. Where it knows no layers, a bond lies in any.
    Two neighbours of a site close a triangle with the probability `clustering`. Only a reaction on triangles sees that.
    """

    cuts_loops = has_alike_branches = pools_second_shell = True

    def __init__(
        self, degree: TreeDegree, branches: int, clustering: sympy.Expr = sympy.S.Zero, layer: str = ""
    ) -> None:
        self.layer_degrees = degree if isinstance(degree, Mapping) else {"": degree}
        self.clustering, self.layer = clustering, layer
        self.sites = ((), *(self.child((), layer, branch) for branch in range(branches)))
        self.edges = tuple((0, branch + 1) for branch in range(branches))
        tables = len(self.layer_degrees) if branches else 1
        self.weights = (sympy.Rational(1, len(self.sites) * tables),) * len(self.sites)

    @property
    def has_layers(self) -> bool:
        return any(self.layer_degrees)

    def degree_at(self, address: Site, layer: str = "") -> sympy.Expr:
        return self.layer_degrees[layer] if layer else sympy.Add(*self.layer_degrees.values())

    def branch_of(self, address: Site) -> str:
        return self.layer_into(address)

    def placements(self, reaction: Reaction, site: int) -> Iterator[tuple[tuple[Site, ...], sympy.Expr]]:
        if len(reaction.bonds) >= reaction.size and not reaction.is_triangle:
            return iter(())
        share = self.clustering if reaction.is_triangle else sympy.S.One
        found: list[tuple[tuple[Site, ...], sympy.Expr]] = [((self.sites[site],), share)]
        for later in range(1, reaction.size):
            bond, parent = next((at, a) for at, (a, b) in enumerate(reaction.bonds) if b == later)
            named = reaction.layers[bond] if reaction.layers and self.has_layers else ""
            found = [
                ((*placed, address), weight * count)
                for placed, weight in found
                for layer in ([named] if named else self.layer_degrees)
                for address, count in self._next(placed[parent], placed, layer)
            ]
        return (each for each in found if each[1] != 0)

    def surroundings(self, reaction: Reaction, placed: Sequence[Site]) -> Callable[[Site, str], Sequence[Site]]:
        mates = itertools.permutations(placed[1:]) if reaction.is_triangle else ()
        own = self.layer_into(max(placed[:2], key=len)) if reaction.is_triangle else ""
        joined = {(a, self.across(a, own)[-1]): b for a, b in mates if reaction.counts_far}
        return Memo(lambda at, layer: [joined.get((at, other), other) for other in self.across(at, layer)])

    def fillings(self, sites: int, states: int) -> Iterator[tuple[tuple[int, ...], int]]:
        return ((f, arrangements(f)) for f in itertools.combinations_with_replacement(range(states), sites))

    def standard(self, configuration: Configuration, reach: Reach) -> tuple[Configuration, Reach]:
        """The site with the most outside comes last, and the branches of each site are in order."""
        roots = branches_of(self.sites, configuration, reach, self.layer_into)
        order = self.orbits.least([len(list(root.walk())) for root in roots], roots)
        outside: dict[Site, int] = {}
        closing = []

        def lay(address: Site, branch: Branch) -> None:
            closing.extend([address] if branch.closes else [])
            taken = Counter({self.layer: 0 if address else len(self.edges)})
            for beyond in branch.branches:
                outside[child := self.child(address, beyond.layer, taken[beyond.layer])] = beyond.state
                taken[beyond.layer] += 1
                lay(child, beyond)

        for address, site in zip(self.sites, order, strict=True):
            lay(address, roots[site])
        laid = Reach(tuple(outside), len(self.sites) - 1, tuple(outside.values()), tuple(closing))
        return tuple(configuration[site] for site in order), laid

    def picture(self, notation: Notation, cells: Sequence[int], reach: Reach | None = None) -> tuple[str, Picture]:
        """A site or a pair, in a row."""
        row, own = [cell for cell in cells if cell not in (SUMMED, ASKED)], (self.layer,) * len(self.edges)
        if reach and (self.has_layers or not self._is_one_star(reach)):
            *first, last = roots = branches_of(self.sites, cells, reach, self.layer_into)
            layers = (*(layer for root in first for layer in root.drawn_layers), *own, *last.drawn_layers)
            if last.row and all(root.row == [root.state] for root in first):
                row = [*row[:-1], *last.row]
                return notation.word([row]) + layer_word(layers), Picture(notation.line(row), layers=layers)
            word = (self.tag + notation.joint).join(root.word(notation) for root in roots)
            return word, Picture(r"\,".join(root.tex(notation) for root in roots), layers=layers)
        beyond = reach.states if reach else ()
        if len(beyond) <= 1:
            return notation.word([[*row, *beyond]]), Picture(notation.line([*row, *beyond]), layers=own)
        word = notation.word([row]) + notation.joint + _group_word(notation, beyond)
        return word, Picture(notation.line(row) + _group(notation, beyond))

    def _is_one_star(self, reach: Reach) -> bool:
        """Whether the outside sites are only neighbours of the last site."""
        return not reach.closing and all(address[:-1] == self.sites[-1] for address in reach.neighbours)

    def _next(self, address: Site, placed: Sequence[Site], layer: str) -> list[tuple[Site, sympy.Expr]]:
        """The free neighbours in a layer: each in the cluster, and then one outside that stands for all the others."""
        around = (other for other in dict.fromkeys((*self.sites, *placed)) if self.are_neighbours(address, other))
        known = [other for other in around if self.layer_into(max(address, other, key=len)) == layer]
        others, step = self.layer_degrees[layer] - len(known), sum(len(other) > len(address) for other in known)
        inside = [(other, sympy.S.One) for other in known if other not in placed]
        return inside if others == 0 else [*inside, (self.child(address, layer, step), others)]


class SiteRegion(TreeRegion):
    """One site: the mean field."""

    def __init__(self, degree: TreeDegree, clustering: sympy.Expr = sympy.S.Zero) -> None:
        super().__init__(degree, 0, clustering)
        self.orbits = ListedOrbits(((0,),))
        self.notes = ("A variable is the probability that a site is in a state.", *[LAYER_NOTE] * self.has_layers)

    def copies(self, neighbour: Site) -> list[Copy]:
        return [(neighbour,)]


class PairRegion(TreeRegion):
    """The two ends of an edge. A system has the table of one for each layer, in their order."""

    def __init__(self, degree: TreeDegree, clustering: sympy.Expr = sympy.S.Zero, layer: str = "") -> None:
        super().__init__(degree, 1, clustering, layer)
        self.tag = layer_word([layer])
        self.orbits = ListedOrbits(((0, 1), (1, 0)))
        self.notes = (
            "A variable is the probability that the two ends of an edge are in two states, in that order; the other "
            "order is as likely. Three states in a row are a path of two edges, averaged over all such paths.",
            *[LAYER_NOTE] * self.has_layers,
        )

    def copies(self, neighbour: Site) -> list[Copy]:
        return [(neighbour[:-1], neighbour)]

    def locate(self, copy: Copy) -> tuple[int, Region, Copy]:
        return copy[1][-1] % len(self.layer_degrees), self, copy


class StarRegion(TreeRegion):
    """A site and all its neighbours, on a tree."""

    has_sorted_leaves = True

    def __init__(self, degree: int) -> None:
        super().__init__(sympy.Integer(degree), degree)
        self.orbits = StarOrbits(degree)
        self.notes = (
            "A variable is the probability of a centre's state with its neighbours' states in one given order; every "
            "other order is as likely. In code, it is named by the centre and then the neighbours"
            + (", counted by state." if degree > _LONGEST_SPELT else "."),
            PICTURE_NOTE
            if degree == 4
            else "Square brackets hold a site's neighbours; a star marks one whose state is asked about.",
        )

    def copies(self, neighbour: Site) -> list[Copy]:
        return [(neighbour[:-1], *self.neighbours(neighbour[:-1]))]

    def picture(self, notation: Notation, cells: Sequence[int], reach: Reach | None = None) -> tuple[str, Picture]:
        if reach and not self._is_one_star(reach):
            root, *others = branches_of(self.sites, cells, reach, self.layer_into)
            whole = root._replace(branches=tuple(others))
            return whole.word(notation), Picture(whole.tex(notation))
        centre, *leaves = cells
        branch = [leaves.pop(), *reach.states] if reach else []
        known = [leaf for leaf in leaves if leaf not in (SUMMED, ASKED)]
        words = [notation.word([[centre]]), _group_word(notation, known), notation.word([branch])]
        word = notation.joint.join(words).rstrip("_")
        if len(self.edges) == 4 and len(branch) <= 2:
            left, up, down, *right = [*leaves, *branch]
            return word, Picture(notation.array([[None, up], [left, centre, *right], [None, down]]))
        last = notation.line(branch[:1]) + _group(notation, branch[1:]) if branch else ""
        return word, Picture(notation.line([centre]) + _group(notation, [x for x in leaves if x != SUMMED], last))


#: A node and an edge in a graph of any degrees. Their moves give the equations by degrees, by stars and by nodes.
ANY_NODE, ANY_EDGE = SiteRegion(DEGREE), PairRegion(DEGREE)


def _group_word(notation: Notation, states: Sequence[int]) -> str:
    if len(states) <= _LONGEST_SPELT:
        return notation.word([states])
    return "n" + "_".join(str(states.count(state)) for state in range(len(notation.states)))


def _group(notation: Notation, states: Sequence[int], last: str = "") -> str:
    """Interchangeable neighbours in brackets, with powers for repeats."""
    powers = [notation.line([state]) + (f"^{{{n}}}" if n > 1 else "") for state, n in Counter(states).items()]
    return "[" + r"\,".join(filter(None, [*powers, last])) + "]" if powers or last else ""
