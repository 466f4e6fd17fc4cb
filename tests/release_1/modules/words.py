"""words-with-defaults on the chain, closure pair: 3 equations.

Made by closuregen; to change it, derive it again:

    closuregen derive words-with-defaults.txt --graph chain --closure pair

Model
-----
    states: S, I
    S + I -> I + I : pi*t + sum
    I -> S : along/link + density
    S -> I : sin(pi*t)**2 + n(I)*time/degree
    t = 3/10
    pi = 3
    sum = 1/5
    density = 2/5
    along = 1/2
    link = 2
    time = 7/10

Closure
-------
A site's neighbours are independent, given its state.

Variables
---------
A variable is the probability that the two ends of an edge are in two states, in that order; the other order is
as likely. Three states in a row are a path of two edges, averaged over all such paths.

    p_SS  2 S; 1 configuration of this class
    p_SI  1 S, 1 I; 2 configurations of this class
    p_II  2 I; 1 configuration of this class
"""

import numpy as np

MODEL = "words-with-defaults"
GRAPH = "chain"
CLOSURE = "pair"
STATES = ("S", "I")
VARIABLES = ("p_SS", "p_SI", "p_II")
PARAMETERS = ("t", "pi", "sum", "density", "along", "link", "time")
DEFAULTS = {"t": 0.3, "pi": 3.0, "sum": 0.2, "density": 0.4, "along": 0.5, "link": 2.0, "time": 0.7}


def rhs(t, y, t_, pi, sum_, density, along, link, time):
    """The time derivative of y, which has the shape (n,) or (n, batch)."""
    y = _batched(y, t_, pi, sum_, density, along, link, time)
    p_SS, p_SI, p_II = y

    p_S = p_SI + p_SS
    p_I_given_S = _ratio(p_SI, p_S)

    dy = np.empty(y.shape)
    dy[0] = (  # p_SS
        2 * (density + along / link) * p_SI - 2 * np.sin(pi * t_)**2 * p_SS
        - 2 * (sum_ + time / 2 + pi * t_) * p_SS * p_I_given_S
    )
    dy[1] = (  # p_SI
        np.sin(pi * t_)**2 * (p_SS - p_SI)
        + (density + along / link) * (p_II - p_SI)
        + (sum_ + time / 2 + pi * t_) * (p_SS * p_I_given_S - p_SI - p_SI * p_I_given_S)
    )
    dy[2] = (  # p_II
        (sum_ + time / 2 + pi * t_) * (2 * p_SI + 2 * p_SI * p_I_given_S)
        + 2 * np.sin(pi * t_)**2 * p_SI - 2 * (density + along / link) * p_II
    )
    return dy


def jacobian(t, y, t_, pi, sum_, density, along, link, time):
    """The derivative of rhs[i] by y[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, t_, pi, sum_, density, along, link, time)
    p_SS, p_SI, p_II = y
    d_p_SS, d_p_SI, d_p_II = _basis(y)

    p_S = p_SI + p_SS
    d_p_S = d_p_SI + d_p_SS
    p_I_given_S = _ratio(p_SI, p_S)
    d_p_I_given_S = _ratio(d_p_SI - d_p_S * p_I_given_S, p_S)

    jac = np.empty((len(y), *y.shape))
    jac[0] = (  # p_SS
        2 * (density + along / link) * d_p_SI - 2 * np.sin(pi * t_)**2 * d_p_SS
        - 2 * (sum_ + time / 2 + pi * t_) * (p_SS * d_p_I_given_S + d_p_SS * p_I_given_S)
    )
    jac[1] = (  # p_SI
        np.sin(pi * t_)**2 * (d_p_SS - d_p_SI)
        + (density + along / link) * (d_p_II - d_p_SI)
        + (sum_ + time / 2 + pi * t_) * (
            p_SS * d_p_I_given_S + d_p_SS * p_I_given_S - d_p_SI - p_SI * d_p_I_given_S - d_p_SI * p_I_given_S
        )
    )
    jac[2] = (  # p_II
        (sum_ + time / 2 + pi * t_) * (2 * d_p_SI + 2 * p_SI * d_p_I_given_S + 2 * d_p_SI * p_I_given_S)
        + 2 * np.sin(pi * t_)**2 * d_p_SI - 2 * (density + along / link) * d_p_II
    )
    return jac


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


def check(t_, pi, sum_, density, along, link, time):
    """Raise ValueError if the parameters make no sense. The other functions do not look."""
    _require(sum_ + pi * t_, "the rate of S + I -> I + I, pi*t + sum,")
    _require(density + along / link, "the rate of I -> S, along/link + density,")
    _require(time + np.sin(pi * t_)**2, "the rate of S -> I where n(I) = 2, time + sin(pi*t)**2,")
    _require(np.sin(pi * t_)**2, "the rate of S -> I where n(I) = 0, sin(pi*t)**2,")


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


def _basis(y):
    """The gradient of each variable, shaped to broadcast over a batch."""
    return np.eye(len(y)).reshape(len(y), len(y), *[1] * (y.ndim - 1))
