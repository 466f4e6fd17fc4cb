"""What a comparison shows of its simulation, and when it blames chance."""

import pytest
from matplotlib.figure import Figure

import closuregen as cg


def test_the_plot_holds_every_simulated_time_and_marks_a_sharp_peak():
    rates = {"beta": 20, "gamma": 10}
    found = cg.compare("sir", "regular:4", "pair", parameters=rates, until=2000, size=3000, runs=5, seed=1)
    line, means = found.plot(Figure().add_subplot()).containers[0].lines[0], found.simulation.densities["I"]
    assert list(line.get_ydata()) == means.tolist()
    assert means[line.get_markevery()].max() == means.max() > 0.4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("start", [{"initial": {"I": 0.01}}, {"cases": {"I": 2}}], ids=["many", "few"])
def test_chance_is_not_blamed_below_the_threshold(start):
    setting = {"parameters": {"beta": 0.3}, "times": range(31), "size": 2000, "seed": 1}
    assert cg.compare("sir", "regular:4", ["mean-field", "pair"], **setting, **start).simulation.major_runs == 0


@pytest.mark.parametrize(("beta", "cases", "runs"), [(0.58, 10, 100), (0.6, 1, 2)], ids=["some fail", "all fail"])
def test_chance_is_blamed_where_an_outbreak_could_have_taken_off(beta, cases, runs):
    setting = {"parameters": {"beta": beta}, "cases": {"I": cases}, "times": range(60), "size": 2000, "runs": runs}
    with pytest.warns(cg.ClosuregenWarning, match="No closure dies out by chance"):
        cg.compare("sir", "regular:4", "pair", seed=3, **setting)
