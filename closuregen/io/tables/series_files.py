"""The table of a time series in a file: its sheet, its header and the rows under that."""

import itertools
import re
from collections.abc import Iterator, Sequence

from closuregen.groundwork.errors import InputError, LimitError, quote, recorded_warnings, suggest
from closuregen.io.tables.cells import Cell, Table, cell_at, matches, shown, tidy
from closuregen.io.tables.grid import Grid
from closuregen.io.tables.numbers import readings
from closuregen.io.tables.series_options import Options, option
from closuregen.io.tables.sources import Document
from closuregen.io.tables.splittings import Rows, Splitting, splittings
from closuregen.io.tables.time_column import names_time
from closuregen.io.tables.times import is_date, is_time

#: A header lies within this many rows.
_MOST_TITLES = 200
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
    words = [name for name in [*names, time or "1"] if not name.strip().isdecimal()]
    column = int(time) - 1 if time and time.strip().isdecimal() and int(time) else None
    grid, rows, separator = _best(splittings(document, options.encoding), words, column)
    lines, at = grid.lines.tolist(), _named_header(rows, words, column)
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


def _best(found: Iterator[Splitting], words: Sequence[str], column: int | None) -> Splitting:
    """The likeliest way to split the lines, unless only another gives the names above rows of data."""
    first = next(found)
    if not words or _commented_header(first.grid, first.rows, words):
        return first
    for each in itertools.chain([first], found):
        at = _named_header(each.rows, words, column)
        if at is not None and any(len(row) > 1 and any(map(is_time, row)) for row in each.rows[at + 1 :]):
            return each
    return first


def _margin(row: Sequence[Cell]) -> int:
    """How many empty cells a row begins with."""
    return next((column for column, cell in enumerate(row) if cell != ""), len(row))


def _is_default_header(row: Sequence[Cell]) -> bool:
    """Whether pandas has numbered the columns."""
    return list(map(shown, row)) == ["", *map(str, range(len(row) - 1))]


def _is_data(row: Sequence[Cell], column: int | None) -> bool:
    return not _is_default_header(row) and is_time(cell_at(row, _margin(row) if column is None else column))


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
    """The first row with a time and a value, or one just above it that has only a time, or a mistyped one."""
    full = (index for index, row in enumerate(rows) if len(row) - _margin(row) > 1 and _is_data(row, column))
    start = next(full, len(rows))
    while 0 < start < len(rows) and (_is_data(rows[start - 1], column) or _is_mistyped(rows, start - 1)):
        start -= 1
    return start


def _is_mistyped(rows: Rows, index: int) -> bool:
    """Whether a row of numbers with a label is data, rather than a header such as `day,2019,2020`."""
    label, *values = row = rows[index]
    if len(row) != len(rows[index + 1]) or _is_default_header(row) or names_time(shown(label)):
        return False
    is_under_header = index > 0 and len(rows[index - 1]) == len(row)
    return bool(values) and all(map(readings, values)) and (is_under_header or shown(label)[:1].isdecimal())


def _nearest_header(above: Rows, width: int) -> int | None:
    """The last row that is wide enough to name the columns, and holds more than units or rules."""
    for index, row in reversed(list(enumerate(above))):
        if width and len(row) >= max(2, width - 1) and not all(_UNIT.fullmatch(shown(cell)) for cell in row[1:]):
            return index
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
