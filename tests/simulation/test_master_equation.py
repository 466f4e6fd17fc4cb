import itertools
import math

import networkx as nx
import numpy as np
import pytest
import sympy
from simulation.forms import FORMS, model_of

from closuregen.graphs import Adjacency, as_graph
from closuregen.groundwork.errors import LimitError, ModelError, ParameterError
from closuregen.model.symbols import EACH_NEIGHBOUR, NeighbourSum, Time, local_symbols
from closuregen.simulation import master_equation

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


def naive_rate(node, graph, states, nodes, t, summed=None):
    """A rate in one configuration, read straight off the graph."""
    if isinstance(node, NeighbourSum):
        around = [other for other in graph[nodes[node.over.site]] if states[other] == node.over.state]
        return sum(naive_rate(node.term, graph, states, nodes, t, other) for other in around)
    if isinstance(node, Time) or node.is_number:
        return float(node) if node.is_number else t
    if node.is_Symbol and node.name.startswith("density"):
        return states.count(node.name[8:-1]) / len(states)
    if node.is_Symbol:
        state, site, _ = local_symbols(node)[node]
        return sum(state in (None, states[other]) for other in graph[summed if site == EACH_NEIGHBOUR else nodes[site]])
    parts = [naive_rate(part, graph, states, nodes, t, summed) for part in node.args]
    if node.is_Pow:
        return math.inf if parts[0] == 0 > parts[1] else parts[0] ** parts[1]
    if node.is_Mul:
        return 0 if 0 in parts else math.prod(parts)
    functions = {sympy.Add: lambda *x: sum(x), sympy.Heaviside: np.heaviside, sympy.exp: math.exp, sympy.cos: math.cos}
    return functions[node.func](*parts)


def torus_with_steps(name, size):
    lattice, graph = as_graph(name), nx.DiGraph()
    shape = (*[lattice.side(size)] * lattice.dimension, len(lattice.sites))
    for site in np.ndindex(shape):
        for other in lattice.neighbours(site):
            ends = (int(np.ravel_multi_index(end, shape, mode="wrap")) for end in (site, other))
            graph.add_edge(*ends, step=tuple(np.subtract(other, site)[:-1].tolist()))
    return graph


@pytest.mark.parametrize("form", FORMS)
def test_every_form_equals_a_sum_over_configurations_and_tuples_of_nodes(form):
    reactions, name, size = FORMS[form]
    model, graph, t = (
        model_of(reactions),
        torus_with_steps(name, size) if size else name,
        0.21 if form == "time" else 0.6,
    )
    equation = master_equation(model, name, size=size)
    matrix, rng = equation.matrix_at(t).tocsc(), np.random.default_rng(1)
    for old in rng.choice(3 ** len(graph), 40):
        states = ["ABC"[digit] for digit in np.unravel_index(old, [3] * len(graph))]
        column, fluxes = np.zeros([3] * len(graph)), []
        for reaction in model.reactions:
            before = column.sum()
            for nodes in itertools.product(*([n for n in graph if states[n] == s] for s in reaction.reactants)):
                edges = [graph.get_edge_data(nodes[a], nodes[b]) for a, b in reaction.bonds]
                if len(set(nodes)) < len(nodes) or None in edges:
                    continue
                if reaction.steps and tuple(edge["step"] for edge in edges) != reaction.steps:
                    continue
                if reaction.is_triangle:
                    ways = math.prod(math.factorial(reaction.reactants.count(state)) for state in "ABC")
                else:
                    ways = 1 + (
                        len(nodes) > 1 and not reaction.steps and reaction.reactants == reaction.reactants[::-1]
                    )
                new = dict(enumerate(states)) | dict(zip(nodes, reaction.products, strict=True))
                rate = naive_rate(reaction.rate, graph, states, nodes, t)
                column[tuple(map("ABC".index, new.values()))] += rate / ways
            fluxes.append((column.sum() - before) / len(graph))
        column.flat[old] -= column.sum()
        np.testing.assert_allclose(matrix[:, [old]].toarray().ravel(), column.ravel(), atol=1e-12)
    assert equation.fluxes(np.arange(column.size) == old, t) == pytest.approx(fluxes)


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        ("50 * (t >= 20) * (t < 20.01)", 0.5),
        ("100 * exp(-((t - 17.3) / 0.001)^2)", 0.1 * math.sqrt(math.pi)),
        ("0.01 * (1 + cos(t)) + max(0, 1 - 100 * abs(t - 7.7))", 0.01 * (30 + math.sin(30)) + 0.01),
        ("(t - floor(t) < 0.01) * (t < 5)", 0.05),
        ("(t > 29 * degree) * (t < 29 * degree + 0.1)", 0.1),
        ("(t >= 29) * sqrt(t - 29)", 2 / 3),
    ],
)
def test_evolving_steps_over_no_pulse(rate, hazard):
    equation = master_equation(f"time: t\nA -> B : {rate}", EDGE)
    later = equation.evolve(equation.initial({"B": 0}), [30])
    assert equation.densities(later)["A"] == pytest.approx(math.exp(-hazard), abs=1e-8)


def test_a_rate_that_turns_negative_is_refused_with_its_line_and_time():
    equation = master_equation("time: t\nA -> B : 2 - t", EDGE)
    with pytest.raises(ParameterError, match=r"^model:2: the rate of 'A -> B' is -1 where t = 3"):
        equation.derivative(equation.initial({"B": 0}), 3)


def test_a_direction_needs_a_lattice():
    with pytest.raises(ModelError, match="needs a lattice"):
        master_equation("A + B -> B + A along 1 : 1", EDGE)
