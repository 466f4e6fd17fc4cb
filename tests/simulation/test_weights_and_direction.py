"""Weights and direction: the master equation against brute force, exact results, and what is refused."""

import itertools
import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from simulation.forms import tangle

from closuregen.groundwork.errors import GraphError, ModelError, ParameterError
from closuregen.simulation import master_equation, simulate

BOTH = {"weighted": True, "directed": True}
SLOW = pytest.mark.slow

#: Reactants, products, and the rate as text and from `n(state, site)`, `degree(site)`, the densities and the time.
BRUTE = [
    ("AB", "BB", "2", lambda n, k, d, t: 2),
    ("CA", "CC", "1 + n(A, 1) + 3 * degree(2)", lambda n, k, d, t: 1 + n("A", 0) + 3 * k(1)),
    ("AB", "BA", "t + n(C, 2)", lambda n, k, d, t: t + n("C", 1)),
    ("AA", "BC", "3", lambda n, k, d, t: 3),
    ("BB", "CB", "density(A)", lambda n, k, d, t: d("A")),
    ("B", "A", "(n(C) >= 0.8) + floor(10 * n(A))", lambda n, k, d, t: (n("C", 0) * 5 >= 4) + 10 * n("A", 0) // 1),
    ("C", "B", "sign(degree - n(A) - n(B))", lambda n, k, d, t: k(0) > n("A", 0) + n("B", 0)),
]


@st.composite
def networks(draw):
    directed = draw(st.booleans())
    graph = nx.empty_graph(4, nx.DiGraph if directed else nx.Graph)
    pairs = draw(st.lists(st.sampled_from(list(itertools.permutations(range(4), 2))), min_size=4, max_size=9))
    graph.add_weighted_edges_from((a, b, draw(st.sampled_from([0.1, 0.7, 0.2, 0.3, 1.0, 2.5]))) for a, b in pairs)
    return graph


def brute_force_generator(graph, time):
    """Arc by arc and in exact fractions."""
    arcs = {(u, v): Fraction(str(w)) for u, v, w in graph.to_directed().edges(data="weight")}
    configurations = list(itertools.product("ABC", repeat=len(graph)))
    matrix = np.zeros((len(configurations), len(configurations)))
    for (column, old), (before, after, _, rate) in itertools.product(enumerate(configurations), BRUTE):
        if len(before) == 1:
            placements = {(node,): 1 for node in graph}
        else:
            share = 2 if before[0] == before[1] and not graph.is_directed() else 1
            placements = {((v, u) if before[1] == after[1] else (u, v)): w / share for (u, v), w in arcs.items()}
        for nodes, weight in placements.items():
            if "".join(old[node] for node in nodes) != before:
                continue

            def n(states, site, old=old, nodes=nodes):
                return sum(w for (u, v), w in arcs.items() if v == nodes[site] and old[u] in states)

            new = tuple(dict(zip(nodes, after, strict=True)).get(node, state) for node, state in enumerate(old))
            value = weight * rate(n, lambda site: n("ABC", site), lambda x, old=old: old.count(x) / len(old), time)
            matrix[configurations.index(new), column] += value
            matrix[column, column] -= value
    return matrix


def assert_is_the_brute_force_generator(graph):
    lines = [f"{' + '.join(before)} -> {' + '.join(after)} : {rate}" for before, after, rate, _ in BRUTE]
    model = "\n".join(["states: A, B, C", "time: t", *lines])
    equation = master_equation(model, graph, weighted=True, directed=graph.is_directed())
    assert np.allclose(equation.matrix_at(0.5).toarray(), brute_force_generator(graph, 0.5), rtol=1e-12, atol=0)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_the_generator_is_that_of_brute_force(kind):
    assert_is_the_brute_force_generator(tangle(kind))


@SLOW
@given(networks())
def test_the_generator_of_a_random_network_is_that_of_brute_force(graph):
    assert_is_the_brute_force_generator(graph)


def test_an_infection_passes_along_a_directed_path_with_the_product_of_its_chances():
    path = nx.DiGraph([("a", "b", {"weight": 1}), ("b", "c", {"weight": 3}), ("d", "a", {"weight": 9})])
    options = {"parameters": {"beta": 1}, "initial_nodes": {"a": "I"}, **BOTH}
    equation = master_equation("sir", path, **options)
    exact = equation.per_node(equation.evolve(equation.initial(), [30]))
    assert [exact[node]["R"][0] for node in "abcd"] == pytest.approx([1, 1 / 2, 1 / 2 * 3 / 4, 0])
    run = simulate("sir", path, times=[0, 1e300], runs=500, seed=1, per_node=True, **options)
    assert [run.per_node[node]["R"][1] for node in "abcd"] == pytest.approx([1, 1 / 2, 3 / 8, 0], abs=0.08)
    assert [flux.tolist() for flux in run.fluxes] == [[1 / 4, 0], [1 / 4, 0]]


def test_sums_of_weights_neither_drift_nor_miss_a_threshold():
    star = nx.DiGraph()
    star.add_weighted_edges_from(
        (leaf, "hub", weight) for leaf, weight in enumerate([0.1, 0.7, 1e9 / 3, 1e-9, math.pi])
    )
    model = """
        states: A, B, K, H, X, Y
        time: t
        A -> B : 500 * (t < 1)
        B -> A : 500
        H -> X : 1e30 * (t > 2) * (n(B) + abs(degree - n(A) - n(K)))
        H -> Y : (n(K) >= 0.9 - 0.1 * (t > 3))
    """
    start = {0: "K", 1: "K", "hub": "H"}
    run = simulate(model, star, initial_nodes=start, times=[3, 1e300], runs=3, seed=1, per_node=True, **BOTH)
    assert run.events > 3000
    assert run.per_node["hub"]["H"].tolist() == [1, 0]
    assert run.per_node["hub"]["Y"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("A + A + B -> A + A + A : 1", r"'A \+ A \+ B -> A \+ A \+ A' has 3 sites"),
        ("A + B + B -> B + B + B on triangle : 1", "on triangle' lies on a triangle"),
        ("A -> B : sum(B, degree)", "'A -> B' has a sum"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(model, message):
    with pytest.raises(ModelError, match=f"{message}.* weights and direction"):
        simulate(model, tangle(nx.DiGraph), times=[1], **BOTH)
    with pytest.raises(ModelError, match=message):
        master_equation(model, tangle(nx.DiGraph), **BOTH)


def test_discrete_time_and_huge_weights_are_refused():
    with pytest.raises(ModelError, match="discrete time is not defined on a network with weights;"):
        simulate("voter", tangle(nx.Graph), weighted=True, times=[1], time_step=0.1)
    with pytest.raises(GraphError, match="rescale"):
        master_equation("voter", nx.Graph([(0, 1, {"weight": 1e200})]), weighted=True)


@pytest.mark.parametrize(
    ("reaction", "message"),
    [
        ("A -> B : 1 - n(B)", r"'A -> B' is -1.5 where n\(B\) = 2.5"),
        ("B + A -> B + B : 1 / degree(1)", r"is inf where degree = 0"),
        ("time: t\nA -> B : 1e-9 * (1 - t)", r"'A -> B' is -.* where t = 1"),
        pytest.param("A -> B : 1 / density(C)", r"is inf where density\(C\) = 0", marks=SLOW),
        pytest.param("time: t\nA -> B : 1e-9 * sqrt(n(B) - t)", "is nan where", marks=SLOW),
    ],
)
def test_a_bad_rate_is_named_with_its_inputs(reaction, message):
    arc = nx.DiGraph([(0, 1, {"weight": 2.5})])
    with pytest.raises(ParameterError, match=message):
        simulate(f"states: A, B, C\n{reaction}", arc, initial_nodes={0: "B"}, times=[5], runs=1, seed=1, **BOTH)


@pytest.mark.parametrize("unit", [1e-3, 1, 100])
def test_a_flux_does_not_depend_on_the_unit_of_the_weights(unit):
    star = nx.star_graph(4)
    nx.set_edge_attributes(star, unit, "weight")
    options = {"parameters": {"beta": 1 / unit}, "initial_nodes": {0: "I", 1: "I"}, "times": [0], "runs": 1, "seed": 1}
    assert simulate("si", star, weighted=True, **options).fluxes[0] == pytest.approx(3 / 5)
