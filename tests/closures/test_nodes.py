"""The closures by nodes, against the master equation, `pair`, eigenvalues and EoN."""

import pickle

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from target_runners import Case, assert_same, in_c

import closuregen as cg
from closuregen.groundwork.loading import load_source
from closuregen.runtime import records

TIMES = [0.5, 2, 30]
#: Edge reactions of every kind, with rates in both degrees, the time and a density.
MIXED = """
    time: t
    S + I -> I + I : 0.7 * (1 + sin(t) / 2) * degree(2)
    I + S -> S + I : 0.4
    I + I -> R + S : 0.3
    R + R -> R + S : 0.5
    I -> R : 0.2 * degree + n(R) / degree
    R -> S : 0.3
"""
NONLINEAR = "S -> I : 0.1 + n(I)^2 * exp(-n(R))\nI -> R : 0.2 + (n(S) / degree > 0.4)\nR -> S : 0.3"
KARATE = nx.Graph(nx.karate_club_graph().edges)


def with_arcs(graph, seed, is_directed, is_whole=False):
    """The graph with random weights, and with each edge leading one way, the other or both."""
    random, found = np.random.default_rng(seed), nx.DiGraph() if is_directed else nx.Graph()
    found.add_nodes_from(graph)
    for edge in graph.edges:
        for ends in [[edge], [edge[::-1]], [edge, edge[::-1]]][random.integers(3) * is_directed]:
            found.add_edge(*ends, weight=int(random.integers(1, 4)) if is_whole else random.uniform(0.2, 3))
    return cg.as_graph(found, weighted=True, directed=is_directed)


def exactly(model, graph, times, parameters=None, initial=None, initial_nodes=None):
    """The master equation's marginals, as (nodes, states, times)."""
    master = cg.master_equation(model, graph, parameters=parameters)
    joint = master.evolve(master.initial(initial, initial_nodes=initial_nodes), times)
    joint = joint.T.reshape(*[len(master.states)] * master.nodes, -1)
    return np.array([joint.sum(axis=tuple(set(range(master.nodes)) - {node})) for node in range(master.nodes)])


def by_node(result):
    return np.array([list(states.values()) for states in result.per_node.values()])


@pytest.mark.thorough
@pytest.mark.parametrize("model", ["sir", "seir"])
@settings(max_examples=4)
@given(st.integers(0, 10**6), st.booleans())
def test_pairs_are_exact_for_an_epidemic_on_a_tree(model, seed, is_directed):
    network = with_arcs(nx.random_labeled_tree(6, seed=seed), seed, is_directed)
    system = cg.derive(model, network, "node-pair")
    options = {"parameters": dict.fromkeys(system.parameters, 0.8), "initial_nodes": {seed % 6: "I", 5 - seed % 6: "I"}}
    exact = exactly(model, network, times=TIMES, **options)
    assert by_node(cg.solve(system, times=TIMES, per_node=True, **options)) == pytest.approx(exact, abs=2e-8)


@pytest.mark.thorough
@pytest.mark.parametrize("is_directed", [False, True])
@pytest.mark.parametrize("model", [MIXED, NONLINEAR], ids=["mixed", "nonlinear"])
def test_any_model_is_exact_on_one_edge_and_starts_exactly_on_any_network(model, is_directed):
    """With independent nodes the first derivative is exact, and for linear rates on a tree the second too."""
    edge = with_arcs(nx.path_graph(2), 3, is_directed, is_whole=True)
    options = {"initial": {"I": 0.4, "R": 0.2}, "times": TIMES}
    found = cg.solve(cg.derive(model, edge, "node-pair"), per_node=True, **options)
    assert by_node(found) == pytest.approx(exactly(model, edge, **options), abs=1e-6)
    tree, options["times"] = with_arcs(nx.Graph([(0, 1), (0, 2), (0, 3), (3, 4)]), 1, is_directed, True), [0, 1e-3]
    exact = exactly(model, tree, **options)
    for closure, within in (("node-mean-field", 5e-5), ("node-pair", 3e-7 if model == MIXED else 5e-5)):
        found = by_node(cg.solve(cg.derive(model, tree, closure), per_node=True, tolerance=1e-10, **options))
        assert found == pytest.approx(exact, abs=within)


@pytest.mark.parametrize(
    "model", ["sirs", "dimer", "majority-vote", MIXED, NONLINEAR], ids=lambda model: model.strip()[:8]
)
@pytest.mark.parametrize("closure", ["pair", "mean-field"])
def test_on_a_regular_graph_they_are_the_closures_of_one_degree(model, closure):
    systems = cg.derive(model, nx.petersen_graph(), f"node-{closure}"), cg.derive(model, "regular:3", closure)
    options = {"parameters": dict.fromkeys(systems[0].parameters, 0.4), "initial": {systems[0].states[1]: 0.3}}
    ours, theirs = (cg.solve(system, times=TIMES, tolerance=1e-10, **options) for system in systems)
    assert np.array(list(ours.densities.values())) == pytest.approx(np.array(list(theirs.densities.values())), abs=3e-7)
    assert np.array(ours.fluxes) == pytest.approx(np.array(theirs.fluxes), abs=3e-7)


def test_pairs_agree_with_eon_on_a_network_with_triangles():
    import EoN

    graph = nx.krackhardt_kite_graph()
    _, _, infected = EoN.SIS_pair_based(graph, 0.6, 1.0, rho=0.1, tmax=4, tcount=5)
    run = cg.solve(cg.derive("sis", graph, "node-pair"), parameters={"beta": 0.6}, initial={"I": 0.1}, times=range(5))
    assert run.densities["I"] == pytest.approx(infected / 10, abs=1e-6)


@pytest.mark.thorough
def test_thresholds_are_those_of_the_adjacency_and_the_non_backtracking_matrix():
    network = with_arcs(KARATE, 0, is_directed=True)
    edges, matrix = network.edge_list, np.zeros((34, 34))
    matrix[edges.source, edges.target] = edges.weights
    found = cg.threshold(cg.derive("sis", network, "node-mean-field"), "beta").invasion
    assert found == pytest.approx(1 / np.abs(np.linalg.eigvals(matrix)).max(), rel=1e-6)
    arcs = np.array([*KARATE.edges, *(edge[::-1] for edge in KARATE.edges)])
    growth = np.abs(np.linalg.eigvals((arcs[:, 1, None] == arcs[:, 0]) & (arcs[:, 0, None] != arcs[:, 1]))).max()
    assert cg.threshold(cg.derive("sir", KARATE, "node-pair"), "beta").invasion == pytest.approx(
        1 / (growth - 1), rel=1e-6
    )


def test_a_fit_recovers_the_rate_from_a_named_first_case():
    tree, options = nx.balanced_tree(2, 2), {"initial_nodes": {3: "I"}}
    exact = exactly("sir", tree, parameters={"beta": 1.7}, times=range(1, 6), **options)
    data = {"t": range(1, 6), "R": exact[:, 2].mean(axis=0)}
    found = cg.fit(cg.derive("sir", tree, "node-pair"), data, observe="R", fit="beta", **options)
    assert found.estimates["beta"] == pytest.approx(1.7, rel=1e-5)


def test_a_large_network_is_packed_into_its_module_and_keeps_only_what_is_shown(monkeypatch):
    graph = nx.relabel_nodes(nx.barabasi_albert_graph(150, 2, seed=1), lambda node: f'é "{node}"')
    system = cg.derive("sirs", with_arcs(graph, 2, is_directed=True), "node-pair")
    options = {
        "parameters": {"beta": 0.9, "alpha": 0.3},
        "initial_nodes": {'é "0"': "I"},
        "times": TIMES,
        "per_node": True,
    }
    whole, module = cg.solve(system, **options), load_source(system.python())
    assert tuple(graph) == module.NODES and system.variables == module.VARIABLES
    assert max(map(len, system.python().split("\n"))) <= 120
    monkeypatch.setattr(records, "MAX_KEPT", 1)
    lean = cg.solve(module, **options)
    assert by_node(lean) == pytest.approx(by_node(whole), abs=1e-12)
    assert np.array(lean.fluxes) == pytest.approx(np.array(whole.fluxes), abs=1e-12)
    assert lean.variables["p_I[7]"] == pytest.approx(whole.variables["p_I[7]"][-1:])
    later = [
        cg.solve(system, start=run, times=[31]).densities["I"] for run in (whole, pickle.loads(pickle.dumps(lean)))
    ]
    assert later[0] == pytest.approx(later[1])


@pytest.mark.slow
def test_a_hub_does_not_make_the_steps_short():
    calls, module = iter(range(4000)), cg.derive("sis", nx.star_graph(300), "node-pair").module()
    counted = load_source(module.__source__ + "\n")
    counted.rhs = lambda *arguments: (next(calls), module.rhs(*arguments))[1]
    run = cg.solve(counted, parameters={"beta": 20}, initial={"I": 0.1}, times=[100])
    assert run.densities["I"] == pytest.approx(20 / 21, abs=1e-3)  # the hub is nearly always infected


@pytest.mark.thorough
def test_the_equations_are_exported_and_typeset(tmp_path):
    system = cg.derive(MIXED, with_arcs(nx.house_graph(), 0, is_directed=True), "node-pair")
    assert_same(in_c([Case(system, {})], tmp_path)[0], Case(system, {}).expected())
    for notation in ("probabilities", "brackets", "ecology"):
        assert system.latex(notation=notation, parts=["closed"]).count(r"\frac{\mathrm{d}}{\mathrm{d}t}") == 9


def test_nodes_are_ranked_by_risk():
    system = cg.derive("sir", nx.path_graph("abc"), "node-pair")
    run = cg.solve(system, parameters={"beta": 1}, initial_nodes={"c": "I"}, times=[50], per_node=True)
    assert [row[:2] for row in run.table().rows] == [
        ["c", pytest.approx(1)],
        ["b", pytest.approx(0.5)],
        ["a", pytest.approx(0.25)],
    ]
    assert run.to_dict()["per_node"]["a"]["R"] == pytest.approx([0.25])
    assert run.plot().collections[1].get_array().tolist() == pytest.approx([0.25, 0.5, 1])


@pytest.mark.parametrize(
    ("model", "graph", "closure", "message"),
    [
        ("sis", "square", "node-pair", "needs one network"),
        ("pair-contact", KARATE, "node-pair", "has 3 sites"),
        ("sis", with_arcs(KARATE, 0, False), "pair", "cannot use the weights .* These do: node-mean-field, node-pair$"),
        ("majority-vote", with_arcs(KARATE, 0, False), "node-pair", "must be whole numbers"),
    ],
)
def test_what_does_not_suit_is_refused(model, graph, closure, message):
    with pytest.raises(cg.ClosureError, match=message):
        cg.derive(model, graph, closure)


@pytest.mark.parametrize("closure", ["node-pair", "node-mean-field"])
def test_an_isolated_voter_keeps_its_mind(closure):
    system = cg.derive("voter", nx.Graph({0: [1], 2: []}), closure)
    run = cg.solve(system, initial_nodes=dict.fromkeys([0, 2], system.states[1]), times=[40], per_node=True)
    assert [run.per_node[node][system.states[1]][0] for node in range(3)] == pytest.approx([0.5, 0.5, 1])


@pytest.mark.parametrize(
    "rate", ["n(B) / (n(B) + n(C))", "n(B) / n(C) * (n(C) > 0)", "1 / (1 + (2 / n(B))^2)", "exp(-n(C) / n(B))"]
)
@pytest.mark.parametrize("closure", ["node-mean-field", "node-pair", "effective-degree"])
@pytest.mark.filterwarnings("ignore:divide by zero")
def test_a_quotient_by_a_count_of_0_is_that_of_the_master_equation(rate, closure):
    """With independent nodes, the first derivative is exact."""
    model, start = f"states: A, B, C\nA -> B : {rate}\nB -> C : 1", {"B": 0.3, "C": 0.2}
    graph = nx.Graph({0: [1, 2], 1: [2], 2: [3], 4: []})
    before, after = exactly(model, graph, [0, 1e-6], initial=start).mean(axis=0).T
    module = cg.derive(model, graph, closure).module()
    slopes = module.densities(module.rhs(0, module.initial_state(start)))
    assert list(slopes.values()) == pytest.approx((after - before) / 1e-6, abs=1e-5)


def test_a_rate_that_is_infinite_in_some_neighbourhood_is_refused():
    with pytest.raises(cg.ModelError, match=r"model:1: in A -> B, .* no value where .*n\(B\) = 0"):
        cg.derive("A -> B : n(A) / n(B)", KARATE, "node-pair")


def test_an_edge_may_divide_by_the_degree_of_the_node_that_it_leads_into():
    system = cg.derive(
        "S + I -> I + I : 1 / degree(1)\nI -> R : 1", nx.DiGraph([(0, 1), (1, 2)]), "node-pair", directed=True
    )
    assert cg.solve(system, initial_nodes={0: "I"}, times=[40]).densities["R"] == pytest.approx([1.75 / 3])


@pytest.mark.slow
def test_an_epidemic_returns_from_a_deep_trough():
    options = {"parameters": {"beta": 1, "alpha": 0.003}, "initial": {"I": 0.01}, "times": [700]}
    systems = (
        cg.derive("sirs", nx.random_regular_graph(4, 16, seed=1), "node-pair"),
        cg.derive("sirs", "regular:4", "pair"),
    )
    ours, theirs = (cg.solve(system, **options).densities["R"] for system in systems)
    assert ours == pytest.approx(theirs, abs=1e-3)


def test_a_rate_without_a_value_at_a_source_is_refused():
    with pytest.raises(cg.ModelError, match="no value on an edge from a node that no edge leads into"):
        cg.derive("S + I -> I + I : 1 / degree(2)", nx.DiGraph([(0, 1)]), "node-pair", directed=True)


def _drawn(result):
    """The places of the nodes, and the arrows as pairs of labels."""
    ax, labels = result.plot(), list(result.per_node)
    places = np.asarray(ax.collections[1].get_offsets())
    ends = (arrow._posA_posB for arrow in ax.patches)
    return places, {tuple(labels[np.abs(places - end).sum(axis=1).argmin()] for end in each) for each in ends}


def test_a_drawing_has_an_arrow_for_each_directed_edge_and_keeps_components_apart():
    graph = nx.DiGraph([("b", "a"), ("a", "c"), ("c", "a"), ("e", "d"), ("f", "g")])
    options = {"parameters": {"beta": 1}, "initial": {"I": 0.5}, "times": [1], "per_node": True}
    closed = cg.solve(cg.derive("sir", graph, "node-pair", directed=True), **options)
    for result in closed, cg.simulate("sir", graph, directed=True, runs=2, seed=1, **options):
        places, arrows = _drawn(result)
        assert arrows == set(graph.edges)
        gaps = np.linalg.norm(places[:, None] - places, axis=2)[np.triu_indices(len(places), 1)]
        assert gaps.min() > 0.15 * gaps.max()


def test_labels_that_the_font_lacks_get_one_warning(recwarn):
    system = cg.derive("sir", nx.path_graph(["東京", "Zoë"]), "node-pair")
    cg.solve(system, parameters={"beta": 1}, initial={"I": 0.5}, times=[1], per_node=True).content("a.png")
    assert [str(each.message)[:28] for each in recwarn] == ["Matplotlib's font lacks '東京'"]


def test_latex_says_how_weights_and_direction_enter_the_rates():
    graph = nx.DiGraph([(0, 1, {"weight": 2}), (1, 2, {"weight": 1})])
    said = cg.derive("voter", graph, "node-pair", weighted=True, directed=True).latex(parts=["model"])
    assert "counts with the weight of its edge" in said
    assert "from which an edge leads to it" in said


@pytest.mark.parametrize("is_linked", [False, True])
def test_an_infection_returns_from_a_deep_trough_in_one_part_of_a_stiff_network(is_linked):
    graph = nx.complete_graph(7, nx.DiGraph)
    nx.set_edge_attributes(graph, 1, "weight")
    graph.add_weighted_edges_from([(7, 8, 1e4), (8, 7, 1e4), *[(0, 7, 1)] * is_linked])
    system = cg.derive("sirs", graph, "node-mean-field", weighted=True, directed=True)
    run = cg.solve(system, parameters={"beta": 0.5, "alpha": 1e-3}, initial={"I": 0.01}, times=[1500], per_node=True)

    def in_logarithms(t, y):
        return [1e-3 * (1 - y[0] - np.exp(y[1])) - 3 * y[0] * np.exp(y[1]), 3 * y[0] - 1]

    alone = solve_ivp(in_logarithms, (0, 1500), [0.99, np.log(0.01)], "DOP853", rtol=1e-11, atol=1e-12, max_step=1)
    assert alone.y[1].min() < np.log(1e-50)
    assert run.per_node[3]["S"][-1] == pytest.approx(alone.y[0, -1], abs=1e-5)


@pytest.mark.parametrize(
    "rate", ["exp(-n(A) / n(B))", "n(B) / (n(B) + n(C))", "n(B) / degree", "1 / (1 + (2 / n(B))^2)"]
)
@pytest.mark.filterwarnings("ignore:divide by zero")
def test_households_divide_by_a_count_of_0_as_the_master_equation_does(rate):
    model, start = f"states: A, B, C\nA -> B : {rate}\nB -> C : 1", {"B": 0.3, "C": 0.2}
    run = cg.solve(cg.derive(model, "households:3", "cluster:household"), initial=start, times=[1])
    expected = exactly(model, nx.complete_graph(3), [0, 1], initial=start).mean(axis=0)[:, -1]
    assert [each[-1] for each in run.densities.values()] == pytest.approx(expected, abs=1e-7)


def test_households_refuse_a_rate_that_is_infinite_where_it_applies():
    with pytest.raises(cg.ModelError, match=r"in A -> B, .* no value"):
        cg.derive("A -> B : n(A) / n(B)", "households:3", "cluster:household")
