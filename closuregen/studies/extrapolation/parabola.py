"""The threshold of a lattice from a parabola in 1/n, through those of blocks whose sides n grow alike."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial

from closuregen.derivation.system import System
from closuregen.graphs import Lattice
from closuregen.groundwork.errors import ClosureError

_FAMILY = "such as cluster:2x2, cluster:3x3 and cluster:4x4"


def limit_of(sides: Sequence[float], values: Sequence[float], is_chain: bool) -> tuple[float, float]:
    """The parabola through the largest three at 1/n = 0, and its uncertainty."""
    value, line = (float(interpolant(sides[-count:], values[-count:])(0)) for count in (3, 2))
    if value * values[-1] <= 0:
        raise ClosureError(f"the parabola passes 0 on its way to {value:.3g}, so these clusters give no limit")
    steps = np.diff(values)
    if steps[-1] * steps[-2] < 0:
        raise ClosureError("the thresholds of the largest three clusters do not move one way, so they give no limit")
    # The two fits can agree by chance, so the extrapolated distance bounds the uncertainty too. On the chain the error
    # is a twentieth of that distance. Other lattices allow only small blocks, and it can exceed all of it, as for SIR.
    return value, max(abs(value - line), (0.1 if is_chain else 1.5) * abs(value - values[-1]), 1e-6 * abs(value))


def interpolant(sides: Sequence[float], values: Sequence[float]) -> Polynomial:
    """The polynomial in 1/n through these points."""
    return Polynomial.fit(1 / np.array(sides), values, len(sides) - 1)


def family_of(systems: Sequence[System]) -> dict[float, System]:
    """The systems by the mean side of their blocks, in rising order."""
    blocks: dict[tuple[int, ...], System] = {}
    for system in systems:
        if system.extent is None:
            raise ClosureError(f"cannot extrapolate: {system.closure} is not a block; take a family {_FAMILY}")
        blocks[tuple(sorted(system.extent))] = system
    if len(blocks) < 3:
        raise ClosureError(f"the parabola needs at least three sizes of cluster, {_FAMILY}, but got {len(blocks)}")
    ordered = sorted(blocks.items(), key=lambda block: sum(block[0]))
    for (small, first), (large, second) in pairwise(ordered):
        mixed = f"cannot extrapolate a mixed family: {first.closure} and {second.closure}"
        if first.closure.partition(":")[0] != second.closure.partition(":")[0]:
            raise ClosureError(f"{mixed} differ in the kind of closure")
        if len(small) != len(large) or len({b - a for a, b in zip(small, large, strict=True)}) > 1:
            raise ClosureError(
                f"{mixed} differ in shape. Every side must grow by the same amount, in a family {_FAMILY}"
            )
    extent, largest = ordered[-1]
    if isinstance(largest.graph, Lattice) and len(extent) < largest.graph.dimension:
        raise ClosureError(
            f"cannot extrapolate: {largest.closure} does not grow along every axis of {largest.graph.name}"
        )
    return {sum(extent) / len(extent): system for extent, system in ordered}
