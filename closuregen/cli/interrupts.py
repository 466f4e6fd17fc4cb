"""What a command still gives after Ctrl-C."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from closuregen.cli.display import say
from closuregen.groundwork.errors import ClosuregenError


@contextmanager
def partial_shown(report: Callable[[Any], None]) -> Iterator[None]:
    """If Ctrl-C ends the block, pass on its notes, and report the partial result that it carries."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        for note in getattr(interrupt, "__notes__", ()):
            say(note)
        if (partial := getattr(interrupt, "partial", None)) is not None:
            try:
                report(partial)
            except ClosuregenError as error:  # the status stays that of Ctrl-C
                say(f"error: {error}")
        raise
