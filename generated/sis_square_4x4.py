"""sis on the square lattice, closure cluster:4x4: 8,548 equations.

Made by closuregen (entry sis_square_4x4, checksum 873a5c3b0b44); to change it, derive it again:

    closuregen derive sis --graph square --closure cluster:4x4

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
A variable is the probability of one configuration of the cluster, and is named by its rows. It stands for every
configuration that the cluster's symmetries turn it into.

    VARIABLES names all 8,548, from p_SSSS_SSSS_SSSS_SSSS to p_IIII_IIII_IIII_IIII.
"""

import numpy as np
from scipy import sparse

FORMAT = 3
MODEL = "sis"
GRAPH = "square"
CLOSURE = "cluster:4x4"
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
    conditional = _ratio(_NUMERATORS @ state, given)
    sums = _SURROUNDINGS @ conditional.take(_FACTOR_1, axis=0)
    terms = state.take(_SOURCE, axis=0) * sums.take(_SUM, axis=0)
    by_rate = _CHANGE @ np.concatenate([state, terms])

    by_beta = by_rate[0:8548]
    by_gamma = by_rate[8548:17096]
    return (beta * by_beta + gamma * by_gamma).reshape(y.shape)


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
    conditional = _ratio(_NUMERATORS @ state, given)
    sums = _SURROUNDINGS @ conditional.take(_FACTOR_1, axis=0)
    terms = state.take(_SOURCE, axis=0) * sums.take(_SUM, axis=0)
    by_rate = _CHANGE @ np.concatenate([state, terms])

    by_beta = by_rate[0:8548]
    by_gamma = by_rate[8548:17096]
    return (d_beta * by_beta + d_gamma * by_gamma).reshape(len(y), 2, *y.shape[1:])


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
    conditional = _ratio(_NUMERATORS @ state, given)
    sums = _SURROUNDINGS @ conditional.take(_FACTOR_1, axis=0)
    terms = state.take(_SOURCE, axis=0) * sums.take(_SUM, axis=0)
    changed = _SITES_CHANGED @ np.concatenate([state, terms])

    flux_1 = beta * changed[0:1]
    flux_2 = gamma * changed[1:2]
    return np.concatenate([flux_1, flux_2]).reshape(-1, *y.shape[1:])


def exit_rates(t, y, beta, gamma):
    """The rate at which each variable's probability leaves it. A stiff solver can precondition with them."""
    y = _batched(y, beta, gamma)
    state = _nonnegative(y).reshape(len(y), -1)
    given = _DENOMINATORS @ state
    conditional = _ratio(_NUMERATORS @ state, given)
    sums = _SURROUNDINGS @ conditional.take(_FACTOR_1, axis=0)
    shares = np.concatenate([1 + 0 * state, sums.take(_SUM, axis=0)])
    by_rate_ = _lost_by_rate(_CHANGE, shares)

    by_beta_ = by_rate_[0:8548]
    by_gamma_ = by_rate_[8548:17096]
    return (beta * by_beta_ + gamma * by_gamma_).reshape(y.shape)


def check(beta, gamma):
    """Raise ValueError if the parameters make no sense. The other functions do not look."""
    _require(beta, "the rate of S + I -> I + I, beta,")
    _require(gamma, "the rate of I -> S, gamma,")


def _jvp(t, y, d_state, beta, gamma):
    """How rhs changes as y moves along each column of d_state. Each d_x is the change of x."""
    state = _nonnegative(y).reshape(len(y), -1)
    given = _DENOMINATORS @ state
    d_given = _DENOMINATORS @ d_state
    conditional = _ratio(_NUMERATORS @ state, given)
    sums = _SURROUNDINGS @ conditional.take(_FACTOR_1, axis=0)
    d_conditional = _ratio(_NUMERATORS @ d_state - d_given * conditional, given)
    d_sums = _SURROUNDINGS @ sparse.csr_array(d_conditional)[_FACTOR_1]
    d_terms = (
        sparse.csr_array(d_state)[_SOURCE] * sums.take(_SUM, axis=0)
        + sparse.csr_array(d_sums)[_SUM] * state.take(_SOURCE, axis=0)
    )
    d_by_rate = _CHANGE @ _sparse_join(d_state, d_terms)

    d_by_beta = sparse.csr_array(d_by_rate)[0:8548]
    d_by_gamma = sparse.csr_array(d_by_rate)[8548:17096]
    return beta * d_by_beta + gamma * d_by_gamma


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


def _lost_by_rate(change, shares):
    """What each variable loses by each rate, where y and the terms are these."""
    return -change.minimum(0) @ shares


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


def _distinct_columns(table):
    """Where each distinct column is, and each column's number among those. `np.unique` takes twice as long."""
    order = np.lexsort(table)
    is_new = np.diff(table[:, order], prepend=-1).any(axis=0)
    return order[is_new], (np.cumsum(is_new) - 1)[np.argsort(order)]


def _term_tables(states, overlaps, moves, blocks, weights, classes, configurations, further=()):
    """The numerators and denominators of the conditionals; what each rate does with y and the terms; how many sites it
    changes; each term's variable and its sum over the surroundings; those sums; and the conditionals whose product is
    the chance of each surrounding. One conditional is 1, and fills up the shorter products.

    The moves act on `configurations`, and those of one class share its probability. Each rate has one of the `blocks`
    of rows in the change, which equal rates share. The conditionals are read from y, followed by the tables that
    have the `further` classes.
    """
    multiplicity, base = _class_sizes(classes), len(states)
    count, depth = len(multiplicity), max(1, *(len(factors) for *_, factors in moves))
    places = base ** np.arange(len(configurations))[::-1]
    codes = places @ configurations
    variables = classes.ravel()[codes]
    masses = (multiplicity / np.bincount(variables))[variables]
    tops = []
    bottoms, first_rows, kinds = [], {}, dict[tuple[int, float], int]()
    inner, outer = ([np.empty((rows, 0))] for rows in (4, 4 + depth))

    tables = [classes, *further]
    offsets = list(map(int, np.cumsum([0, count, *(table.max() + 1 for table in further)])))

    def sums(table, fixed, given):
        """A row for each state of the sites `given`: the sum over the configurations with it and with `fixed`."""
        chosen = tables[table][tuple(slice(fixed.get(s, 0), fixed.get(s, base) + 1) for s in range(tables[table].ndim))]
        columns = np.moveaxis(chosen, given, range(len(given))).reshape(base ** len(given), -1)
        starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
        parts = np.ones(columns.size), columns.ravel() + offsets[table], starts
        matrix = sparse.csr_array(parts, shape=(len(columns), offsets[-1]))
        matrix.sum_duplicates()
        return matrix

    for rate, weight, before, after, factors in moves:
        matches = [configurations[site] == states.index(state) for site, state in before.items()]
        chosen = np.flatnonzero(np.all(matches, axis=0))
        source = variables[chosen]
        shift = sum((states.index(state) - states.index(before[site])) * places[site] for site, state in after.items())
        target = classes.ravel()[codes[chosen] + shift]
        kind = kinds.setdefault((rate, sum(weights[site] for site in after)), len(kinds))
        events = np.array([np.full(len(source), kind), source, target, float(weight) * masses[chosen]])
        if factors:
            index, shown = np.full((depth, len(source)), -1, dtype=np.int32), configurations[:, chosen]
            for at, (overlap, names) in enumerate(factors):
                shared, in_copy, neighbours, table = overlaps[overlap]
                held, cut = list(map(states.index, names)), len(in_copy) - len(shared)
                fixed = dict(zip([*in_copy[len(shared) :], *neighbours], held, strict=True))
                if (key := (table, *in_copy, cut, *fixed.items())) not in first_rows:
                    first_rows[key] = sum(matrix.shape[0] for matrix in tops)
                    tops.append(sums(table, fixed, in_copy[: len(shared)]))
                    bottoms.append(sums(table, dict(list(fixed.items())[:cut]), in_copy[: len(shared)]))
                index[at] = first_rows[key] + places[len(places) - len(shared) :] @ shown[shared]
            events = np.vstack([events, index])
        (outer if factors else inner).append(events)

    whole = sparse.csr_array(np.arange(offsets[-1])[None] < count, dtype=float)
    top, bottom = (sparse.vstack([*parts, whole], format="csr") for parts in (tops, bottoms))
    inside, outside = np.hstack(inner), np.hstack(outer)
    # Events that differ only in their surroundings make one term, and like surroundings have one chance.
    firsts, term = _distinct_columns(outside[:3])
    used, which = np.unique(outside[4:].astype(np.intp) % top.shape[0], return_inverse=True)
    kept, factored = _distinct_columns(which := np.sort(which.reshape(depth, -1), axis=0))
    grouped, products = outside[:3, firsts].astype(np.intp), which[:, kept]
    summed = sparse.csr_array((outside[3], (term, factored)), shape=(grouped.shape[1], products.shape[1]))
    # Many terms have the same sum, which two random values of it tell.
    distinct, chance = _distinct_columns((summed @ np.random.default_rng(0).random((summed.shape[1], 2))).T)

    kind, source, target = np.hstack([inside[:3].astype(np.intp), grouped])
    read = np.append(source[: inside.shape[1]], count + np.arange(grouped.shape[1]))
    flow, width = np.append(inside[3], np.ones(grouped.shape[1])), count + grouped.shape[1]
    rates, shares = np.array(list(kinds)).reshape(-1, 2)[kind].T
    first = np.array(blocks)[rates.astype(np.intp)] * count
    # A variable is the probability of one configuration, so a class's gain is shared among its members.
    loss, gain = (
        sparse.csr_array((flow / multiplicity[ends], (first + ends, read)), ((max(blocks) + 1) * count, width))
        for ends in (source, target)
    )
    changed = sparse.csr_array((flow * shares, (rates.astype(np.intp), read)), (len(blocks), width))
    return top[used], bottom[used], gain - loss, changed, grouped[1], chance, summed[distinct], *products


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


# An array has a row for each value of its indices, and a column for each member of a batch.

# The cluster's sites are numbered in the order in which a variable's name lists them. Their shares in a density:
_WEIGHTS = (
    1 / 16, 1 / 16, 1 / 16, 1 / 16, 1 / 16, 1 / 16, 1 / 16, 1 / 16, 1 / 16, 1 / 16, 1 / 16, 1 / 16, 1 / 16, 1 / 16,
    1 / 16, 1 / 16,
)

# The permutations of the sites that leave the cluster as it is.
_SYMMETRIES = (
    (0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15),
    (0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15),
    (3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12),
    (3, 7, 11, 15, 2, 6, 10, 14, 1, 5, 9, 13, 0, 4, 8, 12),
    (12, 8, 4, 0, 13, 9, 5, 1, 14, 10, 6, 2, 15, 11, 7, 3),
    (12, 13, 14, 15, 8, 9, 10, 11, 4, 5, 6, 7, 0, 1, 2, 3),
    (15, 11, 7, 3, 14, 10, 6, 2, 13, 9, 5, 1, 12, 8, 4, 0),
    (15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0),
)
_CLASSES, _CONFIGURATIONS = _symmetry_classes(2, _SYMMETRIES)
_DENSITY = _density_matrix(_WEIGHTS, _CLASSES, _CONFIGURATIONS)

# How outside neighbours are read off an overlapping copy of the cluster: (the shared sites, their numbers in the copy,
# the neighbours' numbers in the copy, the copy's table).
_CONDITIONALS = (
    ([8, 9, 10, 11, 4, 5, 6, 7, 0, 1, 2, 3], [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], [12], 0),
    ([2, 6, 10, 14, 1, 5, 9, 13, 0, 4, 8, 12], [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], [12], 0),
    ([8, 9, 10, 11, 4, 5, 6, 7, 0, 1, 2, 3], [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], [13], 0),
    ([11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0], [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], [13], 0),
    ([11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0], [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], [12], 0),
    ([1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15], [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], [12], 0),
    ([2, 6, 10, 14, 1, 5, 9, 13, 0, 4, 8, 12], [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], [13], 0),
    ([1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15], [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], [13], 0),
    ([14, 10, 6, 2, 13, 9, 5, 1, 12, 8, 4, 0], [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], [13], 0),
    ([13, 9, 5, 1, 14, 10, 6, 2, 15, 11, 7, 3], [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], [13], 0),
    ([14, 10, 6, 2, 13, 9, 5, 1, 12, 8, 4, 0], [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], [12], 0),
    ([4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15], [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], [12], 0),
    ([4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15], [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], [13], 0),
    ([7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12], [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], [13], 0),
    ([13, 9, 5, 1, 14, 10, 6, 2, 15, 11, 7, 3], [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], [12], 0),
    ([7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12], [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], [12], 0),
)

# (rate, weight, {site: state before}, {site: state after}, [(conditional, the states of its neighbours)])
_MOVES = (
    (0, 1, {0: "S", 1: "I"}, {0: "I"}, []),
    (0, 1, {0: "S", 4: "I"}, {0: "I"}, []),
    (0, 1, {0: "S"}, {0: "I"}, [(0, ["I"])]),
    (0, 1, {0: "S"}, {0: "I"}, [(1, ["I"])]),
    (1, 1, {0: "I"}, {0: "S"}, []),
    (0, 1, {1: "S", 0: "I"}, {1: "I"}, []),
    (0, 1, {1: "S", 2: "I"}, {1: "I"}, []),
    (0, 1, {1: "S", 5: "I"}, {1: "I"}, []),
    (0, 1, {1: "S"}, {1: "I"}, [(2, ["I"])]),
    (1, 1, {1: "I"}, {1: "S"}, []),
    (0, 1, {2: "S", 1: "I"}, {2: "I"}, []),
    (0, 1, {2: "S", 3: "I"}, {2: "I"}, []),
    (0, 1, {2: "S", 6: "I"}, {2: "I"}, []),
    (0, 1, {2: "S"}, {2: "I"}, [(3, ["I"])]),
    (1, 1, {2: "I"}, {2: "S"}, []),
    (0, 1, {3: "S", 2: "I"}, {3: "I"}, []),
    (0, 1, {3: "S", 7: "I"}, {3: "I"}, []),
    (0, 1, {3: "S"}, {3: "I"}, [(4, ["I"])]),
    (0, 1, {3: "S"}, {3: "I"}, [(5, ["I"])]),
    (1, 1, {3: "I"}, {3: "S"}, []),
    (0, 1, {4: "S", 0: "I"}, {4: "I"}, []),
    (0, 1, {4: "S", 5: "I"}, {4: "I"}, []),
    (0, 1, {4: "S", 8: "I"}, {4: "I"}, []),
    (0, 1, {4: "S"}, {4: "I"}, [(6, ["I"])]),
    (1, 1, {4: "I"}, {4: "S"}, []),
    (0, 1, {5: "S", 1: "I"}, {5: "I"}, []),
    (0, 1, {5: "S", 4: "I"}, {5: "I"}, []),
    (0, 1, {5: "S", 6: "I"}, {5: "I"}, []),
    (0, 1, {5: "S", 9: "I"}, {5: "I"}, []),
    (1, 1, {5: "I"}, {5: "S"}, []),
    (0, 1, {6: "S", 2: "I"}, {6: "I"}, []),
    (0, 1, {6: "S", 5: "I"}, {6: "I"}, []),
    (0, 1, {6: "S", 7: "I"}, {6: "I"}, []),
    (0, 1, {6: "S", 10: "I"}, {6: "I"}, []),
    (1, 1, {6: "I"}, {6: "S"}, []),
    (0, 1, {7: "S", 3: "I"}, {7: "I"}, []),
    (0, 1, {7: "S", 6: "I"}, {7: "I"}, []),
    (0, 1, {7: "S", 11: "I"}, {7: "I"}, []),
    (0, 1, {7: "S"}, {7: "I"}, [(7, ["I"])]),
    (1, 1, {7: "I"}, {7: "S"}, []),
    (0, 1, {8: "S", 4: "I"}, {8: "I"}, []),
    (0, 1, {8: "S", 9: "I"}, {8: "I"}, []),
    (0, 1, {8: "S", 12: "I"}, {8: "I"}, []),
    (0, 1, {8: "S"}, {8: "I"}, [(8, ["I"])]),
    (1, 1, {8: "I"}, {8: "S"}, []),
    (0, 1, {9: "S", 5: "I"}, {9: "I"}, []),
    (0, 1, {9: "S", 8: "I"}, {9: "I"}, []),
    (0, 1, {9: "S", 10: "I"}, {9: "I"}, []),
    (0, 1, {9: "S", 13: "I"}, {9: "I"}, []),
    (1, 1, {9: "I"}, {9: "S"}, []),
    (0, 1, {10: "S", 6: "I"}, {10: "I"}, []),
    (0, 1, {10: "S", 9: "I"}, {10: "I"}, []),
    (0, 1, {10: "S", 11: "I"}, {10: "I"}, []),
    (0, 1, {10: "S", 14: "I"}, {10: "I"}, []),
    (1, 1, {10: "I"}, {10: "S"}, []),
    (0, 1, {11: "S", 7: "I"}, {11: "I"}, []),
    (0, 1, {11: "S", 10: "I"}, {11: "I"}, []),
    (0, 1, {11: "S", 15: "I"}, {11: "I"}, []),
    (0, 1, {11: "S"}, {11: "I"}, [(9, ["I"])]),
    (1, 1, {11: "I"}, {11: "S"}, []),
    (0, 1, {12: "S", 8: "I"}, {12: "I"}, []),
    (0, 1, {12: "S", 13: "I"}, {12: "I"}, []),
    (0, 1, {12: "S"}, {12: "I"}, [(10, ["I"])]),
    (0, 1, {12: "S"}, {12: "I"}, [(11, ["I"])]),
    (1, 1, {12: "I"}, {12: "S"}, []),
    (0, 1, {13: "S", 9: "I"}, {13: "I"}, []),
    (0, 1, {13: "S", 12: "I"}, {13: "I"}, []),
    (0, 1, {13: "S", 14: "I"}, {13: "I"}, []),
    (0, 1, {13: "S"}, {13: "I"}, [(12, ["I"])]),
    (1, 1, {13: "I"}, {13: "S"}, []),
    (0, 1, {14: "S", 10: "I"}, {14: "I"}, []),
    (0, 1, {14: "S", 13: "I"}, {14: "I"}, []),
    (0, 1, {14: "S", 15: "I"}, {14: "I"}, []),
    (0, 1, {14: "S"}, {14: "I"}, [(13, ["I"])]),
    (1, 1, {14: "I"}, {14: "S"}, []),
    (0, 1, {15: "S", 11: "I"}, {15: "I"}, []),
    (0, 1, {15: "S", 14: "I"}, {15: "I"}, []),
    (0, 1, {15: "S"}, {15: "I"}, [(14, ["I"])]),
    (0, 1, {15: "S"}, {15: "I"}, [(15, ["I"])]),
    (1, 1, {15: "I"}, {15: "S"}, []),
)

# Each rate's block of rows in by_rate. Equal rates share one.
_BLOCKS = (0, 1)
_NUMERATORS, _DENOMINATORS, _CHANGE, _SITES_CHANGED, _SOURCE, _SUM, _SURROUNDINGS, _FACTOR_1 = _term_tables(
    STATES, _CONDITIONALS, _MOVES, _BLOCKS, _WEIGHTS, _CLASSES, _CONFIGURATIONS,
)
VARIABLES = _configuration_names("p_{}{}{}{}_{}{}{}{}_{}{}{}{}_{}{}{}{}", ("S", "I"), _CONFIGURATIONS)
