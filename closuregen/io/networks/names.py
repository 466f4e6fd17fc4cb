"""The names of an edge list's nodes. Two spellings are two nodes, unless all are whole numbers."""

import re
from collections.abc import Hashable

import numpy as np

from closuregen.groundwork.errors import GraphError, quote
from closuregen.io.cells import Cell, as_cell, is_total
from closuregen.io.networks.columns import Ends, end_columns
from closuregen.io.options import Options
from closuregen.io.table import Cells, Integers, Mask, Table

#: A whole number, as pandas, R or NumPy's `savetxt` writes one.
_WHOLE = re.compile(r"-?(?:0|[1-9][0-9]{,14})[.,]0+|-?[0-9](?:\.[0-9]+)?e\+[01][0-9]")
#: Marks that may show a name to be something else, and what shows that by itself.
_MARKED = re.compile(r"[][(){}<>\n\t;,|/#:]|\d \d|^(?i:source|from|ego)$")
_NO_NAME = re.compile(r"\n|^#.*[!?]$|^[\d.]+[ :][\d.]+$|;.*;|\t")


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
    is_missing = (is_mark & (table.cells != as_cell(missing)) & (missing != "none"))[codes] & (codes > 0)
    if not missing:  # of several partners, some are always blank
        needed = slice(1 if len(ends) > 2 else 2)
        is_missing[needed] |= codes[needed] == 0
    for row in np.flatnonzero(is_missing.any(axis=(0, 1)))[:1]:
        mark = table.cells[codes[..., row][is_missing[..., row]][0]]
        raise GraphError(
            f"{table.cited(row)} lacks an end; if such a row only lists a node, give "
            f"{table.options.advice('missing', mark or 'blank')}"
            + (f", or missing=none if {mark} is a name" if mark else "; or else mend or delete it")
        )
    if missing not in ("", "none"):
        codes = np.where((table.cells == as_cell(missing))[codes], 0, codes)
    if not is_asked:
        _check_names(table, codes[:, 0], used)
    cells, codes = joined(table.cells, codes)
    rows = np.tile(np.arange(len(table)), len(ends) - 1)
    return cells, np.array([codes[0, 0, rows], codes[1:, 0].ravel()]), rows


def _check_names(table: Table, pairs: Integers, used: Mask) -> None:
    """Refuse what is more likely a total, a remark, a list of nodes or a piece of a tuple than a name."""
    words = np.flatnonzero(used & table.is_word)
    if not words.size:
        return
    names, counts = set(table.cells[used]), np.bincount(pairs.ravel(), minlength=len(used))

    def is_odd(code: int, name: str) -> bool:
        parts = [as_cell(part) for part in re.split(r"[;,|/]", name)]
        is_list = (len(parts) > 1 and set(parts) <= names) or (" # " in name and name.split(" # ")[0] in names)
        is_open = not table.header and any(name.count(a) != name.count(b) for a, b in ("()", "[]", "{}", "<>"))
        is_header = name.isalpha() and bool(end_columns(table.row(int((pairs == code).any(axis=0).argmax()))))
        return is_list or is_open or (is_header and not table.options["header"]) or bool(_NO_NAME.search(name))

    odd = [code for code in words.tolist() if _MARKED.search(name := table.cells[code]) and is_odd(code, name)]
    if len(words) <= min(3, len(table) / 5) and counts[words].max() == 1:  # a few words among numbers
        odd.append(words[0])
    last, gaps = pairs[:, -1], np.diff(table.lines)
    is_apart = len(table) > 3 and gaps[-1] > gaps[:-1].max() and table.is_word[last].any() and counts[last[1]] == 1
    if is_apart or (len(table) > 3 and counts[last[0]] == 1 and is_total(table.cells[last[0]])):
        odd.append(last[table.is_word[last].argmax()])
    for code in odd[:1]:
        raise GraphError(
            f"{table.cited(int((pairs == code).any(axis=0).argmax()))} has {quote(table.cells[code])}, which does not "
            "look like the name of one node; mend or delete the line or, if it is right, name the ends with --columns"
        )


def joined(cells: Cells, codes: Integers) -> tuple[Cells, Integers]:
    """Ids that span columns, as new names such as `A+1`. The codes go by end, part and row."""
    if codes.shape[1] == 1:
        return cells, codes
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
