"""The upper bounds on rates at which thinning proposes events."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.model import DEGREE, Model, Reaction, neighbours
from closuregen.simulation.rules import MIN_RATE, checked_rate

#: In place of a partner's state: the line needs no neighbour, or its rate is read off one chosen at random.
ALONE, SAMPLED = -1, -2
#: In place of a group: the site proposes nothing.
IDLE = -1


class Bounds(NamedTuple):
    """A model's reactions, each as a line (a table row) that one site proposes, and groups of sites by their bound.

    A group is the sites of one state whose bounds agree within a factor of 2, so hubs loosen no other site's bound.
    """

    lines: NDArray[np.int64]  # a site in state s has the lines from lines[s] up to lines[s + 1]
    reaction: NDArray[np.int64]  # its number in the model
    after: NDArray[np.int64]
    partner: NDArray[np.int64]  # the state at the other end of the edge, ALONE or SAMPLED
    partner_after: NDArray[np.int64]  # for SAMPLED, the line's row in `sampled`
    width: NDArray[np.float64]  # by kind and line: the rate of proposals
    sampled: NDArray[np.float64]  # by row, kind and state: the rate if all neighbours were in that state
    site_bound: NDArray[np.float64]  # by kind and state
    group: NDArray[np.int64]  # by kind and state; IDLE where the site proposes nothing
    group_bound: NDArray[np.float64]
    first: NDArray[np.int64]  # by group: its first line
    share: NDArray[np.float64]  # by group and line: the part of its proposals that go to the lines up to this one
    loose: NDArray[np.float64]  # by group and line: the greatest width, or 0 if all its sites have the same

    @classmethod
    def of(cls, model: Model, values: Mapping[str, float], degrees: NDArray[np.int64]) -> "Bounds":
        """The tables for a graph with these degrees."""
        code = {state: index for index, state in enumerate(model.states)}
        lines = []
        sampled: list[NDArray[np.float64]] = []
        for line in (_from_proposing_end(reaction, code) for reaction in model.reactions):
            if line.size == 2:
                ends = [code[state] for end in zip(line.reactants, line.products, strict=True) for state in end]
                lines.append((ends, checked_rate(model, line, values) * degrees))
                continue
            # A linear rate is the mean, over the neighbours, of what it would be if all were like that one.
            symbols = line.rate.free_symbols
            counts = {
                neighbours(state).name: np.outer(degrees, np.arange(len(code)) == index)
                for state, index in code.items()
                if neighbours(state) in symbols
            }
            rates = checked_rate(model, line, {**values, **counts, DEGREE.name: degrees[:, None]})
            rates = np.broadcast_to(rates, (len(degrees), len(code)))
            ends = [code[line.reactants[0]], code[line.products[0]], SAMPLED if counts else ALONE, len(sampled)]
            lines.append((ends, rates.max(axis=1)))
            sampled += [rates] if counts else []
        order = sorted(range(len(lines)), key=lambda number: lines[number][0][0])
        lines = [lines[number] for number in order]
        before, after, partner, partner_after = np.array([ends for ends, _ in lines]).T.copy()
        width = np.column_stack([rates for _, rates in lines])
        site_bound = np.column_stack([width[:, before == state].sum(axis=1) for state in range(len(code))])
        rows = np.array(sampled, dtype=float, order="C").reshape(len(sampled), len(degrees), len(code))
        starts, grouped = np.searchsorted(before, np.arange(len(code) + 1)), _grouped(site_bound, width, before)
        return cls(starts, np.array(order), after, partner, partner_after, width, rows, site_bound, *grouped)


def _grouped(site_bound: NDArray[np.float64], width: NDArray[np.float64], before: NDArray[np.int64]) -> tuple:
    """The fields of `Bounds` from `group` on."""
    active = site_bound > MIN_RATE
    group = np.full(site_bound.shape, IDLE)
    labels = np.frexp(site_bound)[1] * site_bound.shape[1] + np.arange(site_bound.shape[1])
    group[active] = np.unique(labels[active], return_inverse=True)[1]
    highest, loose = np.zeros((2, group.max() + 1, len(before)))
    for number in range(len(highest)):
        kinds, states = np.nonzero(group == number)
        widths = width[kinds] * (before == states[0])
        highest[number] = widths.max(axis=0)
        loose[number] = highest[number] * (widths.min(axis=0) < highest[number])
    summed = highest.cumsum(axis=1)
    return group, summed[:, -1].copy(), (highest > 0).argmax(axis=1), summed / summed[:, -1:], loose


def _from_proposing_end(reaction: Reaction, code: Mapping[str, int]) -> Reaction:
    """The orientation whose first site is likely the rarer: one that does not change, or else the later state."""
    return max(reaction.orientations, key=lambda way: (0 not in way.changing, code[way.reactants[0]]))
