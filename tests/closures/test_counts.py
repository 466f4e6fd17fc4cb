"""The chain on one count and its binomial closure, against Kiss and Rattana and the master equation."""

import numpy as np
import pytest
import sympy

import closuregen as cg
from closuregen.groundwork.errors import ClosureError, LimitError
from closuregen.hierarchies.symbolic.quantities import Ratio
from closuregen.simulation import master_equation

BIMODAL = "degrees:2=0.5,4=0.5"
EVERYTHING = """
A -> B : 1/5 + 2 * n(B) / degree
B -> A : 1 + n(B) / 4
A + A -> B + B : 1/3
B + B -> A + A : 1/2
A + B -> B + A : 7
"""


@pytest.mark.parametrize(
    ("closure", "expected"),
    [
        ("count-master", 0.2797432),
        ("binomial", 0.2799637),
        ("count-master:shang", 0.3830723),
        ("binomial:shang", 0.3836419),
    ],
)
def test_reference_densities(closure, expected):
    system = cg.derive("sis", BIMODAL, closure, size=1000)
    run = cg.solve(system, parameters={"beta": 1.6}, initial={"I": 0.01}, times=[0, 1])
    assert run.densities["I"][-1] == pytest.approx(expected, abs=1e-6)


def test_moment_equations_and_closure_are_those_of_kiss_and_rattana():
    first, second = cg.derive("sis", BIMODAL, "binomial:shang", size=1000).balances
    names = {symbol.name: symbol for symbol in second.exact.free_symbols}  # N and the means are still symbols here
    x1, x2, x3, N, gamma = (names[name] for name in ("moment_1", "moment_2", "moment_3", "N", "gamma"))
    a = names["beta"] * names["mean_square_degree"] / (names["mean_degree"] * (N - 1))
    eq_11 = (a * N - gamma) * x1 - a * N * x2
    eq_12 = (a * (2 * N - 1) - 2 * gamma) * x2 - 2 * a * N * x3 + (a + gamma / N) * x1
    closure = 2 * x2**2 / x1 - x1 * x2 + (x1**2 - x2) / N
    assert sympy.cancel(first.exact - eq_11) == 0
    assert sympy.cancel(second.exact - eq_12) == 0
    assert sympy.cancel(second.rules[x3].replace(Ratio, lambda top, bottom: top / bottom) - closure) == 0


def test_the_chain_is_exact_on_the_complete_graph():
    master = master_equation(EVERYTHING, "complete:6")
    start = np.zeros(2**6)
    start[0b000011] = 1
    exact = master.densities(master.evolve(start, [0, 0.2, 1]))["B"]
    run = cg.solve(cg.derive(EVERYTHING, "complete:6", "count-master"), initial={"B": 1 / 3}, times=[0, 0.2, 1])
    assert run.densities["B"] == pytest.approx(exact, abs=1e-7)


def test_the_moment_equations_are_exact_for_a_binomial_count():
    from scipy.stats import binom

    chain, moments = (cg.derive(EVERYTHING, BIMODAL, name, size=30).module() for name in ("count-master", "binomial"))
    p = binom.pmf(np.arange(31), 20, 0.3)
    powers = (np.arange(31) / 30) ** np.array([[1], [2]])
    assert moments.rhs(0, powers @ p) == pytest.approx(powers @ chain.rhs(0, p), rel=1e-10)


@pytest.mark.parametrize("closure", ["count-master", "binomial"])
@pytest.mark.parametrize(("density", "count"), [(0, 0), (0.009, 0), (0.01, 1), (0.125, 6), (1, 50)])
def test_the_count_starts_at_the_nearest_whole_number(closure, density, count):
    module = cg.derive("sis", BIMODAL, closure, size=50).module()
    y = module.initial_state({"I": density})
    assert module.densities(y)["I"] == pytest.approx(count / 50, abs=1e-15)
    assert np.isfinite(module.rhs(0, y, 1.0, 1.0)).all()


@pytest.mark.parametrize("closure", ["count-master", "binomial:shang"])
@pytest.mark.parametrize(
    ("model", "graph", "size", "cause"),
    [
        ("sis", BIMODAL, None, "--size"),
        ("sir", BIMODAL, 100, "two states, and this has 3"),
        ("ising", BIMODAL, 100, "not linear"),
        ("sis", "complete:20", 100, "has 20 nodes, not 100"),
        ("sis", "regular:10", 5, "too few"),
        ("sis", "generic", 100, "degree as a number"),
    ],
)
def test_what_has_no_chain_is_refused(closure, model, graph, size, cause):
    with pytest.raises(ClosureError, match=cause):
        cg.derive(model, graph, closure, size=size)


def test_a_misspelt_variant_and_a_huge_chain_are_refused():
    with pytest.raises(ClosureError, match="did you mean 'shang'"):
        cg.derive("sis", BIMODAL, "binomial:chang", size=100)
    with pytest.raises(LimitError, match="10,000,001 equations"):
        cg.derive("sis", BIMODAL, "count-master", size=10**7)
    with pytest.raises(LimitError, match="nodes"):
        cg.derive("sis", BIMODAL, "binomial", size=10**300)


@pytest.mark.parametrize(("model", "bandwidth"), [("sis", 1), (EVERYTHING, 2)])
def test_a_long_chain_states_its_bandwidth_and_follows_its_moments(model, bandwidth):
    chain, moments = (cg.derive(model, BIMODAL, name, size=600) for name in ("count-master", "binomial"))
    module = chain.module()
    jacobian = module.jacobian(0, np.ones(601), *[1.0] * len(module.PARAMETERS)).tocoo()
    assert module.BANDWIDTH == abs(jacobian.row - jacobian.col).max() == bandwidth
    state = chain.states[1]
    run = {"parameters": dict.fromkeys(chain.parameters, 1), "initial": {state: 0.2}, "times": [0, 1, 1000]}
    assert cg.solve(chain, **run).densities[state] == pytest.approx(cg.solve(moments, **run).densities[state], abs=1e-4)
