"""A closure that averages over nodes starts from the patterns that named nodes form."""

import itertools

import networkx as nx
import pytest

import closuregen as cg

KITE = nx.krackhardt_kite_graph()
CASES = {0: "I", 1: "I", 8: "I"}


def start(closure, graph=KITE, model="sis", nodes=CASES, **options):
    system = cg.derive(model, graph, closure, **options)
    return cg.solve(system, parameters={"beta": 0.7}, initial_nodes=nodes, times=[0, 1])


def infected_neighbours(node, graph=KITE):
    return sum(other in CASES for other in graph[node])


@pytest.mark.parametrize("closure", ["compact-pairwise", "heterogeneous-pairwise", "effective-degree"])
@pytest.mark.parametrize("reduced", [False, True])
def test_closures_by_degree_start_with_the_true_densities(closure, reduced):
    run = start(closure, reduced=reduced)
    assert (run.densities["I"][0], run.initial["I"]) == pytest.approx((0.3, 0.3))
    assert run.densities["I"] == pytest.approx(start(closure).densities["I"], abs=1e-7)
    if closure != "compact-pairwise":  # they know each infection that can come next
        pressure = sum(infected_neighbours(node) for node in KITE if node not in CASES)
        assert run.fluxes[0][0] == pytest.approx(0.7 * pressure / 10)


@pytest.mark.filterwarnings("ignore::closuregen.ClosuregenWarning")
def test_pairs_are_counted_at_each_distance():
    lengths, found = dict(nx.all_pairs_shortest_path_length(KITE)), start("bethe:3").variables
    for distance in (1, 2, 3):
        pairs = [(a, b) for a, b in itertools.permutations(KITE, 2) if lengths[a][b] == distance]
        share = sum(a not in CASES and b in CASES for a, b in pairs) / len(pairs)
        assert found[f"p{distance}_SI"][0] == pytest.approx(share)
    even = {0: "I", 1: "I", 8: "I", 5: "I"}  # whose mean degree is near that of all
    assert start("pair", nodes=even).variables["p_SI"][0] == pytest.approx(
        start("bethe:3", nodes=even).variables["p1_SI"][0]
    )


@pytest.mark.filterwarnings("ignore::closuregen.ClosuregenWarning")
def test_a_hub_does_not_pass_for_many_cases():
    club = nx.karate_club_graph()
    with pytest.raises(cg.ClosureError, match=r"S = 0\.897, where the named nodes have a share of 0\.971"):
        start("pair", club, nodes={0: "I"})


def test_stars_on_a_regular_network_are_those_of_the_effective_degree():
    stars, by_degree = (start(closure, nx.petersen_graph()) for closure in ("cluster:star", "effective-degree"))
    assert stars.densities["I"] == pytest.approx(by_degree.densities["I"], abs=1e-8)


def test_hosts_that_never_meet_need_nothing_more_than_states():
    """Two cliques, each of one type. A random start would mix the types."""
    model = "S + I -> I + I : beta\nT + I -> J + I : beta\nI -> S : 1\nJ -> T : 1"
    graph, nodes = (
        nx.disjoint_union(nx.complete_graph(4), nx.complete_graph(4)),
        {0: "I"} | dict.fromkeys(range(4, 8), "T"),
    )
    run = start("pair", graph, model, nodes)
    assert (run.densities["J"][-1], run.densities["T"][-1]) == pytest.approx((0, 0.5))


def test_cases_are_a_share_of_the_nodes():
    run = cg.solve(cg.derive("sis", KITE, "node-pair"), parameters={"beta": 1}, cases={"I": 2}, times=[0])
    assert run.densities["I"] == pytest.approx([0.2])


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        (KITE, {"cases": {"I": 11}}, "add up to 11, which is more than the 10 nodes"),
        (KITE, {"cases": {"I": 1}, "initial": {"I": 0.1}}, "give only one"),
        (KITE, {"per_node": True}, "does not go by node"),
        ("poisson:3", {"cases": {"I": 1}}, "needs the number of nodes"),
        (nx.path_graph(["alice", "bob"]), {"initial_nodes": {"alise": "I"}}, "did you mean 'alice'"),
    ],
)
def test_a_start_that_makes_no_sense_is_refused(graph, options, message):
    with pytest.raises(cg.InputError, match=message):
        cg.solve(cg.derive("sis", graph, "compact-pairwise"), parameters={"beta": 1}, times=[1], **options)
