"""Writing a program on arrays out row by row, for the formats that have no arrays."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import sympy

from closuregen.codegen.program.operations import Constant, Gather, Join, Product, Rows, Total, Zeros
from closuregen.codegen.program.portable import Portable
from closuregen.codegen.program.program import STATE, Expressions, Program
from closuregen.hierarchies.symbolic.quantities import Quantity


def row_by_row(portable: Portable, variables: Sequence[str]) -> Program:
    """The program with a scalar for each variable, in `rhs` and `densities`. Its other functions are left out."""
    from scipy import sparse

    program, constants, length = portable.program, portable.constants, portable.length
    inputs = tuple(map(Quantity, variables))
    matrix = functools.cache(lambda constant: sparse.csr_array(constants[constant]))

    def value(expression: sympy.Expr, row: int) -> sympy.Expr:
        return computed(expression, row if length(expression) > 1 else 0)

    @functools.cache
    def computed(expression: sympy.Expr, row: int) -> sympy.Expr:
        parts = expression.args
        match expression:
            case Constant():
                return _number(constants[expression].flat[row])
            case Quantity() if expression == STATE:
                return inputs[row]
            case Quantity() if expression.definition is not None:
                return _named(
                    expression.name + f"_{row + 1}" * (length(expression) > 1), value(expression.definition, row)
                )
            case Rows():
                return value(parts[0], row + int(parts[1]))
            case Gather():
                return value(parts[0], int(source)) if (source := constants[parts[1]][row]) >= 0 else sympy.S.Zero
            case Product():
                table = matrix(parts[1])
                entries = range(table.indptr[row], table.indptr[row + 1])
                return sympy.Add(*(_number(table.data[at]) * value(parts[0], int(table.indices[at])) for at in entries))
            case Total():
                return _named("total", sympy.Add(*rows(parts)))
            case Zeros():
                return sympy.S.Zero
            case Join():
                for part in parts:
                    if row < length(part):
                        return value(part, row)
                    row -= length(part)
        return expression.func(*(value(part, row) for part in parts)) if parts else expression

    def rows(expressions: Expressions) -> Expressions:
        return tuple(value(expression, row) for expression in expressions for row in range(length(expression)))

    rhs, densities = rows(program.rhs), rows(program.densities)
    return replace(program, inputs=inputs, rhs=rhs, densities=densities, initial=(), fluxes=(), tables=())


def _named(name: str, value: sympy.Expr) -> sympy.Expr:
    """An intermediate, unless the value is no longer than a product of two names."""
    rest = value.as_coeff_Mul()[1]
    is_short = rest.is_Atom or (rest.is_Mul and len(rest.args) == 2 and all(part.is_Atom for part in rest.args))
    return value if is_short else Quantity(name, definition=value)


def _number(value: float) -> sympy.Expr:
    return sympy.Integer(int(value)) if float(value).is_integer() else sympy.Float(float(value))
