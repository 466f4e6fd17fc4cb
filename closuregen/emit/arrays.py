"""Equations in indices as equations in arrays: a family is an array, and a sum or a shifted index is a linear map."""

from collections.abc import Mapping, Sequence

import sympy
from sympy.core.function import AppliedUndef

from closuregen.emit.code import CodePrinter
from closuregen.emit.tangents import gradient
from closuregen.symbolic.families import Index, Member
from closuregen.symbolic.quantities import Quantity, abbreviations


class Arrays:
    """Takes the indices out of expressions. The module's template defines the maps.

    Parameters
    ----------
    columns
        For each number of indices that a family can have, the arrays that hold their values.

    Attributes
    ----------
    maps
        Each map that was needed so far: its name, and then any arguments after the array.
    """

    def __init__(self, columns: Mapping[int, Sequence[Quantity]]) -> None:
        self._columns = columns
        self._arrays: dict[Quantity, Quantity] = {}
        self.maps: set[tuple] = set()

    def __call__(self, expression: sympy.Expr, indices: Sequence[Index] = ()) -> sympy.Expr:
        """An expression as an array with a row for each value of `indices`."""
        if isinstance(expression, Index):
            return self._columns[len(indices)][indices.index(expression)]
        if isinstance(expression, Member):
            return self._read(self._array(expression.family), tuple(expression.indices), tuple(indices))
        if isinstance(expression, Quantity):
            return self._array(expression)
        if isinstance(expression, sympy.Sum):
            bound = tuple(expression.variables)
            if indices and expression.function.has(*set(indices) - set(bound)):
                return self._map("_sum_over_second", self(expression.function, (*indices, *bound)))
            return self._map("_sum", self(expression.function, bound))
        if not expression.has(Quantity):
            return expression
        parts = [self(part, indices) for part in expression.args]
        if expression.is_Mul and all(_is_shift(part) and part.args[1:] == parts[0].args[1:] for part in parts):
            return parts[0].func(sympy.Mul(*(part.args[0] for part in parts)), *parts[0].args[1:])  # one shift for all
        return expression.func(*parts)

    def _array(self, quantity: Quantity) -> Quantity:
        if quantity not in self._arrays:
            definition = quantity.definition
            definition = None if definition is None else self(definition, getattr(quantity, "indices", ()))
            self._arrays[quantity] = Quantity(quantity.name, "array", definition=definition)
        return self._arrays[quantity]

    def _read(self, array: Quantity, at: tuple[sympy.Expr, ...], indices: tuple[Index, ...]) -> sympy.Expr:
        if at == indices:
            return array
        if len(at) < len(indices):
            return self._map("_at_first" if at[0] == indices[0] else "_at_second", array)
        if at == indices[::-1]:
            return self._map("_swapped", array)
        return self._map("_shifted", array, *(int(there - here) for there, here in zip(at, indices, strict=True)))

    def _map(self, name: str, array: sympy.Expr, *arguments: int) -> sympy.Expr:
        self.maps.add((name, *arguments))
        return sympy.Function(name)(array, *arguments)


def _is_shift(expression: sympy.Expr) -> bool:
    return isinstance(expression, AppliedUndef) and expression.name == "_shifted"


def array_gradients(variables: Sequence[Quantity], expressions: Sequence[sympy.Expr]) -> tuple[list, list]:
    """The symbols of the variables' gradients, and the gradients of the expressions in terms of them."""
    gradients = {variable: Quantity(f"d_{variable.name}", "d") for variable in variables}

    def differentiate(expression: sympy.Expr) -> sympy.Expr:
        # A map is linear, so its gradient is the map of the gradient. Symbols stand in for maps in the chain rule.
        maps = sorted(expression.atoms(AppliedUndef), key=sympy.default_sort_key)
        stand_ins = {call: Quantity(f"map_{at}", "map") for at, call in enumerate(maps)}
        known = dict(gradients)
        for call, symbol in stand_ins.items():
            if (inner := differentiate(call.args[0])) != 0:
                known[symbol] = call.func(inner, *call.args[1:])
        return gradient(expression.xreplace(stand_ins), known).xreplace({s: call for call, s in stand_ins.items()})

    for symbol in abbreviations(expressions):
        if (change := differentiate(symbol.definition)) != 0:
            gradients[symbol] = Quantity(
                f"d_{symbol.name}", "d", definition=change.xreplace({symbol.definition: symbol})
            )
    return [gradients[variable] for variable in variables], [differentiate(expression) for expression in expressions]


class ArrayPrinter(CodePrinter):
    """Prints maps too, with the identifiers of the module's own printer."""

    def __init__(self, printer: CodePrinter) -> None:
        super().__init__()
        self._printer = printer

    def name(self, symbol: sympy.Symbol) -> str:
        return self._printer.name(symbol)

    def call(self, call: sympy.Expr) -> str:
        if isinstance(call, AppliedUndef):
            return f"{call.name}({', '.join(map(self, call.args))})"
        return super().call(call)
