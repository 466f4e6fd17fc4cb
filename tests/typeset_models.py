"""Models that between them have each kind of rate and reaction that LaTeX must show."""

NOTATIONS = "probabilities", "brackets", "ecology"

SEEDS = "states: E, P\nE -> P : b * ((1 - g) * n(P) / degree + g * density(P))\nP -> E : 1"
SEASONS = "time: t\nS + I -> I + I : b * (1 + a * cos(t)) * (t < 10)\nI -> S : 0.2 + 0.1 * density(I)^2"
IMITATION = "D + C -> C + C : 1 / (1 + exp(b * n(C, 1) - n(C, 2)))\nC + D -> D + D : 1 / (degree(1) + n(D, 2))"
REPLACEMENT = """
    good = sum(C, 1 + b * n(C) + a * n(D) / degree)
    bad = sum(D, 1 + w * n(C))
    D -> C : good / (good + bad)
    C -> D : bad / (good + bad)
"""
CATALYST = """
    states: V, C, O
    V -> C : y * (n(O) == 0)
    V + O -> V + V : y / n(O, 1)
    V + V -> O + O : (1 - y) / 2 * (n(C, 1) == 0) * (n(C, 2) == 0)
    C + V + V -> V + V + O : (n(C, 3) == 0) / n(C, 2)
    C + V + V + C -> V + V + V + V : h / (n(C, 2) * n(C, 3))
"""
THREE_WAY = "A -> B : (n(B) > n(C)) + a * n(A)^2\nB -> C : n(C) * n(A)\nC -> A : b\nB -> C : n(C)^2"
OFFSPRING = "states: E, A\nA + A -> E + E : p\nA + A + E -> A + A + A : (1 - p) / 2"
GROUPS = "S + I -> I + I : beta\nS + I + I -> I + I + I on triangle : delta\nI -> S : 1"
DRIVEN = "states: E, A\nA + E -> E + A along 1 : 1\nA + E -> A + A : 1.5\nA -> E : 1"
MIXED = "degrees:1=0.2,2=0.3,4=0.5"
