"""Models of three and more states whose long run is known exactly, at least in the mean field."""

import functools

import closuregen as cg

STRAINS = "S + A -> A + A : a\nS + B -> B + B : b\nA -> S : 1\nB -> S : 1"
SIR_LINES = ("S + I -> I + I : beta", "I -> R : 1")
REINFECTION = "S + I -> I + I : beta\nI -> R : 1\nR + I -> I + I : s * beta"
VACCINATION = "S + I -> I + I : beta\nI -> R : 1\nS -> V : 0.2\nV -> S : 0.6"
HOSTS = "Sa -> Ia : beta * (n(Ia) + n(Ib))\nSb -> Ib : beta / 4 * (n(Ia) + n(Ib))\nIa -> Sa : 1\nIb -> Sb : 1"
#: Without I, A B = 1/100 in two stable states on the square lattice, and A = B is a saddle.
OPINIONS = """
A -> B : n(B) * (n(B) - 1) * (n(B) - 2) / 6 + 0.04
B -> A : n(A) * (n(A) - 1) * (n(A) - 2) / 6 + 0.04
A + I -> I + I : beta
I -> A : 1
"""
#: Under `pair` the hosts A, B and C oscillate without I.
CYCLING = """
A + B -> A + A : 1
B + C -> B + B : 1
C + A -> C + C : 1
A -> B : 0.015
B -> C : 0.015
C -> A : 0.015
A + I -> I + I : beta
I -> A : 1
"""
IN_A_FIELD = "D -> U : 1 / (1 + exp(-2 * (K * (n(U) - n(D)) + h)))\nU -> D : 1 / (1 + exp(2 * (K * (n(U) - n(D)) + h)))"
VECTORS = "Sh -> Ih : a * n(Iv) / 4\nSv -> Iv : a * n(Ih) / 4\nIh -> Sh : 0.1\nIv -> Sv : 1"
MUTANT = """
E + S -> S + S : 1
S + I -> I + I : 1.5
S + J -> J + J : beta
S -> E : 0.1
I -> E : 1
J -> E : 2
"""


@functools.cache
def system(model, closure="mean-field", graph="square"):
    return cg.derive(model, graph, closure)
