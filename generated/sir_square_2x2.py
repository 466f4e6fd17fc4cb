"""sir on the square lattice, closure cluster:2x2: 21 equations.

Made by closuregen (entry sir_square_2x2, checksum 1d87acd91786); to change it, derive it again:

    closuregen derive sir --graph square --closure cluster:2x2

Model
-----
    states: S, I, R
    S + I -> I + I : beta
    I -> R : gamma
    gamma = 1

Closure
-------
A neighbour outside the cluster is conditioned on the copy of the cluster that holds it and shares most sites
with the cluster; copies that tie are averaged (Petermann and De Los Rios, 2004).

Variables
---------
A variable is the probability of one configuration of the cluster. It stands for every configuration that the
cluster's symmetries turn it into. In code, it is named by its rows.

    p_SS_SS  4 S; 1 configuration of this class
    p_SS_SI  3 S, 1 I; 4 configurations of this class
    p_SS_SR  3 S, 1 R; 4 configurations of this class
    p_SS_II  2 S, 2 I; 4 configurations of this class
    p_SS_IR  2 S, 1 I, 1 R; 8 configurations of this class
    p_SS_RR  2 S, 2 R; 4 configurations of this class
    p_SI_IS  2 S, 2 I; 2 configurations of this class
    p_SI_II  1 S, 3 I; 4 configurations of this class
    p_SI_IR  1 S, 2 I, 1 R; 4 configurations of this class
    p_SI_RS  2 S, 1 I, 1 R; 4 configurations of this class
    p_SI_RI  1 S, 2 I, 1 R; 8 configurations of this class
    p_SI_RR  1 S, 1 I, 2 R; 8 configurations of this class
    p_SR_RS  2 S, 2 R; 2 configurations of this class
    p_SR_RI  1 S, 1 I, 2 R; 4 configurations of this class
    p_SR_RR  1 S, 3 R; 4 configurations of this class
    p_II_II  4 I; 1 configuration of this class
    p_II_IR  3 I, 1 R; 4 configurations of this class
    p_II_RR  2 I, 2 R; 4 configurations of this class
    p_IR_RI  2 I, 2 R; 2 configurations of this class
    p_IR_RR  1 I, 3 R; 4 configurations of this class
    p_RR_RR  4 R; 1 configuration of this class
"""

import numpy as np

FORMAT = 3
MODEL = "sir"
GRAPH = "square"
CLOSURE = "cluster:2x2"
STATES = ("S", "I", "R")
VARIABLES = (
    "p_SS_SS", "p_SS_SI", "p_SS_SR", "p_SS_II", "p_SS_IR", "p_SS_RR", "p_SI_IS", "p_SI_II", "p_SI_IR", "p_SI_RS",
    "p_SI_RI", "p_SI_RR", "p_SR_RS", "p_SR_RI", "p_SR_RR", "p_II_II", "p_II_IR", "p_II_RR", "p_IR_RI", "p_IR_RR",
    "p_RR_RR",
)
PARAMETERS = ("beta", "gamma")
DEFAULTS = {"gamma": 1.0}
BACKGROUND = ("S",)  # takes what the given densities leave
START = {"S": 0.99, "I": 0.01}  # the default densities
AFFECTED = ("I", "R")  # their probability is a site's risk
DEPENDS_ON_TIME = False
CONSERVED = ({"S": 1, "I": 1, "R": 1},)  # sums of densities that no reaction changes
REACTIONS = (  # reactants, products, the states that the rate counts, its parameters
    (("S", "I"), ("I", "I"), (), ("beta",)),
    (("I",), ("R",), (), ("gamma",)),
)


def rhs(t, y, beta, gamma):
    """The time derivative of y, which has the shape (n,) or (n, batch)."""
    y = _batched(y, beta, gamma)
    (
        p_SS_SS, p_SS_SI, p_SS_SR, p_SS_II, p_SS_IR, p_SS_RR, p_SI_IS, p_SI_II, p_SI_IR, p_SI_RS, p_SI_RI, p_SI_RR,
        p_SR_RS, p_SR_RI, p_SR_RR, p_II_II, p_II_IR, p_II_RR, p_IR_RI, p_IR_RR, p_RR_RR,
    ) = _nonnegative(y)

    p_SI_Ix = p_SI_II + p_SI_IR + p_SI_IS
    p_SI_Rx = p_SI_RI + p_SI_RR + p_SI_RS
    p_SI_xx = p_SI_II + p_SI_IR + p_SI_IS + p_SI_RI + p_SI_RR + p_SI_RS + p_SS_II + p_SS_IR + p_SS_SI
    p_SR_xx = p_SI_RI + p_SI_RR + p_SI_RS + p_SR_RI + p_SR_RR + p_SR_RS + p_SS_IR + p_SS_RR + p_SS_SR
    p_SS_Ix = p_SS_II + p_SS_IR + p_SS_SI
    p_SS_xx = 2 * p_SS_IR + 2 * p_SS_SI + 2 * p_SS_SR + p_SS_II + p_SS_RR + p_SS_SS
    p_I_given_SI = _ratio(p_SI_Ix, p_SI_xx)
    p_I_given_SR = _ratio(p_SI_Rx, p_SR_xx)
    p_I_given_SS = _ratio(p_SS_Ix, p_SS_xx)

    dy = np.empty(y.shape)
    dy[0] = -8 * beta * p_SS_SS * p_I_given_SS  # p_SS_SS
    dy[1] = (  # p_SS_SI
        beta * (2 * p_SS_SS * p_I_given_SS - 2 * p_SS_SI - 4 * p_SS_SI * p_I_given_SS - 2 * p_SS_SI * p_I_given_SI)
        - gamma * p_SS_SI
    )
    dy[2] = gamma * p_SS_SI - beta * (2 * p_SS_SR * p_I_given_SR + 4 * p_SS_SR * p_I_given_SS)  # p_SS_SR
    dy[3] = (  # p_SS_II
        beta * (
            2 * p_SS_SI + 2 * p_SS_SI * p_I_given_SI + 2 * p_SS_SI * p_I_given_SS - 2 * p_SS_II
            - 2 * p_SS_II * p_I_given_SI - 2 * p_SS_II * p_I_given_SS
        )
        - 2 * gamma * p_SS_II
    )
    dy[4] = (  # p_SS_IR
        beta * (
            p_SS_SR * p_I_given_SR + p_SS_SR * p_I_given_SS - p_SS_IR - p_SS_IR * p_I_given_SI - p_SS_IR * p_I_given_SR
            - 2 * p_SS_IR * p_I_given_SS
        )
        + gamma * (p_SS_II - p_SS_IR)
    )
    dy[5] = 2 * gamma * p_SS_IR - beta * (2 * p_SS_RR * p_I_given_SR + 2 * p_SS_RR * p_I_given_SS)  # p_SS_RR
    dy[6] = (  # p_SI_IS
        beta * (4 * p_SS_SI * p_I_given_SS - 4 * p_SI_IS - 4 * p_SI_IS * p_I_given_SI)
        - 2 * gamma * p_SI_IS
    )
    dy[7] = (  # p_SI_II
        beta * (
            2 * p_SI_IS + 2 * p_SS_II + 2 * p_SI_IS * p_I_given_SI + 2 * p_SS_II * p_I_given_SI
            + 2 * p_SS_II * p_I_given_SS - 2 * p_SI_II - 2 * p_SI_II * p_I_given_SI
        )
        - 3 * gamma * p_SI_II
    )
    dy[8] = (  # p_SI_IR
        beta * (2 * p_SS_IR * p_I_given_SR + 2 * p_SS_IR * p_I_given_SS - 2 * p_SI_IR - 2 * p_SI_IR * p_I_given_SI)
        + gamma * (p_SI_II - 2 * p_SI_IR)
    )
    dy[9] = (  # p_SI_RS
        beta * (2 * p_SS_SR * p_I_given_SS - 2 * p_SI_RS - 2 * p_SI_RS * p_I_given_SI - 2 * p_SI_RS * p_I_given_SR)
        + gamma * (p_SI_IS - p_SI_RS)
    )
    dy[10] = (  # p_SI_RI
        beta * (
            p_SI_RS * p_I_given_SI + p_SS_IR * p_I_given_SI + p_SI_RS * p_I_given_SR + p_SS_IR * p_I_given_SS + p_SI_RS
            + p_SS_IR - p_SI_RI - p_SI_RI * p_I_given_SI - p_SI_RI * p_I_given_SR
        )
        + gamma * (p_SI_II - 2 * p_SI_RI)
    )
    dy[11] = (  # p_SI_RR
        beta * (
            p_SS_RR * p_I_given_SR + p_SS_RR * p_I_given_SS - p_SI_RR - p_SI_RR * p_I_given_SI - p_SI_RR * p_I_given_SR
        )
        + gamma * (p_SI_IR + p_SI_RI - p_SI_RR)
    )
    dy[12] = 2 * gamma * p_SI_RS - 4 * beta * p_SR_RS * p_I_given_SR  # p_SR_RS
    dy[13] = (  # p_SR_RI
        beta * (2 * p_SR_RS * p_I_given_SR - 2 * p_SR_RI * p_I_given_SR)
        + gamma * (2 * p_SI_RI - p_SR_RI)
    )
    dy[14] = gamma * (2 * p_SI_RR + p_SR_RI) - 2 * beta * p_SR_RR * p_I_given_SR  # p_SR_RR
    dy[15] = beta * (8 * p_SI_II + 8 * p_SI_II * p_I_given_SI) - 4 * gamma * p_II_II  # p_II_II
    dy[16] = (  # p_II_IR
        beta * (
            2 * p_SI_IR + 2 * p_SI_RI + 2 * p_SI_IR * p_I_given_SI + 2 * p_SI_RI * p_I_given_SI
            + 2 * p_SI_RI * p_I_given_SR
        )
        + gamma * (p_II_II - 3 * p_II_IR)
    )
    dy[17] = (  # p_II_RR
        beta * (2 * p_SI_RR + 2 * p_SI_RR * p_I_given_SI + 2 * p_SI_RR * p_I_given_SR)
        + gamma * (2 * p_II_IR - 2 * p_II_RR)
    )
    dy[18] = gamma * (2 * p_II_IR - 2 * p_IR_RI) + 4 * beta * p_SR_RI * p_I_given_SR  # p_IR_RI
    dy[19] = gamma * (2 * p_II_RR + p_IR_RI - p_IR_RR) + 2 * beta * p_SR_RR * p_I_given_SR  # p_IR_RR
    dy[20] = 4 * gamma * p_IR_RR  # p_RR_RR
    return dy


def jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by y[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma)
    (
        p_SS_SS, p_SS_SI, p_SS_SR, p_SS_II, p_SS_IR, p_SS_RR, p_SI_IS, p_SI_II, p_SI_IR, p_SI_RS, p_SI_RI, p_SI_RR,
        p_SR_RS, p_SR_RI, p_SR_RR, p_II_II, p_II_IR, p_II_RR, p_IR_RI, p_IR_RR, p_RR_RR,
    ) = _nonnegative(y)
    (
        d_p_SS_SS, d_p_SS_SI, d_p_SS_SR, d_p_SS_II, d_p_SS_IR, d_p_SS_RR, d_p_SI_IS, d_p_SI_II, d_p_SI_IR, d_p_SI_RS,
        d_p_SI_RI, d_p_SI_RR, d_p_SR_RS, d_p_SR_RI, d_p_SR_RR, d_p_II_II, d_p_II_IR, d_p_II_RR, d_p_IR_RI, d_p_IR_RR,
        d_p_RR_RR,
    ) = _basis(len(y), y) * (y >= 0)

    p_SI_Ix = p_SI_II + p_SI_IR + p_SI_IS
    p_SI_Rx = p_SI_RI + p_SI_RR + p_SI_RS
    p_SI_xx = p_SI_II + p_SI_IR + p_SI_IS + p_SI_RI + p_SI_RR + p_SI_RS + p_SS_II + p_SS_IR + p_SS_SI
    p_SR_xx = p_SI_RI + p_SI_RR + p_SI_RS + p_SR_RI + p_SR_RR + p_SR_RS + p_SS_IR + p_SS_RR + p_SS_SR
    p_SS_Ix = p_SS_II + p_SS_IR + p_SS_SI
    p_SS_xx = 2 * p_SS_IR + 2 * p_SS_SI + 2 * p_SS_SR + p_SS_II + p_SS_RR + p_SS_SS
    d_p_SI_Ix = d_p_SI_II + d_p_SI_IR + d_p_SI_IS
    d_p_SI_Rx = d_p_SI_RI + d_p_SI_RR + d_p_SI_RS
    d_p_SI_xx = (
        d_p_SI_II + d_p_SI_IR + d_p_SI_IS + d_p_SI_RI + d_p_SI_RR + d_p_SI_RS + d_p_SS_II + d_p_SS_IR + d_p_SS_SI
    )
    d_p_SR_xx = (
        d_p_SI_RI + d_p_SI_RR + d_p_SI_RS + d_p_SR_RI + d_p_SR_RR + d_p_SR_RS + d_p_SS_IR + d_p_SS_RR + d_p_SS_SR
    )
    d_p_SS_Ix = d_p_SS_II + d_p_SS_IR + d_p_SS_SI
    d_p_SS_xx = 2 * d_p_SS_IR + 2 * d_p_SS_SI + 2 * d_p_SS_SR + d_p_SS_II + d_p_SS_RR + d_p_SS_SS
    p_I_given_SI = _ratio(p_SI_Ix, p_SI_xx)
    p_I_given_SR = _ratio(p_SI_Rx, p_SR_xx)
    p_I_given_SS = _ratio(p_SS_Ix, p_SS_xx)
    d_p_I_given_SI = _ratio(d_p_SI_Ix - d_p_SI_xx * p_I_given_SI, p_SI_xx)
    d_p_I_given_SR = _ratio(d_p_SI_Rx - d_p_SR_xx * p_I_given_SR, p_SR_xx)
    d_p_I_given_SS = _ratio(d_p_SS_Ix - d_p_SS_xx * p_I_given_SS, p_SS_xx)

    jac = np.empty((len(y), len(y), *y.shape[1:]))
    jac[0] = -8 * beta * (p_SS_SS * d_p_I_given_SS + d_p_SS_SS * p_I_given_SS)  # p_SS_SS
    jac[1] = (  # p_SS_SI
        beta * (
            2 * p_SS_SS * d_p_I_given_SS + 2 * d_p_SS_SS * p_I_given_SS - 2 * d_p_SS_SI - 4 * p_SS_SI * d_p_I_given_SS
            - 4 * d_p_SS_SI * p_I_given_SS - 2 * p_SS_SI * d_p_I_given_SI - 2 * d_p_SS_SI * p_I_given_SI
        )
        - gamma * d_p_SS_SI
    )
    jac[2] = (  # p_SS_SR
        gamma * d_p_SS_SI
        - beta * (
            2 * p_SS_SR * d_p_I_given_SR + 2 * d_p_SS_SR * p_I_given_SR + 4 * p_SS_SR * d_p_I_given_SS
            + 4 * d_p_SS_SR * p_I_given_SS
        )
    )
    jac[3] = (  # p_SS_II
        beta * (
            2 * d_p_SS_SI + 2 * p_SS_SI * d_p_I_given_SI + 2 * p_SS_SI * d_p_I_given_SS + 2 * d_p_SS_SI * p_I_given_SI
            + 2 * d_p_SS_SI * p_I_given_SS - 2 * d_p_SS_II - 2 * p_SS_II * d_p_I_given_SI - 2 * p_SS_II * d_p_I_given_SS
            - 2 * d_p_SS_II * p_I_given_SI - 2 * d_p_SS_II * p_I_given_SS
        )
        - 2 * gamma * d_p_SS_II
    )
    jac[4] = (  # p_SS_IR
        beta * (
            p_SS_SR * d_p_I_given_SR + p_SS_SR * d_p_I_given_SS + d_p_SS_SR * p_I_given_SR + d_p_SS_SR * p_I_given_SS
            - d_p_SS_IR - p_SS_IR * d_p_I_given_SI - p_SS_IR * d_p_I_given_SR - d_p_SS_IR * p_I_given_SI
            - d_p_SS_IR * p_I_given_SR - 2 * p_SS_IR * d_p_I_given_SS - 2 * d_p_SS_IR * p_I_given_SS
        )
        + gamma * (d_p_SS_II - d_p_SS_IR)
    )
    jac[5] = (  # p_SS_RR
        2 * gamma * d_p_SS_IR
        - beta * (
            2 * p_SS_RR * d_p_I_given_SR + 2 * p_SS_RR * d_p_I_given_SS + 2 * d_p_SS_RR * p_I_given_SR
            + 2 * d_p_SS_RR * p_I_given_SS
        )
    )
    jac[6] = (  # p_SI_IS
        beta * (
            4 * p_SS_SI * d_p_I_given_SS + 4 * d_p_SS_SI * p_I_given_SS - 4 * d_p_SI_IS - 4 * p_SI_IS * d_p_I_given_SI
            - 4 * d_p_SI_IS * p_I_given_SI
        )
        - 2 * gamma * d_p_SI_IS
    )
    jac[7] = (  # p_SI_II
        beta * (
            2 * d_p_SI_IS + 2 * d_p_SS_II + 2 * p_SI_IS * d_p_I_given_SI + 2 * p_SS_II * d_p_I_given_SI
            + 2 * p_SS_II * d_p_I_given_SS + 2 * d_p_SI_IS * p_I_given_SI + 2 * d_p_SS_II * p_I_given_SI
            + 2 * d_p_SS_II * p_I_given_SS - 2 * d_p_SI_II - 2 * p_SI_II * d_p_I_given_SI - 2 * d_p_SI_II * p_I_given_SI
        )
        - 3 * gamma * d_p_SI_II
    )
    jac[8] = (  # p_SI_IR
        beta * (
            2 * p_SS_IR * d_p_I_given_SR + 2 * p_SS_IR * d_p_I_given_SS + 2 * d_p_SS_IR * p_I_given_SR
            + 2 * d_p_SS_IR * p_I_given_SS - 2 * d_p_SI_IR - 2 * p_SI_IR * d_p_I_given_SI - 2 * d_p_SI_IR * p_I_given_SI
        )
        + gamma * (d_p_SI_II - 2 * d_p_SI_IR)
    )
    jac[9] = (  # p_SI_RS
        beta * (
            2 * p_SS_SR * d_p_I_given_SS + 2 * d_p_SS_SR * p_I_given_SS - 2 * d_p_SI_RS - 2 * p_SI_RS * d_p_I_given_SI
            - 2 * p_SI_RS * d_p_I_given_SR - 2 * d_p_SI_RS * p_I_given_SI - 2 * d_p_SI_RS * p_I_given_SR
        )
        + gamma * (d_p_SI_IS - d_p_SI_RS)
    )
    jac[10] = (  # p_SI_RI
        beta * (
            p_SI_RS * d_p_I_given_SI + p_SS_IR * d_p_I_given_SI + p_SI_RS * d_p_I_given_SR + p_SS_IR * d_p_I_given_SS
            + d_p_SI_RS * p_I_given_SI + d_p_SI_RS * p_I_given_SR + d_p_SS_IR * p_I_given_SI + d_p_SS_IR * p_I_given_SS
            + d_p_SI_RS + d_p_SS_IR - d_p_SI_RI - p_SI_RI * d_p_I_given_SI - p_SI_RI * d_p_I_given_SR
            - d_p_SI_RI * p_I_given_SI - d_p_SI_RI * p_I_given_SR
        )
        + gamma * (d_p_SI_II - 2 * d_p_SI_RI)
    )
    jac[11] = (  # p_SI_RR
        beta * (
            p_SS_RR * d_p_I_given_SR + p_SS_RR * d_p_I_given_SS + d_p_SS_RR * p_I_given_SR + d_p_SS_RR * p_I_given_SS
            - d_p_SI_RR - p_SI_RR * d_p_I_given_SI - p_SI_RR * d_p_I_given_SR - d_p_SI_RR * p_I_given_SI
            - d_p_SI_RR * p_I_given_SR
        )
        + gamma * (d_p_SI_IR + d_p_SI_RI - d_p_SI_RR)
    )
    jac[12] = 2 * gamma * d_p_SI_RS - 4 * beta * (p_SR_RS * d_p_I_given_SR + d_p_SR_RS * p_I_given_SR)  # p_SR_RS
    jac[13] = (  # p_SR_RI
        beta * (
            2 * p_SR_RS * d_p_I_given_SR + 2 * d_p_SR_RS * p_I_given_SR - 2 * p_SR_RI * d_p_I_given_SR
            - 2 * d_p_SR_RI * p_I_given_SR
        )
        + gamma * (2 * d_p_SI_RI - d_p_SR_RI)
    )
    jac[14] = (  # p_SR_RR
        gamma * (2 * d_p_SI_RR + d_p_SR_RI)
        - 2 * beta * (p_SR_RR * d_p_I_given_SR + d_p_SR_RR * p_I_given_SR)
    )
    jac[15] = (  # p_II_II
        beta * (8 * d_p_SI_II + 8 * p_SI_II * d_p_I_given_SI + 8 * d_p_SI_II * p_I_given_SI)
        - 4 * gamma * d_p_II_II
    )
    jac[16] = (  # p_II_IR
        beta * (
            2 * d_p_SI_IR + 2 * d_p_SI_RI + 2 * p_SI_IR * d_p_I_given_SI + 2 * p_SI_RI * d_p_I_given_SI
            + 2 * p_SI_RI * d_p_I_given_SR + 2 * d_p_SI_IR * p_I_given_SI + 2 * d_p_SI_RI * p_I_given_SI
            + 2 * d_p_SI_RI * p_I_given_SR
        )
        + gamma * (d_p_II_II - 3 * d_p_II_IR)
    )
    jac[17] = (  # p_II_RR
        beta * (
            2 * d_p_SI_RR + 2 * p_SI_RR * d_p_I_given_SI + 2 * p_SI_RR * d_p_I_given_SR + 2 * d_p_SI_RR * p_I_given_SI
            + 2 * d_p_SI_RR * p_I_given_SR
        )
        + gamma * (2 * d_p_II_IR - 2 * d_p_II_RR)
    )
    jac[18] = (  # p_IR_RI
        gamma * (2 * d_p_II_IR - 2 * d_p_IR_RI)
        + 4 * beta * (p_SR_RI * d_p_I_given_SR + d_p_SR_RI * p_I_given_SR)
    )
    jac[19] = (  # p_IR_RR
        gamma * (2 * d_p_II_RR + d_p_IR_RI - d_p_IR_RR)
        + 2 * beta * (p_SR_RR * d_p_I_given_SR + d_p_SR_RR * p_I_given_SR)
    )
    jac[20] = 4 * gamma * d_p_IR_RR  # p_RR_RR
    return jac


def parameter_jacobian(t, y, beta, gamma):
    """The derivative of rhs[i] by PARAMETERS[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma)
    (
        p_SS_SS, p_SS_SI, p_SS_SR, p_SS_II, p_SS_IR, p_SS_RR, p_SI_IS, p_SI_II, p_SI_IR, p_SI_RS, p_SI_RI, p_SI_RR,
        p_SR_RS, p_SR_RI, p_SR_RR, p_II_II, p_II_IR, p_II_RR, p_IR_RI, p_IR_RR, p_RR_RR,
    ) = _nonnegative(y)
    d_beta, d_gamma = _basis(2, y)

    p_SI_Ix = p_SI_II + p_SI_IR + p_SI_IS
    p_SI_Rx = p_SI_RI + p_SI_RR + p_SI_RS
    p_SI_xx = p_SI_II + p_SI_IR + p_SI_IS + p_SI_RI + p_SI_RR + p_SI_RS + p_SS_II + p_SS_IR + p_SS_SI
    p_SR_xx = p_SI_RI + p_SI_RR + p_SI_RS + p_SR_RI + p_SR_RR + p_SR_RS + p_SS_IR + p_SS_RR + p_SS_SR
    p_SS_Ix = p_SS_II + p_SS_IR + p_SS_SI
    p_SS_xx = 2 * p_SS_IR + 2 * p_SS_SI + 2 * p_SS_SR + p_SS_II + p_SS_RR + p_SS_SS
    p_I_given_SI = _ratio(p_SI_Ix, p_SI_xx)
    p_I_given_SR = _ratio(p_SI_Rx, p_SR_xx)
    p_I_given_SS = _ratio(p_SS_Ix, p_SS_xx)

    jac = np.empty((len(y), 2, *y.shape[1:]))
    jac[0] = -8 * d_beta * p_SS_SS * p_I_given_SS  # p_SS_SS
    jac[1] = (  # p_SS_SI
        d_beta * (2 * p_SS_SS * p_I_given_SS - 2 * p_SS_SI - 4 * p_SS_SI * p_I_given_SS - 2 * p_SS_SI * p_I_given_SI)
        - d_gamma * p_SS_SI
    )
    jac[2] = d_gamma * p_SS_SI - d_beta * (2 * p_SS_SR * p_I_given_SR + 4 * p_SS_SR * p_I_given_SS)  # p_SS_SR
    jac[3] = (  # p_SS_II
        d_beta * (
            2 * p_SS_SI + 2 * p_SS_SI * p_I_given_SI + 2 * p_SS_SI * p_I_given_SS - 2 * p_SS_II
            - 2 * p_SS_II * p_I_given_SI - 2 * p_SS_II * p_I_given_SS
        )
        - 2 * d_gamma * p_SS_II
    )
    jac[4] = (  # p_SS_IR
        d_gamma * (p_SS_II - p_SS_IR)
        + d_beta * (
            p_SS_SR * p_I_given_SR + p_SS_SR * p_I_given_SS - p_SS_IR - p_SS_IR * p_I_given_SI - p_SS_IR * p_I_given_SR
            - 2 * p_SS_IR * p_I_given_SS
        )
    )
    jac[5] = 2 * d_gamma * p_SS_IR - d_beta * (2 * p_SS_RR * p_I_given_SR + 2 * p_SS_RR * p_I_given_SS)  # p_SS_RR
    jac[6] = (  # p_SI_IS
        d_beta * (4 * p_SS_SI * p_I_given_SS - 4 * p_SI_IS - 4 * p_SI_IS * p_I_given_SI)
        - 2 * d_gamma * p_SI_IS
    )
    jac[7] = (  # p_SI_II
        d_beta * (
            2 * p_SI_IS + 2 * p_SS_II + 2 * p_SI_IS * p_I_given_SI + 2 * p_SS_II * p_I_given_SI
            + 2 * p_SS_II * p_I_given_SS - 2 * p_SI_II - 2 * p_SI_II * p_I_given_SI
        )
        - 3 * d_gamma * p_SI_II
    )
    jac[8] = (  # p_SI_IR
        d_gamma * (p_SI_II - 2 * p_SI_IR)
        + d_beta * (2 * p_SS_IR * p_I_given_SR + 2 * p_SS_IR * p_I_given_SS - 2 * p_SI_IR - 2 * p_SI_IR * p_I_given_SI)
    )
    jac[9] = (  # p_SI_RS
        d_gamma * (p_SI_IS - p_SI_RS)
        + d_beta * (2 * p_SS_SR * p_I_given_SS - 2 * p_SI_RS - 2 * p_SI_RS * p_I_given_SI - 2 * p_SI_RS * p_I_given_SR)
    )
    jac[10] = (  # p_SI_RI
        d_gamma * (p_SI_II - 2 * p_SI_RI)
        + d_beta * (
            p_SI_RS * p_I_given_SI + p_SS_IR * p_I_given_SI + p_SI_RS * p_I_given_SR + p_SS_IR * p_I_given_SS + p_SI_RS
            + p_SS_IR - p_SI_RI - p_SI_RI * p_I_given_SI - p_SI_RI * p_I_given_SR
        )
    )
    jac[11] = (  # p_SI_RR
        d_gamma * (p_SI_IR + p_SI_RI - p_SI_RR)
        + d_beta * (
            p_SS_RR * p_I_given_SR + p_SS_RR * p_I_given_SS - p_SI_RR - p_SI_RR * p_I_given_SI - p_SI_RR * p_I_given_SR
        )
    )
    jac[12] = 2 * d_gamma * p_SI_RS - 4 * d_beta * p_SR_RS * p_I_given_SR  # p_SR_RS
    jac[13] = (  # p_SR_RI
        d_gamma * (2 * p_SI_RI - p_SR_RI)
        + d_beta * (2 * p_SR_RS * p_I_given_SR - 2 * p_SR_RI * p_I_given_SR)
    )
    jac[14] = d_gamma * (2 * p_SI_RR + p_SR_RI) - 2 * d_beta * p_SR_RR * p_I_given_SR  # p_SR_RR
    jac[15] = d_beta * (8 * p_SI_II + 8 * p_SI_II * p_I_given_SI) - 4 * d_gamma * p_II_II  # p_II_II
    jac[16] = (  # p_II_IR
        d_gamma * (p_II_II - 3 * p_II_IR)
        + d_beta * (
            2 * p_SI_IR + 2 * p_SI_RI + 2 * p_SI_IR * p_I_given_SI + 2 * p_SI_RI * p_I_given_SI
            + 2 * p_SI_RI * p_I_given_SR
        )
    )
    jac[17] = (  # p_II_RR
        d_gamma * (2 * p_II_IR - 2 * p_II_RR)
        + d_beta * (2 * p_SI_RR + 2 * p_SI_RR * p_I_given_SI + 2 * p_SI_RR * p_I_given_SR)
    )
    jac[18] = d_gamma * (2 * p_II_IR - 2 * p_IR_RI) + 4 * d_beta * p_SR_RI * p_I_given_SR  # p_IR_RI
    jac[19] = d_gamma * (2 * p_II_RR + p_IR_RI - p_IR_RR) + 2 * d_beta * p_SR_RR * p_I_given_SR  # p_IR_RR
    jac[20] = 4 * d_gamma * p_IR_RR  # p_RR_RR
    return jac


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. BACKGROUND takes the rest."""
    rho_S, rho_I, rho_R = _all_densities(STATES, BACKGROUND, densities)

    y = np.empty((21, *np.shape(rho_S)))
    y[0] = rho_S**4  # p_SS_SS
    y[1] = rho_S**3 * rho_I  # p_SS_SI
    y[2] = rho_S**3 * rho_R  # p_SS_SR
    y[3] = rho_I**2 * rho_S**2  # p_SS_II
    y[4] = rho_S**2 * rho_I * rho_R  # p_SS_IR
    y[5] = rho_R**2 * rho_S**2  # p_SS_RR
    y[6] = rho_I**2 * rho_S**2  # p_SI_IS
    y[7] = rho_I**3 * rho_S  # p_SI_II
    y[8] = rho_I**2 * rho_R * rho_S  # p_SI_IR
    y[9] = rho_S**2 * rho_I * rho_R  # p_SI_RS
    y[10] = rho_I**2 * rho_R * rho_S  # p_SI_RI
    y[11] = rho_R**2 * rho_I * rho_S  # p_SI_RR
    y[12] = rho_R**2 * rho_S**2  # p_SR_RS
    y[13] = rho_R**2 * rho_I * rho_S  # p_SR_RI
    y[14] = rho_R**3 * rho_S  # p_SR_RR
    y[15] = rho_I**4  # p_II_II
    y[16] = rho_I**3 * rho_R  # p_II_IR
    y[17] = rho_I**2 * rho_R**2  # p_II_RR
    y[18] = rho_I**2 * rho_R**2  # p_IR_RI
    y[19] = rho_R**3 * rho_I  # p_IR_RR
    y[20] = rho_R**4  # p_RR_RR
    return y


def densities(y):
    """The density of each state, as a dict."""
    (
        p_SS_SS, p_SS_SI, p_SS_SR, p_SS_II, p_SS_IR, p_SS_RR, p_SI_IS, p_SI_II, p_SI_IR, p_SI_RS, p_SI_RI, p_SI_RR,
        p_SR_RS, p_SR_RI, p_SR_RR, p_II_II, p_II_IR, p_II_RR, p_IR_RI, p_IR_RR, p_RR_RR,
    ) = np.asarray(y)
    return {
        "S": (
            2 * p_SI_RI + 2 * p_SI_RR + 2 * p_SI_RS + 2 * p_SS_II + 2 * p_SS_RR + 3 * p_SS_SI + 3 * p_SS_SR
            + 4 * p_SS_IR + p_SI_II + p_SI_IR + p_SI_IS + p_SR_RI + p_SR_RR + p_SR_RS + p_SS_SS
        ),
        "I": (
            2 * p_II_RR + 2 * p_SI_IR + 2 * p_SI_RR + 2 * p_SS_II + 2 * p_SS_IR + 3 * p_II_IR + 3 * p_SI_II
            + 4 * p_SI_RI + p_II_II + p_IR_RI + p_IR_RR + p_SI_IS + p_SI_RS + p_SR_RI + p_SS_SI
        ),
        "R": (
            2 * p_II_RR + 2 * p_SI_RI + 2 * p_SR_RI + 2 * p_SS_IR + 2 * p_SS_RR + 3 * p_IR_RR + 3 * p_SR_RR
            + 4 * p_SI_RR + p_II_IR + p_IR_RI + p_RR_RR + p_SI_IR + p_SI_RS + p_SR_RS + p_SS_SR
        ),
    }


def fluxes(t, y, beta, gamma):
    """Each reaction's events for each site and unit of time, a row for each in the order of REACTIONS."""
    y = _batched(y, beta, gamma)
    (
        p_SS_SS, p_SS_SI, p_SS_SR, p_SS_II, p_SS_IR, p_SS_RR, p_SI_IS, p_SI_II, p_SI_IR, p_SI_RS, p_SI_RI, p_SI_RR,
        p_SR_RS, p_SR_RI, p_SR_RR, p_II_II, p_II_IR, p_II_RR, p_IR_RI, p_IR_RR, p_RR_RR,
    ) = _nonnegative(y)

    p_SI_Ix = p_SI_II + p_SI_IR + p_SI_IS
    p_SI_Rx = p_SI_RI + p_SI_RR + p_SI_RS
    p_SI_xx = p_SI_II + p_SI_IR + p_SI_IS + p_SI_RI + p_SI_RR + p_SI_RS + p_SS_II + p_SS_IR + p_SS_SI
    p_SR_xx = p_SI_RI + p_SI_RR + p_SI_RS + p_SR_RI + p_SR_RR + p_SR_RS + p_SS_IR + p_SS_RR + p_SS_SR
    p_SS_Ix = p_SS_II + p_SS_IR + p_SS_SI
    p_SS_xx = 2 * p_SS_IR + 2 * p_SS_SI + 2 * p_SS_SR + p_SS_II + p_SS_RR + p_SS_SS
    p_I_given_SI = _ratio(p_SI_Ix, p_SI_xx)
    p_I_given_SR = _ratio(p_SI_Rx, p_SR_xx)
    p_I_given_SS = _ratio(p_SS_Ix, p_SS_xx)

    flux = np.empty((2, *y.shape[1:]))
    flux[0] = (
        beta * (
            2 * p_SI_II + 2 * p_SI_IR + 2 * p_SI_IS + 2 * p_SI_RI + 2 * p_SI_RR + 2 * p_SI_RS + 2 * p_SS_II
            + 2 * p_SS_IR + 2 * p_SS_SI + 2 * p_SI_II * p_I_given_SI + 2 * p_SI_IR * p_I_given_SI
            + 2 * p_SI_IS * p_I_given_SI + 2 * p_SI_RI * p_I_given_SI + 2 * p_SI_RR * p_I_given_SI
            + 2 * p_SI_RS * p_I_given_SI + 2 * p_SS_II * p_I_given_SI + 2 * p_SS_IR * p_I_given_SI
            + 2 * p_SS_SI * p_I_given_SI + 2 * p_SI_RI * p_I_given_SR + 2 * p_SI_RR * p_I_given_SR
            + 2 * p_SI_RS * p_I_given_SR + 2 * p_SR_RI * p_I_given_SR + 2 * p_SR_RR * p_I_given_SR
            + 2 * p_SR_RS * p_I_given_SR + 2 * p_SS_IR * p_I_given_SR + 2 * p_SS_RR * p_I_given_SR
            + 2 * p_SS_SR * p_I_given_SR + 2 * p_SS_II * p_I_given_SS + 2 * p_SS_RR * p_I_given_SS
            + 2 * p_SS_SS * p_I_given_SS + 4 * p_SS_IR * p_I_given_SS + 4 * p_SS_SI * p_I_given_SS
            + 4 * p_SS_SR * p_I_given_SS
        )
    )
    flux[1] = (
        gamma * (
            2 * p_II_RR + 2 * p_SI_IR + 2 * p_SI_RR + 2 * p_SS_II + 2 * p_SS_IR + 3 * p_II_IR + 3 * p_SI_II
            + 4 * p_SI_RI + p_II_II + p_IR_RI + p_IR_RR + p_SI_IS + p_SI_RS + p_SR_RI + p_SS_SI
        )
    )
    return flux


def check(beta, gamma):
    """Raise ValueError if the parameters make no sense. The other functions do not look."""
    _require(beta, "the rate of S + I -> I + I, beta,")
    _require(gamma, "the rate of I -> R, gamma,")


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
