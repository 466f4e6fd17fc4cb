"""The pair table on a graph with triangles, after Rogers (2011): a share θ of the triples is closed."""

from dataclasses import dataclass, replace

import sympy

from closuregen.closures.clustering import clustering_of
from closuregen.closures.clusters.far_reactions import notes_on_branches, warn_of_idle_triangles
from closuregen.closures.clusters.flux_matching import needs_no_exchange_on_triangles, with_exchanges_on_edges
from closuregen.closures.protocol import needs_continuous_time, needs_linear_rates
from closuregen.equations.closed import Equations
from closuregen.equations.lines import Lines
from closuregen.groundwork.errors import ClosureError, quote
from closuregen.hierarchies.limits import check_count
from closuregen.hierarchies.patches.orbits import Configuration
from closuregen.hierarchies.patches.region import Reach
from closuregen.hierarchies.patches.tree_regions import PairRegion
from closuregen.hierarchies.patterns.cluster_table import ClusterTable, Exact
from closuregen.hierarchies.problem import Problem
from closuregen.hierarchies.symbolic.pictures import TRIPLE, Picture
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity, Ratio, flux_symbol
from closuregen.model import Dependence

MAX_STATES = 20

#: The states of a triangle's sites: the bystander, the site that changes, and the neighbour that changes it.
States = tuple[int, int, int]


class _TriangleClosure:
    """What the closures of this family share. Each says what a triangle is."""

    name: str
    sentence: str

    def objection(self, problem: Problem) -> str | None:
        others = tuple(r for r in problem.model.reactions if not r.is_triangle or r.depends_on & Dependence.LOCAL)
        rest = replace(problem, model=replace(problem.model, reactions=others))
        return needs_continuous_time(problem) or needs_linear_rates(rest)

    def close(self, problem: Problem) -> Equations:
        check_count(self.name, count := len(problem.model.states), MAX_STATES, "states")
        degree = problem.assume_equal_degrees(self.name)
        clustering = clustering_of(problem, 1)
        closed, opened = clustering.shares[1].values()
        table = ClusterTable(with_exchanges_on_edges(problem.model), PairRegion(degree, closed))
        triangles: dict[Quantity, States] = {}

        def in_triangle(states: States) -> sympy.Expr:
            word, tex = table.notation.word([states]), table.notation.line(states)
            label = Picture(tex, shape=TRIPLE, closes=True, mark=r"\triangle").label
            triangle = Quantity(f"triangle_{word}", label, definition=self.triangle(table, states))
            triangles[triangle] = states
            return triangle

        def rule(pair: Configuration, reach: Reach) -> sympy.Expr:
            bystander, site = pair
            if len(reach.states) == 2:  # the second site lies in a triangle with two others
                return table.conditional({0: site}, {1: bystander}) * in_triangle(
                    (reach.states[0], site, reach.states[1])
                )
            states = bystander, site, reach.states[0]
            if reach.closing:
                return in_triangle(states)
            row = table.variable(pair) * table.conditional({0: site}, {1: states[2]})
            return row if closed == 0 else opened * row + closed * in_triangle(states)

        def balance(left: Quantity, found: Exact) -> Balance:
            return Balance(left, found[0], {term: rule(*pattern) for term, pattern in found[1].items()})

        warn_of_idle_triangles(problem, [move.origin for move in table.moves])
        balances = [balance(table.variable(each), table.exact(each)) for each in table.configurations]
        fluxes = [balance(flux_symbol(origin), table.flux(origin)) for origin in range(len(problem.model.reactions))]
        fitted = tuple((symbol, states) for symbol, states in triangles.items() if symbol.definition is None)
        pairs = tuple(tuple(table.variable((a, b)) for b in range(count)) for a in range(count))
        return Equations(
            problem,
            self.name,
            table.names,
            balances,
            replace(Lines.of_tables(table), triangles=fitted, pairs=pairs),
            fluxes=fluxes,
            bounds=problem.rate_bounds([degree]) + clustering.bounds,
            graph_symbols=clustering.symbols,
            region=table.region,
            exactness=problem.exactness_at_one_degree,
            notation=table.region.notes + notes_on_branches(problem.model),
            approximation=(
                "A share θ of the paths of two edges is closed by a third; the others follow the pair "
                f"approximation. {self.sentence} (Rogers, 2011).",
            ),
        )

    def triangle(self, table: ClusterTable, states: States) -> sympy.Expr | None:
        """The probability of a triangle, or None where it has no formula."""
        raise NotImplementedError


@dataclass(frozen=True)
class Kirkwood(_TriangleClosure):
    """A triangle is the product of its edges over that of its sites.

    >>> import closuregen as cg
    >>> cg.derive("sis", graph="generic", closure=Kirkwood()).parameters
    ('beta', 'gamma', 'k', 'theta')
    """

    name = "kirkwood"
    sentence = "A triangle is the product of its three edges over that of its three sites"

    def triangle(self, table: ClusterTable, states: States) -> sympy.Expr:
        return sympy.Mul(*(table.conditional({0: states[i - 1]}, {1: states[i]}) for i in range(3)))


@dataclass(frozen=True)
class MaxEntTriangle(_TriangleClosure):
    """A triangle has the greatest entropy that its edges allow, found by iterative scaling.

    Parameters
    ----------
    fits
        None to scale until it converges, or 3 to stop after one fit to each edge, which has a closed form.

    Examples
    --------
    >>> MaxEntTriangle(3).name
    'maxent-triangle:3'
    """

    fits: int | None = None

    def __post_init__(self) -> None:
        if self.fits is not None:
            if str(self.fits) != "3":
                raise ClosureError(f"maxent-triangle converges, or stops after 3 fits; not {quote(self.fits)}")
            object.__setattr__(self, "fits", 3)

    @property
    def name(self) -> str:  # type: ignore[override]
        return "maxent-triangle:3" if self.fits else "maxent-triangle"

    @property
    def sentence(self) -> str:  # type: ignore[override]
        if self.fits:
            return "A triangle is fitted once to each of its edges, last to the one along which the event fires"
        return "A triangle has the greatest entropy that its three edges allow, found by iterative scaling"

    def objection(self, problem: Problem) -> str | None:
        return super().objection(problem) or (needs_no_exchange_on_triangles(problem) if self.fits else None)

    def triangle(self, table: ClusterTable, states: States) -> sympy.Expr | None:
        if not self.fits:
            return None
        bystander, site, neighbour = states

        def two_fits(state: int) -> sympy.Expr:
            return table.variable((state, site)) * table.conditional({0: state}, {1: neighbour})

        word, tex = table.notation.word([states[1:]]), table.notation.line(states[1:])
        total = sympy.Add(*map(two_fits, range(len(table.model.states))))
        return table.variable(states[1:]) * Ratio(two_fits(bystander), Quantity(f"z_{word}", f"Z({tex})", "", total))
