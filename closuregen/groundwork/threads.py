"""Keeping linear algebra on one thread.

The matrices here are too small to gain from more. Where other cores are busy, as in a sweep, the threads wait for
one another, and a threshold takes eight times as long.
"""

import functools
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_lock, _limits, _users = threading.Lock(), ExitStack(), 0


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit belongs to the process, so the last of the blocks that overlap lifts it."""
    global _users
    with _lock:
        libraries = _libraries(len(sys.modules))
        if any(each.num_threads > 1 for each in libraries.lib_controllers):
            _limits.enter_context(libraries.limit(limits=1))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limits.close()


@functools.lru_cache(maxsize=1)
def _libraries(modules: int) -> Any:
    """The libraries of linear algebra. Finding them takes a millisecond, and only an import can add one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
