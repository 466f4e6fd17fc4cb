"""Long-range pairs and the triangle closures, where they must agree with something simpler."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import models, on_torus, some_state, uneven_densities, values_for

import closuregen as cg

FORMULAS = ["bethe", "normalized-bethe", "power-1", "power-2"]
TRIANGLES = ["kirkwood", "maxent-triangle:3", "maxent-triangle"]


def course(model, graph, closure, **coefficients):
    system = cg.derive(model, graph, closure)
    parameters = values_for(system.model) | coefficients
    run = cg.solve(system, parameters=parameters, initial=uneven_densities(system.states), times=[0.3, 2])
    return np.array(list(run.densities.values()))


@pytest.mark.thorough
@settings(max_examples=12)
@given(models(nonlinear=False), st.sampled_from(["bethe:1", "normalized-bethe:1", *TRIANGLES]))
def test_without_triangles_range_1_is_the_pair_approximation(model, closure):
    np.testing.assert_allclose(course(model, "regular:3", closure), course(model, "regular:3", "pair"), atol=1e-7)


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("model", ["sirs", "predator-prey", "A + E -> E + A : hop\nA + A -> E + E : meet"])
def test_from_independent_sites_every_formula_starts_as_the_master_equation_does(model, formula):
    system = cg.derive(model, "chain", f"{formula}:3")
    module, truth = system.module(), on_torus(system.model, system.graph, 8)
    densities = uneven_densities(system.states)
    change = truth.master.derivative(truth.master.initial(densities))

    def exact(name):
        distance, states = name[1:].split("_")
        return truth.master.probability(change, dict(zip([0, int(distance or 0)], states, strict=False)))

    ours = module.rhs(0, module.initial_state(densities), *truth.parameters.values())
    np.testing.assert_allclose(ours, list(map(exact, system.variables)), atol=1e-12)


@pytest.mark.parametrize("closure", ["normalized-bethe:3", "bethe:2", "kirkwood", "maxent-triangle"])
def test_generic_with_a_lattices_coefficients_is_that_lattice(closure):
    counted = cg.coefficients("triangular")
    values = {"k": 6, "theta": counted.theta, "alpha_1": counted.alpha[0], "alpha_2": counted.alpha[1]}
    values |= {"gamma_2": counted.gamma[0], "gamma_3": counted.gamma[1]}
    needed = {name: values[name] for name in cg.derive("sis", "generic", closure).parameters[2:]}
    np.testing.assert_allclose(course("sis", "generic", closure, **needed), course("sis", "triangular", closure), 1e-6)


def test_a_parameter_may_share_its_name_with_a_symbol_of_the_graph():
    model = "S + I -> I + I : k\nI -> S : theta"
    system = cg.derive(model, "generic", "bethe:1")
    assert system.parameters == ("k", "theta", "graph_k", "graph_theta")
    ours = course(model, "generic", "bethe:1", graph_k=6, graph_theta=0.4)
    np.testing.assert_allclose(ours, course("sis", "triangular", "bethe:1"), atol=1e-8)


def test_converged_triangles_are_those_of_greatest_entropy():
    system = cg.derive("sir", "generic", "maxent-triangle")
    module, beta = system.module(), 0.7
    y = some_state(module, [beta, 1.0, 4, 0.5], steps=20)
    pairs = np.zeros((3, 3))
    pairs[np.triu_indices(3)] = y
    pairs += np.triu(pairs, 1).T
    triangle = cg.maximum_entropy({(0, 1): pairs, (1, 2): pairs, (0, 2): pairs})
    loss = 2 * 3 * beta * triangle[0, 0, 1]  # either end of an SS edge has three other neighbours
    assert module.rhs(0, y, beta, 1.0, 4, 1.0)[0] == pytest.approx(-loss, rel=1e-9)


def test_three_fits_keep_the_marginal_of_the_firing_edge_and_kirkwood_does_not():
    def infection_error(closure):
        module = cg.derive("sir", "triangular", closure).module()
        y = some_state(module, [0.7, 1.0], steps=20)
        return abs(module.densities(module.rhs(0, y, 0.7, 1.0))["S"] + 6 * 0.7 * y[1])

    assert infection_error("maxent-triangle:3") < 1e-14
    assert infection_error("kirkwood") > 1e-5


def test_a_power_closure_that_leaves_the_physical_region_fails():
    system = cg.derive("sir", "triangular", "power-1:1")
    with pytest.raises(cg.NumericalError, match="physical region: the density of I"):
        cg.solve(system, parameters={"beta": 3}, times=np.linspace(0, 3, 30))


def test_a_closure_that_assumes_equal_degrees_says_so():
    with pytest.warns(cg.ClosuregenWarning, match="assumes equal degrees.*from 2 to 6"):
        cg.derive("sis", "degrees:2=0.5,6=0.5", "normalized-bethe:2")


def test_weights_that_sum_to_more_than_1_are_refused():
    with pytest.raises(cg.ParameterError, match="alpha"):
        course("sis", "generic", "bethe:2", k=4, theta=0, alpha_1=0.7, alpha_2=0.7)


@pytest.mark.parametrize("closure", ["bethe:4", "power-1:x", "maxent-triangle:2"])
def test_a_range_or_a_number_of_fits_that_does_not_exist_is_refused(closure):
    with pytest.raises(cg.ClosureError, match="3"):
        cg.derive("sis", "square", closure)
