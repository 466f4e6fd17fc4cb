"""Where the rows of a table begin, and what its header calls the columns."""

import re
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.io.tables.grid import Grid

MAX_TITLE_ROWS = 30
#: Columns beyond these are not looked at to tell a header from data.
_WIDEST = 100

#: For a row that has the names that the caller's kind of table is known by, the columns that have them.
KeyColumns = Callable[[Sequence[str]], Sequence[int] | None]


class Heading(NamedTuple):
    """A table, taken apart.

    Attributes
    ----------
    header
        The names of the columns, or none.
    header_row, titles
        The row that gave them, unless a comment did, and the other rows above the body.
    is_unsure
        Whether the first row of the body may be a header too.
    """

    body: Grid
    header: list[str]
    header_row: Grid
    titles: Grid
    is_unsure: bool = False


def words_of(name: str) -> list[str]:
    """The words in the name of a column.

    >>> words_of("FromNode_1")
    ['from', 'node', '1']
    """
    return re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def split_heading(
    grid: Grid, key_columns: KeyColumns, wanted: Sequence[str] = (), has_header: bool | None = None
) -> Heading:
    """Tell titles and a header from the data. `wanted` are names that the header must have, if it is not denied.

    >>> from closuregen.io.tables import read_grid
    >>> split_heading(read_grid("Cases\\nday;in bed\\n1;3\\n2;8"), lambda row: None).header
    ['day', 'in bed']
    """
    if has_header is False:
        return Heading(grid, [], grid[:0], grid[:0])
    judge, start, is_unsure = _Judge(grid, key_columns, {name.casefold() for name in wanted}), 0, False
    for index in range(min(len(grid) - 1, MAX_TITLE_ROWS)):
        verdict = judge.verdict(index)
        is_under_header = any(judge.names_columns(grid.row(row)) for row in range(index))
        if verdict == "data" or (is_under_header and grid.is_number(grid.codes(index)).any()):
            break
        start, is_unsure = (index + 1, False) if verdict == "heading" else (start, True)
    # A row with the known names is the header even under titles that look like data, if a gap or the user says so.
    for index in range(start + 1, min(len(grid) - 1, MAX_TITLE_ROWS)):
        is_apart = grid.lines[index] > grid.lines[index - 1] + 1 or has_header or wanted or not grid.row(0)[0]
        is_first = not any(judge.names_columns(grid.row(row)) for row in range(index))
        if is_apart and is_first and judge.names_columns(grid.row(index)) and judge.verdict(index) == "heading":
            start, is_unsure = index + 1, False
            break
    width = judge.width
    # The header need not come last: a row of units or dashes may lie under it.
    headers = [row for row in range(start) if judge.names_columns(grid.row(row))]
    headers = headers or [row for row in range(start) if 1 < grid.widths[row] in (width - 1, width)]
    if has_header and not headers:
        headers, start, is_unsure = [start], start + 1, False
    body, titles = grid[start:], grid[np.setdiff1d(np.arange(start), headers[-1:])]
    if not headers:
        comments = (text.split(mark) for text in reversed(grid.comments) for mark in (grid.separator, None, ","))
        splits = ([cell.strip(' "') for cell in cells] for cells in comments if len(cells) == width)
        return Heading(body, next(filter(judge.names_columns, splits), []), grid[:0], titles, is_unsure)
    header, body = grid.row(headers[-1]), body[~_copies(grid, headers[-1])[start:]]
    if len(header) == width - 1 and (np.diff(body.numbers[body.column(0)]) > 0).all() and body.widths.size:
        header = ["", *header]  # R writes row numbers, and no name above them
    return Heading(body, header, grid[headers[-1] :][:1], titles, is_unsure)


class _Judge:
    """Tells titles and headers from data, by how they differ from the later rows."""

    def __init__(self, grid: Grid, key_columns: KeyColumns, wanted: set[str]) -> None:
        self.grid, self.key_columns, self.wanted = grid, key_columns, wanted
        others = ~_copies(grid, 0)
        unlike_first = grid[others] if others.any() and key_columns(grid.row(0)) else grid
        later = unlike_first[len(unlike_first) // 2 :][-1000:]
        self.width = later.width
        columns = [later.column(index) for index in range(min(self.width, _WIDEST))]
        self.numeric = np.array([later.is_number(codes).any() and not later.is_word(codes).any() for codes in columns])
        self.shapes = {_shape(grid.texts[code]) for codes in columns for code in codes[:100]}
        self.counts = np.bincount(grid.cells, minlength=len(grid.texts))

    def names_columns(self, row: Sequence[str]) -> bool:
        return self._was_asked_for(row) or self.key_columns(row) is not None

    def _was_asked_for(self, row: Sequence[str]) -> bool:
        return bool(self.wanted) and self.wanted <= set(map(str.casefold, row))

    def verdict(self, index: int) -> Literal["heading", "data", "unsure"]:
        row, codes = self.grid.row(index)[:_WIDEST], self.grid.codes(index)[:_WIDEST]
        if self._was_asked_for(row) or (self.width > 2 and row == ["", *map(str, range(self.width - 1))]):
            return "heading"
        words = self.grid.is_word(codes)
        if not words.any():
            return "data"
        # A strange word occurs only in this row and its copies. A novel one does not even look like a later cell.
        copies = _copies(self.grid, index).sum()
        strange = words & (self.counts[codes] <= copies * (codes == codes[:, None]).sum(axis=0))
        novel = strange & [_shape(text) not in self.shapes for text in row]
        keys, shared = self.key_columns(row), min(len(row), self.width)
        unheard_of = words[:2].any() and strange[:2][words[:2]].all()
        above_numbers = (words[:shared] & self.numeric[:shared]).any() and (keys or unheard_of)
        misfit = (len(row) != self.width or not row[0]) and novel.any() and unheard_of
        if above_numbers or misfit or (keys and novel[list(keys)].all()):
            return "heading"
        return "unsure" if novel[:2].all() else "data"


def _shape(text: str) -> str:
    """What `n1` shares with `n27`, and `a` with `b`."""
    return "a" if len(text) == 1 and text.isalpha() else re.sub(r"\d+", "0", text)


def _copies(grid: Grid, index: int) -> NDArray[np.bool_]:
    """Which rows repeat a row, as a header does where files were joined."""
    same = grid.widths == grid.widths[index]
    for column, code in enumerate(grid.codes(index)[:3]):
        same &= grid.column(column) == code
    return same
