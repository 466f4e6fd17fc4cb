"""Running an exported file in the real thing. Each runner takes all its cases at once, since R and Octave start slowly.

A case's `probes` are the states at which `rhs` or `step` and `densities` are evaluated, and its `starts` the densities
that `initial_state` gets. A runner gives, for each case, all those numbers in a row, as `expected` does.
"""

import ctypes
import functools
import re
import shutil
import subprocess
from dataclasses import dataclass

import numpy as np
import pytest

import closuregen as cg
from closuregen.codegen.targets.matlab import fields
from closuregen.codegen.targets.r import _text
from closuregen.groundwork import members
from closuregen.groundwork.loading import load_source

TIME = 1.7


def module_arguments(module, values):
    """What a module's functions take: each family as one array."""
    found = {name: np.zeros(list(map(len, axes))) for name, axes in getattr(module, "LABELS", {}).items()}
    for name in (each for each in values if "[" in each):
        found[members.parts(name)[0]][members.position(name, module.LABELS)] = values[name]
    return [(values | found)[name] for name in module.PARAMETERS]


@dataclass
class Case:
    system: cg.System
    parameters: dict

    @functools.cached_property
    def module(self):
        return self.system.module()

    @functools.cached_property
    def starts(self):
        count = len(self.system.states)
        mixed = np.arange(2.0, count + 2)
        return [
            dict(zip(self.system.states, row.tolist(), strict=True))
            for row in (mixed / mixed.sum(), *np.eye(count)[:2])
        ]

    @functools.cached_property
    def totals(self):
        return {k: float(v) for k, v in self.module.totals(self.starts[0]).items()} if self.system.totals else {}

    @functools.cached_property
    def p(self):
        values = {"pi": np.pi} | self.module.DEFAULTS | self.parameters | self.totals
        return {name: float(values[name]) for name in self.system.parameters}

    @functools.cached_property
    def probes(self):
        """A general state; one with the zeros and negative errors that a solver meets; and those of pure states."""
        mixed, *pure = map(self.module.initial_state, self.starts)
        general = (mixed + 1e-3) * np.random.default_rng(0).uniform(0.9, 1.0, len(mixed))
        worn = general.copy()
        worn[1::3], worn[2::5] = 0.0, -1e-9
        return [general, worn, *pure]

    @property
    def main(self):
        return "rhs" if self.system.time_step is None else "step"

    def expected(self, module=None):
        module = module or self.module
        parts = [module.initial_state(start) for start in self.starts]
        parts += [list(module.totals(self.starts[0]).values())] if self.totals else []
        for y in self.probes:
            parts += [getattr(module, self.main)(TIME, y, *module_arguments(self.module, self.p))]
            parts += [list(module.densities(y, *self.totals.values()).values())]
        return np.concatenate(parts)


def run(program, *arguments, folder):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    done = subprocess.run([program, *arguments], cwd=folder, capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")[-3000:]
    return done.stdout.decode(errors="replace")


def rscript(lines, folder):
    (folder / "script.R").write_text("\n".join(lines), encoding="utf-8")
    return run("Rscript", "--vanilla", "script.R", folder=folder)


def octave(lines, folder):
    (folder / "script_.m").write_text("\n".join(lines), encoding="utf-8")
    return run("octave-cli", "--norc", "--no-history", "script_.m", folder=folder)


def rows(text):
    return [np.array(line.split(), dtype=float) for line in text.splitlines()]


def listed(values):
    return ", ".join(map(repr, map(float, values)))


class CLibrary:
    """Compiled files, whose functions are called by name with arrays. The last argument is the size of the result."""

    def __init__(self, names, folder):
        flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", "-o", "all.so"]
        run("gcc", *flags, *(f"{name}.c" for name in names), "-lm", folder=folder)
        self.library = ctypes.CDLL(str(folder / "all.so"))

    def __call__(self, name, *arguments):
        *given, size = arguments
        result = np.full(size, np.nan)
        held = [ctypes.c_double(a) if np.isscalar(a) else np.array(list(a), dtype=float).ctypes for a in given]
        self.library[name](*held, result.ctypes)
        return result


def in_c(cases, folder):
    for at, case in enumerate(cases):
        case.system.write(folder / f"m{at}.c")
    call, found = CLibrary([f"m{at}" for at in range(len(cases))], folder), []
    for at, case in enumerate(cases):
        n, p, totals = len(case.system.variables), case.p.values(), [case.totals.values()] * bool(case.totals)
        parts = [call(f"m{at}_initial_state", start.values(), n) for start in case.starts]
        parts += [call(f"m{at}_totals", case.starts[0].values(), len(case.totals))] if totals else []
        for y in case.probes:
            parts += [call(f"m{at}_{case.main}", TIME, y, p, n)]
            parts += [call(f"m{at}_densities", y, *totals, len(case.system.states))]
            with np.errstate(all="ignore"):
                jacobian = case.module.jacobian(TIME, y, *module_arguments(case.module, case.p))
            jacobian = jacobian.toarray() if hasattr(jacobian, "toarray") else jacobian
            own = call(f"m{at}_jacobian", TIME, y, p, (n, n))
            assert_same(own, np.where(np.isfinite(jacobian), jacobian, own))  # a root of a density has no slope at 0
        found.append(np.concatenate(parts))
    return found


def in_r(cases, folder):
    def named(values):
        return f"setNames(as.numeric(c({listed(values.values())})), as.character(c({', '.join(map(_text, values))})))"

    lines = []
    for at, case in enumerate(cases):
        case.system.write(folder / f"m{at}.R")
        parts = [f"initial_state({named(start)})" for start in case.starts]
        parts += [f"totals({named(case.starts[0])})"] * bool(case.totals)
        for y in case.probes:
            parts += [
                f"{case.main}({TIME}, c({listed(y)}), p)[[1]]",
                f"densities(c({listed(y)}){', p' * bool(case.totals)})",
            ]
        lines += [f'source("m{at}.R")', f"p <- {named(case.p)}", f'cat(sprintf("%.17g", c({", ".join(parts)})), "\\n")']
    return rows(rscript(["options(warn = 2)", "invisible(compiler::enableJIT(0))", *lines], folder))


def in_octave(cases, folder):
    def struct(values):
        return "struct(" + ", ".join(f"'{field}', {values[name]!r}" for name, field in fields(values).items()) + ")"

    lines = []
    for at, case in enumerate(cases):
        case.system.write(folder / f"m{at}.m")
        parts = [f"m.initial_state({struct(start)})" for start in case.starts]
        parts += [f"values(m.totals({struct(case.starts[0])}))"] * bool(case.totals)
        for y in case.probes:
            parts += [
                f"m.{case.main}({TIME}, [{listed(y)}]', p)",
                f"values(m.densities([{listed(y)}]'{', p' * bool(case.totals)}))",
            ]
        # What only Octave understands is an error while it reads the file.
        lines += [
            "warning('error', 'Octave:language-extension');",
            f"m = m{at}();",
            "warning('off', 'Octave:language-extension');",
        ]
        lines += [f"p = {struct(case.p)};", f"printf('%.17g ', vertcat({', '.join(parts)})); printf('\\n');"]
    return rows(octave(["values = @(s) cell2mat(struct2cell(s));", *lines], folder))


def jax_module(system):
    pytest.importorskip("jax", reason="jax is not installed")
    return load_source(system.content("model.py", target="jax"))


def xppaut(system, folder, **values):
    """The times, and the densities at each."""
    system.write(folder / "model.ode", **values)
    (folder / "output.dat").unlink(missing_ok=True)
    said = run("xppaut", "model.ode", "-silent", folder=folder)
    assert (folder / "output.dat").exists(), said[-500:]
    table = np.loadtxt(folder / "output.dat")
    assert table.shape[1] == 1 + len(system.variables) + len(system.states)
    return table[:, 0] * float(system.time_step or 1), table[:, -len(system.states) :].T


def roadrunner(system, **values):
    """The same, once libSBML has found no error in the file."""
    libsbml = pytest.importorskip("libsbml", reason="python-libsbml is not installed")
    solver = pytest.importorskip("roadrunner", reason="libroadrunner is not installed")
    text = system.content("model.xml", **values)
    document = libsbml.readSBMLFromString(text)
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.checkConsistency()
    problems = [document.getError(at) for at in range(document.getNumErrors())]
    assert [each.getMessage() for each in problems if each.getSeverity() >= libsbml.LIBSBML_SEV_ERROR] == []
    ids = {each.getName(): each.getId() for each in document.getModel().getListOfParameters()}
    model = solver.RoadRunner(text)
    model.integrator.relative_tolerance, model.integrator.absolute_tolerance = 1e-10, 1e-14
    table = np.array(model.simulate(0, 20, 41, ["time", *(ids[f"density of {state}"] for state in system.states)]))
    return table[:, 0], table[:, 1:].T


def lines_on_use(text, mark):
    """The indented lines under the header's `Use`."""
    below = text.partition(f"{mark}Use\n")[2].partition("\n\n" if mark else "</pre>")[0].partition("*/")[0]
    return re.findall(rf"^{re.escape(mark)}    (.*)", below, re.MULTILINE)


def as_told(target, system, folder, until=20, **values):
    """The last time and the last density, from the file's own lines on use. A user may lengthen the run."""
    path = folder / f"model.{target}"
    system.write(path, **values)
    mark = {"R": "# ", "m": "% ", "ode": "# ", "xml": ""}[target]
    text = path.read_text("utf-8")
    lines = "\n".join(lines_on_use(text, mark))
    if target == "R":
        show = 'cat(sprintf("%.12g", c(tail(run[, "time"], 1), tail(densities(run[nrow(run), -1]), 1))))'
        script = ["options(warn = 2)", "pdf(NULL)", lines.replace("until <- 20", f"until <- {until}"), show]
        return tuple(rows(rscript(script, folder))[0])
    if target == "m":
        script = lines.replace("last = 20", f"last = {until}").splitlines()[:-1]  # the last one plots
        return tuple(rows(octave([*script, "printf('%.12g ', t(end), d.(m.states{end})(end));"], folder))[0])
    if target == "ode":
        path.write_text(text.replace("total=20,", f"total={until},"), "utf-8")
        run(*lines.splitlines()[-1].split(), folder=folder)
        path.unlink()
        return tuple(rows((folder / "output.dat").read_text().splitlines()[-1])[0][[0, -1]])
    pytest.importorskip("roadrunner", reason="libroadrunner is not installed")
    lines = lines.replace("model.xml", path.as_posix()).replace("(0, 20,", f"(0, {until},")
    ids = re.findall(r'<parameter id="(\w+)" name="density of', text)
    exec(lines, found := {})
    return found["run"][-1, 0], found["model"][ids[-1]]


def assert_same(found, expected):
    assert np.isfinite(found).all()
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-13 * max(np.abs(expected).max(), 1))
