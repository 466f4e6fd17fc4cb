"""Named and counted starts, each node's share of the runs, single runs, and major outbreaks."""

import json
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure

from closuregen.groundwork.errors import GraphError, InputError, LimitError, ParameterError
from closuregen.simulation import master_equation, recording, simulate

SLOW = pytest.mark.slow
PATH = nx.path_graph("abcd")
nx.set_edge_attributes(CLIQUE := nx.complete_graph(30), 0.1, "weight")
OUTBREAK = {"parameters": {"beta": 1}, "cases": {"I": 1}, "times": [0, 2, 40], "runs": 40, "seed": 1, "weighted": True}


@pytest.mark.parametrize(
    ("model", "options"),
    [
        pytest.param("S + I -> I + I : 1\nI -> S : 1", {"weighted": True}, id="weighted"),
        pytest.param("S + I -> I + I : 1\nI -> S : 1", {}, id="thinning", marks=SLOW),
        pytest.param("S -> I : n(I)^2\nI -> S : 1", {}, id="rejection-free", marks=SLOW),
        pytest.param("S + I -> I + I : 1\nI -> S : 1", {"time_step": 0.25}, id="synchronous", marks=SLOW),
        pytest.param("S + I -> I + I : 4 * density(S)\nI -> S : 1", {}, id="general", marks=SLOW),
    ],
)
@pytest.mark.parametrize("start", [{"initial_nodes": {"b": "I"}}, {"cases": {"I": 1}}], ids=["named", "counted"])
def test_each_node_follows_the_master_equation_from_an_exact_start(model, options, start):
    graph = nx.Graph(PATH)
    nx.set_edge_attributes(graph, 2 if "weighted" in options else 1, "weight")
    equation = master_equation(model, graph, **options, **start)
    exact = equation.per_node(equation.evolve(equation.initial(), [0, 1]))
    run = simulate(model, graph, times=[0, 1], runs=200, seed=1, per_node=True, **options, **start)
    assert run.initial == {"S": 0.75, "I": 0.25}
    assert run.standard_errors["I"][0] == 0
    assert list(run.per_node) == list(exact) == list("abcd")
    assert np.all(abs(run.per_node.array - exact.array) <= 4 * np.sqrt(exact.array * (1 - exact.array) / 200))
    assert np.allclose(run.per_node.array.mean(axis=1), list(run.densities.values()))


def test_counted_cases_are_spread_evenly_over_the_configurations():
    equation = master_equation("sir", PATH, parameters={"beta": 1})
    start = equation.initial(cases={"I": 2, "R": 1})
    assert sorted(start[start > 0]) == [1 / 12] * 12
    assert equation.probability(equation.initial(initial_nodes={"c": "R"}), {0: "S", 1: "S", 2: "R", 3: "S"}) == 1


@SLOW
@pytest.mark.parametrize(("graph", "nodes"), [("square", 100), ("poisson:3", 104)])
def test_cases_are_exact_on_a_graph_without_fixed_nodes(graph, nodes):
    run = simulate("sir", graph, parameters={"beta": 1}, cases={"I": 5, "R": 90}, size=104, times=[0], runs=3)
    assert run.initial["I"] == run.densities["I"][0] == 5 / nodes
    assert run.initial["R"] == run.densities["R"][0] == 90 / nodes


@pytest.mark.parametrize(
    ("graph", "options", "error", "message"),
    [
        (PATH, {"initial": {"I": 0.1}, "cases": {"I": 1}}, ParameterError, "--initial and --cases each set the start"),
        (PATH, {"initial_nodes": {"a": "I"}, "cases": {"I": 100}}, ParameterError, "need more nodes in S"),
        ("square", {"initial_nodes": {0: "I"}}, GraphError, "no named nodes"),
        ("poisson:3", {"per_node": True}, GraphError, "no fixed nodes"),
        ("complete:4000", {"per_node": True, "times": range(10_000)}, LimitError, "fewer times"),
        (PATH, {"keep_runs": True, "runs": 10**6}, LimitError, "values to keep"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused(graph, options, error, message):
    with pytest.raises(error, match=message):
        simulate("sir", graph, **{"parameters": {"beta": 1}, "times": [1]} | options)


def test_kept_runs_are_those_of_the_mean():
    plain, run = (simulate("sir", CLIQUE, **OUTBREAK, keep_runs=more, per_node=more) for more in (False, True))
    keys = json.loads(run.content("run.json"))
    assert set(keys) - set(plain.to_dict()) == {"per_node", "trajectories", "final_sizes", "is_major"}
    assert plain.to_dict().items() <= keys.items()
    assert not (plain.per_node or plain.trajectories or plain.final_sizes)
    assert np.allclose(run.trajectories["R"].mean(axis=0), run.densities["R"])
    assert keys["final_sizes"]["R"] == run.trajectories["R"][:, -1].tolist()
    table = run.runs_table()
    assert table.columns == ["run", "time", "S", "I", "R"]
    assert table.rows[5] == (2, 40, *(run.final_sizes[state][1] for state in "SIR"))
    assert len(run.plot(Figure().add_subplot()).lines) == 3 * 41
    with pytest.raises(InputError, match="keep_runs"):
        plain.runs_table()


@pytest.mark.parametrize(("model", "state"), [("sir", "R"), ("sis", "I")])
def test_major_outbreaks_are_the_upper_mode_of_the_final_sizes(model, state):
    every = simulate(model, CLIQUE, **OUTBREAK, keep_runs=True)
    major = simulate(model, CLIQUE, **OUTBREAK, major_only=True, per_node=True)
    is_large = every.final_sizes[state] > {"R": 0.5, "I": 0.15}[state]  # the valley between the modes
    assert every.is_major.tolist() == is_large.tolist()
    assert 0 < major.major_runs == every.major_runs == is_large.sum() < major.runs
    large = every.trajectories[state][is_large]
    assert np.allclose([major.densities[state], every.major_densities[state]], large.mean(axis=0))
    assert np.allclose(major.standard_errors[state], large.std(axis=0, ddof=1) / len(large) ** 0.5)
    assert np.allclose(major.fluxes[1], major.densities["I"])
    assert np.allclose(major.per_node.array.mean(axis=1), list(major.densities.values()))


def test_major_outbreaks_are_summed_alike_in_any_batches(monkeypatch):
    fading = OUTBREAK | {"parameters": {"beta": 0.5}}
    every = simulate("sis", CLIQUE, **fading, keep_runs=True)
    monkeypatch.setattr(recording, "MOST_BATCHES", 7)
    with ThreadPoolExecutor(2) as pool:
        major = simulate("sis", CLIQUE, **fading, major_only=True, per_node=True, executor=pool)
    assert 0 < major.major_runs == every.is_major.sum() < every.runs
    assert np.allclose(major.densities["I"], every.trajectories["I"][every.is_major].mean(axis=0))
    assert np.allclose(major.per_node.array.mean(axis=1), list(major.densities.values()))


@SLOW
def test_patterns_are_measured_in_the_major_outbreaks_alone():
    major = simulate("sis", CLIQUE, **OUTBREAK | {"parameters": {"beta": 0.5}}, major_only=True, patterns="site")
    assert np.allclose(major.patterns["site"].probability(["I"]).mean, major.densities["I"])
    assert major.patterns["site"].copies == 30


def test_there_are_no_major_outbreaks_far_below_the_threshold():
    weak = OUTBREAK | {"parameters": {"beta": 0.03}}
    run = simulate("sir", CLIQUE, **weak)
    assert (run.major_runs, run.major_densities) == (0, None)
    with pytest.raises(InputError, match="no run of 40 was a major outbreak"):
        simulate("sir", CLIQUE, **weak, major_only=True)
    with pytest.raises(InputError, match="no outbreaks to tell apart"):
        simulate("A -> B : 1", PATH, cases={"B": 1}, times=[1], major_only=True)
