"""Starts that vary in space, and the profiles, patterns and snapshots of runs."""

import json

import numpy as np
import pytest

import closuregen as cg

ROAD = "states: E, A\nposition: x\nA + E -> E + A along 1 : 1 + x / 3\nE -> A : 0.7 * (x == 0)\nA -> E : 0.4 * (x > 3)"
SLOPE = "states: E, A\nposition: u, v\nA + E -> A + A : exp(-u) + v\nA -> E : (1 + u) * n(A) / degree"


@pytest.mark.parametrize(
    ("model", "graph", "initial"),
    [
        (ROAD, "chain:6,open", {"A": "x < 2"}),
        (ROAD, "chain:6", {"A": 0.5}),
        (SLOPE, "square:3x4,open=y", {"A": "(u == v) / 2"}),
        ("states: E, A\nE -> A : 1\nA -> E : n(A, second)^2", "square:3x3,open", {"A": "x == 0"}),
        (SLOPE, "honeycomb:2x3,open", {"A": [0.2, 0.7]}),
    ],
)
def test_a_simulation_has_the_profiles_of_the_master_equation(model, graph, initial):
    equation = cg.master_equation(model, graph)
    exact = equation.profiles(equation.evolve(equation.initial(initial), [0, 1]))
    run = cg.simulate(model, graph, initial=initial, times=[0, 1], size=equation.nodes, runs=2000, seed=1)
    assert (np.abs(run.profiles.array - exact.array) <= 4 * run.profiles.errors + 1e-12).all()
    assert run.profiles["A"].reshape(2, -1).mean(axis=1) == pytest.approx(run.densities["A"])


def started(graph, **start):
    given = {"parameters": {"beta": 1}, "times": [0], **start}
    solved = cg.solve(cg.derive("sir", graph, "cluster:2x2"), **given).profiles.array
    simulated = cg.simulate("sir", graph, runs=1, **given).profiles.array
    assert simulated == pytest.approx(solved)
    return solved[1, 0].round().tolist()


def test_a_formula_an_array_and_a_map_give_the_same_start():
    row = [[1], [1], [0], [0], [0], [0]]
    assert started("square:6x1", initial={"I": "max(x, 0) < 2"}) == row
    assert started("square:6x1", initial={"I": [1, 1, 0, 0, 0, 0]}) == row
    assert started("square:6x1", initial_nodes=["IISSSS"]) == row
    assert started("square:6x1", initial_nodes=["II", "II", *["SS"] * 4]) == row
    assert started("square:2x4,open", initial_nodes=["IS", "SR"]) == [[1, 0, 1, 0], [0, 0, 0, 0]]


@pytest.mark.parametrize(
    ("graph", "start", "cause"),
    [
        ("square", {"initial": {"I": "x < 4"}}, "needs a period"),
        ("square:6x1", {"initial": {"I": "x < L"}}, "holds L"),
        ("square:6x1", {"initial": {"I": "x / 4"}}, r"I = 1.25 at \(5, 0\)"),
        ("square:6x1", {"initial": {"I": [0.5, 0.5]}}, r"shape \(6, 1\)"),
        ("square:4x3", {"initial_nodes": ["ISSS", "SSSS", "SSSS"]}, "square:3x4"),
    ],
)
def test_a_start_that_does_not_fit_is_refused(graph, start, cause):
    with pytest.raises(cg.ParameterError, match=cause):
        cg.solve(cg.derive("sis", graph, "pair"), parameters={"beta": 1}, times=[0], **start)
    with pytest.raises(cg.ParameterError, match=cause):
        cg.simulate("sis", graph, parameters={"beta": 1}, times=[0], **start)


def test_patterns_in_a_whole_open_lattice_are_the_simulated_ones():
    patterns = {"pair": "pair", "triple": "triple", "loop": "cycle:4", "knight": [(0, 0), (1, 2)]}
    given = {"initial": {"A": "(u == 0) / 2"}, "times": [1], "patterns": patterns}
    solved = cg.solve(cg.derive(SLOPE, "square:3x3,open", "cluster:3x3"), **given).patterns
    for label, measured in cg.simulate(SLOPE, "square:3x3,open", runs=3000, seed=2, **given).patterns.items():
        mean, error = measured.probabilities
        assert (np.abs(solved[label].probabilities.mean - mean) <= 4 * error).all()


@pytest.mark.parametrize(
    ("graph", "closure", "pattern"),
    [("regular:3", "pair", "pair"), ("regular:3", "cluster:star", "triple"), ("chain", "cluster:4", "path:3")],
)
def test_patterns_are_exact_for_the_ising_model_on_a_tree(graph, closure, pattern):
    run = cg.solve(
        cg.derive("ising", graph, closure), parameters={"K": 0.3}, initial={"U": 0.5}, times=[200], patterns=pattern
    )
    table = run.patterns[pattern].probabilities.mean[0]
    step = np.array([[1 + np.tanh(0.3), 1 - np.tanh(0.3)], [1 - np.tanh(0.3), 1 + np.tanh(0.3)]]) / 2
    assert table == pytest.approx(step / 2 if pattern == "pair" else np.einsum("ab,bc->abc", step / 2, step))


def test_a_pattern_that_does_not_fit_is_refused():
    with pytest.raises(cg.ClosureError, match="every copy of the pattern 'triple'"):
        cg.solve(cg.derive("sis", "square", "cluster:2x2"), parameters={"beta": 1}, times=[1], patterns="triple")


@pytest.mark.parametrize("graph", ["square", "kagome", "chain:30,open", "cubic", "square:4x3"])
def test_a_snapshot_is_the_first_run_and_starts_another(graph, tmp_path):
    given = {"parameters": {"beta": 1}, "runs": 1, "seed": 1}
    run = cg.simulate(
        "sis", graph, initial={"I": 0.5}, times=[0, 1], size=None if "open" in graph else 300, snapshot=True, **given
    )
    assert (run.snapshot.map == "I").mean() == pytest.approx(run.densities["I"][-1])
    again = cg.simulate("sis", graph, initial_nodes=run.snapshot.map, times=[0], snapshot=True, **given)
    assert json.loads(again.content("a.json"))["snapshot"] == run.snapshot.map.tolist()
    assert run.content("a.png").startswith(b"\x89PNG")


@pytest.mark.parametrize(("graph", "panels"), [("square:8x1", 2), ("square:5x4", 9), ("honeycomb:1x1", 2)])
def test_a_comparison_measures_draws_and_tabulates_profiles(graph, panels):
    given = {"parameters": {"beta": 1}, "initial": {"I": "(x < 2) / 2"}, "times": [0, 1], "size": 400, "seed": 1}
    found = cg.compare("sis", graph, ["mean-field", "pair"], **given)
    gap = np.abs(found.solutions["pair"].profiles["I"] - found.simulation.profiles["I"])
    assert found.errors["pair"] == pytest.approx(gap.max())
    assert len(found.series().rows) == len(found.simulation.table().rows) == gap.size
    assert len(found.plot().figure.axes) == panels
