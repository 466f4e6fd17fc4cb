"""Following arrows between names."""

import functools
from collections.abc import Collection, Iterable


def downstream(states: Iterable[str], arrows: Collection[tuple[str, str]]) -> set[str]:
    """These states, and all to which arrows lead from them."""
    found, heads = set(states), _heads(frozenset(arrows))
    more = found
    while more := set[str]().union(*(heads.get(tail, ()) for tail in more)) - found:
        found |= more
    return found


@functools.lru_cache(maxsize=8)
def _heads(arrows: frozenset[tuple[str, str]]) -> dict[str, set[str]]:
    heads: dict[str, set[str]] = {}
    for tail, head in arrows:
        heads.setdefault(tail, set()).add(head)
    return heads
