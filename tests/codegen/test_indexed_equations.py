"""A family is printed once, and its sums give the equations of its members."""

import itertools

import numpy as np
import pytest
import sympy
from oracles import needs_latex, some_state, typeset, values_for
from target_runners import module_arguments
from typeset_models import NOTATIONS

import closuregen as cg
from closuregen.codegen.presentation import general_balances
from closuregen.groundwork.members import member, parts
from closuregen.hierarchies.patterns.general_balances import Is
from closuregen.hierarchies.symbolic.families import Member
from closuregen.hierarchies.symbolic.quantities import Ratio

MODELS = [
    "index: a, b in 1..3\nS[a] + I[b] -> I[a] + I[b] : C[a, b]\nI[a] -> S[a] : g[a] * density(S)",
    "index: j in 1..3\nstates: S, I[j]\nS -> I[1] : b * n(I) / degree\nI[j] -> I[j + 1] : j\nI[3] -> S : 1",
    "index: a, b in 1..2\nstates: E, P[a]\nP[a] + P[b] -> E + P[b] : c[a, b]\nP[a] + E -> E + P[a] : d[a]",
    "index: a, b in 1..3\nX[a] + X[b] -> X[a] + X[a] : r[a, b]\nX[a] -> X[b] : m",
]


@pytest.mark.parametrize("closure", ["mean-field", "pair"])
@pytest.mark.parametrize("text", MODELS)
def test_the_printed_sums_expand_to_the_modules_equations(text, closure):
    system = cg.derive(text, "regular:3", closure)
    values, general = values_for(system.model), general_balances(system)
    module, codes = system.module(), dict.fromkeys(parts(state)[0] for state in system.states)
    arguments = module_arguments(module, values)
    y = some_state(module, arguments)
    patterns = [tuple(state for _, state in system.symbols[name].pattern) for name in system.variables]
    now, change = (dict(zip(patterns, each, strict=True)) for each in (y, module.rhs(0, y, *arguments)))

    def probability(table, symbol, at):
        name, labels = (
            (symbol.family.name, [int(i.subs(at)) for i in symbol.indices])
            if isinstance(symbol, Member)
            else (symbol.name, [])
        )
        sites = []
        for word in name[2:].replace("all_", "*").replace("_", "").replace("*", " *").split():
            for head in word.lstrip("*"):
                own = [state for state in system.states if parts(state)[0] == head]
                is_whole, word = word.startswith("*") or own == [head], word.lstrip("*")
                sites.append(own if is_whole else [member(head, [str(labels.pop(0))])])
        sites += [system.states] * (len(patterns[0]) - len(sites))
        return sum(table.get(each, table.get(each[::-1], 0)) for each in itertools.product(*sites))

    def value(node, at):
        if isinstance(node, sympy.Sum):
            ranges = itertools.product(*(range(low, high + 1) for _, low, high in node.limits))
            return sum(value(node.function, at | dict(zip(node.variables, each, strict=True))) for each in ranges)
        if isinstance(node, Member) or getattr(node, "name", "").startswith("p_"):
            return probability(now, node, at)
        if isinstance(node, sympy.Indexed):
            return values.get(member(str(node.base), [str(i.subs(at)) for i in node.indices]), 0)
        if node.is_Atom:
            return at.get(node, values.get(str(node), node))
        inner = [value(each, at) for each in node.args]
        return (
            inner[0] / inner[1]
            if isinstance(node, Ratio)
            else Is(*inner)
            if isinstance(node, Is)
            else node.func(*inner)
        )

    balances = general.balances()
    assert len(balances) == len(list(itertools.combinations_with_replacement(codes, len(patterns[0]))))
    for balance in balances:
        indices = getattr(balance.variable, "indices", ())
        for labels in itertools.product(*(map(int, general.labels[each]) for each in indices)):
            at = dict(zip(indices, labels, strict=True))
            assert float(value(balance.closed, at)) == pytest.approx(
                probability(change, balance.variable, at), abs=1e-12
            )


@pytest.mark.parametrize("closure", ["mean-field", "pair"])
def test_the_page_does_not_grow_with_the_family(closure):
    short, long = (cg.derive(MODELS[0].replace("1..3", f"1..{n}"), "generic", closure).latex() for n in (5, 9))
    assert len(long) < len(short) + 10
    assert "C_{a," in long


def test_a_module_takes_a_matrix_as_one_argument():
    module, contacts = cg.derive("ages", "regular:1", "mean-field").module(), np.arange(9.0).reshape(3, 3)
    y = np.arange(1, 10) / 45
    assert module.PARAMETERS == ("q", "C", "gamma")
    assert module.rhs(0, y, 2, contacts, 1)[:3] == pytest.approx(-2 * y[:3] * (contacts @ y[3:6]))


@needs_latex
def test_structured_systems_compile_and_fit_the_line(tmp_path):
    layers = {"contact": "regular:3", "talk": "regular:4"}
    systems = [
        ("ages", "generic", "pair"),
        ("erlang", "square", "pair"),
        ("awareness", layers, "pair"),
        ("ellner", "square", "pair"),
    ]
    fragments = [cg.derive(*each).latex(fragment=True, notation=name) for each in systems for name in NOTATIONS]
    assert r"P^{\mathrm{contact},\mathrm{talk}}" in fragments[6]
    assert "1 - k" not in "".join(fragments)
    homes = cg.derive("awareness", {"contact": "households:1=0.5,3=0.5", "talk": "poisson:2"}, "cluster:household")
    typeset(tmp_path, fragments=[*fragments, homes.latex(fragment=True)])
