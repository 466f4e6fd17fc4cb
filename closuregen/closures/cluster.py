"""Cluster closures: the mean field, the pair, and any shape, all by the rule of largest overlap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import sympy

from closuregen.closures.clustering import Clustering, clustering_of
from closuregen.closures.clusters.closed_cluster import ClosedCluster
from closuregen.closures.clusters.far_reactions import (
    check_length,
    exactness_without_loops,
    far_bounds,
    looks_beyond_neighbours,
    notes_on_branches,
    warn_of_idle_triangles,
)
from closuregen.closures.clusters.flux_matching import (
    FluxMatching,
    exchanges,
    needs_no_exchange_on_triangles,
    with_exchanges_on_edges,
)
from closuregen.closures.clusters.general_equation import MOST_SUMMED
from closuregen.closures.clusters.in_space import close_in_space
from closuregen.closures.clusters.overlap import LargestOverlap
from closuregen.closures.clusters.regions import (
    MAX_COMPILED,
    MAX_TABLED,
    ByShape,
    check_size,
    needs_room_for,
    region_of,
)
from closuregen.closures.clusters.synchronous import general_step, synchronous_balances
from closuregen.closures.counted_pairs import close_counted_pairs, objection_to_counted_pairs
from closuregen.closures.effective_degree import EffectiveDegree
from closuregen.closures.layers import WholeHouseholds
from closuregen.closures.protocol import Closure
from closuregen.equations.closed import Equations
from closuregen.equations.lines import Lines
from closuregen.equations.tables import Tables
from closuregen.graphs import Lattice
from closuregen.graphs.shapes import extent_of
from closuregen.graphs.symmetry import Site
from closuregen.hierarchies.patches.covering_tree import CoveringRegion, Kinds
from closuregen.hierarchies.patches.directions import symmetries_of
from closuregen.hierarchies.patches.lattice_region import LatticeRegion
from closuregen.hierarchies.patches.region import Region
from closuregen.hierarchies.patches.tree_regions import PairRegion, SiteRegion, TreeRegion
from closuregen.hierarchies.patterns.cluster_table import ClusterTable
from closuregen.hierarchies.patterns.steps import StepRule
from closuregen.hierarchies.problem import EXACT, Problem
from closuregen.hierarchies.symbolic.notation import Notation
from closuregen.hierarchies.symbolic.quantities import written_out
from closuregen.model.reactions import beyond_synchronous_updates
from closuregen.model.symbols import local_symbols

_OVERLAP = (
    "A neighbour outside the cluster is conditioned on the copy of the cluster that holds it and shares most sites "
    "with the cluster; copies that tie are averaged (Petermann and De Los Rios, 2004)."
)
_SHELLS = "Sites further out are added in the same way, one shell at a time."
_MATCHING = (
    "Fluxes are matched, so that the cluster conserves what the process does. Where an exchange, such as a hop, lies "
    "across the cluster's boundary, it is scaled by a factor: the mean flux of the like placements inside the cluster, "
    "or of all if none is, over the placement's own flux. A rate that counts no neighbours is 1 in these fluxes."
)
_MATCHING_IN_SPACE = (
    "Fluxes are matched, so that tables agree on the sites that they share. Each table that holds a site which a "
    "reaction changes gives that placement a closed flux. Unless the table holds a whole exchange, such as a hop, it "
    "is scaled by a factor: the mean of those fluxes over its own. A table counts once for each such site. For an "
    "exchange, the mean is over the tables that hold it whole, or over all if none does; for any other reaction beyond "
    "a plain contagion, over those in which it lies alike. A rate that counts no neighbours is 1 in these fluxes."
)
_TRIANGLES = "Two neighbours of a site close a triangle as often as the graph's clustering says, whatever their states."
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
    takes_periods = True

    def objection(self, problem: Problem) -> str | None:
        return _objection_to_one_degree(problem)

    def close(self, problem: Problem) -> Equations:
        return _close_on_tree(problem, 1, self.name, "Neighbours are independent.")


@dataclass(frozen=True)
class Pair:
    """A site's neighbours are independent, given its state.

    >>> import closuregen as cg
    >>> cg.derive("sir", graph="regular:4", closure=Pair()).variables
    ('p_SS', 'p_SI', 'p_SR', 'p_II', 'p_IR', 'p_RR')
    """

    name = "pair"
    takes_edge_rules = takes_periods = True

    def objection(self, problem: Problem) -> str | None:
        if problem.model.edge_rules:
            return objection_to_counted_pairs(problem)
        by_direction = (
            needs_no_exchange_on_triangles(problem) if problem.tells_bonds_apart or problem.graph.period else None
        )
        return by_direction or _objection_to_one_degree(problem)

    def close(self, problem: Problem) -> Equations:
        approximation = "A site's neighbours are independent, given its state."
        if not problem.model.edge_rules:
            return _close_on_tree(problem, 2, self.name, approximation)
        approximation += (
            " One with a given neighbour has fewer further ones, by a share of 1 over the present mean degree."
        )
        return close_counted_pairs(problem, self.name, approximation, is_poisson=False)


class Cluster(ByShape):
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

    stem = "cluster"
    takes_periods = True

    def objection(self, problem: Problem) -> str | None:
        if by_counts := self._by_counts(problem):
            return by_counts.objection(problem)
        return needs_room_for(self.shape, problem) or _objection_to_steps(problem) or self._objection_to_drift(problem)

    def _objection_to_drift(self, problem: Problem) -> str | None:
        """Flux matching knows no time steps, and not that reactions cancel between a bond and the next one."""
        model = with_exchanges_on_edges(problem.model)
        opposed = [each for each in exchanges(model) if sorted(each.reactants) != sorted(each.products)]
        one_way = [each for each in opposed if each.steps and len(each.changing) == 1 and not extent_of(self.shape)]
        if not (one_way or (opposed and problem.time_step)):
            return None
        region = region_of(self.shape, problem, self.name)
        if not FluxMatching(model, region, ClusterTable(model, region).moves, LargestOverlap(region)).matching:
            return None
        arrow = problem.model.reactions[(one_way or opposed)[0].origin].arrow
        where = "along a direction, unless the cluster is a block" if one_way else "in discrete time"
        return f"{arrow} and the reaction that opposes it would let densities drift {where}"

    def _by_counts(self, problem: Problem) -> Closure | None:
        """Clusters of several sizes are known by their counts of each state, and make a family of equations."""
        if self.shape == "household":
            return WholeHouseholds()
        if isinstance(problem.graph, Lattice):
            return None
        return EffectiveDegree() if self.shape == "star" and not problem.has_equal_degrees else None

    def close(self, problem: Problem) -> Equations:
        if by_counts := self._by_counts(problem):
            return replace(by_counts.close(problem), closure=self.name)
        region = region_of(self.shape, problem, self.name, MAX_TABLED if problem.time_step else MAX_COMPILED)
        self._warn_of_uncovered_edges(region)
        sentence = f"{_OVERLAP} {_SHELLS}" if looks_beyond_neighbours(problem.model) else _OVERLAP
        if problem.graph.period:
            return _close_in_space(problem, region.sites, self.name, sentence)
        extent = extent_of(self.shape) if isinstance(problem.graph, Lattice) else None
        return replace(_close_tables(problem, [region], self.name, sentence), extent=extent)


def _close_in_space(problem: Problem, shape: Sequence[Site] | int, name: str, approximation: str) -> Equations:
    system, is_matched = close_in_space(problem, shape, name)
    assert isinstance(system.form, Tables)
    warn_of_idle_triangles(problem, [move.origin for part in system.form.parts for move in part.moves])
    exactness = exactness_without_loops(problem.model) if isinstance(shape, int) else EXACT
    return replace(system, approximation=(approximation, *[_MATCHING_IN_SPACE] * is_matched), exactness=exactness)


def _close_on_tree(problem: Problem, size: int, name: str, approximation: str) -> Equations:
    """The mean field (`size` 1) or the pair approximation (2), for which any graph is a tree."""
    model, graph = problem.model, problem.graph
    if graph.period:
        return _close_in_space(problem, size, name, approximation)
    if problem.needs_the_lattice and isinstance(graph, Lattice):
        system = _close_tables(problem, Kinds(graph, symmetries_of(model, graph), size).regions, name, approximation)
        return replace(system, exactness=exactness_without_loops(model))
    clustering, degrees = Clustering({1: {1: sympy.S.Zero}}), problem.layer_degrees
    for layer in _layers_of_triangles(problem):
        clustering = clustering_of(replace(problem, graph=problem.layers[layer]), 1)
        approximation += f" {_TRIANGLES}"
    problem.assume_equal_degrees(name)
    theta = clustering.shares[1][1]
    regions = [PairRegion(degrees, theta, layer) for layer in degrees] if size == 2 else [SiteRegion(degrees, theta)]
    check_size(regions[0], len(model.states), name)
    system = _close_tables(problem, regions, name, approximation)
    return replace(
        system,
        factorises=not (problem.time_step or any(degrees) or _MATCHING in system.approximation),
        tree_sites=size,
        region=None if any(degrees) else system.region,
        bounds=system.bounds + clustering.bounds,
        graph_symbols=clustering.symbols or system.graph_symbols,
        exactness=exactness_without_loops(model) if problem.has_equal_degrees else problem.exactness_at_one_degree,
    )


def _layers_of_triangles(problem: Problem) -> set[str]:
    return {each.layers[0] if any(problem.layers) else "" for each in problem.model.reactions if each.is_triangle}


def _close_tables(problem: Problem, regions: Sequence[Region], name: str, approximation: str) -> Equations:
    """The equations of a table for each region, closed by the rule of largest overlap."""
    model, region = problem.model, regions[0]
    if problem.time_step is not None:
        return _close_in_steps(problem, ClusterTable(model, *regions), name, approximation)
    placed = model if isinstance(region, TreeRegion | CoveringRegion) else with_exchanges_on_edges(model)
    tables = [ClusterTable(placed, each) for each in regions]
    moves = [move for table in tables for move in table.summed_moves]
    closed = ClosedCluster.of(tables, map(LargestOverlap, regions))
    if isinstance(form := closed.form(), Tables):
        form = closed.fitted_to_size(form)
    else:
        check_length(tables, name)
        moves = [move for table in tables for move in table.moves]
    warn_of_idle_triangles(problem, [move.origin for move in moves])
    system = closed.equations(problem, name, form)
    return replace(
        system,
        bounds=system.bounds + far_bounds(model, moves),
        notation=region.notes + (notes_on_branches(model) if region.has_alike_branches else ()),
        approximation=(approximation, _MATCHING) if closed.is_matched else (approximation,),
    )


def _close_in_steps(problem: Problem, table: ClusterTable, name: str, approximation: str) -> Equations:
    region, degrees = table.region, table.region.degrees
    bounds, balances = problem.rate_bounds(degrees), synchronous_balances(table, problem.time_step)
    is_simple = isinstance(region, TreeRegion) and StepRule(table.model, table.notation, 1).is_simple
    is_summed = isinstance(region, LatticeRegion) or (
        len(region.sites) <= 2 and not is_simple and degrees[0] <= MOST_SUMMED
    )
    return Equations(
        problem,
        name,
        table.names,
        balances,
        Lines.of_tables(table),
        general=partial(general_step, table, problem.time_step) if is_summed else None,
        bounds=bounds,
        graph_symbols=tuple(written_out(degrees[0]).free_symbols),
        notation=(*region.notes, _STEPS),
        region=region,
        approximation=(approximation,),
    )


def _objection_to_steps(problem: Problem) -> str | None:
    if not problem.time_step:
        return None
    if problem.graph.period:
        return "a period or an end needs continuous time"
    for reaction in problem.model.reactions:
        if what := beyond_synchronous_updates(reaction):
            return f"{reaction.arrow} {what}, which needs continuous time"
    for reaction in problem.model.joint_reactions:
        return f"{reaction.arrow} changes two sites at once, which has no meaning when all sites step together"
    return None


def _objection_to_one_degree(problem: Problem) -> str | None:
    if problem.needs_the_lattice:
        return _objection_to_steps(problem)
    if len(_layers_of_triangles(problem)) > 1:
        return "it knows the triangles of one layer only"
    broken = {layer for layer, degree in problem.layer_degrees.items() if not degree.is_Integer}
    for reaction in problem.model.nonlinear_reactions if broken else ():
        if any(local.layer in ("", *broken) for local in local_symbols(reaction.rate).values() if local.state):
            what = "counts the neighbours of several sites" if reaction.counts_far else "is not linear in n(X)"
            written = problem.model.reactions[reaction.origin]
            return f"the rate of {written.arrow} {what}, so the degree must be one whole number"
    if objection := _objection_to_steps(problem):
        return objection
    if broken and problem.time_step and not StepRule(problem.model, Notation(problem.model.states), 1).is_simple:
        return "in discrete time, competing reactions and rates in n(X) need the degree to be one whole number"
    return None
