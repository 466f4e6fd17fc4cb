"""Closures by name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from closuregen.closures.cluster import Cluster, MeanField, Pair
from closuregen.closures.corrected_pairs import Keeling, VanBaalen
from closuregen.closures.counted_pairs import PoissonPair
from closuregen.closures.counts import Binomial, CountMaster
from closuregen.closures.degrees import DegreeMeanField, HeterogeneousPairwise
from closuregen.closures.effective_degree import EffectiveDegree
from closuregen.closures.layers import CompactPairwise
from closuregen.closures.long_range import LongRange
from closuregen.closures.maxent import MaxEnt
from closuregen.closures.nodes import NodeMeanField, NodePair
from closuregen.closures.protocol import Closure
from closuregen.closures.triangles import Kirkwood, MaxEntTriangle
from closuregen.graphs import Lattice
from closuregen.graphs.shapes import named_clusters
from closuregen.groundwork.errors import ClosureError, InputError, note, quote, suggest
from closuregen.hierarchies.problem import Problem

ClosureLike = Closure | str


@dataclass(frozen=True)
class _Entry:
    """Closures that share the part of their name before the colon."""

    make: Callable[..., Closure]
    summary: str
    argument: str
    examples: tuple[str, ...]


_FAMILIES: dict[str, _Entry] = {}


def register_closure(
    name: str, make: Callable[..., Closure], summary: str = "", *, argument: str = "", examples: tuple[str, ...] = ()
) -> None:
    """Make a closure known by name. It replaces any closure of that name, even a built-in one, with a note.

    Parameters
    ----------
    name
        The name, without a colon.
    make
        Called as `make()` for `NAME`, and as `make("ARG")` for `NAME:ARG`.
    summary
        A line for `closuregen list`.
    argument
        How the list shows the argument: `:SHAPE` if it is needed, `[:R]` if it is optional, and empty if there is none.
    examples
        Full names to offer when another closure is refused; by default `name`.

    Examples
    --------
    >>> register_closure("corner", lambda: Cluster([(0, 0), (0, 1), (1, 0)]), "three sites round a corner")
    >>> as_closure("corner").name
    'cluster:shape'
    >>> del _FAMILIES["corner"]
    """
    if not name or ":" in name:
        raise ClosureError(f"cannot register a closure as {quote(name)}: the name is empty or has a colon")
    if name in _FAMILIES:
        note(f"the closure {name} is replaced by the one now registered under that name")
    _FAMILIES[name] = _Entry(make, summary, argument, examples or (() if argument.startswith(":") else (name,)))


def known_closures() -> dict[str, str]:
    """Each closure's name, with a line on what it is."""
    return {name + family.argument: family.summary for name, family in _FAMILIES.items()}


def as_closure(closure: ClosureLike) -> Closure:
    """A closure from the command line's string, or the closure itself."""
    if not isinstance(closure, str):
        if isinstance(closure, type) or not isinstance(closure, Closure):
            raise ClosureError(f"a closure is a name, or an instance with name, objection and close; not {closure!r}")
        return closure
    name, colon, argument = closure.partition(":")
    family = _FAMILIES.get(name) or _FAMILIES.get(name.lower().replace("normalised", "normalized"))
    if family is None:
        names = [*_FAMILIES, "cluster:star", "cluster:triangle", f"cluster:{name}" if name[:1].isdigit() else "pair"]
        raise ClosureError(f"unknown closure {quote(name)}{suggest(name, dict.fromkeys(names))}")
    if colon and not family.argument:
        raise ClosureError(f"the closure {name} takes nothing after a colon")
    if not argument and (colon or family.argument.startswith(":")):
        raise ClosureError(f"the closure {name} is written {name}{family.argument}, as in {family.examples[0]}")
    return family.make(argument) if colon else family.make()


def objection_of(closure: Closure, problem: Problem) -> str | None:
    """A closure's own objection; but first to weights or changing edges, unless it says that it takes them."""
    graph = problem.graph
    if (graph.is_weighted or graph.is_directed) and not getattr(closure, "takes_weights", False):
        return f"it cannot use the {'weights' if graph.is_weighted else 'direction'} of the edges"
    if problem.model.edge_rules and not getattr(closure, "takes_edge_rules", False):
        return f"it needs a fixed network, and {problem.model.edge_rules[0].arrow} changes that"
    if graph.period and not getattr(closure, "takes_periods", False):
        return "it knows no positions, and the lattice has a period or ends"
    return closure.objection(problem)


def suitable_closures(problem: Problem) -> list[str]:
    """The names of closures that have no objection to a problem."""
    names = [example for family in _FAMILIES.values() for example in family.examples]
    if isinstance(problem.graph, Lattice):
        block = "x".join("2" * problem.graph.dimension) if problem.graph.dimension > 1 else "4"
        shapes = list(named_clusters(problem.graph))
        if len(problem.graph.sites) == 1:
            shapes.append(block)
        names[2:2] = [f"cluster:{shape}" for shape in shapes if shape != "plaquette"]

    return [name for name in dict.fromkeys(names) if suits(name, problem)]


def suits(name: str, problem: Problem) -> bool:
    """Whether a closure exists for a problem, and has no objection to it."""
    try:
        return objection_of(as_closure(name), problem) is None
    except InputError:
        return False


register_closure("mean-field", MeanField, "sites are independent")
register_closure("pair", Pair, "pairs of neighbours")
register_closure(
    "cluster",
    Cluster,
    "any cluster: 2x2, 8 (chain or tree), 2x2x2, star, household, triangle, hexagon, bow-tie or a file",
    argument=":SHAPE",
    examples=("cluster:star", "cluster:household"),
)
for _formula, _summary in {
    "bethe": "pairs up to the distance R = 1, 2 or 3; triplets by Bethe's formula",
    "normalized-bethe": "the same, with each kind of triplet normalised",
    "power-1": "the same, with triplets linear in the pairs",
    "power-2": "the same, with triplets quadratic in the pairs",
}.items():
    register_closure(_formula, partial(LongRange, _formula), _summary, argument="[:R]")
register_closure("kirkwood", Kirkwood, "pairs; triangles by Kirkwood's formula")
register_closure("keeling", Keeling, "densities and pairs; triples corrected for triangles")
register_closure("van-baalen", VanBaalen, "the same, and corrected for squares")
register_closure(
    "maxent-triangle", MaxEntTriangle, "pairs; triangles of greatest entropy, or by 3 fits", argument="[:3]"
)
register_closure(
    "maxent", MaxEnt, "any cluster, closed by greatest entropy", argument=":SHAPE", examples=("maxent:star",)
)
register_closure("degree-mean-field", DegreeMeanField, "nodes by degree, with independent neighbours")
register_closure("compact-pairwise", CompactPairwise, "nodes by degree, and pairs by their states")
register_closure("heterogeneous-pairwise", HeterogeneousPairwise, "pairs by the state and degree of both ends")
register_closure(
    "effective-degree",
    EffectiveDegree,
    "nodes by their neighbours' states; where edges change, up to K neighbours",
    argument="[:K]",
)
register_closure("poisson-pair", PoissonPair, "nodes and pairs, as on a Poisson graph; fixed or changing")
register_closure("node-mean-field", NodeMeanField, "each node of one network, with independent neighbours")
register_closure("node-pair", NodePair, "each node and each edge of one network")
register_closure("count-master", CountMaster, "the chain on the count of one of two states", argument="[:shang]")
register_closure("binomial", Binomial, "two moments of that chain; the third is a binomial's", argument="[:shang]")
