"""Dates as people write them. The order of day and month is decided for a whole column."""

import datetime
import itertools
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from closuregen.groundwork.errors import InputError, quote
from closuregen.io.tables.cells import Cell, Column, shown
from closuregen.io.tables.series_options import option

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

#: In English, German, French, Spanish, Italian, Portuguese and Dutch. Three letters or more stand for a name.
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
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:([ap])\.?m\.?)? ?(z|utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?)?"
_CLOCK_AT_END = re.compile(rf"(?:(?<=\d)t|,? (?:at )?){_CLOCK}$")
_COMPACT_CLOCK = re.compile(r"^(\d{8}t\d\d)(\d\d)(\d\d)?")
_WEEKDAY = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b[.,]? ?")
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b")


class Written(NamedTuple):
    """A date as it is written: its three fields, the orders that they may have, and its time of day."""

    fields: tuple[str, ...]
    orders: tuple[str, ...]
    clock: datetime.time = datetime.time()

    def date(self, order: str, century: int) -> datetime.datetime | None:
        """The date, if there is one. A year of two digits lies in the hundred years from `century`."""
        if order not in self.orders and len(self.orders) > 1:
            return None
        order = order if order in self.orders else self.orders[0]
        year, month, day = (self.fields[order.index(letter)] for letter in "ymd")
        if len(year) not in (2, 4) or max(len(month), len(day)) > 2:
            return None
        full = int(year) if len(year) == 4 else century + (int(year) - century) % 100
        try:
            return datetime.datetime.combine(datetime.date(full, int(month), int(day)), self.clock)
        except ValueError:
            return None


def is_clock(cell: Cell) -> bool:
    """Whether a cell is a time of day."""
    return isinstance(cell, str) and bool(re.fullmatch(_CLOCK, cell.lower()))


@lru_cache(maxsize=4096)
def written(cell: Cell) -> Written | None:
    """The parts of a cell that has the form of a date, whether or not the calendar has that day.

    >>> written("Sun, 22nd Jan 1978")[:2], written("2020-W05")[:2]
    ((('22', '1', '1978'), ('dmy',)), (('2020', '01', '27'), ('ymd',)))
    """
    text = shown(cell).lower()
    if len(text) > 60:
        return None
    if not text.isascii():
        text = "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
        text = re.sub("[年月]", "-", text).replace("日", "")
    text = _COMPACT_CLOCK.sub(lambda found: ":".join(filter(None, found.groups())), _WEEKDAY.sub("", text))
    try:
        clock = _CLOCK_AT_END.search(text)
        day = _day(text[: clock.start()] if clock else text)
        return day._replace(clock=_clock(clock)) if day and clock else day
    except ValueError:
        return None


def _clock(found: re.Match[str]) -> datetime.time:
    hour, minute, second, fraction, half, utc, sign, hours, minutes = found.groups("")
    offset = datetime.timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
    zone = datetime.timezone(-offset if sign == "-" else offset) if utc or sign else None
    full = int(hour) % 12 + 12 * (half == "p") if half and int(hour) <= 12 else int(hour)
    return datetime.time(full, int(minute), int(second or 0), int(fraction[:6].ljust(6, "0")), zone)


def _day(text: str) -> Written | None:
    if found := re.fullmatch(r"(\d{4})([-/.]) ?(\d\d?)\2 ?(\d\d?)\.?", text, re.ASCII):
        return Written(found.group(1, 3, 4), ("ymd",))
    if found := re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d\d|\d{4})", text, re.ASCII):
        return Written(found.group(1, 3, 4), ("dmy", "mdy") if len(found[4]) == 4 else tuple(ORDERS))
    if found := re.fullmatch(r"(1[5-9]\d\d|2[01]\d\d)(\d\d)(\d\d)", text):
        return Written(found.groups(), ("ymd",))
    if found := re.fullmatch(r"(\d{4})[- ]?w(\d\d?)(?:-?(\d))?", text):
        day = datetime.date.fromisocalendar(int(found[1]), int(found[2]), int(found[3] or 1))
        return Written(tuple(day.isoformat().split("-")), ("ymd",))
    if found := re.fullmatch(r"(\d{4})[- ]?q([1-4])", text):
        return Written((found[1], str(3 * int(found[2]) - 2), "1"), ("ymd",))
    if found := re.fullmatch(r"(\d{4})[-/m](\d\d?)", text):
        return Written((*found.groups(), "1"), ("ymd",))
    if found := re.fullmatch(r"(\d\d?(?=[-/])|\d\d)[-/.](1[5-9]\d\d|2[01]\d\d)", text):
        return Written(("1", *found.groups()), ("dmy",))
    return _day_by_name(_FILLER.sub(" ", text))


def _day_by_name(text: str) -> Written | None:
    parts = re.findall(r"[a-z]+|[0-9]+|[^-/., ]", text)
    names = [part for part in parts if not part.isdecimal()]
    if len(names) != 1 or not (month := _month(names[0])):
        return None
    fields = tuple(month if part == names[0] else part for part in parts)
    match "".join("m" if part == names[0] else "y" if len(part) == 4 else "n" for part in parts):
        case "nmy":
            return Written(fields, ("dmy",))
        case "nmn":
            return Written(fields, ("dmy", "ymd"))
        case "mny" | "mnn":
            return Written(fields, ("mdy",))
        case "ymn":
            return Written(fields, ("ymd",))
        case "my":
            return Written(("1", *fields), ("dmy",))
        case "ym":
            return Written((*fields, "1"), ("ymd",))
        case "mn":
            return Written(("1", *fields), ())
    return None


def _month(word: str) -> str | None:
    found = [month for month, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    return str(found[0]) if len(word) >= 3 and len(found) == 1 else None


def read_dates(column: Column, order: str | None, near: int | None = None) -> tuple[list[datetime.datetime], str]:
    """The dates of a column, and the order of their fields if there was a choice.

    A year of two digits is the nearest to the year `near`, or else lies at most five years ahead.
    """
    century = datetime.date.today().year - 94 if near is None else near - 50
    forms = []
    for cell, place in zip(column.cells, column.places, strict=True):
        if not (form := written(cell)):
            raise InputError(
                f"{place}: {quote(shown(cell))} in {column.name} is not a date, though others are; write it as they are"
            )
        forms.append(form)
    forms = _with_months_settled(forms, column)
    has_choice = any(len(form.orders) > 1 for form in forms)
    tried = {
        each: [form.date(each, century) for form in forms]
        for each in ([order] if order else ORDERS if has_choice else ["ymd"])
    }
    valid = {each: list(filter(None, dates)) for each, dates in tried.items() if all(dates)}
    if not valid:
        best = min(tried, key=lambda each: tried[each].count(None))
        row = tried[best].index(None)
        manner = f" with the {ORDERS[best]}" if len(forms[row].orders) > 1 else ""
        advice = "correct it" + (", or the option dates" if order and manner else "")
        if re.fullmatch(r"\d{4}-\d\d?", shown(column.cells[row])):
            advice += "; a week is written as 2020-W05"
        raise InputError(
            f"{column.places[row]}: {quote(shown(column.cells[row]))} in {column.name} is no day of the "
            f"calendar{manner}; {advice}"
        )
    _check_zones(forms, column)
    chosen = _choose(valid, column)
    return valid[chosen], chosen if has_choice else ""


def _with_months_settled(forms: list[Written], column: Column) -> list[Written]:
    """Take `Jan-20` for a month of 2020 if the months follow each other. Otherwise it is a day without a year."""
    rows = [row for row, form in enumerate(forms) if not form.orders]
    months = sorted({(12 * int(forms[row].fields[2]) + int(forms[row].fields[1])) % 1200 for row in rows})
    steps = [later - earlier for earlier, later in itertools.pairwise(months)]
    if rows and 2 * steps.count(1) <= len(steps):
        raise InputError(
            f"{column.places[rows[0]]}: {quote(column.cells[rows[0]])} in {column.name} needs a year of four digits"
        )
    return [form if form.orders else form._replace(orders=("dmy",)) for form in forms]


def _check_zones(forms: Sequence[Written], column: Column) -> None:
    for row, form in enumerate(forms):
        if (form.clock.tzinfo is None) != (forms[0].clock.tzinfo is None):
            raise InputError(
                f"{column.places[row]}: {column.name} mixes dates with and without a time zone, at "
                f"{quote(column.cells[row])}; give a zone to all, or to none"
            )


def _choose(valid: dict[str, list[datetime.datetime]], column: Column) -> str:
    """The one order that the column can have."""
    spans = {order: max(dates) - min(dates) for order, dates in valid.items()}
    orders = list(valid)
    # A year of two digits seldom comes first, and a month never does before a point.
    if any(spans[order] <= spans.get("ymd", spans[order]) for order in orders if order != "ymd"):
        orders = [order for order in orders if order != "ymd"]
    if "dmy" in orders and not any(re.match(r"\D*\d\d?[-/]\d", shown(cell)) for cell in column.cells):
        orders = [order for order in orders if order != "mdy"]
    for first, second in itertools.combinations(orders, 2):
        for row, (one, other) in enumerate(zip(valid[first], valid[second], strict=True)):
            if one != other:
                raise InputError(
                    f"{column.places[row]}: {quote(column.cells[row])} in {column.name} may be {one.date()} or "
                    f"{other.date()}; give {option('dates', first)} or dates={second}"
                )
    return orders[0]
