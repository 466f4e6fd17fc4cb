"""What a user can say about a network file, to settle a doubt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from closuregen.groundwork.errors import GraphError, quote, suggest

Columns = str | Sequence[int | str] | None

FORMATS = ("edge-list", "adjacency-list", "lgl")


@dataclass(frozen=True)
class Choices:
    """The arguments of `read_network`, checked. None, or no columns, leaves the choice to the reader."""

    columns: tuple[str, ...] = ()
    header: bool | None = None
    missing: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    format: str | None = None

    @classmethod
    def of(cls, columns: Columns, options: Mapping[str, Any]) -> "Choices":
        """From a user's own values, which may all be text."""
        known = [each.name for each in fields(cls)[1:]]
        given = {key: str(value) for key, value in options.items() if value is not None}
        for key in given.keys() - known:
            raise GraphError(f"unknown option {quote(key)} for a network file{suggest(key, known)}")
        if given.get("format", FORMATS[0]) not in FORMATS:
            raise GraphError(f"no format needs the name {quote(given['format'])}{suggest(given['format'], FORMATS)}")
        answers = {"yes": True, "true": True, "no": False, "false": False, "": None}
        if (header := given.pop("header", "").lower()) not in answers:
            raise GraphError(f"header is yes or no, not {quote(header)}")
        entries = () if columns is None else columns.split(",") if isinstance(columns, str) else columns
        if columns is not None and (not isinstance(entries, Sequence) or len(entries) not in (2, 3)):
            raise GraphError(f"give two columns, by number or name, such as 2,3 or source,target, not {quote(columns)}")
        return cls(tuple(str(entry).strip() for entry in entries), answers[header], **given)

    @property
    def ignores_weights(self) -> bool:
        return len(self.columns) == 3 and self.columns[2].lower() == "none"

    @property
    def options(self) -> tuple[str, ...]:
        """All but the columns, as `--read` takes them."""
        values = {each.name: getattr(self, each.name) for each in fields(self)[1:]}
        values["header"] = {True: "yes", False: "no", None: None}[self.header]
        return tuple(f"{key}={value}" for key, value in values.items() if value is not None)
