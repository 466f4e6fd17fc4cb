"""What a user can say about a time series, to settle a doubt."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

from closuregen.groundwork.errors import InputError, quote, suggest
from closuregen.io.tables.cells import Cell, as_cell

_CHOICES = {"dates": ("dmy", "mdy", "ymd"), "decimal": ("point", "comma")}
_MARKS = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class Options:
    """The options of `read_series`, checked. None leaves the choice to the reader."""

    sheet: str | None = None
    encoding: str | None = None
    dates: str | None = None
    decimal: str | None = None
    origin: Cell | None = None

    @classmethod
    def of(cls, options: Mapping[str, object] | None) -> "Options":
        """From a user's own values, which may all be text."""
        if options is not None and not isinstance(options, Mapping):
            raise InputError(f"give the options for reading the data by name, in a dict, not as {quote(options)}")
        known = [each.name for each in fields(cls)]
        for key in options or {}:
            if key not in known:
                raise InputError(f"unknown option {quote(key)} for reading the data{suggest(str(key), known)}")
        given = {key: value for key, value in (options or {}).items() if value is not None}
        origin = as_cell(given.pop("origin")) if "origin" in given else None
        texts = {key: str(value) for key, value in given.items()}
        for key in texts.keys() & _CHOICES.keys():
            choice, choices = _MARKS.get(texts[key], texts[key].strip().lower()), _CHOICES[key]
            if choice not in choices:
                raise InputError(f"{key} is {', '.join(choices[:-1])} or {choices[-1]}, not {quote(texts[key])}")
            texts[key] = choice
        return cls(**texts, origin=origin)


def option(key: str, value: str) -> str:
    """How to give an option, for a message.

    >>> print(option("dates", "dmy"))
    --read-data dates=dmy (in Python, read={'dates': 'dmy'})
    """
    return f"--read-data {key}={value} (in Python, read={{{key!r}: {value!r}}})"
