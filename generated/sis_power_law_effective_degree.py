"""sis on a random graph with power-law degrees from 1 to 20 (exponent 2, cutoff 30), closure effective-degree: 460
equations in 2 families.

Made by closuregen; to change it, derive it again:

    closuregen derive sis --graph power-law:2,max=20,cutoff=30 --closure effective-degree

Model
-----
    states: S, I
    S + I -> I + I : beta
    I -> S : gamma
    gamma = 1

Closure
-------
What surrounds a neighbour depends on its state and on the node's, and not on the node's other neighbours
(Lindquist, Ma, van den Driessche and Willeboordse, 2011).

Variables
---------
Nodes have 20 different degrees, from 1 to 20. The mean degree is 2.04016, and the mean square 9.65931.
The indices count a node's neighbours in each state, and sum to its degree.
A probability with a bar is that of a neighbour's own counts, given its state and the node.
A probability is 0 where its indices fit no node or edge of the graph.

    p_S[n_S, n_I]  a node is S, with so many neighbours in S and I
    p_I[n_S, n_I]  a node is I, with so many neighbours in S and I
"""

import numpy as np
from scipy import sparse

FORMAT = 2
MODEL = "sis"
GRAPH = "power-law:2,max=20,cutoff=30"
CLOSURE = "effective-degree"
STATES = ("S", "I")
PARAMETERS = ("beta", "gamma")
DEFAULTS = {"gamma": 1.0}

# Each family of variables is an array, with a row for each value of its indices and a column for each of a batch.

_DEGREES = np.array([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20])
_SHARES = np.array([
    0.650803687010744, 0.157366951082, 0.0676479327869, 0.0368044704877, 0.0227826409122, 0.0153025952096,
    0.0108741427096, 0.00805257264808, 0.00615393810609, 0.00482127229424, 0.00385389437008, 0.003132176325,
    0.00258134175998, 0.00215278003865, 0.0018138306168, 0.00154192339698, 0.00132107793297, 0.00113973736948,
    0.000989386804, 0.000863648138906,
])


def _neighbourhoods():
    """A row for each way in which a node's neighbours can be shared among the states."""
    counts = _DEGREES[:, None]
    for _ in STATES[1:]:  # the last column splits in two
        ways = counts[:, -1] + 1
        counts = np.repeat(counts, ways, axis=0)
        rest = np.arange(len(counts)) - np.repeat(np.cumsum(ways) - ways, ways)
        counts = np.column_stack([counts[:, :-1], counts[:, -1] - rest, rest])
    return counts


_COUNTS = _neighbourhoods()
_COLUMNS = np.array(_COUNTS.T[:, :, None], dtype=float, order="C")
n_S, n_I = _COLUMNS

_FAMILIES = ("p_S", "p_I")
_LABELS = [",".join(map(str, counts)) for counts in _COUNTS.tolist()]
VARIABLES = tuple(f"{family}[{label}]" for family in _FAMILIES for label in _LABELS)


def rhs(t, y, beta, gamma):
    """The time derivative of y, which has the shape (n,) or (n, batch)."""
    y = _batched(y, beta, gamma)
    p_S, p_I = _split(_nonnegative(y))

    edges_S_to_I = _sum(n_I * p_S)
    edges_S_to_S = _sum(n_S * p_S)
    rate_S_to_I_beside_I = _ratio(beta * _sum(n_I**2 * p_S), edges_S_to_I)
    rate_S_to_I_beside_S = _ratio(beta * _sum(n_I * n_S * p_S), edges_S_to_S)

    dp_S = (
        gamma * ((n_I + 1) * _shifted(p_S, -1, 1) + p_I - n_I * p_S)
        + rate_S_to_I_beside_S * ((n_S + 1) * _shifted(p_S, 1, -1) - n_S * p_S)
        - beta * n_I * p_S
    )
    dp_I = (
        gamma * ((n_I + 1) * _shifted(p_I, -1, 1) - (n_I + 1) * p_I)
        + rate_S_to_I_beside_I * ((n_S + 1) * _shifted(p_I, 1, -1) - n_S * p_I)
        + beta * n_I * p_S
    )
    return _join(dp_S, dp_I).reshape(y.shape)


def jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by y[j], at [i, j], as a sparse matrix. y has the shape (n,)."""
    y = np.asarray(y, dtype=float)
    return sparse.csc_array(_tangent(y, np.diag(1.0 * (y >= 0)), beta, gamma))


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. The first state takes the rest."""
    rho = _all_densities(densities)
    # The neighbours are multinomial. Logarithms keep the coefficients of large degrees from overflowing.
    degrees = _COUNTS.sum(axis=1)
    log_factorials = np.cumsum(np.log(np.maximum(np.arange(degrees.max() + 1, dtype=np.longdouble), 1)))
    log_ways = (log_factorials[degrees] - log_factorials[_COUNTS].sum(axis=1)).astype(float)
    columns = rho.reshape(len(rho), -1)
    chance = np.exp(log_ways[:, None] + _COUNTS @ np.log(np.where(columns > 0, columns, 1)))
    chance[_COUNTS @ (columns == 0) > 0] = 0
    stars = _SHARES[np.searchsorted(_DEGREES, degrees), None] * chance
    return (columns[:, None] * stars).reshape(-1, *rho.shape[1:])


def densities(y):
    """The density of each state, as a dict."""
    y = np.asarray(y, dtype=float)
    return dict(zip(STATES, y.reshape(len(STATES), len(_COUNTS), *y.shape[1:]).sum(axis=1), strict=True))


def _tangent(y, dy, beta, gamma):
    """How rhs changes as y moves along each column of dy. Each d_x is the change of x."""
    p_S, p_I = _split(_nonnegative(y))
    d_p_S, d_p_I = _split(dy)

    edges_S_to_I = _sum(n_I * p_S)
    edges_S_to_S = _sum(n_S * p_S)
    d_edges_S_to_I = _sum(n_I * d_p_S)
    d_edges_S_to_S = _sum(n_S * d_p_S)
    rate_S_to_I_beside_I = _ratio(beta * _sum(n_I**2 * p_S), edges_S_to_I)
    rate_S_to_I_beside_S = _ratio(beta * _sum(n_I * n_S * p_S), edges_S_to_S)
    d_rate_S_to_I_beside_I = _ratio(beta * _sum(n_I**2 * d_p_S) - d_edges_S_to_I * rate_S_to_I_beside_I, edges_S_to_I)
    d_rate_S_to_I_beside_S = (
        _ratio(beta * _sum(n_I * n_S * d_p_S) - d_edges_S_to_S * rate_S_to_I_beside_S, edges_S_to_S)
    )

    d_dp_S = (
        gamma * ((n_I + 1) * _shifted(d_p_S, -1, 1) + d_p_I - n_I * d_p_S)
        + rate_S_to_I_beside_S * ((n_S + 1) * _shifted(d_p_S, 1, -1) - n_S * d_p_S)
        + d_rate_S_to_I_beside_S * ((n_S + 1) * _shifted(p_S, 1, -1) - n_S * p_S)
        - beta * n_I * d_p_S
    )
    d_dp_I = (
        gamma * ((n_I + 1) * _shifted(d_p_I, -1, 1) - (n_I + 1) * d_p_I)
        + rate_S_to_I_beside_I * ((n_S + 1) * _shifted(d_p_I, 1, -1) - n_S * d_p_I)
        + d_rate_S_to_I_beside_I * ((n_S + 1) * _shifted(p_I, 1, -1) - n_S * p_I)
        + beta * n_I * d_p_S
    )
    return _join(d_dp_S, d_dp_I)


def _split(y):
    """The families in a state vector."""
    return y.reshape(len(STATES), len(_COUNTS), -1)


def _join(*families):
    """The state vector that holds these families."""
    return np.concatenate(families)


def _sum(terms):
    """The sum over all values of the indices."""
    return np.add.reduce(terms, keepdims=True)


def _shifted(family, *offsets):
    """The family at the counts plus the offsets, and 0 where a count would be negative."""
    rows, inside = _SHIFTS[offsets]
    return family.take(rows, axis=0) * inside


def _shift(offsets):
    """Adding the offsets keeps rows in their order, so those that it can leave match those that it can reach."""
    inside, reached = (np.all(_COUNTS + sign * np.array(offsets) >= 0, axis=1) for sign in (1, -1))
    rows = np.zeros(len(_COUNTS), dtype=np.intp)
    rows[inside] = np.flatnonzero(reached)
    return rows, inside[:, None].astype(float)


_OFFSETS = [(-1, 1), (1, -1)]
_SHIFTS = {offsets: _shift(offsets) for offsets in _OFFSETS}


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


def _nonnegative(p):
    """A solver's error can leave a vanishing probability just below 0, where conditionals would have no bound."""
    return np.maximum(p, 0.0)


def _ratio(top, bottom):
    """top / bottom, and 0 where bottom is 0. Nothing is added, so tiny probabilities stay accurate."""
    return top / np.where(bottom == 0, np.inf, bottom)
