"""Running a system's program as machine code. llvmlite compiles it in memory, so no C compiler is needed."""

import ctypes
import functools
import re
import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

#: Gives the text of `change`, `tangent` or `densities` in LLVM's language, or None if that is not to be compiled.
KernelSources = Callable[[str], str | None]

#: Longer functions are compiled without optimisation, which would take longer than it saves.
_MAX_OPTIMISED_LINES = 1_500
_SIGNATURE = ctypes.PYFUNCTYPE(None, ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)
_compiling = threading.Lock()


class Kernel:
    """A compiled function of the time, the parameters and some arrays, whose result has `rows` rows."""

    def __init__(self, engine: object, address: int, rows: int) -> None:
        self._engine, self._function, self._rows = engine, _SIGNATURE(address), rows  # the engine owns the code

    def __call__(self, t: float | Array, p: Array, *arrays: Array) -> Array:
        """Each argument has a batch as its last axis, or serves for all members."""
        shapes = [part.shape[1:] for part in (p, *arrays)]
        batch = max(shapes, key=lambda shape: (len(shape), shape))
        given, row = np.empty((1 + len(p) + sum(map(len, arrays)), *batch)), 1
        given[0] = t
        for part, shape in zip((p, *arrays), shapes, strict=True):
            given[row : row + len(part)] = part[:, None] if batch and not shape else part
            row += len(part)
        result = np.empty((self._rows, *batch))
        if result.size:
            self._function(result.size // self._rows, _address(given), _address(result))
        return result

    def at(self, p: Array, scale: Array, origin: float) -> Callable[[float, Array], Array]:
        """The function of the time since `origin` and of one state in units of `scale`, for a solver's loop.

        Each call overwrites the result of the one before.
        """
        given, result = np.concatenate([[0.0], p, scale]), np.empty(self._rows)
        y, clock, multiply, divide = given[1 + len(p) :], given.data, np.multiply, np.divide
        pointers = ctypes.c_int64(1), ctypes.c_void_p(_address(given)), ctypes.c_void_p(_address(result))
        call = functools.partial(self._function, *pointers)

        def function(t: float, z: Array) -> Array:
            clock[0] = origin + t  # type: ignore[call-overload]
            multiply(z, scale, y)
            call()
            return divide(result, scale, result)

        return function


@functools.lru_cache(maxsize=64)
def compile_kernel(source: str, rows: int) -> Kernel | None:
    """The kernel with this text, or None if this machine does not let it run."""
    import llvmlite.binding as llvm

    with _compiling:
        try:
            llvm.check_jit_execution()
        except OSError:  # a security policy forbids memory that can be both written and run
            return None
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        level = int(source.count("\n") <= _MAX_OPTIMISED_LINES)
        machine = llvm.Target.from_default_triple().create_target_machine(opt=level, jit=True)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source), machine)
        # LLVM would end the process if it missed a function of the C library.
        if not all(map(llvm.address_of_symbol, re.findall(r"^declare double @(\w+)\(", source, re.MULTILINE))):
            return None
        engine.finalize_object()
        return Kernel(engine, engine.get_function_address("kernel"), rows)


def _address(array: Array) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
