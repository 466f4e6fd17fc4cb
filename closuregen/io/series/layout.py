"""Where a time series lies in a table: its header, its column of times, and its rows among totals and notes."""

import re
import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from closuregen.groundwork.errors import InputError, quote, suggest
from closuregen.io.cells import Cell, is_gap, is_total, words_of
from closuregen.io.heading import headed, untitled
from closuregen.io.series.dates import is_date, unit_of
from closuregen.io.series.times import is_dated
from closuregen.io.table import WIDEST, Table, matches

_TIME_WORD = re.compile(r"t|(time|date|day|year|hour|minute|step|generation)s?|datum|tage?|zeit|jahr|jours?")

Where = Mapping[str, Sequence[Any]]


def series_table(rows: Table, names: Sequence[str], where: Where) -> Table:
    """The chosen rows under the header that has these names; or, if the times run along a row, the table turned."""
    words = [name for name in names if not name.strip().isdecimal()]
    if rows.header and not any(rows.header):
        rows = replace(rows, header=())
    top = list(rows.header) or (untitled(rows).row(0) if len(rows) else [])
    if words and not all(matches(word, top) for word in words) and (times := _times_along(top)):
        table = rows if rows.header else headed(rows, lambda row: list(row) == top)
        labels = [column for column in range(table.width) if column not in times]
        if any(matches(words[0], table.column(column).tolist()) for column in labels):
            return _turned(table.where(where), names, times, labels)

    def is_header(row: Sequence[Cell]) -> bool:
        is_sure = words or any(_names_time(str(cell)) for cell in row)  # or a number may be a column's, not its name
        return bool(is_sure) and len(row) > 1 and all(matches(name, row) for name in words or names)

    return (headed(rows, is_header) if rows.noun == "line" else rows).where(where)


def _times_along(row: Sequence[Cell]) -> list[int]:
    dates = [column for column, cell in enumerate(row) if is_date(cell)]
    numbers = [column for column, cell in enumerate(row) if re.fullmatch(r"\d+([.,]\d+)?", str(cell))]
    return found if len(found := dates or numbers) > 2 else []


def _turned(table: Table, names: Sequence[str], times: list[int], labels: Sequence[int]) -> Table:
    """A column for each row that is named; or for the sum of those with that name, if the user asks for it."""
    columns, line = [], 0
    for name in names:
        found = sorted({row for column in labels for row in matches(name, table.column(column).tolist())})
        if not found:
            known = map(str, table.cells[table.used(table.codes[:, labels]) & table.is_word])
            raise InputError(f"no row is called {quote(name)}{suggest(name, known)}")
        if len(found) > 1 and table.options["repeats"] != "add":
            column = next((j for j in labels if len(set(table.codes[found, j])) > 1), labels[0])
            choice = shlex.quote(f"{table.key(column)}={table.column(column)[found[0]]}")
            advice = table.options.advice("repeats", "add")
            raise InputError(
                f"{len(found)} rows have {quote(name)}; choose one, as with --where {choice}, or give {advice}"
            )
        columns.append(table[found].numbers(times).sum(axis=0))
        line = line or table.lines[found[0]]
    cells = zip(map(table.name, times), *columns, strict=True)
    turned = Table.of(cells, table.options, header=["time", *names], noun=table.noun)
    return replace(turned, lines=np.full(len(times), line))


def with_time(table: Table, asked: str | None, wanted: Collection[int]) -> tuple[Table, int]:
    """The table with only the rows that have a time, and the column that holds it, which may have been joined."""
    parts = table.find_parts(asked) if asked else [_time_column(table, wanted)]
    if shared := set(parts) & set(wanted):
        raise InputError(f"{table.title(shared.pop())} cannot hold both the times and values; {_name_it(table)}")
    table = _timed_rows(table, parts[0], wanted)
    return (_joined(table, parts), table.width) if parts[1:] else (table, parts[0])


def _names_time(name: str) -> bool:
    return "per" not in words_of(name) and bool(unit_of(name) or any(map(_TIME_WORD.fullmatch, words_of(name))))


def _time_column(table: Table, wanted: Collection[int]) -> int:
    """The one column of dates or with the name of a time; or else a first column that rises evenly."""
    others = [j for j in range(min(table.width, WIDEST)) if j not in wanted and table.codes[:, j].any()]
    dated = [j for j in others if is_dated([c for c in table[:60].column(j) if not is_gap(c)], unit_of(table.name(j)))]
    named = [j for j in others if table.is_number[table.codes[:, j]].any() and _names_time(table.name(j))]
    if len(found := sorted({*dated, *named})) == 1:
        return found[0]
    if len(dated) == 1 and (dated[0] == found[0] or found[0] > 0):  # the others are its day, month or year
        return dated[0]
    if found:
        titles, joined = ", ".join(map(table.title, found)), shlex.quote("+".join(map(table.key, found[:2])))
        raise InputError(f"{titles} may each hold the times; {_name_it(table)}, or join two, as in {joined}")
    first = np.fmax(*table.values.T)[table.codes[:, 0]]
    steps = np.diff(first[~np.isnan(first)])
    if table.is_index(0) and (steps == 1).all():
        raise InputError(
            f"the first column has no name and only counts the rows; {_name_it(table)}, as 1 if it is this one"
        )
    is_even = np.allclose(steps, steps[:1]) and (steps > 0).all()
    if 0 in others and (is_even or (not table.name(0) and (others == [0] or (steps >= 0).all()))):
        return 0
    raise InputError(f"no column is clearly that of the times; {_name_it(table)}")


def _timed_rows(table: Table, time: int, wanted: Collection[int]) -> Table:
    """Totals, units and remarks are passed over. Any other row without a time may hold a value, and is an error."""
    codes, unit = table.codes[:, time], unit_of(table.name(time))
    is_time = table.is_number.copy()
    words = np.flatnonzero(table.used(codes) & table.is_word)
    is_time[words] = [is_date(cell, unit) for cell in table.cells[words]]
    is_timed = is_time[codes]
    kept = np.flatnonzero(is_timed)
    for row in np.flatnonzero(~is_timed).tolist():
        label, values = table.cells[codes[row]], table.codes[row, list(wanted)]
        is_repeat = kept.size and row > kept[0] and (table.codes[: kept[0]] == table.codes[row]).all(axis=1).any()
        if is_repeat or any(map(is_total, table.row(row)[: max(time + 1, min(wanted))])):
            continue
        if any(re.search(r"^\W*\d", str(cell)) for cell in table.cells[values]) or re.fullmatch(r"\d\S*", str(label)):
            fault = f"{quote(label)} in {table.title(time)} is not a time" if not is_gap(label) else "it has no time"
            raise InputError(
                f"{table.place(row)}: {fault}; write a number, or a date with its year such as 2020-01-31 or 2020-W05, "
                f"or delete the row{f', or {_name_it(table)}' * (not kept.size)}"
            )
        if kept.size and kept[0] < row < kept[-1] and table.is_word[values].any():
            raise InputError(f"{table.cited(row)} stands among the values; if another table begins here, move it out")
    if not kept.size:
        raise InputError(f"{table.title(time)} holds no times; {_name_it(table)}")
    return replace(table[kept], passed=(*table.passed, *table.lines[~is_timed].tolist()))


def _joined(table: Table, parts: Sequence[int]) -> Table:
    """With a last column that joins a year and its week, month or quarter; a year, month and day; or any texts."""
    unit = {j: unit_of(table.name(j)) or ("day" if "day" in words_of(table.name(j)) else "") for j in parts}
    years = [j for j in parts if all(isinstance(cell, int) and 1500 <= cell <= 2200 for cell in table.column(j))]
    order = sorted(parts, key=lambda j: (j not in years, unit[j] == "day")) if years else list(parts)
    rows = [list(map(str, row)) for row in table.cells[table.codes[:, order]].tolist()]
    if years and len(order) == 2 and table.is_number[table.codes[:, order[1]]].all():
        if unit[order[1]] in ("", "day"):
            raise InputError(f"call {table.title(order[1])} week, month or quarter, so that it is clear what it counts")
        rows = [[year, unit[order[1]][0] + number] for year, number in rows]
    mark, name = "-" if years else " ", "+".join(map(table.key, parts))
    cells = [[*row, mark.join(own).strip()] for row, own in zip(table.cells[table.codes].tolist(), rows, strict=True)]
    header = [*(table.header or [""] * table.width), name]
    facts = {"separator": table.separator, "noun": table.noun, "passed": table.passed}
    return replace(Table.of(cells, table.options, header=header, **facts), lines=table.lines)


def _name_it(table: Table) -> str:
    if table.options.are_for_parameters:
        return f"name the column of times with {table.options.advice('time', 'COLUMN')}"
    return "name the column of times with --time-column (in Python, time_column=...)"
