import json
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from closuregen.graphs import Network, as_graph, clustering, coefficients, shells
from closuregen.groundwork.errors import GraphError, ParameterError


def by_definition(graph, distance):
    counts = [0, 0, 0]
    for k in graph:
        away = nx.single_source_shortest_path_length(graph, k, cutoff=distance + 1)
        for j in (node for node in away if away[node] == distance):
            counts[0] -= 1
            for neighbour in graph[j]:
                counts[away[neighbour] - distance + 1] += 1
    return tuple(Fraction(count, sum(counts)) for count in counts) if sum(counts) else (0, 0, 1)


def values(counted):
    return [counted.theta, *counted.alpha, *counted.gamma]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("square", "0  1/6 0 5/6  2/9 0 7/9"),
        ("triangular", "2/5  1/10 2/5 1/2  2/15 2/5 7/15"),
        ("wheels", "2/5  2/21 4/21 5/7  2/39 4/13 25/39"),
        ("regular:4", "0  0 0 1  0 0 1"),
        ("complete:200", "1  0 0 1  0 0 1"),
        ("complete:2", "0  0 0 1  0 0 1"),
        ("small-world:4,0", "1/2  1/6 1/3 1/2  1/6 1/3 1/2"),
        ("peyrard:triangular", "2/5  2/15 6/15 7/15  2/15 6/15 7/15"),
        ("peyrard:4-regular", "2/5  4/45 4/15 29/45  2/45 12/45 31/45"),
        ("peyrard:square", "0  2/9 0 7/9  2/9 0 7/9"),
    ],
)
def test_named_graphs_have_their_known_coefficients(name, expected):
    counted = coefficients(name)
    assert counted.exact and values(counted) == list(map(Fraction, expected.split()))


@pytest.mark.parametrize("name", ["chain", "honeycomb", "kagome", "cubic", "wheels"])
def test_a_lattice_has_the_coefficients_of_a_wide_torus(name):
    lattice = as_graph(name)
    torus = lattice.torus([9] * lattice.dimension)
    assert values(coefficients(Network("torus", torus, range(torus.nodes)))) == values(coefficients(lattice))


@given(st.integers(4, 200), st.integers(1, 3), st.integers(0, 100))
def test_a_network_is_counted_as_the_definition_says(nodes, density, seed):
    graph = nx.gnm_random_graph(nodes, density * nodes, seed=seed)
    counted = coefficients(graph)
    assert float(counted.theta) == pytest.approx(nx.transitivity(graph))
    assert (counted.alpha, counted.gamma) == (by_definition(graph, 2), by_definition(graph, 3))


def test_sampled_coefficients_miss_by_their_stated_errors(monkeypatch):
    network = as_graph(nx.powerlaw_cluster_graph(4000, 2, 0.5, seed=1))
    truth = np.array(values(coefficients(network)), dtype=float)
    monkeypatch.setattr(clustering, "EXACT_WORK", 0)
    monkeypatch.setattr(shells, "MAX_WEDGES", 0)
    samples = [coefficients(network, seed=seed) for seed in range(20)]
    scores = [(values(s) - truth) / [s.theta_error, *s.alpha_error, *s.gamma_error] for s in samples]
    assert not samples[0].exact and 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.4
    assert coefficients(network) == samples[0] != samples[1]


def test_a_small_world_is_sampled_near_a_counted_one():
    sampled = coefficients("small-world:4,0.1", reach=2)
    counted = coefficients(nx.watts_strogatz_graph(10_000, 4, 0.1, seed=0), reach=2)
    assert sampled.alpha == pytest.approx(counted.alpha, abs=0.01)
    assert 0 < max(sampled.alpha_error) < 0.002 and sampled.theta_error == 0


def test_a_shorter_reach_leaves_the_rest_out():
    near, far = coefficients("kagome", reach=1), coefficients("kagome")
    assert (near.theta, near.alpha, near.gamma) == (far.theta, (), ())
    with pytest.raises(ParameterError):
        coefficients("kagome", reach=4)
    with pytest.raises(GraphError, match="symbols"):
        coefficients("generic")


@pytest.mark.filterwarnings("ignore:.*(was|were) dropped")
def test_the_result_is_plain_json_a_table_and_a_plot():
    counted = coefficients(nx.karate_club_graph())
    data = json.loads(counted.content("graph.json"))
    assert (data["nodes"], data["edges"], data["degrees"]["17"]) == (34, 78, 1 / 34)
    assert sum(data["alpha"]) == sum(data["gamma"]) == pytest.approx(1)
    assert coefficients("square").to_dict()["edges"] is None
    assert ["theta", 0.4, "2/5"] in coefficients("triangular").table().rows
    assert sum(bar.get_height() for bar in counted.plot().patches) == pytest.approx(1)
