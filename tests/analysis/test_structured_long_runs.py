"""The long run with groups, classes by degree, hops, conserved densities and named nodes, against exact results."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from long_run_models import CYCLING, VECTORS, system

import closuregen as cg
from closuregen.analysis.bifurcations.findings import Findings
from closuregen.analysis.bifurcations.thresholds import summary, survey
from closuregen.runs.initial_condition import InitialCondition

VACCINATED = "states: S, I, R, V\nS + I -> I + I : beta\nI -> R : 1"
IMMUNE = "states: S, I, V\nS + I -> I + I : beta\nI -> S : 1"


def ages(contacts):
    groups = range(len(contacts))
    lines = [f"S{a} + I{b} -> E{a} + I{b} : q * {contacts[a, b]} / 999" for a in groups for b in groups]
    return "\n".join(lines + [f"E{a} -> I{a} : 2\nI{a} -> R{a} : 1" for a in groups])


@pytest.mark.parametrize("count", [3, pytest.param(16, marks=pytest.mark.thorough)])
def test_age_groups_have_the_threshold_of_their_next_generation_matrix(count):
    rng = np.random.default_rng(count)
    contacts, shares = rng.uniform(0.2, 3, (count, count)).round(2), rng.dirichlet([5] * count)
    initial = {f"S{a}": share for a, share in enumerate(shares)}
    found = cg.threshold(system(ages(contacts), "mean-field", "complete:1000"), "q", initial=initial)
    exact = 1 / np.linalg.eigvals(shares[:, None] * contacts).real.max()
    assert (found.invasion, len(found.transitions), found.unknown) == (pytest.approx(exact, rel=1e-6), 1, ())


@pytest.mark.thorough
def test_where_hubs_are_vaccinated_the_others_carry_the_epidemic():
    model = "S + I -> I + I : beta\nI -> R : 1\nS -> V : (degree > 5)"
    found = cg.threshold(system(model, "compact-pairwise", "degrees:4=0.9,9=0.1"), "beta")
    onward = 0.9 * 4 * 3 / (0.9 * 4 + 0.1 * 9)  # the edges out of a susceptible neighbour
    assert found.invasion == pytest.approx(1 / (onward - 1), rel=1e-6)


@pytest.mark.thorough
def test_diffusing_pairs_last_up_to_where_their_branch_ends():
    model = "A + A -> E + E : p / 2\nA + A + E -> A + A + A : (1 - p) / 4\nA + E -> E + A : 0.25"
    pairs = system(model, "cluster:4", "chain")
    found = cg.threshold(pairs, "p")
    assert [each.value for each in found.transitions] == [found.persistence]
    rates = {"p": found.persistence * np.array([0.98, 1.02])}
    runs = cg.solve_batch(pairs, parameters=rates, initial={"A": 1}, times=[1e6, 1e7]).densities["A"]
    assert (runs[:, 1] / runs[:, 0] > 0.9).tolist() == [True, False]


@pytest.mark.thorough
@settings(max_examples=4)
@given(st.floats(-9, 9), st.permutations(range(3)))
def test_neither_the_unit_of_time_nor_the_order_of_lines_matters(power, order):
    unit = float(f"{10**power:.3g}")
    lines = ["S -> I : b * n(I) * (n(I) - 1) / 3", f"I -> R : {2 * unit}", f"R -> S : {2 * unit}"]
    (fold,) = cg.threshold(system("\n".join(lines[at] for at in order)), "b").transitions
    # With R = I, the steady states solve 4 b I (1 - 2 I) = 2 unit.
    assert (fold.kind, fold.value / unit, fold.resident["I"]) == ("fold", pytest.approx(4), pytest.approx(0.25, 1e-3))


@pytest.mark.parametrize(
    ("model", "closure", "exact"),
    [(VACCINATED, "pair", 0.4), (VACCINATED, "mean-field", 2 / 3), (IMMUNE, "mean-field", 2 / 3)],
)
def test_the_critical_coverage(model, closure, exact):
    found = cg.threshold(system(model, closure, "regular:6"), "initial:V", parameters={"beta": 0.5})
    assert (found.parameter, found.invasion, found.spreads) == ("initial:V", pytest.approx(exact, rel=1e-6), "below")


@pytest.mark.thorough
def test_a_fold_along_a_conserved_density():
    # The steady states solve 8 I (1 - V - I) = 1.
    found = cg.threshold(system("states: S, I, V\nS -> I : 2 * n(I) * (n(I) - 1) / 3\nI -> S : 1"), "initial:V")
    assert [(each.kind, each.value) for each in found.transitions] == [("fold", pytest.approx(1 - 0.5**0.5))]


def test_a_sweep_over_a_density_has_the_current_of_the_exclusion_process_and_its_slope():
    densities = np.array([0.2, 0.5, 0.9])
    found = cg.sweep(system("tasep", "pair", "chain"), {"initial:A": densities}, sensitivities="initial:A")
    assert found["pair"].fluxes[0] == pytest.approx(densities * (1 - densities))
    assert found["pair"].sensitivities["initial:A"]["flux 1"] == pytest.approx(1 - 2 * densities, abs=1e-6)
    assert "d(flux 1)/dinitial:A" in found.with_fluxes().table().columns
    assert len(found.with_fluxes().plot().figure.axes) == 2


@pytest.mark.thorough
def test_a_map_over_a_rate_and_a_density():
    grid = {"beta": np.array([0.5, 1.0]), "initial:V": np.array([0, 0.3, 0.6])}
    exact = np.maximum(1 - grid["initial:V"] - 1 / (4 * grid["beta"][:, None]), 0)
    assert cg.sweep(system(IMMUNE), grid).densities["I"] == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ("initial:W", {}, "unknown state 'W'"),
        ("initial:V", {"initial": {"I": 0.5}}, "room for densities from 0 to 0.5"),
        ("initial:V", {"initial_nodes": {0: "I"}}, "where the nodes' states are given"),
    ],
)
def test_a_density_that_cannot_be_varied_is_refused(vary, options, message):
    with pytest.raises(cg.ParameterError, match=message):
        cg.sweep(system(IMMUNE), {vary: [0.1, 0.6]}, parameters={"beta": 1}, **options)


def test_a_steady_state_has_its_fluxes_and_sensitivities():
    (state,) = cg.steady_states(system("sis", "pair"), parameters={"beta": 0.5}, sensitivities=True).stable
    # I = (12 beta - 4 gamma) / (12 beta - gamma), and both fluxes are gamma I.
    assert state.fluxes == pytest.approx((0.4, 0.4))
    assert state.sensitivities["beta"] == pytest.approx({"S": -1.44, "I": 1.44, "flux 1": 1.44, "flux 2": 1.44})
    assert state.sensitivities["gamma"]["flux 2"] == pytest.approx(0.4 - 0.72)


@pytest.mark.thorough
def test_the_fluxes_of_a_cycle_are_means_and_so_balance():
    scan = cg.sweep(system("sirs", "pair"), {"beta": [3.0]}, parameters={"alpha": 0.01})["pair"]
    assert scan.behaviour.tolist() == ["oscillating"]
    assert np.ravel(scan.fluxes) == pytest.approx([scan.densities["I"][0]] * 3, rel=1e-2)


@pytest.mark.thorough
def test_named_nodes_stay_immune_in_every_command():
    graph, immune = nx.karate_club_graph(), {0: "V", 33: "V"}
    nodes = cg.derive(IMMUNE, nx.Graph(graph.edges), "node-mean-field")
    rest = nx.to_numpy_array(graph.subgraph(set(graph) - set(immune)), weight=None)
    exact = 1 / np.linalg.eigvalsh(rest).max()
    assert cg.threshold(nodes, "beta", initial_nodes=immune).invasion == pytest.approx(exact, rel=1e-6)
    assert cg.growth(nodes, parameters={"beta": 0.5}, initial_nodes=immune).r0 == pytest.approx(0.5 / exact)
    options = {"parameters": {"beta": 0.5}, "initial_nodes": immune | dict.fromkeys(range(1, 33), "I")}
    end = cg.solve(nodes, times=[200], **options).densities["I"][0]
    assert cg.steady_states(nodes, **options)[-1].densities["I"] == pytest.approx(end, rel=1e-5)
    assert cg.sweep(nodes, {"beta": [0.5]}, initial_nodes=options["initial_nodes"]).densities["I"] == pytest.approx(
        [end]
    )


@pytest.mark.thorough
@pytest.mark.parametrize("model", [IMMUNE, VACCINATED])
def test_a_first_case_reaches_no_node_behind_the_immune(model):
    nodes = cg.derive(model, nx.Graph(nx.karate_club_graph().edges), "node-mean-field")
    options = {"initial_nodes": {0: "V", 16: "I"}}
    end = cg.solve(nodes, parameters={"beta": 0.8}, times=[300], **options).densities["S"][0]
    with pytest.warns(cg.ClosuregenWarning, match="unstable"):
        assert cg.sweep(nodes, {"beta": [0.8]}, **options).densities["S"] == pytest.approx([end], rel=1e-5)
    assert end > 28 / 34


@pytest.mark.thorough
def test_two_arrangements_of_the_same_densities_are_two_states():
    spins = cg.derive("ising", nx.barbell_graph(5, 0), "node-mean-field")
    halves = {node: "DU"[node // 5] for node in range(10)}
    found = cg.steady_states(spins, parameters={"K": 1}, initial_nodes=halves)
    assert {each.stability for each in found if each.densities["U"] == pytest.approx(0.5)} == {"stable", "unstable"}


@pytest.mark.thorough
def test_the_seeds_of_a_sweep_do_not_move_its_threshold():
    leaky = system(VACCINATED + "\nV + I -> I + I : beta / 5")
    (found,) = cg.sweep(leaky, {"initial:V": [0.5, 1]}, parameters={"beta": 1})["mean-field"].transitions
    assert found.value == pytest.approx(15 / 16)
    rates = system(VECTORS.replace("0.1", "1"))
    (found,) = cg.sweep(rates, {"initial:Sv": [0, 0.5]}, parameters={"a": 2.5})["mean-field"].transitions
    assert found.value == pytest.approx(0.2)


def test_an_epidemic_among_the_recovered_does_not_persist():
    found = cg.threshold(system("sir"), "beta", initial={"R": 0.5})
    assert (found.invasion, found.persistence) == (pytest.approx(0.5), None)


def test_a_state_is_stable_if_it_is_so_at_its_shares_of_the_hosts():
    (state,) = cg.steady_states(system(IMMUNE), parameters={"beta": 1}, initial={"V": 0.5}).stable
    assert (state.densities["I"], state.rate) == pytest.approx((0.25, -1))


@pytest.mark.thorough
@pytest.mark.parametrize(("closure", "exact"), [("mean-field", 3 / 4), ("pair", 2 / 3)])
def test_a_rate_that_sets_in_at_high_densities(closure, exact):
    found = cg.threshold(system("S + I -> I + I : max(density(S) - theta, 0)\nI -> S : 1", closure), "theta")
    assert (found.invasion, found.persistence) == pytest.approx((exact, exact))


@pytest.mark.thorough
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_unit_does_not_matter_to_a_rate_that_is_no_power_of_the_parameter(unit):
    (fold,) = cg.threshold(
        system(f"S -> I : (b + {unit / 10}) * n(I) * (n(I) - 1) / 3\nI -> S : {unit}"), "b"
    ).transitions
    assert fold.value / unit == pytest.approx(0.9)


@pytest.mark.thorough
def test_a_fold_far_from_where_the_rates_match():
    found = cg.threshold(system("S -> I : b * (density(I)^20 + 1e-9 * density(I))\nI -> S : 1"), "b")
    assert (found.invasion, found.persistence) == pytest.approx((1e9, 20 / 0.95**19))


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["A", "Z"])
def test_each_host_that_lasts_alone_has_its_threshold_whatever_its_name(name):
    strains = "S + A -> A + A : 1\nS + B -> B + B : 2\nA -> S : 1\nB -> S : 1\nA + B -> X + B : 1"
    found = cg.threshold(system(strains.replace("A", name) + "\nS + X -> X + X : b\nX -> S : 1"), "b", invader="X")
    assert [each.value for each in found.transitions] == pytest.approx([1, 2])


@pytest.mark.thorough
def test_a_period_doubling_and_a_transcritical_point_have_their_names():
    steps = cg.derive("A -> B : p * (n(A) >= 3)\nB -> A : p * (n(B) >= 3)", "square", "mean-field", time_step=1)
    found = cg.threshold(steps, "p")
    assert [(each.kind, each.value, each.period) for each in found.transitions] == [("flip", pytest.approx(16 / 17), 2)]
    assert "cycles" in found.unknown[0]
    lead = "(density(A) - density(B))"
    (found,) = cg.threshold(system(f"A -> B : 1\nB -> A : 1 + r * {lead} + {lead}^2 / 2"), "r").transitions
    assert (found.kind, found.value) == ("transcritical", pytest.approx(2))


@pytest.mark.thorough
def test_rare_patterns_that_dwindle_make_no_transition():
    search = survey(system("sis", "cluster:3x3", "triangular"), "beta", None, is_brief=True)
    (found,) = summary(Findings(search)).transitions
    assert found.resident == {"S": 1, "I": 0}


@pytest.mark.thorough
def test_an_invader_does_not_borrow_the_threshold_of_one_that_it_gives_rise_to():
    model = "S + A -> A + A : b\nA -> S : 1\nC -> A : 1\nC -> S : 1\nA + C -> C + C : 0.1"
    found = cg.threshold(system(model), "b")
    assert [(each.invaders, each.value) for each in found.transitions] == [(("A",), pytest.approx(0.25))]


@pytest.mark.thorough
@pytest.mark.parametrize("closure", ["node-mean-field", "node-pair"])
def test_a_network_with_an_immune_node_has_the_long_run_of_the_rest(closure):
    graph, options = nx.lollipop_graph(3, 2), {"initial_nodes": {0: "I", 4: "V"}}
    whole, rest = cg.derive(IMMUNE, graph, closure), cg.derive("sis", nx.lollipop_graph(3, 1), closure)
    (found,), (known,) = (
        cg.steady_states(s, parameters={"beta": 2}, **o).stable for s, o in [(whole, options), (rest, {})]
    )
    assert found.densities["I"] == pytest.approx(0.8 * known.densities["I"])
    assert found.rate == pytest.approx(known.rate)
    scan = cg.sweep(whole, {"beta": [0.1, 2]}, **options)[closure]
    assert scan.behaviour.tolist() == ["steady", "steady"]
    assert [each.value for each in scan.transitions] == [pytest.approx(cg.threshold(rest, "beta").invasion)]


@pytest.mark.thorough
def test_each_part_of_a_network_has_one_threshold():
    graph = nx.disjoint_union(nx.complete_graph(5), nx.cycle_graph(6))
    found = cg.threshold(cg.derive("sis", graph, "node-mean-field"), "beta")
    assert [each.value for each in found.transitions] == pytest.approx([1 / 4, 1 / 2])


@pytest.mark.thorough
def test_a_predator_goes_before_its_prey_as_their_habitat_is_lost():
    model = "states: E, H, P, D\nE + H -> H + H : 1\nH + P -> P + P : 1\nH -> E : 0.4\nP -> E : 1"
    found = cg.threshold(system(model), "initial:D").transitions
    assert {each.invaders: each.value for each in found} == pytest.approx({("P",): 0.65, ("H",): 0.9})


def test_correlations_decay_in_the_exclusion_process():
    (state,) = cg.steady_states(system("tasep", "pair", "chain"), initial={"A": 0.3})
    assert (state.stability, state.rate) == ("stable", pytest.approx(-1))


@pytest.mark.thorough
def test_fluxes_that_nearly_cancel_leave_a_threshold_its_digits():
    lead = "(density(A) - 0.5)"
    model = f"E -> A : density(A) * (1 + {lead} * (b - 1 + {lead}) / 10)\nA -> E : density(E)"
    assert [each.value for each in cg.threshold(system(model), "b").transitions] == pytest.approx([0.5, 1, 1.5])


def test_first_cases_count_where_a_density_is_varied():
    town = cg.derive(VACCINATED, "regular:4", "mean-field", size=1000)
    found = cg.sweep(town, {"initial:V": [0.2]}, parameters={"beta": 1}, initial=InitialCondition(cases={"I": 10}))
    left, removed = found.densities["S"][0], found.densities["R"][0]
    assert (left, left + removed) == pytest.approx((0.79 * np.exp(-4 * removed), 0.8))


@pytest.mark.parametrize("end", ["S", "R"])
@pytest.mark.parametrize(("pace", "ratio"), [(10, 1.02), (10, 0.98), (0.1, 1.02), (0.1, 0.98)])
def test_an_invader_has_its_own_threshold_just_if_that_comes_before_its_offsprings(pace, ratio, end):
    model = f"S + A -> A + A : b\nA -> {end} : 1\nA -> B : 0.1\nS + B -> B + B : c * b\nB -> {end} : d"
    found = cg.threshold(system(model), "b", parameters={"c": pace, "d": 1.1 * pace * ratio}, initial={"S": 1})
    expected = {("B",): 1.1 * ratio / 4} | ({("A",): 1.1 / 4} if ratio > 1 else {})
    assert {each.invaders: each.value for each in found.transitions} == pytest.approx(expected)
    assert found.invasion == pytest.approx(min(expected.values()))


@pytest.mark.thorough
def test_no_threshold_is_borrowed_among_residents_that_oscillate():
    model = CYCLING + "A + J -> J + J : beta / 10\nJ -> A : 1\nJ -> I : 0.1"
    start = {"A": 0.5, "B": 0.3, "C": 0.2}
    both, alone = (cg.threshold(system(each, "pair"), "beta", initial=start) for each in (model, CYCLING))
    invasions = {each.invaders: each.value for each in both.transitions if each.invaders}
    assert invasions == {("I",): pytest.approx(alone.invasion, rel=1e-4)}
