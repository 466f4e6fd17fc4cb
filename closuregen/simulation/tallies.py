"""Sums over runs."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.runs.observables import Array
from closuregen.simulation.outbreaks.rule import Fate


@dataclass
class Tally:
    """Sums over runs. `mean` is `(times, recorded_columns)`, and `squares` sums the squared deviations from it.

    `fates` counts the runs by what their outbreak was, and `extinct` those that lost their cases by the last time.
    """

    runs: int
    mean: Array
    squares: Array
    events: int
    nodes: int
    edges: int
    fates: Counter[Fate] = field(default_factory=Counter)
    extinct: Counter[Fate] = field(default_factory=Counter)

    def __add__(self, other: "Tally") -> "Tally":
        runs, gap = self.runs + other.runs, other.mean - self.mean
        mean = self.mean + gap * (other.runs / runs)
        with np.errstate(over="ignore"):  # a flux may be as large as 1e250
            squares = self.squares + other.squares + gap**2 * (self.runs * other.runs / runs)  # Chan, Golub and LeVeque
        sums = self.events + other.events, self.nodes + other.nodes, self.edges + other.edges
        return Tally(runs, mean, squares, *sums, self.fates + other.fates, self.extinct + other.extinct)

    @property
    def standard_errors(self) -> Array | None:
        """Those of the mean, with a row for each recorded column. A single run has none."""
        if self.runs == 1:
            return None
        errors = np.sqrt(self.squares / (self.runs * (self.runs - 1)))
        return np.where(np.isfinite(errors), errors, self.mean).T.copy()  # where squares overflow, the mean bounds them


class Batch(NamedTuple):
    """What some runs found: the sums over all and over the major outbreaks, and each run if they are kept."""

    tally: Tally
    major: Tally | None
    kept: list[Tally]
    patterns: list[Array]  # for each: how many copies were in each configuration
    per_node: NDArray[np.unsignedinteger] | None  # by state, time and node: a number of runs
    snapshot: NDArray[np.uint8] | None = None  # by time and node: a state


def total_of(tallies: Iterable[Tally | None]) -> Tally | None:
    """The sum of those that there are."""
    present = [tally for tally in tallies if tally]
    return sum(present[1:], present[0]) if present else None
