"""sis on the triangular lattice, closure maxent-triangle: 3 equations.

Made by closuregen; to change it, derive it again:

    closuregen derive sis --graph triangular --closure maxent-triangle

Model
-----
    states: S, I
    S + I -> I + I : beta
    I -> S : gamma
    gamma = 1

Closure
-------
A share θ of the paths of two edges is closed by a third; the others follow the pair approximation. A triangle
has the greatest entropy that its three edges allow, found by iterative scaling (Rogers, 2011).

Variables
---------
A variable is the probability that the two ends of an edge are in two states, in that order; the other order is
as likely. Three states in a row are a path of two edges, averaged over all such paths.

    p_SS  2 S; 1 configuration of this class
    p_SI  1 S, 1 I; 2 configurations of this class
    p_II  2 I; 1 configuration of this class
"""

import numpy as np

MODEL = "sis"
GRAPH = "triangular"
CLOSURE = "maxent-triangle"
STATES = ("S", "I")
VARIABLES = ("p_SS", "p_SI", "p_II")
PARAMETERS = ("beta", "gamma")
DEFAULTS = {"gamma": 1.0}


def rhs(t, y, beta, gamma):
    """The time derivative of y, which has the shape (n,) or (n, batch)."""
    y = _batched(y, beta, gamma)
    p_SS, p_SI, p_II = y

    _pairs = [[p_SS, p_SI], [p_SI, p_II]]
    _triangle = _fitted_triangle(np.array(_pairs))
    triangle_SSI = _triangle[0, 0, 1]
    triangle_ISI = _triangle[1, 0, 1]

    p_S = p_SI + p_SS
    p_I_given_S = _ratio(p_SI, p_S)

    dy = np.empty(y.shape)
    dy[0] = 2 * gamma * p_SI - 10 * beta * (2 * triangle_SSI / 5 + 3 * p_SS * p_I_given_S / 5)  # p_SS
    dy[1] = (  # p_SI
        beta * (2 * triangle_SSI + 3 * p_SS * p_I_given_S - p_SI - 2 * triangle_ISI - 3 * p_SI * p_I_given_S)
        + gamma * (p_II - p_SI)
    )
    dy[2] = beta * (2 * p_SI + 4 * triangle_ISI + 6 * p_SI * p_I_given_S) - 2 * gamma * p_II  # p_II
    return dy


def _fitted_triangle(pairs, tolerance=1e-13, steps=400):
    """The table of greatest entropy that has `pairs` on each of its three edges.

    It is a product A[x, y] A[y, z] A[z, x], and iterative scaling multiplies A by wanted / fitted pairs. Here Newton's
    method sizes that factor, since plain scaling takes thousands of sweeps once a state is rare.
    """
    pairs = np.moveaxis(np.maximum(pairs, 0), (0, 1), (-2, -1))
    sites, eye = pairs.sum(axis=-1), np.eye(len(STATES))
    scale = np.minimum(sites[..., :, None], sites[..., None, :])  # rare states are fitted as well as common ones
    factor = _ratio(pairs, np.sqrt(sites[..., :, None]) * np.sqrt(sites[..., None, :]))
    for count in range(steps):
        table = factor[..., :, :, None] * factor[..., None, :, :] * factor[..., :, None, :]
        fitted = table.sum(axis=-1)
        # A solver's trial state can lie just outside what triangles allow, in entries too small to matter.
        slack = 0 if count < 40 else 1e-9 * pairs.max(axis=(-2, -1), keepdims=True)
        unsettled = np.any(abs(fitted - pairs) > tolerance * scale + slack, axis=(-2, -1), keepdims=True)
        if not unsettled.any():
            return np.moveaxis(table, (-3, -2, -1), (0, 1, 2))
        third = _ratio(table, fitted[..., None])
        slope = np.einsum("...xyz,xw->...xywz", third, eye) + np.einsum("...xyz,yw->...xywz", third, eye)
        slope = slope.reshape(*sites.shape[:-1], eye.size, eye.size) + (1 + 1e-9) * np.eye(eye.size)
        missing = np.log(np.where(fitted > 0, np.maximum(_ratio(pairs, fitted), 1e-300), 1))
        change = np.linalg.solve(slope, missing.reshape(*slope.shape[:-1], 1)).reshape(pairs.shape)
        change = (change + np.swapaxes(change, -1, -2)) / 2
        if count % 4 == 3 and count > 12:  # a plain scaling now and then, which cannot go astray
            change = missing / 3
        change /= np.maximum(1, abs(change).max(axis=(-2, -1), keepdims=True) / 10)
        factor = factor * np.exp(change * unsettled)
    raise ArithmeticError("iterative scaling did not converge: no triangle may have these pairs on all three edges")


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. The first state takes the rest."""
    rho_S, rho_I = _all_densities(densities)
    y = np.empty((3, *np.shape(rho_S)))
    y[0] = rho_S**2  # p_SS
    y[1] = rho_I * rho_S  # p_SI
    y[2] = rho_I**2  # p_II
    return y


def densities(y):
    """The density of each state, as a dict."""
    y = np.asarray(y)
    p_SS, p_SI, p_II = y
    return {
        "S": p_SI + p_SS,
        "I": p_II + p_SI,
    }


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


def _ratio(top, bottom):
    """top / bottom, and 0 where bottom is 0. Nothing is added, so tiny probabilities stay accurate."""
    return top / np.where(bottom == 0, np.inf, bottom)
