"""Refusing a derivation that is too large, before it is made."""

import math

from closuregen.groundwork.errors import LimitError

SMALLER = "take a smaller cluster, a lower degree or fewer states"


def check_count(who: str, count: int, limit: int, what: str = "equations", advice: str = "") -> None:
    """Raise a `LimitError` if `who` would have more than `limit` of something."""
    if count > limit:
        shown = f"{count:,}" if count < 10**18 else f"about 10^{math.log10(count):.0f}"
        raise LimitError(f"{who} would have {shown} {what}, and the limit is {limit:,}{advice and f'; {advice}'}")
