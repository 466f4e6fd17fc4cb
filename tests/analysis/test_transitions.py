"""Residents, invaders and bifurcations in models of several states, against exact results."""

import itertools
import math
import re

import numpy as np
import pytest
from long_run_models import (
    CYCLING,
    HOSTS,
    IN_A_FIELD,
    MUTANT,
    OPINIONS,
    REINFECTION,
    SIR_LINES,
    STRAINS,
    VACCINATION,
    VECTORS,
    system,
)
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import closuregen as cg
from closuregen.analysis.equilibria.invasion import Growth, Invasion
from closuregen_generated import ising_square_pair, sirs_pair


def listed(found):
    return [(each.kind, pytest.approx(each.value, rel=1e-6), each.invaders, each.stable) for each in found.transitions]


@pytest.mark.parametrize("order", list(itertools.permutations("SIR"))[1::2])
def test_sir_invades_the_susceptible_in_any_order(order):
    found = cg.threshold(system("\n".join([f"states: {', '.join(order)}", *SIR_LINES[::-1]]), "pair"), "beta")
    assert (found.invasion, found.persistence, found.invaders) == (pytest.approx(0.5, rel=1e-6), None, ("I",))
    assert [each.resident for each in found.transitions] == [{"S": 1, "I": 0, "R": 0}]


def test_the_immune_who_are_there_at_the_start_raise_the_threshold():
    found = cg.threshold(system("sir", "pair"), "beta", initial={"R": 0.25, "I": 0.001})
    # An edge transmits with the probability beta / (beta + 1), to each of 3 others that is susceptible.
    susceptible = 0.75
    assert found.invasion == pytest.approx(1 / (3 * susceptible - 1), rel=1e-6)


@pytest.mark.thorough
def test_a_strain_invades_the_other_and_not_the_empty_population():
    found = cg.threshold(system(STRAINS, "pair"), "b", parameters={"a": 0.8})
    assert listed(found) == [("invasion", 0.8, ("A",), "above"), ("invasion", 0.8, ("B",), "below")]
    assert (found.invaders, found.transitions[1].resident["A"]) == (("B",), pytest.approx(5.6 / 8.6))
    assert "S = 0.3488, A = 0.6512  B" in str(found)
    assert cg.threshold(system(STRAINS, "pair"), "b", parameters={"a": 0.2}).invasion == pytest.approx(1 / 3, rel=1e-6)


@pytest.mark.thorough
def test_a_mutant_invades_where_it_needs_fewer_hosts():
    found = cg.threshold(system(MUTANT), "beta", invader="J")
    assert listed(found) == [("invasion", 3, ("J",), "below")]
    assert found.transitions[0].resident["S"] == pytest.approx(1 / 6)


@pytest.mark.thorough
@pytest.mark.parametrize("peak", [4, 2.0001])
def test_both_ends_of_a_window_are_found_however_narrow(peak):
    found = cg.threshold(system("S + I -> I + I : c * sqrt(a) / 4\nI -> S : 1 + a"), "a", parameters={"c": peak})
    low, high = ((peak / 2 + sign * math.sqrt(peak**2 / 4 - 1)) ** 2 for sign in (-1, 1))
    assert listed(found) == [("invasion", low, ("I",), "below"), ("invasion", high, ("I",), "above")]
    assert (found.invasion, found.persistence) == pytest.approx((low, low), rel=1e-6)


def test_each_of_two_absorbing_states_has_its_threshold():
    found = cg.threshold(system("A -> B : r * n(B) + n(B) * (n(B) - 1)\nB -> A : 4 * n(A)"), "r")
    # B' = A B (4 r + 12 B - 16).
    assert listed(found) == [("invasion", 1, ("A",), "above"), ("invasion", 4, ("B",), "below")]
    assert found.invasion == pytest.approx(4, rel=1e-6)


@pytest.mark.thorough
@pytest.mark.parametrize(("share", "persistence"), [(3, 1 / 12), (0.5, 1 / 2)])
def test_reinfection_is_no_epidemic_that_burns_out(share, persistence):
    found = cg.threshold(system(REINFECTION), "beta", parameters={"s": share})
    assert (found.invasion, found.persistence) == pytest.approx((1 / 4, persistence), rel=1e-6)
    assert cg.threshold(system(REINFECTION), "beta", parameters={"s": 0}).persistence is None


@pytest.mark.thorough
def test_the_mixture_of_hosts_is_given_or_asked_for():
    found = cg.threshold(system(HOSTS), "beta", initial={"Sa": 0.2, "Sb": 0.8})
    assert found.invasion == pytest.approx(1 / (4 * (0.2 + 0.8 / 4)), rel=1e-6)
    with pytest.raises(cg.ParameterError, match=r"mixture of Sa, Sb free; .* --initial"):
        cg.threshold(system(HOSTS), "beta")


@pytest.mark.thorough
def test_each_stable_resident_has_its_threshold_and_the_saddle_has_none():
    major = (1 + math.sqrt(1 - 4 / 100)) / 2
    with pytest.warns(cg.ClosuregenWarning, match="several stable states without I"):
        found = cg.threshold(system(OPINIONS), "beta")
    invasions = [each.value for each in found.transitions if each.kind == "invasion"]
    assert invasions == pytest.approx([1 / (4 * major), 1 / (4 * (1 - major))], rel=1e-6)
    found = cg.threshold(system(OPINIONS), "beta", initial={"B": 0.8})
    assert found.invasion == pytest.approx(1 / (4 * (1 - major)), rel=1e-6)


@pytest.mark.thorough
def test_on_a_cycle_the_growth_is_the_mean_over_a_period():
    module = system(CYCLING, "pair").module()
    critical = cg.threshold(system(CYCLING, "pair"), "beta", invader="I").invasion

    def growth(beta):
        start = module.initial_state({"B": 0.2, "C": 0.3, "I": 1e-40})
        times = np.linspace(100, 300, 2000)
        run = solve_ivp(module.rhs, (0, 300), start, "DOP853", times, args=(beta,), rtol=1e-6, atol=1e-90)
        return np.polyfit(times, np.log(module.densities(run.y)["I"]), 1)[0]

    assert growth(0.995 * critical) < 0 < growth(1.005 * critical)


@pytest.mark.thorough
@pytest.mark.parametrize("closure", ["pair", "cluster:triangle"])
def test_a_trace_among_the_vaccinated_turns_at_the_threshold(closure):
    vaccinated = system(VACCINATION, closure, "triangular")
    (found,) = cg.threshold(vaccinated, "beta").transitions
    assert found.resident == pytest.approx({"S": 0.75, "I": 0, "R": 0, "V": 0.25})
    rates, start = {"beta": found.value * np.array([0.99, 1.01])}, {"V": 0.25, "I": 1e-30}
    below, above = cg.solve_batch(vaccinated, parameters=rates, initial=start, times=[900, 1000]).densities["I"]
    assert (below[1] < below[0], above[1] > above[0]) == (True, True)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("model", "vary", "exact"),
    [
        (ising_square_pair, "K", {math.atanh(1 / 3): "below"}),
        ("majority-vote", "q", {5 / 37: "above", 32 / 37: "below"}),  # flipping one sublattice turns q into 1 - q
    ],
)
def test_order_sets_in_at_a_pitchfork(model, vary, exact):
    found = cg.threshold(system(model, "pair") if isinstance(model, str) else model, vary)
    assert listed(found) == [("pitchfork", value, (), stable) for value, stable in exact.items()]
    assert (found.invasion, found.persistence, found.invaders) == (None, None, ())


@pytest.mark.thorough
def test_at_a_hopf_point_the_jacobian_has_an_imaginary_pair():
    found = cg.threshold(sirs_pair, "beta", parameters={"alpha": 0.01, "k": 4})
    assert [each.kind for each in found.transitions] == ["invasion", "hopf", "hopf"]
    for hopf in found.transitions[1:]:
        values = {"beta": hopf.value * (0.9 if hopf.stable == "below" else 1.1), "gamma": 1, "alpha": 0.01, "k": 4}
        y = np.array(list(cg.steady_states(sirs_pair, parameters=values).stable[0].variables.values()))
        p = [(values | {"beta": hopf.value})[name] for name in sirs_pair.PARAMETERS]
        for _ in range(20):  # Newton's method, with the sum of the densities for the first equation
            matrix, flow = sirs_pair.jacobian(0, y, *p), sirs_pair.rhs(0, y, *p)
            matrix[0], flow[0] = sum(sirs_pair.densities(np.eye(len(y))).values()), 0
            y -= np.linalg.solve(matrix, flow)
        eigenvalues = np.linalg.eigvals(sirs_pair.jacobian(0, y, *p))
        assert np.abs(eigenvalues - 2j * np.pi / hopf.period).min() < 1e-7


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("graph", "closure", "exact"), [("square", "pair", 1 / 4), ("poisson:3", "effective-degree", 1 / 4)]
)
def test_a_rate_that_jumps_has_its_threshold_at_the_jump(graph, closure, exact):
    # Cascades start if the nodes that follow a single neighbour percolate (Watts, 2002).
    found = cg.threshold(system("S -> I : (n(I) >= phi * degree) * (degree > 0)", closure, graph), "phi")
    assert (found.invasion, found.spreads) == (pytest.approx(exact, rel=1e-6), "below")


@pytest.mark.thorough
def test_a_process_that_jams_persists_up_to_where_its_activity_ends():
    # Only neighbouring particles A turn active, so lone ones stay for ever.
    pairs = system("A + A -> A + B : 1\nB + E -> A + A : r\nB -> E : 0.3", "pair")
    found = cg.threshold(pairs, "r")
    (end,) = [each for each in found.transitions if not each.invaders]
    assert (end.kind, end.value, end.resident["B"]) == ("invasion", found.persistence, 0)
    rates = {"r": end.value * np.array([0.99, 1.01])}
    runs = cg.solve_batch(pairs, parameters=rates, initial={"A": 1}, times=[1e5]).densities
    assert (runs["B"][:, 0] > 1e-6).tolist() == [False, True]
    assert cg.sweep(pairs, rates, initial={"A": 1}).densities["A"] == pytest.approx(runs["A"][:, 0], abs=1e-5)


def test_a_growth_rate_that_is_not_found_is_reported(monkeypatch):
    growth = Invasion.growth

    def failing(self, setting, *arguments, **options):
        found = growth(self, setting, *arguments, **options)
        return [
            Growth(np.nan, failure="no luck") if beta > 2 else each
            for beta, each in zip(setting.p[0], found, strict=True)
        ]

    monkeypatch.setattr(Invasion, "growth", failing)
    with pytest.warns(cg.ClosuregenWarning, match="no luck|not established") as said:
        found = cg.threshold(system("sis"), "beta")
    assert (found.invasion, len(found.unknown)) == (pytest.approx(0.25), len(said))
    assert re.match("the growth rate of I is unknown at beta = [23].*no luck", found.unknown[0])
    with pytest.warns(cg.ClosuregenWarning, match="could not be"):
        assert cg.steady_states(system("sis"), parameters={"beta": 3})[0].stability == "unknown"
    with pytest.warns(cg.ClosuregenWarning, match="is unknown at 1 of 1 points"):
        assert cg.sweep(system("sis"), {"beta": [3]}, initial={"I": 0})["mean-field"].behaviour == ["unknown"]


@pytest.mark.parametrize(
    ("model", "invader", "message"),
    [
        (VACCINATION, "V", "V cannot be an invader: a trace of it makes no more of it"),
        (VACCINATION, "i", "did you mean 'I'"),
        ("S + I -> I + I : beta\nI -> S : 1\nS -> I : 0.01", "I", "it arises by itself"),
    ],
)
def test_an_invader_that_is_none_is_refused(model, invader, message):
    with pytest.raises(cg.InputError, match=message):
        cg.threshold(system(model), "beta", invader=invader)


@pytest.mark.thorough
@pytest.mark.parametrize("infected", [0.1, 0.2])
def test_infected_hosts_in_the_start_count_towards_the_share_of_their_kind(infected):
    found = cg.threshold(system(VECTORS), "a", initial={"Sh": 0.2 - infected, "Ih": infected, "Sv": 0.8})
    assert listed(found) == [("invasion", math.sqrt(0.1 / (0.2 * 0.8)), ("Ih", "Iv"), "below")]


@pytest.mark.thorough
@pytest.mark.parametrize("states", ["A, B", "B, A"])
def test_the_invader_is_the_one_whose_rate_is_varied_in_any_order_and_form(states):
    reduced = cg.derive(f"states: {states}\nA + B -> A + A : r\nA + B -> B + B : 1", "square", "pair", reduced=True)
    for each in (reduced, reduced.module()):
        found = cg.threshold(each, "r")
        assert listed(found) == [("invasion", 1, ("B",), "above"), ("invasion", 1, ("A",), "below")]
        assert (found.invaders, found.spreads) == (("A",), "above")


@pytest.mark.thorough
@pytest.mark.parametrize("sigma", [1e-9, 1e9])
def test_a_latent_stage_of_any_length_leaves_the_threshold_as_it_is(sigma):
    assert cg.threshold(system("seir", "pair"), "beta", parameters={"sigma": sigma}).invasion == pytest.approx(0.5)


def test_a_window_far_from_the_other_rates_is_found():
    found = cg.threshold(system("S + I -> I + I : 0.75 * exp(-(T - 298)^2 / 50)\nI -> S : 1"), "T")
    width = math.sqrt(50 * math.log(3))
    assert [each.value for each in found.transitions] == pytest.approx([298 - width, 298 + width], rel=1e-6)


def test_a_closed_branch_in_a_bounded_range_has_two_folds():
    births = "E -> F : 17 * n(F) * n(M) / 12 * p\nE -> M : 17 * n(F) * n(M) / 12 * (1 - p)"
    found = cg.threshold(system(f"{births}\nF -> E : 1\nM -> E : 1"), "p")
    gap = math.sqrt(1 / 4 - 4 / 17)
    assert listed(found) == [("fold", 0.5 - gap, (), "above"), ("fold", 0.5 + gap, (), "below")]


@pytest.mark.thorough
@pytest.mark.parametrize("field", [1e-2, 1e-5])
def test_a_weak_field_turns_the_pitchfork_into_a_fold(field):
    def spinodal(coupling):
        """The field at which the recursion x = 3 atanh(tanh K tanh x) - h of the Bethe lattice has a double root."""
        bond = math.tanh(coupling)
        x = math.atanh(math.sqrt((3 * bond - 1) / (bond * (3 - bond))))
        return 3 * math.atanh(bond * math.tanh(x)) - x

    exact = brentq(lambda coupling: spinodal(coupling) - field, 0.346574, 1)
    assert listed(cg.threshold(system(IN_A_FIELD, "pair"), "K", parameters={"h": field})) == [
        ("fold", exact, (), "above")
    ]


@pytest.mark.thorough
def test_the_pitchfork_of_an_iterative_closure_is_found():
    fitted = system("ising", "maxent:2x2")
    (found,) = cg.threshold(fitted, "K").transitions
    rates = {"K": found.value * np.array([0.95, 1.05])}
    runs = cg.solve_batch(fitted, parameters=rates, initial={"U": 0.4}, times=[100], tolerance=1e-5)
    assert (found.kind, (runs.densities["U"][:, 0] < 0.4).tolist()) == ("pitchfork", [False, True])


@pytest.mark.parametrize(
    ("shape", "value"),
    [pytest.param("3x3", 0.421828, marks=pytest.mark.thorough), pytest.param("4x4", 0.43155, marks=pytest.mark.slow)],
)
@pytest.mark.filterwarnings("ignore:.*stability not established, at K = 0.[6-9]")
def test_the_ising_model_orders_once_in_a_cluster_of_any_size(shape, value):
    (found,) = cg.threshold(system("ising", f"cluster:{shape}"), "K").transitions
    assert (found.kind, found.value) == ("pitchfork", pytest.approx(value, rel=1e-4))
