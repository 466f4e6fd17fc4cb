"""Uniformisation against the master equation, alone and taking turns with the other engines, and when it is chosen."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
from simulation.test_exactness import (
    EXCHANGES,
    NONLINEAR,
    UNEVEN,
    assert_agrees_with_master_equation,
    from_python,
)

from closuregen.simulation import activity, attempts, master_equation, process, simulate
from closuregen.simulation.streams import poisson, stream_of

SLOW = pytest.mark.slow
VOTERS = "states: A, B, C\nA -> B : n(B) / degree\nB -> C : 2 * n(C) / degree\nC -> A : n(A) / sqrt(1 + degree)"
BUSY = {"parameters": {"beta": 0.6}, "initial": {"I": 0.5}, "size": 2500, "seed": 1}


@pytest.fixture
def engines(monkeypatch):
    """The names of the engines in the order of their use, for runs that are done one at a time."""
    names, run = [], process.Process.run

    def watched(self, sites, *, each_output):
        for engine in run(self, sites, each_output=each_output):
            if names[-1:] != [type(engine).__name__]:
                names.append(type(engine).__name__)
            yield engine

    monkeypatch.setattr(process.Process, "run", watched)
    return names


def force(monkeypatch, *, look, leaving, stretch):
    """Enter at any look that follows an event, and leave after some attempts whatever they do."""
    costs = activity.Costs(event=0.0, output=0.0, entering=0.0, leaving=leaving, stretch=stretch, work=0.25)
    monkeypatch.setattr(activity.Uniformised, "costs", costs)
    monkeypatch.setattr(activity, "FIRST_LOOK", look)

    def is_busy(self):
        if self.work_to_next_look() > 0:
            return False
        had_events = self._progress().events > self._seen.events
        self.restart()
        return had_events

    monkeypatch.setattr(activity.Activity, "is_busy", is_busy)


@pytest.fixture(params=["alone", "alternating"])
def forced(request, monkeypatch, engines):
    if request.param == "alone":
        force(monkeypatch, look=1, leaving=math.inf, stretch=100.0)
    else:
        force(monkeypatch, look=60, leaving=100.0, stretch=40.0)
    yield
    assert "Uniformisation" in engines


@pytest.mark.parametrize("graph", [UNEVEN, nx.cycle_graph(5)], ids=["uneven", "regular"])
@pytest.mark.parametrize("model", [EXCHANGES, VOTERS, EXCHANGES + NONLINEAR], ids=["exchanges", "voters", "nonlinear"])
def test_uniformisation_agrees_with_the_master_equation(model, graph, forced):
    assert_agrees_with_master_equation(model, graph, runs=50, copies=120)


@pytest.mark.filterwarnings("ignore:.*position matters")
@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=SLOW) for seed in range(2, 20))])
def test_random_models_on_random_graphs_agree_with_the_master_equation(seed, forced):
    rng = np.random.default_rng(seed)
    forms = ["{0} -> {1} : 1", "{0} + {3} -> {1} + {4} : 1", "{0} -> {1} : n({3}) / degree", "{0} -> {1} : n({3})^2"]
    lines = [
        form.format(*rng.permutation(list("ABC")), *rng.choice(list("ABC"), 2)) + f" * {rng.uniform(0.2, 2):.2f}"
        for form in rng.choice(forms[: 3 + seed % 2], 5)
    ]
    model = "\n".join(["states: A, B, C", *lines])
    assert_agrees_with_master_equation(model, nx.gnm_random_graph(5, 5, seed=seed), runs=50, copies=100)


@pytest.mark.parametrize(
    ("model", "graph"),
    [(EXCHANGES, UNEVEN), pytest.param(EXCHANGES + NONLINEAR, nx.cycle_graph(5), marks=SLOW)],
    ids=["linear", "nonlinear"],
)
def test_changing_engines_every_few_events_biases_no_node_and_no_flux(monkeypatch, engines, model, graph):
    force(monkeypatch, look=2, leaving=2.0, stretch=2.0)
    start, times, runs = {"initial_nodes": {0: "B", 2: "C"}}, [0.3, 1], 1500
    equation = master_equation(model, graph, **start)
    exact = equation.evolve(equation.initial(), times)
    with ThreadPoolExecutor(1) as one_thread:
        run = simulate(model, graph, times=times, runs=runs, seed=1, per_node=True, executor=one_thread, **start)
    shares = equation.per_node(exact).array.clip(0, 1)
    assert np.all(abs(run.per_node.array - shares) <= 4.5 * np.sqrt(shares * (1 - shares) / runs) + 1e-12)
    fluxes = np.transpose([equation.fluxes(row) for row in exact])
    assert np.all(abs(run.fluxes - fluxes) <= 4.5 * np.array(run.flux_standard_errors))
    assert engines.count("Uniformisation") > runs


@pytest.mark.parametrize("graph", [UNEVEN, nx.cycle_graph(5)], ids=["uneven", "regular"])
@pytest.mark.parametrize("model", [EXCHANGES, EXCHANGES + NONLINEAR], ids=["linear", "nonlinear"])
def test_fluxes_are_unbiased_from_a_sample_of_the_edges(monkeypatch, model, graph):
    force(monkeypatch, look=1, leaving=math.inf, stretch=1000.0)
    monkeypatch.setattr("closuregen.simulation.sampling.FLUX_SAMPLES", 10_000)
    initial, equation = {"B": 0.3, "C": 0.2}, master_equation(model, graph)
    exact = equation.fluxes(equation.evolve(equation.initial(initial), [0.5])[0])
    run = simulate(model, nx.disjoint_union_all([graph] * 100), initial=initial, times=[0.5], runs=100, seed=1)
    assert np.all(abs(np.ravel(run.fluxes) - exact) <= 4.5 * np.ravel(run.flux_standard_errors))


def test_segments_too_small_for_a_cell_keep_their_share(monkeypatch):
    force(monkeypatch, look=1, leaving=math.inf, stretch=100.0)
    monkeypatch.setattr(attempts, "MAX_CELLS", 8)
    assert_agrees_with_master_equation(EXCHANGES, UNEVEN, runs=50, copies=120)


def test_attempts_in_blocks_give_the_same_run_as_single_ones(monkeypatch, engines):
    monkeypatch.setattr(activity, "SMALL_GRAPH_GAIN", 1.0)
    singly = simulate("sis", "square", times=[30], runs=1, **BUSY).to_dict()
    monkeypatch.setattr(activity, "SMALL_GRAPH", 0)
    assert simulate("sis", "square", times=[30], runs=1, **BUSY).to_dict() == singly
    assert engines[-1] == "Uniformisation"


def test_a_run_is_the_same_with_patterns_and_on_any_number_of_workers():
    options, found = {"times": np.linspace(0, 30, 61), "runs": 4, "keep_runs": True, **BUSY}, []
    for workers, patterns in itertools.product((1, 3), (None, "pair")):
        with ThreadPoolExecutor(workers) as executor:
            run = simulate("sis", "square", patterns=patterns, executor=executor, **options)
        found.append((run.events, run.trajectories["I"].tolist(), np.ravel(run.fluxes).tolist()))
    assert found[1:] == found[:-1]


@pytest.mark.parametrize("graph", ["square", "poisson:6"])
def test_an_outbreak_is_uniformised_at_its_height_and_ends_at_once(graph, engines):
    model = "S + I -> I + I : 1.5\nI -> R : 1"
    run = simulate(model, graph, initial={"I": 0.05}, times=[0, 1e12], size=60_000, runs=1, seed=1)
    assert engines[:3] == ["Thinning", "Uniformisation", "Thinning"]
    assert run.densities["I"][-1] == 0
    assert run.events == round(run.nodes * (2 * run.densities["R"][-1] - run.densities["I"][0]))


def test_a_burst_too_late_for_the_clock_to_resolve_still_ends(engines):
    model = "states: S, I, R\nS -> I : 1e-20\nS + I -> I + I : 100\nI -> R : 1"
    run = simulate(model, "square", initial={"I": 0}, times=[1e19], size=40_000, runs=1, seed=1)
    assert "Uniformisation" in engines
    assert run.densities["R"][-1] == 1


def test_sparse_activity_is_not_uniformised(engines):
    run = simulate(
        "sis", "square", parameters={"beta": 0.42}, cases={"I": 30}, times=[200], size=250_000, runs=1, seed=1
    )
    assert run.events > 20_000
    assert "Uniformisation" not in engines


def test_nonlinear_rates_are_not_uniformised_where_attempts_would_read_a_hub(engines):
    model = "states: A, B\nA -> B : 1 + (n(B) > 0)\nB -> A : 1\nA + B -> B + B : 1"
    simulate(model, nx.star_graph(500), initial={"B": 0.5}, times=[200], runs=1, seed=1)
    assert engines == ["RejectionFree"]


@pytest.mark.parametrize("limit", ["activity.MAX_RATES", "attempts.MAX_SEGMENTS"])
def test_a_model_too_large_for_the_tables_keeps_its_engine(monkeypatch, engines, limit):
    monkeypatch.setattr(f"closuregen.simulation.{limit}", 1)
    simulate("sis", "square", times=[30], runs=1, **BUSY)
    assert engines == ["Thinning"]


def test_the_kernels_draw_the_poisson_numbers_of_numpys_generator():
    means, draw = np.tile([0, 0.01, 3, 9.9, 10, 57.3, 16_384], 500), from_python(poisson)
    stream = stream_of(np.random.SFC64(7))
    assert [draw(stream, mean) for mean in means] == np.random.Generator(np.random.SFC64(7)).poisson(means).tolist()
