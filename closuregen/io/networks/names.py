"""The names of an edge list's nodes. Two spellings are two nodes, unless all are whole numbers."""

import re
from collections.abc import Hashable

import numpy as np

from closuregen.groundwork.errors import GraphError, quote
from closuregen.io.cells import Cell, as_cell, is_total
from closuregen.io.networks.columns import Ends
from closuregen.io.options import Options
from closuregen.io.table import Cells, Integers, Mask, Table

#: A whole number, as pandas or NumPy's `savetxt` writes one.
_WHOLE = re.compile(r"-?(?:0|[1-9][0-9]{,14})[.,]0+|-?[0-9]\.[0-9]{3,}e\+[01][0-9]")
_ODD = re.compile(r"[][(){}<>\n;,|/\t]|\d \d|^#.*[!?]$")


def as_name(cell: Cell) -> Cell:
    """A cell, or the whole number that it spells. 007 is a name.

    >>> [as_name(text) for text in ("7.0", "7.000e+00", "007", "7e0")]
    [7, 7, '007', '7e0']
    """
    is_whole = isinstance(cell, str) and _WHOLE.fullmatch(cell) and (value := float(cell.replace(",", "."))) % 1 == 0
    return int(value) if is_whole else cell


def end_cells(table: Table, ends: Ends, is_asked: bool) -> tuple[Cells, Integers, Integers]:
    """Some names; for each edge the codes of its two ends among them, with 0 for a missing one; and its row."""
    codes, missing = table.codes[:, np.array(ends)].transpose(1, 2, 0), table.options["missing"]  # end, part, row
    used = table.used(codes)
    is_mark = used & ~(table.is_word | table.is_number)
    is_mark[0] &= len(ends) == 2  # of several partners, some are always blank
    if not missing and (rows := _rows_with(is_mark, codes)).size:
        mark = str(table.cells[codes[..., rows[0]][is_mark[codes[..., rows[0]]]][0]])
        raise GraphError(
            f"{table.cited(rows[0])} lacks an end; if such a row only lists a node, give "
            + (f"{table.options.advice('missing', mark)}, or missing=none if {mark} is a name" if mark else "")
            + (f"{table.options.advice('missing', 'blank')}; or else mend it" if not mark else "")
        )
    if missing not in ("", "none"):
        codes = np.where((table.cells == as_cell(missing))[codes], 0, codes)
    if not is_asked:
        _check_names(table, codes[:, 0], used)
    cells = table.cells
    if codes.shape[1] > 1:
        cells, codes = _joined(cells, codes)
    rows = np.tile(np.arange(len(table)), len(ends) - 1)
    return cells, np.array([codes[0, 0, rows], codes[1:, 0].ravel()]), rows


def _rows_with(cells: Mask, codes: Integers) -> Integers:
    return np.flatnonzero(cells[codes].reshape(-1, codes.shape[-1]).any(axis=0)) if cells.any() else np.empty(0, int)


def _check_names(table: Table, pairs: Integers, used: Mask) -> None:
    """Refuse what is more likely a total, a remark, a list of nodes or a piece of a tuple than a name."""
    words = np.flatnonzero(used & table.is_word)
    if not words.size:
        return
    names, counts = set(table.cells[used]), np.bincount(pairs.ravel(), minlength=len(used))
    is_stray = len(words) <= min(3, len(table) / 5) and counts[words].max() == 1

    def is_odd(name: str) -> bool:
        parts = [as_cell(part) for part in re.split(r"[;,|/\t]|(?<=\d) (?=\d)", name)]
        is_list = len(parts) > 1 and all(part in names for part in parts)
        is_open = not table.header and any(
            name.count(one) != name.count(other) for one, other in ("()", "[]", "{}", "<>")
        )
        return is_list or is_open or bool(re.search(r"\n|^#.*[!?]$|^[\d.]+ [\d.]+$", name))

    odd = [code for code, name in zip(words, table.cells[words], strict=True) if _ODD.search(name) and is_odd(name)]
    if len(table) > 3 and counts[last := pairs[0, -1]] == 1 and is_total(table.cells[last]):
        odd.append(last)
    for code in [*odd, *words[: int(is_stray)]][:1]:
        raise GraphError(
            f"{table.cited(int((pairs == code).any(axis=0).argmax()))} has {quote(table.cells[code])}, which does not "
            "look like the name of one node; mend or delete the line or, if it is right, name the ends with --columns"
        )


def _joined(cells: Cells, codes: Integers) -> tuple[Cells, Integers]:
    """Ids that span columns, as new names such as `A+1`."""
    distinct, which = np.unique(np.hstack(list(codes)).T, axis=0, return_inverse=True)
    number, new = {"": 0}, []
    for parts in cells[distinct].tolist():
        name = "+".join(str(as_name(part)).replace("\\", "\\\\").replace("+", "\\+") for part in parts)
        new.append(0 if "" in parts else number.setdefault(name, len(number)))
    return np.array(list(number), object), np.array(new)[which].reshape(len(codes), 1, -1)


def numbered(cells: Cells, codes: Integers, options: Options) -> tuple[list[Hashable], Integers]:
    """The labels, and the number of the node in each cell. Whole numbers become integers, in rising order."""
    import pandas as pd

    used, number = np.flatnonzero(np.bincount(codes.ravel(), minlength=1)[1:]) + 1, np.zeros(len(cells), np.int64)
    names = cells[used]
    if pd.api.types.infer_dtype(names) != "integer" and all(isinstance(as_name(name), int) for name in names):
        names = np.array(list(map(as_name, names)), object)
    if pd.api.types.infer_dtype(names) == "integer":
        number[used], labels = pd.factorize(names.astype(np.int64), sort=True)
        return labels.tolist(), number[codes]
    texts = list(map(str, names))
    keys = texts if options["case"] == "keep" else [text.casefold() if len(text) > 1 else text for text in texts]
    number[used], _ = pd.factorize(np.array(keys, object))
    firsts = np.unique(number[used], return_index=True)[1]
    if len(firsts) < len(texts) and not options["case"]:
        twin = np.setdiff1d(np.arange(len(texts)), firsts)[0]
        raise GraphError(
            f"{quote(texts[firsts[number[used[twin]]]])} and {quote(texts[twin])} may be two nodes or one; give "
            f"{options.advice('case')}"
        )
    return [texts[first] for first in firsts.tolist()], number[codes]
