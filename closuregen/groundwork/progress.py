"""Progress of long work. The library reports it here; the command line decides whether to show it."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[float], None]
Reporter = Callable[[str, float | None], AbstractContextManager[Advance]]

_reporter: ContextVar[Reporter | None] = ContextVar("reporter", default=None)
_deadline: ContextVar[float | None] = ContextVar("deadline", default=None)


class OutOfTimeError(Exception):
    """Work was reported after its `deadline`."""


@contextmanager
def task(description: str, total: float | None = None) -> Iterator[Advance]:
    """Announce a piece of work, and yield a function that takes the amount just done.

    >>> with task("Simulating", total=2) as advance:
    ...     advance(1)
    """
    reporter = _reporter.get()
    with nullcontext(lambda amount: None) if reporter is None else reporter(description, total) as advance:

        def advance_in_time(amount: float) -> None:
            check_deadline()
            advance(amount)

        yield advance if _deadline.get() is None else advance_in_time


def check_deadline() -> None:
    """For long work that has no task of its own to advance."""
    if (end := _deadline.get()) is not None and time.monotonic() > end:
        raise OutOfTimeError


@contextmanager
def deadline(end: float | None) -> Iterator[None]:
    """Stop the enclosed block when one of its tasks advances after this value of `time.monotonic`."""
    token = _deadline.set(end)
    try:
        yield
    finally:
        _deadline.reset(token)


@contextmanager
def reported_to(reporter: Reporter | None) -> Iterator[None]:
    """Send the tasks of the enclosed block to `reporter`, or with None to nobody."""
    token = _reporter.set(reporter)
    try:
        yield
    finally:
        _reporter.reset(token)
