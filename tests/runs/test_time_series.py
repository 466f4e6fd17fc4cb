"""A result in time makes its JSON, its table and its plot from whatever observables it has."""

import json
from dataclasses import dataclass, fields

import numpy as np
import pytest
from matplotlib.figure import Figure

import closuregen as cg
from closuregen.runs.observables import CurveFamily

SETTING = {"parameters": {"beta": 1}, "initial": {"I": 0.2}, "times": [0, 1, 2]}


class Totals(CurveFamily):
    quantity, style, errors_key = "total", ":", "total_standard_errors"


@dataclass(frozen=True, eq=False, kw_only=True)
class WithTotals(cg.Solution):
    @property
    def observables(self):
        return super().observables | {"totals": Totals(["ever"], [self.densities["I"] + self.densities["R"]])}


@pytest.fixture(scope="module")
def solution():
    return cg.solve(cg.derive("sir", "square", "pair"), **SETTING)


def test_a_further_observable_reaches_the_json_the_table_and_the_plot(solution):
    run = WithTotals(**{each.name: getattr(solution, each.name) for each in fields(solution)})
    ever = pytest.approx(1 - solution.densities["S"])
    assert json.loads(run.content("run.json"))["totals"]["ever"] == ever
    assert run.with_fluxes().table().columns == ["time", "S", "I", "R", "flux 1", "flux 2", "ever"]
    assert [row[-1] for row in run.table().rows] == ever
    ax = run.plot(Figure().add_subplot())
    assert ax.get_ylabel() == "density, total"
    assert {line.get_label(): line.get_ydata() for line in ax.lines}["ever"] == ever


def test_what_a_result_lacks_cannot_be_shown(solution):
    with pytest.raises(cg.InputError, match="rewire, cut or link"):
        solution.with_edges()
    with pytest.raises(cg.InputError, match="no observable called 'flux'"):
        solution.showing("flux")


def test_a_single_run_has_no_standard_errors_and_no_bands():
    run = cg.simulate("sir", "square", size=100, runs=1, seed=1, **SETTING).with_fluxes()
    plain = run.to_dict()
    assert (plain["standard_errors"]["I"], plain["flux_standard_errors"]) == ([None] * 3, [[None] * 3] * 2)
    assert np.array_equal(plain["fluxes"], run.fluxes)
    assert not run.plot(Figure().add_subplot()).collections
