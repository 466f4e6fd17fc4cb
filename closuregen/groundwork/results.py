"""The base of all results, which convert to a dict, a table, a plot and a file."""

import csv
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from html import escape
from itertools import chain, count
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from closuregen.groundwork import plotting
from closuregen.groundwork.errors import InputError, printable
from closuregen.groundwork.files import FilePath
from closuregen.groundwork.outputs import write_files

DATA_ENDINGS = (".csv", ".json")
PICTURE_ENDINGS = (".png", ".pdf", ".svg")

Cell = float | int | str | None

#: What a spreadsheet would compute, but for a plain number; also behind apostrophes, so that no two names become one.
_FORMULA = re.compile(r"(?![-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\Z)'*\s*[-+=@]")


def ending_of(path: FilePath, allowed: Sequence[str]) -> str:
    """The ending that picks a file's format."""
    ending = Path(path).suffix.lower()
    if ending not in map(str.lower, allowed):
        raise InputError(f"cannot tell the format of {str(path)!r} from its ending; use {', '.join(allowed)}")
    return ending


def as_text(name: str) -> str:
    """A name as a CSV file holds it: behind an apostrophe, where a spreadsheet would take it for a formula.

    >>> print(as_text("=SUM(1)"), as_text("-x"), as_text("-3"))
    '=SUM(1) '-x -3
    """
    return f"'{name}" if _FORMULA.match(name) else name


def from_text(cell: str) -> str:
    """The name that `as_text` made this of."""
    return cell[1:] if as_text(cell[1:]) == cell else cell


def as_lists(values: Any) -> Any:
    """Arrays and single values, also within mappings and sequences, as JSON holds them: in lists, with None for NaN.

    >>> as_lists({"I": (0.5, float("nan")), "noise": "poisson"})
    {'I': [0.5, None], 'noise': 'poisson'}
    """
    import numpy as np  # the command line's help loads this module

    if isinstance(values, Mapping):
        return {name: as_lists(each) for name, each in values.items()}
    if isinstance(values, list | tuple):
        return list(map(as_lists, values))
    array = np.asarray(values)
    return (np.where(missing, None, array) if (missing := array != array).any() else array).tolist()  # type: ignore[call-overload]


def public_fields(record: Any) -> dict[str, Any]:
    """The fields of a dataclass as JSON holds them, but for those that begin with an underscore."""
    return {each.name: as_lists(getattr(record, each.name)) for each in fields(record) if each.name[0] != "_"}


@dataclass(frozen=True)
class Table:
    """Rows of plain Python values. None is a value that does not exist. No two columns have one name.

    >>> Table(["time", "S", "time"], []).columns
    ['time', 'S', 'time (2)']
    """

    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    def __post_init__(self) -> None:
        names: dict[str, None] = {}
        for title in self.columns:
            numbered = (f"{title} ({number})" for number in count(2))
            names[next(name for name in chain([title], numbered) if name not in names)] = None
        object.__setattr__(self, "columns", list(names))

    @classmethod
    def of_columns(cls, *parts: Mapping[str, Sequence[Cell]]) -> "Table":
        """The table of these columns, by title and in order. A title may recur in another part."""
        columns = [column for part in parts for column in part.values()]
        return cls([title for part in parts for title in part], list(zip(*columns, strict=True)))

    def csv(self) -> str:
        """The table with every digit."""
        lines: list[str] = []
        rows = (
            [as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in (self.columns, *self.rows)
        )
        # The writer quotes only those line ends that it uses itself, so it must use both.
        csv.writer(SimpleNamespace(write=lines.append), lineterminator="\r\n").writerows(rows)
        return "".join(f"{line[:-2]}\n" for line in lines)

    def html(self) -> str:
        """The table for a notebook, without the middle of a long one."""
        head, *body = self._shown()
        if len(body) > 30:
            body = [*body[:8], ["..."] * len(head), *body[-8:]]
        lines = [[f"<th>{escape(cell)}</th>" for cell in head]]
        lines += [[f"<td>{escape(cell)}</td>" for cell in row] for row in body]
        return f"<table>{''.join('<tr>' + ''.join(line) + '</tr>' for line in lines)}</table>"

    def _repr_html_(self) -> str:
        return self.html()

    def __str__(self) -> str:
        shown = self._shown()
        widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
        worded = [any(isinstance(row[index], str) for row in self.rows) for index in range(len(widths))]
        aligns = [str.ljust if words else str.rjust for words in worded]
        return "\n".join(
            "  ".join(align(cell, width) for cell, width, align in zip(row, widths, aligns, strict=True)).rstrip()
            for row in shown
        )

    def _shown(self) -> list[list[str]]:
        def show(cell: Cell) -> str:
            return "-" if cell is None else f"{cell:.7g}" if isinstance(cell, float) else printable(str(cell))

        return [[show(cell) for cell in row] for row in (self.columns, *self.rows)]


class Result(ABC):
    """Base of the records that closuregen returns."""

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values: what `--json` prints. A value that does not exist is None, never NaN."""
        return public_fields(self)

    @abstractmethod
    def table(self) -> Table:
        """The result as rows."""

    def plot(self, ax: "plotting.Axes | None" = None) -> "plotting.Axes":
        """Draw the result, on `ax` or else on a new figure."""
        raise InputError(f"a {type(self).__name__} has no plot; write it as {' or '.join(DATA_ENDINGS)}")

    def content(self, path: FilePath) -> str | bytes:
        """What `write` would put into a file of this name."""
        ending = ending_of(path, DATA_ENDINGS + PICTURE_ENDINGS)
        if ending == ".csv":
            return self.table().csv()
        if ending == ".json":
            return json.dumps(self.to_dict(), allow_nan=False) + "\n"
        from closuregen.groundwork.pictures import picture  # Matplotlib loads on first use

        return picture(self.plot, ending)

    def write(self, path: FilePath) -> None:
        """Write a `.csv`, `.json`, `.png`, `.pdf` or `.svg` file. One that was read as an input is refused."""
        write_files({Path(path): self.content(path)})

    def __str__(self) -> str:
        return "\n\n".join(map(str, self._sections()))

    def _repr_html_(self) -> str:
        return "".join(
            each.html() if isinstance(each, Table) else f"<p>{escape(each)}</p>" for each in self._sections()
        )

    def _sections(self) -> Sequence[Table | str]:
        """The tables and paragraphs that a terminal and a notebook show."""
        return [self.table()]
