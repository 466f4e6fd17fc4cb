"""Steady states and their stability, against exact results."""

import math

import numpy as np
import pytest
from long_run_models import HOSTS, IN_A_FIELD, OPINIONS, REINFECTION, STRAINS, system
from threadpoolctl import threadpool_info

import closuregen as cg
from closuregen.groundwork.threads import one_thread
from closuregen_generated import dimer_pair, ising_square_pair, sir_pair, sirs_pair, sis_pair, sis_square_2x2


def summary(found, state):
    return [(pytest.approx(one.densities[state], abs=1e-7), one.stability) for one in found]


@pytest.mark.parametrize("beta", [0.2, 1 / 3 + 1e-4, 2])
def test_the_pair_closure_has_its_known_prevalence(beta):
    found = cg.steady_states(sis_pair, parameters={"beta": beta, "k": 4})
    endemic = (12 * beta - 4) / (12 * beta - 1)
    assert summary(found, "I") == ([(0, "unstable"), (endemic, "stable")] if beta > 1 / 3 else [(0, "stable")])


def test_the_rate_is_the_leading_eigenvalue_that_no_conservation_law_explains():
    (endemic,) = cg.steady_states(sis_square_2x2, parameters={"beta": 0.5}).stable
    eigenvalues = np.linalg.eigvals(sis_square_2x2.jacobian(0, list(endemic.variables.values()), 0.5, 1.0))
    assert sorted(eigenvalues.real)[-2:] == pytest.approx([endemic.rate, 0], abs=1e-7)


def test_a_saddle_lies_between_extinction_and_a_population():
    system = cg.derive("S -> I : beta * n(I) * (n(I) - 1) / 3\nI -> S : 1", "square", "mean-field")
    found = cg.steady_states(system, parameters={"beta": 4 / 3})
    assert summary(found, "I") == [(0, "stable"), (0.25, "unstable"), (0.75, "stable")]


def test_the_ising_pair_has_the_magnetisation_of_the_bethe_lattice():
    field = 1.0
    for _ in range(200):
        field = math.atanh(math.tanh(0.5) * math.tanh(3 * field))
    up = (1 + math.tanh(4 * field)) / 2
    found = cg.steady_states(ising_square_pair, parameters={"K": 0.5})
    assert summary(found, "U") == [(1 - up, "stable"), (0.5, "unstable"), (up, "stable")]


def test_a_map_is_stable_by_its_multiplier():
    system = cg.derive("A -> B : r\nB -> A : r", "chain", "mean-field", time_step=1)
    (found,) = cg.steady_states(system, parameters={"r": 0.9})
    assert (found.stability, found.rate) == ("stable", pytest.approx(math.log(0.8)))


def test_a_continuum_is_neutral_and_follows_the_start():
    found = cg.steady_states(sir_pair, parameters={"beta": 1, "k": 4}, initial={"I": 0.1})
    end = cg.solve(sir_pair, parameters={"beta": 1, "k": 4}, initial={"I": 0.1}, times=[1e3]).densities["R"][0]
    assert summary(found, "R") == [(0, "unstable"), (end, "neutral")]
    found = cg.steady_states(dimer_pair, parameters={"k": 2}, initial={"A": 0})
    assert summary(found, "A") == [(1 - math.exp(-2), "neutral"), (1, "neutral")]


@pytest.mark.thorough
def test_the_centre_of_an_oscillation_is_unstable():
    with pytest.warns(cg.ClosuregenWarning, match="oscillates"):
        found = cg.steady_states(sirs_pair, parameters={"beta": 2.5, "alpha": 1e-4, "k": 4})
    assert [one.stability for one in found] == ["unstable", "unstable"]


def test_a_finite_population_gets_a_warning():
    with pytest.warns(cg.ClosuregenWarning, match="finite population"):
        cg.steady_states(cg.derive("sis", "complete:6", "count-master"), parameters={"beta": 0.1})


def test_overlapping_limits_on_threads_are_lifted_by_the_last():
    def threads():
        return {pool["filepath"]: pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    before, first, second = threads(), one_thread(), one_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert set(threads().values()) <= {1}
    second.__exit__(None, None, None)
    assert threads() == before


def test_a_state_is_stable_only_within_its_face_and_against_every_invader():
    found = cg.steady_states(system(OPINIONS), parameters={"beta": 0.1})
    saddle = next(state for state in found if state.densities["A"] == pytest.approx(0.5))
    assert (saddle.stability, saddle.rate) == ("unstable", pytest.approx(2 - 0.08))
    found = cg.steady_states(system(STRAINS), parameters={"a": 1, "b": 2})
    assert [(state.stability, pytest.approx(state.rate)) for state in found] == [
        ("unstable", 7),
        ("unstable", 1),
        ("stable", -0.5),
    ]


def test_the_slowest_decay_may_lie_within_the_face():
    prey = system("E + H -> H + H : 0.255\nH -> E : 1\nH + P -> P + P : 0.3\nP -> E : 1")
    (state,) = cg.steady_states(prey).stable
    assert (state.densities["H"], state.rate) == pytest.approx((1 - 1 / 1.02, -0.02))


def test_reinfection_has_an_endemic_state_that_the_default_start_misses():
    (state,) = cg.steady_states(system(REINFECTION), parameters={"beta": 0.2, "s": 3}).stable
    assert state.densities == pytest.approx({"S": 0, "I": 1 - 1 / 2.4, "R": 1 / 2.4})


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:.*(could not be)")  # in a cluster, coarsening from a mixture is too slow to follow
@pytest.mark.parametrize("closure", ["pair", "cluster:2x2", "cluster:2x3"])
@pytest.mark.parametrize("coupling", [3, 8])
def test_a_tiny_minority_keeps_its_digits(closure, coupling):
    found = cg.steady_states(system("ising", closure), parameters={"K": coupling})
    # A lone spin against its four neighbours has the weight exp(-8 K), and pairs of them add 4 exp(-12 K).
    minority = math.exp(-8 * coupling) * (1 + 4 * math.exp(-4 * coupling))
    assert [min(state.densities.values()) for state in found.stable] == pytest.approx([minority] * 2, rel=1e-6, abs=0)
    assert min(value for state in found for value in state.variables.values()) >= 0


def test_hosts_keep_their_shares():
    found = cg.steady_states(system(HOSTS), parameters={"beta": 1}, initial={"Sa": 0.3, "Ia": 0.1, "Sb": 0.6})
    assert [state.stability for state in found] == ["unstable", "stable"]
    assert [state.densities["Sa"] + state.densities["Ia"] for state in found] == pytest.approx([0.4, 0.4])
    assert found[0].rate == pytest.approx(4 * (0.4 + 0.6 / 4) - 1)


def test_a_state_with_a_small_basin_is_found_on_either_side():
    down, up = (cg.steady_states(system(IN_A_FIELD, "pair"), parameters={"K": 0.6, "h": h}) for h in (-0.318, 0.318))
    assert [state.stability for state in down] == ["stable", "unstable", "stable"]
    assert [state.densities["U"] for state in down] == pytest.approx([state.densities["D"] for state in up][::-1])


def test_the_state_at_a_fold_is_not_stable():
    found = cg.steady_states(system("E -> A : n(A) * (n(A) - 1) / 3\nA -> E : 1"))
    assert [(round(state.densities["A"], 4), state.stability) for state in found] == [(0, "stable"), (0.5, "neutral")]


def test_a_rate_too_slow_to_follow_gets_a_warning():
    with pytest.warns(cg.ClosuregenWarning, match="a reaction has less than 1e-11 of the fastest rate"):
        cg.steady_states(system("sirs"), parameters={"beta": 0.5, "alpha": 1e-13})


@pytest.mark.thorough
def test_a_start_that_passes_close_to_poisoning_is_followed_to_its_end():
    surface, setting = system("zgb", "cluster:2x2"), {"parameters": {"y": 0.503}, "initial": {"V": 0.01, "C": 0.99}}
    end = cg.solve(surface, times=[20_000], **setting).densities["V"][-1]
    assert pytest.approx(end, rel=1e-5) in [each.densities["V"] for each in cg.steady_states(surface, **setting).stable]


@pytest.mark.thorough
def test_a_reactive_surface_is_bistable_just_where_poisoning_lasts():
    surface, shares = system("zgb", "pair"), [0.25, 0.3, 0.4, 0.55]
    poisoned = cg.solve_batch(surface, parameters={"y": shares}, initial={"V": 0.01, "C": 0.99}, times=[3000])
    lasts = (poisoned.densities["C"][:, -1] > 0.99).tolist()
    assert lasts == [False, False, True, True]
    assert list(cg.sweep(surface, {"y": shares})["pair"].behaviour) == ["bistable" if x else "steady" for x in lasts]
