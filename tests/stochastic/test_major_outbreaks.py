"""The probability of a major outbreak, against branching processes and known thresholds."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import binomtest

from closuregen.groundwork.errors import InputError
from closuregen.stochastic import Outbreaks, simulate

TREE_LIKE = nx.random_regular_graph(4, 2000, seed=1)
ONE = {"cases": {"I": 1}, "seed": 1}
SIR = "S + I -> I + I : beta\nI -> R : 1"
SEIR = "S + I -> E + I : beta\nE -> I : 1\nI -> R : 1"


def on_a_tree(beta, degree):
    """The chance that a branching process lasts. A case's edges share its one infectious period."""
    times, weights = np.polynomial.laguerre.laggauss(60)

    def fails(edges, q):
        return weights @ (q + (1 - q) * np.exp(-beta * times)) ** edges

    return 1 - fails(degree, brentq(lambda q: fails(degree - 1, q) - q, 0, 0.999))


def holds(outbreaks, probability):
    return binomtest(outbreaks.major, outbreaks.major + outbreaks.minor, probability).pvalue > 1e-3


@pytest.mark.parametrize("model", [SIR, SEIR, f"{SIR}\nR -> S : 0.001", f"{SIR}\nS -> R : 0.0001"], ids=range(4))
@pytest.mark.parametrize(("beta", "until"), [(0.8, 100), (1.5, 100), (0.8, 1)])
def test_the_probability_is_that_of_the_branching_process_however_early_the_runs_end(model, beta, until):
    found = simulate(model, TREE_LIKE, parameters={"beta": beta}, times=[until], runs=400, **ONE).outbreaks
    assert not found.undecided
    assert holds(found, on_a_tree(beta, 4))


@pytest.mark.parametrize("until", [0, 3, 30])
def test_sis_takes_off_as_a_birth_and_death_process_does(until):
    found = simulate("sis", "complete:300", parameters={"beta": 2 / 299}, times=[until], runs=400, **ONE).outbreaks
    assert not found.undecided
    assert holds(found, 1 / 2)


@pytest.mark.parametrize("until", [2, 300])
@pytest.mark.parametrize(
    ("model", "graph", "threshold"),
    [(SIR, "regular:4", 1 / 2), (SEIR, "regular:4", 1 / 2), (SIR, "square", 1.1664), ("sis", "square", 0.4122)],
    ids=["sir", "seir", "lattice", "sis"],
)
def test_many_first_cases_make_a_major_outbreak_only_above_the_threshold(model, graph, threshold, until):
    options = {"initial": {"I": 0.01}, "times": [until], "runs": 10, "seed": 1}
    below, above = (simulate(model, graph, parameters={"beta": r * threshold}, **options) for r in (0.85, 1.25))
    assert (below.outbreaks, above.outbreaks) == (Outbreaks(0, 10, 0), Outbreaks(10, 0, 0))
    assert below.to_dict()["outbreaks"]["probability"] == 0
    assert "10 major outbreaks: probability 1 (95% interval 0.692 to 1)" in above.summary()


def test_runs_that_are_followed_further_report_only_their_own_times():
    options = {"parameters": {"beta": 0.8}, "runs": 100, "keep_runs": True} | ONE
    short, long = (simulate(SIR, TREE_LIKE, times=times, **options) for times in ([0, 1], [0, 1, 100]))
    assert np.array_equal(short.trajectories["R"], long.trajectories["R"][:, :2])
    assert short.is_major.tolist() == (long.final_sizes["R"] > 0.2).tolist()
    assert short.events < long.events / 50


def test_runs_that_cannot_be_told_give_no_probability():
    options = {"parameters": {"beta": 0.6}, "initial": {"I": 0.5}, "times": [1], "size": 400, "runs": 5, "seed": 1}
    found = simulate("sis", "square", **options).outbreaks
    assert (found.undecided, found.probability, found.interval) == (5, None, (0, 1))
    with pytest.raises(InputError, match="5 of 5 runs were neither major nor over"):
        simulate("sis", "square", major_only=True, **options)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(0, 500), st.integers(1, 500), st.integers(0, 20))
def test_the_interval_is_the_exact_one_for_any_end_of_the_undecided_runs(major, minor, undecided):
    least, most = (binomtest(count, major + minor + undecided).proportion_ci() for count in (major, major + undecided))
    assert Outbreaks(major, minor, undecided).interval == pytest.approx((least.low, most.high), abs=1e-9)
