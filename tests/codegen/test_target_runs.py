"""An exported file, run as its header says, gives the right answer: whatever its pulses, numbers, size and names."""

import math
import re
import warnings
from itertools import pairwise

import numpy as np
import pytest
import target_runners as real
from target_runners import Case, as_told, assert_same

import closuregen as cg
from closuregen.codegen.targets.names import words
from closuregen.codegen.targets.printer import number

TARGETS = ["R", "m", "ode", "xml"]


def converting(rate):
    """Sites turn one by one, so the last density is 1 - exp(-the rate's integral)."""
    return cg.derive(f"states: S, V\ntime: t\nS -> V : {rate}", "square", "pair")


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize(
    ("rate", "until", "integral"),
    [
        ("400 * (t >= 27.013) * (t < 27.015)", 30, 0.8),
        pytest.param("100 * exp(-((t - 7.31) / 0.004)^2)", 20, 0.4 * math.sqrt(math.pi), marks=pytest.mark.thorough),
        pytest.param("10 * (t - floor(t) > 0.52) * (t - floor(t) < 0.523)", 20, 0.6, marks=pytest.mark.thorough),
        pytest.param("1e4 * (t > 19) * (t < 19.0001)", 20, 1, marks=pytest.mark.thorough),
    ],
)
def test_no_solver_steps_over_a_pulse(target, rate, until, integral, tmp_path):
    found = as_told(target, converting(rate), tmp_path, until, initial={"V": 0})
    assert found == pytest.approx((until, -math.expm1(-integral)), abs=2e-6)


def test_xppaut_refuses_a_pulse_that_it_cannot_see_and_sbml_follows_it(tmp_path):
    system = converting("1e6 * (t > 3) * (t < 3.000001)")
    with pytest.raises(cg.LimitError, match=r"miss a pulse.*These can:.*SBML"):
        system.content("model.ode", initial={"V": 0})
    assert as_told("xml", system, tmp_path, initial={"V": 0})[1] == pytest.approx(1 - 1 / math.e, abs=1e-6)


def test_a_run_ends_before_its_rate_turns_negative(tmp_path):
    found = as_told("ode", converting("(10 - t) / 50"), tmp_path, initial={"V": 0})
    assert found == pytest.approx((10, 1 - 1 / math.e), abs=1e-6)
    with pytest.raises(cg.ParameterError, match="must be at least 0"):
        converting("t - 1").content("model.ode", initial={"V": 0})


@pytest.mark.thorough
@pytest.mark.parametrize("target", TARGETS)
def test_a_density_returns_from_a_deep_trough(target, tmp_path):
    """So rare an infection is linear: it falls by a factor exp(-60), and rises by as much."""
    system = cg.derive("time: t\nS + I -> I + I : 30 * (t > 19)\nI -> S : 60 * (t > 18)", "square", "mean-field")
    assert as_told(target, system, tmp_path, initial={"I": 1e-8}) == pytest.approx((20, 1e-8), rel=1e-3, abs=0)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize(
    ("rate", "seed"),  # the rate's integral against exp(-2 t)
    [
        ("(t > 8) * (t < 8.01)", (math.exp(-16) - math.exp(-16.02)) / 2),
        pytest.param("1e-9", 0.5e-9, marks=pytest.mark.thorough),
        pytest.param(
            "exp(-((t - 7) / 0.1)^2)", 0.1 * math.sqrt(math.pi) * math.exp(-13.99), marks=pytest.mark.thorough
        ),
    ],
)
def test_an_import_into_an_empty_state_grows(target, rate, seed, tmp_path):
    """The growth is logistic, at the rate 2 and up to 2/3, and the import counts only while it is linear."""
    lines = f"states: S, I\ntime: t\nS + I -> I + I : 0.75\nI -> S : 1\nS -> I : 1e-14 * {rate}"
    found = as_told(target, cg.derive(lines, "square", "mean-field"), tmp_path, initial={"I": 0})
    assert found == pytest.approx((20, 1 / (1.5 + 1e14 * math.exp(-40) / seed)), rel=1e-4)


def test_stages_that_only_fill_do_not_tighten_the_tolerance():
    stages = "\n".join(f"E{at} -> E{at + 1} : 8" for at in range(8))
    system = cg.derive(f"S + E8 -> E0 + E8 : 1\n{stages}\nE8 -> R : 1", "square", "mean-field")
    assert float(re.search(r"atol = ([^,]+)", system.content("model.R", initial={"E8": 0.01}))[1]) > 1e-14


def vaccinating(rate):
    return cg.derive(f"states: S, V, I\ntime: t\nS + I -> I + I : 0.5\nI -> S : 1\nS -> V : {rate}", "square", "pair")


@pytest.mark.thorough
@pytest.mark.parametrize(("target", "first"), [("R", 1e-30), ("m", 1e-30), ("xml", 1e-30), ("ode", 1e-6)])
def test_a_rare_density_is_followed_across_the_jump_of_a_common_one(target, first, tmp_path):
    system = vaccinating("10 * (t > 5) * (t < 5.01)")
    expected = cg.solve(system, initial={"I": first}, times=[20]).densities["I"][-1]
    assert as_told(target, system, tmp_path, initial={"I": first}) == pytest.approx((20, expected), rel=1e-4, abs=0)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("target", "rate", "first", "cause"),
    [
        ("ode", "100 * (t > 5) * (t < 5.01)", 1e-12, r"step across a switch.*These can:.*R \(.*SBML"),
        ("R", "(density(I) > 1e-9)", 1e-11, r"step across a switch.*These can:.*C \(.c\)$"),
        ("m", "max(t - 5, 0)", 1e-40, "step across a switch"),
        ("R", "(1 - density(V))^-2", 0.01, "tolerance that its solver needs is unknown"),
        ("xml", "0.01", 1e-120, "none below 1e-100"),
    ],
)
def test_a_run_that_no_tolerance_can_follow_is_refused(target, rate, first, cause):
    with pytest.raises(cg.LimitError, match=cause):
        vaccinating(rate).content(f"model.{target}", initial={"I": first})


def test_libsbml_reads_a_start_with_subnormal_probabilities():
    system, values = (
        cg.derive("sis", "regular:8", "effective-degree"),
        {"parameters": {"beta": 0.2}, "initial": {"I": 1e-40}},
    )
    start = system.module().initial_state(values["initial"])
    assert ((start > 0) & (start < np.finfo(float).tiny)).any()
    assert real.roadrunner(system, **values)[1][:, 0] == pytest.approx([1, 1e-40], rel=1e-9, abs=0)
    assert [number(5e-324), number(-1e-310), number(3e-308)] == ["0", "0", "3e-308"]


@pytest.mark.parametrize("target", TARGETS)
def test_a_fraction_whose_parts_no_double_holds_is_printed(target, tmp_path):
    system = cg.derive("states: A, B\nA -> B : 1.5e-200 * 1e-108 * a + 1e-200 * 1e-120\nB -> A : 1", "square", "pair")
    found = as_told(target, system, tmp_path, parameters={"a": 1}, initial={"B": 0.5})
    assert found == pytest.approx((20, 0.5 * math.exp(-20)), abs=1e-10)


def test_the_background_takes_the_rest_wherever_it_is_listed(tmp_path):
    system = cg.derive("I + S -> I + I : 1\nI -> R : 1", "square", "mean-field")
    system.write(tmp_path / "model.R")
    system.write(tmp_path / "model.m")
    script = ['source("model.R")', 'cat(densities(initial_state(c(I = 0.25, R = 0.25)))[c("S", "I", "R")])']
    assert real.rscript(script, tmp_path) == "0.5 0.25 0.25"
    script = ["m = model();", "d = m.densities(m.initial_state(struct('R', 0.25)));", "printf('%g ', d.S, d.I, d.R);"]
    assert real.octave(script, tmp_path) == "0.75 0 0.25 "


@pytest.mark.slow
def test_r_integrates_more_equations_than_a_dense_jacobian_allows(tmp_path):
    """Sites flip by themselves, so the density is that of one site."""
    degrees = "degrees:" + ",".join(f"{degree}=0.004" for degree in range(1, 251))
    system = cg.derive("states: A, B\nA -> B : 0.002\nB -> A : 0.001", degrees, "effective-degree")
    assert len(system.variables) ** 2 > 2**31
    found = as_told("R", system, tmp_path, initial={"B": 0.5})
    assert found == pytest.approx((20, 2 / 3 - math.exp(-0.06) / 6), abs=1e-6)


@pytest.mark.parametrize(
    "target", [pytest.param("R", marks=pytest.mark.thorough), pytest.param("m", marks=pytest.mark.slow)]
)
def test_a_large_stiff_band_is_integrated(target, tmp_path):
    """The count is binomial, so its mean is that of one site."""
    system = cg.derive("states: A, B\nA -> B : 0.2\nB -> A : 0.1", "complete:1500", "count-master")
    found = as_told(target, system, tmp_path, initial={"B": 0.5})
    assert found == pytest.approx((20, 2 / 3 - math.exp(-6) / 6), abs=1e-6)


#: Words that one of the languages, or one of our files, has a use for.
WORDS = words("""
    recursive use_names use rec nm object deparse names list c T F NA NA_real NA_real_ NULL function repeat parms
    M_2_PI M_PI M_E M_PIl HUGE_VAL EOF EXIT_SUCCESS RAND_MAX FP_NAN linux unix i386 errno stdin complex signgam y1
    math_errhandling isnan div gamma exp2 fabs fmin size_t int _Bool __FILE__ alignas nullptr typeof sign_ beta beta_
    end methods properties events nargin ans full zeros double sum numel tables m own f rows width STATES PHASES time
    avogadro next_stop ratio pos share nonnegative done par aux init global table number set e E d x a b p n jax jnp
    np len range forcing edges rhs y dy shares densities state work total_1 p_S rho_S forcing_1 i j lambda
""")


def with_parameters(names):
    """Each has a weight of its own, so that no two can be mixed up unseen."""
    rate = " + ".join(f"{at + 1} * {name}" for at, name in enumerate(names))
    return f"states: S, I\ntime: now\nS + I -> I + I : ({rate}) / 2000\nI -> S : abs(cos(now)) + min(now, 1)"


def with_states(names):
    lines = [f"{old} -> {new} : {1 + at / 10}" for at, (old, new) in enumerate(pairwise(names[1:]))]
    return "\n".join([f"states: {', '.join(names)}", f"{names[0]} + {names[1]} -> 2 {names[1]} : 1", *lines])


@pytest.fixture(scope="module")
def awkward():
    models = [with_parameters(WORDS[at::2]) for at in range(2)] + [with_states(WORDS[at::4]) for at in range(4)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.ClosuregenWarning)
        systems = [cg.derive(model, "square", "mean-field") for model in models]
        systems += [cg.derive(model, "degrees:1=0.5,2=0.5", "degree-mean-field") for model in models[:3]]
    return [Case(each, {name: 1 + at / 100 for at, name in enumerate(each.parameters)}) for each in systems]


@pytest.mark.thorough
@pytest.mark.parametrize("runner", [real.in_c, real.in_r, real.in_octave], ids=["C", "R", "Octave"])
def test_no_name_breaks_a_file_of_code(runner, awkward, tmp_path):
    for each, found in zip(awkward, runner(awkward, tmp_path), strict=True):
        assert_same(found, each.expected())


@pytest.mark.thorough
def test_no_name_breaks_jax(awkward):
    for each in awkward[:3]:
        assert_same(each.expected(real.jax_module(each.system)), each.expected())


@pytest.mark.thorough
@pytest.mark.parametrize("target", TARGETS)
def test_no_name_breaks_the_lines_on_use(target, awkward, tmp_path):
    for each in awkward[:6]:
        values = {"parameters": each.parameters, "initial": each.starts[0]}
        expected = cg.solve(each.system, times=[20], **values).densities[each.system.states[-1]][-1]
        assert as_told(target, each.system, tmp_path, **values) == pytest.approx((20, expected), abs=1e-5)


@pytest.mark.thorough
def test_no_macro_of_the_c_headers_is_mistaken_for_a_parameter(tmp_path):
    headers = "".join(f"#include <{name}.h>\n" for name in ("math", "stdlib", "stdio", "complex", "errno", "signal"))
    (tmp_path / "headers.h").write_text(headers)
    macros = real.run("gcc", "-D_GNU_SOURCE", "-dM", "-E", "headers.h", folder=tmp_path)
    names = sorted(set(re.findall(r"^#define ([A-Za-z]\w*) ", macros, re.MULTILINE)) - {"I", "INFINITY", "NAN"})
    for at in range(0, len(names), 60):
        cg.derive(with_parameters(names[at : at + 60]), "square", "mean-field").write(tmp_path / f"m{at}.c")
    files = [path.name for path in tmp_path.glob("*.c")]
    for mode in ("-std=c99", "-std=gnu2x"):
        real.run(
            "gcc", mode, "-D_GNU_SOURCE", "-include", "headers.h", "-Werror", "-fsyntax-only", *files, folder=tmp_path
        )
