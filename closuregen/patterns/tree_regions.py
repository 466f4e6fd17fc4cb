"""A site, a pair and a star in a graph of which only the degree matters. A site's address is its path from the root."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence

import sympy

from closuregen.graphs import Site
from closuregen.patterns.orbits import Configuration, ListedOrbits, StarOrbits, arrangements
from closuregen.patterns.region import Copy, Reach, Region
from closuregen.symbolic.notation import ASKED, SUMMED, Notation

_LONGEST_SPELT = 6


class TreeRegion(Region):
    """A root and its first `branches` neighbours. The neighbours outside are interchangeable."""

    def __init__(self, degree: sympy.Expr, branches: int) -> None:
        self._degree = degree
        self.sites = ((), *((branch,) for branch in range(branches)))
        self.edges = tuple((0, branch + 1) for branch in range(branches))
        self.weights = (sympy.Rational(1, len(self.sites)),) * len(self.sites)

    def degree(self, site: int) -> sympy.Expr:
        return self._degree

    def outside(self, site: int) -> tuple[Site, ...]:
        return self._beyond(site, int(self._degree) - len(self.inside(site)))

    def contacts(self, site: int) -> list[tuple[Site, sympy.Expr]]:
        count = self._degree - len(self.inside(site))
        return [(self._beyond(site, 1)[0], count)] if count != 0 else []

    def fillings(self, sites: int, states: int) -> Iterator[tuple[tuple[int, ...], int]]:
        return ((f, arrangements(f)) for f in itertools.combinations_with_replacement(range(states), sites))

    def standard(self, configuration: Configuration, reach: Reach) -> tuple[Configuration, Reach]:
        last = len(self.sites) - 1
        order = self.orbits.least([site == reach.site for site in range(last + 1)], configuration)
        beyond = self._beyond(last, len(reach.states))
        return tuple(configuration[site] for site in order), Reach(beyond, last, tuple(sorted(reach.states)))

    def picture(self, notation: Notation, cells: Sequence[int], reach: Reach | None = None) -> tuple[str, str]:
        """A site or a pair, in a row."""
        row = [cell for cell in cells if cell not in (SUMMED, ASKED)]
        beyond = reach.states if reach else ()
        if len(beyond) <= 1:
            return notation.word([[*row, *beyond]]), notation.line([*row, *beyond])
        return notation.word([row]) + notation.joint + _group_word(notation, beyond), notation.line(row) + _group(
            notation, beyond
        )

    def _beyond(self, site: int, count: int) -> tuple[Site, ...]:
        first = 0 if site else len(self.edges)
        return tuple((*self.sites[site], first + step) for step in range(count))


class SiteRegion(TreeRegion):
    """One site: the mean field."""

    def __init__(self, degree: sympy.Expr) -> None:
        super().__init__(degree, 0)
        self.orbits = ListedOrbits(((0,),))
        self.notes = ("A variable is the probability that a site is in a state.",)

    def copies(self, site: int, neighbour: Site) -> list[Copy]:
        return [(neighbour,)]


class PairRegion(TreeRegion):
    """The two ends of an edge."""

    def __init__(self, degree: sympy.Expr) -> None:
        super().__init__(degree, 1)
        self.orbits = ListedOrbits(((0, 1), (1, 0)))
        self.notes = (
            "A variable is the probability that the two ends of an edge are in two states, in that order; the other "
            "order is as likely. Three states in a row are a path of two edges, averaged over all such paths.",
        )

    def copies(self, site: int, neighbour: Site) -> list[Copy]:
        return [(self.sites[site], neighbour)]


class StarRegion(TreeRegion):
    """A site and all its neighbours, on a tree."""

    def __init__(self, degree: int) -> None:
        super().__init__(sympy.Integer(degree), degree)
        self.orbits = StarOrbits(degree)
        self.notes = (
            "A variable is the probability of a centre's state with its neighbours' states in one given order; every "
            "other order is as likely. It is named by the centre and then the neighbours"
            + (", counted by state." if degree > _LONGEST_SPELT else "."),
            "In a picture, a dot marks a site that is summed over, and a star a site whose state is asked about."
            if degree == 4
            else "Square brackets hold a site's neighbours; a star marks one whose state is asked about.",
        )

    def inside(self, site: int) -> tuple[int, ...]:
        return (0,) if site else tuple(range(1, len(self.sites)))

    def copies(self, site: int, neighbour: Site) -> list[Copy]:
        return [(self.sites[site], (), *self.outside(site))]

    def picture(self, notation: Notation, cells: Sequence[int], reach: Reach | None = None) -> tuple[str, str]:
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


def _group_word(notation: Notation, states: Sequence[int]) -> str:
    if len(states) <= _LONGEST_SPELT:
        return notation.word([states])
    return "n" + "_".join(str(states.count(state)) for state in range(len(notation.states)))


def _group(notation: Notation, states: Sequence[int], last: str = "") -> str:
    """Interchangeable neighbours in brackets, with powers for repeats."""
    powers = [notation.line([state]) + (f"^{{{n}}}" if n > 1 else "") for state, n in Counter(states).items()]
    return "[" + r"\,".join(filter(None, [*powers, last])) + "]" if powers or last else ""
