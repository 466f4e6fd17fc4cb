"""Running a system's program as machine code. llvmlite compiles it in memory, so no C compiler is needed."""

import ctypes
import functools
import re
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from closuregen.runtime.callback import PYTHON_FUNCTIONS, SOURCE, Callback
from closuregen.runtime.interface import Array

if TYPE_CHECKING:
    from llvmlite.binding import ExecutionEngine

#: Gives the text of `rhs`, `jvp` or `densities` in LLVM's language, or None if that is not to be compiled.
KernelSources = Callable[[str], str | None]

#: Longer functions are compiled without optimisation, which would take longer than it saves.
_MAX_OPTIMISED_LINES = 1_500
_SIGNATURE = ctypes.PYFUNCTYPE(None, ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)
_compiling = threading.Lock()


class Kernel:
    """A compiled function of the time, the parameters and one or two arrays: `inputs` rows in all, giving `rows`."""

    def __init__(self, engine: "ExecutionEngine", inputs: int, rows: int) -> None:
        self._engine, self._inputs, self._rows = engine, inputs, rows  # the engine owns the code
        self._function = _SIGNATURE(engine.get_function_address("kernel"))

    @functools.cached_property
    def callback(self) -> Callback:
        """The form for a solver's loop, of a kernel that was compiled with it."""
        return Callback(self._engine.get_function_address("callback"), self._engine)

    def __call__(self, t: float, p: Array, *arrays: Array) -> Array:
        """Each argument has a batch as its last axis, or serves for all members."""
        batch = max(p.shape[1:], arrays[0].shape[1:], arrays[-1].shape[1:])
        if batch:
            given, row = np.empty((1 + len(p) + sum(map(len, arrays)), *batch)), 1
            given[0] = t
            for part in (p, *arrays):
                given[row : row + len(part)] = part if part.ndim > 1 else part.reshape(-1, *[1] * len(batch))
                row += len(part)
        else:
            given = np.concatenate(((t,), p, *arrays), dtype=float)
        if len(given) != self._inputs:
            raise ValueError(f"the kernel takes {self._inputs} numbers, not {len(given)}")
        result = np.empty((self._rows, *batch))
        if result.size:
            self._function(result.size // self._rows, _address(given), _address(result))
        return result


@functools.lru_cache(maxsize=64)
def compile_kernel(source: str, inputs: int, rows: int, with_callback: bool) -> Kernel | None:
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
        for name in PYTHON_FUNCTIONS:
            llvm.add_symbol(name, ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source + SOURCE if with_callback else source), machine)
        # LLVM would end the process if it missed a function of the C library.
        if not all(map(llvm.address_of_symbol, re.findall(r"^declare double @(\w+)\(", source, re.MULTILINE))):
            return None
        engine.finalize_object()
        return Kernel(engine, inputs, rows)


def _address(array: Array) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
