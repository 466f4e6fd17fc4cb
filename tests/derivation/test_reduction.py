"""Eliminating variables by conservation laws."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import models, some_state, uneven_densities, values_for

import closuregen as cg


def assert_same_course(model, graph, closure):
    full, reduced = (cg.derive(model, graph, closure, reduced=flag) for flag in (False, True))
    options = {"parameters": values_for(full.model), "initial": uneven_densities(full.states), "times": [0.5, 2]}
    ours, theirs = cg.solve(reduced, **options), cg.solve(full, **options)
    for state in full.states:
        np.testing.assert_allclose(ours.densities[state], theirs.densities[state], atol=1e-7)
    return reduced


@pytest.mark.parametrize(
    ("graph", "closure", "freedom"),
    [
        ("square", "mean-field", 1),
        ("square", "pair", 2),
        ("triangular", "cluster:triangle", 3),  # Petermann and De Los Rios count these two
        ("square", "cluster:2x2", 5),
        ("regular:4", "cluster:star", 8),  # SI edges can be counted from either end
        ("chain", "cluster:3", 4),  # the middle site is as often infected as an end
        ("square", "cluster:3x3", 101),
    ],
)
def test_sis_keeps_its_degrees_of_freedom_and_its_solution(graph, closure, freedom):
    reduced = assert_same_course("sis", graph, closure)
    assert len(reduced.variables) == len(reduced.equations) == freedom


@pytest.mark.parametrize(
    ("model", "graph", "closure"),
    [
        ("sis", "kagome", "compact-pairwise"),  # one degree, so as many families as variables
        ("seir", "regular:3", "heterogeneous-pairwise"),
        ("A -> B : a", "degrees:1=0.5,2=0.499999999,3=0.000000001", "heterogeneous-pairwise"),  # a rare degree
        ("sir", "poisson:2", "compact-pairwise"),
        ("voter", "complete:36", "binomial"),
        ("sis", "complete:12", "count-master"),
        ("dimer", "complete:40", "count-master"),  # the count keeps its parity, and never comes back to 0
        ("sir", "triangular", "maxent-triangle"),
    ],
)
def test_every_form_of_system_keeps_its_solution_and_prints(model, graph, closure):
    assert "Conservation laws fix" in assert_same_course(model, graph, closure).latex()


def test_the_reduced_jacobian_is_regular_and_the_equations_hold_only_what_is_left():
    system = cg.derive("sis", "square", "cluster:2x2", reduced=True)
    module = system.module()
    assert np.linalg.matrix_rank(module.jacobian(0, some_state(module, [0.6, 1.0]), 0.6, 1.0)) == 5
    used = {symbol.name for equation in system.equations for symbol in equation.rhs.free_symbols}
    assert used == {*system.variables, *system.parameters}


def test_a_total_that_the_start_fixes_becomes_a_parameter():
    reduced = assert_same_course("voter", "square", "pair")
    assert (len(reduced.variables), reduced.parameters[-1]) == (1, "total_1")


@pytest.mark.thorough
@settings(max_examples=10)
@given(models(nonlinear=False), st.sampled_from(["pair", "cluster:3"]))
def test_any_model_keeps_its_solution(model, closure):
    try:
        assert_same_course(model, "chain", closure)
    except cg.ClosureError as refusal:
        assert "every variable is conserved" in str(refusal)
