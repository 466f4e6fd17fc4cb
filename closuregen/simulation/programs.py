"""A rate as a program for a stack machine, so that one compiled code runs any formula.

It serves where a site has too many possible neighbourhoods for a table, and follows `model.evaluate`.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import sympy
from numpy.typing import NDArray

from closuregen.model import evaluate
from closuregen.model.rates import NUMPY_NAMES
from closuregen.model.symbols import NeighbourSum, dependence
from closuregen.simulation.compiled import called

NUMBER, COUNT, OWN_DEGREE, ADD, MULTIPLY, POWER, MINIMUM, MAXIMUM, HEAVISIDE = range(9)
EXP, LOG, SQRT, SIN, COS, SINH, COSH, TANH, ABS, SIGN, FLOOR, CEIL, REAL, IMAG = range(9, 23)

_OPERATIONS = {sympy.Add: ADD, sympy.Mul: MULTIPLY, sympy.Pow: POWER} | {
    function: globals()[name.upper()] for function, name in NUMPY_NAMES.items()
}


def program(rate: sympy.Expr, values: Mapping[str, float], columns: Mapping[str, int]) -> Iterator[tuple[int, float]]:
    """Operations and their operands, in postfix order. `columns` places the inputs; the degree may go without."""
    if not dependence(rate):
        yield NUMBER, float(evaluate(rate, values))
    elif rate.is_Symbol or isinstance(rate, NeighbourSum):
        yield (COUNT, columns[rate.name]) if rate.name in columns else (OWN_DEGREE, 0)
    else:
        for position, argument in enumerate(rate.args):
            yield from program(argument, values, columns)
            if position or len(rate.args) == 1:
                yield _OPERATIONS[rate.func], 0


@called
def execute(
    code: NDArray[np.float64],
    start: int,
    end: int,
    counts: NDArray[np.int32] | NDArray[np.float64],
    row: int,
    degree: int,
    stack: NDArray[np.float64],
) -> float:
    """The value of the program in `code[start:end]`, with inputs such as counts of neighbours in `counts[row]`."""
    top = -1
    for line in range(start, end):
        operation, operand = int(code[line, 0]), code[line, 1]
        if operation <= OWN_DEGREE:
            top += 1
            stack[top] = operand if operation == NUMBER else counts[row, int(operand)] if operation == COUNT else degree
        elif operation <= HEAVISIDE:
            top -= 1
            stack[top] = binary(operation, stack[top], stack[top + 1])
        else:
            stack[top] = unary(operation, stack[top])
    return stack[0]


@called
def binary(operation: int, x: float, y: float) -> float:
    """An operation of two arguments."""
    if operation == ADD:
        return x + y
    if operation == MULTIPLY:
        return 0.0 if x == 0 or y == 0 else x * y
    if operation == POWER:
        return 1 / x if y == -1 else x**y
    if x != x or y != y:
        return math.nan
    if operation == HEAVISIDE:
        return y if x == 0 else 1.0 if x > 0 else 0.0
    return x if (x < y) == (operation == MINIMUM) else y


@called
def unary(operation: int, x: float) -> float:
    """A function of one argument."""
    if operation == EXP:
        return math.exp(x)
    if operation == LOG:
        return math.log(x)
    if operation == SQRT:
        return math.sqrt(x)
    if operation == SIN:
        return math.sin(x)
    if operation == COS:
        return math.cos(x)
    if operation == SINH:
        return math.sinh(x)
    if operation == COSH:
        return math.cosh(x)
    if operation == TANH:
        return math.tanh(x)
    if operation == ABS:
        return math.fabs(x)
    if operation == SIGN:
        return 1.0 if x > 0 else -1.0 if x < 0 else x
    if operation == FLOOR:
        return np.floor(x)
    if operation == CEIL:
        return np.ceil(x)
    return x if operation == REAL else 0.0
