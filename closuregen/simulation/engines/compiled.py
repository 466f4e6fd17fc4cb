"""How the simulator's functions are compiled. Importing this module loads Numba."""

import functools
import hashlib
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from closuregen.groundwork.machine_code import cached
from closuregen.simulation.engines.structs import Struct

_FOLDER = Path(__file__).parent
#: What compiled code is made from: this folder, and the files whose constants it reads.
_SOURCES = [*sorted(_FOLDER.rglob("*.py")), _FOLDER.parent / "checks.py", _FOLDER.parent / "rules.py"]
_DIGEST = hashlib.sha256(b"".join(map(Path.read_bytes, _SOURCES))).hexdigest()

# Compiled code allocates nothing, so it needs no reference counts, over which threads would contend.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _Part(JITCodeLibrary):
    """Code that is only ever linked into a kernel, and is optimised and assembled there.

    Numba would do both again for each function, with all that it calls, which doubles the time of compiling.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _PartCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        target = self.state.targetctx
        self.state.library, self.state.flags.no_compile = _Part(target.codegen(), function.__qualname__), True
        # Callers find a function under its entry point, which must be a built-in of its own, and is never called.
        result = super().compile_extra(function)._replace(entry_point=[].append)
        target.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result


_INNER = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _PartCompiler}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that Python calls: compiled on first use, cached on disk if it can be, and run without the GIL.

    Numba caches a function under its name, and notices no change in the files of what it calls. So the name gets a
    digest of the engines' sources. It also tells the types of the `Struct` arguments apart, so that processes
    which compile different variants at once never write to the same files.
    """

    @functools.cache
    def variant(*names: str) -> Callable[..., Any]:
        copy = types.FunctionType(function.__code__, function.__globals__)
        copy.__qualname__ += "_" + hashlib.sha256(" ".join([_DIGEST, *names]).encode()).hexdigest()[:12]
        return cached(copy, **_OPTIONS)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return variant(*[each.layout.type.name for each in arguments if isinstance(each, Struct)])(*arguments)

    return call


def inlined(function: Callable[..., Any]) -> Any:
    """A small function that only compiled code can call."""
    return numba.njit(function, forceinline=True, **_INNER)


def called(function: Callable[..., Any]) -> Any:
    """A large function that only compiled code can call."""
    return numba.njit(function, forceinline=False, **_INNER)  # or it would inherit that from its caller
