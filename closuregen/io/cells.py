"""What one cell of a table holds: text, a gap or a number."""

import datetime
import math
import re
import unicodedata
from typing import Any

import numpy as np

from closuregen.groundwork.files import plain

#: Text; a whole number that is written in the plain way; or a number that a workbook or a program stored as one.
Cell = str | int | float

_GAP = re.compile(r"(?i)|n/?a|n\.a\.|<na>|na[nt]|null|none|#n/a|#nv|--?|[–—?]|\.\.?")
_INTEGER = re.compile(r"0|-?[1-9][0-9]{,17}")
_TOTAL = re.compile(r"(?i)(grand |sub-?)?(totals?|sum|mean|average|median|overall|all$|(ins)?gesamt|summe|totaa?le?)\b")
#: A number with a point that cannot be a mark between thousands, which is the common case.
_DECIMAL = re.compile(r"-?(?:0\.[0-9]+|[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,}))")


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?P<mark>[{group} '])(?:\d{{2,3}}(?P=mark))*\d{{3}}"
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{decimal}]?\d)(?P<whole>{thousands}|\d*)(?:[{decimal}](?P<part>\d*))?"
        r"(?:[eE](?P<power>[-+]?\d{1,4}))?(?P<percent> ?%)?"
    )


_GRAMMARS = _grammar(".", ","), _grammar(",", ".")


def as_cell(value: Any) -> Cell:
    """A text without its padding and in NFC, or a program's value. A date becomes text, and a duration days.

    >>> [as_cell(value) for value in (" 7", "007", 2.0, None, np.datetime64("1978-01-22"), np.timedelta64(36, "h"))]
    [7, '007', 2, '', '1978-01-22T00:00:00', 1.5]
    """
    if isinstance(value, str):
        text = value.strip() if value.isascii() else unicodedata.normalize("NFC", value).strip("\ufeff\u200b").strip()
        return int(text) if _INTEGER.fullmatch(text) else text
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = value.astype(f"{value.dtype.char}8[us]").item()
    if value is None or value is np.ma.masked or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        value /= datetime.timedelta(days=1)
    if isinstance(value, int | np.integer | bool | np.bool_) or not hasattr(value, "__float__") or np.ndim(value):
        return as_cell(str(value))
    number = float(value)
    return (
        int(number) if number.is_integer() and abs(number) < 2**53 else number if math.isfinite(number) else str(value)
    )


def readings(cell: Cell) -> tuple[float, float]:
    """A cell's value with a decimal point, and with a decimal comma. NaN is none.

    >>> readings("1,234"), readings("12,5 %"), readings("<5")
    ((1234.0, 1.234), (nan, 0.125), (nan, nan))
    """
    if not isinstance(cell, str):
        return cell, cell
    if len(cell) < 300 and _DECIMAL.fullmatch(cell):
        return float(cell), math.nan
    if cell[:1].isalpha():
        return math.nan, math.nan
    point, comma = (_value(grammar.fullmatch(cell if cell.isascii() else plain(cell))) for grammar in _GRAMMARS)
    return point, comma


def _value(found: re.Match[str] | None) -> float:
    if not found:
        return math.nan
    whole, power = re.sub(r"\D", "", found["whole"]), int(found["power"] or 0) - 2 * bool(found["percent"])
    value = float(f"{found['sign']}{whole}.{found['part'] or 0}e{power}")
    return value if math.isfinite(value) else math.nan


def is_gap(cell: Cell) -> bool:
    """Whether a cell is empty, or marks a value that is not there."""
    return isinstance(cell, str) and bool(_GAP.fullmatch(cell))


def is_total(cell: Cell) -> bool:
    """Whether a cell labels a sum or a mean of other rows."""
    return bool(_TOTAL.match(str(cell)))


def folded(name: Cell) -> str:
    """A name without its case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", plain(str(name))).casefold()


def words_of(name: Cell) -> list[str]:
    """The words in the name of a column.

    >>> words_of("FromNode_1")
    ['from', 'node', '1']
    """
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower())


def counted(count: int, noun: str) -> str:
    """A count in words; empty for none."""
    return f"{count:,} {noun}{'s' if count > 1 else ''}" if count else ""
