"""Clusters conserve what the process conserves."""

import itertools
import pickle

import numpy as np
import pytest
import sympy
from cluster_forms import in_form
from far_models import far_models
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import models, needs_latex, shapes, some_state, typeset, values_for

import closuregen as cg
from closuregen.closures.clusters import closed_cluster
from closuregen.runtime.arrays import dense

SWAP = "states: E, A\nA + E -> E + A : 1 / (1 + exp(4 * K * (n(A, 1) - n(A, 2) + 1)))"  # Kawasaki's dynamics
COPY = "A + B -> B + B : a\nB + A -> A + A : b"
TRIPLE = "states: E, A\nA + A + E -> A + A + A{0} : {1}\nA + A + E -> E + A + E{0} : {1}"
ONE_WAY = "A + B -> A + A along (0, 1) : 1\nB + A -> B + B along (0, 1) : 1\nA + B -> B + A along (1, 0) : 1"

uncovered = pytest.mark.filterwarnings("ignore:no copy of")


def disturbed(module, p):
    """A correlated state in which no two marginals agree."""
    y = some_state(module, p)
    y = y * np.random.default_rng(0).uniform(0.5, 1.5, len(y))
    return y / sum(module.densities(y).values())


def drift(module, y, p):
    return np.array(list(module.densities(module.rhs(0.3, y, *p)).values()))


def assert_densities_follow_the_fluxes(system):
    module, p = system.module(), list(values_for(system.model).values())
    y = disturbed(module, p) if system.closure != "pair" else some_state(module, p)
    gains = [[r.products.count(s) - r.reactants.count(s) for r in system.model.reactions] for s in system.states]
    np.testing.assert_allclose(drift(module, y, p), gains @ module.fluxes(0.3, y, *p), atol=1e-13)


@pytest.mark.thorough
@uncovered
@settings(max_examples=8)
@given(st.data())
def test_each_density_changes_by_the_events_of_its_reactions(data):
    lattice = cg.as_graph(data.draw(st.sampled_from(["square", "triangular", "honeycomb", "kagome"])))
    sites = data.draw(shapes(lattice, 4))
    shape = cg.Shape([site if len(lattice.sites) > 1 else site[:-1] for site in sites])
    assert_densities_follow_the_fluxes(cg.derive(data.draw(models(nonlinear=False)), lattice, cg.Cluster(shape)))


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("kind", "graph", "closure"),
    [
        ("path", "square", "cluster:2x2"),
        ("counts", "honeycomb", "cluster:1x1"),
        ("triangle", "kagome", "cluster:triangle"),
        ("triangle", "kagome", "pair"),
        ("direction", "square", "cluster:1x3"),
    ],
)
@uncovered
@settings(max_examples=3)
@given(data=st.data())
def test_so_it_does_where_reactions_reach_further(kind, graph, closure, data):
    model = data.draw(far_models(kind, max_states=2, max_sites=3, directions=("(0, 1)", "(-1, 0)")))
    assert_densities_follow_the_fluxes(cg.derive(model, graph, closure))


@pytest.mark.parametrize(
    ("model", "graph", "closure", "weights"),
    [
        ("voter", "square", "cluster:2x3", [0, 1]),
        ("voter", "triangular", "cluster:2x2", [0, 1]),
        ("A -> B : 1 - n(A) / degree\nB -> A : 1 - n(B) / degree", "square", "cluster:2x3", [0, 1]),
        ("A -> B : 1 - n(A) / degree\nB -> A : 1 - n(B) / degree", "triangular", "kirkwood", [0, 1]),
        ("time: t\nA + B -> B + B : 2 + cos(t)\nB + A -> A + A : 2 + cos(t)", "square", "cluster:2x3", [0, 1]),
        ("A + B -> B + B : 1\nA + B -> B + B : 1\nB + A -> A + A : 2", "square", "cluster:2x3", [0, 1]),
        ("states: E, A, B\nA + B -> E + E : 1", "square", "cluster:star", [0, 1, -1]),
        ("states: E, A\nA + E -> E + A : exp(-n(A, 1)) * (1 + density(A))", "square", "cluster:2x2", [0, 1]),
        ("states: E, A, B\nA + B -> E + B : 1\nB + A -> E + A : 1", "square", "cluster:2x3", [0, 1, -1]),
        ("A + B -> B + B : 1 + n(B, 2)\nB -> A : n(A) * (1 + n(B))", "square", "cluster:2x2", [0, 1]),
        ("A -> B : sum(B, 1 / degree)\nB -> A : sum(A, 1 / degree)", "square", "cluster:2x3", [0, 1]),
        ("A -> B : sum(B, 1 + n(B))\nB -> A : n(A) * (1 + n(B))", "square", "cluster:2x2", [0, 1]),
        (TRIPLE.format("", 1), "square", "cluster:2x2", [0, 1]),  # no straight path lies inside
        (TRIPLE.format(" on triangle", 1), "triangular", "pair", [0, 1]),
        ("A + B -> A + A : 1 / (1 + n(A, 2))\nA + B -> B + B : 1 / (1 + n(A, 2))", "kagome", "cluster:bow-tie", [0, 1]),
    ],
)
@pytest.mark.parametrize("most_lines", [0, pytest.param(closed_cluster.MAX_LINES, marks=pytest.mark.slow)])
def test_what_cancels_in_the_process_cancels_in_any_table(model, graph, closure, weights, most_lines, monkeypatch):
    monkeypatch.setattr(closed_cluster, "MAX_LINES", most_lines)
    module = cg.derive(model, graph, closure).module()
    y = disturbed(module, [])
    assert abs(module.rhs(0.3, y)).max() > 1e-4
    assert weights @ drift(module, y, []) == pytest.approx(0, abs=1e-15)


def test_a_sites_rate_that_is_put_on_edges_keeps_its_flux():
    model = "A -> B : sum(B, 1 + n(B))\nB -> A : 2 * n(A) * (1 + n(B))"
    cluster, field = (cg.derive(model, "square", closure).module() for closure in ("cluster:2x2", "mean-field"))
    found, exact = (module.fluxes(0, module.initial_state({"B": 0.3})) for module in (cluster, field))
    assert found == pytest.approx(exact) and exact == pytest.approx(np.array([1, 2]) * 4 * 0.21 * (1 + 3 * 0.3))


def test_the_voter_model_on_a_block_equals_the_method_worked_by_hand():
    """On the 2×3, a neighbour is read from the copies that share four sites with the cluster."""
    system = cg.derive(COPY, "square", "cluster:2x3")
    y, (a, b) = disturbed(system.module(), [1, 1]), (0.7, 0.4)
    sites = list(itertools.product(range(2), range(3)))
    table = np.zeros((2,) * 6)
    for name, value in zip(system.variables, y, strict=True):
        rows = np.array([["AB".index(letter) for letter in row] for row in name.split("_")[1:]])
        for image in (rows, rows[::-1], rows[:, ::-1], rows[::-1, ::-1]):
            table[tuple(image.ravel())] = value

    def chance(x, site, neighbour):
        """That the neighbour differs from the site."""
        flat = [[(r + i, c + j) for i, j in sites] for r in range(-3, 4) for c in range(-3, 4)]
        copies = [copy for copy in flat + [[(c, r) for r, c in copy] for copy in flat] if {site, neighbour} <= {*copy}]
        most, found = max(len({*copy} & x.keys()) for copy in copies), []
        for copy in (copy for copy in copies if len({*copy} & x.keys()) == most):
            given = [x.get(each, slice(None)) for each in copy]
            asked = [1 - x[site] if each == neighbour else old for each, old in zip(copy, given, strict=True)]
            found.append(table[tuple(asked)].sum() / table[tuple(given)].sum())
        return np.mean(found)

    bonds = [((r, c), (r + i, c + j)) for r, c in sites for i, j in [(0, 1), (1, 0), (0, -1), (-1, 0)]]
    flows = np.zeros((len(bonds), *table.shape))
    for (at, (site, other)), states in itertools.product(enumerate(bonds), np.ndindex(table.shape)):
        x = dict(zip(sites, states, strict=True))
        flows[at][states] = table[states] * (x[site] != x[other] if other in x else chance(x, site, other))
    mean = np.mean([flow.sum() / 2 for flow, (_, other) in zip(flows, bonds, strict=True) if other in sites])
    change = np.zeros_like(table)
    for flow, (site, other) in zip(flows, bonds, strict=True):
        for state, rate in enumerate([a, b]):
            own = rate * flow * (np.indices(table.shape)[sites.index(site)] == state)
            own *= 1 if other in sites else rate * mean / own.sum()
            change += np.flip(own, sites.index(site)) - own
    expected = [change[tuple(map("AB".index, name[2:].replace("_", "")))] for name in system.variables]
    np.testing.assert_allclose(system.module().rhs(0, y, a, b), expected, atol=1e-14)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("model", "graph", "shape"),
    [
        (COPY + "\nA + B -> B + A : h\nA -> B : g", "square", "2x3"),
        ("states: E, A\nA + E -> E + A : r^n(A, 1)", "honeycomb", "star"),
        ("states: E, A\nA + E -> E + A along (0, 1) : r\nA + E -> A + A : b", "square", "2x3"),
    ],
)
def test_lines_tables_and_loops_agree(model, graph, shape):
    any_terms = {"MAX_TERMS": 10**6, "MAX_TERMS_ON_LATTICE": 10**6}
    lines, tables = (in_form(model, graph, shape, MAX_LINES=most, **any_terms).module() for most in (10**6, 0))
    loops = in_form(model, graph, shape, MAX_LINES=0, MAX_TABLED_TERMS=-1).module()
    p = list(values_for(cg.Model.parse(model)).values())
    y = disturbed(lines, p)
    for other, function in itertools.product([tables, loops], ["rhs", "fluxes"]):
        np.testing.assert_allclose(*(getattr(each, function)(0, y, *p) for each in (other, lines)), atol=1e-14)
    differences = [(lines.rhs(0, y + h, *p) - lines.rhs(0, y - h, *p)) / 2e-8 for h in 1e-8 * np.eye(len(y))]
    for module in (lines, tables):
        np.testing.assert_allclose(dense(module.jacobian(0, y, *p)), np.transpose(differences), atol=1e-6)
    np.testing.assert_allclose(tables.parameter_jacobian(0, y, *p), lines.parameter_jacobian(0, y, *p), atol=1e-13)


@pytest.mark.parametrize("density", [0, 1e-12, 1])
@pytest.mark.parametrize("closure", ["cluster:2x3", "cluster:3x3"])
def test_the_factors_are_finite_where_a_state_is_absent(closure, density):
    module = cg.derive(COPY, "square", closure).module()
    y = module.initial_state({"B": density})
    assert np.isfinite(dense(module.jacobian(0, y, 2, 1))).all()
    assert drift(module, y, [2, 1])[1] == pytest.approx(4 * density * (1 - density), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("model", "graph", "closure"),
    [
        ("sis", "square", "cluster:2x3"),
        ("pair-contact", "square", "cluster:2x2"),
        ("S + I -> I + I : b\nS + I -> E + I : c\nE -> S : 1\nI -> S : 1", "triangular", "cluster:2x2"),
        ("A -> B : n(B) * (n(B) - 1)\nB -> A : n(A) * (n(A) - 1)", "square", "cluster:2x2"),
        ("voter", "square", "cluster:2x2"),
        ("voter", "triangular", "cluster:triangle"),
        (SWAP, "chain", "cluster:4"),
        (SWAP, "square", "pair"),
        ("voter", "square", "maxent:2x2"),
    ],
)
def test_other_reactions_and_factors_that_are_always_1_leave_the_equations_alone(model, graph, closure):
    for balance in cg.derive(model, graph, closure).balances:
        assert balance.closed == balance.exact.xreplace(balance.rules)


@pytest.mark.thorough
def test_swaps_keep_the_particles_and_come_near_onsagers_correlation():
    system = cg.derive(SWAP, "square", "cluster:2x2")
    run = cg.solve(system, parameters={"K": 0.3}, initial={"A": 0.5}, times=[1000])
    unlike = sum(run.variables[f"p_{rows}"][-1] for rows in ("EE_EA", "EE_AA", "EA_AE", "EA_AA"))
    assert 1 - 4 * unlike == pytest.approx(0.3522, abs=0.01)
    run = cg.solve(system, parameters={"K": 0.3}, initial={"A": 0.3}, times=[1000])
    assert run.densities["A"][-1] == pytest.approx(0.3, abs=1e-9)


@pytest.mark.thorough
def test_fast_hops_that_keep_detailed_balance_leave_the_coverage_alone():
    gas = "states: V, O\nV -> O : 0.4\nO -> V : 2^n(O)\nO + V -> V + O : D * min(1, 2^(n(O, 1) - n(O, 2) + 1))"
    system = cg.derive(gas, "square", "cluster:2x2")
    tori = np.indices((2,) * 16).reshape(4, 4, -1)
    bonds = sum(tori * np.roll(tori, 1, axis) for axis in (0, 1)).sum(axis=(0, 1))
    truth = np.average(tori.mean(axis=(0, 1)), weights=0.4 ** tori.sum(axis=(0, 1)) / 2.0**bonds)  # Gibbs's
    runs = cg.solve_batch(system, parameters={"D": [0, 100, 1e4]}, initial={"O": 0.1}, times=[20])
    assert runs.densities["O"][:, -1] == pytest.approx([truth] * 3, abs=5e-4)


def test_the_equations_that_users_get_are_those_of_the_module():
    system = pickle.loads(pickle.dumps(cg.derive(COPY, "triangular", "cluster:2x2")))
    y = disturbed(system.module(), [1, 1])
    values = dict(zip([*system.unknowns, *sympy.symbols("a b")], [*y, 0.7, 0.4], strict=True))
    expected = system.module().rhs(0, y, 0.7, 0.4)
    np.testing.assert_allclose([float(each.rhs.xreplace(values)) for each in system.equations], expected, atol=1e-14)
    same = system.with_rules(system.closure_rules[:3], "same")
    np.testing.assert_allclose(same.module().rhs(0, y, 0.7, 0.4), expected, atol=1e-14)


def test_the_conserved_density_is_a_parameter_of_the_reduced_system():
    assert cg.derive("voter", "triangular", "cluster:2x2", reduced=True).parameters == ("total_1",)


@needs_latex
@pytest.mark.thorough
def test_the_latex_defines_each_flux_in_a_formula_or_in_words(tmp_path):
    small, large = cg.derive("voter", "triangular", "cluster:2x2"), cg.derive("voter", "square", "cluster:3x4")
    assert "F_{1} &=" in small.latex() and "the closed flux of A + B" in large.latex()
    notations = ["probabilities", "brackets", "ecology"]
    typeset(tmp_path, fragments=[small.latex(fragment=True, notation=each) for each in notations])


@pytest.mark.parametrize(
    ("model", "graph", "closure", "time_step"),
    [
        ("voter", "square", "cluster:2x3", 0.5),
        (ONE_WAY, "square", "cluster:star", None),
        (TRIPLE.format(" on triangle", 1), "triangular", "maxent-triangle:3", None),
        (TRIPLE.format(" on triangle", 1) + "\nA + E -> E + A along (0, 1) : 1", "triangular", "pair", None),
    ],
)
def test_a_closure_that_would_drift_refuses_and_names_those_that_do_not(model, graph, closure, time_step):
    with pytest.raises(cg.ClosureError, match=r"drift.*These do: mean-field"):
        cg.derive(model, graph, closure, time_step=time_step)


@pytest.mark.parametrize(("model", "closure", "step"), [("voter", "cluster:2x2", 0.5), (ONE_WAY, "cluster:2x2", None)])
def test_a_block_keeps_the_density_in_steps_and_along_a_direction(model, closure, step):
    run = cg.solve(cg.derive(model, "square", closure, time_step=step), initial={"B": 0.2}, times=[100])
    assert run.densities["B"][-1] == pytest.approx(0.2, abs=1e-9)
