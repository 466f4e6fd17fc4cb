"""The open equations of paths, triangles, directions, counts at each site and sums agree with the master equation."""

import networkx as nx
import pytest
from far_models import KINDS, far_models
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import Truth, on_regular_graph, on_torus

import closuregen as cg

pytestmark = pytest.mark.filterwarnings("ignore::closuregen.ClosuregenWarning")


def assert_exact(equations, truth):
    assert any(equation.rhs != 0 for equation in equations)
    assert max(abs(truth.residual(equation)) for equation in equations) < 1e-10


@pytest.mark.thorough
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "direction"])
@settings(max_examples=5)
@given(data=st.data())
def test_node_by_node(kind, data):
    model = data.draw(far_models(kind))
    graph = nx.Graph([(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (4, 1)])
    exact = cg.hierarchy(model, graph, 2)
    assert_exact(exact.equations, Truth(model, graph, lambda sites: [[node for (node,) in sites]]))


@pytest.mark.thorough
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "triangle"])
@settings(max_examples=5)
@given(data=st.data())
def test_on_the_chain(kind, data):
    model = data.draw(far_models(kind))
    truth = on_torus(model, cg.as_graph("chain"), 7)
    assert_exact(cg.hierarchy(model, "chain", 2).equations, truth)
    assert_exact(cg.derive(model, "chain", "cluster:3").open_equations, truth)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("text", "graph", "side", "closure"),
    [
        ("A + A + E -> A + A + A : r\nA + E + A -> E + A + E : s", "square", 4, "cluster:2x2"),
        ("A + E -> E + A along (0, 1) : r\nA + A -> A + E along (1, 0) : s\nE -> A : 1", "square", 4, "cluster:2x2"),
        ("A + E -> A + A along (0, 1) : r\nA + E -> A + A along (1, 0) : r\nA -> E : 1", "square", 4, "cluster:2x2"),
        ("A + E -> E + A : r / (1 + n(A, 1) * n(E, 2))", "square", 4, "cluster:2x2"),
        ("simplicial", "kagome", 2, "cluster:triangle"),
        ("A + A + E -> E + E + A on triangle : r * n(E, 3)\nE -> A : s", "kagome", 2, "cluster:triangle"),
        ("A + E -> E + A along (1, 0) : r\nA + E -> A + A : s\nA -> E : 1", "honeycomb", 2, "cluster:star"),
    ],
)
def test_clusters_in_the_plane(text, graph, side, closure):
    system = cg.derive(text, graph, closure)
    assert_exact(system.open_equations, on_torus(system.model, system.graph, side))


@pytest.mark.parametrize("kind", ["path", "counts"])
@settings(max_examples=3)
@given(data=st.data())
def test_pairs_on_a_tree(kind, data):
    model = data.draw(far_models(kind, max_states=2))
    truth = on_regular_graph(model, nx.petersen_graph(), sample=96)
    for closure in ("mean-field", "pair"):
        assert_exact(cg.derive(model, "regular:3", closure).open_equations, truth)


def test_the_hierarchy_of_a_tree_counts_interchangeable_branches():
    exact = cg.hierarchy("A -> B : sum(A, r * n(B)^2) / (1 + n(B))\nB -> A : s", "regular:3", 1)
    assert_exact(exact.equations, on_regular_graph(exact.model, nx.petersen_graph(), sample=48))


def test_only_the_symmetries_of_the_model_are_used():
    def count(*directions):
        lines = [f"A + E -> E + A along {direction} : r" for direction in directions]
        return len(cg.derive("\n".join(lines), "square", "cluster:2x2").variables)

    every = ["(0, 1)", "(0, -1)", "(1, 0)", "(-1, 0)"]
    # By Burnside's lemma, under: one mirror; one diagonal; two mirrors; the whole group.
    assert [count(every[0]), count(*every[::2]), count(*every[:2]), count(*every)] == [10, 12, 7, 6]
