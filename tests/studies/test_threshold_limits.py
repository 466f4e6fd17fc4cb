"""Thresholds as formulas, and their extrapolation to the whole lattice."""

import functools

import pytest
import sympy

import closuregen as cg

derive = functools.cache(cg.derive)
alpha, beta, gamma, k = sympy.symbols("alpha beta gamma k")


@pytest.mark.parametrize(
    ("model", "graph", "closure", "vary", "known"),
    [
        ("sis", "generic", "mean-field", "beta", gamma / k),
        ("sis", "generic", "pair", "k", 1 + gamma / beta),
        ("sir", "generic", "pair", "beta", gamma / (k - 2)),
        ("seir", "generic", "pair", "beta", gamma / (k - 2)),
        ("sirs", "generic", "pair", "beta", gamma * (gamma + alpha) / ((k - 2) * gamma + (k - 1) * alpha)),
        ("sis", "chain", "cluster:3", "beta", gamma * (1 + sympy.sqrt(2)) / 2),
    ],
)
def test_known_formulas_come_out(model, graph, closure, vary, known):
    assert sympy.cancel(cg.threshold_formula(derive(model, graph, closure), vary) - known) == 0


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("graph", "closure", "time_step", "setting"),
    [("generic", "bethe:1", None, {"k": 7, "theta": 0.6, "gamma": 3}), ("square", "pair", 0.1, {"gamma": 3})],
)
def test_a_formula_holds_far_from_where_it_was_found(graph, closure, time_step, setting):
    system = derive("sis", graph, closure, time_step=time_step)
    value = cg.threshold_formula(system, "beta").subs({sympy.Symbol(name): v for name, v in setting.items()})
    assert float(value) == pytest.approx(cg.threshold(system, "beta", parameters=setting).invasion, rel=1e-6)


@pytest.mark.parametrize(
    ("graph", "closure", "reason"),
    [("triangular", "cluster:triangle", "degree 3"), ("chain", "cluster:5", "more than 15 variables")],
)
def test_the_lack_of_a_formula_is_explained(graph, closure, reason):
    with pytest.raises(cg.ClosureError, match=reason):
        cg.threshold_formula(derive("sis", graph, closure), "beta")


@pytest.mark.parametrize("lengths", [(1, 2, 3), (4, 2, 3), (3, 4, 5), (2, 4, 6)])
def test_the_parabola_covers_the_critical_point_of_the_chain(lengths):
    limit = cg.extrapolate([derive("sis", "chain", f"cluster:{n}") for n in lengths], "beta", method="parabola")
    assert abs(limit.value - 1.64892) < limit.uncertainty < abs(limit.thresholds[-1].invasion - 1.64892) / 3
    assert limit.sides == tuple(sorted(lengths))


def limit_of(model, graph, shapes, vary="beta", **options):
    return cg.extrapolate([derive(model, graph, f"cluster:{shape}") for shape in shapes.split()], vary, **options)


def test_the_parabola_covers_the_critical_point_of_the_square_lattice():
    limit = limit_of("sis", "square", "1x2 2x3 3x4", method="parabola")
    assert abs(limit.value - 0.4122) < limit.uncertainty < 0.08


@pytest.mark.parametrize(
    ("model", "graph", "shapes", "true", "universality"),
    [
        ("sis", "chain", "6 4 5", 1.64892, "directed percolation in 1 dimension"),
        ("sis", "triangular", "triangle star", 0.25797, "directed percolation in 2 dimensions"),
        pytest.param(
            "sir", "square", "2x2 3x3", 1.1665, "dynamical percolation in 2 dimensions", marks=pytest.mark.slow
        ),
    ],
)
def test_the_anomaly_finds_known_critical_points(model, graph, shapes, true, universality):
    limit = limit_of(model, graph, shapes)
    assert limit.value == pytest.approx(true, rel=3e-3)
    assert abs(limit.value - true) < limit.uncertainty < 0.035 * true
    assert (limit.method, limit.universality) == ("anomaly", universality)


def test_the_amplitudes_are_those_of_the_exact_steady_states():
    """On the chain, I = 1 - 1/(2β) under the mean field, and (2β - 2)/(2β - 1) under the pair closure."""
    limit = cg.extrapolate([derive("sis", "chain", name) for name in ("mean-field", "pair")], "beta")
    assert limit.amplitudes == pytest.approx([1, 2], rel=1e-3)


@pytest.mark.thorough
def test_two_unlike_clusters_of_nearly_one_amplitude_do_not_decide_the_estimate():
    with pytest.warns(cg.ClosuregenWarning, match="cluster:3x4 was left out.*pair takes its place"):
        limit = limit_of("sis", "square", "3x3 3x4")
    assert limit.value == pytest.approx(0.41219, rel=5e-3)


def test_a_strip_gives_no_estimate():
    with pytest.raises(cg.ClosureError, match="cluster:2x5 is over twice as long as it is wide"):
        limit_of("sis", "square", "2x2 2x5")


@pytest.mark.thorough
def test_two_estimates_that_agree_by_chance_do_not_shrink_the_uncertainty():
    limit = limit_of("sis", "triangular", "triangle 2x2 3x3")
    assert abs(limit.value - 0.25797) < limit.uncertainty < 0.004


def test_a_search_that_fails_is_named_as_the_cause(monkeypatch):
    monkeypatch.setattr("closuregen.analysis.bifurcations.invasions.InvasionSearch.crossings", [])
    monkeypatch.setattr("closuregen.analysis.bifurcations.invasions.InvasionSearch.doubts", lambda *_: ["it diverged"])
    with pytest.raises(cg.ClosureError, match="threshold of cluster:2 is incomplete: it diverged"):
        limit_of("sir", "chain", "2 3")


def test_a_rate_that_is_set_to_0_couples_no_sites():
    lines = [f"S + I -> I + I along {step} : {rate}" for step, rate in [("(0, 1)", "beta"), ("(1, 0)", "across")]]
    with pytest.warns(cg.ClosuregenWarning, match="no copy"):
        limit = limit_of("\n".join([*lines, "I -> S : 1"]), "square", "1x3 1x4", parameters={"across": 0})
    assert limit.universality == "directed percolation in 1 dimension"
    assert limit.value == pytest.approx(3.3055, rel=0.01)


@pytest.mark.slow
def test_the_amplitude_of_rare_cases_is_measured_near_the_threshold():
    system = derive("sirs", "square", "cluster:3x3")
    limit = limit_of("sirs", "square", "2x2 3x3", parameters={"alpha": 0.1})
    (endemic,) = cg.steady_states(system, parameters={"alpha": 0.1, "beta": 1.001 * limit.points[-1]}).stable
    assert limit.amplitudes[-1] == pytest.approx((1 - endemic.densities["S"]) / 0.001, rel=0.02)


def test_a_refused_extrapolation_tells_the_thresholds_that_it_found():
    with pytest.raises(cg.ClosureError, match=r"The threshold of mean-field is 0\.25\b"):
        cg.extrapolate(
            [derive("harada-iwasa", "square", name) for name in ("mean-field", "pair")],
            "b",
            parameters={"g": 0.5, "d": 0.25},
        )


def test_varying_the_recovery_gives_the_reciprocal_point():
    limit = limit_of("sis", "chain", "4 5", "gamma", parameters={"beta": 1})
    assert 1 / limit.value == pytest.approx(limit_of("sis", "chain", "4 5").value, rel=1e-4)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("lines", "beta_of"),
    [
        ("S + I -> I + I : x\nI -> S : 1 - x", lambda x: x / (1 - x)),
        ("S + I -> I + I : 1\nI -> S : 0.5\nI -> S : x", lambda x: 1 / (0.5 + x)),
        ("S -> I : (0.5 + x) * n(I)\nI -> S : 1", lambda x: 0.5 + x),
    ],
)
def test_the_estimate_does_not_depend_on_how_a_rate_is_written(lines, beta_of):
    limit = limit_of(lines, "chain", "4 5", "x")
    assert beta_of(limit.value) == pytest.approx(limit_of("sis", "chain", "4 5").value, rel=2e-4)


@pytest.mark.slow
def test_the_parabola_follows_the_point_at_which_a_process_jams_and_gives_no_negative_rate():
    limit = limit_of("pair-contact", "chain", "4 6 8", "p", method="parabola")
    assert limit.points == tuple(found.persistence for found in limit.thresholds)
    with pytest.raises(cg.ClosureError, match="passes 0"):
        limit_of("pair-contact", "chain", "4 5 6", "p", method="parabola")


def test_an_exponent_that_the_clusters_contradict_is_used_with_a_warning():
    with pytest.warns(cg.ClosuregenWarning, match="give the exponent 0.28, and not 0.8, which was given"):
        limit = limit_of("sis", "chain", "4 5 6", exponent=0.8)
    assert (limit.exponent, limit.universality) == (0.8, None)
    assert limit.value < 1.6


@pytest.mark.parametrize(
    ("model", "shapes", "cause"),
    [
        ("S + I -> I + I : beta\nS -> I : 0.2*density(I)\nI -> S : 1", "2 3 4", "couples all sites"),
        ("states: S, I, V\nS + I -> I + I : beta\nI -> S : 1", "3 4", "sum of densities is conserved.*--exponent"),
    ],
)
def test_where_the_anomaly_or_its_class_does_not_hold_there_is_no_estimate(model, shapes, cause):
    with pytest.raises(cg.ClosureError, match=cause):
        limit_of(model, "chain", shapes, initial={"I": 0.1})


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("shapes", "cause"), [("3 4 5", "spreads sooner"), ("5 6", "nothing shows that the amplitudes")]
)
def test_amplitudes_that_do_not_grow_give_no_estimate(shapes, cause):
    """The pair contact process is critical at 0.0771. Clusters 5 and 6 alone would give 0.102 ± 0.001."""
    with pytest.raises(cg.ClosureError, match=cause):
        limit_of("pair-contact", "chain", shapes, "p", initial={"A": 1})


@pytest.mark.thorough
def test_a_class_that_the_clusters_contradict_must_be_asked_for():
    """SIS in steps of 1 is directed bond percolation, whose threshold is 0.6447."""
    chains = [derive("sis", "chain", f"cluster:{n}", time_step=1) for n in (3, 4, 5)]
    with pytest.raises(cg.ClosureError, match=r"and not 0.2765, that of directed percolation.*--exponent"):
        cg.extrapolate(chains, "beta")
    with pytest.warns(cg.ClosuregenWarning, match="which was given"):
        limit = cg.extrapolate(chains, "beta", exponent=0.2765)
    assert limit.value == pytest.approx(0.6447, abs=limit.uncertainty)


@pytest.mark.parametrize(
    ("family", "message"),
    [
        ([("square", "cluster:1x1"), ("square", "cluster:2x2"), ("square", "cluster:2x2")], "at least three"),
        ([("square", "cluster:1x1"), ("square", "cluster:2x2"), ("square", "cluster:2x3")], "differ in shape"),
        ([("square", "cluster:1x1"), ("triangular", "cluster:2x2"), ("square", "cluster:3x3")], "the graph"),
        ([("chain", "cluster:2"), ("chain", "cluster:3"), ("chain", "maxent:4")], "kind of closure"),
        ([("chain", "pair"), ("chain", "cluster:3"), ("chain", "cluster:4")], "pair is not a block"),
    ],
)
def test_the_parabola_refuses_a_short_or_mixed_family(family, message):
    with pytest.raises(cg.ClosureError, match=message):
        cg.extrapolate([derive("sis", *member) for member in family], "beta", method="parabola")
