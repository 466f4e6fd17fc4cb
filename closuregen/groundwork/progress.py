"""Progress of long work. The library reports it here; the command line decides whether to show it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[float], None]
Reporter = Callable[[str, float | None], AbstractContextManager[Advance]]

_reporter: ContextVar[Reporter | None] = ContextVar("reporter", default=None)


@contextmanager
def task(description: str, total: float | None = None) -> Iterator[Advance]:
    """Announce a piece of work, and yield a function that takes the amount just done.

    >>> with task("Simulating", total=2) as advance:
    ...     advance(1)
    """
    reporter = _reporter.get()
    if reporter is None:
        yield lambda amount: None
    else:
        with reporter(description, total) as advance:
            yield advance


@contextmanager
def reported_to(reporter: Reporter | None) -> Iterator[None]:
    """Send the tasks of the enclosed block to `reporter`, or with None to nobody."""
    token = _reporter.set(reporter)
    try:
        yield
    finally:
        _reporter.reset(token)
