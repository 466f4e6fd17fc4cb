"""The effective-degree closure: one star for each degree."""

import functools
import math
from dataclasses import dataclass, replace

import sympy

from closuregen.closures.degrees import ABSENT, degree_note, needs_degrees
from closuregen.closures.largest_degree import EdgeClosing, degrees_up_to
from closuregen.closures.protocol import needs_a_numbered_degree, needs_continuous_time, needs_sites_and_edges
from closuregen.equations.closed import Equations, Truncation
from closuregen.equations.families import MAX_EQUATIONS, Block, Families
from closuregen.groundwork.inputs import whole_number
from closuregen.hierarchies.changing.changing_stars import ChangingStars
from closuregen.hierarchies.indexed.stars import StarClasses, StarCounts
from closuregen.hierarchies.limits import check_count
from closuregen.hierarchies.problem import Bound, Problem, rate_in_words
from closuregen.hierarchies.symbolic.families import Family, closed_by, closed_fluxes
from closuregen.hierarchies.symbolic.index_sets import Stars
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity, Ratio, summed
from closuregen.model import EdgeRule

_NOTES = (
    "The indices count a node's neighbours in each state, and sum to its degree.",
    "A probability with a bar is that of a neighbour's own counts, given its state and the node.",
)
_APPROXIMATION = (
    "What surrounds a neighbour depends on its state and on the node's, and not on the node's other neighbours "
    "(Lindquist, Ma, van den Driessche and Willeboordse, 2011)."
)
_LARGEST = (
    "A new neighbour is a random node in its state, and one that drops a node is the end of a random edge of its kind "
    "(Marceau, Noël, Hébert-Dufresne, Allard and Dubé, 2010). No degree passes {:,}: an attempt to add an "
    "edge there fails."
)
#: A largest degree that was chosen for the user is raised no further than this, or than to so many equations.
_MOST_RAISED_DEGREE, _MOST_RAISED = 200, 100_000


@dataclass(frozen=True, init=False)
class EffectiveDegree:
    """Nodes are known by their state and by how many neighbours they have in each state. It takes any rate in `n(X)`.

    In SIS, with s susceptible and i infected neighbours, an S beside an S is infected at the rate
    β Σ s i P(S_{s,i}) / Σ s P(S_{s,i}), and one beside an I at β Σ i² P(S_{s,i}) / Σ i P(S_{s,i}).

    Parameters
    ----------
    largest_degree
        On a network that changes, the degree at which nodes stop gaining edges. By default it is chosen.

    Examples
    --------
    >>> import closuregen as cg
    >>> cg.derive("sis", graph="regular:2", closure=EffectiveDegree()).variables
    ('p_S[2,0]', 'p_S[1,1]', 'p_S[0,2]', 'p_I[2,0]', 'p_I[1,1]', 'p_I[0,2]')
    """

    largest_degree: int | None

    name = "effective-degree"
    takes_edge_rules = True

    def __init__(self, largest_degree: int | str | None = None) -> None:
        degree = None if largest_degree is None else whole_number(largest_degree, "the largest degree")
        object.__setattr__(self, "largest_degree", degree)
        if degree is not None:
            object.__setattr__(self, "name", f"{self.name}:{degree}")

    def objection(self, problem: Problem) -> str | None:
        if problem.model.edge_rules:
            return needs_a_numbered_degree(problem) or needs_continuous_time(problem) or needs_sites_and_edges(problem)
        if self.largest_degree is not None:
            return "a fixed network has a largest degree of its own"
        return needs_degrees(problem) or needs_sites_and_edges(problem)

    def close(self, problem: Problem) -> Equations:
        return self._closed(problem, self.largest_degree)

    def _closed(self, problem: Problem, largest: int | None) -> Equations:
        model, states = problem.model, problem.model.states
        if model.edge_rules:
            check_count(self.name, largest or 0, MAX_EQUATIONS, advice="lower the largest degree")
            shares, advice = degrees_up_to(problem, largest), "use pair or poisson-pair"
        else:
            shares, advice = dict(problem.graph.degree_distribution), "use compact-pairwise"
        space = Stars(shares, len(states))
        check_count(
            self.name, len(states) * space.count, MAX_EQUATIONS, advice=f"cut the degrees off lower, or {advice}"
        )
        stars = StarClasses(problem, space)
        closing = _StarClosing(stars)
        form = Families(space, tuple(Block(stars.star[state].general, (state,)) for state in states))
        everywhere = (
            Bound(rate, f"{rate_in_words(model, reaction)} in every neighbourhood")
            for reaction, rate in stars.nonlinear_rates.items()
        )
        system = Equations(
            problem,
            self.name,
            form.variables(),
            [closing.balance(state) for state in states],
            form,
            fluxes=closed_fluxes(stars.fluxes()),
            bounds=(*problem.linear_bounds(list(shares)), *everywhere),
            notation=(degree_note(problem.graph), *_NOTES, ABSENT),
            approximation=(_APPROXIMATION,),
        )
        return self._with_changing_edges(system, ChangingStars(stars)) if model.edge_rules else system

    def _with_changing_edges(self, fixed: Equations, changes: ChangingStars) -> Equations:
        closing, largest, model = EdgeClosing(changes), max(changes.stars.space.shares), fixed.model
        balances = [
            summed([old, closed_by(old.variable, changes.terms(state), closing.rules)])
            for state, old in zip(model.states, fixed.balances, strict=True)
        ]
        of_reactions = (flux.exact for flux in fixed.fluxes)
        fluxes = (changes.flux(each) if isinstance(each, EdgeRule) else next(of_reactions) for each in model.events)
        grows = any(rule.joins for rule in model.edge_rules)
        higher, states = largest + max(largest // 2, 1), len(model.states)
        may_rise = higher <= _MOST_RAISED_DEGREE and states * math.comb(higher + states, states) <= _MOST_RAISED
        enlarged = None
        if may_rise and self.largest_degree is None:
            enlarged = functools.partial(self._closed, fixed.problem, higher)
        return replace(
            fixed,
            balances=balances,
            fluxes=closed_fluxes(fluxes, closing.rules),
            bounds=tuple(dict.fromkeys([*fixed.bounds, *changes.bounds()])),
            notation=(f"At the start: {fixed.notation[0]}", *_NOTES, f"Degrees run from 0 to {largest:,}."),
            approximation=(_APPROXIMATION, *[_LARGEST.format(largest)] * grows),
            edges=closing.edges,
            truncation=Truncation(largest, closing.crowding, enlarged) if grows else None,
        )


class _StarClosing:
    """A neighbour of a node in state A is a star picked in proportion to its number of neighbours in state A."""

    def __init__(self, stars: StarClasses) -> None:
        self._stars = stars
        self._letter = stars.letters.take("h g f")[1]
        self._rules: dict[Family, sympy.Expr] = {}
        self._hazard = functools.cache(self._mean_rate)

    def balance(self, state: str) -> Balance:
        stars = self._stars
        exact, closed = stars.equation(state, stars.exact_mean), stars.equation(state, self._closed_mean)
        return closed_by(stars.star[state].general, exact, self._rules, closed)

    def _closed_mean(self, rate: sympy.Expr, before: str, after: str, centre: str, counts: StarCounts) -> sympy.Expr:
        return self._hazard(rate, before, after, centre)

    def _mean_rate(self, rate: sympy.Expr, before: str, after: str, centre: str) -> Quantity:
        stars, code, tex = self._stars, self._stars.code, self._stars.tex
        weight = stars.theirs[stars.states.index(centre)] * stars.star[before][stars.theirs]
        edges = stars.edges(before, centre)
        self._rules[stars.neighbour(before, centre)] = Ratio(weight, edges)
        return Quantity(
            f"rate_{code[before]}_to_{code[after]}_beside_{code[centre]}",
            rf"{self._letter}^{{{tex[centre]}}}_{{{tex[before]}\to {tex[after]}}}",
            definition=Ratio(stars.total(rate * weight), edges),
        )
