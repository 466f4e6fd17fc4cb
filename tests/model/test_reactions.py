"""One type of reaction serves any sites and bonds. What cannot take a structure refuses it."""

import itertools

import networkx as nx
import numpy as np
import pytest
import sympy
from oracles import Truth, on_torus

import closuregen as cg
from closuregen.model import Dependence, Reaction

R = sympy.Symbol("r")
TRIANGLE = ((0, 1), (1, 2), (0, 2))
#: The sides and the bonds of a reaction, and the number of ways in which its left side fits one copy of its sites.
LARGE = [
    ("AAE", "AAA", (), 1),
    ("AEA", "AAA", (), 2),
    ("AEA", "EAA", (), 2),
    ("EEE", "AAA", (), 2),
    ("AAE", "EAA", TRIANGLE, 2),
    ("AAA", "EAA", TRIANGLE, 6),
    ("AEEA", "EAAA", (), 2),
]


def model_with(before, after, bonds=(), rate=R):
    return cg.Model("large", ("E", "A"), (Reaction(tuple(before), tuple(after), rate, bonds),), ("r",), {})


def test_a_rate_says_what_it_depends_on():
    model = cg.Model.parse("S -> I : a\nS -> I : a / degree\nS -> I : n(I) / degree")
    expected = [Dependence(0), Dependence.DEGREE, Dependence.DEGREE | Dependence.NEIGHBOURS]
    assert [reaction.depends_on for reaction in model.reactions] == expected


def test_a_linear_rate_and_a_reaction_on_edges_have_the_same_elementary_reactions():
    texts = ["S -> I : 2 * b * n(I)", "states: S, I\nI + S -> I + I : 2 * b"]
    first, second = (cg.Model.parse(text).elementary_reactions for text in texts)
    assert first == second == (Reaction(("S", "I"), ("I", "I"), 2 * sympy.Symbol("b")),)


@pytest.mark.parametrize(("before", "after", "bonds", "ways"), LARGE)
def test_the_master_equation_equals_a_sum_over_all_tuples_of_nodes(before, after, bonds, ways):
    graph = nx.house_x_graph()
    configurations = list(itertools.product("EA", repeat=len(graph)))
    expected = np.zeros((len(configurations),) * 2)
    for nodes in itertools.permutations(graph, len(before)):
        if all(graph.has_edge(nodes[a], nodes[b]) for a, b in bonds or itertools.pairwise(range(len(before)))):
            for old, states in enumerate(configurations):
                if "".join(states[node] for node in nodes) == before:
                    new = dict(enumerate(states)) | dict(zip(nodes, after, strict=True))
                    expected[configurations.index(tuple(new.values())), old] += 0.7 / ways
                    expected[old, old] -= 0.7 / ways
    found = cg.master_equation(model_with(before, after, bonds), graph, parameters={"r": 0.7})
    assert expected.any()
    np.testing.assert_allclose(found.matrix.toarray(), expected, atol=1e-13)


@pytest.mark.parametrize(("before", "after", "bonds"), [case[:3] for case in LARGE])
def test_the_hierarchy_agrees_with_the_master_equation(before, after, bonds):
    model, graph = model_with(before, after, bonds), nx.house_x_graph()
    truth = Truth(model, graph, lambda sites: [[node for (node,) in sites]])
    assert max(abs(truth.residual(equation)) for equation in cg.hierarchy(model, graph, 3).equations) < 1e-10


def test_trimers_land_on_the_chain_at_their_rate_for_each_path():
    model = model_with("EEE", "AAA")
    exact = cg.hierarchy(model, "chain", 3)
    assert str(exact.equations[1].rhs) == "3*r*p_EEE"  # a site lies on three paths
    truth = on_torus(model, exact.graph, 9)
    assert max(abs(truth.residual(equation)) for equation in exact.equations) < 1e-10


@pytest.mark.parametrize(
    ("before", "after", "bonds"),
    [("AE", "A", ()), ("AE", "AE", ()), ("AAE", "AAA", ((0, 1),)), ("AE", "AA", ((0, 2),)), ("AE", "AA", ((1, 1),))],
)
def test_a_malformed_reaction_is_refused(before, after, bonds):
    with pytest.raises(cg.ModelError):
        model_with(before, after, bonds)
