import itertools

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.special import entr

from closuregen.closures.scaling import maximum_entropy
from closuregen.groundwork.errors import LimitError, NumericalError, ParameterError

PAIR = np.array([[0.5, 0.1], [0.1, 0.3]])
TRIANGLE = [(0, 1), (1, 2), (2, 0)]


def marginals_of(joint, groups):
    return {sites: np.einsum(joint, range(joint.ndim), sites) for sites in groups}


@given(st.integers(0, 10**6), st.lists(st.integers(1, 3), min_size=4, max_size=4))
def test_a_product_of_factors_is_recovered_from_its_marginals(seed, states):
    rng, groups = np.random.default_rng(seed), [(0, 1), (2, 1), (3, 2, 0)]
    factors = [(rng.uniform(0.1, 1, [states[site] for site in sites]), sites) for sites in groups]
    joint = np.einsum(*itertools.chain(*factors), range(4))
    joint = joint / joint.sum()
    np.testing.assert_allclose(maximum_entropy(marginals_of(joint, groups)), joint, rtol=1e-9)


def test_three_fits_give_rogers_closed_form():
    single = PAIR.sum(axis=0)
    expected = np.einsum("xy,yz,zx,y->xyz", PAIR, PAIR, PAIR, 1 / single) / (PAIR / single @ PAIR)[:, None, :]
    np.testing.assert_allclose(maximum_entropy(dict.fromkeys(TRIANGLE, PAIR), fits=3), expected, rtol=1e-14)


@pytest.mark.parametrize("rare", [0, 1e-12, 1e-90])
def test_tiny_entries_keep_their_digits_and_zeros_stay_zero(rare):
    factor = np.array([[1, rare], [rare, 3 * rare**2]]) ** 0.5
    joint = np.einsum("xy,yz,zx->xyz", factor, factor, factor)
    joint /= joint.sum()
    np.testing.assert_allclose(maximum_entropy(marginals_of(joint, TRIANGLE)), joint, rtol=1e-9)


def test_marginals_that_force_entries_to_zero_converge():
    joint = np.full((2, 2, 2), 1 / 6)
    joint[0, 0, 0] = joint[1, 1, 1] = 0
    np.testing.assert_allclose(maximum_entropy(marginals_of(joint, TRIANGLE)), joint, atol=1e-11)


@pytest.mark.thorough
@given(st.integers(0, 999))
@example(6)  # needs strong damping
def test_the_marginals_of_a_sparse_table_of_many_scales_are_met_with_no_less_entropy(seed):
    rng, groups = np.random.default_rng(seed), list(itertools.combinations(range(4), 2))
    joint = 10 ** rng.uniform(-30, 0, (3,) * 4) * (rng.random((3,) * 4) < 0.5)
    joint /= joint.sum()
    found = maximum_entropy(marginals_of(joint, groups))
    for sites, table in marginals_of(found, groups).items():
        np.testing.assert_allclose(table, marginals_of(joint, groups)[sites], rtol=1e-11)
    assert entr(found).sum() >= entr(joint).sum() - 1e-11


@pytest.mark.parametrize("fits", [True, 0, 2.5])
def test_the_number_of_fits_is_a_count(fits):
    with pytest.raises(ParameterError, match="fits must be a whole number"):
        maximum_entropy(dict.fromkeys(TRIANGLE, PAIR), fits=fits)


def test_marginals_rounded_to_ten_digits_are_accepted():
    joint = np.random.default_rng(1).dirichlet(np.ones(27)).reshape(3, 3, 3)
    exact = marginals_of(joint, TRIANGLE)
    rounded = {sites: table.round(10) for sites, table in exact.items()}
    np.testing.assert_allclose(maximum_entropy(rounded), maximum_entropy(exact), atol=1e-9)


@pytest.mark.parametrize(
    ("marginals", "message"),
    [
        ({}, "at least one"),
        ({0: [0.5, 0.5]}, "tuple of different sites"),
        ({(0, 0): PAIR}, "tuple of different sites"),
        ({(0,): PAIR}, "an axis for each site"),
        ({(0,): ["a", "b"]}, "real numbers"),
        ({(0,): [1.5, -0.5]}, "negative"),
        ({(0,): [0.5, 0.4]}, "sums to 0.9"),
        ({(0, 2): PAIR}, "no marginal holds site 1"),
        ({(0, 1): PAIR, (1,): [0.2, 0.4, 0.4]}, "site 1 has 3 states"),
        ({(0, 1): PAIR, (1,): [0.5, 0.5]}, r"inconsistent: on the sites \(1,\)"),
        (dict.fromkeys(TRIANGLE, (1 - np.eye(2)) / 2), "no joint distribution"),
        (dict.fromkeys(TRIANGLE, np.array([[0.05, 0.45], [0.45, 0.05]])), "no joint distribution"),
    ],
)
def test_bad_marginals_are_refused_with_the_cause(marginals, message):
    with pytest.raises(ParameterError, match=message):
        maximum_entropy(marginals)


def test_a_huge_table_is_refused():
    with pytest.raises(LimitError, match="limit"):
        maximum_entropy({(site,): [0.5, 0.5] for site in range(30)})


def test_failure_to_converge_is_an_error():
    with pytest.raises(NumericalError, match="did not converge in 2 sweeps"):
        maximum_entropy(dict.fromkeys(TRIANGLE, PAIR), max_sweeps=2)
