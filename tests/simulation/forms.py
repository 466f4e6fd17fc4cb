"""Models in each form that a reaction can take, and the small graphs on which they are tested."""

import warnings

import networkx as nx

import closuregen as cg

# A hub, two triangles, a tail and an isolated node.
KITE = nx.Graph([(0, 1), (0, 2), (0, 3), (1, 2), (2, 3), (0, 4)])
KITE.add_node(5)

#: By name: reactions, a graph and its size.
FORMS = {
    "time": ("A + B -> B + B : 1 + cos(5 * t)\nB -> C : 30 * (t >= 0.2) * (t < 0.22)\nC -> A : t * n(B)^2", KITE, None),
    "density": (
        "A -> B : (density(B) + n(B) / degree) * (2 - density(C))\nB + C -> C + A : 1 / density(C) / 4",
        KITE,
        None,
    ),
    "entangled": (
        "A -> B : exp(-t * n(C)) * (n(B) > 3 * density(B))\nB + A -> C + A : 1 - (t > degree(2) / 4) * density(A)",
        KITE,
        None,
    ),
    "paths": ("A + A + B -> A + C + C : 1\nA + B + A -> C + B + B : 2\nC + A + B + A -> A + A + A + B : 3", KITE, None),
    "triangles": ("A + A + B -> C + B + B on triangle : 3\nA + A + A -> A + B + C on triangle : 2", KITE, None),
    "sites": (
        "A + B -> B + B : n(A, 2) / degree(1)\nA + A -> C + A : n(B, 1) + 1 / degree(2)\n"
        "C + A + B -> A + A + C : 2 / n(A, 3)",
        KITE,
        None,
    ),
    "sums": (
        "A -> B : sum(B, 1 + n(A)) / (sum(B, 1 + n(A)) + sum(A, degree))\n"
        "B + A -> C + A : sum(A, n(B) / degree + n(C, 1), 2) + sum(C, t * n(A) + density(A), 1)",
        KITE,
        None,
    ),
    "chain": (
        "B + A -> A + B along 1 : 2\nB + A + C -> B + B + A along -1 : 3\nB + B -> C + B along 1 : 1",
        "chain",
        6,
    ),
    "honeycomb": (
        "B + A -> A + B along (1, 0) : 2 * t + n(C, 2)\nA + B -> C + B along (0, -1) : 4 * density(A)",
        "honeycomb",
        8,
    ),
}


def model_of(reactions):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.ClosuregenWarning)  # that position matters
        return cg.Model.parse(f"states: A, B, C\ntime: t\n{reactions}")
