"""Cluster closures: the mean field, the pair, and any shape, all by the rule of largest overlap."""

from collections import defaultdict
from dataclasses import dataclass, replace

import sympy

from closuregen.closures.effective_degree import EffectiveDegree
from closuregen.closures.overlap import Cover, Reading, closest_copies, covers
from closuregen.closures.protocol import needs_one_site_to_change
from closuregen.closures.regions import check_size, needs_room_for, region_of, shape_name
from closuregen.closures.synchronous import synchronous_balances
from closuregen.closures.system import System
from closuregen.equations.lines import Lines
from closuregen.equations.tables import ClosedMove, Conditional, Tables
from closuregen.graphs import Lattice, Site
from closuregen.graphs.shapes import Shape, ShapeLike, as_shape, extent_of
from closuregen.groundwork.errors import LimitError, warn
from closuregen.groundwork.lazy import LazyList, Memo
from closuregen.patterns.cluster_table import ClusterTable
from closuregen.patterns.orbits import Configuration, ListedOrbits
from closuregen.patterns.problem import Problem
from closuregen.patterns.region import Reach, Region
from closuregen.patterns.steps import StepRule
from closuregen.patterns.tree_regions import PairRegion, SiteRegion
from closuregen.symbolic.notation import Notation
from closuregen.symbolic.quantities import Balance, written_out

#: Larger systems are emitted as tables.
MAX_LINES = 64
MAX_FLUXES = 50_000_000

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
    balances: LazyList[Balance] | list[Balance]
    form: Lines | Tables
    if problem.time_step is not None:
        balances, form = synchronous_balances(table, problem.time_step), Lines(table.initial(), table.densities())
    else:
        closing = _Closing(table)
        balances = LazyList(len(table.names), closing.balance)
        if len(balances) > max_lines and isinstance(region.orbits, ListedOrbits):
            form = Tables(region.orbits.permutations, region.weights, closing.moves())
        else:
            form = Lines(table.initial(), table.densities())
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
        notation=(*region.notes, *[_STEPS] * (problem.time_step is not None)),
        approximation=(approximation,),
    )


class _Closing:
    """Applies the rule to a cluster's exact equations: to one equation for SymPy, or to the moves for tables."""

    def __init__(self, table: ClusterTable) -> None:
        self._table = table
        self._covers = Memo(self._find_covers)
        for move in table.moves:
            if move.reach:
                self._covers(move.reach.neighbours, move.reach.site)

    def balance(self, index: int) -> Balance:
        configuration = tuple(self._table.representatives[index].tolist())
        exact, untracked = self._table.exact(configuration)
        rules = {term: self._rule(*what) for term, what in untracked.items()}
        return Balance(self._table.variable(configuration), exact, rules)

    def moves(self) -> tuple[ClosedMove, ...]:
        weights: dict[ClosedMove, sympy.Expr] = defaultdict(int)
        for move in self._table.moves:
            reach = move.reach or Reach((), 0, ())
            number, rate = (move.rate * move.weight).as_content_primitive()
            for cover, share in self._covers(reach.neighbours, reach.site).items():
                factors = tuple(Conditional(r.here, r.there, r.asked, _states(r, reach)) for r in cover)
                weights[ClosedMove(rate, 1, move.before, move.after, factors)] += number * share
        equations, states = len(self._table.names), len(self._table.model.states)
        fluxes = sum(equations * max(1, len(move.conditionals)) // states ** len(move.before) for move in weights)
        if fluxes > MAX_FLUXES:
            raise LimitError(f"the {equations:,} equations would have {fluxes:,} terms; the limit is {MAX_FLUXES:,}")
        return tuple(replace(move, weight=weight) for move, weight in weights.items())

    def _find_covers(self, neighbours: tuple[Site, ...], site: int) -> dict[Cover, sympy.Rational]:
        region = self._table.region
        found = covers(region, {neighbour: closest_copies(region, site, neighbour) for neighbour in neighbours})
        for cover in found:
            for reading in cover:
                self._table.expect(reading.there, reading.asked)
        return found

    def _rule(self, configuration: Configuration, reach: Reach) -> sympy.Expr:
        def conditional(reading: Reading) -> sympy.Expr:
            given = {there: configuration[here] for here, there in zip(reading.here, reading.there, strict=True)}
            return self._table.conditional(given, dict(zip(reading.asked, _states(reading, reach), strict=True)))

        shares = self._covers(reach.neighbours, reach.site).items()
        mean = sympy.Add(*(sympy.Mul(share, *map(conditional, cover)) for cover, share in shares))
        return self._table.variable(configuration) * mean


def _states(reading: Reading, reach: Reach) -> tuple[int, ...]:
    return tuple(reach.states[reach.neighbours.index(neighbour)] for neighbour in reading.neighbours)


def _objection_to_steps(problem: Problem) -> str | None:
    reason = problem.time_step and needs_one_site_to_change(problem)
    return f"{reason}, which has no meaning when all sites step together" if reason else None


def _objection_to_one_degree(problem: Problem) -> str | None:
    if not problem.degree.is_Integer:
        for reaction in problem.model.nonlinear_reactions:
            return f"the rate of {reaction.arrow} is not linear in n(X), so the degree must be one whole number"
        if problem.time_step and not StepRule(problem.model, Notation(problem.model.states), 1).is_simple:
            return "in discrete time, competing reactions and rates in n(X) need the degree to be one whole number"
    return _objection_to_steps(problem)
