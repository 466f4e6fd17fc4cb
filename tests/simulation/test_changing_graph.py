"""The simulator under rewire, cut and link: what it keeps, what it reports and what it refuses."""

import json
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from simulation.forms import CHANGING

from closuregen.cli import main
from closuregen.graphs import Adjacency, as_graph
from closuregen.groundwork.errors import InputError, LimitError, ModelError, ParameterError
from closuregen.model import as_model
from closuregen.model.spread import Spread
from closuregen.model.start import start_rule
from closuregen.simulation import checks, master_equation, simulate
from closuregen.simulation.process import Process
from closuregen.simulation.starts import InitialStates
from closuregen.simulation.topology import Topology

SIS = {"parameters": {"beta": 0.4, "w": 1}, "initial": {"I": 0.1}, "seed": 1}


ENDS = st.sampled_from(["A", "B", "C", "any"])
REWIRING = st.builds("rewire {} + {} to {} : 2".format, ENDS, ENDS, ENDS)
OTHER_RULES = st.builds("{} {} + {} : 1".format, st.sampled_from(["cut", "link"]), ENDS, ENDS)


@settings(max_examples=20)
@given(st.lists(REWIRING, min_size=1, max_size=3), st.lists(OTHER_RULES, max_size=2), st.integers(2, 40), st.data())
def test_the_graph_stays_simple_and_rewiring_keeps_its_edges(rewiring, others, nodes, data):
    model = as_model(
        "\n".join(["states: A, B, C", "A + B -> B + B : 1", "B -> C : 1", "C -> A : 1", *rewiring, *others])
    )
    rng = np.random.default_rng(data.draw(st.integers(0, 1000)))
    graph = Adjacency.from_edges(
        nodes, *rng.integers(nodes, size=(2, data.draw(st.sampled_from([0, 1, 3, 40])) * nodes))
    )
    before, process = graph.ends(), Process(model, {}, Topology(graph), None)
    start = InitialStates(start_rule(model), {"A": 0.5, "B": 0.3, "C": 0.2})
    sites = process.start(start, np.linspace(0, 30, 7), np.random.SeedSequence(1))
    for engine in process.run(sites, each_output=True):
        now = engine.adjacency()
        own = np.repeat(np.arange(nodes), now.degrees)
        arcs = set(zip(own.tolist(), now.indices.tolist(), strict=True))
        assert len(arcs) == len(own) and all(a != b and (b, a) in arcs for a, b in arcs)
        assert others or now.edges == graph.edges
    ends = np.bincount(3 * sites.state[own] + sites.state[now.indices], minlength=9)
    assert np.array_equal(sites.history[-1, -9:], ends) and np.array_equal(graph.ends(), before)


def test_the_users_graph_is_left_alone_and_a_seed_fixes_the_result():
    given_graph = nx.karate_club_graph()
    network = as_graph(nx.Graph(given_graph.edges))
    before = network.adjacency.ends()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(3) as three:
        options = SIS | {"times": [0, 2], "runs": 12, "patterns": "pair"}
        results = [simulate("adaptive-sis", network, executor=each, **options).to_dict() for each in (one, three)]
    assert results[0] == results[1] and np.array_equal(network.adjacency.ends(), before)


def test_output_times_do_not_steer_a_run():
    options = {"initial": {"B": 0.3, "C": 0.2}, "size": 30, "runs": 1, "seed": 1}
    few, many = (simulate(CHANGING["no partner"], "regular:4", times=t, **options) for t in ([5], np.linspace(0, 5, 9)))
    assert few.events == many.events and np.array_equal(few.edges.ends[..., -1], many.edges.ends[..., -1])


@pytest.mark.parametrize(
    ("lines", "mean_degree"),
    [
        ("link any + any : 1", 59),
        ("link A + A : 1\ncut B + any : 1", 20 * 19 / 60),
        ("rewire A + any to C : 1", 4),
        ("time: t\nrewire A + any to C : 1 + sin(t)\nB -> A : 1", 4),
        ("rewire any + any to C : density(A)\nC -> B : 1e-9\nA -> B : 1e-9", 4),
    ],
)
def test_a_run_ends_once_no_partner_is_left(lines, mean_degree):
    options = {"cases": {"B": 40}, "times": [1e12], "size": 60, "runs": 2, "seed": 1}
    run = simulate(f"states: A, B, C\n{lines}", "regular:4", **options)
    assert run.edges.mean_degree == pytest.approx([mean_degree]) and not np.any(run.fluxes)


def test_everyone_finds_the_one_partner_and_then_rests():
    run = simulate(
        "states: A, B\nlink A + B : 1", "poisson:1e-6", cases={"B": 1}, times=[0, 1e12], size=3000, runs=1, seed=1
    )
    assert run.events == 2999 and run.edges.mean_degrees["B"] == pytest.approx([0, 2999])
    assert run.to_dict()["edges"]["shares"]["A-B"] == [None, 1]


def test_a_rate_without_a_bound_is_no_error_where_it_has_no_edge():
    model = "states: A, B\nB -> A : 1\ncut A + B : 0.001 / density(B)"
    assert not simulate(model, "regular:4", cases={"B": 3}, times=[50], size=30, runs=5, seed=1).densities["B"].any()


def test_links_and_cuts_balance_at_their_known_mean_degree():
    model = "states: A, B\nlink any + any : 6\ncut any + any : 1"
    run = simulate(model, "square", initial={"B": 0.5}, times=[0, 1, 10], size=2500, runs=4, seed=1)
    assert run.edges.mean_degree == pytest.approx(12 - 8 * np.exp(-run.times), rel=0.015)


def test_patterns_are_measured_on_the_graph_of_their_time():
    model = "states: A, B\nrewire A + B to A : 1\ncut any + any : 0.2"
    options = {"initial": {"B": 0.5}, "times": [0, 1, 1000], "size": 400, "runs": 3, "seed": 1}
    run = simulate(model, "square", patterns=["pair", "triangle"], **options)
    assert 2 * run.patterns["pair"].probability("AB").mean == pytest.approx(run.edges.shares["A-B"], nan_ok=True)
    triangles = run.to_dict()["patterns"]["triangle"]["probabilities"]
    assert [table[0][0][0] is None for table in triangles] == [True, False, True]


def test_changes_of_edges_make_no_outbreak_major():
    model = "S + I -> I + I : 0.6\nI -> R : 1\nrewire S + S to S : 1"
    options = {"cases": {"I": 1}, "times": [0, 40], "runs": 30, "seed": 1, "keep_runs": True, "per_node": True}
    run = simulate(model, nx.random_regular_graph(6, 300, seed=1), major_only=True, **options)
    assert np.array_equal(run.is_major, run.final_sizes["R"] > 0.3) and 0 < run.major_runs < 30
    assert run.extinctions.early == 30 - run.major_runs and run.edges.mean_degree == pytest.approx(6)
    assert np.mean([node["R"] for node in run.per_node.values()], axis=0) == pytest.approx(run.densities["R"])


def test_a_model_without_reactions_has_no_cases():
    spread = Spread(as_model(CHANGING["no reactions"]))
    assert spread.cases({"A": 0.9, "B": 0.1}) == ()


def test_edges_reach_the_table_the_plot_and_the_json(tmp_path, capsys):
    line = "simulate adaptive-sis --graph poisson:6 --set beta=0.5,w=1 --initial I=0.1 --until 2 --size 200 --runs 3"
    files = [f"--output={tmp_path / name}" for name in ("a.csv", "a.png")]
    assert main([*line.split(), "--edges", "--json", *files]) == 0
    found = json.loads(capsys.readouterr().out)
    assert len(found["fluxes"]) == 3 and list(found["edges"]["shares"]) == ["S-S", "S-I", "I-I"]
    assert "mean degree,degree of S,degree of I,S-S edges" in (tmp_path / "a.csv").read_text()


def test_a_fixed_network_reports_no_edges():
    run = simulate("sis", "chain", parameters={"beta": 1}, initial={"I": 0.5}, times=[0], size=10, runs=1)
    assert run.edges is None and "edges" not in run.to_dict()
    with pytest.raises(InputError, match="leave out --edges"):
        run.with_edges()


def test_edges_that_grow_without_end_meet_a_limit(monkeypatch):
    monkeypatch.setattr(checks, "MAX_NEW_EDGES", 30_000)
    with pytest.raises(LimitError, match=r"model:2: .*'link A \+ any' .* at most 30,000 edges"):
        simulate("states: A, B\nlink A + any : 1", "regular:4", initial={"B": 0.5}, times=[1e12], size=1000)


@pytest.mark.parametrize(
    ("line", "options", "error", "message"),
    [
        ("A -> B : 1", {"time_step": 0.1}, ModelError, r"model:2: 'cut A \+ B' .* discrete time"),
        ("A -> B : 1", {"graph": nx.Graph([(0, 1, {"weight": 2})]), "weighted": True}, ModelError, "out --weighted"),
        ("A -> B : 1", {"graph": nx.DiGraph([(0, 1)]), "directed": True}, ModelError, "out --directed"),
        ("A + B -> B + A along 1 : 1", {}, ModelError, "model:3: .* has a direction"),
        ("A -> B : 1", {"patterns": {"gap": [0, 2]}}, ParameterError, "does not stay a lattice"),
        ("link A + B : a", {"parameters": {"a": -1}}, ParameterError, r"model:3: .*'link A \+ B' is -1 where a = -1"),
        ("cut A + any : 1 - degree(1)", {}, ParameterError, r"model:3: .*'cut A \+ any' is -1 where degree = 2"),
        ("link A + A : 1 / degree", {}, ParameterError, r"model:3: .*'link A \+ A' is inf where degree = 0"),
        ("time: t\nlink A + B : 1 - t", {}, ParameterError, r"model:4: .*'link A \+ B' is -.* t = 1"),
    ],
)
def test_what_has_no_meaning_is_refused(line, options, error, message):
    options = {"graph": "chain", "initial": {"B": 0.5}, "times": [3], "runs": 1, "seed": 1} | options
    with pytest.raises(error, match=message):
        simulate(f"states: A, B\ncut A + B : 5\n{line}", **options)


def test_the_master_equation_refuses_a_changing_network():
    with pytest.raises(ModelError, match=r"adaptive-sis:4: 'rewire S \+ I to S' changes the network"):
        master_equation("adaptive-sis", "chain", size=4, parameters=SIS["parameters"])
