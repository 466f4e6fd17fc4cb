"""Sites in bins whose rates agree within a factor of 2, for composition and rejection."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.simulation.compiled import inlined
from closuregen.simulation.rules import MIN_RATE

#: A layer has a bin for each binary exponent of a float. Sites at rate 0 have the bin 0, which is not stored.
LAYER = 2048
_MANTISSA_BITS = 52


class Bins(NamedTuple):
    """Sites by their rate. Each bin's list is cut into pages, so that all bins share room for one copy of the sites.

    With several layers, a site has a rate in each, under the number layer × nodes + site.
    """

    bin: NDArray[np.int16 | np.int32]
    place: NDArray[np.uint32]
    size: NDArray[np.int64]
    bound: NDArray[np.float64]  # the highest rate that the bin has held
    occupied: NDArray[np.int64]  # their number, and then the bins that hold a site
    reach: NDArray[np.float64]  # the rate of proposals in the occupied bins up to this one
    page: NDArray[np.int32]  # by bin and place >> shift: a row of `members`
    spare: NDArray[np.int32]  # their number, and then the rows of `members` that no bin has
    members: NDArray[np.uint32]
    shift: int

    @classmethod
    def empty(cls, nodes: int, layers: int = 1) -> "Bins":
        """Every site at rate 0."""
        shift, count = nodes.bit_length() // 2, layers * LAYER
        pages = (nodes >> shift) + 1
        rows = layers * (pages + min(nodes, LAYER))
        spare = np.arange(-1, rows, dtype=np.int32)
        spare[0] = rows
        return cls(
            bin=np.zeros(layers * nodes, np.int16 if count <= 2**15 else np.int32),
            place=np.empty(layers * nodes, np.uint32),
            size=np.zeros(count, np.int64),
            bound=np.zeros(count),
            occupied=np.zeros(count + 1, np.int64),
            reach=np.zeros(count + 1),
            page=np.empty((count, pages), np.int32),
            spare=spare,
            members=np.empty((rows, 1 << shift), np.uint32),
            shift=shift,
        )


@inlined
def _leave(bins: Bins, old: int, site: int) -> None:
    bins.size[old] -= 1
    end, place, mask = bins.size[old], np.int64(bins.place[site]), (1 << bins.shift) - 1
    last = bins.members[bins.page[old, end >> bins.shift], end & mask]
    bins.members[bins.page[old, place >> bins.shift], place & mask] = last
    bins.place[last] = place
    if not end & mask:
        bins.spare[0] += 1
        bins.spare[bins.spare[0]] = bins.page[old, end >> bins.shift]
    if not end:
        index = 1
        while bins.occupied[index] != old:
            index += 1
        bins.occupied[index] = bins.occupied[bins.occupied[0]]
        bins.occupied[0] -= 1


@inlined
def _join(bins: Bins, new: int, site: int) -> None:
    end, mask = bins.size[new], (1 << bins.shift) - 1
    if not end:
        bins.occupied[0] += 1
        bins.occupied[bins.occupied[0]] = new
    if not end & mask:
        bins.page[new, end >> bins.shift] = bins.spare[bins.spare[0]]
        bins.spare[0] -= 1
    bins.members[bins.page[new, end >> bins.shift], end & mask] = site
    bins.place[site] = end
    bins.size[new] += 1


@inlined
def file_site(bins: Bins, layer: int, site: int, rate: float) -> None:
    """Move a site to the bin of a rate."""
    old = np.int64(bins.bin[site])
    new = layer * LAYER + (np.float64(rate).view(np.int64) >> _MANTISSA_BITS) if rate > MIN_RATE else np.int64(0)
    if rate > bins.bound[new]:
        bins.bound[new] = rate
    if old != new:
        if old:
            _leave(bins, old, site)
        if new:
            _join(bins, new, site)
        bins.bin[site] = new


@inlined
def member(bins: Bins, chosen: int, place: int) -> int:
    """The site at a place in a bin."""
    return bins.members[bins.page[chosen, place >> bins.shift], place & ((1 << bins.shift) - 1)]
