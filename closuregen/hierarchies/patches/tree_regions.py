"""A site, a pair and a star in a graph of which only the degree matters. A site's address is its path from the root."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import sympy

from closuregen.graphs import Site
from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.patches.geometry import are_tree_neighbours, tree_neighbours
from closuregen.hierarchies.patches.orbits import Configuration, ListedOrbits, StarOrbits, arrangements
from closuregen.hierarchies.patches.region import Copy, Reach, Region
from closuregen.hierarchies.patches.tree_patterns import Branch, branches_of
from closuregen.hierarchies.symbolic.notation import ASKED, PICTURE_NOTE, SUMMED, Notation
from closuregen.model import DEGREE, Reaction

_LONGEST_SPELT = 6


class TreeRegion(Region):
    """A root and its first `branches` neighbours. The neighbours outside are interchangeable.

    Two neighbours of a site close a triangle with the probability `clustering`. Only a reaction on triangles sees that.
    """

    cuts_loops = has_alike_branches = pools_second_shell = True

    def __init__(self, degree: sympy.Expr, branches: int, clustering: sympy.Expr = sympy.S.Zero) -> None:
        self._degree, self.clustering = degree, clustering
        self.sites = ((), *((branch,) for branch in range(branches)))
        self.edges = tuple((0, branch + 1) for branch in range(branches))
        self.weights = (sympy.Rational(1, len(self.sites)),) * len(self.sites)

    def degree_at(self, address: Site) -> sympy.Expr:
        return self._degree

    def neighbours(self, address: Site) -> Sequence[Site]:
        return tree_neighbours(address, int(self._degree))

    def are_neighbours(self, first: Site, second: Site) -> bool:
        return are_tree_neighbours(first, second)

    def placements(self, reaction: Reaction, site: int) -> Iterator[tuple[tuple[Site, ...], sympy.Expr]]:
        if reaction.layers or (len(reaction.bonds) >= reaction.size and not reaction.is_triangle):
            return iter(())
        share = self.clustering if reaction.is_triangle else sympy.S.One
        found: list[tuple[tuple[Site, ...], sympy.Expr]] = [((self.sites[site],), share)]
        for later in range(1, reaction.size):
            parent = next(a for a, b in reaction.bonds if b == later)
            found = [
                ((*placed, address), weight * count)
                for placed, weight in found
                for address, count in self._next(placed[parent], placed)
            ]
        return (each for each in found if each[1] != 0)

    def surroundings(self, reaction: Reaction, placed: Sequence[Site]) -> Callable[[Site], Sequence[Site]]:
        mates = {placed[1]: placed[2], placed[2]: placed[1]} if reaction.is_triangle else {}
        return Memo(lambda at: [*self.neighbours(at)[:-1], mates[at]] if at in mates else self.neighbours(at))

    def fillings(self, sites: int, states: int) -> Iterator[tuple[tuple[int, ...], int]]:
        return ((f, arrangements(f)) for f in itertools.combinations_with_replacement(range(states), sites))

    def standard(self, configuration: Configuration, reach: Reach) -> tuple[Configuration, Reach]:
        """The site with the most outside comes last, and the branches of each site are in order."""
        roots = branches_of(self.sites, configuration, reach)
        order = self.orbits.least([len(list(root.walk())) for root in roots], roots)
        outside: dict[Site, int] = {}
        closing = []

        def lay(address: Site, branch: Branch) -> None:
            closing.extend([address] if branch.closes else [])
            for step, beyond in enumerate(branch.branches, start=0 if address else len(self.edges)):
                outside[*address, step] = beyond.state
                lay((*address, step), beyond)

        for address, site in zip(self.sites, order, strict=True):
            lay(address, roots[site])
        laid = Reach(tuple(outside), len(self.sites) - 1, tuple(outside.values()), tuple(closing))
        return tuple(configuration[site] for site in order), laid

    def picture(self, notation: Notation, cells: Sequence[int], reach: Reach | None = None) -> tuple[str, str]:
        """A site or a pair, in a row."""
        row = [cell for cell in cells if cell not in (SUMMED, ASKED)]
        if reach and not self._is_one_star(reach):
            *first, last = roots = branches_of(self.sites, cells, reach)
            if last.row and all(root.row == [root.state] for root in first):
                return notation.word([[*row[:-1], *last.row]]), notation.line([*row[:-1], *last.row])
            word = notation.joint.join(root.word(notation) for root in roots)
            return word, r"\,".join(root.tex(notation) for root in roots)
        beyond = reach.states if reach else ()
        if len(beyond) <= 1:
            return notation.word([[*row, *beyond]]), notation.line([*row, *beyond])
        word = notation.word([row]) + notation.joint + _group_word(notation, beyond)
        return word, notation.line(row) + _group(notation, beyond)

    def _is_one_star(self, reach: Reach) -> bool:
        """Whether the outside sites are only neighbours of the last site."""
        return not reach.closing and all(address[:-1] == self.sites[-1] for address in reach.neighbours)

    def _next(self, address: Site, placed: Sequence[Site]) -> list[tuple[Site, sympy.Expr]]:
        """The free neighbours: each one in the cluster, and then one outside that stands for all the others."""
        known = [other for other in dict.fromkeys((*self.sites, *placed)) if self.are_neighbours(address, other)]
        others, step = self._degree - len(known), len(known) - bool(address)
        inside = [(other, sympy.S.One) for other in known if other not in placed]
        return inside if others == 0 else [*inside, ((*address, step), others)]


class SiteRegion(TreeRegion):
    """One site: the mean field."""

    def __init__(self, degree: sympy.Expr, clustering: sympy.Expr = sympy.S.Zero) -> None:
        super().__init__(degree, 0, clustering)
        self.orbits = ListedOrbits(((0,),))
        self.notes = ("A variable is the probability that a site is in a state.",)

    def copies(self, neighbour: Site) -> list[Copy]:
        return [(neighbour,)]


class PairRegion(TreeRegion):
    """The two ends of an edge."""

    def __init__(self, degree: sympy.Expr, clustering: sympy.Expr = sympy.S.Zero) -> None:
        super().__init__(degree, 1, clustering)
        self.orbits = ListedOrbits(((0, 1), (1, 0)))
        self.notes = (
            "A variable is the probability that the two ends of an edge are in two states, in that order; the other "
            "order is as likely. Three states in a row are a path of two edges, averaged over all such paths.",
        )

    def copies(self, neighbour: Site) -> list[Copy]:
        return [(neighbour[:-1], neighbour)]


class StarRegion(TreeRegion):
    """A site and all its neighbours, on a tree."""

    has_sorted_leaves = True

    def __init__(self, degree: int) -> None:
        super().__init__(sympy.Integer(degree), degree)
        self.orbits = StarOrbits(degree)
        self.notes = (
            "A variable is the probability of a centre's state with its neighbours' states in one given order; every "
            "other order is as likely. It is named by the centre and then the neighbours"
            + (", counted by state." if degree > _LONGEST_SPELT else "."),
            PICTURE_NOTE
            if degree == 4
            else "Square brackets hold a site's neighbours; a star marks one whose state is asked about.",
        )

    def inside(self, site: int) -> tuple[int, ...]:
        return (0,) if site else tuple(range(1, len(self.sites)))

    def copies(self, neighbour: Site) -> list[Copy]:
        return [(neighbour[:-1], *self.neighbours(neighbour[:-1]))]

    def picture(self, notation: Notation, cells: Sequence[int], reach: Reach | None = None) -> tuple[str, str]:
        if reach and not self._is_one_star(reach):
            root, *others = branches_of(self.sites, cells, reach)
            whole = root._replace(branches=tuple(others))
            return whole.word(notation), whole.tex(notation)
        centre, *leaves = cells
        branch = [leaves.pop(), *reach.states] if reach else []
        known = [leaf for leaf in leaves if leaf not in (SUMMED, ASKED)]
        words = [notation.word([[centre]]), _group_word(notation, known), notation.word([branch])]
        word = notation.joint.join(words).rstrip("_")
        if self._degree == 4 and len(branch) <= 2:
            left, up, down, *right = [*leaves, *branch]
            return word, notation.array([[None, up], [left, centre, *right], [None, down]])
        last = notation.line(branch[:1]) + _group(notation, branch[1:]) if branch else ""
        return word, notation.line([centre]) + _group(notation, [leaf for leaf in leaves if leaf != SUMMED], last)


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
