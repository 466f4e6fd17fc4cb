"""Factoring agrees with SymPy's, and spares it the polynomials on which its random trials can go astray."""

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import closuregen as cg
from closuregen.studies.thresholds.factoring import factors

x, y, z = sympy.symbols("x y z")
MANY = sympy.symbols("a:k")
PARTS = [x, y, x + y, 2 * x - 3, x * y + z, x**2 + y**2 + 1, x**2 - z**2, sympy.Rational(-2, 3)]


@given(st.lists(st.sampled_from(PARTS), min_size=1, max_size=4))
def test_the_factors_are_irreducible_and_multiply_back(parts):
    product = sympy.expand(sympy.Mul(*parts))
    found = factors(product)
    assert sympy.expand(sympy.Mul(*(part**power for part, power in found))) == product
    assert all(part.is_number or [power for _, power in sympy.factor_list(part)[1]] == [1] for part, _ in found)


def test_many_symbols_never_reach_sympys_factoring(monkeypatch):
    monkeypatch.delattr(sympy.Poly, "factor_list")
    assert len(factors(sympy.expand(sum(MANY[:5]) * (sum(MANY[5:]) + 1)))) == 3  # two sums, and the number 1
    with pytest.raises(cg.LimitError):
        factors(sum(symbol**2 for symbol in MANY))
    with pytest.raises(cg.ClosureError, match="too large"):
        cg.threshold_formula(cg.derive("sis", "square", "cluster:star"), "beta")
