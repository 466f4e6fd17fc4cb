"""The effective-degree closure: one star for each degree."""

import functools
from dataclasses import dataclass

import sympy

from closuregen.closures.degrees import ABSENT, degree_note, linear_bounds, needs_degrees
from closuregen.closures.protocol import needs_sites_and_edges
from closuregen.closures.system import System
from closuregen.equations.families import Block, Families, check_count
from closuregen.model import Dependence
from closuregen.patterns.problem import Bound, Problem
from closuregen.patterns.stars import Counts, StarClasses
from closuregen.symbolic.families import Family
from closuregen.symbolic.index_sets import Stars
from closuregen.symbolic.pictures import SITE, Picture
from closuregen.symbolic.quantities import Balance, Quantity, Ratio, flux_symbol

_NOTES = (
    "The indices count a node's neighbours in each state, and sum to its degree.",
    "A probability with a bar is that of a neighbour's own counts, given its state and the node.",
)
_APPROXIMATION = (
    "What surrounds a neighbour depends on its state and on the node's, and not on the node's other neighbours "
    "(Lindquist, Ma, van den Driessche and Willeboordse, 2011)."
)


@dataclass(frozen=True)
class EffectiveDegree:
    """Nodes are known by their state and by how many neighbours they have in each state. It takes any rate in `n(X)`.

    >>> import closuregen as cg
    >>> cg.derive("sis", graph="regular:2", closure=EffectiveDegree()).variables
    ('p_S[2,0]', 'p_S[1,1]', 'p_S[0,2]', 'p_I[2,0]', 'p_I[1,1]', 'p_I[0,2]')
    """

    name = "effective-degree"

    def objection(self, problem: Problem) -> str | None:
        return needs_degrees(problem) or needs_sites_and_edges(problem)

    def close(self, problem: Problem) -> System:
        states = problem.model.states
        space = Stars(problem.graph.degree_distribution, len(states))
        check_count(len(states) * space.count, self.name, "cut the degrees off lower, or use compact-pairwise")
        stars = StarClasses(problem, space)
        closing = _Closing(stars)
        form = Families(space, tuple(Block(stars.star[state].general, (state,)) for state in states))
        everywhere = (
            Bound(rate, f"{problem.model.place(reaction)}: the rate of {reaction.arrow} in every neighbourhood")
            if reaction.depends_on & Dependence.GLOBAL
            else Bound(rate, f"the rate of {reaction.arrow}, {reaction.rate}, in every neighbourhood")
            for reaction, rate in stars.nonlinear_rates.items()
        )
        return System(
            problem,
            self.name,
            form.variables(),
            [closing.balance(state) for state in states],
            form,
            fluxes=[Balance(flux_symbol(origin), flux) for origin, flux in enumerate(stars.fluxes())],
            bounds=(*linear_bounds(problem), *everywhere),
            notation=(degree_note(problem.graph), *_NOTES, ABSENT),
            approximation=(_APPROXIMATION,),
        )


class _Closing:
    """A neighbour of a node in state A is a star picked in proportion to its number of neighbours in state A."""

    def __init__(self, stars: StarClasses) -> None:
        self._stars = stars
        self._letter = stars.letters.take("h g f")[1]
        self._rules: dict[Family, sympy.Expr] = {}
        self._hazard = functools.cache(self._mean_rate)

    def balance(self, state: str) -> Balance:
        stars = self._stars
        exact, closed = stars.equation(state, stars.exact_mean), stars.equation(state, self._closed_mean)
        present = exact.atoms(Family)
        rules = {family.general: rule for family, rule in self._rules.items() if family in present}
        return Balance(stars.star[state].general, exact, rules, closed)

    def _closed_mean(self, rate: sympy.Expr, before: str, after: str, centre: str, counts: Counts) -> sympy.Expr:
        return self._hazard(rate, before, after, centre)

    def _mean_rate(self, rate: sympy.Expr, before: str, after: str, centre: str) -> Quantity:
        stars, code, tex = self._stars, self._stars.code, self._stars.tex
        weight = stars.theirs[stars.states.index(centre)] * stars.star[before][stars.theirs]
        name = f"edges_{code[before]}_to_{code[centre]}"
        label = Picture(rf"{tex[before]}\,{tex[centre]}", shape=SITE, is_count=True).label
        edges = Quantity(name, label, definition=stars.total(weight))
        self._rules[stars.neighbour(before, centre)] = Ratio(weight, edges)
        return Quantity(
            f"rate_{code[before]}_to_{code[after]}_beside_{code[centre]}",
            rf"{self._letter}^{{{tex[centre]}}}_{{{tex[before]}\to {tex[after]}}}",
            definition=Ratio(stars.total(rate * weight), edges),
        )
