"""Equations in indices as equations in arrays: a family is an array, and a sum or a shifted index is a linear map."""

from collections.abc import Mapping, Sequence

import sympy

from closuregen.codegen.program.operations import Constant, Gather, Product, Rows, Shift, Total, named
from closuregen.hierarchies.symbolic.families import Index, Member
from closuregen.hierarchies.symbolic.quantities import Quantity

#: For each pair of degrees or nodes [k, l]: the rows of k and of l among those, and that of [l, k] among the pairs.
FIRST, SECOND, REVERSE = map(Constant, ("_FIRST", "_SECOND", "_REVERSE"))
SUM_OVER_SECOND = Constant("_SUM_OVER_SECOND")


class Arrays:
    """Takes the indices out of expressions.

    Parameters
    ----------
    columns
        For each layer and number of indices that a family can have, the constants that hold their values.
    variables
        The rows of the state that hold each variable, or each family of them.
    coefficients
        The constant that holds each family of given numbers.
    layer_of
        The layer of each index that has one.

    Attributes
    ----------
    shifts
        The offsets and the layer of each shift that was needed so far, by the constant that is to hold its rows.
    """

    def __init__(
        self,
        columns: Mapping[tuple[str, int], Sequence[Constant]],
        variables: Mapping[Quantity, sympy.Expr],
        coefficients: Mapping[Quantity, Constant],
        layer_of: Mapping[Index, str],
    ) -> None:
        self._columns, self._layer_of = columns, layer_of
        self._arrays = {symbol: Quantity(symbol.name, "array", definition=rows) for symbol, rows in variables.items()}
        self._arrays |= coefficients
        self._names_reverses = bool(coefficients)  # on a network they are long, and worth gathering once
        self.shifts: dict[Constant, tuple[tuple[int, ...], str]] = {}

    def __call__(self, expression: sympy.Expr, indices: Sequence[Index] = (), edges: int = 0) -> sympy.Expr:
        """An expression as an array with a row for each value of `indices`.

        Given the `edges` of a network, it has only the first rows, in which each edge is seen from its lesser node.
        """
        if edges and isinstance(expression, Member) and len(expression.indices) == 2:
            array, is_back = self._array(expression.family), tuple(expression.indices) != tuple(indices)
            rows = Rows(array, edges * is_back, edges * (1 + is_back))
            return rows if isinstance(array, Constant) else named(f"{array.name}_{'ji' if is_back else 'ij'}", rows)
        if edges and isinstance(expression, Member):
            return Rows(self(expression, indices), 0, edges)
        if isinstance(expression, Index):
            return self._columns[self._layer_of.get(expression, ""), len(indices)][indices.index(expression)]
        if isinstance(expression, Member):
            return self._read(self._array(expression.family), tuple(expression.indices), tuple(indices))
        if isinstance(expression, Quantity):
            return self._array(expression)
        if isinstance(expression, sympy.Sum):
            bound = tuple(expression.variables)
            if indices and expression.function.has(*set(indices) - set(bound)):
                return Product(self(expression.function, (*indices, *bound)), SUM_OVER_SECOND)
            return Total(self(expression.function, bound))
        if not expression.has(Quantity):
            return expression
        parts = [self(part, indices, edges) for part in expression.args]
        if expression.is_Mul and all(isinstance(part, Shift) and part.args[1] == parts[0].args[1] for part in parts):
            return parts[0].of(sympy.Mul(*(part.args[0] for part in parts)))  # one shift for all
        return expression.func(*parts)

    def define(self, family: Quantity, array: sympy.Expr) -> None:
        """Give a family that has no definition its array."""
        self._arrays[family] = Quantity(family.name, "array", definition=array)

    def _array(self, quantity: Quantity) -> Quantity:
        if quantity.definition is None:
            return self._arrays.get(quantity, quantity)
        if quantity not in self._arrays:
            definition = self(quantity.definition, getattr(quantity, "indices", ()))
            self._arrays[quantity] = Quantity(quantity.name, "array", definition=definition)
        return self._arrays[quantity]

    def _read(self, array: Quantity, at: tuple[sympy.Expr, ...], indices: tuple[Index, ...]) -> sympy.Expr:
        if at == indices:
            return array
        if len(at) < len(indices):
            return Gather(array, FIRST if at[0] == indices[0] else SECOND)
        if at == indices[::-1]:
            is_named = self._names_reverses and not isinstance(array, Constant)
            return named(f"{array.name}_back", Gather(array, REVERSE)) if is_named else Gather(array, REVERSE)
        offsets = tuple(int(there - here) for there, here in zip(at, indices, strict=True))
        steps = zip(self._columns[layer := self._layer_of.get(indices[0], ""), len(indices)], offsets, strict=True)
        words = (f"{index.name}_{'plus' if by > 0 else 'minus'}_{abs(by)}" for index, by in steps if by)
        self.shifts[rows := Constant("_".join(words))] = offsets, layer
        return Shift(array, rows)
