"""A parameter from a table of times and values, where its integral gives the answer."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import closuregen as cg

DECAY, START = "A -> B : r", {"A": 1}
TABLE = np.array([0, 1, 1.001, 3]), np.array([0.2, 500, 0, 0.4])
LEFT = np.exp(-1.1)  # at the time 4


@pytest.fixture(scope="module")
def system():
    return cg.derive(DECAY, "square", "pair")


@given(st.lists(st.tuples(st.floats(1e-3, 2), st.floats(0, 1)), min_size=1, max_size=30))
def test_each_value_holds_until_the_next_time(system, rows):
    lengths, values = np.array(rows).T
    table = np.cumsum([0, *lengths[:-1]]), values
    run = cg.solve(system, parameters={"r": table}, initial=START, times=[lengths.sum()])
    assert run.densities["A"][-1] == pytest.approx(np.exp(-lengths @ values), rel=1e-6)


def test_the_simulator_and_the_master_equation_miss_no_pulse():
    run = cg.simulate(DECAY, "chain", parameters={"r": TABLE}, initial=START, times=[4], seed=1)
    assert run.densities["A"][-1] == pytest.approx(LEFT, abs=0.004)
    exact = cg.master_equation(DECAY, "chain", size=3, parameters={"r": TABLE})
    assert exact.densities(exact.evolve(exact.initial(START), [4]))["A"][-1] == pytest.approx(LEFT)


def test_every_form_of_the_table_is_the_same(system, tmp_path):
    (tmp_path / "r.csv").write_text("\ufeffday;rate\r\n3;0,4\r\n0;0,2\r\n1;500\r\n1,0010;0\r\n", "utf-8")
    frame = pd.DataFrame({"t": TABLE[0], "r": TABLE[1]})
    for form in (tmp_path / "r.csv", frame, frame.set_index("t").r, dict(zip(*TABLE, strict=True)), frame.to_numpy()):
        assert cg.solve(system, parameters={"r": form}, initial=START, times=[4]).densities["A"] == pytest.approx(LEFT)


def test_a_saved_run_goes_on_with_its_table(system, tmp_path):
    cg.solve(system, parameters={"r": TABLE}, initial=START, times=[0.5]).write(tmp_path / "first.json")
    assert cg.solve(system, start=tmp_path / "first.json", times=[4]).densities["A"] == pytest.approx(LEFT)


def test_a_fit_lays_the_table_on_the_dates_of_the_data():
    days = pd.date_range("2020-03-01", periods=10)
    mobility = pd.Series([9, 9, 1, 1, 1, 0.2, 0.2, 0.2, 2, 2], days, name="m")
    data = pd.DataFrame({"left": np.exp(-0.3 * np.cumsum([0, *mobility[2:-1]]))}, days[2:])
    system = cg.derive("A -> B : q * m", "square", "mean-field")
    found = cg.fit(system, data, observe={"left": "A"}, fit=["q"], parameters={"m": mobility}, initial=START)
    assert found.estimates["q"] == pytest.approx(0.3, rel=1e-5)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (([1, 2], [1, 1]), "begins at 1, but the run at 0"),
        (([0, 1], [1, np.nan]), "r has no value"),
        (([0, 1], [1, -1]), "at least 0|negative"),
        ([0.5, 0.7], "must be a number"),
    ],
)
def test_a_bad_table_is_refused(system, table, cause):
    with pytest.raises(cg.InputError, match=cause):
        cg.solve(system, parameters={"r": table}, initial=START, times=[4])


def test_the_long_run_refuses_a_table(system):
    with pytest.raises(cg.ParameterError, match="table in time"):
        cg.steady_states(system, parameters={"r": TABLE})


def test_a_later_table_keeps_the_calendar_of_the_earlier_run(system, tmp_path):
    def dated(values, start):
        return {"r": pd.Series(values, pd.date_range(start, periods=2, freq="2D"))}

    first = cg.solve(system, parameters=dated([0.1, 0.5], "2020-03-01"), initial=START, times=[3])
    first.write(tmp_path / "first.json")
    for start in (first, tmp_path / "first.json"):
        run = cg.solve(system, parameters=dated([0.5, 0.02], "2020-03-04"), start=start, times=[10])
        assert run.densities["A"] == pytest.approx(np.exp(-0.2 - 1.5 - 0.1))
    undated = cg.solve(system, parameters={"r": 1}, initial=START, times=[3])
    with pytest.raises(cg.ParameterError, match="origin=DATE"):
        cg.solve(system, parameters=dated([0.5, 0.02], "2020-03-04"), start=undated, times=[10])


def test_a_run_may_begin_within_its_table(system, tmp_path):
    (tmp_path / "r.csv").write_text("from,to,r\n2020-02-01,2020-03-02,0.5\n2020-03-03,2020-03-09,0.1")
    table = tmp_path / "r.csv", {"origin": "2020-03-01", "time": "from"}
    run = cg.solve(system, parameters={"r": table}, initial=START, times=[3])
    again = cg.solve(system, parameters=run.to_dict()["parameters"], initial=START, times=[3])
    assert run.densities["A"] == again.densities["A"] == pytest.approx(np.exp(-1.1))
