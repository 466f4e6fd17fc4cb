"""Closures that keep only the number of nodes in the second of two states (Kiss and Rattana, 2014)."""

from dataclasses import dataclass, replace
from typing import ClassVar

import sympy

from closuregen.closures.degrees import degree_note, needs_degrees
from closuregen.closures.protocol import needs_linear_rates
from closuregen.equations.closed import Equations
from closuregen.equations.families import MAX_EQUATIONS, Block, Families
from closuregen.equations.forms import Form
from closuregen.equations.lines import Lines
from closuregen.groundwork.errors import ClosureError, quote, suggest
from closuregen.groundwork.limits import check_limit
from closuregen.hierarchies.indexed.counts import Chain, binomial_third_moment
from closuregen.hierarchies.limits import check_count
from closuregen.hierarchies.problem import Problem
from closuregen.hierarchies.symbolic.families import Family, closed_by, closed_fluxes, total
from closuregen.hierarchies.symbolic.index_sets import Counts
from closuregen.hierarchies.symbolic.notation import Notation
from closuregen.hierarchies.symbolic.quantities import Balance, BoundedRatio, Quantity
from closuregen.model import Dependence

#: Beyond this, a float does not tell one count from the next.
MAX_POPULATION = 10**15

_MIXING = "Nodes mix at random: a neighbour is any one of the other nodes, whatever their states."
_SHANG = (
    "Shang (2014) puts the mean degree of an edge's end for that of a node, which Kiss and Rattana (2014) show to "
    "fit simulations poorly."
)
_PRESENT_SHARE = "A density in a rate is the present share of the nodes."
#: A rate must not be negative at a count with a probability above this.
_REACHED = sympy.Float(1e-8)
#: For each jump of the count, what code calls its rate, and the letters that LaTeX may.
_JUMPS = {1: ("gain", "a u"), -1: ("loss", "c v"), 2: ("double_gain", "b w"), -2: ("double_loss", "e z")}


@dataclass(frozen=True)
class _ByCount:
    """What the two closures share: the chain, and the choice of its rates."""

    variant: str | None = None
    stem: ClassVar[str]

    def __post_init__(self) -> None:
        if self.variant not in (None, "shang"):
            raise ClosureError(
                f"{self.stem} has no variant {quote(self.variant)}{suggest(str(self.variant), ['shang'])}"
            )

    @property
    def name(self) -> str:
        return f"{self.stem}:{self.variant}" if self.variant else self.stem

    def objection(self, problem: Problem) -> str | None:
        if (states := len(problem.model.states)) != 2:
            return f"one count describes a model of two states, and this has {states}"
        if reason := needs_degrees(problem) or needs_linear_rates(problem):
            return reason
        nodes, own = _nodes(problem), problem.graph.nodes
        if not nodes:
            return "it needs the number of nodes; give one, such as --size 1000 (size=1000 in Python)"
        if own not in (None, nodes):
            return f"the graph has {own:,} nodes, not {nodes:,}; leave the size out"
        if problem.graph.mean_degree > nodes - 1:
            return f"{nodes:,} nodes are too few for a mean degree of {float(problem.graph.mean_degree):.4g}"
        return None

    def _chain(self, problem: Problem, for_moments: bool = False) -> Chain:
        check_limit(_nodes(problem), MAX_POPULATION, "nodes")
        return Chain(problem, _nodes(problem), size_biased=bool(self.variant), for_moments=for_moments)

    def _system(
        self,
        problem: Problem,
        names: tuple[str, ...],
        balances: list[Balance],
        fluxes: list[sympy.Expr],
        form: Form,
        note: str,
        *assumed: str,
    ) -> Equations:
        start = (
            f"Of the {_nodes(problem):,} nodes, the whole number nearest to the initial density start in that state."
        )
        return Equations(
            problem,
            self.name,
            names,
            balances,
            form,
            fluxes=closed_fluxes(fluxes),
            bounds=problem.linear_bounds(),
            exactness="These are exact for the chain on the count, whose rates are approximate.",
            notation=(note, start, degree_note(problem.graph)),
            approximation=(_MIXING, _SHANG, *assumed) if self.variant else (_MIXING, *assumed),
        )


@dataclass(frozen=True)
class CountMaster(_ByCount):
    """The master equation of the number of nodes in the second state.

    Parameters
    ----------
    variant
        `"shang"` puts <k²>/<k> for the mean degree.

    Examples
    --------
    >>> import closuregen as cg
    >>> cg.derive("sis", graph="complete:3", closure=CountMaster()).variables
    ('p[0]', 'p[1]', 'p[2]', 'p[3]')
    """

    stem = "count-master"

    def close(self, problem: Problem) -> Equations:
        nodes, second = _nodes(problem), problem.model.states[1]
        check_count(self.name, nodes + 1, MAX_EQUATIONS, advice="binomial has two, and is close to it at this size")
        chain = self._chain(problem)
        i = chain.count
        p = Family("p", "P(#)", [i], f"exactly {i} nodes are {second}")
        exact, rules, defined = sympy.S.Zero, {}, {}
        for step, rate in chain.rates.items():
            name, letters = _JUMPS[step]
            jump = Family(name, f"{chain.letters.take(letters)[1]}_{{#}}", [i])
            exact += jump[i - step] * p[i - step] - jump[i] * p[i]
            rules[jump], defined[jump] = rate, jump.defined_as(rate)
        balance = closed_by(p[i], exact, rules, exact.xreplace(defined))
        fluxes = [total(rate * p[i], [i], 0, nodes) / chain.nodes if rate != 0 else rate for rate in chain.events]
        form = Families(Counts(nodes), (Block(p[i], ()),))
        note = f"The count of nodes in state {second} jumps up and down, at rates that are means given the count."
        system = self._system(problem, form.variables(), [balance], fluxes, form, note, *_shares(problem, chain))
        is_reached = sympy.Heaviside(p[i] - _REACHED, 0)
        bounds = (
            replace(bound, value=value * is_reached) if (value := chain.at_count(bound.value)) != bound.value else bound
            for bound in system.bounds
        )
        return replace(system, bounds=tuple(bounds))


@dataclass(frozen=True)
class Binomial(_ByCount):
    """The first two moments of `CountMaster`'s chain, with the third that of a binomial distribution.

    For the share x of N nodes, that is ⟨x³⟩ ≈ 2 ⟨x²⟩² / ⟨x⟩ − ⟨x⟩ ⟨x²⟩ + (⟨x⟩² − ⟨x²⟩) / N.

    Parameters
    ----------
    variant
        `"shang"` puts <k²>/<k> for the mean degree.

    Examples
    --------
    >>> import closuregen as cg
    >>> cg.derive("sis", graph="complete:11", closure=Binomial()).equations[0].rhs.expand()
    11*beta*moment_1 - 11*beta*moment_2 - gamma*moment_1
    """

    stem = "binomial"

    def close(self, problem: Problem) -> Equations:
        chain, state = self._chain(problem, for_moments=True), problem.model.states[1]
        nodes, x = chain.nodes, chain.letters.take("x z u")[1]
        first, second, third = (
            Quantity(f"moment_{order}", rf"\langle {x}{power}\rangle", f"the mean {what} of the share of {state}")
            for order, power, what in [(1, "", "value"), (2, "^2", "square"), (3, "^3", "cube")]
        )
        rule = sympy.expand(binomial_third_moment()(nodes * first, nodes**2 * second) / nodes**3)
        # Dividing before squaring keeps tiny moments from underflowing.
        rule = rule.subs(second**2 / first, second * BoundedRatio(second, first))
        closed = {third: third.defined_as(rule)}
        balances = []
        for order, moment in enumerate([first, second], 1):
            exact = chain.moment_equation(order, [sympy.S.One, first, second, third])
            balances.append(Balance(moment, exact, {third: rule} if exact.has(third) else {}, exact.xreplace(closed)))
        density = Notation(problem.model.states).initial_densities()[1]
        start = sympy.floor(nodes * density + sympy.S.Half) / nodes
        form = Lines((start, start**2), (1 - first, first))
        note = f"The moments are those of a chain on the count of nodes in state {state}, and are exact for that chain."
        assumed = "The third moment is that of the binomial distribution that has the first two (Kiss and Simon, 2012)."
        names, fluxes = (first.name, second.name), chain.mean_fluxes([sympy.S.One, first, second])
        return self._system(problem, names, balances, fluxes, form, note, assumed, *_shares(problem, chain))


def _shares(problem: Problem, chain: Chain) -> list[str]:
    """What the chain takes a density for."""
    if not chain.at_mean:
        return [_PRESENT_SHARE] if Dependence.DENSITY in problem.model.depends_on else []
    arrows = " and ".join(dict.fromkeys(reaction.arrow for reaction in chain.at_mean))
    return [f"In the rate of {arrows}, a density is the mean share, since the present share would need higher moments."]


def _nodes(problem: Problem) -> int:
    return problem.size or problem.graph.nodes or 0
