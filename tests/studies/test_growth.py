"""The early growth rate and R0, against next-generation matrices that are typed in, and against trajectories."""

import functools
import json
import math
import shutil
import subprocess

import networkx as nx
import numpy as np
import pytest
import sympy
from long_run_models import CYCLING, OPINIONS, STRAINS, VACCINATION

import closuregen as cg
from closuregen.cli import main

derive = functools.cache(cg.derive)
beta, gamma, k, sigma = sympy.symbols("beta gamma k sigma")
BIMODAL = "degrees:2=0.5,6=0.5"
VECTORS = ("Sh + Iv -> Ih + Iv : a", "Sv + Ih -> Iv + Ih : b", "Ih -> Rh : gamma", "Iv -> Sv : mu")
HOPPING = "S + I -> I + I : beta\nI -> R : 1\nI + S -> S + I : d"


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def assert_matches(found, gains, losses):
    assert found.r0 == pytest.approx(radius(gains @ np.linalg.inv(losses)), rel=1e-8)
    assert found.rate == pytest.approx(np.linalg.eigvals(gains - losses).real.max(), rel=1e-6)


def is_same(formula, known):
    return sympy.simplify(formula - known) == 0


@pytest.mark.parametrize("value", [0.05, 0.8])
def test_seir_with_deaths_has_the_matrices_of_the_textbooks(value):
    model = "S + I -> E + I : beta\nE -> I : sigma\nI -> R : gamma\nE -> R : mu"
    found = cg.growth(
        derive(model, "square", "mean-field"), parameters={"beta": value, "sigma": 2, "gamma": 0.7, "mu": 0.5}
    )
    assert_matches(found, np.array([[0, 4 * value], [0, 0]]), np.array([[2.5, 0], [-2, 0.7]]))
    assert is_same(found.formula, 4 * beta * sigma / (gamma * (sigma + sympy.Symbol("mu"))))
    assert set(found.invaders) == {"E", "I"}
    assert found.doubling_time == (pytest.approx(math.log(2) / found.rate) if value > 0.5 else None)


@pytest.mark.parametrize("lines", [VECTORS, VECTORS[::-1]])
def test_a_host_and_a_vector_take_a_generation_each_in_any_order_of_the_lines(lines):
    system = derive("\n".join(lines), "square", "mean-field")
    found = cg.growth(system, parameters={"a": 1, "b": 2, "gamma": 1, "mu": 0.5}, initial={"Sh": 0.2, "Sv": 0.8})
    assert_matches(found, np.array([[0, 4 * 0.2], [8 * 0.8, 0]]), np.diag([1, 0.5]))
    assert is_same(found.formula**2, sympy.sympify("64 * a * b / (25 * g * mu)").subs("g", gamma))
    with pytest.raises(cg.ParameterError, match="--initial"):
        cg.growth(system, parameters={"a": 1, "b": 2, "gamma": 1, "mu": 0.5})


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(6))
def test_any_stages_of_infection_have_the_matrices_of_their_lines(seed):
    """Each stage infects and passes to the next, and perhaps to others, at rates that span four decades."""
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 5)
    passes = np.maximum(np.roll(np.eye(size), 1, axis=0), rng.random((size, size)) < 0.3) * (1 - np.eye(size))
    passes, infects, ends = (
        np.round(10 ** rng.uniform(-2, 2, np.shape(m)) * m, 4) for m in (passes, *np.ones((2, size)))
    )
    lines = [f"I{b} -> I{a} : {passes[a, b]}" for a, b in np.argwhere(passes)]
    lines += [f"S + I{a} -> I0 + I{a} : beta * {infects[a]}\nI{a} -> R : {ends[a]}" for a in range(size)]
    model, losses = "\n".join(rng.permutation(lines)), np.diag(passes.sum(axis=0) + ends) - passes
    for closure, edges, spent in [("mean-field", 4, 0), ("pair", 3, 1)]:
        found = cg.growth(cg.derive(model, "square", closure), parameters={"beta": 0.1})
        gains, lost = np.outer(np.eye(size)[0], edges * 0.1 * infects), losses + np.diag(spent * 0.1 * infects)
        assert found.r0 == pytest.approx(radius(gains @ np.linalg.inv(lost)), rel=1e-8)
        # The cases may outlast their edges to susceptibles.
        rates = np.concatenate([np.linalg.eigvals(gains - lost), np.linalg.eigvals(-losses)])
        assert found.rate == pytest.approx(rates.real.max(), rel=1e-6)


def test_age_groups_mix_by_their_contact_matrix():
    lines = [f"S{a} -> E{a} : q * ({3 - 2 * a} * density(I0) + {2 + 3 * a} * density(I1))" for a in (0, 1)]
    lines += [f"E{a} -> I{a} : 2\nI{a} -> R{a} : {1 + a}" for a in (0, 1)]
    system = derive("\n".join(lines), "complete:100", "mean-field")
    found = cg.growth(system, parameters={"q": 1.5}, initial={"S0": 0.25, "S1": 0.75})
    gains = np.kron([[0, 1], [0, 0]], 1.5 * np.diag([0.25, 0.75]) @ [[3, 2], [1, 5]])
    assert_matches(found, gains, np.diag([2.0, 2, 1, 2]) - 2 * np.eye(4, k=-2))
    assert float(found.formula.subs("q", 2)) == pytest.approx(2 * radius(np.diag([0.25, 0.75]) @ [[3, 1], [1, 2.5]]))


@pytest.mark.parametrize("closure", ["compact-pairwise", "heterogeneous-pairwise", "effective-degree"])
def test_closures_by_degree_give_newmans_formula(closure):
    found = cg.growth(derive("sir", BIMODAL, closure), parameters={"beta": 1})
    first, second = sympy.symbols("mean_degree mean_square_degree")
    assert (found.r0, found.rate) == pytest.approx((2, 2))
    assert is_same(found.formula, beta / (beta + gamma) * (second - first) / first)
    assert found.where == {"mean_degree": 4, "mean_square_degree": 20}


def test_a_formula_in_the_moments_is_given_only_where_it_holds():
    plain = cg.growth(derive("seir", BIMODAL, "degree-mean-field"), parameters={"beta": 1, "sigma": 3})
    assert is_same(plain.formula.subs(plain.where), 5 * beta / gamma)
    found = cg.growth(derive("S -> I : n(I) * degree\nI -> R : 1", BIMODAL, "degree-mean-field"))
    assert (found.r0, found.formula) == (pytest.approx((2**3 + 6**3) / 8), None)


def non_backtracking(graph):
    edges = list(graph.to_directed().edges)
    return np.array([[b == c and a != d for c, d in edges] for a, b in edges], dtype=float)


@pytest.mark.parametrize("nodes", [20, pytest.param(200, marks=pytest.mark.thorough)])
def test_closures_by_node_give_the_spectral_radii_of_the_network(nodes):
    graph, values = nx.barabasi_albert_graph(nodes, 2, seed=1), {"beta": 0.5, "sigma": 2}
    single, pair = (cg.growth(cg.derive("seir", graph, c), parameters=values) for c in ("node-mean-field", "node-pair"))
    assert single.r0 == pytest.approx(0.5 * radius(nx.to_numpy_array(graph)), rel=1e-7)
    assert pair.r0 == pytest.approx(radius(non_backtracking(graph)) / 3, rel=1e-7)
    assert single.formula is pair.formula is None


@pytest.mark.thorough
def test_an_edge_transmits_by_its_own_weight():
    graph = nx.barabasi_albert_graph(100, 2, seed=2)
    weights = 10 ** np.random.default_rng(0).uniform(-2, 2, graph.number_of_edges())
    nx.set_edge_attributes(graph, dict(zip(graph.edges, weights, strict=True)), "weight")
    found = cg.growth(cg.derive("sir", graph, "node-pair", weighted=True), parameters={"beta": 1})
    chances = [weight / (weight + 1) for *_, weight in graph.to_directed().edges(data="weight")]
    assert found.r0 == pytest.approx(radius(non_backtracking(graph) * chances), rel=1e-7)


def test_an_epidemic_on_a_finite_tree_has_no_generation_that_lasts():
    assert cg.growth(cg.derive("sir", nx.balanced_tree(2, 6), "node-pair"), parameters={"beta": 2}).r0 == 0


def test_a_hop_makes_no_new_case():
    graph = nx.path_graph(5)
    found = cg.growth(cg.derive(HOPPING, graph, "node-mean-field"), parameters={"beta": 1, "d": 2})
    assert_matches(found, nx.to_numpy_array(graph), np.eye(5) + 2 * nx.laplacian_matrix(graph).toarray())


def test_in_discrete_time_an_edge_transmits_with_its_chance_in_all_steps():
    found = cg.growth(cg.derive("sir", "square", "pair", time_step=1), parameters={"beta": 0.5, "gamma": 0.3})
    assert is_same(found.formula, 3 * beta / (1 - (1 - beta) * (1 - gamma)))
    assert (found.r0, found.rate) == pytest.approx((1.5 / 0.65, math.log(1.5 + 0.35)))


def test_rewiring_competes_with_transmission():
    model = "S + I -> I + I : beta\nI -> R : gamma\nrewire S + I to S : w"
    found = cg.growth(derive(model, "poisson:5", "poisson-pair"), parameters={"beta": 1, "gamma": 1, "w": 0.5})
    assert is_same(found.formula, 5 * beta / (beta + gamma + sympy.Symbol("w")))


def test_cases_that_never_end_are_finitely_many_only_on_edges():
    assert cg.growth(derive("si", "square", "pair"), parameters={"beta": 1}).r0 == pytest.approx(3)
    found = cg.growth(derive("si", "square", "mean-field"), parameters={"beta": 1})
    assert (found.rate, found.r0, found.reason) == (pytest.approx(4), None, "some cases never end")


def test_the_residents_are_those_that_the_start_comes_to():
    found = cg.growth(derive(VACCINATION, "square", "mean-field"), parameters={"beta": 1})
    assert (found.resident["V"], found.r0, found.formula) == (pytest.approx(0.25), pytest.approx(3), 3 * beta)
    strains, values = derive(STRAINS, "square", "mean-field"), {"a": 1, "b": 3}
    for choice in ({"invader": "B"}, {"initial": {"A": 0.1}}):
        found = cg.growth(strains, parameters=values, **choice)
        assert (found.r0, found.where) == (pytest.approx(3), pytest.approx({"p_S": 0.25}))
        assert is_same(found.formula, sympy.sympify("4 * b * p_S"))
    assert cg.growth(strains, parameters=values, invader="B", initial={"S": 1}).r0 == pytest.approx(12)
    with pytest.raises(cg.InputError, match="--invader"):
        cg.growth(strains, parameters=values)


def test_a_formula_needs_no_numbers_on_generic_and_keeps_functions_of_parameters():
    found = cg.growth(derive("S + I -> I + I : beta * sqrt(gamma)\nI -> R : gamma + exp(-sigma)", "generic", "pair"))
    transmission = beta * sympy.sqrt(gamma)
    assert is_same(found.formula, (k - 1) * transmission / (transmission + gamma + sympy.exp(-sigma)))
    assert found.rate is found.r0 is None
    with pytest.raises(cg.ClosureError, match=r"not linear.*--set k=4"):
        cg.growth(derive("sir", "generic", "kirkwood"))


@pytest.mark.parametrize(
    ("model", "graph", "closure", "values", "has_r0"),
    [
        ("sir", "triangular", "kirkwood", {"beta": 0.6}, False),
        ("sir", "square", "cluster:2x2", {"beta": 1.2}, False),
        (HOPPING, "square", "pair", {"beta": 1, "d": 2}, False),
        ("sirs", "square", "pair", {"beta": 0.7, "alpha": 0.5}, True),
        ("sirs", "square", "pair", {"beta": 0.2, "alpha": 0.01}, True),  # immunity outlasts the cases
        ("seir", "square", "pair", {"beta": 0.3, "sigma": 2}, True),
    ],
)
def test_the_rate_is_that_of_a_trajectory(model, graph, closure, values, has_r0):
    system = derive(model, graph, closure)
    found = cg.growth(system, parameters=values)
    cases = cg.solve(system, parameters=values, initial={"I": 1e-40}, times=[30, 31]).densities["I"]
    assert found.rate == pytest.approx(math.log(cases[1] / cases[0]), rel=1e-3)
    assert (found.r0 > 1) == (found.rate > 0) if has_r0 else found.r0 is None and "not linear" in found.reason


def test_r0_is_1_at_the_threshold_among_mixed_residents():
    system = derive(VACCINATION, "square", "pair")
    found = cg.growth(system, parameters={"beta": cg.threshold(system, "beta").invasion})
    assert (found.r0, found.rate) == pytest.approx((1, 0), abs=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_nothing_depends_on_the_unit_of_time(unit):
    system, values = derive("seir", "square", "pair"), {"beta": 1, "sigma": 2, "gamma": 1}
    found = cg.growth(system, parameters={name: value * unit for name, value in values.items()})
    assert (found.r0, found.rate / unit) == pytest.approx((1.5, math.sqrt(6) - 2))
    assert is_same(found.formula, 3 * beta / (beta + gamma))


def test_the_rate_is_still_given_where_r0_is_not():
    pair = derive("sir", "square", "pair")
    damped = pair.with_rules([sympy.Eq(rule.lhs, rule.rhs / 2) for rule in pair.closure_rules], "pair")
    for system, rate, words in [
        (pair.module(), 3, "module"),
        (damped, 0, "other equations"),
        (derive("S -> I : beta * density(I)^0.5\nI -> R : 1", "square", "mean-field"), None, "no bound"),
    ]:
        found = cg.growth(system, parameters={"beta": 2})
        assert (found.rate, found.r0, found.formula) == (pytest.approx(rate), None, None) and words in found.reason


@pytest.mark.thorough
def test_residents_that_oscillate_give_a_mean_rate_and_no_r0():
    found = cg.growth(derive(CYCLING, "square", "pair"), parameters={"beta": 1})
    assert (found.r0, found.reason) == (None, "the residents oscillate")
    start = {"A": 0.5, "B": 0.3, "C": 0.2, "I": 1e-250}
    run = cg.solve(derive(CYCLING, "square", "pair"), parameters={"beta": 1}, initial=start, times=np.arange(300, 1000))
    logs = np.log(run.densities["I"])
    assert found.rate == pytest.approx(np.polyfit(run.times[logs < -30], logs[logs < -30], 1)[0], rel=0.05)


def test_a_front_has_no_rate():
    found = cg.growth(derive("si", "chain", "cluster:3"), parameters={"beta": 1})
    assert found.rate is None and "front" in found.reason


@pytest.mark.parametrize("name", ["A", "Z"])
def test_the_start_must_choose_between_several_residents(name):
    bistable = derive(OPINIONS.replace("A", name), "square", "mean-field")
    with pytest.raises(cg.ParameterError, match="several stable states"):
        cg.growth(bistable, parameters={"beta": 1})
    with pytest.warns(cg.ClosuregenWarning, match="unstable"):
        assert cg.growth(bistable, parameters={"beta": 1}, initial={name: 0.5, "B": 0.5}).r0 == pytest.approx(2)


def test_hosts_that_together_produce_the_invader_are_tried_apart():
    system = derive("A + X -> X + X : 1\nB + X -> X + X : 3\nA + B -> X + B : 1\nX -> D : 1", "square", "mean-field")
    found = [cg.growth(system, initial={host: 1}, invader="X").r0 for host in "AB"]
    assert found == pytest.approx([4, 12])
    with pytest.raises(cg.ParameterError, match="together those produce X"):
        cg.growth(system, invader="X")


@pytest.mark.parametrize("immune", ["R", "V"])
def test_the_first_cases_go_back_to_their_hosts(immune):
    system = derive("states: S, I, R, V\nS + I -> I + I : 1\nI -> R : 1", "square", "mean-field")
    assert cg.growth(system, initial={immune: 0.4, "I": 0.1}).r0 == pytest.approx(4 * 0.6)


def test_a_slow_stage_counts_until_it_is_lost_to_rounding():
    system = derive("S + I -> E + I : 1\nE -> I : s\nE -> R : s\nI -> R : 1", "square", "pair")
    assert cg.growth(system, parameters={"s": 1e-8}).r0 == pytest.approx(3 / 4, rel=1e-4)
    found = cg.growth(system, parameters={"s": 1e-12})
    assert found.r0 is None and "rounding" in found.reason


def test_the_mean_field_has_an_r0_in_discrete_time():
    found = cg.growth(cg.derive("sis", "square", "mean-field", time_step=1), parameters={"beta": 0.3, "gamma": 0.5})
    assert (found.r0, found.rate) == pytest.approx((2.4, math.log(1.7)))


@pytest.mark.thorough
@pytest.mark.parametrize("immune", ["R", "V"])
def test_named_immune_nodes_are_as_good_as_removed(immune):
    graph, named = nx.Graph(nx.karate_club_graph().edges), dict.fromkeys([0, 33], immune)
    model, rest = "states: S, I, R, V\nS + I -> I + I : 0.3\nI -> R : 1", graph.subgraph(range(1, 33))
    found = cg.growth(cg.derive(model, graph, "node-pair"), initial_nodes=named)
    onward = radius(non_backtracking(rest))
    assert (found.r0, found.rate) == pytest.approx((onward * 0.3 / 1.3, onward * 0.3 - 1.3), rel=1e-6)
    # By degree, a case passes on along its other edges, each of which is like any of its class.
    edges = np.zeros((18, 18))
    np.add.at(edges, tuple(np.array([(graph.degree[a], graph.degree[b]) for a, b in rest.to_directed().edges]).T), 1)
    stubs = np.bincount([graph.degree[node] for node in rest], minlength=18) * np.arange(18)
    by_degree = radius(edges * ((np.arange(18) - 1) / np.maximum(stubs, 1))[:, None])
    found = cg.growth(cg.derive(model, graph, "heterogeneous-pairwise"), initial_nodes=named)
    assert found.r0 == pytest.approx(by_degree * 0.3 / 1.3, rel=1e-6)


@pytest.mark.parametrize("command", ["growth --set beta=1", "threshold --vary beta"])
def test_a_closure_without_an_answer_leaves_the_others_theirs(command, capsys):
    line = f"{command} sis --graph complete:5 --closure count-master --closure mean-field --json"
    assert main(line.split()) == 0
    printed = capsys.readouterr()
    assert 4 * (json.loads(printed.out).get("invasion") or 1 / json.loads(printed.out)["r0"]) == pytest.approx(1)
    assert "count-master has no threshold" in printed.err


def test_a_process_with_no_invader_is_refused():
    with pytest.raises(cg.InputError, match="nothing can invade"):
        cg.growth(derive("ising", "square", "pair"), parameters={"K": 1})


@pytest.mark.thorough
def test_the_command_gives_the_last_closure_on_top_and_latex_that_compiles(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    line = f"growth sir --graph {BIMODAL} --closure degree-mean-field --closure compact-pairwise --set beta=1"
    assert main([*line.split(), "--json", "-o", "r0.tex"]) == 0
    printed, source = json.loads(capsys.readouterr().out), (tmp_path / "r0.tex").read_text()
    assert (printed["r0"], printed["closures"]["degree-mean-field"]["r0"]) == pytest.approx((2, 5))
    assert printed["latex"] in source and r"\langle k^{2}\rangle" in printed["latex"]
    assert f"closuregen {line}" in source
    assert main([*line.split(), "-o", "r0.tex"]) == 0  # the file is known as ours
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    subprocess.run(["pdflatex", "-halt-on-error", "-interaction=batchmode", "r0.tex"], check=True, timeout=120)


@pytest.mark.parametrize(
    ("graph", "closure"),
    [("households:2", "cluster:household"), ("regular:1", "pair"), ("regular:1", "compact-pairwise")],
)
def test_a_case_goes_on_infecting_at_large_once_it_has_infected_its_partner(graph, closure):
    """A case from outside causes 5 such cases and 1/2 at home; one from home causes the 5 alone."""
    found = cg.growth(cg.derive("households", graph, closure), parameters={"beta": 1, "g": 5})
    assert found.r0 == pytest.approx((5 + 35**0.5) / 2)
