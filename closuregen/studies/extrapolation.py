"""The threshold of the lattice itself, from those of a family of growing clusters."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial import Polynomial

from closuregen.closures.system import System
from closuregen.groundwork.errors import ClosureError, InputError, quote, warn
from closuregen.groundwork.inputs import NamedNumbers
from closuregen.groundwork.results import Result, Table
from closuregen.runtime.bifurcations.thresholds import Threshold, first_threshold

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAMILY = "such as cluster:2x2, cluster:3x3 and cluster:4x4"


@dataclass(frozen=True)
class Extrapolation(Result):
    """The limit of the invasion thresholds of ever larger clusters.

    Attributes
    ----------
    value
        The parabola in 1/n through the three largest clusters, at 1/n = 0.
    uncertainty
        Its distance from the straight line through the largest two. It is at least a tenth of its distance from the
        largest cluster on a chain, and one and a half times that distance on other lattices. The error is
        systematic, so this is an estimate of its size, not a standard deviation.
    sides, thresholds
        Each cluster's n, which is the mean of its sides, and its threshold, from the smallest to the largest.
    """

    value: float
    uncertainty: float
    sides: tuple[float, ...]
    thresholds: tuple[Threshold, ...]

    def to_dict(self) -> dict[str, Any]:
        return {
            "extrapolated": self.value,
            "uncertainty": self.uncertainty,
            "thresholds": [found.to_dict() for found in self.thresholds],
        }

    def table(self) -> Table:
        rows = [(found.closure, found.parameter, found.invasion, None) for found in self.thresholds]
        limit = ("extrapolated", self.thresholds[0].parameter, self.value, float(f"{self.uncertainty:.2g}"))
        return Table(("closure", "parameter", "invasion", "uncertainty"), [*rows, limit])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the thresholds against 1/n, with the parabola and its limit."""
        from closuregen.groundwork import plotting

        ax = plotting.axes(ax)
        values = _invasions(self.thresholds)
        line = np.linspace(0, 1 / self.sides[-3], 50)
        ax.plot(line, _interpolant(self.sides[-3:], values[-3:])(line), "--", color=plotting.colour(0), linewidth=1)
        ax.plot(1 / np.array(self.sides), values, "o", color=plotting.colour(0), label="clusters")
        limit = f"extrapolated: {self.value:.4g} ± {self.uncertainty:.2g}"
        ax.errorbar(0, self.value, self.uncertainty, fmt="s", color=plotting.colour(1), capsize=3, label=limit)
        ax.set(xlabel="1 / side of the cluster", ylabel=plotting.label(f"threshold in {self.thresholds[0].parameter}"))
        ax.legend(frameon=False)
        return ax


def extrapolate(
    systems: Iterable[System],
    vary: str,
    *,
    parameters: NamedNumbers | None = None,
    initial: NamedNumbers | None = None,
    invader: str | None = None,
) -> Extrapolation:
    """Extrapolate the invasion thresholds of a family of blocks to an infinite one.

    Parameters
    ----------
    systems
        At least three blocks, for one model on one lattice, whose sides all grow by the same amount: 2x2, 3x3 and
        4x4, or 2x3, 3x4 and 4x5, or chains of any lengths.
    vary, parameters, initial, invader
        As for `threshold`.

    Raises
    ------
    ClosureError
        If the family is too short or mixed.

    Examples
    --------
    The contact process on the chain has its critical point at 1.6489.

    >>> import closuregen as cg
    >>> chains = [cg.derive("sis", graph="chain", closure=f"cluster:{n}") for n in (4, 5, 6)]
    >>> limit = extrapolate(chains, "beta")
    >>> print(f"{limit.value:.3f} ± {limit.uncertainty:.3f}")
    1.641 ± 0.022
    """
    family = _family(systems)
    thresholds = tuple(first_threshold(system, vary, parameters, initial, invader) for system in family.values())
    sides, values = tuple(family), _invasions(thresholds)
    value, line = (float(_interpolant(sides[-count:], values[-count:])(0)) for count in (3, 2))
    steps = np.diff(values)
    if steps[-1] * steps[-2] < 0:
        warn("the thresholds of the largest three clusters do not move one way, so their limit is little better known")
    # The two fits can agree by chance, so the extrapolated distance bounds the uncertainty too. On the chain the error
    # is a twentieth of that distance. Other lattices allow only small blocks, and it can exceed all of it, as for SIR.
    error_factor = 0.1 if len(family[sides[-1]].extent or ()) == 1 else 1.5
    uncertainty = max(abs(value - line), error_factor * abs(value - values[-1]), 1e-6 * abs(value))
    return Extrapolation(value, uncertainty, sides, thresholds)


def _interpolant(sides: Sequence[float], values: Sequence[float]) -> Polynomial:
    return Polynomial.fit(1 / np.array(sides), values, len(sides) - 1)


def _invasions(thresholds: Iterable[Threshold]) -> list[float]:
    values = []
    for found in thresholds:
        if found.invasion is None:
            raise InputError(f"cannot extrapolate: {found.closure} has no invasion threshold")
        values.append(found.invasion)
    return values


def _family(systems: Iterable[System]) -> dict[float, System]:
    """The systems by the mean side of their blocks, in rising order."""
    listed = list(systems) if isinstance(systems, Iterable) and not isinstance(systems, str) else [systems]
    blocks: dict[tuple[int, ...], System] = {}
    for system in listed:
        if not isinstance(system, System):
            raise InputError(f"extrapolation takes systems from closuregen.derive, not {quote(system)}")
        if system.extent is None:
            raise ClosureError(f"cannot extrapolate: {system.closure} is not a block; take a family {_FAMILY}")
        blocks[tuple(sorted(system.extent))] = system
    if len(blocks) < 3:
        raise ClosureError(f"extrapolation needs at least three sizes of cluster, {_FAMILY}, but got {len(blocks)}")
    ordered = sorted(blocks.items(), key=lambda block: sum(block[0]))
    for (small, first), (large, second) in pairwise(ordered):
        mixed = f"cannot extrapolate a mixed family: {first.closure} and {second.closure}"
        if _setting(first) != _setting(second):
            raise ClosureError(f"{mixed} differ in the model, the graph, the time step or the kind of closure")
        if len(small) != len(large) or len({b - a for a, b in zip(small, large, strict=True)}) > 1:
            raise ClosureError(
                f"{mixed} differ in shape. Every side must grow by the same amount, in a family {_FAMILY}"
            )
    extent, largest = ordered[-1]
    if len(extent) < getattr(largest.graph, "dimension", 0):
        raise ClosureError(
            f"cannot extrapolate: {largest.closure} does not grow along every axis of {largest.graph.name}"
        )
    return {sum(extent) / len(extent): system for extent, system in ordered}


def _setting(system: System) -> tuple[object, ...]:
    """What all the systems of a family must share."""
    return system.model, system.graph.name, system.time_step, system.closure.partition(":")[0]
