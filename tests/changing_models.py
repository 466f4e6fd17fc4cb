"""Models whose network changes, with each kind of rule between them."""

from hypothesis import strategies as st
from oracles import models

import closuregen as cg

MIXED = """
    cut S + I : r
    S + I -> I + I : beta
    link S + any : a
    I -> R : gamma
    rewire S + I to R : w
    R -> S : alpha
    rewire R + any to any : v
"""
COUNTING = """
    states: A, B
    A -> B : a * n(B)^2 + b * degree
    A + B -> B + A : c
    B + B -> A + A : d * n(A, 2)
    rewire A + A to B : w * n(B, 1)
    link B + B : u * (1 + degree)
    cut any + any : r
"""
BY_NODES = """
    A -> B : (1 - p) * n(B) / degree
    B -> A : (1 - p) * n(A) / degree
    rewire A + B to A : p / degree(1)
    rewire B + A to B : p / degree(1)
"""
TURNOVER = "S + I -> I + I : beta\nI -> S : 1\ncut any + any : r\nlink any + any : a"


@st.composite
def changing_models(draw, kinds=("rewire", "cut", "link"), max_states=3, nonlinear=False):
    """A random model with one to three rules of these kinds among its lines."""
    fixed = draw(models(max_states, nonlinear=nonlinear))
    head, *lines = str(fixed).split("\n")
    state = st.sampled_from([*fixed.states, "any"])
    for index, kind in enumerate(draw(st.lists(st.sampled_from(kinds), min_size=1, max_size=3))):
        to = f" to {draw(state)}" * (kind == "rewire")
        lines.insert(draw(st.integers(0, len(lines))), f"{kind} {draw(state)} + {draw(state)}{to} : w{index}")
    return cg.Model.parse("\n".join([head, *lines]))
