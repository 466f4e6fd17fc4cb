"""The base of all results, which convert to a dict, a table, a plot and a file."""

import csv
import io
import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from closuregen.groundwork.errors import InputError
from closuregen.groundwork.files import FilePath, write_files

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DATA_ENDINGS = (".csv", ".json")
PICTURE_ENDINGS = (".png", ".pdf", ".svg")

Cell = float | int | str | None


def ending_of(path: FilePath, allowed: Sequence[str]) -> str:
    """The ending that picks a file's format."""
    ending = Path(path).suffix.lower()
    if ending not in allowed:
        raise InputError(f"cannot tell the format of {str(path)!r} from its ending; use {', '.join(allowed)}")
    return ending


@dataclass(frozen=True)
class Table:
    """Rows of plain Python values. None is a value that does not exist."""

    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    def csv(self) -> str:
        """The table with every digit."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([self.columns, *self.rows])
        return text.getvalue()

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
            return "-" if cell is None else f"{cell:.7g}" if isinstance(cell, float) else str(cell)

        return [list(self.columns), *([show(cell) for cell in row] for row in self.rows)]


class Result(ABC):
    """Base of the records that closuregen returns."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The result as plain values: what `--json` prints. A value that does not exist is None, never NaN."""

    @abstractmethod
    def table(self) -> Table:
        """The result as rows."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the result, on `ax` or else on a new figure."""
        raise InputError(f"a {type(self).__name__} has no plot; write it as {' or '.join(DATA_ENDINGS)}")

    def content(self, path: FilePath) -> str | bytes:
        """What `write` would put into a file of this name."""
        ending = ending_of(path, DATA_ENDINGS + PICTURE_ENDINGS)
        if ending == ".csv":
            return self.table().csv()
        if ending == ".json":
            return json.dumps(self.to_dict(), allow_nan=False) + "\n"
        from closuregen.groundwork.plotting import picture  # Matplotlib loads on first use

        return picture(self.plot, ending)

    def write(self, path: FilePath) -> None:
        """Write a `.csv`, `.json`, `.png`, `.pdf` or `.svg` file."""
        write_files({Path(path): self.content(path)})

    def __str__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table().html()
