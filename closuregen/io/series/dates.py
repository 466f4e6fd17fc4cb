"""Dates and periods as people write them. dateutil parses them; the convention is decided for a whole column."""

import itertools
import re
import unicodedata
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from dateutil import parser
from dateutil.relativedelta import relativedelta

from closuregen.groundwork.errors import InputError, quote
from closuregen.io.cells import Cell, words_of
from closuregen.io.options import Options

#: The orders of day, month and year; and weeks that begin on Sunday, as in American surveillance.
_CONVENTIONS = {"dmy": "day first", "mdy": "month first", "ymd": "year first", "mmwr": "weeks from Sunday"}
#: In English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_UNITS = {
    "week": r"week(?!day)|woche|semaine|semana|settimana|\b(wk|kw)\b",
    "month": r"month|monat|\b(mois|mes|mese|maand)\b",
    "quarter": r"quarter|quartal|trimestre",
}
_YEAR = r"(1[5-9]\d\d|2[01]\d\d)"


class _Words(parser.parserinfo):
    MONTHS = [  # noqa: RUF012
        tuple(name[:end] for name in names.split() for end in range(3, len(name) + 1) if name[:end] != "jui")
        for names in _MONTHS
    ]
    JUMP = [*parser.parserinfo.JUMP, "de", "er"]  # noqa: RUF012


_WORDS = _Words()


class Span(NamedTuple):
    """The start and the end of a period; or one moment twice."""

    start: datetime
    end: datetime


@lru_cache(maxsize=65536)
def parse(cell: Cell, convention: str, unit: str = "") -> Span | None:
    """The moment or the period that a cell names. `unit` is `week` or `month` if the header says so.

    >>> [str(parse(text, "dmy").start) for text in ("Sun, 22nd Jan 1978", "2020-W05", "1 mars 2020")]
    ['1978-01-22 00:00:00', '2020-01-27 00:00:00', '2020-03-01 00:00:00']
    """
    text = re.sub("[\u0300-\u036f日]", "", unicodedata.normalize("NFKD", re.sub("[年月–‑]", "-", str(cell))))
    try:
        return _period(text.lower(), convention, unit) or _moment(text, convention) if len(text) < 60 else None
    except (ValueError, OverflowError):
        return None


def _period(text: str, convention: str, unit: str) -> Span | None:
    if found := re.fullmatch(rf"{_YEAR}[-/_ ]?(w|wk|week|q|m)? ?(\d\d?)", text):
        kind = (found[2] or unit or "m" * (not text.isdecimal()))[:1]
        year, number = int(found[1]), int(found[3])
    elif found := re.fullmatch(rf"(w|wk|week|q)? ?(\d\d?(?!\.)|\d\d)[-/., ]+{_YEAR}", text):
        kind, year, number = (found[1] or unit or "m")[0], int(found[3]), int(found[2])
    elif found := re.fullmatch(r"(\d{4}-\d\d-\d\d)/(\d{4}-\d\d-\d\d)", text):  # as pandas writes a week
        return Span(datetime.fromisoformat(found[1]), datetime.fromisoformat(found[2]) + timedelta(1))
    elif unit == "month" and (found := re.fullmatch(r"([a-z]+)[- ](\d\d)", text)):
        kind, year, number = "m", _year(found[2]), _WORDS.month(found[1]) or 0
    else:
        return None
    if kind == "w":
        fourth, shift = date(year, 1, 4), int(convention == "mmwr")  # the first week holds 4 January
        start = datetime(year, 1, 4) + timedelta(7 * (number - 1) - (fourth.weekday() + shift) % 7)
        return Span(start, start + timedelta(7)) if (start + timedelta(3)).year == year else None
    months = 3 if kind == "q" else 1
    start = datetime(year, months * (number - 1) + 1, 1)
    return Span(start, start + relativedelta(months=months)) if kind else None


def _year(digits: str) -> int:
    """A year of two digits lies at most five years ahead."""
    earliest = date.today().year - 94
    return int(digits) if len(digits) == 4 else earliest + (int(digits) - earliest) % 100


def _moment(text: str, convention: str) -> Span | None:
    if re.fullmatch(r"\d{4}-\d\d-\d\d(T[\d:]{8})?", text):
        return Span(moment := datetime.fromisoformat(text), moment)
    text = re.sub(r"^X(?=\d)", "", text)  # as R names a column
    if found := re.search(r"(?<![\d:])(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?![\d:])", text):
        if re.search(r"\d[-/.]$", text[: found.start()]) is None:  # or else it is the end of 2020-01-02-03
            fields = dict(zip(convention, found.group(1, 3, 4), strict=False))
            if convention == "mmwr" or len(fields["y"]) == 1:
                return None
            day = date(_year(fields["y"]), int(fields["m"]), int(fields["d"]))
            text = f"{text[: found.start()]}{day.isoformat()}{text[found.end() :]}"
    elif found := re.fullmatch(r"(\d\d?[-/ ][A-Za-z]+\.?[-/ ])(\d\d)", text):
        text = f"{found[1]}{_year(found[2])}"
    if not re.search(r"[A-Za-z]|\d[-/.] ?\d+[-/.]", text) and not re.fullmatch(rf"{_YEAR}\d{{4}}", text):
        return None
    if found := re.match(r"(\d{4})[-/.] ?(\d\d?)[-/.] ?(\d\d?)|(\d{4})(\d\d)(\d\d)", text):
        year, month, number = map(int, filter(None, found.groups()))
        text = date(year, month, number).isoformat() + text[found.end() :]  # dateutil would swap 2020-13-01
    # What the text leaves out comes from the default, so two defaults show it.
    one, other = (
        parser.parse(text, _WORDS, default=datetime(y, m, m), tzinfos=lambda _, offset: offset)
        for y, m in ((2000, 1), (2004, 3))
    )
    if (one.year, one.month) != (other.year, other.month):
        return None
    return Span(one, one if one.day == other.day else one + relativedelta(months=1))


def unit_of(name: str) -> str:
    """`week`, `month` or `quarter`, if a column's name says so."""
    words = " ".join(words_of(name))
    return next((unit for unit, pattern in _UNITS.items() if re.search(pattern, words)), "")


def is_date(cell: Cell, unit: str = "") -> bool:
    """Whether a cell is a date or a period under some convention."""
    return any(parse(cell, convention, unit) for convention in _CONVENTIONS)


def read_dates(cells: Sequence[Cell], places: Sequence[str], name: str, options: Options) -> tuple[list[Span], str]:
    """The spans of a named column under the one convention that it can have; and that, if there was a choice."""
    unit, conventions = unit_of(name), [options["dates"]] if options["dates"] else ["dmy", "mdy", "ymd"]
    if unit == "week" and "mmwr" in name.lower() and parse(cells[0], "mmwr", unit):
        conventions = ["mmwr"]
    elif "iso" not in name.lower():
        conventions.append("mmwr")
    tried = {each: [parse(cell, each, unit) for cell in cells] for each in conventions}
    valid = {each: list(filter(None, spans)) for each, spans in tried.items() if all(spans)}
    if not valid:
        best = min(tried, key=lambda each: tried[each].count(None))
        row = tried[best].index(None)
        fault = f"with the {_CONVENTIONS[best]}, as others are" if is_date(cells[row], unit) else "with its year"
        raise InputError(f"{places[row]}: {quote(cells[row])} is no date {fault}; write it as 2020-01-31 or 2020-W05")
    spans = next(iter(valid.values()))
    for row in [row for row, span in enumerate(spans) if bool(span.start.tzinfo) != bool(spans[0].start.tzinfo)][:1]:
        raise InputError(f"{places[row]}: dates with and without a time zone are mixed; give a zone to all, or to none")
    # A rare convention counts only if it brings the rows closer together, as weeks from Sunday may across a 53rd.
    is_dotted = all(re.search(r"\d\.\d+\.", str(cell)) for cell in cells)
    lengths = {each: max(spans).start - min(spans).start for each, spans in valid.items()}
    usual = [each for each in valid if each in (options["dates"], "dmy") or (each == "mdy" and not is_dotted)]
    rare = [each for each in valid if each not in usual and all(lengths[each] < lengths[other] for other in usual)]
    remaining = ["mmwr"] if rare == ["mmwr"] else usual + rare
    for first, second in itertools.combinations(remaining, 2):
        for row, (one, other) in enumerate(zip(valid[first], valid[second], strict=True)):
            if one != other:
                raise InputError(
                    f"{places[row]}: {quote(cells[row])} may be {one.start.date()} or {other.start.date()}; give "
                    f"{options.advice('dates', first, second)}"
                )
    return valid[remaining[0]], "" if tried.get("dmy") == tried.get("mdy") else remaining[0]
