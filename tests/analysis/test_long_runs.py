"""Runs far past the time when a process has burnt out, jammed or fixated. Work is bounded in calls, not in seconds."""

import gc
import math
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import closuregen as cg
from closuregen.groundwork.loading import load_source

SETTINGS = [
    ("square", "cluster:2x2"),
    ("chain", "cluster:4"),
    ("triangular", "cluster:triangle"),
    ("regular:3", "cluster:star"),
    ("degrees:1=0.3,2=0.3,4=0.4", "effective-degree"),
    ("degrees:1=0.3,2=0.3,4=0.4", "compact-pairwise"),
    ("degrees:0=0.1,2=0.5,5=0.4", "heterogeneous-pairwise"),
]


def budgeted(module, calls):
    """The same module, which fails the test once `rhs` has been called more often than this."""
    left = iter(range(calls))

    def rhs(*arguments):
        if next(left, None) is None:
            pytest.fail(f"more than {calls} calls")
        return module.rhs(*arguments)

    return SimpleNamespace(**vars(module) | {"rhs": rhs})


def random_model(rng):
    """Two to four states. In three models of four, sites only move on to later states, so that all must stop."""
    states = "ABCD"[: rng.integers(2, 5)]
    one_way, lines = rng.random() < 0.75, []

    def change():
        old, new = sorted(rng.choice(list(states), 2, replace=False))
        return (old, new) if one_way or rng.random() < 0.6 else (new, old)

    for index in range(rng.integers(2, 5)):
        (old, new), (other, later) = change(), change()
        sides = [(old, new), (f"{old} + {new}", f"{new} + {new}"), (f"{old} + {other}", f"{new} + {other}")]
        before, after = rng.choice([*sides, (f"{old} + {other}", f"{new} + {later}")], p=[0.2, 0.4, 0.2, 0.2])
        lines.append(f"{before} -> {after} : {rng.uniform(0.5, 3):.2f}{'' if index else ' * r'}")
    return "\n".join([f"states: {', '.join(states)}", *lines])


@pytest.mark.thorough
@pytest.mark.parametrize("seed", [1, 2, 3, 4, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 5, 6))])
def test_random_models_finish_and_three_solvers_agree(seed):
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.ClosuregenWarning)  # that position matters
        module = cg.derive(random_model(rng), *SETTINGS[seed % len(SETTINGS)]).module()
    initial = dict(zip(module.STATES, rng.dirichlet([8] + [1] * (len(module.STATES) - 1)), strict=True))
    times = [0, 1, 10, 300]

    def by_state(densities):
        return np.array([densities[state] for state in module.STATES])

    single = by_state(cg.solve(budgeted(module, 60_000), parameters={"r": 1}, initial=initial, times=times).densities)
    batch = cg.solve_batch(budgeted(module, 200_000), parameters={"r": [1, 0.9, 1.1]}, initial=initial, times=times)
    assert by_state(batch[0].densities) == pytest.approx(single, abs=2e-6)
    for method, options in [("RK45", {}), ("LSODA", {"jac": lambda *at: dense(module.jacobian(*at))})]:
        rhs, start = budgeted(module, 30_000).rhs, module.initial_state(initial)
        plain = solve_ivp(rhs, (0, 300), start, method, times, args=(1.0,), rtol=1e-8, atol=1e-12, **options)
        assert by_state(module.densities(plain.y)) == pytest.approx(single, abs=2e-6)


def dense(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("model", "graph", "closure", "options", "beta", "end"),
    [
        ("sir", "square", "cluster:2x2", {}, 3, 0.9952874),
        ("sir", "square", "cluster:2x2", {"reduced": True}, 3, 0.9952874),
        ("sir", "square", "cluster:2x3", {}, 2, 0.9796556),
        ("sir", "chain", "cluster:5", {}, 5, 5 / 49),  # exact: 1 - 0.99 (1 / (1 + 5 * 0.01))^2
        ("si", "square", "cluster:3x3", {}, 1, 1),
        ("si", "triangular", "bethe:3", {}, 1, 1),
        ("si", "triangular", "maxent:triangle", {}, 1, 1),
        ("sis", "square", "maxent:star", {}, 0.15, 0),
        ("dimer", "chain", "cluster:6", {}, 1, 1 - math.exp(-2)),  # Flory (1939)
        ("dimer", "regular:3", "effective-degree", {}, 1, 7 / 8),  # exact on a tree
    ],
)
def test_what_stops_ends_at_its_known_value(model, graph, closure, options, beta, end):
    module = cg.derive(model, graph, closure, **options).module()
    parameters = dict(module.DEFAULTS) | {module.PARAMETERS[0]: beta}
    initial, last = {module.STATES[1]: 0 if model == "dimer" else 0.01}, module.STATES[-1]
    run = cg.solve(budgeted(module, 40_000), parameters=parameters, initial=initial, times=[1e6])
    assert run.densities[last] == pytest.approx([end], abs=1e-6)
    rhs, p = budgeted(module, 10_000).rhs, [parameters[name] for name in module.PARAMETERS]
    plain = solve_ivp(rhs, (0, 100), module.initial_state(initial), args=p, rtol=1e-8, atol=1e-12)
    assert module.densities(plain.y[:, -1])[last] == pytest.approx(end, abs=1e-6)


def test_a_module_of_the_first_release_gets_the_cure_too():
    source = cg.derive("sir", "square", "cluster:2x2").python().replace("FORMAT = 2\n", "")
    module = load_source(source.replace("_nonnegative(y)", "y").replace(" * (y >= 0)", ""))
    run = cg.solve(budgeted(module, 20_000), parameters={"beta": 3}, times=[50])
    assert run.densities["R"] == pytest.approx([0.9952874], abs=1e-7)


@pytest.mark.parametrize(
    ("graph", "closure", "reduced"),
    [
        ("square", "cluster:2x2", False),
        ("square", "cluster:2x2", True),
        ("chain", "cluster:5", False),
        ("triangular", "bethe:2", False),
        ("poisson:2,max=4", "effective-degree", False),
        ("poisson:4,max=11", "heterogeneous-pairwise", False),
    ],
)
def test_the_jacobian_is_that_of_the_guarded_equations(graph, closure, reduced):
    module, rng = cg.derive("sir", graph, closure, reduced=reduced).module(), np.random.default_rng(1)
    y = module.initial_state({"I": 2e-5 if closure == "bethe:2" else 0.3, "R": 0.2})
    y *= np.where(np.arange(len(y)) % 3 == 2, -1, 1)
    step = 1e-6 * y * rng.normal(size=len(y))
    change = (module.rhs(0, y + step, 1.3, 1) - module.rhs(0, y - step, 1.3, 1)) / 2
    assert module.jacobian(0, y, 1.3, 1) @ step == pytest.approx(change, rel=1e-5, abs=1e-9 * abs(change).max())


def test_a_long_range_closure_still_reports_its_own_negative_values():
    with pytest.raises(cg.NumericalError, match=r"power-1:1 leaves the physical region: the density of S is -0\.[2-9]"):
        cg.solve(cg.derive("sir", "triangular", "power-1"), parameters={"beta": 3}, times=[0, 100])


def test_a_damped_oscillation_comes_to_rest():
    module = budgeted(cg.derive("sirs", "square", "pair").module(), 30_000)
    run = cg.solve(module, parameters={"beta": 3, "alpha": 0.05}, times=[1e9])
    assert run.densities["I"] == pytest.approx(0.05 * run.densities["R"], rel=1e-7)


@pytest.mark.thorough
@pytest.mark.parametrize(("sigma", "gamma"), [(1e3, 1e-2), (1e5, 1e-3)])
def test_a_fast_state_beside_a_vanishing_one_does_not_hold_the_steps_short(sigma, gamma):
    module = cg.derive("seir", "square", "pair").module()
    run = cg.solve(budgeted(module, 100_000), parameters={"beta": 2, "sigma": sigma, "gamma": gamma}, times=[1000])
    rhs, start = module.rhs, module.initial_state({"E": 0.01})
    plain = solve_ivp(rhs, (0, 1000), start, "Radau", args=(2, sigma, gamma), rtol=1e-8, atol=1e-12)
    assert run.densities["R"] == pytest.approx([module.densities(plain.y[:, -1])["R"]], abs=1e-7)


def test_rounding_in_a_reduced_system_is_no_stall():
    module = budgeted(cg.derive("dimer", "complete:40", "count-master", reduced=True).module(), 20_000)
    assert cg.solve(module, initial={"A": 0}, times=[100]).densities["A"] == pytest.approx([1], abs=1e-8)


def test_steps_stop_once_only_rounding_errors_move():
    model = "S + I -> I + I : 2\nS + J -> J + J : 1\nI -> S : 1\nJ -> S : 1"
    module, steps = cg.derive(model, "square", "pair", time_step=0.25).module(), []
    counted = SimpleNamespace(**vars(module) | {"step": lambda *at: steps.append(0) or module.step(*at)})
    assert cg.solve(counted, initial={"I": 0.1, "J": 0.2}, times=[1e5]).densities["J"] == pytest.approx([0], abs=1e-200)
    assert len(steps) < 40_000


def test_a_stall_fails_soon_and_says_so():
    chattering = SimpleNamespace(
        STATES=("A", "B"),
        VARIABLES=("b",),
        PARAMETERS=(),
        rhs=lambda t, y: np.sign(0.5 - y) + 0.1,
        initial_state=lambda densities: np.array([densities["B"]]),
        densities=lambda y: {"A": 1 - y[0], "B": y[0]},
    )
    with pytest.raises(cg.NumericalError, match=r"(makes no progress at|fails near) t = 0\.44"):
        cg.solve(budgeted(chattering, 60_000), times=[10])


def test_solving_again_and_again_holds_on_to_no_memory():
    module = cg.derive("sir", "square", "cluster:2x3").module()

    def held_after(count):
        for _ in range(count):
            cg.solve(module, parameters={"beta": 1}, times=[0.01])
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before = held_after(2)
        assert held_after(10) - before < 8 * len(module.VARIABLES) ** 2  # less than one work array
    finally:
        tracemalloc.stop()


def test_threads_solve_side_by_side():
    module = cg.derive("sir", "square", "pair").module()

    def final(beta):
        return cg.solve(module, parameters={"beta": beta}, times=[5]).densities["R"][0]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(final, range(1, 9))) == list(map(final, range(1, 9)))


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("closure", "sigma", "until", "tolerance"), [("cluster:2x2", 1e-6, 1e7, None), ("pair", 1e-7, 1e12, 1e-8)]
)
def test_a_slow_drift_beside_fast_rates_takes_few_steps(closure, sigma, until, tolerance, monkeypatch):
    """So long a latent period separates the generations, and the outcome depends on sigma * t alone."""
    monkeypatch.setattr("closuregen.runtime.integration.trajectory.MAX_STEPS", 50_000)
    system, options = cg.derive("seir", "square", closure), {"initial": {"I": 1e-6}, "tolerance": tolerance}
    slow, faster = (
        cg.solve(system, parameters={"beta": 1, "sigma": sigma * factor}, times=[until / factor], **options)
        for factor in (1, 10)
    )
    assert slow.densities["R"] == pytest.approx(faster.densities["R"], rel=1e-3)


def test_rounding_errors_are_not_followed_long_after_a_state_of_rest(monkeypatch):
    monkeypatch.setattr("closuregen.runtime.integration.trajectory.MAX_STEPS", 10_000)
    system = cg.derive("sirs", "degrees:2=0.5,4=0.5", "effective-degree")
    parameters, initial = {"beta": 1.3, "gamma": 6.7e-5, "alpha": 0.91}, {"I": 1e-11, "R": 1e-11}
    run = cg.solve(system, parameters=parameters, initial=initial, times=[1e13], tolerance=1e-6)
    assert 6.7e-5 * run.densities["I"] == pytest.approx(0.91 * run.densities["R"], rel=1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize("trace", [1e-3, 1e-6])
def test_a_slow_run_ends_at_the_first_attractor_on_its_way(trace):
    """The density x of A has dx/dt = x (a - x) (a r - x) (0.8 - x) / 100, beside a fast exchange."""
    model = """
        E -> A : density(A) * ((a + a*r + 0.8) * density(A)^2 + 0.8*a*a*r) / (0.900001 - density(A)) / 100
        A -> E : (density(A)^3 + (a*a*r + 0.8*a*r + 0.8*a) * density(A)) / 100
        X -> Y : 1
        Y -> X : 1
    """
    grid = {"a": np.linspace(0.01, 0.17, 17), "r": np.linspace(1.1, 3, 11)}
    start = {"A": trace, "E": 0.9 - trace, "X": 0.1}
    found = cg.sweep(cg.derive(model, "regular:4", "mean-field"), grid, initial=start)
    assert found.densities["A"] == pytest.approx(np.tile(grid["a"], (11, 1)).T, abs=1e-3)


@pytest.mark.thorough
def test_states_with_negative_probabilities_decide_no_threshold_and_no_point_of_a_sweep():
    found = cg.threshold(cg.derive("sis", "peyrard:4-regular", "normalized-bethe:3"), "beta")
    assert [each.kind for each in found.transitions] == ["invasion"]
    assert found.persistence == pytest.approx(0.4354, abs=1e-4)
    generic, shares = cg.derive("sis", "generic", "normalized-bethe:3"), np.linspace(0, 0.5, 11)
    row = {"k": 4, "gamma_2": "2/45", "gamma_3": "4/15", "theta": 0.4, "beta": 0.47}
    swept = cg.sweep(generic, {"alpha_1": shares, "alpha_2": shares}, parameters=row).densities["I"]
    run = cg.solve(generic, parameters=row | {"alpha_1": 0.2, "alpha_2": 0.4}, initial={"I": 0.01}, times=[2000])
    assert np.isfinite(swept).all()
    assert swept[4, 8] == pytest.approx(run.densities["I"][-1], rel=1e-6)
