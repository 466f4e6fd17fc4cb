"""Each reaction's flux, under every kind of closure."""

import json
import pickle

import networkx as nx
import numpy as np
import pytest
import sympy
from oracles import some_state

import closuregen as cg
from closuregen.cli import main

MODEL = """
    time: t
    states: E, A
    A + E -> A + A : b * (1 + t)
    A + E -> E + A : 2
    A -> E : 1
    A -> E : density(A) / 2
    A + A -> E + E : 0.4
"""
CLOSURES = [
    *(("square", c) for c in ("mean-field", "pair", "cluster:2x2", "cluster:3x3", "maxent:2x2", "bethe:2", "power-1")),
    *(("triangular", c) for c in ("kirkwood", "maxent-triangle")),
    *(("regular:4", c) for c in ("cluster:star", "maxent:star")),
    *(("degrees:2=0.5,6=0.5", c) for c in ("degree-mean-field", "compact-pairwise", "heterogeneous-pairwise")),
    ("degrees:2=0.5,6=0.5", "effective-degree"),
]

pytestmark = pytest.mark.filterwarnings("ignore::closuregen.ClosuregenWarning")


@pytest.mark.parametrize(("graph", "closure"), CLOSURES)
def test_fluxes_are_exact_at_the_start_and_add_up_to_the_change_of_a_density(graph, closure):
    module, k = cg.derive(MODEL, graph, closure).module(), float(cg.as_graph(graph).mean_degree)
    expected = [k * 0.21 * 0.5 * 3, k * 0.21 * 2, 0.3, 0.045, k / 2 * 0.09 * 0.4]
    np.testing.assert_allclose(module.fluxes(2.0, module.initial_state({"A": 0.3}), 0.5), expected, rtol=1e-9)
    y = some_state(module, [0.5])
    change = module.densities(module.rhs(2.0, y, 0.5))["A"] - module.densities(0 * y)["A"]
    is_nearly = closure in ("cluster:3x3", "kirkwood")  # these do not keep a density under hops
    assert module.fluxes(2.0, y, 0.5) @ [1, 0, -1, -1, -2] == pytest.approx(change, abs=1e-2 if is_nearly else 1e-9)
    batch = module.fluxes(np.array([0.0, 2.0]), np.column_stack([y, y]), np.array([0.1, 0.5]))
    np.testing.assert_allclose(batch[:, 1], module.fluxes(2.0, y, 0.5), rtol=1e-9)


@pytest.mark.parametrize("closure", ["count-master", "binomial"])
def test_the_fluxes_of_a_chain_on_counts_are_those_of_the_complete_graph(closure):
    module = cg.derive(MODEL, nx.complete_graph(10), closure).module()
    found = module.fluxes(2.0, module.initial_state({"A": 0.3}), 0.5)
    np.testing.assert_allclose(found, np.array([21 * 1.5, 21 * 2, 3, 3 * 0.15, 3 * 0.4]) / 10)


@pytest.mark.parametrize("closure", ["mean-field", "pair", "cluster:2x2"])
def test_reactions_that_a_symmetry_exchanges_have_equal_fluxes(closure):
    lines = [f"A + E -> A + A along {step} : 1" for step in [(0, 1), (0, -1), (1, 0), (-1, 0)]]
    system = cg.derive("\n".join(["states: E, A", *lines, "A -> E : 1"]), "square", closure)
    *births, deaths = (flux[-1] for flux in cg.solve(system, initial={"A": 0.3}, times=[0, 1e3]).fluxes)
    np.testing.assert_allclose(births, deaths / 4, rtol=1e-7)


@pytest.mark.parametrize(("closure", "reduced"), [("pair", False), ("pair", True), ("cluster:2x3", True)])
def test_incidence_integrates_to_the_final_size(closure, reduced):
    system = cg.derive("sir", "square", closure, reduced=reduced)
    run = cg.solve(system, parameters={"beta": 1}, initial={"I": 0.01}, times=np.linspace(0, 30, 3001))
    assert np.trapezoid(run.fluxes[0], run.times) == pytest.approx(0.99 - run.densities["S"][-1], abs=1e-5)


def test_rules_of_ones_own_reach_the_fluxes():
    plain = cg.derive("sis", "square", "mean-field")
    halved = plain.with_rules([sympy.Eq(rule.lhs, rule.rhs / 2) for rule in plain.closure_rules], "halved")
    run = cg.solve(halved, parameters={"beta": 1}, initial={"I": 0.3}, times=[0])
    assert run.fluxes[0][0] == pytest.approx(2 * 0.21)


def test_a_batch_has_the_fluxes_of_its_members_and_a_solution_keeps_them_when_pickled():
    system = cg.derive("tasep", "chain", "pair")
    batch = cg.solve_batch(system, parameters={"r": [1, 2]}, initial={"A": [0.3, 0.5]}, times=[0, 1, 2])
    np.testing.assert_allclose(batch.fluxes[0], [[0.21] * 3, [0.5] * 3], atol=1e-7)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(batch[1])).fluxes[0], 0.5, atol=1e-7)


def test_fluxes_are_always_in_the_json_and_in_a_table_on_request(capsys):
    words = [
        "solve",
        "tasep",
        "--graph",
        "chain",
        "--closure",
        "pair",
        "--initial",
        "A=0.3",
        "--until",
        "1",
        "--points",
        "2",
    ]
    printed = []
    for more in ([], ["--fluxes"], ["--json"]):
        assert main([*words, *more]) == 0
        printed.append(capsys.readouterr().out)
    assert ["flux 1" in text for text in printed[:2]] == [False, True]
    assert json.loads(printed[2])["fluxes"] == [[pytest.approx(0.21)] * 2]


def test_discrete_time_has_no_fluxes():
    run = cg.solve(cg.derive("sis", "chain", "pair", time_step=0.1), parameters={"beta": 1}, times=[0, 1])
    assert "fluxes" not in run.to_dict()
    with pytest.raises(cg.InputError, match="continuous time"):
        run.with_fluxes()
