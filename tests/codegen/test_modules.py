"""The contract of a generated module, for every form in which one is written."""

import ast
import functools
import os
import subprocess
import sys

import numpy as np
import pytest
import sympy
from oracles import some_state, values_for
from scipy.integrate import solve_ivp

import closuregen as cg
from closuregen.codegen.numpy.expressions import CodePrinter

SYSTEMS = {
    "mean field": ("seir", "square", "mean-field", {}),
    "pair": ("sirs", "regular:3", "pair", {}),
    "lines": ("sis", "square", "cluster:2x2", {}),
    "tables": ("sis", "square", "cluster:3x3", {}),
    "nonlinear tables": ("ising", "chain", "cluster:7", {}),
    "nonlinear": ("ising", "square", "pair", {}),
    "long range": ("sis", "triangular", "normalized-bethe:3", {}),
    "power": ("sis", "triangular", "power-2:2", {}),
    "kirkwood": ("sir", "triangular", "kirkwood", {}),
    "three fits": ("sir", "triangular", "maxent-triangle:3", {}),
    "fitted": ("sir", "triangular", "maxent-triangle", {}),
    "reduced lines": ("sis", "triangular", "cluster:triangle", {"reduced": True}),
    "reduced tables": ("sis", "chain", "cluster:7", {"reduced": True}),
    "steps": ("sis", "square", "pair", {"time_step": 0.5}),
    "cluster steps": ("sis", "triangular", "cluster:triangle", {"time_step": 0.5}),
}
every_form = pytest.mark.parametrize("form", SYSTEMS)


@functools.cache
def derived(form):
    *names, options = SYSTEMS[form]
    system = cg.derive(*names, **options)
    module = system.module()
    return system, module, getattr(module, "rhs", None) or module.step, list(values_for(system.model).values())


def dense(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


@pytest.mark.parametrize("form", [form for form in SYSTEMS if form != "fitted"])
def test_the_module_computes_the_equations_that_sympy_holds(form):
    system, module, change, parameters = derived(form)
    y = some_state(module, parameters)
    known = dict(zip([*system.variables, *system.parameters], [*y, *parameters], strict=True))
    for index in range(0, len(y), 1 + len(y) // 8):
        right = system.equations[index].rhs
        value = right.xreplace({symbol: known[symbol.name] for symbol in right.free_symbols})
        assert float(value) == pytest.approx(change(0, y, *parameters)[index], rel=1e-9, abs=1e-14)


@pytest.mark.parametrize("form", ["pair", "lines", "nonlinear", "long range", "kirkwood", "reduced lines", "steps"])
def test_the_closed_equations_are_the_open_ones_under_the_rules(form):
    system, module, _, parameters = derived(form)
    known = dict(
        zip([*system.variables, *system.parameters], [*some_state(module, parameters), *parameters], strict=True)
    )
    rules = {rule.lhs: rule.rhs for rule in system.closure_rules}
    assert rules
    for exact, closed in zip(system.open_equations, system.equations, strict=True):
        difference = exact.rhs.xreplace(rules) - closed.rhs
        value = difference.xreplace({symbol: known[symbol.name] for symbol in difference.free_symbols})
        assert abs(value) < 1e-13


@pytest.mark.parametrize("form", [form for form in SYSTEMS if form != "fitted"])
def test_the_jacobian_matches_differences(form):
    _, module, change, parameters = derived(form)
    y = some_state(module, parameters)
    steps = 1e-5 * np.diag(y)
    differences = (change(0, y[:, None] + steps, *parameters) - change(0, y[:, None] - steps, *parameters)) / (2e-5 * y)
    np.testing.assert_allclose(dense(module.jacobian(0, y, *parameters)), differences, atol=1e-6)


@every_form
def test_a_batch_is_its_members_side_by_side(form):
    _, module, change, (first, *others) = derived(form)
    states = [some_state(module, [first, *others], steps) for steps in (0, 2, 5)]
    rates = first * np.array([0.5, 1, 1.5])
    singly = np.transpose([change(0, y, rate, *others) for y, rate in zip(states, rates, strict=True)])
    np.testing.assert_allclose(change(0, np.transpose(states), rates, *others), singly, atol=1e-12)
    np.testing.assert_allclose(change(0, states[1], rates, *others)[:, 1], singly[:, 1], atol=1e-12)
    second = module.STATES[1]
    both = module.initial_state({second: np.array([0.1, 0.3])})
    np.testing.assert_allclose(module.densities(both)[second], [0.1, 0.3])


@every_form
@pytest.mark.parametrize("density", [0, 1e-300, 1e-12, 1])
def test_extreme_densities_are_finite(form, density):
    _, module, change, parameters = derived(form)
    y = module.initial_state({module.STATES[1]: density})
    assert np.isfinite(change(0, y, *parameters)).all()
    if hasattr(module, "jacobian") and density != 1e-300:
        assert np.isfinite(dense(module.jacobian(0, y, *parameters))).all()


@pytest.mark.parametrize("form", ["pair", "lines", "tables", "long range", "kirkwood", "fitted", "steps"])
def test_a_tiny_density_grows_as_a_larger_one_does(form):
    system, _, _, _ = derived(form)
    tiny = 1e-24 if form == "fitted" else 1e-12  # fitted triangles approach their limit as a cube root
    runs = [cg.solve(system, parameters=values_for(system.model), initial={"I": x * tiny}, times=[2]) for x in (1, 1e4)]
    assert runs[0].densities["I"][0] * 1e4 == pytest.approx(runs[1].densities["I"][0], rel=1e-4)


@every_form
def test_a_module_imports_numpy_and_scipy_alone_and_names_its_command(form):
    system, module, _, _ = derived(form)
    nodes = list(ast.walk(ast.parse(system.python())))
    imported = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    imported |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert {name.partition(".")[0] for name in imported} <= ({"numpy", "scipy"} if "tables" in form else {"numpy"})
    assert (system.states, system.variables, system.parameters) == (module.STATES, module.VARIABLES, module.PARAMETERS)
    assert f"--closure {system.closure}" in module.__doc__


@pytest.mark.parametrize("form", ["lines", "tables"])
@pytest.mark.parametrize("method", ["RK45", "BDF"])
def test_solve_ivp_takes_a_module_as_it_stands(form, method):
    system, module, _, _ = derived(form)
    options = {"args": (0.5, 1.0), "vectorized": True, "rtol": 1e-8, "atol": 1e-12}
    options |= {"jac": module.jacobian} if method == "BDF" else {}
    run = solve_ivp(module.rhs, (0, 5), module.initial_state({"I": 0.01}), method, **options)
    expected = cg.solve(system, parameters={"beta": 0.5}, times=[5]).densities["I"][0]
    assert module.densities(run.y)["I"][-1] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("densities", [{"i": 0.1}, {"I": 1.5}, {"I": -0.1}, {"I": float("nan")}, {"S": 0.5, "I": 0.1}])
def test_a_module_refuses_densities_that_are_none(densities):
    with pytest.raises(ValueError, match=r"state|densities"):
        derived("lines")[1].initial_state(densities)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("graph", "closure"), [("households:3", "cluster:household"), ("chain", "cluster:7"), ("chain:4", "pair")]
)
def test_a_term_that_all_neighbourhoods_share_is_differentiated_in_each(graph, closure):
    system = cg.derive("A -> B : a * density(B) + n(B)^2\nB -> A : 1", graph, closure)
    module, step = system.module(), 1e-6
    y = module.initial_state({"B": 0.3})
    direction = np.linspace(0, 1, len(y))
    by_state = (module.rhs(0, y + step * direction, 0.4) - module.rhs(0, y - step * direction, 0.4)) / (2 * step)
    by_rate = (module.rhs(0, y, 0.4 + step) - module.rhs(0, y, 0.4 - step)) / (2 * step)
    assert module.jacobian(0, y, 0.4) @ direction == pytest.approx(by_state, abs=1e-6)
    assert module.parameter_jacobian(0, y, 0.4)[:, 0] == pytest.approx(by_rate, abs=1e-6)
    below, at, above = (
        cg.solve(system, parameters={"a": a}, initial={"B": 0.3}, times=[1], sensitivities=["a"])
        for a in (0.39, 0.4, 0.41)
    )
    assert at.sensitivities["a"]["B"] == pytest.approx((above.densities["B"] - below.densities["B"]) / 0.02, abs=1e-4)


def test_the_bytes_depend_neither_on_hashing_nor_on_what_was_derived_before():
    cases = [SYSTEMS[form] for form in ("lines", "nonlinear tables", "long range", "cluster steps")]
    script = f"""
import closuregen as cg
for *names, options in {cases}:
    system = cg.derive(*names, **options)
    print(system.latex(), system.python())
"""
    environment = os.environ | {"PYTHONHASHSEED": "7", "PYTHONUTF8": "1"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, encoding="utf-8")
    for *names, options in cases:
        system = cg.derive(*names, **options)
        assert system.python() in printed
        assert system.latex() in printed


def test_a_very_long_sum_compiles():
    terms = sympy.symbols("x:4000")
    total, values = sympy.Add(*terms[::2], *(-term for term in terms[1::2])), {f"x{i}": i for i in range(4000)}
    exec(CodePrinter(terms).assignment("total", total, indent=0), values)
    assert values["total"] == -2000
