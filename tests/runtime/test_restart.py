"""A run goes on from the last state of another."""

import json

import numpy as np
import pytest

import closuregen as cg
from closuregen.cli import main

START = {"initial": {"I": 0.1}}


def last(run):
    return np.array([values[..., -1] for values in run.variables.values()])


@pytest.mark.parametrize(
    ("model", "closure", "options"),
    [
        ("sir", "pair", {}),
        ("sis", "pair", {"time_step": 0.1}),
        ("states: S, I\nS + I -> I + I : beta\nI + S -> S + S : beta", "pair", {"reduced": True}),
        ("time: t\nS + I -> I + I : beta * (1 + sin(t)) * (t < 3)\nI -> S : density(S)", "cluster:2x2", {}),
    ],
)
def test_two_runs_make_one(model, closure, options, tmp_path):
    system, given = cg.derive(model, "square", closure, **options), START | {"parameters": {"beta": 0.6}}
    first, whole = (cg.solve(system, times=[0, end], **given) for end in (2, 5))
    first.write(tmp_path / "first.json")
    for way in ({"start": first}, {"initial": first}, {"start": tmp_path / "first.json"}):
        assert last(cg.solve(system, times=[2, 5], **way)) == pytest.approx(last(whole), rel=1e-6)
    batch = cg.solve_batch(system, parameters={"beta": np.linspace(0.6, 1, 31)}, times=[2], **START)
    for start in (batch, batch[0]):
        assert last(cg.solve_batch(system, start=start, times=[5])[0]) == pytest.approx(last(whole), rel=1e-6)


def test_new_parameters_are_a_switch():
    sir = cg.derive("sir", "square", "pair")
    first = cg.solve(sir, parameters={"beta": 1, "gamma": 0.5}, times=[2], **START)
    second = cg.solve(sir, parameters={"beta": 0.2}, start=first, times=[5])
    switched = cg.derive("time: t\nS + I -> I + I : 1 - 0.8 * (t > 2)\nI -> R : 0.5", "square", "pair")
    assert last(second) == pytest.approx(last(cg.solve(switched, times=[5], **START)), rel=1e-6)
    assert last(cg.solve(switched, start=first, times=[5])) == pytest.approx(last(second), rel=1e-6)


def test_a_large_state_is_stored_compactly(tmp_path):
    system = cg.derive("sis", "complete:2000", "count-master")
    first = cg.solve(system, parameters={"beta": 1e-3}, times=[1e-3], **START)
    first.write(path := tmp_path / "first.json")
    assert path.stat().st_size < 12 * 2000
    assert (last(cg.solve(system, start=path, times=[1e-3])) == last(first)).all()


def test_what_cannot_go_on_is_refused():
    pair = cg.derive("sis", "square", "pair")
    first = cg.solve(pair, parameters={"beta": 1}, times=[2], **START)
    for system, options, message in [
        (pair, {"times": [0, 5]}, "ended at t = 2 "),
        (pair, START, "not both"),
        (pair, {"start": {"I": 0.1}}, "densities go in initial"),
        (cg.derive("sis", "square", "mean-field"), {}, "variables .* are not that run's"),
    ]:
        with pytest.raises(cg.ParameterError, match=message):
            cg.solve(system, **{"start": first, "times": [5]} | options)


def test_the_command_line_goes_on_from_a_file(tmp_path, capsys):
    def solve(*words):
        status = main(["solve", "sis", "--graph", "square", "--closure", "pair", *map(str, words)])
        return status, *capsys.readouterr()

    solve("--set", "beta=0.6", "--until", 2, "-o", path := tmp_path / "first.json")
    second = json.loads(solve("--start", path, "--until", 4, "--points", 3, "--json")[1])
    whole = json.loads(solve("--set", "beta=0.6", "--until", 4, "--points", 5, "--json")[1])
    assert second["times"] == [2, 3, 4] and second["densities"]["I"] == pytest.approx(whole["densities"]["I"][2:])
    assert "ended at t = 2" in solve("--start", path, "--until", 1)[2]
    good = path.read_text()
    for text, message in [("t,S", "not a JSON"), ("[]", "no last state"), (good.replace('"time"', '"x"'), "damaged")]:
        path.write_text(text)
        status, _, said = solve("--start", path, "--until", 4)
        assert status == 2 and message in said
    assert "cannot read" in solve("--start", tmp_path / "none.json", "--until", 4)[2]


@pytest.mark.parametrize("closure", ["compact-pairwise", "effective-degree"])
def test_variables_by_degree_need_the_same_degrees(closure, tmp_path):
    few, many = (cg.derive("sis", f"degrees:2={share},3={1 - share}", closure) for share in (0.75, 0.25))
    given = {"parameters": {"beta": 0.6}, "times": [5]}
    first = cg.solve(few, parameters={"beta": 0.6}, times=[0, 2], **START)
    first.write(tmp_path / "first.json")
    for start in (first, tmp_path / "first.json"):
        assert last(cg.solve(few, start=start, **given)) == pytest.approx(last(cg.solve(few, **given, **START)))
        with pytest.raises(cg.ParameterError, match="degrees of another graph"):
            cg.solve(many, start=start, **given)
