"""The largest graphs that are built or read."""

from closuregen.groundwork.errors import LimitError

MAX_NODES = 100_000_000
MAX_EDGES = 500_000_000
#: Edges in no order have to be sorted, which takes several times the memory of a lattice's.
MAX_IRREGULAR_EDGES = 100_000_000
MAX_DEGREE_PAIRS = 1_000_000


def check_limit(count: float, limit: int, things: str) -> None:
    """Refuse more than `limit` of something."""
    if count > limit:
        shown = f"{round(count):,}" if count < 1e18 else "over 10^18"
        raise LimitError(f"{shown} {things} are more than the limit of {limit:,}")
