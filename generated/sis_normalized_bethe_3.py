"""sis on a generic regular graph, closure normalized-bethe:3: 4 equations.

Made by closuregen (entry sis_normalized_bethe_3, checksum 288093a4679a); to change it, derive it again:

    closuregen derive sis --graph generic --closure normalized-bethe:3

Model
-----
    states: S, I
    S + I -> I + I : beta
    I -> S : gamma
    gamma = 1

Closure
-------
A triplet is the product of its three pairs over that of its three sites, normalised kind by kind. Sites more
than 3 apart are independent (Peyrard, Dieckmann and Franc, 2008).

Variables
---------
The variables are densities, and the probabilities of two unlike states, in that order, at the distance shown.
The first state and the like pairs follow by subtraction.
A triplet of sites i, j, k shows its distances ij, jk and ik. Where ik is not shown, i is any neighbour of j but
the one on the way to k. A hat (in code, q) marks the closure's guess.

    p_I    a site is I
    p1_SI  two sites at distance 1 are S and I
    p2_SI  two sites at distance 2 are S and I
    p3_SI  two sites at distance 3 are S and I
"""

import numpy as np

FORMAT = 3
MODEL = "sis"
GRAPH = "generic"
CLOSURE = "normalized-bethe:3"
STATES = ("S", "I")
VARIABLES = ("p_I", "p1_SI", "p2_SI", "p3_SI")
PARAMETERS = ("beta", "gamma", "k", "theta", "alpha_1", "alpha_2", "gamma_2", "gamma_3")
DEFAULTS = {"gamma": 1.0}
SIGNED = True  # a negative variable is taken as it is, and not as 0
BACKGROUND = ("S",)  # takes what the given densities leave
START = {"S": 0.99, "I": 0.01}  # the default densities
AFFECTED = ("I",)  # their probability is a site's risk
DEPENDS_ON_TIME = False
CONSERVED = ({"S": 1, "I": 1},)  # sums of densities that no reaction changes
REACTIONS = (  # reactants, products, the states that the rate counts, its parameters
    (("S", "I"), ("I", "I"), (), ("beta",)),
    (("I",), ("S",), (), ("gamma",)),
)


def rhs(t, y, beta, gamma, k, theta, alpha_1, alpha_2, gamma_2, gamma_3):
    """The time derivative of y, which has the shape (n,) or (n, batch)."""
    y = _batched(y, beta, gamma, k, theta, alpha_1, alpha_2, gamma_2, gamma_3)
    p_I, p1_SI, p2_SI, p3_SI = y

    p_S = 1 - p_I
    p1_II = p_I - p1_SI
    p2_II = p_I - p2_SI
    p3_II = p_I - p3_SI
    alpha_3 = 1 - alpha_1 - alpha_2
    gamma_4 = 1 - gamma_2 - gamma_3
    p1_SS = p_S - p1_SI
    p2_SS = p_S - p2_SI
    p3_SS = p_S - p3_SI
    b111_III = _bounded_ratio(p1_II, p_I)**3
    b111_SII = _bounded_ratio(p1_II, p_I) * _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p1_SI, p_S)
    b112_III = _bounded_ratio(p1_II, p_I)**2 * _bounded_ratio(p2_II, p_I)
    b112_ISI = _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_II, p_I)
    b112_SII = _bounded_ratio(p1_II, p_I) * _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_SI, p_I)
    b122_III = _bounded_ratio(p2_II, p_I)**2 * _bounded_ratio(p1_II, p_I)
    b122_IIS = _bounded_ratio(p1_II, p_I) * _bounded_ratio(p2_SI, p_I) * _bounded_ratio(p2_SI, p_S)
    b122_SII = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_II, p_I) * _bounded_ratio(p2_SI, p_I)
    b123_III = _bounded_ratio(p1_II, p_I) * _bounded_ratio(p2_II, p_I) * _bounded_ratio(p3_II, p_I)
    b123_IIS = _bounded_ratio(p1_II, p_I) * _bounded_ratio(p2_SI, p_I) * _bounded_ratio(p3_SI, p_S)
    b123_ISI = _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p2_SI, p_S) * _bounded_ratio(p3_II, p_I)
    b123_SII = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_II, p_I) * _bounded_ratio(p3_SI, p_I)
    b133_III = _bounded_ratio(p3_II, p_I)**2 * _bounded_ratio(p1_II, p_I)
    b133_IIS = _bounded_ratio(p1_II, p_I) * _bounded_ratio(p3_SI, p_I) * _bounded_ratio(p3_SI, p_S)
    b133_SII = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p3_II, p_I) * _bounded_ratio(p3_SI, p_I)
    q134_ISI = p1_SI * _bounded_ratio(p3_SI, p_S)
    b111_SSI = _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p1_SS, p_S)
    b111_SSS = _bounded_ratio(p1_SS, p_S)**3
    b112_SIS = _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_SS, p_S)
    b112_SSI = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p2_SI, p_I)
    b112_SSS = _bounded_ratio(p1_SS, p_S)**2 * _bounded_ratio(p2_SS, p_S)
    b122_SIS = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_SI, p_I) * _bounded_ratio(p2_SS, p_S)
    b122_SSI = _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p2_SI, p_I) * _bounded_ratio(p2_SI, p_S)
    b122_SSS = _bounded_ratio(p2_SS, p_S)**2 * _bounded_ratio(p1_SS, p_S)
    b123_ISS = _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p2_SS, p_S) * _bounded_ratio(p3_SI, p_S)
    b123_SIS = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_SI, p_I) * _bounded_ratio(p3_SS, p_S)
    b123_SSI = _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p2_SI, p_S) * _bounded_ratio(p3_SI, p_I)
    b123_SSS = _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p2_SS, p_S) * _bounded_ratio(p3_SS, p_S)
    b133_SIS = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p3_SI, p_I) * _bounded_ratio(p3_SS, p_S)
    b133_SSI = _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p3_SI, p_I) * _bounded_ratio(p3_SI, p_S)
    b133_SSS = _bounded_ratio(p3_SS, p_S)**2 * _bounded_ratio(p1_SS, p_S)
    q134_ISS = p1_SI * _bounded_ratio(p3_SS, p_S)
    z111 = 3 * b111_SII + 3 * b111_SSI + b111_III + b111_SSS
    z112 = 2 * b112_SII + 2 * b112_SSI + b112_III + b112_ISI + b112_SIS + b112_SSS
    z122 = 2 * b122_SII + 2 * b122_SIS + b122_III + b122_IIS + b122_SSI + b122_SSS
    z123 = b123_III + b123_IIS + b123_ISI + b123_ISS + b123_SII + b123_SIS + b123_SSI + b123_SSS
    z133 = 2 * b133_SII + 2 * b133_SIS + b133_III + b133_IIS + b133_SSI + b133_SSS
    q111_SII = _ratio(b111_SII, z111)
    q111_SSI = _ratio(b111_SSI, z111)
    q112_ISI = _ratio(b112_ISI, z112)
    q112_SII = _ratio(b112_SII, z112)
    q112_SIS = _ratio(b112_SIS, z112)
    q112_SSI = _ratio(b112_SSI, z112)
    q122_SII = _ratio(b122_SII, z122)
    q122_SIS = _ratio(b122_SIS, z122)
    q123_ISI = _ratio(b123_ISI, z123)
    q123_ISS = _ratio(b123_ISS, z123)
    q123_SII = _ratio(b123_SII, z123)
    q123_SIS = _ratio(b123_SIS, z123)
    q133_SII = _ratio(b133_SII, z133)
    q133_SIS = _ratio(b133_SIS, z133)
    q11_ISI = theta * q111_SII + (1 - theta) * q112_ISI
    q11_SSI = theta * q111_SSI + (1 - theta) * q112_SSI
    q12_ISI = alpha_1 * q112_SII + alpha_2 * q122_SII + alpha_3 * q123_ISI
    q12_ISS = alpha_1 * q112_SIS + alpha_2 * q122_SIS + alpha_3 * q123_ISS
    q13_ISI = gamma_2 * q123_SII + gamma_3 * q133_SII + gamma_4 * q134_ISI
    q13_ISS = gamma_2 * q123_SIS + gamma_3 * q133_SIS + gamma_4 * q134_ISS

    dy = np.empty(y.shape)
    dy[0] = beta * k * p1_SI - gamma * p_I  # p_I
    dy[1] = beta * ((k - 1) * q11_SSI - p1_SI - (k - 1) * q11_ISI) + gamma * (p1_II - p1_SI)  # p1_SI
    dy[2] = beta * ((k - 1) * q12_ISS + q112_SIS - q112_SII - (k - 1) * q12_ISI) + gamma * (p2_II - p2_SI)  # p2_SI
    dy[3] = beta * ((k - 1) * q13_ISS + q123_SIS - q123_SII - (k - 1) * q13_ISI) + gamma * (p3_II - p3_SI)  # p3_SI
    return dy


def jacobian(t, y, beta, gamma, k, theta, alpha_1, alpha_2, gamma_2, gamma_3):
    """The derivative of rhs[i] by y[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma, k, theta, alpha_1, alpha_2, gamma_2, gamma_3)
    p_I, p1_SI, p2_SI, p3_SI = y
    d_p_I, d_p1_SI, d_p2_SI, d_p3_SI = _basis(len(y), y)

    p_S = 1 - p_I
    d_p_S = -d_p_I
    p1_II = p_I - p1_SI
    p2_II = p_I - p2_SI
    p3_II = p_I - p3_SI
    alpha_3 = 1 - alpha_1 - alpha_2
    d_p1_II = d_p_I - d_p1_SI
    d_p2_II = d_p_I - d_p2_SI
    d_p3_II = d_p_I - d_p3_SI
    gamma_4 = 1 - gamma_2 - gamma_3
    p1_SS = p_S - p1_SI
    p2_SS = p_S - p2_SI
    p3_SS = p_S - p3_SI
    d_p1_SS = d_p_S - d_p1_SI
    d_p2_SS = d_p_S - d_p2_SI
    d_p3_SS = d_p_S - d_p3_SI
    b111_III = _bounded_ratio(p1_II, p_I)**3
    b111_SII = _bounded_ratio(p1_II, p_I) * _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p1_SI, p_S)
    b112_III = _bounded_ratio(p1_II, p_I)**2 * _bounded_ratio(p2_II, p_I)
    b112_ISI = _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_II, p_I)
    b112_SII = _bounded_ratio(p1_II, p_I) * _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_SI, p_I)
    b122_III = _bounded_ratio(p2_II, p_I)**2 * _bounded_ratio(p1_II, p_I)
    b122_IIS = _bounded_ratio(p1_II, p_I) * _bounded_ratio(p2_SI, p_I) * _bounded_ratio(p2_SI, p_S)
    b122_SII = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_II, p_I) * _bounded_ratio(p2_SI, p_I)
    b123_III = _bounded_ratio(p1_II, p_I) * _bounded_ratio(p2_II, p_I) * _bounded_ratio(p3_II, p_I)
    b123_IIS = _bounded_ratio(p1_II, p_I) * _bounded_ratio(p2_SI, p_I) * _bounded_ratio(p3_SI, p_S)
    b123_ISI = _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p2_SI, p_S) * _bounded_ratio(p3_II, p_I)
    b123_SII = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_II, p_I) * _bounded_ratio(p3_SI, p_I)
    b133_III = _bounded_ratio(p3_II, p_I)**2 * _bounded_ratio(p1_II, p_I)
    b133_IIS = _bounded_ratio(p1_II, p_I) * _bounded_ratio(p3_SI, p_I) * _bounded_ratio(p3_SI, p_S)
    b133_SII = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p3_II, p_I) * _bounded_ratio(p3_SI, p_I)
    d_b111_III = 3 * _bounded_ratio(p1_II, p_I)**2 * _d_bounded_ratio(p1_II, p_I, d_p1_II, d_p_I)
    d_b111_SII = (
        _bounded_ratio(p1_II, p_I) * _bounded_ratio(p1_SI, p_I) * _d_bounded_ratio(p1_SI, p_S, d_p1_SI, d_p_S)
        + _bounded_ratio(p1_II, p_I) * _bounded_ratio(p1_SI, p_S) * _d_bounded_ratio(p1_SI, p_I, d_p1_SI, d_p_I)
        + _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p1_SI, p_S) * _d_bounded_ratio(p1_II, p_I, d_p1_II, d_p_I)
    )
    d_b112_III = (
        _bounded_ratio(p1_II, p_I)**2 * _d_bounded_ratio(p2_II, p_I, d_p2_II, d_p_I)
        + 2 * _bounded_ratio(p1_II, p_I) * _bounded_ratio(p2_II, p_I) * _d_bounded_ratio(p1_II, p_I, d_p1_II, d_p_I)
    )
    d_b112_ISI = (
        _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p1_SI, p_S) * _d_bounded_ratio(p2_II, p_I, d_p2_II, d_p_I)
        + _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p2_II, p_I) * _d_bounded_ratio(p1_SI, p_S, d_p1_SI, d_p_S)
        + _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_II, p_I) * _d_bounded_ratio(p1_SI, p_I, d_p1_SI, d_p_I)
    )
    d_b112_SII = (
        _bounded_ratio(p1_II, p_I) * _bounded_ratio(p1_SI, p_S) * _d_bounded_ratio(p2_SI, p_I, d_p2_SI, d_p_I)
        + _bounded_ratio(p1_II, p_I) * _bounded_ratio(p2_SI, p_I) * _d_bounded_ratio(p1_SI, p_S, d_p1_SI, d_p_S)
        + _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_SI, p_I) * _d_bounded_ratio(p1_II, p_I, d_p1_II, d_p_I)
    )
    d_b122_III = (
        _bounded_ratio(p2_II, p_I)**2 * _d_bounded_ratio(p1_II, p_I, d_p1_II, d_p_I)
        + 2 * _bounded_ratio(p1_II, p_I) * _bounded_ratio(p2_II, p_I) * _d_bounded_ratio(p2_II, p_I, d_p2_II, d_p_I)
    )
    d_b122_IIS = (
        _bounded_ratio(p1_II, p_I) * _bounded_ratio(p2_SI, p_I) * _d_bounded_ratio(p2_SI, p_S, d_p2_SI, d_p_S)
        + _bounded_ratio(p1_II, p_I) * _bounded_ratio(p2_SI, p_S) * _d_bounded_ratio(p2_SI, p_I, d_p2_SI, d_p_I)
        + _bounded_ratio(p2_SI, p_I) * _bounded_ratio(p2_SI, p_S) * _d_bounded_ratio(p1_II, p_I, d_p1_II, d_p_I)
    )
    d_b122_SII = (
        _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_II, p_I) * _d_bounded_ratio(p2_SI, p_I, d_p2_SI, d_p_I)
        + _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_SI, p_I) * _d_bounded_ratio(p2_II, p_I, d_p2_II, d_p_I)
        + _bounded_ratio(p2_II, p_I) * _bounded_ratio(p2_SI, p_I) * _d_bounded_ratio(p1_SI, p_S, d_p1_SI, d_p_S)
    )
    d_b123_III = (
        _bounded_ratio(p1_II, p_I) * _bounded_ratio(p2_II, p_I) * _d_bounded_ratio(p3_II, p_I, d_p3_II, d_p_I)
        + _bounded_ratio(p1_II, p_I) * _bounded_ratio(p3_II, p_I) * _d_bounded_ratio(p2_II, p_I, d_p2_II, d_p_I)
        + _bounded_ratio(p2_II, p_I) * _bounded_ratio(p3_II, p_I) * _d_bounded_ratio(p1_II, p_I, d_p1_II, d_p_I)
    )
    d_b123_IIS = (
        _bounded_ratio(p1_II, p_I) * _bounded_ratio(p2_SI, p_I) * _d_bounded_ratio(p3_SI, p_S, d_p3_SI, d_p_S)
        + _bounded_ratio(p1_II, p_I) * _bounded_ratio(p3_SI, p_S) * _d_bounded_ratio(p2_SI, p_I, d_p2_SI, d_p_I)
        + _bounded_ratio(p2_SI, p_I) * _bounded_ratio(p3_SI, p_S) * _d_bounded_ratio(p1_II, p_I, d_p1_II, d_p_I)
    )
    d_b123_ISI = (
        _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p2_SI, p_S) * _d_bounded_ratio(p3_II, p_I, d_p3_II, d_p_I)
        + _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p3_II, p_I) * _d_bounded_ratio(p2_SI, p_S, d_p2_SI, d_p_S)
        + _bounded_ratio(p2_SI, p_S) * _bounded_ratio(p3_II, p_I) * _d_bounded_ratio(p1_SI, p_I, d_p1_SI, d_p_I)
    )
    d_b123_SII = (
        _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_II, p_I) * _d_bounded_ratio(p3_SI, p_I, d_p3_SI, d_p_I)
        + _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p3_SI, p_I) * _d_bounded_ratio(p2_II, p_I, d_p2_II, d_p_I)
        + _bounded_ratio(p2_II, p_I) * _bounded_ratio(p3_SI, p_I) * _d_bounded_ratio(p1_SI, p_S, d_p1_SI, d_p_S)
    )
    d_b133_III = (
        _bounded_ratio(p3_II, p_I)**2 * _d_bounded_ratio(p1_II, p_I, d_p1_II, d_p_I)
        + 2 * _bounded_ratio(p1_II, p_I) * _bounded_ratio(p3_II, p_I) * _d_bounded_ratio(p3_II, p_I, d_p3_II, d_p_I)
    )
    d_b133_IIS = (
        _bounded_ratio(p1_II, p_I) * _bounded_ratio(p3_SI, p_I) * _d_bounded_ratio(p3_SI, p_S, d_p3_SI, d_p_S)
        + _bounded_ratio(p1_II, p_I) * _bounded_ratio(p3_SI, p_S) * _d_bounded_ratio(p3_SI, p_I, d_p3_SI, d_p_I)
        + _bounded_ratio(p3_SI, p_I) * _bounded_ratio(p3_SI, p_S) * _d_bounded_ratio(p1_II, p_I, d_p1_II, d_p_I)
    )
    d_b133_SII = (
        _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p3_II, p_I) * _d_bounded_ratio(p3_SI, p_I, d_p3_SI, d_p_I)
        + _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p3_SI, p_I) * _d_bounded_ratio(p3_II, p_I, d_p3_II, d_p_I)
        + _bounded_ratio(p3_II, p_I) * _bounded_ratio(p3_SI, p_I) * _d_bounded_ratio(p1_SI, p_S, d_p1_SI, d_p_S)
    )
    d_q134_ISI = d_p1_SI * _bounded_ratio(p3_SI, p_S) + p1_SI * _d_bounded_ratio(p3_SI, p_S, d_p3_SI, d_p_S)
    b111_SSI = _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p1_SS, p_S)
    b111_SSS = _bounded_ratio(p1_SS, p_S)**3
    b112_SIS = _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_SS, p_S)
    b112_SSI = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p2_SI, p_I)
    b112_SSS = _bounded_ratio(p1_SS, p_S)**2 * _bounded_ratio(p2_SS, p_S)
    b122_SIS = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_SI, p_I) * _bounded_ratio(p2_SS, p_S)
    b122_SSI = _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p2_SI, p_I) * _bounded_ratio(p2_SI, p_S)
    b122_SSS = _bounded_ratio(p2_SS, p_S)**2 * _bounded_ratio(p1_SS, p_S)
    b123_ISS = _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p2_SS, p_S) * _bounded_ratio(p3_SI, p_S)
    b123_SIS = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_SI, p_I) * _bounded_ratio(p3_SS, p_S)
    b123_SSI = _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p2_SI, p_S) * _bounded_ratio(p3_SI, p_I)
    b123_SSS = _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p2_SS, p_S) * _bounded_ratio(p3_SS, p_S)
    b133_SIS = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p3_SI, p_I) * _bounded_ratio(p3_SS, p_S)
    b133_SSI = _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p3_SI, p_I) * _bounded_ratio(p3_SI, p_S)
    b133_SSS = _bounded_ratio(p3_SS, p_S)**2 * _bounded_ratio(p1_SS, p_S)
    d_b111_SSI = (
        _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p1_SI, p_S) * _d_bounded_ratio(p1_SS, p_S, d_p1_SS, d_p_S)
        + _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p1_SS, p_S) * _d_bounded_ratio(p1_SI, p_S, d_p1_SI, d_p_S)
        + _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p1_SS, p_S) * _d_bounded_ratio(p1_SI, p_I, d_p1_SI, d_p_I)
    )
    d_b111_SSS = 3 * _bounded_ratio(p1_SS, p_S)**2 * _d_bounded_ratio(p1_SS, p_S, d_p1_SS, d_p_S)
    d_b112_SIS = (
        _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p1_SI, p_S) * _d_bounded_ratio(p2_SS, p_S, d_p2_SS, d_p_S)
        + _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p2_SS, p_S) * _d_bounded_ratio(p1_SI, p_S, d_p1_SI, d_p_S)
        + _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_SS, p_S) * _d_bounded_ratio(p1_SI, p_I, d_p1_SI, d_p_I)
    )
    d_b112_SSI = (
        _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p1_SS, p_S) * _d_bounded_ratio(p2_SI, p_I, d_p2_SI, d_p_I)
        + _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_SI, p_I) * _d_bounded_ratio(p1_SS, p_S, d_p1_SS, d_p_S)
        + _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p2_SI, p_I) * _d_bounded_ratio(p1_SI, p_S, d_p1_SI, d_p_S)
    )
    d_b112_SSS = (
        _bounded_ratio(p1_SS, p_S)**2 * _d_bounded_ratio(p2_SS, p_S, d_p2_SS, d_p_S)
        + 2 * _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p2_SS, p_S) * _d_bounded_ratio(p1_SS, p_S, d_p1_SS, d_p_S)
    )
    d_b122_SIS = (
        _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_SI, p_I) * _d_bounded_ratio(p2_SS, p_S, d_p2_SS, d_p_S)
        + _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_SS, p_S) * _d_bounded_ratio(p2_SI, p_I, d_p2_SI, d_p_I)
        + _bounded_ratio(p2_SI, p_I) * _bounded_ratio(p2_SS, p_S) * _d_bounded_ratio(p1_SI, p_S, d_p1_SI, d_p_S)
    )
    d_b122_SSI = (
        _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p2_SI, p_I) * _d_bounded_ratio(p2_SI, p_S, d_p2_SI, d_p_S)
        + _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p2_SI, p_S) * _d_bounded_ratio(p2_SI, p_I, d_p2_SI, d_p_I)
        + _bounded_ratio(p2_SI, p_I) * _bounded_ratio(p2_SI, p_S) * _d_bounded_ratio(p1_SS, p_S, d_p1_SS, d_p_S)
    )
    d_b122_SSS = (
        _bounded_ratio(p2_SS, p_S)**2 * _d_bounded_ratio(p1_SS, p_S, d_p1_SS, d_p_S)
        + 2 * _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p2_SS, p_S) * _d_bounded_ratio(p2_SS, p_S, d_p2_SS, d_p_S)
    )
    d_b123_ISS = (
        _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p2_SS, p_S) * _d_bounded_ratio(p3_SI, p_S, d_p3_SI, d_p_S)
        + _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p3_SI, p_S) * _d_bounded_ratio(p2_SS, p_S, d_p2_SS, d_p_S)
        + _bounded_ratio(p2_SS, p_S) * _bounded_ratio(p3_SI, p_S) * _d_bounded_ratio(p1_SI, p_I, d_p1_SI, d_p_I)
    )
    d_b123_SIS = (
        _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_SI, p_I) * _d_bounded_ratio(p3_SS, p_S, d_p3_SS, d_p_S)
        + _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p3_SS, p_S) * _d_bounded_ratio(p2_SI, p_I, d_p2_SI, d_p_I)
        + _bounded_ratio(p2_SI, p_I) * _bounded_ratio(p3_SS, p_S) * _d_bounded_ratio(p1_SI, p_S, d_p1_SI, d_p_S)
    )
    d_b123_SSI = (
        _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p2_SI, p_S) * _d_bounded_ratio(p3_SI, p_I, d_p3_SI, d_p_I)
        + _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p3_SI, p_I) * _d_bounded_ratio(p2_SI, p_S, d_p2_SI, d_p_S)
        + _bounded_ratio(p2_SI, p_S) * _bounded_ratio(p3_SI, p_I) * _d_bounded_ratio(p1_SS, p_S, d_p1_SS, d_p_S)
    )
    d_b123_SSS = (
        _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p2_SS, p_S) * _d_bounded_ratio(p3_SS, p_S, d_p3_SS, d_p_S)
        + _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p3_SS, p_S) * _d_bounded_ratio(p2_SS, p_S, d_p2_SS, d_p_S)
        + _bounded_ratio(p2_SS, p_S) * _bounded_ratio(p3_SS, p_S) * _d_bounded_ratio(p1_SS, p_S, d_p1_SS, d_p_S)
    )
    d_b133_SIS = (
        _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p3_SI, p_I) * _d_bounded_ratio(p3_SS, p_S, d_p3_SS, d_p_S)
        + _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p3_SS, p_S) * _d_bounded_ratio(p3_SI, p_I, d_p3_SI, d_p_I)
        + _bounded_ratio(p3_SI, p_I) * _bounded_ratio(p3_SS, p_S) * _d_bounded_ratio(p1_SI, p_S, d_p1_SI, d_p_S)
    )
    d_b133_SSI = (
        _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p3_SI, p_I) * _d_bounded_ratio(p3_SI, p_S, d_p3_SI, d_p_S)
        + _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p3_SI, p_S) * _d_bounded_ratio(p3_SI, p_I, d_p3_SI, d_p_I)
        + _bounded_ratio(p3_SI, p_I) * _bounded_ratio(p3_SI, p_S) * _d_bounded_ratio(p1_SS, p_S, d_p1_SS, d_p_S)
    )
    d_b133_SSS = (
        _bounded_ratio(p3_SS, p_S)**2 * _d_bounded_ratio(p1_SS, p_S, d_p1_SS, d_p_S)
        + 2 * _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p3_SS, p_S) * _d_bounded_ratio(p3_SS, p_S, d_p3_SS, d_p_S)
    )
    d_q134_ISS = d_p1_SI * _bounded_ratio(p3_SS, p_S) + p1_SI * _d_bounded_ratio(p3_SS, p_S, d_p3_SS, d_p_S)
    z111 = 3 * b111_SII + 3 * b111_SSI + b111_III + b111_SSS
    z112 = 2 * b112_SII + 2 * b112_SSI + b112_III + b112_ISI + b112_SIS + b112_SSS
    z122 = 2 * b122_SII + 2 * b122_SIS + b122_III + b122_IIS + b122_SSI + b122_SSS
    z123 = b123_III + b123_IIS + b123_ISI + b123_ISS + b123_SII + b123_SIS + b123_SSI + b123_SSS
    z133 = 2 * b133_SII + 2 * b133_SIS + b133_III + b133_IIS + b133_SSI + b133_SSS
    d_z111 = 3 * d_b111_SII + 3 * d_b111_SSI + d_b111_III + d_b111_SSS
    d_z112 = 2 * d_b112_SII + 2 * d_b112_SSI + d_b112_III + d_b112_ISI + d_b112_SIS + d_b112_SSS
    d_z122 = 2 * d_b122_SII + 2 * d_b122_SIS + d_b122_III + d_b122_IIS + d_b122_SSI + d_b122_SSS
    d_z123 = d_b123_III + d_b123_IIS + d_b123_ISI + d_b123_ISS + d_b123_SII + d_b123_SIS + d_b123_SSI + d_b123_SSS
    d_z133 = 2 * d_b133_SII + 2 * d_b133_SIS + d_b133_III + d_b133_IIS + d_b133_SSI + d_b133_SSS
    q111_SII = _ratio(b111_SII, z111)
    q111_SSI = _ratio(b111_SSI, z111)
    q112_ISI = _ratio(b112_ISI, z112)
    q112_SII = _ratio(b112_SII, z112)
    q112_SIS = _ratio(b112_SIS, z112)
    q112_SSI = _ratio(b112_SSI, z112)
    q122_SII = _ratio(b122_SII, z122)
    q122_SIS = _ratio(b122_SIS, z122)
    q123_ISI = _ratio(b123_ISI, z123)
    q123_ISS = _ratio(b123_ISS, z123)
    q123_SII = _ratio(b123_SII, z123)
    q123_SIS = _ratio(b123_SIS, z123)
    q133_SII = _ratio(b133_SII, z133)
    q133_SIS = _ratio(b133_SIS, z133)
    d_q111_SII = _ratio(d_b111_SII - d_z111 * q111_SII, z111)
    d_q111_SSI = _ratio(d_b111_SSI - d_z111 * q111_SSI, z111)
    d_q112_ISI = _ratio(d_b112_ISI - d_z112 * q112_ISI, z112)
    d_q112_SII = _ratio(d_b112_SII - d_z112 * q112_SII, z112)
    d_q112_SIS = _ratio(d_b112_SIS - d_z112 * q112_SIS, z112)
    d_q112_SSI = _ratio(d_b112_SSI - d_z112 * q112_SSI, z112)
    d_q122_SII = _ratio(d_b122_SII - d_z122 * q122_SII, z122)
    d_q122_SIS = _ratio(d_b122_SIS - d_z122 * q122_SIS, z122)
    d_q123_ISI = _ratio(d_b123_ISI - d_z123 * q123_ISI, z123)
    d_q123_ISS = _ratio(d_b123_ISS - d_z123 * q123_ISS, z123)
    d_q123_SII = _ratio(d_b123_SII - d_z123 * q123_SII, z123)
    d_q123_SIS = _ratio(d_b123_SIS - d_z123 * q123_SIS, z123)
    d_q133_SII = _ratio(d_b133_SII - d_z133 * q133_SII, z133)
    d_q133_SIS = _ratio(d_b133_SIS - d_z133 * q133_SIS, z133)
    d_q11_ISI = theta * d_q111_SII + (1 - theta) * d_q112_ISI
    d_q11_SSI = theta * d_q111_SSI + (1 - theta) * d_q112_SSI
    d_q12_ISI = alpha_1 * d_q112_SII + alpha_2 * d_q122_SII + alpha_3 * d_q123_ISI
    d_q12_ISS = alpha_1 * d_q112_SIS + alpha_2 * d_q122_SIS + alpha_3 * d_q123_ISS
    d_q13_ISI = gamma_2 * d_q123_SII + gamma_3 * d_q133_SII + gamma_4 * d_q134_ISI
    d_q13_ISS = gamma_2 * d_q123_SIS + gamma_3 * d_q133_SIS + gamma_4 * d_q134_ISS

    jac = np.empty((len(y), len(y), *y.shape[1:]))
    jac[0] = beta * k * d_p1_SI - gamma * d_p_I  # p_I
    jac[1] = beta * ((k - 1) * d_q11_SSI - d_p1_SI - (k - 1) * d_q11_ISI) + gamma * (d_p1_II - d_p1_SI)  # p1_SI
    jac[2] = (  # p2_SI
        beta * ((k - 1) * d_q12_ISS + d_q112_SIS - d_q112_SII - (k - 1) * d_q12_ISI)
        + gamma * (d_p2_II - d_p2_SI)
    )
    jac[3] = (  # p3_SI
        beta * ((k - 1) * d_q13_ISS + d_q123_SIS - d_q123_SII - (k - 1) * d_q13_ISI)
        + gamma * (d_p3_II - d_p3_SI)
    )
    return jac


def parameter_jacobian(t, y, beta, gamma, k, theta, alpha_1, alpha_2, gamma_2, gamma_3):
    """The derivative of rhs[i] by PARAMETERS[j], at [i, j]. Each d_x is the gradient of x."""
    y = _batched(y, beta, gamma, k, theta, alpha_1, alpha_2, gamma_2, gamma_3)
    p_I, p1_SI, p2_SI, p3_SI = y
    d_beta, d_gamma, d_k, d_theta, d_alpha_1, d_alpha_2, d_gamma_2, d_gamma_3 = _basis(8, y)

    p_S = 1 - p_I
    p1_II = p_I - p1_SI
    p2_II = p_I - p2_SI
    p3_II = p_I - p3_SI
    alpha_3 = 1 - alpha_1 - alpha_2
    gamma_4 = 1 - gamma_2 - gamma_3
    d_alpha_3 = -d_alpha_1 - d_alpha_2
    d_gamma_4 = -d_gamma_2 - d_gamma_3
    p1_SS = p_S - p1_SI
    p2_SS = p_S - p2_SI
    p3_SS = p_S - p3_SI
    b111_III = _bounded_ratio(p1_II, p_I)**3
    b111_SII = _bounded_ratio(p1_II, p_I) * _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p1_SI, p_S)
    b112_III = _bounded_ratio(p1_II, p_I)**2 * _bounded_ratio(p2_II, p_I)
    b112_ISI = _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_II, p_I)
    b112_SII = _bounded_ratio(p1_II, p_I) * _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_SI, p_I)
    b122_III = _bounded_ratio(p2_II, p_I)**2 * _bounded_ratio(p1_II, p_I)
    b122_IIS = _bounded_ratio(p1_II, p_I) * _bounded_ratio(p2_SI, p_I) * _bounded_ratio(p2_SI, p_S)
    b122_SII = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_II, p_I) * _bounded_ratio(p2_SI, p_I)
    b123_III = _bounded_ratio(p1_II, p_I) * _bounded_ratio(p2_II, p_I) * _bounded_ratio(p3_II, p_I)
    b123_IIS = _bounded_ratio(p1_II, p_I) * _bounded_ratio(p2_SI, p_I) * _bounded_ratio(p3_SI, p_S)
    b123_ISI = _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p2_SI, p_S) * _bounded_ratio(p3_II, p_I)
    b123_SII = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_II, p_I) * _bounded_ratio(p3_SI, p_I)
    b133_III = _bounded_ratio(p3_II, p_I)**2 * _bounded_ratio(p1_II, p_I)
    b133_IIS = _bounded_ratio(p1_II, p_I) * _bounded_ratio(p3_SI, p_I) * _bounded_ratio(p3_SI, p_S)
    b133_SII = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p3_II, p_I) * _bounded_ratio(p3_SI, p_I)
    q134_ISI = p1_SI * _bounded_ratio(p3_SI, p_S)
    b111_SSI = _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p1_SS, p_S)
    b111_SSS = _bounded_ratio(p1_SS, p_S)**3
    b112_SIS = _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_SS, p_S)
    b112_SSI = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p2_SI, p_I)
    b112_SSS = _bounded_ratio(p1_SS, p_S)**2 * _bounded_ratio(p2_SS, p_S)
    b122_SIS = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_SI, p_I) * _bounded_ratio(p2_SS, p_S)
    b122_SSI = _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p2_SI, p_I) * _bounded_ratio(p2_SI, p_S)
    b122_SSS = _bounded_ratio(p2_SS, p_S)**2 * _bounded_ratio(p1_SS, p_S)
    b123_ISS = _bounded_ratio(p1_SI, p_I) * _bounded_ratio(p2_SS, p_S) * _bounded_ratio(p3_SI, p_S)
    b123_SIS = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p2_SI, p_I) * _bounded_ratio(p3_SS, p_S)
    b123_SSI = _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p2_SI, p_S) * _bounded_ratio(p3_SI, p_I)
    b123_SSS = _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p2_SS, p_S) * _bounded_ratio(p3_SS, p_S)
    b133_SIS = _bounded_ratio(p1_SI, p_S) * _bounded_ratio(p3_SI, p_I) * _bounded_ratio(p3_SS, p_S)
    b133_SSI = _bounded_ratio(p1_SS, p_S) * _bounded_ratio(p3_SI, p_I) * _bounded_ratio(p3_SI, p_S)
    b133_SSS = _bounded_ratio(p3_SS, p_S)**2 * _bounded_ratio(p1_SS, p_S)
    q134_ISS = p1_SI * _bounded_ratio(p3_SS, p_S)
    z111 = 3 * b111_SII + 3 * b111_SSI + b111_III + b111_SSS
    z112 = 2 * b112_SII + 2 * b112_SSI + b112_III + b112_ISI + b112_SIS + b112_SSS
    z122 = 2 * b122_SII + 2 * b122_SIS + b122_III + b122_IIS + b122_SSI + b122_SSS
    z123 = b123_III + b123_IIS + b123_ISI + b123_ISS + b123_SII + b123_SIS + b123_SSI + b123_SSS
    z133 = 2 * b133_SII + 2 * b133_SIS + b133_III + b133_IIS + b133_SSI + b133_SSS
    q111_SII = _ratio(b111_SII, z111)
    q111_SSI = _ratio(b111_SSI, z111)
    q112_ISI = _ratio(b112_ISI, z112)
    q112_SII = _ratio(b112_SII, z112)
    q112_SIS = _ratio(b112_SIS, z112)
    q112_SSI = _ratio(b112_SSI, z112)
    q122_SII = _ratio(b122_SII, z122)
    q122_SIS = _ratio(b122_SIS, z122)
    q123_ISI = _ratio(b123_ISI, z123)
    q123_ISS = _ratio(b123_ISS, z123)
    q123_SII = _ratio(b123_SII, z123)
    q123_SIS = _ratio(b123_SIS, z123)
    q133_SII = _ratio(b133_SII, z133)
    q133_SIS = _ratio(b133_SIS, z133)
    q11_ISI = theta * q111_SII + (1 - theta) * q112_ISI
    q11_SSI = theta * q111_SSI + (1 - theta) * q112_SSI
    q12_ISI = alpha_1 * q112_SII + alpha_2 * q122_SII + alpha_3 * q123_ISI
    q12_ISS = alpha_1 * q112_SIS + alpha_2 * q122_SIS + alpha_3 * q123_ISS
    q13_ISI = gamma_2 * q123_SII + gamma_3 * q133_SII + gamma_4 * q134_ISI
    q13_ISS = gamma_2 * q123_SIS + gamma_3 * q133_SIS + gamma_4 * q134_ISS
    d_q11_ISI = d_theta * q111_SII - d_theta * q112_ISI
    d_q11_SSI = d_theta * q111_SSI - d_theta * q112_SSI
    d_q12_ISI = d_alpha_1 * q112_SII + d_alpha_2 * q122_SII + d_alpha_3 * q123_ISI
    d_q12_ISS = d_alpha_1 * q112_SIS + d_alpha_2 * q122_SIS + d_alpha_3 * q123_ISS
    d_q13_ISI = d_gamma_2 * q123_SII + d_gamma_3 * q133_SII + d_gamma_4 * q134_ISI
    d_q13_ISS = d_gamma_2 * q123_SIS + d_gamma_3 * q133_SIS + d_gamma_4 * q134_ISS

    jac = np.empty((len(y), 8, *y.shape[1:]))
    jac[0] = p1_SI * (beta * d_k + k * d_beta) - d_gamma * p_I  # p_I
    jac[1] = (  # p1_SI
        beta * ((k - 1) * d_q11_SSI + d_k * q11_SSI - (k - 1) * d_q11_ISI - d_k * q11_ISI)
        + d_gamma * (p1_II - p1_SI)
        + d_beta * ((k - 1) * q11_SSI - p1_SI - (k - 1) * q11_ISI)
    )
    jac[2] = (  # p2_SI
        beta * ((k - 1) * d_q12_ISS + d_k * q12_ISS - (k - 1) * d_q12_ISI - d_k * q12_ISI)
        + d_gamma * (p2_II - p2_SI)
        + d_beta * ((k - 1) * q12_ISS + q112_SIS - q112_SII - (k - 1) * q12_ISI)
    )
    jac[3] = (  # p3_SI
        beta * ((k - 1) * d_q13_ISS + d_k * q13_ISS - (k - 1) * d_q13_ISI - d_k * q13_ISI)
        + d_gamma * (p3_II - p3_SI)
        + d_beta * ((k - 1) * q13_ISS + q123_SIS - q123_SII - (k - 1) * q13_ISI)
    )
    return jac


def initial_state(densities):
    """The state of independent sites with the given densities, a dict by state. BACKGROUND takes the rest."""
    rho_S, rho_I = _all_densities(STATES, BACKGROUND, densities)

    y = np.empty((4, *np.shape(rho_S)))
    y[0] = rho_I  # p_I
    y[1] = rho_I * rho_S  # p1_SI
    y[2] = rho_I * rho_S  # p2_SI
    y[3] = rho_I * rho_S  # p3_SI
    return y


def densities(y):
    """The density of each state, as a dict."""
    p_I, p1_SI, p2_SI, p3_SI = np.asarray(y)
    p_S = 1 - p_I
    return {
        "S": p_S,
        "I": p_I,
    }


def fluxes(t, y, beta, gamma, k, theta, alpha_1, alpha_2, gamma_2, gamma_3):
    """Each reaction's events for each site and unit of time, a row for each in the order of REACTIONS."""
    y = _batched(y, beta, gamma, k, theta, alpha_1, alpha_2, gamma_2, gamma_3)
    p_I, p1_SI, p2_SI, p3_SI = y

    flux = np.empty((2, *y.shape[1:]))
    flux[0] = beta * k * p1_SI
    flux[1] = gamma * p_I
    return flux


def implied(y, beta, gamma, k, theta, alpha_1, alpha_2, gamma_2, gamma_3):
    """Probabilities that follow from y. Where one is negative, the closure has left the physical region."""
    y = _batched(y, beta, gamma, k, theta, alpha_1, alpha_2, gamma_2, gamma_3)
    p_I, p1_SI, p2_SI, p3_SI = y
    p_S = 1 - p_I
    p1_II = p_I - p1_SI
    p2_II = p_I - p2_SI
    p3_II = p_I - p3_SI
    p1_SS = p_S - p1_SI
    p2_SS = p_S - p2_SI
    p3_SS = p_S - p3_SI
    return {
        "p1_SS": p1_SS,
        "p1_II": p1_II,
        "p2_SS": p2_SS,
        "p2_II": p2_II,
        "p3_SS": p3_SS,
        "p3_II": p3_II,
        "p1_SI": p1_SI,
        "p2_SI": p2_SI,
        "p3_SI": p3_SI,
    }


def check(beta, gamma, k, theta, alpha_1, alpha_2, gamma_2, gamma_3):
    """Raise ValueError if the parameters make no sense. The other functions do not look."""
    _require(beta, "the rate of S + I -> I + I, beta,")
    _require(gamma, "the rate of I -> S, gamma,")
    _require(k, "the degree k", low=1)
    _require(theta, "the share theta", high=1)
    _require(alpha_1, "the share alpha_1", high=1)
    _require(alpha_2, "the share alpha_2", high=1)
    _require(gamma_2, "the share gamma_2", high=1)
    _require(gamma_3, "the share gamma_3", high=1)
    _require(alpha_1 + alpha_2, "alpha_1 + alpha_2", high=1)
    _require(gamma_2 + gamma_3, "gamma_2 + gamma_3", high=1)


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


def _bounded_ratio(top, bottom):
    """top / bottom, where top is a part of bottom.

    The closure itself can take that outside [0, 1]. As bottom falls below 1e-4 the range closes in on [0, 1], since
    the quotient of two vanishing probabilities is mostly a solver's error, and would have no bound.
    """
    slack = (1e4 * bottom) ** 2
    return np.minimum(np.maximum(_ratio(top, bottom), -slack), 1 + slack)


def _basis(count, y):
    """The gradient of each of `count` variables or parameters, shaped to broadcast over a batch."""
    return np.eye(count).reshape(count, count, *[1] * (y.ndim - 1))


def _d_bounded_ratio(top, bottom, d_top, d_bottom):
    """The gradient of the bounded ratio."""
    value = _bounded_ratio(top, bottom)
    is_free = value == _ratio(top, bottom)
    return np.where(is_free, _ratio(d_top - value * d_bottom, bottom), np.sign(value) * 2e8 * bottom * d_bottom)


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
