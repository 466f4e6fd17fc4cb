"""Checking the numbers that a run starts from: parameters and times."""

import math
import os
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence, Sized
from itertools import islice
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import LimitError, ParameterError, note, quote, suggest
from closuregen.groundwork.files import is_file, plain
from closuregen.groundwork.members import families, parts
from closuregen.groundwork.stepwise import Stepwise

#: A number, or text that `number` can read.
Number = SupportsFloat | str
#: One number or several.
Numbers = Number | Iterable[Number]
#: Parameters or densities, by name.
NamedNumbers = Mapping[str, Number]

MAX_TIMES = 1_000_000

#: What `generic` leaves as symbols, in the order in which they follow a model's own parameters.
GRAPH_SYMBOLS = ("k", "theta", "alpha_1", "alpha_2", "gamma_2", "gamma_3", "squares")


def number(value: object, what: str) -> float:
    """A finite float from a number, or from text such as `0.5`, `1e-3` or `2/5`."""
    try:
        if isinstance(value, str):
            top, slash, bottom = plain(value).partition("/")
            result = float(top) / float(bottom) if slash else float(top)
        else:
            result = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, ZeroDivisionError, OverflowError):
        raise ParameterError(f"{what} must be a number, such as 0.5 or 2/5, not {quote(value)}") from None
    if not math.isfinite(result):
        raise ParameterError(f"{what} must be a finite number, not {quote(value)}")
    return result


def positive_number(value: object, what: str) -> float:
    """A `number` above 0."""
    if (checked := number(value, what)) <= 0:
        raise ParameterError(f"{what} must be positive, not {checked:g}")
    return checked


def whole_number(value: object, what: str, least: int = 1) -> int:
    """An integer of at least `least`. It may be given as a float, such as 1e6."""
    exact = int(value) if isinstance(value, int | np.integer) else number(value, what)
    if isinstance(value, bool) or exact < least or exact != int(exact):
        raise ParameterError(f"{what} must be a whole number of at least {least}, not {quote(value)}")
    return int(exact)


def one_or_many(given: Any) -> list[Any]:
    """The entries of an argument that takes one thing or several.

    >>> one_or_many("pair"), one_or_many(("pair", "kirkwood"))
    (['pair'], ['pair', 'kirkwood'])
    """
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def spelt_out(name: str) -> str:
    """A name with its Greek letters spelt out, so that `β` and `beta` compare equal.

    >>> spelt_out("λ_1")
    'lambda_1'
    """

    def spell(letter: str) -> str:
        words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
        if words[:1] != ["GREEK"] or len(words) != 4 or words[2] != "LETTER":
            return letter
        return words[3].lower() if words[1] == "SMALL" else words[3].capitalize()

    return "".join(map(spell, unicodedata.normalize("NFKC", name)))


def known_name(name: object, known: Collection[str], kind: str) -> str:
    """The entry of `known` that `name` means. `beta` finds `β` and the reverse, unless both are there."""
    name = str(name)
    if name in known:
        return name
    alike = [entry for entry in known if spelt_out(entry) == spelt_out(name.replace(" ", "") if "[" in name else name)]
    if len(alike) == 1:
        return alike[0]
    if own := families(known).get(name):
        raise ParameterError(f"{name} is a family; name one member here, such as {own[0]}")
    raise ParameterError(f"unknown {kind} {quote(name)}{suggest(name, [*families(known), *known])}")


def name_or_family(name: object, known: Sequence[str], kind: str) -> str:
    """The same, where a family will do."""
    return known_name(name, [*known, *families(known)], kind)


def members_of(name: object, known: Sequence[str], kind: str) -> list[str]:
    """The entry that `name` means, or all the members of that family."""
    return families(known).get(name := name_or_family(name, known, kind), [name])


def under_known_names(given: Mapping[str, Any] | None, known: Collection[str], kind: str) -> dict[str, Any]:
    """What a user gave, with each value under its entry of `known`."""
    if not isinstance(given, Mapping | None):
        raise ParameterError(f"give each {kind} by name, in a dict, not as {quote(given)}")
    named: dict[str, Any] = {}
    for key, value in (given or {}).items():
        if (name := known_name(key, known, kind)) in named:
            raise ParameterError(f"{kind} {name!r} is given twice")
        named[name] = value
    return named


def by_name(given: Mapping[str, object] | None, known: Sequence[str], kind: str) -> dict[str, float]:
    """The same, where each value must be one number."""
    values: dict[str, float] = {}
    for name, value in under_known_names(given, known, kind).items():
        if (
            hasattr(value, "keys")
            or isinstance(value, tuple | os.PathLike | Stepwise)
            or (isinstance(value, str) and is_file(value) and value[-1].isalpha())
        ):
            raise ParameterError(
                f"{kind} {name!r} must be one number here. A table in time serves solve, simulate, compare and fit"
            )
        values[name] = number(value, f"the value for {kind} {name!r}")
    return values


def parameter_values(
    names: Sequence[str],
    defaults: Mapping[str, SupportsFloat],
    given: Mapping[str, object] | None,
    free: Iterable[str] = (),
) -> dict[str, float]:
    """A value for each name, in the order of `names`, except for those in `free`, which the caller varies.

    One called `pi` is π, unless it is given or has a default of its own.

    >>> parameter_values(("beta", "gamma"), {"gamma": 1}, {"beta": "2/5"})
    {'beta': 0.4, 'gamma': 1.0}
    """
    values = {name: float(value) for name, value in defaults.items()} | by_name(given, names, "parameter")
    varied = set(free)
    needed = [name for name in names if name not in varied]
    if "pi" in needed and "pi" not in values:
        values["pi"] = math.pi
        note("pi is taken to be 3.14159..., its default; --set changes that")
    if missing := [name for name in needed if name not in values]:
        lacking = {family: own for family, own in families(missing).items() if own == families(needed)[family]}
        missing = list(dict.fromkeys(head if (head := parts(name)[0]) in lacking else name for name in missing))
        raise ParameterError(
            f"no value for {', '.join(map(repr, missing))}; give one with --set {missing[0]}=... "
            f"(in Python, parameters={{{missing[0]!r}: ...}})"
        )
    return {name: values[name] for name in needed}


def output_times(times: Iterable[float]) -> NDArray[np.float64]:
    """The times at which to report. They rise, and the process starts at 0 whatever the first of them is."""
    if isinstance(times, str) or not isinstance(times, Iterable):
        raise ParameterError(f"times must be a sequence, such as range(101), not {quote(times)}")
    listed = times if isinstance(times, Sized) else list(islice(times, MAX_TIMES + 1))
    if len(listed) > MAX_TIMES:
        raise LimitError(f"more than the limit of {MAX_TIMES:,} output times were asked for")
    try:
        values = np.array(listed, dtype=float)
    except (TypeError, ValueError):
        raise ParameterError("times must be a sequence of numbers") from None
    if values.ndim != 1 or not values.size:
        raise ParameterError("times must be a flat sequence with at least one entry")
    if not np.isfinite(values).all() or values[0] < 0 or (values[1:] <= values[:-1]).any():
        raise ParameterError("times must be finite, not negative, and strictly increasing")
    return values
