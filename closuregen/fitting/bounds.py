"""What a user asks to fit, and within which bounds."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from closuregen.groundwork.errors import ParameterError, quote
from closuregen.groundwork.inputs import Number, number, one_or_many
from closuregen.groundwork.members import separated

#: The least and the greatest value, which are infinite where there is no bound.
Bounds = tuple[float, float]
#: Names, each perhaps with bounds as in `R0=1:2`; or by name, a pair of bounds or None.
Fitted = str | Iterable[str] | Mapping[str, Sequence[Number | None] | str | None]

UNBOUNDED = (-math.inf, math.inf)
MAX_FITTED = 30


def fitted_bounds(given: Fitted) -> dict[str, Bounds]:
    """The bounds of each name.

    >>> fitted_bounds("R0=1:2, gamma=0.1:"), fitted_bounds({"R0": (None, 2)})
    ({'R0': (1.0, 2.0), 'gamma': (0.1, inf)}, {'R0': (-inf, 2.0)})
    """
    if isinstance(given, Mapping):
        pairs = [(str(name).strip(), _bounds(str(name), ends)) for name, ends in given.items()]
    else:
        items = (item.partition("=") for text in one_or_many(given) for item in separated(str(text)) if item.strip())
        pairs = [(name.strip(), _bounds(name.strip(), ends if sign else None)) for name, sign, ends in items]
    if not 0 < len(found := by_name(pairs)) <= MAX_FITTED:
        raise ParameterError(f"name between 1 and {MAX_FITTED} parameters to fit, not {len(found)}")
    return found


def by_name(pairs: Iterable[tuple[str, Bounds]]) -> dict[str, Bounds]:
    """Each name once. One that is repeated must have the same bounds."""
    found: dict[str, Bounds] = {}
    for name, bounds in pairs:
        if not name or "," in name:
            raise ParameterError(f"bounds belong to one parameter, as in R0=1:2, not to {quote(name)}")
        if found.setdefault(name, bounds) != bounds:
            raise ParameterError(f"{name} is to be fitted twice, with different bounds")
    return found


def _bounds(name: str, given: object) -> Bounds:
    if given is None:
        return UNBOUNDED
    ends = given.split(":") if isinstance(given, str) else given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(ends, Sequence) or len(ends) != 2:
        raise ParameterError(
            f"give the bounds of {name} as {name}=LOW:HIGH (in Python, fit={{{name!r}: (low, high)}}), not as "
            f"{quote(given)}; a starting guess goes in --set"
        )
    low, high = (
        far if str(end).strip() in ("None", "", str(far)) else number(end, f"the {side} bound of {name}")
        for end, far, side in zip(ends, UNBOUNDED, ("lower", "upper"), strict=True)
    )
    if low >= high or math.isclose(low, high, rel_tol=1e-5):  # the search cannot move in less
        raise ParameterError(
            f"the lower bound of {name}, {low:g}, must be well below the upper one, {high:g}; to fix a value, use --set"
        )
    return low, high
