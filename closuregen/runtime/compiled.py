"""Running a system's program as machine code. llvmlite compiles it in memory, so no C compiler is needed."""

import ctypes
import functools
import re
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from closuregen.runtime.arrays import Array

if TYPE_CHECKING:
    from llvmlite.binding import ExecutionEngine

#: Gives the text of `rhs`, `jvp` or `densities` in LLVM's language, or None if that is not to be compiled.
KernelSources = Callable[[str], str | None]

#: Longer functions, unless they are mostly loops, are compiled without optimisation, which costs more than it saves.
_MAX_OPTIMISED_LINES = 1_500
_SIGNATURE = ctypes.PYFUNCTYPE(None, ctypes.c_int64, *[ctypes.POINTER(ctypes.c_double)] * 2)
#: Gives what stands for a contiguous array in a call.
_FIRST_OF: Callable[[Any], ctypes.c_double] = ctypes.c_double.from_buffer
_compiling = threading.Lock()


class Kernel:
    """A compiled function of the time, the state, the parameters and perhaps a direction, which gives `rows`.

    At its `address` is `void kernel(i64 members, double* given, double* result)`. Both arrays have a column for each
    member of a batch. The `inputs` rows of `given` are the time, the parameters, the state and the direction.
    Each member takes about so many `operations`.
    """

    def __init__(self, engine: "ExecutionEngine", inputs: int, rows: int, operations: int) -> None:
        self.operations = operations
        self._engine, self._inputs, self._rows = engine, inputs, rows  # the engine owns the code
        self.address = engine.get_function_address("kernel")
        self._function = _SIGNATURE(self.address)

    def __call__(self, t: float, y: Array, p: Array, *direction: Array) -> Array:
        """Each argument has a batch as its last axis, or serves for all members."""
        parts = (p, y, *direction)
        batch = () if p.ndim == y.ndim == parts[-1].ndim == 1 else max(part.shape[1:] for part in parts)
        if batch:
            given, row = np.empty((1 + sum(map(len, parts)), *batch)), 1
            given[0] = t
            for part in parts:
                given[row : row + len(part)] = part if part.ndim > 1 else part.reshape(-1, *[1] * len(batch))
                row += len(part)
        else:
            given = np.concatenate(((t,), *parts), dtype=float)
        if len(given) != self._inputs:
            raise ValueError(f"the kernel takes {self._inputs} numbers, not {len(given)}")
        result = np.empty((self._rows, *batch))
        if result.size:
            self._function(result.size // self._rows, _FIRST_OF(given), _FIRST_OF(result))
        return result

    def bound(self, p: Array) -> Callable[[float, Array], Array]:
        """The function of the time and one state, at a fifth of the cost. Each call overwrites the last result."""
        given, result, function = np.empty(self._inputs), np.empty(self._rows), self._function
        given[1 : 1 + len(p)], state, addresses = p, given[1 + len(p) :], (_FIRST_OF(given), _FIRST_OF(result))

        def call(t: float, y: Array) -> Array:
            given[0], state[:] = t, y
            function(1, *addresses)
            return result

        return call


@functools.lru_cache(maxsize=64)
def compile_kernel(source: str, inputs: int, rows: int) -> Kernel | None:
    """The kernel with this text, or None if this machine does not let it run."""
    lines, operations = source.count("\n"), int(source.split(maxsplit=2)[1])
    engine = machine_code(source, is_optimised=lines <= max(_MAX_OPTIMISED_LINES, operations / 10))
    return Kernel(engine, inputs, rows, operations) if engine else None


def machine_code(source: str, is_optimised: bool) -> "ExecutionEngine | None":
    """The functions of a text in LLVM's language, compiled; or None likewise."""
    import llvmlite.binding as llvm

    with _compiling:
        try:
            llvm.check_jit_execution()
        except OSError:  # a security policy forbids memory that can be both written and run
            return None
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_default_triple().create_target_machine(opt=int(is_optimised), jit=True)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source), machine)
        # LLVM would end the process if it missed a function of the C library.
        if not all(map(llvm.address_of_symbol, re.findall(r'^declare double @"?(\w+)"?\(', source, re.MULTILINE))):
            return None
        engine.finalize_object()
        return engine


def address_of(array: np.ndarray) -> int:
    """That of a contiguous array's first number. It takes a fifth of the time of `array.ctypes.data`."""
    return ctypes.addressof(_FIRST_OF(array))
