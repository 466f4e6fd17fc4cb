"""The two loops of a cluster without tables. Numba compiles them, so they call nothing and allocate nothing.

A configuration's code has a digit for each site. Any sum over its digits is read from two short tables, one for the
upper half of the code and one for the lower.
"""

from typing import Any

import numpy as np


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
    (upper, lower, chosen), (packed, shown), (mass, leaving, rate, term) = scratch
    for begin in range(first, last, len(mass)):
        block = codes[begin : min(begin + len(mass), last)]
        for i in range(len(block)):
            upper[i], lower[i] = block[i] // split, block[i] % split
            packed[i] = packing[0, upper[i]] + packing[1, lower[i]]
            mass[i], leaving[i] = masses[classes[block[i]]], 0.0
        # Moves that change the same sites in the same way lead to the same class, which is looked up once.
        for change in range(len(changes)):
            mask, states, shift, start, stop = changes[change]
            found = np.uint64(0)  # an index with a sign would be tested for it
            for i in range(len(block)):
                chosen[found] = i
                found += np.uint64((packed[i] & mask) == states)
            count = np.int64(found)
            for j in range(count):
                shown[j], rate[j] = packed[chosen[j]], 0.0
            for move in range(start, stop):
                (mask, states, factor, end), own = moves[move], rates[move]
                if factor == end:
                    for j in range(count):
                        rate[j] += own if (shown[j] & mask) == states else 0.0
                else:
                    for j in range(count):
                        term[j] = own if (shown[j] & mask) == states else 0.0
                    for at in range(factor, end):
                        overlap, offset = factors[at]
                        high, low, table = places[overlap, 0], places[overlap, 1], conditionals[offset:]
                        for j in range(count):
                            term[j] *= table[high[upper[chosen[j]]] + low[lower[chosen[j]]]]
                    for j in range(count):
                        rate[j] += term[j]
                if wanted == 2:
                    for j in range(count):
                        result[move] += rate[j] * mass[chosen[j]]
                        rate[j] = 0.0
            for j in range(count):
                leaving[chosen[j]] += rate[j]
            for j in range(count if wanted == 0 else 0):
                result[classes[np.uint32(block[chosen[j]] + shift)]] += rate[j] * mass[chosen[j]]
        for i in range(len(block) if wanted < 2 else 0):
            result[classes[block[i]]] -= leaving[i] * mass[i]
