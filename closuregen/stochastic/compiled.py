"""Compiling with Numba, and keeping the result on disk. Importing this module loads Numba."""

import functools
import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize

# Numba notices a change in a function's own file, but not in the files of what it calls. So a digest of the whole
# folder goes into the name under which each kernel is cached.
_DIGEST = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).hexdigest()[:8]

# Compiled code allocates nothing, so it needs no reference counts, over which threads would contend.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Wrappers that let Python call the inner functions would take a quarter of the time of compiling.
_INNER = _OPTIONS | {"no_cpython_wrapper": True}


class _CheckedFiles:
    """Numba's index and data files, with a checksum. A damaged entry counts as missing, and so is written again.

    Numba trusts what it reads: garbage raises any exception at all, and damaged machine code ends the process.
    """

    def __init__(self, files: Any) -> None:
        self._files = files
        self.flush = files.flush

    def load(self, key: object) -> object:
        with suppress(Exception):
            checksum, content = self._files.load(key)
            if checksum == hashlib.sha256(content).digest():
                saved_key, code = pickle.loads(content)
                if saved_key == key:  # a new index hands out the names of old data files
                    return code
        return None

    def save(self, key: object, code: object) -> None:
        content = serialize.dumps((key, code))
        entry = hashlib.sha256(content).digest(), content
        try:
            self._files.save(key, entry)
        except Exception:  # saving reads the index first
            self.flush()
            self._files.save(key, entry)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that Python calls: compiled on first use, cached on disk if it can be, and run without the GIL."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        compiled = numba.njit(function, cache=True, nogil=True, **_OPTIONS)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(function, nogil=True, **_OPTIONS)
    with suppress(AttributeError):  # as under NUMBA_DISABLE_JIT
        compiled._cache._cache_file = _CheckedFiles(compiled._cache._cache_file)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return compiled(*arguments)
        except OSError:  # a full disk: the code is compiled and in memory, but has not yet run
            return compiled(*arguments)

    return call


def inlined(function: Callable[..., Any]) -> Any:
    """A small function that only compiled code can call."""
    return numba.njit(function, forceinline=True, **_INNER)


def pasted(function: Callable[..., Any]) -> Any:
    """A part of one compiled function, which is not compiled by itself. That would optimise all it calls once more."""
    return numba.njit(function, inline="always", **_INNER)


def called(function: Callable[..., Any]) -> Any:
    """A large function that only compiled code can call."""
    return numba.njit(function, **_INNER)
