"""Checking the numbers that a run starts from: parameters, initial densities and times."""

import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence, Sized
from itertools import islice
from typing import SupportsFloat

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import LimitError, ParameterError, note, quote, suggest, warn
from closuregen.groundwork.files import plain

#: A number, or text that `number` can read.
Number = SupportsFloat | str
#: One number or several.
Numbers = Number | Iterable[Number]
#: Parameters or densities, by name.
NamedNumbers = Mapping[str, Number]

DEFAULT_SEED_DENSITY = 0.01
MAX_TIMES = 1_000_000

#: What `generic` leaves as symbols, in the order in which they follow a model's own parameters.
GRAPH_SYMBOLS = ("k", "theta", "alpha_1", "alpha_2", "gamma_2", "gamma_3")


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


def whole_number(value: object, what: str, least: int = 1) -> int:
    """An integer of at least `least`. It may be given as a float, such as 1e6."""
    exact = int(value) if isinstance(value, int | np.integer) else number(value, what)
    if isinstance(value, bool) or exact < least or exact != int(exact):
        raise ParameterError(f"{what} must be a whole number of at least {least}, not {quote(value)}")
    return int(exact)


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


def known_name(name: object, known: Sequence[str], kind: str) -> str:
    """The entry of `known` that `name` means. `beta` finds `β` and the reverse, unless both are there."""
    name = str(name)
    if name in known:
        return name
    alike = [entry for entry in known if spelt_out(entry) == spelt_out(name)]
    if len(alike) == 1:
        return alike[0]
    raise ParameterError(f"unknown {kind} {quote(name)}{suggest(name, known)}")


def by_name(given: Mapping[str, object] | None, known: Sequence[str], kind: str) -> dict[str, float]:
    """The numbers that a user gave, each under its entry of `known`."""
    if given is not None and not isinstance(given, Mapping):
        raise ParameterError(f"give each {kind} by name, in a dict, not as {quote(given)}")
    values: dict[str, float] = {}
    for key, value in (given or {}).items():
        name = known_name(key, known, kind)
        if name in values:
            raise ParameterError(f"{kind} {name!r} is given twice")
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
        raise ParameterError(
            f"no value for {', '.join(map(repr, missing))}; give one with --set {missing[0]}=... "
            f"(in Python, parameters={{{missing[0]!r}: ...}})"
        )
    return {name: values[name] for name in needed}


def initial_densities(states: Sequence[str], given: Mapping[str, object] | None) -> dict[str, float]:
    """The density of every state. The first takes what is left; by default the second has 1%.

    >>> initial_densities(("S", "I", "R"), {"I": 0.25})
    {'S': 0.75, 'I': 0.25, 'R': 0.0}
    """
    values = by_name(given, states, "state") or {states[1]: DEFAULT_SEED_DENSITY}
    for state, value in values.items():
        if not 0 <= value <= 1:
            raise ParameterError(f"the initial density of {state!r} must lie between 0 and 1, not {value:g}")
    total = math.fsum(values.values())
    if total > 1 + 1e-12:
        raise ParameterError(f"the initial densities sum to {total:.12g}, which is above 1")
    if states[0] in values and total < 1 - 1e-12:
        raise ParameterError(
            f"the initial densities sum to {total:.12g}, not 1; leave {states[0]!r} out and it takes the rest"
        )
    values.setdefault(states[0], max(1 - total, 0.0))
    return {state: values.get(state, 0.0) for state in states}


def case_counts(states: Sequence[str], cases: Mapping[str, object], nodes: int) -> dict[str, int]:
    """The number of nodes in every state, from whole numbers or their texts. The first state takes the rest.

    >>> case_counts(("S", "I", "R"), {"I": "5"}, 100)
    {'S': 95, 'I': 5, 'R': 0}
    """
    if not isinstance(cases, Mapping):
        raise ParameterError(f"give the cases by state, in a dict such as {{{states[-1]!r}: 5}}, not as {quote(cases)}")
    counts: dict[str, int] = {}
    for name, value in cases.items():
        if (state := known_name(name, states, "state")) in counts:
            raise ParameterError(f"state {state!r} is given twice")
        counts[state] = whole_number(value, f"the number of nodes in state {state!r}", least=0)
    if (total := sum(counts.values())) > nodes:
        raise ParameterError(f"the cases add up to {total:,}, which is more than the {nodes:,} nodes")
    if states[0] in counts and total < nodes:
        raise ParameterError(
            f"the cases add up to {total:,}, not {nodes:,} nodes; leave {states[0]!r} out and it takes the rest"
        )
    counts.setdefault(states[0], nodes - total)
    return {state: counts.get(state, 0) for state in states}


def announce_default_start(states: Sequence[str], doubt: str) -> None:
    """Say that the default initial densities are used: as a warning if `doubt` gives a reason against them."""
    start = f"{states[0]} = {1 - DEFAULT_SEED_DENSITY:g}, {states[1]} = {DEFAULT_SEED_DENSITY:g}"
    if doubt:
        warn(
            f"the default start is {start}, but {doubt}; give the densities that you mean with --initial "
            "(in Python, initial={...})"
        )
    else:
        note(f"started from {start}, the default; --initial changes that")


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
    if not np.isfinite(values).all() or values[0] < 0 or (np.diff(values) <= 0).any():
        raise ParameterError("times must be finite, not negative, and strictly increasing")
    return values
