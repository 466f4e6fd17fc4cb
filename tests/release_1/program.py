"""A program written against the first release, 0.1.0, through its public interface alone.

Run against that release, which is commit 6c173d9, it writes `modules/` and `recorded.json`:

    git worktree add ../release-1 6c173d9
    python -m venv ../release-1/.venv
    ../release-1/.venv/bin/pip install ../release-1
    ../release-1/.venv/bin/python tests/release_1/program.py

It refuses to record anything else. `test_promises.py` runs it against the present code. If that fails, mend the code:
the only reason to drop an observation is that the release's answer was wrong.

Simulated and extrapolated values, advice, messages, LaTeX and the source of modules may change, so they are observed
in outline or not at all. The release errs in the thresholds, steady states and sweeps of some models with three or
more states, so those are observed for two states and for plain SIR only.
"""

import contextlib
import csv
import functools
import hashlib
import importlib
import importlib.util
import inspect
import io
import json
import numbers
import pkgutil
import re
import runpy
import shlex
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import networkx as nx
import numpy as np
import sympy

import closuregen as cg
import closuregen_generated

HERE = Path(__file__).resolve().parent
RECORD = HERE / "recorded.json"
RELEASE_DIGEST = "4875fa2b5ca4e2a1"

#: In the record, this stands for any value.
ANY = "*"

#: Name -> a function that returns what the program sees. Later releases may add keys to any dict in it.
OBSERVATIONS = {}


def observation(cases=None):
    def register(function):
        if cases is None:
            OBSERVATIONS[function.__name__] = function
        for case in cases or ():
            OBSERVATIONS[f"{function.__name__} {case}"] = functools.partial(function, case)
        return function

    return register


def observe(name):
    """Make an observation, in an empty folder."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return plain(OBSERVATIONS[name]())


def plain(value):
    """A value as JSON holds it."""
    if value is None or isinstance(value, bool | str | int):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, numbers.Real | sympy.Expr):
        return None if np.isnan(float(value)) else float(f"{float(value):.9g}")
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    return [plain(each) for each in value]


def outline(value):
    """The keys and the types of a JSON value. A list is known by its first entry."""
    if isinstance(value, Mapping):
        return {key: outline(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return {"list of": outline(value[0]) if value else ANY}
    if value is None:
        return ANY
    return "boolean" if isinstance(value, bool) else "text" if isinstance(value, str) else "number"


def among(names):
    """Names that may be joined by others, in any order."""
    return dict.fromkeys(sorted(names), ANY)


def leading(names):
    """Names that keep their places, and may be followed by others."""
    return {name: place for place, name in enumerate(names)}


def attributes(thing, names):
    return {name: getattr(thing, name) for name in names.split()}


def header(path):
    return leading(next(csv.reader(Path(path).read_text(encoding="utf-8").splitlines())))


def forms(result, *, open_ended=()):
    """What every result offers, without its numbers."""
    result.write("result.csv")
    result.write("result.json")
    written = json.loads(Path("result.json").read_text(encoding="utf-8"))
    return {
        "keys": outline(result.to_dict()) | {key: ANY for key in open_ended if key in written},
        "same in the file": outline(written) == outline(result.to_dict()),
        "columns": leading(result.table().columns),
        "header": header("result.csv"),
    }


def digest(paths):
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]


def stored(folder):
    return sorted(path.name for path in (HERE / folder).iterdir() if path.is_file() and path.name[0] != ".")


# Names and signatures

#: Their constructors take private fields.
NOT_CONSTRUCTED = {"Closure", "Drawing", "Hierarchy", "Measurement", "System"}
#: Members that only pass between the package's own parts.
INTERNAL = {
    "System": "approximation balances bounds extent form graph_symbols has_families notation totals",
    "Problem": "assume_equal_degrees rate_bounds",
    "Model": "kinetics",
    "Drawing": "panels",
    "Estimate": "count index",
    **dict.fromkeys(["Binomial", "CountMaster"], "stem"),
    **dict.fromkeys(["Kirkwood", "MaxEntTriangle"], "sentence triangle"),
}


def members(kind):
    """A class's public attributes, its fields among them."""
    names = set(dir(kind)).union(*map(inspect.get_annotations, kind.__mro__))
    return {name for name in names if name[0] != "_"}


def arguments(function):
    """A signature as words: `a`, `b=1`, `*` before the keywords, and `c=` where the default is no plain value."""
    words = []
    for name, argument in inspect.signature(function).parameters.items():
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD) or name == "self":
            continue
        if argument.kind is argument.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        default = repr(argument.default) if isinstance(argument.default, int | float) else ""
        words.append(name if argument.default is argument.empty else f"{name}={default}")
        if argument.kind is argument.POSITIONAL_ONLY:
            words.append("/")
    return words


def interface():
    """Each public name: its arguments, its public bases, its attributes and the arguments of its methods."""
    found = {}
    for name in cg.__all__:
        thing, entry = getattr(cg, name), found.setdefault(name, {})
        is_error = inspect.isclass(thing) and issubclass(thing, BaseException)
        if callable(thing) and not is_error and name not in NOT_CONSTRUCTED:
            entry["arguments"] = arguments(thing)
        if inspect.isclass(thing):
            bases = [
                base for base in thing.__mro__[1:-1] if base.__name__ in cg.__all__ or base.__module__ == "builtins"
            ]
            entry["bases"] = [base.__name__ for base in bases]
        if inspect.isclass(thing) and not is_error:
            public = sorted(members(thing) - set(INTERNAL.get(name, "").split()))
            methods = [each for each in public if callable(getattr(thing, each, None))]
            entry["attributes"] = [each for each in public if each not in methods]
            entry["methods"] = {each: arguments(getattr(thing, each)) for each in methods}
    return found


@observation()
def catalogue():
    found = {}
    for name in sorted(module.name for module in pkgutil.iter_modules(closuregen_generated.__path__)):
        module = importlib.import_module(f"closuregen_generated.{name}")
        found[name] = attributes(module, "STATES PARAMETERS DEFAULTS") | {
            "variables": hashlib.sha256(" ".join(module.VARIABLES).encode()).hexdigest()[:8],
            "offers": among(name for name in OPTIONAL_CONSTANTS + MODULE_FUNCTIONS if hasattr(module, name)),
            "has LaTeX": Path(module.__file__).with_suffix(".tex").is_file(),
        }
    return found


# Generated modules

OPTIONAL_CONSTANTS = ["TIME_STEP", "TOTALS", "BANDWIDTH"]
MODULE_CONSTANTS = ["STATES", "VARIABLES", "PARAMETERS", "MODEL", "GRAPH", "CLOSURE", "DEFAULTS", *OPTIONAL_CONSTANTS]
MODULE_FUNCTIONS = ["rhs", "step", "jacobian", "initial_state", "densities", "check", "totals", "implied"]

BIMODAL = "degrees:2=0.5,4=0.5"
SIS = {"beta": 0.8}
COEFFICIENTS = {"k": 4, "theta": 0.1, "alpha_1": 0.1, "alpha_2": 0.3}
#: Name -> the model, the graph, the closure, the options of `derive`, and values for the parameters.
SYSTEMS = {
    "lines": ("sis", "square", "cluster:2x2", {}, SIS),
    "lines_sir": ("sir", "regular:4", "pair", {}, {"beta": 1.2}),
    "lines_ising": ("ising", "honeycomb", "pair", {}, {"K": 0.3}),
    "generic": ("sis", "generic", "pair", {}, {"beta": 0.8, "k": 4}),
    "discrete": ("sis", "square", "pair", {"time_step": 0.5}, SIS),
    "tables": ("sis", "chain", "cluster:7", {}, {"beta": 2.5}),
    "maximum_entropy": ("sis", "square", "maxent:2x2", {}, SIS),
    "fitted_triangles": ("sis", "triangular", "maxent-triangle", {}, SIS),
    "long_range": ("sis", "generic", "bethe:2", {}, SIS | COEFFICIENTS),
    "fold": ("sis", "wheels", "power-1", {}, {"beta": 0.442}),
    "degrees": ("sis", BIMODAL, "compact-pairwise", {}, SIS),
    "degree_pairs": ("sis", BIMODAL, "heterogeneous-pairwise", {}, SIS),
    "stars": ("sis", BIMODAL, "effective-degree", {}, SIS),
    "counts": ("sis", "complete:10", "count-master", {}, {"beta": 0.3}),
    "counts_banded": ("sis", "regular:4", "count-master", {"size": 400}, SIS),
    "moments": ("sis", "regular:4", "binomial", {"size": 100}, SIS),
    "reduced_lines": ("sis", "square", "pair", {"reduced": True}, SIS),
    "reduced_totals": ("voter", "square", "pair", {"reduced": True}, {}),
    "reduced_wrapped": ("sis", BIMODAL, "compact-pairwise", {"reduced": True}, SIS),
    "words": (HERE / "models/words-with-defaults.txt", "chain", "pair", {}, {}),
}


@functools.cache
def frozen(name):
    """A module as the release wrote it."""
    spec = importlib.util.spec_from_file_location(f"release_1_{name}", HERE / "modules" / f"{name}.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@functools.cache
def derived(name):
    """The same system, derived now."""
    model, graph, closure, options, _ = SYSTEMS[name]
    return cg.derive(model, graph, closure, **options)


def from_both(names):
    return [f"{source} {name}" for name in names for source in ("frozen", "derived")]


def chosen(case):
    """The module or system that a case names, and its parameters."""
    source, name = case.split()
    return (frozen if source == "frozen" else derived)(name), SYSTEMS[name][-1]


@observation(from_both(SYSTEMS))
def solve(case):
    system, parameters = chosen(case)
    second = frozen(case.split()[1]).STATES[1]
    run = cg.solve(system, parameters=parameters, initial={second: 0.2}, times=[0, 1, 3])
    last = {name: values[-1] for name, values in list(run.variables.items())[:3]}
    return attributes(run, "closure parameters times densities") | {"variables": last}


@observation(from_both(["lines", "discrete", "tables", "fitted_triangles", "stars", "counts", "reduced_wrapped"]))
def solve_batch(case):
    system, _ = chosen(case)
    batch = cg.solve_batch(system, parameters={"beta": [0.4, 0.9]}, initial={"I": [0.3, 0.1]}, times=[0, 2])
    return attributes(batch, "parameters times densities") | {"size": len(batch), "member": batch[1].densities}


WITH_THRESHOLDS = [
    "lines",
    "lines_sir",
    "generic",
    "discrete",
    "tables",
    "long_range",
    "fold",
    "degrees",
    "degree_pairs",
]


@observation(from_both([*WITH_THRESHOLDS, "stars", "moments", "reduced_lines"]))
def threshold(case):
    system, parameters = chosen(case)
    others = {name: value for name, value in parameters.items() if name != "beta"}
    return attributes(
        cg.threshold(system, "beta", parameters=others), "parameter invasion persistence invaders spreads"
    )


@observation(from_both(["generic", "lines_sir", "discrete", "fold", "degrees", "reduced_lines"]))
def steady_states(case):
    system, parameters = chosen(case)
    found = cg.steady_states(system, parameters=parameters)
    return {"found": [attributes(state, "densities stability") for state in found], "stable": len(found.stable)}


@observation([*from_both(["discrete"]), "frozen lines", "frozen lines_sir"])
def sweep(case):
    system, _ = chosen(case)
    with ThreadPoolExecutor(1) as executor:
        swept = cg.sweep(system, {"beta": [0.2, 0.7, 1.1]}, initial={"I": 0.05}, executor=executor)
    (scan,) = swept.scans.values()
    return attributes(swept, "vary state") | attributes(scan, "closure densities behaviour period final_size folds")


# Model, shape and lattice files


def briefly_solved(system):
    """The densities soon after an even start, with an uneven value for each parameter that needs one."""
    needed = sorted(set(system.parameters) - set(system.model.defaults))
    parameters = {name: 0.3 + 0.13 * place for place, name in enumerate(needed)}
    initial = dict.fromkeys(system.states[1:], 0.9 / len(system.states))
    run = cg.solve(system, parameters=parameters, initial=initial, times=[0, 0.3])
    return {state: values[-1] for state, values in run.densities.items()}


@observation(stored("models"))
def model_file(name):
    model = cg.Model.read(HERE / "models" / name)
    again = cg.Model.parse(str(model))
    system = cg.derive(HERE / "models" / name, "regular:3", "mean-field" if len(model.states) > 3 else "pair")
    return attributes(model, "name states parameters defaults") | {
        "reactions": [len(model.reactions), len(again.reactions)],
        "variables": system.variables,
        "densities": briefly_solved(system),
    }


SHAPES = {
    "picture.txt": "square",
    "spaced.txt": "square",
    "layers.txt": "cubic",
    "row.txt": "chain",
    "cells.txt": "honeycomb",
    "coordinates.txt": "triangular",
    "spreadsheet.csv": "square",
    "named-sites.txt": "honeycomb",
}


@observation(SHAPES)
def shape_file(name):
    path, lattice = HERE / "shapes" / name, cg.as_graph(SHAPES[name])
    system = cg.derive("si", lattice, f"cluster:{path}")
    return {"sites": cg.Shape.read(path).on(lattice), "variables": system.variables}


@observation(stored("lattices"))
def lattice_file(name):
    lattice = cg.as_graph(HERE / "lattices" / name)
    return attributes(lattice, "name title sites dimension bonds vectors positions clusters mean_degree") | {
        "coefficients": attributes(cg.coefficients(lattice), "theta alpha gamma"),
        "densities": {each: briefly_solved(cg.derive("sis", lattice, f"cluster:{each}")) for each in lattice.clusters},
    }


# The rest of the Python interface


@observation()
def closures_by_name_and_as_objects():
    objects = {
        "mean-field": cg.MeanField(),
        "pair": cg.Pair(),
        "cluster:triangle": cg.Cluster("triangle"),
        "bethe": cg.LongRange("bethe"),
        "normalized-bethe:1": cg.LongRange("normalized-bethe", reach=1),
        "power-2": cg.LongRange("power-2"),
        "kirkwood": cg.Kirkwood(),
        "maxent-triangle:3": cg.MaxEntTriangle(fits=3),
        "degree-mean-field": cg.DegreeMeanField(),
        "binomial:shang": cg.Binomial("shang"),
    }
    others = [
        cg.MaxEnt("star"),
        cg.CompactPairwise(),
        cg.HeterogeneousPairwise(),
        cg.EffectiveDegree(),
        cg.CountMaster(),
    ]
    found = {"others": [closure.name for closure in others if isinstance(closure, cg.Closure)]}
    for name, closure in objects.items():
        system = cg.derive("sis", "kagome", name, size=48 if "binomial" in name else None)
        found[name] = [closure.name, system.closure, system.variables, briefly_solved(system)["I"]]
    return found


@observation()
def builtin_models():
    names = ["si", "sis", "sir", "sirs", "seir", "voter", "majority-vote", "ising", "dimer", "predator-prey"]
    return {
        name: attributes(cg.Model.builtin(name), "states parameters defaults")
        | {"densities": briefly_solved(cg.derive(cg.as_model(name), "honeycomb", "mean-field"))}
        for name in names
    }


@observation()
def graphs():
    names = ["chain", "square", "triangular", "cubic", "honeycomb", "kagome", "wheels", "regular:4", BIMODAL]
    names += ["poisson:3,max=9", "power-law:2,max=20,cutoff=30", "power-law:2,max=20,cutoff=30,mirrored"]
    names += ["small-world:4,0.1", "complete:20", "peyrard:square", "peyrard:triangular", "peyrard:4-regular"]
    Path("edges.csv").write_text("hours,from,to\n2,Ann,Bo\n1,Bo,Cy\n4,Cy,Ann\n1,Cy,Di\n", encoding="utf-8")
    network = cg.read_network("edges.csv", columns="2,3")
    objects = [
        cg.RandomRegular(3),
        cg.DegreeDistribution({2: 0.25, 4: 0.75}),
        cg.DegreeDistribution.poisson(4),
        cg.DegreeDistribution.power_law(2, largest=9, cutoff=30, mirrored=True),
        cg.SmallWorld(6, 0.1),
        cg.Complete(7),
        cg.Lattice("moore", [(0, 0, step) for step in [(1, 0), (0, 1), (1, 1), (1, -1)]]),
        cg.as_graph(nx.wheel_graph(6)),
        cg.as_graph(nx.to_scipy_sparse_array(nx.path_graph(5))),
    ]
    return {
        "named": {name: cg.as_graph(name).mean_degree for name in names},
        "objects": [graph.mean_degree for graph in objects],
        "network": [network.labels, network.adjacency.degrees, cg.coefficients(network).theta],
        "triangular": attributes(cg.coefficients("triangular"), "mean_degree degrees theta alpha gamma exact"),
        "coefficients": forms(cg.coefficients(network)),
        "survey": forms(cg.survey("regular:4"), open_ended=["closures"]),
    }


@observation()
def symbolic():
    def at_a_point(expression):
        symbols = sorted(expression.free_symbols, key=lambda symbol: symbol.name)
        return {
            "symbols": [symbol.name for symbol in symbols],
            "value": expression.subs({symbol: 3 + place**2 / 7 for place, symbol in enumerate(symbols)}),
        }

    system, exact = derived("generic"), cg.hierarchy("sir", "square", 2)
    system.write("system.py")
    system.write("system.tex")
    exact.write("exact.tex")
    texts = [system.latex(fragment=True, parts=["closed"], equations=range(2), width=246), system.text(), exact.text()]
    return attributes(system, "closure states variables parameters reduced time_step") | {
        "problem": [system.problem.model.name, system.problem.graph.name, system.model.name, system.graph.name],
        "open": [at_a_point(equation.rhs) for equation in system.open_equations],
        "closed": {equation.lhs.expr.name: at_a_point(equation.rhs) for equation in system.equations},
        "rules": {rule.lhs.name: at_a_point(rule.rhs) for rule in system.closure_rules},
        "plain parameter": system.symbols["beta"] == sympy.Symbol("beta"),
        "own variable": system.equations[0].rhs.has(system.symbols["p_SI"]),
        "formula": at_a_point(cg.threshold_formula(system, "beta")),
        "hierarchy": attributes(exact, "order variables parameters") | {"last": at_a_point(exact.equations[-1].rhs)},
        "texts": [isinstance(text, str) for text in texts],
        "written": runpy.run_path("system.py")["VARIABLES"],
        "same as written": system.python() == Path("system.py").read_text(encoding="utf-8"),
        "files": among(path.name for path in Path().glob("*.*")),
    }


EXTENSION = """
import json
import sympy
import closuregen as cg

class Shielded:
    name = "shielded"

    def objection(self, problem):
        return None if {"S", "I"} <= set(problem.model.states) else "it needs the states S and I"

    def close(self, problem):
        pair = cg.Pair().close(problem)
        epsilon = sympy.Symbol("epsilon")
        rules = [sympy.Eq(rule.lhs, epsilon * rule.rhs) for rule in pair.closure_rules if rule.lhs.name == "p_SSI"]
        return pair.with_rules(rules, self.name, "Infected neighbours of SS pairs are rarer by a factor.")

cg.register_closure("shielded", Shielded)
cg.register_closure("row", lambda sites: cg.Cluster(sites), "sites in a row", argument=":N", examples=("row:3",))
cg.register_lattice(cg.Lattice("moore", [(0, 0, step) for step in [(1, 0), (0, 1), (1, 1), (1, -1)]]))
system = cg.derive("sis", graph="moore", closure="shielded")
seen = {
    "closure": system.closure,
    "parameters": system.parameters,
    "invasion": cg.threshold(system, "beta", parameters={"epsilon": 0.8}).invasion,
    "densities": cg.solve(system, parameters={"beta": 0.4, "epsilon": 0.8}, times=[0, 3]).to_dict()["densities"],
    "unregistered": cg.derive("sis", "square", Shielded()).variables,
    "with an argument": cg.derive("sis", "chain", "row:3").variables,
}
try:
    cg.derive("voter", "square", "shielded")
except cg.ClosureError:
    seen["objection"] = "heeded"
print(json.dumps(seen))
"""


@observation()
def own_closure_and_lattice():
    """In a process of its own, since nothing public takes a registration back."""
    return json.loads(subprocess.check_output([sys.executable, "-c", EXTENSION]))


@observation()
def results():
    system, module = derived("lines"), frozen("lines")
    run = cg.solve(system, parameters=SIS, times=[0, 1], tolerance=1e-8)
    steady = cg.steady_states(frozen("generic"), parameters={"beta": 0.8, "k": 4})
    chains = [cg.derive("sis", "chain", f"cluster:{sites}") for sites in (2, 3, 4)]
    limit = cg.extrapolate(chains, "beta")
    plane = cg.sweep(frozen("generic"), {"beta": [0.6, 0.9], "k": [3, 5]})
    table = cg.peyrard_table("square", "bethe:1", simulate=False)
    return {
        "solution": forms(run),
        "plot": [line.get_ydata() for line in run.plot().lines[:2]],
        "batch": forms(cg.solve_batch(module, parameters={"beta": [0.5, 1]}, times=[0, 1])),
        "threshold": forms(limit.thresholds[0]),
        "extrapolation": forms(limit) | {"sides": limit.sides, "of": [each.invasion for each in limit.thresholds]},
        "steady": forms(steady) | {"rate": round(steady.stable[0].rate, 3)},
        "plane": forms(plane) | {"densities": plane["pair"].densities},
        "drawing": forms(cg.draw("square", "cluster:2x2")),
        "peyrard": forms(table) | {"persistence": table.thresholds["square"]["bethe:1"].persistence},
    }


@observation()
def exact_results():
    exact = cg.master_equation("sis", "chain", size=5, parameters={"beta": 1.5})
    later = exact.evolve(exact.initial({"I": 0.5}), times=[0, 2])
    pair = [[0.5, 0.1], [0.1, 0.3]]
    marginals = {(0, 1): pair, (1, 2): pair, (2, 0): pair}
    line = cg.fit_correction(
        cg.derive("sis", "square", "mean-field"), {"beta": [0.6, 0.7, 0.8]}, prevalences=[0.46, 0.56, 0.63]
    )
    return attributes(exact, "states nodes") | {
        "matrix": exact.matrix.shape,
        "densities": exact.densities(later),
        "probability": exact.probability(later, {0: "S", 1: "I"}),
        "maximum entropy": [cg.maximum_entropy(marginals), cg.maximum_entropy(marginals, fits=3)],
        "correction": forms(line) | attributes(line, "parameter slope intercept effective") | {"applied": line(0.9)},
    }


@observation()
def simulated_results():
    common = {"parameters": {"beta": 1}, "initial": {"I": 0.3}, "size": 100, "runs": 3, "seed": 1}
    run = cg.simulate("sir", "triangular", times=np.linspace(0, 0.5, 6), patterns=["pair", "triangle"], **common)
    mean, standard_error = run.patterns["pair"].probability({1: "I"}, given={0: "S"})
    compared = cg.compare("sis", "square", ["pair"], times=[0, 1], **common)
    return {
        "simulation": forms(run) | attributes(run, "parameters times nodes mean_degree runs seed"),
        "shapes": [mean.shape, standard_error.shape, run.patterns["triangle"].probabilities.mean.shape],
        "judgement": forms(cg.judge_closure(run, ["kirkwood"], pattern="triangle")),
        "band": forms(cg.sensitivity_band(run, divergence=0.001)),
        "comparison": forms(compared) | {"densities": compared.solutions["pair"].densities},
    }


@observation()
def errors():
    mistakes = {
        "model": lambda: cg.Model.parse("S -> I : 1 +"),
        "graph": lambda: cg.as_graph("no-such-graph"),
        "closure": lambda: cg.derive("sis", "square", "no-such-closure"),
        "parameter": lambda: cg.solve(frozen("lines"), parameters={"bata": 1}, times=[0, 1]),
        "negative rate": lambda: cg.solve(frozen("lines"), parameters={"beta": -1}, times=[0, 1]),
        "limit": lambda: cg.derive("sis", "square", "cluster:30x30"),
        "check": lambda: derived("lines").module().check(-1, 1),
    }
    raised = {}
    for name, mistake in mistakes.items():
        try:
            mistake()
        except ValueError as error:
            raised[name] = among(kind.__name__ for kind in type(error).__mro__ if kind.__name__ in cg.__all__)
    return raised


# The command line


def command(line):
    """The exit status and the standard output of `python -m closuregen`, run in this process."""
    printed = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["closuregen", *shlex.split(line)]),
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        try:
            runpy.run_module("closuregen", run_name="__main__")
        except SystemExit as ending:
            return ending.code or 0, printed.getvalue()
    return 0, printed.getvalue()


def flags():
    """Each command's flags as its help lists them, with a 1 after those that take a value."""
    found = {}
    for name in re.findall(r"^  ([a-z-]+)  ", command("--help")[1].partition("Commands:")[2], re.MULTILINE):
        options = re.findall(r"^  (-[\w-]+(?:(?:,| /) -[\w-]+)?)( \S+)?", command(f"{name} --help")[1], re.MULTILINE)
        found[name] = [flag + " 1" * bool(value) for spelt, value in options for flag in re.split(", | / ", spelt)]
    return found


PAIR = "sis --graph square --closure pair"
RUNS = "--size 100 --runs 2 --seed 1"
#: Name -> a command, and the keys of its JSON whose values stay as they are. The others keep their types.
COMMANDS = {
    "derive": (
        f"derive {PAIR} --reduced --open --fragment --parts open,closed --equations 0-1 --width 246 -o a.tex -o a.py",
        "model graph closure states variables parameters",
    ),
    "hierarchy": ("hierarchy sis --graph chain --order 2 --output a.tex", "model graph order variables parameters"),
    "draw": ("draw --graph square --closure cluster:2x2 -o a.csv", "sites"),
    "solve": (
        f"solve {PAIR} --set beta=0.5,gamma=2/5 --initial I=0.1 --until 4 --points 3 -o a.csv -o a.json",
        "closure parameters times densities",
    ),
    "solve in steps": (f"solve {PAIR} --set beta=0.3 --set gamma=0.5 --time-step 1 --until 3", "times densities"),
    "simulate": (
        f"simulate sis --graph square --set beta=1 --initial I=0.5 --until 1 {RUNS} --pattern pair -o a.csv",
        "model graph parameters nodes runs seed",
    ),
    "compare": (
        f"compare {PAIR} --closure mean-field --set beta=1 --until 1 --points 2 --state S {RUNS} -o out",
        "times",
    ),
    "threshold": (
        f"threshold {PAIR} --closure mean-field --vary beta --set gamma=2 -o a.csv",
        "closure parameter invasion persistence invaders spreads",
    ),
    "extrapolate": (
        "threshold sis --graph chain --closure cluster:7 --closure cluster:8 --closure cluster:9 --vary beta "
        "--extrapolate -o a.csv",
        "invasion persistence",
    ),
    "steady": (f"steady {PAIR} --set beta=0.6 -o a.csv", "closure parameters"),
    "sweep": (
        f"sweep {PAIR} --vary beta=0.8:1:2 --initial I=0.5 --correction 1.05,-0.06 "
        f"--simulate --until 4 {RUNS} -o a.csv",
        "vary parameters",
    ),
    "correct": (f"correct {PAIR} --vary beta=0.8,1.2,2 --initial I=0.5 --until 10 {RUNS} -o a.csv", "parameter"),
    "peyrard-table": ("peyrard-table --graph square --closure bethe:1 --no-simulate -o a.csv", ""),
    "graph": (
        "graph contacts.dat --columns 2,3 --seed 1 -o a.csv",
        "nodes edges mean_degree mean_square_degree degrees theta alpha gamma exact",
    ),
}


@observation(COMMANDS)
def run(name):
    line, kept = COMMANDS[name]
    Path("contacts.dat").write_text("1200 7 9\n1220 7 9\n1220 3 7\n1260 9 3\n1300 3 4\n1320 4 5\n", encoding="utf-8")
    status, printed = command(f"{line} --json")
    if status:
        return {"status": status}
    answer, written = json.loads(printed), sorted(set(Path().rglob("*.*")) - {Path("contacts.dat")})
    keys = outline(answer)
    if name == "graph" and "closures" in keys:
        keys["closures"] = ANY  # advice
    return {
        "status": status,
        "keys": keys,
        "values": {key: answer[key] for key in kept.split()},
        "files": {path.as_posix(): header(path) if path.suffix == ".csv" else ANY for path in written},
    }


@observation()
def listing():
    listed = json.loads(command("list --json")[1])
    return {
        kind: among(re.match(r"[\w-]*", name)[0] for name in listed[kind]) for kind in ("models", "graphs", "closures")
    }


@observation()
def exit_statuses():
    entry = 'mine = { model = "sis", graph = "chain", closure = "mean-field", time_step = 0.5, reduced = false }'
    Path("catalogue.toml").write_text(entry, encoding="utf-8")
    status, printed = command("regenerate --folder . --check --json")
    lines = ["regenerate --folder .", "regenerate --folder . --check", "--version", "-h"]
    lines += [f"derive {PAIR}", f"solve {PAIR} --set bata=1 --until 1", f"solve {PAIR} --no-such-flag"]
    return {"stale": [status, json.loads(printed)]} | {line: command(line)[0] for line in lines}


# Recording


def stored_files():
    """A digest of each file that must stay as it is."""
    paths = [f"{folder}/{name}" for folder in ("models", "shapes", "lattices") for name in stored(folder)]
    return {path: digest([HERE / path]) for path in [*paths, *(f"modules/{name}.py" for name in SYSTEMS)]}


def record():
    if digest(sorted(Path(cg.__file__).parent.rglob("*.py"))) != RELEASE_DIGEST:
        sys.exit(f"{cg.__file__} is not the first release, and nothing else is recorded")
    warnings.simplefilter("ignore", cg.ClosuregenWarning)
    for name in SYSTEMS:
        derived(name).write(HERE / "modules" / f"{name}.py")
    seen = {"files": stored_files(), "flags": flags()}
    seen |= {f"name {name}": entry for name, entry in interface().items()}
    seen |= {name: observe(name) for name in OBSERVATIONS if " derived " not in name}
    lines = [f"{json.dumps(name)}:{json.dumps(value, separators=(',', ':'))}" for name, value in seen.items()]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8", newline="\n")


if __name__ == "__main__":
    record()
