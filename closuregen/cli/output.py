"""The group of options that says where a result goes: `-o`, `--json` and `--force`. It is checked before any work."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

from typer import Context, Option

from closuregen.cli.display import json_text, print_json, write
from closuregen.cli.grouping import Group
from closuregen.cli.options import Json
from closuregen.groundwork.errors import InputError
from closuregen.groundwork.files import is_file
from closuregen.groundwork.outputs import planned
from closuregen.groundwork.results import DATA_ENDINGS, PICTURE_ENDINGS, Result, ending_of
from closuregen.groundwork.seals import SEALED_ENDINGS

if TYPE_CHECKING:
    from closuregen.studies.comparison.result import Comparison


@dataclass(frozen=True)
class Output:
    """The files and folders that a command is to write, and whether it prints JSON."""

    paths: Sequence[Path]
    as_json: bool

    def show(self, result: Result, *, always: bool = False) -> None:
        """Write a result. Print it if there is nothing to write, if JSON was asked for, or `always`."""
        contents: dict[Path, str | bytes] = {}
        for path in sorted(self.paths, key=lambda path: path.suffix.lower() == ".json"):  # a plot may add a warning
            if path.suffix.lower() == ".json":
                contents[path] = json_text(result.to_dict()) + "\n"
            elif path.suffix.lower() in DATA_ENDINGS + PICTURE_ENDINGS:
                contents[path] = result.content(path)
            else:
                contents |= cast("Comparison", result).files(path)
        write(contents)
        if self.as_json:
            print_json(result.to_dict())
        elif always or not self.paths:
            print(result)


def formats(
    endings: Sequence[str] = DATA_ENDINGS + PICTURE_ENDINGS, *, has_folders: bool = False, plot_flag: str = ""
) -> Group:
    """The group whose `-o` takes these endings; with `has_folders`, any other is a folder. A plot may need a flag."""
    listed = " or ".join(filter(None, [", ".join(endings[:-1]), endings[-1]]))
    folder = ", or fill a folder with the LaTeX, the modules, a CSV and a plot" * has_folders
    metavar = "PATH" if has_folders else "FILE"
    writing = Option("-o", "--output", metavar=metavar, help=f"Write a {listed} file{folder}. May be repeated.")
    forcing = Option(
        "--force",
        help="Replace source and LaTeX files that closuregen did not write, or that were edited.",
        hidden=not (has_folders or set(endings) & set(SEALED_ENDINGS)),
    )

    @contextmanager
    def checked(
        *,
        context: Context,
        outputs: Annotated[list[Path] | None, writing] = None,
        as_json: Json = False,
        force: Annotated[bool, forcing] = False,
    ) -> Iterator[Output]:
        folders = [path for path in outputs or () if has_folders and path.suffix.lower() not in endings]
        files = [path for path in outputs or () if path not in folders]
        for path in files:
            if ending_of(path, endings) in PICTURE_ENDINGS and plot_flag and not context.params[plot_flag]:
                raise InputError(f"cannot write {path}: there is a plot only with --{plot_flag}; use .csv or .json")
        # A file that is named within an argument, as in cluster:FILE, is protected when it is read.
        inputs = [Path(value) for value in context.params.values() if isinstance(value, str | Path) and is_file(value)]
        with planned(files, folders, inputs, force):
            yield Output(outputs or (), as_json)

    return Group(checked)


#: That of most commands: data or a plot.
ResultOutput = Annotated[Output, formats()]
DataOutput = Annotated[Output, formats(DATA_ENDINGS)]
