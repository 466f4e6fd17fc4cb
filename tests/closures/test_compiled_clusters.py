"""A cluster that compiled loops compute, held to the same cluster's tables."""

import subprocess
import sys

import numpy as np
import pytest
from cluster_forms import in_form
from far_models import KINDS, far_models
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import models, shapes, some_state, values_for

import closuregen as cg
from closuregen.codegen.program import clusters

LATTICES = [cg.as_graph(name) for name in ("chain", "square", "triangular", "honeycomb", "kagome")]
FORCED = "time: t\nS -> I : b * (1 + sin(t)) * (n(I) + density(I)^2)\nI -> S : g\nI + S -> S + I along 1,0 : h"


def with_cached_loops(system):
    """The module, once the runtime has lent it the machine code that is on disk."""
    assert system.ode.classes
    return system.module()


def derived(model, graph, shape, **limits):
    """The cluster in tables, however small it is, under other limits."""
    system = in_form(model, graph, shape, MAX_LINES=0, **limits)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clusters, "MAX_WITHOUT_EXIT_RATES", 0)
        system.python()
    return system


def assert_loops_match_tables(model, graph, shape):
    tables, loops = derived(model, graph, shape), derived(model, graph, shape, MAX_TABLED_TERMS=-1)
    assert not loops.form.has_tables
    p = np.outer([0.3 * value for value in values_for(tables.model).values()], [1, 0.5])
    tables, loops = tables.module(), with_cached_loops(loops)
    y = np.column_stack([some_state(tables, p[:, 0]), tables.initial_state({})])
    y[:, 0] *= np.random.default_rng(0).uniform(0.5, 1.5, len(y))  # so that no two marginals agree
    assert loops.VARIABLES == tables.VARIABLES
    for function in ("rhs", "fluxes"):
        np.testing.assert_allclose(*(getattr(each, function)(0.7, y, *p) for each in (loops, tables)), atol=1e-13)
    assert loops.densities(y[:, 0]) == tables.densities(y[:, 0])
    assert np.all(loops.exit_rates(0.7, y, *p) >= tables.exit_rates(0.7, y, *p) - 1e-13)  # swaps within a class count


@settings(max_examples=10)
@given(st.data())
def test_loops_match_tables_on_any_lattice_and_shape(data):
    lattice = data.draw(st.sampled_from(LATTICES))
    model = data.draw(models(nonlinear=lattice.mean_degree <= 4))
    sites = data.draw(shapes(lattice, 3 if model.nonlinear_reactions else 5))
    assert_loops_match_tables(model, lattice, cg.Shape([s if len(lattice.sites) > 1 else s[:-1] for s in sites]))


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=2)
@given(data=st.data())
def test_loops_match_tables_for_paths_triangles_directions_and_far_counts(kind, data):
    model = data.draw(far_models(kind, max_states=2 if kind == "triangle" else 3, max_sites=3))
    assert_loops_match_tables(model, *(("kagome", "triangle") if kind == "triangle" else ("chain", "3")))


def test_loops_match_tables_where_rates_hold_the_time_and_a_density():
    assert_loops_match_tables(FORCED, "square", "2x2")


@pytest.mark.slow
@pytest.mark.parametrize(("model", "shape"), [("zgb", "2x2"), ("fermi", "2x2"), ("seir", "2x3"), ("sis", "3x6")])
def test_loops_match_tables_in_larger_clusters(model, shape):
    assert_loops_match_tables(cg.Model.builtin(model), "square", shape)


def test_threads_share_the_work_without_changing_it():
    module = with_cached_loops(derived(cg.Model.builtin("sir"), "square", "2x3", MAX_TABLED_TERMS=-1))
    y = some_state(module, [0.6, 1.0])
    alone, module._CLUSTER.threads = module.rhs(0, y, 0.6, 1.0), 3
    np.testing.assert_allclose(module.rhs(0, y, 0.6, 1.0), alone, atol=1e-15)


def test_a_cluster_with_loops_and_tables_keeps_its_derivatives_and_needs_no_numba(monkeypatch):
    plain, both = (derived(FORCED, "square", "2x2", **limit) for limit in ({}, {"MAX_UNCOMPILED": 0, "_TRIES": 10**6}))
    assert both.form.is_compiled
    assert both.content("m.py", target="jax") == plain.content("m.py", target="jax")
    plain, both, p = plain.module(), both.module(), (0.3, 1.0, 0.2)
    y = some_state(plain, p)
    monkeypatch.setitem(sys.modules, "numba", None)
    assert (both.jacobian(0, y, *p) != plain.jacobian(0, y, *p)).nnz == 0
    for function in ("rhs", "fluxes", "exit_rates", "parameter_jacobian"):
        np.testing.assert_array_equal(*(getattr(each, function)(0, y, *p) for each in (both, plain)))


@pytest.mark.parametrize("path", ["m.c", "m.R", "m.m", "m.ode", "m.xml", "jax"])
def test_other_targets_refuse_a_cluster_without_tables(path):
    system = derived(cg.Model.builtin("sis"), "chain", "3", MAX_TABLED_TERMS=-1)
    with pytest.raises(cg.LimitError, match=r"too large for tables.*These can: NumPy \(.py\)$"):
        system.content("m.py", target=path) if path == "jax" else system.content(path)


@pytest.mark.slow
def test_an_exported_cluster_without_tables_stands_alone(tmp_path):
    derived(cg.Model.builtin("sis"), "square", "2x3", MAX_TABLED_TERMS=-1).write(tmp_path / "alone.py")
    program = (
        "import sys; sys.modules['closuregen'] = None; import alone as m; "
        "print(m.densities(m.rhs(0, m.initial_state({'I': 0.5}), 2, 1))['I'])"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert float(done.stdout) == pytest.approx(4 * 2 * 0.25 - 0.5)
