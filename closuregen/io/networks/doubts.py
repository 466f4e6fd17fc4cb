"""Tests of the hypothesis that a table is an edge list with one name in each of two columns."""

import re
from collections.abc import Sequence

import numpy as np

from closuregen.groundwork.errors import GraphError, quote, warn
from closuregen.io.networks.end_names import named_ends
from closuregen.io.tables import TOTAL, Grid, Heading, Integers, as_number

_ERRORS = {"?", "#REF!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!", "#DIV/0!"}
_SPLIT_NAMES = "put names with spaces in quotes, or give the ends with --columns 1,2"


def check_widths(grid: Grid, header: Sequence[str]) -> None:
    """Rows of different lengths may be an adjacency list, or hold names with the separator in them."""
    paired = grid[grid.widths > 1]
    if header:
        if paired.widths.max() > len(header) and (grid.separator is None or paired.widths.min() == len(header)):
            _refuse_width(paired, int(paired.widths.argmax()), len(header))
    elif paired.widths.min() < paired.widths.max():
        first, second, third = map(paired.column, range(3))
        third = third[third != 0]
        listing = paired.distinct(first, second)[third].mean() > 0.9 and paired.distinct(first).sum() == len(paired)
        if listing or (grid.separator is None and paired.is_word(second).any() and paired.is_word(third).any()):
            _refuse_width(paired, int((paired.widths != paired.width).argmax()), paired.width)


def warn_of_split_names(grid: Grid, name: str) -> None:
    """Without a header, the cells after the first two may be the rest of a name such as `Red Fox` or `Room 12`."""
    paired = grid[grid.widths > 1]
    if paired.widths.max() == 2:
        return
    cells, is_ragged = (
        np.array([paired.column(column) for column in range(4)]),
        paired.widths.min() < paired.widths.max(),
    )
    words = paired.is_word(cells)
    suspect = words.any(axis=0) & (cells[2] != 0) & is_ragged
    if grid.separator is None and words[:2].any():
        # In `Room 12 Room 14` or `Ann Room 12`, one word stands before many numbers.
        is_prefix = len(paired) > 1 and words[1].all() and paired.distinct(cells[1]).sum() == 1
        suspect = words[2:].any(axis=0) | ((paired.numbers[cells[2]] % 1 == 0) & (is_ragged or is_prefix))
    if (rows := np.flatnonzero(suspect)).size:
        warn(f"{name}: in {paired.cited(rows)} only the first two cells were read as nodes; {_SPLIT_NAMES}")


def _refuse_width(grid: Grid, row: int, width: int) -> None:
    raise GraphError(
        f"line {grid.lines[row]}: {quote(grid.shown(row))} has {grid.widths[row]} cells, not {width}; {_SPLIT_NAMES}. "
        "For an adjacency list, give --read format=adjacency-list"
    )


def check_ends(grid: Grid, pairs: Integers, columns: tuple[int, int] | None) -> None:
    """Refuse rows that are no edges. `columns` are those of the ends, unless the user chose them."""
    for row in np.flatnonzero(~pairs.all(axis=0))[:1000]:
        if grid.widths[row] == 1 and re.search(r"[,;|\t]|\d \d", grid.shown(row)):
            raise GraphError(
                f"line {grid.lines[row]}: {quote(grid.shown(row))} is not separated as the other lines are"
            )
    words = grid.is_word(pairs)
    odd = np.flatnonzero(words.any(axis=0))
    if columns and 0 < len(odd) <= min(3, len(grid) / 5) and len(set(pairs[words])) == words.sum():
        raise GraphError(
            f"line {grid.lines[odd[0]]}: {quote(grid.shown(odd[0]))} has words where the other lines have numbers; put "
            f"# before it, or give --columns {columns[0] + 1},{columns[1] + 1} if it is an edge"
        )
    summed = len(grid) > 3 and (TOTAL.fullmatch(last := grid.row(-1)[0]) or re.fullmatch(r"\(\d+", last))
    if summed and (pairs == grid.codes(-1)[0]).sum() <= 1:
        raise GraphError(f"line {grid.lines[-1]}: {quote(grid.shown(-1))} looks like a total; put # before it")
    if broken := [code for code in np.flatnonzero(grid.distinct(pairs[words])).tolist() if "\n" in grid.texts[code]]:
        line = grid.lines[(pairs == broken[0]).any(axis=0).argmax()]
        raise GraphError(f"line {line}: a quotation mark here is not closed on its line")


def warn_of_markup(grid: Grid, pairs: Integers, name: str) -> None:
    """Names with a bracket that they do not close are pieces of a tuple, or of a format that is no table."""
    named = np.flatnonzero(grid.distinct(pairs[~grid.is_number(pairs)])).tolist()
    for code in filter(lambda code: re.search(r"[][(){}<>]|^=$", grid.texts[code]), named):
        text = grid.texts[code]
        if text == "=" or any(
            text.count(opening) != text.count(closing) for opening, closing in ("()", "[]", "{}", "<>")
        ):
            rows = np.flatnonzero((pairs == code).any(axis=0))[:1]
            warn(
                f"{name}: {grid.cited(rows)} gave a node called {quote(text)}, so this may be no edge list, or its "
                f"names may be tuples; {_SPLIT_NAMES}"
            )
            return


def warn_of_odd_rows(grid: Grid, header: Sequence[str], pairs: Integers, name: str) -> None:
    """Rows that are another header or a footer, cells that list several nodes, and a second table beside the first."""
    counts, words = np.bincount(pairs.ravel(), minlength=len(grid.texts)), grid.is_word(pairs)
    names = {grid.texts[code]: code for code in np.flatnonzero(grid.distinct(pairs[words])).tolist()}
    # Names that occur in no other row, or only with each other, are suspect if the row stands apart.
    alone = (counts[pairs] == 1).all(axis=0)
    for row in np.flatnonzero(alone & (words.any(axis=0) | bool(names)))[:1000].tolist():
        cells = grid.row(row)
        is_footer = row >= len(grid) - 3 > 0 and grid.lines[row] > grid.lines[row - 1] + 1 == grid.lines[row - 2] + 2
        is_unnamed = not row and not header and cells == list(map(str, range(len(cells))))  # as pandas calls columns
        if (
            is_unnamed
            or is_footer
            or (len(grid) > 3 and named_ends(cells) and len(cells[0]) > 2 and cells[0].isalpha())
        ):
            remedy = "give --read header=yes" if not row else "put # before it"
            warn(f"{name}: {grid.cited([row])} was read as an edge; if it is a header or a remark, {remedy}")
            return
    for text, code in names.items():
        parts = re.split(r"\s*[;,|/]\s*", text)
        if (len(parts) > 1 and all(part in names or part.isdecimal() for part in parts)) or text in _ERRORS:
            row = np.flatnonzero((pairs == code).any(axis=0))[:1]
            warn(
                f"{name}: {grid.cited(row)} gave one node called {quote(text)}; give each edge a row of its own, or "
                "name the mark of a missing node with --read missing=..."
            )
            return
    if (ends := named_ends(header)) and header.count(header[ends[0]]) > 1:
        warn(f"{name}: the header names {quote(header[ends[0]])} twice, and only the first was read; stack the tables")


def check_separator(grid: Grid) -> None:
    """Refuse `9606|TP53 9606|MDM2`, where each row is two like names with a space between."""
    if grid.separator in (None, "\t") or grid.widths.min() < 3:
        return
    halves = [grid.shown(row).split() for row in range(min(len(grid), 50))]
    if all(len(two) == 2 and two[0].count(grid.separator) == two[1].count(grid.separator) > 0 for two in halves):
        raise GraphError(
            f"line {grid.lines[0]}: in {quote(grid.shown(0))}, a space or {quote(grid.separator)} could separate the "
            "cells; put the names in quotes, or give --columns 1,2 if it is not the space"
        )


def warn_of_dropped_lines(heading: Heading, pairs: Integers, ends: Sequence[int], name: str) -> None:
    """A title, a header or a comment that could be an edge: it has the cells of one, and names a known node."""
    body, header, header_row, titles, is_unsure = heading
    if is_unsure and len(body) > 3:
        warn(
            f"{name}: {body.cited([0])} was read as an edge, though its names occur nowhere else; if it is a header, "
            "give --read header=yes"
        )
    if not (len(titles) or len(header_row) or body.skipped):
        return
    nodes = {body.texts[code] for code in np.flatnonzero(body.distinct(pairs)).tolist()}
    has_names = bool(body.is_word(pairs).any())

    for row in range(len(titles)):
        cells = titles.row(row) if titles.widths[row] > 1 else re.split(r"[\s,;|]+", titles.shown(row))
        numbers = [not np.isnan(as_number(cell)) for cell in cells]
        names_node = any(cell in nodes and not is_number for cell, is_number in zip(cells, numbers, strict=True))
        if len(cells) > 1 and (names_node or all(numbers[:2]) or cells[0] in nodes or cells[-1] in nodes):
            warn(
                f"{name}: {titles.cited([row])} was skipped as a title; if it is an edge, separate it as the others are"
            )
            return
    if len(header_row) and not named_ends(header) and max(ends) < len(header) and header[:2] != ["", "0"]:
        called = [header[end] for end in ends]
        is_mixed = has_names and body.is_number(pairs).any() and not body.is_number(body.column(max(ends) + 1)).any()
        if nodes.intersection(called) or (is_mixed and len(header) == body.width):
            warn(f"{name}: {header_row.cited([0])} was read as the header; if it is an edge, give --read header=no")
    for line, text in body.skipped:
        if not has_names and not text[1:2].isalpha():  # a numbered edge that was commented out
            continue
        cells = re.sub('"[^"]*"', "x", text).split(body.separator)
        is_row = body.width <= len(cells) and (body.separator or len(cells) <= body.widths.max())
        if is_row and not named_ends([cell.lstrip("#%/") for cell in cells]):
            warn(
                f"{name}: line {line}, {quote(text)}, was skipped as a comment. If it is one, put a space after its "
                "mark; if it is an edge, put its first name in quotes"
            )
            return
