"""The table of a time series in a file: its sheet, its header and the rows under that."""

import itertools
import re
from collections.abc import Sequence

from closuregen.groundwork.errors import InputError, LimitError, quote, recorded_warnings, suggest
from closuregen.groundwork.files import decode
from closuregen.tables.cells import Cell, Table, cell_at, matches, shown, tidy
from closuregen.tables.delimited import read_grid
from closuregen.tables.grid import Grid
from closuregen.tables.numbers import readings
from closuregen.tables.series_options import Options, option
from closuregen.tables.sources import Document
from closuregen.tables.times import is_date, is_time

Rows = list[list[Cell]]

#: A header lies within this many rows.
_MOST_TITLES = 200
#: Per cent signs and the like that `read_grid` would take for the start of a comment.
_SPACED_PERCENT = re.compile(r"(?<=\d) %(?= *[\t;,|]| +[-+]?\d)")
_MARK_IN_CELL = re.compile(r"(?m)(?<=[\t;,|])( ?[#%]) |(?<=[^\W\d] )([#%])(?=[ \t].*[\t;,|]|\t)")
_UNIT = re.compile(r"|[-=:+ ]+|\(.*\)|\[.*\]")


def choose_document(found: Sequence[Document], names: Sequence[str], time: str | None, options: Options) -> Document:
    """The sheet, or the member of an archive, that was asked for or that alone has the named columns."""
    sheets = [document.name for document in found]
    if not found:
        raise InputError("the file is empty")
    if options.sheet is not None:
        if not (named := matches(options.sheet, sheets)):
            raise InputError(f"there is no sheet {quote(options.sheet)}{suggest(options.sheet, sheets)}")
        return found[named[0]]
    if len(found) == 1:
        return found[0]
    suited = [document for document in found if _suits(document, names, time, options)]
    if len(suited) == 1:
        return suited[0]
    listed = ", ".join(quote(document.name) for document in suited or found)
    fault = f"the sheets {listed} each have" if suited else f"none of the sheets {listed} has"
    raise InputError(f"{fault} {', '.join(map(quote, names))}; choose one with {option('sheet', 'NAME')}")


def _suits(document: Document, names: Sequence[str], time: str | None, options: Options) -> bool:
    try:
        with recorded_warnings(silent=True):
            table = file_table(document, names, time, options)
        columns = [table.find(name) for name in [*names, time or "1"]]
    except LimitError:
        raise
    except InputError:
        return False
    return any(map(is_time, table.cells(columns[-1])))


def file_table(document: Document, names: Sequence[str], time: str | None, options: Options) -> Table:
    """The header of a document and all rows under it. The header is known by `names` and `time`, or by its place."""
    grid, rows, separator = _cells(document, options)
    lines = grid.lines.tolist()
    words = [name for name in [*names, time or "1"] if not name.strip().isdecimal()]
    column = int(time) - 1 if time and time.strip().isdecimal() and int(time) else None
    at = _named_header(rows, words, column)
    start = _first_data_row(rows, column) if at is None else at + 1
    if at is None:
        at = _nearest_header(rows[:start], len(rows[start]) if start < len(rows) else 0)
        if at is None and start == len(rows):
            at = 0
        start = start if at is None else at + 1
    header = _commented_header(grid, rows[start:], words) if at is None else list(map(shown, rows[at]))
    if at is not None and words and matches(words[0], header[:1]) and _runs_along_rows(rows, at):
        raise InputError(
            f"line {lines[at]}: {quote(header[0])} runs along a row; save the table with a row for each time"
        )
    body = rows[start:]
    timed = [row for row in body if len(row) > 1 and any(map(is_time, row[:2]))] or body
    if separator and _has_row_names(header, timed):
        header = ["", *header]
    filled: list[Sequence[Cell]] = [header, *timed]
    margin = min(map(_margin, filter(None, filled)), default=0)
    body = [row[margin:] for row in body]
    return Table(header[margin:], body, lines[start:], True, separator, start - (at is not None))


def _cells(document: Document, options: Options) -> tuple[Grid, Rows, str | None]:
    """The grid, its cells, and what separated them if they were text."""
    content, separator = document.content, None
    if isinstance(content, Grid) and content.widths.max() > 1:
        grid = content
        cells: list[Cell] = [document.stored.get(text, tidy(text)) for text in grid.texts]
    else:
        text = _pasted(content) if isinstance(content, Grid) else decode(content, document.name, options.encoding)
        grid = _text_grid(text)
        cells, separator = list(map(tidy, grid.texts)), grid.separator or " "
    return grid, [[cells[code] for code in grid.codes(row).tolist()] for row in range(len(grid))], separator


def _pasted(grid: Grid) -> str:
    """Delimited text that was pasted into one column of a sheet."""
    rows = dict(zip(grid.lines.tolist(), map(grid.shown, range(len(grid))), strict=True))
    return "\n".join(rows.get(line, "") for line in range(1, max(rows) + 1))


def _text_grid(text: str) -> Grid:
    text = text.rstrip("\x1a").replace("\n\ufeff", "\n")
    text = _MARK_IN_CELL.sub(lambda found: f"{found[1] or found[2]}\xa0", _SPACED_PERCENT.sub("%", text))
    grid = read_grid(text)
    if grid.separator is None and len(set(grid.widths.tolist())) > 1:
        # Columns that are lined up may have single spaces within their cells.
        aligned = read_grid(text, lambda bare: re.sub(r"(?<=\S)(?: {2,}|\t)[ \t]*(?=\S)", ";", bare))
        if aligned.separator == ";" and len(set(aligned.widths[aligned.widths > 1].tolist())) == 1:
            has_lost_rows = ((aligned.widths == 1) & (grid.widths > 1) & grid.is_number(grid.column(0))).any()
            return grid if has_lost_rows else aligned
    return grid


def _margin(row: Sequence[Cell]) -> int:
    """How many empty cells a row begins with."""
    return next((column for column, cell in enumerate(row) if cell != ""), len(row))


def _is_data(row: Sequence[Cell], column: int | None) -> bool:
    is_default_header = len(row) > 2 and list(map(shown, row)) == ["", *map(str, range(len(row) - 1))]
    return not is_default_header and is_time(cell_at(row, _margin(row) if column is None else column))


def _named_header(rows: Rows, words: Sequence[str], column: int | None) -> int | None:
    """The row that has the names. Of several above the data, the widest and then the last."""
    found: list[int] = []
    for index, row in enumerate(rows[:_MOST_TITLES] if words else []):
        if all(matches(word, row) for word in words):
            found.append(index)
        elif found and len(rows[found[-1]]) > 1 and _is_data(row, column):
            break
    return max(reversed(found), key=lambda index: len(rows[index]), default=None)


def _first_data_row(rows: Rows, column: int | None) -> int:
    """The first row with a time and a value, or one of those with only a time just above it."""
    full = (index for index, row in enumerate(rows) if len(row) - _margin(row) > 1 and _is_data(row, column))
    start = next(full, len(rows))
    while start and _is_data(rows[start - 1], column):
        start -= 1
    return start


def _nearest_header(above: Rows, width: int) -> int | None:
    """The last row that names the columns. Units and rules do not, nor does a row that holds only numbers."""
    for index in reversed(range(len(above))):
        row = above[index]
        is_unit = all(_UNIT.fullmatch(shown(cell)) for cell in row[1:])
        is_mistyped = bool(shown(row[0])) and any(map(str.isdecimal, shown(row[0]))) and all(map(readings, row[1:]))
        if len(row) >= max(2, width - 1) and not is_unit and not is_mistyped and width:
            return index
        if is_mistyped and len(row) == width:
            return _nearest_header(above[:index], width)
    return None


def _commented_header(grid: Grid, body: Rows, words: Sequence[str]) -> list[str]:
    """The names in a comment, where `numpy.savetxt` and gnuplot keep them."""
    width = max(map(len, body), default=0)
    for text, mark in itertools.product(reversed(grid.comments), (grid.separator, None, ",")):
        names = [tidy(cell).strip('"') for cell in text.split(mark)]
        if len(names) == width and words and any(matches(word, names) for word in words):
            return names
    return []


def _runs_along_rows(rows: Rows, at: int) -> bool:
    return len(rows[at]) > 2 and all(map(is_time, rows[at][1:3]))


def _has_row_names(header: Sequence[str], rows: Rows) -> bool:
    """Whether R wrote row numbers and no name above them, so that the times come second."""
    if not header or not rows or max(map(len, rows)) != len(header) + 1:
        return False
    if not all(len(row) > 1 and shown(row[0]).isdecimal() for row in rows):
        return False
    seconds = [row[1] for row in rows]
    if all(map(is_date, seconds)):
        return True
    values = [next(iter(found.values())) for found in map(readings, seconds) if found]
    steps = {round(later - earlier, 6) for earlier, later in itertools.pairwise(values)}
    return all(len(row) > len(header) for row in rows) and len(steps - {0}) > 0 and min(steps) > 0
