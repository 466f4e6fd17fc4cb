"""The pair table on a graph with triangles, after Rogers (2011): a share θ of the triples is closed."""

from dataclasses import dataclass

import sympy

from closuregen.closures.clustering import clustering_of
from closuregen.closures.protocol import needs_continuous_time, needs_linear_rates
from closuregen.closures.system import System
from closuregen.equations.lines import FittedTriangles, Lines
from closuregen.groundwork.errors import ClosureError, LimitError, quote
from closuregen.patterns.cluster_table import ClusterTable
from closuregen.patterns.problem import Problem
from closuregen.patterns.tree_regions import PairRegion
from closuregen.symbolic.quantities import Balance, Quantity, Ratio

MAX_STATES = 20

#: The states of a triangle's sites: the bystander, the site that changes, and the neighbour that changes it.
States = tuple[int, int, int]


class _TriangleClosure:
    """What the closures of this family share. Each says what a triangle is."""

    name: str
    sentence: str

    def objection(self, problem: Problem) -> str | None:
        return needs_continuous_time(problem) or needs_linear_rates(problem)

    def close(self, problem: Problem) -> System:
        if (count := len(problem.model.states)) > MAX_STATES:
            equations = count * (count + 1) // 2
            raise LimitError(f"{self.name} would take {equations:,} equations; the limit is {MAX_STATES} states")
        degree = problem.assume_equal_degrees(self.name)
        table, clustering = ClusterTable(problem.model, PairRegion(degree)), clustering_of(problem, 1)
        closed, opened = clustering.shares[1].values()
        triangles: dict[Quantity, States] = {}

        def triple(states: States) -> sympy.Expr:
            row = table.variable(states[:2]) * table.conditional({0: states[1]}, {1: states[2]})
            if closed == 0:
                return row
            word, tex = table.notation.word([states]), table.notation.line(states)
            triangle = Quantity(f"triangle_{word}", rf"P_\triangle({tex})", definition=self.triangle(table, states))
            triangles[triangle] = states
            return opened * row + closed * triangle

        balances = []
        for configuration in table.configurations:
            exact, untracked = table.exact(configuration)
            rules = {term: triple((pair[0], pair[1], reach.states[0])) for term, (pair, reach) in untracked.items()}
            balances.append(Balance(table.variable(configuration), exact, rules))
        lines = Lines(table.initial(), table.densities())
        fitted = tuple((symbol, states) for symbol, states in triangles.items() if symbol.definition is None)
        pairs = tuple(tuple(table.variable((a, b)) for b in range(count)) for a in range(count))
        return System(
            problem,
            self.name,
            table.names,
            balances,
            FittedTriangles(lines, pairs, fitted) if fitted else lines,
            bounds=problem.rate_bounds([degree]) + clustering.bounds,
            graph_symbols=clustering.symbols,
            exactness=problem.exactness_at_one_degree,
            notation=table.region.notes,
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

    def triangle(self, table: ClusterTable, states: States) -> sympy.Expr | None:
        if not self.fits:
            return None
        bystander, site, neighbour = states

        def two_fits(state: int) -> sympy.Expr:
            return table.variable((state, site)) * table.conditional({0: state}, {1: neighbour})

        word, tex = table.notation.word([states[1:]]), table.notation.line(states[1:])
        total = sympy.Add(*map(two_fits, range(len(table.model.states))))
        return table.variable(states[1:]) * Ratio(two_fits(bystander), Quantity(f"z_{word}", f"Z({tex})", "", total))
