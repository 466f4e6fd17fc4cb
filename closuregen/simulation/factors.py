"""Splits a rate into terms, each a factor that is the same everywhere times a weight that differs from site to site.

When the time or a density moves on, only the factors' bounds need renewing, and no site is visited.
"""

from collections import defaultdict

import sympy

from closuregen.model.symbols import Dependence, dependence

MAX_TERMS = 16


def terms_of(rate: sympy.Expr) -> dict[sympy.Expr, sympy.Expr]:
    """The weight that goes with each factor. What cannot be split stays in a weight, its time and densities included.

    >>> from closuregen.model import as_model
    >>> terms_of(as_model("E -> P : b * (n(P) / degree + density(P))").reactions[0].rate)
    {1: b*n(P)/degree, b*density(P): 1}
    """
    terms: dict[sympy.Expr, sympy.Expr] = defaultdict(int)
    for weight, factor in sorted(_factors(rate).items(), key=lambda term: bool(dependence(term[1]))):
        if dependence(factor):
            terms[factor] += weight
        else:
            terms[sympy.S.One] += factor * weight
    return dict(terms)


def _factors(rate: sympy.Expr) -> dict[sympy.Expr, sympy.Expr]:
    """The factor that goes with each weight."""
    one, depends_on = sympy.S.One, dependence(rate)
    if not depends_on & Dependence.LOCAL:
        return {one: rate}
    found: dict[sympy.Expr, sympy.Expr] = {one: one}
    if rate.is_Mul:
        for part in map(_factors, rate.args):
            before, found = found, defaultdict(int)
            for weight, factor in before.items():
                for other_weight, other_factor in part.items():
                    found[weight * other_weight] += factor * other_factor
            if len(found) > MAX_TERMS:
                return {rate: one}
        return found
    if rate.is_Add and depends_on & Dependence.GLOBAL:
        found = defaultdict(int)
        for part in map(_factors, rate.args):
            for weight, factor in part.items():
                found[weight] += factor
        # Terms that cancel would have a bound above 0 where the rate is 0, and a jammed process would never rest.
        may_cancel = len(found) > 1 and any(factor.as_coeff_Mul()[0] < 0 for factor in found.values())
        if not may_cancel and len(found) <= MAX_TERMS:
            return found
    return {rate: one}
