"""The Runge–Kutta pair of Dormand and Prince (1980) as machine code, with the step control of Hairer's DOPRI5.

A small system's right side takes tens of nanoseconds, and a solver that calls it through Python spends twenty times
that on the call. So this loop is compiled too. It only attempts steps and records them; all else is done afterwards,
on many steps at once. Every array has a last axis for the members of a batch, each of which has its own steps.

For each attempt, `record` has `ROWS` arrays: y and the stages k1 to k7. `clock` has the time, the step, and the squared
error of the last accepted step. `given` is the argument of a `Kernel`.
"""

import ctypes
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from llvmlite import ir

from closuregen.runtime.compiled import machine_code
from closuregen.runtime.integration.llvm_builder import DOUBLE, DOUBLES, INTEGER, INTEGERS, FunctionWriter, Value

ROWS = 8
#: The weights of the earlier stages in each of k2 to k7. The last is at the new state, and is the next step's k1.
STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_TIMES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1)
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
#: What the interpolant has beyond Hermite's cubic (Hairer, Nørsett and Wanner, 1993, section II.6).
_QUARTIC = (
    -12715105075 / 11282082432,
    0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
)
WHOLE, _FIRST, _LAST = np.array((*STAGES[-1], 0)), *np.eye(7)[[0, -1]]
#: The weights of the stages in the terms of the interpolant, which go as θ, θ (1 - θ), θ² (1 - θ) and θ² (1 - θ)².
_INTERPOLANT = np.array([WHOLE, _FIRST - WHOLE, 2 * WHOLE - _FIRST - _LAST, _QUARTIC]).tolist()


class Workspace(ctypes.Structure):
    """What the compiled functions take.

    `weight` is 1 over the size, `trial` is the state within `given`, and `end` has each member's last time.
    """

    _fields_ = (
        *((name, ctypes.c_int64) for name in ("size", "members")),
        *((name, ctypes.c_double) for name in ("origin", "max_step", "rtol", "weight")),
        *((name, ctypes.c_void_p) for name in ("record", "clock", "given", "trial", "atol", "end")),
    )


_FIELDS = [name for name, *_ in Workspace._fields_]
_WORKSPACE = ir.LiteralStructType([INTEGER] * 2 + [DOUBLE] * 4 + [DOUBLES] * 6).as_pointer()
_KERNEL = ir.FunctionType(ir.VoidType(), [INTEGER, DOUBLES, DOUBLES]).as_pointer()


class Loop(NamedTuple):
    """The compiled functions, each of which takes the address of a `Workspace` first.

    Attributes
    ----------
    prepare
        For each of k2 to k7: `(attempt)` puts its time and its state into `given`.
    judge
        `(attempt)` accepts or rejects each member's step, begins the next attempt, and counts the members that go on.
    run
        `(attempts, kernel)` does all that with the right side at an address, and counts the attempts that it made.
    interpolate
        `(count, places, times, result)` gives a row of `result` for each time. `places` has the attempt of each, and
        then its member.
    """

    prepare: Sequence[Callable[..., int]]
    judge: Callable[..., int]
    run: Callable[..., int]
    interpolate: Callable[..., int]
    engine: object  # which owns the code


@functools.cache
def compiled_loop() -> Loop | None:
    """None if this machine does not let it run."""
    module = ir.Module()
    prepare, judge = [_prepare(module, row) for row in range(len(STAGES))], _judge(module)
    run, interpolate = _run(module, prepare, judge), _interpolate(module)
    if not (engine := machine_code(str(module), is_optimised=True)):
        return None

    def bound(function: FunctionWriter) -> Callable[..., int]:
        kinds = (ctypes.c_int64 if each.type == INTEGER else ctypes.c_void_p for each in function.raw.args)
        return ctypes.PYFUNCTYPE(ctypes.c_int64, *kinds)(engine.get_function_address(function.raw.name))

    return Loop(list(map(bound, prepare)), bound(judge), bound(run), bound(interpolate), engine)


class _Attempt:
    """The fields of a `Workspace`, and the rows of its record and its clock at one attempt."""

    def __init__(self, workspace: Value, attempt: Value) -> None:
        self._workspace = workspace
        self.size, self.members = self.field("size"), self.field("members")
        width = self.size * self.members
        self.y = self.field("record") + attempt * ROWS * width
        #: The stages, and then the next attempt's y and k1.
        *self.k, self.next_y, self.next_k1 = (self.y + width * row for row in range(1, ROWS + 2))
        self.t = self.field("clock") + attempt * 3 * self.members
        self.h = self.t + self.members

    def field(self, name: str) -> Value:
        return self._workspace.field(_FIELDS.index(name))

    def combined(self, weights: Sequence[Value | float], at: Value) -> Value:
        """A weighted sum of the stages, for one variable of one member."""
        first, *others = (k[at] * weight for k, weight in zip(self.k, weights, strict=False) if weight)
        return sum(others, first)


def _prepare(module: ir.Module, row: int) -> FunctionWriter:
    function = FunctionWriter(module, f"prepare{row}", _WORKSPACE, INTEGER)
    a = _Attempt(*function.arguments)
    trial = a.field("trial")
    with function.each(a.members) as member:
        h = a.h[member]
        a.field("given")[member] = a.field("origin") + (a.t[member] + h * _TIMES[row])
        with function.each(a.size) as variable:
            at = variable * a.members + member
            trial[at] = a.y[at] + h * a.combined(STAGES[row], at)
    function.give()
    return function


def _judge(module: ir.Module) -> FunctionWriter:
    function = FunctionWriter(module, "judge", _WORKSPACE, INTEGER)
    a, squares, going = _Attempt(*function.arguments), function.variable(DOUBLE), function.variable(INTEGER)
    last_error, next_t, next_h, next_error = (a.t + a.members * row for row in range(2, 6))
    trial, atol, rtol = a.field("trial"), a.field("atol"), a.field("rtol")
    going[0] = 0
    with function.each(a.members) as member:
        t, h, end = a.t[member], a.h[member], a.field("end")[member]
        squares[0] = 0.0
        with function.each(a.size) as variable:
            at = variable * a.members + member
            a.next_y[at], a.next_k1[at] = trial[at], a.k[-1][at]
            share = h * a.combined(_ERROR, at) / (atol[at] + rtol * abs(a.y[at]).at_least(abs(trial[at])))
            squares[0] = squares[0] + share * share
        error = squares[0] * a.field("weight")
        with function.unless(is_accepted := error < 1.0), function.each(a.size) as variable:
            at = variable * a.members + member
            a.next_y[at], a.next_k1[at] = a.y[at], a.k[0][at]
        next_t[member] = t = is_accepted.choose((h < end - t).choose(t + h, end), t)
        next_error[member] = is_accepted.choose(error.at_least(1e-8), last_error[member])
        factor = error**-0.085 * last_error[member] ** 0.02 * 0.9
        next_h[member] = (h * factor.at_least(0.2).at_most(10.0)).at_most(a.field("max_step")).at_most(end - t)
        going[0] = (next_h[member] > 0.0).choose(going[0] + 1, going[0])
    function.give(going[0])
    return function


def _run(module: ir.Module, prepare: Sequence[FunctionWriter], judge: FunctionWriter) -> FunctionWriter:
    function = FunctionWriter(module, "run", _WORKSPACE, INTEGER, _KERNEL)
    workspace, attempts, kernel = function.arguments
    with function.each(attempts) as attempt:
        a = _Attempt(workspace, attempt)
        for each, k in zip(prepare, a.k[1:], strict=True):
            function.call(each, workspace, attempt)
            kernel(a.members, a.field("given"), k)
        with function.unless(function.call(judge, workspace, attempt) > 0):
            function.give(attempt + 1)
    function.give(attempts)
    return function


def _interpolate(module: ir.Module) -> FunctionWriter:
    function = FunctionWriter(module, "interpolate", _WORKSPACE, INTEGER, INTEGERS, DOUBLES, DOUBLES)
    workspace, count, places, times, result = function.arguments
    with function.each(count) as output:
        a, member = _Attempt(workspace, places[output]), places[count + output]
        h = a.h[member]
        done = (times[output] - a.t[member]) / h
        left = done * -1.0 + 1.0
        weights = [
            done * (left * (done * (left * d + c) + b) + whole) for whole, b, c, d in zip(*_INTERPOLANT, strict=True)
        ]
        with function.each(a.size) as variable:
            at = variable * a.members + member
            result[output * a.size + variable] = a.y[at] + h * a.combined(weights, at)
    function.give()
    return function
