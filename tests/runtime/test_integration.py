"""The integrator's methods, and the changes between them, against exact solutions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import gammainc

import closuregen as cg
from closuregen.runtime.integration.integrator import integrate

CYCLE = cg.derive("A -> B : a\nB -> C : b\nC -> A : c", "chain", "mean-field")
MUTANTS = {
    last: cg.derive(
        "\n".join(
            [f"S -> X{last} : 2.5 * n(X{last}) / density(S)", *(f"X{at} -> X{at + 1} : r" for at in range(last))]
        ),
        "chain",
        "mean-field",
    )
    for last in (1, 2, 3)
}


@settings(max_examples=25)
@given(st.lists(st.floats(-4, 5), min_size=4, max_size=4), st.booleans())
def test_rates_of_any_spread_give_the_matrix_exponential(decades, as_module):
    a, b, c, end = 10.0 ** np.array(decades)
    generator, times = np.array([[-a, 0, c], [a, -b, 0], [0, b, -c]]), end * np.array([0.013, 0.4, 1])
    system = CYCLE.module() if as_module else CYCLE
    run = cg.solve(system, parameters={"a": a, "b": b, "c": c}, initial={"A": 0.5, "B": 0.3, "C": 0.2}, times=times)
    exact = np.array([expm(generator * t) @ [0.5, 0.3, 0.2] for t in times]).T
    assert np.array(list(run.densities.values())) == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(("fast", "tolerance"), [(1e12, None), (1e9, 1e-6), (1e7, 1e-4)])
@pytest.mark.parametrize("as_module", [False, True])
def test_a_slow_reaction_behind_fast_equilibria_is_no_rest(fast, tolerance, as_module):
    system = cg.derive("A -> B : f\nB -> A : f\nC -> D : f\nD -> C : f\nB -> C : 1", "chain", "mean-field")
    options = {"parameters": {"f": fast}, "initial": dict.fromkeys("ABCD", 0.25), "tolerance": tolerance}
    run = cg.solve(system.module() if as_module else system, times=[2], **options)
    assert run.densities["A"] == pytest.approx(0.25 / np.e, rel=100 * (tolerance or 1e-6))


@settings(max_examples=15)
@given(st.floats(-30, -3), st.integers(1, 3))
def test_a_batch_follows_what_arises_rarely_from_nothing(decade, stages):
    """The last state grows at the rate 5, from an inflow that is Erlang distributed."""
    rate = 10 ** (decade / stages)
    end = (3 - np.log(10**decade)) / 5
    batch = cg.solve_batch(
        MUTANTS[stages], parameters={"r": [rate] * 3}, initial={"S": 0.75, "X0": 0.25}, times=[end / 2]
    )
    exact = 0.25 * (rate / (rate + 5)) ** stages * gammainc(stages, (rate + 5) * end / 2) * np.exp(2.5 * end)
    assert batch.densities[f"X{stages}"] == pytest.approx(np.full((3, 1), exact), rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("graph", "closure", "sigma", "end"),
    [("triangular", "kirkwood", 30, 365), ("regular:6", "pair", 1e4, 1e3), ("regular:4", "pair", 1e8, 1e4)],
)
def test_an_epidemic_that_is_over_is_not_said_to_return(graph, closure, sigma, end):
    system = cg.derive("seir", graph, closure)
    run = cg.solve(system, parameters={"beta": 2, "sigma": sigma}, initial={"I": 1e-4}, times=[100, end])
    assert run.densities["R"][1] == pytest.approx(run.densities["R"][0])


@pytest.mark.parametrize(("closure", "pause"), [("pair", 600), ("cluster:2x4", 60)])
def test_a_run_does_not_go_on_without_a_state_that_was_lost_and_would_return(closure, pause, tmp_path):
    system = cg.derive("sir", "square", closure)
    first = cg.solve(system, parameters={"beta": 0}, initial={"I": 1e-3}, times=[pause])
    second = cg.solve(system, start=first, times=[pause + 10])
    assert second.densities["I"] == 0
    second.write(tmp_path / "second.json")
    spreading = cg.derive("S + I -> I + I : beta\nI -> R : 1e-3", system.graph, closure)
    for solve, start in ((cg.solve, tmp_path / "second.json"), (cg.solve_batch, first)):
        with pytest.raises(cg.NumericalError, match="would grow back"):
            solve(spreading, start=start, parameters={"beta": 5}, times=[3000])


def test_robertsons_reactions_decay_as_a_power_of_the_time():
    """Late on, B is in equilibrium at 4e-6 A, so that dA/dt = -3e7 (4e-6 A)²."""
    system = cg.derive("A -> B : 0.04\nB -> C : 3e7 * density(B)\nB -> A : 1e4 * density(C)", "chain", "mean-field")
    run = cg.solve(system, initial={"A": 1}, times=[1e13])
    assert run.densities["A"] == pytest.approx(1 / (4.8e-4 * 1e13), rel=1e-4, abs=0)


@pytest.mark.parametrize(("level", "seed"), [(1e-9, 1e-12), (1e-12, 1e-14), (1e-10, 1e-10)])
@pytest.mark.parametrize("as_module", [False, True])
def test_a_rate_sets_in_when_a_tiny_density_passes_a_level(level, seed, as_module):
    system = cg.derive(f"S -> I : density(I) / density(S)\nS -> V : (density(I) > {level})", "chain", "mean-field")
    run = cg.solve(system.module() if as_module else system, initial={"S": 1 - seed, "I": seed}, times=[3, 8])
    waited = np.maximum(run.times - np.log(level / seed), 0)
    assert run.densities["I"] == pytest.approx(seed * np.exp(run.times), rel=1e-6, abs=0)
    assert run.densities["V"] == pytest.approx(-np.expm1(-waited), rel=1e-5)


def test_the_shortest_run_ends():
    system = cg.derive("S -> I : density(I)", "chain", "mean-field")
    assert cg.solve(system, initial={"I": 0.5}, times=[0, 5e-324]).densities["I"].tolist() == [0.5, 0.5]


def test_times_within_a_step_are_as_accurate_as_its_ends():
    times = np.linspace(0, 5, 20_001)
    run = cg.solve(CYCLE, parameters={"a": 1, "b": 0, "c": 0}, initial={"A": 1}, times=times)
    assert run.densities["A"] == pytest.approx(np.exp(-times), rel=2e-8)


def test_the_steps_grow_as_the_fifth_root_of_the_accuracy():
    def steps(tolerance):
        seen = []
        y, p = np.array([0.5, 0.3, 0.2]), np.ones(3)
        integrate(CYCLE.ode, y, p, np.array([3.0]), tolerance, watcher=lambda _, t: seen.extend(t))
        return len(seen)

    assert steps(1e-13) / steps(1e-8) == pytest.approx(10, rel=0.3)


def test_a_weakly_damped_oscillation_is_not_kept_alive():
    system, parameters = cg.derive("sirs", "square", "mean-field"), {"beta": 0.3, "alpha": 1e-5}
    run = cg.solve(system, parameters=parameters, initial={"S": 0.8333, "I": 2e-6, "R": 0.166698}, times=[1e13])
    assert run.densities["I"] == pytest.approx((1 - 1 / 1.2) * 1e-5 / (1 + 1e-5), rel=1e-6)


def test_a_symmetric_start_stays_although_it_is_unstable():
    run = cg.solve(cg.derive("ising", "square", "mean-field"), parameters={"K": 0.6}, initial={"U": 0.5}, times=[1e3])
    assert run.densities["U"] == pytest.approx(0.5, abs=1e-12)


@pytest.mark.parametrize("as_module", [False, True])
def test_a_stall_is_an_error_and_prints_nothing(as_module, capfd):
    system = cg.derive("S -> I : 2 * (density(I) < 0.2)\nI -> S : 1", "square", "mean-field")
    with pytest.raises(cg.NumericalError, match=r"t = 0\.118"):  # where 2/3 (1 - exp(-3 t)) is 0.2
        cg.solve(system.module() if as_module else system, initial={"S": 1}, times=[100])
    assert capfd.readouterr().out == ""


@pytest.mark.thorough
def test_a_decay_in_a_large_system_keeps_its_digits():
    system, times = cg.derive("sirs", "chain", "cluster:6"), [30, 40]
    module = system.module()
    assert not system.ode.is_small
    run = cg.solve(system, parameters={"beta": 4, "alpha": 0.01}, initial={"I": 0.01}, times=times)
    values = [{"beta": 4, "gamma": 1, "alpha": 0.01}[name] for name in module.PARAMETERS]
    exact = solve_ivp(
        module.rhs, (0, 40), module.initial_state({"I": 0.01}), t_eval=times, args=values, rtol=1e-9, atol=1e-28
    )
    assert run.densities["I"] == pytest.approx(module.densities(exact.y)["I"], rel=1e-4, abs=0)
