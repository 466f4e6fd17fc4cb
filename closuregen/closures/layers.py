"""Closures with a table for each layer: of its nodes by degree and its edges, or of its households.

Given a node's state, its layers are taken to be independent. So each layer is closed by itself, and to it the others
are reactions of single sites, at the mean rates at which they change a node in each state.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy

from closuregen.closures.degrees import ABSENT, EDGES, NEIGHBOUR, CompactEdges, degree_note, needs_degrees, node_blocks
from closuregen.closures.protocol import needs_linear_rates
from closuregen.equations.closed import Equations
from closuregen.equations.families import MAX_EQUATIONS, Block, Families
from closuregen.graphs import Graph
from closuregen.hierarchies.indexed.degree_classes import DegreeClasses
from closuregen.hierarchies.indexed.households import HouseholdClasses
from closuregen.hierarchies.limits import check_count
from closuregen.hierarchies.problem import EXACT, Bound, Problem, rate_in_words
from closuregen.hierarchies.symbolic.families import Index, closed_fluxes
from closuregen.hierarchies.symbolic.index_sets import Degrees, Stars
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity, Ratio, flux_symbol, summed
from closuregen.model import Reaction
from closuregen.model.rates import is_linear
from closuregen.model.reactions import linear_terms
from closuregen.model.symbols import NeighbourSum, local_symbols, neighbours

_COMPACT = (
    "The states of a node's neighbours are independent of each other and of its degree, given its state "
    "(House and Keeling, 2011)."
)
_HOUSEHOLDS = "Households are tracked whole (House and Keeling, 2008)."
_LAYERS = (
    "Given a node's state, its layers are independent, so that each acts on the tables of the others at its mean rate "
    "for that state. A superscript names the layer."
)
_BY_LAYER = "These are not closed, and they hold the mean rates of the other layers, which is already an approximation."


@dataclass(frozen=True)
class CompactPairwise:
    """Nodes are known by state and degree, and edges by their states alone (House and Keeling, 2011).

    A triple is closed as P(I S_k B) ≈ P(SB) P(I | S) k P(S_k) / Σ l P(S_l).

    >>> import closuregen as cg
    >>> cg.derive("sis", graph="degrees:2=0.5,4=0.5", closure=CompactPairwise()).variables
    ('p_S[2]', 'p_S[4]', 'p_I[2]', 'p_I[4]', 'p_SS', 'p_SI', 'p_II')
    """

    name = "compact-pairwise"

    def objection(self, problem: Problem) -> str | None:
        return needs_degrees(problem) or _objection(problem, self._households(problem))

    def close(self, problem: Problem) -> Equations:
        return _close(problem, self.name, self._households(problem))

    def _households(self, problem: Problem) -> list[str]:
        """The layers whose cliques are tracked whole."""
        return []


@dataclass(frozen=True)
class WholeHouseholds(CompactPairwise):
    """Each layer that falls into cliques has a table of their compositions, and the others are as in `CompactPairwise`.

    >>> import closuregen as cg
    >>> cg.derive("sis", graph="households:2", closure="cluster:household").variables
    ('p[2,0]', 'p[1,1]', 'p[0,2]')
    """

    name = "cluster:household"

    def objection(self, problem: Problem) -> str | None:
        if not self._households(problem):
            return "it needs a graph or a layer of households, such as households:4 or a list of members"
        return super().objection(problem)

    def _households(self, problem: Problem) -> list[str]:
        return [layer for layer, graph in _layers(problem).items() if graph.household_sizes]


def _layers(problem: Problem) -> Mapping[str, Graph]:
    return problem.graph.by_layer or {"": problem.graph}


def _pieces(reaction: Reaction, problem: Problem) -> Iterator[tuple[set[str], Reaction]]:
    """A reaction as a sum of others that name no layer, each with the layers on whose edges it depends."""
    layers = problem.graph.by_layer
    if not layers:
        yield {""}, reaction
        return

    def within(rate: sympy.Expr, layer: str) -> sympy.Expr:
        """A count or a degree in one layer. A degree that all nodes have there is a number."""
        local, degrees = local_symbols(rate)[rate], layers[layer].degree_distribution
        return sympy.S(min(degrees)) if not local.state and len(degrees) == 1 else local._replace(layer=layer).symbol()

    def split(each: sympy.Symbol) -> list[sympy.Expr]:
        return [within(each, layer) for layer in layers if local_symbols(each)[each].layer in ("", layer)]

    values = {each: sympy.Add(*split(each)) for each in local_symbols(reaction.rate)}
    sums = reaction.rate.atoms(NeighbourSum)
    values |= {
        each: sympy.Add(*(NeighbourSum(n, each.term.xreplace(values)) for n in split(each.args[0]))) for each in sums
    }
    rate = reaction.rate.xreplace(values)
    terms = [rate]
    if reaction.size == 1 and is_linear(rate):
        alone, *edges = linear_terms(replace(reaction, rate=rate), problem.model.states)
        terms = [alone.rate, *(each.rate * neighbours(each.reactants[1], 0, each.layers[0]) for each in edges)]
    choices = [reaction.layers] if reaction.layers else itertools.product(layers, repeat=len(reaction.bonds))
    for bonds, term in itertools.product(choices, filter(None, terms)):
        held = local_symbols(term)
        plain = term.xreplace({symbol: local._replace(layer="").symbol() for symbol, local in held.items()})
        yield {*bonds, *(local.layer for local in held.values())}, replace(reaction, rate=plain, layers=())


def _objection(problem: Problem, households: Sequence[str]) -> str | None:
    for reaction in problem.model.reactions:
        for layers, piece in _pieces(reaction, problem):
            if len(layers) > 1:
                return f"{reaction.arrow} depends on the layers {' and '.join(sorted(layers))} at once"
            alone = replace(problem, model=replace(problem.model, reactions=(piece,)))
            if layers.isdisjoint(households) and (objection := needs_linear_rates(alone)):
                return objection
    return None


class _DegreeTable:
    """One layer's nodes by their degree, and its edges."""

    def __init__(self, problem: Problem, layer: str, name: str) -> None:
        self.space, states = Degrees(problem.graph.degree_distribution), len(problem.model.states)
        count = states * len(self.space.shares) + states * (states + 1) // 2
        check_count(name, count, MAX_EQUATIONS, advice="cut the degrees off lower")
        self.classes = classes = DegreeClasses(problem, layer)
        self.indices, self._edges = classes.indices, CompactEdges(classes)
        pairs = itertools.product(classes.states, repeat=2)
        self._rules = {classes.neighbour(b, a): self._edges.given(b, a) for a, b in pairs}
        self.notes = [f"In the layer {layer}: " * bool(layer) + degree_note(problem.graph), ABSENT, EDGES, NEIGHBOUR]
        self.approximation = _COMPACT

    def blocks(self) -> dict[Block, Balance]:
        return node_blocks(self.classes, self._rules) | self._edges.blocks()

    def fluxes(self) -> list[Balance]:
        return closed_fluxes(self.classes.fluxes(), self._rules)

    def changes(self) -> dict[tuple[str, str], sympy.Expr]:
        return {change: flux.xreplace(self._rules) for change, flux in self.classes.changes().items()}

    def bounds(self, written: Sequence[str]) -> list[Bound]:
        return []


class _HouseholdTable:
    """One layer's households."""

    def __init__(self, problem: Problem, layer: str, name: str) -> None:
        sizes = problem.graph.household_sizes
        assert sizes
        self.space = Stars(sizes, len(problem.model.states))
        check_count(name, self.space.count, MAX_EQUATIONS, advice="take smaller households, or fewer states")
        self.classes = classes = HouseholdClasses(problem.model, self.space, layer)
        self.indices, self.changes, self.bounds = (*classes.indices, *classes.others), classes.changes, classes.bounds
        listed = ", ".join(f"{size} ({100 * float(share):.4g}%)" for size, share in sizes.items())
        self.notes = [f"In the layer {layer}: " * bool(layer) + f"Households have the sizes {listed}.", ABSENT]
        self.approximation = _HOUSEHOLDS

    def blocks(self) -> dict[Block, Balance]:
        share = self.classes.share.general
        return {Block(share, ()): Balance(share, self.classes.equation())}

    def fluxes(self) -> list[Balance]:
        return closed_fluxes(self.classes.fluxes())


def _close(problem: Problem, name: str, households: Sequence[str]) -> Equations:
    model, graphs = problem.model, dict(sorted(_layers(problem).items(), key=lambda each: each[0] not in households))
    #: By layer, or None for those that depend on none: the pieces, each after the index of its reaction.
    pieces: dict[str | None, list[tuple[int, Reaction]]] = defaultdict(list)
    for origin, reaction in enumerate(model.reactions):
        for layers, piece in _pieces(reaction, problem):
            pieces[min(layers, default=None)].append((origin, piece))

    def table(layer: str, *more: Reaction) -> _DegreeTable | _HouseholdTable:
        reactions = (*(piece for _, piece in pieces[layer]), *more)
        own = replace(problem, model=replace(model, reactions=reactions), graph=graphs[layer])
        return (_HouseholdTable if layer in households else _DegreeTable)(own, layer, name)

    felt = {layer: list(_mean_reactions(table(layer))) for layer in graphs if len(graphs) > 1}
    shared = [piece for _, piece in pieces[None]]
    tables = {
        layer: table(layer, *shared, *(each for other in felt if other != layer for each in felt[other]))
        for layer in graphs
    }
    blocks = {replace(block, layer=layer): each for layer in tables for block, each in tables[layer].blocks().items()}
    parts, bounds = defaultdict[int, list[Balance]](list), list(problem.linear_bounds())
    for layer, own in tables.items():
        origins = [origin for origin, _ in pieces[layer] + pieces[None] * (layer == next(iter(tables)))]
        bounds += own.bounds([rate_in_words(model, model.reactions[origin]) for origin in origins])
        for origin, flux in zip(origins, own.fluxes(), strict=False):
            parts[origin].append(replace(flux, variable=flux_symbol(origin)))
    first = next(iter(tables.values()))
    layer_of: dict[Index, str] = {index: layer for layer, own in tables.items() for index in own.indices}
    form = Families(
        first.space, tuple(blocks), layers={layer: own.space for layer, own in tables.items()}, layer_of=layer_of
    )
    return Equations(
        problem,
        name,
        form.variables(),
        list(blocks.values()),
        form,
        fluxes=[summed(parts[at] or [Balance(flux_symbol(at), 0)]) for at in range(len(model.reactions))],
        bounds=tuple(bounds),
        notation=tuple(dict.fromkeys(note for own in tables.values() for note in own.notes)),
        approximation=(*dict.fromkeys(own.approximation for own in tables.values()), *[_LAYERS] * bool(felt)),
        exactness=_BY_LAYER if felt else EXACT,
    )


def _mean_reactions(table: _DegreeTable | _HouseholdTable) -> Iterator[Reaction]:
    """A layer as the others feel it."""
    classes = table.classes
    letter = classes.letters.take("phi psi chi")[1]
    for (before, after), flux in table.changes().items():
        unit, density = classes.density(before).as_coeff_Mul()
        rate = Quantity(
            f"rate_{classes.code[before]}_to_{classes.code[after]}{classes.tag}",
            rf"{letter}^{{{classes.mark}}}_{{{classes.tex[before]} \to {classes.tex[after]}}}",
            definition=Ratio(flux / unit, density),
        )
        yield Reaction((before,), (after,), rate)
