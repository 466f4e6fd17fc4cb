"""In each notation a document defines its symbols, sums its nonlinear rates, and fits the page."""

import functools
import re

import networkx as nx
import pytest
import sympy
from oracles import needs_latex, typeset
from typeset_models import (
    CATALYST,
    DRIVEN,
    GROUPS,
    IMITATION,
    MIXED,
    NOTATIONS,
    REPLACEMENT,
    SEASONS,
    SEEDS,
    THREE_WAY,
)

import closuregen as cg
from closuregen.codegen.latex.document import Typesetter
from closuregen.codegen.latex.legend import symbols_of
from closuregen.codegen.latex.system_document import Typeset
from closuregen.hierarchies.symbolic.families import Family

pytestmark = pytest.mark.filterwarnings("ignore::closuregen.ClosuregenWarning")
#: The symbols of sums over surroundings, by their names, and the words that explain each kind.
SENTENCES = {
    r"[xy]\d+": "A numbered letter stands for",
    "n": r"$n_X(\ldots)$ is the number",
    r"p_\d\w*": "a site whose state is asked about",
    "p": "the probability of one configuration of the cluster",
}


@pytest.fixture(scope="module")
def systems():
    cases = [
        ("sir", "generic", "kirkwood"),
        ("sis", "generic", "maxent-triangle"),
        ("sis", "generic", "bethe:2"),
        ("majority-vote", "square", "pair"),
        ("ising", "honeycomb", "cluster:star"),
        ("sis", "chain", "maxent:3"),
        (THREE_WAY, "regular:3", "mean-field"),
        (SEEDS, "generic", "pair"),
        (SEASONS, "poisson:3.3", "pair"),
        (IMITATION, "regular:3", "pair"),
        (REPLACEMENT, "regular:3", "pair"),
        (CATALYST, "regular:3", "pair"),
        (GROUPS, "triangular", "pair"),
        (DRIVEN, "chain", "pair"),
        ("S + I -> I + I : k * N\nI -> S : w", "generic", "pair"),
        *(("sis", MIXED, name) for name in ("compact-pairwise", "heterogeneous-pairwise", "effective-degree")),
    ]
    others = [
        cg.derive("voter", "square", "pair", reduced=True),
        cg.derive("sis", MIXED, "degree-mean-field", reduced=True),
        cg.derive("sis", "square", "pair", time_step=0.1),
    ]
    return [cg.derive(*case) for case in cases] + others


@functools.cache
def fragment(system, notation):
    return system.latex(fragment=True, notation=notation)


@pytest.mark.thorough
@pytest.mark.parametrize("notation", NOTATIONS)
def test_every_symbol_is_defined(systems, notation):
    for system in systems:
        made = Typeset(system, notation)
        inline = Typesetter(made.notation, system.parameters[len(system.model.parameters) :], 480).printer.inline
        whole = fragment(system, notation)
        words = whole.partition("Open equations")[0].partition(r"\paragraph{Model}")[2]
        used = symbols_of(made.closed)
        bound = {index for each in used if isinstance(each, Family) and each.definition for index in each.indices}
        for name, sentence in SENTENCES.items():
            bound |= {each for each in used if sentence in words and re.fullmatch(name, each.name)}
        for symbol in used - bound:
            tex = symbol.tex if isinstance(symbol, Family) else inline(symbol)
            places = [f"{tex} &=", f"{tex} =", rf"{tex} &\approx", rf"{tex} \approx"]
            is_explained = symbol.name.startswith(("density(", "triangle_", "q_"))  # by a sentence on their kind
            assert is_explained or f"${tex}$" in words or any(place in whole for place in places), (system, tex)


@pytest.mark.parametrize(
    ("model", "graph", "phrases"),
    [
        (
            SEASONS,
            "square",
            [r"\left[t < 10\right]", "$t$ is the time", "share of all sites", "A comparison in square"],
        ),
        (CATALYST, "chain", [r"\left[n_{3}(\mathrm{C}) = 0\right]", "$n_i(X)$ is", "$n(X)$ is", "on a path"]),
        (REPLACEMENT, "chain", [r"\sum_{j \in \mathcal{N}(\mathrm{C})}", "$n_j(X)$ is", "$k_j$ is"]),
        (IMITATION, "chain", ["k_{1}", "$k_i$ is"]),
        (GROUPS, "triangular", ["on a triangle}", "for each triangle"]),
        (DRIVEN, "chain", [r"\text{ along } 1", "along a direction"]),
    ],
)
def test_the_model_section_explains_its_rates(model, graph, phrases):
    for text in (cg.derive(model, graph, "mean-field").latex(parts=["model"]), cg.hierarchy(model, graph, 1).latex()):
        assert not [phrase for phrase in phrases if phrase not in text]


def test_a_model_prints_its_comparisons_as_they_were_written():
    model = cg.Model.parse("time: t\nA -> B : (t >= 4) * (t < 10) * (n(B) == 0) + a * (n(A) != 2)")
    assert all(each in str(model) for each in ("(t >= 4)", "(t < 10)", "(n(B) == 0)", "(n(A) != 2)"))
    assert cg.Model.parse(str(model)).reactions == model.reactions


def test_a_rate_is_named_for_the_change_that_it_makes():
    rates = {each.tex: each for each in Typeset(cg.derive("ising", "square", "pair")).used if isinstance(each, Family)}
    up, down = (rates[rf"w_{{\mathrm{{{a}}} \to \mathrm{{{b}}}}}(m)"] for a, b in ("DU", "UD"))
    at = {up.indices[0]: 4, sympy.Symbol("K"): 1}
    assert up.definition.subs(at) > 0.99 > 0.01 > down.definition.subs(at)
    rates = {each.name: each for each in symbols_of(cg.derive("ising", "square", "cluster:2x2").balances)}
    assert rates["w_U_D_0_4"].tex.startswith(r"w_{\mathrm{U} \to \mathrm{D}}")
    assert rates["w_U_D_0_4"].definition.subs(at) < 0.01


def test_a_sum_does_not_grow_with_the_degree():
    short, long = (cg.derive("majority-vote", f"regular:{k}", "pair").latex(parts=["open", "closed"]) for k in (4, 9))
    assert short.count(r"\sum_{m=0}^{3}") == long.count(r"\sum_{m=0}^{8}") == 16
    assert r"\binom{8}{m}" in long


@pytest.mark.thorough
def test_a_long_system_shows_its_sums_or_else_no_equations():
    summed = cg.derive(REPLACEMENT, "square", "pair")
    assert summed.is_long
    assert summed.text().count("/dt") == summed.latex(parts=["closed"]).count(r"{\mathrm{d}t}") == 3
    assert len(summed.text().splitlines()) < 150
    listed = cg.derive(REPLACEMENT, "square", "cluster:2x1")
    assert listed.is_long
    assert all("too many terms" in text and "align" in text for text in (listed.latex(notation=n) for n in NOTATIONS))


def test_a_notation_is_refused_where_it_has_no_meaning():
    with pytest.raises(cg.ClosureError, match="suits mean-field, pair"):
        cg.derive("sis", "regular:4", "binomial", size=100).latex(notation="brackets")
    with pytest.raises(cg.ClosureError, match="degree is too low"):
        cg.derive("sis", "regular:1", "bethe:2").latex(notation="brackets")
    with pytest.raises(cg.ParameterError, match="did you mean 'brackets'"):
        cg.hierarchy("sis", "square", 1).latex(notation="bracket")


@needs_latex
def test_each_notation_fits_a_plain_article(systems, tmp_path):
    exact = [cg.hierarchy(SEEDS, "square", 2), cg.hierarchy("sis", nx.path_graph(3), 2)]
    typeset(tmp_path, fragments=[fragment(s, name) for s in systems + exact for name in NOTATIONS])
