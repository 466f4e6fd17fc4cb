"""The compiled kernel gives the numbers of the module, which other tests hold to the printed equations."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import closuregen as cg
from closuregen.model.rates import FUNCTIONS
from closuregen.runtime import compiled
from closuregen.runtime.integration.dormand_prince import compiled_loop
from closuregen.runtime.loading import as_ode

GAPS = "degrees:0=0.1,1=0.2,3=0.7"
MIXED = "S + I -> I + I : beta\nI -> R : gamma * (1 + degree)\nR + S -> S + R : swap"
SYSTEMS = [
    ("seir", "square", "mean-field", {}),
    ("sirs", "generic", "pair", {}),
    ("dimer", "square", "cluster:2x2", {}),
    ("sis", "square", "cluster:3x3", {}),
    ("ising", "chain", "cluster:7", {}),
    ("sis", "square", "bethe:2", {}),
    ("sis", "triangular", "normalized-bethe:3", {}),
    ("sis", "triangular", "power-2:2", {}),
    ("sir", "triangular", "kirkwood", {}),
    ("sir", "triangular", "maxent-triangle:3", {}),
    ("sir", "regular:3", "maxent:star", {}),
    ("sir", "square", "pair", {"time_step": 0.5}),
    ("sis", "regular:4", "binomial", {"size": 30}),
    ("dimer", "complete:12", "count-master", {}),
    ("majority-vote", GAPS, "effective-degree", {}),
    (MIXED, GAPS, "degree-mean-field", {}),
    (MIXED, GAPS, "compact-pairwise", {}),
    (MIXED, GAPS, "heterogeneous-pairwise", {}),
    ("voter", "square", "pair", {"reduced": True}),
    ("sis", "chain", "cluster:7", {"reduced": True}),
    ("dimer", "complete:12", "count-master", {"reduced": True}),
    ("sir", GAPS, "effective-degree", {"reduced": True}),
    ("sir", GAPS, "heterogeneous-pairwise", {"reduced": True}),
]


def both(system):
    kernel, module = as_ode(system), as_ode(system.module())
    assert kernel.kernel
    assert not module.kernel
    return kernel, module


def assert_same(ours, theirs):
    theirs = theirs.toarray() if hasattr(theirs, "toarray") else theirs
    np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-13 * np.abs(theirs).max(), equal_nan=False)


@pytest.mark.parametrize(("model", "graph", "closure", "options"), SYSTEMS, ids=lambda value: str(value)[:22])
def test_the_kernel_is_the_module_for_every_family_of_closure(model, graph, closure, options):
    system = cg.derive(model, graph, closure, **options)
    (kernel, module), rng = both(system), np.random.default_rng(0)
    p = rng.uniform(0.2, 0.6, (len(system.parameters), 4))
    y = (module.mixture(system.states)[:, None] + 0.01) * rng.uniform(0.8, 1.2, (module.size, 4))
    y[::3, 1], y[1::3, 2] = 0.0, -1e-9  # a solver meets both
    for states, parameters in ((y, p), (y, p[:, 0]), *zip(y.T, p.T, strict=True)):
        assert_same(kernel.flow(states, parameters), module.flow(states, parameters))
        assert_same(kernel.densities(states, parameters), module.densities(states, parameters))
    for state, parameters in zip(y.T, p.T, strict=True):
        assert_same(kernel.jacobian(0.0, state, parameters), module.jacobian(0.0, state, parameters))
    assert_same(kernel.kernel.bound(p[:, 0])(0.0, y[:, 0]), module.rhs(0.0, y[:, 0], p[:, 0]))


@pytest.mark.parametrize(
    "rate",
    [
        *(f"{name}({'a, b, 1' if count is None else 'a * b'})" for name, (_, _, count) in FUNCTIONS.items()),
        "a^b + b^-2 + a^(3/2) + 2^a + a^11",
        "(a > b) + 2 * (a <= b)",
    ],
)
def test_every_function_of_a_rate_is_compiled(rate):
    kernel, module = both(cg.derive(f"S + I -> I + I : {rate}\nI -> S : a + b", "square", "mean-field"))
    y, p = np.array([0.6, 0.4]), np.array([[0.3, 1.7, 2.0, 0.9], [1.1, 0.4, 2.0, 3.5]])
    assert_same(kernel.flow(y, p), module.flow(y, p))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([0.0, -1e-12, 1e-300, 1e-20, 1e-5, 0.3, 1.0]), min_size=4, max_size=4))
def test_vanishing_probabilities_are_guarded_alike(values):
    kernel, module = both(LONG_RANGE)
    y, p = np.array(values), np.array([0.7, 1.0])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(kernel.flow(y, p), module.flow(y, p), rtol=1e-6, atol=1e-12)


LONG_RANGE = cg.derive("sis", "square", "normalized-bethe:3")


def test_a_kernel_goes_to_another_process_with_its_module():
    kernel, _ = both(LONG_RANGE)
    copy, y, p = pickle.loads(pickle.dumps(kernel)), kernel.mixture("SI"), np.array([0.7, 1.0])
    assert copy.kernel
    assert np.array_equal(copy.flow(y, p), kernel.flow(y, p))


def test_threads_do_not_share_a_workspace():
    system = cg.derive("sirs", "square", "pair")

    def final(beta):
        return cg.solve(system, parameters={"beta": beta, "alpha": 0.1}, times=[50]).densities["I"][0]

    rates = np.linspace(0.5, 2, 24).tolist()
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(final, rates)) == list(map(final, rates))


def test_a_state_of_the_wrong_size_is_refused_and_never_read():
    kernel, _ = both(LONG_RANGE)
    p = np.array([0.7, 1.0])
    with pytest.raises(ValueError, match="takes 7 numbers"):
        kernel.flow(np.ones(3), p)


def test_where_no_code_may_be_compiled_the_module_runs(monkeypatch):
    def forbid():
        raise PermissionError

    monkeypatch.setattr("llvmlite.binding.check_jit_execution", forbid)
    monkeypatch.setattr("closuregen.runtime.loading.compile_kernel", compiled.compile_kernel.__wrapped__)
    monkeypatch.setattr("closuregen.runtime.integration.explicit.compiled_loop", compiled_loop.__wrapped__)
    system = cg.derive("sis", "square", "mean-field")
    assert not as_ode(system).kernel
    assert cg.solve(system, parameters={"beta": 0.5}, times=[100]).densities["I"] == pytest.approx([0.5])
    assert cg.solve_batch(system, parameters={"beta": [0.5, 1, 2.5]}, times=[100]).densities["I"][
        :, 0
    ] == pytest.approx([0.5, 0.75, 0.9])
