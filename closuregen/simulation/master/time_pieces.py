"""Cuts time into pieces in which no rate hides a jump or a peak, so that the master equation steps over none."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import ArrayLike

from closuregen.groundwork.errors import LimitError
from closuregen.model.symbols import Time
from closuregen.simulation.engines import programs as op
from closuregen.simulation.engines.intervals import enclose_rows

MAX_TRIALS = 200_000

#: A function may pass the values at its ends by this share of them, or by this little times the piece's length.
_OVERSHOOT, _NEGLIGIBLE = 0.1, 1e-14

#: A rate, and the values of its symbols other than the time.
Formula = tuple[sympy.Expr, Mapping[str, ArrayLike]]


class Piece(NamedTuple):
    """The times from `start` up to `end`, and whether every rate is constant there."""

    start: float
    end: float
    is_constant: bool


def pieces(formulas: Sequence[Formula], start: float, end: float) -> Iterator[Piece]:
    """Pieces that cover a span, each as long as bisection finds it. A jump falls between two, to the last bit."""
    trials, programs = 0, [_Program(*formula) for formula in formulas]

    def plain(end: float) -> Piece | None:
        nonlocal trials
        if (trials := trials + 1) > MAX_TRIALS:
            raise LimitError(f"the rates change too often to be followed past the time {start:g}")
        last = math.nextafter(end, -math.inf)
        verdicts = [program.judge(start, last) for program in programs]
        if last <= start or all(is_constant for is_constant, _ in verdicts):
            return Piece(start, end, True)
        return None if any(is_doubtful for _, is_doubtful in verdicts) else Piece(start, end, False)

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


class _Program:
    """A formula, with a row of registers for each set of values that its symbols take."""

    def __init__(self, formula: sympy.Expr, values: Mapping[str, ArrayLike]) -> None:
        times = sorted(formula.atoms(Time), key=str)
        others = sorted(formula.free_symbols - set(times), key=str)
        code: list[op.Instruction] = []
        op.append_program(code, formula, [*times, *others], {})
        self._code, self._times = np.array(code, op.INSTRUCTION), len(times)
        columns = np.broadcast_arrays(0.0, *(np.atleast_1d(values[symbol.name]) for symbol in others))
        rows = np.unique(np.column_stack(columns), axis=0)[:, 1:]
        # By lower and upper bound; by the piece's first instant, its last, and all of it; by row; and by register.
        self._bounds = np.zeros((2, 3, len(rows), len(code)))
        self._bounds[..., len(times) : len(times) + len(others)] = rows
        operations = self._code["operation"]
        self._jumps = np.isin(operations, [op.HEAVISIDE, op.SIGN, op.FLOOR, op.CEIL, op.LOOKUP])
        self._curves = (operations > op.MULTIPLY) & ~self._jumps
        self._kinks = np.flatnonzero(np.isin(operations, [op.ABS, op.MINIMUM, op.MAXIMUM]))

    def judge(self, start: float, end: float) -> tuple[bool, bool]:
        """Whether it is constant from one time to another, and whether a function in it may jump or peak there."""
        self._bounds[..., : self._times] = np.array([[start, end, start], [start, end, end]])[..., None, None]
        enclose_rows(self._code, *self._bounds.reshape(2, -1, len(self._code)))
        (first, last, low), high = self._bounds[0], self._bounds[1, 2]
        with np.errstate(all="ignore"):
            least, most = np.minimum(first, last), np.maximum(first, last)
            allowed = _OVERSHOOT * np.maximum(-least, most) + _NEGLIGIBLE / np.float64(end - start)
            peaks = (np.maximum(high - most, least - low) > allowed) | (np.isnan(low) & np.isfinite(least + most))
        doubts = [peaks & self._curves, (low < high) & self._jumps]
        for side in ("left", "right"):  # a kink would mislead the solver's estimate of its error
            argument = self._code[side][self._kinks]
            doubts.append((first[:, argument] == first[:, self._kinks]) != (last[:, argument] == last[:, self._kinks]))
        return bool(np.all(low[:, -1] == high[:, -1])), any(map(np.any, doubts))
