"""Expressions as NumPy code."""

import builtins
import keyword
import re
import unicodedata
from collections.abc import Iterable, Mapping

import sympy
from sympy.core.function import AppliedUndef

from closuregen.codegen.infix import GUARDS, InfixPrinter
from closuregen.codegen.numpy.layout import listing
from closuregen.codegen.program.operations import (
    Change,
    Constant,
    Entry,
    Gather,
    Join,
    Product,
    Rows,
    Shift,
    Stack,
    Total,
    Zeros,
)
from closuregen.codegen.program.program import NODES, STATES
from closuregen.equations.closed import TIME
from closuregen.groundwork.inputs import spelt_out
from closuregen.groundwork.members import Axes, parts, position
from closuregen.model.rates import NUMPY_NAMES

#: Names that a module uses itself. So are all that begin with `_`, and those of two or more capitals.
RESERVED = {"t", "y", "dy", "np", "sparse", "jac", "densities", "check", "rhs", "step", "jacobian", "totals"}
RESERVED |= {"flux", "fluxes", "implied", "exit_rates", "parameter_jacobian", "jax", "jnp"}
RESERVED |= {"factors", "initial_profile", "profiles", "initial_state", "initial_state_at_nodes", "node_probabilities"}
_KERNELS = GUARDS | {Shift: "shifted", Total: "total", Stack: "stack"}


class CodePrinter(InfixPrinter):
    """Prints expressions, giving each symbol one identifier that nothing else in the module has.

    The `shared` symbols get theirs first. With `sparse_changes`, an array that holds a `Change` is a sparse matrix.
    A member of a family that has `axes` is an entry of that family's array.

    >>> from closuregen.hierarchies.symbolic.quantities import Quantity, Ratio
    >>> rate = sympy.Symbol("lambda")
    >>> CodePrinter([rate])(Ratio(Quantity("p_SI"), Quantity("p_S")) * rate / 2)
    'lambda_ * _ratio(p_SI, p_S) / 2'
    """

    NUMPY = "np"

    def __init__(
        self, shared: Iterable[sympy.Symbol] = (), sparse_changes: bool = False, axes: Mapping[str, Axes] | None = None
    ) -> None:
        self._sparse_changes, self._axes = sparse_changes, axes or {}
        self._printed: dict[sympy.Expr, str] = {}
        self._names: dict[sympy.Symbol, str] = {TIME: "t", STATES: "STATES", NODES: "NODES"}
        self._taken = RESERVED | set(keyword.kwlist) | set(dir(builtins)) | {"l", "O", "I"}
        for symbol in shared:
            self.name(symbol)

    def __call__(self, expression: sympy.Expr) -> str:
        """A module's functions share most of their terms, so each is printed once."""
        if expression not in self._printed:
            self._printed[expression] = super().__call__(expression)
        return self._printed[expression]

    def name(self, symbol: sympy.Symbol) -> str:
        """A symbol's identifier: its name wherever that is possible."""
        if isinstance(symbol, Constant) and symbol.name.startswith("_"):
            return symbol.name
        if symbol not in self._names and type(symbol) is sympy.Symbol and symbol.name.endswith("]"):
            array, at = self.name(sympy.Symbol(parts(symbol.name)[0])), position(symbol.name, self._axes)
            self._names[symbol] = f"{array}[{', '.join(map(str, at))}]"
        if symbol not in self._names:
            name = unicodedata.normalize("NFKC", symbol.name.removesuffix("]"))  # as Python does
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

    def decimal(self, number: sympy.Expr) -> str:
        return repr(float(number))

    @staticmethod
    def is_operand(expression: sympy.Expr) -> bool:
        """Whether a method can be called on an expression without brackets round it."""
        return bool(expression.is_Symbol or (expression.is_Function and not isinstance(expression, Product | Zeros)))

    def statement(self, head: str, expression: sympy.Expr, indent: int = 4, tail: str = "", comment: str = "") -> str:
        text = super().statement(head, expression, indent, tail, comment)
        if "\n" in text and isinstance(expression, Stack):
            return listing(f"{head}_stack", list(map(self, expression.args)), indent, tail=tail)
        if "\n" not in text or not isinstance(expression, Join) or (self._sparse_changes and expression.has(Change)):
            return text
        rows = (f"{' ' * (indent + 4)}{self.statement('', part, indent + 4, ',')}" for part in expression.args)
        return "\n".join([f"{head}{self.NUMPY}.concatenate([", *rows, f"{' ' * indent}]){tail}"])

    def factor(self, factor: sympy.Expr) -> str:
        return f"({self.call(factor)})" if isinstance(factor, Product | Zeros) else super().factor(factor)

    def product(self, product: sympy.Expr) -> str:
        return self.call(product) if isinstance(product, Product | Zeros) else super().product(product)

    def call(self, call: sympy.Expr) -> str:
        """A function and its arguments, or a linear map."""
        first, *others = arguments = [self(argument) for argument in call.args]
        array, is_sparse = self.factor(call.args[0]), self._sparse_changes and call.has(Change)
        if is_sparse and isinstance(call, Rows | Gather):  # not every format can be indexed
            array = f"sparse.csr_array({first})"
        match call:
            case Shift() if is_sparse:
                return f"({array}[{others[0]}] * ({others[0]} >= 0)[:, None])"
            case _ if call.func in _KERNELS:
                return f"_{_KERNELS[call.func]}({', '.join(arguments)})"
            case AppliedUndef():
                return f"_{call.name}({', '.join(arguments)})"
            case Gather() if not is_sparse:
                return f"{array}.take({others[0]}, axis=0)"
            case Gather() | Entry() | Rows():
                return f"{array}[{':'.join(others)}]"
            case Join():
                parts = ", ".join(arguments)
                return f"_sparse_join({parts})" if is_sparse else f"{self.NUMPY}.concatenate([{parts}])"
            case Product():
                return f"{others[0]} @ {array}"
            case Zeros():
                return f"0 * {array}"
        name = f"{self.NUMPY}.{NUMPY_NAMES[call.func]}"
        while len(arguments) > 2:
            arguments[:2] = [f"{name}({arguments[0]}, {arguments[1]})"]
        return f"{name}({', '.join(arguments)})"
