"""Bonds in layers: the exact equations against a master equation that is written out here."""

import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from oracles import Truth

import closuregen as cg
from closuregen.hierarchies.patches.geometry import are_tree_neighbours
from closuregen.hierarchies.symbolic.quantities import Quantity
from closuregen.model import Reaction
from closuregen.model.symbols import EACH_NEIGHBOUR, Local, NeighbourSum, neighbours

SIDE = 3
#: The square lattice, whose rows are one layer and whose columns another.
GRID = cg.Lattice("grid", [(0, 0, (0, 1)), (0, 0, (1, 0))], layers=["row", "column"])
STEPS = {"row": [(0, 1), (0, -1)], "column": [(1, 0), (-1, 0)]}
CELLS = list(itertools.product(range(SIDE), repeat=2))
ONE = sympy.S.One

IN_COLUMN = neighbours("I", layer="column")
MODEL = replace(
    cg.Model.parse("states: S, I\nI -> S : 1"),
    reactions=(
        Reaction(("S", "I"), ("I", "I"), 2 * ONE, layers=("row",)),
        Reaction(("I", "S"), ("S", "I"), 3 * ONE, layers=("column",)),
        Reaction(("I", "I", "S"), ("S", "I", "I"), 5 * ONE, layers=("row", "column")),
        Reaction(("I", "I", "I"), ("I", "S", "I"), 7 * ONE, layers=("row", "column")),
        Reaction(("I",), ("S",), 1 + 11 * IN_COLUMN / Local(None, 0, "column").symbol()),
        Reaction(("S",), ("I",), IN_COLUMN**2 * (1 + neighbours("I"))),
        Reaction(("S",), ("I",), NeighbourSum(IN_COLUMN, neighbours("S", EACH_NEIGHBOUR, "row") ** 2)),
    ),
)


def beside(cell, layer):
    return [((cell[0] + down) % SIDE, (cell[1] + right) % SIDE) for down, right in STEPS[layer]]


def events(ill):
    """The cells that flip, and at what rate, where the set `ill` is in state I."""
    for cell in CELLS:
        row, column = ([other for other in beside(cell, layer) if other in ill] for layer in STEPS)
        if cell in ill:
            yield {cell}, 1 + 11 * len(column) / 2 + 7 * len(row) * len(column)
            for empty in set(beside(cell, "column")) - ill:
                yield {cell, empty}, 3
                yield from (({mate, empty}, 5) for mate in row)
        else:
            yield {cell}, 2 * len(row) + len(column) ** 2 * (1 + len(row) + len(column))
            yield {cell}, sum(len(set(beside(other, "row")) - ill) ** 2 for other in column)


@pytest.fixture(scope="module")
def truth():
    """A correlated distribution with the torus's symmetries, and its derivative; each with an axis for each cell."""
    configurations = list(itertools.product((0, 1), repeat=len(CELLS)))
    generator = np.zeros((len(configurations),) * 2)
    for source, states in enumerate(configurations):
        ill = set(itertools.compress(CELLS, states))
        for flipped, rate in events(ill):
            target = sum(2**place for place, cell in enumerate(reversed(CELLS)) if cell in ill ^ flipped)
            generator[[target, source], source] += rate, -rate
    now = np.array([np.prod(np.where(states, 0.3, 0.7)) for states in configurations])
    for _ in range(40):
        now = now + 0.002 * generator @ now
    return now.reshape((2,) * len(CELLS)), (generator @ now).reshape((2,) * len(CELLS))


def probability(joint, symbol, is_walk):
    """An address is a site of the lattice; or on a tree, any walk that does not turn back."""
    ways = [{(): (0, 0)}] if is_walk else [{at: (at[0] % SIDE, at[1] % SIDE) for at, _ in symbol.pattern}]
    for at in sorted((at for at, _ in symbol.pattern if at and is_walk), key=len):
        ways = [
            way | {at: cell}
            for way in ways
            for cell in beside(way[at[:-1]], list(STEPS)[at[-1] % 2])
            if cell not in [way[other] for other in way if are_tree_neighbours(other, at[:-1])]
        ]
    grid = np.indices(joint.shape)
    fits = ([grid[CELLS.index(way[at])] == "SI".index(state) for at, state in symbol.pattern] for way in ways)
    return np.mean([joint[np.all(each, axis=0)].sum() for each in fits])


@pytest.mark.parametrize("closure", [None, "mean-field", "pair"])
def test_the_exact_equations_are_those_of_the_master_equation(truth, closure):
    now, change = truth
    equations = cg.derive(MODEL, GRID, closure).open_equations if closure else cg.hierarchy(MODEL, GRID, 1).equations
    for equation in equations:
        right = equation.rhs.xreplace({each: probability(now, each, closure) for each in equation.rhs.atoms(Quantity)})
        assert float(right) == pytest.approx(probability(change, equation.lhs.expr, closure), abs=1e-10)


def test_the_simulators_master_equation_is_that_one(truth):
    master = cg.master_equation(MODEL, GRID, size=len(CELLS))
    assert master.derivative(truth[0].ravel()) == pytest.approx(truth[1].ravel(), abs=1e-12)


@given(st.data())
def test_the_hierarchy_of_overlapping_networks_is_the_master_equation(data):
    edges = st.lists(st.sampled_from(list(itertools.combinations(range(4), 2))), min_size=1, unique=True)
    layers = {name: nx.compose(nx.empty_graph(4), nx.Graph(data.draw(edges))) for name in ("home", "work")}
    lines = [
        "S + I -> I + I on home : a",
        "S + I -> I + S on work : b",
        "I + I -> R + S : c",
        "R -> S : d * n(I, work)^2 + n(S) / (1 + degree(home))",
        "I + S + S -> I + I + R on home, work : e",
        "S + R -> R + R on work : f * n(I, 2, home)",
    ]
    model = cg.Model.parse(
        "\n".join(["states: S, I, R", *sorted(data.draw(st.sets(st.sampled_from(lines), min_size=1)))])
    )
    exact = Truth(model, layers, lambda sites: [[node for (node,) in sites]])
    for equation in cg.hierarchy(model, layers, 2).equations:
        assert exact.residual(equation) == pytest.approx(0, abs=1e-10)


def test_symmetries_keep_the_layers_apart():
    assert len(GRID.symmetries) == 4
    assert len(cg.hierarchy("sis", GRID, 2).variables) == 2 + 2 * 3


@pytest.mark.parametrize("closure", ["pair", "cluster:2x2"])
def test_the_same_reactions_on_both_layers_are_the_plain_model(closure):
    plain = cg.Model.parse("S + I -> I + I : b\nI -> S : 1 + g * n(S)^2")
    infection, recovery = plain.reactions
    layered = replace(plain, reactions=(*(replace(infection, layers=(layer,)) for layer in STEPS), recovery))
    ours, theirs = (
        cg.solve(cg.derive(*each, closure), parameters={"b": 1, "g": 0.2}, initial={"I": 0.3}, times=[1])
        for each in ((layered, GRID), (plain, "square"))
    )
    assert ours.densities["I"] == pytest.approx(theirs.densities["I"], rel=1e-6)


@pytest.mark.parametrize("closure", ["compact-pairwise", "effective-degree", "poisson-pair", "bethe", "maxent:star"])
def test_a_closure_that_knows_no_layers_refuses_them(closure):
    with pytest.raises(cg.ClosureError, match="names a layer"):
        cg.derive(replace(MODEL, reactions=MODEL.reactions[:1]), GRID, closure)


def test_a_bond_lies_in_one_layer():
    with pytest.raises(cg.GraphError, match="exactly one layer"):
        cg.Lattice("double", [(0, 0, (1,)), (0, 0, (-1,))], layers=["home", "work"])
