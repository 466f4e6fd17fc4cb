"""The iteration to a large cluster's long run, held to the general solvers. Small clusters stand in for large ones."""

import functools

import numpy as np
import pytest

import closuregen as cg
from closuregen.analysis.bifurcations.findings import Findings
from closuregen.analysis.bifurcations.onset import branch_points
from closuregen.analysis.bifurcations.thresholds import summary, survey
from closuregen.analysis.sweeps import sweep_grid
from closuregen.codegen.program import clusters
from closuregen.groundwork.loading import load_source
from closuregen.runtime.ode_system import ODESystem

SIS = "S + I -> I + I : beta\nI -> S : 1"
SIR = "S + I -> I + I : beta\nI -> R : 1"
SIRS = f"{SIR}\nR -> S : 0.5"
RECOVERY = "S + I -> I + I : 2\nI -> S : beta\nI + I -> S + S : 0.2"
BISTABLE = "S -> I : beta * (n(I) + 0.5 * n(I)^2 * (n(I) - 1))\nI -> S : 1"
SEEDS = "states: E, P\nE -> P : beta * (0.7 * n(P) / degree + 0.3 * density(P))\nP -> E : 1"
RIVALS = "S + A -> A + A : beta\nS + B -> B + B : 3\nA -> S : 0.5\nB -> S : 1"
PREDATORS = "E + H -> H + H : 1\nH + P -> P + P : beta\nP -> E : 1"
MAGNET = "D -> U : 1 / (1 + exp(2 * beta * (n(D) - n(U))))\nU -> D : 1 / (1 + exp(2 * beta * (n(U) - n(D))))"
JAMMING = "S + I -> I + I : beta\nI + I -> S + S : 1"
slow = functools.partial(pytest.param, marks=pytest.mark.slow)


@functools.cache
def modules(model, graph="chain", shape="7"):
    """A module that is iterated, and the same for the general solvers."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clusters, "MAX_WITHOUT_EXIT_RATES", 0)
        source = cg.derive(model, graph, f"cluster:{shape}").python()
    return load_source(source), load_source(source + "\ndel exit_rates\n")


@pytest.fixture
def vast(monkeypatch):
    """The general solvers are out of reach, so a result can only come from the iteration."""
    monkeypatch.setattr(ODESystem, "is_matrix_free", property(lambda ode: ode.classes))
    monkeypatch.setattr(sweep_grid, "_TASK_VARIABLES", 1)
    monkeypatch.setattr("closuregen.groundwork.parallel.HEAD_START", 1e3)  # other processes would not know of this


@pytest.mark.thorough
@pytest.mark.parametrize(
    "problem",
    [
        (SIS,),
        (RECOVERY,),
        (SIR, "square", "2x3"),
        slow((SIRS, "square", "2x3")),
        slow((f"{SIS}\nS + I -> I + S : 5", "triangular", "3x3")),
        slow(("S + I -> E + I : beta\nE -> I : 2\nI -> R : 1", "square", "2x3")),
    ],
)
def test_the_iteration_finds_the_threshold_of_the_general_solvers(problem, vast):
    ours, theirs = (summary(Findings(survey(module, "beta", None, is_brief=True))) for module in modules(*problem))
    assert ours.invasion == pytest.approx(theirs.invasion, rel=1e-6)
    assert ours.persistence == (theirs.persistence and ours.invasion)
    assert (ours.invaders, ours.spreads) == (theirs.invaders, theirs.spreads)
    assert "a narrow fold or a separate branch may be missing" in " ".join(ours.unknown) or not ours.persistence


@pytest.mark.parametrize(
    ("problem", "beta"),
    [
        slow((SIS,), 1.0),
        ((SIS,), 2.0),
        slow((SIS,), 1.46),
        slow((SIS, "square", "3x3"), 30),
        slow((SIRS, "square", "2x3"), 1.0),
    ],
)
def test_the_iteration_finds_the_steady_states_of_the_general_solvers(problem, beta, vast):
    found = (cg.steady_states(module, parameters={"beta": beta}) for module in modules(*problem))
    for ours, theirs in zip(*found, strict=True):
        assert ours.variables == pytest.approx(theirs.variables, rel=1e-6, abs=1e-10)
        assert (ours.stability, ours.rate) == (theirs.stability, pytest.approx(theirs.rate, rel=1e-2))


@pytest.mark.slow
def test_a_sweep_by_iteration_has_the_points_and_the_threshold_of_the_general_solvers(vast):
    ours, theirs = (cg.sweep(module, {"beta": [1.0, 2.0]})["cluster:7"] for module in modules(SIS))
    np.testing.assert_allclose(ours.densities["I"], theirs.densities["I"], rtol=1e-6)
    assert ours.behaviour.tolist() == theirs.behaviour.tolist()
    assert [each.value for each in ours.transitions] == pytest.approx([each.value for each in theirs.transitions])


def test_a_sweep_by_iteration_shows_the_steady_state_on_either_side(vast):
    module = modules(SIS)[0]
    found = cg.sweep(module, {"beta": [1.0, 2.0]})["cluster:7"]
    (endemic,) = cg.steady_states(module, parameters={"beta": 2.0}).stable
    assert found.densities["I"] == pytest.approx([0, endemic.densities["I"]])
    assert [each.value for each in found.transitions] == pytest.approx([cg.threshold(module, "beta").invasion])


@pytest.mark.slow
def test_a_4x5_block_reaches_its_threshold_and_no_stalled_front(vast):
    found = cg.threshold(cg.derive("sis", "square", "cluster:4x5"), "beta")
    assert found.invasion == found.persistence == pytest.approx(0.39321979, rel=1e-7)


@pytest.mark.slow
def test_an_epidemic_in_a_vast_cluster_is_integrated_to_its_end(vast):
    options = {"vary": {"beta": [1.0, 2.0]}, "initial": {"I": 0.05}}
    ours, theirs = (cg.sweep(module, **options)["cluster:2x3"] for module in modules(SIR, "square", "2x3"))
    np.testing.assert_allclose(ours.final_size, theirs.final_size, rtol=1e-5)
    assert ours.behaviour.tolist() == ["burnt out"] * 2


@pytest.mark.parametrize("problem", [slow((BISTABLE, "square", "3x3")), (JAMMING,)])
def test_a_fold_or_jamming_is_found_at_any_size(problem):
    ours, theirs = (summary(Findings(survey(module, "beta", None, is_brief=True))) for module in modules(*problem))
    assert (ours.invasion, ours.persistence) == pytest.approx((theirs.invasion, theirs.persistence), rel=1e-7)
    assert [each.kind for each in ours.transitions] == [each.kind for each in theirs.transitions]


@pytest.mark.thorough
@pytest.mark.parametrize("problem", [(SEEDS,), (RIVALS, "chain", "5"), slow((PREDATORS, "square", "2x3"))])
def test_relaxation_finds_the_invasion_of_the_general_solvers_in_other_models(problem, vast):
    invader = {RIVALS: "A", PREDATORS: "P"}.get(problem[0])
    ours, theirs = (
        summary(Findings(survey(module, "beta", None, None, invader, is_brief=True))) for module in modules(*problem)
    )
    assert ours.invasion == pytest.approx(theirs.invasion, rel=1e-6)
    assert ours.persistence in (None, pytest.approx(theirs.persistence, rel=1e-6))
    assert ours.persistence or ours.unknown


@pytest.mark.parametrize(
    ("problem", "beta"), [((SEEDS,), 2.0), slow((RIVALS, "chain", "5"), 2.0), slow((PREDATORS, "square", "2x3"), 1.0)]
)
def test_relaxation_finds_the_steady_states_of_the_general_solvers_in_other_models(problem, beta, vast):
    found = (cg.steady_states(module, parameters={"beta": beta}) for module in modules(*problem))
    for ours, theirs in zip(*found, strict=True):
        assert ours.variables == pytest.approx(theirs.variables, rel=1e-6, abs=1e-9)
        assert (ours.stability, ours.rate) == (theirs.stability, pytest.approx(theirs.rate, rel=1e-2))


def test_relaxation_has_the_exact_correlation_and_slowest_mode_of_the_ising_chain(vast):
    (state,) = cg.steady_states(modules(MAGNET)[0], parameters={"beta": 0.5})
    assert state.variables["p_DDDDDDD"] == pytest.approx(0.5 * ((1 + np.tanh(0.5)) / 2) ** 6, rel=1e-7)
    assert (state.stability, state.rate) == ("stable", pytest.approx(np.tanh(1) - 1, rel=1e-2))


def test_a_vast_cluster_is_integrated_to_its_jammed_end(vast):
    with pytest.warns(cg.ClosuregenWarning, match="too many for any method but relaxation|could not be established"):
        found = cg.steady_states(modules("dimer")[0], initial={"A": 0})
    assert [state.densities["E"] for state in found] == pytest.approx([np.exp(-2), 0])


@pytest.mark.slow
def test_jammed_states_are_neutral_though_the_eigenvalues_are_rough():
    flory, _ = cg.steady_states(cg.derive("dimer", "chain", "cluster:10"), initial={"A": 0})
    assert (flory.densities["E"], flory.stability) == (pytest.approx(np.exp(-2)), "neutral")


def test_a_sweep_is_iterated_though_the_default_start_lacks_the_invader(vast):
    ordered, shuffled = (modules(text, "square", "2x3")[0] for text in (SIRS, "\n".join(SIRS.split("\n")[::-1])))
    first, second = (cg.sweep(module, {"beta": [1.0]})["cluster:2x3"] for module in (ordered, shuffled))
    assert second.densities["I"] == pytest.approx(first.densities["I"], rel=1e-6)
    assert first.densities["I"] > 0.1


@pytest.mark.slow
def test_a_large_cluster_has_the_fold_at_which_its_endemic_state_is_lost():
    system = cg.derive(BISTABLE, "square", "cluster:4x4")
    fold, _ = cg.threshold(system, "beta").transitions
    assert (fold.kind, fold.stable) == ("fold", "above")
    runs = (
        cg.solve(system, parameters={"beta": fold.value * f}, initial={"I": 0.9}, times=[600]) for f in (0.99, 1.01)
    )
    assert [run.densities["I"][0] > fold.resident["I"] for run in runs] == [False, True]


@pytest.mark.slow
def test_stalled_domains_give_no_transition():
    model = "S -> I : beta * n(I) * (n(I) - 1) / 2 + 0.02 * beta * n(I)\nI -> S : 1"
    with pytest.raises(cg.NumericalError, match=r"stability not established, at beta = 1\.8"):
        cg.threshold(cg.derive(model, "square", "cluster:4x4"), "beta")


def test_a_vast_cluster_with_a_fold_says_what_it_does_not_know(vast):
    module = modules(BISTABLE, "square", "3x3")[0]
    with pytest.warns(cg.ClosuregenWarning, match="its stability not established"):
        found = cg.threshold(module, "beta")
    assert found.invasion is not None
    assert found.persistence is None
    states = cg.steady_states(module, parameters={"beta": 0.99 * found.invasion})
    assert [state.stability for state in states] == ["stable", "unstable", "stable"]


def test_a_vast_cluster_keeps_its_variables_at_the_last_time_alone(vast, monkeypatch):
    monkeypatch.setattr("closuregen.runtime.records.MAX_KEPT", 10)
    options = {"parameters": {"beta": 2}, "initial": {"I": 0.1}, "times": [1, 2]}
    ours, theirs = (cg.solve(module, **options) for module in modules(SIS))
    np.testing.assert_allclose(ours.densities["I"], theirs.densities["I"], rtol=1e-7)
    np.testing.assert_allclose(ours.variables["p_SSSSSSI"], theirs.variables["p_SSSSSSI"][-1:], rtol=1e-7)


@pytest.mark.parametrize("density", [1e-4, 0.2])
def test_a_branch_point_is_a_steady_state_with_its_density(density):
    searches = (survey(each, "beta", None, is_brief=True) for each in modules(SIS))
    ours, theirs = (next(branch_points(each.axis, each.crossings[0], [density])) for each in searches)
    module, (value, y) = modules(SIS)[0], ours
    assert value == pytest.approx(theirs[0], rel=1e-8)
    assert module.densities(y)["I"] == pytest.approx(density)
    assert np.abs(module.rhs(0, y, value)).max() < 1e-8 * density
