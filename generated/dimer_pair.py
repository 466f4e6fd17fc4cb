"""dimer on a generic regular graph, closure pair: 3 equations.

Made by closuregen (entry dimer_pair, checksum 7f503fea4058); to change it, derive it again:

    closuregen derive dimer --graph generic --closure pair

Model
-----
    states: E, A
    E + E -> A + A : kappa
    kappa = 1

Closure
-------
A site's neighbours are independent, given its state.

Variables
---------
A variable is the probability that the two ends of an edge are in two states, in that order; the other order is
as likely. Three states in a row are a path of two edges, averaged over all such paths.

    p_EE  2 E; 1 configuration of this class
    p_EA  1 E, 1 A; 2 configurations of this class
    p_AA  2 A; 1 configuration of this class
"""

import numpy as np

FORMAT = 3
MODEL = "dimer"
GRAPH = "generic"
CLOSURE = "pair"
STATES = ("E", "A")
VARIABLES = ("p_EE", "p_EA", "p_AA")
PARAMETERS = ("kappa", "k")
DEFAULTS = {"kappa": 1.0}
BACKGROUND = ("E",)  # takes what the given densities leave
START = {"E": 1.0}  # the default densities
AFFECTED = ("A",)  # their probability is a site's risk
DEPENDS_ON_TIME = False
CONSERVED = ({"E": 1, "A": 1},)  # sums of densities that no reaction changes
REACTIONS = (  # reactants, products, the states that the rate counts, its parameters
    (("E", "E"), ("A", "A"), (), ("kappa",)),
)


def rhs(t, y, kappa, k):
    """The time derivative of y, which has the shape (n,) or (n, batch)."""
    y = _batched(y, kappa, k)
    p_EE, p_EA, p_AA = _nonnegative(y)

    p_E = p_EA + p_EE
    p_E_given_E = _ratio(p_EE, p_E)

    dy = np.empty(y.shape)
    dy[0] = -kappa * (2 * (k - 1) * p_EE * p_E_given_E + p_EE)  # p_EE
    dy[1] = kappa * ((k - 1) * p_EE * p_E_given_E - (k - 1) * p_EA * p_E_given_E)  # p_EA
    dy[2] = kappa * (2 * (k - 1) * p_EA * p_E_given_E + p_EE)  # p_AA
    return dy


def jacobian(t, y, kappa, k):
    """The derivative of rhs[i] by y[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, kappa, k)
    p_EE, p_EA, p_AA = _nonnegative(y)
    d_p_EE, d_p_EA, d_p_AA = _basis(len(y), y) * (y >= 0)

    p_E = p_EA + p_EE
    d_p_E = d_p_EA + d_p_EE
    p_E_given_E = _ratio(p_EE, p_E)
    d_p_E_given_E = _ratio(d_p_EE - d_p_E * p_E_given_E, p_E)

    jac = np.empty((len(y), len(y), *y.shape[1:]))
    jac[0] = -kappa * (2 * (k - 1) * (d_p_EE * p_E_given_E + p_EE * d_p_E_given_E) + d_p_EE)  # p_EE
    jac[1] = (  # p_EA
        kappa * (
            (k - 1) * (d_p_EE * p_E_given_E + p_EE * d_p_E_given_E)
            - (k - 1) * (d_p_EA * p_E_given_E + p_EA * d_p_E_given_E)
        )
    )
    jac[2] = kappa * (2 * (k - 1) * (d_p_EA * p_E_given_E + p_EA * d_p_E_given_E) + d_p_EE)  # p_AA
    return jac


def parameter_jacobian(t, y, kappa, k):
    """The derivative of rhs[i] by PARAMETERS[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, kappa, k)
    p_EE, p_EA, p_AA = _nonnegative(y)
    d_kappa, d_k = _basis(2, y)

    p_E = p_EA + p_EE
    p_E_given_E = _ratio(p_EE, p_E)

    jac = np.empty((len(y), 2, *y.shape[1:]))
    jac[0] = -d_kappa * (2 * (k - 1) * p_EE * p_E_given_E + p_EE) - 2 * kappa * d_k * p_EE * p_E_given_E  # p_EE
    jac[1] = (  # p_EA
        kappa * (d_k * p_EE * p_E_given_E - d_k * p_EA * p_E_given_E)
        + d_kappa * ((k - 1) * p_EE * p_E_given_E - (k - 1) * p_EA * p_E_given_E)
    )
    jac[2] = d_kappa * (2 * (k - 1) * p_EA * p_E_given_E + p_EE) + 2 * kappa * d_k * p_EA * p_E_given_E  # p_AA
    return jac


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. BACKGROUND takes the rest."""
    rho_E, rho_A = _all_densities(STATES, BACKGROUND, densities)

    y = np.empty((3, *np.shape(rho_E)))
    y[0] = rho_E**2  # p_EE
    y[1] = rho_A * rho_E  # p_EA
    y[2] = rho_A**2  # p_AA
    return y


def densities(y):
    """The density of each state, as a dict."""
    p_EE, p_EA, p_AA = np.asarray(y)
    return {
        "E": p_EA + p_EE,
        "A": p_AA + p_EA,
    }


def fluxes(t, y, kappa, k):
    """Each reaction's events for each site and unit of time, a row for each in the order of REACTIONS."""
    y = _batched(y, kappa, k)
    p_EE, p_EA, p_AA = _nonnegative(y)

    p_E = p_EA + p_EE
    p_E_given_E = _ratio(p_EE, p_E)

    flux = np.empty((1, *y.shape[1:]))
    flux[0] = kappa * (p_EE / 2 + (k - 1) * p_EA * p_E_given_E / 2 + (k - 1) * p_EE * p_E_given_E / 2)
    return flux


def check(kappa, k):
    """Raise ValueError if the parameters make no sense. The other functions do not look."""
    _require(kappa, "the rate of E + E -> A + A, kappa,")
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
