"""The default start, the state that takes the rest, and the states of a node's risk."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import closuregen as cg
from closuregen.groundwork.loading import load_source
from closuregen.model.start import start_rule

SIR = "I -> R : 1\nI + S -> I + I : 0.9"
HOSTS = "Ia -> Sa : 1\nIb -> Sb : 1\nSa -> Ia : beta * (n(Ia) + n(Ib))\nSb -> Ib : s * beta * (n(Ia) + n(Ib))"
VACCINE = "S -> V : 1\nS + I -> I + I : 2\nI -> R : 1"
ONE_PERCENT = {"S": 0.99, "I": 0.01}

#: The lines of a model, its default start or None, and the states of a node's risk.
MODELS = [
    (SIR, ONE_PERCENT, "I R"),
    (VACCINE, ONE_PERCENT, "I R"),
    ("S + I -> I + I : 1\nI -> R : 1\nR -> S : 1\nS -> V : density(I)\nR -> V : 1", ONE_PERCENT, "I R"),
    ("S + I -> I + I : 1\nV + I -> I + I : 0.1\nS -> V : 1\nI -> R : 1", ONE_PERCENT, "I R"),
    ("S + I -> I + I : 1\nI -> R : 1\nS + E -> E + S : 1\nI + E -> E + I : 1", ONE_PERCENT, "I R"),
    ("S -> E : n(I) + n(A)\nE -> I : 1\nE -> A : 1\nI -> R : 1\nA -> R : 1", {"S": 0.99, "E": 0.01}, "E I A R"),
    ("S + A -> A + A : 1\nS + B -> B + B : 2\nA -> R : 1\nB -> R : 1", {"S": 0.98, "A": 0.01, "B": 0.01}, "A B R"),
    ("S + A -> A + A : 1\nS + B -> B + B : 2\nA -> B : 0.01\nB -> R : 1", {"S": 0.99, "A": 0.01}, "A B R"),
    ("E + H -> H + H : 1\nH + P -> P + P : 1\nP -> E : 1\nH -> E : 1", {"E": 0.98, "H": 0.01, "P": 0.01}, "H P"),
    ("S + J -> I + J : 1\nM + I -> J + I : 1\nI -> S : 1\nJ -> M : 1", None, "I J"),
    (HOSTS, None, "Ia Ib"),
]


def shown(densities):
    return {state: density for state, density in densities.items() if density}


@pytest.mark.parametrize(("text", "default", "affected"), MODELS)
@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.data())
def test_the_start_does_not_depend_on_the_order_of_the_lines_or_the_states(text, default, affected, data):
    states = data.draw(st.permutations(cg.Model.parse(text).states))
    lines = data.draw(st.permutations(text.splitlines()))
    rule = start_rule(cg.Model.parse("\n".join([f"states: {', '.join(states)}", *lines])))
    assert set(rule.affected) == set(affected.split())
    if default is None:
        with pytest.raises(cg.ParameterError, match=r"mixture of .* --initial"):
            rule.densities(None)
    elif states[0] == "S" and states[1] in ("I", "A") and "E" in default:  # a later stage, listed second, is the seed
        assert shown(rule.densities(None)) == {"S": 0.99, states[1]: 0.01}
    else:
        assert shown(rule.densities(None)) == pytest.approx(default)


@pytest.mark.parametrize(
    ("name", "default"),
    [
        ("seir", {"S": 0.99, "E": 0.01}),
        ("voter", {"A": 0.99, "B": 0.01}),
        ("kefi", {"E": 0.99, "V": 0.01}),
        ("tasep", {"E": 0.99, "A": 0.01}),
        ("predator-prey", {"E": 0.98, "H": 0.01, "P": 0.01}),
        ("dimer", {"E": 1}),
        ("zgb", {"V": 1}),
    ],
)
def test_the_built_in_models_have_a_start(name, default):
    assert start_rule(cg.Model.builtin(name)).default == pytest.approx(default)


def test_dimers_jam_a_chain_at_florys_coverage():
    run = cg.solve(cg.derive("dimer", "chain", "pair"), times=[60])
    assert run.densities["A"][-1] == pytest.approx(1 - np.exp(-2), rel=1e-7)


@pytest.mark.parametrize(
    ("start", "same"),
    [
        ({}, {}),
        ({"initial": {"I": 0.05}}, {"initial": {"I": 0.05}}),
        ({"initial": {"S": 0.9}}, {"initial": {"I": 0.1}}),
        ({"cases": {"I": 2}}, {"cases": {"I": 2}}),
        ({"initial_nodes": {0: "I"}}, {"initial_nodes": {0: "I"}}),
        ({"initial_nodes": {0: "I", 1: "S"}}, {"initial_nodes": {0: "I"}}),
    ],
)
def test_every_way_to_start_gives_the_rest_to_the_state_that_is_invaded(start, same):
    graph, times = nx.path_graph(4), [0, 2]
    exact = cg.master_equation("sir", graph, parameters={"beta": 0.9})
    given_to = {key.replace("initial", "densities") if key == "initial" else key: value for key, value in same.items()}
    expected = exact.densities(exact.evolve(exact.initial(**given_to), times))
    master = cg.master_equation(SIR, graph)
    others = {key: value for key, value in start.items() if key != "initial"}
    found = master.densities(master.evolve(master.initial(start.get("initial"), **others), times))
    closed = cg.solve(cg.derive(SIR, graph, "node-pair"), times=times, **start).densities
    simulated = cg.simulate(SIR, graph, times=times, runs=2, seed=1, **start).initial
    for state in "SIR":
        assert found[state] == pytest.approx(expected[state])
        assert closed[state][0] == pytest.approx(expected[state][0]) == simulated[state]


def test_nodes_that_are_not_listed_stay_empty_where_the_hosts_are_listed(tmp_path):
    model = "E -> S : 1\nS + I -> I + I : 1\nI -> E : 1"
    (table := tmp_path / "start.csv").write_text("node,state\n0,S\n1,I\n")
    system = cg.derive(model, nx.cycle_graph(4), "pair")
    for nodes in (table, {0: "S", 1: "I"}):
        assert cg.solve(system, initial_nodes=nodes, times=[0]).initial == {"E": 0.5, "S": 0.25, "I": 0.25}


def test_an_initial_density_grows_at_the_cost_of_the_state_that_is_invaded():
    options = {"times": [3], "sensitivities": "initial:I"}
    found = cg.solve(cg.derive(SIR, "square", "pair"), **options).sensitivities["initial:I"]
    system = cg.derive("sir", "square", "pair")
    up, down = (cg.solve(system, parameters={"beta": 0.9}, initial={"I": i}, times=[3]) for i in (0.01001, 0.00999))
    assert found["R"] == pytest.approx((up.densities["R"] - down.densities["R"]) / 2e-5, rel=1e-4)


def test_a_module_declares_its_start_and_gives_the_rest_to_the_background():
    module = cg.derive(SIR, "square", "pair").module()
    assert shown(module.densities(module.initial_state(module.START))) == pytest.approx(ONE_PERCENT)
    for start in ({"I": 0.2}, {"S": 0.8}):
        assert module.densities(module.initial_state(start)) == pytest.approx({"I": 0.2, "R": 0, "S": 0.8})


def test_a_module_that_doubts_its_start_and_declares_none_needs_one():
    module = load_source(cg.derive(SIR, "square", "mean-field").python())
    del module.START
    module._DOUBT_OF_DEFAULT_START = "I is a state that spreads"
    with pytest.raises(cg.ParameterError, match=r"I is a state that spreads.*--initial"):
        cg.solve(module, times=[1])
    assert cg.solve(module, initial={"S": 0.75}, times=[1]).initial["I"] == 0.25


def test_what_depends_on_a_free_mixture_is_refused():
    system, rates = cg.derive(HOSTS, "square", "mean-field"), {"beta": 1, "s": 0.5}
    for run in (
        lambda: cg.solve(system, parameters=rates, times=[1]),
        lambda: cg.solve(system, parameters=rates, initial={"Ia": 0.01}, times=[1]),
        lambda: cg.solve_batch(system, parameters=rates, times=[1]),
        lambda: cg.simulate(HOSTS, "square", parameters=rates, times=[1]),
        lambda: cg.simulate(HOSTS, "square", parameters=rates, cases={"Ia": 5}, times=[1]),
        lambda: cg.compare(HOSTS, "square", ["mean-field"], parameters=rates, times=[1]),
        lambda: cg.master_equation(HOSTS, "chain", size=3, parameters=rates).initial(),
        lambda: cg.steady_states(system, parameters=rates),
        lambda: cg.sweep(system, {"beta": [1, 2]}, parameters={"s": 0.5}),
        lambda: cg.fit(system, ([1, 2, 3, 4], [0.1] * 4), observe="Ia", fit="beta", parameters=rates),
    ):
        with pytest.raises(cg.ParameterError, match="--initial"):
            run()
    found = cg.solve(system, parameters=rates, initial={"Ia": 0.25, "Sb": 0.5}, times=[1])
    assert shown(found.initial) == {"Ia": 0.25, "Sa": 0.25, "Sb": 0.5}


@pytest.mark.thorough
def test_a_threshold_is_given_just_where_it_does_not_depend_on_the_mixture():
    system = cg.derive(HOSTS, "square", "mean-field")
    assert cg.threshold(system, "beta", parameters={"s": 1}).invasion == pytest.approx(1 / 4, rel=1e-6)
    with pytest.raises(cg.ParameterError, match=r"threshold of Ia, Ib is unknown.*--initial"):
        cg.threshold(system, "beta", parameters={"s": 0.5})


@pytest.mark.thorough
def test_of_two_contagions_the_one_that_depends_on_the_mixture_is_unknown():
    blind = "Ja -> Sa : 1\nJb -> Sb : 1\nSa -> Ja : force\nSb -> Jb : force\nforce = 5 * sqrt(beta) * (n(Ja) + n(Jb))"
    system = cg.derive(f"{HOSTS}\n{blind}", "square", "mean-field")
    with pytest.warns(cg.ClosuregenWarning, match=r"is unknown.*--initial"):
        found = cg.threshold(system, "beta", parameters={"s": 0.5})
    assert found.unknown and found.invasion == pytest.approx(1 / 400, rel=1e-6)
    assert [each.value for each in found.transitions] == pytest.approx([1 / 400], rel=1e-6)


def test_the_risk_of_a_node_leaves_out_its_vaccination():
    options = {"initial_nodes": {0: "I"}, "times": [40], "per_node": True}
    graph, exact = nx.path_graph(2), [1, 2 / (2 + 1 + 1)]  # infection, against recovery and vaccination
    assert cg.solve(cg.derive(VACCINE, graph, "node-pair"), **options).per_node.risks() == pytest.approx(exact)
    assert cg.simulate(VACCINE, graph, runs=2000, seed=1, **options).per_node.risks() == pytest.approx(exact, abs=0.04)
    master = cg.master_equation(VACCINE, graph, initial_nodes={0: "I"})
    assert master.per_node(master.evolve(master.initial(), [40])).risks() == pytest.approx(exact)


def test_without_a_contagion_the_risk_is_that_of_having_left_the_background():
    system = cg.derive("states: C, B, A\nA -> B : 1\nB -> C : 1", nx.path_graph(2), "node-mean-field")
    assert cg.solve(system, times=[1], per_node=True).per_node.risks() == pytest.approx([1 - np.exp(-1)] * 2)
