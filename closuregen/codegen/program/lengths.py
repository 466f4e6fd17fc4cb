"""How many rows the arrays of a program have."""

from collections.abc import Mapping

import numpy as np
import sympy

from closuregen.codegen.program.operations import Constant, Gather, Join, Product, Rows, Total
from closuregen.hierarchies.symbolic.quantities import Quantity


class Lengths:
    """Gives the rows of any expression, from the values of the constants and the lengths of the inputs."""

    def __init__(self, constants: Mapping[Constant, object], inputs: Mapping[sympy.Symbol, int]) -> None:
        self._constants, self._known = constants, dict(inputs)

    def __call__(self, expression: sympy.Expr) -> int:
        if expression not in self._known:
            self._known[expression] = self._found(expression)
        return self._known[expression]

    def _found(self, expression: sympy.Expr) -> int:
        parts = expression.args
        match expression:
            case Constant():
                return int(np.shape(self._constants[expression])[0])  # type: ignore[call-overload]
            case Quantity() if expression.definition is not None:
                return self(expression.definition)
            case Rows():
                return int(parts[2] - parts[1])
            case Gather() | Product():
                return self(parts[1])
            case Total():
                return 1
            case Join():
                return sum(map(self, parts))
        return max(map(self, parts), default=1)
