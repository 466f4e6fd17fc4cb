"""A uniformised loop for SIS alone, on a small square torus: the pace that a general simulator can hope for."""

import numba
import numpy as np
from numpy.typing import NDArray

from closuregen.graphs import Adjacency
from closuregen.simulation.engines.streams import Stream, Word, below, next_word, stream_of


@numba.njit
def _attempt(
    infected: NDArray[np.uint8], neighbours: NDArray[np.uint16], recovery: Word, stream: Stream, count: int
) -> int:
    """One random word an attempt, no branch, and the generator in registers."""
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    ends, events = Word(len(neighbours)), 0
    for _ in range(count):
        word, a, b, c, counter = next_word(a, b, c, counter)
        edge = below(word, ends)
        site, other = edge >> Word(2), neighbours[edge]
        own, theirs = infected[site], infected[other]
        recovers = np.uint8(word * ends < recovery) & own  # by the bits that the choice of the edge leaves over
        spreads = (own ^ theirs) & (recovers ^ 1)
        infected[site], infected[other] = (own ^ recovers) | spreads, theirs | spreads
        events += np.int64(recovers | spreads)
    return events


def sis_alone(torus: Adjacency, beta: float, density: float, time: float) -> tuple[int, float]:
    """The number of events and the final density of the infected, at a recovery rate of 1 and β above 1/4.

    Each directed edge makes attempts at the rate (β + 1/4) / 2, so that none between S and I is wasted. From S to I
    an attempt always infects. From I it is a recovery at the rate 1/4, and otherwise infects.
    """
    bits, rate = np.random.SFC64(1), (beta + 0.25) / 2
    rng, neighbours = np.random.Generator(bits), torus.indices.astype(np.uint16)
    infected = (rng.random(torus.nodes) < density).astype(np.uint8)
    count = rng.poisson(rate * len(neighbours) * time)
    events = _attempt(infected, neighbours, Word(0.25 / rate * 2**64), stream_of(bits), count)
    return events, float(infected.mean())
