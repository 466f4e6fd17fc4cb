"""voter on the square lattice, closure pair: 1 equation.

Made by closuregen; to change it, derive it again:

    closuregen derive voter --graph square --closure pair --reduced

Model
-----
    states: A, B
    A -> B : n(B)/degree
    B -> A : n(A)/degree

Closure
-------
A site's neighbours are independent, given its state.

Variables
---------
A variable is the probability that the two ends of an edge are in two states, in that order; the other order is
as likely. Three states in a row are a path of two edges, averaged over all such paths.
Conservation laws fix 2 of the 3 variables. The conserved total_1 follows from the initial densities.

    p_BB  2 B; 1 configuration of this class
"""

import numpy as np

MODEL = "voter"
GRAPH = "square"
CLOSURE = "pair"
STATES = ("A", "B")
VARIABLES = ("p_BB",)
PARAMETERS = ("total_1",)
DEFAULTS = {}
TOTALS = ("total_1",)


def rhs(t, y, total_1):
    """The time derivative of y, which has the shape (n,) or (n, batch)."""
    y = _batched(y, total_1)
    (p_BB,) = y

    p_AA = 1 + p_BB - 2 * total_1
    p_AB = total_1 - p_BB
    p_A = p_AA + p_AB
    p_B = p_AB + p_BB
    p_A_given_B = _ratio(p_AB, p_B)
    p_B_given_A = _ratio(p_AB, p_A)

    dy = np.empty(y.shape)
    dy[0] = p_AB / 2 + 3 * p_AB * p_B_given_A / 2 - 3 * p_BB * p_A_given_B / 2  # p_BB
    return dy


def jacobian(t, y, total_1):
    """The derivative of rhs[i] by y[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, total_1)
    (p_BB,) = y
    (d_p_BB,) = _basis(y)

    p_AA = 1 + p_BB - 2 * total_1
    p_AB = total_1 - p_BB
    d_p_AA = d_p_BB
    d_p_AB = -d_p_BB
    p_A = p_AA + p_AB
    p_B = p_AB + p_BB
    d_p_A = d_p_AA + d_p_AB
    d_p_B = d_p_AB + d_p_BB
    p_A_given_B = _ratio(p_AB, p_B)
    p_B_given_A = _ratio(p_AB, p_A)
    d_p_A_given_B = _ratio(d_p_AB - d_p_B * p_A_given_B, p_B)
    d_p_B_given_A = _ratio(d_p_AB - d_p_A * p_B_given_A, p_A)

    jac = np.empty((len(y), *y.shape))
    jac[0] = (  # p_BB
        d_p_AB / 2 + 3 * d_p_AB * p_B_given_A / 2 + 3 * d_p_B_given_A * p_AB / 2 - 3 * p_BB * d_p_A_given_B / 2
        - 3 * d_p_BB * p_A_given_B / 2
    )
    return jac


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. The first state takes the rest."""
    rho_A, rho_B = _all_densities(densities)
    y = np.empty((1, *np.shape(rho_A)))
    y[0] = rho_B**2  # p_BB
    return y


def densities(y, total_1):
    """The density of each state, as a dict."""
    y = np.asarray(y)
    (p_BB,) = y
    p_AA = 1 + p_BB - 2 * total_1
    p_AB = total_1 - p_BB
    return {
        "A": p_AA + p_AB,
        "B": p_AB + p_BB,
    }


def totals(densities):
    """The conserved sums, which are the last parameters, for a start with the given densities."""
    rho_A, rho_B = _all_densities(densities)
    return {
        "total_1": rho_B**2 + rho_A * rho_B,
    }


def check(total_1):
    """Raise ValueError if the parameters make no sense. The other functions do not look."""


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


def _basis(y):
    """The gradient of each variable, shaped to broadcast over a batch."""
    return np.eye(len(y)).reshape(len(y), len(y), *[1] * (y.ndim - 1))
