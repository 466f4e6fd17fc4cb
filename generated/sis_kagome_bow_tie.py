"""sis on the kagome lattice, closure cluster:bow-tie: 14 equations.

Made by closuregen (entry sis_kagome_bow_tie, checksum 5fe3c94252c7); to change it, derive it again:

    closuregen derive sis --graph kagome --closure cluster:bow-tie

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
A variable is the probability of one configuration of the cluster. It stands for every configuration that the
cluster's symmetries turn it into. In code, it is named by its rows.

    p_SSS_SS  5 S; 1 configuration of this class
    p_SSS_SI  4 S, 1 I; 4 configurations of this class
    p_SSS_II  3 S, 2 I; 2 configurations of this class
    p_SSI_SI  3 S, 2 I; 2 configurations of this class
    p_SSI_IS  3 S, 2 I; 2 configurations of this class
    p_SSI_II  2 S, 3 I; 4 configurations of this class
    p_SIS_SS  4 S, 1 I; 1 configuration of this class
    p_SIS_SI  3 S, 2 I; 4 configurations of this class
    p_SIS_II  2 S, 3 I; 2 configurations of this class
    p_SII_SI  2 S, 3 I; 2 configurations of this class
    p_SII_IS  2 S, 3 I; 2 configurations of this class
    p_SII_II  1 S, 4 I; 4 configurations of this class
    p_ISI_II  1 S, 4 I; 1 configuration of this class
    p_III_II  5 I; 1 configuration of this class
"""

import numpy as np

FORMAT = 3
MODEL = "sis"
GRAPH = "kagome"
CLOSURE = "cluster:bow-tie"
STATES = ("S", "I")
VARIABLES = (
    "p_SSS_SS", "p_SSS_SI", "p_SSS_II", "p_SSI_SI", "p_SSI_IS", "p_SSI_II", "p_SIS_SS", "p_SIS_SI", "p_SIS_II",
    "p_SII_SI", "p_SII_IS", "p_SII_II", "p_ISI_II", "p_III_II",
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
    (
        p_SSS_SS, p_SSS_SI, p_SSS_II, p_SSI_SI, p_SSI_IS, p_SSI_II, p_SIS_SS, p_SIS_SI, p_SIS_II, p_SII_SI, p_SII_IS,
        p_SII_II, p_ISI_II, p_III_II,
    ) = _nonnegative(y)

    p_ISI_Ix = p_ISI_II + p_SSI_II
    p_ISI_xx = 2 * p_SSI_II + p_ISI_II + p_SSS_II
    p_ISS_Ix = p_SSI_II + p_SSI_SI
    p_SSI_Ix = p_SSI_II + p_SSI_IS
    p_SSI_xx = p_SSI_II + p_SSI_IS + p_SSI_SI + p_SSS_SI
    p_SSS_Ix = p_SSS_II + p_SSS_SI
    p_SSS_xx = 2 * p_SSS_SI + p_SSS_II + p_SSS_SS
    p_I_given_ISI = _ratio(p_ISI_Ix, p_ISI_xx)
    p_I_given_ISS = _ratio(p_ISS_Ix, p_SSI_xx)
    p_I_given_SSI = _ratio(p_SSI_Ix, p_SSI_xx)
    p_I_given_SSS = _ratio(p_SSS_Ix, p_SSS_xx)

    dy = np.empty(y.shape)
    dy[0] = gamma * (4 * p_SSS_SI + p_SIS_SS) - 8 * beta * p_SSS_SS * p_I_given_SSS  # p_SSS_SS
    dy[1] = (  # p_SSS_SI
        beta * (
            2 * p_SSS_SS * p_I_given_SSS - 2 * p_SSS_SI - p_SSS_SI * p_I_given_ISS - p_SSS_SI * p_I_given_SSI
            - 4 * p_SSS_SI * p_I_given_SSS
        )
        + gamma * (p_SIS_SI + p_SSI_IS + p_SSI_SI + p_SSS_II - p_SSS_SI)
    )
    dy[2] = (  # p_SSS_II
        beta * (
            2 * p_SSS_SI + 2 * p_SSS_SI * p_I_given_ISS + 2 * p_SSS_SI * p_I_given_SSI - 2 * p_SSS_II
            - 4 * p_SSS_II * p_I_given_SSS
        )
        + gamma * (2 * p_SSI_II + p_SIS_II - 2 * p_SSS_II)
    )
    dy[3] = (  # p_SSI_SI
        beta * (
            4 * p_SSS_SI * p_I_given_SSS - 4 * p_SSI_SI - 2 * p_SSI_SI * p_I_given_ISS - 2 * p_SSI_SI * p_I_given_SSI
        )
        + gamma * (2 * p_SSI_II + p_SII_SI - 2 * p_SSI_SI)
    )
    dy[4] = (  # p_SSI_IS
        beta * (
            4 * p_SSS_SI * p_I_given_SSS - 4 * p_SSI_IS - 2 * p_SSI_IS * p_I_given_ISS - 2 * p_SSI_IS * p_I_given_SSI
        )
        + gamma * (2 * p_SSI_II + p_SII_IS - 2 * p_SSI_IS)
    )
    dy[5] = (  # p_SSI_II
        beta * (
            p_SSI_IS * p_I_given_ISS + p_SSI_SI * p_I_given_ISS + p_SSI_IS * p_I_given_SSI + p_SSI_SI * p_I_given_SSI
            + 2 * p_SSS_II * p_I_given_SSS + p_SSI_IS + p_SSI_SI - 4 * p_SSI_II - p_SSI_II * p_I_given_ISS
            - p_SSI_II * p_I_given_SSI
        )
        + gamma * (p_ISI_II + p_SII_II - 3 * p_SSI_II)
    )
    dy[6] = (  # p_SIS_SS
        gamma * (4 * p_SIS_SI - p_SIS_SS)
        - beta * (4 * p_SIS_SS + 4 * p_SIS_SS * p_I_given_ISS + 4 * p_SIS_SS * p_I_given_SSI)
    )
    dy[7] = (  # p_SIS_SI
        beta * (
            p_SIS_SS * p_I_given_ISS + p_SIS_SS * p_I_given_SSI + p_SIS_SS + p_SSS_SI - 4 * p_SIS_SI
            - 2 * p_SIS_SI * p_I_given_ISI - 2 * p_SIS_SI * p_I_given_ISS - 2 * p_SIS_SI * p_I_given_SSI
        )
        + gamma * (p_SII_IS + p_SII_SI + p_SIS_II - 2 * p_SIS_SI)
    )
    dy[8] = (  # p_SIS_II
        beta * (
            2 * p_SSS_II + 4 * p_SIS_SI + 4 * p_SIS_SI * p_I_given_ISI - 2 * p_SIS_II - 2 * p_SIS_II * p_I_given_ISS
            - 2 * p_SIS_II * p_I_given_SSI
        )
        + gamma * (2 * p_SII_II - 3 * p_SIS_II)
    )
    dy[9] = (  # p_SII_SI
        beta * (
            2 * p_SIS_SI + 2 * p_SSI_SI + 2 * p_SIS_SI * p_I_given_ISS + 2 * p_SIS_SI * p_I_given_SSI - 4 * p_SII_SI
            - 4 * p_SII_SI * p_I_given_ISI
        )
        + gamma * (2 * p_SII_II - 3 * p_SII_SI)
    )
    dy[10] = (  # p_SII_IS
        beta * (
            2 * p_SIS_SI + 2 * p_SSI_IS + 2 * p_SIS_SI * p_I_given_ISS + 2 * p_SIS_SI * p_I_given_SSI - 4 * p_SII_IS
            - 4 * p_SII_IS * p_I_given_ISI
        )
        + gamma * (2 * p_SII_II - 3 * p_SII_IS)
    )
    dy[11] = (  # p_SII_II
        beta * (
            2 * p_SII_IS + 2 * p_SII_SI + 3 * p_SSI_II + p_SIS_II * p_I_given_ISS + p_SIS_II * p_I_given_SSI
            + 2 * p_SII_IS * p_I_given_ISI + 2 * p_SII_SI * p_I_given_ISI + p_SIS_II - 2 * p_SII_II
            - 2 * p_SII_II * p_I_given_ISI
        )
        + gamma * (p_III_II - 4 * p_SII_II)
    )
    dy[12] = (  # p_ISI_II
        beta * (4 * p_SSI_II + 4 * p_SSI_II * p_I_given_ISS + 4 * p_SSI_II * p_I_given_SSI - 4 * p_ISI_II)
        + gamma * (p_III_II - 4 * p_ISI_II)
    )
    dy[13] = beta * (4 * p_ISI_II + 8 * p_SII_II + 8 * p_SII_II * p_I_given_ISI) - 5 * gamma * p_III_II  # p_III_II
    return dy


def jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by y[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma)
    (
        p_SSS_SS, p_SSS_SI, p_SSS_II, p_SSI_SI, p_SSI_IS, p_SSI_II, p_SIS_SS, p_SIS_SI, p_SIS_II, p_SII_SI, p_SII_IS,
        p_SII_II, p_ISI_II, p_III_II,
    ) = _nonnegative(y)
    (
        d_p_SSS_SS, d_p_SSS_SI, d_p_SSS_II, d_p_SSI_SI, d_p_SSI_IS, d_p_SSI_II, d_p_SIS_SS, d_p_SIS_SI, d_p_SIS_II,
        d_p_SII_SI, d_p_SII_IS, d_p_SII_II, d_p_ISI_II, d_p_III_II,
    ) = _basis(len(y), y) * (y >= 0)

    p_ISI_Ix = p_ISI_II + p_SSI_II
    p_ISI_xx = 2 * p_SSI_II + p_ISI_II + p_SSS_II
    p_ISS_Ix = p_SSI_II + p_SSI_SI
    p_SSI_Ix = p_SSI_II + p_SSI_IS
    p_SSI_xx = p_SSI_II + p_SSI_IS + p_SSI_SI + p_SSS_SI
    p_SSS_Ix = p_SSS_II + p_SSS_SI
    p_SSS_xx = 2 * p_SSS_SI + p_SSS_II + p_SSS_SS
    d_p_ISI_Ix = d_p_ISI_II + d_p_SSI_II
    d_p_ISI_xx = 2 * d_p_SSI_II + d_p_ISI_II + d_p_SSS_II
    d_p_ISS_Ix = d_p_SSI_II + d_p_SSI_SI
    d_p_SSI_Ix = d_p_SSI_II + d_p_SSI_IS
    d_p_SSI_xx = d_p_SSI_II + d_p_SSI_IS + d_p_SSI_SI + d_p_SSS_SI
    d_p_SSS_Ix = d_p_SSS_II + d_p_SSS_SI
    d_p_SSS_xx = 2 * d_p_SSS_SI + d_p_SSS_II + d_p_SSS_SS
    p_I_given_ISI = _ratio(p_ISI_Ix, p_ISI_xx)
    p_I_given_ISS = _ratio(p_ISS_Ix, p_SSI_xx)
    p_I_given_SSI = _ratio(p_SSI_Ix, p_SSI_xx)
    p_I_given_SSS = _ratio(p_SSS_Ix, p_SSS_xx)
    d_p_I_given_ISI = _ratio(d_p_ISI_Ix - d_p_ISI_xx * p_I_given_ISI, p_ISI_xx)
    d_p_I_given_ISS = _ratio(d_p_ISS_Ix - d_p_SSI_xx * p_I_given_ISS, p_SSI_xx)
    d_p_I_given_SSI = _ratio(d_p_SSI_Ix - d_p_SSI_xx * p_I_given_SSI, p_SSI_xx)
    d_p_I_given_SSS = _ratio(d_p_SSS_Ix - d_p_SSS_xx * p_I_given_SSS, p_SSS_xx)

    jac = np.empty((len(y), len(y), *y.shape[1:]))
    jac[0] = (  # p_SSS_SS
        gamma * (4 * d_p_SSS_SI + d_p_SIS_SS)
        - 8 * beta * (p_SSS_SS * d_p_I_given_SSS + d_p_SSS_SS * p_I_given_SSS)
    )
    jac[1] = (  # p_SSS_SI
        beta * (
            2 * p_SSS_SS * d_p_I_given_SSS + 2 * d_p_SSS_SS * p_I_given_SSS - 2 * d_p_SSS_SI
            - p_SSS_SI * d_p_I_given_ISS - p_SSS_SI * d_p_I_given_SSI - d_p_SSS_SI * p_I_given_ISS
            - d_p_SSS_SI * p_I_given_SSI - 4 * p_SSS_SI * d_p_I_given_SSS - 4 * d_p_SSS_SI * p_I_given_SSS
        )
        + gamma * (d_p_SIS_SI + d_p_SSI_IS + d_p_SSI_SI + d_p_SSS_II - d_p_SSS_SI)
    )
    jac[2] = (  # p_SSS_II
        beta * (
            2 * d_p_SSS_SI + 2 * p_SSS_SI * d_p_I_given_ISS + 2 * p_SSS_SI * d_p_I_given_SSI
            + 2 * d_p_SSS_SI * p_I_given_ISS + 2 * d_p_SSS_SI * p_I_given_SSI - 2 * d_p_SSS_II
            - 4 * p_SSS_II * d_p_I_given_SSS - 4 * d_p_SSS_II * p_I_given_SSS
        )
        + gamma * (2 * d_p_SSI_II + d_p_SIS_II - 2 * d_p_SSS_II)
    )
    jac[3] = (  # p_SSI_SI
        beta * (
            4 * p_SSS_SI * d_p_I_given_SSS + 4 * d_p_SSS_SI * p_I_given_SSS - 4 * d_p_SSI_SI
            - 2 * p_SSI_SI * d_p_I_given_ISS - 2 * p_SSI_SI * d_p_I_given_SSI - 2 * d_p_SSI_SI * p_I_given_ISS
            - 2 * d_p_SSI_SI * p_I_given_SSI
        )
        + gamma * (2 * d_p_SSI_II + d_p_SII_SI - 2 * d_p_SSI_SI)
    )
    jac[4] = (  # p_SSI_IS
        beta * (
            4 * p_SSS_SI * d_p_I_given_SSS + 4 * d_p_SSS_SI * p_I_given_SSS - 4 * d_p_SSI_IS
            - 2 * p_SSI_IS * d_p_I_given_ISS - 2 * p_SSI_IS * d_p_I_given_SSI - 2 * d_p_SSI_IS * p_I_given_ISS
            - 2 * d_p_SSI_IS * p_I_given_SSI
        )
        + gamma * (2 * d_p_SSI_II + d_p_SII_IS - 2 * d_p_SSI_IS)
    )
    jac[5] = (  # p_SSI_II
        beta * (
            p_SSI_IS * d_p_I_given_ISS + p_SSI_SI * d_p_I_given_ISS + p_SSI_IS * d_p_I_given_SSI
            + p_SSI_SI * d_p_I_given_SSI + d_p_SSI_IS * p_I_given_ISS + d_p_SSI_IS * p_I_given_SSI
            + d_p_SSI_SI * p_I_given_ISS + d_p_SSI_SI * p_I_given_SSI + 2 * p_SSS_II * d_p_I_given_SSS
            + 2 * d_p_SSS_II * p_I_given_SSS + d_p_SSI_IS + d_p_SSI_SI - 4 * d_p_SSI_II - p_SSI_II * d_p_I_given_ISS
            - p_SSI_II * d_p_I_given_SSI - d_p_SSI_II * p_I_given_ISS - d_p_SSI_II * p_I_given_SSI
        )
        + gamma * (d_p_ISI_II + d_p_SII_II - 3 * d_p_SSI_II)
    )
    jac[6] = (  # p_SIS_SS
        gamma * (4 * d_p_SIS_SI - d_p_SIS_SS)
        - beta * (
            4 * d_p_SIS_SS + 4 * p_SIS_SS * d_p_I_given_ISS + 4 * p_SIS_SS * d_p_I_given_SSI
            + 4 * d_p_SIS_SS * p_I_given_ISS + 4 * d_p_SIS_SS * p_I_given_SSI
        )
    )
    jac[7] = (  # p_SIS_SI
        beta * (
            p_SIS_SS * d_p_I_given_ISS + p_SIS_SS * d_p_I_given_SSI + d_p_SIS_SS * p_I_given_ISS
            + d_p_SIS_SS * p_I_given_SSI + d_p_SIS_SS + d_p_SSS_SI - 4 * d_p_SIS_SI - 2 * p_SIS_SI * d_p_I_given_ISI
            - 2 * p_SIS_SI * d_p_I_given_ISS - 2 * p_SIS_SI * d_p_I_given_SSI - 2 * d_p_SIS_SI * p_I_given_ISI
            - 2 * d_p_SIS_SI * p_I_given_ISS - 2 * d_p_SIS_SI * p_I_given_SSI
        )
        + gamma * (d_p_SII_IS + d_p_SII_SI + d_p_SIS_II - 2 * d_p_SIS_SI)
    )
    jac[8] = (  # p_SIS_II
        beta * (
            2 * d_p_SSS_II + 4 * d_p_SIS_SI + 4 * p_SIS_SI * d_p_I_given_ISI + 4 * d_p_SIS_SI * p_I_given_ISI
            - 2 * d_p_SIS_II - 2 * p_SIS_II * d_p_I_given_ISS - 2 * p_SIS_II * d_p_I_given_SSI
            - 2 * d_p_SIS_II * p_I_given_ISS - 2 * d_p_SIS_II * p_I_given_SSI
        )
        + gamma * (2 * d_p_SII_II - 3 * d_p_SIS_II)
    )
    jac[9] = (  # p_SII_SI
        beta * (
            2 * d_p_SIS_SI + 2 * d_p_SSI_SI + 2 * p_SIS_SI * d_p_I_given_ISS + 2 * p_SIS_SI * d_p_I_given_SSI
            + 2 * d_p_SIS_SI * p_I_given_ISS + 2 * d_p_SIS_SI * p_I_given_SSI - 4 * d_p_SII_SI
            - 4 * p_SII_SI * d_p_I_given_ISI - 4 * d_p_SII_SI * p_I_given_ISI
        )
        + gamma * (2 * d_p_SII_II - 3 * d_p_SII_SI)
    )
    jac[10] = (  # p_SII_IS
        beta * (
            2 * d_p_SIS_SI + 2 * d_p_SSI_IS + 2 * p_SIS_SI * d_p_I_given_ISS + 2 * p_SIS_SI * d_p_I_given_SSI
            + 2 * d_p_SIS_SI * p_I_given_ISS + 2 * d_p_SIS_SI * p_I_given_SSI - 4 * d_p_SII_IS
            - 4 * p_SII_IS * d_p_I_given_ISI - 4 * d_p_SII_IS * p_I_given_ISI
        )
        + gamma * (2 * d_p_SII_II - 3 * d_p_SII_IS)
    )
    jac[11] = (  # p_SII_II
        beta * (
            2 * d_p_SII_IS + 2 * d_p_SII_SI + 3 * d_p_SSI_II + p_SIS_II * d_p_I_given_ISS + p_SIS_II * d_p_I_given_SSI
            + d_p_SIS_II * p_I_given_ISS + d_p_SIS_II * p_I_given_SSI + 2 * p_SII_IS * d_p_I_given_ISI
            + 2 * p_SII_SI * d_p_I_given_ISI + 2 * d_p_SII_IS * p_I_given_ISI + 2 * d_p_SII_SI * p_I_given_ISI
            + d_p_SIS_II - 2 * d_p_SII_II - 2 * p_SII_II * d_p_I_given_ISI - 2 * d_p_SII_II * p_I_given_ISI
        )
        + gamma * (d_p_III_II - 4 * d_p_SII_II)
    )
    jac[12] = (  # p_ISI_II
        beta * (
            4 * d_p_SSI_II + 4 * p_SSI_II * d_p_I_given_ISS + 4 * p_SSI_II * d_p_I_given_SSI
            + 4 * d_p_SSI_II * p_I_given_ISS + 4 * d_p_SSI_II * p_I_given_SSI - 4 * d_p_ISI_II
        )
        + gamma * (d_p_III_II - 4 * d_p_ISI_II)
    )
    jac[13] = (  # p_III_II
        beta * (4 * d_p_ISI_II + 8 * d_p_SII_II + 8 * p_SII_II * d_p_I_given_ISI + 8 * d_p_SII_II * p_I_given_ISI)
        - 5 * gamma * d_p_III_II
    )
    return jac


def parameter_jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by PARAMETERS[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma)
    (
        p_SSS_SS, p_SSS_SI, p_SSS_II, p_SSI_SI, p_SSI_IS, p_SSI_II, p_SIS_SS, p_SIS_SI, p_SIS_II, p_SII_SI, p_SII_IS,
        p_SII_II, p_ISI_II, p_III_II,
    ) = _nonnegative(y)
    d_beta, d_gamma = _basis(2, y)

    p_ISI_Ix = p_ISI_II + p_SSI_II
    p_ISI_xx = 2 * p_SSI_II + p_ISI_II + p_SSS_II
    p_ISS_Ix = p_SSI_II + p_SSI_SI
    p_SSI_Ix = p_SSI_II + p_SSI_IS
    p_SSI_xx = p_SSI_II + p_SSI_IS + p_SSI_SI + p_SSS_SI
    p_SSS_Ix = p_SSS_II + p_SSS_SI
    p_SSS_xx = 2 * p_SSS_SI + p_SSS_II + p_SSS_SS
    p_I_given_ISI = _ratio(p_ISI_Ix, p_ISI_xx)
    p_I_given_ISS = _ratio(p_ISS_Ix, p_SSI_xx)
    p_I_given_SSI = _ratio(p_SSI_Ix, p_SSI_xx)
    p_I_given_SSS = _ratio(p_SSS_Ix, p_SSS_xx)

    jac = np.empty((len(y), 2, *y.shape[1:]))
    jac[0] = d_gamma * (4 * p_SSS_SI + p_SIS_SS) - 8 * d_beta * p_SSS_SS * p_I_given_SSS  # p_SSS_SS
    jac[1] = (  # p_SSS_SI
        d_gamma * (p_SIS_SI + p_SSI_IS + p_SSI_SI + p_SSS_II - p_SSS_SI)
        + d_beta * (
            2 * p_SSS_SS * p_I_given_SSS - 2 * p_SSS_SI - p_SSS_SI * p_I_given_ISS - p_SSS_SI * p_I_given_SSI
            - 4 * p_SSS_SI * p_I_given_SSS
        )
    )
    jac[2] = (  # p_SSS_II
        d_gamma * (2 * p_SSI_II + p_SIS_II - 2 * p_SSS_II)
        + d_beta * (
            2 * p_SSS_SI + 2 * p_SSS_SI * p_I_given_ISS + 2 * p_SSS_SI * p_I_given_SSI - 2 * p_SSS_II
            - 4 * p_SSS_II * p_I_given_SSS
        )
    )
    jac[3] = (  # p_SSI_SI
        d_gamma * (2 * p_SSI_II + p_SII_SI - 2 * p_SSI_SI)
        + d_beta * (
            4 * p_SSS_SI * p_I_given_SSS - 4 * p_SSI_SI - 2 * p_SSI_SI * p_I_given_ISS - 2 * p_SSI_SI * p_I_given_SSI
        )
    )
    jac[4] = (  # p_SSI_IS
        d_gamma * (2 * p_SSI_II + p_SII_IS - 2 * p_SSI_IS)
        + d_beta * (
            4 * p_SSS_SI * p_I_given_SSS - 4 * p_SSI_IS - 2 * p_SSI_IS * p_I_given_ISS - 2 * p_SSI_IS * p_I_given_SSI
        )
    )
    jac[5] = (  # p_SSI_II
        d_gamma * (p_ISI_II + p_SII_II - 3 * p_SSI_II)
        + d_beta * (
            p_SSI_IS * p_I_given_ISS + p_SSI_SI * p_I_given_ISS + p_SSI_IS * p_I_given_SSI + p_SSI_SI * p_I_given_SSI
            + 2 * p_SSS_II * p_I_given_SSS + p_SSI_IS + p_SSI_SI - 4 * p_SSI_II - p_SSI_II * p_I_given_ISS
            - p_SSI_II * p_I_given_SSI
        )
    )
    jac[6] = (  # p_SIS_SS
        d_gamma * (4 * p_SIS_SI - p_SIS_SS)
        - d_beta * (4 * p_SIS_SS + 4 * p_SIS_SS * p_I_given_ISS + 4 * p_SIS_SS * p_I_given_SSI)
    )
    jac[7] = (  # p_SIS_SI
        d_gamma * (p_SII_IS + p_SII_SI + p_SIS_II - 2 * p_SIS_SI)
        + d_beta * (
            p_SIS_SS * p_I_given_ISS + p_SIS_SS * p_I_given_SSI + p_SIS_SS + p_SSS_SI - 4 * p_SIS_SI
            - 2 * p_SIS_SI * p_I_given_ISI - 2 * p_SIS_SI * p_I_given_ISS - 2 * p_SIS_SI * p_I_given_SSI
        )
    )
    jac[8] = (  # p_SIS_II
        d_gamma * (2 * p_SII_II - 3 * p_SIS_II)
        + d_beta * (
            2 * p_SSS_II + 4 * p_SIS_SI + 4 * p_SIS_SI * p_I_given_ISI - 2 * p_SIS_II - 2 * p_SIS_II * p_I_given_ISS
            - 2 * p_SIS_II * p_I_given_SSI
        )
    )
    jac[9] = (  # p_SII_SI
        d_gamma * (2 * p_SII_II - 3 * p_SII_SI)
        + d_beta * (
            2 * p_SIS_SI + 2 * p_SSI_SI + 2 * p_SIS_SI * p_I_given_ISS + 2 * p_SIS_SI * p_I_given_SSI - 4 * p_SII_SI
            - 4 * p_SII_SI * p_I_given_ISI
        )
    )
    jac[10] = (  # p_SII_IS
        d_gamma * (2 * p_SII_II - 3 * p_SII_IS)
        + d_beta * (
            2 * p_SIS_SI + 2 * p_SSI_IS + 2 * p_SIS_SI * p_I_given_ISS + 2 * p_SIS_SI * p_I_given_SSI - 4 * p_SII_IS
            - 4 * p_SII_IS * p_I_given_ISI
        )
    )
    jac[11] = (  # p_SII_II
        d_gamma * (p_III_II - 4 * p_SII_II)
        + d_beta * (
            2 * p_SII_IS + 2 * p_SII_SI + 3 * p_SSI_II + p_SIS_II * p_I_given_ISS + p_SIS_II * p_I_given_SSI
            + 2 * p_SII_IS * p_I_given_ISI + 2 * p_SII_SI * p_I_given_ISI + p_SIS_II - 2 * p_SII_II
            - 2 * p_SII_II * p_I_given_ISI
        )
    )
    jac[12] = (  # p_ISI_II
        d_gamma * (p_III_II - 4 * p_ISI_II)
        + d_beta * (4 * p_SSI_II + 4 * p_SSI_II * p_I_given_ISS + 4 * p_SSI_II * p_I_given_SSI - 4 * p_ISI_II)
    )
    jac[13] = d_beta * (4 * p_ISI_II + 8 * p_SII_II + 8 * p_SII_II * p_I_given_ISI) - 5 * d_gamma * p_III_II  # p_III_II
    return jac


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. BACKGROUND takes the rest."""
    rho_S, rho_I = _all_densities(STATES, BACKGROUND, densities)

    y = np.empty((14, *np.shape(rho_S)))
    y[0] = rho_S**5  # p_SSS_SS
    y[1] = rho_S**4 * rho_I  # p_SSS_SI
    y[2] = rho_I**2 * rho_S**3  # p_SSS_II
    y[3] = rho_I**2 * rho_S**3  # p_SSI_SI
    y[4] = rho_I**2 * rho_S**3  # p_SSI_IS
    y[5] = rho_I**3 * rho_S**2  # p_SSI_II
    y[6] = rho_S**4 * rho_I  # p_SIS_SS
    y[7] = rho_I**2 * rho_S**3  # p_SIS_SI
    y[8] = rho_I**3 * rho_S**2  # p_SIS_II
    y[9] = rho_I**3 * rho_S**2  # p_SII_SI
    y[10] = rho_I**3 * rho_S**2  # p_SII_IS
    y[11] = rho_I**4 * rho_S  # p_SII_II
    y[12] = rho_I**4 * rho_S  # p_ISI_II
    y[13] = rho_I**5  # p_III_II
    return y


def densities(y):
    """The density of each state, as a dict."""
    (
        p_SSS_SS, p_SSS_SI, p_SSS_II, p_SSI_SI, p_SSI_IS, p_SSI_II, p_SIS_SS, p_SIS_SI, p_SIS_II, p_SII_SI, p_SII_IS,
        p_SII_II, p_ISI_II, p_III_II,
    ) = np.asarray(y)
    return {
        "S": (
            p_ISI_II / 5 + 4 * p_SII_II / 5 + 4 * p_SII_IS / 5 + 4 * p_SII_SI / 5 + 4 * p_SIS_II / 5 + 4 * p_SIS_SS / 5
            + 6 * p_SSI_IS / 5 + 6 * p_SSI_SI / 5 + 6 * p_SSS_II / 5 + 8 * p_SSI_II / 5 + 12 * p_SIS_SI / 5
            + 16 * p_SSS_SI / 5 + p_SSS_SS
        ),
        "I": (
            p_SIS_SS / 5 + 4 * p_ISI_II / 5 + 4 * p_SSI_IS / 5 + 4 * p_SSI_SI / 5 + 4 * p_SSS_II / 5 + 4 * p_SSS_SI / 5
            + 6 * p_SII_IS / 5 + 6 * p_SII_SI / 5 + 6 * p_SIS_II / 5 + 8 * p_SIS_SI / 5 + 12 * p_SSI_II / 5
            + 16 * p_SII_II / 5 + p_III_II
        ),
    }


def fluxes(t, y, beta, gamma):
    """Each reaction's events for each site and unit of time, a row for each in the order of REACTIONS."""
    y = _batched(y, beta, gamma)
    (
        p_SSS_SS, p_SSS_SI, p_SSS_II, p_SSI_SI, p_SSI_IS, p_SSI_II, p_SIS_SS, p_SIS_SI, p_SIS_II, p_SII_SI, p_SII_IS,
        p_SII_II, p_ISI_II, p_III_II,
    ) = _nonnegative(y)

    p_ISI_Ix = p_ISI_II + p_SSI_II
    p_ISI_xx = 2 * p_SSI_II + p_ISI_II + p_SSS_II
    p_ISS_Ix = p_SSI_II + p_SSI_SI
    p_SSI_Ix = p_SSI_II + p_SSI_IS
    p_SSI_xx = p_SSI_II + p_SSI_IS + p_SSI_SI + p_SSS_SI
    p_SSS_Ix = p_SSS_II + p_SSS_SI
    p_SSS_xx = 2 * p_SSS_SI + p_SSS_II + p_SSS_SS
    p_I_given_ISI = _ratio(p_ISI_Ix, p_ISI_xx)
    p_I_given_ISS = _ratio(p_ISS_Ix, p_SSI_xx)
    p_I_given_SSI = _ratio(p_SSI_Ix, p_SSI_xx)
    p_I_given_SSS = _ratio(p_SSS_Ix, p_SSS_xx)

    flux = np.empty((2, *y.shape[1:]))
    flux[0] = (
        beta * (
            4 * p_ISI_II / 5 + 4 * p_SIS_II / 5 + 4 * p_SIS_SS / 5 + 4 * p_SSS_II / 5 + 8 * p_SII_II / 5
            + 8 * p_SII_IS / 5 + 8 * p_SII_SI / 5 + 8 * p_SSI_IS / 5 + 8 * p_SSI_SI / 5 + 8 * p_SSS_SI / 5
            + 16 * p_SIS_SI / 5 + 16 * p_SSI_II / 5 + 4 * p_SIS_II * p_I_given_ISS / 5
            + 4 * p_SIS_SS * p_I_given_ISS / 5 + 4 * p_SSI_II * p_I_given_ISS / 5 + 4 * p_SSI_IS * p_I_given_ISS / 5
            + 4 * p_SSI_SI * p_I_given_ISS / 5 + 4 * p_SSS_SI * p_I_given_ISS / 5 + 4 * p_SIS_II * p_I_given_SSI / 5
            + 4 * p_SIS_SS * p_I_given_SSI / 5 + 4 * p_SSI_II * p_I_given_SSI / 5 + 4 * p_SSI_IS * p_I_given_SSI / 5
            + 4 * p_SSI_SI * p_I_given_SSI / 5 + 4 * p_SSS_SI * p_I_given_SSI / 5 + 8 * p_SII_II * p_I_given_ISI / 5
            + 8 * p_SII_IS * p_I_given_ISI / 5 + 8 * p_SII_SI * p_I_given_ISI / 5 + 8 * p_SIS_SI * p_I_given_ISI / 5
            + 8 * p_SIS_SI * p_I_given_ISS / 5 + 8 * p_SIS_SI * p_I_given_SSI / 5 + 8 * p_SSS_II * p_I_given_SSS / 5
            + 8 * p_SSS_SS * p_I_given_SSS / 5 + 16 * p_SSS_SI * p_I_given_SSS / 5
        )
    )
    flux[1] = (
        gamma * (
            p_SIS_SS / 5 + 4 * p_ISI_II / 5 + 4 * p_SSI_IS / 5 + 4 * p_SSI_SI / 5 + 4 * p_SSS_II / 5 + 4 * p_SSS_SI / 5
            + 6 * p_SII_IS / 5 + 6 * p_SII_SI / 5 + 6 * p_SIS_II / 5 + 8 * p_SIS_SI / 5 + 12 * p_SSI_II / 5
            + 16 * p_SII_II / 5 + p_III_II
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
