"""Derivatives by parameters, against exact solutions and against differences."""

import warnings
from contextlib import nullcontext
from unittest import mock

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import closuregen as cg
from closuregen.runtime.loading import as_ode
from closuregen.runtime.sensitivity.derivatives import Differentiator
from closuregen.runtime.starts import Origin

GAPS = "degrees:0=0.1,1=0.2,3=0.7"
LOGISTIC = cg.derive("S + I -> I + I : beta", "chain", "mean-field")
TIMES = np.array([0, 0.5, 3, 8])


@pytest.mark.thorough
@given(st.floats(0.1, 3), st.floats(-12, -0.1))
def test_logistic_growth_has_its_exact_sensitivities(beta, decade):
    seed, times = 10**decade, np.array([0, 1, 5, 20, 1e4])
    with warnings.catch_warnings(action="ignore", category=cg.ClosuregenWarning):  # of digits, which are tested here
        options = {"parameters": {"beta": beta}, "initial": {"I": seed}, "times": times}
        run = cg.solve(LOGISTIC, sensitivities="beta,initial:I", **options)
    odds = (1 - seed) / seed * np.exp(-2 * beta * times)
    spread = odds / (1 + odds) ** 2
    assert run.sensitivities["beta"]["I"] == pytest.approx(2 * times * spread, rel=1e-5, abs=1e-7 * spread.max() + 1e-8)
    assert run.sensitivities["initial:I"]["S"] * seed * (1 - seed) == pytest.approx(-spread, rel=1e-5, abs=1e-8)


def test_a_parameter_that_moves_a_jump_has_the_effect_of_the_jump():
    system = cg.derive("time: t\nA -> B : r * (t > begin)", "chain", "mean-field")
    run = cg.solve(system, parameters={"r": 0.7, "begin": 2}, initial={"A": 1}, times=TIMES, sensitivities=True)
    elapsed = np.maximum(TIMES - 2, 0)
    assert system.module().SWITCHES_WITH == ("begin",)
    assert run.sensitivities["begin"]["A"] == pytest.approx(0.7 * np.exp(-0.7 * elapsed) * (elapsed > 0), abs=1e-6)
    assert run.sensitivities["r"]["A"] == pytest.approx(-elapsed * np.exp(-0.7 * elapsed), abs=1e-8)


def test_a_jump_that_the_state_moves_acts_on_every_sensitivity():
    """A decays at the rate r until half is left, at log(2)/r, and then at 3."""
    system = cg.derive("A -> B : r + (3 - r) * (density(A) < 0.5)", "chain", "mean-field")
    run = cg.solve(system, parameters={"r": 0.7}, initial={"A": 1}, times=[2], sensitivities="r")
    left = 0.5 * np.exp(-3 * (2 - np.log(2) / 0.7))
    assert run.sensitivities["r"]["A"] == pytest.approx(-3 * np.log(2) / 0.7**2 * left, rel=1e-5)


def test_a_brief_pulse_at_a_late_time_is_resolved():
    system = cg.derive("time: t\nA -> B : 10 * (t > begin) * (t < end)", "chain", "mean-field")
    parameters = {"begin": 2020, "end": 2020.01}
    run = cg.solve(system, parameters=parameters, initial={"A": 1}, times=[2019.99, 2020.005, 2021], sensitivities=True)
    assert run.sensitivities["begin"]["A"] == pytest.approx([0, 10 * np.exp(-0.05), 10 * np.exp(-0.1)], rel=1e-4)
    assert run.sensitivities["end"]["A"] == pytest.approx([0, 0, -10 * np.exp(-0.1)], rel=1e-4)


def test_a_perturbation_of_nothing_grows_at_the_invasion_rate():
    run = cg.solve(LOGISTIC, parameters={"beta": 2}, initial={"I": 0}, times=TIMES, sensitivities="initial:I")
    assert run.sensitivities["initial:I"]["I"] == pytest.approx(np.exp(4 * TIMES), rel=1e-4)
    assert run.sensitivities["initial:I"]["S"] == pytest.approx(-np.exp(4 * TIMES), rel=1e-4)


def test_tiny_values_in_a_large_system_keep_their_digits():
    system = cg.derive("A -> B : 1 + k\nB -> C : 1", "chain", "cluster:6")
    run = cg.solve(system, parameters={"k": 1e-9}, initial={"B": 1e-12}, times=[0, 1], sensitivities="k,initial:B")
    expected = np.array([[-1, -np.exp(-1)], [1, 0], [0, np.exp(-1)]])
    assert np.array(list(run.sensitivities["initial:B"].values())) == pytest.approx(expected, abs=1e-5)
    assert run.sensitivities["k"]["A"] == pytest.approx([0, -np.exp(-1)], abs=1e-5)


@pytest.mark.parametrize("seed", [1e-2, 1e-6, 1e-9])
def test_the_final_size_has_its_exact_derivative_by_a_small_seed(seed):
    """log(S / (1 - seed)) = -2 (1 - S) at the end."""
    left = brentq(lambda s: np.log(s / (1 - seed)) + 2 * (1 - s), 1e-9, 0.5)
    options = {"parameters": {"beta": 0.5}, "initial": {"I": seed}, "times": [300]}
    run = cg.solve(cg.derive("sir", "square", "mean-field"), sensitivities="initial:I", **options)
    assert run.sensitivities["initial:I"]["S"] == pytest.approx(1 / (1 - seed) / (2 - 1 / left), rel=1e-3)


@pytest.mark.parametrize("name", ["initial:I", "spark"])
def test_a_derivative_whose_digits_cancel_is_withheld(name):
    system = cg.derive("S + I -> I + I : 0.5\nI -> R : 1\nS -> I : spark", "square", "mean-field")
    options = {"parameters": {"spark": 1e-15}, "initial": {"I": 1e-15}, "times": [5, 300]}
    with pytest.warns(cg.ClosuregenWarning, match=f"by {name} is left out at t = 300.*lost its digits"):
        run = cg.solve(system, sensitivities=name, **options)
    assert run.sensitivities[name]["I"][0] == pytest.approx(np.exp(5) - (name == "spark"), rel=1e-6)
    assert np.isnan(run.sensitivities[name]["S"][1]) and run.to_dict()["sensitivities"][name]["S"][1] is None
    assert str(run).splitlines()[-1].split()[4] == "-"


@pytest.mark.parametrize("extra", [1e-6, 1e-14, 1e-20])
def test_a_tiny_part_of_a_rate_has_its_whole_derivative(extra):
    system = cg.derive("A -> B : 1 + extra\nB -> A : 1", "square", "mean-field")
    run = cg.solve(system, parameters={"extra": extra}, initial={"B": 0.5}, times=TIMES, sensitivities="extra")
    assert run.sensitivities["extra"]["B"] == pytest.approx((1 - np.exp(-2 * TIMES)) / 4, rel=1e-5)


def test_a_rate_with_a_flat_tail_has_finite_derivatives_at_zero():
    module = cg.derive("E -> A : 0.1 + exp(-a / density(A))", "square", "mean-field").module()
    assert module.jacobian(0, np.array([1.0, 0]), 0.3).tolist() == [[-0.1, 0], [0.1, 0]]
    assert not module.parameter_jacobian(0, np.array([1.0, 0]), 0.3).any()


def test_at_zero_the_derivative_is_one_sided():
    system = cg.derive("S -> I : spark\nS + I -> I + I : 1", "chain", "pair")
    run = cg.solve(system, parameters={"spark": 0}, initial={"S": 1}, times=TIMES, sensitivities=["spark", "initial:I"])
    assert run.sensitivities["initial:I"]["I"] == pytest.approx(1 + 2 * TIMES, rel=1e-4)  # two fronts from each seed
    assert run.sensitivities["spark"]["I"] == pytest.approx(TIMES + TIMES**2, rel=1e-4)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("model", "graph", "closure", "options"),
    [
        ("sirs", "generic", "pair", {}),
        ("sis", "generic", "pair", {"time_step": 0.5}),
        ("dimer", "chain", "cluster:7", {}),
        ("sis", "triangular", "power-2:2", {}),
        ("sir", "triangular", "maxent-triangle:3", {}),
        ("voter", "square", "pair", {"reduced": True}),
        ("sir", GAPS, "heterogeneous-pairwise", {"reduced": True}),
        (
            "time: t\nS + I -> I + I : b * density(I)^q * (2 + sin(w * t))\nI -> S : (g * n(S))^q",
            GAPS,
            "effective-degree",
            {},
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_derivatives_are_those_of_differences(model, graph, closure, options):
    system = cg.derive(model, graph, closure, **options)
    module, seeded, random = system.module(), system.states[1], np.random.default_rng(0)
    names = [name for name in system.parameters if name not in getattr(module, "TOTALS", ())]
    values = {name: 4 if name == "k" else 0.5 + 0.03 * at for at, name in enumerate(names)} | {f"initial:{seeded}": 0.1}

    def run(values, system=system, **options):
        *parameters, (_, seed) = values.items()
        return cg.solve(system, parameters=dict(parameters), initial={seeded: seed}, times=TIMES, **options)

    found = [run(values, each, sensitivities=list(values)).sensitivities for each in (system, module)]
    for name, value in values.items():
        up, down = (run(values | {name: value + step}, tolerance=1e-12).densities for step in (1e-5, -1e-5))
        for state, each in ((state, each) for state in system.states for each in found):
            assert each[name][state] == pytest.approx((up[state] - down[state]) / 2e-5, abs=2e-6)

    function = getattr(module, "rhs", None) or module.step
    y = module.initial_state({seeded: 0.3})[:, None] * random.uniform(0.9, 1.1, (len(system.variables), 3))
    p, times = random.uniform(0.4, 0.6, (len(system.parameters), 3)), np.array([0.1, 0.2, 0.3])
    steps = 1e-6 * np.eye(len(p))[:, :, None]
    expected = np.stack([function(times, y, *(p + step)) - function(times, y, *(p - step)) for step in steps], 1) / 2e-6
    assert module.parameter_jacobian(times, y, *p) == pytest.approx(expected, abs=1e-8)
    assert module.parameter_jacobian(0.1, y[:, 0], *p[:, 0]) == pytest.approx(expected[..., 0], abs=1e-8)


def test_a_run_that_goes_on_holds_its_start_fixed():
    system = cg.derive("A -> B : r", "chain", "mean-field")
    first = cg.solve(system, parameters={"r": 0.5}, initial={"A": 1}, times=[2])
    run = cg.solve(system, start=first, times=[5], sensitivities="r")
    assert run.sensitivities["r"]["A"] == pytest.approx(-3 * np.exp(-2.5))
    assert run.to_dict()["sensitivities"]["r"]["B"] == pytest.approx([3 * np.exp(-2.5)])
    assert run.table().columns == ["time", "A", "B", "dA/dr", "dB/dr"]
    with pytest.raises(cg.ParameterError, match="no initial densities"):
        cg.solve(system, start=first, times=[5], sensitivities="initial:B")


@pytest.mark.parametrize(("name", "message"), [("bata", "did you mean 'beta'"), ("initial:S", "takes what the other")])
def test_a_wrong_name_is_refused(name, message):
    with pytest.raises(cg.ParameterError, match=message):
        cg.solve(LOGISTIC, parameters={"beta": 1}, times=[1], sensitivities=name)


@given(st.floats(0.2, 2), st.floats(0.6, 2.9), st.booleans())
def test_a_switch_that_a_parameter_moves_has_its_exact_sensitivities(rate, onset, is_compiled):
    """A decays only between t0 and 2 t0^2 + t0, and B begins to at a time that nothing moves.

    A compiled system needs no differences for that.
    """
    system = cg.derive("time: t\nA -> C : a*(t > t0)*(t < 2*t0^2 + t0)\nB -> C : (t > 3)", "chain", "mean-field")
    options = {"parameters": {"a": rate, "t0": onset}, "initial": {"A": 0.5, "B": 0.5}, "times": [0.5, 3, 30]}
    with mock.patch.object(Differentiator, "_by_differences", None) if is_compiled else nullcontext():
        if abs(2 * onset**2 + onset - 3) > 1e-2:
            run = cg.solve(system if is_compiled else system.module(), sensitivities="t0", **options)
            by_three = -rate * (4 * onset if 2 * onset**2 + onset < 3 else -1)
            expected = run.densities["A"] * [0, by_three, -4 * rate * onset]
            assert run.sensitivities["t0"]["A"] == pytest.approx(expected, rel=1e-5, abs=1e-14)


def test_a_large_fit_has_the_gradients_of_the_exact_solution():
    """Each of 400 nodes leaves A by itself, so that the events are 1 - exp(-a t)."""
    ode = as_ode(cg.derive("A -> B : a", nx.cycle_graph(400), "node-mean-field"))
    origin, differentiator = Origin(np.array([0.7]), {"A": 1.0, "B": 0.0}), Differentiator(ode, ["a"], True)
    with mock.patch.object(Differentiator, "_by_differences", side_effect=AssertionError):
        _, (slopes,) = differentiator.with_gradients(origin, TIMES, None)
    assert slopes == pytest.approx(np.outer([-1, 1, 1], TIMES * np.exp(-0.7 * TIMES)), rel=1e-5)
