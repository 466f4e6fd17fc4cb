"""The closures by degree, against EoN, the master equation, the paper and the closures of regular graphs."""

import itertools

import EoN
import networkx as nx
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import closuregen as cg
from closuregen.analysis import threshold
from closuregen.groundwork.errors import ClosureError, LimitError, ModelError
from closuregen.simulation import master_equation

BIMODAL = "degrees:2=0.5,4=0.5"
POWER_LAW = "power-law:2,max=20,cutoff=30"
ON_REGULAR = {
    "degree-mean-field": "mean-field",
    "compact-pairwise": "pair",
    "heterogeneous-pairwise": "pair",
    "effective-degree": "cluster:star",
}
CLOSURES = list(ON_REGULAR)


def densities(system, parameters, initial, times):
    module = system.module()
    values = [{**module.DEFAULTS, **parameters}[name] for name in module.PARAMETERS]
    start = module.initial_state(initial)
    run = solve_ivp(module.rhs, (0, times[-1]), start, "DOP853", times, args=values, rtol=1e-10, atol=1e-13)
    return np.array(list(module.densities(run.y).values()))


@pytest.mark.parametrize(
    ("model", "closure", "state", "expected"),
    [
        ("sis", "degree-mean-field", "I", 0.753389),
        ("sis", "compact-pairwise", "I", 0.3708693),
        ("sis", "heterogeneous-pairwise", "I", 0.3771576),
        ("sis", "effective-degree", "I", 0.3094518),
        ("sir", "compact-pairwise", "R", 0.1286084),
        ("sir", "effective-degree", "R", 0.1286084),
    ],
)
def test_reference_densities(model, closure, state, expected):
    run = cg.solve(cg.derive(model, BIMODAL, closure), parameters={"beta": 1.6}, initial={"I": 0.01}, times=[0, 2])
    assert run.densities[state][-1] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("model", ["sis", "sir"])
@pytest.mark.parametrize(
    ("closure", "theirs"),
    [
        ("degree-mean-field", "heterogeneous_meanfield"),
        ("compact-pairwise", "compact_pairwise"),
        ("heterogeneous-pairwise", "heterogeneous_pairwise"),
        ("effective-degree", "effective_degree"),
    ],
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_agrees_with_eon_on_a_network_with_correlated_degrees(model, closure, theirs):
    graph = nx.florentine_families_graph()
    solve = getattr(EoN, f"{model.upper()}_{theirs}_from_graph")
    times, *counts = solve(graph, 0.9, 1.0, rho=0.05, tmax=4, tcount=5)
    ours = densities(cg.derive(model, graph, closure), {"beta": 0.9}, {"I": 0.05}, times)
    assert ours == pytest.approx(np.array(counts) / len(graph), abs=2e-6)


def test_heterogeneous_pairs_are_exact_for_sir_on_a_star_beside_an_isolated_node():
    # On a tree SIR's neighbours are independent given an S between them, and here a degree tells which node it is.
    graph = nx.disjoint_union(nx.star_graph(3), nx.empty_graph(1))
    model = "S -> I : a * n(I) / degree + b\nI -> R : 1 + degree / 2"
    parameters, initial, times = {"a": 2.0, "b": 0.1}, {"I": 0.3}, [0, 0.5, 2]
    master = master_equation(model, graph, parameters=parameters)
    exact = list(master.densities(master.evolve(master.initial(initial), times)).values())
    system = cg.derive(model, graph, "heterogeneous-pairwise")
    assert densities(system, parameters, initial, times) == pytest.approx(np.array(exact))


@pytest.mark.parametrize(
    ("graph", "closure"),
    [
        ("degrees:0=0.2,1=0.6,3=0.2", "heterogeneous-pairwise"),
        ("degrees:0=0.2,1=0.6,3=0.2", "effective-degree"),
        # A star does not know its neighbours' degrees, so a network counts as a random graph with its degrees.
        (nx.disjoint_union(nx.star_graph(3), nx.empty_graph(1)), "effective-degree"),
    ],
)
def test_sir_is_exact_on_a_large_random_graph(graph, closure):
    # There an edge has not yet carried infection with a probability theta, which fixes S through the degrees' series.
    series, beta, start, times = np.polynomial.Polynomial([0.2, 0.6, 0, 0.2]), 2.0, 0.3, [0, 0.5, 2]

    def change(t, theta):
        return -beta * (theta - (1 - start) * series.deriv()(theta) / series.deriv()(1)) + 1 - theta

    theta = solve_ivp(change, (0, 2), [1.0], t_eval=times, rtol=1e-11, atol=1e-13).y[0]
    susceptible = densities(cg.derive("sir", graph, closure), {"beta": beta}, {"I": start}, times)[0]
    assert susceptible == pytest.approx((1 - start) * series(theta), abs=1e-8)


@pytest.mark.parametrize("graph", [BIMODAL, nx.path_graph(4)])
def test_the_star_cluster_has_a_star_for_each_degree_where_they_differ(graph):
    star, effective = (cg.derive("ising", graph, closure) for closure in ("cluster:star", "effective-degree"))
    assert (star.closure, star.variables, star.equations) == ("cluster:star", effective.variables, effective.equations)


@pytest.mark.parametrize("closure", CLOSURES[1:])
def test_any_model_is_exact_on_lone_edges(closure):
    graph = nx.disjoint_union(nx.path_graph(2), nx.empty_graph(1))
    model = "A + B -> B + A : 2\nA + A -> B + C : 1\nC -> A : 1 + 3 * n(B) / degree\nB -> C : 1 / (1 + degree)"
    initial, times = {"B": 0.3, "C": 0.2}, [0, 0.5, 2]
    master = master_equation(model, graph)
    exact = list(master.densities(master.evolve(master.initial(initial), times)).values())
    assert densities(cg.derive(model, graph, closure), {}, initial, times) == pytest.approx(np.array(exact))


@st.composite
def models(draw):
    states = "ABC"[: draw(st.integers(2, 3))]
    lines = [f"states: {', '.join(states)}"]
    for _ in range(draw(st.integers(1, 3))):
        (a, b), (c, d) = (draw(st.permutations(states))[:2] for _ in range(2))
        rate = draw(st.sampled_from(["1", "3/2", "1/3"]))
        forms = [
            f"{a} -> {b} : {rate}",
            f"{a} + {c} -> {b} + {c} : {rate}",
            f"{a} + {c} -> {b} + {d} : {rate}",
            f"{a} -> {b} : {rate} * n({c}) / degree + 1 / (1 + degree)",
        ]
        lines.append(draw(st.sampled_from(forms)))
    return "\n".join(lines)


def start_of(system):
    return dict(zip(system.states[1:], [0.3, 0.15], strict=False))


@pytest.mark.thorough
@pytest.mark.filterwarnings(
    "ignore::closuregen.groundwork.errors.ClosuregenWarning"
)  # on how an edge reaction was read
@pytest.mark.parametrize(("closure", "plain"), ON_REGULAR.items())
@settings(max_examples=6)
@given(model=models())
def test_equal_degrees_give_the_plain_closure(closure, plain, model):
    ours, theirs = (cg.derive(model, "regular:3", name) for name in (closure, plain))
    expected = densities(theirs, {}, start_of(ours), [0, 0.3, 1])
    assert densities(ours, {}, start_of(ours), [0, 0.3, 1]) == pytest.approx(expected, abs=1e-8)


@pytest.mark.thorough
@pytest.mark.parametrize(("model", "closure"), [("ising", "effective-degree"), ("sirs", "heterogeneous-pairwise")])
def test_a_lattice_counts_as_a_tree_of_its_degree(model, closure):
    ours, theirs = cg.derive(model, "square", closure), cg.derive(model, "regular:4", ON_REGULAR[closure])
    run = (dict.fromkeys(ours.parameters, 0.5), start_of(ours), [0, 1, 3])
    assert densities(ours, *run) == pytest.approx(densities(theirs, *run), abs=1e-8)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::closuregen.groundwork.errors.ClosuregenWarning")
@pytest.mark.parametrize("closure", CLOSURES)
@settings(max_examples=6)
@given(model=models())
def test_nodes_keep_their_degrees(closure, model):
    system = cg.derive(model, "degrees:0=0.1,1=0.2,3=0.7", closure)
    module = system.module()
    y = solve_ivp(module.rhs, (0, 1), module.initial_state(start_of(system)), rtol=1e-8, atol=1e-12).y[:, -1]
    shares = dict.fromkeys([0, 1, 3], 0.0)
    for name, value in zip(module.VARIABLES, y, strict=True):
        family, _, indices = name.rstrip("]").partition("[")
        if len(family) == len("p_A"):
            shares[sum(map(int, indices.split(",")))] += value
    assert shares == pytest.approx({0: 0.1, 1: 0.2, 3: 0.7}, abs=1e-12)
    assert y.min() > -1e-9


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("model", "closure", "expected"),
    [
        ("sis", "degree-mean-field", 3 / 10),  # <k> / <k^2>
        ("sis", "compact-pairwise", 3 / 7),  # <k> / (<k^2> - <k>)
        ("sir", "compact-pairwise", 3 / 4),  # <k> / (<k^2> - 2 <k>)
        ("sir", "heterogeneous-pairwise", 3 / 4),
        ("sir", "effective-degree", 3 / 4),
    ],
)
def test_thresholds_are_the_known_ones(model, closure, expected):
    assert threshold(cg.derive(model, BIMODAL, closure), "beta").invasion == pytest.approx(expected, rel=1e-5)


def written(system):
    """Each right-hand side with its sums written out, and each family by its name."""
    families = {family.name: family for b in system.balances for family in b.closed.atoms(sympy.Symbol)}
    return [equation.rhs.doit() for equation in system.equations], families


def test_compact_pairwise_is_appendix_a_of_kiss_and_rattana():
    system = cg.derive("sis", "degrees:1=0.5,3=0.5", "compact-pairwise")
    (d_S, _, _, d_SI, _), names = written(system)
    tau, gamma, k = names["beta"], names["gamma"], names["k"]
    S1, S2, S3, SI = sympy.symbols("S1:4 SI")
    S, nodes, mean = {1: S1, 2: S2, 3: S3}, {1: sympy.S.Half, 2: 0, 3: sympy.S.Half}, 2
    ends = sum(j * S[j] for j in S)
    # The paper counts per node, and eliminates all that conservation fixes.
    counts = {names["p_S"][j]: S[j] for j in S} | {names["p_I"][j]: nodes[j] - S[j] for j in S}
    counts |= {names["p_SI"]: SI / mean, names["p_SS"]: (ends - SI) / mean, names["p_II"]: (mean - ends - SI) / mean}
    for j in S:
        printed = gamma * (nodes[j] - S[j]) - tau * SI * j * S[j] / ends
        assert sympy.cancel(d_S.xreplace({k: j}).xreplace(counts) - printed) == 0
    printed = (
        tau * SI * (ends - 2 * SI) * sum(j * (j - 1) * S[j] for j in S) / ends**2
        - (tau + gamma) * SI
        + gamma * (sum(j * (nodes[j] - S[j]) for j in S) - SI)
    )
    assert sympy.cancel(mean * d_SI.xreplace(counts) - printed) == 0


def test_open_pair_equations_are_eq_13_of_kiss_and_rattana():
    system = cg.derive("sis", BIMODAL, "heterogeneous-pairwise")
    names = {symbol.name: symbol for b in system.balances for symbol in b.exact.atoms(sympy.Symbol)}
    tau, gamma, k, j, SI, II = (names[name] for name in ("beta", "gamma", "k", "l", "p_SI", "p_II"))

    def ISS(a, b):  # the sum over m of [I_m S_a S_b]
        return (a - 1) * names["p_ISS"][a, b]

    def ISI(a, b):
        return (a - 1) * names["p_ISI"][a, b]

    printed = [
        -tau * (ISS(j, k) + ISS(k, j)) + gamma * (SI[k, j] + SI[j, k]),  # the paper misprints the last term
        tau * (ISS(j, k) - ISI(k, j)) - tau * SI[k, j] - gamma * SI[k, j] + gamma * II[k, j],
        tau * (ISI(k, j) + ISI(j, k)) + tau * (SI[k, j] + SI[j, k]) - 2 * gamma * II[k, j],
    ]
    for equation, expected in zip(system.open_equations[2:], printed, strict=True):
        assert sympy.expand(equation.rhs - expected) == 0


def test_effective_degree_is_appendix_b_of_kiss_and_rattana():
    (d_S, d_I), names = written(cg.derive("sis", "regular:2", "effective-degree"))
    tau, gamma, s, i, S, Inf = (names[name] for name in ("beta", "gamma", "n_S", "n_I", "p_S", "p_I"))
    stars = list(itertools.product(range(3), repeat=2))
    beside_S = sum(tau * a * b * S[a, b] for a, b in stars) / sum(a * S[a, b] for a, b in stars)
    # The paper counts the S-I edges from their I ends, which gives the same number.
    beside_I = sum(tau * b**2 * S[a, b] for a, b in stars) / sum(b * S[a, b] for a, b in stars)
    for ours, X, sign, rate in [(d_S, S, 1, beside_S), (d_I, Inf, -1, beside_I)]:
        printed = (
            sign * (gamma * Inf[s, i] - tau * i * S[s, i])
            + gamma * ((i + 1) * X[s - 1, i + 1] - i * X[s, i])
            + rate * ((s + 1) * X[s + 1, i - 1] - s * X[s, i])
        )
        assert sympy.cancel(ours - printed) == 0


@pytest.mark.parametrize("graph", ["regular:4", BIMODAL, POWER_LAW])
def test_effective_degree_follows_simulation_and_shangs_rates_do_not(graph):
    # Table 1 of Kiss and Rattana, with ten times their nodes, so that the noise of the first infections is small.
    run = {"parameters": {"beta": 1.6}, "initial": {"I": 0.01}, "times": np.linspace(0, 6, 13)}
    simulated = cg.simulate("sis", graph, size=10_000, runs=10, seed=1, **run).densities["I"]
    effective, shang = (
        np.abs(cg.solve(cg.derive("sis", graph, closure, size=10_000), **run).densities["I"] - simulated)
        for closure in ("effective-degree", "binomial:shang")
    )
    assert effective[:6].max() < 0.03
    # Three in ten of the power law's nodes lie in small components, which the infection cannot reach. The closure
    # slowly infects them all the same: by t = 6 it lies 0.033 too high, on graphs of any size.
    assert effective.max() < (0.04 if graph == POWER_LAW else 0.03)
    assert shang.max() > 0.25


@pytest.mark.parametrize("closure", CLOSURES[:3])
def test_a_nonlinear_rate_is_refused_with_a_closure_that_takes_it(closure):
    with pytest.raises(ClosureError, match=r"not linear in n\(X\).*These do: .*effective-degree"):
        cg.derive("ising", BIMODAL, closure)


@pytest.mark.parametrize("closure", CLOSURES)
def test_generic_and_time_steps_are_refused(closure):
    with pytest.raises(ClosureError, match="degree as a number"):
        cg.derive("sis", "generic", closure)
    with pytest.raises(ClosureError, match="discrete-time"):
        cg.derive("sis", BIMODAL, closure, time_step=0.1)


@pytest.mark.parametrize(
    ("graph", "closure", "count"),
    [
        ("regular:2000", "effective-degree", "6,009,003"),
        ("power-law:2,max=1000", "heterogeneous-pairwise", "4,504,500"),
    ],
)
def test_too_many_equations_are_refused_with_their_number(graph, closure, count):
    with pytest.raises(LimitError, match=f"{count} equations"):
        cg.derive("sir", graph, closure)


@pytest.mark.parametrize(("rate", "cause"), [("b / n(I)", "no value"), ("2 - n(I)^2", "negative")])
def test_a_rate_that_fails_in_some_neighbourhood_is_refused(rate, cause):
    with pytest.raises(ModelError, match=cause):
        cg.derive(f"S -> I : {rate}", BIMODAL, "effective-degree")
