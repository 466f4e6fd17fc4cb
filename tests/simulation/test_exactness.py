"""Every engine against the master equation, or against an exact result on a large graph."""

import networkx as nx
import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from closuregen.model import as_model, evaluate
from closuregen.model.rates import FUNCTIONS
from closuregen.simulation import master_equation, neighbourhoods, process, simulate, thinning
from closuregen.simulation.programs import execute, program
from closuregen.simulation.streams import fill, stream_of, uniform

# A hub, a triangle, leaves and an isolated node.
UNEVEN = nx.Graph([(0, 1), (0, 2), (0, 3), (0, 4), (1, 2)])
UNEVEN.add_node(5)

CONTACTS = """
    states: A, B, C
    A + B -> B + B : 0.9
    B + B -> B + C : 1.1
    C + A -> C + C : 0.3
    B -> A : 0.4
    B -> C : 0.1 * degree
    C -> A : 0.7 - 0.5 * n(B) / degree + 0.2 * n(A)
"""
EXCHANGES = CONTACTS + "A + C -> C + A : 0.8\nA + A -> B + C : 0.6\nC + C -> A + A : 0.5"
NONLINEAR = "\nA -> C : 0.1 + n(B) * n(C) / 3\nC -> B : exp(-n(A)^2 / 2) * (n(B) + n(C) >= 1)"


def from_python(inner):
    return numba.njit(lambda *arguments: inner(*arguments))


def assert_agrees_with_master_equation(model, graph, *, runs=100, copies=60, time_step=None):
    """Disjoint copies of a graph are independent runs on it, and cost far less."""
    initial, times, rarest = {"B": 0.3, "C": 0.2}, [0, 0.4, 1.5], 3 / (runs * copies)
    equation = master_equation(model, graph, time_step=time_step)
    exact = equation.evolve(equation.initial(initial), times)
    union = nx.disjoint_union_all([graph] * copies)
    run = simulate(model, union, initial=initial, times=times, runs=runs, seed=3, time_step=time_step, patterns="pair")
    for state, density in equation.densities(exact).items():
        assert np.all(np.abs(run.densities[state] - density) <= 4.5 * run.standard_errors[state] + rarest)
    for first, second in ("AB", "BB", "AC"):
        pairs = [equation.probability(exact, {a: first, b: second}) for a, b in graph.to_directed().edges]
        mean, error = run.patterns["pair"].probability([first, second])
        assert np.all(np.abs(mean - np.mean(pairs, axis=0)) <= 4.5 * error + rarest)


@pytest.mark.parametrize("graph", [UNEVEN, nx.cycle_graph(5)], ids=["uneven", "regular"])
@pytest.mark.parametrize(
    ("model", "time_step"),
    [(EXCHANGES, None), (EXCHANGES + NONLINEAR, None), (CONTACTS + NONLINEAR, 0.4), (CONTACTS + NONLINEAR, 0.02)],
    ids=["thinning", "rejection-free", "long-steps", "short-steps"],
)
def test_simulation_agrees_with_the_master_equation(model, time_step, graph):
    assert_agrees_with_master_equation(model, graph, time_step=time_step)


def test_changing_engines_all_the_time_stays_exact(monkeypatch):
    monkeypatch.setattr(process, "FIXED_SWITCH_COST", -UNEVEN.order() - UNEVEN.size())
    assert_agrees_with_master_equation(EXCHANGES, UNEVEN, runs=1000, copies=1)


def test_groups_so_large_that_their_size_is_rounded_up_still_choose_evenly():
    # Sites are listed along the chain, so a bias towards any part of the list would put changed sites side by side.
    run = simulate("A -> B : 1", "chain", initial={"B": 0}, times=[0.1], size=19_000, runs=40, seed=1, patterns="pair")
    changed = 1 - np.exp(-0.1)
    for configuration, exact in ((["B", None], changed), ("BB", changed**2)):
        mean, error = run.patterns["pair"].probability(configuration)
        assert mean == pytest.approx(exact, abs=4 * error[0])


@pytest.mark.parametrize("graph", ["square", "poisson:2"])
def test_reading_ahead_changes_no_result(monkeypatch, graph):
    options = {"initial": {"B": 0.3}, "times": [0.5], "size": 40_000, "runs": 1, "seed": 1}
    found = []
    for ends in (0, 10**9):
        monkeypatch.setattr(thinning, "CACHED_ENDS", ends)
        found.append(simulate(EXCHANGES, graph, **options).to_dict())
    assert found[0] == found[1]


@settings(max_examples=6)
@given(
    st.lists(st.tuples(st.permutations("ABC"), st.sampled_from("ABC"), st.integers(0, 3)), min_size=1, max_size=4),
    st.integers(0, 100),
)
def test_random_models_on_random_graphs_agree_with_the_master_equation(lines, seed):
    forms = ["{0} -> {1} : 1", "{0} + {3} -> {1} + {3} : 2", "{0} -> {1} : n({3})^2", "{0} + {2} -> {2} + {0} : 1"]
    model = "\n".join(["states: A, B, C", *(forms[form].format(*order, other) for order, other, form in lines)])
    assert_agrees_with_master_equation(model, nx.gnm_random_graph(5, 5, seed=seed), runs=60, copies=30)


@pytest.mark.parametrize("time_step", [None, 0.3])
def test_rates_computed_on_the_spot_give_the_same_run_as_listed_ones(monkeypatch, time_step):
    options = {"initial": {"B": 0.3}, "times": [3], "size": 100, "runs": 3, "seed": 1, "time_step": time_step}
    listed = simulate(CONTACTS + NONLINEAR, "square", **options)
    monkeypatch.setattr(neighbourhoods, "TABLE_SIZE", 0)
    assert simulate(CONTACTS + NONLINEAR, "square", **options).to_dict() == listed.to_dict()


def test_the_stack_machine_knows_every_function_of_the_model_format():
    calls = [f"{name}(n(A) / 2 - 1{'' if count else ', n(B)'})" for name, (_, _, count) in FUNCTIONS.items()]
    counts = np.array([[0, 0], [2, 0], [3, 1], [5, 2]], np.int32)
    run = from_python(execute)
    for text in [*calls, "n(A) > 2", "n(A) >= 2", "b * n(B) / degree", "b^n(B) - n(A)^3", "abs(exp(n(A)) * b)"]:
        rate = as_model(f"A -> B : {text}").reactions[0].rate
        code = np.array(list(program(rate, {"b": 1.5}, {"n(A)": 0, "n(B)": 1})), dtype=float)
        found = [run(code, 0, len(code), counts, row, sum(counts[row]), np.empty(20)) for row in range(4)]
        expected = evaluate(rate, {"b": 1.5, "n(A)": counts[:, 0], "n(B)": counts[:, 1], "degree": counts.sum(axis=1)})
        np.testing.assert_allclose(found, expected, rtol=1e-14, err_msg=text)


def test_the_kernels_draw_the_numbers_of_numpys_generator():
    stream = stream_of(np.random.SFC64(7))
    block = np.empty(50)
    draw = from_python(uniform)
    from_python(fill)(stream, block)
    assert [*block, *(draw(stream) for _ in range(50))] == np.random.Generator(np.random.SFC64(7)).random(100).tolist()


def test_dimers_on_a_chain_follow_florys_coverage_and_then_jam():
    times = np.array([0.5, 2, 1e30])
    run = simulate("dimer", "chain", initial={"A": 0}, times=times, seed=1)
    assert run.densities["E"] == pytest.approx(
        np.exp(-2 * (1 - np.exp(-times))), abs=4 * run.standard_errors["E"].max()
    )
    assert run.events == round(run.densities["A"][-1] * run.nodes * run.runs / 2)


def test_the_ising_chain_reaches_its_exact_correlation():
    run = simulate("ising", "chain", parameters={"K": 0.6}, initial={"U": 0.5}, times=[40], seed=1, patterns="pair")
    mean, error = run.patterns["pair"].probability("UD")
    assert mean == pytest.approx((1 - np.tanh(0.6)) / 4, abs=4 * error[0])


def test_a_hub_with_too_many_neighbourhoods_to_list_follows_its_leaves():
    # Only the hub can change. Its rate is 1 where just over half of the leaves are B, and else 0.
    model = "states: A, B, C\nA -> C : (n(B) > n(A)) * (degree > 1)"
    options = {"times": [50], "runs": 40, "seed": 1}
    assert simulate(model, nx.star_graph(3000), initial={"B": 0.4}, **options).events == 0
    assert 8 <= simulate(model, nx.star_graph(3000), initial={"B": 0.6}, **options).events <= 26  # it starts as A: 40%


@pytest.mark.parametrize("time_step", [None, 0.5, 1e-6])
def test_a_run_ends_at_once_when_nothing_can_happen_any_more(time_step):
    run = simulate("si", "square", parameters={"beta": 1}, times=[1e8], size=900, runs=2, seed=1, time_step=time_step)
    assert run.densities["I"][-1] == 1


def test_a_bound_that_is_loose_by_a_factor_of_a_trillion_does_not_stall():
    run = simulate("sis", "square", parameters={"beta": 1e12}, initial={"I": 1}, times=[10], size=900, runs=4, seed=1)
    assert run.events == pytest.approx(2 * 10 * 900 * 4, rel=0.02)  # each recovery is undone at once
