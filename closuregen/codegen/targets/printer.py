"""What the printers of C, R, MATLAB and XPPAUT have in common."""

import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar

import numpy as np
import sympy
from numpy.typing import ArrayLike

from closuregen.codegen.infix import GUARDS, WIDTH, InfixPrinter, filled
from closuregen.codegen.targets.names import Names, identifier
from closuregen.equations.closed import TIME
from closuregen.model.rates import NUMPY_NAMES


class TargetPrinter(InfixPrinter):
    """Prints scalars. `FUNCTIONS` has the language's name for each function that NumPy or a module calls otherwise."""

    FUNCTIONS: ClassVar[Mapping[str, str]] = {}
    POWER = "^"
    #: The names that C, R and MATLAB have for themselves do not end in this, but for R's `NA_real_` and its like.
    SUFFIX = "_"

    def __init__(
        self, names: Names, parameters: Sequence[sympy.Symbol], constants: Iterable[sympy.Symbol] = ()
    ) -> None:
        self.names = self._shared = names
        self._chosen = set(parameters)
        for symbol in (*sorted(parameters, key=lambda each: not names.is_free(each.name)), *constants):
            self.identifier(symbol)
        self.parameters = {symbol.name: self.identifier(symbol) for symbol in parameters}

    def begin_function(self) -> None:
        """Forget the names that were local to the function before."""
        self.names = self._shared.within()

    def identifier(self, symbol: sympy.Symbol) -> str:
        """A name that a user chose, or that begins with a capital as macros do, ends in `SUFFIX`."""
        if symbol == TIME:
            return "t"
        name = identifier(symbol.name)
        return self.names(name + self.SUFFIX * (symbol in self._chosen or name[0].isupper()), symbol)

    @classmethod
    def function_names(cls) -> set[str]:
        """All that the printer may call."""
        return {cls.FUNCTIONS.get(name, name) for name in (*GUARDS.values(), *NUMPY_NAMES.values())}

    def name(self, symbol: sympy.Symbol) -> str:
        return self.identifier(symbol)

    def decimal(self, number: sympy.Expr) -> str:
        return repr(_normal(number)) if number >= 0 else f"({_normal(number)!r})"

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> str:
        return f"sqrt({self(base)})" if exponent == sympy.S.Half else super().power(base, exponent)

    def comparison(self, left: sympy.Expr, relation: str) -> str:
        """1 where something is in this relation to 0, and otherwise 0."""
        return f"({self(left)} {relation} 0)"

    def call(self, call: sympy.Expr) -> str:
        first = call.args[0]
        match call:
            case sympy.Heaviside() if call.args[1] == 1 and isinstance(-first, sympy.Abs):
                return self.comparison((-first).args[0], "==")
            case sympy.Heaviside() if call.args[1] in (0, 1):
                return self.comparison(first, ">=" if call.args[1] else ">")
            case sympy.Heaviside():
                return self.factor((sympy.sign(first) + 1) / 2)
            case sympy.re() | sympy.im():
                return self.factor(first if isinstance(call, sympy.re) else sympy.S.Zero)
        name = GUARDS.get(call.func) or NUMPY_NAMES[call.func]
        name, arguments = self.FUNCTIONS.get(name, name), list(map(self, call.args))
        while len(arguments) > 2 and call.func not in GUARDS:
            arguments[:2] = [f"{name}({arguments[0]}, {arguments[1]})"]
        return f"{name}({', '.join(arguments)})"


def number(value: float) -> str:
    """A number with all its digits, and a whole one without its point."""
    value = _normal(value)
    return str(int(value)) if value.is_integer() and abs(value) < 2**31 else repr(value)


def _normal(value: float) -> float:
    """0 for a subnormal number, which a reader that heeds C's `ERANGE` rejects, as libSBML does."""
    return 0.0 if abs(value) < sys.float_info.min else float(value)


def numbers(values: ArrayLike) -> list[str]:
    distinct, which = np.unique(np.ravel(values), return_inverse=True)
    return list(np.array(list(map(number, distinct.tolist())), dtype=object)[which])


def listed(head: str, items: Iterable[str], tail: str, indent: int = 0, end: str = "") -> str:
    """Items between two pieces of code, on as many lines as they need. `end` closes each line but the last."""
    words = list(items)
    if len(words) < WIDTH and indent + len(line := head + ", ".join(words) + tail) <= WIDTH:
        return line
    *rows, last = filled((f"{word}," for word in words), indent + 4, indent + 4, WIDTH - 1 - len(end))
    return f"{end}\n".join([head, *rows, last.removesuffix(","), " " * indent + tail])


def renamed(names: Mapping[str, str], what: str) -> list[str]:
    """Lines on the names that had to change."""
    changes = [f"{old} is {new}" for old, new in names.items() if old != new]
    return ["", *textwrap.wrap(f"Among the {what}, {', '.join(changes)}.", WIDTH - 8)] if changes else []
