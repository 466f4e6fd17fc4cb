"""Sums of edges' weights that neither drift nor miss a threshold, for the engines and the master equation alike."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import sympy

from closuregen.model.symbols import Dependence, Time, dependence
from closuregen.simulation.checks import MAX_RATE
from closuregen.simulation.topology import Array

#: Sums of weights that agree to this share of their size are equal. It is some tens of roundings.
TIE = 2.0**-48


def steadied(rate: sympy.Expr) -> sympy.Expr:
    """A rate that the rounding of weights cannot fool: 0.1 + 0.7 reaches 0.8, and what cancels is exactly 0."""
    if not rate.args or not dependence(rate) & Dependence.LOCAL:
        return rate
    if rate.is_Add:
        groups = defaultdict(list)  # terms cancel for more than an instant only if they vary alike with the time
        for term in rate.args:
            factors = sympy.Mul.make_args(term)
            rest = sympy.Mul(*itertools.filterfalse(_flows, factors))
            groups[sympy.Mul(*filter(_flows, factors))].append(rest)
        sums = [(steadied(factor), _cancelled(terms)) for factor, terms in groups.items()]
        return _built(sympy.Add, *(total if each == 1 else _built(sympy.Mul, each, total) for each, total in sums))
    parts = [steadied(argument) for argument in rate.args]
    if isinstance(rate, sympy.floor | sympy.ceiling) and not _flows(rate.args[0]):
        nudge = _built(sympy.Mul, TIE if isinstance(rate, sympy.floor) else -TIE, _size(parts))
        return _built(rate.func, _built(sympy.Add, parts[0], nudge))
    return _built(rate.func, *parts)


def _cancelled(terms: Sequence[sympy.Expr]) -> sympy.Expr:
    """A sum that is 0 where it would be lost in the rounding of its terms."""
    total = _built(sympy.Add, *map(steadied, terms))
    if len(terms) == 1:
        return total
    excess = _built(sympy.Add, _built(sympy.Abs, total), _built(sympy.Mul, -TIE, _size(terms)))
    return _built(sympy.Mul, total, _built(sympy.Heaviside, excess, 0))


def _flows(rate: sympy.Expr) -> bool:
    """Whether it changes with the time other than by jumps."""
    is_step = isinstance(rate, sympy.Heaviside | sympy.sign | sympy.floor | sympy.ceiling)
    return isinstance(rate, Time) or (not is_step and any(map(_flows, rate.args)))


def _built(function: type[sympy.Expr], *arguments: sympy.Expr | float) -> sympy.Expr:
    """A node as it is written, which SymPy does not simplify."""
    return function(*arguments, evaluate=False)


def _size(terms: Sequence[sympy.Expr]) -> sympy.Expr:
    return _built(sympy.Min, _built(sympy.Add, *(_built(sympy.Abs, term) for term in terms)), MAX_RATE)


def exact_pieces(weights: Array, most: int) -> Array:
    """Rows that add up to the weights, the smallest first. Within a row, up to `most` entries sum without rounding.

    So a running sum of each row never drifts, and is exactly 0 once all that was added has been taken away.

    >>> exact_pieces(np.array([3.0, 0.5, 1e-30]), 3).tolist()[-1]
    [3.0, 0.5, 0.0]
    """
    rest, bits = weights, 53 - int(most).bit_length()
    rows: list[Array] = []
    while not rows or rest.any():
        unit = max(math.ldexp(1.0, math.frexp(rest.max())[1] - bits), math.ulp(0.0))
        rows.append(np.floor(rest / unit) * unit)
        rest = rest - rows[-1]
    return np.array(rows[::-1])
