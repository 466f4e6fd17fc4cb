"""Interval arithmetic on the programs of `programs.py`: bounds on a rate while its inputs stay within bounds.

Each operation is rounded as it is for a single value, and rounding keeps order, so the bounds hold for what a run
computes. NaN for both bounds means that the rate may have no value somewhere within them.
"""

import math

import numpy as np
from numpy.typing import NDArray

from closuregen.simulation import programs as op
from closuregen.simulation.compiled import called
from closuregen.simulation.programs import binary, unary

Array = NDArray[np.float64]


@called
def enclose(code: Array, start: int, end: int, inputs: Array, stack: Array) -> tuple[float, float]:
    """Bounds on the program in `code[start:end]`. The two rows of `inputs` are their lower and upper bounds."""
    top = -2
    for line in range(start, end):
        operation, operand = int(code[line, 0]), code[line, 1]
        if operation == op.NUMBER:
            top += 2
            low = high = operand
        elif operation == op.COUNT:
            top += 2
            low, high = inputs[0, int(operand)], inputs[1, int(operand)]
        elif operation <= op.HEAVISIDE:
            top -= 2
            low, high = _binary(operation, stack[top], stack[top + 1], stack[top + 2], stack[top + 3])
        else:
            low, high = _unary(operation, stack[top], stack[top + 1])
        if not low <= high:
            low = high = math.nan
        stack[top], stack[top + 1] = low + 0.0, high + 0.0  # which turns -0 into 0
    return stack[0], stack[1]


@called
def corners(operation: int, a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """The least and the greatest result of an operation on a or b, and c or d."""
    p, q, r, s = binary(operation, a, c), binary(operation, a, d), binary(operation, b, c), binary(operation, b, d)
    if p != p or q != q or r != r or s != s:
        return math.nan, math.nan
    return min(min(p, q), min(r, s)), max(max(p, q), max(r, s))


@called
def _binary(operation: int, a: float, b: float, c: float, d: float) -> tuple[float, float]:
    if operation != op.MULTIPLY and operation != op.POWER:  # the others never fall as an argument rises
        return binary(operation, a, c), binary(operation, b, d)
    low, high = corners(operation, a, b, c, d)
    if operation == op.POWER and a < 0:
        if c < d or low != low:
            return math.nan, math.nan
        if b >= 0:
            least, most = corners(operation, -0.0, 0.0, c, d)
            return min(low, least), max(high, most)
    return low, high


@called
def _unary(operation: int, a: float, b: float) -> tuple[float, float]:
    p, q = unary(operation, a), unary(operation, b)
    if p != p or q != q:
        return math.nan, math.nan
    low, high = min(p, q), max(p, q)
    if operation == op.SIN or operation == op.COS:
        peak = 0.25 if operation == op.SIN else 0.0
        first, last = a / (2 * math.pi) - peak, b / (2 * math.pi) - peak  # in turns from a maximum
        if a < b and np.ceil(first) <= last:
            high = 1.0
        if a < b and np.ceil(first - 0.5) <= last - 0.5:
            low = -1.0
    elif (operation == op.ABS or operation == op.COSH) and a < 0 < b:
        low = unary(operation, 0.0)
    return low, high
