"""ising on the square lattice, closure pair: 3 equations.

Made by closuregen (entry ising_square_pair, checksum 41c79471dd5f); to change it, derive it again:

    closuregen derive ising --graph square --closure pair

Model
-----
    states: D, U
    D -> U : 1/(1 + exp(-2*K*(-n(D) + n(U))))
    U -> D : 1/(exp(2*K*(-n(D) + n(U))) + 1)

Closure
-------
A site's neighbours are independent, given its state.

Variables
---------
A variable is the probability that the two ends of an edge are in two states, in that order; the other order is
as likely. Three states in a row are a path of two edges, averaged over all such paths.

    p_DD  2 D; 1 configuration of this class
    p_DU  1 D, 1 U; 2 configurations of this class
    p_UU  2 U; 1 configuration of this class
"""

import numpy as np

FORMAT = 3
MODEL = "ising"
GRAPH = "square"
CLOSURE = "pair"
STATES = ("D", "U")
VARIABLES = ("p_DD", "p_DU", "p_UU")
PARAMETERS = ("K",)
DEFAULTS = {}
MAY_ORDER = True  # the model is no plain contagion, so sublattices may come to differ
BACKGROUND = ("D",)  # takes what the given densities leave
START = {"D": 0.99, "U": 0.01}  # the default densities
AFFECTED = ("U",)  # their probability is a site's risk
DEPENDS_ON_TIME = False
CONSERVED = ({"D": 1, "U": 1},)  # sums of densities that no reaction changes
REACTIONS = (  # reactants, products, the states that the rate counts, its parameters
    (("D",), ("U",), ("D", "U"), ("K",)),
    (("U",), ("D",), ("D", "U"), ("K",)),
)


def rhs(t, y, K):
    """The time derivative of y, which has the shape (n,) or (n, batch)."""
    y = _batched(y, K)
    p_DD, p_DU, p_UU = _nonnegative(y)

    p_D = p_DD + p_DU
    p_U = p_DU + p_UU
    w_D_U_0_4 = 1 / (1 + np.exp(-8 * K))
    w_D_U_1_3 = 1 / (1 + np.exp(-4 * K))
    w_D_U_3_1 = 1 / (1 + np.exp(4 * K))
    w_D_U_4_0 = 1 / (1 + np.exp(8 * K))
    w_U_D_0_4 = 1 / (1 + np.exp(8 * K))
    w_U_D_1_3 = 1 / (1 + np.exp(4 * K))
    w_U_D_3_1 = 1 / (1 + np.exp(-4 * K))
    w_U_D_4_0 = 1 / (1 + np.exp(-8 * K))
    p_D_given_D = _ratio(p_DD, p_D)
    p_D_given_U = _ratio(p_DU, p_U)
    p_U_given_D = _ratio(p_DU, p_D)
    p_U_given_U = _ratio(p_UU, p_U)

    dy = np.empty(y.shape)
    dy[0] = (  # p_DD
        2 * w_U_D_4_0 * p_DU * p_D_given_U**3 + 2 * w_U_D_1_3 * p_DU * p_U_given_U**3
        + 3 * p_DU * p_U_given_U**2 * p_D_given_U + 6 * w_U_D_3_1 * p_DU * p_D_given_U**2 * p_U_given_U
        - 3 * p_DD * p_U_given_D**2 * p_D_given_D - 2 * w_D_U_4_0 * p_DD * p_D_given_D**3
        - 2 * w_D_U_1_3 * p_DD * p_U_given_D**3 - 6 * w_D_U_3_1 * p_DD * p_D_given_D**2 * p_U_given_D
    )
    dy[1] = (  # p_DU
        w_U_D_3_1 * (p_UU * p_D_given_U**3 - 3 * p_DU * p_D_given_U**2 * p_U_given_U)
        + w_D_U_1_3 * (p_DD * p_U_given_D**3 - 3 * p_DU * p_U_given_D**2 * p_D_given_D)
        + w_D_U_3_1 * (3 * p_DD * p_D_given_D**2 * p_U_given_D - p_DU * p_D_given_D**3)
        + w_U_D_1_3 * (3 * p_UU * p_U_given_U**2 * p_D_given_U - p_DU * p_U_given_U**3)
        + w_D_U_4_0 * p_DD * p_D_given_D**3 + w_U_D_0_4 * p_UU * p_U_given_U**3
        + 3 * p_UU * p_D_given_U**2 * p_U_given_U / 2 + 3 * p_DD * p_U_given_D**2 * p_D_given_D / 2
        - w_U_D_4_0 * p_DU * p_D_given_U**3 - w_D_U_0_4 * p_DU * p_U_given_D**3
        - 3 * p_DU * p_D_given_D**2 * p_U_given_D / 2 - 3 * p_DU * p_U_given_U**2 * p_D_given_U / 2
    )
    dy[2] = (  # p_UU
        2 * w_D_U_3_1 * p_DU * p_D_given_D**3 + 2 * w_D_U_0_4 * p_DU * p_U_given_D**3
        + 3 * p_DU * p_D_given_D**2 * p_U_given_D + 6 * w_D_U_1_3 * p_DU * p_U_given_D**2 * p_D_given_D
        - 3 * p_UU * p_D_given_U**2 * p_U_given_U - 2 * w_U_D_3_1 * p_UU * p_D_given_U**3
        - 2 * w_U_D_0_4 * p_UU * p_U_given_U**3 - 6 * w_U_D_1_3 * p_UU * p_U_given_U**2 * p_D_given_U
    )
    return dy


def jacobian(t, y, K):
    """The derivative of rhs[i] by y[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, K)
    p_DD, p_DU, p_UU = _nonnegative(y)
    d_p_DD, d_p_DU, d_p_UU = _basis(len(y), y) * (y >= 0)

    p_D = p_DD + p_DU
    p_U = p_DU + p_UU
    d_p_D = d_p_DD + d_p_DU
    d_p_U = d_p_DU + d_p_UU
    w_D_U_0_4 = 1 / (1 + np.exp(-8 * K))
    w_D_U_1_3 = 1 / (1 + np.exp(-4 * K))
    w_D_U_3_1 = 1 / (1 + np.exp(4 * K))
    w_D_U_4_0 = 1 / (1 + np.exp(8 * K))
    w_U_D_0_4 = 1 / (1 + np.exp(8 * K))
    w_U_D_1_3 = 1 / (1 + np.exp(4 * K))
    w_U_D_3_1 = 1 / (1 + np.exp(-4 * K))
    w_U_D_4_0 = 1 / (1 + np.exp(-8 * K))
    p_D_given_D = _ratio(p_DD, p_D)
    p_D_given_U = _ratio(p_DU, p_U)
    p_U_given_D = _ratio(p_DU, p_D)
    p_U_given_U = _ratio(p_UU, p_U)
    d_p_D_given_D = _ratio(d_p_DD - d_p_D * p_D_given_D, p_D)
    d_p_D_given_U = _ratio(d_p_DU - d_p_U * p_D_given_U, p_U)
    d_p_U_given_D = _ratio(d_p_DU - d_p_D * p_U_given_D, p_D)
    d_p_U_given_U = _ratio(d_p_UU - d_p_U * p_U_given_U, p_U)

    jac = np.empty((len(y), len(y), *y.shape[1:]))
    jac[0] = (  # p_DD
        2 * w_U_D_4_0 * (d_p_DU * p_D_given_U**3 + 3 * p_DU * p_D_given_U**2 * d_p_D_given_U)
        + 2 * w_U_D_1_3 * (d_p_DU * p_U_given_U**3 + 3 * p_DU * p_U_given_U**2 * d_p_U_given_U)
        + 6 * w_U_D_3_1 * (
            d_p_DU * p_D_given_U**2 * p_U_given_U + p_DU * p_D_given_U**2 * d_p_U_given_U
            + 2 * p_DU * d_p_D_given_U * p_D_given_U * p_U_given_U
        )
        + 3 * d_p_DU * p_U_given_U**2 * p_D_given_U + 3 * p_DU * p_U_given_U**2 * d_p_D_given_U
        + 6 * p_DU * d_p_U_given_U * p_D_given_U * p_U_given_U
        - 6 * w_D_U_3_1 * (
            d_p_DD * p_D_given_D**2 * p_U_given_D + p_DD * p_D_given_D**2 * d_p_U_given_D
            + 2 * p_DD * d_p_D_given_D * p_D_given_D * p_U_given_D
        )
        - 2 * w_D_U_4_0 * (d_p_DD * p_D_given_D**3 + 3 * p_DD * p_D_given_D**2 * d_p_D_given_D)
        - 2 * w_D_U_1_3 * (d_p_DD * p_U_given_D**3 + 3 * p_DD * p_U_given_D**2 * d_p_U_given_D)
        - 3 * d_p_DD * p_U_given_D**2 * p_D_given_D - 3 * p_DD * p_U_given_D**2 * d_p_D_given_D
        - 6 * p_DD * d_p_U_given_D * p_D_given_D * p_U_given_D
    )
    jac[1] = (  # p_DU
        w_D_U_4_0 * (d_p_DD * p_D_given_D**3 + 3 * p_DD * p_D_given_D**2 * d_p_D_given_D)
        + w_U_D_0_4 * (d_p_UU * p_U_given_U**3 + 3 * p_UU * p_U_given_U**2 * d_p_U_given_U)
        + w_U_D_3_1 * (
            d_p_UU * p_D_given_U**3 + 3 * p_UU * p_D_given_U**2 * d_p_D_given_U
            - 3 * d_p_DU * p_D_given_U**2 * p_U_given_U - 3 * p_DU * p_D_given_U**2 * d_p_U_given_U
            - 6 * p_DU * d_p_D_given_U * p_D_given_U * p_U_given_U
        )
        + w_D_U_1_3 * (
            d_p_DD * p_U_given_D**3 + 3 * p_DD * p_U_given_D**2 * d_p_U_given_D
            - 3 * d_p_DU * p_U_given_D**2 * p_D_given_D - 3 * p_DU * p_U_given_D**2 * d_p_D_given_D
            - 6 * p_DU * d_p_U_given_D * p_D_given_D * p_U_given_D
        )
        + w_D_U_3_1 * (
            3 * d_p_DD * p_D_given_D**2 * p_U_given_D + 3 * p_DD * p_D_given_D**2 * d_p_U_given_D
            + 6 * p_DD * d_p_D_given_D * p_D_given_D * p_U_given_D - d_p_DU * p_D_given_D**3
            - 3 * p_DU * p_D_given_D**2 * d_p_D_given_D
        )
        + w_U_D_1_3 * (
            3 * p_UU * p_U_given_U**2 * d_p_D_given_U + 3 * d_p_UU * p_U_given_U**2 * p_D_given_U
            + 6 * p_UU * d_p_U_given_U * p_D_given_U * p_U_given_U - d_p_DU * p_U_given_U**3
            - 3 * p_DU * p_U_given_U**2 * d_p_U_given_U
        )
        + 3 * d_p_UU * p_D_given_U**2 * p_U_given_U / 2 + 3 * p_UU * p_D_given_U**2 * d_p_U_given_U / 2
        + 3 * d_p_DD * p_U_given_D**2 * p_D_given_D / 2 + 3 * p_DD * p_U_given_D**2 * d_p_D_given_D / 2
        + 3 * p_UU * d_p_D_given_U * p_D_given_U * p_U_given_U + 3 * p_DD * d_p_U_given_D * p_D_given_D * p_U_given_D
        - w_U_D_4_0 * (d_p_DU * p_D_given_U**3 + 3 * p_DU * p_D_given_U**2 * d_p_D_given_U)
        - w_D_U_0_4 * (d_p_DU * p_U_given_D**3 + 3 * p_DU * p_U_given_D**2 * d_p_U_given_D)
        - 3 * d_p_DU * p_D_given_D**2 * p_U_given_D / 2 - 3 * p_DU * p_D_given_D**2 * d_p_U_given_D / 2
        - 3 * d_p_DU * p_U_given_U**2 * p_D_given_U / 2 - 3 * p_DU * p_U_given_U**2 * d_p_D_given_U / 2
        - 3 * p_DU * d_p_D_given_D * p_D_given_D * p_U_given_D - 3 * p_DU * d_p_U_given_U * p_D_given_U * p_U_given_U
    )
    jac[2] = (  # p_UU
        2 * w_D_U_3_1 * (d_p_DU * p_D_given_D**3 + 3 * p_DU * p_D_given_D**2 * d_p_D_given_D)
        + 2 * w_D_U_0_4 * (d_p_DU * p_U_given_D**3 + 3 * p_DU * p_U_given_D**2 * d_p_U_given_D)
        + 6 * w_D_U_1_3 * (
            d_p_DU * p_U_given_D**2 * p_D_given_D + p_DU * p_U_given_D**2 * d_p_D_given_D
            + 2 * p_DU * d_p_U_given_D * p_D_given_D * p_U_given_D
        )
        + 3 * d_p_DU * p_D_given_D**2 * p_U_given_D + 3 * p_DU * p_D_given_D**2 * d_p_U_given_D
        + 6 * p_DU * d_p_D_given_D * p_D_given_D * p_U_given_D
        - 6 * w_U_D_1_3 * (
            p_UU * p_U_given_U**2 * d_p_D_given_U + d_p_UU * p_U_given_U**2 * p_D_given_U
            + 2 * p_UU * d_p_U_given_U * p_D_given_U * p_U_given_U
        )
        - 2 * w_U_D_3_1 * (d_p_UU * p_D_given_U**3 + 3 * p_UU * p_D_given_U**2 * d_p_D_given_U)
        - 2 * w_U_D_0_4 * (d_p_UU * p_U_given_U**3 + 3 * p_UU * p_U_given_U**2 * d_p_U_given_U)
        - 3 * d_p_UU * p_D_given_U**2 * p_U_given_U - 3 * p_UU * p_D_given_U**2 * d_p_U_given_U
        - 6 * p_UU * d_p_D_given_U * p_D_given_U * p_U_given_U
    )
    return jac


def parameter_jacobian(t, y, K):
    """The derivative of rhs[i] by PARAMETERS[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, K)
    p_DD, p_DU, p_UU = _nonnegative(y)
    (d_K,) = _basis(1, y)

    p_D = p_DD + p_DU
    p_U = p_DU + p_UU
    d_w_D_U_0_4 = 8 * np.exp(-8 * K) * d_K / (1 + np.exp(-8 * K))**2
    d_w_D_U_1_3 = 4 * np.exp(-4 * K) * d_K / (1 + np.exp(-4 * K))**2
    d_w_D_U_3_1 = -4 * np.exp(4 * K) * d_K / (1 + np.exp(4 * K))**2
    d_w_D_U_4_0 = -8 * np.exp(8 * K) * d_K / (1 + np.exp(8 * K))**2
    d_w_U_D_0_4 = -8 * np.exp(8 * K) * d_K / (1 + np.exp(8 * K))**2
    d_w_U_D_1_3 = -4 * np.exp(4 * K) * d_K / (1 + np.exp(4 * K))**2
    d_w_U_D_3_1 = 4 * np.exp(-4 * K) * d_K / (1 + np.exp(-4 * K))**2
    d_w_U_D_4_0 = 8 * np.exp(-8 * K) * d_K / (1 + np.exp(-8 * K))**2
    p_D_given_D = _ratio(p_DD, p_D)
    p_D_given_U = _ratio(p_DU, p_U)
    p_U_given_D = _ratio(p_DU, p_D)
    p_U_given_U = _ratio(p_UU, p_U)

    jac = np.empty((len(y), 1, *y.shape[1:]))
    jac[0] = (  # p_DD
        2 * p_DU * p_D_given_U**3 * d_w_U_D_4_0 + 2 * p_DU * p_U_given_U**3 * d_w_U_D_1_3
        + 6 * p_DU * p_D_given_U**2 * d_w_U_D_3_1 * p_U_given_U - 2 * p_DD * p_D_given_D**3 * d_w_D_U_4_0
        - 2 * p_DD * p_U_given_D**3 * d_w_D_U_1_3 - 6 * p_DD * p_D_given_D**2 * d_w_D_U_3_1 * p_U_given_D
    )
    jac[1] = (  # p_DU
        d_w_U_D_3_1 * (p_UU * p_D_given_U**3 - 3 * p_DU * p_D_given_U**2 * p_U_given_U)
        + d_w_D_U_1_3 * (p_DD * p_U_given_D**3 - 3 * p_DU * p_U_given_D**2 * p_D_given_D)
        + d_w_D_U_3_1 * (3 * p_DD * p_D_given_D**2 * p_U_given_D - p_DU * p_D_given_D**3)
        + d_w_U_D_1_3 * (3 * p_UU * p_U_given_U**2 * p_D_given_U - p_DU * p_U_given_U**3)
        + p_DD * p_D_given_D**3 * d_w_D_U_4_0 + p_UU * p_U_given_U**3 * d_w_U_D_0_4
        - p_DU * p_D_given_U**3 * d_w_U_D_4_0 - p_DU * p_U_given_D**3 * d_w_D_U_0_4
    )
    jac[2] = (  # p_UU
        2 * p_DU * p_D_given_D**3 * d_w_D_U_3_1 + 2 * p_DU * p_U_given_D**3 * d_w_D_U_0_4
        + 6 * p_DU * p_U_given_D**2 * d_w_D_U_1_3 * p_D_given_D - 2 * p_UU * p_D_given_U**3 * d_w_U_D_3_1
        - 2 * p_UU * p_U_given_U**3 * d_w_U_D_0_4 - 6 * p_UU * p_U_given_U**2 * d_w_U_D_1_3 * p_D_given_U
    )
    return jac


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. BACKGROUND takes the rest."""
    rho_D, rho_U = _all_densities(STATES, BACKGROUND, densities)

    y = np.empty((3, *np.shape(rho_D)))
    y[0] = rho_D**2  # p_DD
    y[1] = rho_D * rho_U  # p_DU
    y[2] = rho_U**2  # p_UU
    return y


def densities(y):
    """The density of each state, as a dict."""
    p_DD, p_DU, p_UU = np.asarray(y)
    return {
        "D": p_DD + p_DU,
        "U": p_DU + p_UU,
    }


def fluxes(t, y, K):
    """Each reaction's events for each site and unit of time, a row for each in the order of REACTIONS."""
    y = _batched(y, K)
    p_DD, p_DU, p_UU = _nonnegative(y)

    p_D = p_DD + p_DU
    p_U = p_DU + p_UU
    w_D_U_0_4 = 1 / (1 + np.exp(-8 * K))
    w_D_U_1_3 = 1 / (1 + np.exp(-4 * K))
    w_D_U_3_1 = 1 / (1 + np.exp(4 * K))
    w_D_U_4_0 = 1 / (1 + np.exp(8 * K))
    w_U_D_0_4 = 1 / (1 + np.exp(8 * K))
    w_U_D_1_3 = 1 / (1 + np.exp(4 * K))
    w_U_D_3_1 = 1 / (1 + np.exp(-4 * K))
    w_U_D_4_0 = 1 / (1 + np.exp(-8 * K))
    p_D_given_D = _ratio(p_DD, p_D)
    p_D_given_U = _ratio(p_DU, p_U)
    p_U_given_D = _ratio(p_DU, p_D)
    p_U_given_U = _ratio(p_UU, p_U)

    flux = np.empty((2, *y.shape[1:]))
    flux[0] = (
        w_D_U_3_1 * (p_DU * p_D_given_D**3 + 3 * p_DD * p_D_given_D**2 * p_U_given_D)
        + w_D_U_1_3 * (p_DD * p_U_given_D**3 + 3 * p_DU * p_U_given_D**2 * p_D_given_D)
        + w_D_U_4_0 * p_DD * p_D_given_D**3 + w_D_U_0_4 * p_DU * p_U_given_D**3
        + 3 * p_DU * p_D_given_D**2 * p_U_given_D / 2 + 3 * p_DD * p_U_given_D**2 * p_D_given_D / 2
    )
    flux[1] = (
        w_U_D_3_1 * (p_UU * p_D_given_U**3 + 3 * p_DU * p_D_given_U**2 * p_U_given_U)
        + w_U_D_1_3 * (p_DU * p_U_given_U**3 + 3 * p_UU * p_U_given_U**2 * p_D_given_U)
        + w_U_D_4_0 * p_DU * p_D_given_U**3 + w_U_D_0_4 * p_UU * p_U_given_U**3
        + 3 * p_UU * p_D_given_U**2 * p_U_given_U / 2 + 3 * p_DU * p_U_given_U**2 * p_D_given_U / 2
    )
    return flux


def check(K):
    """Raise ValueError if the parameters make no sense. The other functions do not look."""
    _require(1 / (1 + np.exp(8 * K)), "the rate of D -> U where n(D) = 4, n(U) = 0, 1/(exp(8*K) + 1),")
    _require(1 / (1 + np.exp(4 * K)), "the rate of D -> U where n(D) = 3, n(U) = 1, 1/(exp(4*K) + 1),")
    _require(1 / (1 + np.exp(-4 * K)), "the rate of D -> U where n(D) = 1, n(U) = 3, 1/(1 + exp(-4*K)),")
    _require(1 / (1 + np.exp(-8 * K)), "the rate of D -> U where n(D) = 0, n(U) = 4, 1/(1 + exp(-8*K)),")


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
