"""sir on a random graph with degrees 2 and 4, closure heterogeneous-pairwise: 27 equations in 9 families.

Made by closuregen (entry sir_bimodal_heterogeneous_pairwise, checksum e4b503cfd8de); to change it, derive it again:

    closuregen derive sir --graph degrees:2=0.5,4=0.5 --closure heterogeneous-pairwise

Model
-----
    states: S, I, R
    S + I -> I + I : beta
    I -> R : gamma
    gamma = 1

Closure
-------
A node's neighbours are independent, given its state and degree (Eames and Keeling, 2002).

Variables
---------
Nodes have the degrees 2 (50%), 4 (50%). The mean degree is 3, and the mean square 10.
A probability is 0 where its indices fit no node or edge of the graph.
Edges are taken in both directions, so that the probabilities of all ordered pairs sum to 1.
Degrees mix at random.
A probability with a bar is that of the state of any one neighbour, given the node.

    p_S[k]      a node is S and has degree k
    p_I[k]      a node is I and has degree k
    p_R[k]      a node is R and has degree k
    p_SS[k, l]  an edge leads from S of degree k to S of degree l
    p_SI[k, l]  an edge leads from S of degree k to I of degree l
    p_SR[k, l]  an edge leads from S of degree k to R of degree l
    p_II[k, l]  an edge leads from I of degree k to I of degree l
    p_IR[k, l]  an edge leads from I of degree k to R of degree l
    p_RR[k, l]  an edge leads from R of degree k to R of degree l
"""

import numpy as np

FORMAT = 3
MODEL = "sir"
GRAPH = "degrees:2=0.5,4=0.5"
CLOSURE = "heterogeneous-pairwise"
STATES = ("S", "I", "R")
PARAMETERS = ("beta", "gamma")
DEFAULTS = {"gamma": 1.0}
BACKGROUND = ("S",)  # takes what the given densities leave
START = {"S": 0.99, "I": 0.01}  # the default densities
AFFECTED = ("I", "R")  # their probability is a site's risk
DEPENDS_ON_TIME = False
CONSERVED = ({"S": 1, "I": 1, "R": 1},)  # sums of densities that no reaction changes
REACTIONS = (  # reactants, products, the states that the rate counts, its parameters
    (("S", "I"), ("I", "I"), (), ("beta",)),
    (("I",), ("R",), (), ("gamma",)),
)


def rhs(t, y, beta, gamma):
    """The time derivative of y, which has the shape (n,) or (n, batch)."""
    y = _batched(y, beta, gamma)
    state = _nonnegative(y).reshape(len(y), -1)
    p_S = state[0:2]
    p_I = state[2:4]
    p_SS = state[6:9].take(_PLACE, axis=0)
    p_SI = state[9:13]
    p_SR = state[13:17]
    p_II = state[17:20].take(_PLACE, axis=0)
    p_IR = state[20:24]
    ends_S = _SUM_OVER_SECOND @ (p_SI + p_SR + p_SS)
    p_I_given_S = _ratio(_SUM_OVER_SECOND @ p_SI, ends_S)

    dp_S = -beta * k * p_I_given_S * p_S
    dp_I = beta * k * p_I_given_S * p_S - gamma * p_I
    dp_R = gamma * p_I
    dp_SS = (
        -beta * (
            p_SS * p_I_given_S.take(_FIRST, axis=0) * (first_degree - 1)
            + p_I_given_S.take(_SECOND, axis=0) * p_SS.take(_REVERSE, axis=0) * (second_degree - 1)
        )
    )
    dp_SI = (
        beta * (
            p_I_given_S.take(_SECOND, axis=0) * p_SS.take(_REVERSE, axis=0) * (second_degree - 1)
            - p_SI
            - p_SI * p_I_given_S.take(_FIRST, axis=0) * (first_degree - 1)
        )
        - gamma * p_SI
    )
    dp_SR = gamma * p_SI - beta * p_SR * p_I_given_S.take(_FIRST, axis=0) * (first_degree - 1)
    dp_II = (
        beta * (
            p_SI * p_I_given_S.take(_FIRST, axis=0) * (first_degree - 1)
            + p_I_given_S.take(_SECOND, axis=0) * p_SI.take(_REVERSE, axis=0) * (second_degree - 1)
            + p_SI.take(_REVERSE, axis=0) + p_SI
        )
        - 2 * gamma * p_II
    )
    dp_IR = gamma * (p_II - p_IR) + beta * p_SR * p_I_given_S.take(_FIRST, axis=0) * (first_degree - 1)
    dp_RR = gamma * (p_IR.take(_REVERSE, axis=0) + p_IR)
    return np.concatenate([
        dp_S,
        dp_I,
        dp_R,
        dp_SS.take(_STORED, axis=0),
        dp_SI,
        dp_SR,
        dp_II.take(_STORED, axis=0),
        dp_IR,
        dp_RR.take(_STORED, axis=0),
    ]).reshape(y.shape)


def jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by y[j], at [i, j]."""
    y = _batched(y, beta, gamma)
    jac = _jvp(t, *_in_every_direction(y, beta, gamma))
    return jac.reshape(len(y), *y.shape) * (y >= 0)


def parameter_jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by PARAMETERS[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma)
    _columns = _by_each_parameter(2, _nonnegative(y), beta, gamma)
    state, beta, gamma, d_beta, d_gamma = _columns
    p_S = state[0:2]
    p_I = state[2:4]
    p_SS = state[6:9].take(_PLACE, axis=0)
    p_SI = state[9:13]
    p_SR = state[13:17]
    p_II = state[17:20].take(_PLACE, axis=0)
    p_IR = state[20:24]
    ends_S = _SUM_OVER_SECOND @ (p_SI + p_SR + p_SS)
    p_I_given_S = _ratio(_SUM_OVER_SECOND @ p_SI, ends_S)

    d_dp_S = -d_beta * k * p_I_given_S * p_S
    d_dp_I = d_beta * k * p_I_given_S * p_S - d_gamma * p_I
    d_dp_R = d_gamma * p_I
    d_dp_SS = (
        -d_beta * (
            p_SS * p_I_given_S.take(_FIRST, axis=0) * (first_degree - 1)
            + p_I_given_S.take(_SECOND, axis=0) * p_SS.take(_REVERSE, axis=0) * (second_degree - 1)
        )
    )
    d_dp_SI = (
        d_beta * (
            p_I_given_S.take(_SECOND, axis=0) * p_SS.take(_REVERSE, axis=0) * (second_degree - 1)
            - p_SI
            - p_SI * p_I_given_S.take(_FIRST, axis=0) * (first_degree - 1)
        )
        - d_gamma * p_SI
    )
    d_dp_SR = d_gamma * p_SI - d_beta * p_SR * p_I_given_S.take(_FIRST, axis=0) * (first_degree - 1)
    d_dp_II = (
        d_beta * (
            p_SI * p_I_given_S.take(_FIRST, axis=0) * (first_degree - 1)
            + p_I_given_S.take(_SECOND, axis=0) * p_SI.take(_REVERSE, axis=0) * (second_degree - 1)
            + p_SI.take(_REVERSE, axis=0) + p_SI
        )
        - 2 * d_gamma * p_II
    )
    d_dp_IR = d_gamma * (p_II - p_IR) + d_beta * p_SR * p_I_given_S.take(_FIRST, axis=0) * (first_degree - 1)
    d_dp_RR = d_gamma * (p_IR.take(_REVERSE, axis=0) + p_IR)
    return np.concatenate([
        d_dp_S,
        d_dp_I,
        d_dp_R,
        d_dp_SS.take(_STORED, axis=0),
        d_dp_SI,
        d_dp_SR,
        d_dp_II.take(_STORED, axis=0),
        d_dp_IR,
        d_dp_RR.take(_STORED, axis=0),
    ]).reshape(len(y), 2, *y.shape[1:])


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. BACKGROUND takes the rest."""
    densities = _all_densities(STATES, BACKGROUND, densities)
    rho = densities.reshape(len(STATES), -1)
    rho_S = rho[0:1]
    rho_I = rho[1:2]
    rho_R = rho[2:3]
    return np.concatenate([
        _SHARES * rho_S,
        _SHARES * rho_I,
        _SHARES * rho_R,
        rho_S**2 * _EDGE_SHARES.take(_STORED, axis=0),
        _EDGE_SHARES * rho_I * rho_S,
        _EDGE_SHARES * rho_R * rho_S,
        rho_I**2 * _EDGE_SHARES.take(_STORED, axis=0),
        _EDGE_SHARES * rho_I * rho_R,
        rho_R**2 * _EDGE_SHARES.take(_STORED, axis=0),
    ]).reshape(-1, *densities.shape[1:])


def densities(y):
    """The density of each state, as a dict."""
    y = np.asarray(y, dtype=float)
    state = y.reshape(len(y), -1)
    p_S = state[0:2]
    p_I = state[2:4]
    p_R = state[4:6]
    densities = np.concatenate([_total(p_S), _total(p_I), _total(p_R)])
    return dict(zip(STATES, densities.reshape(len(STATES), *y.shape[1:]), strict=True))


def fluxes(t, y, beta, gamma):
    """Each reaction's events for each site and unit of time, a row for each in the order of REACTIONS."""
    y = _batched(y, beta, gamma)
    state = _nonnegative(y).reshape(len(y), -1)
    p_S = state[0:2]
    p_I = state[2:4]
    p_SS = state[6:9].take(_PLACE, axis=0)
    p_SI = state[9:13]
    p_SR = state[13:17]
    ends_S = _SUM_OVER_SECOND @ (p_SI + p_SR + p_SS)
    p_I_given_S = _ratio(_SUM_OVER_SECOND @ p_SI, ends_S)

    flux_1 = beta * _total(k * p_I_given_S * p_S)
    flux_2 = gamma * _total(p_I)
    return np.concatenate([flux_1, flux_2]).reshape(-1, *y.shape[1:])


def check(beta, gamma):
    """Raise ValueError if the parameters make no sense. The other functions do not look."""
    _require(beta, "the rate of S + I -> I + I, beta,")
    _require(gamma, "the rate of I -> R, gamma,")


def _jvp(t, y, d_state, beta, gamma):
    """How rhs changes as y moves along each column of d_state. Each d_x is the change of x."""
    state = _nonnegative(y).reshape(len(y), -1)
    p_S = state[0:2]
    p_SS = state[6:9].take(_PLACE, axis=0)
    p_SI = state[9:13]
    p_SR = state[13:17]
    d_p_S = d_state[0:2]
    d_p_I = d_state[2:4]
    d_p_SS = d_state[6:9].take(_PLACE, axis=0)
    d_p_SI = d_state[9:13]
    d_p_SR = d_state[13:17]
    d_p_II = d_state[17:20].take(_PLACE, axis=0)
    d_p_IR = d_state[20:24]
    ends_S = _SUM_OVER_SECOND @ (p_SI + p_SR + p_SS)
    d_ends_S = _SUM_OVER_SECOND @ (d_p_SI + d_p_SR + d_p_SS)
    p_I_given_S = _ratio(_SUM_OVER_SECOND @ p_SI, ends_S)
    d_p_I_given_S = _ratio(_SUM_OVER_SECOND @ d_p_SI - d_ends_S * p_I_given_S, ends_S)

    d_dp_S = -beta * k * (d_p_I_given_S * p_S + d_p_S * p_I_given_S)
    d_dp_I = beta * k * (d_p_I_given_S * p_S + d_p_S * p_I_given_S) - gamma * d_p_I
    d_dp_R = gamma * d_p_I
    d_dp_SS = (
        -beta * (
            (first_degree - 1) * (d_p_SS * p_I_given_S.take(_FIRST, axis=0) + p_SS * d_p_I_given_S.take(_FIRST, axis=0))
            + (second_degree - 1) * (
                d_p_I_given_S.take(_SECOND, axis=0) * p_SS.take(_REVERSE, axis=0)
                + d_p_SS.take(_REVERSE, axis=0) * p_I_given_S.take(_SECOND, axis=0)
            )
        )
    )
    d_dp_SI = (
        beta * (
            (second_degree - 1) * (
                d_p_I_given_S.take(_SECOND, axis=0) * p_SS.take(_REVERSE, axis=0)
                + d_p_SS.take(_REVERSE, axis=0) * p_I_given_S.take(_SECOND, axis=0)
            )
            - d_p_SI
            - (first_degree - 1) * (
                d_p_SI * p_I_given_S.take(_FIRST, axis=0) + p_SI * d_p_I_given_S.take(_FIRST, axis=0)
            )
        )
        - gamma * d_p_SI
    )
    d_dp_SR = (
        gamma * d_p_SI
        - beta * (first_degree - 1) * (
            d_p_SR * p_I_given_S.take(_FIRST, axis=0) + p_SR * d_p_I_given_S.take(_FIRST, axis=0)
        )
    )
    d_dp_II = (
        beta * (
            (first_degree - 1) * (d_p_SI * p_I_given_S.take(_FIRST, axis=0) + p_SI * d_p_I_given_S.take(_FIRST, axis=0))
            + (second_degree - 1) * (
                d_p_I_given_S.take(_SECOND, axis=0) * p_SI.take(_REVERSE, axis=0)
                + d_p_SI.take(_REVERSE, axis=0) * p_I_given_S.take(_SECOND, axis=0)
            )
            + d_p_SI + d_p_SI.take(_REVERSE, axis=0)
        )
        - 2 * gamma * d_p_II
    )
    d_dp_IR = (
        gamma * (d_p_II - d_p_IR)
        + beta * (first_degree - 1) * (
            d_p_SR * p_I_given_S.take(_FIRST, axis=0) + p_SR * d_p_I_given_S.take(_FIRST, axis=0)
        )
    )
    d_dp_RR = gamma * (d_p_IR + d_p_IR.take(_REVERSE, axis=0))
    return np.concatenate([
        d_dp_S,
        d_dp_I,
        d_dp_R,
        d_dp_SS.take(_STORED, axis=0),
        d_dp_SI,
        d_dp_SR,
        d_dp_II.take(_STORED, axis=0),
        d_dp_IR,
        d_dp_RR.take(_STORED, axis=0),
    ])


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


def _in_every_direction(y, *parameters):
    """y, a direction and the parameters, with a column for each variable and each member of the batch."""
    wide = [_tiled(parameter, y[0].size, len(y)) for parameter in parameters]
    return [np.tile(y.reshape(len(y), -1), len(y)), np.repeat(np.eye(len(y)), y[0].size, axis=1), *wide]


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


def _total(terms):
    """The sum over all values of the indices."""
    return np.add.reduce(terms, keepdims=True)


def _require(value, what, low=0, high=np.inf):
    values = np.ravel(value)
    wrong = values[~(np.isfinite(values) & (values >= low - 1e-12 * (high < np.inf)) & (values <= high + 1e-12))]
    if wrong.size:
        allowed = f"at least {low}" if high == np.inf else f"between {low} and {high}"
        raise ValueError(f"{what} must be {allowed}, but is {wrong[0]:g}")


def _column(values):
    """Numbers as a column, which broadcasts over a batch."""
    return np.array(values, dtype=float).reshape(-1, 1)


def _random_mixing(degrees, shares):
    """Rows (k, l, share of edges), where an edge's end has a degree in proportion to the edges of such nodes."""
    ends = degrees * shares[:, 0] / np.dot(degrees, shares)
    first, second = np.nonzero(np.outer(degrees, degrees))
    return np.column_stack([np.take(degrees, first), np.take(degrees, second), ends[first] * ends[second]])


def _edge_rows(degrees, edges):
    """For each pair of degrees: the two, their rows among the degrees, the share of edges, and the reverse pair's row.

    Between like states a pair and its reverse are one variable. Last come the pairs that are stored, and the place
    of each pair among them.
    """
    table = np.array(edges, dtype=float)
    first, second = np.searchsorted(degrees, table[:, :2].T)
    reverse, stored = np.lexsort([first, second]), np.flatnonzero(first <= second)
    place = np.searchsorted(stored, np.minimum(np.arange(len(first)), reverse))
    return table[:, :2], first, second, table[:, 2:].copy(), reverse, stored, place


def _columns_of(table):
    """Each column of a table, shaped to broadcast over a batch."""
    return tuple(np.array(table.T[:, :, None], dtype=float, order="C"))


def _summing(segments, count):
    """The matrix that adds each row into the segment that it names."""
    return np.eye(count)[:, segments]


def _member_names(*families):
    """The names `family[i,j]`, for each family and each row of its indices. A family without any has one member."""
    names = []
    for family, rows in families:
        listed = np.array(rows, dtype=int).T.tolist()
        names += map(f"{family}[{','.join(['{}'] * len(listed))}]".format, *listed) if listed else [family]
    return tuple(names)


def _picked(items, rows):
    return tuple(items[row] for row in rows)


# An array has a row for each value of its indices, and a column for each member of a batch.

# The degrees, and their shares.
_DEGREES = [2, 4]
_SHARES = _column([0.5, 0.5])
_INDICES = _column(_DEGREES)
k = _INDICES

# The degrees at the two ends of edges, and the share of all edges that lead from the one to the other.
_EDGES = _random_mixing(_DEGREES, _SHARES)
_PAIRS, _FIRST, _SECOND, _EDGE_SHARES, _REVERSE, _STORED, _PLACE = _edge_rows(_DEGREES, _EDGES)
first_degree, second_degree = _columns_of(_PAIRS)
_SUM_OVER_SECOND = _summing(_FIRST, 2)
VARIABLES = _member_names(
    ("p_S", _INDICES),
    ("p_I", _INDICES),
    ("p_R", _INDICES),
    ("p_SS", _picked(_PAIRS, _STORED)),
    ("p_SI", _PAIRS),
    ("p_SR", _PAIRS),
    ("p_II", _picked(_PAIRS, _STORED)),
    ("p_IR", _PAIRS),
    ("p_RR", _picked(_PAIRS, _STORED)),
)
