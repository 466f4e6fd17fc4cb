"""Thresholds, steady states and sweeps on a network that changes."""

import numpy as np
import pytest
import sympy
from changing_models import TURNOVER
from scipy.optimize import brentq, minimize_scalar

import closuregen as cg

GROSS = {"gamma": 0.002, "w": 0.2}


def endemic(i, r, w, k=20):
    """The rate of infection at which the equations of Gross and others rest at a prevalence, and their eigenvalues."""
    s = 1 - i
    p = ((r + w) * s + 2 * r * i + r * i**2 / s) / (k - i)
    x = np.array([i, i / 2 * (r * i / (p * s) + 1), (r + w) * s / (2 * p)])

    def flow(x):
        si, s = k / 2 - x[1] - x[2], 1 - x[0]
        return np.array([p * si - r * x[0], p * si * (si / s + 1) - 2 * r * x[1], (r + w) * si - 2 * p * si * x[2] / s])

    return p, np.linalg.eigvals(np.array([flow(x + 1e-20j * row).imag / 1e-20 for row in np.eye(3)]))


def fold(r, w):
    return minimize_scalar(lambda i: endemic(i, r, w)[0], bounds=(0.1, 0.99), options={"xatol": 1e-10}).fun


@pytest.fixture(scope="module")
def gross():
    return cg.derive("adaptive-sis", "poisson:20", "poisson-pair")


def test_slow_rewiring_ends_the_endemic_state_at_a_fold(gross):
    found = cg.threshold(gross, "beta", parameters={"gamma": 0.002, "w": 0.04})
    assert (found.invasion, found.persistence) == pytest.approx((0.042 / 20, fold(0.002, 0.04)), rel=1e-6)


@pytest.mark.thorough
def test_fast_rewiring_ends_it_at_a_hopf_point_before_the_fold(gross):
    hopf = endemic(brentq(lambda i: endemic(i, 0.002, 0.2)[1].real.max(), 0.93, 0.97), 0.002, 0.2)[0]
    found = cg.threshold(gross, "beta", parameters=GROSS)
    assert (found.invasion, found.persistence) == pytest.approx((0.202 / 20, hopf), rel=1e-6)
    assert [each.kind for each in found.transitions] == ["hopf", "invasion"]
    # Between the two the endemic state is there, but repels: even from beside it the infection dies out.
    assert fold(0.002, 0.2) < 0.0025 < hopf
    held = cg.solve(gross, parameters=GROSS | {"beta": 0.02}, initial={"I": 0.95}, times=[1e4])
    for beta in np.geomspace(0.01, 0.0027, 20):
        held = cg.solve(gross, parameters={"beta": beta}, start=held, times=[held.times[-1] + 1e4])
    assert held.densities["I"][-1] > 0.9
    assert cg.solve(gross, parameters={"beta": 0.0025}, start=held, times=[1e6]).densities["I"][-1] < 1e-9


def test_the_invasion_threshold_has_a_formula():
    gamma, w, k = sympy.symbols("gamma w k")
    assert cg.threshold_formula(cg.derive("adaptive-sis", "generic", "pair"), "beta") == (gamma + w) / (k - 1)


@pytest.mark.thorough
@pytest.mark.parametrize(("closure", "expected"), [("pair", 2 / 3), ("poisson-pair", 3 / 4)])
def test_the_voters_fragment_where_the_active_edges_vanish(closure, expected):
    found = cg.threshold(cg.derive("adaptive-voter", "regular:4", closure), "p", initial={"B": 0.5})
    assert found.persistence == pytest.approx(expected, abs=1e-6)


@pytest.mark.thorough
@pytest.mark.parametrize("graph", ["regular:3", "regular:8"])  # the second starts in balance
def test_an_invader_meets_the_network_that_its_residents_settle_on(graph):
    # With the mean degree k = 2a/r, a trace has dI = beta SI - I, dSI = (beta (k - 1) - 1 - r) SI + 2 II + 2a I and
    # dII = beta SI - (2 + r) II, in edges for each node.
    def growth(beta, r=0.5, a=2):
        rows = [[-1, beta, 0], [2 * a, beta * (2 * a / r - 1) - 1 - r, 2], [0, beta, -2 - r]]
        return np.linalg.eigvals(rows).real.max()

    found = cg.threshold(cg.derive(TURNOVER, graph, "poisson-pair"), "beta", parameters={"r": 0.5, "a": 2})
    assert found.invasion == pytest.approx(brentq(growth, 0.01, 1), rel=1e-6)


def test_an_outbreak_that_cuts_edges_leaves_a_network_that_it_cannot_invade():
    system = cg.derive("S + I -> I + I : beta\nI -> S : 1\ncut S + I : 0.5", "poisson:6", "poisson-pair")
    options = {"parameters": {"beta": 0.5}, "initial": {"I": 0.01}}
    left = cg.solve(system, times=[1e4], **options).edges.mean_degree[-1]
    found = {state.stability: float(state.edges.mean_degree) for state in cg.steady_states(system, **options)}
    assert found == pytest.approx({"stable": left, "unstable": 6}, rel=1e-5)
    swept = cg.sweep(system, {"beta": [0.5]}, initial={"I": 0.01})["poisson-pair"]
    assert (swept.behaviour[0], swept.edges.mean_degree[0]) == ("steady", pytest.approx(left, rel=1e-5))


@pytest.mark.thorough
def test_an_invader_that_draws_every_new_edge_gets_no_number():
    system = cg.derive("S + I -> I + I : beta\nI -> S : 1\ncut S + I : 1\nlink S + I : 0.1", "regular:4", "pair")
    with pytest.raises(cg.NumericalError, match="no bound"):
        cg.threshold(system, "beta")


def test_a_sweep_averages_the_edges_over_a_cycle(gross):
    swept = cg.sweep(gross, {"beta": [0.00712]}, parameters={"gamma": 0.002, "w": 0.6})["poisson-pair"]
    assert swept.behaviour[0] == "oscillating"
    # Over a period, as many recover as are infected.
    assert 0.00712 * swept.edges.ends[0, 1] == pytest.approx(0.002 * swept.densities["I"], rel=1e-3)
    assert swept.edges.densities[1] == pytest.approx(swept.densities["I"], rel=1e-3)


@pytest.mark.thorough
@pytest.mark.parametrize("largest", [16, pytest.param(23, marks=pytest.mark.slow)], ids=["dense", "preconditioned"])
def test_the_steady_stars_are_where_a_trajectory_ends(largest):
    system = cg.derive("adaptive-sis", "regular:3", f"effective-degree:{largest}")
    options = {"parameters": {"beta": 1.5, "w": 0.5}, "initial": {"I": 0.3}}
    (stable,) = cg.steady_states(system, **options).stable
    run = cg.solve(system, times=[12, 14, 300], tolerance=1e-11, **options)
    assert stable.edges.ends == pytest.approx(run.edges.ends[:, :, -1], abs=1e-6)
    module, y = system.module(), np.array(list(stable.variables.values()))
    rates = np.linalg.eigvals(module.jacobian(0, y + 1e-30, 1.5, 1, 0.5).toarray()).real
    assert stable.rate == pytest.approx(rates[rates < -1e-6].max(), rel=1e-3)


@pytest.mark.slow
def test_stars_persist_on_the_network_that_they_have_rewired():
    system = cg.derive("adaptive-sis", "regular:4", "effective-degree:21")
    found = cg.threshold(system, "beta", parameters={"w": 1})
    assert found.invasion > 1.5 * found.persistence
    for factor, lasts in ((0.99, False), (1.01, True)):
        run = cg.solve(system, parameters={"beta": factor * found.persistence, "w": 1}, initial={"I": 0.9}, times=[5e3])
        assert (run.densities["I"][-1] > 1e-3) == lasts


def test_an_infection_that_cuts_its_own_edges_never_persists():
    system = cg.derive("S + I -> I + I : beta\nI -> S : 1\ncut S + I : 1", "regular:4", "pair")
    found = cg.threshold(system, "beta")
    assert (found.invasion, found.persistence) == (pytest.approx(2 / 3), None)


def test_a_network_that_loses_all_its_edges_ends_healthy():
    system = cg.derive(TURNOVER, "regular:4", "poisson-pair")
    swept = cg.sweep(system, {"a": [0, 2]}, parameters={"beta": 1, "r": 1})["poisson-pair"]
    assert swept.edges.mean_degree == pytest.approx([0, 4], abs=1e-6)
    assert swept.densities["I"][0] == 0 < swept.densities["I"][1]
