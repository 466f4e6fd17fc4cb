"""Interval arithmetic on the programs of `programs.py`: bounds on a rate while its inputs stay within bounds.

Each operation is rounded as it is for a single value, and rounding keeps order, so the bounds hold for what a run
computes. NaN for both bounds means that the rate may have no value somewhere within them.
"""

import math

import numpy as np
from numpy.typing import NDArray

from closuregen.simulation.engines import programs as op
from closuregen.simulation.engines.compiled import called, kernel
from closuregen.simulation.engines.programs import binary, row_of_value, unary
from closuregen.simulation.engines.structs import Records

Array = NDArray[np.float64]


@called
def enclose(code: Records, start: int, stop: int, lows: Array, highs: Array) -> tuple[float, float]:
    """Bounds on the program in `code[start:stop]`. Each register has a lower and an upper one."""
    line = start
    while line < stop:
        step = code[line]
        operation, low, high = np.int64(step.operation), lows[line], highs[line]
        if operation == op.NUMBER:
            low = high = step.number
        elif operation == op.LOOKUP:
            low, high = math.inf, -math.inf
            for row in range(row_of_value(code, line, lows[step.left]), row_of_value(code, line, highs[step.left]) + 1):
                low, high = min(low, code[row].number), max(high, code[row].number)
        elif operation > op.HEAVISIDE:
            low, high = _unary(operation, lows[step.left], highs[step.left])
        elif operation != op.INPUT:
            low, high = _binary(operation, lows[step.left], highs[step.left], lows[step.right], highs[step.right])
        if not low <= high:
            low = high = math.nan
        lows[line], highs[line] = low + 0.0, high + 0.0  # which turns -0 into 0
        line += 1 + (int(step.right) if operation == op.INPUT else 0)
    return lows[stop - 1], highs[stop - 1]


@kernel
def enclose_rows(code: Records, lows: Array, highs: Array) -> None:
    """Bound every register of one program, for each row of bounds on its inputs."""
    for row in range(len(lows)):
        enclose(code, np.int64(0), len(code), lows[row], highs[row])


@called
def corners(operation: int, a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """The least and the greatest result of an operation on a or b, and c or d."""
    p, q, r, s = binary(operation, a, c), binary(operation, a, d), binary(operation, b, c), binary(operation, b, d)
    if p != p or q != q or r != r or s != s:
        return math.nan, math.nan
    return min(p, q, r, s), max(p, q, r, s)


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
