"""Cluster closures: the mean field, the pair, and any shape, all by the rule of largest overlap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from closuregen.closures.closed_cluster import MAX_FLUXES, MAX_LINES, ClosedCluster
from closuregen.closures.effective_degree import EffectiveDegree
from closuregen.closures.overlap import LargestOverlap
from closuregen.closures.protocol import needs_one_site_to_change
from closuregen.closures.regions import check_size, needs_room_for, region_of, shape_name
from closuregen.closures.synchronous import synchronous_balances
from closuregen.closures.system import System
from closuregen.equations.lines import Lines
from closuregen.equations.tables import Tables
from closuregen.graphs import Lattice
from closuregen.graphs.shapes import Shape, ShapeLike, as_shape, extent_of
from closuregen.groundwork.errors import LimitError, warn
from closuregen.model.reactions import beyond_synchronous_updates
from closuregen.patterns.cluster_table import ClusterTable
from closuregen.patterns.problem import Problem
from closuregen.patterns.region import Region
from closuregen.patterns.steps import StepRule
from closuregen.patterns.tree_regions import PairRegion, SiteRegion
from closuregen.symbolic.notation import Notation
from closuregen.symbolic.quantities import Balance, written_out

_OVERLAP = (
    "A neighbour outside the cluster is conditioned on the copy of the cluster that holds it and shares most sites "
    "with the cluster; copies that tie are averaged (Petermann and De Los Rios, 2004)."
)
_STEPS = (
    "All sites step together. T is the probability that the cluster steps from one configuration to another, and W "
    "that a site steps from one state to another."
)


@dataclass(frozen=True)
class MeanField:
    """Sites are independent.

    >>> import closuregen as cg
    >>> cg.derive("sis", graph="square", closure=MeanField()).equations[1].rhs
    4*beta*p_I*p_S - gamma*p_I
    """

    name = "mean-field"

    def objection(self, problem: Problem) -> str | None:
        return _objection_to_one_degree(problem)

    def close(self, problem: Problem) -> System:
        region = SiteRegion(problem.assume_equal_degrees(self.name))
        system = close_cluster(problem, region, self.name, "Neighbours are independent.")
        return replace(system, exactness=problem.exactness_at_one_degree)


@dataclass(frozen=True)
class Pair:
    """A site's neighbours are independent, given its state.

    >>> import closuregen as cg
    >>> cg.derive("sir", graph="regular:4", closure=Pair()).variables
    ('p_SS', 'p_SI', 'p_SR', 'p_II', 'p_IR', 'p_RR')
    """

    name = "pair"

    def objection(self, problem: Problem) -> str | None:
        return _objection_to_one_degree(problem)

    def close(self, problem: Problem) -> System:
        region = PairRegion(problem.assume_equal_degrees(self.name))
        check_size(region, len(problem.model.states), self.name)
        system = close_cluster(problem, region, self.name, "A site's neighbours are independent, given its state.")
        return replace(system, exactness=problem.exactness_at_one_degree)


@dataclass(frozen=True, init=False)
class Cluster:
    """Tracks every configuration of a cluster of any shape.

    Parameters
    ----------
    shape
        A block such as `"2x3"`, a name such as `"star"`, a picture, a file's path, coordinates, or a `Shape`.

    Examples
    --------
    >>> import closuregen as cg
    >>> len(cg.derive("sis", graph="square", closure=Cluster([(0, 0), (0, 1), (1, 0)])).variables)
    6
    """

    shape: Shape | str

    def __init__(self, shape: ShapeLike) -> None:
        object.__setattr__(self, "shape", as_shape(shape))

    @property
    def name(self) -> str:
        return f"cluster:{shape_name(self.shape)}"

    def objection(self, problem: Problem) -> str | None:
        if self._has_a_star_for_each_degree(problem):
            return EffectiveDegree().objection(problem)
        return needs_room_for(self.shape, problem) or _objection_to_steps(problem)

    def _has_a_star_for_each_degree(self, problem: Problem) -> bool:
        return self.shape == "star" and not problem.has_equal_degrees and not isinstance(problem.graph, Lattice)

    def close(self, problem: Problem) -> System:
        if self._has_a_star_for_each_degree(problem):
            return replace(EffectiveDegree().close(problem), closure=self.name)
        region = region_of(self.shape, problem, self.name)
        if region.edges and not region.covers_edges():
            warn(
                f"no copy of {self.name} holds both ends of every edge, so sites are taken to be independent across "
                "the edges between copies; cluster:star or a larger shape would cover them"
            )
        return replace(close_cluster(problem, region, self.name, _OVERLAP), extent=extent_of(self.shape))


def close_cluster(
    problem: Problem, region: Region, name: str, approximation: str, max_lines: int = MAX_LINES
) -> System:
    """The closed system of a region."""
    table = ClusterTable(problem.model, region)
    balances: Sequence[Balance]
    form: Lines | Tables
    if problem.time_step is not None:
        balances, form = synchronous_balances(table, problem.time_step), Lines(table.initial(), table.densities())
    else:
        closed = ClosedCluster(table, LargestOverlap(region))
        balances, form = closed.balances(), closed.form(max_lines)
        if isinstance(form, Tables) and (fluxes := closed.flux_count()) > MAX_FLUXES:
            equations = f"the {len(balances):,} equations"
            raise LimitError(f"{equations} would have {fluxes:,} terms; the limit is {MAX_FLUXES:,}")
    degrees = [region.degree(site) for site in range(len(region.sites))]
    return System(
        problem,
        name,
        table.names,
        balances,
        form,
        bounds=problem.rate_bounds(degrees),
        graph_symbols=tuple(written_out(degrees[0]).free_symbols),
        unknowns=table.unknowns(),
        notation=region.notes if problem.time_step is None else (*region.notes, _STEPS),
        approximation=(approximation,),
    )


def _objection_to_steps(problem: Problem) -> str | None:
    for reaction in problem.model.reactions if problem.time_step else ():
        if what := beyond_synchronous_updates(reaction):
            return f"{reaction.arrow} {what}, which needs continuous time"
    reason = problem.time_step and needs_one_site_to_change(problem)
    return f"{reason}, which has no meaning when all sites step together" if reason else None


def _objection_to_one_degree(problem: Problem) -> str | None:
    if not problem.degree.is_Integer:
        for reaction in problem.model.nonlinear_reactions:
            return f"the rate of {reaction.arrow} is not linear in n(X), so the degree must be one whole number"
        if problem.time_step and not StepRule(problem.model, Notation(problem.model.states), 1).is_simple:
            return "in discrete time, competing reactions and rates in n(X) need the degree to be one whole number"
    return _objection_to_steps(problem)
