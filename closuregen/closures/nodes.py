"""Closures with equations for each node of one network, and for each edge."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from closuregen.closures.protocol import needs_continuous_time
from closuregen.equations.closed import Equations
from closuregen.equations.families import Block, Families
from closuregen.graphs import Network
from closuregen.hierarchies.indexed.nodes import Channel, NodeClasses
from closuregen.hierarchies.limits import check_count
from closuregen.hierarchies.problem import Problem
from closuregen.hierarchies.rate_values import checked_values, with_columns
from closuregen.hierarchies.symbolic.families import Family, Index
from closuregen.hierarchies.symbolic.node_set import Average
from closuregen.hierarchies.symbolic.pictures import Picture
from closuregen.hierarchies.symbolic.quantities import Balance, Ratio, flux_symbol
from closuregen.kernels.indices import neighbourhoods
from closuregen.model import DEGREE, Dependence, neighbours
from closuregen.model.reactions import beyond_sites_and_edges
from closuregen.model.symbols import counted_states, local_symbols

MAX_EQUATIONS = 200_000_000
#: The most different degrees at which a rate is checked.
_CHECKED_DEGREES = 40
_MAX_TERMS = 50_000_000


@dataclass(frozen=True)
class NodeMeanField:
    """Each node has its own probabilities, and its neighbours are independent of it.

    >>> import closuregen as cg, networkx as nx
    >>> cg.derive("sis", graph=nx.path_graph(2), closure=NodeMeanField()).variables
    ('p_S[0]', 'p_S[1]', 'p_I[0]', 'p_I[1]')
    """

    name = "node-mean-field"
    takes_weights = True

    def objection(self, problem: Problem) -> str | None:
        return _objection(problem)

    def close(self, problem: Problem) -> Equations:
        classes = _classes(problem, self.name, 0)
        pressures = _Pressures(classes, self.name, is_by_state=False)
        rules = {
            classes.edge(*each.before): classes.node(each.before[0]) * classes.node(each.before[1], classes.j)
            for each in classes.channels
            if len(each.before) == 2
        }
        blocks, fluxes = _nodes(classes, pressures, rules)
        return _system(problem, self.name, pressures, blocks, fluxes, "The states of different nodes are independent.")


@dataclass(frozen=True)
class NodePair:
    """Each node and each edge has its own probabilities (Sharkey, 2008). For SIR on a tree it is exact.

    >>> import closuregen as cg, networkx as nx
    >>> cg.derive("sis", graph=nx.path_graph(2), closure=NodePair()).variables[4:]
    ('p_SS[0,1]', 'p_SI[0,1]', 'p_SI[1,0]', 'p_II[0,1]')
    """

    name = "node-pair"
    takes_weights = True

    def objection(self, problem: Problem) -> str | None:
        return _objection(problem)

    def close(self, problem: Problem) -> Equations:
        classes = _classes(problem, self.name, len(problem.model.states) ** 2)
        pressures, (i, j, third) = _Pressures(classes, self.name, is_by_state=True), (classes.i, classes.j, classes.l)
        blocks, fluxes = _nodes(classes, pressures, {})
        rules = {
            classes.triple(c, a, b): (
                classes.triple(c, a, b)[third, i, j],
                classes.edge(a, b) * pressures.given(c, a)[i, third],
            )
            for a, c in dict.fromkeys(each.before for each in classes.channels if len(each.before) == 2)
            for b in classes.states
        }
        for a, b in itertools.combinations_with_replacement(classes.states, 2):
            exact, closed = (classes.edge_equation(a, b, term) for term in (classes.exact_in_edge, pressures.in_edge))
            own = dict(rule for family, rule in rules.items() if exact.has(family))
            own |= pressures.estimates(exact)
            blocks[Block(classes.edge(a, b), (a, b))] = Balance(classes.edge(a, b), exact, own, closed)
        approximation = "A node's neighbours are independent, given its state, even in a triangle (Sharkey, 2008)."
        return _system(problem, self.name, pressures, blocks, fluxes, approximation)


class _Pressures:
    """What a node's neighbours do to it, summed once. An edge subtracts its own part, so hubs stay cheap."""

    def __init__(self, classes: NodeClasses, name: str, is_by_state: bool) -> None:
        self.classes, self._name, self._is_by_state = classes, name, is_by_state
        self._letter = classes.letters.take("h g f")[1]
        self._numbers: dict[sympy.Expr, int] = {}
        self.given, self._families = functools.cache(self._given), functools.cache(self._sums)
        self.averages = {channel: self._average(channel) for channel in classes.channels if channel.is_nonlinear}

    def in_node(self, channel: Channel) -> sympy.Expr:
        if channel.is_nonlinear:
            return self.classes.node(channel.before[0]) * self.averages[channel].at_node.general
        return self.classes.node(channel.before[0]) * self._families(*channel.before, channel.local)[0].general

    def in_edge(self, channel: Channel, far: str, ends: tuple[Index, Index]) -> sympy.Expr:
        rate = self._beside(channel, far) if channel.is_nonlinear else self._families(*channel.before, channel.local)[1]
        return self.classes.edge(channel.before[0], far, ends) * rate[ends]

    def estimates(self, exact: sympy.Expr) -> dict[sympy.Expr, sympy.Expr]:
        """The rule for each mean of a nonlinear rate in an equation."""
        found = {}
        for channel, average in self.averages.items():
            found[self.classes.expected_rate(channel)] = average.at_node
            for far in self.classes.states if average.at_edge else ():
                found[self.classes.expected_rate(channel, far)] = self._beside(channel, far)
        return {family.general: rule.general for family, rule in found.items() if exact.has(family)}

    def _beside(self, channel: Channel, far: str) -> Family:
        average = self.averages[channel]
        return average.at_edge[average.counted.index(far) + 1 if far in average.counted else 0]

    def _average(self, channel: Channel) -> Average:
        classes, own, number = self.classes, channel.before[0], channel.origin + 1
        counted, reaction = counted_states(channel.local, classes.states), classes.model.reactions[channel.origin]
        chances = {
            s: self.given(s, own).general if self._is_by_state else classes.node(s, classes.j) for s in classes.states
        }
        rest = sympy.Add(*(chance for state, chance in chances.items() if state not in counted))
        meaning = f"the mean at {classes.i} of what depends on neighbours in rate {number}, if they are independent"
        meaning += f" given that it is {own}" * self._is_by_state
        cases = {"none": (r"\cdot", "none of the states that it counts")} | {
            classes.word(s): (classes.tex[s], s) for s in counted
        }
        at_edge = tuple(
            classes.family(
                f"mean_rate_{number}_beside_{word}",
                rf"\bar{{r}}^{{{number}, {tex}}}_{{# #}}",
                f"{meaning}, and {classes.j} has {what}",
            )
            for word, (tex, what) in cases.items()
            if self._is_by_state
        )
        at_node = classes.family(f"mean_rate_{number}", rf"\bar{{r}}^{{{number}}}_{{#}}", meaning)
        what = f"{classes.model.place(reaction)}: the rate of {reaction.arrow} in every neighbourhood"
        held = local_symbols(channel.local)
        (layer,) = {local.layer for local in held.values()}
        rate = channel.local.xreplace({symbol: local._replace(layer="").symbol() for symbol, local in held.items()})
        degrees = classes.space.degrees(layer)
        # The mean runs over every count that a node can have, once for each of its edges.
        terms = int(np.sum(classes.space.network.adjacency.degrees * (degrees + 1) ** len(counted)))
        check_count(f"under {self._name}, {what}", terms, _MAX_TERMS, "terms", "use effective-degree, or simulate")
        counts = neighbourhoods(np.unique(degrees).astype(int), 1 + len(counted))
        symbols, table = [DEGREE, *map(neighbours, counted)], np.column_stack([counts.sum(axis=1), counts[:, 1:]])
        checked_values(classes.model, reaction, channel.constant * rate, symbols, table)
        return Average(
            with_columns(rate, {each: (each, column) for each, column in zip(symbols, table.T, strict=True)}),
            channel.constant,
            tuple(counted),
            (rest, *map(chances.__getitem__, counted)),
            at_node,
            at_edge,
            what,
            layer,
        )

    def _given(self, b: str, a: str) -> Family:
        """P(b_j | a_i), from the edge's own table, so that it stays between 0 and 1 as that vanishes."""
        classes, tex = self.classes, self.classes.tex
        share = Ratio(classes.edge(a, b), sum(classes.edge(a, c) for c in classes.states))
        label = Picture(f"{tex[b]}_{{#2}}", f"{tex[a]}_{{#1}}").label
        return classes.family(f"p_{classes.word(b)}_given_{classes.word(a)}", label, definition=share)

    def _sums(self, own: str, other: str, local: sympy.Expr) -> tuple[Family, Family]:
        """The sum over all of a node's neighbours, and over all but one."""
        classes, tex = self.classes, self.classes.tex
        number = self._numbers.setdefault(local, len(self._numbers))
        name, mark = classes.word(other), tex[other]
        if self._is_by_state:
            name, mark = f"{name}_on_{classes.word(own)}", rf"{mark} \mid {tex[own]}"
        name, mark = (f"{name}_{number + 1}", f"{mark}, {number + 1}") if number else (name, mark)
        term = local * (self.given(other, own).general if self._is_by_state else classes.node(other, classes.j))
        whole = classes.family(
            f"pressure_{name}", f"{self._letter}^{{{mark}}}_{{#}}", definition=classes.total(term, classes.j)
        )
        rest = classes.family(
            f"others_{name}", rf"{self._letter}^{{{mark}}}_{{#\setminus #}}", definition=whole.general - term
        )
        return whole, rest


def _objection(problem: Problem) -> str | None:
    if not isinstance(problem.graph, Network):
        return "it needs one network, from a file or from NetworkX"
    for reaction in problem.model.reactions:  # unlike the closures by degree, it knows the degrees of both ends
        if reaction.size > 2 or reaction.steps or reaction.counts_far:
            return f"{reaction.arrow} {beyond_sites_and_edges(reaction)}"
    for reaction in problem.model.nonlinear_reactions:
        if len({local.layer for local in local_symbols(reaction.rate).values()}) > 1:
            return f"the rate of {reaction.arrow} is not linear in n(X), so it must keep to one layer"
        if (problem.graph.edge_list.weights % 1).any():
            return f"the rate of {reaction.arrow} is not linear in n(X), so the weights must be whole numbers"
    return needs_continuous_time(problem)


def _classes(problem: Problem, name: str, for_each_edge: int) -> NodeClasses:
    network = problem.graph
    assert isinstance(network, Network)
    count = len(problem.model.states) * network.nodes + for_each_edge * network.adjacency.simple.edges
    check_count(name, count, MAX_EQUATIONS, advice="use a closure by degrees")
    return NodeClasses(problem.model, network, shows_adjacency=not for_each_edge)


def _nodes(
    classes: NodeClasses, pressures: _Pressures, rules: Mapping[sympy.Expr, sympy.Expr]
) -> tuple[dict[Block, Balance], list[Balance]]:
    """The equations of the nodes, and the fluxes."""

    def balance(variable: sympy.Expr, exact: sympy.Expr, closed: sympy.Expr) -> Balance:
        own = {term: rule for term, rule in rules.items() if exact.has(term)}
        return Balance(variable, exact, own | pressures.estimates(exact), closed)

    terms, nodes = (classes.exact_in_node, pressures.in_node), {a: classes.node(a) for a in classes.states}
    blocks = {Block(v, (a,)): balance(v, *(classes.node_equation(a, term) for term in terms)) for a, v in nodes.items()}
    fluxes = zip(*map(classes.fluxes, terms), strict=True)
    return blocks, [balance(flux_symbol(origin), *both) for origin, both in enumerate(fluxes)]


def _system(
    problem: Problem,
    name: str,
    pressures: _Pressures,
    blocks: Mapping[Block, Balance],
    fluxes: Sequence[Balance],
    approximation: str,
) -> Equations:
    classes, averages = pressures.classes, tuple(pressures.averages.values())
    form, network = Families(classes.space, tuple(blocks), averages), classes.space.network
    degrees = np.unique(classes.space.degrees())
    checked = degrees[np.unique(np.linspace(0, len(degrees) - 1, _CHECKED_DEGREES).astype(int))].tolist()
    notes = [
        f"The {network.nodes:,} nodes are numbered from 0, in the order of the module's NODES. The network has "
        f"{len(classes.space.edges):,} edges. A probability is 0 unless its nodes form a path."
    ]
    if network.is_directed:
        notes.append(
            "Two nodes are neighbours, and count as one edge here, if an edge leads either way. A weight is 0 where "
            "none leads its way."
        )
    if classes.space.weights() is not None and Dependence.DEGREE in problem.model.depends_on:
        notes.append("A node's degree is the sum of the weights with which others act on it.")
    return Equations(
        problem,
        name,
        form.variables(),
        list(blocks.values()),
        form,
        fluxes=fluxes,
        bounds=problem.linear_bounds([int(k) if k.is_integer() else sympy.Float(k) for k in checked]),
        notation=tuple(notes),
        approximation=(approximation,),
    )
