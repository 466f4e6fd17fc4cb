"""Rates, time steps and sizes as checked numbers, for the simulator and the master equation alike."""

from collections.abc import Mapping

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray

from closuregen.graphs import Adjacency, Graph
from closuregen.graphs.shells import triangles
from closuregen.groundwork.errors import ModelError, ParameterError, warn
from closuregen.groundwork.inputs import number
from closuregen.model import Dependence, Model, Reaction, evaluate
from closuregen.model.edge_rules import EdgeRule
from closuregen.model.reactions import beyond_synchronous_updates

#: A sum of such rates over every edge of a graph is still finite.
MAX_RATE = 1e250
#: Near the end of the floats, a random share of a rate could round to the whole. Slower events never happen.
MIN_RATE = 1e-300
ROUNDING = 1e-12
#: A run on a changing graph may gain so many edges, or so many for each node if that is more.
MAX_NEW_EDGES, MAX_NEW_EDGES_PER_NODE = 2_000_000, 25


def checked_rate(
    model: Model, reaction: Reaction | EdgeRule, values: Mapping[str, ArrayLike], formula: sympy.Expr | None = None
) -> NDArray[np.float64]:
    """A reaction's rate, or a `formula` for it, over arrays of neighbourhoods. It must be finite and not negative."""
    formula = reaction.rate if formula is None else formula
    rate = evaluate(formula, values)
    least = -ROUNDING if reaction.depends_on else 0.0  # as in b - b * n(I) / degree
    bad = ~((least <= rate) & (rate <= MAX_RATE))
    if bad.any():
        first = int(bad.argmax())
        names = sorted(symbol.name for symbol in formula.free_symbols)
        there = {name: np.broadcast_to(values[name], rate.shape).flat[first] for name in names}
        raise bad_rate(model, reaction, rate.flat[first], there)
    return np.maximum(rate, 0.0)


def bad_rate(model: Model, reaction: Reaction | EdgeRule, rate: float, values: Mapping[str, float]) -> ParameterError:
    """The error for a rate that is negative or not finite where its symbols have these values."""
    where = ", ".join(f"{name} = {value:g}" for name, value in values.items())
    return ParameterError(
        f"{model.place(reaction)}: the rate of '{reaction.arrow}' is {rate:g}{f' where {where}' if where else ''}; "
        f"a rate must not be negative, nor above {MAX_RATE:g}"
    )


def checked_time_step(model: Model, time_step: float | str | None) -> float | None:
    """The length of a synchronous step, or None for continuous time."""
    if time_step is None:
        return None
    step = number(time_step, "the time step")
    if step <= 0:
        raise ParameterError(f"the time step must be above 0, not {step:g}")
    for reaction in model.reactions:
        if what := beyond_synchronous_updates(reaction):
            raise ModelError(
                f"{model.place(reaction)}: '{reaction.arrow}' {what}, which is not defined in discrete time; "
                "leave out the time step"
            )
        if len(reaction.changing) > 1:
            raise ModelError(
                f"{model.place(reaction)}: '{reaction.arrow}' changes both sites, which has no meaning when all "
                "sites are updated at once; leave out the time step"
            )
    return step


def firing_probability(
    model: Model, reaction: Reaction | EdgeRule, rate: NDArray[np.float64], time_step: float
) -> NDArray[np.float64]:
    """The probability that a channel fires in one step."""
    highest = float(rate.max(initial=0.0))
    if highest * time_step > 1 + ROUNDING:
        raise ParameterError(
            f"{model.place(reaction)}: a time step of {time_step:g} gives '{reaction.arrow}' a probability of "
            f"{highest * time_step:g}, which is above 1; use a step of at most {1 / highest:g}"
        )
    return np.minimum(rate * time_step, 1.0)


def check_constant_rates(model: Model, values: Mapping[str, float], time_step: float | None) -> None:
    """Check the constant rates of reactions, so that an error names one as it was written."""
    for reaction in model.reactions:
        if not reaction.depends_on:
            way = reaction.orientations[0]
            checked_rate(model, reaction, values)
            firing_probability(model, reaction, evaluate(way.rate, values), time_step or 0.0)


def check_edge_rules(model: Model, graph: Graph, time_step: float | str | None) -> None:
    """Refuse what has no meaning on a changing graph."""
    if not model.edge_rules:
        return
    rule = f"{model.place(model.edge_rules[0])}: '{model.edge_rules[0].arrow}' changes the network"
    if time_step is not None:
        raise ModelError(f"{rule}, which is not defined in discrete time; leave out the time step")
    for flag, lacking, is_set in (
        ("weighted", "weight", graph.is_weighted),
        ("directed", "direction", graph.is_directed),
    ):
        if is_set:
            raise ModelError(f"{rule}, whose edges then have no {lacking}; leave out --{flag} (in Python, {flag})")
    for reaction in model.reactions:
        if reaction.steps:
            raise ModelError(
                f"{model.place(reaction)}: '{reaction.arrow}' has a direction, which the edges of a changing network "
                "do not have; leave out along, or the lines rewire, cut and link"
            )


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


def most_new_edges(nodes: int) -> int:
    """How many more edges than at its start a run may have."""
    return max(MAX_NEW_EDGES, MAX_NEW_EDGES_PER_NODE * nodes)


def recorded_columns(model: Model, time_step: float | None) -> int:
    """What a run notes at each time: the census, the fluxes and, on a changing graph, the edges between any states."""
    states = len(model.states)
    return states + (len(model.events) if time_step is None else 0) + (states**2 if model.edge_rules else 0)


def warn_of_no_triangles(model: Model, graph: Adjacency) -> None:
    """Say if a reaction on triangles can never happen."""
    needing = [reaction for reaction in model.reactions if reaction.is_triangle]
    if needing and triangles(graph.simple) == 0:
        warn(f"{model.place(needing[0])}: '{needing[0].arrow}' never happens, as the graph has no triangles")


def completed_steps(times: NDArray[np.float64], time_step: float) -> NDArray[np.float64]:
    """How many steps have ended by each time, allowing for rounding."""
    with np.errstate(over="ignore"):
        return np.floor(times / time_step + 1e-9)
