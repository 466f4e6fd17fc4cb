"""sis on a random regular graph of degree 4, closure binomial: 2 equations.

Made by closuregen (entry sis_regular_4_binomial, checksum c6174b906133); to change it, derive it again:

    closuregen derive sis --graph regular:4 --closure binomial --size 1000

Model
-----
    states: S, I
    S + I -> I + I : beta
    I -> S : gamma
    gamma = 1

Closure
-------
Nodes mix at random: a neighbour is any one of the other nodes, whatever their states.
The third moment is that of the binomial distribution that has the first two (Kiss and Simon, 2012).

Variables
---------
The moments are those of a chain on the count of nodes in state I, and are exact for that chain.
Of the 1,000 nodes, the whole number nearest to the initial density start in that state.
Every node has degree 4.

    moment_1  the mean value of the share of I
    moment_2  the mean square of the share of I
"""

import numpy as np

FORMAT = 3
MODEL = "sis"
GRAPH = "regular:4"
CLOSURE = "binomial"
STATES = ("S", "I")
VARIABLES = ("moment_1", "moment_2")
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
    moment_1, moment_2 = _nonnegative(y)

    N = 1000
    mean_degree = 4
    moment_3 = moment_1**2 / N + 2 * moment_2 * _bounded_ratio(moment_2, moment_1) - moment_2 / N - moment_1 * moment_2

    dy = np.empty(y.shape)
    dy[0] = beta * mean_degree * (N * moment_1 - N * moment_2) / (N - 1) - gamma * moment_1  # moment_1
    dy[1] = (  # moment_2
        gamma * (moment_1 / N - 2 * moment_2)
        + beta * mean_degree * ((2 * N - 1) * moment_2 + moment_1 - 2 * N * moment_3) / (N - 1)
    )
    return dy


def jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by y[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma)
    moment_1, moment_2 = _nonnegative(y)
    d_moment_1, d_moment_2 = _basis(len(y), y) * (y >= 0)

    N = 1000
    mean_degree = 4
    d_moment_3 = (
        2 * d_moment_2 * _bounded_ratio(moment_2, moment_1)
        + 2 * moment_2 * _d_bounded_ratio(moment_2, moment_1, d_moment_2, d_moment_1) + 2 * d_moment_1 * moment_1 / N
        - d_moment_2 / N - d_moment_1 * moment_2 - d_moment_2 * moment_1
    )

    jac = np.empty((len(y), len(y), *y.shape[1:]))
    jac[0] = beta * mean_degree * (N * d_moment_1 - N * d_moment_2) / (N - 1) - gamma * d_moment_1  # moment_1
    jac[1] = (  # moment_2
        gamma * (d_moment_1 / N - 2 * d_moment_2)
        + beta * mean_degree * ((2 * N - 1) * d_moment_2 + d_moment_1 - 2 * N * d_moment_3) / (N - 1)
    )
    return jac


def parameter_jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by PARAMETERS[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma)
    moment_1, moment_2 = _nonnegative(y)
    d_beta, d_gamma = _basis(2, y)

    N = 1000
    mean_degree = 4
    moment_3 = moment_1**2 / N + 2 * moment_2 * _bounded_ratio(moment_2, moment_1) - moment_2 / N - moment_1 * moment_2

    jac = np.empty((len(y), 2, *y.shape[1:]))
    jac[0] = mean_degree * d_beta * (N * moment_1 - N * moment_2) / (N - 1) - d_gamma * moment_1  # moment_1
    jac[1] = (  # moment_2
        d_gamma * (moment_1 / N - 2 * moment_2)
        + mean_degree * d_beta * ((2 * N - 1) * moment_2 + moment_1 - 2 * N * moment_3) / (N - 1)
    )
    return jac


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. BACKGROUND takes the rest."""
    rho_S, rho_I = _all_densities(STATES, BACKGROUND, densities)

    N = 1000

    y = np.empty((2, *np.shape(rho_S)))
    y[0] = np.floor(1 / 2 + N * rho_I) / N  # moment_1
    y[1] = np.floor(1 / 2 + N * rho_I)**2 / N**2  # moment_2
    return y


def densities(y):
    """The density of each state, as a dict."""
    moment_1, moment_2 = np.asarray(y)
    return {
        "S": 1 - moment_1,
        "I": moment_1,
    }


def fluxes(t, y, beta, gamma):
    """Each reaction's events for each site and unit of time, a row for each in the order of REACTIONS."""
    y = _batched(y, beta, gamma)
    moment_1, moment_2 = _nonnegative(y)

    N = 1000
    mean_degree = 4

    flux = np.empty((2, *y.shape[1:]))
    flux[0] = beta * mean_degree * (N * moment_1 - N * moment_2) / (N - 1)
    flux[1] = gamma * moment_1
    return flux


def check(beta, gamma):
    """Raise ValueError if the parameters make no sense. The other functions do not look."""
    _require(beta, "the rate of S + I -> I + I, beta,")
    _require(gamma, "the rate of I -> S, gamma,")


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


def _bounded_ratio(top, bottom):
    """top / bottom, where top is a part of bottom.

    The closure itself can take that outside [0, 1]. As bottom falls below 1e-4 the range closes in on [0, 1], since
    the quotient of two vanishing probabilities is mostly a solver's error, and would have no bound.
    """
    slack = (1e4 * bottom) ** 2
    return np.minimum(np.maximum(_ratio(top, bottom), -slack), 1 + slack)


def _basis(count, y):
    """The gradient of each of `count` variables or parameters, shaped to broadcast over a batch."""
    return np.eye(count).reshape(count, count, *[1] * (y.ndim - 1))


def _d_bounded_ratio(top, bottom, d_top, d_bottom):
    """The gradient of the bounded ratio."""
    value = _bounded_ratio(top, bottom)
    is_free = value == _ratio(top, bottom)
    return np.where(is_free, _ratio(d_top - value * d_bottom, bottom), np.sign(value) * 2e8 * bottom * d_bottom)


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
