"""Uniform states against sublattice order, and the long run on a period, against results in closed form."""

import math
import pickle

import numpy as np
import pytest

import closuregen as cg

HARD = "states: E, A\nE -> A : z * (n(A) == 0)\nA -> E : 1"
REPELLING = "states: D, U\nD -> U : 1 + tanh(K * (n(D) - n(U)))\nU -> D : 1 - tanh(K * (n(D) - n(U)))"
GOLDEN = (1 + math.sqrt(5)) / 2


def bethe(degree):
    return (degree - 1) ** (degree - 1) / (degree - 2) ** degree


@pytest.mark.parametrize(
    ("model", "lattice", "closure", "value", "period"),
    [
        (HARD, "square", "pair", bethe(4), "2x2"),
        (HARD, "honeycomb", "pair", bethe(3), "1x1"),
        (HARD, "cubic", "pair", bethe(6), "2x2x2"),
        (HARD, "square", "mean-field", 4**4 / 3**5, "2x2"),
        (HARD, "triangular", "mean-field", 1.5**6 / 2, "3x3"),
        (HARD, "square", "cluster:2x2", 9 / 4, "2x2"),
        (HARD, "triangular", "cluster:triangle", GOLDEN**8, "3x3"),
        (REPELLING, "square", "pair", math.atanh(1 / 3), "2x2"),
    ],
)
def test_the_uniform_state_gives_way_at_the_known_point(model, lattice, closure, value, period):
    system = cg.derive(model, lattice, closure)
    (found,) = cg.threshold(system, system.parameters[0]).transitions
    assert (found.kind, found.orders_on, found.stable) == ("pitchfork", f"{lattice}:{period}", "below")
    assert found.value == pytest.approx(value, rel=1e-6)


def test_the_system_with_the_period_has_the_same_rate_and_bethes_ordered_states():
    (uniform,) = cg.steady_states(cg.derive(HARD, "square", "pair"), parameters={"z": 10})
    found = cg.steady_states(cg.derive(HARD, "square:2x2", "pair"), parameters={"z": 10})
    assert (uniform.stability, uniform.orders_on) == ("unstable", "square:2x2")
    assert uniform.rate == pytest.approx(found[0].rate, rel=1e-5)
    a, b = 1.0, 0.0
    for _ in range(200):  # the odds that a site is taken, without one of its neighbours
        a = 10 / (1 + b) ** 3
        b = 10 / (1 + a) ** 3
    assert len(found.stable) == 2
    for state in found.stable:
        assert sorted(state.profiles["A"][0]) == pytest.approx([b / (1 + a + b), a / (1 + a + b)])
        assert state.profiles["A"] == pytest.approx(state.profiles["A"].T)


def test_overlapping_tables_do_not_part():
    found = cg.steady_states(cg.derive(HARD, "triangular:2x2", "cluster:triangle"), parameters={"z": 2})
    (plain,) = cg.steady_states(cg.derive(HARD, "triangular", "cluster:triangle"), parameters={"z": 2})
    assert [(state.stability, state.densities["A"]) for state in found] == [
        ("stable", pytest.approx(plain.densities["A"]))
    ]


def test_a_sweep_marks_the_points_and_a_period_follows_them():
    with pytest.warns(cg.ClosuregenWarning, match="sublattice order.*square:2x2"):
        plain = cg.sweep(cg.derive(HARD, "square", "pair"), {"z": [1, 10]}).scans["pair"]
    assert plain.behaviour.tolist() == ["steady", "unstable"]
    with pytest.warns(cg.ClosuregenWarning, match="several stable states"):
        ordered = cg.sweep(cg.derive(HARD, "square:2x2", "pair"), {"z": [1, 10]}).scans["pair"]
    assert ordered.densities["A"] == pytest.approx([plain.densities["A"][0], 0.45358], abs=1e-5)


def test_hosts_that_never_move_are_no_neutral_mode():
    model = "states: E, A, X\nE -> A : z * (n(A) == 0)\nA -> E : 1"
    system, start = cg.derive(model, "square", "pair"), {"E": 0.9, "X": 0.1, "A": 0}
    verdicts = [cg.steady_states(system, parameters={"z": z}, initial=start)[0].stability for z in (1, 20)]
    assert verdicts == ["stable", "unstable"]


def test_a_worker_makes_the_test_too_and_a_module_says_that_it_cannot():
    system = cg.derive(HARD, "square", "pair")
    assert [each.lattice for each in pickle.loads(pickle.dumps(system.ode)).sublattices()] == ["square:2x2"]
    assert "not tested against sublattice order" in cg.steady_states(system.module(), parameters={"z": 1}).unknown[0]
    assert not cg.derive("seir", "square", "pair").ode.may_order


def test_the_threshold_of_a_strip_is_an_eigenvalue_of_its_adjacency():
    found = cg.threshold(cg.derive("sis", "square:8x1,open=x", "mean-field"), "beta")
    assert found.invasion == pytest.approx(1 / (2 + 2 * np.cos(np.pi / 9)), rel=1e-6)


@pytest.mark.parametrize("closure", ["mean-field", "pair"])
def test_second_neighbours_order_among_themselves(closure):
    system = cg.derive("states: E, A\nE -> A : z * (n(A, second) == 0)\nA -> E : 1", "square", closure)
    (found,) = cg.threshold(system, "z").transitions
    assert found.value == pytest.approx(bethe(4) if closure == "pair" else 4**4 / 3**5)


@pytest.mark.filterwarnings("ignore:.*a branch was lost")  # where rates are as small as exp(-48)
@pytest.mark.parametrize(("lattice", "closure"), [("honeycomb", "pair"), ("square", "cluster:2x2")])
def test_an_antiferromagnet_orders_once_where_the_ferromagnet_does(lattice, closure):
    (found,) = cg.threshold(cg.derive(REPELLING, lattice, closure), "K").transitions
    assert found.value == pytest.approx(
        cg.threshold(cg.derive("ising", lattice, closure), "K").transitions[0].value, rel=1e-5
    )
