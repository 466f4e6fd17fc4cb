import math
from collections import Counter
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from closuregen.graphs import DegreeDistribution, as_graph, coefficients
from closuregen.graphs.configuration import configuration_model, is_graphical
from closuregen.groundwork.errors import GraphError, LimitError


def simple_graph(adjacency):
    """The graph, having checked that it has no loops or repeats and that every edge leads both ways."""
    tails = np.repeat(np.arange(adjacency.nodes), adjacency.degrees).tolist()
    graph = nx.empty_graph(adjacency.nodes)
    graph.add_edges_from(zip(tails, adjacency.indices.tolist(), strict=True))
    assert nx.number_of_selfloops(graph) == 0
    assert [degree for _, degree in graph.degree] == adjacency.degrees.tolist()
    return graph


@settings(max_examples=100)
@given(st.lists(st.integers(0, 7), min_size=1, max_size=10))
def test_graphical_sequences_are_those_of_networkx(degrees):
    assert is_graphical(np.array(degrees)) == nx.is_graphical(degrees)


@settings(max_examples=60)
@given(st.integers(2, 14), st.floats(0, 1), st.integers(0, 1000))
def test_the_degrees_of_any_graph_are_drawn_exactly(nodes, density, seed):
    degrees = np.array([degree for _, degree in nx.gnp_random_graph(nodes, density, seed=seed).degree])
    drawn = configuration_model(degrees, np.random.default_rng(seed))
    assert [degree for _, degree in simple_graph(drawn).degree] == degrees.tolist()


@pytest.mark.parametrize(
    ("name", "size"),
    [("degrees:2=0.5,4=0.5", 1000), ("poisson:10", 999), ("power-law:2,max=500", 3000), ("regular:19", 20)],
)
def test_a_draw_has_the_asked_share_of_each_degree(name, size):
    graph = as_graph(name)
    counts = Counter(degree for _, degree in simple_graph(graph.realise(size, np.random.default_rng(1))).degree)
    assert counts.total() == size and set(counts) <= set(graph.degree_distribution)
    assert all(abs(counts[degree] - size * share) <= 2 for degree, share in graph.degree_distribution.items())


def test_an_odd_number_of_edge_ends_costs_one_more_node():
    assert as_graph("regular:3").realise(11, np.random.default_rng(0)).degrees.tolist() == [3] * 12


@pytest.mark.parametrize("name", ["regular:3", "poisson:4", "small-world:4,0.2"])
def test_a_seed_fixes_the_draw(name):
    first, again, other = (as_graph(name).realise(200, np.random.default_rng(seed)).indices for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_random_regular_graphs_have_the_triangles_of_a_uniform_draw():
    rng = np.random.default_rng(0)
    counts = [sum(nx.triangles(simple_graph(as_graph("regular:4").realise(100, rng))).values()) / 3 for _ in range(150)]
    assert np.mean(counts) == pytest.approx(3**3 / 6, abs=0.6)  # Poisson, with the mean (k - 1)^3 / 6


@pytest.mark.parametrize(
    ("name", "mean", "square", "within"),
    [
        ("degrees:2=0.5,4=0.5", 3, 10, 0),
        ("poisson:10", 10, 110, 1e-7),
        # The paper rounds its normalising factor to 0.673.
        ("power-law:2,max=20,cutoff=30", 2.0406, 9.6613, 3e-4),
        ("power-law:2,max=20,cutoff=30,mirrored", 17.9635, 328.1197, 3e-4),
    ],
)
def test_the_moments_are_those_of_kiss_and_rattanas_table_1(name, mean, square, within):
    counted = coefficients(name)
    assert sum(counted.degrees.values()) == 1
    assert [counted.mean_degree, counted.mean_square_degree] == pytest.approx([mean, square], rel=within)


@pytest.mark.parametrize("mean", [0.01, 3.5, 2000])
def test_a_poisson_distribution_lacks_only_its_tails(mean):
    shares = DegreeDistribution.poisson(mean).degree_distribution
    assert list(map(float, shares.values())) == pytest.approx(stats.poisson.pmf(list(shares), mean), rel=1e-7)
    assert stats.poisson.sf(max(shares), mean) <= 1e-8 < stats.poisson.sf(max(shares) - 1, mean)


def test_shares_are_exact_and_rounded_ones_are_rescaled():
    thirds = dict.fromkeys([1, 2, 3], Fraction(1, 3))
    assert as_graph("degrees:1=1/3,2=1/3,3=1/3").degree_distribution == thirds
    assert DegreeDistribution({3: 0.333, 1: 0.333, 2: 0.333, 9: 0}).degree_distribution == thirds


def test_an_ensemble_mixes_at_random():
    ninths = {(2, 2): 1, (2, 4): 2, (4, 2): 2, (4, 4): 4}
    assert as_graph("degrees:0=0.2,2=0.4,4=0.4").edge_degrees() == {key: Fraction(n, 9) for key, n in ninths.items()}


def test_the_complete_graph_joins_every_pair():
    assert simple_graph(as_graph("complete:7").realise(None, np.random.default_rng(0))).size() == math.comb(7, 2)


@pytest.mark.parametrize("name", ["small-world:4,0.1", "small-world:6,0.6"])
def test_small_worlds_have_their_computed_degrees_and_clustering(name):
    graph = as_graph(name)
    drawn = simple_graph(graph.realise(10_000, np.random.default_rng(0)))
    for sample in (drawn, nx.watts_strogatz_graph(10_000, graph.degree, graph.rewiring, seed=0)):
        counts = nx.degree_histogram(sample) + [0] * 40
        assert max(abs(counts[k] / 10_000 - share) for k, share in graph.degree_distribution.items()) < 0.015
        assert nx.transitivity(sample) == pytest.approx(graph.theta, abs=0.01)


@given(st.integers(1, 3), st.floats(0, 1), st.integers(0, 100))
def test_a_crowded_small_world_keeps_its_edges(half, rewiring, seed):
    drawn = as_graph(f"small-world:{2 * half},{rewiring}").realise(4 * half + 1, np.random.default_rng(seed))
    assert simple_graph(drawn).size() == half * (4 * half + 1)


@pytest.mark.parametrize(
    ("name", "size", "error", "message"),
    [
        ("regular:4", None, GraphError, "give one"),
        ("regular:4", 4, GraphError, "larger size"),
        ("regular:4", -1, GraphError, "whole number"),
        ("regular:4", 10**10, LimitError, "limit"),
        ("regular:1000", 10**7, LimitError, "edges"),
        ("complete:200", 100, GraphError, "has 200 nodes"),
        ("complete:1000000", None, LimitError, "edges"),
        ("small-world:4,0.1", 5, GraphError, "more than 8"),
        ("peyrard:4-regular", 100, GraphError, "use wheels"),
        ("generic", 100, GraphError, "cannot be simulated"),
    ],
)
def test_an_impossible_draw_is_refused(name, size, error, message):
    with pytest.raises(error, match=message):
        as_graph(name).realise(size, np.random.default_rng(0))
