"""Cuts time into pieces in which no rate hides a jump or a peak, so that the master equation steps over none.

It has an interval arithmetic of its own, in NumPy, so that it stays independent of the simulator's.
"""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray

from closuregen.groundwork.errors import LimitError
from closuregen.model import evaluate
from closuregen.model.rates import NUMPY_NAMES
from closuregen.model.symbols import Time

MAX_TRIALS = 200_000

#: A function may pass the values at its ends by this share of them, or by this little times the piece's length.
_OVERSHOOT, _NEGLIGIBLE = 0.1, 1e-14
_JUMPS = (sympy.Heaviside, sympy.sign, sympy.floor, sympy.ceiling)

Array = NDArray[np.float64]
#: A rate, and the values of its symbols other than the time.
Formula = tuple[sympy.Expr, Mapping[str, ArrayLike]]


class Piece(NamedTuple):
    """The times from `start` up to `end`, and whether every rate is constant there."""

    start: float
    end: float
    is_constant: bool


class _Range(NamedTuple):
    """A formula's values at a piece's two ends, and bounds on it in between."""

    first: Array
    last: Array
    low: Array
    high: Array


def pieces(formulas: Sequence[Formula], start: float, end: float) -> Iterator[Piece]:
    """Pieces that cover a span, each as long as bisection finds it. A jump falls between two, to the last bit."""
    trials = 0

    def plain(end: float) -> Piece | None:
        nonlocal trials
        if (trials := trials + 1) > MAX_TRIALS:
            raise LimitError(f"the rates change too often to be followed past the time {start:g}")
        last, doubts = math.nextafter(end, -math.inf), list[bool]()
        with np.errstate(all="ignore"):
            ranges = [_range(formula, values, start, last, doubts) for formula, values in formulas]
        if last <= start or all(np.all(each.low == each.high) for each in ranges):
            return Piece(start, end, True)
        return None if any(doubts) else Piece(start, end, False)

    while start < end:
        piece, good, bad = plain(end), start, end
        while piece is None or piece.end < end:
            if not good < (middle := (good + bad) / 2) < bad:
                break
            if found := plain(middle):
                piece, good = found, middle
            else:
                bad = middle
        assert piece is not None  # the shortest piece holds a single time
        yield piece
        start = piece.end


def _range(node: sympy.Expr, values: Mapping[str, ArrayLike], first: float, last: float, doubts: list[bool]) -> _Range:
    """Adds to `doubts`, for each function within a formula, whether it may jump or peak between two times."""
    if isinstance(node, Time):
        return _Range(*np.array([first, last, first, last]))
    if not _has_time(node):
        return _Range(*[evaluate(node, values)] * 4)
    parts = [_range(argument, values, first, last, doubts) for argument in node.args]
    found = _applied(node, parts[0]) if len(parts) == 1 else functools.reduce(functools.partial(_joined, node), parts)
    if isinstance(node, _JUMPS):
        doubts.append(bool(np.any(found.low < found.high)))
    elif not (node.is_Add or node.is_Mul):
        least, most = np.minimum(found.first, found.last), np.maximum(found.first, found.last)
        excess = np.maximum(found.high - most, least - found.low)
        allowed = _OVERSHOOT * np.maximum(-least, most) + _NEGLIGIBLE / np.float64(last - first)
        doubts.append(bool(np.any(excess > allowed)))
    if isinstance(node, sympy.Abs | sympy.Max | sympy.Min):  # a kink would mislead the solver's estimate of its error
        doubts += [bool(np.any((x.first == found.first) != (x.last == found.last))) for x in parts]
    return found


@functools.lru_cache(maxsize=4096)
def _has_time(node: sympy.Expr) -> bool:
    return node.has(Time)


def _applied(node: sympy.Expr, x: _Range) -> _Range:
    """A function of one argument is extreme at the bounds of its argument, or where it turns between them."""
    function = getattr(np, NUMPY_NAMES[node.func])
    turns: list[Array] = [np.zeros(())]
    if isinstance(node, sympy.sin | sympy.cos):
        turn = np.ceil(x.low / (np.pi / 2))
        turns = [(turn + more) * (np.pi / 2) for more in range(4)]
    reached = [function(np.clip(point, x.low, x.high)) for point in (x.low, x.high, *turns)]
    return _spanning(function(x.first), function(x.last), reached)


def _joined(node: sympy.Expr, x: _Range, y: _Range) -> _Range:
    """A function of two arguments is extreme at the corners of their bounds, or for a power where its base is 0."""
    function = np.add if node.is_Add else _product if node.is_Mul else np.power if node.is_Pow else None
    function = function or getattr(np, NUMPY_NAMES[node.func])
    points = [x.low, x.high]
    if node.is_Pow:
        points += [np.where((x.low < 0) & (x.high > 0), zero, x.low) for zero in (0.0, -0.0)]
    reached = [function(a, b) for a in points for b in (y.low, y.high)]
    return _spanning(function(x.first, y.first), function(x.last, y.last), reached)


def _product(x: Array, y: Array) -> Array:
    return np.where((x == 0) | (y == 0), 0.0, x * y)


def _spanning(first: Array, last: Array, reached: Sequence[Array]) -> _Range:
    return _Range(first, last, functools.reduce(np.fmin, reached), functools.reduce(np.fmax, reached))
