"""Each exported file, run in the real thing, gives the numbers of the NumPy module."""

import functools
import re
import warnings

import numpy as np
import pytest
import target_runners as real
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from target_runners import TIME, Case, assert_same, lines_on_use

import closuregen as cg
from closuregen.codegen.targets.names import Names

GAPS = "degrees:0=0.1,1=0.2,3=0.7"
SEASONAL = "time: t\nS + I -> I + I : beta * (1 + 0.5 * cos(t)) * (t < 12)\nI -> R : 1\nR -> S : alpha"
EVERY_FUNCTION = """
    S + I -> I + I : floor(3 * a) + ceil(a) + sign(a - 1) + abs(a - 2) + min(a, b, density(S)) + max(a, b) + sqrt(a)
    I -> S : log(1 + a) + tanh(a) + sinh(a) + cosh(a) + sin(a) + 2^(-a) + exp(-a) + 1 / (1 + (a > 0.1)) + density(I)^b
"""
AWKWARD = """
    states: 0, if, T, Ω, ω
    0 + if -> if + if : β + beta + end + NULL + y * p + lambda + density_T
    if -> T : gamma + Gamma + a_very_long_name_1 * a_very_long_name_2 + p_0 + 日本
    T -> Ω : ratio + pos + sum + m + k + i + time_
    Ω -> ω : c + work + jnp + EOF
"""
CHANGING = "S + I -> I + I : beta\nI -> R : 1\nrewire S + I to R : w / degree(1)\ncut I + any : r\nlink S + any : a"
#: The first four are integrated too.
SYSTEMS = [
    ("sirs", "square", "pair", {}),
    ("sirs", "square", "cluster:2x2", {}),
    ("sirs", GAPS, "compact-pairwise", {}),
    (SEASONAL, "square", "pair", {}),
    ("sis", "chain", "cluster:7", {"reduced": True}),
    ("sis", "triangular", "power-2:2", {}),
    ("majority-vote", GAPS, "effective-degree", {}),
    ("sir", GAPS, "heterogeneous-pairwise", {"reduced": True}),
    ("sis", "complete:120", "count-master", {}),
    ("sir", "generic", "pair", {"time_step": 0.25}),
    (EVERY_FUNCTION, "square", "mean-field", {}),
    (AWKWARD, "degrees:2=1", "degree-mean-field", {}),
    (CHANGING, "regular:3", "pair", {}),
    (CHANGING, "regular:1", "effective-degree:2", {}),
    ("awareness", {"contact": "regular:2", "talk": "regular:3"}, "pair", {}),
    ("awareness", {"contact": "households:1=0.5,3=0.5", "talk": GAPS}, "cluster:household", {}),
    ("index: j in 1..2\nstates: S, I, R[j]\nS -> I : n(I)\nI -> R[j] : g[j]\nR[j] -> S : 1", "square", "pair", {}),
    ("S + I -> I + I : b\nI -> S : g\nI + S -> S + I : h", "square", "cluster:3x3", {}),
    ("si", "chain:4,open", "pair", {}),
]
INTEGRATED = range(4)
START = {"I": 0.01}


@functools.cache
def case(at):
    model, graph, closure, options = SYSTEMS[at]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.ClosuregenWarning)
        system = cg.derive(model, graph, closure, **options)
    names = [name for name in system.parameters if name not in getattr(system.module(), "TOTALS", ())]
    return Case(system, {name: 4 if name == "k" else 0.7 - 0.02 * place for place, name in enumerate(names)})


def solved(case, times, initial=START):
    run = cg.solve(case.system, parameters=case.parameters, initial=initial, times=times)
    return np.array(list(run.densities.values()))


@pytest.mark.thorough
@pytest.mark.parametrize("runner", [real.in_c, real.in_r, real.in_octave], ids=["C", "R", "Octave"])
def test_the_functions_are_those_of_the_module(runner, tmp_path):
    cases = list(map(case, range(len(SYSTEMS))))
    for each, found in zip(cases, runner(cases, tmp_path), strict=True):
        assert_same(found, each.expected())


def test_the_lines_on_use_integrate_in_r(tmp_path):
    script = ["invisible(compiler::enableJIT(0))", "pdf(NULL)"]
    for at in (*INTEGRATED, 7, 8, 9):
        case(at).system.write(tmp_path / f"m{at}.R", parameters=case(at).parameters)
        script += lines_on_use((tmp_path / f"m{at}.R").read_text(), "# ")
        script += [f'cat(tail(run[, "time"], 1), densities(tail(run, 1){", parms" * (at == 7)}), "\\n")']
    for at, (end, *found) in zip((*INTEGRATED, 7, 8, 9), real.rows(real.rscript(script, tmp_path)), strict=True):
        assert found == pytest.approx(solved(case(at), [end])[:, 0], abs=1e-6)


@pytest.mark.thorough
def test_the_lines_on_use_integrate_in_octave(tmp_path):
    script = []
    for at in (*INTEGRATED, 7, 9):
        case(at).system.write(tmp_path / f"m{at}.m", parameters=case(at).parameters)
        script += lines_on_use((tmp_path / f"m{at}.m").read_text(), "% ")[:-1]  # the last one plots
        script += ["printf('%.10g ', t(end), d.S(end), d.I(end), d.R(end)); printf('\\n');"]
    for at, (end, *found) in zip((*INTEGRATED, 7, 9), real.rows(real.octave(script, tmp_path)), strict=True):
        assert found == pytest.approx(solved(case(at), [end])[:, 0], abs=1e-5)


def test_the_lines_on_use_compile_in_c(tmp_path):
    each = case(7)
    each.system.write(tmp_path / "my model.c", parameters=each.parameters)
    lines = lines_on_use((tmp_path / "my model.c").read_text(), " * ")
    show = 'for (int i = 0; i < MY_MODEL_VARIABLES; i++) printf("%.17g ", dy[i]);'
    program = ["#include <stdio.h>", '#include "my model.c"', "int main(void) {", *lines, show, "}"]
    (tmp_path / "main.c").write_text("\n".join(program))
    real.run("gcc", "-std=c99", "main.c", "-lm", "-o", "main", folder=tmp_path)
    p = [*each.parameters.values(), *each.module.totals(START).values()]
    expected = each.module.rhs(0.0, each.module.initial_state(START), *p)
    assert_same(real.rows(real.run(str(tmp_path / "main"), folder=tmp_path))[0], expected)


def test_a_misspelt_parameter_does_not_fall_back_on_its_default(tmp_path):
    for ending in ("R", "m"):
        case(0).system.write(tmp_path / f"model.{ending}")
    call = "rhs(0, initial_state(c(I = 0.5)), c(beta = 1, alpha = 1{}))[[1]][6]"
    script = ['source("model.R")', f"cat({call.format('')}, tryCatch({call.format(', gama = 2')}, error = toString))"]
    assert re.match("0 .*no value for gamma, but has the unknown name gama", real.rscript(script, tmp_path))
    call = "m.rhs(0, m.initial_state(struct('I', 0.5)), struct('beta', 1, 'alpha', 1, 'gama', 2))"
    said = real.octave(["m = model();", f"try, {call}, catch e, disp(e.message), end"], tmp_path)
    assert "no value for gamma, but has the unknown name gama" in said


@pytest.mark.parametrize("at", [*range(len(SYSTEMS) - 1), pytest.param(len(SYSTEMS) - 1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("target", ["XPPAUT", "SBML"])
@pytest.mark.filterwarnings("ignore:effective-degree.2 cuts degrees off")  # so low that it can be written out
def test_written_out_equations_have_the_trajectories_of_the_module(target, at, tmp_path):
    each = case(at)
    values = {"parameters": each.parameters, "initial": START if at in INTEGRATED else each.starts[0]}
    if target == "SBML" and each.main == "step":
        with pytest.raises(cg.LimitError, match=r"need continuous time. These can: NumPy.*C.*XPPAUT \(.ode\)$"):
            real.roadrunner(each.system, **values)
        return
    times, found = (
        real.roadrunner(each.system, **values) if target == "SBML" else real.xppaut(each.system, tmp_path, **values)
    )
    assert times[-1] == pytest.approx(20)
    assert found == pytest.approx(solved(each, times.round(4), values["initial"]), abs=1e-6)


@pytest.mark.parametrize(
    ("model", "start", "end"),
    [
        ("S + I -> I + I : 1.2\nI -> S : 1", 1e-12, 52 / 67),
        ("time: t\nS -> I : (t > 5) / 10", 0, 1 - np.exp(-1.5)),
        ("time: t\nS -> I : 10 * (t > 7.01) * (t < 7.12)", 0, 1 - np.exp(-1.1)),
    ],
)
def test_xppaut_follows_a_tiny_seed_a_switch_and_a_pulse(model, start, end, tmp_path):
    times, found = real.xppaut(cg.derive(model, "square", "pair"), tmp_path, initial={"I": start})
    assert (times[-1], found[1, -1]) == pytest.approx((20, end), abs=1e-6)


@pytest.mark.thorough
def test_jax_gives_the_module_under_jit_and_finite_gradients():
    jax = pytest.importorskip("jax", reason="jax is not installed")
    jax.config.update("jax_disable_most_optimizations", True)
    for at in (*INTEGRATED, 4, 6, 9, 10):
        each = case(at)
        module, p, y = real.jax_module(each.system), real.module_arguments(each.module, each.p), np.array(each.probes).T
        main, numpy_main = (getattr(m, each.main) for m in (module, each.module))

        def size(density, p, module=module, main=main, state=each.system.states[1]):
            return (main(TIME, module.initial_state({state: density}), *p) ** 2).sum()

        def everything(y, p, module=module, main=main, start=each.starts[0]):
            gradients = jax.vmap(jax.grad(size, (0, 1)), (0, None))(np.array([0.0, 1e-200, 0.3, 1.0]), p)
            return module.initial_state(start), main(TIME, y, *p), gradients

        start, change, (by_density, by_parameters) = jax.jit(everything)(y, p)
        assert_same(start, each.module.initial_state(each.starts[0]))
        assert_same(change, numpy_main(TIME, y, *p))
        assert np.isfinite([by_density, *by_parameters]).all()
        up, down = (size(0.3 + step, p, each.module, numpy_main) for step in (1e-6, -1e-6))
        assert by_density[2] == pytest.approx((up - down) / 2e-6, rel=1e-6)


def test_a_jax_module_has_the_interface_of_the_numpy_one():
    jax = pytest.importorskip("jax", reason="jax is not installed")
    each = case(3)
    module, p, y = real.jax_module(each.system), real.module_arguments(each.module, each.p), np.array(each.probes).T
    assert {name for name in vars(each.module) if name[0] != "_"} <= set(vars(module))
    for name in ("jacobian", "parameter_jacobian", "fluxes"):
        assert_same(jax.jit(getattr(module, name))(TIME, y, *p), getattr(each.module, name)(TIME, y, *p))
    run = solve_ivp(jax.jit(module.rhs), (0, 10), each.module.initial_state(START), args=p, rtol=1e-8, atol=1e-12)
    assert list(jax.jit(module.densities)(run.y[:, -1]).values()) == pytest.approx(solved(each, [10])[[1, 2, 0], 0])
    with pytest.raises(ValueError, match="sum to 1"):
        module.initial_state({"I": 1.5})


def test_comments_stay_comments(tmp_path):
    """The name of the model's file goes into every header."""
    path = tmp_path / "a *\\ ??\\ <b> & ]]> %{ é.txt"
    path.write_text("S + I -> I + I : beta  # */ done\nI -> S : 1")
    network = tmp_path / "*" / "*.txt"
    network.parent.mkdir()
    network.write_text("1 2\n2 3\n3 1\n")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.ClosuregenWarning)
        each = Case(cg.derive(path, network, "mean-field"), {"beta": 0.7})
    for runner in (real.in_c, real.in_r, real.in_octave):
        assert_same(runner([each], tmp_path)[0], each.expected())
    values = {"parameters": each.parameters, "initial": START}
    for times, found in (real.xppaut(each.system, tmp_path, **values), real.roadrunner(each.system, **values)):
        assert found == pytest.approx(solved(each, times.round(4)), abs=1e-6)


@given(st.lists(st.text("aAbB_1βé", min_size=1, max_size=12), unique=True, max_size=30))
def test_short_names_that_ignore_case_stay_apart(names):
    found = list(Names(["ab"], longest=4, ignores_case=True).of_all(names).values())
    assert all(re.fullmatch(r"[A-Za-z]\w{,3}", name, re.ASCII) for name in found)
    assert len({"ab", *(name.lower() for name in found)}) == len(names) + 1


@pytest.mark.parametrize(
    ("closure", "path", "options", "message"),
    [
        ("maxent:2x2", "m.c", {}, r"C cannot hold .* iterative scaling .* These can: NumPy \(.py\)$"),
        ("maxent:2x2", "m.py", {"target": "jax"}, r"JAX cannot hold"),
        ("pair", "m.ode", {}, "no value for 'beta'; give one with --set"),
        ("pair", "m.xml", {"parameters": {"beta": -1}}, "must be at least 0"),
        ("pair", "m.R", {"parameters": {"bata": 1}}, "did you mean 'beta'"),
        ("pair", "my-model.m", {}, "name the file my_model.m"),
        ("pair", "sum.m", {}, "name the file sum_.m"),
        ("pair", "m.f90", {}, r"use .tex, .py, .c, .R, .m, .ode, .xml"),
        ("pair", "m.c", {"target": "jax"}, "must end in .py"),
        ("pair", "m.py", {"target": "jacks"}, "unknown target"),
    ],
)
def test_what_cannot_be_written_is_refused_with_its_cause(closure, path, options, message):
    with pytest.raises(cg.InputError, match=message):
        cg.derive("sis", "square", closure).content(path, **options)
