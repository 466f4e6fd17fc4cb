"""sir on a generic regular graph, closure kirkwood: 6 equations.

Made by closuregen (entry sir_kirkwood, checksum 9dc42dea8d1a); to change it, derive it again:

    closuregen derive sir --graph generic --closure kirkwood

Model
-----
    states: S, I, R
    S + I -> I + I : beta
    I -> R : gamma
    gamma = 1

Closure
-------
A share θ of the paths of two edges is closed by a third; the others follow the pair approximation. A triangle
is the product of its three edges over that of its three sites (Rogers, 2011).

Variables
---------
A variable is the probability that the two ends of an edge are in two states, in that order; the other order is
as likely. Three states in a row are a path of two edges, averaged over all such paths.

    p_SS  2 S; 1 configuration of this class
    p_SI  1 S, 1 I; 2 configurations of this class
    p_SR  1 S, 1 R; 2 configurations of this class
    p_II  2 I; 1 configuration of this class
    p_IR  1 I, 1 R; 2 configurations of this class
    p_RR  2 R; 1 configuration of this class
"""

import numpy as np

FORMAT = 3
MODEL = "sir"
GRAPH = "generic"
CLOSURE = "kirkwood"
STATES = ("S", "I", "R")
VARIABLES = ("p_SS", "p_SI", "p_SR", "p_II", "p_IR", "p_RR")
PARAMETERS = ("beta", "gamma", "k", "theta")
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


def rhs(t, y, beta, gamma, k, theta):
    """The time derivative of y, which has the shape (n,) or (n, batch)."""
    y = _batched(y, beta, gamma, k, theta)
    p_SS, p_SI, p_SR, p_II, p_IR, p_RR = _nonnegative(y)

    p_I = p_II + p_IR + p_SI
    p_R = p_IR + p_RR + p_SR
    p_S = p_SI + p_SR + p_SS
    p_I_given_I = _ratio(p_II, p_I)
    p_I_given_S = _ratio(p_SI, p_S)
    p_R_given_I = _ratio(p_IR, p_I)
    p_S_given_I = _ratio(p_SI, p_I)
    p_S_given_R = _ratio(p_SR, p_R)
    p_S_given_S = _ratio(p_SS, p_S)
    triangle_ISI = p_I_given_I * p_I_given_S * p_S_given_I
    triangle_RSI = p_I_given_S * p_R_given_I * p_S_given_R
    triangle_SSI = p_I_given_S * p_S_given_I * p_S_given_S

    dy = np.empty(y.shape)
    dy[0] = -2 * beta * (k - 1) * (theta * triangle_SSI + (1 - theta) * p_SS * p_I_given_S)  # p_SS
    dy[1] = (  # p_SI
        beta * (
            (k - 1) * (theta * triangle_SSI + (1 - theta) * p_SS * p_I_given_S)
            - p_SI
            - (k - 1) * (theta * triangle_ISI + (1 - theta) * p_SI * p_I_given_S)
        )
        - gamma * p_SI
    )
    dy[2] = gamma * p_SI - beta * (k - 1) * (theta * triangle_RSI + (1 - theta) * p_SR * p_I_given_S)  # p_SR
    dy[3] = (  # p_II
        beta * (2 * p_SI + 2 * (k - 1) * (theta * triangle_ISI + (1 - theta) * p_SI * p_I_given_S))
        - 2 * gamma * p_II
    )
    dy[4] = gamma * (p_II - p_IR) + beta * (k - 1) * (theta * triangle_RSI + (1 - theta) * p_SR * p_I_given_S)  # p_IR
    dy[5] = 2 * gamma * p_IR  # p_RR
    return dy


def jacobian(t, y, beta, gamma, k, theta):
    """The derivative of rhs[i] by y[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma, k, theta)
    p_SS, p_SI, p_SR, p_II, p_IR, p_RR = _nonnegative(y)
    d_p_SS, d_p_SI, d_p_SR, d_p_II, d_p_IR, d_p_RR = _basis(len(y), y) * (y >= 0)

    p_I = p_II + p_IR + p_SI
    p_R = p_IR + p_RR + p_SR
    p_S = p_SI + p_SR + p_SS
    d_p_I = d_p_II + d_p_IR + d_p_SI
    d_p_R = d_p_IR + d_p_RR + d_p_SR
    d_p_S = d_p_SI + d_p_SR + d_p_SS
    p_I_given_I = _ratio(p_II, p_I)
    p_I_given_S = _ratio(p_SI, p_S)
    p_R_given_I = _ratio(p_IR, p_I)
    p_S_given_I = _ratio(p_SI, p_I)
    p_S_given_R = _ratio(p_SR, p_R)
    p_S_given_S = _ratio(p_SS, p_S)
    d_p_I_given_I = _ratio(d_p_II - d_p_I * p_I_given_I, p_I)
    d_p_I_given_S = _ratio(d_p_SI - d_p_S * p_I_given_S, p_S)
    d_p_R_given_I = _ratio(d_p_IR - d_p_I * p_R_given_I, p_I)
    d_p_S_given_I = _ratio(d_p_SI - d_p_I * p_S_given_I, p_I)
    d_p_S_given_R = _ratio(d_p_SR - d_p_R * p_S_given_R, p_R)
    d_p_S_given_S = _ratio(d_p_SS - d_p_S * p_S_given_S, p_S)
    d_triangle_ISI = (
        d_p_I_given_I * p_I_given_S * p_S_given_I + d_p_I_given_S * p_I_given_I * p_S_given_I
        + d_p_S_given_I * p_I_given_I * p_I_given_S
    )
    d_triangle_RSI = (
        d_p_I_given_S * p_R_given_I * p_S_given_R + d_p_R_given_I * p_I_given_S * p_S_given_R
        + d_p_S_given_R * p_I_given_S * p_R_given_I
    )
    d_triangle_SSI = (
        d_p_I_given_S * p_S_given_I * p_S_given_S + d_p_S_given_I * p_I_given_S * p_S_given_S
        + d_p_S_given_S * p_I_given_S * p_S_given_I
    )

    jac = np.empty((len(y), len(y), *y.shape[1:]))
    jac[0] = (  # p_SS
        -2 * beta * (k - 1) * (theta * d_triangle_SSI + (1 - theta) * (p_SS * d_p_I_given_S + d_p_SS * p_I_given_S))
    )
    jac[1] = (  # p_SI
        beta * (
            (k - 1) * (theta * d_triangle_SSI + (1 - theta) * (p_SS * d_p_I_given_S + d_p_SS * p_I_given_S))
            - d_p_SI
            - (k - 1) * (theta * d_triangle_ISI + (1 - theta) * (p_SI * d_p_I_given_S + d_p_SI * p_I_given_S))
        )
        - gamma * d_p_SI
    )
    jac[2] = (  # p_SR
        gamma * d_p_SI
        - beta * (k - 1) * (theta * d_triangle_RSI + (1 - theta) * (p_SR * d_p_I_given_S + d_p_SR * p_I_given_S))
    )
    jac[3] = (  # p_II
        beta * (
            2 * d_p_SI
            + 2 * (k - 1) * (theta * d_triangle_ISI + (1 - theta) * (p_SI * d_p_I_given_S + d_p_SI * p_I_given_S))
        )
        - 2 * gamma * d_p_II
    )
    jac[4] = (  # p_IR
        gamma * (d_p_II - d_p_IR)
        + beta * (k - 1) * (theta * d_triangle_RSI + (1 - theta) * (p_SR * d_p_I_given_S + d_p_SR * p_I_given_S))
    )
    jac[5] = 2 * gamma * d_p_IR  # p_RR
    return jac


def parameter_jacobian(t, y, beta, gamma, k, theta):
    """The derivative of rhs[i] by PARAMETERS[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma, k, theta)
    p_SS, p_SI, p_SR, p_II, p_IR, p_RR = _nonnegative(y)
    d_beta, d_gamma, d_k, d_theta = _basis(4, y)

    p_I = p_II + p_IR + p_SI
    p_R = p_IR + p_RR + p_SR
    p_S = p_SI + p_SR + p_SS
    p_I_given_I = _ratio(p_II, p_I)
    p_I_given_S = _ratio(p_SI, p_S)
    p_R_given_I = _ratio(p_IR, p_I)
    p_S_given_I = _ratio(p_SI, p_I)
    p_S_given_R = _ratio(p_SR, p_R)
    p_S_given_S = _ratio(p_SS, p_S)
    triangle_ISI = p_I_given_I * p_I_given_S * p_S_given_I
    triangle_RSI = p_I_given_S * p_R_given_I * p_S_given_R
    triangle_SSI = p_I_given_S * p_S_given_I * p_S_given_S

    jac = np.empty((len(y), 4, *y.shape[1:]))
    jac[0] = (  # p_SS
        -2 * beta * (k - 1) * (d_theta * triangle_SSI - d_theta * p_SS * p_I_given_S)
        - 2 * beta * d_k * (theta * triangle_SSI + (1 - theta) * p_SS * p_I_given_S)
        - 2 * (k - 1) * d_beta * (theta * triangle_SSI + (1 - theta) * p_SS * p_I_given_S)
    )
    jac[1] = (  # p_SI
        beta * (
            (k - 1) * (d_theta * triangle_SSI - d_theta * p_SS * p_I_given_S)
            + d_k * (theta * triangle_SSI + (1 - theta) * p_SS * p_I_given_S)
            - (k - 1) * (d_theta * triangle_ISI - d_theta * p_SI * p_I_given_S)
            - d_k * (theta * triangle_ISI + (1 - theta) * p_SI * p_I_given_S)
        )
        + d_beta * (
            (k - 1) * (theta * triangle_SSI + (1 - theta) * p_SS * p_I_given_S)
            - p_SI
            - (k - 1) * (theta * triangle_ISI + (1 - theta) * p_SI * p_I_given_S)
        )
        - d_gamma * p_SI
    )
    jac[2] = (  # p_SR
        d_gamma * p_SI
        - beta * (k - 1) * (d_theta * triangle_RSI - d_theta * p_SR * p_I_given_S)
        - beta * d_k * (theta * triangle_RSI + (1 - theta) * p_SR * p_I_given_S)
        - (k - 1) * d_beta * (theta * triangle_RSI + (1 - theta) * p_SR * p_I_given_S)
    )
    jac[3] = (  # p_II
        beta * (
            2 * (k - 1) * (d_theta * triangle_ISI - d_theta * p_SI * p_I_given_S)
            + 2 * d_k * (theta * triangle_ISI + (1 - theta) * p_SI * p_I_given_S)
        )
        + d_beta * (2 * p_SI + 2 * (k - 1) * (theta * triangle_ISI + (1 - theta) * p_SI * p_I_given_S))
        - 2 * d_gamma * p_II
    )
    jac[4] = (  # p_IR
        d_gamma * (p_II - p_IR)
        + beta * (k - 1) * (d_theta * triangle_RSI - d_theta * p_SR * p_I_given_S)
        + beta * d_k * (theta * triangle_RSI + (1 - theta) * p_SR * p_I_given_S)
        + (k - 1) * d_beta * (theta * triangle_RSI + (1 - theta) * p_SR * p_I_given_S)
    )
    jac[5] = 2 * d_gamma * p_IR  # p_RR
    return jac


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. BACKGROUND takes the rest."""
    rho_S, rho_I, rho_R = _all_densities(STATES, BACKGROUND, densities)

    y = np.empty((6, *np.shape(rho_S)))
    y[0] = rho_S**2  # p_SS
    y[1] = rho_I * rho_S  # p_SI
    y[2] = rho_R * rho_S  # p_SR
    y[3] = rho_I**2  # p_II
    y[4] = rho_I * rho_R  # p_IR
    y[5] = rho_R**2  # p_RR
    return y


def densities(y):
    """The density of each state, as a dict."""
    p_SS, p_SI, p_SR, p_II, p_IR, p_RR = np.asarray(y)
    return {
        "S": p_SI + p_SR + p_SS,
        "I": p_II + p_IR + p_SI,
        "R": p_IR + p_RR + p_SR,
    }


def fluxes(t, y, beta, gamma, k, theta):
    """Each reaction's events for each site and unit of time, a row for each in the order of REACTIONS."""
    y = _batched(y, beta, gamma, k, theta)
    p_SS, p_SI, p_SR, p_II, p_IR, p_RR = _nonnegative(y)

    p_I = p_II + p_IR + p_SI
    p_R = p_IR + p_RR + p_SR
    p_S = p_SI + p_SR + p_SS
    p_I_given_I = _ratio(p_II, p_I)
    p_I_given_S = _ratio(p_SI, p_S)
    p_R_given_I = _ratio(p_IR, p_I)
    p_S_given_I = _ratio(p_SI, p_I)
    p_S_given_R = _ratio(p_SR, p_R)
    p_S_given_S = _ratio(p_SS, p_S)
    triangle_ISI = p_I_given_I * p_I_given_S * p_S_given_I
    triangle_RSI = p_I_given_S * p_R_given_I * p_S_given_R
    triangle_SSI = p_I_given_S * p_S_given_I * p_S_given_S

    flux = np.empty((2, *y.shape[1:]))
    flux[0] = (
        beta * (
            (k - 1) * (theta * triangle_ISI + (1 - theta) * p_SI * p_I_given_S)
            + (k - 1) * (theta * triangle_RSI + (1 - theta) * p_SR * p_I_given_S)
            + (k - 1) * (theta * triangle_SSI + (1 - theta) * p_SS * p_I_given_S)
            + p_SI
        )
    )
    flux[1] = gamma * (p_II + p_IR + p_SI)
    return flux


def check(beta, gamma, k, theta):
    """Raise ValueError if the parameters make no sense. The other functions do not look."""
    _require(beta, "the rate of S + I -> I + I, beta,")
    _require(gamma, "the rate of I -> R, gamma,")
    _require(k, "the degree k", low=1)
    _require(theta, "the share theta", high=1)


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
