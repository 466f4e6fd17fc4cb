"""Tables at each position of a period, against the uniform systems, the master equation and conservation laws."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import closuregen as cg

HOPS = "states: E, A\nA + E -> E + A : 1"
REPELLED = "states: E, A\nA + E -> E + A : exp(0.4 * n(A, 1))"
TASEP = "states: E, A\nposition: x\nA + E -> E + A along 1 : 1\nE -> A : 0.7 * (x == 0)\nA -> E : 0.4 * (x == 5)"
DRIFT = "states: E, A\nA + E -> E + A along (1, 0) : 1\nA + E -> A + A along (0, 1) : 0.5\nA -> E : 0.3"
SUMMED = "states: E, A\nE -> A : 0.2 + sum(A, n(E) / degree)\nA -> E : 1"
GLOBAL = "time: t\nS -> I : 2 * density(I) * (1 + sin(t)) + n(I)^2 / degree\nI -> S : 1"
KINDS = "states: E, A\nE -> A on A : 1\nA + E -> E + A : 2\nA -> E on B : 0.5"
MODELS = {
    "sirs": {"beta": 1, "omega": 0.4},
    "ising": {"K": 0.3},
    "zgb": {"y": 0.45},
    "dimer": {},
    "pair-contact": {"p": 0.2},
    "voter": {},
    REPELLED: {},
    GLOBAL: {},
}


def mixed(model):
    states = cg.as_model(model).states
    return dict(zip(states, np.arange(2, len(states) + 2) / np.arange(2, len(states) + 2).sum(), strict=True))


def solved(model, graph, closure, initial=None, until=1.5, **more):
    system = cg.derive(model, graph, closure)
    values = dict.fromkeys(set(system.parameters) - set(system.model.defaults), 0.4)
    values |= {name: x for name, x in MODELS.get(model, {}).items() if name in system.parameters}
    return cg.solve(system, parameters=values, initial=initial or mixed(model), times=[0, until], **more)


def assert_alike(first, second, error=1e-7):
    for state, row in first.densities.items():
        assert second.densities[state] == pytest.approx(row, abs=error)
    assert np.array(second.fluxes) == pytest.approx(np.array(first.fluxes), abs=10 * error)


@pytest.mark.parametrize("closure", ["mean-field", "pair", "cluster:2x2"])
@pytest.mark.parametrize("model", [*MODELS, DRIFT])
def test_a_uniform_start_on_any_period_gives_the_uniform_system(model, closure):
    plain = solved(model, "square", closure)
    assert_alike(plain, solved(model, "square:1x1", closure))
    assert_alike(plain, solved(model, "square:3x1", closure))


@pytest.mark.parametrize(
    ("model", "lattice", "period", "closure"),
    [
        ("sirs", "honeycomb", "2x1", "pair"),
        ("sis", "honeycomb", "2x2", "cluster:hexagon"),
        ("simplicial", "triangular", "2x1", "cluster:triangle"),
        ("sis", "triangular", "3x2", "cluster:2x2"),
        (HOPS, "kagome", "1x2", "cluster:triangle"),
        ("sis", "cubic", "2x1x1", "cluster:2x2x2"),
        ("sis", "square", "2x2", "cluster:2x3"),
        ("sis", "square", "2x3", "cluster:star"),
        ("ellner", "square", "2x1", "pair"),
        ("ellner", "square", "2x1", "cluster:2x2"),
        (SUMMED, "chain", "2", "pair"),
        (SUMMED, "chain", "3", "cluster:4"),
        (KINDS, "honeycomb", "2x1", "pair"),
        ("tasep", "chain", "5", "cluster:3"),
    ],
)
def test_and_so_on_other_lattices(model, lattice, period, closure):
    assert_alike(solved(model, lattice, closure), solved(model, f"{lattice}:{period}", closure))


def exactly(model, graph, initial, values=None):
    equation = cg.master_equation(model, graph, parameters=values)
    return equation, equation.evolve(equation.initial(initial), [0, 1.5])


@pytest.mark.parametrize(
    ("model", "graph", "closure", "initial"),
    [
        (TASEP, "chain:6,open", "cluster:6", {"A": "x / 6"}),
        (REPELLED, "chain:5,open", "cluster:5", {"A": "x < 2"}),
        (SUMMED, "chain:5,open", "cluster:5", {"A": [1, 0, 0.5, 0, 0]}),
        ("zgb", "square:2x3,open", "cluster:2x3", {"C": "0.3 * (y == 0)", "O": "0.4 * (x == 1) * (y > 1)"}),
        ("pair-contact", "square:3x3,open", "cluster:3x3", {"A": "0.9 - 0.1 * x - 0.2 * y"}),
        ("simplicial", "triangular:3x3,open", "cluster:3x3", {"I": "(x + y < 3) / 2"}),
        (DRIFT, "square:3x2,open", "cluster:3x2", {"A": "x == 0"}),
        (KINDS, "honeycomb:2x2,open", "cluster:2x2", {"A": "0.5 * y"}),
    ],
)
def test_a_cluster_as_large_as_an_open_lattice_is_the_master_equation(model, graph, closure, initial):
    run = solved(model, graph, closure, initial)
    equation, rows = exactly(model, graph, initial, run.parameters)
    assert run.profiles.array == pytest.approx(equation.profiles(rows).array, abs=1e-7)
    assert np.array(run.fluxes) == pytest.approx(np.array(equation.fluxes(rows)), abs=1e-7)


@pytest.mark.parametrize("closure", ["mean-field", "pair", "cluster:2x2"])
@pytest.mark.parametrize("model", ["sirs", "zgb", "pair-contact", REPELLED, DRIFT])
def test_among_independent_sites_every_closure_starts_with_the_exact_slopes(model, closure):
    states = cg.as_model(model).states
    profile = np.moveaxis(np.random.default_rng(1).dirichlet(np.ones(len(states)), (3, 3)), -1, 0)
    initial, system = dict(zip(states, profile, strict=True)), cg.derive(model, "square:3x3,open", closure)
    values = {name: MODELS.get(model, {}).get(name, 0.4) for name in system.parameters}
    module, equation = system.module(), cg.master_equation(model, "square:3x3,open", parameters=values)
    slopes = module.profiles(module.rhs(0, module.initial_profile(profile), *values.values()))
    exact = equation.profiles(equation.derivative(equation.initial(initial)))
    for state in states:
        assert slopes[state] == pytest.approx(exact[state][0], abs=1e-9)


@settings(max_examples=12)
@given(
    st.sampled_from([HOPS, REPELLED]),
    st.sampled_from(["square:5x1", "square:4x3,open", "square:4x2,open=x", "honeycomb:3x2", "triangular:3x3,open"]),
    st.sampled_from(["mean-field", "pair", "cluster:2x2"]),
    st.integers(0, 100),
)
def test_hops_keep_the_particles(model, graph, closure, seed):
    if graph[:3] == "tri" and closure == "pair":
        return
    start = np.random.default_rng(seed).random(cg.as_graph(graph).profile_shape)
    run = solved(model, graph, closure, {"A": start})
    assert run.profiles["A"][0] == pytest.approx(start)
    assert run.profiles["A"][1].mean() == pytest.approx(start.mean(), abs=1e-10)
    assert np.ptp(run.profiles["A"][1]) < np.ptp(start)


@pytest.mark.parametrize("closure", ["mean-field", "pair", "cluster:2x2", "cluster:2x3"])
def test_simple_exclusion_diffuses_exactly(closure):
    run = solved(HOPS, "square:8x1", closure, {"A": "0.5 + 0.4 * cos(pi * x / 4)"})
    wave = 0.4 * np.exp(-1.5 * (2 - 2 * np.cos(np.pi / 4))) * np.cos(np.pi * np.arange(8) / 4)
    assert run.profiles["A"][-1, :, 0] == pytest.approx(0.5 + wave, abs=1e-7)


def test_the_module_does_not_grow_with_the_period():
    short, long = (cg.derive("sis", f"square:{period}", "cluster:2x2").python() for period in ("4x4", "90x90"))
    assert len(long) < 1.1 * len(short) < 45_000


def test_a_long_front_is_pulled_by_its_whole_tail():
    def slopes(u):
        around, degree = np.convolve(u, [1, 0, 1], "same"), np.convolve(np.ones(len(u)), [1, 0, 1], "same")
        return 10 * (around - degree * u) + (1 - u) * around - 0.5 * u

    u, step = 0.5 * (np.arange(1500) < 5), 0.025
    system = cg.derive(f"{HOPS}0\nA + E -> A + A : 1\nA -> E : 0.5", "chain:1500,open", "mean-field")
    found = cg.solve(system, initial={"A": u}, times=[150]).profiles["A"][0]
    for _ in range(6000):
        a = slopes(u)
        b = slopes(u + step / 2 * a)
        c = slopes(u + step / 2 * b)
        u = u + step / 6 * (a + 2 * b + 2 * c + slopes(u + step * c))
    assert found == pytest.approx(u, abs=1e-4)


def test_a_rate_may_fall_with_a_count():
    model = "states: E, A\nE -> A : 2 - K * n(A)\nA -> E : 2"
    assert_alike(solved(model, "chain", "pair"), solved(model, "chain:4", "pair"))
