"""sis on a random regular graph of degree 4, closure cluster:star: 10 equations.

Made by closuregen (entry sis_regular_4_star, checksum 3b7556e90ec4); to change it, derive it again:

    closuregen derive sis --graph regular:4 --closure cluster:star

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
A variable is the probability of a centre's state with its neighbours' states in one given order; every other
order is as likely. In code, it is named by the centre and then the neighbours.

    p_S_SSSS  5 S; 1 configuration of this class
    p_S_SSSI  4 S, 1 I; 4 configurations of this class
    p_S_SSII  3 S, 2 I; 6 configurations of this class
    p_S_SIII  2 S, 3 I; 4 configurations of this class
    p_S_IIII  1 S, 4 I; 1 configuration of this class
    p_I_SSSS  4 S, 1 I; 1 configuration of this class
    p_I_SSSI  3 S, 2 I; 4 configurations of this class
    p_I_SSII  2 S, 3 I; 6 configurations of this class
    p_I_SIII  1 S, 4 I; 4 configurations of this class
    p_I_IIII  5 I; 1 configuration of this class
"""

import numpy as np

FORMAT = 3
MODEL = "sis"
GRAPH = "regular:4"
CLOSURE = "cluster:star"
STATES = ("S", "I")
VARIABLES = (
    "p_S_SSSS", "p_S_SSSI", "p_S_SSII", "p_S_SIII", "p_S_IIII", "p_I_SSSS", "p_I_SSSI", "p_I_SSII", "p_I_SIII",
    "p_I_IIII",
)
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
    p_S_SSSS, p_S_SSSI, p_S_SSII, p_S_SIII, p_S_IIII, p_I_SSSS, p_I_SSSI, p_I_SSII, p_I_SIII, p_I_IIII = _nonnegative(y)

    p_S_I = 3 * p_S_SIII + 3 * p_S_SSII + p_S_IIII + p_S_SSSI
    p_S_S = 3 * p_S_SSII + 3 * p_S_SSSI + p_S_SIII + p_S_SSSS
    p_S_II = 2 * p_S_SIII + p_S_IIII + p_S_SSII
    p_S_SI = 2 * p_S_SSII + p_S_SIII + p_S_SSSI
    p_I_given_SI = _ratio(p_S_II, p_S_I)
    p_I_given_SS = _ratio(p_S_SI, p_S_S)

    dy = np.empty(y.shape)
    dy[0] = gamma * (4 * p_S_SSSI + p_I_SSSS) - 12 * beta * p_S_SSSS * p_I_given_SS  # p_S_SSSS
    dy[1] = (  # p_S_SSSI
        beta * (3 * p_S_SSSS * p_I_given_SS - p_S_SSSI - 9 * p_S_SSSI * p_I_given_SS)
        + gamma * (3 * p_S_SSII + p_I_SSSI - p_S_SSSI)
    )
    dy[2] = (  # p_S_SSII
        beta * (6 * p_S_SSSI * p_I_given_SS - 2 * p_S_SSII - 6 * p_S_SSII * p_I_given_SS)
        + gamma * (2 * p_S_SIII + p_I_SSII - 2 * p_S_SSII)
    )
    dy[3] = (  # p_S_SIII
        beta * (9 * p_S_SSII * p_I_given_SS - 3 * p_S_SIII - 3 * p_S_SIII * p_I_given_SS)
        + gamma * (p_I_SIII + p_S_IIII - 3 * p_S_SIII)
    )
    dy[4] = beta * (12 * p_S_SIII * p_I_given_SS - 4 * p_S_IIII) + gamma * (p_I_IIII - 4 * p_S_IIII)  # p_S_IIII
    dy[5] = gamma * (4 * p_I_SSSI - p_I_SSSS) - beta * (4 * p_I_SSSS + 12 * p_I_SSSS * p_I_given_SI)  # p_I_SSSS
    dy[6] = (  # p_I_SSSI
        beta * (3 * p_I_SSSS * p_I_given_SI + p_I_SSSS + p_S_SSSI - 3 * p_I_SSSI - 9 * p_I_SSSI * p_I_given_SI)
        + gamma * (3 * p_I_SSII - 2 * p_I_SSSI)
    )
    dy[7] = (  # p_I_SSII
        beta * (2 * p_I_SSSI + 2 * p_S_SSII + 6 * p_I_SSSI * p_I_given_SI - 2 * p_I_SSII - 6 * p_I_SSII * p_I_given_SI)
        + gamma * (2 * p_I_SIII - 3 * p_I_SSII)
    )
    dy[8] = (  # p_I_SIII
        beta * (3 * p_I_SSII + 3 * p_S_SIII + 9 * p_I_SSII * p_I_given_SI - p_I_SIII - 3 * p_I_SIII * p_I_given_SI)
        + gamma * (p_I_IIII - 4 * p_I_SIII)
    )
    dy[9] = beta * (4 * p_I_SIII + 4 * p_S_IIII + 12 * p_I_SIII * p_I_given_SI) - 5 * gamma * p_I_IIII  # p_I_IIII
    return dy


def jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by y[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma)
    p_S_SSSS, p_S_SSSI, p_S_SSII, p_S_SIII, p_S_IIII, p_I_SSSS, p_I_SSSI, p_I_SSII, p_I_SIII, p_I_IIII = _nonnegative(y)
    (
        d_p_S_SSSS, d_p_S_SSSI, d_p_S_SSII, d_p_S_SIII, d_p_S_IIII, d_p_I_SSSS, d_p_I_SSSI, d_p_I_SSII, d_p_I_SIII,
        d_p_I_IIII,
    ) = _basis(len(y), y) * (y >= 0)

    p_S_I = 3 * p_S_SIII + 3 * p_S_SSII + p_S_IIII + p_S_SSSI
    p_S_S = 3 * p_S_SSII + 3 * p_S_SSSI + p_S_SIII + p_S_SSSS
    p_S_II = 2 * p_S_SIII + p_S_IIII + p_S_SSII
    p_S_SI = 2 * p_S_SSII + p_S_SIII + p_S_SSSI
    d_p_S_I = 3 * d_p_S_SIII + 3 * d_p_S_SSII + d_p_S_IIII + d_p_S_SSSI
    d_p_S_S = 3 * d_p_S_SSII + 3 * d_p_S_SSSI + d_p_S_SIII + d_p_S_SSSS
    d_p_S_II = 2 * d_p_S_SIII + d_p_S_IIII + d_p_S_SSII
    d_p_S_SI = 2 * d_p_S_SSII + d_p_S_SIII + d_p_S_SSSI
    p_I_given_SI = _ratio(p_S_II, p_S_I)
    p_I_given_SS = _ratio(p_S_SI, p_S_S)
    d_p_I_given_SI = _ratio(d_p_S_II - d_p_S_I * p_I_given_SI, p_S_I)
    d_p_I_given_SS = _ratio(d_p_S_SI - d_p_S_S * p_I_given_SS, p_S_S)

    jac = np.empty((len(y), len(y), *y.shape[1:]))
    jac[0] = (  # p_S_SSSS
        gamma * (4 * d_p_S_SSSI + d_p_I_SSSS)
        - 12 * beta * (p_S_SSSS * d_p_I_given_SS + d_p_S_SSSS * p_I_given_SS)
    )
    jac[1] = (  # p_S_SSSI
        beta * (
            3 * p_S_SSSS * d_p_I_given_SS + 3 * d_p_S_SSSS * p_I_given_SS - d_p_S_SSSI - 9 * p_S_SSSI * d_p_I_given_SS
            - 9 * d_p_S_SSSI * p_I_given_SS
        )
        + gamma * (3 * d_p_S_SSII + d_p_I_SSSI - d_p_S_SSSI)
    )
    jac[2] = (  # p_S_SSII
        beta * (
            6 * p_S_SSSI * d_p_I_given_SS + 6 * d_p_S_SSSI * p_I_given_SS - 2 * d_p_S_SSII
            - 6 * p_S_SSII * d_p_I_given_SS - 6 * d_p_S_SSII * p_I_given_SS
        )
        + gamma * (2 * d_p_S_SIII + d_p_I_SSII - 2 * d_p_S_SSII)
    )
    jac[3] = (  # p_S_SIII
        beta * (
            9 * p_S_SSII * d_p_I_given_SS + 9 * d_p_S_SSII * p_I_given_SS - 3 * d_p_S_SIII
            - 3 * p_S_SIII * d_p_I_given_SS - 3 * d_p_S_SIII * p_I_given_SS
        )
        + gamma * (d_p_I_SIII + d_p_S_IIII - 3 * d_p_S_SIII)
    )
    jac[4] = (  # p_S_IIII
        beta * (12 * p_S_SIII * d_p_I_given_SS + 12 * d_p_S_SIII * p_I_given_SS - 4 * d_p_S_IIII)
        + gamma * (d_p_I_IIII - 4 * d_p_S_IIII)
    )
    jac[5] = (  # p_I_SSSS
        gamma * (4 * d_p_I_SSSI - d_p_I_SSSS)
        - beta * (4 * d_p_I_SSSS + 12 * d_p_I_SSSS * p_I_given_SI + 12 * p_I_SSSS * d_p_I_given_SI)
    )
    jac[6] = (  # p_I_SSSI
        beta * (
            3 * d_p_I_SSSS * p_I_given_SI + 3 * p_I_SSSS * d_p_I_given_SI + d_p_I_SSSS + d_p_S_SSSI - 3 * d_p_I_SSSI
            - 9 * d_p_I_SSSI * p_I_given_SI - 9 * p_I_SSSI * d_p_I_given_SI
        )
        + gamma * (3 * d_p_I_SSII - 2 * d_p_I_SSSI)
    )
    jac[7] = (  # p_I_SSII
        beta * (
            2 * d_p_I_SSSI + 2 * d_p_S_SSII + 6 * d_p_I_SSSI * p_I_given_SI + 6 * p_I_SSSI * d_p_I_given_SI
            - 2 * d_p_I_SSII - 6 * d_p_I_SSII * p_I_given_SI - 6 * p_I_SSII * d_p_I_given_SI
        )
        + gamma * (2 * d_p_I_SIII - 3 * d_p_I_SSII)
    )
    jac[8] = (  # p_I_SIII
        beta * (
            3 * d_p_I_SSII + 3 * d_p_S_SIII + 9 * d_p_I_SSII * p_I_given_SI + 9 * p_I_SSII * d_p_I_given_SI - d_p_I_SIII
            - 3 * d_p_I_SIII * p_I_given_SI - 3 * p_I_SIII * d_p_I_given_SI
        )
        + gamma * (d_p_I_IIII - 4 * d_p_I_SIII)
    )
    jac[9] = (  # p_I_IIII
        beta * (4 * d_p_I_SIII + 4 * d_p_S_IIII + 12 * d_p_I_SIII * p_I_given_SI + 12 * p_I_SIII * d_p_I_given_SI)
        - 5 * gamma * d_p_I_IIII
    )
    return jac


def parameter_jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by PARAMETERS[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma)
    p_S_SSSS, p_S_SSSI, p_S_SSII, p_S_SIII, p_S_IIII, p_I_SSSS, p_I_SSSI, p_I_SSII, p_I_SIII, p_I_IIII = _nonnegative(y)
    d_beta, d_gamma = _basis(2, y)

    p_S_I = 3 * p_S_SIII + 3 * p_S_SSII + p_S_IIII + p_S_SSSI
    p_S_S = 3 * p_S_SSII + 3 * p_S_SSSI + p_S_SIII + p_S_SSSS
    p_S_II = 2 * p_S_SIII + p_S_IIII + p_S_SSII
    p_S_SI = 2 * p_S_SSII + p_S_SIII + p_S_SSSI
    p_I_given_SI = _ratio(p_S_II, p_S_I)
    p_I_given_SS = _ratio(p_S_SI, p_S_S)

    jac = np.empty((len(y), 2, *y.shape[1:]))
    jac[0] = d_gamma * (4 * p_S_SSSI + p_I_SSSS) - 12 * d_beta * p_S_SSSS * p_I_given_SS  # p_S_SSSS
    jac[1] = (  # p_S_SSSI
        d_gamma * (3 * p_S_SSII + p_I_SSSI - p_S_SSSI)
        + d_beta * (3 * p_S_SSSS * p_I_given_SS - p_S_SSSI - 9 * p_S_SSSI * p_I_given_SS)
    )
    jac[2] = (  # p_S_SSII
        d_gamma * (2 * p_S_SIII + p_I_SSII - 2 * p_S_SSII)
        + d_beta * (6 * p_S_SSSI * p_I_given_SS - 2 * p_S_SSII - 6 * p_S_SSII * p_I_given_SS)
    )
    jac[3] = (  # p_S_SIII
        d_beta * (9 * p_S_SSII * p_I_given_SS - 3 * p_S_SIII - 3 * p_S_SIII * p_I_given_SS)
        + d_gamma * (p_I_SIII + p_S_IIII - 3 * p_S_SIII)
    )
    jac[4] = d_beta * (12 * p_S_SIII * p_I_given_SS - 4 * p_S_IIII) + d_gamma * (p_I_IIII - 4 * p_S_IIII)  # p_S_IIII
    jac[5] = d_gamma * (4 * p_I_SSSI - p_I_SSSS) - d_beta * (4 * p_I_SSSS + 12 * p_I_SSSS * p_I_given_SI)  # p_I_SSSS
    jac[6] = (  # p_I_SSSI
        d_gamma * (3 * p_I_SSII - 2 * p_I_SSSI)
        + d_beta * (3 * p_I_SSSS * p_I_given_SI + p_I_SSSS + p_S_SSSI - 3 * p_I_SSSI - 9 * p_I_SSSI * p_I_given_SI)
    )
    jac[7] = (  # p_I_SSII
        d_gamma * (2 * p_I_SIII - 3 * p_I_SSII)
        + d_beta * (
            2 * p_I_SSSI + 2 * p_S_SSII + 6 * p_I_SSSI * p_I_given_SI - 2 * p_I_SSII - 6 * p_I_SSII * p_I_given_SI
        )
    )
    jac[8] = (  # p_I_SIII
        d_gamma * (p_I_IIII - 4 * p_I_SIII)
        + d_beta * (3 * p_I_SSII + 3 * p_S_SIII + 9 * p_I_SSII * p_I_given_SI - p_I_SIII - 3 * p_I_SIII * p_I_given_SI)
    )
    jac[9] = d_beta * (4 * p_I_SIII + 4 * p_S_IIII + 12 * p_I_SIII * p_I_given_SI) - 5 * d_gamma * p_I_IIII  # p_I_IIII
    return jac


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. BACKGROUND takes the rest."""
    rho_S, rho_I = _all_densities(STATES, BACKGROUND, densities)

    y = np.empty((10, *np.shape(rho_S)))
    y[0] = rho_S**5  # p_S_SSSS
    y[1] = rho_S**4 * rho_I  # p_S_SSSI
    y[2] = rho_I**2 * rho_S**3  # p_S_SSII
    y[3] = rho_I**3 * rho_S**2  # p_S_SIII
    y[4] = rho_I**4 * rho_S  # p_S_IIII
    y[5] = rho_S**4 * rho_I  # p_I_SSSS
    y[6] = rho_I**2 * rho_S**3  # p_I_SSSI
    y[7] = rho_I**3 * rho_S**2  # p_I_SSII
    y[8] = rho_I**4 * rho_S  # p_I_SIII
    y[9] = rho_I**5  # p_I_IIII
    return y


def densities(y):
    """The density of each state, as a dict."""
    p_S_SSSS, p_S_SSSI, p_S_SSII, p_S_SIII, p_S_IIII, p_I_SSSS, p_I_SSSI, p_I_SSII, p_I_SIII, p_I_IIII = np.asarray(y)
    return {
        "S": (
            p_S_IIII / 5 + 4 * p_I_SIII / 5 + 4 * p_I_SSSS / 5 + 8 * p_S_SIII / 5 + 12 * p_I_SSII / 5
            + 12 * p_I_SSSI / 5 + 16 * p_S_SSSI / 5 + 18 * p_S_SSII / 5 + p_S_SSSS
        ),
        "I": (
            p_I_SSSS / 5 + 4 * p_S_IIII / 5 + 4 * p_S_SSSI / 5 + 8 * p_I_SSSI / 5 + 12 * p_S_SIII / 5
            + 12 * p_S_SSII / 5 + 16 * p_I_SIII / 5 + 18 * p_I_SSII / 5 + p_I_IIII
        ),
    }


def fluxes(t, y, beta, gamma):
    """Each reaction's events for each site and unit of time, a row for each in the order of REACTIONS."""
    y = _batched(y, beta, gamma)
    p_S_SSSS, p_S_SSSI, p_S_SSII, p_S_SIII, p_S_IIII, p_I_SSSS, p_I_SSSI, p_I_SSII, p_I_SIII, p_I_IIII = _nonnegative(y)

    p_S_I = 3 * p_S_SIII + 3 * p_S_SSII + p_S_IIII + p_S_SSSI
    p_S_S = 3 * p_S_SSII + 3 * p_S_SSSI + p_S_SIII + p_S_SSSS
    p_S_II = 2 * p_S_SIII + p_S_IIII + p_S_SSII
    p_S_SI = 2 * p_S_SSII + p_S_SIII + p_S_SSSI
    p_I_given_SI = _ratio(p_S_II, p_S_I)
    p_I_given_SS = _ratio(p_S_SI, p_S_S)

    flux = np.empty((2, *y.shape[1:]))
    flux[0] = (
        beta * (
            4 * p_I_SIII / 5 + 4 * p_I_SSSS / 5 + 4 * p_S_IIII / 5 + 4 * p_S_SSSI / 5 + 12 * p_I_SSII / 5
            + 12 * p_I_SSSI / 5 + 12 * p_S_SIII / 5 + 12 * p_S_SSII / 5 + 12 * p_I_SIII * p_I_given_SI / 5
            + 12 * p_I_SSSS * p_I_given_SI / 5 + 12 * p_S_SIII * p_I_given_SS / 5 + 12 * p_S_SSSS * p_I_given_SS / 5
            + 36 * p_I_SSII * p_I_given_SI / 5 + 36 * p_I_SSSI * p_I_given_SI / 5 + 36 * p_S_SSII * p_I_given_SS / 5
            + 36 * p_S_SSSI * p_I_given_SS / 5
        )
    )
    flux[1] = (
        gamma * (
            p_I_SSSS / 5 + 4 * p_S_IIII / 5 + 4 * p_S_SSSI / 5 + 8 * p_I_SSSI / 5 + 12 * p_S_SIII / 5
            + 12 * p_S_SSII / 5 + 16 * p_I_SIII / 5 + 18 * p_I_SSII / 5 + p_I_IIII
        )
    )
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
