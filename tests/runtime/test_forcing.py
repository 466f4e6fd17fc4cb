"""Rates that hold the time: switches, pulses and seasons are followed, and negative rates are refused."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import closuregen as cg
from closuregen.runtime.integration.smooth_intervals import smooth_intervals
from closuregen.runtime.loading import as_ode


def decay(rate, closure="mean-field"):
    return cg.derive(f"states: S, I\ntime: t\nI -> S : {rate}", "square", closure)


def survivors(system, times, **parameters):
    return 2 * cg.solve(system, parameters=parameters, initial={"I": 0.5}, times=times).densities["I"]


@pytest.mark.parametrize(
    ("rate", "end", "integral"),
    [
        ("50 * (t >= 20) * (t < 20.01)", 1e6, 0.5),
        ("50 * (abs(t - 20) < 0.005)", 1e6, 0.5),
        ("50 * (t > 900000) * (t <= 900000.01)", 1e6, 0.5),
        ("(t - floor(t) < 0.01)", 30, 0.3),
        ("(cos(2 * pi * t) > 0.9999)", 20, 20 * np.arccos(0.9999) / np.pi),
        ("(t < 10) * (ceil(t) - t < 0.01)", 1e6, 0.1),
        ("max(0, 100 - 10000 * abs(t - 20))", 1e6, 1),
        ("sign(t - 20) - sign(t - 20.1)", 1e6, 0.2),
        ("(t > 0) * (1 - min(t, 1))", 1e6, 0.5),
        ("50 * exp(-((t - 20) / 0.01)^2)", 1e6, 0.5 * np.sqrt(np.pi)),
        ("1e-6 + exp(-((t - 5000) / 0.01)^2) / 1000", 1e6, 1 + 1e-5 * np.sqrt(np.pi)),
        ("10 / (1 + ((t - 5000) / 0.01)^2)", 1e4, 0.2 * np.arctan(5e5)),
        ("tanh(1000 * (t - 20)) - tanh(1000 * (t - 20.1))", 1e6, 0.2),
        ("10 / cosh(100 * (t - 20))", 1e6, 0.1 * np.pi),
        ("1e-4 * cos(pi * t)^100", 200, 0.02 * 0.07958923738717877),
        ("1e-6 * (1 + cos(2 * pi * t))", 1000, 1e-3),
        ("100 * (t > 20) * exp(-(t - 20) / 0.01)", 1e6, 1),
        ("(t > 5) * (t < 6) * sqrt(t - 5)", 1e6, 2 / 3),
        ("t^8 / 1e12", 30, 30**9 / 9e12),
        ("sqrt(t) * 2^(-t)", 1e6, np.sqrt(np.pi) / 2 / np.log(2) ** 1.5),
    ],
)
def test_nothing_in_a_rate_is_stepped_over(rate, end, integral):
    system = decay(rate)
    for each in (system, system.module()):
        assert -np.log(survivors(each, [end])[0]) == pytest.approx(integral, rel=1e-6, abs=2e-6)


@pytest.mark.parametrize("rate", ["50 * (t >= 20) * (t < 20.01)", "50 * exp(-((t - 20) / 0.01)^2) / sqrt(pi)"])
def test_a_large_system_meets_a_pulse(rate):
    assert survivors(decay(rate, "cluster:3x4"), [0, 1e6]) == pytest.approx([1, np.exp(-0.5)], rel=1e-5)


def test_output_times_may_fall_on_switches():
    times = [0, 20, np.nextafter(20, 21), 20.005, 20.01, 21]
    found = survivors(decay("50 * (t >= 20) * (t < 20.01)"), times)
    assert found == pytest.approx(np.exp([0, 0, 0, -0.25, -0.5, -0.5]), rel=1e-7)


def test_switches_differ_within_a_batch():
    lengths = np.linspace(0, 0.02, 32)
    parameters = {"on": np.linspace(1, 90, 32), "length": lengths}
    system = decay("50 * (t >= on) * (t < on + length)")
    batch = cg.solve_batch(system, parameters=parameters, initial={"I": 0.5}, times=[100])
    assert batch.densities["I"][:, 0] == pytest.approx(0.5 * np.exp(-50 * lengths), rel=1e-7)


def test_each_degree_may_have_its_own_switch():
    model = "states: S, I\ntime: t\nI -> S : 10 * degree * (abs(t - 10 * degree) < 0.01)"
    system = cg.derive(model, "degrees:2=0.5,4=0.5", "degree-mean-field")
    assert survivors(system, [30, 1e4]) == pytest.approx([(np.exp(-0.4) + 1) / 2, (np.exp(-0.4) + np.exp(-0.8)) / 2])


def test_a_run_is_autonomous_after_its_last_switch():
    intervals = smooth_intervals(as_ode(decay("1 + (t < 10) * sin(t)")), np.empty(0), 0.0, 1e6)
    assert [interval.is_constant for interval in intervals] == [False, True]


@pytest.mark.parametrize("closure", ["mean-field", "pair", "cluster:3x4"])
def test_a_suppressed_epidemic_returns(closure):
    # With seeds from afar, every closure is the logistic equation.
    model = "states: S, I\ntime: t\nS -> I : 3 * density(I) * (t >= 70)\nI -> S : 1"
    found = survivors(cg.derive(model, "square", closure), [70, 100, 105]) / 2
    low = 0.5 * np.exp(-70)
    assert found == pytest.approx(1 / (1.5 + (1 / low - 1.5) * np.exp([0, -60, -70])), rel=2e-4, abs=0)


def test_an_import_floods_a_density_that_had_all_but_vanished():
    model = "time: t\nS + E -> E + E : 0.01\nE -> I : 1\nI -> S : 1\nS -> E : (t > 400) * (t < 400.1)"
    system = cg.derive(model, "square", "pair")
    late = cg.solve(system, initial={"E": 0.5}, times=[400, 402]).densities["I"]
    early = cg.solve(cg.derive(model.replace("400", "0"), "square", "pair"), initial={"S": 1}, times=[2]).densities["I"]
    assert late[0] < 1e-100 and late[1] == pytest.approx(early[0], rel=1e-6)


@pytest.mark.parametrize("rate", ["(t > 800)", "0.4 * (1 - sin(t / 1000))"])
def test_a_density_that_is_lost_to_underflow_and_would_return_is_an_error(rate):
    system = cg.derive(f"time: t\nS + I -> I + I : {rate}\nI -> S : 1", "square", "pair")
    with pytest.raises(cg.NumericalError, match="would grow back"):
        survivors(system, [20_000])


def test_an_epidemic_that_grows_only_in_season_dies_out_quietly():
    system = cg.derive("time: t\nS + I -> I + I : 0.2 * (1 + sin(t))\nI -> S : 1", "square", "mean-field")
    assert survivors(system, [10_000]) == 0


def test_seasons_and_a_lockdown_agree_with_written_equations():
    def flow(t, y, share):
        s, i, r = y
        infection = 4 * share * (1 + 0.3 * np.cos(t)) * s * i / (1 + 5 * i)
        return [0.2 * r - infection, infection - i, i - 0.2 * r]

    y = [0.99, 0.01, 0]
    for span, share in [((0, 4), 1), ((4, 10), 0.2), ((10, 60), 1)]:
        y = solve_ivp(flow, span, y, "DOP853", args=(share,), rtol=1e-11, atol=1e-14).y[:, -1]
    rate = "(1 - 0.8 * (t >= 4) * (t < 10)) * (1 + 0.3 * cos(t)) / (1 + 5 * density(I))"
    system = cg.derive(f"time: t\nS + I -> I + I : {rate}\nI -> R : 1\nR -> S : 0.2", "square", "mean-field")
    run = cg.solve(system, initial={"I": 0.01}, times=[60])
    assert [run.densities[state][0] for state in "SIR"] == pytest.approx(y, rel=1e-6)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("1 - t / 5", r"at least 0, but is -\S+ at t = [56]"),
        ("1 + 1.0001 * cos(t)", "at least 0"),
        ("1 - 2 * (abs(t - 70) < 1e-6)", "at least 0, but is -1 at t = 70"),
        ("1 - 2 * exp(-((t - 70) / 1e-4)^2)", r"at least 0, but is \S+ at t = (70|69.99)"),
        ("sqrt(5 - t)", "finite, but is nan"),
        ("1 / (t - 33.3)^2", "finite, but is inf at t = 33.3"),
        ("1 / t", "finite, but is inf at t = 0"),
        ("density(I) * (5 - t)", r"at least 0, but is \S+ at t = 5\.0.*densities S = "),
    ],
)
def test_a_wrong_rate_is_refused_with_its_place(rate, message):
    with pytest.raises(cg.ParameterError, match=f"model:3: the rate of I -> S must be {message}"):
        survivors(decay(rate), [100])


@pytest.mark.parametrize("rate", ["0.3 - 0.1 * t", "1 + cos(2 * t)", "1 - 2 * (t >= 3)", "t - floor(t)"])
def test_a_rate_may_touch_zero_or_be_negative_later(rate):
    assert 0 < survivors(decay(rate), [3])[0] < 1


def test_too_many_switches_are_refused():
    with pytest.raises(cg.LimitError, match="switch more than"):
        survivors(decay("(t - floor(t) < 0.01)"), [1e6])


def test_the_long_run_is_refused_with_a_way_out():
    with pytest.raises(cg.InputError, match=r"depend on the time.*solve"):
        cg.threshold(decay("a * t"), "a")


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("(t > {at}) * (t < {at} + 0.02)", 0.02),
        ("exp(-((t - {at}) / 0.1)^2)", 0.1 * np.sqrt(np.pi)),
        ("max(0, 1 - 20 * abs(t - {at}))", 0.05),
    ],
)
def test_a_pulse_whose_time_depends_on_a_density_is_seen(pulse, area):
    """I has long settled at 3/8 when the pulse comes."""
    model = "time: t\nS -> I : 3\nI -> S : 1\nA -> B : 9 * " + pulse.format(at="100 * density(I)")
    run = cg.solve(cg.derive(model, "square", "pair"), initial={"S": 0.4, "I": 0.1, "A": 0.5}, times=[100])
    assert run.densities["A"] == pytest.approx(0.5 * np.exp(-9 * area), rel=1e-5)
