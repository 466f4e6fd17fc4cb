"""The names of a family's members, such as `S[young]` and `C[young,old]`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: One value of an index: `young`, `3`, `0-4` or `75+`.
LABEL = r"[\w.+-]+"
#: What follows the family's name, or nothing.
SUBSCRIPT = rf"(?:\[{LABEL}(?:,{LABEL})*\])?"

#: For each place in a family's brackets, the labels that it takes, in order.
Axes = tuple[tuple[str, ...], ...]


def member(family: str, labels: Sequence[str]) -> str:
    """The name of one member."""
    return f"{family}[{','.join(labels)}]"


def parts(name: str) -> tuple[str, tuple[str, ...]]:
    """A member's family and labels. A plain name has none.

    >>> parts("C[young,old]"), parts("beta")
    (('C', ('young', 'old')), ('beta', ()))
    """
    family, bracket, labels = name.partition("[")
    return family, tuple(labels.removesuffix("]").split(",")) if bracket else ()


def families(names: Iterable[str]) -> dict[str, list[str]]:
    """The members of each family among some names."""
    found: dict[str, list[str]] = {}
    for name in names:
        if "[" in name:
            found.setdefault(parts(name)[0], []).append(name)
    return found


def family_totals(values: Mapping[str, Any]) -> dict[str, Any]:
    """For each family, the sum of its members' values."""
    return {family: sum(values[name] for name in own) for family, own in families(values).items()}


def total_of(values: Mapping[str, Any], name: str) -> Any:
    """The value of a member, or the sum of those of a family."""
    return values[name] if name in values else family_totals(values)[name]


def axes_of(names: Iterable[str]) -> dict[str, Axes]:
    """The axes of each family, with the labels in the order in which its members have them."""
    columns = {family: zip(*(parts(each)[1] for each in own), strict=True) for family, own in families(names).items()}
    return {family: tuple(tuple(dict.fromkeys(labels)) for labels in own) for family, own in columns.items()}


def position(name: str, axes: Mapping[str, Axes]) -> tuple[int, ...]:
    """Where a member stands in its family's array."""
    family, labels = parts(name)
    return tuple(axis.index(label) for axis, label in zip(axes[family], labels, strict=True))


def member_rows(names: Sequence[str], axes: Mapping[str, Axes]) -> dict[str, NDArray[np.intp]]:
    """For each plain name its place among the names; and for each family an array of those of its members.

    A member that is not among the names gets the place of another.

    >>> member_rows(["q", "r[a]", "r[c]"], {"r": (("a", "b", "c"),)})
    {'q': array(0), 'r': array([1, 1, 2])}
    """
    rows: dict[str, NDArray[np.intp]] = {}
    for at, name in enumerate(names):
        family, labels = parts(name)
        own = rows.setdefault(family, np.full(tuple(map(len, axes[family])) if labels else (), at))
        own[position(name, axes) if labels else ()] = at
    return rows


def separated(text: str, marks: str = ",") -> list[str]:
    """The parts of a text between marks that lie outside any brackets.

    >>> separated("q=1,C[young, old]=2")
    ['q=1', 'C[young, old]=2']
    """
    found, depth, start = [], 0, 0
    for match in re.finditer(rf"([\[(])|([\])])|[{marks}]", text):
        depth = max(depth + bool(match[1]) - bool(match[2]), 0)
        if not (depth or match[2]):
            found.append(text[start : match.start()])
            start = match.end()
    return [*found, text[start:]]
