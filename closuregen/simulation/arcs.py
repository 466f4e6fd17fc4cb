"""What weights and direction mean, for the simulator and the master equation alike."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from numpy.typing import NDArray

from closuregen.graphs import Graph, Network
from closuregen.groundwork.errors import GraphError, ModelError
from closuregen.model import Dependence, Model, Reaction
from closuregen.model.symbols import Time, dependence
from closuregen.simulation.rules import MAX_RATE

Array = NDArray[np.float64]

#: Sums of weights that agree to this share of their size are equal. It is some tens of roundings.
TIE = 2.0**-48
#: Times any allowed rate, and summed over any graph, such a weight stays finite.
MAX_WEIGHT = 1e40


@dataclass(frozen=True, eq=False)
class Arcs:
    """Along arc i, `source[i]` can change `target[i]`. An edge without direction is an arc each way.

    They are sorted by source, and then by target.
    """

    nodes: int
    source: NDArray[np.int64]
    target: NDArray[np.int64]
    weights: Array
    is_weighted: bool
    is_directed: bool

    @classmethod
    def of(cls, graph: Graph) -> "Arcs | None":
        """The arcs of a network that has weights or direction. Other graphs need none."""
        if not isinstance(graph, Network) or not (graph.is_weighted or graph.is_directed):
            return None
        edges = graph.edge_list
        source, target, weights = edges.source, edges.target, edges.weights
        if weights.max() > MAX_WEIGHT:
            raise GraphError(f"{graph.name} has the weight {weights.max():g}, above {MAX_WEIGHT:g}; rescale them")
        if not graph.is_directed:
            source, target = np.concatenate([source, target]), np.concatenate([target, source])
            order = np.argsort(source * graph.nodes + target)
            source, target, weights = source[order], target[order], np.tile(weights, 2)[order]
        return cls(graph.nodes, source, target, weights, graph.is_weighted, graph.is_directed)

    @cached_property
    def degrees(self) -> Array:
        """The weight of the arcs into each node."""
        return self.incoming(np.ones(self.nodes, bool))

    def incoming(self, chosen: NDArray[np.bool_]) -> Array:
        """The weight of the arcs into each node from the chosen nodes."""
        pieces = exact_pieces(self.weights, self.nodes) * chosen[self.source]
        return np.sum([np.bincount(self.target, piece, self.nodes) for piece in pieces], axis=0)

    def target_site(self, reaction: Reaction) -> int:
        """Which of a reaction's sites lies on an arc's target: the one that changes, or the second if both do."""
        return reaction.changing[-1]

    def ways(self, reaction: Reaction) -> int:
        """The number of arcs that share a reaction's rate: two for `A + A` on an edge without direction."""
        return 1 if self.is_directed else reaction.symmetries

    def steadied(self, rate: sympy.Expr) -> sympy.Expr:
        """A rate that the rounding of weights cannot fool: 0.1 + 0.7 reaches 0.8, and what cancels is exactly 0."""
        if not self.is_weighted or not rate.args or not dependence(rate) & Dependence.LOCAL:
            return rate
        if rate.is_Add:
            groups = defaultdict(list)  # terms cancel for more than an instant only if they vary alike with the time
            for term in rate.args:
                factors = sympy.Mul.make_args(term)
                rest = sympy.Mul(*itertools.filterfalse(_flows, factors))
                groups[sympy.Mul(*filter(_flows, factors))].append(rest)
            sums = [(self.steadied(factor), self._cancelled(terms)) for factor, terms in groups.items()]
            return _built(sympy.Add, *(total if each == 1 else _built(sympy.Mul, each, total) for each, total in sums))
        parts = [self.steadied(argument) for argument in rate.args]
        if isinstance(rate, sympy.floor | sympy.ceiling) and not _flows(rate.args[0]):
            nudge = _built(sympy.Mul, TIE if isinstance(rate, sympy.floor) else -TIE, _size(parts))
            return _built(rate.func, _built(sympy.Add, parts[0], nudge))
        return _built(rate.func, *parts)

    def _cancelled(self, terms: Sequence[sympy.Expr]) -> sympy.Expr:
        """A sum that is 0 where it would be lost in the rounding of its terms."""
        total = _built(sympy.Add, *map(self.steadied, terms))
        if len(terms) == 1:
            return total
        excess = _built(sympy.Add, _built(sympy.Abs, total), _built(sympy.Mul, -TIE, _size(terms)))
        return _built(sympy.Mul, total, _built(sympy.Heaviside, excess, 0))


def _flows(rate: sympy.Expr) -> bool:
    """Whether it changes with the time other than by jumps."""
    is_step = isinstance(rate, sympy.Heaviside | sympy.sign | sympy.floor | sympy.ceiling)
    return isinstance(rate, Time) or (not is_step and any(map(_flows, rate.args)))


def _built(function: type[sympy.Expr], *arguments: sympy.Expr | float) -> sympy.Expr:
    """A node as it is written, which SymPy does not simplify."""
    return function(*arguments, evaluate=False)


def _size(terms: Sequence[sympy.Expr]) -> sympy.Expr:
    return _built(sympy.Min, _built(sympy.Add, *(_built(sympy.Abs, term) for term in terms)), MAX_RATE)


def exact_pieces(weights: Array, most: int) -> Array:
    """Rows that add up to the weights, the smallest first. Within a row, up to `most` entries sum without rounding.

    So a running sum of each row never drifts, and is exactly 0 once all that was added has been taken away.

    >>> exact_pieces(np.array([3.0, 0.5, 1e-30]), 3).tolist()[-1]
    [3.0, 0.5, 0.0]
    """
    rest, bits = weights, 53 - int(most).bit_length()
    rows: list[Array] = []
    while not rows or rest.any():
        unit = max(math.ldexp(1.0, math.frexp(rest.max())[1] - bits), math.ulp(0.0))
        rows.append(np.floor(rest / unit) * unit)
        rest = rest - rows[-1]
    return np.array(rows[::-1])


def check_meaning(model: Model, graph: Graph, time_step: float | None) -> None:
    """Refuse what has no meaning with this graph's weights or direction."""
    flags = [word for word, has in (("weights", graph.is_weighted), ("direction", graph.is_directed)) if has]
    if not flags:
        return
    features = " and ".join(flags)
    for reaction in model.reactions:
        if reaction.size > 2:
            what = "lies on a triangle" if reaction.is_triangle else f"has {reaction.size} sites"
        elif Dependence.SUM in reaction.depends_on:
            what = "has a sum over neighbours in its rate"
        else:
            continue
        raise ModelError(
            f"{model.place(reaction)}: '{reaction.arrow}' {what}, which is not defined on a network with {features}; "
            f"read the network without {'them' if graph.is_weighted else 'it'}"
        )
    if time_step is not None:
        raise ModelError(f"discrete time is not defined on a network with {features}; leave out the time step")
