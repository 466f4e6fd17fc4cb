"""Expressions as NumPy code, broken into lines."""

import builtins
import keyword
import re
import unicodedata
from collections.abc import Iterable, Sequence

import sympy

from closuregen.emit.terms import fraction, signed_terms
from closuregen.groundwork.inputs import spelt_out
from closuregen.model.rates import NUMPY_NAMES
from closuregen.symbolic.quantities import AnyOf, BoundedRatio, BoundedRatioChange, Nonnegative, Ratio, abbreviations

WIDTH = 120

#: Names that templates use themselves. So are all that begin with `_`, and those of two or more capitals.
RESERVED = {"t", "y", "dy", "np", "sparse", "jac", "densities", "check", "rhs", "step", "jacobian", "totals"}
RESERVED |= {"constants", "implied", "initial_state"}

_OWN_FUNCTIONS = {
    AnyOf: "_any_of",
    BoundedRatio: "_conditional",
    BoundedRatioChange: "_d_conditional",
    Nonnegative: "_nonnegative",
    Ratio: "_ratio",
}


class CodePrinter:
    """Prints expressions, giving each symbol one identifier that nothing else in the module has.

    >>> from closuregen.symbolic.quantities import Quantity
    >>> rate = sympy.Symbol("lambda")
    >>> CodePrinter([rate])(Ratio(Quantity("p_SI"), Quantity("p_S")) * rate / 2)
    'lambda_ * _ratio(p_SI, p_S) / 2'
    """

    def __init__(self, parameters: Iterable[sympy.Symbol] = (), reserved: Iterable[str] = ()) -> None:
        self._names: dict[sympy.Symbol, str] = {}
        self._taken = RESERVED | set(reserved) | set(keyword.kwlist) | set(dir(builtins)) | {"l", "O", "I"}
        for symbol in parameters:
            self.name(symbol)

    def name(self, symbol: sympy.Symbol) -> str:
        """A symbol's identifier: its name wherever that is possible."""
        if symbol not in self._names:
            name = unicodedata.normalize("NFKC", symbol.name)  # as Python does
            if not name.isidentifier():
                name = re.sub(r"\W|^(?=\d)", "_", spelt_out(name), flags=re.ASCII)
            if name.startswith("_"):
                name = f"p{name}"
            if len(name) > 1 and name.isupper() and name[1].isalpha():
                name += "_"
            while name in self._taken:
                name += "_"
            self._taken.add(name)
            self._names[symbol] = name
        return self._names[symbol]

    def __call__(self, expression: sympy.Expr) -> str:
        """An expression on one line."""
        return " ".join(self._signed(sympy.S(expression)))

    def assignment(self, target: str, expression: sympy.Expr, indent: int = 4, comment: str = "") -> str:
        """`target = expression`, on as many lines as it needs. The first line is not indented."""
        return self.statement(f"{target} = ", expression, indent, comment=comment)

    def statement(self, head: str, expression: sympy.Expr, indent: int = 4, tail: str = "", comment: str = "") -> str:
        """An expression between two pieces of code, in brackets if it needs several lines."""
        note = f"  # {comment}" if comment else ""
        line = f"{head}{self(expression)}{tail}{note}"
        if indent + len(line) <= WIDTH:
            return line
        return "\n".join([f"{head}({note}", *self._block(expression, indent + 4), " " * indent + ")" + tail])

    def definitions(self, expressions: Iterable[sympy.Expr], indent: int = 4) -> list[str]:
        """Assignments of the abbreviations that the expressions need."""
        return [self.assignment(self.name(q), q.definition, indent) for q in abbreviations(expressions)]

    def symbol(self, symbol: sympy.Symbol) -> str:
        return self.name(symbol)

    def decimal(self, number: sympy.Expr) -> str:
        return repr(float(number))

    def call(self, call: sympy.Expr) -> str:
        """A function and its arguments."""
        arguments = [self(argument) for argument in call.args]
        if call.func in _OWN_FUNCTIONS:
            return f"{_OWN_FUNCTIONS[call.func]}({', '.join(arguments)})"
        name = f"np.{NUMPY_NAMES[call.func]}"
        while len(arguments) > 2:
            arguments[:2] = [f"{name}({arguments[0]}, {arguments[1]})"]
        return f"{name}({', '.join(arguments)})"

    def _signed(self, total: sympy.Expr) -> list[str]:
        return [
            _sign(minus, not index) + self._product(term) for index, (minus, term) in enumerate(signed_terms(total))
        ]

    def _product(self, product: sympy.Expr) -> str:
        above, below = fraction(product)
        text = " * ".join(map(self._factor, above)) or "1"
        if len(below) > 1:
            return f"{text} / ({' * '.join(map(self._factor, below))})"
        return f"{text} / {self._factor(below[0])}" if below else text

    def _factor(self, factor: sympy.Expr) -> str:
        if isinstance(factor, sympy.Symbol):
            return self.symbol(factor)
        if factor.is_Integer and factor >= 0:
            return str(factor) if factor < 2**53 else repr(float(factor))
        if factor.is_Float or factor.is_NumberSymbol:
            return self.decimal(factor)
        if factor.is_Pow and not factor.exp.is_negative:
            base, power = (f"({self(part)})" if part.is_Pow else self._factor(part) for part in factor.args)
            return f"{base}**{power}"
        if factor.is_Add or factor.is_Mul or factor.is_Pow or factor.is_Rational:
            return f"({self(factor)})"
        return self.call(factor)

    def _block(self, total: sympy.Expr, indent: int) -> list[str]:
        """Terms fill lines; a long one opens its bracket on a line of its own."""
        lines: list[str] = []
        margin, fillable = " " * indent, False
        for index, (minus, term) in enumerate(signed_terms(total)):
            text = _sign(minus, not index) + self._product(term)
            above, below = fraction(term)
            simple = not any(factor.is_Add for factor in above[-1:])
            if fillable and simple and len(lines[-1]) + 1 + len(text) <= WIDTH:
                lines[-1] += f" {text}"
                continue
            fillable = simple and indent + len(text) <= WIDTH
            if indent + len(text) <= WIDTH or simple:
                lines += wrapped(text, indent, indent + 4)
            else:
                head = _sign(minus, not index) + "".join(f"{self._factor(factor)} * " for factor in above[:-1])
                tail = "".join(f" / {self._factor(factor)}" for factor in below)
                lines += [*wrapped(f"{head}(", indent, indent + 4), *self._block(above[-1], indent + 4)]
                lines.append(f"{margin}){tail}")
        return lines


def _sign(minus: bool, first: bool) -> str:
    return "-" * minus if first else "- " if minus else "+ "


def wrapped(text: str, indent: int, hanging: int) -> list[str]:
    """Code inside brackets, broken before operators and after commas."""
    lines = [" " * indent]
    for piece in re.split(r"(?<=,) | (?=[-+*/] )", text):
        if lines[-1].strip() and len(lines[-1]) + 1 + len(piece) > WIDTH:
            lines.append(" " * hanging)
        lines[-1] += f" {piece}" if lines[-1].strip() else piece
    return lines


def literal(text: str) -> str:
    """A string literal in double quotes."""
    return '"' + escaped(text) + '"'


def escaped(text: str) -> str:
    """Text that is safe inside any string literal or docstring."""
    text = text.replace("\\", "\\\\").replace('"', '\\"')
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def listing(head: str, items: Sequence[str], indent: int = 0, brackets: str = "()", tail: str = "") -> str:
    """`head(items)tail`, on as many lines as it needs. A tuple of one item gets its comma."""
    is_tuple = brackets == "()" and not re.search(r"[\w\]]$", head)
    inner = ", ".join(items) + "," * (is_tuple and len(items) == 1)
    line = f"{head}{brackets[0]}{inner}{brackets[1]}{tail}"
    if indent + len(line) <= WIDTH:
        return line
    lines = [" " * (indent + 3)]
    for item in items:
        if lines[-1].strip() and len(lines[-1]) + len(item) + 2 > WIDTH:
            lines.append(" " * (indent + 3))
        lines[-1] += f" {item},"
    return "\n".join([head + brackets[0], *lines, " " * indent + brackets[1] + tail])


def unpacking(names: Sequence[str], source: str, indent: int = 4) -> str:
    """`a, b, c = source`."""
    line = f"{', '.join(names)} = {source}"
    return line if len(names) > 1 and indent + len(line) <= WIDTH else listing("", names, indent, tail=f" = {source}")
