"""The times at which a run reports, unless they are given: 101 even ones, and more where the curves need them.

A run is sampled ever more closely where its curves bend. Of the samples, those are kept that straight lines between the
others would miss (Ramer, 1972; Douglas and Peucker, 1973).
"""

import heapq
import math
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.groundwork.errors import ParameterError, note
from closuregen.groundwork.inputs import Number, number, output_times
from closuregen.runs.observables import Array

EVEN_TIMES, MOST_ADDED = 101, 10_000
#: Straight lines between the times stay within this share of each density's greatest value.
ACCURACY = 0.008
#: A run of up to this many steps in discrete time reports each.
_LISTED_STEPS = 1_000
_MOST_ROUNDS, _MOST_SAMPLES = 8, 100_000
#: A smaller error may be the solver's own.
_LEAST_ERROR = 1e-12


class Curves(NamedTuple):
    """Densities `(states, times)` at rising times, and how far chance alone may take each off a straight line."""

    times: Array
    densities: Array
    noise: Array | float = 0.0


def evenly(start: float, stop: float, count: int) -> Array:
    """Evenly spaced values, rounded to 15 digits to remove floating-point noise."""
    return np.array([float(f"{start + (stop - start) * (index / max(count - 1, 1)):.15g}") for index in range(count)])


def last_time(until: Number, begin: float = 0.0) -> float:
    """The checked end of a run that begins at the time `begin`."""
    if (end := number(until, "--until")) < 0:
        raise ParameterError(f"--until must not be negative, but is {end:g}")
    if end < begin * (1 - 1e-14):
        raise ParameterError(
            f"the earlier run ended at t = {begin:g} and the clock goes on, so --until {end:g} is past"
        )
    return max(end, begin)


def first_times(times: Iterable[float] | None, until: Number | None, step: float | None, begin: float = 0.0) -> Array:
    """The times that are reported whatever the curves do: those given, and even ones up to `until`."""
    if until is None:
        if times is None:
            raise ParameterError("give the last time, as in until=50, or the times to report, as in times=range(51)")
        return output_times(times)
    end, count = last_time(until, begin), EVEN_TIMES
    given = np.empty(0) if times is None else output_times(times)
    if given.size and given[-1] > end * (1 + 1e-14):
        raise ParameterError(f"the times go on to {given[-1]:g}, which is past until={end:g}")
    if step and 1 <= (end - begin) / step <= _LISTED_STEPS:
        count = math.floor((end - begin) / step + 1e-9) + 1
        end = begin + (count - 1) * step
    return np.union1d(given, np.maximum(evenly(begin, end, count), begin))


def with_probes(times: Array) -> Array:
    """The times and some between them: at uneven places, which no period fits, and ever nearer to the first."""
    shares = 0.25 + 0.5 * (0.6180339887498949 * np.arange(1, len(times)) % 1)
    early = times[0] + (times[-1] - times[0]) * np.geomspace(1e-8, 1e-2, 60, endpoint=False)
    return np.unique(np.concatenate([times, times[:-1] + shares * np.diff(times), early]))


def refined_times(times: Array, sample: Callable[[Array], Curves], step: float | None = None) -> Array:
    """The times, and those between them that the curves need.

    `sample` runs the process, and gives its curves at the times asked for and at any others. In discrete time, with
    steps of the length `step`, only whole steps are added.
    """
    if len(times) < 2 or (step and np.diff(times).max() < step * (1 + 1e-9)):
        return times
    asked = times
    for _ in range(_MOST_ROUNDS):
        t, densities, noise = sample(asked)
        allowed = np.maximum(ACCURACY * np.abs(densities).max(axis=1, keepdims=True), noise) + _LEAST_ERROR
        allowed = np.broadcast_to(allowed, densities.shape)
        if step:  # a state holds from its step on
            t, columns = np.unique(np.floor(t / step + 1e-9) * step, return_index=True)
            densities, allowed = densities[:, columns], allowed[:, columns]
        more = _between(t, densities, allowed, step or 1e-12 * times[-1])
        if not more.size or len(t) > _MOST_SAMPLES:
            break
        # A period that the even times hide may so far have shown in only a few places.
        asked = np.unique(np.clip(np.concatenate([t, more, with_probes(times)]), times[0], times[-1]))
    kept = np.unique(np.searchsorted(t, times + 1e-9 * (step or 0), side="right") - 1)
    added = t[_missed(t, densities, allowed, kept)]
    if len(added) == MOST_ADDED:
        note(f"the curves need more than {MOST_ADDED:,} further times to be drawn whole; --points sets their number")
    every = np.union1d(times, added)
    at = np.searchsorted(every, added).clip(1, len(every) - 2)
    gaps = np.minimum(every[at] - every[at - 1], every[at + 1] - every[at])
    # Digits that place a time to better than a thousandth of its neighbours' distance only make a table hard to read.
    digits = (15 - np.ceil(np.log10(added)) if step else 3 - np.floor(np.log10(gaps))).astype(int)
    return np.union1d(times, list(map(round, added.tolist(), digits.tolist())))


def _between(t: Array, densities: Array, allowed: Array, least: float) -> Array:
    """Further times on both sides of each sample at which a curve bends too much, but none closer than `least`."""
    widths = np.diff(t)
    chords = (densities[:, :-2] * widths[1:] + densities[:, 2:] * widths[:-1]) / (widths[1:] + widths[:-1])
    bends = np.pad((np.abs(densities[:, 1:-1] - chords) / allowed[:, 1:-1]).max(axis=0), 1)
    # A chord's error grows as the square of its length.
    bends = np.maximum(bends[:-1], bends[1:])
    parts = np.minimum(np.ceil(1.5 * np.sqrt(bends)), np.ceil(widths / least - 1e-6)).astype(int)
    coarse = np.flatnonzero((bends > 2) & (parts > 1))
    return np.concatenate([[], *(np.linspace(t[at], t[at + 1], parts[at] + 1)[1:-1] for at in coarse)])


def _missed(t: Array, densities: Array, allowed: Array, kept: NDArray[np.intp]) -> list[int]:
    """The samples to keep besides `kept`, so that no other lies too far from a chord. The farthest come first."""

    def farthest(first: int, last: int) -> tuple[float, int, int, int]:
        span = slice(first, last + 1)
        shares = (t[span] - t[first]) / (t[last] - t[first])
        chords = np.outer(densities[:, first], 1 - shares) + np.outer(densities[:, last], shares)
        errors = (np.abs(densities[:, span] - chords) / allowed[:, span]).max(axis=0)
        return -errors.max(), first, first + int(errors.argmax()), last

    spans, added = sorted(farthest(*ends) for ends in pairwise(kept)), list[int]()
    while spans and spans[0][0] < -1 and len(added) < MOST_ADDED:
        _, first, middle, last = heapq.heappop(spans)
        added.append(middle)
        heapq.heappush(spans, farthest(first, middle))
        heapq.heappush(spans, farthest(middle, last))
    return added


def durations(times: Array) -> Array:
    """The span that each time stands for, by which a mean over the times must weigh it."""
    return np.gradient(times) if len(times) > 1 else np.ones(1)
