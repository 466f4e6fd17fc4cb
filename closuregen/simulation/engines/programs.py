"""A rate as a straight-line program, so that one compiled code runs any formula. It follows `model.evaluate`.

Each instruction has a register of its own, with the same number. A program begins with its inputs, whose registers the
caller fills, and its last instruction gives the result. A table in time lies in the code, after an `INPUT` that skips
it: its times, and then its values.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray

from closuregen.model import evaluate
from closuregen.model.rates import NUMPY_NAMES
from closuregen.model.symbols import Lookup
from closuregen.simulation.engines.compiled import called
from closuregen.simulation.engines.structs import Records, record_of

INPUT, NUMBER, ADD, MULTIPLY, POWER, MINIMUM, MAXIMUM, HEAVISIDE = range(8)
EXP, LOG, SQRT, SIN, COS, SINH, COSH, TANH, ABS, SIGN, FLOOR, CEIL, REAL, IMAG, LOOKUP = range(8, 23)

_OPERATIONS = {sympy.Add: ADD, sympy.Mul: MULTIPLY, sympy.Pow: POWER} | {
    function: globals()[name.upper()] for function, name in NUMPY_NAMES.items()
}

#: `left` and `right` are the registers of its arguments, which are the same if it has one.
INSTRUCTION = record_of(uint32="operation left right", float64="number")

Instruction = tuple[int, int, int, float]


def append_program(
    code: list[Instruction], formula: sympy.Expr, inputs: Sequence[sympy.Expr], values: Mapping[str, ArrayLike]
) -> None:
    """Add the instructions of a formula. Its symbols that are not among the `inputs` have these values."""
    registers = {leaf: len(code) + place for place, leaf in enumerate(inputs)}
    code += [(INPUT, 0, 0, 0.0)] * len(inputs)

    def emit(*instruction: float) -> int:
        code.append(instruction)  # type: ignore[arg-type]
        return len(code) - 1

    def register(node: sympy.Expr) -> int:
        if node in registers:
            return registers[node]
        if not node.has(*inputs):
            return emit(NUMBER, 0, 0, float(evaluate(node, values)))
        if isinstance(node, Lookup):
            time, rows = register(node.args[0]), [*node.table.times.tolist(), *node.table.values.tolist()]
            first = emit(INPUT, 0, len(rows), 0.0) + 1
            code.extend((INPUT, 0, 0, number) for number in rows)
            return emit(LOOKUP, time, first, 0.0)
        result, *others = map(register, node.args)
        for other in others or [result]:
            result = emit(_OPERATIONS[node.func], result, other, 0.0)
        return result

    register(formula)


@called
def execute(code: Records, start: int, stop: int, registers: NDArray[np.float64]) -> float:
    """The value of the program in `code[start:stop]`."""
    line = start
    while line < stop:
        step = code[line]
        operation = np.int64(step.operation)
        if operation == NUMBER:
            registers[line] = step.number
        elif operation == INPUT:
            line += int(step.right)
        elif operation == LOOKUP:
            registers[line] = code[row_of_value(code, line, registers[step.left])].number
        elif operation > HEAVISIDE:
            registers[line] = unary(operation, registers[step.left])
        else:
            registers[line] = binary(operation, registers[step.left], registers[step.right])
        line += 1
    return registers[stop - 1]


@called
def row_of_value(code: Records, line: int, time: float) -> int:
    """Where the table of the `LOOKUP` in a line has its value at a time."""
    low = int(code[line].right)
    count = (line - low) // 2
    high = low + count
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if code[middle].number <= time else (low, middle)
    return low + count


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
