"""Thresholds, against exact results and against what trajectories do on either side."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import closuregen as cg
from closuregen.analysis.solver.problem import DENSE_SIZE
from closuregen_generated import (
    seir_pair,
    sir_kirkwood,
    sir_pair,
    sir_square_2x2,
    sirs_pair,
    sis_bethe_2,
    sis_pair,
    sis_pair_discrete,
    sis_power_1,
    sis_square_2x2,
    sis_square_2x2_reduced,
)

TWO_DEGREES = "degrees:2=0.5,5=0.5"


@pytest.mark.thorough
@settings(max_examples=3)
@given(st.floats(2.5, 30), st.floats(-2, 2), st.floats(-8, 8))
def test_pairs_have_their_exact_thresholds_at_any_scale(k, waning, scale):
    gamma, alpha = 10**scale, 10**waning
    for module, more, exact in [
        (sis_pair, {}, 1 / (k - 1)),
        (sir_pair, {}, 1 / (k - 2)),
        (seir_pair, {"sigma": alpha * gamma}, 1 / (k - 2)),
        (sirs_pair, {"alpha": alpha * gamma}, (1 + alpha) / (k - 2 + (k - 1) * alpha)),
    ]:
        found = cg.threshold(module, "beta", parameters={"k": k, "gamma": gamma} | more)
        assert found.invasion == pytest.approx(exact * gamma, rel=1e-6, abs=0)
        assert (found.persistence is None) == (module in (sir_pair, seir_pair))


@pytest.mark.parametrize(
    ("model", "graph", "closure", "exact"),
    [
        ("sis", "chain", "cluster:3", (1 + math.sqrt(2)) / 2),
        ("sis", "chain", "maxent:3", (1 + math.sqrt(2)) / 2),
        ("sir", "regular:3", "cluster:star", 1),
        ("sis", TWO_DEGREES, "degree-mean-field", 3.5 / 14.5),
        ("sis", TWO_DEGREES, "compact-pairwise", 3.5 / 11),
        ("sir", TWO_DEGREES, "heterogeneous-pairwise", 3.5 / 7.5),
        ("sir", TWO_DEGREES, "effective-degree", 3.5 / 7.5),
        # The fitted triangles hold SII only at the power 4/3 of a trace, so they act as open triples.
        ("sis", "triangular", "maxent-triangle", 1 / 5),
        ("sir", "triangular", "maxent-triangle", 1 / 4),
    ],
)
def test_closures_of_every_family_have_their_exact_thresholds(model, graph, closure, exact):
    assert cg.threshold(cg.derive(model, graph, closure), "beta").invasion == pytest.approx(exact, rel=1e-6)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("system", "setting"),
    [
        (sis_square_2x2, {}),
        (sir_square_2x2, {}),
        (sir_kirkwood, {"k": 6, "theta": 0.4}),
        (sis_bethe_2, {"k": 4, "theta": 0.4, "alpha_1": 0.1, "alpha_2": 0.3}),
        (sis_pair_discrete, {"k": 4}),
    ],
    ids=lambda value: getattr(value, "CLOSURE", ""),
)
def test_a_trace_dies_out_just_below_and_grows_just_above(system, setting):
    critical = cg.threshold(system, "beta", parameters=setting).invasion
    rates = {"beta": critical * np.array([0.99, 1.01])}
    below, above = cg.solve_batch(
        system, parameters=setting | rates, initial={"I": 1e-12}, times=[400, 450], tolerance=1e-6
    ).densities["I"]
    assert below[1] < below[0]
    assert above[1] > above[0]


def test_the_binomial_closure_persists_just_above_its_threshold():
    system = cg.derive("sis", "complete:50", "binomial")
    critical = cg.threshold(system, "beta").invasion
    runs = (cg.solve(system, parameters={"beta": critical * f}, initial={"I": 0.1}, times=[3e3]) for f in (0.99, 1.01))
    assert [run.densities["I"][0] > 1e-4 for run in runs] == [False, True]


@pytest.mark.thorough
def test_krylov_methods_find_the_threshold_of_a_large_system():
    large = cg.derive("sir", "degrees:18=1", "effective-degree")
    assert len(large.variables) > DENSE_SIZE
    assert cg.threshold(large, "beta").invasion == pytest.approx(1 / 16, rel=1e-6)


@pytest.mark.thorough
def test_reducing_leaves_the_threshold_as_it_was():
    full, reduced = (cg.threshold(module, "beta") for module in (sis_square_2x2, sis_square_2x2_reduced))
    assert reduced.invasion == pytest.approx(full.invasion, rel=1e-6)


@pytest.mark.thorough
def test_recovery_and_graph_coefficients_have_thresholds_too():
    found = cg.threshold(sis_pair, "gamma", parameters={"beta": 0.7, "k": 4})
    assert (found.invasion, found.spreads) == (pytest.approx(2.1, rel=1e-6), "below")
    assert cg.threshold(sir_pair, "k", parameters={"beta": 0.25}).invasion == pytest.approx(6, rel=1e-6)
    beta = cg.threshold(sir_kirkwood, "beta", parameters={"k": 6, "theta": 0.3}).invasion
    found = cg.threshold(sir_kirkwood, "theta", parameters={"k": 6, "beta": beta})
    assert (found.invasion, found.spreads) == (pytest.approx(0.3, rel=1e-6), "below")


def test_persistence_is_the_fold():
    # The steady states solve 4 beta I (1 - I) = 1, where a site needs two infected neighbours, picked at random.
    system = cg.derive("S -> I : beta * n(I) * (n(I) - 1) / 3\nI -> S : 1", "square", "mean-field")
    found = cg.threshold(system, "beta")
    assert (found.invasion, found.persistence) == (None, pytest.approx(1, rel=1e-6))


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:power-1.*(unknown|not established)")  # where this closure's trace turns negative
def test_a_fold_is_the_same_from_either_rate():
    setting = {"k": 4, "theta": 0.4}
    beta = cg.threshold(sis_power_1, "beta", parameters=setting).persistence
    assert cg.threshold(sis_power_1, "gamma", parameters=setting | {"beta": beta}).persistence == pytest.approx(1, 1e-6)


def test_predators_invade_their_prey():
    found = cg.threshold(cg.derive("predator-prey", "square", "mean-field"), "beta", parameters={"sigma": 2})
    assert found.invasion == pytest.approx(0.25, rel=1e-6)
    assert "P" in found.invaders


@pytest.mark.parametrize(
    ("system", "vary", "setting", "message"),
    [
        (("A -> B : r\nB -> A : 1", "chain", "pair"), "r", {}, "no steady state was found to lose its stability"),
        (sir_pair, "beta", {"k": 2}, "a trace of I among S dies out at every beta"),
        (sis_pair, "theta", {"k": 4, "beta": 1}, "its equations do not hold it"),
        (sis_pair, "betta", {"k": 4}, "did you mean 'beta'"),
        (sis_pair, "beta", {}, "no value for 'k'"),
        (("sis", "complete:20", "count-master"), "beta", {}, "finite population"),
    ],
)
def test_the_lack_of_a_threshold_is_explained(system, vary, setting, message):
    with pytest.raises(cg.InputError, match=message):
        cg.threshold(cg.derive(*system) if isinstance(system, tuple) else system, vary, parameters=setting)


@pytest.mark.thorough
@pytest.mark.parametrize(("graph", "shape"), [("square", "2x2"), ("triangular", "triangle")])
def test_an_epidemic_in_discrete_time_has_a_threshold_under_a_cluster_with_a_loop(graph, shape):
    system = cg.derive("sir", graph, f"cluster:{shape}", time_step=1)
    found = cg.threshold(system, "beta").invasion
    below, above = (
        cg.solve(system, parameters={"beta": factor * found}, initial={"I": 1e-9}, times=[5000]).densities["R"][-1]
        for factor in (0.99, 1.01)
    )
    assert below < 1e-6 < 1e-2 < above


def test_a_refusal_says_where_a_trace_has_no_exponential_rate():
    biased_voter = cg.derive("S + I -> I + I : beta\nS + I -> S + S : 1", "chain", "pair")
    with pytest.raises(cg.InputError, match="beyond that has no exponential rate"):
        cg.threshold(biased_voter, "beta")
