"""The maximum-entropy closure of Rogers (2011), sections 2.2, 2.3 and 3.1.

The copies of the cluster that hold a changing site get the distribution of greatest entropy that has the tracked table
on each. They all read an event's rate off that one distribution, so overlapping copies go on agreeing.
"""

import itertools
import textwrap
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import sympy

from closuregen.closures.cluster import MAX_FLUXES, MAX_LINES
from closuregen.closures.protocol import needs_continuous_time
from closuregen.closures.regions import needs_room_for, region_of, shape_name
from closuregen.closures.system import System
from closuregen.closures.unions import (
    Link,
    Placed,
    chain_of,
    copies_round,
    core_of,
    is_junction_tree,
    links_to,
    placed,
    standard_views,
)
from closuregen.equations.lines import Lines
from closuregen.equations.tables import ClosedMove, Conditional, Tables, Union
from closuregen.graphs import Site
from closuregen.graphs.shapes import Shape, ShapeLike, as_shape, extent_of
from closuregen.groundwork.errors import LimitError, warn
from closuregen.groundwork.lazy import LazyList, Memo
from closuregen.patterns.cluster_table import ClusterTable
from closuregen.patterns.lattice_region import LatticeRegion
from closuregen.patterns.orbits import Configuration, ListedOrbits
from closuregen.patterns.problem import Problem
from closuregen.patterns.region import Reach
from closuregen.symbolic.quantities import Balance, Quantity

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
    "A P with a tilde (q in code) is the probability of a pattern under that distribution. It has no closed form: it "
    "is a product of one factor for each copy, and iterative scaling adjusts the factors until every copy has the "
    "tracked table as its marginal."
)


@dataclass(frozen=True, init=False)
class MaxEnt:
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

    shape: Shape | str

    def __init__(self, shape: ShapeLike) -> None:
        object.__setattr__(self, "shape", as_shape(shape))

    @property
    def name(self) -> str:
        return f"maxent:{shape_name(self.shape)}"

    def objection(self, problem: Problem) -> str | None:
        if objection := needs_room_for(self.shape, problem) or needs_continuous_time(problem):
            return objection
        joint, nonlinear = problem.model.joint_reactions, problem.model.nonlinear_reactions
        if joint and nonlinear and not self._closing(problem).has_closed_form:
            return (
                f"{joint[0].arrow} changes two sites and the rate of {nonlinear[0].arrow} is not "
                "linear in n(X); where the copies form loops it takes either kind of rule, but not both"
            )
        return None

    def close(self, problem: Problem) -> System:
        closing = self._closing(problem)
        table, region = closing.table, closing.table.region
        form = closing.product_form() if closing.has_closed_form else closing.scaled_form()
        closing.warn_of_uncovered_edges()
        held = "either end of the edge on which an event fires" if problem.model.joint_reactions else "a changing site"
        return (System if closing.has_closed_form else _ScaledSystem)(
            problem,
            self.name,
            table.names,
            LazyList(len(table.names), closing.balance),
            form,
            bounds=problem.rate_bounds(map(region.degree, range(len(region.sites)))),
            unknowns=table.unknowns(),
            notation=region.notes,
            approximation=(_SCHEME.format(held) + (_PRODUCT if closing.has_closed_form else _SCALED),),
            extent=extent_of(self.shape),
        )

    def _closing(self, problem: Problem) -> "_Closing":
        return _Closing(ClusterTable(problem.model, region_of(self.shape, problem, self.name)), self.name)


class _ScaledSystem(System):
    """Its equations hold symbols that no formula defines, so a terminal gets their definition in words."""

    def text(self, *, parts: Iterable[str] = ("closed",), equations: Iterable[int] | None = None) -> str:
        text = super().text(parts=parts, equations=equations)
        definition = self.approximation[0].replace("A P with a tilde (q in code)", "Each q")
        return f"{text}\n\n{textwrap.fill(definition, 116)}" if " q_" in text else text


class _Closing:
    """Applies the scheme to a cluster's exact equations: to one equation for SymPy, or to the moves for a module."""

    def __init__(self, table: ClusterTable, name: str) -> None:
        self.table = table
        self._name = name
        self._reaches = list(dict.fromkeys(move.reach[:2] for move in table.moves if move.reach))
        self._copies = Memo(self._find_copies)
        self._links = Memo(self._find_links)

    @cached_property
    def has_closed_form(self) -> bool:
        return all(is_junction_tree(chain_of(self._copies(*reach))) for reach in self._reaches)

    def balance(self, index: int) -> Balance:
        configuration = tuple(self.table.representatives[index].tolist())
        exact, untracked = self.table.exact(configuration)
        rules = {
            term: self._product(*what) if self.has_closed_form else _scaled(term) for term, what in untracked.items()
        }
        return Balance(self.table.variable(configuration), exact, rules)

    def product_form(self) -> Lines | Tables:
        """Named lines, or for a large system tables, which can hold factors that are given the cluster alone."""
        table, region = self.table, self.table.region
        links = [link for reach in self._reaches for link in self._links(*reach)]
        for link in links:
            table.expect([link.copy[site] for site in link.given], [link.copy[site] for site in link.asked])
        direct = all(set(link.given) <= set(region.sites) for link in links)
        if len(table.names) <= MAX_LINES or not direct or not isinstance(region.orbits, ListedOrbits):
            self._limit(len(table.names), MAX_SCALED_EQUATIONS if not direct else len(table.names), "equations")
            return Lines(table.initial(), table.densities())
        moves = []
        for move in table.moves:
            number, rate = (move.rate * move.weight).as_content_primitive()
            moves.append(ClosedMove(rate, number, move.before, move.after, self._factors(move.reach)))
        states = len(table.model.states)
        terms = sum(len(table.names) * max(1, len(move.conditionals)) // states ** len(move.before) for move in moves)
        self._limit(terms, MAX_FLUXES, "terms")
        return Tables(region.orbits.permutations, region.weights, tuple(moves))

    def scaled_form(self) -> Tables:
        """The unions to scale, one for each kind of site or edge, and the moves that read them."""
        table, region = self.table, self.table.region
        assert isinstance(region, LatticeRegion) and isinstance(region.orbits, ListedOrbits)
        cores: dict[tuple[Site, ...], tuple[tuple[Site, ...], Union]] = {}
        questions = {}
        for neighbours, site in self._reaches:
            centres, views = standard_views(region.lattice, self._centres(neighbours, site), neighbours + region.sites)
            if centres not in cores:
                cores[centres] = core_of(region, centres)
                count = len(table.model.states) ** len(cores[centres][0])
                self._limit(count, MAX_UNION_CONFIGURATIONS, "configurations of a union of copies to scale")
            core, cut = cores[centres][0], len(neighbours)
            asked, images = min(((view[:cut], view[cut:]) for view in views), key=lambda v: (sorted(v[1]), v[0]))
            there, here = zip(*sorted((core.index(s), i) for i, s in enumerate(images) if s in core), strict=True)
            questions[neighbours, site] = Conditional(
                here, there, tuple(map(core.index, asked)), (), list(cores).index(centres)
            )
        self._limit(len(table.names), MAX_SCALED_EQUATIONS, "equations with iterative scaling")
        weights: dict[ClosedMove, sympy.Expr] = defaultdict(int)
        for move in table.moves:
            number, rate = (move.rate * move.weight).as_content_primitive()
            read = (questions[move.reach[:2]]._replace(states=move.reach.states),) if move.reach else ()
            weights[ClosedMove(rate, 1, move.before, move.after, read)] += number
        moves = tuple(replace(move, weight=weight) for move, weight in weights.items())
        return Tables(region.orbits.permutations, region.weights, moves, tuple(union for _, union in cores.values()))

    def warn_of_uncovered_edges(self) -> None:
        region = self.table.region
        for neighbours, site in self._reaches if region.edges else []:
            copies = [copy for copy in self._copies(neighbours, site) if region.sites[site] in copy]
            if not all(any(neighbour in copy for copy in copies) for neighbour in neighbours):
                warn(
                    f"no copy of {self._name} holds both ends of every edge, so it tracks no correlation across the "
                    "edges between copies; maxent:star or a larger shape would cover them"
                )
                return

    def _centres(self, neighbours: tuple[Site, ...], site: int) -> tuple[Site, ...]:
        """Where two sites can change at once, the copies round either must agree on the rates along their edge."""
        on_edge = self.table.model.joint_reactions and len(neighbours) == 1
        return (self.table.region.sites[site], *(neighbours if on_edge else ()))

    def _find_copies(self, neighbours: tuple[Site, ...], site: int) -> list[Placed]:
        region = self.table.region
        if isinstance(region, LatticeRegion):
            return copies_round(region, self._centres(neighbours, site))
        # On a tree, the other stars hang off these two by an edge each, and sum out.
        return [placed(copy) for copy in (region.sites, *region.copies(site, neighbours[0]))]

    def _find_links(self, neighbours: tuple[Site, ...], site: int) -> list[Link]:
        return links_to(self.table.region, self._copies(neighbours, site), neighbours)

    def _product(self, configuration: Configuration, reach: Reach) -> sympy.Expr:
        """The junction tree's product, summed over the sites that lie between the cluster and its neighbours."""
        table, links = self.table, self._links(reach.neighbours, reach.site)
        known = dict(zip(table.region.sites + reach.neighbours, configuration + reach.states, strict=True))
        between = [site for link in links for site in link.asked if site not in known]

        def conditional(link: Link, states: dict[Site, int]) -> sympy.Expr:
            return table.conditional(*({link.copy[s]: states[s] for s in part} for part in (link.given, link.asked)))

        fillings = itertools.product(range(len(table.model.states)), repeat=len(between))
        wholes = (known | dict(zip(between, filling, strict=True)) for filling in fillings)
        total = sympy.Add(*(sympy.Mul(*(conditional(link, states) for link in links)) for states in wholes))
        return table.variable(configuration) * total

    def _factors(self, reach: Reach | None) -> tuple[Conditional, ...]:
        if reach is None:
            return ()
        states = dict(zip(reach.neighbours, reach.states, strict=True))
        return tuple(
            Conditional(
                tuple(map(self.table.region.sites.index, link.given)),
                tuple(link.copy[site] for site in link.given),
                tuple(link.copy[site] for site in link.asked),
                tuple(states[site] for site in link.asked),
            )
            for link in self._links(reach.neighbours, reach.site)
        )

    def _limit(self, count: int, limit: int, what: str) -> None:
        if count > limit:
            raise LimitError(
                f"{self._name} would take {count:,} {what}; the limit is {limit:,}. Take a smaller shape, or "
                f"{self._name.replace('maxent', 'cluster', 1)}"
            )


def _scaled(term: Quantity) -> Quantity:
    """A pattern's probability under the distribution of greatest entropy."""
    meaning = f"{term.name} under the distribution of greatest entropy"
    return Quantity(f"q{term.name[1:]}", rf"\tilde{{P}}{term.tex[1:]}", meaning, pattern=term.pattern)
