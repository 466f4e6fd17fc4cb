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
def test_the_uncertainty_covers_the_critical_point_of_the_chain(lengths):
    limit = cg.extrapolate([derive("sis", "chain", f"cluster:{n}") for n in lengths], "beta")
    assert abs(limit.value - 1.64892) < limit.uncertainty < abs(limit.thresholds[-1].invasion - 1.64892) / 3
    assert limit.sides == tuple(sorted(lengths))


@pytest.mark.parametrize(
    ("model", "graph", "blocks", "simulated"),
    [
        ("sis", "square", "1x2 2x3 3x4", 0.4122),
        ("sis", "triangular", "1x1 2x2 3x3", 0.258),
        # The 2x2 is unusually good, so the parabola overshoots.
        pytest.param("sis", "triangular", "2x2 3x3 4x4", 0.258, marks=pytest.mark.slow),
        ("sir", "square", "1x1 2x2 3x3", 1.17),
    ],
)
def test_the_uncertainty_covers_the_critical_points_of_planar_lattices(model, graph, blocks, simulated):
    limit = cg.extrapolate([derive(model, graph, f"cluster:{block}") for block in blocks.split()], "beta")
    assert abs(limit.value - simulated) < limit.uncertainty < 0.2 * simulated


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
def test_a_short_or_mixed_family_is_refused(family, message):
    with pytest.raises(cg.ClosureError, match=message):
        cg.extrapolate([derive("sis", *member) for member in family], "beta")
