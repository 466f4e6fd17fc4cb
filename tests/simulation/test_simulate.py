import errno
import importlib.util
import json
import os
import subprocess
import sys

import networkx as nx
import numba
import numpy as np
import pytest

from closuregen.graphs import Lattice
from closuregen.groundwork.errors import GraphError, LimitError, ModelError, ParameterError
from closuregen.simulation import experiment, pace, simulate
from closuregen.simulation.process import Process

SMALL = {"parameters": {"beta": 0.8}, "initial": {"I": 0.3}, "times": [0, 1, 2], "size": 100, "runs": 5}


def test_the_reported_seed_gives_the_result_again_and_another_seed_does_not():
    first = simulate("sis", "square", **SMALL)
    assert simulate("sis", "square", **SMALL, seed=first.seed).to_dict() == first.to_dict()
    assert simulate("sis", "square", **SMALL, seed=first.seed + 1).table() != first.table()


@pytest.mark.parametrize(("model", "time_step"), [("sis", None), ("ising", None), ("sis", 0.05)])
def test_watching_a_run_more_closely_does_not_change_it(model, time_step):
    options = SMALL | {"seed": 1, "time_step": time_step, "parameters": {"K" if model == "ising" else "beta": 0.5}}
    plain = simulate(model, "square", **options | {"times": [2], "initial": None})
    watched = simulate(model, "square", **options | {"times": np.linspace(0, 2, 9), "initial": None}, patterns="pair")
    assert watched.events == plain.events > 0
    assert watched.table().rows[-1] == plain.table().rows[-1]


def test_standard_errors_are_those_of_independent_sites():
    run = simulate("A -> B : 1", "chain", initial={"B": 0}, times=[1], size=50, runs=1000, seed=1)
    left = np.exp(-1)
    assert run.standard_errors["A"] == pytest.approx(np.sqrt(left * (1 - left) / 50 / 1000), rel=0.07)


def test_random_graphs_are_drawn_afresh_so_that_errors_include_their_spread():
    # The outcome is the share of nodes with more than four neighbours, which has no spread on any one graph.
    options = {"initial": {"B": 0}, "times": [100], "runs": 60, "seed": 1}
    run = simulate("A -> B : degree > 4", "small-world:4,0.5", size=200, **options)
    rng = np.random.default_rng(2)
    shares = [(run.graph.realise(200, rng).degrees > 4).mean() for _ in range(200)]
    assert run.standard_errors["B"][0] == pytest.approx(np.std(shares) / np.sqrt(60), rel=0.3)


def test_a_single_run_has_no_standard_error():
    run = simulate("sis", "square", **SMALL | {"runs": 1}, patterns="pair")
    printed = json.loads(run.content("run.json"))
    assert run.standard_errors is None
    assert printed["standard_errors"] == {"S": [None] * 3, "I": [None] * 3}
    assert printed["patterns"]["pair"]["standard_errors"] is None
    assert run.content("run.png").startswith(b"\x89PNG")


def test_a_time_between_steps_gets_the_last_completed_step():
    run = simulate("A -> B : 10\nB -> A : 10", "chain", initial={"B": 0}, times=[0.09, 0.1, 0.29, 0.3], time_step=0.1)
    assert run.densities["B"].tolist() == [0, 1, 0, 1]  # though 0.3 / 0.1 is just below 3


@pytest.mark.filterwarnings("ignore:.*(was|were) dropped")
def test_a_network_keeps_its_size_and_a_small_one_gets_more_runs():
    run = simulate("sir", nx.karate_club_graph(), parameters={"beta": 1}, times=[0])
    assert (run.nodes, run.runs, run.mean_degree) == (34, 1000, pytest.approx(2 * 78 / 34))


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"parameters": {"beta": -1}}, ParameterError, "'S . I -> I . I'.* is -1 where beta = -1"),
        ({"parameters": {"beta": 1e308}}, ParameterError, "nor above"),
        ({"parameters": {"betta": 1}}, ParameterError, "did you mean 'beta'"),
        ({"runs": 0}, ParameterError, "runs must be a whole number"),
        ({"size": 2.5}, ParameterError, "size must be a whole number"),
        ({"seed": -1}, ParameterError, "seed must be a whole number"),
        ({"size": 10**400}, LimitError, "nodes"),
        ({"runs": 10**9}, LimitError, "runs"),
        ({"size": 10**8, "runs": 10**6}, LimitError, "sites in all runs"),
        ({"time_step": 0}, ParameterError, "above 0"),
        ({"time_step": 1.1}, ParameterError, "'I -> S' a probability of 1.1.*at most 1$"),
        ({"time_step": 1e-300}, LimitError, "time steps"),
        ({"patterns": "path:16", "times": range(1000)}, LimitError, "values to record"),
        ({"executor": 4}, ParameterError, "concurrent.futures"),
        ({"graph": "generic"}, GraphError, "cannot be simulated|is a symbol"),
        ({"model": "dimer", "parameters": {}, "initial": {}, "time_step": 0.1}, ModelError, "changes both sites"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, error, words):
    with pytest.raises(error, match=words):
        simulate(**{"model": "sis", "graph": "square"} | SMALL | options)


@pytest.mark.parametrize(("rate", "time_step", "words"), [("1 - ", None, "not be negative"), ("", 0.1, "above 1")])
def test_a_bad_rate_at_a_hub_is_refused_when_it_occurs(rate, time_step, words):
    model = f"A -> B : {rate}n(A) * n(B)\nB -> A : {rate}n(A) * n(B)"
    with pytest.raises(ParameterError, match=words):
        simulate(model, nx.star_graph(500), initial={"B": 0.5}, times=[1], runs=1, seed=1, time_step=time_step)


def test_an_endless_run_is_refused_once_its_pace_is_known(monkeypatch):
    monkeypatch.setattr(pace, "SETTLED_EVENTS", 1000)
    with pytest.raises(LimitError, match="too long"):
        simulate("sis", "square", parameters={"beta": 1}, times=[1e15], seed=1)


def test_a_large_simulation_that_would_take_months_is_refused_before_its_graph_is_built(monkeypatch):
    built, realise = [], Lattice.realise
    monkeypatch.setattr(Lattice, "realise", lambda self, size, rng: built.append(size) or realise(self, 10_000, rng))
    monkeypatch.setattr(pace, "REHEARSAL_EVENTS", 1000)
    options = {"parameters": {"beta": 1}, "size": 10**7, "seed": 1}
    with pytest.raises(LimitError, match="too long"):
        simulate("sis", "square", times=[1e6], **options)
    assert built == [experiment.SMALL_SIZE]


def test_a_large_outbreak_that_burns_out_may_be_followed_for_ever():
    run = simulate("sir", "chain", parameters={"beta": 1}, times=[1e15], size=10**6, runs=1, seed=1)
    assert run.densities["I"][-1] == 0


def test_a_graph_that_would_not_fit_into_memory_is_refused(monkeypatch):
    monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": 10**6, "SC_PAGE_SIZE": 1000}.get, raising=False)
    monkeypatch.delattr(Process, "start")
    with pytest.raises(LimitError, match=r"need about 4\.8 GB, and this process may use 1\.0 GB"):
        simulate("sis", "square", **SMALL | {"size": 10**8})


@pytest.mark.thorough
def test_a_second_process_compiles_nothing():
    simulate("sis", "square", **SMALL)
    code = f"""
import sys
from closuregen.simulation import simulate
assert "numba" not in sys.modules
from numba.core import event
with event.install_recorder("numba:run_pass") as passes:
    assert simulate("seir", "chain", **{SMALL | {"parameters": {"beta": 1, "sigma": 1}}}).events
assert not passes.buffer
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("trouble", ["read-only", "full", "damaged"])
def test_kernels_run_where_the_cache_fails(tmp_path, monkeypatch, trouble):
    source, cache = tmp_path / "doubling.py", tmp_path / "__pycache__"
    source.write_text("from closuregen.simulation.engines.compiled import kernel\n@kernel\ndef double(x): return 2 * x")
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def double(x):
        spec = importlib.util.spec_from_file_location("doubling", source)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        return module.double(x)

    def no_space(*paths):
        raise OSError(errno.ENOSPC, "No space left on device")

    if trouble == "read-only":  # a file in place of the folders stops even the superuser, whom permissions would not
        cache.touch()
        monkeypatch.setenv("HOME", str(cache))
        monkeypatch.setenv("XDG_CACHE_HOME", str(cache))
    elif trouble == "full":
        monkeypatch.setattr(os, "replace", no_space)
    else:
        double(1)
        next(cache.glob("*.nbc")).write_bytes(b"")
    assert double(21) == 42
