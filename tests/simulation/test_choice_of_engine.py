"""When a run is uniformised, and that this depends on nothing but the run."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest

from closuregen.simulation import process, simulate
from closuregen.simulation.engines.uniformised import activity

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


def test_attempts_in_blocks_give_the_same_run_as_single_ones(monkeypatch, engines):
    monkeypatch.setattr(activity, "SMALL_GRAPH_GAIN", 1.0)
    singly = simulate("sis", "square", times=[30], runs=1, **BUSY).to_dict()
    monkeypatch.setattr(activity, "SMALL_GRAPH", 0)
    assert simulate("sis", "square", times=[30], runs=1, **BUSY).to_dict() == singly
    assert engines[-1] == "Uniformised"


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
    assert engines[:3] == ["General", "Uniformised", "General"]
    assert run.densities["I"][-1] == 0
    assert run.events == round(run.nodes * (2 * run.densities["R"][-1] - run.densities["I"][0]))


def test_a_burst_too_late_for_the_clock_to_resolve_still_ends(engines):
    model = "states: S, I, R\nS -> I : 1e-20\nS + I -> I + I : 100\nI -> R : 1"
    run = simulate(model, "square", initial={"I": 0}, times=[1e19], size=40_000, runs=1, seed=1)
    assert "Uniformised" in engines
    assert run.densities["R"][-1] == 1


def test_sparse_activity_is_not_uniformised(engines):
    run = simulate(
        "sis", "square", parameters={"beta": 0.42}, cases={"I": 30}, times=[200], size=250_000, runs=1, seed=1
    )
    assert run.events > 20_000
    assert "Uniformised" not in engines


def test_nonlinear_rates_are_not_uniformised_where_attempts_would_read_a_hub(engines):
    model = "states: A, B\nA -> B : 1 + (n(B) > 0)\nB -> A : 1\nA + B -> B + B : 1"
    simulate(model, nx.star_graph(500), initial={"B": 0.5}, times=[200], runs=1, seed=1)
    assert engines == ["General"]


@pytest.mark.parametrize("limit", ["activity.MAX_RATES", "attempts.MAX_SLOTS"])
def test_a_model_too_large_for_the_tables_keeps_its_engine(monkeypatch, engines, limit):
    monkeypatch.setattr(f"closuregen.simulation.engines.uniformised.{limit}", 1)
    simulate("sis", "square", times=[30], runs=1, **BUSY)
    assert engines == ["General"]
