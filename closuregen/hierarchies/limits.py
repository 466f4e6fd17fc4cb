"""Refusing a derivation that is too large, before it is made."""

import itertools
import math
from collections.abc import Iterable
from typing import TypeVar

from closuregen.groundwork.errors import LimitError

SMALLER = "take a smaller cluster, a lower degree or fewer states"
MAX_WAYS = 50_000

Item = TypeVar("Item")


def check_count(who: str, count: int, limit: int, what: str = "equations", advice: str = "") -> None:
    """Raise a `LimitError` if `who` would have more than `limit` of something."""
    if count > limit:
        shown = f"{count:,}" if count < 10**18 else f"about 10^{math.log10(count):.0f}"
        raise LimitError(f"{who} would have {shown} {what}, and the limit is {limit:,}{advice and f'; {advice}'}")


def within_limit(ways: Iterable[Item], what: str = "the cluster can change") -> list[Item]:
    """A list of moves, or of other ways to do something. Too many are refused before all are made."""
    found = list(itertools.islice(ways, MAX_WAYS + 1))
    if len(found) > MAX_WAYS:
        raise LimitError(f"{what} in more than the limit of {MAX_WAYS:,} ways; {SMALLER}")
    return found
