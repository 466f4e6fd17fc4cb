"""Rates as SymPy expressions: the functions that they may hold, and their values in a given neighbourhood."""

import functools
import math
from collections.abc import Callable, Mapping

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray

from closuregen.groundwork.errors import ModelError
from closuregen.model.symbols import DEGREE, Lookup, NeighbourSum, local_symbols, neighbours

MAX_EXPONENT = 1000
MAX_DIGITS = 1000

#: Name in a model file -> (SymPy's function, NumPy's name for it, number of arguments or None for two or more).
FUNCTIONS: dict[str, tuple[Callable[..., sympy.Expr], str, int | None]] = {
    "exp": (sympy.exp, "exp", 1),
    "log": (sympy.log, "log", 1),
    "sqrt": (sympy.sqrt, "sqrt", 1),
    "sin": (sympy.sin, "sin", 1),
    "cos": (sympy.cos, "cos", 1),
    "sinh": (sympy.sinh, "sinh", 1),
    "cosh": (sympy.cosh, "cosh", 1),
    "tanh": (sympy.tanh, "tanh", 1),
    "abs": (sympy.Abs, "abs", 1),
    "sign": (sympy.sign, "sign", 1),
    "floor": (sympy.floor, "floor", 1),
    "ceil": (sympy.ceiling, "ceil", 1),
    "min": (sympy.Min, "minimum", None),
    "max": (sympy.Max, "maximum", None),
}

#: SymPy's function -> NumPy's name. Comparisons become `Heaviside`, and SymPy may write `abs` with `re` and `im`.
NUMPY_NAMES: dict[Callable[..., sympy.Expr], str] = {function: name for function, name, _ in FUNCTIONS.values()} | {
    sympy.Heaviside: "heaviside",
    sympy.re: "real",
    sympy.im: "imag",
}


def is_linear(rate: sympy.Expr, site: int = 0) -> bool:
    """Whether a rate is a constant plus multiples of a site's counts, judged by its form: nothing is expanded."""
    counts = {symbol for symbol, local in local_symbols(rate).items() if local.state and local.site == site}
    if rate in counts or not rate.free_symbols & counts:
        return True
    varying = [part for part in rate.args if part.free_symbols & counts]
    return (rate.is_Add or (rate.is_Mul and len(varying) == 1)) and all(is_linear(part, site) for part in varying)


def _digits(expression: sympy.Expr) -> float:
    return max((math.log10(max(abs(n.p), n.q)) for n in expression.atoms(sympy.Rational)), default=0.0)


def apply(function: Callable[..., sympy.Expr], *arguments: sympy.Expr) -> sympy.Expr:
    """Build one node of a rate, refusing numbers that would take SymPy for ever or that no float can hold."""
    if function is sympy.Pow:
        base, exponent = arguments
        size = abs(exponent.as_coeff_Add()[0]) if not exponent.is_number else abs(exponent)
        if size > MAX_EXPONENT or _digits(base) * size > MAX_DIGITS:
            raise ModelError(f"a power is too large (exponents go up to {MAX_EXPONENT}, results to 1e300)")
        number, rest = base.as_coeff_Mul()
        if exponent.is_Rational and exponent.q > MAX_EXPONENT and number != 0 and (abs(number) != 1 or rest.is_number):
            # SymPy would keep 12^0.123456789 exact as a root of degree 10^9, and never finish.
            number, rest = (abs(base), sympy.sign(base)) if rest.is_number else (abs(number), base / abs(number))
            rounded = sympy.Rational(str((number.n(30) ** exponent.n(30)).n(17)))
            return apply(sympy.Mul, rounded, rest if rest == 1 else apply(lambda: rest**exponent))
    result = function(*arguments)
    if result.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo):
        raise ModelError("it divides by zero, or takes the logarithm of zero")
    if _digits(result) > MAX_DIGITS:
        raise ModelError(f"a number has more than {MAX_DIGITS} digits")
    constants = [result] if result.is_number else [*result.atoms(sympy.Rational), *result.args]
    for value in (complex(each) for each in constants if each.is_number):
        if value.imag or not abs(value) < 1e300:
            raise ModelError("a number is not real" if value.imag else "a number is too large (above 1e300)")
    return result


def rate_at(rate: sympy.Expr, counts: Mapping[str, int | sympy.Expr], degree: int | sympy.Expr) -> sympy.Expr:
    """A rate at a site with the given degree and neighbours, the parameters staying symbols.

    A product with a factor 0 is 0, so `beta * n(I) / degree` is 0 at an isolated site.
    """
    values = {neighbours(state): sympy.S(count) for state, count in counts.items()}
    return substituted(rate, values | {DEGREE: sympy.S(degree)})


def substituted(rate: sympy.Expr, values: Mapping[sympy.Expr, sympy.Expr]) -> sympy.Expr:
    """A rate with values for its counts, degrees and whole sums, by the rule of `rate_at`."""

    def walk(node: sympy.Expr) -> sympy.Expr:
        if node.is_Atom or isinstance(node, NeighbourSum):
            return values.get(node, node)
        if node.is_Mul and any(walk(f) == 0 for f in node.args if not (f.is_Pow and f.exp.is_negative)):
            return sympy.S.Zero
        return apply(node.func, *map(walk, node.args))

    walk = functools.cache(walk)
    try:
        return walk(rate)
    except ModelError as cause:
        where = ", ".join(f"{symbol} = {value}" for symbol, value in values.items() if rate.has(symbol))
        raise ModelError(f"the rate {rate} has no value where {where}: {cause}") from None


def evaluate(rate: sympy.Expr, values: Mapping[str, ArrayLike]) -> NDArray[np.float64]:
    """A rate in floats, over arrays. `values` has an entry for each symbol and sum, by name: `beta`, `n(I)`, `degree`.

    It follows `rate_at` on 0/0. Any other failure comes back as NaN or infinity, for the caller to report.

    >>> beta = sympy.Symbol("beta")
    >>> evaluate(beta * neighbours("I") / DEGREE, {"beta": 2, "n(I)": [0, 1], "degree": [0, 4]})
    array([0. , 0.5])
    """

    def walk(node: sympy.Expr) -> NDArray[np.float64] | np.float64:
        if node.is_number:
            return np.float64(node)
        if node.is_Symbol or isinstance(node, NeighbourSum):
            return np.asarray(values[node.name], dtype=float)
        if isinstance(node, Lookup):
            return node.table.at(walk(node.args[0]))
        parts = [walk(argument) for argument in node.args]
        if node.is_Add:
            return sum(parts, np.float64(0))
        if node.is_Mul:
            return np.where(functools.reduce(np.logical_or, [part == 0 for part in parts]), 0.0, math.prod(parts))
        function = getattr(np, "power" if node.is_Pow else NUMPY_NAMES[node.func])
        return function(*parts) if len(parts) == 1 else functools.reduce(function, parts)

    with np.errstate(all="ignore"):
        return np.asarray(walk(rate), dtype=float)
