"""sir on a random graph with degrees 2 and 4, closure heterogeneous-pairwise: 27 equations in 9 families.

Made by closuregen; to change it, derive it again:

    closuregen derive sir --graph degrees:2=0.5,4=0.5 --closure heterogeneous-pairwise

Model
-----
    states: S, I, R
    S + I -> I + I : beta
    I -> R : gamma
    gamma = 1

Closure
-------
A node's neighbours are independent, given its state and degree (Eames and Keeling, 2002).

Variables
---------
Nodes have the degrees 2 (50%), 4 (50%). The mean degree is 3, and the mean square 10.
A probability is 0 where its indices fit no node or edge of the graph.
Edges are taken in both directions, so that the probabilities of all ordered pairs sum to 1.
Degrees mix at random.
A probability with a bar is that of the state of any one neighbour, given the node.

    p_S[k]      a node is S and has degree k
    p_I[k]      a node is I and has degree k
    p_R[k]      a node is R and has degree k
    p_SS[k, l]  an edge leads from S of degree k to S of degree l
    p_SI[k, l]  an edge leads from S of degree k to I of degree l
    p_SR[k, l]  an edge leads from S of degree k to R of degree l
    p_II[k, l]  an edge leads from I of degree k to I of degree l
    p_IR[k, l]  an edge leads from I of degree k to R of degree l
    p_RR[k, l]  an edge leads from R of degree k to R of degree l
"""

import numpy as np

FORMAT = 2
MODEL = "sir"
GRAPH = "degrees:2=0.5,4=0.5"
CLOSURE = "heterogeneous-pairwise"
STATES = ("S", "I", "R")
PARAMETERS = ("beta", "gamma")
DEFAULTS = {"gamma": 1.0}

# Each family of variables is an array, with a row for each value of its indices and a column for each of a batch.

_DEGREES = np.array([2, 4])
_SHARES = np.array([0.5, 0.5])

# Degrees mix at random: either end of an edge has a degree in proportion to the edges that such nodes have.
_FIRST, _SECOND = np.nonzero(np.outer(_DEGREES, _DEGREES))
_END_SHARES = _DEGREES * _SHARES / (_DEGREES @ _SHARES)
_EDGE_SHARES = _END_SHARES[_FIRST] * _END_SHARES[_SECOND]

k = _DEGREES[:, None].astype(float)
first_degree, second_degree = k[_FIRST], k[_SECOND]

# The row of the same edges, read backwards. Between like states the two are one variable, and y holds the earlier.
_REVERSE = np.lexsort([_FIRST, _SECOND])
_EARLIER = np.flatnonzero(_FIRST <= _SECOND)

# For each family: its name, the indices of its rows, and the row of y that holds each, counted from the family's first.
_NODE = [f"[{degree}]" for degree in _DEGREES], np.arange(len(_DEGREES))
_UNLIKE = [f"[{a},{b}]" for a, b in zip(_DEGREES[_FIRST], _DEGREES[_SECOND], strict=True)], np.arange(len(_FIRST))
_LIKE = _UNLIKE[0], np.searchsorted(_EARLIER, np.minimum(_UNLIKE[1], _REVERSE))
_FAMILIES = (
    ("p_S", *_NODE),
    ("p_I", *_NODE),
    ("p_R", *_NODE),
    ("p_SS", *_LIKE),
    ("p_SI", *_UNLIKE),
    ("p_SR", *_UNLIKE),
    ("p_II", *_LIKE),
    ("p_IR", *_UNLIKE),
    ("p_RR", *_LIKE),
)
_STARTS = np.cumsum([0, *(rows.max() + 1 for *_, rows in _FAMILIES)])
_ROWS = [start + rows for start, (*_, rows) in zip(_STARTS[:-1], _FAMILIES, strict=True)]
_STORED = np.unique(np.concatenate(_ROWS), return_index=True)[1]
VARIABLES = tuple(np.array([name + at for name, labels, _ in _FAMILIES for at in labels])[_STORED].tolist())


def rhs(t, y, beta, gamma):
    """The time derivative of y, which has the shape (n,) or (n, batch)."""
    y = _batched(y, beta, gamma)
    p_S, p_I, _, p_SS, p_SI, p_SR, p_II, p_IR, _ = _split(_nonnegative(y))

    ends_S = _sum_over_second(p_SI + p_SR + p_SS)
    p_I_given_S = _ratio(_sum_over_second(p_SI), ends_S)

    dp_S = -beta * k * p_S * p_I_given_S
    dp_I = beta * k * p_S * p_I_given_S - gamma * p_I
    dp_R = gamma * p_I
    dp_SS = (
        -beta * (
            p_SS * _at_first(p_I_given_S) * (first_degree - 1)
            + _at_second(p_I_given_S) * _swapped(p_SS) * (second_degree - 1)
        )
    )
    dp_SI = (
        beta * (
            _at_second(p_I_given_S) * _swapped(p_SS) * (second_degree - 1)
            - p_SI
            - p_SI * _at_first(p_I_given_S) * (first_degree - 1)
        )
        - gamma * p_SI
    )
    dp_SR = gamma * p_SI - beta * p_SR * _at_first(p_I_given_S) * (first_degree - 1)
    dp_II = (
        beta * (
            p_SI * _at_first(p_I_given_S) * (first_degree - 1)
            + _at_second(p_I_given_S) * _swapped(p_SI) * (second_degree - 1)
            + p_SI + _swapped(p_SI)
        )
        - 2 * gamma * p_II
    )
    dp_IR = gamma * (p_II - p_IR) + beta * p_SR * _at_first(p_I_given_S) * (first_degree - 1)
    dp_RR = gamma * (p_IR + _swapped(p_IR))
    return _join(dp_S, dp_I, dp_R, dp_SS, dp_SI, dp_SR, dp_II, dp_IR, dp_RR).reshape(y.shape)


def jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by y[j], at [i, j]."""
    y = _batched(y, beta, gamma)
    # Every member of the batch goes with every direction.
    dy = np.repeat(np.eye(len(y)), y[0].size, axis=1)
    jac = _tangent(np.tile(y.reshape(len(y), -1), len(y)), dy, *_tiled(y, beta, gamma))
    return jac.reshape(len(y), *y.shape) * (y >= 0)


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. The first state takes the rest."""
    rho_S, rho_I, rho_R = _all_densities(densities)
    return _join(
        np.multiply.outer(_SHARES, rho_S),  # p_S
        np.multiply.outer(_SHARES, rho_I),  # p_I
        np.multiply.outer(_SHARES, rho_R),  # p_R
        np.multiply.outer(_EDGE_SHARES, rho_S * rho_S),  # p_SS
        np.multiply.outer(_EDGE_SHARES, rho_S * rho_I),  # p_SI
        np.multiply.outer(_EDGE_SHARES, rho_S * rho_R),  # p_SR
        np.multiply.outer(_EDGE_SHARES, rho_I * rho_I),  # p_II
        np.multiply.outer(_EDGE_SHARES, rho_I * rho_R),  # p_IR
        np.multiply.outer(_EDGE_SHARES, rho_R * rho_R),  # p_RR
    )


def densities(y):
    """The density of each state, as a dict."""
    y = np.asarray(y, dtype=float)
    p_S, p_I, p_R, *_ = _split(y)
    return {
        "S": p_S.sum(axis=0).reshape(y.shape[1:])[()],
        "I": p_I.sum(axis=0).reshape(y.shape[1:])[()],
        "R": p_R.sum(axis=0).reshape(y.shape[1:])[()],
    }


def _tangent(y, dy, beta, gamma):
    """How rhs changes as y moves along each column of dy. Each d_x is the change of x."""
    p_S, _, _, p_SS, p_SI, p_SR, _, _, _ = _split(_nonnegative(y))
    d_p_S, d_p_I, _, d_p_SS, d_p_SI, d_p_SR, d_p_II, d_p_IR, _ = _split(dy)

    ends_S = _sum_over_second(p_SI + p_SR + p_SS)
    d_ends_S = _sum_over_second(d_p_SI + d_p_SR + d_p_SS)
    p_I_given_S = _ratio(_sum_over_second(p_SI), ends_S)
    d_p_I_given_S = _ratio(_sum_over_second(d_p_SI) - d_ends_S * p_I_given_S, ends_S)

    d_dp_S = -beta * k * (p_S * d_p_I_given_S + d_p_S * p_I_given_S)
    d_dp_I = beta * k * (p_S * d_p_I_given_S + d_p_S * p_I_given_S) - gamma * d_p_I
    d_dp_R = gamma * d_p_I
    d_dp_SS = (
        -beta * (
            (first_degree - 1) * (d_p_SS * _at_first(p_I_given_S) + p_SS * _at_first(d_p_I_given_S))
            + (second_degree - 1) * (
                _at_second(d_p_I_given_S) * _swapped(p_SS) + _at_second(p_I_given_S) * _swapped(d_p_SS)
            )
        )
    )
    d_dp_SI = (
        beta * (
            (second_degree - 1) * (
                _at_second(d_p_I_given_S) * _swapped(p_SS) + _at_second(p_I_given_S) * _swapped(d_p_SS)
            )
            - d_p_SI
            - (first_degree - 1) * (d_p_SI * _at_first(p_I_given_S) + p_SI * _at_first(d_p_I_given_S))
        )
        - gamma * d_p_SI
    )
    d_dp_SR = (
        gamma * d_p_SI
        - beta * (first_degree - 1) * (d_p_SR * _at_first(p_I_given_S) + p_SR * _at_first(d_p_I_given_S))
    )
    d_dp_II = (
        beta * (
            (first_degree - 1) * (d_p_SI * _at_first(p_I_given_S) + p_SI * _at_first(d_p_I_given_S))
            + (second_degree - 1) * (
                _at_second(d_p_I_given_S) * _swapped(p_SI) + _at_second(p_I_given_S) * _swapped(d_p_SI)
            )
            + d_p_SI + _swapped(d_p_SI)
        )
        - 2 * gamma * d_p_II
    )
    d_dp_IR = (
        gamma * (d_p_II - d_p_IR)
        + beta * (first_degree - 1) * (d_p_SR * _at_first(p_I_given_S) + p_SR * _at_first(d_p_I_given_S))
    )
    d_dp_RR = gamma * (d_p_IR + _swapped(d_p_IR))
    return _join(d_dp_S, d_dp_I, d_dp_R, d_dp_SS, d_dp_SI, d_dp_SR, d_dp_II, d_dp_IR, d_dp_RR)


def _tiled(y, *parameters):
    """The parameters of a batch, once for each variable."""
    return [np.tile(np.broadcast_to(parameter, y[0].size), len(y)) for parameter in parameters]


def _split(y):
    """The families in a state vector."""
    y = y[:, None] if y.ndim == 1 else y
    return [y[rows] for rows in _ROWS]


def _join(*families):
    """The state vector that holds these families."""
    return np.concatenate(families)[_STORED]


def _picking(rows, count):
    """The matrix that picks these rows out of `count`."""
    return np.eye(count)[rows]


_PICK_FIRST, _PICK_SECOND = _picking(_FIRST, len(_DEGREES)), _picking(_SECOND, len(_DEGREES))
_GATHER_FIRST = _PICK_FIRST.T


def _at_first(by_degree):
    """x[k], for each pair of degrees [k, l]."""
    return _PICK_FIRST @ by_degree


def _at_second(by_degree):
    """x[l], for each pair of degrees [k, l]."""
    return _PICK_SECOND @ by_degree


def _swapped(by_pair):
    """x[l, k], for each pair of degrees [k, l]."""
    return by_pair[_REVERSE]


def _sum_over_second(by_pair):
    """The sum over l of x[k, l], for each degree k."""
    return _GATHER_FIRST @ by_pair


def check(beta, gamma):
    """Raise ValueError if the parameters make no sense. The other functions do not look."""
    _require(beta, "the rate of S + I -> I + I, beta,")
    _require(gamma, "the rate of I -> R, gamma,")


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
