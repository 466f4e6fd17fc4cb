"""Every closure takes the time and densities in its rates."""

import numpy as np
import pytest
import sympy
from scipy.linalg import expm

import closuregen as cg
from closuregen.equations.closed import TIME
from closuregen.runtime.arrays import dense
from closuregen.runtime.loading import as_ode

DEGREES = "degrees:2=0.5,3=0.5"
CLOSURES = [
    ("square", "mean-field"),
    ("square", "pair"),
    ("square", "cluster:2x2"),
    ("square", "cluster:3x3"),
    ("square", "maxent:2x2"),
    ("square", "power-1"),
    ("triangular", "kirkwood"),
    ("triangular", "maxent-triangle"),
    (DEGREES, "degree-mean-field"),
    (DEGREES, "compact-pairwise"),
    (DEGREES, "heterogeneous-pairwise"),
    (DEGREES, "effective-degree"),
    ("complete:20", "count-master"),
    ("complete:20", "binomial"),
]
FORMULAS = [
    "exp(-{x})",
    "(1 + floor(3 * {x}))",
    "max({x}, 0.123)",
    "abs({x} - 0.123)",
    "(2 + sign({x} - 0.123))",
    "(1 + ({x} > 0.123))",
    "1 / {x}",
    "{x}^2 / (0.1 + {x}^2)",
    "(2 + sin(t * {x}))",
    "sqrt({x})",
    "{x}^(1 + t)",
]


def sis(infection, recovery):
    return f"states: S, I\ntime: t\nS + I -> I + I : {infection}\nI -> S : {recovery}"


@pytest.mark.filterwarnings("ignore::closuregen.ClosuregenWarning")
@pytest.mark.parametrize(("graph", "closure"), CLOSURES)
def test_the_flow_and_its_jacobian(graph, closure):
    rng = np.random.default_rng(CLOSURES.index((graph, closure)))
    first, second = (each.format(x=f"density({s})") for each, s in zip(rng.choice(FORMULAS, 2), "IS", strict=True))
    rates = f"a * (1 + (t > 1)) * {first}", f"(2 + cos(t)) * {second}"
    system, t, p = cg.derive(sis(*rates), graph, closure), 1.3, np.array([0.7])
    module, compiled = system.module(), as_ode(system)
    y = np.mean([module.initial_state({"I": share}) for share in (0.2, 0.3, 0.35)], axis=0)
    flow = module.rhs(t, y, *p)
    assert compiled.flow(y, p, t) == pytest.approx(flow, rel=1e-9, abs=1e-13)
    assert module.rhs(t, np.c_[y, y], np.array([0.7, 0.1]))[:, 0] == pytest.approx(flow, rel=1e-6, abs=1e-13)

    if closure not in ("count-master", "binomial"):  # the same as constant rates with the present values
        present = {f"density({s})": repr(float(value)) for s, value in module.densities(y).items()}
        frozen = sis(*rates).replace("time: t", f"t = {t}")
        for name, value in present.items():
            frozen = frozen.replace(name, f"({value})" if "^(" not in frozen else f"rho_{name[-2]}")
        fixed = cg.derive(frozen, graph, closure).module()
        values = {"a": 0.7, "t": t} | {f"rho_{name[-2]}": float(value) for name, value in present.items()}
        assert fixed.rhs(0, y, *map(values.get, fixed.PARAMETERS)) == pytest.approx(flow, rel=1e-6, abs=1e-12)

    if compiled.jacobian:
        direction = y * rng.normal(size=len(y))
        slope = (module.rhs(t, y + 1e-6 * direction, *p) - module.rhs(t, y - 1e-6 * direction, *p)) / 2e-6
        for jacobian in (module.jacobian(t, y, *p), compiled.jacobian(t, y, p)):
            assert dense(jacobian) @ direction == pytest.approx(slope, rel=1e-5, abs=1e-7)
    assert np.isfinite(cg.solve(system, parameters={"a": 0.1}, initial={"I": 0.3}, times=[1e-2]).densities["I"]).all()


@pytest.mark.parametrize(("graph", "closure"), [("square", "pair"), ("square", "cluster:3x3"), CLOSURES[9]])
def test_a_reduced_system_keeps_only_the_laws_that_a_pulse_keeps(graph, closure):
    model = "time: t\nS + I -> I + I : 1\nI + S -> S + S : 1\nS -> I : 9 * (abs(t - 1) < 0.01) * density(S)"
    systems = (cg.derive(model, graph, closure, reduced=reduced) for reduced in (False, True))
    full, reduced = (cg.solve(each, initial={"I": 0.2}, times=[2]).densities["I"] for each in systems)
    assert full > 0.25 and reduced == pytest.approx(full, rel=1e-6)


def test_a_reduced_system_keeps_only_the_laws_that_hold_at_all_densities():
    model = "S + I -> I + I : 1\nI + S -> S + S : 1\nS -> I : (density(I) < 1e-4)"
    assert not cg.derive(model, "square", "pair", reduced=True).totals


@pytest.mark.parametrize("closure", ["pair", "cluster:3x3", "effective-degree"])
def test_a_division_by_a_vanishing_density_is_guarded(closure):
    module = cg.derive(
        sis("t / density(I)", "1 + 1 / density(I)"), "regular:4" if "-" in closure else "square", closure
    )
    module = module.module()
    assert not module.rhs(1.0, module.initial_state({"I": 0})).any()


def test_count_master_is_the_chain_on_a_complete_graph():
    nodes, model = 12, sis("0.3 * (1 - density(I))^2", "(1 + 2 * (t > 1)) / (1 + density(S))")
    count = np.arange(nodes + 1)

    def generator(factor):
        up, down = 0.3 * (1 - count / nodes) ** 2 * count * (nodes - count), factor * count / (2 - count / nodes)
        return np.diag(up[:-1], -1) + np.diag(down[1:], 1) - np.diag(up + down)

    run = cg.solve(cg.derive(model, f"complete:{nodes}", "count-master"), initial={"I": 0.25}, times=[2])
    exact = (expm(generator(3)) @ expm(generator(1)))[:, 3]
    assert np.ravel(list(run.variables.values())) == pytest.approx(exact, abs=1e-8)


def test_count_master_refuses_a_negative_rate_only_at_counts_that_it_reaches():
    system = cg.derive("states: S, I\nS -> I : cap - density(I)\nI -> S : 0.1", "complete:400", "count-master")
    assert system.module().BANDWIDTH == 1
    assert cg.solve(system, parameters={"cap": 0.5}, initial={"I": 0.1}, times=[3]).densities["I"] < 0.5
    with pytest.raises(cg.ParameterError, match="model:2: the rate of S -> I must be at least 0"):
        cg.solve(system, parameters={"cap": 0.101}, initial={"I": 0.1}, times=[3])


def test_binomial_takes_the_present_share_where_its_moments_allow():
    seeds = cg.derive("states: S, I\nS -> I : 10 * density(I)\nI -> S : 1", "complete:10", "binomial")
    edges = cg.derive("S + I -> I + I : 1\nI -> S : 1", "complete:10", "binomial")
    assert seeds.module().rhs(0, [0.3, 0.1]) == pytest.approx(edges.module().rhs(0, [0.3, 0.1]))
    cubic = cg.derive("S + I -> I + I : density(I)\nI -> S : 1", "complete:10", "binomial")
    assert "mean share" in cubic.approximation[-1] and "mean share" not in seeds.approximation[-1]


def test_a_rule_may_hold_the_time_and_a_density():
    pair = cg.derive(sis("t", "density(I)"), "square", "pair")
    factor = sympy.Symbol("t") * sympy.Symbol("density(S)")
    own = pair.with_rules([sympy.Eq(rule.lhs, factor * rule.rhs) for rule in pair.closure_rules], "own")
    y = pair.module().initial_state({"I": 0.5})
    assert not own.parameters and own.module().rhs(2.0, y) == pytest.approx(pair.module().rhs(2.0, y))


@pytest.mark.parametrize("reduced", [False, True])
def test_the_equations_hold_only_the_variables_and_the_time(reduced):
    system = cg.derive(sis("(t < 4)", "density(I)"), "square", "pair", reduced=reduced)
    y = system.module().initial_state({"I": 0.3})
    values = {TIME: 2, **dict(zip(system.unknowns, y, strict=True))}
    assert [float(each.rhs.subs(values)) for each in system.equations] == pytest.approx(system.module().rhs(2, y))
    assert "(t < 4)" in system.text() and "\ndensity(I) = " in system.text()


def test_a_sum_over_degrees_is_a_density():
    equation = cg.derive(sis("t", "density(I)"), DEGREES, "compact-pairwise").equations[-1]
    assert "density" not in str(equation)
