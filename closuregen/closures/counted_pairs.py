"""Pair closures that track nodes and edges apart, so that each state has a mean degree of its own.

They are `poisson-pair`, and `pair` on a network that changes.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import sympy

from closuregen.closures.protocol import needs_continuous_time
from closuregen.equations.closed import Equations
from closuregen.equations.lines import Lines
from closuregen.graphs import Generic
from closuregen.hierarchies.changing.motif_balances import MotifBalances, beyond_motifs, needed_degrees
from closuregen.hierarchies.changing.motif_bounds import motif_bounds
from closuregen.hierarchies.changing.motif_symbols import MotifSymbols
from closuregen.hierarchies.changing.motifs import Motif, connected_motifs, edges_of
from closuregen.hierarchies.limits import check_count
from closuregen.hierarchies.problem import Problem
from closuregen.hierarchies.symbolic.families import Letters
from closuregen.hierarchies.symbolic.notation import Notation
from closuregen.hierarchies.symbolic.pictures import Picture
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity, Ratio, written_out
from closuregen.runs.edge_mix import edge_kinds

MAX_STATES = 30

_EXACT = "These are exact on any network, of any size, and not closed."
_MEAN_DEGREES = (
    "These are not closed, and they are only approximate here: where a rate is no polynomial in the degree, they give "
    "it the mean degree of the node's state, or 1 if that is more."
)
_PARTNERS = "The network is so large that there is a new neighbour to be had in any state that occurs."


@dataclass(frozen=True)
class PoissonPair:
    """A node's numbers of neighbours in each state are independent and Poisson, given its own state.

    For SIR on a Poisson graph that is exact.

    >>> import closuregen as cg
    >>> cg.derive("sis", graph="generic", closure=PoissonPair()).closure_rules[0]
    Eq(p_SSI, p_SI*p_SS/p_S)
    """

    name = "poisson-pair"
    takes_edge_rules = True

    def objection(self, problem: Problem) -> str | None:
        return objection_to_counted_pairs(problem)

    def close(self, problem: Problem) -> Equations:
        approximation = (
            "A node's neighbours are independent, given its state, and one with a given neighbour has as many further "
            "ones as any node in its state, as on a Poisson graph (Gross, Dommar D'Lima and Blasius, 2006)."
        )
        return close_counted_pairs(problem, self.name, approximation, is_poisson=True)


def objection_to_counted_pairs(problem: Problem) -> str | None:
    for reaction in problem.model.reactions:
        if reaction.is_triangle:
            return f"{reaction.arrow} needs triangles, and it takes the network to have none"
    return needs_continuous_time(problem) or next(filter(None, map(beyond_motifs, problem.model.events)), None)


def close_counted_pairs(problem: Problem, name: str, approximation: str, is_poisson: bool) -> Equations:
    """Unless `is_poisson`, a node with j known neighbours has (k - j)/k as many further ones, at the mean degree k."""
    model, notation = problem.model, Notation(problem.model.states)
    check_count(name, len(model.states), MAX_STATES, "states")
    closing, motifs = _MotifClosing(problem, is_poisson), list(itertools.chain(*connected_motifs(len(model.states), 2)))
    balances = [closing.closed(closing.exact.balance(motif)) for motif in motifs]
    rho = notation.initial_densities()
    initial = (
        math.prod(rho[state] for state in motif.states) * problem.first_edges ** len(motif.edges) for motif in motifs
    )
    edges = {
        kind: closing.unit * closing.edge(a, b) / (1 + (a == b)) for kind, (a, b) in edge_kinds(model.states).items()
    }
    return Equations(
        problem,
        name,
        tuple(balance.variable.name for balance in balances),
        balances,
        Lines(tuple(initial), tuple(balance.variable for balance in balances[: len(model.states)])),
        fluxes=list(map(closing.closed, closing.exact.fluxes())),
        bounds=motif_bounds(problem),
        graph_symbols=tuple(written_out(closing.unit).free_symbols),
        notation=(_unit_note(problem),),
        approximation=(approximation, *[_PARTNERS] * any(rule.joins for rule in model.edge_rules)),
        exactness=_MEAN_DEGREES if any(map(needed_degrees, model.events)) else _EXACT,
        edges=edges if model.edge_rules else {},
        counts_motifs=True,
    )


class _MotifClosing:
    """A motif without loops is a product along its edges. One with a loop is too rare to count."""

    def __init__(self, problem: Problem, is_poisson: bool) -> None:
        self._problem, self._is_poisson, self._notation = problem, is_poisson, Notation(problem.model.states)
        self._states, self.unit, letters = range(len(problem.model.states)), problem.edge_unit, Letters(problem.model)
        self._k, self._kappa, self._chi = (letters.take(each)[1] for each in ("k z", "kappa xi zeta", "chi eta psi"))
        self._symbol = MotifSymbols(self._notation)
        self.exact = MotifBalances(problem.model, self._symbol, self.unit, self._degree_in)
        self._rule = functools.cache(self._estimate)

    def node(self, state: int) -> Quantity:
        return self._symbol(Motif((state,)))

    def edge(self, a: int, b: int) -> Quantity:
        return self._symbol(Motif((a, b), edges_of([(0, 1)])))

    def closed(self, balance: Balance) -> Balance:
        motifs = self._symbol.motifs
        held = balance.exact.atoms(Quantity)
        untracked = [each for each in motifs if each in held and (motifs[each].pick or len(each.pattern) > 2)]
        return Balance(balance.variable, balance.exact, {each: self._rule(motifs[each]) for each in untracked})

    def _estimate(self, motif: Motif) -> sympy.Expr:
        if motif.has_loop:
            return sympy.S.Zero
        if motif.pick:
            state, others = motif.states[motif.pick.head], [node for node in motif.nodes if node != motif.pick.head]
            rest = motif._replace(pick=None).renumbered(others)
            is_sure = state in rest.states
            return self._estimate(rest) * (
                self.node(state) if motif.pick.is_open else 1 if is_sure else self._has(state)
            )
        if not motif.edges:
            return self.node(motif.states[0])
        reached = list(min(motif.edges))
        factors = [self.edge(*(motif.states[node] for node in reached))]
        for node in reached:
            further = [other for other in motif.neighbours(node) if other not in reached]
            factors += [self._given(motif.states[other], motif.states[node]) for other in further]
            factors += map(self._room, range(1, len(further) + 1))
            reached += further
        return sympy.Mul(*factors)

    def _given(self, b: int, a: int) -> Quantity:
        code, tex = self._notation.codes, self._notation.tex
        share = Ratio(self.edge(a, b), self.node(a))
        return Quantity(f"p_{code[b]}_given_{code[a]}", Picture(tex[b], tex[a]).label, definition=share)

    def _has(self, state: int) -> Quantity:
        """Whether there is any node in a state to be joined."""
        label = f"{self._chi}_{{{self._notation.tex[state]}}}"
        return Quantity(f"has_{self._notation.codes[state]}", label, definition=sympy.Heaviside(self.node(state), 0))

    def _room(self, known: int) -> sympy.Expr:
        """(k - known)/k, which is 0 if the mean degree k leaves no room for a further neighbour."""
        problem, k = self._problem, self.unit
        if self._is_poisson:
            return sympy.S.One
        if problem.model.conserves_edges:
            if not isinstance(problem.graph, Generic):
                return (k - known) / k if problem.degree > known else sympy.S.Zero
            return (k - known if known == 1 else sympy.Max(k - known, 0)) / k
        ends = sympy.Add(*(self.edge(a, b) for a, b in itertools.product(self._states, repeat=2)))
        present = Quantity("present_degree", rf"\bar{{{self._k}}}", definition=k * ends)
        name, tex = ("kappa", self._kappa) if known == 1 else (f"kappa_{known}", f"{self._kappa}_{{{known}}}")
        return Quantity(name, tex, definition=Ratio(sympy.Max(present - known, 0), present))

    def _degree_in(self, state: int) -> sympy.Expr:
        ends = self.unit * sympy.Add(*(self.edge(state, other) for other in self._states))
        name, tex = f"degree_of_{self._notation.codes[state]}", f"{self._k}_{{{self._notation.tex[state]}}}"
        return sympy.Max(Quantity(name, tex, definition=Ratio(ends, self.node(state))), 1)


def _unit_note(problem: Problem) -> str:
    if problem.first_edges != 1:
        return (
            "Edges are taken in both directions and counted for each node, so the ordered pairs sum to the mean degree."
        )
    if problem.model.conserves_edges:
        return (
            "Edges are taken in both directions and counted in units of the mean degree, so the ordered pairs sum to 1."
        )
    return (
        "Edges are taken in both directions and counted in units of the mean degree at the start, so the ordered pairs "
        "sum to the present mean degree over the first."
    )
