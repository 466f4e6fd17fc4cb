"""Clusters of any shape on a regular tree."""

import numpy as np
import pytest

import closuregen as cg

HOPS = "states: E, A\nA + E -> E + A : exp(-0.5 * n(A, 1))"


def final(model, graph, closure, until=3, **parameters):
    system = cg.derive(model, graph, closure)
    run = cg.solve(system, parameters=parameters, initial={system.states[1]: 0.3}, times=[until])
    return run.densities[system.states[1]][0]


@pytest.mark.parametrize(
    ("model", "given"), [("sirs", {"beta": 1, "alpha": 0.5}), ("ising", {"K": 0.4}), ("pair-contact", {"p": 0.1})]
)
def test_the_known_shapes_give_the_known_closures(model, given):
    for graph, shape, other, known in [
        ("regular:3", "2", "regular:3", "pair"),
        ("regular:3", "stars:1", "regular:3", "cluster:star"),
        ("regular:2", "4", "chain", "cluster:4"),
    ]:
        assert final(model, graph, f"cluster:{shape}", **given) == pytest.approx(
            final(model, other, known, **given), abs=1e-7
        )


@pytest.mark.parametrize("shape", ["3", "4", "stars:2", "#.\n##\n#.\n#."])
def test_every_shape_is_exact_where_pairs_are(shape):
    exact = final("sir", "regular:3", "pair", beta=1.5)
    assert final("sir", "regular:3", cg.Cluster(shape), beta=1.5) == pytest.approx(exact, abs=1e-7)
    assert final("ising", "regular:3", cg.Cluster(shape), 300, K=0.8) == pytest.approx(
        final("ising", "regular:3", "pair", 300, K=0.8), abs=1e-6
    )


@pytest.mark.parametrize("model", ["voter", HOPS])
@pytest.mark.parametrize("shape", ["3", "stars:2"])
def test_what_the_process_conserves_is_conserved(model, shape):
    assert final(model, "regular:3", f"cluster:{shape}") == pytest.approx(0.3, abs=1e-9)


def test_the_error_of_sis_falls_with_the_order():
    given = {"parameters": {"beta": 0.6}, "initial": {"I": 0.3}, "times": np.linspace(40, 80, 41)}
    simulated = cg.simulate("sis", "regular:3", size=100_000, runs=2, seed=1, **given).densities["I"].mean()
    closures = ["pair", "cluster:star", "cluster:stars:2", "cluster:ball:2"]
    errors = [cg.solve(cg.derive("sis", "regular:3", c), **given).densities["I"].mean() - simulated for c in closures]
    assert errors == sorted(errors, reverse=True)
    assert abs(errors[-1]) < errors[0] / 5


@pytest.mark.parametrize(("shape", "cause"), [("2x2", "no shape"), ("##\n##", "no loops"), (".#.\n###\n.#.", "over 3")])
def test_a_shape_that_the_tree_lacks_is_refused(shape, cause):
    with pytest.raises(cg.ClosureError, match=cause):
        cg.derive("sis", "regular:3", cg.Cluster(shape))
