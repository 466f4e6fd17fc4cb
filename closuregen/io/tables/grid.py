"""Rows of cells, held as arrays so that millions of them are cheap."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import InputError, quote
from closuregen.io.tables.integers import Integers as Integers
from closuregen.io.tables.integers import codes_among

#: What spreadsheets and statistics packages write for a value that is not there.
MISSING = frozenset(
    ["", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NAN", "NULL", "null", "Null", "None", "\\N", "-", "."]
)
#: How the row or column of a table's sums is headed.
TOTAL = re.compile(r"(?i)(grand )?(total|sum)s?:?")

_ROWS_AT_ONCE = 500


@dataclass(frozen=True)
class Grid:
    """Each cell is the number of its text in `texts`, where 0 is the empty cell.

    Row i is `cells[starts[i]:starts[i] + widths[i]]` and stands on line `lines[i]`. No row is empty or ends in an
    empty cell. `numbers` has the value of each text, or NaN.

    Attributes
    ----------
    comments
        Those above the first row, without their marks.
    skipped
        The number and the text of each comment line that has no space after its mark, and so may be a row.
    trimmed
        Cells with spaces round them, in a table that does not pad its cells as a rule.
    """

    texts: Sequence[str]
    numbers: NDArray[np.float64]
    cells: Integers
    starts: Integers
    widths: Integers
    lines: Integers
    separator: str | None
    comments: Sequence[str] = ()
    skipped: Sequence[tuple[int, str]] = ()
    trimmed: Sequence[str] = ()

    @classmethod
    def of(
        cls,
        rows: Iterable[Sequence[str]],
        separator: str | None,
        tail: tuple[Integers, Integers, Integers] | None = None,
    ) -> "Grid":
        """The grid with a row for each line. `tail` is what `integer_rows` made of further lines.

        >>> Grid.of([["a", " b", ""], [], ["b", "c"]], ",").lines
        array([1, 3])
        """
        numbered: dict[str, int] = defaultdict(itertools.count(1).__next__, {"": 0})
        cells, widths, rows = [np.empty(0, np.int64)], [np.empty(0, np.int64)], iter(rows)
        while block := list(itertools.islice(rows, _ROWS_AT_ONCE)):
            cells.append(np.fromiter(map(numbered.__getitem__, itertools.chain.from_iterable(block)), dtype=np.int64))
            widths.append(np.fromiter(map(len, block), dtype=np.int64))
        texts, codes, trimmed = list(numbered), np.concatenate(cells), []
        if (bare := list(map(str.strip, texts))) != texts:
            padded = np.array([old != new != "" for old, new in zip(texts, bare, strict=True)])
            if padded[codes].sum() < np.count_nonzero(np.concatenate(widths)) / 2:
                trimmed = [texts[code] for code in np.flatnonzero(padded).tolist() if bare[code] in numbered]
            numbered = defaultdict(itertools.count().__next__)
            codes = np.fromiter(map(numbered.__getitem__, bare), dtype=np.int64)[codes]
            texts = list(numbered)
        numbers = np.fromiter(map(as_number, texts), dtype=float)
        if tail:
            distinct, which, counts = tail
            places = codes_among(distinct, texts)
            new = distinct[places >= len(texts)]
            texts += map(str, new.tolist())
            numbers, codes = np.concatenate([numbers, new]), np.concatenate([codes, places[which]])
            widths.append(counts)
        stops = ends = np.cumsum(np.concatenate(widths))
        starts = np.concatenate([[0], stops[:-1]])
        if not codes.all():
            filled = np.concatenate([[-1], np.flatnonzero(codes)])
            ends = filled[np.searchsorted(filled, stops) - 1] + 1
        if not (ends > starts).any():
            raise InputError("the file has only empty cells")
        lines = np.arange(1, len(starts) + 1)
        return cls(texts, numbers, codes, starts, ends - starts, lines, separator, trimmed=trimmed)[ends > starts]

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: slice | NDArray[np.bool_] | Integers) -> "Grid":
        return replace(self, starts=self.starts[rows], widths=self.widths[rows], lines=self.lines[rows])

    @property
    def width(self) -> int:
        """The commonest number of cells in a row; of two as common, that of the later row."""
        counts = np.bincount(self.widths)[self.widths[::-1]]
        return int(self.widths[::-1][counts.argmax()])

    def codes(self, row: int) -> Integers:
        """The cells of a row."""
        return self.cells[self.starts[row] :][: self.widths[row]]

    def row(self, row: int) -> list[str]:
        """The texts of a row."""
        return [self.texts[code] for code in self.codes(row)]

    def column(self, column: int) -> Integers:
        """The cells of a column, which are empty where a row stops short."""
        return np.where(self.widths > column, self.cells.take(self.starts + column, mode="clip"), 0)

    def is_number(self, codes: Integers) -> NDArray[np.bool_]:
        """Which of the cells hold a number."""
        return ~np.isnan(self.numbers[codes])

    def is_word(self, codes: Integers) -> NDArray[np.bool_]:
        """Which of the cells hold neither a number nor a mark for a missing one."""
        words = np.zeros(len(self.texts), dtype=bool)
        words[codes[~self.is_number(codes)]] = True
        words[[code for code in np.flatnonzero(words).tolist() if self.texts[code] in MISSING]] = False
        return words[codes]

    def distinct(self, *columns: Integers) -> NDArray[np.bool_]:
        """Which texts occur among the cells."""
        present = np.zeros(len(self.texts), dtype=bool)
        for codes in columns:
            present[codes] = True
        present[0] = False
        return present

    def shown(self, row: int) -> str:
        """A row for a message."""
        return (self.separator or " ").join(self.row(row))

    def pasted(self) -> str:
        """The text that was pasted into a sheet's one column, with each row on its line."""
        rows = dict(zip(self.lines.tolist(), map(self.shown, range(len(self))), strict=True))
        return "\n".join(rows.get(line, "") for line in range(1, max(rows) + 1))

    def cited(self, rows: Sequence[int] | Integers) -> str:
        """The first of some rows and the number of the others, as the subject of a message."""
        others = len(rows) - 1
        more = f" and {others:,} more line{'s' * (others > 1)}" if others else ""
        return f"line {self.lines[rows[0]]}, {quote(self.shown(rows[0]))},{more}"


def as_number(text: str) -> float:
    """The value of a cell, with a decimal point or comma, or NaN."""
    if text[:1] not in "0123456789+-−." or "_" in text:
        return {"true": 1.0, "false": 0.0}.get(text.lower(), math.nan)
    try:
        value = float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan
