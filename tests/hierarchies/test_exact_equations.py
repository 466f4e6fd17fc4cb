"""Open equations are exact: on a small graph, both sides agree with the master equation."""

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import Truth, models, on_regular_graph, on_torus

import closuregen as cg

HOPPING = "A + E -> E + A : hop\nA + A -> E + E : meet\nE -> A : birth"


def assert_exact(equations, truth):
    assert any(equation.rhs != 0 for equation in equations)
    assert max(abs(truth.residual(equation)) for equation in equations) < 1e-10


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("model", "graph", "side", "order"),
    [
        ("sis", "square", 4, 4),
        ("sirs", "chain", 7, 4),
        (HOPPING, "chain", 9, 4),
        (HOPPING, "square", 4, 3),
        ("ising", "square", 4, 2),
        ("sis", "triangular", 4, 3),
        ("sir", "honeycomb", 2, 4),
        ("majority-vote", "honeycomb", 2, 3),
        ("voter", "kagome", 2, 4),
    ],
)
def test_the_hierarchy_of_a_lattice(model, graph, side, order):
    exact = cg.hierarchy(model, graph, order)
    assert_exact(exact.equations, on_torus(exact.model, exact.graph, side))


@pytest.mark.parametrize("model", ["sis", HOPPING, "ising"])
def test_the_hierarchy_of_a_tree(model):
    exact = cg.hierarchy(model, "regular:3", 4 if model == "sis" else 3)
    assert_exact(exact.equations, on_regular_graph(exact.model, nx.petersen_graph(), sample=48))


@pytest.mark.thorough
@settings(max_examples=15)
@given(models(), st.integers(0, 1000))
def test_the_hierarchy_of_any_model_node_by_node(model, seed):
    graph = nx.gnm_random_graph(5, 6, seed=seed)
    exact = cg.hierarchy(model, graph, 4 if len(model.states) == 2 else 2)
    assert_exact(exact.equations, Truth(model, graph, lambda sites: [[node for (node,) in sites]]))


def test_the_hierarchy_closes_at_the_size_of_a_finite_graph():
    exact = cg.hierarchy("sir", nx.path_graph(3), 5)
    used = set().union(*(equation.rhs.free_symbols for equation in exact.equations))
    assert {symbol.name for symbol in used} <= {*exact.variables, *exact.parameters}


def test_patterns_are_counted_once_for_each_symmetry_class():
    # Sites 2, edges 3, straight and bent triples 6 each.
    assert [len(cg.hierarchy("sis", "square", order).patterns) for order in (1, 2, 3)] == [2, 5, 17]
    names = cg.hierarchy("sir", "kagome", 3).variables
    assert len(set(names)) == len(names)


@pytest.mark.parametrize(
    ("model", "graph", "side", "closure"),
    [
        ("sis", "square", 4, "cluster:2x2"),
        ("sis", "square", 4, "cluster:3x3"),
        ("ising", "square", 4, "cluster:2x2"),
        (HOPPING, "square", 4, "cluster:2x2"),
        ("sis", "square", 4, "cluster:star"),
        ("sirs", "triangular", 3, "cluster:triangle"),
        ("seir", "chain", 6, "cluster:3"),
        ("predator-prey", "chain", 7, "cluster:4"),
        ("sis", "kagome", 2, "cluster:bow-tie"),
        ("sis", "honeycomb", 2, "cluster:hexagon"),
    ],
)
def test_the_open_equations_of_a_cluster(model, graph, side, closure):
    system = cg.derive(model, graph, closure)
    assert_exact(system.open_equations, on_torus(system.model, system.graph, side))


@pytest.mark.parametrize(
    ("model", "closure"),
    [("sir", "mean-field"), ("sirs", "pair"), ("ising", "pair"), (HOPPING, "pair"), ("sis", "cluster:star")],
)
def test_the_open_equations_on_a_regular_graph(model, closure):
    system = cg.derive(model, "regular:3", closure)
    assert_exact(system.open_equations, on_regular_graph(system.model, nx.petersen_graph(), sample=48))


@pytest.mark.parametrize(
    ("graph", "order", "error", "words"),
    [
        ("square", 0, cg.ParameterError, "at least 1"),
        ("square", 40, cg.LimitError, "too large"),
        ("poisson:4", 2, cg.GraphError, "no exact hierarchy"),
        ("complete:5000", 2, cg.LimitError, "5,000 nodes, and the limit is 2,000"),
    ],
)
def test_what_has_no_hierarchy_is_refused(graph, order, error, words):
    with pytest.raises(error, match=words):
        cg.hierarchy("sis", graph, order)
