"""The exceptions and warnings that closuregen raises."""

import difflib
import logging
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

#: Control characters, line separators, the marks that reorder text, and the bytes of a file name that are no Unicode.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class ClosuregenError(Exception):
    """Base of every error that closuregen raises on purpose."""

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(ClosuregenError, ValueError):
    """A mistake in what the user gave. The command line exits with 2."""


class ModelError(InputError):
    """A model that cannot be read or makes no sense."""


class GraphError(InputError):
    """A graph, lattice or network file that cannot be read or used."""


class ClosureError(InputError):
    """A closure or shape that is unknown, or does not suit the model or graph."""


class ParameterError(InputError):
    """A missing or impossible parameter, density, time or option."""


class LimitError(InputError):
    """A request past one of the stated limits."""


class NumericalError(ClosuregenError, ArithmeticError):
    """A computation that failed to converge or left the finite numbers. The command line exits with 1."""


class ClosuregenWarning(UserWarning):
    """Something that the user should know before trusting a result."""


class NotedWarning(ClosuregenWarning):
    """A warning that repeats a note, for those who do not see notes. The command line shows the note alone."""


#: The lists that record each warning, and whether warnings are hidden from the user.
_recorded: ContextVar[tuple[tuple[list[str], ...], bool]] = ContextVar("recorded", default=((), False))


@contextmanager
def recorded_warnings(*, silent: bool = False) -> Iterator[list[str]]:
    """Keep the warnings that the block issues, so that a result can carry them. If `silent`, nobody else gets them."""
    said: list[str] = []
    outer, is_silent = _recorded.get()
    token = _recorded.set(((said,), True) if silent else ((*outer, said), is_silent))
    try:
        yield said
    finally:
        _recorded.reset(token)


def note(message: str) -> None:
    """Say what was read or assumed, to the logger `closuregen`. The command line shows it."""
    logging.getLogger("closuregen").info("%s", printable(message))


def warn(message: str, category: type[ClosuregenWarning] = ClosuregenWarning) -> None:
    """Issue a `ClosuregenWarning` that points at the caller's own code."""
    lists, is_silent = _recorded.get()
    for said in lists:
        said.append(message)
    if is_silent:
        return
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), category, stacklevel=level)


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else the choices.

    >>> "unknown state 'i'" + suggest("i", ["S", "I"])
    "unknown state 'i'; did you mean 'I'?"
    >>> suggest("x", ["S", "I"])
    '; choose from S, I'
    """
    choices = list(known)
    folded = {choice.casefold(): choice for choice in reversed(choices)}
    if close := difflib.get_close_matches(name[:100].casefold(), folded, n=1):
        return f"; did you mean {folded[close[0]]!r}?"
    if not choices:
        return "; there are none"
    return f"; choose from {', '.join(choices[:30])}{', ...' if len(choices) > 30 else ''}"


def printable(text: str, keep: str = "") -> str:
    r"""The text with whatever would steer a terminal spelt out, but for the characters to `keep`.

    >>> print(printable("\x1b[2JZoë"))
    \x1b[2JZoë
    """
    return _UNPRINTABLE.sub(lambda found: found[0] if found[0] in keep else ascii(found[0])[1:-1], text)


def quote(text: object) -> str:
    """A user's text as it should appear in a message: quoted, on one line, and cut short if long."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")
