"""The rate of each reaction at a site, given how many of its neighbours are in each state."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closuregen.model import DEGREE, Model, Reaction, neighbours
from closuregen.model.symbols import counted_states
from closuregen.simulation.compiled import inlined
from closuregen.simulation.programs import execute, program
from closuregen.simulation.rules import ROUNDING, checked_rate, firing_probability

#: The most neighbourhoods to list for one reaction at one degree, and in all. The rest are computed as they occur.
TABLE_SIZE = 20_000
TABLES_SIZE = 1_000_000

NONE = -1


class Neighbourhoods(NamedTuple):
    """A model's reactions, each as a line that belongs to a site which it changes."""

    first: NDArray[np.int64]  # a site in state s has the lines from first[s] up to first[s + 1]
    reaction: NDArray[np.int64]  # its number in the model
    after: NDArray[np.int64]
    partner: NDArray[np.int64]  # the state at the other end of the edge; NONE for a site reaction
    partner_after: NDArray[np.int64]
    edge_rate: NDArray[np.float64]
    column: NDArray[np.int64]  # by state: where neighbours in it are counted; NONE if no rate asks
    reads: NDArray[np.int64]  # by line: the columns that its rate depends on, and then NONE
    offset: NDArray[np.int64]  # by kind and line: the start of its rates in `table`; NONE if they are not listed
    table: NDArray[np.float64]
    code_start: NDArray[np.int64]
    code: NDArray[np.float64]
    highest: NDArray[np.float64]  # by kind and state: a bound on the summed rate, which may be infinite

    @classmethod
    def of(
        cls, model: Model, values: Mapping[str, float], degrees: NDArray[np.int64], time_step: float | None
    ) -> "Neighbourhoods":
        """The tables for a graph with these degrees. Every rate that they list is checked."""
        code = {state: index for index, state in enumerate(model.states)}
        lines = [next(way for way in reaction.orientations if 0 in way.changing) for reaction in model.reactions]
        order = sorted(range(len(lines)), key=lambda number: code[lines[number].reactants[0]])
        lines = [lines[number] for number in order]
        ends = np.full((2, 2, len(lines)), NONE)
        for number, line in enumerate(lines):
            ends[: line.size, :, number] = [
                (code[a], code[b]) for a, b in zip(line.reactants, line.products, strict=True)
            ]
        (before, after), (partner, partner_after) = ends
        read = [[*line.reactants[1:], *counted_states(line.rate, model.states)] for line in lines]
        counted = [state for state in model.states if any(state in states for states in read)]
        columns = {neighbours(state).name: index for index, state in enumerate(counted)}

        def checked(line: Reaction, local: Mapping[str, NDArray[np.int64]]) -> NDArray[np.float64]:
            rates = checked_rate(model, line, {**values, **local})
            if time_step is not None:
                firing_probability(model, line, rates, time_step)
            return rates

        edge_rate = np.zeros(len(lines))
        reads = np.full((len(lines), len(counted) + 1), NONE)
        offset = np.full((len(degrees), len(lines)), NONE)
        highest = np.zeros((len(degrees), len(model.states)))
        tables, listed = [np.zeros(0)], 0
        for number, (line, states) in enumerate(zip(lines, read, strict=True)):
            reads[number, : len(states)] = [counted.index(state) for state in states]
            if line.size == 2:
                edge_rate[number] = checked(line, {})
                highest[:, before[number]] += edge_rate[number] * degrees
                continue
            sizes = np.minimum(degrees + 1.0, TABLE_SIZE + 1) ** min(len(states), 20)
            kinds = int(((sizes <= TABLE_SIZE) & (listed + sizes.cumsum() <= TABLES_SIZE)).sum())
            highest[kinds:, before[number]] = np.inf
            if kinds:
                local, possible = _neighbourhoods(states, degrees[:kinds], complete=len(states) == len(model.states))
                tables.append(np.zeros(len(possible)))
                tables[-1][possible] = checked(line, local)
                starts = (sizes.cumsum() - sizes)[:kinds].astype(int)
                offset[:kinds, number] = listed + starts
                highest[:kinds, before[number]] += np.maximum.reduceat(tables[-1], starts)
                listed += len(possible)
        programs = [list(program(line.rate, values, columns)) for line in lines]
        return cls(
            first=np.searchsorted(before, np.arange(len(model.states) + 1)),
            reaction=np.array(order),
            after=after,
            partner=partner,
            partner_after=partner_after,
            edge_rate=edge_rate,
            column=np.array([columns.get(neighbours(state).name, NONE) for state in model.states]),
            reads=reads,
            offset=offset,
            table=np.concatenate(tables),
            code_start=np.cumsum([0, *map(len, programs)]),
            code=np.array([step for steps in programs for step in steps], dtype=float),
            highest=highest,
        )


def _neighbourhoods(
    states: list[str], degrees: NDArray[np.int64], *, complete: bool
) -> tuple[dict[str, NDArray[np.int64]], NDArray[np.bool_]]:
    """The counts that can occur, and where they lie in a table that has a digit of base degree + 1 for each."""
    sizes = (degrees + 1) ** len(states)
    degree = np.repeat(degrees, sizes)
    entry = np.arange(len(degree)) - np.repeat(sizes.cumsum() - sizes, sizes)
    counts = {
        neighbours(state).name: entry // (degree + 1) ** power % (degree + 1)
        for power, state in enumerate(reversed(states))
    }
    total = sum(counts.values(), np.zeros_like(degree))
    possible = total == degree if complete else total <= degree
    return {name: column[possible] for name, column in (counts | {DEGREE.name: degree}).items()}, possible


@inlined
def line_rate(
    rules: Neighbourhoods,
    line: int,
    counts: NDArray[np.int32],
    row: int,
    degree: int,
    kind: int,
    stack: NDArray[np.float64],
) -> float:
    """The rate of a line at a site whose neighbours are counted in `counts[row]`. NaN if it is negative."""
    if rules.partner[line] != NONE:
        return rules.edge_rate[line] * counts[row, rules.reads[line, 0]]
    if rules.offset[kind, line] == NONE:
        rate = execute(rules.code, rules.code_start[line], rules.code_start[line + 1], counts, row, degree, stack)
        return rate if rate >= 0 else 0.0 if rate >= -ROUNDING else np.nan
    entry = digit = 0
    while rules.reads[line, digit] != NONE:
        entry = entry * (degree + 1) + counts[row, rules.reads[line, digit]]
        digit += 1
    return rules.table[rules.offset[kind, line] + entry]
