"""sis on the square lattice, closure cluster:3x3: 102 equations.

Made by closuregen (entry sis_square_3x3, checksum ec8a3cdf00bb); to change it, derive it again:

    closuregen derive sis --graph square --closure cluster:3x3

Model
-----
    states: S, I
    S + I -> I + I : beta
    I -> S : gamma
    gamma = 1

Closure
-------
A neighbour outside the cluster is conditioned on the copy of the cluster that holds it and shares most sites
with the cluster; copies that tie are averaged (Petermann and De Los Rios, 2004).

Variables
---------
A variable is the probability of one configuration of the cluster. It stands for every configuration that the
cluster's symmetries turn it into. In code, it is named by its rows.

    VARIABLES names all 102, from p_SSS_SSS_SSS to p_III_III_III.
"""

import numpy as np
from scipy import sparse

FORMAT = 3
MODEL = "sis"
GRAPH = "square"
CLOSURE = "cluster:3x3"
STATES = ("S", "I")
PARAMETERS = ("beta", "gamma")
DEFAULTS = {"gamma": 1.0}
BACKGROUND = ("S",)  # takes what the given densities leave
START = {"S": 0.99, "I": 0.01}  # the default densities
AFFECTED = ("I",)  # their probability is a site's risk
DEPENDS_ON_TIME = False
CONSERVED = ({"S": 1, "I": 1},)  # sums of densities that no reaction changes
REACTIONS = (  # reactants, products, the states that the rate counts, its parameters
    (("S", "I"), ("I", "I"), (), ("beta",)),
    (("I",), ("S",), (), ("gamma",)),
)


def rhs(t, y, beta, gamma):
    """The time derivative of y, which has the shape (n,) or (n, batch)."""
    y = _batched(y, beta, gamma)
    state = _nonnegative(y).reshape(len(y), -1)
    given = _DENOMINATORS @ state
    rates = _stack(beta, gamma)
    conditional = _ratio(_NUMERATORS @ state, given)
    sums = _SURROUNDINGS @ conditional.take(_FACTOR_1, axis=0)
    terms = np.concatenate([state, state.take(_SOURCE, axis=0) * sums.take(_SUM, axis=0)])

    values = rates.take(_RATE_OF_SLOT, axis=0)
    changes = _CHANGE @ terms
    return (_INTO_VARIABLES @ (changes * values.take(_SLOT_OF_ROW, axis=0))).reshape(y.shape)


def jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by y[j], at [i, j], as a sparse matrix. y has the shape (n,)."""
    y = np.asarray(y, dtype=float)
    dy = sparse.diags_array(1.0 * (y >= 0), format="csr")
    return sparse.csc_array(_jvp(t, y, dy, beta, gamma))


def parameter_jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by PARAMETERS[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma)
    _columns = _by_each_parameter(2, _nonnegative(y), beta, gamma)
    state, beta, gamma, d_beta, d_gamma = _columns
    given = _DENOMINATORS @ state
    d_rates = _stack(d_beta, d_gamma)
    conditional = _ratio(_NUMERATORS @ state, given)
    sums = _SURROUNDINGS @ conditional.take(_FACTOR_1, axis=0)
    terms = np.concatenate([state, state.take(_SOURCE, axis=0) * sums.take(_SUM, axis=0)])

    d_values = d_rates.take(_RATE_OF_SLOT, axis=0)
    changes = _CHANGE @ terms
    return (_INTO_VARIABLES @ (changes * d_values.take(_SLOT_OF_ROW, axis=0))).reshape(len(y), 2, *y.shape[1:])


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. BACKGROUND takes the rest."""
    densities = _all_densities(STATES, BACKGROUND, densities)
    rho = densities.reshape(len(STATES), -1)
    return _independent_sites(rho, _CONFIGURATIONS).reshape(-1, *densities.shape[1:])


def densities(y):
    """The density of each state, as a dict."""
    y = np.asarray(y, dtype=float)
    state = y.reshape(len(y), -1)
    densities = _DENSITY @ state
    return dict(zip(STATES, densities.reshape(len(STATES), *y.shape[1:]), strict=True))


def fluxes(t, y, beta, gamma):
    """Each reaction's events for each site and unit of time, a row for each in the order of REACTIONS."""
    y = _batched(y, beta, gamma)
    state = _nonnegative(y).reshape(len(y), -1)
    given = _DENOMINATORS @ state
    rates = _stack(beta, gamma)
    conditional = _ratio(_NUMERATORS @ state, given)
    sums = _SURROUNDINGS @ conditional.take(_FACTOR_1, axis=0)
    terms = np.concatenate([state, state.take(_SOURCE, axis=0) * sums.take(_SUM, axis=0)])

    flows = _FLOWS @ terms
    values = rates.take(_RATE_OF_SLOT, axis=0)
    return (_IN_FLUXES @ (flows * values)).reshape(-1, *y.shape[1:])


def check(beta, gamma):
    """Raise ValueError if the parameters make no sense. The other functions do not look."""
    _require(beta, "the rate of S + I -> I + I, beta,")
    _require(gamma, "the rate of I -> S, gamma,")


def _jvp(t, y, d_state, beta, gamma):
    """How rhs changes as y moves along each column of d_state. Each d_x is the change of x."""
    state = _nonnegative(y).reshape(len(y), -1)
    given = _DENOMINATORS @ state
    rates = _stack(beta, gamma)
    d_given = _DENOMINATORS @ d_state
    conditional = _ratio(_NUMERATORS @ state, given)
    sums = _SURROUNDINGS @ conditional.take(_FACTOR_1, axis=0)
    d_conditional = _ratio(_NUMERATORS @ d_state - d_given * conditional, given)
    d_sums = _SURROUNDINGS @ sparse.csr_array(d_conditional)[_FACTOR_1]
    d_terms = (
        _sparse_join(d_state, sparse.csr_array(d_state)[_SOURCE] * sums.take(_SUM, axis=0)
            + sparse.csr_array(d_sums)[_SUM] * state.take(_SOURCE, axis=0))
    )

    d_changes = _CHANGE @ d_terms
    values = rates.take(_RATE_OF_SLOT, axis=0)
    return _INTO_VARIABLES @ (d_changes * values.take(_SLOT_OF_ROW, axis=0))


def _batched(y, *parameters):
    """y as an array, with a batch axis if any parameter has one."""
    y = np.asarray(y, dtype=float)
    for parameter in parameters:
        if not isinstance(parameter, (float, int)) and np.shape(parameter) not in ((), y.shape[1:]):
            y = y.reshape(len(y), -1) * np.ones(np.shape(parameter))
    return y


def _nonnegative(p):
    """A solver's error can leave a vanishing probability just below 0, where conditionals would have no bound."""
    return np.maximum(p, 0.0)


def _stack(*parts):
    """The rows of each part in turn. A number is one row, and one column serves for a whole batch."""
    if all(isinstance(part, (float, int)) for part in parts):
        return np.array(parts, dtype=float)[:, None]
    arrays = [np.atleast_2d(part) for part in parts]
    width = max(each.shape[1] for each in arrays)
    return np.concatenate([np.broadcast_to(each, (len(each), width)) for each in arrays], dtype=float)


def _ratio(top, bottom):
    """top / bottom, and 0 where bottom is 0. Nothing is added, so tiny probabilities stay accurate."""
    return top / np.where(bottom == 0, np.inf, bottom)


def _tiled(parameter, batch, count):
    """A parameter's batch, so many times over."""
    return np.tile(np.broadcast_to(parameter, (*np.shape(parameter)[:-1], batch)), count)


def _by_each_parameter(count, y, *parameters):
    """y, the parameters and their gradients, with a column for each parameter and each member of the batch."""
    wide = [_tiled(parameter, y[0].size, count) for parameter in parameters]
    return [np.tile(y.reshape(len(y), -1), count), *wide, *np.repeat(np.eye(count), y[0].size, axis=1)[:, None]]


def _all_densities(states, background, given):
    """The density of each state. The background takes what the others leave; or if it is given, the first state."""
    if unknown := [state for state in given if state not in states]:
        raise ValueError(f"unknown state {unknown[0]!r}; the states are {', '.join(states)}")
    rho = np.array(np.broadcast_arrays(*(np.asarray(given.get(state, 0), dtype=float) for state in states)))
    takers = [state for state in background if state not in given] or [states[0]]
    if len(takers) == 1 and takers[0] not in given:
        rho[states.index(takers[0])] = np.maximum(1 - rho.sum(axis=0), 0)
    if not (np.all(rho >= 0) and np.all(abs(rho.sum(axis=0) - 1) < 1e-9)):
        raise ValueError("densities must lie between 0 and 1, and sum to 1")
    return rho


def _independent_sites(rho, configurations):
    """The probability of each configuration, if sites are independent and have the densities rho."""
    y = np.ones((configurations.shape[1], *rho.shape[1:]))
    for state, density in enumerate(rho):
        powers = np.power.outer(density, np.arange(len(configurations) + 1)).T
        y *= powers[(configurations == state).sum(axis=0, dtype=np.uint8)]
    return y


def _require(value, what, low=0, high=np.inf):
    values = np.ravel(value)
    wrong = values[~(np.isfinite(values) & (values >= low - 1e-12 * (high < np.inf)) & (values <= high + 1e-12))]
    if wrong.size:
        allowed = f"at least {low}" if high == np.inf else f"between {low} and {high}"
        raise ValueError(f"{what} must be {allowed}, but is {wrong[0]:g}")


def _sparse_join(*blocks):
    return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")


def _digit_sums(base, weights):
    """For each number with a digit for each weight, in rising order, the weighted sum of its digits."""
    sums = np.zeros(1, dtype=np.int64)
    for weight in np.asarray(weights, dtype=np.int64):
        sums = np.add.outer(sums, weight * np.arange(base)).ravel()
    return sums


def _half_sums(base, weights):
    """The same in two rows, for the upper and the lower half of the digits. The first may be the shorter."""
    upper, lower = (_digit_sums(base, part) for part in np.split(weights, [len(weights) // 2]))
    return np.array([np.resize(upper, len(lower)), lower])


def _symmetry_classes(states, symmetries):
    """Each configuration's class, in an array with an axis for each site, and each class's least configuration."""
    sites = len(symmetries[0])
    places, rows = states ** np.arange(sites)[::-1], states ** (sites // 2)
    images = [_half_sums(states, places[list(symmetry)]).astype(np.int32) for symmetry in symmetries]
    codes = np.arange(states**sites, dtype=np.int32).reshape(rows, -1)
    least = codes.copy()
    for first in range(0, rows, 32):  # in parts that fit the processor's cache
        part = least[first : first + 32]
        for upper, lower in images:
            np.minimum(part, upper[first : first + len(part), None] + lower, out=part)
    chosen = codes[least == codes]
    codes.ravel()[chosen] = np.arange(len(chosen))
    for part in np.array_split(least, 1 + rows // 32):
        part[:] = codes.take(part)
    configurations = np.empty((sites, len(chosen)), dtype=np.uint8)
    for site in reversed(range(sites)):
        configurations[site], chosen = chosen - (rest := chosen // states) * states, rest
    return least.reshape((states,) * sites), configurations


class _Layout:
    """The variables go by table, position and class of configurations. A uniform system has the period ().

    A *slot* is a group of moves with one reading of its counts, at one position. The slots of a *block* have one value.
    The `further` tables have no equations, and stand after the variables.
    """

    def __init__(self, states, period, tables, rates, parts, further=()):
        self.states, self.period, self.tables, self.rates, self.parts = list(states), period, tables, rates, parts
        found = [_symmetry_classes(len(states), symmetries) for _, symmetries, *_ in tables]
        self.classes = [*(classes for classes, _ in found), *further]
        self.configurations = [configurations for _, configurations in found]
        self.boxes = [*(box for *_, box in tables), *[()] * len(further)]
        self.counts = [int(classes.max()) + 1 for classes in self.classes]
        self.starts = np.cumsum([0, *(count * self.positions(at).shape[1] for at, count in enumerate(self.counts))])
        self.size, self.cell_count = int(self.starts[len(tables)]), int(np.prod(period))
        self.cell_size = 1 + max((site[-1] for *_, sites, _ in tables for site in sites), default=0)
        self.site_count = self.cell_count * self.cell_size
        self.cells = [np.hstack([self.cells_in(box) for box in boxes]) for _, boxes, *_ in parts]
        self.first_rate = np.cumsum([0, *(len(readings) * self.cell_count**varies for readings, varies in rates)])
        self.first_slots = [np.cumsum([0, *(len(rates[each[0]][0]) for each in part[2])]) for part in parts]
        slots = (own[-1] * cells.shape[1] for own, cells in zip(self.first_slots, self.cells, strict=True))
        self.first_slot, self.blocks = np.cumsum([0, *slots]), list(map(self.blocks_of, range(len(parts))))
        self.holding = np.zeros(self.site_count)
        for table, (weights, *_) in enumerate(tables if period else ()):
            self.holding += float(weights[0]) * np.bincount(
                self.sites(table, self.positions(table)).ravel(), None, self.site_count
            )

    def cells_in(self, box):
        """A column for each cell from the first to before the last along each axis."""
        sides = [last - first for first, last in box]
        return (
            np.indices(sides).reshape(len(box), int(np.prod(sides)))
            + np.array([first for first, _ in box], int)[:, None]
        )

    def positions(self, table):
        return self.cells_in(self.boxes[table])

    def cell_numbers(self, cells, shift=(), box=None):
        """The number of each cell, moved by a shift, within a box or else the period."""
        box, numbers = [(0, side) for side in self.period] if box is None else box, np.zeros(cells.shape[1], int)
        for axis, (first, last) in enumerate(box):
            numbers = numbers * (last - first) + (cells[axis] + (shift[axis] if shift else 0) - first) % (last - first)
        return numbers

    def variables(self, table, cells, shift=()):
        """A row for each position: the numbers of a table's variables there."""
        first = self.starts[table] + self.cell_numbers(cells, shift, self.boxes[table]) * self.counts[table]
        return np.add.outer(first, np.arange(self.counts[table]))

    def sites(self, table, cells):
        """Likewise the sites of the period on which its sites lie."""
        return np.array([self.cell_numbers(cells, at) * self.cell_size + at[-1] for at in self.tables[table][2]]).T

    def shares(self, table, cells):
        """Likewise their shares in a density. A site has the mean of the tables that hold it."""
        weights = np.array(self.tables[table][0], float)[None]
        return weights / (self.holding[self.sites(table, cells)] * self.site_count) if self.period else weights

    def slots(self, part, group=None):
        """Likewise the slots of a part, or of one of its groups."""
        own, count = self.first_slots[part], self.cells[part].shape[1]
        chosen = np.arange(own[-1]) if group is None else np.arange(own[group], own[group + 1])
        return self.first_slot[part] + np.add.outer(own[-1] * np.arange(count), chosen)

    def rate_rows(self, rate, part, count):
        """Likewise the rows of a rate, for so many readings."""
        readings, varies = self.rates[rate]
        rows = self.first_rate[rate] + np.arange(count) % len(readings) * self.cell_count**varies
        return np.add.outer(self.cell_numbers(self.cells[part]) * varies, rows)

    def blocks_of(self, part):
        """For each slot of a position, the first with the same rate and the same factor of flux matching."""
        (_, _, groups, _, placements), firsts, blocks = self.parts[part], dict[object, int](), list[int]()
        for rate, _, _, gauge in groups:
            first = firsts.setdefault((rate, gauge[0] if gauge and placements[gauge[0]][-1] else None), len(blocks))
            blocks += range(first, first + len(self.rates[rate][0]))
        return np.array(blocks, int)


def _slot_tables(layout, changing):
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


def _uniform_tables(layout):
    """The configuration of each variable of a uniform system, a column each."""
    return layout.configurations[0] if len(layout.tables) == 1 else np.hstack(layout.configurations)


def _class_sizes(classes):
    """How many configurations each class has."""
    return np.bincount(classes.ravel())


def _density_matrix(weights, classes, configurations):
    """The share of each variable in the density of each state."""
    shares, each = np.zeros((len(classes), configurations.shape[1])), np.array(weights)
    for weight in np.unique(each):
        for state, row in enumerate(shares):
            row += weight * (configurations[each == weight] == state).sum(axis=0, dtype=np.uint8)
    return shares * _class_sizes(classes)


def _uniform_densities(layout, weights=()):
    """The share of each of those in the density of each state, by these weights of the tables' sites or their own."""
    weights = weights or [own for own, *_ in layout.tables]
    return np.hstack(
        [_density_matrix(*each) for each in zip(weights, layout.classes, layout.configurations, strict=False)]
    )


def _events_of(layout, move, readings, configurations):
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


def _distinct_columns(table):
    """Where each distinct column is, and each column's number among those. `np.unique` takes twice as long."""
    order = np.lexsort(table)
    is_new = np.diff(table[:, order], prepend=-1).any(axis=0)
    return order[is_new], (np.cumsum(is_new) - 1)[np.argsort(order)]


def _marginal_matrix(classes, sites):
    """A row for each configuration of some sites of a table: the sum of the variables that have it."""
    columns = np.moveaxis(classes, sites, range(len(sites))).reshape(len(classes) ** len(sites), -1)
    starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
    matrix = sparse.csr_array((np.ones(columns.size), columns.flatten(), starts), (len(columns), classes.max() + 1))
    matrix.sum_duplicates()
    return matrix


def _part_tables(layout, number, conditionals, acts_on_all):
    """The tables of one position of a part. Each conditional has a row for each state of its sites."""
    table, _, groups, moves, _ = layout.parts[number]
    classes, base = layout.classes[table], len(layout.states)
    every = np.indices(classes.shape, np.uint8).reshape(classes.ndim, -1) if acts_on_all else None
    configurations = layout.configurations[table] if every is None else every
    multiplicity, places = _class_sizes(classes), base ** np.arange(classes.ndim)[::-1]
    codes, count = places @ configurations, len(multiplicity)
    variables = classes.ravel()[codes]
    masses = (multiplicity / np.bincount(variables))[variables]
    firsts = np.cumsum([0, *(base ** (len(given) + len(asked)) for *_, given, asked in conditionals)])
    depth = max([1, *(len(factors) for move in moves for _, factors in move[5])])
    inner, outer = ([np.empty((rows, 0))] for rows in (4, 4 + depth))
    for move in moves:
        group, weight, before, after, _, mixture = move
        chosen, shown, reading = _events_of(layout, move, layout.rates[groups[group][0]][0], configurations)
        shift = sum((layout.states.index(x) - layout.states.index(before[s])) * places[s] for s, x in after.items())
        ends = [layout.first_slots[number][group] + reading, variables[chosen], classes.ravel()[codes[chosen] + shift]]
        for share, factors in mixture:
            rows = [firsts[at] + base ** np.arange(len(sites))[::-1] @ shown[sites] for at, sites in factors]
            rows += [np.full(len(chosen), firsts[-1])] * (depth - len(rows)) * bool(rows)
            (outer if rows else inner).append(np.array([*ends, float(weight * share) * masses[chosen], *rows]))
    inside, outside = np.hstack(inner), np.hstack(outer)

    # Events that differ only in their surroundings make one term, and like surroundings have one chance.
    grouped, term = _distinct_columns(outside[:3])
    used, which = np.unique(np.append(outside[4:].astype(np.intp), firsts[-1]), return_inverse=True)
    kept, factored = _distinct_columns(which := np.sort(which[:-1].reshape(depth, -1), axis=0))
    terms, products = outside[:3, grouped].astype(np.intp), which[:, kept]
    summed = sparse.csr_array((outside[3], (term, factored)), shape=(len(grouped), len(kept)))
    # Many terms have the same sum, which two random values of it tell.
    distinct, chance = _distinct_columns((summed @ np.random.default_rng(0).random((len(kept), 2))).T)

    quotients = []
    for at, (kind, shift, given, asked) in enumerate(conditionals):
        if len(rows := used[(firsts[at] <= used) & (used < firsts[at + 1])] - firsts[at]):
            top, bottom = (_marginal_matrix(layout.classes[kind], sites) for sites in ([*given, *asked], given))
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


def _repeated(matrix, columns, width):
    """A matrix once for each row of `columns`, which says where its own columns go."""
    count, kind = len(columns), np.int32 if len(columns) * matrix.nnz + width < 2**31 else np.int64
    starts = np.append(np.add.outer(matrix.nnz * np.arange(count), matrix.indptr[:-1]), count * matrix.nnz)
    parts = np.tile(matrix.data, count), columns.astype(kind)[:, matrix.indices].ravel(), starts.astype(kind)
    return sparse.csr_array(parts, (count * matrix.shape[0], width))


def _product_halves(depth):
    """Long products are taken in two halves, each of which many of them share."""
    return [slice(depth // 2), slice(depth // 2, depth)] * (depth > 3)


def _term_tables(layout, conditionals, acts_on_all):
    """The numerators and denominators of the conditionals; the sums over the surroundings; each term's variable and
    its sum; each slot's flow; the changes by each block of slots, with the slot and the variable of each; and the
    conditionals whose product is the chance of each surrounding, or for each of its halves, its row and those.

    The moves act on each class's least configuration or on all, and those of one class share its probability.
    """
    local = [_part_tables(layout, number, conditionals, acts_on_all) for number in range(len(layout.parts))]
    sizes = [
        [sum(each[2].shape[0] for each in own["quotients"]), *own["sums"].shape[::-1], len(own["source"])]
        for own in local
    ]
    repeats = np.array([cells.shape[1] for cells in layout.cells])
    starts = np.vstack([np.zeros(4, int), np.cumsum(np.array(sizes) * repeats[:, None], axis=0)])
    depth, size, width = max(len(own["products"]) for own in local), layout.size, layout.starts[-1]
    found = [[] for _ in range(9 + depth)]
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
                tables.append(_repeated(side, layout.variables(kind, cells, shift), width))
        variable, slot = layout.variables(layout.parts[number][0], cells), layout.slots(number)
        read, (block, changed) = np.hstack([variable, size + term]), own["rows"]
        factors = [*own["products"], *[np.full(multiplied.shape[1], -1)] * (depth - len(own["products"]))]
        made = [_repeated(own["sums"], multiplied, starts[-1, 1]), variable[:, own["source"]], summed[:, own["chance"]]]
        made += [_repeated(own[name], read, size + starts[-1, 3]) for name in ("flows", "change")]
        made += [slot[:, block], variable[:, changed], *(conditional[:, rows] for rows in factors)]
        for tables, table in zip(found[2:], made, strict=True):
            tables.append(table if sparse.issparse(table) else table.ravel())
    joined = [sparse.vstack(each, format="csr") if sparse.issparse(each[0]) else np.concatenate(each) for each in found]
    count = len(joined[8])
    joined[8] = sparse.csr_array((np.ones(count), (joined[8], np.arange(count))), (size, count))
    factors = joined[9:]
    for half in _product_halves(depth):
        kept, which = _distinct_columns(rows := np.array(factors[half]))
        joined += [which, *rows[:, kept]]
    return (*joined[:9], *(joined[9 + depth :] or factors))


def _configuration_names(pattern, codes, configurations):
    """The pattern, with the code of each site's state in its braces. Each half of a name is made once."""
    pieces, half, halves = pattern.split("{}"), len(configurations) // 2, []
    for words, sites in (([pieces[0]], range(half)), ([""], range(half, len(configurations)))):
        numbers = np.zeros(configurations.shape[1], dtype=np.int32)
        for site in sites:
            words = [word + code + pieces[site + 1] for word in words for code in codes]
            numbers = numbers * len(codes) + configurations[site]
        halves.append(np.array(words, dtype=object)[numbers])
    return tuple(halves[0] + halves[1])


def _variable_names(layout, patterns, codes):
    """Each table's names, with its position along the axes on which the period is above 1."""
    names, axes = list[str](), [axis for axis, side in enumerate(layout.period) if side > 1]
    for table, pattern in enumerate(patterns):
        own = _configuration_names(pattern, codes, layout.configurations[table])
        places = (f"[{','.join(map(str, cell))}]" for cell in layout.positions(table)[axes].T.tolist())
        names += (name + place for place in places for name in own) if axes else own
    return tuple(names)


# An array has a row for each value of its indices, and a column for each member of a batch.

# For each table: the weights of its sites in a density, in the order in which a variable's name lists them; the
# permutations that leave it as it is; and with a period, its sites and the range of its positions along each axis.
_TABLES = (
    (
        (1 / 9, 1 / 9, 1 / 9, 1 / 9, 1 / 9, 1 / 9, 1 / 9, 1 / 9, 1 / 9),
        (
            (0, 1, 2, 3, 4, 5, 6, 7, 8),
            (0, 3, 6, 1, 4, 7, 2, 5, 8),
            (2, 1, 0, 5, 4, 3, 8, 7, 6),
            (2, 5, 8, 1, 4, 7, 0, 3, 6),
            (6, 3, 0, 7, 4, 1, 8, 5, 2),
            (6, 7, 8, 3, 4, 5, 0, 1, 2),
            (8, 5, 2, 7, 4, 1, 6, 3, 0),
            (8, 7, 6, 5, 4, 3, 2, 1, 0),
        ),
        (),
        (),
    ),
)

# For each rate: the values of its counts at which it is not 0, and whether it depends on the position.
_RATES = ((((),), False), (((),), False))

# How outside sites are read off a copy: (its table, its shift, its given sites, its asked sites).
_CONDITIONALS = ((0, (), (0, 1, 2, 3, 4, 5), (6,)), (0, (), (0, 1, 2, 3, 4, 5), (7,)))

# For each table and range of positions: its groups, moves and placements. A group is (rate, reaction, the sites that
# change, its placement and rate in flux matching). A move is (group, weight, {site: state before}, {site: state after},
# [(a state that the rate counts, among these sites)], [(share, [(conditional, on these sites)])]). Sites outside follow
# the cluster's, and any whose state is not given are summed over. A placement is (kind, offset, weight in the mean,
# whether it is inside, whether it is scaled).
_PARTS = (
    (
        0,
        [()],
        [(0, 0, [0], None), (1, 1, [0], None)],
        [
            (0, 1, {0: "S", 1: "I"}, {0: "I"}, [], [(1, [])]),
            (0, 1, {0: "S", 3: "I"}, {0: "I"}, [], [(1, [])]),
            (0, 1, {0: "S", 9: "I"}, {0: "I"}, [], [(1, [(0, [3, 4, 5, 0, 1, 2, 9])])]),
            (0, 1, {0: "S", 9: "I"}, {0: "I"}, [], [(1, [(0, [1, 4, 7, 0, 3, 6, 9])])]),
            (1, 1, {0: "I"}, {0: "S"}, [], [(1, [])]),
            (0, 1, {1: "S", 0: "I"}, {1: "I"}, [], [(1, [])]),
            (0, 1, {1: "S", 2: "I"}, {1: "I"}, [], [(1, [])]),
            (0, 1, {1: "S", 4: "I"}, {1: "I"}, [], [(1, [])]),
            (0, 1, {1: "S", 9: "I"}, {1: "I"}, [], [(1, [(1, [5, 4, 3, 2, 1, 0, 9])])]),
            (1, 1, {1: "I"}, {1: "S"}, [], [(1, [])]),
            (0, 1, {2: "S", 1: "I"}, {2: "I"}, [], [(1, [])]),
            (0, 1, {2: "S", 5: "I"}, {2: "I"}, [], [(1, [])]),
            (0, 1, {2: "S", 9: "I"}, {2: "I"}, [], [(1, [(0, [5, 4, 3, 2, 1, 0, 9])])]),
            (0, 1, {2: "S", 9: "I"}, {2: "I"}, [], [(1, [(0, [1, 4, 7, 2, 5, 8, 9])])]),
            (1, 1, {2: "I"}, {2: "S"}, [], [(1, [])]),
            (0, 1, {3: "S", 0: "I"}, {3: "I"}, [], [(1, [])]),
            (0, 1, {3: "S", 4: "I"}, {3: "I"}, [], [(1, [])]),
            (0, 1, {3: "S", 6: "I"}, {3: "I"}, [], [(1, [])]),
            (0, 1, {3: "S", 9: "I"}, {3: "I"}, [], [(1, [(1, [7, 4, 1, 6, 3, 0, 9])])]),
            (1, 1, {3: "I"}, {3: "S"}, [], [(1, [])]),
            (0, 1, {4: "S", 1: "I"}, {4: "I"}, [], [(1, [])]),
            (0, 1, {4: "S", 3: "I"}, {4: "I"}, [], [(1, [])]),
            (0, 1, {4: "S", 5: "I"}, {4: "I"}, [], [(1, [])]),
            (0, 1, {4: "S", 7: "I"}, {4: "I"}, [], [(1, [])]),
            (1, 1, {4: "I"}, {4: "S"}, [], [(1, [])]),
            (0, 1, {5: "S", 2: "I"}, {5: "I"}, [], [(1, [])]),
            (0, 1, {5: "S", 4: "I"}, {5: "I"}, [], [(1, [])]),
            (0, 1, {5: "S", 8: "I"}, {5: "I"}, [], [(1, [])]),
            (0, 1, {5: "S", 9: "I"}, {5: "I"}, [], [(1, [(1, [7, 4, 1, 8, 5, 2, 9])])]),
            (1, 1, {5: "I"}, {5: "S"}, [], [(1, [])]),
            (0, 1, {6: "S", 3: "I"}, {6: "I"}, [], [(1, [])]),
            (0, 1, {6: "S", 7: "I"}, {6: "I"}, [], [(1, [])]),
            (0, 1, {6: "S", 9: "I"}, {6: "I"}, [], [(1, [(0, [7, 4, 1, 6, 3, 0, 9])])]),
            (0, 1, {6: "S", 9: "I"}, {6: "I"}, [], [(1, [(0, [3, 4, 5, 6, 7, 8, 9])])]),
            (1, 1, {6: "I"}, {6: "S"}, [], [(1, [])]),
            (0, 1, {7: "S", 4: "I"}, {7: "I"}, [], [(1, [])]),
            (0, 1, {7: "S", 6: "I"}, {7: "I"}, [], [(1, [])]),
            (0, 1, {7: "S", 8: "I"}, {7: "I"}, [], [(1, [])]),
            (0, 1, {7: "S", 9: "I"}, {7: "I"}, [], [(1, [(1, [5, 4, 3, 8, 7, 6, 9])])]),
            (1, 1, {7: "I"}, {7: "S"}, [], [(1, [])]),
            (0, 1, {8: "S", 5: "I"}, {8: "I"}, [], [(1, [])]),
            (0, 1, {8: "S", 7: "I"}, {8: "I"}, [], [(1, [])]),
            (0, 1, {8: "S", 9: "I"}, {8: "I"}, [], [(1, [(0, [7, 4, 1, 8, 5, 2, 9])])]),
            (0, 1, {8: "S", 9: "I"}, {8: "I"}, [], [(1, [(0, [5, 4, 3, 8, 7, 6, 9])])]),
            (1, 1, {8: "I"}, {8: "S"}, [], [(1, [])]),
        ],
        [],
    ),
)
_LAYOUT = _Layout(STATES, (), _TABLES, _RATES, _PARTS)
_RATE_OF_SLOT, _IN_FLUXES = _slot_tables(_LAYOUT, (1, 1))
_CONFIGURATIONS = _uniform_tables(_LAYOUT)
_DENSITY = _uniform_densities(_LAYOUT)
(
    _NUMERATORS, _DENOMINATORS, _SURROUNDINGS, _SOURCE, _SUM, _FLOWS, _CHANGE, _SLOT_OF_ROW, _INTO_VARIABLES, _FACTOR_1,
) = _term_tables(
    _LAYOUT, _CONDITIONALS, False,
)
VARIABLES = _variable_names(_LAYOUT, ("p_{}{}{}_{}{}{}_{}{}{}",), ("S", "I"))
