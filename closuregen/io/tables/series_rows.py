"""Telling the rows of a time series from the units, notes and totals among them."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from closuregen.groundwork.errors import InputError, quote
from closuregen.io.tables.cells import Cell, Table, cell_at, folded, is_gap, shown
from closuregen.io.tables.grid import TOTAL
from closuregen.io.tables.numbers import readings
from closuregen.io.tables.time_column import NAME_THE_TIME
from closuregen.io.tables.times import is_time

_SUMMARY = re.compile(
    rf"(?i)(?:{TOTAL.pattern.removeprefix('(?i)')}|sub-?total|overall|all$|mean|average|median|max(?:imum)?|"
    r"min(?:imum)?|summe|(?:ins)?gesamt|totale|totaal|somme|suma)(?!\w)"
)
_REMARK = re.compile(
    r"(?i)[^\d:][^:]*:|©|[*†(\[].*[^\W\d]{3}|(?:source|note|copyright|page|exported|generated|printed)s?\b"
)
_NEARLY_A_NUMBER = re.compile(r"\W*\d[\d.,' ]*\W*")
_WRITE_THE_TIME = "write a number, or a date with its year, such as 2020-01-31"


def data_rows(table: Table, time: int, wanted: Collection[int]) -> Table:
    """The table with only the rows that have a time. Any other that may hold a value is an error."""
    timed = [is_time(cell_at(row, time)) for row in table.rows]
    kept = [row for row, has_time in enumerate(timed) if has_time]
    if not kept:
        raise _no_times(table, time)
    if len(kept) > 2 and len(table.rows[kept[-1]]) == 1 and _is_apart(table, kept[:-1], kept[-1]):
        kept.pop()  # a year or a date under the table
    repeated = {tuple(map(folded, row)) for row in [table.header, *table.rows[: kept[0]]]}
    for index, row in enumerate(table.rows):
        if timed[index] or any(_SUMMARY.match(shown(cell)) for cell in row[: max(time + 1, min(wanted, default=0))]):
            continue
        if index > kept[0] and tuple(map(folded, row)) in repeated:
            continue
        label, values = shown(cell_at(row, time)), [cell_at(row, column) for column in wanted]
        values = [cell for cell in values if not is_gap(cell)]
        numbers = [cell for cell in values if readings(cell) or _NEARLY_A_NUMBER.fullmatch(shown(cell))]
        is_inside = kept[0] < index < kept[-1]
        is_apart = index > kept[-1] and _is_apart(table, kept, index)
        is_remark = _REMARK.match(label) or (is_apart and not re.search(r"\d", label))
        if is_inside and values and not numbers and not is_remark and any(map(str.isalnum, shown(values[0]))):
            raise InputError(
                f"{table.place(index)}: {quote(shown(values[0]))} stands among the values, in a row with no time; if "
                "another table begins here, give it a file of its own, or else begin the line with #"
            )
        if numbers and is_gap(label):
            raise InputError(
                f"{table.place(index)}: the value {quote(shown(numbers[0]))} has no time in {table.title(time)}; "
                "give it one, or delete the row"
            )
        is_mistyped = not is_apart and label[:1].isdecimal() and not re.search(r"[^\W\d]{4}", label)
        if (numbers and (is_inside or not is_remark)) or is_mistyped:
            raise InputError(
                f"{table.place(index)}: {quote(label)} in {table.title(time)} is not a time; {_WRITE_THE_TIME}, "
                "or delete the row"
            )
    body = replace(table, rows=[table.rows[row] for row in kept], lines=[table.lines[row] for row in kept])
    _check_widths(body)
    return body


def _is_apart(table: Table, kept: Sequence[int], index: int) -> bool:
    """Whether more empty lines lie above a later row than the last rows of data have between them."""
    spacing = table.lines[kept[-1]] - table.lines[kept[-1] - 1] if kept[-1] else 1
    return table.lines[index] - table.lines[kept[-1]] > spacing * (index - kept[-1])


def _no_times(table: Table, time: int) -> InputError:
    for row, cell in enumerate(table.cells(time)):
        if not is_gap(cell):
            return InputError(
                f"{table.place(row)}: {quote(cell)} in {table.title(time)} is not a time; {_WRITE_THE_TIME}, "
                f"or {NAME_THE_TIME}"
            )
    return InputError(f"{table.title(time)} holds no times; {NAME_THE_TIME}" if table.rows else "there are no rows")


def _check_widths(table: Table) -> None:
    """Refuse rows whose cells may have slipped, since a comma or a space can also stand within a number."""
    if table.separator not in (",", " "):
        return
    widths = [len(row) for row in table.rows]
    width = len(table.header) or max(sorted(set(widths) - {1}), key=widths.count, default=1)
    for index, row in enumerate(table.rows):
        if len(row) > width and _has_slipped(row, table.rows[index - 1], width):
            fix = "quote each cell that has a comma in it" if table.separator == "," else "separate them by commas"
            raise InputError(
                f"{table.place(index)}: there are {len(row)} cells for {width} columns; {fix}, or name every column"
            )
        if table.separator == " " and 1 < len(row) < width:
            raise InputError(
                f"{table.place(index)}: there are {len(row)} cells for {width} columns, and spaces do not show which "
                "is empty; write NA for a gap, or separate the cells by commas"
            )


def _has_slipped(row: Sequence[Cell], before: Sequence[Cell], width: int) -> bool:
    """Whether the first cell too many is more than a remark in the margin."""
    has_moved = readings(row[width - 1]) and (last := cell_at(before, width - 1)) and not readings(last)
    return bool(readings(row[width]) or (row[width] and has_moved and not is_gap(last)))
