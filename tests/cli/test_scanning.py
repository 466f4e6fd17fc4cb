"""The commands threshold, steady, sweep and correct."""

import csv
import json

import pytest

from closuregen.groundwork import parallel

PAIR = "sis --graph square --closure pair"


@pytest.fixture(autouse=True)
def one_process(monkeypatch):
    monkeypatch.setattr(parallel, "HEAD_START", 1e3)


@pytest.mark.thorough
def test_one_setting_serves_several_closures_and_the_last_is_reported(run):
    line = "threshold sis --graph generic --closure pair --closure bethe:1 --set k=4,theta=2/5 --vary beta --json"
    found = json.loads(run(line).out)
    assert [found["invasion"], found["persistence"]] == pytest.approx([0.375, 0.375])
    assert (found["thresholds"][0]["invasion"], found["thresholds"][0]["formula"]) == (
        pytest.approx(1 / 3),
        "gamma/(k - 1)",
    )


def test_without_a_degree_the_formula_stands_alone(run):
    table = run("threshold sir --graph generic --closure pair --vary beta").out
    assert table.split() == ["closure", "parameter", "formula", "pair", "beta", "gamma/(k", "-", "2)"]


def test_extrapolation_has_a_value_an_uncertainty_and_a_plot(run, tmp_path):
    chains = "--closure cluster:1 --closure cluster:6 --closure cluster:5"
    found = json.loads(run(f"threshold sis --graph chain {chains} --vary beta --extrapolate --json -o a.svg").out)
    assert found["extrapolated"] == pytest.approx(1.64892, abs=found["uncertainty"])
    assert found["closure"] == "cluster:5"
    assert (tmp_path / "a.svg").exists()


def test_steady_lists_each_state_with_its_stability(run):
    rows = [line.split()[:3] for line in run(f"steady {PAIR} --set beta=0.5").out.splitlines()]
    assert rows == [["S", "I", "stability"], ["1", "0", "unstable"], ["0.6", "0.4", "stable"]]


def test_sweep_writes_closures_corrections_and_simulated_points(run):
    run(f"sweep {PAIR} --vary beta=0.5:1:2 --correction 0,0.5 --simulate --size 400 --runs 2 --seed 1 -o a.csv")
    with open("a.csv") as file:
        rows = {(row["closure"], row["beta"]): float(row["I"]) for row in csv.DictReader(file)}
    assert [rows["pair", "1.0"], rows["pair, corrected", "1.0"]] == pytest.approx([8 / 11, 0.4])
    assert rows["simulation", "1.0"] == pytest.approx(0.72, abs=0.02)


@pytest.mark.thorough
def test_the_correction_lowers_the_rate_of_mean_field(run):
    line = "correct sis --graph square --closure mean-field --vary beta=0.6,0.8,1 --size 400 --runs 2 --seed 1 --json"
    found = json.loads(run(line).out)
    assert found["effective"] == pytest.approx([0.25 / (1 - share) for share in found["prevalences"]], rel=1e-5)
    assert found["slope"] * 0.8 + found["intercept"] < 0.75


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"threshold {PAIR} --vary beta --extrapolate", "two clusters or more"),
        ("threshold sis --graph generic --closure pair --vary beta --set k=4,thet=0", "did you mean 'theta'"),
        ("threshold sis --graph generic --closure power-2 --vary beta", "--set k=4"),
        (f"steady {PAIR} --set beta=1 -o a.png", "use .csv, .json"),
        (f"sweep {PAIR} --vary beta", "NAME=FROM:TO:COUNT"),
        (f"sweep {PAIR} --vary beta=1,2 --correction 1", "SLOPE,INTERCEPT"),
        (f"sweep {PAIR} --vary beta=1,2 --simulate --until -1", "must be positive"),
        ("sweep sis --graph generic --closure pair --set k=4 --vary beta=1,2 --simulate", "name one"),
        (f"correct {PAIR} --vary beta=1,2", "at least three"),
    ],
)
def test_a_mistake_exits_with_2_and_its_cause(run, line, message):
    assert message in run(line, status=2).err
