"""The printed sums over surroundings, expanded term by term, against what the modules compute."""

import itertools
import re

import numpy as np
import pytest
import sympy

import closuregen as cg
from closuregen.hierarchies.patterns.variable_states import Among
from closuregen.hierarchies.symbolic.families import Is, Label, Member
from closuregen.hierarchies.symbolic.quantities import Quantity, Ratio, atoms_behind
from closuregen.model import evaluate

DRIVEN = """
    states: E, A
    change = 4 * K * (n(A, 1) - n(A, 2) + 1)
    A + E -> E + A along (0, 1) : min(1, exp(F - change))
    A + E -> E + A along (1, 0) : min(1, exp(-change))
    A + E -> E + A along (-1, 0) : min(1, exp(-change))
"""
LAYERS = "states: S, I\nS -> I : b * n(I, home)^2 + n(I)\nI -> S : 1 / (1 + n(S, work))"


class Expansion:
    """Reads each probability off the variables, by the sites that its name lists."""

    def __init__(self, system, y, parameters, cases=()):
        self.system, self.parameters, self.cases, self.known = system, parameters, dict(cases), {}
        self.values, self.tables = dict(zip(system.variables, y, strict=True)), {}
        self.codes = system.form.clusters[0].notation.codes
        for table in system.form.clusters:
            shape = [len(self.codes)] * len(table.region.sites)
            whole = [self.values[table.variable(each).name] for each in np.ndindex(*shape)]
            self.tables[table.region.tag] = np.reshape(whole, shape)

    def __call__(self, node, given):
        if node in given:
            return given[node]
        if isinstance(node, Label):
            return self.codes.index(node.name)
        if isinstance(node, Member):
            key = node.family, *(self(each, given) for each in node.indices)
            if key not in self.known:
                self.known[key] = self.member(node.family, key[1:], given)
            return self.known[key]
        if isinstance(node, Quantity):
            return self.values[node.name] if node.definition is None else self(node.definition, given)
        if isinstance(node, sympy.Sum):
            fillings = itertools.product(range(len(self.codes)), repeat=len(node.variables))
            return sum(self(node.function, given | dict(zip(node.variables, each, strict=True))) for each in fillings)
        if node.is_Atom:
            return self.parameters[node.name] if node.is_Symbol else float(node)
        parts = [self(each, given) for each in node.args[isinstance(node, Among) :]]
        if isinstance(node, Among | Is):
            return parts[1:].count(parts[0])
        if node.is_Add or node.is_Mul:
            return sum(parts) if node.is_Add else 0 if 0 in parts else np.prod(parts)
        if isinstance(node, Ratio):
            return parts[0] / parts[1] if parts[1] else 0
        names = sympy.symbols(f"a:{len(parts)}")
        return float(evaluate(node.func(*names), dict(zip(map(str, names), parts, strict=True))))

    def member(self, family, indices, given):
        if family.definition is not None:
            return self(family.definition, dict(zip(family.indices, indices, strict=True)))
        for case, value in self.cases.items():
            if case.family == family and tuple(self(each, {}) for each in case.indices[:2]) == indices[:2]:
                return self(value, dict(zip(case.indices[2:], indices[2:], strict=True)))
        if family.name == "w":
            return 0
        tag = max((tag for tag in self.tables if family.name.endswith(tag)), key=len)
        table, parts = self.tables[tag], family.name.removesuffix(tag).split("given")
        asked, *known = ([int(site) - 1 for site in re.findall(r"\d+", part)] for part in parts)
        held = dict(zip([*itertools.chain(*known), *(asked or range(table.ndim))], indices, strict=True))

        def marginal(sites):
            return table[tuple(held[site] if site in sites else slice(None) for site in range(table.ndim))].sum()

        return marginal(held) / marginal(*known) if known else marginal(held)


def somewhere(system):
    values = {name: 0.35 + 0.1 * at for at, name in enumerate(system.parameters)}
    start = dict(
        zip(system.states, np.arange(1, len(system.states) + 1) / sum(range(len(system.states) + 1)), strict=True)
    )
    run = cg.solve(system, parameters=values, initial=start, times=[1])
    return np.array([row[0] for row in run.variables.values()]), values


@pytest.mark.parametrize(
    ("model", "graph", "closure"),
    [
        (DRIVEN, "square", "pair"),
        ("fermi", "square", "cluster:2x2"),
        ("zgb", "chain", "cluster:3"),
        pytest.param("zgb", "square", "cluster:2x2", marks=pytest.mark.slow),
        ("ising", "triangular", "cluster:triangle"),
        ("ising", "honeycomb", "cluster:star"),
        ("sis", "square", "cluster:2x3"),
        ("voter", "honeycomb", "cluster:hexagon"),
        ("pair-contact", "chain", "cluster:4"),
        ("simplicial", "triangular", "pair"),
        ("sis", "chain", "maxent:3"),
        ("ising", "regular:3", "cluster:4"),
        (LAYERS, {"home": "regular:2", "work": "regular:3"}, "pair"),
    ],
)
def test_the_sums_expand_to_the_right_side_of_the_module(model, graph, closure):
    system = cg.derive(model, graph, closure)
    y, values = somewhere(system)
    expand = Expansion(system, y, values)
    found = [expand(balance.closed, {}) for balance in system.general().balances]
    assert found == pytest.approx(system.module().rhs(0, y, *values.values()), abs=1e-12)


@pytest.mark.parametrize(
    ("model", "graph", "closure"),
    [("sis", "square", "cluster:2x2"), ("majority-vote", "honeycomb", "pair"), ("sirs", "chain", "cluster:3")],
)
def test_and_so_does_a_step(model, graph, closure):
    system = cg.derive(model, graph, closure, time_step="1/4")
    (y, values), general = somewhere(system), system.general()
    expand, (table,) = Expansion(system, y, values, general.cases), system.form.clusters
    found = [
        expand(general.balance.closed, dict(zip(general.balance.variable.indices, each, strict=True)))
        for each in table.configurations
    ]
    assert found == pytest.approx(system.module().step(0, y, *values.values()), abs=1e-12)


@pytest.mark.parametrize(("model", "closure"), [(DRIVEN, "pair"), ("fermi", "cluster:2x2")])
def test_such_a_system_is_short(model, closure):
    system = cg.derive(model, "square", closure)
    assert len(system.latex()) < 30_000
    assert len(system.python()) < 80_000
    assert system.latex(parts=["closed"]).count(r"\exp") <= 3


def test_numbers_and_definitions_are_as_they_were_typed():
    text = "time: t\nT = T0 + b * t\nA -> B : nu * exp(-2.5e3 / (8.617333e-5 * T)) + 0.25 * 1e13\nnu = 1e13\nb = 0.150"
    found = cg.derive(text, "square", "pair").latex()
    assert r"\nu = 10^{13}" in found
    assert "b = 0.150" in found
    assert found.count("T_{0} + b t") == 1
    assert not re.search(r"\d{8}", found)


def test_names_in_code_are_given_on_request():
    system = cg.derive("pair-contact", "regular:3", "cluster:star")
    assert "code" not in system.latex()
    assert r"in code \texttt{p\_E\_EEE}" in system.latex(parts=["names"])


def test_the_printed_factors_in_space_rebuild_the_module():
    """A site lies at (0, 0) in the table at its own position, and at (1, 0) in the one before."""
    system = cg.derive("position: x, y\nE -> A : n(A)^2 * (1 + x / 2)\nA -> E : 1", "square:5x1", "cluster:2x2")
    y = np.random.default_rng(0).random(len(system.variables))
    given, expected = dict(zip(system.variables, y, strict=True)), system.module().rhs(0.0, y)
    closed = [balance.closed for balance in system.balances]
    fluxes = {each.name: each for each in atoms_behind(closed) if each.name.startswith("placed_flux")}

    def value(expression, x):
        def of(symbol):
            name, step = re.fullmatch(r"(.*?)(?:\[?\(?x([+-]\d)?[\])]?)?(?:___\d)?", symbol.name).groups()
            at = (x + int(step or 0)) % 5
            if name.startswith("mean_flux"):
                at += name.endswith("2")
                return (value(fluxes["placed_flux_1[x]"], at % 5) + value(fluxes["placed_flux_2[x]"], (at - 1) % 5)) / 2
            if symbol.definition is not None:
                return value(symbol.definition, x)
            return given[f"{name}[{at}]"] if name else at

        return expression.xreplace({symbol: sympy.Float(of(symbol)) for symbol in expression.free_symbols})

    row = system.variables.index(system.balances[1].variable.name.replace("[x]", "[2]"))
    assert float(value(closed[1], 2)) == pytest.approx(expected[row], rel=1e-12)
    assert r"\lambda_{1,x} &= \frac{\overline{F}_{1,x}}{F_{1,x}}" in system.latex()


def test_a_definition_keeps_its_name_in_a_power_and_beside_a_hop():
    text = "kT = kB*T\nf = 1/(1 + n(A))\nA -> E : f\nA + E -> E + A : exp(n(A,1))\nE -> A : f^2 + exp(-u/kT)"
    found = cg.derive(text, "square", "mean-field").latex(parts=["model"])
    assert all(each in found for each in ("{f}^{2}", r"\frac{u}{\mathrm{kT}}", r"at rate }  f"))


def test_the_closures_own_letters_differ_from_parameters():
    found = cg.derive("E -> A : T*W*n(A)^2\nA -> E : 1", "chain", "cluster:3", time_step=0.1).latex()
    assert r"\mathcal{T}" in found
    assert r"\mathcal{W}_" in found
    found = cg.derive("S -> I : C*n(I)\nI -> S : theta", "generic", "keeling").latex()
    assert r"\mathcal{C}(" in found
    assert r"{\theta}_{\mathrm{graph}}" in found
