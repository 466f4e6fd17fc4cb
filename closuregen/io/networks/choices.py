"""What a user can say about a network file, to settle a doubt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from closuregen.groundwork.errors import GraphError, quote, suggest
from closuregen.io.networks.records import Keeping

Columns = str | Sequence[int | str] | None

FORMATS = ("edge-list", "adjacency-list", "lgl")
_ANSWERS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False, "": None}
_OF_WEIGHTS = {"repeats": ("add", "max"), "decimal": ("point", "comma")}


@dataclass(frozen=True)
class Choices:
    """The arguments of `read_network`, checked. None, or no columns, leaves the choice to the reader."""

    columns: tuple[str, ...] = ()
    header: bool | None = None
    missing: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    format: str | None = None
    repeats: str | None = None
    decimal: str | None = None
    weighted: bool = False
    directed: bool = False

    @classmethod
    def of(cls, columns: Columns, options: Mapping[str, Any]) -> "Choices":
        """From a user's own values, which may all be text."""
        known = [each.name for each in fields(cls)[1:]]
        given = {key: str(value) for key, value in options.items() if value is not None}
        for key in given.keys() - known:
            raise GraphError(f"unknown option {quote(key)} for a network file{suggest(key, known)}")
        if given.get("format", FORMATS[0]) not in FORMATS:
            raise GraphError(f"no format needs the name {quote(given['format'])}{suggest(given['format'], FORMATS)}")
        header, weighted, directed = (_answer(key, given.pop(key, "")) for key in ("header", "weighted", "directed"))
        for key in sorted(given.keys() & _OF_WEIGHTS.keys()):
            if given[key] not in _OF_WEIGHTS[key]:
                raise GraphError(f"{key} is {' or '.join(_OF_WEIGHTS[key])}, not {quote(given[key])}")
            if not weighted:
                raise GraphError(f"{key} says how to read the weights, and needs --weighted")
        entries = () if columns is None else columns.split(",") if isinstance(columns, str) else columns
        if columns is not None and (not isinstance(entries, Sequence) or len(entries) not in (2, 3)):
            raise GraphError(f"give two columns, by number or name, such as 2,3 or source,target, not {quote(columns)}")
        chosen = tuple(str(entry).strip() for entry in entries)
        return cls(chosen, header, **given, weighted=bool(weighted), directed=bool(directed))

    @property
    def ignores_weights(self) -> bool:
        return len(self.columns) == 3 and self.columns[2].lower() == "none"

    @property
    def keeping(self) -> Keeping:
        return Keeping(self.weighted, self.directed, self.repeats, self.decimal, self.ignores_weights)

    @property
    def options(self) -> tuple[str, ...]:
        """All but the columns and the two flags, as `--read` takes them."""
        values = {each.name: getattr(self, each.name) for each in fields(self)[1:-2]}
        values["header"] = {True: "yes", False: "no", None: None}[self.header]
        return tuple(f"{key}={value}" for key, value in values.items() if value is not None)


def _answer(key: str, text: str) -> bool | None:
    if text.lower() not in _ANSWERS:
        raise GraphError(f"{key} is yes or no, not {quote(text.lower())}")
    return _ANSWERS[text.lower()]
