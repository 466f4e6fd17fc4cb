"""The general engine and the fluxes, against the master equation and exact results."""

import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numba
import numpy as np
import pytest
from simulation.forms import FORMS, KITE, model_of

import closuregen as cg
from closuregen.cli import main
from closuregen.groundwork.errors import ClosuregenWarning, InputError, ModelError, ParameterError
from closuregen.model import as_model, evaluate
from closuregen.model.rates import FUNCTIONS
from closuregen.simulation import general, master_equation, sampling, simulate
from closuregen.simulation.intervals import enclose
from closuregen.simulation.programs import program

TRIMER = "E + E + E -> A + A + A : 1"
EXCLUSION = "states: E, A\nA + E -> E + A along 1 : 1"
ON_EDGES = "A + B -> B + B : 1\nB + B -> C + A : 2\nC -> A : 1 + n(B) / degree\nB -> C : degree / 3"


@pytest.fixture(params=["thinning", "weights", "alternating"])
def proposals(request, monkeypatch):
    """Hold the engine to one way of proposing wherever it has the choice, or make it change at each output time."""
    advance = general._advance

    def steered(sites, rules, run, fixed_cost, stop):
        if not run.status["renewals"][0]:
            run.status["switch_cost"] = math.inf if request.param == "thinning" else -1
        return advance(sites, rules, run, math.inf, stop)

    def alternating(sites, rules, run, fixed_cost, stop):
        run.status["switch_cost"], sites.clock["wasted"] = 3, 4
        return advance(sites, rules, run, 0.0, sites.clock["output"][0] + 1)

    monkeypatch.setattr(general, "_advance", alternating if request.param == "alternating" else steered)


def assert_agrees_with_master_equation(model, graph, size=None, runs=2500):
    initial, times, rarest = {"B": 0.3, "C": 0.2}, [0, 0.21, 0.6, 1.2], 3 / runs
    equation = master_equation(model, graph, size=size)
    exact = equation.evolve(equation.initial(initial), times)
    with ThreadPoolExecutor(1) as one_thread:
        run = simulate(model, graph, size=size, initial=initial, times=times, runs=runs, seed=1, executor=one_thread)
    for state, density in equation.densities(exact).items():
        assert np.all(np.abs(run.densities[state] - density) <= 4.5 * run.standard_errors[state] + rarest / 6)
    fluxes = np.transpose([equation.fluxes(row, t) for row, t in zip(exact, times, strict=True)])
    assert np.all(np.abs(run.fluxes - fluxes) <= 4.5 * np.array(run.flux_standard_errors) + rarest / 6)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_agrees_with_the_master_equation(form, proposals):
    reactions, graph, size = FORMS[form]
    assert_agrees_with_master_equation(model_of(reactions), graph, size, runs=1500)


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(5))
def test_random_mixtures_of_forms_on_random_graphs_agree_with_the_master_equation(seed):
    rng = np.random.default_rng(seed)
    lines = [line for reactions, _, size in FORMS.values() if not size for line in reactions.splitlines()]
    renamed = (line.translate(str.maketrans("ABC", "".join(rng.permutation(list("ABC"))))) for line in lines)
    model = model_of("\n".join(rng.choice(list(renamed), 5, replace=False)))
    assert_agrees_with_master_equation(model, nx.gnm_random_graph(5, 7, seed=seed))


@pytest.mark.thorough
@pytest.mark.parametrize("extra", ["", "\nA -> C : n(B)^2"], ids=["thinning", "rejection-free"])
@pytest.mark.parametrize("samples", [0, 10**6])
def test_fluxes_on_sites_and_edges_are_unbiased_from_however_few_sites(monkeypatch, extra, samples):
    monkeypatch.setattr(sampling, "FLUX_SAMPLES", samples)
    assert_agrees_with_master_equation(model_of(ON_EDGES + extra), nx.wheel_graph(7), runs=4000)


def test_the_flux_of_paths_through_a_hub_is_unbiased():
    run = simulate(TRIMER, nx.star_graph(40), initial={"A": 0}, times=[0], runs=400, seed=1)
    assert run.fluxes[0] == pytest.approx(math.comb(40, 2) / 41, abs=4 * run.flux_standard_errors[0][0])
    assert 0 < run.flux_standard_errors[0][0] < 0.1


def test_trimers_jam_at_their_exact_coverage():
    run = simulate(TRIMER, "chain", initial={"A": 0}, times=[0, 1e9], size=30_000, runs=10, seed=1)
    assert run.densities["A"][-1] == pytest.approx(0.823653, abs=4 * run.standard_errors["A"][-1])
    assert run.fluxes[0].tolist() == [1, 0]


def test_the_exclusion_process_carries_its_exact_current():
    run = simulate(EXCLUSION, "chain", initial={"A": 0.3}, times=[0, 5], size=30_000, runs=8, seed=1)
    assert run.fluxes[0] == pytest.approx(0.21, abs=0.003)
    assert run.events / (run.runs * run.nodes * 5) == pytest.approx(0.21, abs=0.002)


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        ("50 * (t >= 20) * (t < 20.01)", 0.5),
        ("100 * exp(-((t - 17.3) / 0.001)^2)", 0.1 * math.sqrt(math.pi)),
        ("(t - floor(t) < 0.01) * (t < 50)", 0.5),
        ("t > 1e9 - 1", 1),
        ("(t > 1000 * degree) * (t < 1000 * degree + 0.3)", 0.3),
        ("(t >= 29) * sqrt(t - 29) * (t < 30)", 2 / 3),
        ("degree - degree * (t > 0.25)", 0.5),
    ],
)
def test_a_pulse_leaves_its_exact_share_of_survivors(rate, hazard):
    run = simulate(f"time: t\nA -> B : {rate}", "chain", initial={"B": 0}, times=[1e9], size=5000, runs=8, seed=1)
    assert run.densities["A"][0] == pytest.approx(math.exp(-hazard), abs=0.01)  # four standard errors


@pytest.mark.parametrize(
    "reactions",
    [
        "A + B -> B + B : 0.1 * (1 + cos(t))\nB -> A : 1",
        "A -> B : 0.5 * density(B) + 0.1 * n(B) / degree\nB -> A : 1",
        "A -> B : tanh(n(B) * (1 + cos(t))) / 9\nB -> A : 1",
        "B + B -> A + A : 1\nB + B + A -> B + B + B : 0.01",
        "A -> B : sum(B, 1 / degree) * density(B)\nB -> A : 1",
    ],
)
def test_a_run_ends_once_nothing_can_happen(reactions):
    run = simulate(model_of(reactions), "poisson:3", initial={"B": 0.3}, times=[1e15], size=2000, runs=2, seed=1)
    assert run.events > 0
    assert not np.any(run.fluxes)


def test_a_run_is_the_same_however_it_is_watched_and_wherever_it_is_done(monkeypatch):
    model = model_of(FORMS["entangled"][0] + "\n" + FORMS["paths"][0])
    options = {"initial": {"B": 0.3}, "size": 200, "runs": 3, "seed": 1}
    plain = simulate(model, "poisson:3", times=[2], **options)
    monkeypatch.setattr(general, "CACHED_ENDS", 0)
    sent = pickle.loads(pickle.dumps(model))
    watched = simulate(sent, "poisson:3", times=np.linspace(0, 2, 9), patterns="site", **options)
    assert watched.events == plain.events > 0
    assert watched.table().rows[-1] == plain.table().rows[-1]
    assert watched.patterns["site"].probability("B").mean == pytest.approx(watched.densities["B"])


def test_bounds_hold_every_value_of_every_function():
    calls = [f"{name}(n(A) / 2 - 1{'' if count else ', n(B)'})" for name, (_, _, count) in FUNCTIONS.items()]
    powers = ["n(A)^2", "n(A)^3", "1 / n(A)", "n(A)^-2", "n(A)^n(B)", "2^n(A)", "n(A) * n(B)", "n(A) > n(B)"]
    bound, rng = numba.njit(lambda *arguments: enclose(*arguments)), np.random.default_rng(1)
    for text in [*calls, *powers]:
        rate = as_model(f"A -> B : {text}").reactions[0].rate
        code = np.array(list(program(rate, {}, {"n(A)": 0, "n(B)": 1})), dtype=float)
        for ends in np.sort(rng.integers(-12, 13, (40, 2, 2)), axis=1).astype(float):
            a, b = np.meshgrid(np.arange(ends[0, 0], ends[1, 0] + 0.01, 1 / 16), np.linspace(*ends[:, 1], 29))
            values = evaluate(rate, {"n(A)": a, "n(B)": b})
            low, high = bound(code, 0, len(code), ends, np.empty(40))
            if np.isfinite(values).all():
                assert (low, high) == pytest.approx((values.min(), values.max()), abs=1e-3), (text, ends)
            else:
                assert not np.isfinite([low, high]).all(), (text, ends)


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("1e-9 * (2 - t)", r"is -\S+ where t = 2\.00"),
        ("1e-6 * (1 - 2 * (t > 3) * (t < 3.01))", r"is -1e-06 where t = 3(\.00\d*)?;"),
        ("1e-9 * sqrt(2 - t)", "is nan where t = 2;"),
        ("1 / t", "is inf where t = 0;"),
        ("1 / density(B)", r"is inf where density\(B\) = 0;"),
        ("9 * (0.505 - density(B))", r"is -0.045 where density\(B\) = 0.51;"),
        ("(1 + t) * (1.5 - n(B))", r"is -\S+ where n\(B\) = 2, t = "),
        ("sum(A, n(A) - 3)", r"is -2 where sum\(A, n\(A\) - 3\) = -2;"),
    ],
)
def test_a_bad_rate_is_refused_with_its_line_and_where_the_run_met_it(rate, words):
    with pytest.raises(ParameterError, match=f"^model:2: the rate of 'A -> B' {words}"):
        simulate(f"time: t\nA -> B : {rate}", "chain", initial={"B": 0}, times=[10], size=100, runs=1, seed=1)


def test_a_rate_may_be_bad_where_the_run_never_goes():
    model = "time: t\nA + B -> B + B : 1 / density(B) / n(B, 1)\nB -> A : 5 - t"
    assert simulate(model, "chain", initial={"B": 0}, times=[10], size=100, runs=1).events == 0
    assert simulate(model, "chain", initial={"B": 0.5}, times=[4.9], size=100, runs=1).events > 0


@pytest.mark.parametrize(("graph", "words"), [("square", "follows no bond"), ("regular:2", "needs a lattice")])
def test_a_direction_must_be_one_of_the_graph(graph, words):
    with pytest.raises(ModelError, match=f"^model:2: .*{words}"):
        simulate(EXCLUSION, graph, times=[1])


def test_a_reaction_on_triangles_warns_of_a_graph_without_any():
    model, options = "A + A + A -> B + B + B on triangle : 1", {"initial": {"B": 0}, "times": [9], "runs": 1}
    with pytest.warns(ClosuregenWarning, match="^model:1: .*no triangles"):
        assert simulate(model, "square", size=100, **options).events == 0
    assert simulate(model, KITE, **options).events == 1


def test_fluxes_enter_the_table_only_on_request(capsys):
    options = {"parameters": {"beta": 1}, "initial": {"I": 0.5}, "times": [0, 1], "size": 100, "seed": 1}
    run = simulate("sis", "square", runs=3, **options)
    assert run.fluxes[1] == pytest.approx(run.densities["I"])
    assert len(run.table().columns) == 5
    assert run.table(fluxes=True).columns[5:] == ["flux 1", "flux 2", "flux 1 standard error", "flux 2 standard error"]
    assert [row[6] for row in run.with_fluxes().table().rows] == json.loads(run.content("run.json"))["fluxes"][1]
    assert run.with_fluxes().plot().lines[-1].get_label() == "flux 2"
    stepped = simulate("sis", "square", runs=1, time_step=0.1, **options)
    assert "fluxes" not in stepped.to_dict()
    with pytest.raises(InputError, match="discrete time"):
        stepped.with_fluxes()
    main(
        [
            "simulate",
            "sis",
            "--graph",
            "chain",
            "--set",
            "beta=1",
            "--initial",
            "I=0.5",
            "--until",
            "1",
            "--size",
            "9",
            "--runs",
            "1",
            "--fluxes",
        ]
    )
    assert "flux 2" in capsys.readouterr().out


def test_a_huge_flux_has_a_finite_standard_error():
    run = simulate("A -> B : 1e200", "chain", initial={"B": 0.5}, times=[0], size=100, runs=5, seed=1)
    assert 0 < run.flux_standard_errors[0][0] <= run.fluxes[0][0] < 1e200


def test_the_simulated_points_of_a_sweep_follow_a_rate_that_holds_a_density():
    system = cg.derive("E -> P : b * density(P)\nP -> E : 1", "square", "mean-field")
    points = cg.sweep(system, {"b": [2, 4]}, simulate=True, size=900, runs=2, seed=1).simulation
    assert points.densities["P"] == pytest.approx([1 / 2, 3 / 4], abs=0.015)
