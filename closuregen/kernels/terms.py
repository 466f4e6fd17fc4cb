"""The sparse tables of a cluster's closed equations, from the list of its moves.

The tables of one cluster are built once for each part of the period, and are then repeated over its positions.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from closuregen.kernels.arrays import Array, Indices, Matrix
from closuregen.kernels.clusters import ListedMove, class_sizes
from closuregen.kernels.layout import Layout


def distinct_columns(table: Array | Indices) -> tuple[Indices, Indices]:
    """Where each distinct column is, and each column's number among those. `np.unique` takes twice as long."""
    order = np.lexsort(table)
    is_new = np.diff(table[:, order], prepend=-1).any(axis=0)
    return order[is_new], (np.cumsum(is_new) - 1)[np.argsort(order)]


def marginal_matrix(classes: Indices, sites: Sequence[int]) -> Matrix:
    """A row for each configuration of some sites of a table: the sum of the variables that have it."""
    columns = np.moveaxis(classes, sites, range(len(sites))).reshape(len(classes) ** len(sites), -1)
    starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
    matrix = sparse.csr_array((np.ones(columns.size), columns.flatten(), starts), (len(columns), classes.max() + 1))
    matrix.sum_duplicates()
    return matrix


def events_of(layout: Layout, move: ListedMove, readings: Any, configurations: Indices) -> tuple[Indices, ...]:
    """Each configuration and each filling of the free sites outside, on which a move has a rate.

    It gives the numbers of those configurations, the states of all the move's sites, and the rows of the `readings`.
    """
    _, _, before, _, counts, _ = move
    size, base, code = len(configurations), len(layout.states), layout.states.index
    chosen = np.flatnonzero(np.all([configurations[s] == code(x) for s, x in before.items() if s < size], axis=0))
    outside = sorted({site for _, sites in counts for site in sites if site >= size} - before.keys())
    fillings = np.indices((base,) * len(outside), dtype=np.uint8).reshape(len(outside), base ** len(outside))
    shown = {site: np.array([[code(state)]], np.uint8) for site, state in before.items()}
    shown |= dict(enumerate(configurations[:, chosen, None])) | dict(zip(outside, fillings[:, None], strict=True))
    radix = (1 + max((len(sites) for _, sites in counts), default=0)) ** np.arange(len(counts))
    read = np.zeros((len(chosen), fillings.shape[1]), np.intp)
    for unit, (state, sites) in zip(radix, counts, strict=True):
        read += unit * sum((shown[site] == code(state)).astype(np.intp) for site in sites)
    listed = np.array(readings, np.intp).reshape(len(readings), len(counts)) @ radix
    row = listed.argsort()[np.searchsorted(np.sort(listed), read) % len(listed)]
    has_rate = listed[row] == read
    states = np.array([np.broadcast_to(shown[site], read.shape)[has_rate] for site in range(len(shown))])
    return chosen[has_rate.nonzero()[0]], states, row[has_rate]


def part_tables(layout: Layout, number: int, conditionals: Any, acts_on_all: bool) -> dict[str, Any]:
    """The tables of one position of a part. Each conditional has a row for each state of its sites."""
    table, _, groups, moves, _ = layout.parts[number]
    classes, base = layout.classes[table], len(layout.states)
    every = np.indices(classes.shape, np.uint8).reshape(classes.ndim, -1) if acts_on_all else None
    configurations = layout.configurations[table] if every is None else every
    multiplicity, places = class_sizes(classes), base ** np.arange(classes.ndim)[::-1]
    codes, count = places @ configurations, len(multiplicity)
    variables = classes.ravel()[codes]
    masses = (multiplicity / np.bincount(variables))[variables]
    firsts = np.cumsum([0, *(base ** (len(given) + len(asked)) for *_, given, asked in conditionals)])
    depth = max([1, *(len(factors) for move in moves for _, factors in move[5])])
    inner, outer = ([np.empty((rows, 0))] for rows in (4, 4 + depth))
    for move in moves:
        group, weight, before, after, _, mixture = move
        chosen, shown, reading = events_of(layout, move, layout.rates[groups[group][0]][0], configurations)
        shift = sum((layout.states.index(x) - layout.states.index(before[s])) * places[s] for s, x in after.items())
        ends = [layout.first_slots[number][group] + reading, variables[chosen], classes.ravel()[codes[chosen] + shift]]
        for share, factors in mixture:
            rows = [firsts[at] + base ** np.arange(len(sites))[::-1] @ shown[sites] for at, sites in factors]
            rows += [np.full(len(chosen), firsts[-1])] * (depth - len(rows)) * bool(rows)
            (outer if rows else inner).append(np.array([*ends, float(weight * share) * masses[chosen], *rows]))
    inside, outside = np.hstack(inner), np.hstack(outer)

    # Events that differ only in their surroundings make one term, and like surroundings have one chance.
    grouped, term = distinct_columns(outside[:3])
    used, which = np.unique(np.append(outside[4:].astype(np.intp), firsts[-1]), return_inverse=True)
    kept, factored = distinct_columns(which := np.sort(which[:-1].reshape(depth, -1), axis=0))
    terms, products = outside[:3, grouped].astype(np.intp), which[:, kept]
    summed = sparse.csr_array((outside[3], (term, factored)), shape=(len(grouped), len(kept)))
    # Many terms have the same sum, which two random values of it tell.
    distinct, chance = distinct_columns((summed @ np.random.default_rng(0).random((len(kept), 2))).T)

    quotients = []
    for at, (kind, shift, given, asked) in enumerate(conditionals):
        if len(rows := used[(firsts[at] <= used) & (used < firsts[at + 1])] - firsts[at]):
            top, bottom = (marginal_matrix(layout.classes[kind], sites) for sites in ([*given, *asked], given))
            quotients.append((kind, shift, top[rows], bottom[rows // base ** len(asked)]))
    whole = sparse.csr_array(np.ones((1, count)))  # this conditional is 1, and fills up the shorter products
    quotients.append((table, (0,) * len(layout.period), whole, whole))

    slot, source, target = np.hstack([inside[:3].astype(np.intp), terms])
    read = np.append(source[: inside.shape[1]], count + np.arange(len(grouped)))
    flow, width, blocks = np.append(inside[3], np.ones(len(grouped))), count + len(grouped), layout.blocks[number]
    # A variable is the probability of one configuration, so a class's gain is shared among its members.
    changed, flows = np.append(source, target), np.append(-flow, flow)
    keys, row = np.unique(np.tile(blocks[slot], 2) * count + changed, return_inverse=True)
    return {
        "quotients": quotients,
        "products": products,
        "sums": summed[distinct],
        "source": terms[1],
        "chance": chance,
        "change": sparse.csr_array((flows / multiplicity[changed], (row, np.tile(read, 2))), (len(keys), width)),
        "rows": np.divmod(keys, count),
        "flows": sparse.csr_array((flow, (slot, read)), (len(blocks), width)),
    }


def repeated(matrix: Matrix, columns: Indices, width: int) -> Matrix:
    """A matrix once for each row of `columns`, which says where its own columns go."""
    count, kind = len(columns), np.int32 if len(columns) * matrix.nnz + width < 2**31 else np.int64
    starts = np.append(np.add.outer(matrix.nnz * np.arange(count), matrix.indptr[:-1]), count * matrix.nnz)
    parts = np.tile(matrix.data, count), columns.astype(kind)[:, matrix.indices].ravel(), starts.astype(kind)
    return sparse.csr_array(parts, (count * matrix.shape[0], width))


def product_halves(depth: int) -> list[slice]:
    """Long products are taken in two halves, each of which many of them share."""
    return [slice(depth // 2), slice(depth // 2, depth)] * (depth > 3)


def term_tables(layout: Layout, conditionals: Any, acts_on_all: bool) -> tuple[Matrix | Indices, ...]:
    """The numerators and denominators of the conditionals; the sums over the surroundings; each term's variable and
    its sum; each slot's flow; the changes by each block of slots, with the slot and the variable of each; and the
    conditionals whose product is the chance of each surrounding, or for each of its halves, its row and those.

    The moves act on each class's least configuration or on all, and those of one class share its probability.
    """
    local = [part_tables(layout, number, conditionals, acts_on_all) for number in range(len(layout.parts))]
    sizes = [
        [sum(each[2].shape[0] for each in own["quotients"]), *own["sums"].shape[::-1], len(own["source"])]
        for own in local
    ]
    repeats = np.array([cells.shape[1] for cells in layout.cells])
    starts = np.vstack([np.zeros(4, int), np.cumsum(np.array(sizes) * repeats[:, None], axis=0)])
    depth, size, width = max(len(own["products"]) for own in local), layout.size, layout.starts[-1]
    found: list[list[Any]] = [[] for _ in range(9 + depth)]
    for number, (own, cells) in enumerate(zip(local, layout.cells, strict=True)):
        _, multiplied, summed, term = (
            start + np.arange(count * cells.shape[1]).reshape(cells.shape[1], count)
            for start, count in zip(starts[number], sizes[number], strict=True)
        )
        # The rows of one conditional stand together, for all positions.
        heights = [top.shape[0] for _, _, top, _ in own["quotients"]]
        spans = np.split(starts[number, 0] + np.arange(sum(heights) * len(term)), np.cumsum(heights)[:-1] * len(term))
        conditional = np.hstack([span.reshape(len(term), -1) for span in spans])
        for kind, shift, *sides in own["quotients"]:
            for tables, side in zip(found, sides, strict=False):
                tables.append(repeated(side, layout.variables(kind, cells, shift), width))
        variable, slot = layout.variables(layout.parts[number][0], cells), layout.slots(number)
        read, (block, changed) = np.hstack([variable, size + term]), own["rows"]
        factors = [*own["products"], *[np.full(multiplied.shape[1], -1)] * (depth - len(own["products"]))]
        made = [repeated(own["sums"], multiplied, starts[-1, 1]), variable[:, own["source"]], summed[:, own["chance"]]]
        made += [repeated(own[name], read, size + starts[-1, 3]) for name in ("flows", "change")]
        made += [slot[:, block], variable[:, changed], *(conditional[:, rows] for rows in factors)]
        for tables, table in zip(found[2:], made, strict=True):
            tables.append(table if sparse.issparse(table) else table.ravel())
    joined = [sparse.vstack(each, format="csr") if sparse.issparse(each[0]) else np.concatenate(each) for each in found]
    count = len(joined[8])
    joined[8] = sparse.csr_array((np.ones(count), (joined[8], np.arange(count))), (size, count))
    factors = joined[9:]
    for half in product_halves(depth):
        kept, which = distinct_columns(rows := np.array(factors[half]))
        joined += [which, *rows[:, kept]]
    return (*joined[:9], *(joined[9 + depth :] or factors))


def lost_by_rate(change: Matrix, shares: Array) -> Array:
    """What is lost in each row of the changes, where y and the terms are these."""
    return -change.minimum(0) @ shares


def slot_tables(layout: Layout, changing: Sequence[int]) -> tuple[Indices, Matrix]:
    """Each slot's row of the rates; and its share in the flux of each reaction, which changes so many sites."""
    rates, entries = np.empty(layout.first_slot[-1], np.intp), [np.empty((3, 0))]
    for number, (table, _, groups, *_) in enumerate(layout.parts):
        shares = layout.shares(table, layout.cells[number])
        for group, (rate, reaction, sites, _) in enumerate(groups):
            slots = layout.slots(number, group)
            rates[slots] = layout.rate_rows(rate, number, slots.shape[1])
            weights = shares[:, sites].sum(axis=1, keepdims=True) / changing[reaction]
            entries.append(np.reshape(np.broadcast_arrays(weights, reaction, slots), (3, -1)))
    weights, *places = np.hstack(entries)
    return rates, sparse.csr_array((weights, np.array(places, np.intp)), (len(changing), len(rates)))


def matching_tables(layout: Layout) -> tuple[Matrix | Indices, ...]:
    """For flux matching: each slot's row of the rates by which it counts, and the matrix that then sums the flux of
    each placement; the mean that each is given; and the factor of each slot, as a matrix and a constant.

    The copies of one placement are given the mean of those that lie inside their clusters, or else of all.
    """
    count, first = layout.first_slot[-1], 0
    rates, placement, facts = np.zeros(count, np.intp), np.full(count, -1), [np.empty((4, 0))]
    for number, (_, _, groups, _, placements) in enumerate(layout.parts):
        cells = layout.cells[number]
        for group, gauge in [(at, each[3]) for at, each in enumerate(groups) if each[3]]:
            slots = layout.slots(number, group)
            rates[slots] = layout.rate_rows(gauge[1], number, slots.shape[1])
            placement[slots] = first + gauge[0] * cells.shape[1] + np.arange(cells.shape[1])[:, None]
        for label, offset, *more in placements:
            where = label * layout.cell_count + layout.cell_numbers(cells, offset)
            facts.append(np.array(np.broadcast_arrays(where, *map(float, more))))
        first += len(placements) * cells.shape[1]
    where, size, is_inside, is_scaled = np.hstack(facts)
    same = np.unique(where, return_inverse=True)[1]
    size = size * np.where(np.bincount(same, is_inside)[same] > 0, is_inside, 1)
    means = sparse.csr_array((size / np.bincount(same, size)[same], (same, np.arange(first))))
    slots = np.flatnonzero(placement >= 0)
    gauges = sparse.csr_array((np.ones(len(slots)), (placement[slots], slots)), (first, count))
    scaled = sparse.csr_array(gauges.T * is_scaled)
    return rates, gauges, means[same], scaled, 1 - scaled.sum(axis=1)[:, None]


def profile_matrix(layout: Layout) -> Matrix:
    """The share of each variable in the probability of each state at each site of the period."""
    entries, base = [], len(layout.states)
    for table, configurations in enumerate(layout.configurations):
        cells = layout.positions(table)
        columns = layout.variables(table, cells)
        shares = layout.shares(table, cells)[:, :, None] * class_sizes(layout.classes[table]) * layout.site_count
        rows = configurations.astype(np.intp) * layout.site_count + layout.sites(table, cells)[:, :, None]
        entries.append([each.ravel() for each in np.broadcast_arrays(shares, rows, columns[:, None])])
    shares, *places = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((shares, places), (base * layout.site_count, layout.size))


def mean_over_sites(layout: Layout, profiles: Matrix, chosen: Sequence[int]) -> Matrix:
    """The same for the densities among some sites of the cell."""
    weights = np.resize(np.isin(np.arange(layout.cell_size), chosen), (1, layout.site_count))
    return sparse.csr_array(
        sparse.kron(sparse.eye_array(len(layout.states)), weights / weights.sum(), "csr") @ profiles
    )
