"""Densities that the process conserves, and whether a closure lets them drift."""

import itertools
import zlib
from collections.abc import Mapping
from dataclasses import replace
from types import ModuleType

import numpy as np
import sympy
from numpy.typing import NDArray

from closuregen.closures.far_reactions import looks_beyond_neighbours
from closuregen.closures.system import System
from closuregen.graphs import Generic
from closuregen.groundwork.errors import warn
from closuregen.groundwork.loading import load_source
from closuregen.model import DEGREE, Dependence, Model, Reaction
from closuregen.model.rates import evaluate
from closuregen.model.reactions import beyond_sites_and_edges
from closuregen.model.symbols import dependence
from closuregen.patterns.problem import Problem

Array = NDArray[np.float64]

#: Correlations take some steps to build up. A sum that has then moved by more than `_DRIFT` is not conserved.
_STEPS, _DRIFT = 200, 1e-6


def warn_of_drift(system: System) -> None:
    """Warn if the process conserves a sum of densities, for any parameters or at their defaults, and the system not."""
    if system.is_by_node or system.model.edge_rules:  # each edge's two ends have the same events
        return
    model, rng = system.model, np.random.default_rng(0)
    anywhere = {name: rng.uniform(0.3, 0.7) for name in model.parameters}
    settings = {"": anywhere}
    if model.defaults:
        settings[" at the default parameters"] = anywhere | {name: float(v) for name, v in model.defaults.items()}
    for when, values in settings.items():
        sums = conserved_sums(system.problem, values)
        if sums and (run := _short_run(system, values)) is not None:
            for weights in sums:
                if abs(np.array(weights, dtype=float) @ run[0]) > _DRIFT:
                    total = sympy.Add(*(w * sympy.Symbol(s) for w, s in zip(weights, model.states, strict=True)))
                    warn(
                        f"the process conserves the density of {total}{when}, but under {system.closure} it drifts, "
                        f"so long runs go wrong. {_advice(model)}"
                    )
                    return
    if (hops := _far_hops(model)) and (run := _short_run(system, anywhere)) is not None:
        changes = [[r.products.count(s) - r.reactants.count(s) for r in model.reactions] for s in model.states]
        if np.abs(run[0] - np.array(changes) @ run[1]).max() > _DRIFT:
            warn(
                f"{model.place(hops[0])}: {hops[0].arrow} changes no density, but under {system.closure} one drifts, "
                f"which goes wrong wherever the other reactions are slow. {_advice(model)}"
            )


def _far_hops(model: Model) -> list[Reaction]:
    """The reactions that only move states about, and do so by more than two neighbours' states."""
    hops = (each for each in model.reactions if sorted(each.reactants) == sorted(each.products))
    return [hop for hop in hops if hop.size > 2 or hop.counts_far or Dependence.DEGREE in hop.depends_on]


def _advice(model: Model) -> str:
    if any(reaction.is_triangle for reaction in model.reactions):
        return "mean-field keeps it"
    if looks_beyond_neighbours(model):
        return "pair keeps it, and so do clusters on the chain"
    return (
        "pair keeps it, and so do maxent:SHAPE and clusters whose sites are all alike, such as cluster:2x2 on the "
        "square lattice"
    )


def conserved_sums(problem: Problem, values: Mapping[str, float]) -> list[list[sympy.Rational]]:
    """Weights of the states whose sum keeps its mean because the changes at the two ends of each edge cancel.

    Sums that no event changes at any site, as that of all the states, are left out if there are no others: every
    closure keeps those.

    >>> import closuregen as cg
    >>> conserved_sums(Problem(cg.as_model("voter"), cg.as_graph("square")), {})
    [[0, 1]]
    """
    model, unit = problem.model, dict(zip(problem.model.states, np.eye(len(problem.model.states)), strict=True))
    befores = [reaction.reactants for reaction in model.reactions]
    competes = len(set(befores)) < len(befores) or any(reaction.size > 1 for reaction in model.reactions)
    if problem.time_step is not None and competes:  # then a step's probabilities are not linear in the rates
        return []
    listed = [3, 3] if isinstance(problem.graph, Generic) else [k for k in problem.graph.degree_distribution if k]
    ends = list(itertools.product(sorted({*listed[:1], *listed[-1:]}), repeat=2))
    if len(model.states) == 2:
        # Balance at each degree makes the mean of each site's state linear in its neighbours', so equal means stay so.
        ends = [(first, second) for first, second in ends if first == second]
    edges: dict[tuple[str, ...], Array] = {}
    moves, uncancelled = [], []
    for reaction in model.elementary_reactions:
        reaction = replace(reaction, rate=_at_some_moment(reaction.rate))
        state, *partner = reaction.reactants
        moves.append(unit[reaction.products[0]] - unit[state])
        is_fixed_by_one_edge = reaction.depends_on in Dependence.DEGREE and not beyond_sites_and_edges(reaction)
        if not is_fixed_by_one_edge:
            uncancelled.append(sum(unit[reaction.products[s]] - unit[reaction.reactants[s]] for s in reaction.changing))
            continue
        for other in partner or model.states:
            for end, pair in enumerate([(state, other), (other, state)]):
                degrees = np.array([degrees[end] for degrees in ends])
                rate = evaluate(reaction.rate, {**values, DEGREE.name: degrees}) / (1 if partner else degrees)
                edges[pair] = edges.get(pair, 0) + np.outer(rate * np.ones(len(ends)), moves[-1])
    rows = np.vstack([np.zeros(len(unit)), *edges.values(), *uncancelled])
    if not moves or not np.isfinite(rows).all():
        return []
    rows /= np.maximum(abs(rows).max(axis=1, keepdims=True), 1e-9)
    _, strengths, directions = np.linalg.svd(
        np.vstack([rows, unit[model.states[0]]]), full_matrices=len(rows) < len(unit)
    )
    free = directions[(strengths > 1e-6).sum() :]
    if not free.size or abs(np.vstack(moves) @ free.T).max() < 1e-6:
        return []
    exact = sympy.Matrix(free).rref(iszerofunc=lambda x: abs(x) < 1e-9)[0]
    return [[sympy.nsimplify(weight, tolerance=1e-12, rational=True) for weight in row] for row in exact.tolist()]


def _at_some_moment(rate: sympy.Expr) -> sympy.Expr:
    """A rate with a number for the time, each density and each function of them. None is 0, as a pulse mostly is."""
    if not (depends_on := dependence(rate)) & Dependence.GLOBAL:
        return rate
    if depends_on in Dependence.GLOBAL and not (rate.is_Add or rate.is_Mul):
        return sympy.Float(0.3 + 0.4 * zlib.crc32(str(rate).encode()) / 2**32)
    return rate.func(*map(_at_some_moment, rate.args)) if rate.is_Add or rate.is_Mul else rate


def _short_run(system: System, values: Mapping[str, float]) -> tuple[Array, Array] | None:
    """The change of the densities in some Euler steps, which keep a linear law exactly, and each reaction's events.

    None if the steps cannot be taken. A rate that varies is held at some value, so that none is switched off.
    """
    module: ModuleType
    if system.model.depends_on & Dependence.GLOBAL:
        from closuregen.derivation.free_rates import source_for_laws

        source, free = source_for_laws(system)
        module = load_source(source)
    else:
        module, free = system.module(), 0
    degree = system.problem.symbol("k").name
    p = [values.get(name, 4.0 if name == degree else 0.2) for name in system.parameters]
    p += np.random.default_rng(0).uniform(0.15, 0.35, free).tolist()
    shares = np.arange(len(system.states), 0, -1) + 0.5
    start = y = module.initial_state(dict(zip(system.states, shares / shares.sum(), strict=True)))
    events, is_counted = np.zeros(len(system.model.reactions)), bool(_far_hops(system.model))
    try:
        for _ in range(_STEPS):
            if system.time_step is not None:
                y = module.step(0.0, y, *p)
                continue
            flow = module.rhs(0.0, y, *p)
            step = 0.2 / max(np.max(-flow[y > 0] / y[y > 0]), np.abs(flow).max() / y.max(), 1.0)
            events += step * module.fluxes(0.0, y, *p) if is_counted else 0.0
            y = y + step * flow
    except ArithmeticError:
        return None
    before, after = module.densities(start), module.densities(y)
    return np.array([after[state] - before[state] for state in system.states]), events
