"""Compiling with Numba, and keeping the result on disk. Importing this module loads Numba."""

import functools
from collections.abc import Callable
from typing import Any

import numba


def cached(function: Callable[..., Any], **options: object) -> Callable[..., Any]:
    """A function that is compiled on first use, cached on disk if it can be, and run without the GIL."""
    try:
        compiled = numba.njit(function, cache=True, nogil=True, **options)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(function, nogil=True, **options)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return compiled(*arguments)
        except OSError:  # a full disk: the code is compiled and in memory, but has not yet run
            return compiled(*arguments)
        except Exception:  # reading a damaged cache can raise anything
            if numba.config.DISABLE_JIT or tuple(map(numba.typeof, arguments)) in compiled.signatures:
                raise  # the function itself has failed
            compiled.recompile()  # which also empties its cache
            return compiled(*arguments)

    return call
