"""Fits, against closed forms and against Keeling's printed pair equations."""

import json
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from fit_coverage import DAYS, POPULATION, SEED, TRUTH, epidemic, noisy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import closuregen as cg
from closuregen.cli import main
from closuregen.fitting.noise import NegativeBinomial, Poisson

PAIR = cg.derive("sir", "regular:10", "pair")
DECAY = cg.derive("A -> B : r", "chain", "mean-field")
OUTBREAK = {"initial": {"I": SEED}, "population": POPULATION}
ALL_A = {"initial": {"A": 1}, "population": 1000}
TIMES = np.arange(1.0, 13)
LEFT = np.random.default_rng(1).poisson(1000 * np.exp(-0.3 * TIMES))


def fit_decay(system=DECAY, data=(TIMES, LEFT), **options):
    return cg.fit(system, data, **{"observe": "A", "fit": "r"} | ALL_A | options)


@pytest.mark.thorough
def test_least_squares_agree_with_scipy_on_the_printed_equations():
    data = noisy("gaussian", epidemic(**TRUTH)[0], np.random.default_rng(0))
    found = cg.fit(PAIR, (DAYS, data), observe="I", fit="beta,gamma", **OUTBREAK)
    best, covariance = optimize.curve_fit(lambda _, *rates: epidemic(*rates)[0], DAYS, data, list(TRUTH.values()))
    assert list(found.estimates.values()) == pytest.approx(best, rel=1e-5)
    assert list(found.standard_errors.values()) == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)

    def squares(beta, gamma):
        return np.sum((epidemic(beta, gamma)[0] - data) ** 2)

    least = squares(*best)
    assert found.aic == pytest.approx(20 * np.log(2 * np.pi * least / 20) + 20 + 2 * 3)
    for end in found.intervals["gamma"]:
        profile = optimize.minimize_scalar(squares, bounds=(0.18, 0.22), args=(end,), options={"xatol": 1e-6}).fun
        assert (profile / least - 1) * 18 == pytest.approx(stats.f.ppf(0.95, 1, 18), rel=1e-2)


@pytest.mark.thorough
def test_poisson_counts_of_new_cases_have_their_textbook_estimate():
    """With a constant hazard that is tiny, the cases are a Poisson process."""
    cases = np.array([np.nan, 4, 7, np.nan, 5, 9, 3])
    frame = pd.DataFrame(
        {"date": pd.to_datetime([f"2024-02-{day}" for day in (20, 21, 23, 24, 25, 28, 29)]), "n": cases}
    )
    found = fit_decay(data=frame, observe={"n": "new:B"}, population=1e9, noise="poisson", read={"skipped": "carried"})
    total, exposure = 28, 8e9
    assert found.estimates["r"] == pytest.approx(total / exposure, rel=1e-5)
    assert found.standard_errors["r"] == pytest.approx(total**0.5 / exposure, rel=1e-4)
    for mean in np.array(found.intervals["r"]) * exposure:
        assert 2 * (total * np.log(total / mean) - total + mean) == pytest.approx(3.8415, rel=2e-3)
    means = 3.5 * np.array([1, 2, 1, 3, 1])
    assert found.aic == pytest.approx(2 - 2 * stats.poisson.logpmf([4, 7, 5, 9, 3], means).sum())


def test_the_negative_binomial_is_maximised_with_its_dispersion():
    data = np.random.default_rng(2).negative_binomial(5, 5 / (5 + 1000 * np.exp(-0.3 * TIMES)))
    found = fit_decay(data=(TIMES, data), noise="negative-binomial")

    def cost(x):
        return -2 * stats.nbinom.logpmf(data, x[1], x[1] / (x[1] + 1000 * np.exp(-x[0] * TIMES))).sum()

    best = optimize.minimize(cost, [0.3, 5], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10})
    assert [found.estimates["r"], found["mean-field"].noise_parameters["dispersion"]] == pytest.approx(best.x, rel=1e-3)
    assert found.aic == pytest.approx(best.fun + 4)
    with pytest.warns(cg.ClosuregenWarning, match="too narrow; try --noise negative-binomial"):
        fit_decay(data=(TIMES, data), noise="poisson")


@given(st.integers(0, 10**6), st.floats(-6, 7), st.floats(-1, 5))
def test_deviance_residuals_square_to_the_likelihood_ratio(count, decade, size_decade):
    data, means, size = np.array([float(count)]), np.array([10**decade]), 10**size_decade
    laws = {
        Poisson(data): stats.poisson,
        NegativeBinomial(data, size=size): lambda m: stats.nbinom(size, size / (size + m)),
    }
    for noise, law in laws.items():
        (residual,), (slope,) = noise.residuals(means)
        expected = 2 * (law(count).logpmf(count) - law(means[0] + 1e-9).logpmf(count))
        assert residual**2 == pytest.approx(expected, rel=1e-4, abs=1e-6)
        assert slope == pytest.approx((noise.residuals(means * 1.0001)[0][0] - residual) / (1e-4 * means[0]), rel=1e-2)


@pytest.mark.thorough
@settings(max_examples=5)
@given(st.floats(-6, 6))
def test_the_unit_of_time_makes_no_difference(decade):
    assert fit_decay(data=(TIMES * 10**decade, LEFT)).estimates["r"] * 10**decade == pytest.approx(
        optimize.curve_fit(lambda t, r: 1000 * np.exp(-r * t), TIMES, LEFT, [0.3])[0][0], rel=1e-5
    )


@pytest.mark.thorough
def test_a_start_and_a_reporting_share_are_recovered_from_two_columns_with_gaps():
    ill, new = epidemic(**TRUTH)
    data = {"day": DAYS, "ill": np.where(DAYS % 3, np.nan, ill), "reported": 0.4 * new}
    observe, names = {"ill": "I", "reported": "rho*new:I"}, "beta,rho,initial:I"
    found = cg.fit(
        PAIR, data, observe=observe, fit=names, parameters={"gamma": 0.45, "beta": 0.3}, population=POPULATION
    )
    assert found.estimates == pytest.approx({"beta": 0.2, "rho": 0.4, "initial:I": SEED}, rel=1e-5)
    assert found["pair"].predictions["ill"] == pytest.approx(ill, rel=1e-5)


@pytest.mark.thorough
def test_the_time_of_a_switch_and_a_negative_parameter_are_found():
    system = cg.derive("time: t\nA -> B : 0.2 * exp(change * (t > day))", "chain", "mean-field")
    left = 1000 * np.exp(-0.2 * (np.minimum(TIMES, 4.4) + np.exp(-1.5) * np.maximum(TIMES - 4.4, 0)))
    found = fit_decay(system, (TIMES, left), fit="change,day")
    assert found.estimates == pytest.approx({"change": -1.5, "day": 4.4}, rel=1e-4)


def test_a_probability_stays_below_one_in_discrete_time():
    system = cg.derive("A -> B : r", "chain", "mean-field", time_step=1)
    with pytest.warns(cg.ClosuregenWarning, match="r is at the end of its range"):
        found = fit_decay(system, ([1, 2, 3, 4], [-20.5, 5, -5, 3]), population=1000, initial={"A": 1})
    assert (found.estimates["r"], found.intervals["r"][1]) == (1, 1)


def test_a_rate_stays_positive():
    with pytest.warns(cg.ClosuregenWarning, match="r is at the end of its range"):
        found = fit_decay(data=(TIMES, 1002 + 10 * (-1) ** TIMES))
    assert found.estimates["r"] == found.intervals["r"][0] == 0 < found.intervals["r"][1] < 1e-3


@pytest.mark.thorough
def test_parameters_that_cannot_be_told_apart_are_named():
    system = cg.derive("A -> B : a * b\nB -> C : c", "chain", "mean-field")
    with pytest.warns(cg.ClosuregenWarning) as said:
        found = fit_decay(system, fit="a,b,c")
    assert [str(each.message)[:36] for each in said] == [
        "a small change in c has no effect on",
        "a and b cannot be told apart: only a",
    ]
    assert found.estimates["a"] * found.estimates["b"] == pytest.approx(fit_decay().estimates["r"], rel=1e-5)
    assert set(found.standard_errors.values()) == {None}
    assert set(found.intervals.values()) == {(0, None)}
    json.dumps(found.to_dict(), allow_nan=False)


@pytest.mark.thorough
def test_an_imported_module_is_fitted_like_its_system():
    cases = (TIMES[:4], -np.diff(LEFT[:4], prepend=1000))
    for options in ({}, {"data": cases, "observe": {"cases": "new:B"}}):
        assert fit_decay(DECAY.module(), **options).estimates == pytest.approx(fit_decay(**options).estimates, rel=1e-6)


@pytest.mark.thorough
def test_a_large_system_starts_from_a_small_one():
    system = cg.derive("A -> B : r", "square", "cluster:3x4")
    assert fit_decay(system).estimates == pytest.approx(fit_decay().estimates, rel=1e-4)


@pytest.mark.thorough
def test_a_stray_count_long_after_the_end_weighs_as_it_should():
    times = np.arange(1.0, 101)
    counts = np.round(1000 * np.exp(-times)) + (times == 100)
    with pytest.warns(cg.ClosuregenWarning, match="is 1, where the fit expects next to none"):
        found = fit_decay(data=(times, counts), noise="poisson")
    best = optimize.brentq(lambda r: times @ (1000 * np.exp(-r * times) - counts), 0.5, 2)
    assert found.estimates["r"] == pytest.approx(best, rel=1e-5)


@pytest.mark.thorough
def test_a_period_and_a_phase_are_found_without_a_guess():
    system = cg.derive("time: t\nA -> B : 0.03 * (1 + 0.9 * cos(6.2832 * t / period + phase))", "chain", "mean-field")
    times, speed = np.arange(1.0, 31), 6.2832 / 7.3
    left = 1000 * np.exp(-0.03 * (times + 0.9 * (np.sin(speed * times - 2) + np.sin(2)) / speed))
    with warnings.catch_warnings(action="ignore", category=cg.ClosuregenWarning):  # of the many local maxima
        found = fit_decay(system, (times, left + np.random.default_rng(0).normal(0, 0.5, 30)), fit="period,phase")
    assert found.estimates == pytest.approx({"period": 7.3, "phase": 2 * np.pi - 2}, abs=0.02)
    assert found.intervals["phase"] == pytest.approx((2 * np.pi - 2,) * 2, abs=0.03)


def test_each_model_gets_the_parameters_that_it_has():
    delayed = cg.derive("A -> B : r\nB -> A : back", "chain", "mean-field")
    found = fit_decay([delayed, DECAY], parameters={"back": 0.01})
    assert found.estimates == pytest.approx(fit_decay().estimates)
    assert next(iter(found.closures.values())).parameters["back"] == 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": (TIMES, LEFT / 1000)}, "worse than a constant"),
        ({"parameters": {"r": -1}}, "starting guess cannot be used.*must be at least 0"),
        ({"system": cg.derive("A -> B : r", "chain", "mean-field", time_step=0.3)}, "time 1 lies between two steps"),
    ],
)
def test_what_may_mislead_is_announced(options, message):
    with pytest.warns(cg.ClosuregenWarning, match=message):
        fit_decay(**options)


def test_a_fit_that_nothing_affects_is_an_error():
    with pytest.raises(cg.NumericalError, match="does not change with beta"):
        cg.fit(PAIR, (TIMES, LEFT), observe="I", fit="beta", initial={"I": 0}, population=1000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"population": None}, "is 7.., but without --population"),
        ({"population": 100}, "but the population is 100"),
        ({"observe": "a"}, "did you mean 'A'"),
        ({"observe": {"y": "new:A"}}, "no reaction leads into A"),
        ({"observe": {"y": "new:A+B"}}, "cannot observe"),
        ({"observe": {"y": "rho*A+B"}}, "cannot observe"),
        ({"observe": {"y": "rho*A"}}, "factor 'rho' has no value"),
        ({"fit": "rr"}, "did you mean 'r'"),
        ({"fit": []}, "between 1 and 30"),
        ({"noise": "poison"}, "did you mean 'poisson'"),
        ({"data": ([1], [5])}, "takes more data"),
        ({"data": ([1, 2], [5, -1]), "noise": "poisson"}, "is -1, but a count cannot be negative"),
        ({"data": ([0, 1], [5, 9]), "observe": "B", "noise": "poisson"}, "--initial makes that 0"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(cg.InputError, match=message):
        fit_decay(**options)


def test_the_command_sets_closures_side_by_side(tmp_path, capsys):
    rows = [f"{day:g};{count:.4f}".replace(".", ",") for day, count in zip(DAYS, epidemic(**TRUTH)[0], strict=True)]
    (tmp_path / "data.csv").write_text("\n".join(["An outbreak", "", "day;ill, at home", *rows]))
    words = "fit sir --graph regular:10 --closure mean-field --closure pair --fit beta --set gamma=0.45 --json"
    words += f" --initial I={SEED} --population {POPULATION} --data {tmp_path}/data.csv -o {tmp_path}/fit.csv"
    assert main([*words.split(), "--observe", "ill, at home=I"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["estimates"] == found["closures"]["pair"]["estimates"] == pytest.approx({"beta": 0.2}, rel=1e-5)
    assert found["closures"]["mean-field"]["intervals"]["beta"][1] < 0.18
    assert found["aic"] < found["closures"]["mean-field"]["aic"]
    assert pd.read_csv(tmp_path / "fit.csv")["closure"].tolist() == ["mean-field", "pair"]


def test_the_plot_has_the_data_and_the_fitted_curve():
    found = fit_decay()
    points, curve = found.plot().lines
    plt.close("all")
    assert points.get_ydata().tolist() == LEFT.tolist()
    assert curve.get_ydata() == pytest.approx(1000 * np.exp(-found.estimates["r"] * curve.get_xdata()))
