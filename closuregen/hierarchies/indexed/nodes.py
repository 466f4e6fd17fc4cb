"""The exact equations of each node and each edge of one network.

They are those of any node and any edge, with a sum over the actual neighbours wherever a move reaches a further node.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import sympy

from closuregen.graphs import Network
from closuregen.groundwork.errors import ModelError
from closuregen.groundwork.lazy import Memo
from closuregen.hierarchies.indexed.classes import Classes
from closuregen.hierarchies.moves import Move, derivative, moves_of, site_fluxes
from closuregen.hierarchies.patches.orbits import Configuration
from closuregen.hierarchies.patches.tree_regions import ANY_EDGE, ANY_NODE
from closuregen.hierarchies.symbolic.families import Family, Index, total
from closuregen.hierarchies.symbolic.node_set import Nodes
from closuregen.hierarchies.symbolic.notation import layer_word
from closuregen.hierarchies.symbolic.quantities import Quantity, Ratio
from closuregen.hierarchies.symbolic.tex import upright
from closuregen.model import Dependence, Model, Reaction
from closuregen.model.symbols import degree_of, dependence, local_symbols

#: On a directed network, the step of a reaction that leads along an edge, from its tail to its head, and against one.
_ALONG, _AGAINST = (1,), (-1,)


class Channel(NamedTuple):
    """An elementary reaction's rate on the network: that at which a node changes by itself, or with one neighbour.

    Attributes
    ----------
    before
        The states of the node, and then of that neighbour.
    constant, local
        The rate is their product. `local` holds the weight and the degrees, for the node i and the neighbour j.
        A rate that is not linear keeps its `n(X)` and `degree` there.
    origin
        The index of the model's reaction.
    """

    before: tuple[str, ...]
    constant: sympy.Expr
    local: sympy.Expr
    origin: int

    @property
    def is_nonlinear(self) -> bool:
        return Dependence.NEIGHBOURS in dependence(self.local)


#: Gives a channel's term, without its constant, in the equation of a node; and in that of an edge from a node to one
#: in some state, where the channel acts through the node's other neighbours.
NodeTerm = Callable[[Channel], sympy.Expr]
EdgeTerm = Callable[[Channel, str, tuple[Index, Index]], sympy.Expr]


class NodeClasses(Classes):
    """The families of a model's nodes and edges on a network, and how they change."""

    def __init__(self, model: Model, network: Network, shows_adjacency: bool) -> None:
        """With `shows_adjacency`, rates hold the weight even where all are 1: it then says who is a neighbour."""
        super().__init__(model)
        self._shows_adjacency = shows_adjacency
        self.i, self.j, self.l = self.indices = [self.letters.index("i j l m u v") for _ in range(3)]
        weight, degree = (self.letters.take(choices)[1] for choices in ("w a c", "k s kappa"))
        weights, degrees = {}, {}
        for layer in ("", *model.named_layers):
            tag, mark, words = (layer_word([layer]), f"^{{{upright(layer)}}}", f" in {layer}") if layer else ("",) * 3
            acts = (
                f"the weight with which {self.j} acts on {self.i}{words}; 0 without an edge, and by default 1 with one"
            )
            weights[layer] = self.family(f"weight{tag}", f"{weight}{mark}_{{# #}}", acts)
            degrees[layer] = self.family(f"degree{tag}", f"{degree}{mark}_{{#}}", f"the degree of {self.i}{words}")
        self.space = Nodes(network, weights, degrees)
        self._has_weights = Memo(lambda layer: self.space.weights(layer) is not None)
        self._degrees = Memo(self.space.degrees)
        self._channel = Memo(self._find_channel)
        placed = replace(model, reactions=tuple(map(_directed, model.reactions))) if network.is_directed else model
        self._node_moves, self._edge_moves = (
            [replace(move, rate=self._of(move).constant, weight=sympy.S.One) for move in moves_of(placed, patch)]
            for patch in (ANY_NODE, ANY_EDGE)
        )
        self._node_moves.sort(key=lambda move: (move.origin, move.reaction.size))
        self.channels = list(map(self._of, self._node_moves))

    def total(self, summand: sympy.Expr, index: Index) -> sympy.Expr:
        """A sum over all nodes, or over the neighbours of the node that the summand also holds."""
        return total(summand, [index], 0, self.space.network.nodes - 1)

    def node(self, state: str, index: Index | None = None) -> sympy.Expr:
        return self.path([state], "#", f"node {self.i} is {state}")[index or self.i]

    def edge(self, a: str, b: str, ends: tuple[Index, Index] | None = None) -> sympy.Expr:
        """P(a_i b_j), as a member of the family that has its states in order."""
        first, second = ends or (self.i, self.j)
        if (self.states.index(a), self.indices.index(first)) > (self.states.index(b), self.indices.index(second)):
            a, b, first, second = b, a, second, first
        return self.path([a, b], "##", f"node {self.i} is {a}, and its neighbour {self.j} is {b}")[first, second]

    def triple(self, c: str, a: str, b: str) -> Family:
        """P(c_i a_j b_l), of a path through three different nodes."""
        return self.path([c, a, b], "###")

    def local(self, channel: Channel, node: Index, neighbour: Index) -> sympy.Expr:
        return channel.local.xreplace({self.i: node, self.j: neighbour})

    def expected_rate(self, channel: Channel, far: str | None = None) -> Family:
        """The mean of a nonlinear rate at the node i, given its state, and perhaps that of its neighbour j."""
        states, number = (channel.before[0], *filter(None, [far])), channel.origin + 1
        given = "".join(f"{self.tex[state]}_{{#}}" for state in states)
        meaning = f"the mean at {self.i} of what depends on neighbours in rate {number}, given these states"
        return self.family(
            f"rate_{number}_given_{self.word(*states)}", rf"\langle r_{{{number}}} \mid {given}\rangle", meaning
        )

    def exact_in_node(self, channel: Channel) -> sympy.Expr:
        if channel.is_nonlinear:
            return self.node(channel.before[0]) * self.expected_rate(channel).general
        return self.total(channel.local * self.edge(channel.before[0], channel.before[1]), self.j)

    def exact_in_edge(self, channel: Channel, far: str, ends: tuple[Index, Index]) -> sympy.Expr:
        if channel.is_nonlinear:
            return self.edge(channel.before[0], far, ends) * self.expected_rate(channel, far)[ends]
        own, third = channel.before
        return self.total(self.local(channel, ends[0], self.l) * self.triple(third, own, far)[self.l, *ends], self.l)

    def node_equation(self, state: str, term: NodeTerm) -> sympy.Expr:
        """The derivative of P(state_i)."""
        return derivative(self._node_moves, (self.states.index(state),), lambda move, _: self._events(move, term))

    def edge_equation(self, first: str, second: str, term: EdgeTerm) -> sympy.Expr:
        """The derivative of P(first_i second_j). Each end changes by itself, with the other, or with a third node."""

        def probability(move: Move, source: Configuration) -> sympy.Expr:
            channel, end = self._of(move), move.after[0][0]
            ends, far = (self.j, self.i) if end else (self.i, self.j), self.states[source[1 - end]]
            if move.reach or channel.is_nonlinear:
                return term(channel, far, ends)
            return self.local(channel, *ends) * self.edge(channel.before[0], far, ends)

        return derivative(self._edge_moves, (self.states.index(first), self.states.index(second)), probability)

    def fluxes(self, term: NodeTerm) -> list[sympy.Expr]:
        """Each reaction's events for each node."""

        def mean(move: Move) -> sympy.Expr:
            return move.rate * self.total(self._events(move, term), self.i) / self.space.network.nodes

        return site_fluxes(self.model, self._node_moves, mean)

    def _events(self, move: Move, term: NodeTerm) -> sympy.Expr:
        channel = self._of(move)
        return term(channel) if move.reach or channel.is_nonlinear else channel.local * self.node(channel.before[0])

    def _of(self, move: Move) -> Channel:
        return self._channel(move.reaction, move.origin)

    def _find_channel(self, reaction: Reaction, origin: int) -> Channel:
        space, rate, i, j = self.space, reaction.rate, self.i, self.j
        degrees = {symbol: local for symbol, local in local_symbols(rate).items() if not local.state}
        if reaction.size == 2:
            is_tail, (layer,) = reaction.steps == (_ALONG,), reaction.layers or ("",)
            rate = sympy.factor_terms(rate) if rate.is_Add else rate  # like orientations share their parameters
            if space.network.is_directed:
                self._require_value_at_sources(self.model.reactions[origin], rate, degree_of(0 if is_tail else 1))
            rate = _without_poles(rate, [each for each in degrees if not self._degrees(degrees[each].layer).all()])
            if self._has_weights(layer) or self._shows_adjacency:
                rate *= space.weight[layer][j, i] if is_tail else space.weight[layer][i, j]
        if Dependence.NEIGHBOURS not in reaction.depends_on:
            rate = rate.xreplace(
                {symbol: space.degree[own][(i, j)[site]] for symbol, (_, site, own) in degrees.items()}
            )
        factors = sympy.Mul.make_args(rate)
        constant, local = sympy.Mul(*itertools.filterfalse(_is_local, factors)), sympy.Mul(*filter(_is_local, factors))
        return Channel(reaction.reactants, constant, local, origin)

    def _require_value_at_sources(self, reaction: Reaction, rate: sympy.Expr, degree_of_tail: sympy.Symbol) -> None:
        has_source = (self._degrees("")[self.space.network.edge_list.source] == 0).any()
        if has_source and rate.xreplace({degree_of_tail: sympy.S.Zero}).has(sympy.zoo, sympy.nan):
            raise ModelError(
                f"{self.model.place(reaction)}: the rate of {reaction.arrow} has no value on an edge from a node "
                "that no edge leads into, whose degree is 0"
            )


def _directed(reaction: Reaction) -> Reaction:
    """The node that changes is a directed edge's head; where both do, the reaction's first is its tail."""
    if reaction.size == 1:
        return reaction
    return replace(reaction, steps=(_AGAINST if reaction.changing == (0,) else _ALONG,))


def _is_local(factor: sympy.Expr) -> bool:
    return factor.has(Quantity) or bool(dependence(factor) & Dependence.LOCAL)


def _without_poles(rate: sympy.Expr, degrees: Sequence[sympy.Symbol]) -> sympy.Expr:
    """A node that no edge leads into has the degree 0, and gets 0 from `w / degree`."""
    powers = (each for each in rate.atoms(sympy.Pow) if each.base in degrees and not each.exp.is_positive)
    return rate.xreplace(
        {
            each: Ratio(1, 1 / each)
            if each.exp.is_negative
            else (each.base + sympy.Heaviside(-each.base, 1)) ** each.exp
            for each in powers
        }
    )
