"""Keeling's and van Baalen's closures, against their equations in the usual form."""

from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import closuregen as cg
from closuregen.graphs.squares import square_share


def sirs(_, y, k, theta, squares):
    """Infection at 0.5, recovery at 1 and waning at 0.3, with a matrix of pairs."""
    p, pairs = y[:3], y[3:].reshape(3, 3)
    c = pairs / np.outer(p, p)
    bracket = 1 - theta - squares + theta * c + squares * c @ np.diag(p) @ c
    alone = np.array([[0, 0, 0], [0, -1, 1], [0.3, 0, -0.3]])
    infected = 0.5 * (k - 1) * pairs[0] * pairs[0, 1] / p[0] * bracket[1] + 0.5 * pairs[0] * [0, 1, 0]
    half = alone.T @ pairs + np.outer([-1, 1, 0], infected)
    return [*(p @ alone + 0.5 * k * pairs[0, 1] * np.array([-1, 1, 0])), *(half + half.T).ravel()]


@pytest.mark.parametrize(
    ("graph", "closure", "given", "coefficients"),
    [
        ("generic", "keeling", {"k": 6, "theta": 0.3}, (6, 0.3, 0)),
        ("generic", "van-baalen", {"k": 5, "theta": 0.1, "squares": 0.2}, (5, 0.1, 0.2)),
        ("square", "van-baalen", {}, (4, 0, 2 / 3)),
        ("triangular", "van-baalen", {}, (6, 0.4, 0.4)),
    ],
)
def test_sirs_follows_the_written_equations(graph, closure, given, coefficients):
    model, p = "S + I -> I + I : 0.5\nI -> R : 1\nR -> S : 0.3", np.array([0.9, 0.07, 0.03])
    run = cg.solve(
        cg.derive(model, graph, closure), parameters=given, initial=dict(zip("SIR", p, strict=True)), times=[6]
    )
    known = solve_ivp(sirs, (0, 6), [*p, *np.outer(p, p).ravel()], args=coefficients, rtol=1e-10, atol=1e-12).y[:3, -1]
    assert [run.densities[state][0] for state in "SIR"] == pytest.approx(known, abs=1e-7)


def test_without_loops_both_have_the_threshold_of_pairs():
    for closure in ("keeling", "van-baalen"):
        assert cg.threshold(cg.derive("sis", "regular:4", closure), "beta").invasion == pytest.approx(1 / 3)


def test_squares_are_counted_as_by_hand():
    graph = nx.gnm_random_graph(30, 90, seed=1)
    triples = [(a, c) for b in graph for a in graph[b] for c in graph[b] if a != c]
    inside = sum(c not in graph[a] and len(set(graph[a]) & set(graph[c])) > 1 for a, c in triples)
    assert square_share(cg.as_graph(graph)) == Fraction(inside, len(triples))
    assert [square_share(cg.as_graph(name)) for name in ("cubic", "honeycomb")] == [Fraction(4, 5), 0]
