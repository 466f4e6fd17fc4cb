"""Compiling with Numba, and keeping the result on disk. Importing this module loads Numba."""

import functools
import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import serialize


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


def cached(function: Callable[..., Any], **options: object) -> Callable[..., Any]:
    """A function that is compiled on first use, cached on disk if it can be, and run without the GIL."""
    try:
        compiled = numba.njit(function, cache=True, nogil=True, **options)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(function, nogil=True, **options)
    with suppress(AttributeError):  # as under NUMBA_DISABLE_JIT
        compiled._cache._cache_file = _CheckedFiles(compiled._cache._cache_file)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return compiled(*arguments)
        except OSError:  # a full disk: the code is compiled and in memory, but has not yet run
            return compiled(*arguments)

    return call
