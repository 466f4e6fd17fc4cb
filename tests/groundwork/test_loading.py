"""Modules and systems on their way to other processes."""

import copy
import importlib
import pickle
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from types import ModuleType

import pytest
import sympy

import closuregen as cg
from closuregen.groundwork.loading import load_source


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as executor:
        yield executor


@pytest.mark.parametrize("fate", ["rewritten", "deleted", "never a file"])
@pytest.mark.parametrize("closure", ["pair", "cluster:8", "effective-degree"])
def test_workers_get_the_module_as_it_was_imported(fate, closure, pool, tmp_path, monkeypatch):
    system, path = cg.derive("A -> B : r\nB -> A : exp(1)", "chain", closure), tmp_path / "mine.py"
    system.write(path)
    monkeypatch.syspath_prepend(tmp_path)
    if fate == "never a file":
        module = ModuleType("mine")
        exec(system.python(), vars(module))
    else:
        module = importlib.import_module("mine")
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    sys.modules["mine"] = module
    try:
        cg.derive("A -> B : r\nB -> A : 9", "chain", closure).write(path)
        if fate == "deleted":
            path.unlink()
        found = cg.sweep(module, {"r": [float(sympy.E)]}, executor=pool)
    finally:
        del sys.modules["mine"]
    assert found.densities["B"] == pytest.approx([0.5])


def damped():
    pair = cg.derive("sis", "square", "pair")
    return pair.with_rules([sympy.Eq(rule.lhs, rule.rhs / 2) for rule in pair.closure_rules], "damped")


@pytest.mark.thorough
@pytest.mark.parametrize(
    "make",
    [
        lambda: cg.derive("sir", "generic", "pair"),
        pytest.param(lambda: cg.derive("sis", "square", "cluster:3x3"), marks=pytest.mark.slow),
        lambda: cg.derive("voter", "square", "cluster:2x2", reduced=True),
        lambda: cg.derive("sis", "chain", "cluster:8", reduced=True),
        lambda: cg.derive("ising", "regular:3", "cluster:star"),
        lambda: cg.derive("sis", "square", "maxent:2x2"),
        lambda: cg.derive("sis", "triangular", "maxent-triangle"),
        lambda: cg.derive("sis", "generic", "bethe:2"),
        lambda: cg.derive("sis", "poisson:2", "effective-degree"),
        lambda: cg.derive("sis", "degrees:2=0.5,4=0.5", "compact-pairwise", reduced=True),
        lambda: cg.derive("sis", "complete:9", "count-master"),
        lambda: cg.derive("sis", "square", "pair", time_step=0.5),
        damped,
    ],
)
def test_a_system_survives_pickling_before_and_after_use(make):
    system = make()
    fresh = pickle.loads(pickle.dumps(system))
    expected = system.python(), system.latex(), system.equations[-1], dict(system.symbols)
    for twin in (fresh, pickle.loads(pickle.dumps(system)), copy.deepcopy(system)):
        assert (twin.python(), twin.latex(), twin.equations[-1], dict(twin.symbols)) == expected


def test_a_hierarchy_survives_pickling():
    exact = cg.hierarchy("sir", "square", 2)
    assert pickle.loads(pickle.dumps(exact)).equations == exact.equations


def test_a_module_from_a_later_release_is_refused():
    module = cg.derive("sis", "square", "pair").module()
    later = load_source(f"{module.__source__}\nFORMAT += 1\ndel rhs")
    with pytest.raises(cg.InputError, match="from a later closuregen"):
        cg.solve(later, parameters={"beta": 1}, times=[1])
