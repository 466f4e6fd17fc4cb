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

#: Models whose network changes.
CHANGING = {
    "constant": """
        states: A, B, C
        A + B -> B + B : 0.9
        rewire A + B to A : 1.3
        B -> C : 0.6
        cut C + C : 0.8
        C + A -> A + C : 0.5
        link C + B : 1.1
        C -> A : 0.4
        rewire B + A to C : 0.9
    """,
    "any": """
        states: A, B
        rewire any + any to any : 0.7
        rewire A + any to B : 1.2
        A + A -> A + B : 0.5
        cut any + B : 0.3
        link any + A : 0.9
        B -> A : 0.8
    """,
    "no partner": """
        states: A, B, C
        link A + any : 4
        link B + B : 3
        rewire A + any to C : 3
        rewire B + A to A : 2
        cut C + any : 1
        C -> B : 1.5
        B -> C : 0.7
    """,
    "counts": """
        states: A, B, C
        A -> B : 0.2 + 1.5 * (n(B) / degree)^2
        B + C -> A + A : 0.4 * degree(2) + 0.3 * n(A, 1) * n(B, 2)
        B + A -> C + A : 0.5 * n(B, 2)
        C -> A : exp(-degree)
        rewire A + B to any : 2 * n(B, 1) / degree(1)
        cut A + A : 0.3 * degree(1)^2
        link B + any : 2 * (degree < 2)
    """,
    "time and densities": """
        states: A, B, C
        time: t
        A + B -> B + B : 1 + sin(4 * t)
        B -> C : tanh(t * n(A)) + density(C)
        C -> A : 2 * density(A) * (0.3 + n(C))
        rewire A + B to C : 3 * exp(-t) * density(B)
        cut any + C : t * degree(1)
        link any + any : 0.5 * (1 - density(A)) + 0.4 * n(B) * t
    """,
    "paths, triangles and sums": """
        states: A, B
        A + B + A -> A + A + B : 0.8
        B + A + A + B -> B + B + A + A : 0.9
        A + A + B -> B + A + B on triangle : 2
        B -> A : 0.1 + 0.4 * sum(A, n(B) * degree)
        A -> B : 0.3
        rewire A + B to any : 1.5
        link B + any : 0.6
        cut A + A : 0.5
    """,
    "no reactions": "states: A, B\nrewire A + B to B : 1\nlink B + A : 0.6\ncut A + A : 1",
}


def tangle(kind):
    graph = nx.empty_graph(4, kind)
    graph.add_weighted_edges_from([(0, 1, 0.1), (2, 1, 0.7), (1, 3, 2.5), (3, 2, 0.3), (3, 0, 1.0), (0, 3, 0.2)])
    return graph


def model_of(reactions):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.ClosuregenWarning)  # that position matters
        return cg.Model.parse(f"states: A, B, C\ntime: t\n{reactions}")
