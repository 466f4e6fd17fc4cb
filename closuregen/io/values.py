"""The values that a user gives by name: a family's from a table or an array, and a parameter's from a table in time."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from closuregen.groundwork.errors import InputError, ParameterError, note
from closuregen.groundwork.files import in_file, is_file
from closuregen.groundwork.inputs import under_known_names
from closuregen.groundwork.members import Axes, axes_of, families, member, position
from closuregen.groundwork.stepwise import Stepwise, date_of_origin


def by_member(
    given: Mapping[str, Any] | None, known: Sequence[str], kind: str, axes: Mapping[str, Axes] | None = None
) -> dict[str, Any]:
    """What a user gave, under the `known` names, with each family's members in its place.

    One number serves all of a family of parameters. A member that is named by itself wins over its family.

    >>> by_member({"r": [1, 2], "r[b]": "5"}, ["q", "r[a]", "r[b]"], "parameter")
    {'r[a]': 1.0, 'r[b]': '5'}
    """
    members = families(known)
    named = under_known_names(given, dict.fromkeys([*known, *members]), kind)
    found: dict[str, Any] = {}
    for family in [name for name in named if name in members]:
        own = [name for name in members[family] if name not in named]
        found |= _of_family(family, named.pop(family), own, (axes or axes_of(known))[family], kind, members[family])
    return found | named


def tables_in_time(given: Mapping[str, Any], known: Sequence[str]) -> dict[str, Stepwise]:
    """Those of the `known` parameters that are given as a table of times and values, in any of its forms."""
    return {
        name: value if isinstance(value, Stepwise) else _stepwise(name, value)
        for name, value in given.items()
        if name in known and (isinstance(value, Stepwise | Mapping) or _file(value) or _has_rows(value))
    }


def _has_rows(value: Any) -> bool:
    """Whether it is more than one number or a plain list of them."""
    is_pandas = hasattr(value, "to_frame") or hasattr(value, "columns")
    return is_pandas or not (_is_single(value) or all(map(_is_single, value)))


def _is_single(value: Any) -> bool:
    return isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0


def _file(value: Any) -> tuple[str, Any] | None:
    """The path in a value, and the options for reading it."""
    path, read = (
        value if isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], Mapping) else (value, {})
    )
    is_text = isinstance(path, str) and not re.fullmatch(r"[-+\d./eE ]*", path)
    if isinstance(path, os.PathLike) or (is_text and (is_file(path) or re.search(r"\.[A-Za-z]\w+$", path))):
        return os.path.expanduser(path), read
    return None


def _of_family(
    family: str, value: Any, members: Sequence[str], axes: Axes, kind: str, used: Sequence[str]
) -> dict[str, Any]:
    """The value of each of the `members`. A dict may leave some out."""
    from closuregen.io.family_table import labelled, read_family

    if file := _file(value):
        table = read_family(*file, family, axes, members)
    elif isinstance(value, Mapping) or hasattr(value, "to_frame") or hasattr(value, "columns"):
        with in_file(f"the values of {family}", InputError):
            table = labelled(value, family, axes, () if isinstance(value, Mapping) else members)
    elif _is_single(value):
        if kind != "parameter":
            raise ParameterError(
                f"{family} is a family, and one number does not say how its members share it; name those, as in "
                f"{used[0]}={value}, or give a table of labels and values"
            )
        return dict.fromkeys(members, value)
    else:
        table = _array(family, value, axes)
    if table.size > len(used) and table.ndim == len(axes):
        unread = (
            member(family, [axis[i] for axis, i in zip(axes, at, strict=True)]) for at in np.argwhere(table == table)
        )
        if listed := sorted(set(unread) - set(used)):
            note(f"the model does not read {', '.join(listed[:3])}{', ...' * (len(listed) > 3)}")
    entries = {name: table[position(name, {family: axes})] for name in members}
    return {name: x.tolist() for name, x in entries.items() if not (isinstance(value, Mapping) and np.isnan(x))}


def _array(family: str, value: Any, axes: Axes) -> np.ndarray:
    """A last further axis is a batch."""
    shape = tuple(map(len, axes))
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ParameterError(f"the values of {family} must be numbers in the shape {shape}") from None
    if shape not in (array.shape, array.shape[:-1]):
        labels = " by ".join(", ".join(axis if len(axis) < 7 else (*axis[:2], "...", axis[-1])) for axis in axes)
        raise ParameterError(f"{family} has the shape {shape}, for {labels}; its values have the shape {array.shape}")
    return array


def _stepwise(name: str, value: Any) -> Stepwise:
    from closuregen.io.series.reading import Request, read_series

    data, read = _file(value) or (value, {})
    origin = None
    if isinstance(data, Mapping) and all(map(_is_single, data.values())):
        data = list(data), list(data.values())
    elif isinstance(data, Mapping) and data.keys() - {"origin"} == {"times", "values"}:  # as a result's JSON has it
        data, origin = (data["times"], data["values"]), date_of_origin(data)
    with in_file(f"the table of {name}", InputError):
        series = read_series(data, Request([name], read.get("time"), takes_any_name=True), read, "--read-set")
    times, values = series.times, series.values[name]
    for row in np.flatnonzero(np.isnan(values))[:1]:
        raise ParameterError(f"{series.places[row]}: {name} has no value; give one, or delete the row")
    for row in np.flatnonzero((np.diff(times) == 0) & (np.diff(values) != 0))[:1]:
        raise ParameterError(f"{series.places[row + 1]}: {name} has a second value for the same time")
    return Stepwise(times, values, origin or series.origin, bool(origin or read.get("origin")))
