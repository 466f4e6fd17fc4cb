"""The closures of a changing network, against printed equations, exact results and those of a fixed network."""

import logging
import re

import networkx as nx
import numpy as np
import pytest
import sympy
from changing_models import BY_NODES, COUNTING, MIXED, TURNOVER, changing_models
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import needs_latex, some_state, typeset, uneven_densities, values_for
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.stats import poisson

import closuregen as cg

pytestmark = pytest.mark.filterwarnings("ignore:.*position matters")

CLOSURES = "pair", "poisson-pair", "effective-degree"


def without_rules(model):
    return "\n".join(line for line in str(cg.as_model(model)).split("\n") if not re.match("rewire|cut|link", line))


def test_poisson_pairs_give_the_three_equations_of_gross_and_others():
    system = cg.derive("adaptive-sis", "generic", "poisson-pair")
    s, i, ss, si, ii, p, r, w, k = system.symbols.values()
    change = dict(zip(system.unknowns, (equation.rhs for equation in system.equations), strict=True))
    l_ss, l_si = k * ss / 2, k * si
    assert sympy.simplify(change[i] - (p * l_si - r * i)) == 0
    assert sympy.simplify(k * change[ii] / 2 - (p * l_si * (l_si / s + 1) - r * k * ii)) == 0
    assert sympy.simplify(k * change[ss] / 2 - ((r + w) * l_si - 2 * p * l_si * l_ss / s)) == 0


@pytest.mark.parametrize("closure", ["pair", "poisson-pair"])
def test_a_rate_with_counts_is_the_same_where_the_degree_is_a_symbol(closure):
    model = "S -> I : n(I)\nI -> S : 1 + n(S)^2\nrewire S + I to S : 1"
    generic, regular = (cg.derive(model, graph, closure).module() for graph in ("generic", "regular:4"))
    y = regular.initial_state({"I": 0.3})
    assert generic.rhs(0, y, 4) == pytest.approx(regular.rhs(0, y))


def test_poisson_pairs_give_the_exact_final_size_of_sir_on_a_fixed_poisson_graph():
    run = cg.solve(
        cg.derive("sir", "poisson:5", "poisson-pair"), parameters={"beta": 1}, times=[1e4], initial={"I": 0.01}
    )
    assert run.densities["R"][-1] == pytest.approx(brentq(lambda r: 1 - r - 0.99 * np.exp(-2.5 * r), 0.1, 1), abs=1e-7)
    assert run.edges is None


def test_stars_follow_the_equations_of_marceau_and_others():
    module = cg.derive("adaptive-sis", "regular:3", "effective-degree:8").module()
    beta, gamma, w = parameters = 0.7, 0.4, 0.9
    y = some_state(module, parameters)
    cells = [tuple(map(int, re.findall(r"\d+", name))) for name in module.VARIABLES[: len(y) // 2]]
    s, i = np.zeros((2, 11, 11))  # by degree and infected neighbours, with a margin
    at = tuple(np.array([(a + b, b) for a, b in cells]).T)
    s[at], i[at] = np.split(y, 2)
    k, m = np.indices(s.shape)

    def shifted(family, by_k, by_m):
        return np.roll(family, (-by_k, -by_m), (0, 1))

    def infection(family, rate):
        return beta * rate * (shifted((k - m) * family, 0, -1) - (k - m) * family)

    ds = gamma * i - beta * m * s + (gamma + w) * (shifted(m * s, 0, 1) - m * s)
    ds += infection(s, ((k - m) * m * s).sum() / ((k - m) * s).sum()) + w * (m * s).sum() / s.sum() * (
        shifted(s, -1, 0) - s
    )
    di = beta * m * s - gamma * i + gamma * (shifted(m * i, 0, 1) - m * i)
    di += infection(i, (m * m * s).sum() / (m * s).sum()) + w * (shifted((k - m) * i, 1, 0) - (k - m) * i)
    assert module.rhs(0, y, *parameters) == pytest.approx(np.append(ds[at], di[at]), abs=1e-14)


@pytest.mark.thorough
@settings(max_examples=9)
@given(changing_models(kinds=["rewire"]), st.sampled_from(["pair", "poisson-pair", "effective-degree:4"]))
def test_rewiring_conserves_edges_even_at_the_largest_degree(model, closure):
    module, p = cg.derive(model, "regular:3", closure).module(), values_for(model).values()
    y = some_state(module, p) * np.random.default_rng(0).uniform(0.5, 1.5, len(module.VARIABLES)) + 1e-3
    assert sum(module.edges(module.rhs(0, y, *p), *p).values()) == pytest.approx(0, abs=1e-12)


@pytest.mark.thorough
@settings(max_examples=8)
@given(
    changing_models(),
    st.sampled_from(["pair", "effective-degree"]),
    st.sampled_from(["regular:3", "degrees:1=0.5,4=0.5"]),
)
@pytest.mark.filterwarnings("ignore:pair assumes equal degrees")
def test_with_the_new_rates_at_zero_the_network_is_fixed(model, closure, graph):
    fixed = cg.as_model(without_rules(model))
    values, options = (
        values_for(fixed),
        {"initial": uneven_densities(model.states), "times": [0.5, 3], "tolerance": 1e-9},
    )
    expected = cg.solve(cg.derive(fixed, graph, closure), parameters=values, **options)
    system = cg.derive(model, graph, closure.replace("degree", "degree:6"))
    found = cg.solve(system, parameters=dict.fromkeys(model.parameters, 0) | values, **options)
    assert np.array(list(found.densities.values())) == pytest.approx(
        np.array(list(expected.densities.values())), abs=1e-7
    )


@pytest.mark.parametrize(("model", "still"), [(COUNTING, {"w": 0, "u": 0, "r": 0}), (BY_NODES, {"p": 0})])
def test_so_it_is_for_pairs_with_counts_and_degrees_in_the_rates(model, still):
    fixed, options = cg.as_model(without_rules(model)), {"initial": {"B": 0.3}, "times": [2]}
    values = values_for(cg.as_model(model)) | still
    found = cg.solve(cg.derive(model, "regular:4", "pair"), parameters=values, **options)
    expected = cg.solve(
        cg.derive(fixed, "regular:4", "pair"), parameters={n: values[n] for n in fixed.parameters}, **options
    )
    assert found.densities["B"] == pytest.approx(expected.densities["B"], abs=1e-7)


@pytest.mark.parametrize("closure", CLOSURES)
def test_random_turnover_gives_the_exact_mean_degree(closure):
    times, system = np.array([0, 1, 40]), cg.derive(TURNOVER, "regular:3", closure)
    run = cg.solve(system, parameters={"beta": 0.6, "r": 1, "a": 0.25}, initial={"I": 0.2}, times=times)
    assert run.edges.mean_degree == pytest.approx(0.5 + 2.5 * np.exp(-times), abs=1e-6)
    assert run.fluxes[2] == pytest.approx(run.edges.mean_degree / 2)
    assert min(values.min() for values in run.variables.values()) > -1e-9  # (k - 1)/k is held at 0 below k = 1
    if closure == "effective-degree":
        isolated = run.variables["p_S[0,0]"][-1] + run.variables["p_I[0,0]"][-1]
        assert isolated == pytest.approx(poisson.pmf(0, 0.5), abs=1e-6)


@pytest.mark.parametrize("closure", ["pair", "effective-degree:6"])
def test_nothing_happens_without_a_partner(closure):
    system = cg.derive("states: A, B, C\nrewire A + B to C : 1\nlink A + C : 1", "regular:2", closure)
    run = cg.solve(system, initial={"B": 0.5}, times=[0, 10])
    assert run.edges.shares["A-B"].tolist() == [0.5, 0.5]
    assert np.isnan(run.edges.mean_degrees["C"]).all()
    assert run.to_dict()["edges"]["mean_degrees"]["C"] == [None, None]


def test_a_graph_without_edges_gains_them():
    run = cg.solve(
        cg.derive("link any + any : a\nS -> I : 1", "poisson:1e-6", "pair"),
        parameters={"a": 2},
        times=[3],
        initial={"I": 0},
    )
    assert run.edges.mean_degree == pytest.approx([12])


@pytest.mark.thorough
def test_the_largest_degree_is_raised_until_it_no_longer_matters(caplog):
    options = {"parameters": {"beta": 0.1, "r": 0.2, "a": 0.8}, "initial": {"I": 0.2}, "times": [0, 30]}
    with caplog.at_level(logging.INFO, "closuregen"):
        run = cg.solve(cg.derive(TURNOVER, "regular:2", "effective-degree"), **options)
    assert "raised the largest degree to 27" in caplog.text
    assert run.edges.mean_degree[-1] == pytest.approx(8 - 6 * np.exp(-6), abs=1e-4)


def test_a_largest_degree_that_was_named_gets_a_warning_even_if_degrees_fall_again():
    pulse = "time: t\nS -> I : 1\nlink any + any : 3 * (t < 2)\ncut any + any : 1"
    with pytest.warns(cg.ClosuregenWarning, match="cuts degrees off at 8.*effective-degree:16"):
        cg.solve(cg.derive(pulse, "regular:1", "effective-degree:8"), initial={"I": 0}, times=[0, 40])


@pytest.mark.thorough
@pytest.mark.parametrize("closure", ["pair", "effective-degree:12"])
def test_an_epidemic_that_burns_out_runs_far_past_its_end_in_a_plain_solver_too(closure):
    system = cg.derive("S + I -> I + I : 2\nI -> R : 1\nrewire S + I to any : 0.5", "regular:3", closure)
    module, run = system.module(), cg.solve(system, initial={"I": 0.01}, times=[1e5])
    plain = solve_ivp(module.rhs, (0, 60), module.initial_state({"I": 0.01}), rtol=1e-6, atol=1e-9)
    assert module.densities(plain.y[:, -1])["R"] == pytest.approx(run.densities["R"][-1], abs=1e-4)
    assert run.edges.mean_degree == pytest.approx([3])


@pytest.mark.parametrize("closure", ["poisson-pair", "effective-degree:16"])
def test_named_nodes_give_the_edges_of_the_start(closure):
    system = cg.derive("adaptive-sis", nx.path_graph(5), closure)
    run = cg.solve(system, parameters={"beta": 1, "w": 1}, initial_nodes={0: "I", 1: "I"}, times=[0])
    assert {kind: share[0] for kind, share in run.edges.shares.items()} == pytest.approx(
        {"S-S": 0.5, "S-I": 0.25, "I-I": 0.25}
    )
    assert run.edges.mean_degrees["I"] == pytest.approx([1.5])


def test_a_reduced_system_and_a_batch_report_the_same_edges():
    options = {"initial": {"I": 0.1}, "times": [0, 2]}
    full, reduced = (cg.derive("adaptive-sis", "regular:5", "pair", reduced=each) for each in (False, True))
    batch = cg.solve_batch(full, parameters={"beta": [0.3, 0.6], "w": 1}, **options)
    run = cg.solve(reduced, parameters={"beta": 0.6, "w": 1}, **options)
    assert len(reduced.variables) == 3
    assert run.edges.ends == pytest.approx(batch[1].edges.ends, abs=1e-6)


def test_the_local_jacobian_differs_from_the_whole_by_a_few_sums():
    module, p = cg.derive("adaptive-sis", "regular:3", "effective-degree:8").module(), (0.7, 0.4, 0.9)
    y = some_state(module, p) + 1e-3
    assert 0 < np.linalg.matrix_rank(module.jacobian(0, y, *p) - module.local_jacobian(0, y, *p).toarray(), 1e-9) <= 5


@pytest.mark.parametrize(
    ("model", "closure", "options", "message"),
    [
        ("adaptive-sis", "mean-field", {}, "fixed network.*These do: pair, effective-degree, poisson-pair$"),
        ("adaptive-sis", "cluster:star", {}, "needs a fixed network"),
        ("adaptive-sis", "pair", {"time_step": 0.1}, "no discrete-time form"),
        ("adaptive-sis", "effective-degree:3", {}, "degrees up to 4"),
        ("sis", "effective-degree:9", {}, "a largest degree of its own"),
        ("S -> I : (n(I) > 1)\ncut S + I : 1", "pair", {}, "no polynomial.*These do: effective-degree$"),
    ],
)
def test_what_a_closure_cannot_take_is_refused(model, closure, options, message):
    with pytest.raises(cg.ClosureError, match=message):
        cg.derive(model, "regular:4", closure, **options)


@pytest.mark.parametrize("closure", CLOSURES)
def test_a_negative_rate_of_a_rule_is_refused(closure):
    with pytest.raises(cg.ParameterError, match="rewire S \\+ I to S"):
        cg.solve(cg.derive("adaptive-sis", "regular:2", closure), parameters={"beta": 1, "w": -1}, times=[1])


@pytest.mark.thorough
@needs_latex
def test_each_notation_compiles(tmp_path):
    made = [cg.derive(MIXED, "generic", "pair"), cg.derive(BY_NODES, "regular:3", "effective-degree")]
    made += [cg.hierarchy("adaptive-sis", "generic", 3)]
    notations = "probabilities", "brackets", "ecology"
    typeset(tmp_path, fragments=[each.latex(fragment=True, notation=name) for each in made for name in notations])


def test_a_run_does_not_go_on_in_the_units_of_another_graph():
    options = {"parameters": {"beta": 1, "r": 1, "a": 1}, "initial": {"I": 0.1}}
    first = cg.solve(cg.derive(TURNOVER, "regular:4", "pair"), times=[1], **options)
    with pytest.raises(cg.ParameterError, match="another graph"):
        cg.solve(cg.derive(TURNOVER, "regular:8", "pair"), start=first, times=[2])


def test_a_target_that_is_used_up_in_a_finite_time_ends_the_run():
    system = cg.derive("S + I -> I + I : 1\nrewire I + I to S : 0.5", "regular:4", "poisson-pair")
    run = cg.solve(system, initial={"I": 0.1}, times=[1e9])
    assert (run.densities["I"][-1], run.edges.mean_degree[-1]) == pytest.approx((1, 4))


def test_linking_to_a_state_that_dies_out_gets_a_warning():
    system = cg.derive("S + I -> I + I : 1\nI -> R : 1\nlink R + I : 0.1", "regular:4", "poisson-pair")
    with pytest.warns(cg.ClosuregenWarning, match="last nodes in I"):
        cg.solve(system, initial={"I": 0.1}, times=[100])
