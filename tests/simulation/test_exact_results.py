"""Simulation against exact results on large graphs, and runs that must end or be refused."""

import json
import math
import pickle

import networkx as nx
import numpy as np
import pytest
from simulation.forms import FORMS, KITE, model_of

import closuregen as cg
from closuregen.cli import main
from closuregen.groundwork.errors import ClosuregenWarning, InputError, ModelError, ParameterError
from closuregen.model.start import start_rule
from closuregen.simulation import simulate
from closuregen.simulation.engines.general import engine
from closuregen.simulation.process import Process
from closuregen.simulation.starts import InitialStates
from closuregen.simulation.topology import Topology

TRIMER = "E + E + E -> A + A + A : 1"
EXCLUSION = "states: E, A\nA + E -> E + A along 1 : 1"


def test_groups_so_large_that_their_size_is_rounded_up_still_choose_evenly():
    # Sites are listed along the chain, so a bias towards any part of the list would put changed sites side by side.
    run = simulate("A -> B : 1", "chain", initial={"B": 0}, times=[0.1], size=19_000, runs=40, seed=1, patterns="pair")
    changed = 1 - np.exp(-0.1)
    for configuration, exact in ((["B", None], changed), ("BB", changed**2)):
        mean, error = run.patterns["pair"].probability(configuration)
        assert mean == pytest.approx(exact, abs=4 * error[0])


def test_dimers_on_a_chain_follow_florys_coverage_and_then_jam():
    times = np.array([0.5, 2, 1e30])
    run = simulate("dimer", "chain", initial={"A": 0}, times=times, seed=1)
    assert run.densities["E"] == pytest.approx(
        np.exp(-2 * (1 - np.exp(-times))), abs=4 * run.standard_errors["E"].max()
    )
    assert run.events == round(run.densities["A"][-1] * run.nodes * run.runs / 2)


def test_the_ising_chain_reaches_its_exact_correlation():
    run = simulate("ising", "chain", parameters={"K": 0.6}, initial={"U": 0.5}, times=[40], seed=1, patterns="pair")
    mean, error = run.patterns["pair"].probability("UD")
    assert mean == pytest.approx((1 - np.tanh(0.6)) / 4, abs=4 * error[0])


def test_a_hub_with_too_many_neighbourhoods_to_list_follows_its_leaves():
    # Only the hub can change. Its rate is 1 where just over half of the leaves are B, and else 0.
    model = "states: A, B, C\nA -> C : (n(B) > n(A)) * (degree > 1)"
    options = {"times": [50], "runs": 40, "seed": 1}
    assert simulate(model, nx.star_graph(3000), initial={"B": 0.4}, **options).events == 0
    assert 8 <= simulate(model, nx.star_graph(3000), initial={"B": 0.6}, **options).events <= 26  # it starts as A: 40%


@pytest.mark.parametrize("time_step", [None, 0.5, 1e-6])
def test_a_run_ends_at_once_when_nothing_can_happen_any_more(time_step):
    run = simulate("si", "square", parameters={"beta": 1}, times=[1e8], size=900, runs=2, seed=1, time_step=time_step)
    assert run.densities["I"][-1] == 1


def test_a_bound_that_is_loose_by_a_factor_of_a_trillion_does_not_stall():
    run = simulate("sis", "square", parameters={"beta": 1e12}, initial={"I": 1}, times=[10], size=900, runs=4, seed=1)
    assert run.events == pytest.approx(2 * 10 * 900 * 4, rel=0.02)  # each recovery is undone at once


def test_the_flux_of_paths_through_a_hub_is_unbiased():
    run = simulate(TRIMER, nx.star_graph(40), initial={"A": 0}, times=[0], runs=400, seed=1)
    assert run.fluxes[0] == pytest.approx(math.comb(40, 2) / 41, abs=4 * run.flux_standard_errors[0][0])
    assert 0 < run.flux_standard_errors[0][0] < 0.1


def test_trimers_jam_at_their_exact_coverage():
    run = simulate(TRIMER, "chain", initial={"A": 0}, times=[0, 1e9], size=30_000, runs=10, seed=1)
    assert run.densities["A"][-1] == pytest.approx(0.823653, abs=4 * run.standard_errors["A"][-1])
    assert run.fluxes[0].tolist() == [pytest.approx(1, rel=1e-12), 0]


def test_the_exclusion_process_carries_its_exact_current():
    run = simulate(EXCLUSION, "chain", initial={"A": 0.3}, times=[0, 5], size=30_000, runs=8, seed=1)
    assert run.fluxes[0] == pytest.approx(0.21, abs=0.003)
    assert run.events / (run.runs * run.nodes * 5) == pytest.approx(0.21, abs=0.002)


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        ("50 * (t >= 20) * (t < 20.01)", 0.5),
        ("100 * exp(-((t - 17.3) / 0.001)^2)", 0.1 * math.sqrt(math.pi)),
        ("(t - floor(t) < 0.01) * (t < 50)", 0.5),
        ("t > 1e9 - 1", 1),
        ("(t > 1000 * degree) * (t < 1000 * degree + 0.3)", 0.3),
        ("(t >= 29) * sqrt(t - 29) * (t < 30)", 2 / 3),
        ("degree - degree * (t > 0.25)", 0.5),
    ],
)
def test_a_pulse_leaves_its_exact_share_of_survivors(rate, hazard):
    run = simulate(f"time: t\nA -> B : {rate}", "chain", initial={"B": 0}, times=[1e9], size=5000, runs=8, seed=1)
    assert run.densities["A"][0] == pytest.approx(math.exp(-hazard), abs=0.01)  # four standard errors


@pytest.mark.parametrize(
    "reactions",
    [
        "A + B -> B + B : 0.1 * (1 + cos(t))\nB -> A : 1",
        "A -> B : 0.5 * density(B) + 0.1 * n(B) / degree\nB -> A : 1",
        "A -> B : tanh(n(B) * (1 + cos(t))) / 9\nB -> A : 1",
        "B + B -> A + A : 1\nB + B + A -> B + B + B : 0.01",
        "A -> B : sum(B, 1 / degree) * density(B)\nB -> A : 1",
    ],
)
def test_a_run_ends_once_nothing_can_happen(reactions):
    run = simulate(model_of(reactions), "poisson:3", initial={"B": 0.3}, times=[1e15], size=2000, runs=2, seed=1)
    assert run.events > 0
    assert not np.any(run.fluxes)


def test_a_run_is_the_same_however_it_is_watched_and_wherever_it_is_done():
    model = model_of(FORMS["entangled"][0] + "\n" + FORMS["paths"][0])
    options = {"initial": {"B": 0.3}, "size": 200, "runs": 3, "seed": 1}
    plain = simulate(model, "poisson:3", times=[2], **options)
    sent = pickle.loads(pickle.dumps(model))
    watched = simulate(sent, "poisson:3", times=np.linspace(0, 2, 9), patterns="site", **options)
    assert watched.events == plain.events > 0
    assert watched.table().rows[-1] == plain.table().rows[-1]
    assert watched.patterns["site"].probability("B").mean == pytest.approx(watched.densities["B"])


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("1e-9 * (2 - t)", r"is -\S+ where t = 2\.00"),
        ("1e-6 * (1 - 2 * (t > 3) * (t < 3.01))", r"is -1e-06 where t = 3(\.00\d*)?;"),
        ("1e-9 * sqrt(2 - t)", "is nan where t = 2;"),
        ("1 / t", "is inf where t = 0;"),
        ("1 / density(B)", r"is inf where density\(B\) = 0;"),
        ("9 * (0.505 - density(B))", r"is -0.045 where density\(B\) = 0.51;"),
        ("(1 + t) * (1.5 - n(B))", r"is -\S+ where n\(B\) = 2, t = "),
        ("sum(A, n(A) - 3)", r"is -2 where sum\(A, n\(A\) - 3\) = -2;"),
    ],
)
def test_a_bad_rate_is_refused_with_its_line_and_where_the_run_met_it(rate, words):
    with pytest.raises(ParameterError, match=f"^model:2: the rate of 'A -> B' {words}"):
        simulate(f"time: t\nA -> B : {rate}", "chain", initial={"B": 0}, times=[10], size=100, runs=1, seed=1)


def test_an_error_names_the_line_in_its_own_text_and_not_in_that_of_an_equal_model():
    for line in (2, 4):
        with pytest.raises(ParameterError, match=f"^model:{line}: "):
            simulate("time: t" + "\n" * (line - 1) + "A -> B : 1 / t", "chain", initial={"B": 0}, times=[1], size=10)


def test_a_rate_may_be_bad_where_the_run_never_goes():
    model = "time: t\nA + B -> B + B : 1 / density(B) / n(B, 1)\nB -> A : 5 - t"
    assert simulate(model, "chain", initial={"B": 0}, times=[10], size=100, runs=1).events == 0
    assert simulate(model, "chain", initial={"B": 0.5}, times=[4.9], size=100, runs=1).events > 0


@pytest.mark.parametrize(("graph", "words"), [("square", "follows no bond"), ("regular:2", "needs a lattice")])
def test_a_direction_must_be_one_of_the_graph(graph, words):
    with pytest.raises(ModelError, match=f"^model:2: .*{words}"):
        simulate(EXCLUSION, graph, times=[1])


def test_a_reaction_on_triangles_warns_of_a_graph_without_any():
    model, options = "A + A + A -> B + B + B on triangle : 1", {"initial": {"B": 0}, "times": [9], "runs": 1}
    with pytest.warns(ClosuregenWarning, match="^model:1: .*no triangles"):
        assert simulate(model, "square", size=100, **options).events == 0
    assert simulate(model, KITE, **options).events == 1


def test_fluxes_enter_the_table_only_on_request(capsys):
    options = {"parameters": {"beta": 1}, "initial": {"I": 0.5}, "times": [0, 1], "size": 100, "seed": 1}
    run = simulate("sis", "square", runs=3, **options)
    assert run.fluxes[1] == pytest.approx(run.densities["I"])
    assert len(run.table().columns) == 5
    assert run.with_fluxes().table().columns[5:] == [
        "flux 1",
        "flux 2",
        "flux 1 standard error",
        "flux 2 standard error",
    ]
    assert [row[6] for row in run.with_fluxes().table().rows] == json.loads(run.content("run.json"))["fluxes"][1]
    assert run.with_fluxes().plot().lines[-1].get_label() == "flux 2"
    stepped = simulate("sis", "square", runs=1, time_step=0.1, **options)
    assert "fluxes" not in stepped.to_dict()
    with pytest.raises(InputError, match="discrete time"):
        stepped.with_fluxes()
    main(
        [
            "simulate",
            "sis",
            "--graph",
            "chain",
            "--set",
            "beta=1",
            "--initial",
            "I=0.5",
            "--until",
            "1",
            "--size",
            "9",
            "--runs",
            "1",
            "--fluxes",
        ]
    )
    assert "flux 2" in capsys.readouterr().out


def test_a_huge_flux_has_a_finite_standard_error():
    run = simulate("A -> B : 1e200", "chain", initial={"B": 0.5}, times=[0], size=100, runs=5, seed=1)
    assert 0 < run.flux_standard_errors[0][0] <= run.fluxes[0][0] < 1e200


def test_the_simulated_points_of_a_sweep_follow_a_rate_that_holds_a_density():
    system = cg.derive("E -> P : b * density(P)\nP -> E : 1", "square", "mean-field")
    points = cg.sweep(system, {"b": [2, 4]}, simulate=True, size=900, runs=2, seed=1).simulation
    assert points.densities["P"] == pytest.approx([1 / 2, 3 / 4], abs=0.015)


@pytest.mark.parametrize("graph", ["square", "poisson:2"])
def test_reading_ahead_changes_no_result(monkeypatch, graph):
    model, found = model_of(FORMS["sites"][0]), []
    for arcs in (0, 10**9):
        monkeypatch.setattr(engine, "CACHED_ARCS", arcs)
        found.append(simulate(model, graph, initial={"B": 0.3}, times=[0.5], size=40_000, runs=1, seed=1).to_dict())
    assert found[0] == found[1]


@pytest.mark.parametrize("factor", ["1", "(1 + cos(t))", "1 / density(B)"])
def test_a_small_colony_among_resting_sites_costs_work_by_its_events_alone(factor):
    # Each of the 10,000 resting sites would be proposed a billion times, or weighed again whenever the colony changes.
    model = model_of(f"A -> B : 1e9 * {factor} * (n(B) == 4)\nB -> A : (n(B) == 4)")
    start = np.zeros((100, 100), np.uint8)
    start[:3, :3] = 1
    torus = cg.as_graph("square").realise(10_000, np.random.default_rng(0))
    process = Process(model, {}, Topology(torus), None)
    sites = process.start(
        InitialStates(start_rule(model), {}, start.ravel()), np.array([1e3]), np.random.SeedSequence(1)
    )
    for _ in process.run(sites, each_output=False):
        assert sites.clock["work"][0] < 1_000_000
    assert sites.clock["events"][0] == pytest.approx(2000, rel=0.15)


@pytest.mark.parametrize("factor", ["(1 + sin(t) / 2)", "(0.5 + density(B))"])
@pytest.mark.parametrize("rate", ["b - b * n(B) / degree", "b * n(B) - b * n(B)^2 / 4", "n(B) * (b - b * n(B) / 4)"])
def test_terms_that_cancel_cost_a_bounded_work_for_each_event(rate, factor):
    model = model_of(f"A -> B : {rate.replace('b', factor)}\nB -> A : 0.2")
    process = Process(model, {}, Topology(cg.as_graph("square").realise(2500, np.random.default_rng(0))), None)
    start = InitialStates(start_rule(model), {"A": 0.8, "B": 0.2, "C": 0})
    sites = process.start(start, np.array([20.0]), np.random.SeedSequence(1))
    for _ in process.run(sites, each_output=False):
        assert sites.clock["work"][0] < 100_000 + 50 * sites.clock["events"][0]
    assert sites.clock["events"][0] > 10_000


def test_a_negative_rate_is_refused_where_cancelling_terms_have_used_up_the_search_for_one():
    model = "time: t\nA -> B : 2 + sin(t) - (2 + sin(t)) * n(B) / degree\nB -> A : 1 - 2 * (t > 20) * (t < 20.1)"
    with pytest.raises(ParameterError, match=r"'B -> A' is -1 where t = 20\.?0?"):
        simulate(model, "square", initial={"B": 0.5}, times=[30], size=2500, runs=1, seed=1)


@pytest.mark.parametrize("other", ["", "\nB -> A : density(A)"])
def test_a_sites_rate_is_checked_in_every_neighbourhood_whatever_stands_beside_it(other):
    with pytest.raises(ParameterError, match=r"'A -> B' is -0.5 where n\(B\) = 4"):
        simulate(f"A -> B : 3.5 - n(B){other}", "square", initial={"B": 0}, times=[0], size=100, runs=1)
