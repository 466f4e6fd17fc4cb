"""A cluster's closed equations without tables: compiled loops apply the moves in every call, on all cores."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from closuregen.kernels.arrays import Array
from closuregen.kernels.cluster_loops import add_flows, fill_conditionals
from closuregen.kernels.clusters import class_sizes, digit_sums, half_sums
from closuregen.kernels.layout import Layout

#: The states of some sites, as sorted pairs of numbers.
FixedSites = tuple[tuple[int, int], ...]


#: The shared sites, their numbers in the copy and then those of any that the move fixes, and the neighbours' numbers.
Overlap = tuple[tuple[int, ...], ...]
#: Its slot, a weight, states before and after by site, and each conditional's overlap and states.
FixedMove = tuple[int, float, Mapping[int, str], Mapping[int, str], Sequence[tuple[int, Sequence[str]]]]


def fixed_moves(layout: Layout, conditionals: Any) -> tuple[list[Overlap], list[FixedMove]]:
    """A move for each filling of each one's free sites and each product, since the loops sum over none."""
    (_, _, groups, moves, _), size = layout.parts[0], layout.classes[0].ndim
    overlaps: dict[Overlap, int] = {}
    found: list[FixedMove] = []
    for group, weight, before, after, counts, mixture in moves:
        rows = {tuple(reading): row for row, reading in enumerate(layout.rates[groups[group][0]][0])}
        free = sorted({site for _, sites in counts for site in sites} - before.keys())
        for filling in ([layout.states[at] for at in codes] for codes in np.ndindex((len(layout.states),) * len(free))):
            known = before | dict(zip(free, filling, strict=True))
            row = rows.get(tuple(sum(known[site] == state for site in sites) for state, sites in counts))
            for share, factors in () if row is None else mixture:
                own = []
                for at, sites in factors:
                    *_, given, asked = conditionals[at]
                    held = sorted(zip(sites, given, strict=False), key=lambda both: both[0] >= size)
                    shared = tuple(site for site, _ in held if site < size)
                    key = shared, tuple(there for _, there in held), tuple(asked)
                    states = [known[site] for site in (*(s for s, _ in held[len(shared) :]), *sites[len(given) :])]
                    own.append((overlaps.setdefault(key, len(overlaps)), states))
                inside = {site: state for site, state in known.items() if site < size}
                found.append((layout.first_slots[0][group] + row, weight * share, inside, after, own))
    return list(overlaps), found


def sites_changed_by(move: FixedMove) -> tuple[tuple[int, ...], tuple[str, ...], tuple[str, ...]]:
    """Those sites, and their states before and after."""
    sites = tuple(sorted(move[3]))
    return sites, tuple(move[2][site] for site in sites), tuple(move[3][site] for site in sites)


class CompiledCluster:
    """The moves of a cluster, laid out for the loops. They act on each class's least configuration, or on `every` one.

    The conditionals are kept in one array. Those that are given the same sites of a copy lie side by side.
    """

    def __init__(self, layout: Layout, conditionals: Any, every: bool) -> None:
        states, classes, (overlaps, moves) = layout.states, layout.classes[0], fixed_moves(layout, conditionals)
        self.states, self.sites, self.classes = list(states), classes.ndim, classes.ravel().view(np.uint32)
        self.outcomes: dict[object, list[tuple[str, ...]]] = {}
        for sites, before, after in sorted(set(map(sites_changed_by, moves))):
            self.outcomes.setdefault((sites, before), []).append(after)
        self.base, self.listed = len(states), sorted(moves, key=self.change_by)
        self.places = self.base ** np.arange(self.sites)[::-1]
        self.overlaps, self.every, self.slots = overlaps, every, int(layout.first_slot[-1])
        self.layout: Any = None
        self.loops: Any = None
        self.rate_numbers = np.array([move[0] for move in self.listed])
        self.weights = np.array([float(move[1]) for move in self.listed])

    def change_by(self, move: FixedMove) -> tuple[Any, ...]:
        """A move's group, and the states of the sites that it changes. A group has one change from any such states."""
        sites, before, after = sites_changed_by(move)
        return sites, self.outcomes[sites, before].index(after), before

    def prepare(self) -> None:
        """Compile the loops and lay the moves out, which is left until they are needed."""
        import numba

        self.loops = self.loops or [numba.njit(each, nogil=True) for each in (fill_conditionals, add_flows)]
        self.threads = min(numba.config.NUMBA_NUM_THREADS, 8, 1 + len(self.classes) // 2**17)
        self.multiplicity = class_sizes(self.classes).astype(float)
        if self.every:
            codes = np.arange(len(self.classes), dtype=np.uint32)
        else:  # classes are numbered in the order of their least codes
            highest = np.maximum.accumulate(self.classes)
            codes = np.flatnonzero(np.append(True, highest[1:] > highest[:-1])).astype(np.uint32)
        places, factors = self.lay_out_conditionals()
        width = (self.base - 1).bit_length()

        def bits(shown: Mapping[int, str]) -> list[int]:
            """A mask for some sites in a code with `width` bits for each, and their states there."""
            mask = sum((2**width - 1) << width * site for site in shown)
            return [mask, sum(self.states.index(state) << width * site for site, state in shown.items())]

        changes: dict[tuple[Any, ...], list[int]] = {}
        moves, end = [], 0
        for at, move in enumerate(self.listed):
            _, _, before, after, own = move
            shift = sum((self.states.index(after[s]) - self.states.index(before[s])) * self.places[s] for s in after)
            changes.setdefault(self.change_by(move), [*bits({s: before[s] for s in after}), shift, at, 0, 0])[4] = (
                at + 1
            )
            moves.append([*bits(before), end, (end := end + len(own))])
        for row in {key[:2]: row for key, row in changes.items()}.values():
            row[5] = 1
        packing = half_sums(self.base, 2 ** (width * np.arange(self.sites)))
        rows = (np.array(each, dtype=np.int64) for each in (list(changes.values()), moves))
        split = np.uint32(self.base ** (self.sites - self.sites // 2))
        self.layout = codes, self.classes, split, packing, places, *rows, factors

    def lay_out_conditionals(self) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
        """Where each overlap's digits lead in the array of conditionals; and each factor's overlap and first entry."""
        kinds: dict[tuple[int, ...], dict[tuple[FixedSites, FixedSites], int]] = {}
        asked, free = [], [tuple(sorted(in_copy[: len(shared)])) for shared, in_copy, *_ in self.overlaps]
        for overlap, names in (factor for move in self.listed for factor in move[4]):
            shared, in_copy, neighbours = self.overlaps[overlap]
            fixed = list(zip([*in_copy[len(shared) :], *neighbours], map(self.states.index, names), strict=True))
            key = tuple(sorted(fixed)), tuple(sorted(fixed[: len(in_copy) - len(shared)]))
            kind = kinds.setdefault(free[overlap], {})
            asked.append((overlap, kind.setdefault(key, len(kind))))
        self.kinds, self.entries, offsets = [], 0, {}
        for given, kind in kinds.items():
            self.kinds.append((self.entries, self.base ** len(given), self.sums(given, list(kind))))
            offsets[given], self.entries = self.entries, self.entries + len(kind) * self.base ** len(given)
        strides = np.zeros((max(len(free), 1), self.sites), dtype=np.int64)
        for row, (shared, in_copy, *_), given in zip(strides, self.overlaps, free, strict=False):
            for site, there in zip(shared, in_copy, strict=False):
                row[site] = len(kinds[given]) * self.base ** (len(given) - 1 - given.index(there))
        strides, rows = np.unique(strides, axis=0, return_inverse=True)
        factors = np.array([(rows.flat[each], offsets[free[each]] + at) for each, at in asked], dtype=np.uint32)
        return np.array([half_sums(self.base, row) for row in strides], dtype=np.uint32), factors.reshape(-1, 2)

    def sums(
        self, given: Sequence[int], ratios: Sequence[tuple[FixedSites, FixedSites]]
    ) -> tuple[NDArray[np.uint32], ...]:
        """The codes of the `given` sites and of the others, and which of the latter each side of each ratio adds up."""
        outer, half = self.places[list(given)], len(given) // 2
        others = digit_sums(self.base, np.delete(self.places, list(given)))
        rows = {fixed: at for at, fixed in enumerate(dict.fromkeys(side for both in ratios for side in both))}
        members = []
        for fixed in rows:
            fits = np.ones(len(others), dtype=bool)
            for site, state in fixed:
                fits &= others // self.places[site] % self.base == state
            members.append(np.flatnonzero(fits))
        codes = digit_sums(self.base, outer[:half]), digit_sums(self.base, outer[half:]), others
        sides = [[rows[both[side]] for both in ratios] for side in (0, 1)]
        starts = np.cumsum([0, *map(len, members)])
        return tuple(np.array(each, dtype=np.uint32) for each in (*codes, starts, np.concatenate(members), *sides))

    def in_threads(self, work: Callable[[int, int], Any], count: int) -> list[Any]:
        """`work(first, last)` for equal parts of a range."""
        from concurrent.futures import ThreadPoolExecutor

        ends = [count * part // self.threads for part in range(self.threads + 1)]
        if self.threads == 1:
            return [work(*ends)]
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(work, ends[:-1], ends[1:]))

    def flows(self, y: Array, rates: Array, wanted: int) -> Array:
        """What `add_flows` gives for all configurations, at one state and with a value for each slot."""
        if self.layout is None:
            self.prepare()
        (fill, add), y, conditionals = self.loops, np.array(y, order="C"), np.empty(self.entries)
        for offset, count, layout in self.kinds:

            def fill_part(first: int, last: int, offset: int = offset, layout: Any = layout) -> None:
                scratch = np.empty(len(layout[2])), np.empty(len(layout[3]) - 1)
                fill(first, last, y, self.classes, layout, conditionals[offset:], scratch)

            self.in_threads(fill_part, count)
        if wanted == 1:
            y[:] = -1.0
        if not self.every:
            y *= self.multiplicity
        given = y, rates[self.rate_numbers] * self.weights, conditionals

        def add_part(first: int, last: int) -> Array:
            result = np.zeros(len(self.listed) if wanted == 2 else len(y))
            codes, entries = (np.empty((rows, 400), dtype=np.uint32) for rows in (3, len(self.layout[4])))
            scratch = tuple(codes), np.empty(400, dtype=np.int64), entries, tuple(np.empty((4, 400)))
            add(first, last, wanted, given, self.layout, result, scratch)
            return result

        result, *more = self.in_threads(add_part, len(self.layout[0]))
        for part in more:
            result += part
        if wanted == 2:
            return np.bincount(self.rate_numbers, result, self.slots).astype(float)
        result /= self.multiplicity  # a variable is the probability of one configuration of its class
        return result


def cluster_flows(cluster: CompiledCluster, y: Array, rates: Array, wanted: int) -> Array:
    """For each column of y: dy/dt if `wanted` is 0, the exit rates if 1, and if 2 the flow of each slot."""
    rates = np.broadcast_to(rates, (cluster.slots, y.shape[1]))
    if y.shape[1] == 1:
        return cluster.flows(y[:, 0], rates[:, 0], wanted)[:, None]
    result = np.empty((len(rates if wanted == 2 else y), y.shape[1]))
    for member in range(y.shape[1]):
        result[:, member] = cluster.flows(y[:, member], rates[:, member], wanted)
    return result


def has_numba() -> bool:
    try:
        import numba  # noqa: F401
    except ImportError:
        return False
    return True


class Deferred:
    """Tables that are built when they are first asked for."""

    def __init__(self, build: Callable[[], Any]) -> None:
        self.build, self.tables = build, None

    def __call__(self) -> Any:
        self.tables = self.tables or self.build()
        return self.tables
