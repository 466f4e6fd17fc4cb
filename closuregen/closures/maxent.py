"""The maximum-entropy closure of Rogers (2011), sections 2.2, 2.3 and 3.1.

The copies of the cluster that hold a changing site get the distribution of greatest entropy that has the tracked table
on each. They all read an event's rate off that one distribution, so overlapping copies go on agreeing.
"""

import itertools
from dataclasses import replace
from functools import cached_property

from closuregen.closures.clusters.closed_cluster import MAX_TABLED_TERMS, ClosedCluster
from closuregen.closures.clusters.closed_table import Mixture
from closuregen.closures.clusters.regions import ByShape, needs_room_for, region_of
from closuregen.closures.clusters.unions import (
    Clique,
    PlacedCopy,
    Sites,
    canonical_images,
    cliques_for,
    copies_around,
    is_junction_tree,
    ordered_cliques,
    placed,
    union_around,
)
from closuregen.closures.protocol import needs_continuous_time, needs_sites_and_edges
from closuregen.equations.closed import Equations
from closuregen.equations.tables import Conditional, Tables, Union
from closuregen.graphs import Lattice, Site
from closuregen.graphs.shapes import extent_of
from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.limits import check_count
from closuregen.hierarchies.patches.lattice_region import LatticeRegion
from closuregen.hierarchies.patches.region import Reach
from closuregen.hierarchies.patterns.cluster_table import ClusterTable
from closuregen.hierarchies.problem import Problem

#: Iterative scaling goes through the configurations of a union, less its private sites, and solves for its factors.
MAX_UNION_CONFIGURATIONS = 2**21
MAX_SCALED_EQUATIONS = 2_000

_SCHEME = (
    "The copies of the cluster that hold {} get the joint distribution of greatest entropy that has the tracked table "
    "on each of them (Rogers, 2011). "
)
_PRODUCT = (
    "They form a junction tree, so that is the product of their tables over the product of those of their overlaps."
)
_SCALED = (
    "A P with a tilde (q in code) is the probability of a pattern under that distribution. It has no closed form, "
    "and is a product of one factor for each copy."
)


class MaxEnt(ByShape):
    """Tracks every configuration of a cluster, and gives its surroundings the distribution of greatest entropy.

    Parameters
    ----------
    shape
        A block such as `"2x3"`, a name such as `"star"`, a picture, a file's path, coordinates, or a `Shape`.

    Examples
    --------
    >>> import closuregen as cg
    >>> len(cg.derive("sir", graph="square", closure=MaxEnt("star")).variables)
    63
    >>> cg.derive("sis", graph="chain", closure=MaxEnt("2")).closure_rules[0]
    Eq(p_ISS, p_SI*p_SS/(p_SI + p_SS))
    """

    stem = "maxent"

    def objection(self, problem: Problem) -> str | None:
        if self.shape != "star" and not isinstance(problem.graph, Lattice):
            return "every shape but the star needs a lattice"
        objection = needs_room_for(self.shape, problem) or needs_continuous_time(problem)
        if objection := objection or needs_sites_and_edges(problem):
            return objection
        joint, nonlinear = problem.model.joint_reactions, problem.model.nonlinear_reactions
        if joint and nonlinear and not self._rule(problem).has_closed_form:
            return (
                f"{joint[0].arrow} changes two sites and the rate of {nonlinear[0].arrow} is not "
                "linear in n(X); where the copies form loops it takes either kind of rule, but not both"
            )
        return None

    def close(self, problem: Problem) -> Equations:
        rule = self._rule(problem)
        closed = ClosedCluster.of([rule.table], [rule], is_consistent=True)
        if rule.unions:
            _check_limit(self.name, len(closed.names), MAX_SCALED_EQUATIONS, "equations with iterative scaling")
        form = closed.form(unions=tuple(rule.unions.values()))
        if isinstance(form, Tables) and not form.unions:
            _check_limit(self.name, form.term_count(), MAX_TABLED_TERMS, "terms")
        self._warn_of_uncovered_edges(rule.table.region)
        held = "either end of the edge on which an event fires" if problem.model.joint_reactions else "a changing site"
        sentence = _SCHEME.format(held) + (_PRODUCT if rule.has_closed_form else _SCALED)
        return replace(
            closed.equations(problem, self.name, form), approximation=(sentence,), extent=extent_of(self.shape)
        )

    def _rule(self, problem: Problem) -> "_GreatestEntropy":
        return _GreatestEntropy(ClusterTable(problem.model, region_of(self.shape, problem, self.name)), self.name)


class _GreatestEntropy:
    """The closure rule: the neighbours' distribution, given the cluster, on the union of the copies around a site.

    Attributes
    ----------
    unions
        The unions that need iterative scaling: one for each kind of site or edge asked about.
    """

    def __init__(self, table: ClusterTable, name: str) -> None:
        self.table, self._name = table, name
        self.unions: dict[Sites, Union] = {}
        self._reaches = list(dict.fromkeys(move.reach[:2] for move in table.summed_moves if move.reach))
        self._copies, self._cliques = Memo(self._find_copies), Memo(self._find_cliques)
        self._in_union = Memo(self._find_in_union)

    @cached_property
    def has_closed_form(self) -> bool:
        return all(is_junction_tree(ordered_cliques(self._copies(*reach))) for reach in self._reaches)

    def __call__(self, reach: Reach) -> Mixture:
        if not self.has_closed_form:
            return {(self._in_union(reach.neighbours, reach.site)._replace(states=reach.states),): 1}
        # The junction tree's product, summed over the sites that lie between the cluster and its neighbours.
        cliques = self._cliques(reach.neighbours, reach.site)
        targets = tuple(site for clique in cliques for site in clique.targets)
        between = tuple(site for site in targets if site not in reach.neighbours)
        numbered = self.table.region.sites + targets

        def conditional(clique: Clique, states: dict[Site, int]) -> Conditional:
            return Conditional(
                tuple(map(numbered.index, clique.shared)),
                tuple(clique.copy[site] for site in clique.shared),
                tuple(clique.copy[site] for site in clique.targets),
                tuple(states[site] for site in clique.targets),
            )

        fillings = itertools.product(range(len(self.table.model.states)), repeat=len(between))
        assignments = (dict(zip(reach.neighbours + between, reach.states + each, strict=True)) for each in fillings)
        return {tuple(conditional(clique, states) for clique in cliques): 1 for states in assignments}

    def _centres(self, neighbours: Sites, site: int) -> Sites:
        """Where two sites can change at once, the copies around either must agree on the rates along their edge."""
        on_edge = self.table.model.joint_reactions and len(neighbours) == 1
        return (self.table.region.sites[site], *(neighbours if on_edge else ()))

    def _find_copies(self, neighbours: Sites, site: int) -> list[PlacedCopy]:
        region = self.table.region
        if isinstance(region, LatticeRegion):
            return copies_around(region, self._centres(neighbours, site))
        # On a tree, the other stars hang off these two by an edge each, and sum out.
        return [placed(copy) for copy in (region.sites, *region.copies(neighbours[0]))]

    def _find_cliques(self, neighbours: Sites, site: int) -> list[Clique]:
        return cliques_for(self.table.region, self._copies(neighbours, site), neighbours)

    def _find_in_union(self, neighbours: Sites, site: int) -> Conditional:
        """Where the cluster and the neighbours lie in their union, as a conditional without states."""
        region = self.table.region
        assert isinstance(region, LatticeRegion)
        centres, images = canonical_images(region.lattice, self._centres(neighbours, site), neighbours + region.sites)
        if centres not in self.unions:
            self.unions[centres] = union_around(region, centres)
            count = len(self.table.model.states) ** len(self.unions[centres].sites)
            _check_limit(self._name, count, MAX_UNION_CONFIGURATIONS, "configurations of a union of copies to scale")
        sites, cut = self.unions[centres].sites, len(neighbours)
        image = min(images, key=lambda image: (sorted(image[cut:]), image[:cut]))
        in_union, shared = zip(
            *sorted((sites.index(s), i) for i, s in enumerate(image[cut:]) if s in sites), strict=True
        )
        table = 1 + list(self.unions).index(centres)
        return Conditional(shared, in_union, tuple(map(sites.index, image[:cut])), (), table)


def _check_limit(name: str, count: int, limit: int, what: str) -> None:
    check_count(name, count, limit, what, f"take a smaller shape, or {name.replace('maxent', 'cluster', 1)}")
