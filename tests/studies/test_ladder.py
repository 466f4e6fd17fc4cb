"""`compare` without named closures: the ladder, the tolerance and the budget."""

import networkx as nx
import numpy as np
import pytest

import closuregen as cg
from closuregen.derivation.driver import problem_of
from closuregen.groundwork import progress
from closuregen.studies.comparison.ladder import ladder

CHAIN = {"parameters": {"beta": 2}, "initial": {"I": 0.5}, "times": range(0, 21, 2), "seed": 1, "runs": 16}


def rungs(model, graph, is_modest=True, **kept):
    problem = problem_of(cg.as_model(model), cg.as_graph(graph, **kept), None, None)
    return ladder(problem, is_modest=is_modest, per_node=False)


@pytest.mark.parametrize(
    ("model", "graph"), [("sis", "square"), ("sir", "triangular"), ("sis", "kagome"), ("seir", "regular:3")]
)
def test_a_ladder_rises_by_the_true_number_of_equations(model, graph):
    sizes = {name: size for name, size in rungs(model, graph).items() if size < 400}
    assert list(sizes)[:2] == ["mean-field", "pair"]
    assert len(sizes) > 2
    assert sorted(sizes.values()) == [len(cg.derive(model, graph, name).variables) for name in sizes]


def test_a_ladder_holds_only_closures_that_can_take_the_problem():
    weighted = nx.path_graph(5)
    nx.set_edge_attributes(weighted, 2.0, "weight")
    assert list(rungs("sir", weighted, weighted=True)) == ["node-mean-field", "node-pair"]
    assert set(rungs("adaptive-sis", "poisson:4")) == {"poisson-pair", "pair", "effective-degree"}
    assert "cluster:4x4" in set(rungs("sis", "square", is_modest=False)) - set(rungs("sis", "square"))


def test_the_climb_stops_at_the_first_system_within_the_tolerance():
    found = cg.compare("sis", "chain", tolerance=0.045, **CHAIN)
    assert list(found.errors) == ["mean-field", "pair", "cluster:3"]
    assert found.errors["pair"] > 0.045 > found.errors["cluster:3"]
    assert found.sufficient == found.to_dict()["sufficient"] == "cluster:3"
    assert str(found).endswith(found.verdict)


def test_named_closures_are_climbed_by_size_and_may_all_fall_short():
    found = cg.compare("sis", "chain", ["pair", "mean-field"], tolerance=0.03, **CHAIN)
    assert (list(found.errors), found.sufficient, found.to_dict()["certain"]) == (["mean-field", "pair"], None, True)
    assert "The nearest is pair" in found.verdict


def test_a_spent_budget_ends_the_climb_after_one_closure():
    found = cg.compare("sis", "chain", tolerance=0.02, budget=1e-9, **CHAIN)
    assert list(found.systems) == ["mean-field"]
    assert "does not reach to pair" in found.verdict


def test_a_deadline_stops_an_integration_and_a_derivation_in_discrete_time():
    system = cg.derive("sis", "chain", "pair")
    with progress.deadline(0.0), pytest.raises(progress.OutOfTimeError):
        cg.solve(system, parameters={"beta": 2}, initial={"I": 0.5}, times=range(5))
    with progress.deadline(0.0), pytest.raises(progress.OutOfTimeError):
        cg.derive("sis", "cubic", "cluster:star", time_step=0.5)


def test_a_noisy_simulation_names_nothing_until_it_has_the_runs_that_it_asks_for():
    """Without contacts the mean field is exact, so only noise stands between it and the simulation."""
    setting = {"initial": {"A": 1}, "times": np.linspace(0, 2, 5), "size": 100, "seed": 2, "tolerance": 0.01}
    noisy = cg.compare("A -> B : 1", "chain", runs=10, **setting)
    assert noisy.sufficient is None
    needed = int(noisy.verdict.split("needs about ")[1].split()[0].replace(",", ""))
    assert cg.compare("A -> B : 1", "chain", runs=needed, **setting).sufficient == "mean-field"
    assert "One run" in cg.compare("A -> B : 1", "chain", runs=1, **setting).verdict


@pytest.mark.parametrize(
    ("options", "message"),
    [({"tolerance": 0}, "must be positive"), ({"closures": "pair", "budget": 5}, "give a tolerance too")],
)
def test_a_meaningless_climb_is_refused(options, message):
    with pytest.raises(cg.ParameterError, match=message):
        cg.compare("sis", "chain", **CHAIN, **options)


def test_the_ladder_on_a_tree_goes_beyond_the_star():
    found = rungs("sis", "regular:3")
    assert [found[f"cluster:{shape}"] for shape in ("star", "stars:2", "stars:3", "ball:2")] == [8, 21, 84, 112]
