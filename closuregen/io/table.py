"""A table of cells, from text, a workbook or a program."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import InputError, quote, suggest
from closuregen.io.cells import Cell, as_cell, folded, is_gap, readings
from closuregen.io.options import Options

Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Cells = NDArray[np.object_]

#: A column is looked for among so many.
WIDEST = 100


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of cells. Each distinct cell is held, and judged, once: row i and column j hold `cells[codes[i, j]]`.

    Attributes
    ----------
    cells
        The distinct cells, of which the first is the empty one.
    values, is_number, is_word
        For each of those, its two `readings`; whether it has one; and whether it is neither a number nor a gap.
    lines, noun
        Where each row stands, and whether that is a `line` of a file or a `row` of a program's table.
    header
        A name for each column, or none at all.
    separator, comments
        Of a text: what separates its cells, with a space for any white space; and its comments, by their lines.
    quotes_rows
        Whether its rows begin with a quotation mark, as those do that R has numbered.
    passed
        The lines of the titles and notes that were left out.
    """

    cells: Cells
    values: NDArray[np.float64]
    is_number: Mask
    is_word: Mask
    codes: Integers
    lines: Integers
    options: Options
    noun: str = "line"
    header: Sequence[str] = ()
    separator: str = ""
    comments: Mapping[int, str] = field(default_factory=dict)
    quotes_rows: bool = False
    passed: tuple[int, ...] = ()

    @classmethod
    def of_blocks(cls, blocks: Sequence[NDArray[Any]], options: Options, **facts: Any) -> "Table":
        """From arrays of texts, cells or integers that lie under each other, with a row for each line."""
        import pandas as pd

        parts = [pd.factorize(block.ravel()) for block in blocks]
        pools = [[*map(as_cell, pool)] if pool.dtype == object else pool for _, pool in parts]
        merged, cells = pd.factorize(np.concatenate([np.array(pool, object) for pool in [[""], *pools]]))
        codes = np.zeros((sum(map(len, blocks)), max(block.shape[1] for block in blocks)), np.int64)
        row, offset = 0, 1
        for block, (own, pool) in zip(blocks, parts, strict=True):
            codes[row : row + len(block), : block.shape[1]] = merged[offset:][own].reshape(block.shape)
            row, offset = row + len(block), offset + len(pool)
        is_text = np.frompyfunc(isinstance, 2, 1)(cells, np.array(str, object)).astype(bool)
        values, is_word = np.empty((len(cells), 2)), is_text.copy()
        values[~is_text], values[is_text] = cells[~is_text, None], list(map(readings, cells[is_text]))
        is_number = ~np.isnan(np.fmax(*values.T))
        is_word[is_text] = ~is_number[is_text] & ~np.fromiter(map(is_gap, cells[is_text]), bool)
        return cls(cells, values, is_number, is_word, codes, np.arange(1, row + 1), options, **facts)

    @classmethod
    def of(cls, rows: Iterable[Iterable[Any]], options: Options, **facts: Any) -> "Table":
        """From equally long rows of any values."""
        listed = [list(map(as_cell, row)) for row in rows]
        return cls.of_blocks([np.array(listed, object) if listed else np.empty((0, 1), object)], options, **facts)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> "Table":
        return replace(self, codes=self.codes[rows], lines=self.lines[rows])

    @property
    def width(self) -> int:
        return self.codes.shape[1]

    def row(self, row: int) -> list[Cell]:
        """A row's cells, up to the last that is filled."""
        return list(self.cells[np.trim_zeros(self.codes[row], "b")])

    def column(self, column: int) -> Cells:
        return self.cells[self.codes[:, column]]

    def used(self, codes: Integers) -> Mask:
        """Which of the distinct cells are among these."""
        found = np.zeros(len(self.cells), bool)
        found[codes] = True
        return found

    def place(self, row: int) -> str:
        return f"{self.noun} {self.lines[row]}"

    def cited(self, row: int) -> str:
        """A row as the subject of a message."""
        return f"{self.place(row)}: {quote((self.separator or ',').join(map(str, self.row(row))))}"

    def name(self, column: int) -> str:
        """What the header calls a column, if anything."""
        return self.header[column] if self.header else ""

    def key(self, column: int) -> str:
        """A column as an option would name it."""
        return self.name(column) or str(column + 1)

    def title(self, column: int) -> str:
        """A column for a message."""
        return quote(self.name(column)) if self.name(column) else f"column {column + 1}"

    def is_index(self, column: int) -> bool:
        """Whether a column only labels the rows, as R and pandas write it."""
        return column == 0 and bool(self.header) and self.header[0] in ("", "Unnamed: 0", "...1")

    def find(self, name: str) -> int:
        """The column that has this name, or else this number from 1."""
        found = matches(name, self.header)
        if len(found) > 1:
            numbers = " and ".join(str(column + 1) for column in found)
            raise InputError(f"columns {numbers} are each called {quote(name)}; give the number of the one you mean")
        if found or (name.strip().isdecimal() and 1 <= int(name) <= self.width):
            return found[0] if found else int(name) - 1
        if name.strip().isdecimal() or not self.header:
            lack = "column" if name.strip().isdecimal() else "header that has"
            raise InputError(f"there is no {lack} {quote(name)}; the columns have numbers from 1 to {self.width}")
        raise InputError(f"there is no column {quote(name)}{suggest(name, filter(None, self.header))}")

    def find_parts(self, name: str) -> list[int]:
        """The columns that `a+b` spans, unless one has that very name."""
        return [self.find(name)] if matches(name, self.header) else [self.find(part) for part in name.split("+")]

    def where(self, conditions: Mapping[str, Sequence[Any]]) -> "Table":
        """The rows in which each of these columns has one of its values."""
        kept = np.ones(len(self), bool)
        for name, wanted in conditions.items():
            codes = self.codes[:, column := self.find(name)]
            present = np.unique(codes[kept])
            texts, chosen = list(map(str, self.cells[present])), []
            for value in map(str, map(as_cell, wanted)):
                if not (found := [texts.index(value)] if value in texts else matches(value, texts)):
                    raise InputError(f"no row has {quote(value)} in {self.title(column)}{suggest(value, texts)}")
                chosen += found
            kept &= np.isin(codes, present[chosen])
        return self[kept]

    def numbers(
        self, columns: int | slice | list[int], *, advice: str = "", roughly: bool = False
    ) -> NDArray[np.float64]:
        """The values of some columns, with NaN for each gap. If `roughly`, 1,234 may be read either way."""
        codes, decimal = self.codes[:, columns], self.options["decimal"]
        used = self.used(codes)

        def refusal(cells: Mask, fault: str) -> InputError:
            at = np.unravel_index(cells[codes].argmax(), codes.shape)
            within = f" in {self.title(columns)}" if isinstance(columns, int) else ""
            return InputError(f"{self.place(int(at[0]))}: {quote(self.cells[codes[at]])}{within} {fault}")

        point, comma = self.values.T
        found = {"point": point, "comma": comma}.get(decimal, np.where(np.isnan(point), comma, point))
        if (is_faulty := used & (self.is_word | (self.is_number & np.isnan(found)))).any():
            manner = f" with a decimal {decimal}" * bool(decimal)
            raise refusal(
                is_faulty, f"is not a number{manner}; write the number alone, or leave the cell empty{advice}"
            )
        if not (decimal or roughly) and (is_unclear := used & (np.abs(point - comma) > 0)).any():
            if not (decimal := self._decimal_mark(used, is_unclear)):
                raise refusal(is_unclear, f"may be a decimal or thousands; give {self.options.advice('decimal')}")
            found = np.where(is_unclear & (decimal == "comma"), comma, found)
        given = np.flatnonzero(used & (np.abs(found) > 0))
        is_share = np.isin(np.arange(len(used)), [code for code in given if str(self.cells[code])[-1] == "%"])
        if 0 < is_share.sum() < len(given):
            raise refusal(is_share, "stands among plain numbers; give all a per cent sign, or none")
        return np.asarray(found[codes])

    def _decimal_mark(self, used: Mask, is_unclear: Mask) -> str:
        """What the other numbers, or else the separator, show of cells such as 1.234; empty if nothing does."""
        point, comma = self.values[used & self.is_number].T
        has_point, has_comma = np.isnan(comma).any(), np.isnan(point).any()
        if has_point or has_comma:
            return "" if has_point and has_comma else "point" if has_point else "comma"
        marks = "".join({"." if "." in cell else "," for cell in self.cells[is_unclear]})
        # Marks that begin only at 1,000 stand between thousands, if that goes with the separator.
        if ((point == comma) & (point >= 100) & (point < 1000)).any():
            return {",,": "point", ";.": "comma"}.get(self.separator + marks, "")
        return "point" if marks == "." and self.separator in (",", " ") else ""


def matches(name: str, header: Sequence[Cell]) -> list[int]:
    """The places that are spelt as the name is or, failing that, spelt alike."""
    key = folded(name)
    alike = [place for place, cell in enumerate(header) if key and folded(cell) == key]
    return [place for place in alike if str(header[place]) == name] or alike
