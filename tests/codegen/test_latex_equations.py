"""What is typeset is the system: in each notation it has the module's values, and it is what the textbooks print."""

import math
import re

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from oracles import models, some_state, values_for
from sympy.parsing.sympy_parser import implicit_multiplication, parse_expr, standard_transformations
from typeset_models import (
    CATALYST,
    DRIVEN,
    GROUPS,
    IMITATION,
    MIXED,
    NOTATIONS,
    OFFSPRING,
    REPLACEMENT,
    SEASONS,
    SEEDS,
    THREE_WAY,
)

import closuregen as cg
from closuregen.codegen.latex.document import Typesetter
from closuregen.codegen.latex.system_document import Typeset
from closuregen.hierarchies.symbolic.families import Member
from closuregen.hierarchies.symbolic.quantities import AnyOf, Quantity, Ratio, written_out
from closuregen.model.symbols import density

pytestmark = pytest.mark.filterwarnings("ignore::closuregen.ClosuregenWarning")

NODES = 50.0


class Reader:
    """Evaluates printed expressions, from the values of the printed variables, their definitions and their rules."""

    def __init__(self, values, rules=()):
        self.values, self.rules = values, {getattr(term, "family", term): rule for term, rule in dict(rules).items()}
        self.known = {}

    def __call__(self, node, bound=()):
        if (node, bound) not in self.known:
            self.known[node, bound] = self.value(node, bound)
        return self.known[node, bound]

    def value(self, node, bound):
        if node.is_number:
            return float(node)
        if isinstance(node, Member):
            indices = [self(index, bound) for index in node.indices]
            if (formula := self.rules.get(node.family, node.family.definition)) is not None:
                return self(formula, tuple(zip(node.family.indices, indices, strict=True)))
            return self.values.get(f"{node.family.name}[{','.join(str(round(index)) for index in indices)}]", 0.0)
        if node.is_Symbol:
            if node in dict(bound):
                return dict(bound)[node]
            formula = self.rules.get(node, getattr(node, "definition", None))
            return self.values[node.name] if formula is None else self(formula)
        if isinstance(node, sympy.Sum):
            *inner, (index, low, high) = node.limits
            summand = sympy.Sum(node.function, *inner) if inner else node.function
            return sum(self(summand, (*bound, (index, at))) for at in range(low, round(self(high, bound)) + 1))
        parts = [self(part, bound) for part in node.args]
        if node.is_Add or node.is_Mul:
            return sum(parts) if node.is_Add else math.prod(parts)
        if node.is_Pow:
            return parts[0] ** parts[1] if parts[0] or parts[1] >= 0 else 0.0
        if isinstance(node, Ratio):
            return parts[0] / parts[1] if parts[1] else 0.0
        if isinstance(node, sympy.binomial):
            return math.comb(*map(round, parts))
        return 1 - (1 - parts[0]) ** parts[1] if isinstance(node, AnyOf) else float(node.func(*map(sympy.S, parts)))


def members(system):
    return system.form.members() if system.has_families else list(system.unknowns)


def assert_typeset_equals(system, y, expected, parameters):
    """In each notation, both the closed equations and the open ones under the rules give the `expected` changes."""
    for notation in NOTATIONS:
        typeset, values = Typeset(system, notation, None), parameters | {"N": NODES}
        factors = [Reader(values)(typeset.notation.split(each)[1]) for each in members(system)]
        state, change = (dict(zip(system.variables, each / np.array(factors), strict=True)) for each in (y, expected))
        for at in (state, change) if system.has_families else ():  # an edge with like ends is one variable
            at |= {re.sub(r"_(\w)\1\[(\d+),(\d+)", r"_\1\1[\3,\2", name): value for name, value in at.items()}
        read, read_change = Reader(values | state, typeset.rules), Reader(values | change)
        for balance in typeset.closed:
            indices = getattr(balance.variable, "indices", ())
            rows = system.form.index_set.rows(len(indices)) if indices else [[]]
            for bound in (tuple(zip(indices, row, strict=True)) for row in rows):
                wanted = read_change(balance.variable, bound)
                if system.reduced:  # a sum of variables has a constant
                    wanted -= Reader(values | dict.fromkeys(change, 0.0))(balance.variable)
                assert read(balance.closed, bound) == pytest.approx(wanted, abs=1e-8), (notation, balance.variable)
                if system.balances[0].matched is None:  # or else the closed equations have further factors
                    assert read(balance.exact, bound) == pytest.approx(wanted, abs=1e-8), (notation, balance.variable)
        shares = [read(each) / (NODES if notation == "brackets" else 1) for each in typeset.densities]
        assert not shares or sum(shares) == pytest.approx(1)


def assert_equals_module(system):
    module = system.module()
    parameters = {name: 3.5 if name == "k" else 0.25 for name in system.parameters} | values_for(system.model)
    values = [parameters[name] for name in system.parameters]
    y = some_state(module, values)
    expected = (module.rhs if system.time_step is None else module.step)(0.7, y, *values)
    parameters |= {"t": 0.7} | {density(state).name: share for state, share in module.densities(y).items()}
    assert_typeset_equals(system, y, expected, parameters)


@pytest.mark.parametrize(
    ("model", "graph", "closure"),
    [
        ("sir", "generic", "pair"),
        ("voter", "poisson:3.3", "pair"),
        ("sir", "generic", "kirkwood"),
        (GROUPS, "triangular", "kirkwood"),
        ("sis", "kagome", "maxent-triangle:3"),
        ("sis", "generic", "normalized-bethe:2"),
        ("sis", "square", "power-2:2"),
        ("sis", "square", "cluster:2x2"),
        ("ising", "regular:3", "cluster:star"),
        ("majority-vote", "regular:3", "cluster:star"),
        ("majority-vote", "square", "pair"),
        ("ising", "regular:1", "pair"),
        (THREE_WAY, "regular:3", "mean-field"),
        (THREE_WAY, "regular:3", "pair"),
        (IMITATION, "regular:3", "mean-field"),
        (IMITATION, "regular:3", "pair"),
        (REPLACEMENT, "regular:3", "mean-field"),
        (REPLACEMENT, "regular:3", "pair"),
        (CATALYST, "regular:3", "pair"),
        (OFFSPRING, "generic", "pair"),
        (GROUPS, "generic", "pair"),
        (GROUPS.replace("delta", "delta * n(I, 2) / (1 + n(S, 1))"), "kagome", "pair"),
        ("A + B + B -> B + A + A on triangle : a\nA -> B : 1", "triangular", "pair"),
        (DRIVEN, "chain", "pair"),
        (SEEDS, "generic", "pair"),
        (SEASONS, "square", "pair"),
        (SEASONS, "square", "cluster:2x2"),
        (SEASONS, MIXED, "compact-pairwise"),
        ("A -> B : density(B) * n(B)^2\nB -> A : 1", "regular:3", "pair"),
        ("sir", MIXED, "degree-mean-field"),
        ("voter", MIXED, "compact-pairwise"),
        ("sis", MIXED, "heterogeneous-pairwise"),
        ("ising", MIXED, "effective-degree"),
    ],
    ids=lambda text: text.strip()[:20],
)
def test_each_notation_has_the_modules_values(model, graph, closure):
    assert_equals_module(cg.derive(model, graph, closure))


@settings(max_examples=8, deadline=None, derandomize=True)
@given(models())
def test_random_models_have_the_modules_values(model):
    for closure in ("mean-field", "pair"):
        assert_equals_module(cg.derive(model, "regular:3", closure))


def test_reduced_and_discrete_systems_have_the_modules_values():
    assert_equals_module(cg.derive("majority-vote", "regular:3", "pair", reduced=True))
    assert_equals_module(cg.derive("sis", "square", "cluster:2x2", reduced=True))
    assert_equals_module(cg.derive("sir", "regular:3", "pair", time_step=0.2))


def test_a_users_rules_are_what_is_printed():
    for model in ("sis", "majority-vote"):
        pair = cg.derive(model, "regular:3", "pair")
        first = pair.closure_rules[0]
        system = pair.with_rules([sympy.Eq(first.lhs, sympy.Symbol("epsilon") * first.rhs)], "damped")
        assert_equals_module(system)
        assert all(r"\epsilon" in system.latex(parts=["closure"], notation=notation) for notation in NOTATIONS)


def by_name(expression):
    """With a plain symbol for each quantity."""
    return expression.xreplace(
        {each: sympy.Symbol(each.name.removeprefix("p_")) for each in expression.atoms(Quantity)}
    )


def assert_same(found, printed):
    assert len(found) == len(printed)
    for expression, text in zip(found, printed, strict=True):
        names = {name: sympy.Symbol(name) for name in re.findall(r"[A-Za-z]\w*", text)}
        assert sympy.cancel(by_name(expression) - parse_expr(text, names)) == 0, text


def test_brackets_give_the_pairwise_models_of_the_textbooks():
    sis = Typeset(cg.derive("sis", "generic", "pair"), "brackets")
    printed = [
        "gamma * I - beta * SI",
        "beta * SI - gamma * I",
        "2 * gamma * SI - 2 * beta * SSI",
        "gamma * (II - SI) + beta * (SSI - ISI - SI)",
        "2 * beta * (ISI + SI) - 2 * gamma * II",
    ]
    assert_same([balance.exact for balance in sis.closed], printed)
    assert_same(sis.rules.values(), ["(k - 1) / k * SS * SI / S", "(k - 1) / k * SI**2 / S"])
    sir = Typeset(cg.derive("sir", "generic", "kirkwood"), "brackets")
    assert_same([each.exact for each in sir.sites], ["-beta * SI", "beta * SI - gamma * I", "gamma * I"])
    assert_same([sir.balances[1].exact], ["beta * (SSI - ISI - SI) - gamma * SI"])
    keeling = "(k - 1) / k * SS * SI / S * (1 - theta + theta * N / k * SI / (S * I))"
    assert_same(list(sir.rules.values())[:1], [keeling])


def test_brackets_count_patterns_alike_in_a_hierarchy_and_in_a_cluster():
    sites = r"[\mathrm{S}] &= \gamma [\mathrm{I}] - \beta [\mathrm{S}\mathrm{I}]"
    for graph in ("square", "chain", "regular:5"):
        assert sites in cg.hierarchy("sis", graph, 2).latex(notation="brackets")
        assert sites in cg.derive("sis", graph, "cluster:star").latex(notation="brackets")
    for closure in ("cluster:2", "maxent:2"):
        chain = Typeset(cg.derive("sis", "chain", closure), "brackets")
        assert all(rule.as_coeff_Mul()[0] == sympy.Rational(1, 2) for rule in chain.rules.values())


def test_ecology_gives_harada_and_iwasas_model():
    typeset = Typeset(cg.derive(SEEDS, "generic", "pair"), "ecology")
    plants, pairs = (by_name(typeset.closed[at].closed).subs(density("P"), sympy.Symbol("P")) for at in (1, 4))
    assert_same([plants], ["b * ((1 - g) * EP + g * P * E) - P"])
    assert_same([pairs], ["2 * b * EP * ((1 - g) * (1 + (k - 1) * P_given_E) / k + g * P) - 2 * PP"])
    assert r"q_{\mathrm{P}/\mathrm{E}\mathrm{P}} &\approx q_{\mathrm{P}/\mathrm{E}}" in cg.derive(
        SEEDS, "square", "pair"
    ).latex(notation="ecology")


def read_back(tex, symbols):
    """The expression that some LaTeX shows, given the LaTeX of its symbols."""
    names, tex = {}, re.sub(r"\\[bB]igg?[lr]", "", tex).replace(r"\cdot", "*")
    for number, (shown, symbol) in enumerate(sorted(symbols.items(), key=lambda item: -len(item[0]))):
        tex, names[f"Z{number}"] = tex.replace(shown, f" Z{number} "), symbol
    tex = re.sub(r"\\t?frac", "@", tex).translate(str.maketrans("[]{}", "()()")).replace("^", "**")
    while (start := tex.rfind("@")) >= 0:
        depths = np.cumsum([(char == "(") - (char == ")") for char in tex[start + 1 :]])
        middle, end = np.flatnonzero(depths == 0)[:2] + start + 2
        tex = f"{tex[:start]}({tex[start + 1 : middle]}/{tex[middle:end]}){tex[end:]}"
    return parse_expr(tex, names, (*standard_transformations, implicit_multiplication))


@pytest.mark.parametrize("notation", NOTATIONS)
def test_the_latex_reads_back_as_the_expression(notation):
    damped = "states: E, P\nE -> P : (0.1 * density(P) + 0.9 * n(P) / degree) * (b - 0.2 * density(P))\nP -> E : 0.1"
    for case in [("sis", "generic", "kirkwood"), (damped, "square", "pair"), (OFFSPRING, "regular:5", "pair")]:
        typeset = Typeset(system := cg.derive(*case), notation)
        inline = Typesetter(typeset.notation, system.parameters[len(system.model.parameters) :], 400).printer.inline
        for expression in [*(each.closed for each in typeset.closed), *typeset.rules.values()]:
            plain = {inline(each): sympy.Symbol(inline(each)) for each in expression.free_symbols}
            values = {symbol: 0.3 + 0.11 * at for at, symbol in enumerate(sorted(plain.values(), key=str))}
            wanted = expression.xreplace({each: values[plain[inline(each)]] for each in expression.free_symbols})
            assert float(read_back(inline(expression), plain).xreplace(values)) == pytest.approx(float(wanted))


def test_one_change_from_two_lines_is_collected():
    model = "S + I -> I + I : a\nS -> I : b * n(I)\nI -> S : c\nI -> S : 1"
    a, b, c = sympy.symbols("a b c")
    for closure in ("pair", "kirkwood", "cluster:2x2"):
        for balance in Typeset(cg.derive(model, "square", closure)).closed:
            assert [balance.closed.count(rate) for rate in (a + b, a, b, c)] == [1, 1, 1, 1]


def test_printing_leaves_the_system_as_it_was():
    system, twin = (cg.derive("majority-vote", "square", "pair") for _ in range(2))
    system.latex(notation="brackets")
    assert (system.equations, system.python()) == (twin.equations, twin.python())
    assert not written_out(system.balances[0].closed).has(sympy.Sum)
