"""The two loops of a cluster without tables. Numba compiles them, so they call nothing and allocate nothing.

A configuration's code has a digit for each site. Any sum over its digits is read from two short tables, one for the
upper half of the code and one for the lower.
"""

from typing import Any


def fill_conditionals(first: int, last: int, y: Any, classes: Any, layout: Any, result: Any, scratch: Any) -> None:
    """All conditionals that are given the same sites, for the states of those sites from `first` to `last`."""
    upper, lower, others, starts, members, numerators, denominators = layout
    values, sums = scratch
    for given in range(first, last):
        code = upper[given // len(lower)] + lower[given % len(lower)]
        for at in range(len(others)):
            values[at] = y[classes[code + others[at]]]
        for row in range(len(sums)):
            summed = 0.0
            for at in range(starts[row], starts[row + 1]):
                summed += values[members[at]]
            sums[row] = summed
        for at in range(len(numerators)):
            below = sums[denominators[at]]
            result[given * len(numerators) + at] = sums[numerators[at]] / below if below != 0 else 0.0


def add_flows(first: int, last: int, wanted: int, given: Any, layout: Any, result: Any, scratch: Any) -> None:
    """Add what the moves do to the configurations from `first` to `last`.

    `wanted` is 0 for the change of each class's probability, 1 for its loss alone, and 2 for the flow by each move.
    """
    masses, rates, conditionals = given
    codes, classes, split, packing, places, changes, moves, factors = layout
    (upper, lower, target), packed, entries, (mass, leaving, rate, term) = scratch
    for begin in range(first, last, len(mass)):
        # Short loops over a block of configurations, without branches, compile to vector instructions.
        block = codes[begin : min(begin + len(mass), last)]
        count = len(block)
        for i in range(count):
            upper[i], lower[i] = block[i] // split, block[i] % split
            packed[i] = packing[0, upper[i]] + packing[1, lower[i]]
            mass[i], leaving[i], rate[i], target[i] = masses[classes[block[i]]], 0.0, 0.0, block[i]
        for overlap in range(len(places)):
            entry, high, low = entries[overlap], places[overlap, 0], places[overlap, 1]
            for i in range(count):
                entry[i] = high[upper[i]] + low[lower[i]]
        for change in range(len(changes)):
            mask, states, shift, start, stop, ends_group = changes[change]
            for i in range(count):
                target[i] += shift if (packed[i] & mask) == states else 0
            for move in range(start, stop):
                (mask, states, factor, end), own = moves[move], rates[move]
                if factor == end:
                    for i in range(count):
                        rate[i] += own if (packed[i] & mask) == states else 0.0
                else:
                    for i in range(count):
                        term[i] = own if (packed[i] & mask) == states else 0.0
                    for at in range(factor, end):
                        entry, table = entries[factors[at, 0]], conditionals[factors[at, 1] :]
                        for i in range(count):
                            term[i] *= table[entry[i]]
                    for i in range(count):
                        rate[i] += term[i]
                if wanted == 2:
                    flow = 0.0
                    for i in range(count):
                        flow += rate[i] * mass[i]
                        rate[i] = 0.0
                    result[move] += flow
            if ends_group:  # no configuration has two changes of one group, so each has one target
                if wanted == 0:
                    for i in range(count):
                        target[i] = classes[target[i]]
                    for i in range(count):
                        result[target[i]] += rate[i] * mass[i]
                for i in range(count):
                    leaving[i] += rate[i]
                    rate[i] = 0.0
                for i in range(count):
                    target[i] = block[i]
        for i in range(count if wanted < 2 else 0):
            result[classes[block[i]]] -= leaving[i] * mass[i]
