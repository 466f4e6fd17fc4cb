"""How the simulator's functions are compiled. Importing this module loads Numba."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from closuregen.groundwork.machine_code import cached

# Numba notices a change in a function's own file, but not in the files of what it calls. So a digest of the whole
# folder goes into the name under which each kernel is cached.
_DIGEST = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).hexdigest()[:8]

# Compiled code allocates nothing, so it needs no reference counts, over which threads would contend.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Wrappers that let Python call the inner functions would take a quarter of the time of compiling.
_INNER = _OPTIONS | {"no_cpython_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that Python calls: compiled on first use, cached on disk if it can be, and run without the GIL."""
    function.__qualname__ += f"_{_DIGEST}"
    return cached(function, **_OPTIONS)


def inlined(function: Callable[..., Any]) -> Any:
    """A small function that only compiled code can call."""
    return numba.njit(function, forceinline=True, **_INNER)


def pasted(function: Callable[..., Any]) -> Any:
    """A part of one compiled function, which is not compiled by itself. That would optimise all it calls once more."""
    return numba.njit(function, inline="always", **_INNER)


def called(function: Callable[..., Any]) -> Any:
    """A large function that only compiled code can call."""
    return numba.njit(function, **_INNER)
