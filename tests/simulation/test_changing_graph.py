"""The simulator under rewire, cut and link, against the master equation over all graphs of a few nodes."""

import json
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
from changing_master import ChangingMaster
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from closuregen.cli import main
from closuregen.graphs import Adjacency, as_graph
from closuregen.groundwork.errors import InputError, LimitError, ModelError, ParameterError
from closuregen.model import as_model
from closuregen.model.spread import Spread
from closuregen.model.start import start_rule
from closuregen.simulation import master_equation, rules, simulate
from closuregen.simulation.process import Process
from closuregen.simulation.starts import InitialStates

MODELS = {
    "constant": """
        states: A, B, C
        A + B -> B + B : 0.9
        rewire A + B to A : 1.3
        B -> C : 0.6
        cut C + C : 0.8
        C + A -> A + C : 0.5
        link C + B : 1.1
        C -> A : 0.4
        rewire B + A to C : 0.9
    """,
    "any": """
        states: A, B
        rewire any + any to any : 0.7
        rewire A + any to B : 1.2
        A + A -> A + B : 0.5
        cut any + B : 0.3
        link any + A : 0.9
        B -> A : 0.8
    """,
    "no partner": """
        states: A, B, C
        link A + any : 4
        link B + B : 3
        rewire A + any to C : 3
        rewire B + A to A : 2
        cut C + any : 1
        C -> B : 1.5
        B -> C : 0.7
    """,
    "counts": """
        states: A, B, C
        A -> B : 0.2 + 1.5 * (n(B) / degree)^2
        B + C -> A + A : 0.4 * degree(2) + 0.3 * n(A, 1) * n(B, 2)
        B + A -> C + A : 0.5 * n(B, 2)
        C -> A : exp(-degree)
        rewire A + B to any : 2 * n(B, 1) / degree(1)
        cut A + A : 0.3 * degree(1)^2
        link B + any : 2 * (degree < 2)
    """,
    "time and densities": """
        states: A, B, C
        time: t
        A + B -> B + B : 1 + sin(4 * t)
        B -> C : tanh(t * n(A)) + density(C)
        C -> A : 2 * density(A) * (0.3 + n(C))
        rewire A + B to C : 3 * exp(-t) * density(B)
        cut any + C : t * degree(1)
        link any + any : 0.5 * (1 - density(A)) + 0.4 * n(B) * t
    """,
    "paths, triangles and sums": """
        states: A, B
        A + B + A -> A + A + B : 0.8
        B + A + A + B -> B + B + A + A : 0.9
        A + A + B -> B + A + B on triangle : 2
        B -> A : 0.1 + 0.4 * sum(A, n(B) * degree)
        A -> B : 0.3
        rewire A + B to any : 1.5
        link B + any : 0.6
        cut A + A : 0.5
    """,
    "no reactions": "states: A, B\nrewire A + B to B : 1\nlink B + A : 0.6\ncut A + A : 1",
}
EDGES, TIMES = [(0, 1), (0, 2), (1, 2), (0, 3)], [0, 0.4, 1.5]
SIS = {"parameters": {"beta": 0.4, "w": 1}, "initial": {"I": 0.1}, "seed": 1}


def exact_course(model, states):
    """By time: the densities, the ends of edges for each node, and the fluxes."""
    nodes, still = len(states), ChangingMaster(model, {}, len(states))

    def at(time):
        return ChangingMaster(model, {}, nodes, time) if model.time else still

    start = np.zeros(len(still.states))
    start[still.index(states, EDGES)] = 1
    course = solve_ivp(lambda t, p: at(t).generator @ p, (0, TIMES[-1]), start, t_eval=TIMES, rtol=1e-3, atol=1e-6).y
    is_in = np.eye(len(model.states))[still.states]
    ends = is_in.transpose(1, 2, 0) @ course, (is_in.transpose(0, 2, 1) @ still.adjacency @ is_in).T @ course
    fluxes = np.column_stack([at(time).event_rates @ p for time, p in zip(TIMES, course.T, strict=True)])
    return ends[0].mean(axis=0), ends[1] / nodes, fluxes / nodes


def assert_agrees_with_master_equation(text, runs):
    model = as_model(text)
    states = "ABAC" if len(model.states) == 3 else "ABAAB"  # the fifth node starts isolated
    graph = nx.empty_graph(len(states))
    graph.add_edges_from(EDGES)
    with ThreadPoolExecutor(1) as executor:
        start = dict(enumerate(states))
        run = simulate(model, graph, initial_nodes=start, times=TIMES, runs=runs, seed=2, executor=executor)
    found = [
        (list(run.densities.values()), list(run.standard_errors.values())),
        (run.edges.ends, run.edges.standard_errors),
        (run.fluxes, run.flux_standard_errors),
    ]
    for exact, (mean, error) in zip(exact_course(model, states), found, strict=True):
        assert np.all(np.abs(mean - exact) <= 4.5 * np.array(error) + 3 / runs)


@pytest.mark.parametrize("name", MODELS)
def test_densities_edges_and_fluxes_agree_with_the_master_equation(name):
    assert_agrees_with_master_equation(MODELS[name], 1200)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_they_agree_over_many_runs(name):
    assert_agrees_with_master_equation(MODELS[name], 60_000)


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
    before, process = graph.ends(), Process(model, {}, graph, None)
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
    few, many = (simulate(MODELS["no partner"], "regular:4", times=t, **options) for t in ([5], np.linspace(0, 5, 9)))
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
    spread = Spread(as_model(MODELS["no reactions"]))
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
    monkeypatch.setattr(rules, "MAX_NEW_EDGES", 30_000)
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
