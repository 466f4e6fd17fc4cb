"""A model as rates on directed edges, which is the form that uniformisation takes.

A site's reaction is shared equally among the edges that leave it. A site with no neighbour has one edge, to itself.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.model import Model
from closuregen.simulation.checks import checked_rate
from closuregen.simulation.neighbourhoods import counted_states, digits, listed_rates
from closuregen.simulation.rules import NONE, Rule


class Channels(NamedTuple):
    """The ways in which a directed edge from a site to a neighbour can change.

    The site's *neighbourhood* is a number: the sum of `digit` over its neighbours' states. It is 0 for linear rates.
    """

    rate: NDArray[np.float64]  # by the site's degree, neighbourhood and state, the neighbour's state, and channel
    reaction: NDArray[np.int64]  # its number in the model
    before: NDArray[np.int64]  # by channel and end; NONE for the neighbour in a site's reaction
    after: NDArray[np.int64]
    digit: NDArray[np.int64]
    fixed_rate: NDArray[np.float64]  # by channel: a site's rate if it depends on nothing, and else 0

    @classmethod
    def of(
        cls, model: Model, rules: Sequence[Rule], values: Mapping[str, float], degrees: NDArray[np.int64]
    ) -> "Channels":
        """A channel for each of some local rules, on a graph with these degrees."""
        states, counted = len(model.states), counted_states(rules)
        rate = np.zeros((len(degrees), (degrees[-1] + 1) ** len(counted), states, states, len(rules)))
        fixed_rate, degree = np.zeros(len(rules)), degrees[:, None, None]
        for channel, rule in enumerate(rules):
            if rule.size == 1:
                by_site = listed_rates(model, rule, values, degrees, counted) * rule.share
                rate[:, :, rule.before[0], :, channel] = by_site / np.maximum(degree, 1)
                fixed_rate[channel] = 0 if rule.inputs else by_site.max()
            else:
                by_edge = checked_rate(model, model.events[rule.event], values) * rule.share
                rate[:, :, rule.before[0], rule.before[1], channel] = by_edge * (degree[:, 0] > 0)
        before, after = np.array([[(*rule.before, NONE)[:2], (*rule.after, NONE)[:2]] for rule in rules]).swapaxes(0, 1)
        events = np.array([rule.event for rule in rules])
        return cls(rate, events, before, after, digits(states, counted, degrees[-1]), fixed_rate)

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
