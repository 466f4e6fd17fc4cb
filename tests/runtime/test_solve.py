"""Solving in time, singly and in batches, against exact solutions and SciPy's own driver."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import closuregen as cg
from closuregen.analysis.solver.linear import krylov_solve
from closuregen.runtime.integration.integrator import integrate
from closuregen.runtime.loading import as_ode
from closuregen_generated import sir_pair, sis_bethe_2, sis_mean_field, sis_pair, sis_pair_discrete, sis_square_2x2


def logistic(beta, start, times, gamma=1.0):
    rate = 4 * beta - gamma
    return start / (np.exp(-rate * times) - 4 * beta * start * np.expm1(-rate * times) / rate)


def by_hand(rhs):
    """A module of two states, whose one variable is the density of the second."""
    return SimpleNamespace(
        STATES=("A", "B"),
        VARIABLES=("b",),
        PARAMETERS=("r",),
        rhs=rhs,
        initial_state=lambda densities: np.array([densities["B"]]),
        densities=lambda y: {"A": 1 - y[0], "B": y[0]},
    )


@pytest.mark.parametrize(("beta", "start"), [(0.6, 0.01), (0.6, 1e-12), (0.1, 1.0)])
def test_small_densities_keep_their_relative_accuracy(beta, start):
    times = np.linspace(0, 60, 13)
    run = cg.solve(sis_mean_field, parameters={"beta": beta, "k": 4}, initial={"I": start}, times=times)
    assert run.densities["I"] == pytest.approx(logistic(beta, start, times), rel=1e-6, abs=0)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_scale_of_the_rates_only_changes_the_clock(scale):
    times = np.linspace(0, 10, 5)
    run = cg.solve(sis_mean_field, parameters={"beta": scale, "gamma": scale, "k": 4}, times=times / scale)
    assert run.densities["I"] == pytest.approx(logistic(1, 0.01, times), rel=1e-6)


def test_a_very_late_time_gives_the_steady_state():
    run = cg.solve(sis_pair, parameters={"beta": 0.5, "k": 4}, times=[1e15])
    assert run.densities["I"] == pytest.approx([0.4], rel=1e-7)


def test_a_large_stiff_system_follows_its_exact_solution():
    system = cg.derive("A -> B : fast\nB -> A : fast\nB -> C : 1", "chain", "cluster:7")
    assert len(system.variables) > 1000
    generator = np.array([[-1e4, 1e4, 0], [1e4, -1e4 - 1, 0], [0, 1, 0]])
    run = cg.solve(system, parameters={"fast": 1e4}, initial={"B": 0.3, "C": 0.1}, times=[1])
    assert [values[0] for values in run.densities.values()] == pytest.approx(expm(generator) @ [0.6, 0.3, 0.1], 1e-5)


def test_discrete_time_reports_the_last_whole_step():
    module, values = sis_pair_discrete, {"beta": 0.5, "gamma": 1.0, "k": 4}
    y = module.initial_state({"I": 0.01})
    for _ in range(3):
        y = module.step(0, y, *values.values())
    run = cg.solve(module, parameters=values, times=module.TIME_STEP * np.array([3, 3.9]))
    assert run.densities["I"] == pytest.approx([module.densities(y)["I"]] * 2, rel=1e-14)


def test_a_diverging_solution_is_an_error():
    with pytest.raises(cg.NumericalError, match=r"diverges|failed"):
        cg.solve(by_hand(lambda t, y, r: r * y**2), parameters={"r": 1}, initial={"B": 0.5}, times=[0, 3])


def test_leaving_the_physical_region_is_an_error():
    with pytest.raises(cg.NumericalError, match=r"leaves the physical region.*t = 2"):
        cg.solve(by_hand(lambda t, y, r: r + 0 * y), parameters={"r": 0.6}, times=[0, 1, 2])


@settings(max_examples=4)
@given(st.lists(st.tuples(st.floats(0, 3), st.floats(1e-9, 1)), min_size=8, max_size=12))
def test_each_member_of_a_batch_agrees_with_solve_ivp(members):
    rates, starts = zip(*members, strict=True)
    times, module = [0.5, 2, 6], sis_square_2x2
    batch = cg.solve_batch(module, parameters={"beta": rates}, initial={"I": starts}, times=times)
    for member in (0, len(members) - 1):
        start = module.initial_state({"I": starts[member]})
        run = solve_ivp(module.rhs, (0, 6), start, "DOP853", times, args=(rates[member], 1), rtol=1e-10, atol=1e-20)
        assert batch[member].densities["I"] == pytest.approx(module.densities(run.y)["I"], rel=1e-6, abs=0)


def test_a_stiff_member_does_not_hold_its_batch_back():
    rates = np.array([*np.linspace(0.3, 1, 8), 1e7])
    batch = cg.solve_batch(sis_mean_field, parameters={"beta": rates, "k": 4}, times=[0, 5])
    assert batch.densities["I"][:, -1] == pytest.approx(logistic(rates, 0.01, 5), rel=1e-6)


def test_coefficients_that_a_closure_does_without_are_ignored():
    setting = {"beta": 0.5, "k": 4, "θ": 0.3, "alpha_1": 0.1, "alpha_2": 0.2, "gamma_2": 0.1}
    plain = cg.solve(sis_pair, parameters={"beta": 0.5, "k": 4}, times=[5])
    assert cg.solve(sis_pair, parameters=setting, times=[5]).to_dict() == plain.to_dict()
    assert cg.solve(sis_bethe_2, parameters=setting, times=[5]).parameters["theta"] == 0.3
    with pytest.raises(cg.ParameterError, match="unknown parameter 'theta'"):
        cg.solve(sis_square_2x2, parameters={"beta": 0.5, "theta": 0.3}, times=[5])


@pytest.mark.parametrize(
    ("solver", "change", "message"),
    [
        (cg.solve, {"parameters": {"k": 4}}, "no value for 'beta'"),
        (cg.solve, {"parameters": {"k": 4, "beta": 1, "thetta": 0}}, "did you mean 'theta'"),
        (cg.solve, {"parameters": {"k": 4, "beta": 1, "theta": "much"}}, "must be a number"),
        (cg.solve, {"parameters": {"k": 4, "beta": 1, "β": 1}}, "given twice"),
        (cg.solve, {"parameters": {"k": 4, "beta": -1}}, "at least 0"),
        (cg.solve, {"parameters": {"k": 4, "beta": np.nan}}, "finite"),
        (cg.solve, {"parameters": [1, 1, 4]}, "by name"),
        (cg.solve, {"initial": {"I": 0.7, "R": 0.7}}, "above 1"),
        (cg.solve, {"times": [2, 1]}, "increasing"),
        (cg.solve, {"tolerance": 1}, "tolerance"),
        (cg.solve, {"system": "sis"}, "expected a system"),
        (cg.solve_batch, {"parameters": {"beta": [1, 2], "k": [3, 4, 5]}}, "equally long"),
        (cg.solve_batch, {"parameters": {"beta": [1, -2], "k": 3}}, "is -2"),
        (cg.solve_batch, {"parameters": {"beta": [], "k": 3}}, "empty"),
        (cg.solve_batch, {"parameters": {"beta": np.ones(1000), "k": 3}, "times": range(10**6)}, "limit"),
    ],
)
def test_a_mistake_is_named(solver, change, message):
    with pytest.raises(cg.InputError, match=message):
        solver(**{"system": sir_pair, "parameters": {"beta": 1, "k": 4}, "times": [1]} | change)


@pytest.mark.thorough
def test_a_generated_module_is_studied_without_sympy():
    script = """
import sys, closuregen as cg
from closuregen_generated import sis_mean_field as m
cg.solve(m, parameters={"k": 4, "beta": 1}, times=[1])
cg.threshold(m, "beta", parameters={"k": 4})
cg.steady_states(m, parameters={"k": 4, "beta": 1})
cg.sweep(m, {"beta": [1]}, parameters={"k": 4})
assert not {"sympy", "numba", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


@pytest.mark.thorough
def test_a_stiff_cluster_takes_long_steps_although_most_configurations_are_far_below_the_tolerance():
    ode, p = as_ode(cg.derive("sis", graph="square", closure="cluster:4x4")), np.array([1000.0, 1.0])
    end = integrate(ode, ode.start({"S": 0.999, "I": 0.001}), p, np.array([100.0]), max_steps=600)
    assert ode.densities(end[:, 0], p)[0] == pytest.approx(3 / (12 * 1000 - 1), rel=1e-6)  # as for pairs


def test_gmres_reports_its_relative_residual():
    rng = np.random.default_rng(0)
    matrix, b = np.eye(200) + rng.normal(size=(200, 200)) / 20, 1e6 * rng.normal(size=200)
    x, left = krylov_solve(matrix, b, accuracy=1e-3, vectors=120)
    assert left == pytest.approx(np.linalg.norm(matrix @ x - b) / np.linalg.norm(b), rel=1e-6)
    assert left < 1e-3
