"""What a program's expressions hold besides arithmetic: constants, linear maps of arrays, and calls of kernels.

An array has a row for each value of its indices. Arithmetic goes row by row, and one row broadcasts over many.
"""

import sympy

from closuregen.hierarchies.symbolic.quantities import Quantity


class Constant(Quantity):
    """An array, or other data, that is the same in every call. A `ConstantTable` of the program gives its value."""

    __slots__ = ()


class Change(Quantity):
    """The derivative of a quantity along a direction."""

    __slots__ = ()


class LinearMap(sympy.Function):
    """A map that is linear in its `operands`, so that its derivative is the same map of theirs."""

    @property
    def operands(self) -> tuple[sympy.Expr, ...]:
        return self.args[:1]

    def of(self, *operands: sympy.Expr) -> "LinearMap":
        """The same map of other arrays."""
        return self.func(*operands, *self.args[len(operands) :])


class Rows(LinearMap):
    """`Rows(x, start, stop)` is a run of the rows of x."""


class Entry(LinearMap):
    """`Entry(x, row)` is one row of x, as a scalar."""


class Gather(LinearMap):
    """`Gather(x, rows)` has the rows of x that a constant lists."""


class Shift(Gather):
    """`Shift(x, rows)` is a `Gather` in which the row -1 stands for 0: a family at shifted indices."""


class Product(LinearMap):
    """`Product(x, matrix)` is a constant matrix, dense or sparse, times x."""


class Total(LinearMap):
    """`Total(x)` is one row: the sum of those of x."""


class Zeros(LinearMap):
    """`Zeros(x)` is 0 in the shape of x."""


class Join(LinearMap):
    """`Join(x, y, ...)` has the rows of each in turn."""

    @classmethod
    def eval(cls, *parts: sympy.Expr) -> sympy.Expr | None:
        return parts[0] if len(parts) == 1 else None

    @property
    def operands(self) -> tuple[sympy.Expr, ...]:
        return self.args


class Stack(Join):
    """A `Join` whose parts need not depend on the state, and so may be numbers."""

    @classmethod
    def eval(cls, *parts: sympy.Expr) -> None:
        return None


def kernel(name: str, *arguments: sympy.Expr) -> sympy.Expr:
    """A call of the function in `closuregen.kernels` that has this name. It has no derivative."""
    return sympy.Function(name)(*arguments)


def named(name: str, definition: sympy.Expr) -> Quantity:
    """An intermediate, which is computed once."""
    return Quantity(name, "array", definition=definition)
