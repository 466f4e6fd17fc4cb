"""Delimited text as a table. pandas splits it, once the comments are out and the separator is known."""

import io
import itertools
import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import InputError, LimitError
from closuregen.io.options import SEPARATORS, Options
from closuregen.io.table import Table

#: A spreadsheet's `#N/A` and `#REF!` are cells. It puts a comment that has a comma in quotes.
_COMMENT = re.compile(r'\n[ \t]*((?:#(?!N/A|NV\b|[A-Z/0]+[!?])|%|//|```|"# ).*)')
#: What follows a row of spaces, or one that ends in a number. Elsewhere it may be a part of a name.
_REMARK = r' # +[^\W\d][^"\n{}]*(?=\n)'
#: The separator is told from so many lines, and titles and headers lie within them.
_SAMPLE = 200


def read_text(text: str, options: Options) -> Table:
    r"""The rows of a text, without its comments and empty rows.

    >>> read_text('# friends\n"Lee, Ann"; Bo;\n;;\n', Options.of("--read", {})).row(0)
    ['Lee, Ann', 'Bo']
    """
    text, comments = "\n" + text.rstrip("\x1a \t\n") + "\n", {}
    if options["comments"] != "no" and any(mark in text for mark in "#%/`"):
        line, position = 1, 0
        for found in _COMMENT.finditer(text):
            line, position = line + text.count("\n", position, found.start()), found.start()
            comments[line] = found[1]
        text = _COMMENT.sub("\n", text)
    sample = [found for found in itertools.islice(re.finditer(".+", text), _SAMPLE) if found[0].strip(" \t,;|")]
    if not sample:
        raise InputError("the file is empty, or holds only comments")
    separator = SEPARATORS.get(options["separator"]) or _separator([found[0].split(" # ")[0] for found in sample])
    if options["comments"] != "no" and " # " in text:
        text = re.sub(_REMARK.format("") if separator == " " else r"(?<=\d)" + _REMARK.format(separator), "", text)
    cut = text.find("\n", sample[-1].end()) + 1 or len(text)
    tail = _integers(text[cut:].encode(), separator)
    blocks = [_texts(text[1:], separator)] if tail is None else [_texts(text[1:cut], separator), tail]
    table = Table.of_blocks(blocks, options, separator=separator, comments=comments, quotes_rows='\n"' in text[-1000:])
    if '"' in text:  # a quoted cell may hold line breaks
        breaks = np.array([str(cell).count("\n") for cell in table.cells])[table.codes].sum(axis=1)
        table = replace(table, lines=table.lines + breaks.cumsum() - breaks)
    if not len(table := table[table.codes.any(axis=1)]):
        raise InputError("the file is empty, or holds only comments")
    return table


def _separator(lines: list[str]) -> str:
    """Whichever of tab, semicolon, comma and bar the most lines hold outside quotes; or else white space."""
    lines = [re.sub(r"(?<!\s)\s*([,;|])\s*", r"\1", re.sub('"[^"]*"', "x", line)) for line in lines]
    lines = [re.sub(r"(?<=\d),(?=\d)", ".", line) if re.search("[\t;]", line.strip()) else line for line in lines]
    later = lines[len(lines) // 2 :]
    counts = {mark: sum(mark in line.strip() for line in lines) for mark in "\t;,|"}
    mark = max(counts, key=counts.__getitem__)
    if counts[mark] < max(2, len(lines) / 3) and not all(mark in line.strip() for line in later):
        return " "
    if mark == "\t":  # tabs that only line the columns up, or are mixed with spaces, give uneven rows
        rows = list(itertools.dropwhile(lambda line: "\t" not in line and re.search(r"[^\W\d]", line), lines))
        is_white = len({line.count("\t") for line in rows}) > 1 and len({len(line.split()) for line in rows}) == 1
    else:  # in `a b 0,5` the comma is a decimal mark
        words = (word for line in lines for word in line.split() if mark in word)
        is_spaced = all(len(line.split()) > 1 for line in later)
        is_white = is_spaced and all(re.fullmatch(r"[-+]?\d+,\d[-+\deE]*", word) for word in words)
    return " " if is_white else mark


def _split(data: bytes, separator: str, **settings: Any) -> NDArray[Any]:
    import pandas as pd

    sep = r"\s+" if separator == " " else separator
    plain = {"header": None, "na_filter": False, "skip_blank_lines": False, "low_memory": False}
    return np.asarray(pd.read_csv(io.BytesIO(data), sep=sep, skipinitialspace=True, **plain, **settings))


def _integers(data: bytes, separator: str) -> NDArray[np.int64] | None:
    """Rows that hold only whole numbers, as most long edge lists do, need no string for each cell. 007 is a name."""
    gaps = b" \t" if separator == " " else separator.encode()
    if not data or data.translate(None, b"0123456789\n" + gaps) or re.search(rb"0(?<![0-9]0)[0-9]", data):
        return None
    try:
        found = _split(data, separator, dtype=np.int64)
    except (ValueError, OverflowError):  # an empty cell, or rows of unequal length
        return None
    return found if found.dtype == np.int64 and found.max() < 10**18 else None


def _texts(text: str, separator: str) -> NDArray[np.object_]:
    """A row for each line. pandas must be told the width, and names a line that exceeds it."""
    data, width = text.encode(), 2
    while text.count("\n") * width <= 10**7 + 10 * len(text):
        try:  # it would take the surplus of a first row for an index, so that row is ours
            return _split(b"0\n" + data, separator, dtype=object, names=range(width))[1:]
        except ValueError as cause:
            if unclosed := re.search(r"EOF inside string starting at row (\d+)", str(cause)):
                raise InputError(f"line {unclosed[1]}: a quotation mark here or below is never closed") from None
            if not (wider := re.search(r"saw (\d+)", str(cause))):
                raise InputError(f"cannot split it into cells: {str(cause).strip()}") from None
            width = max(int(wider[1]), width * 5 // 4)
    raise LimitError(f"a few rows have some {width:,} cells and most far fewer, so this is no table")
