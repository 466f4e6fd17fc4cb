"""The probability of a major outbreak, against branching processes and known thresholds."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import binomtest

from closuregen.graphs import as_graph
from closuregen.groundwork.errors import InputError
from closuregen.simulation import Outbreaks, simulate

TREE_LIKE = nx.random_regular_graph(4, 2000, seed=1)
ONE = {"cases": {"I": 1}, "seed": 1}
SIR = "S + I -> I + I : beta\nI -> R : 1"
SEIR = "S + I -> E + I : beta\nE -> I : 1\nI -> R : 1"


def on_a_tree(beta, degree):
    """The chance that a branching process lasts. A case's edges share its one infectious period."""
    times, weights = np.polynomial.laguerre.laggauss(60)

    def fails(edges, q):
        return weights @ (q + (1 - q) * np.exp(-beta * times)) ** edges

    return 1 - fails(degree, brentq(lambda q: fails(degree - 1, q) - q, 0, 0.999))


def holds(outbreaks, probability):
    return binomtest(outbreaks.major, outbreaks.major + outbreaks.minor, probability).pvalue > 1e-3


@pytest.mark.parametrize("model", [SIR, SEIR, f"{SIR}\nR -> S : 0.001", f"{SIR}\nS -> R : 0.0001"], ids=range(4))
@pytest.mark.parametrize(("beta", "until"), [(0.8, 100), (1.5, 100), (0.8, 1)])
def test_the_probability_is_that_of_the_branching_process_however_early_the_runs_end(model, beta, until):
    found = simulate(model, TREE_LIKE, parameters={"beta": beta}, times=[until], runs=400, **ONE).outbreaks
    assert not found.undecided
    assert holds(found, on_a_tree(beta, 4))


@pytest.mark.parametrize("until", [0, 3, 30])
def test_sis_takes_off_as_a_birth_and_death_process_does(until):
    found = simulate("sis", "complete:300", parameters={"beta": 2 / 299}, times=[until], runs=400, **ONE).outbreaks
    assert not found.undecided
    assert holds(found, 1 / 2)


@pytest.mark.parametrize("until", [2, 300])
@pytest.mark.parametrize(
    ("model", "graph", "threshold"),
    [(SIR, "regular:4", 1 / 2), (SEIR, "regular:4", 1 / 2), (SIR, "square", 1.1664), ("sis", "square", 0.4122)],
    ids=["sir", "seir", "lattice", "sis"],
)
def test_many_first_cases_make_a_major_outbreak_only_above_the_threshold(model, graph, threshold, until):
    options = {"initial": {"I": 0.01}, "times": [until], "runs": 10, "seed": 1}
    below, above = (simulate(model, graph, parameters={"beta": r * threshold}, **options) for r in (0.85, 1.25))
    assert (below.outbreaks, above.outbreaks) == (Outbreaks(0, 10, 0), Outbreaks(10, 0, 0))
    assert below.to_dict()["outbreaks"]["probability"] == 0
    assert "10 major outbreaks: probability 1 (95% interval 0.692 to 1)" in above.summary()


def test_runs_that_are_followed_further_report_only_their_own_times():
    options = {"parameters": {"beta": 0.8}, "runs": 100, "keep_runs": True} | ONE
    short, long = (simulate(SIR, TREE_LIKE, times=times, **options) for times in ([0, 1], [0, 1, 100]))
    assert np.array_equal(short.trajectories["R"], long.trajectories["R"][:, :2])
    assert short.is_major.tolist() == (long.final_sizes["R"] > 0.2).tolist()
    assert short.events < long.events / 50


def test_runs_that_cannot_be_told_give_no_probability():
    options = {"parameters": {"beta": 0.6}, "initial": {"I": 0.5}, "times": [1], "size": 400, "runs": 5, "seed": 1}
    found = simulate("sis", "square", **options).outbreaks
    assert (found.undecided, found.probability, found.interval) == (5, None, (0, 1))
    with pytest.raises(InputError, match="5 of 5 runs were neither major nor over"):
        simulate("sis", "square", major_only=True, **options)


def test_chance_in_the_number_of_first_cases_leaves_no_run_undecided():
    options = {"parameters": {"beta": 1}, "initial": {"I": 0.2}, "times": [1], "size": 2000, "runs": 20, "seed": 1}
    assert simulate("sis", "regular:3", **options).outbreaks == Outbreaks(20, 0, 0)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(0, 500), st.integers(1, 500), st.integers(0, 20))
def test_the_interval_is_the_exact_one_for_any_end_of_the_undecided_runs(major, minor, undecided):
    least, most = (binomtest(count, major + minor + undecided).proportion_ci() for count in (major, major + undecided))
    assert Outbreaks(major, minor, undecided).interval == pytest.approx((least.low, most.high), abs=1e-9)


def beside(community, rest):
    """A 10-regular community, as the nodes from 0, and a larger graph."""
    return nx.disjoint_union(nx.random_regular_graph(10, community, seed=1), rest)


def from_node_0(graph, beta, **options):
    options = {"initial_nodes": {0: "I"}, "times": [50], "runs": 200, "seed": 1} | options
    return simulate(SIR, graph, parameters={"beta": beta}, **options).outbreaks


@pytest.mark.parametrize(("degree", "links"), [(3, 0), (3, 1), (3, 5), (14, 0), (14, 1)])
def test_a_community_has_its_own_threshold(degree, links):
    graph = beside(200, nx.random_regular_graph(degree, 4000, seed=1))
    graph.add_edges_from((100 + at, 1000 + at) for at in range(links))
    assert holds(from_node_0(graph, 0.7), on_a_tree(0.7, 10))
    assert from_node_0(graph, 0.07).major <= 2  # the threshold is 1/8


@pytest.mark.parametrize("has_layers", [False, True])
def test_weights_make_a_community(has_layers):
    graph = beside(200, nx.random_regular_graph(6, 4000, seed=1))
    nx.set_edge_attributes(graph, 1, "weight")
    graph.add_edges_from(((at % 200, 200 + at) for at in range(1000)), weight=1e-4)
    graph = {"known": graph, "random": "poisson:0.0001"} if has_layers else graph
    assert holds(from_node_0(graph, 0.7, weighted=True), on_a_tree(0.7, 10))


def test_a_household_or_a_hub_makes_no_major_outbreak():
    households, hub = nx.Graph(TREE_LIKE), nx.Graph(TREE_LIKE)
    nx.set_edge_attributes(households, 0.01, "weight")
    households.add_edges_from(((a, b) for a in range(2000) for b in range(a - a % 10, a)), weight=10)
    hub.add_edges_from((0, node) for node in range(1, 100))
    assert from_node_0(households, 1, weighted=True).major == from_node_0(hub, 0.25).major == 0


def test_an_outbreak_follows_the_direction_of_the_edges():
    tree = nx.bfs_tree(nx.balanced_tree(3, 6), 0)
    times, weights = np.polynomial.laguerre.laggauss(60)
    lasts = 1 - brentq(lambda q: weights @ (q + (1 - q) * np.exp(-5 * times)) ** 3 - q, 0, 0.999)
    assert holds(from_node_0(tree, 5, directed=True), lasts)
    assert from_node_0(tree, 0.35, directed=True).major == 0  # the threshold is 1/2


def test_hosts_that_do_not_hang_together_have_no_major_outbreak():
    start = {"initial": {"I": 0.01, "R": 0.8}, "times": [50], "runs": 20, "seed": 1}
    assert simulate(SIR, TREE_LIKE, parameters={"beta": 100}, **start).outbreaks == Outbreaks(0, 20, 0)


def test_a_large_network_is_judged_as_a_small_one_is():
    ends = as_graph("regular:4").realise(50_000, np.random.default_rng(1)).ends()
    network = as_graph(nx.from_edgelist(ends.tolist()))
    options = {"initial": {"I": 0.001}, "times": [300], "runs": 4, "seed": 1}
    below, above = (simulate(SIR, network, parameters={"beta": r / 2}, **options).outbreaks for r in (0.9, 1.25))
    assert (below, above) == (Outbreaks(0, 4, 0), Outbreaks(4, 0, 0))


@pytest.mark.parametrize("seed", range(10))
def test_households_have_no_threshold_of_their_own_in_any_network(seed):
    graph = nx.random_regular_graph(4, 500, seed=seed)
    nx.set_edge_attributes(graph, 0.01, "weight")
    graph.add_edges_from(((a, b) for a in range(500) for b in range(a - a % 5, a)), weight=10)
    assert from_node_0(graph, 1, weighted=True, runs=50).major == 0  # a household infects 0.2 others
