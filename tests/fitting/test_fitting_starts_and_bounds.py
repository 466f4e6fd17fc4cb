"""Fits whose start is not given, and fits within bounds, against equations that SciPy solves."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize

import closuregen as cg
from closuregen.cli import main

DECAY = cg.derive("A -> B : r", "chain", "mean-field")
TIMES = np.arange(1.0, 13)
LEFT = np.random.default_rng(1).poisson(1000 * np.exp(-0.3 * TIMES))
pytestmark = pytest.mark.filterwarnings("ignore:.*(end of its range|hardly be told|worse than a constant)")


def course(change, start):
    path = integrate.solve_ivp(lambda _, y: change(*y), (0, 12), start, t_eval=TIMES, rtol=1e-10, atol=1e-13).y
    return path * np.random.default_rng(0).normal(1, 1e-4, path.shape)


def fit_decay(fit, system=DECAY, **options):
    return cg.fit(system, (TIMES, LEFT), fit=fit, **{"observe": "A", "initial": {"A": 1}, "population": 1000} | options)


def squares(r):
    return np.sum((1000 * np.exp(-r * TIMES) - LEFT) ** 2)


def test_the_seed_of_an_seir_epidemic_is_estimated_and_counted():
    ill = course(lambda s, e, i: [-3 * s * i, 3 * s * i - e, e - i], [0.998, 0.002, 0])[2]
    system = cg.derive("I -> R : 1\nE -> I : 1\nS -> E : b * density(I)", "chain", "mean-field")
    found = cg.fit(system, (TIMES, ill), observe="I", fit="b")
    assert found.estimates == pytest.approx({"b": 3, "initial:E": 0.002}, rel=2e-3)
    assert found.aic == pytest.approx(2 * 3 - 2 * found["mean-field"].log_likelihood)


@pytest.mark.thorough
def test_each_strain_has_its_own_seed():
    _, a, b = course(lambda s, a, b: [-s * (2 * a + 3 * b), 2 * s * a - a, 3 * s * b - b], [0.979, 0.02, 0.001])
    model = "A -> R : 1\nB -> R : 1\nS -> A : 2 * density(A)\nS -> B : b * density(B)"
    data = {"day": TIMES, "a": a, "b": b}
    found = cg.fit(cg.derive(model, "chain", "mean-field"), data, observe={"a": "A", "b": "B"}, fit="b")
    assert found.estimates == pytest.approx({"b": 3, "initial:A": 0.02, "initial:B": 0.001}, rel=2e-3)


def test_an_empty_surface_has_no_start_to_estimate():
    system = cg.derive("dimer", "chain", "pair")
    free = np.exp(2 * np.expm1(-0.3 * TIMES)) + 1e-6 * (-1) ** TIMES  # Flory
    assert cg.fit(system, (TIMES, free), observe="E", fit="kappa").estimates == pytest.approx({"kappa": 0.3}, rel=1e-4)


@pytest.mark.thorough
@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.none() | st.floats(-1, 0.6), st.none() | st.floats(0.01, 1))
def test_the_estimate_is_the_best_within_the_bounds(low, width):
    high = None if width is None else max(low or 0, 0) + width
    least, most = max(low or 0, 0), high or 10
    found = fit_decay({"r": (low, high)})
    best = optimize.minimize_scalar(squares, bounds=(least, most), method="bounded", options={"xatol": 1e-9}).x
    assert found.estimates["r"] == pytest.approx(best, rel=1e-4)
    assert least <= found.intervals["r"][0] <= found.estimates["r"] <= found.intervals["r"][1] <= most


def test_an_estimate_at_its_bound_has_no_standard_error():
    with pytest.warns(cg.ClosuregenWarning, match=r"r is at the end of its range.*your bounds"):
        found = fit_decay({"r": (0.31, None)})
    assert (found.estimates["r"], found.intervals["r"][0], found.standard_errors["r"]) == (0.31, 0.31, None)


@pytest.mark.thorough
def test_bounds_choose_among_equal_fits_and_without_them_the_interval_spans_both():
    system, rate = cg.derive("A -> B : (x - 1)^2", "chain", "mean-field"), fit_decay("r").estimates["r"]
    for bounds, sign in (((None, 1), -1), ((1, None), 1)):
        assert fit_decay({"x": bounds}, system).estimates["x"] == pytest.approx(1 + sign * rate**0.5, rel=1e-4)
    with pytest.warns(cg.ClosuregenWarning, match="another fit is about as good"):
        ends = fit_decay("x", system, parameters={"x": 1.5}).intervals["x"]
    reach = fit_decay("r").intervals["r"][1] ** 0.5
    assert ends == pytest.approx((1 - reach, 1 + reach), rel=1e-3)


def test_bounds_may_be_negative_or_on_a_factor():
    system = cg.derive("A -> B : x^2", "chain", "mean-field")
    found = fit_decay({"x": (-2, -0.1), "rho": (0, 1)}, system, observe={"y": "rho*A"}, population=2000)
    (rate, share), _ = optimize.curve_fit(lambda t, r, rho: 2000 * rho * np.exp(-r * t), TIMES, LEFT)
    assert found.estimates == pytest.approx({"x": -(rate**0.5), "rho": share}, rel=1e-4)


def test_the_command_takes_bounds(tmp_path, capsys):
    (tmp_path / "m.txt").write_text("A -> B : r")
    (tmp_path / "d.csv").write_text("t,A\n" + "\n".join(f"{t},{0.8 * n}" for t, n in zip(TIMES, LEFT, strict=True)))
    words = f"fit {tmp_path}/m.txt --graph chain --closure mean-field --data {tmp_path}/d.csv --observe A --json"
    assert main([*words.split(), "--population", "1000", "--fit", "r=:1/4,initial:B=0:0.1"]) == 0
    assert json.loads(capsys.readouterr().out)["estimates"] == {"r": 0.25, "initial:B": 0.1}


@pytest.mark.parametrize(
    ("fit", "options", "message"),
    [
        ({"r": (2, 1)}, {}, "must be well below"),
        ({"r": 0.3}, {}, "r=LOW:HIGH.*guess goes in --set"),
        ({"r": (0, np.nan)}, {}, "upper bound of r must be a finite number"),
        ("r=a:1", {}, "lower bound of r must be a number"),
        ("r=0:1,r=0:2", {}, "twice"),
        ("r=-2:-1", {}, "within the bounds.*at least 0"),
        ("r=0:1", {"parameters": {"r": 2}}, "guess r = 2 lies outside"),
        ("initial:B=1:2,r", {"initial": {"B": 0}}, "between 0 and 1"),
    ],
)
def test_bad_bounds_are_named(fit, options, message):
    with pytest.raises(cg.ParameterError, match=message):
        fit_decay(fit, **options)


def locked_down(share, first, last):
    """Counts of I in a mean-field SIR epidemic whose rate of infection is cut for a time."""

    def change(t, y):
        cases = 2.4 * (1 - share * (first <= t < last)) * y[0] * y[1]
        return -cases, cases - y[1]

    path = integrate.solve_ivp(change, (0, 12), [0.998, 0.002], t_eval=TIMES, rtol=1e-10, atol=1e-13, max_step=0.05).y
    return TIMES, np.round(1e6 * path[1])


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:.*many local maxima")
@pytest.mark.parametrize(
    ("window", "dates", "expected"),
    [
        ("(t >= 7*w)", (2.5, 99), {"w": 2.5 / 7}),
        ("(24*t >= h)", (3.5, 99), {"h": 84}),
        ("(t >= T) * (t < U)", (3.4, 5.2), {"T": 3.4, "U": 5.2}),
        ("(t >= T) * (t < U)", (1.5, 4.5), {"T": 1.5, "U": 4.5}),
    ],
)
def test_dates_are_found_in_any_unit_and_in_pairs(window, dates, expected):
    system = cg.derive(f"time: t\nS + I -> I + I : b * (1 - c * {window})\nI -> R : 1", "square", "mean-field")
    options = {"observe": "I", "initial": {"I": 0.002}, "population": 1e6, "noise": "poisson"}
    found = cg.fit(system, locked_down(0.5, *dates), fit=["b", "c", *expected], **options)
    assert found.estimates == pytest.approx({"b": 0.6, "c": 0.5} | expected, rel=5e-3)


@pytest.mark.thorough
def test_the_best_optimum_is_found_beside_one_with_a_wider_basin():
    """The expected values are those of Nelder and Mead's method, on pair equations written by hand."""
    cases = [32, 45, 64, 87, 112, 142, 196, 215, 269, 301, 242, 195, 179, 173, 137, 98, 85, 61, 54, 52, 32, 50, 29, 35]
    system = cg.derive("S + I -> I + I : b\nI -> R : g\nR -> S : 0.05", "regular:5", "pair")
    options = {"observe": "new:I", "population": 3000, "noise": "negative-binomial"}
    found = cg.fit(system, (range(1, 26), [*cases, 28]), fit="b,g,initial:I", **options)
    assert (found.estimates["b"], found.estimates["g"], found.aic) == pytest.approx((0.2944, 0.4897, 193.02), rel=1e-3)
