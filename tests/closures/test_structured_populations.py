"""Ages, stages, layers, households and kinds of site, against results that are known exactly."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fixed_point

import closuregen as cg

TWO_LAYERS = "S + I -> I + I on home : h\nS + I -> I + I on work : w\nI -> R : 1"
CONTACTS, SHARES = np.array([[18, 5, 1], [4, 9, 3], [2, 1, 6]]), np.array([0.2, 0.5, 0.3])
SEED = 1e-9


def final(model, graph, closure, state="R", until=400, **given):
    run = cg.solve(cg.derive(model, graph, closure), times=[until], **{"initial": {"I": SEED}} | given)
    return (run.densities | (run.totals or {}))[state][-1]


@pytest.mark.parametrize("closure", ["mean-field", "pair", "cluster:star", "compact-pairwise", "effective-degree"])
def test_age_groups_have_the_known_final_sizes(closure):
    sizes = fixed_point(lambda z: 1 - np.exp(-0.3 * CONTACTS @ (SHARES * z)), np.ones(3), method="iteration")
    start = {"S": SHARES * (1 - SEED), "I": SHARES * SEED}
    found = final("ages", "regular:1", closure, parameters={"q": 0.3, "C": CONTACTS}, initial=start)
    assert found == pytest.approx(SHARES @ sizes, abs=1e-6)


def test_their_reproduction_number_is_a_spectral_radius():
    system = cg.derive("ages", "regular:1", "mean-field")
    found = cg.growth(system, parameters={"q": 0.3, "C": CONTACTS}, initial={"S": SHARES})
    assert found.r0 == pytest.approx(max(np.linalg.eigvals(0.3 * SHARES[:, None] * CONTACTS).real))


def test_stages_have_the_threshold_of_their_transmissibility():
    assert cg.threshold(cg.derive("erlang", "regular:4", "pair"), "beta").invasion == pytest.approx(4 * 1.5**0.25 - 4)


def household_sizes(size, rate, escape):
    """The distribution of the number who are ever infected, by Ball's triangular equations."""
    found = []
    for k in range(size + 1):
        safe = [escape ** (size - k) / (1 + rate * (size - k)) ** j for j in range(k + 1)]
        earlier = sum(math.comb(size - j, k - j) * found[j] / safe[j] for j in range(k))
        found.append((math.comb(size, k) - earlier) * safe[k])
    return np.array(found)


@settings(max_examples=6)
@given(st.dictionaries(st.integers(1, 7), st.integers(1, 4), min_size=2, max_size=3), st.floats(0.2, 2))
def test_households_have_balls_final_size(counts, rate):
    def excess(z):
        cases = sum(n * household_sizes(k, rate, math.exp(-1.3 * z)) @ np.arange(k + 1) for k, n in counts.items())
        return cases / sum(n * k for k, n in counts.items()) - z

    graph = cg.Households({size: count / sum(counts.values()) for size, count in counts.items()})
    found = final("households", graph, "cluster:household", parameters={"beta": rate, "g": 1.3})
    assert found == pytest.approx(brentq(excess, 1e-3, 1), abs=1e-6)


def test_households_have_balls_threshold_whatever_the_latency():
    latent = "S + I -> E + I : 1\nS -> E : g * density(I)\nE -> I : 3\nI -> R : 1"
    assert cg.threshold(cg.derive(latent, "households:3", "cluster:household"), "g").invasion == pytest.approx(6 / 13)
    assert len(cg.derive(latent, "households:10", "cluster:household").variables) == math.comb(13, 3)


@pytest.mark.parametrize(
    "line", ["S -> I : (n(I) / degree)^2", "S + 2 I -> 3 I on triangle : 2", "I + I -> R + S : 3", "R + S -> S + R : 1"]
)
def test_a_household_by_itself_is_its_master_equation(line):
    model, start = f"states: S, I, R\nS + I -> I + I : 0.3\nI -> R : 1\n{line}", {"I": 0.4}
    exact = cg.master_equation(model, nx.complete_graph(4))
    expected = exact.densities(exact.evolve(exact.initial(start), [1]))["R"][-1]
    assert final(model, "households:4", "cluster:household", until=1, initial=start) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("closure", "graphs"),
    [("pair", ("regular:2", "regular:3")), ("compact-pairwise", ("poisson:2", "negative-binomial:3,dispersion=2"))],
)
def test_independent_layers_have_the_final_size_of_percolation(closure, graphs):
    """A case's edges share its infectious period, which changes the chance of an epidemic and not its size."""
    layers, chances = dict(zip(("home", "work"), graphs, strict=True)), np.array([1 / 2, 1 / 3])
    shares = [cg.as_graph(each).degree_distribution for each in graphs]
    counts = [np.polynomial.Polynomial([float(own.get(k, 0)) for k in range(max(own) + 1)]) for own in shares]

    def escapes(x):
        whole, further = (np.array([f(x) for f, x in zip(fs, x, strict=True)]) for fs in (counts, excess))
        return 1 - chances + chances * further * whole[::-1]

    excess = [each.deriv() / each.deriv()(1) for each in counts]
    safe = fixed_point(escapes, np.zeros(2), method="iteration", xtol=1e-12)
    found = final(TWO_LAYERS, layers, closure, parameters={"h": 1, "w": 0.5})
    assert found == pytest.approx(1 - counts[0](safe[0]) * counts[1](safe[1]), abs=1e-6)


def test_households_beside_a_random_layer_are_as_simulated():
    layers = {"home": "households:1=0.2,3=0.5,5=0.3", "work": "poisson:3"}
    given = {"parameters": {"h": 1, "w": 0.3}, "initial": {"I": 0.05}, "times": [2, 20]}
    both = cg.compare(
        TWO_LAYERS, layers, ["cluster:household", "compact-pairwise"], size=30_000, runs=8, seed=1, **given
    )
    errors = {name: each["error"] for name, each in both.to_dict()["closures"].items()}
    assert errors["cluster:household"] < 0.015 < 0.05 < errors["compact-pairwise"]


def test_node_pair_is_exact_on_a_tree_of_layers():
    layers = {"home": nx.Graph([("a", "b"), ("c", "d")]), "work": nx.Graph([("c", "b"), ("a", "b"), ("e", "c")])}
    given = {"parameters": {"h": 2, "w": 0.5}, "initial_nodes": {"a": "I"}}
    run = cg.solve(cg.derive(TWO_LAYERS, layers, "node-pair"), times=[50], per_node=True, **given)
    assert run.per_node["d"]["R"][-1] == pytest.approx(2.5 / 3.5 / 3 * 2 / 3)


@pytest.mark.parametrize(("spread", "aware"), [(0.05, 0), (0.2, 0.5)])
def test_awareness_raises_the_threshold_once_it_spreads_by_itself(spread, aware):
    system = cg.derive("awareness", {"contact": "regular:4", "talk": "regular:6"}, "mean-field")
    found = cg.threshold(system, "beta", parameters={"s": 0.2, "delta": 0.6, "lambda": spread})
    assert found.invasion == pytest.approx(1 / (4 * (1 - 0.8 * aware)))


def test_two_neighbourhoods_obey_the_pair_equations_written_by_hand():
    def rhs(_, y):
        plants, *pairs = y
        mixed = plants - np.array(pairs)
        beside_empty, crowding = mixed / (1 - plants), pairs[0] / plants
        births = [3 / 8 * (1 + 3 * beside_empty[own] + 4 * beside_empty[1 - own]) for own in (0, 1)]
        deaths = [1 + 2 * (1 + 3 * crowding) / 4, 1 + 2 * crowding]
        return [3 / 2 * mixed.sum() - plants * deaths[1], *(2 * (mixed * births - np.multiply(pairs, deaths)))]

    expected = solve_ivp(rhs, (0, 3), [0.1, 0.01, 0.01], rtol=1e-10, atol=1e-12).y[0, -1]
    found = final("ellner", "square", "pair", "P", 3, parameters={"b": 3, "c": 2}, initial={"P": 0.1})
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("closure", ["mean-field", "pair", "cluster:star", "cluster:hexagon", None])
def test_each_kind_of_site_has_its_own_density(closure):
    model, given = "states: E, H\nE -> H on A : 3\nE -> H on B : 1\nH -> E : 1", {"initial": {"E": 1}, "times": [0.5]}
    if closure:
        run = cg.solve(cg.derive(model, "honeycomb", closure), **given)
    else:
        run = cg.simulate(model, "honeycomb", seed=1, **given)
    expected = {"A": 0.75 * -math.expm1(-2), "B": 0.5 * -math.expm1(-1)}
    assert {kind: run.kinds[kind]["H"][-1] for kind in "AB"} == pytest.approx(expected, abs=1e-7 if closure else 0.006)
    assert run.densities["H"][-1] == pytest.approx((run.kinds["A"]["H"][-1] + run.kinds["B"]["H"][-1]) / 2)


def test_hops_between_kinds_keep_detailed_balance():
    model = "states: E, H\nH + E -> E + H on A + B : 1\nH + E -> E + H on B + A : 4"
    for closure in ("pair", "cluster:hexagon"):
        (state,) = cg.steady_states(cg.derive(model, "honeycomb", closure), initial={"H": 0.5})
        assert (state.kinds["A"]["H"], state.kinds["B"]["H"]) == pytest.approx((2 / 3, 1 / 3))


HABITAT = "states: E, P, X\nP + E -> P + P : b\nP -> E : 1"


@pytest.mark.parametrize("closure", ["pair", "cluster:2x2", "cluster:3x3"])
def test_a_map_of_stripes_leaves_chains(closure):
    """Between rows of barren sites, the pair approximation is that of the chain, and larger clusters come closer."""
    given = {"parameters": {"b": 2}, "times": [1]}
    run = cg.solve(cg.derive(HABITAT, "square", closure), initial_nodes=["E", "X"], initial={"P": 0.25}, **given)
    simulated = cg.simulate(
        HABITAT, "square", initial_nodes=["E", "X"], initial={"P": 0.25}, size=10_000, seed=1, **given
    )
    chain = cg.solve(cg.derive(HABITAT, "chain", "cluster:6"), initial={"P": 0.5}, **given).densities["P"] / 2
    assert simulated.densities["P"] == pytest.approx(chain, abs=0.004)
    assert run.densities["P"] == pytest.approx(chain, abs=0.015)
    assert run.densities["X"] == pytest.approx(0.5)


def test_first_cases_are_drawn_among_the_named_hosts():
    model = "index: a, b in x, y\nS[a] + I[b] -> I[a] + I[b] : 1\nI[a] -> R[a] : 1"
    hosts = dict(zip(range(6), itertools.cycle(["S[x]", "S[y]"])))
    given = {"initial_nodes": hosts, "cases": {"I[y]": 1}}
    run = cg.simulate(model, nx.path_graph(6), times=[0, 30], runs=6000, per_node=True, seed=1, **given)
    assert [run.per_node[node]["I[y]"][0] for node in range(6)] == pytest.approx([0, 1 / 3] * 3, abs=0.025)
    exact = cg.master_equation(model, nx.path_graph(6), **given)
    expected = sum(0.5 ** abs(node - first) for node in (0, 2, 4) for first in (1, 3, 5)) / 18
    assert exact.densities(exact.evolve(exact.initial(), [30]))["R[x]"][-1] == pytest.approx(expected)
    assert run.densities["R[x]"][-1] == pytest.approx(expected, abs=0.01)


def test_seeds_that_share_hosts_are_placed_alike_by_every_solver():
    model = "S + I -> I + I : 1\nV + I -> I + I : 0.2\nS -> W : 1\nW -> V : 1\nI -> R : 1"
    given = {"initial_nodes": dict(enumerate("SSSVVV")), "cases": {"I": 3, "W": 1}}
    exact = cg.master_equation(model, "complete:6", **given)
    closed = cg.solve(cg.derive(model, "complete:6", "mean-field"), times=[0], **given)
    simulated = cg.simulate(model, "complete:6", times=[0], runs=3000, seed=1, **given)
    assert exact.densities(exact.initial())["S"] == pytest.approx(2 * 2 / 5 / 6) == closed.densities["S"][0]
    assert simulated.densities["S"] == pytest.approx(2 * 2 / 5 / 6, abs=0.006)


def test_cases_on_a_map_are_a_share_of_the_size():
    run = cg.solve(
        cg.derive(HABITAT, "square", "pair", size=400),
        parameters={"b": 1},
        initial_nodes=["EE", "EX"],
        cases={"P": 3},
        times=[0],
    )
    assert run.densities["P"] == pytest.approx(3 / 400)


def test_a_system_with_a_matrix_can_be_reduced():
    given = {"parameters": {"q": 0.3, "C": CONTACTS}, "initial": {"S": SHARES * 0.9, "I": SHARES * 0.1}, "times": [2]}
    full, reduced = (
        cg.solve(cg.derive("ages", "chain", "mean-field", reduced=each), **given) for each in (False, True)
    )
    assert len(reduced.variables) == 6
    assert reduced.totals["R"] == pytest.approx(full.totals["R"])


def test_batches_and_sweeps_give_the_kinds():
    system = cg.derive("states: E, H\nE -> H on A : r\nH -> E : 1", "honeycomb", "pair")
    batch, swept = cg.solve_batch(system, parameters={"r": [1, 3]}, times=[50]), cg.sweep(system, {"r": [1, 3]})
    assert batch.kinds["A"]["H"][:, 0] == pytest.approx([0.5, 0.75]) == list(swept["pair"].kinds["A"]["H"])
    assert "H on A" in set(batch.table().columns) & set(swept.table().columns)
