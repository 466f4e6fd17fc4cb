"""The limits, bounds and notes of cluster closures for reactions that reach beyond a site's own neighbours."""

from collections.abc import Collection, Sequence

from closuregen.groundwork.errors import warn
from closuregen.hierarchies.limits import SMALLER, check_count
from closuregen.hierarchies.moves import Move
from closuregen.hierarchies.patterns.cluster_table import ClusterTable
from closuregen.hierarchies.problem import EXACT, Bound, Problem
from closuregen.model import Dependence, Model

#: The most terms that such reactions may bring to a system that is written line by line.
MAX_WRITTEN_TERMS = 20_000

_EXACT_ON_TREE = "These are not closed. They are exact on a tree; other graphs count here as a tree of their degree."
_EXACT_WITH_TRIANGLES = "These are not closed. They neglect every loop but the triangle on which a reaction lies."

_BRANCHES = (
    "Square brackets after a site hold the branches that leave it, with powers for repeats. In code, each site's "
    "branches are walked depth first: their states, and then how many branches leave each."
)
_POOLED = (
    "Where a sum is linear in the counts, a pattern stands for the mean over all ways of sharing its outermost sites "
    "among the neighbours of one state."
)
_CLOSING = "A bar over two sites (t in code) marks an edge between them, which closes a triangle."


def looks_beyond_neighbours(model: Model) -> bool:
    """Whether some event depends on sites that are two steps from one that it changes, or on a loop."""
    return any(reaction.size > 2 or reaction.counts_far for reaction in model.reactions)


def exactness_without_loops(model: Model) -> str:
    """What the open equations of the mean field or the pair assume, where all degrees are known."""
    if not looks_beyond_neighbours(model):
        return EXACT
    return _EXACT_WITH_TRIANGLES if any(reaction.is_triangle for reaction in model.reactions) else _EXACT_ON_TREE


def notes_on_branches(model: Model) -> tuple[str, ...]:
    """Sentences on the patterns that such reactions bring to a tree."""
    needed = {
        _BRANCHES: looks_beyond_neighbours(model),
        _POOLED: Dependence.SUM in model.depends_on,
        _CLOSING: any(reaction.is_triangle for reaction in model.reactions),
    }
    return tuple(note for note, is_needed in needed.items() if is_needed)


def check_length(tables: Sequence[ClusterTable], closure: str) -> None:
    """Refuse equations that would be too long to write line by line."""
    if looks_beyond_neighbours(tables[0].model):
        terms = sum(table.term_count() for table in tables)
        check_count(closure, terms, MAX_WRITTEN_TERMS, "terms to write out", SMALLER)


def far_bounds(model: Model, moves: Sequence[Move]) -> tuple[Bound, ...]:
    """No rate that counts the neighbours of several sites is negative, in any neighbourhood."""
    bounds = {}
    for rate, origin in dict.fromkeys((move.rate, move.origin) for move in moves if not move.counting.symbols):
        if (reaction := model.reactions[origin]).counts_far and not rate.is_number:
            what = f"{model.place(reaction)}: in one neighbourhood, the rate of {reaction.arrow}"
            bounds[rate.as_content_primitive()[1]] = Bound(rate, what)
    return tuple(bounds.values())


def warn_of_idle_triangles(problem: Problem, active: Collection[int]) -> None:
    """Warn of a reaction on triangles whose number is not among those that have moves."""
    for origin, reaction in enumerate(problem.model.reactions):
        if reaction.is_triangle and origin not in active and reaction.rate != 0:
            warn(f"{problem.model.place(reaction)}: {reaction.arrow} never fires, as {problem.graph.name} has none")
