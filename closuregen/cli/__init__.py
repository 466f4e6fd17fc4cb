"""The command line: argument handling and display. Each command loads what it needs when it runs."""

import atexit
import errno
import gc
from collections.abc import Callable

import typer

from closuregen.cli import deriving, fitting, growing, listing, papers, running, scanning
from closuregen.cli.display import messages_shown, say, streams_guarded
from closuregen.cli.grouping import with_groups
from closuregen.groundwork.errors import ClosuregenError, InputError

__all__ = ["main"]

app = typer.Typer(
    help="Derive, typeset, integrate and check moment closures of stochastic processes on networks.",
    epilog="Start with: closuregen compare sis --graph square --closure pair --set beta=0.5 --until 50",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # plain help starts faster, and keeps an error on one line
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
app.callback()(listing.options)
_COMMANDS: dict[str, Callable[..., None]] = {
    "compare": running.compare,
    "derive": deriving.derive,
    "hierarchy": deriving.hierarchy,
    "draw": deriving.draw,
    "solve": running.solve,
    "simulate": running.simulate,
    "fit": fitting.fit,
    "growth": growing.growth,
    "threshold": scanning.threshold,
    "steady": scanning.steady,
    "sweep": scanning.sweep,
    "correct": scanning.correct,
    "peyrard-table": papers.peyrard_table,
    "graph": listing.graph,
    "list": listing.everything,
    "regenerate": deriving.regenerate,
}
for _name, _command in _COMMANDS.items():
    app.command(_name)(with_groups(_command))


def main(arguments: list[str] | None = None) -> int:
    """Run a command. The status is 0, 2 for a user's mistake, 1 for a failure, and 130 after Ctrl-C."""
    # SymPy and Numba make millions of small objects. Searching those for garbage takes a fifth of a command's time.
    gc.set_threshold(100_000, 50)
    atexit.register(gc.freeze)
    with streams_guarded() as output:
        try:
            status = _run(arguments)
            output.flush()
        except KeyboardInterrupt:
            return 130
        # `| head` has all that it wants. On Windows a closed pipe is EINVAL.
        if output.failure and output.failure.errno not in (errno.EPIPE, errno.EINVAL):
            say(f"error: cannot write to standard output: {output.failure.strerror}")
            return status or 1
        return status


def _run(arguments: list[str] | None) -> int:
    status = 0
    try:
        with messages_shown():
            try:
                app(arguments, prog_name="closuregen")
            except SystemExit as ending:
                status = int(ending.code or 0)
    except ClosuregenError as error:
        say(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        say("error: the machine ran out of memory; ask for a smaller cluster or graph, or for fewer times")
        return 1
    except OSError as error:  # as when the disk fills under a library's own files
        place = f"{error.filename}: " if error.filename else ""
        say(f"error: {place}{error.strerror or error}")
        return 1
    return status
