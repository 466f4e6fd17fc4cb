"""Following arrows between names."""

from collections.abc import Collection, Iterable


def downstream(states: Iterable[str], arrows: Collection[tuple[str, str]]) -> set[str]:
    """These states, and all to which arrows lead from them."""
    found = set(states)
    while more := {head for tail, head in arrows if tail in found} - found:
        found |= more
    return found
