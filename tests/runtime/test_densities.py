"""Rates that hold densities: where they turn negative, and the long run."""

import pytest
from scipy.optimize import minimize_scalar

import closuregen as cg

SEEDS = "states: E, P\nE -> P : b * ((1 - g) * n(P) / degree + g * density(P))\nP -> E : 1"
DRYLAND = """states: E, V, D
E -> V : (0.1 * density(V) + 0.9 * n(V) / degree) * (b - 0.2 * density(V))
V -> E : 0.1
E -> D : 0.1
D -> E : 0.01 + 0.9 * n(V) / degree"""
SHELTER = "states: E, P\nE -> P : b * density(P)\nP -> E : 0.5 - density(P)"
PREDATION = "states: E, N, P\nE -> N : 2 * density(N)\nN -> P : a * density(P) / (0.1 + density(N))\nP -> E : 0.3"


def pair(model, **options):
    return cg.derive(model, "square", "pair", **options)


@pytest.mark.parametrize(("closure", "reduced"), [("pair", False), ("pair", True), ("cluster:3x4", False)])
def test_a_rate_that_turns_negative_is_refused(closure, reduced):
    system = cg.derive(SHELTER, "square", closure, reduced=reduced)
    with pytest.raises(cg.ParameterError, match=r"model:3: the rate of P -> E must be at least 0, but is -.* P = 0\.5"):
        cg.solve(system, parameters={"b": 2}, times=[1000])
    assert cg.solve(system, parameters={"b": 0.1}, times=[10]).densities["P"] < 0.01


def test_a_passing_excursion_is_refused():
    system = pair("S + I -> I + I : 2\nI -> R : 1\nR -> S : 0.01 * (0.4 - density(I))")
    with pytest.raises(cg.ParameterError, match="R -> S must be at least 0"):
        cg.solve(system, initial={"I": 0.01}, times=[1000])


def test_a_batch_names_the_member():
    with pytest.raises(cg.ParameterError, match="in member 39"):
        cg.solve_batch(pair(SHELTER), parameters={"b": [0.1] * 39 + [2]}, times=[50])


def test_a_rate_without_a_value_is_refused_only_where_it_is_reached():
    system = pair("states: E, P\nE -> P : b\nP -> E : 1 + sqrt(0.2 - density(P))")
    assert cg.solve(system, parameters={"b": 0.1}, times=[100]).densities["P"] < 0.2
    with pytest.raises(cg.ParameterError, match="must be finite, but is nan"):
        cg.solve(system, parameters={"b": 1}, times=[100])


def test_a_rate_may_tend_to_zero():
    assert cg.solve(pair("states: E, P\nE -> P : 0.5 - density(P)"), times=[1e6]).densities["P"] == pytest.approx(0.5)


@pytest.mark.thorough
@pytest.mark.parametrize(("graph", "closure"), [("square", "pair"), ("regular:4", "compact-pairwise")])
def test_runners_and_seeds(graph, closure):
    found = cg.threshold(cg.derive(SEEDS, graph, closure), "b", parameters={"g": 0.3})
    assert found.invasion == pytest.approx(1.130755, abs=1e-6)


@pytest.mark.thorough
def test_a_search_ends_where_a_rate_turns_negative():
    assert cg.threshold(pair(SEEDS), "g", parameters={"b": 1.0001}).invasion < 1
    with pytest.raises(cg.InputError, match="has no threshold"):
        cg.threshold(pair(SEEDS), "g", parameters={"b": 0.95})


@pytest.mark.thorough
def test_the_fold_of_a_dryland():
    def needed(v):
        empty = (1 - v) / (1 + 0.1 / (0.01 + 0.9 * v))
        return 0.1 / empty + 0.2 * v

    system = cg.derive(DRYLAND, "square", "mean-field")
    found = cg.threshold(system, "b")
    assert found.invasion == pytest.approx(needed(0))
    assert found.persistence == pytest.approx(minimize_scalar(needed, bounds=(0, 0.9)).fun)
    assert [each.stability for each in cg.steady_states(system, parameters={"b": 0.4})].count("stable") == 2


@pytest.mark.thorough
def test_a_hopf_point_where_only_densities_feed():
    def trace(a):
        prey = 0.03 / (a - 0.3)
        predator = 2 * (1 - prey) / (2 + a / (0.1 + prey))
        return -2 * prey + a * predator * prey / (0.1 + prey) ** 2

    invasion, hopf = cg.threshold(pair(PREDATION), "a").transitions
    assert invasion.value == pytest.approx(0.33) and hopf.kind == "hopf"
    assert trace(hopf.value) == pytest.approx(0, abs=1e-6)


def test_no_state_is_reported_at_which_a_rate_is_negative():
    system = pair(SHELTER)
    assert [each.densities["P"] for each in cg.steady_states(system, parameters={"b": 0.3})] == pytest.approx(
        [0, 2 / 7]
    )
    with pytest.raises(cg.ParameterError, match="P -> E must be at least 0"):
        cg.steady_states(system, parameters={"b": 2}, initial={"P": 0.1})
    with pytest.warns(cg.ClosuregenWarning, match="P -> E must be at least 0"):
        (scan,) = cg.sweep(system, {"b": [0.2, 0.6]}).scans.values()
    assert scan.behaviour.tolist() == ["steady", "failed"]
    assert all(branch.densities["P"].max() <= 0.5 + 1e-6 for branch in scan.branches)


def test_a_flow_that_stops_at_high_densities_still_counts():
    system = pair("S + I -> I + I : beta\nI -> R : 1 - density(I)")
    assert cg.threshold(system, "beta").invasion == pytest.approx(0.5)


def mixed(model):
    return cg.derive(model, "square", "mean-field")


def test_a_parasite_that_drives_its_host_extinct():
    """With contacts by frequency, infection does not slow as the hosts get rare."""
    system = mixed(
        "states: E, S, I\nE -> S : 2 * density(S)\nS -> E : 1\nI -> E : 1.5\n"
        "S -> I : b * density(I) / (density(S) + density(I))"
    )
    late = cg.solve(system, parameters={"b": 3}, initial={"S": 0.5, "I": 0.01}, times=[3000])
    assert late.densities["E"] == pytest.approx(1)
    with pytest.warns(cg.ClosuregenWarning, match="ends in an unstable state"):
        (scan,) = cg.sweep(system, {"b": [2, 3]}).scans.values()
    assert scan.densities["I"] == pytest.approx([0.0625, 0]) and scan.densities["E"] == pytest.approx([0.75, 1])


@pytest.mark.thorough
@pytest.mark.parametrize("power", [1.03, 1.1, 2])
def test_an_incidence_of_higher_power_only_folds(power):
    found = cg.threshold(mixed(f"S -> I : b * density(I)^{power}\nI -> S : 1"), "b")
    assert found.invasion is None
    assert found.persistence == pytest.approx(power * (power / (power - 1)) ** (power - 1), rel=1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize("power", [0.5, 0.97])
def test_an_incidence_of_lower_power_always_invades(power):
    system = mixed(f"S -> I : b * density(I)^{power}\nI -> S : 1")
    with pytest.raises(cg.InputError, match="has no threshold"):
        cg.threshold(system, "b")
    healthy = min(cg.steady_states(system, parameters={"b": 0.9}), key=lambda state: state.densities["I"])
    assert (healthy.stability, healthy.rate) == ("unstable", None)


@pytest.mark.thorough
def test_a_hopf_point_far_from_the_other_rates():
    """The trace 1 - b I² - 0.1 vanishes, with b I (1 - 11 I) = 1."""
    infected = 0.9 / (1 + 11 * 0.9)
    found = cg.threshold(mixed("S -> I : b * density(I)^2\nI -> R : 1\nR -> S : 0.1"), "b")
    assert [each.value for each in found.transitions if each.kind == "hopf"] == pytest.approx([0.9 / infected**2])


ALLEE = "states: E, A\nE -> A : b * n(A) * density(A)\nA -> E : 1"


def test_a_large_system_lists_the_saddle_between_its_stable_states():
    system = cg.derive(ALLEE, "chain", "cluster:10")
    empty, saddle, full = cg.steady_states(system, parameters={"b": 4})
    assert [state.stability for state in (empty, saddle, full)] == ["stable", "unstable", "stable"]
    # There the sites are those of the contact process, at the rate that the density gives.
    contact = cg.derive("sis", "chain", "cluster:10")
    run = cg.solve(contact, parameters={"beta": 4 * saddle.densities["A"]}, initial={"I": 0.5}, times=[300])
    assert saddle.densities["A"] == pytest.approx(run.densities["I"][-1], rel=1e-5)


@pytest.mark.thorough
def test_a_trace_that_has_become_fronts_has_not_come_to_a_halt():
    crowded = cg.derive("states: E, A\nE + A -> A + A : b\nA -> E : 1 + density(A)", "chain", "cluster:6")
    assert [each.value for each in cg.threshold(crowded, "b").transitions] == [pytest.approx(1.422836)]
