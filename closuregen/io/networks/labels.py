"""The names of an edge list's nodes. Two spellings are two nodes, unless both are the same whole number."""

import re
import unicodedata
from collections.abc import Hashable, Sequence

import numpy as np

from closuregen.groundwork.errors import quote, warn
from closuregen.groundwork.files import plain
from closuregen.groundwork.limits import MAX_NODES, check_limit
from closuregen.io.tables import Grid, Integers

#: A whole number, as Python, pandas or NumPy's `savetxt` writes one.
_WHOLE = re.compile(r"-?(?:0|[1-9][0-9]{,14})(?:[.,]0+)?|-?[0-9]\.[0-9]{3,}e\+[01][0-9]")


def whole_number_in(text: str) -> int | None:
    """The whole number that a text is. 007 is a name.

    >>> [whole_number_in(text) for text in ("7", "7.0", "7.000e+00", "007", "7e0")]
    [7, 7, 7, None, None]
    """
    if not _WHOLE.fullmatch(text) or not (value := float(text.replace(",", "."))).is_integer():
        return None
    return int(value)


def numbered(grid: Grid, codes: Integers, name: str, declared: int = 0) -> tuple[Sequence[Hashable], Integers]:
    """The labels, and the number of the node in each cell. Whole numbers become integers, in rising order."""
    used = np.flatnonzero(grid.distinct(codes))
    values, lookup = grid.numbers[used], np.zeros(len(grid.texts), dtype=np.int64)
    names = [grid.texts[code] for code in used.tolist()]
    if padded := set(map(str.strip, grid.trimmed)).intersection(names):
        spelling = next(text for text in grid.trimmed if text.strip() in padded)
        if whole_number_in(spelling.strip()) is None:
            warn(f"{name}: {quote(spelling)} and {quote(spelling.strip())} were read as one node; spell it one way")
    if not used.size or (values % 1 != 0).any() or not all(map(_WHOLE.fullmatch, names)):
        lookup[used] = np.arange(len(used))
        _warn_of_lookalikes(names, name)
        return names, lookup[codes]
    labels, lookup[used] = np.unique(values.astype(np.int64), return_inverse=True)
    if len(labels) < len(used):
        twins = used[lookup[used] == np.bincount(lookup[used]).argmax()]
        warn(f"{name}: {' and '.join(quote(grid.texts[code]) for code in twins[:2])} were read as one node")
    if len(labels) < declared and labels[0] >= 0 and labels[-1] - (base := min(labels[0], 1)) < declared:
        check_limit(declared, MAX_NODES, "nodes")
        return range(base, base + declared), (labels - base)[lookup[codes]]
    return labels.tolist(), lookup[codes]


def _warn_of_lookalikes(labels: Sequence[str], name: str) -> None:
    """Names that differ only in case, spacing, dashes, zeros in front or a full stop are more often a slip."""
    seen: dict[str, str] = {}
    for label in labels:
        key = label if label.isascii() else unicodedata.normalize("NFKC", plain(label))
        key = key.casefold().replace(" ", "").rstrip(".")
        key = f"number {key.lstrip('0')}" if key.isdecimal() else key
        if len(key) > 1 and seen.setdefault(key, label) != label:
            warn(
                f"{name}: {quote(seen[key])} and {quote(label)} were read as two nodes; if they are one, spell it alike"
            )
            return
