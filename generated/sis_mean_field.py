"""sis on a generic regular graph, closure mean-field: 2 equations.

Made by closuregen (entry sis_mean_field, checksum 28006b61299c); to change it, derive it again:

    closuregen derive sis --graph generic --closure mean-field

Model
-----
    states: S, I
    S + I -> I + I : beta
    I -> S : gamma
    gamma = 1

Closure
-------
Neighbours are independent.

Variables
---------
A variable is the probability that a site is in a state.

    p_S  a site is S
    p_I  a site is I
"""

import numpy as np

FORMAT = 3
MODEL = "sis"
GRAPH = "generic"
CLOSURE = "mean-field"
STATES = ("S", "I")
VARIABLES = ("p_S", "p_I")
PARAMETERS = ("beta", "gamma", "k")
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


def rhs(t, y, beta, gamma, k):
    """The time derivative of y, which has the shape (n,) or (n, batch)."""
    y = _batched(y, beta, gamma, k)
    p_S, p_I = _nonnegative(y)

    dy = np.empty(y.shape)
    dy[0] = gamma * p_I - beta * k * p_I * p_S  # p_S
    dy[1] = beta * k * p_I * p_S - gamma * p_I  # p_I
    return dy


def jacobian(t, y, beta, gamma, k):
    """The derivative of rhs[i] by y[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma, k)
    p_S, p_I = _nonnegative(y)
    d_p_S, d_p_I = _basis(len(y), y) * (y >= 0)

    jac = np.empty((len(y), len(y), *y.shape[1:]))
    jac[0] = gamma * d_p_I - beta * k * (d_p_I * p_S + d_p_S * p_I)  # p_S
    jac[1] = beta * k * (d_p_I * p_S + d_p_S * p_I) - gamma * d_p_I  # p_I
    return jac


def parameter_jacobian(t, y, beta, gamma, k):
    """The derivative of rhs[i] by PARAMETERS[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma, k)
    p_S, p_I = _nonnegative(y)
    d_beta, d_gamma, d_k = _basis(3, y)

    jac = np.empty((len(y), 3, *y.shape[1:]))
    jac[0] = d_gamma * p_I - p_I * p_S * (beta * d_k + k * d_beta)  # p_S
    jac[1] = p_I * p_S * (beta * d_k + k * d_beta) - d_gamma * p_I  # p_I
    return jac


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. BACKGROUND takes the rest."""
    rho_S, rho_I = _all_densities(STATES, BACKGROUND, densities)

    y = np.empty((2, *np.shape(rho_S)))
    y[0] = rho_S  # p_S
    y[1] = rho_I  # p_I
    return y


def densities(y):
    """The density of each state, as a dict."""
    p_S, p_I = np.asarray(y)
    return {
        "S": p_S,
        "I": p_I,
    }


def fluxes(t, y, beta, gamma, k):
    """Each reaction's events for each site and unit of time, a row for each in the order of REACTIONS."""
    y = _batched(y, beta, gamma, k)
    p_S, p_I = _nonnegative(y)

    flux = np.empty((2, *y.shape[1:]))
    flux[0] = beta * k * p_I * p_S
    flux[1] = gamma * p_I
    return flux


def check(beta, gamma, k):
    """Raise ValueError if the parameters make no sense. The other functions do not look."""
    _require(beta, "the rate of S + I -> I + I, beta,")
    _require(gamma, "the rate of I -> S, gamma,")
    _require(k, "the degree k", low=1)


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


def _basis(count, y):
    """The gradient of each of `count` variables or parameters, shaped to broadcast over a batch."""
    return np.eye(count).reshape(count, count, *[1] * (y.ndim - 1))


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
