"""Telling a table's rows from its header, and from the titles above and the notes below."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from closuregen.groundwork.errors import InputError, quote
from closuregen.io.cells import Cell, as_cell
from closuregen.io.table import Integers, Table

#: Titles lie within so many rows of the top, and notes of the bottom.
MARGIN = 50
_NOTE = re.compile(r"[^\W\d][^:]*:(\s|$)|©")
_RULE = re.compile(r"[-=:+|]{3,}|")


def headed(table: Table, names_columns: Callable[[Sequence[Cell]], bool], known: Collection[Cell] = ()) -> Table:
    """The rows under the header: the first row that `names_columns`, or else one of words above numbers.

    A comment may be the header too, as NumPy writes it. The copies that joining files leaves are left out.
    A row with one of the `known` words is data.
    """
    answer = table.options["header"]
    top = range(0 if answer == "no" else min(len(table), MARGIN))
    named = [row for row in top if names_columns(table.row(row))]
    if named:
        _check_around(table, named)
        table = _without(table, np.arange(named[0]))
    elif answer != "no":
        table = untitled(table, known)
    table = _without_notes(table)
    if named or answer == "yes" or (answer != "no" and _has_words_above_numbers(table, known)):
        table = _with_header(table)
    elif answer != "no":
        table = _with_commented_header(_trimmed(table), names_columns)
    _check_comments(table := _trimmed(table))
    return table


def _check_around(table: Table, named: Sequence[int]) -> None:
    """Refuse data above the header, and another header below it."""
    below = table.used(table.codes[named[0] + 1 :]) & table.is_word
    for row in range(named[0]):
        cells = table.codes[row][table.codes[row] > 0]
        if len(cells) > 1 and (table.is_number[cells].all() or below[cells[:2]].any()):
            raise InputError(f"{table.cited(row)} stands above the header, but looks like data; move or delete it")
    for row in named:
        if table.row(row) != table.row(named[0]):
            raise InputError(f"{table.cited(row)} seems to head another table; give each a file of its own")


def untitled(table: Table, known: Collection[Cell] = ()) -> Table:
    """The table without its notes and titles. A title has words of its own, and is not as wide as the rows are."""
    widths = [len(table.row(row)) for row in range(min(len(table), 4 * MARGIN))]
    usual, start = int(np.median(widths[len(widths) // 2 :])), 0
    for row in range(min(len(table) - 1, MARGIN)):
        codes = table.codes[row][table.codes[row] > 0]
        later = {*table.cells[np.unique(table.codes[row + 1 : 4 * MARGIN])], *known}
        words = set(table.cells[codes[table.is_word[codes]]])
        pieces = {as_cell(piece) for word in words for piece in re.split(r"[\s,;|]+", word)}
        # A header may lack the name of its first column, so a row just too narrow must stand apart or above a header.
        is_apart = table.lines[row + 1] > table.lines[row] + 1 or not table.is_number[table.codes[row + 1]].any()
        is_narrow = widths[row] < usual and (is_apart or len(codes) == 1 or widths[row] < usual - 1)
        is_misfit = is_narrow or len(codes) == 1 < usual or (table.separator == " " and widths[row] > usual)
        if not (words and is_misfit):
            break
        if not (words & later or pieces <= later):
            start = row + 1
    return _trimmed(_without_notes(_without(table, np.arange(start))))


def _without(table: Table, rows: Integers) -> Table:
    if not len(rows):
        return table
    return replace(table[np.delete(np.arange(len(table)), rows)], passed=(*table.passed, *table.lines[rows].tolist()))


def _without_notes(table: Table) -> Table:
    """Notes are the last rows, if each begins as `Source:` does or is a single cell, and the first is no name."""
    start = len(table)
    for row in reversed(range(max(1, len(table) - MARGIN), len(table))):
        first, *others = (str(cell) for cell in table.row(row) if cell != "")
        if _NOTE.match(first) or (not others and (len(first.split()) > 3 or first.startswith("* "))):
            start = row
        elif others:
            break
    if start < len(table) and (table.used(table.codes[:start]) & table.is_word)[table.codes[start:, :2]].any():
        return table
    return _without(table, np.arange(start, len(table)))


def _trimmed(table: Table) -> Table:
    """Without the empty columns on either side."""
    filled = [column for column in range(table.width) if table.name(column) or table.codes[:, column].any()]
    span = slice(filled[0], filled[-1] + 1) if filled else slice(None)
    return replace(table, codes=table.codes[:, span], header=table.header[span])


def _has_words_above_numbers(table: Table, known: Collection[Cell]) -> bool:
    if len(table) < 2 or any(cell in known for cell in table.row(0)):
        return False
    first, later = table.codes[0], table.codes[len(table) // 2 :][:MARGIN]
    if table.row(0) == ["", *range(max(table.width - 1, 2))]:  # as pandas numbers them
        return True
    is_numeric = table.is_number[later].sum(axis=0) > table.is_word[later].sum(axis=0)
    return bool((table.is_word[first] & is_numeric).any() and not table.is_number[first].any())


def _with_header(table: Table) -> Table:
    names, body = list(map(str, table.row(0))), table[1:]
    is_rule = [row for row in range(min(len(body), 2)) if all(_RULE.fullmatch(str(cell)) for cell in body.row(row))]
    copies = np.flatnonzero(body.codes[:, 0] == table.codes[0, 0])
    body = _without(
        body, np.union1d(np.array(is_rule, int), copies[(body.codes[copies] == table.codes[0]).all(axis=1)])
    )
    if not len(body):
        raise InputError("there is a header, and no rows under it")
    widths = table.width - (body.codes[:, ::-1] > 0).argmax(axis=1)
    if table.quotes_rows and (widths == len(names) + 1).all() and body.is_number[body.codes[:, 0]].all():
        names.insert(0, "")  # R writes row numbers, and no name above them
    # A comma or a space can stand within a name or a number, and then the cells have slipped.
    edge = body.codes[:, len(names) - 1 : len(names) + 1]
    is_remark = ~body.is_number[edge[:, -1]] & (table.separator != " ")
    is_remark &= ~body.is_word[edge[:, 0]] | (table.separator != ",")
    is_short = (table.separator == " ") & (widths > 1) & (widths < len(names))
    for row in np.flatnonzero(is_short | ((widths > len(names)) & ~is_remark))[:1]:
        raise InputError(
            f"{body.cited(row)} has {widths[row]} cells for {len(names)} names; name every column, write NA for a gap, "
            "and put a cell that holds the separator in quotes"
        )
    return replace(body, header=[*names, *[""] * table.width][: table.width])


def _with_commented_header(table: Table, names_columns: Callable[[Sequence[Cell]], bool]) -> Table:
    for line in sorted((line for line in table.comments if line < table.lines[0]), reverse=True)[:MARGIN]:
        text = table.comments[line].lstrip('#%/" ')
        for names in (text.split(table.separator.strip() or None), text.split(","), text.split()):
            if len(names) == table.width and names_columns(header := [name.strip('" ') for name in names]):
                return replace(table, header=header, comments={k: v for k, v in table.comments.items() if k != line})
    return table


def _check_comments(table: Table) -> None:
    """Refuse a line such as `#tag a` where the other rows begin with names too."""
    if table.options["comments"] or not table.is_word[table.codes[:, 0]].any():
        return
    for line, text in table.comments.items():
        cells = re.sub('"[^"]*"', "x", text).split(table.separator.strip() or None)
        if len(cells) == table.width and re.match(r"[#%]\w", text):
            raise InputError(
                f"line {line}: {quote(text)} may be a comment or a row; give {table.options.advice('comments')}"
            )
