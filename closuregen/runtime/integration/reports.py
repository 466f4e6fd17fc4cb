"""scikit-SUNDAE prints why a call of CVODE has ended early to the standard output, which is for results."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO


class _Filter:
    """A stream in all ways like another, but that it drops each such report and the line end after it."""

    def __init__(self, stream: TextIO) -> None:
        self.stream, self.users = stream, 0
        self._reporting: set[int] = set()

    def write(self, text: str) -> int:
        thread = threading.get_ident()
        if text.startswith("\n[") and ", Error: " in text:
            self._reporting.add(thread)
        elif thread in self._reporting:
            self._reporting.remove(thread)
        elif self.stream:  # a program without a console has none
            self.stream.write(text)
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


_lock = threading.Lock()


@contextmanager
def without_reports() -> Iterator[None]:
    """The stream belongs to the process, so blocks that overlap share one filter, and the last removes it."""
    with _lock:
        sys.stdout = own = sys.stdout if isinstance(sys.stdout, _Filter) else _Filter(sys.stdout)
        own.users += 1
    try:
        yield
    finally:
        with _lock:
            own.users -= 1
            if not own.users and sys.stdout is own:
                sys.stdout = own.stream
