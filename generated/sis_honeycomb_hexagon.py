"""sis on the honeycomb lattice, closure cluster:hexagon: 13 equations.

Made by closuregen (entry sis_honeycomb_hexagon, checksum 5a2ecc38b436); to change it, derive it again:

    closuregen derive sis --graph honeycomb --closure cluster:hexagon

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

    p_SSS_SSS  6 S; 1 configuration of this class
    p_SSS_SSI  5 S, 1 I; 6 configurations of this class
    p_SSS_SII  4 S, 2 I; 6 configurations of this class
    p_SSS_ISI  4 S, 2 I; 6 configurations of this class
    p_SSS_III  3 S, 3 I; 6 configurations of this class
    p_SSI_ISS  4 S, 2 I; 3 configurations of this class
    p_SSI_ISI  3 S, 3 I; 12 configurations of this class
    p_SSI_III  2 S, 4 I; 6 configurations of this class
    p_SIS_ISI  3 S, 3 I; 2 configurations of this class
    p_SIS_III  2 S, 4 I; 6 configurations of this class
    p_SII_IIS  2 S, 4 I; 3 configurations of this class
    p_SII_III  1 S, 5 I; 6 configurations of this class
    p_III_III  6 I; 1 configuration of this class
"""

import numpy as np

FORMAT = 3
MODEL = "sis"
GRAPH = "honeycomb"
CLOSURE = "cluster:hexagon"
STATES = ("S", "I")
VARIABLES = (
    "p_SSS_SSS", "p_SSS_SSI", "p_SSS_SII", "p_SSS_ISI", "p_SSS_III", "p_SSI_ISS", "p_SSI_ISI", "p_SSI_III", "p_SIS_ISI",
    "p_SIS_III", "p_SII_IIS", "p_SII_III", "p_III_III",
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
        p_SSS_SSS, p_SSS_SSI, p_SSS_SII, p_SSS_ISI, p_SSS_III, p_SSI_ISS, p_SSI_ISI, p_SSI_III, p_SIS_ISI, p_SIS_III,
        p_SII_IIS, p_SII_III, p_III_III,
    ) = _nonnegative(y)

    p_ISI_xxx = 2 * p_SIS_III + 2 * p_SSI_ISI + p_SII_III + p_SII_IIS + p_SIS_ISI + p_SSS_ISI
    p_SIx_xxx = (
        2 * p_SIS_III + 2 * p_SSS_ISI + 4 * p_SSI_ISI + p_SII_III + p_SII_IIS + p_SIS_ISI + p_SSI_III + p_SSI_ISS
        + p_SSS_III + p_SSS_SII + p_SSS_SSI
    )
    p_SSI_xxx = 2 * p_SSI_ISI + p_SSI_III + p_SSI_ISS + p_SSS_III + p_SSS_ISI + p_SSS_SII + p_SSS_SSI
    p_SSx_xxx = (
        2 * p_SSI_ISI + 2 * p_SSS_III + 2 * p_SSS_ISI + 3 * p_SSS_SII + 4 * p_SSS_SSI + p_SSI_III + p_SSI_ISS
        + p_SSS_SSS
    )
    p_I_given_IS = _ratio(p_ISI_xxx, p_SIx_xxx)
    p_I_given_SS = _ratio(p_SSI_xxx, p_SSx_xxx)

    dy = np.empty(y.shape)
    dy[0] = 6 * gamma * p_SSS_SSI - 6 * beta * p_SSS_SSS * p_I_given_SS  # p_SSS_SSS
    dy[1] = (  # p_SSS_SSI
        beta * (
            p_SSS_SSS * p_I_given_SS - 2 * p_SSS_SSI - 3 * p_SSS_SSI * p_I_given_SS
            - 2 * p_SSS_SSI * (p_I_given_IS / 2 + p_I_given_SS / 2)
        )
        + gamma * (2 * p_SSS_ISI + 2 * p_SSS_SII + p_SSI_ISS - p_SSS_SSI)
    )
    dy[2] = (  # p_SSS_SII
        beta * (
            2 * p_SSS_SSI
            + 2 * p_SSS_SSI * (p_I_given_IS / 2 + p_I_given_SS / 2)
            - 2 * p_SSS_SII
            - 2 * p_SSS_SII * (p_I_given_IS / 2 + p_I_given_SS / 2)
            - 2 * p_SSS_SII * p_I_given_SS
        )
        + gamma * (2 * p_SSI_ISI + 2 * p_SSS_III - 2 * p_SSS_SII)
    )
    dy[3] = (  # p_SSS_ISI
        beta * (
            2 * p_SSS_SSI * p_I_given_SS - 4 * p_SSS_ISI - p_SSS_ISI * p_I_given_IS - p_SSS_ISI * p_I_given_SS
            - 2 * p_SSS_ISI * (p_I_given_IS / 2 + p_I_given_SS / 2)
        )
        + gamma * (2 * p_SSI_ISI + p_SIS_ISI + p_SSS_III - 2 * p_SSS_ISI)
    )
    dy[4] = (  # p_SSS_III
        beta * (
            2 * p_SSS_ISI + 2 * p_SSS_SII + p_SSS_ISI * p_I_given_IS
            + 2 * p_SSS_SII * (p_I_given_IS / 2 + p_I_given_SS / 2)
            - 2 * p_SSS_III - p_SSS_III * p_I_given_SS
            - 2 * p_SSS_III * (p_I_given_IS / 2 + p_I_given_SS / 2)
        )
        + gamma * (2 * p_SSI_III + p_SIS_III - 3 * p_SSS_III)
    )
    dy[5] = (  # p_SSI_ISS
        beta * (2 * p_SSS_SSI * p_I_given_SS - 4 * p_SSI_ISS - 4 * p_SSI_ISS * (p_I_given_IS / 2 + p_I_given_SS / 2))
        + gamma * (4 * p_SSI_ISI - 2 * p_SSI_ISS)
    )
    dy[6] = (  # p_SSI_ISI
        beta * (
            p_SSI_ISS * (p_I_given_IS / 2 + p_I_given_SS / 2)
            + p_SSS_ISI * (p_I_given_IS / 2 + p_I_given_SS / 2)
            + p_SSS_SII * p_I_given_SS + p_SSI_ISS + p_SSS_ISI - 4 * p_SSI_ISI - p_SSI_ISI * p_I_given_IS
            - 2 * p_SSI_ISI * (p_I_given_IS / 2 + p_I_given_SS / 2)
        )
        + gamma * (p_SII_IIS + p_SIS_III + p_SSI_III - 3 * p_SSI_ISI)
    )
    dy[7] = (  # p_SSI_III
        beta * (
            2 * p_SSS_III + 4 * p_SSI_ISI
            + 2 * p_SSS_III * (p_I_given_IS / 2 + p_I_given_SS / 2)
            + 2 * p_SSI_ISI * p_I_given_IS - 2 * p_SSI_III
            - 2 * p_SSI_III * (p_I_given_IS / 2 + p_I_given_SS / 2)
        )
        + gamma * (2 * p_SII_III - 4 * p_SSI_III)
    )
    dy[8] = (  # p_SIS_ISI
        beta * (3 * p_SSS_ISI * p_I_given_SS - 6 * p_SIS_ISI - 3 * p_SIS_ISI * p_I_given_IS)
        + gamma * (3 * p_SIS_III - 3 * p_SIS_ISI)
    )
    dy[9] = (  # p_SIS_III
        beta * (
            2 * p_SIS_ISI + 2 * p_SSI_ISI + p_SIS_ISI * p_I_given_IS + p_SSS_III * p_I_given_SS
            + 2 * p_SSI_ISI * (p_I_given_IS / 2 + p_I_given_SS / 2)
            - 4 * p_SIS_III - 2 * p_SIS_III * p_I_given_IS
        )
        + gamma * (2 * p_SII_III - 4 * p_SIS_III)
    )
    dy[10] = (  # p_SII_IIS
        beta * (
            4 * p_SSI_ISI
            + 4 * p_SSI_ISI * (p_I_given_IS / 2 + p_I_given_SS / 2)
            - 4 * p_SII_IIS - 2 * p_SII_IIS * p_I_given_IS
        )
        + gamma * (2 * p_SII_III - 4 * p_SII_IIS)
    )
    dy[11] = (  # p_SII_III
        beta * (
            2 * p_SII_IIS + 2 * p_SSI_III + 4 * p_SIS_III + p_SII_IIS * p_I_given_IS
            + 2 * p_SSI_III * (p_I_given_IS / 2 + p_I_given_SS / 2)
            + 2 * p_SIS_III * p_I_given_IS - 2 * p_SII_III - p_SII_III * p_I_given_IS
        )
        + gamma * (p_III_III - 5 * p_SII_III)
    )
    dy[12] = beta * (12 * p_SII_III + 6 * p_SII_III * p_I_given_IS) - 6 * gamma * p_III_III  # p_III_III
    return dy


def jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by y[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma)
    (
        p_SSS_SSS, p_SSS_SSI, p_SSS_SII, p_SSS_ISI, p_SSS_III, p_SSI_ISS, p_SSI_ISI, p_SSI_III, p_SIS_ISI, p_SIS_III,
        p_SII_IIS, p_SII_III, p_III_III,
    ) = _nonnegative(y)
    (
        d_p_SSS_SSS, d_p_SSS_SSI, d_p_SSS_SII, d_p_SSS_ISI, d_p_SSS_III, d_p_SSI_ISS, d_p_SSI_ISI, d_p_SSI_III,
        d_p_SIS_ISI, d_p_SIS_III, d_p_SII_IIS, d_p_SII_III, d_p_III_III,
    ) = _basis(len(y), y) * (y >= 0)

    p_ISI_xxx = 2 * p_SIS_III + 2 * p_SSI_ISI + p_SII_III + p_SII_IIS + p_SIS_ISI + p_SSS_ISI
    p_SIx_xxx = (
        2 * p_SIS_III + 2 * p_SSS_ISI + 4 * p_SSI_ISI + p_SII_III + p_SII_IIS + p_SIS_ISI + p_SSI_III + p_SSI_ISS
        + p_SSS_III + p_SSS_SII + p_SSS_SSI
    )
    p_SSI_xxx = 2 * p_SSI_ISI + p_SSI_III + p_SSI_ISS + p_SSS_III + p_SSS_ISI + p_SSS_SII + p_SSS_SSI
    p_SSx_xxx = (
        2 * p_SSI_ISI + 2 * p_SSS_III + 2 * p_SSS_ISI + 3 * p_SSS_SII + 4 * p_SSS_SSI + p_SSI_III + p_SSI_ISS
        + p_SSS_SSS
    )
    d_p_ISI_xxx = 2 * d_p_SIS_III + 2 * d_p_SSI_ISI + d_p_SII_III + d_p_SII_IIS + d_p_SIS_ISI + d_p_SSS_ISI
    d_p_SIx_xxx = (
        2 * d_p_SIS_III + 2 * d_p_SSS_ISI + 4 * d_p_SSI_ISI + d_p_SII_III + d_p_SII_IIS + d_p_SIS_ISI + d_p_SSI_III
        + d_p_SSI_ISS + d_p_SSS_III + d_p_SSS_SII + d_p_SSS_SSI
    )
    d_p_SSI_xxx = 2 * d_p_SSI_ISI + d_p_SSI_III + d_p_SSI_ISS + d_p_SSS_III + d_p_SSS_ISI + d_p_SSS_SII + d_p_SSS_SSI
    d_p_SSx_xxx = (
        2 * d_p_SSI_ISI + 2 * d_p_SSS_III + 2 * d_p_SSS_ISI + 3 * d_p_SSS_SII + 4 * d_p_SSS_SSI + d_p_SSI_III
        + d_p_SSI_ISS + d_p_SSS_SSS
    )
    p_I_given_IS = _ratio(p_ISI_xxx, p_SIx_xxx)
    p_I_given_SS = _ratio(p_SSI_xxx, p_SSx_xxx)
    d_p_I_given_IS = _ratio(d_p_ISI_xxx - d_p_SIx_xxx * p_I_given_IS, p_SIx_xxx)
    d_p_I_given_SS = _ratio(d_p_SSI_xxx - d_p_SSx_xxx * p_I_given_SS, p_SSx_xxx)

    jac = np.empty((len(y), len(y), *y.shape[1:]))
    jac[0] = 6 * gamma * d_p_SSS_SSI - 6 * beta * (p_SSS_SSS * d_p_I_given_SS + d_p_SSS_SSS * p_I_given_SS)  # p_SSS_SSS
    jac[1] = (  # p_SSS_SSI
        beta * (
            p_SSS_SSS * d_p_I_given_SS + d_p_SSS_SSS * p_I_given_SS - 2 * d_p_SSS_SSI - 3 * p_SSS_SSI * d_p_I_given_SS
            - 3 * d_p_SSS_SSI * p_I_given_SS
            - 2 * p_SSS_SSI * (d_p_I_given_IS / 2 + d_p_I_given_SS / 2)
            - 2 * d_p_SSS_SSI * (p_I_given_IS / 2 + p_I_given_SS / 2)
        )
        + gamma * (2 * d_p_SSS_ISI + 2 * d_p_SSS_SII + d_p_SSI_ISS - d_p_SSS_SSI)
    )
    jac[2] = (  # p_SSS_SII
        beta * (
            2 * d_p_SSS_SSI
            + 2 * p_SSS_SSI * (d_p_I_given_IS / 2 + d_p_I_given_SS / 2)
            + 2 * d_p_SSS_SSI * (p_I_given_IS / 2 + p_I_given_SS / 2)
            - 2 * d_p_SSS_SII
            - 2 * p_SSS_SII * (d_p_I_given_IS / 2 + d_p_I_given_SS / 2)
            - 2 * d_p_SSS_SII * (p_I_given_IS / 2 + p_I_given_SS / 2)
            - 2 * p_SSS_SII * d_p_I_given_SS - 2 * d_p_SSS_SII * p_I_given_SS
        )
        + gamma * (2 * d_p_SSI_ISI + 2 * d_p_SSS_III - 2 * d_p_SSS_SII)
    )
    jac[3] = (  # p_SSS_ISI
        beta * (
            2 * p_SSS_SSI * d_p_I_given_SS + 2 * d_p_SSS_SSI * p_I_given_SS - 4 * d_p_SSS_ISI
            - p_SSS_ISI * d_p_I_given_IS - p_SSS_ISI * d_p_I_given_SS - d_p_SSS_ISI * p_I_given_IS
            - d_p_SSS_ISI * p_I_given_SS
            - 2 * p_SSS_ISI * (d_p_I_given_IS / 2 + d_p_I_given_SS / 2)
            - 2 * d_p_SSS_ISI * (p_I_given_IS / 2 + p_I_given_SS / 2)
        )
        + gamma * (2 * d_p_SSI_ISI + d_p_SIS_ISI + d_p_SSS_III - 2 * d_p_SSS_ISI)
    )
    jac[4] = (  # p_SSS_III
        beta * (
            2 * d_p_SSS_ISI + 2 * d_p_SSS_SII + p_SSS_ISI * d_p_I_given_IS + d_p_SSS_ISI * p_I_given_IS
            + 2 * p_SSS_SII * (d_p_I_given_IS / 2 + d_p_I_given_SS / 2)
            + 2 * d_p_SSS_SII * (p_I_given_IS / 2 + p_I_given_SS / 2)
            - 2 * d_p_SSS_III - p_SSS_III * d_p_I_given_SS - d_p_SSS_III * p_I_given_SS
            - 2 * p_SSS_III * (d_p_I_given_IS / 2 + d_p_I_given_SS / 2)
            - 2 * d_p_SSS_III * (p_I_given_IS / 2 + p_I_given_SS / 2)
        )
        + gamma * (2 * d_p_SSI_III + d_p_SIS_III - 3 * d_p_SSS_III)
    )
    jac[5] = (  # p_SSI_ISS
        beta * (
            2 * p_SSS_SSI * d_p_I_given_SS + 2 * d_p_SSS_SSI * p_I_given_SS - 4 * d_p_SSI_ISS
            - 4 * p_SSI_ISS * (d_p_I_given_IS / 2 + d_p_I_given_SS / 2)
            - 4 * d_p_SSI_ISS * (p_I_given_IS / 2 + p_I_given_SS / 2)
        )
        + gamma * (4 * d_p_SSI_ISI - 2 * d_p_SSI_ISS)
    )
    jac[6] = (  # p_SSI_ISI
        beta * (
            p_SSI_ISS * (d_p_I_given_IS / 2 + d_p_I_given_SS / 2)
            + p_SSS_ISI * (d_p_I_given_IS / 2 + d_p_I_given_SS / 2)
            + d_p_SSI_ISS * (p_I_given_IS / 2 + p_I_given_SS / 2)
            + d_p_SSS_ISI * (p_I_given_IS / 2 + p_I_given_SS / 2)
            + p_SSS_SII * d_p_I_given_SS + d_p_SSS_SII * p_I_given_SS + d_p_SSI_ISS + d_p_SSS_ISI - 4 * d_p_SSI_ISI
            - p_SSI_ISI * d_p_I_given_IS - d_p_SSI_ISI * p_I_given_IS
            - 2 * p_SSI_ISI * (d_p_I_given_IS / 2 + d_p_I_given_SS / 2)
            - 2 * d_p_SSI_ISI * (p_I_given_IS / 2 + p_I_given_SS / 2)
        )
        + gamma * (d_p_SII_IIS + d_p_SIS_III + d_p_SSI_III - 3 * d_p_SSI_ISI)
    )
    jac[7] = (  # p_SSI_III
        beta * (
            2 * d_p_SSS_III + 4 * d_p_SSI_ISI
            + 2 * p_SSS_III * (d_p_I_given_IS / 2 + d_p_I_given_SS / 2)
            + 2 * d_p_SSS_III * (p_I_given_IS / 2 + p_I_given_SS / 2)
            + 2 * p_SSI_ISI * d_p_I_given_IS + 2 * d_p_SSI_ISI * p_I_given_IS - 2 * d_p_SSI_III
            - 2 * p_SSI_III * (d_p_I_given_IS / 2 + d_p_I_given_SS / 2)
            - 2 * d_p_SSI_III * (p_I_given_IS / 2 + p_I_given_SS / 2)
        )
        + gamma * (2 * d_p_SII_III - 4 * d_p_SSI_III)
    )
    jac[8] = (  # p_SIS_ISI
        beta * (
            3 * p_SSS_ISI * d_p_I_given_SS + 3 * d_p_SSS_ISI * p_I_given_SS - 6 * d_p_SIS_ISI
            - 3 * p_SIS_ISI * d_p_I_given_IS - 3 * d_p_SIS_ISI * p_I_given_IS
        )
        + gamma * (3 * d_p_SIS_III - 3 * d_p_SIS_ISI)
    )
    jac[9] = (  # p_SIS_III
        beta * (
            2 * d_p_SIS_ISI + 2 * d_p_SSI_ISI + p_SIS_ISI * d_p_I_given_IS + p_SSS_III * d_p_I_given_SS
            + d_p_SIS_ISI * p_I_given_IS + d_p_SSS_III * p_I_given_SS
            + 2 * p_SSI_ISI * (d_p_I_given_IS / 2 + d_p_I_given_SS / 2)
            + 2 * d_p_SSI_ISI * (p_I_given_IS / 2 + p_I_given_SS / 2)
            - 4 * d_p_SIS_III - 2 * p_SIS_III * d_p_I_given_IS - 2 * d_p_SIS_III * p_I_given_IS
        )
        + gamma * (2 * d_p_SII_III - 4 * d_p_SIS_III)
    )
    jac[10] = (  # p_SII_IIS
        beta * (
            4 * d_p_SSI_ISI
            + 4 * p_SSI_ISI * (d_p_I_given_IS / 2 + d_p_I_given_SS / 2)
            + 4 * d_p_SSI_ISI * (p_I_given_IS / 2 + p_I_given_SS / 2)
            - 4 * d_p_SII_IIS - 2 * p_SII_IIS * d_p_I_given_IS - 2 * d_p_SII_IIS * p_I_given_IS
        )
        + gamma * (2 * d_p_SII_III - 4 * d_p_SII_IIS)
    )
    jac[11] = (  # p_SII_III
        beta * (
            2 * d_p_SII_IIS + 2 * d_p_SSI_III + 4 * d_p_SIS_III + p_SII_IIS * d_p_I_given_IS
            + d_p_SII_IIS * p_I_given_IS
            + 2 * p_SSI_III * (d_p_I_given_IS / 2 + d_p_I_given_SS / 2)
            + 2 * d_p_SSI_III * (p_I_given_IS / 2 + p_I_given_SS / 2)
            + 2 * p_SIS_III * d_p_I_given_IS + 2 * d_p_SIS_III * p_I_given_IS - 2 * d_p_SII_III
            - p_SII_III * d_p_I_given_IS - d_p_SII_III * p_I_given_IS
        )
        + gamma * (d_p_III_III - 5 * d_p_SII_III)
    )
    jac[12] = (  # p_III_III
        beta * (12 * d_p_SII_III + 6 * p_SII_III * d_p_I_given_IS + 6 * d_p_SII_III * p_I_given_IS)
        - 6 * gamma * d_p_III_III
    )
    return jac


def parameter_jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by PARAMETERS[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma)
    (
        p_SSS_SSS, p_SSS_SSI, p_SSS_SII, p_SSS_ISI, p_SSS_III, p_SSI_ISS, p_SSI_ISI, p_SSI_III, p_SIS_ISI, p_SIS_III,
        p_SII_IIS, p_SII_III, p_III_III,
    ) = _nonnegative(y)
    d_beta, d_gamma = _basis(2, y)

    p_ISI_xxx = 2 * p_SIS_III + 2 * p_SSI_ISI + p_SII_III + p_SII_IIS + p_SIS_ISI + p_SSS_ISI
    p_SIx_xxx = (
        2 * p_SIS_III + 2 * p_SSS_ISI + 4 * p_SSI_ISI + p_SII_III + p_SII_IIS + p_SIS_ISI + p_SSI_III + p_SSI_ISS
        + p_SSS_III + p_SSS_SII + p_SSS_SSI
    )
    p_SSI_xxx = 2 * p_SSI_ISI + p_SSI_III + p_SSI_ISS + p_SSS_III + p_SSS_ISI + p_SSS_SII + p_SSS_SSI
    p_SSx_xxx = (
        2 * p_SSI_ISI + 2 * p_SSS_III + 2 * p_SSS_ISI + 3 * p_SSS_SII + 4 * p_SSS_SSI + p_SSI_III + p_SSI_ISS
        + p_SSS_SSS
    )
    p_I_given_IS = _ratio(p_ISI_xxx, p_SIx_xxx)
    p_I_given_SS = _ratio(p_SSI_xxx, p_SSx_xxx)

    jac = np.empty((len(y), 2, *y.shape[1:]))
    jac[0] = 6 * d_gamma * p_SSS_SSI - 6 * d_beta * p_SSS_SSS * p_I_given_SS  # p_SSS_SSS
    jac[1] = (  # p_SSS_SSI
        d_gamma * (2 * p_SSS_ISI + 2 * p_SSS_SII + p_SSI_ISS - p_SSS_SSI)
        + d_beta * (
            p_SSS_SSS * p_I_given_SS - 2 * p_SSS_SSI - 3 * p_SSS_SSI * p_I_given_SS
            - 2 * p_SSS_SSI * (p_I_given_IS / 2 + p_I_given_SS / 2)
        )
    )
    jac[2] = (  # p_SSS_SII
        d_gamma * (2 * p_SSI_ISI + 2 * p_SSS_III - 2 * p_SSS_SII)
        + d_beta * (
            2 * p_SSS_SSI
            + 2 * p_SSS_SSI * (p_I_given_IS / 2 + p_I_given_SS / 2)
            - 2 * p_SSS_SII
            - 2 * p_SSS_SII * (p_I_given_IS / 2 + p_I_given_SS / 2)
            - 2 * p_SSS_SII * p_I_given_SS
        )
    )
    jac[3] = (  # p_SSS_ISI
        d_gamma * (2 * p_SSI_ISI + p_SIS_ISI + p_SSS_III - 2 * p_SSS_ISI)
        + d_beta * (
            2 * p_SSS_SSI * p_I_given_SS - 4 * p_SSS_ISI - p_SSS_ISI * p_I_given_IS - p_SSS_ISI * p_I_given_SS
            - 2 * p_SSS_ISI * (p_I_given_IS / 2 + p_I_given_SS / 2)
        )
    )
    jac[4] = (  # p_SSS_III
        d_gamma * (2 * p_SSI_III + p_SIS_III - 3 * p_SSS_III)
        + d_beta * (
            2 * p_SSS_ISI + 2 * p_SSS_SII + p_SSS_ISI * p_I_given_IS
            + 2 * p_SSS_SII * (p_I_given_IS / 2 + p_I_given_SS / 2)
            - 2 * p_SSS_III - p_SSS_III * p_I_given_SS
            - 2 * p_SSS_III * (p_I_given_IS / 2 + p_I_given_SS / 2)
        )
    )
    jac[5] = (  # p_SSI_ISS
        d_gamma * (4 * p_SSI_ISI - 2 * p_SSI_ISS)
        + d_beta * (
            2 * p_SSS_SSI * p_I_given_SS - 4 * p_SSI_ISS
            - 4 * p_SSI_ISS * (p_I_given_IS / 2 + p_I_given_SS / 2)
        )
    )
    jac[6] = (  # p_SSI_ISI
        d_gamma * (p_SII_IIS + p_SIS_III + p_SSI_III - 3 * p_SSI_ISI)
        + d_beta * (
            p_SSI_ISS * (p_I_given_IS / 2 + p_I_given_SS / 2)
            + p_SSS_ISI * (p_I_given_IS / 2 + p_I_given_SS / 2)
            + p_SSS_SII * p_I_given_SS + p_SSI_ISS + p_SSS_ISI - 4 * p_SSI_ISI - p_SSI_ISI * p_I_given_IS
            - 2 * p_SSI_ISI * (p_I_given_IS / 2 + p_I_given_SS / 2)
        )
    )
    jac[7] = (  # p_SSI_III
        d_gamma * (2 * p_SII_III - 4 * p_SSI_III)
        + d_beta * (
            2 * p_SSS_III + 4 * p_SSI_ISI
            + 2 * p_SSS_III * (p_I_given_IS / 2 + p_I_given_SS / 2)
            + 2 * p_SSI_ISI * p_I_given_IS - 2 * p_SSI_III
            - 2 * p_SSI_III * (p_I_given_IS / 2 + p_I_given_SS / 2)
        )
    )
    jac[8] = (  # p_SIS_ISI
        d_gamma * (3 * p_SIS_III - 3 * p_SIS_ISI)
        + d_beta * (3 * p_SSS_ISI * p_I_given_SS - 6 * p_SIS_ISI - 3 * p_SIS_ISI * p_I_given_IS)
    )
    jac[9] = (  # p_SIS_III
        d_gamma * (2 * p_SII_III - 4 * p_SIS_III)
        + d_beta * (
            2 * p_SIS_ISI + 2 * p_SSI_ISI + p_SIS_ISI * p_I_given_IS + p_SSS_III * p_I_given_SS
            + 2 * p_SSI_ISI * (p_I_given_IS / 2 + p_I_given_SS / 2)
            - 4 * p_SIS_III - 2 * p_SIS_III * p_I_given_IS
        )
    )
    jac[10] = (  # p_SII_IIS
        d_gamma * (2 * p_SII_III - 4 * p_SII_IIS)
        + d_beta * (
            4 * p_SSI_ISI
            + 4 * p_SSI_ISI * (p_I_given_IS / 2 + p_I_given_SS / 2)
            - 4 * p_SII_IIS - 2 * p_SII_IIS * p_I_given_IS
        )
    )
    jac[11] = (  # p_SII_III
        d_gamma * (p_III_III - 5 * p_SII_III)
        + d_beta * (
            2 * p_SII_IIS + 2 * p_SSI_III + 4 * p_SIS_III + p_SII_IIS * p_I_given_IS
            + 2 * p_SSI_III * (p_I_given_IS / 2 + p_I_given_SS / 2)
            + 2 * p_SIS_III * p_I_given_IS - 2 * p_SII_III - p_SII_III * p_I_given_IS
        )
    )
    jac[12] = d_beta * (12 * p_SII_III + 6 * p_SII_III * p_I_given_IS) - 6 * d_gamma * p_III_III  # p_III_III
    return jac


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. BACKGROUND takes the rest."""
    rho_S, rho_I = _all_densities(STATES, BACKGROUND, densities)

    y = np.empty((13, *np.shape(rho_S)))
    y[0] = rho_S**6  # p_SSS_SSS
    y[1] = rho_S**5 * rho_I  # p_SSS_SSI
    y[2] = rho_I**2 * rho_S**4  # p_SSS_SII
    y[3] = rho_I**2 * rho_S**4  # p_SSS_ISI
    y[4] = rho_I**3 * rho_S**3  # p_SSS_III
    y[5] = rho_I**2 * rho_S**4  # p_SSI_ISS
    y[6] = rho_I**3 * rho_S**3  # p_SSI_ISI
    y[7] = rho_I**4 * rho_S**2  # p_SSI_III
    y[8] = rho_I**3 * rho_S**3  # p_SIS_ISI
    y[9] = rho_I**4 * rho_S**2  # p_SIS_III
    y[10] = rho_I**4 * rho_S**2  # p_SII_IIS
    y[11] = rho_I**5 * rho_S  # p_SII_III
    y[12] = rho_I**6  # p_III_III
    return y


def densities(y):
    """The density of each state, as a dict."""
    (
        p_SSS_SSS, p_SSS_SSI, p_SSS_SII, p_SSS_ISI, p_SSS_III, p_SSI_ISS, p_SSI_ISI, p_SSI_III, p_SIS_ISI, p_SIS_III,
        p_SII_IIS, p_SII_III, p_III_III,
    ) = np.asarray(y)
    return {
        "S": (
            2 * p_SIS_III + 2 * p_SSI_III + 2 * p_SSI_ISS + 3 * p_SSS_III + 4 * p_SSS_ISI + 4 * p_SSS_SII
            + 5 * p_SSS_SSI + 6 * p_SSI_ISI + p_SII_III + p_SII_IIS + p_SIS_ISI + p_SSS_SSS
        ),
        "I": (
            2 * p_SII_IIS + 2 * p_SSS_ISI + 2 * p_SSS_SII + 3 * p_SSS_III + 4 * p_SIS_III + 4 * p_SSI_III
            + 5 * p_SII_III + 6 * p_SSI_ISI + p_III_III + p_SIS_ISI + p_SSI_ISS + p_SSS_SSI
        ),
    }


def fluxes(t, y, beta, gamma):
    """Each reaction's events for each site and unit of time, a row for each in the order of REACTIONS."""
    y = _batched(y, beta, gamma)
    (
        p_SSS_SSS, p_SSS_SSI, p_SSS_SII, p_SSS_ISI, p_SSS_III, p_SSI_ISS, p_SSI_ISI, p_SSI_III, p_SIS_ISI, p_SIS_III,
        p_SII_IIS, p_SII_III, p_III_III,
    ) = _nonnegative(y)

    p_ISI_xxx = 2 * p_SIS_III + 2 * p_SSI_ISI + p_SII_III + p_SII_IIS + p_SIS_ISI + p_SSS_ISI
    p_SIx_xxx = (
        2 * p_SIS_III + 2 * p_SSS_ISI + 4 * p_SSI_ISI + p_SII_III + p_SII_IIS + p_SIS_ISI + p_SSI_III + p_SSI_ISS
        + p_SSS_III + p_SSS_SII + p_SSS_SSI
    )
    p_SSI_xxx = 2 * p_SSI_ISI + p_SSI_III + p_SSI_ISS + p_SSS_III + p_SSS_ISI + p_SSS_SII + p_SSS_SSI
    p_SSx_xxx = (
        2 * p_SSI_ISI + 2 * p_SSS_III + 2 * p_SSS_ISI + 3 * p_SSS_SII + 4 * p_SSS_SSI + p_SSI_III + p_SSI_ISS
        + p_SSS_SSS
    )
    p_I_given_IS = _ratio(p_ISI_xxx, p_SIx_xxx)
    p_I_given_SS = _ratio(p_SSI_xxx, p_SSx_xxx)

    flux = np.empty((2, *y.shape[1:]))
    flux[0] = (
        beta * (
            2 * p_SII_III + 2 * p_SII_IIS + 2 * p_SIS_ISI + 2 * p_SSI_III + 2 * p_SSI_ISS + 2 * p_SSS_III
            + 2 * p_SSS_SII + 2 * p_SSS_SSI + 4 * p_SIS_III + 4 * p_SSS_ISI + 8 * p_SSI_ISI + p_SII_III * p_I_given_IS
            + p_SII_IIS * p_I_given_IS + p_SIS_ISI * p_I_given_IS + p_SSS_ISI * p_I_given_IS + p_SSS_III * p_I_given_SS
            + p_SSS_ISI * p_I_given_SS + p_SSS_SSS * p_I_given_SS
            + 2 * p_SSI_III * (p_I_given_IS / 2 + p_I_given_SS / 2)
            + 2 * p_SSI_ISS * (p_I_given_IS / 2 + p_I_given_SS / 2)
            + 2 * p_SSS_III * (p_I_given_IS / 2 + p_I_given_SS / 2)
            + 2 * p_SSS_ISI * (p_I_given_IS / 2 + p_I_given_SS / 2)
            + 2 * p_SSS_SII * (p_I_given_IS / 2 + p_I_given_SS / 2)
            + 2 * p_SSS_SSI * (p_I_given_IS / 2 + p_I_given_SS / 2)
            + 2 * p_SIS_III * p_I_given_IS + 2 * p_SSI_ISI * p_I_given_IS + 2 * p_SSS_SII * p_I_given_SS
            + 3 * p_SSS_SSI * p_I_given_SS
            + 4 * p_SSI_ISI * (p_I_given_IS / 2 + p_I_given_SS / 2)
        )
    )
    flux[1] = (
        gamma * (
            2 * p_SII_IIS + 2 * p_SSS_ISI + 2 * p_SSS_SII + 3 * p_SSS_III + 4 * p_SIS_III + 4 * p_SSI_III
            + 5 * p_SII_III + 6 * p_SSI_ISI + p_III_III + p_SIS_ISI + p_SSI_ISS + p_SSS_SSI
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
