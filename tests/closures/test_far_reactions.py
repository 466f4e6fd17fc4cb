"""Closures of paths, triangles, directions, counts at each site and sums, against exact and published results."""

import math
import pickle

import numpy as np
import pytest
import sympy
from far_models import KINDS, far_models
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import some_state, uneven_densities, values_for

import closuregen as cg
from closuregen.closures.clusters import closed_cluster
from closuregen.equations.lines import Lines
from closuregen.equations.tables import Tables
from closuregen.hierarchies.symbolic.quantities import Quantity
from closuregen.runtime.arrays import dense

quietly = pytest.mark.filterwarnings("ignore::closuregen.ClosuregenWarning")


def last(model, graph, closure, until, initial, **parameters):
    run = cg.solve(cg.derive(model, graph, closure), parameters=parameters, initial=initial, times=[0, until])
    return {state: values[-1] for state, values in run.densities.items()}


def change_under(model, graph, probability):
    """The exact derivative of each pair's probability, from the hierarchy, if patterns have these probabilities."""
    found = {}
    for equation in cg.hierarchy(model, graph, 2).equations:
        known = {symbol: probability(dict(symbol.pattern)) for symbol in equation.rhs.atoms(Quantity)}
        known |= {sympy.Symbol(name): value for name, value in values_for(model).items()}
        found["".join(state for _, state in equation.lhs.expr.pattern)] = float(sympy.S(equation.rhs.xreplace(known)))
    return found


@pytest.mark.thorough
@pytest.mark.parametrize("kind", ["path", "counts", "sum"])
@settings(max_examples=4)
@given(data=st.data())
def test_pairs_are_exact_for_a_markov_field_on_a_tree(kind, data):
    model = data.draw(far_models(kind, max_states=2))
    pairs = {"AA": 0.4, "AB": 0.15, "BA": 0.15, "BB": 0.3}
    sites = {"A": 0.55, "B": 0.45}

    def markov(pattern):
        return sites[pattern[()]] * math.prod(
            pairs[pattern[at[:-1]] + state] / sites[pattern[at[:-1]]] for at, state in pattern.items() if at
        )

    module, exact = cg.derive(model, "regular:3", "pair").module(), change_under(model, "regular:3", markov)
    names = [name.removeprefix("p_") for name in module.VARIABLES]
    found = module.rhs(0, [pairs[name] for name in names], *values_for(model).values())
    np.testing.assert_allclose(found, [exact[name] for name in names], atol=1e-13)


SETTINGS = {
    "path": [("square", "cluster:2x2"), ("regular:3", "cluster:star"), ("square", "pair")],
    "triangle": [("kagome", "cluster:triangle"), ("kagome", "pair"), ("kagome", "mean-field")],
    "direction": [("chain", "cluster:3"), ("chain", "pair"), ("chain", "mean-field")],
    "counts": [("honeycomb", "cluster:star"), ("chain", "cluster:3"), ("regular:3", "mean-field")],
    "sum": [("chain", "cluster:3"), ("regular:3", "pair"), ("chain", "mean-field")],
}


@pytest.mark.thorough
@quietly
@pytest.mark.parametrize("kind", [pytest.param(kind, marks=[pytest.mark.slow] * (kind == "counts")) for kind in KINDS])
@settings(max_examples=2)
@given(data=st.data())
def test_the_start_is_exact_and_the_jacobian_agrees_with_differences(kind, data):
    model = data.draw(far_models(kind, max_states=2, max_sites=3))
    p, shares = list(values_for(model).values()), uneven_densities(model.states)
    for graph, closure in SETTINGS[kind]:
        module = cg.derive(model, graph, closure).module()
        exact = change_under(model, graph, lambda pattern: math.prod(map(shares.get, pattern.values())))
        drift = module.densities(module.rhs(0, module.initial_state(shares), *p))
        assert drift == pytest.approx({state: exact[state] for state in model.states}, abs=1e-12)
        y = some_state(module, p)
        differences = [(module.rhs(0, y + h, *p) - module.rhs(0, y - h, *p)) / 2e-7 for h in 1e-7 * np.eye(len(y))]
        np.testing.assert_allclose(dense(module.jacobian(0, y, *p)), np.transpose(differences), atol=1e-5)
        assert sum(module.densities(module.rhs(0, y, *p)).values()) == pytest.approx(0, abs=1e-12)


@pytest.mark.thorough
@quietly
@pytest.mark.parametrize(
    ("model", "graph", "closure"),
    [
        pytest.param("fermi", "square", "cluster:2x2", marks=pytest.mark.slow),
        ("zgb", "chain", "cluster:2"),
        ("death-birth", "regular:3", "pair"),
        ("A + A + E -> E + E + A on triangle : r * n(E, 3)\nE -> A : s", "kagome", "pair"),
    ],
)
def test_tables_and_lines_agree(model, graph, closure, monkeypatch):
    modules = []
    for limit, form in [(0, Tables), (10**6, Lines)]:
        monkeypatch.setattr(closed_cluster, "MAX_TERMS", limit)
        monkeypatch.setattr(closed_cluster, "MAX_TERMS_ON_LATTICE", limit)
        system = cg.derive(model, graph, closure)
        assert isinstance(system.form, form)
        modules.append(system.module())
    p = [0.1 * value for value in values_for(system.model).values()]
    y = some_state(modules[0], p)
    for function in ("rhs", "fluxes"):
        np.testing.assert_allclose(*(getattr(module, function)(0, y, *p) for module in modules), atol=1e-13)


@pytest.mark.parametrize("closure", ["cluster:3", "cluster:4", "cluster:7"])
def test_trimers_jam_at_their_exact_coverage(closure):
    from scipy.integrate import quad

    exact = 3 * quad(lambda u: math.exp(-2 * (1 - u) - (1 - u**2)), 0, 1)[0]
    assert last("3 E -> 3 A : 1", "chain", closure, 1e6, {"A": 0})["A"] == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("closure", ["mean-field", "pair", "cluster:2x2", "cluster:2x3"])
def test_a_reaction_in_every_direction_is_one_without_any(closure):
    others = "states: E, A\nA -> E : 1"
    directed = "\n".join(f"A + E -> A + A along {step} : b" for step in [(0, 1), (1, 0), (0, -1), (-1, 0)])
    ends = [
        last(f"{text}\n{others}", "square", closure, 3, {"A": 0.2}, b=0.5) for text in (directed, "A + E -> 2 A : b")
    ]
    assert ends[0] == pytest.approx(ends[1], abs=1e-8)


@pytest.mark.thorough
@pytest.mark.parametrize("graph", ["triangular", "kagome", "honeycomb"])
@quietly
def test_pairs_by_direction_are_plain_pairs_while_the_direction_is_idle(graph):
    text = "states: E, A\nA + E -> A + A : 0.3 * n(E, 2)\nA + A + E -> E + E + E on triangle : 0.4\nA -> E : 1"
    directed = last(f"{text}\nA + E -> E + A along (0, 1) : d", graph, "pair", 2, {"A": 0.3}, d=0)
    assert directed == pytest.approx(last(text, graph, "pair", 2, {"A": 0.3}), abs=1e-8)


def test_pairs_on_the_chain_are_the_cluster_of_two():
    text = "states: E, A\nA + E -> E + A along 1 : 2\nA + A + E -> A + A + A along -1 : 3\nA -> E : 0.3"
    ends = [last(text, "chain", closure, 5, {"A": 0.4}) for closure in ("pair", "cluster:2")]
    assert ends[0] == pytest.approx(ends[1], abs=1e-8)


@pytest.mark.thorough
@pytest.mark.parametrize(("closure", "critical"), [("pair", 0.2), ("cluster:3", 0.1277), ("cluster:4", 0.1184)])
def test_the_pair_contact_process_has_its_published_critical_points(closure, critical):
    found = cg.threshold(cg.derive("pair-contact", "chain", closure), "p", initial={"A": 1})
    assert (found.persistence, found.spreads) == (pytest.approx(critical, abs=1e-4), "below")


@pytest.mark.slow
def test_a_front_that_advances_is_not_taken_for_a_trace_that_halts():
    found = cg.threshold(cg.derive("pair-contact", "chain", "cluster:8"), "p")
    assert [0.07709 < each.value < 0.1184 for each in found.transitions] == [True, True]


@pytest.mark.thorough
@quietly
def test_a_catalyst_works_within_its_published_window():
    system = cg.derive("zgb", "square", "pair")
    first, *_, final = cg.threshold(system, "y").transitions
    assert (first.kind, first.resident["O"], first.value) == ("invasion", 1, pytest.approx(0.25, abs=5e-4))
    assert (final.kind, final.value) == ("fold", pytest.approx(0.561, abs=5e-4))
    (working,) = [state for state in cg.steady_states(system, parameters={"y": 0.5}) if state.stability == "stable"]
    assert working.densities == pytest.approx(last("zgb", "square", "pair", 1e5, {"C": 0}, y=0.5), abs=1e-7)


@pytest.mark.thorough
@pytest.mark.parametrize("degree", [3, 4])
def test_weak_selection_favours_cooperators_if_the_benefit_exceeds_the_degree(degree):
    system = cg.derive("death-birth", f"regular:{degree}", "pair")
    runs = cg.solve_batch(
        system, parameters={"b": [degree - 0.02, degree + 0.02], "w": 1e-4}, initial={"C": 0.5}, times=[100, 200]
    )
    assert np.sign(np.diff(runs.densities["C"]).ravel()).tolist() == [-1, 1]


def test_simplicial_contagion_has_the_published_fold_in_the_mean_field():
    found = cg.threshold(cg.derive("simplicial", "triangular", "mean-field"), "beta", parameters={"delta": 0.5})
    # Each site has 6 edges and 6 triangles.
    assert (6 * found.invasion, 6 * found.persistence) == pytest.approx((1, 2 * math.sqrt(3) - 3))


@pytest.mark.thorough
@quietly
@pytest.mark.parametrize(("graph", "closure"), [("square", "cluster:2x2"), ("regular:3", "pair"), ("chain", "pair")])
def test_the_time_and_densities_mix_with_far_reactions(graph, closure):
    text = "states: E, A\ntime: t\nE -> A : sum(A, {f} + n(E)) / 4\nA + A -> E + A{shape} : 1 / (1 + {f} * n(E, 2))"
    shape = " along 1" if graph == "chain" else ""
    varying, constant = (cg.derive(text.format(f=f, shape=shape), graph, closure) for f in ("t * density(A)", "f"))
    module, y = varying.module(), some_state(constant.module(), [0.5])
    for function in ("rhs", "fluxes"):
        expected = getattr(constant.module(), function)(0, y, 2 * module.densities(y)["A"])
        np.testing.assert_allclose(getattr(module, function)(2.0, y), expected, atol=1e-13)
    differences = [(module.rhs(2.0, y + h) - module.rhs(2.0, y - h)) / 2e-7 for h in 1e-7 * np.eye(len(y))]
    np.testing.assert_allclose(dense(module.jacobian(2.0, y)), np.transpose(differences), atol=1e-5)


def test_a_steady_state_keeps_the_conserved_density():
    (state,) = cg.steady_states(cg.derive("tasep", "chain", "pair"), initial={"A": 0.3})
    assert state.densities["A"] == pytest.approx(0.3)


def test_a_state_in_which_some_patterns_vanish_is_listed_once():
    text = "I + S -> I + I along (0, 1) : b\nI + S -> I + I along (0, -1) : b\nI -> S : 1"
    states = cg.steady_states(cg.derive(text, "kagome", "mean-field"), parameters={"b": 2})
    assert sorted(state.densities["I"] for state in states) == pytest.approx([0, 1 / 3])


@pytest.mark.parametrize("model", ["zgb", "death-birth", "tasep"])
def test_a_system_survives_pickling(model):
    system = cg.derive(model, "chain", "pair")
    assert pickle.loads(pickle.dumps(system)).python() == system.python()


@pytest.mark.parametrize("closure", ["maxent:2x2", "bethe:2", "kirkwood", "compact-pairwise", "effective-degree"])
@pytest.mark.parametrize("model", ["pair-contact", "fermi", "death-birth", "A + E -> E + A along (0, 1) : 1"])
def test_other_closures_name_those_that_suit(model, closure):
    with pytest.raises(cg.ClosureError, match=r"These do: mean-field, pair, cluster:"):
        cg.derive(model, "square", closure)


def test_closures_by_degree_take_the_degree_of_the_site_that_changes():
    texts = ["S + I -> I + I : b / degree(1)\nI -> S : 1", "S -> I : b * n(I) / degree\nI -> S : 1"]
    for closure in ("compact-pairwise", "effective-degree"):
        ends = [last(text, "degrees:1=0.5,4=0.5", closure, 3, {"I": 0.2}, b=2) for text in texts]
        assert ends[0] == pytest.approx(ends[1], abs=1e-9)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("model", "graph", "closure", "error", "words"),
    [
        (
            "A -> E : 1\nA + E -> E + A along (1, 1) : 1",
            "square",
            "pair",
            cg.ModelError,
            r"model:2: .* follows no bond",
        ),
        ("tasep", "square", "pair", cg.ModelError, r"tasep:3: .* are \(-1, 0\), "),
        ("tasep", "regular:3", "pair", cg.ModelError, "has no directions"),
        ("A + E -> A + A : 2 - n(A, 2)", "square", "pair", cg.ModelError, "model:1: .* negative"),
        ("A + E -> A + A : 1 / n(A, 1)", "square", "pair", cg.ModelError, "model:1: .* no value"),
        ("fermi", "generic", "pair", cg.ClosureError, "one whole number"),
        ("simplicial", "regular:4", "cluster:star", cg.ClosureError, "needs loops"),
        ("death-birth", "regular:12", "pair", cg.LimitError, "limit of 50,000"),
        ("zgb", "regular:6", "cluster:star", cg.LimitError, "limit"),
    ],
)
def test_what_cannot_be_derived_is_refused(model, graph, closure, error, words):
    with pytest.raises(error, match=words):
        cg.derive(model, graph, closure)


def test_a_rate_that_parameters_make_negative_is_refused_with_its_line():
    with pytest.raises(cg.ParameterError, match=r"death-birth:[56]: in one neighbourhood"):
        last("death-birth", "chain", "pair", 1, {"C": 0.5}, b=0.1, w=0.9)


def test_a_triangle_on_a_graph_without_any_gets_a_warning():
    with pytest.warns(cg.ClosuregenWarning, match="simplicial:3: .* never fires"):
        cg.derive("simplicial", "square", "cluster:2x2")
