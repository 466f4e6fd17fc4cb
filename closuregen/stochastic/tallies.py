"""Sums over runs, and the rule that tells a major outbreak from a minor one."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

#: A run dies out early if it makes less than this share of the events of the busiest run.
EARLY = 0.1


def least_events(nodes: float, most_events: int = 0) -> float:
    """The events that a run which dies out must make to count as a major outbreak.

    At the epidemic threshold the largest outbreaks reach about N^(2/3) of N nodes, so less than that is never major.
    """
    return max(EARLY * most_events, float(np.cbrt(nodes)) ** 2)


@dataclass
class Tally:
    """Sums over runs. `mean` has the `recorded_columns`, and `squares` sums their squared deviations.

    `unseeded` counts the runs that had no case at the start, and `extinct` counts the others that have none at the end,
    by their number of events. `most_events` are those of the busiest run. Neither counts changes of edges.
    """

    runs: int
    mean: Array
    squares: Array
    events: int
    nodes: int
    edges: int
    unseeded: int
    extinct: Counter[int]
    most_events: int

    def __add__(self, other: "Tally") -> "Tally":
        runs, gap = self.runs + other.runs, other.mean - self.mean
        mean = self.mean + gap * (other.runs / runs)
        with np.errstate(over="ignore"):  # a flux may be as large as 1e250
            squares = self.squares + other.squares + gap**2 * (self.runs * other.runs / runs)  # Chan, Golub and LeVeque
        sums = self.events + other.events, self.nodes + other.nodes, self.edges + other.edges
        lost = self.unseeded + other.unseeded, self.extinct + other.extinct
        return Tally(runs, mean, squares, *sums, *lost, max(self.most_events, other.most_events))

    def minor(self, least: float) -> int:
        """How many of the runs had no case, or died out with fewer events than this."""
        return self.unseeded + sum(count for events, count in self.extinct.items() if events < least)


class Batch(NamedTuple):
    """What some runs found.

    Which runs are major is known only once all are done. So either each run is `kept`, or `major` sums those that
    could still be major; if one of them proves not to be, the batch is done again.
    """

    tally: Tally
    major: Tally | None
    kept: list[Tally]
    patterns: list[Array]  # for each: how many copies were in each configuration
    per_node: NDArray[np.unsignedinteger] | None  # by state, time and node: a number of runs


def summarised(parts: Sequence[Tally]) -> tuple[Array, Array]:
    """The mean over single runs or batches, and its standard error, each with a row for every recorded column."""
    runs, sizes = sum(part.runs for part in parts), np.array([part.runs for part in parts])[:, None, None]
    gaps = np.array([part.mean for part in parts]) - parts[0].mean  # exactly 0 where all agree
    shift = (sizes * gaps).sum(axis=0) / runs
    with np.errstate(over="ignore"):
        squares = sum(part.squares for part in parts if part.runs > 1) + (sizes * (gaps - shift) ** 2).sum(axis=0)
    means, errors = (parts[0].mean + shift).T.copy(), np.sqrt(squares.T.copy() / max(runs * (runs - 1), 1))
    return means, np.where(np.isfinite(errors), errors, means)  # where squares overflow; the mean bounds the error
