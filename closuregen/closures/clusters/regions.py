"""Finding the region that a shape names on a graph, and refusing one that is too large."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from closuregen.graphs import Generic, Lattice, RandomRegular
from closuregen.graphs.shapes import Shape, ShapeLike, as_shape, sites_of
from closuregen.graphs.subtrees import subtree_of
from closuregen.groundwork.errors import warn
from closuregen.hierarchies.limits import check_count
from closuregen.hierarchies.patches.directions import symmetries_of
from closuregen.hierarchies.patches.lattice_region import LatticeRegion
from closuregen.hierarchies.patches.orbits import ListedOrbits, StarOrbits
from closuregen.hierarchies.patches.region import Region
from closuregen.hierarchies.patches.subtree_region import SubtreeRegion
from closuregen.hierarchies.patches.tree_regions import StarRegion
from closuregen.hierarchies.problem import Problem


class ClusterSize(NamedTuple):
    """The most equations and configurations of a cluster."""

    equations: int
    configurations: int


#: For a system of tables, and for one that compiled loops compute.
MAX_TABLED, MAX_COMPILED = ClusterSize(1_000_000, 2**24), ClusterSize(6_000_000, 2**26)
#: A star on a tree is written line by line, at a cost that grows with its equations times its degree.
MAX_STAR_SIZE = 100_000


@dataclass(frozen=True, init=False)
class ByShape:
    """What the closures share that track a cluster of any shape. Their names begin with `stem`."""

    shape: Shape | str
    stem: ClassVar[str]

    def __init__(self, shape: ShapeLike) -> None:
        object.__setattr__(self, "shape", as_shape(shape))

    @property
    def name(self) -> str:
        return f"{self.stem}:{self.shape if isinstance(self.shape, str) else self.shape.name}"

    def _warn_of_uncovered_edges(self, region: Region) -> None:
        if isinstance(region, LatticeRegion) and region.edges and not region.covers_edges():
            warn(
                f"no copy of {self.name} holds both ends of every edge, so sites are taken to be independent across "
                f"the edges between copies; a larger shape would cover them"
            )


def needs_room_for(shape: Shape | str, problem: Problem) -> str | None:
    """An objection to a graph on which a shape has no meaning."""
    if isinstance(problem.graph, Lattice):
        return None
    if isinstance(problem.graph, Generic):
        return "a cluster needs the degree as a number"
    if shape != "star" and not (isinstance(problem.graph, RandomRegular) and problem.time_step is None):
        return "every shape but the star needs a lattice, or regular:K in continuous time"
    for reaction in problem.model.reactions:
        if reaction.named_layers:
            return f"{reaction.arrow} names a layer"
        if reaction.is_triangle:
            return f"{reaction.arrow} needs loops, and off a lattice a cluster is taken to lie in a tree"
    return None if problem.has_equal_degrees else "its degrees differ, and so would the stars"


def region_of(shape: Shape | str, problem: Problem, closure: str, most: ClusterSize = MAX_TABLED) -> Region:
    """The region of a shape to which `needs_room_for` has no objection."""
    states = len(problem.model.states)
    if isinstance(problem.graph, Lattice):
        symmetries = symmetries_of(problem.model, problem.graph)
        region = LatticeRegion(problem.graph, sites_of(shape, problem.graph), closure, symmetries)
        check_size(region, states, closure, most)
        return region
    degree = int(problem.degree)
    if shape != "star":
        check_size(subtree := SubtreeRegion(degree, subtree_of(shape, degree)), states, closure, MAX_TABLED)
        return subtree
    advice = f"at degree {degree} use effective-degree, which is the same closure and reaches further"
    check_count(closure, StarOrbits(degree).count(states), MAX_STAR_SIZE // max(degree, 1), advice=advice)
    return StarRegion(degree)


def check_size(region: Region, states: int, closure: str, most: ClusterSize = MAX_TABLED) -> None:
    """Refuse a cluster past the limits, before anything is listed."""
    check_count(closure, region.orbits.count(states), most.equations)
    if isinstance(region.orbits, ListedOrbits):
        check_count(closure, states ** len(region.sites), most.configurations, "configurations")
