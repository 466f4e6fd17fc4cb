"""Sums over runs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass
class Tally:
    """Sums over runs. `mean` has the `recorded_columns`, and `squares` sums their squared deviations.

    `fates` counts the runs by what their outbreak was, and `extinct` those that lost their cases by the last time.
    """

    runs: int
    mean: Array
    squares: Array
    events: int
    nodes: int
    edges: int
    fates: Counter[str]
    extinct: Counter[str]

    def __add__(self, other: "Tally") -> "Tally":
        runs, gap = self.runs + other.runs, other.mean - self.mean
        mean = self.mean + gap * (other.runs / runs)
        with np.errstate(over="ignore"):  # a flux may be as large as 1e250
            squares = self.squares + other.squares + gap**2 * (self.runs * other.runs / runs)  # Chan, Golub and LeVeque
        sums = self.events + other.events, self.nodes + other.nodes, self.edges + other.edges
        return Tally(runs, mean, squares, *sums, self.fates + other.fates, self.extinct + other.extinct)


class Batch(NamedTuple):
    """What some runs found: the sums over all and over the major outbreaks, and each run if they are kept."""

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
