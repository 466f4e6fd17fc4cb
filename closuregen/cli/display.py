"""Results go to standard output; progress, notes and warnings to standard error."""

import io
import json
import logging
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO, cast

from closuregen.groundwork.errors import ClosuregenError, ClosuregenWarning, NotedWarning, printable
from closuregen.groundwork.outputs import write_files
from closuregen.groundwork.progress import Advance, reported_to

if TYPE_CHECKING:
    from rich.progress import Progress


#: If standard error is not a terminal: the seconds before a task is announced, and between its lines of progress.
ANNOUNCE_AFTER, INTERVAL = 1.0, 10.0

#: The warnings of the command that is running, each once.
_warned: ContextVar[list[str]] = ContextVar("warned")


def say(message: str) -> None:
    """Print to standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def print_json(content: Mapping[str, object]) -> None:
    """Print one JSON object."""
    print(json_text(content))


def json_text(content: Mapping[str, object]) -> str:
    """The object, with the warnings of the command so far."""
    return json.dumps({**content, "warnings": _warned.get()}, allow_nan=False)


def write(contents: Mapping[Path, str | bytes]) -> None:
    """Write all the files or none, and say so."""
    write_files(contents)
    for path in contents:
        say(f"wrote {path}")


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


class GuardedStream:
    """A standard stream that records its first failure instead of raising it, so that the command can finish.

    Unless it `is_verbatim`, it spells out control characters, so that no name can steer the terminal.
    """

    buffer = None  # or Click would write to it directly

    def __init__(self, stream: TextIO | None, is_verbatim: bool = False) -> None:
        self._stream = stream or io.StringIO()  # None where the process began with it closed
        self._is_verbatim = is_verbatim
        self.failure: OSError | None = None
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a Greek name on a terminal that has no Greek

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)

    def verbatim(self) -> TextIO:
        """The same stream, for what moves the cursor on purpose."""
        return cast(TextIO, GuardedStream(self._stream, is_verbatim=True))

    def write(self, text: str) -> int:
        with self._guard():
            self._stream.write(text if self._is_verbatim else printable(text, keep="\n\t"))
        return len(text)

    def flush(self) -> None:
        with self._guard():
            self._stream.flush()

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except OSError as failure:
            self.failure = self.failure or failure
            # What is left in the buffer would fail again as Python exits.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def streams_guarded() -> Iterator[GuardedStream]:
    """Guard standard output and standard error, and give the former."""
    output, messages = GuardedStream(sys.stdout), GuardedStream(sys.stderr)
    with redirect_stdout(cast(TextIO, output)), redirect_stderr(cast(TextIO, messages)):
        yield output


@contextmanager
def messages_shown() -> Iterator[None]:
    """Show the library's warnings, each once, its notes and its progress."""
    said: list[str] = []
    show_default = warnings.showwarning

    def warning(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if str(message) in said:
            return
        said.append(str(message))
        if not issubclass(category, ClosuregenWarning):
            show_default(message, category, *place, **more)
        elif not issubclass(category, NotedWarning):
            say(f"warning: {message}")

    logger, handler = logging.getLogger("closuregen"), logging.StreamHandler(sys.stderr)
    level, token = logger.level, _warned.set(said)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(), reported_to(_Bars().task if sys.stderr.isatty() else _lines):
            warnings.simplefilter("always", ClosuregenWarning)
            warnings.showwarning = warning
            yield
    finally:
        _warned.reset(token)
        logger.removeHandler(handler)
        logger.setLevel(level)


class _Bars:
    """Progress bars for a terminal. They vanish when the work is done."""

    def __init__(self) -> None:
        self._bars: Progress | None = None

    @contextmanager
    def task(self, description: str, total: float | None) -> Iterator[Advance]:
        from rich import progress
        from rich.console import Console

        outermost = self._bars is None
        if self._bars is None:
            text = progress.TextColumn("{task.description}", markup=False)
            columns = (text, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn())
            console = Console(file=cast(GuardedStream, sys.stderr).verbatim())
            self._bars = progress.Progress(*columns, console=console, transient=True, redirect_stdout=False)
            self._bars.start()
        bars = self._bars
        bar = bars.add_task(printable(description), total=total)
        try:
            yield lambda amount: bars.advance(bar, amount)
        finally:
            bars.remove_task(bar)
            if outermost:
                bars.stop()
                self._bars = None


@contextmanager
def _lines(description: str, total: float | None) -> Iterator[Advance]:
    """Progress as plain lines, where standard error is not a terminal."""
    done, last = 0.0, time.monotonic()

    def advance(amount: float) -> None:
        nonlocal done, last
        done += amount
        if total and time.monotonic() - last > INTERVAL:
            last = time.monotonic()
            say(f"{description}: {done / total:.0%}")

    notice = threading.Timer(ANNOUNCE_AFTER, say, [f"{description}..."])
    notice.daemon = True
    notice.start()
    try:
        yield advance
    finally:
        notice.cancel()
