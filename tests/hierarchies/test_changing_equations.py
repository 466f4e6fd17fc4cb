"""The open equations of a changing network, held to the master equation over all graphs and states of a few nodes."""

import functools
import itertools
import re

import numpy as np
import pytest
import sympy
from changing_master import ChangingMaster
from changing_models import COUNTING, MIXED, changing_models
from hypothesis import given, settings
from oracles import values_for

import closuregen as cg
from closuregen.hierarchies.symbolic.families import Member
from closuregen.hierarchies.symbolic.quantities import Quantity

pytestmark = pytest.mark.filterwarnings("ignore:.*position matters")

TOKEN = re.compile(
    r"\{(?P<marked>\w)\}\^\{(?P<marks>[^}]*)\}|(?P<arrow>\\to|\\Rightarrow)|(?P<state>\w)|(?P<bracket>[()])"
)


def read_picture(tex):
    """The states, the edges and the pick that a symbol's LaTeX shows, read as its legend says."""
    states, edges, pick, rings, stack, last, arrow = [], [], None, {}, [], None, None
    for token in TOKEN.finditer(re.sub(r"\\mathrm\{(\w)\}", r"\1", tex)[2:-1]):
        if token["bracket"]:
            last = stack.pop() if token[0] == ")" else stack.append(last) or last
        elif not (token["arrow"] and (arrow := token[0])):
            states.append(token["marked"] or token["state"])
            node = len(states) - 1
            if arrow:
                pick = last, node, arrow
            elif last is not None:
                edges.append((last, node))
            for mark in map(str.split, filter(None, (token["marks"] or "").split(","))):
                letter = min(mark, key=len)
                if letter in rings and len(mark) == 1:
                    edges.append((rings[letter], node))
                elif letter in rings:
                    pick = (node, rings[letter], mark[1]) if mark[0] == letter else (rings[letter], node, mark[0])
                rings[letter] = node
            last, arrow = node, None
    return states, edges, pick


class Truth:
    """Expected values under a random distribution over all configurations, and their derivatives."""

    def __init__(self, model, nodes):
        self.model, self.nodes = cg.as_model(model), nodes
        self.values = values_for(self.model)
        self.master = ChangingMaster(self.model, self.values, nodes)
        self.p = np.random.default_rng(0).dirichlet(np.ones(len(self.master.states)))
        self.change = self.master.generator @ self.p
        self.count = functools.cache(self._count)

    def has(self, state):
        return self.master.states == self.model.states.index(state)

    def chance(self, tail, head, among):
        """That the tail draws the head, from the nodes in a state or, for None, from all."""
        free = ~self.master.adjacency[:, tail] & (np.arange(self.nodes) != tail) & (self.has(among) if among else True)
        return free[:, head] / np.maximum(free.sum(axis=1), 1)

    def _count(self, symbol):
        """In each configuration, for each node, in units of a mean degree of 2."""
        (states, edges, pick), total = read_picture(symbol.tex), np.zeros(len(self.p))
        for placed in itertools.permutations(range(self.nodes), len(states)):
            fits = [self.has(state)[:, node] for state, node in zip(states, placed, strict=True)]
            fits = np.all([*fits, *(self.master.adjacency[:, placed[a], placed[b]] for a, b in edges)], axis=0)
            among = pick and (states[pick[1]] if pick[2] == r"\to" else None)
            total += fits * (self.chance(placed[pick[0]], placed[pick[1]], among) if pick else 1)
        return total / self.nodes / 2 ** len(edges)

    def value(self, expression):
        known = {symbol: self.count(symbol) @ self.p for symbol in expression.atoms(Quantity)}
        return float(expression.xreplace(known | {sympy.Symbol(name): v for name, v in self.values.items()}))

    def assert_holds(self, equations):
        for equation in equations:
            assert self.value(equation.rhs) == pytest.approx(self.count(equation.lhs.expr) @ self.change, abs=1e-12)


@pytest.mark.parametrize(("model", "nodes"), [("adaptive-sis", 5), ("adaptive-voter", 4), (MIXED, 4), (COUNTING, 4)])
def test_the_open_equations_of_pairs_and_their_fluxes_are_exact(model, nodes):
    truth, system = Truth(model, nodes), cg.derive(model, "regular:2", "pair")
    truth.assert_holds(system.open_equations)
    fluxes = [truth.value(flux.exact) for flux in system.fluxes]
    assert fluxes == pytest.approx(truth.master.event_rates @ truth.p / nodes)


@settings(max_examples=8)
@given(changing_models())
def test_the_open_equations_of_a_random_model_are_exact(model):
    Truth(model, 4).assert_holds(cg.derive(model, "regular:2", "poisson-pair").open_equations)


@pytest.mark.parametrize(
    ("model", "nodes", "order"),
    [
        ("states: S, I\nS + I + I -> I + I + I on triangle : b\nrewire S + I to any : w\nlink I + S : a", 4, 3),
        pytest.param("adaptive-sis", 5, 4, marks=pytest.mark.slow),
        pytest.param(MIXED, 4, 3, marks=pytest.mark.slow),
    ],
)
def test_the_hierarchy_is_exact_with_loops_and_branches(model, nodes, order):
    Truth(model, nodes).assert_holds(cg.hierarchy(model, "regular:2", order).equations)


def test_the_hierarchy_has_each_connected_graph_once():
    # Connected graphs with two colours of node: 2, 3, 10 and 50 of one to four nodes.
    assert len(cg.hierarchy("adaptive-sis", "generic", 4).patterns) == 2 + 3 + 10 + 50


def test_the_open_equations_of_stars_are_exact():
    text = "A -> B : a\nB -> A : b\nrewire A + B to any : w\nlink B + A : u / (1 + degree)\ncut B + any : r * n(A, 1)"
    truth, system = Truth(text, 4), cg.derive(text, "regular:2", "effective-degree:3")
    adjacency, states, everyone = truth.master.adjacency, truth.model.states, range(4)
    counts = np.stack([(adjacency & truth.has(state)[:, None]).sum(axis=2) for state in states], axis=2)
    degree = counts.sum(axis=2)

    def picks(among):  # by configuration, tail and head
        return np.array([[truth.chance(tail, head, among) for head in everyone] for tail in everyone]).transpose(
            2, 0, 1
        )

    def finds(among, state):
        return (picks(among) * truth.has(state)[:, None]).sum(axis=2)

    def by_neighbours(state, rate):
        of_state = adjacency & truth.has(state)[:, None]
        return (of_state * rate[:, None]).sum(axis=2) / np.maximum(of_state.sum(axis=2), 1)

    def joined(state, weight, among):
        return ((truth.has(state) * weight)[:, :, None] * picks(among)).sum(axis=1)

    meanings = {
        "finds_3_A": finds(None, "A"),
        "finds_3_B": finds(None, "B"),
        "finds_4_A": finds("A", "A"),
        "dropped_3_A_B": by_neighbours("A", picks(None).sum(axis=2)),
        "dropped_5_B_A": by_neighbours("B", counts[:, :, 0]),
        "dropped_5_B_B": by_neighbours("B", counts[:, :, 0]),
        "joined_3_A_B": joined("A", counts[:, :, 1], None),
        "joined_4_B": joined("B", 1 / (1 + degree), "A"),
    }

    def star(state, at):
        return truth.has(state) & (counts == at).all(axis=2)

    def member(each):
        name, at = each.family.name, list(map(int, each.indices))
        if each.family.definition is not None:
            return (
                each.family.definition.xreplace(dict(zip(each.family.indices, each.indices, strict=True)))
                if min(at) >= 0
                else 0
            )
        if name.startswith("p_"):
            return truth.p @ star(name[2:], at).mean(axis=1)
        here = star(name[0], at)
        return truth.p @ (here * meanings[name[2:]]).sum(axis=1) / (truth.p @ here.sum(axis=1) or 1)

    parameters = {sympy.Symbol(name): value for name, value in truth.values.items()}
    for state, balance in zip(states, system.balances, strict=True):
        for at in (each for each in itertools.product(range(4), repeat=2) if sum(each) <= 3):
            right = balance.exact.xreplace(dict(zip(balance.variable.indices, map(sympy.S, at), strict=True)))
            right = right.xreplace({each: member(each) for each in right.atoms(Member)}).xreplace(parameters)
            assert float(right) == pytest.approx(truth.change @ star(state, at).mean(axis=1), abs=1e-12)
