"""What a user can say about a file, to settle a doubt."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from closuregen.groundwork.errors import InputError, quote, suggest
from closuregen.io.cells import as_cell

SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "space": " "}
_YES_OR_NO = ("yes", "no")
_OF_TABLES = {
    "sheet": (),
    "encoding": (),
    "separator": tuple(SEPARATORS),
    "header": _YES_OR_NO,
    "comments": _YES_OR_NO,
}
#: The keys that each flag takes, with their values; none stands for any text.
KEYS: dict[str, dict[str, tuple[str, ...]]] = {
    "--read": _OF_TABLES
    | {
        "format": ("edge-list", "matrix", "adjacency-list", "lgl"),
        "missing": (),
        "case": ("keep", "ignore"),
        "weight": (),
        "layer": (),
        "group": (),
        "node": (),
        "decimal": ("point", "comma"),
        "repeats": ("add", "max"),
        "diagonal": ("drop",),
    },
    "--read-data": _OF_TABLES
    | {
        "decimal": ("point", "comma"),
        "dates": ("dmy", "mdy", "ymd"),
        "origin": (),
        "periods": ("start", "end"),
        "skipped": ("unknown", "zero", "carried"),
        "repeats": ("replicates", "add"),
        "negative": ("gap", "keep"),
    },
    "--read-nodes": _OF_TABLES,
    "--read-set": _OF_TABLES
    | {"decimal": ("point", "comma"), "dates": ("dmy", "mdy", "ymd"), "origin": (), "time": (), "labels": ("ignore",)},
}
_IN_PYTHON = {"--read": "{}={!r}", "--read-data": "read={{{!r}: {!r}}}"}
_IN_PYTHON |= dict.fromkeys(["--read-nodes", "--read-set"], "(path, {{{!r}: {!r}}})")
_SYNONYMS = {"true": "yes", "1": "yes", "false": "no", "0": "no", ".": "point"} | {v: k for k, v in SEPARATORS.items()}


@dataclass(frozen=True)
class Options:
    """The checked values of one flag's keys. `options[key]` is empty for one that was not given."""

    flag: str
    given: Mapping[str, str]

    @classmethod
    def of(cls, flag: str, values: Mapping[str, Any] | None) -> "Options":
        """From a user's own values, which may all be text."""
        if not isinstance(values, Mapping | None):
            raise InputError(f"give the options for reading by name, in a dict, not as {quote(values)}")
        given = {}
        for key, value in (values or {}).items():
            if (choices := KEYS[flag].get(key)) is None:
                raise InputError(f"unknown option {quote(key)} for {flag}{suggest(str(key), KEYS[flag])}")
            if value is None:
                continue
            spelt = str(value).lower()
            given[key] = _SYNONYMS.get(spelt, spelt.strip()) if choices else str(as_cell(value))
            if choices and given[key] not in choices:
                raise InputError(f"{key} is {' or '.join(choices)}, not {quote(value)}")
        return cls(flag, given)

    def __getitem__(self, key: str) -> str:
        return self.given.get(key, "")

    @property
    def are_for_parameters(self) -> bool:
        """Whether the table gives a parameter's values, which may begin before a run, and is no data."""
        return self.flag == "--read-set"

    def advice(self, key: str, *values: object) -> str:
        """How to give an option, for a message. Without values, it lists them all.

        >>> print(Options.of("--read", {}).advice("header"))
        --read header=yes or header=no (in Python, header='yes')
        """
        texts = list(map(str, values or KEYS[self.flag][key]))
        choices = " or ".join(f"{key}={text}" if " " not in text else f"'{key}={text}'" for text in texts)
        return f"{self.flag} {choices} (in Python, {_IN_PYTHON[self.flag].format(key, texts[0])})"
