"""The default start, the state that takes the rest, and the states of a node's risk."""

import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import closuregen as cg
from closuregen.model.start import start_rule

SIR = "I -> R : 1\nI + S -> I + I : 0.9"
HOSTS = "Ia -> Sa : 1\nIb -> Sb : 1\nSa -> Ia : beta * (n(Ia) + n(Ib))\nSb -> Ib : s * beta * (n(Ia) + n(Ib))"
VACCINE = "S -> V : 1\nS + I -> I + I : 2\nI -> R : 1"
WANING = "V -> S : 1\nS -> V : 1\nS + I -> I + I : 2\nV + I -> I + I : 0.5\nI -> R : 1"
DEATH = "S + I -> I + I : 2\nI -> R : 1\nI -> D : 1\nS -> D : 1"
ONE_PERCENT = {"S": 0.99, "I": 0.01}

#: The lines of a model, its default start or None, and the states of a node's risk, or the one that stands in.
MODELS = [
    (SIR, ONE_PERCENT, "I R"),
    (VACCINE, ONE_PERCENT, "I R"),
    ("S + I -> I + I : 1\nI -> R : 1\nR -> S : 1\nS -> V : density(I)\nR -> V : 1", ONE_PERCENT, "V"),
    (f"{SIR}\nR + I -> I + I : 0.1", ONE_PERCENT, "I R"),
    (f"{SIR}\nR + I -> I + I : 0.1\nS -> V : 1\nV + I -> I + I : 0.1", ONE_PERCENT, "I R"),
    (f"{VACCINE}\nS + V -> V + V : 1", ONE_PERCENT, "I R"),
    (f"{SIR}\nS -> V : n(I) + n(V)", ONE_PERCENT, "I R"),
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


@pytest.mark.parametrize(
    "text",
    [
        "A -> O : 1\n2 O -> 2 B : 1\nO -> A : 1",
        "2 O -> 2 B : 1\nO -> A : 1\n2 B -> 2 O : 1\nA + B -> O + B : 1",
    ],
)
def test_a_surface_starts_empty_unless_its_second_state_is_seeded(text):
    models = [cg.Model.parse("\n".join(lines)) for lines in itertools.permutations(text.splitlines())]
    others = [start_rule(m) for m in models if start_rule(m).default != {m.states[0]: 0.99, m.states[1]: 0.01}]
    assert others and all(shown(rule.densities(None)) == {"O": 1} for rule in others)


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


def test_no_way_to_start_gives_the_rest_to_a_host_that_happens_to_be_first():
    graph = nx.path_graph(4)
    system = cg.derive(WANING, graph, "node-mean-field")
    for start in ({"initial": {"I": 0.25}}, {"cases": {"I": 1}}, {"initial_nodes": {0: "I"}}):
        with pytest.raises(cg.ParameterError, match="could be V or S"):
            cg.solve(system, times=[0], **start)
        with pytest.raises(cg.ParameterError, match="could be V or S"):
            cg.simulate(WANING, graph, times=[0], **start)
    assert shown(cg.solve(system, initial={"I": 0.25, "V": 0}, times=[0]).initial) == {"S": 0.75, "I": 0.25}


def test_a_line_of_states_chooses_among_hosts_that_arise_from_each_other():
    assert start_rule(cg.Model.parse(WANING)).background == ("V", "S")
    for first, order in (("V", "V, S, I, R"), ("S", "S, V, I, R")):
        rule = start_rule(cg.Model.parse(f"states: {order}\n{WANING}"))
        assert shown(rule.densities({"I": 0.25})) == {first: 0.75, "I": 0.25}


@pytest.mark.parametrize(
    ("text", "contagions"),
    [
        (f"{SIR}\nS -> I : 0.001", "I"),
        ("S -> I : 0.001 + n(I)\nI -> R : 1", "I"),
        (f"{VACCINE}\nS -> I : 0.001", "I"),
        ("S + A -> A + A : 1\nS + B -> B + B : 2\nA -> B : 0.01\nB -> R : 1", "AB"),
    ],
)
def test_a_contagion_is_known_in_any_order_though_it_arises_by_itself(text, contagions):
    for lines in itertools.permutations(text.splitlines()):
        rule = start_rule(cg.Model.parse("\n".join(lines)))
        assert set(rule.seeds + rule.unseeded) - {"V"} == set(contagions)


@pytest.mark.thorough
def test_a_fit_estimates_the_start_of_a_contagion_that_is_also_imported():
    system, times = cg.derive("I -> R : 1\nS + I -> I + I : beta\nS -> I : 1e-4", "square", "mean-field"), range(1, 9)
    ill = cg.solve(system, parameters={"beta": 0.5}, initial={"I": 0.02}, times=times).densities["I"]
    found = cg.fit(system.module(), (times, ill * (1 + 1e-4 * np.cos(times))), observe="I", fit="beta")
    assert found.estimates == pytest.approx({"beta": 0.5, "initial:I": 0.02}, rel=1e-3)


def test_a_fit_moves_no_density_that_is_given():
    system, times, rates = cg.derive(HOSTS, "square", "mean-field"), range(1, 6), {"beta": 0.5, "s": 0.5}
    ill = cg.solve(system, parameters=rates, initial={"Sa": 0.4, "Ia": 0.02}, times=times).densities["Ia"]
    data = (times, ill * (1 + 1e-4 * np.cos(times)))
    found = cg.fit(system, data, observe="Ia", fit="initial:Ia", parameters=rates, initial={"Sa": 0.4})
    assert shown(found["mean-field"].initial) == pytest.approx({"Sa": 0.4, "Sb": 0.58, "Ia": 0.02}, rel=1e-3)
    with pytest.raises(cg.ParameterError, match="leave S out"):
        cg.fit(cg.derive(SIR, "square", "mean-field"), data, observe="I", fit="initial:I", initial={"S": 0.8})


def test_a_whole_start_is_a_guess_whose_background_gives_way():
    system, times, rates = cg.derive("sir", "square", "mean-field"), range(1, 6), {"beta": 0.5}
    ill = cg.solve(system, parameters=rates, initial={"I": 0.02, "R": 0.2}, times=times).densities["I"]
    data, guess = (times, ill * (1 + 1e-4 * np.cos(times))), {"S": 0.79, "I": 0.01, "R": 0.2}
    found = cg.fit(system, data, observe="I", fit="initial:I", parameters=rates, initial=guess)
    assert found["mean-field"].initial == pytest.approx({"S": 0.78, "I": 0.02, "R": 0.2}, rel=1e-3)


def final_states(text):
    master = cg.master_equation(text, nx.path_graph(2), initial_nodes={0: "I"})
    return master.per_node(master.evolve(master.initial(), [40]))


@pytest.mark.parametrize("uptake", ["S -> V : 1\nS + V -> V + V : 1", "S -> V : 1 + 3 * n(V)"])
def test_the_risk_leaves_out_a_vaccine_that_neighbours_pass_on(uptake):
    assert final_states(f"S + I -> I + I : 2\nI -> R : 1\n{uptake}").risks() == pytest.approx([1, 2 / (2 + 1 + 1)])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (DEATH, "D can be reached both"),
        (f"{SIR}\nS -> R : 1", "R can be reached both"),
        (f"{VACCINE}\nS + V -> V + V : 1\nR -> V : 1", "V can be reached both"),
        (f"{VACCINE}\nS + V -> V + V : 1\nS -> I : 0.01", "V and I all spread"),
    ],
)
def test_a_risk_that_no_states_sum_to_is_withheld(text, cause):
    found = final_states(text)
    with pytest.raises(cg.InputError, match=cause):
        found.risks()
    assert found.table().columns == ["node", *found.states]
    assert found.table("S").columns[1] == "risk"


def test_an_imported_case_counts_in_the_risk():
    assert final_states("S + I -> E + I : 1\nE -> I : 1\nI -> R : 1\nS -> I : 1").risks() == pytest.approx([1, 1])


def test_an_initial_density_grows_at_the_cost_of_the_kind_of_host_that_took_the_rest():
    system, options = cg.derive(HOSTS, "square", "mean-field"), {"parameters": {"beta": 1, "s": 0.2}, "times": [1]}
    found = cg.solve(system, initial={"Sa": 0.4, "Ia": 0.01}, sensitivities="initial:Ia", **options).sensitivities
    up, down = (cg.solve(system, initial={"Sa": 0.4, "Ia": i}, **options).densities["Sb"] for i in (0.01001, 0.00999))
    assert found["initial:Ia"]["Sb"] == pytest.approx((up - down) / 2e-5, rel=1e-4)


@pytest.mark.thorough
def test_closures_and_simulations_withhold_a_risk_that_no_states_sum_to():
    graph, options = nx.path_graph(2), {"initial_nodes": {0: "I"}, "times": [40], "per_node": True}
    found = cg.compare(DEATH, graph, ["node-pair"], runs=2000, seed=1, **options)
    for run in (found.simulation, found.solutions["node-pair"]):
        assert "risk" not in run.table().columns
    assert found.node_table().rows[1][1:] == pytest.approx([0.2, 0.2], abs=0.04)  # 2 in 5 fall ill; half recover


def test_a_module_gives_the_rest_to_no_host_that_happens_to_be_first():
    module = cg.derive(WANING, "square", "mean-field").module()
    with pytest.raises(ValueError, match="sum to 1"):
        module.initial_state({"I": 0.25})
    assert shown(module.densities(module.initial_state({"I": 0.25, "V": 0}))) == {"S": 0.75, "I": 0.25}
