"""The solver for maximum entropy, against plain iterative proportional fitting."""

import itertools

import numpy as np
import pytest

from closuregen.kernels import maxent
from closuregen.kernels.clusters import symmetry_classes
from closuregen.kernels.maxent import IterativeScaling, fitted_triangle, triangle_scaling
from closuregen.kernels.scaled_clusters import ScaledUnion, union_tables

TRIANGLE = [(0, 1), (1, 2), (0, 2)]
RING = [(0, 1), (1, 2), (2, 3), (0, 3)]


def marginal(joint, edge):
    return joint.sum(axis=tuple(set(range(joint.ndim)) - set(edge)), keepdims=True)


def proportional_fit(pairs, edges):
    joint = np.ones((len(pairs),) * (np.max(edges) + 1))
    for edge in edges * 2000:
        current = marginal(joint, edge)
        joint = joint / np.where(current > 0, current, 1) * pairs.reshape(current.shape)
    return joint


def pairs_of(triangle):
    symmetric = sum(triangle.transpose(order) for order in itertools.permutations(range(3)))
    pairs = symmetric.sum(axis=2) / symmetric.sum()
    return (pairs + pairs.T) / 2


def random_pairs(states, seed):
    return pairs_of(np.random.default_rng(seed).random((states,) * 3) ** 3)


def triangle_of(pairs):
    return fitted_triangle(triangle_scaling(len(pairs)), pairs.reshape(-1, 1)).reshape((len(pairs),) * 3)


@pytest.mark.parametrize("options", [{}, {"central": 4}, {"strict": True}])
def test_the_solver_finds_what_proportional_fitting_finds(options):
    pairs, sites = random_pairs(2, 0), np.indices((2,) * 4).reshape(4, -1)
    factors = np.array([4 * number + 2 * sites[a] + sites[b] for number, (a, b) in enumerate(RING)])
    scaling = IterativeScaling(factors, 16, options.get("central", 0))
    mass = scaling.solve(np.zeros((1, 16)), np.tile(pairs.ravel(), (1, 4)), 1e-12, "strict" in options)
    np.testing.assert_allclose(mass[0], proportional_fit(pairs, RING).ravel(), rtol=1e-10)


@pytest.mark.parametrize("states", [1, 2, 3, 5])
def test_a_batch_of_triangles_is_that_of_proportional_fitting(states):
    batch = [random_pairs(states, seed) for seed in range(3)]
    expected = [proportional_fit(pairs, TRIANGLE).ravel() for pairs in batch]
    fitted = fitted_triangle(triangle_scaling(len(batch[0])), np.reshape(batch, (3, -1)).T)
    np.testing.assert_allclose(fitted.T, expected, rtol=1e-10)


@pytest.mark.parametrize("rare", [0, 1e-12, 1e-90])
def test_a_rare_state_keeps_its_digits_and_zeros_stay_zero(rare):
    factor = np.array([[1, rare], [rare, 3 * rare**2]]) ** 0.5
    joint = np.einsum("xy,yz,zx->xyz", factor, factor, factor)
    np.testing.assert_allclose(triangle_of(joint.sum(axis=2)), joint, rtol=1e-9)


def test_pairs_of_many_scales_are_met():
    rng = np.random.default_rng(0)
    batch = np.transpose([pairs_of(10 ** rng.uniform(-30, 0, (3,) * 3)).ravel() for _ in range(300)])
    fitted = fitted_triangle(triangle_scaling(3), batch)
    np.testing.assert_allclose(fitted.reshape(9, 3, -1).sum(axis=1), batch, rtol=1e-8)


def test_pairs_just_outside_what_triangles_allow_are_accepted():
    pairs = np.array([[1, 1e-12, 0], [1e-12, 0, 3e-12], [0, 3e-12, 0]])
    np.testing.assert_allclose(triangle_of(pairs).sum(axis=2), pairs, atol=1e-11)


@pytest.mark.parametrize("like", [0, 0.05])
def test_pairs_that_no_triangle_has_are_an_error(like):
    with pytest.raises(ArithmeticError, match="no triangle may have these pairs"):
        triangle_of(np.array([[like, 0.5 - like], [0.5 - like, like]]))


@pytest.fixture
def pair_in_a_ring():
    """Four copies of an edge with two states."""
    copies = [dict(enumerate(edge)) for edge in RING]
    symmetries = [[(start + turn * site) % 4 for site in range(4)] for start in range(4) for turn in (1, -1)]
    return ScaledUnion(symmetry_classes(2, [(0, 1), (1, 0)])[0], copies, symmetries)


def test_a_union_has_the_table_that_proportional_fitting_gives_it(pair_in_a_ring):
    batch = [random_pairs(2, seed) for seed in range(5)]
    y, pair_in_a_ring.rows_at_once = np.reshape(batch, (-1, 4)).T[[0, 1, 3]], 2
    found = union_tables([pair_in_a_ring], y).T[:, pair_in_a_ring.classes]
    np.testing.assert_allclose(found, [proportional_fit(pairs, RING) for pairs in batch], atol=1e-11)


def test_a_state_that_is_not_finite_and_running_out_of_steps_are_errors(pair_in_a_ring, monkeypatch):
    with pytest.raises(ArithmeticError, match="not finite"):
        union_tables([pair_in_a_ring], np.full((3, 1), np.nan))
    monkeypatch.setattr(maxent, "MAX_STEPS", 2)
    with pytest.raises(ArithmeticError, match="did not converge in 2 steps"):
        union_tables([pair_in_a_ring], np.array([[0.5], [0.1], [0.3]]))
