"""The default output times, against exact curves."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import closuregen as cg
from closuregen.cli import main

PASSAGE = "A -> B : r\nB -> C : r"
PULSE = "time: t\nA -> B : 60 * (t >= 437) * (t < 437.01)\nB -> A : 4"
#: B at the end of that pulse.
PULSE_HEIGHT = 60 / 64 * (1 - np.exp(-0.64))


def test_a_smooth_curve_has_the_even_times_alone():
    options = {"parameters": {"beta": 0.6}, "initial": {"I": 0.1}, "until": 20}
    solved = cg.solve(cg.derive("sis", "square", "pair"), **options)
    simulated = cg.simulate("sis", "square", size=2500, runs=10, seed=1, **options)
    assert solved.times.tolist() == simulated.times.tolist() == [at / 5 for at in range(101)]


@settings(max_examples=10)
@given(st.floats(-1, 8))
def test_straight_lines_follow_a_peak_of_any_width(decade):
    rate = 10**decade
    run = cg.solve(cg.derive(PASSAGE, "chain", "mean-field"), parameters={"r": rate}, initial={"A": 1}, until=100)
    t = np.geomspace(1e-3, 10, 500) / rate
    assert np.interp(t, run.times, run.densities["B"]) == pytest.approx(rate * t * np.exp(-rate * t), abs=0.015 / np.e)
    assert set(range(101)) <= set(run.times) and len(run.times) < 150


@pytest.mark.parametrize("seed", [1e-3, 1e-150])
def test_an_epidemic_peaks_at_its_exact_height(seed):
    run = cg.solve(cg.derive("sir", "square", "mean-field"), parameters={"beta": 5}, initial={"I": seed}, until=1000)
    assert run.densities["I"].max() == pytest.approx(1 - (1 + np.log(20 * (1 - seed))) / 20, rel=0.01)


@pytest.mark.thorough
def test_a_pulse_that_leaves_no_trace_is_seen():
    solved = cg.solve(cg.derive(PULSE, "chain", "pair"), initial={"A": 1}, until=1000)
    simulated = cg.simulate(PULSE, "chain", initial={"A": 1}, until=1000, seed=1)
    assert [run.densities["B"].max() for run in (solved, simulated)] == pytest.approx([PULSE_HEIGHT] * 2, rel=0.015)


def test_a_season_as_long_as_the_even_steps_is_not_hidden_by_them():
    system = cg.derive("time: t\nA -> B : 1 + sin(w * t)\nB -> A : 1 - sin(w * t)", "chain", "mean-field")
    run = cg.solve(system, parameters={"w": 2 * np.pi}, initial={"B": 0.5}, until=100)
    t = np.linspace(10, 100, 4001)
    exact = 0.5 + (np.exp(2j * np.pi * t) / (2 + 2j * np.pi)).imag
    assert np.interp(t, run.times, run.densities["B"]) == pytest.approx(exact, abs=0.01)


@pytest.mark.thorough
def test_discrete_time_adds_whole_steps():
    options = {"parameters": {"r": 1}, "initial": {"A": 1}, "until": 5000}
    solved = cg.solve(cg.derive(PASSAGE, "chain", "mean-field", time_step=0.25), **options)
    simulated = cg.simulate(PASSAGE, "chain", time_step=0.25, seed=1, **options)
    every = cg.solve(cg.derive(PASSAGE, "chain", "mean-field", time_step=0.25), **options | {"until": 5})
    assert every.times.tolist() == [at / 4 for at in range(21)]
    for run in (solved, simulated):
        assert not (run.times % 0.25).any()
        assert run.densities["B"].max() == pytest.approx(every.densities["B"].max(), rel=0.02)


def test_a_run_that_goes_on_has_its_times_from_the_end_of_the_first():
    system = cg.derive(PASSAGE, "chain", "mean-field")
    first = cg.solve(system, parameters={"r": 0}, initial={"A": 1}, until="2/3")
    run = cg.solve(system, parameters={"r": 50}, start=first, until=500)
    assert run.times[0] == first.times[-1] and run.densities["B"].max() == pytest.approx(1 / np.e, rel=0.01)


def test_a_seed_fixes_the_times_and_the_pilot_changes_no_run():
    options = {"parameters": {"r": 9}, "initial": {"A": 1}, "size": 2000, "runs": 6, "seed": 5}
    first, second = (cg.simulate(PASSAGE, "chain", until=1000, **options) for _ in range(2))
    given = cg.simulate(PASSAGE, "chain", times=first.times, **options)
    assert len(first.times) > 101 and first.to_dict() == second.to_dict() == given.to_dict()


@pytest.mark.thorough
def test_the_errors_of_a_comparison_are_those_of_the_whole_curves():
    """On a chain, fronts reach a site from either side at the rate 1/2. The mean field has a logistic curve."""
    options = {"parameters": {"beta": 1}, "initial": {"I": 0.5}, "until": 2000, "size": 100_000, "runs": 8, "seed": 1}
    result = cg.compare("si", "chain", ["mean-field", "pair"], **options)

    def gap(t):
        return 0.5 * np.exp(-t) - 1 / (1 + np.exp(2 * t))

    assert result.simulation.outbreaks.probability == 1
    assert result.errors["mean-field"] == pytest.approx(gap(np.linspace(0, 5, 501)).max(), rel=0.03)
    assert result.rms_errors["mean-field"] == pytest.approx(
        np.sqrt(quad(lambda t: gap(t) ** 2, 0, 40)[0] / 2000), rel=0.05
    )
    assert all(run.times.tolist() == result.simulation.times.tolist() for run in result.solutions.values())


def test_points_are_used_as_given(capsys):
    command = "solve sir --graph square --closure pair --set beta=5 --initial I=0.01 --until 1000 --json"
    found = []
    for more in ([], ["--points", "101"]):
        main([*command.split(), *more])
        found.append(json.loads(capsys.readouterr().out))
    assert found[1]["times"] == list(range(0, 1001, 10)) and set(found[0]["times"]) > set(found[1]["times"])


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ({}, "until=50"),
        ({"until": -1}, "negative"),
        ({"until": "soon"}, "number"),
        ({"until": 1, "times": [2]}, "past"),
    ],
)
def test_times_that_make_no_sense_are_refused(times, message):
    with pytest.raises(cg.ParameterError, match=message):
        cg.solve(cg.derive("sis", "square", "pair"), parameters={"beta": 1}, **times)
