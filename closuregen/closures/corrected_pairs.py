"""Densities and pairs, each by its own exact equation, with triples that are corrected for triangles and squares."""

from dataclasses import dataclass
from functools import cache

import sympy

from closuregen.closures.clustering import clustering_of, with_squares
from closuregen.closures.clusters.flux_matching import with_exchanges_on_edges
from closuregen.closures.protocol import needs_continuous_time, needs_linear_rates
from closuregen.closures.triangles import MAX_STATES
from closuregen.equations.closed import Equations
from closuregen.equations.lines import Lines
from closuregen.graphs.tabulated import Tabulated
from closuregen.hierarchies.limits import check_count
from closuregen.hierarchies.patches.tree_regions import PairRegion, SiteRegion
from closuregen.hierarchies.patterns.cluster_table import ClusterTable, Exact
from closuregen.hierarchies.problem import Problem
from closuregen.hierarchies.symbolic.families import Letters
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity, Ratio, flux_symbol


@dataclass(frozen=True)
class Keeling:
    """The ends of a triple are correlated as neighbours are, in the share θ of the triples that close a triangle.

    >>> import closuregen as cg
    >>> cg.derive("sis", graph="generic", closure=Keeling()).variables
    ('p_S', 'p_I', 'p_SS', 'p_SI', 'p_II')
    """

    name = "keeling"
    _has_squares = False

    def objection(self, problem: Problem) -> str | None:
        if self._has_squares and isinstance(problem.graph, Tabulated):
            return "its coefficients do not say how many triples lie in a square; use generic, and set squares"
        return needs_continuous_time(problem) or needs_linear_rates(problem)

    def close(self, problem: Problem) -> Equations:
        check_count(self.name, count := len(problem.model.states), MAX_STATES, "states")
        degree, clustering = problem.assume_equal_degrees(self.name), clustering_of(problem, 1)
        clustering = with_squares(problem, clustering) if self._has_squares else clustering
        model, theta, squares = with_exchanges_on_edges(problem.model), clustering.shares[1][1], clustering.squares
        sites, pairs = ClusterTable(model, SiteRegion(degree)), ClusterTable(model, PairRegion(degree))

        @cache
        def correlation(first: int, second: int) -> Quantity:
            word, tex = pairs.notation.word([[first, second]]), pairs.notation.line([first, second])
            value = Ratio(Ratio(pairs.variable((first, second)), sites.variable([first])), sites.variable([second]))
            return Quantity(f"correlation_{word}", f"{Letters(model).fixed('C')}({tex})", definition=value)

        def triple(a: int, b: int, c: int) -> sympy.Expr:
            across = (
                sites.variable([d]) * correlation(*sorted((a, d))) * correlation(*sorted((c, d))) for d in range(count)
            )
            factor = 1 - theta - squares + theta * correlation(*sorted((a, c))) + squares * sympy.Add(*across)
            return pairs.variable((a, b)) * Ratio(pairs.variable((b, c)), sites.variable([b])) * factor

        def of_site(left: Quantity, found: Exact) -> Balance:
            tracked = {term: pairs.variable((*own, *reach.states)) for term, (own, reach) in found[1].items()}
            return Balance(left, found[0].xreplace(tracked))

        def of_pair(left: Quantity, found: Exact) -> Balance:
            return Balance(
                left, found[0], {term: triple(*own, *reach.states) for term, (own, reach) in found[1].items()}
            )

        balances = [of_site(sites.variable(each), sites.exact(each)) for each in sites.configurations]
        balances += [of_pair(pairs.variable(each), pairs.exact(each)) for each in pairs.configurations]
        return Equations(
            problem,
            self.name,
            sites.names + pairs.names,
            balances,
            Lines(sites.initial() + pairs.initial(), sites.densities()),
            fluxes=[of_site(flux_symbol(origin), sites.flux(origin)) for origin in range(len(model.reactions))],
            bounds=problem.rate_bounds([degree]) + clustering.bounds,
            graph_symbols=clustering.symbols,
            exactness=problem.exactness_at_one_degree,
            notation=("The densities have equations of their own.", *pairs.region.notes),
            approximation=(
                "A triple is the product of its edges over its middle site. In the share θ of the triples that a third "
                "edge closes, the correlation C of neighbours is a further factor between the ends (Keeling, 1999).",
                *["In the share that lie in a square, they are correlated through its fourth site (van Baalen, 2000)."]
                * self._has_squares,
            ),
        )


@dataclass(frozen=True)
class VanBaalen(Keeling):
    """The same, and the ends of a triple that lies in a square are correlated through the square's fourth site.

    >>> import closuregen as cg
    >>> cg.derive("sis", graph="generic", closure=VanBaalen()).parameters
    ('beta', 'gamma', 'k', 'theta', 'squares')
    """

    name = "van-baalen"
    _has_squares = True
