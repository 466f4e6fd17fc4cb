"""The tables from which uniformisation draws an attempt, and reads its result."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from closuregen.simulation.engines.compiled import kernel
from closuregen.simulation.engines.lists import NeighbourLists, arcs_of
from closuregen.simulation.engines.structs import Struct
from closuregen.simulation.engines.uniformised.channels import Channels
from closuregen.simulation.rules import NONE

#: A model that needs more slots, or more comparisons to tabulate them, is not uniformised.
MAX_SLOTS, MAX_COMPARISONS = 8192, 8_000_000

#: The least and the most cells. Between them there are enough to leave about one attempt in 64 to the remainders.
MIN_CELLS, MAX_CELLS = 2**10, 2**16

#: In place of a slot: the cell stands for the remainders of all of them.
REMAINDER = 0xFFFF


@dataclass(frozen=True, eq=False)
class Attempts(Struct):
    """Every directed edge makes attempts at a rate that depends only on its *kind*, which is its first site's degree.

    That rate is cut into *slots*, within each of which the *context* (the site's neighbourhood, its state and the
    neighbour's) decides the result. A slot is drawn from a table of equally likely cells, as Marsaglia does.
    """

    graph: NeighbourLists
    degree: int  # of every site, or 0
    rate: float  # of attempts, in the whole graph
    cells: NDArray[np.uint16]  # a power of 2 of them: each has a slot, or REMAINDER
    remainders: NDArray[np.float64]  # by slot: the share of the REMAINDER cells that goes to those up to it
    spans: NDArray[np.uint64]  # by slot: its first directed edge, and their number
    results: NDArray[np.uint8]  # by slot and context: the two new states, 1 for an event, and padding
    edges: NDArray[np.uint32]  # by rising kind: the site and the neighbour. Empty on a regular graph.
    digit: NDArray[np.uint64]  # by state: what a neighbour adds to the context. Empty for linear rates.
    kind_start: NDArray[np.int64]  # where each kind's directed edges start, and where the last end
    kind_share: NDArray[np.float64]  # of the attempts
    fluxes: NDArray[np.float64]  # by kind, context and reaction: its rate on the edge, unless it is in `fixed_fluxes`
    fixed_fluxes: NDArray[np.float64]  # by state and reaction: a site's rate, if it depends on nothing

    @classmethod
    def of(
        cls,
        channels: Channels,
        graph: NeighbourLists,
        degrees: NDArray[np.int64],
        sizes: NDArray[np.int64],
    ) -> "Attempts | None":
        """For a graph with so many directed edges of each kind. None if too large."""
        states = len(channels.digit)
        rates = channels.rate.reshape(len(degrees), -1, len(channels.reaction))
        summed = rates.cumsum(axis=2)
        cuts = np.sort(summed.reshape(len(degrees), -1), axis=1)
        widths = np.diff(cuts, axis=1, prepend=0.0)
        kind, cut = np.nonzero(widths)
        if not 0 < len(kind) <= MAX_SLOTS or len(kind) * summed[0].size > MAX_COMPARISONS:
            return None
        chosen = np.zeros((len(kind), summed.shape[1]), np.int64)
        for channel in range(summed.shape[2]):
            chosen += summed[kind, :, channel] < cuts[kind, cut, None]
        weights, kind_start = widths[kind, cut] * sizes[kind], np.concatenate([[0], sizes.cumsum()])
        total = float(weights.sum())

        of_reaction = channels.reaction[:, None] == np.arange(channels.reaction.max() + 1)
        of_state = np.arange(states)[:, None] == channels.before[:, 0]
        is_regular = len(degrees) == 1 and degrees[0] > 0
        edges = np.empty((0 if is_regular else kind_start[-1], 2), np.uint32)
        if not is_regular:
            place = np.zeros(degrees[-1] + 1, np.int64)
            place[degrees] = kind_start[:-1]
            _list_edges(graph, int((sizes // np.maximum(degrees, 1)).sum()), place, edges)
        return cls(
            graph,
            int(degrees[0]) if is_regular else 0,
            total,
            *_cells(weights / total),
            spans=np.column_stack([kind_start[kind], sizes[kind]]).astype(np.uint64),
            results=_results(channels, chosen),
            edges=edges,
            digit=(channels.digit[: states if channels.digit.any() else 0] * states**2).astype(np.uint64),
            kind_start=kind_start,
            kind_share=cuts[:, -1] * sizes / total,
            fluxes=(rates * (channels.fixed_rate == 0)) @ of_reaction,
            fixed_fluxes=(of_state * channels.fixed_rate) @ of_reaction,
        )


def _cells(shares: NDArray[np.float64]) -> tuple[NDArray[np.uint16], NDArray[np.float64]]:
    """Whole cells for each slot, and the cumulative shares of what is left over."""
    count = min(max(1 << (32 * len(shares)).bit_length(), MIN_CELLS), MAX_CELLS)
    parts, whole = np.modf(shares * count)
    cells = np.full(count, REMAINDER, np.uint16)
    cells[: int(whole.sum())] = np.repeat(np.arange(len(shares)), whole.astype(np.int64))
    remainders = parts.cumsum()
    return cells, remainders / (remainders[-1] or 1.0)


def _results(channels: Channels, chosen: NDArray[np.int64]) -> NDArray[np.uint8]:
    """The table, from the channel of each slot and context. One past the last channel, nothing happens."""
    states = len(channels.digit)
    before = np.column_stack(np.divmod(np.arange(chosen.shape[1]) % states**2, states))
    after = np.concatenate([channels.after, [[NONE, NONE]]])[chosen]
    results = np.zeros((*chosen.shape, 4), np.uint8)
    results[..., :2] = np.where(after == NONE, before, after)
    results[..., 2] = chosen < len(channels.after)
    return results.reshape(-1)


@kernel
def _list_edges(graph: NeighbourLists, nodes: int, place: NDArray[np.int64], edges: NDArray[np.uint32]) -> None:
    """Write each site's directed edges at the next `place` for its degree. An isolated site has one to itself."""
    for site in range(nodes):
        start, stop = arcs_of(graph, np.int64(0), site)
        first = place[stop - start]
        edges[first, 0] = edges[first, 1] = site
        for rank in range(stop - start):
            edge = np.uint64(first + rank)
            edges[edge, 0], edges[edge, 1] = site, graph.indices[np.uint64(start + rank)]
        place[stop - start] += max(stop - start, 1)
