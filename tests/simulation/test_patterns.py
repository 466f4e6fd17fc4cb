import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from closuregen.graphs import as_graph, patterns
from closuregen.groundwork.errors import LimitError, ParameterError
from closuregen.simulation import master_equation, simulate

SIS = {"parameters": {"beta": 0.8}, "initial": {"I": 0.3}, "seed": 1}
CONNECTED = [graph for graph in nx.graph_atlas_g()[1:53] if nx.is_connected(graph)]  # all of up to five nodes


def counted(small, large, state, rng):
    adjacency = as_graph(large).realise(None, rng)
    pattern = patterns.as_patterns({"": small}, as_graph(large))[""]
    copies = pattern.copies(adjacency, rng)
    table = np.zeros([2] * len(small))
    np.add.at(table, tuple(state[copies.nodes].T), copies.weight)
    return pattern.symmetrised(table[None])[0]


@given(st.sampled_from(CONNECTED), st.integers(0, 1000))
def test_counts_equal_those_of_networkx_over_all_induced_copies(small, seed):
    rng = np.random.default_rng(seed)
    large, state = nx.gnp_random_graph(10, 0.5, seed=seed), rng.integers(2, size=10)
    expected = np.zeros([2] * len(small))
    for match in nx.isomorphism.GraphMatcher(large, small).subgraph_isomorphisms_iter():
        expected[tuple(state[sorted(match, key=match.get)])] += 1
    symmetries = len(list(nx.vf2pp_all_isomorphisms(small, small)))
    assert counted(small, large, state, rng) == pytest.approx(expected / symmetries)


def test_a_sample_of_the_copies_has_no_bias_towards_hubs_or_against_them(monkeypatch):
    large, rng = nx.barabasi_albert_graph(300, 2, seed=1), np.random.default_rng(1)
    hubs = np.array([degree > 8 for _, degree in large.degree], dtype=int)
    exact = counted(nx.path_graph(3), large, hubs, rng)
    monkeypatch.setattr(patterns, "SAMPLE_SIZE", 500)
    samples = np.array([counted(nx.path_graph(3), large, hubs, rng) for _ in range(60)])
    assert np.all(np.abs(samples.mean(axis=0) - exact) < 4 * samples.std(axis=0) / np.sqrt(60))


def test_lattice_sites_agree_with_the_master_equation():
    equation = master_equation("sis", "square", size=9, parameters=SIS["parameters"])
    exact = equation.evolve(equation.initial(SIS["initial"]), [1])
    run = simulate("sis", "square", size=9, times=[1], runs=3000, patterns={"L": [(0, 0), (0, 1), (1, 1)]}, **SIS)
    corner = run.patterns["L"]
    assert (corner.edges, corner.copies) == (((0, 1), (1, 2)), pytest.approx(36))
    for states in itertools.product("SI", repeat=3):
        mean, error = corner.probability(states)
        assert mean == pytest.approx(
            equation.probability(exact, dict(zip((0, 1, 4), states, strict=True))), abs=4 * error[0]
        )


@pytest.mark.parametrize(("lattice", "name"), [("square", "star"), ("kagome", "triangle"), ("honeycomb", "triple")])
def test_a_name_and_the_same_sites_give_one_table(lattice, name):
    graph = as_graph(lattice)
    centre = graph.cell[0]
    around = graph.neighbours(centre)
    joined = next(([a, b] for a, b in itertools.combinations(around, 2) if b in graph.neighbours(a)), [])
    sites = {"star": [centre, *around], "triangle": [centre, *joined], "triple": [around[0], centre, around[1]]}[name]
    run = simulate("sis", graph, size=300, times=[1], runs=2, patterns={"name": name, "sites": sites}, **SIS)
    named, placed = run.patterns.values()
    assert named.copies == pytest.approx(placed.copies)
    for first in ("S", "I"):  # a named star does not tell opposite leaves from adjacent ones, but these are alike
        configuration = [first] + ["I"] * (len(sites) - 1)
        assert named.probability(configuration).mean == pytest.approx(placed.probability(configuration).mean)


def test_marginals_and_conditionals_come_with_their_errors():
    run = simulate("sis", "square", size=100, times=[0, 1], runs=30, patterns=["site", "pair"], **SIS)
    pair = run.patterns["pair"]
    for estimate in (pair.probability(["I", None]), pair.probability({1: "I"}), run.patterns["site"].probability("I")):
        assert estimate.mean == pytest.approx(run.densities["I"])
        assert estimate.standard_error == pytest.approx(run.standard_errors["I"])
    conditional = pair.probability({1: "I"}, given={0: "S"}).mean
    assert conditional == pytest.approx(pair.probabilities.mean[:, 0, 1] / run.densities["S"])
    assert pair.probability({0: "I"}, given={0: "S"}).mean.tolist() == [0, 0]
    with pytest.raises(ParameterError, match="did you mean 'I'"):
        pair.probability("Si")
    with pytest.raises(ParameterError, match="has 2 sites"):
        pair.probability("SIS")


@pytest.mark.parametrize(
    ("graph", "pattern", "error", "words"),
    [
        ("square", "triangel", ParameterError, "did you mean 'triangle'"),
        ("square", "triangle", ParameterError, "no copy"),
        ("square", "path:1000", LimitError, "limit of 16"),
        ("square", [(0, 0), (0, 0)], ParameterError, "twice"),
        ("square", [(0, 0), (0, 10)], ParameterError, "raise the size"),
        ("square", [], ParameterError, "at least one"),
        ("square", nx.empty_graph(2), ParameterError, "connected"),
        ("kagome", [(0, 0)], ParameterError, "an index below 3"),
        ("regular:3", [(0, 0)], ParameterError, "no lattice"),
        ("poisson:3", "star", ParameterError, "star:3"),
    ],
)
def test_a_pattern_that_cannot_be_measured_is_refused(graph, pattern, error, words):
    with pytest.raises(error, match=words):
        simulate("sis", graph, size=100, times=[0], patterns={"it": pattern}, **SIS)
