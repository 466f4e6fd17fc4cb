"""Adjacency matrices, as a table of cells."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from closuregen.groundwork.errors import GraphError, quote
from closuregen.io.cells import as_cell, is_total
from closuregen.io.heading import untitled
from closuregen.io.networks.columns import end_columns
from closuregen.io.networks.records import Choices, Records
from closuregen.io.table import Integers, Table

#: Comments that head an edge list.
_OF_EDGES = re.compile(r"(?i)[#%] ?(a?sym|bip|source|from)\b(?!:)")
_TRUTH = {"TRUE": 1, "True": 1, "FALSE": 0, "False": 0}


def adjacency_matrix(rows: Table, choices: Choices) -> Records | None:
    """The matrix in a table, with or without the names of its rows and columns; None if it is no matrix."""
    if len(rows) > rows.width + 100 or any(_OF_EDGES.match(text) for text in rows.comments.values()):
        return None
    table, is_asked = untitled(rows), choices.options["format"] == "matrix"
    is_truth = np.isin(table.cells, list(_TRUTH))
    values = table.values.copy()
    values[is_truth] = np.array([_TRUTH[cell] for cell in table.cells[is_truth]])[:, None]
    table = replace(table, values=values, is_number=table.is_number | is_truth, is_word=table.is_word & ~is_truth)
    if found := _named_both_ways(table):
        return _records(*found, choices)
    if table.separator == " " and not table.codes[-1].all():
        return None  # the rows of an adjacency list get shorter
    for has_top, has_side in ((False, False), (True, True), (True, False), (False, True)):
        body = replace(table[int(has_top) :], codes=table.codes[int(has_top) :, int(has_side) :])
        size = len(body)
        if size < 2 or body.width != size or (table.is_word[body.codes] & ~np.eye(size, dtype=bool)).any():
            continue
        margins = [np.trim_zeros(table.codes[0])[-size:]] * has_top + [table.codes[int(has_top) :, 0]] * has_side
        is_edge_list = (
            has_top and end_columns(table.row(0)) and np.nansum(values[body.codes.diagonal()]) and not is_asked
        )
        if is_edge_list or not all(_are_names(table, codes, size) for codes in margins):
            continue
        names = [list(map(str, table.cells[codes])) for codes in margins]
        if len({tuple(re.sub(r"^[XV](?=\d)|\W", "", name) for name in each) for each in names}) > 1:  # R mangles them
            if size > 2 and not is_asked and not np.nan_to_num(values[body.codes.diagonal()]).any():
                raise GraphError(f"rows and columns have different names; if they are the same nodes, {_say(choices)}")
            if not is_asked:
                continue
        if is_asked or _is_matrix(body, choices):
            return _records(body, names[-1] if names else range(size), choices)
    return None


def _say(choices: Choices) -> str:
    return f"give {choices.options.advice('format', 'matrix')}"


def _are_names(table: Table, codes: Integers, size: int) -> bool:
    """Names all differ. A few numbers do so by chance, so they must also count up."""
    is_counting = (np.diff(table.values[codes, 0]) == 1).all()
    return len(set(codes) - {0}) == size and bool(size > 4 or is_counting or table.is_word[codes].any())


def _named_both_ways(table: Table) -> tuple[Table, list[str]] | None:
    """The same names down and across, in any order, leave no doubt."""
    size, top = len(table) - 1, np.trim_zeros(table.codes[0], "b")
    across, down = top[-size:], table.codes[1:, 0]
    if size < 2 or len(top) not in (size, size + 1) or set(across) != set(down) or len(set(down) - {0}) < size:
        return None
    if len(top) > size and table.is_number[top].all():  # any symmetric matrix begins so
        return None
    codes = np.pad(table.codes[1:, 1:], [(0, 0), (0, max(size + 1 - table.width, 0))])
    if size < 4 and (table.width <= size or (top[0] and table.is_word[codes].any())):  # a few edges can look so too
        return None
    if is_total(last := table.cells[down[-1]]):
        raise GraphError(f"{table.place(-1)}: the row {quote(last)} is a total; take it out, and its column")
    for row in np.flatnonzero(codes[:, size:].any(axis=1))[:1]:
        raise GraphError(f"{table.cited(row + 1)} has more cells than the matrix has columns")
    order = np.argsort(across)[np.argsort(np.argsort(down))]
    return replace(table[1:], codes=codes[:, order]), list(map(str, table.cells[down]))


def _is_matrix(body: Table, choices: Choices) -> bool:
    """A few edges make a square of numbers too, so a small one must show what it is."""
    size, values = len(body), np.nan_to_num(np.fmax(*body.values.T)[body.codes])
    is_hollow, is_symmetric = not values.diagonal().any(), (values == values.T).all()
    if size > 5 or (values[:, :2] % 1).any() or (size > 3 and (is_hollow or is_symmetric)):
        return True
    if size > 2 and is_hollow and (is_symmetric or np.isin(values, (0, 1)).all() or not body.codes[0].all()):
        return True
    if size > 2:
        raise GraphError(f"this may be a small matrix or a few edges; {_say(choices)}, or format=edge-list")
    return False


def _records(body: Table, labels: Sequence[Hashable], choices: Choices) -> Records:
    """Blank cells are no edges, and a triangle without numbers is the mirror image of the other."""
    size, missing = len(body), choices.options["missing"]
    is_diagonal, below = np.eye(size, dtype=bool), np.tri(size, k=-1, dtype=bool)
    is_mark = body.cells == as_cell(missing)
    codes = np.where((is_diagonal & ~body.is_number[body.codes]) | is_mark[body.codes], 0, body.codes)
    values = replace(body, codes=codes).numbers(slice(None), roughly=not choices.weighted)
    is_absent = np.isnan(values)
    unused = [side for side in (below, below.T) if is_absent[side].all() and not is_absent[side.T].any()]
    is_triangle = bool(unused) and (size > 3 or bool((values == 0).any()))
    is_marked = (codes > 0) | ((values[~is_diagonal] == 0).any() and not missing)  # beside zeros, a blank is in doubt
    for row, column in np.argwhere(is_absent & is_marked & ~is_diagonal & ~(unused[0] if is_triangle else is_diagonal))[
        :1
    ]:
        mark = body.cells[codes[row, column]] or "blank"
        advice = choices.options.advice("missing", mark)
        raise GraphError(f"{body.place(row)}: an entry is {mark}; if that means no edge, give {advice}")
    if body.separator == " " and not is_triangle:
        for row in np.flatnonzero(~body.codes[:-1].all(axis=1))[:1]:
            raise GraphError(f"{body.place(row)}: this row of the matrix is short, and spaces do not show where")
    rows, columns = np.nonzero(np.nan_to_num(values))
    weights, lines = values[rows, columns], body.lines[rows]
    form = "an adjacency matrix"
    return Records(form, labels, rows, columns, weights=weights, mutual=is_triangle, is_matrix=True, lines=lines)
