"""What the general engine keeps during a run, besides the sites' states."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.simulation.general_rules import Rules
from closuregen.simulation.sites import Sites

#: The columns of `Run.box`: a state's number of sites lies from LOW to HIGH, which were set MARGIN either side of it.
LOW, HIGH, MARGIN = range(3)

#: The proposals whose anchors are drawn together.
BLOCK = 64

_NUMBERS = [
    "start",  # the bounds hold from this time
    "end",  # until this one,
    "last",  # and so for rates at the times up to this one
    "span",  # the length of the next such window; infinite if no rate depends on the time
    "total",  # the rate of proposals
    "rival",  # what it would be under thinning
    "event_cost",  # the work of an event when every site's weight is kept
    "switch_cost",  # the work of weighing every site
    "bad_rate",
]
_COUNTS = [
    "is_thinning",
    "is_stale",  # whether the bounds must be renewed
    "is_reweighing",  # whether the queue was filled with every site
    "renewals",
    "numbers_left",  # proposals that the block still serves
    "reads_ahead",
    "queued",
    "spent",  # work on weights since the last proposal
    "rejected",  # proposals since the bounds were renewed,
    "patience",  # and how many make it worth narrowing them
]
STATUS = np.dtype([(name, np.float64) for name in _NUMBERS] + [(name, np.int64) for name in _COUNTS], align=True)


class Bands(NamedTuple):
    """A graph's degrees in bands a factor of √2 wide, so that hubs loosen no other site's bound."""

    of_kind: NDArray[np.int64]
    degrees: NDArray[np.int64]  # by band: the least and the greatest
    sizes: NDArray[np.int64]
    spread: NDArray[np.float64]  # by way and band: the most walks that lay out its sites from an anchor

    @classmethod
    def of(cls, rules: Rules, degrees: NDArray[np.int64], kind_sizes: NDArray[np.int64]) -> "Bands":
        """The bands of a graph that has `kind_sizes` sites of each of these degrees."""
        _, first, of_kind = np.unique(np.frexp(degrees**2.0)[1], return_index=True, return_inverse=True)
        highest = np.maximum.reduceat(degrees, first)
        spread = np.ones((len(rules.ways), len(first)))
        for row, (_, _, anchor, _, size, start, _) in zip(spread, rules.ways.tolist(), strict=True):
            for _, parent, step, _, _ in rules.links[start + 1 : start + size].tolist():
                row *= rules.slots[:, step, 0].max() if step >= 0 else highest if parent == anchor else degrees[-1]
        return cls(of_kind, np.column_stack([degrees[first], highest]), np.add.reduceat(kind_sizes, first), spread)


class Run(NamedTuple):
    """A group is the sites of one state and band; its number is state × bands + band."""

    status: NDArray[np.void]  # one record of `STATUS`
    band: NDArray[np.int64]  # as in `Bands`
    degrees: NDArray[np.int64]
    spread: NDArray[np.float64]
    groups: NDArray[np.int64]  # where each starts in `members`, and its size
    members: NDArray[np.uint32]
    place: NDArray[np.uint32]  # by site: its rank in its group
    counts: NDArray[np.int32]  # by site and column
    box: NDArray[np.int64]  # by state
    width: NDArray[np.float64]  # by way and band: the rate at which thinning proposes it at an anchor
    chosen: NDArray[np.int64]  # by reaction: the way in which thinning proposes it
    reach: NDArray[np.float64]  # by reaction and band: the rate of proposals up to these
    numbers: NDArray[np.float64]  # a block's random numbers: for the groups, and then for the places in them
    guess: NDArray[np.int64]  # room for reading ahead
    factors: NDArray[np.float64]  # by factor: its lower bound, its upper bound, and a bound on its size
    trees: NDArray[np.float64]  # by factor: entry i is the sum of 2 i and 2 i + 1, and the second half are the sites
    queue: NDArray[np.uint32]  # the sites whose weights are out of date
    is_queued: NDArray[np.uint8]
    nodes: NDArray[np.int64]  # the placement at hand: by site its node, and last the neighbour that a sum is at
    cursor: NDArray[np.int64]
    values: NDArray[np.float64]  # by input: its value, or its lower bound above its upper bound
    stack: NDArray[np.float64]

    @classmethod
    def of(cls, sites: Sites, rules: Rules, bands: Bands) -> "Run":
        """Empty arrays. The system gives no memory to the parts that a run never writes to."""
        nodes, states, size = len(sites.state), len(sites.census), int(rules.ways["size"].max())
        reactions, room = int(rules.ways["reaction"][-1]) + 1, np.tile(bands.sizes, states)
        return cls(
            status=np.zeros(1, STATUS),
            band=bands.of_kind,
            degrees=bands.degrees,
            spread=bands.spread,
            groups=np.column_stack([room.cumsum() - room, np.zeros_like(room)]),
            members=np.empty(nodes * states, np.uint32),
            place=np.empty(nodes, np.uint32),
            counts=np.zeros((nodes, rules.column.max() + 1), np.int32),
            box=np.zeros((states, 3), np.int64),
            width=np.zeros_like(bands.spread),
            chosen=np.zeros(reactions, np.int64),
            reach=np.zeros((reactions, len(bands.sizes))),
            numbers=np.empty(2 * BLOCK),
            guess=np.empty(BLOCK + 1, np.int64),
            factors=np.zeros((len(rules.factors), 3)),
            trees=np.zeros((len(rules.factors), 2 * nodes)),
            queue=np.empty(nodes, np.uint32),
            is_queued=np.zeros(nodes, np.uint8),
            nodes=np.zeros(size + 1, np.int64),
            cursor=np.zeros(size + 1, np.int64),
            values=np.zeros((2, len(rules.inputs))),
            stack=np.empty(2 * len(rules.code)),
        )
