"""sis on the triangular lattice, closure cluster:triangle: 4 equations.

Made by closuregen (entry sis_triangular_triangle, checksum 5ff6881806c5); to change it, derive it again:

    closuregen derive sis --graph triangular --closure cluster:triangle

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

    p_SS_S  3 S; 1 configuration of this class
    p_SS_I  2 S, 1 I; 3 configurations of this class
    p_SI_I  1 S, 2 I; 3 configurations of this class
    p_II_I  3 I; 1 configuration of this class
"""

import numpy as np

FORMAT = 3
MODEL = "sis"
GRAPH = "triangular"
CLOSURE = "cluster:triangle"
STATES = ("S", "I")
VARIABLES = ("p_SS_S", "p_SS_I", "p_SI_I", "p_II_I")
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
    p_SS_S, p_SS_I, p_SI_I, p_II_I = _nonnegative(y)

    p_SI_x = p_SI_I + p_SS_I
    p_SS_x = p_SS_I + p_SS_S
    p_Sx_x = 2 * p_SS_I + p_SI_I + p_SS_S
    p_I_given_S = _ratio(p_SI_x, p_Sx_x)
    p_I_given_SI = _ratio(p_SI_I, p_SI_x)
    p_I_given_SS = _ratio(p_SS_I, p_SS_x)

    dy = np.empty(y.shape)
    dy[0] = 3 * gamma * p_SS_I - beta * (6 * p_SS_S * p_I_given_S + 6 * p_SS_S * p_I_given_SS)  # p_SS_S
    dy[1] = (  # p_SS_I
        beta * (
            2 * p_SS_S * p_I_given_S + 2 * p_SS_S * p_I_given_SS - 2 * p_SS_I - 4 * p_SS_I * p_I_given_S
            - 2 * p_SS_I * p_I_given_SI - 2 * p_SS_I * p_I_given_SS
        )
        + gamma * (2 * p_SI_I - p_SS_I)
    )
    dy[2] = (  # p_SI_I
        beta * (
            2 * p_SS_I + 2 * p_SS_I * p_I_given_SI + 2 * p_SS_I * p_I_given_SS + 4 * p_SS_I * p_I_given_S - 2 * p_SI_I
            - 2 * p_SI_I * p_I_given_S - 2 * p_SI_I * p_I_given_SI
        )
        + gamma * (p_II_I - 2 * p_SI_I)
    )
    dy[3] = beta * (6 * p_SI_I + 6 * p_SI_I * p_I_given_S + 6 * p_SI_I * p_I_given_SI) - 3 * gamma * p_II_I  # p_II_I
    return dy


def jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by y[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma)
    p_SS_S, p_SS_I, p_SI_I, p_II_I = _nonnegative(y)
    d_p_SS_S, d_p_SS_I, d_p_SI_I, d_p_II_I = _basis(len(y), y) * (y >= 0)

    p_SI_x = p_SI_I + p_SS_I
    p_SS_x = p_SS_I + p_SS_S
    p_Sx_x = 2 * p_SS_I + p_SI_I + p_SS_S
    d_p_SI_x = d_p_SI_I + d_p_SS_I
    d_p_SS_x = d_p_SS_I + d_p_SS_S
    d_p_Sx_x = 2 * d_p_SS_I + d_p_SI_I + d_p_SS_S
    p_I_given_S = _ratio(p_SI_x, p_Sx_x)
    p_I_given_SI = _ratio(p_SI_I, p_SI_x)
    p_I_given_SS = _ratio(p_SS_I, p_SS_x)
    d_p_I_given_S = _ratio(d_p_SI_x - d_p_Sx_x * p_I_given_S, p_Sx_x)
    d_p_I_given_SI = _ratio(d_p_SI_I - d_p_SI_x * p_I_given_SI, p_SI_x)
    d_p_I_given_SS = _ratio(d_p_SS_I - d_p_SS_x * p_I_given_SS, p_SS_x)

    jac = np.empty((len(y), len(y), *y.shape[1:]))
    jac[0] = (  # p_SS_S
        3 * gamma * d_p_SS_I
        - beta * (
            6 * p_SS_S * d_p_I_given_S + 6 * p_SS_S * d_p_I_given_SS + 6 * d_p_SS_S * p_I_given_S
            + 6 * d_p_SS_S * p_I_given_SS
        )
    )
    jac[1] = (  # p_SS_I
        beta * (
            2 * p_SS_S * d_p_I_given_S + 2 * p_SS_S * d_p_I_given_SS + 2 * d_p_SS_S * p_I_given_S
            + 2 * d_p_SS_S * p_I_given_SS - 2 * d_p_SS_I - 4 * p_SS_I * d_p_I_given_S - 4 * d_p_SS_I * p_I_given_S
            - 2 * p_SS_I * d_p_I_given_SI - 2 * p_SS_I * d_p_I_given_SS - 2 * d_p_SS_I * p_I_given_SI
            - 2 * d_p_SS_I * p_I_given_SS
        )
        + gamma * (2 * d_p_SI_I - d_p_SS_I)
    )
    jac[2] = (  # p_SI_I
        beta * (
            2 * d_p_SS_I + 2 * p_SS_I * d_p_I_given_SI + 2 * p_SS_I * d_p_I_given_SS + 2 * d_p_SS_I * p_I_given_SI
            + 2 * d_p_SS_I * p_I_given_SS + 4 * p_SS_I * d_p_I_given_S + 4 * d_p_SS_I * p_I_given_S - 2 * d_p_SI_I
            - 2 * p_SI_I * d_p_I_given_S - 2 * p_SI_I * d_p_I_given_SI - 2 * d_p_SI_I * p_I_given_S
            - 2 * d_p_SI_I * p_I_given_SI
        )
        + gamma * (d_p_II_I - 2 * d_p_SI_I)
    )
    jac[3] = (  # p_II_I
        beta * (
            6 * d_p_SI_I + 6 * p_SI_I * d_p_I_given_S + 6 * p_SI_I * d_p_I_given_SI + 6 * d_p_SI_I * p_I_given_S
            + 6 * d_p_SI_I * p_I_given_SI
        )
        - 3 * gamma * d_p_II_I
    )
    return jac


def parameter_jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by PARAMETERS[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma)
    p_SS_S, p_SS_I, p_SI_I, p_II_I = _nonnegative(y)
    d_beta, d_gamma = _basis(2, y)

    p_SI_x = p_SI_I + p_SS_I
    p_SS_x = p_SS_I + p_SS_S
    p_Sx_x = 2 * p_SS_I + p_SI_I + p_SS_S
    p_I_given_S = _ratio(p_SI_x, p_Sx_x)
    p_I_given_SI = _ratio(p_SI_I, p_SI_x)
    p_I_given_SS = _ratio(p_SS_I, p_SS_x)

    jac = np.empty((len(y), 2, *y.shape[1:]))
    jac[0] = 3 * d_gamma * p_SS_I - d_beta * (6 * p_SS_S * p_I_given_S + 6 * p_SS_S * p_I_given_SS)  # p_SS_S
    jac[1] = (  # p_SS_I
        d_gamma * (2 * p_SI_I - p_SS_I)
        + d_beta * (
            2 * p_SS_S * p_I_given_S + 2 * p_SS_S * p_I_given_SS - 2 * p_SS_I - 4 * p_SS_I * p_I_given_S
            - 2 * p_SS_I * p_I_given_SI - 2 * p_SS_I * p_I_given_SS
        )
    )
    jac[2] = (  # p_SI_I
        d_gamma * (p_II_I - 2 * p_SI_I)
        + d_beta * (
            2 * p_SS_I + 2 * p_SS_I * p_I_given_SI + 2 * p_SS_I * p_I_given_SS + 4 * p_SS_I * p_I_given_S - 2 * p_SI_I
            - 2 * p_SI_I * p_I_given_S - 2 * p_SI_I * p_I_given_SI
        )
    )
    jac[3] = (  # p_II_I
        d_beta * (6 * p_SI_I + 6 * p_SI_I * p_I_given_S + 6 * p_SI_I * p_I_given_SI)
        - 3 * d_gamma * p_II_I
    )
    return jac


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. BACKGROUND takes the rest."""
    rho_S, rho_I = _all_densities(STATES, BACKGROUND, densities)

    y = np.empty((4, *np.shape(rho_S)))
    y[0] = rho_S**3  # p_SS_S
    y[1] = rho_S**2 * rho_I  # p_SS_I
    y[2] = rho_I**2 * rho_S  # p_SI_I
    y[3] = rho_I**3  # p_II_I
    return y


def densities(y):
    """The density of each state, as a dict."""
    p_SS_S, p_SS_I, p_SI_I, p_II_I = np.asarray(y)
    return {
        "S": 2 * p_SS_I + p_SI_I + p_SS_S,
        "I": 2 * p_SI_I + p_II_I + p_SS_I,
    }


def fluxes(t, y, beta, gamma):
    """Each reaction's events for each site and unit of time, a row for each in the order of REACTIONS."""
    y = _batched(y, beta, gamma)
    p_SS_S, p_SS_I, p_SI_I, p_II_I = _nonnegative(y)

    p_SI_x = p_SI_I + p_SS_I
    p_SS_x = p_SS_I + p_SS_S
    p_Sx_x = 2 * p_SS_I + p_SI_I + p_SS_S
    p_I_given_S = _ratio(p_SI_x, p_Sx_x)
    p_I_given_SI = _ratio(p_SI_I, p_SI_x)
    p_I_given_SS = _ratio(p_SS_I, p_SS_x)

    flux = np.empty((2, *y.shape[1:]))
    flux[0] = (
        beta * (
            2 * p_SI_I + 2 * p_SS_I + 2 * p_SI_I * p_I_given_S + 2 * p_SS_S * p_I_given_S + 2 * p_SI_I * p_I_given_SI
            + 2 * p_SS_I * p_I_given_SI + 2 * p_SS_I * p_I_given_SS + 2 * p_SS_S * p_I_given_SS
            + 4 * p_SS_I * p_I_given_S
        )
    )
    flux[1] = gamma * (2 * p_SI_I + p_II_I + p_SS_I)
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
