"""What the general engine keeps during a run, and how it anchors the rules and groups the nodes."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from closuregen.simulation.engines.encoding import Encoding
from closuregen.simulation.engines.general.groups import UNLISTED, Groups
from closuregen.simulation.engines.general.rewiring import Rewiring
from closuregen.simulation.engines.general.windows import Window
from closuregen.simulation.engines.structs import Records, Struct, record_of
from closuregen.simulation.engines.workspace import Workspace
from closuregen.simulation.topology import Array

#: The groups after `UNLISTED`. A node with a tight bound is `AT_REST` if its rate is 0 until something near it changes.
#: Otherwise its group is `TIGHT` + the bound's binary exponent as a float stores it. Loose bounds come from `LOOSE` on.
AT_REST, TIGHT, LOOSE = 1, 2, 2050

#: The proposals whose random numbers are drawn together.
BLOCK = 64

#: A loose group's ways, which are those from `first` up to `stop`, and its kind.
LABEL = record_of(uint32="first stop kind")

STATUS = record_of(
    float64="end",  # of the window
    int64="pause "  # the work at which to return
    "is_stale "  # whether the bounds must be renewed
    "turn "  # of the next proposal in its block
    "queued "  # the nodes to be weighed before the next proposal
    "is_strict "  # whether this window seeks out a rate that may be negative
    "searched "  # work on nodes without a loose bound, and on seeking
    "tight "  # the nodes that have a tight bound
    "debt "  # rejections, less the `price` for each event
    "upkeep "  # work on mending bounds since one last failed
    "patience "  # rejections until the window is next examined
    "review",  # rejections until the anchors are
)


@dataclass(frozen=True, eq=False)
class Anchors(Struct):
    """The way in which each rule is proposed, and the groups that follow from that."""

    chosen: NDArray[np.int64]  # by the state of the anchor: the numbers of those ways in the encoding
    group: NDArray[np.uint16]  # by state and kind: that of a node with a loose bound
    labels: Records  # by group, from `LOOSE` on
    radius: int  # how far from an anchor a change can matter


@functools.lru_cache(maxsize=256)
def anchors_of(encoding: Encoding, chosen: tuple[int, ...], kinds: int) -> Anchors:
    """For these ways, one of each rule. Where a state's rates do not depend on the kind, it has a single group."""
    order = np.array(sorted(chosen, key=lambda way: encoding.ways[way]["state"]))
    ways, labels = encoding.ways[order], list[tuple[int, ...]]()
    group = np.full((len(encoding.model.states), kinds), UNLISTED, np.uint16)
    for state in np.unique(ways["state"]):
        first, stop = ways["state"].searchsorted([state, state + 1])
        rules = [encoding.rules[rule] for rule in ways["rule"][first:stop]]
        is_even = all(rule.size == 1 and encoding.global_inputs >= {*rule.inputs.values()} for rule in rules)
        group[state] = LOOSE + len(labels) + np.arange(1 if is_even else kinds)
        labels += [(first, stop, kind) for kind in range(1 if is_even else kinds)]
    return Anchors(order, group, np.array(labels, LABEL), int(ways["radius"].max()))


@dataclass(frozen=True, eq=False)
class GeneralRun(Struct):
    """`window` is None if no rate holds the time or a density, and `rewiring` if the graph is fixed."""

    space: Workspace
    anchors: Anchors
    groups: Groups
    window: Window | None
    rewiring: Rewiring | None
    status: Records  # one record of `STATUS`
    price: int  # the rejections that take as long as keeping the bounds around an event tight
    walks: Array  # as in `RulesOnGraph`, for the ways of the workspace
    choices: Array  # likewise
    bounds: Array  # likewise, but within the window
    numbers: Array  # for each proposal of a block: uniform numbers for its group, its place there, and its first step
    guess: NDArray[np.int64]  # room for reading ahead; empty if the graph stays in the processor's cache
    queue: NDArray[np.uint32]  # the nodes that an event has changed and those near them, or those to be weighed
