"""Sweeps of models with several states: what they call steady, and where their curves change."""

import json

import numpy as np
import pytest
from long_run_models import CYCLING, OPINIONS, REINFECTION, STRAINS, VECTORS, system
from matplotlib.figure import Figure

import closuregen as cg
from closuregen.cli import main


@pytest.mark.parametrize("vary", [{"b": [2]}, {"b": [0.5, 2]}, {"b": [0.5, 2], "a": [1]}])
def test_the_weaker_strain_is_never_steady(vary):
    found = cg.sweep(system(STRAINS), vary, parameters={} if "a" in vary else {"a": 1})
    assert [found.densities[state].ravel()[-1] for state in "AB"] == pytest.approx([0, 7 / 8])
    assert set(found["mean-field"].behaviour.ravel()) == {"steady"}


def test_a_given_start_that_stays_in_an_unstable_state_says_so():
    with pytest.warns(cg.ClosuregenWarning, match="unstable state at 1 of 2 points, first at b = 2"):
        found = cg.sweep(system(STRAINS), {"b": [0.5, 2]}, parameters={"a": 1}, initial={"A": 0.1})
    assert [row[2:] for row in found.table().rows] == [
        [pytest.approx(0.25), pytest.approx(0.75), 0, "steady"],
        [pytest.approx(0.25), pytest.approx(0.75), 0, "unstable"],
        [pytest.approx(0.125), 0, pytest.approx(0.875), "also steady"],
    ]
    with pytest.warns(cg.ClosuregenWarning, match="unstable state"):
        assert cg.sweep(system("ising"), {"K": [0.6]}, initial={"U": 0.5})["mean-field"].behaviour == ["unstable"]


@pytest.mark.parametrize("vary", [{"beta": [0.1]}, {"beta": [0.1, 0.2], "gamma": [1]}])
def test_bistability_is_found_without_a_branch(vary):
    opinions = system(OPINIONS.replace("I -> A : 1", "I -> A : gamma\ngamma = 1"))
    assert set(cg.sweep(opinions, vary, initial={"B": 0.1})["mean-field"].behaviour.ravel()) == {"bistable"}


def test_curves_meet_and_change_their_style_at_the_transition():
    found = cg.sweep(system("sis", "pair"), {"beta": [0.1, 1]})
    lines = [line for line in found.plot(Figure().add_subplot()).lines if np.isfinite(line.get_ydata()).any()]
    spans = [(line.get_linestyle(), line.get_xdata()[np.isfinite(line.get_ydata())]) for line in lines[:-1]]
    assert sorted((style, round(x.min(), 6), round(x.max(), 6)) for style, x in spans) == [
        ("-", 0.1, 0.333333),
        ("-", 0.333333, 1),
        ("--", 0.333333, 1),
    ]
    assert (lines[-1].get_marker(), *lines[-1].get_xydata()[0]) == ("o", pytest.approx(1 / 3), 0)


@pytest.mark.thorough
def test_reinfection_burns_out_or_lasts():
    scan = cg.sweep(system(REINFECTION), {"beta": [0.05, 0.2, 0.4]}, parameters={"s": 3})["mean-field"]
    assert scan.behaviour.tolist() == ["burnt out", "bistable", "steady"]
    assert [each.value for each in scan.transitions] == pytest.approx([1 / 12, 1 / 4], rel=1e-6)
    scan = cg.sweep(system(REINFECTION), {"beta": [0, 0.05]}, parameters={"s": 3}, initial={"R": 0.5, "I": 0})
    assert scan["mean-field"].final_size.tolist() == [0, 0]


@pytest.mark.thorough
def test_an_invader_of_a_cycle_is_followed():
    scan = cg.sweep(system(CYCLING, "pair"), {"beta": [0.5, 1.5]})["pair"]
    assert (scan.behaviour.tolist(), (scan.densities["I"] > 0).tolist()) == (["oscillating", "steady"], [False, True])
    assert [each.invaders for each in scan.transitions if each.kind == "invasion"] == [("I",)]


@pytest.mark.thorough
def test_the_commands_list_the_transitions(capsys, tmp_path):
    (model := tmp_path / "strains.txt").write_text(STRAINS)
    common = [str(model), "--graph", "square", "--closure", "mean-field", "--set", "a=1"]
    assert main(["threshold", *common, "--vary", "b", "--invader", "B", "--json"]) == 0
    (found,) = json.loads(capsys.readouterr().out)["transitions"]
    assert (found["invaders"], found["resident"]) == (["B"], pytest.approx({"S": 0.25, "A": 0.75, "B": 0}))
    assert (
        main(["threshold", *common, "--vary", "b", "--initial", "A=0", "--transitions", "-o", f"{tmp_path}/a.csv"]) == 0
    )
    head, row = (tmp_path / "a.csv").read_text().splitlines()
    assert (head.split(",")[1:5], row.split(",")[3:]) == (
        ["transition", "b", "resident", "invader"],
        ["S", "B", "below"],
    )
    assert main(["sweep", *common, "--vary", "b=0.5,2"]) == 0
    assert "at b = 1: above it, B can invade S = 0.25, A = 0.75" in capsys.readouterr().err


def test_two_kinds_of_host_have_a_disease_free_branch_and_do_not_burn_out():
    scan = cg.sweep(system(VECTORS), {"a": [0.2, 2]}, initial={"Sh": 0.1, "Ih": 0.1, "Sv": 0.8})["mean-field"]
    (healthy,) = scan.boundary_branches
    assert scan.behaviour.tolist() == ["steady", "steady"]
    assert (healthy.values[healthy.stable].max(), healthy.values.max()) == pytest.approx((0.625**0.5, 2), rel=1e-6)


@pytest.mark.thorough
def test_a_cycle_grows_from_a_hopf_point_as_a_square_root():
    boosted = system("S + I -> I + I : 3.75\nI -> R : 1\nR -> W : 0.02\nW -> S : 0.02\nW + I -> R + I : 3.75 * nu")
    hopf = cg.threshold(boosted, "nu").transitions[0].value
    scan = cg.sweep(boosted, {"nu": hopf + np.array([1.6e-3, 6.4e-3])})["mean-field"]
    ranges = scan.highest["I"] - scan.lowest["I"]
    assert ranges[1] / ranges[0] == pytest.approx(2, rel=0.03)


def test_closed_orbits_keep_their_size():
    cycle = system("A + B -> A + A : r\nB + C -> B + B : 1\nC + A -> C + C : 1")
    scan = cg.sweep(cycle, {"r": [1]}, initial={"B": 0.3, "C": 0.3})["mean-field"]
    assert scan.highest["A"] == pytest.approx(0.4, abs=1e-3)
