"""The ways in which the lines of a time series may split into cells."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from closuregen.groundwork.errors import InputError
from closuregen.groundwork.files import decode
from closuregen.io.tables.cells import Cell, tidy
from closuregen.io.tables.delimited import read_grid
from closuregen.io.tables.grid import Grid
from closuregen.io.tables.sources import Document

Rows = list[list[Cell]]

#: What `read_grid` would take for the start of a comment, or leave at the end of a file, and what stands for it.
_REWRITES = {
    r"(?m) +$|\x1a+\Z|^\ufeff": "",
    r"(?m)^#(?=N/A|REF!|VALUE!|NAME\?|NUM!|DIV/0!)": "",
    r"(?<=\d) %(?= *[\t;,|]| +[-+]?\d)": "%",
    r"(?<=[\t;,|])( ?[#%]) ": "\\1\xa0",
    r"(?<=[^\W\d] )([#%])(?=\t| .*[\t;,|])": "\\1\xa0",
}


class Splitting(NamedTuple):
    """A grid, its cells, and what separated them if they were text; a space for any white space."""

    grid: Grid
    rows: Rows
    separator: str | None


def splittings(document: Document, encoding: str | None) -> Iterator[Splitting]:
    """The likeliest first. A sheet has only one, unless text was pasted into a single column of it."""
    content = document.content
    if isinstance(content, Grid) and content.widths.max() > 1:
        yield Splitting(
            content, _rows(content, [document.stored.get(text, tidy(text)) for text in content.texts]), None
        )
        return
    text = content.pasted() if isinstance(content, Grid) else decode(content, document.name, encoding)
    for pattern, replacement in _REWRITES.items():
        text = re.sub(pattern, replacement, text)
    for grid in _grids(text):
        yield Splitting(grid, _rows(grid, list(map(tidy, grid.texts))), grid.separator or " ")


def _rows(grid: Grid, cells: list[Cell]) -> Rows:
    return [[cells[code] for code in grid.codes(row).tolist()] for row in range(len(grid))]


def _grids(text: str) -> Iterator[Grid]:
    grid = read_grid(text)
    if grid.separator is None:
        tabs = {line.count("\t") for line in re.findall(r"(?m)^\d.*", text)}
        if len(tabs) == 1 and 0 not in tabs and not _has_doubled_tabs(text):
            yield read_grid(text, separator="\t")
        elif len(set(grid.widths.tolist())) > 1 and (aligned := _aligned(text, grid)):
            yield aligned
    yield grid
    for separator in ";, ".replace(grid.separator or " ", ""):
        with suppress(InputError):
            yield read_grid(text, separator=separator)


def _has_doubled_tabs(text: str) -> bool:
    """Whether tabs line the columns up, which shows in a first line with tabs that has an empty cell too."""
    first = re.search(r"(?m)^[^#\n]*\t.*", text)
    return (
        not first or "\t\t" in first[0].strip() or first[0].count("\t") < text.strip("\n").split("\n")[-1].count("\t")
    )


def _aligned(text: str, grid: Grid) -> Grid | None:
    """Columns that are lined up with spaces, and may have single ones within their cells."""
    with suppress(InputError):
        aligned = read_grid(text, lambda bare: re.sub(r"(?<=\S)(?: {2,}|\t)[ \t]*(?=\S)", ";", bare), ";")
        is_even = len(aligned) == len(grid) and len(set(aligned.widths[aligned.widths > 1].tolist())) == 1
        if is_even and not ((aligned.widths == 1) & grid.is_number(grid.column(0))).any():
            return aligned
    return None
