"""sis on the square lattice, closure cluster:2x3: 24 equations.

Made by closuregen (entry sis_square_2x3, checksum 2a1791eb7ef9); to change it, derive it again:

    closuregen derive sis --graph square --closure cluster:2x3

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
    p_SSS_SSI  5 S, 1 I; 4 configurations of this class
    p_SSS_SIS  5 S, 1 I; 2 configurations of this class
    p_SSS_SII  4 S, 2 I; 4 configurations of this class
    p_SSS_ISI  4 S, 2 I; 2 configurations of this class
    p_SSS_III  3 S, 3 I; 2 configurations of this class
    p_SSI_SSI  4 S, 2 I; 2 configurations of this class
    p_SSI_SIS  4 S, 2 I; 4 configurations of this class
    p_SSI_SII  3 S, 3 I; 4 configurations of this class
    p_SSI_ISS  4 S, 2 I; 2 configurations of this class
    p_SSI_ISI  3 S, 3 I; 4 configurations of this class
    p_SSI_IIS  3 S, 3 I; 4 configurations of this class
    p_SSI_III  2 S, 4 I; 4 configurations of this class
    p_SIS_SIS  4 S, 2 I; 1 configuration of this class
    p_SIS_SII  3 S, 3 I; 4 configurations of this class
    p_SIS_ISI  3 S, 3 I; 2 configurations of this class
    p_SIS_III  2 S, 4 I; 2 configurations of this class
    p_SII_SII  2 S, 4 I; 2 configurations of this class
    p_SII_ISI  2 S, 4 I; 4 configurations of this class
    p_SII_IIS  2 S, 4 I; 2 configurations of this class
    p_SII_III  1 S, 5 I; 4 configurations of this class
    p_ISI_ISI  2 S, 4 I; 1 configuration of this class
    p_ISI_III  1 S, 5 I; 2 configurations of this class
    p_III_III  6 I; 1 configuration of this class
"""

import numpy as np

FORMAT = 3
MODEL = "sis"
GRAPH = "square"
CLOSURE = "cluster:2x3"
STATES = ("S", "I")
VARIABLES = (
    "p_SSS_SSS", "p_SSS_SSI", "p_SSS_SIS", "p_SSS_SII", "p_SSS_ISI", "p_SSS_III", "p_SSI_SSI", "p_SSI_SIS", "p_SSI_SII",
    "p_SSI_ISS", "p_SSI_ISI", "p_SSI_IIS", "p_SSI_III", "p_SIS_SIS", "p_SIS_SII", "p_SIS_ISI", "p_SIS_III", "p_SII_SII",
    "p_SII_ISI", "p_SII_IIS", "p_SII_III", "p_ISI_ISI", "p_ISI_III", "p_III_III",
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
        p_SSS_SSS, p_SSS_SSI, p_SSS_SIS, p_SSS_SII, p_SSS_ISI, p_SSS_III, p_SSI_SSI, p_SSI_SIS, p_SSI_SII, p_SSI_ISS,
        p_SSI_ISI, p_SSI_IIS, p_SSI_III, p_SIS_SIS, p_SIS_SII, p_SIS_ISI, p_SIS_III, p_SII_SII, p_SII_ISI, p_SII_IIS,
        p_SII_III, p_ISI_ISI, p_ISI_III, p_III_III,
    ) = _nonnegative(y)

    p_ISI_IIx = p_ISI_III + p_SII_ISI
    p_ISI_ISx = p_ISI_ISI + p_SSI_ISI
    p_ISI_SIx = p_SII_ISI + p_SIS_ISI
    p_ISI_SSx = p_SSI_ISI + p_SSS_ISI
    p_ISx_IIx = p_ISI_III + p_SII_ISI + p_SSI_III + p_SSI_SII
    p_ISx_ISx = 2 * p_SSI_ISI + p_ISI_ISI + p_SSI_SSI
    p_SIx_ISx = p_SII_ISI + p_SIS_ISI + p_SSI_IIS + p_SSI_SIS
    p_SSI_IIx = p_SSI_III + p_SSI_IIS
    p_SSI_ISx = p_SSI_ISI + p_SSI_ISS
    p_SSI_SIx = p_SSI_SII + p_SSI_SIS
    p_SSI_SSx = p_SSI_SSI + p_SSS_SSI
    p_SSx_IIx = p_SSI_III + p_SSI_IIS + p_SSS_III + p_SSS_SII
    p_SSx_ISx = p_SSI_ISI + p_SSI_ISS + p_SSS_ISI + p_SSS_SSI
    p_SSx_SIx = p_SSI_SII + p_SSI_SIS + p_SSS_SII + p_SSS_SIS
    p_SSx_SSx = 2 * p_SSS_SSI + p_SSI_SSI + p_SSS_SSS
    p_I_given_ISII = _ratio(p_ISI_IIx, p_ISx_IIx)
    p_I_given_ISIS = _ratio(p_ISI_ISx, p_ISx_ISx)
    p_I_given_ISSI = _ratio(p_ISI_SIx, p_SIx_ISx)
    p_I_given_ISSS = _ratio(p_ISI_SSx, p_SSx_ISx)
    p_I_given_SSII = _ratio(p_SSI_IIx, p_SSx_IIx)
    p_I_given_SSIS = _ratio(p_SSI_ISx, p_SSx_ISx)
    p_I_given_SSSI = _ratio(p_SSI_SIx, p_SSx_SIx)
    p_I_given_SSSS = _ratio(p_SSI_SSx, p_SSx_SSx)

    dy = np.empty(y.shape)
    dy[0] = gamma * (2 * p_SSS_SIS + 4 * p_SSS_SSI) - 10 * beta * p_SSS_SSS * p_I_given_SSSS  # p_SSS_SSS
    dy[1] = (  # p_SSS_SSI
        beta * (
            2 * p_SSS_SSS * p_I_given_SSSS - 2 * p_SSS_SSI
            - p_SSS_SSI * (p_I_given_SSIS / 2 + p_I_given_SSSS / 2)
            - p_SSS_SSI * (p_I_given_SSSI / 2 + p_I_given_SSSS / 2)
            - p_SSS_SSI * p_I_given_ISSS - p_SSS_SSI * p_I_given_SSSI - 4 * p_SSS_SSI * p_I_given_SSSS
        )
        + gamma * (p_SSI_ISS + p_SSI_SIS + p_SSI_SSI + p_SSS_ISI + p_SSS_SII - p_SSS_SSI)
    )
    dy[2] = (  # p_SSS_SIS
        beta * (
            p_SSS_SSS * p_I_given_SSSS - 3 * p_SSS_SIS - 4 * p_SSS_SIS * p_I_given_SSIS - 3 * p_SSS_SIS * p_I_given_ISSS
            - 2 * p_SSS_SIS * p_I_given_SSSI
        )
        + gamma * (2 * p_SSI_SIS + 2 * p_SSS_SII + p_SIS_SIS - p_SSS_SIS)
    )
    dy[3] = (  # p_SSS_SII
        beta * (
            p_SSS_SSI * (p_I_given_SSSI / 2 + p_I_given_SSSS / 2)
            + p_SSS_SIS * p_I_given_ISSS + p_SSS_SIS * p_I_given_SSSI + p_SSS_SIS + p_SSS_SSI - 3 * p_SSS_SII
            - p_SSS_SII * (p_I_given_ISIS / 2 + p_I_given_ISSS / 2)
            - p_SSS_SII * p_I_given_ISIS - p_SSS_SII * p_I_given_ISSS - p_SSS_SII * p_I_given_SSII
            - p_SSS_SII * p_I_given_SSSI - 2 * p_SSS_SII * p_I_given_SSIS
        )
        + gamma * (p_SIS_SII + p_SSI_IIS + p_SSI_SII + p_SSS_III - 2 * p_SSS_SII)
    )
    dy[4] = (  # p_SSS_ISI
        beta * (
            4 * p_SSS_SSI * p_I_given_SSSS - 4 * p_SSS_ISI - p_SSS_ISI * p_I_given_SSIS - 3 * p_SSS_ISI * p_I_given_SSSI
            - 2 * p_SSS_ISI * p_I_given_ISSS
        )
        + gamma * (2 * p_SSI_ISI + p_SIS_ISI + p_SSS_III - 2 * p_SSS_ISI)
    )
    dy[5] = (  # p_SSS_III
        beta * (
            2 * p_SSS_ISI + 2 * p_SSS_SII + p_SSS_ISI * p_I_given_SSSI + 2 * p_SSS_SII * p_I_given_ISSS
            + 2 * p_SSS_SII * p_I_given_SSSI - 3 * p_SSS_III - 3 * p_SSS_III * p_I_given_ISIS
            - 2 * p_SSS_III * p_I_given_SSII
        )
        + gamma * (2 * p_SSI_III + p_SIS_III - 3 * p_SSS_III)
    )
    dy[6] = (  # p_SSI_SSI
        beta * (
            2 * p_SSS_SSI + 2 * p_SSS_SSI * p_I_given_ISSS + 2 * p_SSS_SSI * p_I_given_SSSI - 2 * p_SSI_SSI
            - 4 * p_SSI_SSI * p_I_given_SSSS
            - 2 * p_SSI_SSI * (p_I_given_SSII / 2 + p_I_given_SSSS / 2)
        )
        + gamma * (2 * p_SSI_ISI + 2 * p_SSI_SII - 2 * p_SSI_SSI)
    )
    dy[7] = (  # p_SSI_SIS
        beta * (
            p_SSS_SSI * (p_I_given_SSIS / 2 + p_I_given_SSSS / 2)
            + 2 * p_SSS_SIS * p_I_given_SSIS - 5 * p_SSI_SIS
            - p_SSI_SIS * (p_I_given_ISSI / 2 + p_I_given_ISSS / 2)
            - p_SSI_SIS * p_I_given_ISSS - p_SSI_SIS * p_I_given_SSSI - 2 * p_SSI_SIS * p_I_given_ISSI
            - 2 * p_SSI_SIS * p_I_given_SSIS
        )
        + gamma * (p_SIS_ISI + p_SIS_SII + p_SSI_IIS + p_SSI_SII - 2 * p_SSI_SIS)
    )
    dy[8] = (  # p_SSI_SII
        beta * (
            2 * p_SSI_SIS
            + p_SSI_SSI * (p_I_given_SSII / 2 + p_I_given_SSSS / 2)
            + p_SSS_SII * p_I_given_ISIS + p_SSS_SII * p_I_given_SSII + 2 * p_SSI_SIS * p_I_given_ISSI + p_SSI_SSI
            + p_SSS_SII - 3 * p_SSI_SII
            - p_SSI_SII * (p_I_given_ISII / 2 + p_I_given_ISSS / 2)
            - p_SSI_SII * p_I_given_ISSS - p_SSI_SII * p_I_given_SSSI - 2 * p_SSI_SII * p_I_given_SSIS
        )
        + gamma * (p_SII_ISI + p_SII_SII + p_SSI_III - 3 * p_SSI_SII)
    )
    dy[9] = (  # p_SSI_ISS
        beta * (
            4 * p_SSS_SSI * p_I_given_SSSS - 4 * p_SSI_ISS
            - 2 * p_SSI_ISS * (p_I_given_SSIS / 2 + p_I_given_SSSI / 2)
            - 2 * p_SSI_ISS * p_I_given_ISSS - 2 * p_SSI_ISS * p_I_given_SSSI
        )
        + gamma * (2 * p_SSI_IIS + 2 * p_SSI_ISI - 2 * p_SSI_ISS)
    )
    dy[10] = (  # p_SSI_ISI
        beta * (
            p_SSI_ISS * p_I_given_ISSS + p_SSS_ISI * p_I_given_ISSS + p_SSI_ISS * p_I_given_SSSI
            + p_SSS_ISI * p_I_given_SSSI + 2 * p_SSI_SSI * p_I_given_SSSS + p_SSI_ISS + p_SSS_ISI - 4 * p_SSI_ISI
            - p_SSI_ISI * (p_I_given_SSII / 2 + p_I_given_SSIS / 2)
            - p_SSI_ISI * (p_I_given_SSII / 2 + p_I_given_SSSI / 2)
            - p_SSI_ISI * p_I_given_ISSS - p_SSI_ISI * p_I_given_SSSI
        )
        + gamma * (p_ISI_ISI + p_SII_ISI + p_SSI_III - 3 * p_SSI_ISI)
    )
    dy[11] = (  # p_SSI_IIS
        beta * (
            p_SSI_ISS * (p_I_given_SSIS / 2 + p_I_given_SSSI / 2)
            + p_SSI_SIS * p_I_given_ISSS + p_SSI_SIS * p_I_given_SSSI + 2 * p_SSS_SII * p_I_given_SSIS + p_SSI_ISS
            + p_SSI_SIS - 5 * p_SSI_IIS
            - p_SSI_IIS * (p_I_given_ISIS / 2 + p_I_given_ISSI / 2)
            - p_SSI_IIS * p_I_given_ISIS - p_SSI_IIS * p_I_given_SSII - 2 * p_SSI_IIS * p_I_given_ISSI
        )
        + gamma * (p_SII_IIS + p_SII_ISI + p_SSI_III - 3 * p_SSI_IIS)
    )
    dy[12] = (  # p_SSI_III
        beta * (
            2 * p_SSI_IIS + 2 * p_SSI_ISI
            + p_SSI_ISI * (p_I_given_SSII / 2 + p_I_given_SSSI / 2)
            + p_SSS_III * p_I_given_ISIS + p_SSI_SII * p_I_given_ISSS + p_SSS_III * p_I_given_SSII
            + p_SSI_SII * p_I_given_SSSI + 2 * p_SSI_IIS * p_I_given_ISSI + p_SSI_SII + p_SSS_III - 3 * p_SSI_III
            - p_SSI_III * (p_I_given_ISII / 2 + p_I_given_ISIS / 2)
            - p_SSI_III * p_I_given_ISIS - p_SSI_III * p_I_given_SSII
        )
        + gamma * (p_ISI_III + p_SII_III - 4 * p_SSI_III)
    )
    dy[13] = (  # p_SIS_SIS
        beta * (
            2 * p_SSS_SIS + 2 * p_SSS_SIS * p_I_given_ISSS - 4 * p_SIS_SIS - 4 * p_SIS_SIS * p_I_given_ISIS
            - 4 * p_SIS_SIS * p_I_given_SSII
        )
        + gamma * (4 * p_SIS_SII - 2 * p_SIS_SIS)
    )
    dy[14] = (  # p_SIS_SII
        beta * (
            2 * p_SSI_SIS
            + p_SSS_SII * (p_I_given_ISIS / 2 + p_I_given_ISSS / 2)
            + p_SSI_SIS * (p_I_given_ISSI / 2 + p_I_given_ISSS / 2)
            + p_SIS_SIS * p_I_given_ISIS + p_SIS_SIS * p_I_given_SSII + p_SIS_SIS + p_SSS_SII - 4 * p_SIS_SII
            - 2 * p_SIS_SII * p_I_given_ISII - 2 * p_SIS_SII * p_I_given_ISIS - 2 * p_SIS_SII * p_I_given_SSII
        )
        + gamma * (p_SII_IIS + p_SII_SII + p_SIS_III - 3 * p_SIS_SII)
    )
    dy[15] = (  # p_SIS_ISI
        beta * (
            p_SSS_ISI * p_I_given_SSIS + 4 * p_SSI_SIS * p_I_given_SSIS - 7 * p_SIS_ISI - 5 * p_SIS_ISI * p_I_given_ISSI
        )
        + gamma * (2 * p_SII_ISI + p_SIS_III - 3 * p_SIS_ISI)
    )
    dy[16] = (  # p_SIS_III
        beta * (
            2 * p_SIS_SII + 3 * p_SIS_ISI + p_SSS_III * p_I_given_ISIS + p_SIS_ISI * p_I_given_ISSI
            + 2 * p_SIS_SII * p_I_given_ISIS + 2 * p_SIS_SII * p_I_given_SSII + p_SSS_III - 4 * p_SIS_III
            - 4 * p_SIS_III * p_I_given_ISII
        )
        + gamma * (2 * p_SII_III - 4 * p_SIS_III)
    )
    dy[17] = (  # p_SII_SII
        beta * (
            4 * p_SIS_SII + 4 * p_SSI_SII
            + 2 * p_SSI_SII * (p_I_given_ISII / 2 + p_I_given_ISSS / 2)
            + 4 * p_SIS_SII * p_I_given_ISII - 2 * p_SII_SII - 2 * p_SII_SII * p_I_given_ISIS
            - 2 * p_SII_SII * p_I_given_SSII
        )
        + gamma * (2 * p_SII_III - 4 * p_SII_SII)
    )
    dy[18] = (  # p_SII_ISI
        beta * (
            2 * p_SIS_ISI
            + p_SSI_ISI * (p_I_given_SSII / 2 + p_I_given_SSIS / 2)
            + p_SSI_IIS * p_I_given_ISIS + p_SSI_IIS * p_I_given_SSII + 2 * p_SIS_ISI * p_I_given_ISSI
            + 2 * p_SSI_SII * p_I_given_SSIS + p_SSI_IIS + p_SSI_ISI - 5 * p_SII_ISI
            - p_SII_ISI * (p_I_given_ISII / 2 + p_I_given_ISSI / 2)
            - 2 * p_SII_ISI * p_I_given_ISSI
        )
        + gamma * (p_ISI_III + p_SII_III - 4 * p_SII_ISI)
    )
    dy[19] = (  # p_SII_IIS
        beta * (
            2 * p_SIS_SII + 4 * p_SSI_IIS
            + 2 * p_SSI_IIS * (p_I_given_ISIS / 2 + p_I_given_ISSI / 2)
            + 2 * p_SIS_SII * p_I_given_ISIS + 2 * p_SIS_SII * p_I_given_SSII - 4 * p_SII_IIS
            - 4 * p_SII_IIS * p_I_given_ISII
        )
        + gamma * (2 * p_SII_III - 4 * p_SII_IIS)
    )
    dy[20] = (  # p_SII_III
        beta * (
            2 * p_SII_IIS + 2 * p_SIS_III + 2 * p_SSI_III + 3 * p_SII_ISI
            + p_SSI_III * (p_I_given_ISII / 2 + p_I_given_ISIS / 2)
            + p_SII_ISI * (p_I_given_ISII / 2 + p_I_given_ISSI / 2)
            + p_SII_SII * p_I_given_ISIS + p_SII_SII * p_I_given_SSII + 2 * p_SII_IIS * p_I_given_ISII
            + 2 * p_SIS_III * p_I_given_ISII + p_SII_SII - 2 * p_SII_III - 2 * p_SII_III * p_I_given_ISII
        )
        + gamma * (p_III_III - 5 * p_SII_III)
    )
    dy[21] = (  # p_ISI_ISI
        beta * (
            4 * p_SSI_ISI + 4 * p_SSI_ISI * p_I_given_ISSS + 4 * p_SSI_ISI * p_I_given_SSSI - 4 * p_ISI_ISI
            - 2 * p_ISI_ISI * p_I_given_SSII
        )
        + gamma * (2 * p_ISI_III - 4 * p_ISI_ISI)
    )
    dy[22] = (  # p_ISI_III
        beta * (
            2 * p_ISI_ISI + 2 * p_SSI_III + 4 * p_SII_ISI + p_ISI_ISI * p_I_given_SSII + 2 * p_SSI_III * p_I_given_ISIS
            + 2 * p_SSI_III * p_I_given_SSII + 4 * p_SII_ISI * p_I_given_ISSI - 3 * p_ISI_III
            - p_ISI_III * p_I_given_ISII
        )
        + gamma * (p_III_III - 5 * p_ISI_III)
    )
    dy[23] = (  # p_III_III
        beta * (6 * p_ISI_III + 8 * p_SII_III + 2 * p_ISI_III * p_I_given_ISII + 8 * p_SII_III * p_I_given_ISII)
        - 6 * gamma * p_III_III
    )
    return dy


def jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by y[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma)
    (
        p_SSS_SSS, p_SSS_SSI, p_SSS_SIS, p_SSS_SII, p_SSS_ISI, p_SSS_III, p_SSI_SSI, p_SSI_SIS, p_SSI_SII, p_SSI_ISS,
        p_SSI_ISI, p_SSI_IIS, p_SSI_III, p_SIS_SIS, p_SIS_SII, p_SIS_ISI, p_SIS_III, p_SII_SII, p_SII_ISI, p_SII_IIS,
        p_SII_III, p_ISI_ISI, p_ISI_III, p_III_III,
    ) = _nonnegative(y)
    (
        d_p_SSS_SSS, d_p_SSS_SSI, d_p_SSS_SIS, d_p_SSS_SII, d_p_SSS_ISI, d_p_SSS_III, d_p_SSI_SSI, d_p_SSI_SIS,
        d_p_SSI_SII, d_p_SSI_ISS, d_p_SSI_ISI, d_p_SSI_IIS, d_p_SSI_III, d_p_SIS_SIS, d_p_SIS_SII, d_p_SIS_ISI,
        d_p_SIS_III, d_p_SII_SII, d_p_SII_ISI, d_p_SII_IIS, d_p_SII_III, d_p_ISI_ISI, d_p_ISI_III, d_p_III_III,
    ) = _basis(len(y), y) * (y >= 0)

    p_ISI_IIx = p_ISI_III + p_SII_ISI
    p_ISI_ISx = p_ISI_ISI + p_SSI_ISI
    p_ISI_SIx = p_SII_ISI + p_SIS_ISI
    p_ISI_SSx = p_SSI_ISI + p_SSS_ISI
    p_ISx_IIx = p_ISI_III + p_SII_ISI + p_SSI_III + p_SSI_SII
    p_ISx_ISx = 2 * p_SSI_ISI + p_ISI_ISI + p_SSI_SSI
    p_SIx_ISx = p_SII_ISI + p_SIS_ISI + p_SSI_IIS + p_SSI_SIS
    p_SSI_IIx = p_SSI_III + p_SSI_IIS
    p_SSI_ISx = p_SSI_ISI + p_SSI_ISS
    p_SSI_SIx = p_SSI_SII + p_SSI_SIS
    p_SSI_SSx = p_SSI_SSI + p_SSS_SSI
    p_SSx_IIx = p_SSI_III + p_SSI_IIS + p_SSS_III + p_SSS_SII
    p_SSx_ISx = p_SSI_ISI + p_SSI_ISS + p_SSS_ISI + p_SSS_SSI
    p_SSx_SIx = p_SSI_SII + p_SSI_SIS + p_SSS_SII + p_SSS_SIS
    p_SSx_SSx = 2 * p_SSS_SSI + p_SSI_SSI + p_SSS_SSS
    d_p_ISI_IIx = d_p_ISI_III + d_p_SII_ISI
    d_p_ISI_ISx = d_p_ISI_ISI + d_p_SSI_ISI
    d_p_ISI_SIx = d_p_SII_ISI + d_p_SIS_ISI
    d_p_ISI_SSx = d_p_SSI_ISI + d_p_SSS_ISI
    d_p_ISx_IIx = d_p_ISI_III + d_p_SII_ISI + d_p_SSI_III + d_p_SSI_SII
    d_p_ISx_ISx = 2 * d_p_SSI_ISI + d_p_ISI_ISI + d_p_SSI_SSI
    d_p_SIx_ISx = d_p_SII_ISI + d_p_SIS_ISI + d_p_SSI_IIS + d_p_SSI_SIS
    d_p_SSI_IIx = d_p_SSI_III + d_p_SSI_IIS
    d_p_SSI_ISx = d_p_SSI_ISI + d_p_SSI_ISS
    d_p_SSI_SIx = d_p_SSI_SII + d_p_SSI_SIS
    d_p_SSI_SSx = d_p_SSI_SSI + d_p_SSS_SSI
    d_p_SSx_IIx = d_p_SSI_III + d_p_SSI_IIS + d_p_SSS_III + d_p_SSS_SII
    d_p_SSx_ISx = d_p_SSI_ISI + d_p_SSI_ISS + d_p_SSS_ISI + d_p_SSS_SSI
    d_p_SSx_SIx = d_p_SSI_SII + d_p_SSI_SIS + d_p_SSS_SII + d_p_SSS_SIS
    d_p_SSx_SSx = 2 * d_p_SSS_SSI + d_p_SSI_SSI + d_p_SSS_SSS
    p_I_given_ISII = _ratio(p_ISI_IIx, p_ISx_IIx)
    p_I_given_ISIS = _ratio(p_ISI_ISx, p_ISx_ISx)
    p_I_given_ISSI = _ratio(p_ISI_SIx, p_SIx_ISx)
    p_I_given_ISSS = _ratio(p_ISI_SSx, p_SSx_ISx)
    p_I_given_SSII = _ratio(p_SSI_IIx, p_SSx_IIx)
    p_I_given_SSIS = _ratio(p_SSI_ISx, p_SSx_ISx)
    p_I_given_SSSI = _ratio(p_SSI_SIx, p_SSx_SIx)
    p_I_given_SSSS = _ratio(p_SSI_SSx, p_SSx_SSx)
    d_p_I_given_ISII = _ratio(d_p_ISI_IIx - d_p_ISx_IIx * p_I_given_ISII, p_ISx_IIx)
    d_p_I_given_ISIS = _ratio(d_p_ISI_ISx - d_p_ISx_ISx * p_I_given_ISIS, p_ISx_ISx)
    d_p_I_given_ISSI = _ratio(d_p_ISI_SIx - d_p_SIx_ISx * p_I_given_ISSI, p_SIx_ISx)
    d_p_I_given_ISSS = _ratio(d_p_ISI_SSx - d_p_SSx_ISx * p_I_given_ISSS, p_SSx_ISx)
    d_p_I_given_SSII = _ratio(d_p_SSI_IIx - d_p_SSx_IIx * p_I_given_SSII, p_SSx_IIx)
    d_p_I_given_SSIS = _ratio(d_p_SSI_ISx - d_p_SSx_ISx * p_I_given_SSIS, p_SSx_ISx)
    d_p_I_given_SSSI = _ratio(d_p_SSI_SIx - d_p_SSx_SIx * p_I_given_SSSI, p_SSx_SIx)
    d_p_I_given_SSSS = _ratio(d_p_SSI_SSx - d_p_SSx_SSx * p_I_given_SSSS, p_SSx_SSx)

    jac = np.empty((len(y), len(y), *y.shape[1:]))
    jac[0] = (  # p_SSS_SSS
        gamma * (2 * d_p_SSS_SIS + 4 * d_p_SSS_SSI)
        - 10 * beta * (p_SSS_SSS * d_p_I_given_SSSS + d_p_SSS_SSS * p_I_given_SSSS)
    )
    jac[1] = (  # p_SSS_SSI
        beta * (
            2 * p_SSS_SSS * d_p_I_given_SSSS + 2 * d_p_SSS_SSS * p_I_given_SSSS - 2 * d_p_SSS_SSI
            - p_SSS_SSI * (d_p_I_given_SSIS / 2 + d_p_I_given_SSSS / 2)
            - p_SSS_SSI * (d_p_I_given_SSSI / 2 + d_p_I_given_SSSS / 2)
            - d_p_SSS_SSI * (p_I_given_SSIS / 2 + p_I_given_SSSS / 2)
            - d_p_SSS_SSI * (p_I_given_SSSI / 2 + p_I_given_SSSS / 2)
            - p_SSS_SSI * d_p_I_given_ISSS - p_SSS_SSI * d_p_I_given_SSSI - d_p_SSS_SSI * p_I_given_ISSS
            - d_p_SSS_SSI * p_I_given_SSSI - 4 * p_SSS_SSI * d_p_I_given_SSSS - 4 * d_p_SSS_SSI * p_I_given_SSSS
        )
        + gamma * (d_p_SSI_ISS + d_p_SSI_SIS + d_p_SSI_SSI + d_p_SSS_ISI + d_p_SSS_SII - d_p_SSS_SSI)
    )
    jac[2] = (  # p_SSS_SIS
        beta * (
            p_SSS_SSS * d_p_I_given_SSSS + d_p_SSS_SSS * p_I_given_SSSS - 3 * d_p_SSS_SIS
            - 4 * p_SSS_SIS * d_p_I_given_SSIS - 4 * d_p_SSS_SIS * p_I_given_SSIS - 3 * p_SSS_SIS * d_p_I_given_ISSS
            - 3 * d_p_SSS_SIS * p_I_given_ISSS - 2 * p_SSS_SIS * d_p_I_given_SSSI - 2 * d_p_SSS_SIS * p_I_given_SSSI
        )
        + gamma * (2 * d_p_SSI_SIS + 2 * d_p_SSS_SII + d_p_SIS_SIS - d_p_SSS_SIS)
    )
    jac[3] = (  # p_SSS_SII
        beta * (
            p_SSS_SSI * (d_p_I_given_SSSI / 2 + d_p_I_given_SSSS / 2)
            + d_p_SSS_SSI * (p_I_given_SSSI / 2 + p_I_given_SSSS / 2)
            + p_SSS_SIS * d_p_I_given_ISSS + p_SSS_SIS * d_p_I_given_SSSI + d_p_SSS_SIS * p_I_given_ISSS
            + d_p_SSS_SIS * p_I_given_SSSI + d_p_SSS_SIS + d_p_SSS_SSI - 3 * d_p_SSS_SII
            - p_SSS_SII * (d_p_I_given_ISIS / 2 + d_p_I_given_ISSS / 2)
            - d_p_SSS_SII * (p_I_given_ISIS / 2 + p_I_given_ISSS / 2)
            - p_SSS_SII * d_p_I_given_ISIS - p_SSS_SII * d_p_I_given_ISSS - p_SSS_SII * d_p_I_given_SSII
            - p_SSS_SII * d_p_I_given_SSSI - d_p_SSS_SII * p_I_given_ISIS - d_p_SSS_SII * p_I_given_ISSS
            - d_p_SSS_SII * p_I_given_SSII - d_p_SSS_SII * p_I_given_SSSI - 2 * p_SSS_SII * d_p_I_given_SSIS
            - 2 * d_p_SSS_SII * p_I_given_SSIS
        )
        + gamma * (d_p_SIS_SII + d_p_SSI_IIS + d_p_SSI_SII + d_p_SSS_III - 2 * d_p_SSS_SII)
    )
    jac[4] = (  # p_SSS_ISI
        beta * (
            4 * p_SSS_SSI * d_p_I_given_SSSS + 4 * d_p_SSS_SSI * p_I_given_SSSS - 4 * d_p_SSS_ISI
            - p_SSS_ISI * d_p_I_given_SSIS - d_p_SSS_ISI * p_I_given_SSIS - 3 * p_SSS_ISI * d_p_I_given_SSSI
            - 3 * d_p_SSS_ISI * p_I_given_SSSI - 2 * p_SSS_ISI * d_p_I_given_ISSS - 2 * d_p_SSS_ISI * p_I_given_ISSS
        )
        + gamma * (2 * d_p_SSI_ISI + d_p_SIS_ISI + d_p_SSS_III - 2 * d_p_SSS_ISI)
    )
    jac[5] = (  # p_SSS_III
        beta * (
            2 * d_p_SSS_ISI + 2 * d_p_SSS_SII + p_SSS_ISI * d_p_I_given_SSSI + d_p_SSS_ISI * p_I_given_SSSI
            + 2 * p_SSS_SII * d_p_I_given_ISSS + 2 * p_SSS_SII * d_p_I_given_SSSI + 2 * d_p_SSS_SII * p_I_given_ISSS
            + 2 * d_p_SSS_SII * p_I_given_SSSI - 3 * d_p_SSS_III - 3 * p_SSS_III * d_p_I_given_ISIS
            - 3 * d_p_SSS_III * p_I_given_ISIS - 2 * p_SSS_III * d_p_I_given_SSII - 2 * d_p_SSS_III * p_I_given_SSII
        )
        + gamma * (2 * d_p_SSI_III + d_p_SIS_III - 3 * d_p_SSS_III)
    )
    jac[6] = (  # p_SSI_SSI
        beta * (
            2 * d_p_SSS_SSI + 2 * p_SSS_SSI * d_p_I_given_ISSS + 2 * p_SSS_SSI * d_p_I_given_SSSI
            + 2 * d_p_SSS_SSI * p_I_given_ISSS + 2 * d_p_SSS_SSI * p_I_given_SSSI - 2 * d_p_SSI_SSI
            - 4 * p_SSI_SSI * d_p_I_given_SSSS - 4 * d_p_SSI_SSI * p_I_given_SSSS
            - 2 * p_SSI_SSI * (d_p_I_given_SSII / 2 + d_p_I_given_SSSS / 2)
            - 2 * d_p_SSI_SSI * (p_I_given_SSII / 2 + p_I_given_SSSS / 2)
        )
        + gamma * (2 * d_p_SSI_ISI + 2 * d_p_SSI_SII - 2 * d_p_SSI_SSI)
    )
    jac[7] = (  # p_SSI_SIS
        beta * (
            p_SSS_SSI * (d_p_I_given_SSIS / 2 + d_p_I_given_SSSS / 2)
            + d_p_SSS_SSI * (p_I_given_SSIS / 2 + p_I_given_SSSS / 2)
            + 2 * p_SSS_SIS * d_p_I_given_SSIS + 2 * d_p_SSS_SIS * p_I_given_SSIS - 5 * d_p_SSI_SIS
            - p_SSI_SIS * (d_p_I_given_ISSI / 2 + d_p_I_given_ISSS / 2)
            - d_p_SSI_SIS * (p_I_given_ISSI / 2 + p_I_given_ISSS / 2)
            - p_SSI_SIS * d_p_I_given_ISSS - p_SSI_SIS * d_p_I_given_SSSI - d_p_SSI_SIS * p_I_given_ISSS
            - d_p_SSI_SIS * p_I_given_SSSI - 2 * p_SSI_SIS * d_p_I_given_ISSI - 2 * p_SSI_SIS * d_p_I_given_SSIS
            - 2 * d_p_SSI_SIS * p_I_given_ISSI - 2 * d_p_SSI_SIS * p_I_given_SSIS
        )
        + gamma * (d_p_SIS_ISI + d_p_SIS_SII + d_p_SSI_IIS + d_p_SSI_SII - 2 * d_p_SSI_SIS)
    )
    jac[8] = (  # p_SSI_SII
        beta * (
            2 * d_p_SSI_SIS
            + p_SSI_SSI * (d_p_I_given_SSII / 2 + d_p_I_given_SSSS / 2)
            + d_p_SSI_SSI * (p_I_given_SSII / 2 + p_I_given_SSSS / 2)
            + p_SSS_SII * d_p_I_given_ISIS + p_SSS_SII * d_p_I_given_SSII + d_p_SSS_SII * p_I_given_ISIS
            + d_p_SSS_SII * p_I_given_SSII + 2 * p_SSI_SIS * d_p_I_given_ISSI + 2 * d_p_SSI_SIS * p_I_given_ISSI
            + d_p_SSI_SSI + d_p_SSS_SII - 3 * d_p_SSI_SII
            - p_SSI_SII * (d_p_I_given_ISII / 2 + d_p_I_given_ISSS / 2)
            - d_p_SSI_SII * (p_I_given_ISII / 2 + p_I_given_ISSS / 2)
            - p_SSI_SII * d_p_I_given_ISSS - p_SSI_SII * d_p_I_given_SSSI - d_p_SSI_SII * p_I_given_ISSS
            - d_p_SSI_SII * p_I_given_SSSI - 2 * p_SSI_SII * d_p_I_given_SSIS - 2 * d_p_SSI_SII * p_I_given_SSIS
        )
        + gamma * (d_p_SII_ISI + d_p_SII_SII + d_p_SSI_III - 3 * d_p_SSI_SII)
    )
    jac[9] = (  # p_SSI_ISS
        beta * (
            4 * p_SSS_SSI * d_p_I_given_SSSS + 4 * d_p_SSS_SSI * p_I_given_SSSS - 4 * d_p_SSI_ISS
            - 2 * p_SSI_ISS * (d_p_I_given_SSIS / 2 + d_p_I_given_SSSI / 2)
            - 2 * d_p_SSI_ISS * (p_I_given_SSIS / 2 + p_I_given_SSSI / 2)
            - 2 * p_SSI_ISS * d_p_I_given_ISSS - 2 * p_SSI_ISS * d_p_I_given_SSSI - 2 * d_p_SSI_ISS * p_I_given_ISSS
            - 2 * d_p_SSI_ISS * p_I_given_SSSI
        )
        + gamma * (2 * d_p_SSI_IIS + 2 * d_p_SSI_ISI - 2 * d_p_SSI_ISS)
    )
    jac[10] = (  # p_SSI_ISI
        beta * (
            p_SSI_ISS * d_p_I_given_ISSS + p_SSS_ISI * d_p_I_given_ISSS + p_SSI_ISS * d_p_I_given_SSSI
            + p_SSS_ISI * d_p_I_given_SSSI + d_p_SSI_ISS * p_I_given_ISSS + d_p_SSI_ISS * p_I_given_SSSI
            + d_p_SSS_ISI * p_I_given_ISSS + d_p_SSS_ISI * p_I_given_SSSI + 2 * p_SSI_SSI * d_p_I_given_SSSS
            + 2 * d_p_SSI_SSI * p_I_given_SSSS + d_p_SSI_ISS + d_p_SSS_ISI - 4 * d_p_SSI_ISI
            - p_SSI_ISI * (d_p_I_given_SSII / 2 + d_p_I_given_SSIS / 2)
            - p_SSI_ISI * (d_p_I_given_SSII / 2 + d_p_I_given_SSSI / 2)
            - d_p_SSI_ISI * (p_I_given_SSII / 2 + p_I_given_SSIS / 2)
            - d_p_SSI_ISI * (p_I_given_SSII / 2 + p_I_given_SSSI / 2)
            - p_SSI_ISI * d_p_I_given_ISSS - p_SSI_ISI * d_p_I_given_SSSI - d_p_SSI_ISI * p_I_given_ISSS
            - d_p_SSI_ISI * p_I_given_SSSI
        )
        + gamma * (d_p_ISI_ISI + d_p_SII_ISI + d_p_SSI_III - 3 * d_p_SSI_ISI)
    )
    jac[11] = (  # p_SSI_IIS
        beta * (
            p_SSI_ISS * (d_p_I_given_SSIS / 2 + d_p_I_given_SSSI / 2)
            + d_p_SSI_ISS * (p_I_given_SSIS / 2 + p_I_given_SSSI / 2)
            + p_SSI_SIS * d_p_I_given_ISSS + p_SSI_SIS * d_p_I_given_SSSI + d_p_SSI_SIS * p_I_given_ISSS
            + d_p_SSI_SIS * p_I_given_SSSI + 2 * p_SSS_SII * d_p_I_given_SSIS + 2 * d_p_SSS_SII * p_I_given_SSIS
            + d_p_SSI_ISS + d_p_SSI_SIS - 5 * d_p_SSI_IIS
            - p_SSI_IIS * (d_p_I_given_ISIS / 2 + d_p_I_given_ISSI / 2)
            - d_p_SSI_IIS * (p_I_given_ISIS / 2 + p_I_given_ISSI / 2)
            - p_SSI_IIS * d_p_I_given_ISIS - p_SSI_IIS * d_p_I_given_SSII - d_p_SSI_IIS * p_I_given_ISIS
            - d_p_SSI_IIS * p_I_given_SSII - 2 * p_SSI_IIS * d_p_I_given_ISSI - 2 * d_p_SSI_IIS * p_I_given_ISSI
        )
        + gamma * (d_p_SII_IIS + d_p_SII_ISI + d_p_SSI_III - 3 * d_p_SSI_IIS)
    )
    jac[12] = (  # p_SSI_III
        beta * (
            2 * d_p_SSI_IIS + 2 * d_p_SSI_ISI
            + p_SSI_ISI * (d_p_I_given_SSII / 2 + d_p_I_given_SSSI / 2)
            + d_p_SSI_ISI * (p_I_given_SSII / 2 + p_I_given_SSSI / 2)
            + p_SSS_III * d_p_I_given_ISIS + p_SSI_SII * d_p_I_given_ISSS + p_SSS_III * d_p_I_given_SSII
            + p_SSI_SII * d_p_I_given_SSSI + d_p_SSI_SII * p_I_given_ISSS + d_p_SSI_SII * p_I_given_SSSI
            + d_p_SSS_III * p_I_given_ISIS + d_p_SSS_III * p_I_given_SSII + 2 * p_SSI_IIS * d_p_I_given_ISSI
            + 2 * d_p_SSI_IIS * p_I_given_ISSI + d_p_SSI_SII + d_p_SSS_III - 3 * d_p_SSI_III
            - p_SSI_III * (d_p_I_given_ISII / 2 + d_p_I_given_ISIS / 2)
            - d_p_SSI_III * (p_I_given_ISII / 2 + p_I_given_ISIS / 2)
            - p_SSI_III * d_p_I_given_ISIS - p_SSI_III * d_p_I_given_SSII - d_p_SSI_III * p_I_given_ISIS
            - d_p_SSI_III * p_I_given_SSII
        )
        + gamma * (d_p_ISI_III + d_p_SII_III - 4 * d_p_SSI_III)
    )
    jac[13] = (  # p_SIS_SIS
        beta * (
            2 * d_p_SSS_SIS + 2 * p_SSS_SIS * d_p_I_given_ISSS + 2 * d_p_SSS_SIS * p_I_given_ISSS - 4 * d_p_SIS_SIS
            - 4 * p_SIS_SIS * d_p_I_given_ISIS - 4 * p_SIS_SIS * d_p_I_given_SSII - 4 * d_p_SIS_SIS * p_I_given_ISIS
            - 4 * d_p_SIS_SIS * p_I_given_SSII
        )
        + gamma * (4 * d_p_SIS_SII - 2 * d_p_SIS_SIS)
    )
    jac[14] = (  # p_SIS_SII
        beta * (
            2 * d_p_SSI_SIS
            + p_SSS_SII * (d_p_I_given_ISIS / 2 + d_p_I_given_ISSS / 2)
            + p_SSI_SIS * (d_p_I_given_ISSI / 2 + d_p_I_given_ISSS / 2)
            + d_p_SSS_SII * (p_I_given_ISIS / 2 + p_I_given_ISSS / 2)
            + d_p_SSI_SIS * (p_I_given_ISSI / 2 + p_I_given_ISSS / 2)
            + p_SIS_SIS * d_p_I_given_ISIS + p_SIS_SIS * d_p_I_given_SSII + d_p_SIS_SIS * p_I_given_ISIS
            + d_p_SIS_SIS * p_I_given_SSII + d_p_SIS_SIS + d_p_SSS_SII - 4 * d_p_SIS_SII
            - 2 * p_SIS_SII * d_p_I_given_ISII - 2 * p_SIS_SII * d_p_I_given_ISIS - 2 * p_SIS_SII * d_p_I_given_SSII
            - 2 * d_p_SIS_SII * p_I_given_ISII - 2 * d_p_SIS_SII * p_I_given_ISIS - 2 * d_p_SIS_SII * p_I_given_SSII
        )
        + gamma * (d_p_SII_IIS + d_p_SII_SII + d_p_SIS_III - 3 * d_p_SIS_SII)
    )
    jac[15] = (  # p_SIS_ISI
        beta * (
            p_SSS_ISI * d_p_I_given_SSIS + d_p_SSS_ISI * p_I_given_SSIS + 4 * p_SSI_SIS * d_p_I_given_SSIS
            + 4 * d_p_SSI_SIS * p_I_given_SSIS - 7 * d_p_SIS_ISI - 5 * p_SIS_ISI * d_p_I_given_ISSI
            - 5 * d_p_SIS_ISI * p_I_given_ISSI
        )
        + gamma * (2 * d_p_SII_ISI + d_p_SIS_III - 3 * d_p_SIS_ISI)
    )
    jac[16] = (  # p_SIS_III
        beta * (
            2 * d_p_SIS_SII + 3 * d_p_SIS_ISI + p_SSS_III * d_p_I_given_ISIS + p_SIS_ISI * d_p_I_given_ISSI
            + d_p_SIS_ISI * p_I_given_ISSI + d_p_SSS_III * p_I_given_ISIS + 2 * p_SIS_SII * d_p_I_given_ISIS
            + 2 * p_SIS_SII * d_p_I_given_SSII + 2 * d_p_SIS_SII * p_I_given_ISIS + 2 * d_p_SIS_SII * p_I_given_SSII
            + d_p_SSS_III - 4 * d_p_SIS_III - 4 * p_SIS_III * d_p_I_given_ISII - 4 * d_p_SIS_III * p_I_given_ISII
        )
        + gamma * (2 * d_p_SII_III - 4 * d_p_SIS_III)
    )
    jac[17] = (  # p_SII_SII
        beta * (
            4 * d_p_SIS_SII + 4 * d_p_SSI_SII
            + 2 * p_SSI_SII * (d_p_I_given_ISII / 2 + d_p_I_given_ISSS / 2)
            + 2 * d_p_SSI_SII * (p_I_given_ISII / 2 + p_I_given_ISSS / 2)
            + 4 * p_SIS_SII * d_p_I_given_ISII + 4 * d_p_SIS_SII * p_I_given_ISII - 2 * d_p_SII_SII
            - 2 * p_SII_SII * d_p_I_given_ISIS - 2 * p_SII_SII * d_p_I_given_SSII - 2 * d_p_SII_SII * p_I_given_ISIS
            - 2 * d_p_SII_SII * p_I_given_SSII
        )
        + gamma * (2 * d_p_SII_III - 4 * d_p_SII_SII)
    )
    jac[18] = (  # p_SII_ISI
        beta * (
            2 * d_p_SIS_ISI
            + p_SSI_ISI * (d_p_I_given_SSII / 2 + d_p_I_given_SSIS / 2)
            + d_p_SSI_ISI * (p_I_given_SSII / 2 + p_I_given_SSIS / 2)
            + p_SSI_IIS * d_p_I_given_ISIS + p_SSI_IIS * d_p_I_given_SSII + d_p_SSI_IIS * p_I_given_ISIS
            + d_p_SSI_IIS * p_I_given_SSII + 2 * p_SIS_ISI * d_p_I_given_ISSI + 2 * p_SSI_SII * d_p_I_given_SSIS
            + 2 * d_p_SIS_ISI * p_I_given_ISSI + 2 * d_p_SSI_SII * p_I_given_SSIS + d_p_SSI_IIS + d_p_SSI_ISI
            - 5 * d_p_SII_ISI
            - p_SII_ISI * (d_p_I_given_ISII / 2 + d_p_I_given_ISSI / 2)
            - d_p_SII_ISI * (p_I_given_ISII / 2 + p_I_given_ISSI / 2)
            - 2 * p_SII_ISI * d_p_I_given_ISSI - 2 * d_p_SII_ISI * p_I_given_ISSI
        )
        + gamma * (d_p_ISI_III + d_p_SII_III - 4 * d_p_SII_ISI)
    )
    jac[19] = (  # p_SII_IIS
        beta * (
            2 * d_p_SIS_SII + 4 * d_p_SSI_IIS
            + 2 * p_SSI_IIS * (d_p_I_given_ISIS / 2 + d_p_I_given_ISSI / 2)
            + 2 * d_p_SSI_IIS * (p_I_given_ISIS / 2 + p_I_given_ISSI / 2)
            + 2 * p_SIS_SII * d_p_I_given_ISIS + 2 * p_SIS_SII * d_p_I_given_SSII + 2 * d_p_SIS_SII * p_I_given_ISIS
            + 2 * d_p_SIS_SII * p_I_given_SSII - 4 * d_p_SII_IIS - 4 * p_SII_IIS * d_p_I_given_ISII
            - 4 * d_p_SII_IIS * p_I_given_ISII
        )
        + gamma * (2 * d_p_SII_III - 4 * d_p_SII_IIS)
    )
    jac[20] = (  # p_SII_III
        beta * (
            2 * d_p_SII_IIS + 2 * d_p_SIS_III + 2 * d_p_SSI_III + 3 * d_p_SII_ISI
            + p_SSI_III * (d_p_I_given_ISII / 2 + d_p_I_given_ISIS / 2)
            + p_SII_ISI * (d_p_I_given_ISII / 2 + d_p_I_given_ISSI / 2)
            + d_p_SSI_III * (p_I_given_ISII / 2 + p_I_given_ISIS / 2)
            + d_p_SII_ISI * (p_I_given_ISII / 2 + p_I_given_ISSI / 2)
            + p_SII_SII * d_p_I_given_ISIS + p_SII_SII * d_p_I_given_SSII + d_p_SII_SII * p_I_given_ISIS
            + d_p_SII_SII * p_I_given_SSII + 2 * p_SII_IIS * d_p_I_given_ISII + 2 * p_SIS_III * d_p_I_given_ISII
            + 2 * d_p_SII_IIS * p_I_given_ISII + 2 * d_p_SIS_III * p_I_given_ISII + d_p_SII_SII - 2 * d_p_SII_III
            - 2 * p_SII_III * d_p_I_given_ISII - 2 * d_p_SII_III * p_I_given_ISII
        )
        + gamma * (d_p_III_III - 5 * d_p_SII_III)
    )
    jac[21] = (  # p_ISI_ISI
        beta * (
            4 * d_p_SSI_ISI + 4 * p_SSI_ISI * d_p_I_given_ISSS + 4 * p_SSI_ISI * d_p_I_given_SSSI
            + 4 * d_p_SSI_ISI * p_I_given_ISSS + 4 * d_p_SSI_ISI * p_I_given_SSSI - 4 * d_p_ISI_ISI
            - 2 * d_p_ISI_ISI * p_I_given_SSII - 2 * p_ISI_ISI * d_p_I_given_SSII
        )
        + gamma * (2 * d_p_ISI_III - 4 * d_p_ISI_ISI)
    )
    jac[22] = (  # p_ISI_III
        beta * (
            2 * d_p_ISI_ISI + 2 * d_p_SSI_III + 4 * d_p_SII_ISI + d_p_ISI_ISI * p_I_given_SSII
            + p_ISI_ISI * d_p_I_given_SSII + 2 * p_SSI_III * d_p_I_given_ISIS + 2 * p_SSI_III * d_p_I_given_SSII
            + 2 * d_p_SSI_III * p_I_given_ISIS + 2 * d_p_SSI_III * p_I_given_SSII + 4 * p_SII_ISI * d_p_I_given_ISSI
            + 4 * d_p_SII_ISI * p_I_given_ISSI - 3 * d_p_ISI_III - d_p_ISI_III * p_I_given_ISII
            - p_ISI_III * d_p_I_given_ISII
        )
        + gamma * (d_p_III_III - 5 * d_p_ISI_III)
    )
    jac[23] = (  # p_III_III
        beta * (
            6 * d_p_ISI_III + 8 * d_p_SII_III + 2 * d_p_ISI_III * p_I_given_ISII + 2 * p_ISI_III * d_p_I_given_ISII
            + 8 * p_SII_III * d_p_I_given_ISII + 8 * d_p_SII_III * p_I_given_ISII
        )
        - 6 * gamma * d_p_III_III
    )
    return jac


def parameter_jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by PARAMETERS[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma)
    (
        p_SSS_SSS, p_SSS_SSI, p_SSS_SIS, p_SSS_SII, p_SSS_ISI, p_SSS_III, p_SSI_SSI, p_SSI_SIS, p_SSI_SII, p_SSI_ISS,
        p_SSI_ISI, p_SSI_IIS, p_SSI_III, p_SIS_SIS, p_SIS_SII, p_SIS_ISI, p_SIS_III, p_SII_SII, p_SII_ISI, p_SII_IIS,
        p_SII_III, p_ISI_ISI, p_ISI_III, p_III_III,
    ) = _nonnegative(y)
    d_beta, d_gamma = _basis(2, y)

    p_ISI_IIx = p_ISI_III + p_SII_ISI
    p_ISI_ISx = p_ISI_ISI + p_SSI_ISI
    p_ISI_SIx = p_SII_ISI + p_SIS_ISI
    p_ISI_SSx = p_SSI_ISI + p_SSS_ISI
    p_ISx_IIx = p_ISI_III + p_SII_ISI + p_SSI_III + p_SSI_SII
    p_ISx_ISx = 2 * p_SSI_ISI + p_ISI_ISI + p_SSI_SSI
    p_SIx_ISx = p_SII_ISI + p_SIS_ISI + p_SSI_IIS + p_SSI_SIS
    p_SSI_IIx = p_SSI_III + p_SSI_IIS
    p_SSI_ISx = p_SSI_ISI + p_SSI_ISS
    p_SSI_SIx = p_SSI_SII + p_SSI_SIS
    p_SSI_SSx = p_SSI_SSI + p_SSS_SSI
    p_SSx_IIx = p_SSI_III + p_SSI_IIS + p_SSS_III + p_SSS_SII
    p_SSx_ISx = p_SSI_ISI + p_SSI_ISS + p_SSS_ISI + p_SSS_SSI
    p_SSx_SIx = p_SSI_SII + p_SSI_SIS + p_SSS_SII + p_SSS_SIS
    p_SSx_SSx = 2 * p_SSS_SSI + p_SSI_SSI + p_SSS_SSS
    p_I_given_ISII = _ratio(p_ISI_IIx, p_ISx_IIx)
    p_I_given_ISIS = _ratio(p_ISI_ISx, p_ISx_ISx)
    p_I_given_ISSI = _ratio(p_ISI_SIx, p_SIx_ISx)
    p_I_given_ISSS = _ratio(p_ISI_SSx, p_SSx_ISx)
    p_I_given_SSII = _ratio(p_SSI_IIx, p_SSx_IIx)
    p_I_given_SSIS = _ratio(p_SSI_ISx, p_SSx_ISx)
    p_I_given_SSSI = _ratio(p_SSI_SIx, p_SSx_SIx)
    p_I_given_SSSS = _ratio(p_SSI_SSx, p_SSx_SSx)

    jac = np.empty((len(y), 2, *y.shape[1:]))
    jac[0] = d_gamma * (2 * p_SSS_SIS + 4 * p_SSS_SSI) - 10 * d_beta * p_SSS_SSS * p_I_given_SSSS  # p_SSS_SSS
    jac[1] = (  # p_SSS_SSI
        d_gamma * (p_SSI_ISS + p_SSI_SIS + p_SSI_SSI + p_SSS_ISI + p_SSS_SII - p_SSS_SSI)
        + d_beta * (
            2 * p_SSS_SSS * p_I_given_SSSS - 2 * p_SSS_SSI
            - p_SSS_SSI * (p_I_given_SSIS / 2 + p_I_given_SSSS / 2)
            - p_SSS_SSI * (p_I_given_SSSI / 2 + p_I_given_SSSS / 2)
            - p_SSS_SSI * p_I_given_ISSS - p_SSS_SSI * p_I_given_SSSI - 4 * p_SSS_SSI * p_I_given_SSSS
        )
    )
    jac[2] = (  # p_SSS_SIS
        d_gamma * (2 * p_SSI_SIS + 2 * p_SSS_SII + p_SIS_SIS - p_SSS_SIS)
        + d_beta * (
            p_SSS_SSS * p_I_given_SSSS - 3 * p_SSS_SIS - 4 * p_SSS_SIS * p_I_given_SSIS - 3 * p_SSS_SIS * p_I_given_ISSS
            - 2 * p_SSS_SIS * p_I_given_SSSI
        )
    )
    jac[3] = (  # p_SSS_SII
        d_gamma * (p_SIS_SII + p_SSI_IIS + p_SSI_SII + p_SSS_III - 2 * p_SSS_SII)
        + d_beta * (
            p_SSS_SSI * (p_I_given_SSSI / 2 + p_I_given_SSSS / 2)
            + p_SSS_SIS * p_I_given_ISSS + p_SSS_SIS * p_I_given_SSSI + p_SSS_SIS + p_SSS_SSI - 3 * p_SSS_SII
            - p_SSS_SII * (p_I_given_ISIS / 2 + p_I_given_ISSS / 2)
            - p_SSS_SII * p_I_given_ISIS - p_SSS_SII * p_I_given_ISSS - p_SSS_SII * p_I_given_SSII
            - p_SSS_SII * p_I_given_SSSI - 2 * p_SSS_SII * p_I_given_SSIS
        )
    )
    jac[4] = (  # p_SSS_ISI
        d_gamma * (2 * p_SSI_ISI + p_SIS_ISI + p_SSS_III - 2 * p_SSS_ISI)
        + d_beta * (
            4 * p_SSS_SSI * p_I_given_SSSS - 4 * p_SSS_ISI - p_SSS_ISI * p_I_given_SSIS - 3 * p_SSS_ISI * p_I_given_SSSI
            - 2 * p_SSS_ISI * p_I_given_ISSS
        )
    )
    jac[5] = (  # p_SSS_III
        d_gamma * (2 * p_SSI_III + p_SIS_III - 3 * p_SSS_III)
        + d_beta * (
            2 * p_SSS_ISI + 2 * p_SSS_SII + p_SSS_ISI * p_I_given_SSSI + 2 * p_SSS_SII * p_I_given_ISSS
            + 2 * p_SSS_SII * p_I_given_SSSI - 3 * p_SSS_III - 3 * p_SSS_III * p_I_given_ISIS
            - 2 * p_SSS_III * p_I_given_SSII
        )
    )
    jac[6] = (  # p_SSI_SSI
        d_gamma * (2 * p_SSI_ISI + 2 * p_SSI_SII - 2 * p_SSI_SSI)
        + d_beta * (
            2 * p_SSS_SSI + 2 * p_SSS_SSI * p_I_given_ISSS + 2 * p_SSS_SSI * p_I_given_SSSI - 2 * p_SSI_SSI
            - 4 * p_SSI_SSI * p_I_given_SSSS
            - 2 * p_SSI_SSI * (p_I_given_SSII / 2 + p_I_given_SSSS / 2)
        )
    )
    jac[7] = (  # p_SSI_SIS
        d_gamma * (p_SIS_ISI + p_SIS_SII + p_SSI_IIS + p_SSI_SII - 2 * p_SSI_SIS)
        + d_beta * (
            p_SSS_SSI * (p_I_given_SSIS / 2 + p_I_given_SSSS / 2)
            + 2 * p_SSS_SIS * p_I_given_SSIS - 5 * p_SSI_SIS
            - p_SSI_SIS * (p_I_given_ISSI / 2 + p_I_given_ISSS / 2)
            - p_SSI_SIS * p_I_given_ISSS - p_SSI_SIS * p_I_given_SSSI - 2 * p_SSI_SIS * p_I_given_ISSI
            - 2 * p_SSI_SIS * p_I_given_SSIS
        )
    )
    jac[8] = (  # p_SSI_SII
        d_gamma * (p_SII_ISI + p_SII_SII + p_SSI_III - 3 * p_SSI_SII)
        + d_beta * (
            2 * p_SSI_SIS
            + p_SSI_SSI * (p_I_given_SSII / 2 + p_I_given_SSSS / 2)
            + p_SSS_SII * p_I_given_ISIS + p_SSS_SII * p_I_given_SSII + 2 * p_SSI_SIS * p_I_given_ISSI + p_SSI_SSI
            + p_SSS_SII - 3 * p_SSI_SII
            - p_SSI_SII * (p_I_given_ISII / 2 + p_I_given_ISSS / 2)
            - p_SSI_SII * p_I_given_ISSS - p_SSI_SII * p_I_given_SSSI - 2 * p_SSI_SII * p_I_given_SSIS
        )
    )
    jac[9] = (  # p_SSI_ISS
        d_gamma * (2 * p_SSI_IIS + 2 * p_SSI_ISI - 2 * p_SSI_ISS)
        + d_beta * (
            4 * p_SSS_SSI * p_I_given_SSSS - 4 * p_SSI_ISS
            - 2 * p_SSI_ISS * (p_I_given_SSIS / 2 + p_I_given_SSSI / 2)
            - 2 * p_SSI_ISS * p_I_given_ISSS - 2 * p_SSI_ISS * p_I_given_SSSI
        )
    )
    jac[10] = (  # p_SSI_ISI
        d_gamma * (p_ISI_ISI + p_SII_ISI + p_SSI_III - 3 * p_SSI_ISI)
        + d_beta * (
            p_SSI_ISS * p_I_given_ISSS + p_SSS_ISI * p_I_given_ISSS + p_SSI_ISS * p_I_given_SSSI
            + p_SSS_ISI * p_I_given_SSSI + 2 * p_SSI_SSI * p_I_given_SSSS + p_SSI_ISS + p_SSS_ISI - 4 * p_SSI_ISI
            - p_SSI_ISI * (p_I_given_SSII / 2 + p_I_given_SSIS / 2)
            - p_SSI_ISI * (p_I_given_SSII / 2 + p_I_given_SSSI / 2)
            - p_SSI_ISI * p_I_given_ISSS - p_SSI_ISI * p_I_given_SSSI
        )
    )
    jac[11] = (  # p_SSI_IIS
        d_gamma * (p_SII_IIS + p_SII_ISI + p_SSI_III - 3 * p_SSI_IIS)
        + d_beta * (
            p_SSI_ISS * (p_I_given_SSIS / 2 + p_I_given_SSSI / 2)
            + p_SSI_SIS * p_I_given_ISSS + p_SSI_SIS * p_I_given_SSSI + 2 * p_SSS_SII * p_I_given_SSIS + p_SSI_ISS
            + p_SSI_SIS - 5 * p_SSI_IIS
            - p_SSI_IIS * (p_I_given_ISIS / 2 + p_I_given_ISSI / 2)
            - p_SSI_IIS * p_I_given_ISIS - p_SSI_IIS * p_I_given_SSII - 2 * p_SSI_IIS * p_I_given_ISSI
        )
    )
    jac[12] = (  # p_SSI_III
        d_gamma * (p_ISI_III + p_SII_III - 4 * p_SSI_III)
        + d_beta * (
            2 * p_SSI_IIS + 2 * p_SSI_ISI
            + p_SSI_ISI * (p_I_given_SSII / 2 + p_I_given_SSSI / 2)
            + p_SSS_III * p_I_given_ISIS + p_SSI_SII * p_I_given_ISSS + p_SSS_III * p_I_given_SSII
            + p_SSI_SII * p_I_given_SSSI + 2 * p_SSI_IIS * p_I_given_ISSI + p_SSI_SII + p_SSS_III - 3 * p_SSI_III
            - p_SSI_III * (p_I_given_ISII / 2 + p_I_given_ISIS / 2)
            - p_SSI_III * p_I_given_ISIS - p_SSI_III * p_I_given_SSII
        )
    )
    jac[13] = (  # p_SIS_SIS
        d_gamma * (4 * p_SIS_SII - 2 * p_SIS_SIS)
        + d_beta * (
            2 * p_SSS_SIS + 2 * p_SSS_SIS * p_I_given_ISSS - 4 * p_SIS_SIS - 4 * p_SIS_SIS * p_I_given_ISIS
            - 4 * p_SIS_SIS * p_I_given_SSII
        )
    )
    jac[14] = (  # p_SIS_SII
        d_gamma * (p_SII_IIS + p_SII_SII + p_SIS_III - 3 * p_SIS_SII)
        + d_beta * (
            2 * p_SSI_SIS
            + p_SSS_SII * (p_I_given_ISIS / 2 + p_I_given_ISSS / 2)
            + p_SSI_SIS * (p_I_given_ISSI / 2 + p_I_given_ISSS / 2)
            + p_SIS_SIS * p_I_given_ISIS + p_SIS_SIS * p_I_given_SSII + p_SIS_SIS + p_SSS_SII - 4 * p_SIS_SII
            - 2 * p_SIS_SII * p_I_given_ISII - 2 * p_SIS_SII * p_I_given_ISIS - 2 * p_SIS_SII * p_I_given_SSII
        )
    )
    jac[15] = (  # p_SIS_ISI
        d_gamma * (2 * p_SII_ISI + p_SIS_III - 3 * p_SIS_ISI)
        + d_beta * (
            p_SSS_ISI * p_I_given_SSIS + 4 * p_SSI_SIS * p_I_given_SSIS - 7 * p_SIS_ISI - 5 * p_SIS_ISI * p_I_given_ISSI
        )
    )
    jac[16] = (  # p_SIS_III
        d_gamma * (2 * p_SII_III - 4 * p_SIS_III)
        + d_beta * (
            2 * p_SIS_SII + 3 * p_SIS_ISI + p_SSS_III * p_I_given_ISIS + p_SIS_ISI * p_I_given_ISSI
            + 2 * p_SIS_SII * p_I_given_ISIS + 2 * p_SIS_SII * p_I_given_SSII + p_SSS_III - 4 * p_SIS_III
            - 4 * p_SIS_III * p_I_given_ISII
        )
    )
    jac[17] = (  # p_SII_SII
        d_gamma * (2 * p_SII_III - 4 * p_SII_SII)
        + d_beta * (
            4 * p_SIS_SII + 4 * p_SSI_SII
            + 2 * p_SSI_SII * (p_I_given_ISII / 2 + p_I_given_ISSS / 2)
            + 4 * p_SIS_SII * p_I_given_ISII - 2 * p_SII_SII - 2 * p_SII_SII * p_I_given_ISIS
            - 2 * p_SII_SII * p_I_given_SSII
        )
    )
    jac[18] = (  # p_SII_ISI
        d_gamma * (p_ISI_III + p_SII_III - 4 * p_SII_ISI)
        + d_beta * (
            2 * p_SIS_ISI
            + p_SSI_ISI * (p_I_given_SSII / 2 + p_I_given_SSIS / 2)
            + p_SSI_IIS * p_I_given_ISIS + p_SSI_IIS * p_I_given_SSII + 2 * p_SIS_ISI * p_I_given_ISSI
            + 2 * p_SSI_SII * p_I_given_SSIS + p_SSI_IIS + p_SSI_ISI - 5 * p_SII_ISI
            - p_SII_ISI * (p_I_given_ISII / 2 + p_I_given_ISSI / 2)
            - 2 * p_SII_ISI * p_I_given_ISSI
        )
    )
    jac[19] = (  # p_SII_IIS
        d_gamma * (2 * p_SII_III - 4 * p_SII_IIS)
        + d_beta * (
            2 * p_SIS_SII + 4 * p_SSI_IIS
            + 2 * p_SSI_IIS * (p_I_given_ISIS / 2 + p_I_given_ISSI / 2)
            + 2 * p_SIS_SII * p_I_given_ISIS + 2 * p_SIS_SII * p_I_given_SSII - 4 * p_SII_IIS
            - 4 * p_SII_IIS * p_I_given_ISII
        )
    )
    jac[20] = (  # p_SII_III
        d_gamma * (p_III_III - 5 * p_SII_III)
        + d_beta * (
            2 * p_SII_IIS + 2 * p_SIS_III + 2 * p_SSI_III + 3 * p_SII_ISI
            + p_SSI_III * (p_I_given_ISII / 2 + p_I_given_ISIS / 2)
            + p_SII_ISI * (p_I_given_ISII / 2 + p_I_given_ISSI / 2)
            + p_SII_SII * p_I_given_ISIS + p_SII_SII * p_I_given_SSII + 2 * p_SII_IIS * p_I_given_ISII
            + 2 * p_SIS_III * p_I_given_ISII + p_SII_SII - 2 * p_SII_III - 2 * p_SII_III * p_I_given_ISII
        )
    )
    jac[21] = (  # p_ISI_ISI
        d_gamma * (2 * p_ISI_III - 4 * p_ISI_ISI)
        + d_beta * (
            4 * p_SSI_ISI + 4 * p_SSI_ISI * p_I_given_ISSS + 4 * p_SSI_ISI * p_I_given_SSSI - 4 * p_ISI_ISI
            - 2 * p_ISI_ISI * p_I_given_SSII
        )
    )
    jac[22] = (  # p_ISI_III
        d_gamma * (p_III_III - 5 * p_ISI_III)
        + d_beta * (
            2 * p_ISI_ISI + 2 * p_SSI_III + 4 * p_SII_ISI + p_ISI_ISI * p_I_given_SSII + 2 * p_SSI_III * p_I_given_ISIS
            + 2 * p_SSI_III * p_I_given_SSII + 4 * p_SII_ISI * p_I_given_ISSI - 3 * p_ISI_III
            - p_ISI_III * p_I_given_ISII
        )
    )
    jac[23] = (  # p_III_III
        d_beta * (6 * p_ISI_III + 8 * p_SII_III + 2 * p_ISI_III * p_I_given_ISII + 8 * p_SII_III * p_I_given_ISII)
        - 6 * d_gamma * p_III_III
    )
    return jac


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. BACKGROUND takes the rest."""
    rho_S, rho_I = _all_densities(STATES, BACKGROUND, densities)

    y = np.empty((24, *np.shape(rho_S)))
    y[0] = rho_S**6  # p_SSS_SSS
    y[1] = rho_S**5 * rho_I  # p_SSS_SSI
    y[2] = rho_S**5 * rho_I  # p_SSS_SIS
    y[3] = rho_I**2 * rho_S**4  # p_SSS_SII
    y[4] = rho_I**2 * rho_S**4  # p_SSS_ISI
    y[5] = rho_I**3 * rho_S**3  # p_SSS_III
    y[6] = rho_I**2 * rho_S**4  # p_SSI_SSI
    y[7] = rho_I**2 * rho_S**4  # p_SSI_SIS
    y[8] = rho_I**3 * rho_S**3  # p_SSI_SII
    y[9] = rho_I**2 * rho_S**4  # p_SSI_ISS
    y[10] = rho_I**3 * rho_S**3  # p_SSI_ISI
    y[11] = rho_I**3 * rho_S**3  # p_SSI_IIS
    y[12] = rho_I**4 * rho_S**2  # p_SSI_III
    y[13] = rho_I**2 * rho_S**4  # p_SIS_SIS
    y[14] = rho_I**3 * rho_S**3  # p_SIS_SII
    y[15] = rho_I**3 * rho_S**3  # p_SIS_ISI
    y[16] = rho_I**4 * rho_S**2  # p_SIS_III
    y[17] = rho_I**4 * rho_S**2  # p_SII_SII
    y[18] = rho_I**4 * rho_S**2  # p_SII_ISI
    y[19] = rho_I**4 * rho_S**2  # p_SII_IIS
    y[20] = rho_I**5 * rho_S  # p_SII_III
    y[21] = rho_I**4 * rho_S**2  # p_ISI_ISI
    y[22] = rho_I**5 * rho_S  # p_ISI_III
    y[23] = rho_I**6  # p_III_III
    return y


def densities(y):
    """The density of each state, as a dict."""
    (
        p_SSS_SSS, p_SSS_SSI, p_SSS_SIS, p_SSS_SII, p_SSS_ISI, p_SSS_III, p_SSI_SSI, p_SSI_SIS, p_SSI_SII, p_SSI_ISS,
        p_SSI_ISI, p_SSI_IIS, p_SSI_III, p_SIS_SIS, p_SIS_SII, p_SIS_ISI, p_SIS_III, p_SII_SII, p_SII_ISI, p_SII_IIS,
        p_SII_III, p_ISI_ISI, p_ISI_III, p_III_III,
    ) = np.asarray(y)
    return {
        "S": (
            2 * p_SIS_SII + 2 * p_SSI_IIS + 2 * p_SSI_ISI + 2 * p_SSI_SII + p_ISI_III / 3 + p_ISI_ISI / 3
            + 2 * p_SII_III / 3 + 2 * p_SII_IIS / 3 + 2 * p_SII_SII / 3 + 2 * p_SIS_III / 3 + 2 * p_SIS_SIS / 3
            + 4 * p_SII_ISI / 3 + 4 * p_SSI_III / 3 + 4 * p_SSI_ISS / 3 + 4 * p_SSI_SSI / 3 + 4 * p_SSS_ISI / 3
            + 5 * p_SSS_SIS / 3 + 8 * p_SSI_SIS / 3 + 8 * p_SSS_SII / 3 + 10 * p_SSS_SSI / 3 + p_SIS_ISI + p_SSS_III
            + p_SSS_SSS
        ),
        "I": (
            2 * p_SIS_SII + 2 * p_SSI_IIS + 2 * p_SSI_ISI + 2 * p_SSI_SII + p_SIS_SIS / 3 + p_SSS_SIS / 3
            + 2 * p_ISI_ISI / 3 + 2 * p_SSI_ISS / 3 + 2 * p_SSI_SSI / 3 + 2 * p_SSS_ISI / 3 + 2 * p_SSS_SSI / 3
            + 4 * p_SII_IIS / 3 + 4 * p_SII_SII / 3 + 4 * p_SIS_III / 3 + 4 * p_SSI_SIS / 3 + 4 * p_SSS_SII / 3
            + 5 * p_ISI_III / 3 + 8 * p_SII_ISI / 3 + 8 * p_SSI_III / 3 + 10 * p_SII_III / 3 + p_III_III + p_SIS_ISI
            + p_SSS_III
        ),
    }


def fluxes(t, y, beta, gamma):
    """Each reaction's events for each site and unit of time, a row for each in the order of REACTIONS."""
    y = _batched(y, beta, gamma)
    (
        p_SSS_SSS, p_SSS_SSI, p_SSS_SIS, p_SSS_SII, p_SSS_ISI, p_SSS_III, p_SSI_SSI, p_SSI_SIS, p_SSI_SII, p_SSI_ISS,
        p_SSI_ISI, p_SSI_IIS, p_SSI_III, p_SIS_SIS, p_SIS_SII, p_SIS_ISI, p_SIS_III, p_SII_SII, p_SII_ISI, p_SII_IIS,
        p_SII_III, p_ISI_ISI, p_ISI_III, p_III_III,
    ) = _nonnegative(y)

    p_ISI_IIx = p_ISI_III + p_SII_ISI
    p_ISI_ISx = p_ISI_ISI + p_SSI_ISI
    p_ISI_SIx = p_SII_ISI + p_SIS_ISI
    p_ISI_SSx = p_SSI_ISI + p_SSS_ISI
    p_ISx_IIx = p_ISI_III + p_SII_ISI + p_SSI_III + p_SSI_SII
    p_ISx_ISx = 2 * p_SSI_ISI + p_ISI_ISI + p_SSI_SSI
    p_SIx_ISx = p_SII_ISI + p_SIS_ISI + p_SSI_IIS + p_SSI_SIS
    p_SSI_IIx = p_SSI_III + p_SSI_IIS
    p_SSI_ISx = p_SSI_ISI + p_SSI_ISS
    p_SSI_SIx = p_SSI_SII + p_SSI_SIS
    p_SSI_SSx = p_SSI_SSI + p_SSS_SSI
    p_SSx_IIx = p_SSI_III + p_SSI_IIS + p_SSS_III + p_SSS_SII
    p_SSx_ISx = p_SSI_ISI + p_SSI_ISS + p_SSS_ISI + p_SSS_SSI
    p_SSx_SIx = p_SSI_SII + p_SSI_SIS + p_SSS_SII + p_SSS_SIS
    p_SSx_SSx = 2 * p_SSS_SSI + p_SSI_SSI + p_SSS_SSS
    p_I_given_ISII = _ratio(p_ISI_IIx, p_ISx_IIx)
    p_I_given_ISIS = _ratio(p_ISI_ISx, p_ISx_ISx)
    p_I_given_ISSI = _ratio(p_ISI_SIx, p_SIx_ISx)
    p_I_given_ISSS = _ratio(p_ISI_SSx, p_SSx_ISx)
    p_I_given_SSII = _ratio(p_SSI_IIx, p_SSx_IIx)
    p_I_given_SSIS = _ratio(p_SSI_ISx, p_SSx_ISx)
    p_I_given_SSSI = _ratio(p_SSI_SIx, p_SSx_SIx)
    p_I_given_SSSS = _ratio(p_SSI_SSx, p_SSx_SSx)

    flux = np.empty((2, *y.shape[1:]))
    flux[0] = (
        beta * (
            2 * p_SSI_III + 2 * p_SSI_SII + 2 * p_SSS_SII + 2 * p_ISI_ISI / 3 + 2 * p_SII_SII / 3 + 2 * p_SIS_SIS / 3
            + 2 * p_SSI_SSI / 3 + 4 * p_SII_III / 3 + 4 * p_SII_IIS / 3 + 4 * p_SIS_III / 3 + 4 * p_SSI_ISS / 3
            + 4 * p_SSS_ISI / 3 + 4 * p_SSS_SSI / 3 + 7 * p_SIS_ISI / 3 + 8 * p_SIS_SII / 3 + 8 * p_SSI_ISI / 3
            + 10 * p_SII_ISI / 3 + 10 * p_SSI_IIS / 3 + 10 * p_SSI_SIS / 3 + p_SSS_III * p_I_given_ISIS
            + p_SSS_SIS * p_I_given_ISSS + p_SSS_ISI * p_I_given_SSSI + p_ISI_III * p_I_given_ISII / 3
            + p_ISI_ISI * p_I_given_SSII / 3 + p_SSS_ISI * p_I_given_SSIS / 3
            + 2 * p_SSI_III * (p_I_given_ISII / 2 + p_I_given_ISIS / 2) / 3
            + 2 * p_SII_ISI * (p_I_given_ISII / 2 + p_I_given_ISSI / 2) / 3
            + 2 * p_SSI_SII * (p_I_given_ISII / 2 + p_I_given_ISSS / 2) / 3
            + 2 * p_SSI_IIS * (p_I_given_ISIS / 2 + p_I_given_ISSI / 2) / 3
            + 2 * p_SSS_SII * (p_I_given_ISIS / 2 + p_I_given_ISSS / 2) / 3
            + 2 * p_SSI_SIS * (p_I_given_ISSI / 2 + p_I_given_ISSS / 2) / 3
            + 2 * p_SSI_ISI * (p_I_given_SSII / 2 + p_I_given_SSIS / 2) / 3
            + 2 * p_SSI_ISI * (p_I_given_SSII / 2 + p_I_given_SSSI / 2) / 3
            + 2 * p_SSI_SSI * (p_I_given_SSII / 2 + p_I_given_SSSS / 2) / 3
            + 2 * p_SSI_ISS * (p_I_given_SSIS / 2 + p_I_given_SSSI / 2) / 3
            + 2 * p_SSS_SSI * (p_I_given_SSIS / 2 + p_I_given_SSSS / 2) / 3
            + 2 * p_SSS_SSI * (p_I_given_SSSI / 2 + p_I_given_SSSS / 2) / 3
            + 2 * p_SII_SII * p_I_given_ISIS / 3 + 2 * p_SIS_SIS * p_I_given_ISIS / 3
            + 2 * p_SSI_III * p_I_given_ISIS / 3 + 2 * p_SSI_IIS * p_I_given_ISIS / 3
            + 2 * p_SSS_SII * p_I_given_ISIS / 3 + 2 * p_SSI_ISI * p_I_given_ISSS / 3
            + 2 * p_SSI_ISS * p_I_given_ISSS / 3 + 2 * p_SSI_SII * p_I_given_ISSS / 3
            + 2 * p_SSI_SIS * p_I_given_ISSS / 3 + 2 * p_SSS_ISI * p_I_given_ISSS / 3
            + 2 * p_SSS_SII * p_I_given_ISSS / 3 + 2 * p_SSS_SSI * p_I_given_ISSS / 3
            + 2 * p_SII_SII * p_I_given_SSII / 3 + 2 * p_SIS_SIS * p_I_given_SSII / 3
            + 2 * p_SSI_III * p_I_given_SSII / 3 + 2 * p_SSI_IIS * p_I_given_SSII / 3
            + 2 * p_SSS_III * p_I_given_SSII / 3 + 2 * p_SSS_SII * p_I_given_SSII / 3
            + 2 * p_SSI_ISI * p_I_given_SSSI / 3 + 2 * p_SSI_ISS * p_I_given_SSSI / 3
            + 2 * p_SSI_SII * p_I_given_SSSI / 3 + 2 * p_SSI_SIS * p_I_given_SSSI / 3
            + 2 * p_SSS_SII * p_I_given_SSSI / 3 + 2 * p_SSS_SIS * p_I_given_SSSI / 3
            + 2 * p_SSS_SSI * p_I_given_SSSI / 3 + 4 * p_SII_III * p_I_given_ISII / 3
            + 4 * p_SII_IIS * p_I_given_ISII / 3 + 4 * p_SIS_III * p_I_given_ISII / 3
            + 4 * p_SIS_SII * p_I_given_ISII / 3 + 4 * p_SIS_SII * p_I_given_ISIS / 3
            + 4 * p_SII_ISI * p_I_given_ISSI / 3 + 4 * p_SSI_IIS * p_I_given_ISSI / 3
            + 4 * p_SSI_SIS * p_I_given_ISSI / 3 + 4 * p_SIS_SII * p_I_given_SSII / 3
            + 4 * p_SSI_SII * p_I_given_SSIS / 3 + 4 * p_SSI_SIS * p_I_given_SSIS / 3
            + 4 * p_SSS_SII * p_I_given_SSIS / 3 + 4 * p_SSS_SIS * p_I_given_SSIS / 3
            + 4 * p_SSI_SSI * p_I_given_SSSS / 3 + 5 * p_SIS_ISI * p_I_given_ISSI / 3
            + 5 * p_SSS_SSS * p_I_given_SSSS / 3 + 8 * p_SSS_SSI * p_I_given_SSSS / 3 + p_ISI_III + p_SSS_III
            + p_SSS_SIS
        )
    )
    flux[1] = (
        gamma * (
            2 * p_SIS_SII + 2 * p_SSI_IIS + 2 * p_SSI_ISI + 2 * p_SSI_SII + p_SIS_SIS / 3 + p_SSS_SIS / 3
            + 2 * p_ISI_ISI / 3 + 2 * p_SSI_ISS / 3 + 2 * p_SSI_SSI / 3 + 2 * p_SSS_ISI / 3 + 2 * p_SSS_SSI / 3
            + 4 * p_SII_IIS / 3 + 4 * p_SII_SII / 3 + 4 * p_SIS_III / 3 + 4 * p_SSI_SIS / 3 + 4 * p_SSS_SII / 3
            + 5 * p_ISI_III / 3 + 8 * p_SII_ISI / 3 + 8 * p_SSI_III / 3 + 10 * p_SII_III / 3 + p_III_III + p_SIS_ISI
            + p_SSS_III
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
