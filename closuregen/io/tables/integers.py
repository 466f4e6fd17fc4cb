"""Rows that hold only whole numbers, as most large edge lists do, read without a Python object for each cell."""

import re

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]

_MAX_DIGITS = 18


def integer_rows(text: str, separator: str | None) -> tuple[Integers, Integers, Integers] | None:
    r"""The different numbers, which of them each cell holds, and each line's count of cells.

    The text ends in a newline. The result is None unless each cell is a number that `str` would write the same way.

    >>> integer_rows("7,30\n\n30,2\n", ",")
    (array([ 2,  7, 30]), array([1, 2, 2, 0]), array([2, 0, 2]))
    """
    gaps = (separator or " \t").encode()
    to_spaces = bytes.maketrans(gaps, b" " * len(gaps))
    cells, widths = [], []
    for found in re.finditer(r"(?s).{1,1000000}[^\n]*+\n?", text):
        block = found[0].encode()
        if block.translate(None, b"0123456789\n" + gaps):
            return None
        block = block.translate(to_spaces)
        characters = np.frombuffer(block, dtype=np.uint8)
        starts, stops = np.flatnonzero(np.diff(characters >= ord("0"), prepend=False)).reshape(-1, 2).T
        counts = np.diff(np.searchsorted(starts, np.flatnonzero(characters == ord("\n"))), prepend=0)
        odd = (stops - starts > _MAX_DIGITS) | ((characters[starts] == ord("0")) & (stops - starts > 1))
        has_empty_cells = separator and block.count(b" ") != len(starts) - np.count_nonzero(counts)
        if odd.any() or has_empty_cells:
            return None
        cells.append(np.fromstring(block, dtype=np.int64, sep=" ", count=len(starts)))
        widths.append(counts)
    if not sum(map(len, cells)):
        return None
    return *_numbered(np.concatenate(cells)), np.concatenate(widths)


def codes_among(distinct: Integers, texts: list[str]) -> Integers:
    """The place of each of the sorted numbers among the texts. Those that are not there follow on, in order.

    >>> codes_among(np.array([2, 7, 30]), ["", "07", "30"])
    array([3, 4, 2])
    """
    codes = np.full(len(distinct), -1)
    for code, text in enumerate(texts):
        if re.fullmatch(rf"0|[1-9][0-9]{{,{_MAX_DIGITS - 1}}}", text):
            place = distinct.searchsorted(int(text))
            if place < len(distinct) and distinct[place] == int(text):
                codes[place] = code
    new = np.flatnonzero(codes < 0)
    codes[new] = len(texts) + np.arange(len(new))
    return codes


def _numbered(values: Integers) -> tuple[Integers, Integers]:
    """What `np.unique` gives with `return_inverse`, in linear time where the values lie close together."""
    if values.max() > 2 * len(values):
        return np.unique(values, return_inverse=True)
    present = np.zeros(values.max() + 1, dtype=bool)
    present[values] = True
    return np.flatnonzero(present), (np.cumsum(present) - 1)[values]
