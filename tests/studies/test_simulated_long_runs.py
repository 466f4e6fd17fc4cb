"""A simulated point is a long run or has no value."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import closuregen as cg
from closuregen.model import as_model
from closuregen.simulation import leaks, stationarity

SIS = "S + I -> I + I : beta\nI -> S : 1"


def points(model, graph, vary, *, time_step=None, **options):
    system = cg.derive(model, graph, "mean-field", time_step=time_step)
    return cg.sweep(system, vary, **{"simulate": True, "seed": 1} | options).simulation


@pytest.fixture
def small_budget(monkeypatch):
    monkeypatch.setattr(stationarity, "WORK_PER_NODE", 3000)


def test_the_contact_process_dies_out_just_below_its_critical_point():
    found = points("sis", "square", {"beta": [0.4, 0.6]})  # the critical point is 0.4122
    assert found.behaviour.tolist() == ["absorbed", "stationary"]
    assert found.densities["I"] == pytest.approx([0, 0.498], abs=0.003)
    assert found.densities["I"][0] == 0


def test_a_point_agrees_with_the_master_equation():
    model, rates = f"{SIS}\nS -> I : 0.02", [0.3, 0.6]
    found = points(model, "square", {"beta": rates}, size=9, runs=80)
    for beta, mean, error in zip(rates, found.densities["I"], found.standard_errors["I"], strict=True):
        exact = cg.master_equation(model, "square", size=9, parameters={"beta": beta})
        (truth,) = exact.densities(exact.evolve(exact.initial({"I": 0.5}), times=[500]))["I"]
        assert abs(mean - truth) < 4 * error < 0.15 * truth


@pytest.mark.parametrize(
    ("model", "graph", "initial", "state", "expected", "within"),
    [
        pytest.param("S + I -> I + I : 2\nI -> R : 1\nR -> S : k / 1e6", "square", {"I": 0.1}, "S", 1, 0, id="waning"),
        pytest.param("A -> B : 1\nB -> A : 1\nB -> C : k / 1e3", "chain", {"B": 0.5}, "C", 1, 0, id="leak"),
        pytest.param("A -> B : k / 1e7\nB -> A : 3 / 1e7", "chain", {"B": 1}, "B", 1 / 4, 0.005, id="slow"),
        pytest.param("E + E -> A + A : k", "chain", {"E": 1}, "E", np.exp(-2), 0.02, id="Flory's jam"),
        pytest.param("E + A -> A + E : 1\nA + A -> E + E : k", "chain", {"A": 1}, "A", 0, 0, id="the last two"),
    ],
)
def test_a_slow_end_is_reached(model, graph, initial, state, expected, within):
    found = points(model, graph, {"k": [1]}, initial=initial, size=400)
    assert found.densities[state][0] == pytest.approx(expected, abs=within)


def test_voters_are_followed_to_consensus():
    voter = "A + B -> B + B : k\nB + A -> A + A : k"
    found = points(voter, "square", {"k": [1]}, initial={"B": 0.3}, size=400, runs=40)
    winners = 40 * found.densities["B"][0]
    assert found.behaviour == ["absorbed"]
    assert winners == pytest.approx(round(winners)) and abs(winners - 12) < 10


def test_an_oscillation_in_discrete_time_gives_its_mean():
    found = points("A -> B : k\nB -> A : 1", "chain", {"k": [1]}, time_step=1, initial={"A": 1}, size=100, runs=40)
    assert abs(found.densities["A"][0] - 0.5) < 4 * found.standard_errors["A"][0] < 0.02


@pytest.mark.usefixtures("small_budget")
def test_a_drift_too_slow_for_the_budget_gives_no_value():
    system = cg.derive("A -> B : 1\nB -> A : 1\nB -> C : k", "chain", "mean-field")
    with pytest.warns(cg.ClosuregenWarning, match="no value at 1 of 2 points, first at k = 1e-09.*--until"):
        found = cg.sweep(system, {"k": [1e-9, 1]}, initial={"B": 0.5}, state="C", simulate=True, size=400, seed=1)
    written = json.loads(found.content("a.json"))["simulation"]
    assert (written["densities"]["C"], written["behaviour"]) == ([None, 1], ["unsettled", "absorbed"])
    markers = found.plot(Figure().add_subplot()).containers[0].lines[0]
    assert np.isnan(np.array(markers.get_ydata(), float)).tolist() == [True, False]


@pytest.mark.usefixtures("small_budget")
@pytest.mark.parametrize(
    ("leak", "initial"),
    [
        ("B -> C : 1\nC -> B : k\nC -> D : 1", {"A": 1}),
        ("B -> C : 1\nC -> B : k\nC + C -> D + D : 1", {"A": 1}),
        ("B -> C : 1\nC -> B : k\nE -> D : n(C)", {"A": 0.9, "E": 0.1}),
    ],
    ids=["site", "edge", "neighbours"],
)
def test_a_leak_through_states_that_are_hardly_ever_seen_gives_no_value(leak, initial):
    with pytest.warns(cg.ClosuregenWarning, match="no value"):
        found = points(f"A -> B : 1\nB -> A : k\n{leak}", "square", {"k": [3000]}, initial=initial, size=400)
    assert found.behaviour == ["unsettled"]


@pytest.mark.usefixtures("small_budget")
@pytest.mark.parametrize(
    ("model", "initial", "state", "expected"),
    [
        pytest.param("B -> C : k - 1", {"A": 1}, "A", 1 / 2, id="a leak that is shut"),
        pytest.param("A + I -> I + I : k\nI -> R : 100", {"A": 0.9, "I": 0.1}, "I", 0, id="one that has ended"),
        pytest.param("E + E -> A + A : k", {"E": 1}, "E", np.exp(-2), id="one that is jammed"),
    ],
)
def test_a_leak_that_cannot_flow_leaves_a_run_stationary(model, initial, state, expected):
    found = points(f"A -> B : 1\nB -> A : 1\n{model}", "chain", {"k": [1]}, initial=initial, size=400)
    assert found.behaviour == ["stationary"]
    assert found.densities[state][0] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("particles", "is_transient"), [(1, False), (2, True)])
@pytest.mark.parametrize("more", ["A -> B : 1\nB -> A : 1\nA + B -> E + E : 1", "2 A -> 2 E : 1\n2 A + E -> 3 A : 1"])
def test_the_last_two_particles_have_yet_to_meet_but_the_last_one_stays(more, particles, is_transient):
    model = as_model(f"states: E, A{', B' * ('B' in more)}\nE + A -> A + E : 1\n{more}")
    censuses = [[100, particles, 0], [100, 0, particles]] if "B" in more else [[100, particles]] * 2
    assert leaks.is_transient(model, {}, np.array(censuses)) == is_transient


@pytest.mark.parametrize(
    ("model", "vary"), [("sirs", {"beta": [2], "alpha": [1]}), ("predator-prey", {"beta": [1], "sigma": [1]})]
)
def test_an_endemic_state_is_stationary(model, vary):
    assert points(model, "square", vary, size=900, runs=2).behaviour == [["stationary"]]


@pytest.mark.usefixtures("small_budget")
def test_until_grants_a_longer_run():
    arguments = "A -> B : 1\nB -> A : 1\nB -> C : k", "chain", {"k": [2e-4]}
    with pytest.warns(cg.ClosuregenWarning, match="no value"):
        points(*arguments, initial={"B": 0.5}, size=1000, runs=1)
    assert points(*arguments, initial={"B": 0.5}, size=1000, runs=1, until=1e6).densities["C"] == [1]


def test_runs_that_go_on_dying_out_give_no_value_but_those_that_never_took_off_count():
    with pytest.warns(cg.ClosuregenWarning, match="dies out by chance.*--size"):
        assert points("sis", "square", {"beta": [0.5]}, size=100, runs=20, seed=2).behaviour == ["dying out"]
    found = points(SIS, "complete:200", {"beta": [3 / 199]}, initial={"I": 1 / 200}, runs=60)
    assert found.behaviour == ["mixed"]  # each of a Poisson number of first cases lasts with the probability 2/3
    assert abs(found.densities["I"][0] - (1 - np.exp(-2 / 3)) * 2 / 3) < 4 * found.standard_errors["I"][0]


def test_a_correction_does_without_a_point_that_has_no_value():
    system = cg.derive("sis", "square", "mean-field")
    with pytest.warns(cg.ClosuregenWarning, match="no value at 1 of 4"):
        line = cg.fit_correction(system, {"beta": [0.5, 0.8, 1, 1.5]}, size=100, runs=20, seed=2)
    assert line.rates.tolist() == [0.8, 1, 1.5]


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 2**32), st.floats(1.5, 100))
def test_no_drift_wandering_or_growing_oscillation_passes_as_stationary(seed, size):
    noise, time = np.random.default_rng(seed).normal(size=(384, 1)), np.linspace(0, 1, 384)[:, None]
    for samples in (noise + size * time, noise.cumsum(axis=0), noise + 3 * size * time * np.sin(300 * time)):
        assert not stationarity.is_stationary(samples)


def test_a_closure_that_ends_with_a_negative_density_has_no_value_there():
    with pytest.warns(cg.ClosuregenWarning, match="fails at 1 of 2 points.*leaves the physical region"):
        found = cg.sweep(cg.derive("sir", "triangular", "power-1"), {"beta": [0.1], "gamma": [1, 1 / 30]})
    assert np.isnan(found.densities["S"]).tolist() == [[False, True]]
