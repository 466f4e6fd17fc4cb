"""Expressions in infix notation, broken into lines: what code and a terminal have in common."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import sympy

from closuregen.codegen.terms import fraction, signed_terms
from closuregen.hierarchies.symbolic.quantities import AnyOf, BoundedRatio, BoundedRatioChange, Nonnegative, Ratio

WIDTH = 120
#: The functions of kernels/guards.py, which each other target has in its own language.
GUARDS = {
    AnyOf: "any_of",
    BoundedRatio: "bounded_ratio",
    BoundedRatioChange: "d_bounded_ratio",
    Nonnegative: "nonnegative",
    Ratio: "ratio",
}
#: A longer sum is bracketed in parts, since compilers recurse once for each term.
_LONGEST_SUM = 300


class InfixPrinter(ABC):
    """Prints sums, products and powers. A target says how it writes names, decimals and calls."""

    TIMES, OVER, POWER = "*", "/", "**"

    @abstractmethod
    def name(self, symbol: sympy.Symbol) -> str: ...

    @abstractmethod
    def decimal(self, number: sympy.Expr) -> str: ...

    @abstractmethod
    def call(self, call: sympy.Expr) -> str: ...

    def __call__(self, expression: sympy.Expr) -> str:
        """An expression on one line."""
        return " ".join(self._signed(sympy.S(expression)))

    def assignment(self, target: str, expression: sympy.Expr, indent: int = 4, comment: str = "") -> str:
        """`target = expression`, on as many lines as it needs. The first line is not indented."""
        return self.statement(f"{target} = ", expression, indent, comment=comment)

    def statement(self, head: str, expression: sympy.Expr, indent: int = 4, tail: str = "", comment: str = "") -> str:
        """An expression between two pieces of code, in brackets if it needs several lines."""
        note = self.remark(comment) if comment else ""
        line = f"{head}{self(expression)}{tail}{note}"
        return line if indent + len(line) <= WIDTH else self.block(head, expression, indent, tail, note)

    def block(self, head: str, expression: sympy.Expr, indent: int = 4, tail: str = "", note: str = "") -> str:
        """The same in brackets on several lines, however short it is."""
        return "\n".join([f"{head}({note}", *self._block(expression, indent + 4), " " * indent + ")" + tail])

    def remark(self, comment: str) -> str:
        """A comment at the end of a line."""
        return f"  # {comment}"

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> str:
        return self.POWER.join(f"({self(part)})" if part.is_Pow else self.factor(part) for part in (base, exponent))

    def _signed(self, total: sympy.Expr) -> list[str]:
        return [_sign(minus, not index) + self.product(term) for index, (minus, term) in enumerate(signed_terms(total))]

    def product(self, product: sympy.Expr) -> str:
        above, below = fraction(product)
        top, bottom = (f" {self.TIMES} ".join(map(self.factor, part)) for part in (above or [sympy.S.One], below))
        return f"{top} {self.OVER} {f'({bottom})' if below[1:] else bottom}" if below else top

    def factor(self, factor: sympy.Expr) -> str:
        if isinstance(factor, sympy.Symbol):
            return self.name(factor)
        if factor.is_Integer and factor >= 0:
            return str(factor) if factor < 2**53 else repr(float(factor))
        if factor.is_Float or factor.is_NumberSymbol:
            return self.decimal(factor)
        if factor.is_Pow and not factor.exp.is_negative:
            return self.power(*factor.args)
        if factor.is_Add or factor.is_Mul or factor.is_Pow or factor.is_Rational:
            return f"({self(factor)})"
        return self.call(factor)

    def _block(self, total: sympy.Expr, indent: int) -> list[str]:
        terms, margin = signed_terms(total), " " * indent
        if len(terms) <= _LONGEST_SUM:
            return self._filled(terms, indent)
        lines: list[str] = []
        for first in range(0, len(terms), _LONGEST_SUM):
            part = self._filled(terms[first : first + _LONGEST_SUM], indent + 4)
            lines += [f"{margin}{_sign(False, not first)}(", *part, f"{margin})"]
        return lines

    def _filled(self, terms: Sequence[tuple[bool, sympy.Expr]], indent: int) -> list[str]:
        """Terms fill lines; a long one opens its bracket on a line of its own."""
        lines: list[str] = []
        margin, fillable = " " * indent, False
        for index, (minus, term) in enumerate(terms):
            text = _sign(minus, not index) + self.product(term)
            above, below = fraction(term)
            simple = not any(factor.is_Add for factor in above[-1:])
            if fillable and simple and len(lines[-1]) + 1 + len(text) <= WIDTH:
                lines[-1] += f" {text}"
                continue
            fillable = simple and indent + len(text) <= WIDTH
            if indent + len(text) <= WIDTH or simple:
                lines += wrapped(text, indent, indent + 4)
            else:
                head = _sign(minus, not index) + "".join(
                    f"{self.factor(factor)} {self.TIMES} " for factor in above[:-1]
                )
                tail = "".join(f" {self.OVER} {self.factor(factor)}" for factor in below)
                lines += [*wrapped(f"{head}(", indent, indent + 4), *self._block(above[-1], indent + 4)]
                lines.append(f"{margin}){tail}")
        return lines


def _sign(minus: bool, first: bool) -> str:
    return "-" * minus if first else "- " if minus else "+ "


def wrapped(text: str, indent: int, hanging: int) -> list[str]:
    """Code inside brackets, broken before operators and after commas."""
    return filled(re.split(r"(?<=,) | (?=\.?[-+*/] )", text), indent, hanging)


def filled(pieces: Iterable[str], indent: int, hanging: int, width: int = WIDTH) -> list[str]:
    """Pieces that are never broken, with spaces between them, on as few lines as hold them."""
    lines: list[str] = []
    for piece in pieces:
        if lines and len(lines[-1]) + 1 + len(piece) <= width:
            lines[-1] += f" {piece}"
        else:
            lines.append(" " * (hanging if lines else indent) + piece)
    return lines


def in_paragraphs(*groups: list[str]) -> list[str]:
    """Groups of lines, with a blank line between them."""
    return [line for group in groups if group for line in ("", *group)][1:]
