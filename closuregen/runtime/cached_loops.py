"""Sparing a large cluster's module the seconds in which it would compile its own loops."""

import functools
from collections.abc import Callable
from types import FunctionType

from closuregen.kernels import cluster_loops


def lend_cached_loops(module: object) -> None:
    """Give a module the machine code that is kept on disk, if its loops are this release's, word for word."""
    cluster, ours = getattr(module, "_CLUSTER", None), (cluster_loops.fill_conditionals, cluster_loops.add_flows)
    if cluster is None or getattr(cluster, "loops", True):
        return
    if all(_are_same(getattr(module, f"_{each.__name__}", None), each) for each in ours):
        cluster.loops = list(map(_cached, ours))


def _are_same(theirs: object, ours: Callable[..., None]) -> bool:
    parts = ("co_code", "co_consts", "co_names")
    return isinstance(theirs, FunctionType) and all(
        getattr(theirs.__code__, part) == getattr(ours.__code__, part) for part in parts
    )


@functools.cache
def _cached(loop: Callable[..., None]) -> Callable[..., None]:
    from closuregen.groundwork.machine_code import cached

    return cached(loop)
