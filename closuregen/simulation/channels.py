"""A model as rates on directed edges, which is the form that uniformisation takes.

A site's reaction is shared equally among the edges that leave it. A site with no neighbour has one edge, to itself.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.simulation.bounds import ALONE, SAMPLED, Bounds
from closuregen.simulation.neighbourhoods import NONE, Neighbourhoods

#: The most rates to list. A model with more, on a graph, is not uniformised.
MAX_RATES = 500_000


class Channels(NamedTuple):
    """The ways in which a directed edge from a site to a neighbour can change.

    The site's *neighbourhood* is a number: the sum of `digit` over its neighbours' states. It is 0 for linear rates.
    """

    rate: NDArray[np.float64]  # by the site's kind, neighbourhood and state, the neighbour's state, and channel
    reaction: NDArray[np.int64]  # its number in the model
    before: NDArray[np.int64]  # by channel and end; NONE for the neighbour in a site's reaction
    after: NDArray[np.int64]
    digit: NDArray[np.int64]
    fixed_rate: NDArray[np.float64]  # by channel: a site's rate if it depends on nothing, and else 0

    @classmethod
    def of(cls, rules: Bounds | Neighbourhoods, degrees: NDArray[np.int64]) -> "Channels":
        """From the tables of another engine, which must list every rate at these degrees."""
        return cls._of_bounds(rules, degrees) if isinstance(rules, Bounds) else cls._of_neighbourhoods(rules, degrees)

    @classmethod
    def _of_bounds(cls, bounds: Bounds, degrees: NDArray[np.int64]) -> "Channels":
        states = len(bounds.lines) - 1
        by_site = np.repeat(bounds.width[:, None, :], states, axis=1)
        for line in np.flatnonzero(bounds.partner == SAMPLED):
            by_site[:, :, line] = bounds.sampled[bounds.partner_after[line], :, :]
        is_fixed = (bounds.partner == ALONE) & (bounds.width == bounds.width[0]).all(axis=0)
        ends = np.where(bounds.partner >= 0, [bounds.partner, bounds.partner_after], NONE)
        rows = bounds.lines, bounds.reaction, bounds.after, *ends
        return cls._of_lines(by_site[:, None], degrees, np.zeros(states, np.int64), bounds.width[0] * is_fixed, rows)

    @classmethod
    def _of_neighbourhoods(cls, rules: Neighbourhoods, degrees: NDArray[np.int64]) -> "Channels":
        lines, states, base = len(rules.after), len(rules.column), int(degrees[-1]) + 1
        place = {column: base**power for power, column in enumerate(_counted_columns(rules))}
        size = base ** len(place)
        counts = {column: np.arange(size) // value % base for column, value in place.items()}
        possible = sum(counts.values(), np.zeros(size, np.int64)) <= degrees[:, None]
        by_site = np.zeros((len(degrees), size, states, lines)) + np.outer(degrees, rules.edge_rate)[:, None, None]
        fixed_rate = np.zeros(lines)
        for line in np.flatnonzero(rules.partner == NONE):
            entry = np.zeros(possible.shape, np.int64)
            for column in rules.reads[line][rules.reads[line] != NONE]:
                entry = entry * (degrees[:, None] + 1) + counts[column]
            rates = rules.table[rules.offset[:, line, None] + entry * possible]
            by_site[..., line] = (rates * possible)[..., None]
            fixed_rate[line] = rates[0, 0] * (rates == rates[0, 0]).all()
        digit = np.array([place.get(column, 0) for column in rules.column])
        rows = rules.first, rules.reaction, rules.after, rules.partner, rules.partner_after
        return cls._of_lines(by_site, degrees, digit, fixed_rate, rows)

    @classmethod
    def _of_lines(
        cls,
        by_site: NDArray[np.float64],
        degrees: NDArray[np.int64],
        digit: NDArray[np.int64],
        fixed_rate: NDArray[np.float64],
        rows: tuple[NDArray[np.int64], ...],
    ) -> "Channels":
        """From a site's rates by kind, neighbourhood, neighbour's state and line, were all its neighbours so."""
        first, reaction, after, partner, partner_after = rows
        codes = np.arange(len(digit))
        before = np.repeat(codes, np.diff(first))
        applies = (codes[:, None, None] == before) & ((codes[:, None] == partner) | (partner == NONE))
        rate = (by_site / np.maximum(degrees, 1)[:, None, None, None])[:, :, None] * applies
        ends = np.column_stack([before, partner]), np.column_stack([after, partner_after])
        return cls(rate, reaction, *ends, digit, fixed_rate)

    def balanced(self, edges: NDArray[np.int64]) -> "Channels":
        """The same process at a lower uniform rate, given the number of directed edges of each kind.

        An edge's reaction may be drawn from either end. A share of it moves to the end that has less to do.
        """
        lines = np.flatnonzero((self.before[:, 1] != NONE) & (self.before[:, 0] != self.before[:, 1]))
        rate = np.concatenate([self.rate, self.rate[..., lines].swapaxes(2, 3)], axis=-1)
        load = np.tensordot(edges, self.rate.sum(axis=-1).max(axis=1), 1)
        for reverse, line in enumerate(lines, len(self.reaction)):
            a, b = self.before[line]
            own = edges @ rate[:, 0, a, b, line]
            moved = min(max((load[a, b] - load[b, a]) / 2, 0.0), own)
            share = moved / own if own else 0.0
            rate[..., line] *= 1 - share
            rate[..., reverse] *= share
            load[a, b] -= moved
            load[b, a] += moved
        before, after = (np.concatenate([ends, ends[lines, ::-1]]) for ends in (self.before, self.after))
        origin = np.concatenate([np.arange(len(self.reaction)), lines])
        return Channels(rate, self.reaction[origin], before, after, self.digit, self.fixed_rate[origin])


def listed_rates(rules: Bounds | Neighbourhoods, degrees: NDArray[np.int64]) -> int:
    """The size that `Channels.rate` would have."""
    if isinstance(rules, Bounds):
        return rules.width.size * (len(rules.lines) - 1) ** 2
    return rules.offset.size * len(rules.column) ** 2 * (int(degrees[-1]) + 1) ** len(_counted_columns(rules))


def _counted_columns(rules: Neighbourhoods) -> list[int]:
    """The counts that the reactions on sites read."""
    return sorted(set(rules.reads[rules.partner == NONE].ravel().tolist()) - {NONE})
