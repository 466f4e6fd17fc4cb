"""What every command that writes files gets: `-o`, `--force`, and a check of its outputs before its work."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from closuregen.cli.grouping import with_parameters
from closuregen.cli.options import Formats
from closuregen.groundwork.errors import InputError
from closuregen.groundwork.files import is_file
from closuregen.groundwork.outputs import planned
from closuregen.groundwork.results import PICTURE_ENDINGS, ending_of
from closuregen.groundwork.seals import SEALED_ENDINGS


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """The command, held to the `Formats` with which its parameter `outputs` is annotated."""
    parameters = dict(inspect.signature(command).parameters)
    if "outputs" not in parameters:
        return command
    (formats,) = parameters["outputs"].annotation.__metadata__

    @functools.wraps(command)
    def run(*, outputs: list[Path] | None, force: bool, **arguments: Any) -> None:
        folders = [path for path in outputs or () if formats.has_folders and path.suffix.lower() not in formats.endings]
        files = [path for path in outputs or () if path not in folders]
        for path in files:
            _check_format(path, formats, arguments)
        # A file that is named within an argument, as in cluster:FILE, is protected when it is read.
        inputs = [Path(value) for value in arguments.values() if isinstance(value, str | Path) and is_file(value)]
        with planned(files, folders, inputs, force):
            command(outputs=outputs, **arguments)

    forcing = Option(
        "--force",
        help="Replace source and LaTeX files that closuregen did not write, or that were edited.",
        hidden=not (formats.has_folders or set(formats.endings) & set(SEALED_ENDINGS)),
    )
    parameters["outputs"] = parameters["outputs"].replace(annotation=Annotated[list[Path] | None, formats.option])
    parameters["force"] = inspect.Parameter(
        "force", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Annotated[bool, forcing]
    )
    return with_parameters(run, parameters)


def _check_format(path: Path, formats: Formats, arguments: dict[str, Any]) -> None:
    if ending_of(path, formats.endings) in PICTURE_ENDINGS and formats.plot_flag and not arguments[formats.plot_flag]:
        raise InputError(f"cannot write {path}: there is a plot only with --{formats.plot_flag}; use .csv or .json")
