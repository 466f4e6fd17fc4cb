"""sis on a random graph with power-law degrees from 1 to 20 (exponent 2, cutoff 30), closure compact-pairwise: 43
equations in 5 families.

Made by closuregen (entry sis_power_law_compact_pairwise, checksum 0c3234a0d8bf); to change it, derive it again:

    closuregen derive sis --graph power-law:2,max=20,cutoff=30 --closure compact-pairwise

Model
-----
    states: S, I
    S + I -> I + I : beta
    I -> S : gamma
    gamma = 1

Closure
-------
The states of a node's neighbours are independent of each other and of its degree, given its state (House and
Keeling, 2011).

Variables
---------
Nodes have 20 different degrees, from 1 to 20. The mean degree is 2.04016, and the mean square 9.65931.
A probability is 0 where its indices fit no node or edge of the graph.
Edges are taken in both directions, so that the probabilities of all ordered pairs sum to 1.
A probability with a bar is that of the state of any one neighbour, given the node.

    p_S[k]  a node is S and has degree k
    p_I[k]  a node is I and has degree k
    p_SS    an edge leads from S to S
    p_SI    an edge leads from S to I
    p_II    an edge leads from I to I
"""

import numpy as np

FORMAT = 3
MODEL = "sis"
GRAPH = "power-law:2,max=20,cutoff=30"
CLOSURE = "compact-pairwise"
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
    p_S = state[0:20]
    p_I = state[20:40]
    p_SS = state[40:41]
    p_SI = state[41:42]
    p_II = state[42:43]
    p_I_given_S = _ratio(p_SI, p_SI + p_SS)
    p_degree_given_S = _ratio(k * p_S, _total(k * p_S))
    excess_S = _total(p_degree_given_S * (k - 1))

    dp_S = gamma * p_I - beta * k * p_I_given_S * p_S
    dp_I = beta * k * p_I_given_S * p_S - gamma * p_I
    dp_SS = 2 * gamma * p_SI - 2 * beta * excess_S * p_I_given_S * p_SS
    dp_SI = beta * (excess_S * p_I_given_S * p_SS - p_SI - excess_S * p_I_given_S * p_SI) + gamma * (p_II - p_SI)
    dp_II = beta * (2 * p_SI + 2 * excess_S * p_I_given_S * p_SI) - 2 * gamma * p_II
    return np.concatenate([dp_S, dp_I, dp_SS, dp_SI, dp_II]).reshape(y.shape)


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
    p_S = state[0:20]
    p_I = state[20:40]
    p_SS = state[40:41]
    p_SI = state[41:42]
    p_II = state[42:43]
    p_I_given_S = _ratio(p_SI, p_SI + p_SS)
    p_degree_given_S = _ratio(k * p_S, _total(k * p_S))
    excess_S = _total(p_degree_given_S * (k - 1))

    d_dp_S = d_gamma * p_I - d_beta * k * p_I_given_S * p_S
    d_dp_I = d_beta * k * p_I_given_S * p_S - d_gamma * p_I
    d_dp_SS = 2 * d_gamma * p_SI - 2 * d_beta * excess_S * p_I_given_S * p_SS
    d_dp_SI = d_gamma * (p_II - p_SI) + d_beta * (excess_S * p_I_given_S * p_SS - p_SI - excess_S * p_I_given_S * p_SI)
    d_dp_II = d_beta * (2 * p_SI + 2 * excess_S * p_I_given_S * p_SI) - 2 * d_gamma * p_II
    return np.concatenate([d_dp_S, d_dp_I, d_dp_SS, d_dp_SI, d_dp_II]).reshape(len(y), 2, *y.shape[1:])


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. BACKGROUND takes the rest."""
    densities = _all_densities(STATES, BACKGROUND, densities)
    rho = densities.reshape(len(STATES), -1)
    rho_S = rho[0:1]
    rho_I = rho[1:2]
    return np.concatenate([
        _SHARES * rho_S,
        _SHARES * rho_I,
        rho_S**2,
        rho_I * rho_S,
        rho_I**2,
    ]).reshape(-1, *densities.shape[1:])


def densities(y):
    """The density of each state, as a dict."""
    y = np.asarray(y, dtype=float)
    state = y.reshape(len(y), -1)
    p_S = state[0:20]
    p_I = state[20:40]
    densities = np.concatenate([_total(p_S), _total(p_I)])
    return dict(zip(STATES, densities.reshape(len(STATES), *y.shape[1:]), strict=True))


def fluxes(t, y, beta, gamma):
    """Each reaction's events for each site and unit of time, a row for each in the order of REACTIONS."""
    y = _batched(y, beta, gamma)
    state = _nonnegative(y).reshape(len(y), -1)
    p_S = state[0:20]
    p_I = state[20:40]
    p_SS = state[40:41]
    p_SI = state[41:42]
    p_I_given_S = _ratio(p_SI, p_SI + p_SS)

    flux_1 = beta * _total(k * p_I_given_S * p_S)
    flux_2 = gamma * _total(p_I)
    return np.concatenate([flux_1, flux_2]).reshape(-1, *y.shape[1:])


def check(beta, gamma):
    """Raise ValueError if the parameters make no sense. The other functions do not look."""
    _require(beta, "the rate of S + I -> I + I, beta,")
    _require(gamma, "the rate of I -> S, gamma,")


def _jvp(t, y, d_state, beta, gamma):
    """How rhs changes as y moves along each column of d_state. Each d_x is the change of x."""
    state = _nonnegative(y).reshape(len(y), -1)
    p_S = state[0:20]
    p_SS = state[40:41]
    p_SI = state[41:42]
    d_p_S = d_state[0:20]
    d_p_I = d_state[20:40]
    d_p_SS = d_state[40:41]
    d_p_SI = d_state[41:42]
    d_p_II = d_state[42:43]
    p_I_given_S = _ratio(p_SI, p_SI + p_SS)
    p_degree_given_S = _ratio(k * p_S, _total(k * p_S))
    excess_S = _total(p_degree_given_S * (k - 1))
    d_p_I_given_S = _ratio(d_p_SI - p_I_given_S * (d_p_SI + d_p_SS), p_SI + p_SS)
    d_p_degree_given_S = _ratio(k * d_p_S - p_degree_given_S * _total(k * d_p_S), _total(k * p_S))
    d_excess_S = _total(d_p_degree_given_S * (k - 1))

    d_dp_S = gamma * d_p_I - beta * k * (d_p_I_given_S * p_S + d_p_S * p_I_given_S)
    d_dp_I = beta * k * (d_p_I_given_S * p_S + d_p_S * p_I_given_S) - gamma * d_p_I
    d_dp_SS = (
        2 * gamma * d_p_SI
        - 2 * beta * (
            d_excess_S * p_I_given_S * p_SS + d_p_I_given_S * excess_S * p_SS + d_p_SS * excess_S * p_I_given_S
        )
    )
    d_dp_SI = (
        beta * (
            d_excess_S * p_I_given_S * p_SS + d_p_I_given_S * excess_S * p_SS + d_p_SS * excess_S * p_I_given_S - d_p_SI
            - d_excess_S * p_I_given_S * p_SI - d_p_I_given_S * excess_S * p_SI - d_p_SI * excess_S * p_I_given_S
        )
        + gamma * (d_p_II - d_p_SI)
    )
    d_dp_II = (
        beta * (
            2 * d_p_SI + 2 * d_excess_S * p_I_given_S * p_SI + 2 * d_p_I_given_S * excess_S * p_SI
            + 2 * d_p_SI * excess_S * p_I_given_S
        )
        - 2 * gamma * d_p_II
    )
    return np.concatenate([d_dp_S, d_dp_I, d_dp_SS, d_dp_SI, d_dp_II])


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


def _total(terms):
    """The sum over all values of the indices."""
    return np.add.reduce(terms, keepdims=True)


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


def _require(value, what, low=0, high=np.inf):
    values = np.ravel(value)
    wrong = values[~(np.isfinite(values) & (values >= low - 1e-12 * (high < np.inf)) & (values <= high + 1e-12))]
    if wrong.size:
        allowed = f"at least {low}" if high == np.inf else f"between {low} and {high}"
        raise ValueError(f"{what} must be {allowed}, but is {wrong[0]:g}")


def _column(values):
    """Numbers as a column, which broadcasts over a batch."""
    return np.array(values, dtype=float).reshape(-1, 1)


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
_INDICES = _column(_DEGREES)
k = _INDICES
VARIABLES = _member_names(("p_S", _INDICES), ("p_I", _INDICES), ("p_SS", ()), ("p_SI", ()), ("p_II", ()))
