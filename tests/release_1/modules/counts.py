"""sis on the complete graph of 10 nodes, closure count-master: 11 equations.

Made by closuregen; to change it, derive it again:

    closuregen derive sis --graph complete:10 --closure count-master

Model
-----
    states: S, I
    S + I -> I + I : beta
    I -> S : gamma
    gamma = 1

Closure
-------
Nodes mix at random: a neighbour is any one of the other nodes, whatever their states.

Variables
---------
The count of nodes in state I jumps up and down, at rates that are means given the count.
Of the 10 nodes, the whole number nearest to the initial density start in that state.
Every node has degree 9.

    p[i]  exactly i nodes are I
"""

import numpy as np

MODEL = "sis"
GRAPH = "complete:10"
CLOSURE = "count-master"
STATES = ("S", "I")
PARAMETERS = ("beta", "gamma")
DEFAULTS = {"gamma": 1.0}

# Each family of variables is an array, with a row for each value of its indices and a column for each of a batch.

_NODES = 10
i = np.arange(_NODES + 1.0)[:, None]

VARIABLES = tuple(f"p[{count}]" for count in range(_NODES + 1))
_SECOND = np.arange(_NODES + 1) / _NODES
_FIRST = _SECOND[::-1].copy()


def rhs(t, y, beta, gamma):
    """The time derivative of y, which has the shape (n,) or (n, batch)."""
    y = _batched(y, beta, gamma)
    (p,) = _split(y)

    N = 10
    loss = gamma * i
    mean_degree = 9
    gain = beta * i * mean_degree * (N - i) / (N - 1)

    dp = _shifted(gain * p, -1) + _shifted(loss * p, 1) - gain * p - loss * p
    return _join(dp).reshape(y.shape)


def jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by y[j], at [i, j]."""
    y = _batched(y, beta, gamma)
    # Every member of the batch goes with every direction.
    dy = np.repeat(np.eye(len(y)), y[0].size, axis=1)
    jac = _tangent(np.tile(y.reshape(len(y), -1), len(y)), dy, *_tiled(y, beta, gamma))
    return jac.reshape(len(y), *y.shape)


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. The first state takes the rest."""
    count = np.floor(_NODES * _all_densities(densities)[1] + 0.5)
    return np.equal.outer(np.arange(_NODES + 1), count).astype(float)


def densities(y):
    """The density of each state, as a dict."""
    y = np.asarray(y, dtype=float)
    return {STATES[0]: _FIRST @ y, STATES[1]: _SECOND @ y}


def _tangent(y, dy, beta, gamma):
    """How rhs changes as y moves along each column of dy. Each d_x is the change of x."""
    (d_p,) = _split(dy)

    N = 10
    loss = gamma * i
    mean_degree = 9
    gain = beta * i * mean_degree * (N - i) / (N - 1)

    d_dp = _shifted(gain * d_p, -1) + _shifted(loss * d_p, 1) - gain * d_p - loss * d_p
    return _join(d_dp)


def _tiled(y, *parameters):
    """The parameters of a batch, once for each variable."""
    return [np.tile(np.broadcast_to(parameter, y[0].size), len(y)) for parameter in parameters]


def _split(y):
    """The one family in a state vector."""
    return [y[:, None] if y.ndim == 1 else y]


def _join(family):
    """The state vector that holds the family."""
    return family


def _shifted(family, offset):
    """The family at the count plus the offset, and 0 where there is no such count."""
    edge = np.zeros((abs(offset), family.shape[1]))
    return np.concatenate([family[offset:], edge] if offset > 0 else [edge, family[:offset]])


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
