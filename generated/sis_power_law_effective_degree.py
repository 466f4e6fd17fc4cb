"""sis on a random graph with power-law degrees from 1 to 20 (exponent 2, cutoff 30), closure effective-degree: 460
equations in 2 families.

Made by closuregen (entry sis_power_law_effective_degree, checksum 656409703995); to change it, derive it again:

    closuregen derive sis --graph power-law:2,max=20,cutoff=30 --closure effective-degree

Model
-----
    states: S, I
    S + I -> I + I : beta
    I -> S : gamma
    gamma = 1

Closure
-------
What surrounds a neighbour depends on its state and on the node's, and not on the node's other neighbours
(Lindquist, Ma, van den Driessche and Willeboordse, 2011).

Variables
---------
Nodes have 20 different degrees, from 1 to 20. The mean degree is 2.04016, and the mean square 9.65931.
The indices count a node's neighbours in each state, and sum to its degree.
A probability with a bar is that of a neighbour's own counts, given its state and the node.
A probability is 0 where its indices fit no node or edge of the graph.

    p_S[n_S, n_I]  a node is S, with so many neighbours in S and I
    p_I[n_S, n_I]  a node is I, with so many neighbours in S and I
"""

import numpy as np
from scipy import sparse

FORMAT = 3
MODEL = "sis"
GRAPH = "power-law:2,max=20,cutoff=30"
CLOSURE = "effective-degree"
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
    p_S = state[0:230]
    p_I = state[230:460]
    edges_S_to_I = _total(n_I * p_S)
    edges_S_to_S = _total(n_S * p_S)
    rate_S_to_I_beside_I = _ratio(beta * _total(n_I**2 * p_S), edges_S_to_I)
    rate_S_to_I_beside_S = _ratio(beta * _total(n_I * n_S * p_S), edges_S_to_S)

    dp_S = (
        gamma * (_shifted(p_S, n_S_minus_1_n_I_plus_1) * (1 + n_I) + p_I - n_I * p_S)
        + rate_S_to_I_beside_S * (_shifted(p_S, n_S_plus_1_n_I_minus_1) * (1 + n_S) - n_S * p_S)
        - beta * n_I * p_S
    )
    dp_I = (
        gamma * (_shifted(p_I, n_S_minus_1_n_I_plus_1) * (1 + n_I) - p_I * (1 + n_I))
        + rate_S_to_I_beside_I * (_shifted(p_I, n_S_plus_1_n_I_minus_1) * (1 + n_S) - n_S * p_I)
        + beta * n_I * p_S
    )
    return np.concatenate([dp_S, dp_I]).reshape(y.shape)


def jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by y[j], at [i, j], as a sparse matrix. y has the shape (n,)."""
    y = np.asarray(y, dtype=float)
    dy = np.diag(1.0 * (y >= 0))
    return sparse.csc_array(_jvp(t, y, dy, beta, gamma))


def parameter_jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by PARAMETERS[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma)
    _columns = _by_each_parameter(2, _nonnegative(y), beta, gamma)
    state, beta, gamma, d_beta, d_gamma = _columns
    p_S = state[0:230]
    p_I = state[230:460]
    edges_S_to_I = _total(n_I * p_S)
    edges_S_to_S = _total(n_S * p_S)
    d_rate_S_to_I_beside_I = _ratio(d_beta * _total(n_I**2 * p_S), edges_S_to_I)
    d_rate_S_to_I_beside_S = _ratio(d_beta * _total(n_I * n_S * p_S), edges_S_to_S)

    d_dp_S = (
        d_rate_S_to_I_beside_S * (_shifted(p_S, n_S_plus_1_n_I_minus_1) * (1 + n_S) - n_S * p_S)
        + d_gamma * (_shifted(p_S, n_S_minus_1_n_I_plus_1) * (1 + n_I) + p_I - n_I * p_S)
        - d_beta * n_I * p_S
    )
    d_dp_I = (
        d_gamma * (_shifted(p_I, n_S_minus_1_n_I_plus_1) * (1 + n_I) - p_I * (1 + n_I))
        + d_rate_S_to_I_beside_I * (_shifted(p_I, n_S_plus_1_n_I_minus_1) * (1 + n_S) - n_S * p_I)
        + d_beta * n_I * p_S
    )
    return np.concatenate([d_dp_S, d_dp_I]).reshape(len(y), 2, *y.shape[1:])


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. BACKGROUND takes the rest."""
    densities = _all_densities(STATES, BACKGROUND, densities)
    rho = densities.reshape(len(STATES), -1)
    return _independent_stars(rho, _INDICES, _DEGREES, _SHARES).reshape(-1, *densities.shape[1:])


def densities(y):
    """The density of each state, as a dict."""
    y = np.asarray(y, dtype=float)
    state = y.reshape(len(y), -1)
    p_S = state[0:230]
    p_I = state[230:460]
    densities = np.concatenate([_total(p_S), _total(p_I)])
    return dict(zip(STATES, densities.reshape(len(STATES), *y.shape[1:]), strict=True))


def fluxes(t, y, beta, gamma):
    """Each reaction's events for each site and unit of time, a row for each in the order of REACTIONS."""
    y = _batched(y, beta, gamma)
    state = _nonnegative(y).reshape(len(y), -1)
    p_S = state[0:230]
    p_I = state[230:460]

    flux_1 = beta * _total(n_I * p_S)
    flux_2 = gamma * _total(p_I)
    return np.concatenate([flux_1, flux_2]).reshape(-1, *y.shape[1:])


def check(beta, gamma):
    """Raise ValueError if the parameters make no sense. The other functions do not look."""
    _require(beta, "the rate of S + I -> I + I, beta,")
    _require(gamma, "the rate of I -> S, gamma,")


def _jvp(t, y, d_state, beta, gamma):
    """How rhs changes as y moves along each column of d_state. Each d_x is the change of x."""
    state = _nonnegative(y).reshape(len(y), -1)
    p_S = state[0:230]
    p_I = state[230:460]
    d_p_S = d_state[0:230]
    d_p_I = d_state[230:460]
    edges_S_to_I = _total(n_I * p_S)
    edges_S_to_S = _total(n_S * p_S)
    d_edges_S_to_I = _total(n_I * d_p_S)
    d_edges_S_to_S = _total(n_S * d_p_S)
    rate_S_to_I_beside_I = _ratio(beta * _total(n_I**2 * p_S), edges_S_to_I)
    rate_S_to_I_beside_S = _ratio(beta * _total(n_I * n_S * p_S), edges_S_to_S)
    d_rate_S_to_I_beside_I = _ratio(beta * _total(n_I**2 * d_p_S) - d_edges_S_to_I * rate_S_to_I_beside_I, edges_S_to_I)
    d_rate_S_to_I_beside_S = (
        _ratio(beta * _total(n_I * n_S * d_p_S) - d_edges_S_to_S * rate_S_to_I_beside_S, edges_S_to_S)
    )

    d_dp_S = (
        gamma * (_shifted(d_p_S, n_S_minus_1_n_I_plus_1) * (1 + n_I) + d_p_I - n_I * d_p_S)
        + rate_S_to_I_beside_S * (_shifted(d_p_S, n_S_plus_1_n_I_minus_1) * (1 + n_S) - n_S * d_p_S)
        + d_rate_S_to_I_beside_S * (_shifted(p_S, n_S_plus_1_n_I_minus_1) * (1 + n_S) - n_S * p_S)
        - beta * n_I * d_p_S
    )
    d_dp_I = (
        gamma * (_shifted(d_p_I, n_S_minus_1_n_I_plus_1) * (1 + n_I) - d_p_I * (1 + n_I))
        + rate_S_to_I_beside_I * (_shifted(d_p_I, n_S_plus_1_n_I_minus_1) * (1 + n_S) - n_S * d_p_I)
        + d_rate_S_to_I_beside_I * (_shifted(p_I, n_S_plus_1_n_I_minus_1) * (1 + n_S) - n_S * p_I)
        + beta * n_I * d_p_S
    )
    return np.concatenate([d_dp_S, d_dp_I])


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


def _total(terms):
    """The sum over all values of the indices."""
    return np.add.reduce(terms, keepdims=True)


def _ratio(top, bottom):
    """top / bottom, and 0 where bottom is 0. Nothing is added, so tiny probabilities stay accurate."""
    return top / np.where(bottom == 0, np.inf, bottom)


def _shifted(family, rows):
    """The family at shifted indices, and 0 where there are none, which the row -1 stands for."""
    return np.concatenate([family, np.zeros((1, family.shape[1]))]).take(rows, axis=0)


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


def _independent_stars(rho, counts, degrees, shares):
    """The probability of each state with each neighbourhood, if nodes are independent and have the densities rho."""
    # The neighbours are multinomial. Logarithms keep the coefficients of large degrees from overflowing.
    sums = counts.sum(axis=1)
    log_factorials = np.cumsum(np.log(np.maximum(np.arange(sums.max() + 1, dtype=np.longdouble), 1)))
    log_ways = (log_factorials[sums] - log_factorials[counts].sum(axis=1)).astype(float)
    chance = np.exp(log_ways[:, None] + counts @ np.log(np.where(rho > 0, rho, 1)))
    chance[counts @ (rho == 0) > 0] = 0
    stars = shares[np.searchsorted(degrees, sums)] * chance
    return (rho[:, None] * stars).reshape(-1, rho.shape[1])


def _require(value, what, low=0, high=np.inf):
    values = np.ravel(value)
    wrong = values[~(np.isfinite(values) & (values >= low - 1e-12 * (high < np.inf)) & (values <= high + 1e-12))]
    if wrong.size:
        allowed = f"at least {low}" if high == np.inf else f"between {low} and {high}"
        raise ValueError(f"{what} must be {allowed}, but is {wrong[0]:g}")


def _column(values):
    """Numbers as a column, which broadcasts over a batch."""
    return np.array(values, dtype=float).reshape(-1, 1)


def _neighbourhoods(degrees, states):
    """A row for each way in which a node's neighbours can be shared among the states, by degree."""
    counts = np.array(degrees, dtype=int).reshape(-1, 1)
    for _ in range(states - 1):  # the last column splits in two
        ways = counts[:, -1] + 1
        counts = np.repeat(counts, ways, axis=0)
        rest = np.arange(len(counts)) - np.repeat(np.cumsum(ways) - ways, ways)
        counts = np.column_stack([counts[:, :-1], counts[:, -1] - rest, rest])
    return counts


def _columns_of(table):
    """Each column of a table, shaped to broadcast over a batch."""
    return tuple(np.array(table.T[:, :, None], dtype=float, order="C"))


def _shifted_rows(counts, *offsets):
    """The row of the counts plus the offsets, or -1 where there is none."""
    # Adding the offsets keeps rows in their order, so those that it can leave match those that it can reach.
    most = counts.sum(axis=1).max()
    inside, reached = (
        np.all(moved >= 0, axis=1) & (moved.sum(axis=1) <= most) for moved in (counts + offsets, counts - offsets)
    )
    rows = np.full(len(counts), -1)
    rows[inside] = np.flatnonzero(reached)
    return rows


def _member_names(*families):
    """The names `family[i,j]`, for each family and each row of its indices. A family without any has one member."""
    names = []
    for family, rows in families:
        listed = np.array(rows, dtype=int).T.tolist()
        names += map(f"{family}[{','.join(['{}'] * len(listed))}]".format, *listed) if listed else [family]
    return tuple(names)


# An array has a row for each value of its indices, and a column for each member of a batch.

# The degrees, and their shares.
_DEGREES = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20]
_SHARES = _column(
    [
        0.650803687010744, 0.157366951082, 0.0676479327869, 0.0368044704877, 0.0227826409122, 0.0153025952096,
        0.0108741427096, 0.00805257264808, 0.00615393810609, 0.00482127229424, 0.00385389437008, 0.003132176325,
        0.00258134175998, 0.00215278003865, 0.0018138306168, 0.00154192339698, 0.00132107793297, 0.00113973736948,
        0.000989386804, 0.000863648138906,
    ],
)
_INDICES = _neighbourhoods(_DEGREES, 2)
n_S, n_I = _columns_of(_INDICES)
n_S_minus_1_n_I_plus_1 = _shifted_rows(_INDICES, -1, 1)
n_S_plus_1_n_I_minus_1 = _shifted_rows(_INDICES, 1, -1)
VARIABLES = _member_names(("p_S", _INDICES), ("p_I", _INDICES))
