"""sis on the square lattice, closure cluster:3x3: 102 equations.

Made by closuregen; to change it, derive it again:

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
A variable is the probability of one configuration of the cluster, and is named by its rows. It stands for every
configuration that the cluster's symmetries turn it into.

    VARIABLES names all 102, from p_SSS_SSS_SSS to p_III_III_III.
"""

import numpy as np
from scipy import sparse

FORMAT = 2
MODEL = "sis"
GRAPH = "square"
CLOSURE = "cluster:3x3"
STATES = ("S", "I")
PARAMETERS = ("beta", "gamma")
DEFAULTS = {"gamma": 1.0}

# The system is   dy/dt = L(p) y + S(p) (y[source] * ratio[index]),   ratio = (N y) / (D y).
# The sparse tables L, S, N and D are built on import from the description that follows.

# The cluster's sites are numbered in the order in which a variable's name lists them.
_NAME = "p_{}{}{}_{}{}{}_{}{}{}"
_CODES = ("S", "I")

# The share of each site in a density.
_WEIGHTS = (1 / 9, 1 / 9, 1 / 9, 1 / 9, 1 / 9, 1 / 9, 1 / 9, 1 / 9, 1 / 9)

# The permutations of the sites that leave the cluster as it is.
_SYMMETRIES = (
    (0, 1, 2, 3, 4, 5, 6, 7, 8),
    (0, 3, 6, 1, 4, 7, 2, 5, 8),
    (2, 1, 0, 5, 4, 3, 8, 7, 6),
    (2, 5, 8, 1, 4, 7, 0, 3, 6),
    (6, 3, 0, 7, 4, 1, 8, 5, 2),
    (6, 7, 8, 3, 4, 5, 0, 1, 2),
    (8, 5, 2, 7, 4, 1, 6, 3, 0),
    (8, 7, 6, 5, 4, 3, 2, 1, 0),
)

# How outside neighbours are read off an overlapping copy of the cluster:
# (the shared sites, their numbers in the copy, the neighbours' numbers in the copy).
_CONDITIONALS = (
    ([3, 4, 5, 0, 1, 2], [0, 1, 2, 3, 4, 5], [6]),
    ([1, 4, 7, 0, 3, 6], [0, 1, 2, 3, 4, 5], [6]),
    ([5, 4, 3, 2, 1, 0], [0, 1, 2, 3, 4, 5], [7]),
    ([5, 4, 3, 2, 1, 0], [0, 1, 2, 3, 4, 5], [6]),
    ([1, 4, 7, 2, 5, 8], [0, 1, 2, 3, 4, 5], [6]),
    ([7, 4, 1, 6, 3, 0], [0, 1, 2, 3, 4, 5], [7]),
    ([7, 4, 1, 8, 5, 2], [0, 1, 2, 3, 4, 5], [7]),
    ([7, 4, 1, 6, 3, 0], [0, 1, 2, 3, 4, 5], [6]),
    ([3, 4, 5, 6, 7, 8], [0, 1, 2, 3, 4, 5], [6]),
    ([5, 4, 3, 8, 7, 6], [0, 1, 2, 3, 4, 5], [7]),
    ([7, 4, 1, 8, 5, 2], [0, 1, 2, 3, 4, 5], [6]),
    ([5, 4, 3, 8, 7, 6], [0, 1, 2, 3, 4, 5], [6]),
)

# (rate, weight, {site: state before}, {site: state after}, [(conditional, the states of its neighbours)])
_MOVES = (
    (0, 1, {0: "S", 1: "I"}, {0: "I"}, []),
    (0, 1, {0: "S", 3: "I"}, {0: "I"}, []),
    (0, 1, {0: "S"}, {0: "I"}, [(0, ["I"])]),
    (0, 1, {0: "S"}, {0: "I"}, [(1, ["I"])]),
    (1, 1, {0: "I"}, {0: "S"}, []),
    (0, 1, {1: "S", 0: "I"}, {1: "I"}, []),
    (0, 1, {1: "S", 2: "I"}, {1: "I"}, []),
    (0, 1, {1: "S", 4: "I"}, {1: "I"}, []),
    (0, 1, {1: "S"}, {1: "I"}, [(2, ["I"])]),
    (1, 1, {1: "I"}, {1: "S"}, []),
    (0, 1, {2: "S", 1: "I"}, {2: "I"}, []),
    (0, 1, {2: "S", 5: "I"}, {2: "I"}, []),
    (0, 1, {2: "S"}, {2: "I"}, [(3, ["I"])]),
    (0, 1, {2: "S"}, {2: "I"}, [(4, ["I"])]),
    (1, 1, {2: "I"}, {2: "S"}, []),
    (0, 1, {3: "S", 0: "I"}, {3: "I"}, []),
    (0, 1, {3: "S", 4: "I"}, {3: "I"}, []),
    (0, 1, {3: "S", 6: "I"}, {3: "I"}, []),
    (0, 1, {3: "S"}, {3: "I"}, [(5, ["I"])]),
    (1, 1, {3: "I"}, {3: "S"}, []),
    (0, 1, {4: "S", 1: "I"}, {4: "I"}, []),
    (0, 1, {4: "S", 3: "I"}, {4: "I"}, []),
    (0, 1, {4: "S", 5: "I"}, {4: "I"}, []),
    (0, 1, {4: "S", 7: "I"}, {4: "I"}, []),
    (1, 1, {4: "I"}, {4: "S"}, []),
    (0, 1, {5: "S", 2: "I"}, {5: "I"}, []),
    (0, 1, {5: "S", 4: "I"}, {5: "I"}, []),
    (0, 1, {5: "S", 8: "I"}, {5: "I"}, []),
    (0, 1, {5: "S"}, {5: "I"}, [(6, ["I"])]),
    (1, 1, {5: "I"}, {5: "S"}, []),
    (0, 1, {6: "S", 3: "I"}, {6: "I"}, []),
    (0, 1, {6: "S", 7: "I"}, {6: "I"}, []),
    (0, 1, {6: "S"}, {6: "I"}, [(7, ["I"])]),
    (0, 1, {6: "S"}, {6: "I"}, [(8, ["I"])]),
    (1, 1, {6: "I"}, {6: "S"}, []),
    (0, 1, {7: "S", 4: "I"}, {7: "I"}, []),
    (0, 1, {7: "S", 6: "I"}, {7: "I"}, []),
    (0, 1, {7: "S", 8: "I"}, {7: "I"}, []),
    (0, 1, {7: "S"}, {7: "I"}, [(9, ["I"])]),
    (1, 1, {7: "I"}, {7: "S"}, []),
    (0, 1, {8: "S", 5: "I"}, {8: "I"}, []),
    (0, 1, {8: "S", 7: "I"}, {8: "I"}, []),
    (0, 1, {8: "S"}, {8: "I"}, [(10, ["I"])]),
    (0, 1, {8: "S"}, {8: "I"}, [(11, ["I"])]),
    (1, 1, {8: "I"}, {8: "S"}, []),
)


def rhs(t, y, beta, gamma):
    """The time derivative of y, which has the shape (n,) or (n, batch)."""
    y = _batched(y, beta, gamma)
    by_beta, by_gamma = _change_by_rate(_nonnegative(y))
    return beta * by_beta + gamma * by_gamma


def jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by y[j], at [i, j], as a sparse matrix. y has the shape (n,)."""
    y = np.asarray(y, dtype=float)
    return _jacobian(_nonnegative(y), beta, gamma) @ sparse.diags_array(1.0 * (y >= 0), format="csc")


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. The first state takes the rest."""
    rho = _all_densities(densities)
    y = rho[_CONFIGURATIONS[0]]
    for states in _CONFIGURATIONS[1:]:
        y *= rho[states]
    return y


def densities(y):
    """The density of each state, as a dict."""
    return dict(zip(STATES, _DENSITY @ np.asarray(y), strict=True))


def _rates(beta, gamma):
    """The rates, as the moves number them."""
    return (beta, gamma)


def _change_by_rate(y):
    """dy/dt for each rate alone, at the value 1."""
    sums = _SUMS @ y
    ratio = _ratio(sums[:_RATIOS], sums[_RATIOS:])
    flux = y.take(_SOURCE, axis=0) * ratio.take(_INDEX[0], axis=0)
    return (_CHANGE @ np.concatenate([y, flux])).reshape(-1, *y.shape)


def _jacobian(y, *parameters):
    """The chain rule through the same tables."""
    tops, bottoms = _SUMS[:_RATIOS], _SUMS[_RATIOS:]
    inverse = _ratio(1, bottoms @ y)
    ratio = inverse * (tops @ y)
    d_ratio = sparse.diags_array(inverse) @ (tops - sparse.diags_array(ratio) @ bottoms)
    ratio[-1] = 1

    def by(columns, values, width):
        return sparse.csr_array((values, columns, np.arange(len(columns) + 1)), shape=(len(columns), width))

    factors = ratio[_INDEX]
    flux_by_y = by(_SOURCE, factors.prod(axis=0), len(y))
    flux_by_ratio = sum(
        by(index, y[_SOURCE] * np.delete(factors, at, axis=0).prod(axis=0), _RATIOS) for at, index in enumerate(_INDEX)
    )
    change = sum(rate * _CHANGE[at * len(y) : (at + 1) * len(y)] for at, rate in enumerate(_rates(*parameters)))
    linear, nonlinear = change[:, : len(y)], change[:, len(y) :]
    return sparse.csc_array(linear + nonlinear @ flux_by_y + (nonlinear @ flux_by_ratio) @ d_ratio)


def _classes():
    """Each configuration's variable, in an array with an axis for each site, and each variable's configuration."""
    shape = (len(STATES),) * len(_WEIGHTS)
    codes = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    least = codes.copy()
    for symmetry in _SYMMETRIES:
        np.minimum(least, codes.transpose(symmetry), out=least)
    chosen = codes[least == codes]
    variable = (np.cumsum(least == codes, dtype=np.int32) - 1)[least]
    return variable, np.array(np.unravel_index(chosen, shape), dtype=np.uint8)


def _fluxes(variable, configurations, multiplicity):
    """The tables: N over D, each flux's source and ratios, and [L S] for one rate under another."""
    states, count = len(STATES), len(multiplicity)
    depth = max(1, *(len(factors) for *_, factors in _MOVES))
    places = states ** np.arange(len(_WEIGHTS))[::-1]
    codes = places @ configurations
    tops, bottoms, first_rows = [], [], {}
    sources, indices, entries, fluxes = [np.empty(0, np.int32)], [np.empty((depth, 0), np.int32)], [], count

    def sums(fixed, given):
        """A row for each state of the sites `given`: the sum over the configurations with it and with `fixed`."""
        chosen = variable[tuple(slice(fixed.get(s, 0), fixed.get(s, states) + 1) for s in range(len(places)))]
        columns = np.moveaxis(chosen, given, range(len(given))).reshape(states ** len(given), -1)
        starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
        table = sparse.csr_array((np.ones(columns.size), columns.flatten(), starts), shape=(len(columns), count))
        table.sum_duplicates()
        return table

    for rate, weight, before, after, factors in _MOVES:
        matches = [configurations[site] == STATES.index(state) for site, state in before.items()]
        source = np.flatnonzero(np.all(matches, axis=0)).astype(np.int32)
        shift = sum((STATES.index(state) - STATES.index(before[site])) * places[site] for site, state in after.items())
        target = variable.ravel()[codes[source] + shift]
        column = source
        if factors:
            index = np.full((depth, len(source)), -1, dtype=np.int32)
            for at, (conditional, names) in enumerate(factors):
                here, there, asked = _CONDITIONALS[conditional]
                fixed = dict(zip(asked, map(STATES.index, names), strict=True))
                key = (*there, *fixed.items())
                if key not in first_rows:
                    first_rows[key] = sum(table.shape[0] for table in tops)
                    tops.append(sums(fixed, there))
                    bottoms.append(sums({}, there))
                index[at] = first_rows[key] + places[len(places) - len(here) :] @ configurations[here][:, source]
            column = np.arange(fluxes, fluxes + len(source), dtype=np.int32)
            sources.append(source)
            indices.append(index)
            fluxes += len(source)
        # A variable is the probability of one configuration, so a class's gain is shared among its members.
        entries.append((np.full(len(source), -float(weight)), rate * count + source, column))
        entries.append((weight * multiplicity[source] / multiplicity[target], rate * count + target, column))

    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    change = sparse.csr_array((values, (rows, columns)), shape=(2 * count, fluxes))
    spare = sparse.csr_array((1, count))
    tops, bottoms = sparse.vstack([*tops, spare], format="csr"), sparse.vstack([*bottoms, spare], format="csr")
    index = np.hstack(indices) % tops.shape[0]
    used, index = np.unique(np.append(index, tops.shape[0] - 1), return_inverse=True)
    both = sparse.vstack([tops[used], bottoms[used]], format="csr")
    return both, np.concatenate(sources).astype(np.intp), index[:-1].reshape(depth, -1), change


_VARIABLE, _CONFIGURATIONS = _classes()
_MULTIPLICITY = np.bincount(_VARIABLE.ravel())
_DENSITY = np.array([_MULTIPLICITY * (np.array(_WEIGHTS) @ (_CONFIGURATIONS == s)) for s in range(len(STATES))])
_SUMS, _SOURCE, _INDEX, _CHANGE = _fluxes(_VARIABLE, _CONFIGURATIONS, _MULTIPLICITY)
_RATIOS = _SUMS.shape[0] // 2
VARIABLES = tuple(map(_NAME.format, *(np.array(_CODES, dtype=object)[states] for states in _CONFIGURATIONS)))


def check(beta, gamma):
    """Raise ValueError if the parameters make no sense. The other functions do not look."""
    _require(beta, "the rate of S + I -> I + I, beta,")
    _require(gamma, "the rate of I -> S, gamma,")


def _require(value, what, low=0, high=np.inf):
    values = np.ravel(value)
    wrong = values[~(np.isfinite(values) & (values >= low - 1e-12 * (high < np.inf)) & (values <= high + 1e-12))]
    if wrong.size:
        allowed = f"at least {low}" if high == np.inf else f"between {low} and {high}"
        raise ValueError(f"{what} must be {allowed}, but is {wrong[0]:g}")


def _all_densities(given):
    """The density of each state. The first takes what the others leave."""
    if unknown := [state for state in given if state not in STATES]:
        raise ValueError(f"unknown state {unknown[0]!r}; the states are {', '.join(STATES)}")
    first, *others = np.broadcast_arrays(*(np.asarray(given.get(state, 0), dtype=float) for state in STATES))
    if STATES[0] not in given:
        first = np.maximum(1 - sum(others), 0)
    rho = np.array([first, *others])
    if not (np.all(rho >= 0) and np.all(abs(rho.sum(axis=0) - 1) < 1e-9)):
        raise ValueError("densities must lie between 0 and 1, and sum to 1")
    return rho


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
