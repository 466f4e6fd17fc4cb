import itertools

import networkx as nx
import numpy as np
import pytest

from closuregen.graphs import Adjacency
from closuregen.groundwork.errors import LimitError, ModelError, ParameterError
from closuregen.stochastic import master_equation

EDGE = Adjacency(np.array([0, 1, 2], np.int32), np.array([1, 0], np.int32))


def test_sis_on_one_edge_has_the_generator_written_by_hand():
    equation = master_equation("sis", EDGE, parameters={"beta": 3, "gamma": 2})
    by_hand = [[0, 2, 2, 0], [0, -5, 0, 2], [0, 0, -5, 2], [0, 3, 3, -4]]  # SS, SI, IS, II
    assert equation.matrix.toarray().tolist() == by_hand


def test_an_edge_between_like_states_fires_at_its_rate_in_all():
    equation = master_equation("A + A -> B + C : 3", EDGE)
    change = equation.derivative(equation.initial({"B": 0}))
    assert equation.probability(change, {0: "A", 1: "A"}) == -3
    assert equation.probability(change, {0: "B", 1: "C"}) == equation.probability(change, {0: "C", 1: "B"}) == 1.5


def test_independent_sites_decay_exponentially():
    equation = master_equation("A -> B : 0.7", "chain", size=4)
    rows = equation.evolve(equation.initial({"B": 0.2}), [0, 1, 3])
    single = 0.8 * np.exp(-0.7 * np.array([0, 1, 3]))
    assert equation.densities(rows)["A"] == pytest.approx(single)
    assert equation.probability(rows, {0: "A", 2: "A"}) == pytest.approx(single**2)


def test_glauber_dynamics_leave_the_boltzmann_distribution_alone():
    graph = nx.lollipop_graph(3, 2)
    spins = np.array(list(itertools.product([-1, 1], repeat=5)))
    weights = np.exp(0.4 * sum(spins[:, a] * spins[:, b] for a, b in graph.edges))
    change = master_equation("ising", graph, parameters={"K": 0.4}).derivative(weights / weights.sum())
    assert np.abs(change).max() < 1e-15


def test_a_synchronous_step_infects_with_one_minus_the_chance_that_every_neighbour_fails():
    equation = master_equation("sis", "chain", size=3, parameters={"beta": 2}, time_step=0.1)
    assert equation.matrix[0b111, 0b011] == pytest.approx((1 - 0.8**2) * 0.9**2)
    assert equation.matrix.sum(axis=0) == pytest.approx(1)


def test_competing_reactions_share_a_step_in_proportion_to_their_rates():
    equation = master_equation("A -> B : 1\nA -> C : 3", EDGE, time_step=0.25)
    before, after = equation.evolve(equation.initial({"B": 0}), [0.24, 0.25])
    assert equation.probability(before, {0: "A"}) == 1
    assert equation.probability(after, {0: "C"}) == pytest.approx((1 - 0.75 * 0.25) * 3 / 4)


def test_short_steps_tend_to_continuous_time():
    text = "A + A -> B + A : 2\nB -> C : n(A)^2 / degree\nC + B -> C + A : 1"
    exact, stepped = (master_equation(text, "chain", size=4, time_step=step) for step in (None, 1e-7))
    start = exact.initial({"B": 0.3, "C": 0.2})
    assert stepped.derivative(start) == pytest.approx(exact.derivative(start), abs=1e-5)


@pytest.mark.parametrize(
    ("model", "options", "error", "words"),
    [
        ("voter", {"size": 30}, LimitError, "can have 20 nodes"),
        ("voter", {"size": 10**7}, LimitError, "can have 20 nodes"),
        ("voter", {"size": 18, "time_step": 0.1}, LimitError, "entries"),
        ("dimer", {"size": 4, "time_step": 0.1}, ModelError, "changes both sites"),
        ("voter", {"size": 4, "time_step": 1.5}, ParameterError, "above 1"),
        ("A -> B : 1 - n(B)", {"size": 4}, ParameterError, r"is -1 where n\(B\) = 2"),
    ],
)
def test_what_cannot_be_built_is_refused(model, options, error, words):
    with pytest.raises(error, match=words):
        master_equation(model, "chain", **options)
