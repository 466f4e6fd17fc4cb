"""Closures that sort nodes by their degree: the mean field, and two pair approximations."""

import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy

from closuregen.closures.protocol import needs_a_numbered_degree, needs_continuous_time, needs_linear_rates
from closuregen.equations.closed import Equations
from closuregen.equations.families import MAX_EQUATIONS, Block, Families
from closuregen.graphs import Graph
from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.indexed.degree_classes import DegreeClasses, EndFlow
from closuregen.hierarchies.limits import check_count
from closuregen.hierarchies.problem import Problem
from closuregen.hierarchies.symbolic.families import Family, closed_by, closed_fluxes
from closuregen.hierarchies.symbolic.index_sets import DegreePairs, Degrees, IndexSet
from closuregen.hierarchies.symbolic.pictures import EDGE, Picture
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity, Ratio
from closuregen.model import DEGREE

#: A legend lists the shares of at most this many degrees.
LISTED_DEGREES = 8

ABSENT = "A probability is 0 where its indices fit no node or edge of the graph."
NEIGHBOUR = "A probability with a bar is that of the state of any one neighbour, given the node."
EDGES = "Edges are taken in both directions, so that the probabilities of all ordered pairs sum to 1."


class _ByDegree:
    def objection(self, problem: Problem) -> str | None:
        return needs_degrees(problem) or needs_linear_rates(problem)


@dataclass(frozen=True)
class DegreeMeanField(_ByDegree):
    """Nodes are known by state and degree, and a neighbour is the end of a random edge.

    >>> import closuregen as cg
    >>> cg.derive("sis", graph="degrees:2=0.5,4=0.5", closure=DegreeMeanField()).variables
    ('p_S[2]', 'p_S[4]', 'p_I[2]', 'p_I[4]')
    """

    name = "degree-mean-field"

    def close(self, problem: Problem) -> Equations:
        shares = problem.graph.degree_distribution
        check_count(
            self.name, len(problem.model.states) * len(shares), MAX_EQUATIONS, advice="cut the degrees off lower"
        )
        classes = DegreeClasses(problem)
        theta = classes.letters.take("Theta Phi Psi")[1]
        rules: dict[Family, sympy.Expr] = {}
        for b in classes.states:
            ends = classes.total(classes.l * classes.node[b][classes.l], classes.l)
            tex = f"{theta}_{{{classes.tex[b]}}}"
            share = Quantity(f"theta_{classes.word(b)}", tex, definition=Ratio(ends, classes.mean_degree))
            rules |= {classes.neighbour(b, a): share for a in classes.states}
        approximation = "A neighbour is the end of a random edge, whatever the node's own state and degree."
        blocks, fluxes = node_blocks(classes, rules), closed_fluxes(classes.fluxes(), rules)
        return _system(problem, self.name, Degrees(shares), blocks, fluxes, [NEIGHBOUR], approximation)


@dataclass(frozen=True)
class HeterogeneousPairwise(_ByDegree):
    """Nodes, and both ends of edges, are known by state and degree (Eames and Keeling, 2002).

    >>> import closuregen as cg
    >>> cg.derive("sis", graph="degrees:2=0.5,4=0.5", closure=HeterogeneousPairwise()).variables[4:8]
    ('p_SS[2,2]', 'p_SS[2,4]', 'p_SS[4,4]', 'p_SI[2,2]')
    """

    name = "heterogeneous-pairwise"

    def close(self, problem: Problem) -> Equations:
        graph, states = problem.graph, len(problem.model.states)
        # Random mixing stays a formula, where a table would have an entry for every two degrees.
        at_random = type(graph).edge_degrees is Graph.edge_degrees
        space = DegreePairs(graph.degree_distribution, None if at_random else graph.edge_degrees())
        count = states * len(space.shares) + (states**2 * space.pair_count + states * space.like_count) // 2
        check_count(self.name, count, MAX_EQUATIONS, advice="compact-pairwise has far fewer")
        classes = DegreeClasses(problem)
        edges = _DegreeEdges(classes)
        # The node equations are exact, since the edges give each conditional.
        known = {classes.neighbour(b, a): edges.given(b, a) for a, b in itertools.product(classes.states, repeat=2)}
        nodes = {a: classes.node[a].general for a in classes.states}
        blocks = {Block(v, (a,)): Balance(v, classes.node_equation(a).xreplace(known)) for a, v in nodes.items()}
        mixing = "Degrees mix at random." if at_random else "Edges join degrees as often as they do in the graph."
        approximation = "A node's neighbours are independent, given its state and degree (Eames and Keeling, 2002)."
        fluxes = closed_fluxes(flux.xreplace(known) for flux in classes.fluxes())
        notes = [EDGES, mixing, NEIGHBOUR]
        system = _system(problem, self.name, space, blocks | edges.blocks(), fluxes, notes, approximation)
        return replace(system, factorises=True)


class CompactEdges:
    """Edges by their states alone, closed by P(A_k B) = P(AB) P(k | A) and P(C A_k B) = P(A_k B) P(C | A)."""

    def __init__(self, classes: DegreeClasses) -> None:
        self._classes = classes
        self._kappa = classes.letters.take("kappa xi zeta")[1]
        self._rules: dict[Family, sympy.Expr] = {}
        self._weights: dict[sympy.Expr, int] = {}
        self._closed: dict[sympy.Expr, sympy.Expr] = {}
        self.edge, self.given = Memo(self._edge), Memo(self._given)

    def _edge(self, *ends: str) -> Quantity:
        a, b = sorted(ends, key=self._classes.states.index)
        path = self._classes.path([a, b], "..")
        return Quantity(path.name, path.template, f"an edge leads from {a} to {b}")

    def _given(self, b: str, a: str) -> Quantity:
        word, tex = self._classes.word, self._classes.tex
        share = Ratio(self.edge(a, b), sum(self.edge(a, c) for c in self._classes.states))
        name = f"p_{word(b)}_given_{word(a)}{self._classes.tag}"
        return Quantity(name, self._classes.picture(tex[b], tex[a]).label, definition=share)

    def blocks(self) -> dict[Block, Balance]:
        blocks = {}
        for a, b in itertools.combinations_with_replacement(self._classes.states, 2):
            exact = self._classes.edge_equation(a, b, self._term)
            edge = self.edge(a, b)
            blocks[Block(edge, (a, b))] = closed_by(edge, exact, self._rules, exact.xreplace(self._closed))
        return blocks

    def _term(self, flow: EndFlow) -> sympy.Expr:
        classes, k = self._classes, self._classes.k
        a, b, c = flow.state, flow.other, flow.outside
        if c is None and not flow.rate.has(DEGREE):
            return flow.rate * self.edge(a, b)
        word, tex = classes.word, classes.tex
        ends = classes.total(classes.l * classes.node[a][classes.l], classes.l)
        share = Ratio(k * classes.node[a][k], ends)
        degree = classes.family(
            f"p_degree_given_{word(a)}{classes.tag}", str(classes.picture("#", tex[a]).label), definition=share
        )[k]
        constant, weight = flow.rate.xreplace({DEGREE: k}).as_independent(k, as_Add=False)
        edges: sympy.Expr = self.edge(a, b)
        family = classes.path([a, b], "#.") if c is None else classes.path([c, a, b], ".#.")
        if c is not None:
            weight, edges = weight * flow.weight.xreplace({DEGREE: k}), edges * self.given(c, a)
        exact, mean = classes.total(weight * family[k], k), classes.total(weight * degree, k)
        name, letter = "excess", self._kappa
        if weight != k - 1:
            number = self._weights.setdefault(weight, len(self._weights) + 1)
            name, letter = f"mean_{number}", f"{letter}^{{({number})}}"
        self._rules[family] = edges * degree
        self._closed[exact] = edges * Quantity(
            f"{name}_{word(a)}{classes.tag}",
            f"{letter}_{{{', '.join(filter(None, [tex[a], classes.mark]))}}}",
            definition=mean,
        )
        return constant * exact


class _DegreeEdges:
    """Edges by the state and degree of both ends, closed by P(C A_k B_l) = P(A_k B_l) P(C | A_k)."""

    def __init__(self, classes: DegreeClasses) -> None:
        self._classes = classes
        self._rules: dict[Family, sympy.Expr] = {}
        self.given = functools.cache(self._given)

    def edge(self, a: str, b: str, degrees: Sequence[sympy.Expr] = ()) -> sympy.Expr:
        classes = self._classes
        first, second = degrees or (classes.k, classes.l)
        if classes.states.index(a) > classes.states.index(b) or (a == b and first == classes.l):
            a, b, first, second = b, a, second, first
        meaning = f"an edge leads from {a} of degree {classes.k} to {b} of degree {classes.l}"
        return classes.path([a, b], "##", meaning)[first, second]

    def blocks(self) -> dict[Block, Balance]:
        blocks = {}
        for a, b in itertools.combinations_with_replacement(self._classes.states, 2):
            exact = self._classes.edge_equation(a, b, self._term)
            blocks[Block(self.edge(a, b), (a, b))] = closed_by(self.edge(a, b), exact, self._rules)
        return blocks

    def _given(self, b: str, a: str) -> Family:
        classes, degrees = self._classes, (self._classes.k, self._classes.j)
        ends = classes.total(sum(self.edge(a, c, degrees) for c in classes.states), classes.j)
        every = classes.family(
            f"ends_{classes.word(a)}", Picture(rf"{classes.tex[a]}_{{#}}\,\cdot", shape=EDGE).label, definition=ends
        )
        share = Ratio(classes.total(self.edge(a, b, degrees), classes.j), every.general)
        return classes.neighbour(b, a).defined_as(share)

    def _term(self, flow: EndFlow) -> sympy.Expr:
        classes = self._classes
        own, far = (classes.l, classes.k) if flow.end else (classes.k, classes.l)
        a, b, c, rate = flow.state, flow.other, flow.outside, flow.rate.xreplace({DEGREE: own})
        if c is None:
            return rate * self.edge(a, b, (own, far))
        triple = classes.path([c, a, b], ".##")
        self._rules[triple] = self.edge(a, b) * self.given(c, a).general
        return sympy.Mul(rate, flow.weight.xreplace({DEGREE: own}), triple[own, far])


def needs_degrees(problem: Problem) -> str | None:
    """The objections that every closure by degrees has."""
    reason = needs_a_numbered_degree(problem) or needs_continuous_time(problem)
    return reason or (None if max(problem.graph.degree_distribution) else "the graph has no edges")


def degree_note(graph: Graph) -> str:
    """The degree distribution, in words."""
    shares = graph.degree_distribution
    if len(shares) == 1:
        return f"Every node has degree {min(shares)}."
    if len(shares) > LISTED_DEGREES:
        spread = f"Nodes have {len(shares):,} different degrees, from {min(shares):,} to {max(shares):,}."
    else:
        listed = (f"{degree} ({100 * float(share):.4g}%)" for degree, share in shares.items())
        spread = f"Nodes have the degrees {', '.join(listed)}."
    mean, square = (sum(degree**power * float(share) for degree, share in shares.items()) for power in (1, 2))
    return f"{spread} The mean degree is {mean:.6g}, and the mean square {square:.6g}."


def node_blocks(classes: DegreeClasses, rules: Mapping[Family, sympy.Expr]) -> dict[Block, Balance]:
    nodes = {state: family.general for state, family in classes.node.items()}
    return {Block(node, (a,)): closed_by(node, classes.node_equation(a), rules) for a, node in nodes.items()}


def _system(
    problem: Problem,
    name: str,
    space: IndexSet,
    blocks: Mapping[Block, Balance],
    fluxes: Sequence[Balance],
    notes: Iterable[str],
    approximation: str,
) -> Equations:
    form = Families(space, tuple(blocks))
    return Equations(
        problem,
        name,
        form.variables(),
        list(blocks.values()),
        form,
        fluxes=fluxes,
        bounds=problem.linear_bounds(),
        notation=(degree_note(problem.graph), ABSENT, *notes),
        approximation=(approximation,),
    )
