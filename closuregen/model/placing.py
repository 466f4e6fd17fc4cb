"""A model on a graph: the layers, kinds of site and directions that it names are looked up here, once."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Graph, Lattice
from closuregen.graphs.further_neighbours import SHELLS, with_shells
from closuregen.groundwork.errors import ModelError, ParameterError, quote, suggest
from closuregen.groundwork.files import in_file
from closuregen.model.model import Model
from closuregen.model.rate_parser import parse_rate
from closuregen.model.rates import evaluate
from closuregen.model.reactions import Reaction, spoken_step
from closuregen.model.symbols import in_layer, local_symbols


def placed(model: Model, graph: Graph) -> tuple[Model, Graph]:
    """The model and the graph as they act together. A name that the graph lacks is refused.

    A built-in lattice gains the further neighbours that are named, and the other lines then keep to the first.

    >>> from closuregen.graphs import as_graph
    >>> model, lattice = placed(Model.parse("S -> I : n(I) + n(I, second)"), as_graph("square"))
    >>> model.reactions[0].rate, lattice.mean_degree
    (n(I, first) + n(I, second), Fraction(8, 1))
    """
    if isinstance(graph, Lattice):
        model, graph = _on_lattice(model, graph)
    for reaction in model.reactions:
        if objection := _objection(reaction, graph):
            raise ModelError(f"{model.place(reaction)}: {objection}")
    for event in model.events:
        for name in (each.axis for each in local_symbols(event.rate).values() if each.axis):
            if not graph.period:
                raise ModelError(
                    f"{model.place(event)}: the rate depends on the position {name}, which needs a lattice with a "
                    "period or ends, such as square:40x1 or chain:10,open"
                )
            if model.positions.index(name) >= len(graph.period):
                raise ModelError(f"{model.place(event)}: {graph.description} has no axis for the position {name}")
    if model.edge_rules and graph.period:
        raise ModelError(f"{model.place(model.edge_rules[0])}: a network that changes has no period and no ends")
    if model.edge_rules and (graph.layer_names or model.named_kinds or model.named_layers):
        rule = model.edge_rules[0]
        raise ModelError(
            f"{model.place(rule)}: '{rule.arrow}' changes the network, which then has no layers and no kinds of site"
        )
    return model, graph


def _on_lattice(model: Model, lattice: Lattice) -> tuple[Model, Lattice]:
    def with_kinds(reaction: Reaction) -> Reaction:
        """`on NAME` was read as a layer, and may be the kind of all its sites."""
        name, *others = set(reaction.layers) or [""]
        if name in lattice.site_kinds and not (others or reaction.kinds or name in lattice.layer_names):
            return replace(reaction, layers=(), kinds=(name,) * reaction.size)
        return reaction

    def among_first(reaction: Reaction) -> Reaction:
        layers = reaction.layers or SHELLS[:1] * len(reaction.bonds)
        return replace(reaction, layers=layers, rate=in_layer(reaction.rate, SHELLS[0]))

    model = _changed(model, with_kinds)
    if extended := with_shells(lattice, model.named_layers):
        model, lattice = _changed(model, among_first), extended
    kinds = tuple(kind for kind in model.named_kinds if kind in lattice.site_kinds)
    return model, replace(lattice, named_kinds=kinds) if kinds != lattice.named_kinds else lattice


def _changed(model: Model, change: Callable[[Reaction], Reaction]) -> Model:
    if (reactions := tuple(map(change, model.reactions))) == model.reactions:
        return model
    return replace(model, reactions=reactions, general=model.general and _changed(model.general, change))


def formula_in_space(model: Model, graph: Graph, text: str) -> NDArray[np.float64]:
    """A formula in the names of the axes, at each cell of a lattice's period."""
    names = model.axis_names(len(graph.period))
    with in_file(f"in the start {quote(text)}", ParameterError):
        formula = parse_rate(text, ()).value
    for name in sorted({str(symbol) for symbol in formula.free_symbols} - {*names, "pi"}):
        raise ParameterError(f"the start {quote(text)} holds {name}, and may hold only the position {', '.join(names)}")
    values = {"pi": np.pi, **dict(zip(names, np.indices(graph.period), strict=True))}
    return np.broadcast_to(evaluate(formula, values), graph.period)


def _objection(reaction: Reaction, graph: Graph) -> str | None:
    lattice = graph if isinstance(graph, Lattice) else None
    kinds = list(lattice.site_kinds) if lattice else []
    for layer in (each for each in reaction.named_layers if each not in graph.layer_names):
        if graph.layer_names or lattice:
            if layer in kinds and layer not in reaction.layers:
                return f"{layer} is a kind of site, and a count can keep only to a layer of bonds"
            known = [*(graph.layer_names or SHELLS * bool(lattice and with_shells(lattice, SHELLS)))]
            known += kinds if len(kinds) > 1 else []
            hint = suggest(layer, dict.fromkeys(known)) if known else "; a bond of the unit cell may name its layer"
        else:
            hint = f"; name layers as in --graph {layer}=..., or their column in a file with --read layer=COLUMN"
        return f"{graph.description} has no layer {quote(layer)}{hint}"
    for kind in (each for each in reaction.kinds if each not in ("", *kinds)):
        if kind in (*graph.layer_names, *SHELLS):
            return f"{reaction.arrow} names a layer in place of a kind of site; to count in it, write n(X, {kind})"
        hint = suggest(kind, kinds) if lattice else "; only the unit cell of a lattice has kinds"
        return f"{graph.description} has no kind of site {quote(kind)}{hint}"
    if not set(reaction.steps) <= graph.steps:
        known = [spoken_step(step) for step in sorted(graph.steps)]
        why = f"follows no bond; those of {graph.description} are {', '.join(known)}"
        return f"{reaction.arrow} {why if known else f'needs a lattice, and {graph.description} has no directions'}"
    if reaction.is_triangle and graph.by_layer and not reaction.layers:
        return f"{reaction.arrow} needs the layer of its triangles, as in 'on triangle on {graph.layer_names[0]}'"
    is_restricted = reaction.kinds or (reaction.layers and not reaction.is_triangle)
    if (
        lattice
        and is_restricted
        and not any(any(reaction.placements(s, lattice.across, lattice.is_of)) for s in lattice.cell)
    ):
        hint = "; give each site its own kind, as in 'on top + hollow'" * (len(set(reaction.kinds)) == 1)
        return f"{reaction.arrow} fits nowhere on {graph.description}{hint}"
    return None
