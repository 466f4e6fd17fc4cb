"""Weights and direction: the master equation against brute force, and the simulator against the master equation."""

import itertools
import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from closuregen.groundwork.errors import GraphError, ModelError, ParameterError
from closuregen.simulation import master_equation, simulate

BOTH = {"weighted": True, "directed": True}
SLOW = pytest.mark.slow

MODELS = {
    "burns out": "A + B -> B + B : 1.3\nB -> C : 0.8",
    "jams": "A + A -> C + B : 0.9\nB + B -> B + C : 0.4",
    "swaps": "A + B -> B + A : exp(-n(B, 1) / 2)\nC + A -> A + C : 1 / (1 + n(C, 1) * n(B, 2))\nB + C -> C + B : 0.7",
    "competes": "B + A -> B + B : 2 / (1 + degree(1))\nA + C -> C + C : 0.5 + n(A, 2)\nB -> A : 0.4\nC -> A : 0.3",
    "is nonlinear": "A -> B : 2 * (n(B) >= 0.8)\nB -> C : n(A)^2 / degree\nC -> A : sqrt(degree - n(A) - n(B))",
    "varies": "time: t\nA + B -> B + B : 1 + sin(3 * t)\nB -> C : (t > 0.5) + density(C)\nC -> A : tanh(t * n(B))",
    "pulses": "time: t\nA + C -> C + A : 1000 * (t > 0.7) * (t < 0.701)\nA -> B : (n(B) + density(C) > 0.9) + 0.1",
    "crosses": "time: t\nA -> B : (t > n(B)) + abs(degree - 2 * t)\nB + C -> C + B : 1 + cos(t * n(A, 1) - n(B, 2))",
}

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


def tangle(kind):
    graph = nx.empty_graph(4, kind)
    graph.add_weighted_edges_from([(0, 1, 0.1), (2, 1, 0.7), (1, 3, 2.5), (3, 2, 0.3), (3, 0, 1.0), (0, 3, 0.2)])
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


def assert_agrees_with_master_equation(model, graph, copies=3000, runs=1, weighted=True):
    """Disjoint copies of a graph are independent runs on it, unless a rate holds a density."""
    model, times = f"states: A, B, C\n{model}", [0, 0.4, 1.5]
    options = {"weighted": weighted, "directed": graph.is_directed()}
    if "density" in model:
        copies, runs = 1, copies * runs // 6
    equation = master_equation(model, graph, **options)
    exact = equation.evolve(equation.initial({"B": 0.3, "C": 0.2}), times)
    union = sparse.kron(sparse.eye_array(copies), nx.to_scipy_sparse_array(graph), format="csr")
    run = simulate(model, union, initial={"B": 0.3, "C": 0.2}, times=times, runs=runs, seed=3, per_node=True, **options)
    found, truth = run.per_node.array.reshape(3, copies, len(graph), -1).mean(axis=1), equation.per_node(exact).array
    assert np.all(
        np.abs(found - truth) <= 4.5 * np.sqrt(abs(truth * (1 - truth)) / (copies * runs)) + 2 / (copies * runs)
    )
    if runs > 20:
        fluxes = np.transpose([equation.fluxes(row, time) for row, time in zip(exact, times, strict=True)])
        assert np.all(np.abs(run.fluxes - fluxes) <= 5 * np.array(run.flux_standard_errors) + 5 / (copies * runs))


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


@pytest.mark.parametrize("name", [name for name in MODELS if name not in ("pulses", "crosses")])
@settings(max_examples=3)
@given(graph=networks())
def test_simulation_agrees_with_the_master_equation(name, graph):
    assert_agrees_with_master_equation(MODELS[name].replace(" + density(C)", ""), graph)


@SLOW
@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=12)
@given(graph=networks())
def test_densities_and_fluxes_agree_with_the_master_equation_on_further_networks(name, graph):
    assert_agrees_with_master_equation(MODELS[name], graph, copies=600, runs=40)


@SLOW
@pytest.mark.parametrize("name", MODELS)
def test_direction_alone_agrees_with_the_master_equation(name):
    graph = nx.DiGraph(list(tangle(nx.DiGraph).edges))
    assert_agrees_with_master_equation(MODELS[name], graph, copies=600, runs=40, weighted=False)


def test_a_rate_in_a_density_agrees_with_the_master_equation():
    assert_agrees_with_master_equation("A + B -> B + B : 4 * density(C)\nB -> C : 1", tangle(nx.DiGraph), copies=1800)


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
