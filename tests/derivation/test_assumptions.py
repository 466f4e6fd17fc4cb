"""What was assumed is said: in a note or a warning, and again in the LaTeX and the module."""

import logging
import re

import networkx as nx
import pytest
from oracles import needs_latex, typeset
from scipy.stats import binom

import closuregen as cg

VECTORS = "Sh + Iv -> Ih + Iv : beta\nSv + Ih -> Iv + Ih : 2\nIh -> Sh : 1\nIv -> Sv : 1"
RUN = {"parameters": {"beta": 1}, "times": [1]}


@pytest.mark.parametrize("name", ["si", "sis", "sir", "sirs", "seir", "voter", "majority-vote", "ising"])
def test_a_likely_default_start_is_shown_without_a_warning(name, caplog):
    system = cg.derive(name, "chain", "mean-field")
    with caplog.at_level(logging.INFO, "closuregen"):
        run = cg.solve(system, parameters=dict.fromkeys(system.parameters, 0.3), times=[1])
    first, second = system.states[:2]
    assert f"{first} = 0.99, {second} = 0.01" in caplog.text
    assert run.to_dict()["initial"][second] == 0.01


def test_runs_without_a_first_case_and_minor_outbreaks_are_counted():
    with pytest.warns(cg.ClosuregenWarning, match=r"0\.3 cases on average.*had no first case.*--initial"):
        found = cg.compare("seir", "complete:30", "pair", parameters={"beta": 1, "sigma": 1}, times=[99], seed=1)
    lost, runs = found.simulation.extinctions, found.simulation.runs
    assert lost.states == ("E", "I")
    assert binom.ppf(1e-4, runs, 0.99**30) < lost.unseeded < binom.ppf(1 - 1e-4, runs, 0.99**30)
    assert lost.unseeded + lost.died_out == runs
    assert 0 < lost.early < 0.1 * lost.died_out  # a first case infects nobody once in 30
    assert found.to_dict()["simulation"]["extinctions"]["unseeded"] == lost.unseeded


def test_the_cases_may_be_states_that_bring_each_other_back():
    found = cg.simulate(VECTORS, "chain", **RUN, initial={"Ih": 0.002, "Sv": 0.5}, size=1000, runs=2, seed=1)
    assert found.extinctions.states == ("Iv", "Ih")


def test_compare_goes_on_without_a_closure_that_diverges():
    options = {"parameters": {"beta": 3, "sigma": 2}, "times": [0, 30], "size": 2500, "runs": 2, "seed": 1}
    with pytest.warns(cg.ClosuregenWarning, match="power-1:2 has no result"):
        found = cg.compare("seir", "triangular", ["power-1:2", "pair"], **options)
    assert (list(found.errors), list(found.failures)) == (["pair"], ["power-1:2"])
    assert "power-1:2 (failed)" in str(found)
    assert found.content("plot.png")


def directed():
    return nx.DiGraph([(0, 1), (1, 2), (2, 0)])


DOUBTS = [
    ("S + I -> I + I : 1 + sin(t)", "square", "pair", "'t' is a constant parameter"),
    ("S + I -> I + E : 1", "square", "pair", "position matters"),
    ("sis", "poisson:3", "pair", "pair assumes equal degrees"),
    ("sis", "wheels", "cluster:wheel", "no copy of cluster:wheel holds both ends"),
    ("sis", directed(), "pair", "the direction of the edges was dropped"),
    ("sis", 2 * nx.to_numpy_array(nx.cycle_graph(4)), "pair", "the weights of the edges were dropped"),
]


@pytest.mark.parametrize(("model", "graph", "closure", "words"), DOUBTS)
def test_the_assumption_behind_a_warning_stands_in_the_latex_and_the_module(model, graph, closure, words):
    with pytest.warns(cg.ClosuregenWarning, match=words):
        system = cg.derive(model, graph, closure)
    for text in (system.latex(equations=[0]), system.latex(fragment=True, parts=["model"]), system.module().__doc__):
        assert words in " ".join(text.split())


@needs_latex
@pytest.mark.filterwarnings("ignore::closuregen.ClosuregenWarning")
def test_assumptions_and_conservation_laws_typeset(tmp_path):
    model = "S + I -> I + I : t\nI -> S : 1"
    typeset(tmp_path, document=cg.derive(model, nx.karate_club_graph(), "bethe:2").latex())
    typeset(tmp_path, document=cg.derive(model, "poisson:3", "compact-pairwise", reduced=True).latex())


@pytest.mark.filterwarnings("ignore::closuregen.ClosuregenWarning")
@pytest.mark.parametrize("closure", ["mean-field", "pair", "kirkwood", "normalized-bethe:3"])
@pytest.mark.parametrize("graph", ["poisson:3", nx.karate_club_graph()], ids=["poisson", "karate"])
def test_a_measured_graph_gives_short_decimals_and_no_claim_to_be_exact(graph, closure):
    system = cg.derive("S -> I : beta * n(I) / degree\nI -> S : 1", graph, closure)
    assert not re.search(r"\d{7}", system.latex().partition("\n")[2] + system.text(parts=["open", "closure", "closed"]))
    assert not re.search(r"\d{11}", system.python())
    assert "are exact" not in system.latex()
    assert system.parameters == ("beta",)


@pytest.mark.filterwarnings("ignore::closuregen.ClosuregenWarning")
def test_a_measured_degree_keeps_its_value_and_its_formula():
    system = cg.derive("sis", nx.karate_club_graph(), "pair")
    assert float(cg.threshold_formula(system, "beta").subs("gamma", 1)) == pytest.approx(1 / (78 / 17 - 1), rel=1e-9)


def test_a_reduced_system_of_families_prints_as_many_equations_as_it_announces():
    text = cg.derive("sis", "regular:4", "compact-pairwise", reduced=True).text()
    assert "2 equations" in text
    assert text.count("/dt") == 2
    assert "p_S[4] = " in text


@pytest.mark.parametrize("model", ["voter", "A + E -> E + A : d\nA + E -> A + A : 1\nA + E -> E + E : 1"])
@pytest.mark.parametrize(
    ("graph", "closure"),
    [("square", "pair"), ("square", "cluster:2x2"), ("triangular", "cluster:triangle"), ("square", "maxent:2x2")],
)
def test_closures_without_factors_keep_a_conserved_density(model, graph, closure):
    system = cg.derive(model, graph, closure)
    second = system.states[1]
    run = cg.solve(system, parameters=dict.fromkeys(system.parameters, 1), initial={second: 0.2}, times=[30])
    assert run.densities[second] == pytest.approx([0.2], abs=1e-7)


def test_a_conserved_sum_of_several_densities_is_kept():
    model = (
        "states: E, A, B\nE + A -> A + A : 1\nE + A -> E + E : 1\nE + B -> B + B : 1\nE + B -> E + E : 1\nA -> B : r"
    )
    system = cg.derive(model, "triangular", "cluster:2x2")
    run = cg.solve(system, parameters={"r": 1}, initial={"A": 0.2}, times=[0, 300])
    assert run.densities["E"] == pytest.approx([0.8, 0.8], abs=1e-9)
