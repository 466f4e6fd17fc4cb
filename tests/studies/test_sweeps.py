"""Sweeps, their simulated points and the empirical correction."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import closuregen as cg
from closuregen.groundwork import parallel
from closuregen.groundwork.loading import load_source
from closuregen_generated import ising_square_pair, sir_pair, sirs_pair, sis_mean_field, sis_pair, sis_square_2x2

FOLDING = "S -> I : beta * n(I) * (n(I) - 1) / 3\nI -> S : 1"


@pytest.fixture(autouse=True)
def no_other_processes(monkeypatch):
    monkeypatch.setattr(parallel, "HEAD_START", 1e3)


class Pickling(ThreadPoolExecutor):
    """Sends each task and its outcome through pickle, as another machine would need."""

    def submit(self, function, *arguments):
        return super().submit(
            lambda sent: pickle.loads(pickle.dumps(function(*pickle.loads(sent)))), pickle.dumps(arguments)
        )


def pair_prevalence(beta, k):
    return np.maximum(k * (beta * (k - 1) - 1), 0) / np.maximum(k * beta * (k - 1) - 1, 1e-9)


def drawn(result):
    return result.plot(Figure().add_subplot())


@pytest.mark.thorough
def test_the_curve_is_exact_up_to_the_threshold_itself():
    rates = np.array([0, 0.2, 1 / 3 - 1e-5, 1 / 3, 1 / 3 + 1e-5, 0.34, 0.5, 1, 1e3])
    found = cg.sweep([sis_mean_field, sis_pair], {"beta": rates}, parameters={"k": 4, "theta": 0.2})
    assert found["pair"].densities["I"] == pytest.approx(pair_prevalence(rates, 4), abs=1e-6)
    assert found["mean-field"].densities["S"] == pytest.approx(1 / np.maximum(4 * rates, 1), abs=1e-6)
    assert set(found["pair"].behaviour) == {"steady"}
    assert [each.kind for each in found["pair"].transitions] == ["invasion"]


def test_two_parameters_give_an_axis_each_and_a_heat_map():
    rates, degrees = np.linspace(0.1, 1, 7), np.array([3, 4.5, 8])
    with Pickling(2) as executor:
        found = cg.sweep([sis_mean_field, sis_pair], {"β": rates, "k": degrees}, executor=executor)
    assert found.densities["I"] == pytest.approx(pair_prevalence(rates[:, None], degrees), abs=1e-6)
    assert found.table().rows[-2][:3] == ["pair", 1.0, 4.5]
    meshes = [ax.collections[0].get_array() for ax in drawn(found).figure.axes[:2]]
    assert meshes[1].tolist() == found.densities["I"].T.tolist()


def test_a_branch_is_followed_round_its_fold():
    system = cg.derive(FOLDING, "square", "mean-field")
    found = cg.sweep(system, {"beta": [0.5, 4 / 3, 2]})
    scan = found["mean-field"]
    (branch,) = scan.branches
    assert [(each.kind, each.value) for each in scan.transitions] == [("fold", pytest.approx(1, rel=1e-6))]
    assert 4 * branch.values * branch.densities["I"] * branch.densities["S"] == pytest.approx(1)
    assert (branch.stable == (branch.densities["I"] > 0.5 - 1e-8)).all()
    rows = [(row[3], row[4]) for row in found.table().rows if row[1] == 4 / 3]
    assert rows == [(pytest.approx(0.75), "bistable"), (pytest.approx(0.25), "unstable"), (0, "also steady")]
    assert "--" in {line.get_linestyle() for line in drawn(found).lines}


def test_a_given_start_decides_between_two_stable_states():
    system = cg.derive(FOLDING, "square", "mean-field")
    found = cg.sweep(system, {"beta": [1.1, 4 / 3]}, initial={"I": 0.3})
    assert found.densities["I"] == pytest.approx([0, 0.75])
    assert found["mean-field"].behaviour.tolist() == ["bistable", "bistable"]


def test_a_pitchfork_is_no_fold():
    with pytest.warns(cg.ClosuregenWarning, match="at 1 of 2 points, first at K = 0.5, and the start decides"):
        scan = cg.sweep(ising_square_pair, {"K": [0.2, 0.5]})["pair"]
    assert scan.behaviour.tolist() == ["steady", "bistable"]
    assert [each.kind for each in scan.transitions] == ["pitchfork"]
    assert min(branch.values.min() for branch in scan.branches if np.ptp(branch.densities["U"]) > 0.5) == pytest.approx(
        np.arctanh(1 / 3), abs=1e-3
    )


@pytest.mark.thorough
def test_an_oscillation_is_reported_with_its_range():
    found = cg.sweep(sirs_pair, {"alpha": [0.022, 0.04]}, parameters={"beta": 2.5, "k": 4})
    scan, values = found["pair"], {"beta": 2.5, "gamma": 1, "alpha": 0.022, "k": 4}
    assert scan.behaviour.tolist() == ["oscillating", "steady"]
    times, arguments = np.linspace(1500, 1500 + scan.period[0], 400), [values[name] for name in sirs_pair.PARAMETERS]
    start = sirs_pair.initial_state({"I": 0.01})
    run = solve_ivp(sirs_pair.rhs, (0, times[-1]), start, "LSODA", times, args=arguments, rtol=1e-6, atol=1e-14)
    infected = sirs_pair.densities(run.y)["I"]
    measured = [scan.lowest["I"][0], scan.densities["I"][0], scan.highest["I"][0], infected[-1]]
    assert measured == pytest.approx([infected.min(), infected.mean(), infected.max(), infected[0]], rel=0.03)
    assert "period" in found.table().columns
    assert drawn(found).collections


def test_a_map_that_alternates_has_a_period_of_two_steps():
    system = cg.derive("A -> B : r\nB -> A : r", "chain", "mean-field", time_step=1)
    scan = cg.sweep(system, {"r": [0.9, 1]})["mean-field"]
    assert (scan.behaviour.tolist(), scan.period[1], scan.highest["B"][1]) == (["steady", "oscillating"], 2, 0.99)


def test_a_deep_trough_is_not_taken_for_extinction():
    found = cg.sweep(cg.derive("sirs", "square", "mean-field"), {"alpha": [1e-5]}, parameters={"beta": 2})
    assert found.densities["I"] == pytest.approx(7 / 8 * 1e-5 / (1 + 1e-5), rel=1e-6)
    with pytest.warns(cg.ClosuregenWarning, match="too low for any population"):
        found = cg.sweep(sirs_pair, {"alpha": [1e-4]}, parameters={"beta": 2, "k": 4})
    assert json.loads(found.content("a.json"))["behaviour"] == ["oscillating"]


def test_a_burnt_out_epidemic_has_its_final_size():
    numbers = np.array([0.5, 1, 1.5, 4])
    found = cg.sweep(cg.derive("sir", "square", "mean-field"), {"beta": numbers / 4}, initial={"I": 1e-3, "R": 0.1})
    spared = -lambertw(-numbers * 0.899 * np.exp(-numbers * 0.9)).real / numbers
    assert found["mean-field"].final_size == pytest.approx(0.9 - spared, abs=1e-6)
    assert (found.state, set(found["mean-field"].behaviour)) == ("R", {"burnt out"})


def test_a_state_that_the_default_start_lacks_is_brought_in():
    found = cg.sweep(cg.derive("predator-prey", "square", "mean-field"), {"beta": [0.1, 1]}, parameters={"sigma": 1})
    assert found.densities["H"] == pytest.approx([1, 0.25])
    assert set(found["mean-field"].behaviour) == {"steady"}


def test_a_diverging_point_is_marked_and_the_others_stand():
    module = load_source(
        "import numpy as np\nSTATES, VARIABLES, PARAMETERS = ('A', 'B'), ('b',), ('r',)\n"
        "rhs = lambda t, y, r: r - y + y**2\ninitial_state = lambda d: np.array([d['B']])\n"
        "REACTIONS, CONSERVED = [(('A',), ('B',), (), ('r',)), (('B',), ('A',), (), ())], [{'A': 1, 'B': 1}]\n"
        "densities = lambda y: {'A': 1 - y[0], 'B': y[0]}"
    )
    with pytest.warns(cg.ClosuregenWarning, match="fails at 1 of 2 points, first at r = 1"):
        found = cg.sweep(module, {"r": [0.16, 1]}).to_dict()
    assert (found["behaviour"], found["densities"]["B"]) == (["steady", "failed"], [pytest.approx(0.2), None])
    with pytest.raises(cg.NumericalError):
        cg.sweep(module, {"r": [1]})


def test_simulated_points_agree_with_an_exact_closure_for_any_executor():
    system = cg.derive("A -> B : r\nB -> A : 1", "chain", "mean-field")
    options = {"simulate": True, "size": 200, "runs": 8, "seed": 1}
    found = cg.sweep(system, {"r": [0.5, 3]}, **options)
    points = found.simulation
    assert (np.abs(points.densities["B"] - [1 / 3, 3 / 4]) < 4 * points.standard_errors["B"]).all()
    assert (points.standard_errors["B"] < 0.005).all()
    assert (points.until >= [100, 50]).all() and (points.behaviour == "stationary").all()
    with Pickling(1) as executor:
        assert cg.sweep(system, {"r": [0.5, 3]}, executor=executor, **options).to_dict() == found.to_dict()
    assert drawn(found).containers


def test_a_simulated_epidemic_runs_to_its_end():
    system = cg.derive("sir", "regular:4", "pair")
    found = cg.sweep(system, {"beta": [1]}, initial={"I": 0.05}, simulate=True, size=2000, seed=1)
    assert found.simulation.densities["I"] == [0]
    assert found.simulation.densities["R"] == pytest.approx(found["pair"].final_size, abs=0.03)


@pytest.mark.thorough
def test_a_correction_recovers_a_known_map_and_applies_it():
    rates = np.array([0.2, 0.6, 0.8, 1.5])
    truth = pair_prevalence(1.2 * rates - 0.15, 4)
    correction = cg.fit_correction(sis_pair, {"beta": rates}, parameters={"k": 4}, prevalences=truth)
    assert [correction.slope, correction.intercept, correction.r_squared] == pytest.approx([1.2, -0.15, 1], abs=1e-4)
    assert correction.rates.tolist() == [0.6, 0.8, 1.5]
    found = cg.sweep(sis_pair, {"beta": rates}, parameters={"k": 4}, correction=correction)
    assert found["pair, corrected"].densities["I"] == pytest.approx(truth, abs=1e-4)
    assert drawn(correction).lines


def test_a_correction_needs_rates_beyond_the_threshold():
    with pytest.raises(cg.InputError, match="beyond the threshold"):
        cg.fit_correction(sis_square_2x2, {"beta": [0.1, 0.2, 0.3]}, prevalences=[0, 0, 0])
    with pytest.raises(cg.InputError, match="2 prevalences for 3"):
        cg.fit_correction(sis_square_2x2, {"beta": [1, 2, 3]}, prevalences=[0.5, 0.6])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"vary": "beta"}, "by name"),
        ({"vary": {}}, "one or two"),
        ({"vary": {"betta": [1]}}, "did you mean 'beta'"),
        ({"vary": {"beta": []}}, "empty"),
        ({"vary": {"beta": [1, -1]}}, "at least 0"),
        ({"vary": {"theta": [0, 1]}}, "not in the equations of pair"),
        ({"vary": {"beta": range(1000), "gamma": range(1000)}}, "limit"),
        ({"state": "i"}, "did you mean 'I'"),
        ({"systems": []}, "at least one"),
        ({"systems": [sis_pair, sir_pair]}, "same states"),
        ({"simulate": True}, "no model to simulate"),
        ({"correction": (1, 0)}, "Correction"),
    ],
)
def test_a_mistake_is_named(change, message):
    with pytest.raises(cg.InputError, match=message):
        cg.sweep(**{"systems": sis_pair, "vary": {"beta": [1]}, "parameters": {"k": 4}} | change)


def test_each_row_has_the_totals_of_the_families():
    lines = ["index: a in 1, 2", "S -> I[1] : beta * density(I)^2", "I[1] -> I[2] : 2", "I[2] -> S : 2"]
    system = cg.derive("\n".join(lines), "square", "mean-field")
    table = cg.sweep(system, {"beta": [6, 8]}, simulate=True, size=400, runs=2, seed=1).table()
    rows = [dict(zip(table.columns, row, strict=True)) for row in table.rows]
    assert {row["behaviour"] for row in rows} == {"bistable", "unstable", "also steady", "stationary"}
    assert [row["I"] for row in rows] == pytest.approx([1 - row["S"] for row in rows])
