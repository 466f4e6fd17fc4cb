"""Scalar expressions as LLVM instructions, with the same values as NumPy's, NaN included."""

import functools
import math
import struct
from collections.abc import Callable

import sympy

from closuregen.hierarchies.symbolic.quantities import AnyOf, BoundedRatio, BoundedRatioChange, Nonnegative, Ratio
from closuregen.model.rates import NUMPY_NAMES

_INTRINSICS = {"abs": "llvm.fabs.f64", "sqrt": "llvm.sqrt.f64"}


def double(value: float | sympy.Expr) -> str:
    """A number, exactly."""
    return "0x" + struct.pack(">d", float(value)).hex().upper()


ZERO, ONE = double(0), double(1)


class Arithmetic:
    """The instructions of a function so far. Each method adds some, and returns the register with its result."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.declarations: dict[str, None] = {}
        #: The instructions that one call runs, and how often it runs the next.
        self.operations, self.repeats = 0.0, 1.0

    def emit(self, instruction: str) -> str:
        self.operations += self.repeats
        register = f"%v{len(self.lines)}"
        self.lines.append(f"{register} = {instruction}")
        return register

    def operate(self, expression: sympy.Expr, value: Callable[[sympy.Expr], str]) -> str:
        """The outermost operation of an expression. `value` gives the register of each part."""
        if expression.is_Add:
            return functools.reduce(functools.partial(self.binary, "fadd"), map(value, expression.args))
        if expression.is_Mul:
            below = [factor for factor in expression.args if factor.is_Pow and factor.exp.is_negative]
            above = self._product([value(factor) for factor in expression.args if factor not in below])
            return self.binary("fdiv", above, self._product([value(1 / f) for f in below])) if below else above
        if expression.is_Pow:
            return self._power(value(expression.base), expression.exp, value)
        parts = list(map(value, expression.args))
        own: dict[type, Callable[..., str]] = {
            AnyOf: self._any_of,
            BoundedRatio: self._bounded_ratio,
            BoundedRatioChange: self._d_bounded_ratio,
            Nonnegative: lambda p: self.select("olt", p, ZERO, ZERO, p),
            Ratio: self._ratio,
            sympy.Heaviside: lambda x, at_zero: self._by_sign(x, ZERO, at_zero, ONE),
            sympy.sign: self._sign,
            sympy.Min: lambda *all: functools.reduce(functools.partial(self._extreme, "olt"), all),
            sympy.Max: lambda *all: functools.reduce(functools.partial(self._extreme, "ogt"), all),
            sympy.re: lambda x: x,
            sympy.im: lambda _: ZERO,
        }
        if expression.func in own:
            return own[expression.func](*parts)
        return self._call(NUMPY_NAMES[expression.func], *parts)

    def binary(self, operation: str, a: str, b: str) -> str:
        return self.emit(f"{operation} double {a}, {b}")

    def select(self, comparison: str, a: str, b: str, if_so: str, otherwise: str) -> str:
        holds = self.emit(f"fcmp {comparison} double {a}, {b}")
        return self.emit(f"select i1 {holds}, double {if_so}, double {otherwise}")

    def _call(self, name: str, *arguments: str) -> str:
        """A function of the C library."""
        name = _INTRINSICS.get(name, name)
        self.declarations[f"declare double @{name}({', '.join(['double'] * len(arguments))})"] = None
        return self.emit(f"call double @{name}({', '.join(f'double {each}' for each in arguments)})")

    def _product(self, factors: list[str]) -> str:
        return functools.reduce(functools.partial(self.binary, "fmul"), factors or [ONE])

    def _power(self, base: str, exponent: sympy.Expr, value: Callable[[sympy.Expr], str]) -> str:
        if exponent.is_negative:
            return self.binary("fdiv", ONE, self._power(base, -exponent, value))
        if exponent.is_Integer and exponent <= 8:
            return self._product([base] * int(exponent))
        return self._call("sqrt", base) if exponent == sympy.S.Half else self._call("pow", base, value(exponent))

    def _extreme(self, comparison: str, a: str, b: str) -> str:
        return self.select("uno", a, a, a, self.select(comparison, a, b, a, b))

    def _by_sign(self, x: str, below: str, at_zero: str, above: str) -> str:
        otherwise = self.select("ogt", x, ZERO, above, self.select("oeq", x, ZERO, at_zero, x))
        return self.select("olt", x, ZERO, below, otherwise)

    def _sign(self, x: str) -> str:
        return self._by_sign(x, double(-1), ZERO, ONE)

    # These four mirror kernels/guards.py.

    def _ratio(self, top: str, bottom: str) -> str:
        return self.binary("fdiv", top, self.select("oeq", bottom, ZERO, double(math.inf), bottom))

    def _bounded_ratio(self, top: str, bottom: str) -> str:
        slack = self._product([self.binary("fmul", double(1e4), bottom)] * 2)
        above_least = self._extreme("ogt", self._ratio(top, bottom), self.binary("fsub", ZERO, slack))
        return self._extreme("olt", above_least, self.binary("fadd", ONE, slack))

    def _d_bounded_ratio(self, top: str, bottom: str, d_top: str, d_bottom: str) -> str:
        value = self._bounded_ratio(top, bottom)
        free = self._ratio(self.binary("fsub", d_top, self.binary("fmul", value, d_bottom)), bottom)
        held = self._product([self._sign(value), double(2e8), bottom, d_bottom])
        return self.select("oeq", value, self._ratio(top, bottom), free, held)

    def _any_of(self, probability: str, count: str) -> str:
        none = self._call("log1p", self.binary("fsub", ZERO, self._extreme("olt", probability, double(1 - 2e-16))))
        return self.binary("fsub", ZERO, self._call("expm1", self.binary("fmul", count, none)))
