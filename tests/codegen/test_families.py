"""Modules and LaTeX of systems with indices."""

import functools
import importlib.util
import itertools
import math
import pickle
import shutil
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
import sympy
from scipy import sparse

import closuregen as cg
from closuregen.hierarchies.symbolic.quantities import written_out

BY_DEGREE = ["degree-mean-field", "compact-pairwise", "heterogeneous-pairwise", "effective-degree"]
ARRAYS = [*BY_DEGREE, "count-master"]
GAPS = "degrees:0=0.1,1=0.2,3=0.7"
# Its names are those that indices and generated code would like for themselves.
AWKWARD = """
s -> i : k * n(i) / degree + l
i -> s : lambda + y * degree
i + i -> s + s : N
s + i -> i + s : n_s + j + p_s + dp_s + gain + mean_1_s + first_degree + mean_degree
"""


@functools.cache
def derived(model, graph, closure, size=6):
    return cg.derive(model, graph, closure, size=size)


def somewhere(module):
    rng = np.random.default_rng(1)
    return rng.uniform(0.1, 1, len(module.VARIABLES)), rng.uniform(0.3, 1, len(module.PARAMETERS))


@functools.cache
def symbols_of(total):
    return list(total.atoms(sympy.Symbol) - set(total.variables))


def value(expression, known, variables):
    """An expression in floats, term by term. A variable that the module lacks is 0, and so is 0 times 0/0."""
    if expression in known:
        return known[expression]
    if isinstance(expression, sympy.Indexed):
        at = [round(value(index, known, variables)) for index in expression.indices]
        family = str(expression.base)
        states = family.removeprefix("p_")
        if len(states) == 2 and states[0] == states[1]:
            at.sort()
        return variables.get(f"{family}[{','.join(map(str, at))}]", 0.0)
    if isinstance(expression, sympy.Sum):
        ranges = itertools.product(*(range(low, high + 1) for _, low, high in expression.limits))
        bound = (dict(zip(expression.variables, at, strict=True)) for at in ranges)
        key = (expression, *(known.get(symbol) for symbol in symbols_of(expression)))
        if key not in variables:  # most sums are the same in every equation of a family
            variables[key] = sum(value(expression.function, known | each, variables) for each in bound)
        return variables[key]
    if expression.is_Atom:
        return variables[expression.name] if expression.is_Symbol else float(expression)
    parts = [value(part, known, variables) for part in expression.args]
    if expression.is_Mul:
        return 0.0 if 0 in parts else math.prod(parts)
    if expression.is_Pow:
        return math.inf if parts[0] == 0 and parts[1] < 0 else parts[0] ** parts[1]
    return sum(parts) if expression.is_Add else float(expression.func(*parts))


@pytest.mark.parametrize(
    ("model", "closure"),
    [*itertools.product([AWKWARD], ARRAYS), *itertools.product(["sirs"], BY_DEGREE), ("ising", "effective-degree")],
)
def test_the_module_computes_the_printed_equations_and_those_follow_from_the_rules(model, closure):
    system = derived(model, GAPS, closure)
    module = system.module()
    assert system.variables == module.VARIABLES
    y, p = somewhere(module)
    variables = dict(zip(module.VARIABLES, y, strict=True))
    parameters = dict(zip(map(sympy.Symbol, module.PARAMETERS), p, strict=True))
    rules = {rule.lhs.family: rule.rhs for rule in system.closure_rules}
    sides = {}
    for closed, opened in zip(system.equations, system.open_equations, strict=True):
        variable = closed.lhs.expr
        sides[str(variable).partition("[")[0]] = variable, closed.rhs, written_out(opened.rhs.xreplace(rules))
    for name, computed in zip(module.VARIABLES, module.rhs(0, y, *p), strict=True):
        family, _, at = name.rstrip("]").partition("[")
        variable, *expressions = sides[family]
        known = parameters | (dict(zip(variable.indices, map(int, at.split(",")), strict=True)) if at else {})
        assert [value(e, known, variables) for e in expressions] == pytest.approx([computed] * 2, abs=1e-11)


@pytest.mark.parametrize(
    ("model", "graph", "closure", "size"),
    [
        *((AWKWARD, GAPS, closure, 6) for closure in [*ARRAYS, "binomial"]),
        ("ising", GAPS, "effective-degree", 6),
        ("states: A, B, C\nA -> B : 1", GAPS, "heterogeneous-pairwise", 6),
        ("sis", "power-law:2,max=160", "compact-pairwise", 6),
        ("sirs", "poisson:1", "heterogeneous-pairwise", 6),
        ("states: A, B, C\nA -> B : n(B) / degree", "poisson:1", "heterogeneous-pairwise", 6),
        ("sis", nx.karate_club_graph(), "heterogeneous-pairwise", None),
        ("sis", "power-law:2,max=17", "effective-degree", 6),
        (AWKWARD, GAPS, "count-master", 400),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(was|were) dropped")
def test_the_jacobian_matches_differences_and_is_sparse_when_large(model, graph, closure, size):
    module = derived(model, graph, closure, size).module()
    y, p = somewhere(module)
    jacobian = module.jacobian(0, y, *p)
    assert sparse.issparse(jacobian) == (len(y) > 300)
    step = 1e-6 * np.eye(len(y))
    differences = (module.rhs(0, y[:, None] + step, *p) - module.rhs(0, y[:, None] - step, *p)) / 2e-6
    assert np.abs(jacobian - differences).max() < 1e-7 * np.abs(differences).max()


@pytest.mark.parametrize("closure", [*ARRAYS, "binomial"])
def test_a_batch_is_its_members_side_by_side(closure):
    module = derived("sis", GAPS, closure).module()
    starts, betas = np.array([0.2, 0.5, 0.9]), np.array([0.5, 1.0, 2.0])
    y = module.initial_state({"I": starts})
    for at, (start, beta) in enumerate(zip(starts, betas, strict=True)):
        one = module.initial_state({"I": start})
        assert y[:, at] == pytest.approx(one)
        assert module.densities(y)["I"][at] == pytest.approx(module.densities(one)["I"])
        for function in (module.rhs, module.jacobian):
            assert function(0, y, betas, 1.0)[..., at] == pytest.approx(function(0, one, beta, 1.0))
            assert function(0, one, betas, 1.0)[..., at] == pytest.approx(function(0, one, beta, 1.0))


@pytest.mark.parametrize("closure", [*ARRAYS, "binomial"])
def test_no_infection_is_a_fixed_point_and_full_infection_is_finite(closure):
    module = derived("sis", GAPS, closure).module()
    none, full = (module.initial_state({"I": density}) for density in (0, 1))
    assert not module.rhs(0, none, 1.6, 1.0).any()
    assert module.densities(none)["I"] == 0
    assert module.densities(full + 1e-3 * module.rhs(0, full, 1.6, 1.0))["I"] == pytest.approx(0.999)
    assert all(np.isfinite(module.jacobian(0, y, 1.6, 1.0)).all() for y in (none, full))


@pytest.mark.parametrize("closure", BY_DEGREE)
def test_tiny_densities_grow_as_small_ones_do(closure):
    system = derived("sis", GAPS, closure)
    tiny, small = (
        cg.solve(system, parameters={"beta": 1.6}, initial={"I": start}, times=[0, 2]).densities["I"] / start
        for start in (1e-100, 1e-12)
    )
    assert tiny[0] == pytest.approx(1, rel=1e-12)
    assert tiny == pytest.approx(small, rel=1e-6)


def test_a_hub_does_not_overflow_the_initial_state():
    module = cg.derive("sis", "degrees:1=0.999,3000=0.001", "effective-degree").module()
    assert module.densities(module.initial_state({"I": 0.4})) == pytest.approx({"S": 0.6, "I": 0.4}, rel=1e-12)


@pytest.mark.parametrize("rate", ["(n(I) / degree)^2", "n(I) / (n(I) + a * n(S))", "n(I) * log(n(I))"])
def test_a_product_with_a_factor_zero_is_zero(rate):
    module = cg.derive(f"S -> I : a * {rate}", GAPS, "effective-degree").module()
    assert not module.rhs(0, module.initial_state({"I": 0}), 0.5).any()
    assert np.isfinite(module.rhs(0, module.initial_state({"I": 0.5}), 0.5)).all()


@pytest.mark.parametrize(
    ("rate", "closure"), [("3 - a * degree", "compact-pairwise"), ("9 - a * n(I)^2", "effective-degree")]
)
def test_check_finds_a_rate_that_is_negative_at_the_largest_degree_alone(rate, closure):
    module = cg.derive(f"S -> I : {rate}", GAPS, closure).module()
    module.check(np.array([0.5, 1.0]))
    with pytest.raises(ValueError, match="the rate of S -> I"):
        module.check(np.array([0.5, 1.1]))


@pytest.mark.parametrize("closure", [*ARRAYS, "binomial"])
def test_a_reduced_system_has_the_same_solution(closure):
    run = {"parameters": {"beta": 1.6}, "initial": {"I": 0.2}, "times": [0, 1]}
    reduced = cg.derive("sis", "degrees:1=0.25,3=0.75", closure, size=10, reduced=True)
    expected = cg.solve(derived("sis", "degrees:1=0.25,3=0.75", closure, 10), **run).densities["I"]
    assert cg.solve(reduced, **run).densities["I"] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("closure", [*ARRAYS, "binomial"])
@pytest.mark.filterwarnings("ignore:.*not the time")
def test_names_change_no_number(closure):
    text = "states: {0}, {1}\n{0} + {1} -> {1} + {1} : {2}\n{1} -> {0} : {3} + {4} * n({0}) / degree"
    finals = []
    for names in ["S I a b c", "0 S_1 β t y", "np lambda rhs N i"]:
        _, second, *parameters = names.split()
        system = derived(text.format(*names.split()), GAPS, closure)
        run = cg.solve(
            system, parameters=dict(zip(parameters, [2, 1, 0.5], strict=True)), initial={second: 0.5}, times=[1]
        )
        finals.append(run.densities[second][0])
    assert finals == pytest.approx([finals[0]] * 3, abs=1e-9)


def test_equations_survive_pickling():
    balances = derived(AWKWARD, GAPS, "heterogeneous-pairwise").balances
    assert pickle.loads(pickle.dumps(balances)) == balances


@pytest.mark.skipif(not importlib.util.find_spec("ruff"), reason="needs ruff")
def test_modules_pass_the_project_s_own_lint(tmp_path, pytestconfig):
    for number, (model, closure) in enumerate(
        [*itertools.product([AWKWARD], ARRAYS), *(("seir", c) for c in BY_DEGREE)]
    ):
        derived(model, GAPS, closure).write(tmp_path / f"module_{number}.py")
    command = [sys.executable, "-m", "ruff", "check", "--no-cache", "--config", pytestconfig.inipath, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_a_module_names_its_network_s_file_and_columns_but_not_the_folder(tmp_path):
    (path := tmp_path / "50% of_my $ contacts.txt").write_text("20 a b\n40 b c\n")
    system = cg.derive("sis", cg.read_network(path, columns=[2, 3]), "heterogeneous-pairwise")
    assert f"--graph '{path.name}' --columns 2,3 --closure" in system.module().__doc__
    assert tmp_path.name not in system.python() + system.latex()


def test_latex_shows_each_family_once_with_the_degree_distribution():
    latex = derived("sis", "poisson:10", "effective-degree").latex(parts=["legend", "closed"])
    assert latex.count(r"\frac{\mathrm{d}}{\mathrm{d}t}") == 2
    assert "from 0 to 32. The mean degree is 10, and the mean square 110." in " ".join(latex.split())


def test_an_index_never_looks_like_a_parameter():
    node = derived(AWKWARD, GAPS, "heterogeneous-pairwise").balances[-1].variable
    assert not {index.tex for index in node.indices} & {"k", "l", "j"}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_without_an_overfull_box(tmp_path):
    cases = [*itertools.product([AWKWARD], [*ARRAYS, "binomial:shang"]), *itertools.product(["seir"], BY_DEGREE)]
    fragments = [derived(model, GAPS, closure).latex(fragment=True) for model, closure in cases]
    fragments.append(derived("ising", "poisson:10", "effective-degree").latex(fragment=True))
    preamble = "\\documentclass{article}\\usepackage{amsmath}\\begin{document}\n"
    (tmp_path / "all.tex").write_text(preamble + "\n".join(fragments) + "\\end{document}\n")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", check=True).stdout
    assert "Overfull" not in log
