"""Adjacency matrices, as a table of cells."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import GraphError, quote, warn
from closuregen.groundwork.limits import check_limit
from closuregen.io.networks.end_names import named_ends
from closuregen.io.networks.records import Records
from closuregen.io.tables import TOTAL, Grid, Integers, Spelt
from closuregen.io.tables.heading import MAX_TITLE_ROWS

MAX_MATRIX_CELLS = 400_000_000


def adjacency_matrix(grid: Grid, name: str) -> Records | None:
    """The matrix in a grid, with or without the names of its rows and columns; None if it is no matrix."""
    for start in range(min(len(grid) - 1, MAX_TITLE_ROWS)):
        rest = _flush_left(grid[start:])
        if found := _named_both_ways(rest, name):
            return found
        top = rest.row(0)
        if named_ends(top) and not any(re.fullmatch(r"\D*3|[cC]", cell) for cell in top):
            return None  # an edge list's header, as V1, V2, V3 or A, B, C need not be
        for headed, sided in ((False, False), (True, True), (True, False), (False, True)):
            if found := _square(rest, name, headed=headed, sided=sided):
                return found
        words = grid.is_word(rest.codes(0))
        is_numbers = not words.any() or grid.is_number(rest.codes(0)).sum() > max(2, len(top) / 2)
        if len(top) > 1 and (len(rest) < 5 or is_numbers or _recurs(rest, words)):
            break  # a row of the table, which must not be passed over as a title
    _refuse_totals(grid[grid.widths > 1])
    _refuse_missing_rows(grid)
    _refuse_oblong(grid)
    return None


def _flush_left(grid: Grid) -> Grid:
    """Without the empty columns on its left."""
    while not grid.cells[grid.starts].any():
        grid = replace(grid, starts=grid.starts + 1, widths=grid.widths - 1)
    return grid


def _recurs(grid: Grid, words: NDArray[np.bool_]) -> bool:
    """Whether the first row begins with a name that later rows begin with, as an edge does."""
    later = grid[1:]
    return bool(later.distinct(later.column(0), later.column(1))[grid.codes(0)[:2][words[:2]]].any())


def _cells(grid: Grid, first: int, count: int) -> Integers:
    check_limit(len(grid) * count, MAX_MATRIX_CELLS, "cells of a matrix")
    return np.column_stack([grid.column(first + index) for index in range(count)])


def _named_both_ways(grid: Grid, name: str) -> Records | None:
    """The same names down and across, in any order, leave no doubt. Cells may be blank or left off."""
    body, size = grid[1:], len(grid) - 1
    if size < 2 or grid.widths[0] not in (size, size + 1):
        return None
    across, down = grid.codes(0)[-size:], body.column(0)
    if set(across) != set(down) or len(set(down) - {0}) < size:
        return None
    if grid.widths[0] > size and grid.is_number(grid.codes(0)).all():  # any symmetric matrix begins so
        if not (np.diff(grid.numbers[down]) == 1).all():
            return None
        if size > 3:
            warn(f"{name}: the first row and column were read as names; if they are entries, give the matrix names")
    cells = _cells(body, 1, size)
    words = body.is_word(cells) & ~np.eye(size, dtype=bool)
    could_be_edges = size < 4 and (grid.codes(0)[0] != 0 or grid.widths[0] == size)
    if could_be_edges and (words.any() or not body.is_word(down).all() or body.widths.max() <= size):
        return None
    if words.any():
        row, column = np.argwhere(words)[0]
        raise GraphError(f"line {body.lines[row]}: the entry {quote(grid.texts[cells[row, column]])} is not a number")
    # Where no edge is written as 0, a row that stops short has lost its end. The last diagonal may be blank.
    is_short = (body.widths[:-1] <= size).any() or body.widths[-1] < size
    has_zeros = (body.numbers[cells][~np.eye(size, dtype=bool)] == 0).any()
    is_uneven = len(set(body.widths)) > 1 if grid.separator is None else is_short and has_zeros
    ragged = is_uneven and not (np.diff(body.widths) == 1).all()
    if ragged or body.widths.max() > size + 1:
        _refuse_row(body, int((body.widths > size + 1 if not ragged else body.widths != size + 1).argmax()), size + 1)
    if TOTAL.fullmatch(last := grid.texts[down[-1]]) or last == "All":
        sums = np.nan_to_num(body.numbers[cells])
        if np.allclose(sums[:-1].sum(axis=0), sums[-1]):
            raise GraphError(f"line {body.lines[-1]}: the row {quote(last)} is a total; take it out, and its column")
    cells = cells[:, np.argsort(across)[np.argsort(np.argsort(down))]]
    return _records(body, cells, [grid.texts[code] for code in down], name)


def _square(grid: Grid, name: str, *, headed: bool, sided: bool) -> Records | None:
    """The numbers under a row of names, if `headed`, and beside a column of names, if `sided`, if square."""
    body = grid[int(headed) :]
    size = len(body)
    if size < 2 or body.widths.max() != size + sided or (headed and grid.widths[0] not in (size, size + sided)):
        return None
    margins = [grid.codes(0)[-size:]] * headed + [body.column(0)] * sided
    full = body.widths.min() == size + sided or _is_triangle(body)
    if not full or not all(_are_names(grid, codes) for codes in margins):
        return None
    cells = _cells(body, sided, size)
    if (body.is_word(cells) & ~np.eye(size, dtype=bool)).any():
        return None
    values = np.nan_to_num(body.numbers[cells])
    hollow, symmetric = not values.diagonal().any(), bool((values == values.T).all())
    names = [[grid.texts[code] for code in codes] for codes in margins]
    if headed and sided:
        if not (hollow or symmetric) or size < 3:
            return None
        across, down = ([re.sub(r"^[XV](?=\d)|\W", "", text) for text in margin] for margin in names)  # R mangles them
        if across != down:
            warn(f"{name}: the rows and columns have different names, and were taken as the same nodes in order")
    elif not (hollow and symmetric) and not (size > 2 and np.isin(values, (0, 1)).all()):
        # A few weighted edges make a square of numbers too.
        if size < 3 or not (hollow or (size > 3 and symmetric) or (size > 4 and (values == 0).any()) or size > 8):
            return None
        if size < 9:
            warn(f"{name}: read as a {size} x {size} adjacency matrix; if it is an edge list, give --columns 1,2")
    return _records(body, cells, names[-1] if names else [], name)


def _are_names(grid: Grid, codes: Integers) -> bool:
    """Names all differ. A few numbers do so by chance, so they must also count up."""
    counting = (np.diff(grid.numbers[codes]) == 1).all()
    return len(set(codes) - {0}) == len(codes) and bool(len(codes) > 4 or counting or grid.is_word(codes).any())


def _is_triangle(grid: Grid) -> bool:
    return len(grid) > 3 and bool((np.diff(grid.widths) == 1).all())


def _records(grid: Grid, cells: Integers, labels: list[str], name: str) -> Records:
    values = grid.numbers[cells]
    unknown = np.isnan(values) & (cells != 0) & np.isnan(values.T) & ~np.eye(len(values), dtype=bool)
    if unknown.any():
        warn(f"{name}: {unknown.sum():,} entries of the matrix are marked as missing, and were read as no edge")
    # A triangle without a number is the other's mirror image, unless empty cells are how the table says "no edge".
    is_absent, below = np.isnan(values), np.tri(len(values), k=-1, dtype=bool)
    unused = [side for side in (below, below.T) if is_absent[side].all() and not is_absent[side.T].any()]
    is_triangle = bool(unused) and (len(values) > 3 or bool((values == 0).any()))
    is_entry = (values != 0) & (cells != 0)
    rows, columns = np.nonzero(is_entry & ~unused[0] if is_triangle else is_entry)
    weights, spelt = (
        np.nan_to_num(values[rows, columns]),
        Spelt(grid.texts, grid.numbers, cells[rows, columns], grid.separator),
    )
    records = Records("an adjacency matrix", labels or range(len(values)), rows, columns, weights, is_matrix=True)
    return replace(records, spelt=spelt, mutual=is_triangle, lines=grid.lines[rows])


def _refuse_row(grid: Grid, row: int, width: int) -> None:
    raise GraphError(f"line {grid.lines[row]}: this row of the matrix has {grid.widths[row]} cells, not {width}")


def _refuse_totals(grid: Grid) -> None:
    """A table that would be square but for its sums."""
    if len(grid) > 3 and grid.widths[-1] > 3 and abs(len(grid) - grid.widths[-1]) < 3:
        for row, cell, part in ((-1, 0, "row"), (0, -1, "column")):
            if TOTAL.fullmatch(total := grid.row(row)[cell]):
                raise GraphError(f"line {grid.lines[row]}: the {part} {quote(total)} looks like a total; take it out")


def _refuse_missing_rows(grid: Grid) -> None:
    """A header that names the rows under it in their order, and then more."""
    size = len(grid) - 1
    for skipped in (0, 1):
        across = grid.codes(0)[skipped:]
        if (
            1 < size < len(across) == len(set(across))
            and (across[:size] == grid[1:].column(0)).all()
            and grid.widths[1] > len(across)
        ):
            raise GraphError(f"the matrix is cut short: it has {len(across):,} columns, and {size:,} rows")


def _refuse_oblong(grid: Grid) -> None:
    """A table of mostly zeros and ones that is not square would otherwise pass for an edge list."""
    if len(grid) == 2 and grid.widths[0] == grid.widths[1] > 3 and grid.is_number(grid.cells[grid.cells > 0]).all():
        raise GraphError("this looks like a row of sources above a row of targets; transpose it, or give --columns 1,2")
    later = grid[int(len(grid) > 2) :][-200:]
    if later.width < 3 or len(later) < 2:
        return
    values = later.numbers[_cells(later, 1, min(later.width - 1, 200))]
    second = values[:, 0][~np.isnan(values[:, 0])]
    sparse = second.size and (np.isin(second, (0, 1)).all() or (second == 0).mean() > 0.5)
    first = later.numbers[later.column(0)]
    wide = later.width > 4 or (np.isin(values, (0, 1)).all() and (np.isin(first, (0, 1)).all() or later.width > 3))
    if np.isnan(values).mean() < 0.2 and (values == 0).mean() > 0.2 and (later.width > 9 or (sparse and wide)):
        body = grid[grid.widths > 1]
        if (uneven := np.flatnonzero(body.widths[1:] != later.width)).size:
            _refuse_row(body, uneven[0] + 1, later.width)
        raise GraphError(
            f"this looks like a matrix, but its {len(body):,} rows of {later.width:,} cells are not a square of "
            f"numbers with the same nodes down and across; if it is an edge list, give --columns 1,2"
        )
